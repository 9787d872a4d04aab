"""ppgeo intensity"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import FIGURE, RESULT, summary_files
from ppgeo.cli.inputs import read_events
from ppgeo.cli.run import Run, with_run
from ppgeo.errors import InputError

if TYPE_CHECKING:
    from ppgeo.io.replacing import Files

# The options that belong to each method.
_METHODS = {
    "kernel": ("bandwidth", "kernel", "edge", "stderr"),
    "adaptive": ("bandwidth",),
    "knn": ("k",),
    "voronoi": ("retention", "n_thinnings", "cells"),
    "delaunay": ("interpolation", "cells"),
}
_FILE = click.Path(path_type=Path, dir_okay=False)


@click.command("intensity")
@options.events
@options.choice("--method", tuple(_METHODS), "How to estimate.")
@options.option(
    "--bandwidth",
    "LENGTH",
    "For kernel and adaptive: a length, XX,XY,YY, or plugin (the default), likelihood, cvl, "
    "diggle or scott.",
)
@options.option("--kernel", "NAME", "gaussian (the default), disc, epanechnikov or quartic.")
@options.option("--edge", "NAME", "The kernel's correction: local (the default), global or none.")
@options.option("--k", "N", "For knn: the number of neighbours.", type=int)
@options.option("--retention", "SHARE", "For voronoi: smooth by thinning to this.", type=float)
@options.option("--n-thinnings", "N", "For voronoi; 100 by default.", type=int)
@options.option("--interpolation", "NAME", "For delaunay: average (the default) or linear.")
@options.option("--weights", "COLUMN", "Count each event by this column.")
@options.grid
@options.seed
@options.option("--stderr", "FILE", "For kernel: write the standard error too.", type=_FILE)
@options.option("--cells", "FILE", "For voronoi and delaunay: write the tiles too.", type=_FILE)
@options.option("--hotspots", "FILE", "Write polygons of the richest ground too.", type=_FILE)
@options.option("--share", "SHARE", "Of the events, in the hot spots.", type=float, default=0.5)
@options.output("A .tif, or a folder for the map, the figure and the JSON.", "PATH")
@with_run
def command(run: Run) -> None:
    """Map the events per unit area.

    \b
    ppgeo intensity fires.gpkg --window region.shp --bandwidth '10 km' --out fires.tif
    """
    from ppgeo.results.surface import surface_files

    settings, out = _settings(run), run["out"]
    in_folder = out is not None and out.suffix.lower() not in (".tif", ".tiff")
    if in_folder:
        if out.suffix[1:].isalpha() and not out.is_dir():
            raise InputError(f"Cannot write {out.name}: a surface is a GeoTIFF, so use .tif.")
        run.claim([FIGURE, RESULT])
    raster = out / "intensity.tif" if in_folder else out
    paths = [path for path in (raster, run["stderr"], run["cells"], run["hotspots"]) if path]
    run.claim_paths(paths)
    surface = getattr(ppgeo, f"{run['method']}_intensity")(*read_events(run), **settings)
    content, files = surface.to_dict(), _extra_files(run, surface)
    if raster is not None:
        files = {**surface_files(surface, raster), **files}
    if in_folder:
        files = {**files, **summary_files(out, content, surface.plot)}
    run.finish(str(surface), content, files)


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
    from ppgeo.io.output import vector_files
    from ppgeo.results.surface import surface_files

    files = {} if run["stderr"] is None else dict(surface_files(surface.stderr, run["stderr"]))
    if (path := run["cells"]) is not None:
        files.update(vector_files(surface.cells, path, "MultiPolygon"))
    if (path := run["hotspots"]) is not None:
        files.update(vector_files(surface.hotspots(run["share"]), path, "MultiPolygon"))
    return files
