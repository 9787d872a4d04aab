"""Text tables and workbooks as columns of cells, from the header down.

The top of a file shows its layout. pandas then reads the rest, and only those rows that may hold
no data are looked at one by one.
"""

import csv
import io
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import compress, islice, zip_longest
from pathlib import Path
from statistics import mode
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ppgeo._core.run import note, warn
from ppgeo._core.wording import ways_to_give
from ppgeo.errors import InputError, UnreadableError
from ppgeo.io import numbers
from ppgeo.io.formats import archive_members, marked_encoding, report_windows_text
from ppgeo.io.numbers import clean, is_missing, is_numeric
from ppgeo.io.tables.columns import Column, ColumnChoice

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

# A text table has only text. A workbook has numbers and dates too, and None for an empty cell.
Row: TypeAlias = Sequence[Any]

# The header must be among the first rows.
_ROWS_SEARCHED = 200
_COMMENT = "#%/ "
_DELIMITERS = ("\t", ";", ",", "|", " ")
# Before version 3.1, pandas must be told to read a number's last digit rightly.
_IS_OLD = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACTLY = {"float_precision": "round_trip"} if _IS_OLD else {}


@dataclass
class Sheet:
    """A table's header and its rows of data."""

    names: list[str]
    # A column for each name, by position. The index is each row's number in the file, from 1.
    cells: pd.DataFrame
    # The x and y columns, where they go by their numbers and not by their names.
    positions: list[int] | None
    # The header's row, from 1, and the rows that hold no data, by what they are.
    header_row: int | None
    skipped: dict[str, list[int]] = field(default_factory=dict)
    # Its name in a workbook.
    title: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    # By position: the decimal marks that the top of the file shows, and the types of a .csvt.
    marks: dict[int, str | None] = field(default_factory=dict)
    declared: dict[int, str] = field(default_factory=dict)

    def skip(self, reason: str, rows: Iterable[int]) -> None:
        if rows := list(map(int, rows)):
            self.skipped.setdefault(reason, []).extend(rows)

    def columns(self, file: str, units: Sequence[str] = ()) -> list[Column]:
        names = [n if self.header_row else f"column_{i + 1}" for i, n in enumerate(self.names)]
        return [
            Column(name, self.cells[i], file, i, units[i] if units else "", self.marks.get(i))
            for i, name in enumerate(names)
        ]


class _Start(NamedTuple):
    """The row at which a table begins."""

    row: int
    is_header: bool = True
    positions: list[int] | None = None


class _Body(NamedTuple):
    """The lines of a text file from its first row of data on."""

    path: Path
    encoding: str
    delimiter: str = ","
    lines_above: int = 0
    # Whether pandas can skip those lines itself.
    is_plain: bool = False

    @property
    def errors(self) -> str:
        """Windows-1252 is the last resort, and leaves five bytes undefined."""
        return "replace" if self.encoding == "cp1252" else "strict"

    @contextmanager
    def lines(self) -> Iterator[io.TextIOWrapper]:
        with self.path.open(encoding=self.encoding, errors=self.errors) as file:
            for _ in range(self.lines_above):
                file.readline()
            yield file


def read_text(path: Path, choice: ColumnChoice, encoding: str | None, decimal: str | None) -> Sheet:
    """The table in a text file, whose separator and header are found by the coordinates' names."""
    stated = encoding or marked_encoding(path)
    # A polygon in WKT is one long field.
    csv.field_size_limit(max(csv.field_size_limit(), min(path.stat().st_size, 2**31 - 1)))
    try:
        return _of_text(path, choice, stated or "utf-8", decimal)
    except csv.Error as error:
        raise UnreadableError(f"Cannot read {path.name} as a table: {error}.") from error
    except (OSError, UnicodeError) as error:
        if stated is None and isinstance(error, UnicodeError):
            report_windows_text(path)
            return read_text(path, choice, "cp1252", decimal)
        problem = f"Cannot read {path.name}: {error}. Check the file and encoding=."
        raise InputError(problem) from error


def _of_text(path: Path, choice: ColumnChoice, encoding: str, decimal: str | None) -> Sheet:
    with _Body(path, encoding).lines() as file:
        lines = [line.lstrip("\ufeff") for line in islice(file, 2 * _ROWS_SEARCHED)]
        is_plain = file.newlines in ("\n", "\r\n")
    delimiter, start = _find_table(path, lines, choice)
    records = _records(lines, delimiter)
    above = list(islice(records, start.row + start.is_header))
    # pandas finds the end of the header faster, but by other rules for quotes and line ends.
    is_plain &= len(above) == records.line_num and ' "' not in "".join(lines[: len(above)])
    body, top = _Body(path, encoding, delimiter, records.line_num, is_plain), list(records)
    rows = [row for row in top if _filled(row) and (_is_data(row) or not _is_comment(row))]
    header = above[-1] if start.is_header else [""] * len(top[0])
    if start.is_header:
        _mend_header(header, rows, lines[0].startswith('"') and delimiter != ",")
    sheet = replace(_begun(path, header, start), delimiter=delimiter, encoding=encoding)
    sheet.declared = _declared_types(path, len(header))
    cells = _read_cells(sheet, body, top, decimal)
    cells.index += len(above) + 1
    _sift(sheet, cells, body, header, mode([*map(len, rows), len(header)]))
    return sheet


def _find_table(path: Path, lines: list[str], choice: ColumnChoice) -> tuple[str, _Start]:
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
            top = list(islice(_records(lines, delimiter), _ROWS_SEARCHED))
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


def _records(lines: Iterable[str], delimiter: str) -> Any:
    """A `csv.reader`."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _mend_header(names: list[str], rows: list[list[str]], is_quoted: bool) -> None:
    """A header with one field too many or too few would put each name over the wrong column."""
    widths = set(map(len, rows))
    if _is_comment(names) and not names[0].strip(_COMMENT) and max(widths, default=0) < len(names):
        del names[0]
    elif _is_comment(names) and names[0].strip(_COMMENT):
        names[0] = names[0].lstrip(_COMMENT)
    # R's write.table quotes its names, and gives the column of row names none.
    elif widths == {len(names) + 1} and is_quoted and all(row[-1].strip() for row in rows):
        names.insert(0, "")


def _declared_types(path: Path, count: int) -> dict[int, str]:
    """From the .csvt that QGIS and GDAL write beside a table."""
    csvt = path.with_suffix(".csvt")
    text = csvt.read_text("utf-8", "replace") if csvt.is_file() else ""
    types = re.findall(r"(\w+)(?:\([^)]*\))?", text.lower())
    return dict(enumerate(types)) if len(types) == count else {}


def _read_cells(sheet: Sheet, body: _Body, top: list[Row], decimal: str | None) -> pd.DataFrame:
    """A row for each record, with floats where the `top` has plain decimals, and else text.

    pandas would drop the zeros of 007, so whole numbers are text at first. There is a column to
    spare, which shows the rows that are too long.
    """
    by_column = islice(zip_longest(*top, fillvalue=""), len(sheet.names))
    some = dict(enumerate(pd.Series(cells, dtype=object) for cells in by_column))
    marks = {i: decimal or numbers.decimal_mark(cells) for i, cells in some.items()}
    shown = set(marks.values()) - {None} or {"." if body.delimiter == "," else None}
    mark = "," if shown == {","} else "."
    plain = re.compile(rf"[+-]?(0|[1-9]\d{{0,14}}|\d*[{mark}]\d*)([eE][+-]?\d+)?")
    for i, cells in some.items():
        texts = [text.strip() for text in cells if not is_missing(text.strip())]
        is_plain = mark in "".join(texts) and all(map(plain.fullmatch, texts))
        if is_plain and (marks[i] == mark or shown == {mark}) and sheet.declared.get(i) != "string":
            sheet.marks[i] = marks[i]
    floats, width = list(sheet.marks), max(len(sheet.names), *map(len, top), 0) + 1
    while True:
        try:
            return _by_pandas(body, width, floats, mark)
        except pd.errors.ParserError as error:
            with body.lines() as lines:
                lengths = list(map(len, _records(lines, body.delimiter)))
            if max(lengths) <= width:
                raise _stray_quote(body.path, body.lines_above + len(lengths)) from error
            width = max(lengths)
        except ValueError as error:
            if not floats or isinstance(error, UnicodeError):
                raise
            floats = []


def _by_pandas(body: _Body, width: int, floats: list[int], mark: str) -> pd.DataFrame:
    """ValueError if a column of the `floats` has other text."""
    text = "large_string[pyarrow]" if numbers.HAS_ARROW else object
    unknown = {form(each) for each in numbers.MISSING for form in (str.lower, str.upper, str.title)}
    with body.lines() as lines:
        cells = pd.read_csv(
            body.path if body.is_plain else lines,
            skiprows=body.lines_above * body.is_plain,
            encoding=body.encoding,
            encoding_errors=body.errors,
            compression=None,
            sep=r"\s+" if body.delimiter == " " else body.delimiter,
            skipinitialspace=True,
            skip_blank_lines=False,
            header=None,
            names=range(width),
            dtype={i: float if i in floats else text for i in range(width)},
            decimal=mark,
            keep_default_na=False,
            na_values={i: [*unknown, "NaN"] if i in floats else [""] for i in range(width)},
            **_EXACTLY,
        )
    if any(np.isinf(cells[i]).any() for i in floats):
        raise ValueError("inf is text")
    return cells.astype({i: "str" for i in cells if numbers.HAS_ARROW and i not in floats})


def _sift(sheet: Sheet, raw: pd.DataFrame, body: _Body, header: Row, usual: int) -> None:
    """Give the sheet its cells: clean, and without blank rows, comments and repeated headers.

    Most rows have the `usual` number of fields.
    """
    width, name, cells = len(header), body.path.name, dict(raw.items())
    is_spanning, is_doubtful = np.zeros((2, len(raw)), bool)

    def converted(i: int) -> pd.Series:
        whole = None if sheet.declared.get(i) == "string" else numbers.whole_numbers(cells[i])
        return numbers.tidy(cells[i]) if whole is None else whole

    given = {i: texts for i, texts in cells.items() if texts.dtype != float}
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        cells |= zip(given, list(threads.map(converted, given)), strict=True)
    for i, texts in given.items():
        if cells[i] is not texts and cells[i].dtype != float:
            is_spanning |= texts.str.contains("\n", regex=False, na=False).to_numpy(bool)
            is_doubtful |= texts.str.startswith(body.delimiter, na=False).to_numpy(bool)
    is_blank, may_slip = np.ones(len(raw), bool), body.delimiter == " " or not sheet.header_row
    for i, column in cells.items():
        if i >= width:
            is_doubtful |= column.notna().to_numpy()
        elif is_blank.any():
            is_blank &= column.isna().to_numpy()
    is_doubtful |= is_blank | is_spanning | (may_slip and cells[width - 1].isna().to_numpy())
    if cells[0].dtype != float:
        is_doubtful |= cells[0].str.startswith((*"#%/", "Line", "Tie"), na=False).to_numpy(bool)
    for i in [i for i in range(width) if sheet.names[i]][:1]:
        is_doubtful |= (cells[i] == clean(header[i])).to_numpy(bool)
    wanted, short = np.trim_zeros(is_doubtful, "b").tolist(), []
    with body.lines() as lines:
        if is_spanning.any():
            rows = compress(_records(lines, body.delimiter), wanted)
        else:
            rows = _records(compress(lines, wanted), body.delimiter)
        for number, row in zip(raw.index[is_doubtful], rows, strict=False):
            if not _filled(row) or row == header:
                sheet.skip("repeating the header" if _filled(row) else "blank", [number])
            elif _has_stray_quotes(row, body.delimiter, usual):
                raise _stray_quote(body.path, number)
            elif mark := _comment_mark(row, width):
                note(f"Lines of {name} that begin with {mark} were skipped as comments.")
                sheet.skip("of comments", [number])
            elif _filled(row[width:]) and sheet.header_row is None:
                sheet.names += [""] * (len(row) - len(sheet.names))
                short.append(raw.index[0])
            elif _filled(row[width:]):
                raise InputError(
                    f"Row {number} of {name} has {len(row)} fields, but the header has "
                    f"{width}. Put quotes around values that contain the separator."
                )
            elif len(row) < width and may_slip:
                short.append(number)
    if short:
        warn(
            f"Rows of {name}, such as row {short[0]}, have fewer fields than others. A gap, or a "
            "separator within a value, moves the later values into the wrong columns. Write NA in "
            "the gaps, and put quotes around such values."
        )
    table = pd.DataFrame({i: cells[i] for i in range(len(sheet.names))}, copy=False)
    gone = [row for rows in sheet.skipped.values() for row in rows if row in raw.index]
    sheet.cells = table.drop(gone) if gone else table


def _has_stray_quotes(row: Row, delimiter: str, usual: int) -> bool:
    """Between two stray quotation marks lie whole rows, or the cells that their own row lacks."""
    is_spanning = any("\n" in cell for cell in row)
    # What two ditto marks enclose begins and ends where a cell does.
    ends = {
        cell[0] + cell[-1] for cell in row if delimiter in cell and ("\n" in cell) == is_spanning
    }
    is_ditto = ends & {delimiter * 2, delimiter + "\n", "\n" + delimiter}
    if not is_spanning:
        return bool(is_ditto) and len(row) < usual and delimiter != " "
    if is_ditto or _comment_mark(row, usual):
        return True
    # A line of a shape in WKT could pass for a row.
    if any("\n" in cell and re.match(r"[A-Z ]+\(", cell) for cell in row):
        return False
    text = delimiter.join(cell if "\n" in cell else cell.replace(delimiter, ".") for cell in row)
    rows: list[Row] = [next(_records([line], delimiter), []) for line in text.split("\n")]
    whole = [r for r in rows if len(r) >= usual and _is_data(r)]
    return len(whole) > max(1, len(rows) / 2)


def _stray_quote(path: Path, row: int) -> InputError:
    return InputError(
        f'A quotation mark (") in row {row} of {path.name} is never closed in its cell, and would '
        "swallow what follows. Close it or remove it; for a ditto mark, repeat the value."
    )


def _begun(path: Path, header: Row, start: _Start) -> Sheet:
    """A sheet with no cells yet."""
    header_row = start.row + 1 if start.is_header else None
    sheet = Sheet(header_names(header), pd.DataFrame(), start.positions, header_row)
    sheet.skip("above the table", range(1, start.row + 1))
    if not start.is_header:
        x, y = (position + 1 for position in start.positions or ())
        note(f"{path.name} has no header. Column {x} was read as x, and column {y} as y.")
    return sheet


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
        rows = sheets[title].iter_rows(min_row=start.row + 1, values_only=True)
        return replace(_of_rows(path, list(rows), start), title=title)
    raise _no_coordinates(path, seen, choice)


def _of_rows(path: Path, rows: list[Row], start: _Start) -> Sheet:
    """A workbook's rows from `start` on, less blank ones and repeats of the header."""
    rows = [[clean(c) or None if isinstance(c, str) else c for c in row] for row in rows]
    header = rows[0] if start.is_header else [""] * max(map(len, rows))
    sheet, kept = _begun(path, header, start), {}
    for number, row in islice(enumerate(rows, start.row + 1), start.is_header, None):
        if not _filled(row) or row == header:
            sheet.skip("repeating the header" if _filled(row) else "blank", [number])
        else:
            kept[number] = [*row, *[None] * len(header)][: len(header)]
        if _filled(row[len(header) :]):
            note(f"{path.name} has cells to the right of its header, which were not read.")
    sheet.cells = pd.DataFrame(kept.values(), list(kept), range(len(header)), dtype=object)
    return sheet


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
    first = row[0] if row and isinstance(row[0], str) else ""
    return first.startswith(("#", "%", "/")) and not is_missing(first)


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
    cells = header_names(row)
    return sum(map(is_numeric, cells)) >= 2 or any(cell.startswith("POINT") for cell in cells)


def _header_position(rows: Sequence[Row], choice: ColumnChoice) -> int | None:
    """The row that names the coordinates. A title can mention them too, so the widest wins."""
    named = list(map(header_names, rows))
    by_width = sorted(range(len(rows)), key=lambda position: -sum(map(bool, named[position])))
    return next((position for position in by_width if choice.is_header(named[position])), None)


def _filled(row: Row) -> bool:
    return any(cell is not None and (not isinstance(cell, str) or clean(cell)) for cell in row)


def _no_coordinates(path: Path, rows: Sequence[Row], choice: ColumnChoice) -> InputError:
    """The error to raise, which quotes the fullest of the `rows` as the likely header."""
    widest = max(map(header_names, rows), key=lambda names: sum(map(bool, names)), default=[])
    wanted = "" if choice.x is None else f" named {choice.x!r} and {choice.y!r}"
    listed = f"{', '.join(filter(None, widest))[:400]!r}"
    if choice.x is not None and choice.y is None:
        return InputError(f"No column {choice.x!r} in {path.name}, which seems to have {listed}.")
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
