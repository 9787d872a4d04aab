"""The summary functions K, L, g, G and F, each set up once to measure many patterns."""

from abc import ABC, abstractmethod
from math import log, pi, sqrt

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Convolution, Kernel
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.pairs import quick_tree
from ppgeo.numerics.segments import distance_to_segments
from ppgeo.second_order.functions import (
    default_distance,
    default_half_width,
    report_gridded,
    report_width,
)
from ppgeo.second_order.intensity_map import Estimator, IntensityMap
from ppgeo.second_order.rings import KRings, exact_reach, ring_smoother
from ppgeo.space.pattern import Pattern
from ppgeo.space.window import Window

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


# --- The nearest-neighbour function G and the empty-space function F, in any polygon.
#
# Both are shares of places that have an event within r. For G the places are the other events, and
# for F one in each square of a lattice. The border correction (Ripley 1988) uses, at each r, only
# the places at least r from the boundary, whose discs were surveyed in full. With d the distance to
# the nearest event and b that to the boundary,
#
#     G(r) or F(r) = #{d ≤ r ≤ b} / #{r ≤ b}
#
# Where no place lies so far inside, the function is undefined.


# With so many places to an event, the lattice's error is small beside that of the events. The
# fewest keep F within 3% of its value where that is over 0.2; 2,500 left it up to 8% off.
_PLACES_PER_EVENT, _FEWEST_PLACES, _MOST_PLACES = 8, 10_000, 250_000
# A lattice for a thin window has many places outside it, which take memory too.
_LARGEST_LATTICE = 4e6
# Intensities are grouped in steps of 20%, from 1/400 of their mean to 400 times it.
_LEVELS, _LOG_STEP = 65, 0.1875


def distance_to_boundary(window: Window, xy: Array) -> Array:
    """For places, (n, 2), in the window."""
    if window.is_rectangle:
        return np.maximum(np.minimum(xy - window.bounds[:2], window.bounds[2:] - xy).min(axis=1), 0)
    return distance_to_segments(xy, window.edges)


def border_corrected(nearest: Array, boundary: Array, radii: Array) -> Array:
    """#{d ≤ r ≤ b} / #{r ≤ b} at the ascending `radii`, for each place's d and b; NaN for 0 / 0."""
    first, beyond = np.searchsorted(radii, nearest), np.searchsorted(radii, boundary, side="right")

    def reached(steps: Array) -> Array:
        return np.cumsum(np.bincount(steps, minlength=len(radii) + 1))[:-1]

    left = reached(beyond)
    with np.errstate(invalid="ignore"):
        return (reached(np.minimum(first, beyond)) - left) / (len(boundary) - left)


class NearestNeighbour:
    """G at the ascending `radii`."""

    def __init__(self, window: Window, radii: Array) -> None:
        self._window, self._radii = window, radii

    def __call__(self, patterns: list[Array]) -> Array:
        """From patterns, each (n, 2), to (patterns, radii)."""
        boundary = distance_to_boundary(self._window, np.vstack(patterns))
        each = np.split(boundary, np.cumsum([len(xy) for xy in patterns[:-1]], dtype=int))
        nearest = (quick_tree(xy).query(xy, k=[2])[0][:, 0] for xy in patterns)
        return np.array(
            [border_corrected(d, b, self._radii) for d, b in zip(nearest, each, strict=True)]
        )


class EmptySpace:
    """F at the ascending `radii`, on a lattice that suits patterns of about n events."""

    def __init__(self, window: Window, radii: Array, n: int) -> None:
        count = np.clip(_PLACES_PER_EVENT * n, _FEWEST_PLACES, _MOST_PLACES)
        spacing = sqrt(max(window.area / count, window.width * window.height / _LARGEST_LATTICE))
        lattice = Mesh.covering(window.bounds, spacing)
        # The squares' centres would fall in step with rounded coordinates. All patterns share these
        # places, so a test keeps its level, and the observed curve does not depend on its seed.
        within = np.random.default_rng(0).uniform(-0.5, 0.5, (lattice.size, 2))
        places = lattice.centres(np.arange(lattice.size)) + within * spacing
        self._places, self._radii = places[window.contains(places)], radii
        self._boundary = distance_to_boundary(window, self._places)

    def __call__(self, patterns: list[Array]) -> Array:
        """From patterns, each (n, 2), to (patterns, radii)."""
        reach = self._radii[-1] * (1 + 1e-9)
        nearest = (
            quick_tree(xy).query(self._places, distance_upper_bound=reach)[0] for xy in patterns
        )
        return np.array([border_corrected(d, self._boundary, self._radii) for d in nearest])


def by_chance(intensity: Array, weights: Array, radii: Array) -> Array:
    """G or F of independent events, if the `intensity` changes little within each radius.

    It is the mean of 1 − exp(−λπr²) over cells. Their `weights` are their areas for F, and their
    expected counts for G.
    """
    relative = np.maximum(intensity / np.average(intensity, weights=weights), 1e-9)
    level = np.clip(np.log(relative) / _LOG_STEP + _LEVELS / 2, 0, _LEVELS - 1).astype(np.intp)
    totals = np.bincount(level, weights)
    means = np.bincount(level, weights * intensity) / np.maximum(totals, 1e-300)
    return (-np.expm1(-pi * np.outer(radii**2, means)) * totals).sum(axis=1) / totals.sum()
