"""The path of an input: the options after the file's name, and a name for it that GDAL takes."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ppgeo._core.hints import PathLike
from ppgeo.errors import InputError
from ppgeo.io.formats import TEXT_SUFFIXES, WORKBOOK_SUFFIXES

# pyogrio reads every name as a URL, in which these end the path or are dropped. Nor does it
# take bytes that are not UTF-8, which Python holds as surrogates.
_URL_MARKS = re.compile(r"[!;?\t\n\udc80-\udcff]")


def split_source(source: PathLike) -> tuple[Path, dict[str, str]]:
    """An existing file, and the QGIS-style options after it: ``file.gpkg|layername=gold``."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected the path of a file, but got a {type(source).__name__}.")
    # As in QGIS, a filter comes last and may itself hold the separator. So may the file's name.
    head, found, subset = os.fspath(source).partition("|subset=")
    parts = head.split("|")
    for count in range(len(parts), 0, -1):
        name = os.path.expanduser("|".join(parts[:count]))
        if name and os.path.exists(name):
            break
    else:
        raise InputError(f"File not found: {parts[0]}")
    if not name.lower().endswith((*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES)):
        require_unicode(str(Path(name).absolute()))
    path, options = Path(name), parts[count:] + ([f"subset={subset}"] if found else [])
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path.name} is empty.")
    settings: dict[str, str] = {}
    for key, _, value in (option.partition("=") for option in options):
        # A second code for nodata adds to the first.
        is_further = key.lower() == "nodata" and "nodata" in settings
        settings[key.lower()] = f"{settings['nodata']},{value}" if is_further else value
    return path, settings


def require_unicode(name: str) -> None:
    """Refuse a path or an option with bytes that neither GDAL, JSON nor a report can hold."""
    if (shown := name.encode(errors="replace").decode()) != name:
        raise InputError(
            f"'{shown}' is not valid UTF-8 at the '?', as happens to names from an old Windows "
            "archive. Rename the file or folder, or type the text again."
        )


def as_given(source: PathLike, path: Path) -> str:
    """The `path` that `split_source` found in `source`, as the user wrote it: "~" stays "~"."""
    return "|".join(os.fspath(source).split("|")[: str(path).count("|") + 1])


def refuse_unknown(options: dict[str, str], known: tuple[str, ...]) -> None:
    """Refuse an option after a file's name that its reader would ignore."""
    if unknown := options.keys() - set(known):
        listed = ", ".join(f"{name}=" for name in known)
        raise InputError(f"Unknown option {min(unknown)!r} after '|'. This file takes {listed}")


def in_archive(path: Path, member: str) -> str:
    """GDAL's name for a file in a zip archive."""
    name = str(path.absolute())
    # Braces mark the archive's end whatever its suffix, but only if its own come in pairs.
    return f"/vsizip/{name}/{member}" if set("{}") & set(name) else f"/vsizip/{{{name}}}/{member}"


@contextmanager
def gdal_name(path: Path) -> Iterator[str]:
    """A name by which pyogrio reaches the file and its companions, whatever marks the path has."""
    path = path.absolute()
    if not _URL_MARKS.search(str(path)) or re.match(r"[A-Za-z]:", str(path)):
        yield str(path)
        return
    with tempfile.TemporaryDirectory(prefix="ppgeo") as folder:
        try:
            name = _linked(path, Path(folder))
        except OSError:
            # Windows lets few users make links. GDAL's view of a whole file serves for reading.
            name = f"/vsisubfile/0_0,{path}"
        yield name


def _linked(path: Path, folder: Path) -> str:
    """A name without such marks, by way of symbolic links made in `folder`."""
    if not _URL_MARKS.search(path.name):
        (folder / "folder").symlink_to(path.parent, target_is_directory=True)
        return str(folder / "folder" / path.name)
    for other in path.parent.iterdir():
        if other.name.startswith(path.stem):
            (folder / _URL_MARKS.sub("_", other.name)).symlink_to(other)
    return str(folder / _URL_MARKS.sub("_", path.name))
