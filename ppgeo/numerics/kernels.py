"""Kernels in the plane, and convolution with them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import ceil, pi, prod, sqrt

import numpy as np
from scipy import fft

from ppgeo.numerics import Array

# Compact kernels are proportional to (1 - r²) to this power.
_POWERS = {"disc": 0, "epanechnikov": 1, "quartic": 2}
KERNELS = ("gaussian", *_POWERS)
# In standard deviations. The mass beyond is exp(−6² / 2), or 1.5e-8.
_GAUSSIAN_REACH = 6.0
# A Gaussian is narrowed only if its variance is this many times what is taken off. It is a choice:
# a lower ratio corrects more kernels, but leaves some too narrow for the mesh to sample.
_LEAST_VARIANCE_RATIO = 2.9
# The least standard deviation of a stencil, in cells, so that a thin kernel cannot slip between
# the centres. It is about that of a cell itself, √(1/12).
_LEAST_DEVIATION = 0.3
# Rows are transformed in strips whose padded copies stay in the processor's cache, but that are not
# so thin that the calls themselves cost.
_NUMBERS_AT_ONCE, _FEWEST_ROWS = 1 << 16, 32


def radius_per_deviation(name: str) -> float:
    """The bandwidth at which a kernel has standard deviation 1 along each axis.

    A kernel (1 − r²/R²)ᵖ has the variance R² / (2p + 4) along each axis.
    """
    return 1.0 if name == "gaussian" else sqrt(2 * _POWERS[name] + 4)


def as_matrix(value: float | Array) -> Array:
    """A matrix as it is, and a length h as h² times the identity."""
    return np.asarray(value) if np.ndim(value) else np.eye(2) * value**2


@dataclass(frozen=True, eq=False)
class Kernel:
    """A probability density in the plane, centred on 0.

    `name` is one of `KERNELS`. `matrix` H (2, 2), in x and y, is a Gaussian's covariance, or a
    compact kernel's squared radius times identity. With q = dᵀ H⁻¹ d, the squared whitened distance
    of an offset d, the density is

        Gaussian: exp(−q / 2) / (2π √det H)
        compact:  (p + 1) (1 − q)ᵖ / (π √det H) for q < 1

    where p is 0 for the disc, 1 for Epanechnikov's kernel and 2 for the quartic.
    """

    name: str
    matrix: Array

    @classmethod
    def gaussian(cls, deviation: float) -> "Kernel":
        """The Gaussian with this standard deviation in every direction."""
        return cls("gaussian", np.eye(2) * deviation**2)

    @cached_property
    def narrowest(self) -> float:
        """Standard deviation in the direction where it is smallest."""
        return sqrt(np.linalg.eigvalsh(self.matrix)[0]) / radius_per_deviation(self.name)

    @property
    def support(self) -> float:
        """Whitened distance beyond which the kernel counts as 0."""
        return _GAUSSIAN_REACH if self.name == "gaussian" else 1.0

    @property
    def reach(self) -> Array:
        """Half-widths (x, y) of the support."""
        return np.sqrt(np.diag(self.matrix)) * self.support

    @cached_property
    def whitening(self) -> Array:
        """The lower triangular W (2, 2) with Wᵀ W = H⁻¹, so that q = |W d|²."""
        return np.linalg.inv(np.linalg.cholesky(self.matrix))

    @property
    def is_round(self) -> bool:
        return bool(np.ptp(np.linalg.eigvalsh(self.matrix)) <= 1e-9 * self.matrix[0, 0])

    def less(self, variance: float) -> "Kernel":
        """A Gaussian narrowed by the blur that a mesh adds anyway, if it is wide enough for that.

        Averaging over a cell adds cell² / 12; linear binning and interpolation each add cell² / 6.
        """
        if self.name != "gaussian" or self.narrowest**2 < _LEAST_VARIANCE_RATIO * variance:
            return self
        return Kernel(self.name, self.matrix - np.eye(2) * variance)

    def profile(self, squared: Array) -> Array:
        """Density at a squared whitened distance."""
        scale = self.whitening[0, 0] * self.whitening[1, 1] / pi
        if self.name == "gaussian":
            return np.exp(-0.5 * squared) * (scale / 2)
        power = _POWERS[self.name]
        return np.where(squared < 1, (power + 1) * scale * (1 - squared) ** power, 0.0)

    def mass_within(self, squared: Array) -> Array:
        """The mass within a squared whitened distance."""
        if self.name == "gaussian":
            return -np.expm1(-0.5 * squared)
        return 1 - np.maximum(1 - squared, 0) ** (_POWERS[self.name] + 1)

    def density(self, dx: Array, dy: Array) -> Array:
        """Density per unit area at offsets east and north, which broadcast together."""
        (a, _), (b, c) = self.whitening
        return self.profile((a * dx) ** 2 + (b * dx + c * dy) ** 2)

    def stencil(self, cell: float, shape: tuple[int, int]) -> Array:
        """Mass in the cells around a cell centre, as far out as a mesh of `shape` can use.

        The array is north-up, with odd sides and the centre in the middle. A cell's mass is the
        density at its centre times its area. A whole stencil is scaled to add up to 1; one that
        `shape` cuts short adds up to less.
        """
        wanted = [ceil(reach / cell) for reach in self.reach[::-1]]
        rows, columns = (min(half, size - 1) for half, size in zip(wanted, shape, strict=True))
        dy = -np.arange(-rows, rows + 1)[:, None] * cell
        dx = np.arange(-columns, columns + 1) * cell
        kernel = self.at_least(_LEAST_DEVIATION * cell)
        if self.name == "disc":
            # A ramp one cell wide stands in for the share of each cell inside the rim.
            radius = sqrt(kernel.matrix[0, 0])
            mass = np.clip((radius - np.hypot(dx, dy)) / cell + 0.5, 0, 1) / (pi * radius**2)
        else:
            mass = kernel.density(dx, dy)
        whole = [rows, columns] == wanted or kernel is not self
        return mass / mass.sum() if whole else mass * cell**2

    def at_least(self, deviation: float) -> "Kernel":
        """The kernel, widened along any principal axis with less than this standard deviation."""
        if self.narrowest >= deviation:
            return self
        variances, axes = np.linalg.eigh(self.matrix)
        floor = (deviation * radius_per_deviation(self.name)) ** 2
        return Kernel(self.name, (axes * np.maximum(variances, floor)) @ axes.T)


class Convolution:
    """Convolution with one stencil, of any number of arrays (..., rows, columns) of one shape.

    Values beyond the array count as 0. The stencil must have odd sides and stay the same under a
    half turn, which makes its spectrum real.
    """

    def __init__(self, stencil: Array, shape: tuple[int, int]) -> None:
        """Transform the stencil once. Its half-widths must be less than the sides in `shape`."""
        self.shape = shape
        half = [size // 2 for size in stencil.shape]
        # Half a stencil of zeros keeps the transform from wrapping one border onto the other.
        self.padded = [
            fft.next_fast_len(s + h, real=True) for s, h in zip(shape, half, strict=True)
        ]
        down, across = (np.arange(-h, h + 1) for h in half)
        # Only the stencil's own rows need the first transform; the others are 0.
        rows = np.zeros((len(down), self.padded[1]))
        rows[:, across] = stencil
        wrapped = np.zeros((self.padded[0], self.padded[1] // 2 + 1), complex)
        wrapped[down] = fft.rfft(rows)
        self.spectrum = np.ascontiguousarray(fft.fft(wrapped, axis=0, overwrite_x=True).real)

    def __call__(self, values: Array) -> Array:
        """One axis at a time, to skip the rows that are only padding."""
        (rows, columns), (height, width), stack = self.shape, self.padded, values.shape[:-2]
        kind = np.float32 if values.dtype == np.float32 else np.float64
        spectrum = np.zeros((*stack, height, width // 2 + 1), np.result_type(kind, np.complex64))
        step = max(_NUMBERS_AT_ONCE // (width * max(prod(stack), 1)), _FEWEST_ROWS)
        strips = [np.s_[..., top : min(top + step, rows), :] for top in range(0, rows, step)]
        for strip in strips:
            spectrum[strip] = fft.rfft(values[strip], width)
        spectrum = fft.fft(spectrum, axis=-2, overwrite_x=True)
        spectrum *= self.spectrum
        spectrum = fft.ifft(spectrum, axis=-2, overwrite_x=True)
        result = np.empty((*stack, rows, columns), kind)
        for strip in strips:
            result[strip] = fft.irfft(spectrum[strip], width)[..., :columns]
        return result


class Smoother(ABC):
    """From amounts in cells, (..., rows, columns), to Σ amount × K × cell² around each cell.

    Attributes
    ----------
    peak : float
        What an amount of 1 gives to its own cell.
    noise : float
        Results below this share of the largest are rounding error.
    """

    peak: float
    noise: float

    @abstractmethod
    def __call__(self, values: Array) -> Array: ...

    @abstractmethod
    def own(self, index: Array, shares: Array) -> Array:
        """What 1, binned at these `Mesh.corners`, gives when it is interpolated there: (n,)."""


class Stencil(Convolution, Smoother):
    """The `Smoother` of a flat mesh, for the kernel or a `power` of it."""

    noise = 1e-14

    def __init__(self, kernel: Kernel, cell: float, shape: tuple[int, int], power: int) -> None:
        stencil = kernel.stencil(cell, shape)
        if power != 1:
            # A disc is flat, so only its height is raised, not the ramp along its rim.
            stencil = stencil * (stencil.max() if kernel.name == "disc" else stencil) ** (power - 1)
        super().__init__(stencil, shape)
        self.peak, self._stencil = float(stencil.max()), stencil

    def own(self, index: Array, shares: Array) -> Array:
        row, column = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
        down, across = (size // 2 for size in self._stencil.shape)
        between = self._stencil[down + row[:, None] - row, across + column[:, None] - column]
        return (shares * (between @ shares)).sum(axis=0)


def autocorrelation(values: Array, lags: int) -> Array:
    """Sum of values[i] * values[i + lag] for lags from -`lags` to `lags` along both axes.

    The result is (2 lags + 1, 2 lags + 1), with lag 0 in the middle. No mean is taken off, and
    values beyond the array count as 0.
    """
    padded = [fft.next_fast_len(max(size, lags + 1) + lags, real=True) for size in values.shape]
    spectrum = fft.rfft2(values, padded)
    wrapped = fft.irfft2(spectrum.real**2 + spectrum.imag**2, padded)
    steps = np.arange(-lags, lags + 1)
    return wrapped[np.ix_(steps, steps)]
