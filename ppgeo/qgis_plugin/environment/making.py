"""Making and updating the environment, so that an attempt that fails changes nothing."""

from __future__ import annotations

import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..child import Cancelled, Ending, Failure, osgeo4w_libraries, run_python
from . import pip_output, pythons
from .pythons import Python, System
from .record import Record, Wheel, python_of, read_record

if TYPE_CHECKING:
    from qgis.core import QgsProcessingFeedback

# Short, since Windows refuses paths of over 260 characters by default.
_PREFIX = "env-"
_AGAIN = "Then run 'Set up ppgeo' again."
_NO_PYTHON = "Nothing was installed, since no Python was found that can make ppgeo's environment."
# That Python had a wheel of every library on Windows, Linux and both kinds of Mac from macOS 13.
_SAFEST = "Python 3.12 (on Windows, the x86-64 one)"
_NOT_OFFERED = (
    "pip did not find all that ppgeo needs in the package index. If pip's settings name an index "
    "or a folder of wheels, or turn the index off, correct them. Otherwise the library below is "
    f"not built for this Python on this system, so install {_SAFEST} too."
)
_NO_GLOBE = (
    "ducc0 could not be installed. ppgeo does all its work on flat maps without it, but most "
    "analyses on the whole globe need it. If ducc0 is not built for this Python on this system, "
    f"install {_SAFEST}, and pick it under the Advanced Parameters of 'Set up ppgeo'. Otherwise "
    "run that tool again later."
)
_DOES_NOT_RUN = (
    "ppgeo did not run on its sample data. If a virus scanner or a policy blocks programs in your "
    "QGIS profile, ask for an exception. Otherwise try another version of Python."
)
# Enough of a traceback to show which library failed.
_LINES_QUOTED = 8
# OSGeo4W adds this folder in a sitecustomize.py that an environment does not see. It is closed
# again, so that no library finds QGIS's GDAL there. Wheels also count on the C++ runtime. With
# winmode=0 Windows takes its own, which may be newer, and otherwise OSGeo4W's from PATH.
_DLL_LINE = (
    "import os; folder = os.add_dll_directory({!a}); import ctypes, sqlite3, ssl; folder.close(); "
    "ctypes.CDLL('vcruntime140_1.dll', winmode=0); ctypes.CDLL('msvcp140.dll', winmode=0)\n"
)


class _Unsuitable(Failure):
    """This Python will not do, but another may."""


class _BadVersion(Failure):
    """No Python of this version will do. The text goes on from "With this Python,"."""


class Maker:
    """Sets up in the folder `home`. `environment` is that of the programs which it starts."""

    def __init__(
        self,
        home: Path,
        wheel: Wheel,
        system: System,
        environment: Mapping[str, str],
        feedback: QgsProcessingFeedback,
    ) -> None:
        self._home, self._wheel, self._system = home, wheel, system
        self._environment, self._feedback = environment, feedback

    def set_up(self, chosen: Path | None = None, afresh: bool = False) -> Record:
        """Keep an environment that works, bring ppgeo up to date in it, or else make a new one.

        A new one is made from the `chosen` Python, or by default from the first that will do.
        """
        earlier = read_record(self._home)
        try:
            self._clear_away()
            kept = None if afresh or chosen or earlier is None else self._kept(earlier)
            record = kept or self._made(chosen)
            self._add_globe(Path(record.folder))
            record.save(self._home)
            return record
        except Cancelled:
            raise Cancelled(
                "The set-up was cancelled, and nothing half made is left. Run 'Set up ppgeo' when "
                "you want to go on."
            ) from None
        except OSError as error:
            raise Failure(f"Cannot write to {self._home}: {error}. Mend that. {_AGAIN}") from error
        finally:
            self._clear_away()

    def _kept(self, record: Record) -> Record | None:
        """The record with this wheel in its environment, if that takes no download and works."""
        if not record.stands_in(self._home) or record.requirements != self._wheel.requirements:
            return None
        folder = Path(record.folder)
        try:
            if record.digest == self._wheel.digest:
                self._try_out(folder)
            else:
                self._update(record)
        except Failure as error:
            self._feedback.pushWarning(f"The environment must be made anew. {error}")
            return None
        return record._replace(digest=self._wheel.digest)

    def _update(self, record: Record) -> None:
        """Exchange ppgeo alone. If the new one does not run, the one before it is put back."""
        folder = Path(record.folder)
        self._feedback.pushInfo("Updating ppgeo in its environment.")
        record._replace(digest="").save(self._home)
        try:
            self._install(folder, self._wheel.path)
            self._try_out(folder)
        except (Failure, Cancelled):
            for earlier in folder.glob("*.whl"):
                self._install(folder, earlier)
                record.save(self._home)
            raise
        self._keep_wheel(folder)

    def _install(self, folder: Path, wheel: Path) -> None:
        """ppgeo alone. It takes seconds, and to stop it halfway would leave no ppgeo at all."""
        options = "--no-index", "--no-deps", "--force-reinstall", wheel
        _check_download(self._pip(folder, options, lambda: False))

    def _keep_wheel(self, folder: Path) -> None:
        """QGIS deletes the plugin's own copy before an update could need it."""
        for earlier in folder.glob("*.whl"):
            earlier.unlink()
        shutil.copy(self._wheel.path, folder)

    def _made(self, chosen: Path | None) -> Record:
        """Try each Python in turn, but download for each version and build only once."""
        reasons: list[str] = []
        failures: dict[tuple[object, ...], Failure] = {}
        for python in self._pythons(chosen, reasons):
            if (kind := (python.version, python.build)) in failures:
                continue
            self._feedback.pushInfo(f"Making an environment from {python}.")
            folder, wheel = self._home / f"{_PREFIX}{secrets.token_hex(3)}", self._wheel
            try:
                self._create(python, folder)
                self._fill(folder)
                self._try_out(folder)
                self._keep_wheel(folder)
                return Record(str(folder), str(python.path), wheel.requirements, wheel.digest)
            except _Unsuitable as error:
                reasons.append(f"{python}: {error}")
            except _BadVersion as error:
                failures[kind] = Failure(f"Nothing was installed. With {python}, {error}")
            self._feedback.pushInfo("That Python did not do.")
            self._clear_away()
        if failures:
            raise next(iter(failures.values()))
        advice = pythons.how_to_get_one(self._system.platform, self._wheel.least_python)
        raise Failure("\n".join([_NO_PYTHON, *reasons, advice]))

    def _pythons(self, chosen: Path | None, reasons: list[str]) -> Iterator[Python]:
        """Those that suit, with those last that have no pip. `reasons` gets why others do not."""
        seen, without_pip = set(), []
        for path in [chosen] if chosen else pythons.candidates(self._system):
            try:
                python = pythons.examined(
                    path, self._wheel.least_python, self._environment, self._feedback.isCanceled
                )
            except Failure as error:
                reasons += {str(error)} - set(reasons)
                continue
            if python.path not in seen:
                seen.add(python.path)
                if python.has_ensurepip:
                    yield python
                else:
                    without_pip.append(python)
        yield from without_pip

    def _create(self, python: Python, folder: Path) -> None:
        """An environment that holds only pip."""
        self._feedback.setProgress(2)
        (folder / "tmp").mkdir(parents=True)
        self._step(folder, ["-m", "venv", "--without-pip", folder], python=python.path)
        if libraries := osgeo4w_libraries(python.path):
            (_packages_of(folder) / "osgeo4w.pth").write_text(_DLL_LINE.format(str(libraries)))
        self._step(folder, ["-c", "import ctypes, sqlite3, ssl"])
        if python.has_ensurepip:
            with suppress(_Unsuitable):
                self._step(folder, ["-m", "ensurepip"])
                return
        self._feedback.pushInfo("Fetching pip")
        script, wheel = Path(__file__).with_name("fetch_pip.py"), folder / "tmp/pip.whl"
        _check_download(self._run(folder, [script, wheel]))
        shutil.unpack_archive(wheel, _packages_of(folder), "zip")

    def _fill(self, folder: Path) -> None:
        """Install ppgeo, and the libraries without which it cannot run."""
        progress = pip_output.Progress(_packages_of(folder), self._feedback.pushInfo)

        def is_cancelled() -> bool:
            self._feedback.setProgress(10 + 80 * progress.share())
            return self._feedback.isCanceled()

        needed = [each for each in self._wheel.requirements if each not in self._wheel.for_globe]
        _check_download(self._pip(folder, needed, is_cancelled, progress.hear))
        self._install(folder, self._wheel.path)

    def _add_globe(self, folder: Path) -> None:
        """Some systems have no wheel of ducc0. Each set-up asks again, until it is there."""
        for requirement in self._wheel.for_globe:
            status, lines = self._pip(folder, [requirement], self._feedback.isCanceled)
            if status:
                said = pip_output.last_words(lines)
                self._feedback.pushWarning(f"{_NO_GLOBE}\nThe error was: {said}")

    def _pip(
        self,
        folder: Path,
        options: Sequence[str | Path],
        is_cancelled: Callable[[], bool],
        on_line: Callable[[str], None] = lambda line: None,
    ) -> Ending:
        """pip's own settings hold, but for those that would install somewhere else or silently.

        Only wheels are taken, since the user has no compiler.
        """
        here = ["--no-user", "--target=", f"--prefix={folder}", f"--root={folder.anchor}"]
        plain = ["--no-input", "--disable-pip-version-check", "--no-warn-script-location"]
        log = folder / "tmp/pip.log"
        arguments = ["-m", "pip", "install", "--only-binary=:all:", f"--log={log}", *here, *plain]
        environment = {**self._in(folder), "PIP_QUIET": "0", "PIP_NO_COLOR": "1"}
        log.write_text("")
        status, lines = run_python(
            python_of(folder), [*arguments, *options], environment, is_cancelled, on_line
        )
        return Ending(status, lines + pip_output.refusals(log.read_text("utf-8", "replace")))

    def _try_out(self, folder: Path) -> None:
        """The demo loads every library, and leaves matplotlib's list of fonts ready."""
        self._feedback.setProgress(90)
        self._feedback.pushInfo("Trying ppgeo on its sample data.")
        demo = ["-m", "ppgeo", "demo", "--out", str(folder / "tmp/demo"), "--overwrite"]
        status, lines = self._run(folder, demo)
        if status:
            said = pip_output.last_words(lines, _LINES_QUOTED)
            raise _BadVersion(f"{_DOES_NOT_RUN} {_AGAIN}\nThe error was: {said}")

    def _step(
        self, folder: Path, arguments: Sequence[str | Path], python: Path | None = None
    ) -> None:
        status, lines = self._run(folder, arguments, python)
        if status:
            _refuse_outside_cause(lines)
            raise _Unsuitable(pip_output.last_words(lines))

    def _run(
        self, folder: Path, arguments: Sequence[str | Path], python: Path | None = None
    ) -> Ending:
        """By default with the Python of the environment in `folder`."""
        try:
            return run_python(
                python or python_of(folder), arguments, self._in(folder), self._feedback.isCanceled
            )
        except Failure as error:
            raise _Unsuitable(str(error)) from error

    def _in(self, folder: Path) -> dict[str, str]:
        """Temporary files go into the environment, so that a killed pip leaves none elsewhere."""
        (folder / "tmp").mkdir(exist_ok=True)
        return {
            **self._environment,
            **dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder / "tmp")),
        }

    def _clear_away(self) -> None:
        """Remove all environments but the recorded one, and then `home` if that leaves it empty."""
        record = read_record(self._home)
        for folder in self._home.glob(f"{_PREFIX}*"):
            _remove(folder / "tmp" if record and folder == Path(record.folder) else folder)
        with suppress(OSError):
            self._home.rmdir()


def _packages_of(folder: Path) -> Path:
    for pattern in ("lib/python*/site-packages", "Lib/site-packages"):
        for found in folder.glob(pattern):
            return found
    raise _Unsuitable("Its environment has no folder for packages.")


def _refuse_outside_cause(lines: list[str]) -> None:
    if cause := pip_output.outside_cause(lines):
        raise Failure(
            f"The set-up failed, and nothing was installed. {cause} {_AGAIN}\n"
            f"The error was: {pip_output.last_words(lines)}"
        )


def _check_download(ending: Ending) -> None:
    """Another Python is worth trying only if the index answered, and lacked a package."""
    if ending.status:
        _refuse_outside_cause(ending.lines)
        said = pip_output.last_words(ending.lines)
        if pip_output.is_not_offered(ending.lines):
            raise _BadVersion(f"{_NOT_OFFERED} {_AGAIN}\nThe error was: {said}")
        raise Failure(
            f"The set-up failed, and nothing was installed. The error was: {said}\n"
            f"Check pip's settings and your connection. {_AGAIN}"
        )


def _remove(folder: Path) -> None:
    """A program that was just killed may hold its files for a moment. What stays goes next time."""
    for _ in range(10):
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            return
        time.sleep(0.2)
