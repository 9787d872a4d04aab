"""CRSs from the ways that tables name them: a code, a datum, or a datum with a UTM zone."""

import re
from functools import cache, lru_cache
from typing import NamedTuple, cast

from pyproj import CRS, database
from pyproj.crs import CoordinateOperation, ProjectedCRS
from pyproj.crs.coordinate_operation import UTMConversion
from pyproj.enums import PJType
from pyproj.exceptions import CRSError

from ppgeo.io.conversion import degrees_crs, with_shift_of
from ppgeo.io.crs import is_lonlat, metres_per_unit, same_crs

# Datums within about 2 m of WGS 84, between which PROJ makes no shift worth a warning.
_MODERN = re.compile(r"WGS ?84|GDA|NAD83|ETRS89|NZGD2000|SIRGAS|ITRF|Hartebeesthoek94|JGD20")
_SPELLED_OUT = {
    "worldgeodeticsystem": "wgs",
    "northamericandatum": "nad",
    "northamerican": "nad",
    "australiangeodeticdatum": "agd",
    "geocentricdatumofaustralia": "gda",
    "europeandatum": "ed",
    "european": "ed",
}
# EPSG's codes for the method and for the parameters of a Transverse Mercator projection.
_TRANSVERSE_MERCATOR = "9807"
_ORIGIN_LATITUDE, _MERIDIAN, _SCALE, _FALSE_EASTING, _FALSE_NORTHING = [
    "8801",
    "8802",
    "8805",
    "8806",
    "8807",
]


class UtmZone(NamedTuple):
    """A zone's number, from 1 to 60, and its hemisphere."""

    number: int
    is_south: bool


def _plain(name: str) -> str:
    """One spelling for comparison: "GCS_North_American_1983" and "NAD 83" are both "nad83"."""
    name = re.sub(r"^(gcs|d)_|conus|[^a-z\d]", "", name.lower())
    for long, short in _SPELLED_OUT.items():
        name = name.replace(long, short)
    return re.sub(r"(?:of)?19(\d\d)", r"\1", name)


@cache
def _codes_by_name() -> dict[str, str]:
    """PROJ's own search by name takes near misses, such as any word for some CRS."""
    kinds = [PJType.GEOGRAPHIC_2D_CRS, PJType.PROJECTED_CRS]
    return {_plain(info.name): info.code for info in database.query_crs_info("EPSG", kinds)[::-1]}


@lru_cache(maxsize=256)
def crs_named(text: str) -> CRS | None:
    """The projected or geographic CRS for a code, an EPSG name, WKT or a PROJ string; or None."""
    if re.match(r"(?i)(epsg|esri|iau\w*|urn):|\+proj=|[a-z]+(cs|crs)\[", text):
        name = text
    elif code := re.fullmatch(r"(?i)(?:epsg ?)?(\d{4,6})", text):
        name = f"{'ESRI' if len(code[1]) == 6 else 'EPSG'}:{code[1]}"
    elif re.search("[A-Za-z]{2}", text) and _plain(text) in _codes_by_name():
        name = f"EPSG:{_codes_by_name()[_plain(text)]}"
    else:
        return None
    try:
        crs = CRS.from_user_input(name)
    except CRSError:
        return None
    return crs if crs.is_projected or is_lonlat(crs) else None


def datum_named(text: str) -> CRS | None:
    """Longitude and latitude on that datum."""
    crs = crs_named(text)
    # A year in a column of dates can be the code of some projection.
    return None if crs is None or (text.isdigit() and crs.is_projected) else degrees_crs(crs)


def lies_south(crs: CRS | None) -> bool | None:
    """None for a CRS that is used on both sides of the equator."""
    area = None if crs is None else crs.area_of_use
    return None if area is None or area.south < 0 < area.north else area.north <= 0


def _unbound(crs: CRS) -> CRS:
    """The horizontal CRS alone, without heights or a datum shift of its own."""
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    return cast(CRS, crs.source_crs) if crs.is_bound else crs


def utm_zone(crs: CRS) -> UtmZone | None:
    """The zone and whether it is southern, by the parameters, since MGA and others are UTM too."""
    projection = _unbound(crs).coordinate_operation
    if projection is None or projection.method_code != _TRANSVERSE_MERCATOR:
        return None
    terms = {term.code: cast(float, term.value) for term in projection.params}
    # Zone n has its central meridian at 6n − 183 degrees.
    zone = (terms.get(_MERIDIAN, 0) + 183) / 6
    fixed = [terms.get(code) for code in (_ORIGIN_LATITUDE, _SCALE, _FALSE_EASTING)]
    if fixed != [0, 0.9996, 500_000] or zone % 1 or metres_per_unit(crs) != 1:
        return None
    return UtmZone(int(zone), terms.get(_FALSE_NORTHING, 0) > 0)


@lru_cache(maxsize=256)
def utm(zone: int, is_south: bool, geodetic: CRS) -> CRS:
    """That zone on the datum of `geodetic`, as EPSG's own CRS where it has one."""
    side = "S" if is_south else "N"
    name = f"{geodetic.name} / UTM zone {zone}{side}"
    crs = CRS(ProjectedCRS(UTMConversion(str(zone), side), name, geodetic_crs=_unbound(geodetic)))
    code = None if geodetic.is_bound else crs.to_epsg()
    return with_shift_of(geodetic, crs) if code is None else CRS.from_epsg(code)


def _is_modern(crs: CRS) -> bool:
    return crs.geodetic_crs is not None and _MODERN.match(crs.geodetic_crs.name) is not None


def on_datum(crs: CRS, geodetic: CRS) -> CRS:
    """The same kind of coordinates as those of `crs`, on another datum."""
    if crs.geodetic_crs is None or is_equivalent(degrees_crs(crs), geodetic):
        return crs
    if is_lonlat(crs):
        return geodetic
    plain = _unbound(crs)
    projection = cast(CoordinateOperation, plain.coordinate_operation)
    name = f"{geodetic.name} / {projection.name}"
    return CRS(ProjectedCRS(projection, name, plain.coordinate_system, geodetic))


def is_equivalent(first: CRS, second: CRS | None) -> bool:
    """Whether the same numbers mean the same place, to about 2 m."""
    if second is None or same_crs(first, second):
        return second is not None
    if not (_is_modern(first) and _is_modern(second)):
        return False
    if is_lonlat(first):
        return is_lonlat(second)
    return utm_zone(first) is not None and utm_zone(first) == utm_zone(second)


def zones_apart(first: int, second: int) -> int:
    """The shorter way round: zones 60 and 1 are neighbours."""
    return abs((first - second + 30) % 60 - 30)


def is_nearby(crs: CRS, home: CRS) -> bool:
    """False for UTM zones that are more than two apart."""
    zone, own = utm_zone(crs), utm_zone(home)
    return zone is None or own is None or zones_apart(zone.number, own.number) <= 2
