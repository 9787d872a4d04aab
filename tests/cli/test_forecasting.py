"""The commands forecast and score, and predict on a saved forecast, against the Python API."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import ppgeo
from tests.helpers import UTM, cli, cli_json, layer, points

BOX = 0, 0, 1e5, 1e5
PAST = "--time", "day", "--during", "2001,2005", "--window", "0,0,1e5,1e5", "--cell-size", 5


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Five years of events, of which most recur at twenty sites in the west."""
    made, rng = tmp_path_factory.mktemp("forecast"), np.random.default_rng(0)
    sites = rng.uniform(0, (5e4, 1e5), (20, 2))
    xy = np.r_[sites[rng.integers(20, size=400)], rng.uniform(0, 1e5, (100, 2))]
    days = pd.Timestamp("2001") + pd.to_timedelta(rng.integers(1826, size=500), "D")
    points(xy, UTM, day=days).to_file(made / "events.gpkg")
    halves = [shapely.box(x, 0, x + 5e4, 1e5) for x in (0, 2e5, 5e4)]
    layer(*halves, crs=UTM, name=["west", "beyond", "east"]).to_file(made / "zones.gpkg")
    zones = "--zones", made / "zones.gpkg", "--zone-names", "name"
    options = *PAST, *zones, "--span", "2005-03,2005-06", "--level", 0.8, "--n-jobs", 1
    assert cli("forecast", made / "events.gpkg", *options, "--out", made / "next").exit_code == 0
    return made


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_the_files_of_a_forecast_agree_with_one_another():
    table, saved = pd.read_csv("next/counts.csv"), ppgeo.read_model("next")
    assert table["zone"].tolist() == ["window"] * 4 + ["west", "east"]
    total, *parts = table["expected"]
    assert (sum(parts[:3]), sum(parts[3:])) == pytest.approx((total, total))
    assert ppgeo.Surface.from_file("next/predicted.tif").integral() == pytest.approx(total)
    with rasterio.open("next/monthly.tif") as months:
        assert months.read().sum(axis=(1, 2)) * 25 == pytest.approx(parts[:3], 1e-5)
    wanted = saved.count(("2005-03", "2005-06"), (0, 0, 5e4, 1e5), 0.8)
    assert table.iloc[4, 2:].tolist() == pytest.approx([wanted.estimate, *wanted.interval])
    content = json.loads(Path("next/result.json").read_text("utf-8"))
    assert "2005-03 to 2005-05 (80% interval" in content["verdict"]
    assert any("no ground in the window" in text for text in content["notes"])


def test_predict_takes_a_saved_forecast():
    found, saved = cli_json("predict", "next", "--during", "2005-08"), ppgeo.read_model("next")
    assert found["counts"]["expected"] == pytest.approx([saved.count("2005-08").estimate])
    assert cli_json("predict", "next")["span"] == [["2005-01-01", "2006-01-01"]]


def test_a_forecast_is_scored_on_its_own_span_and_recurring_sites_are_no_leak():
    events = ppgeo.read_points("events.gpkg")
    surface = ppgeo.read_model("next").predict(("2005-03", "2005-06"))
    later = events[events["day"].between("2005-03", "2005-05-31")]
    found = cli_json("score", "next/predicted.tif", "events.gpkg", "--time", "day")
    assert found["n_points"] == len(later) and "no evidence" not in found["verdict"]
    assert found["skill"]["gain"] == pytest.approx(ppgeo.score_map(surface, later).gain)
    april = cli_json("score", "next/monthly.tif|band=2", "events.gpkg", "--time", "day")
    assert april["during"] == [["2005-04-01", "2005-05-01"]]
    past = cli_json("score", "next/predicted.tif", "events.gpkg", *PAST[:4])
    assert "no evidence" in past["verdict"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("forecast", "events.gpkg", *PAST[4:]), "--time day"),
        (("forecast", "events.gpkg", *PAST, "--span", "2006,"), "must be one year or month"),
        (("forecast", "events.gpkg", *PAST, "--zone-names", "name"), "only with --zones"),
        (("predict", "next", "--during", 2003), "before the end of the record"),
        (("predict", "next", "--window", "0,0,1,1"), "ppgeo forecast"),
        (("predict", "next", "--out", "next", "--overwrite"), "would be lost"),
    ],
)
def test_refusals(words, message):
    result = cli(*words)
    assert result.exit_code == 2 and message in result.stderr
