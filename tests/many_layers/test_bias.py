"""Events that cover hides, and events that count by their size."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import ppgeo
from tests.helpers import UTM, refusal
from tests.many_layers.worlds import (
    CELL,
    EAST,
    NORTH,
    SOUTH,
    TRANSFORM,
    WEST,
    WINDOW,
    classes,
    events,
    field,
    fit,
    placed,
    raster,
    said,
)

Z, DEPTH = field(1), np.maximum(field(2, 3) + 0.5, 0)
THERE = 20 * np.exp(Z / 2)
FOUND = events(THERE * np.exp(-DEPTH))
LAYERS = {"z": raster(Z), "depth": raster(DEPTH)}
WEST_HALF = shapely.box(WEST, SOUTH, WEST + 5000, SOUTH + 10_000)


@pytest.fixture(scope="module")
def model():
    return fit(FOUND, LAYERS, bias={"depth": 0})


def test_two_classes_have_a_closed_form():
    """What is there is the rate on outcrop. Its log has the error 1 / √(the events on outcrop)."""
    covered = EAST > 0.25
    counts = np.where(covered, (np.arange(1600) // 40 % 4 == 0).reshape(40, 40), 1)

    found = placed(counts, np.random.default_rng(0))
    model = fit(found, {"cover": classes(1.0 * covered)}, bias={"cover": 0})
    assert model.occurrence.values == pytest.approx(1 / CELL**2, rel=1e-3)
    known, expected, lower, upper = model.undiscovered().loc["window"]
    assert known == 700 and expected == pytest.approx(900, rel=1e-3)
    deviation = (1200**2 / 400 + 300 + 900) ** 0.5
    assert upper - lower == pytest.approx(2 * 1.2816 * deviation, rel=0.04)
    assert model.effects["cover"]["effect"].tolist() == pytest.approx([1, 0.25], rel=1e-3)


def test_what_is_there_is_recovered(model):
    hidden = (THERE * -np.expm1(-DEPTH)).sum() * CELL**2
    table = model.undiscovered(level=0.99)
    assert table["lower"].item() < hidden < table["upper"].item() < 2 * table["lower"].item()
    assert np.median(abs(np.log(model.occurrence.values / THERE))) < 0.12
    assert model.surface.integral() == pytest.approx(len(FOUND))
    difference = model.occurrence.integral() - model.surface.integral()
    assert table["expected"].item() == pytest.approx(difference, rel=1e-5)
    assert (model.occurrence.values >= model.surface.values).all()
    assert model.bias == {"depth": 0} and "told apart" not in said(model)


@pytest.mark.parametrize("share", [np.where(DEPTH > 0, 0.3, 1), np.exp(-(DEPTH**2))])
def test_many_events_show_a_step_or_a_shoulder(share):
    """Outcrop has over 3,000 of them, so its rate is known to 2%. A straight line is far off."""
    found, hidden = events(5 * THERE * share), 5 * (THERE * (1 - share)).sum() * CELL**2
    bent, straight = (
        fit(found, LAYERS, bias={"depth": 0}, effects={"z": "linear", "depth": each}).occurrence
        for each in ("smooth", "linear")
    )
    assert bent.integral() - len(found) == pytest.approx(hidden, rel=0.1)
    assert straight.integral() - len(found) != pytest.approx(hidden, rel=0.1)


def test_a_linear_bias_has_the_slope_of_a_plain_fit():
    plain, biased = (fit(FOUND, LAYERS, effects="linear", bias=x) for x in (None, {"depth": 0}))
    columns = ["estimate", "stderr"]
    pd.testing.assert_frame_equal(
        biased.coefficients[columns], plain.coefficients[columns], atol=2e-3
    )


def test_the_direction_and_the_unit_of_a_layer_change_nothing(model):
    exposure = {"z": raster(Z), "exposure": raster(100 - 30 * DEPTH)}
    turned = fit(FOUND, exposure, bias={"exposure": 100})
    assert turned.undiscovered().to_numpy() == pytest.approx(model.undiscovered().to_numpy(), 0.01)


def test_nothing_is_missed_on_the_near_side_of_the_value():
    model = fit(FOUND, LAYERS, bias={"depth": 0.3})
    assert "to be missed below that" in said(model)
    assert "where depth is 0.3 or below" in model.undiscovered().attrs["assumptions"]
    assert np.array_equal(model.occurrence.values == model.surface.values, DEPTH <= 0.3)


@pytest.mark.parametrize("kind", ["outlier", "effort", "twins"])
def test_awkward_layers_give_the_hidden_number(kind):
    effort, spoilt = np.exp(field(2, 3) + 0.5), np.where(EAST + NORTH == 0, -9, DEPTH)
    share, values, bias = {
        "outlier": (np.exp(-DEPTH), [spoilt], [0]),
        "effort": (np.minimum(effort, 1), [effort], [1]),
        "twins": (np.exp(-DEPTH), [DEPTH, DEPTH * np.exp(field(10, 2) / 30)], [0, 0]),
    }[kind]
    layers = {"z": raster(Z)} | dict(zip("ab", map(raster, values), strict=False))
    model = fit(events(THERE * share), layers, bias=dict(zip("ab", bias, strict=False)))
    hidden = (THERE * (1 - share)).sum() * CELL**2
    assert model.undiscovered()["expected"].item() == pytest.approx(hidden, rel=0.3)


def test_events_on_the_edges_and_parts_that_overlap_count_once():
    rounded = gpd.GeoSeries.from_xy(
        *(FOUND.get_coordinates() / 1000).round().T.values * 1000, crs=UTM
    )
    model = fit(rounded, LAYERS, bias={"depth": 0}, effects="linear")
    halves = gpd.GeoSeries([WEST_HALF, shapely.box(*WINDOW) - WEST_HALF], crs=UTM)
    table = model.undiscovered(halves)
    assert table["known"].sum() == len(FOUND)
    twice = model.undiscovered(shapely.MultiPolygon([WEST_HALF] * 2))
    assert twice.to_numpy() == pytest.approx(table[:1].to_numpy())
    with pytest.warns(ppgeo.DataWarning, match="partly outside.*up to 20%"):
        model.undiscovered(shapely.affinity.translate(WEST_HALF, -1000))


def test_a_template_over_part_of_the_window_counts_that_part(model):
    like = ppgeo.Surface(np.ones((40, 20)), TRANSFORM, UTM)
    part = fit(FOUND, LAYERS, bias={"depth": 0}, like=like, cell_size=None).undiscovered()
    assert part.to_numpy() == pytest.approx(model.undiscovered(WEST_HALF).to_numpy(), rel=0.1)
    assert "Only the 50% of the window" in part.attrs["assumptions"]


def test_zones_add_up_and_count_their_own_events(model):
    parts = WEST_HALF, shapely.box(*WINDOW) - WEST_HALF, shapely.affinity.translate(WEST_HALF, 1e5)
    zones = gpd.GeoSeries(parts, ["w", "e", "far"], UTM)
    with pytest.warns(ppgeo.DataWarning, match="no ground"):
        table = model.undiscovered(zones.to_crs(4326))
    assert table["known"].tolist() == [FOUND.within(each).sum() for each in zones.geometry]
    assert table["expected"].sum() == pytest.approx(model.undiscovered()["expected"].item(), 1e-4)
    assert table.loc["far"].isna().tolist() == [False, True, True, True]
    assert model.undiscovered(WEST_HALF).to_numpy() == pytest.approx(table[:1].to_numpy(), 0.01)


def test_the_assumptions_go_with_the_number(model):
    table = model.undiscovered().round()
    texts = repr(table), table._repr_html_(), str(model), *model.targets()["assumptions"]
    for text in (*texts, model.to_dict()["undiscovered"]["assumptions"]):
        assert "none is missed where depth is 0" in " ".join(text.split())


def test_a_prediction_has_what_is_there(model):
    predicted = model.predict(WINDOW, LAYERS, cell_size=CELL)
    assert predicted.occurrence.values == pytest.approx(model.occurrence.values, rel=1e-9)


def test_cover_that_goes_with_the_geology_is_told():
    depth = np.maximum(Z + field(3) / 4 + 1, 0)
    layers = {"z": raster(Z), "north": raster(NORTH), "depth": raster(depth)}
    model = fit(events(THERE * np.exp(-depth)), layers, bias={"depth": 0})
    assert "most of all with z." in said(model)
    with pytest.warns(ppgeo.DataWarning, match="cannot be told apart"):
        assert "cannot be told apart" in model.undiscovered().attrs["assumptions"]


def test_a_layer_that_hides_nothing_is_told():
    model = fit(events(THERE * np.exp(DEPTH / 2)), LAYERS, bias={"depth": 0})
    assert "no rarer" in said(model)
    assert model.undiscovered()[["expected", "lower"]].to_numpy() == pytest.approx(0, abs=10)


def test_a_value_that_no_ground_has_is_told():
    model = fit(FOUND, {"z": raster(Z), "depth": raster(DEPTH + 2)}, bias={"depth": 0})
    assert "extrapolated" in said(model) and "also governs where events occur" in said(model)


def test_ground_where_nothing_was_found_has_the_rate_of_the_rest():
    found = events(THERE * (EAST < 0.6))
    model = fit(
        found,
        {"z": raster(Z), "unsearched": raster(1e4 * (EAST > 0.6) * EAST**9)},
        bias={"unsearched": 0},
    )
    hidden = THERE[EAST > 0.6].sum() * CELL**2
    assert model.undiscovered()["expected"].item() == pytest.approx(hidden, rel=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bias": "depth"}, "must be a dict"),
        ({"bias": {"cover": 0}}, "not a covariate"),
        ({"bias": {"depth": "none"}}, "must give the number"),
        ({"bias": {"depth": np.nan}}, "must give the number"),
        ({"bias": {"depth": 0}, "interactions": [("z", "depth")]}, "no interaction"),
        ({"bias": {"flat": 0}}, "constant"),
        ({"bias": {"rock": 5}}, "No event lies where rock is 5"),
        ({"bias": {"aspect": 0}}, "direction"),
        ({"weights": np.zeros(len(FOUND))}, "weight above 0"),
    ],
)
def test_refusals(options, words):
    more = {"flat": raster(0 * Z), "rock": classes(1.0 * (Z > 0)), "aspect": raster(Z, period=360)}
    with refusal(words):
        fit(FOUND, LAYERS | more, **options)


def test_without_a_bias_nothing_is_undiscovered():
    model = fit(FOUND, LAYERS, effects="linear")
    for ask in (model.undiscovered, lambda: model.occurrence):
        with refusal("only what was found"):
            ask()


# --- Weights.


SIZES = np.random.default_rng(1).lognormal(0, 1.5, len(FOUND))


def test_equal_weights_only_scale_the_model(model):
    weighted = fit(FOUND.assign(tonnes=250), LAYERS, bias={"depth": 0}, weights="tonnes")
    for name in ("surface", "stderr", "occurrence", "held_out"):
        own, plain = getattr(weighted, name), getattr(model, name)
        assert own.values == pytest.approx(250 * plain.values, rel=1e-5)
        assert own.value_unit == "tonnes per km²"
    assert weighted.undiscovered().to_numpy() == pytest.approx(
        250 * model.undiscovered().to_numpy(), rel=0.003
    )
    assert weighted.sample(FOUND).to_numpy() == pytest.approx(250 * model.sample(FOUND), rel=1e-5)
    assert weighted.n_effective == pytest.approx(len(FOUND)) == model.n_effective


def test_one_giant_is_one_effective_event():
    model = fit(FOUND, LAYERS, weights=np.where(np.arange(len(FOUND)), 1, 1e7))
    assert model.n_effective == pytest.approx(1, rel=1e-3) and "not clearly" in " ".join(
        str(model).split()
    )


def test_weighted_classes_have_a_closed_form():
    model = fit(FOUND, {"half": classes(1.0 * (EAST > 0.5))}, effects="linear", weights=SIZES)
    is_west = FOUND.within(WEST_HALF).to_numpy()
    sums = np.array([SIZES[is_west].sum(), SIZES[~is_west].sum()])
    assert model.surface.values[0, [0, -1]] == pytest.approx(sums / 50, rel=1e-3)
    assert model.n_effective == pytest.approx(SIZES.sum() ** 2 / (SIZES**2).sum())
    error = ((SIZES**2).sum() / SIZES.sum() * (1 / sums).sum()) ** 0.5
    assert model.coefficients["poisson_stderr"].iloc[1] == pytest.approx(error, rel=1e-3)
    assert f"{model.n_effective:.0f} of equal weight" in " ".join(str(model).split())
    with refusal("without weights"):
        model.test()
    with refusal("without weights"):
        ppgeo.envelope_test(FOUND, WINDOW, intensity=model.surface)


@pytest.mark.slow
def test_giants_do_not_narrow_the_intervals():
    """Of 200 intervals at 95%, 88% is over four standard errors off."""
    rng, held = np.random.default_rng(2), []
    for seed in range(100):
        found = events(2.5 * np.exp(Z / 2), seed)
        sizes = rng.lognormal(0, 1.5, len(found))
        table = fit(found, {"z": raster(Z)}, effects="linear", weights=sizes).coefficients
        true = np.log(2.5) + 1.5**2 / 2, 0.5
        held.append((table["lower"] < true) & (true < table["upper"]))
    assert 0.88 <= np.mean(held) <= 0.995


@pytest.mark.slow
def test_intervals_of_the_undiscovered_cover():
    """Of 100 intervals at 80%, 68 and 93 are three standard errors off."""
    held = []
    for seed in range(100):
        rng, everything = (
            np.random.default_rng(seed),
            events(THERE / 4 * np.exp(field(seed + 9, 1) / 2), seed),
        )
        depth = np.maximum(field(seed + 500, 2) + 0.5, 0)
        is_found = rng.random(len(everything)) < np.exp(-raster(depth).sample(everything))
        model = fit(everything[is_found], LAYERS | {"depth": raster(depth)}, bias={"depth": 0})
        _, _, lower, upper = model.undiscovered().iloc[0]
        held.append(lower <= (~is_found).sum() <= upper)
    assert 68 <= sum(held) <= 93
