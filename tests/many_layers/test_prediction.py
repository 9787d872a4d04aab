"""Predictions and stored models, against the fit that they come from."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import ppgeo
from ppgeo._core.run import recording
from ppgeo.many_layers import predict
from ppgeo.quadrature import scheme
from tests.helpers import UTM, layer, no_warning, points, refusal, warning, write_raster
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
    raster,
    said,
)

Z = field(1)
FOUND = events(5 * np.exp(0.5 * Z + (EAST > 0.5)))
AREA = gpd.GeoSeries([shapely.box(*WINDOW)], crs=UTM)


def strips(*names):
    ends = np.linspace(WEST, WEST + 10_000, len(names) + 1)
    boxes = shapely.box(ends[:-1], SOUTH, ends[1:], SOUTH + 10_000)
    return ppgeo.polygon_covariate(layer(*boxes, crs=UTM, rock=names), "rock")


def every_kind():
    """The layers and options of model_1.json, which has every kind of term."""
    layers = {
        "z": raster(np.sin(7 * EAST) + np.cos(5 * NORTH), value_unit="nT"),
        "north": raster(NORTH),
        "rock": strips("basalt", "schist", "basalt"),
        "aspect": raster(359 * ((3 * EAST + 5 * NORTH + 0.01) % 1), period=360),
        "flat": raster(0 * EAST),
    }
    options = {"effects": {"north": "linear"}, "interactions": [("z", "rock")], "spatial": True}
    return layers, options | {"baseline": raster(1 + EAST, name="effort"), "block_size": 3.3}


@pytest.fixture(scope="module")
def whole():
    layers, options = every_kind()
    return fit(FOUND, layers, n_folds=2, **options)


@pytest.fixture(scope="module")
def linear():
    return fit(FOUND, {"z": raster(Z), "rock": strips("basalt", "schist")}, effects="linear")


def predict_every_kind(model, window=WINDOW, **options):
    layers, fitted_with = every_kind()
    reordered = dict(reversed(layers.items()))
    return model.predict(
        window, reordered, baseline=fitted_with["baseline"], cell_size=CELL, **options
    )


def test_on_its_own_ground_a_prediction_is_the_fit(whole):
    with no_warning():
        found = predict_every_kind(whole)
    assert found.values == pytest.approx(whole.surface.values)
    assert found.stderr.values == pytest.approx(whole.stderr.values)
    assert not found.extrapolation.values.any()
    assert len(found._describe().draw(None)) == 3


def test_another_projection_gives_the_same_events(whole):
    found = predict_every_kind(whole, AREA.buffer(-1000).to_crs(4326), projection="EPSG:3577")
    assert found.integral() == pytest.approx(whole.surface.zonal(AREA.buffer(-1000))[0], rel=0.01)


def test_blocks_give_the_same_map_and_report_progress(linear, monkeypatch):
    layers, window = (
        {"z": raster(Z), "rock": strips("basalt", "schist")},
        AREA.centroid.buffer(4500),
    )
    at_once, steps = linear.predict(window, layers, cell_size=CELL), []
    monkeypatch.setattr(predict, "_CELLS_PER_BLOCK", 300)
    with recording(listener=lambda *step: steps.append(step)):
        in_blocks = linear.predict(window, layers, cell_size=CELL)
    assert in_blocks.values == pytest.approx(at_once.values, nan_ok=True)
    assert steps == [("Predicting", done, 4) for done in (1, 2, 3, 4)]


def test_coarse_cells_of_a_strip_are_means_of_finer_ones(linear, monkeypatch):
    # The five cells are then cut into the layers' own.
    for name in ("_FEWEST_CELLS", "_MOST_CELLS"):
        monkeypatch.setattr(scheme, name, 5 * 64)
    layers, strip = (
        {"z": raster(Z), "rock": strips("basalt", "schist")},
        (*WINDOW[:3], SOUTH + 2000),
    )
    found = linear.predict(strip, layers, cell_size=2)
    wanted = linear.surface.values[-8:].reshape(8, 5, 8).mean(axis=(0, 2))
    assert found.values[0] == pytest.approx(wanted)


def test_new_values_follow_the_coefficients_up_to_the_fitted_range(linear):
    intercept, slope, schist = linear.coefficients["estimate"]
    with warning("z is beyond its fitted range"):
        found = linear.predict(
            WINDOW, {"z": raster(Z + 2), "rock": strips("schist")}, cell_size=CELL
        )
    held = np.minimum(Z + 2, Z.max())
    assert found.values == pytest.approx(np.exp(intercept + slope * held + schist))
    assert (found.extrapolation.values == (held < Z + 2)).all()
    assert f"on {(Z.max() < Z + 2).sum() * CELL**2:.3g} km²" in said(found)


def test_effects_that_never_met_are_held_at_the_highest_fitted_rate():
    west, east = EAST < 0.3, EAST > 0.7
    model = fit(events(3 + 9 * (west | east)), {"west": classes(west), "east": classes(east)})
    with warning("On 30 km² .* would pass the highest"):
        found = model.predict(
            WINDOW, {"west": classes(west), "east": classes(west)}, cell_size=CELL
        )
    assert found.values[west] == pytest.approx(model.surface.values.max())
    assert (found.extrapolation.values == west).all()


def test_classes_are_matched_by_name_and_unseen_ones_flagged(linear):
    intercept, _, schist = linear.coefficients["estimate"]
    layers = {"z": raster(0 * Z), "rock": strips("schist", "andesite", "basalt", "basalt")}
    with warning(r"has not seen \(andesite\) on 25 km²"):
        found = linear.predict(WINDOW, layers | {"spare": raster(Z)}, cell_size=CELL)
    factors = np.array([np.exp(schist), (1 + np.exp(schist)) / 2, 1, 1])
    assert found.values[0, ::10] == pytest.approx(np.exp(intercept) * factors)
    assert found.extrapolation.values[0, ::10].tolist() == [0, 1, 0, 0]
    assert "no use for spare" in said(found)


def test_a_raster_that_lost_its_class_names_is_matched_by_codes():
    named, plain = classes(EAST > 0.5), classes(EAST > 0.5)
    named.labels = {0.0: "farm", 1.0: "forest"}
    model = fit(FOUND, {"use": named})
    with warning("classes of use .* were matched by their codes"):
        by_codes = model.predict(WINDOW, {"use": plain}, cell_size=CELL)
    assert by_codes.values == pytest.approx(model.surface.values)
    plain.labels = {0.0: "forest", 1.0: "farm"}
    swapped = model.predict(WINDOW, {"use": plain}, cell_size=CELL)
    assert swapped.values == pytest.approx(model.surface.values[:, ::-1])


def test_layers_that_do_not_fit_the_model(whole, linear):
    layers, options = every_kind()
    rock = {"rock": strips("basalt")}
    with refusal("needs 'z', but the covariates are named 'rock'"):
        linear.predict(WINDOW, rock)
    with refusal("z holds classes"):
        linear.predict(WINDOW, rock | {"z": classes(Z > 0)})
    with refusal("takes none"):
        linear.predict(WINDOW, rock | {"z": raster(Z)}, baseline=options["baseline"])
    with refusal("z has no value anywhere"):
        linear.predict(WINDOW, rock | {"z": raster(Z * np.nan)}, cell_size=CELL)
    with warning("z has no value on 47.5 km²"):
        half = linear.predict(
            WINDOW, rock | {"z": raster(np.where(EAST < 0.5, np.nan, Z))}, cell_size=CELL
        )
    assert half.area == pytest.approx(52.5) and "z is nodata on 2.5 km²" in said(half)
    with refusal("aspect has period=6.28, but the model's had period=360"):
        whole.predict(WINDOW, layers | {"aspect": raster(EAST, period=6.28)})
    with refusal("No window"):
        whole.predict("hull", layers)
    with refusal("needs baseline="):
        whole.predict(WINDOW, layers)
    with warning("z is in mT, but the model was fitted on nT"):
        whole.predict(
            WINDOW,
            layers | {"z": raster(Z, value_unit="mT")},
            baseline=options["baseline"],
            cell_size=1,
        )


def test_sample_reads_the_layers_also_beyond_the_window():
    fault = ppgeo.distance_to(layer(shapely.box(WEST, SOUTH - 1e5, WEST + 1, SOUTH + 1e5), crs=UTM))
    model = fit(FOUND, fault, effects="linear")
    intercept, slope = model.coefficients["estimate"]
    places = points(
        [[WEST + 3001, SOUTH + 50], [WEST - 7000, SOUTH + 5e4], [WEST + 5e4, SOUTH]], UTM
    )
    places.index = ["in", "out", "far"]
    with warning("At 1 points, distance to features"):
        found = model.sample(places.to_crs(4326))
    assert list(found.index) == ["in", "out", "far"]
    assert found[:2].tolist() == pytest.approx(
        np.exp(intercept + slope * np.array([3, 7])), rel=1e-3
    )
    assert found["far"] == pytest.approx(model.surface.values.max(), rel=0.02)


def test_a_stored_model_comes_back_whole(whole, tmp_path):
    whole.to_file(tmp_path / "model.json")
    again = ppgeo.read_model(tmp_path / "model.json")
    assert again.to_dict() == whole.to_dict() and again.skill == whole.skill
    pd.testing.assert_frame_equal(again.coefficients, whole.coefficients)
    for name in ("surface", "stderr", "poisson_stderr"):
        assert getattr(again, name).values == pytest.approx(getattr(whole, name).values, rel=1e-6)
    assert (predict_every_kind(again).values == predict_every_kind(whole).values).all()
    assert again.sample(FOUND).equals(again.surface.sample(FOUND))
    assert len(again.plot()) == 9
    again.to_file(tmp_path / "copy.json")
    assert (tmp_path / "copy.json").read_bytes() == (tmp_path / "model.json").read_bytes()
    with refusal("does not hold its events"):
        again.test()
    with refusal("exists already"):
        whole.to_file(tmp_path / "model.json", overwrite=False)


def test_format_1_still_predicts_the_map_that_it_holds():
    model = ppgeo.read_model(Path(__file__).with_name("model_1.json"))
    found = predict_every_kind(model)
    assert found.values == pytest.approx(model.surface.values, rel=1e-6)
    assert found.stderr.values == pytest.approx(model.stderr.values, rel=1e-6)


def edited(text, **changes):
    return json.dumps(json.loads(text) | changes, indent=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "is damaged"),
        (lambda text: text.replace('"ceiling": ', '"ceiling": 1'), "is damaged"),
        (lambda text: edited(text, model=None), "is damaged"),
        (lambda text: edited(text, format_version="1"), "is damaged"),
        (lambda text: edited(text, format_version=6), "newer than this ppgeo"),
        (lambda text: '{"result": "intensity_model"}', "not a ppgeo model"),
        (lambda text: "[1]", "not a ppgeo model"),
        (lambda text: "", "not a ppgeo model"),
    ],
)
def test_a_bad_file_gets_a_clear_error(linear, tmp_path, change, message):
    linear.to_file(path := tmp_path / "model.json")
    path.write_text(text := edited(path.read_text()))
    assert ppgeo.read_model(path).n_points == len(FOUND)
    path.write_text(change(text))
    with refusal(message):
        ppgeo.read_model(path)


def test_a_model_never_replaces_its_input(tmp_path):
    path = write_raster(tmp_path / "z.tif", Z, TRANSFORM)
    model = fit(FOUND, path, effects="linear")
    with refusal("is an input"):
        model.to_file(path)
    with refusal("is an input"):
        model.predict(WINDOW, path, cell_size=1).extrapolation.to_file(path)
    predicted = model.predict(WINDOW, path, cell_size=1)
    write_raster(path, Z / 2, TRANSFORM)
    with refusal("has changed since the prediction"):
        predicted.stderr.integral()
    with refusal("Cannot read"):
        ppgeo.read_model(tmp_path / "absent.json")


def test_namesakes_are_never_matched_by_order_without_a_word():
    first, second = raster(EAST), raster(field(1))
    model = fit(events(3), [first, second], effects="linear")
    with warning("same name, intensity, so they were matched by their order"):
        model.predict(WINDOW, [second, first], cell_size=CELL)
    by_name = model.predict(WINDOW, {"intensity (2)": second, "intensity": first}, cell_size=CELL)
    assert by_name.values == pytest.approx(model.surface.values) and not by_name.notes
