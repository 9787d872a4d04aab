"""One run of ppgeo's command line, and what it said, for a tool's log. Nothing here needs QGIS."""

from __future__ import annotations

import json
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

from .child import Failure, run_python

if TYPE_CHECKING:
    from qgis.core import QgsProcessingAlgorithm, QgsProcessingFeedback

_REPAIR = (
    "Run the tool 'Set up ppgeo'. If you named a Python under Settings > Options > Processing > "
    "Providers > ppgeo, install this version of ppgeo there, or clear that setting."
)
# What a Python says that has no ppgeo, a broken one, or one older than the plugin.
_SIGNS_OF_DAMAGE = "No module named", "ImportError", "No such command", "No such option"
_LINES_QUOTED = 20


class Answer(NamedTuple):
    """The result's JSON, and the messages by kind: details, question, verdict, note, warning."""

    content: dict[str, Any]
    messages: Mapping[str, list[str]]

    def summary(self) -> Summary:
        """A ppgeo that is older than the plugin sends only warnings, so its JSON must serve."""
        content, messages = self
        details = messages.get("details", [])
        verdict = messages.get("verdict") or [content.get("verdict", "")]
        warnings = messages.get("warning", [])
        notes = list(dict.fromkeys([*(messages.get("note") or content["notes"]), *warnings]))
        verdict = [line for line in verdict if line]
        others = [line for line in details if not any(line in told for told in verdict)]
        return Summary(others, "".join(messages.get("question", [])), verdict, notes, warnings)


def run(
    python: str,
    arguments: list[str],
    environment: Mapping[str, str],
    feedback: QgsProcessingFeedback,
) -> Answer:
    """Pass on the progress as it comes. What stops the command is a `Failure`, or `Cancelled`."""
    messages: dict[str, list[str]] = defaultdict(list)

    def hear(line: str) -> None:
        try:
            message = json.loads(line)
            if message["type"] == "progress":
                feedback.setProgress(100 * message["done"] / max(message["total"], 1))
            else:
                messages[message["type"]].append(message["message"])
        except (ValueError, KeyError, TypeError):
            messages["other"].append(line)

    command = ["-m", "ppgeo", *arguments, "--json", "--messages=json"]
    # A file cannot fill up and block the child, as a second pipe could.
    with tempfile.TemporaryFile() as output:
        try:
            status, _ = run_python(python, command, environment, feedback.isCanceled, hear, output)
        except Failure as error:
            raise Failure(f"{error} {_REPAIR}") from error
        if status:
            others = messages["other"][-_LINES_QUOTED:]
            is_damaged = any(sign in line for line in others for sign in _SIGNS_OF_DAMAGE)
            fallback = [f"ppgeo stopped with status {status}.", *others, *[_REPAIR] * is_damaged]
            raise Failure("\n".join(messages["error"] or fallback))
        output.seek(0)
        return Answer(json.load(output), messages)


# --- The end of a tool's log: the figures, then the verdict, then the notes.


# ppgeo's messages name the options of Python and the command line. These have no parameter of
# their own name. {NAME} stands for a parameter's label, and a tool without it skips the advice.
_ADVICE = {
    r"nodata=": "set it as an additional no-data value under the layer's Properties > Transparency",
    r"\bcrs=": "set the layer's CRS under its Properties > Source",
    r"period=360": "give it under {DIRECTION_RASTERS}",
    r"^Column .*categorical=": "say so under {POLYGON_VALUES}",
    r"colour table.*categorical=": "give a raster of classes under {CLASS_RASTERS}",
    r"\|name=NAME": "rename the layers, or match them under {NAMES}",
    r"--window-where": "select or filter the features of {WINDOW}",
    r"--null robust": "choose the robust test under {NULL}",
    r"--intensity kernel": "tick {KERNEL_TREND}",
    r"intensity_model|ppgeo model": "use the tool 'Model from many layers'",
}


class Summary(NamedTuple):
    """`warnings` are those of the notes that must not be overlooked."""

    details: Sequence[str]
    question: str
    verdict: Sequence[str]
    notes: Sequence[str]
    warnings: Collection[str]

    def write_details(self, drawn_seed: int | None, feedback: QgsProcessingFeedback) -> None:
        """The seed and the figures, which come before the `conclusion`."""
        if drawn_seed is not None:
            feedback.pushInfo(f"The random seed {drawn_seed} repeats this run.")
        # Only a table's rows have runs of spaces. The log is HTML, which would close them up.
        for is_table, lines in groupby(self.details, key=lambda line: "  " in line):
            text = "\n".join(lines)
            if is_table:
                feedback.pushConsoleInfo(re.sub(" {2,}", lambda run: "\xa0" * len(run[0]), text))
            else:
                feedback.pushInfo(text)

    def conclusion(
        self, algorithm: QgsProcessingAlgorithm
    ) -> Callable[[QgsProcessingFeedback], None]:
        """What logs the verdict and the notes. It can be called when the tool itself is gone."""
        notes = {f"Note: {with_advice(n, algorithm)}": n in self.warnings for n in self.notes}

        def tell(feedback: QgsProcessingFeedback) -> None:
            for line in ["", *filter(None, [self.question]), *self.verdict]:
                feedback.pushInfo(line)
            for note, is_warning in notes.items():
                (feedback.pushWarning if is_warning else feedback.pushInfo)(note)

        return tell


def with_advice(message: str, algorithm: QgsProcessingAlgorithm) -> str:
    """The message, and where in QGIS to find each option that it names."""
    labels = {
        each.name(): f"'{each.description()}'"
        for each in algorithm.parameterDefinitions()
        if not each.isDestination()
    }
    advice = []
    for sign, text in _ADVICE.items():
        if re.search(sign, message) and set(re.findall(r"{(\w+)}", text)) <= labels.keys():
            advice.append(text.format_map(labels))
    # The code's own words: --cell-size, cell_size= or, with its underscore, cell_size.
    words = re.findall(r"--([a-z-]+)|\b([a-z_]+)=|\b([a-z]+_[a-z_]+)\b", message)
    names = dict.fromkeys("".join(groups).upper().replace("-", "_") for groups in words)
    advice = advice or [f"see {labels[name]}" for name in names if name in labels]
    return f"{message} In QGIS, {', and '.join(advice)}." if advice else message
