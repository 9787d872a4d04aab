"""Where to go, and how much is left? The command targets, and what it shares with model."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import click

import ppgeo
from ppgeo._core.run import current_notes
from ppgeo.cli import options
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_zones
from ppgeo.cli.run import REPORT_FILES, Run, with_run
from ppgeo.errors import InputError

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

    from ppgeo.io.write.replacing import Files
    from ppgeo.many_layers.result import IntensityModel
    from ppgeo.results.description import Description
    from ppgeo.results.strict_json import Json

_Layer: TypeAlias = "gpd.GeoDataFrame | None"
_OF_TARGETS = _TARGETS, _HELD_OUT = "targets.gpkg", "held_out.tif"
_OF_BIAS = OCCURRENCE, _UNDISCOVERED = "occurrence.tif", "undiscovered.csv"
_LEVEL = 0.8


def prepare(run: Run, has_targets: bool, has_bias: bool) -> tuple[_Layer, _Layer]:
    """The ground to exclude and the zones. It also claims the files, so a slip costs no fit."""
    from ppgeo._core import checks
    from ppgeo.io.read import as_layer
    from ppgeo.space.units import parse_area

    if run["zones"] is not None and not has_bias:
        raise InputError(
            "--zones counts the undiscovered events, which needs a model with a bias. Fit it with "
            "one, as in --bias cover=0, or leave out --zones."
        )
    if run["area_share"] is not None:
        checks.fraction("--area-share", run["area_share"])
    if run["min_area"] is not None:
        parse_area("--min-area", run["min_area"], "km")  # only for its spelling
    run.claim([*_OF_TARGETS * has_targets, *_OF_BIAS * has_bias])
    excluded = None if run["exclude"] is None else as_layer(run["exclude"], "--exclude")
    return excluded, read_zones(run)


@dataclass(frozen=True, eq=False)
class Answers:
    """Any `targets` of a model, and with a bias what is undiscovered: `in_window`, `in_zones`."""

    model: "IntensityModel"
    polygons: tuple[_Layer, _Layer]
    targets: _Layer
    in_window: "pd.DataFrame | None"
    in_zones: "pd.DataFrame | None"

    @classmethod
    def of(
        cls,
        run: Run,
        model: "IntensityModel",
        polygons: tuple[_Layer, _Layer],
        has_targets: bool = True,
        level: float = _LEVEL,
    ) -> "Answers":
        """`polygons` are from `prepare`."""
        (excluded, zones), sizes = polygons, run.pick("area_share", "min_area")
        return cls(
            model,
            polygons,
            model.targets(**sizes, exclude=excluded, level=level) if has_targets else None,
            model.undiscovered(level=level) if model.bias else None,
            None if zones is None else model.undiscovered(zones, level=level),
        )

    def added_to(self, description: "Description", content: "Json") -> tuple["Description", "Json"]:
        """With their notes, and with the polygons among the inputs."""
        from ppgeo.decisions.report import with_decisions
        from ppgeo.results.strict_json import plain
        from ppgeo.space.input_facts import layer_facts

        own: Json = {} if self.targets is None else {"targets": self.targets}
        if self.in_window is not None:
            own["undiscovered"] = _rows(self.in_window).drop(columns="zone").to_dict("records")[0]
        if self.in_zones is not None:
            own["zones"] = _rows(self.in_zones)
        if own:
            own["notes"] = notes = list(dict.fromkeys([*current_notes(), *description.notes]))
            description = replace(description, notes=notes)
        for title, layer in zip(("Excluded ground", "Zones"), self.polygons, strict=True):
            description.trails[0].inputs |= {} if layer is None else {title: layer_facts(layer)}
        description = with_decisions(description, self.model._cells, self.targets, self.in_zones)
        return description, content | plain(own)

    def files(self, folder: Path) -> "Files":
        import pandas as pd

        from ppgeo.io.sidecars import style_beside
        from ppgeo.io.write.layers import csv_bytes, vector_files
        from ppgeo.plotting.qgis_styles import targets_style

        files: Files = {}
        if self.targets is not None:
            held_out = self.model._cells.held_out
            files = {
                **vector_files(self.targets, folder / _TARGETS, "MultiPolygon"),
                **style_beside(folder / _TARGETS, targets_style()),
                **(held_out._files(folder / _HELD_OUT) if held_out else {}),
            }
        if tables := [_rows(each) for each in (self.in_window, self.in_zones) if each is not None]:
            counts = {folder / _UNDISCOVERED: csv_bytes(pd.concat(tables))}
            return {**files, **self.model.occurrence._files(folder / OCCURRENCE), **counts}
        return files


def _rows(undiscovered: "pd.DataFrame") -> "pd.DataFrame":
    """With the zones' names and the assumptions as columns, which any file keeps."""
    from ppgeo.decisions.tables import ASSUMPTIONS

    words = {ASSUMPTIONS: undiscovered.attrs[ASSUMPTIONS]}
    return undiscovered.rename_axis("zone").reset_index().assign(**words)


def refuse_model_folder(out: Path | None) -> None:
    if out is not None and (out / "model.json").exists() and (out / "fitted.tif").exists():
        raise InputError(
            f"{out} holds a fitted model, whose report would be lost. Choose another --out."
        )


@click.command(
    "targets",
    cls=Page,
    main=("--area-share", "--min-area", "--exclude", "--zones", "--out"),
    examples=['ppgeo targets gold/model.json --min-area "500 ha" --exclude held.shp --out visit'],
)
@click.argument("model")
@options.targets
@options.zones("its undiscovered events")
@options.option("--level", "SHARE", "The level of the intervals.", type=float, default=_LEVEL)
@options.folder("the report, the targets, their maps, the figure and the JSON")
@with_run
def targets_command(run: Run) -> None:
    """Choose ranked targets from a saved model.

    MODEL is the model.json that 'ppgeo model' wrote. If that has a bias, the targets are after the
    events that are not yet found, and those are counted too.
    """
    from ppgeo.decisions.report import undiscovered_sentence
    from ppgeo.many_layers.result import IntensityModel

    if not isinstance(model := ppgeo.read_model(run["model"]), IntensityModel):
        raise InputError(f"{run['model']} is a forecast. Give the model.json of 'ppgeo model'.")
    refuse_model_folder(run["out"])
    run.claim(REPORT_FILES)
    answers = Answers.of(run, model, prepare(run, True, bool(model.bias)), level=run["level"])
    verdict, weight = [model._skill_sentence], model.surface.weight
    if answers.in_window is not None:
        verdict.append(undiscovered_sentence(answers.in_window, weight))
    lines = [model._size_line(), *verdict]
    opening = replace(model._describe(), title="Targets", lines=lines, verdict=verdict, sections=[])
    content = model._json("targets", {"weight": weight, "bias": model.bias, "level": run["level"]})
    description, content = answers.added_to(opening, content)
    figures = [figure for section in description.sections for figure in section.figures[:1]]
    run.finish_with_report(replace(description, figures=figures), content, answers.files)
