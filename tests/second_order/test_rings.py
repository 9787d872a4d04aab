import numpy as np
import pytest
from affine import Affine

import ppgeo
from ppgeo.numerics.mesh import Mesh
from ppgeo.second_order.intensity_map import read_intensity
from ppgeo.second_order.rings import KRings, TrendPairs, exact_reach
from ppgeo.space.pattern import make_pattern
from tests.helpers import SQUARE, points, uniform

EDGES = np.linspace(0, 3, 7)


def pattern_of(xy, window=SQUARE):
    return make_pattern(points(xy), window, "km", None)


def assert_unbiased(rings, patterns):
    ratios = np.array([rings(xy)[1] for xy in patterns]) / (np.pi * np.diff(EDGES**2))
    assert (abs(ratios.mean(axis=0) - 1) < 4 * ratios.std(axis=0) / np.sqrt(len(ratios))).all()
    assert ratios.std(axis=0).max() < 0.3


def test_the_pairs_of_a_trend_are_their_integral():
    # For exp(x / 3) on a square of 10, the integral along y cancels, and that along x is closed.
    mesh, distances = Mesh.covering(SQUARE, 0.05), np.array([0.5, 2, 4])
    masses = np.exp(mesh.centres(np.arange(mesh.size))[:, 0] / 3).reshape(mesh.shape)
    dx = np.outer(distances, np.cos((np.arange(500) + 0.5) * np.pi / 1000))
    products = np.exp(dx / 3) * 1.5 * np.expm1((10 - dx) / 1.5) / (10 - dx)
    truth = products.mean(axis=1) / (0.3 * np.expm1(10 / 3)) ** 2
    found = TrendPairs(mesh, np.ones(mesh.shape), distances)(masses)
    assert found == pytest.approx(truth, rel=0.003)


def test_k_is_unbiased_under_a_trend():
    rng = np.random.default_rng(0)
    surface = ppgeo.Surface(np.tile(np.arange(0.5, 100), (2, 1)), Affine(0.1, 0, 0, 0, -5, 10))
    patterns = [10 * rng.random((150, 2)) ** [0.5, 1] - 5 for _ in range(150)]
    pattern = pattern_of(patterns[0] + 5)
    assert_unbiased(KRings(pattern, EDGES, read_intensity(pattern, surface)), patterns)


def test_k_is_unbiased_beyond_the_width_of_a_strip():
    rng = np.random.default_rng(1)
    patterns = [rng.random((150, 2)) * [30, 1] for _ in range(150)]
    assert_unbiased(KRings(pattern_of(patterns[0], (0, 0, 30, 1)), EDGES), patterns)


def test_the_grid_for_far_pairs_changes_k_little():
    xy = np.vstack([uniform(2500), uniform(500, 1) / 3])
    pattern, edges = pattern_of(xy), np.linspace(0, 2.5, 11)
    assert exact_reach(pattern)[0] < 1.25
    exact = ppgeo.k_function(points(xy), SQUARE, r=edges[1:]).curve["estimate"]
    assert np.cumsum(KRings(pattern, edges)(pattern.xy)[1]) == pytest.approx(exact, rel=0.003)
