"""The summary functions K, L, g, G and F, each set up once to measure many patterns."""

from abc import ABC, abstractmethod
from math import log, pi, sqrt

import numpy as np

from ppgeo.numerics import Array
from ppgeo.second_order.functions import default_half_width, report_gridded
from ppgeo.second_order.intensity_map import Estimator, IntensityMap
from ppgeo.second_order.nearest import EmptySpace, NearestNeighbour, by_chance
from ppgeo.second_order.rings import KRings, exact_reach, ring_smoother
from ppgeo.space.pattern import Pattern

FUNCTIONS = ("L", "K", "g", "G", "F")
# By default G and F end where they pass this value for a Poisson process.
_NEARLY_ALL = 0.999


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
    """A quarter of √area, and for G and F no further than they can still rise."""
    area = pattern.window.area
    saturated = sqrt(-log(1 - _NEARLY_ALL) * area / (pi * pattern.n))
    return min(sqrt(area) / 4, saturated if function in "GF" else np.inf)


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
        self._function, self._radii, self._estimator, self._n = function, radii, estimator, n
        self.poisson = -np.expm1(-pi * radii**2 * n / window.area)
        if estimator is not None:
            self._in_data = self._by_chance(estimator, pattern.xy)

    def _by_chance(self, estimator: Estimator, xy: Array) -> Array:
        covered = estimator.share > 0
        areas, masses = estimator.share[covered] * estimator.mesh.cell**2, estimator.estimate(xy)
        masses = masses[covered] * (self._n / masses.sum())
        return by_chance(masses / areas, masses if self._function == "G" else areas, self._radii)

    def __call__(self, patterns: list[Array]) -> Array:
        curves = self._measure(patterns)
        if (estimator := self._estimator) is not None:
            shifts = [self._in_data - self._by_chance(estimator, xy) for xy in patterns]
            # None and all stay so, since they must tie with the data's.
            curves += np.where((curves > 0) & (curves < 1), shifts, 0)
        return curves
