"""ppgeo model"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.files import FIGURE, MISFIT_FILES, REPORT, RESULT, finish_with, misfit_layers
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_baseline, read_covariates, read_events
from ppgeo.cli.run import Run, with_run
from ppgeo.errors import InputError

if TYPE_CHECKING:
    from ppgeo.io.write.replacing import Files
    from ppgeo.many_layers.result import IntensityModel

_TABLES = "coefficients.csv", "importance.csv", "effects.csv"
_FILES = ("model.json", "fitted.tif", "stderr.tif", *_TABLES, FIGURE, RESULT, REPORT)


@click.command(
    "model",
    cls=Page,
    main=("--window", "--distance-to", "--raster", "--stack", "--test", "--seed", "--out"),
    examples=["ppgeo model gold.csv --window lease.shp --stack survey.tif --test --out gold"],
)
@options.events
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
@options.flag("--spatial", "Add a smooth function of place, which predicts but does not explain.")
@options.folds
@options.level
@options.flag("--test", "Also test whether the model is enough, and map where it fails.")
@options.cluster_distance("It is for --test; by default 0.17 times the root of the occupied area.")
@options.grid
@options.parallel
@options.output("the report, the model, its maps and tables, the figure and the JSON")
@options.figure_format
@with_run
def command(run: Run) -> None:
    """Model the intensity from many layers, and measure its skill.

    POINTS is a table or a vector file of events. Each layer gets a curve, and the skill is measured
    on ground that was held out.
    """
    from ppgeo.covariates.named import named_covariates

    if run["cluster_distance"] is not None and not run["test"]:
        raise InputError("--cluster-distance applies only with --test. Errors go by --block-size.")
    run.claim([*_FILES, *MISFIT_FILES * run["test"]])
    points, window = read_events(run)
    listed = read_covariates(run, may_be_empty=run["spatial"] or run["baseline"] is not None)
    covariates = named_covariates(listed) if listed else {}
    model = ppgeo.intensity_model(
        points,
        window,
        covariates,
        effects=_effects(run["effects"], list(covariates)),
        interactions=[_pair(text, list(covariates)) for text in run["interaction"]],
        baseline=read_baseline(run),
        rng=run.seed(),
        **run.pick("spatial", "n_folds", "block_size", "level", "n_jobs"),
        **run.pick("cell_size", "like", "unit", "projection"),
    )
    description, content = model._describe(), model.to_dict()
    if not run["test"]:
        finish_with(run, description, content, lambda folder: _layers(folder, model))
        return
    test = model.test(rng=run.seed(), **run.pick("cluster_distance", "n_jobs"))
    tested = test._describe()
    both = replace(
        description,
        lines=[*description.lines, "", *tested.lines[1:]],
        figures=[*description.figures, tested.figures[0]],
        notes=tested.notes,
        verdict=[*description.verdict, *tested.verdict],
        sections=[*description.sections, *tested.sections],
        methods=[*description.methods, *tested.methods],
        trails=[*description.trails, *tested.trails],
    )
    finish_with(
        run,
        both,
        content | {"test": test.to_dict()},
        lambda folder: {**_layers(folder, model), **misfit_layers(folder, test)},
    )


def _effects(texts: tuple[str, ...], names: list[str]) -> dict[str, str]:
    """A form without a name serves for every layer that has none of its own."""
    terms = [text.rpartition("=") for text in texts]
    for_all = [form for name, _, form in terms if not name] or ["smooth"]
    return dict.fromkeys(names, for_all[-1]) | {name: form for name, _, form in terms if name}


def _pair(text: str, names: list[str]) -> tuple[str, str]:
    """The two names on either side of a colon. A name may hold colons of its own."""
    for first in names:
        if text.startswith(f"{first}:") and (second := text[len(first) + 1 :]) in names:
            return first, second
    raise InputError(
        f"--interaction is {text!r}, but must be two layers' names with a colon between them. "
        f"They are: {', '.join(names)}."
    )


def _layers(folder: Path, model: "IntensityModel") -> "Files":
    import pandas as pd

    from ppgeo.io.write.layers import csv_bytes

    curves = pd.concat(model.effects or {"": pd.DataFrame()}, names=["covariate"]).droplevel(1)
    tables = zip(_TABLES, (model.coefficients, model.importance, curves), strict=True)
    return {
        folder / "model.json": model._file_content(),
        **model.surface._files(folder / "fitted.tif"),
        **model.stderr._files(folder / "stderr.tif"),
        **{folder / name: csv_bytes(table.reset_index()) for name, table in tables},
    }
