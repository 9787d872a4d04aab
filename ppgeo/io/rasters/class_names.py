"""The places where a raster can name its classes."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyogrio

from ppgeo._core.hints import DatasetReader
from ppgeo.io.paths import gdal_name
from ppgeo.io.rasters.bands import numbers_in

# GDAL's codes for the type and the use of a column in a raster attribute table.
_TEXT, _NAME, _LOWEST, _HIGHEST, _VALUE = "2", "2", "3", "4", "5"
# The tag in which ppgeo writes pairs of a code and a name, as JSON, which keeps any text whole.
OWN_CLASSES = "ppgeo_classes"
_NAME_WORDS = re.compile(r"(?i)class|name|label|desc|cover|legend")


def classes_of(
    dataset: DatasetReader, described: ElementTree.Element | None, tags: Mapping[str, str]
) -> dict[float, str] | None:
    """Names by stored value. Empty for classes without names, and None for no classes.

    `described` is the band's entry in `described_bands`.
    """
    names = classes_in_tags(tags) or _from_vat(Path(f"{dataset.name}.vat.dbf"))
    if not names and described is not None:
        listed = described.iterfind("CategoryNames/Category")
        names = _from_table(described.find("GDALRasterAttributeTable")) or _distinct(
            {float(code): category.text for code, category in enumerate(listed)}
        )
    return names or ({} if tags.get("LAYER_TYPE") == "thematic" else None)


def classes_in_tags(tags: Mapping[str, str]) -> dict[float, str]:
    """From ppgeo's own, the CF conventions' flags, or one such as classes="1 urban, 2 farm"."""
    if OWN_CLASSES in tags:
        return _distinct(dict(json.loads(tags[OWN_CLASSES])))
    codes, meanings = numbers_in(tags.get("flag_values", "")), tags.get("flag_meanings", "").split()
    if codes and len(codes) == len(meanings) and "flag_masks" not in tags:
        return _distinct(dict(zip(codes, meanings, strict=True)))
    pairs = re.findall(r"(?:^|, )(-?\d+) ([^,]+)", tags.get("classes", ""))
    return _distinct({float(code): name for code, name in pairs})


def _distinct(names: Mapping[float, object]) -> dict[float, str]:
    """Without blanks, and with the code added where two share a name."""
    texts = {code: name.strip() for code, name in names.items() if isinstance(name, str)}
    uses = Counter(texts.values())
    return {
        code: name if uses[name] == 1 else f"{name} ({code:g})"
        for code, name in texts.items()
        if name
    }


def described_bands(dataset: DatasetReader) -> dict[int, ElementTree.Element]:
    """What GDAL says of each band, by its number."""
    return dict(enumerate(_as_xml(dataset).iterfind("VRTRasterBand"), 1))


def _as_xml(dataset: DatasetReader) -> ElementTree.Element:
    """rasterio has no call for attribute tables, but GDAL copies them into a virtual raster."""
    import rasterio.shutil
    from rasterio._err import CPLE_BaseError
    from rasterio.errors import RasterioError
    from rasterio.io import MemoryFile

    try:
        with MemoryFile(ext=".vrt") as memory:
            rasterio.shutil.copy(dataset, memory.name, driver="VRT")
            content = bytes(memory.getbuffer())
        try:
            return ElementTree.fromstring(content.decode())
        except UnicodeDecodeError:
            return ElementTree.fromstring(content.decode("cp1252", "replace"))
    except (RasterioError, CPLE_BaseError, ElementTree.ParseError):
        return ElementTree.Element("none")


def _from_table(table: ElementTree.Element | None) -> dict[float, str]:
    """Names by stored value, from GDAL's raster attribute table; empty if it holds none.

    The names are in the column of text that is marked or titled as such. Without a column of
    values, the rows count up from the table's Row0Min.
    """
    if table is None:
        return {}
    fields = [
        {key: field.findtext(key, "") for key in ("Name", "Type", "Usage")}
        for field in table.iterfind("FieldDefn")
    ]
    rows = [[cell.text or "" for cell in row] for row in table.iterfind("Row")]
    texts = [i for i, field in enumerate(fields) if field["Type"] == _TEXT]
    if not texts or any(len(row) != len(fields) for row in rows):
        return {}
    named = max(
        texts,
        key=lambda i: (fields[i]["Usage"] == _NAME, bool(_NAME_WORDS.search(fields[i]["Name"]))),
    )
    column = {field["Name"].lower(): i for i, field in enumerate(fields)}
    column |= {field["Usage"]: i for i, field in enumerate(fields)}
    low, high = column.get(_LOWEST), column.get(_HIGHEST)
    value = column.get(_VALUE, column.get("value", low))
    first, step = float(table.get("Row0Min", 0)), float(table.get("BinSize", 1))
    # Rows for ranges of values are a legend of measurements.
    if step != 1 or (None not in (low, high) and any(row[low] != row[high] for row in rows)):  # type: ignore[index]
        return {}
    codes = np.ceil(first) + np.arange(len(rows))
    if value is not None:
        codes = np.array([[*numbers_in(row[value]), np.nan][0] for row in rows])
    return _distinct({float(code): row[named] for code, row in zip(codes, rows, strict=True)})


def _from_vat(path: Path) -> dict[float, str]:
    """ArcGIS's value attribute table."""
    if not path.is_file():
        return {}
    try:
        with gdal_name(path) as name:
            table = pyogrio.read_dataframe(name, read_geometry=False).rename(columns=str.lower)
    except RuntimeError:
        return {}
    texts = list(table.select_dtypes(exclude=["number", "datetime", "bool"]))
    if "value" not in table or not texts:
        return {}
    named = max(texts, key=lambda name: bool(_NAME_WORDS.search(name)))
    return _distinct(dict(zip(map(float, table["value"]), table[named], strict=True)))
