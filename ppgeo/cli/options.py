"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ppgeo.cli.help import Option, Topic
from ppgeo.errors import InputError
from ppgeo.qgis_plugin.covariate_kinds import KINDS

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def _group(*decorators: Decorator) -> Decorator:
    def apply(function: Command) -> Command:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _under(topic: Topic, *decorators: Decorator) -> Decorator:
    """These options, in that group of the help."""

    def apply(function: Command) -> Command:
        function = _group(*decorators)(function)
        for each in vars(function)["__click_params__"][-len(decorators) :]:
            each.topic = topic
        return function

    return apply


def option(name: str, metavar: str, text: str, **settings: Any) -> Decorator:
    return click.option(name, cls=Option, metavar=metavar, help=text, show_default=True, **settings)


def flag(name: str, text: str, default: bool | None = False) -> Decorator:
    return click.option(name, cls=Option, is_flag=True, default=default, help=text)


def choice(name: str, choices: tuple[str, ...], text: str) -> Decorator:
    """The first choice is the default."""
    kind = click.Choice(choices)
    return click.option(
        name, cls=Option, type=kind, default=choices[0], show_default=True, help=text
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


def _reading(topic: Topic, subject: str) -> Decorator:
    """How to read the file that a command takes as its argument. It holds the `subject`."""
    places = _under(
        topic,
        option("--where", "SQL", f"Keep only these {subject}, as in \"cause = 'lightning'\"."),
        option(
            "--crs",
            "CRS",
            "What the coordinates are in, such as EPSG:28350. By default the file says, and "
            "longitude and latitude are WGS 84.",
        ),
        option(
            "--crs-column",
            "COLUMN",
            "The column with each row's UTM zone, EPSG code or datum. By default it is found by "
            "its name; 'none' ignores such columns.",
        ),
        option(
            "--x",
            "COLUMN",
            "A table's column of x or longitude, by name or by position from 1. By default the "
            "usual names are found.",
        ),
        option("--y", "COLUMN", "A table's column of y or latitude. It goes with --x."),
        option("--layer", "NAME", "The layer to read, where the file has several."),
        option("--sheet", "NAME", "The sheet to read, where a workbook has several."),
        option(
            "--encoding",
            "NAME",
            "The code page of a table or a shapefile, such as cp1250. By default it is Unicode, "
            "or else Windows-1252.",
        ),
        option("--decimal", "MARK", "A table's decimal mark, '.' or ','. By default it is found."),
    )
    dates = _under(
        Topic.DATES if topic is Topic.READING else topic,
        option(
            "--time",
            "COLUMNS",
            "The column of dates, or several with commas between, as in year,month,day. In "
            "--where they are then called time.",
        ),
        option(
            "--date-format",
            "FORMAT",
            "The dates' spelling, such as %d/%m/%Y, or for numbers one of year, excel, julian, "
            "unix and unix_ms. By default it is found.",
        ),
    )
    return _group(places, dates)


def surveyed_area(has_events: bool = True) -> Decorator:
    drawn = " 'hull' or 'bbox' draws one around the events." * has_events
    return _under(
        Topic.GROUND,
        option(
            "--window",
            "FILE",
            "The surveyed area: polygons, a raster's cells with a value, or bounds as "
            f"WEST,SOUTH,EAST,NORTH.{drawn}",
        ),
        option("--window-where", "SQL", "Keep only these of the window's polygons."),
        option("--window-crs", "CRS", "What the window is in. By default its file says."),
    )


def _nodata(text: str) -> Decorator:
    """Repeated, it adds codes, so that a warning's advice can be appended to a command."""
    return option(
        "--nodata",
        "VALUE",
        text,
        multiple=True,
        callback=lambda _, __, texts: ",".join(texts) or None,
    )


projection = _under(
    Topic.GROUND,
    option(
        "--projection",
        "CRS",
        "The CRS to measure in. By default it is the window's if that keeps areas within 1%, and "
        "otherwise an equal-area one.",
    ),
)
unit = _under(
    Topic.GROUND,
    option(
        "--unit",
        "UNIT",
        "The unit of lengths that name none. Areas and intensities go by its square.",
        default="km",
    ),
)
records = _group(click.argument("points"), _reading(Topic.READING, "events"))
events = _group(records, surveyed_area(), unit, projection)
# None has a default here, since a command without dates would then spell it out.
_OF_TIME = {
    "during": option(
        "--during",
        "START,END",
        "The time that was surveyed. The end is left out, so 2001,2016 is 2001 to 2015. By "
        "default it is what the dates of --time cover. Repeatable.",
        multiple=True,
    ),
    "others_during": option(
        "--others-during",
        "START,END",
        "The same for the other events, to compare two periods as rates. Repeatable.",
        multiple=True,
    ),
    "per": option(
        "--per", "SPAN", "With --time, rates are per year, or per this span: month, '10 years'."
    ),
    "replicates": option(
        "--replicates",
        "SPAN",
        "With --time, each year counts as one repeat, or each such span: month, '2 years'.",
    ),
}


def dated_events(*names: str) -> Decorator:
    """`events` for an analysis that uses their dates, with --during and these further options."""
    return _group(events, _under(Topic.DATES, *(_OF_TIME[name] for name in ("during", *names))))


any_file = _group(
    click.argument("file"),
    _reading(Topic.TABLES, "rows"),
    _under(
        Topic.RASTERS,
        option("--band", "N", "The band, by number, name or date. By default all are listed."),
        option("--variable", "NAME", "The variable of a NetCDF file. By default all are listed."),
        _nodata("Further codes that mean 'unknown', as X or X,Y."),
    ),
)
covariates = _group(
    _under(
        Topic.COVARIATES,
        *(
            option(
                kind.flag,
                "FILE" if kind.function else "TEXT",
                f"{kind.help} Repeatable.",
                multiple=True,
            )
            for kind in KINDS
        ),
    ),
    _under(
        Topic.COVARIATE_READING,
        option(
            "--column",
            "NAME",
            "The column of --stations and --polygons. For one file, write 'FILE|column=NAME'.",
        ),
        option(
            "--band",
            "N",
            "The band of each --raster, by number, name or date. For one file, write "
            "'FILE|band=N'.",
        ),
        option(
            "--variable",
            "NAME",
            "The variable of each NetCDF --raster. For one file, write 'FILE|variable=NAME'.",
        ),
        _nodata(
            "Codes that mean 'unknown' in the rasters of covariates and of a baseline, as X or "
            "X,Y. For one file, or for any other raster, write 'FILE|nodata=X'.",
        ),
        option(
            "--smooth",
            "LENGTH",
            "Smooth the values over this distance first; by default they are not smoothed. For "
            "one file, write 'FILE|smooth=LENGTH'.",
        ),
        flag(
            "--categorical/--continuous",
            "Whether the values are classes. By default the file says. For one file, write "
            "'FILE|categorical=yes'.",
            default=None,
        ),
    ),
)
baseline = _under(
    Topic.COVARIATES,
    option(
        "--baseline",
        "RASTER",
        "A known exposure that the intensity is proportional to, such as survey effort. Pick its "
        "band or variable after its name, as in 'FILE|band=N'.",
    ),
)
weights = option(
    "--weights", "COLUMN", "Weigh each event by this column. By default each counts 1."
)


def zones(gets: str = "a forecast's count") -> Decorator:
    return _group(
        option("--zones", "FILE", f"Polygons, each of which gets {gets} with an interval."),
        option("--zone-names", "COLUMN", "The column with the zones' names, in place of numbers."),
    )


targets = _under(
    Topic.TARGETS,
    option("--area-share", "SHARE", "The targets' share of the window, if not 0.02.", type=float),
    option(
        "--min-area",
        "AREA",
        "The least area of a target, such as '500 ha'. By default it is about a fiftieth of them "
        "all, or less on a rough map.",
    ),
    option("--exclude", "FILE", "Polygons that get no targets, such as ground that is held."),
)
folds = _group(
    option("--n-folds", "N", "The number of folds in the cross-validation.", type=int, default=5),
    option(
        "--block-size",
        "LENGTH",
        "The side of the blocks that are held out. It should be wider than clusters. By default "
        "it is an eighth of the square root of the area, or more if the residuals ask for that.",
    ),
)
cell_size = _under(
    Topic.GROUND,
    option(
        "--cell-size",
        "LENGTH",
        "The side of the grid's cells, such as '500 m'. By default hundreds span the window.",
    ),
)
grid = _group(
    cell_size, _under(Topic.GROUND, option("--like", "RASTER", "Write maps on this raster's grid."))
)


def seeded(text: str, default: int | None = None) -> Decorator:
    kind = click.IntRange(0)
    return _under(Topic.RUNNING, option("--seed", "N", text, type=kind, default=default))


seed = seeded("The same seed repeats a run. By default one is drawn, and the notes name it.")
parallel = _group(
    seed,
    _under(
        Topic.RUNNING,
        option("--n-jobs", "N", "The number of cores to use. By default all are.", type=int),
        option("--scheduler", "ADDRESS", "Work on the Dask cluster at this address."),
    ),
)
level = option("--level", "SHARE", "The confidence level of intervals.", type=float, default=0.95)
n_resamples = option(
    "--n-resamples", "N", "The number of resamples behind the p-value.", type=int, default=499
)
GIVEN_MODEL = "A model may also be given, as 'thomas:intensity=0.002,cluster_size=5,scale=2'."


def alpha(subject: str) -> Decorator:
    text = f"The significance level of the verdict and of the {subject}."
    return option("--alpha", "SHARE", text, type=float, default=0.05)


def cluster_distance(by_default: str) -> Decorator:
    text = f"The largest distance that counts as clustering, not trend. {by_default}"
    return option("--cluster-distance", "LENGTH", text)


def resampling(default_null: str | None, reach: str) -> Decorator:
    """The options of a Monte Carlo test. Without a `default_null`, the function's own applies."""
    unchosen = " By default it is poisson, with the verdict of robust; with --time, robust."
    unchosen *= not default_null
    return _group(
        option(
            "--null",
            "MODEL",
            "How events depend on one another. 'robust' allows for any clusters; poisson, thomas, "
            f"matern_cluster, lgcp and hard_core are fitted. {GIVEN_MODEL}{unchosen}",
            default=default_null,
        ),
        cluster_distance(reach),
        n_resamples,
    )


printing = _under(
    Topic.OUTPUT,
    flag("--json", "Print the result as JSON."),
    choice("--messages", ("text", "json"), "The form of progress, warnings and errors on stderr."),
)


def also_written(name: str, text: str) -> Decorator:
    """A further file, which is written only if it is named."""
    kind = click.Path(path_type=Path, dir_okay=False)
    return _under(Topic.OUTPUT, option(name, "FILE", text, type=kind))


figure_format = _under(
    Topic.OUTPUT,
    option(
        "--figure-format",
        "pdf|svg",
        "Write the figure in this format as well, for a journal. It goes in the folder of --out.",
        type=click.Choice(("pdf", "svg")),
    ),
)


def output(text: str, metavar: str, default: str | None = None) -> Decorator:
    return _group(
        _under(
            Topic.OUTPUT,
            option("--out", metavar, text, type=click.Path(path_type=Path), default=default),
            flag("--overwrite", "Replace files that exist. An input is never replaced."),
        ),
        printing,
    )


def folder(contents: str, default: str | None = None, has_figure: bool = True) -> Decorator:
    """The options of a command that writes these `contents` to a folder."""
    text = f"Write {contents} to this folder." + " By default nothing is written." * (not default)
    out = output(text, "FOLDER", default)
    return _group(out, figure_format) if has_figure else out
