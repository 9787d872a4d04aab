"""Exact integrals of polygons over the cells of a mesh.

By Green's theorem an edge adds to its own cell and to every cell west of it, so one running sum
along each row integrates any number of polygons. Edges are rows (x0, y0, x1, y1) with the inside
on their left.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ppgeo.numerics import Array, ranks_within
from ppgeo.numerics.mesh import CHUNK, Mesh

# Shares below this are rounding error of the running sum.
_NOISE = 1e-10


class Pieces(NamedTuple):
    """Parts of edges, each within one cell or off the mesh, from (x0, y0) to (x1, y1).

    `edge` is the row of the edge that each is cut from. x and y are fractional columns and rows.
    """

    edge: Array
    x0: Array
    x1: Array
    y0: Array
    y1: Array


def _split(a0: Array, a1: Array, b0: Array, b1: Array, count: int) -> tuple[Array, ...]:
    """Cut edges wherever coordinate a passes a whole number from 0 to `count`.

    Returns each piece's edge, and its own a0, a1, b0 and b1. What lies below 0 or above `count`
    stays in one piece, so a long edge off the mesh costs nothing.
    """
    low = np.clip(np.floor(np.minimum(a0, a1)), -1, count)
    high = np.clip(np.ceil(np.maximum(a0, a1)), 0, count + 1)
    pieces = np.maximum(high - low, 1).astype(np.intp)
    parent = np.repeat(np.arange(len(a0)), pieces)
    floor = low[parent] + ranks_within(pieces)
    ceiling = np.where(floor >= count, np.inf, floor + 1)
    floor[floor < 0] = -np.inf
    slope = np.divide(b1 - b0, a1 - a0, out=np.zeros(len(a0)), where=pieces > 1)[parent]
    a0, a1 = a0[parent], a1[parent]
    start, end = np.clip(a0, floor, ceiling), np.clip(a1, floor, ceiling)
    return parent, start, end, b0[parent] + slope * (start - a0), b1[parent] + slope * (end - a1)


def cell_pieces(mesh: Mesh, edges: Array) -> Iterator[Pieces]:
    """Edges (n, 4) in map coordinates, cut at the borders of cells, in batches."""
    for first in range(0, len(edges), CHUNK):
        batch = edges[first : first + CHUNK]
        (x0, y0), (x1, y1) = mesh.pixels(batch[:, :2]), mesh.pixels(batch[:, 2:])
        outer, x0, x1, y0, y1 = _split(x0, x1, y0, y1, mesh.shape[1])
        inner, y0, y1, x0, x1 = _split(y0, y1, x0, x1, mesh.shape[0])
        yield Pieces(first + outer[inner], x0, x1, y0, y1)


def _clipped_pieces(mesh: Mesh, edges: Array) -> Iterator[tuple[Array, ...]]:
    """`cell_pieces` with their columns kept on the mesh, and each one's row and northward rise.

    A piece east of the mesh moves to its east border, where it still adds to the whole row. A piece
    north or south of the mesh gets a rise of 0.
    """
    rows, columns = mesh.shape
    for edge, x0, x1, y0, y1 in cell_pieces(mesh, edges):
        middle = (y0 + y1) / 2
        # Rows count southward, which flips the orientation.
        rise = np.where((middle > 0) & (middle < rows), y0 - y1, 0)
        row = np.clip(middle, 0, rows - 1).astype(np.intp)
        yield edge, np.clip(x0, 0, columns), np.clip(x1, 0, columns), y0, y1, row, rise


def integrate(mesh: Mesh, edges: Array, planes: Array | None = None) -> Array:
    """Mean over each cell (rows, columns) of a function f that is 0 outside the polygons.

    Inside, it is 1, or what `planes` gives for each edge's polygon: a column of constants, or three
    columns (a, b, c) for a + b x + c y in map coordinates. Overlapping polygons add up.

    Each piece of an edge adds the integral of f over the strip between it and the mesh's west
    border, with the sign of its rise. Lengths are in cells. Let the piece run from u0 to u1 across
    its cell and from row y0 to y1, and let f = level + b × column + c × (row − the piece's middle
    row). Then it adds

        rise × [(level + b × column) (u0 + u1) / 2
                + b (u0² + u0 u1 + u1²) / 6 + c (y1 − y0) (u1 − u0) / 12]

    to its own cell, and rise × [level + b (k + 1/2)] to each column k west of it.
    """
    rows, columns = mesh.shape
    sloped = planes is not None and planes.shape[1] == 3
    # The extra column takes the pieces on the east border.
    own, westward = np.zeros((2, rows, columns + 1))
    westward_slope = np.zeros((rows, columns + 1)) if sloped else own
    for edge, x0, x1, y0, y1, row, rise in _clipped_pieces(mesh, edges):
        column = ((x0 + x1) / 2).astype(np.intp)
        index = row * (columns + 1) + column
        u0, u1 = x0 - column, x1 - column
        level = 1.0 if planes is None else planes[edge, 0]
        if planes is not None and sloped:
            b, c = planes[edge, 1], planes[edge, 2]
            level = level + b * mesh.west + c * (mesh.north - (y0 + y1) / 2 * mesh.cell)
            b, c = b * mesh.cell, -c * mesh.cell
            curved = b * (u0 * u0 + u0 * u1 + u1 * u1) / 6 + c * (y1 - y0) * (u1 - u0) / 12
            np.add.at(own.reshape(-1), index, rise * (b * column * (u0 + u1) / 2 + curved))
            np.add.at(westward_slope.reshape(-1), index, rise * b)
        np.add.at(own.reshape(-1), index, rise * level * (u0 + u1) / 2)
        np.add.at(westward.reshape(-1), index, rise * level)
    total = own[:, :-1] + _sum_from_east(westward)
    if sloped:
        total += _sum_from_east(westward_slope) * (np.arange(columns) + 0.5)
    return total


def _sum_from_east(values: Array) -> Array:
    """For each column but the last, the sum of the columns east of it."""
    return np.cumsum(values[:, :0:-1], axis=1)[:, ::-1]


def covered_share(mesh: Mesh, edges: Array) -> Array:
    """The share of each cell (rows, columns) inside polygons that do not overlap, from 0 to 1."""
    share = integrate(mesh, edges)
    share[share < _NOISE] = 0
    share[share > 1 - _NOISE] = 1
    return share


def shares_by_label(mesh: Mesh, edges: Array, labels: Array) -> tuple[Array, Array, Array]:
    """(label, cell, share of the cell) wherever an edge with that label passes through a cell.

    `labels` has a whole number from 0 up for each edge, and the edges of a label form closed rings.
    Cells are flat indices. One that no edge touches is wholly in or out, and is left out, except
    that edges off the mesh may list cells on its border.
    """
    rows, columns = mesh.shape
    keys, rises, owns = [], [], []
    for edge, x0, x1, _, _, row, rise in _clipped_pieces(mesh, edges):
        x = (x0 + x1) / 2
        keys.append((labels[edge] * rows + row) * (columns + 1) + x.astype(np.int64))
        rises.append(rise)
        owns.append(rise * (x % 1))
    key, slot = np.unique(np.concatenate(keys), return_inverse=True)
    # A label's rises cancel along each row, so what lies east is minus what lies here and west.
    shares = np.bincount(slot, np.concatenate(owns)) - np.cumsum(
        np.bincount(slot, np.concatenate(rises))
    )
    label, row, column = np.unravel_index(key, (labels.max() + 1, rows, columns + 1))
    on = column < columns
    return label[on], (row * columns + column)[on], shares[on]
