"""Set up ppgeo."""

from __future__ import annotations

from pathlib import Path

from qgis import core

from .. import enums, runtime, settings
from ..child import Failure
from .base import Outputs, Parameters, Tool, as_qgis_error


class SetUp(Tool):
    """Makes ppgeo's own environment, or checks and mends the one that is there."""

    command, title = "setup", "Set up ppgeo"
    keywords = "install,download,update,repair,python,environment"
    example = "Click Run. When the log says that ppgeo is ready, open Load sample data."

    @property
    def help_text(self) -> str:  # type: ignore[override]
        """It says what will be downloaded, and where it will go."""
        try:
            libraries = ", ".join(runtime.wheel().libraries)
        except Failure as error:
            return str(error)
        return (
            "Gives ppgeo a Python environment of its own, which you need once before any analysis. "
            f"It downloads {runtime.DOWNLOAD}, takes about 750 MB on disk, and usually needs a few "
            "minutes. You can cancel at any time.\n"
            f"The download is these Python libraries, with those that they need: {libraries}. They "
            "come from the Python Package Index, or from the index in pip's settings, through the "
            "proxy that is set in QGIS.\n"
            f"They go to {runtime.home()}. The Python of QGIS is not changed.\n"
            "If ppgeo is set up already, this tool checks it, and mends it if need be."
        )

    def declare(self) -> None:
        label = "Start afresh, even if ppgeo is set up already"
        self.add(core.QgsProcessingParameterBoolean("AFRESH", label, False))
        label = "Python 3.11 or later to start from (empty: find one)"
        self.add(core.QgsProcessingParameterFile("PYTHON", label, enums.FILE, optional=True), True)
        self.addOutput(core.QgsProcessingOutputString("INTERPRETER", "The Python that has ppgeo"))

    def processAlgorithm(
        self,
        parameters: Parameters,
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> Outputs:
        """A Python that the user named in the settings still comes first, so that is said."""
        chosen = self.parameterAsFile(parameters, "PYTHON", context)
        afresh = self.parameterAsBoolean(parameters, "AFRESH", context)
        feedback.pushInfo(f"Setting up in {runtime.home()}. This may download {runtime.DOWNLOAD}.")
        with as_qgis_error():
            record = runtime.set_up(feedback, Path(chosen) if chosen else None, afresh)
        self.provider().set_up_needed.emit(False)
        feedback.setProgress(100)
        feedback.pushInfo("ppgeo is ready. Its tools are in the Processing Toolbox.")
        if named := settings.interpreter():
            feedback.pushWarning(
                f"The tools still run {named}. To use this environment, clear that setting under "
                "Settings > Options > Processing > Providers > ppgeo."
            )
        return {"INTERPRETER": str(record.python)}
