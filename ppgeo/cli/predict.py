"""ppgeo predict"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import FIGURE, REPORT, RESULT, finish_with
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_baseline, read_covariates, read_window
from ppgeo.cli.run import Run, with_run
from ppgeo.errors import InputError

if TYPE_CHECKING:
    from ppgeo.io.write.replacing import Files

_MAPS = "predicted.tif", "stderr.tif", "extrapolation.tif"


@click.command(
    "predict",
    cls=Page,
    main=("--window", "--distance-to", "--raster", "--stack", "--out"),
    examples=[
        "ppgeo predict gold/model.json --window next_lease.shp --stack survey.tif --out next",
        'ppgeo predict gold/model.json --window next.shp --raster "dem2.tif|name=elevation"',
    ],
)
@click.argument("model")
@options.surveyed_area(has_events=False)
@options.projection
@options.covariates
@options.baseline
@options.grid
@options.output("the report, the maps, the figure and the JSON")
@options.figure_format
@with_run
def command(run: Run) -> None:
    """Map a saved model on other ground, or under other layers.

    MODEL is the model.json that 'ppgeo model' wrote. Layers are matched to its own by name, which
    'FILE|name=NAME' sets. The window must be a file or bounds.
    """

    if run["window"] in (None, "hull", "bbox"):
        raise InputError("No window: give polygons or WEST,SOUTH,EAST,NORTH with --window.")
    if (
        run["out"] is not None
        and (run["out"] / "model.json").exists()
        and (run["out"] / "fitted.tif").exists()
    ):
        raise InputError(
            f"{run['out']} holds a fitted model, whose report would be lost. Choose another --out."
        )
    run.claim([*_MAPS, FIGURE, RESULT, REPORT])
    surface = ppgeo.read_model(run["model"]).predict(
        read_window(run),
        read_covariates(run, may_be_empty=True),
        baseline=read_baseline(run),
        **run.pick("cell_size", "like", "projection"),
    )

    def maps(folder: Path) -> "Files":
        named = zip(_MAPS, (surface, surface.stderr, surface.extrapolation), strict=True)
        return {
            path: content
            for name, each in named
            for path, content in each._files(folder / name).items()
        }

    finish_with(run, surface._describe(), surface.to_dict(), maps)
