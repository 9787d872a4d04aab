import numpy as np
import pytest
from affine import Affine
from numpy.testing import assert_allclose
from scipy import special

import ppgeo
from ppgeo.processes import Determinantal, determinantal
from ppgeo.processes.base import Trend
from tests.helpers import refusal

J0 = special.jn_zeros(0, 1)[0]
COMPACT, GAUSSIAN = Determinantal(3, 0.7), Determinantal(3, 0.3, "gaussian")


def correlation(model, r):
    """C(r) / λ. The compact kernel is the paper's u ∗ u, summed on a grid."""
    if model.kernel == "gaussian":
        return np.exp(-((r / model.scale) ** 2))

    def u(x, y):
        return special.j0(J0 * np.minimum(np.hypot(x, y) * 2 / model.scale, 1))

    x, y = np.ogrid[-0.5:0.5:100j, -0.5:0.5:100j]
    x, y = x * model.scale, y * model.scale
    return np.array([(u(x, y) * u(x - each, y)).sum() for each in r]) / (u(x, y) ** 2).sum()


@pytest.mark.parametrize("model", [COMPACT, GAUSSIAN])
def test_pair_correlation_and_variance(model):
    nodes, weights = special.roots_sh_legendre(24)
    r = 1.2 * nodes
    squared = correlation(model, r) ** 2
    assert_allclose(model.pair_correlation(r), 1 - squared, atol=5e-5)
    integral = 9 * (2 * np.pi * r * squared) @ weights * 1.2
    assert 3 - model.asymptotic_variance == pytest.approx(integral, rel=5e-4)
    assert model.pair_correlation(5) == 1


def test_the_compact_spectrum_where_its_formula_is_zero_over_zero():
    limit = (J0 * special.j1(J0) / 2) ** 2
    assert COMPACT._spectrum(np.array([2 * J0 / 0.7])) == pytest.approx(limit, rel=1e-6)


# The term with κ₀ is the larger only close to the largest scale, 0.3257.
@pytest.mark.parametrize("scale", [0.05, 0.12, 0.3, 0.325])
def test_condition_15(scale):
    model = Determinantal(3, scale, "gaussian")
    c0 = 3 - model.asymptotic_variance
    kappa0 = np.sqrt(3) * np.expm1(0.5) * c0 * np.sqrt(3) / (3 - c0) ** 2
    kappa1 = np.sqrt(15) * np.expm1(0.5) / 2 * c0**2 * np.sqrt(3) / (3 - c0) ** 3
    wanted = max((6 * np.pi) ** -0.5 - kappa0, (6 * np.pi) ** -0.5 * (1 + c0 / 6) - kappa1)
    assert model.median_condition() == pytest.approx(wanted)


@pytest.mark.parametrize(("kernel", "factor"), [("compact", J0), ("gaussian", 1)])
def test_the_largest_scale(kernel, factor):
    largest = factor / np.sqrt(3 * np.pi)
    Determinantal(3, largest * (1 + 1e-12), kernel)
    for excess in (1.00001, 2):
        with refusal(f"at most {largest:.6g} km"):
            Determinantal(3, largest * excess, kernel)


@pytest.mark.parametrize(("model", "error"), [(COMPACT, 5e-4), (GAUSSIAN, 1e-5)])
def test_the_eigenvalues_add_up_to_the_kernel(model, error):
    waves, values = determinantal._eigenvalues(model, 4.0, 2.5)
    assert waves[0].tolist() == [0, 0]
    assert waves[:, 1].max() == -waves[:, 1].min()
    offsets = np.array([[0, 0], [0.2, 0], [0, 0.2], [0.3, -0.4], [1.2, 0.9]])
    cosines = np.cos(2 * np.pi * (offsets / (4, 2.5)) @ waves.T)
    kernel = (2 * cosines @ values - values[0]) / (4 * 2.5)
    assert kernel[0] == pytest.approx(3, rel=1e-12)
    assert_allclose(kernel / 3, correlation(model, np.hypot(*offsets.T)), atol=error)


@pytest.mark.parametrize(
    ("model", "low", "sides"),
    [(COMPACT, (-3.35, 4.65), (4.7, 1.75)), (GAUSSIAN, (-3.375, 4.625), (4.75, 1.875))],
)
def test_the_torus_and_the_choice_of_waves(model, low, sides, monkeypatch):
    chosen = []

    def one_point(cosines, sines, rng):
        assert sines.any(axis=1).all()
        chosen.append(len(cosines) + len(sines))
        return np.array([[0.4, 0.3]])

    monkeypatch.setattr(determinantal, "sample_projection", one_point)
    rng = np.random.default_rng(0)
    for _ in range(600):
        xy = model._simulate(Trend((-3, 5, 1, 5.5), 3), rng)
    assert_allclose(xy, [low + np.multiply(sides, (0.4, 0.3))])
    variance = model.asymptotic_variance * np.prod(sides)
    assert np.mean(chosen) == pytest.approx(3 * np.prod(sides), abs=4 * np.sqrt(variance / 600))
    assert np.var(chosen) == pytest.approx(variance, rel=4 * np.sqrt(2 / 600))


def test_refusals():
    with refusal("not a Surface"):
        Determinantal(ppgeo.Surface(np.ones((1, 1)), Affine(5, 0, 0, 0, -5, 5)), 0.1)
    with refusal("kernel"):
        Determinantal(3, 0.1, "cauchy")
    with refusal("intensity"):
        Determinantal(0, 0.1).median_condition()
    with refusal("6,150 determinantal points"):
        COMPACT.sample((0, 0, 49.3, 40.3))
    # 5,093 by 2,547 waves in a quadrant, up to 32 / scale.
    with refusal("25,943,742 frequencies, and the limit is 25,000,000"):
        determinantal._eigenvalues(Determinantal(1, 0.001), 1.0, 0.5)


def test_every_wave_up_to_the_cut_is_there_once():
    waves = determinantal._eigenvalues(GAUSSIAN, 4.0, 2.5)[0]
    every = np.mgrid[-99:100, -99:100].reshape(2, -1).T
    wanted = every[2 * np.pi * np.hypot(*(every / (4, 2.5)).T) <= 7 / GAUSSIAN.scale]
    assert sorted(map(tuple, [*waves, *-waves[1:]])) == sorted(map(tuple, wanted))
