"""Between a surface, or a series of them, and its GeoTIFF."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ppgeo._core import limits
from ppgeo._core.hints import PathLike
from ppgeo._core.run import Source, current_notes, note, warn
from ppgeo.crs.properties import same_crs
from ppgeo.errors import InputError
from ppgeo.io.paths import split_source
from ppgeo.io.rasters.bands import Raster
from ppgeo.io.rasters.nodata import warn_of_fills
from ppgeo.io.rasters.opening import open_raster
from ppgeo.io.sidecars import style_beside
from ppgeo.io.write.geotiff import Record, crs_kept_by_keys, geotiff_files, read_record
from ppgeo.io.write.replacing import Files
from ppgeo.numerics import Array
from ppgeo.plotting.qgis_styles import raster_styles, surface_style
from ppgeo.results.strict_json import plain
from ppgeo.space.gridded import Gridded
from ppgeo.space.matching import FINGERPRINTS
from ppgeo.space.period import Period, Span
from ppgeo.space.quantity import Kind, Quantity
from ppgeo.space.units import METRES
from ppgeo.version import __version__

# Without the prefix, rioxarray would read the braces of JSON as a list of numbers.
_WINDOW_TAG, _WINDOW_PREFIX = "ppgeo_window", "record "
# What marks a file of dated maps, as a GeoTIFF's tags or a NetCDF file's attributes.
DATED_FORMAT = {"ppgeo_format": "dated maps", "format_version": "1"}
# The end of a rate's unit, which programs that drop the tags often keep.
_RATE_UNIT = re.compile(
    r"per \S+² per ((?:[1-9]\d* )?"
    r"(?:(?:hour|day|week|month|quarter|year|decade)s?|centur(?:y|ies)))$"
)


@dataclass(frozen=True, eq=False)
class StoredSurface:
    """All that a GeoTIFF holds of a `Surface`. `own_file` is that file, if ppgeo wrote it."""

    gridded: Gridded
    quantity: Quantity
    n_points: int | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    fingerprints: str = ""
    own_file: frozenset[Source] = frozenset()
    period: Period | None = None


def files_of(
    surface: StoredSurface, path: Path, series: tuple[Array, Array] | None = None
) -> Files:
    """The GeoTIFF, with tags for any GIS and a record of the window for ppgeo, and its style.

    A `series` takes the place of the surface's values: maps, and the start and end of each.
    """
    path, grid, quantity = path.expanduser(), surface.gridded, surface.quantity
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"Cannot write {path.name}: a surface is a GeoTIFF, so use .tif.")
    values, spans, tags = grid.values, [], tags_of(surface)
    if series is not None:
        values, spans, tags = series[0], _iso(series[1]), tags | DATED_FORMAT
    record = Record(grid.transform, grid.crs, grid.cell_areas, grid.outline, facts_of(surface))
    unit = quantity.unit(grid.unit)
    style = surface_style(quantity.colour_scale(values), unit)
    return {
        **geotiff_files(path, values, unit, tags, record, spans),
        **style_beside(path, style, raster_styles()),
    }


def _iso(times: Array) -> list[list[str]]:
    """As days or, if any of them lies within one, with the time."""
    unit = next(each for each in ("D", "s", "us") if (times.astype(f"M8[{each}]") == times).all())
    return np.datetime_as_string(times.astype(f"M8[{unit}]")).tolist()


def tags_of(surface: StoredSurface) -> dict[str, str]:
    """What the values are and how they were made, for any program to show."""
    grid, quantity = surface.gridded, surface.quantity
    tags = {name: str(plain(value)) for name, value in surface.settings.items()}
    tags |= {"quantity": quantity.name, "length_unit": grid.unit, "ppgeo_version": __version__}
    if surface.fingerprints:
        tags[FINGERPRINTS] = surface.fingerprints
    if quantity.weight:
        tags["weight"] = quantity.weight
    if quantity.per:
        tags["time_unit"] = quantity.per
    if not quantity.follows_from_name:
        tags["quantity_kind"] = quantity.kind.value
    if quantity.pivot is not None:
        tags["quantity_pivot"] = repr(quantity.pivot)
    return tags | ({"period": str(surface.period)} if surface.period else {})


def facts_of(surface: StoredSurface) -> dict[str, Any]:
    """The plain data in its record."""
    facts = {name: plain(getattr(surface, name)) for name in ("n_points", "settings", "notes")}
    return facts | ({"period": period_content(surface.period)} if surface.period else {})


def period_content(period: Period) -> dict[str, Any]:
    """As plain data, for a file."""
    return {"during": plain(period.during), "per": str(period.per)}


def period_from(content: dict[str, Any] | None) -> Period | None:
    """The inverse of `period_content`. An undated file has none."""
    if content is None:
        return None
    return Period(np.array(content["during"], "M8[us]"), Span.of("per", content["per"]))


def read_surface(source: PathLike, unit: str) -> StoredSurface:
    """Any even raster as a surface. Its values are per `unit`² unless its tags say otherwise."""
    raster = open_raster(source)
    raster.require_even("a Surface")
    rows, columns = raster.shape
    limits.refuse_above(limits.GRID_CELLS, rows * columns, f"cells in {raster.name}", "Crop it.")
    with raster.reader() as read:
        values = read(slice(0, rows), slice(0, columns))
    stored_unit = raster.tags.get("length_unit", "")
    grid = Gridded(
        values, raster.transform, raster.crs, stored_unit if stored_unit in METRES else unit
    )
    read_as = _our_own if "ppgeo_version" in raster.tags else _foreign
    return replace(read_as(source, raster, grid), fingerprints=raster.tags.get(FINGERPRINTS, ""))


def window_tag(grid: Gridded, facts: dict[str, Any] | None = None) -> dict[str, str]:
    """The record of the window as a plain attribute, which xarray keeps and writes to a file."""
    facts = {"unit": grid.unit} | (facts or {})
    record = Record(grid.transform, grid.crs, grid.cell_areas, grid.outline, facts)
    return {_WINDOW_TAG: _WINDOW_PREFIX + record.to_text()}


def _record_in_tag(raster: Raster) -> Record | None:
    text = raster.tags.get(_WINDOW_TAG, "").removeprefix(_WINDOW_PREFIX)
    return Record.from_text(text, raster.shape, raster.transform)


def _foreign(source: PathLike, raster: Raster, grid: Gridded) -> StoredSurface:
    """A file that another program wrote, which has its window only if it came by `window_tag`."""
    if raster.classes:
        warn(f"{raster.name} holds classes, whose codes were read as events per {grid.unit}².")
    warn_of_fills(raster.name, raster.unscaled(grid.values), "add '|nodata={}' to its path")
    record = _record_in_tag(raster)
    if record is not None and record.facts.get("unit") != grid.unit:
        warn(
            f"{raster.name} comes from a surface per {record.facts.get('unit')}², but was read as "
            f"per {grid.unit}². Unless its values were converted, give unit=."
        )
    if record and record.facts.get("unit") == grid.unit and _describes(record, grid):
        grid = _with_window(grid, record)
    elif raster.tags.get(_WINDOW_TAG) or np.isnan(grid.values).any():
        _note_whole_cells(raster)
    quantity = Quantity.named(raster.tags.get("quantity", "intensity"), per=_per_in_unit(raster))
    return StoredSurface(replace(grid, sources=raster.sources), quantity, notes=current_notes())


def _our_own(source: PathLike, raster: Raster, grid: Gridded) -> StoredSurface:
    """A file that ppgeo wrote, with its window and settings unless they are lost or stale."""
    quantity = _quantity_of(raster)
    record = read_record(split_source(source)[0], raster.shape, raster.transform)
    record = record or _record_in_tag(raster)
    if record is not None and _describes(record, grid):
        return StoredSurface(
            _with_window(grid, record),
            quantity,
            record.facts.get("n_points"),
            record.facts.get("settings", {}),
            tuple(record.facts.get("notes", ())),
            own_file=raster.sources,
            period=period_from(record.facts.get("period")) or _band_period(raster, quantity),
        )
    if raster.crs is None and raster.tags.get("length_unit") in METRES:
        warn(
            f"{raster.name} has lost its CRS, so its totals are not in {grid.unit}². Give it "
            "after the file's name, as in 'FILE|crs=EPSG:28350'."
        )
    _note_whole_cells(raster)
    return StoredSurface(grid, quantity, notes=current_notes(), own_file=raster.sources)


def _band_period(raster: Raster, quantity: Quantity) -> Period | None:
    """The span of one band in a GeoTIFF of dated maps."""
    if not DATED_FORMAT.items() <= raster.tags.items() or "END" not in raster.tags:
        return None
    during = [[raster.tags["START"], raster.tags["END"]]]
    return period_from({"during": during, "per": quantity.per or "year"})


def _with_window(grid: Gridded, record: Record) -> Gridded:
    areas = np.where(np.isnan(grid.values), 0, record.cell_areas)
    return replace(grid, crs=record.crs, surveyed_areas=areas, outline=record.outline)


def _note_whole_cells(raster: Raster) -> None:
    note(
        f"{raster.name} does not hold its window, so cells on the boundary count as whole and "
        "totals can be too high."
    )


def _per_in_unit(raster: Raster) -> str | None:
    found = _RATE_UNIT.search(raster.unit or raster.tags.get("units", ""))
    return found[1] if found else None


def _quantity_of(raster: Raster) -> Quantity:
    name, weight = raster.tags.get("quantity", "intensity"), raster.tags.get("weight")
    kind = {each.value: each for each in Kind}.get(raster.tags.get("quantity_kind", ""))
    per = raster.tags.get("time_unit") or _per_in_unit(raster)
    if kind is None:
        return Quantity.named(name, weight, per)
    pivot, threshold = (
        float(raster.tags[tag]) if tag in raster.tags and kind is not Kind.TREND else None
        for tag in ("quantity_pivot", "threshold")
    )
    if kind is Kind.COVARIATE:
        return Quantity.of_layer(name, raster.unit, raster.tags)
    return Quantity(name, kind, weight, "", pivot, threshold, per)


def _describes(record: Record, grid: Gridded) -> bool:
    """False once another program has filled the gaps or assigned another CRS."""
    values, crs = grid.values, grid.crs
    if (values[record.cell_areas == 0] != 0).any(where=~np.isnan(values[record.cell_areas == 0])):
        return False
    return same_crs(crs, record.crs) or same_crs(crs, crs_kept_by_keys(record.crs))
