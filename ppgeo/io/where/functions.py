"""The functions of QGIS's expressions that SQLite lacks, or defines otherwise."""

import functools
import math
import re
import sqlite3
from collections.abc import Callable
from datetime import datetime

from ppgeo.io import numbers
from ppgeo.io.where import fields
from ppgeo.io.where.fields import Kind, SqlValue

_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)


def numeric(value: SqlValue) -> SqlValue:
    """Text as a number if it is one, and unchanged if not."""
    if not isinstance(value, str) or not _NUMBER.fullmatch(value):
        return value
    return int(value) if re.fullmatch(r"\s*[+-]?\d{1,18}\s*", value) else float(value)


def number(value: SqlValue) -> SqlValue:
    """Text as a number, and NULL for text such as 'NA'. Other text is refused."""
    if not isinstance(found := numeric(value), str):
        return found
    if numbers.is_missing(found.strip()):
        return None
    raise ValueError(f"{value!r} is text, and is used as a number")


def text(value: SqlValue) -> str:
    """A value as text, with 50 for 50.0."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _moment(value: str, qt_format: str | None = None) -> datetime | None:
    if numbers.is_missing(value.strip()):
        return None
    found = fields.moment(value) if qt_format is None else fields.in_format(value, qt_format)
    if found is None:
        raise ValueError(f"{value!r} is not a date such as '2004-01-31'")
    return found


def _to_datetime(*arguments: str) -> str | None:
    found = _moment(*arguments)
    return None if found is None else fields.stamp(found)


def _to_time(value: str) -> str | None:
    return fields.clock(value) or (_to_datetime(value) or "")[11:] or None


def _part(name: str, value: str) -> int | None:
    if name in ("hour", "minute", "second") and fields.clock(value):
        value = f"2000-01-01 {value}"
    found = _moment(value)
    return None if found is None else getattr(found, name)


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


def _round(value: float, places: float = 0) -> float:
    """Halves go away from zero."""
    return math.copysign(math.floor(abs(value) * 10**places + 0.5), value) / 10**places


def _real(function: Callable[..., float]) -> Callable[..., float | None]:
    def unknown_outside_its_domain(*arguments: float) -> float | None:
        try:
            return function(*arguments)
        except (ValueError, ArithmeticError):
            return None

    return unknown_outside_its_domain


_T, _N = Kind.TEXT, Kind.NUMBER
# Name: the function, the kinds of its arguments (the last repeats), and the kind of its result.
FUNCTIONS: dict[str, tuple[Callable[..., SqlValue], tuple[Kind, ...], Kind]] = {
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
    "concat": (lambda *values: "".join(values), (_T,), _T),
    "like": (functools.partial(_like, 0), (_T,), Kind.BOOLEAN),
    "ilike": (functools.partial(_like, re.IGNORECASE), (_T,), Kind.BOOLEAN),
    "to_string": (str, (_T,), _T),
    "to_real": (float, (_N,), _N),
    "to_int": (lambda value: value if isinstance(value, int) else int(_round(value)), (_N,), _N),
    "round": (_round, (_N,), _N),
    "abs": (abs, (_N,), _N),
    "floor": (math.floor, (_N,), _N),
    "ceil": (math.ceil, (_N,), _N),
    "sqrt": (_real(math.sqrt), (_N,), _N),
    "ln": (_real(math.log), (_N,), _N),
    "log10": (_real(math.log10), (_N,), _N),
    "pow": (_real(math.pow), (_N,), _N),
    "mod": (_real(lambda a, b: (abs(a) % abs(b)) * (-1 if a < 0 else 1)), (_N,), _N),
    "max": (lambda *values: max(values, default=None), (_N,), _N),
    "min": (lambda *values: min(values, default=None), (_N,), _N),
    "to_datetime": (_to_datetime, (_T,), Kind.DATETIME),
    "to_date": (lambda *given: (_to_datetime(*given) or "")[:10] or None, (_T,), Kind.DATE),
    "to_time": (_to_time, (_T,), Kind.TIME),
    **{
        name: (functools.partial(_part, name), (_T,), _N)
        for name in ("year", "month", "day", "hour", "minute", "second")
    },
}
_SKIPPING_NULL = ("concat", "max", "min")


def register(database: sqlite3.Connection) -> list[str]:
    """Add the functions as qgis_NAME. The list receives the reason for a failure.

    SQLite itself says only that some function raised an exception.
    """
    failures: list[str] = []
    named = {name: function for name, (function, _, _) in FUNCTIONS.items()}
    for name, function in (named | {"numeric": numeric, "number": number, "text": text}).items():
        call = functools.partial(_call, name, function, failures)
        database.create_function(f"qgis_{name}", -1, call, deterministic=True)
    return failures


def _call(
    name: str, function: Callable[..., SqlValue], failures: list[str], *arguments: SqlValue
) -> SqlValue:
    """Run a function for SQLite. A NULL argument gives NULL, except in those that skip it."""
    if None in arguments:
        if name not in _SKIPPING_NULL:
            return None
        arguments = tuple(value for value in arguments if value is not None)
    try:
        return function(*arguments)
    except TypeError:
        failures.append(f"{name} does not take these arguments")
        raise
    except (ValueError, re.error) as error:
        failures.append(str(error))
        raise
