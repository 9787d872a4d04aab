"""A file as the readers see it: each of its layers, and which an analysis would take."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from math import ceil, hypot, sqrt
from pathlib import Path
from typing import Any, NamedTuple, cast

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from ppgeo._core.hints import WindowLike
from ppgeo._core.run import analysis, copied_notes, current_notes, note, separate_notes
from ppgeo.cli.inspect.dates import date_facts
from ppgeo.covariates.base import Field
from ppgeo.covariates.changing import ChangingField
from ppgeo.covariates.raster import raster_covariate, warn_of_nodata
from ppgeo.crs.properties import check_coordinates, is_lonlat
from ppgeo.errors import InputError
from ppgeo.io import formats
from ppgeo.io.origins import origin_of
from ppgeo.io.paths import as_given, gdal_name, split_source
from ppgeo.io.rasters.bands import Raster, held_raster, opened
from ppgeo.io.rasters.opening import open_raster, variables_in
from ppgeo.io.rasters.time_axes import NoSeriesError
from ppgeo.io.read import as_events, as_outline, geometry_of
from ppgeo.io.sources import IsRasterError, Reading, Request, read_source
from ppgeo.io.tables.columns import ColumnChoice
from ppgeo.io.tables.sheets import open_sheets
from ppgeo.io.vectors import layer_entries
from ppgeo.numerics.pairs import distinct
from ppgeo.results.strict_json import Json, json_content
from ppgeo.space.inputs import make_window
from ppgeo.space.pattern import make_pattern
from ppgeo.space.world import longitudes_together

# A year of monthly maps, twice over. Further bands are listed, and not opened.
_MOST_BANDS_READ = 24


@dataclass(frozen=True)
class Settings:
    """The options for features, those of `raster_covariate`, and a window to count events in."""

    request: Request
    raster: dict[str, Any] = field(default_factory=dict)
    window: WindowLike | None = None
    unit: str = "km"


class _Part(NamedTuple):
    """The values of layer= and sheet= that pick one table of a file."""

    layer: str | None = None
    sheet: str | None = None
    has_geometry: bool = True

    @property
    def name(self) -> str:
        return ", ".join(filter(None, (self.layer, self.sheet)))


@analysis("Reading")
def inspect_file(source: str, settings: Settings) -> Json:
    """The facts as strict JSON. What no analysis could read gets the reader's own error."""
    path = split_source(source)[0]
    try:
        content = _of_features(source, settings)
    except IsRasterError:
        content = _of_raster(source, settings)
    else:
        if unused := settings.raster.keys() & {"band", "variable", "nodata"}:
            raise InputError(f"--{min(unused)} is for rasters, and {path.name} is none.")
    layers = content["layers"]
    if settings.window is not None and not any(each.get("inside_window") for each in layers):
        taken = [each["problem"] for each in layers if each["name"] == content["events"]["layer"]]
        default = f"--window is for counting events, and {path.name} has no points to count in it."
        raise InputError(next(filter(None, taken), default))
    head = {"file": as_given(source, path), "n_points": None, "crs": None}
    return json_content("inspection", head | content | {"notes": current_notes()})


def _of_features(source: str, settings: Settings) -> Json:
    """Of the layer that is picked or is the only one, or else of them all."""
    (path, options), request = split_source(source), settings.request
    is_picked = request.layer or request.sheet or options.keys() & {"layername", "layerid"}
    parts = [] if is_picked else _parts_of(path)
    if len(parts) < 2 or not any(part.has_geometry for part in parts):
        layer = _inspect_layer(source, request, settings.window, settings.unit)
        layers = [layer]
        roles = {role: _role(layer["name"], layer[f"as_{role}"]) for role in ("events", "window")}
    else:
        layers = [_of_part(source, part, settings) for part in parts]
        if all(layer["problem"] or layer["filter_problem"] for layer in layers):
            _refuse(source, request, layers)
        # A window takes none of the events' options.
        as_window = Request("Polygon", ColumnChoice(crs=request.choice.crs))
        roles = {
            "events": _taken(source, replace(request, kind="Point"), as_events),
            "window": _taken(source, as_window, as_outline),
        }
    content = {"kind": "features", **roles, "layers": layers, "bands": []}
    readable = [layer for layer in layers if layer["problem"] is None]
    for layer in readable:
        if len(readable) == 1 or layer["name"] == roles["events"]["layer"]:
            content |= {"n_points": layer["n_points"], "crs": layer["crs"]}
    return content


def _parts_of(path: Path) -> list[_Part]:
    """All that a reader could be pointed to. It is empty for a plain table, or if GDAL fails."""
    suffix = path.suffix.lower()
    if suffix in formats.COMPRESSED:
        with formats.unpacked(path) as content:
            return _parts_of(content)
    if formats.is_workbook(path):
        with open_sheets(path) as sheets:
            return [_Part(sheet=title) for title in sheets]
    if formats.is_text_table(path) or suffix in formats.PARQUET_SUFFIXES:
        return []
    parts = []
    with suppress(DataSourceError, DataLayerError, UnicodeError), gdal_name(path) as name:
        entries = layer_entries(path, name)
        parts = [_Part(entry.label, None, entry.geometry is not None) for entry in entries]
    if tables := formats.tables_in(path) if suffix == ".zip" else []:
        # GDAL lists an archive's only table as a layer too.
        parts = [part for part in parts if part.has_geometry]
    for member in tables:
        if member.lower().endswith(formats.WORKBOOK_SUFFIXES):
            with formats.unpacked(path, member) as content:
                parts += [_Part(member, part.sheet) for part in _parts_of(content)]
        else:
            parts.append(_Part(member))
    return parts


def _of_part(source: str, part: _Part, settings: Settings) -> Json:
    """One layer among several. A filter or a fault may concern it alone, so the rest go on."""
    request = replace(settings.request, layer=part.layer, sheet=part.sheet)
    if not part.has_geometry:
        return {"name": part.name, "problem": "It has no geometry.", "filter_problem": None}
    problems: list[str] = []
    for where in dict.fromkeys([request.where, None]):
        try:
            with copied_notes(part.name):
                own = replace(request, where=where)
                facts = _inspect_layer(source, own, settings.window, settings.unit)
        except InputError as error:
            problems.append(str(error))
        else:
            return facts | {"name": part.name, "filter_problem": next(iter(problems), None)}
    return {"name": part.name, "problem": problems[-1], "filter_problem": None}


def _refuse(source: str, request: Request, layers: list[Json]) -> None:
    """Raise what an analysis would say of a file in which no layer can be read."""
    reading, name = read_source(source, replace(request, kind="Point"))
    as_events(reading.frame, name)
    own = next((layer for layer in layers if layer["name"] == reading.layer), layers[0])
    raise InputError(own["filter_problem"] or own["problem"])


def _taken(source: str, request: Request, check: Callable[[gpd.GeoDataFrame, str], object]) -> Json:
    """Which layer the reader takes when it is told none, or why it takes none."""
    try:
        with separate_notes():
            reading, name = read_source(source, request)
            check(reading.frame, name)
    except InputError as error:
        return _role(None, str(error))
    return _role(_Part(reading.layer, reading.inner_sheet).name, None)


def _role(layer: str | None, problem: str | None) -> Json:
    return {"layer": None if problem else layer, "problem": problem}


def _of_raster(source: str, settings: Settings) -> Json:
    """Of every band that the options leave open."""
    request, name = settings.request, split_source(source)[0].name
    for option, value in (vars(request) | vars(request.choice)).items():
        if value is not None and option not in ("choice", "crs"):
            flag = option.replace("_", "-")
            raise InputError(f"--{flag} is for tables and vector files, and {name} is a raster.")
    given: Json = settings.raster | {"crs": request.choice.crs}
    listed = _listed_bands(source, given.get("variable"), given.get("band"))
    bands: list[Json] = [pick | {"problem": None, "cells_read": 0} for pick in listed]
    # Every variable's first band comes before any second one.
    in_turn = sorted(zip(bands, listed, strict=True), key=lambda pair: _number(pair[1]["band"]))
    for band, pick in in_turn[:_MOST_BANDS_READ]:
        label = ", ".join(f"{key} {value}" for key, value in pick.items() if value is not None)
        try:
            with copied_notes(label if len(listed) > 1 else ""):
                band |= _band_facts(source, given | pick, min(len(listed), _MOST_BANDS_READ))
        except InputError as error:
            band["problem"] = str(error)
    first, read = bands[0], [band for band in bands if band["cells_read"]]
    if not read:
        raise InputError(first["problem"])
    problem = first["problem"]
    if problem is None and first["minimum"] is None and first["cells_read"] == first["cells"]:
        problem = "No cell has a value."
    roles = {"events": _role(None, f"{name} is a raster."), "window": _role(None, problem)}
    counts = Counter(band["variable"] for band in bands)
    axes = [axis for name in counts if counts[name] > 1 for axis in _time_axis(source, name)]
    content = {"layers": [], "bands": bands, "time_axes": axes}
    return {"kind": "raster", "crs": read[0]["crs"], **roles, **content}


def _time_axis(source: str, variable: str | None) -> Iterator[Json]:
    """That of a variable with several bands, if they have dates, or why those cannot be used."""
    try:
        layer = raster_covariate(source, variable=variable)
    except NoSeriesError as error:
        yield {"variable": variable, "problem": str(error)}
    except InputError:
        return
    else:
        assert isinstance(layer, ChangingField)
        told = {"dates": layer.facts["Dates"], "step": layer.facts["Step"]}
        yield {"variable": variable, "problem": None, "during": layer.covered.during, **told}


def _number(band: object) -> int:
    return band if isinstance(band, int) else 0


# --- The facts of one table or vector layer, taken from what its reader returns.


# Enough rows to find the cause in a spreadsheet.
_EXAMPLES = 5
_TYPES = {"integer": "integer", "boolean": "boolean", "string": "text", "empty": "empty"}
_TYPES |= dict.fromkeys(("floating", "mixed-integer-float", "decimal"), "number")
_TYPES |= dict.fromkeys(("datetime", "datetime64", "date"), "date") | {"time": "time"}
_NO_ROLE = {"as_events": "It holds no points.", "as_window": "It holds no polygons or lines."}


def _inspect_layer(source: str, request: Request, window: WindowLike | None, unit: str) -> Json:
    """Read the layer, and put it through the checks of the role that its geometry suits."""
    reading, name = read_source(source, request)
    frame, origin = reading.frame, origin_of(reading.frame)
    assert origin is not None
    options = split_source(source)[1]
    time, date_format = (vars(request)[key] or options.get(key) for key in ("time", "date_format"))
    shapes = geometry_of(frame)
    dimension = shapely.get_dimensions(shapes[~shapely.is_empty(shapes)]).max(initial=0)
    use = (
        _of_points(reading, name, window, unit)
        if dimension < 1
        else _of_shapes(reading, name, unit)
    )
    # After the checks, which take the location from a placeholder.
    is_located = shapely.get_num_coordinates(geometry_of(frame)) > 0
    located = frame.geometry[is_located]
    return {
        "name": reading.layer,
        "problem": None,
        "filter_problem": None,
        **_format(reading),
        "columns": _column_types(frame),
        "dates": date_facts(frame, time, date_format),
        "geometry": located.geom_type.value_counts().to_dict(),
        "crs": frame.crs,
        "crs_name": frame.crs and frame.crs.name,
        "extent": located.total_bounds if len(located) else None,
        "rows_in_file": origin.rows_in_file,
        "rows": origin.rows,
        "filters": origin.filters,
        "filtered_out": _filtered_out(reading),
        "without_location": _rows(reading, frame.index[~is_located]),
        **dict.fromkeys(("n_points", "repeated", "inside_window", "outside_window")),
        **dict.fromkeys(("area", "unit", "invalid")),
        **_NO_ROLE,
        **use,
    }


def _format(reading: Reading) -> Json:
    """How the file was taken apart. `table` is None for a vector file."""
    sheet = reading.sheet
    if sheet is None:
        counted_by = "index" if reading.feature_ids is None else "feature id"
        facts = {"format": reading.driver, "encoding": reading.encoding}
        return facts | {"counted_by": counted_by, "table": None}
    marks = {column.mark for column in reading.columns}
    is_text = sheet.delimiter is not None
    table = {
        "separator": sheet.delimiter,
        "decimal": marks.pop() if len(marks) == 1 and len(reading.columns) == 2 else None,
        "header_row": sheet.header_row,
        "coordinate_columns": [column.name for column in reading.columns],
        "skipped": {reason: _counted(rows, len(rows)) for reason, rows in sheet.skipped.items()},
    }
    kind = "text table" if is_text else "workbook"
    return {"format": kind, "encoding": sheet.encoding, "counted_by": "row", "table": table}


def _column_types(frame: gpd.GeoDataFrame) -> dict[str, str]:
    return {
        str(name): _TYPES.get(pd.api.types.infer_dtype(column), "mixed")
        if column.notna().any()
        else "empty"
        for name, column in frame.items()
        if column.dtype.name != "geometry"
    }


def _of_points(reading: Reading, name: str, window: WindowLike | None, unit: str) -> Json:
    """The events, and how many of them an analysis in the `window` would use."""
    frame = as_events(reading.frame, name)
    xy, row = shapely.get_coordinates(geometry_of(frame), return_index=True)
    if is_lonlat(frame.crs) and len(xy):
        with separate_notes() as remarks:
            together = longitudes_together(xy)
        # Points all around the globe lie on both sides of any meridian.
        for text in remarks if np.ptp(together[:, 0]) < 180 else ():
            note(text)
    facts: Json = {
        "n_points": len(xy),
        "repeated": len(xy) - len(distinct(xy)[0]),
        "as_events": None if len(xy) or frame.empty else "None of its rows has a location.",
    }
    if window is not None:
        pattern = make_pattern(frame, window, unit, None)
        outside = _rows(reading, frame.index[np.setdiff1d(row, pattern.row)])
        facts["inside_window"] = pattern.n
        # Each part of a MultiPoint is an event.
        facts["outside_window"] = outside | {"count": len(xy) - pattern.n}
    return facts


def _of_shapes(reading: Reading, name: str, unit: str) -> Json:
    """The area that polygons cover, or lines enclose, as a window."""
    frame, shapes = reading.frame, geometry_of(reading.frame)
    is_polygon = shapely.get_dimensions(shapes) == 2
    facts: Json = {"as_events": "It holds lines or polygons, and events must be points."}
    if is_polygon.any():
        facts["invalid"] = _rows(reading, frame.index[is_polygon & ~shapely.is_valid(shapes)])
        window = make_window(frame, None, unit, None)
    else:
        check_coordinates(shapely.get_coordinates(shapes), frame.crs, name)
        try:
            with separate_notes() as remarks:
                window = make_window(as_outline(frame, name), None, unit, None)
        except InputError as error:
            return facts | {"as_window": str(error)}
        # Most lines are faults or roads, and for that use nothing is wrong with them.
        for text in remarks:
            note(f"If it is used as the window: {text}")
    return facts | {"as_window": None, "area": window.area, "unit": window.frame.unit}


def _filtered_out(reading: Reading) -> Json:
    """GeoParquet keeps an index of its own, so its missing rows can only be counted."""
    if reading.sheet is None and reading.feature_ids is None:
        return _counted([], reading.rows_in_file - len(reading.frame))
    return _rows(reading, pd.RangeIndex(reading.rows_in_file).difference(reading.frame.index))


def _rows(reading: Reading, index: pd.Index) -> Json:
    """Their number, and the first few as the file's owner would look them up."""
    names = reading.feature_ids if reading.sheet is None else reading.sheet.cells.index
    if names is None:
        return _counted(
            (each if isinstance(each, int) else str(each) for each in index), len(index)
        )
    return _counted((names[position] for position in index), len(index))


def _counted(rows: Iterable[object], count: int) -> Json:
    return {"count": count, "first": list(islice(rows, _EXAMPLES))}


# --- The facts of a raster's band, taken from the covariate that an analysis would make of it.


# The cells that are read of a whole file. They take 64 MB as floats, and about a second.
_MOST_CELLS = 8_000_000
# A larger band is sampled in this many even stretches of rows, and as many of columns.
_STRETCHES = 16


def _listed_bands(source: str, variable: str | None, band: str | None) -> list[dict[str, Any]]:
    """The `variable` and `band` of each map that these, and the path's options, leave open."""
    path, options = split_source(source)
    variable, band = variable or options.get("variable"), band or options.get("band")
    variables = [] if variable else variables_in(path)
    listed: list[dict[str, Any]] = []
    for name in variables if len(variables) > 1 else [variable]:
        bands: Sequence[int | str | None] = [band]
        # A variable that is no map is listed too, and says why when it is opened.
        with suppress(InputError):
            if band is None:
                bands = open_raster(source, variable=name, any_band=True).data_bands
        listed += [{"variable": name, "band": each} for each in bands]
    return listed


def _band_facts(source: str, options: dict[str, Any], n_bands: int) -> Json:
    """`options` are those of `raster_covariate`. The cells to read are shared among `n_bands`."""
    covariate = cast(Field, raster_covariate(source, **options))
    raster = cast(Raster, held_raster(covariate))
    (rows, columns), (a, b, _, d, e, _) = raster.shape, raster.transform[:6]
    corners = raster.coordinates(np.array([[0, 0], [columns, 0], [0, rows], [columns, rows]]))
    with raster.reader() as read:
        blocks = _blocks(rows, columns, _MOST_CELLS // n_bands)
        values = np.concatenate([read(*block).ravel() for block in blocks])
    known = values[~np.isnan(values)]
    levels = np.unique(known)
    warn_of_nodata(covariate, raster, levels)
    with opened(str(raster.source)) as dataset:
        driver, stored = dataset.driver, dataset.dtypes[raster.band - 1]
        declared = dataset.nodatavals[raster.band - 1]
    codes = [*([] if declared is None else [declared]), *raster.nodata]
    classes = {f"{level:.15g}": covariate.labels[level] for level in sorted(covariate.labels)}
    return {
        "variable": options.get("variable"),
        "band": raster.band,
        "name": covariate.name,
        "format": driver,
        "rows": rows,
        "columns": columns,
        "cell_size": [hypot(a, d), hypot(b, e)] if raster.edges is None else None,
        "crs": raster.crs,
        "crs_name": raster.crs and raster.crs.name,
        "crs_unit": raster.crs and raster.crs.axis_info[0].unit_name,
        "extent": [*corners.min(axis=0), *corners.max(axis=0)],
        "stored_as": stored,
        "value_unit": raster.unit or None,
        "scale": raster.scale,
        "offset": raster.offset,
        # As text, since strict JSON has no NaN. Ten digits hold any 32-bit integer.
        "nodata": list(
            dict.fromkeys(f"{code:.{10 if abs(code) < 1e10 else 7}g}" for code in codes)
        ),
        "cells": rows * columns,
        "cells_read": len(values),
        "nodata_share": 1 - len(known) / len(values),
        "minimum": levels[0] if len(levels) else None,
        "maximum": levels[-1] if len(levels) else None,
        "distinct_values": len(levels),
        "categorical": covariate.categorical,
        "classes": classes,
    }


def _blocks(rows: int, columns: int, most: int) -> Iterator[tuple[slice, slice]]:
    """Slices that cover the band or, beyond `most` cells, about so many spread evenly over it."""
    share = sqrt(most / (rows * columns))
    for down in _stretches(rows, share):
        for across in _stretches(columns, share):
            yield down, across


def _stretches(size: int, share: float) -> list[slice]:
    """That `share` of an axis, from the middles of its equal parts."""
    if share >= 1:
        return [slice(0, size)]
    step = size / min(_STRETCHES, size)
    length = min(ceil(step * share), int(step))
    starts = (int(step * (part + 0.5) - length / 2) for part in range(round(size / step)))
    return [slice(start, start + length) for start in starts]
