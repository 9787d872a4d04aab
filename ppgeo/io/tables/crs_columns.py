"""Which columns of a table give a UTM zone, a CRS or a datum, and the CRS that each names."""

import re
from functools import cache, lru_cache
from typing import NamedTuple, cast

from pyproj import CRS, database
from pyproj.crs import CoordinateOperation, ProjectedCRS
from pyproj.crs.coordinate_operation import UTMConversion
from pyproj.enums import PJType
from pyproj.exceptions import CRSError

from ppgeo._core.run import warn
from ppgeo._core.wording import ways_to_give
from ppgeo.crs.conversion import degrees_crs, with_shift_of
from ppgeo.crs.properties import horizontal, is_lonlat, metres_per_unit, same_crs
from ppgeo.errors import InputError
from ppgeo.io.tables.columns import Column

# What a column can give: a whole CRS, a datum, or a UTM zone.
ROLES = ("code", "datum", "zone")
# This many different values show what a column holds.
_SAMPLE = 200
_ZONE_WORDS, _UTM_WORDS = "zon[ea]?|zn|huso|fuseau|fuso", "utm|mga|amg"
_MARKS = {
    "code": "epsg|srid|crs|srs|wkid",
    "datum": "datum",
    "zone": f"{_ZONE_WORDS}|{_UTM_WORDS}",
}
# These also stand for projects and for geological systems, so a bare number is not taken as a code.
_VAGUE = "proj(?:ection)?|sys(?:tem)?|grid"
_FILLER = (
    r"\d|code|cd|id|name|no|nr|num(?:ber)?|[nhz]|map|coord(?:inate)?s?|geodetic|horiz(?:ontal)?|xy"
    r"|gps|ref(?:erence)?|spatial|gda|agd|wgs|nad|lat|long?|loc(?:ation)?|site|sample|collar|dec"
)
_ANY_MARK = "|".join([*_MARKS.values(), _VAGUE])
_PLAIN_NAME = re.compile(f"(?:{_ANY_MARK}|{_FILLER})+")
_DATUM = (
    r"(?:wgs|nad|gda|agd|mga|amg|etrs|ed|sirgas|nzgd) ?(?:2000|2020|(?:19)?[6-9]\d|27|(?<=ed)50)"
)
_ZONE = re.compile(
    rf"(?P<prefix>(?P<datum>{_DATUM})?(?: ?(?:{_UTM_WORDS}|zone|z))*) ?(?P<before>[ns]|-)?"
    r"(?P<number>\d\d?) ?(?P<after>north|south|[c-hj-np-x])?"
)
_LIKE_A_CRS = re.compile(
    rf"(?i)\b({_DATUM}|{_UTM_WORDS}|epsg|zone|local|grid|plane|lambert|albers|mercator|gauss)"
)


class Zone(NamedTuple):
    """A UTM zone as one cell gives it, with "" and None for what the cell leaves out."""

    number: int
    # A latitude band's letter, or NORTH or SOUTH.
    letter: str
    datum: CRS | None
    # Whether the cell itself says that it is a zone, as "MGA94_51" does and "51" does not.
    is_spelled_out: bool


def zone_in(text: str) -> Zone | None:
    """The zone in text such as "51", "50J", "-33" or "MGA94 Zone 51"; None if there is none."""
    spaced = re.sub(r"(?<=.)[\W_]+", " ", text.lower()).strip()
    match = None if re.fullmatch(_DATUM, spaced) else _ZONE.fullmatch(spaced)
    if match is None or not 1 <= int(match["number"]) <= 60:
        return None
    letter = {"n": "north", "s": "south", "-": "south"}.get(match["before"], match["after"] or "")
    datum = datum_named((match["datum"] or "").replace("mga", "gda").replace("amg", "agd"))
    return Zone(int(match["number"]), letter.upper(), datum, len(match["prefix"]) > 1)


def says_utm(column: Column) -> bool:
    """Whether its name or its values leave no doubt. UTM_Z may be a height."""
    is_named = re.search(f"(?:{_UTM_WORDS})(?!z$)", column.squashed) is not None
    zones = filter(None, map(zone_in, column.first_texts(_SAMPLE)))
    return is_named or any(zone.is_spelled_out for zone in zones)


def find_columns(
    columns: list[Column], named: str | None
) -> tuple[dict[str, Column], list[Column]]:
    """The column for each role, and those with a less plain name that could have one too."""
    found = {} if named is None else _chosen_column(columns, named)
    doubtful: list[tuple[str, Column]] = []
    for column in columns:
        name = column.squashed
        if not re.search(_ANY_MARK, name) or "verbatim" in name or column in found.values():
            continue
        marked = [role for role in ROLES if re.search(_MARKS[role], name)]
        role = _role(column, (*marked, "zone", "code"), numbers_count=bool(marked))
        if role == "zone" and "zone" not in marked and not says_utm(column):
            role = None
        if not _PLAIN_NAME.fullmatch(name):
            if role is not None:
                doubtful.append((role, column))
        elif role is not None:
            found.setdefault(role, column)
        elif marked != ["zone"] or re.search(_UTM_WORDS, name):
            unknown = [text for text in column.first_texts(_SAMPLE) if _LIKE_A_CRS.search(text)]
            if unknown:
                report_unknown(column, min(unknown))
    return found, [column for role, column in doubtful if role not in found]


def _chosen_column(columns: list[Column], named: str) -> dict[str, Column]:
    """The column that crs_column names, under its role. It must exist and have one."""
    matches = [column for column in columns if column.name.lower() == named.lower()]
    if not matches:
        listed = ", ".join(column.name for column in columns)
        raise InputError(f"crs_column is {named!r}, which is no column. Choose from: {listed}.")
    role = _role(matches[0], ("code", "zone"), numbers_count=True)
    if role is None:
        raise InputError(f"Column {matches[0]} holds no UTM zones, EPSG codes or datums.")
    return {role: matches[0]}


def report_unknown(column: Column, text: str) -> None:
    """Warn that `text` names no CRS, unless it says itself that the CRS is unknown."""
    if not re.fullmatch(r"(?i)unk|not (recorded|known)", text):
        warn(
            f"Column {column} holds values such as {text!r}, which name no known CRS and were not "
            f"used. Check {ways_to_give('crs')}; crs_column='none' ends this warning."
        )


def _role(column: Column, candidates: tuple[str, ...], *, numbers_count: bool) -> str | None:
    """The first of the `candidates` that the column's values bear out, or None.

    Zones must be over half of the different values, and one known CRS is enough for a code or a
    datum. Cells of digits alone are left out unless `numbers_count`.
    """
    texts = [text for text in column.first_texts(_SAMPLE) if numbers_count or not text.isdigit()]
    zones = [zone for zone in map(zone_in, texts) if zone]
    # In a column of datums, a year can be the code of some projection.
    if "datum" in candidates:
        texts = [text for text in texts if not text.isdigit() or datum_named(text)]
    systems = [crs for crs in map(crs_named, texts) if crs is not None]
    if candidates[0] == "zone" and numbers_count:
        systems = [crs for crs in systems if utm_zone(crs)]
    for role in candidates:
        if role == "zone" and len(zones) > len(texts) / 2:
            return role
        if role != "zone" and systems:
            return "code" if any(crs.is_projected for crs in systems) else role
    return None


# --- CRSs from the ways that tables name them: a code, a datum, or a datum with a UTM zone.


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


def utm_zone(crs: CRS) -> UtmZone | None:
    """The zone and whether it is southern, by the parameters, since MGA and others are UTM too."""
    projection = horizontal(crs).coordinate_operation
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
    crs = CRS(ProjectedCRS(UTMConversion(str(zone), side), name, geodetic_crs=horizontal(geodetic)))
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
    plain = horizontal(crs)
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
