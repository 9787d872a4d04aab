import numpy as np
import pytest
import shapely
from affine import Affine
from scipy import optimize, stats

import ppgeo
from ppgeo.quadrature.roc import least_behind
from ppgeo.rho import adaptive
from ppgeo.rho.adaptive import _mixed_ranks, held_out_groups, kernel_rho
from tests.helpers import SQUARE, layer, points
from tests.toys import even, scattered, toy_quadrature, variable

# Faults in the west only, so that most of the range of distances holds little.
FAULTS = np.array([0.43, 1.31, 2.27, 3.19, 4.07])
NEAR = ppgeo.distance_to(layer(*(shapely.LineString([(x, -1), (x, 11)]) for x in FAULTS)))


def distance(xy):
    return abs(xy[:, :1] - FAULTS).min(axis=1)


def thinned(rho, most, rng):
    xy = rng.uniform(0, 10, (rng.poisson(100 * most), 2))
    return points(xy[rng.random(len(xy)) * most < rho(distance(xy))])


def along(quadrature, *columns, transform=lambda z: z):
    values = [(quadrature.cell_values[:, i], quadrature.point_values[:, i]) for i in columns]
    variables = [variable(*map(transform, each)) for each in values]
    return kernel_rho(quadrature, variables, [None] * len(columns))


def test_the_rank_is_half_the_grounds_and_half_the_events():
    z = (np.arange(2000) + 0.5) / 2000
    ranks = _mixed_ranks(np.ones(2000), 1e5 * stats.beta.pdf(z, 1, 4) / 2000)
    assert ranks == pytest.approx((z + stats.beta.cdf(z, 1, 4)) / 2, abs=0.002)


def test_a_local_line_is_the_maximum_of_the_local_likelihood():
    x = np.linspace(0, 1, 201)
    counts = 50 * np.exp(np.sin(5 * x))
    found = adaptive._local_lines(adaptive._kernels(x, 0.08), counts[None], np.ones(201))[0]

    def by_search(at):
        kernel = stats.norm.pdf(x, at, 0.08)

        def loss(line):
            log = line[0] + line[1] * (x - at)
            return kernel @ (np.exp(log) - counts * log) / 1e4

        return np.exp(optimize.minimize(loss, [4, 0]).x[0])

    middle = [70, 90, 100, 130]
    ratios = found[middle] * counts.mean() / [by_search(x[i]) for i in middle]
    # They share the one factor that keeps the count.
    assert ratios == pytest.approx(ratios[0], rel=0.002)
    assert found.mean() == pytest.approx(1)


def test_a_sharp_peak_is_followed_and_covered():
    rng, found = np.random.default_rng(0), []

    def rho(d):
        return 0.5 + 12 * np.exp(-d / 0.05)

    for _ in range(12):
        fit = ppgeo.covariate_intensity(thinned(rho, 12.5, rng), SQUARE, NEAR, cell_size=0.057)
        lower, upper = (np.interp(0.02, fit.curve["z"], fit.curve[e]) for e in ("lower", "upper"))
        found.append([*(fit.rho([0.02, 3]) / rho(np.array([0.02, 3]))), lower, upper])
        assert fit.surface.integral() == pytest.approx(fit.n_points)
        assert fit.curve["z"][fit.curve["rho"].idxmax()] < 0.05
    peak, far, lower, upper = np.transpose(found)
    # Each ratio has a standard deviation of about 0.2, so their mean has 0.06.
    assert (peak.mean(), far.mean()) == pytest.approx((1, 1), abs=0.2)
    assert ((lower < rho(0.02)) & (upper > rho(0.02))).sum() >= 10
    assert 1.5 < np.median(upper / lower) < 4


def test_a_lone_event_at_a_rare_value_is_no_peak_and_the_band_is_wide_there():
    rng = np.random.default_rng(1)
    z = np.exp(rng.normal(size=(100, 100)))
    z[50, 50] = 500
    events = points(np.r_[rng.uniform(0, 10, (200, 2)), [[5.05, 4.95]]])
    fit = ppgeo.covariate_intensity(
        events, SQUARE, ppgeo.Surface(z, Affine(0.1, 0, 0, 0, -0.1, 10))
    )
    assert fit.rho([0.2, 1, 500]) == pytest.approx(2, rel=0.35)
    # Its cell of 0.01 is all the ground that has such a value.
    assert fit.curve["upper"].iloc[-1] == pytest.approx(
        stats.gamma.ppf(0.975, 0.52) / 0.01, rel=0.3
    )
    assert np.isnan(fit.rho([-100, 600, np.nan])).all()


def test_the_band_reaches_0_where_the_events_have_run_out():
    events = thinned(lambda d: 20.0 * (d < 0.1), 20, np.random.default_rng(2))
    curve = ppgeo.covariate_intensity(events, SQUARE, NEAR, cell_size=0.057).curve
    assert curve.query("z > 0.2")["lower"].max() == 0
    assert 5 < curve.query("z < 0.08")["lower"].median() < 20


@pytest.mark.parametrize("columns", [(0,), (0, 1)])
def test_the_layers_unit_and_direction_do_not_matter(columns):
    quadrature = toy_quadrature(scattered(300), 0.1)
    plain = along(quadrature, *columns)
    turned = along(quadrature, *columns, transform=lambda z: 7e5 - 1000 * z)
    assert turned.intensity == pytest.approx(plain.intensity, rel=0.03)
    assert turned.bandwidths == pytest.approx(1000 * np.array(plain.bandwidths), rel=0.03)
    assert plain.intensity @ quadrature.areas == pytest.approx(300)
    assert plain.at(list(quadrature.cell_values.T[list(columns)])) == pytest.approx(
        plain.intensity, rel=0.04
    )


def test_two_skewed_layers_are_fitted_as_well_as_plain_ones():
    quadrature = toy_quadrature(even(2000) ** [1, 0.5] * [1, 8**0.5], 0.1)
    skewed = along(quadrature, 0, 1, transform=lambda z: np.exp(2 * z))
    truth = 2000 / 96 * quadrature.cell_values[:, 1] / 4
    assert np.std(skewed.intensity - truth) / truth.mean() == pytest.approx(0.12, abs=0.06)


def test_a_refit_on_some_ground_owes_nothing_to_the_events_elsewhere():
    first, second = (np.r_[scattered(200) * [1, 0.5], rest] for rest in ([[1, 7]], [[11, 7]] * 80))
    curves = []
    for xy in (first, second):
        quadrature = toy_quadrature(xy, 0.25)
        rho = along(quadrature, 0)
        found = rho.refit_on(quadrature.cell_values[:, 1] < 4, xy[:, 1] < 4)
        curves.append(rho.cells @ found)
    assert curves[0] == pytest.approx(curves[1], rel=0.01)
    assert curves[0].mean() == pytest.approx(200 / 48, rel=1e-3)


def test_the_linear_refit_keeps_the_curve_and_any_count():
    rho = along(toy_quadrature(scattered(300), 0.1), 0)
    assert rho.linear_refit(rho.at_nodes * rho.node_exposure) == pytest.approx(
        rho.at_nodes, rel=1e-3
    )
    signed = np.random.default_rng(0).normal(size=(rho.size, 3))
    assert rho.node_exposure @ rho.linear_refit(signed) == pytest.approx(signed.sum(axis=0))
    counts = np.random.default_rng(0).poisson(2, (rho.size, 3)).astype(float)
    assert rho.refit(counts) == pytest.approx(np.transpose([rho.refit(c) for c in counts.T]))


def test_blocks_shrink_until_the_events_lie_in_several():
    for side, most in ((8, 64), (1, 80)):
        quadrature = toy_quadrature(even(200) / [12, 8] * side, 0.05)
        assert 8 <= len(set(held_out_groups(quadrature)[quadrature.point_cell])) <= most


def test_the_papers_estimator_is_still_there_by_name():
    events = thinned(lambda d: 3 * np.exp(-d), 3, np.random.default_rng(3))
    default, named, printed = (
        ppgeo.covariate_intensity(events, SQUARE, NEAR, cell_size=0.057, **options)
        for options in ({}, {"bandwidth": "bootstrap"}, {"boundary": "none"})
    )
    assert [each.to_dict()["adaptive"] for each in (default, named, printed)] == [
        True,
        False,
        False,
    ]
    assert "(adaptive)" in str(default)
    stated = ppgeo.covariate_intensity(
        events, SQUARE, NEAR, cell_size=0.057, bandwidth=named.bandwidth
    )
    assert stated.rho([0, 1]) == pytest.approx(named.rho([0, 1]))


def test_a_tie_with_too_few_events_gets_no_rate_of_its_own():
    z = np.random.default_rng(0).random((50, 50))
    z[:2] = 0.5
    surface = ppgeo.Surface(z, Affine(0.2, 0, 0, 0, -0.2, 10))
    few, many = (
        ppgeo.covariate_intensity(points(even(n) / [1.2, 0.85]), SQUARE, surface) for n in (50, 200)
    )
    assert (few.rho(0.5), many.rho(0.5)) == (pytest.approx(0.5, rel=0.3), 0)


def test_the_ranking_that_is_least_far_behind_is_chosen():
    assert least_behind([(0.54, 0.07, 0.08, 0.22), (0.52, 0.17, 0.25, 0.3)]) == 1
    assert least_behind([(0.74, 0.22, 0.3, 0.5), (0.55, 0.28, 0.35, 0.42)]) == 0


def test_faults_along_the_grid_make_no_comb():
    events = thinned(lambda d: 50 + 0 * d, 50, np.random.default_rng(4))
    fit = ppgeo.covariate_intensity(events, SQUARE, NEAR, cell_size=0.0507)
    assert fit.rho(np.linspace(0, 1, 500)) == pytest.approx(50, rel=0.1)
    assert fit.surface.integral() == pytest.approx(len(events))
