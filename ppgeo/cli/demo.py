"""ppgeo demo"""

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import TEST_FILES, finish_with_report, goodness_layers
from ppgeo.cli.run import Run, with_run


@click.command("demo")
@options.option("--seed", "N", "Of the resamples.", type=click.IntRange(0), default=1)
@options.output("For the maps, the figure, the report and the JSON.", default="ppgeo-demo")
@with_run
def command(run: Run) -> None:
    """Run an example: does distance to faults explain gold in Western Australia?"""
    run.claim(TEST_FILES)
    data = ppgeo.datasets.murchison()
    faults = ppgeo.distance_to(data.faults)
    test = ppgeo.covariate_test(data.gold, data.window, faults, null="robust", rng=run.seed())
    finish_with_report(run, test, goodness_layers)
