"""The files that an analysis has read, so that no output can replace one."""

import html
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

_sources: ContextVar[set["Source"] | None] = ContextVar("sources", default=None)
_VRT_SOURCE = re.compile(r"(?i)<(?:SourceFilename|SourceDataset|SrcDataSource)\b[^>]*>([^<]+)<")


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
    """Mark files as inputs. Outside `recording_sources` this does nothing."""
    if (collected := _sources.get()) is not None:
        collected.update(sources)


def remembered() -> frozenset[Source]:
    """The inputs so far of the enclosing `recording_sources` block; none outside one."""
    return frozenset(_sources.get() or ())


@contextmanager
def recording_sources() -> Iterator[None]:
    """Collect what `remember` is told, unless an enclosing block does so already."""
    collected = _sources.get()
    token = _sources.set(set() if collected is None else collected)
    try:
        yield
    finally:
        _sources.reset(token)
