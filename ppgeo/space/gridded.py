"""Values on a raster of any orientation, with the ground that each cell stands for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS

from ppgeo._core.run import Source
from ppgeo.crs.conversion import convert, degrees_crs, directions, wrapped, x_period
from ppgeo.crs.properties import body_radius, geod_of, is_lonlat, metres_per_unit, same_crs
from ppgeo.io.rasters.bands import Raster
from ppgeo.numerics import Array
from ppgeo.numerics.coverage import covered_share
from ppgeo.numerics.mesh import Mesh
from ppgeo.space import shapes, world
from ppgeo.space.frame import Frame, is_beyond_cap, spread_over
from ppgeo.space.globe import GlobeFrame
from ppgeo.space.units import METRES

# The area of a cell changes slowly, so it is measured at up to this many rows and columns.
_PROBES = 64
# In cells: short enough that a step is straight on the globe, and far above rounding.
_STEP = 0.01
# The distortion of area that the working CRS is allowed, too.
_TRUE_ENOUGH = 0.01
# A place is on an edge within this share of a cell, or the error of a change of CRS and back.
_ON_EDGE, _ON_EDGE_METRES = 1e-6, 0.005
# But nothing is moved by more than this share of a cell.
_MOST_MOVED = 1e-3
# The error of a longitude of 360 that was stored as float32, as in many NetCDF files.
_FLOAT32_DEGREES = 3e-5
_SOUTH_EAST = 1, -1


@dataclass(frozen=True, eq=False)
class Gridded:
    """The geometry of a `Surface`, which knows nothing of what the values mean.

    Attributes
    ----------
    values : ndarray, (rows, columns)
        NaN outside the window.
    transform, crs, unit
        As in `Surface`.
    surveyed_areas : ndarray, (rows, columns), or None
        The window's area in each cell, in `unit`², where the window is known.
    outline : shapely geometry or None
        The window, in `crs`.
    sources : frozenset of Source
        The files that the values were made from, which must never be replaced by them.
    """

    values: Array
    transform: Affine
    crs: CRS | None
    unit: str
    surveyed_areas: Array | None = None
    outline: shapely.Geometry | None = None
    sources: frozenset[Source] = frozenset()

    @cached_property
    def cell_areas(self) -> Array:
        """`surveyed_areas`, or else the whole area of each cell that has a value."""
        if self.surveyed_areas is not None:
            return self.surveyed_areas
        areas = _ground_areas(self.transform, self.values.shape, self.crs, self.unit)
        if (part := self.part_on_globe()) is not None:
            areas *= self.share(part)
        return np.where(np.isnan(self.values), 0, areas)

    @cached_property
    def is_worldwide(self) -> bool:
        """Whether its window, or else its values, reach beyond a hemisphere."""
        if self.outline is not None:
            return is_beyond_cap(spread_over(self.outline), self.crs)
        known = np.flatnonzero(~np.isnan(self.values))
        # The golden ratio keeps the sample out of step with the columns.
        sample = known[(np.arange(min(len(known), 1000)) * 0.618034 % 1 * len(known)).astype(int)]
        return is_beyond_cap(self.centres(sample), self.crs)

    @property
    def centre_x(self) -> float:
        return _centre_x(self.transform, self.values.shape)

    @property
    def from_cells(self) -> Affine:
        """To `crs` from the plane of cells, where x is the column and −y the row, as on a Mesh."""
        a, b, c, d, e, f = self.transform[:6]
        return Affine(a, -b, c, d, -e, f)

    @property
    def box(self) -> shapely.Polygon:
        """The whole raster, in the plane of cells."""
        rows, columns = self.values.shape
        return shapely.box(0, -rows, columns, 0)

    def share(self, polygon: shapely.Geometry) -> Array:
        """The fraction of each cell, (rows, columns), that a polygon in their plane covers."""
        rows, columns = self.values.shape
        return covered_share(Mesh(0, 0, 1, (rows, columns)), shapes.polygon_edges(polygon)[0])

    def part_on_globe(self) -> shapely.Geometry | None:
        """In the plane of cells, if the raster's corners lie off its world map; else None.

        A corner is on the map if it comes back from its longitude and latitude, to within a cell.
        """
        crs, to_crs = self.crs, self.from_cells
        if crs is None or not crs.is_projected or x_period(crs):
            return None
        corners, degrees = shapely.get_coordinates(self.box), degrees_crs(crs)
        lonlat = convert(shapes.apply_affine(to_crs, corners), crs, degrees)
        back = shapes.apply_affine(~to_crs, convert(lonlat, degrees, crs))
        if np.allclose(back, corners, rtol=0, atol=1):
            return None
        part = shapely.intersection(self.box, shapes.affine(world.world_outline(crs), ~to_crs))
        # A raster that misses the globe has a wrong CRS, which is for others to report.
        return part if part.area else None

    def centres(self, cells: Array, offset: tuple[float, float] = (0.5, 0.5)) -> Array:
        """The middle, (n, 2) in `crs`, of the cells with these flat indices, or another part."""
        row, column = np.divmod(cells, self.values.shape[1])
        return shapes.apply_affine(self.transform, np.column_stack([column, row]) + offset)

    def at(self, xy: Array, crs: CRS | None) -> Array:
        """The value of the cell under each of `xy`, (n, 2) in `crs`; NaN where there is none.

        On an edge, where the cell to the east or south has no value, one on another side serves.
        """
        xy, shape = convert(xy, crs, self.crs), self.values.shape
        result, todo = np.full(len(xy), np.nan), np.arange(len(xy))
        for way in _SOUTH_EAST, (-1, -1), (1, 1), (-1, 1):
            pixels = _cell_positions(xy[todo], self.transform, shape, self.crs, way)
            on = ((pixels >= 0) & (pixels < shape[::-1])).all(axis=1)
            column, row = pixels[on].astype(np.intp).T
            result[todo[on]] = self.values[row, column]
            todo = todo[np.isnan(result[todo])]
        return result

    def at_own_longitudes(self, geometry: shapes.Shapes) -> Array:
        """Each polygon, in `crs`, moved over the raster. One across its seam comes in two parts."""
        polygons = shapes.polygons_of(geometry)[0]
        if not (period := x_period(self.crs)) or len(polygons) == 0:
            return polygons
        centre = self.centre_x
        # A projected y is shrunk, so that it is not taken for a pole.
        to_degrees = Affine.scale(360 / period, 1 if is_lonlat(self.crs) else 2.0**-30)
        polygons = world.unwrapped(shapes.affine(polygons, to_degrees))
        polygons = world.gathered(polygons, centre * to_degrees.a)
        polygons = shapes.mended(shapes.affine(polygons, ~to_degrees))
        west, south, east, north = shapely.bounds(polygons).T
        for i in np.flatnonzero(np.maximum(centre - west, east - centre) > period / 2):
            turn = shapely.box(centre - period / 2, south[i], centre + period / 2, north[i])
            copies = [shapes.affine(polygons[i], (1, 0, k * period, 0, 1, 0)) for k in (-1, 0, 1)]
            parts = shapes.polygons_of(shapely.intersection(copies, turn))[0]
            polygons[i] = shapely.union_all(parts)
        return polygons


def _ground_areas(transform: Affine, shape: tuple[int, ...], crs: CRS | None, unit: str) -> Array:
    """The area of each cell in `unit`²: on the map where that is true to 1%, else on the ground.

    On the ground it is Ω R². Ω is the solid angle that the normals over the cell fill, which is
    |∂n/∂column × ∂n/∂row| for the unit normal n. R = b / (1 − e² sin² latitude) is the Gaussian
    radius of curvature of an ellipsoid with semi-minor axis b and eccentricity e.
    """
    on_map = np.full(shape, abs(transform.determinant) * Frame.at(crs, unit).scale ** 2)
    if crs is None or crs.is_engineering:
        return on_map
    degrees = degrees_crs(crs)
    if same_crs(crs, degrees) and transform.is_rectilinear and transform.a:
        return _areas_in_degrees(transform, shape, GlobeFrame.of(degrees, unit))
    steps = min(shape[0], _PROBES), min(shape[1], _PROBES)
    row, column = np.meshgrid(
        *(np.linspace(0.5, size - 0.5, count) for size, count in zip(shape, steps, strict=True)),
        indexing="ij",
    )
    pixels = np.column_stack([column.ravel(), row.ravel()])
    here, east, south = (
        convert(shapes.apply_affine(transform, pixels + offset), crs, degrees)
        for offset in ([0, 0], [_STEP, 0], [0, _STEP])
    )
    origin = directions(here)
    solid_angle = np.linalg.norm(
        np.cross(directions(east) - origin, directions(south) - origin), axis=1
    )
    geod = geod_of(degrees)
    radius = geod.b / (1 - geod.es * np.sin(np.radians(here[:, 1])) ** 2) / METRES[unit]
    coarse = (solid_angle / _STEP**2 * radius**2).reshape(steps)
    # A world map's corners lie off the globe.
    off = np.isnan(coarse)
    if off.all() or (crs.is_projected and np.allclose(coarse[~off], on_map[0, 0], _TRUE_ENOUGH, 0)):
        return on_map
    from scipy import ndimage  # slow to import, and seldom needed

    nearest = ndimage.distance_transform_edt(off, return_distances=False, return_indices=True)
    return ndimage.zoom(coarse[tuple(nearest)], np.divide(shape, steps), order=1, mode="nearest")


def _areas_in_degrees(transform: Affine, shape: tuple[int, ...], frame: GlobeFrame) -> Array:
    """Exactly, for rows along parallels. A row that is centred on a pole has only its near half."""
    parallels = np.clip(transform.f + transform.e * np.arange(shape[0] + 1), -90, 90)
    heights = abs(np.diff(frame.sphere.height(parallels * frame.scale)))
    return np.outer(heights, np.full(shape[1], abs(transform.a) * frame.scale))


def _centre_x(transform: Affine, shape: tuple[int, ...]) -> float:
    """The x of the raster's middle, in the unit of its CRS, whether or not that is an angle."""
    return transform.c + (transform.a * shape[1] + transform.b * shape[0]) / 2


def pixel_positions(xy: Array, transform: Affine, shape: tuple[int, ...], crs: CRS | None) -> Array:
    """Fractional (column, row), (n, 2), of `xy` in the raster's CRS, however it counts longitude.

    Whole numbers are the borders of cells, and `shape` is (rows, columns).
    """
    xy = wrapped(xy, crs, _centre_x(transform, shape))
    a, b, c, d, e, f = transform[:6]
    # Subtracting the corner first keeps the precision of large coordinates.
    return shapes.apply_affine(~Affine(a, b, 0, d, e, 0), np.array([xy[:, 0] - c, xy[:, 1] - f]).T)


def edge_tolerance(crs: CRS | None, cell: float) -> float:
    """How near to an edge counts as on it, in the unit of `crs`, for cells of this side."""
    if crs is None:
        return _ON_EDGE * cell
    metres = metres_per_unit(crs) if not is_lonlat(crs) else body_radius(crs) * np.pi / 180
    return float(np.clip(_ON_EDGE_METRES / metres, _ON_EDGE * cell, _MOST_MOVED * cell))


def _cell_positions(
    xy: Array,
    transform: Affine,
    shape: tuple[int, ...],
    crs: CRS | None,
    way: tuple[int, int] = _SOUTH_EAST,
) -> Array:
    """`pixel_positions` for reading cells: a place on an edge lies in the cell that `way`.

    A place on the raster's own border lies on the raster.
    """
    a, b, c, d, e, f = transform[:6]
    if is_lonlat(crs) and b == d == 0:
        (c, a), (f, e) = _as_meant(c, a, shape[1]), _as_meant(f, e, shape[0])
    cell = min(np.hypot(a, d), np.hypot(b, e))
    step, size = edge_tolerance(crs, cell), np.array(shape[::-1])
    moved = xy + step * np.array(way)
    pixels, slack = pixel_positions(moved, Affine(a, b, c, d, e, f), shape, crs), 3 * step / cell
    # Column by column, which is several times faster than along the short axis.
    for each, end in zip(pixels.T, size, strict=True):
        each[:] = np.where(abs(each - end / 2) < end / 2 + slack, each.clip(0, end - 1e-7), each)
    return pixels


def _as_meant(start: float, step: float, count: int) -> tuple[float, float]:
    """An axis in degrees that runs between round numbers, freed of the error of float32."""
    ends = np.array([start, start + count * step])
    first, last = rounded = ends.round(3)
    is_round = abs(ends - rounded).max() < min(_FLOAT32_DEGREES, _MOST_MOVED * abs(step))
    return (first, (last - first) / count) if is_round else (start, step)


def positions_on(raster: Raster, xy: Array) -> Array:
    """As `_cell_positions`, also for uneven cells. Beyond the edges of those it is −1."""
    if raster.edges is None:
        return _cell_positions(xy, raster.transform, raster.shape, raster.crs)
    xy, positions = wrapped(xy, raster.crs, raster.edges[0][[0, -1]].mean()), []
    for values, edges, way in zip(xy.T, raster.edges, _SOUTH_EAST, strict=True):
        sign = np.sign(edges[-1] - edges[0])
        step = edge_tolerance(raster.crs, abs(np.diff(edges)).min())
        at = np.interp(sign * (values + way * step), sign * edges, np.arange(len(edges)))
        is_on = (values > edges.min() - step) & (values < edges.max() + step)
        positions.append(np.where(is_on, at.clip(0, len(edges) - 1 - 1e-7), -1))
    return np.column_stack(positions)
