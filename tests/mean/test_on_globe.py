"""The mean, its variance and the median on the globe."""

import numpy as np
import pytest
import shapely
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pyproj import CRS

import ppgeo
from ppgeo.numerics.pairs import PairFinder
from ppgeo.second_order.pair_sums import GlobeSetCovariance, pair_sums, uncrowded
from ppgeo.space.inputs import make_window
from tests.globe import AREA, GLOBE, PACIFIC, area_of, clustered, events, km_between, scattered

RADIUS, LONLAT = 6371.007, clustered(900)


def test_the_variance_is_the_excess_of_pairs_in_a_cap():
    n, pairs = len(LONLAT), (km_between(LONLAT, LONLAT) <= 4000).sum() - len(LONLAT)
    cap = 2 * np.pi * RADIUS**2 * (1 - np.cos(4000 / RADIUS))
    found = ppgeo.asymptotic_variance(events(LONLAT), GLOBE, bandwidth=4000).estimate
    assert found * AREA == pytest.approx(n + pairs - cap * n * (n - 1) / AREA, abs=60)


def test_two_lunes_share_with_themselves_what_random_steps_say():
    window = make_window(
        shapely.box(-180, -90, -60, 90) | shapely.box(0, -90, 100, 90), CRS(4326), "km"
    )
    rng, sphere = np.random.default_rng(0), window.frame.sphere
    places, turns = window.uniform(50_000, rng), rng.uniform(0, 7 * 2 * np.pi, 50_000)
    lengths = np.array([0, 60, 500, 3000])
    steps = np.c_[np.cos(turns), np.sin(turns)]
    wanted = [window.contains(sphere.moved(places, steps * km)).mean() for km in lengths]
    found = GlobeSetCovariance(window, 3000, 0)(np.c_[lengths, 0 * lengths]) / window.area
    assert_allclose(1 - found, 1 - np.array(wanted), rtol=0.06, atol=1e-3)


def test_far_pairs_on_a_grid_add_up_as_they_do_one_by_one():
    window = make_window(PACIFIC, CRS(4326), "km")
    xy = window.frame.project(clustered(4000), CRS(4326))
    xy, radii = xy[window.contains(xy)], np.array([300, 1500, 3000, 5000.0])
    exact, gridded = pair_sums(xy, window, radii), pair_sums(xy, window, radii, None, 20_000)
    assert exact.exact_to == 5000 and 300 < gridded.exact_to < 1500
    assert_allclose(gridded.values, exact.values, rtol=0.004)


def test_even_events_are_not_merged():
    window = make_window((-180, -1, 180, 1), CRS(4326), "km")
    finder = PairFinder(window.uniform(100_000, np.random.default_rng(0)), window.frame.sphere)
    assert finder.approximate_count(150) > 2e7
    assert len(uncrowded(finder, window, 150, 0)[0].places) > 99_900


def test_a_swarm_is_merged_and_keeps_its_pairs():
    """Of normal places with the deviation s, the share 1 − exp(−r² / 4s²) of pairs lie within r."""
    window, radii = make_window(GLOBE, CRS(4326), "km"), np.array([20.0, 50])
    offsets = np.random.default_rng(0).normal(0, 15, (20_000, 2))
    xy = window.frame.sphere.moved(np.array([window.bounds[2], 7000]), offsets)
    shares = pair_sums(xy, window, radii, None, 1e6).values * AREA / 20_000**2
    assert_allclose(shares, -np.expm1(-((radii / 30) ** 2)), rtol=0.025)


@pytest.mark.parametrize("window", [GLOBE, PACIFIC])
def test_the_cells_of_the_median_have_equal_areas_and_hold_their_counts(window):
    result = ppgeo.median_intensity(layer := events(LONLAT), window, cells=16, rng=0)
    cells = result.cells
    assert_allclose([area_of(cell) for cell in cells.geometry], result.area / 16, rtol=1e-5)
    assert cells["count"].tolist() == [layer.within(cell).sum() for cell in cells.geometry]
    assert len(result.plot().collections[0].get_paths()) == 16
    pyplot.close()


@pytest.mark.parametrize("estimator", [ppgeo.mean_intensity, ppgeo.median_intensity])
def test_an_estimate_does_not_depend_on_where_longitude_0_is(estimator):
    options = {"rng": 0} if estimator is ppgeo.median_intensity else {}
    first, second = (
        estimator(events(LONLAT, turn), (turn - 100, -70, turn + 130, 80), **options)
        for turn in (0, 171.3)
    )
    assert first.estimate == pytest.approx(second.estimate, rel=1e-6)
    assert first.interval == pytest.approx(second.interval, rel=0.002)


def test_the_median_resists_a_batch_across_the_cut():
    batch = np.random.default_rng(0).normal((180, 20), 2, (2000, 2))
    result = ppgeo.median_intensity(events(np.vstack([scattered(3000), batch]), 360), GLOBE, rng=0)
    assert result.disagrees and result.estimate * AREA == pytest.approx(3000, abs=4 * 69)
    assert result.stderr * AREA == pytest.approx(69, rel=0.25)
