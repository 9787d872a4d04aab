"""The tools to start with: the set-up, the sample data, and a look at a layer."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis import core

from .. import enums, layers, outputs, runtime
from ..child import Failure
from ..command import Answer, Summary
from .analysis import Analysis
from .base import Argument, Outputs, Parameters, Tool, as_qgis_error


class SetUp(Tool):
    """Makes ppgeo's own environment, or checks and mends the one that is there."""

    command, title = "setup", "Set up ppgeo"
    keywords = "install,download,update,repair,python,environment"
    example = "Click Run. When the log says that ppgeo is ready, open Load sample data."

    @property
    def help_text(self) -> str:  # type: ignore[override]
        """It says what will be downloaded, and where it will go."""
        try:
            libraries = ", ".join(runtime.wheel().libraries)
        except Failure as error:
            return str(error)
        return (
            "Gives ppgeo a Python environment of its own, which you need once before any analysis. "
            f"It downloads {runtime.DOWNLOAD}, takes about 750 MB on disk, and usually needs a few "
            "minutes. You can cancel at any time.\n"
            f"The download is these Python libraries, with those that they need: {libraries}. They "
            "come from the Python Package Index, or from the index in pip's settings, through the "
            "proxy that is set in QGIS.\n"
            f"They go to {runtime.home()}. The Python of QGIS is not changed.\n"
            "If ppgeo is set up already, this tool checks it, and mends it if need be."
        )

    def declare(self) -> None:
        label = "Start afresh, even if ppgeo is set up already"
        self.add(core.QgsProcessingParameterBoolean("AFRESH", label, False))
        label = "Python 3.11 or later to start from (empty: find one)"
        self.add(core.QgsProcessingParameterFile("PYTHON", label, enums.FILE, optional=True), True)
        self.addOutput(core.QgsProcessingOutputString("INTERPRETER", "The Python that has ppgeo"))

    def processAlgorithm(
        self,
        parameters: Parameters,
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> Outputs:
        """A Python that the user named in the settings still comes first, so that is said."""
        chosen = self.parameterAsFile(parameters, "PYTHON", context)
        afresh = self.parameterAsBoolean(parameters, "AFRESH", context)
        feedback.pushInfo(f"Setting up in {runtime.home()}. This may download {runtime.DOWNLOAD}.")
        with as_qgis_error():
            record = runtime.set_up(feedback, Path(chosen) if chosen else None, afresh)
        self.provider().set_up_needed.emit(False)
        feedback.setProgress(100)
        feedback.pushInfo("ppgeo is ready. Its tools are in the Processing Toolbox.")
        if named := runtime.chosen_python():
            feedback.pushWarning(
                f"The tools still run {named}. To use this environment, clear that setting under "
                "Settings > Options > Processing > Providers > ppgeo."
            )
        return {"INTERPRETER": str(record.python)}


# Each set's layers from the bottom up, with their files and styles.
_SETS: dict[str, dict[str, tuple[str, outputs.Styler | None]]] = {
    "Gold deposits in Western Australia": {
        "greenstone": ("murchison.gpkg|layername=greenstone", outputs.patches),
        "window": ("murchison.gpkg|layername=window", outputs.outline),
        "faults": ("murchison.gpkg|layername=faults", outputs.lines),
        "gold": ("murchison.gpkg|layername=gold", outputs.dots),
    },
    "Wildfires in Castilla-La Mancha": {
        "land use": ("clm_landuse.tif", None),
        "slope": ("clm_slope.tif", None),
        "elevation": ("clm_elevation.tif", None),
        "window": ("clm_fires.gpkg|layername=window", outputs.outline),
        "fires": ("clm_fires.gpkg|layername=fires", outputs.dots),
    },
}
_CREDITS = "README.md", "COPYING"


class Samples(Tool):
    """Unpacks the sample data from the plugin's wheel, so it needs no set-up."""

    command, title = "samples", "Load sample data"
    keywords = "example,demo,tutorial,gold,wildfire"
    help_text = (
        "Adds the layers that the examples in these tools use. They come with the plugin.\n"
        "The gold is 255 deposits with faults and greenstone, from Watkins and Hickman (1990), "
        "Geological Survey of Western Australia. The wildfires are 8,488 fires of 1998 to 2007 "
        "with terrain and land use, provided by Jorge Mateu. Their CRS is a local one, so load "
        "them into a project of their own.\n"
        "Both come from the R package spatstat.data, under the licence GPL-2.0-or-later."
    )
    example = "Click Run to load the gold, and then try the Covariate test."

    def declare(self) -> None:
        self.add(core.QgsProcessingParameterEnum("DATA", "Data", [*_SETS], False, 0))
        self.add(core.QgsProcessingParameterFolderDestination("FOLDER", "Folder for its files"))

    def processAlgorithm(
        self,
        parameters: Parameters,
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> Outputs:
        """A file that is there already may hold the user's work, and is kept."""
        layers = [*_SETS.values()][self.parameterAsEnum(parameters, "DATA", context)]
        folder = Path(self.parameterAsFileOutput(parameters, "FOLDER", context))
        folder.mkdir(parents=True, exist_ok=True)
        files = {source.split("|")[0]: source.split("|")[0] for source, _ in layers.values()}
        files |= {f"sample data {name}": name for name in _CREDITS}
        with as_qgis_error(), zipfile.ZipFile(runtime.wheel().path) as archive:
            for target, name in files.items():
                if (folder / target).exists():
                    feedback.pushInfo(f"{target} is there already, and was kept.")
                else:
                    (folder / target).write_bytes(archive.read(f"ppgeo/data/{name}"))
        stack = outputs.Stack()
        for name, (source, style) in layers.items():
            details = core.QgsProcessingContext.LayerDetails(name, context.project(), name)
            details.forceName = True
            context.addLayerToLoadOnCompletion(str(folder / source), details)
            stack.add(str(folder / source), name, name, style, context)
        return {"FOLDER": str(folder)}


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

    def summary(self, answer: Answer) -> Summary:
        content = answer.content
        if content["kind"] == "raster":
            details, use = list(_of_bands(content["bands"], self._bands)), _use_of_raster(content)
        else:
            details, use = list(_of_features(content["layers"][0])), _use_of(content["layers"][0])
        return answer.summary()._replace(details=details, verdict=[f"{self._name} {use}"])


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
