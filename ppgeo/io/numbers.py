"""Numbers and angles as people type them."""

import math
import re
from collections.abc import Iterable
from datetime import date, time, timedelta
from typing import TypeAlias

# A text table has only text. A workbook has the other types too, and None for an empty cell.
Cell: TypeAlias = str | float | date | time | timedelta | None

_MISSING = {"", "-", "--", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "nd", "n.d."}
_SIGNS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


def _number_pattern(decimal: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*|\d+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"{_PART}(?:(?: ?[°º˚d:] ?| ){_PART}(?:(?: ?['′m:] ?| ){_PART} ?(?:\"|″|”|''|′′|s)?| ?['′m])?"
    r"| ?[°º˚d])?",
    re.ASCII,
)


def clean(text: str) -> str:
    """Stripped, and with typographic minus signs, spaces and apostrophes as those of ASCII."""
    return text.strip() if text.isascii() else text.translate(_SIGNS).strip()


def is_missing(text: str) -> bool:
    """Whether stripped text is blank or stands for "unknown", as NA, null and ? do."""
    return text.lower() in _MISSING


def parse_number(text: str, decimal: str) -> float | None:
    """The value of `text` with the given decimal mark, or None if it is no such number."""
    match = _NUMBERS[decimal].fullmatch(text)
    if match is None:
        return None
    return float((text.replace(match[1], "") if match[1] else text).replace(",", "."))


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    for text in texts:
        if "." in text or "," in text:
            point, comma = _NUMBERS["."].fullmatch(text), _NUMBERS[","].fullmatch(text)
            if bool(point) != bool(comma):
                return "." if point else ","
    return None


def parse_angle(text: str, letters: str) -> float | None:
    """Degrees from forms such as ``27°30'15"S``, ``S 27 30.25`` and ``-27.5°``.

    `letters` names the positive and the negative hemisphere: "NS" or "EW".
    """
    sign, hemisphere = "", ""
    if text[:1].upper() in tuple(letters):
        hemisphere, text = text[0].upper(), text[1:].lstrip()
    # In 27d30m15s the last letter stands for seconds.
    elif text[-1:].upper() in tuple(letters) and not re.search(r"m ?[\d.,]+ ?s$", text):
        hemisphere, text = text[-1].upper(), text[:-1].rstrip()
    if text[:1] in ("+", "-"):
        sign, text = text[0], text[1:]
    match = _ANGLE.fullmatch(text)
    if match is None or (sign and hemisphere):
        return None
    parts = [float(part.replace(",", ".")) for part in match.groups() if part]
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        return None
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if sign == "-" or hemisphere == letters[1] else degrees


def cell_number(cell: Cell, mark: str | None) -> float | None:
    """NaN for a missing value; None for what is no number, or could be two different ones."""
    if not isinstance(cell, str):
        if cell is None:
            return math.nan
        return float(cell) if isinstance(cell, int | float) and not isinstance(cell, bool) else None
    value = parse_number(cell, mark or ".")
    if value is None:
        return math.nan if is_missing(cell) else None
    return value if mark or value == parse_number(cell, ",") else None


def is_numeric(text: str) -> bool:
    """Whether it is a number or an angle, however it is written."""
    if any(parse_number(text, mark) is not None for mark in ".,"):
        return True
    return any(parse_angle(text, letters) is not None for letters in ("NS", "EW"))
