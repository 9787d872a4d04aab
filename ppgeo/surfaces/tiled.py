"""A surface that is made of tiles."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import geopandas as gpd
import numpy as np
from scipy.spatial import cKDTree

from ppgeo.numerics import Array
from ppgeo.results.surface import Surface, intensity_surface
from ppgeo.space.gridded import Gridded
from ppgeo.space.pattern import Pattern
from ppgeo.space.tessellation import Tiles
from ppgeo.space.window import Window


@dataclass(frozen=True, eq=False)
class Tiling:
    """Tiles that cover a window, and the events or the weight on each: `masses`, (tiles,)."""

    window: Window
    tiles: Tiles
    masses: Array

    def layer(self, chosen: Array) -> gpd.GeoDataFrame:
        """The tiles with these indices, with their `area`, `expected` events and `intensity`."""
        areas, masses = self.tiles.areas[chosen], self.masses[chosen]
        columns = {"area": areas, "expected": masses, "intensity": masses / areas}
        return self.window.frame.layer(columns, self.tiles.polygons()[chosen])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TiledSurface(Surface):
    """A `Surface` from a tessellation. Each raster cell holds the exact mean of the tiles in it."""

    _tiling: Tiling

    @cached_property
    def cells(self) -> gpd.GeoDataFrame:
        """The tiles, clipped to the window: `area`, `expected` events and mean `intensity`.

        With dates, those two are per the span in the column `per`.
        """
        return self._with_per(self._tiling.layer(np.flatnonzero(self._tiling.tiles.areas > 0)))


AnyTiled = TypeVar("AnyTiled", bound=TiledSurface)


def tiled_surface(
    kind: type[AnyTiled], gridded: Gridded, tiling: Tiling, pattern: Pattern, **fields: object
) -> AnyTiled:
    """The intensity of `pattern` on tiles. `fields` are its `settings` and a subclass's own."""
    tiling = replace(tiling, masses=tiling.masses / pattern.duration)
    return intensity_surface(kind, gridded, pattern, _tiling=tiling, **fields)


def heirs(sites: Array, areas: Array) -> Array:
    """Each site itself, or the nearest other if it lies on the boundary and has no area."""
    found = np.arange(len(sites))
    if (bare := areas <= 0).any():
        others = np.flatnonzero(~bare)
        found[bare] = others[cKDTree(sites[others]).query(sites[bare])[1]]
    return found


def held_by_some_area(sites: Array, weights: Array, areas: Array) -> Array:
    """`weights`, (sites,), with those of sites that have no area moved to their `heirs`."""
    return np.bincount(heirs(sites, areas), weights, len(sites))
