"""Scores against closed forms, the rules for awkward maps, and the allowance for bursts."""

import json

import numpy as np
import pandas as pd
import pytest
from affine import Affine
from matplotlib.figure import Figure
from scipy import stats

import ppgeo
from tests.helpers import UTM, no_warning, points, refusal, uniform, warning, write_raster
from tests.studies.common import replicate
from tests.studies.scoring import outcome

GRID = Affine(1, 0, 0, 0, -1, 10)
WEST = np.tile(np.arange(10) < 2, (10, 1))
# The western fifth expects 60% of the events, and has 30 of the 40.
STEP = ppgeo.Surface(np.where(WEST, 0.3, 0.05), GRID)
FLAT = ppgeo.Surface(np.ones((4, 4)), Affine(2.5, 0, 0, 0, -2.5, 10))
EVENTS = points(np.vstack([uniform(30) * [0.2, 1], uniform(10, 1) * [0.8, 1] + [2, 0]]))


def hedged_log(ratio):
    return np.log(0.02 + 0.98 * np.asarray(ratio))


@pytest.mark.parametrize("scale", [1, 1e-200, 1e20])
def test_two_levels_at_any_scale(scale):
    with no_warning():
        found = ppgeo.score_map(ppgeo.Surface(STEP.values * scale, GRID), EVENTS)
    assert found.gain == pytest.approx(hedged_log([3, 0.5]) @ [0.75, 0.25])
    assert found.auc == pytest.approx(0.75 * 0.9 + 0.25 * 0.4)
    assert found.capture == pytest.approx({0.05: 0.1875, 0.1: 0.375, 0.2: 0.75})
    assert found.curve.set_index("area")["events"][0.6] == pytest.approx(0.875)


def test_a_zero_costs_a_stated_amount():
    found = ppgeo.score_map(ppgeo.Surface(WEST, GRID), EVENTS)
    assert found.gain == pytest.approx(hedged_log([5, 0]) @ [0.75, 0.25])
    assert "says 0 at 10 events" in " ".join(found.notes)


def test_rankings_have_no_gain_and_are_compared_by_auc():
    with warning("negative values"):
        found = ppgeo.score_map(ppgeo.Surface(np.log(STEP.values), GRID), EVENTS, against=FLAT)
    assert np.isnan(found.gain) and "has no gain" in found.verdict
    assert (found.difference.measure, found.difference.estimate) == ("auc", pytest.approx(0.275))
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["skill"]["gain"] is None
    percentiles = np.random.default_rng(0).permutation(100).reshape(10, 10)
    for values, kind in (1 + 4 * WEST, "classes"), (percentiles, "percentiles"):
        with warning(f"looks like {kind}"):
            ppgeo.score_map(ppgeo.Surface(values, GRID), EVENTS)
        with no_warning():
            assert np.isnan(ppgeo.score_map(ppgeo.Surface(values, GRID), EVENTS, ranks=True).gain)


def test_maps_are_compared_on_the_ground_that_both_know():
    half = ppgeo.Surface(np.where(np.arange(4) < 2, FLAT.values, np.nan), FLAT.transform)
    with warning("no value on 50.0%"):
        found = ppgeo.score_map(STEP, EVENTS, against=half)
    x = EVENTS.geometry.x[EVENTS.geometry.x < 5]
    assert (found.area, found.n_points) == (pytest.approx(50), len(x))
    assert found.difference.estimate == pytest.approx(hedged_log(np.where(x < 2, 2, 1 / 3)).mean())
    swapped = ppgeo.score_map(half, EVENTS, against=STEP)
    assert swapped.difference.estimate == pytest.approx(-found.difference.estimate, abs=0.01)
    assert ppgeo.score_map(STEP, EVENTS, against=STEP * 3).better is None


def test_a_file_in_degrees_is_weighed_by_area_on_the_globe(tmp_path):
    """The cap north of 30° is a quarter of the globe, but a third of the rows."""
    values = np.repeat(np.float32([4.5, 0.5, 0.5]), 2)[:, None] * np.ones(12, np.float32)
    path = write_raster(tmp_path / "a.tif", values, Affine(30, 0, 0, 0, -30, 90), "EPSG:4326")
    events = points([(-179, 85), (179, 45), (20, -60), (-100, 0)], 4326)
    found = ppgeo.score_map(path, events)
    assert found.gain == pytest.approx(hedged_log([3, 1 / 3]).mean(), abs=0.01)
    # In a window across 180°, half of the ground is north of 30°.
    found = ppgeo.score_map(path, events, window=(170, 0, -170, 90))
    assert found.gain == pytest.approx(hedged_log(1.8), abs=0.01)


def test_events_from_a_corner_of_the_map_need_a_window():
    with warning("give the surveyed part"):
        ppgeo.score_map(STEP, points(uniform(50) / 3))
    with refusal("has no value in the window"):
        ppgeo.score_map(STEP, EVENTS, against=ppgeo.Surface(WEST, Affine(1, 0, 50, 0, -1, 10)))


def test_a_map_is_not_scored_on_its_own_events(tmp_path):
    events = points(uniform(400) * 1000, UTM, date=pd.date_range("2001", "2004-12-31", 400))
    past = {"time": "date", "during": (2001, 2003)}
    made = ppgeo.kernel_intensity(events, (0, 0, 1e4, 1e4), bandwidth=0.2, cell_size=0.1, **past)
    made.to_file(tmp_path / "past.tif")
    with warning("made from all of these events"):
        found = ppgeo.score_map(tmp_path / "past.tif", events, against=made * 0, **past)
    assert "no evidence" in found.verdict and found.better is None
    with no_warning():
        found = ppgeo.score_map(made, events, time="date", during=("2003-03", "2004"))
    assert found.gain < 0 and found.replicates == "10 months"


def test_records_of_one_burst_add_no_certainty():
    once = ppgeo.score_map(STEP, EVENTS, against=FLAT)
    often = ppgeo.score_map(STEP, pd.concat([EVENTS] * 50), against=FLAT)
    assert often.difference.stderr == pytest.approx(once.difference.stderr)
    # In blocks that hold one event each, the jackknife gives Student's interval.
    alone = ppgeo.score_map(STEP, pd.concat([EVENTS] * 50), against=FLAT, block_size=0.01)
    scores = hedged_log(np.repeat([3, 0.5], [30, 10]))
    wanted = stats.ttest_1samp(scores, 0).confidence_interval()
    assert alone.difference.interval == pytest.approx(wanted) and alone.better == "surface"
    dates = pd.Series(pd.Timestamp("2001-07-01"), EVENTS.index)
    storm = ppgeo.score_map(STEP, EVENTS, against=FLAT, time=dates, during=(2001, 2002))
    assert storm.better is None and np.isnan(storm.difference.interval).all()


def test_the_report_and_the_figure_name_the_files(tmp_path):
    path = write_raster(tmp_path / "_a$b$.tif", STEP.values, GRID, None)
    found = ppgeo.score_map(FLAT, EVENTS, against=path, block_size=0.01)
    assert found.better == "against" and "first map is worse than _a$b$" in found.verdict
    assert len(found.plot(Figure().subplots()).get_legend().texts) == 3
    found.to_report(tmp_path / "a.html")
    assert "_a$b$.tif" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.study
def test_level_and_power_among_droughts():
    """The bound of the power is three standard errors from the full study's."""
    assert replicate(outcome, 100, True, "slopes", "droughts", 1)[:, :2].sum() <= 8
    assert 81 <= replicate(outcome, 100, False, "blurred", "storms", 3)[:, 0].sum() < 100
