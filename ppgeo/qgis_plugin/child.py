"""Running another program, and stopping it when the user cancels. Nothing here needs QGIS."""

from __future__ import annotations

import os
import queue
import signal
import subprocess  # nosec B404
import sys
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

_PREFIXES = ("PYTHON", "PROJ_", "GDAL_", "OGR_", "CPL_", "GEOTIFF_", "QT_", "QGIS_", "DYLD_")
_NAMES = ("LD_LIBRARY_PATH", "LD_PRELOAD", "MPLBACKEND", "__PYVENV_LAUNCHER__")
# Without it, Windows flashes a console for each child.
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


class Failure(Exception):
    """The work was not done. The text is for the user."""


class Cancelled(Exception):
    """The user asked for it to stop. It is no `Failure`, after which another way may be tried."""


class Ending(NamedTuple):
    """A program's exit status, and the lines that it printed."""

    status: int
    lines: list[str]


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


def osgeo4w_libraries(python: Path) -> Path | None:
    """The folder of DLLs that the Python of QGIS on Windows needs, or an environment of it."""
    home = python.parent
    with suppress(OSError):
        settings = (home.parent / "pyvenv.cfg").read_text("utf-8", "replace")
        home = Path(settings.partition("home = ")[2].partition("\n")[0])
    folder = home.parent.parent / "bin"
    return folder if (folder / "o4w_env.bat").exists() else None


def run_python(
    python: str | Path,
    arguments: Sequence[str | Path],
    environment: Mapping[str, str],
    is_cancelled: Callable[[], bool],
    on_line: Callable[[str], None] = lambda line: None,
    output: IO[bytes] | None = None,
) -> Ending:
    """Run a Python to its end, isolated from the user's site-packages and the working folder.

    `on_line` gets each line of stderr as it comes, and of stdout too unless `output` takes that.
    `is_cancelled` is asked ten times a second; `Cancelled` is raised once the program is gone.
    """
    if libraries := osgeo4w_libraries(Path(python)):
        # OSGeo4W keeps the C runtime there, without which its Python may not start.
        path = f"{environment.get('PATH', '')}{os.pathsep}{libraries}"
        environment = {**environment, "PATH": path}
    try:
        child = subprocess.Popen(  # nosec B603
            [str(python), "-I", "-X", "utf8", *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=output or subprocess.PIPE,
            stderr=subprocess.PIPE if output else subprocess.STDOUT,
            env=environment,
            creationflags=_NO_WINDOW,
            start_new_session=True,
        )
    except OSError as error:
        raise Failure(f"Cannot start '{python}': {error.strerror or error}.") from error
    waiting: queue.Queue[str | None] = queue.Queue()
    stream = child.stderr or child.stdout
    threading.Thread(target=_read, args=(stream, waiting), daemon=True).start()
    lines: list[str] = []
    try:
        while not is_cancelled():
            with suppress(queue.Empty):
                if (line := waiting.get(timeout=0.1)) is None:
                    return Ending(child.wait(), lines)
                lines.append(line)
                on_line(line)
        raise Cancelled("Cancelled.")
    finally:
        if child.returncode is None:
            _stop(child)


def _stop(child: subprocess.Popen) -> None:
    """Kill the child with its own children, and wait until it is gone."""
    if sys.platform == "win32":
        # There a virtual environment's python.exe is a launcher, with the real one as its child.
        taskkill = Path(os.environ.get("SYSTEMROOT", "C:/Windows"), "System32", "taskkill.exe")
        subprocess.run(  # nosec B603
            [str(taskkill), "/F", "/T", "/PID", str(child.pid)],
            capture_output=True,
            creationflags=_NO_WINDOW,
        )
    else:
        # macOS refuses the signal for a group that has just ended.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
    child.kill()
    child.wait()


def _read(stream: IO[bytes], lines: queue.Queue[str | None]) -> None:
    """Queue the stream's lines and then None. In a thread, it lets a cancel be seen meanwhile."""
    with stream:
        for line in stream:
            lines.put(line.decode("utf-8", "replace").rstrip())
    lines.put(None)
