"""How many small wrong edits to the methods make a test fail.

    python -m tests.studies.mutations --count 40 --seed 1 --save draw.json
    python -m tests.studies.mutations --replay draw.json --only 3 7

Each edit is drawn by its kind first, and then evenly among that kind's places. wrong_edits.py has
the kinds, and the rule for which places are eligible: all that can change a computed number. The
edit is made in a temporary copy of the repository. It counts as caught if some test, run on its
own, fails with the edit and passes without it. Each process has a limit on its memory, and each
test on its time, since a wrong edit may loop for ever. The study needs Linux.
"""

import argparse
import contextlib
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import venv
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from tests.studies.wrong_edits import KINDS, PACKAGES, Edit, places_in

ROOT = Path(__file__).resolve().parents[2]
NOT_COPIED = ".git", ".venv", "dist", "__pycache__", ".*_cache", ".hypothesis"
CATCHES = "assertion", "exception", "time-out"


def draw(places, count, seed):
    """Edits at different places. A longer draw from the same seed starts with the shorter one."""
    rng = random.Random(seed)
    pools = [[place for place in places if place[0].kind == kind] for kind in KINDS]
    edits = []
    while len(edits) < count and any(pools):
        pool = rng.choice([pool for pool in pools if pool])
        edits.append(rng.choice(pool.pop(rng.randrange(len(pool)))))
    return edits


def found_again(saved, places):
    """A saved edit in today's code, where its line may have moved; None if the line changed."""

    def wording(edit):
        return edit.kind, edit.before, edit.after, edit.text, edit.column

    same = [edit for place in places for edit in place if wording(edit) == wording(saved)]
    return min(same, key=lambda e: (e.path != saved.path, abs(e.line - saved.line)), default=None)


class Failure(NamedTuple):
    """The id of a test, or of a file that could not be imported, and one of CATCHES."""

    test: str
    how: str


class Copy:
    """A copy of the repository, with a Python of its own that imports ppgeo from it.

    PYTHONPATH would not be enough: the QGIS plugin starts Python with -I, which ignores it.
    """

    def __init__(self, source, folder, edit=None):
        """A .pth file lists the copy first, and then the libraries that this Python sees."""
        self.folder, self.root = folder, folder / "repository"
        shutil.copytree(source, self.root)
        if edit:
            file = self.root / edit.path
            file.write_bytes(edit.applied_to(file.read_bytes()))
        venv.create(folder / "python", symlinks=True)
        self.python = folder / "python/bin/python"
        packages = next(folder.glob("python/lib/*/site-packages"))
        (packages / "copy.pth").write_text("\n".join([str(self.root), *filter(None, sys.path)]))


class Trials:
    """Tries edits on copies of `source`, from any number of threads."""

    def __init__(self, source, options):
        self.source, self.options = source, options
        self.broken = set()
        self.stopping = threading.Event()

    def first_catch(self, edit):
        """The first test that fails because of the edit, or None if it survives."""
        package, stem = Path(edit.path).parts[1], Path(edit.path).stem
        folder = Path("tests", *Path(edit.path).parts[1:-1]).as_posix()
        order = [f"{folder}/test_{stem}.py", f"tests/{package}/", "tests/test_reference.py"]
        order += [f"tests/{name}/" for name in PACKAGES if name != package]
        order += ["", "tests/qgis_plugin/"]
        paths, unsteady = [f"tests/{package}"] if self.options.quick else [], set()
        with self._copy(edit) as copy:
            while failure := self._pytest(copy, paths, order=order, skip=self.broken | unsteady):
                if self._is_due_to_edit(copy, failure):
                    return failure
                if failure.test in unsteady:
                    raise RuntimeError(f"{failure.test} fails and cannot be skipped.")
                unsteady.add(failure.test)
                print(f"    Not counted: {failure.test} ({failure.how})", flush=True)
        return None

    def _is_due_to_edit(self, copy, failure):
        """Whether the test passes without the edit, and fails with it whatever ran before."""
        with self._copy() as unedited:
            if self._alone(unedited, failure.test):
                self.broken.add(failure.test)
                return False
        return bool(self._alone(copy, failure.test))

    def _alone(self, copy, test):
        file, _, name = test.partition("::")
        if not name:
            return self._pytest(copy, [file, "--collect-only"])
        return self._pytest(copy, [file], only=test)

    @contextlib.contextmanager
    def _copy(self, edit=None):
        with tempfile.TemporaryDirectory(dir=self.source.parent) as folder:
            yield Copy(self.source, Path(folder), edit)

    def _pytest(self, copy, arguments, order=("",), skip=(), only=None):
        """The first failure of one run of pytest, or None."""
        status, output = copy.folder / "status.json", copy.folder / "output.txt"
        status.write_text("[null, null]")
        trial = {"order": order, "skip": list(skip), "only": only, "status": str(status)}
        trial["memory"] = int(self.options.gigabytes * 2**30)
        environment = os.environ | {
            "PPGEO_TRIAL": json.dumps(trial),
            "PYTHONPATH": str(copy.root),
            "OPENBLAS_NUM_THREADS": "1",
        }
        command = [copy.python, "-m", "pytest", "-x", "-q", "--tb=line", *arguments]
        command += ["-m", "study or not study"]
        command += ["-p", "tests.studies.first_failure", f"--basetemp={copy.folder / 'tmp'}"]
        with output.open("w") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            child = subprocess.Popen(
                command, cwd=copy.root, env=environment, start_new_session=True, **streams
            )
        in_time = self._wait(child, status)
        if child.returncode == 0:
            return None
        test, how = json.loads(status.read_text())
        # pytest exits with 3 to 5 for a fault of its own or of its command.
        if not test or (how is None and child.returncode in (3, 4, 5)):
            raise RuntimeError(f"pytest did not run:\n{output.read_text()[-2000:]}")
        return Failure(test, how or ("exception" if in_time else "time-out"))

    def _wait(self, child, status):
        """Whether the run ended with no test over the time limit. Its workers end with it."""
        try:
            while child.poll() is None:
                if self.stopping.wait(0.1):
                    raise InterruptedError
                if time.time() - status.stat().st_mtime > self.options.seconds:
                    return False
            return True
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            child.wait()


def try_edits(trials, edits, jobs):
    """Print each numbered edit as it is decided, and return the outcomes by number."""
    outcomes = {}
    with ThreadPoolExecutor(jobs) as pool:
        numbers = {pool.submit(trials.first_catch, edit): n for n, edit in edits.items()}
        try:
            for done in as_completed(numbers):
                number = numbers[done]
                try:
                    failure = done.result()
                    outcomes[number] = failure.how if failure else "survived"
                    verdict = f"caught by {failure.test} ({failure.how})" if failure else "SURVIVED"
                except RuntimeError as error:
                    outcomes[number], verdict = "undecided", f"UNDECIDED: {error}"
                print(f"{listed(number, edits[number])}\n    {verdict}", flush=True)
        finally:
            trials.stopping.set()
            pool.shutdown(cancel_futures=True)
    return outcomes


def listed(number, edit):
    return f"{number:>3} {edit}\n    in: {edit.text}"


def tally(names):
    return ", ".join(f"{count} {name}" for name, count in Counter(names).most_common())


def print_totals(outcomes):
    missed = sorted(number for number, outcome in outcomes.items() if outcome not in CATCHES)
    print(f"\nCaught {len(outcomes) - len(missed)} of {len(outcomes)}: {tally(outcomes.values())}.")
    if missed:
        print("Not caught:", *missed)


def parse_options():
    """The command's options. The numbers of edits are those that --list prints."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--count", type=int, default=40, help="edits to draw")
    add("--seed", type=int, default=1)
    add("--path", nargs="+", default=[], help="draw only from these files or folders")
    add("--save", type=Path, help="write the draw to this file")
    add("--replay", type=Path, help="take the draw from this file")
    add("--only", type=int, nargs="+", help="the numbers of the edits to try")
    add("--list", action="store_true", help="print the draw without trying it")
    add("--quick", action="store_true", help="run only the tests that mirror the edited package")
    add("--jobs", type=int, default=1, help="edits to try at once")
    add("--seconds", type=float, default=120, help="a test that takes this long has failed")
    add("--gigabytes", type=float, default=6, help="the memory of each process")
    return parser.parse_args()


def chosen_edits(places, options):
    """The draw or its replay, by number from 1."""
    if options.replay:
        edits = [Edit(**fields) for fields in json.loads(options.replay.read_text())]
    else:
        edits = draw(places, options.count, options.seed)
    if options.save:
        options.save.write_text(json.dumps([asdict(edit) for edit in edits], indent=1))
    chosen = {}
    for number, edit in enumerate(edits, 1):
        if options.only and number not in options.only:
            continue
        if found := found_again(edit, places):
            chosen[number] = found
        else:
            print(f"{listed(number, edit)}\n    NOT TRIED: this line is no longer eligible code")
    return chosen


def main():
    """Take a snapshot of the working tree, draw edits in it, and list or try them."""
    options = parse_options()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if field := os.environ.get("PPGEO_FIELD_DATA"):
        os.environ["PPGEO_FIELD_DATA"] = os.path.abspath(field)
    with tempfile.TemporaryDirectory(prefix="mutations") as folder:
        # With a snapshot, the working tree may change while the trials run.
        source = Path(folder).resolve() / "source"
        shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(*NOT_COPIED))
        within = [Path(path).resolve() for path in options.path] or [ROOT]
        places = places_in(source)
        if not options.replay:
            places = [p for p in places if any(map((ROOT / p[0].path).is_relative_to, within))]
        if not places:
            sys.exit(f"There is no eligible place in {', '.join(map(str, within))}.")
        print(f"{len(places)} eligible places: {tally(p[0].kind for p in places)}.", flush=True)
        edits = chosen_edits(places, options)
        if options.list:
            print(*(listed(number, edit) for number, edit in edits.items()), sep="\n")
        else:
            print_totals(try_edits(Trials(source, options), edits, options.jobs))


if __name__ == "__main__":
    main()
