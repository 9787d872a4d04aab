"""Which layers predict the events, and where else? The commands rank, model and predict."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.forecasting import predict_from, span_of
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import (
    read_baseline,
    read_covariates,
    read_events,
    read_window,
    require_given_window,
    time_settings,
)
from ppgeo.cli.run import MISFIT_FILES, REPORT, REPORT_FILES, RESULT, Run, misfit_layers, with_run
from ppgeo.cli.targeting import OCCURRENCE, Answers, prepare, refuse_model_folder
from ppgeo.errors import InputError

if TYPE_CHECKING:
    from ppgeo.covariates.base import Field
    from ppgeo.io.write.replacing import Files
    from ppgeo.many_layers.result import IntensityModel

_RANKING = "ranking.csv"


@click.command(
    "rank",
    cls=Page,
    main=("--window", "--distance-to", "--raster", "--stack", "--where", "--seed", "--out"),
    examples=[
        "ppgeo rank gold.csv --window lease.shp --distance-to faults.shp --raster gravity.tif"
    ],
)
@options.events
@options.covariates
@options.folds
@options.cell_size
@options.parallel
@options.folder("the report, the table and the JSON", has_figure=False)
@with_run
def rank_command(run: Run) -> None:
    """Rank covariates by how well each predicts unseen events.

    POINTS is a table or a vector file of events. Each covariate is fitted alone, and scored on
    ground that was held out.
    """
    from ppgeo.io.write.layers import csv_bytes, json_bytes
    from ppgeo.rho.ranking import ranking_dict, ranking_of

    run.claim([REPORT, RESULT, _RANKING])
    table = ppgeo.rank_covariates(
        *read_events(run),
        read_covariates(run),
        rng=run.seed(),
        **run.pick("n_folds", "block_size", "n_jobs", "cell_size", "unit", "projection"),
    )
    description, content, files = ranking_of(table)._describe(), ranking_dict(table), {}
    if (folder := run["out"]) is not None:
        files[folder / REPORT] = run.report(description)
        files[folder / RESULT] = json_bytes(content)
        files[folder / _RANKING] = csv_bytes(table.reset_index())
    run.finish(description, content, files)


_MODEL_TABLES = "coefficients.csv", "importance.csv", "effects.csv"
_MODEL_FILES = ("model.json", "fitted.tif", "stderr.tif", *_MODEL_TABLES, *REPORT_FILES)


@click.command(
    "model",
    cls=Page,
    main=("--window", "--distance-to", "--raster", "--stack", "--targets", "--test", "--out"),
    examples=[
        "ppgeo model gold.csv --window lease.shp --stack survey.tif --test --out gold",
        "ppgeo model gold.csv --window lease.shp --stack survey.tif --bias cover=0 --targets",
    ],
)
@options.dated_events("per", "replicates")
@options.option(
    "--step",
    "SPAN",
    "With --time, give each place a rate for each such span, such as month, with a season and a "
    "trend. By default it is the step of any layer that changes in time.",
)
@options.covariates
@options.option(
    "--effects",
    "FORM",
    "The form of the layers' effects: smooth, linear or classes. For one layer, write "
    "'NAME=linear'. Repeatable.",
    multiple=True,
    default=["smooth"],
)
@options.option(
    "--interaction",
    "NAME:NAME",
    "Two layers whose effects depend on one another. By default none do. Repeatable.",
    multiple=True,
)
@options.baseline
@options.weights
@options.option(
    "--bias",
    "NAME=VALUE",
    "A layer that governs finding, with the number or the class at which no event is missed, as in "
    "cover=0. The undiscovered events are then estimated. Repeatable.",
    multiple=True,
)
@options.zones("its undiscovered events")
@options.flag("--targets", "Also choose ranked targets. Any option under Targets implies it.")
@options.targets
@options.flag("--spatial", "Add a smooth function of place, which predicts but does not explain.")
@options.folds
@options.level
@options.flag("--test", "Also test whether the model is enough, and map where it fails.")
@options.cluster_distance("It is for --test; by default 0.17 times the root of the occupied area.")
@options.grid
@options.parallel
@options.flag(
    "--without-data",
    "Keep the events' locations and the layers' factors out of model.json. It can then predict, "
    "but not give targets.",
)
@options.folder("the report, the model, its maps and tables, the figure and the JSON")
@with_run
def model_command(run: Run) -> None:
    """Model the intensity from many layers, and measure its skill.

    POINTS is a table or a vector file of events. Each layer gets a curve, and the skill is measured
    on ground that was held out or, with steps in time, on later years.
    """
    from ppgeo.covariates.named import named_covariates

    if run["cluster_distance"] is not None and not run["test"]:
        raise InputError("--cluster-distance applies only with --test. Errors go by --block-size.")
    if run["test"] and run["weights"] is not None:
        raise InputError("--test is a test of counts. Leave out either it or --weights.")
    run.claim([*_MODEL_FILES, *MISFIT_FILES * run["test"]])
    has_targets = run["targets"] or bool(run.pick("area_share", "min_area", "exclude"))
    polygons = prepare(run, has_targets, bool(run["bias"]))
    points, window = read_events(run)
    listed = read_covariates(
        run, may_be_empty=any(run.pick("spatial", "baseline", "step").values())
    )
    covariates = named_covariates(listed) if listed else {}
    model = ppgeo.intensity_model(
        points,
        window,
        covariates,
        effects=_effects(run["effects"], list(covariates)),
        interactions=[_pair(text, list(covariates)) for text in run["interaction"]],
        baseline=read_baseline(run),
        bias=_bias(run["bias"], covariates),
        rng=run.seed(),
        **time_settings(run),
        **run.pick("weights", "step", "spatial", "n_folds", "block_size", "level", "n_jobs"),
        **run.pick("cell_size", "like", "unit", "projection"),
    )
    answers = Answers.of(run, model, polygons, has_targets)
    description, content = answers.added_to(model._describe(), model.to_dict())

    def layers(folder: Path) -> "Files":
        return {**_model_layers(folder, model, not run["without_data"]), **answers.files(folder)}

    if not run["test"]:
        run.finish_with_report(description, content, layers)
        return
    test = model.test(rng=run.seed(), **run.pick("cluster_distance", "n_jobs"))
    tested = test._describe()
    both = replace(
        description,
        lines=[*description.lines, "", *tested.lines[1:]],
        figures=[*description.figures, tested.figures[0]],
        notes=list(dict.fromkeys([*tested.notes, *description.notes])),
        verdict=[*description.verdict, *tested.verdict],
        sections=[*description.sections, *tested.sections],
        methods=[*description.methods, *tested.methods],
        trails=[*description.trails, *tested.trails],
    )
    run.finish_with_report(
        both,
        content | {"test": test.to_dict()},
        lambda folder: {**layers(folder), **misfit_layers(folder, test)},
    )


def _effects(texts: tuple[str, ...], names: list[str]) -> dict[str, str]:
    """A form without a name serves for every layer that has none of its own."""
    terms = [text.rpartition("=") for text in texts]
    for_all = [form for name, _, form in terms if not name] or ["smooth"]
    return dict.fromkeys(names, for_all[-1]) | {name: form for name, _, form in terms if name}


def _bias(texts: tuple[str, ...], layers: "Mapping[str, Field]") -> dict[str, str | float] | None:
    """A layer's name may hold '=', and so may a class's, which may also look like a number."""
    bias: dict[str, str | float] = {}
    for text in texts:
        name = max((each for each in layers if text.startswith(f"{each}=")), key=len, default=None)
        if name is None or name in bias:
            raise InputError(
                f"--bias is {text!r}, but must be NAME=VALUE, and name each layer only once. The "
                f"layers are: {', '.join(layers)}."
            )
        value = text[len(name) + 1 :]
        is_class = value in map(str, layers[name].labels.values())
        bias[name] = value if is_class else options.number_or_text(value)
    return bias or None


def _pair(text: str, names: list[str]) -> tuple[str, str]:
    """The two names on either side of a colon. A name may hold colons of its own."""
    for first in names:
        if text.startswith(f"{first}:") and (second := text[len(first) + 1 :]) in names:
            return first, second
    raise InputError(
        f"--interaction is {text!r}, but must be two layers' names with a colon between them. "
        f"They are: {', '.join(names)}."
    )


def _model_layers(folder: Path, model: "IntensityModel", data: bool) -> "Files":
    import pandas as pd

    from ppgeo.io.write.layers import csv_bytes

    curves = pd.concat(model.effects or {"": pd.DataFrame()}, names=["covariate"]).droplevel(1)
    tables = zip(_MODEL_TABLES, (model.coefficients, model.importance, curves), strict=True)
    return {
        folder / "model.json": model._file_content(data),
        **model.surface._files(folder / "fitted.tif"),
        **model.stderr._files(folder / "stderr.tif"),
        **{folder / name: csv_bytes(table.reset_index()) for name, table in tables},
    }


_PREDICTED_MAPS = "predicted.tif", "stderr.tif", "extrapolation.tif"
_STEPS = "steps.tif"


@click.command(
    "predict",
    cls=Page,
    main=("--window", "--distance-to", "--raster", "--stack", "--out"),
    examples=[
        "ppgeo predict gold/model.json --window next_lease.shp --stack survey.tif --out next",
        'ppgeo predict gold/model.json --window next.shp --raster "dem2.tif|name=elevation"',
        "ppgeo predict next/forecast_model.json --during 2016-08,2016-09 --zones towns.shp",
    ],
)
@click.argument("model")
@options.surveyed_area(has_events=False)
@options.projection
@options.option(
    "--during",
    "START,END",
    "For a model with steps or a forecast, the time to predict, such as 2016-07, or "
    "2016-07,2016-10 for July to September. By default it is that of the fit, or a forecast's "
    "first year. Repeatable.",
    multiple=True,
)
@options.covariates
@options.baseline
@options.zones()
@options.option("--level", "SHARE", "The level of a forecast's intervals, if not 0.95.", type=float)
@options.grid
@options.folder("the report, the maps, the figure and the JSON")
@with_run
def predict_command(run: Run) -> None:
    """Map a saved model on other ground, or under other layers.

    MODEL is the model.json that 'ppgeo model' wrote. Layers are matched to its own by name, which
    'FILE|name=NAME' sets. The window must be a file or bounds. With --during, steps.tif has a
    map for each step. For a model with a bias, occurrence.tif maps what is there, found or not.

    It may also be the forecast_model.json of 'ppgeo forecast', which needs no window or layers.
    """
    from ppgeo.forecasting.result import Forecast

    if isinstance(model := ppgeo.read_model(run["model"]), Forecast):
        predict_from(run, model)
        return
    if given := run.pick("zones", "zone_names", "level"):
        raise InputError(f"--{min(given).replace('_', '-')} is for a forecast, not for a model.")
    require_given_window(run)
    refuse_model_folder(run["out"])
    run.claim([*_PREDICTED_MAPS, *[_STEPS] * bool(run["during"]), *REPORT_FILES])
    run.claim([OCCURRENCE] * bool(model.bias))
    surface = model.predict(
        read_window(run),
        read_covariates(run, may_be_empty=True),
        baseline=read_baseline(run),
        during=span.during if (span := span_of(run["during"])) else None,
        **run.pick("cell_size", "like", "projection"),
    )

    def maps(folder: Path) -> "Files":
        named = zip(_PREDICTED_MAPS, (surface, surface.stderr, surface.extrapolation), strict=True)
        steps = surface.by_step()._files(folder / _STEPS) if run["during"] else {}
        there = surface.occurrence._files(folder / OCCURRENCE) if model.bias else {}
        return {**steps, **there} | {
            path: content
            for name, each in named
            for path, content in each._files(folder / name).items()
        }

    run.finish_with_report(surface._describe(), surface.to_dict(), maps)


COMMANDS = rank_command, model_command, predict_command
