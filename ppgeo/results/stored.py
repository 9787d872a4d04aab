"""Between a surface and its GeoTIFF."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from ppgeo import limits
from ppgeo.errors import InputError
from ppgeo.feedback import current_notes, note, warn
from ppgeo.hints import PathLike
from ppgeo.io.bands import Raster
from ppgeo.io.crs import same_crs
from ppgeo.io.fills import question_fills
from ppgeo.io.geotiff import Record, crs_kept_by_keys, geotiff_files, read_record
from ppgeo.io.paths import split_source
from ppgeo.io.rasters import open_raster
from ppgeo.io.replacing import Files
from ppgeo.io.sidecars import style_beside
from ppgeo.io.styles import flags_style, raster_style, raster_styles, ratio_style
from ppgeo.provenance import Source
from ppgeo.results.quantity import Kind, Quantity
from ppgeo.results.strict_json import plain
from ppgeo.results.surface_map import colour_limit, ratio_limit
from ppgeo.space.gridded import Gridded
from ppgeo.space.units import METRES
from ppgeo.version import __version__


@dataclass(frozen=True, eq=False)
class StoredSurface:
    """All that a GeoTIFF holds of a `Surface`. `own_file` is that file, if ppgeo wrote it."""

    gridded: Gridded
    quantity: Quantity
    n_points: int | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    own_file: frozenset[Source] = frozenset()


def files_of(surface: StoredSurface, path: Path) -> Files:
    """The GeoTIFF, with tags for any GIS and a record of the window for ppgeo, and its style."""
    path, grid, quantity = path.expanduser(), surface.gridded, surface.quantity
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"Cannot write {path.name}: a surface is a GeoTIFF, so use .tif.")
    tags = {name: str(plain(value)) for name, value in surface.settings.items()}
    tags |= {"quantity": quantity.name, "length_unit": grid.unit, "ppgeo_version": __version__}
    if quantity.weight:
        tags["weight"] = quantity.weight
    if not quantity.follows_from_name:
        tags["quantity_kind"] = quantity.kind.value
    if quantity.pivot is not None:
        tags["quantity_pivot"] = repr(quantity.pivot)
    facts = {name: plain(getattr(surface, name)) for name in ("n_points", "settings", "notes")}
    record = Record(grid.transform, grid.crs, grid.cell_areas, grid.outline, facts)
    return {
        **geotiff_files(path, grid.values, quantity.unit(grid.unit), tags, record),
        **style_beside(path, _style_of(grid, quantity), raster_styles()),
    }


def _style_of(grid: Gridded, quantity: Quantity) -> bytes:
    if quantity.kind is Kind.FLAGS:
        return flags_style()
    span = np.fmin.reduce(grid.values, None), np.fmax.reduce(grid.values, None)
    if quantity.pivot is not None:
        return ratio_style(quantity.pivot, ratio_limit(grid.values, quantity.pivot), span)
    top, unit = colour_limit(grid.values), quantity.unit(grid.unit)
    return raster_style(top, unit, span, diverging=quantity.diverges)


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
    if "ppgeo_version" in raster.tags:
        return _our_own(source, raster, grid)
    if raster.classes:
        warn(f"{raster.name} holds classes, whose codes were read as events per {grid.unit}².")
    question_fills(raster.name, raster.unscaled(values), "add '|nodata={}' to its path")
    quantity = Quantity.named(raster.tags.get("quantity", "intensity"))
    return StoredSurface(replace(grid, sources=raster.sources), quantity, notes=current_notes())


def _our_own(source: PathLike, raster: Raster, grid: Gridded) -> StoredSurface:
    """A file that ppgeo wrote, with its window and settings unless they are lost or stale."""
    quantity = _quantity_of(raster)
    record = read_record(split_source(source)[0], raster.shape, raster.transform)
    if record is not None and _describes(record, grid.values, raster.crs):
        areas, facts = np.where(np.isnan(grid.values), 0, record.cell_areas), record.facts
        return StoredSurface(
            replace(grid, crs=record.crs, surveyed_areas=areas, outline=record.outline),
            quantity,
            facts.get("n_points"),
            facts.get("settings", {}),
            tuple(facts.get("notes", ())),
            raster.sources,
        )
    if raster.crs is None and raster.tags.get("length_unit") in METRES:
        warn(
            f"{raster.name} has lost its CRS, so its totals are not in {grid.unit}². Give it "
            "after the file's name, as in 'FILE|crs=EPSG:28350'."
        )
    note(
        f"{raster.name} does not hold its window, so cells on the boundary count as whole and "
        "totals can be too high."
    )
    return StoredSurface(grid, quantity, notes=current_notes(), own_file=raster.sources)


def _quantity_of(raster: Raster) -> Quantity:
    name, weight = raster.tags.get("quantity", "intensity"), raster.tags.get("weight")
    kind = {each.value: each for each in Kind}.get(raster.tags.get("quantity_kind", ""))
    if kind is None:
        return Quantity.named(name, weight)
    pivot = float(raster.tags["quantity_pivot"]) if "quantity_pivot" in raster.tags else None
    return Quantity(name, kind, weight, raster.unit if kind is Kind.COVARIATE else "", pivot)


def _describes(record: Record, values: np.ndarray, crs: CRS | None) -> bool:
    """False once another program has filled the gaps or assigned another CRS."""
    if (values[record.cell_areas == 0] != 0).any(where=~np.isnan(values[record.cell_areas == 0])):
        return False
    return same_crs(crs, record.crs) or same_crs(crs, crs_kept_by_keys(record.crs))
