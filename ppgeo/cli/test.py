"""ppgeo test"""

from typing import Any

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import TEST_FILES, finish_with_report, goodness_layers
from ppgeo.cli.inputs import read_covariates, read_events
from ppgeo.cli.models import null_model
from ppgeo.cli.run import Run, with_run


@click.command("test")
@options.events
@options.covariates
@options.resampling(None)
@options.choice("--statistic", ("matched", "classic"), "'classic' is the paper's.")
@options.choice("--calibration", ("bootstrap", "asymptotic"), "'asymptotic' is for poisson.")
@options.option("--bandwidth", "LENGTH", "On the map; or a method, or XX,XY,YY.", default="plugin")
@options.option(
    "--covariate-bandwidth",
    "VALUE",
    "A number for each continuous covariate, or 'rule'.",
    multiple=True,
    default=["bootstrap"],
)
@options.option("--pilot-bandwidth", "VALUE", "Of the resampled fit. Repeatable.", multiple=True)
@options.boundary
@options.option("--alpha", "SHARE", "Of the verdict and the regions.", type=float, default=0.05)
@options.grid
@options.parallel
@options.output("For the maps, the regions, the figure, the report and the JSON.")
@with_run
def command(run: Run) -> None:
    """Test whether covariates are enough to explain the events, and map where they fail.

    \b
    ppgeo test gold.csv --window lease.shp --distance-to faults.shp --null robust --out results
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
