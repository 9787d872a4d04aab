"""Where a result lies on a web map, in Web Mercator or on a plain sheet, down to its pixels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from pyproj import CRS
from scipy import ndimage

from ppgeo.crs.conversion import convert, degrees_crs
from ppgeo.crs.properties import body_radius, is_on_a_body, is_on_earth
from ppgeo.numerics import Array
from ppgeo.plotting.world import polygons_in_degrees
from ppgeo.space import shapes, world
from ppgeo.space.frame import Frame
from ppgeo.space.gridded import Gridded, pixel_positions
from ppgeo.space.quantity import ColourScale
from ppgeo.space.units import METRES

_WGS84 = CRS.from_epsg(4326)
# In degrees: where Web Mercator's tiles end, and as near to a pole as a map is carried on.
TILES_END, _NEAREST_TO_POLE = 85.0511287798, 89.999
# A map with a pole on it ends where no more than this share of its ground is left out.
_LEFT_OUT = 0.02
# In degrees: longitudes with no wider gap than this go right round.
_LEAST_GAP = 20
# In metres: the sphere on which Leaflet measures distances.
_LEAFLET_RADIUS = 6_371_000
# Coordinates are written to this share of the map's size: a pixel, after zooming in 1,000 times.
_PRECISION = 1e-6
# The most vertices of one layer that a browser still draws briskly.
_MOST_VERTICES = 100_000
# At a byte a pixel before compression, this keeps a layer under 6 MB of the page even for noise.
_MOST_PIXELS = 4_000_000
# All the images under a slider share this many.
_MOST_IN_SERIES = 30_000_000
# Browsers refuse an image with a much longer side.
_LONGEST_SIDE = 8192
# With this many pixels across a cell, its edges are within an eighth of a cell of their place.
_PER_CELL = 4
# Few but large cells get more, up to this many pixels in all, so that slanted edges look straight.
_FEWEST_PIXELS = 500_000
# Along a row, every so many pixels are projected, and those between them interpolated where that
# errs by less than so many cells.
_STRIDE, _ERROR = 16, 0.01
# Cells that are handled at a time, and that stand for the ground, so as to bound memory and time.
_CHUNK, _SAMPLE = 1_000_000, 20_000


@dataclass(frozen=True, eq=False)
class WebView:
    """The web map's coordinates, which are `degrees` or else, if that is None, the data's own.

    `bounds` is [[west, south], [east, north]]. Across 180°, one of the sides lies beyond it.
    `is_cut` says that ground near a pole is left out.
    """

    degrees: CRS | None
    bounds: Array
    is_cut: bool = False

    @classmethod
    def around(cls, rim: Array, sample: Array, areas: Array, crs: CRS | None) -> "WebView":
        """The view that holds the places `rim`, (n, 2) in `crs`, which surround the ground.

        The places `sample`, (m, 2), are spread over the ground and stand for these `areas` of it.
        """
        if crs is None or not is_on_a_body(crs):
            return cls(None, np.array([rim.min(axis=0), rim.max(axis=0)]))
        # geopandas puts its layers in WGS 84, whatever their datum.
        degrees = _WGS84 if is_on_earth(crs) else degrees_crs(crs)
        inner = convert(sample, crs, degrees)
        lonlat = np.vstack([convert(rim, crs, degrees), inner])
        lon, lat = lonlat[np.isfinite(lonlat).all(axis=1)].T
        (west, east), south, north = _longitudes(lon), lat.min(), lat.max()
        limit = _NEAREST_TO_POLE
        if east - west == 360 or max(-south, north) > limit:
            known = np.isfinite(inner[:, 1])
            most = np.quantile(
                abs(inner[known, 1]), 1 - _LEFT_OUT, weights=areas[known], method="inverted_cdf"
            )
            limit = float(np.clip(most, TILES_END, limit))
        bounds = np.array([[west, max(south, -limit)], [east, min(north, limit)]])
        return cls(degrees, bounds, bool(max(-south, north) > limit))

    @property
    def is_on_earth(self) -> bool:
        return self.degrees is _WGS84

    @property
    def centre(self) -> float:
        return float(self.bounds[:, 0].mean())

    def unit_length(self, crs: CRS | None, unit: str) -> float:
        """What one of Leaflet's distances is in `unit`."""
        if self.degrees is None:
            return Frame.at(crs, unit).scale
        size = 1 if self.is_on_earth else body_radius(self.degrees) / _LEAFLET_RADIUS
        return size / METRES[unit]

    def places(self, xy: Array, crs: CRS | None) -> Array:
        """`xy`, (n, 2) in `crs`, in the map's coordinates; NaN where it has none."""
        if self.degrees is None:
            return xy
        lon, lat = convert(xy, crs, self.degrees).T
        return np.column_stack([(lon - self.centre + 180) % 360 - 180 + self.centre, lat])

    def flattened(self, xy: Array) -> Array:
        """The map's coordinates on the screen's plane. Mercator's y is asinh(tan(latitude))."""
        if self.degrees is None:
            return xy
        return np.column_stack([xy[:, 0], np.degrees(np.arcsinh(np.tan(np.radians(xy[:, 1]))))])

    def unflattened(self, xy: Array) -> Array:
        if self.degrees is None:
            return xy
        return np.column_stack([xy[:, 0], np.degrees(np.arctan(np.sinh(np.radians(xy[:, 1]))))])

    def polygons(self, geometry: Array, crs: CRS | None) -> Array:
        """Each of the polygons in the map's coordinates, joined across 180°, and light to draw."""
        size = np.ptp(self.bounds, axis=0).min()
        if self.degrees is not None and crs is not None:
            geometry = np.array([self._in_degrees(each, crs) for each in geometry], object)
        tolerance = size * _PRECISION
        # Islands keep their last few vertices at any tolerance, so it must not grow for ever.
        while (
            shapely.get_num_coordinates(geometry).sum() > _MOST_VERTICES and tolerance < size / 1e3
        ):
            tolerance *= 4
            geometry = shapely.simplify(geometry, tolerance)
        return geometry

    def _in_degrees(self, polygon: shapely.Geometry, crs: CRS) -> shapely.Geometry:
        assert self.degrees is not None
        parts = shapes.joined(polygons_in_degrees(polygon, crs, self.degrees))
        # An edge that is straight in degrees is a curve on Mercator's map.
        return shapely.segmentize(world.cut_at_edge(parts, self.centre), 0.5)

    def written(self, xy: Array) -> list[list[float]]:
        """As Leaflet's pairs, with y first, and with no more digits than can be seen."""
        decimals = int(np.ceil(-np.log10(np.ptp(self.bounds, axis=0).min() * _PRECISION)))
        return xy[:, ::-1].round(max(decimals, 0)).tolist()


def _longitudes(lon: Array) -> tuple[float, float]:
    """West and east of the shortest span that holds them all, with its middle within ±180°."""
    lon = np.unique(lon % 360)
    gaps = np.diff(lon, append=lon[0] + 360)
    if gaps.max() < _LEAST_GAP:
        return -180.0, 180.0
    east = lon[gaps.argmax()]
    west = east - (360 - gaps.max())
    shift = 360 * np.round((west + east) / 720)
    return float(west - shift), float(east - shift)


def view_of(surface: Gridded) -> WebView:
    """The view that holds every cell with a value."""
    known = np.isfinite(surface.values)
    rim = np.vstack([_rim_of(surface, known), _poles_on(surface)])
    cells = _sample_of(known)
    # Even a cell that the window only touches has some weight.
    areas = surface.cell_areas.ravel()[cells] + np.finfo(float).tiny
    return WebView.around(rim, surface.centres(cells), areas, surface.crs)


def _rim_of(surface: Gridded, known: Array) -> Array:
    """Places, (n, 2), along the sides of the `known` cells that border on others."""
    edge = known & ~ndimage.binary_erosion(known)
    if edge.sum() > _CHUNK / 10:  # riddled with gaps, so only each row's and column's ends count
        ends = np.zeros(known.shape, bool)
        for own, marks in ((known, ends), (known.T, ends.T)):
            for order in (1, -1):
                marks[:, ::order][np.arange(len(own)), own[:, ::order].argmax(axis=1)] = True
        edge &= ends
    cells = np.argwhere(edge)[:, ::-1]
    # The corners of a few large cells would miss the bulge of the sides between them.
    steps = np.linspace(0, 1, 2 if len(cells) > _SAMPLE / 10 else 21)
    offsets = [(x, y) for x in steps for y in steps if {x, y} & {0, 1}]
    return shapes.apply_affine(surface.transform, (cells[:, None] + offsets).reshape(-1, 2))


def _poles_on(surface: Gridded) -> Array:
    """The poles, (n, 2), that have a value. They bound the latitudes from inside the rim."""
    if (crs := surface.crs) is None or not is_on_a_body(crs):
        return np.empty((0, 2))
    poles = convert(np.array([[0.0, -90], [0, 90]]), degrees_crs(crs), crs)
    return poles[np.isfinite(surface.at(poles, crs))]


def _sample_of(known: Array) -> Array:
    """The flat indices of some `known` cells. The golden ratio keeps them out of step with rows."""
    cells = np.flatnonzero(known)
    if len(cells) <= _SAMPLE:
        return cells
    return cells[(np.arange(_SAMPLE) * 0.61803398875 % 1 * len(cells)).astype(int)]


class Warp:
    """From a grid to an image that fills a `view`, with square pixels on the screen."""

    def __init__(self, grid: Gridded, view: WebView, n_images: int = 1) -> None:
        self._grid, self._view = grid, view
        (west, south), (east, north) = view.flattened(view.bounds)
        size = np.array([east - west, north - south])
        wanted = min(self._cell_size() / _PER_CELL, np.sqrt(size.prod() / _FEWEST_PIXELS))
        most = min(_MOST_PIXELS, _MOST_IN_SERIES / n_images)
        pixel = max(wanted, np.sqrt(size.prod() / most), size.max() / _LONGEST_SIDE)
        self._columns, self._rows = np.maximum(np.round(size / pixel), 1).astype(int)
        self._corner, self._pixel = [west, north], size / [self._columns, -self._rows]

    def _on_screen(self, xy: Array) -> Array:
        return self._view.flattened(self._view.places(xy, self._grid.crs))

    def _cell_size(self) -> float:
        """The shorter side on the screen, of one of the smaller cells."""
        cells = _sample_of(np.isfinite(self._grid.values))[::10]
        middle, *others = (
            self._on_screen(self._grid.centres(cells, offset))
            for offset in ((0.5, 0.5), (0.75, 0.5), (0.5, 0.75))
        )
        sides = 4 * np.linalg.norm(np.array(others) - middle, axis=2).min(axis=0)
        return float(np.nanquantile(sides, 0.05)) if np.isfinite(sides).any() else np.inf

    def _positions(self, column: Array, row: Array) -> Array:
        """The fractional column and row on the grid, (..., 2), under the middle of these pixels."""
        grid, view = self._grid, self._view
        pixels = np.stack(np.broadcast_arrays(column, row), axis=-1)
        places = view.unflattened(self._corner + (pixels.reshape(-1, 2) + 0.5) * self._pixel)
        xy = convert(places, view.degrees, grid.crs)
        positions = pixel_positions(xy, grid.transform, grid.values.shape, grid.crs)
        return positions.reshape(pixels.shape)

    def _cells_of_rows(self, rows: Array) -> Array:
        """The flat index of the cell under each pixel of the `rows`; −1 for none."""
        knots = np.arange(0, self._columns + _STRIDE, _STRIDE)
        ends = self._positions(knots, rows[:, None])
        start, step = ends[:, :-1, None], np.diff(ends, axis=1)[:, :, None] / _STRIDE
        within = np.arange(_STRIDE)
        positions = start + step * within[:, None]
        middles = self._positions(knots[:-1] + _STRIDE // 2, rows[:, None])
        is_straight = (abs(middles - positions[:, :, _STRIDE // 2]) < _ERROR).all(axis=2)
        row, run = np.nonzero(~is_straight)
        positions[row, run] = self._positions(knots[run, None] + within, rows[row, None])
        x, y = np.floor(positions.reshape(len(rows), -1, 2)[:, : self._columns]).transpose(2, 0, 1)
        height, width = self._grid.values.shape
        is_on = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        return np.where(is_on, y * width + x, -1).astype(np.intp)

    @cached_property
    def _cells(self) -> Array:
        chunks = np.array_split(np.arange(self._rows), self._rows * self._columns // _CHUNK + 1)
        return np.vstack([self._cells_of_rows(rows) for rows in chunks])

    def image(self, values: Array, scale: ColourScale) -> tuple[Array, bool]:
        """The `values` of the grid on the pixels, and whether any pixel stands for several cells.

        Such a pixel takes the value that is strongest on the `scale`. A hot spot or a fault one
        cell wide would otherwise fall between the pixels.
        """
        values, strength = scale.shown(values), scale.strength
        flat = np.append(np.where(np.isfinite(values), values, np.nan), np.nan)
        image, is_missed, is_shared = flat[self._cells], ~np.isnan(flat), False
        is_missed[self._cells] = False
        missed = np.flatnonzero(is_missed)
        for cells in np.array_split(missed, len(missed) // _CHUNK + 1):
            # Of several cells written to one pixel the last stays, so the strongest goes last.
            cells = cells[np.argsort(strength(flat[cells]))]
            at = (self._on_screen(self._grid.centres(cells)) - self._corner) / self._pixel
            is_on = ((at >= 0) & (at < [self._columns, self._rows])).all(axis=1)
            (column, row), own = at[is_on].astype(np.intp).T, flat[cells[is_on]]
            wins = ~(strength(image[row, column]) >= strength(own))
            image[row[wins], column[wins]] = own[wins]
            is_shared |= bool(is_on.any())
        return image, is_shared
