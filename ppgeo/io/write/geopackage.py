"""Writing layers into a GeoPackage that holds other things, or that a GIS has open.

Such a file is never swapped for a new one. The layers go into a copy, and SQLite's backup moves
the copy's pages back in one transaction, which respects other programs' locks and their log.
"""

import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ppgeo.errors import InputError
from ppgeo.io.sidecars import derived_from

_PATIENCE_SECONDS = 5


@dataclass(frozen=True)
class Layer:
    """`write` adds the layer to the GeoPackage at a path, or replaces one of its name."""

    name: str
    write: Callable[[Path], None]


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise OSError(f"Cannot write into {path}, so nothing was written: {error}.") from error


def _folded(name: str) -> str:
    """In lower case as SQLite has it, which leaves letters such as É alone."""
    return name.encode().lower().decode()


def _tables(path: Path) -> set[str]:
    """Tables and views in lower case, less the format's own bookkeeping."""
    query = "SELECT lower(name) FROM sqlite_master WHERE type IN ('table', 'view')"
    with _reporting(path), closing(sqlite3.connect(path, _PATIENCE_SECONDS)) as database:
        names = [name for (name,) in database.execute(query)]
    return {name for name in names if not name.startswith(("gpkg_", "rtree_", "sqlite_"))}


def may_hold(path: Path, layer: str) -> bool:
    """False only for a sound GeoPackage without that layer."""
    return not _is_database(path) or _folded(layer) in _tables(path)


def is_shared(path: Path, layers: Sequence[Layer]) -> bool:
    """Whether replacing the whole file would lose something."""
    if not _is_database(path):
        return False
    in_use = any(log.exists() for log in derived_from(path))
    return in_use or bool(_tables(path) - {_folded(layer.name) for layer in layers})


def with_layers(copy: Path, layers: Sequence[Layer], shown: Path) -> Path:
    """Write the layers into `copy`, which stands in for the file `shown`."""
    for layer in layers:
        try:
            layer.write(copy)
        except RuntimeError as error:  # GDAL's errors
            reason = str(error).replace(str(copy), str(shown))
            raise OSError(f"Cannot write layer {layer.name!r} of {shown}: {reason}") from error
    with copy.open("r+b") as file:
        os.fsync(file.fileno())
    return copy


class Update:
    """New layers for a GeoPackage that is kept: prepared on entry, and put in by `commit`.

    `scratch` names a temporary file beside a path, with a suffix.
    """

    def __init__(
        self, path: Path, layers: Sequence[Layer], scratch: Callable[[Path, str], Path]
    ) -> None:
        self._path, self._layers = path, layers
        self._new, self._old = scratch(path, ".gpkg"), scratch(path, ".gpkg")

    def __enter__(self) -> "Update":
        """Copy the database and write the layers into the copy. The file itself stays as it is."""
        with _reporting(self._path):
            self._live = sqlite3.connect(self._path, _PATIENCE_SECONDS)
            try:
                self._refuse_other_kinds()
                self._version = self._data_version()
                self._save(self._new)
                before = _tables(self._new)
                # Given a file that it cannot update, GDAL starts a new one.
                if not before <= _tables(with_layers(self._new, self._layers, self._path)):
                    raise InputError(f"Cannot write into {self._path}: it is no sound GeoPackage.")
            except BaseException:
                self._live.close()
                raise
        return self

    def __exit__(self, *_: object) -> None:
        self._live.close()

    def _refuse_other_kinds(self) -> None:
        """Only a layer of features may be replaced, and no raster, plain table or view."""
        query = (
            "SELECT 1 FROM sqlite_master WHERE lower(name) = lower(?) AND (type <> 'table' OR name "
            "NOT IN (SELECT table_name FROM gpkg_contents WHERE data_type = 'features'))"
        )
        for layer in self._layers:
            if self._live.execute(query, [layer.name]).fetchone():
                raise InputError(
                    f"Cannot write layer {layer.name!r}: {self._path} has a raster, table or view "
                    f"of that name. Choose another, as in '{self._path.name}|layername=NAME'."
                )

    def _data_version(self) -> int:
        return self._live.execute("PRAGMA data_version").fetchone()[0]

    def _save(self, copy: Path) -> None:
        with closing(sqlite3.connect(copy)) as database:
            self._live.backup(database, progress=_stop_if_locked)
            # Without a log of its own, the copy is one file.
            database.execute("PRAGMA journal_mode = DELETE")

    def _restore(self, copy: Path) -> None:
        with closing(sqlite3.connect(copy)) as database:
            database.backup(self._live, progress=_stop_if_locked)

    def commit(self, *, undoable: bool) -> None:
        """Move the copy in, unless the file has changed. With `undoable`, save it for `undo`."""
        with _reporting(self._path):
            if undoable:
                self._save(self._old)
            if self._data_version() != self._version:
                raise sqlite3.OperationalError("another program changed it meanwhile")
            self._restore(self._new)

    def undo(self) -> None:
        if self._old.exists():
            self._restore(self._old)


def _stop_if_locked(status: int, remaining: int, total: int) -> None:
    """SQLite has waited by now, and Python's backup would go on trying for ever."""
    if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        raise sqlite3.OperationalError("another program is editing it")
