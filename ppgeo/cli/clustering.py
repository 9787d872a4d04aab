"""Do the events cluster? The commands envelope, fry and simulate."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import ppgeo
from ppgeo._core.run import current_notes, warn
from ppgeo.cli import options
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import (
    MODELS,
    make_model,
    null_model,
    read_covariates,
    read_events,
    read_window,
    require_given_window,
)
from ppgeo.cli.run import REPORT_FILES, Run, with_run
from ppgeo.errors import InputError

if TYPE_CHECKING:
    import geopandas as gpd

    from ppgeo._core.hints import WindowLike
    from ppgeo.inference.envelope.result import EnvelopeTest
    from ppgeo.inference.fry import FryAnalysis
    from ppgeo.io.write.replacing import Files
    from ppgeo.results.surface import Surface

_CURVE = "curve.csv"
_FRY_TABLES = "rose", "fry_points"


@click.command(
    "envelope",
    cls=Page,
    main=("--window", "--function", "--null", "--max-distance", "--where", "--seed", "--out"),
    examples=[
        "ppgeo envelope gold.csv --window lease.shp --function g --out results",
        "ppgeo envelope gold.csv --window lease.shp --distance-to faults.shp --null thomas",
    ],
)
@options.events
@options.choice(
    "--function",
    ("L", "K", "g", "G", "F"),
    "The curve to test. L and K count the pairs up to each distance, and g those at it. G is "
    "the nearest-neighbour function, and F the empty-space function.",
)
@options.option(
    "--null",
    "MODEL",
    "The model to fit and test: poisson, thomas, matern_cluster, lgcp or hard_core. "
    + options.GIVEN_MODEL,
    default="poisson",
)
@options.option(
    "--intensity",
    "RASTER",
    "A known trend, which does not count as clustering; 'kernel' estimates it from the "
    "events. By default the intensity is constant.",
)
@options.option(
    "--bandwidth",
    "LENGTH",
    "How much --intensity kernel is smoothed: a length, a method, or the covariances "
    "XX,XY,YY. By default it is plugin.",
)
@options.covariates
@options.option(
    "--max-distance",
    "LENGTH",
    "The longest distance that is tested. For L, K and g it is by default a quarter of the "
    "square root of the area, or about the width of a narrow window.",
)
@options.cluster_distance("It is for a fitted --null, and by default follows the clusters found.")
@options.cell_size
@options.n_resamples
@options.alpha("band")
@options.parallel
@options.folder("the report, the curve, the figure and the JSON")
@with_run
def envelope_command(run: Run) -> None:
    """Test whether events cluster or repel, and at what distances.

    POINTS is a table or a vector file of events. With --null, the test is of whether that model
    fits them. With covariates, the intensity is fitted to those, and what they leave is tested.
    """
    run.claim((_CURVE, *REPORT_FILES))
    points, window = read_events(run)
    trend = _trend(run, points, window)
    # The fit of a trend could use dates, but this test cannot.
    run.withdraw("The events seem to have dates.*")
    test = ppgeo.envelope_test(
        points,
        window,
        null=null_model(run["null"], run["unit"]),
        intensity=trend,
        rng=run.seed(),
        **run.pick("function", "max_distance", "cluster_distance", "n_resamples", "alpha"),
        **run.pick("n_jobs", "unit", "projection"),
    )
    run.finish_with_result(test, _curve_file)


def _trend(run: Run, points: "gpd.GeoDataFrame", window: "WindowLike") -> "Surface | None":
    """What --intensity or the covariates give; None for a constant one."""
    covariates = read_covariates(run, may_be_empty=True)
    plane = run.pick("cell_size", "unit", "projection")
    if covariates and run["intensity"] is not None:
        raise InputError("Both --intensity and covariates are given. Choose one.")
    if run["intensity"] == "kernel":
        bandwidth = options.map_bandwidth(run["bandwidth"] or "plugin")
        return ppgeo.kernel_intensity(points, window, bandwidth=bandwidth, **plane)
    if run["bandwidth"] is not None:
        raise InputError("--bandwidth applies only to --intensity kernel.")
    if covariates:
        return ppgeo.covariate_intensity(points, window, covariates, **plane).surface
    if run["cell_size"] is not None:
        raise InputError("--cell-size applies only to covariates and to --intensity kernel.")
    return run["intensity"] and ppgeo.Surface.from_file(run["intensity"], unit=run["unit"])


def _curve_file(folder: Path, test: "EnvelopeTest") -> "Files":
    from ppgeo.io.write.layers import csv_bytes

    return {folder / _CURVE: csv_bytes(test.curve)}


@click.command(
    "fry",
    cls=Page,
    main=("--window", "--max-distance", "--where", "--seed", "--out"),
    examples=["ppgeo fry gold.csv --window lease.shp --out results"],
)
@options.events
@options.option(
    "--max-distance",
    "LENGTH",
    "The longest distance between the events of a pair. By default it is about an eighth of the "
    "side of a square window.",
)
@options.alpha("directions")
@options.seed
@options.folder("the report, the rose, the Fry points, the figure and the JSON")
@with_run
def fry_command(run: Run) -> None:
    """Find the directions in which events line up, by Fry analysis.

    POINTS is a table or a vector file of events. Directions are clockwise from true north.
    """
    run.claim((*(f"{name}.csv" for name in _FRY_TABLES), *REPORT_FILES))
    settings = run.pick("max_distance", "alpha", "unit", "projection")
    fry = ppgeo.fry_analysis(*read_events(run), rng=run.seed(), **settings)
    run.finish_with_result(fry, _fry_files)


def _fry_files(folder: Path, fry: "FryAnalysis") -> "Files":
    from ppgeo.io.write.layers import csv_bytes

    return {folder / f"{name}.csv": csv_bytes(getattr(fry, name)) for name in _FRY_TABLES}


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
def simulate_command(run: Run) -> None:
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
    require_given_window(run)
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


COMMANDS = envelope_command, fry_command, simulate_command
