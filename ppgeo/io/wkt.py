"""Geometry from a column of WKT, or of WKB in hexadecimal as databases export it."""

import csv
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pyogrio.raw
import shapely
from pyproj import CRS

from ppgeo.errors import InputError
from ppgeo.io.columns import Column
from ppgeo.io.crs import parse_crs

_SRID = re.compile(r"(?i)SRID=(-?\d+);\s*")
_HEX = re.compile(r"(?:\\x|0x)?(0[01](?:[0-9A-Fa-f]{2}){8,})")
# GEOS has no arcs or surfaces of patches. GDAL turns them into lines and polygons.
_CURVED = re.compile(r"(?i)CURVE|CIRCULAR|SURFACE|TRIANGLE|\bTIN\b")


def read_wkt(column: Column) -> tuple[np.ndarray, CRS | None]:
    """The shapes, and the CRS if they state one."""
    texts = list(column.texts())
    codes = {int(match[1]) for text in texts if (match := _SRID.match(text))}
    texts = [_SRID.sub("", text) for text in texts]
    geometry = np.full(len(texts), None)
    binary = {row: match[1] for row, text in enumerate(texts) if (match := _HEX.fullmatch(text))}
    curved = {row: text for row, text in enumerate(texts) if _CURVED.search(text)}
    plain = {
        r: text for r, text in enumerate(texts) if text and r not in binary and r not in curved
    }
    with np.errstate(all="ignore"):
        geometry[list(plain)] = shapely.from_wkt(_objects(plain), on_invalid="ignore")
        try:
            geometry[list(binary)] = shapely.from_wkb(_objects(binary), on_invalid="ignore")
        except NotImplementedError:
            curved |= binary
    if curved:
        geometry[list(curved)] = _through_gdal(list(curved.values()))
    for row, (text, shape) in enumerate(zip(texts, geometry, strict=True)):
        if text and shape is None:
            raise InputError(
                f"Not a coordinate: {text[:60]!r} in row {column.row_numbers[row]} of "
                f"{column.file} is not WKT. Correct the cell or empty it."
            )
    # PostGIS writes 0 or -1 for "unknown".
    codes = {code for code in codes.union(shapely.get_srid(geometry).tolist()) if code > 0}
    if len(codes) > 1:
        raise InputError(f"{column.file} mixes several SRIDs: {str(sorted(codes))[1:-1]}.")
    return geometry, parse_crs(f"EPSG:{codes.pop()}", "SRID") if codes else None


def _objects(texts: dict[int, str]) -> np.ndarray:
    return np.array(list(texts.values()), dtype=object)


def _through_gdal(texts: list[str]) -> np.ndarray:
    with tempfile.TemporaryDirectory(prefix="ppgeo") as folder:
        path = Path(folder) / "curves.csv"
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([("row", "WKT"), *enumerate(texts)])
        with warnings.catch_warnings(action="ignore"):
            shapes = pyogrio.raw.read(str(path), columns=[], MAX_LINE_SIZE=-1)[2]
    return shapely.from_wkb(shapes, on_invalid="ignore")
