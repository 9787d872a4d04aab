"""The grids on which maps are flipped and shifted: a rectangle, or the globe."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, pi, sqrt

import numpy as np
from scipy import fft, ndimage

from ppgeo.models.quadrature import Quadrature
from ppgeo.numerics import Array
from ppgeo.numerics.pairs import quick_tree
from ppgeo.numerics.sphere_meshes import EqualAreaLattice, GlobeMesh

# Cells are joined until the window covers no more than the first number of them, and its bounds no
# more than the second. That bounds the cost of a surrogate.
_MOST_COVERED, _MOST_CELLS = 70_000, 500_000
# Looking a phase up is quicker than computing it.
_PHASES = np.exp(2j * pi * (np.arange(64) + 0.5) / 64)


@dataclass(frozen=True, eq=False)
class SurrogateGrid(ABC):
    """A grid over the quadrature, of which the window covers the `cells`.

    Attributes
    ----------
    of_row : ndarray of int, (rows,)
        The covered cell of each row.
    ground, events : ndarray, (covered cells,)
        Each one's share of the area, and of the events.
    nearest : ndarray of int, with the grid's shape
        The covered cell that is nearest to each cell, whose value that takes.
    """

    cells: Array
    of_row: Array
    ground: Array
    events: Array
    nearest: Array

    @staticmethod
    def over(quadrature: Quadrature) -> "SurrogateGrid":
        if isinstance(quadrature.mesh, GlobeMesh):
            return _Globe.of(quadrature, quadrature.mesh)
        return _Rectangle.of(quadrature)

    @abstractmethod
    def transform(self, field: Array) -> Array:
        """The waves of a value in each covered cell. The first is the constant."""

    @abstractmethod
    def powers(self, transform: Array) -> Array:
        """The squared size of each real wave."""

    @abstractmethod
    def signs(self, rng: np.random.Generator) -> Array:
        """A random factor of size 1 for each wave."""

    @abstractmethod
    def field(self, transform: Array) -> Array:
        """The inverse of `transform`."""

    @abstractmethod
    def laid_out(self, labels: Array) -> Array:
        """From a label in each covered cell to the map that is `shifted`."""

    @abstractmethod
    def step(self, rng: np.random.Generator) -> Array:
        """A random move."""

    @abstractmethod
    def shifted(self, laid_out: Array, step: Array) -> Array:
        """The label that the move brings to each covered cell."""


def _covered(quadrature: Quadrature, index: Array) -> tuple[Array, Array, Array, Array]:
    """The first four fields of a grid, from the cell of each row."""
    cells, of_row = np.unique(index, return_inverse=True)
    counts = np.bincount(of_row[quadrature.point_cell], minlength=len(cells))
    ground = np.bincount(of_row, quadrature.areas) / quadrature.area
    return cells, of_row, ground, counts / counts.sum()


@dataclass(frozen=True, eq=False)
class _Rectangle(SurrogateGrid):
    """Waves are those of the cosine transform, and a map is shifted beside its mirror images."""

    @classmethod
    def of(cls, quadrature: Quadrature) -> "_Rectangle":
        """It reaches a little to the south and east, to sides that are quick to transform."""
        mesh = quadrature.mesh
        covered, places = quadrature.area / mesh.cell**2, np.divmod(quadrature.cells, mesh.shape[1])
        factor = ceil(sqrt(max(covered / _MOST_COVERED, mesh.size / _MOST_CELLS)))
        row, column = ((each - each.min()) // factor for each in places)
        height, width = (fft.next_fast_len(int(each.max()) + 1, True) for each in (row, column))
        fields = _covered(quadrature, row * width + column)
        number = np.full((height, width), -1)
        number.flat[fields[0]] = np.arange(len(fields[0]))
        nearest = ndimage.distance_transform_edt(number < 0, None, False, True)
        return cls(*fields, number[tuple(nearest)])

    def transform(self, field: Array) -> Array:
        return fft.dctn(field[self.nearest].astype(np.float32), norm="ortho")

    def powers(self, transform: Array) -> Array:
        return transform.ravel().astype(float) ** 2

    def signs(self, rng: np.random.Generator) -> Array:
        return 2 * rng.integers(2, size=self.nearest.shape, dtype=np.int8) - 1

    def field(self, transform: Array) -> Array:
        return fft.idctn(transform, norm="ortho").ravel()[self.cells]

    def laid_out(self, labels: Array) -> Array:
        margins = [(0, side) for side in self.nearest.shape]
        return np.pad(labels[self.nearest], margins, mode="symmetric")

    def step(self, rng: np.random.Generator) -> Array:
        """Cells down and to the right."""
        return rng.integers(2 * np.array(self.nearest.shape))

    def shifted(self, laid_out: Array, step: Array) -> Array:
        height, width = self.nearest.shape
        return np.roll(laid_out, tuple(-step), (0, 1))[:height, :width].ravel()[self.cells]


@dataclass(frozen=True, eq=False)
class _Globe(SurrogateGrid):
    """Waves are spherical harmonics, which take random phases, and a shift is a rotation."""

    lattice: EqualAreaLattice

    @classmethod
    def of(cls, quadrature: Quadrature, mesh: GlobeMesh) -> "_Globe":
        """Longitudes count from the lattice's start, so a seed gives the same turn of any map."""
        sphere = mesh.geometry
        least = max(quadrature.area / _MOST_COVERED, 4 * pi * sphere.radius**2 / _MOST_CELLS)
        lattice = mesh.blocks(max(mesh.cell, sqrt(least)), quadrature.pattern.xy)
        fields = _covered(quadrature, lattice.index(mesh.centres(quadrature.cells)))
        lattice = replace(lattice, start=0.0)
        nearest = np.full(lattice.size, -1)
        nearest[fields[0]] = np.arange(len(fields[0]))
        if (empty := np.flatnonzero(nearest < 0)).size:
            is_beside = np.bincount(lattice.around(empty), minlength=lattice.size) > 0
            rim = np.flatnonzero(is_beside & (nearest >= 0))
            tree = quick_tree(sphere.embed(lattice.centres(rim)))
            nearest[empty] = nearest[rim[tree.query(sphere.embed(lattice.centres(empty)))[1]]]
        return cls(*fields, nearest, lattice)

    @cached_property
    def _directions(self) -> Array:
        sphere = self.lattice.sphere
        return (
            np.ascontiguousarray(sphere.embed(self.lattice.centres(self.cells)).T) / sphere.radius
        )

    def transform(self, field: Array) -> Array:
        values, angles = field[self.nearest], self.lattice.solid_angles
        # On this lattice a constant would leak a little into the other waves.
        centred = values - np.average(values, weights=angles)
        return self.lattice.harmonics().coefficients(centred * angles)

    def powers(self, transform: Array) -> Array:
        """A harmonic of an order above 0 is a cosine and a sine, which share its power evenly."""
        squares = abs(transform) ** 2
        return np.append(squares, squares[self.lattice.bands :])

    def signs(self, rng: np.random.Generator) -> Array:
        """Those of the order 0 come first, and must stay real."""
        bands = self.lattice.bands
        factors = _PHASES[rng.integers(len(_PHASES), size=bands * (bands + 1) // 2)]
        factors[:bands] = np.sign(factors[:bands].real)
        return factors

    def field(self, transform: Array) -> Array:
        return self.lattice.harmonics().values(transform)[self.cells]

    def laid_out(self, labels: Array) -> Array:
        return labels[self.nearest]

    def step(self, rng: np.random.Generator) -> Array:
        """The cell that each covered one is turned to. Normal quaternions make all turns alike."""
        from scipy.spatial.transform import Rotation

        turn = Rotation.from_quat(rng.standard_normal(4)).as_matrix()
        # einsum, because a BLAS call would start threads of its own inside each worker.
        return self.lattice.index_toward(np.einsum("ij,jn->in", turn, self._directions))

    def shifted(self, laid_out: Array, step: Array) -> Array:
        return laid_out[step]
