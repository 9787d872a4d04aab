"""One layer of a vector file: which is meant, and the types and code page that it declares."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.parsers import expat

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
from pandas.api.types import is_datetime64_dtype
from pyogrio.errors import CRSError, DataLayerError, DataSourceError

from ppgeo._core.run import note, warn
from ppgeo.errors import InputError, UnreadableError
from ppgeo.io.formats import (
    PARQUET_SUFFIXES,
    VECTOR_SUFFIXES,
    archive_members,
    is_text_table,
    is_workbook,
    report_windows_text,
)
from ppgeo.io.paths import gdal_name, in_archive
from ppgeo.io.where import Fields, Kind

_KINDS = {"OFTDate": Kind.DATE, "OFTDateTime": Kind.DATETIME, "OFTTime": Kind.TIME}
_KINDS |= {"OFTString": Kind.TEXT, "OFTReal": Kind.NUMBER, "OFSTBoolean": Kind.BOOLEAN}
_KINDS |= {"OFTInteger": Kind.NUMBER, "OFTInteger64": Kind.NUMBER, "OFSTJSON": Kind.OPAQUE}
_HARMLESS = "Measured .M. geometry types|Non-conformant content|Could not parse column"
# The drivers that take a code page. The other formats are Unicode, or name their own.
_CODE_PAGE_DRIVERS = ("ESRI Shapefile", "MapInfo File", "DXF", "OGR_GMT", "OGR_VRT")


@dataclass(frozen=True)
class LayerEntry:
    """A layer that is listed and not yet read. `source` is GDAL's name for its file."""

    source: str
    name: str
    geometry: str | None
    # What the user calls it: its name or, where an archive repeats that, its file's.
    label: str

    def count(self) -> int:
        return pyogrio.read_info(self.source, layer=self.name, force_feature_count=True)["features"]


def _pick_layer(path: Path, source: str, layer: str | int | None, kind: str | None) -> LayerEntry:
    """`kind` ("Point", "Polygon") settles the layer when only one layer can hold it."""
    entries = layer_entries(path, source)
    layers = [entry for entry in entries if entry.geometry is not None]
    if not layers:
        raise UnreadableError(f"Cannot read {path.name}: it has no layer with geometry.")
    listed = ", ".join(f"{entry.label} ({entry.geometry})" for entry in layers)
    if layer is None:
        fitting = _able_to_hold(layers, kind)
    elif isinstance(layer, int):
        fitting = [entry for entry in entries[layer : layer + 1] if entry in layers]
    else:
        fitting = [entry for entry in layers if entry.label == layer] or [
            entry for entry in layers if entry.name.lower() == layer.lower()
        ]
    if not fitting:
        raise InputError(f"{path.name} has no layer {layer!r}. Its layers: {listed}.")
    if len(fitting) > 1:
        raise several_layers(path, listed, fitting[0].label)
    return fitting[0]


def several_layers(path: Path, listed: str, example: str) -> InputError:
    return InputError(
        f"{path.name} has several layers: {listed}. "
        f"Pick one with layer= or as '{path.name}|layername={example}'."
    )


def _able_to_hold(layers: list[LayerEntry], kind: str | None) -> list[LayerEntry]:
    """The layers whose type of geometry suits `kind`, or all of them if none does."""
    if len(layers) == 1:
        return layers
    # A closed line can be a window, but only where there is no polygon.
    for word in ("", "") if kind is None else (kind, "LineString" if kind == "Polygon" else kind):
        fitting = [e for e in layers if word in str(e.geometry) or "Unknown" in str(e.geometry)]
        # GPX and KML list layers that hold nothing.
        if len(fitting) > 1:
            fitting = [entry for entry in fitting if entry.count()] or fitting
        if fitting:
            return fitting
    return layers


def layer_entries(path: Path, name: str) -> list[LayerEntry]:
    """Every layer, tables included, in the file that GDAL knows by `name` or in its members."""
    members = _datasets_in(path) if path.suffix.lower() in (".zip", ".kmz") else []
    sources = {in_archive(Path(name), member): member for member in members} or {name: ""}
    found, failure = [], None
    for source, member in sources.items():
        try:
            found += [(source, member, *layer) for layer in pyogrio.list_layers(source)]
        except (DataSourceError, DataLayerError) as error:
            # Agencies pack metadata as .json. Any other file that fails may be the one meant.
            if not member.lower().endswith(".json"):
                raise
            failure = error
    if failure is not None and not found:
        raise failure
    names = [name for _, _, name, _ in found]
    return [
        LayerEntry(source, name, geometry, name if names.count(name) == 1 else f"{member}:{name}")
        for source, member, name, geometry in found
    ]


def _datasets_in(path: Path) -> list[str]:
    """The members of a zip archive that GDAL may open as vectors. A .gdb folder counts as one."""
    names = archive_members(path)
    folders = {match[0] for name in names if (match := re.match(r"(?i).*\.gdb(?=/)", name))}
    lowered = {name.lower() for name in names}
    # Without a .map beside it, a .tab is a text table or the header of a raster.
    files = [
        name
        for name in names
        if name.lower().endswith(VECTOR_SUFFIXES)
        or (name.lower().endswith(".tab") and f"{name.lower()[:-3]}map" in lowered)
    ]
    return sorted(folders) + files


@contextmanager
def open_layer(
    path: Path, layer: str | int | None, kind: str | None, encoding: str | None
) -> Iterator["VectorLayer"]:
    """The layer that `_pick_layer` picks. GDAL's errors in the block become UnreadableError."""
    try:
        with gdal_name(path) as name, warnings.catch_warnings():
            warnings.filterwarnings("ignore", _HARMLESS)
            yield VectorLayer(path, _pick_layer(path, name, layer, kind), encoding)
    except (DataSourceError, DataLayerError, CRSError, UnicodeError) as error:
        reason = str(error).split("; ")[0].split(" Set SHAPE_RESTORE")[0]
        hint = " Check encoding=." if isinstance(error, UnicodeError) else ""
        raise UnreadableError(f"Cannot read {path.name}: {reason}{hint}") from error


class VectorLayer:
    """A layer's features as `frame`, which can be read again while `open_layer` lasts."""

    def __init__(self, path: Path, entry: LayerEntry, encoding: str | None) -> None:
        """Read all features. Rows count from 0, and GDAL's own ids go to `feature_ids`."""
        self.path, self.entry = path, entry
        self.encoding = encoding
        try:
            self.frame = self._read_as_given()
        except UnicodeError:
            if encoding is not None:
                raise
            self.frame = self._read_as_windows_text()
        self.feature_ids = self.frame.index.to_numpy()
        self._restore_whole_numbers()
        self.frame = self.frame.reset_index(drop=True)

    def _read(self, **options: str | bool | list[str] | None) -> pd.DataFrame:
        options |= {"layer": self.entry.name, "encoding": self.encoding, "fid_as_index": True}
        return pyogrio.read_dataframe(self.entry.source, on_invalid="fix", **options)

    def _describe(self) -> None:
        self.info = pyogrio.read_info(self.entry.source, self.entry.name, self.encoding)

    def _read_as_given(self) -> gpd.GeoDataFrame:
        """In the user's code page or the file's. For a shapefile with neither, by its text."""
        self._describe()
        if self.encoding is not None:
            if self.info["driver"] in _CODE_PAGE_DRIVERS:
                return self._read()
            note(f"{self.path.name} states its own encoding, so encoding= was not needed.")
            self.encoding = None
            self._describe()
        frame = self._read()
        if self.info["driver"] != "ESRI Shapefile" or (text := _all_text(frame)).isascii():
            return frame
        if _is_misread_utf8(text):
            self.encoding = "UTF-8"
            self._describe()
            return self._read()
        # pyogrio reports UTF-8 whenever the file declares a code page for GDAL to convert from.
        return frame if self.info["encoding"] == "UTF-8" else self._read_as_windows_text()

    def _read_as_windows_text(self) -> gpd.GeoDataFrame:
        self.encoding = "cp1252"
        self._describe()
        report_windows_text(self.path)
        return self._read()

    def _declared(self) -> dict[str, Kind]:
        described = zip(
            *(self.info[k] for k in ("fields", "ogr_types", "ogr_subtypes")), strict=True
        )
        return {
            name: _KINDS.get(subtype, _KINDS[kind]) if kind in _KINDS else Kind.OPAQUE
            for name, kind, subtype in described
            if name in self.frame
        }

    def _restore_whole_numbers(self) -> None:
        """One NULL makes pyogrio give integers and booleans as floats."""
        for name, dtype in zip(self.info["fields"], self.info["dtypes"], strict=True):
            is_whole = dtype == "bool" or str(dtype).startswith("int")
            if not is_whole or name not in self.frame or self.frame[name].dtype.kind != "f":
                continue
            column = self.frame[name]
            if (column.abs() >= 2**53).any():
                known = '"{}" IS NOT NULL'.format(name.replace('"', '""'))
                column = self._read(columns=[name], read_geometry=False, where=known)[name]
            self.frame[name] = column.astype("boolean" if dtype == "bool" else "Int64")

    def fields(self) -> Fields:
        """The columns as a filter sees them: with declared types, and times on the local clock."""
        kinds, table = self._declared(), pd.DataFrame(self.frame)
        # As text, because pyogrio moves times in several zones to UTC.
        stamped = (name for name, kind in kinds.items() if kind is Kind.DATETIME)
        if times := [name for name in stamped if not is_datetime64_dtype(table[name])]:
            local = self._read(columns=times, read_geometry=False, datetime_as_string=True)
            table = table.assign(**{name: local[name].to_numpy() for name in times})
        return Fields(table, True, kinds, self.feature_ids, self.info["fid_column"] or "fid")

    def rows_by_gdal(self, subset: str) -> np.ndarray | None:
        """The rows under QGIS's layer filter, which is the format's own SQL; None if it is not."""
        try:
            with warnings.catch_warnings(action="ignore"):
                kept = self._read(where=subset).index
        except (ValueError, DataLayerError):
            return None
        return np.flatnonzero(np.isin(self.feature_ids, kept))

    def warn_of_subfolders(self) -> None:
        """To GDAL each folder of a KML file is a layer, which lacks the folders inside it."""
        path, entry, count = self.path, self.entry, len(self.frame)
        members = archive_members(path) if zipfile.is_zipfile(path) else []
        own = [name for name in members if entry.source.endswith(f"/{name}")]
        file = zipfile.Path(path, max(own, key=len)) if own else path
        content = file.read_bytes() if file.is_file() else b""
        # Without namespaces, since many files use prefixes that they do not declare.
        tree, parser = ElementTree.TreeBuilder(), expat.ParserCreate()
        parser.StartElementHandler = lambda tag, _: tree.start(tag.rpartition(":")[2], {})
        parser.EndElementHandler, parser.CharacterDataHandler = tree.end, tree.data
        try:
            parser.Parse(content, True)
        except (expat.ExpatError, ValueError):  # GDAL got through it, so the layer stands
            return
        folders = [each for each in tree.close().iter() if each.tag in ("Document", "Folder")]
        # GDAL numbers a name that repeats, and makes one up for a folder without.
        name = re.sub(r" \(#\d+\)$", "", entry.name).strip()
        named = [each for each in folders if each.findtext("name", "").strip() == name]
        for folder in named or [each for each in folders if not each.findtext("name")]:
            left = folder.findall("*//Placemark")
            if left and len(folder.findall("Placemark")) == count:
                text = (
                    f"Layer {entry.label!r} of {path.name} leaves out the {len(left):,} placemarks "
                    "in its subfolders, which are layers of their own. To use them together, merge "
                    "the layers in a GIS, or move the placemarks into one folder."
                )
                if not count:
                    raise InputError(text)
                warn(text)


def _all_text(frame: pd.DataFrame) -> str:
    columns = (frame[name].dropna().unique() for name in frame if frame[name].dtype != "geometry")
    cells = (cell for column in columns if column.dtype.kind in "OU" for cell in column)
    return " ".join([*frame.columns, *(cell for cell in cells if isinstance(cell, str))])


def _is_misread_utf8(text: str) -> bool:
    """Text in a code page is all but never valid UTF-8 by chance."""
    try:
        text.encode("latin-1").decode("utf-8")
    except UnicodeError:
        return False
    return True


def read_parquet(path: Path) -> gpd.GeoDataFrame:
    """GeoParquet, with integers that stay integers where a column has nulls. Needs pyarrow."""
    try:
        import pyarrow.parquet

        frame = gpd.read_parquet(path)
    except ImportError as error:
        raise InputError(
            f"Reading {path.name} needs pyarrow: pip install 'ppgeo[parquet]'."
        ) from error
    except (ValueError, OSError) as error:
        raise InputError(f"Cannot read {path.name} as GeoParquet: {error}") from error
    table = pyarrow.parquet.ParquetDataset(path)
    for field in table.schema:
        is_whole = pyarrow.types.is_integer(field.type) and field.name in frame
        if is_whole and frame[field.name].dtype.kind == "f":
            cells = table.read([field.name])[field.name].to_pylist()
            frame[field.name] = pd.array(cells, "Int64")
    return frame


def holds_features(path: Path) -> bool:
    """Whether it is a table or a vector file, for a message to those who expected a raster."""
    if path.suffix.lower() in PARQUET_SUFFIXES or is_workbook(path) or is_text_table(path):
        return True
    try:
        with gdal_name(path) as name, warnings.catch_warnings(action="ignore"):
            return len(pyogrio.list_layers(name)) > 0
    except (DataSourceError, DataLayerError):
        return False
