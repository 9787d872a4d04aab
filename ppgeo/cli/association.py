"""ppgeo association"""

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import FIGURE, REPORT, RESULT, finish_with_report
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_covariates, read_events
from ppgeo.cli.models import null_model
from ppgeo.cli.run import Run, with_run


@click.command(
    "association",
    cls=Page,
    main=("--window", "--distance-to", "--raster", "--null", "--where", "--seed", "--out"),
    examples=["ppgeo association gold.csv --window lease.shp --distance-to faults.shp"],
)
@options.events
@options.covariates
@options.resampling(
    "robust", "It is for a fitted --null; by default a ninth of the square root of the area."
)
@options.cell_size
@options.parallel
@options.output("the report, the figure and the JSON")
@options.figure_format
@with_run
def command(run: Run) -> None:
    """Test whether covariates matter at all, allowing for clusters.

    POINTS is a table or a vector file of events. Give at least one covariate.
    """
    run.claim([FIGURE, RESULT, REPORT])
    test = ppgeo.association_test(
        *read_events(run),
        read_covariates(run),
        null=null_model(run["null"], run["unit"]),
        rng=run.seed(),
        **run.pick("n_resamples", "cluster_distance", "n_jobs", "cell_size", "unit", "projection"),
    )
    finish_with_report(run, test, lambda folder, result: {})
