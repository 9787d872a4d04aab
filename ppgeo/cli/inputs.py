"""From a command's options to layers and covariates."""

import os
from typing import TYPE_CHECKING, Any

import ppgeo
from ppgeo._core.run import note, warn
from ppgeo.cli.options import number_or_text
from ppgeo.cli.run import Run
from ppgeo.errors import InputError

if TYPE_CHECKING:
    import geopandas as gpd

    from ppgeo._core.hints import WindowLike
    from ppgeo.covariates.base import Covariate

# What may follow each kind of file after "|", beside what its reader takes.
_SETTINGS = {
    "distance_to": ("name",),
    "raster": (
        "name",
        "value_unit",
        "band",
        "variable",
        "nodata",
        "smooth",
        "categorical",
        "period",
    ),
    "stack": ("nodata", "smooth", "categorical", "classes", "period"),
    "stations": ("name", "value_unit", "column", "smooth"),
    "polygons": ("name", "column", "smooth", "categorical"),
}
_READING = "crs", "crs_column", "x", "y", "layer", "sheet", "encoding", "decimal"
_ANSWERS = {"yes": True, "true": True, "no": False, "false": False}


def read_events(run: Run) -> tuple["gpd.GeoDataFrame", "WindowLike"]:
    """The points and their window."""
    if run["window"] is None:
        raise InputError(
            "No window: give the polygons that were surveyed with --window FILE. Without any, "
            "--window hull or --window bbox draws one around the points; that leaves out the "
            "empty ground beyond them, and so overstates the intensity."
        )
    return ppgeo.read_points(run["points"], **run.pick(*_READING, "where")), read_window(run)


def read_others(run: Run, n_first: int) -> "gpd.GeoDataFrame":
    """The second pattern: another file, or other rows of the first with the same settings."""
    where, settings = run["others_where"], run.pick(*_READING)
    if run["others"] is not None:
        if run["where"] is not None and where is None:
            note("--where applies to the first file alone; --others-where is for the second.")
        return ppgeo.read_points(run["others"], where=where)
    if where is not None:
        return ppgeo.read_points(run["points"], where=where, **settings)
    if run["where"] is None:
        raise InputError(
            "No second pattern: give a second file, or pick rows of the first with --where and "
            "--others-where."
        )
    others = ppgeo.read_points(run["points"], where=f"NOT ({run['where']})", **settings)
    if unknown := len(ppgeo.read_points(run["points"], **settings)) - n_first - len(others):
        warn(f"{unknown:,} rows lack a value that --where needs, and are in neither pattern.")
    return others


def read_window(run: Run) -> "WindowLike":
    """What --window gives: a file's polygons, four bounds, or the word 'hull' or 'bbox'."""
    from ppgeo.crs.properties import parse_crs
    from ppgeo.space.inputs import FROM_POINTS, bounds_layer

    text, crs = run["window"], parse_crs(run["window_crs"], "--window-crs")
    terms = [number_or_text(term) for term in text.split(",")]
    is_bounds = all(isinstance(term, float) for term in terms) and not os.path.exists(text)
    if not is_bounds and text not in FROM_POINTS:
        return ppgeo.read_window(text, crs=crs, where=run["window_where"])
    if run["window_where"] is not None or (crs is not None and not is_bounds):
        raise InputError(f"--window-where and --window-crs do not apply to --window {text}.")
    if not is_bounds:
        return text
    return terms if crs is None else bounds_layer(terms, crs)


def read_covariates(run: Run, may_be_empty: bool = False) -> list["Covariate"]:
    """The covariates by kind. A setting after a file's name wins over the option for all files."""
    makers: dict[str, Any] = {
        "distance_to": ppgeo.distance_to,
        "raster": ppgeo.raster_covariate,
        "stack": _read_stack,
        "stations": ppgeo.station_covariate,
        "polygons": ppgeo.polygon_covariate,
    }
    shared = run.pick("column", "band", "variable", "nodata", "smooth", "categorical")
    given = [(kind, source) for kind in makers for source in run[kind]]
    if not (given or may_be_empty):
        raise InputError(
            "No covariate: give --distance-to, --raster, --stations or --polygons, or a --stack."
        )
    for name in shared:
        if not any(name in _SETTINGS[kind] for kind, _ in given) and name not in _of_baseline(run):
            flag = "continuous" if shared[name] is False else name
            message = f"--{flag} applies to none of the covariates that are given."
            if run.options.get("baseline") is not None and name in _SETTINGS["raster"]:
                message += f" For --baseline, write 'FILE|{name}=...'."
            raise InputError(message)
    covariates: list[Covariate] = []
    for kind, source in given:
        path, own = split_settings(source, _SETTINGS[kind])
        settings = _merged(path, {k: shared[k] for k in shared if k in _SETTINGS[kind]}, own)
        if kind == "stations" and "column" not in settings:
            raise InputError("--stations needs the measurement's column: --column NAME.")
        made = makers[kind](path, **settings)
        covariates += made if kind == "stack" else [made]
    return covariates


def read_baseline(run: Run) -> "Covariate | None":
    if run["baseline"] is None:
        return None
    path, own = split_settings(run["baseline"], _SETTINGS["raster"])
    return ppgeo.raster_covariate(path, **_merged(path, _of_baseline(run), own))


def _of_baseline(run: Run) -> dict[str, Any]:
    """The options for all files that reach --baseline too, which is never classes."""
    if run.options.get("baseline") is None:
        return {}
    return run.pick("nodata") | ({"categorical": False} if run["categorical"] is False else {})


def _merged(path: str, shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A file's own settings win. Codes might be expected to add up, so that is said."""
    if "nodata" in shared and "nodata" in own:
        note(f"--nodata does not reach {path}, which has its own. Add to those after its name.")
    return shared | own


def _read_stack(
    path: str, classes: str = "", period: object = "", **settings: Any
) -> list["Covariate"]:
    """`classes` is 'NAME,NAME', and `period` is 'NAME:TURN,NAME:TURN'."""
    if classes:
        settings["categorical"] = [name.strip() for name in classes.split(",")]
    terms = [term.rpartition(":") for term in str(period).split(",") if term]
    if not all(name for name, _, _ in terms):
        raise InputError(f"period is {period}, but must name its band, as in 'period=aspect:360'.")
    turns: dict[str, Any] = {name.strip(): number_or_text(turn) for name, _, turn in terms}
    return list(ppgeo.raster_covariates(path, period=turns, **settings).values())


def split_settings(source: str, names: tuple[str, ...]) -> tuple[str, dict[str, Any]]:
    """The source without those of its options that are among `names`, and those."""
    from ppgeo.io.paths import as_given, split_source

    path, options = split_source(source)
    settings = {name: _typed(name, options.pop(name)) for name in names if name in options}
    return "|".join(
        [as_given(source, path), *(f"{name}={text}" for name, text in options.items())]
    ), settings


def _typed(name: str, text: str) -> str | float | bool:
    if name == "period":
        return number_or_text(text)
    if name != "categorical":
        return text
    if text.lower() not in _ANSWERS:
        raise InputError(f"{name} is {text!r}, but must be yes or no.")
    return _ANSWERS[text.lower()]
