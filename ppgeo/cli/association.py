"""ppgeo association"""

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import FIGURE, RESULT, summary_files
from ppgeo.cli.inputs import read_covariates, read_events
from ppgeo.cli.models import null_model
from ppgeo.cli.run import Run, with_run


@click.command("association")
@options.events
@options.covariates
@options.resampling("thomas")
@options.cell_size
@options.parallel
@options.output("For the figure and the JSON.")
@with_run
def command(run: Run) -> None:
    """Test whether covariates matter at all, allowing for clustering.

    \b
    ppgeo association gold.csv --window lease.shp --distance-to faults.shp
    """
    run.claim([FIGURE, RESULT])
    test = ppgeo.association_test(
        *read_events(run),
        read_covariates(run),
        null=null_model(run["null"], run["unit"]),
        rng=run.seed(),
        **run.pick("n_resamples", "cluster_distance", "n_jobs", "cell_size", "unit", "projection"),
    )
    content = test.to_dict()
    files = {} if run["out"] is None else summary_files(run["out"], content, test.plot)
    run.finish(str(test), content, files)
