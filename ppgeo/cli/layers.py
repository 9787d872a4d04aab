"""What does a layer look like? The command layer."""

import click

from ppgeo.cli import options
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_covariates, read_window, require_given_window
from ppgeo.cli.run import Run, with_run
from ppgeo.errors import InputError


@click.command(
    "layer",
    cls=Page,
    main=("--distance-to", "--density-of", "--terrain", "--expression", "--window", "--out"),
    examples=[
        'ppgeo layer --terrain "dem.tif|measure=slope" --out slope.tif',
        'ppgeo layer --distance-to "faults.shp|strike=30,60" --window lease.shp --out ne.tif',
        'ppgeo layer --raster cu.tif --raster zn.tif --expression "cu / zn" --out ratio.tif',
    ],
)
@options.covariates
@options.surveyed_area(has_events=False)
@options.unit
@options.projection
@options.grid
@options.output("Write the layer to this .tif. By default it is only described.", "FILE")
@with_run
def layer_command(run: Run) -> None:
    """Make a layer from faults, geology or a DEM, and save it.

    Give one covariate, or several and an --expression that joins them. Without --window, the map is
    the whole of --like, or of the raster that the layer is made from.
    """
    out = run["out"]
    run.claim_paths([] if out is None else [out])
    layer, *others = read_covariates(run)
    if others:
        raise InputError(
            f"One layer is written at a time, but {layer.name} and {others[0].name} are both "
            "given. Leave one out, or join them with --expression."
        )
    if run["window"] is not None:
        require_given_window(run)
    window = None if run["window"] is None else read_window(run)
    surface = layer.to_surface(window, **run.pick("cell_size", "like", "unit", "projection"))
    run.finish(surface._describe(), surface.to_dict(), {} if out is None else surface._files(out))
