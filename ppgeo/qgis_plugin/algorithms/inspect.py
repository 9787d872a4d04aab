"""Inspect a layer."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from qgis import core

from .. import enums, layers, log
from ..command import Answer
from .analysis import Analysis
from .base import Parameters
from .form import Argument

Facts = dict[str, Any]


class Inspect(Analysis):
    """Runs `ppgeo inspect`, and words its JSON for someone who has no command line."""

    command, title = "inspect", "Inspect a layer"
    keywords = "check,validate,duplicates,nodata,area"
    out_name = ""
    help_text = (
        "Says how ppgeo sees a layer, before any analysis. Nothing is written.\n"
        "For points, it counts those without a location, those at the place of another, and those "
        "outside the surveyed area. For polygons, it gives their true area. For a raster, it gives "
        "the range of values, the share of nodata and the classes."
    )
    example = (
        "With the sample data, set Layer to gold and Surveyed area to window. All 255 deposits lie "
        "inside."
    )

    def declare(self) -> None:
        """A number that does not apply to the layer is NULL."""
        kinds = [enums.ANY_GEOMETRY, enums.RASTERS]
        self.add(core.QgsProcessingParameterMapLayer("INPUT", "Layer", types=kinds))
        self.add_source("WINDOW", "Surveyed area, for points", enums.POLYGONS, optional=True)
        self.add_unit()
        self.add_result("COUNT", "Points with a location", "n_points")
        self.add_result("INSIDE", "Points in the surveyed area", "layers", 0, "inside_window")
        self.add_result("REPEATED", "Points at the place of another", "layers", 0, "repeated")
        self.add_result("AREA", "Area of the polygons", "layers", 0, "area")
        self.add_result("MINIMUM", "Least value of the first band", "bands", 0, "minimum")
        self.add_result("MAXIMUM", "Greatest value of the first band", "bands", 0, "maximum")

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        """The layer, as any other tool would hand it over."""
        layer = self.parameterAsLayer(parameters, "INPUT", context)
        if not isinstance(layer, (core.QgsRasterLayer, core.QgsVectorLayer)):
            raise core.QgsProcessingException("Pick a vector layer or a raster that QGIS can open.")
        self._name = layer.name()
        if isinstance(layer, core.QgsRasterLayer):
            self._bands = layers.band_names(layer)
            return [(layers.raster_stack(layer),)]
        if not layer.isSpatial():
            raise core.QgsProcessingException(
                f"{layer.name()} is a table without geometry. To make points of it, use QGIS's "
                "tool 'Create points layer from table'."
            )
        window = self.vector(parameters, "WINDOW", context)
        is_counted = window is not None and layer.geometryType() == enums.POINT_GEOMETRY
        return [(layers.whole(layer),), *([("--window=", window)] if window and is_counted else [])]

    def summary(self, answer: Answer) -> log.Summary:
        content = answer.content
        if content["kind"] == "raster":
            details, use = list(_of_bands(content["bands"], self._bands)), _use_of_raster(content)
        else:
            details, use = list(_of_features(content["layers"][0])), _use_of(content["layers"][0])
        return log.summary_of(answer)._replace(details=details, verdict=[f"{self._name} {use}"])


def _crs_line(facts: Facts) -> str:
    return (
        f"CRS: {facts['crs_name'] if facts['crs'] else 'none, so it cannot meet a layer with one'}"
    )


def _of_features(layer: Facts) -> Iterator[str]:
    """The JSON also lists rows, but by their place in the copy."""
    shapes = ", ".join(f"{count:,} {kind}" for kind, count in layer["geometry"].items())
    yield f"Features: {layer['rows']:,} ({shapes or 'no geometry'})"
    yield _crs_line(layer)
    yield f"Without a location: {layer['without_location']['count']:,}"
    if layer["repeated"] is not None:
        yield f"At the place of another: {layer['repeated']:,}"
    if layer["invalid"] is not None:
        yield f"Invalid polygons, which are mended when used: {layer['invalid']['count']:,}"
    if layer["area"] is not None:
        yield f"Area, with overlaps counted once: {layer['area']:,.7g} {layer['unit']}²"
    if layer["inside_window"] is not None:
        yield f"Outside the surveyed area: {layer['outside_window']['count']:,}"


def _use_of(layer: Facts) -> str:
    if layer["as_events"] is None:
        inside = layer["inside_window"]
        where = "" if inside is None else f", of which {inside:,} lie in the surveyed area"
        return f"can serve as {layer['n_points']:,} events{where}."
    if layer["invalid"] is not None and layer["as_window"] is None:
        return "can serve as the surveyed area, or as a covariate."
    if layer["geometry"]:
        return "can serve as a covariate, under 'Distance to'."
    return f"cannot be used. {layer['as_events']}"


def _of_bands(bands: list[Facts], names: dict[int, str]) -> Iterator[str]:
    """The grid, and a line for each band that was read."""
    read = [band for band in bands if band["cells_read"]]
    yield f"Cells: {read[0]['rows']:,} rows by {read[0]['columns']:,} columns"
    yield _crs_line(read[0])
    for band in read:
        values = "no values"
        if band["minimum"] is not None:
            values = f"{band['minimum']:.7g} to {band['maximum']:.7g} {band['value_unit'] or ''}"
        kind = "classes" if band["categorical"] else "measurements"
        sample = ", by a sample of the cells" * (band["cells_read"] < band["cells"])
        nodata = f"{100 * band['nodata_share']:.3g}% nodata{sample}"
        name = names.get(band["band"], band["name"])
        yield f"Band {band['band']}, '{name}': {values.strip()}, as {kind}; {nodata}"
    if unread := len(bands) - len(read):
        yield f"Further bands, which were not read: {unread:,}"


def _use_of_raster(content: Facts) -> str:
    problem = content["window"]["problem"]
    return f"cannot be used. {problem}" if problem else "can serve as a covariate."
