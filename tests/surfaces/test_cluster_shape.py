"""The default kernel has the shape of the clusters, however they are strung out."""

import numpy as np
import pytest
from pytest import approx

import ppgeo
from tests.helpers import points
from tests.studies.surfaces import STRUNG, strung_kernel


def axes(xy, window):
    """The short and the long deviation, and the long one's angle from east."""
    variances, vectors = np.linalg.eigh(ppgeo.select_bandwidth(points(xy), window).matrix)
    return *np.sqrt(variances), np.degrees(np.arctan2(*vectors[::-1, 1])) % 180


@pytest.mark.parametrize("name", [name for name in STRUNG if name.startswith("round")])
def test_round_clusters_get_a_round_kernel_of_about_their_size(name):
    long, short, _, _ = strung_kernel(np.random.default_rng(0), name)
    assert 8 / 3 < short <= long < min(1.5 * short, 16)


@pytest.mark.parametrize("strike", [30, 90, 135])
def test_long_clusters_keep_their_strike_in_a_valley(strike):
    rng = np.random.default_rng(strike)
    steps = (rng.normal(size=(1200, 2)) * (16, 4)).view(complex) * np.exp(1j * np.radians(strike))
    xy = np.repeat(rng.uniform(70, (1930, 230), (60, 2)), 20, axis=0) + steps.view(float)
    short, long, angle = axes(xy, (0, 0, 2000, 300))
    assert long / short == approx(4, rel=0.25) and angle == approx(strike, abs=5)


def test_one_swarm_does_not_lend_a_faint_strike_to_the_rest():
    rng = np.random.default_rng(0)
    xy = np.repeat(rng.uniform(30, (1970, 270), (80, 2)), 10, axis=0) + rng.normal(0, 4, (800, 2))
    swarm = rng.normal((1000, 150), (3, 5), (400, 2))
    short, long, _ = axes(np.vstack([xy, swarm]), (0, 0, 2000, 300))
    assert long == approx(short)


@pytest.mark.parametrize("width", [30, 0.2])
def test_even_events_in_a_strip_get_a_round_kernel_that_holds_several(width):
    xy = np.random.default_rng(0).random((1000, 2)) * (200, width)
    short, long, _ = axes(xy, (0, 0, 200, width))
    # The events under a kernel: its area 4π s², or its length 2 √π s if it spans the strip.
    held = 5 * min(4 * np.pi * long**2 / width, 2 * np.sqrt(np.pi) * long)
    assert long == approx(short) and 40 < held < 100


def test_a_ridge_across_a_square_keeps_a_long_kernel():
    xy = np.random.default_rng(0).uniform(0, 100, (1000, 2))
    short, long, angle = axes(xy[abs(xy[:, 0] - xy[:, 1]) < 20], (0, 0, 100, 100))
    assert 2.5 < long / short < 6 and angle == approx(45, abs=5)


def test_one_long_hill_keeps_a_long_kernel():
    xy = np.random.default_rng(0).normal(size=(500, 2)) * (10, 50)
    best = np.array([10, 50]) * 500 ** (-1 / 6)
    assert axes(xy, (-200, -200, 200, 200)) == approx((*best, 90), rel=0.15)
