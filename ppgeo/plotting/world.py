"""The globe as a figure shows it: in Equal Earth (Šavrič, Patterson and Jenny 2019)."""

from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS, Proj

from ppgeo._core.run import separate_notes
from ppgeo.crs.conversion import convert, degrees_crs, wrapped, x_period
from ppgeo.crs.properties import is_lonlat
from ppgeo.numerics import Array
from ppgeo.space import shapes, world
from ppgeo.space.gridded import Gridded

# The image has as many columns as the surface, within these bounds.
_FEWEST_COLUMNS, _MOST_COLUMNS = 1440, 3600
# In degrees: the least gap in a window's longitudes that the map's edge is moved to.
_LEAST_GAP = 20
_MERIDIANS, _PARALLELS = 60, 30
# Parallels this close, 0.05°, can be interpolated between to within tens of metres.
_LATITUDES = np.linspace(-90, 90, 3601)


class Graticule(NamedTuple):
    """The `edge` of a world map, and its lines by their names. Each is (n, 2), on the page."""

    edge: Array
    meridians: dict[str, Array]
    parallels: dict[str, Array]


def _projected(lonlat: Array) -> Array:
    return np.column_stack(Proj("+proj=eqearth +R=1 +over")(*lonlat.T.tolist()))


def _east_edge() -> Array:
    """Its x and y on the page, (2, n), at the `_LATITUDES`."""
    return _projected(np.column_stack([np.full(len(_LATITUDES), 180), _LATITUDES])).T


def polygons_in_degrees(polygons: shapes.Shapes, crs: CRS, degrees: CRS) -> Array:
    """Single polygons from 180° west to 180° east, whether they cross 180° or hold a pole."""
    parts = shapes.polygons_of(polygons)[0]
    parts = shapes.mended(world.unwrapped(parts) if is_lonlat(crs) else parts)
    if len(parts) == 0:
        return parts
    return shapes.polygons_of(world.polygon_in_degrees(shapes.joined(parts), crs, degrees))[0]


def has_world_map(crs: CRS | None) -> bool:
    """Whether its x and y follow the true meridians and parallels, unlike a rotated pole's."""
    return crs is not None and x_period(crs) > 0 and not (is_lonlat(crs) and crs.is_derived)


class WorldMap:
    """From a CRS that `has_world_map` to the page. Its x follows longitude and y latitude alone.

    Parallels are straight, so on the page a place lies at ((x − `centre`) × stretch, height), where
    the stretch and the height are tabulated over the ascending y. x repeats after `period`.
    """

    def __init__(self, crs: CRS, window: shapely.Geometry | None) -> None:
        """The `window`, in `crs`, decides which meridian is in the middle."""
        self._crs, self._degrees, self.period = crs, degrees_crs(crs), x_period(crs)
        self._longitude = lon = 0.0 if window is None else self._middle_of(window)
        meridian = np.column_stack([np.full(len(_LATITUDES), lon), _LATITUDES])
        with separate_notes():
            y = convert(meridian, self._degrees, crs)[:, 1]
            ends = convert(np.array([[lon, 0], [lon + 1, 0]]), self._degrees, crs)
        self.centre, eastward = wrapped(ends, crs, ends[0, 0])[:, 0]
        width, height = _east_edge()
        # Mercator's poles have no y, and some planets count their longitudes westward.
        rows = np.argsort(y)[: np.isfinite(y).sum()]
        stretch = np.sign(eastward - self.centre) * width / (self.period / 2)
        self._y, self._stretch, self._height = y[rows], stretch[rows], height[rows]

    def _middle_of(self, window: shapely.Geometry) -> float:
        """Longitude 0, unless that cuts a window which another meridian would leave whole."""
        parts = shapely.segmentize(polygons_in_degrees(window, self._crs, self._degrees), 1)
        lon = np.unique(shapely.get_coordinates(parts)[:, 0])
        gaps = np.diff(lon)
        if np.ptp(lon) < 359.99 or gaps.max() < _LEAST_GAP:
            return 0.0
        return round(lon[gaps.argmax()] + gaps.max() / 2, -1) % 360 - 180

    @property
    def extent(self) -> Array:
        """[[west, south], [east, north]], in the CRS."""
        sides = self.centre + np.array([-0.5, 0.5]) * self.period
        return np.column_stack([sides, self._y[[0, -1]]])

    @property
    def equator(self) -> float:
        """Its y in the CRS."""
        return self._y[abs(self._height).argmin()]

    def on_page(self, x: Array, y: Array) -> Array:
        """Places in the CRS, within half a period of `centre`, on the page: (..., 2)."""
        across = (x - self.centre) * np.interp(y, self._y, self._stretch)
        return np.stack([across, np.interp(y, self._y, self._height)], axis=-1)

    def in_crs(self, across: Array, up: Array) -> Array:
        """The inverse of `on_page`."""
        rows = np.argsort(self._height)
        y = np.interp(up, self._height[rows], self._y[rows])
        return np.stack([self.centre + across / np.interp(y, self._y, self._stretch), y], axis=-1)

    def polygons(self, polygons: shapes.Shapes) -> Array:
        """On the page: joined across 180°, and cut at the map's own edge."""
        if len(parts := polygons_in_degrees(polygons, self._crs, self._degrees)) == 0:
            return parts
        lon = self._longitude
        whole = shapely.segmentize(world.cut_at_edge(shapely.multipolygons(parts), lon), 1)
        return shapely.transform([whole], lambda lonlat: _projected(lonlat - [lon, 0]))

    def image(self, surface: Gridded) -> tuple[Array, tuple[float, ...]]:
        """The surface on the map's own cells, and their six affine terms.

        Parallels are straight and evenly divided, so each row needs only its latitude and length.
        """
        (east, _), (_, north) = _projected(np.array([[180, 0], [0, 90]]))
        columns = int(np.clip(surface.values.shape[1], _FEWEST_COLUMNS, _MOST_COLUMNS))
        cell, (width, height) = 2 * east / columns, _east_edge()
        x, y = np.arange(cell / 2 - east, east, cell), np.arange(north - cell / 2, -north, -cell)
        lat, ends = np.interp(y, height, _LATITUDES), np.interp(y, height, width)
        values = np.full((len(y), len(x)), np.nan)
        for rows in np.array_split(np.arange(len(y)), len(y) // 100):
            lon = 180 * x / ends[rows, None]
            row, column = np.nonzero(abs(lon) <= 180)
            lon = (lon[row, column] + self._longitude + 180) % 360 - 180
            lonlat = np.column_stack([lon, lat[rows[row]]])
            with separate_notes():
                values[rows[row], column] = surface.at(lonlat, self._degrees)
        return values, (cell, 0, -east, 0, -cell, north)

    def graticule(self) -> Graticule:
        """A meridian within 10° of the map's edge is left out."""

        def line(start: tuple[float, float], end: tuple[float, float]) -> Array:
            return _projected(np.linspace(start, end, 91))

        meridians, parallels = {}, {}
        for lon in range(-120, 181, _MERIDIANS):
            if abs(x := (lon - self._longitude + 180) % 360 - 180) < 170:
                meridians[angle_name(lon, "EW")] = line((x, -90), (x, 90))
        for lat in range(-60, 61, _PARALLELS):
            parallels[angle_name(lat, "NS")] = line((-180, lat), (180, lat))
        outline = shapely.get_coordinates(shapely.segmentize(world.world_box(), 1))
        return Graticule(_projected(outline), meridians, parallels)


def angle_name(angle: float, sides: str) -> str:
    """As in "30°S". `sides` is "NS" or "EW"."""
    return f"{abs(angle):g}°{sides[angle < 0] if angle % 180 else ''}"
