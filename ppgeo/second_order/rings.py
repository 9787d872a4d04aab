"""Ripley's K ring by ring, for many patterns in one window and under any intensity.

A varying intensity λ gives close pairs even to independent events. Their translation-corrected sum
in a ring is too large by the mean, over the ring's shifts h, of

    ∫ λ(u) λ(u + h) du / (λ̄² |W ∩ (W + h)|)

so it is divided by that. This is the global reweighting of Shaw, Møller and Waagepetersen (2021).
Unlike 1 / λ at each event, it gives no great weight to a lone event on poor ground.
"""

from math import ceil, inf, pi, sqrt

import numpy as np
from scipy import sparse

from ppgeo.numerics import Array, ranks_within
from ppgeo.numerics.kernels import autocorrelation
from ppgeo.numerics.mesh import Mesh
from ppgeo.second_order.intensity_map import Estimator, IntensityMap
from ppgeo.second_order.pair_sums import LEAST_OVERLAP, PairSummer
from ppgeo.space.pattern import Pattern

# Pairs that are measured one by one in each pattern: those of 1,400 events, at the default reach.
_EXACT_PAIRS = 200_000
# The grid for the others has at most about so many cells along a side.
_MOST_ACROSS = 1024
# Pairs closer than so many of those cells are measured however many they are.
_FEWEST_CELLS = 2
# A ring that expects less than this share of its area's pairs is undefined.
_LEAST_EXPECTED = 1e-3


class TrendPairs:
    """The mean above, at ascending `distances`, for intensities on one mesh."""

    def __init__(
        self, mesh: Mesh, share: Array, distances: Array, directed_to: float = inf
    ) -> None:
        """`share`, (rows, columns), is the window's share of each cell."""
        self._lags = lags = min(ceil(distances[-1] / mesh.cell) + 1, max(mesh.shape))
        steps = np.arange(-lags, lags + 1)
        apart = np.hypot(steps[:, None], steps).ravel()
        overlap = autocorrelation(share, lags).ravel()
        self._ring, self._distances = np.rint(apart).astype(int), distances
        self._cells = share.sum()
        self._weights = 1 / np.maximum(overlap, LEAST_OVERLAP * self._cells)
        # Beyond a narrow window's width, pairs count alike in all directions, as in `PairSummer`.
        self._weights[self._ring * mesh.cell > directed_to] = 1 / self._cells
        seen = overlap * self._weights
        self._seen = np.bincount(self._ring, seen)
        self._held = self._seen > _LEAST_EXPECTED
        self._radii = np.bincount(self._ring, seen * apart)[self._held] / self._seen[self._held]
        self._radii *= mesh.cell

    def __call__(self, masses: Array) -> Array:
        """From the expected count in each cell, (rows, columns), to (distances,)."""
        products = autocorrelation(masses * (self._cells / masses.sum()), self._lags).ravel()
        means = np.bincount(self._ring, products * self._weights)[self._held]
        return np.interp(self._distances, self._radii, means / self._seen[self._held])


class KRings:
    """What K gains in each ring between the ascending `edges`, of which the first is 0.

    Attributes
    ----------
    in_window : ndarray, (rings,)
        The pairs that independent events give with the data's intensity, over those of a constant
        one in a boundless window. It is 0 where a ring is undefined.
    """

    def __init__(
        self,
        pattern: Pattern,
        edges: Array,
        intensity: IntensityMap | None = None,
        estimator: Estimator | None = None,
    ) -> None:
        """For patterns like this one. With an `estimator`, each has its own intensity."""
        window, middles = pattern.window, (edges[1:] + edges[:-1]) / 2
        exact_to, cell = exact_reach(pattern)
        self._summer = PairSummer(window, edges, min(exact_to, edges[-1]), cell)
        self._area, self._estimate = window.area, None if estimator is None else estimator.estimate
        covariance, trend = window.set_covariance, np.ones(len(middles))
        if intensity is not None:
            pairs = TrendPairs(intensity.mesh, intensity.share, middles, covariance.directed_to)
            trend = pairs(intensity.masses)
        is_defined = covariance.sees(edges) & (trend >= _LEAST_EXPECTED)
        self._by_chance = np.where(is_defined, trend, np.nan)
        self.in_window = covariance.isotropic(middles) / window.area * trend * is_defined
        if estimator is not None:
            # The coarse mesh need only tell how a pattern's intensity differs from the data's.
            self._trend = TrendPairs(
                estimator.mesh, estimator.share, middles, covariance.directed_to
            )
            self._in_data = self._trend(estimator.estimate(pattern.xy))

    def __call__(self, xy: Array) -> tuple[float, Array]:
        """K(0), which repeated locations raise, and the gains, (rings,); NaN where undefined."""
        sums = self._summer(xy) * self._area**2 / (len(xy) * (len(xy) - 1))
        by_chance = self._by_chance
        if self._estimate is not None:
            own = np.maximum(self._trend(self._estimate(xy)), _LEAST_EXPECTED)
            by_chance = by_chance * own / np.maximum(self._in_data, _LEAST_EXPECTED)
        return float(sums[0] / by_chance[0]), np.diff(sums) / by_chance


def exact_reach(pattern: Pattern) -> tuple[float, float]:
    """How far pairs are measured one by one, and the side of the cells that count the others."""
    window = pattern.window
    finest = sqrt(window.width * window.height) / _MOST_ACROSS
    exact_to = max(sqrt(2 * _EXACT_PAIRS * window.area / pi) / pattern.n, _FEWEST_CELLS * finest)
    if window.is_narrow:
        exact_to = max(exact_to, window.set_covariance.holding(2 * _EXACT_PAIRS / pattern.n**2))
    return exact_to, max(exact_to / 8, finest)


def ring_smoother(radii: Array, width: float) -> tuple[Array, sparse.csr_array]:
    """The edges of thin rings, and the matrix, (radii, rings), from K's gains in them to g.

        g(r) = ∫ k(s − r) dK(s) / ∫ k(s − r) 2πs ds, both over s ≥ 0

    k is Epanechnikov's kernel with half-width `width`. From r = `width` on, the divisor is the
    usual 2πr. Nearer to 0, smoothing the expected pairs like the found ones leaves no bias. The
    integrals are sums over thin rings, 30 to a half-width where 1,000 to 100,000 rings allow it.
    """
    reach = radii[-1] + width
    edges = np.linspace(0, reach, int(np.clip(30 * reach / width, 1000, 100_000)))
    middles, width = (edges[1:] + edges[:-1]) / 2, max(width, edges[1])
    first, last = np.searchsorted(middles, [radii - width, radii + width])
    row = np.repeat(np.arange(len(radii)), last - first)
    ring = first[row] + ranks_within(last - first)
    weights = np.maximum(1 - ((middles[ring] - radii[row]) / width) ** 2, 0)
    weights /= np.bincount(row, weights * pi * np.diff(edges**2)[ring])[row]
    return edges, sparse.csr_array((weights, (row, ring)), (len(radii), len(middles)))
