"""The blocks near each block, as sparse matrices that serve a window of any shape."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.pairs import quick_tree
from ppgeo.numerics.sphere_meshes import EqualAreaLattice

# A square that is exactly at the reach is within it, whatever rounding says.
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Neighbours(ABC):
    """Turns a weight for each distance into sums over pairs.

    Attributes
    ----------
    steps, distances : ndarray, (steps,)
        What to add to a square's index to reach a neighbour, and how far that is. The step back has
        the other sign, and a step of 0 is included.
    """

    steps: Array
    distances: Array

    @abstractmethod
    def sums_of_products(self, values: Array, weights: Array) -> Array:
        """Σ vᵢ vⱼ × the weight of the step from i to j, for `weights` of (..., steps)."""

    @abstractmethod
    def between_blocks(self, weights: Array) -> sparse.csr_array:
        """(blocks, blocks), from the `weights` of the steps."""

    @abstractmethod
    def from_surroundings(self, weights: Array) -> sparse.csr_array:
        """(blocks, squares), for all the squares within reach, inside the window or beyond it."""


@dataclass(frozen=True, eq=False)
class MeshNeighbours(Neighbours):
    """All blocks share the steps. `own`, (blocks,), is each one's index among `size` squares."""

    own: Array
    size: int

    @classmethod
    def of(cls, lattice: Mesh, squares: Array, reach: float) -> "MeshNeighbours":
        lags = int(reach / lattice.cell + _SLACK)
        down, right = np.mgrid[-lags : lags + 1, -lags : lags + 1].reshape(2, -1)
        distances = np.hypot(down, right) * lattice.cell
        within = distances <= reach * (1 + _SLACK)
        # On a lattice with a margin, no step wraps around an edge.
        row, column = np.divmod(squares, lattice.shape[1])
        height, width = np.add(lattice.shape, 2 * lags)
        own, steps = (row + lags) * width + column + lags, (down * width + right)[within]
        return cls(steps, distances[within], own, height * width)

    def sums_of_products(self, values: Array, weights: Array) -> Array:
        filled = np.zeros(self.size)
        filled[self.own] = values
        products = [(values * filled[self.own + step]).sum() for step in self.steps]
        return (weights * products).sum(axis=-1)

    def between_blocks(self, weights: Array) -> sparse.csr_array:
        return self._matrix(weights, self.own)

    def from_surroundings(self, weights: Array) -> sparse.csr_array:
        reached = np.zeros(self.size, dtype=bool)
        reached[self.own[:, None] + self.steps] = True
        return self._matrix(weights, np.flatnonzero(reached))

    def _matrix(self, weights: Array, squares: Array) -> sparse.csr_array:
        numbers = np.full(self.size, -1, dtype=np.int32)
        numbers[squares] = np.arange(len(squares))
        columns = numbers[self.own[:, None] + self.steps[weights != 0]]
        held = columns >= 0
        starts = np.append(0, np.cumsum(held.sum(axis=1))).astype(np.int32)
        values = np.broadcast_to(weights[weights != 0], held.shape)[held]
        return sparse.csr_array((values, columns[held], starts), (len(self.own), len(squares)))


@dataclass(frozen=True, eq=False)
class GlobeNeighbours(Neighbours):
    """Each pair is a step of its own: from one of the `size` blocks to a square of the lattice.

    Attributes
    ----------
    source, square, target : ndarray of int, (steps,)
        The block that a step leaves, the square that it reaches, and that square's block or −1.
    """

    source: Array
    square: Array
    target: Array
    size: int

    @classmethod
    def of(cls, lattice: EqualAreaLattice, squares: Array, reach: float) -> "GlobeNeighbours":
        sphere, numbers = lattice.sphere, np.full(lattice.size, -1)
        centres, numbers[squares] = lattice.centres(np.arange(lattice.size)), range(len(squares))
        vectors, chord = sphere.embed(centres), sphere.chord(reach) * (1 + _SLACK)
        pairs = quick_tree(vectors[squares]).sparse_distance_matrix(
            quick_tree(vectors), chord, output_type="ndarray"
        )
        source, square = pairs["i"], pairs["j"]
        steps, distances = square - squares[source], sphere.arc(pairs["v"])
        return cls(steps, distances, source, square, numbers[square], len(squares))

    def sums_of_products(self, values: Array, weights: Array) -> Array:
        return (weights * (values[self.source] * np.append(values, 0)[self.target])).sum(axis=-1)

    def between_blocks(self, weights: Array) -> sparse.csr_array:
        kept = (self.target >= 0) & (weights != 0)
        places = self.source[kept], self.target[kept]
        return sparse.csr_array((weights[kept], places), (self.size, self.size))

    def from_surroundings(self, weights: Array) -> sparse.csr_array:
        reached, columns = np.unique(self.square, return_inverse=True)
        return sparse.csr_array((weights, (self.source, columns)), (self.size, len(reached)))
