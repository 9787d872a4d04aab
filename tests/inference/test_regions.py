from functools import partial

import numpy as np
import pytest
import shapely

import ppgeo
from ppgeo.inference.monte_carlo import critical_value
from ppgeo.inference.residual_map import count_departs, find_regions
from ppgeo.quadrature.blocks import Blocks
from tests.helpers import SQUARE, points
from tests.toys import toy_quadrature


@pytest.mark.parametrize(
    ("count", "alpha", "threshold"),
    [(99, 0.05, 95), (98, 0.05, 95), (99, 0.29, 71), (19, 0.05, 19), (18, 0.05, np.inf)],
)
def test_a_misfit_beyond_the_threshold_has_a_p_value_of_at_most_alpha(count, alpha, threshold):
    maxima = np.random.default_rng(0).permutation(count) + 1.0
    assert critical_value(maxima, alpha) == threshold


def test_patches_that_touch_at_a_corner_are_one_region_and_signs_are_kept_apart():
    quadrature = toy_quadrature([[2.2, 5.5], [2.7, 5.1], [3.5, 6.5], [9.5, 0.5], [7, 7]], 1)
    x, y = quadrature.cell_values.T - 0.5
    misfit = np.full(96, 0.5)
    for (east, north), value in {(2, 5): 3, (3, 6): 4, (4, 6): -6, (9, 0): 2.5, (0, 0): 2}.items():
        misfit[(x == east) & (y == north)] = value
    regions = find_regions(quadrature, misfit, (1 + x) / 16, np.array([1, 2, 3, 5]), threshold=2)
    assert regions.drop(columns="geometry").to_dict("list") == {
        "kind": ["deficit", "excess", "excess"],
        "observed": [0, 3, 1],
        "expected": [5 / 16, 7 / 16, 10 / 16],
        "area": [1, 2, 1],
        "misfit": [-6, 4, 2.5],
        "pvalue": [0.2, 0.4, 0.6],
    }
    assert regions.geometry[1].equals(shapely.box(2, 5, 3, 6) | shapely.box(3, 6, 4, 7))


def test_a_last_region_without_events_is_counted():
    quadrature = toy_quadrature([[0.5, 7.5], [5, 5]], 1)
    misfit = np.array([3, *[0] * 94, -4.0])
    regions = find_regions(quadrature, misfit, np.full(96, 0.5), np.ones(1), threshold=2)
    assert regions[["observed", "expected"]].to_numpy().tolist() == [[0, 0.5], [1, 0.5]]


@pytest.mark.parametrize(("rate", "kinds"), [(2.2, []), (2.3, ["deficit"])])
def test_among_even_counts_a_deficit_must_be_three_poisson_deviations(rate, kinds):
    # Four empty cells expect 4 × rate, against 3². The fifth has an excess in its score only.
    quadrature = toy_quadrature([[11.5, 0.5]], 1)
    misfit = np.zeros(96)
    misfit[[0, 1, 12, 13, 50]] = -5, -5, -5, -5, 5
    arguments = quadrature, misfit, np.full(96, rate), np.ones(1), 2
    confirm = partial(count_departs, quadrature, arguments[2], Blocks.over(quadrature, 1))
    assert list(find_regions(*arguments, confirm)["kind"]) == kinds


@pytest.mark.parametrize(("east", "kinds"), [(4.5, []), (5.5, ["deficit"])])
def test_a_great_cluster_nearby_explains_empty_ground(east, kinds):
    quadrature = toy_quadrature(np.full((40, 2), [east, 7.5]), 1)
    misfit = np.zeros(96)
    misfit[[0, 1, 12, 13]] = -5
    arguments = quadrature, misfit, np.full(96, 20), np.ones(1), 2
    confirm = partial(count_departs, quadrature, arguments[2], Blocks.over(quadrature, 1))
    assert list(find_regions(*arguments, confirm)["kind"]) == kinds


@pytest.mark.parametrize(("count", "kinds"), [(1, ["deficit"]), (2, []), (3, ["excess"])])
def test_a_patch_is_kept_only_if_its_count_is_on_its_side_of_the_fit(count, kinds):
    quadrature = toy_quadrature(np.repeat([[0.5, 7.5], [11.5, 0.5]], count, axis=0), 1)
    misfit = np.array([3, *[0] * 94, -4.0])
    regions = find_regions(quadrature, misfit, np.full(96, 2), np.ones(1), threshold=2)
    assert list(regions["kind"]) == kinds


def test_the_empty_middle_of_a_ring_of_events_is_no_excess():
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    lattice = np.mgrid[0.5:10, 0.5:10].reshape(2, -1).T
    east = ppgeo.distance_to(points([-100, 5]))
    options = {"bandwidth": 1, "cell_size": 0.2, "n_resamples": 39, "rng": 0, "n_jobs": 1}
    found = []
    for radius in (0.3, 1.17):
        events = points(np.vstack([lattice, 5 + radius * circle]))
        test = ppgeo.covariate_test(
            events, SQUARE, east, covariate_bandwidth="bootstrap", **options
        )
        assert test.misfit.values.max() > test.threshold
        found.append(list(test.regions["kind"]))
    assert found == [["excess"], []]
