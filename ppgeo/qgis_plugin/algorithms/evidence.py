"""The tool that writes a covariate as a raster."""

from __future__ import annotations

from qgis import core

from .base import Argument, Parameters, Question
from .covariates import WithCovariates


class Layer(WithCovariates):
    """Runs `ppgeo layer`."""

    command, title, out_name = "layer", "Make an evidence layer", "layer.tif"
    question = Question.PREDICTION
    keywords = "distance,density,strike,intersections,contacts,slope,aspect,curvature,calculator"
    help_text = (
        "Writes one covariate as a raster, with its unit and its recipe: the distance to features "
        "or their density, a measure of a DEM, or an expression of other layers.\n"
        "Advanced Parameters has the intersections of lines, the contacts of polygons, the "
        "terrain's radius and expressions. An expression names the layers that are picked here, "
        "in double quotes if they have spaces. A layer from a raster needs no ground, and then "
        "keeps its cells.\n"
        "The tools that take covariates have the same fields, and use these layers exactly, with "
        "no raster in between."
    )
    example = (
        "With the sample data, set Distance to to faults, Their strike to 30,60 and Ground to "
        "window. The map is the distance in km to the north-east faults."
    )

    def declare(self) -> None:
        """A distance, a density and the terrain are in plain view."""
        self.add_window("Ground to map")
        self.add_covariates(
            (
                *("DISTANCE_TO", "DISTANCE_STRIKE", "DENSITY_OF", "DENSITY_BANDWIDTH"),
                *("DEM", "DEM_MEASURE"),
            )
        )
        self.add_grid()
        self.add_unit()
        self.add_file("OUTPUT", "Layer", "layer.tif")
        self.add_result("MINIMUM", "The lowest value", "minimum")
        self.add_result("MAXIMUM", "The highest value", "maximum")

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        return [*self.any_window(parameters, context), *self.covariates(parameters, context)]
