"""How many events are there, and where? The commands mean, intensity and compare."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import click

import ppgeo
from ppgeo._core.run import analysis, copied_notes, current_notes, note, trail_of, warn, with_trail
from ppgeo.cli import options
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_events, read_others, time_settings
from ppgeo.cli.run import MISFIT_FILES, REPORT_FILES, Run, misfit_layers, with_run
from ppgeo.errors import FlatMapError, InputError, TooFewPointsError

if TYPE_CHECKING:
    from ppgeo.inference.comparison.result import IntensityComparison
    from ppgeo.io.write.replacing import Files
    from ppgeo.results.description import Description

_CELLS = "cells.gpkg"
Arguments = ParamSpec("Arguments")
Estimate = TypeVar("Estimate")


@click.command(
    "mean",
    cls=Page,
    main=("--window", "--where", "--unit", "--variance", "--out"),
    examples=[
        "ppgeo mean gold.csv --window lease.shp --out results",
        "ppgeo mean quakes.csv --window 170,-40,-170,-12",
    ],
)
@options.dated_events("per")
@options.choice(
    "--variance",
    ("kernel", "product_density", "subsampling", "poisson"),
    "How the intervals allow for clusters. 'poisson' takes events as independent.",
)
@options.level
@options.option(
    "--bandwidth",
    "LENGTH",
    "The distance up to which pairs of events count in the mean's variance.",
    default="auto",
)
@options.option(
    "--cells",
    "N",
    "The number of cells for the median, a square number. Repeatable.",
    type=int,
    multiple=True,
    default=[9, 16, 25, 36, 49],
)
@options.flag(
    "--bias-correction/--no-bias-correction",
    "Whether to remove the median's bias. By default it is removed.",
    default=True,
)
@options.option(
    "--trim",
    "SHARE",
    "The share of the area that the Voronoi estimate cuts from each end.",
    type=float,
    default=0.05,
)
@options.seed
@options.folder("the report, the median's cells, the figure and the JSON")
@with_run
def mean_command(run: Run) -> None:
    """Count events per unit area, with intervals.

    POINTS is a table or a vector file of events. The mean is given beside two estimates that
    outliers do not sway: the median and the trimmed Voronoi estimate.
    """
    from ppgeo.io.write.layers import vector_files
    from ppgeo.mean.comparison import MeanComparison

    run.claim([*REPORT_FILES, _CELLS])
    points, window = read_events(run)
    shared = run.pick("variance", "level", "unit", "projection") | time_settings(run)
    for_median = {"rng": run.seed(), **run.pick("cells", "bias_correction")}
    mean = _apart(ppgeo.mean_intensity, points, window, **shared, **run.pick("bandwidth"))
    median = _apart(ppgeo.median_intensity, points, window, **shared, **for_median)
    try:
        trimmed = _apart(
            ppgeo.trimmed_voronoi_intensity, points, window, **shared, **run.pick("trim")
        )
    except FlatMapError:
        note("The trimmed Voronoi estimate needs a flat map, so it was left out.")
        trimmed = None
    except TooFewPointsError as error:
        warn(str(error))
        trimmed = None
    comparison = MeanComparison(mean, median, trimmed, current_notes())
    run.finish_with_report(
        comparison._describe(),
        comparison.to_dict(),
        lambda folder: vector_files(median.cells, folder / _CELLS, "MultiPolygon"),
    )


def _apart(
    estimator: Callable[Arguments, Estimate], *layers: Arguments.args, **settings: Arguments.kwargs
) -> Estimate:
    """An estimate that holds only its own notes. The run gets them all."""
    with copied_notes():
        return estimator(*layers, **settings)


# The options that belong to each method.
_METHODS = {
    "kernel": ("bandwidth", "kernel", "edge", "stderr"),
    "adaptive": ("bandwidth",),
    "knn": ("k",),
    "voronoi": ("retention", "n_thinnings", "cells"),
    "delaunay": ("interpolation", "cells"),
}


@click.command(
    "intensity",
    cls=Page,
    main=("--window", "--method", "--bandwidth", "--weights", "--where", "--cell-size", "--out"),
    examples=[
        'ppgeo intensity fires.gpkg --window region.shp --bandwidth "10 km" --out results',
        "ppgeo intensity fires.csv --window region.shp --out fires.tif --report fires.html",
    ],
)
@options.dated_events("per")
@options.choice("--method", tuple(_METHODS), "How the intensity is estimated.")
@options.option(
    "--bandwidth",
    "LENGTH",
    "How much kernel and adaptive smooth: a length, the covariances XX,XY,YY, or one of the "
    "methods plugin (the default), likelihood, cvl, diggle and scott.",
)
@options.option(
    "--kernel", "NAME", "The kernel's shape: gaussian (the default), disc, epanechnikov or quartic."
)
@options.option(
    "--edge",
    "NAME",
    "The kernel's correction at the window's edge: local (the default), global or none.",
)
@options.option(
    "--k",
    "N",
    "The number of neighbours for knn. By default it is the square root of the number of "
    "events, and at most 200.",
    type=int,
)
@options.option(
    "--retention",
    "SHARE",
    "Smooth voronoi by averaging over random thinnings that keep this share of the events. "
    "By default it is not smoothed.",
    type=float,
)
@options.option("--n-thinnings", "N", "The number of those thinnings; 100 by default.", type=int)
@options.option(
    "--interpolation", "NAME", "How delaunay fills a triangle: average (the default) or linear."
)
@options.weights
@options.grid
@options.seed
@options.also_written("--report", "Write a report to this .html file, as beside --out NAME.tif.")
@options.also_written("--stderr", "Write the standard error of kernel to this .tif.")
@options.also_written("--cells", "Write the tiles of voronoi or delaunay to this vector file.")
@options.also_written("--hotspots", "Write polygons of the richest ground to this vector file.")
@options.option(
    "--share",
    "SHARE",
    "The share of the events that --hotspots hold.",
    type=float,
    default=0.5,
)
@options.output(
    "Write the map to this .tif, or the report, the map, the figure and the JSON to this folder. "
    "By default nothing is written.",
    "PATH",
)
@options.figure_format
@with_run
def intensity_command(run: Run) -> None:
    """Map the events per unit area.

    POINTS is a table or a vector file of events.
    """
    from ppgeo.results.result import report_path

    settings, out, report = _method_settings(run), run["out"], run["report"]
    in_folder = out is not None and out.suffix.lower() not in (".tif", ".tiff")
    if in_folder and out.suffix[1:].isalpha() and not out.is_dir():
        raise InputError(f"Cannot write {out.name}: a surface is a GeoTIFF, so use .tif.")
    if report is not None:
        report_path(report)
    raster = out / "intensity.tif" if in_folder else out
    paths = [raster, report, run["stderr"], run["cells"], run["hotspots"]]
    paths += run.figures_for_print()
    if in_folder:
        run.claim(REPORT_FILES)
        paths += [out / name for name in REPORT_FILES]
    run.claim_paths(filter(None, paths))
    surface = getattr(ppgeo, f"{run['method']}_intensity")(*read_events(run), **settings)
    description, content = surface._describe(), surface.to_dict()
    files = {**_extra_files(run, surface), **({} if report is None else _report(run, description))}
    if raster is not None:
        files = {**surface._files(raster), **files}
    if in_folder:
        run.finish_with_report(description, content, lambda folder: files)
    else:
        run.finish(description, content, files)


@analysis("Drawing")
def _report(run: Run, description: "Description") -> "Files":
    return {run["report"]: run.report(description)}


def _method_settings(run: Run) -> dict[str, Any]:
    """The estimator's keyword arguments. An option of another method is refused."""
    method = run["method"]
    settings = run.pick(*(name for names in _METHODS.values() for name in names))
    for name in settings:
        if name not in _METHODS[method]:
            raise InputError(f"--{name.replace('_', '-')} does not apply to --method {method}.")
    if "bandwidth" in settings:
        settings["bandwidth"] = options.map_bandwidth(settings["bandwidth"])
    if "retention" in settings:
        settings["rng"] = run.seed()
    settings = {name: value for name, value in settings.items() if name not in ("stderr", "cells")}
    settings |= time_settings(run)
    return settings | run.pick("weights", "cell_size", "like", "unit", "projection")


def _extra_files(run: Run, surface: Any) -> "Files":
    """The standard error, the tiles and the hot spots, of a surface whose method has them."""
    from ppgeo.io.write.layers import vector_files

    files = {} if run["stderr"] is None else dict(surface.stderr._files(run["stderr"]))
    if (path := run["cells"]) is not None:
        files.update(vector_files(surface.cells, path, "MultiPolygon"))
    if (path := run["hotspots"]) is not None:
        files.update(vector_files(surface.hotspots(run["share"]), path, "MultiPolygon"))
    return files


_RATIO = "ratio.tif"


@click.command(
    "compare",
    cls=Page,
    main=("--window", "--where", "--others-where", "--names", "--bandwidth", "--seed", "--out"),
    examples=[
        "ppgeo compare new.gpkg old.gpkg --window state.shp --names new,old --out results",
        "ppgeo compare fires.csv --where \"cause = 'lightning'\" --window state.shp --out results",
    ],
)
@options.dated_events("others_during", "replicates")
@click.argument("others", required=False)
@options.option("--others-where", "SQL", "Keep only these of the other events.")
@options.option("--names", "A,B", "What to call the two patterns.", default="points,others")
@options.option(
    "--bandwidth",
    "LENGTH",
    "How much the ratio is smoothed: a length, a method such as plugin or scott, "
    "or the covariances XX,XY,YY.",
    default="scott",
)
@options.choice(
    "--null",
    ("robust", "relabel"),
    "'robust' allows for clusters. 'relabel' finds smaller differences, but only "
    "suits events that do not cluster.",
)
@options.cluster_distance("By default it is 0.17 times the root of the occupied area.")
@options.n_resamples
@options.alpha("regions")
@options.grid
@options.parallel
@options.folder("the report, the maps, the regions, the figure and the JSON")
@with_run
def compare_command(run: Run) -> None:
    """Test whether two sets of events fall in different places.

    It also maps their ratio. OTHERS is a second file. --where, --crs and the like apply to POINTS
    alone, so give its settings after its name: 'old.csv|crs=EPSG:28350'. Without it, the other
    events are the rows of POINTS that --others-where picks, or else those that --where leaves out.
    With no filter, --during and --others-during compare two periods of POINTS.

    --time names the dates of both files, unless the second has its own: 'old.csv|time=day'.
    """
    run.claim((_RATIO, *MISFIT_FILES, *REPORT_FILES))
    points, window = read_events(run)
    comparison = ppgeo.compare_intensity(
        points,
        read_others(run, points),
        window,
        bandwidth=options.map_bandwidth(run["bandwidth"]),
        names=[name.strip() for name in run["names"].split(",")],
        rng=run.seed(),
        **time_settings(run),
        **run.pick("null", "n_resamples", "cluster_distance", "alpha", "n_jobs"),
        **run.pick("cell_size", "like", "unit", "projection"),
    )
    if run["others_during"]:
        run.join_notes(*comparison.names)
        comparison = with_trail(replace(comparison, notes=current_notes()), trail_of(comparison))
    run.finish_with_result(comparison, _comparison_layers)


def _comparison_layers(folder: Path, comparison: "IntensityComparison") -> "Files":
    return {**comparison.ratio._files(folder / _RATIO), **misfit_layers(folder, comparison)}


COMMANDS = mean_command, intensity_command, compare_command
