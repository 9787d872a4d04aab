"""ppgeo compare"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import FIGURE, MISFIT_FILES, REPORT, RESULT, finish_with_report, misfit_layers
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_events, read_others
from ppgeo.cli.run import Run, with_run

if TYPE_CHECKING:
    from ppgeo.inference.comparison.result import IntensityComparison
    from ppgeo.io.write.replacing import Files

_RATIO = "ratio.tif"


@click.command(
    "compare",
    cls=Page,
    main=("--window", "--where", "--others-where", "--names", "--bandwidth", "--seed", "--out"),
    examples=[
        "ppgeo compare new.gpkg old.gpkg --window state.shp --names new,old --out results",
        "ppgeo compare fires.csv --where \"cause = 'lightning'\" --window state.shp --out results",
    ],
)
@options.events
@click.argument("others", required=False)
@options.option("--others-where", "SQL", "Keep only these of the other events.")
@options.option("--names", "A,B", "What to call the two patterns.", default="points,others")
@options.option(
    "--bandwidth",
    "LENGTH",
    "How much the ratio is smoothed: a length, a method such as plugin or scott, "
    "or the covariances XX,XY,YY.",
    default="scott",
)
@options.choice(
    "--null",
    ("robust", "relabel"),
    "'robust' allows for clusters. 'relabel' finds smaller differences, but only "
    "suits events that do not cluster.",
)
@options.cluster_distance("By default it is 0.17 times the root of the occupied area.")
@options.n_resamples
@options.alpha("regions")
@options.grid
@options.parallel
@options.output("the report, the maps, the regions, the figure and the JSON")
@options.figure_format
@with_run
def command(run: Run) -> None:
    """Test whether two sets of events fall in different places.

    It also maps their ratio. OTHERS is a second file. --where, --crs and the like apply to POINTS
    alone, so give its settings after its name: 'old.csv|crs=EPSG:28350'. Without it, the other
    events are the rows of POINTS that --others-where picks, or else those that --where leaves out.
    """
    run.claim((_RATIO, *MISFIT_FILES, FIGURE, RESULT, REPORT))
    points, window = read_events(run)
    comparison = ppgeo.compare_intensity(
        points,
        read_others(run, len(points)),
        window,
        bandwidth=options.map_bandwidth(run["bandwidth"]),
        names=[name.strip() for name in run["names"].split(",")],
        rng=run.seed(),
        **run.pick("null", "n_resamples", "cluster_distance", "alpha", "n_jobs"),
        **run.pick("cell_size", "like", "unit", "projection"),
    )
    finish_with_report(run, comparison, _layers)


def _layers(folder: Path, comparison: "IntensityComparison") -> "Files":

    return {**comparison.ratio._files(folder / _RATIO), **misfit_layers(folder, comparison)}
