"""The Equal Earth projection (Šavrič, Patterson and Jenny 2019), in which the globe is drawn."""

from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS, Proj

from ppgeo.feedback import separate_notes
from ppgeo.io.conversion import convert, degrees_crs
from ppgeo.io.crs import is_lonlat
from ppgeo.numerics import Array
from ppgeo.plotting.axes import Graticule
from ppgeo.space import shapes, world
from ppgeo.space.antimeridian import unwrapped
from ppgeo.space.gridded import Gridded

# The image has as many columns as the surface, within these bounds.
_FEWEST_COLUMNS, _MOST_COLUMNS = 1440, 3600
# In degrees: the least gap in a window's longitudes that the map's edge is moved to.
_LEAST_GAP = 20
_MERIDIANS, _PARALLELS = 60, 30


def _projected(lonlat: Array) -> Array:
    return np.column_stack(Proj("+proj=eqearth +R=1 +over")(*lonlat.T.tolist()))


@dataclass(frozen=True)
class WorldMap:
    """For what comes in `crs`, with the longitude `centre` in the middle."""

    crs: CRS
    centre: float

    @classmethod
    def around(cls, window: shapely.Geometry | None, crs: CRS) -> "WorldMap":
        """About longitude 0, unless that cuts a window which another meridian would leave whole."""
        plain = cls(crs, 0.0)
        if window is None:
            return plain
        parts = shapely.segmentize(plain._in_degrees(window), 1)
        lon = np.unique(shapely.get_coordinates(parts)[:, 0])
        gaps = np.diff(lon)
        if np.ptp(lon) < 359.99 or gaps.max() < _LEAST_GAP:
            return plain
        return cls(crs, round(lon[gaps.argmax()] + gaps.max() / 2, -1) % 360 - 180)

    def _in_degrees(self, polygons: shapes.Shapes) -> Array:
        parts, degrees = shapes.polygons_of(polygons)[0], degrees_crs(self.crs)
        parts = shapes.mended(unwrapped(parts) if is_lonlat(self.crs) else parts)
        if len(parts) == 0:
            return parts
        return shapes.polygons_of(
            world.polygon_in_degrees(shapes.joined(parts), self.crs, degrees)
        )[0]

    def places(self, xy: Array) -> Array:
        lon, lat = convert(xy, self.crs, degrees_crs(self.crs)).T
        return _projected(np.column_stack([(lon - self.centre + 180) % 360 - 180, lat]))

    def polygons(self, polygons: shapes.Shapes) -> Array:
        """Joined across 180°, and cut at the map's own edge."""
        if len(parts := self._in_degrees(polygons)) == 0:
            return parts
        whole = shapely.segmentize(world.cut_at_edge(shapely.multipolygons(parts), self.centre), 1)
        return shapely.transform([whole], lambda lonlat: _projected(lonlat - [self.centre, 0]))

    def image(self, surface: Gridded) -> tuple[Array, tuple[float, ...]]:
        """The surface on the map's own cells, and their six affine terms.

        Parallels are straight and evenly divided, so each row needs only its latitude and length.
        """
        (east, _), (_, north) = _projected(np.array([[180, 0], [0, 90]]))
        columns = int(np.clip(surface.values.shape[1], _FEWEST_COLUMNS, _MOST_COLUMNS))
        cell, table = 2 * east / columns, np.linspace(-90, 90, 3601)
        x, y = np.arange(cell / 2 - east, east, cell), np.arange(north - cell / 2, -north, -cell)
        edge = _projected(np.column_stack([np.full(len(table), 180), table]))
        lat, ends = np.interp(y, edge[:, 1], table), np.interp(y, edge[:, 1], edge[:, 0])
        values = np.full((len(y), len(x)), np.nan)
        for rows in np.array_split(np.arange(len(y)), len(y) // 100):
            lon = 180 * x / ends[rows, None]
            row, column = np.nonzero(abs(lon) <= 180)
            lonlat = np.column_stack(
                [(lon[row, column] + self.centre + 180) % 360 - 180, lat[rows[row]]]
            )
            with separate_notes():
                values[rows[row], column] = surface.at(lonlat, degrees_crs(self.crs))
        return values, (cell, 0, -east, 0, -cell, north)

    def graticule(self) -> Graticule:
        def line(start: tuple[float, float], end: tuple[float, float]) -> Array:
            return _projected(np.linspace(start, end, 91))

        meridians = [
            (lon, (lon - self.centre + 180) % 360 - 180) for lon in range(-120, 181, _MERIDIANS)
        ]
        outline = shapely.get_coordinates(shapely.segmentize(world.world_box(), 1))
        return Graticule(
            _projected(outline),
            {_named(lon, "EW"): line((x, -90), (x, 90)) for lon, x in meridians if abs(x) < 170},
            {
                _named(lat, "NS"): line((-180, lat), (180, lat))
                for lat in range(-60, 61, _PARALLELS)
            },
        )


def _named(angle: float, sides: str) -> str:
    return f"{abs(angle):g}°{sides[angle < 0] if angle % 180 else ''}"
