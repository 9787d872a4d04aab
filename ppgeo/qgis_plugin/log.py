"""The end of a tool's log: the figures, then the verdict, then the notes."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from itertools import groupby
from typing import NamedTuple

from qgis.core import QgsProcessingAlgorithm, QgsProcessingFeedback

from .command import Answer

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


def summary_of(answer: Answer) -> Summary:
    """A ppgeo that is older than the plugin sends only warnings, so its JSON must serve."""
    content, messages = answer
    details = messages.get("details", [])
    verdict = messages.get("verdict") or [content.get("verdict", "")]
    warnings = messages.get("warning", [])
    notes = list(dict.fromkeys([*(messages.get("note") or content["notes"]), *warnings]))
    verdict = [line for line in verdict if line]
    others = [line for line in details if not any(line in told for told in verdict)]
    return Summary(others, "".join(messages.get("question", [])), verdict, notes, warnings)


def write_details(
    summary: Summary, drawn_seed: int | None, feedback: QgsProcessingFeedback
) -> None:
    """The seed and the figures, which come before the `conclusion`."""
    if drawn_seed is not None:
        feedback.pushInfo(f"The random seed {drawn_seed} repeats this run.")
    # Only a table's rows have runs of spaces. The log is HTML, which would close them up.
    for is_table, lines in groupby(summary.details, key=lambda line: "  " in line):
        text = "\n".join(lines)
        if is_table:
            feedback.pushConsoleInfo(re.sub(" {2,}", lambda run: "\xa0" * len(run[0]), text))
        else:
            feedback.pushInfo(text)


def conclusion(
    summary: Summary, algorithm: QgsProcessingAlgorithm
) -> Callable[[QgsProcessingFeedback], None]:
    """What logs the verdict and the notes. It can be called when the tool itself is gone."""
    notes = {f"Note: {with_advice(n, algorithm)}": n in summary.warnings for n in summary.notes}

    def tell(feedback: QgsProcessingFeedback) -> None:
        for line in ["", *filter(None, [summary.question]), *summary.verdict]:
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
