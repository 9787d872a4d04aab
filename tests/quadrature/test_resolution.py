import numpy as np
import pytest
import shapely

import ppgeo
from ppgeo.quadrature.scheme import _ResolutionCheck
from ppgeo.space.frame import Frame
from ppgeo.space.window import Window
from tests.helpers import no_warning, points, warning

WINDOW = Window(shapely.box(0, 0, 10, 10), Frame.at(None, "km"))
FIELD = ppgeo.distance_to(points([0, 0]), name="z")


def check(true_share, share_on_grid, cell=1.0):
    """Events lie along the middle of a strip, whose area the cells may have wrong."""

    def lookup(xy):
        return (abs(xy[:, 0] - 5) < 5 * true_share).astype(float)

    areas, xy = 100 * np.array([1 - share_on_grid, share_on_grid]), np.full((8, 2), 5.0)
    _ResolutionCheck(WINDOW, cell, areas).warn_if_narrow(
        "z", FIELD, lookup, xy, np.ones(8), np.arange(2)
    )


@pytest.mark.parametrize(
    ("true_share", "share_on_grid"), [(0.03, 0.035), (0.03, 0.025), (0.2, 0.051), (5e-5, 8e-5)]
)
def test_ground_that_is_plenty_or_near_enough_or_within_chance_passes(true_share, share_on_grid):
    with no_warning():
        check(true_share, share_on_grid)


@pytest.mark.parametrize(
    ("true_share", "share_on_grid"), [(0.03, 0.038), (0.03, 0.022), (0.2, 0.049), (5e-5, 2e-4)]
)
def test_scarce_ground_that_is_off_by_a_fifth_is_reported(true_share, share_on_grid):
    with warning("holds 8 of the events"):
        check(true_share, share_on_grid)


def test_the_advised_cell_is_the_longest_halving_that_stays_on_the_ground():
    with warning("cell_size='?0.1"):
        check(0.03, 0.01, cell=0.8)


def test_a_small_count_may_be_off_by_more_than_a_fifth_by_chance():
    # Of the random places, 20 fall on the strip on average, and the cells expect 32.
    with no_warning():
        check(1e-4, 1.6e-4)
