"""The terms of the model: how a layer's values become columns of the design matrix.

Columns are scaled so that a term's penalty is a multiple of Σ β², and so that coefficients of size
1 give an effect of about that size on the log scale. One penalty then means the same for all.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist

from ppgeo.additive.design import Columns
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Lattice
from ppgeo.numerics.sphere.geometry import Sphere
from ppgeo.numerics.sphere.meshes import EqualAreaLattice

# The weight of the penalty on slope beside that on curvature. With it, a useless layer goes flat.
_SLOPE_PENALTY = 1.0
# A curve is tabulated in so many steps of rank or direction, and in an interaction in fewer.
_STEPS, _PAIRED_STEPS = 2048, 128
# An interaction takes only the smoothest shapes of a curve.
_PAIRED_SHAPES = 4


class Term(ABC):
    """One summand of the log rate. `values` are always those of `Sites.values`, for any places.

    Attributes
    ----------
    kind : str
        Its name in a stored model.
    shrunk : bool
        Whether its penalty is tuned. If not, the penalty only keeps its coefficients finite.
    """

    kind: ClassVar[str]
    shrunk: bool

    @property
    @abstractmethod
    def layers(self) -> tuple[int, ...]:
        """The positions of the layers that it reads."""

    @property
    @abstractmethod
    def width(self) -> int:
        """Its number of coefficients."""

    @abstractmethod
    def columns(self, values: Array) -> Columns: ...

    def changes(self, fixed: int) -> bool:
        """Whether it reads any layer but the first so many, which do not change in time."""
        return max(self.layers, default=-1) >= fixed


@dataclass(frozen=True, eq=False)
class Effect(Term):
    """The term of one `layer`. Beyond the fitted values, it stays as it is at their end."""

    layer: int
    shrunk: bool

    @property
    def layers(self) -> tuple[int, ...]:
        return (self.layer,)

    @property
    def width(self) -> int:
        return self.of(np.empty(0)).table.shape[1]

    def columns(self, values: Array) -> Columns:
        return self.of(values[self.layer])

    def rows(self, z: Array) -> Array:
        """Its part of X for these values of the layer, (len(z), width)."""
        return self.of(z).at(slice(None))

    @abstractmethod
    def of(self, z: Array, paired: bool = False) -> Columns:
        """Its columns for values of the layer; if `paired`, those that an interaction takes."""

    @abstractmethod
    def is_beyond(self, z: Array) -> Array:
        """Which of these values lie outside those that it was fitted on."""


@dataclass(frozen=True, eq=False)
class Constant(Effect):
    """A layer that has one `value` on all the ground, and so no effect."""

    kind = "constant"
    value: float

    def of(self, z: Array, paired: bool = False) -> Columns:
        return Columns(np.empty((1, 0)), np.zeros(len(z), np.uint8))

    def is_beyond(self, z: Array) -> Array:
        return ~np.isclose(z, self.value, rtol=1e-9, atol=0)


@dataclass(frozen=True, eq=False)
class Linear(Effect):
    """β (z − centre) / scale, for z from `low` to `high`. All four are in the layer's unit."""

    kind = "linear"
    low: float
    high: float
    centre: float
    scale: float

    def of(self, z: Array, paired: bool = False) -> Columns:
        scaled = (np.clip(z, self.low, self.high) - self.centre) / self.scale
        return Columns(np.ones((1, 1)), np.zeros(len(z), np.uint8), scaled)

    def is_beyond(self, z: Array) -> Array:
        return (z < self.low) | (z > self.high)


@dataclass(frozen=True, eq=False)
class Curve(Effect):
    """Cubic B-splines with even knots on the layer's rank, so that skew and outliers do no harm.

    Attributes
    ----------
    values, ranks : ndarray, (knots,)
        Ascending values of the layer, and their ranks from 0 to 1. Between them the rank is linear.
    shapes : ndarray, (splines, width)
        Each column's weights on the splines, the smoothest first.
    tails : ndarray, (ramps, 3)
        Further columns, for an anomaly on too little ground for the splines. Each is a ramp in the
        logarithm of the rank's distance from one end: where it starts, where it ends, its height.
    """

    kind = "curve"
    values: Array
    ranks: Array
    shapes: Array
    tails: Array

    def of(self, z: Array, paired: bool = False) -> Columns:
        return _tabulated(self._table, np.interp(z, self.values, self.ranks), paired)

    @cached_property
    def _table(self) -> Array:
        rank, (start, end, height) = np.linspace(0, 1, _STEPS + 1), self.tails.T
        ramps = [
            np.clip(np.log(start / np.maximum(each, 1e-9)[:, None]) / np.log(start / end), 0, 1)
            for each in (rank, 1 - rank)
        ]
        splines = _splines(len(self.shapes) - 3) @ self.shapes
        return np.hstack([splines, *(each * height for each in ramps)])

    @property
    def low(self) -> float:
        return float(self.values[0])

    @property
    def high(self) -> float:
        return float(self.values[-1])

    def is_beyond(self, z: Array) -> Array:
        return (z < self.low) | (z > self.high)


@dataclass(frozen=True, eq=False)
class Detection(Effect):
    """The log of the share of events that are found, which is 0 at the value `complete`.

    With x = (z − complete) / scale it is β x + Σ βₖ hₖ (1 − exp(−x / aₖ)). So the share falls
    exponentially, unless the events show a shoulder, a long tail or a step. It is not shrunk toward
    flat, since that would hide the events that were missed.

    Attributes
    ----------
    values, ranks : ndarray, (knots,)
        As in `Curve`. One end of the values is `complete`.
    complete, scale : float
        In the layer's unit. The scale is negative if events are missed at lower values.
    farthest : float
        Beyond this x, where next to nothing is found, the effect stays as it is.
    bends : ndarray, (bends, 2)
        Each one's width a and height h.
    """

    kind = "detection"
    values: Array
    ranks: Array
    complete: float
    scale: float
    farthest: float
    bends: Array

    def of(self, z: Array, paired: bool = False) -> Columns:
        return _tabulated(self._table, np.interp(z, self.values, self.ranks), paired)

    @cached_property
    def _table(self) -> Array:
        z = np.interp(np.linspace(0, 1, _STEPS + 1), self.ranks, self.values)
        x = np.minimum((z[:, None] - self.complete) / self.scale, self.farthest)
        width, height = self.bends.reshape(-1, 2).T
        return np.hstack([x, -height * np.expm1(-x / width)])

    def is_beyond(self, z: Array) -> Array:
        return z > self.values[-1] if self.scale > 0 else z < self.values[0]


@dataclass(frozen=True, eq=False)
class Circular(Effect):
    """Waves in a direction z: cos and sin of 2π k z / period, for k = 1, 2 and so on.

    Attributes
    ----------
    period : float
    sizes : ndarray, (waves,)
        The factor on each wave. It falls with k as the penalty on a curve would have it.
    seen : ndarray of bool, (sectors,)
        Which of so many equal sectors, from 0, the model was fitted on.
    """

    kind = "circular"
    period: float
    sizes: Array
    seen: Array

    def of(self, z: Array, paired: bool = False) -> Columns:
        angles = np.outer(np.linspace(0, 2 * np.pi, _STEPS + 1), np.arange(len(self.sizes)) + 1)
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=2) * self.sizes[:, None]
        return _tabulated(waves.reshape(len(angles), -1), z / self.period % 1, paired)

    def is_beyond(self, z: Array) -> Array:
        return ~self.seen[sector_of(z, self.period, len(self.seen))]


@dataclass(frozen=True, eq=False)
class Classes(Effect):
    """A coefficient for each of the ascending `codes`. Any other class is a `mixture` of them."""

    kind = "classes"
    codes: Array
    mixture: Array

    def of(self, z: Array, paired: bool = False) -> Columns:
        count = len(self.codes)
        index = np.where(self.is_beyond(z), count, np.searchsorted(self.codes, z))
        return Columns(np.vstack([np.eye(count), self.mixture]), index.astype(np.uint16))

    def is_beyond(self, z: Array) -> Array:
        return ~np.isin(z, self.codes)

    def averaged(self, coefficients: Array, exposure: Array) -> "Classes":
        """With the mixture whose factor is the mean of the classes' factors over their `exposure`.

        Mixed by exposure the logarithms give less than that, and mixed by expected count they give
        more, so it lies between the two.
        """
        by_exposure, logs = exposure / exposure.sum(), coefficients - coefficients.max()
        mean = by_exposure @ np.exp(logs)
        by_count = by_exposure * np.exp(logs) / mean
        low, high = by_exposure @ logs, by_count @ logs
        share = (np.log(mean) - low) / (high - low) if high - low > 1e-9 else 0
        return replace(self, mixture=by_exposure + share * (by_count - by_exposure))


@dataclass(frozen=True, eq=False)
class Interaction(Term):
    """The product of each column of the `first` effect with each of the `second`."""

    kind = "interaction"
    first: Effect
    second: Effect
    shrunk: bool

    @property
    def layers(self) -> tuple[int, ...]:
        return self.first.layer, self.second.layer

    @property
    def widths(self) -> list[int]:
        """How many of its columns each effect lends. They are its first ones."""
        return [each.of(np.empty(0), True).table.shape[1] for each in (self.first, self.second)]

    @property
    def width(self) -> int:
        return self.widths[0] * self.widths[1]

    def columns(self, values: Array) -> Columns:
        a, b = (each.of(values[each.layer], paired=True) for each in (self.first, self.second))
        scales = [each.scale for each in (a, b) if each.scale is not None]
        index = a.index.astype(np.int32) * len(b.table) + b.index
        return Columns(np.kron(a.table, b.table), index, np.prod(scales, 0) if scales else None)

    def paired(self, first: Array, second: Array) -> Array:
        """Its columns, from those of its two effects along the last axis."""
        a, b = self.widths
        return np.kron(first[..., :a], second[..., :b])

    def along(self, layer: int, z: Array, held: Array) -> Columns:
        """Its columns for the values z of one `layer`, with the other's `held` at one row."""
        is_first = layer == self.first.layer
        own = (self.first if is_first else self.second).of(z, paired=True)
        pair = (own.table, held[None]) if is_first else (held[None], own.table)
        return Columns(self.paired(*pair), own.index, own.scale)


def curve_shapes(splines: int) -> Array:
    """The eigenvectors of the penalty on a curve, each over the root of its eigenvalue.

    With the splines' weights b, the penalty is Σ (Δ² b)² + `_SLOPE_PENALTY` Σ (Δ b)² (Eilers and
    Marx 1996). The constant, which it leaves free, is the intercept's.
    """
    slope, curvature = (np.diff(np.eye(splines), order, axis=0) for order in (1, 2))
    sizes, vectors = np.linalg.eigh(curvature.T @ curvature + _SLOPE_PENALTY * slope.T @ slope)
    shapes = vectors[:, 1:] / np.sqrt(sizes[1:])
    return shapes / np.sqrt((_splines(splines - 3) @ shapes).var(axis=0).sum())


def wave_sizes(waves: int, splines: int) -> Array:
    """`Circular.sizes`: the inverse root of that penalty, for so many splines around a circle."""
    slope = 2 - 2 * np.cos(2 * np.pi * np.arange(1, waves + 1) / splines)
    sizes = (slope**2 + _SLOPE_PENALTY * slope) ** -0.5
    return sizes / np.linalg.norm(sizes)


def sector_of(z: Array, period: float, sectors: int) -> Array:
    return (z / period % 1 * sectors).astype(np.intp) % sectors


def _splines(intervals: int) -> Array:
    """The cubic B-splines of so many equal intervals, at each step from 0 to 1."""
    knots = np.arange(-3, intervals + 4) / intervals
    return BSpline.design_matrix(np.linspace(0, 1, _STEPS + 1), knots, 3).toarray()


def _tabulated(table: Array, position: Array, paired: bool) -> Columns:
    """The rows of a table of `_STEPS` that lie nearest to each position from 0 to 1."""
    if paired:
        table = table[:: _STEPS // _PAIRED_STEPS, :_PAIRED_SHAPES]
    return Columns(table, np.rint(position * (len(table) - 1)).astype(np.uint16))


# --- The spatial term: a smooth trend that no layer explains.


# The term is read at this share of the distance between its bumps.
_BUMP_STEP = 1 / 32


@dataclass(frozen=True, eq=False)
class Spatial(Term):
    """Gaussian bumps at the `centres`, (bumps, 2), with their `spacing` as standard deviation."""

    kind = "spatial"
    centres: Array
    spacing: float
    shrunk: bool = True

    @property
    def layers(self) -> tuple[int, ...]:
        return ()

    @property
    def width(self) -> int:
        return len(self.centres)

    def columns(self, values: Array) -> Columns:
        squares, index = self._squares(values)
        # On an endless lattice the squares of the bumps would add up to π.
        return Columns(np.exp(-squares / 2) / np.sqrt(np.pi), index)

    def is_beyond(self, values: Array) -> Array:
        """Which places lie further than the spacing from every bump."""
        squares, index = self._squares(values)
        return (squares.min(axis=1) > 1)[index]

    def _squares(self, values: Array) -> tuple[Array, Array]:
        """The squared distances in spacings, (steps, bumps), and the step of each place."""
        step, centres = _BUMP_STEP * self.spacing, self.centres / self.spacing
        # All places far from the bumps are alike, so they share a few steps.
        low, high = (centres.min(axis=0) - 8) / _BUMP_STEP, (centres.max(axis=0) + 8) / _BUMP_STEP
        x, y = (np.floor(np.clip(values[i - 2] / step, low[i], high[i])) for i in (0, 1))
        steps, index = np.unique(x + 1j * y, return_inverse=True)
        places = (np.column_stack([steps.real, steps.imag]) + 0.5) * _BUMP_STEP
        return cdist(places, centres, "sqeuclidean"), index.astype(np.int32)


@dataclass(frozen=True, eq=False)
class GlobeSpatial(Spatial):
    """The same on a `Sphere`, by chords. Its steps begin at the meridian whose x is `start`."""

    kind = "spatial on the globe"
    radius: float = 1.0
    eccentricity: float = 0.0
    start: float = 0.0

    def _squares(self, values: Array) -> tuple[Array, Array]:
        sphere = Sphere(self.radius, self.eccentricity)
        bands = round(sphere.half_turn / (_BUMP_STEP * self.spacing))
        lattice = EqualAreaLattice(sphere, bands, self.start)
        steps, index = np.unique(lattice.index(values[-2:].T), return_inverse=True)
        places, centres = sphere.embed(lattice.centres(steps)), sphere.embed(self.centres)
        return cdist(places, centres, "sqeuclidean") / self.spacing**2, index.astype(np.int32)


def spatial_term(xy: Array, spacing: float, blocks: Lattice | None) -> Spatial:
    """A bump in each square of side `spacing`, or block of the globe, that holds any of `xy`."""
    if isinstance(blocks, EqualAreaLattice):
        centres, sphere = blocks.centres(np.unique(blocks.index(xy))), blocks.sphere
        return GlobeSpatial(
            centres, blocks.cell, True, sphere.radius, sphere.eccentricity, blocks.start
        )
    squares = np.unique(np.floor(xy / spacing) @ [1, 1j])
    return Spatial((np.column_stack([squares.real, squares.imag]) + 0.5) * spacing, spacing)
