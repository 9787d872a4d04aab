"""Cells cut along the boundaries of polygon covariates, so that each class has its exact area."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from ppgeo._core.run import separate_notes
from ppgeo.covariates.base import Field, Lookup
from ppgeo.numerics import Array
from ppgeo.numerics.coverage import shares_by_label
from ppgeo.numerics.mesh import Mesh
from ppgeo.space import shapes
from ppgeo.space.window import Window

# A smaller share of a cell is rounding error between two drawings of one boundary.
_SLIVER = 1e-6


class Pieces(NamedTuple):
    """In order of `cells`: each piece's mesh cell, its share of it, and its covariate values."""

    cells: Array
    shares: Array
    values: Array


class Faces(NamedTuple):
    """The polygons that the covariates in these `columns` cut the window into.

    Each of their `edges` belongs to a `kind` of face, and `kinds` has the values of each kind.
    """

    columns: list[int]
    edges: Array
    kind: Array
    kinds: Array


def polygon_faces(window: Window, covariates: list[Field], lookups: list[Lookup]) -> Faces | None:
    """The faces between the boundaries of all polygon covariates, if there are any."""
    drawn = {
        i: each.boundaries(window) for i, each in enumerate(covariates) if each.has_exact_areas
    }
    if not any(map(len, drawn.values())):
        return None
    faces, inner = _faces(window, np.concatenate(list(drawn.values())))
    with separate_notes():
        at_faces = np.column_stack([lookups[column](inner) for column in drawn])
    # Infinity stands for "unknown" here, because NaN equals nothing.
    kinds, kind = np.unique(np.nan_to_num(at_faces, nan=np.inf), axis=0, return_inverse=True)
    edges, face = shapes.polygon_edges(faces)
    return Faces(list(drawn), edges, kind.ravel()[face], kinds)


def cut_cells(mesh: Mesh, whole: Pieces, faces: Faces | None) -> Pieces:
    """From one row for each cell to one for each kind of face in it.

    Each kind's share of each cell is exact. The other covariates keep the whole cell's values.
    """
    if faces is None:
        return whole
    # Only the mesh's rows that hold these cells are cut.
    width = mesh.shape[1]
    top, bottom = whole.cells[[0, -1]] // width
    strip = Mesh(mesh.west, mesh.north - top * mesh.cell, mesh.cell, (bottom - top + 1, width))
    y, (_, south, _, north) = faces.edges[:, 1::2], strip.bounds
    near = (y.max(axis=1) >= south) & (y.min(axis=1) <= north)
    if not near.any():
        return whole
    label, cells, shares = shares_by_label(strip, faces.edges[near], faces.kind[near])
    cells += top * width
    row = np.minimum(np.searchsorted(whole.cells, cells), len(whole.cells) - 1)
    real = (shares > _SLIVER) & (whole.cells[row] == cells)
    return _with_pieces(whole, row[real], shares[real], faces.kinds[label[real]], faces.columns)


def _with_pieces(
    whole: Pieces, row: Array, shares: Array, at_pieces: Array, columns: list[int]
) -> Pieces:
    """`whole`, with pieces in the place of the `row` that each is a part of.

    `at_pieces`, (pieces, len(columns)), has their values in these `columns`. A cell is cut only if
    its pieces fill it and one agrees with the lookup at its centre. So a boundary that a
    projection tore open does no worse than the lookup alone.
    """
    count = len(whole.cells)
    at_centres = np.nan_to_num(whole.values[row][:, columns], nan=np.inf)
    total = np.bincount(row, shares, count)
    is_cut = abs(total - whole.shares) < 100 * _SLIVER
    agrees = np.bincount(row, (at_pieces == at_centres).all(axis=1), count) > 0
    is_cut &= (total > 0) & (agrees | (whole.shares < 1))
    row, shares, at_pieces = (each[is_cut[row]] for each in (row, shares, at_pieces))
    values = whole.values[row]
    values[:, columns] = np.where(np.isinf(at_pieces), np.nan, at_pieces)
    parts = Pieces(whole.cells[row], shares * whole.shares[row] / total[row], values)
    joined = [np.concatenate([old[~is_cut], new]) for old, new in zip(whole, parts, strict=True)]
    order = np.argsort(joined[0], kind="stable")
    return Pieces(*(each[order] for each in joined))


def _faces(window: Window, lines: Array) -> tuple[Array, Array]:
    """The polygons that the lines cut the window into, and a place inside each."""
    outline = shapely.get_rings(shapes.polygons_of(window.polygon)[0])
    noded = shapely.union_all(_drawn_once(np.concatenate([lines, outline])))
    faces = shapes.polygons_of(shapely.polygonize([noded]))[0]
    inner = shapely.get_coordinates(shapely.point_on_surface(faces))
    inside = shapely.intersects_xy(window.polygon, *inner.T)
    return faces[inside], inner[inside]


def _drawn_once(lines: Array) -> Array:
    """Neighbours in a map each draw their common boundary, which makes noding five times slower."""
    segments, line = shapes.line_segments(lines)
    x0, y0, x1, y1 = segments.T
    is_backward = (x1 < x0) | ((x1 == x0) & (y1 < y0))
    undirected = np.where(is_backward[:, None], np.roll(segments, 2, axis=1), segments)
    kept = np.flatnonzero(~pd.DataFrame(undirected).duplicated())
    ends_run = np.append((np.diff(kept) > 1) | (np.diff(line[kept]) > 0), True)
    # Every segment gives its start, and the last of a run its end too.
    is_vertex = np.column_stack([np.ones(len(kept), bool), ends_run])
    run = np.repeat(np.cumsum(ends_run) - ends_run, 1 + ends_run)
    return shapely.linestrings(segments[kept].reshape(-1, 2, 2)[is_vertex], indices=run)
