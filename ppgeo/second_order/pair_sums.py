"""Edge-corrected sums over pairs of points, by distance."""

from dataclasses import dataclass
from math import ceil, pi, sqrt

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import autocorrelation
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.pairs import PairFinder, distinct
from ppgeo.numerics.set_covariance import SetCovariance
from ppgeo.numerics.sphere.meshes import RING_BLUR, EqualAreaLattice, GlobeMesh
from ppgeo.space.globe import GlobeWindow
from ppgeo.space.window import Window

# The pairs that are measured one by one, by default. It bounds the time, not the memory.
EXACT_PAIRS = 50_000_000
# On a grid or on the globe, no pair counts for more than 100.
LEAST_OVERLAP = 0.01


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
    Beyond the window's width the divisor is its mean over directions, as in `SetCovariance`.
    """
    sites, site = distinct(xy)
    finder = PairFinder(sites, window.frame.geometry)
    # The grid has at most about 2048² cells.
    finest = window.mesh_side / 2048
    exact_to = float(radii[-1])
    while exact_to > 4 * finest and (count := finder.approximate_count(exact_to)) > budget:
        # Pairs grow as the square of the distance, roughly, so each step is bounded and checked.
        exact_to = max(exact_to * np.clip(sqrt(budget / count), 0.25, 0.9), 4 * finest)
    if isinstance(window, GlobeWindow):
        finder, merged = uncrowded(finder, window, exact_to, budget)
        site = merged[site]
    summer = PairSummer(window, radii, exact_to, max(exact_to / 8, finest))
    return PairSums(summer.at_sites(finder, site, weights), exact_to)


class PairSummer:
    """`pair_sums` for any number of patterns. Beyond `exact_to`, cells of side `cell` are used."""

    def __init__(self, window: Window, radii: Array, exact_to: float, cell: float) -> None:
        self._area, self._radii, self._exact_to = window.area, radii, exact_to
        self._geometry, has_far = window.frame.geometry, exact_to < radii[-1]
        self._is_even = len(radii) > 1 and np.allclose(
            radii, np.arange(len(radii)) * radii[1], rtol=1e-12, atol=0
        )
        self._overlap: SetCovariance | GlobeSetCovariance
        self._far: _FarPairs | GlobeFarPairs | None
        if isinstance(window, GlobeWindow):
            least = LEAST_OVERLAP * window.area
            self._overlap = GlobeSetCovariance(window, exact_to, least)
            self._far = GlobeFarPairs(window, radii, exact_to, least) if has_far else None
        else:
            self._overlap = window.set_covariance
            self._far = _FarPairs(window, radii, exact_to, cell) if has_far else None

    def __call__(self, xy: Array, weights: Array | None = None) -> Array:
        """The sum at each radius, (radii,)."""
        sites, site = distinct(xy)
        return self.at_sites(PairFinder(sites, self._geometry), site, weights)

    def at_sites(self, finder: PairFinder, site: Array, weights: Array | None) -> Array:
        """The same, from a `finder` of the distinct locations and each point's `site` in them."""
        sites, n, mass = finder.places, len(site), np.bincount(site, weights).astype(float)
        squares = n if weights is None else weights @ weights
        rings, is_plain = np.zeros(len(self._radii) + 1), weights is None and len(sites) == n
        # Points at one site are pairs at distance 0.
        rings[0] = (np.square(mass).sum() - squares) / self._area
        for first, second in finder.batches(self._exact_to):
            shifts = finder.offsets(first, second)
            products = 2 if is_plain else 2 * mass[first] * mass[second]
            rings += np.bincount(self._ring(shifts), products / self._overlap(shifts), len(rings))
        sums = np.cumsum(rings)[:-1]
        if self._far is not None:
            sums += self._far(sites, mass, (mass.sum() ** 2 - squares) / self._area**2)
        return sums

    def _ring(self, shifts: Array) -> Array:
        """The first radius that reaches each shift. Even steps spare the search."""
        squared = shifts[:, 0] ** 2 + shifts[:, 1] ** 2
        if not self._is_even:
            return np.searchsorted(self._radii**2, squared)
        # A pair at exactly a radius is within it, whatever rounding says.
        return np.ceil(np.sqrt(squared) * ((1 - 1e-14) / self._radii[1])).astype(np.intp)


class _FarPairs:
    """The part of `pair_sums` from pairs over `start` apart, by autocorrelation of cell counts.

    The grid's rings are a cell wide and ragged. So each gives only its pairs per unit area of
    shifts, which is then spread evenly over the true ring.
    """

    def __init__(self, window: Window, radii: Array, start: float, cell: float) -> None:
        self._mesh = mesh = Mesh.covering(window.bounds, cell)
        count = max(ceil((min(radii[-1], window.diameter) - start) / cell), 1)
        edges = start + cell * np.arange(count + 1)
        self._lags = lags = min(ceil(edges[-1] / cell), max(mesh.shape))
        steps = np.arange(-lags, lags + 1) * cell
        distance = np.hypot(steps[:, None], steps)
        self._wanted = (distance > start) & (distance <= edges[-1])
        overlap = autocorrelation(window.share(mesh), lags)[self._wanted] * cell**2
        is_directed = distance[self._wanted] <= window.set_covariance.directed_to
        self._weights = 1 / np.maximum(
            overlap, window.area * np.where(is_directed, LEAST_OVERLAP, 1)
        )
        self._ring = np.searchsorted(edges, distance[self._wanted]) - 1
        self._ragged = np.bincount(self._ring, overlap * self._weights, count) * cell**2
        self._discs, self._wanted_discs = pi * edges**2, pi * radii**2

    def __call__(self, xy: Array, mass: Array, level: float) -> Array:
        """`level` is what chance gives, λ² without weights. It fills rings that hold no ground."""
        mesh, ragged = self._mesh, self._ragged
        counts = np.bincount(mesh.index(xy), mass, mesh.size).reshape(mesh.shape)
        pairs = autocorrelation(counts, self._lags)[self._wanted] * self._weights
        sums, means = np.bincount(self._ring, pairs, len(ragged)), np.full(len(ragged), level)
        np.divide(sums, ragged, out=means, where=ragged > 1e-9 * mesh.cell**2)
        totals = np.append(0, np.cumsum(means * np.diff(self._discs)))
        return np.interp(self._wanted_discs, self._discs, totals)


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


# --- The edge correction of `pair_sums` on the globe, and its sum over far pairs.
#
# The globe has no translations. So a pair at the distance d is weighted by the area that the window
# shares with itself after a step of d, averaged over directions (Ohser 1983).


# The shared area is tabulated on cells of this share of its reach, but no finer than this share
# of the window's `mesh_side`, and for so many rings.
_CELL_SHARE, _FINEST_SHARE, _MOST_RINGS = 1 / 8, 1 / 2800, 200
# In cells. Nearer than this the blur of pairs would show.
_FIRST_RING = 2
# Far pairs start so many cells apart, which is five times their blur.
_CELLS_TO_START = 4
# Crowded places are merged in blocks of these shares of the reach, until their pairs are so few.
_BLOCK_SHARES, _FEW_PAIRS = (1 / 64, 1 / 16, 1 / 8), 2e7
# A block is crowded if it holds so many places, and so many times the mean. Merging in others would
# put even events on a lattice, and that would swamp their variance.
_CROWD, _TIMES_MEAN = 4, 20


def uncrowded(
    finder: PairFinder, window: GlobeWindow, reach: float, budget: float
) -> tuple[PairFinder, Array]:
    """A finder with fewer pairs within `reach`, if need be, and each place's row in it.

    A catalogue can hold 100,000 events within one of the finest cells that the globe can afford.
    """
    xy, merged, sphere = finder.places, np.arange(len(finder.places)), window.frame.sphere
    for share in _BLOCK_SHARES:
        if finder.approximate_count(reach) <= max(budget, _FEW_PAIRS):
            break
        lattice = EqualAreaLattice.of(sphere, max(share * reach, 1e-6 * sphere.radius), xy)
        _, block, counts = np.unique(lattice.index(xy), return_inverse=True, return_counts=True)
        crowded = counts[block] >= max(
            _CROWD, _TIMES_MEAN * len(xy) * lattice.cell**2 / window.area
        )
        if crowded.any():
            merged = np.unique(
                np.where(crowded, -1 - block, np.arange(len(xy))), return_inverse=True
            )[1]
            sums = np.column_stack([np.bincount(merged, each) for each in sphere.embed(xy).T])
            finder = PairFinder(sphere.places(sums), sphere)
    return finder, merged


def _shared_areas(window: GlobeWindow, mesh: GlobeMesh, edges: Array) -> Array:
    """The mean over each ring between the `edges` of |W ∩ (W + h)|, in unit²."""
    rings = np.diff(mesh.geometry.disc_area(edges))
    products = mesh.ring_products(edges)(window.share(mesh) * mesh.areas)
    return np.divide(products, rings, out=np.zeros(len(rings)), where=rings > 0)


def _nearer_than(distance: float, lost: float, perimeter: float) -> tuple[Array, Array]:
    """Shorter steps and the area that each loses, from the area `lost` at this `distance`.

    It follows a parabola that starts with Cauchy's slope, perimeter / π. On a ragged coast that
    slope is lowered until the parabola only rises.
    """
    shares, slope = np.linspace(0, 1, 8, endpoint=False), min(perimeter / pi * distance, 2 * lost)
    return shares * distance, shares * slope + shares**2 * (lost - slope)


class GlobeSetCovariance:
    """As `SetCovariance`, for shifts whose first coordinate is their length."""

    def __init__(self, window: GlobeWindow, reach: float, least: float) -> None:
        """The shared area counts as `least` or more."""
        self._distances, self._areas = np.zeros(1), np.array([window.area])
        if window.perimeter > window.tolerance:
            finest = window.mesh_side * _FINEST_SHARE
            mesh = window.mesh(max(min(window.default_cell, reach * _CELL_SHARE), finest))
            first = _FIRST_RING * mesh.cell
            last = min(max(reach, first) + mesh.cell, window.diameter)
            edges = np.geomspace(first, last, min(ceil(last / mesh.cell), _MOST_RINGS))
            # A blur of σ lengthens a step of d to √(d² + σ²) on average.
            middles = np.hypot((edges[1:] + edges[:-1]) / 2, RING_BLUR * mesh.cell)
            areas = _shared_areas(window, mesh, edges)
            nearer, lost = _nearer_than(middles[0], window.area - areas[0], window.perimeter)
            self._distances = np.append(nearer, middles)
            self._areas = np.maximum(np.append(window.area - lost, areas), least)

    def __call__(self, shifts: Array) -> Array:
        return np.interp(shifts[:, 0], self._distances, self._areas)


class GlobeFarPairs:
    """The part of `pair_sums` from pairs over `start` apart, by the harmonics of cell counts."""

    def __init__(self, window: GlobeWindow, radii: Array, start: float, least: float) -> None:
        self._mesh = mesh = window.mesh(min(start / _CELLS_TO_START, 2 * window.default_cell))
        edges = np.maximum(np.append(0, radii), start)
        self._products = mesh.ring_products(edges)
        self._overlap = np.maximum(_shared_areas(window, mesh, edges), least)

    def __call__(self, xy: Array, mass: Array, level: float) -> Array:
        """Rings have their true areas here, so the `level` of chance is not needed."""
        counts = np.bincount(self._mesh.index(xy), mass, self._mesh.size)
        return np.cumsum(self._products(counts) / self._overlap)
