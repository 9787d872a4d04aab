"""From the files that a command wrote to the outputs that the user asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from qgis import core

from . import loading, safety
from .command import Answer

# These are put in place as they are. The others' features go through QGIS, to any format.
_WHOLE = ".tif", ".html", ".json"


class Product(NamedTuple):
    """A file within the run's folder, and its style if the command writes none beside it."""

    file: str
    style: loading.Styler | None


class Delivery:
    """The `products` of one run, by the names of their outputs. Unsafe places are refused here."""

    def __init__(
        self,
        algorithm: core.QgsProcessingAlgorithm,
        products: dict[str, Product],
        parameters: Mapping[str, object],
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> None:
        self._algorithm, self._products = algorithm, products
        self._places = safety.Places(algorithm, parameters, context, feedback)
        self._targets = {name: self._places.safe(name, parameters[name]) for name in products}

    def deliver(
        self,
        folder: Path,
        subject: str,
        stack: loading.Stack,
        run: Callable[[list[str], dict[str, str]], Answer],
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> dict[str, str]:
        """Gives each output's destination. Layers are named after the `subject` of the run."""
        files = {name: folder / product.file for name, product in self._products.items()}
        for name in [name for name, file in files.items() if not file.exists()]:
            feedback.pushWarning(f"No '{self._label(name)}' was made: this ppgeo is too old.")
            del files[name]
        targets = {
            name: self._path(name, file, context)
            for name, file in files.items()
            if file.suffix in _WHOLE
        }
        if targets:
            # ppgeo puts them in place, with the same care as its own outputs.
            copies = [
                word for name in targets for word in ("--copy", str(files[name]), targets[name])
            ]
            inputs = {f"--input={place.path}" for place in self._places.named_inputs}
            for warning in run(["qgis", "deliver", *inputs, *copies], {}).messages["warning"]:
                feedback.pushWarning(warning)
        for name, file in files.items():
            # Beside a raster may lie a style of the user's own, which was kept.
            qml = Path(targets.get(name, file)).with_suffix(".qml")
            style = loading.from_qml(qml.read_bytes()) if qml.is_file() else None
            if name not in targets:
                targets[name] = self._fill_sink(name, file, context)
            label = self._label(name)
            title = f"{subject}: {label[0].lower()}{label[1:]}" if subject else label
            stack.add(targets[name], label, title, self._products[name].style or style, context)
        return targets

    def _label(self, name: str) -> str:
        return self._algorithm.parameterDefinition(name).description()

    def _path(self, name: str, file: Path, context: core.QgsProcessingContext) -> str:
        if file.suffix == ".tif":
            return self._algorithm.parameterAsOutputLayer(self._targets, name, context)
        return self._algorithm.parameterAsFileOutput(self._targets, name, context)

    def _fill_sink(self, name: str, file: Path, context: core.QgsProcessingContext) -> str:
        """Copy the features of `file`, less their ids, to the output `name`; return its place."""
        typed = "|option:AUTODETECT_TYPE=YES|option:AUTODETECT_SIZE_LIMIT=0"
        layer = core.QgsVectorLayer(f"{file}{typed * (file.suffix == '.csv')}", name, "ogr")
        kept = [i for i, field in enumerate(layer.fields()) if field.name() != "fid"]
        fields = core.QgsFields()
        for i in kept:
            fields.append(layer.fields().at(i))
        sink, target = self._algorithm.parameterAsSink(
            self._targets, name, context, fields, layer.wkbType(), layer.crs()
        )
        if sink is None:
            raise core.QgsProcessingException(self._algorithm.invalidSinkError(self._targets, name))
        for feature in layer.getFeatures():
            feature.setAttributes([feature[i] for i in kept])
            if not sink.addFeature(feature):
                error = self._algorithm.writeFeatureError(sink, self._targets, name)
                raise core.QgsProcessingException(error)
        del sink  # closes the file
        self._places.mark(name)
        return target
