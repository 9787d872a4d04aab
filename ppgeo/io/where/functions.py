"""The functions of QGIS's expressions, and those of SQLite for any other name."""

import functools
import re
import sqlite3
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from ppgeo.errors import InputError
from ppgeo.io.dates.columns import read_dates
from ppgeo.io.numbers import by_value
from ppgeo.io.where.terms import Kind

# Qt's codes for the parts of a date, and strftime's. Those of one letter have no leading zero.
_QT = {"yyyy": "%Y", "yy": "%y", "MMMM": "%B", "MMM": "%b", "MM": "%m", "M": "%m", "dddd": "%A"}
_QT |= {"ddd": "%a", "dd": "%d", "d": "%d", "HH": "%H", "H": "%H", "hh": "%H", "h": "%H"}
_QT |= {"mm": "%M", "m": "%M", "ss": "%S", "s": "%S", "zzz": "%f", "AP": "%p", "ap": "%p"}
_QT_PART = re.compile("|".join([*_QT, "'[^']*'", "."]))
# As QGIS counts them.
SECONDS = {"year": 31_557_600, "month": 2_592_000, "week": 604_800, "day": 86_400, "hour": 3600}
SECONDS |= {"minute": 60, "second": 1}


def strftime_codes(qt_format: str) -> list[tuple[str, str]]:
    """Each part of a format such as 'dd/MM/yyyy', with strftime's code for it."""
    codes = _QT | ({"hh": "%I", "h": "%I"} if "ap" in qt_format.lower() else {})
    parts = _QT_PART.findall(qt_format)
    return [(part, codes.get(part, part.strip("'").replace("%", "%%"))) for part in parts]


def _format_date(time: pd.Timestamp, qt_format: str) -> str:
    shortened = {"zzz": lambda text: text[:3], "ap": str.lower}
    shortened |= dict.fromkeys("MdHhms", lambda text: text.removeprefix("0"))
    parts = strftime_codes(qt_format)
    return "".join(shortened.get(part, str)(time.strftime(code)) for part, code in parts)


def _interval(text: str) -> pd.Timedelta:
    """From text such as '1 day 2 hours'."""
    parts = re.findall(rf"([-+]?[\d.]+) *({'|'.join(SECONDS)})", text.lower())
    if not parts:
        raise ValueError(f"{text!r} is not a length of time such as '3 days'")
    return pd.Timedelta(seconds=sum(float(count) * SECONDS[unit] for count, unit in parts))


def _made(*parts: pd.Series) -> pd.Series:
    """From year, month and day, and any hour, minute and second. A part of 0 gives NULL."""
    names = "year", "month", "day", "hour", "minute", "second"
    found = read_dates([each.rename(name) for each, name in zip(parts, names, strict=False)])
    return pd.Series(found.times).mask(found.precision > 0)


@functools.lru_cache(maxsize=256)
def _like_pattern(pattern: str, escape: str, flags: int) -> re.Pattern[str]:
    parts = re.findall(f"(?s){re.escape(escape)}[%_]|%+|.", pattern)
    wild = (".*" if p[0] == "%" else "." if p == "_" else re.escape(p[-1]) for p in parts)
    return re.compile("".join(wild), flags | re.DOTALL)


def _like(flags: int, value: str, pattern: str, escape: str = "\\") -> bool:
    return _like_pattern(pattern, escape, flags).fullmatch(value) is not None


def _position(found: re.Match[str] | None) -> int:
    return 0 if found is None else found.start() + 1


def _substr(value: str, start: float, length: float | None = None) -> str:
    """`start` counts from 1, or if negative from the end. A negative `length` drops that many."""
    first = max(len(value) + int(start), 0) if start < 0 else max(int(start) - 1, 0)
    if length is None:
        return value[first:]
    return value[first : int(length) if length < 0 else first + int(length)]


def _round(values: pd.Series, places: Any = 0) -> pd.Series:
    """Halves go away from zero."""
    return np.sign(values) * np.floor(abs(values) * 10.0**places + 0.5) / 10.0**places


_T, _N, _D = Kind.TEXT, Kind.NUMBER, Kind.DATETIME
# By name: the function, the kinds of its arguments (the last repeats), and the kind of its result.
Table = dict[str, tuple[Callable[..., Any], tuple[Kind, ...], Kind]]
# These take one value of each argument, and never NULL.
OF_VALUES: Table = {
    "lower": (str.lower, (_T,), _T),
    "upper": (str.upper, (_T,), _T),
    "trim": (str.strip, (_T,), _T),
    "length": (len, (_T,), _N),
    "replace": (str.replace, (_T,), _T),
    "substr": (_substr, (_T, _N), _T),
    "left": (lambda value, n: value if n < 0 else value[: int(n)], (_T, _N), _T),
    "right": (lambda value, n: value if n < 0 else value[::-1][: int(n)][::-1], (_T, _N), _T),
    "strpos": (lambda value, part: value.find(part) + 1, (_T,), _N),
    "regexp_match": (lambda value, pattern: _position(re.search(pattern, value)), (_T,), _N),
    "~": (lambda value, pattern: re.search(pattern, value) is not None, (_T,), Kind.BOOLEAN),
    "like": (functools.partial(_like, 0), (_T,), Kind.BOOLEAN),
    "ilike": (functools.partial(_like, re.IGNORECASE), (_T,), Kind.BOOLEAN),
    "format_date": (_format_date, (_D, _T), _T),
    "to_interval": (_interval, (_T,), Kind.INTERVAL),
}
# These take whole columns.
OF_COLUMNS: Table = {
    "concat": (lambda *all: functools.reduce(np.add, (a.fillna("") for a in all)), (_T,), _T),
    "||": (np.add, (_T,), _T),
    "to_string": (lambda a: a, (_T,), _T),
    "to_real": (lambda a: a * 1.0, (_N,), _N),
    "trunc": (lambda a: a if a.dtype == "Int64" else np.trunc(a), (_N,), _N),
    "to_int": (lambda a: a if a.dtype == "Int64" else _round(a), (_N,), _N),
    "round": (_round, (_N,), _N),
    "max": (lambda *all: pd.concat(all, axis=1).max(axis=1), (_N,), _N),
    "min": (lambda *all: pd.concat(all, axis=1).min(axis=1), (_N,), _N),
    **{name: (getattr(np, name), (_N,), _N) for name in ("abs", "floor", "ceil", "sqrt", "log10")},
    "ln": (np.log, (_N,), _N),
    "negative": (np.negative, (_N,), _N),
    "+": (np.add, (_N,), _N),
    "-": (np.subtract, (_N,), _N),
    "*": (lambda a, b: 1.0 * a * b, (_N,), _N),
    "/": (lambda a, b: a / b, (_N,), _N),
    "//": (lambda a, b: np.floor(a / b), (_N,), _N),
    "&": (lambda a, b: np.trunc(a).astype("Int64") & np.trunc(b).astype("Int64"), (_N,), _N),
    "|": (lambda a, b: np.trunc(a).astype("Int64") | np.trunc(b).astype("Int64"), (_N,), _N),
    **dict.fromkeys(("%", "mod"), (lambda a, b: np.fmod(a, b.mask(b == 0)), (_N,), _N)),
    **dict.fromkeys(("^", "pow"), (lambda a, b: (1.0 * a) ** b + 0 * a * b, (_N,), _N)),
    **{
        name: (lambda a, name=name: getattr(a.dt, name), (_D,), _N)
        for name in ("year", "month", "day", "hour", "minute", "second")
    },
    "week": (lambda a: by_value(a.dt.floor("D"), lambda b: b.dt.isocalendar().week), (_D,), _N),
    "day_of_week": (lambda a: (a.dt.day_of_week + 1) % 7, (_D,), _N),
    "epoch": (lambda a: (a - np.datetime64(0, "s")) / np.timedelta64(1, "ms"), (_D,), _N),
    "datetime_from_epoch": (lambda a: pd.to_datetime(a, unit="ms"), (_N,), _D),
    "age": (np.subtract, (_D,), Kind.INTERVAL),
    "now": (lambda: pd.Series([pd.Timestamp.now()]), (), _D),
    "to_date": (lambda a: a.dt.floor("D"), (_D,), Kind.DATE),
    "to_datetime": (lambda a: a, (_D,), _D),
    "to_time": (lambda a: a - a.dt.floor("D"), (_D,), Kind.TIME),
    "make_date": (lambda y, m, d: _made(y, m, d), (_N,), Kind.DATE),
    "make_datetime": (lambda y, m, d, h, i, s: _made(y, m, d, h, i, s), (_N,), _D),
    "make_time": (lambda h, m, s: pd.to_timedelta(3600 * h + 60 * m + s, "s"), (_N,), Kind.TIME),
}


def of_sqlite(name: str, rows: list[tuple[Any, ...]], count: int) -> list[Any]:
    """What SQLite's function of `count` arguments gives for each of the `rows`."""
    call = f"{name}({', '.join('?' * count)})"
    with closing(sqlite3.connect(":memory:")) as database:
        try:
            # There a sum or a count, which would be of one row alone, is refused.
            database.execute(f"SELECT 1 WHERE {call}", [None] * count)
            return [database.execute(f"SELECT {call}", row).fetchone()[0] for row in rows]
        except sqlite3.Error as error:
            names = sorted(filter(str.isidentifier, [*OF_VALUES, *OF_COLUMNS, "coalesce", "if"]))
            raise InputError(f"{error}. The functions are: {', '.join(names)}.") from error
