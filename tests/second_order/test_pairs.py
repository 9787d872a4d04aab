import tracemalloc

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist

import ppgeo
from ppgeo.numerics.pairs import PairFinder
from tests.helpers import SQUARE, awkward_window, points, uniform
from tests.studies.common import replicate

THOMAS = ppgeo.processes.Thomas(1, 5, 0.5)


@pytest.mark.parametrize("window", [shapely.box(*SQUARE), awkward_window(np.random.default_rng(1))])
def test_k_is_the_translation_corrected_sum(window):
    xy = uniform(60)
    xy = xy[shapely.contains_xy(window, *xy.T)]
    (first, second), radii, intensity = (
        np.triu_indices(len(xy), 1),
        [0.7, 1.5, 2.5],
        0.2 + xy[:, 0] / 10,
    )
    shared = np.array(
        [(window & shapely.affinity.translate(window, *h)).area for h in xy[first] - xy[second]]
    )
    for given, products in (
        (None, len(xy) * (len(xy) - 1) / window.area**2),
        (intensity, intensity[first] * intensity[second]),
    ):
        terms = np.divide(2, shared * products, where=shared > 0, out=np.zeros(len(shared)))
        found = ppgeo.k_function(points(xy), window, r=radii, intensity=given).curve["estimate"]
        assert found.tolist() == pytest.approx(
            [terms[pdist(xy) <= r].sum() for r in radii], rel=2e-3
        )


def estimates(rng):
    window = 0, 0, 40, 40
    events = THOMAS.sample(window, rng=rng)
    sizes = {"kernel": 3, "product_density": 3}
    variances = [
        ppgeo.asymptotic_variance(events, window, method=m, bandwidth=b).estimate
        for m, b in sizes.items()
    ]
    return *variances, *ppgeo.pair_correlation(events, window, r=[0.3, 1, 3], bandwidth=0.1).curve[
        "estimate"
    ]


def test_estimates_centre_on_the_theory():
    runs = replicate(estimates, 60)
    # Centring on the estimated intensity loses one disc's share of the variance.
    variance = THOMAS.asymptotic_variance * (1 - np.pi * 9 / 1600)
    truth = [variance, variance, *THOMAS.pair_correlation([0.3, 1, 3])]
    assert (abs(runs.mean(axis=0) - truth) < 3.5 * runs.std(axis=0) / np.sqrt(60)).all()


def test_subsampling_is_the_variance_of_block_counts():
    xy, corners = uniform(300), np.mgrid[0:8.01:0.1, 0:8.01:0.1].reshape(2, -1).T
    counts = ((xy >= corners[:, None]) & (xy < corners[:, None] + 2)).all(axis=2).sum(axis=1)
    found = ppgeo.asymptotic_variance(points(xy), SQUARE, method="subsampling", bandwidth=2)
    assert found.estimate == pytest.approx(counts.var() / 4)


def test_a_negative_estimate_is_replaced():
    lattice = points(np.mgrid[0.5:10, 0.5:10].reshape(2, -1).T)
    with pytest.warns(ppgeo.DataWarning, match="no variance can be"):
        assert ppgeo.asymptotic_variance(lattice, SQUARE, bandwidth=0.95).estimate == 1


def test_memory_does_not_grow_with_the_pairs():
    tracemalloc.start()
    total = sum(len(first) for first, _ in PairFinder(uniform(7000)).batches(20))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 7000 * 6999 // 2
    assert peak < 5 * total
