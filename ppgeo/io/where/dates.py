"""Dates and times in the forms that QGIS prints them in, which also sort in time order."""

import re
from collections.abc import Collection
from datetime import UTC, date, datetime, time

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


def are_dates(texts: Collection[str]) -> bool:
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
