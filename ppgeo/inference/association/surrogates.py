"""The robust test of association: keep the events, and randomise the covariates.

A surrogate is as rough as the covariate but has no tie to the events, so however those cluster,
they do so for it too. There are two kinds, and all the covariates share each draw.

- A flip changes the signs of the cosine transform of the covariate's normal scores.
- A shift moves the map, mirrored at its edges, by a random step (Mrkvička and others 2021).

On the globe they are new phases for its spherical harmonics, and a random rotation.

Classes have no transform, so they are shifted in both. Either kind alone rejects too often with a
smooth covariate, so the test takes the larger of their p-values.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, pi, sqrt

import numpy as np
from scipy import fft, ndimage, special

from ppgeo.inference.monte_carlo import Outcome, Resampling, monte_carlo_pvalue, monte_carlo_test
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number
from ppgeo.numerics.pairs import quick_tree
from ppgeo.numerics.sphere.meshes import EqualAreaLattice, GlobeMesh
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.quadrature.variables import Variable

# --- The grids on which maps are flipped and shifted: a rectangle, or the globe.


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
    ground = np.bincount(of_row, quadrature.exposure) / quadrature.exposure.sum()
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


# --- The test.


# Values are ranked in so many bins, of which the shortest wave in T spans 170.
_BINS = 256
# T sees a slope, a hump and one more turn of the intensity along the covariate.
_WAVES = np.array([1, 2, 3])


@dataclass(frozen=True, eq=False)
class _Layer:
    """One covariate on the grid.

    Attributes
    ----------
    labels : ndarray of int, (covered cells,)
        Each one's class or bin.
    laid_out, transform : ndarray
        As the grid makes them. Classes have no transform.
    patches : float
        The effective number of waves in the map, which is about that of its independent patches.
    """

    labels: Array
    laid_out: Array
    transform: Array | None
    patches: float

    @property
    def is_ordered(self) -> bool:
        return self.transform is not None

    @classmethod
    def of(cls, grid: SurrogateGrid, variable: Variable, areas: Array) -> "_Layer":
        """Beyond the window, a cell takes the value of the nearest one within it."""
        if variable.smoothed:
            sums = np.bincount(grid.of_row, areas * variable.at_cells)
            field = _normal_scores(sums / np.bincount(grid.of_row, areas), grid.ground)
            labels = _binned(field)
        else:
            labels = _classes(grid, variable.at_cells, areas)
            field = labels == np.bincount(labels, grid.ground).argmax()
        transform, labels = grid.transform(field), labels.astype(np.int16)
        patches = float(effective_number(grid.powers(transform)[1:]))
        return cls(labels, grid.laid_out(labels), transform if variable.smoothed else None, patches)


def _normal_scores(values: Array, ground: Array) -> Array:
    """The normal quantile of each value's rank by area. Tied values share their middle rank."""
    # Means over cells of unequal area differ by rounding, which must not break a tie.
    steps = np.rint((values - values.min()) / (np.ptp(values) or 1) * 1e12)
    level = np.unique(steps, return_inverse=True)[1]
    held = np.bincount(level, ground)
    # A sliver of a cell must not get a score far beyond the others'.
    least = 0.5 / len(values)
    return special.ndtri(np.clip(np.cumsum(held) - held / 2, least, 1 - least))[level]


def _binned(scores: Array) -> Array:
    """Equal bins over the range of the scores, in their order."""
    scale = (_BINS - 1) / (np.ptp(scores) or 1)
    return ((scores - scores.min()) * scale).astype(np.int16)


def _classes(grid: SurrogateGrid, codes: Array, areas: Array) -> Array:
    """For each covered cell, the class with the largest share of its own area there.

    So a thin dyke keeps its cells.
    """
    label = np.unique(codes, return_inverse=True)[1]
    totals = np.bincount(label, areas)
    pairs, pair = np.unique(grid.of_row * len(totals) + label, return_inverse=True)
    cell, label = np.divmod(pairs, len(totals))
    order = np.lexsort((np.bincount(pair, areas) / totals[label], cell))
    return label[order][np.cumsum(np.bincount(cell)) - 1]


def _contrast(grid: SurrogateGrid, labels: Array, is_ordered: bool) -> float:
    """T, from the class or bin of each covered cell. It has no unit.

    With e and a a label's shares of the events and of the area, T = Σ (√e − √a)² for classes. For
    bins with the ranks u, from 0 to 1 by area, T = Σₖ (Σ (e − a) cos(π k u) / k)².
    """
    labels, occupied = labels.astype(np.intp), np.flatnonzero(grid.events)
    ground = np.bincount(labels, grid.ground)
    events = np.bincount(labels[occupied], grid.events[occupied], len(ground))
    if not is_ordered:
        return float(((np.sqrt(events) - np.sqrt(ground)) ** 2).sum())
    waves = np.cos(np.pi * _WAVES[:, None] * (np.cumsum(ground) - ground / 2))
    return float((((waves * (events - ground)).sum(axis=1) / _WAVES) ** 2).sum())


@dataclass(frozen=True, eq=False)
class _Surrogates:
    """Draws so many surrogates of each kind, and gives their T, (resamples, 2, covariates)."""

    grid: SurrogateGrid
    layers: list[_Layer]

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        table = np.empty((size, 2, len(self.layers)))
        for flips, shifts in table:
            signs, step = self.grid.signs(rng), self.grid.step(rng)
            for column, layer in enumerate(self.layers):
                moved = self.grid.shifted(layer.laid_out, step)
                flips[column] = shifts[column] = _contrast(self.grid, moved, layer.is_ordered)
                if layer.transform is not None:
                    bins = _binned(self.grid.field(signs * layer.transform))
                    flips[column] = _contrast(self.grid, bins, is_ordered=True)
        return table


@dataclass(frozen=True, eq=False)
class SurrogateTest:
    """The test of all the covariates at once.

    Attributes
    ----------
    statistic : float
        The largest of the covariates' T, each in standard deviations above its surrogates' mean.
    outcome : Outcome
        For the kind of surrogate that gave the larger p-value.
    pvalues, patches : ndarray, (covariates,)
        Each one's p-value, which allows for trying them all; and as in `_Layer`.
    """

    statistic: float
    outcome: Outcome
    pvalues: Array
    patches: Array

    @classmethod
    def run(
        cls, quadrature: Quadrature, variables: list[Variable], resampling: Resampling
    ) -> "SurrogateTest":
        """The data count as one more draw in the mean and deviation, so the ranks stay fair."""
        grid = SurrogateGrid.over(quadrature)
        layers = [_Layer.of(grid, each, quadrature.areas) for each in variables]
        surrogates = _Surrogates(grid, layers)
        observed = np.array([_contrast(grid, each.labels, each.is_ordered) for each in layers])
        drawn = monte_carlo_test(observed[0], surrogates, np.asarray, resampling, 2 * len(layers))
        table = np.column_stack([drawn.null_distribution, drawn.extras]).reshape(-1, len(layers))
        pooled = np.vstack([observed, table])
        scores = (pooled - pooled.mean(axis=0)) / np.maximum(pooled.std(axis=0), 1e-12)
        maxima = scores[1:].max(axis=1).reshape(-1, 2).T
        pvalues = np.array([monte_carlo_pvalue(scores[0], each) for each in maxima])
        kind = pvalues.min(axis=1).argmax()
        outcome = Outcome(float(pvalues[kind].min()), maxima[kind], np.empty((len(maxima[0]), 0)))
        patches = np.array([layer.patches for layer in layers])
        return cls(float(scores[0].max()), outcome, pvalues.max(axis=0), patches)
