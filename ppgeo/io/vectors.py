"""Vector files through GDAL: picking the layer and reading it."""

import warnings
from pathlib import Path

import geopandas as gpd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from ppgeo.errors import InputError
from ppgeo.io.paths import archive_members

_ARCHIVED = (".shp", ".gpkg", ".geojson", ".json", ".kml", ".fgb", ".tab")


def read_vector(path: Path, layer: str | None, kind: str | None) -> gpd.GeoDataFrame:
    """`kind` ("Point", "Polygon") settles the layer when only one layer can hold it."""
    if path.suffix.lower() in (".parquet", ".geoparquet"):
        return _read_parquet(path)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Measured .M. geometry types")
            source, name = _pick_layer(path, layer, kind)
            return gpd.read_file(source, layer=name, engine="pyogrio", on_invalid="fix")
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        reason = str(error).split(";")[0].split(" Set SHAPE_RESTORE")[0]
        raise InputError(f"Cannot read {path.name}: {reason}") from error


def is_vector(path: Path) -> bool:
    return False


def _pick_layer(path: Path, layer: str | None, kind: str | None) -> tuple[str, str]:
    sources = [str(path.absolute())]
    if path.suffix.lower() in (".zip", ".kmz"):
        members = [name for name in archive_members(path) if name.lower().endswith(_ARCHIVED)]
        sources = [f"/vsizip/{{{path.absolute()}}}/{name}" for name in members] or sources
    layers = [
        (source, name, geometry)
        for source in sources
        for name, geometry in pyogrio.list_layers(source)
        if geometry is not None
    ]
    listed = ", ".join(f"{name} ({geometry})" for _, name, geometry in layers) or "none"
    if layer is not None:
        fitting = [entry for entry in layers if entry[1] == layer]
        if not fitting:
            raise InputError(f"{path.name} has no layer {layer!r}. Its layers: {listed}.")
    else:
        fitting = [e for e in layers if kind is None or kind in e[2] or e[2] == "Unknown"] or layers
    if not fitting:
        raise InputError(f"Cannot read {path.name}: it has no layer with geometry.")
    if len(fitting) > 1:
        raise InputError(
            f"{path.name} has several layers: {listed}. "
            f"Pick one with layer= or as '{path.name}|layername={fitting[0][1]}'."
        )
    return fitting[0][:2]


def _read_parquet(path: Path) -> gpd.GeoDataFrame:
    try:
        return gpd.read_parquet(path)
    except ImportError as error:
        raise InputError(
            f"Reading {path.name} needs pyarrow: pip install 'ppgeo[parquet]'."
        ) from error
    except (ValueError, OSError) as error:
        raise InputError(f"Cannot read {path.name} as GeoParquet: {error}") from error
