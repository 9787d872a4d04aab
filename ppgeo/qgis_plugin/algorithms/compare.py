"""Compare two patterns."""

from __future__ import annotations

import copy
from collections.abc import Iterator

from qgis import core

from .. import enums, layers
from .analysis import Analysis
from .base import Parameters, Question
from .form import Argument, Options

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
        "less. Regions outline where that is beyond chance. The test allows for clusters."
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
        self.add_result("PVALUE", "p-value", "pvalue")
        self.add_result("ROBUST_PVALUE", "Robust p-value", "robust_pvalue")
        self.add_result("STATISTIC_VALUE", "Statistic", "statistic")
        self.add_result("OVERALL_RATIO", "Overall ratio", "overall_ratio")
        self.add_result("OTHER_COUNT", "Number of other events used", "n_others")
        self.add_count()

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        """Two layers, or the two parts of one."""
        first = self.required_vector(parameters, "POINTS", context)
        others = self.vector(parameters, "OTHERS", context)
        condition = self.parameterAsExpression(parameters, "CONDITION", context).strip()
        self._names = first.name, others.name if others else "the rest"
        self._undecided: set[int] = set()
        if condition:
            source = self.parameterAsSource(parameters, "POINTS", context)
            scope = self.createExpressionContext(parameters, context, source)
            scope.setFields(source.fields())
            self._names = condition, self._names[1]
            others = others or self._part(first, condition, False, scope)
            first = self._part(first, condition, True, scope)
        if others is None:
            raise core.QgsProcessingException("Pick the other events, or write a condition.")
        return [(first,), (others,), *self.window(parameters, context)]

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
