"""Against the areas and centroids of shapely's intersections with each cell."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from shapely.geometry.polygon import orient

from ppgeo.numerics import coverage
from ppgeo.numerics.mesh import Mesh

MESH = Mesh(-3, 7, 0.7, (5, 8))
ROW, COLUMN = np.indices(MESH.shape)
CELLS = shapely.box(-3 + 0.7 * COLUMN, 6.3 - 0.7 * ROW, -2.3 + 0.7 * COLUMN, 7 - 0.7 * ROW)
SHAPES = {
    "holed": shapely.Polygon(
        [(-2.8, 3.7), (2.3, 4.1), (1.1, 5.2), (2.2, 6.9), (-2.1, 6.4)],
        [[(-1.5, 4.6), (0.2, 4.9), (-0.9, 5.9)]],
    ),
    "overhanging": shapely.Polygon([(-6, 5.1), (0.3, 1), (7, 5.9), (-0.4, 5.2), (-1, 11)]),
    "around": shapely.box(-9, -9, 20, 30),
    "upright": shapely.box(-1.9, 4.3, 1.4, 6.1),
    "in one cell": shapely.Polygon([(0, 5), (0.4, 5.1), (0.1, 5.5)]),
}


def edges_of(polygon):
    rings = map(shapely.get_coordinates, shapely.get_rings(orient(polygon)))
    return np.vstack([np.hstack([ring[:-1], ring[1:]]) for ring in rings])


def cell_means(polygon, a=1, b=0, c=0):
    parts, means = shapely.intersection(CELLS, polygon), np.zeros(MESH.shape)
    some = shapely.area(parts) > 0
    x, y = shapely.get_coordinates(shapely.centroid(parts[some])).T
    means[some] = shapely.area(parts[some]) * (a + b * x + c * y) / 0.7**2
    return means


def all_edges():
    edges = [edges_of(shape) for shape in SHAPES.values()]
    return np.vstack(edges), np.repeat(np.arange(len(edges)), [len(each) for each in edges])


@pytest.fixture(autouse=True)
def several_batches(monkeypatch):
    monkeypatch.setattr(coverage, "CHUNK", 5)


@pytest.mark.parametrize("name", SHAPES)
def test_shares_are_exact(name):
    share, wanted = coverage.covered_share(MESH, edges_of(SHAPES[name])), cell_means(SHAPES[name])
    assert_allclose(share, wanted, atol=1e-12)
    assert_array_equal(share == 0, wanted == 0)
    assert_array_equal(share == 1, shapely.contains(SHAPES[name], CELLS))


@pytest.mark.parametrize(("width", "kept"), [(1e-9, 1e-9), (1e-11, 0)])
def test_only_rounding_error_is_cleared(width, kept):
    edges = edges_of(shapely.box(1 - width, 0, 2 - width, 1))
    share = coverage.covered_share(Mesh(0, 1, 1, (1, 2)), edges)
    assert_allclose(share, [[kept, 1 - kept]], rtol=0, atol=1e-14)


@pytest.mark.parametrize("terms", [1, 3])
def test_planes_over_overlapping_polygons_add_up(terms):
    (edges, owner), planes = all_edges(), np.random.default_rng(0).normal(size=(5, terms))
    wanted = sum(cell_means(s, *plane) for s, plane in zip(SHAPES.values(), planes, strict=True))
    assert_allclose(coverage.integrate(MESH, edges, planes[owner]), wanted, atol=1e-11)


def test_each_label_has_its_share_of_the_cells_that_it_cuts():
    label, cell, share = coverage.shares_by_label(MESH, *all_edges())
    wanted = np.array([cell_means(shape).ravel() for shape in SHAPES.values()])
    assert_allclose(share, wanted[label, cell], atol=1e-12)
    wanted[label, cell] = 0
    assert_allclose(wanted, wanted.round(), atol=1e-12)


def test_an_edge_is_cut_at_the_borders_on_the_mesh_and_nowhere_else():
    # In cells, the edges run from (-3, 0.25) to (5, 2.25) and from (1.5, 9) to (1.5, -4).
    edges = np.array([[4, 19.5, 20, 15.5], [13, 2, 13, 28]])
    (pieces,) = coverage.cell_pieces(Mesh(10, 20, 2, (2, 3)), edges)
    wanted = [
        (0, -3, 0, 0.25, 1),
        (0, 0, 1, 1, 1.25),
        (0, 1, 2, 1.25, 1.5),
        (0, 2, 3, 1.5, 1.75),
        (0, 3, 4, 1.75, 2),
        (0, 4, 5, 2, 2.25),
        (1, 1.5, 1.5, 0, -4),
        (1, 1.5, 1.5, 1, 0),
        (1, 1.5, 1.5, 2, 1),
        (1, 1.5, 1.5, 9, 2),
    ]
    assert_allclose(np.column_stack(pieces), wanted)


def test_an_edge_alone_in_the_last_batch_is_not_lost():
    edges = np.tile([*MESH.centres(np.array([0]))[0]] * 2, (6, 1))
    parents = [pieces[0] for pieces in coverage.cell_pieces(MESH, edges)]
    assert_array_equal(np.concatenate(parents), np.arange(6))
