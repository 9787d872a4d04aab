"""Where will the next ones be, and was the map right? The commands forecast and score."""

from pathlib import Path
from typing import TYPE_CHECKING, cast

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_map, read_records, read_window, time_settings
from ppgeo.cli.run import REPORT_FILES, Run, with_run
from ppgeo.errors import InputError

if TYPE_CHECKING:
    from ppgeo.covariates.base import Covariate
    from ppgeo.forecasting.score_result import MapScore
    from ppgeo.io.write.replacing import Files


@click.command(
    "score",
    cls=Page,
    main=("--against", "--time", "--during", "--window", "--ranks", "--out"),
    examples=[
        "ppgeo score next/forecast.tif fires.csv --time date --during 2016,2017 --out scored",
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


COMMANDS = (score_command,)
