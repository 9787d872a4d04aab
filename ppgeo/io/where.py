"""Row filters in SQL, run by SQLite so that they mean the same for every file format."""

import re
import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime
from typing import Any

import pandas as pd

from ppgeo.errors import InputError
from ppgeo.io import numbers

_TOKEN = re.compile(r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|\d+\.?\d*(?:[eE][+-]?\d+)?|\w+|[<>=!]+|\S""")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T](\d\d?:\d\d.*))?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})(?:[ T](\d\d?:\d\d.*))?")
_ORDERINGS = {"<", ">", "<=", ">=", "between"}
_ALLOWED = {sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION}
_DATE_PARTS = {"year": (0, 4), "month": (5, 7), "day": (8, 10), "hour": (11, 13)}


def select_rows(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """The rows for which the SQL condition is true."""
    if not isinstance(where, str) or not where.strip():
        raise InputError(f'where is {where!r}, but must be an SQL condition such as "MONTH = 6".')
    names = [str(name) for name in frame.columns if name != "geometry"]
    condition, used = _translate(where, names, frame)
    with closing(sqlite3.connect(":memory:")) as database:
        kinds = "".join(f", c{i} {kind}" for i, (kind, _) in enumerate(used.values()))
        database.execute(f"CREATE TABLE data (position INTEGER{kinds})")
        rows = zip(range(len(frame)), *(values for _, values in used.values()), strict=True)
        database.executemany(f"INSERT INTO data VALUES (?{', ?' * len(used)})", rows)
        _add_functions(database)
        database.set_authorizer(lambda action, *_: int(action not in _ALLOWED))
        try:
            found = database.execute(f"SELECT position FROM data WHERE ({condition})").fetchall()
        except (sqlite3.Error, ValueError) as error:
            raise InputError(
                f"Cannot use the filter {where!r}: {error}. Write SQL as in QGIS, with text and "
                f"dates in single quotes. The columns are: {', '.join(names)}."
            ) from error
    return frame.iloc[sorted(position for (position,) in found)]


def _translate(
    where: str, names: list[str], frame: pd.DataFrame
) -> tuple[str, dict[str, tuple[str, list[Any]]]]:
    """The condition in SQLite's words, and the type and values of each column it uses."""
    lookup = {name.lower(): name for name in names} | {name: name for name in names}
    tokens = _TOKEN.findall(where)
    used: dict[str, tuple[str, list[Any]]] = {}
    output = []
    for position, token in enumerate(tokens):
        following = [*tokens[position + 1 : position + 3], "", ""]
        quoted = token[0] == '"' and len(token) > 1
        text = token[1:-1].replace('""', '"') if quoted else token
        name = lookup.get(text) or lookup.get(text.lower())
        if token[0] == "'":
            moment = _iso(token[1:-1])
            output.append(token if moment is None else f"'{moment}'")
        elif token.lower() in ("date", "timestamp") and following[0][:1] == "'":
            continue
        elif name is not None and (quoted or (following[0] != "(" and not token[0].isdigit())):
            if name not in used:
                used[name] = _column(frame[name])
            _check_comparison(name, *used[name], following)
            output.append(f"c{list(used).index(name)}")
        elif quoted:
            raise InputError(
                f"Cannot use the filter {where!r}: no column is named {token}. Put text in single "
                f"quotes. The columns are: {', '.join(names)}."
            )
        else:
            output.append("REGEXP" if token.lower() == "ilike" else token)
    return re.sub(r"\| \|", "||", " ".join(output)), used


def _check_comparison(name: str, kind: str, values: list[Any], following: list[str]) -> None:
    """SQLite would compare a number with text, or a date with non-date text, without complaint."""
    operator, operand = following[0].lower(), following[1]
    if not operand or operator not in _ORDERINGS | {"=", "==", "!=", "<>"}:
        return
    is_number, is_text = operand[0] in "0123456789-+.", operand[0] == "'"
    is_date = is_text and _iso(operand[1:-1]) is not None
    if kind == "TEXT COLLATE BINARY" and (is_number or (is_text and not is_date)):
        problem = f"holds dates, and {operand} is none. Write dates as '2004-01-31'"
    elif kind == "TEXT" and (is_date or is_number) and operator in _ORDERINGS:
        odd = (v for v in values if v is not None and numbers.parse_number(v, ".") is None)
        example = next((v for v in odd if _iso(v) is None), None)
        problem = f"holds text such as {example!r}, which cannot be ordered against {operand}"
    elif kind == "REAL" and is_text and numbers.parse_number(operand[1:-1], ".") is None:
        problem = f"holds numbers, and {operand} is none"
    else:
        return
    raise InputError(f"Cannot use the filter: column {name!r} {problem}.")


def _column(column: pd.Series) -> tuple[str, list[Any]]:
    """An SQL type and values. Dates become ISO text, marked by an explicit collation."""
    values = column.astype(object).where(column.notna(), None).tolist()
    if pd.api.types.is_numeric_dtype(column):
        return "REAL", values
    texts = [None if value is None else str(value) for value in values]
    present = {text for text in texts if text is not None and not numbers.is_missing(text.strip())}
    if not present:
        return "BLOB", texts
    if all(_YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text) for text in present):
        dates = _dates(str(column.name), present)
        return "TEXT COLLATE BINARY", [dates.get(text or "") for text in texts]
    if numbers.decimal_mark(present) != "," and all(
        re.fullmatch(r"[+-]?\d{1,15}(\.\d+)?", text) for text in present
    ):
        return "REAL", [text if text in present else None for text in texts]
    return "TEXT", texts


def _dates(name: str, texts: set[str]) -> dict[str, str | None]:
    year_last = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    day_first = any(int(m[1]) > 12 or m[2] == "." for m in year_last)
    month_first = any(int(m[3]) > 12 for m in year_last)
    if year_last and day_first == month_first:
        raise InputError(
            f"Cannot use the filter: dates such as {min(m[0] for m in year_last)!r} in column "
            f"{name!r} could have the day or the month first. Save them as 2004-01-31."
        )
    template = r"\4-\3-\1 \5" if day_first else r"\4-\1-\3 \5"
    reordered = {match[0]: match.expand(template).strip() for match in year_last}
    dates = {text: _iso(reordered.get(text, text)) for text in texts}
    if invalid := sorted(text for text, moment in dates.items() if moment is None):
        raise InputError(f"Cannot use the filter: {invalid[0]!r} in column {name!r} is not a date.")
    return dates


def _iso(text: str) -> str | None:
    """Text that sorts in time order (UTC, if a zone is given), with midnight left off."""
    match = _YEAR_FIRST.fullmatch(text)
    if match is None:
        return None
    try:
        day = date(*map(int, match.groups()[:3])).isoformat()
        time = re.sub(r"^(\d):", r"0\1:", match[4] or "00:00")
        moment = datetime.fromisoformat(f"{day} {time}")
        if moment.tzinfo is not None:
            moment = moment.astimezone(UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        return None
    return moment.isoformat(" ").removesuffix(" 00:00:00")


def _add_functions(database: sqlite3.Connection) -> None:
    def like(pattern: Any, value: Any, flags: int = 0) -> bool | None:
        if pattern is None or value is None:
            return None
        expression = re.escape(str(pattern)).replace("%", ".*").replace("_", ".")
        return re.fullmatch(expression, str(value), flags | re.DOTALL) is not None

    def date_part(value: Any, start: int, stop: int) -> int | None:
        moment = None if value is None else _iso(str(value))
        if value is not None and moment is None:
            raise ValueError(f"{value!r} is not a date")
        return None if moment is None else int(moment[start:stop] or 0)

    database.create_function("like", 2, like)
    # ILIKE is not in SQLite's grammar, so it borrows the REGEXP operator.
    database.create_function("regexp", 2, lambda p, v: like(p, v, re.IGNORECASE))
    database.create_function("lower", 1, lambda v: None if v is None else str(v).lower())
    database.create_function("upper", 1, lambda v: None if v is None else str(v).upper())
    database.create_function("to_date", 1, lambda v: None if v is None else str(v)[:10])
    database.create_function("to_datetime", 1, lambda v: v)
    for name, span in _DATE_PARTS.items():
        database.create_function(name, 1, lambda value, span=span: date_part(value, *span))
