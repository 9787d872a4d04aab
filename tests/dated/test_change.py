"""`change_test`, on events whose local trend is known."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import ppgeo
from tests.helpers import SQUARE, points, refusal
from tests.inference.test_replicated import OPTIONS, events, near

pytestmark = pytest.mark.filterwarnings("ignore::ppgeo.DataWarning")


def change(found, window=SQUARE, **options):
    return ppgeo.change_test(found, window, **OPTIONS | options)


def test_the_map_has_each_side_s_own_trend(tmp_path):
    test = change(events(0, lambda x, y, t: np.where(x < 5, 1.1 ** (t - 10), 0.95**t), 10_000))
    west, east = test.trend.values[:, :35], test.trend.values[:, 65:]
    assert (west.mean(), east.mean()) == pytest.approx((10, -5), abs=0.6)
    whole = 1 + test.window_trend.estimate / 100
    assert_allclose(100 + test.trend.values, (100 + test.relative_trend.values) * whole, rtol=0.01)
    assert test.pvalue == 0.005 and "Shifting" in test.verdict
    regions = test.regions.sort_values("area").groupby("kind").last()
    assert regions["trend"].to_dict() == pytest.approx({"rise": 10, "fall": -5}, abs=0.7)
    assert regions.geometry["rise"].centroid.x < 5 < regions.geometry["fall"].centroid.x

    test.trend.to_file(tmp_path / "trend.tif")
    assert ppgeo.Surface.from_file(tmp_path / "trend.tif").value_unit == "% a year"
    assert json.loads(json.dumps(test.to_dict(), allow_nan=False))["replicates"] == "10 years"
    test.to_report(tmp_path / "change.html")
    assert "Regions of change" in (tmp_path / "change.html").read_text("utf-8")


def test_growth_everywhere_is_the_window_s_trend_and_no_region():
    test = change(events(1, lambda x, y, t: 1.2 ** (t - 10), 3000), alpha=0.01)
    assert test.pvalue > 0.01 and not len(test.regions)
    low, high = test.window_trend.interval
    assert 16 < low < 20 < high < 24
    assert np.mean(test.trend.values) == pytest.approx(20, abs=1.5)


def test_a_part_of_a_year_does_not_pass_for_a_change():
    # Events lie in the west in the first half of each year, and in the east in the second.
    found = events(2, lambda x, y, t: (x < 5) == (t % 1 < 0.5), 2000)
    test = change(found, during=("2001-07", "2010-07"), replicates="year", alpha=0.01)
    assert test.replicates == "9 years" and not len(test.regions)
    test = change(found, during=("2001", "2010-07"), alpha=0.01)
    assert test.replicates == "9 years" and not len(test.regions)
    assert any("only partly holds" in note for note in test.notes)


def test_a_burst_elsewhere_leaves_the_local_trend_alone():
    test = change(events(6, lambda x, y, t: np.where(near(x, y) & (t > 9), 1, 0.01), 100_000))
    assert test.trend.values[:, :40].mean() == pytest.approx(0, abs=1.7)
    assert test.relative_trend.values[:, :40].mean() < -5


def test_a_step_in_the_record_is_in_the_verdict():
    found = events(7, lambda x, y, t: 0.2 + (t > 6), 2000)
    assert "In 2007 the rate steps up" in change(found).verdict


def test_ground_without_events_has_no_trend():
    test = change(events(3, lambda x, y, t: x < 3, 1000))
    assert (
        np.isnan(test.trend.values[:, 60:]).all() and np.isfinite(test.trend.values[:, :30]).all()
    )


def test_an_emerging_spot_across_the_antimeridian():
    flat = events(4, lambda x, y, t: np.where(near(x, y, (9.5, 5)), t / 10, 0.1), 4000)
    x, y = flat.get_coordinates().to_numpy().T
    lon, lat = (36 * (x + 0.5)) % 360 - 180, np.degrees(np.arcsin(y / 5 - 1))
    found = points(np.c_[lon, lat], 4326, date=flat["date"])
    test = change(found, (-180, -90, 180, 90), cell_size="2°")
    rise = test.regions.iloc[0]
    assert rise["kind"] == "rise" and 8 < rise["trend"] < 28
    assert all(rise.geometry.contains(shapely.Point(side, 0)) for side in (179, -179))


def test_too_little_time_is_refused():
    found = events(5, a_year=5)
    with refusal("at least 5 years, months or weeks"):
        change(found.assign(date=pd.Timestamp("2004-06-05")))
    with refusal("too short for a trend"):
        change(events(5), during=("2001-01", "2001-08"))
    with refusal("needs the events' dates"):
        change(found, time=None)
