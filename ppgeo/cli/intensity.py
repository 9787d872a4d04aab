"""ppgeo intensity"""

from typing import TYPE_CHECKING, Any

import click

import ppgeo
from ppgeo._core.run import analysis
from ppgeo.cli import options
from ppgeo.cli.files import FIGURE, REPORT, RESULT, finish_with
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_events
from ppgeo.cli.run import Run, with_run
from ppgeo.errors import InputError

if TYPE_CHECKING:
    from ppgeo.io.write.replacing import Files
    from ppgeo.results.description import Description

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
@options.events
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
@options.option("--weights", "COLUMN", "Weigh each event by this column. By default each counts 1.")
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
def command(run: Run) -> None:
    """Map the events per unit area.

    POINTS is a table or a vector file of events.
    """
    from ppgeo.results.result import report_path

    settings, out, report = _settings(run), run["out"], run["report"]
    in_folder = out is not None and out.suffix.lower() not in (".tif", ".tiff")
    if in_folder and out.suffix[1:].isalpha() and not out.is_dir():
        raise InputError(f"Cannot write {out.name}: a surface is a GeoTIFF, so use .tif.")
    if report is not None:
        report_path(report)
    raster = out / "intensity.tif" if in_folder else out
    paths = [raster, report, run["stderr"], run["cells"], run["hotspots"]]
    paths += run.figures_for_print()
    if in_folder:
        run.claim([FIGURE, RESULT, REPORT])
        paths += [out / name for name in (FIGURE, RESULT, REPORT)]
    run.claim_paths(filter(None, paths))
    surface = getattr(ppgeo, f"{run['method']}_intensity")(*read_events(run), **settings)
    description, content = surface._describe(), surface.to_dict()
    files = {**_extra_files(run, surface), **({} if report is None else _report(run, description))}
    if raster is not None:
        files = {**surface._files(raster), **files}
    if in_folder:
        finish_with(run, description, content, lambda folder: files)
    else:
        run.finish(description, content, files)


@analysis("Drawing")
def _report(run: Run, description: "Description") -> "Files":
    return {run["report"]: run.report(description)}


def _settings(run: Run) -> dict[str, Any]:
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
