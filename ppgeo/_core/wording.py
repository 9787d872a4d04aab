"""Numbers, tables and paragraphs as text."""

import textwrap
from collections.abc import Iterable, Sequence
from math import floor, isfinite, log10, sqrt

import numpy as np

from ppgeo._core.codepages import printable

_MOST_LISTED = 6


def readable(value: float, digits: int = 4) -> str:
    """A number for reading: so many significant digits, and no exponent at everyday sizes."""
    if value == 0 or not isfinite(value) or not 1e-9 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(0, digits - 1 - floor(log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def listing(names: Iterable[object], last: str = "and") -> str:
    """As in "a, b and c"."""
    *others, final = map(str, names)
    return f"{', '.join(others)} {last} {final}" if others else final


def sample_of(names: Sequence[object], last: str = "and") -> str:
    """`listing`, which only counts the names beyond the first few of a long list."""
    if len(names) <= _MOST_LISTED:
        return listing(names, last)
    return listing([*names[: _MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1:,} others"], last)


def text_table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Aligned lines: the first column to the left, and the others to the right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows]


def layout(title: str, lines: Sequence[str], notes: Sequence[str]) -> str:
    """The title over indented and wrapped lines, in characters that the terminal can show."""
    body = [*lines, *([""] if notes else []), *(f"Note: {text}" for text in notes)]
    wrapped = (
        # Only a table's rows have runs of spaces, and they must not be wrapped.
        f"  {line}" if "  " in line else textwrap.indent(textwrap.fill(line, 96), "  ")
        for line in body
    )
    return printable("\n".join([title, *wrapped]))


def size_and_axis(matrix: np.ndarray, unit: str) -> tuple[str, str]:
    """A covariance's standard deviations, and any long axis clockwise from north, in words."""
    variances, axes = np.linalg.eigh(matrix)
    short, long = (readable(sqrt(variance), 3) for variance in variances)
    if short == long:
        return f"{long} {unit}", ""
    azimuth = np.degrees(np.arctan2(*axes[:, 1])) % 180
    return f"{long} by {short} {unit}", f"long axis at azimuth {azimuth:.0f}°"


def described(matrix: np.ndarray, unit: str) -> str:
    return ", ".join(filter(None, size_and_axis(matrix, unit)))


def ways_to_give(*options: str) -> str:
    """For advice on reading a file. A command's flags reach only its file of events."""
    flags = ", ".join(f"--{option.replace('_', '-')}" for option in options)
    after = "".join(f"|{option}=..." for option in options)
    return f"{'= and '.join(options)}= ({flags} for the events, or '{after}' after any path)"
