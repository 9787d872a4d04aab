"""Load sample data."""

from __future__ import annotations

import zipfile
from pathlib import Path

from qgis import core

from .. import loading, runtime
from .base import Outputs, Parameters, Tool, as_qgis_error

# Each set's layers from the bottom up, with their files and styles.
_SETS: dict[str, dict[str, tuple[str, loading.Styler | None]]] = {
    "Gold deposits in Western Australia": {
        "greenstone": ("murchison.gpkg|layername=greenstone", loading.patches),
        "window": ("murchison.gpkg|layername=window", loading.outline),
        "faults": ("murchison.gpkg|layername=faults", loading.lines),
        "gold": ("murchison.gpkg|layername=gold", loading.dots),
    },
    "Wildfires in Castilla-La Mancha": {
        "land use": ("clm_landuse.tif", None),
        "slope": ("clm_slope.tif", None),
        "elevation": ("clm_elevation.tif", None),
        "window": ("clm_fires.gpkg|layername=window", loading.outline),
        "fires": ("clm_fires.gpkg|layername=fires", loading.dots),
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
        stack = loading.Stack()
        for name, (source, style) in layers.items():
            details = core.QgsProcessingContext.LayerDetails(name, context.project(), name)
            details.forceName = True
            context.addLayerToLoadOnCompletion(str(folder / source), details)
            stack.add(str(folder / source), name, name, style, context)
        return {"FOLDER": str(folder)}
