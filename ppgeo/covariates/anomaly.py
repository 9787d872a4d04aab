"""Distance to the ground where a comparison holds, such as a copper anomaly."""

from collections.abc import Iterator
from math import sqrt

import numpy as np
import shapely

from ppgeo._core.run import separate_notes, warn
from ppgeo.covariates.base import Covariate, Field, Lookup
from ppgeo.covariates.changing import ChangingField
from ppgeo.covariates.polygons import bounds_in
from ppgeo.errors import InputError
from ppgeo.io.rasters.bands import Raster
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.space.gridded import positions_on
from ppgeo.space.pattern import Pattern
from ppgeo.space.window import Window

# The search beyond the window starts at this share of its diameter, and widens by this factor, at
# most so many times. That takes it from a single place to the width of a continent.
_FIRST_MARGIN, _WIDER, _MOST_ROUNDS = 0.1, 8, 10
# Cells of the mesh that finds an outline, and the most that finer rasters may ask for.
_CELLS, _MOST_CELLS = 1e6, 16e6
# Each halving brings a point on the outline twice as near to it.
_HALVINGS = 7
_BLOCK = 2048


class DistanceToAnomaly(Field):
    """It is 0 where its one part holds, and unknown where that is."""

    def __init__(self, condition: Covariate, name: str | None) -> None:
        if not (isinstance(condition, Field) and condition.is_condition):
            raise InputError(
                f"{condition.name} has a value everywhere, so there is no distance to it. Say "
                "where it counts, as in distance_to(copper > 200) or distance_to(rock == 'basalt')."
            )
        if isinstance(condition, ChangingField):
            raise InputError(f"{condition.name} changes in time. For a distance, pick one date.")
        super().__init__(name or f"distance to {condition.name}", condition.crs)
        self.parts, self.sources, self.flat_for = (
            (condition,),
            condition.sources,
            condition.flat_for,
        )
        self.fingerprints = condition.fingerprints
        self.facts = {"Kind": f"Distance to the ground where {condition.name}"}
        self.recipe = (
            *condition.recipe,
            f"The layer {self.name} is the distance to the ground where {condition.name}.",
        )

    def made_as(self, unit: str) -> str:
        return f"distance to {self.parts[0].made_as(unit)}"

    def value_unit(self, length_unit: str) -> str:
        return length_unit

    @property
    def plateaus(self) -> tuple[float, ...]:
        return (0.0,)

    def share_made_from(self, pattern: Pattern) -> float:
        return self.parts[0].share_made_from(pattern)

    def warn_at_events(self, window: Window, xy: Array) -> None:
        self.parts[0].warn_at_events(window, xy)

    def raw_lookup(self, window: Window) -> Lookup:
        holds, segments = self.parts[0].lookup(window), self._outline(window)

        def distances(xy: Array) -> Array:
            result = 1 - holds(xy)
            outside = result == 1
            if len(segments):
                result[outside] = window.frame.geometry.distance_to_segments(xy[outside], segments)
            elif outside.any():
                raise InputError(
                    f"{self.parts[0].name} holds nowhere in or around the window, so there is no "
                    "distance to it. Check the threshold and its unit."
                )
            return result

        return distances

    def _outline(self, window: Window) -> Array:
        """Segments, (m, 4), around all the ground that is nearest to some place in the window."""
        (condition,), frame = self.parts, window.frame
        probes = (coarse := window.mesh(window.mesh_side / 30)).centres(np.arange(coarse.size))
        margin, found = _FIRST_MARGIN * window.diameter, [np.empty((0, 4))]
        for _ in range(_MOST_ROUNDS):
            box = window.grown_box(margin)
            if condition.pixels is not None:
                edges, is_all = _cell_edges(condition, condition.pixels, box)
                found = [frame.project_segments(edges, self.crs)]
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
        for top, left in _corners(low, high):
            rows, columns = (
                slice(top, min(top + _BLOCK, high[1])),
                slice(left, min(left + _BLOCK, high[0])),
            )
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


def _corners(low: Array, high: Array) -> Iterator[tuple[int, int]]:
    for top in range(low[1], high[1], _BLOCK):
        yield from ((top, left) for left in range(low[0], high[0], _BLOCK))


def _rim_points(condition: Field, box: Window) -> Array:
    """Places, (m, 2), at most a cell apart along the rim of the ground where it holds.

    Each is found by bisection, between the centres of a mesh or from one of the condition's
    `boundaries`, which lead to thin polygons and to specks around single stations.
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
        lines = shapely.clip_by_rect(condition.boundaries(box), *box.bounds)
        marks = shapely.get_coordinates(shapely.segmentize(lines, mesh.cell / 2))
        for way in np.exp(1j * np.pi * (np.arange(8) / 4 + 0.1)):
            step = mesh.cell * np.array([way.real, way.imag])
            inner.append(
                seeds := (near := marks + step / 1e4)[lookup(near) == 1] if len(marks) else marks
            )
            outer.append(seeds + step)
        inside, outside = np.vstack(inner), np.vstack(outer)
        for _ in range(_HALVINGS if len(inside) else 0):
            is_in = (lookup(middle := (inside + outside) / 2) == 1)[:, None]
            inside, outside = np.where(is_in, middle, inside), np.where(is_in, outside, middle)
    return inside
