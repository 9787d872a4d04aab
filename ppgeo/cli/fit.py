"""ppgeo fit"""

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import FIT_FILES, finish_with_report, fit_layers
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_covariates, read_events
from ppgeo.cli.run import Run, with_run


@click.command(
    "fit",
    cls=Page,
    main=("--window", "--distance-to", "--raster", "--where", "--out"),
    examples=["ppgeo fit gold.csv --window lease.shp --distance-to faults.shp --out results"],
)
@options.events
@options.covariates
@options.option("--bandwidth", "VALUE", options.FIT_BANDWIDTH, multiple=True, default=["adaptive"])
@options.boundary
@options.level
@options.grid
@options.output("the report, the map, the curve, the figure and the JSON")
@options.figure_format
@with_run
def command(run: Run) -> None:
    """Estimate how the intensity varies with covariates, and map it.

    POINTS is a table or a vector file of events. Give one to three covariates; for more, see
    'ppgeo model'.
    """
    run.claim(FIT_FILES)
    fit = ppgeo.covariate_intensity(
        *read_events(run),
        read_covariates(run),
        bandwidth=options.covariate_bandwidth(run["bandwidth"]),
        **run.pick("boundary", "level", "cell_size", "like", "unit", "projection"),
    )
    finish_with_report(run, fit, fit_layers)
