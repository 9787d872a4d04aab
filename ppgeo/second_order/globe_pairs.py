"""The edge correction of `pair_sums` on the globe, and its sum over far pairs.

The globe has no translations. So a pair at the distance d is weighted by the area that the window
shares with itself after a step of d, averaged over directions (Ohser 1983).
"""

from math import ceil, pi

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.pairs import PairFinder
from ppgeo.numerics.sphere_meshes import RING_BLUR, EqualAreaLattice, GlobeMesh
from ppgeo.space.globe import GlobeWindow

# The shared area is tabulated on cells of this share of its reach, but no finer than this share
# of the window's `mesh_side`, and for so many rings.
_CELL_SHARE, _FINEST_SHARE, _MOST_RINGS = 1 / 8, 1 / 2800, 200
# In cells. Nearer than this the blur of pairs would show.
_FIRST_RING = 2
# Far pairs start so many cells apart, which is five times their blur.
_CELLS_TO_START = 4
# Crowded places are merged in blocks of these shares of the reach, until their pairs are so few.
_BLOCK_SHARES, _FEW_PAIRS = (1 / 64, 1 / 16, 1 / 8), 2e7
# A block is crowded if it holds so many places, and so many times the mean. Merging in others would
# put even events on a lattice, and that would swamp their variance.
_CROWD, _TIMES_MEAN = 4, 20


def uncrowded(
    finder: PairFinder, window: GlobeWindow, reach: float, budget: float
) -> tuple[PairFinder, Array]:
    """A finder with fewer pairs within `reach`, if need be, and each place's row in it.

    A catalogue can hold 100,000 events within one of the finest cells that the globe can afford.
    """
    xy, merged, sphere = finder.places, np.arange(len(finder.places)), window.frame.sphere
    for share in _BLOCK_SHARES:
        if finder.approximate_count(reach) <= max(budget, _FEW_PAIRS):
            break
        lattice = EqualAreaLattice.of(sphere, max(share * reach, 1e-6 * sphere.radius), xy)
        _, block, counts = np.unique(lattice.index(xy), return_inverse=True, return_counts=True)
        crowded = counts[block] >= max(
            _CROWD, _TIMES_MEAN * len(xy) * lattice.cell**2 / window.area
        )
        if crowded.any():
            merged = np.unique(
                np.where(crowded, -1 - block, np.arange(len(xy))), return_inverse=True
            )[1]
            sums = np.column_stack([np.bincount(merged, each) for each in sphere.embed(xy).T])
            finder = PairFinder(sphere.places(sums), sphere)
    return finder, merged


def _shared_areas(window: GlobeWindow, mesh: GlobeMesh, edges: Array) -> Array:
    """The mean over each ring between the `edges` of |W ∩ (W + h)|, in unit²."""
    rings = np.diff(mesh.geometry.disc_area(edges))
    products = mesh.ring_products(edges)(window.share(mesh) * mesh.areas)
    return np.divide(products, rings, out=np.zeros(len(rings)), where=rings > 0)


def _nearer_than(distance: float, lost: float, perimeter: float) -> tuple[Array, Array]:
    """Shorter steps and the area that each loses, from the area `lost` at this `distance`.

    It follows a parabola that starts with Cauchy's slope, perimeter / π. On a ragged coast that
    slope is lowered until the parabola only rises.
    """
    shares, slope = np.linspace(0, 1, 8, endpoint=False), min(perimeter / pi * distance, 2 * lost)
    return shares * distance, shares * slope + shares**2 * (lost - slope)


class GlobeSetCovariance:
    """As `SetCovariance`, for shifts whose first coordinate is their length."""

    def __init__(self, window: GlobeWindow, reach: float, least: float) -> None:
        """The shared area counts as `least` or more."""
        self._distances, self._areas = np.zeros(1), np.array([window.area])
        if window.perimeter > window.tolerance:
            finest = window.mesh_side * _FINEST_SHARE
            mesh = window.mesh(max(min(window.default_cell, reach * _CELL_SHARE), finest))
            first = _FIRST_RING * mesh.cell
            last = min(max(reach, first) + mesh.cell, window.diameter)
            edges = np.geomspace(first, last, min(ceil(last / mesh.cell), _MOST_RINGS))
            # A blur of σ lengthens a step of d to √(d² + σ²) on average.
            middles = np.hypot((edges[1:] + edges[:-1]) / 2, RING_BLUR * mesh.cell)
            areas = _shared_areas(window, mesh, edges)
            nearer, lost = _nearer_than(middles[0], window.area - areas[0], window.perimeter)
            self._distances = np.append(nearer, middles)
            self._areas = np.maximum(np.append(window.area - lost, areas), least)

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
