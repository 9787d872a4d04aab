"""A table as named columns of cells, and which of them hold the coordinates."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyproj import CRS

from ppgeo._core.wording import ways_to_give
from ppgeo.crs.properties import is_lonlat
from ppgeo.errors import ReadOptionError
from ppgeo.io import numbers
from ppgeo.io.numbers import Cell, is_numeric


@dataclass(eq=False)
class Column:
    """The cells under one name of the header, with None for those that are blank."""

    name: str
    cells: list[Cell]
    # The decimal mark, or None if the table leaves it open.
    mark: str | None
    # For messages: the file's name, and where each row stands in it.
    file: str
    row_numbers: list[int]
    # What a row of units under the header says.
    unit: str = ""
    # Among the table's columns, from 0.
    position: int = 0

    def __str__(self) -> str:
        return f"{self.name!r} of {self.file}"

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def words(self) -> set[str]:
        return set(words(self.name))

    @property
    def squashed(self) -> str:
        """Its name as one word, since "UTMZONE" and "utm_zone" are the same."""
        return "".join(words(self.name))

    @property
    def floats(self) -> np.ndarray | None:
        """The cells with NaN for blanks, if they are stored as numbers and need no parsing."""
        return None

    @property
    def shapes(self) -> np.ndarray | None:
        """The cells, if they are stored as shapely's objects."""
        return None

    def row_name(self, row: int) -> str:
        """What its owner calls the row at this position, which counts from 0."""
        return str(self.row_numbers[row])

    def place(self, row: int) -> str:
        """A cell's value and where it stands in the file, for a message. `row` counts from 0."""
        cell = self.cells[row]
        return f"{cell!r} in column {self.name!r}, row {self.row_name(row)} of {self.file}"

    @cached_property
    def coded(self) -> tuple[np.ndarray, list[str]]:
        """Each row's position in a list of texts, and that list, in order of appearance."""
        seen: dict[Cell, int] = {}
        codes = np.array([seen.setdefault(cell, len(seen)) for cell in self.cells], np.intp)
        return codes, [as_text(cell) for cell in seen]

    @cached_property
    def distinct(self) -> list[str]:
        """The different texts in order of appearance, without the blank one."""
        return [text for text in dict.fromkeys(self.coded[1]) if text]

    def first_texts(self, count: int) -> list[str]:
        """The start of `distinct`, which is enough to show what a column holds."""
        return self.distinct[:count]

    def texts(self) -> list[str]:
        """Each cell as text, with "" for a missing value and 50 for 50.0."""
        codes, texts = self.coded
        return np.array(texts, object)[codes].tolist()

    def mapped(self, meaning: Callable[[str], object]) -> np.ndarray:
        """The `meaning` of each cell's text, worked out once for each different one."""
        codes, texts = self.coded
        return np.array([meaning(text) for text in texts])[codes]


def as_text(cell: Cell) -> str:
    text = "" if cell is None else str(cell).removesuffix(".0")
    return "" if numbers.is_missing(text) else text


def tidy(cell: Cell) -> Cell:
    """Text without its padding, and None if that leaves nothing."""
    return (numbers.clean(cell) or None) if isinstance(cell, str) else cell


# --- Which names are those of coordinates.


_WORDS = {
    "lon": {"lon", "long", "lng", "longitude", "longitud", "londd", "longdd", "dlong", "lange"},
    "lat": {"lat", "latitude", "latitud", "latdd", "dlat", "breite"},
    "x": {"x", "easting", "eastings", "east", "xcoord", "coordx", "utmx", "xutm", "rechtswert"},
    "y": {"y", "northing", "northings", "north", "ycoord", "coordy", "utmy", "yutm", "hochwert"},
    "wkt": {"wkt", "geometry", "geom", "shape"},
}
_WORDS["lon"] |= {"decimallongitude", "declong", "declon", "longitudine", "langengrad"}
_WORDS["lat"] |= {"decimallatitude", "declat", "latitudine", "breitengrad"}
_FILLER = re.compile(
    r"\d+|[nsew]|k?m|ft|dd|dms|dec(imal)?|deg(rees?)?|coord(inate)?s?|point|the|utm|mga|gps|wgs"
    r"|met(re|er)s|north|south|east|west"
)
# Words that make a column something about a coordinate rather than the coordinate itself.
_NOT_A_POSITION = {"error", "err", "accuracy", "uncertainty", "precision", "min", "sec", "length"}
_NOT_A_POSITION |= {"minutes", "seconds", "dir", "hemisphere", "hem", "ref", "mins", "secs"}
_PARTS = {
    "degrees": {"d", "dd", "deg", "degs", "degree", "degrees"},
    "minutes": {"m", "mm", "min", "mins", "minute", "minutes"},
    "seconds": {"s", "ss", "sec", "secs", "second", "seconds"},
    "maximum": {"max"},
}
_RUN_TOGETHER = re.compile(r"\b(lat|long?)(deg|min|sec|max|hem|dir|(?:[dms]|ns|ew)\b)")


def words(name: str) -> list[str]:
    """A name's words and numbers in lower-case ASCII: "siteLat_84" gives site, lat and 84."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    spaced = re.sub(r"([a-z]|GPS)([A-Z])", r"\1 \2", plain).lower().replace("_", " ")
    return re.findall(r"[a-z]+|\d+", _RUN_TOGETHER.sub(r"\1 \2", spaced))


def angle_part(name: str, letters: str) -> str | None:
    """What a column such as lat_min says of the latitude ("NS") or longitude ("EW")."""
    tokens = set(words(name))
    if not tokens & _WORDS["lat" if letters == "NS" else "lon"]:
        return None
    return next((part for part, marks in _PARTS.items() if tokens & marks), "other")


def _fit(name: str, role: str) -> int:
    """2 for a name that says only `role`, 1 for one that adds to it (site_lat), else 0."""
    tokens = words(name)
    hit = next((token for token in tokens if token in _WORDS[role]), None)
    if hit is None or _NOT_A_POSITION & set(tokens):
        return 0
    rest = [token for token in tokens if token != hit and not _FILLER.fullmatch(token)]
    if role in ("x", "y") and (is_angle(name) or (hit in ("east", "north") and rest)):
        return 0
    return 2 if not rest else int(len(rest) <= 2)


def is_angle(name: str) -> bool:
    """Whether a column of this name would hold longitude or latitude."""
    return bool(_fit(name, "lon") or _fit(name, "lat"))


def _best(names: Sequence[str], role: str) -> list[int]:
    """The positions of the names that fit `role` best: several if they tie, none if none fits."""
    fits: list[float] = [_fit(name, role) for name in names]
    if role in ("lon", "lat"):
        parts = [angle_part(name, "NS" if role == "lat" else "EW") for name in names]
        if "minutes" in parts and {"degrees", "other"} & set(parts):
            # Degrees that need their minutes give way to a column that has it all.
            ranks = {"degrees": 1.5, "minutes": 0, "seconds": 0}
            fits = [
                fit and ranks.get(str(part), fit) for fit, part in zip(fits, parts, strict=True)
            ]
    best = max(fits, default=0)
    return [i for i, fit in enumerate(fits) if fit == best > 0]


def _named(names: Sequence[str], wanted: str) -> list[int]:
    exact = [i for i, name in enumerate(names) if name == wanted]
    return exact or [i for i, name in enumerate(names) if name.lower() == wanted.strip().lower()]


@dataclass(frozen=True)
class ColumnChoice:
    """What the user said about the coordinates."""

    x: str | None = None
    y: str | None = None
    crs: CRS | None = None
    crs_column: str | None = None

    def _candidates(self, names: Sequence[str]) -> list[list[int]]:
        """The rival positions for x and for y, or for one column of WKT; empty if none fit.

        Longitude and latitude are tried first or, if the CRS is not in degrees, last.
        """
        if self.x is not None and self.y is not None:
            options = [[_named(names, self.x), _named(names, self.y)]]
        else:
            roles = [("lon", "lat"), ("x", "y"), ("wkt",)]
            if self.crs is not None and not is_lonlat(self.crs):
                roles = [roles[1], roles[2], roles[0]]
            options = [[_best(names, role) for role in pair] for pair in roles]
        usable = (o for o in options if all(o) and (len(o) == 1 or o[0] != o[1]))
        return next(usable, [])

    @property
    def positions(self) -> list[int]:
        """Where x and y are given as numbers of columns, those counted from 0."""
        given = [name or "" for name in (self.x, self.y)]
        is_numbered = all(name.isdecimal() and int(name) > 0 for name in given)
        return [int(name) - 1 for name in given] if is_numbered else []

    def is_header(self, names: Sequence[str]) -> bool:
        """Numbers are names only where they count the columns, as pandas writes by default."""
        candidates = self._candidates(names)
        if candidates and all(is_numeric(names[rivals[0]]) for rivals in candidates):
            numbered = [name for name in names if is_numeric(name)]
            return any(
                numbered == [str(i + first) for i in range(len(numbered))] for first in (0, 1)
            )
        return bool(candidates)

    def columns(self, names: Sequence[str], differ: Callable[[int, int], bool]) -> list[int]:
        """Positions of the x and y columns, or of the one WKT column; empty if there are none.

        `differ` says whether the columns at two positions hold different cells.
        """
        candidates = self._candidates(names)
        for rivals in candidates:
            if any(differ(i, rivals[0]) for i in rivals[1:]):
                listed = ", ".join(f"{names[i]!r} (column {i + 1})" for i in rivals)
                raise ReadOptionError(
                    f"Several columns could be the same coordinate: {listed}. "
                    f"Give the right ones, by name or number, with {ways_to_give('x', 'y')}."
                )
        return [rivals[0] for rivals in candidates]
