"""An input file before a library opens it: its name and options, and what kind of file it is."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from ppgeo._core import limits
from ppgeo._core.hints import PathLike
from ppgeo.errors import InputError

PARQUET_SUFFIXES = (".parquet", ".geoparquet")
VECTOR_SUFFIXES = (
    *(".shp", ".gpkg", ".geojson", ".json", ".geojsonl", ".kml", ".fgb"),
    *(".mif", ".gml", ".gpx", ".dxf", ".sqlite"),
)
RASTER_SUFFIXES = (".tif", ".tiff", ".img", ".nc", ".jp2", ".bil", ".flt", ".ers", ".grd", ".hgt")
COMPRESSED: dict[str, Callable[[Path], io.BufferedIOBase]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
# MapInfo's header, GeoJSON and XML.
_STRUCTURED = re.compile(rb"(?i)(\xef\xbb\xbf)?\s*(!table|\{\s*\"|<\?xml|<kml|<OGRVRT)")
_DOCUMENTS = re.compile(r"(?i)read.?me|licen[cs]e|metadata|citation|copyright|rights")


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(2048)
    except OSError:
        return b""


def is_plain_text(path: Path) -> bool:
    """Whether it begins as text that is not JSON, XML or MapInfo's header."""
    head = _head(path)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return True
    return bool(head) and b"\0" not in head and not _STRUCTURED.match(head)


def is_workbook(path: Path) -> bool:
    """Whether to read it as XLSX. A text table under that suffix is no workbook."""
    if not _head(path).startswith(b"PK\3\4"):
        return path.suffix.lower() in WORKBOOK_SUFFIXES and not is_plain_text(path)
    return path.suffix.lower() in WORKBOOK_SUFFIXES or "xl/workbook.xml" in archive_members(path)


def is_text_table(path: Path) -> bool:
    """A file with a table's suffix, unless it holds GeoJSON, XML, a database or MapInfo's data."""
    head = _head(path)
    is_other = _STRUCTURED.match(head) or head.startswith(b"SQLite format")
    is_mapinfo = path.suffix.lower() == ".dat" and head[:1] == b"\3" and b"\0" in head
    if path.suffix.lower() not in TEXT_SUFFIXES or not path.is_file() or is_other or is_mapinfo:
        return False
    has_envi_header = path.with_suffix(".hdr").exists() or Path(f"{path}.hdr").exists()
    return is_plain_text(path) or not has_envi_header


def refuse_quakeml(path: Path) -> None:
    """It is what earthquake services send unless asked for another format."""
    if re.search(rb"<(\w+:)?quakeml\b", _head(path)):
        raise InputError(
            f"{path.name} is QuakeML, which ppgeo does not read. Download the catalogue as text "
            "or CSV: add format=text to the query of an FDSN service, or format=csv at the USGS."
        )


def holds_features(path: Path) -> bool:
    """Whether it is a table or a vector file, for a message to those who expected a raster."""
    if path.suffix.lower() in PARQUET_SUFFIXES or is_workbook(path) or is_text_table(path):
        return True
    try:
        with gdal_name(path) as name, warnings.catch_warnings(action="ignore"):
            return len(pyogrio.list_layers(name)) > 0
    except (DataSourceError, DataLayerError):
        return False


def tables_in(archive: Path) -> list[str]:
    """The tables in a zip archive. A README or a licence counts only if there is no other."""
    names = archive_members(archive)
    names = [name for name in names if name.lower().endswith(TEXT_SUFFIXES + WORKBOOK_SUFFIXES)]
    return [name for name in names if not _DOCUMENTS.match(Path(name).name)] or names


@contextmanager
def unpacked(path: Path, member: str | None = None) -> Iterator[Path]:
    """A copy of a compressed file's content, or of an archive's member with its namesakes."""
    with tempfile.TemporaryDirectory(prefix="ppgeo") as name:
        folder = Path(name)
        try:
            if member is None:
                with COMPRESSED[path.suffix.lower()](path) as content:
                    _copy(content, folder / path.stem, path)
            else:
                with zipfile.ZipFile(path) as archive:
                    for other in archive_members(path):
                        if Path(other).with_suffix("") == Path(member).with_suffix(""):
                            with archive.open(other) as content:
                                _copy(content, folder / Path(other).name, path)
        except InputError:
            raise
        except Exception as error:  # each decompressor has errors of its own
            raise InputError(f"Cannot read {path.name}: {error}.") from error
        yield folder / (path.stem if member is None else Path(member).name)


def _copy(content: IO[bytes] | io.BufferedIOBase, target: Path, archive: Path) -> None:
    """Unpack in blocks and stop at the limit, since a stream does not say its size beforehand."""
    with target.open("wb") as file:
        while block := content.read(1 << 24):
            file.write(block)
            limits.refuse_above(
                limits.UNPACKED_BYTES,
                file.tell(),
                f"bytes in {archive.name} when unpacked",
                "Unpack it yourself and pass the file that you need.",
            )


# --- Checks that every input file passes before a library opens it.


# Tables, which are read without GDAL.
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xyz")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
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
    names = [member.filename for member in members if not member.is_dir()]
    # macOS adds a hidden twin of each file.
    return [name for name in names if "__MACOSX" not in name and Path(name).name[:2] != "._"]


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
