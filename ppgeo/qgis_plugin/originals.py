"""What a report says of the user's layers, in place of the copies that ppgeo reads.

Reports are passed on, so they never hold the address of a database or a service, which may
contain a password.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import NamedTuple

from qgis import core

_LAYER_PARAMETERS = "source", "raster", "layer", "multilayer"


class Original(NamedTuple):
    """`source` is the layer's file, or else says what kind of layer it is."""

    name: str
    source: str
    layer: str | None = None
    filters: tuple[str, ...] = ()

    def filtered(self, *conditions: str) -> Original:
        return self._replace(filters=(*self.filters, *filter(None, conditions)))


def layers_of(
    algorithm: core.QgsProcessingAlgorithm,
    parameters: Mapping[str, object],
    name: str,
    context: core.QgsProcessingContext,
) -> list[core.QgsMapLayer]:
    """The layers that a parameter names, whole. There are none if it holds something else."""
    kind, value = algorithm.parameterDefinition(name).type(), parameters.get(name)
    if kind == "multilayer":
        return algorithm.parameterAsLayerList(parameters, name, context)
    if kind not in _LAYER_PARAMETERS or value is None:
        return []
    if isinstance(value, core.QgsProcessingFeatureSourceDefinition):
        value = value.source
    layer = algorithm.parameterAsLayer({name: value}, name, context)
    return [] if layer is None else [layer]


def stored_at(layer: core.QgsMapLayer) -> tuple[str, str | None]:
    """The layer's path, which is empty if it has none, and its name within that file."""
    parts = core.QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return parts.get("path") or "", parts.get("layerName") or None


def _is_on_disk(layer: core.QgsMapLayer) -> bool:
    return os.path.exists(stored_at(layer)[0])


def of_layer(layer: core.QgsVectorLayer) -> Original:
    """Its file, its filter, and whether it has edits that the file lacks."""
    source, table = stored_at(layer) if _is_on_disk(layer) else ("", None)
    if layer.providerType() == "memory":
        source = "A temporary layer in QGIS"
    source = source or f"A layer in QGIS, from its provider '{layer.providerType()}'"
    source += ", with unsaved edits" * layer.isModified()
    return Original(layer.name(), source, table).filtered(layer.subsetString())


def of_parameter(
    algorithm: core.QgsProcessingAlgorithm,
    parameters: Mapping[str, object],
    name: str,
    context: core.QgsProcessingContext,
    layer_name: str,
) -> Original:
    """`of_layer`, with what the dialog narrows it to. `layer_name` serves if there is no layer."""
    found, value = layers_of(algorithm, parameters, name, context), parameters.get(name)
    if not found:
        return Original(layer_name, "A layer in QGIS")
    original = of_layer(found[0])
    if not isinstance(value, core.QgsProcessingFeatureSourceDefinition):
        return original
    selected, total = found[0].selectedFeatureCount(), found[0].featureCount()
    return original.filtered(
        f"Only the selected features: {selected:,} of {total:,}" * value.selectedFeaturesOnly,
        # From QGIS 3.32 on.
        getattr(value, "filterExpression", ""),
        f"Only the first {value.featureLimit:,} features" * (value.featureLimit >= 0),
    )


def call_to_repeat(
    algorithm: core.QgsProcessingAlgorithm,
    parameters: Mapping[str, object],
    context: core.QgsProcessingContext,
) -> str:
    """The run as a call for QGIS's Python console, with every output as a temporary one."""
    lines = []
    for definition in algorithm.parameterDefinitions():
        name = definition.name()
        value = parameters.get(name)
        if definition.type() in _LAYER_PARAMETERS:
            found = [_reference(each) for each in layers_of(algorithm, parameters, name, context)]
            if not found:
                continue
            text = repr(found) if definition.type() == "multilayer" else _narrowed(found[0], value)
        elif value is None or value == "":
            continue
        elif definition.isDestination():
            text = "'TEMPORARY_OUTPUT'"
        else:
            text = definition.valueAsPythonString(value, context)
        lines.append(f"    {name!r}: {text},")
    head = f"processing.runAndLoadResults({algorithm.id()!r}, {{"
    return "\n".join(["# In the Python console of QGIS", head, *lines, "})"])


def _reference(layer: core.QgsMapLayer) -> str:
    """Its name in the project, which brings its settings along; outside one, its file."""
    project = layer.project()
    if project is None:
        return layer.source() if _is_on_disk(layer) else layer.name()
    return layer.name() if len(project.mapLayersByName(layer.name())) == 1 else layer.id()


def _narrowed(reference: str, value: object) -> str:
    """As Python code, with the selection, the limit and the filter that the dialog set."""
    if not isinstance(value, core.QgsProcessingFeatureSourceDefinition):
        return repr(reference)
    terms = [repr(reference), str(value.selectedFeaturesOnly), str(value.featureLimit)]
    if condition := getattr(value, "filterExpression", ""):
        terms.append(f"filterExpression={condition!r}")
    return f"QgsProcessingFeatureSourceDefinition({', '.join(terms)})"
