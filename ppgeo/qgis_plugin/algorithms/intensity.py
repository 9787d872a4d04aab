"""Intensity surface."""

from __future__ import annotations

from qgis.core import QgsProcessingContext

from .. import enums
from .analysis import Analysis
from .base import Parameters, Question
from .form import Argument, Options, is_blank

_METHODS = {
    "kernel": "Kernel",
    "adaptive": "Adaptive kernel",
    "knn": "Nearest neighbours",
    "voronoi": "Voronoi",
    "delaunay": "Delaunay",
}
_KERNELS = {
    "gaussian": "Gaussian",
    "disc": "Disc",
    "epanechnikov": "Epanechnikov",
    "quartic": "Quartic",
}
_EDGES = {"local": "At each event (keeps the count)", "global": "At each place", "none": "None"}
# A menu always has a value, so it counts only for its own method.
_MENUS = {"KERNEL": "kernel", "EDGE": "kernel", "INTERPOLATION": "delaunay"}


class Intensity(Analysis):
    """Runs `ppgeo intensity`."""

    command, title, question = "intensity", "Intensity surface", Question.DENSITY
    keywords = "heatmap,heat map,kernel density,kde,voronoi,hot spots"
    help_text = (
        "Maps the events per km². Unlike a heat map it has a unit, and allows for the edge of the "
        "surveyed area.\n"
        "Surveyed area: the ground on which an event would have been recorded, with holes for "
        "lakes or closed ground.\n"
        "Method: start with the kernel. The adaptive kernel keeps sharp peaks, such as mining "
        "camps. Voronoi and Delaunay need no bandwidth but are noisy; a retention of 0.1 smooths "
        "Voronoi.\n"
        "Bandwidth: leave it empty to have it chosen from the data, give a length such as 10 km, "
        "or name a rule: plugin, likelihood, cvl, diggle or scott. It is the standard deviation "
        "of the Gaussian kernel, and the radius of the others.\n"
        "Weight, under Advanced Parameters: a field, such as tonnes, to map that per km² in "
        "place of the count."
    )
    example = (
        "With the sample data, set Events to gold, Surveyed area to window, and Bandwidth to 10 "
        "km. The map adds up to the 255 deposits."
    )

    def declare(self) -> None:
        """One dialog for all five methods, with most of their own settings as advanced ones."""
        self.add_events()
        self.add_choice("METHOD", "Method", _METHODS)
        self.add_text("BANDWIDTH", "Bandwidth (kernels), such as 10 km")
        self.add_field("WEIGHTS", "Weight", "POINTS", advanced=True)
        self.add_choice("KERNEL", "Kernel shape", _KERNELS, True)
        self.add_choice("EDGE", "Edge correction (kernel)", _EDGES, True)
        self.add_number("K", "Number of neighbours", enums.INTEGER, advanced=True)
        self.add_number("RETENTION", "Retention (Voronoi), up to 1", enums.DOUBLE, advanced=True)
        kinds = {"average": "Average", "linear": "Linear"}
        self.add_choice("INTERPOLATION", "Within triangles (Delaunay)", kinds, True)
        self.add_grid()
        self.add_unit()
        self.add_seed()
        self.add_file("OUTPUT", "Intensity", "out/intensity.tif")
        self.add_report()
        self.add_result("INTEGRAL", "Events under the surface", "integral")
        self.add_result("MAXIMUM", "Highest intensity", "maximum")
        self.add_count()

    def is_random(self, parameters: Parameters) -> bool:
        return not is_blank(parameters.get("RETENTION"))

    def inputs(self, parameters: Parameters, context: QgsProcessingContext) -> list[Argument]:
        """The events with their weights, and the window."""
        points = self.required_vector(parameters, "POINTS", context, "WEIGHTS")
        arguments: list[Argument] = [(points,), *self.window(parameters, context)]
        if self.parameterAsString(parameters, "WEIGHTS", context):
            arguments.append((f"--weights={points.column}",))
        return arguments

    def options(self, parameters: Parameters, context: QgsProcessingContext) -> Options:
        values = super().options(parameters, context)
        method = values["METHOD"]
        return {name: value for name, value in values.items() if _MENUS.get(name, method) == method}
