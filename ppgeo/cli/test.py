"""ppgeo test"""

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
@options.resampling("poisson")
@options.choice("--statistic", ("matched", "classic"), "'classic' is the paper's.")
@options.choice("--calibration", ("bootstrap", "asymptotic"), "'asymptotic' is unreliable.")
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
    ppgeo test gold.csv --window lease.shp --distance-to faults.shp --null thomas --out results
    """
    run.claim(TEST_FILES)
    points, window = read_events(run)
    test = ppgeo.covariate_test(
        points,
        window,
        read_covariates(run),
        null=null_model(run["null"], run["unit"]),
        bandwidth=options.map_bandwidth(run["bandwidth"]),
        covariate_bandwidth=options.covariate_bandwidth(run["covariate_bandwidth"]),
        pilot_bandwidth=list(map(options.number_or_text, run["pilot_bandwidth"])) or None,
        rng=run.seed(),
        **run.pick("statistic", "calibration", "n_resamples", "cluster_distance", "boundary"),
        **run.pick("alpha", "n_jobs", "cell_size", "like", "unit", "projection"),
    )
    finish_with_report(run, test, goodness_layers)
