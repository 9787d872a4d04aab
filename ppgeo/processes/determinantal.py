"""Events that repel softly."""

from dataclasses import dataclass, field
from functools import lru_cache
from math import e, pi, sqrt

import numpy as np
from scipy import special

from ppgeo._core import checks, limits
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.processes.base import LENGTH, PER_AREA, Process, Trend, over_distances
from ppgeo.results.surface import Surface

# j₀, the first zero of the Bessel function J₀.
_J0 = 2.404825557695773


@dataclass(frozen=True)
class Determinantal(Process):
    """A determinantal process with kernel C: g(r) = 1 − C(r)² / λ², and σ² = λ − ∫C².

    Parameters
    ----------
    intensity : float
        λ, per `unit`².
    scale : float or str
        For "compact", the range R beyond which events are independent; it is at most
        2.405 / √(πλ). For "gaussian", α in C(r) = λ exp(−r²/α²); it is at most 1 / √(πλ).
    kernel : {"compact", "gaussian"}
        The compact kernel is the most repulsive one of its range.
    unit : str

    References
    ----------
    Biscio and Coeurjolly (2016), Standard and robust intensity parameter estimation for stationary
    determinantal point processes. Spatial Statistics 18, 24-39. Lavancier, Møller and Rubak
    (2015), J. R. Stat. Soc. B 77, 853-877.

    Examples
    --------
    >>> model = Determinantal(50, 0.1439)
    >>> round(model.asymptotic_variance, 1), round(model.median_condition(), 2)
    (35.1, 0.02)
    """

    intensity: float = field(metadata=PER_AREA)
    scale: float = field(metadata=LENGTH)
    kernel: str = "compact"
    # Its scale sets an upper limit to its intensity.
    _follows_trend = False
    _citation = " (Lavancier et al. 2015)"

    def __post_init__(self) -> None:
        """Refuse a kernel whose spectrum passes 1, beyond rounding: no such process exists."""
        if isinstance(self.intensity, Surface):
            raise InputError("A determinantal process takes a constant intensity, not a Surface.")
        super().__post_init__()
        checks.one_of("kernel", self.kernel, ("compact", "gaussian"))
        if self._fullness > 1 + 1e-9:
            raise InputError(
                f"No determinantal process has intensity {self.intensity:g} and scale "
                f"{self.scale:g}: the scale must be at most "
                f"{self.scale / sqrt(self._fullness):.6g} {self.unit}."
            )

    @property
    def _fullness(self) -> float:
        """The spectrum's peak ∫C, which may not exceed 1: πλR² / j₀², or πλα² for the Gaussian."""
        return pi * self.intensity * (self.scale / (_J0 if self.kernel == "compact" else 1)) ** 2

    def _spectrum(self, frequency: Array) -> Array:
        """The Fourier transform of C over its peak, at frequencies in radians per `unit`.

        With s = frequency × scale / 2, it is exp(−s²) for the Gaussian kernel. The compact one is u
        ∗ u, with u(r) ∝ J₀(2 j₀ r / R) for r < R / 2, and has [j₀² J₀(s) / (j₀² − s²)]².
        """
        s = frequency * self.scale / 2
        if self.kernel == "gaussian":
            return np.exp(-(s**2))
        # At s = j₀ the ratio is 0 / 0, so it is taken just beside.
        s = np.where(abs(s - _J0) < 1e-7, _J0 + 1e-7, s)
        return (_J0**2 * special.j0(s) / (_J0**2 - s**2)) ** 2

    def _radial_spectrum(self) -> tuple[Array, Array]:
        """Frequencies (2000,), and the share of the spectrum's integral in the ring of each.

        They are midpoints up to 200 / scale. The compact spectrum falls as the fifth power of the
        frequency, which leaves about a millionth of the integral beyond.
        """
        frequency = (np.arange(2000) + 0.5) / 10 / self.scale
        weights = frequency * self._spectrum(frequency)
        return frequency, weights / weights.sum()

    @property
    def asymptotic_variance(self) -> float:
        frequency, weights = self._radial_spectrum()
        # By Parseval's theorem, ∫C² is λ times the spectrum's mean under these weights.
        return self.intensity * (1 - self._fullness * float(weights @ self._spectrum(frequency)))

    def median_condition(self) -> float:
        """The left side of condition (15). Above 0, the median's limit theorem holds."""
        # Biscio and Coeurjolly (2016), with Č₀ = ∫C² = λ − σ², and κ₀ and κ₁ of their equation 7.
        rate, variance = checks.positive("intensity", self.intensity), self.asymptotic_variance
        c0, common = rate - variance, (sqrt(e) - 1) * sqrt(rate)
        kappa0 = sqrt(3) * common * c0 / variance**2
        kappa1 = sqrt(15) / 2 * common * c0**2 / variance**3
        root = sqrt(2 * pi * rate)
        return max(1 / root - kappa0, (1 + c0 / (2 * rate)) / root - kappa1)

    @over_distances
    def pair_correlation(self, r: Array) -> Array:
        if self.kernel == "gaussian":
            return -np.expm1(-2 * (r / self.scale) ** 2)
        frequency, weights = self._radial_spectrum()
        # C(r) / λ is the spectrum's Hankel transform. It is tabulated up to R, and 0 beyond.
        table = np.linspace(0, self.scale, 400)
        return (
            1 - np.interp(r, table, special.j0(np.outer(table, frequency)) @ weights, right=0) ** 2
        )

    def _simulate(self, trend: Trend, rng: np.random.Generator) -> Array:
        """The spectral method on a torus around the box, thinned to the trend.

        Each sine and cosine is chosen independently, with its eigenvalue as the chance. The pattern
        is the projection process of those chosen, and has one point for each.
        """
        # At 2.5 α the Gaussian kernel's 1 − g is exp(−12.5), or 4e-6.
        reach = self.scale * (1 if self.kernel == "compact" else 2.5)
        # The margin keeps points on opposite sides of the torus from repelling each other.
        low, sides = trend.padded(reach / 2)
        # On a torus under twice the reach, the kernel would overlap its own copies.
        sides = np.maximum(sides, 2.5 * reach)
        fix = "The time grows with the cube of their number; use a smaller window or another model."
        count = self.intensity * sides.prod()
        limits.refuse_above(limits.DETERMINANTAL_POINTS, count, "determinantal points", fix)
        waves, chances = _eigenvalues(self, float(sides[0]), float(sides[1]))
        chosen = rng.random((2, len(waves))) < chances
        # The sine of frequency 0 is no function.
        chosen[1, 0] = False
        return trend.thin(
            low + sample_projection(waves[chosen[0]], waves[chosen[1]], rng) * sides, rng
        )


@lru_cache(maxsize=2)
def _eigenvalues(model: Determinantal, width: float, height: float) -> tuple[Array, Array]:
    """Whole wave numbers (m, 2) in half the plane, (0, 0) first, and the eigenvalue of each.

    Wave (j, k) has the frequency 2π |(j / width, k / height)|, and its eigenvalue is the spectrum
    there. Each wave but the first also stands for its opposite.
    """
    # The cut leaves out under 0.1% of the compact spectrum, and exp(−3.5²) of the Gaussian.
    cutoff = (32 if model.kernel == "compact" else 7) / model.scale
    columns, rows = (int(cutoff * side / (2 * pi)) + 1 for side in (width, height))
    fix = "At so small a scale the model is all but Poisson; use that, or a larger scale."
    limits.refuse_above(limits.GRID_CELLS // 2, 2 * columns * rows, "frequencies", fix)
    x, y = (each.ravel() for each in np.mgrid[0 : columns + 1, -rows : rows + 1])
    frequency = 2 * pi * np.hypot(x / width, y / height)
    kept = ((x > 0) | (y >= 0)) & (frequency <= cutoff)
    values = model._spectrum(frequency[kept])
    # Scaled so that the cut tail loses no points.
    values *= model.intensity * width * height / (2 * values.sum() - values[0])
    return np.column_stack([x[kept], y[kept]]), values


# --- Sampling a determinantal process whose kernel projects on sines and cosines of the unit torus.
#
# Each point is drawn with a density proportional to the part of its basis vector that the earlier
# points leave free (Hough et al. 2006). Proposals come in blocks, so the work is matrix products.


def sample_projection(cosines: Array, sines: Array, rng: np.random.Generator) -> Array:
    """Points (n, 2) in the unit square, one for each of the n basis functions.

    `cosines` and `sines` list whole wave numbers k, as rows of two. The functions are √2 cos(2π
    k·x) and √2 sin(2π k·x), and 1 for k = 0. With v(x) their values at x, a uniform proposal is
    accepted with the chance |P v(x)|² / bound, where P projects away from the vectors of all
    earlier points. The columns of `free` span what P leaves.
    """
    waves = np.vstack([cosines, sines]).astype(float)
    # In turns: a sine is a cosine a quarter of a turn later.
    phases = np.repeat([0, 0.25], [len(cosines), len(sines)])
    heights = np.where(waves.any(axis=1), np.sqrt(2), 1)
    # A cosine and a sine of one wave have squares that add up to 1, so |v|² is at most this.
    bound = 2 * len(np.unique(waves, axis=0)) if len(waves) else 0
    free, points = np.diag(heights), [np.empty((0, 2))]
    while (left := free.shape[1]) > 0:
        # A proposal passes with the chance left / bound. The block's size is a choice for speed:
        # about half of the points left, or 16, pass the first test, within a cap on memory.
        xy = rng.random((min(int(bound * max(0.5, 16 / left)) + 8, 4000), 2))
        turns = xy @ waves.T - phases
        # Without whole turns the angles are small enough for the quicker single precision.
        turns -= np.rint(turns)
        vectors = np.cos((2 * np.pi * turns).astype(np.float32)).astype(float) @ free
        thresholds = rng.random(len(xy)) * bound
        hopeful = np.einsum("ij,ij->i", vectors, vectors) > thresholds
        xy, vectors = xy[hopeful], vectors[hopeful]
        accepted = _accept_in_turn(vectors @ vectors.T, thresholds[hopeful], left)
        if accepted:
            points.append(xy[accepted])
            free = free @ np.linalg.qr(vectors[accepted].T, mode="complete")[0][:, len(accepted) :]
    return np.vstack(points)


def _accept_in_turn(gram: Array, thresholds: Array, most: int) -> list[int]:
    """The proposals, `most` at most, whose vectors pass their thresholds given those before.

    `gram` (m, m) has the vectors' inner products. Each acceptance is a step of its Cholesky
    factorisation, after which `remaining` has each later vector's squared distance from the span of
    the accepted ones.
    """
    remaining, factor = gram.diagonal().copy(), np.zeros((min(most, len(gram)), len(gram)))
    accepted: list[int] = []
    for i, threshold in enumerate(thresholds):
        if remaining[i] > threshold and (done := len(accepted)) < most:
            column = (gram[i, i:] - factor[:done, i] @ factor[:done, i:]) / np.sqrt(remaining[i])
            factor[done, i:] = column
            remaining[i:] -= column**2
            accepted.append(i)
    return accepted
