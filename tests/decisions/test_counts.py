"""Intervals against closed forms, on ground whose maps are written by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

import ppgeo
from ppgeo.decisions.counts import _patchiness, expected_in
from ppgeo.decisions.ground import StoredGround
from tests.helpers import UTM
from tests.many_layers.worlds import CELL, SIDE, TRANSFORM

EAST_HALF = sparse.csr_array(1.0 * (np.arange(SIDE**2) % SIDE >= SIDE / 2)[None])


def ground(counts, there=None, slopes=None, weight=None):
    """Its map is even, and has the total of the `counts` in the cells."""
    row, column = np.divmod(np.repeat(np.arange(SIDE**2), counts.ravel()), SIDE)
    events = np.c_[column + 0.5, -row - 0.5, np.full(len(row), 7 if weight else 1)]
    rate = np.full((SIDE, SIDE), events[:, 2].sum() / SIDE**2 / CELL**2)
    surface, occurrence = (
        each and ppgeo.Surface(rate * each, TRANSFORM, UTM, weight=weight) for each in (1, there)
    )
    slopes = np.zeros((2, 0, SIDE, SIDE)) if slopes is None else slopes
    return StoredGround(surface, occurrence, None, events, {}, np.empty(0), np.empty(0), slopes, [])


def lattice(step):
    counts = np.zeros((SIDE, SIDE), int)
    counts[::step, ::step] = 1
    return counts


@pytest.mark.parametrize("level", [0.5, 0.8, 0.99])
def test_without_clusters_the_count_is_poisson(level):
    mean, *ends = expected_in(ground(lattice(4)), EAST_HALF, level)[:, 0]
    assert mean == pytest.approx(50) and ends == list(stats.poisson.interval(level, 50))


def test_a_sum_of_weights_is_gamma():
    mean, *ends = expected_in(ground(lattice(4), weight="t"), EAST_HALF, 0.8)[:, 0]
    assert mean == pytest.approx(350) and ends == pytest.approx(stats.gamma.interval(0.8, 50, 0, 7))


def test_the_error_of_the_bias_is_log_normal_in_what_is_there():
    """Of 3 events there, 1 is found. The scale is 2 hidden, and 2 / 3 of the one that is seen."""
    slopes = np.zeros((2, 1, SIDE, SIDE))
    slopes[1] = 0.25
    mean, *ends = expected_in(ground(100 * lattice(1), 3, slopes), EAST_HALF, 0.8)[:, 0] / 80_000
    true = 2 + 8 / 3 * np.expm1(np.array([-1, 1]) * stats.norm.ppf(0.9) * 0.25 * 3 / (8 / 3))
    assert mean == pytest.approx(2) and ends == pytest.approx(true, rel=0.005)


def test_the_variance_of_patches_is_found_at_their_size():
    """Squares of 4 cells have gamma rates of variance 1 / 2. Over 40 maps its error is 0.015."""
    rng, found = np.random.default_rng(0), np.zeros(SIDE**2 + 1)
    for _ in range(40):
        rates = np.kron(rng.gamma(2, 1 / 2, (10, 10)), np.ones((4, 4)))
        for variance, squares in _patchiness(ground(rng.poisson(rates)), 1):
            found[int(squares.sum(axis=0).max())] += variance / 40
    assert found.sum() == pytest.approx(0.5, abs=0.05)
    assert found @ np.arange(len(found)) == pytest.approx(8, rel=0.35) and found.argmax() == 16


def test_clusters_widen_the_interval():
    rng = np.random.default_rng(1)
    counts = rng.poisson(np.kron(rng.gamma(2, 1 / 2, (10, 10)), np.ones((4, 4))))
    mean, low, high = expected_in(ground(counts), EAST_HALF, 0.8)[:, 0]
    deviation = (mean + mean**2 / 2 / 50) ** 0.5
    assert high - low == pytest.approx(2 * 1.28 * deviation, rel=0.35)


def test_clusters_that_raise_estimate_and_truth_alike_cancel():
    """Half of the events are hidden everywhere, so only the Poisson errors of both halves stay."""
    rng = np.random.default_rng(1)
    counts = rng.poisson(np.kron(rng.gamma(2, 1 / 2, (10, 10)), np.ones((4, 4))))
    slopes = np.full((2, 1, SIDE, SIDE), counts.sum() ** -0.5)
    whole = sparse.csr_array(np.ones((1, SIDE**2)))
    mean, low, high = expected_in(ground(counts, 2, slopes), whole, 0.8)[:, 0]
    assert high - low == pytest.approx(2 * 1.2816 * (2 * mean) ** 0.5, rel=0.02)


def test_the_squares_of_an_oblong_map_are_square():
    rng = np.random.default_rng(2)
    square = ground(rng.poisson(np.kron(rng.gamma(2, 1, (10, 10)), np.ones((4, 4)))))
    surface = ppgeo.Surface(np.ones((SIDE, 2 * SIDE)), TRANSFORM, UTM)
    for _, squares in _patchiness(replace(square, surface=surface), 1):
        row, column = np.divmod(squares[:, [0]].nonzero()[0], 2 * SIDE)
        assert row.max() == column.max() == len(row) ** 0.5 - 1
