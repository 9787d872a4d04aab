"""Targets, factors and the held-out map, of a fitted model and of its file."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import ppgeo
from tests.helpers import UTM, points, refusal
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
)

Z, ROCK = field(1, 2), np.digitize(field(2, 3), [-0.5, 0.5]).astype(float)
TRUE = 4 * np.exp(Z + ROCK / 2)
FOUND = events(TRUE)
LAYERS = {"z": raster(Z), "rock": classes(ROCK), "noise": raster(field(3))}
DATES = pd.Timestamp("2001") + pd.to_timedelta(
    np.random.default_rng(0).integers(0, 2191, len(FOUND)), "D"
)
KINDS = {
    "plain": {},
    "interaction": {"interactions": [("z", "rock")], "spatial": True},
    "baseline": {"baseline": raster(0.5 + NORTH)},
    "bias": {"bias": {"z": 4}, "weights": 1 + np.arange(len(FOUND)) % 5},
    "dated": {"time": pd.Series(DATES), "during": (2001, 2007), "per": "month"},
    "steps": {"time": pd.Series(DATES), "step": "month", "weights": np.full(len(FOUND), 3)},
}


@pytest.fixture(scope="module")
def model():
    return fit(FOUND, LAYERS)


@pytest.fixture(scope="module")
def targets(model):
    return model.targets(area_share=0.1, min_area="100 ha")


def test_targets_are_what_their_columns_say(model, targets):
    assert targets["area"].to_numpy() == pytest.approx(targets.area / 1e6)
    assert (
        9.7 <= targets.union_all().area / 1e6 == pytest.approx(targets["area"].sum())
        and targets["area"].sum() <= 10.01
    )
    assert targets["area"].min() >= 1 and (targets.count_geometries() == 1).all()
    assert targets["known"].tolist() == [FOUND.within(each).sum() for each in targets.geometry]
    assert targets["expected"].to_numpy() == pytest.approx(model.surface.zonal(targets), rel=1e-5)
    assert (targets["expected"] / targets["area"]).is_monotonic_decreasing
    assert targets["rank"].tolist() == list(range(1, len(targets) + 1)) and targets.crs == UTM
    assert (
        (targets["lower"] < targets["expected"]) & (targets["expected"] < targets["upper"])
    ).all()
    best = np.sort(TRUE, None)[-160:].sum() * CELL**2
    assert 0.85 < ppgeo.Surface(TRUE, TRANSFORM, UTM).zonal(targets).sum() / best < 1
    assert targets["drivers"][0].startswith("z ×") and "noise" not in " ".join(targets["drivers"])
    assert 0.85 < np.average(targets["stability"], weights=targets["area"]) < 1


def test_excluded_ground_goes_to_the_next_best(model, targets):
    held = targets[:1].buffer(110)
    others = model.targets(area_share=0.1, min_area=1, exclude=pd.concat([held, held]).to_crs(4326))
    assert others.intersection(held[0]).area.sum() < 100
    assert others["area"].to_numpy() == pytest.approx(others.area / 1e6, rel=1e-4)
    assert others["expected"].to_numpy() == pytest.approx(model.surface.zonal(others), rel=1e-4)
    assert others["known"].tolist() == [FOUND.within(each).sum() for each in others.geometry]
    assert others["area"].sum() == pytest.approx(10, rel=0.03)


def test_a_target_that_rests_on_its_own_events_is_not_stable():
    camp = (abs(EAST - 0.3) < 0.06) & (abs(NORTH - 0.3) < 0.06)
    z = np.where(camp, -1, Z)
    found = events(np.exp(z) + 100 * camp)
    model = fit(found, {"z": raster(z), "rock": classes(1.0 * camp)}, block_size=2)
    first = model.targets(area_share=0.04, min_area=0.25).iloc[0]
    assert first["drivers"].startswith("rock ×")
    assert first["blind_stability"] < 0.2 and 0.7 < first["stability"] < 0.9


def test_each_block_is_predicted_without_its_events():
    """A constant fitted to the other folds has their count over their area."""
    model = fit(FOUND, {"half": classes(1.0 * (EAST > 0.5))}, effects="linear", block_size=2.5)
    training, rates = model._findings, model.held_out.values.ravel()
    fold, counts = model._ground.fold.ravel(), training.quadrature.counts
    for each in range(5):
        for half in (EAST.ravel() > 0.5, EAST.ravel() < 0.5):
            others = half & (fold != each)
            rate = counts[others].sum() / others.sum() / CELL**2
            assert rates[half & (fold == each)] == pytest.approx(rate, rel=1e-3)


def test_factors_are_the_effects(model):
    table, effects = model.explain(FOUND), model.effects
    assert list(table) == ["base rate", "z", "rock", "noise"]
    curve = np.interp(LAYERS["z"].sample(FOUND), effects["z"]["z"], effects["z"]["effect"])
    assert np.median(abs(table["z"] / curve - 1)) < 0.002
    assert np.unique(table["rock"].round(9)) == pytest.approx(np.sort(effects["rock"]["effect"]))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_decides_the_same_from_its_file(kind, tmp_path):
    model = fit(FOUND, LAYERS, n_folds=2, **KINDS[kind])
    model.to_file(tmp_path / "model.json")
    again, places = ppgeo.read_model(tmp_path / "model.json"), FOUND[::20]
    tables = [each.explain(places) for each in (model, again)]
    for each, table in zip((model, again), tables, strict=True):
        assert table.prod(axis=1).to_numpy() == pytest.approx(each.sample(places), rel=1e-12)
    assert np.ptp(tables[0]["base rate"]) < 1e-9 * tables[0]["base rate"].mean()
    pd.testing.assert_frame_equal(*tables, rtol=0.06 if kind == "interaction" else 0.01)
    targets = model.targets(area_share=0.1)
    pd.testing.assert_frame_equal(again.targets(area_share=0.1), targets)
    assert again.held_out.values == pytest.approx(model.held_out.values, rel=1e-6)
    assert again.held_out.value_unit == model.held_out.value_unit == model.surface.value_unit
    assert model.held_out.integral() == pytest.approx(model.surface.integral(), rel=0.15)
    assert again.to_dict() == model.to_dict()
    if kind != "bias":
        assert targets["expected"].sum() == pytest.approx(targets["known"].sum(), rel=0.15)


def test_events_in_one_block_give_targets_of_unknown_stability():
    found = FOUND.clip((WEST, SOUTH, WEST + 2400, SOUTH + 2400))
    model = fit(found, {"z": raster(Z)}, effects="linear", block_size=5, n_folds=2)
    assert model.targets()[["stability", "blind_stability"]].isna().all(axis=None)
    with refusal("one block"):
        _ = model.held_out


def test_places_without_a_value_have_no_factors(model):
    places = points([[WEST + 500, SOUTH + 500], [WEST - 5000, SOUTH]], UTM).set_axis(["in", "out"])
    assert model.explain(places).isna().all(axis=1).to_dict() == {"in": False, "out": True}


def test_a_file_without_data_holds_none_and_says_so(model, tmp_path):
    model.to_file(path := tmp_path / "model.json", data=False)
    assert "ground" not in json.loads(path.read_text())["model"]
    again = ppgeo.read_model(path)
    again.to_report(tmp_path / "report.html")
    for ask in (again.targets, lambda: again.held_out, lambda: again.explain(FOUND)):
        with refusal("Fit the model again"):
            ask()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"area_share": 2}, "area_share"),
        ({"min_area": 3}, "allows only 2 km²"),
        ({"min_area": "3 km"}, "must be an area"),
        ({"level": 80}, "level"),
        ({"exclude": shapely.box(*WINDOW).buffer(1)}, "All of the model's window"),
        ({"exclude": FOUND}, "buffer"),
        ({"exclude": gpd.GeoSeries([shapely.box(*WINDOW)])}, "CRS"),
    ],
)
def test_refusals(model, options, words):
    with refusal(words):
        model.targets(**options)


def test_targets_warn_of_what_would_mislead(model):
    with pytest.warns(ppgeo.DataWarning, match="outside the model's window"):
        model.targets(exclude=(0, 0, 1, 1))
    with pytest.warns(ppgeo.DataWarning, match="arbitrary"):
        fit(FOUND, {"rock": classes(ROCK)}).targets()
    with pytest.warns(ppgeo.DataWarning, match="no better than chance"):
        fit(FOUND, {"noise": LAYERS["noise"]}).targets()
