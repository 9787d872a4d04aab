"""The surveyed area, in the working plane."""

import threading
from collections.abc import Callable
from functools import cached_property
from math import ceil, floor, hypot, sqrt

import numpy as np
import shapely
from pyproj import CRS

from ppgeo.crs.conversion import convert_shapes
from ppgeo.numerics import Array, Bounds
from ppgeo.numerics.coverage import cell_pieces, covered_share
from ppgeo.numerics.geometry import PLANE
from ppgeo.numerics.mesh import CHUNK, Mesh
from ppgeo.numerics.set_covariance import SetCovariance
from ppgeo.space.frame import Frame
from ppgeo.space.shapes import polygon_edges, polygons_of

_OUTSIDE, _INSIDE, _CROSSED = 0, 1, 2
# Fewer points are tested one by one, which spares building the table of cells.
_POINTS_WORTH_A_LOOKUP = 20_000
# GEOS builds a prepared polygon's index during queries, which two threads must not do at once.
_ONE_QUERY_AT_A_TIME = threading.Lock()


class Window:
    """The window W. All lengths are in `frame.unit`, and all places in the plane of `frame`.

    Attributes
    ----------
    polygon : shapely geometry
        Valid, with any holes and islands.
    source_crs : pyproj.CRS or None
        The CRS that the user gave it in.
    area : float
        |W|.
    bounds, width, height, diameter
        Those of its bounding box. The diameter is the box's diagonal.
    tolerance : float
        How far outside a point may lie and still count as on the boundary.
    """

    def __init__(
        self,
        polygon: shapely.Geometry,
        frame: Frame,
        source_crs: CRS | None = None,
        tolerance: float = 0.0,
    ) -> None:
        """A difference of 1e-9 of the window's diameter or area is put down to rounding."""
        self.polygon, self.frame, self.source_crs = polygon, frame, source_crs
        self.area: float = polygon.area
        self.bounds: Bounds = polygon.bounds
        self.width, self.height = self.bounds[2] - self.bounds[0], self.bounds[3] - self.bounds[1]
        self.diameter = hypot(self.width, self.height)
        self.tolerance = max(tolerance, 1e-9 * self.diameter)
        self.is_rectangle = self.area > self.width * self.height * (1 - 1e-9)
        self._whole: Window | None = None
        shapely.prepare(polygon)

    def part(self, polygon: shapely.Geometry) -> "Window":
        """Another polygon in the same plane, which remembers the user's window as `whole`."""
        part = type(self)(polygon, self.frame, self.source_crs, self.tolerance)
        part._whole = self.whole
        return part

    @property
    def whole(self) -> "Window":
        """The user's window, which this one may have been cut or grown from."""
        return self._whole or self

    def grown_box(self, margin: float) -> "Window":
        """Its bounding box and a `margin` around that, as a `part`."""
        return self.part(shapely.box(*np.add(self.bounds, margin * np.array([-1, -1, 1, 1]))))

    @property
    def is_flat(self) -> bool:
        return self.frame.geometry == PLANE

    @property
    def mesh_side(self) -> float:
        """The side of a square whose cells cost as much to transform as those of its `mesh`."""
        return sqrt(self.width * self.height)

    @property
    def perimeter(self) -> float:
        return float(self.polygon.length)

    @property
    def probes(self) -> Array:
        """Places, (n, 2), that together show the scale of another map over the window."""
        return np.zeros((1, 2))

    def outline(self, crs: CRS | None) -> shapely.Geometry | None:
        """The polygon in `crs`, if that can show it. A vertex every 1/500 lets its edges bend."""
        frame = self.frame
        return convert_shapes(
            frame.in_crs(self.polygon), frame.crs, crs, self.diameter / frame.scale / 500
        )

    @cached_property
    def edges(self) -> Array:
        """Rows (x0, y0, x1, y1), with the inside on their left."""
        return polygon_edges(self.polygon)[0]

    @cached_property
    def set_covariance(self) -> SetCovariance:
        """Only a flat map has one."""
        cell = None if self.is_rectangle else self.default_cell
        return SetCovariance(self.edges, self.bounds, self.area, cell)

    @property
    def is_narrow(self) -> bool:
        """Whether it is a corridor, or small plots, whose √area overstates the room in it."""
        return self.is_flat and self.set_covariance.is_narrow

    @property
    def default_cell(self) -> float:
        """The side that gives 512 cells along the longer side, or 40,000 in W if that is finer.

        To bound the memory, it is never so small that the bounding box holds over 4 million cells
        or its diagonal over 100,000.
        """
        cell = min(max(self.width, self.height) / 512, sqrt(self.area / 40_000))
        return max(cell, sqrt(self.width * self.height / 4e6), self.diameter / 1e5)

    def mesh(self, cell: float, margin: float = 0.0) -> Mesh:
        """Cells of this side over its bounds and a `margin` around them."""
        return Mesh.covering(self.bounds, cell, margin)

    def mesh_through(self, corner: Array, cell: float) -> Mesh | None:
        """The `mesh` whose cells, if it went on, would have a corner at this place; if any can."""
        (x, y), (west, south, east, north) = corner, self.bounds
        # The 1e-7 keeps rounding from adding a column or a row.
        west = x + cell * floor((west - x) / cell + 1e-7)
        north = y + cell * ceil((north - y) / cell - 1e-7)
        return Mesh.covering((west, south, east, north), cell)

    def share(self, mesh: Mesh) -> Array:
        """The exact fraction of each cell that lies in the window, (rows, columns)."""
        return covered_share(mesh, self.edges)

    @cached_property
    def _lookup(self) -> tuple[Mesh, Array]:
        """Which cells are inside, outside or crossed, so that few points need an exact test."""
        cell, (west, south, east, north) = self.default_cell, self.bounds
        # The odd margins keep round-numbered edges off the borders of cells.
        margins = (west - 1.37 * cell, south - 1.5 * cell, east + 1.5 * cell, north + 1.41 * cell)
        mesh = Mesh.covering(margins, cell)
        state = (self.share(mesh) > 0.5).astype(np.int8)
        slack = self.tolerance / cell
        for _, x0, x1, y0, y1 in cell_pieces(mesh, self.edges):
            for column in (np.minimum(x0, x1) - slack, np.maximum(x0, x1) + slack):
                for row in (np.minimum(y0, y1) - slack, np.maximum(y0, y1) + slack):
                    state[row.astype(np.intp), column.astype(np.intp)] = _CROSSED
        return mesh, state

    def covers(self, xy: Array) -> Array:
        """The exact test. The polygon is prepared again, as it is not once it reaches a worker."""
        with _ONE_QUERY_AT_A_TIME:
            shapely.prepare(self.polygon)
            return shapely.intersects_xy(self.polygon, xy[:, 0], xy[:, 1])

    def _nearly_covers(self, xy: Array) -> Array:
        inside = self.covers(xy)
        inside[~inside] = shapely.dwithin(self.polygon, shapely.points(xy[~inside]), self.tolerance)
        return inside

    def _look_up(self, xy: Array, test: Callable[[Array], Array]) -> Array:
        """Whether each place is inside: by its cell or, where the boundary crosses that, `test`."""
        mesh, cells = self._lookup
        parts = np.split(xy, range(CHUNK, len(xy), CHUNK))
        state = np.concatenate([cells.ravel()[mesh.index(part)] for part in parts])
        inside, unsure = state == _INSIDE, state == _CROSSED
        inside[unsure] = test(xy[unsure])
        return inside

    def holds(self, xy: Array) -> Array:
        """`contains` without the tolerance, for many calls with simulated places, in any thread."""
        return self.contains(xy) if self.is_rectangle else self._look_up(xy, self.covers)

    def contains(self, xy: Array) -> Array:
        """Whether each of `xy`, (n, 2), is inside or within `tolerance` of the boundary."""
        if self.is_rectangle:
            west, south, east, north = self.bounds
            x, y, slack = xy[:, 0], xy[:, 1], self.tolerance
            return (
                (x >= west - slack)
                & (x <= east + slack)
                & (y >= south - slack)
                & (y <= north + slack)
            )
        if len(xy) > _POINTS_WORTH_A_LOOKUP:
            return self._look_up(xy, self._nearly_covers)
        return self._nearly_covers(xy)

    def meets(self, segments: Array) -> Array:
        """Whether the bounds of each of the `segments`, (m, 4), meet its own."""
        start, end = segments[:, :2], segments[:, 2:]
        low, high = np.minimum(start, end), np.maximum(start, end)
        return np.asarray(((high >= self.bounds[:2]) & (low <= self.bounds[2:])).all(axis=1))

    def holds_boxes(self, low: Array, high: Array) -> Array:
        """True for boxes that are certainly inside; False leaves it open.

        `low` and `high`, (n, 2), are their south-west and north-east corners. A summed-area table
        counts the cells under each box that are not wholly inside.
        """
        mesh, state = self._lookup
        others = np.pad((state != _INSIDE).cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
        (bottom, left), (top, right) = mesh.row_column(low), mesh.row_column(high)
        bottom, right = bottom + 1, right + 1
        return (
            others[bottom, right] - others[top, right] == others[bottom, left] - others[top, left]
        )

    def uniform(self, count: int, rng: np.random.Generator) -> Array:
        """`count` independent uniform points, (count, 2), by rejection.

        Candidates are uniform over the cells that meet the window, so a thin or scattered window
        rejects few of them.
        """
        if self.is_rectangle:
            return rng.uniform(self.bounds[:2], self.bounds[2:], (count, 2))
        mesh, state = self._lookup
        cells = np.flatnonzero(state != _OUTSIDE)

        def draw(size: int) -> tuple[Array, Array]:
            chosen = rng.choice(cells, size)
            xy = mesh.centres(chosen) + (rng.random((size, 2)) - 0.5) * mesh.cell
            return xy, state.ravel()[chosen] == _INSIDE

        return self._first_inside(count, draw, self.area / (len(cells) * mesh.cell**2), 1)

    def _first_inside(
        self, count: int, draw: Callable[[int], tuple[Array, Array]], hits: float, tries: float
    ) -> Array:
        """The first `count` candidates that lie inside, as about `hits` in `tries` do.

        `draw` gives so many candidates, (n, 2), and which of them are known to be inside.
        """
        found, missing = [np.empty((0, 2))], count
        while missing > 0:
            # A small surplus makes one round enough, as a rule.
            xy, keep = draw(min(int(1.05 * missing * tries / hits) + 10, CHUNK))
            keep[~keep] = self.covers(xy[~keep])
            found.append(xy[keep][:missing])
            missing -= len(found[-1])
        return np.vstack(found)

    def places(self, mesh: Mesh, share: Array) -> tuple[Array, Array]:
        """The flat indices, (m,), of the cells with a `share`, and a place, (m, 2), for each.

        The place is the cell's centre if that is in the window, and otherwise one just inside the
        piece of boundary in the cell.
        """
        cells = np.flatnonzero(share)
        xy = mesh.centres(cells)
        partial = np.flatnonzero(share.ravel()[cells] < 1)
        astray = partial[~shapely.intersects_xy(self.polygon, *xy[partial].T)]
        slot = np.full(mesh.size, -1)
        slot[cells[astray]] = astray
        for _, x0, x1, y0, y1 in cell_pieces(mesh, self.edges):
            # Just left of the middle of an edge is inside.
            column, row = (x0 + x1) / 2 + (y1 - y0) * 1e-3, (y0 + y1) / 2 - (x1 - x0) * 1e-3
            near = np.column_stack([mesh.west + column * mesh.cell, mesh.north - row * mesh.cell])
            # An edge that ends on a cell's border leaves a piece too short to have a left side.
            target = np.where(np.hypot(x1 - x0, y1 - y0) > 1e-6, slot[mesh.index(near)], -1)
            xy[target[target >= 0]] = near[target >= 0]
        return cells, xy

    @cached_property
    def _tiles(self) -> shapely.STRtree:
        """The window in pieces of few vertices, each quick to intersect with.

        A piece with too many is halved across its longer side.
        """
        limit = max(64, len(self.edges) // 500)
        done, pieces = [], polygons_of(self.polygon)[0]
        # The cap ends the halving where many vertices crowd into one spot.
        for _ in range(24):
            small = shapely.get_num_coordinates(pieces) <= limit
            done.append(pieces[small])
            pieces = pieces[~small]
            if len(pieces) == 0:
                break
            west, south, east, north = shapely.bounds(pieces).T
            wide = east - west > north - south
            x, y = (west + east) / 2, (south + north) / 2
            first = shapely.box(west, south, np.where(wide, x, east), np.where(wide, north, y))
            second = shapely.box(np.where(wide, x, west), np.where(wide, south, y), east, north)
            pieces = polygons_of(shapely.intersection(pieces, [first, second]).ravel())[0]
        return shapely.STRtree(np.concatenate([*done, pieces]))

    def clip(self, polygons: Array) -> tuple[Array, Array]:
        """The parts of polygons inside the window, and the polygon that each comes from."""
        owner, tile = self._tiles.query(polygons)
        pieces, pair = polygons_of(
            shapely.intersection(polygons[owner], self._tiles.geometries[tile])
        )
        return pieces, owner[pair]
