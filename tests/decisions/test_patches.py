"""Patches against brute force, and what must hold of them on any map."""

import numpy as np
import pytest
from scipy import ndimage

from ppgeo.decisions.patches import Search
from tests.many_layers.worlds import field
from tests.studies.clustered_designs import gaussian_field

AREAS = np.ones((40, 40))


def labels_of(rates, budget, least, areas=AREAS):
    return Search.suited_to(rates, areas, budget, least).labels(rates)


def test_a_smooth_peak_gives_its_best_cells():
    rates = np.exp(-np.hypot(*(np.mgrid[:40, :40] - np.array([12.31, 25.63])[:, None, None])) / 5)
    taken = Search(AREAS, 60, 30, AREAS).taken(rates)
    assert np.array_equal(taken, rates >= np.sort(rates, None)[-60])


def test_a_speck_gives_way_to_a_patch():
    rates = np.full((40, 40), 1e-3)
    rates[5, 5], rates[20:25, 20:25] = 3, 1
    assert np.array_equal(labels_of(rates, 25, 20) > 0, rates == 1)


@pytest.mark.parametrize("seed", range(6))
def test_patches_are_whole_and_large_enough_and_fill_the_budget(seed):
    rng = np.random.default_rng(seed)
    rates = np.exp(gaussian_field(rng, (80, 80), 0.6 + seed / 2))
    areas = rng.uniform(0.5, 1, rates.shape) * (gaussian_field(rng, rates.shape, 4) > -1)
    labels = labels_of(rates, 400, 15, areas)
    sizes = np.bincount(labels.ravel(), areas.ravel())[1:]
    assert sizes.min() >= 15 and 380 <= sizes.sum() <= 410 and not labels[areas == 0].any()
    assert all(ndimage.label(labels == each + 1)[1] == 1 for each in range(len(sizes)))
    order = np.argsort(-rates, None)
    best = order[areas.ravel()[order].cumsum() <= sizes.sum()]
    assert 0.6 < np.vdot(rates * areas, labels > 0) / (rates * areas).ravel()[best].sum() <= 1.01


def test_a_large_patch_is_cut_at_its_neck():
    rates = np.zeros((40, 40))
    rates[5:15, 2:12] = rates[5:15, 18:28] = rates[9:11, 12:18] = 1
    labels = labels_of(rates, 212, 40)
    assert labels.max() == 2 and np.array_equal(labels > 0, rates > 0)
    assert np.ptp(labels[5:15, 2:12]) == np.ptp(labels[5:15, 18:28]) == 0


def test_a_small_hole_is_filled():
    rates = np.zeros((40, 40))
    rates[10:20, 10:20], rates[14, 14] = 1, 1e-9
    search = Search(AREAS, 100, 50, AREAS)
    assert search.taken(rates)[10:20, 10:20].all() and search.taken(rates).sum() == 100


def test_of_equal_ground_the_heart_is_taken():
    rates = np.full((40, 40), 0.1)
    rates[5:35, 5:35] = 1
    assert ndimage.center_of_mass(labels_of(rates, 50, 50) > 0) == pytest.approx(
        (19.5, 19.5), abs=3
    )


def test_a_rough_map_gets_smaller_patches_by_default():
    rng, areas = np.random.default_rng(0), np.ones((200, 200))
    sizes = [
        Search.suited_to(np.exp(gaussian_field(rng, areas.shape, width)), areas, 2000, None).least
        for width in (6, 0.7)
    ]
    assert sizes == [40, 10]


def test_ground_without_a_rate_is_never_taken():
    assert not labels_of(np.zeros((40, 40)), 50, 10).any()
    assert labels_of(np.exp(field(1)), 1e4, 10).all()
