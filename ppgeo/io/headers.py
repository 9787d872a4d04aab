"""Recognising the coordinate columns in a row of names."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from pyproj import CRS

from ppgeo.errors import InputError
from ppgeo.io.crs import is_lonlat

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
_NOT_A_POSITION |= {"minutes", "seconds", "dir", "hemisphere", "hem", "ref"}


def words(name: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z]+|\d+", re.sub(r"([a-z])([A-Z])", r"\1 \2", plain).lower())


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
    return bool(_fit(name, "lon") or _fit(name, "lat"))


def _best(names: Sequence[str], role: str) -> list[int]:
    fits = [_fit(name, role) for name in names]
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
        if self.x is not None and self.y is not None:
            options = [[_named(names, self.x), _named(names, self.y)]]
        else:
            roles = [("lon", "lat"), ("x", "y"), ("wkt",)]
            if self.crs is not None and not is_lonlat(self.crs):
                roles = [roles[1], roles[2], roles[0]]
            options = [[_best(names, role) for role in pair] for pair in roles]
        usable = (o for o in options if all(o) and (len(o) == 1 or o[0] != o[1]))
        return next(usable, [])

    def is_header(self, names: Sequence[str]) -> bool:
        return bool(self._candidates(names))

    def columns(self, names: Sequence[str]) -> list[int]:
        """Positions of the x and y columns, or of the one WKT column."""
        candidates = self._candidates(names)
        for rivals in candidates:
            if len(rivals) > 1:
                listed = ", ".join(repr(names[i]) for i in rivals)
                raise InputError(
                    f"Several columns could be the same coordinate: {listed}. "
                    "Name the right ones with x= and y= (--x, --y)."
                )
        return [rivals[0] for rivals in candidates]
