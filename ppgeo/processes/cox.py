"""Events whose intensity is itself a random field."""

from dataclasses import dataclass, field
from functools import lru_cache
from math import ceil, pi, sqrt

import numpy as np
from scipy import fft, special

from ppgeo._core import limits
from ppgeo._core.wording import readable
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.processes.base import (
    LENGTH,
    PER_AREA,
    PURE_NUMBER,
    Process,
    Trend,
    over_distances,
    poisson_count,
)
from ppgeo.results.surface import Surface


@dataclass(frozen=True)
class LogGaussianCox(Process):
    """Poisson events under a log-normal random intensity: g(r) = exp(C(r)).

    The log intensity has the Matérn covariance C(r) = v 2¹⁻ᵛ (r/s)ᵛ K_ν(r/s) / Γ(ν), which is
    v exp(−r/s) for ν = 0.5. It is simulated on cells of at most s / 4.

    Parameters
    ----------
    intensity : float or Surface
        Mean events per `unit`².
    variance : float
        Variance v of the log intensity.
    scale : float or str
        The length s.
    smoothness : float
        The order ν.
    unit : str

    References
    ----------
    Møller, Syversveen and Waagepetersen (1998), Scand. J. Statist. 25, 451-482.

    Examples
    --------
    >>> round(LogGaussianCox(100, 0.5, 0.02).asymptotic_variance, 1)
    113.4
    """

    intensity: float | Surface = field(metadata=PER_AREA)
    variance: float = field(metadata=PURE_NUMBER)
    scale: float = field(metadata=LENGTH)
    smoothness: float = field(default=0.5, metadata=PURE_NUMBER)
    _citation = " (Møller et al. 1998)"

    def __post_init__(self) -> None:
        super().__post_init__()
        if max(self.variance, self.smoothness) > 20:
            raise InputError("variance (of the log intensity) and smoothness must be at most 20.")

    @property
    def asymptotic_variance(self) -> float:
        # σ² = λ + λ² ∫ (g(r) − 1) 2πr dr, by the midpoint rule out to three times the range.
        step = self._range / 4000
        r = (np.arange(12_000) + 0.5) * step
        return self._mean_intensity + self._mean_intensity**2 * 2 * pi * step * float(
            r @ (self.pair_correlation(r) - 1)
        )

    @property
    def _range(self) -> float:
        """The distance at which the correlation has fallen to about a thousandth."""
        return self.scale * (3.5 + 5 * sqrt(self.smoothness))

    @over_distances
    def pair_correlation(self, r: Array) -> Array:
        return np.exp(self.variance * _matern(r / self.scale, self.smoothness))

    def _in_words(self) -> str:
        return (
            f"The log intensity varies at random with a variance of {readable(self.variance, 3)}, "
            f"so the intensity by a typical factor of {readable(np.exp(sqrt(self.variance)), 3)}. "
            f"Its patches have a scale of {readable(self.scale, 3)} {self.unit}."
        )

    def _simulate(self, trend: Trend, rng: np.random.Generator) -> Array:
        """Poisson events under peak × exp(√v Z − v / 2), thinned to the trend.

        Z is a standard Gaussian field, constant within each cell. Taking off v / 2 gives the
        exponential a mean of 1.
        """
        low, sides = trend.padded(0)
        normal, cell = _gaussian_field(self, sides, rng)
        logs = normal * sqrt(self.variance) - self.variance / 2
        cumulative = np.cumsum(np.exp(logs), dtype=float)
        count = poisson_count(trend.peak * cell**2 * cumulative[-1], rng)
        picked = np.searchsorted(cumulative, rng.random(count) * cumulative[-1])
        cells = np.divmod(picked, logs.shape[1])
        return trend.thin(low + (np.column_stack(cells) + rng.random((count, 2))) * cell, rng)


def _gaussian_field(
    process: LogGaussianCox, sides: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """A field of variance 1 with the model's correlation over a box, and the side of its cells.

    The array's first axis runs east and its second north. It is cut from a field on a torus
    (circulant embedding) that is a range wider than the box, so that opposite sides are unrelated.
    """
    torus = np.maximum(sides, process._range) + process._range
    # A choice of detail against time: 4 cells to a scale at least, and 128 along the box as long
    # as the torus needs no more than 1024.
    cell = min(process.scale / 4, max(sides.max() / 128, torus.max() / 1024))
    limits.refuse_above(
        limits.GRID_CELLS,
        torus.prod() / cell**2,
        "cells in the random field",
        "Use a larger scale.",
    )
    shape = tuple(fft.next_fast_len(ceil(side / cell), real=True) for side in torus)
    amplitudes = _amplitudes(shape, float(cell / process.scale), process.smoothness)
    values = fft.irfft2(fft.rfft2(rng.standard_normal(shape, np.float32)) * amplitudes, shape)
    used = np.ceil(sides / cell).astype(int)
    return values[: used[0], : used[1]], cell


def _matern(x: Array, order: float) -> Array:
    """Matérn's correlation 2¹⁻ᵛ xᵛ K_ν(x) / Γ(ν) of order ν, at distances `x` in scales."""
    if order == 0.5:
        return np.exp(-x)
    # K_ν is infinite at 0, where the product tends to 1.
    x = np.maximum(x, 1e-10)
    return np.minimum(2 ** (1 - order) / special.gamma(order) * x**order * special.kv(order, x), 1)


@lru_cache(maxsize=2)
def _amplitudes(shape: tuple[int, int], cell: float, order: float) -> Array:
    """The filter that turns white noise on a torus into a field of unit variance.

    It is the root of the correlation's spectrum, in the layout of `rfft2`; `cell` is in scales.
    Wrapping can make parts of the spectrum negative: they are set to 0 and the rest is rescaled.
    """
    x, y = (np.minimum(np.arange(size), size - np.arange(size)) * cell for size in shape)
    spectrum = np.maximum(fft.rfft2(_matern(np.hypot(x[:, None], y), order)).real, 0)
    return np.sqrt(spectrum / fft.irfft2(spectrum, shape)[0, 0]).astype(np.float32)
