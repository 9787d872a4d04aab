"""The edge correction of `pair_sums` on the globe, and its sum over far pairs.

The globe has no translations. So a pair at the distance d is weighted by the area that the window
shares with itself after a step of d, averaged over directions (Ohser 1983).
"""

from math import ceil, sqrt

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.pairs import PairFinder
from ppgeo.numerics.sphere import Sphere
from ppgeo.numerics.sphere_meshes import EqualAreaLattice, GlobeMesh
from ppgeo.space.globe import GlobeWindow

# The shared area is tabulated on cells of this share of its reach, but no finer than this share
# of the side of the window's bounds, and for so many rings.
_CELL_SHARE, _FINEST_SHARE, _MOST_RINGS = 1 / 8, 1 / 1500, 200
# In cells. Nearer than this the blur of pairs would show, and the shared area falls in a line.
_FIRST_RING = 2
# Far pairs start so many cells apart, which is five times their blur.
_CELLS_TO_START = 4
# Crowded places are merged in blocks of these shares of the reach, until their pairs are so few.
# The widest changes the pairs within the reach by about 0.3%.
_BLOCK_SHARES, _FEW_PAIRS = (1 / 64, 1 / 16, 1 / 8), 2e7


def uncrowded(
    finder: PairFinder, sphere: Sphere, reach: float, budget: float
) -> tuple[PairFinder, Array]:
    """A finder with no more pairs within `reach` than can be measured, and each place's row in it.

    A catalogue can hold 100,000 events within one of the finest cells that the globe can afford.
    """
    xy, merged = finder.places, np.arange(len(finder.places))
    for share in _BLOCK_SHARES:
        if finder.approximate_count(reach) <= max(budget, _FEW_PAIRS):
            break
        blocks = EqualAreaLattice.of(sphere, max(share * reach, 1e-6 * sphere.radius), xy).index(xy)
        merged = np.unique(blocks, return_inverse=True)[1]
        sums = np.column_stack([np.bincount(merged, each) for each in sphere.embed(xy).T])
        finder = PairFinder(sphere.places(sums), sphere)
    return finder, merged


def _shared_areas(window: GlobeWindow, mesh: GlobeMesh, edges: Array) -> Array:
    """The mean over each ring between the `edges` of |W ∩ (W + h)|, in unit²."""
    rings = np.diff(mesh.geometry.disc_area(edges))
    products = mesh.ring_products(edges)(window.share(mesh) * mesh.areas)
    return np.divide(products, rings, out=np.zeros(len(rings)), where=rings > 0)


class GlobeSetCovariance:
    """As `SetCovariance`, for shifts whose first coordinate is their length."""

    def __init__(self, window: GlobeWindow, reach: float, least: float) -> None:
        """The shared area counts as `least` or more."""
        self._distances, self._areas = np.zeros(1), np.array([window.area])
        if window.perimeter > window.tolerance:
            finest = sqrt(window.width * window.height) * _FINEST_SHARE
            mesh = window.mesh(max(min(window.default_cell, reach * _CELL_SHARE), finest))
            first = _FIRST_RING * mesh.cell
            last = min(max(reach, first) + mesh.cell, window.diameter)
            edges = np.geomspace(first, last, min(ceil(last / mesh.cell), _MOST_RINGS))
            self._distances = np.append(0, (edges[1:] + edges[:-1]) / 2)
            self._areas = np.maximum(
                np.append(window.area, _shared_areas(window, mesh, edges)), least
            )

    def __call__(self, shifts: Array) -> Array:
        return np.interp(shifts[:, 0], self._distances, self._areas)


class GlobeFarPairs:
    """The part of `pair_sums` from pairs over `start` apart, by the harmonics of cell counts."""

    def __init__(self, window: GlobeWindow, radii: Array, start: float, least: float) -> None:
        self._mesh = mesh = window.mesh(min(start / _CELLS_TO_START, 2 * window.default_cell))
        edges = np.maximum(np.append(0, radii), start)
        self._products = mesh.ring_products(edges)
        self._overlap = np.maximum(_shared_areas(window, mesh, edges), least)

    def __call__(self, xy: Array, mass: Array, level: float) -> Array:
        """Rings have their true areas here, so the `level` of chance is not needed."""
        counts = np.bincount(self._mesh.index(xy), mass, self._mesh.size)
        return np.cumsum(self._products(counts) / self._overlap)
