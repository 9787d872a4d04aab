import numpy as np
import pytest
from scipy import stats

from ppgeo.numerics.heavy_tails import square_counts, unseen_cluster
from ppgeo.quadrature.scheme import QuadratureRows
from ppgeo.rho.estimator import Rho
from ppgeo.rho.result import _rho_curves
from tests.toys import scattered, toy_quadrature, variable

QUADRATURE = toy_quadrature(scattered(80), 0.1)
# Squared, x has much ground at low values and little at high ones.
X, Y = (
    variable(QUADRATURE.cell_values[:, i] ** power, QUADRATURE.point_values[:, i] ** power, name=n)
    for i, power, n in [(0, 2, "x"), (1, 1, "y")]
)
ZONE = variable(X.at_cells > 16, X.at_points > 16, atoms=[0, 1], gap=0)


def fit(variables, bandwidths, boundary="none"):
    return Rho(QUADRATURE.rows, variables, bandwidths, boundary)


def by_formula(variables, bandwidths, z):
    def kernel(first, second):
        terms = zip(first, second, bandwidths, strict=True)
        return np.prod([stats.norm.pdf(a[:, None], b, h) for a, b, h in terms], axis=0)

    events, ground = ([getattr(v, at) for v in variables] for at in ("at_points", "at_cells"))
    return kernel(z, events) @ (1 / (kernel(events, ground) @ QUADRATURE.areas))


@pytest.mark.parametrize(
    ("variables", "bandwidths", "error"), [([X], [15], 0.0015), ([X, Y], [25, 1.2], 0.025)]
)
def test_without_reflection_it_is_the_papers_sum(variables, bandwidths, error):
    # The error of binning goes as the squared step, which is 16 times larger with two variables.
    rho, rows = fit(variables, bandwidths), np.arange(1230, 8400, 701)
    z = [each.at_cells[rows] for each in variables]
    truth = by_formula(variables, bandwidths, z)
    assert rho.at(z) == pytest.approx(truth, rel=error)
    assert rho.intensity[rows] == pytest.approx(truth, rel=2 * error)


@pytest.mark.parametrize(
    ("variables", "steps"),
    [([Y], [64]), ([Y, ZONE], [64]), ([Y, Y], [16, 16]), ([Y, Y, Y], [10, 10, 10])],
)
def test_the_lattice_is_coarser_in_more_dimensions(variables, steps):
    axes = fit(variables, [1.0 * each.smoothed for each in variables]).axes
    assert [len(axis.positions) - 1 for axis in axes if len(axis.positions)] == steps


def test_the_balanced_smoother_keeps_a_constant_and_the_count():
    rho = fit([X, Y], [25, 1.2], "reflect")
    assert rho.refit(3 * rho.node_exposure) == pytest.approx(3, rel=1e-6)
    assert rho.intensity @ QUADRATURE.areas == pytest.approx(80)


def test_many_patterns_are_refitted_as_one_is():
    rho = fit([X, Y], [25, 1.2], "reflect")
    counts = np.random.default_rng(0).poisson(2, (rho.size, 3)).astype(float)
    assert rho.refit(counts) == pytest.approx(np.transpose([rho.refit(c) for c in counts.T]))


def test_a_refit_on_part_of_the_ground_knows_only_that():
    ground, events = X.at_cells < 9, X.at_points < 9
    west, east = fit([ZONE], [0]).refit_on(ground, events)
    assert west == pytest.approx(events.sum() / 24)
    assert np.isnan(east)


@pytest.mark.parametrize(("offset", "is_stray"), [(1.6, False), (1.75, True), (40, True)])
def test_an_event_whose_value_has_next_to_no_ground_takes_its_cells(offset, is_stray):
    # The event's own cell is the only ground nearby, and exp(-offset² / 2) is 1/4 at 1.67.
    z = variable([-100, 0], [offset])
    areas = np.array([5.0, 3.0])
    rho = Rho(QuadratureRows(areas, areas, np.array([1]), np.ones(1)), [z], [1.0], "none")
    assert rho.points @ rho.axes[0].values == pytest.approx(0 if is_stray else offset, abs=1e-9)


def test_the_exposure_is_the_ground_under_the_kernel():
    # Var = rho R(L) / (b g), with R(L) = 1 / (2√π) and 12 of ground to a unit of y.
    rho = fit([Y], [0.5], "reflect")
    middle = abs(rho.axes[0].values - 4) < 1
    assert rho.refit.effective_exposure()[middle] == pytest.approx(
        2 * np.sqrt(np.pi) * 0.5 * 12, rel=0.005
    )


def test_the_exposure_is_the_mean_over_the_variance_on_uneven_ground():
    rho = fit([X], [15], "reflect")
    weights = rho.refit(np.eye(rho.size))
    truth = weights @ rho.node_exposure / (weights**2 @ rho.node_exposure)
    assert rho.refit.effective_exposure() == pytest.approx(truth)


def band_of_zones(xy):
    """The 80% band for the western third and the rest, which each hold whole blocks."""
    quadrature = toy_quadrature(xy, 2 / 3)
    zone = variable(quadrature.cell_values[:, 0] > 4, xy[:, 0] > 4, atoms=[0, 1], gap=0)
    rho = Rho(quadrature.rows, [zone], [0], "none")
    return _rho_curves(quadrature, rho, 0.8)


def test_without_clusters_the_band_of_a_class_is_jeffreys_interval():
    curve = band_of_zones(np.mgrid[1:12:2, 1:8:2].reshape(2, -1).T + 0.0)
    for end, tail in (("lower", 0.1), ("upper", 0.9)):
        truth = stats.chi2.ppf(tail, [17, 33]) / 2 / [32, 64]
        assert curve[end].to_numpy() == pytest.approx(truth)
    assert not curve["smoothed"].any()


def test_with_clusters_the_band_rests_on_the_variance_between_blocks():
    counts = np.random.default_rng(0).integers(0, 30, 24)
    places = np.repeat(np.mgrid[1:12:2, 1:8:2].reshape(2, -1).T + 0.0, counts, axis=0)
    zones, curve = np.split(counts, [8]), band_of_zones(places)
    means = np.repeat([each.mean() for each in zones], [8, 16])
    dispersion = (((counts - means) ** 2).sum() - counts.sum()) / (means**2).sum()
    variances = [
        max(len(zone) * zone.var(ddof=1), zone.sum() + dispersion * zone.sum() ** 2 / len(zone))
        for zone in zones
    ]
    typical, bounds = sum(variances) / counts.sum(), curve[["lower", "upper"]].to_numpy()
    for zone, variance, (lower, upper) in zip(zones, variances, bounds, strict=True):
        total, blocks = zone.sum(), len(zone)
        effect = variance / total
        tail = stats.norm.cdf(stats.t.ppf(0.1, (blocks - 1) / (1 - 1 / effect) ** 2))
        assert lower * 4 * blocks == pytest.approx(
            stats.gamma.ppf(tail, total / effect + 0.5) * effect
        )
        deviation = np.linalg.norm(counts - means)
        share = unseen_cluster(square_counts(places, np.sqrt(96 / len(places))), deviation, 0.8)
        unseen = np.sqrt(variance) * share / deviation
        effect = max((variance + unseen**2) / (total + unseen), typical)
        truth = stats.gamma.isf(tail, (total + unseen) / effect + 0.5) * effect
        assert upper * 4 * blocks == pytest.approx(truth)


def test_a_band_that_rests_on_one_cluster_is_wide_but_finite():
    quadrature = toy_quadrature(np.vstack([scattered(30) * [0.5, 1], np.full((40, 2), [11, 7])]))
    at_cells, at_points = (
        (xy > [10, 6]).all(axis=1) for xy in (quadrature.cell_values, quadrature.pattern.xy)
    )
    rho = Rho(
        quadrature.rows,
        [variable(at_cells, at_points, [0, 1], 0)],
        [0],
        "none",
    )
    assert 30 < _rho_curves(quadrature, rho, 0.999)["upper"][1] < np.inf


def test_an_empty_class_may_hide_a_cluster():
    places = np.repeat(np.mgrid[5:12:2, 1:8:2].reshape(2, -1).T[::3] + 0.0, 10, axis=0)
    curve, alone = band_of_zones(places), stats.gamma.isf(0.1, 0.5) / 32
    assert curve["lower"][0] == 0 and 6 * alone < curve["upper"][0] <= 10.001 * alone


def test_with_several_variables_each_curve_is_that_of_one_alone():
    curves = _rho_curves(QUADRATURE, fit([X, Y], [25, 1.2]), 0.95).groupby("covariate")
    for each, bandwidth in ((X, 25), (Y, 1.2)):
        z, rho = curves.get_group(each.name)[["z", "rho"]].to_numpy().T
        assert rho == pytest.approx(by_formula([each], [bandwidth], [z]), rel=0.002)
        assert z[0] == min(each.at_cells.min(), each.at_points.min())


@pytest.mark.parametrize(("steps", "rows"), [(998, 999), (1500, 751)])
def test_a_long_curve_is_thinned_but_keeps_its_atoms(steps, rows):
    z = variable([*np.linspace(0, steps, 9599), -7], np.full(80, 3), atoms=[-7])
    curve = _rho_curves(QUADRATURE, fit([z], [8.0], "reflect"), 0.95)
    assert curve["smoothed"].tolist() == [True] * rows + [False]
    assert curve["z"].iloc[-1] == -7
