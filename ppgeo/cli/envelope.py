"""ppgeo envelope"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import FIGURE, REPORT, RESULT, finish_with_report
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_covariates, read_events
from ppgeo.cli.models import null_model
from ppgeo.cli.run import Run, with_run
from ppgeo.errors import InputError

if TYPE_CHECKING:
    import geopandas as gpd

    from ppgeo._core.hints import WindowLike
    from ppgeo.inference.envelope.result import EnvelopeTest
    from ppgeo.io.write.replacing import Files
    from ppgeo.results.surface import Surface

_CURVE = "curve.csv"


@click.command(
    "envelope",
    cls=Page,
    main=("--window", "--function", "--null", "--max-distance", "--where", "--seed", "--out"),
    examples=[
        "ppgeo envelope gold.csv --window lease.shp --function g --out results",
        "ppgeo envelope gold.csv --window lease.shp --distance-to faults.shp --null thomas",
    ],
)
@options.events
@options.choice(
    "--function",
    ("L", "K", "g", "G", "F"),
    "The curve to test. L and K count the pairs up to each distance, and g those at it. G is "
    "the nearest-neighbour function, and F the empty-space function.",
)
@options.option(
    "--null",
    "MODEL",
    "The model to fit and test: poisson, thomas, matern_cluster, lgcp or hard_core. "
    + options.GIVEN_MODEL,
    default="poisson",
)
@options.option(
    "--intensity",
    "RASTER",
    "A known trend, which does not count as clustering; 'kernel' estimates it from the "
    "events. By default the intensity is constant.",
)
@options.option(
    "--bandwidth",
    "LENGTH",
    "How much --intensity kernel is smoothed: a length, a method, or the covariances "
    "XX,XY,YY. By default it is plugin.",
)
@options.covariates
@options.option(
    "--max-distance",
    "LENGTH",
    "The longest distance that is tested. For L, K and g it is by default a quarter of the "
    "square root of the area, or about the width of a narrow window.",
)
@options.cluster_distance("It is for a fitted --null, and by default follows the clusters found.")
@options.cell_size
@options.n_resamples
@options.alpha("band")
@options.parallel
@options.output("the report, the curve, the figure and the JSON")
@options.figure_format
@with_run
def command(run: Run) -> None:
    """Test whether events cluster or repel, and at what distances.

    POINTS is a table or a vector file of events. With --null, the test is of whether that model
    fits them. With covariates, the intensity is fitted to those, and what they leave is tested.
    """
    run.claim((_CURVE, FIGURE, RESULT, REPORT))
    points, window = read_events(run)
    test = ppgeo.envelope_test(
        points,
        window,
        null=null_model(run["null"], run["unit"]),
        intensity=_intensity(run, points, window),
        rng=run.seed(),
        **run.pick("function", "max_distance", "cluster_distance", "n_resamples", "alpha"),
        **run.pick("n_jobs", "unit", "projection"),
    )
    finish_with_report(run, test, _layers)


def _intensity(run: Run, points: "gpd.GeoDataFrame", window: "WindowLike") -> "Surface | None":
    """What --intensity or the covariates give; None for a constant one."""
    covariates = read_covariates(run, may_be_empty=True)
    plane = run.pick("cell_size", "unit", "projection")
    if covariates and run["intensity"] is not None:
        raise InputError("Both --intensity and covariates are given. Choose one.")
    if run["intensity"] == "kernel":
        bandwidth = options.map_bandwidth(run["bandwidth"] or "plugin")
        return ppgeo.kernel_intensity(points, window, bandwidth=bandwidth, **plane)
    if run["bandwidth"] is not None:
        raise InputError("--bandwidth applies only to --intensity kernel.")
    if covariates:
        return ppgeo.covariate_intensity(points, window, covariates, **plane).surface
    if run["cell_size"] is not None:
        raise InputError("--cell-size applies only to covariates and to --intensity kernel.")
    return run["intensity"] and ppgeo.Surface.from_file(run["intensity"], unit=run["unit"])


def _layers(folder: Path, test: "EnvelopeTest") -> "Files":
    from ppgeo.io.write.layers import csv_bytes

    return {folder / _CURVE: csv_bytes(test.curve)}
