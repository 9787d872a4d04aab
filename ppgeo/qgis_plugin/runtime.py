"""Which Python runs ppgeo for the tools, and its set-up within QGIS."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingFeedback
from qgis.PyQt.QtCore import QLockFile

from . import settings
from .child import Cancelled, Failure, clean_environment
from .environment.making import Maker
from .environment.pythons import System
from .environment.record import Record, read_record
from .environment.wheel import Wheel, wheel_in
from .proxy import proxy_variables

FOLDER = Path(__file__).parent
# Written by `ppgeo qgis install`, and absent from the archive.
_INSTALLER = FOLDER / "interpreter.txt"
DOWNLOAD = "about 150 MB"
NOT_SET_UP = (
    "ppgeo is not set up yet. Run the tool 'Set up ppgeo' (ppgeo:setup) once, and then this one "
    f"again. It downloads {DOWNLOAD} of Python libraries into your QGIS profile."
)


def home() -> Path:
    """Outside the plugin's folder, which QGIS deletes when it installs a newer plugin."""
    return Path(QgsApplication.qgisSettingsDirPath()).resolve() / "ppgeo"


def wheel() -> Wheel:
    return wheel_in(FOLDER)


def child_environment() -> dict[str, str]:
    folders = QgsApplication.prefixPath(), QgsApplication.applicationDirPath()
    return clean_environment(os.environ, folders)


def users_python() -> str:
    """The one named in the settings, else the one that installed the plugin, else ""."""
    installer = _INSTALLER.read_text("utf-8").strip() if _INSTALLER.exists() else ""
    return settings.interpreter() or (installer if os.path.exists(installer) else "")


def needs_set_up() -> bool:
    """An environment that is out of date does not count, since the tools mend that."""
    try:
        return not users_python() and read_record(home()) is None
    except Failure:
        return False


def python(feedback: QgsProcessingFeedback) -> str:
    """The Python that has ppgeo. The user agreed to our environment once, so it is kept current."""
    if chosen := users_python():
        return chosen
    record = read_record(home())
    if record is None:
        raise Failure(NOT_SET_UP)
    if not record.is_current(home(), wheel()):
        feedback.pushInfo("The plugin or its Python has changed, so ppgeo is set up again first.")
        record = set_up(feedback)
        feedback.setProgress(0)
    return str(record.python)


def set_up(
    feedback: QgsProcessingFeedback, chosen: Path | None = None, afresh: bool = False
) -> Record:
    """`Maker.set_up`, after any other set-up in this profile has ended."""
    lock = QLockFile(f"{home()}.lock")
    # The lock of a program that has ended is still cleared.
    lock.setStaleLockTime(0)
    if not lock.tryLock(0) and lock.error() == QLockFile.LockError.LockFailedError:
        feedback.pushInfo("Waiting for another set-up of ppgeo to end.")
        while not lock.tryLock(200):
            if feedback.isCanceled():
                raise Cancelled("Cancelled.")
    try:
        system = System(sys.platform, Path(sys.base_prefix), os.environ)
        environment = child_environment() | proxy_variables()
        record = Maker(home(), wheel(), system, environment, feedback).set_up(chosen, afresh)
    finally:
        lock.unlock()
    if _INSTALLER.exists():
        _INSTALLER.unlink()
        feedback.pushInfo(
            "From now on the tools use this environment. To go back to the Python that installed "
            "the plugin, run 'ppgeo qgis install' again."
        )
    return record
