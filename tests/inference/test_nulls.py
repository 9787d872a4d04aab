from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from ppgeo.inference.nulls import Null, Sampler, make_null
from ppgeo.processes import MaternHardCore, Poisson, Thomas
from ppgeo.processes.hard_core import proposal_intensity
from tests.helpers import coordinates, no_warning, refusal, warning
from tests.toys import BOX, scattered, toy_quadrature

QUADRATURE = toy_quadrature(scattered(100))
X, Y = QUADRATURE.cell_values.T
INTENSITY = (0.3 + X / 10 + Y / 20) * 100 / (96 * 1.1)
BLOCK = (X // 4 + 3 * (Y // 4)).astype(int)


def test_the_hard_core_has_the_datas_intensity_and_nearly_its_least_distance():
    model = make_null(QUADRATURE, INTENSITY, "hard_core").model
    assert model.distance == pytest.approx(pdist(QUADRATURE.pattern.xy).min() * 100 / 101)
    assert model.intensity == pytest.approx(100 / 96)


def test_a_lattice_is_more_regular_than_a_hard_core_can_be():
    lattice = toy_quadrature(np.mgrid[1:12:2, 1:8:2].reshape(2, -1).T)
    with warning("more regular"):
        model = make_null(lattice, INTENSITY, "hard_core").model
    assert (model.intensity, model.intensity * np.pi * model.distance**2) == pytest.approx(
        (0.25, 0.9)
    )
    with refusal("share a location"):
        make_null(toy_quadrature([[1, 1], [1, 1], [2, 2]]), INTENSITY, "hard_core")


def test_proposals_give_the_intensity_as_far_as_a_hard_core_can():
    proposals = proposal_intensity(np.array([0.2, 50]), 0.7)
    reached = [MaternHardCore(each, 0.7).intensity for each in proposals]
    assert reached == pytest.approx([0.2, 0.98 / (np.pi * 0.49)])


def test_repeats_leave_the_fit_and_widen_the_null():
    xy = scattered(100)
    once, twice = (
        make_null(toy_quadrature(each), INTENSITY, "thomas", 3)
        for each in (xy, np.vstack([xy, xy]))
    )
    assert (once.clusters.fit.first_ring, twice.clusters.fit.first_ring) == (0, 1)
    assert (twice.clusters.tight > 0).tolist() == [True] + [False] * 6
    assert twice.cluster_distance == 3


@pytest.mark.parametrize(
    "null",
    [
        Null("poisson", Poisson(1)),
        Null("thomas", Thomas(1, 3, 0.3)),
        Null("hard_core", MaternHardCore(1, 0.2)),
        Null("model", MaternHardCore(3, 0.1)),
    ],
    ids=lambda null: null.name,
)
def test_patterns_have_the_intensity_that_was_asked_for(null):
    patterns = Sampler(QUADRATURE, INTENSITY, null)(400, np.random.default_rng(0))
    counts = patterns.at_nodes(np.eye(6)[BLOCK])
    error = counts.mean(axis=1) - np.bincount(BLOCK, INTENSITY * QUADRATURE.areas)
    assert (abs(error) < 4 * counts.std(axis=1) / 20).all()
    assert patterns.sizes.tolist() == [len(each) for each in patterns.events]
    assert (patterns.sizes == 100).all() == (null.name == "poisson")


def test_hard_core_events_are_spread_over_their_own_cell():
    only = np.arange(len(X)) == 100
    sampler = Sampler(QUADRATURE, 40.0 * only, Null("hard_core", MaternHardCore(1, 0.02)))
    patterns = sampler(200, np.random.default_rng(0))
    assert set(np.concatenate(patterns.events)) == {100}
    assert patterns.sizes.mean() == pytest.approx(10, abs=4 * np.sqrt(10 / 200))


@pytest.mark.parametrize(("count", "varies"), [(192, False), (193, True)])
def test_the_count_varies_only_with_over_half_as_many_events_as_rows(count, varies):
    sampler = Sampler(
        toy_quadrature(scattered(count)), INTENSITY * count / 100, Null("poisson", Poisson(1))
    )
    sizes = sampler(400, np.random.default_rng(0)).sizes
    assert sizes.mean() == pytest.approx(count, abs=4 * np.sqrt(count / 400))
    assert sizes.var() == pytest.approx(count * varies, rel=4 * np.sqrt(2 / 400))


def test_the_pieces_of_a_cell_share_its_events_and_cells_without_ground_get_none():
    cut = replace(
        QUADRATURE, cells=np.array([0, 50, 50, 50, 51]), exposure=np.array([5, 1, 3, 1, 5]) / 20
    )
    intensity = np.array([8, 40, 20, 100, 4.0])
    sampler = Sampler(cut, intensity, Null("thomas", Thomas(1, 0.5, 0.3)))
    counts = sampler(100, np.random.default_rng(0)).counts.toarray()
    assert (abs(counts.mean(axis=0) - intensity * cut.exposure) < 4 * counts.std(axis=0) / 10).all()


def test_a_model_under_half_the_peak_intensity_is_questioned():
    model = MaternHardCore(3, 0.1)
    peak = INTENSITY / INTENSITY.max() * model.intensity
    with no_warning():
        Sampler(QUADRATURE, 1.99 * peak, Null("model", model))
    with warning("too sparse"):
        Sampler(QUADRATURE, 2.01 * peak, Null("model", model))


@pytest.mark.parametrize(
    "null",
    [Null("poisson", Poisson(1)), Null("hard_core", MaternHardCore(1, 1e-3))],
    ids=lambda null: null.name,
)
def test_the_first_and_the_last_row_get_their_events(null):
    intensity = np.array([120, *[0] * 382, 280.0])
    counts = Sampler(QUADRATURE, intensity, null)(100, np.random.default_rng(0)).counts.toarray()
    assert counts.mean(axis=0)[[0, -1]] == pytest.approx([30, 70], abs=4 * np.sqrt(70 / 100))


def test_the_pieces_of_a_later_cell_are_chosen_by_their_own_shares():
    cut = replace(QUADRATURE, cells=np.array([0, 50, 50]), exposure=np.array([2, 1, 1]) / 8)
    sampler = Sampler(cut, np.array([80, 40, 40.0]), Null("hard_core", MaternHardCore(1, 1e-3)))
    counts = sampler(200, np.random.default_rng(0)).counts.toarray()
    assert counts.mean(axis=0)[1:] == pytest.approx([5, 5], abs=4 * np.sqrt(5 / 200))


def test_pairs_are_expected_by_the_counts_of_cells_and_not_by_their_intensities():
    # Half the ground at twice the intensity is the same null.
    share = np.where(Y % 2 < 1, 0.1, 1)
    whole = toy_quadrature(coordinates(Thomas(2, 4, 0.4).sample(BOX, rng=0)))
    cut = replace(whole, exposure=whole.exposure * share)
    first = make_null(whole, INTENSITY, "thomas", 3).clusters
    second = make_null(cut, INTENSITY / share, "thomas", 3).clusters
    assert first.row == second.row > 0


@pytest.mark.parametrize(("fullness", "is_limited"), [(0.895, False), (0.905, True)])
def test_a_hard_core_is_at_most_nine_tenths_full(fullness, is_limited):
    xy = np.mgrid[0.5:12, 0.5:8:2].reshape(2, -1).T
    xy[4, 0] = 0.5 + np.sqrt(fullness / (np.pi / 2)) * 49 / 48
    with warning("more regular") if is_limited else no_warning():
        model = make_null(toy_quadrature(xy), INTENSITY, "hard_core").model
    assert np.pi / 2 * model.distance**2 == pytest.approx(min(fullness, 0.9))
