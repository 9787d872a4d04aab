"""What every tool has: its place in the toolbox, its help, and the way that it fails."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import Enum

from qgis import core
from qgis.PyQt.QtGui import QIcon

from .. import enums, runtime
from ..child import Failure

# What the user gave, by name. A value can take many forms, which QGIS's parameterAs methods read.
Parameters = Mapping[str, object]
Outputs = dict[str, object]


class Question(Enum):
    """The groups of the toolbox, which QGIS sorts by their names."""

    START = "1. Where do I start?"
    DENSITY = "2. How many events, and where?"
    EXPLANATION = "3. Does a layer explain them?"
    PREDICTION = "4. Which layers predict them?"
    CLUSTERING = "5. Do they cluster?"


class Tool(core.QgsProcessingAlgorithm):
    """`command` is the tool's id. `help_text` has a paragraph on each line."""

    command = title = help_text = example = keywords = ""
    question = Question.START

    def name(self) -> str:
        return self.command

    def displayName(self) -> str:
        return self.title

    def group(self) -> str:
        return self.question.value

    def groupId(self) -> str:
        return self.question.name.lower()

    def tags(self) -> list[str]:
        return self.keywords.split(",")

    def icon(self) -> QIcon:
        return QIcon(str(runtime.FOLDER / "icon.png"))

    def shortDescription(self) -> str:
        return self.help_text.split(". ")[0].split("\n")[0].rstrip(".") + "."

    def shortHelpString(self) -> str:
        """The example follows the first paragraph, where it is seen without scrolling."""
        first, *rest = self.help_text.split("\n")
        return "\n".join([first, f"<b>Example:</b> {self.example}", *rest])

    def createInstance(self) -> Tool:
        return type(self)()

    def initAlgorithm(self, config: Mapping[str, object] | None = None) -> None:
        self.declare()

    def declare(self) -> None:
        """Add the tool's parameters and outputs, in the order of its dialog."""
        raise NotImplementedError

    def add(self, parameter: core.QgsProcessingParameterDefinition, advanced: bool = False) -> None:
        if advanced:
            parameter.setFlags(parameter.flags() | enums.ADVANCED)
        self.addParameter(parameter)


@contextmanager
def as_qgis_error() -> Iterator[None]:
    """QGIS shows any other exception as a traceback."""
    try:
        yield
    except Failure as error:
        raise core.QgsProcessingException(str(error)) from None
