"""Dates in the tools of real QGIS, against the Python API and against counts."""

import json

import geopandas as gpd
import numpy as np
import pytest
import shapely

import ppgeo
from tests.helpers import points
from tests.qgis_plugin.homes import assert_same_raster

pytestmark = pytest.mark.qgis
GAPS = {"time": "date", "during": [(1998, 2003), (2004, 2008)], "per": "month"}
TESTED = {"rng": 7, "n_resamples": 99, "cell_size": 8}
SQUARE = gpd.GeoDataFrame(geometry=[shapely.box(4e5, 0, 6e5, 2e5)], crs=32631)


@pytest.fixture(scope="module")
def spot():
    """Ten years of 60 events, and a spot that gains four more in each."""
    rng = np.random.default_rng(0)
    years = np.r_[np.repeat(range(10), 60), np.repeat(range(10), 4 * np.arange(10))]
    xy = np.r_[rng.random((600, 2)) * 2e5, rng.normal((14e4, 6e4), 8e3, (180, 2))] + (4e5, 0)
    stamps = (31 + years).astype("M8[Y]").astype("M8[s]") + rng.integers(365 * 86_400, size=780)
    return points(xy, 32631, stamp=stamps)


@pytest.fixture(scope="module")
def seen(home, spot):
    spot.to_file(home.folder / "spot.gpkg")
    SQUARE.to_file(home.folder / "square.gpkg")
    other = spot[:600].assign(seen=spot["stamp"].dt.strftime("%d.%m.%Y")).drop(columns="stamp")
    other.set_geometry(other.translate(1, 1)).to_file(home.folder / "other.gpkg")
    stamps = ["2005-01-01T00:30:00+02:00"] * 3 + ["2005-06-01T12:00:00+02:00", None]
    features = points([(i, 5) for i in range(5)], 4326, at=stamps).__geo_interface__
    (home.folder / "offsets.geojson").write_text(json.dumps(features))
    # Clocks must not move with the zone of the user's computer.
    home.environment["TZ"] = "Asia/Tokyo"
    return home.run("dates.py")


def test_rates_are_those_of_python(seen, clm):
    layers = clm.fires, clm.window
    assert seen["mean"]["MEAN_UPPER"] == ppgeo.mean_intensity(*layers, **GAPS).interval[1]
    burnt = clm.fires["burnt_ha"][clm.fires["date"].astype(str).str[:4] != "2003"].sum()
    assert seen["intensity"]["INTEGRAL"] == pytest.approx(burnt / 108)
    fit = ppgeo.covariate_intensity(*layers, clm.elevation, cell_size=8, **GAPS)
    assert_same_raster(seen["fit"]["OUTPUT"], fit.surface)
    assert any("per km² per month" in text for text in seen["fit"]["layers"]["OUTPUT"]["legend"])


def test_the_cells_of_the_median_are_labelled_as_rates(seen):
    cells = seen["mean"]["layers"]["CELLS"]
    assert cells["legend"][0].endswith("per km² per month")
    assert np.mean(cells["columns"]["intensity"]) == pytest.approx(seen["mean"]["MEAN"])


def test_an_unused_field_of_dates_is_pointed_out_once(seen):
    assert seen["undated"]["INTEGRAL"] == pytest.approx(8488)
    assert seen["undated"]["NOTES"].count("dates") == 1
    assert "holds dates" not in seen["mean"]["NOTES"]
    assert "'Dates'" in seen["no dates"]["errors"][0]


def test_tests_take_years_as_replicates(seen, clm):
    options = {"time": "date", "replicates": "2 years", **TESTED}
    wanted = ppgeo.covariate_test(clm.fires, clm.window, clm.elevation, **options)
    assert (seen["test"]["PVALUE"], seen["test"]["ROBUST_PVALUE"]) == (wanted.pvalue,) * 2
    assert "needs no cluster_distance" in seen["test"]["NOTES"]
    assert "5 spans of 2 years as replicates" in " ".join(seen["model"]["log"])
    assert "10 years as replicates" in seen["causes"]["VERDICT"]


def test_two_periods_and_a_second_layer(seen, clm):
    is_late = clm.fires["date"].astype(str) >= "2003"
    assert seen["periods"]["OVERALL_RATIO"] == pytest.approx(is_late.sum() / (~is_late).sum())
    assert "unclear" in seen["unclear"]["errors"][0]
    assert (seen["second"]["COUNT"], seen["second"]["OTHER_COUNT"]) == (780, 600)
    assert "as replicates" in seen["second"]["VERDICT"]
    assert "Other events' dates" in seen["unnamed"]["errors"][0]


def test_profile(seen, clm):
    found, wanted = seen["profile"], ppgeo.time_profile(clm.fires, clm.window, time="date")
    assert (found["RATE"], found["TREND_LOWER"]) == (wanted.mean.estimate, wanted.trend.interval[0])
    assert found["layers"]["YEARS"]["columns"]["count"] == wanted.rate["count"].tolist()
    assert sum(found["layers"]["MONTHS"]["columns"]["count"]) == 8488


def test_change_gives_styled_layers(seen, spot):
    found, wanted = seen["change"], ppgeo.change_test(spot, SQUARE, time="stamp", **TESTED)
    assert found["STATISTIC_VALUE"] == wanted.statistic
    assert found["TREND"] == pytest.approx(wanted.window_trend.estimate)
    assert_same_raster(found["OUTPUT"], wanted.trend)
    assert_same_raster(found["RELATIVE_TREND"], wanted.relative_trend)
    regions = found["layers"]["REGIONS"]
    assert (regions["legend"], regions["columns"]["kind"][0]) == (["rise", "fall"], "rise")
    assert any("% a year" in text for text in found["layers"]["OUTPUT"]["legend"])
    assert "The mean intensity" in found["VERDICT"] and "Shifting" in found["VERDICT"]


def test_too_few_years_give_the_profile_alone(seen):
    found = seen["short"]
    assert found["succeeded"] and (found["PVALUE"], found["layers"]) == (None, {})
    assert "No 'Trend' was made: no change could be tested." in found["warnings"]
    assert "The rate by year" in found["report"]


@pytest.mark.parametrize("form", ["memory", "text", "file"])
def test_times_with_an_offset_are_in_utc(seen, form):
    """Unless QGIS has dropped the offset on opening the file."""
    wanted = [3, 1] if seen[form].get("has_offset", True) else [0, 4]
    assert seen[form]["layers"]["YEARS"]["columns"]["count"] == wanted
    assert seen[form]["NOTES"].count("no date") == 1
