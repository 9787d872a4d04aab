"""Keeping outputs off the layers that a tool reads, and off the other layers of a GeoPackage."""

from __future__ import annotations

import html
import os
import re
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from qgis import core

_IN_CONTAINER = re.compile(r"""ogr:dbname='(.+?)' table="(.+?)\"""")
_LAYER_NAME = re.compile(r"\|layername=([^|]+)")
_CONTAINERS = (".gpkg", ".sqlite")
# As in ppgeo.provenance, which the Python of QGIS cannot import.
_VRT_SOURCE = re.compile(r"(?i)<(?:SourceFilename|SourceDataset|SrcDataSource)\b[^>]*>([^<]+)<")
_ARCHIVE = re.compile(r"(?i)(?:/vsi\w+/)(.+?\.(?:zip|gz|tar))(?:[/\\].*)?")


class Place(NamedTuple):
    """A file and, in a GeoPackage, its layer."""

    path: str
    layer: str | None = None


def input_places(
    algorithm: core.QgsProcessingAlgorithm,
    parameters: Mapping[str, object],
    context: core.QgsProcessingContext,
) -> list[Place]:
    """Where a tool's input layers are stored, with the archives and files behind them."""
    found = []
    for definition in algorithm.parameterDefinitions():
        name = definition.name()
        if definition.type() == "multilayer":
            found += algorithm.parameterAsLayerList(parameters, name, context)
        elif definition.type() in ("source", "raster") and (value := parameters.get(name)):
            if isinstance(value, core.QgsProcessingFeatureSourceDefinition):
                value = value.source
            found.append(algorithm.parameterAsLayer({name: value}, name, context))
    places = []
    for layer in filter(lambda each: each is not None, found):
        parts = core.QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        if path := parts.get("path"):
            archive = _ARCHIVE.fullmatch(path)
            places.append(Place(archive[1] if archive else path, parts.get("layerName") or None))
    return places + [Place(path) for place in places for path in _drawn_on(Path(place.path))]


def _drawn_on(path: Path, depth: int = 5) -> Iterator[str]:
    """The files behind one of GDAL's virtual files."""
    if depth and path.suffix.lower() == ".vrt" and path.is_file():
        for name in _VRT_SOURCE.findall(path.read_text("utf-8", "replace")):
            source = path.parent / html.unescape(name).strip().removeprefix("CSV:")
            yield str(source)
            yield from _drawn_on(source, depth - 1)


def safe_destination(
    value: object, inputs: list[Place], context: core.QgsProcessingContext, extension: str
) -> object:
    """`value` unchanged, or turned into a layer of its GeoPackage if that holds others too.

    `value` is an output parameter as the user gave it. `extension` is the default one of a vector
    output, and empty for any other. What would replace an input or other layers is refused.
    """
    text = _destination_text(value, context)
    if text is None:
        return value
    place = _output_place(text, extension)
    _refuse_inputs(place, inputs)
    if _IN_CONTAINER.match(text):
        # In this form QGIS writes the one table, and leaves the rest of the file alone.
        return value
    if place.layer is None:
        if extension and _layer_count(place.path) > 1:
            raise core.QgsProcessingException(
                f"{place.path} holds several layers, and all would be replaced. "
                "Choose another name."
            )
        return value
    if not _LAYER_NAME.search(text) and _tables(place.path) <= {place.layer.lower()}:
        return value
    # Given only the file's name, QGIS would replace the whole file.
    return _as_table(value, place)


def _destination_text(value: object, context: core.QgsProcessingContext) -> str | None:
    """The text in an output parameter, with any expression evaluated; None if it holds none."""
    text = value.sink if isinstance(value, core.QgsProcessingOutputLayerDefinition) else value
    if isinstance(text, core.QgsProperty):
        text = text.valueAsString(context.expressionContext())[0]
    return text if isinstance(text, str) else None


def _output_place(text: str, extension: str) -> Place:
    """The file that an output goes to. In a container, the layer is by default the file's stem."""
    table = _IN_CONTAINER.match(text)
    path = table[1] if table else text.split("|")[0].removeprefix("ogr:")
    if not core.QgsVectorFileWriter.driverForExtension(Path(path).suffix[1:]) and extension:
        # QGIS will add it.
        path = f"{path}.{extension}"
    if table:
        return Place(path, table[2])
    if not path.lower().endswith(_CONTAINERS):
        return Place(path)
    named = _LAYER_NAME.search(text)
    return Place(path, named[1] if named else Path(path).stem)


def _refuse_inputs(output: Place, inputs: list[Place]) -> None:
    """Refuse an input's file under any name, unless the two are different layers of it."""
    path, layer = output
    # A table of that name would replace a shapefile's attributes.
    names = [path, path[:-4] + ".shp"] if path.lower().endswith(".dbf") else [path]
    for place in inputs:
        is_same = place.layer is None or layer is None or place.layer.lower() == layer.lower()
        if is_same and any(_same_file(place.path, name) for name in names):
            raise core.QgsProcessingException(
                f"{path} is an input, which is never replaced. Choose another name."
            )


def _as_table(value: object, place: Place) -> str | core.QgsProcessingOutputLayerDefinition:
    """The parameter anew, naming one table of a container. A definition keeps its other options."""
    quoted = place.path.replace("\\", "\\\\").replace("'", "\\'")
    text = f"""ogr:dbname='{quoted}' table="{place.layer}" (geom)"""
    if not isinstance(value, core.QgsProcessingOutputLayerDefinition):
        return text
    changed = core.QgsProcessingOutputLayerDefinition(value)
    changed.sink = core.QgsProperty.fromValue(text)
    return changed


def _layer_count(path: str) -> int:
    if not os.path.exists(path):
        return 0
    found = core.QgsProviderRegistry.instance().querySublayers(path)
    return len({each.name() for each in found if each.providerKey() == "ogr"})


def _same_file(first: str, second: str) -> bool:
    return os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second)


def _tables(path: str) -> set[str]:
    """The user's tables: layers, styles and projects, without GeoPackage's own."""
    if not os.path.isfile(path):
        return set()
    try:
        with closing(sqlite3.connect(path)) as database:
            rows = database.execute(
                "SELECT name FROM sqlite_master WHERE type = 'table'"
            ).fetchall()
    except sqlite3.Error as error:
        raise core.QgsProcessingException(f"Cannot open {path} as a GeoPackage: {error}.") from None
    return {name.lower() for (name,) in rows if not name.startswith(("gpkg", "rtree_", "sqlite_"))}
