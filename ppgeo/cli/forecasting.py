"""Where will the next ones be, and was the map right? The commands forecast and score."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

import ppgeo
from ppgeo._core.run import current_notes, note
from ppgeo.cli import options
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import (
    read_covariates,
    read_events,
    read_map,
    read_records,
    read_window,
    read_zones,
    require_dates,
    time_settings,
)
from ppgeo.cli.run import REPORT_FILES, Run, with_run
from ppgeo.errors import InputError

if TYPE_CHECKING:
    import geopandas as gpd

    from ppgeo.covariates.base import Covariate
    from ppgeo.forecasting.result import Forecast
    from ppgeo.forecasting.score_result import MapScore
    from ppgeo.io.write.replacing import Files
    from ppgeo.numerics import Array
    from ppgeo.space.period import Period

_MAP, _MONTHLY, _COUNTS = "predicted.tif", "monthly.tif", "counts.csv"
_SAVED = "forecast_model.json"


@click.command(
    "forecast",
    cls=Page,
    main=("--window", "--time", "--during", "--span", "--zones", "--where", "--out"),
    examples=[
        "ppgeo forecast fires.csv --time date --window region.shp --out next",
        "ppgeo forecast fires.csv --time date --window region.shp --span 2016-07 --zones towns.shp",
    ],
)
@options.dated_events()
@options.option(
    "--span",
    "START,END",
    "The time to forecast, with the end left out; or one year or month, as in 2016-07. By default "
    "it is the year after the record.",
)
@options.zones()
@options.level
@options.covariates
@options.grid
@options.parallel
@options.folder("the report, the maps, the counts, the saved forecast, the figure and the JSON")
@with_run
def forecast_command(run: Run) -> None:
    """Forecast where the next events will be, and how many.

    POINTS is a table or a vector file of events, and --time names their dates. The forecast learns
    from the record in --during, and starts at its end. Covariates are optional, and are used as far
    as they would have helped in past years.
    """
    from ppgeo._core import checks

    run.claim([_MAP, _MONTHLY, _COUNTS, _SAVED, *REPORT_FILES])
    checks.fraction("level", run["level"])
    span, zones = span_of(run.pick("span").values()), read_zones(run)
    points, window = read_events(run)
    require_dates(run, points)
    forecast = ppgeo.forecast(
        points,
        window,
        read_covariates(run, may_be_empty=True),
        rng=run.seed(),
        **time_settings(run),
        **run.pick("n_jobs", "cell_size", "like", "unit", "projection"),
    )
    _finish(run, forecast, span, zones)


def predict_from(run: Run, forecast: "Forecast") -> None:
    """What 'ppgeo predict' does with a saved forecast, whose ground and layers are settled."""
    others = "window", "window_where", "window_crs", "baseline", "cell_size", "like", "projection"
    if run.pick(*others) or read_covariates(run, may_be_empty=True):
        raise InputError(
            "A saved forecast keeps its own window, grid and layers, so leave those out. To change "
            "them, make it again with 'ppgeo forecast', or in QGIS the tool Forecast."
        )
    if run["out"] is not None and (run["out"] / _SAVED).exists():
        raise InputError(
            f"{run['out']} holds a forecast, whose report would be lost. Choose another --out."
        )
    run.claim([_MAP, _MONTHLY, _COUNTS, *REPORT_FILES])
    _finish(run, forecast, span_of(run["during"]), read_zones(run))


def span_of(texts: Iterable[str]) -> "Period | None":
    """All the time that they name; None if there are none."""
    from ppgeo.space.period import A_YEAR, Period, given_period

    spans: list[Any] = []
    for text in texts:
        ends = [end.strip() for end in text.split(",")]
        try:
            spans.extend(given_period(ends if "," in text else text).spans)
        except InputError as error:
            raise InputError(
                f"The span to forecast is {text!r}, but must be one year or month, as in 2016-07, "
                "or a start and a later end, as in 2016-07,2016-09 for July and August."
            ) from error
    return Period.joining(cast("Array", spans), A_YEAR) if spans else None


def _finish(
    run: Run, forecast: "Forecast", span: "Period | None", zones: "gpd.GeoDataFrame | None"
) -> None:
    """Write what it forecasts for the span. One that was not read from a file is saved too."""
    from ppgeo.forecasting.result import MOST_MONTHS
    from ppgeo.forecasting.skill import LEVEL
    from ppgeo.io.write.layers import csv_bytes
    from ppgeo.results.strict_json import plain

    span, level = span or forecast._coming_year, LEVEL if run["level"] is None else run["level"]
    surface = forecast.predict(span.during)
    monthly = forecast.monthly(span.during) if span.duration * 12 <= MOST_MONTHS else None
    if monthly is None:
        note(f"A span of over {MOST_MONTHS} months gets no monthly maps or counts.")
    if zones is not None:
        # It warns of those beyond the window, which get no row.
        zones = zones[surface.zonal(zones).to_numpy() > 0]
    table = forecast._counts(span, level, zones)
    notes = list(dict.fromkeys([*current_notes(), *forecast.notes]))
    description = replace(forecast._outlook(surface, table, level), notes=notes)
    content = {"span": span.during, "level": level, "counts": table, "notes": notes}
    content |= {"integral": surface.integral(), "verdict": " ".join(description.verdict)}

    def layers(folder: Path) -> "Files":
        return {
            **surface._files(folder / _MAP),
            **(monthly._files(folder / _MONTHLY) if monthly else {}),
            folder / _COUNTS: csv_bytes(table),
            **({} if "model" in run.options else {folder / _SAVED: forecast._file_content()}),
        }

    run.finish_with_report(description, forecast.to_dict() | plain(content), layers)


@click.command(
    "score",
    cls=Page,
    main=("--against", "--time", "--during", "--window", "--ranks", "--out"),
    examples=[
        "ppgeo score next/predicted.tif fires.csv --time date --during 2016,2017 --out scored",
        "ppgeo score ours.tif new_finds.csv --against theirs.tif --window lease.shp",
    ],
)
@click.argument("surface", metavar="MAP")
@options.dated_events()
@options.option("--against", "RASTER", "A second map, to compare on the ground that both know.")
@options.flag("--ranks", "A map only orders the ground, as classes of danger do. Give no gain.")
@options.option(
    "--block-size",
    "LENGTH",
    "The side of the squares that bursts must fit in. By default the events' ground holds 11 of "
    "them for one year or without dates, and 65 for ten.",
)
@options.folder("the report, the curve, the figure and the JSON")
@with_run
def score_command(run: Run) -> None:
    """Score a map on later events, and compare it with another.

    MAP is a raster from any program, in proportion to events per area. POINTS is a table or a
    vector file of events that it was not made from, and --during picks the time to score. Without
    --window, events are taken to have been recorded all over the map.
    """
    if run["window"] is None and (run["window_where"] or run["window_crs"]):
        raise InputError("--window-where and --window-crs apply only with --window.")
    run.claim(["curve.csv", *REPORT_FILES])
    score = ppgeo.score_map(
        cast("Covariate", read_map(run["surface"])),
        read_records(run),
        against=read_map(run["against"]),
        window=None if run["window"] is None else read_window(run),
        **time_settings(run),
        **run.pick("ranks", "block_size", "unit", "projection"),
    )
    run.finish_with_result(score, _curve)


def _curve(folder: Path, score: "MapScore") -> "Files":
    from ppgeo.io.write.layers import csv_bytes

    return {folder / "curve.csv": csv_bytes(score.curve)}


COMMANDS = forecast_command, score_command
