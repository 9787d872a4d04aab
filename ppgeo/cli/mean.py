"""ppgeo mean"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import click

import ppgeo
from ppgeo._core.run import copied_notes, current_notes, note, warn
from ppgeo.cli import options
from ppgeo.cli.files import FIGURE, REPORT, RESULT, finish_with
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_events
from ppgeo.cli.run import Run, with_run
from ppgeo.errors import FlatMapError, InputError

_CELLS = "cells.gpkg"
Arguments = ParamSpec("Arguments")
Estimate = TypeVar("Estimate")


@click.command(
    "mean",
    cls=Page,
    main=("--window", "--where", "--unit", "--variance", "--out"),
    examples=[
        "ppgeo mean gold.csv --window lease.shp --out results",
        "ppgeo mean quakes.csv --window 170,-40,-170,-12",
    ],
)
@options.events
@options.choice(
    "--variance",
    options.VARIANCES,
    "How the intervals allow for clusters. 'poisson' takes events as independent.",
)
@options.level
@options.option(
    "--bandwidth",
    "LENGTH",
    "The distance up to which pairs of events count in the mean's variance.",
    default="auto",
)
@options.option(
    "--cells",
    "N",
    "The number of cells for the median, a square number. Repeatable.",
    type=int,
    multiple=True,
    default=[9, 16, 25, 36, 49],
)
@options.flag(
    "--bias-correction/--no-bias-correction",
    "Whether to remove the median's bias. By default it is removed.",
    default=True,
)
@options.option(
    "--trim",
    "SHARE",
    "The share of the area that the Voronoi estimate cuts from each end.",
    type=float,
    default=0.05,
)
@options.seed
@options.output("the report, the median's cells, the figure and the JSON")
@options.figure_format
@with_run
def command(run: Run) -> None:
    """Count events per unit area, with intervals.

    POINTS is a table or a vector file of events. The mean is given beside two estimates that
    outliers do not sway: the median and the trimmed Voronoi estimate.
    """
    from ppgeo.io.write.layers import vector_files
    from ppgeo.mean.comparison import MeanComparison

    run.claim([FIGURE, RESULT, REPORT, _CELLS])
    points, window = read_events(run)
    shared = run.pick("variance", "level", "unit", "projection")
    for_median = {"rng": run.seed(), **run.pick("cells", "bias_correction")}
    mean = _apart(ppgeo.mean_intensity, points, window, **shared, **run.pick("bandwidth"))
    median = _apart(ppgeo.median_intensity, points, window, **shared, **for_median)
    try:
        trimmed = _apart(
            ppgeo.trimmed_voronoi_intensity, points, window, **shared, **run.pick("trim")
        )
    except FlatMapError:
        note("The trimmed Voronoi estimate needs a flat map, so it was left out.")
        trimmed = None
    except InputError as error:
        if not str(error).startswith("Too few points"):
            raise
        warn(str(error))
        trimmed = None
    comparison = MeanComparison(mean, median, trimmed, current_notes())
    finish_with(
        run,
        comparison._describe(),
        comparison.to_dict(),
        lambda folder: vector_files(median.cells, folder / _CELLS, "MultiPolygon"),
    )


def _apart(
    estimator: Callable[Arguments, Estimate], *layers: Arguments.args, **settings: Arguments.kwargs
) -> Estimate:
    """An estimate that holds only its own notes. The run gets them all."""
    with copied_notes():
        return estimator(*layers, **settings)
