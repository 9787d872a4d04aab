"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ppgeo.errors import InputError

Command = Callable[..., None]
Decorator = Callable[[Command], Command]
VARIANCES = ("kernel", "product_density", "subsampling", "poisson")


def _group(*decorators: Decorator) -> Decorator:
    def apply(function: Command) -> Command:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def option(name: str, metavar: str, text: str, **settings: Any) -> Decorator:
    return click.option(name, metavar=metavar, help=text, show_default=True, **settings)


def choice(name: str, choices: tuple[str, ...], text: str) -> Decorator:
    """The first choice is the default."""
    return click.option(
        name, type=click.Choice(choices), default=choices[0], show_default=True, help=text
    )


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def map_bandwidth(text: str) -> Any:
    """A selector's name, a length, or the matrix [[XX, XY], [XY, YY]]; the library checks it."""
    if "," not in text:
        return number_or_text(text)
    terms = [number_or_text(term) for term in text.split(",")]
    if len(terms) != 3:
        raise InputError(
            f"--bandwidth is {text!r}, but must be a method, a length with a decimal point, or "
            "the covariances XX,XY,YY."
        )
    return [terms[:2], terms[1:]]


def covariate_bandwidth(texts: tuple[str, ...]) -> float | str | list[float | str]:
    values = [number_or_text(text) for text in texts]
    return values[0] if len(values) == 1 else values


surveyed_area = _group(
    option(
        "--window",
        "FILE",
        "The surveyed area: polygons, a raster's valid cells, or bounds as WEST,SOUTH,EAST,NORTH. "
        "'hull' or 'bbox' draws one around the points.",
    ),
    option("--window-where", "SQL", "Keep only these polygons."),
    option("--window-crs", "CRS", "What the window is in, if it does not say."),
)
projection = option("--projection", "CRS", "The CRS to measure in.")
window = _group(
    surveyed_area,
    option("--unit", "UNIT", "Of bare lengths; intensities are per its square.", default="km"),
    projection,
)
events = _group(
    click.argument("points"),
    option("--where", "SQL", "Keep only these events, as in \"cause = 'lightning'\"."),
    option("--crs", "CRS", "What the events are in, if the file does not say."),
    option("--crs-column", "COLUMN", "A table's zone or EPSG code for each row, or 'none'."),
    option("--x", "COLUMN", "A table's x or longitude, by name or by position from 1."),
    option("--y", "COLUMN", "A table's y or latitude."),
    option("--layer", "NAME", "The events' layer."),
    option("--sheet", "NAME", "The events' sheet in a workbook."),
    option("--encoding", "NAME", "A table's or a shapefile's code page, such as cp1250."),
    option("--decimal", "MARK", "A table's decimal mark, '.' or ','."),
    window,
)
covariates = _group(
    option("--distance-to", "FILE", "Distance to these features. Repeatable.", multiple=True),
    option(
        "--raster",
        "FILE",
        "A raster's values; aspect as 'FILE|period=360'. Repeatable.",
        multiple=True,
    ),
    option(
        "--stack",
        "FILE",
        "Every band of a raster, by name; as 'FILE|classes=geology,soil|period=aspect:360'. "
        "Repeatable.",
        multiple=True,
    ),
    option("--stations", "FILE", "Interpolated measurements. Repeatable.", multiple=True),
    option("--polygons", "FILE", "A column of polygons, or in or out. Repeatable.", multiple=True),
    option("--column", "NAME", "Of stations and polygons; for one file, 'FILE|column=NAME'."),
    option("--band", "N", "Of the rasters, by number or name; for one file, 'FILE|band=N'."),
    option("--variable", "NAME", "Of NetCDF rasters; or 'FILE|variable=NAME'."),
    option("--nodata", "VALUE", "The rasters' codes for unknown, as X or X,Y; or 'FILE|nodata=X'."),
    option("--smooth", "LENGTH", "Smooth the values first; or 'FILE|smooth=LENGTH'."),
    click.option(
        "--categorical/--continuous",
        default=None,
        help="Whether values are classes; or 'FILE|categorical=yes'.",
    ),
)
baseline = option(
    "--baseline",
    "RASTER",
    "A known exposure, such as survey effort; with settings as 'FILE|nodata=X'.",
)
folds = _group(
    option("--n-folds", "N", "Of the cross-validation.", type=int, default=5),
    option("--block-size", "LENGTH", "The side of a held-out block; wider than clusters."),
)
cell_size = option("--cell-size", "LENGTH", "Of the grid, such as '500 m'.")
grid = _group(cell_size, option("--like", "RASTER", "Deliver surfaces on this raster's grid."))
seed = option("--seed", "N", "Makes a run repeatable.", type=click.IntRange(0))
parallel = _group(
    seed,
    option("--n-jobs", "N", "Cores to use; all by default.", type=int),
    option("--scheduler", "ADDRESS", "Work on this Dask cluster."),
)
boundary = choice("--boundary", ("reflect", "none"), "At the ends of a covariate's range.")
level = option("--level", "SHARE", "Of intervals.", type=float, default=0.95)
cluster_distance = option(
    "--cluster-distance", "LENGTH", "The largest distance that counts as clustering."
)
n_resamples = option("--n-resamples", "N", "Resamples behind the p-value.", type=int, default=499)


def resampling(default_null: str | None) -> Decorator:
    """The options of a Monte Carlo test. Without a `default_null`, the function's own applies."""
    unchosen = "" if default_null else " By default poisson, with the verdict of robust."
    return _group(
        option(
            "--null",
            "MODEL",
            "How events depend on one another: robust, for any clusters; poisson, thomas, "
            "matern_cluster, lgcp or hard_core, fitted; or given, as "
            f"'thomas:intensity=0.002,cluster_size=5,scale=2'.{unchosen}",
            default=default_null,
        ),
        cluster_distance,
        n_resamples,
    )


def output(text: str, metavar: str = "FOLDER", default: str | None = None) -> Decorator:
    return _group(
        option("--out", metavar, text, type=click.Path(path_type=Path), default=default),
        click.option("--overwrite", is_flag=True, help="Replace existing files."),
        click.option("--json", is_flag=True, help="Print the result as JSON."),
        choice("--messages", ("text", "json"), "Progress, warnings and errors, on standard error."),
    )
