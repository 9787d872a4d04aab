import numpy as np
import pytest
from scipy import stats

from ppgeo.inference.pair_counts import MeshPairCounter
from ppgeo.processes import LogGaussianCox, MaternCluster, Poisson, Thomas
from ppgeo.processes.cluster_fit import CLEAR_CLUSTERING, FAMILIES, ClusterFit
from tests.toys import scattered, toy_quadrature

QUADRATURE = toy_quadrature(scattered(5), 0.1)
COUNTER = MeshPairCounter(QUADRATURE, 3.05)
MASSES = QUADRATURE.areas * (1 + QUADRATURE.cell_values[:, 0] / 3)
BY_CHANCE = COUNTER.products(MASSES)


def fit_of(family="thomas"):
    return ClusterFit(COUNTER, BY_CHANCE, family)


def pairs_of(model):
    return BY_CHANCE * model.pair_correlation(COUNTER.distances)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_row_is_the_pair_correlation_of_its_model(family):
    fit = fit_of(family)
    assert fit.model(0, 3, "m") == Poisson(3.0, unit="m")
    for row in (0, 1, 140, 141, 2345, len(fit.table) - 1):
        assert fit.table[row] == pytest.approx(
            fit.model(row, 3, "m").pair_correlation(COUNTER.distances)
        )
        assert fit.model(row, 3, "m").intensity == 3


@pytest.mark.parametrize(
    ("family", "length", "share"),
    [("thomas", "scale", 1 / 3), ("matern_cluster", "radius", 2 / 3), ("lgcp", "scale", 1 / 2)],
)
def test_the_table_runs_from_faint_and_small_to_strong_and_wide(family, length, share):
    fit = fit_of(family)
    ends = fit.model(1, 3, "m"), fit.model(len(fit.table) - 1, 3, "m")
    assert [each.pair_correlation(0) - 1 for each in ends] == pytest.approx([1e-3, 1e4])
    assert [getattr(each, length) / share for each in ends] == pytest.approx([0.15, 3.05])


@pytest.mark.parametrize(
    ("family", "model"),
    [
        ("thomas", Thomas(3, 8, 0.3, unit="m")),
        ("matern_cluster", MaternCluster(3, 5, 0.7, unit="m")),
        ("lgcp", LogGaussianCox(3, 1.3, 0.4, unit="m")),
    ],
)
def test_a_models_own_pairs_give_it_back_whatever_their_number(family, model):
    fit = fit_of(family)
    found = fit.model(fit.best(1.7 * pairs_of(model)).row, 3, "m")
    assert found._parameters == pytest.approx(model._parameters, rel=0.07)


@pytest.mark.parametrize("first", [0, 3])
def test_the_evidence_is_a_multinomial_likelihood_ratio_of_unordered_pairs(first):
    fit, unordered = fit_of().from_ring(first), np.rint(pairs_of(Thomas(3, 8, 0.3)) / 2)
    row, evidence = fit.best(2 * unordered)
    found = unordered[first:]
    fitted, poisson = (
        stats.multinomial.logpmf(found, found.sum(), each[first:] / each[first:].sum())
        for each in (fit.table[row] * BY_CHANCE, BY_CHANCE)
    )
    assert evidence == pytest.approx(fitted - poisson)


def test_a_model_must_show_a_third_of_its_strength_in_the_fitted_rings():
    fit = fit_of().from_ring(6)
    excess = fit.table[fit.best(pairs_of(Thomas(3, 30, 0.15))).row] - 1
    assert 1 / 3 <= excess[6] / excess[0] < 0.4


def with_tight_groups(model, extra=200):
    return pairs_of(model) + extra * BY_CHANCE * (np.arange(COUNTER.rings) < 2)


def test_tight_groups_are_passed_and_their_pairs_accounted_for():
    model = Thomas(3, 8, 0.6, unit="m")
    pairs = with_tight_groups(model)
    outer = fit_of().past_tight_groups(pairs)
    inner = fit_of().table[fit_of().best(pairs).row]
    first, (row, evidence) = outer.first_ring, outer.best(pairs)
    assert inner[first - 1] > 1.1 >= inner[first]
    assert evidence > CLEAR_CLUSTERING
    assert outer.model(row, 3, "m")._parameters == pytest.approx(model._parameters, rel=0.07)
    # With the extra pairs, the model has the data's share of pairs in the skipped rings.
    extra = outer.unexplained(0.6 * pairs, row)
    explained = (outer.table[row] + extra) * BY_CHANCE
    assert explained[:first].sum() / explained.sum() == pytest.approx(
        pairs[:first].sum() / pairs.sum()
    )
    assert not extra[first:].any()
    assert not outer.unexplained(pairs * (np.arange(COUNTER.rings) >= first), row).any()


@pytest.mark.parametrize(("evidence", "is_passed"), [(7.9, False), (8.1, True)])
def test_tight_groups_are_passed_only_for_clear_clusters_beyond(evidence, is_passed):
    pairs = with_tight_groups(Thomas(3, 8, 0.6))
    pairs *= evidence / fit_of().past_tight_groups(pairs).best(pairs).evidence
    assert (fit_of().past_tight_groups(pairs).first_ring > 0) == is_passed


def test_clusters_over_a_third_of_the_reach_are_not_tight():
    pairs = pairs_of(Thomas(3, 80, 0.22)) + pairs_of(Thomas(3, 30, 1))
    assert fit_of().past_tight_groups(100 * pairs).first_ring == 0


def test_groups_are_tight_up_to_a_third_of_the_reach():
    pairs = pairs_of(Thomas(3, 80, 0.13)) + pairs_of(Thomas(3, 10, 1))
    assert (
        COUNTER.rings / 6 < fit_of().past_tight_groups(100 * pairs).first_ring < COUNTER.rings / 3
    )


def test_pairs_in_the_skipped_rings_alone_are_held_against_plain_chance():
    pairs = 5 * BY_CHANCE * (np.arange(COUNTER.rings) < 2)
    assert fit_of().from_ring(2).unexplained(pairs, 0)[:3] == pytest.approx([4, 4, 0])
