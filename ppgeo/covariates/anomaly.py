"""The outline of the ground where a comparison holds, such as a copper anomaly."""

from itertools import product
from math import sqrt

import numpy as np

from ppgeo._core.run import separate_notes, warn
from ppgeo.covariates.base import Field
from ppgeo.covariates.polygons import bounds_in
from ppgeo.io.rasters.bands import Raster
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.segments import cut_segments
from ppgeo.space.gridded import positions_on
from ppgeo.space.window import Window

# The search beyond the window starts at this share of its diameter, and widens by this factor, at
# most so many times. That takes it from a single place to the width of a continent.
_FIRST_MARGIN, _WIDER, _MOST_ROUNDS = 0.1, 8, 10
# Cells of the mesh that finds an outline, and the most that finer rasters may ask for.
_CELLS, _MOST_CELLS = 1e6, 16e6
# Each halving brings a point on the outline twice as near to it.
_HALVINGS = 7
# About so many places beside features are tried, but from 2 to 32 along the side of a cell.
_MARKS = 60_000
_BLOCK = 2048


def outline_of(condition: Field, window: Window) -> Array:
    """Segments, (m, 4), around the ground where it holds, as far out as the window needs."""
    frame = window.frame
    probes = (coarse := window.mesh(window.mesh_side / 30)).centres(np.arange(coarse.size))
    margin, found = _FIRST_MARGIN * window.diameter, [np.empty((0, 4))]
    for _ in range(_MOST_ROUNDS):
        box = window.grown_box(margin)
        if condition.pixels is not None:
            edges, is_all = _cell_edges(condition, condition.pixels, box)
            found = [frame.project_segments(edges, condition.crs)]
        else:
            # The finer mesh of an earlier round may have seen specks that this one misses.
            found, is_all = [*found, np.tile(_rim_points(condition, box), 2)], False
        if len(segments := np.vstack(found)):
            needed = frame.geometry.distance_to_segments(probes, segments).max() + coarse.cell
            if needed <= margin:
                break
            margin = needed
        elif frame.crs is not None and margin > frame.length("margin", "2000 km"):
            break
        else:
            margin *= _WIDER
        if is_all or (box.bounds == window.bounds):
            break
    return segments


def _cell_edges(condition: Field, raster: Raster, box: Window) -> tuple[Array, bool]:
    """The sides of the cells near the `box` that part ground where it holds from other ground.

    They are rows (x0, y0, x1, y1) in the raster's CRS. It also says whether all cells were read.
    """
    west, south, east, north = bounds_in(raster.crs, box)
    lattice = np.meshgrid(np.linspace(west, east, 41), np.linspace(south, north, 41))
    pixels, size = positions_on(raster, np.reshape(lattice, (2, -1)).T), raster.shape[::-1]
    # Over a global raster's seam, the lattice comes only within a step of its sides.
    slack = np.ptp(pixels, axis=0) / 20 + 1 if raster.edges is None else np.inf
    low, high = np.clip([pixels.min(axis=0) - slack, pixels.max(axis=0) + slack], 0, size).astype(
        int
    )
    found = [np.empty((0, 4))]
    with condition.reader(box.frame.unit) as read, separate_notes():
        for left, top in product(*map(range, low, high, [_BLOCK] * 2)):
            right, bottom = np.minimum([left + _BLOCK, top + _BLOCK], high)
            rows, columns = slice(top, bottom), slice(left, right)
            # A side on a block's rim may lie within the anomaly, where it does no harm.
            holds = np.pad(read(rows, columns) == 1, 1)
            for changes, run in (
                (np.diff(holds[1:-1]), (0, 1)),
                (np.diff(holds[:, 1:-1], axis=0), (1, 0)),
            ):
                start = np.argwhere(changes)[:, ::-1] + [left, top]
                found.append(
                    np.hstack([raster.coordinates(start), raster.coordinates(start + run)])
                )
    return np.vstack(found), not low.any() and tuple(high) == size


def _rim_points(condition: Field, box: Window) -> Array:
    """Places, (m, 2), at most a cell apart along the rim of the ground where it holds.

    Each is found by bisection, between the centres of a mesh or from one of the condition's
    `landmarks`, which lead to thin polygons and belts, and to specks around single points.
    """
    usual, least = (box.mesh_side / sqrt(cells) for cells in (_CELLS, _MOST_CELLS))
    pixel = condition.resolution(box) or usual
    if pixel < least and box.width < 2 * box.whole.diameter:
        warn(f"The pixels of {condition.name} are too fine to be searched in full for a distance.")
    mesh: Mesh = box.mesh(float(np.clip(pixel, least, usual)))
    with separate_notes():
        lookup = condition.lookup(box)
        cells = np.array_split(np.arange(mesh.size), mesh.size // int(_CELLS) + 1)
        holds = np.concatenate([lookup(mesh.centres(each)) == 1 for each in cells])
        grid, inner, outer = holds.reshape(mesh.shape), [], []
        for axis, step in (0, mesh.shape[1]), (1, 1):
            first = np.ravel_multi_index(np.nonzero(np.diff(grid, axis=axis)), mesh.shape)
            inner.append(mesh.centres(np.where(holds[first], first, first + step)))
            outer.append(mesh.centres(np.where(holds[first], first + step, first)))
        marks = _marks(condition.landmarks(box), box, mesh.cell)
        marks = marks[~holds[mesh.index(marks)]]
        for way in np.exp(1j * np.pi * (np.arange(8) / 4 + 0.1)) if len(marks) else ():
            step = mesh.cell * np.array([way.real, way.imag])
            near = marks + step / 1e4
            inner.append(near[lookup(near) == 1])
            outer.append(inner[-1] + step)
        inside, outside = np.vstack(inner), np.vstack(outer)
        for _ in range(_HALVINGS if len(inside) else 0):
            is_in = (lookup(middle := (inside + outside) / 2) == 1)[:, None]
            inside, outside = np.where(is_in, middle, inside), np.where(is_in, outside, middle)
    return inside


def _marks(segments: Array, box: Window, cell: float) -> Array:
    """Places, (n, 2), along those of the `segments` that lie in the box."""
    segments = segments[box.meets(segments)]
    step = np.clip(
        np.hypot(*(segments[:, 2:] - segments[:, :2]).T).sum() / _MARKS, cell / 32, cell / 2
    )
    # One segment may be far longer than a box around a single place.
    for side in np.geomspace(max(np.ptp(segments), step), step, 6) if len(segments) else ():
        segments = cut_segments(segments, side)
        segments = segments[box.meets(segments)]
    return segments[:, :2]
