"""The CRS of each row of a table, from columns that give its UTM zone, EPSG code or datum."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from ppgeo.errors import InputError
from ppgeo.feedback import note, warn
from ppgeo.io import crs_names
from ppgeo.io.columns import Column
from ppgeo.io.conversion import degrees_crs
from ppgeo.io.coordinates import hemisphere_column
from ppgeo.io.crs import is_lonlat, same_crs

_UTM_WORDS = {"utm", "mga", "amg", "utmzone", "mgazone", "amgzone", "utmz"}
_ROLES = {
    "code": {"epsg", "srid", "crs", "srs", "wkid", "projection", "proj", "system", "coordsys"},
    "datum": {"datum", "geodeticdatum"},
    "zone": {"zone", "zona", "zn", "huso", "fuseau", "fuso", "gridzone"} | _UTM_WORDS,
}
_FILLER = re.compile(
    r"\d+|code|id|name|no|nr|num(ber)?|grid|map|coord(inate)?s?|geodetic|horiz(ontal)?|h|xy|gps"
    r"|ref(erence)?|spatial|gda|agd|wgs|nad|lat|long?|loc(ation)?|site"
)
_ZONE = re.compile(r"(?i)(?:(?:utm|mga|amg|zone|z)[ _]*)*(\d\d?) ?(north|south|[c-hj-np-x])?")
# Points on both sides of a zone's edge differ by over 100 km in easting, up to latitude 80°.
_EASTINGS_ACROSS_AN_EDGE = 100_000
# The northings of latitude band S (32° to 40° N), whose letter also stands for "south".
_BAND_S = (3_540_000, 4_440_000)
_SETTLE = "Say which with crs_column= (--crs-column): the column's name, or 'none'."


@dataclass
class RowSystems:
    """The CRS to deliver in, and the rows that are in each of the others."""

    target: CRS | None
    others: list[tuple[CRS, np.ndarray]]

    def groups(self, count: int) -> list[tuple[CRS | None, np.ndarray]]:
        rest = np.ones(count, bool)
        for _, rows in self.others:
            rest[rows] = False
        return [(self.target, np.flatnonzero(rest)), *self.others]


def row_systems(
    columns: list[Column], xy: np.ndarray, given: CRS | None, implied: CRS | None, named: str | None
) -> RowSystems:
    """`given` is the user's CRS, `implied` that of longitude and latitude, `named` crs_column."""
    base = given or implied
    found = {} if named == "none" else _find(columns, named)
    if "zone" in found and not _is_utm_zone(found["zone"], xy, base, named, "code" in found):
        del found["zone"]
    if not found or not np.isfinite(xy).any():
        return RowSystems(base, [])
    blank = [""] * len(xy)
    codes, datums, zones = (list(found[r].texts()) if r in found else blank for r in _ROLES)
    letters = hemisphere_column(columns, "NS")
    sides = blank if letters is None else [text[:1].upper() for text in letters.texts()]
    in_band_s = (xy[:, 1] > _BAND_S[0]) & (xy[:, 1] < _BAND_S[1])
    rows: dict[tuple[str, str, str, str, bool], list[int]] = {}
    for row, key in enumerate(zip(codes, datums, zones, sides, in_band_s.tolist(), strict=True)):
        rows.setdefault(key, []).append(row)
    groups: dict[CRS | None, list[int]] = {}
    for key, members in rows.items():
        if np.isfinite(xy[members]).all(axis=1).any():
            groups.setdefault(_crs_of(*key, base, found), []).extend(members)
    source = " and ".join(repr(column.name) for column in found.values())
    source = f"{source} of {columns[0].file}"
    return _brought_together(groups, given, base, source, is_named=named is not None, found=found)


def _find(columns: list[Column], named: str | None) -> dict[str, Column]:
    found: dict[str, Column] = {}
    if named is not None:
        matches = [column for column in columns if column.name.lower() == named.lower()]
        if not matches:
            listed = ", ".join(column.name for column in columns)
            raise InputError(f"crs_column is {named!r}, which is no column. Choose from: {listed}.")
        roles = [role for role in ("zone", "datum", "code") if _can_be(matches[0], role)]
        if not roles:
            raise InputError(f"Column {matches[0]} holds no UTM zones, EPSG codes or datums.")
        found["code" if roles[0] == "datum" and "code" in roles else roles[0]] = matches[0]
    for column in columns:
        tokens = {token for token in column.words if not _FILLER.fullmatch(token)}
        for role, marks in _ROLES.items():
            if not tokens or not tokens <= marks or role in found or column in found.values():
                continue
            if _can_be(column, role):
                found[role] = column
            # "Datum" is also German, Dutch and Swedish for "date".
            elif role != "zone" and any(re.search("[A-Za-z]{3}", text) for text in column.texts()):
                _report_unknown(column, max(column.texts()))
    return found


def _can_be(column: Column, role: str) -> bool:
    texts = set(column.texts()) - {""}
    if role == "zone":
        zones = [_ZONE.fullmatch(text) for text in texts]
        return sum(bool(zone and 1 <= int(zone[1]) <= 60) for zone in zones) > len(zones) / 2
    return any(map(crs_names.datum_named if role == "datum" else crs_names.crs_named, texts))


def _report_unknown(column: Column, text: str) -> None:
    if not re.fullmatch(r"(?i)unk(nown)?|not (recorded|known)|.*\d+[-./ :]\w+[-./ :]\d+.*", text):
        warn(
            f"Column {column} holds values such as {text!r}, which name no known CRS and were not "
            "used. Check crs= (--crs); crs_column='none' ends this warning."
        )


def _is_utm_zone(
    column: Column, xy: np.ndarray, base: CRS | None, named: str | None, has_codes: bool
) -> bool:
    """A "zone" may as well be one of a mine, a fire district or a land-use plan."""
    if is_lonlat(base):
        return False
    zones = {int(match[1]) for text in set(column.texts()) if (match := _ZONE.fullmatch(text))}
    own = None if base is None else crs_names.utm_zone(base)
    is_explicit = bool(column.words & _UTM_WORDS) or column.name.lower() == (named or "").lower()
    x = xy[np.isfinite(xy).all(axis=1), 0]
    if base is not None and own is None:
        numbered = re.search(r"(?i)zone (\d+)", base.name)
        if len(zones) > 1 and (is_explicit or (numbered and int(numbered[1]) in zones)):
            warn(
                f"Column {column} gives several zones, but all rows were read as {base.name}, "
                "which is no UTM zone. Give each row's EPSG code in a column, or split the table; "
                "crs_column='none' ends this warning."
            )
        return False
    if is_explicit:
        return True
    if len(x) == 0 or not 100_000 <= np.median(x) <= 900_000:
        return False
    is_wide = len(zones) == 1 or np.ptp(x) > _EASTINGS_ACROSS_AN_EDGE
    if own is None:
        return is_wide or has_codes
    if min(abs((zone - own[0] + 30) % 60 - 30) for zone in zones) > 1:
        return False
    if not is_wide:
        warn(f"Column {column} was not taken for UTM zones, though it could be. {_SETTLE}")
    return is_wide


def _crs_of(
    code: str,
    datum: str,
    zone: str,
    side: str,
    in_band_s: bool,
    base: CRS | None,
    found: dict[str, Column],
) -> CRS | None:
    """None where the row does not say."""
    crs = crs_names.crs_named(code) if code else None
    geodetic = crs_names.datum_named(datum) if datum else None
    match = _ZONE.fullmatch(zone)
    for role, text, meaning in (
        ("code", code, crs),
        ("datum", datum, geodetic),
        ("zone", zone, match),
    ):
        if text and meaning is None:
            _report_unknown(found[role], text)
    if crs is not None and (base is not None or match) and is_lonlat(crs) != is_lonlat(base):
        # The code is that of the table's other pair of coordinates, or stands for the datum.
        crs, geodetic = None, geodetic or (crs if is_lonlat(crs) else None)
    if crs is not None:
        return crs
    if match is None or not 1 <= int(match[1]) <= 60:
        if base is None or geodetic is None or "zone" in found:
            return None
        return crs_names.on_datum(base, geodetic)
    own = None if base is None else crs_names.utm_zone(base)
    is_south = crs_names.lies_south(geodetic) if own is None else own[1]
    letter = (match[2] or "").upper()
    if side or len(letter) > 1:
        is_south = (side or letter[0]) == "S"
    elif letter and not (letter == "S" and in_band_s):
        is_south = letter < "N" or letter == "S"
    if base is not None:
        geodetic = degrees_crs(base if geodetic is None else crs_names.on_datum(base, geodetic))
    if geodetic is None or is_south is None:
        return None
    if base is not None and (int(match[1]), is_south) == own and geodetic == degrees_crs(base):
        return base
    return crs_names.utm(int(match[1]), is_south, geodetic)


def _brought_together(
    groups: dict[CRS | None, list[int]],
    given: CRS | None,
    base: CRS | None,
    source: str,
    *,
    is_named: bool,
    found: dict[str, Column],
) -> RowSystems:
    unsaid = groups.get(None, [])
    stated = {crs: rows for crs, rows in groups.items() if crs is not None}
    if base is None and (not stated or (unsaid and len(stated) > 1)):
        _ask_for_crs(found, source)
        return RowSystems(None, [])
    differing = [crs for crs in stated if not crs_names.is_equivalent(crs, base)]
    if not differing:
        return RowSystems(base, [])
    first = differing[0]
    if all(crs_names.is_equivalent(crs, first) for crs in stated):
        if given is not None and not is_named and not unsaid:
            warn(
                f"Column {source} says {first.name}, but the table was read as {given.name}, as "
                f"crs= says. {_SETTLE}"
            )
            return RowSystems(given, [])
        if given is None and (base is None or not unsaid):
            note(f"Column {source} gave the CRS, {first.name}.")
            return RowSystems(first, [])
    sizes = Counter({crs: len(rows) for crs, rows in stated.items()})
    target = home = base or sizes.most_common(1)[0][0]
    if unsaid:
        warn(f"{len(unsaid):,} rows have nothing in column {source}, and were read as {home.name}.")
    # Far from its meridian a UTM zone's projection fails, so such rows meet in degrees.
    if base is None or not all(crs_names.is_nearby(crs, home) for crs in stated):
        target = home if home.geodetic_crs is None else degrees_crs(home)
    listed = ", ".join(crs.name for crs, _ in sizes.most_common(5))
    note(f"Column {source} gave each row's CRS ({listed}). All were converted to {target.name}.")
    pairs = [*stated.items(), *[(home, unsaid)] * bool(unsaid)]
    return RowSystems(target, [(c, np.array(r)) for c, r in pairs if not same_crs(c, target)])


def _ask_for_crs(found: dict[str, Column], source: str) -> None:
    advice = (
        "Give the CRS of one zone with crs= (--crs), or ignore the column with crs_column='none'."
    )
    if any(len(set(column.texts()) - {""}) > 1 for column in found.values()):
        raise InputError(
            f"The rows seem to be in several zones or datums, by column {source}, which does not "
            f"say enough to join them. {advice}"
        )
    warn(f"Column {source} does not say enough for a CRS, so the points have none. {advice}")
