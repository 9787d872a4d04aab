"""Kernels in the plane, and convolution with them."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, pi, sqrt

import numpy as np
from scipy import fft

from ppgeo.numerics import Array

# Compact kernels are proportional to (1 - r²) to this power.
_POWERS = {"disc": 0, "epanechnikov": 1, "quartic": 2}
KERNELS = ("gaussian", *_POWERS)
_GAUSSIAN_REACH = 6.0


def radius_per_deviation(name: str) -> float:
    """The bandwidth at which a kernel has standard deviation 1 along each axis."""
    return 1.0 if name == "gaussian" else sqrt(2 * _POWERS[name] + 4)


@dataclass(frozen=True, eq=False)
class Kernel:
    """`matrix` is a Gaussian's covariance, or a compact kernel's squared radius times identity."""

    name: str
    matrix: Array

    @classmethod
    def gaussian(cls, deviation: float) -> "Kernel":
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
        return np.linalg.inv(np.linalg.cholesky(self.matrix))

    def less(self, variance: float) -> "Kernel":
        """A Gaussian narrowed by the blur that a mesh adds anyway, if it is wide enough for that.

        Averaging over a cell adds cell² / 12; linear binning and interpolation each add cell² / 6.
        """
        if self.name != "gaussian" or self.narrowest**2 < 2.9 * variance:
            return self
        return Kernel(self.name, self.matrix - np.eye(2) * variance)

    def profile(self, squared: Array) -> Array:
        """Density at a squared whitened distance."""
        scale = self.whitening[0, 0] * self.whitening[1, 1] / pi
        if self.name == "gaussian":
            return np.exp(-0.5 * squared) * (scale / 2)
        power = _POWERS[self.name]
        return np.where(squared < 1, (power + 1) * scale * (1 - squared) ** power, 0.0)

    def density(self, dx: Array, dy: Array) -> Array:
        (a, _), (b, c) = self.whitening
        return self.profile((a * dx) ** 2 + (b * dx + c * dy) ** 2)

    def stencil(self, cell: float, shape: tuple[int, int]) -> Array:
        """Mass in the cells around a cell centre, as far out as a mesh of `shape` can use."""
        wanted = [ceil(reach / cell) for reach in self.reach[::-1]]
        rows, columns = (min(half, size - 1) for half, size in zip(wanted, shape, strict=True))
        dy = -np.arange(-rows, rows + 1)[:, None] * cell
        dx = np.arange(-columns, columns + 1) * cell
        kernel = self._at_least(0.3 * cell)
        if self.name == "disc":
            # A ramp one cell wide stands in for the share of each cell inside the rim.
            radius = sqrt(kernel.matrix[0, 0])
            mass = np.clip((radius - np.hypot(dx, dy)) / cell + 0.5, 0, 1) / (pi * radius**2)
        else:
            mass = kernel.density(dx, dy)
        whole = [rows, columns] == wanted or kernel is not self
        return mass / mass.sum() if whole else mass * cell**2

    def _at_least(self, deviation: float) -> "Kernel":
        if self.narrowest >= deviation:
            return self
        variances, axes = np.linalg.eigh(self.matrix)
        floor = (deviation * radius_per_deviation(self.name)) ** 2
        return Kernel(self.name, (axes * np.maximum(variances, floor)) @ axes.T)


class Convolution:
    """Convolution with one symmetric stencil, of any number of arrays of one shape."""

    def __init__(self, stencil: Array, shape: tuple[int, int]) -> None:
        self.shape = shape
        half = [size // 2 for size in stencil.shape]
        self.padded = [
            fft.next_fast_len(s + h, real=True) for s, h in zip(shape, half, strict=True)
        ]
        wrapped = np.zeros(self.padded)
        wrapped[np.ix_(*(np.arange(-h, h + 1) for h in half))] = stencil
        self.spectrum = np.ascontiguousarray(fft.rfft2(wrapped).real)

    def __call__(self, values: Array) -> Array:
        # One axis at a time, to skip the rows that are only padding.
        spectrum = fft.rfft(values, self.padded[1], axis=-1)
        spectrum = fft.fft(spectrum, self.padded[0], axis=-2, overwrite_x=True)
        spectrum *= self.spectrum
        spectrum = fft.ifft(spectrum, axis=-2, overwrite_x=True)[..., : self.shape[0], :]
        return fft.irfft(spectrum, self.padded[1], axis=-1)[..., : self.shape[1]]


def blur(values: Array, kernel: Kernel, cell: float) -> Array:
    shape = values.shape[-2], values.shape[-1]
    return Convolution(kernel.stencil(cell, shape), shape)(values)


def autocorrelation(values: Array, lags: int) -> Array:
    """Sum of values[i] * values[i + lag] for lags from -`lags` to `lags` along both axes."""
    padded = [fft.next_fast_len(max(size, lags + 1) + lags, real=True) for size in values.shape]
    spectrum = fft.rfft2(values, padded)
    wrapped = fft.irfft2(spectrum.real**2 + spectrum.imag**2, padded)
    steps = np.arange(-lags, lags + 1)
    return wrapped[np.ix_(steps, steps)]
