"""A GeoTIFF of dated maps, as layers that QGIS's temporal controller steps through."""

from __future__ import annotations

from qgis import core
from qgis.PyQt.QtCore import QDateTime, Qt

from . import enums

# From 3.38 on, QGIS can give each band its own time. Before that, it takes a layer for each.
_HAS_DATED_BANDS = hasattr(core.QgsRasterLayerTemporalProperties, "setFixedRangePerBand")
# More layers would make the project slow to open.
_MOST_LAYERS = 400
# Marks the group of those layers.
_MARK = "ppgeo/dated_maps"
_HOW = (
    "To step through the maps, open View > Panels > Temporal Controller, start the animated "
    "navigation, and set the step to 'source timestamps'."
)


def give_time(layer: core.QgsMapLayer, feedback: core.QgsProcessingFeedback) -> None:
    """Put a styled layer under the time slider if its bands are dated, and else leave it."""
    if not (spans := _spans_of(layer)):
        return
    if _HAS_DATED_BANDS:
        times = layer.temporalProperties()
        times.setMode(core.Qgis.RasterTemporalMode.FixedRangePerBand)
        times.setFixedRangePerBand(dict(enumerate(spans, 1)))
        times.setIsActive(True)
    else:
        group = _group_for(layer)
        if len(spans) > _MOST_LAYERS:
            layer.temporalProperties().setIsActive(False)
            feedback.pushWarning(
                f"Only one of the {len(spans):,} maps is shown. For the time slider, take a "
                "longer step, or QGIS 3.38 or later."
            )
            return
        _show_band(layer, 1, spans[0])
        if group is not None:
            _fill(group, layer, spans)
    feedback.pushInfo(_HOW)


def _spans_of(layer: core.QgsMapLayer) -> list[core.QgsDateTimeRange]:
    """From each band's tags START and END, which QGIS itself does not read."""
    from osgeo import gdal

    if not isinstance(layer, core.QgsRasterLayer) or not (file := gdal.Open(layer.source())):
        return []
    spans = []
    for band in range(1, file.RasterCount + 1):
        tags = file.GetRasterBand(band).GetMetadata()
        start, end = (_moment(tags.get(name, "")) for name in ("START", "END"))
        if not (start.isValid() and end.isValid()):
            return []
        # A saved project may forget that an end is left out.
        spans.append(core.QgsDateTimeRange(start, end.addSecs(-1)))
    return spans


def _moment(text: str) -> QDateTime:
    return QDateTime.fromString(f"{text}{'T00:00:00' * ('T' not in text)}Z", Qt.DateFormat.ISODate)


def _show_band(layer: core.QgsRasterLayer, band: int, span: core.QgsDateTimeRange) -> None:
    """Under a style of the user's own that has no one band, the layer is left without a time."""
    renderer = layer.renderer()
    if not (pick := getattr(renderer, "setBand", None) or getattr(renderer, "setGrayBand", None)):
        return
    pick(band)
    times = layer.temporalProperties()
    times.setMode(enums.FIXED_TIME)
    times.setFixedTemporalRange(span)
    times.setIsActive(True)


def _group_for(layer: core.QgsRasterLayer) -> core.QgsLayerTreeGroup | None:
    """A closed group in the layer's place that holds only it; None if it is not in a project."""
    project = layer.project()
    if project is None or (node := project.layerTreeRoot().findLayer(layer)) is None:
        return None
    parent = node.parent()
    if parent.customProperty(_MARK):
        # Those of an earlier run to this file would show the new bands under the old dates.
        others = (each.layer() for each in parent.findLayers() if each is not node)
        project.removeMapLayers([each.id() for each in others if each.source() == layer.source()])
        return parent
    group = parent.insertGroup(parent.children().index(node), layer.name())
    group.setCustomProperty(_MARK, True)
    group.setExpanded(False)
    group.addLayer(layer)
    parent.removeChildNode(node)
    return group


def _fill(
    group: core.QgsLayerTreeGroup, layer: core.QgsRasterLayer, spans: list[core.QgsDateTimeRange]
) -> None:
    """Add a copy of the layer for each band after the first, and name all by their dates."""
    for band, span in enumerate(spans, 1):
        own = layer if band == 1 else layer.project().addMapLayer(layer.clone(), False)
        own.setName(span.begin().toString("yyyy-MM-dd HH:mm").removesuffix(" 00:00"))
        if band > 1:
            _show_band(own, band, span)
            group.addLayer(own).setExpanded(False)
