"""A surface that is made of tiles."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
from scipy.spatial import cKDTree

from ppgeo.numerics import Array
from ppgeo.results.surface import Surface
from ppgeo.space.tessellation import Tiles
from ppgeo.space.window import Window


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TiledSurface(Surface):
    """A `Surface` from a tessellation. Each raster cell holds the exact mean of the tiles in it."""

    _window: Window
    _tiles: Tiles
    _masses: Array

    @cached_property
    def cells(self) -> gpd.GeoDataFrame:
        """The tiles, clipped to the window: `area`, `expected` events and mean `intensity`."""
        return self._layer(np.flatnonzero(self._tiles.areas > 0))

    def _layer(self, tiles: Array) -> gpd.GeoDataFrame:
        areas, masses = self._tiles.areas[tiles], self._masses[tiles]
        columns = {"area": areas, "expected": masses, "intensity": masses / areas}
        return self._window.frame.layer(columns, self._tiles.polygons()[tiles])


def heirs(sites: Array, areas: Array) -> Array:
    """Each site itself, or the nearest other if it lies on the boundary and has no area."""
    found = np.arange(len(sites))
    if (bare := areas <= 0).any():
        others = np.flatnonzero(~bare)
        found[bare] = others[cKDTree(sites[others]).query(sites[bare])[1]]
    return found


def held_by_some_area(sites: Array, weights: Array, areas: Array) -> Array:
    return np.bincount(heirs(sites, areas), weights, len(sites))
