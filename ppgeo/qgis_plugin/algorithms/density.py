"""The tools that ask how many events there are, and where."""

from __future__ import annotations

import copy
from collections.abc import Iterator

from qgis import core

from .. import enums, layers, outputs
from .analysis import Analysis
from .base import Argument, Options, Parameters, Question, is_blank

_VARIANCES = {
    "kernel": "From pairs of events",
    "product_density": "From smoothed pairs of events",
    "subsampling": "From counts in blocks",
    "poisson": "Assume independent events",
}


class Mean(Analysis):
    """Runs `ppgeo mean`."""

    command, title, question = "mean", "Mean intensity", Question.DENSITY
    keywords = "density,count,rate,median,confidence interval"
    help_text = (
        "Gives the events per km², with an interval that allows for clustering. The figures "
        "appear in the log.\n"
        "The mean is the count over the area. The median comes from counts in cells of equal "
        "area, so a dumped batch of records or an unsurveyed patch does not move it.\n"
        "If the two disagree, look at the cells: those with a red rim hold far more or fewer "
        "events than the rest. With a strong trend no one number describes the area; use "
        "Intensity surface.\n"
        "With Dates, the figures are per year, and the mean's interval allows for bad years."
    )
    example = (
        "With the sample data, set Events to gold and Surveyed area to window. There are 0.0019 "
        "deposits per km², and since they cluster, the interval is wide."
    )

    def declare(self) -> None:
        """The outputs are the cells, and the mean and the median, each with its two bounds."""
        self.add_events()
        self.add_period("PER")
        self.add_number("LEVEL", "Level of the intervals", enums.DOUBLE, 0.95, True)
        self.add_choice("VARIANCE", "Variance", _VARIANCES, True)
        self.add_unit()
        self.add_seed()
        self.add_file("CELLS", "Cells of equal area", "out/cells.gpkg", style=outputs.cells)
        self.add_report()
        self.add_result("AREA", "Area, in squared units", "area")
        self.add_count()
        for name in ("mean", "median"):
            key, label = name.upper(), name.capitalize()
            self.add_result(key, f"{label}, per squared unit", name, "estimate")
            self.add_result(f"{key}_LOWER", f"{label}, lower bound", name, "interval", 0)
            self.add_result(f"{key}_UPPER", f"{label}, upper bound", name, "interval", 1)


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
EDGES = {"local": "At each event (keeps the count)", "global": "At each place", "none": "None"}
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
        "Dates: with them, the map is per km² and year.\n"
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
        self.add_period("PER")
        self.add_field("WEIGHTS", "Weight", "POINTS", advanced=True)
        self.add_choice("KERNEL", "Kernel shape", _KERNELS, True)
        self.add_choice("EDGE", "Edge correction (kernel)", EDGES, True)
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

    def options(self, parameters: Parameters, context: core.QgsProcessingContext) -> Options:
        values = super().options(parameters, context)
        method = values["METHOD"]
        return {name: value for name, value in values.items() if _MENUS.get(name, method) == method}


_NULLS = {"robust": "Clustered in any way (robust)", "relabel": "Independent (random labels)"}


class Compare(Analysis):
    """Runs `ppgeo compare`."""

    command, title, question = "compare", "Compare two patterns", Question.DENSITY
    keywords = "relative risk,ratio,difference,case,control"
    help_text = (
        "Tests whether two sets of events fall in different places, and maps their ratio.\n"
        "Give a second layer, or a condition that parts one layer in two. The events that meet "
        "the condition are the first set. Without a second layer, the rest are the other.\n"
        "The ratio is red where the first set has more than its share, and blue where it has "
        "less. Regions outline where that is beyond chance. The test allows for clusters.\n"
        "With Dates, years count as repeats. To compare two periods of one layer as rates, give "
        "the Period and the Other period under Advanced Parameters, and no second set."
    )
    example = (
        "With the sample wildfires, set Events to fires, the condition to cause = 'lightning', and "
        "Surveyed area to window. Lightning has more than its share in the east."
    )

    def declare(self) -> None:
        """The second set comes before the window, so that the two stand together."""
        self.add_source("POINTS", "Events", enums.POINTS)
        self.add_source("OTHERS", "Other events", enums.POINTS, optional=True)
        label = "Or the condition that picks the first set"
        self.add(core.QgsProcessingParameterExpression("CONDITION", label, None, "POINTS", True))
        self.add_window()
        self.add_period("REPLICATES")
        self.add_during("OTHERS_DURING", "Other period, if it differs")
        self.add_date_fields(
            "OTHERS_TIME", "Other events' dates, if named otherwise", "OTHERS", True
        )
        self.add_text("NAMES", "Names of the two, such as: lightning, other causes", True)
        self.add_text("BANDWIDTH", "Bandwidth of the ratio, such as 20 km", advanced=True)
        self.add_choice("NULL", "Events are", _NULLS, True)
        self.add_resampling()
        self.add_grid()
        self.add_unit()
        self.add_seed()
        self.add_file("OUTPUT", "Ratio", "out/ratio.tif")
        self.add_file("MISFIT", "Misfit", "out/misfit.tif", optional=True, by_default=False)
        self.add_file("REGIONS", "Regions", "out/regions.gpkg", optional=True)
        self.add_report()
        self.add_test_results(with_robust=True)
        self.add_result("OVERALL_RATIO", "Overall ratio", "overall_ratio")
        self.add_result("OTHER_COUNT", "Number of other events used", "n_others")
        self.add_count()

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        """Two layers, two parts of one, or one in two periods."""
        first = self.required_vector(parameters, "POINTS", context)
        others = self.vector(parameters, "OTHERS", context)
        condition = self.parameterAsExpression(parameters, "CONDITION", context).strip()
        self._names = first.name, others.name if others else "the rest"
        self._undecided: set[int] = set()
        rest = [*self.dates(parameters, context, first), *self.window(parameters, context)]
        if others is None and self.terms(parameters, "OTHERS_DURING", context):
            if condition:
                raise core.QgsProcessingException(
                    "With another period, it is unclear whether the other events are those that "
                    "meet the condition or the rest. Filter the layer instead, or pick them."
                )
            self._names = first.name, first.name
            return [(first,), *rest]
        own_dates = "" if others is None else self._others_dates(parameters, context, others)
        if condition:
            source = self.parameterAsSource(parameters, "POINTS", context)
            scope = self.createExpressionContext(parameters, context, source)
            scope.setFields(source.fields())
            self._names = condition, self._names[1]
            others = others or self._part(first, condition, False, scope)
            first = self._part(first, condition, True, scope)
        if others is None:
            raise core.QgsProcessingException("Pick the other events, or write a condition.")
        return [(first,), (others, own_dates), *rest]

    def _others_dates(
        self, parameters: Parameters, context: core.QgsProcessingContext, others: layers.Vector
    ) -> str:
        """What follows the second layer's name. By default its fields are named as the first's."""
        own, first = (self.fields(parameters, name, context) for name in ("OTHERS_TIME", "TIME"))
        if not (own or first):
            return ""
        try:
            text = layers.setting("time", ",".join(map(others.keep, own or first)))
        except core.QgsProcessingException as error:
            label = self.parameterDefinition("OTHERS_TIME").description()
            raise core.QgsProcessingException(f'{error} Pick its dates under "{label}".') from None
        spelling = self.parameterAsString(parameters, "DATE_FORMAT", context).strip()
        return text + layers.setting("date_format", spelling) * bool(spelling)

    def options(self, parameters: Parameters, context: core.QgsProcessingContext) -> Options:
        """By default the sets go by their layers or the condition. A comma would part a name."""
        first, second = (name.replace(",", ";") for name in self._names)
        names = f"{first},{second}" + " (2)" * (first == second)
        return {"NAMES": names, **super().options(parameters, context)}

    def remarks(self) -> list[str]:
        left_out = f"{len(self._undecided):,} events were left out: the condition is NULL for them."
        return super().remarks() + ([left_out] if self._undecided else [])

    def _part(
        self, whole: layers.Vector, condition: str, wanted: bool, scope: core.QgsExpressionContext
    ) -> layers.Vector:
        """The features for which the condition is as `wanted`."""
        # QGIS's own rules say what is true, false and NULL. The line break ends any comment.
        three_ways = f"CASE WHEN ({condition}\n) THEN 1 WHEN NOT ({condition}\n) THEN 0 ELSE -1 END"

        def features() -> Iterator[core.QgsFeature]:
            expression = core.QgsExpression(three_ways)
            for feature in whole.features():
                scope.setFeature(feature)
                answer = expression.evaluate(scope)
                if error := expression.parserErrorString() or expression.evalErrorString():
                    raise core.QgsProcessingException(f"The condition fails: {error.strip()}")
                if answer == -1:
                    self._undecided.add(feature.id())
                elif answer == wanted:
                    yield feature

        part = copy.copy(whole)
        part.original = whole.original.filtered(condition if wanted else f"NOT ({condition})")
        part.features = features
        return part
