"""The record of a run: its notes, its inputs, its seed and its progress.

This is the package's only hidden state. `analysis` opens a record around each public function, and
code at any depth adds to it. Worker processes have none.
"""

import functools
import html
import inspect
import os
import re
import secrets
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, TypeAlias, TypeVar

from ppgeo.errors import DataWarning

if TYPE_CHECKING:
    from pyproj import CRS
    from tqdm import tqdm

P = ParamSpec("P")
R = TypeVar("R")
# By their texts, in the order in which they arose.
Notes: TypeAlias = dict[str, "Remark"]
# By their labels. A CRS is named only when a report is written, since that can be slow.
Facts: TypeAlias = dict[str, "str | int | CRS | None"]

EVENTS, WINDOW, EVENTS_USED, CELL_SIZE = "Events", "Window", "Events used", "Cells used"
# To leave out less than this share of the events or the ground is routine.
ROUTINE_SHARE = 0.2
# Work that ends sooner than this shows no clock.
_QUIET_SECONDS = 1.5
# The arguments that are told as inputs, and those that change no number.
_LAYERS: tuple[str, ...] = ("points", "others", "window", "covariate", "covariates", "baseline")
_LAYERS += ("surface", "against")
_WITHOUT_EFFECT = ("cls", "n_jobs", "progress")
# A longer list of numbers is only counted.
_MOST_VALUES = 12
# Two drawn seeds are all but never alike, and one survives being read as a float.
_SEED_BITS = 48
_VRT_SOURCE = re.compile(r"(?i)<(?:SourceFilename|SourceDataset|SrcDataSource)\b[^>]*>([^<]+)<")


class Record(NamedTuple):
    """What is being recorded. Outside an analysis or a command, every part is None.

    Attributes
    ----------
    notes : Notes
        What was left out, assumed or changed.
    sources : set of Source
        The files that were read, so that no output can replace one.
    trail : Trail
        The call, with its settings, its seed and the facts of its inputs.
    clock : threading.Event
        Stops the clock on the terminal.
    listener : callable
        Takes a label, the steps done and their total, in place of a bar on the terminal.
    """

    notes: Notes | None = None
    sources: set["Source"] | None = None
    trail: "Trail | None" = None
    clock: threading.Event | None = None
    listener: Callable[[str, int, int], None] | None = None


_record: ContextVar[Record] = ContextVar("record", default=Record())  # noqa: B039  (immutable)


@contextmanager
def recording(**parts: Any) -> Iterator[None]:
    """Within the block, these parts of the `Record` take the place of the enclosing ones."""
    token = _record.set(_record.get()._replace(**parts))
    try:
        yield
    finally:
        _record.reset(token)


def analysis(label: str, name: str | None = None) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a public function collect its notes, warn once, and show a clock if it runs long.

    Given its public `name`, its results also remember the call as a `Trail`. Without `rng`, a seed
    is then drawn here, so that every report can name one that repeats its run.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        """Wrap `function`, keeping its name, docstring and signature."""
        signature = inspect.signature(function)

        @functools.wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            """Called from another analysis, it leaves the notes and the warning to that one."""
            outer = _record.get()
            notes, trail = {} if outer.notes is None else outer.notes, outer.trail
            sources = set() if outer.sources is None else outer.sources
            if name is not None:
                if "rng" in signature.parameters and kwargs.get("rng") is None:
                    kwargs["rng"] = secrets.randbits(_SEED_BITS)
                trail = _trail_for(name, signature, args, kwargs)
            with (
                recording(notes=notes, sources=sources, trail=trail),
                _clock(label, kwargs.get("progress") is not False),
            ):
                result = function(*args, **kwargs)
            if name is not None and trail is not None:
                trail.sources = frozenset(sources)
            if outer.notes is None:
                alarming = [text for text, is_warning in arranged(notes).items() if is_warning]
                if alarming:
                    warnings.warn("\n".join(alarming), DataWarning, stacklevel=2)
            return result

        return run

    return decorate


# --- Notes.


class Remark(NamedTuple):
    """What is known of a note beside its text. See `warn`."""

    is_warning: bool = False
    layer: str = ""
    is_routine: bool = False


def note(text: str, layer: str = "") -> None:
    """Add a remark to the running analysis's `notes`. `layer` is the name in it, if it has one."""
    collected = _record.get().notes
    if collected is not None:
        collected.setdefault(text, Remark(False, layer))


def warn(text: str, layer: str = "", *, is_routine: bool = False) -> None:
    """Add a note that also goes into the analysis's DataWarning.

    It `is_routine` if it only accounts for a little that was left out or mended.
    """
    collected = _record.get().notes
    if collected is None:
        warnings.warn(text, DataWarning, stacklevel=3)
    else:
        collected[text] = Remark(True, layer, is_routine)


def arranged(notes: Notes) -> dict[str, bool]:
    """The notes as users get them, each with whether it is a warning.

    What could change the conclusion comes first, then routine warnings, and then the rest. Notes
    that differ only in a layer's name become one.
    """
    groups: dict[tuple[str, ...], list[tuple[str, Remark]]] = {}
    for text, remark in sorted(notes.items(), key=lambda n: (not n[1].is_warning, n[1].is_routine)):
        name = rf"(?<!\S){re.escape(remark.layer)}(?![^\s,.])"
        around = tuple(re.split(name, text, maxsplit=1) if remark.layer else [text])
        groups.setdefault(around, []).append((text, remark))
    merged = {}
    for around, ((text, first), *others) in groups.items():
        if others:
            *names, last = [first.layer, *(remark.layer for _, remark in others)]
            text = f"{'each' if around[0] else 'Each'} of {', '.join(names)} and {last}".join(
                around
            )
        merged[text] = first.is_warning
    return merged


def current_notes() -> tuple[str, ...]:
    """The running analysis's notes so far, warnings included, `arranged`."""
    return tuple(arranged(_record.get().notes or {}))


@contextmanager
def separate_notes() -> Iterator[Notes]:
    """Keep the notes of a block out of the running analysis, and hand them to the caller."""
    collected: Notes = {}
    with recording(notes=collected):
        yield collected


@contextmanager
def copied_notes(about: str = "") -> Iterator[Notes]:
    """Hand the notes of a block to the caller and, unless it fails, to the running analysis too.

    There each opens with the name of the layer that it is `about`, if one is given.
    """
    with separate_notes() as collected:
        yield collected
    for text, (is_warning, layer, is_routine) in collected.items():
        text, layer = (f"In {about}: {text}", "") if about else (text, layer)
        if is_warning:
            warn(text, layer, is_routine=is_routine)
        else:
            note(text, layer)


# --- The files that were read.


@dataclass(frozen=True)
class Source:
    """A file that was read: one layer of it or, without `layer`, all of it."""

    path: Path
    layer: str | None = None

    def is_at(self, path: Path, layer: str | None = None) -> bool:
        """Whether writing `path`, or only its `layer`, would replace this, under any name."""
        # A GeoPackage's table names ignore case.
        if self.layer is not None and layer is not None and self.layer.lower() != layer.lower():
            return False
        try:
            return os.path.samefile(self.path, path)
        except OSError:
            return False


def sources_of(path: str | Path, layer: str | None = None) -> set[Source]:
    """A file and, if it is one of GDAL's virtual files, all those that it draws on."""
    found, waiting = set(), [Source(Path(os.path.realpath(path)), layer)]
    while waiting:
        source = waiting.pop()
        if source not in found and os.path.exists(source.path):
            found.add(source)
            if source.path.suffix.lower() == ".vrt" and source.path.is_file():
                for name in _VRT_SOURCE.findall(source.path.read_text("utf-8", "replace")):
                    name = html.unescape(name).strip().removeprefix("CSV:")
                    for place in (source.path.parent / name, name):
                        waiting.append(Source(Path(os.path.realpath(place))))
    return found


def remember(*sources: Source) -> None:
    """Mark files as inputs. Outside an analysis this does nothing."""
    if (collected := _record.get().sources) is not None:
        collected.update(sources)


def remembered() -> frozenset[Source]:
    """The inputs so far of the running analysis or command; none outside one."""
    return frozenset(_record.get().sources or ())


# --- How a result came about, which a report then tells.


@dataclass(eq=False)
class Trail:
    """One call of a public function. It holds text and counts, and none of the user's data.

    Attributes
    ----------
    function : str
        As a user would write it, such as "ppgeo.kernel_intensity".
    layers : list of str
        The arguments that were layers, each with its own name standing for its value.
    settings : dict
        Every other argument as text, with the defaults.
    given : set of str
        The names of those that are needed to repeat the call.
    choices : dict
        What was settled on where the arguments leave it open, and no result holds it.
    methods : list of str
        Sentences that end the methods paragraph, on steps that the result itself does not show.
    inputs : dict
        The facts of each layer, by its title.
    earlier : list of Trail
        Those of the results that were passed in.
    sources : frozenset of Source
        The files that were read, which a report must not replace.
    fingerprints : tuple of str
        Of the events that its maps were made from, directly or through a layer.
    """

    function: str
    layers: list[str] = field(default_factory=list)
    settings: dict[str, str] = field(default_factory=dict)
    given: set[str] = field(default_factory=set)
    choices: dict[str, str] = field(default_factory=dict)
    methods: list[str] = field(default_factory=list)
    inputs: dict[str, Facts] = field(default_factory=dict)
    earlier: list["Trail"] = field(default_factory=list)
    sources: frozenset[Source] = frozenset()
    fingerprints: tuple[str, ...] = ()

    def word(self, name: str) -> str | None:
        """The setting, if it was a word, as the name of a method is."""
        text = self.settings.get(name, "")
        return text[1:-1] if text[:1] == "'" and text[1:-1].isidentifier() else None

    def follow(self, step: "Trail | None") -> None:
        """Add an earlier step, once. None stands for an input that no analysis made."""
        if step is not None and step not in self.earlier:
            self.earlier.append(step)


def current_trail() -> Trail | None:
    """That of the running analysis. Each result takes it when it is made."""
    return _record.get().trail


def trail_of(result: object) -> Trail | None:
    """None for what no analysis has made, such as a user's own Surface."""
    return value if isinstance(value := getattr(result, "_trail", None), Trail) else None


def with_trail(result: R, trail: Trail | None) -> R:
    """Mark a result. The mark is no dataclass field, so a copy with other values loses it."""
    vars(result)["_trail"] = trail
    return result


def trails_of(*results: object) -> list[Trail]:
    return [trail for result in results if (trail := trail_of(result)) is not None]


def with_earlier(trails: Sequence[Trail]) -> list[Trail]:
    """These steps and then all that went before them, each once."""
    found = list(dict.fromkeys(trails))
    for trail in found:
        found += [each for each in trail.earlier if each not in found]
    return found


def record_input(title: str, facts: Facts, earlier: Trail | None = None) -> None:
    """Name an input, which an `earlier` step may have made. Outside an analysis, do nothing."""
    if (trail := _record.get().trail) is not None:
        trail.inputs[title] = dict(facts)
        trail.follow(earlier)


def record_fingerprints(*words: str) -> None:
    """Add to the running analysis's `fingerprints`."""
    if (trail := _record.get().trail) is not None:
        trail.fingerprints = tuple(dict.fromkeys([*trail.fingerprints, *words]))


def fingerprints_of(result: object) -> str:
    """Those of the analysis that made it, with spaces between them; empty if none did."""
    return " ".join(trail.fingerprints if (trail := trail_of(result)) else ())


def record_choice(label: str, text: str) -> None:
    """Add to the running analysis's `choices`. The first under a label stands."""
    if (trail := _record.get().trail) is not None:
        trail.choices.setdefault(label, text)


def restate_setting(name: str, text: str | None) -> None:
    """Tell an argument in other words where its value would mislead, or with None not at all."""
    if (trail := _record.get().trail) is None:
        return
    if text is None:
        trail.settings.pop(name, None)
    else:
        trail.settings[name] = text


def record_methods(*sentences: str) -> None:
    """Add to the running analysis's `methods`."""
    if (trail := _record.get().trail) is not None:
        trail.methods += [each for each in sentences if each not in trail.methods]


def record_left_out(where: str, count: int) -> None:
    """Take events off those that were used. `where` goes on from "Events where"."""
    trail = _record.get().trail
    if trail is not None and count and (facts := trail.inputs.get(EVENTS)):
        used = facts.pop(EVENTS_USED)
        assert isinstance(used, int)
        facts |= {f"Events where {where}": count, EVENTS_USED: used - count}


def _trail_for(
    name: str, signature: inspect.Signature, args: Sequence[object], kwargs: Mapping[str, object]
) -> Trail:
    """The part of a trail that the arguments tell. The inputs are recorded as they are read."""
    try:
        call = signature.bind(*args, **kwargs)
    except TypeError:
        # The call itself will raise Python's own error.
        return Trail(name)
    trail = Trail(name, given={key for key, value in call.arguments.items() if value is not None})
    call.apply_defaults()
    for key, value in call.arguments.items():
        if key == "self":
            trail.follow(trail_of(value))
        elif key in _LAYERS:
            is_keyword = signature.parameters[key].kind is inspect.Parameter.KEYWORD_ONLY
            trail.layers += [f"{key}={key}" if is_keyword else key] * (value is not None)
        elif key not in _WITHOUT_EFFECT:
            trail.follow(trail_of(value))
            trail.settings[key] = _as_text(value)
    return trail


def _as_text(value: object) -> str:
    """As Python code where that is short; else what kind of thing it is, in angle brackets."""
    # Imported here, so that the command line's help need not wait for them.
    import numpy as np
    from pyproj import CRS

    if isinstance(value, np.generic | np.ndarray) and value.size <= _MOST_VALUES:
        value = value.tolist()
    if (trail := trail_of(value)) is not None:
        return f"<result of {trail.function}>"
    if isinstance(value, str | os.PathLike):
        return repr(str(os.fspath(value)))
    if type(value).__name__ == "CRS":
        return repr(CRS.from_user_input(value).srs)
    if value is None or isinstance(value, Number):
        return repr(value)
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_as_text(k)}: {_as_text(v)}' for k, v in value.items())}}}"
    if isinstance(value, list | tuple | range) and len(value) <= _MOST_VALUES:
        return f"[{', '.join(map(_as_text, value))}]"
    return _object_text(value)


def _object_text(value: object) -> str:
    """A model by its parameters; anything else by its type, with its name and size if any."""
    kind = type(value).__name__
    if hasattr(value, "pair_correlation") and hasattr(value, "__dataclass_fields__"):
        terms = (f"{key}={_as_text(getattr(value, key))}" for key in value.__dataclass_fields__)
        return f"ppgeo.processes.{kind}({', '.join(terms)})"
    name = getattr(value, "name", None)
    words = [kind, *[repr(name)] * isinstance(name, str)]
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1:
        words.append(f"of {len(value):,} values")  # type: ignore[arg-type]
    return f"<{' '.join(words)}>"


# --- Progress.


def _on_terminal() -> bool:
    return _record.get().listener is None and sys.stderr is not None and sys.stderr.isatty()


def _bar(label: str, **options: float | str) -> "tqdm":
    from tqdm import tqdm

    return tqdm(desc=label, leave=False, **options)


@contextmanager
def _clock(label: str, wanted: bool) -> Iterator[None]:
    """Elapsed time, for work that has no steps to count."""
    if not wanted or _record.get().clock is not None or not _on_terminal():
        yield
        return
    stop = threading.Event()

    def tick() -> None:
        with _bar(label, delay=_QUIET_SECONDS, bar_format="{desc}: {elapsed}") as bar:
            while not stop.wait(0.25):
                bar.update()

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        with recording(clock=stop):
            yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def progress_bar(label: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar. `show=None` means on a terminal only."""
    listener = _record.get().listener
    if listener is not None:
        done = 0

        def report(steps: int) -> None:
            nonlocal done
            done += steps
            listener(label, done, total)

        yield report
    elif show or (show is None and _on_terminal()):
        if (stop := _record.get().clock) is not None:
            stop.set()
        with _bar(label, total=total, position=0, delay=0 if show else 0.5) as bar:
            yield bar.update
    else:
        yield lambda steps: None
