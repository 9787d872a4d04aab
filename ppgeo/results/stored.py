"""Between a surface and its GeoTIFF."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ppgeo import limits
from ppgeo.errors import InputError
from ppgeo.feedback import current_notes, note, warn
from ppgeo.hints import PathLike
from ppgeo.io.crs import same_crs
from ppgeo.io.fills import question_fills
from ppgeo.io.geotiff import Record, crs_kept_by_keys, geotiff_files, read_record
from ppgeo.io.paths import split_source
from ppgeo.io.rasters import open_raster
from ppgeo.io.replacing import Files
from ppgeo.io.sidecars import style_beside
from ppgeo.io.styles import raster_style, raster_styles
from ppgeo.results.strict_json import plain
from ppgeo.space.units import METRES
from ppgeo.version import __version__

if TYPE_CHECKING:
    from ppgeo.results.surface import Surface


def files_of(surface: "Surface", path: Path, *, diverging: bool) -> Files:
    path = path.expanduser()
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"Cannot write {path.name}: a surface is a GeoTIFF, so use .tif.")
    tags = {name: str(plain(value)) for name, value in surface.settings.items()}
    tags |= {"quantity": surface.quantity, "length_unit": surface.unit}
    tags |= {"ppgeo_version": __version__} | ({"weight": surface.weight} if surface.weight else {})
    facts = {name: plain(getattr(surface, name)) for name in ("n_points", "settings", "notes")}
    record = Record(surface.transform, surface.crs, surface.cell_areas, surface._outline, facts)
    return {
        **geotiff_files(path, surface.values, surface.value_unit, tags, record),
        **style_beside(path, raster_style(surface._top, diverging=diverging), raster_styles()),
    }


def read_fields(source: PathLike, unit: str) -> dict[str, Any]:
    """The arguments of `Surface`."""
    raster = open_raster(source)
    raster.require_even("a Surface")
    rows, columns = raster.shape
    limits.refuse_above(limits.GRID_CELLS, rows * columns, f"cells in {raster.name}", "Crop it.")
    with raster.reader() as read:
        values = read(slice(0, rows), slice(0, columns))
    stored_unit, is_ours = raster.tags.get("length_unit"), "ppgeo_version" in raster.tags
    fields = {
        "values": values,
        "transform": raster.transform,
        "crs": raster.crs,
        "unit": stored_unit if stored_unit in METRES else unit,
        "quantity": raster.tags.get("quantity", "intensity"),
        "weight": raster.tags.get("weight") if is_ours else None,
        "_own_file" if is_ours else "_sources": raster.sources,
    }
    if not is_ours:
        question_fills(raster.name, raster.unscaled(values), "add '|nodata={}' to its path")
        return fields | {"notes": current_notes()}
    record = read_record(split_source(source)[0], raster.shape, raster.transform)
    if record is not None and _describes(record, values, raster.crs):
        facts = record.facts
        return fields | {
            "crs": record.crs,
            "n_points": facts.get("n_points"),
            "settings": facts.get("settings", {}),
            "notes": tuple(facts.get("notes", ())),
            "_cell_areas": np.where(np.isnan(values), 0, record.cell_areas),
            "_outline": record.outline,
        }
    if raster.crs is None and stored_unit in METRES:
        warn(
            f"{raster.name} has lost its CRS, so its totals are not in {stored_unit}². Give it "
            "after the file's name, as in 'FILE|crs=EPSG:28350'."
        )
    note(
        f"{raster.name} does not hold its window, so cells on the boundary count as whole and "
        "totals can be too high."
    )
    return fields | {"notes": current_notes()}


def _describes(record: Record, values: np.ndarray, crs: Any) -> bool:
    """False once another program has filled the gaps or assigned another CRS."""
    if (values[record.cell_areas == 0] != 0).any(where=~np.isnan(values[record.cell_areas == 0])):
        return False
    return same_crs(crs, record.crs) or same_crs(crs, crs_kept_by_keys(record.crs))
