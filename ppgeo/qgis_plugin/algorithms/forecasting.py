"""The tools that forecast events, and score a map on those that came."""

from __future__ import annotations

from qgis import core

from .. import enums, layers
from ..command import Answer
from .analysis import Analysis
from .base import Argument, Parameters, Question
from .covariates import WithCovariates

_SPAN_TIP = (
    "As START,END in years or in dates. The end is left out, so 2016-07,2016-09 is July and "
    "August. By default it is the year after the record."
)


class WithZones(WithCovariates):
    """What the tools that count in zones share, and those that make and read a forecast."""

    def add_zones(self, advanced: bool = False, label: str = "Zones to count in") -> None:
        self.add_source("ZONES", label, enums.POLYGONS, True, advanced)
        self.add_field("ZONE_NAMES", "Field that names the zones", "ZONES", advanced)

    def add_series(self, by_default: bool) -> None:
        self.add_file("MONTHLY", "Monthly forecasts", "out/monthly.tif", True, by_default)
        self.add_file("COUNTS", "Expected counts", "out/counts.csv", True, by_default)

    def why_missing(self, answer: Answer) -> str:
        if answer.content["result"] == "forecast":
            return "a forecast has only its map, its counts and, for up to 3 years, its months"
        return "that needs a forecast, a Period (Steps) or a bias (Occurrence), or a newer ppgeo"

    def zones(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        if (zones := self.vector(parameters, "ZONES", context, "ZONE_NAMES")) is None:
            return []
        return [("--zones=", zones), *[(f"--zone-names={zones.column}",)] * bool(zones.column)]


class Forecast(WithZones):
    """Runs `ppgeo forecast`."""

    command, title, question = "forecast", "Forecast", Question.CHANGE
    keywords = "dates,next season,next year,hazard,outlook,time slider,monthly"
    needs_a_covariate = False
    help_text = (
        "Maps the events to expect in a coming span, and gives their number with an interval as "
        "wide as real years vary. It needs only dated events.\n"
        "The report says how well each past year was forecast from those before it. Covariates, "
        "under Advanced Parameters, are used as far as they helped in those years.\n"
        "The Temporal Controller steps through the monthly maps. The table has the count for the "
        "whole area, for each month and for any zones. To forecast another span later, save the "
        "output Saved forecast, and give it to Predict from a model."
    )
    example = (
        "With the sample wildfires, set Events to fires, Surveyed area to window, Dates to date, "
        "and Period to 2004,2007. The map is that of 2007, which Score a map can then check."
    )

    def declare(self) -> None:
        self.add_events()
        self.add_period(is_required=True)
        self.add_text("SPAN", "Span to forecast, such as 2016-07,2016-09")
        self.parameterDefinition("SPAN").setHelp(_SPAN_TIP)
        self.add_zones()
        self.add_covariates(())
        self.add_number("LEVEL", "Level of the intervals", enums.DOUBLE, 0.95, True)
        self.add_grid()
        self.add_unit()
        self.add_seed()
        self.add_file("OUTPUT", "Forecast", "out/predicted.tif")
        self.add_series(by_default=True)
        self.add_file("FORECAST", "Saved forecast", "out/forecast_model.json", optional=True)
        self.add_report()
        for end, label in ("", ""), ("lower", ", lower bound"), ("upper", ", upper bound"):
            name = f"EXPECTED_{end.upper()}".rstrip("_")
            self.add_result(name, f"Events expected{label}", "counts", end or "expected", 0)
        self.add_count()

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        return [*super().inputs(parameters, context), *self.zones(parameters, context)]


class Score(Analysis):
    """Runs `ppgeo score`."""

    command, title, question = "score", "Score a map", Question.CHANGE
    keywords = "validation,skill,auc,roc,success rate,capture,compare maps,gain"
    help_text = (
        "Scores a map from any program on events that it was not made from, and says whether it "
        "beats a second map. The intervals allow for bursts.\n"
        "The gain says how much more likely the map made the events' places than a constant "
        "would. It needs values in proportion to events per area. For percentiles or classes of "
        "danger, tick that the maps only rank the ground. The AUC and the curve need only ranks.\n"
        "Give a Surveyed area if events were recorded on only a part of the map. Ground where a "
        "map is nodata is left out with its events, so first fill a heat map's nodata with 0."
    )
    example = (
        "Run the example of Forecast. Pick its map here, set Events to fires, Dates to date, and "
        "Period to 2007,2008."
    )

    def declare(self) -> None:
        # Optional, so that the dialog does not pick a raster by itself.
        self.add_raster("MAP", "Map")
        self.add_source("POINTS", "Events", enums.POINTS)
        self.add_raster("AGAINST", "Second map, to compare")
        self.add_source("WINDOW", "Surveyed area, if less than the map", enums.POLYGONS, True)
        self.add_dates()
        self.add_during("DURING", "Period to score, such as 2016,2017", advanced=False)
        self.add_tick("RANKS", "The maps only rank the ground")
        self.add_text("BLOCK_SIZE", "Side of a block that holds any burst, such as 40 km", True)
        self.add_unit()
        self.add_file("CURVE", "Capture curve", "out/curve.csv", True, False)
        self.add_report(optional=False)
        self.add_result("AUC", "Area under the ROC curve", "skill", "auc")
        for name, label, key, estimate in (
            ("GAIN", "Gain over a constant, in nats per event", "skill", "gain"),
            (
                "DIFFERENCE",
                "Its gain, or else AUC, less the second map's",
                "difference",
                "estimate",
            ),
        ):
            self.add_result(name, label, key, estimate)
            self.add_result(f"{name}_LOWER", f"{label}, lower bound", key, "interval", 0)
            self.add_result(f"{name}_UPPER", f"{label}, upper bound", key, "interval", 1)
        self.add_count()

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        first, second = (
            layer and layers.raster_band(layer) + layers.setting("name", layer.name())
            for layer in (self.raster(parameters, name, context) for name in ("MAP", "AGAINST"))
        )
        if not first:
            raise core.QgsProcessingException("Pick a raster for 'Map'.")
        events = self.required_vector(parameters, "POINTS", context)
        window = self.vector(parameters, "WINDOW", context)
        return [
            (first,),
            (events,),
            *self.dates(parameters, context, events),
            *([("--against=", second)] if second else []),
            *([("--window=", window)] if window else []),
            *[("--ranks",)] * self.parameterAsBoolean(parameters, "RANKS", context),
        ]
