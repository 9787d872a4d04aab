import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ppgeo.quadrature.blocks import Blocks, default_cluster_distance, occupied_area
from tests.toys import scattered, strips, toy_quadrature

QUADRATURE = toy_quadrature(scattered(80))
MODEL, PLACES = strips(QUADRATURE), QUADRATURE.cell_values


def centres(blocks):
    return blocks.lattice.centres(blocks.squares)


def test_blocks_count_and_sum_like_a_histogram():
    blocks = Blocks.over(QUADRATURE, 2)
    x, y = QUADRATURE.pattern.xy.T
    truth = np.histogram2d(8 - y, x, [range(0, 9, 2), range(0, 13, 2)])[0].ravel()
    assert blocks.counts(QUADRATURE.point_cell) == pytest.approx(truth)
    assert MODEL.events_by_block(blocks).sum(axis=1) == pytest.approx(truth)
    assert MODEL.by_block(blocks, PLACES[:, 0]).sum(axis=1) == pytest.approx(
        16 * centres(blocks)[:, 0]
    )


def test_blended_blocks_keep_each_rows_place():
    blocks = Blocks.blended(QUADRATURE, 1.7)
    assert blocks.shares @ centres(blocks) == pytest.approx(PLACES)


def test_neighbours_are_those_of_a_table_of_distances_despite_gaps():
    whole = Blocks.over(QUADRATURE, 1)
    blocks = Blocks(whole.lattice, whole.squares[whole.squares % 5 > 0], None)
    apart, pairs = cdist(centres(blocks), centres(blocks)), blocks.neighbours(3)
    truth, weights = (1 + apart) * (apart <= 3), 1 + pairs.distances
    assert pairs.between_blocks(weights).toarray() == pytest.approx(truth)
    values = np.random.default_rng(0).normal(size=blocks.size)
    assert pairs.sums_of_products(values, weights) == pytest.approx(values @ truth @ values)
    around = pairs.from_surroundings(np.ones(29)).toarray()
    # Two discs of 29 squares that are one step apart share 22, at the window's edge too.
    assert set((around @ around.T)[apart == 1]) == {22}


def test_interpolation_keeps_a_plane_and_ignores_missing_blocks():
    blocks, inner = Blocks.over(QUADRATURE, 2), np.array([[3.3, 4.1], [9, 1.5]])
    assert blocks.interpolate(centres(blocks) @ [2, 1], inner) == pytest.approx(inner @ [2, 1])
    some = Blocks(blocks.lattice, blocks.squares[:6], None)
    assert some.interpolate(np.full(6, 5.0), np.array([[4, 6.2]])) == pytest.approx([5])


@pytest.mark.parametrize(("cell", "distance"), [(0.5, 0.17 * 96**0.5), (1, 3)])
def test_the_default_cluster_distance_spans_three_cells(cell, distance):
    quadrature = toy_quadrature(scattered(5), cell)
    found = default_cluster_distance(quadrature, np.ones(len(quadrature.areas)))
    assert found == pytest.approx(distance, rel=0.02)


def test_the_occupied_area_has_its_closed_form_for_a_square_and_a_bell():
    quadrature = toy_quadrature(scattered(5), 0.05)
    offsets = quadrature.cell_values - [5, 4]
    square, bell = 1.0 * (abs(offsets) < 2).all(axis=1), np.exp(-(offsets**2).sum(axis=1) / 2)
    assert occupied_area(quadrature, square) == pytest.approx(16, rel=0.02)
    # For a bell of deviation 1, A = 2π c (2 + 0.17² A).
    factor = 2 * np.pi * (1 - 0.17 * np.sqrt(2 / np.pi)) ** 2
    truth = 2 * factor / (1 - factor * 0.17**2)
    assert occupied_area(quadrature, bell) == pytest.approx(truth, rel=0.02)
