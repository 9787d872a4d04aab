"""From a command's options to layers, covariates and models of events."""

import dataclasses
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import ppgeo
from ppgeo._core.run import note, warn
from ppgeo.cli.options import number_or_text
from ppgeo.cli.run import Run
from ppgeo.errors import InputError
from ppgeo.qgis_plugin.covariate_kinds import KINDS, RASTER, Kind, Setting

if TYPE_CHECKING:
    import geopandas as gpd

    from ppgeo._core.hints import WindowLike
    from ppgeo.covariates.base import Covariate
    from ppgeo.processes import Process

# The settings of covariates that are also options, for all the files that take them.
_FOR_ALL_FILES = "column", "band", "variable", "nodata", "smooth", "categorical"
_READING = (
    *("crs", "crs_column", "x", "y", "layer", "sheet", "encoding", "decimal"),
    *("time", "date_format"),
)
_ANSWERS = {"yes": True, "true": True, "no": False, "false": False}


def read_events(run: Run) -> tuple["gpd.GeoDataFrame", "WindowLike"]:
    """The points and their window."""
    if run["window"] is None:
        raise InputError(
            "No window: give the polygons that were surveyed with --window FILE. Without any, "
            "--window hull or --window bbox draws one around the points; that leaves out the "
            "empty ground beyond them, and so overstates the intensity."
        )
    return read_records(run), read_window(run)


def read_records(run: Run) -> "gpd.GeoDataFrame":
    """The points alone."""
    return ppgeo.read_points(run["points"], **run.pick(*_READING, "where"))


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
    # The whole file also gives the true count of any doubtful places.
    if unknown := len(ppgeo.read_points(run["points"], **settings)) - n_first - len(others):
        warn(f"{unknown:,} rows lack a value that --where needs, and are in neither pattern.")
    return others


def require_given_window(run: Run) -> None:
    """For a command without events, around which a window could be drawn."""
    if run["window"] in (None, "hull", "bbox"):
        raise InputError("No window: give polygons or WEST,SOUTH,EAST,NORTH with --window.")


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
    """The covariates, in the order of their kinds. An option that reaches none is refused."""
    shared = run.pick(*_FOR_ALL_FILES)
    given = [(kind, source) for kind in KINDS for source in run[kind.name]]
    if not (given or may_be_empty):
        *flags, last = (kind.flag for kind in KINDS if not kind.is_stack)
        stacks = "".join(f", or a {kind.flag}" for kind in KINDS if kind.is_stack)
        raise InputError(f"No covariate: give {', '.join(flags)} or {last}{stacks}.")
    for name in shared:
        if not any(kind.takes(name) for kind, _ in given) and name not in _of_baseline(run):
            flag = "continuous" if shared[name] is False else name
            message = f"--{flag} applies to none of the covariates that are given."
            if run.options.get("baseline") is not None and RASTER.takes(name):
                message += f" For --baseline, write 'FILE|{name}=...'."
            raise InputError(message)
    return [each for kind, source in given for each in _covariates_in(source, kind, shared)]


def read_baseline(run: Run) -> "Covariate | None":
    if run["baseline"] is None:
        return None
    return _covariates_in(run["baseline"], RASTER, _of_baseline(run))[0]


def _of_baseline(run: Run) -> dict[str, Any]:
    """The options for all files that reach --baseline too, which is never classes."""
    if run.options.get("baseline") is None:
        return {}
    return run.pick("nodata") | ({"categorical": False} if run["categorical"] is False else {})


def _covariates_in(source: str, kind: Kind, shared: dict[str, Any]) -> list["Covariate"]:
    """Those of one file. A setting after its name wins over the `shared` option."""
    path, own = split_settings(source, kind.settings)
    shared = {name: value for name, value in shared.items() if kind.takes(name)}
    # Codes might be expected to add up.
    if "nodata" in shared and "nodata" in own:
        note(f"--nodata does not reach {path}, which has its own. Add to those after its name.")
    settings = shared | own
    for each in kind.settings:
        if each.if_missing and (each.keyword or each.name) not in settings:
            raise InputError(each.if_missing)
    made = getattr(ppgeo, kind.function)(path, **settings)
    return list(made.values()) if kind.is_stack else [made]


def split_settings(source: str, settings: Iterable[Setting]) -> tuple[str, dict[str, Any]]:
    """The source without those of its options that are among `settings`, and those by keyword."""
    from ppgeo.io.paths import as_given, split_source

    path, options = split_source(source)
    values = {}
    for each in settings:
        if each.name in options and (value := _parsed(each, options.pop(each.name))) is not None:
            values[each.keyword or each.name] = value
    rest = (f"{name}={text}" for name, text in options.items())
    return "|".join([as_given(source, path), *rest]), values


def _parsed(setting: Setting, text: str) -> object:
    """The value that `text` stands for in the setting's form. An empty list of names is None."""
    match setting.form:
        case "number":
            return number_or_text(text)
        case "numbers":
            return [number_or_text(term) for term in text.split(",")]
        case "names":
            return [name.strip() for name in text.split(",")] if text else None
        case "yes or no":
            if text.lower() not in _ANSWERS:
                raise InputError(f"{setting.name} is {text!r}, but must be yes or no.")
            return _ANSWERS[text.lower()]
        case "by band":
            terms = [term.rpartition(":") for term in text.split(",") if term]
            if not all(band for band, _, _ in terms):
                raise InputError(
                    f"{setting.name} is {number_or_text(text)}, but must name its band, as in "
                    f"'{setting.name}=aspect:360'."
                )
            return {band.strip(): number_or_text(number) for band, _, number in terms}
    return text


# The classes of `ppgeo.processes`, by their names on the command line.
MODELS = {
    "poisson": "Poisson",
    "thomas": "Thomas",
    "matern_cluster": "MaternCluster",
    "lgcp": "LogGaussianCox",
    "matern_hard_core": "MaternHardCore",
    "gibbs_hard_core": "GibbsHardCore",
    "determinantal": "Determinantal",
}


def make_model(name: str, texts: dict[str, str], unit: str) -> "Process":
    """A model from its parameters as typed. An intensity that is no number names a raster."""
    if name not in MODELS:
        raise InputError(f"The model is {name!r}, but must be one of {', '.join(MODELS)}.")
    model = getattr(ppgeo.processes, MODELS[name])
    fields = [field for field in dataclasses.fields(model) if field.name != "unit"]
    names = [field.name for field in fields]
    missing = [f.name for f in fields if f.default is dataclasses.MISSING and f.name not in texts]
    unused = [given for given in texts if given not in names]
    if missing or unused:
        problem = f"{missing[0]} is missing" if missing else f"{unused[0]} is not one of them"
        raise InputError(f"The model {name} takes {', '.join(names)}; {problem}.")
    values: dict[str, Any] = {key: number_or_text(text) for key, text in texts.items()}
    if isinstance(values.get("intensity"), str):
        values["intensity"] = ppgeo.Surface.from_file(values["intensity"], unit=unit)
    return model(**values, unit=unit)


def null_model(text: str, unit: str) -> "str | Process":
    """The name of a model to fit, or a model from 'name:parameter=value,parameter=value'."""
    name, colon, terms = text.partition(":")
    if not colon:
        return name
    pairs = (term.partition("=") for term in terms.split(","))
    return make_model(name, {key.strip(): value for key, _, value in pairs}, unit)
