"""Weighted surfaces in an oblong plot, against direct sums and GEOS's areas."""

import numpy as np
import pytest
import shapely
from pytest import approx
from scipy import interpolate, spatial, stats

import ppgeo
from ppgeo.numerics.kernels import Kernel
from ppgeo.space.pattern import make_pattern
from ppgeo.surfaces.adaptive import relative_variances
from ppgeo.surfaces.at_points import AtPoints
from ppgeo.surfaces.delaunay import _without_flat_rim
from tests.helpers import cell_centres, points, warning
from tests.second_order.by_hand import AREA, PLOT, clumped, inside, placed, scattered

# No point is within half a cell of the edge, where binning would move it.
XY, BOX = clumped(8, 4) * 0.96 + 0.1, shapely.box(*PLOT)
WEIGHTS = 0.5 + np.arange(32) % 5
DEVIATIONS = np.array([1.2, 0.6])
MATRIX = np.diag(DEVIATIONS**2)


def centres(surface):
    return np.stack(cell_centres(surface), axis=-1).reshape(-1, 2)


def kernels(places, deviations, xy=XY):
    return stats.norm.pdf(places[:, None], xy, deviations).prod(axis=2)


@pytest.mark.parametrize("edge", ["local", "global"])
def test_a_weighted_oblong_kernel_with_its_error_and_leave_one_out(edge):
    def terms(places):
        mass = inside(XY, DEVIATIONS) if edge == "local" else inside(places, DEVIATIONS)[:, None]
        return WEIGHTS * kernels(places, DEVIATIONS) / mass

    options = {"bandwidth": MATRIX, "weights": WEIGHTS, "edge": edge, "cell_size": 0.1}
    found = ppgeo.kernel_intensity(points(XY), PLOT, **options)
    wanted, own = terms(centres(found)), terms(XY)
    np.testing.assert_allclose(found.values.ravel(), wanted.sum(axis=1), 0.01, 2e-3)
    np.testing.assert_allclose(found.stderr.values.ravel(), np.hypot.reduce(wanted, 1), 0.02, 2e-3)
    np.testing.assert_allclose(found.leave_one_out, own.sum(axis=1) - own.diagonal(), 2e-3)


@pytest.mark.parametrize(("budget", "tolerance"), [(1e9, 1e-4), (0, 4e-3)])
def test_sums_at_the_points_by_pairs_and_on_a_mesh(budget, tolerance):
    xy, matrix = scattered(300), np.array([[1.5, 0.5], [0.5, 0.8]])
    weights = 1 + xy[:, 0]
    terms = stats.multivariate_normal(cov=matrix).pdf(xy[:, None] - xy) * (1 - np.eye(300))
    found = AtPoints(*placed(xy), 4).others(Kernel("gaussian", matrix), weights, budget)
    np.testing.assert_allclose(found, terms @ weights, tolerance)


def test_the_mass_inside_allows_for_the_blur_of_a_coarse_mesh():
    found = AtPoints(*placed(scattered(200)), 4).mass_inside(Kernel("gaussian", MATRIX), 256)
    np.testing.assert_allclose(found, inside(scattered(200), DEVIATIONS), 4e-3)


def test_a_weighted_adaptive_surface_has_an_unweighted_pilot():
    options = {"bandwidth": MATRIX, "weights": WEIGHTS, "cell_size": 0.1}
    found = ppgeo.adaptive_intensity(points(XY), PLOT, **options)
    pilot = kernels(XY, DEVIATIONS).sum(axis=1) / inside(XY, DEVIATIONS)
    own = DEVIATIONS * np.sqrt(stats.gmean(pilot) / pilot)[:, None]
    wanted = kernels(centres(found), own) @ (WEIGHTS / inside(XY, own))
    assert abs(found.values.ravel() - wanted).max() < 0.025 * wanted.max()


@pytest.mark.parametrize("crowd", [9, 60])
def test_a_lone_events_kernel_is_at_most_five_times_as_wide(crowd):
    pattern = make_pattern(points([[4, 3]] * crowd + [[12, 3]]), PLOT, "km", None)
    mean = crowd ** (crowd / (crowd + 1))
    wanted = [mean / crowd] * crowd + [min(mean, 25)]
    assert relative_variances(pattern, Kernel.gaussian(0.5)) == approx(wanted, rel=1e-3)


def test_an_adaptive_kernel_has_exactly_its_own_variance():
    xy = [[4, 3]] * 9 + [[12, 3]]
    options = {"bandwidth": 0.2, "weights": [0] * 9 + [1], "cell_size": 0.04}
    found = ppgeo.adaptive_intensity(points(xy), PLOT, **options)
    variance = np.average((centres(found)[:, 0] - 12) ** 2, weights=found.values.ravel())
    assert variance == approx(0.2**2 * 9**0.9, rel=2e-3)


def test_weighted_nearest_neighbours():
    found = ppgeo.knn_intensity(points(XY), PLOT, k=6, weights=WEIGHTS, cell_size=0.1)
    places = centres(found)[::37]
    distances = spatial.distance.cdist(places, XY)
    discs = shapely.buffer(shapely.points(places), np.sort(distances)[:, 5], quad_segs=32)
    wanted = WEIGHTS[distances.argsort()[:, :6]].sum(axis=1) / shapely.area(discs & BOX)
    np.testing.assert_allclose(found.values.ravel()[::37], wanted, 0.01)


def test_a_pile_of_events_gives_its_count_over_one_cell():
    with warning("3 others within one cell.*larger k"):
        found = ppgeo.knn_intensity(points([[5.25, 3.25]] * 7), PLOT, k=3, cell_size=0.5)
    assert found.values.max() == approx(7 / 0.25)


def test_neighbours_within_a_disc_of_one_cells_area_are_reported():
    def row(length):
        return points([[5 + x, 3] for x in (0, 1e-6, length, length + 1e-6)])

    with warning("3 others within one cell.*cell_size=0.28 "):
        ppgeo.knn_intensity(row(0.28), PLOT, k=3, cell_size=0.5)
    with warning("^About .* nearly coincide.*$"):
        ppgeo.knn_intensity(row(0.285), PLOT, k=3, cell_size=0.5)


@pytest.mark.parametrize(("n", "k"), [(30, 5), (31, 6), (41_000, 200)])
def test_the_default_number_of_neighbours(n, k):
    assert ppgeo.knn_intensity(points(scattered(n)), PLOT, cell_size=1).settings["k"] == k


def voronoi_by_geos(xy, weights):
    """The mean intensity in each cell of side 1, north row first."""
    tiles = shapely.voronoi_polygons(shapely.multipoints(xy), extend_to=BOX, ordered=True)
    tiles, (y, x) = shapely.get_parts(tiles) & BOX, np.mgrid[5:-1:-1, :16]
    squares = shapely.box(x, y, x + 1, y + 1)
    return shapely.area(squares[..., None] & tiles) @ (weights / shapely.area(tiles))


def test_the_voronoi_raster_and_its_thinnings():
    options, rng = {"weights": WEIGHTS, "cell_size": 1}, np.random.default_rng(2)
    whole = ppgeo.voronoi_intensity(points(XY), PLOT, **options)
    assert whole.values == approx(voronoi_by_geos(XY, WEIGHTS))
    found = ppgeo.voronoi_intensity(
        points(XY), PLOT, retention=0.3, n_thinnings=3, rng=2, **options
    )
    runs = [
        voronoi_by_geos(XY[kept], WEIGHTS[kept] * WEIGHTS.sum() / WEIGHTS[kept].sum())
        for kept in rng.random((3, 32)) < 0.3
    ]
    assert found.values == approx(np.mean(runs, axis=0))


def test_thinnings_that_keep_nothing_give_the_mean():
    options = {"retention": 1e-9, "n_thinnings": 2, "rng": 0, "cell_size": 1}
    assert ppgeo.voronoi_intensity(points(XY), PLOT, **options).values == approx(32 / AREA)


@pytest.mark.parametrize("interpolation", ["average", "linear"])
def test_delaunay_is_equation_5_when_the_hull_is_the_window(interpolation):
    xy = np.vstack([scattered(8) * 0.8 + 0.6, [[0, 0], [16, 0], [16, 6], [0, 6]]])
    mesh = spatial.Delaunay(xy)
    areas = shapely.area(shapely.polygons(xy[mesh.simplices]))
    at_sites = 3 * WEIGHTS[:12] / np.bincount(mesh.simplices.ravel(), np.repeat(areas, 3))
    options = {"interpolation": interpolation, "weights": WEIGHTS[:12], "cell_size": 0.25}
    found = ppgeo.delaunay_intensity(points(xy), PLOT, **options)
    places = centres(found)
    corners = mesh.find_simplex(
        places[:, None] + 0.125 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    )
    whole = (corners == corners[:, :1]).all(axis=1) & (corners[:, 0] >= 0)
    wanted = at_sites[mesh.simplices[corners[whole, 0]]].mean(axis=1)
    if interpolation == "linear":
        wanted = interpolate.LinearNDInterpolator(mesh, at_sites)(places[whole])
    assert whole.mean() > 0.5
    np.testing.assert_allclose(found.values.ravel()[whole], wanted, 1e-6)


def test_delaunay_carries_the_hulls_values_outward():
    xy = np.array([[3, 1], [7, 1], [3, 3]])
    tiles = [
        (xy, [1 / 3, 1 / 3, 1 / 3]),
        ([(3, 0), (7, 0), (7, 1), (3, 1)], [0.5, 0.5, 0]),
        ([(0, 1), (3, 1), (3, 3), (0, 3)], [0.5, 0, 0.5]),
        ([(7, 1), (9.5, 6), (4.5, 6), (3, 3)], [0, 0.5, 0.5]),
        ([(0, 0), (3, 0), (3, 1), (0, 1)], [1, 0, 0]),
        ([(7, 0), (16, 0), (16, 6), (9.5, 6), (7, 1)], [0, 1, 0]),
        ([(0, 3), (3, 3), (4.5, 6), (0, 6)], [0, 0, 1]),
    ]
    shapes = [shapely.Polygon(ring) for ring, _ in tiles]
    shares = np.array([share for _, share in tiles])
    at_sites = WEIGHTS[:3] / (shapely.area(shapes) @ shares)
    options = {"weights": WEIGHTS[:3], "cell_size": 0.25}
    found = ppgeo.delaunay_intensity(points(xy), PLOT, **options)
    places = points(shapely.get_coordinates(shapely.centroid(shapes)))
    assert found.sample(places).to_numpy() == approx(shares @ at_sites)
    # Below the southern edge, the linear surface runs from one corner's value to the other's.
    linear = ppgeo.delaunay_intensity(points(xy), PLOT, interpolation="linear", **options).values
    ends = linear[-1, [0, -1]]
    assert linear[-1] == approx(np.interp(np.arange(0.125, 16, 0.25), [3, 7], ends))


def test_on_a_mesh_a_point_gives_nothing_to_itself():
    # The crowd makes the mesh cheaper than the pairs.
    xy = np.vstack([scattered(600) / 8, [[8.1, 3.3], [12.7, 1.2], [13.4, 5.1]]])
    found = AtPoints(*placed(xy), 2).others(Kernel.gaussian(0.4), np.ones(603), 0)
    assert found[-3:] == approx(0, abs=1e-9)
    np.testing.assert_allclose(found[:9], kernels(xy[:9], 0.4, xy).sum(1) - 1 / 0.32 / np.pi, 0.02)


def test_without_thinning_a_sample_is_the_tiles_own_value():
    found = ppgeo.voronoi_intensity(points(XY), PLOT, cell_size=1)
    tiles = shapely.voronoi_polygons(shapely.multipoints(XY), extend_to=BOX, ordered=True)
    areas = shapely.area(shapely.get_parts(tiles) & BOX)
    assert found.sample(points(XY)).to_numpy() == approx(1 / areas)
    assert "n_thinnings" not in found.settings


def test_three_points_are_enough_for_a_bandwidth():
    xy = np.array([[1, 1], [5, 1], [1, 3]])
    found = ppgeo.select_bandwidth(points(xy), PLOT, method="scott").value
    assert found == approx(np.diag([16 / 3, 4 / 3]) / np.cbrt(3))


def test_no_kernel_has_more_than_its_whole_mass_inside():
    xy = scattered(200) / 4 + [6, 2]
    found = AtPoints(*placed(xy), 4).mass_inside(Kernel.gaussian(0.1), 256)
    assert 1 - 1e-9 < found.min() <= found.max() <= 1


def test_a_linear_tile_that_the_window_cuts_keeps_its_plane():
    # The hole takes a corner off the one triangle, which moves its centroid.
    xy = np.array([[0, 0], [16, 0], [0, 6]])
    window = shapely.Polygon(xy) - shapely.box(1, 1, 5, 3)
    x, y = window.centroid.coords[0]
    at_sites = WEIGHTS[:3] / (window.area * np.array([1 - x / 16 - y / 6, x / 16, y / 6]))
    found = ppgeo.delaunay_intensity(
        points(xy), window, interpolation="linear", weights=WEIGHTS[:3], cell_size=0.5
    )
    shares = [1 - 8.25 / 16 - 1.25 / 6, 8.25 / 16, 1.25 / 6]
    assert found.sample(points([8.25, 1.25])).item() == approx(at_sites @ shares)


def test_points_on_a_line_beside_the_windows_centre_span_no_area():
    found = ppgeo.delaunay_intensity(points([[1, 5], [2, 4.5], [4, 3.5]]), PLOT, cell_size=1)
    assert found.values == approx(3 / AREA)


def test_k_events_in_a_cell_are_not_yet_too_many():
    triplets = np.repeat(scattered(4), 3, axis=0) + scattered(12) / 1000
    with warning("^About .* nearly coincide.*$"):
        ppgeo.knn_intensity(points(triplets), PLOT, k=3, cell_size=0.5)


@pytest.mark.parametrize(("deviation", "reach"), [(0.5, 0.5 / 50), (3, np.sqrt(AREA / 24) / 50)])
def test_a_place_is_an_event_within_a_fiftieth_of_the_kernel_or_the_spacing(deviation, reach):
    xy = np.mgrid[1:16:2, 1:6:2].reshape(2, -1).T
    surface = ppgeo.kernel_intensity(points(xy), PLOT, bandwidth=deviation, cell_size=0.5)
    pattern = make_pattern(points(xy), PLOT, "km", None)

    def known(count):
        steps = reach * np.where(np.arange(24) < count, 0.99, 1.01)
        places = pattern.xy + np.outer(steps, [1, 0])
        return np.isfinite(surface._leave_one_out_at(places, pattern.frame)).sum()

    # Two of 24 are under a tenth, which is taken for chance.
    assert [known(count) for count in (2, 3, 24)] == [0, 3, 24]


@pytest.mark.parametrize(("height", "is_flat"), [(0.9e-7, True), (1.1e-7, False)])
def test_a_rim_triangle_is_flat_under_a_ten_millionth_of_its_base(height, is_flat):
    along, across = np.array([[0.6, 0.8], [-0.8, 0.6]]) * 5
    sites = np.add([0 * along, along, 0.9 * along + height * across, across], [30, -20])
    triangles = np.array([[0, 1, 2], [0, 2, 3], [2, 1, 3]])
    neighbours = np.array([[2, 1, -1], [2, -1, 0], [-1, 1, 0]])
    kept, hull = _without_flat_rim(sites, triangles, neighbours)
    assert (len(kept), len(hull)) == ((2, 4) if is_flat else (3, 3))
