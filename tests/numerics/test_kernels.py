import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import signal, stats

from ppgeo.numerics.kernels import (
    KERNELS,
    Convolution,
    Kernel,
    autocorrelation,
    radius_per_deviation,
)
from ppgeo.numerics.mesh import Mesh

# Standard deviations of 1.5 and 0.5, along (0.8, 0.6) and across it.
AXES = np.array([[0.8, -0.6], [0.6, 0.8]])
COVARIANCE = AXES @ np.diag([2.25, 0.25]) @ AXES.T
TILTED = Kernel("gaussian", COVARIANCE)


def offsets(shape, cell):
    row, column = np.indices(shape)
    return np.stack([column - shape[1] // 2, shape[0] // 2 - row], axis=-1) * cell


def test_a_gaussian_is_the_normal_density():
    xy = np.random.default_rng(0).normal(size=(20, 2))
    assert_allclose(TILTED.density(*xy.T), stats.multivariate_normal(cov=COVARIANCE).pdf(xy))
    assert_allclose(Kernel.gaussian(0.7).density(*xy.T), stats.norm(0, 0.7).pdf(xy).prod(axis=1))
    assert TILTED.narrowest == pytest.approx(0.5)
    assert_allclose(TILTED.reach, 6 * np.sqrt([1.53, 0.97]))


@pytest.mark.parametrize(
    ("name", "peak", "halfway"),
    [("disc", 1, 1), ("epanechnikov", 2, 3 / 4), ("quartic", 3, 9 / 16)],
)
def test_compact_kernels(name, peak, halfway):
    kernel = Kernel(name, np.eye(2) * 25)
    values = kernel.density(np.array([0, 1.5, 3, -4]), np.array([0, -2, 4.001, 9]))
    assert_allclose(values, np.array([1, halfway, 0, 0]) * peak / (25 * np.pi))
    assert_allclose(kernel.reach, 5)


@pytest.mark.parametrize("name", KERNELS)
def test_mass_and_deviation_by_integration(name):
    kernel = Kernel(name, np.eye(2) * (0.7 * radius_per_deviation(name)) ** 2)
    r = (np.arange(5000) + 0.5) / 1000
    rings = kernel.density(0.6 * r, 0.8 * r) * 2 * np.pi * r / 1000
    assert rings.sum() == pytest.approx(1, rel=1e-5)
    assert rings @ r**2 / 2 == pytest.approx(0.7**2, rel=1e-5)
    assert kernel.narrowest == pytest.approx(0.7)


def test_only_a_wide_gaussian_is_narrowed():
    assert_allclose(TILTED.less(0.085).matrix, COVARIANCE - 0.085 * np.eye(2))
    assert TILTED.less(0.087) is TILTED
    quartic = Kernel("quartic", np.eye(2) * 9)
    assert quartic.less(0.01) is quartic


@pytest.mark.parametrize(
    ("mesh", "shape"), [((99, 99), (41, 51)), ((4, 7), (7, 13)), ((99, 3), (41, 5))]
)
def test_a_stencil_is_north_up_and_no_larger_than_the_mesh_can_use(mesh, shape):
    wanted = stats.multivariate_normal(cov=COVARIANCE).pdf(offsets(shape, 0.3)) * 0.09
    assert_allclose(TILTED.stencil(0.3, mesh), wanted, rtol=1e-7)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("bandwidth", [1e-3, 0.4, 1.1])
def test_a_whole_stencil_has_a_mass_of_one(name, bandwidth):
    stencil = Kernel(name, np.eye(2) * bandwidth**2).stencil(0.5, (40, 50))
    assert stencil.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("mesh", [(30, 40), (30, 6)])
def test_a_discs_stencil_is_its_share_of_each_cell(mesh):
    stencil = Kernel("disc", np.eye(2) * 3.1**2).stencil(0.4, mesh)
    x, y = np.moveaxis(offsets(stencil.shape, 0.4), -1, 0)
    cells, disc = shapely.box(x - 0.2, y - 0.2, x + 0.2, y + 0.2), shapely.Point(0, 0).buffer(3.1)
    shares = shapely.area(shapely.intersection(cells, disc)) / 0.16
    # A straight rim at 45 degrees is the ramp's worst case, at 0.043 of a cell.
    assert_allclose(stencil * np.pi * 3.1**2 / 0.16, shares, atol=0.05)


@pytest.mark.parametrize("mesh", [(30, 40), (2, 3)])
def test_a_thin_kernel_is_widened_across_only(mesh):
    stencil = Kernel("gaussian", AXES @ np.diag([2.25, 1e-6]) @ AXES.T).stencil(2, mesh)
    widened = stats.multivariate_normal(cov=AXES @ np.diag([2.25, 0.6**2]) @ AXES.T)
    wanted = widened.pdf(offsets(stencil.shape, 2))
    assert_allclose(stencil, wanted / wanted.sum())


def test_a_thin_compact_kernel_is_widened_to_the_same_deviation():
    assert Kernel("quartic", np.eye(2) * 0.01).at_least(0.6).narrowest == pytest.approx(0.6)


@pytest.mark.parametrize("size", [(3, 7), (9, 15), (1, 1)])
def test_convolution_does_not_wrap_around(size):
    rng = np.random.default_rng(0)
    stencil, values = rng.random(size), rng.normal(size=(3, 5, 8))
    stencil += stencil[::-1, ::-1]
    wanted = [signal.convolve2d(each, stencil, mode="same") for each in values]
    assert_allclose(Convolution(stencil, (5, 8))(values), wanted, atol=1e-12)


def test_blurring_one_cell_draws_the_kernel():
    values = np.zeros((2, 7, 11))
    values[1, 3, 5] = 4
    wanted = 4 * 0.16 * stats.multivariate_normal(cov=COVARIANCE).pdf(offsets((7, 11), 0.4))
    assert_allclose(Mesh(0, 0, 0.4, (7, 11)).blur(values, TILTED), [0 * wanted, wanted], atol=1e-12)


@pytest.mark.parametrize("lags", [0, 2, 3, 9])
def test_autocorrelation(lags):
    values = np.random.default_rng(0).normal(size=(4, 7))
    wanted = signal.correlate2d(np.pad(values, lags), values, mode="valid")
    assert_allclose(autocorrelation(values, lags), wanted, atol=1e-12)
