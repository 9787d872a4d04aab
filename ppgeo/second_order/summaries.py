"""The summary functions K, L, g, G and F, each set up once to measure many patterns."""

from abc import ABC, abstractmethod
from math import log, pi, sqrt

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Convolution, Kernel
from ppgeo.second_order.functions import (
    default_distance,
    default_half_width,
    report_gridded,
    report_width,
)
from ppgeo.second_order.intensity_map import Estimator, IntensityMap
from ppgeo.second_order.nearest import EmptySpace, NearestNeighbour, by_chance
from ppgeo.second_order.rings import KRings, exact_reach, ring_smoother
from ppgeo.space.pattern import Pattern

FUNCTIONS = ("L", "K", "g", "G", "F")
# By default G and F end where they pass this value for a Poisson process.
_NEARLY_ALL = 0.999
# Each costs a transform for each pattern.
_DISCS = 4


class Summary(ABC):
    """A function of distance. It holds only arrays and the window, so it can go to a worker.

    Attributes
    ----------
    poisson : ndarray, (radii,)
        Its closed form for independent events of a constant intensity.
    highest : float
        The most that it can be. The least is 0.
    bandwidth : float or None
        Half-width of the kernel that smooths g.
    """

    poisson: Array
    highest = np.inf
    bandwidth: float | None = None

    @abstractmethod
    def __call__(self, patterns: list[Array]) -> Array:
        """From patterns, each (n, 2) with n ≥ 2, to (patterns, radii); NaN where undefined."""


def default_reach(function: str, pattern: Pattern) -> float:
    """As for `k_function`. G and F end where they level off, or few places lie so far inside."""
    if function not in "GF":
        return default_distance(pattern)
    area, width = pattern.window.area, pattern.window.set_covariance.width
    saturated = sqrt(-log(1 - _NEARLY_ALL) * area / (pi * pattern.n))
    return min(saturated, width / 3 if pattern.window.is_narrow else sqrt(area) / 4)


def make_summary(
    function: str,
    pattern: Pattern,
    radii: Array,
    intensity: IntensityMap | None,
    estimator: Estimator | None,
) -> Summary:
    """The `function` at the ascending `radii`, all above 0, for patterns like this."""
    if function in "GF":
        return _OfNearest(function, pattern, radii, estimator)
    return _OfPairs(function, pattern, radii, intensity, estimator)


class _OfPairs(Summary):
    """K, L = √(K / π) or g."""

    def __init__(
        self,
        function: str,
        pattern: Pattern,
        radii: Array,
        intensity: IntensityMap | None,
        estimator: Estimator | None,
    ) -> None:
        """g is smoothed over at least a step of the radii, and a cell of any grid of pairs."""
        self._function, edges, (exact_to, cell) = (
            function,
            np.append(0, radii),
            exact_reach(pattern),
        )
        self.poisson = {"K": pi * radii**2, "L": radii, "g": np.ones(len(radii))}[function]
        if function == "g":
            least = max(np.diff(edges).max(), cell if exact_to < radii[-1] else 0)
            self.bandwidth = float(max(default_half_width(pattern, radii), least))
            edges, self._smoother = ring_smoother(radii, self.bandwidth)
        self._rings = KRings(pattern, edges, intensity, estimator)
        report_gridded(pattern, exact_to, radii)
        report_width(pattern.window, radii[-1])

    def __call__(self, patterns: list[Array]) -> Array:
        gains = np.array([np.append(*self._rings(xy)) for xy in patterns])
        gains[:, 1] += gains[:, 0]
        if self._function == "g":
            return np.maximum(self._smoother @ gains[:, 1:].T, 0).T
        k = np.maximum(np.cumsum(gains[:, 1:], axis=1), 0)
        return k if self._function == "K" else np.sqrt(k / pi)


class _OfNearest(Summary):
    """G or F. They are not reweighted by an intensity, which shows in the simulations instead.

    An estimated intensity follows its own pattern's ups and downs. So each curve is moved by what
    the data's estimate would give independent events, less what its own estimate would.
    """

    highest = 1.0

    def __init__(
        self, function: str, pattern: Pattern, radii: Array, estimator: Estimator | None
    ) -> None:
        window, n = pattern.window, pattern.n
        self._measure = (
            NearestNeighbour(window, radii) if function == "G" else EmptySpace(window, radii, n)
        )
        self.poisson, self._chance = -np.expm1(-pi * radii**2 * n / window.area), None
        if estimator is not None:
            self._chance = _ByChance(function, estimator, radii, n)
            self._in_data = self._chance(pattern.xy)

    def __call__(self, patterns: list[Array]) -> Array:
        curves = self._measure(patterns)
        if self._chance is not None:
            shifts = [self._in_data - self._chance(xy) for xy in patterns]
            # None and all stay so, since they must tie with the data's.
            curves += np.where((curves > 0) & (curves < 1), shifts, 0)
        return curves


class _ByChance:
    """From a pattern to the G or F of n independent events with its estimated intensity.

    What counts is the intensity over the disc of each radius. A covariate can change much within
    one, so a fit is averaged over a disc for each group of radii. A kernel estimate is smooth.
    """

    def __init__(self, function: str, estimator: Estimator, radii: Array, n: int) -> None:
        self._function, self._estimator, self._n, mesh = function, estimator, n, estimator.mesh
        self._covered, self._groups = estimator.share > 0, np.array_split(radii, _DISCS)
        self._areas = estimator.share * mesh.cell**2
        self._discs = [
            Convolution(
                Kernel("disc", np.eye(2) * np.mean(r**2)).stencil(mesh.cell, mesh.shape), mesh.shape
            )
            for r in self._groups
            if estimator.kernel is None
        ]
        self._disc_areas = [disc(self._areas)[self._covered] for disc in self._discs]

    def __call__(self, xy: Array) -> Array:
        masses, covered = self._estimator.estimate(xy), self._covered
        masses *= self._n / masses.sum()
        weights = (masses if self._function == "G" else self._areas)[covered]
        if not self._discs:
            return by_chance(
                masses[covered] / self._areas[covered], weights, np.hstack(self._groups)
            )
        each = zip(self._discs, self._disc_areas, self._groups, strict=True)
        return np.hstack(
            [
                by_chance(
                    np.maximum(disc(masses)[covered], 0) / np.maximum(areas, 1e-300), weights, radii
                )
                for disc, areas, radii in each
            ]
        )
