"""What a CRS says: its kind, its units and its body, and whether coordinates agree with it."""

from contextlib import suppress
from functools import lru_cache
from math import pi
from typing import cast

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.crs import is_wkt
from pyproj.exceptions import CRSError

from ppgeo._core.hints import CrsLike, RasterioCrs
from ppgeo._core.run import warn
from ppgeo._core.wording import ways_to_give
from ppgeo.errors import InputError, ReadOptionError

# The mean radius, in metres.
_EARTH_RADIUS = 6_371_000


def parse_crs(value: CrsLike | None, name: str = "crs") -> CRS | None:
    """The user's CRS; None for none or a placeholder. An unknown one is refused under `name`."""
    if value is None:
        return None
    try:
        return real_crs(CRS.from_user_input(value))
    except CRSError as error:
        raise InputError(
            f"{name} is {value!r}, which is not a known CRS. Give a code such as 'EPSG:28350'."
        ) from error


def real_crs(crs: CRS | None) -> CRS | None:
    """None for the placeholders that GeoPackage, GeoTIFF and ENVI store in place of "no CRS"."""
    if crs is None:
        return None
    name = crs.name.lower().replace("_", " ").removeprefix("gcs ")
    if name.startswith(("undefined geographic srs", "undefined cartesian srs", "undefined srs")):
        return None
    if crs.is_engineering:
        axis = crs.axis_info[0]
        if name == "arbitrary" or axis.unit_name == "unknown" or not axis.unit_conversion_factor:
            return None
    return as_registered(crs)


@lru_cache(maxsize=64)
def as_registered(crs: CRS) -> CRS:
    """pyproj's own definition of a CRS that comes from a later edition of the EPSG register.

    GDAL and pyproj each bring an edition, and a code's datum can be renamed between them: that of
    EPSG:3067 went from ETRS89 to EUREF-FIN. pyproj knows no shift to or from such a name.
    """
    geodetic = crs.geodetic_crs
    if not is_wkt(crs.srs) or crs.is_bound or geodetic is None or geodetic.to_authority():
        return crs
    import rasterio.crs

    with suppress(CRSError, rasterio.errors.CRSError), rasterio.Env():
        # Below 90, PROJ takes a datum without a name for any on the same ellipsoid.
        if code := rasterio.crs.CRS.from_wkt(crs.srs).to_epsg(confidence_threshold=90):
            return CRS.from_epsg(code)
    return crs


def crs_of_raster(crs: RasterioCrs | None) -> CRS | None:
    """From rasterio's CRS, whose default WKT is the older one that loses detail."""
    return real_crs(CRS(crs.to_wkt(version="WKT2_2019"))) if crs else None


def same_crs(first: CRS | None, second: CRS | None) -> bool:
    """Whether no conversion is needed, whatever the order of the axes. None equals only None."""
    if first is None or second is None or first is second:
        return first is second
    if first.is_engineering and second.is_engineering:
        # File formats keep little more of a local CRS than its name and unit.
        return (first.name, metres_per_unit(first)) == (second.name, metres_per_unit(second))
    return as_registered(first).equals(as_registered(second), ignore_axis_order=True)


def horizontal(crs: CRS) -> CRS:
    """The horizontal CRS alone, without heights or a datum shift of its own."""
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    return cast(CRS, crs.source_crs) if crs.is_bound else crs


def metres_per_unit(crs: CRS) -> float:
    """The length of the first axis's unit. Only for a projected or a local CRS."""
    return crs.axis_info[0].unit_conversion_factor


def full_turn(crs: CRS | None) -> float:
    """For longitude and latitude, the units in a circle: 360, or 400 in grads. Otherwise 0."""
    if crs is None:
        return 0
    # PROJ does not call planetocentric longitude and latitude geographic.
    if not (crs.is_geographic or (crs.type_name == "Geodetic CRS" and not crs.is_geocentric)):
        return 0
    return round(2 * pi / crs.axis_info[0].unit_conversion_factor, 9)


def is_lonlat(crs: CRS | None) -> bool:
    """Whether the coordinates are angles, on any body and in any unit."""
    return full_turn(crs) > 0


def is_on_a_body(crs: CRS) -> bool:
    """Whether it maps a planet or a moon, in angles or in a projection."""
    return crs.is_projected or is_lonlat(crs)


def body_radius(crs: CRS) -> float:
    """The equatorial radius of the planet or moon, in metres."""
    return crs.ellipsoid.semi_major_metre  # type: ignore[union-attr]


def geod_of(crs: CRS) -> Geod:
    """The ellipsoid, which measures geodesics. Only for a CRS that `is_on_a_body`."""
    return cast(Geod, crs.get_geod())


def arc_degree(crs: CRS) -> float:
    """About how long a degree of arc is in the CRS's own coordinates."""
    return full_turn(crs) / 360 or pi / 180 * body_radius(crs) / metres_per_unit(crs)


def is_on_earth(crs: CRS | None) -> bool:
    """Whether the body's radius is within 1% of the Earth's. That of Venus is 5% less."""
    if crs is None or crs.ellipsoid is None:
        return False
    return abs(body_radius(crs) / _EARTH_RADIUS - 1) < 0.01


def is_placeholder(xy: np.ndarray, crs: CRS | None) -> np.ndarray:
    """Rows that stand for "unknown": not finite, beyond any map, or -9999 and the like."""
    x, y = xy[:, 0], xy[:, 1]
    placeholder = ~((abs(x) < 1e15) & (abs(y) < 1e15))
    if is_lonlat(crs):
        codes = (999, 9999, 99999, 999999)
        placeholder |= np.isin(abs(x), codes) | np.isin(abs(y), codes) | (abs(y) == 99)
    return placeholder


def check_coordinates(xy: np.ndarray, crs: CRS | None, what: str) -> None:
    """Refuse coordinates that mostly cannot be in `crs`."""
    if crs is None or len(xy) == 0:
        return
    x, y = xy[:, 0], xy[:, 1]
    if is_lonlat(crs):
        impossible = (abs(y) > 90.001) | (abs(x) > 540)
        if impossible.mean() <= 0.1:
            return
        example = "({:.7g}, {:.7g})".format(*xy[impossible][0])
        if (abs(x) <= 90).mean() > 0.9 and (abs(y) <= 360).mean() > 0.9:
            raise ReadOptionError(
                f"Latitude and longitude seem swapped in {what}: {example} has a latitude beyond "
                f"90°. Longitude is x. For a table, name the columns with {ways_to_give('x', 'y')}."
            )
        raise ReadOptionError(
            f"The coordinates of {what} are not degrees, but the CRS says so: {example}. "
            f"Give the true CRS with {ways_to_give('crs')}."
        )
    if crs.is_projected and abs(x).max() <= 360 and abs(y).max() <= 90:
        # A small test plot laid out from the origin is not a mistake.
        if np.hypot(x, y).min() < np.hypot(np.ptp(x), np.ptp(y)) / 2 or not xy.any():
            return
        message = (
            f"Degrees labelled as a projected CRS: the coordinates of {what} look like longitude "
            f"and latitude, but the CRS is {crs.name}. If so, set it to EPSG:4326 with "
            f"{ways_to_give('crs')}."
        )
        if _far_from_area_of_use(x.mean(), y.mean(), crs):
            raise ReadOptionError(message)
        warn(message)


def _far_from_area_of_use(x: float, y: float, crs: CRS) -> bool:
    """Whether the place lies over 3° outside the CRS's area, where that is a plain box."""
    area = crs.area_of_use
    if area is None or area.west > area.east:
        return False
    lon, lat = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y)
    return not (area.west - 3 < lon < area.east + 3 and area.south - 3 < lat < area.north + 3)
