import numpy as np
import pytest
from scipy import stats

from ppgeo.inference.discrepancy import Discrepancy, dispersion_of, ring_weights
from ppgeo.inference.pair_counts import PairCounter
from ppgeo.numerics.kernels import Kernel
from ppgeo.processes import Poisson, Thomas
from tests.toys import Zones, patterns_of, scattered, strips, toy_quadrature

H = np.array([[1.5, 0.5], [0.5, 0.9]])
KERNEL, KERNEL_AREA = Kernel("gaussian", H), 4 * np.pi * np.sqrt(1.1)
QUADRATURE = toy_quadrature(scattered(150), 0.25)
MODEL, CENTRES, AREAS = strips(QUADRATURE), QUADRATURE.cell_values, QUADRATURE.areas


def between(first, second, covariance=H):
    return stats.multivariate_normal(cov=covariance).pdf(first[:, None] - second)


K = between(CENTRES, CENTRES)
INSIDE = K @ AREAS


def by_formula(rows):
    """The two smoothed intensities, and the fit itself."""
    counts = np.bincount(rows, minlength=len(AREAS))
    fit = MODEL.refit(counts)
    return K @ counts, K @ (fit * AREAS), fit


@pytest.mark.parametrize("kind", ["matched", "classic"])
def test_the_statistic_of_any_model_is_its_integral(kind):
    discrepancy = Discrepancy(QUADRATURE, MODEL, KERNEL, kind, 0)
    events = [QUADRATURE.point_cell, toy_quadrature(scattered(90, 1), 0.25).point_cell]
    truth = []
    for rows in events:
        found, expected, fit = by_formula(rows)
        gap = found / INSIDE - (expected / INSIDE if kind == "matched" else fit)
        truth.append(gap**2 @ AREAS / len(rows) ** 2)
    measured = discrepancy.of_patterns(patterns_of(QUADRATURE, *events))
    assert measured.statistics == pytest.approx(truth, rel=0.015)
    assert discrepancy.of_data(QUADRATURE, MODEL)[0] == pytest.approx(measured.statistics[0])


@pytest.mark.parametrize("dispersion", [0, 0.3])
def test_the_misfit_counts_standard_deviations(dispersion):
    # The integral of 1 / √(variance), from the fitted count to the observed one.
    found, expected = (each * KERNEL_AREA + 3 / 8 for each in by_formula(QUADRATURE.point_cell)[:2])
    count = np.linspace(expected, found, 200)
    truth = np.trapezoid((count + dispersion * count**2) ** -0.5, count, axis=0)
    discrepancy = Discrepancy(QUADRATURE, MODEL, KERNEL, "matched", dispersion)
    assert discrepancy.of_data(QUADRATURE, MODEL)[1] == pytest.approx(
        truth, abs=0.015 * truth.max()
    )


@pytest.mark.parametrize(("deviation", "cell"), [(0.1, 0.1), (0.4, 0.2), (3, np.hypot(12, 8) / 48)])
def test_the_mesh_is_as_fine_as_the_kernel_and_the_window_need(deviation, cell):
    quadrature = toy_quadrature(scattered(9), 0.1)
    model = Zones(quadrature, np.zeros(len(quadrature.areas)))
    mesh = Discrepancy(quadrature, model, Kernel.gaussian(deviation), "matched", 0).mesh
    assert mesh.cell == pytest.approx(cell)
    # A node lies beyond every place, so that binning moves no event.
    (west, south), (east, north) = np.sort(mesh.centres(np.array([0, mesh.size - 1])), axis=0)
    assert max(west, south, 12 - east, 8 - north) < 0


def test_the_normal_limit_is_the_theorems():
    x, y = CENTRES.T
    quadrature = toy_quadrature(np.vstack([scattered(30), 2 + scattered(270) / 4]), 0.25)
    model = Zones(quadrature, 2 * (abs(x - y + 0.01) < 1) * (x > 2) * (x < 5) + (y > 6))

    def density(xy):
        weights = between(xy, CENTRES)
        return weights @ (model.intensity * AREAS) / (weights @ AREAS) / 300

    # tr(H D²) is the sum of the second derivatives along the columns of a root of H.
    level, steps = density(CENTRES), 0.01 * np.linalg.cholesky(H).T
    trace = sum(density(CENTRES + s) + density(CENTRES - s) - 2 * level for s in steps) / 0.01**2
    chance = 1 / (300 * KERNEL_AREA)
    twice = between(CENTRES, CENTRES, 2 * H) @ (level * AREAS)
    mean, deviation = Discrepancy(quadrature, model, KERNEL, "classic", 0).normal_limit(model)
    bias = (level * trace / 2 + trace**2 / 4) @ AREAS
    # The code takes differences over two cells of 0.3, against a kernel only about 1 wide.
    assert mean - chance == pytest.approx(bias, rel=0.1)
    assert deviation**2 == pytest.approx(level**2 * (twice / 300 + 2 * chance) @ AREAS, rel=0.02)


@pytest.mark.parametrize("scale", [0.02, 0.7, 5])
def test_the_dispersion_of_thomas_clusters_has_a_closed_form(scale):
    # g − 1 is 6 / 2 times a Gaussian of variance 2 scale², and K ∗ K one of 2 √det H.
    truth = 3 / (4 * np.pi * (scale**2 + np.sqrt(1.1)))
    assert dispersion_of(Thomas(2, 6, scale), KERNEL) == pytest.approx(truth, rel=0.003)
    assert dispersion_of(Poisson(2), KERNEL) == 0


def test_ring_weights_are_the_overlap_of_two_events_kernels():
    shares = MODEL.intensity * AREAS / 150
    overlap = between(CENTRES, CENTRES, 2 * H) * KERNEL_AREA
    apart = np.linalg.norm(CENTRES[:, None] - CENTRES, axis=2) / 0.25
    near = apart < 8.001
    truth = np.bincount(
        np.rint(apart[near]).astype(int), (np.outer(shares, shares) * overlap)[near]
    )
    weights = ring_weights(PairCounter(QUADRATURE, 2), shares, KERNEL)
    assert weights == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("kind", ["matched", "classic"])
def test_on_a_coarse_mesh_the_blur_of_binning_is_taken_off_the_kernel(kind):
    # Far from each other and the edge, n events give ∫ (K ∗ events)² = n / (4π h²).
    rng = np.random.default_rng(0)
    xy = np.mgrid[2:11:2, 2:7:2].reshape(2, -1).T + rng.uniform(-0.2, 0.2, (15, 2))
    quadrature = toy_quadrature(xy, 0.02)
    model = Zones(quadrature, np.zeros(len(quadrature.areas)))
    found = Discrepancy(quadrature, model, Kernel.gaussian(0.25), kind, 0).of_data(
        quadrature, model
    )
    assert found[0] == pytest.approx(1 / (15 * 4 * np.pi * 0.25**2) - 1 / 96, rel=0.012)


@pytest.mark.parametrize(("deviation", "is_exact"), [(0.39, False), (0.41, True)])
def test_events_keep_their_place_in_a_cell_only_on_a_far_coarser_mesh(deviation, is_exact):
    def statistic(xy):
        quadrature = toy_quadrature(xy, 0.05)
        model = Zones(quadrature, np.zeros(len(quadrature.areas)))
        discrepancy = Discrepancy(quadrature, model, Kernel.gaussian(deviation), "matched", 0)
        return discrepancy.of_data(quadrature, model)[0]

    assert (statistic([[5.01, 4.01], [5.5, 4]]) != statistic([[5.04, 4.01], [5.5, 4]])) == is_exact


@pytest.mark.parametrize("sign", [1, -1], ids=["along", "across"])
def test_the_normal_limit_of_few_events_on_a_ridge_follows_a_slanting_kernel(monkeypatch, sign):
    # On a fine mesh, the differences come close to the derivatives.
    monkeypatch.setattr("ppgeo.inference.discrepancy._PER_DEVIATION", 8)
    quadrature = toy_quadrature(np.full((4, 2), [6.025, 4.025]), 0.05)
    places, matrix = quadrature.cell_values, np.array([[0.3, 0.2], [0.2, 0.3]])
    x, y = (places - [6.025, 4.025]).T
    ridge = (abs(x - sign * y) < 0.01) & (abs(x) < 0.51)
    model = Zones(quadrature, 1 * ridge)
    # Far from the edge λ₀ is the mean of Gaussians K(d), and t that of K(d) (d′ H⁻¹ d − 2).
    offsets, kernels = places[:, None] - places[ridge], between(places, places[ridge], matrix)
    squares = (offsets @ np.linalg.inv(matrix) * offsets).sum(axis=2)
    level, trace = kernels.mean(axis=1), (kernels * (squares - 2)).mean(axis=1)
    twice = between(places, places[ridge], 3 * matrix).mean(axis=1)
    chance = 1 / (4 * 4 * np.pi * np.sqrt(0.05))
    discrepancy = Discrepancy(quadrature, model, Kernel("gaussian", matrix), "classic", 0)
    mean, deviation = discrepancy.normal_limit(model)
    bias = (level * trace / 2 + trace**2 / 4) @ quadrature.areas
    assert mean == pytest.approx(chance + bias, rel=0.02)
    assert deviation**2 == pytest.approx(
        level**2 * (twice / 4 + 2 * chance) @ quadrature.areas, rel=0.02
    )
