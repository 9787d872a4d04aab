import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ppgeo._core import limits
from ppgeo.processes.base import Trend, poisson_box, poisson_count
from tests.helpers import refusal

BOX = -3, 5, 1, 7


def test_padding():
    assert_allclose(Trend(BOX, 2).padded(0.3), [[-3.3, 4.7], [4.6, 2.6]])


def test_a_constant_trend_only_crops():
    xy = np.array([[-3, 5], [1, 7], [0, 6], [-3.1, 6], [1.1, 6], [0, 4.9], [0, 7.1]])
    assert_array_equal(Trend(BOX, 2).thin(xy, np.random.default_rng(0)), xy[:3])


@pytest.mark.parametrize(("x", "chance"), [(-3, 0), (-2, 0.25), (1, 1)])
def test_points_are_kept_in_proportion_to_the_trend(x, chance):
    trend = Trend(BOX, 4, lambda xy: xy[:, 0] + 3)
    kept = trend.thin(np.tile([x, 6], (40_000, 1)), np.random.default_rng(0))
    assert abs(len(kept) - 40_000 * chance) <= 4 * np.sqrt(40_000 * chance * (1 - chance))


def test_a_poisson_box_is_evenly_filled():
    xy = poisson_box(np.array([-3, 5]), np.array([4, 3]), 5000, np.random.default_rng(0))
    counts = np.histogram2d(*xy.T, [np.arange(-3, 2), np.arange(5, 9)])[0]
    assert counts.sum() == len(xy)
    assert abs(counts - 5000).max() < 4 * np.sqrt(5000)


def test_counts_have_a_poisson_variance_and_a_limit():
    rng = np.random.default_rng(0)
    counts = [poisson_count(7, rng) for _ in range(4000)]
    assert np.var(counts) == pytest.approx(7, abs=4 * np.sqrt((7 + 2 * 49) / 4000))
    with refusal("points to simulate"):
        poisson_count(limits.SIMULATED_POINTS + 1, rng)
