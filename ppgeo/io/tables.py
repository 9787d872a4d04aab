"""From a table's cells to a GeoDataFrame: typed columns and checked coordinates."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from ppgeo.errors import InputError
from ppgeo.feedback import note, warn
from ppgeo.io import numbers
from ppgeo.io.crs import is_lonlat, parse_crs
from ppgeo.io.headers import ColumnChoice, is_angle, words
from ppgeo.io.sheets import Sheet

_OLD_DATUMS = re.compile(r"nad27|agd(66|84)|ed50|osgb|nzgd49|pulkovo|sad69")
# An identifier such as 007 or a long serial number would not survive as a float.
_IDENTIFIER = re.compile(r"0\d+|\d{16,}")


def table_to_frame(
    path: Path, sheet: Sheet, choice: ColumnChoice, decimal: str | None
) -> gpd.GeoDataFrame:
    positions = choice.columns(sheet.names)
    _drop_remarks(path, sheet, positions)
    columns = [[_cell(row[i]) for row in sheet.rows] for i in range(len(sheet.names))]
    marks = _decimal_marks(columns, positions, sheet.delimiter, decimal)
    data = {}
    coordinates = []
    for position, (name, cells) in enumerate(zip(_unique(sheet.names), columns, strict=True)):
        if position in positions:
            continue
        if sheet.names[position] or any(cell is not None for cell in cells):
            data[name] = _typed(cells, marks[position])
    names = [sheet.names[position] for position in positions]
    if len(positions) == 1:
        geometry, crs = _from_wkt(path, sheet, columns[positions[0]], choice.crs)
        return gpd.GeoDataFrame(data, geometry=geometry, crs=crs, index=range(len(geometry)))
    in_degrees = all(map(is_angle, names))
    crs = choice.crs or (_implied_crs(names) if in_degrees else None)
    degrees = is_lonlat(crs)
    for position, letters in zip(positions, ("EW", "NS"), strict=True):
        reader = _CoordinateReader(path, sheet, position, letters, degrees)
        coordinates.append(reader.read(columns[position], marks[position], crs))
        data[_unique(sheet.names)[position]] = coordinates[-1]
    x, y = coordinates
    if in_degrees and not degrees and (abs(x) <= 360).any() and not (abs(y) > 90).any():
        raise InputError(
            f"Degrees labelled as a projected CRS: {names[0]!r} and {names[1]!r} in {path.name} "
            "hold longitude and latitude. Leave out crs=, which says what the file is in."
        )
    geometry = shapely.points(x, y)
    geometry[np.isnan(x) | np.isnan(y)] = None
    ordered = {name: data[name] for name in _unique(sheet.names) if name in data}
    return gpd.GeoDataFrame(ordered, geometry=geometry, crs=crs)


def _cell(value: Any) -> Any:
    return (numbers.clean(value) or None) if isinstance(value, str) else value


def _unique(names: Sequence[str]) -> list[str]:
    taken = ["geometry"]
    for position, name in enumerate(names):
        name = name or f"column_{position + 1}"
        while name in taken:
            name += "_"
        taken.append(name)
    return taken[1:]


def _drop_remarks(path: Path, sheet: Sheet, positions: list[int]) -> None:
    """Leave out a row of units under the header and lines of prose under the table."""

    def is_prose(cell: Any) -> bool:
        text = _cell(cell)
        return isinstance(text, str) and not numbers.is_missing(text) and not re.search(r"\d", text)

    def is_footer(row: Sequence[Any]) -> bool:
        filled = [cell for cell in map(_cell, row) if cell is not None]
        unplaced = all(_cell(row[i]) is None for i in positions)
        lone_text = len(filled) == 1 and re.search(r"[^\W\d]{3}", str(filled[0])) is not None
        total = re.fullmatch(r"(?i)(grand )?(total|sum)s?:?", str(filled[0] if filled else ""))
        return (lone_text and not unplaced) or total is not None

    if len(positions) == 1:
        return
    skipped = []
    while sheet.rows and is_footer(sheet.rows[-1]):
        sheet.rows.pop()
        skipped.append(sheet.row_numbers.pop())
    if sheet.rows and all(is_prose(sheet.rows[0][i]) for i in positions):
        sheet.rows.pop(0)
        skipped.append(sheet.row_numbers.pop(0))
    if skipped:
        listed = ", ".join(map(str, sorted(skipped)))
        warn(f"Rows of {path.name} that hold remarks or units, not data, were skipped: {listed}.")


def _decimal_marks(
    columns: list[list[Any]], positions: list[int], delimiter: str | None, decimal: str | None
) -> list[str | None]:
    """Each column's mark: its own evidence, else the coordinates', else the whole file's."""
    if decimal is not None:
        return [decimal] * len(columns)
    own = [numbers.decimal_mark(c for c in cells if isinstance(c, str)) for cells in columns]
    for evidence in ({own[i] for i in positions} - {None}, set(own) - {None}):
        if len(evidence) == 1:
            return [mark or next(iter(evidence)) for mark in own]
    # Spreadsheets that write 1.234 for a thousand do not separate fields with commas or spaces.
    has_comma = [any(isinstance(c, str) and "," in c for c in cells) for cells in columns]
    default = "." if delimiter in (",", " ") else None
    return [
        mark or (None if comma else default) for mark, comma in zip(own, has_comma, strict=True)
    ]


def _number(cell: Any, mark: str | None) -> float | None:
    """NaN for a missing value; None for what is no number, or could be two different ones."""
    if not isinstance(cell, str):
        if cell is None:
            return np.nan
        return float(cell) if isinstance(cell, int | float) and not isinstance(cell, bool) else None
    value = numbers.parse_number(cell, mark or ".")
    if value is None:
        return np.nan if numbers.is_missing(cell) else None
    return value if mark or value == numbers.parse_number(cell, ",") else None


def _typed(cells: list[Any], mark: str | None) -> pd.Series:
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        value = _number(cell, mark)
        if value is None or (isinstance(cell, str) and _IDENTIFIER.fullmatch(cell)):
            return pd.Series(cells)
        values[row] = value
    if np.isnan(values).all() and any(cells):
        return pd.Series(cells)
    whole = (abs(values) < 2**53).all() and (values % 1 == 0).all()
    return pd.Series(values.astype(np.int64) if whole else values)


def _implied_crs(names: list[str]) -> CRS:
    for name in names:
        if _OLD_DATUMS.search("".join(words(name))):
            raise InputError(
                f"Column {name!r} names a datum that lies up to hundreds of metres from WGS 84. "
                "Give its CRS with crs= (--crs)."
            )
    return CRS.from_epsg(4326)


class _CoordinateReader:
    def __init__(
        self, path: Path, sheet: Sheet, position: int, letters: str, degrees: bool
    ) -> None:
        self.path, self.sheet, self.name = path, sheet, sheet.names[position]
        self.letters, self.degrees = letters, degrees

    def read(self, cells: list[Any], mark: str | None, crs: CRS | None) -> np.ndarray:
        values = np.array([self._value(row, cell, mark) for row, cell in enumerate(cells)], float)
        tokens = set(words(self.name))
        towards, away = ({"e", "east"}, {"w", "west"})
        if self.letters == "NS":
            towards, away = {"n", "north"}, {"s", "south"}
        if self.degrees and tokens & away and not tokens & towards:
            if (values < 0).any() or any(isinstance(c, str) and c[-1].isalpha() for c in cells):
                raise InputError(
                    f"Column {self.name!r} of {self.path.name} names a hemisphere and its values "
                    "carry signs or letters too. Rename the column, or remove the signs."
                )
            note(f"Column {self.name!r} counts away from 0°, so its values were made negative.")
            return -values
        if "km" in tokens and crs is not None and not self.degrees:
            note(f"Column {self.name!r} is in km and was converted to the unit of the CRS.")
            return values * 1000 / crs.axis_info[0].unit_conversion_factor
        return values

    def _value(self, row: int, cell: Any, mark: str | None) -> float:
        value = None
        # No angle has a thousands separator, so either mark is a decimal one.
        if self.degrees and isinstance(cell, str):
            if " " not in cell and "'" not in cell:
                value = numbers.parse_number(cell.replace(",", "."), ".")
            if value is None:
                value = (
                    np.nan if numbers.is_missing(cell) else numbers.parse_angle(cell, self.letters)
                )
        else:
            value = _number(cell, mark)
        if value is not None:
            return value
        place = f"{cell!r} in column {self.name!r}, row {self.sheet.row_numbers[row]}"
        if not self.degrees and any(_number(cell, other) is not None for other in ".,"):
            raise InputError(
                f"Unclear decimal mark: {place} of {self.path.name}. "
                "Say which it is with decimal='.' or decimal=',' (--decimal)."
            )
        hint = "" if self.degrees else " For angles, give a CRS in degrees with crs= (--crs)."
        raise InputError(
            f"Not a coordinate: {place} of {self.path.name}. Correct the cell or empty it.{hint}"
        )


def _from_wkt(
    path: Path, sheet: Sheet, cells: list[Any], crs: CRS | None
) -> tuple[np.ndarray, CRS | None]:
    texts = [None if cell is None or numbers.is_missing(str(cell)) else str(cell) for cell in cells]
    codes = {m[1] for text in texts if text and (m := re.match(r"(?i)SRID=(\d{4,6});", text))}
    if len(codes) > 1:
        raise InputError(f"{path.name} mixes several SRIDs: {', '.join(sorted(codes))}.")
    if codes:
        crs = crs or parse_crs(f"EPSG:{codes.pop()}", "SRID")
        texts = [text and text.split(";")[-1] for text in texts]
    with np.errstate(all="ignore"):
        geometry = shapely.from_wkt(np.array(texts, dtype=object), on_invalid="ignore")
    for text, shape, number in zip(texts, geometry, sheet.row_numbers, strict=True):
        if text is not None and shape is None:
            raise InputError(
                f"Not a coordinate: {text[:60]!r} in row {number} of {path.name} is not WKT. "
                "Correct the cell or empty it."
            )
    return geometry, crs
