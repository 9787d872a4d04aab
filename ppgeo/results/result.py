"""What every result has: its size, its units, its notes, and text and JSON forms."""

from dataclasses import dataclass
from typing import Any, ClassVar

from pyproj import CRS

from ppgeo.results.strict_json import json_content
from ppgeo.results.wording import layout, readable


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
        return f"{self.n_points:,} points in {readable(self.area, 5)} {self.unit}² ({place})"

    def __str__(self) -> str:
        title, *lines = self._lines()
        return layout(title, [self._size, *lines], self.notes)

    __repr__ = __str__
