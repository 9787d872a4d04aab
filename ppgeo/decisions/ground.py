"""What a model knows of each cell of its map, which is all that its decisions need."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import shapely

from ppgeo.io.write.geotiff import packed, unpacked
from ppgeo.numerics import Array
from ppgeo.results.strict_json import Json
from ppgeo.results.surface import Surface, make_surface
from ppgeo.space.quantity import Kind, Quantity

HELD_OUT = Quantity("held-out intensity", Kind.INTENSITY)
OCCURRENCE = Quantity("occurrence intensity", Kind.INTENSITY)
_VERSION = 1


class Ground(Protocol):
    """Its maps share the grid of `surface`. Those that are only arrays are `rough`."""

    @property
    def surface(self) -> Surface:
        """What is found."""

    @property
    def occurrence(self) -> Surface | None:
        """What is there, if the model has a bias."""

    @property
    def held_out(self) -> Surface | None:
        """What is found, by the fit without each block; None if no block can be held out."""

    @property
    def events(self) -> Array:
        """(n, 3): each one's x and y in the plane of cells, and its weight."""

    @property
    def factors(self) -> dict[str, Array]:
        """By name, the log of each factor on `surface`, (rows, columns)."""

    @property
    def refits(self) -> Array:
        """(folds, rows, columns): the log of the `wanted` rate by the fit without each fold."""

    @property
    def fold(self) -> Array:
        """(rows, columns): the fold that most of each cell lies in."""

    @property
    def slopes(self) -> Array:
        """(2, K, rows, columns): how log `surface` and log `occurrence` move with K errors.

        Those are independent errors of the coefficients, each of one Poisson standard deviation.
        """

    @property
    def doubts(self) -> list[str]:
        """What speaks against `occurrence`."""


def rough(logs: Array) -> Array:
    """To 0.2%, which a file holds in about a byte for each cell."""
    return (np.round(logs * 256) / 256).astype("<f2")


def amounts(surface: Surface) -> Array:
    """The events or their weight in each cell, (rows, columns), in all of any period.

    They have the precision of a model's file, so that a saved model decides the same.
    """
    values = np.nan_to_num(surface.values).astype(np.float32)
    return values * surface.cell_areas * (surface.duration or 1)


def wanted(ground: Ground) -> Array:
    """The `amounts` that a search is after: with a bias those not yet found, and otherwise all."""
    found, there = amounts(ground.surface), ground.occurrence
    return found if there is None else np.maximum(amounts(there) - found, 0)


def weight_unit(ground: Ground) -> float:
    """Σ w² / Σ w, in which a sum of the events' weights varies as a Poisson count does."""
    weights = ground.events[:, 2]
    return float(np.average(weights, weights=weights))


def event_cells(ground: Ground) -> tuple[Array, Array]:
    """The row and the column of each event."""
    (x, y, _), (rows, columns) = ground.events.T, ground.surface.values.shape
    return (-y).astype(np.intp).clip(0, rows - 1), x.astype(np.intp).clip(0, columns - 1)


def known_in(ground: Ground, polygons: Array, owner: Array, count: int) -> Array:
    """The events or their weight in `count` zones, from their polygons in the plane of cells."""
    tree = shapely.STRtree(shapely.points(ground.events[:, :2]))
    polygon, event = tree.query(polygons, predicate="intersects")
    zone, event = np.unique([owner[polygon], event], axis=1)
    known = np.bincount(zone, ground.events[event, 2], count)
    return known if ground.surface.weight else known.astype(int)


@dataclass(frozen=True, eq=False)
class StoredGround:
    """The `Ground` of a model that was read from a file."""

    surface: Surface
    occurrence: Surface | None
    held_out: Surface | None
    events: Array
    factors: dict[str, Array]
    refits: Array
    fold: Array
    slopes: Array
    doubts: list[str]


def ground_content(ground: Ground) -> Json:
    """As plain data. docs/command-line.md describes it."""

    def each(maps: list[Array] | Array, kind: str = "<f2") -> list[str]:
        return [packed(values.astype(kind).tobytes()) for values in maps]

    surfaces = {"occurrence": ground.occurrence, "held_out": ground.held_out}
    return {
        "format_version": _VERSION,
        **{name: own and each([own.values], "<f4")[0] for name, own in surfaces.items()},
        "events": each([ground.events], "<f8")[0],
        "factors": list(zip(ground.factors, each(list(ground.factors.values())), strict=True)),
        "refits": each(ground.refits),
        "fold": each([ground.fold], "<u2")[0],
        "slopes": list(map(each, ground.slopes)),
        "doubts": ground.doubts,
    }


def ground_from(content: Json, surface: Surface) -> StoredGround | None:
    """The inverse of `ground_content`; None for a later version, which this one must pass over."""
    if content["format_version"] != _VERSION:
        return None
    shape = surface.values.shape

    def maps(texts: list[str], kind: str = "<f2") -> Array:
        data = b"".join(unpacked(text, 4 * surface.values.size) for text in texts)
        return np.frombuffer(data, kind).reshape(len(texts), *shape)

    def beside(name: str, quantity: Quantity) -> Surface | None:
        if content[name] is None:
            return None
        gridded = replace(surface._gridded, values=maps([content[name]], "<f4")[0])
        facts = {"n_points": surface.n_points, "settings": surface.settings, "notes": surface.notes}
        quantity = quantity.of_events(surface.weight, surface.per)
        return make_surface(Surface, gridded, quantity, _period=surface._period, **facts)

    events = np.frombuffer(unpacked(content["events"], 24 * (surface.n_points or 1)), "<f8")
    return StoredGround(
        surface,
        beside("occurrence", OCCURRENCE),
        beside("held_out", HELD_OUT),
        events.reshape(-1, 3),
        {name: maps([text])[0] for name, text in content["factors"]},
        maps(content["refits"]),
        maps([content["fold"]], "<u2")[0],
        np.array(list(map(maps, content["slopes"]))),
        list(content["doubts"]),
    )
