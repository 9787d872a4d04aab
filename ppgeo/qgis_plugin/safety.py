"""Keeping outputs off the layers that a tool reads, and off the other layers of a GeoPackage."""

from __future__ import annotations

import html
import itertools
import os
import re
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from qgis import core

from . import originals

_IN_CONTAINER = re.compile(r"""ogr:dbname='(.+?)' table="(.+?)\"""")
_LAYER_NAME = re.compile(r"\|layername=([^|]+)")
_CONTAINERS = (".gpkg", ".sqlite")
_DESCRIBE = "UPDATE gpkg_contents SET description = {} WHERE lower(table_name) = lower('{}')"
_INTERNAL = ("gpkg_", "rtree_", "sqlite_")
# A temporary output, or one in a database's server.
_NO_FILE = re.compile(r"TEMPORARY_OUTPUT$|(?!ogr:)\w\w+:")
# As in ppgeo.provenance, which the Python of QGIS cannot import.
_VRT_SOURCE = re.compile(r"(?i)<(?:SourceFilename|SourceDataset|SrcDataSource)\b[^>]*>([^<]+)<")
_ARCHIVE = re.compile(r"(?i)(?:/vsi\w+/)(.+?\.(?:zip|gz|tar))(?:[/\\].*)?")


class Place(NamedTuple):
    """A file and, in a GeoPackage, its layer."""

    path: str
    layer: str | None = None


class Places:
    """Where a run reads and writes. Ask `safe` of each output, in the order of writing."""

    def __init__(
        self,
        algorithm: core.QgsProcessingAlgorithm,
        parameters: Mapping[str, object],
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> None:
        self._algorithm, self._context, self._feedback = algorithm, context, feedback
        self._outputs: dict[str, Place] = {}
        self.named_inputs = _places_of(
            layer
            for definition in algorithm.parameterDefinitions()
            for layer in originals.layers_of(algorithm, parameters, definition.name(), context)
        )
        self.named_inputs += [
            Place(algorithm.parameterAsFile(parameters, definition.name(), context))
            for definition in algorithm.parameterDefinitions()
            if definition.type() == "file"
        ]
        behind = (path for each in self.named_inputs for path in _drawn_on(Path(each.path)))
        self.inputs = [*self.named_inputs, *map(Place, behind)]

    def safe(self, name: str, value: object) -> object:
        """The output's `value` unchanged, or turned into one table of its GeoPackage.

        What would replace an input, another output or other layers is refused.
        """
        text = _destination_text(value, self._context)
        if not text or _NO_FILE.match(text):
            return value
        output = self._algorithm.parameterDefinition(name)
        if output.type() != "sink":
            _refuse_format(text, output.defaultFileExtension())
            _refuse_inputs(Place(text), self.inputs)
            return value
        place = _output_place(text, output.defaultFileExtension())
        if place.layer is None:
            self._claim(name, place)
            if _layer_count(place.path) > 1:
                raise core.QgsProcessingException(
                    f"{place.path} holds several layers, and all would be replaced. "
                    "Choose another name."
                )
            return value
        if not (_IN_CONTAINER.match(text) or _LAYER_NAME.search(text)):
            if self._is_a_file_of_its_own(place):
                self._claim(name, place)
                return value
            place = self._free_table(name, place.path)
        self._claim(name, place)
        if isinstance(value, core.QgsProcessingOutputLayerDefinition) and value.useRemapping():
            # The features are appended, so the table stays the user's.
            del self._outputs[name]
        else:
            self._refuse_shown(place)
        if any(each.layer is None for each in self._uses_of(place.path)):
            # QGIS 3.22 finds no new table in a file that it opened without a layer's name, unless
            # the path is spelled in another way.
            folder, file = os.path.split(place.path)
            return _as_table(value, place._replace(path=os.path.join(folder, ".", file)))
        # Only in this form does QGIS write the one table, and leave the rest of the file alone.
        return value if _IN_CONTAINER.match(text) else _as_table(value, place)

    def mark(self, name: str) -> None:
        """Describe the table that was written as this output, which a later run may replace."""
        path, table = self._outputs.get(name, Place(""))
        if table is not None and path.lower().endswith(".gpkg"):
            quoted = core.QgsExpression.quotedString(self._mark(name)), table.replace("'", "''")
            database = core.QgsProviderRegistry.instance().providerMetadata("ogr")
            # Without its mark, a table is only kept where it could have been replaced.
            with suppress(core.QgsProviderConnectionException):
                database.createConnection(path, {}).executeSql(_DESCRIBE.format(*quoted))

    def _mark(self, name: str) -> str:
        return f"{self._algorithm.id()} {name}"

    def _claim(self, name: str, place: Place) -> None:
        if place.layer is None or place.layer.lower() in _tables(place.path):
            _refuse_inputs(place, self.inputs)
        if _key(place) in map(_key, self._outputs.values()):
            raise core.QgsProcessingException("Two outputs have the same name. Give each its own.")
        self._outputs[name] = place

    def _refuse_shown(self, place: Place) -> None:
        """A layer of the project is replaced only if one of ppgeo's tools wrote it."""
        mark = _tables(place.path).get(str(place.layer).lower())
        is_foreign = mark is not None and not mark.startswith("ppgeo:")
        if is_foreign and _is_input(place, self._uses_of(place.path)):
            raise core.QgsProcessingException(
                f"The project uses the layer '{place.layer}' of {place.path}. Choose another "
                "name or, to replace that layer, first remove it from the project."
            )

    def _uses_of(self, path: str) -> list[Place]:
        """The layers of this file that are in the project, or are inputs."""
        project = self._context.project()
        in_use = _places_of([] if project is None else project.mapLayers().values())
        return [each for each in in_use + self.inputs if _same_file(each.path, path)]

    def _is_a_file_of_its_own(self, place: Place) -> bool:
        """Whether it holds at most the table of its own name, and nothing else has a use for it."""
        return (
            _tables(place.path).keys() <= {Path(place.path).stem.lower()}
            and not self._uses_of(place.path)
            and _key(place)[0] not in (_key(each)[0] for each in self._outputs.values())
        )

    def _free_table(self, name: str, path: str) -> Place:
        """The file's name or, if that is another layer's, the first free one with the output's."""
        tables, stem = _tables(path), Path(path).stem
        further = (f"{stem}_{name.lower()}" + f"_{n}" * (n > 1) for n in itertools.count(1))
        claimed = set(map(_key, self._outputs.values()))

        def is_free(place: Place) -> bool:
            mark = tables.get(str(place.layer).lower())
            is_replaceable = mark == self._mark(name) and not _is_input(place, self.inputs)
            return _key(place) not in claimed and (mark is None or is_replaceable)

        place = next(filter(is_free, (Place(path, t) for t in itertools.chain([stem], further))))
        # Another output of this tool under the file's name is no surprise.
        if stem.lower() in tables and not tables[stem.lower()].startswith(self._mark("")):
            self._feedback.pushWarning(
                f"The layer '{stem}' of {Path(path).name} was left as it is, and the layer "
                f"'{place.layer}' is written beside it."
            )
        return place


def _key(place: Place) -> tuple[str, str]:
    """Windows, macOS and GeoPackage ignore case."""
    return os.path.realpath(place.path).lower(), (place.layer or "").lower()


def _places_of(layers: Iterable[core.QgsMapLayer]) -> list[Place]:
    """Where these layers are stored, which may be within an archive."""
    places = []
    for path, name in map(originals.stored_at, layers):
        if path:
            archive = _ARCHIVE.fullmatch(path)
            places.append(Place(archive[1] if archive else path, name))
    return places


def _drawn_on(path: Path, depth: int = 5) -> Iterator[str]:
    """The files behind one of GDAL's virtual files."""
    if depth and path.suffix.lower() == ".vrt" and path.is_file():
        for name in _VRT_SOURCE.findall(path.read_text("utf-8", "replace")):
            source = path.parent / html.unescape(name).strip().removeprefix("CSV:")
            yield str(source)
            yield from _drawn_on(source, depth - 1)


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
        # QGIS escapes backslashes and quotes there.
        return Place(re.sub(r"\\([\\'])", r"\1", path), table[2])
    if not path.lower().endswith(_CONTAINERS):
        return Place(path)
    named = _LAYER_NAME.search(text)
    return Place(path, named[1] if named else Path(path).stem)


def _refuse_format(text: str, extension: str) -> None:
    """A raster must be a GeoTIFF, and no whole file may take the place of a GeoPackage."""
    suffix = Path(text).suffix.lower()
    if extension == "tif" and suffix not in ("", ".tif", ".tiff"):
        raise core.QgsProcessingException(f"{text} must be a GeoTIFF: use .tif.")
    if suffix in _CONTAINERS:
        raise core.QgsProcessingException(f"{text} is a name for a database: use .{extension}.")


def _is_input(output: Place, inputs: list[Place]) -> bool:
    """Whether it is an input's file under any name, unless the two are different layers of it."""
    path, layer = output
    # A table of that name would replace a shapefile's attributes.
    names = [path, path[:-4] + ".shp"] if path.lower().endswith(".dbf") else [path]
    return any(
        (place.layer is None or layer is None or place.layer.lower() == layer.lower())
        and any(_same_file(place.path, name) for name in names)
        for place in inputs
    )


def _refuse_inputs(output: Place, inputs: list[Place]) -> None:
    if _is_input(output, inputs):
        raise core.QgsProcessingException(
            f"{output.path} is an input, which is never replaced. Choose another name."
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


def _tables(path: str) -> dict[str, str]:
    """The description of each of the user's tables: layers, styles and projects, in lower case."""
    if not os.path.isfile(path):
        return {}
    try:
        with closing(sqlite3.connect(path)) as database:
            listed = "SELECT lower(name), '' FROM sqlite_master WHERE type IN ('table', 'view')"
            tables = dict(database.execute(listed).fetchall())
            if "gpkg_contents" in tables:
                described = "SELECT lower(table_name), coalesce(description, '') FROM gpkg_contents"
                tables.update(database.execute(described).fetchall())
    except sqlite3.Error as error:
        raise core.QgsProcessingException(f"Cannot open {path} as a GeoPackage: {error}.") from None
    # SQLite lowers only ASCII.
    return {name.lower(): text for name, text in tables.items() if not name.startswith(_INTERNAL)}
