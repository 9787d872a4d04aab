import numpy as np
import pytest

import ppgeo
from tests.helpers import SQUARE, points, uniform

METHODS = pytest.mark.parametrize("method", ["plugin", "likelihood", "cvl", "diggle", "scott"])


@pytest.fixture(scope="module")
def clustered():
    return ppgeo.processes.Thomas(3, 20, 0.4).sample(SQUARE, rng=0)


@METHODS
def test_the_choice_is_the_least_on_its_curve_and_goes_by_name(clustered, method):
    chosen = ppgeo.select_bandwidth(clustered, SQUARE, method=method)
    assert chosen.curve["bandwidth"][chosen.curve["criterion"].idxmin()] == pytest.approx(
        chosen.deviation
    )
    surface = ppgeo.kernel_intensity(clustered, SQUARE, bandwidth=method, cell_size=0.5)
    assert surface.bandwidth == pytest.approx(chosen.value)


@METHODS
def test_repeated_locations_change_nothing(clustered, method):
    once = ppgeo.select_bandwidth(clustered, SQUARE, method=method)
    thrice = ppgeo.select_bandwidth(
        clustered.iloc[list(clustered.index) * 3], SQUARE, method=method
    )
    assert thrice.deviation == pytest.approx(once.deviation)


def test_the_plugin_finds_the_optimum_of_a_normal_law():
    covariance, n = np.array([[1.0, 0.5], [0.5, 0.6]]), 20_000
    xy = np.random.default_rng(0).multivariate_normal([5, 5], covariance, n)
    assert ppgeo.select_bandwidth(points(xy), SQUARE).value == pytest.approx(
        covariance * n ** (-1 / 3), rel=0.15
    )


def test_the_end_of_the_range_is_reported():
    lattice = points(np.mgrid[0.5:10, 0.5:10].reshape(2, -1).T)
    with pytest.warns(ppgeo.DataWarning, match="end of the range"):
        ppgeo.select_bandwidth(lattice, SQUARE, method="likelihood")


@METHODS
def test_two_points_are_too_few(method):
    with pytest.raises(ppgeo.InputError, match="fewer than 3"):
        ppgeo.select_bandwidth(points(uniform(2)), SQUARE, method=method)
