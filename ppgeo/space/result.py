"""What every result has: its size, its units, its notes, and text and JSON forms."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from math import floor, isfinite, log10
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pyproj import CRS

from ppgeo.codepages import printable
from ppgeo.version import FORMAT_VERSION, __version__


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The fields shared by all results.

    Attributes
    ----------
    n_points : int
        Events that were used.
    area : float
        Area that was analysed, in `unit`².
    crs : pyproj.CRS or None
        The CRS that lengths and areas were measured in.
    unit : str
        Unit of every length. Intensities are per `unit`².
    notes : tuple of str
        What was left out, assumed or changed.
    """

    _kind: ClassVar[str]
    n_points: int
    area: float
    crs: CRS | None
    unit: str
    notes: tuple[str, ...] = ()

    def _content(self) -> dict[str, Any]:
        raise NotImplementedError

    def _lines(self) -> list[str]:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data, with None for what is not finite."""
        facts = {name: getattr(self, name) for name in ("n_points", "area", "unit", "crs")}
        return json_content(self._kind, {**facts, **self._content(), "notes": self.notes})

    @property
    def _size(self) -> str:
        place = "no CRS" if self.crs is None else self.crs.name
        return f"{self.n_points:,} points in {figure(self.area, 5)} {self.unit}² ({place})"

    def __str__(self) -> str:
        title, *lines = self._lines()
        return layout(title, [self._size, *lines], self.notes)

    __repr__ = __str__


def json_content(kind: str, content: Mapping[str, Any]) -> dict[str, Any]:
    stamp = {"format_version": FORMAT_VERSION, "ppgeo_version": __version__, "result": kind}
    return plain({**stamp, **content})


def text_table(rows: list[list[str]]) -> list[str]:
    """Aligned lines: the first column to the left, and the others to the right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows]


def layout(title: str, lines: list[str], notes: tuple[str, ...]) -> str:
    body = [*lines, *([""] if notes else []), *(f"Note: {text}" for text in notes)]
    wrapped = (
        # Only a table's rows have runs of spaces, and they must not be wrapped.
        f"  {line}" if "  " in line else textwrap.indent(textwrap.fill(line, 96), "  ")
        for line in body
    )
    return printable("\n".join([title, *wrapped]))


def figure(value: float, digits: int = 4) -> str:
    """A number for reading: so many significant digits, and no exponent at everyday sizes."""
    if value == 0 or not isfinite(value) or not 1e-9 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(0, digits - 1 - floor(log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def plain(value: Any) -> Any:
    """Nested lists, dicts, text, numbers and None."""
    if isinstance(value, CRS):
        authority = (
            value.to_authority(min_confidence=100) if "ID[" in value.to_wkt()[-40:] else None
        )
        return ":".join(authority) if authority else value.to_wkt()
    if isinstance(value, pd.DataFrame):
        value = {name: value[name].tolist() for name in value if name != "geometry"}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value
