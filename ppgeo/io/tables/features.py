"""From a table's cells to a GeoDataFrame: typed columns and checked coordinates."""

import csv
import gc
import re
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio.raw
import shapely
from geopandas.array import GeometryArray
from pyproj import CRS

from ppgeo._core.run import note, warn
from ppgeo._core.wording import ways_to_give
from ppgeo.crs.conversion import convert, convert_shapes, degrees_crs
from ppgeo.crs.properties import is_lonlat, parse_crs
from ppgeo.errors import InputError, ReadOptionError
from ppgeo.io import numbers
from ppgeo.io.sidecars import prj_of_table
from ppgeo.io.tables import coordinates
from ppgeo.io.tables.columns import Column, ColumnChoice, is_angle
from ppgeo.io.tables.row_systems import row_systems
from ppgeo.io.tables.sheets import Sheet

_OLD_DATUMS = re.compile(r"nad27|agd(66|84)|ed50|osgb|nzgd49|pulkovo|sad69")
_NEW_DATUMS = re.compile(r"wgs|gda|nad83|etrs|nzgd2000|sirgas")
# An identifier such as 007 or a long serial number would not survive as a float.
_IDENTIFIER = r"0[0-9]+|[0-9]{16,}"


def table_to_frame(
    path: Path,
    sheet: Sheet,
    choice: ColumnChoice,
    decimal: str | None,
    kept: Callable[[pd.DataFrame], pd.DataFrame],
) -> tuple[gpd.GeoDataFrame, list[Column]]:
    """A feature for each row of data that is `kept`, and the columns that gave their locations.

    A row has no geometry where a coordinate is missing.
    The columns of x and y hold the coordinates as converted, and one of WKT is dropped. The CRS is
    the user's, else that of a .prj beside the table, else what the columns say. Rows of remarks are
    taken out of `sheet` itself.
    """
    beside = None if choice.crs is not None else _crs_beside(path)
    likely = replace(choice, crs=choice.crs or beside)
    positions = sheet.positions or likely.among(sheet.columns(path.name))
    units = _drop_remarks(path, sheet, positions)
    columns = sheet.columns(path.name, units)
    set_decimal_marks(columns, positions, sheet.delimiter, decimal)
    own = [columns[position] for position in positions]
    if beside is not None and suits(beside, own):
        note(f"The CRS of {path.name} is that of the .prj beside it, {beside.name}.")
        choice = replace(choice, crs=beside)
    places, crs, values = locate(columns, positions, choice)
    data = {}
    for name, column in zip(unique_names(sheet.names), columns, strict=True):
        if column.position in values:
            data[name] = values[column.position]
        elif column.position not in positions and (column.name or column.cells.notna().any()):
            data[name] = _typed(column, sheet.declared.get(column.position))
    table = kept(pd.DataFrame(data, index=range(len(places)), copy=False))
    geometry = as_geometry(places if len(table) == len(places) else places[table.index], crs)
    return gpd.GeoDataFrame(table, geometry=geometry, copy=False), own


def plain_table(path: Path, sheet: Sheet, decimal: str | None) -> pd.DataFrame:
    """The typed columns of a table that has no coordinates."""
    columns = sheet.columns(path.name)
    set_decimal_marks(columns, [], sheet.delimiter, decimal)
    typed = [_typed(column, sheet.declared.get(column.position)) for column in columns]
    return pd.DataFrame(dict(zip(unique_names(sheet.names), typed, strict=True)))


def suits(crs: CRS, own: Sequence[Column]) -> bool:
    """Whether a CRS that came with a table can be that of these coordinates."""
    return is_lonlat(crs) or not all(is_angle(column.name) for column in own)


def locate(
    columns: Sequence[Column], positions: list[int], choice: ColumnChoice
) -> tuple[np.ndarray, CRS | None, dict[int, np.ndarray]]:
    """Each row's shape or its x and y, their CRS, and the values at `positions` as converted."""
    own = [columns[position] for position in positions]
    others = [column for position, column in enumerate(columns) if position not in positions]
    if len(own) == 1:
        return *_shapes(own[0], others, choice), {}
    xy, crs = _locations(own, others, choice)
    return xy, crs, dict(zip(positions, xy.T, strict=True))


def as_geometry(places: np.ndarray, crs: CRS | None) -> GeometryArray:
    """Of shapes, or of x and y with the shape (n, 2)."""
    if places.ndim == 1:
        return GeometryArray(places, crs)
    # Python's collector would spend most of the time searching the new points for cycles.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        points = shapely.points(places)
    finally:
        if was_collecting:
            gc.enable()
    points[np.isnan(places[:, 0]) | np.isnan(places[:, 1])] = None
    return GeometryArray(points, crs)


def _locations(
    own: list[Column], others: list[Column], choice: ColumnChoice
) -> tuple[np.ndarray, CRS | None]:
    """The coordinates in the two columns `own`, of shape (n, 2), all in one CRS; and that CRS."""
    in_degrees = all(is_angle(column.name) for column in own)
    implied = _implied_crs(own) if in_degrees and choice.crs is None else None
    if is_lonlat(choice.crs or implied):
        xy = coordinates.read_lonlat(own, others)
    else:
        xy = np.column_stack([coordinates.read_lengths(column) for column in own])
        if in_degrees and (abs(xy[:, 0]) <= 360).any() and not (abs(xy[:, 1]) > 90).any():
            raise ReadOptionError(
                f"Degrees labelled as a projected CRS: {own[0].name!r} and {own[1].name!r} in "
                f"{own[0].file} hold longitude and latitude. Leave out crs=, which says what the "
                "file is in."
            )
    # Beside "Longitude_WGS84", a column of datums is about some other pair of coordinates.
    is_settled = in_degrees and all(_NEW_DATUMS.search(c.squashed) for c in own)
    named = choice.crs_column or ("none" if is_settled else None)
    systems = row_systems(others, xy, choice.crs, implied, named)
    coordinates.warn_of_unit_columns(systems.target, others)
    if is_lonlat(systems.target) and not systems.others:
        return xy, systems.target
    units = [coordinates.stated_metres(column, others) for column in own]
    for crs, rows in systems.groups(len(xy)):
        for axis, (metres, name) in enumerate(units):
            xy[rows, axis] = coordinates.in_unit_of(crs, xy[rows, axis], metres[rows], name)
        xy[rows] = convert(xy[rows], crs, systems.target)
    return xy, systems.target


def _shapes(
    column: Column, others: list[Column], choice: ColumnChoice
) -> tuple[np.ndarray, CRS | None]:
    """The geometry in a column of WKT, and its CRS. With an SRID, other columns are not asked."""
    geometry, stated = _read_wkt(column)
    if stated is not None:
        return geometry, choice.crs or stated
    corners = shapely.bounds(geometry)[:, :2]
    systems = row_systems(others, corners, choice.crs, None, choice.crs_column)
    for crs, rows in systems.others:
        geometry[rows] = convert_shapes(geometry[rows], crs, systems.target, 0)
    return geometry, systems.target


def _crs_beside(path: Path) -> CRS | None:
    prj = prj_of_table(path)
    if prj is None or not prj.is_file():
        return None
    try:
        return parse_crs(prj.read_text("utf-8-sig", "replace").strip())
    except InputError:
        warn(f"{prj.name} holds no known CRS and was not used. Give it with {ways_to_give('crs')}.")
        return None


def unique_names(names: Sequence[str]) -> list[str]:
    """A repeated name gains a "_", as does "geometry". A blank one is numbered."""
    taken = ["geometry"]
    for position, name in enumerate(names):
        name = name or f"column_{position + 1}"
        while name in taken:
            name += "_"
        taken.append(name)
    return taken[1:]


def _drop_remarks(path: Path, sheet: Sheet, positions: list[int]) -> list[str]:
    """Leave out lines of prose under the table, and return the row of units under the header."""

    def is_prose(cell: object) -> bool:
        return isinstance(cell, str) and not numbers.is_missing(cell) and not re.search(r"\d", cell)

    def is_footer(row: pd.Series) -> bool:
        filled = row.dropna().tolist()
        lone_text = len(filled) == 1 and re.search(r"[^\W\d]{3}", str(filled[0])) is not None
        lone_text = lone_text and not numbers.is_missing(str(filled[0]))
        total = re.fullmatch(r"(?i)(grand )?(total|sum)s?:?", str(filled[0] if filled else ""))
        return (lone_text and row[positions].notna().any()) or total is not None

    cells, units = sheet.cells, [""] * len(sheet.names)
    if len(positions) == 1:
        return units
    first, end = 0, len(cells)
    while end and is_footer(cells.iloc[end - 1]):
        end -= 1
    if end and all(map(is_prose, cells.iloc[0][positions])):
        first, units = 1, [str(cell) if pd.notna(cell) else "" for cell in cells.iloc[0]]
    sheet.cells, skipped = cells.iloc[first:end], [*cells.index[:first], *cells.index[end:]]
    if skipped:
        sheet.skip("of remarks or units", skipped)
        listed = ", ".join(map(str, skipped))
        warn(
            f"Rows of {path.name} that hold remarks or units, not data, were skipped: {listed}.",
            is_routine=True,
        )
    return units


def set_decimal_marks(
    columns: list[Column], positions: list[int], delimiter: str | None, decimal: str | None
) -> None:
    """Each column's mark: its own evidence, else the coordinates', else the whole file's."""
    own = [decimal or column.mark or numbers.decimal_mark(column.cells) for column in columns]
    evidence = {own[i] for i in positions} - {None}, set(own) - {None}
    shared = next((marks.pop() for marks in evidence if len(marks) == 1), None)
    for column, mark in zip(columns, own, strict=True):
        column.mark = mark or shared
        # Spreadsheets that write 1.234 for a thousand do not separate fields with commas or spaces.
        if column.mark is None and delimiter in (",", " "):
            has_comma = column.cells.dtype != float and column.cells.str.contains(",").any()
            column.mark = None if has_comma else "."


def _typed(column: Column, declared: str | None) -> Any:
    """An array of integers or floats if every cell is a number or unknown, else of the cells.

    `declared` is the column's type in a .csvt. From 2⁵³ up a float skips integers, so such values
    stay floats.
    """
    cells = column.cells
    as_they_are = pd.Series(cells.tolist()).array if cells.dtype == object else cells.array
    some = [cell for cell in numbers.sample(cells, 20) if isinstance(cell, str)]
    is_text = not all(numbers.is_numeric(text) or numbers.is_missing(text) for text in some)
    if declared == "string" or is_text or any(re.fullmatch(_IDENTIFIER, text) for text in some):
        return as_they_are
    values, is_wrong = numbers.read_numbers(cells, column.mark)
    if numbers.stored_numbers(cells) is None and cells.notna().any():
        if is_wrong.any() or np.isnan(values).all():
            return as_they_are
        if numbers.coded(cells)[1].str.fullmatch(_IDENTIFIER, na=False).any():
            return as_they_are
    is_unknown = np.isnan(values)
    is_whole = is_unknown | ((np.floor(values) == values) & (abs(values) < 2**53))
    if declared == "real" or is_unknown.all() or not is_whole.all():
        return values
    whole = np.nan_to_num(values).astype(np.int64)
    return pd.arrays.IntegerArray(whole, is_unknown) if is_unknown.any() else whole


def _implied_crs(columns: list[Column]) -> CRS:
    """WGS 84 for longitude and latitude, unless their names give an older datum."""
    for column in columns:
        if _OLD_DATUMS.search(column.squashed):
            raise ReadOptionError(
                f"Column {column.name!r} names a datum that lies up to hundreds of metres from "
                f"WGS 84. Give its CRS with {ways_to_give('crs')}."
            )
    return CRS.from_epsg(4326)


# --- Geometry from a column of WKT, or of WKB in hexadecimal as databases export it.


_HEX = r"(?:\\x|0x)?0[01](?:[0-9A-Fa-f]{2}){8,}"
# GEOS has no arcs or surfaces of patches. GDAL turns them into lines and polygons.
_CURVED = r"(?i)CURVE|CIRCULAR|SURFACE|TRIANGLE|\bTIN\b"


def _read_wkt(column: Column) -> tuple[np.ndarray, CRS | None]:
    """The shapes, and the CRS if they state one."""
    if column.shapes is not None:
        return _in_one_crs(column.shapes.copy(), shapely.get_srid(column.shapes), column)
    texts, codes = numbers.as_text(column.cells), np.zeros(len(column.cells), int)
    if (has_code := texts.str.match(r"(?i)SRID=-?[0-9]+;").to_numpy(bool)).any():
        codes[has_code] = texts[has_code].str.extract("(-?[0-9]+)")[0].astype(int)
        texts = texts.str.replace(r"(?i)^SRID=-?[0-9]+;\s*", "", regex=True)
    binary, curved = texts.str.fullmatch(_HEX).to_numpy(bool), texts.str.contains(_CURVED)
    with np.errstate(all="ignore"):
        geometry = shapely.from_wkt(texts.mask(binary | curved, "").to_numpy(object), "ignore")
        try:
            digits = texts[binary].str.replace(r"^(\\x|0x)", "", regex=True)
            geometry[binary] = shapely.from_wkb(digits.to_numpy(object), on_invalid="ignore")
        except NotImplementedError:
            texts[binary], curved = digits.array, curved | binary
    if curved.any():
        geometry[curved] = _through_gdal(texts[curved].tolist())
    for row in np.flatnonzero(shapely.is_missing(geometry) & (texts != ""))[:1]:
        raise InputError(
            f"Not a coordinate: {texts.iloc[row][:60]!r} in row {column.row_name(row)} of "
            f"{column.file} is not WKT. Correct the cell or empty it."
        )
    return _in_one_crs(geometry, np.maximum(codes, shapely.get_srid(geometry)), column)


def _in_one_crs(
    geometry: np.ndarray, codes: np.ndarray, column: Column
) -> tuple[np.ndarray, CRS | None]:
    """The shapes and their CRS, by each row's SRID in `codes`.

    With several SRIDs, all are converted to degrees on the datum of the lowest.
    """
    # PostGIS writes 0 or -1 for "unknown".
    systems = {code: parse_crs(f"EPSG:{code}", "SRID") for code in set(codes[codes > 0])}
    if len(systems) < 2:
        return geometry, next(iter(systems.values()), None)
    if (codes[~shapely.is_missing(geometry)] <= 0).any():
        raise InputError(f"Column {column} mixes several SRIDs with rows that have none.")
    target = degrees_crs(cast(CRS, systems[min(systems)]))
    for code, crs in systems.items():
        geometry[codes == code] = convert_shapes(geometry[codes == code], crs, target, 0)
    note(f"Column {column} has several SRIDs. All rows were converted to {target.name}.")
    return geometry, target


def _through_gdal(texts: list[str]) -> np.ndarray:
    with tempfile.TemporaryDirectory(prefix="ppgeo") as folder:
        path = Path(folder) / "curves.csv"
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([("row", "WKT"), *enumerate(texts)])
        with warnings.catch_warnings(action="ignore"):
            shapes = pyogrio.raw.read(str(path), columns=[], MAX_LINE_SIZE=-1)[2]
    return shapely.from_wkb(shapes, on_invalid="ignore")
