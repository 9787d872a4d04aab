"""ppgeo fit"""

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import FIT_FILES, finish_with_report, fit_layers
from ppgeo.cli.inputs import read_covariates, read_events
from ppgeo.cli.run import Run, with_run


@click.command("fit")
@options.events
@options.covariates
@options.option(
    "--bandwidth",
    "VALUE",
    "A number for each continuous covariate, or 'rule'.",
    multiple=True,
    default=["bootstrap"],
)
@options.boundary
@options.level
@options.grid
@options.output("For the map, the curve, the figure, the report and the JSON.")
@with_run
def command(run: Run) -> None:
    """Estimate the intensity as a function of covariates, and map it.

    \b
    ppgeo fit gold.csv --window lease.shp --distance-to faults.shp --raster dem.tif --out results
    """
    run.claim(FIT_FILES)
    fit = ppgeo.covariate_intensity(
        *read_events(run),
        read_covariates(run),
        bandwidth=options.covariate_bandwidth(run["bandwidth"]),
        **run.pick("boundary", "level", "cell_size", "like", "unit", "projection"),
    )
    finish_with_report(run, fit, fit_layers)
