"""From the files that a command wrote to the user's outputs, and to styled layers on the map."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from qgis import core
from qgis.PyQt.QtXml import QDomDocument

from . import safety, time_slider
from .command import Answer

# Styles a layer. It is given what the run's rates are per, such as "km² per year".
Styler = Callable[[core.QgsMapLayer, str], None]
# These are put in place as they are. The others' features go through QGIS, to any format.
_WHOLE = ".tif", ".html", ".json"


class Product(NamedTuple):
    """A file within the run's folder, and its style if the command writes none beside it."""

    file: str
    style: Styler | None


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

    def forgo_missing(self, folder: Path, why: str, feedback: core.QgsProcessingFeedback) -> None:
        """Warn of each product that the command did not write, and deliver the rest."""
        for name, product in list(self._products.items()):
            if not (folder / product.file).exists():
                feedback.pushWarning(f"No '{self._label(name)}' was made: {why}.")
                del self._products[name]

    def deliver(
        self,
        folder: Path,
        subject: str,
        stack: Stack,
        run: Callable[[list[str], dict[str, str]], Answer],
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> dict[str, str]:
        """Gives each output's destination. Layers are named after the `subject` of the run."""
        files = {name: folder / product.file for name, product in self._products.items()}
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
            style = _from_qml(qml.read_bytes()) if qml.is_file() else None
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


# --- How layers arrive in the project: their names, their styles and their order.


# As in ppgeo's own maps.
_VIRIDIS = "#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"
# QGIS holds a post-processor without keeping its Python half alive.
_waiting: list[_Arrival] = []


class Stack:
    """The layers of one run, from the bottom up. QGIS would load them in no particular order.

    `last_words` go to the log once all are loaded. By then the dialog's list of results has pushed
    what the tool said out of sight.
    """

    def __init__(
        self,
        unit: str = "",
        last_words: Callable[[core.QgsProcessingFeedback], None] = lambda feedback: None,
    ) -> None:
        self._unit, self._last_words = unit, last_words
        self._styles: list[Styler | None] = []
        self._layers: dict[int, core.QgsMapLayer] = {}

    def add(
        self,
        destination: str,
        label: str,
        name: str,
        style: Styler | None,
        context: core.QgsProcessingContext,
    ) -> None:
        """If QGIS is to load it under the output's bare `label`, it gets `name` instead.

        So a name from the user or a model stays. For a saved file, QGIS prefers the file's name.
        """
        if context.willLoadLayerOnCompletion(destination):
            details = context.layerToLoadOnCompletionDetails(destination)
            if details.name in ("", label):
                details.name = name
            _waiting.append(_Arrival(self, len(self._styles)))
            self._styles.append(style)
            details.setPostProcessor(_waiting[-1])

    def receive(
        self, level: int, layer: core.QgsMapLayer, feedback: core.QgsProcessingFeedback
    ) -> None:
        """If the project showed this file already, QGIS hands over that layer, with old values."""
        layer.reload()
        if (style := self._styles[level]) is not None:
            style(layer, self._unit)
        layer.triggerRepaint()
        self._layers[level] = layer
        if len(self._layers) < len(self._styles):
            return
        layers, project = [self._layers.pop(i) for i in sorted(self._layers)], layer.project()
        if project is not None:
            _stack(project.layerTreeRoot(), [each.id() for each in layers])
        for each in layers:
            time_slider.give_time(each, feedback)
        if project is not None:
            self._last_words(feedback)


class _Arrival(core.QgsProcessingLayerPostProcessorInterface):
    def __init__(self, stack: Stack, level: int) -> None:
        super().__init__()
        self._stack, self._level = stack, level

    def postProcessLayer(
        self,
        layer: core.QgsMapLayer,
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> None:
        self._stack.receive(self._level, layer, feedback)


def _stack(root: core.QgsLayerTree, ids: list[str]) -> None:
    """Put these layers in order from the bottom up, if they lie in one group."""
    nodes = [root.findLayer(each) for each in ids]
    if len(nodes) < 2 or any(each is None or each.parent() != nodes[0].parent() for each in nodes):
        return
    group = nodes[0].parent()
    top = min(map(group.children().index, nodes))
    # A layer that is nowhere in the tree is dropped from the project, so the copies go in first.
    group.insertChildNodes(top, [node.clone() for node in reversed(nodes)])
    for node in nodes:
        group.removeChildNode(node)


def _from_qml(content: bytes) -> Styler:
    def style(layer: core.QgsMapLayer, unit: str) -> None:
        document = QDomDocument()
        document.setContent(content)
        layer.importNamedStyle(document)

    return style


def dots(layer: core.QgsVectorLayer, unit: str) -> None:
    """White with a dark rim, to be seen on any colour of a surface."""
    look = {"size": "1.6", "color": "white", "outline_color": "black", "outline_width": "0.2"}
    layer.setRenderer(core.QgsSingleSymbolRenderer(core.QgsMarkerSymbol.createSimple(look)))


def lines(layer: core.QgsVectorLayer, unit: str) -> None:
    look = {"line_color": "#777777", "line_width": "0.15"}
    layer.setRenderer(core.QgsSingleSymbolRenderer(core.QgsLineSymbol.createSimple(look)))


def patches(layer: core.QgsVectorLayer, unit: str) -> None:
    look = {"color": "120,190,140,160", "outline_style": "no"}
    layer.setRenderer(core.QgsSingleSymbolRenderer(core.QgsFillSymbol.createSimple(look)))


def outline(layer: core.QgsVectorLayer, unit: str) -> None:
    layer.setRenderer(core.QgsSingleSymbolRenderer(_rim("black")))


def cells(layer: core.QgsVectorLayer, unit: str) -> None:
    """Classes of intensity on a square-root scale, as for surfaces, and a rim around outliers."""
    top = float(layer.maximumValue(layer.fields().lookupField("intensity")) or 1)
    steps = len(_VIRIDIS)
    # The legend's three digits are the true bounds. The last is rounded up, to hold the maximum.
    digit = 10 ** (math.floor(math.log10(top)) - 2)
    tops = [*(top * (i / steps) ** 2 for i in range(1, steps)), math.ceil(top / digit) * digit]
    bounds = [f"{value:.3g}" for value in (0, *tops)]
    root = core.QgsRuleBasedRenderer.Rule(None)
    for low, high, colour in zip(bounds, bounds[1:], _VIRIDIS):
        look = {"color": colour, "outline_color": "white", "outline_width": "0.1"}
        condition = f'"intensity" >= {low}' + f' AND "intensity" < {high}' * (high != bounds[-1])
        label = f"{low} to {high} per {unit}"
        root.appendChild(_rule(core.QgsFillSymbol.createSimple(look), condition, label))
    rim = _rim("#d7191c")
    rim.symbolLayer(0).setRenderingPass(1)
    root.appendChild(_rule(rim, '"outlier"', "outlying count"))
    layer.setRenderer(core.QgsRuleBasedRenderer(root))


def _rim(colour: str) -> core.QgsFillSymbol:
    look = {"style": "no", "outline_color": colour, "outline_width": "0.5"}
    return core.QgsFillSymbol.createSimple(look)


def _rule(symbol: core.QgsSymbol, condition: str, label: str) -> core.QgsRuleBasedRenderer.Rule:
    return core.QgsRuleBasedRenderer.Rule(symbol, 0, 0, condition, label)
