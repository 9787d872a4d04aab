"""Running the command line as a child process. Nothing here needs QGIS."""

from __future__ import annotations

import json
import os
import queue
import subprocess
import tempfile
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qgis.core import QgsProcessingFeedback

_PREFIXES = ("PYTHON", "PROJ_", "GDAL_", "OGR_", "CPL_", "GEOTIFF_", "QT_", "QGIS_", "DYLD_")
_NAMES = ("LD_LIBRARY_PATH", "LD_PRELOAD", "MPLBACKEND", "__PYVENV_LAUNCHER__")


class Failure(Exception):
    """ppgeo did not give a result. The text is for the user."""


def clean_environment(inherited: Mapping[str, str], qgis_folders: Iterable[str]) -> dict[str, str]:
    """Without what would make the child load QGIS's Python, GDAL or PROJ in place of its own."""
    environment = {
        name: value
        for name, value in inherited.items()
        if not name.upper().startswith(_PREFIXES) and name.upper() not in _NAMES
    }
    # On Linux QGIS shares /usr with everything else.
    own = [Path(each) for each in qgis_folders if each and len(Path(each).parts) > 2]
    own += [Path(inherited["OSGEO4W_ROOT"])] if inherited.get("OSGEO4W_ROOT") else []
    own = [folder for folder in own if folder not in (Path("/usr/bin"), Path("/usr/local"))]
    environment["PATH"] = os.pathsep.join(
        entry
        for entry in inherited.get("PATH", "").split(os.pathsep)
        if not any(Path(entry).is_relative_to(folder) for folder in own)
        and not any(part.lower().startswith(("qgis", "osgeo4w")) for part in Path(entry).parts)
    )
    return environment


def run(
    interpreter: str,
    arguments: list[str],
    environment: dict[str, str],
    feedback: QgsProcessingFeedback,
) -> dict[str, Any] | None:
    """The command's JSON result, or None if it was cancelled."""
    command = [interpreter, "-I", "-X", "utf8", "-m", "ppgeo", *arguments]
    # A file cannot fill up and block the child, as a second pipe could.
    with tempfile.TemporaryFile() as output:
        try:
            child = subprocess.Popen(
                [*command, "--json", "--messages=json"],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.PIPE,
                env=environment,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            raise Failure(f"Cannot start '{interpreter}': {error}. {_SETTING_HINT}") from error
        try:
            errors, others = _relay(child, feedback)
        finally:
            if child.poll() is None:
                _stop(child)
        if feedback.isCanceled():
            return None
        if child.returncode:
            hint = [_SETTING_HINT] if any("No module named" in line for line in others) else []
            fallback = [f"ppgeo stopped with status {child.returncode}.", *others[-20:], *hint]
            raise Failure("\n".join(errors or fallback))
        output.seek(0)
        return json.load(output)


_SETTING_HINT = (
    "Name the Python that has ppgeo under Settings > Options > Processing > Providers > ppgeo, "
    "or run 'ppgeo qgis install' again."
)


def _stop(child: subprocess.Popen) -> None:
    """Kill the child, on Windows with its own children, and wait until it is gone."""
    if os.name == "nt":
        # There a virtual environment's python.exe is a launcher, with the real one as its child.
        subprocess.run(
            ["taskkill", "/F", "/T", "/PID", str(child.pid)],
            capture_output=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    child.kill()
    child.wait()


def _read(stream: IO[bytes], lines: queue.Queue[str | None]) -> None:
    """Queue the stream's lines and then None. In a thread, it lets a cancel be seen meanwhile."""
    with stream:
        for line in stream:
            lines.put(line.decode("utf-8", "replace").rstrip())
    lines.put(None)


def _relay(child: subprocess.Popen, feedback: QgsProcessingFeedback) -> tuple[list[str], list[str]]:
    """Pass on progress and warnings until the end or a cancel. Returns errors, and other lines."""
    lines: queue.Queue[str | None] = queue.Queue()
    threading.Thread(target=_read, args=(child.stderr, lines), daemon=True).start()
    errors, others = [], []
    while not feedback.isCanceled():
        try:
            line = lines.get(timeout=0.1)
        except queue.Empty:
            continue
        if line is None:
            child.wait()
            break
        try:
            message = json.loads(line)
            kind = message["type"]
        except (ValueError, KeyError, TypeError):
            others.append(line)
            continue
        if kind == "progress":
            feedback.setProgress(100 * message["done"] / max(message["total"], 1))
        elif kind == "warning":
            feedback.pushWarning(message["message"])
        elif kind == "error":
            errors.append(message["message"])
    return errors, others
