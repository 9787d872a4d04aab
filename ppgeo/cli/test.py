"""ppgeo test"""

from typing import Any

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import TEST_FILES, finish_with_report, goodness_layers
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_covariates, read_events
from ppgeo.cli.models import null_model
from ppgeo.cli.run import Run, with_run


@click.command(
    "test",
    cls=Page,
    main=("--window", "--distance-to", "--raster", "--null", "--where", "--seed", "--out"),
    examples=[
        "ppgeo test gold.csv --window lease.shp --distance-to faults.shp --null robust --out gold"
    ],
)
@options.events
@options.covariates
@options.resampling(
    None,
    "By default it is 0.17 times the root of the occupied area for robust, and a ninth of "
    "that root for a fitted --null.",
)
@options.choice(
    "--statistic",
    ("matched", "classic"),
    "'matched' smooths the fit as the events are smoothed. 'classic' is the paper's.",
)
@options.choice(
    "--calibration",
    ("bootstrap", "asymptotic"),
    "How the p-value is found. 'asymptotic' is for --null poisson, and gives no regions.",
)
@options.option(
    "--bandwidth",
    "LENGTH",
    "How much the map of events is smoothed: a length, a method such as plugin or scott, or "
    "the covariances XX,XY,YY.",
    default="plugin",
)
@options.option(
    "--covariate-bandwidth", "VALUE", options.FIT_BANDWIDTH, multiple=True, default=["adaptive"]
)
@options.option(
    "--pilot-bandwidth",
    "VALUE",
    "How much the fit is smoothed that resamples are drawn from. By default it is "
    "--covariate-bandwidth. Repeatable.",
    multiple=True,
)
@options.boundary
@options.alpha("regions")
@options.grid
@options.parallel
@options.output("the report, the maps, the regions, the figure and the JSON")
@options.figure_format
@with_run
def command(run: Run) -> None:
    """Test whether covariates are enough, and map where they fail.

    POINTS is a table or a vector file of events. Give at least one covariate.
    """
    run.claim(TEST_FILES)
    points, window = read_events(run)
    chosen: dict[str, Any] = {}
    if run["null"] is not None:
        chosen["null"] = null_model(run["null"], run["unit"])
    test = ppgeo.covariate_test(
        points,
        window,
        read_covariates(run),
        bandwidth=options.map_bandwidth(run["bandwidth"]),
        covariate_bandwidth=options.covariate_bandwidth(run["covariate_bandwidth"]),
        pilot_bandwidth=list(map(options.number_or_text, run["pilot_bandwidth"])) or None,
        rng=run.seed(),
        **chosen,
        **run.pick("statistic", "calibration", "n_resamples", "cluster_distance", "boundary"),
        **run.pick("alpha", "n_jobs", "cell_size", "like", "unit", "projection"),
    )
    finish_with_report(run, test, goodness_layers)
