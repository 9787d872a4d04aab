"""One run of ppgeo's command line, and what it said. Nothing here needs QGIS."""

from __future__ import annotations

import json
import tempfile
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from .child import Cancelled, Failure, run_python

if TYPE_CHECKING:
    from qgis.core import QgsProcessingFeedback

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


def run(
    python: str,
    arguments: list[str],
    environment: Mapping[str, str],
    feedback: QgsProcessingFeedback,
) -> Answer:
    """Pass on the progress as it comes. Whatever stops the command is raised as a `Failure`."""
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
        except Cancelled:
            raise
        except Failure as error:
            raise Failure(f"{error} {_REPAIR}") from error
        if status:
            others = messages["other"][-_LINES_QUOTED:]
            is_damaged = any(sign in line for line in others for sign in _SIGNS_OF_DAMAGE)
            fallback = [f"ppgeo stopped with status {status}.", *others, *[_REPAIR] * is_damaged]
            raise Failure("\n".join(messages["error"] or fallback))
        output.seek(0)
        return Answer(json.load(output), messages)
