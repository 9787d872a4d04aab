import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ppgeo.numerics import mesh as module
from ppgeo.numerics import ranks_within
from ppgeo.numerics.mesh import Mesh, block_sum

MESH = Mesh(-3, 7, 0.5, (4, 6))


def test_a_mesh_covers_its_bounds_with_the_fewest_cells():
    assert Mesh.covering((-3, 5.2, -0.4, 7), 0.5) == MESH
    assert MESH.bounds == (-3, 5, 0, 7)
    assert MESH.size == 24
    assert Mesh.covering((2, 3, 2, 3), 0.5).shape == (1, 1)


def test_rounding_adds_no_cell_but_a_real_overhang_does():
    assert Mesh.covering((0, 0, 3 * 0.1, 0.200001), 0.1).shape == (3, 3)


def test_a_refined_mesh_covers_the_same_ground():
    assert MESH.refined(4) == Mesh(-3, 7, 0.125, (16, 24))


def test_points_find_their_cells():
    xy = np.array([[-2.9, 6.9], [-0.75, 5.9], [-1.5, 6.5], [9, 6.4], [-9, -9], [-2.2, 99]])
    assert_allclose(MESH.pixels(xy[1]), (4.5, 2.2))
    assert_array_equal(MESH.row_column(xy), [[0, 2, 1, 1, 3, 0], [0, 4, 3, 5, 0, 1]])
    assert_array_equal(MESH.index(xy), [0, 16, 9, 11, 18, 1])
    assert_allclose(MESH.centres(np.array([0, 16])), [[-2.75, 6.75], [-0.75, 5.75]])


@pytest.mark.parametrize("shape", [(4, 6), (5, 3), (2, 2), (1, 5), (5, 1), (1, 1)])
def test_binning_and_interpolation_use_tent_functions(shape, monkeypatch):
    monkeypatch.setattr(module, "CHUNK", 16)
    mesh, rng = Mesh(-3, 7, 0.5, shape), np.random.default_rng(0)
    xy, weights = rng.uniform((-3.5, 4), (0.5, 7.5), (65, 2)), rng.random(65)
    x, y = -2.75 + 0.5 * np.arange(shape[1]), 6.75 - 0.5 * np.arange(shape[0])
    across = np.maximum(1 - abs(xy[:, :1].clip(x[0], x[-1]) - x) / 0.5, 0)
    down = np.maximum(1 - abs(xy[:, 1:].clip(y[-1], y[0]) - y) / 0.5, 0)
    tents, values = down[:, :, None] * across[:, None, :], rng.normal(size=shape)
    assert_allclose(mesh.spread(xy), tents.sum(axis=0), atol=1e-12)
    assert_allclose(mesh.spread(xy, weights), np.tensordot(weights, tents, 1), atol=1e-12)
    assert_allclose(mesh.interpolate(values, xy), np.tensordot(tents, values), atol=1e-12)


def test_block_sums():
    values = np.random.default_rng(0).random((6, 12))
    wanted = [[values[r : r + 3, c : c + 3].sum() for c in (0, 3, 6, 9)] for r in (0, 3)]
    assert_allclose(block_sum(values, 3), wanted)


def test_ranks_start_again_in_each_run():
    assert_array_equal(ranks_within(np.array([3, 0, 1, 2])), [0, 1, 2, 0, 0, 1])
