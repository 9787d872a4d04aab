"""What is changing? The commands profile, change and spacetime."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

import ppgeo
from ppgeo._core.run import copied_notes, current_notes, warn
from ppgeo.cli import options
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_events, require_dates, time_settings
from ppgeo.cli.run import MISFIT_FILES, REPORT_FILES, Run, misfit_layers, with_run
from ppgeo.errors import TooFewPointsError

if TYPE_CHECKING:
    import geopandas as gpd

    from ppgeo._core.hints import WindowLike
    from ppgeo.dated.change import ChangeTest
    from ppgeo.dated.profile import TimeProfile
    from ppgeo.io.write.replacing import Files
    from ppgeo.results.description import Description

_TABLES = "years.csv", "months.csv"
_MAPS = "trend.tif", "relative_trend.tif"


@click.command(
    "profile",
    cls=Page,
    main=("--window", "--time", "--during", "--per", "--where", "--out"),
    examples=["ppgeo profile fires.csv --time date --window region.shp --out results"],
)
@options.dated_events("per")
@options.level
@options.folder("the report, the tables, the figure and the JSON")
@with_run
def profile_command(run: Run) -> None:
    """Give the rate by year and by month, and its trend.

    POINTS is a table or a vector file of events, and --time names their dates. The intervals allow
    for bursts and bad years. A step or a gap in the record is pointed out.
    """
    run.claim([*_TABLES, *REPORT_FILES])
    points, window = read_events(run)
    require_dates(run, points)
    settings = time_settings(run) | run.pick("level", "unit", "projection")
    profile = ppgeo.time_profile(points, window, **settings)
    run.finish_with_report(
        _joined(profile, None), profile.to_dict(), lambda folder: _tables(folder, profile)
    )


def _tables(folder: Path, profile: "TimeProfile") -> "Files":
    from ppgeo.io.write.layers import csv_bytes

    tables = zip(_TABLES, (profile.rate, profile.season), strict=True)
    return {folder / name: csv_bytes(table.reset_index()) for name, table in tables}


@click.command(
    "change",
    cls=Page,
    main=("--window", "--time", "--during", "--where", "--seed", "--out"),
    examples=[
        "ppgeo change fires.csv --time date --window region.shp --out results",
        "ppgeo change quakes.csv --time date,time --during 1970,2008 --window 128,27,145,45",
    ],
)
@options.dated_events("per", "replicates")
@options.n_resamples
@options.alpha("regions and intervals")
@options.grid
@options.parallel
@options.folder("the report, the maps, the regions, the tables, the figure and the JSON")
@with_run
def change_command(run: Run) -> None:
    """Map where the rate is rising or falling, beside its profile.

    POINTS is a table or a vector file of events, and --time names their dates. One report has the
    rate, the season, the trend, and the regions whose trend differs from the window's. With too few
    years for that test, it has the profile alone.
    """
    from ppgeo._core import checks

    run.claim([*_MAPS, *MISFIT_FILES, *_TABLES, *REPORT_FILES])
    level = 1 - checks.fraction("alpha", run["alpha"])
    points, window = read_events(run)
    require_dates(run, points)
    settings = time_settings(run, but="replicates") | run.pick("unit", "projection")
    with copied_notes():
        profile = ppgeo.time_profile(points, window, level=level, **settings)
    test = _test(run, points, window, profile)
    both = _joined(profile, test)
    content = {
        "verdict": " ".join(both.verdict),
        "profile": profile.to_dict(),
        "test": test.to_dict() if test else None,
    }

    def layers(folder: Path) -> "Files":
        if test is None:
            return _tables(folder, profile)
        return {
            **test.trend._files(folder / _MAPS[0]),
            **test.relative_trend._files(folder / _MAPS[1]),
            **misfit_layers(folder, test, of_change=True),
            **_tables(folder, profile),
        }

    run.finish_with_report(
        both, replace(profile, notes=current_notes())._json("change", content), layers
    )


def _test(
    run: Run, points: "gpd.GeoDataFrame", window: "WindowLike", profile: "TimeProfile"
) -> "ChangeTest | None":
    """None, with a warning, if the record is too short or too sparse."""
    from ppgeo.space.period import Span

    # Between months, a season that moves across the map could pass for a change.
    if Span.of("replicates", run["replicates"]).years >= 1 and not profile.mean.replicates:
        warn(
            "There are too few years to test where the rate changes, so this is the profile "
            "alone. For events without a season, --replicates month tests between months."
        )
        return None
    try:
        return ppgeo.change_test(
            points,
            window,
            rng=run.seed(),
            **time_settings(run, but="per"),
            **run.pick("n_resamples", "alpha", "n_jobs", "cell_size", "like", "unit", "projection"),
        )
    except TooFewPointsError as error:
        warn(f"{error} So this is the profile alone.")
        return None


def _joined(profile: "TimeProfile", test: "ChangeTest | None") -> "Description":
    """The profile and then any test. What the verdict says is not repeated, there or as a note."""
    both = profile._describe()
    if test is not None:
        local, verdict = test._describe(), test._verdict(with_window=False)
        both = replace(
            both,
            title="Change",
            question="How is the rate of events changing, and where?",
            verdict=[*both.verdict, verdict, *local.verdict[1:]],
            lines=[*both.lines, "", verdict, *local.lines[2:]],
            figures=[*both.figures, *local.figures[:2]],
            sections=[*both.sections, *local.sections],
            methods=[*both.methods, *local.methods],
            trails=[*both.trails, *local.trails],
        )
    said = " ".join(both.verdict)
    return replace(both, notes=[text for text in current_notes() if text not in said])


@click.command(
    "spacetime",
    cls=Page,
    main=("--window", "--time", "--bandwidth", "--time-bandwidth", "--step", "--seasonal", "--out"),
    examples=[
        "ppgeo spacetime fires.csv --time date --window region.shp --out results",
        "ppgeo spacetime fires.csv --time date --window region.shp --seasonal --out season",
    ],
)
@options.dated_events("per")
@options.option(
    "--bandwidth",
    "LENGTH",
    "The kernel's standard deviation in space. By default it is chosen from the data.",
)
@options.option(
    "--time-bandwidth",
    "SPAN",
    "That in time, such as '30 days'. By default it is chosen from the data.",
)
@options.option(
    "--step", "SPAN", "The span of each map, such as month. By default it suits the bandwidth."
)
@options.flag("--seasonal", "Fold all years onto one, to map the season.")
@options.choice(
    "--edge",
    ("local", "global", "none"),
    "The correction at the edges of the window and the period.",
)
@options.weights
@options.grid
@options.choice("--format", ("tif", "nc"), "Write the maps as a GeoTIFF's bands, or as NetCDF.")
@options.folder("the report, the maps, the figure and the JSON")
@with_run
def spacetime_command(run: Run) -> None:
    """Map the events per unit area, step by step in time.

    POINTS is a table or a vector file of events, and --time names their dates. The maps go into one
    file, with the dates of each.
    """
    name = f"space_time.{run['format']}"
    run.claim([name, *REPORT_FILES])
    points, window = read_events(run)
    require_dates(run, points)
    settings = time_settings(run) | run.pick(
        "time_bandwidth", "step", "seasonal", "edge", "weights"
    )
    settings |= run.pick("cell_size", "like", "unit", "projection")
    if run["bandwidth"] is not None:
        settings["bandwidth"] = options.map_bandwidth(run["bandwidth"])
    run.finish_with_result(
        ppgeo.space_time_intensity(points, window, **settings),
        lambda folder, result: result._maps._files(folder / name),
    )


COMMANDS = profile_command, change_command, spacetime_command
