"""Targets and undiscovered events from ppgeo model and ppgeo targets."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import ppgeo
from tests.helpers import UTM, Page, cli, cli_json, layer, write_raster
from tests.many_layers.worlds import CELL, EAST, SOUTH, TRANSFORM, WEST, WINDOW, events, field

FOUND = events(4 * np.exp(field(1) - 2 * EAST))
FOUND["tonnes"] = np.random.default_rng(0).lognormal(size=len(FOUND))
HALVES = [shapely.box(x, SOUTH, x + 5000, SOUTH + 10_000) for x in (WEST, WEST + 5000)]
LAYERS = "--window", ",".join(map(str, WINDOW)), "--cell-size", CELL
LAYERS += "--raster", "k.tif", "--raster", "cover.tif|name=k=cover"
MODEL = "model", "events.gpkg", *LAYERS, "--effects", "linear", "--n-folds", 2, "--seed", 0
MODEL += "--n-jobs", 1
BIAS, ZONES = ("--bias", "k=cover=0"), ("--zones", "zones.gpkg", "--zone-names", "name")
NEW = {"targets.gpkg", "targets.qml", "held_out.tif", "occurrence.tif", "undiscovered.csv"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("targets")
    write_raster(made / "k.tif", field(1), TRANSFORM)
    write_raster(made / "cover.tif", EAST, TRANSFORM)
    FOUND.to_file(made / "events.gpkg")
    layer(*HALVES, crs=UTM, name=["=west", "<i>east"]).to_file(made / "zones.gpkg")
    layer(HALVES[1], crs=UTM).to_crs(4326).to_file(made / "held.gpkg")
    return made


@pytest.fixture(autouse=True)
def _in_the_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_the_json_has_targets_and_zones_with_their_assumptions():
    found = cli_json(*MODEL, *BIAS, *ZONES, "--area-share", 0.1, "--level", 0.5)
    assert found["bias"] == {"k=cover": 0} and found["level"] == 0.5
    assert sum(found["targets"]["area"]) == pytest.approx(10, rel=0.03)
    zones, whole = found["zones"], found["undiscovered"]
    assert zones["zone"] == ["=west", "<i>east"]
    assert zones["known"] == [FOUND.within(half).sum() for half in HALVES]
    assert sum(zones["expected"]) == pytest.approx(whole["expected"])
    for text in whole["assumptions"], *zones["assumptions"], *found["targets"]["assumptions"]:
        assert "none is missed where k=cover is 0" in text and "80%" in text


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((*MODEL, "--bias", "cover=0"), "The layers are: k, k=cover."),
        ((*MODEL, *BIAS, *BIAS), "only once"),
        ((*MODEL, "--bias", "k=deep"), "must give the number"),
        ((*MODEL, *ZONES), "needs a model with a bias"),
        ((*MODEL, "--area-share", 2), "--area-share is 2"),
        ((*MODEL, "--min-area", "5 fields"), "--min-area is '5 fields'"),
        ((*MODEL, "--weights", "tonnes", "--test"), "test of counts"),
        (
            ("targets", Path(__file__).parents[1] / "many_layers/model_1.json"),
            "Fit the model again",
        ),
    ],
)
def test_bad_input(arguments, text):
    result = cli(*arguments)
    assert result.exit_code == 2 and text in result.stderr


@pytest.mark.slow
def test_from_files_to_targets_and_again_from_the_saved_model():
    own = *ZONES, "--exclude", "held.gpkg", "--min-area", "50 ha", "--area-share", 0.05
    printed = cli(*MODEL, *BIAS, *own, "--weights", "tonnes", "--out", "fit").stdout
    assert names_in("fit") > NEW and "Rank  Area (km²)  Known tonnes  Undiscovered" in printed
    targets = gpd.read_file("fit/targets.gpkg")
    assert targets.area.sum() == pytest.approx(5e6, rel=0.05) and targets.area.min() >= 5e5
    assert targets.intersection(HALVES[1]).area.sum() < 1000
    held = [FOUND["tonnes"][FOUND.within(each)].sum() for each in targets.geometry]
    assert targets["known"].tolist() == pytest.approx(held)
    there, seen = (ppgeo.Surface.from_file(f"fit/{x}.tif") for x in ("occurrence", "fitted"))
    counts = pd.read_csv("fit/undiscovered.csv")
    assert counts["zone"].tolist() == ["window", "'=west", "<i>east"]
    assert counts["expected"][0] == pytest.approx(there.integral() - seen.integral(), rel=1e-5)
    assert counts["assumptions"].str.contains("no mineral resource").all()

    again = cli_json("targets", "fit", *own, "--out", "again")
    assert again["targets"] == json.loads(Path("fit/result.json").read_text("utf-8"))["targets"]
    for name in "fit", "again":
        page = Page(Path(name, "report.html").read_text("utf-8"))
        assert {"held.gpkg", "zones.gpkg"} < set(page.within("dd")) and names_in(name) > NEW
        assert "<i>east" in page.within("td")
    wider = cli_json("targets", "fit", "--level", 0.99)["undiscovered"]
    assert wider["upper"] > again["undiscovered"]["upper"] and "99%" in wider["assumptions"]
    assert "80%" not in cli("targets", "fit", *ZONES, "--level", 0.99).stdout.split("Rank")[0]
    assert "holds a fitted model" in cli("targets", "fit", "--out", "fit", "--overwrite").stderr
    for option in "--exclude", "--zones":
        done = cli("targets", "fit", option, "again/targets.gpkg", "--out", "again", "--overwrite")
        assert "is an input" in done.stderr

    cli_json("predict", "fit", *LAYERS, "--out", "new")
    assert ppgeo.Surface.from_file("new/occurrence.tif").values == pytest.approx(there.values, 1e-4)


@pytest.mark.slow
def test_new_files_need_the_new_options_and_a_model_may_lack_its_data():
    found = cli_json(*MODEL, "--without-data", "--out", "plain")
    assert not NEW & names_in("plain") and not {"targets", "undiscovered"} & found.keys()
    assert "Fit the model again" in cli("targets", "plain").stderr
    assert cli_json("predict", "plain", *LAYERS)["integral"] == pytest.approx(len(FOUND))


@pytest.mark.slow
@pytest.mark.parametrize("names", [("<=5 m", ">5 m"), ("1", "2")])
def test_a_bias_names_its_class(names):
    layer(*HALVES, crs=UTM, depth=names).to_file("depth.gpkg")
    polygons = "--polygons", "depth.gpkg|column=depth|name=depth|categorical=yes"
    assert cli_json(*MODEL, *polygons, "--bias", f"depth={names[0]}")["bias"] == {"depth": names[0]}
