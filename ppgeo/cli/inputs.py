"""From a command's options to layers, covariates and models of events."""

import dataclasses
import os
import re
import shlex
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
_DATES = "time", "date_format"
_READING = ("crs", "crs_column", "x", "y", "layer", "sheet", "encoding", "decimal", *_DATES)
_ON_TIME = r"(?i)\b(time|dated_to)\b"
_UNDATED_ROWS = (
    r"[\d,]+ rows of (?P<file>.+) have no date\."
    r"( Of these, (?P<count>[\d,]+) hold something else, such as (?P<cell>.+))?"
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
    if "during" in run.options or not is_dated(run):
        return read_records(run), read_window(run)
    filters = f"{run['where']} {_after_name(run['points']).get('subset')}"
    if not re.search(_ON_TIME, filters):
        note("This analysis makes no use of dates. --time serves only --where, as its column time.")
    return ppgeo.read_points(run["points"], **run.pick(*_READING, "where")), read_window(run)


def read_records(run: Run) -> "gpd.GeoDataFrame":
    """The points alone, for an analysis that uses any dates."""
    return _read(run, run["points"], **run.pick(*_READING, "where"))


def _read(run: Run, source: str, **settings: Any) -> "gpd.GeoDataFrame":
    """The analysis counts the events without a date, so reading tells only of unreadable ones."""
    points = ppgeo.read_points(source, **settings)
    if is_dated(run):
        for match in run.withdraw(_UNDATED_ROWS):
            if match["cell"]:
                text = "{count} rows of {file} hold something other than a date, such as {cell}"
                warn(text.format_map(match), is_routine=True)
    return points


def _after_name(source: str) -> dict[str, str]:
    from ppgeo.io.paths import split_source

    return split_source(source)[1]


def is_dated(run: Run) -> bool:
    return run["time"] is not None or "time" in _after_name(run["points"])


def require_dates(run: Run, points: "gpd.GeoDataFrame") -> None:
    """The refusal names a column that could serve, if there is one."""
    from ppgeo.io.dates.columns import candidates

    if not is_dated(run):
        names = next(candidates(points.loc[:, ~points.columns.duplicated()]), ["COLUMN"])
        raise InputError(
            f"This analysis needs the events' dates. Give --time {shlex.quote(','.join(names))}."
        )


def time_settings(run: Run, but: str = "") -> dict[str, Any]:
    """The command's options on time, `but` for one, as an analysis takes them.

    Those that are given without dates are passed on too, for the analysis to refuse.
    """
    settings: dict[str, Any] = {"time": "time"} if is_dated(run) else {}
    for name in run.options.keys() & {"per", "replicates"}:
        if run[name] is None and "time" in settings:
            # So the report's command spells it out.
            run.options[name] = "year"
        settings |= run.pick(name)
    for name in ("during", "others_during"):
        if texts := run.options.get(name):
            settings[name] = [_start_and_end(name, text) for text in texts]
    return {name: settings[name] for name in sorted(settings) if name != but}


def _start_and_end(name: str, text: str) -> tuple[str | None, ...]:
    """One that is left empty is that of the record."""
    ends = tuple(each.strip() or None for each in text.split(","))
    if len(ends) != 2:
        raise InputError(
            f"--{name.replace('_', '-')} is {text!r}, but must be START,END, such as 2001,2016 for "
            "2001 to 2015. Repeat the option for several spans."
        )
    return ends


def read_others(run: Run, first: "gpd.GeoDataFrame") -> "gpd.GeoDataFrame":
    """The second pattern: another file, other rows of the `first`'s, or itself in other years."""
    where, settings = run["others_where"], run.pick(*_READING)
    if run["others"] is not None:
        if run["where"] is not None and where is None:
            note("--where applies to the first file alone; --others-where is for the second.")
        return _second_file(run)
    if where is not None:
        return _read(run, run["points"], where=where, **settings)
    if run["others_during"]:
        if run["where"] is not None:
            raise InputError(
                "With --others-during, it is unclear whether the others are the rows that --where "
                "keeps or the rest. Give --others-where too, with the same condition or another."
            )
        if not run["during"]:
            raise InputError("--others-during is the second period. Give the first with --during.")
        return first
    if run["where"] is None:
        raise InputError(
            "No second pattern: give a second file, or pick rows of the first with --where and "
            "--others-where."
            + " For two periods, give --during and --others-during."
            * is_dated(run)
        )
    others = _read(run, run["points"], where=f"NOT ({run['where']})", **settings)
    # The whole file also gives the true count of any doubtful places.
    if unknown := len(_read(run, run["points"], **settings)) - len(first) - len(others):
        warn(f"{unknown:,} rows lack a value that --where needs, and are in neither pattern.")
    return others


def _second_file(run: Run) -> "gpd.GeoDataFrame":
    """Unless it names its own dates, they are in the same columns and spelling as the first's."""
    source, where = run["others"], run["others_where"]
    own = _after_name(source)
    if "time" in own and not is_dated(run):
        note("Only the second file's dates are named, so the comparison makes no use of them.")
    if "time" in own or not is_dated(run):
        return _read(run, source, where=where)
    first = _after_name(run["points"]) | run.pick("time", "date_format")
    spelling = own.get("date_format") or first.get("date_format")
    try:
        return _read(run, source, where=where, time=first["time"], date_format=spelling)
    except InputError as error:
        if not re.search("time=|date_format=", str(error)):
            raise
        raise InputError(
            f"{error} The second file's dates were sought as in the first. If they differ, say so "
            "after its name, as in 'FILE|time=COLUMN'."
        ) from error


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


def read_zones(run: Run) -> "gpd.GeoDataFrame | None":
    """With their names, or else their numbers, as the index."""
    from ppgeo.io.read import as_layer
    from ppgeo.space.pattern import column_of

    if run["zones"] is None:
        if run["zone_names"] is not None:
            raise InputError("--zone-names applies only with --zones.")
        return None
    zones = as_layer(run["zones"], "--zones")
    if run["zone_names"] is None:
        return zones.set_axis([f"zone {i + 1}" for i in range(len(zones))])
    return zones.set_axis(column_of(zones, run["zone_names"], "--zone-names").map(str))


def read_covariates(run: Run, may_be_empty: bool = False) -> list["Covariate"]:
    """The covariates, in the order of their kinds. An option that reaches none is refused."""
    shared = run.pick(*_FOR_ALL_FILES)
    given = [(kind, source) for kind in KINDS if kind.function for source in run[kind.name]]
    if not (given or may_be_empty):
        *flags, last = (kind.flag for kind in KINDS if kind.function and not kind.is_stack)
        stacks = "".join(f", or a {kind.flag}" for kind in KINDS if kind.is_stack)
        raise InputError(f"No covariate: give {', '.join(flags)} or {last}{stacks}.")
    for name in shared:
        if not any(kind.takes(name) for kind, _ in given) and name not in _of_baseline(run):
            flag = "continuous" if shared[name] is False else name
            message = f"--{flag} applies to none of the covariates that are given."
            if run.options.get("baseline") is not None and RASTER.takes(name):
                message += f" For --baseline, write 'FILE|{name}=...'."
            raise InputError(message)
    unit = run.options.get("unit", "km")
    made = [each for kind, source in given for each in _covariates_in(source, kind, shared, unit)]
    return _with_expressions(made, run["expression"]) if run["expression"] else made


def _with_expressions(made: list["Covariate"], texts: Iterable[str]) -> list["Covariate"]:
    """Each expression takes the place of the layers that it names. Later ones may name it too."""
    from ppgeo.covariates.expressions import parse_expression
    from ppgeo.covariates.named import named_covariates

    layers = named_covariates(made) if made else {}
    spent, kept = set(), set()
    for text in texts:
        formula, *rest = re.split(r"\|(name|value_unit)=(?!=)", text)
        settings = dict(zip(rest[::2], rest[1::2], strict=True))
        layer, used = parse_expression(formula, layers)
        is_just_a_name = any(layers[name] is layer for name in used)
        layer = layer.rename(**{"name": layer.name} | settings) if settings else layer
        if layer.name in layers.keys() - used:
            raise InputError(f"Two layers are named {layer.name}. Rename one, with '|name=NAME'.")
        spent |= used - {layer.name}
        kept |= {layer.name} if is_just_a_name else set()
        layers[layer.name] = layer
    if dropped := sorted(spent - kept):
        note(f"Used only through an expression: {', '.join(dropped)}.")
    return [layer for name, layer in layers.items() if name not in dropped]


def read_baseline(run: Run) -> "Covariate | None":
    if run["baseline"] is None:
        return None
    return _covariates_in(run["baseline"], RASTER, _of_baseline(run))[0]


def read_map(source: str | None) -> "Covariate | None":
    """A raster under any name and settings that follow its path."""
    return None if source is None else _covariates_in(source, RASTER, {"categorical": False})[0]


def _of_baseline(run: Run) -> dict[str, Any]:
    """The options for all files that reach --baseline too, which is never classes."""
    if run.options.get("baseline") is None:
        return {}
    return run.pick("nodata") | ({"categorical": False} if run["categorical"] is False else {})


def _covariates_in(
    source: str, kind: Kind, shared: dict[str, Any], unit: str = "km"
) -> list["Covariate"]:
    """Those of one file. A setting after its name wins over the `shared` option."""
    # The reader keeps the options on dates where they serve a filter that leaves a fixed layer.
    after = _after_name(source)
    is_fixed = "time" not in after or re.search(_ON_TIME, after.get("subset", ""))
    if is_fixed and "time" in after:
        note("A covariate whose filter names the column time was taken as fixed.")
    taken = [each for each in kind.settings if not (is_fixed and each.name in _DATES)]
    path, own = split_settings(source, taken)
    shared = {name: value for name, value in shared.items() if kind.takes(name)}
    # Codes might be expected to add up.
    if "nodata" in shared and "nodata" in own:
        note(f"--nodata does not reach {path}, which has its own. Add to those after its name.")
    settings = shared | own
    for each in kind.settings:
        if each.if_missing and (each.keyword or each.name) not in settings:
            raise InputError(each.if_missing)
    made = getattr(ppgeo, kind.function)(_features(path, settings, unit), **settings)
    return list(made.values()) if kind.is_stack else [made]


def _features(path: str, settings: dict[str, Any], unit: str) -> "str | gpd.GeoDataFrame":
    """The file, or its intersections or contacts. What asks for those leaves the `settings`."""
    crosses = settings.pop("intersections", False)
    own = {name: settings.pop(name) for name in ("contacts", "between") if name in settings}
    if crosses and own:
        raise InputError(f"Both the intersections and the contacts of {path} are asked for.")
    tolerance = settings.pop("tolerance", None)
    if own:
        column, between = own.get("contacts") or None, own.get("between")
        return ppgeo.contacts(path, column, between=between, tolerance=tolerance, unit=unit)
    if tolerance is not None and not crosses:
        raise InputError("tolerance= applies only with intersections=yes or contacts=.")
    return ppgeo.intersections(path, tolerance=tolerance, unit=unit) if crosses else path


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
