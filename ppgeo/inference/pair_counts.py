"""Counting the pairs of events, and those that an intensity expects, in rings of distance.

Both are counted by the offset between their cells, so that the mesh treats them alike.
"""

from abc import ABC, abstractmethod
from math import sqrt

import numpy as np
from scipy.spatial import cKDTree

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, autocorrelation
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.sphere.meshes import GlobeMesh
from ppgeo.quadrature.blocks import FEWEST_CELLS_ACROSS, occupied_area
from ppgeo.quadrature.scheme import Quadrature

# Cells are joined until the reach spans at most so many, which bounds the cost of each refit.
_MOST_LAGS = 48
# On the globe they are also joined to so many rows from pole to pole, which bounds the harmonics.
_MOST_ROWS = 1500
# A cluster's strength and size cannot be told apart on under three rings. This has one to spare.
_FEWEST_DEFAULT_LAGS = 4
# The default reach is the root of the occupied area over this. It is a convention: one pattern
# cannot tell trend from clustering. A shorter one fits wide clusters worse, and loses power.
_REACHES_ACROSS = 9
# With more events, an FFT of their counts takes the place of finding each pair.
_MOST_FOR_TREE = 1500


class PairCounter(ABC):
    """Counts ordered pairs in rings a cell wide, out to `reach`.

    Attributes
    ----------
    mesh : Mesh
        The quadrature's, or a coarser one.
    rings : int
    distances : ndarray, (rings,)
        The mean distance of a pair in each ring.
    """

    mesh: Mesh
    reach: float
    rings: int
    distances: Array

    @property
    def width(self) -> float:
        return self.mesh.cell

    @abstractmethod
    def mean_density(self, kernel: Kernel) -> Array:
        """The kernel's mean over each ring, per unit area."""

    @abstractmethod
    def products(self, masses: Array) -> Array:
        """Σ mᵢ mⱼ over the ordered pairs of rows in each ring, with i = j, for masses (rows,).

        For expected counts, these are the pairs that independent events would give.
        """

    @abstractmethod
    def count(self, rows: Array) -> Array:
        """The ordered pairs of different events in each ring, for events in these rows."""


class MeshPairCounter(PairCounter):
    """Ring k holds the offsets whose length rounds to k cells, so ring 0 has the pairs in one cell.

    Attributes
    ----------
    lags : int
        The reach in whole cells.
    offsets : ndarray, (2 lags + 1,)
        Along either axis, in the unit of length.
    """

    def __init__(self, quadrature: Quadrature, reach: float) -> None:
        """`reach` is in the quadrature's unit of length."""
        fine = quadrature.mesh
        factor = int(np.ceil(reach / fine.cell / _MOST_LAGS))
        self.mesh = Mesh.covering(fine.bounds, fine.cell * factor)
        self.reach, self.lags = reach, int(reach / self.mesh.cell)
        row, column = np.divmod(quadrature.cells, fine.shape[1])
        self._cell = (row // factor * self.mesh.shape[1] + column // factor).astype(np.int32)
        steps = np.arange(-self.lags, self.lags + 1)
        self.offsets = steps * self.mesh.cell
        squared = steps[:, None] ** 2 + steps**2
        self._within = squared <= self.lags**2
        rings, self._ring = np.unique(np.rint(np.sqrt(squared[self._within])), return_inverse=True)
        self.rings = len(rings)
        # Each of two places varies by 1/12 of a squared cell along each of two axes.
        self.distances = self.ring_means(np.sqrt(squared + 1 / 3) * self.mesh.cell)

    def mean_density(self, kernel: Kernel) -> Array:
        return self.ring_means(kernel.density(self.offsets, -self.offsets[:, None]))

    def ring_sums(self, per_offset: Array) -> Array:
        """From a value at each offset, (2 lags + 1, 2 lags + 1) and north-up, to (rings,)."""
        return np.bincount(self._ring, per_offset[self._within], self.rings)

    def ring_means(self, per_offset: Array) -> Array:
        return self.ring_sums(per_offset) / self.ring_sums(np.ones(per_offset.shape))

    def products(self, masses: Array) -> Array:
        coarse = np.bincount(self._cell, masses, self.mesh.size).reshape(self.mesh.shape)
        return self.ring_sums(autocorrelation(coarse, self.lags))

    def count(self, rows: Array) -> Array:
        if len(rows) > _MOST_FOR_TREE:
            pairs = np.rint(self.products(np.bincount(rows, minlength=len(self._cell))))
            pairs[0] -= len(rows)
            return pairs
        places = np.column_stack(np.divmod(self._cell[rows], self.mesh.shape[1]))
        first, second = cKDTree(places).query_pairs(self.lags + 1e-6, output_type="ndarray").T
        apart = np.rint(np.hypot(*(places[first] - places[second]).T)).astype(np.intp)
        return 2.0 * np.bincount(apart, minlength=self.rings)


class GlobePairCounter(PairCounter):
    """Ring k holds the distances that round to k cells, after the blur of `ring_products`."""

    def __init__(self, quadrature: Quadrature, fine: GlobeMesh, reach: float) -> None:
        least = max(reach / _MOST_LAGS, fine.geometry.half_turn / _MOST_ROWS)
        mesh = fine.with_cell(fine.cell * np.ceil(least / fine.cell))
        reach = max(reach, FEWEST_CELLS_ACROSS * mesh.cell * (1 + 1e-9))
        self.mesh, self.reach, self.rings = mesh, reach, int(reach / mesh.cell) + 1
        self._cell = mesh.index(fine.centres(quadrature.cells))
        self._products = mesh.ring_products(np.append(0, np.arange(self.rings) + 0.5) * mesh.cell)
        self.distances = np.sqrt(np.arange(self.rings) ** 2 + 1 / 3) * mesh.cell

    def mean_density(self, kernel: Kernel) -> Array:
        return kernel.density(self.distances, np.zeros(1))

    def products(self, masses: Array) -> Array:
        return self._products(np.bincount(self._cell, masses, self.mesh.size))

    def count(self, rows: Array) -> Array:
        counts = np.bincount(self._cell[rows], minlength=self.mesh.size)
        return np.maximum(self._products(counts) - len(rows) * self._products.own, 0)


def pair_counter(
    quadrature: Quadrature, intensity: Array, reach: float | None = None
) -> PairCounter:
    """A counter with this `reach`, or the default one for this `intensity`, (rows,)."""
    mesh = quadrature.mesh
    if reach is None:
        side = sqrt(occupied_area(quadrature, intensity))
        reach = max(side / _REACHES_ACROSS, _FEWEST_DEFAULT_LAGS * mesh.cell)
    if isinstance(mesh, GlobeMesh):
        return GlobePairCounter(quadrature, mesh, reach)
    return MeshPairCounter(quadrature, reach)
