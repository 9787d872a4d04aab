"""A layer's columns as a filter sees them: each with one type, and values that SQLite takes."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from enum import Enum
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ppgeo.io import numbers

# What SQLite stores, and hands to a function.
SqlValue: TypeAlias = int | float | str | bytes | None


class Kind(Enum):
    """The type of a column or of a part of a filter. The value is its name in messages."""

    NUMBER = "numbers"
    BOOLEAN = "true or false"
    TEXT = "text"
    DATE = "dates"
    DATETIME = "dates with times"
    TIME = "times of day"
    OPAQUE = "lists, JSON or binary data"
    NULL = "nothing"
    # The result of one of SQLite's own functions.
    ANY = "values"


_INFERRED = {
    **dict.fromkeys(("integer", "floating", "mixed-integer-float", "decimal"), Kind.NUMBER),
    **dict.fromkeys(("datetime", "datetime64"), Kind.DATETIME),
    **{"boolean": Kind.BOOLEAN, "date": Kind.DATE, "time": Kind.TIME, "string": Kind.TEXT},
}


@dataclass
class Field:
    """One column, with a cell for each row."""

    name: str
    kind: Kind
    # Numbers or text, as `kind` says, and None for NULL.
    cells: list[Any]
    # A table declares no types, so its text may stand for dates, or for true and false.
    is_declared: bool

    @cached_property
    def texts(self) -> set[str]:
        """The different values of a column of text, without those that mean "unknown"."""
        present = set(self.cells) - {None} if self.kind is Kind.TEXT else set()
        return {text for text in present if not numbers.is_missing(text.strip())}

    @cached_property
    def holds_dates(self) -> bool:
        return _are_dates(self.texts)

    def values(self) -> Sequence[SqlValue]:
        """The cells for SQLite, with dates as ISO text, which sorts in time order."""
        if self.kind in (Kind.DATE, Kind.DATETIME):
            length = 10 if self.kind is Kind.DATE else None
            return [text and text[:length] for text in self.stamps()]
        return self.cells

    def stamps(self, *, universal: bool = False) -> list[str | None]:
        """Each cell as an ISO date and time: on the local clock or, with `universal`, in UTC."""
        texts = self.texts if self.kind is Kind.TEXT else set(self.cells) - {None}
        found = moments(self.name, texts)
        stamps = {text: stamp(value, universal=universal) for text, value in found.items()}
        return [stamps.get(cell) for cell in self.cells]


@dataclass
class Fields:
    """`kinds` holds the declared types that a column's dtype does not show."""

    table: pd.DataFrame
    is_declared: bool
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    feature_ids: np.ndarray | None = None
    id_name: str = "fid"

    def __len__(self) -> int:
        return len(self.table)

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.table.columns if self.table[name].dtype != "geometry"]

    def find(self, wanted: str) -> Field | None:
        """The column of that name, in any case if none has it exactly; else the feature ids."""
        names = {name.lower(): name for name in self.names[::-1]} | {n: n for n in self.names}
        if (name := names.get(wanted) or names.get(wanted.lower())) is not None:
            return self._field(name)
        is_id = wanted.lower() in ("$id", "@id", "fid", self.id_name.lower())
        if is_id and self.feature_ids is not None:
            return Field(wanted, Kind.NUMBER, self.feature_ids.tolist(), True)
        return None

    def _field(self, name: str) -> Field:
        """A column with its declared type or, without one, the type that its values show."""
        column = self.table[name]
        if column.dtype in (np.float32, "Float32") or str(column.dtype) == "float[pyarrow]":
            # Its shortest text is the number that was typed: 0.3, and not 0.30000001.
            column = pd.Series(
                column.to_numpy(np.float32, na_value=np.nan).astype(str).astype(float)
            )
        cells = column.astype(object).where(column.notna(), None).tolist()
        present = [cell for cell in cells if cell is not None]
        kind = self.kinds.get(name) or _INFERRED.get(pd.api.types.infer_dtype(present))
        if kind is None:
            is_nested = any(isinstance(cell, bytes | list | dict | np.ndarray) for cell in present)
            kind = Kind.OPAQUE if is_nested else Kind.TEXT if present else Kind.NULL
        cells = [None if cell is None else _stored(cell, kind) for cell in cells]
        return Field(name, kind, cells, self.is_declared)


def _stored(cell: Any, kind: Kind) -> int | float | str | None:
    """A cell of any dtype as SQLite takes it. Of a list or a blob only its presence is kept."""
    if kind in (Kind.NUMBER, Kind.BOOLEAN):
        is_whole = isinstance(cell, int | np.integer | np.bool_) and abs(int(cell)) < 2**63
        return int(cell) if is_whole else float(cell)
    if kind is Kind.OPAQUE:
        return 1
    if kind is Kind.TIME:
        return clock(str(cell))
    return cell.isoformat() if isinstance(cell, datetime) else str(cell)


# --- Dates and times in the forms that QGIS prints them in, which also sort in time order.


_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T](\d\d?:\d\d.*))?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})(?:[ T](\d\d?:\d\d.*))?")
_QT_CODES = {"yyyy": "%Y", "MMMM": "%B", "MMM": "%b", "MM": "%m", "M": "%m", "dd": "%d", "d": "%d"}
_QT_CODES |= {"HH": "%H", "H": "%H", "hh": "%H", "h": "%H", "mm": "%M", "ss": "%S", "zzz": "%f"}


def moment(text: str) -> datetime | None:
    """The meaning of a date that is written with the year first."""
    if (match := _YEAR_FIRST.fullmatch(text)) is None:
        return None
    try:
        day = date(*map(int, match.groups()[:3]))
        return datetime.fromisoformat(f"{day} {_padded(match[4] or '00:00')}")
    except ValueError:
        return None


def in_format(text: str, qt_format: str) -> datetime:
    """The meaning of a date in a format such as 'dd/MM/yyyy'. ValueError if it does not fit."""
    pattern = re.sub("|".join(_QT_CODES), lambda code: _QT_CODES[code[0]], qt_format)
    return datetime.strptime(text, pattern)


def clock(text: str) -> str | None:
    """A time of day as HH:MM:SS.mmm, or None if the text is none."""
    try:
        return time.fromisoformat(_padded(text)).isoformat("milliseconds") if ":" in text else None
    except ValueError:
        return None


def _padded(text: str) -> str:
    return re.sub(r"^(\d):", r"0\1:", text)


def stamp(value: datetime, *, universal: bool = False) -> str:
    """The time on the local clock, or with `universal` that in UTC."""
    if universal and value.tzinfo is not None:
        value = value.astimezone(UTC)
    return value.replace(tzinfo=None).isoformat("T", "milliseconds")


def _are_dates(texts: Collection[str]) -> bool:
    """Whether there are texts and each has the form of a date, with the year first or last."""
    return bool(texts) and all(_YEAR_FIRST.fullmatch(t) or _YEAR_LAST.fullmatch(t) for t in texts)


def moments(name: str, texts: Collection[str]) -> dict[str, datetime]:
    """The meaning of each date of a column, where one row settles the order of day and month."""
    year_last = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    day_first = any(int(m[1]) > 12 or m[2] == "." for m in year_last)
    month_first = any(int(m[3]) > 12 for m in year_last)
    if year_last and day_first == month_first:
        raise ValueError(
            f"dates such as {min(m[0] for m in year_last)!r} in column {name!r} could have the "
            f"day or the month first. Say which, as in to_date(\"{name}\", 'dd/MM/yyyy')"
        )
    template = r"\4-\3-\1 \5" if day_first else r"\4-\1-\3 \5"
    reordered = {match[0]: match.expand(template).strip() for match in year_last}
    found = {text: value for text in texts if (value := moment(reordered.get(text, text)))}
    if len(found) < len(texts):
        raise ValueError(f"{min(set(texts) - found.keys())!r} in column {name!r} is not a date")
    return found
