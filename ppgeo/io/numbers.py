"""Whole columns of text, numbers and angles, as people type them and programs write them."""

import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

# Marks for "unknown", in lower case: typed by hand; of R, pandas, Julia and C; of databases and
# GIS; and the errors of spreadsheets.
_MARKS = (
    "|-|--|---|—|?|.|*|n/a|n.a.|nd|n.d.|nil|unknown|no data|nodata",
    "na|<na>|nan|-nan|nat|none|missing|undefined|-nan(ind)|1.#qnan|-1.#qnan|1.#ind|-1.#ind",
    r"null|<null>|(null)|[null]|\n",
    "#n/a|#n/a n/a|#na|#n/d|#nv|#value!|#div/0!|#null!|#num!|#ref!|#name?|#wert!|#valeur!",
)
MISSING = frozenset("|".join(_MARKS).split("|"))
# From version 3, pandas holds text in Arrow's arrays if pyarrow is installed.
HAS_ARROW = getattr(pd.Series([""]).dtype, "storage", "") == "pyarrow"
_SIGNS = str.maketrans("−–\u00a0\u202f\u2009’", "--   '")
# So many rows, spread over a column, show what it holds and whether its values repeat.
_SAMPLE = 20_000
# What pandas infers for a column of numbers, whatever dtype holds them.
NUMERIC_TYPES = ("integer", "floating", "mixed-integer-float", "decimal")


def _number_pattern(mark: str, separators: str) -> str:
    grouped = "|".join(f"[1-9][0-9]{{0,2}}(?:[{each}][0-9]{{3}})+" for each in separators)
    whole = f"(?:[0-9]+|{grouped})"
    digits = f"(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)" if mark else whole
    return f"[+-]?{digits}(?:[eE][+-]?[0-9]+)?"


# By the decimal mark. Where that is open, a number has neither mark.
_NUMBERS = {".": _number_pattern(".", ", '"), ",": _number_pattern(",", ". '")}
_UNMARKED = _number_pattern("", " '")
_PART = "([0-9]+(?:[.,][0-9]+)?)"
# Hemisphere, sign, degrees, minutes, seconds and hemisphere.
_ANGLE = (
    f"([NSEWnsew])? *([+-])?{_PART}(?:(?: ?[°º˚d:] ?| ){_PART}(?:(?: ?['′m:] ?| ){_PART} ?"
    "(?:\"|″|”|''|′′|s)??| ?['′m])?| ?[°º˚d])? *(?(1)|([NSEWnsew])?)"
)
_NUMERIC = re.compile("|".join([*_NUMBERS.values(), _ANGLE]))


def sample(cells: pd.Series, size: int = _SAMPLE) -> pd.Series:
    """About `size` of the filled cells, from ten stretches of the column."""
    if len(cells) <= size:
        return cells.dropna()
    starts = range(0, len(cells), -(-len(cells) // 10))
    found = pd.concat(cells.iloc[start : start + -(-size // 10)] for start in starts).dropna()
    return found if len(found) else cells.dropna().iloc[:size]


def _repeats(cells: pd.Series) -> bool:
    """False for a long column of serial numbers and the like, and for lists, which have no hash."""
    with suppress(TypeError, NotImplementedError):
        some = sample(cells)
        return some.nunique() < 0.99 * len(some) or len(some) < _SAMPLE / 2
    return False


def coded(cells: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each row's position among the column's values, and those, so that each is worked on once."""
    if not _repeats(cells):
        return np.arange(len(cells)), cells.reset_index(drop=True)
    codes, values = pd.factorize(cells, use_na_sentinel=False)
    return codes, pd.Series(values, name=cells.name)


def by_value(cells: pd.Series, convert: Callable[[pd.Series], Any]) -> pd.Series:
    """`convert(cells)`, worked out once for each different cell."""
    codes, values = coded(cells)
    return pd.Series(convert(values)).take(codes).set_axis(cells.index)


def clean(text: str) -> str:
    """Stripped, and with typographic minus signs, spaces and apostrophes as those of ASCII."""
    plain = text if text.isascii() else text.translate(_SIGNS)
    # DOS ends a file with Ctrl-Z.
    return plain.replace("\r\n", "\n").removesuffix("\x1a").strip()


def tidy(texts: pd.Series) -> pd.Series:
    """A column of text, cleaned, with NaN where nothing is left.

    It comes back itself if all is ASCII without padding, line breaks or a separator at the start.
    """
    values = pd.Series(texts.unique()) if _repeats(texts) else texts
    if values.str.fullmatch("[!-+\\--:<-{](?:[ -~]*[!-~])?", na=True).all():
        return texts
    cleaned = by_value(texts, lambda some: some.map(clean, "ignore"))
    return cleaned.mask(cleaned == "").astype(texts.dtype)


def as_text(cells: pd.Series) -> pd.Series:
    """Cells of any type as clean text, with "" for what is unknown and 50 for 50.0.

    Bytes are taken for WKB, as Parquet and databases store it.
    """
    if infer_dtype(cells) != "string":
        cells = cells.astype(object).map(
            lambda c: c.hex() if type(c) is bytes else str(c), "ignore"
        )
        cells = cells.astype(object)
    texts = tidy(cells).fillna("").astype(str).str.removesuffix(".0")
    return texts.mask(texts.str.lower().isin(MISSING), "")


def is_missing(text: str) -> bool:
    """Whether stripped text is blank or stands for "unknown", as NA, null and ? do."""
    return text.lower() in MISSING


def is_numeric(text: str) -> bool:
    """Whether it is a number or an angle, however it is written."""
    return _NUMERIC.fullmatch(text) is not None


def stored_numbers(cells: pd.Series) -> np.ndarray | None:
    """The cells with NaN for blanks, if they are stored as numbers and need no parsing."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.astype(object)
    is_stored = infer_dtype(cells) in NUMERIC_TYPES
    return cells.to_numpy(dtype=float, na_value=np.nan) if is_stored else None


def whole_numbers(texts: pd.Series) -> pd.Series | None:
    """As floats, if the text is all whole numbers that lose nothing by it, as 007 would."""
    plain = "0|-?[1-9][0-9]{0,14}"
    if not all(re.fullmatch(plain, text) for text in sample(texts, 20)):
        return None
    codes, values = coded(texts)
    is_whole = values.notna().any() and values.str.fullmatch(plain, na=True).all()
    return pd.Series(_as_floats(values)[codes], texts.index) if is_whole else None


def _as_floats(texts: pd.Series) -> np.ndarray:
    """Of text that holds only plain numbers. Arrow converts it twenty times as fast."""
    return texts.astype("float64[pyarrow]" if HAS_ARROW else float).to_numpy(float, na_value=np.nan)


def read_numbers(cells: pd.Series, mark: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The cells as floats, and which are neither a number with this decimal `mark` nor unknown."""
    if (floats := stored_numbers(cells)) is not None:
        return floats, np.zeros(len(cells), bool)
    codes, values = coded(cells)
    floats, texts = np.full(len(values), np.nan), as_text(values)
    is_number = texts.str.fullmatch(_NUMBERS[mark] if mark else _UNMARKED).to_numpy(bool)
    plain = texts[is_number].str.removeprefix("+")
    for separator in (" ", "'", "." if mark == "," else ","):
        plain = plain.str.replace(separator, "")
    floats[is_number] = _as_floats(plain.str.replace(",", "."))
    if values.dtype == object and infer_dtype(values) != "string":
        # Among text, a workbook's numbers have no mark to doubt.
        stored = values.map(lambda v: isinstance(v, Real | Decimal) and type(v) is not bool)
        stored = stored.to_numpy(bool)
        floats[stored] = values[stored].astype(float)
    return floats[codes], (np.isnan(floats) & (texts != "").to_numpy())[codes]


def decimal_mark(cells: pd.Series) -> str | None:
    """The decimal mark of the first number that is typed so that it can be read in only one way."""
    if not any(isinstance(cell, str) and is_numeric(cell) for cell in sample(cells, 200)):
        return None
    values = coded(cells)[1]
    texts = values[values.str.contains("[.,]", na=False).to_numpy(bool)]
    marks = ([mark for mark in ".," if re.fullmatch(_NUMBERS[mark], text)] for text in texts)
    return next((each[0] for each in marks if len(each) == 1), None)


def read_angles(cells: pd.Series, letters: str) -> tuple[np.ndarray, np.ndarray]:
    """As `read_numbers`, for degrees. `letters` names the hemispheres: "NS" or "EW"."""
    if stored_numbers(cells) is not None:
        return read_numbers(cells, None)
    codes, values = coded(cells)
    # No angle has a thousands separator, so either mark is a decimal one.
    texts = as_text(values).str.replace(",", ".")
    floats = read_numbers(texts.mask(texts.str.contains("[ ']"), ""), ".")[0]
    is_left = np.isnan(floats) & (texts != "").to_numpy()
    floats[is_left] = [_angle(text, letters) for text in texts[is_left]]
    return floats[codes], (is_left & np.isnan(floats))[codes]


def _angle(text: str, letters: str) -> float:
    """Degrees from forms such as ``27°30'15"S``, ``S 27 30.25`` and ``-27.5°``, or NaN."""
    # In 27d30m15s the last letter stands for seconds.
    plain = text.removesuffix("s") if re.search(r"m ?[\d.]+ ?s$", text) else text
    if (
        found := re.fullmatch(_ANGLE.replace("NSEWnsew", letters + letters.lower()), plain)
    ) is None:
        return np.nan
    side, sign = (found[1] or found[6] or "").upper(), found[2]
    parts = [float(part) for part in found.groups()[2:5] if part]
    is_wrong = any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:])
    if is_wrong or (side and sign):
        return np.nan
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if sign == "-" or side == letters[1] else degrees
