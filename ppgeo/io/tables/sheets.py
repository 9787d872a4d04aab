"""Text tables and workbooks as rows of cells, from the header down."""

import csv
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from ppgeo._core.run import note, warn
from ppgeo._core.wording import ways_to_give
from ppgeo.errors import InputError, UnreadableError
from ppgeo.io.formats import archive_members, decode
from ppgeo.io.numbers import Cell, clean, is_missing, is_numeric
from ppgeo.io.tables.columns import ColumnChoice

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

Row: TypeAlias = Sequence[Cell]

# The header must be among the first rows.
_ROWS_SEARCHED = 200
_COMMENT = "#%/ "
_DELIMITERS = ("\t", ";", ",", "|", " ")


@dataclass
class Sheet:
    """A table's header and its rows of data, each as long as the header."""

    names: list[str]
    rows: list[Row]
    # Where each row stands in the file, counted from 1, for messages.
    row_numbers: list[int]
    delimiter: str | None = None
    # The x and y columns, where they go by their numbers and not by their names.
    positions: list[int] | None = None
    # Its name in a workbook.
    title: str | None = None
    encoding: str | None = None
    # The header's row, from 1, and the rows that hold no data, by what they are.
    header_row: int | None = None
    skipped: dict[str, list[int]] = field(default_factory=dict)

    def skip(self, reason: str, *numbers: int) -> None:
        if numbers:
            self.skipped.setdefault(reason, []).extend(numbers)


class _Start(NamedTuple):
    """The row at which a table begins."""

    row: int
    is_header: bool = True
    positions: list[int] | None = None


def read_text(path: Path, choice: ColumnChoice, encoding: str | None) -> Sheet:
    """The table in a text file, whose separator and header are found by the coordinates' names."""
    text, encoding = decode(path, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    # A polygon in WKT is one long field.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    try:
        delimiter, start = _find_table(path, text, choice)
        _check_quotes(path, text, delimiter, start.row)
        rows = _records(text, delimiter)
        if start.is_header:
            rows = _with_header_mended(rows, start.row, delimiter, text)
        return replace(_collect(path, rows, start, delimiter), encoding=encoding)
    except csv.Error as error:
        raise UnreadableError(f"Cannot read {path.name} as a table: {error}.") from error


def _find_table(path: Path, text: str, choice: ColumnChoice) -> tuple[str, _Start]:
    """The separator and the start that give the widest table with coordinates.

    An .xyz file that names none is tried again with x and y as its first two columns.
    """
    seen: list[list[str]] = []
    found: list[tuple[int, str, _Start]] = []
    is_xyz = path.suffix.lower() == ".xyz" and choice.x is None
    for attempt in (choice, replace(choice, x="1", y="2"))[: 1 + is_xyz]:
        for delimiter in _DELIMITERS:
            # Spaces separate fields only where nothing else does.
            if delimiter == " " and found:
                break
            top = list(islice(_records(text[:200_000], delimiter), _ROWS_SEARCHED))
            if (start := _start(top, attempt)) is not None:
                # Without a header, "1,5;2,5" splits at the commas too, but into no numbers.
                numeric = sum(map(is_numeric, header_names(top[start.row])))
                found.append(
                    (numeric if not start.is_header else len(top[start.row]), delimiter, start)
                )
            if delimiter != " " or all(len(row) < 2 or not _is_data(row) for row in seen):
                seen += [row for row in top[:20] if delimiter != " " or _is_data(row)]
        if found:
            return max(found, key=lambda each: each[0])[1:]
    raise _no_coordinates(path, seen, choice)


def _with_header_mended(
    rows: Iterator[list[str]], header: int, delimiter: str, text: str
) -> Iterator[list[str]]:
    """A header with one field too many or too few would put each name over the wrong column."""
    top = list(islice(rows, header + _ROWS_SEARCHED))
    names = top[header]
    widths = {len(row) for row in top[header + 1 :] if _filled(row) and not _is_comment(row)}
    if _is_comment(names) and not names[0].strip(_COMMENT) and max(widths, default=0) < len(names):
        del names[0]
    elif _is_comment(names) and names[0].strip(_COMMENT):
        names[0] = names[0].lstrip(_COMMENT)
    # R's write.table quotes its names, and gives the column of row names none.
    elif widths == {len(names) + 1} and text.startswith('"') and delimiter != ",":
        has_row_names = all(row[-1].strip() for row in top[header + 1 :] if row)
        names[:0] = [""] * has_row_names
    return chain(top, rows)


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


def read_workbook(path: Path, choice: ColumnChoice, sheet: str | None) -> Sheet:
    """The table on `sheet`, or on the only one with coordinates. Formulas give their values."""
    with open_sheets(path) as sheets:
        return _pick_sheet(path, sheets, choice, sheet)


@contextmanager
def open_sheets(path: Path) -> Iterator[dict[str, "ReadOnlyWorksheet"]]:
    """A workbook's sheets by title. Damage, also if it shows within the block, is an InputError."""
    from openpyxl import load_workbook

    archive_members(path)
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            # openpyxl reports styles and extensions that it skips; the values are not affected.
            warnings.simplefilter("ignore", UserWarning)
            book = load_workbook(file, read_only=True, data_only=True)
            yield {sheet.title: sheet for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"Cannot read {path.name} as a workbook: {error}.") from error


def _pick_sheet(
    path: Path, sheets: dict[str, "ReadOnlyWorksheet"], choice: ColumnChoice, name: str | None
) -> Sheet:
    """Read the one sheet that has coordinates. Several are refused, and so is none."""
    if name is not None and name not in sheets:
        raise InputError(f"{path.name} has no sheet {name!r}. Its sheets: {', '.join(sheets)}.")
    headers, seen = {}, []
    for title in sheets if name is None else [name]:
        # Some programs state a wrong extent, which would cut the table short.
        sheets[title].reset_dimensions()
        top = list(islice(sheets[title].iter_rows(values_only=True), _ROWS_SEARCHED))
        seen += top[:20]
        if (start := _start(top, choice)) is not None:
            headers[title] = start
    if len(headers) > 1:
        raise InputError(
            f"{path.name} has several sheets with coordinates: {', '.join(headers)}. "
            "Pick one with sheet= (--sheet for the events, or '|layername=...' after any path)."
        )
    for title, start in headers.items():
        rows = sheets[title].iter_rows(values_only=True)
        return replace(_collect(path, rows, start, None), title=title)
    raise _no_coordinates(path, seen, choice)


def header_names(row: Row) -> list[str]:
    return ["" if cell is None else " ".join(clean(str(cell)).split()) for cell in row]


def _start(rows: Sequence[Row], choice: ColumnChoice) -> _Start | None:
    """The header that names the coordinates or, if they are given by number, their first row.

    In that case a full row with text in their place, above the first, is the header. None means
    that there is no table.
    """
    if (header := _header_position(rows, choice)) is not None:
        return _Start(header)
    positions, above = choice.positions, None
    for number, names in enumerate(map(header_names, rows) if positions else ()):
        if len(names) > max(positions) and not _is_comment(names):
            # A first row without a location is still a row.
            if all(is_numeric(names[i]) or is_missing(names[i]) for i in positions) and any(names):
                if above is not None and len(rows[above]) >= len(names):
                    return _Start(above, True, positions)
                return _Start(number, False, positions)
            above = number if all(names[i] for i in positions) else above
    return None


def _is_comment(row: Row) -> bool:
    return bool(row) and isinstance(row[0], str) and row[0].startswith(("#", "%", "/"))


def _comment_mark(row: Row, width: int) -> str:
    """The mark that makes a row a comment, or "".

    A sample named #1 is none. Geosoft starts each survey line with "Line 10".
    """
    if len(row) == 2 < width and row[0] in ("Line", "Tie"):
        return str(row[0])
    if not _is_comment(row):
        return ""
    first, is_prose = str(row[0]), len(row) != width and not _is_data(row)
    return first[0] if is_prose or not first.strip(_COMMENT) else ""


def _is_data(row: Row) -> bool:
    return sum(map(is_numeric, header_names(row))) >= 2


def _header_position(rows: Sequence[Row], choice: ColumnChoice) -> int | None:
    """The row that names the coordinates. A title can mention them too, so the widest wins."""
    widths = {
        position: sum(map(bool, names))
        for position, names in enumerate(map(header_names, rows))
        if choice.is_header(names)
    }
    return max(widths, key=widths.__getitem__, default=None)


def _filled(row: Row) -> bool:
    return any(cell is not None and (not isinstance(cell, str) or cell.strip()) for cell in row)


def _collect(path: Path, rows: Iterator[Row], start: _Start, delimiter: str | None) -> Sheet:
    """The rows from `start` on, less blank ones, comments and repeats of the header.

    Short rows are filled with None. A row that is too long is cut in a workbook, where `delimiter`
    is None, and refused in text, where its values may have slipped.
    """
    first = next(islice(rows, start.row, None))
    width, short = len(first), []
    names = header_names(first) if start.is_header else [f"column_{i + 1}" for i in range(width)]
    sheet = Sheet(names, [], [], delimiter, start.positions)
    sheet.header_row = start.row + 1 if start.is_header else None
    sheet.skip("above the table", *range(1, start.row + 1))
    if not start.is_header:
        x, y = (position + 1 for position in start.positions or ())
        note(f"{path.name} has no header. Column {x} was read as x, and column {y} as y.")
        rows = chain([first], rows)
    for number, row in enumerate(rows, start.row + 1 + start.is_header):
        if not _filled(row) or (start.is_header and row == first):
            sheet.skip("repeating the header" if _filled(row) else "blank", number)
            continue
        if delimiter is not None and (mark := _comment_mark(row, width)):
            note(f"Lines of {path.name} that begin with {mark} were skipped as comments.")
            sheet.skip("of comments", number)
            continue
        if len(row) > width and _filled(row[width:]):
            if delimiter is not None:
                raise InputError(
                    f"Row {number} of {path.name} has {len(row)} fields, but the header has "
                    f"{width}. Put quotes around values that contain the separator."
                )
            note(f"{path.name} has cells to the right of its header, which were not read.")
        if len(row) < width and delimiter == " ":
            short.append(number)
        if len(row) != width:
            row = list(islice(chain(row, [None] * width), width))
        sheet.rows.append(row)
        sheet.row_numbers.append(number)
    if short:
        warn(
            f"{len(short):,} rows of {path.name}, such as row {short[0]}, have fewer fields than "
            "the header. With spaces as separators, a gap moves the later values into the wrong "
            "columns. Write NA in the gaps, or save the table with commas."
        )
    return sheet


def _no_coordinates(path: Path, rows: Sequence[Row], choice: ColumnChoice) -> InputError:
    """The error to raise, which quotes the fullest of the `rows` as the likely header."""
    widest = max(map(header_names, rows), key=lambda names: sum(map(bool, names)), default=[])
    wanted = "" if choice.x is None else f" named {choice.x!r} and {choice.y!r}"
    listed = f"{', '.join(filter(None, widest))[:400]!r}"
    if _is_data(widest):
        return UnreadableError(
            f"No coordinate columns{wanted} in {path.name}, which seems to have no header: it "
            f"begins with {listed}. Give the numbers of the columns, counted from 1, as in x=1 and "
            "y=2 (--x 1 --y 2 for the events, or '|x=1|y=2' after any path). Longitude is x."
        )
    return UnreadableError(
        f"No coordinate columns{wanted} in {path.name}. Its columns seem to be: {listed}. "
        f"Name them with {ways_to_give('x', 'y')}."
    )
