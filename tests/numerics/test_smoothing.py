"""Against sums of densities, point by point and cell by cell."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist

from ppgeo.numerics import smoothing
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.smoothing import EDGES, move_inside, nearest_covered, smooth_points

MESH = Mesh(-3, 7, 0.5, (14, 19))
CENTRES = MESH.centres(np.arange(MESH.size))
SHARE = np.ones(MESH.shape)
SHARE[:4, 13:], SHARE[4, 13:], SHARE[9:11, 3:6] = 0, 0.3, 0
XY = np.array([[-2.1, 6.2], [0.9, 3.3], [5.6, 0.9], [4.1, 3.9], [1.2, 3.1]])
WEIGHTS = np.array([0.5, 2, 3, 1.5, 0.8])
TILT = np.array([[1.8, 0.6], [0.6, 1]])


def by_definition(density, edge, power, weights=WEIGHTS, nodes=1, xy=XY):
    """`density` is averaged over `nodes` × `nodes` places in each cell."""
    steps = ((np.arange(nodes) + 0.5) / nodes - 0.5) * 0.5
    within = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 1, 1, 2)
    terms = density(CENTRES + within - xy[:, None]).reshape(nodes**2, 5, -1).mean(axis=0)
    if edge == "local":
        terms /= (terms @ SHARE.ravel())[:, None] * 0.25
    if edge == "global":
        terms /= density(CENTRES - CENTRES[:, None]) @ SHARE.ravel() * 0.25
    return ((weights[:, None] * terms) ** power).sum(axis=0)[SHARE.ravel() > 0]


def smoothed(kernel, edge, power=1, weights=WEIGHTS):
    return smooth_points(MESH, SHARE, XY, weights, kernel, edge, power=power)[SHARE > 0]


def normal(covariance):
    return stats.multivariate_normal(cov=covariance).pdf


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("edge", EDGES)
@pytest.mark.parametrize(("size", "nodes"), [(0.8, 1), (0.2, 2)])
def test_a_narrow_gaussian_is_exact(size, nodes, edge, power, monkeypatch):
    monkeypatch.setattr("ppgeo.numerics.smoothing._EVALUATIONS_AT_ONCE", 2500)
    wanted = by_definition(normal(size * TILT), edge, power, nodes=nodes)
    found = smoothed(Kernel("gaussian", size * TILT), edge, power)
    assert_allclose(found, wanted, atol=2e-4 * wanted.max())


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize("edge", EDGES)
@pytest.mark.parametrize("weights", [WEIGHTS, None])
def test_on_cell_centres_a_wide_gaussian_is_exact_but_for_its_narrowing(weights, edge, power):
    xy, narrowed = CENTRES[MESH.index(XY)], normal(4 * TILT - np.eye(2) * 0.5**2 / 6)
    wanted = by_definition(narrowed, edge, power, np.ones(5) if weights is None else weights, xy=xy)
    found = smooth_points(MESH, SHARE, xy, weights, Kernel("gaussian", 4 * TILT), edge, power=power)
    assert_allclose(found[SHARE > 0], wanted)


@pytest.mark.parametrize("edge", EDGES)
def test_between_centres_a_wide_gaussian_is_binned_with_little_error(edge):
    # The error is of the order of (cell / deviation)² / 8, or 1%, along each axis.
    wanted = by_definition(normal(4 * TILT), edge, 1)
    assert_allclose(smoothed(Kernel("gaussian", 4 * TILT), edge), wanted, atol=0.02 * wanted.max())


def test_binning_adds_no_variance_on_average():
    mesh, steps = Mesh(-9, 8, 0.5, (32, 36)), (np.arange(20) + 0.5) / 40
    xy = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    kernel = Kernel("gaussian", 0.8 * TILT)
    values = smoothing._binned(mesh, np.ones(mesh.shape), xy, None, kernel, "none", 1)
    spread = np.cov(mesh.centres(np.arange(mesh.size)).T, aweights=values.ravel(), ddof=0)
    assert_allclose(spread, 0.8 * TILT + np.cov(xy.T, ddof=0), atol=2e-4)


@pytest.mark.parametrize("edge", ["none", "local"])
def test_a_narrow_compact_kernel_is_averaged_over_each_cell(edge):
    def quartic(offsets):
        return 3 / (np.pi * 1.44) * np.maximum(1 - (offsets**2).sum(axis=-1) / 1.44, 0) ** 2

    wanted = by_definition(quartic, edge, 1, np.ones(5), nodes=12)
    found = smoothed(Kernel("quartic", 1.44 * np.eye(2)), edge, weights=None)
    assert_allclose(found, wanted, atol=0.004 * wanted.max())


@pytest.mark.parametrize("power", [2, 3])
def test_a_binned_disc_is_raised_as_a_flat_one(power):
    disc, xy = Kernel("disc", 4.84 * np.eye(2)), XY[1:2]
    values = smoothing._binned(MESH, np.ones(MESH.shape), xy, np.array([3]), disc, "none", power)
    area = np.pi * 4.84
    assert values.sum() * 0.25 == pytest.approx((3 / area) ** power * area, rel=0.02)


@pytest.mark.parametrize(
    ("name", "deviation", "count", "steps"),
    [
        ("gaussian", 3.05, 1, None),
        ("gaussian", 2.95, 1, 1),
        ("gaussian", 0.121, 1, 10),
        ("disc", 20.2, 1, None),
        ("disc", 19.8, 1, 1),
        ("disc", 0.41, 1, 10),
        # Each of these kernels takes (2 × 6 × 0.7 × 2 + 2)² evaluations: 3e7 for 84,880 points.
        ("gaussian", 0.7, 84_000, 2),
        ("gaussian", 0.7, 86_000, None),
    ],
)
def test_narrow_kernels_are_evaluated_directly_while_affordable(
    name, deviation, count, steps, monkeypatch
):
    monkeypatch.setattr(smoothing, "_direct", lambda *arguments: arguments[-1])
    monkeypatch.setattr(smoothing, "_binned", lambda *arguments: None)
    bandwidth = deviation * MESH.cell * (2 if name == "disc" else 1)
    kernel = Kernel(name, np.eye(2) * bandwidth**2)
    assert smooth_points(MESH, SHARE, np.zeros((count, 2)), None, kernel, "none") == steps


@pytest.mark.parametrize("deviation", [0.02, 0.4, 2])
def test_local_correction_keeps_the_weight_of_points_on_slivers(deviation):
    share, xy = SHARE.copy(), np.array([[6.2, 6.8], [-0.9, 2.2], [1, 3]])
    share[9, 3] = 1e-9
    values = smooth_points(MESH, share, xy, WEIGHTS[:3], Kernel.gaussian(deviation), "local")
    assert (values * share).sum() * 0.25 == pytest.approx(5.5, rel=1e-12)


def test_binning_keeps_the_weight_of_a_point_on_a_lone_sliver():
    share, kernel = np.zeros(MESH.shape), Kernel("quartic", np.eye(2) * 4)
    share[:, :8], share[2, 17] = 1, 1e-11
    values = smoothing._binned(MESH, share, CENTRES[[55, 117]], WEIGHTS[:2], kernel, "local", 1)
    assert (values * share).sum() * 0.25 == pytest.approx(2.5, rel=1e-12)


def test_a_point_off_the_covered_cells_goes_to_the_nearest():
    xy = np.array([[5.7, 6.2]])
    values = smooth_points(MESH, SHARE, xy, None, Kernel.gaussian(0.03), "local")
    assert values[4, 17] == pytest.approx(1 / (0.3 * 0.25))
    assert np.count_nonzero(values) == 1


def test_ground_out_of_reach_is_exactly_zero():
    kernel = Kernel("quartic", np.eye(2) * 4)
    values = smoothing._binned(MESH, SHARE, CENTRES[[122]], None, kernel, "none", 1)
    assert_array_equal(values.ravel() != 0, cdist(CENTRES[[122]], CENTRES)[0] < 2)
    assert_array_equal(smooth_points(MESH, SHARE, XY[:0], None, kernel, "local"), 0 * SHARE)
    assert_array_equal(smoothing._binned(MESH, SHARE, XY, 0 * WEIGHTS, kernel, "local", 1), 0)


def test_the_mass_inside_is_never_less_than_a_cells_own():
    def smooth(ground):
        return np.array([[0.1, -1e-17, 0.4]])

    smooth.peak = 0.6
    inside = smoothing._mass_inside(MESH, smooth, np.array([[0, 1e-20, 0.5]]))
    assert_allclose(inside, [[1, 0.6e-20, 0.4]])


def test_the_nearest_covered_cell():
    rng = np.random.default_rng(0)
    share = rng.random(MESH.shape) * (rng.random(MESH.shape) < 0.8)
    xy = np.repeat(CENTRES[share.ravel() == 0], 8, axis=0)
    xy += rng.uniform(-0.25, 0.25, xy.shape)
    covered = np.flatnonzero(share)
    wanted = covered[cdist(xy, CENTRES[covered]).argmin(axis=1)]
    assert_array_equal(nearest_covered(MESH, share, xy), wanted)


def test_stray_mass_moves_inside():
    share, mass = np.array([[0, 0, 0.1, 1, 0]]), np.array([[1.0, -3, 5, 7, 11]])
    assert_array_equal(move_inside(Mesh(2, 3, 4, (1, 5)), share, mass), [[0, 0, 3, 18, 0]])


@pytest.mark.parametrize("variances", [(1.5, 0.1), (0.1, 1.5)])
def test_a_long_and_narrow_gaussian_reaches_far_along_its_own_axis(variances):
    wanted = by_definition(normal(np.diag(variances)), "none", 1, nodes=2)
    found = smoothed(Kernel("gaussian", np.diag(variances)), "none")
    assert_allclose(found, wanted, atol=2e-4 * wanted.max())
