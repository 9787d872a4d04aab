"""Translation-corrected sums over pairs of points, by distance."""

from math import ceil, pi, sqrt

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import autocorrelation
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.pairs import PairFinder, distinct
from ppgeo.space.window import Window

EXACT_PAIRS = 50_000_000
# No pair counts for more than 100, however little the window overlaps its shifted self.
_LEAST_OVERLAP = 0.01


class SetCovariance:
    """The area that the window shares with a shifted copy, for shifts up to `reach`."""

    def __init__(self, window: Window, reach: float) -> None:
        self._window = window
        if not window.is_rectangle:
            cell = window.default_cell
            mesh = Mesh.covering(window.bounds, cell)
            lags = min(ceil(reach / cell), max(mesh.shape)) + 1
            self._areas = autocorrelation(window.share(mesh), lags) * cell**2
            self._areas[lags, lags] = window.area
            corner = (lags + 0.5) * cell
            self._shifts = Mesh(-corner, corner, cell, (2 * lags + 1, 2 * lags + 1))

    def __call__(self, shifts: Array) -> Array:
        window = self._window
        if window.is_rectangle:
            dx, dy = abs(shifts).T
            areas = np.maximum(window.width - dx, 0) * np.maximum(window.height - dy, 0)
        else:
            areas = self._shifts.interpolate(self._areas, shifts)
        return np.maximum(areas, _LEAST_OVERLAP * window.area)


def pair_sums(
    xy: Array,
    window: Window,
    radii: Array,
    weights: Array | None = None,
    budget: float = EXACT_PAIRS,
) -> tuple[Array, float]:
    """Σ w_i w_j / |W ∩ (W + x_i − x_j)| over ordered pairs within each of the ascending `radii`.

    Pairs are measured one by one as far out as about `budget` of them reach, and on a grid beyond
    that distance, which is returned too.
    """
    sites, site = distinct(xy)
    weights = np.ones(len(xy)) if weights is None else weights
    mass = np.bincount(site, weights)
    finder = PairFinder(sites)
    finest = sqrt(window.width * window.height) / 2048
    exact_to = reach = float(radii[-1])
    while exact_to > 4 * finest and (count := finder.approximate_count(exact_to)) > budget:
        exact_to = max(exact_to * np.clip(sqrt(budget / count), 0.25, 0.9), 4 * finest)
    overlap = SetCovariance(window, exact_to)
    rings = np.zeros(len(radii) + 1)
    rings[0] = (mass @ mass - weights @ weights) / window.area
    for first, second in finder.batches(exact_to):
        shifts = sites[first] - sites[second]
        ring = np.searchsorted(radii**2, np.einsum("ij,ij->i", shifts, shifts))
        rings += np.bincount(ring, 2 * mass[first] * mass[second] / overlap(shifts), len(rings))
    sums = np.cumsum(rings)[:-1]
    if exact_to < reach:
        level = (mass.sum() ** 2 - weights @ weights) / window.area**2
        sums += _gridded(sites, mass, window, radii, exact_to, max(exact_to / 8, finest), level)
    return sums, exact_to


def _gridded(
    xy: Array, mass: Array, window: Window, radii: Array, start: float, cell: float, level: float
) -> Array:
    mesh = Mesh.covering(window.bounds, cell)
    lags = min(ceil(radii[-1] / cell), max(mesh.shape))
    steps = np.arange(-lags, lags + 1) * cell
    distance = np.hypot(steps[:, None], steps)
    wanted = (distance > start) & (distance <= radii[-1])
    counts = np.bincount(mesh.index(xy), mass, mesh.size).reshape(mesh.shape)
    overlap = autocorrelation(window.share(mesh), lags)[wanted] * cell**2
    sums = autocorrelation(counts, lags)[wanted] / np.maximum(overlap, _LEAST_OVERLAP * window.area)
    # Only the excess over chance comes from the grid, whose rings have ragged areas.
    ring = np.searchsorted(radii, distance[wanted])
    excess = np.cumsum(np.bincount(ring, sums - level * cell**2, len(radii)))
    return excess + level * pi * np.maximum(radii**2 - start**2, 0)


def lens_area(distance: Array, first: float, second: float) -> Array:
    """The area shared by two discs with these radii, whose centres are `distance` apart."""
    distance = np.maximum(distance, 1e-12 * first)
    area = np.zeros(np.shape(distance))
    for own, other in ((first, second), (second, first)):
        angle = np.arccos(np.clip((distance**2 + own**2 - other**2) / (2 * distance * own), -1, 1))
        area += own**2 * (angle - np.sin(2 * angle) / 2)
    return area
