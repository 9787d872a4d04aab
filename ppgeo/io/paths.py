"""Checks that every input file passes before a library opens it."""

import os
import zipfile
from pathlib import Path
from typing import Any

from pyproj import CRS
from pyproj.exceptions import CRSError

from ppgeo import limits
from ppgeo.errors import InputError

PathLike = str | os.PathLike[str]


def split_source(source: PathLike) -> tuple[Path, dict[str, str]]:
    """An existing file, and the QGIS-style options after it: ``file.gpkg|layername=gold``."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected the path of a file, but got a {type(source).__name__}.")
    # As in QGIS, a filter comes last and may itself hold the separator.
    head, found, subset = os.fspath(source).partition("|subset=")
    name, *options = head.split("|") + ([f"subset={subset}"] if found else [])
    path = Path(os.path.expanduser(name))
    if not name or not os.path.exists(path):
        raise InputError(f"File not found: {name}")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path.name} is empty.")
    return path, {key.lower(): value for key, _, value in (o.partition("=") for o in options)}


def refuse_unknown(options: dict[str, str], known: tuple[str, ...]) -> None:
    if unknown := options.keys() - set(known):
        listed = ", ".join(f"{name}=" for name in known)
        raise InputError(f"Unknown option {min(unknown)!r} after '|'. This file takes {listed}")


def archive_members(path: Path) -> list[str]:
    """The files in a zip archive, once its unpacked size is known to be within the limit."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, OSError) as error:
        raise InputError(f"Cannot read {path.name}: {error}.") from error
    limits.refuse_above(
        limits.UNPACKED_BYTES,
        sum(member.file_size for member in members),
        f"bytes in {path.name} when unpacked",
        "Unpack it yourself and pass the file that you need.",
    )
    return [m.filename for m in members if not m.is_dir() and "__MACOSX" not in m.filename]


def parse_crs(value: Any, name: str = "crs") -> CRS | None:
    if value is None:
        return None
    try:
        return CRS.from_user_input(value)
    except CRSError as error:
        raise InputError(
            f"{name} is {value!r}, which is not a known CRS. Give a code such as 'EPSG:28350'."
        ) from error
