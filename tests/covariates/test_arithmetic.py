"""Arithmetic on covariates, their maps, and what analyses make of both."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from affine import Affine

import ppgeo
from ppgeo.covariates.expressions import parse_expression
from tests.ground import STORES, Ground
from tests.helpers import (
    UTM,
    Page,
    cell_centres,
    layer,
    no_warning,
    points,
    refusal,
    warning,
    write_raster,
)

CELLS = Affine(1000, 0, 5e5, 0, -1000, 7e6)
A, B = np.array([[4.0, -2, 0], [np.nan, 9, 1]]), np.array([[2.0, 0, 5], [1, np.nan, 1]])
AT = points([(5e5 + x, 7e6 - y) for y in (500, 1500) for x in (500, 1500, 2500)], UTM)


@pytest.fixture
def ab(tmp_path):
    paths = (write_raster(tmp_path / f"{n}.tif", v, CELLS) for n, v in (("a", A), ("b", B)))
    return [ppgeo.raster_covariate(path, value_unit="ppm") for path in paths]


@pytest.mark.parametrize(
    ("text", "name", "unit"),
    [
        ("a + b", "a + b", "ppm"),
        ("3 - a", "3 - a", "ppm"),
        ("(a - 1) * b", "(a - 1) * b", "ppm * ppm"),
        ("a / b", "a / b", "ratio"),
        ("np.float32(2) / a", "2 / a", "2 / ppm"),
        ("-(a**2)", "-(a ^ 2)", "ppm ^ 2"),
        ("np.log(a)", "log(a)", "log(ppm)"),
        ("abs(a)", "absolute(a)", "ppm"),
        ("np.maximum(a, b)", "maximum(a, b)", "ppm"),
        ("np.clip(a, 0, 3)", "clip(a, 0, 3)", "ppm"),
        ("np.round(a / 3, 1)", "round(a / 3, 1)", "ppm / 3"),
        ("np.clip(a, None, 3)", "clip(a, -inf, 3)", "ppm"),
        ("np.isin(a, [4, 9])", "(a = 4) or (a = 9)", "yes/no"),
        ("(-a) ** 2", "(-a) ^ 2", "ppm ^ 2"),
        ("a >= b", "a >= b", "yes/no"),
        ("a != 4", "a ≠ 4", "yes/no"),
        ("~(a > 0) | (b == 1)", "(not (a > 0)) or (b = 1)", "yes/no"),
    ],
)
def test_it_is_numpys_own_where_all_is_known(ab, text, name, unit):
    made = eval(text, {"np": np, "a": ab[0], "b": ab[1]})
    with np.errstate(all="ignore"):
        wanted = np.array(eval(text, {"np": np, "a": A, "b": B}), float)
    is_unknown = np.isnan(A) | (np.isnan(B) & ("b" in text.replace("abs", "")))
    wanted[is_unknown | np.isinf(wanted)] = np.nan
    surface = pickle.loads(pickle.dumps(made)).to_surface()
    np.testing.assert_array_equal(surface.values, wanted)
    # Points on nodata borrow from a neighbour.
    np.testing.assert_array_equal(made.sample(AT)[~is_unknown.ravel()], wanted[~is_unknown])
    assert (made.name, surface.value_unit) == (name, unit)


def test_where_needs_only_the_branch_that_it_takes(ab, clm):
    with no_warning():
        found = np.where(ab[0] > 0, ab[0], ab[1]).to_surface().values
    np.testing.assert_array_equal(found, [[4, 0, 5], [np.nan, 9, 1]])
    aspect = ppgeo.terrain(clm.elevation, "aspect")
    assert np.where(clm.slope > 1, aspect, np.nan).period == ((aspect + 9) % 360).period == 360
    assert np.where(clm.slope > 1, aspect, -1).period is (aspect - 180).period is None


def test_a_threshold_is_met_as_it_was_stored(tmp_path):
    path = write_raster(tmp_path / "au.tif", np.float32([[0.1, 0.7]]), CELLS)
    au = ppgeo.raster_covariate(path, value_unit="km")
    for made in au > 0.1, au >= 0.7, au != 0.1, au > "100 m":
        assert made.to_surface().values.tolist() == [[0, 1]]


def test_a_length_may_be_text(murchison):
    distance = ppgeo.distance_to(murchison.faults)
    km, decay = distance.sample(murchison.gold), np.exp(-distance / "2 km")
    for unit in "km", "m":
        np.testing.assert_allclose(decay.sample(murchison.gold, unit=unit), np.exp(-km / 2))
    assert (distance / "2 km").value_unit("m") == "ratio"
    assert (distance < "1000 m").made_as("km") == (distance < 1).made_as("km")


def test_no_map_replaces_a_raster_behind_it(tmp_path):
    path = write_raster(
        tmp_path / "units.tif",
        np.arange(4).reshape(2, 2).repeat(5, 0).repeat(5, 1).astype("u1"),
        CELLS,
    )
    junction = ppgeo.distance_to(ppgeo.intersections(ppgeo.contacts(path)))
    with refusal("input"):
        junction.to_surface((5e5, 699e4, 51e4, 7e6), cell_size=1).to_file(path)


def test_what_is_undefined_is_counted(ab, murchison):
    with warning("log.a. is undefined at 2 of the 6 points"):
        np.log(ab[0]).sample(AT)
    with warning("undefined(?s:.*)no value in 3 of the 6 cells"):
        np.log(ab[0]).to_surface()
    inverse = 1 / ppgeo.distance_to(murchison.greenstone)
    with warning("undefined(?s:.*)9.2% of the window. and at 219 points"):
        assert ppgeo.covariate_intensity(murchison.gold, murchison.window, inverse).n_points == 36


def test_python_still_tells_covariates_apart(ab):
    a, b = ab
    assert a and a == a and a != b and not a == "hull" and a != None  # noqa: E711, SIM201
    assert [a, b].index(b) == 1 and {a: 1, b: 2}[b] == 2
    assert [ppgeo.distance_to(points([0, 0])), a].index(a) == 1 and np.ndim(a) == 0
    total = a
    total += b
    assert (total.name, a.name) == ("a + b", "a")


def test_slips_are_caught(ab, clm):
    a, b = ab
    with refusal("neither true nor false"):
        _ = 1 < a < 3
    with refusal("neither true nor false"):
        _ = (clm.landuse == "farm") or (clm.landuse == "urban")
    for other in 1, a:
        with refusal("each comparison in brackets"):
            _ = a > other & b
    for function in np.mean, np.isnan:
        with refusal("cannot make a layer"):
            function(a)
    with refusal("holds classes"):
        clm.landuse * 2
    with refusal("no class 'Farm'"):
        (clm.landuse == "Farm").sample(clm.fires[:3])
    with refusal("No CRS"):
        a + ppgeo.distance_to(points([0, 0]))
    with warning("mixes ppm and km"):
        (a + ppgeo.distance_to(AT)).to_surface(like=a)
    with warning("degrees for radians"):
        np.cos(ppgeo.terrain(clm.elevation, "aspect")).to_surface()


def test_changing_layers_are_worked_out_step_by_step():
    months, rain = pd.date_range("2004-01", periods=4, freq="MS"), np.array([1.0, 10, 100, 1e4])
    coords = {
        "time": months,
        "lat": [40.0, 41],
        "lon": ("lon", [4.0, 5], {"units": "degrees_east"}),
    }
    cube = xr.DataArray(rain[:, None, None] * [[1, 2], [3, 4]], coords, ("time", "lat", "lon"))
    now, before = ppgeo.raster_covariate(cube), ppgeo.raster_covariate(cube, lag="1 month")
    east = ppgeo.polygon_covariate(layer(shapely.box(4.5, 30, 9, 50), crs=4326)) == "inside"
    made, at = np.log10(now / before) + east * now, points([(4, 40), (5, 41)], 4326)
    assert made.sample(at, time="2004-04").tolist() == pytest.approx([2, 2 + 4e4])
    assert made.sample(at, time="2004-01").isna().all()
    assert made.covered.during == (("2004-02-01", "2004-05-01"),)
    assert made.known_at(np.datetime64("2004-03-10")).covered.during[0][1] == "2004-03-01"
    assert (2 * before).known_at(np.datetime64("2004-03-10")).covered.during[0][1] == "2004-04-01"
    with refusal("changes in time"):
        made.to_surface((4, 40, 5, 41))


@pytest.mark.parametrize("store", STORES)
def test_a_map_on_another_grid(tmp_path, store):
    ground = Ground(store)
    path, (x, y) = ground.raster(tmp_path / "like.tif", np.add, turn=10)
    distance = ppgeo.distance_to(ground.points([1, 2]))
    surface = distance.to_surface(ground.square(3), like=path)
    assert surface.area == pytest.approx(36, rel=0.005)
    assert np.isnan(surface.values[np.maximum(abs(x), abs(y)) > 3.1]).all()
    inside = np.maximum(abs(x), abs(y)) < 3
    np.testing.assert_allclose(surface.values[inside], np.hypot(x - 1, y - 2)[inside], 0.003, 1e-4)
    np.testing.assert_allclose(
        distance.to_surface(like=path).values, np.hypot(x - 1, y - 2), 0.003, 1e-4
    )


def test_a_saved_layer_keeps_its_unit_classes_turn_and_recipe(tmp_path, clm):
    made = {
        "use": clm.landuse,
        "aspect": ppgeo.terrain(clm.elevation, "aspect", radius=6),
        "ratio": np.log(clm.elevation),
    }
    for name, each in made.items():
        surface = each.to_surface((1e5, 1e5, 3.4e5, 3.4e5), cell_size=3)
        surface.to_file(tmp_path / f"{name}.tif")
        back = ppgeo.raster_covariate(tmp_path / f"{name}.tif")
        known = ~np.isnan(surface.values)
        at = points(np.array(cell_centres(surface))[:, known].T[5000:5050], surface.crs)
        pd.testing.assert_series_equal(back.sample(at), each.sample(at), check_names=False)
        assert (back.period, back.categorical) == (each.period, each.categorical)
        assert back.value_unit("km") == {"use": "class", "aspect": "°", "ratio": "log(m)"}[name]
        assert " ".join(back.recipe) == " ".join(each.told("km"))
        with refusal("does not add up"):
            ppgeo.Surface.from_file(tmp_path / f"{name}.tif").integral()


def test_a_class_keeps_its_name_in_a_map(tmp_path):
    names = ["basalt, 2 flows", "$schist$ é"]
    rock = ppgeo.polygon_covariate(layer(*shapely.box([0, 5], 0, [5, 9], 9), rock=names), "rock")
    surface = rock.to_surface((0, 0, 9, 9), cell_size=1)
    surface.to_file(tmp_path / "rock.tif")
    for source in surface, tmp_path / "rock.tif":
        assert ppgeo.raster_covariate(source).sample(points([2, 2, 7, 7])).tolist() == names


def test_a_model_tells_its_recipes_and_knows_them_on_new_ground(murchison, tmp_path):
    gold, window, faults = murchison.gold, murchison.window, murchison.faults

    def layers(bandwidth):
        north_east = ppgeo.distance_to(faults, strike=(30, 60))
        return {"d": ppgeo.density_of(faults, bandwidth=bandwidth), "n": np.log1p(north_east)}

    model = ppgeo.intensity_model(gold, window, layers(5), cell_size=3, rng=1)
    model.to_report(tmp_path / "report.html")
    text = " ".join(Page((tmp_path / "report.html").read_text()).within("p", "li"))
    for words in (
        "standard deviation of 5 km",
        "striking 30° to 60°",
        "calculated",
        "Silverman, B. W.",
    ):
        assert words in text
    model.to_file(tmp_path / "model.json")
    saved = ppgeo.read_model(tmp_path / "model.json")
    with no_warning():
        assert saved.predict(window, layers("5000 m"), cell_size=3).integral() == pytest.approx(
            255, 0.01
        )
    with warning("at 8 km, but the model's was the gaussian density of lines at 5 km"):
        saved.predict(window, layers(8), cell_size=3)


@pytest.mark.slow
def test_a_saved_model_finds_a_known_rate_on_new_ground_in_degrees(tmp_path):
    """The rate is 5 exp(−d / 3), at d km from the north-east fault. The other is a decoy."""
    rng, made = np.random.default_rng(0), {}
    for store, shift in ("metres", 0), ("degrees", 12):
        ground, fault = Ground(store), shapely.LineString([(shift - 60, -60), (shift + 60, 60)])
        faults = ground.layer(fault, shapely.LineString([(-60, 20), (60, 10)]))
        xy = rng.uniform(-40, 40, (32_000, 2))
        chances = np.exp(-shapely.distance(shapely.points(xy), fault) / 3)
        layers = {"decay": np.exp(-ppgeo.distance_to(faults, strike=(30, 60)) / "6 km")}
        made[store] = ground.points(xy[rng.random(len(xy)) < chances]), ground.square(40), layers
    with joblib.parallel_config("loky", n_jobs=2):
        ppgeo.intensity_model(*made["metres"], rng=1).to_file(tmp_path / "model.json")
    events, window, layers = made["degrees"]
    predicted = ppgeo.read_model(tmp_path / "model.json").predict(window, layers)
    assert predicted.integral() == pytest.approx(len(events), abs=4 * (2 * len(events)) ** 0.5)


def test_an_expression_is_parsed_and_never_run(ab, tmp_path):
    layers = {"a": ab[0], "b ppm": ab[1]}
    made, used = parse_expression(' exp(-a**2 / 9) * (0 < "b ppm" <= 2 and not a == 1)', layers)
    wanted = np.exp(-(A**2) / 9) * ((B > 0) & (B <= 2) & (A != 1)) + 0 * B
    np.testing.assert_allclose(made.to_surface().values, wanted)
    assert used == {"a", "b ppm"}
    target = tmp_path / "touched"
    for text in (
        *(f"open('{target}', 'w')", "a.__class__", "[a for a in a]", "(lambda: a)()", "a ^ 2"),
        *(
            "distance_to('a.tif')",
            "log(a, a)",
            "log()",
            "9**9**9",
            "a >",
            "c",
            "(" * 500,
            "",
            "a\0",
        ),
    ):
        with refusal("Cannot use the expression"):
            parse_expression(text, layers)
    assert not target.exists()
