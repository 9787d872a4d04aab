"""Writing files whole or not at all. Each is built in memory, so a full disk is an OSError."""

import io
import json
import os
import uuid
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from affine import Affine
from pyproj import CRS
from rasterio.io import MemoryFile

from ppgeo.errors import InputError

_VECTOR_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".fgb": "FlatGeobuf"}


def refuse_existing(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists already. Pass --overwrite to replace it.")


def write_files(files: Mapping[Path, bytes], *, overwrite: bool) -> None:
    """Write every file under a temporary name, and rename them only when all are on disk."""
    if not overwrite:
        refuse_existing(files)
    staged = {path: path.with_name(f".{uuid.uuid4().hex}.part") for path in files}
    for path in files:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder.")
        path.parent.mkdir(parents=True, exist_ok=True)
    try:
        for path, content in files.items():
            with staged[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, temporary in staged.items():
            temporary.replace(path)
            # GDAL would take a replaced raster's statistics from here.
            path.with_name(path.name + ".aux.xml").unlink(missing_ok=True)
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)


def geotiff_bytes(
    values: np.ndarray, transform: Affine, crs: CRS | None, unit: str, tags: Mapping[str, str]
) -> bytes:
    with MemoryFile() as memory, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given matrix is equal to Affine.identity")
        with memory.open(
            driver="GTiff",
            height=values.shape[0],
            width=values.shape[1],
            count=1,
            dtype="float32",
            nodata=np.nan,
            transform=transform,
            crs=None if crs is None else crs.to_wkt(),
            compress="deflate",
            predictor=3,
            tiled=True,
        ) as dataset:
            dataset.write(values.astype(np.float32), 1)
            dataset.set_band_unit(1, unit)
            dataset.set_band_description(1, f"{tags['quantity']} ({unit})")
            dataset.update_tags(**tags)
        return memory.read()


def vector_bytes(frame: gpd.GeoDataFrame, path: Path, geometry_type: str) -> bytes:
    suffix = path.suffix.lower()
    if suffix == ".csv":
        names = ("longitude", "latitude") if frame.crs == "EPSG:4326" else ("x", "y")
        table = pd.DataFrame(frame.drop(columns=frame.geometry.name))
        if geometry_type != "Point":
            return csv_bytes(table.assign(wkt=frame.geometry.to_wkt(rounding_precision=-1)))
        return csv_bytes(table.assign(**{names[0]: frame.geometry.x, names[1]: frame.geometry.y}))
    if suffix not in _VECTOR_DRIVERS:
        raise InputError(f"Cannot write {path.name}: use {', '.join(_VECTOR_DRIVERS)} or .csv.")
    # Older QGIS warns about newer GeoPackage versions.
    options = {"VERSION": "1.2"} if suffix == ".gpkg" else {}
    layer_options = {}
    if suffix == ".geojson":
        if frame.crs is None or frame.crs.is_engineering:
            raise InputError(
                f"Cannot write {path.name}: GeoJSON needs a CRS on the Earth. Use .gpkg."
            )
        # Readers take GeoJSON as WGS 84, so it is converted to that.
        layer_options = {"RFC7946": "YES", "COORDINATE_PRECISION": "9"}
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        frame.to_file(
            buffer,
            driver=_VECTOR_DRIVERS[suffix],
            layer=path.stem,
            index=False,
            geometry_type=geometry_type,
            promote_to_multi=geometry_type.startswith("Multi"),
            dataset_options=options,
            layer_options=layer_options,
        )
    return buffer.getvalue()


def _inert(cell: Any) -> Any:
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


def json_bytes(content: Any) -> bytes:
    return (json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False) + "\n").encode()
