import numpy as np
import pytest
from scipy import stats

from ppgeo.inference.goodness_of_fit.statistic import Discrepancy, ring_weights
from ppgeo.inference.pair_counts import MeshPairCounter
from ppgeo.numerics.kernels import Kernel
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
    discrepancy = Discrepancy(QUADRATURE, MODEL, KERNEL, kind)
    events = [QUADRATURE.point_cell, toy_quadrature(scattered(90, 1), 0.25).point_cell]
    truth, blurs = [], []
    for rows in events:
        found, expected, fit = by_formula(rows)
        gap = found / INSIDE - (expected / INSIDE if kind == "matched" else fit)
        truth.append(gap**2 @ AREAS / len(rows) ** 2)
        blurs.append((gap - (found - expected) / INSIDE) ** 2 @ AREAS / len(rows) ** 2)
    measured = discrepancy.of_patterns(patterns_of(QUADRATURE, *events))
    assert measured.blurs == pytest.approx(blurs, rel=0.015)
    assert measured.statistics == pytest.approx(truth, rel=0.015)
    assert discrepancy.of_data(QUADRATURE, MODEL)[0] == pytest.approx(measured.statistics[0])


def test_the_misfit_counts_standard_deviations():
    # The integral of 1 / √(variance), from the fitted count to the observed one.
    found, expected = (each * KERNEL_AREA + 3 / 8 for each in by_formula(QUADRATURE.point_cell)[:2])
    count = np.linspace(expected, found, 200)
    truth = np.trapezoid(count**-0.5, count, axis=0)
    discrepancy = Discrepancy(QUADRATURE, MODEL, KERNEL, "matched")
    assert discrepancy.of_data(QUADRATURE, MODEL)[1] == pytest.approx(
        truth, abs=0.015 * truth.max()
    )


@pytest.mark.parametrize(("deviation", "cell"), [(0.1, 0.1), (0.4, 0.2), (3, np.hypot(12, 8) / 48)])
def test_the_mesh_is_as_fine_as_the_kernel_and_the_window_need(deviation, cell):
    quadrature = toy_quadrature(scattered(9), 0.1)
    model = Zones(quadrature, np.zeros(len(quadrature.areas)))
    mesh = Discrepancy(quadrature, model, Kernel.gaussian(deviation), "matched").mesh
    assert mesh.cell == pytest.approx(cell)
    # A node lies beyond every place, so that binning moves no event.
    (west, south), (east, north) = np.sort(mesh.centres(np.array([0, mesh.size - 1])), axis=0)
    assert max(west, south, 12 - east, 8 - north) < 0


@pytest.mark.parametrize("kind", ["matched", "classic"])
def test_the_quadratic_form_is_t_less_the_blur_and_has_the_moments_of_simulation(kind):
    def forms(counts):
        fit = MODEL.refit(counts)
        found, smoothed = (K @ each / INSIDE[:, None] for each in (counts, fit * AREAS[:, None]))
        target = smoothed if kind == "matched" else fit
        return AREAS @ ((found - target) ** 2 - (smoothed - target) ** 2) / 150**2

    observed, law = Discrepancy(QUADRATURE, MODEL, KERNEL, kind).quadratic_form(QUADRATURE, MODEL)
    assert observed == pytest.approx(forms(MODEL.counts[:, None])[0], rel=0.02)
    drawn = forms(np.random.default_rng(0).multinomial(150, MODEL.intensity * AREAS / 150, 4000).T)
    assert law.mean == pytest.approx(drawn.mean(), abs=0.12 * drawn.std())
    assert law.variance == pytest.approx(drawn.var(), rel=0.15)
    assert law.upper_tail(np.quantile(drawn, 0.95)) == pytest.approx(0.05, abs=0.017)


def test_ring_weights_are_the_overlap_of_two_events_kernels():
    shares = MODEL.intensity * AREAS / 150
    overlap = between(CENTRES, CENTRES, 2 * H) * KERNEL_AREA
    apart = np.linalg.norm(CENTRES[:, None] - CENTRES, axis=2) / 0.25
    near = apart < 8.001
    truth = np.bincount(
        np.rint(apart[near]).astype(int), (np.outer(shares, shares) * overlap)[near]
    )
    weights = ring_weights(MeshPairCounter(QUADRATURE, 2), shares, KERNEL)
    assert weights == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("kind", ["matched", "classic"])
def test_on_a_coarse_mesh_the_blur_of_binning_is_taken_off_the_kernel(kind):
    # Far from each other and the edge, n events give ∫ (K ∗ events)² = n / (4π h²).
    rng = np.random.default_rng(0)
    xy = np.mgrid[2:11:2, 2:7:2].reshape(2, -1).T + rng.uniform(-0.2, 0.2, (15, 2))
    quadrature = toy_quadrature(xy, 0.02)
    model = Zones(quadrature, np.zeros(len(quadrature.areas)))
    found = Discrepancy(quadrature, model, Kernel.gaussian(0.25), kind).of_data(quadrature, model)
    assert found[0] == pytest.approx(1 / (15 * 4 * np.pi * 0.25**2) - 1 / 96, rel=0.012)


@pytest.mark.parametrize(("deviation", "is_exact"), [(0.39, False), (0.41, True)])
def test_events_keep_their_place_in_a_cell_only_on_a_far_coarser_mesh(deviation, is_exact):
    def statistic(xy):
        quadrature = toy_quadrature(xy, 0.05)
        model = Zones(quadrature, np.zeros(len(quadrature.areas)))
        discrepancy = Discrepancy(quadrature, model, Kernel.gaussian(deviation), "matched")
        return discrepancy.of_data(quadrature, model)[0]

    assert (statistic([[5.01, 4.01], [5.5, 4]]) != statistic([[5.04, 4.01], [5.5, 4]])) == is_exact
