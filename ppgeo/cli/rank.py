"""ppgeo rank"""

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import REPORT, RESULT
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_covariates, read_events
from ppgeo.cli.run import Run, with_run

_TABLE = "ranking.csv"


@click.command(
    "rank",
    cls=Page,
    main=("--window", "--distance-to", "--raster", "--stack", "--where", "--seed", "--out"),
    examples=[
        "ppgeo rank gold.csv --window lease.shp --distance-to faults.shp --raster gravity.tif"
    ],
)
@options.events
@options.covariates
@options.folds
@options.cell_size
@options.parallel
@options.output("the report, the table and the JSON")
@with_run
def command(run: Run) -> None:
    """Rank covariates by how well each predicts unseen events.

    POINTS is a table or a vector file of events. Each covariate is fitted alone, and scored on
    ground that was held out.
    """
    from ppgeo.io.write.layers import csv_bytes, json_bytes
    from ppgeo.rho.ranking import ranking_dict, ranking_of

    run.claim([REPORT, RESULT, _TABLE])
    table = ppgeo.rank_covariates(
        *read_events(run),
        read_covariates(run),
        rng=run.seed(),
        **run.pick("n_folds", "block_size", "n_jobs", "cell_size", "unit", "projection"),
    )
    description, content, files = ranking_of(table)._describe(), ranking_dict(table), {}
    if (folder := run["out"]) is not None:
        files[folder / REPORT] = run.report(description)
        files[folder / RESULT] = json_bytes(content)
        files[folder / _TABLE] = csv_bytes(table.reset_index())
    run.finish(description, content, files)
