"""Values on a raster of any orientation, with the ground that each cell stands for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS

from ppgeo._core.run import Source
from ppgeo.crs.conversion import convert, degrees_crs, directions, wrapped, x_period
from ppgeo.crs.properties import body_radius, is_lonlat, metres_per_unit, same_crs
from ppgeo.io.rasters.bands import Raster
from ppgeo.numerics import Array
from ppgeo.numerics.coverage import covered_share
from ppgeo.numerics.mesh import Mesh
from ppgeo.space import shapes
from ppgeo.space.frame import Frame, is_beyond_cap, spread_over
from ppgeo.space.globe import GlobeFrame
from ppgeo.space.shapes import apply_affine
from ppgeo.space.units import METRES
from ppgeo.space.world import world_outline

# The area of a cell changes slowly, so it is measured at up to this many rows and columns.
_PROBES = 64
# In cells: short enough that a step is straight on the globe, and far above rounding.
_STEP = 0.01
# The distortion of area that the working CRS is allowed, too.
_TRUE_ENOUGH = 0.01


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
        areas = ground_areas(self.transform, self.values.shape, self.crs, self.unit)
        if (part := part_on_globe(self.transform, self.values.shape, self.crs)) is not None:
            areas *= covered_share(
                Mesh(0, 0, 1, (len(areas), len(areas.T))), shapes.polygon_edges(part)[0]
            )
        return np.where(np.isnan(self.values), 0, areas)

    @cached_property
    def is_worldwide(self) -> bool:
        """Whether its window, or else its values, reach beyond a hemisphere."""
        if self.outline is not None:
            return is_beyond_cap(spread_over(self.outline), self.crs)
        known = np.flatnonzero(~np.isnan(self.values))
        # The golden ratio keeps the sample out of step with the columns.
        sample = known[(np.arange(min(len(known), 1000)) * 0.618034 % 1 * len(known)).astype(int)]
        pixels = np.column_stack(np.divmod(sample, self.values.shape[1])[::-1]) + 0.5
        return is_beyond_cap(shapes.apply_affine(self.transform, pixels), self.crs)

    def at(self, xy: Array, crs: CRS | None) -> Array:
        """The value of the cell under each of `xy`, (n, 2) in `crs`; NaN where there is none."""
        return values_at(self.values, convert(xy, crs, self.crs), self.transform, self.crs)


def part_on_globe(
    transform: Affine, shape: tuple[int, ...], crs: CRS | None
) -> shapely.Geometry | None:
    """Of a raster whose corners lie off its world map, with x the column and −y the row; else None.

    A corner is on the map if it comes back from its longitude and latitude, to within a cell.
    """
    if crs is None or not crs.is_projected or x_period(crs):
        return None
    frame, to_crs = (
        shapely.box(0, -shape[0], shape[1], 0),
        Affine(*np.multiply(transform[:6], [1, -1, 1] * 2)),
    )
    corners, degrees = shapes.apply_affine(to_crs, shapely.get_coordinates(frame)), degrees_crs(crs)
    back = shapes.apply_affine(~to_crs, convert(convert(corners, crs, degrees), degrees, crs))
    if np.allclose(back, shapely.get_coordinates(frame), rtol=0, atol=1):
        return None
    part = shapely.intersection(frame, shapes.affine(world_outline(crs), ~to_crs))
    # A raster that misses the globe has a wrong CRS, which is for others to report.
    return part if part.area else None


def ground_areas(transform: Affine, shape: tuple[int, ...], crs: CRS | None, unit: str) -> Array:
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
    geod = degrees.get_geod()
    assert geod is not None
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


# --- Finding places on a raster of any orientation.


# A place is on an edge within this share of a cell, or the error of a change of CRS and back.
_ON_EDGE, _ON_EDGE_METRES = 1e-6, 0.005
# But nothing is moved by more than this share of a cell.
_MOST_MOVED = 1e-3
# The error of a longitude of 360 that was stored as float32, as in many NetCDF files.
_FLOAT32_DEGREES = 3e-5
_SOUTH_EAST = 1, -1


def centre_longitude(transform: Affine, shape: tuple[int, ...]) -> float:
    """The x of the raster's middle, in the unit of its CRS, whether or not that is an angle."""
    return transform.c + (transform.a * shape[1] + transform.b * shape[0]) / 2


def pixel_positions(xy: Array, transform: Affine, shape: tuple[int, ...], crs: CRS | None) -> Array:
    """Fractional (column, row), (n, 2), of `xy` in the raster's CRS, however it counts longitude.

    Whole numbers are the borders of cells, and `shape` is (rows, columns).
    """
    xy = wrapped(xy, crs, centre_longitude(transform, shape))
    a, b, c, d, e, f = transform[:6]
    # Subtracting the corner first keeps the precision of large coordinates.
    return apply_affine(~Affine(a, b, 0, d, e, 0), np.array([xy[:, 0] - c, xy[:, 1] - f]).T)


def edge_tolerance(crs: CRS | None, cell: float) -> float:
    """How near to an edge counts as on it, in the unit of `crs`, for cells of this side."""
    if crs is None:
        return _ON_EDGE * cell
    metres = metres_per_unit(crs) if not is_lonlat(crs) else body_radius(crs) * np.pi / 180
    return float(np.clip(_ON_EDGE_METRES / metres, _ON_EDGE * cell, _MOST_MOVED * cell))


def cell_positions(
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
    """As `cell_positions`, also for uneven cells. Beyond the edges of those it is −1."""
    if raster.edges is None:
        return cell_positions(xy, raster.transform, raster.shape, raster.crs)
    xy, positions = wrapped(xy, raster.crs, raster.edges[0][[0, -1]].mean()), []
    for values, edges, way in zip(xy.T, raster.edges, _SOUTH_EAST, strict=True):
        sign, step = (
            np.sign(edges[-1] - edges[0]),
            edge_tolerance(raster.crs, abs(np.diff(edges)).min()),
        )
        at = np.interp(sign * (values + way * step), sign * edges, np.arange(len(edges)))
        is_on = (values > edges.min() - step) & (values < edges.max() + step)
        positions.append(np.where(is_on, at.clip(0, len(edges) - 1 - 1e-7), -1))
    return np.column_stack(positions)


def values_at(values: Array, xy: Array, transform: Affine, crs: CRS | None) -> Array:
    """The value of the cell under each of `xy`, (n, 2) in `crs`; NaN off the array.

    On an edge, where the cell to the east or south has no value, one on another side serves.
    """
    result = np.full(len(xy), np.nan)
    todo = np.arange(len(xy))
    for way in _SOUTH_EAST, (-1, -1), (1, 1), (-1, 1):
        pixels = cell_positions(xy[todo], transform, values.shape, crs, way)
        on = ((pixels >= 0) & (pixels < values.shape[::-1])).all(axis=1)
        column, row = pixels[on].astype(np.intp).T
        result[todo[on]] = values[row, column]
        todo = todo[np.isnan(result[todo])]
    return result
