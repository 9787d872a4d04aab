"""A surface that is made of tiles."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
from scipy.spatial import cKDTree

from ppgeo.numerics import Array
from ppgeo.space.surface import Surface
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
        present = self._tiles.areas > 0
        areas, masses = self._tiles.areas[present], self._masses[present]
        columns = {"area": areas, "expected": masses, "intensity": masses / areas}
        return self._window.frame.layer(columns, self._tiles.polygons()[present])


def held_by_some_area(sites: Array, weights: Array, areas: Array) -> Array:
    """Hand the weight of a site without area, just outside the boundary, to the nearest site."""
    if (bare := areas <= 0).any():
        others = np.flatnonzero(~bare)
        heirs = others[cKDTree(sites[others]).query(sites[bare])[1]]
        return np.where(bare, 0, weights) + np.bincount(heirs, weights[bare], len(sites))
    return weights
