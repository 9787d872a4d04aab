"""The tools that ask what is changing."""

from __future__ import annotations

from qgis import core

from .. import enums
from ..command import Answer
from .analysis import Analysis
from .base import Argument, Parameters, Question
from .density import EDGES

_ON_THE_FIRES = (
    "With the sample wildfires, set Events to fires, Surveyed area to window, and Dates to date."
)


class _WithProfile(Analysis):
    question = Question.CHANGE

    def add_profile(self, *keys: str, by_default: bool) -> None:
        """The tables, the report, and the numbers that lie under `keys` in the JSON."""
        self.add_file("YEARS", "Rate by year", "out/years.csv", True, by_default)
        self.add_file("MONTHS", "Rate by month", "out/months.csv", True, by_default)
        self.add_report(optional=False)
        for name, key, label in (
            ("RATE", "mean", "Mean rate"),
            ("TREND", "trend", "Trend (% a year)"),
        ):
            self.add_result(name, label, *keys, key, "estimate")
            self.add_result(f"{name}_LOWER", f"{label}, lower bound", *keys, key, "interval", 0)
            self.add_result(f"{name}_UPPER", f"{label}, upper bound", *keys, key, "interval", 1)
        self.add_count()


class Profile(_WithProfile):
    """Runs `ppgeo profile`."""

    command, title = "profile", "Time profile"
    keywords = "dates,season,trend,rate,yearly,monthly,time series"
    help_text = (
        "Gives the rate of events by year and by month, and its trend in % a year. The intervals "
        "come from the spread between years, so they allow for bursts and bad years.\n"
        "A step or a gap in the record is pointed out, since it is more often a change in "
        "reporting than in the events. With under five years there is no trend.\n"
        "Period: the time in which an event would have been recorded. Leave it empty to take the "
        "whole years or months that the dates cover."
    )
    example = f"{_ON_THE_FIRES} July is the busiest month, and the ten years show no clear trend."

    def declare(self) -> None:
        self.add_events()
        self.add_period("PER", is_required=True)
        self.add_number("LEVEL", "Level of the intervals", enums.DOUBLE, 0.95, True)
        self.add_unit()
        self.add_profile(by_default=True)


class Change(_WithProfile):
    """Runs `ppgeo change`."""

    command, title = "change", "Change test"
    keywords = "dates,trend,emerging hot spots,rise,fall,season,space-time"
    help_text = (
        "Maps the trend of the rate in % a year, and tests whether it differs from place to "
        "place. The report also has the rate, the season and the trend of the whole area.\n"
        "The trend is red where the rate rises, and blue where it falls. One bad year can colour "
        "that map, so go by the regions. They outline a rise or a fall against the whole area "
        "that is beyond chance. Where the whole area falls, a rise may be only a slower fall.\n"
        "Years count as repeats, so storms and aftershocks count as chance. With under five years, "
        "the tool gives only the time profile."
    )
    example = f"{_ON_THE_FIRES} The log says whether the trend differs from place to place."

    def declare(self) -> None:
        self.add_events()
        self.add_period("PER", "REPLICATES", is_required=True)
        self.add_resampling(with_distance=False)
        self.add_grid()
        self.add_unit()
        self.add_seed()
        self.add_file("OUTPUT", "Trend", "out/trend.tif")
        self.add_file("RELATIVE_TREND", "Relative trend", "out/relative_trend.tif", True, False)
        self.add_file("MISFIT", "Evidence of change", "out/misfit.tif", True, False)
        self.add_file("REGIONS", "Regions of change", "out/regions.gpkg")
        self.add_profile("profile", by_default=False)
        self.add_result("PVALUE", "p-value", "test", "pvalue")
        self.add_result("STATISTIC_VALUE", "Statistic", "test", "statistic")

    def why_missing(self, answer: Answer) -> str:
        return (
            super().why_missing(answer) if answer.content["test"] else "no change could be tested"
        )


class SpaceTime(Analysis):
    """Runs `ppgeo spacetime`."""

    command, title, question = "spacetime", "Intensity in space and time", Question.CHANGE
    keywords = "dates,space-time,kernel density,heatmap,animation,temporal,time slider,season"
    help_text = (
        "Maps the events per km² and year, step by step in time, on one scale of colours. It "
        "allows for the edges of the surveyed area and of the period.\n"
        "To step through the maps, open View > Panels > Temporal Controller, start the animated "
        "navigation, and set the step to 'source timestamps'.\n"
        "The bandwidths are chosen from the data, in a way that storms and repeated locations do "
        "not mislead. You can give your own, and the span of each map, under Advanced "
        "Parameters.\n"
        "Fold the years onto one to map the season. Those maps are dated in the last year."
    )
    example = f"{_ON_THE_FIRES} There is a map for each of the 120 months."

    def declare(self) -> None:
        self.add_events()
        self.add_period("PER", is_required=True)
        self.add_tick("SEASONAL", "Fold the years onto one")
        self.add_text("STEP", "Span of each map, such as month", advanced=True)
        self.add_text("BANDWIDTH", "Bandwidth in space, such as 10 km", advanced=True)
        self.add_text("TIME_BANDWIDTH", "Bandwidth in time, such as 30 days", advanced=True)
        self.add_choice("EDGE", "Edge correction", EDGES, True)
        self.add_grid()
        self.add_unit()
        self.add_file("OUTPUT", "Intensity by date", "out/space_time.tif")
        self.add_report()
        self.add_result("BANDWIDTH_USED", "Bandwidth in space", "bandwidth")
        self.add_result("TIME_BANDWIDTH_USED", "Bandwidth in time (days)", "time_bandwidth_days")
        self.add_count()

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        is_seasonal = self.parameterAsBoolean(parameters, "SEASONAL", context)
        return super().inputs(parameters, context) + [("--seasonal",)] * is_seasonal
