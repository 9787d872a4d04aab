"""What the tools share: declaring parameters, running the command, and delivering its files."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Union, cast

from qgis import core

from .. import child, enums, layers, safety, settings

# What the user gave, by name. A value can take many forms, which QGIS's parameterAs methods read.
Parameters = Mapping[str, object]
# One argument of the command, in parts to be joined. A Vector stands for the path of its copy.
Argument = tuple[Union[str, layers.Vector], ...]


class Algorithm(core.QgsProcessingAlgorithm):
    """A parameter named like CELL_SIZE becomes the option --cell-size."""

    command = title = help_text = ""
    # What --out names, within the run's folder.
    out_name = "out"

    def name(self) -> str:
        return self.command

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return self.help_text

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, config: Mapping[str, object] | None = None) -> None:
        # By name: how to read each option, the file behind each output, and each number's keys.
        self._options: dict[str, Callable[..., str | float]] = {}
        self._files: dict[str, str] = {}
        self._numbers: dict[str, tuple[str | int, ...]] = {}
        self.declare()

    def declare(self) -> None:
        """Add the tool's parameters and outputs, in the order of its dialog."""
        raise NotImplementedError

    def add(self, parameter: core.QgsProcessingParameterDefinition, advanced: bool = False) -> None:
        if advanced:
            parameter.setFlags(parameter.flags() | enums.ADVANCED)
        self.addParameter(parameter)

    def add_source(
        self, name: str, label: str, kind: core.Qgis.ProcessingSourceType, optional: bool = False
    ) -> None:
        """A layer of features. `kind` is a type of geometry from `enums`."""
        self.add(core.QgsProcessingParameterFeatureSource(name, label, [kind], optional=optional))

    def add_field(self, name: str, label: str, layer: str) -> None:
        self.add(core.QgsProcessingParameterField(name, label, None, layer, optional=True))

    def add_events(self) -> None:
        self.add_source("POINTS", "Events", enums.POINTS)
        self.add_window()

    def add_window(self) -> None:
        self.add_source("WINDOW", "Surveyed area", enums.POLYGONS)

    def add_text(self, name: str, label: str, advanced: bool = False) -> None:
        self.add(core.QgsProcessingParameterString(name, label, optional=True), advanced)
        self._options[name] = lambda *given: self.parameterAsString(*given).strip()

    def add_number(
        self,
        name: str,
        label: str,
        kind: core.Qgis.ProcessingNumberParameterType,
        default: float | None = None,
        advanced: bool = False,
    ) -> None:
        """An option from 0 up, which may be left empty. `kind` is INTEGER or DOUBLE of `enums`."""
        self.add(core.QgsProcessingParameterNumber(name, label, kind, default, True, 0), advanced)
        read = self.parameterAsInt if kind == enums.INTEGER else self.parameterAsDouble
        self._options[name] = lambda parameters, _, context: (
            "" if parameters.get(name) in (None, "", core.NULL) else read(parameters, name, context)
        )

    def add_choice(
        self,
        name: str,
        label: str,
        choices: dict[str, str],
        advanced: bool = False,
        default: str = "",
    ) -> None:
        """`choices` maps values to labels. Saved models hold positions, so only append to it.

        The `default` is a value; without one it is the first.
        """
        position = list(choices).index(default) if default else 0
        labels = [*choices.values()]
        self.add(core.QgsProcessingParameterEnum(name, label, labels, False, position), advanced)
        self._options[name] = lambda *given: list(choices)[self.parameterAsEnum(*given)]

    def add_unit(self) -> None:
        units = {"km": "kilometres", "m": "metres", "mi": "miles", "ft": "feet"}
        self.add_choice("UNIT", "Unit of lengths and areas", units, True)

    def add_seed(self) -> None:
        self.add_number("SEED", "Random seed, to repeat a run", enums.INTEGER, advanced=True)

    def add_cell_size(self) -> None:
        self.add_text("CELL_SIZE", "Cell size, such as 500 m", advanced=True)

    def add_file(self, name: str, label: str, file: str) -> None:
        """An output that the command writes as `file`."""
        kind, suffix = core.QgsProcessingParameterFileDestination, Path(file).suffix
        if suffix == ".tif":
            self.add(core.QgsProcessingParameterRasterDestination(name, label))
        elif suffix == ".html":
            self.add(kind(name, label, "HTML files (*.html)"))
        else:
            self.add(core.QgsProcessingParameterFeatureSink(name, label))
        self._files[name] = file

    def add_result(self, name: str, label: str, *keys: str | int) -> None:
        """An output that is the number under `keys` in the command's JSON."""
        self.addOutput(core.QgsProcessingOutputNumber(name, label))
        self._numbers[name] = keys

    def vector(
        self, parameters: Parameters, name: str, context: core.QgsProcessingContext, field: str = ""
    ) -> layers.Vector | None:
        """The features of the parameter `name`, or None if it is empty.

        `field` names the parameter that picks a column to go with them.
        """
        source = self.parameterAsSource(parameters, name, context)
        if source is None:
            if parameters.get(name):
                raise core.QgsProcessingException(self.invalidSourceError(parameters, name))
            return None
        # ppgeo mends invalid polygons and counts empty rows; QGIS would stop, or drop them unseen.
        features = partial(source.getFeatures, core.QgsFeatureRequest(), enums.SKIP_VALIDITY_CHECKS)
        column = self.parameterAsString(parameters, field, context) if field else ""
        return layers.Vector(
            source.sourceName(), source.sourceCrs(), source.fields(), features, column
        )

    def required_vector(
        self, parameters: Parameters, name: str, context: core.QgsProcessingContext, field: str = ""
    ) -> layers.Vector:
        """As `vector`, for a layer without which QGIS does not start the tool."""
        return cast(layers.Vector, self.vector(parameters, name, context, field))

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        """The arguments that come from layers: by default the events and the window."""
        return [
            (self.required_vector(parameters, "POINTS", context),),
            ("--window=", self.required_vector(parameters, "WINDOW", context)),
        ]

    def options(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> dict[str, str | float]:
        """The values of the options that are filled in, by their parameters' names."""
        values = {name: read(parameters, name, context) for name, read in self._options.items()}
        return {name: value for name, value in values.items() if value != ""}

    def prepareAlgorithm(
        self,
        parameters: Parameters,
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> bool:
        """Gather the arguments, and refuse unsafe outputs before any work is done."""
        # Layers belong to the main thread, where this runs; their feature sources do not.
        self._inputs = self.inputs(parameters, context) + [
            (f"--{name.lower().replace('_', '-')}={value}",)
            for name, value in self.options(parameters, context).items()
        ]
        self._places = safety.input_places(self, parameters, context)
        self._targets = {}
        for name in self._files.keys() & parameters.keys():
            output = self.parameterDefinition(name)
            extension = output.defaultFileExtension() if output.type() == "sink" else ""
            self._targets[name] = safety.safe_destination(
                parameters[name], self._places, context, extension
            )
        return True

    def processAlgorithm(
        self,
        parameters: Parameters,
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> dict[str, str | float | None]:
        """Run the command in a temporary folder, log its figures, and deliver its files.

        Returns the figures and each output's destination, by name.
        """
        folder = Path(tempfile.mkdtemp(prefix="ppgeo", dir=core.QgsProcessingUtils.tempFolder()))
        arguments = [self.command, *self._arguments(folder, context, feedback)]
        result = _run([*arguments, f"--out={folder / self.out_name}"], feedback)
        outputs: dict[str, str | float | None] = {
            name: _entry(result, keys) for name, keys in self._numbers.items()
        }
        if "verdict" in result:
            feedback.pushInfo(result["verdict"])
        for name, value in outputs.items():
            feedback.pushInfo(f"{self.outputDefinition(name).description()}: {value}")
        for note in result["notes"]:
            feedback.pushInfo(f"Note: {note}")
        parameters = {**parameters, **self._targets}
        files = {name: folder / file for name, file in self._files.items()}
        copied = {name: file for name, file in files.items() if file.suffix in (".tif", ".html")}
        outputs |= self._copy(copied, parameters, context, feedback)
        for name in files:
            if name not in copied:
                outputs[name] = self._fill_sink(parameters, name, context, files[name])
        return outputs

    def _arguments(
        self, folder: Path, context: core.QgsProcessingContext, feedback: core.QgsProcessingFeedback
    ) -> list[str]:
        """The arguments as text, once each layer is copied into a folder of its own."""

        def text(number: int, part: str | layers.Vector) -> str:
            if isinstance(part, str):
                return part
            # The layer's name shows in ppgeo's messages.
            name = "".join(letter if letter.isalnum() else "_" for letter in part.name)[:60]
            (folder / str(number)).mkdir()
            return part.write(folder / str(number) / f"{name or 'layer'}.gpkg", context, feedback)

        return ["".join(text(i, part) for part in parts) for i, parts in enumerate(self._inputs)]

    def _copy(
        self,
        files: dict[str, Path],
        parameters: Parameters,
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> dict[str, str]:
        """Rasters and reports are put in place by ppgeo, with the same care as its own outputs."""
        targets, arguments = {}, [f"--input={place.path}" for place in self._places]
        for name, file in files.items():
            if file.suffix == ".html":
                target = self.parameterAsFileOutput(parameters, name, context)
            else:
                target = self.parameterAsOutputLayer(parameters, name, context)
                if Path(target).suffix.lower() not in (".tif", ".tiff"):
                    raise core.QgsProcessingException(f"{target} must be a GeoTIFF: use .tif.")
            targets[name] = target
            arguments += ["--copy", str(file), target]
        if files:
            _run(["qgis", "deliver", *arguments], feedback)
        for target in targets.values():
            layers.style_on_load(target, Path(target).with_suffix(".qml"), context)
        return targets

    def _fill_sink(
        self, parameters: Parameters, name: str, context: core.QgsProcessingContext, file: Path
    ) -> str:
        """Copy the features of `file`, less their ids, to the output `name`; return its place."""
        typed = "|option:AUTODETECT_TYPE=YES" if file.suffix == ".csv" else ""
        layer = core.QgsVectorLayer(f"{file}{typed}", name, "ogr")
        kept = [i for i, field in enumerate(layer.fields()) if field.name() != "fid"]
        fields = core.QgsFields()
        for i in kept:
            fields.append(layer.fields().at(i))
        sink, target = self.parameterAsSink(
            parameters, name, context, fields, layer.wkbType(), layer.crs()
        )
        for feature in layer.getFeatures():
            feature.setAttributes([feature[i] for i in kept])
            if not sink.addFeature(feature):
                raise core.QgsProcessingException(self.writeFeatureError(sink, parameters, name))
        layers.style_on_load(target, file.with_suffix(".qml"), context)
        return target


def _run(arguments: list[str], feedback: core.QgsProcessingFeedback) -> dict[str, Any]:
    """The command's JSON result. A failure or a cancel becomes the error that QGIS shows."""
    application = core.QgsApplication
    folders = application.prefixPath(), application.applicationDirPath()
    environment = child.clean_environment(os.environ, folders)
    try:
        result = child.run(settings.interpreter(), arguments, environment, feedback)
    except child.Failure as error:
        raise core.QgsProcessingException(str(error)) from None
    if result is None:
        raise core.QgsProcessingException("Cancelled.")
    return result


def _entry(result: Any, keys: tuple[str | int, ...]) -> float | None:
    """The number under `keys` in nested JSON, or None if a null lies on the way."""
    for key in keys:
        result = None if result is None else result[key]
    return result
