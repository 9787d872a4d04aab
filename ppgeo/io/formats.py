"""What an input file holds, by its suffix and its first bytes: its format, packing and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ppgeo._core import limits
from ppgeo._core.run import warn
from ppgeo._core.wording import ways_to_give
from ppgeo.errors import InputError

# Tables, which are read without GDAL.
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xyz")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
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
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def archive_members(path: Path) -> list[str]:
    """The files in a zip archive, once its unpacked size is known to be within the limit."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, OSError) as error:
        raise InputError(f"Cannot read {path.name}: {error}.") from error
    _check_unpacked_size(path, sum(member.file_size for member in members))
    names = [member.filename for member in members if not member.is_dir()]
    # macOS adds a hidden twin of each file.
    return [name for name in names if "__MACOSX" not in name and Path(name).name[:2] != "._"]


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
            _check_unpacked_size(archive, file.tell())


def _check_unpacked_size(archive: Path, size: int) -> None:
    advice = "Unpack it yourself and pass the file that you need."
    what = f"bytes in {archive.name} when unpacked"
    limits.refuse_above(limits.UNPACKED_BYTES, size, what, advice)


def marked_encoding(path: Path) -> str | None:
    """That of a byte-order mark. Without one, UTF-16 shows in the zero byte of each letter."""
    head = _head(path)[:400]
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
    if marked is None and head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return marked


def report_windows_text(path: Path) -> None:
    """Warn that the code page was a guess."""
    warn(
        f"{path.name} is not UTF-8 and was read as Windows-1252. If its text looks wrong, "
        f"name its code page with {ways_to_give('encoding')}.",
        is_routine=True,
    )
