"""The tool that joins the records of one event."""

from __future__ import annotations

from qgis import core

from .. import enums, outputs
from ..command import Answer, Summary
from .analysis import Analysis
from .base import Argument, Parameters, Question


class Group(Analysis):
    """Runs `ppgeo group`."""

    command, title, question = "group", "Group records into events", Question.START
    keywords = "decluster,aftershocks,gardner,knopoff,fire detections,hotspots,duplicates"
    out_name = "groups.gpkg"
    help_text = (
        "Joins the satellite detections of one fire, or the shocks of one sequence of earthquakes, "
        "so that each counts once.\n"
        "Two records are linked if they are within both the distance and the gap. A group is all "
        "that a chain of links joins, and its first record stands for it. Without dates, distance "
        "alone links.\n"
        "For earthquakes, pick the dates and the magnitude, and leave distance and gap empty. Each "
        "shock then takes the smaller ones in its window of Gardner and Knopoff, before and after "
        "it.\n"
        "The result keeps the layer's fields. It gains group, n_records and, with dates, time and "
        "end_time."
    )
    example = (
        "With the sample data, set Records to gold and Distance to 2 km. Deposits that lie close "
        "together become one camp each."
    )

    def declare(self) -> None:
        self.add_source("POINTS", "Records", enums.POINTS)
        self.add_text("DISTANCE", "Distance, such as 2 km")
        self.add_dates()
        self.add_text("GAP", "Gap, such as 2 days")
        self.add_field("MAGNITUDE", "Or the magnitude of earthquakes", "POINTS")
        self.add_tick("ALL_RECORDS", "Keep every record, with its group's number", advanced=True)
        self.add_unit()
        self.add_file("OUTPUT", "Groups", self.out_name, style=outputs.dots, geometry=enums.POINTS)
        self.add_result("GROUPS", "Number of groups", "n_groups")
        self.add_count()

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        records = self.required_vector(parameters, "POINTS", context, "MAGNITUDE")
        records.keep_all()
        arguments = [(records,), *self.dates(parameters, context, records)]
        if records.column:
            arguments.append((f"--magnitude={records.column}",))
        if self.parameterAsBoolean(parameters, "ALL_RECORDS", context):
            arguments.append(("--all-records",))
        return arguments

    def summary(self, answer: Answer) -> Summary:
        verdict = "{n_points:,} records make {n_groups:,} groups. The largest has {largest:,}."
        return answer.summary()._replace(details=[], verdict=[verdict.format_map(answer.content)])
