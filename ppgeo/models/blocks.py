"""Square blocks of ground: the units that are held out, resampled or summed over."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy import sparse

from ppgeo.models.fitted import FittedModel
from ppgeo.models.quadrature import Quadrature
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh

# The default cluster distance over √area. One pattern cannot tell trend from clustering, so this
# is a convention. It leaves 39 squares of that side, about the fewest that a test can work with.
_CLUSTER_SHARE = 0.16
# Fewer cells cannot show a distance.
FEWEST_CELLS_ACROSS = 3
# A square that is exactly at the reach is within it, whatever rounding says.
_SLACK = 1e-9


def default_cluster_distance(quadrature: Quadrature) -> float:
    """The largest distance that counts as clustering, not trend, unless the user names one."""
    return max(_CLUSTER_SHARE * sqrt(quadrature.area), FEWEST_CELLS_ACROSS * quadrature.mesh.cell)


@dataclass(frozen=True, eq=False)
class Blocks:
    """The squares of a lattice that hold some of a quadrature's rows. Empty ones cost nothing.

    Attributes
    ----------
    lattice : Mesh
    squares : ndarray of int, (blocks,)
        The place of each block, as a flat index into the lattice, in ascending order.
    shares : sparse array, (rows, blocks)
        The share of each row in each block.
    """

    lattice: Mesh
    squares: Array
    shares: sparse.csr_array

    @classmethod
    def over(cls, quadrature: Quadrature, side: float) -> "Blocks":
        """From the mesh's north-west corner. A row goes to the block that holds its centre."""
        lattice = Mesh.covering(quadrature.mesh.bounds, side)
        squares = lattice.index(quadrature.mesh.centres(quadrature.cells))[None]
        return cls._holding(lattice, squares, np.ones(squares.shape))

    @classmethod
    def blended(cls, quadrature: Quadrature, side: float) -> "Blocks":
        """Each row is shared bilinearly among the four blocks around it.

        Events with rounded coordinates then make no moiré of fuller and emptier blocks.
        """
        bounds = np.add(quadrature.mesh.bounds, np.array([-1, -1, 1, 1]) * side / 2)
        lattice = Mesh.covering(tuple(bounds), side)
        return cls._holding(lattice, *lattice.corners(quadrature.mesh.centres(quadrature.cells)))

    @classmethod
    def _holding(cls, lattice: Mesh, squares: Array, weights: Array) -> "Blocks":
        """From each row's k squares and its weights there, both (k, rows)."""
        held = np.bincount(squares.ravel(), minlength=lattice.size) > 0
        columns = (np.cumsum(held, dtype=np.int32) - 1)[squares.T.ravel()]
        starts = np.arange(0, squares.size + 1, len(squares), dtype=np.int32)
        shares = sparse.csr_array((weights.T.ravel(), columns, starts))
        return cls(lattice, np.flatnonzero(held), shares)

    @property
    def size(self) -> int:
        return len(self.squares)

    def sums(self, amounts: Array) -> Array:
        """From an amount in each row to each block's."""
        return self.shares.T @ amounts

    def counts(self, rows: Array) -> Array:
        """The events in each block, from the row of each."""
        return self.sums(np.bincount(rows, minlength=self.shares.shape[0]))

    def at_nodes(self, model: FittedModel, amounts: Array) -> sparse.csr_array:
        """An amount in each row, summed by block and by node of the model, (blocks, nodes)."""
        by_block = self.shares.T.tocsr()
        by_block.data = by_block.data * amounts[by_block.indices]
        return by_block @ model.cells

    def events_at_nodes(self, model: FittedModel) -> sparse.csr_array:
        """The model's events, counted by block and by its node, (blocks, nodes)."""
        return self.shares[model.point_cell].T.tocsr() @ model.points

    def neighbours(self, reach: float) -> "Neighbours":
        """The squares of the lattice, blocks or not, whose centres lie within `reach`."""
        lags = int(reach / self.lattice.cell + _SLACK)
        down, right = np.mgrid[-lags : lags + 1, -lags : lags + 1].reshape(2, -1)
        distances = np.hypot(down, right) * self.lattice.cell
        within = distances <= reach * (1 + _SLACK)
        # On a lattice with a margin, no step wraps around an edge.
        row, column = np.divmod(self.squares, self.lattice.shape[1])
        height, width = np.add(self.lattice.shape, 2 * lags)
        own, steps = (row + lags) * width + column + lags, (down * width + right)[within]
        return Neighbours(own, steps, distances[within], height * width)

    def sums_within(self, reach: float, amounts: Array) -> Array:
        """From `amounts`, (blocks, ...), to their sum over the blocks within `reach` of each."""
        around = self.neighbours(reach)
        return around.between_blocks(np.ones(len(around.steps))) @ amounts

    def interpolate(self, values: Array, xy: Array) -> Array:
        """Bilinearly from the blocks' centres to places, (n, 2), that each lie in some block."""
        filled, held = np.zeros((2, self.lattice.size))
        filled[self.squares], held[self.squares] = values, 1
        return self.lattice.interpolate(filled, xy) / self.lattice.interpolate(held, xy)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Turns a weight for each distance into a sparse matrix, which serves a window of any shape.

    Attributes
    ----------
    own : ndarray of int, (blocks,)
        Each block's flat index into a lattice of `size` squares.
    steps, distances : ndarray, (steps,)
        What to add to an index to reach a neighbour, and how far that is. A step of 0 is included.
    """

    own: Array
    steps: Array
    distances: Array
    size: int

    def sums_of_products(self, values: Array, weights: Array) -> Array:
        """Σ vᵢ vⱼ × the weight of the step from i to j, for `weights` of (..., steps)."""
        filled = np.zeros(self.size)
        filled[self.own] = values
        products = [(values * filled[self.own + step]).sum() for step in self.steps]
        return (weights * products).sum(axis=-1)

    def between_blocks(self, weights: Array) -> sparse.csr_array:
        """(blocks, blocks), from the `weights` of the steps."""
        return self._matrix(weights, self.own)

    def from_surroundings(self, weights: Array) -> sparse.csr_array:
        """(blocks, squares), for all the squares within reach, inside the window or beyond it."""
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
