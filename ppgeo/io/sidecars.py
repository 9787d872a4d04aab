"""The small files that go with a data file, and whose they are."""

import os
import re
from pathlib import Path

from ppgeo._core.run import warn

# Ours are replaced with their file, and never stand in the way of it.
SIDECAR_SUFFIXES = (".qml", ".prj", ".xml")
# Statistics, overviews, masks and class tables of a raster's old values; SQLite's logs.
_OF_RASTERS = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".vat.dbf")
_DERIVED = {".tif": _OF_RASTERS, ".tiff": _OF_RASTERS, ".gpkg": ("-wal", "-shm", "-journal")}
# The formats that keep their CRS in a .prj.
_PRJ_OWNERS = (".shp", ".asc", ".bil", ".bip", ".bsq", ".flt", ".sdat", ".grd", ".dxf", ".dwg")
_TABLES = (".txt", ".tsv", ".dat", ".xyz", ".xlsx")
# What differs between two of our styles of one kind: the numbers, and the labels that give them.
_STYLE_NUMBERS = re.compile(r'(value|Min|Max|Value)="[-+.e\d]+"|label="(≤ |≥ )?-?\d[^"]*"'.encode())


def derived_from(path: Path) -> list[Path]:
    """Files that programs make from a file's content, and would wrongly apply to new content."""
    endings = _DERIVED.get(path.suffix.lower(), ())
    names = [path.with_name(path.name + ending) for ending in endings]
    if endings is _OF_RASTERS:
        # GDAL also finds them in capitals, unless the disk makes that the same file.
        capitals = [path.with_name(path.name + ending.upper()) for ending in endings]
        names += [upper for upper, lower in zip(capitals, names, strict=True) if not lower.exists()]
        # Erdas-style overviews go by the stem alone, and name their raster inside.
        erdas = path.with_suffix(".aux")
        if erdas.is_file():
            with erdas.open("rb") as file:
                head = file.read(1 << 16)
            if head.startswith(b"EHFA") and os.fsencode(path.name) + b"\0" in head:
                names.append(erdas)
    return names


def style_beside(path: Path, style: bytes, kindred: tuple[bytes, ...] = ()) -> dict[Path, bytes]:
    """The .qml for `path`, unless the user has one of that name.

    A style is ours if it differs from this one, or from one of `kindred`, in its numbers and their
    unit alone.
    """
    target = path.with_suffix(".qml")
    ours = {_STYLE_NUMBERS.sub(b"", each) for each in (style, *kindred)}
    if target.exists() and not (
        target.is_file() and _STYLE_NUMBERS.sub(b"", target.read_bytes()) in ours
    ):
        warn(
            f"{target.name} is a style of your own and was kept, so {path.name} got none. "
            "For ppgeo's style, remove it or choose another name."
        )
        return {}
    return {target: style}


def prj_of_table(path: Path) -> Path | None:
    """Where a table's CRS is kept, unless that name belongs to a namesake, such as a shapefile."""

    def spellings(suffix: str) -> list[Path]:
        return [path.with_suffix(suffix), path.with_suffix(suffix.upper())]

    if any(other.exists() for suffix in _PRJ_OWNERS for other in spellings(suffix)):
        return None
    return next(filter(Path.exists, spellings(".prj")), path.with_suffix(".prj"))


def prj_beside(path: Path, wkt: str | None) -> dict[Path, bytes | None]:
    """The .prj for the table at `path`; without `wkt`, the removal of an earlier table's."""
    target = prj_of_table(path)
    is_shared = any(other != path and other.exists() for other in map(path.with_suffix, _TABLES))
    if target is not None and not is_shared and (path.exists() or not target.exists()):
        return {target: wkt.encode() if wkt else None} if wkt or target.exists() else {}
    if wkt:
        warn(
            f"{path.name} does not say its CRS, because {path.stem}.prj belongs to another file. "
            "Choose another name, or write a .gpkg."
        )
    return {}
