"""A CRS as a figure sees it: its axes and scale or, for the globe, the Equal Earth projection."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS, Proj

from ppgeo._core.run import separate_notes
from ppgeo.crs.conversion import convert, degrees_crs, wrapped, x_period
from ppgeo.crs.properties import full_turn, is_lonlat, is_on_a_body
from ppgeo.numerics import Array
from ppgeo.space import shapes, world
from ppgeo.space.frame import Frame
from ppgeo.space.gridded import Gridded
from ppgeo.space.units import METRES
from ppgeo.space.world import unwrapped

# --- What a figure needs to know of a map's CRS, as plain numbers.


class Graticule(NamedTuple):
    """The `edge` of a world map, and its lines by their names. Each is (n, 2), on the page."""

    edge: np.ndarray
    meridians: dict[str, np.ndarray]
    parallels: dict[str, np.ndarray]


class World(NamedTuple):
    """A world map with straight parallels, for a CRS whose x repeats after `period`.

    On the page, a place lies at ((x − `centre`) × stretch, height). `stretch` and `height` are
    tables over the ascending `y` of the CRS.
    """

    centre: float
    period: float
    y: np.ndarray
    stretch: np.ndarray
    height: np.ndarray
    graticule: Graticule


class Scale(NamedTuple):
    """The `length` on the ground, in `unit`, of one unit of x, and `where` if not everywhere."""

    length: float
    unit: str
    where: str = ""


class Coordinates(NamedTuple):
    """The coordinates of a map's axes.

    Attributes
    ----------
    labels : tuple of str
        The titles of x and y.
    unit, factor
        Ticks read in `unit`, of which one unit of the CRS makes `factor`.
    turn : float
        For longitude and latitude, the units in a circle. Otherwise 0.
    usual : tuple of float, or None
        If x repeats, the one period into which `to_crs` puts every place.
    scale : callable or None
        From the view, [[x0, y0], [x1, y1]], to its `Scale`, if it has one. None for no scale bar.
    world : World or None
        For a map of the whole globe.
    """

    labels: tuple[str, str]
    unit: str
    factor: float
    turn: float
    usual: tuple[float, float] | None
    scale: Callable[[np.ndarray], Scale | None] | None
    world: World | None


# --- The Equal Earth projection (Šavrič, Patterson and Jenny 2019), in which the globe is drawn.


# The image has as many columns as the surface, within these bounds.
_FEWEST_COLUMNS, _MOST_COLUMNS = 1440, 3600
# In degrees: the least gap in a window's longitudes that the map's edge is moved to.
_LEAST_GAP = 20
_MERIDIANS, _PARALLELS = 60, 30
# Parallels this close, 0.05°, can be interpolated between to within tens of metres.
_LATITUDES = np.linspace(-90, 90, 3601)


def _projected(lonlat: Array) -> Array:
    return np.column_stack(Proj("+proj=eqearth +R=1 +over")(*lonlat.T.tolist()))


def polygons_in_degrees(polygons: shapes.Shapes, crs: CRS, degrees: CRS) -> Array:
    """Single polygons from 180° west to 180° east, whether they cross 180° or hold a pole."""
    parts = shapes.polygons_of(polygons)[0]
    parts = shapes.mended(unwrapped(parts) if is_lonlat(crs) else parts)
    if len(parts) == 0:
        return parts
    return shapes.polygons_of(world.polygon_in_degrees(shapes.joined(parts), crs, degrees))[0]


def has_world_map(crs: CRS | None) -> bool:
    """Whether its x and y follow the true meridians and parallels, unlike a rotated pole's."""
    return crs is not None and x_period(crs) > 0 and not (is_lonlat(crs) and crs.is_derived)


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
        return polygons_in_degrees(polygons, self.crs, degrees_crs(self.crs))

    def projection(self) -> World:
        """The way from `crs` to this map. In `crs`, x follows longitude and y latitude alone."""
        degrees, period = degrees_crs(self.crs), x_period(self.crs)
        meridian = np.column_stack([np.full(len(_LATITUDES), self.centre), _LATITUDES])
        with separate_notes():
            y = convert(meridian, degrees, self.crs)[:, 1]
            ends = convert(np.array([[self.centre, 0], [self.centre + 1, 0]]), degrees, self.crs)
        middle, eastward = wrapped(ends, self.crs, ends[0, 0])[:, 0]
        width, height = _projected(np.column_stack([np.full(len(y), 180), _LATITUDES])).T
        # Mercator's poles have no y, and some planets count their longitudes westward.
        rows = np.argsort(y)[: np.isfinite(y).sum()]
        stretch = np.sign(eastward - middle) * width / (period / 2)
        return World(middle, period, y[rows], stretch[rows], height[rows], self._graticule())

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
        cell, table = 2 * east / columns, _LATITUDES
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

    def _graticule(self) -> Graticule:
        def line(start: tuple[float, float], end: tuple[float, float]) -> Array:
            return _projected(np.linspace(start, end, 91))

        meridians = [
            (lon, (lon - self.centre + 180) % 360 - 180) for lon in range(-120, 181, _MERIDIANS)
        ]
        outline = shapely.get_coordinates(shapely.segmentize(world.world_box(), 1))
        return Graticule(
            _projected(outline),
            {
                angle_name(lon, "EW"): line((x, -90), (x, 90))
                for lon, x in meridians
                if abs(x) < 170
            },
            {
                angle_name(lat, "NS"): line((-180, lat), (180, lat))
                for lat in range(-60, 61, _PARALLELS)
            },
        )


def angle_name(angle: float, sides: str) -> str:
    """As in "30°S". `sides` is "NS" or "EW"."""
    return f"{abs(angle):g}°{sides[angle < 0] if angle % 180 else ''}"


# --- A CRS as a figure sees it: the titles and units of its axes, and its scale on the ground.


# A scale that holds this closely is not qualified. The working CRS is allowed as much in area.
_TRUE_ENOUGH = 0.01
# Where the scale is over twice or under half that of the middle, a bar would mislead.
_MOST_CHANGE = 2
# As shares of the view: the places where the scale is measured, the middle first, and the step.
_PROBES = np.array([(x, y) for x in (0.5, 0.1, 0.9) for y in (0.5, 0.1, 0.9)])
_STEP = 1e-3


def coordinates_of(
    crs: CRS | None, unit: str, world: WorldMap | None, scale_bar: bool
) -> Coordinates:
    """Those of a map in `crs`, with ticks in `unit` or in degrees. A `world` has no scale bar."""
    if crs is not None and is_lonlat(crs):
        tick_unit, factor = "°" if full_turn(crs) == 360 else crs.axis_info[0].unit_name, 1.0
        west = " west" if any(axis.direction == "west" for axis in crs.axis_info) else ""
        labels = f"Longitude ({tick_unit}{west})", f"Latitude ({tick_unit})"
    else:
        tick_unit, factor = unit, Frame.at(crs, unit).scale
        x, y = ("x", "y") if crs is None else ("Easting", "Northing")
        if crs is not None and {axis.direction for axis in crs.axis_info} >= {"west", "south"}:
            x, y = "Westing", "Southing"
        labels = f"{x} ({unit})", f"{y} ({unit})"
    return Coordinates(
        labels,
        tick_unit,
        factor,
        full_turn(crs),
        _usual_period(crs),
        partial(_scale_of_view, crs, unit) if scale_bar and world is None else None,
        world.projection() if world else None,
    )


def _usual_period(crs: CRS | None) -> tuple[float, float] | None:
    """The range of x that PROJ gives, to within half a degree; None if x does not repeat."""
    if crs is None or not (period := x_period(crs)):
        return None
    middle = 0.0
    if not is_lonlat(crs):
        equator = np.column_stack([np.arange(-179.5, 180), np.zeros(360)])
        middle = float(convert(equator, degrees_crs(crs), crs)[:, 0].mean())
    return middle - period / 2, middle + period / 2


def _scale_of_view(crs: CRS | None, unit: str, view: Array) -> Scale | None:
    """The scale along x in the middle of the `view`, [[x0, y0], [x1, y1]], from geodesics.

    Where the map's own unit is true enough, that is taken, so that the bar agrees with the ticks.
    """
    nominal = np.nan if is_lonlat(crs) else Frame.at(crs, unit).scale
    if crs is None or not is_on_a_body(crs):
        return Scale(nominal, unit)
    size = view[1] - view[0]
    places, degrees = view[0] + _PROBES * size, degrees_crs(crs)
    with separate_notes():
        here, *ends = (convert(places + step, crs, degrees) for step in (0, *np.diag(size * _STEP)))
    geod = degrees.get_geod()
    assert geod is not None
    lengths = np.array([geod.inv(*here.T, *end.T)[2] for end in ends]) / METRES[unit]
    along_x, along_y = lengths / abs(size[:, None] * _STEP)
    if (
        not (along_x > 0).all()
        or not (abs(np.log(along_x / along_x[0])) < np.log(_MOST_CHANGE)).all()
    ):
        return None
    # Axes in degrees are stretched to make up for the shorter degree of longitude.
    is_round = is_lonlat(crs) or abs(along_y[0] / along_x[0] - 1) < 2 * _TRUE_ENOUGH
    if is_round and np.allclose(along_x, nominal, _TRUE_ENOUGH, 0):
        return Scale(nominal, unit)
    where = [] if is_round else ["east–west" if has_world_map(crs) else "left to right"]
    if not np.allclose(along_x, along_x[0], _TRUE_ENOUGH, 0):
        parallel = angle_name(round(float(here[0, 1]), 1), "NS")
        where.append(f"at {parallel}" if has_world_map(crs) else "at the centre")
    return Scale(float(along_x[0]), unit, " ".join(where))
