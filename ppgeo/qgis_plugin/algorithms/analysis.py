"""A tool that runs one of ppgeo's commands on copies of the user's layers."""

from __future__ import annotations

import json
import secrets
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgis import core

from .. import command, enums, layers, originals, runtime
from ..outputs import Delivery, Product, Stack, Styler
from .base import Form, Outputs, Parameters, as_qgis_error, is_blank


class Analysis(Form):
    """Subclasses declare what the command writes, and which numbers of its JSON are outputs."""

    # What --out names within the run's folder. Empty for a command that writes nothing.
    out_name = "out"

    def initAlgorithm(self, config: Mapping[str, object] | None = None) -> None:
        self._products: dict[str, Product] = {}
        self._numbers: dict[str, tuple[str | int, ...]] = {}
        super().initAlgorithm(config)
        self.addOutput(core.QgsProcessingOutputString("NOTES", "Notes"))
        self.addOutput(core.QgsProcessingOutputString("VERDICT", "Verdict"))

    def add_file(
        self,
        name: str,
        label: str,
        file: str,
        optional: bool = False,
        by_default: bool = True,
        style: Styler | None = None,
        geometry: core.Qgis.ProcessingSourceType = enums.POLYGONS,
    ) -> None:
        """An output that the command writes as `file`. On the map, later ones lie on top.

        Without a `style`, it gets the .qml that the command writes beside it. `geometry` is what
        the model builder is told of a GeoPackage. A GeoTIFF of dated maps gets the time slider.
        """
        suffix, rest = Path(file).suffix, (None, optional, by_default)
        if suffix == ".tif":
            self.add(core.QgsProcessingParameterRasterDestination(name, label, *rest))
        elif suffix in (".html", ".json"):
            files = f"{suffix[1:].upper()} files (*{suffix})"
            self.add(core.QgsProcessingParameterFileDestination(name, label, files, *rest))
        else:
            kind = enums.TABLES if suffix == ".csv" else geometry
            self.add(core.QgsProcessingParameterFeatureSink(name, label, kind, *rest))
        self._products[name] = Product(file, style)

    def add_report(self, optional: bool = True) -> None:
        self.add_file("REPORT", "Report", "out/report.html", optional)

    def add_result(self, name: str, label: str, *keys: str | int) -> None:
        """An output that is the number under `keys` in the command's JSON."""
        self.addOutput(core.QgsProcessingOutputNumber(name, label))
        self._numbers[name] = keys

    def add_count(self) -> None:
        self.add_result("COUNT", "Number of events used", "n_points")

    def add_test_results(self, with_robust: bool = False) -> None:
        self.add_result("PVALUE", "p-value", "pvalue")
        if with_robust:
            self.add_result("ROBUST_PVALUE", "Robust p-value", "robust_pvalue")
        self.add_result("STATISTIC_VALUE", "Statistic", "statistic")

    def is_random(self, parameters: Parameters) -> bool:
        return self.parameterDefinition("SEED") is not None

    def remarks(self) -> list[str]:
        """Warnings of the tool's own, once the layers are copied. They join ppgeo's notes."""
        unread = (text for each in self._vectors() for text in each.warnings)
        return list(dict.fromkeys(filter(None, [*unread, *self._hidden])))

    def summary(self, answer: command.Answer) -> command.Summary:
        return answer.summary()

    def why_missing(self, answer: command.Answer) -> str:
        """Why the command may have left out a file."""
        return "this ppgeo is too old"

    def prepareAlgorithm(
        self,
        parameters: Parameters,
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> bool:
        """Gather the arguments, and refuse unsafe outputs before any work is done."""
        if runtime.needs_set_up():
            self.provider().set_up_needed.emit(True)
            raise core.QgsProcessingException(runtime.NOT_SET_UP)
        self._drawn_seed, self.hints = None, []
        if self.is_random(parameters) and is_blank(parameters.get("SEED")):
            self._drawn_seed = secrets.randbelow(10**6)
            parameters = {**parameters, "SEED": self._drawn_seed}
        # Layers belong to the main thread, where this runs; their feature sources do not.
        self._arguments = self.inputs(parameters, context) + [
            (f"--{name.lower().replace('_', '-')}={value}",)
            for name, value in self.options(parameters, context).items()
        ]
        self._hidden = [
            layers.hidden_by_style(layer)
            for name in (each.name() for each in self.parameterDefinitions())
            for layer in originals.layers_of(self, parameters, name, context)
            # Of that one, only the grid is used.
            if isinstance(layer, core.QgsRasterLayer) and name != "LIKE"
        ]
        self._call = originals.call_to_repeat(self, parameters, context)
        targets = {}
        for name in self._products:
            if not is_blank(parameters.get(name)):
                targets[name] = parameters[name]
            elif not self.parameterDefinition(name).flags() & enums.OPTIONAL:
                targets[name] = core.QgsProcessing.TEMPORARY_OUTPUT
        wanted = {name: self._products[name] for name in targets}
        self._delivery = Delivery(self, wanted, {**parameters, **targets}, context, feedback)
        return True

    def processAlgorithm(
        self,
        parameters: Parameters,
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> Outputs:
        """Run the command in a temporary folder, deliver its files, and end with its verdict."""
        with as_qgis_error():
            python = runtime.python(feedback)

        def run(arguments: list[str], variables: dict[str, str]) -> command.Answer:
            environment = runtime.child_environment() | variables
            with as_qgis_error(lambda message: command.with_advice(message, self)):
                return command.run(python, arguments, environment, feedback)

        folder = Path(tempfile.mkdtemp(prefix="ppgeo", dir=core.QgsProcessingUtils.tempFolder()))
        try:
            answer = run(*self._staged(folder, context, feedback))
            outputs: Outputs = {
                name: _entry(answer.content, keys) for name, keys in self._numbers.items()
            }
            summary = self._completed(self.summary(answer), outputs)
            conclude = summary.conclusion(self)
            unit, per = answer.content.get("unit", ""), answer.content.get("per")
            stack = Stack(f"{unit}²" + f" per {per}" * bool(per), conclude)
            self._delivery.forgo_missing(folder, self.why_missing(answer), feedback)
            subject = next((each.name for each in self._vectors()), "")
            outputs |= self._delivery.deliver(folder, subject, stack, run, context, feedback)
        finally:
            # A batch would otherwise keep a copy of every layer for every row, until QGIS closes.
            shutil.rmtree(folder, ignore_errors=True)
        summary.write_details(self._drawn_seed, feedback)
        conclude(feedback)
        verdict = answer.content.get("verdict") or " ".join(summary.verdict)
        return outputs | {"VERDICT": verdict, "NOTES": "\n".join(summary.notes)}

    def _completed(self, summary: command.Summary, numbers: Outputs) -> command.Summary:
        """A ppgeo that is older than the plugin sends no figures in words, and no remarks back."""
        if not summary.details:
            labels = {name: self.outputDefinition(name).description() for name in numbers}
            lines = [f"{labels[name]}: {n}" for name, n in numbers.items() if n is not None]
            summary = summary._replace(details=lines)
        lost = [text for text in self.remarks() if text not in summary.notes]
        notes = [*lost, *summary.notes, *self.hints]
        return summary._replace(notes=notes, warnings=[*lost, *summary.warnings])

    def _vectors(self) -> list[layers.Vector]:
        parts = (part for argument in self._arguments for part in argument)
        return list(dict.fromkeys(part for part in parts if isinstance(part, layers.Vector)))

    def _staged(
        self, folder: Path, context: core.QgsProcessingContext, feedback: core.QgsProcessingFeedback
    ) -> tuple[list[str], dict[str, str]]:
        """Copy the layers. Gives the arguments, and the variable that says what the copies are."""
        copies = {
            vector: vector.write(folder / str(number), context, feedback)
            for number, vector in enumerate(self._vectors())
        }
        arguments = [
            "".join(part if isinstance(part, str) else copies[part] for part in argument)
            for argument in self._arguments
        ]
        arguments += [f"--out={folder / self.out_name}"] * bool(self.out_name)
        behind = {path: vector.original._asdict() for vector, path in copies.items()}
        caller = folder / "caller.json"
        content = {"originals": behind, "command": self._call, "warnings": self.remarks()}
        caller.write_text(json.dumps(content), "utf-8")
        return [self.command, *arguments], {"PPGEO_CALLER": str(caller)}


def _entry(content: Any, keys: tuple[str | int, ...]) -> float | None:
    """The number under `keys` in nested JSON, or None if this run has none there."""
    try:
        for key in keys:
            content = content[key]
    except (TypeError, LookupError):
        return None
    return content
