"""From a file and its options, or a DataFrame, to features: the right reader, then the filters."""

from dataclasses import dataclass, replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

from ppgeo._core import checks
from ppgeo._core.hints import LayerLike, PathLike, TimeLike
from ppgeo._core.run import copied_notes, note, remember, separate_notes, sources_of, warn
from ppgeo.crs.properties import parse_crs, real_crs
from ppgeo.errors import InputError, UnreadableError
from ppgeo.io import formats
from ppgeo.io.dates import columns as dates
from ppgeo.io.origins import Origin, is_as_read, origin_of
from ppgeo.io.outlines import footprint
from ppgeo.io.paths import as_given, gdal_name, refuse_unknown, split_source
from ppgeo.io.rasters.opening import is_raster, open_raster
from ppgeo.io.tables import data_frames
from ppgeo.io.tables.columns import Column, ColumnChoice
from ppgeo.io.tables.features import plain_table, table_to_frame
from ppgeo.io.tables.sheets import Sheet, read_text, read_workbook
from ppgeo.io.vectors import VectorLayer, open_layer, read_parquet, several_layers
from ppgeo.io.where import Fields, Kind, select_rows

_OPTIONS = (
    "layername",
    "layerid",
    "geometrytype",
    "crs",
    "crs_column",
    "x",
    "y",
    "encoding",
    "decimal",
    "time",
    "date_format",
    "subset",
)
_DIMENSIONS = {"point": 0, "line": 1, "curve": 1, "polygon": 2, "surface": 2}
_EXPECTED = {"Point": "points are", None: "features are"}


class IsRasterError(InputError):
    """Features were asked of a raster."""


@dataclass(frozen=True)
class Request:
    """What to read from a file. `kind` is "Point" for events and "Polygon" for a window."""

    kind: str | None
    choice: ColumnChoice
    layer: str | int | None = None
    where: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    subset: str | None = None
    time: TimeLike | None = None
    date_format: str | None = None


@dataclass(frozen=True)
class Reading:
    """The features that a reader found, and what it decided on the way."""

    frame: gpd.GeoDataFrame
    rows_in_file: int
    # The layer, the sheet or the archive's member, as users call it.
    layer: str | None = None
    # GDAL's name for the layer, if the file's other layers may be written to.
    own_layer: str | None = None
    # Of a table: its cells, and the columns that gave the locations.
    sheet: Sheet | None = None
    columns: tuple[Column, ...] = ()
    # Of a vector file: GDAL's driver, the code page, and the id of each row before the filters.
    driver: str | None = None
    encoding: str | None = None
    feature_ids: np.ndarray | None = None

    @property
    def inner_sheet(self) -> str | None:
        """The sheet's title where `layer` is not it, as for a workbook in an archive."""
        title = None if self.sheet is None else self.sheet.title
        return None if title == self.layer else title


def read_source(source: LayerLike, request: Request) -> tuple[Reading, str]:
    """The features, which carry their `Origin`, and the source's name for messages."""
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source.rename("geometry"))
    if isinstance(source, pd.DataFrame):
        return _from_data_frame(source, request), data_frames.NAME
    path, options = split_source(source)
    with copied_notes() as notes:
        reading = _read_any(source, path, options, request)
    frame, filters = reading.frame, [options.get("subset"), request.where]
    if "geometrytype" in options:
        frame = _of_type(frame, options["geometrytype"])
        filters.append(f"geometrytype={options['geometrytype']}")
    Origin(
        as_given(source, path),
        reading.rows_in_file,
        len(frame),
        reading.layer,
        tuple(column.name for column in reading.columns),
        tuple(filter(None, filters)),
        reading.inner_sheet,
        tuple(notes),
    ).attach_to(frame)
    return replace(reading, frame=frame), path.name


def read_table(source: LayerLike, column: str) -> pd.DataFrame:
    """A table that needs no locations. Its header is the row that names `column`."""
    if isinstance(source, pd.DataFrame):
        return source
    path, options = split_source(source)
    refuse_unknown(options, ("layername", "encoding", "decimal", "subset"))
    request = _with_options(Request(None, ColumnChoice()), options)
    table = _table_in(path, ColumnChoice(column), request)
    remember(*sources_of(path, options.get("layername")))
    return _filtered(table, Fields(table, False), path.name, request)


def _table_in(path: Path, choice: ColumnChoice, request: Request) -> pd.DataFrame:
    layer, decimal = None if request.layer is None else str(request.layer), request.decimal
    if path.suffix.lower() in formats.COMPRESSED:
        with formats.unpacked(path) as content:
            return _table_in(content, choice, request)
    if formats.is_workbook(path):
        return plain_table(path, read_workbook(path, choice, layer), decimal)
    if formats.is_text_table(path):
        return plain_table(path, read_text(path, choice, request.encoding, decimal), decimal)
    try:
        with gdal_name(path) as name:
            return pyogrio.read_dataframe(name, layer, request.encoding, read_geometry=False)
    except RuntimeError as error:
        raise InputError(f"Cannot read {path.name} as a table: {error}") from error


def _from_data_frame(table: pd.DataFrame, request: Request) -> Reading:
    """A copy with geometry, on the table's own index. Its origin is carried on, if still true."""
    for option in ("layer", "sheet", "encoding"):
        if getattr(request, option) is not None:
            raise InputError(f"{option}= is for files, and this is a DataFrame. Leave it out.")
    request, name = _with_options(request, {}), data_frames.NAME
    frame, columns, converted = data_frames.with_geometry(
        table, request.choice, request.decimal, of_points=request.kind == "Point"
    )
    if not columns:
        frame = _with_crs(frame, name, request)
    names = tuple(column.name for column in columns)
    origin = origin_of(table)
    # Rows that were picked by other means would seem to have failed this filter.
    if origin is None or not is_as_read(table):
        history = () if origin is None else origin.as_history()
        origin = Origin("", len(table), len(table), columns=names, notes=history)
    if request.where is not None or request.time is not None:
        with copied_notes() as notes:
            frame = _filtered(frame, data_frames.fields_of(table, converted), name, request)
        filters = origin.filters + ((request.where,) if request.where else ())
        origin = replace(origin, rows=len(frame), filters=filters, notes=(*origin.notes, *notes))
    origin.attach_to(frame)
    return Reading(frame, len(table), columns=tuple(columns))


def _read_any(source: PathLike, path: Path, options: dict[str, str], request: Request) -> Reading:
    """As features or, failing that, as a raster."""
    if options.keys() & {"band", "variable", "nodata"} and is_raster(path):
        return _from_raster(source, path, request)
    refuse_unknown(options, _OPTIONS)
    try:
        reading = _read(path, _with_options(request, options))
    except UnreadableError:
        # One that is too damaged to open is known by its name alone.
        if not (is_raster(path) or path.suffix.lower() in formats.RASTER_SUFFIXES):
            raise
        return _from_raster(source, path, request)
    remember(*sources_of(path, reading.own_layer))
    return reading


def _with_options(request: Request, options: dict[str, str]) -> Request:
    """The request, with the options after the file's name for whatever it leaves open."""
    given = request.choice
    x, y = given.x or options.get("x"), given.y or options.get("y")
    if (x is None) != (y is None):
        raise InputError("Only one of x= and y= is given. Name both columns, or neither.")
    if (decimal := request.decimal or options.get("decimal")) is not None:
        checks.one_of("decimal", decimal, (".", ","))
    encoding = request.encoding or options.get("encoding")
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, UnicodeError) as error:
        raise InputError(f"encoding is {encoding!r}, which is unknown.") from error
    layer = request.layer or options.get("layername")
    if layer is None and "layerid" in options:
        if not options["layerid"].isdecimal():
            raise InputError(f"layerid is {options['layerid']!r}, but must be 0 or more.")
        layer = int(options["layerid"])
    crs = given.crs or parse_crs(options.get("crs"))
    return replace(
        request,
        choice=ColumnChoice(x, y, crs, given.crs_column or options.get("crs_column")),
        layer=layer,
        encoding=encoding,
        decimal=decimal,
        subset=options.get("subset"),
        time=options.get("time") if request.time is None else request.time,
        date_format=request.date_format or options.get("date_format"),
    )


def _read(path: Path, request: Request) -> Reading:
    """By the reader that suits the file."""
    suffix, layer = path.suffix.lower(), None if request.layer is None else str(request.layer)
    if suffix in formats.COMPRESSED:
        with formats.unpacked(path) as content:
            return replace(_read(content, request), own_layer=None)
    formats.refuse_quakeml(path)
    if formats.is_workbook(path):
        sheet = read_workbook(path, request.choice, request.sheet or layer)
        return _from_sheet(path, sheet, request)
    if formats.is_text_table(path):
        return _from_text(path, request)
    if suffix in formats.PARQUET_SUFFIXES:
        frame = _with_crs(read_parquet(path), path.name, request)
        kept = _filtered(frame, Fields(frame, True), path.name, request)
        return Reading(kept, len(frame), driver="GeoParquet")
    if suffix in (".xls", ".ods") and not formats.is_plain_text(path):
        raise InputError(f"Cannot read {path.name}: save it as .xlsx or .csv.")
    tables = formats.tables_in(path) if suffix == ".zip" else []
    if named := [name for name in tables if layer in (name, Path(name).name)]:
        return _from_archive(path, named, request)
    return _from_vector_file(path, tables, request)


def _from_vector_file(path: Path, tables: list[str], request: Request) -> Reading:
    """GDAL's layer. Failing that, an archive's `tables`, or the file as a table."""
    try:
        with open_layer(path, request.layer, request.kind, request.encoding) as found:
            if "KML" in found.info["driver"]:
                found.warn_of_subfolders()
            frame = _from_layer(path, found, request)
            return Reading(
                frame,
                len(found.frame),
                found.entry.label,
                found.entry.name,
                driver=found.info["driver"],
                encoding=found.encoding or found.info["encoding"],
                feature_ids=found.feature_ids,
            )
    except UnreadableError as error:
        if tables:
            return _from_archive(path, tables, request)
        if not formats.is_plain_text(path) or is_raster(path):
            raise
        try:
            return _from_text(path, request)
        except UnreadableError:
            # The suffix says which of the two complaints is to the point.
            if path.suffix.lower() in formats.VECTOR_SUFFIXES + formats.WORKBOOK_SUFFIXES:
                raise error from None
            raise


def _from_archive(path: Path, tables: list[str], request: Request) -> Reading:
    """The only one of a zip archive's `tables` that has coordinates, or the one named."""
    tables = [name for name in tables if Path(name).stem == request.layer] or tables
    found, failure = {}, None
    for name in tables:
        with formats.unpacked(path, name) as content:
            try:
                found[name] = _read(content, replace(request, layer=None))
            except UnreadableError as error:
                failure = failure or error
    if len(found) > 1:
        raise several_layers(path, ", ".join(found), min(found))
    if failure is not None and not found:
        raise failure
    name, reading = found.popitem()
    return replace(reading, layer=name, own_layer=None)


def _from_text(path: Path, request: Request) -> Reading:
    sheet = read_text(path, request.choice, request.encoding, request.decimal)
    return _from_sheet(path, sheet, request)


def _from_sheet(path: Path, sheet: Sheet, request: Request) -> Reading:
    def kept(table: pd.DataFrame) -> pd.DataFrame:
        return _filtered(table, Fields(table, False), path.name, request)

    frame, columns = table_to_frame(path, sheet, request.choice, request.decimal, kept)
    return Reading(frame, len(sheet.cells), sheet.title, None, sheet, tuple(columns))


def _from_layer(path: Path, layer: VectorLayer, request: Request) -> gpd.GeoDataFrame:
    frame = _with_crs(layer.frame, path.name, request)
    if request.subset is None and request.where is None and request.time is None:
        return frame
    fields = layer.fields()
    by_gdal = None if request.subset is None else layer.rows_by_gdal(request.subset)
    return _filtered(frame, fields, path.name, request, by_gdal)


def _with_crs(frame: gpd.GeoDataFrame, name: str, request: Request) -> gpd.GeoDataFrame:
    """Labelled with the user's CRS, else with the file's. No coordinate changes."""
    if request.choice.x is not None or request.choice.crs_column not in (None, "none"):
        raise InputError(f"x=, y= and crs_column= are for tables, and {name} has its own geometry.")
    stated, given = real_crs(frame.crs), request.choice.crs
    if stated is not None and given is not None and stated != given:
        note(f"{name} states {stated.name} and was read as {given.name}.")
    return frame.set_crs(given or stated, allow_override=True)


def _from_raster(source: PathLike, path: Path, request: Request) -> Reading:
    """A raster's cells with data as a window. As points or features it is refused."""
    if request.kind != "Polygon":
        raise IsRasterError(
            f"{path.name} is a raster, but {_EXPECTED[request.kind]} expected: a vector file or a "
            "table. A raster can be the window, or a covariate (raster_covariate, --raster)."
        )
    if request.where is not None:
        raise InputError(f"where= picks features, and {path.name} is a raster.")
    raster = open_raster(source, variable=str(request.layer or "") or None, any_band=True)
    raster.crs = request.choice.crs or raster.crs
    parts = dict.fromkeys(["" if raster.name == path.stem else raster.name, raster.qualifier])
    return Reading(footprint(raster), 1, ", ".join(filter(None, parts)) or None)


def _filtered(
    frame: pd.DataFrame,
    fields: Fields,
    name: str,
    request: Request,
    subset_rows: np.ndarray | None = None,
) -> pd.DataFrame:
    """The rows that pass subset= and where=, with their times. A filter must leave some.

    `subset_rows` are the positions that GDAL found for subset=, if it could run that filter.
    """
    spelling, found_dates = request.date_format, None
    # A count of days or seconds is meant for the events' times alone.
    is_for_all = request.time is None or "%" in (spelling or "")
    fields.date_formats = dict.fromkeys(fields.names if is_for_all else (), spelling)
    if request.time is not None:
        columns = time_columns(fields, request.time, frame.index, name)
        found_dates = dates.event_dates(columns, spelling, fields.table)
        fields.date_formats |= {str(columns[0].name): spelling} if len(columns) == 1 else {}
        frame = dates.with_times(frame, found_dates, columns)
        fields.table = dates.with_times(fields.table, found_dates, columns)
        fields.kinds = {**fields.kinds, dates.TIME: Kind.DATETIME}
    rows = np.arange(len(frame))
    for condition, found in ((request.subset, subset_rows), (request.where, None)):
        if condition is None:
            continue
        if found is None:
            found = select_rows(fields, condition)
        else:
            _compare_with_expression(fields, condition, found)
        total, rows = len(rows), found if len(rows) == len(frame) else np.intersect1d(rows, found)
        if len(rows) == 0:
            raise InputError(
                f"The filter {condition!r} keeps none of the {total:,} rows of {name}."
            )
    if found_dates is not None:
        dates.report(found_dates, columns, rows, name)
    return frame if len(rows) == len(frame) else frame.take(rows)


def time_columns(fields: Fields, time: TimeLike, index: pd.Index, name: str) -> list[pd.Series]:
    """Those that time= names, perhaps with commas between, or the Series that it is."""
    if isinstance(time, pd.Series):
        if not time.index.equals(index):
            raise InputError(f"time= is a Series, so it must have the index of {name}.")
        return [time.rename(time.name or "time=")]
    given = time if isinstance(time, list | tuple) and time else [time]
    names = [
        n for text in map(str, given) for n in ([text] if text in fields.names else text.split(","))
    ]
    try:
        # A table without a header has column_1 and so on.
        return [
            fields.find(f"column_{n}" if f"column_{n}" in fields.names else n.strip())
            for n in names
        ]
    except ValueError as error:
        listed = ", ".join(fields.names)
        raise InputError(f"For time=, {error} in {name}. The columns are: {listed}.") from error


def _compare_with_expression(fields: Fields, subset: str, rows: np.ndarray) -> None:
    """QGIS's two kinds of filter differ, as in whether 'gold' equals 'Gold'."""
    try:
        with separate_notes():
            other = select_rows(fields, subset)
    except InputError:
        return
    if not np.array_equal(rows, other):
        warn(
            f"The filter {subset!r} keeps {len(rows):,} rows as a layer filter (subset=), but "
            f"would keep {len(other):,} as an expression (where=). The first was used."
        )


def _of_type(frame: gpd.GeoDataFrame, name: str) -> gpd.GeoDataFrame:
    """QGIS shows a layer of mixed geometries as one layer for each type."""
    wanted = [value for word, value in _DIMENSIONS.items() if word in name.lower()]
    if not wanted:
        raise InputError(f"geometrytype is {name!r}, but must be Point, LineString or Polygon.")
    return frame[shapely.get_dimensions(frame.geometry.to_numpy()) == wanted[-1]].copy()
