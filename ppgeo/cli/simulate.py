"""ppgeo simulate"""

import click

from ppgeo._core.run import current_notes, warn
from ppgeo.cli import options
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_window
from ppgeo.cli.models import MODELS, make_model
from ppgeo.cli.run import Run, with_run
from ppgeo.errors import InputError

_PARAMETERS = (
    *("intensity", "cluster_size", "scale", "radius", "variance", "smoothness"),
    *("proposal_intensity", "activity", "distance", "kernel"),
)


@click.command(
    "simulate",
    cls=Page,
    main=("--window", "--intensity", "--seed", "--out"),
    examples=[
        "ppgeo simulate poisson --window lease.shp --intensity 0.01 --out random.gpkg",
        'ppgeo simulate thomas --window lease.shp --intensity 0.01 --cluster-size 5 --scale "2 km"',
    ],
)
@click.argument("model", type=click.Choice(list(MODELS)), metavar="MODEL")
@options.surveyed_area(has_events=False)
@options.unit
@options.projection
@options.option("--intensity", "VALUE", "The events per unit area: a number, or a raster of them.")
@options.option("--cluster-size", "N", "The mean number of events in a cluster.")
@options.option("--scale", "LENGTH", "The length scale of the clusters, or of the repulsion.")
@options.option("--radius", "LENGTH", "The radius of a cluster.")
@options.option("--variance", "VALUE", "The variance of the log intensity.")
@options.option("--smoothness", "VALUE", "The smoothness of the log intensity; 0.5 by default.")
@options.option("--proposal-intensity", "VALUE", "The events per unit area, before thinning.")
@options.option("--activity", "VALUE", "The events per unit area, before conditioning.")
@options.option("--distance", "LENGTH", "The least distance between events.")
@options.option("--kernel", "NAME", "The form of the repulsion: compact (the default) or gaussian.")
@options.seed
@options.output(
    "Write the events to this .gpkg, .geojson, .fgb or .csv. By default CSV is printed.", "FILE"
)
@with_run
def command(run: Run) -> None:
    """Simulate random, clustered or repelling events in a window.

    The window must be a file or bounds.

    \b
    MODEL             its options
    poisson           --intensity
    thomas            --intensity --cluster-size --scale
    matern_cluster    --intensity --cluster-size --radius
    lgcp              --intensity --variance --scale [--smoothness]
    matern_hard_core  --proposal-intensity --distance
    gibbs_hard_core   --activity --distance
    determinantal     --intensity --scale [--kernel]
    """
    from ppgeo._core.wording import layout
    from ppgeo.io.write.layers import layer_csv_bytes, vector_files
    from ppgeo.results.strict_json import json_content

    out = run["out"]
    if run["window"] in (None, "hull", "bbox"):
        raise InputError("No window: give polygons or WEST,SOUTH,EAST,NORTH with --window.")
    run.claim_paths([] if out is None else [out])
    model = make_model(run["model"], run.pick(*_PARAMETERS), run["unit"])
    points = model.sample(read_window(run), rng=run.seed(), projection=run["projection"])
    if points.crs is None:
        warn(
            "The window has no CRS, so lengths and intensities are in its coordinate units. "
            "--window-crs gives it one."
        )
    facts = {"n_points": len(points), "crs": points.crs, "seed": run["seed"]}
    content = json_content(
        "simulation", {**facts, "model": model.to_dict(), "notes": current_notes()}
    )
    if out is None:
        run.finish(layer_csv_bytes(points, "Point").decode().rstrip(), content, {})
    else:
        files = vector_files(points, out, "Point")
        text = layout(
            "Simulation", [f"{len(points):,} points: {model._model_text()}"], current_notes()
        )
        run.finish(text, content, files)
