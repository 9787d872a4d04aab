import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from ppgeo.inference.residual_map import scan
from tests.toys import even, resampling, scattered, toy_quadrature


def scanned(xy, intensity=None, cell=0.25, distance=1.5, count=199):
    quadrature = toy_quadrature(xy, cell)
    fit = np.full(len(quadrature.areas), len(xy) / 96)
    if intensity is not None:
        fit = intensity(*quadrature.cell_values.T)
    return quadrature, fit, *scan(quadrature, fit, distance, resampling(count))


@pytest.mark.parametrize(("seed", "west"), [(0, 0), (1, 0), (2, 5)])
def test_the_misfit_is_its_formula(seed, west):
    # Cells are the blocks here, so nothing is interpolated. A bare west leaves a stratum one event.
    xy = scattered(400, seed)
    xy = np.vstack([xy[xy[:, 0] > west], np.full((60, 2), 7.5), [0.5, 0.5]])
    quadrature, fit, misfit, _ = scanned(xy, lambda x, y: 1 + x / 3 + y / 7.1, 1, 2, count=1)
    counts, u, variances = np.bincount(quadrature.point_cell, minlength=96), *np.zeros((2, 96))
    for stratum in np.argsort(fit).reshape(4, 24):
        mean = fit[stratum]
        t = np.sqrt(mean + 1) * np.log((counts[stratum] + 1) / (mean + 1))
        line = np.c_[np.ones(24), np.log(mean + 1)]
        t -= line @ np.linalg.solve(line.T @ line + np.diag([0, 1e-3]), line.T @ t)
        spread = max(t.std(), np.sqrt(0.3 * np.mean(mean / (mean + 1))))
        bounded = np.clip(t / spread, -2.5, 2.5)
        u[stratum] = (bounded - bounded.mean()) * np.mean(mean / np.sqrt(mean + 1)) / spread
        variances[stratum] = u[stratum].var()
    d, s = cdist(quadrature.cell_values, quadrature.cell_values), np.sqrt(variances)
    adjacent, beyond = (d > 0) & (d < 1.5), (d > 1.5) & (d < 2.4)
    first, second = (u @ ring @ u / (s @ ring @ s) for ring in (adjacent, beyond))
    factor = 1 - max(second, 0) + max((first - second) * (s @ adjacent @ s) / (s @ s), 0)
    kernels = [np.exp(-((d / h) ** 2) / 2) * (d <= 3 * h) for h in (0.7, 1.2, 2)]
    z = np.array([k @ u / np.sqrt(factor * k**2 @ variances) for k in kernels])
    assert misfit == pytest.approx(z.max(axis=0).clip(0) + z.min(axis=0).clip(None, 0), abs=1e-6)


def test_for_independent_events_the_misfit_is_in_standard_deviations():
    maxima = scanned(even(2000))[3]
    # The largest size of k independent normal values. There are 176 blocks, in patches of 6.
    for share in (0.5, 0.95):
        fewest, most = stats.norm.isf((1 - share ** (1 / np.array([15, 176]))) / 2)
        assert fewest < np.quantile(maxima, share) < most


def test_one_great_cluster_makes_no_region_but_as_many_events_spread_wide_do():
    cluster = np.random.default_rng(1).normal([3, 3], 0.1, (400, 2))
    _, _, misfit, maxima = scanned(np.vstack([even(600), cluster]))
    assert misfit.max() < np.quantile(maxima, 0.95)
    quadrature, _, misfit, maxima = scanned(np.vstack([even(600), even(400, 2) * 0.4]))
    passed, corner = (
        misfit > np.quantile(maxima, 0.95),
        (quadrature.cell_values < [4.8, 3.2]).all(axis=1),
    )
    assert passed[corner].mean() > 0.5 and passed[~corner].mean() < 0.1


def test_ground_where_nothing_is_expected_or_seen_has_a_finite_misfit():
    _, _, misfit, maxima = scanned(even(100) * [0.3, 1], lambda x, y: 3.5 * (x < 3.6))
    assert abs(misfit).max() < np.quantile(maxima, 0.99) < 6
