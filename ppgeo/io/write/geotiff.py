"""A surface as a GeoTIFF, with a record of what the format cannot hold.

The record is JSON in the metadata domain PPGEO. docs/command-line.md describes it.
"""

import base64
import json
import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS

from ppgeo.crs.properties import crs_of_raster, same_crs

_DOMAIN, _KEY = "PPGEO", "surface"
_RECORD_VERSION = 1


@dataclass(frozen=True, eq=False)
class Record:
    """What a Surface needs, beyond its values, to come back from a GeoTIFF as it was."""

    transform: Affine
    crs: CRS | None
    # The window's area in each cell, and its outline in `crs` if that is known.
    cell_areas: np.ndarray
    outline: shapely.Geometry | None
    # Plain data: the number of points, settings, notes and the like.
    facts: dict[str, Any]

    def to_text(self) -> str:
        """Strict JSON, with the areas (float64) and the outline (WKB) in zlib and base64."""
        content = {
            "format_version": _RECORD_VERSION,
            "shape": self.cell_areas.shape,
            "transform": self.transform[:6],
            "crs": None if self.crs is None else self.crs.to_wkt(),
            "cell_areas": packed(self.cell_areas.astype("<f8").tobytes()),
            "outline": None if self.outline is None else packed(shapely.to_wkb(self.outline)),
            "facts": self.facts,
        }
        return json.dumps(content, allow_nan=False, default=str)

    @classmethod
    def from_text(cls, text: str, shape: tuple[int, int], transform: Affine) -> "Record | None":
        """None if it is absent, damaged or newer, or if the raster was cut or warped since."""
        try:
            content = json.loads(text)
            if content["format_version"] != _RECORD_VERSION or tuple(content["shape"]) != shape:
                return None
            if not np.allclose(content["transform"], transform[:6], rtol=1e-12, atol=0):
                return None
            areas = unpacked(content["cell_areas"], 8 * shape[0] * shape[1])
            outline = content["outline"]
            return cls(
                transform,
                None if content["crs"] is None else CRS(content["crs"]),
                np.frombuffer(areas, "<f8").reshape(shape).astype(float),
                None if outline is None else shapely.from_wkb(unpacked(outline, 100 * len(text))),
                dict(content["facts"]),
            )
        except (ValueError, KeyError, TypeError, RuntimeError, zlib.error, shapely.GEOSException):
            return None


def packed(data: bytes) -> str:
    """Compressed with zlib, in base64."""
    return base64.b64encode(zlib.compress(data)).decode()


def unpacked(text: str, most: int) -> bytes:
    """The inverse of `packed`, but no more than `most` bytes."""
    return zlib.decompressobj().decompress(base64.b64decode(text), most)


def geotiff_files(
    path: Path,
    values: np.ndarray,
    unit: str,
    tags: Mapping[str, str],
    record: Record,
    spans: Sequence[Sequence[str]] = (),
) -> dict[Path, bytes]:
    """The GeoTIFF and, for a CRS that its keys cannot hold, the .aux.xml where GDAL keeps that.

    `values` is (rows, columns) or, with the ISO start and end of each band, (bands, rows, columns).
    """
    from rasterio.io import MemoryFile

    wkt = None if record.crs is None else record.crs.to_wkt()
    with MemoryFile() as memory, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given matrix is equal to Affine.identity")
        with memory.open(
            driver="GTiff",
            height=values.shape[-2],
            width=values.shape[-1],
            count=len(spans) or 1,
            interleave="band",
            dtype="float32",
            nodata=np.nan,
            transform=record.transform,
            crs=wkt,
            compress="deflate",
            predictor=3,
            tiled=True,
            num_threads="all_cpus",
        ) as dataset:
            dataset.write(np.asarray(values, np.float32).reshape(-1, *dataset.shape))
            dataset.units = [unit] * dataset.count
            dataset.descriptions = [start for start, _ in spans] or [f"{tags['quantity']} ({unit})"]
            for band, (start, end) in enumerate(spans, 1):
                dataset.update_tags(band, START=start, END=end)
            dataset.update_tags(**tags)
            dataset.update_tags(ns=_DOMAIN, **{_KEY: record.to_text()})
        files = {path: memory.read()}
    if wkt is not None and not same_crs(crs_kept_by_keys(record.crs), record.crs):
        sidecar = f"<PAMDataset>\n  <SRS>{escape(wkt)}</SRS>\n</PAMDataset>\n"
        files[path.with_name(f"{path.name}.aux.xml")] = sidecar.encode()
    return files


def crs_kept_by_keys(crs: CRS | None) -> CRS | None:
    """What a GeoTIFF in `crs` says about it without any sidecar."""
    from rasterio.io import MemoryFile

    if crs is None:
        return None
    with MemoryFile() as memory:
        place = {"crs": crs.to_wkt(), "transform": Affine(2, 0, 0, 0, -2, 0)}
        memory.open(driver="GTiff", height=1, width=1, count=1, dtype="uint8", **place).close()
        content = memory.read()
    with MemoryFile(content) as memory, memory.open() as dataset:
        return crs_of_raster(dataset.crs)


def read_record(path: Path, shape: tuple[int, int], transform: Affine) -> Record | None:
    """The file's record, or None if it has none that fits this shape and transform."""
    import rasterio

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path.absolute()) as dataset:
                text = dataset.tags(ns=_DOMAIN).get(_KEY, "")
    except rasterio.errors.RasterioError:
        return None
    return Record.from_text(text, shape, transform)
