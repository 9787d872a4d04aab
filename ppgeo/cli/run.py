"""One run of a command: its messages, its seed, its cluster, and its files."""

import functools
import json
import re
import secrets
import shlex
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from ppgeo._core.run import (
    Notes,
    Remark,
    Source,
    analysis,
    arranged,
    note,
    recording,
    remembered,
    sources_of,
    warn,
)
from ppgeo.cli.caller import Caller
from ppgeo.errors import InputError
from ppgeo.qgis_plugin.covariate_kinds import KINDS

if TYPE_CHECKING:
    from ppgeo.inference.misfit_result import MisfitTest
    from ppgeo.io.write.replacing import Files
    from ppgeo.results.description import Description
    from ppgeo.results.result import Result
    from ppgeo.results.strict_json import Json

AnyResult = TypeVar("AnyResult", bound="Result")
REPORT_FILES = FIGURE, RESULT, REPORT = "figure.png", "result.json", "report.html"
MISFIT_FILES = "misfit.tif", "regions.gpkg"
# The options that can name a file to read.
_INPUTS: tuple[str, ...] = ("points", "others", "window", "like", "intensity", "baseline", "model")
_INPUTS += ("surface", "against", "zones", "exclude")
_INPUTS += tuple(kind.name for kind in KINDS if kind.function)
# What some commands write to a folder beside the report, and others do not.
_IN_FOLDERS = (
    *("cells.gpkg", "coefficients.csv", "curve.csv", "effects.csv", "extrapolation.tif"),
    *("figure.pdf", "figure.png", "figure.svg", "fitted.tif", "importance.csv", "intensity.tif"),
    *("kernel.tif", "misfit.tif", "model.json", "predicted.tif", "ranking.csv", "ratio.tif"),
    *("fry_points.csv", "regions.gpkg", "rho.csv", "rose.csv", "stderr.tif"),
    *("counts.csv", "forecast_model.json", "monthly.tif"),
    *("months.csv", "relative_trend.tif", "trend.tif", "years.csv"),
    *("space_time.nc", "space_time.tif", "steps.tif"),
    *("held_out.tif", "occurrence.tif", "targets.gpkg", "undiscovered.csv"),
)


class Run:
    """`run["name"]` is the value of an option."""

    def __init__(self, options: dict[str, Any], notes: Notes) -> None:
        self.options, self._notes = options, notes
        self.caller = Caller.from_environment()
        notes.update(dict.fromkeys(self.caller.warnings if self.caller else (), Remark(True)))

    def __getitem__(self, name: str) -> Any:
        return self.options[name]

    def pick(self, *names: str) -> dict[str, Any]:
        """The options among `names` that have a value."""
        return {name: self[name] for name in names if self[name] is not None}

    def check_text(self) -> None:
        """Any option may reach a report or the JSON, which would fail after all the work."""
        from ppgeo.io.paths import require_unicode

        for name, value in self.options.items():
            if name in _INPUTS and self.options.get("out") is None:
                continue
            for each in value if isinstance(value, tuple) else [value]:
                require_unicode(str(each))

    def withdraw(self, pattern: str) -> list[re.Match[str]]:
        """Take back the notes that match: the library's, which are out of place in this command."""
        found = [match for text in self._notes if (match := re.fullmatch(pattern, text))]
        for match in found:
            del self._notes[match[0]]
        return found

    def join_notes(self, first: str, second: str) -> None:
        """What is noted of both patterns, as of two periods of one file, is told once."""
        for match in [re.match(f"In {re.escape(first)}: (.*)", text) for text in self._notes]:
            if match and self._notes.pop(f"In {second}: {match[1]}", None):
                self._notes[f"In both: {match[1]}"] = self._notes.pop(match.string)

    def seed(self) -> int:
        if self["seed"] is None:
            self.options["seed"] = secrets.randbelow(10**6)
            note(f"The seed was drawn at random; --seed {self['seed']} repeats this run.")
        return self["seed"]

    def command_line(self) -> str:
        """The command with every setting spelled out, defaults and seed included."""
        context = click.get_current_context()
        words = ["ppgeo", str(context.info_name)]
        for parameter in context.command.params:
            value = self[str(parameter.name)]
            if value is None or parameter.name in ("json", "messages", "overwrite", "scheduler"):
                continue
            if isinstance(value, bool):
                words += parameter.opts if value else parameter.secondary_opts
                continue
            flag = parameter.opts if isinstance(parameter, click.Option) else []
            for each in value if isinstance(value, tuple) else [value]:
                words += [*flag, str(each)]
        return shlex.join(words)

    def report(self, description: "Description") -> bytes:
        """The HTML report, with the command that repeats this run."""
        from ppgeo.results.report import report_bytes

        if self.caller is None:
            return report_bytes(description, self.command_line())
        return report_bytes(self.caller.with_originals(description), self.caller.command)

    def claim(self, names: Iterable[str]) -> None:
        """Refuse before the work, not after it, if a file in the output folder is in the way."""
        folder, figures = self["out"], self.figures_for_print()
        if folder is not None:
            if folder.is_file():
                raise InputError(f"--out is {folder}, which is a file, but must be a folder.")
            self.claim_paths([*(folder / name for name in names), *figures])

    def figures_for_print(self) -> list[Path]:
        """The file that --figure-format asks for, if any."""
        if (suffix := self.options.get("figure_format")) is None:
            return []
        if self["out"] is None or self["out"].suffix.lower() in (".tif", ".tiff"):
            raise InputError("--figure-format needs a folder to write to. Give one with --out.")
        return [self["out"] / f"figure.{suffix}"]

    def claim_paths(self, paths: Iterable[Path]) -> None:
        from ppgeo.io.write.replacing import check_targets

        check_targets(paths, self._named_inputs(), overwrite=self["overwrite"])

    def _named_inputs(self) -> Iterator[Source]:
        """The inputs as far as the options tell. A GeoPackage's layer is known once it is read."""
        from ppgeo.io.paths import split_source

        for name in _INPUTS:
            value = self.options.get(name) or ()
            for text in value if isinstance(value, tuple) else [value]:
                try:
                    path, settings = split_source(text)
                except InputError:
                    continue
                layer = (name == "points" and self["layer"]) or settings.get("layername")
                if layer or path.suffix.lower() != ".gpkg":
                    yield from sources_of(path, layer)

    def finish(self, told: "Description | str", content: "Json", files: "Files") -> None:
        """Write all the files or none, and then print the warnings and the text or the JSON."""
        from ppgeo.io.sidecars import SIDECAR_SUFFIXES
        from ppgeo.io.write.replacing import split_target, write_files

        inputs = {*self._named_inputs(), *remembered()}
        write_files(files, overwrite=self["overwrite"], inputs=inputs)
        if (out := self.options.get("out")) is not None and out.is_dir():
            _warn_of_leftovers(out, {*inputs, *(Source(split_target(path)[0]) for path in files)})
        text = told if isinstance(told, str) else told.text()
        # On one screen the result's notes would show each warning twice.
        on_one_screen = not self["json"] and sys.stdout.isatty() and sys.stderr.isatty()
        shown = "".join(text.split()) if on_one_screen else ""
        for message, is_warning in arranged(self._notes).items():
            if is_warning and "".join(message.split()) not in shown:
                self.tell("warning", message)
        click.echo(json.dumps(content, indent=2, allow_nan=False) if self["json"] else text)
        if self.caller is not None:
            self._tell_caller(told)
        if written := [str(path) for path in files if path.suffix not in SIDECAR_SUFFIXES]:
            self.tell("info", f"Wrote {', '.join(written)}")

    def finish_with_report(
        self, description: "Description", content: "Json", layers: Callable[[Path], "Files"]
    ) -> None:
        """`finish`, and with --out write the report, the JSON, the figure and the `layers`."""

        @analysis("Drawing")
        def files(folder: Path) -> "Files":
            from ppgeo.io.write.layers import json_bytes
            from ppgeo.plotting.axes import figure_bytes, panel_size

            size = panel_size(len(description.figures))
            return {
                folder / REPORT: self.report(description),
                folder / RESULT: json_bytes(content),
                **{
                    path: figure_bytes(description.draw, size, path.suffix[1:])
                    for path in (folder / FIGURE, *self.figures_for_print())
                },
                **layers(folder),
            }

        self.finish(description, content, {} if self["out"] is None else files(self["out"]))

    def finish_with_result(
        self, result: AnyResult, layers: Callable[[Path, AnyResult], "Files"]
    ) -> None:
        """`finish_with_report` for a result's own description and JSON."""
        self.finish_with_report(
            result._describe(), result.to_dict(), lambda folder: layers(folder, result)
        )

    def _tell_caller(self, told: "Description | str") -> None:
        """The result in words, in parts that the caller can lay out. The JSON lacks most."""
        parts = {"details": told.splitlines() if isinstance(told, str) else told.lines}
        if not isinstance(told, str):
            parts |= {"question": [told.question], "verdict": told.verdict}
        for kind, lines in (parts | {"note": list(arranged(self._notes))}).items():
            for line in lines:
                self.tell(kind, line)

    def tell(self, kind: str, message: str) -> None:
        if self.caller is not None:
            message = self.caller.reworded(message)
        if self["messages"] == "json":
            _json_line(type=kind, message=message)
        else:
            click.echo(message if kind == "info" else f"{kind.capitalize()}: {message}", err=True)


def misfit_layers(folder: Path, test: "MisfitTest", of_change: bool = False) -> "Files":
    """A test's misfit and regions, each with its style."""
    from ppgeo.io.sidecars import style_beside
    from ppgeo.io.write.layers import vector_files
    from ppgeo.plotting.qgis_styles import regions_style

    regions = folder / "regions.gpkg"
    styles = regions_style("excess", "deficit"), regions_style("rise", "fall")
    return {
        **test.misfit._files(folder / "misfit.tif"),
        **vector_files(test.regions, regions, "MultiPolygon"),
        **style_beside(regions, styles[of_change], styles),
    }


def _warn_of_leftovers(folder: Path, own: set[Source]) -> None:
    """Beside a new report they would pass for its maps. They may be the user's, so they stay."""
    found = [folder / name for name in _IN_FOLDERS if (folder / name).exists()]
    if left := [path.name for path in found if not any(each.is_at(path) for each in own)]:
        warn(
            f"{folder} still holds {', '.join(left)} from an earlier run. This run did not write "
            "them, and its report does not describe them. Move them, or remove them.",
            is_routine=True,
        )


def _json_line(**content: str | int) -> None:
    click.echo(json.dumps(content), err=True)


def _json_progress(label: str, done: int, total: int) -> None:
    _json_line(type="progress", label=label, done=done, total=total)


def with_run(body: Callable[[Run], None]) -> Callable[..., None]:
    """Give a command its `Run`, and turn what stops it into one message and an exit status."""

    @functools.wraps(body)
    def command(**options: object) -> None:
        """The status is 2 for bad input, 1 for trouble with the machine, 130 if interrupted."""
        with ExitStack() as stack:
            notes: Notes = {}
            listener = _json_progress if options["messages"] == "json" else None
            stack.enter_context(recording(notes=notes, sources=set(), listener=listener))
            run = Run(options, notes)
            if threading.current_thread() is threading.main_thread():
                # As an interrupt, a request to stop also clears away half-written files.
                earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
                stack.callback(signal.signal, signal.SIGTERM, earlier)
            try:
                run.check_text()
                with _cluster(run.options.get("scheduler")):
                    return body(run)
            except InputError as error:
                status, message = 2, str(error)
            except BrokenPipeError:
                raise
            except OSError as error:
                status, message = 1, str(error)
            except MemoryError:
                status, message = 1, "Out of memory. Use larger cells, or fewer points."
            except KeyboardInterrupt:
                status, message = 130, "Interrupted."
            run.tell("error", message)
        sys.exit(status)

    return command


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    """While it lasts, tasks go to the Dask scheduler at this address, if there is one."""
    if address is None:
        yield
        return
    import joblib

    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: install ppgeo's extra 'cluster'.") from error
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
    with client, joblib.parallel_config(backend="dask"):
        yield
