"""Tables and layers as the content of files. `replacing.write_files` puts them on disk."""

import io
import json
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import geopandas as gpd
import pandas as pd

from ppgeo.crs.properties import is_on_earth
from ppgeo.errors import InputError
from ppgeo.io.paths import gdal_name
from ppgeo.io.sidecars import prj_beside
from ppgeo.io.write.geopackage import Layer
from ppgeo.io.write.replacing import Files, split_target

_LAYER_OPTIONS: dict[str, dict[str, str]] = {
    # pyogrio replaces a layer only if its name has the same case, which the format ignores.
    "GPKG": {"OVERWRITE": "YES"},
    # Readers take GeoJSON as WGS 84, so it is converted to that.
    "GeoJSON": {"RFC7946": "YES", "COORDINATE_PRECISION": "9"},
    # Its index would sort the rows.
    "FlatGeobuf": {"SPATIAL_INDEX": "NO"},
}
_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".fgb": "FlatGeobuf"}


def vector_files(frame: gpd.GeoDataFrame, target: Path, geometry_type: str) -> Files:
    """A layer in the format that `target` names, with the sidecar that holds a CSV's CRS."""
    path, layer = split_target(target)
    suffix = path.suffix.lower()
    if suffix == ".csv":
        implied = frame.crs is None or (frame.crs == "EPSG:4326" and geometry_type == "Point")
        wkt = None if implied else frame.crs.to_wkt()
        return {path: layer_csv_bytes(frame, geometry_type), **prj_beside(path, wkt)}
    if suffix not in _DRIVERS:
        raise InputError(f"Cannot write {path.name}: use {', '.join(_DRIVERS)} or .csv.")
    if suffix == ".geojson" and not is_on_earth(frame.crs):
        raise InputError(f"Cannot write {path.name}: GeoJSON needs a CRS on the Earth. Use .gpkg.")
    write = partial(_write, frame, _DRIVERS[suffix], layer or path.stem, geometry_type)
    if layer is None:
        write(buffer := io.BytesIO())
        return {path: buffer.getvalue()}

    def write_into(file: Path) -> None:
        with gdal_name(file) as name:
            write(name)

    return {target: Layer(layer, write_into)}


def _write(
    frame: gpd.GeoDataFrame, driver: str, layer: str, geometry_type: str, to: str | io.BytesIO
) -> None:
    """Have GDAL write the layer, without its index, to a file of that name or into memory."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        frame.to_file(
            to,
            driver=driver,
            layer=layer,
            index=False,
            geometry_type=geometry_type,
            promote_to_multi=geometry_type.startswith("Multi"),
            # Older QGIS warns about newer GeoPackage versions.
            dataset_options={"VERSION": "1.2"} if driver == "GPKG" else {},
            layer_options=dict(_LAYER_OPTIONS[driver]),
        )


def layer_csv_bytes(frame: gpd.GeoDataFrame, geometry_type: str) -> bytes:
    """CSV with points as two columns of coordinates, and other shapes as a column of WKT."""
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    if geometry_type != "Point":
        return csv_bytes(table.assign(wkt=frame.geometry.to_wkt(rounding_precision=-1)))
    x, y = ("longitude", "latitude") if frame.crs == "EPSG:4326" else ("x", "y")
    return csv_bytes(table.assign(**{x: frame.geometry.x, y: frame.geometry.y}))


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    is_formula = isinstance(cell, str) and (
        cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if is_formula else cell


def csv_bytes(table: pd.DataFrame) -> bytes:
    """CSV in which no text can start a spreadsheet formula."""
    table = table.rename(columns=_inert)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(_inert)
    return table.to_csv(index=False, lineterminator="\n").encode()


def json_bytes(content: Mapping[str, object]) -> bytes:
    """Indented JSON in UTF-8. NaN and infinity raise ValueError, since JSON has neither."""
    return (json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False) + "\n").encode()
