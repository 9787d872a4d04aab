"""A table as named columns of cells, and which of them hold the coordinates."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from ppgeo._core.wording import ways_to_give
from ppgeo.crs.properties import is_lonlat
from ppgeo.errors import ReadOptionError
from ppgeo.io import numbers
from ppgeo.io.numbers import is_numeric


@dataclass(eq=False)
class Column:
    """The cells under one name of the header. They are never changed."""

    name: str
    # On a DataFrame's own index, or on the rows' numbers in a file.
    cells: pd.Series
    file: str
    # Among the table's columns, from 0.
    position: int
    # What a row of units under the header says.
    unit: str = ""
    # The decimal mark, or None if the table leaves it open.
    mark: str | None = None

    def __str__(self) -> str:
        return f"{self.name!r} of {self.file}"

    @property
    def words(self) -> set[str]:
        return set(words(self.name))

    @property
    def squashed(self) -> str:
        """Its name as one word, since "UTMZONE" and "utm_zone" are the same."""
        return "".join(words(self.name))

    @cached_property
    def shapes(self) -> np.ndarray | None:
        """The cells, if they are stored as shapely's objects."""
        if not any(isinstance(cell, shapely.Geometry) for cell in numbers.sample(self.cells, 1)):
            return None
        values = np.array(self.cells, object)
        values[self.cells.isna()] = None
        return values if shapely.is_valid_input(values).all() else None

    def row_name(self, row: int) -> str:
        """What its owner calls the row at this position, which counts from 0."""
        index = self.cells.index
        label = index[row : row + 1].tolist()[0]
        parts = label if isinstance(label, tuple) else (label,)
        name = ", ".join(repr(str(part)) if isinstance(part, str) else str(part) for part in parts)
        name = f"({name})" if len(parts) > 1 else name
        return name if index.is_unique else f"{name} (at position {row})"

    def place(self, row: int) -> str:
        """A cell's value and where it stands in the file, for a message. `row` counts from 0."""
        cell = self.cells.iloc[row : row + 1].tolist()[0]
        return f"{cell!r} in column {self.name!r}, row {self.row_name(row)} of {self.file}"

    @cached_property
    def coded(self) -> tuple[np.ndarray, list[str]]:
        """Each row's position in a list of texts, and that list, with "" for what is unknown."""
        codes, values = numbers.coded(self.cells)
        return codes, numbers.as_text(values).tolist()

    @cached_property
    def distinct(self) -> list[str]:
        """The different texts in order of appearance, without the blank one."""
        return [text for text in dict.fromkeys(self.coded[1]) if text]

    def first_texts(self, count: int) -> list[str]:
        """The start of `distinct`, without making text of a million different numbers."""
        return list(filter(None, numbers.as_text(numbers.coded(self.cells)[1][:count])))

    def mapped(self, meaning: Callable[[str], object]) -> np.ndarray:
        """The `meaning` of each cell's text, worked out once for each different one."""
        codes, texts = self.coded
        return np.array([meaning(text) for text in texts])[codes]

    def differs_from(self, other: "Column") -> bool:
        own, others = (numbers.stored_numbers(each.cells) for each in (self, other))
        if own is not None and others is not None:
            return not np.array_equal(own, others, equal_nan=True)
        return not numbers.as_text(self.cells).equals(numbers.as_text(other.cells))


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


@lru_cache(maxsize=256)
def words(name: str) -> tuple[str, ...]:
    """A name's words and numbers in lower-case ASCII: "siteLat_84" gives site, lat and 84."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    spaced = re.sub(r"([a-z]|GPS)([A-Z])", r"\1 \2", plain).lower().replace("_", " ")
    return tuple(re.findall(r"[a-z]+|\d+", _RUN_TOGETHER.sub(r"\1 \2", spaced)))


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
    """What the user said about the coordinates. A table without any is known by `x` alone."""

    x: str | None = None
    y: str | None = None
    crs: CRS | None = None
    crs_column: str | None = None

    def _candidates(self, names: Sequence[str]) -> list[list[int]]:
        """The rival positions for x and for y, or for one column of WKT; empty if none fit.

        Longitude and latitude are tried first or, if the CRS is not in degrees, last.
        """
        if self.x is not None:
            options = [[_named(names, each) for each in (self.x, self.y) if each is not None]]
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

    def among(self, columns: Sequence[Column]) -> list[int]:
        """Positions of the x and y columns, or of the one WKT column; empty if there are none."""
        names = [column.name for column in columns]
        candidates = self._candidates(names)
        for rivals in candidates:
            if any(columns[i].differs_from(columns[rivals[0]]) for i in rivals[1:]):
                listed = ", ".join(f"{names[i]!r} (column {i + 1})" for i in rivals)
                raise ReadOptionError(
                    f"Several columns could be the same coordinate: {listed}. "
                    f"Give the right ones, by name or number, with {ways_to_give('x', 'y')}."
                )
        return [rivals[0] for rivals in candidates]
