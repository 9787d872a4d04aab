"""Square blocks of ground: the units that are held out, resampled or summed over."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from math import pi, sqrt

import numpy as np
from scipy import sparse

from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Lattice, Mesh
from ppgeo.numerics.pairs import quick_tree
from ppgeo.numerics.sphere.meshes import EqualAreaLattice, GlobeMesh
from ppgeo.quadrature.scheme import Quadrature

# --- The blocks near each block, as sparse matrices that serve a window of any shape.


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
class _MeshNeighbours(Neighbours):
    """All blocks share the steps. `own`, (blocks,), is each one's index among `size` squares."""

    own: Array
    size: int

    @classmethod
    def of(cls, lattice: Mesh, squares: Array, reach: float) -> "_MeshNeighbours":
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
class _GlobeNeighbours(Neighbours):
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
    def of(cls, lattice: EqualAreaLattice, squares: Array, reach: float) -> "_GlobeNeighbours":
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


# --- The cluster distance, and the blocks themselves.


# The default cluster distance over the root of the occupied area. One pattern cannot tell trend
# from clustering, so this is a convention. It leaves 35 squares of that side, about the fewest that
# a test can work with.
_CLUSTER_SHARE = 0.17
# Fewer cells cannot show a distance.
FEWEST_CELLS_ACROSS = 3
# In cluster distances. Gaps narrower than this, as between faults or clusters, count as occupied.
_BLUR = 1.0
# The search for the occupied area stops at a step of under this share, or after so many.
_SETTLED, _MOST_STEPS = 0.01, 20
# A block is barren if it expects under so many events, and under this share of a typical block's.
_BARREN_COUNT, _BARREN_SHARE = 0.5, 0.02


def default_cluster_distance(quadrature: Quadrature, intensity: Array) -> float:
    """The largest distance that counts as clustering, not trend, unless the user names one."""
    return cluster_distance_in(quadrature, occupied_area(quadrature, intensity))


def cluster_distance_in(quadrature: Quadrature, area: float) -> float:
    """`default_cluster_distance`, from the `occupied_area`."""
    return max(_CLUSTER_SHARE * sqrt(area), FEWEST_CELLS_ACROSS * quadrature.mesh.cell)


def occupied_area(quadrature: Quadrature, intensity: Array, is_raw: bool = False) -> float:
    """The area over which the `intensity`, (rows,), spreads its events. Barren ground adds nothing.

        A = c (∫ λ)² / ∫ λ (K ∗ λ)

    K is a Gaussian kernel as wide as the cluster distance that A itself gives, so A is found by
    iteration, from above. c makes up for the blur beyond the edge, so that an evenly filled square
    has its own area. The integrals are sums over blocks. If the intensity `is_raw`, being that of
    the events themselves, a block with m of them counts m / (m + the median m). Otherwise one great
    cluster would leave the other ground barren.
    """
    mesh, rows = quadrature.mesh, np.flatnonzero(intensity > 0)
    masses, xy = (intensity * quadrature.exposure)[rows], mesh.centres(quadrature.cells[rows])
    places, shares = mesh.geometry.embed(xy), masses / masses.sum()
    # Start with a disc of the same moment of inertia, which no other flat shape passes in area.
    area = 2 * pi * float((shares @ (places - shares @ places) ** 2).sum())
    c = (1 - sqrt(2 / pi) * _BLUR * _CLUSTER_SHARE) ** 2
    for _ in range(_MOST_STEPS):
        width, last = _BLUR * cluster_distance_in(quadrature, area), area
        lattice = _lattice(quadrature, mesh.cell * round(width / 2 / mesh.cell))
        amounts: Array = np.bincount(lattice.index(xy), masses)
        squares = np.flatnonzero(amounts)
        amounts, pairs = amounts[squares], _neighbours(lattice, squares, 4 * width)
        if is_raw:
            amounts = amounts / (amounts + np.median(amounts))
        kernel = np.exp(-((pairs.distances / width) ** 2) / 2) / (2 * pi * width**2)
        area = float(c * amounts.sum() ** 2 / pairs.sums_of_products(amounts, kernel))
        if abs(area - last) <= _SETTLED * last:
            break
    return area


def _lattice(quadrature: Quadrature, side: float, margin: float = 0.0) -> Lattice:
    """Blocks that meet at a corner of the cell at the events' centre, whatever the window."""
    mesh, xy = quadrature.mesh, quadrature.pattern.xy
    if isinstance(mesh, GlobeMesh):
        return mesh.blocks(side, xy)
    ((x, y),) = mesh.centres(mesh.index(xy.mean(axis=0)[None])) + mesh.cell / 2
    west, south, east, north = np.add(mesh.bounds, [-margin, -margin, margin, margin])
    return Mesh.covering((west - (west - x) % side, south, east, north + (y - north) % side), side)


def _neighbours(lattice: Lattice, squares: Array, reach: float) -> Neighbours:
    if isinstance(lattice, EqualAreaLattice):
        return _GlobeNeighbours.of(lattice, squares, reach)
    assert isinstance(lattice, Mesh)
    return _MeshNeighbours.of(lattice, squares, reach)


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
    def centred(cls, quadrature: Quadrature, side: float) -> "Blocks":
        """As `over`, but laid out from the events' centre, whatever the window's extent."""
        return cls.on(quadrature, _lattice(quadrature, side))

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
        lattice = _lattice(quadrature, side, side / 2)
        return cls._holding(lattice, *lattice.corners(quadrature.mesh.centres(quadrature.cells)))

    def coarser(self, quadrature: Quadrature, side: float) -> "Blocks":
        """As `blended`, with these blocks in the place of the rows."""
        lattice = _lattice(quadrature, side, side / 2)
        return self._holding(lattice, *lattice.corners(self.lattice.centres(self.squares)))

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

    def are_occupied(self, quadrature: Quadrature, intensity: Array, reach: float) -> Array:
        """Not barren: the `intensity`, (rows,), is not near 0, or an event is within `reach`."""
        expected = self.sums(np.maximum(intensity, 0) * quadrature.exposure)
        if_whole = expected * self.lattice.cell**2 / np.maximum(self.sums(quadrature.areas), 1e-300)
        typical = np.average(if_whole, weights=expected)
        kept = if_whole >= min(_BARREN_COUNT, _BARREN_SHARE * typical)
        return kept | (self.sums_within(reach, self.counts(quadrature.point_cell)) > 0)

    def only(self, kept: Array) -> "Blocks":
        """Those of a mask, (blocks,). The rows of the others are then in no block."""
        return replace(self, squares=self.squares[kept], shares=self.shares[:, kept])

    def sums(self, amounts: Array) -> Array:
        """From an amount in each row to each block's."""
        return self.shares.T @ amounts

    def counts(self, rows: Array) -> Array:
        """The number of events in each block, whatever their weights, from the row of each."""
        return self.sums(np.bincount(rows, minlength=self.shares.shape[0]))

    def counts_by(self, rows: Array, groups: sparse.csr_array) -> Array:
        """`counts` in each group, (blocks, groups), from the events' shares, (events, groups)."""
        return (self.shares[rows].T @ groups).toarray()

    def neighbours(self, reach: float) -> Neighbours:
        """The squares of the lattice, blocks or not, whose centres lie within `reach`."""
        return _neighbours(self.lattice, self.squares, reach)

    def sums_within(self, reach: float, amounts: Array) -> Array:
        """From `amounts`, (blocks, ...), to their sum over the blocks within `reach` of each."""
        around = self.neighbours(reach)
        return around.between_blocks(np.ones(len(around.steps))) @ amounts

    def interpolate(self, values: Array, xy: Array) -> Array:
        """Bilinearly from the blocks' centres to places, (n, 2). It is 0 away from all blocks."""
        filled, held = np.zeros((2, self.lattice.size))
        filled[self.squares], held[self.squares] = values, 1
        weights = np.maximum(self.lattice.interpolate(held, xy), 1e-300)
        return self.lattice.interpolate(filled, xy) / weights
