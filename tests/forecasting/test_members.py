"""The parts of a forecast, against closed forms and brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ppgeo.forecasting import members
from ppgeo.forecasting.counts import Totals, cover_of
from ppgeo.forecasting.members import Events, Ground
from ppgeo.numerics.mesh import Mesh

MESH = Mesh(0, 100, 1, (100, 100))
GROUND = Ground.of(MESH, np.ones(MESH.shape), 141)


def events(xy, time=0.0):
    xy = np.array(xy, float)
    return Events(xy, time + np.zeros(len(xy)), np.ones(len(xy), bool))


@pytest.mark.parametrize("has_layer", [False, True])
def test_each_member_is_its_kernel_sum_with_the_mass_kept(has_layer):
    xy, weights = np.array([[10.5, 50.5], [16.5, 58.5], [70.5, 20.5]]), np.array([1, 2, 3.0])
    layer = 1 + 4.0 * (GROUND.centres[:, 0] % 10 < 5) if has_layer else None
    maps = members.maps_from(GROUND, events(xy), weights[:, None], layer)
    maps = maps[:, maps.shape[1] // 2 :] if has_layer else maps
    squares = ((GROUND.centres[:, None] - xy) ** 2).sum(axis=2)

    def difference(member, kernels):
        kernels = kernels * (layer[:, None] if has_layer else 1)
        return abs(member - kernels / kernels.sum(axis=0) @ weights / 6).sum()

    assert_allclose(maps.sum(axis=0, dtype=float), 1, rtol=1e-5)
    assert difference(maps[:, 0], np.ones(squares.shape)) < 1e-5
    # Coarse cells widen a kernel by 4%.
    for column, width in (4, 8 / 3), (6, 32 / 3):
        assert difference(maps[:, column], np.exp(-squares / 2 / width**2)) < 0.07
        assert difference(maps[:, column], np.exp(-squares / 2 / (1.3 * width) ** 2)) > 0.2


def test_a_mixture_of_gaussians_makes_the_power_law():
    xy = np.array([[48.5, 50.5], [51.5, 50.5]])
    member = members.maps_from(GROUND, events(xy), np.ones((2, 1)), None)[:, -3]
    squares = ((GROUND.centres[:, None] - xy) ** 2).sum(axis=2)
    near = squares.min(axis=1) < 10**2
    truth = (3 / (2 * np.pi) * (squares + 3**2) ** -1.5).mean(axis=1)
    assert_allclose(member[near], truth[near], rtol=0.25)
    assert member[near].sum() == pytest.approx(truth[near].sum(), rel=0.06)


def test_the_weights_of_a_mixture_are_recovered_and_old_ballots_fade():
    rng = np.random.default_rng(0)

    def ballot(share):
        x = rng.normal(size=4000) + 4 * (rng.random(4000) > share)
        return stats.norm.pdf(x[:, None], [0, 4]), np.ones(4000)

    assert members.mixture_weights([ballot(0.3)], 2) == pytest.approx([0.3, 0.7], abs=0.025)
    fading = 0.5**0.25
    first = members.mixture_weights([ballot(1), ballot(0)], 2)[0]
    assert first == pytest.approx(fading / (1 + fading), abs=0.015)
    assert members.mixture_weights([], 4) == pytest.approx([0.25] * 4)


def test_a_burst_counts_for_its_root_but_abundance_is_no_burst():
    rng = np.random.default_rng(1)
    storm = events([[50.2, 50.2]] * 100 + [[5, 5]], np.r_[np.zeros(100), 60])
    assert_allclose(members.burst_weights(GROUND, storm), [0.1] * 100 + [1])
    # Every July has some 50 events in each box.
    summers = np.sort(12 * rng.integers(10, size=25_000) + 6 + rng.random(25_000))
    weights = members.burst_weights(GROUND, events(rng.random((25_000, 2)) * 20, summers))
    assert 0.98 < weights.mean() <= 1


def test_records_at_towns_are_scattered_over_the_towns_ground_and_others_stay():
    rng, towns = np.random.default_rng(2), np.mgrid[15:95:10, 15:95:10].reshape(2, -1).T
    xy = np.repeat(towns, 20, axis=0) + rng.normal(0, 0.01, (1280, 2))
    xy = np.vstack([xy, [[3, 3], [97, 40]]])
    moves = members.scattered(GROUND, events(xy)).xy - xy
    assert moves[:-2].std() == pytest.approx(5, rel=0.05) and not moves[-2:].any()


def test_the_cover_of_each_month_is_that_of_a_count_of_instants():
    spans, instants = np.array([[-14.25, 3.5], [17, 30.75]]), np.arange(-20, 40, 0.01) + 0.005
    inside = (np.searchsorted(spans.ravel(), instants) % 2 == 1) & (instants < 27.4)
    counted = np.bincount(np.floor(instants[inside]).astype(int) % 12) / 100
    assert_allclose(cover_of(spans, end=27.4), counted)


@pytest.mark.parametrize("variation", [0, 0.5])
def test_with_many_years_the_interval_is_that_of_the_true_law(variation):
    shape = 1 / max(variation, 1e-3) ** 2
    law = stats.nbinom(shape, shape / (shape + 100))
    counts = law.ppf((np.arange(300) + 0.5) / 300)
    totals = Totals(np.linspace(0, 359, 3000), np.array([[0, 360]]), 360, 12, members.DAYS)
    found = totals.interval(100, (counts, np.full(300, 100.0)), 1, 0.9)
    assert found == pytest.approx(law.interval(0.9), rel=0.04)


def test_the_level_follows_a_step_and_skips_a_gap():
    def level(counts, spans):
        time = np.repeat(12 * np.arange(len(counts)) + 6.0, counts)
        return Totals(time, np.array(spans), 12 * len(counts), 12, members.DAYS).levels[-1]

    assert level([100] * 10 + [400] * 6, [[0, 192]]) == pytest.approx(400, rel=0.05)
    assert level([90, 110] * 4 + [0, 0, 90, 110], [[0, 96], [120, 144]]) == pytest.approx(100, 0.02)
