"""The CRS of each row of a table, from columns that give its UTM zone, EPSG code or datum."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS

from ppgeo._core.run import note, separate_notes, warn
from ppgeo._core.wording import ways_to_give
from ppgeo.crs.conversion import degrees_crs
from ppgeo.crs.properties import is_lonlat, same_crs
from ppgeo.errors import InputError, ReadOptionError
from ppgeo.io.tables import crs_columns
from ppgeo.io.tables.columns import Column
from ppgeo.io.tables.coordinates import hemisphere_column, warn_of_hemispheres
from ppgeo.io.tables.crs_columns import ROLES, Zone, find_columns, report_unknown, says_utm, zone_in

# A zone is at most 670 km wide, about a central meridian with the easting 500 km.
_UTM_EASTINGS = (100_000, 900_000)
# Points on both sides of a zone's edge differ by over 100 km in easting, up to latitude 80°.
_EASTINGS_ACROSS_AN_EDGE = 100_000
# The northings of latitude band S (32° to 40° N), whose letter also stands for "south".
_BAND_S = (3_540_000, 4_440_000)
# Plain numbers are taken for zones this near to that of crs=. Districts are numbered from 1, so
# high numbers may lie farther off.
_NEAR, _HIGH, _NEAR_IF_HIGH = 3, 15, 8
_SETTLE = f"Say which with {ways_to_give('crs_column')}: the column's name, or 'none'."


@dataclass
class _RowSystems:
    """The CRS to deliver in, and the rows that are in each of the others."""

    target: CRS | None
    others: list[tuple[CRS, np.ndarray]]

    def groups(self, count: int) -> list[tuple[CRS | None, np.ndarray]]:
        """Every CRS with its rows, of `count` in all. The target comes first."""
        rest = np.ones(count, bool)
        for _, rows in self.others:
            rest[rows] = False
        return [(self.target, np.flatnonzero(rest)), *self.others]


class _Labels(NamedTuple):
    """What a row says of its CRS, as text. Each is "" where the row or the table leaves it out."""

    code: str
    datum: str
    zone: str
    # N or S, from a column of hemispheres.
    side: str


def row_systems(
    columns: list[Column], xy: np.ndarray, given: CRS | None, implied: CRS | None, named: str | None
) -> _RowSystems:
    """Which CRS each row of `xy`, of shape (n, 2), is in. Nothing is converted here.

    `columns` are the table's other columns. `given` is the user's CRS, `implied` that of longitude
    and latitude, and `named` the option crs_column.
    """
    if named == "none" or not np.isfinite(xy).any():
        return _RowSystems(given or implied, [])
    found, doubtful = find_columns(columns, named)
    systems = _by_columns(found, columns, xy, given, implied, named)
    for column in doubtful:
        if _would_move(column, found, columns, xy, given or implied):
            warn(f"Column {column} seems to give another CRS, but was not used. {_SETTLE}")
    _warn_of_zone_prefixes(xy, systems)
    return systems


def _would_move(
    column: Column,
    found: dict[str, Column],
    columns: list[Column],
    xy: np.ndarray,
    base: CRS | None,
) -> bool:
    """Whether following `column` as well would put some row in another CRS than `base`."""
    with separate_notes(), suppress(InputError):
        with_it = find_columns([column], column.name)[0] | found
        other = _by_columns(with_it, columns, xy, None, base, None)
        moved = [other.target, *(crs for crs, _ in other.others)]
        return any(crs is not None and not crs_columns.is_equivalent(crs, base) for crs in moved)
    return False


def _warn_of_zone_prefixes(xy: np.ndarray, systems: _RowSystems) -> None:
    """Gauss-Krüger eastings carry their zone's number as millions."""
    crs = systems.target
    if crs is None or systems.others or not re.search("(?i)Gauss-Kr.* zone", crs.name):
        return
    prefixes = np.unique(xy[np.isfinite(xy[:, 0]) & (xy[:, 0] > 1e6), 0] // 1e6)
    if len(prefixes) > 1:
        warn(
            f"The eastings begin with several zone numbers, but all were read as {crs.name}. Give "
            "each row's EPSG code in a column, or split the table."
        )


def _by_columns(
    found: dict[str, Column],
    columns: list[Column],
    xy: np.ndarray,
    given: CRS | None,
    implied: CRS | None,
    named: str | None,
) -> _RowSystems:
    """Follow the columns that were `found`, working out each combination of cells once."""
    base, found = given or implied, dict(found)
    if "zone" in found and not _is_utm_zone(found["zone"], xy, base, named, "code" in found):
        del found["zone"]
    if not found:
        return _RowSystems(base, [])
    telling = [*(found.get(role) for role in ROLES), hemisphere_column(columns, "NS")]
    if "zone" in found and telling[-1] is None:
        warn_of_hemispheres(columns, "NS")
    s_is_south = "zone" in found and _s_is_south(found["zone"], xy[:, 1])
    groups: dict[CRS | None, list[int]] = {}
    for (code, datum, zone, side), members in _rows_by_text(telling, len(xy)):
        if np.isfinite(xy[members]).all(axis=1).any():
            crs = _crs_of(_Labels(code, datum, zone, side[:1].upper()), s_is_south, base, found)
            groups.setdefault(crs, []).extend(members.tolist())
    source = " and ".join(repr(column.name) for column in found.values())
    source = f"{source} of {columns[0].file}"
    return _brought_together(groups, given, base, source, is_named=named is not None, found=found)


def _rows_by_text(
    columns: list[Column | None], count: int
) -> Iterator[tuple[list[str], np.ndarray]]:
    """Each combination of texts in order of appearance, with its rows. None is a blank column."""
    coded = [(np.zeros(count, np.intp), [""]) if c is None else c.coded for c in columns]
    group = np.zeros(count, np.intp)
    for codes, texts in coded:
        group = pd.factorize(group * len(texts) + codes)[0]
    for rows in np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]):
        yield [texts[codes[rows[0]]] for codes, texts in coded], rows


def _s_is_south(zones: Column, northings: np.ndarray) -> bool:
    """True if some row marked S lies outside latitude band S."""
    marked = zones.mapped(lambda text: (zone := zone_in(text)) is not None and zone.letter == "S")
    northings = northings[marked]
    return bool(((northings < _BAND_S[0]) | (northings > _BAND_S[1])).any())


def _is_utm_zone(
    column: Column, xy: np.ndarray, base: CRS | None, named: str | None, has_codes: bool
) -> bool:
    """A "zone" may as well be one of a mine, a fire district or a land-use plan."""
    if is_lonlat(base):
        return False
    zones = {zone.number for zone in map(zone_in, column.distinct) if zone}
    own = None if base is None else crs_columns.utm_zone(base)
    is_explicit = says_utm(column) or column.name.lower() == (named or "").lower()
    if base is not None and own is None:
        _warn_of_other_zones(column, zones, base, is_explicit)
        return False
    eastings = xy[np.isfinite(xy).all(axis=1), 0]
    return is_explicit or _numbers_fit_utm(column, zones, eastings, own, has_codes)


def _warn_of_other_zones(column: Column, zones: set[int], base: CRS, is_explicit: bool) -> None:
    """Warn if the rows seem to be in several zones, and `base` is no UTM zone to go by."""
    numbered = re.search(r"(?i)zone (\d+)", base.name)
    if len(zones) > 1 and (is_explicit or (numbered and int(numbered[1]) in zones)):
        warn(
            f"Column {column} gives several zones, but all rows were read as {base.name}, "
            "which is no UTM zone. Give each row's EPSG code in a column, or split the table; "
            "crs_column='none' ends this warning."
        )


def _numbers_fit_utm(
    column: Column,
    zones: set[int],
    eastings: np.ndarray,
    own: crs_columns.UtmZone | None,
    has_codes: bool,
) -> bool:
    """Whether plain numbers pass for UTM zones, with a warning where they only might.

    The eastings must be those of UTM, and spread widely if there are several zones. The numbers
    must lie near `own`, the zone of the user's CRS, or without one near each other.
    """
    if len(eastings) == 0 or not _UTM_EASTINGS[0] <= np.median(eastings) <= _UTM_EASTINGS[1]:
        return False
    is_wide = len(zones) == 1 or np.ptp(eastings) > _EASTINGS_ACROSS_AN_EDGE
    if own is None:
        if has_codes or not is_wide:
            return has_codes
        is_likely = min(zones) > _NEAR and max(zones) - min(zones) <= _NEAR_IF_HIGH
    else:
        gaps = [crs_columns.zones_apart(zone, own.number) for zone in zones]
        if min(gaps) > 1:
            return False
        is_likely = is_wide and max(gaps) <= (_NEAR_IF_HIGH if min(zones) >= _HIGH else _NEAR)
    if not is_likely:
        warn(f"Column {column} was not taken for UTM zones, though it could be. {_SETTLE}")
    return is_likely


def _crs_of(
    labels: _Labels, s_is_south: bool, base: CRS | None, found: dict[str, Column]
) -> CRS | None:
    """A row's CRS by its code, else by its zone, else by its datum; None if it does not say.

    `base` is the table's CRS, which supplies what a zone or a datum leaves open.
    """
    crs, geodetic, zone = _meanings(labels, found)
    if crs is not None and (base is not None or zone) and is_lonlat(crs) != is_lonlat(base):
        # The code is that of the table's other pair of coordinates, or stands for the datum.
        crs, geodetic = None, geodetic or (crs if is_lonlat(crs) else None)
    if crs is not None:
        return crs
    if zone is not None:
        is_south = _says_south(zone.letter, labels.side, s_is_south)
        return _crs_of_zone(zone.number, is_south, zone.datum or geodetic, base)
    if base is None or geodetic is None or "zone" in found:
        return None
    return crs_columns.on_datum(base, geodetic)


def _meanings(
    labels: _Labels, found: dict[str, Column]
) -> tuple[CRS | None, CRS | None, Zone | None]:
    """The CRS of the code, that of the datum, and the zone. Unknown text gets a warning."""
    crs = crs_columns.crs_named(labels.code) if labels.code else None
    geodetic = crs_columns.datum_named(labels.datum) if labels.datum else None
    zone = zone_in(labels.zone)
    for role, text, meaning in (
        ("code", labels.code, crs),
        ("datum", labels.datum, geodetic),
        ("zone", labels.zone, zone),
    ):
        if text and meaning is None:
            report_unknown(found[role], text)
    return crs, geodetic, zone


def _says_south(letter: str, side: str, s_is_south: bool) -> bool | None:
    """The hemisphere by a column of them, else by the zone's letter; None if neither tells.

    Latitude bands C to M are southern and N to X northern. S may be that band or "south".
    """
    if side or len(letter) > 1:
        return (side or letter[0]) == "S"
    if letter == "S":
        return True if s_is_south else None
    return letter < "N" if letter else None


def _crs_of_zone(
    number: int, is_south: bool | None, geodetic: CRS | None, base: CRS | None
) -> CRS | None:
    """The UTM zone's CRS, or None if nothing gives its datum or its hemisphere.

    Where the row leaves them open, both are those of `base`. Failing that, the hemisphere is the
    one in which the row's datum is used.
    """
    own = None if base is None else crs_columns.utm_zone(base)
    if is_south is None:
        is_south = crs_columns.lies_south(geodetic) if own is None else own.is_south
    if base is not None:
        geodetic = degrees_crs(base if geodetic is None else crs_columns.on_datum(base, geodetic))
    if geodetic is None or is_south is None:
        return None
    if base is not None and (number, is_south) == own and geodetic == degrees_crs(base):
        return base
    return crs_columns.utm(number, is_south, geodetic)


def _brought_together(
    groups: dict[CRS | None, list[int]],
    given: CRS | None,
    base: CRS | None,
    source: str,
    *,
    is_named: bool,
    found: dict[str, Column],
) -> _RowSystems:
    """Settle the table's CRS from those of its rows, where None holds the rows that say none.

    If all rows agree with each other, the user's CRS overrules them unless the user has named the
    column. `source` names the columns for messages.
    """
    unsaid = groups.get(None, [])
    stated = {crs: rows for crs, rows in groups.items() if crs is not None}
    if base is None and (not stated or (unsaid and len(stated) > 1)):
        _ask_for_crs(found, source)
        return _RowSystems(None, [])
    differing = [crs for crs in stated if not crs_columns.is_equivalent(crs, base)]
    if not differing:
        return _RowSystems(base, [])
    first = differing[0]
    if all(crs_columns.is_equivalent(crs, first) for crs in stated):
        if given is not None and not is_named and not unsaid:
            warn(
                f"Column {source} says {first.name}, but the table was read as {given.name}, as "
                f"crs= says. {_SETTLE}"
            )
            return _RowSystems(given, [])
        if given is None and not unsaid:
            note(f"Column {source} gave the CRS, {first.name}.")
            return _RowSystems(first, [])
    return _in_one_target(stated, unsaid, base, source)


def _in_one_target(
    stated: dict[CRS, list[int]], unsaid: list[int], base: CRS | None, source: str
) -> _RowSystems:
    """Rows in several CRSs meet in `base`, or in degrees if there is none or a zone is far off."""
    sizes = Counter({crs: len(rows) for crs, rows in stated.items()})
    target = home = base or sizes.most_common(1)[0][0]
    if unsaid:
        warn(f"{len(unsaid):,} rows have nothing in column {source}, and were read as {home.name}.")
    # Far from its meridian a UTM zone's projection fails, so such rows meet in degrees.
    if base is None or not all(crs_columns.is_nearby(crs, home) for crs in stated):
        target = home if home.geodetic_crs is None else degrees_crs(home)
    listed = ", ".join(crs.name for crs, _ in sizes.most_common(5))
    note(f"Column {source} gave each row's CRS ({listed}). All were converted to {target.name}.")
    pairs = [*stated.items(), (home, unsaid)] if unsaid else list(stated.items())
    return _RowSystems(target, [(c, np.array(r)) for c, r in pairs if not same_crs(c, target)])


def _ask_for_crs(found: dict[str, Column], source: str) -> None:
    """Refuse rows that differ and cannot be joined. If all say the same, only warn."""
    advice = (
        f"Give the CRS of one zone with {ways_to_give('crs')}, or ignore the column with "
        "crs_column='none'."
    )
    if any(len(column.distinct) > 1 for column in found.values()):
        raise ReadOptionError(
            f"The rows seem to be in several zones or datums, by column {source}, which does not "
            f"say enough to join them. {advice}"
        )
    warn(f"Column {source} does not say enough for a CRS, so the points have none. {advice}")
