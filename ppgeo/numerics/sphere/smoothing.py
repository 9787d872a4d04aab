"""Convolution on a grid of longitude and latitude, with a round kernel or with rings of distance.

A Gaussian that spans a few cells needs only low harmonics. A narrower kernel, or one with a rim,
would need far more than the grid has, but reaches few rows. It is summed row by row.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil, pi, sqrt
from types import ModuleType

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft

from ppgeo.errors import InputError
from ppgeo.numerics import Array, ranks_within
from ppgeo.numerics.kernels import Kernel, Smoother
from ppgeo.numerics.sphere.geometry import Sphere

# Pairs are blurred by a Gaussian of this many radians over the highest degree. The harmonics that
# are left out would then have under 4 millionths of their weight.
PAIR_BLUR = 5.0
# In cells. From this standard deviation on, harmonics are the quicker way.
_WIDE = 1.5
# The least standard deviation, in cells, at which a kernel's samples add up to it within 0.4%.
_LEAST_DEVIATION = 0.6
# At the degree 7.5 over its width in radians, a Gaussian's harmonics have fallen under 1e-12. One
# that is cut short at the antipode needs some more.
_DEGREES_PER_WIDTH, _FEWEST_DEGREES = 7.5, 64
# Harmonics up to this degree take 130 MB, whatever the number of rows.
_MOST_DEGREES = 4000
# The rows' spectra are kept if they are no more numbers than these, and else made for each call.
_MOST_KEPT = 1.2e7


def _transforms() -> ModuleType:
    """Only the globe needs ducc0, and the QGIS plugin sets ppgeo up without it if it must."""
    try:
        from ducc0 import sht
    except ImportError as error:
        raise InputError(
            "An analysis on the globe needs the library ducc0, which is missing or does not load. "
            "Run 'pip install ducc0' or, in QGIS, 'Set up ppgeo'. A window within one hemisphere "
            "is analysed on a flat map, which does not need it."
        ) from error
    return sht


class Harmonics:
    """Spherical harmonics up to the degree `highest`, of values in a flat array, ring after ring.

    A ring has its `colatitude`, in radians, and `counts` of places at even steps of longitude,
    from half a step on. Coefficients are complex, for the orders m ≥ 0.
    """

    def __init__(self, colatitudes: Array, counts: Array, highest: int) -> None:
        self.highest = highest
        self._rings = {
            "theta": colatitudes,
            "nphi": counts.astype(np.uint64),
            "phi0": pi / counts,
            "ringstart": (np.cumsum(counts) - counts).astype(np.uint64),
            "lmax": highest,
            "spin": 0,
        }

    @cached_property
    def degrees(self) -> Array:
        """The degree l of each coefficient. Those of the order 0 come first."""
        orders = np.arange(self.highest + 1)
        return ranks_within(orders[::-1] + 1) + np.repeat(orders, orders[::-1] + 1)

    def coefficients(self, amounts: Array) -> Array:
        """a(l, m) = Σ amount × conj Y(l, m) over the places."""
        rings = np.asarray(amounts, float).reshape(1, -1)
        return _transforms().adjoint_synthesis(map=rings, **self._rings)[0]

    def values(self, coefficients: Array) -> Array:
        """Σ a(l, m) Y(l, m) at the places, over the orders of both signs."""
        return _transforms().synthesis(alm=coefficients[None], **self._rings)[0]

    def power(self, amounts: Array) -> Array:
        """S(l) = Σ |a(l, m)|² over the orders of both signs, (highest + 1,)."""
        squares = abs(self.coefficients(amounts)) ** 2
        return 2 * np.bincount(self.degrees, squares) - squares[: self.highest + 1]

    def transfer(self, angles: Array, masses: Array) -> Array:
        """The factor on each coefficient that smooths by a kernel with `masses` at these `angles`.

        By the Funk-Hecke theorem it is Σ mass × Pₗ(cos angle), with Legendre's polynomials Pₗ.
        """
        return (masses @ legvander(np.cos(angles), self.highest))[self.degrees]


class RingProducts:
    """From amounts to Σ aᵢ aⱼ over the ordered pairs in each ring of distance, with i = j.

    By the addition theorem, pairs at the angle θ have the density Σ S(l) Pₗ(cos θ) per steradian.
    Out to θ, the integral of Pₗ is 2π (Pₗ₋₁ − Pₗ₊₁) / (2l + 1), with P₋₁ = 1.

    Attributes
    ----------
    own : ndarray, (rings,)
        What an amount of 1 gives with itself.
    """

    def __init__(self, harmonics: Harmonics, edges: Array) -> None:
        """The rings lie between the ascending `edges`, in radians."""
        self._harmonics, blur = harmonics, PAIR_BLUR / harmonics.highest
        degree = np.arange(harmonics.highest + 1)
        legendre = legvander(np.cos(np.minimum(edges, pi)), harmonics.highest + 1)
        before = np.column_stack([np.ones(len(edges)), legendre[:, :-2]])
        within = 2 * pi * (before - legendre[:, 1:]) / (2 * degree + 1)
        self._rings = np.diff(within, axis=0) * np.exp(-degree * (degree + 1) * blur**2 / 2)
        self.own = self._rings @ (2 * degree + 1) / (4 * pi)

    def __call__(self, amounts: Array) -> Array:
        return np.einsum("rl,l->r", self._rings, self._harmonics.power(amounts))


@dataclass(frozen=True)
class Rows:
    """`count` rows from the `first`, of a grid with `total` rows from pole to pole."""

    sphere: Sphere
    total: int
    first: int
    count: int

    @property
    def cell(self) -> float:
        return self.sphere.half_turn / self.total

    def colatitudes(self, rows: Array) -> Array:
        """Of the centres of these rows of the whole grid."""
        return self.sphere.colatitude((self.total / 2 - rows - 0.5) * self.cell)

    def area_scale(self, rows: Array) -> Array:
        """The area of a cell over `cell`² in these rows of the whole grid; 0 beyond a pole."""
        top, bottom = (
            self.sphere.height((self.total / 2 - np.clip(edge, 0, self.total)) * self.cell)
            for edge in (rows, rows + 1)
        )
        return (top - bottom) / self.cell

    @property
    def own(self) -> Array:
        return self.first + np.arange(self.count)

    def lags(self, reach: float) -> int:
        """The most rows that `reach` spans. On an ellipsoid they lie closest at the equator."""
        return min(ceil(reach / self.cell / (1 - self.sphere.eccentricity**2)), self.total)

    def harmonics(self, highest: int) -> Harmonics:
        return Harmonics(self.colatitudes(self.own), np.full(self.count, 2 * self.total), highest)


def sphere_smoother(rows: Rows, kernel: Kernel, power: int) -> Smoother:
    """`Mesh.smoother` on the globe."""
    least = max(_WIDE * rows.cell, _DEGREES_PER_WIDTH * rows.sphere.radius / _MOST_DEGREES)
    if kernel.name == "gaussian" and kernel.narrowest >= least:
        return _ByHarmonics(rows, kernel, power)
    return _ByRows(rows, kernel.at_least(_LEAST_DEVIATION * rows.cell), power)


class _OnSphere(Smoother):
    noise = 1e-11

    def __init__(self, rows: Rows, kernel: Kernel, power: int) -> None:
        self._rows, self._kernel, self._power = rows, kernel, power
        self._scale = rows.cell**2 / rows.sphere.mass(kernel)
        self.peak = float(kernel.profile(np.zeros(1))[0] * self._scale) ** power

    def _weights(self, distances: Array) -> Array:
        """(K × cell²) to the power. A disc has a ramp along its rim, as in `Kernel.stencil`."""
        kernel = self._kernel
        if kernel.name == "disc":
            return self.peak * np.clip((kernel.reach[0] - distances) / self._rows.cell + 0.5, 0, 1)
        return (kernel.profile(distances**2 / kernel.matrix[0, 0]) * self._scale) ** self._power

    @abstractmethod
    def _factors(self, rows: Array) -> Array | float:
        """What amounts in these rows of the mesh are multiplied by, before and after the sum."""

    def own(self, index: Array, shares: Array) -> Array:
        """The kernel is measured between each two of a place's four cells."""
        grid, (row, column) = self._rows, np.divmod(index, 2 * self._rows.total)
        colatitude, shares = grid.colatitudes(grid.own)[row], shares * self._factors(row)
        total = (shares**2).sum(axis=0) * self._weights(np.zeros(1))
        for i, j in zip(*np.triu_indices(4, 1), strict=True):
            angles = (column[i] - column[j]) * pi / grid.total
            distances = grid.sphere.between(colatitude[i], colatitude[j], angles)
            total += 2 * shares[i] * shares[j] * self._weights(distances)
        return total


class _ByHarmonics(_OnSphere):
    def __init__(self, rows: Rows, kernel: Kernel, power: int) -> None:
        super().__init__(rows, kernel, power)
        radius = rows.sphere.radius
        highest = ceil(_DEGREES_PER_WIDTH * radius * sqrt(power) / kernel.narrowest)
        self._harmonics = rows.harmonics(max(highest, _FEWEST_DEGREES))
        distances, areas = rows.sphere.radial_nodes(kernel)
        masses = self._weights(distances) * areas / radius**2
        self._transfer = self._harmonics.transfer(distances / radius, masses)

    def _factors(self, rows: Array) -> float:
        return 1.0

    def __call__(self, values: Array) -> Array:
        harmonics, maps = self._harmonics, values.reshape(-1, *values.shape[-2:])
        smooth = [harmonics.values(harmonics.coefficients(each) * self._transfer) for each in maps]
        return np.reshape(smooth, values.shape)


class _ByRows(_OnSphere):
    """Between two rows the kernel depends only on the step in longitude, so an FFT applies it.

    The samples of a narrow kernel do not quite add up to 1. So each row has the factor 1 / √(their
    sum), which keeps the weight from one cell to another the same both ways.
    """

    def __init__(self, rows: Rows, kernel: Kernel, power: int) -> None:
        super().__init__(rows, kernel, power)
        self._reach = min(kernel.reach[0] + rows.cell / 2, rows.sphere.half_turn)
        self._lags = rows.lags(self._reach)
        self._row_factors = np.ones(rows.count)
        if power == 1:
            self._row_factors /= np.sqrt(sum(map(self._mass, range(-self._lags, self._lags + 1))))

    def _factors(self, rows: Array) -> Array:
        return self._row_factors[rows]

    def _samples(self, rows: Array, others: Array) -> tuple[Array, Array, Array]:
        """Each pair of rows, each step east up to half a turn that is in reach, and its weight."""
        grid = self._rows
        here, there = grid.colatitudes(rows), grid.colatitudes(others)
        # The law of cosines gives the difference of longitude at which the reach ends.
        cosines = np.cos(self._reach / grid.sphere.radius) - np.cos(here) * np.cos(there)
        ends = np.arccos(np.clip(cosines / (np.sin(here) * np.sin(there)), -1, 1))
        counts = np.rint(ends * grid.total / pi).astype(np.intp) + 1
        pair, step = np.repeat(np.arange(len(rows)), counts), ranks_within(counts)
        distances = grid.sphere.between(here[pair], there[pair], step * pi / grid.total)
        return pair, step, self._weights(distances)

    def _mass(self, lag: int) -> Array:
        """The kernel's mass, from each row, in the row `lag` further south."""
        grid = self._rows
        pair, step, weights = self._samples(grid.own, np.clip(grid.own + lag, 0, grid.total - 1))
        both_ways = np.where(step % grid.total, 2, 1)
        return np.bincount(pair, weights * both_ways) * grid.area_scale(grid.own + lag)

    def _spectra(self) -> Iterator[Array]:
        """For each lag from 0 on, the spectrum between each row and that so much further south."""
        grid = self._rows
        for lag in range(min(self._lags + 1, grid.count)):
            table = np.zeros((grid.count - lag, grid.total + 1))
            pair, step, weights = self._samples(grid.own[: len(table)], grid.own[lag:])
            table[pair, step] = weights
            yield fft.dct(table, 1, overwrite_x=True)

    @cached_property
    def _kept(self) -> list[Array]:
        is_small = self._lags * self._rows.count * self._rows.total <= _MOST_KEPT
        return list(self._spectra()) if is_small else []

    def __call__(self, values: Array) -> Array:
        factors = self._row_factors[:, None]
        waves = fft.rfft(values * factors)
        sums = np.zeros(waves.shape, complex)
        for lag, spectrum in enumerate(self._kept or self._spectra()):
            sums[..., lag:, :] += spectrum * waves[..., : len(spectrum), :]
            if lag:
                sums[..., :-lag, :] += spectrum * waves[..., lag:, :]
        return fft.irfft(sums, values.shape[-1], overwrite_x=True) * factors
