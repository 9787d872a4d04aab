import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ppgeo.inference.pair_counts import MeshPairCounter, pair_counter
from tests.toys import scattered, toy_quadrature


def pair_sums(xy, weights, cell, lags):
    """Over all ordered pairs, each place with itself too."""
    apart = cdist(*[np.floor((xy - [0, 8]) / cell)] * 2)
    near = apart <= lags
    return np.bincount(np.rint(apart[near]).astype(int), np.outer(weights, weights)[near])


@pytest.mark.parametrize("count", [300, 1501])
@pytest.mark.parametrize(
    ("fine", "reach", "cell", "lags"), [(0.5, 2.7, 0.5, 5), (0.05, 3.05, 0.1, 30)]
)
def test_pairs_are_those_of_brute_force(count, fine, reach, cell, lags):
    quadrature = toy_quadrature(scattered(count), fine)
    truth = pair_sums(quadrature.pattern.xy, np.ones(count), cell, lags)
    truth[0] -= count
    assert (
        MeshPairCounter(quadrature, reach).count(quadrature.point_cell).tolist() == truth.tolist()
    )


def test_products_are_those_of_brute_force():
    quadrature = toy_quadrature(scattered(5))
    masses = np.random.default_rng(0).normal(size=len(quadrature.areas))
    truth = pair_sums(quadrature.cell_values, masses, 0.5, 4)
    assert MeshPairCounter(quadrature, 2).products(masses) == pytest.approx(truth)


def test_a_rings_distance_is_the_root_mean_square_between_its_cells():
    counter = MeshPairCounter(toy_quadrature(scattered(5)), 1.5)
    first, second = np.random.default_rng(0).random((2, 200_000, 2)) / 2

    def apart(offset):
        return np.sqrt(((first - second + offset) ** 2).sum(axis=1).mean())

    truth = apart([0, 0]), (apart([0.5, 0]) + apart([0.5, 0.5])) / 2
    assert counter.distances[:2] == pytest.approx(truth, rel=0.005)
    assert counter.offsets.tolist() == [-1.5, -1, -0.5, 0, 0.5, 1, 1.5]


@pytest.mark.parametrize(("cell", "reach"), [(0.1, np.sqrt(96) / 9), (0.5, 2)])
def test_the_default_reach_is_a_ninth_of_the_window_or_four_cells(cell, reach):
    quadrature = toy_quadrature(scattered(5), cell)
    counter = pair_counter(quadrature, np.ones(len(quadrature.areas)))
    assert counter.reach == pytest.approx(reach, rel=0.02)


def test_barren_ground_does_not_lengthen_the_default_reach():
    quadrature = toy_quadrature(scattered(5), 0.1)
    intensity = 1.0 * (quadrature.cell_values < 6).all(axis=1)
    assert pair_counter(quadrature, intensity).reach == pytest.approx(6 / 9, rel=0.02)
