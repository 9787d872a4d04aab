"""The additive model's arithmetic, against dense matrices and plain loops."""

import numpy as np
import pytest
from scipy import optimize, sparse

from ppgeo.additive import terms
from ppgeo.additive.design import Sites
from ppgeo.additive.fit import Form, Formula, design_of, fit_equation
from ppgeo.additive.likelihood import Likelihood, Penalties
from ppgeo.additive.model import AdditiveModel
from ppgeo.additive.skill import Validation, _predict_fold
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.cross_validation import deal_blocks
from ppgeo.quadrature.fitted import FittedModel
from tests.toys import scattered, toy_quadrature

QUADRATURE = toy_quadrature(scattered(300))
FOLDS = deal_blocks(QUADRATURE, 2, 3, np.random.default_rng(0))
SITES = Sites.of(QUADRATURE, FOLDS.block)
SMOOTH, LINEAR = Form(False, True, None), Form(False, False, None)
FORMULA = Formula([SMOOTH, LINEAR], [(0, 1)], 4)
ROWS, EVERY = len(QUADRATURE.areas), np.arange(SITES.size)


def fitted(formula=FORMULA):
    fit = fit_equation(SITES, formula, 3, np.random.default_rng(0), 1)
    return AdditiveModel(QUADRATURE.rows, SITES, fit)


def test_the_tables_act_as_the_dense_matrix():
    design, rng = design_of(FORMULA.terms(SITES), SITES.values), np.random.default_rng(0)
    x, beta, w = design.at(EVERY), rng.normal(size=design.width), rng.random(SITES.size)
    shares = sparse.random_array((SITES.size, 5), density=0.3, random_state=rng).tocsr()
    assert x.shape[1] == 1 + 11 + 1 + 4 + 6
    assert x[:, 13:17] == pytest.approx(x[:, 1:5] * x[:, 12:13], abs=0.05)
    assert design.times(beta) == pytest.approx(x @ beta)
    assert design.sums(w) == pytest.approx(w @ x)
    assert design.gram(w) == pytest.approx(x.T * w @ x)
    assert design.sums_by(shares, w) == pytest.approx(shares.toarray().T * w @ x)


@pytest.mark.parametrize("splines", [8, 13])
def test_a_curves_penalty_is_on_its_slope_and_curvature(splines):
    shapes = terms.curve_shapes(splines)
    penalty = sum(np.diff(shapes, k, axis=0).T @ np.diff(shapes, k, axis=0) for k in (1, 2))
    assert penalty == pytest.approx(penalty[0, 0] * np.eye(splines - 1), abs=1e-9)
    curve = terms.Curve(0, True, np.array([0, 1]), np.array([0, 1]), shapes, np.empty((0, 3)))
    assert curve.rows(np.linspace(0, 1, 999)).var(axis=0).sum() == pytest.approx(1, rel=0.01)


def test_a_rank_is_three_parts_ground_and_one_part_events():
    curve = FORMULA.terms(SITES)[0]
    for x in (1, 4, 9):
        wanted = 0.75 * x / 12 + 0.25 * (QUADRATURE.point_values[:, 0] < x).mean()
        assert np.interp(x, curve.values, curve.ranks) == pytest.approx(wanted, abs=0.012)


def test_the_fit_is_the_maximum():
    model = fitted()
    x, penalty = model.fit.design.at(EVERY), model.fit.penalty

    def loss(beta):
        return SITES.exposure @ np.exp(x @ beta) - SITES.counts @ x @ beta + penalty @ beta**2 / 2

    best = optimize.minimize(loss, np.zeros(len(penalty))).x
    assert model.fit.equation.coefficients == pytest.approx(best, abs=1e-3)
    assert model.refit_on(np.ones(ROWS, bool), np.ones(300, bool)) == pytest.approx(
        model.at_nodes, rel=1e-3
    )


def test_a_refit_is_near_the_fit_to_the_other_counts():
    model = fitted()
    kept = np.arange(300) % 20 > 0
    counts = np.column_stack([model.counts, model.points.T @ kept])
    same, other = model.refit(counts).T
    exact = model.refit_on(np.ones(ROWS, bool), kept)
    assert same == pytest.approx(model.at_nodes, rel=1e-4)
    assert other == pytest.approx(exact, rel=0.01) and abs(same / exact - 1).max() > 0.05
    assert other @ model.node_exposure == pytest.approx(kept.sum())


def test_the_short_way_to_residuals_agrees_with_the_general_one():
    model, blocks = fitted(), Blocks.blended(QUADRATURE, 2)
    # With one penalty for both, the two ways are the same sums in another order.
    model.fit.penalty[:] = model.lenient_penalty
    likelihood = Likelihood(model.fit.design, SITES.exposure, model.fit.design.sums(SITES.counts))
    model.fit.equation.coefficients[:] = likelihood.maximise(model.fit.penalty)[0]
    short, general = model.residuals(blocks), FittedModel.residuals(model, blocks)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (blocks.size, 3))
    assert short.values == pytest.approx(general.values, abs=0.02)
    assert short.expected == pytest.approx(general.expected, abs=0.02)
    assert short.taken(signs) == pytest.approx(general.taken(signs), abs=0.02)


def test_reweighting_follows_each_terms_size():
    penalties = Penalties(np.array([-1, 0, 0, 1, 2]), np.array([False, True, True, True, False]))
    shared = penalties.shared(2)
    assert shared.tolist() == [0, 2, 2, 2, 0.01]
    # The effective coefficients are 1/2 + 3/4 and 1/2, and the squares 5 and 1/4.
    fit = np.array([9, 1, 2, 0.5, 7]), np.diag([1.0, 2, 6, 2, 1])
    sizes = np.array([4, 4, 0.5]) / 3 + 0.001
    assert penalties.reweighted(shared, 0.5, fit) == pytest.approx([0, *2 / sizes**0.5, 0.01])


def test_a_thinned_sample_keeps_the_sums_and_every_event():
    sites = Sites.of(fine := toy_quadrature(scattered(100), 0.05), np.zeros(240 * 160, int))
    expected = sites.exposure * np.exp(-3 * sites.values[0])
    some, weights = sites.thinned(3000, expected)
    assert 2000 < len(some) < 3200
    assert weights @ sites.counts[some] == 100 == sites.counts[some].sum()
    assert weights @ sites.exposure[some] == pytest.approx(fine.area, rel=0.02)
    assert weights @ expected[some] == pytest.approx(expected.sum(), rel=0.02)


def test_a_fold_has_no_part_in_its_own_prediction():
    seeds = np.random.SeedSequence(0).spawn(3)
    is_held = FOLDS.fold[FOLDS.block[QUADRATURE.point_cell]] == 0
    xy = QUADRATURE.pattern.xy
    crowded = toy_quadrature(np.vstack([xy, np.repeat(xy[is_held][:1], 200, axis=0)]))
    ratios = []
    for each in (QUADRATURE, crowded):
        held, predicted, *_ = _predict_fold(
            Validation(Sites.of(each, FOLDS.block), FORMULA, FOLDS, seeds), 0
        )
        ratios.append(predicted[:, held < ROWS])
    assert ratios[1] == pytest.approx(ratios[0], rel=1e-9) and np.ptp(ratios[0][0]) > 1
