"""Square blocks of ground: the units that are held out, resampled or summed over."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy import sparse

from ppgeo.models.fitted import FittedModel
from ppgeo.models.neighbours import GlobeNeighbours, MeshNeighbours, Neighbours
from ppgeo.models.quadrature import Quadrature
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Lattice, Mesh
from ppgeo.numerics.sphere_meshes import EqualAreaLattice

# The default cluster distance over √area. One pattern cannot tell trend from clustering, so this
# is a convention. It leaves 39 squares of that side, about the fewest that a test can work with.
_CLUSTER_SHARE = 0.16
# Fewer cells cannot show a distance.
FEWEST_CELLS_ACROSS = 3


def default_cluster_distance(quadrature: Quadrature) -> float:
    """The largest distance that counts as clustering, not trend, unless the user names one."""
    return max(_CLUSTER_SHARE * sqrt(quadrature.area), FEWEST_CELLS_ACROSS * quadrature.mesh.cell)


@dataclass(frozen=True, eq=False)
class Blocks:
    """The squares of a lattice that hold some of a quadrature's rows. Empty ones cost nothing.

    Attributes
    ----------
    lattice : Lattice
    squares : ndarray of int, (blocks,)
        The place of each block, as a flat index into the lattice, in ascending order.
    shares : sparse array, (rows, blocks)
        The share of each row in each block.
    """

    lattice: Lattice
    squares: Array
    shares: sparse.csr_array

    @classmethod
    def over(cls, quadrature: Quadrature, side: float) -> "Blocks":
        """Of equal area. On a flat map they start at the mesh's north-west corner."""
        return cls.on(quadrature, quadrature.mesh.blocks(side, quadrature.pattern.xy))

    @classmethod
    def on(cls, quadrature: Quadrature, lattice: Lattice) -> "Blocks":
        """A row goes to the block that holds its centre."""
        squares = lattice.index(quadrature.mesh.centres(quadrature.cells))[None]
        return cls._holding(lattice, squares, np.ones(squares.shape))

    @classmethod
    def blended(cls, quadrature: Quadrature, side: float) -> "Blocks":
        """Each row is shared bilinearly among the four blocks around it.

        Events with rounded coordinates then make no moiré of fuller and emptier blocks.
        """
        lattice = quadrature.mesh.blocks(side, quadrature.pattern.xy, side / 2)
        return cls._holding(lattice, *lattice.corners(quadrature.mesh.centres(quadrature.cells)))

    @classmethod
    def _holding(cls, lattice: Lattice, squares: Array, weights: Array) -> "Blocks":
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

    def neighbours(self, reach: float) -> Neighbours:
        """The squares of the lattice, blocks or not, whose centres lie within `reach`."""
        if isinstance(self.lattice, EqualAreaLattice):
            return GlobeNeighbours.of(self.lattice, self.squares, reach)
        assert isinstance(self.lattice, Mesh)
        return MeshNeighbours.of(self.lattice, self.squares, reach)

    def sums_within(self, reach: float, amounts: Array) -> Array:
        """From `amounts`, (blocks, ...), to their sum over the blocks within `reach` of each."""
        around = self.neighbours(reach)
        return around.between_blocks(np.ones(len(around.steps))) @ amounts

    def interpolate(self, values: Array, xy: Array) -> Array:
        """Bilinearly from the blocks' centres to places, (n, 2), that each lie in some block."""
        filled, held = np.zeros((2, self.lattice.size))
        filled[self.squares], held[self.squares] = values, 1
        return self.lattice.interpolate(filled, xy) / self.lattice.interpolate(held, xy)
