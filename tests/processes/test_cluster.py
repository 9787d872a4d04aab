import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

from ppgeo.processes import MaternCluster, Thomas
from ppgeo.processes.base import Trend
from tests.helpers import refusal

R = np.array([0, 0.2, 0.5, 0.9, 1.5])


def test_thomas_siblings_differ_by_a_normal_offset():
    model, offset = Thomas(6, 4, 0.3), stats.norm(0, 0.3 * np.sqrt(2))
    assert_allclose(model.pair_correlation(R), 1 + offset.pdf(R) * offset.pdf(0) / 1.5)
    assert (model.parent_intensity, model.asymptotic_variance) == (1.5, 30)


def test_matern_siblings_follow_the_overlap_of_two_discs():
    discs = shapely.buffer(shapely.points(R, 0), 0.6, quad_segs=128)
    overlap = shapely.area(shapely.intersection(discs[0], discs))
    wanted = 1 + overlap / discs[0].area ** 2 / 1.5
    assert_allclose(MaternCluster(6, 4, 0.6).pair_correlation(R), wanted, rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "squared_distance"),
    [(Thomas(6, 4, 0.3), stats.expon(0, 0.18)), (MaternCluster(6, 4, 0.6), stats.uniform(0, 0.36))],
)
def test_offsets_from_the_parent(model, squared_distance):
    x, y = model._offsets(20_000, np.random.default_rng(0)).T
    assert stats.kstest(x**2 + y**2, squared_distance.cdf).pvalue > 1e-4
    assert stats.kstest(np.arctan2(y, x), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-4
    assert squared_distance.sf(model._reach**2) < 4e-6


@pytest.mark.parametrize("model", [Thomas(4000, 0.5, 0.6), MaternCluster(4000, 0.5, 1.5)])
def test_wide_clusters_reach_the_trends_peak_up_to_the_edges(model):
    xy = model._simulate(Trend((-3, 5, 0, 7), 6000), np.random.default_rng(0))
    counts = np.histogram2d(*xy.T, [np.arange(-3, 1), np.arange(5, 8)])[0]
    assert abs(counts - 6000).max() < 4 * np.sqrt(6000 * (1 + 0.75))


def test_a_higher_peak_makes_larger_clusters_and_no_more_of_them():
    xy = Thomas(600, 2, 1e-13)._simulate(Trend((-3, 5, 0, 7), 900), np.random.default_rng(0))
    sizes = np.unique(xy.round(7), axis=0, return_counts=True)[1]
    wanted = 1800 * stats.poisson(3).pmf(np.arange(1, 8))
    assert (abs(np.bincount(sizes)[1:8] - wanted) < 4 * np.sqrt(wanted)).all()


def test_the_number_of_clusters_is_poisson():
    model, trend, rng = Thomas(5, 30, 1e-13), Trend((-3, 5, 0, 7), 5), np.random.default_rng(0)
    counts = [len(np.unique(model._simulate(trend, rng)[:, 0].round(7))) for _ in range(400)]
    wanted = 400 * stats.poisson(1).pmf(np.arange(4))
    assert (abs(np.bincount(counts)[:4] - wanted) < 4 * np.sqrt(wanted)).all()


def test_extreme_numbers_of_parents():
    rng, trend = np.random.default_rng(0), Trend((-3, 5, 0, 7), 2)
    assert len(Thomas(0, 2, 0.1)._simulate(trend, rng)) == 0
    with refusal("points to simulate"):
        Thomas(0, 2, 0.1)._simulate(Trend(trend.bounds, 3e6), rng)
