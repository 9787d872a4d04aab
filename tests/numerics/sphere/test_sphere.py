"""The geometry of the globe and its meshes, against pyproj, closed forms and brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyproj import Geod

from ppgeo.numerics import smoothing
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.mesh import label_patches
from ppgeo.numerics.pairs import PairFinder
from ppgeo.numerics.sphere.geometry import Sphere
from ppgeo.numerics.sphere.meshes import EqualAreaLattice, GlobeMesh
from tests.globe import AREA, WGS84, km_between, scattered

EARTH = Sphere.of_ellipsoid(WGS84.a / 1000, WGS84.b / 1000)
BALL, ROUND = Sphere(180 / np.pi), Geod(a=180_000 / np.pi, f=0)
DEGREE = np.radians(EARTH.radius)
MESH = GlobeMesh.between(BALL, -90, 90, 6)
CENTRES = MESH.centres(np.arange(MESH.size))


def test_the_sphere_has_the_area_and_nearly_the_distances_of_its_ellipsoid():
    assert 4 * np.pi * EARTH.radius**2 == pytest.approx(AREA)
    lonlat = np.vstack([scattered(200), [[0, 0], [180, 0], [0, 0.1], [0, 90], [5, -90]]])
    first, second = np.triu_indices(len(lonlat), 1)
    found = PairFinder(lonlat * DEGREE, EARTH).offsets(first, second)[:, 0]
    assert_allclose(found, km_between(lonlat, lonlat)[first, second], rtol=0.0012)


@pytest.mark.parametrize("sphere", [EARTH, Sphere.of_ellipsoid(60268, 54364), BALL])
def test_places_come_back_from_their_vectors(sphere):
    xy = np.radians(scattered(50)) * sphere.radius
    assert_allclose(sphere.places(3 * sphere.embed(xy)), xy, atol=1e-8 * sphere.radius)


def test_a_step_follows_the_great_circle_of_its_heading():
    start = np.vstack([scattered(40), [[179, 88]]])
    steps = np.random.default_rng(0).normal(0, 40, start.shape)
    wanted = ROUND.fwd(*start.T, np.degrees(np.arctan2(*steps.T)), np.hypot(*steps.T) * 1000)
    assert_allclose(BALL.moved(start, steps), np.transpose(wanted[:2]), atol=1e-7)


def test_pairs_are_found_across_the_cut_and_the_poles():
    xy = scattered(400)
    found = np.hstack(list(PairFinder(xy, BALL).batches(25)))
    wanted = np.argwhere(np.triu(km_between(xy, xy, ROUND) <= 25, 1))
    assert sorted(map(sorted, found.T.tolist())) == wanted.tolist()


def test_the_distance_to_segments_is_that_to_their_nearest_place():
    rng = np.random.default_rng(0)
    starts = scattered(30) * [1, 0.8]
    segments = np.hstack(
        [starts, starts + rng.normal(size=(30, 2)) * rng.choice([0, 0.01, 5], (30, 1))]
    )
    along = np.linspace(segments[:, :2], segments[:, 2:], 300).reshape(-1, 2)
    xy = np.vstack([scattered(30, 1), along[::400] + 0.3])
    wanted = km_between(xy, along, ROUND).min(axis=1)
    assert_allclose(BALL.distance_to_segments(xy, segments), wanted, atol=2e-3)


def test_a_place_beside_a_long_arc_is_not_misled_by_nearer_ends():
    ends = np.c_[np.linspace(0.07, 0.09, 40), np.full(40, 0.06)]
    segments = np.vstack([[0, 0, 0.16, 0], np.hstack([ends, ends + 1e-4]), [[9, 9, 9.16, 9]] * 60])
    assert BALL.distance_to_segments(np.array([[0.08, 0.01]]), segments) == pytest.approx([0.01])


def test_cells_add_up_to_the_globe_and_a_band_keeps_its_rows():
    mesh = GlobeMesh.between(EARTH, -90 * DEGREE, 90 * DEGREE, 500)
    assert (mesh.shape, mesh.areas.sum() * 80) == ((40, 80), pytest.approx(AREA))
    band = GlobeMesh.between(BALL, -13, 30, 6).refined(2)
    assert band.bounds == pytest.approx((-180, -18, 180, 30))
    assert band.with_cell(10, 15).bounds == pytest.approx((-180, -40, 180, 50))
    assert band.areas_of(np.arange(band.size)).sum() == pytest.approx(
        360 * BALL.radius * (0.5 + np.sin(np.radians(18)))
    )


@pytest.mark.parametrize("lattice", [MESH, EqualAreaLattice(BALL, 30, 17.0)])
def test_interpolation_has_no_seam_and_no_pinch(lattice):
    xy = np.vstack([scattered(500), [[180, 3], [-180, 3], [40, 90], [-100, 89], [0, -90]]])
    tilt = [0.6, 0.48, 0.64] / np.array(BALL.radius)
    values = BALL.embed(lattice.centres(np.arange(lattice.size))) @ tilt
    assert_allclose(lattice.interpolate(values, xy), BALL.embed(xy) @ tilt, atol=0.016)
    assert (lattice.index(lattice.centres(np.arange(lattice.size))) == range(lattice.size)).all()


def test_blocks_have_like_areas_and_know_their_neighbours():
    lattice = EqualAreaLattice(BALL, 12, -50.0)
    counts = np.bincount(lattice.index(scattered(200_000)))
    assert lattice.solid_angles.sum() == pytest.approx(4 * np.pi)
    assert_allclose(lattice.solid_angles, np.radians(15) ** 2, rtol=0.05)
    assert_allclose(counts, 200_000 * lattice.solid_angles / (4 * np.pi), rtol=0.13)
    centres = lattice.centres(np.arange(lattice.size))
    for block in (0, 40, 90, lattice.size - 1):
        apart, around = (
            km_between(centres[block], centres, ROUND)[0],
            lattice.around(np.array([block])),
        )
        assert set(np.flatnonzero(apart < 18)) <= set(around) <= set(np.flatnonzero(apart < 30))


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(
    ("name", "size"), [("gaussian", 7), ("gaussian", 15), ("gaussian", 90), ("quartic", 50)]
)
@pytest.mark.parametrize("mesh", [MESH, GlobeMesh.between(BALL, -20, 90, 6)])
def test_smoothing_is_the_sum_over_cells(mesh, name, size, power):
    kernel, centres = Kernel(name, np.eye(2) * size**2), mesh.centres(np.arange(mesh.size))
    cells, amounts = [60 * 3 + 59, 60 * 14, 60 * 18 + 20], np.array([2.0, 1, -3])
    radii = np.linspace(0, 180, 20_001)
    mass = np.trapezoid(kernel.density(radii, 0) * 360 * np.sin(np.radians(radii)), radii)
    density = kernel.density(km_between(centres[cells], centres, ROUND), 0) / mass
    wanted = amounts @ (density * 36) ** power
    values = np.bincount(cells, amounts, mesh.size).reshape(mesh.shape)
    smooth = mesh.smoother(kernel, power)
    assert_allclose(smooth(values[None]).ravel(), wanted, atol=0.004 * abs(wanted).max())
    assert smooth.peak == pytest.approx((density.max() * 36) ** power)


@pytest.mark.parametrize("size", [7, 15])
def test_what_a_point_gives_to_itself(size):
    smooth, xy = MESH.smoother(Kernel.gaussian(size)), np.array([[179, 5], [20, 89], [-60, -62]])
    wanted = [MESH.interpolate(smooth(MESH.spread(each[None])), each[None])[0] for each in xy]
    assert_allclose(smooth.own(*MESH.corners(xy)), wanted, rtol=1e-6)


@pytest.mark.parametrize("name", ["gaussian", "disc", "epanechnikov"])
def test_a_binned_kernel_of_few_cells_keeps_its_mass(name):
    kernel, xy = Kernel(name, np.eye(2) * (2 if name == "gaussian" else 9) ** 2), scattered(50)
    values = smoothing._binned(MESH, np.ones(MESH.shape), xy, None, kernel, "none", 1)
    assert (values * MESH.areas).sum() == pytest.approx(50, rel=0.002)


def test_pairs_in_rings_are_counted_but_for_their_blur():
    mesh, edges = GlobeMesh.between(BALL, -90, 90, 1), np.array([0, 10, 40, 100, 180])
    cells = mesh.index(scattered(150))
    apart = km_between(*[mesh.centres(cells)] * 2, ROUND)
    products = mesh.ring_products(edges)
    found = products(np.bincount(cells, minlength=mesh.size))
    assert_allclose(found, np.histogram(apart, edges)[0], atol=25)
    assert (found.sum(), products.own) == (
        pytest.approx(150**2),
        pytest.approx([1, 0, 0, 0], abs=1e-5),
    )


def test_patches_join_across_the_cut_and_at_a_pole():
    mask = (
        np.array(
            [list(row) for row in (".#..#.", "......", "#.....", ".....#", "......", "#..#..")]
        )
        == "#"
    )
    assert label_patches(mask)[1] == 6
    assert label_patches(mask, True)[0][mask].tolist() == [1, 2, 3, 3, 4, 5]
    assert label_patches(mask, True, (True, False))[0][mask].tolist() == [1, 1, 2, 2, 3, 4]
    assert GlobeMesh.between(BALL, -90, 90, 60).label(mask[[0, 1, 5]])[1] == 2
