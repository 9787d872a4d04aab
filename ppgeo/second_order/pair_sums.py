"""Translation-corrected sums over pairs of points, by distance."""

from dataclasses import dataclass
from math import ceil, pi, sqrt

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import autocorrelation
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.pairs import PairFinder, distinct
from ppgeo.space.window import Window

# The pairs that are measured one by one, by default. It bounds the time, not the memory.
EXACT_PAIRS = 50_000_000
# No pair counts for more than 100, however little the window overlaps its shifted self.
_LEAST_OVERLAP = 0.01


class SetCovariance:
    """The area that the window shares with a shifted copy, for shifts up to `reach`."""

    def __init__(self, window: Window, reach: float) -> None:
        """Tabulate |W ∩ (W + h)| by FFT, unless it is a rectangle's (a − |dx|)(b − |dy|)."""
        self._window = window
        if not window.is_rectangle:
            cell = window.default_cell
            mesh = Mesh.covering(window.bounds, cell)
            lags = min(ceil(reach / cell), max(mesh.shape)) + 1
            self._areas = autocorrelation(window.share(mesh), lags) * cell**2
            # Squaring the shares of boundary cells would make the unshifted area too small.
            self._areas[lags, lags] = window.area
            corner = (lags + 0.5) * cell
            self._shifts = Mesh(-corner, corner, cell, (2 * lags + 1, 2 * lags + 1))

    def __call__(self, shifts: Array) -> Array:
        """The shared area, in unit², for each of the `shifts`, (m, 2)."""
        window = self._window
        if window.is_rectangle:
            dx, dy = abs(shifts).T
            areas = np.maximum(window.width - dx, 0) * np.maximum(window.height - dy, 0)
        else:
            areas = self._shifts.interpolate(self._areas, shifts)
        return np.maximum(areas, _LEAST_OVERLAP * window.area)


@dataclass(frozen=True, eq=False)
class PairSums:
    """The sum at each radius, `values`, and the distance beyond which a grid was used."""

    values: Array
    exact_to: float


def pair_sums(
    xy: Array,
    window: Window,
    radii: Array,
    weights: Array | None = None,
    budget: float = EXACT_PAIRS,
) -> PairSums:
    """Σ wᵢ wⱼ / |W ∩ (W + xᵢ − xⱼ)| over ordered pairs within each of the ascending `radii`.

    `xy` is (n, 2) and `weights` (n,). Without weights the sum estimates λ² K(r), per unit². Pairs
    are measured one by one as far out as about `budget` of them reach, and on a grid beyond that.
    """
    sites, site = distinct(xy)
    weights = np.ones(len(xy)) if weights is None else weights
    mass = np.bincount(site, weights)
    finder = PairFinder(sites)
    # The grid has at most about 2048² cells.
    finest = sqrt(window.width * window.height) / 2048
    exact_to = reach = float(radii[-1])
    while exact_to > 4 * finest and (count := finder.approximate_count(exact_to)) > budget:
        # Pairs grow as the square of the distance, roughly, so each step is bounded and checked.
        exact_to = max(exact_to * np.clip(sqrt(budget / count), 0.25, 0.9), 4 * finest)
    overlap = SetCovariance(window, exact_to)
    rings = np.zeros(len(radii) + 1)
    # Points at one site are pairs at distance 0.
    rings[0] = (mass @ mass - weights @ weights) / window.area
    for first, second in finder.batches(exact_to):
        shifts = sites[first] - sites[second]
        ring = np.searchsorted(radii**2, np.einsum("ij,ij->i", shifts, shifts))
        rings += np.bincount(ring, 2 * mass[first] * mass[second] / overlap(shifts), len(rings))
    sums = np.cumsum(rings)[:-1]
    if exact_to < reach:
        level = (mass.sum() ** 2 - weights @ weights) / window.area**2
        sums += _gridded(sites, mass, window, radii, exact_to, max(exact_to / 8, finest), level)
    return PairSums(sums, exact_to)


def _gridded(
    xy: Array, mass: Array, window: Window, radii: Array, start: float, cell: float, level: float
) -> Array:
    """The part of `pair_sums` from pairs over `start` apart, by autocorrelation of cell counts.

    `level` is the sum per unit area of shifts that chance would give, λ² without weights. Only the
    excess over it comes from the grid, whose rings have ragged areas; the rest is exact.
    """
    mesh = Mesh.covering(window.bounds, cell)
    lags = min(ceil(radii[-1] / cell), max(mesh.shape))
    steps = np.arange(-lags, lags + 1) * cell
    distance = np.hypot(steps[:, None], steps)
    wanted = (distance > start) & (distance <= radii[-1])
    counts = np.bincount(mesh.index(xy), mass, mesh.size).reshape(mesh.shape)
    overlap = autocorrelation(window.share(mesh), lags)[wanted] * cell**2
    sums = autocorrelation(counts, lags)[wanted] / np.maximum(overlap, _LEAST_OVERLAP * window.area)
    ring = np.searchsorted(radii, distance[wanted])
    excess = np.cumsum(np.bincount(ring, sums - level * cell**2, len(radii)))
    return excess + level * pi * np.maximum(radii**2 - start**2, 0)


def lens_area(distance: Array, first: float, second: float) -> Array:
    """The area shared by two discs with these radii, whose centres are `distance` apart.

    It is two circular segments, each r² (θ − sin 2θ / 2), with the half-angle θ from the law of
    cosines. Clipping the cosine covers discs that lie apart, or one within the other.
    """
    distance = np.maximum(distance, 1e-12 * first)
    area = np.zeros(np.shape(distance))
    for own, other in ((first, second), (second, first)):
        angle = np.arccos(np.clip((distance**2 + own**2 - other**2) / (2 * distance * own), -1, 1))
        area += own**2 * (angle - np.sin(2 * angle) / 2)
    return area
