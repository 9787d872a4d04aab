"""The robust statistic and its resamples, against dense matrices over the quadrature's rows."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ppgeo.inference.monte_carlo import Resampling
from ppgeo.inference.wild_bootstrap import WildBootstrap
from ppgeo.quadrature.blocks import Blocks
from tests.toys import scattered, strips, toy_quadrature

RNG = np.random.default_rng(0)
XY = np.repeat(RNG.uniform(1, [11, 7], (14, 2)), 10, axis=0) + RNG.uniform(-0.8, 0.8, (140, 2))
QUADRATURE, DISTANCE = toy_quadrature(XY, 0.25), 2.5
MODEL = strips(QUADRATURE)
WILD = WildBootstrap(QUADRATURE, MODEL, DISTANCE, 96)
EXPECTED = MODEL.intensity * QUADRATURE.areas
RESIDUALS = MODEL.counts - EXPECTED


def weights(places):
    d = cdist(places, places) / DISTANCE
    return np.exp(-(d**2) / (4 * 0.625**2)) * np.interp(d, [0.5, 1], [0, 1]) * (d <= 2.5001)


def test_the_statistic_is_the_weighted_sum_over_far_pairs():
    # The nodes blur distances, which matters little where the events are not in clusters.
    quadrature = toy_quadrature(scattered(140), 0.25)
    model, table = strips(quadrature), weights(quadrature.cell_values) / 140**2
    wild, expected = (
        WildBootstrap(quadrature, model, DISTANCE, 96),
        model.intensity * quadrature.areas,
    )
    residuals = model.counts - expected
    assert wild.full_misfit == pytest.approx(expected @ table @ expected, rel=0.01)
    assert wild.statistic == pytest.approx(
        residuals @ table @ residuals, abs=wild.full_misfit / 500
    )


def test_resamples_have_the_mean_and_spread_of_the_recipe():
    nodes, rng = Blocks.blended(QUADRATURE, DISTANCE / 4), np.random.default_rng(1)
    places, shares = nodes.lattice.centres(nodes.squares), nodes.shares.toarray()
    d, table, r = cdist(places, places) / DISTANCE, weights(places) / 140**2, RESIDUALS @ shares
    assert WILD.statistic == pytest.approx(r @ table @ r)
    field = np.exp(-(d**2) / (4 * 0.39**2))
    signs = np.sign(rng.multivariate_normal(np.zeros(len(d)), field, 4000, method="eigh")).T
    errors = RESIDUALS[:, None] * (shares @ signs)
    left = r[:, None] * signs - shares.T @ (MODEL.refit(errors) * QUADRATURE.areas[:, None])
    drawn, alike = (left * (table @ left)).sum(axis=0), signs @ signs.T / 4000
    near = np.interp(d, [0.5, 1], [1, 0])
    before, after = ((each * (near @ each)).sum() for each in (r[:, None] * signs, left))
    widening = 0.89 * (r @ near @ r) / (r @ alike @ r) * before / after
    assert widening > 1.05

    outcome = WILD.test(Resampling.seeded(4000, rng, 1, False))
    simulated, centre = outcome.null_distribution, drawn.mean() - r @ (table * alike) @ r
    assert simulated.mean() == pytest.approx(centre, abs=0.1 * drawn.std())
    assert simulated.std() == pytest.approx(drawn.std() * widening, rel=0.06)
    assert outcome.pvalue == ((simulated >= WILD.statistic).sum() + 1) / 4001
