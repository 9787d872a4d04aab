"""Text tables and workbooks as rows of cells, from the header down."""

import codecs
import csv
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ppgeo.errors import InputError, UnreadableError
from ppgeo.feedback import note, warn
from ppgeo.io.headers import ColumnChoice
from ppgeo.io.numbers import clean
from ppgeo.io.paths import archive_members

_ROWS_SEARCHED = 200
_DELIMITERS = ("\t", ";", ",", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Sheet:
    names: list[str]
    rows: list[Sequence[Any]]
    # Where each row stands in the file, counted from 1, for messages.
    row_numbers: list[int]
    delimiter: str | None = None


def read_text(path: Path, choice: ColumnChoice, encoding: str | None) -> Sheet:
    text = _decode(path, encoding).lstrip("\ufeff").rstrip("\x1a")
    # A polygon in WKT is one long field.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    seen: list[list[str]] = []
    found: list[tuple[int, str, int]] = []
    try:
        for delimiter in _DELIMITERS:
            # Spaces separate fields only where nothing else does.
            if delimiter == " " and found:
                break
            top = list(islice(_records(text[:200_000], delimiter), _ROWS_SEARCHED))
            if (header := _header_position(top, choice)) is not None:
                found.append((len(top[header]), delimiter, header))
            if delimiter != " ":
                seen += top[:20]
        if not found:
            raise _no_coordinates(path, seen, choice)
        _, delimiter, header = max(found, key=lambda each: each[0])
        _check_quotes(path, text, delimiter, header)
        sheet = _collect(path, _records(text, delimiter), header)
    except csv.Error as error:
        raise InputError(f"Cannot read {path.name} as a table: {error}.") from error
    sheet.delimiter = delimiter
    return sheet


def _records(text: str, delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _check_quotes(path: Path, text: str, delimiter: str, header: int) -> None:
    """A stray quotation mark would swallow the rows after it."""
    if '"' not in text:
        return
    rows = enumerate(islice(_records(text, delimiter), header, None), header + 1)
    spanning = next((n for n, row in rows if any("\n" in cell for cell in row)), None)
    if spanning is not None:
        try:
            for _ in _records(text, delimiter, strict=True):
                pass
        except csv.Error as error:
            raise InputError(
                f"A quotation mark in {path.name} is never closed, at or after row {spanning}. "
                "Close it or remove it."
            ) from error


def _decode(path: Path, encoding: str | None) -> str:
    try:
        data = path.read_bytes()
        encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
        if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
            encoding = (
                "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
            )
        if encoding is not None:
            return data.decode(encoding)
    except (OSError, LookupError, UnicodeError) as error:
        raise InputError(
            f"Cannot read {path.name}: {error}. Check the file and encoding=."
        ) from error
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        warn(
            f"{path.name} is not UTF-8 and was read as Windows-1252. If its text looks wrong, "
            "name its code page with encoding= (--encoding)."
        )
        return data.decode("cp1252", errors="replace")


def read_workbook(path: Path, choice: ColumnChoice, sheet: str | None) -> Sheet:
    from openpyxl import load_workbook

    archive_members(path)
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            # openpyxl reports styles and extensions that it skips; the values are not affected.
            warnings.simplefilter("ignore", UserWarning)
            book = load_workbook(file, read_only=True, data_only=True)
            return _pick_sheet(path, {s.title: s for s in book.worksheets}, choice, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"Cannot read {path.name} as a workbook: {error}.") from error


def _pick_sheet(
    path: Path, sheets: dict[str, Any], choice: ColumnChoice, name: str | None
) -> Sheet:
    if name is not None and name not in sheets:
        raise InputError(f"{path.name} has no sheet {name!r}. Its sheets: {', '.join(sheets)}.")
    headers, seen = {}, []
    for title in sheets if name is None else [name]:
        # Some programs state a wrong extent, which would cut the table short.
        sheets[title].reset_dimensions()
        top = list(islice(sheets[title].iter_rows(values_only=True), _ROWS_SEARCHED))
        seen += top[:20]
        if (header := _header_position(top, choice)) is not None:
            headers[title] = header
    if len(headers) > 1:
        raise InputError(
            f"{path.name} has several sheets with coordinates: {', '.join(headers)}. "
            "Pick one with sheet= (--sheet)."
        )
    for title, header in headers.items():
        return _collect(path, sheets[title].iter_rows(values_only=True), header)
    raise _no_coordinates(path, seen, choice)


def _names(row: Sequence[Any]) -> list[str]:
    return ["" if cell is None else " ".join(clean(str(cell)).split()) for cell in row]


def _header_position(rows: Sequence[Sequence[Any]], choice: ColumnChoice) -> int | None:
    """The row that names the coordinates. A title can mention them too, so the widest wins."""
    widths = {
        position: sum(map(bool, names))
        for position, names in enumerate(map(_names, rows))
        if choice.is_header(names)
    }
    return max(widths, key=widths.__getitem__, default=None)


def _filled(row: Sequence[Any]) -> bool:
    return any(cell is not None and (not isinstance(cell, str) or cell.strip()) for cell in row)


def _collect(path: Path, rows: Iterator[Sequence[Any]], header: int) -> Sheet:
    first = next(islice(rows, header, None))
    sheet, width = Sheet(_names(first), [], []), len(first)
    is_text = isinstance(first, list)
    for number, row in enumerate(rows, header + 2):
        if not _filled(row) or row == first:
            continue
        if len(row) > width and _filled(row[width:]):
            if is_text:
                raise InputError(
                    f"Row {number} of {path.name} has {len(row)} fields, but the header has "
                    f"{width}. Put quotes around values that contain the separator."
                )
            note(f"{path.name} has cells to the right of its header, which were not read.")
        if len(row) != width:
            row = list(islice(chain(row, [None] * width), width))
        sheet.rows.append(row)
        sheet.row_numbers.append(number)
    return sheet


def _no_coordinates(path: Path, rows: Sequence[Sequence[Any]], choice: ColumnChoice) -> InputError:
    widest = max(map(_names, rows), key=lambda names: sum(map(bool, names)), default=[])
    wanted = "" if choice.x is None else f" named {choice.x!r} and {choice.y!r}"
    return UnreadableError(
        f"No coordinate columns{wanted} in {path.name}. Its columns seem to be: "
        f"{', '.join(filter(None, widest))[:400]!r}. Name them with x= and y= (--x, --y)."
    )
