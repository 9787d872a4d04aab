"""Maps and seasons made from past events, which a forecast mixes, and the weights of the mixture.

All is on arrays. Time is in months since 1970, and the C `cells` are those with ground in them.
"""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, Smoother
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.pairs import quick_tree
from ppgeo.numerics.smoothing import nearest_covered

# The past is forgotten at these half-lives, in the spans that are held out: usually years.
HALF_LIVES = np.array([1, 4, np.inf])
# Each month's share of a year's days.
DAYS = np.array([31, 28.2425, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 365.2425
# A power-law kernel is as wide as the distance to the event's neighbour of each of these ranks.
_NEIGHBOURS = np.array([1, 4, 16])
# A burst lies within this share of √area, and within so many months.
_BURST_WIDTH, _BURST_MONTHS = 1 / 25, 0.5
# Records closer than this share of the mean spacing, √(area / n), are at one site. Chance puts one
# event in 200 so near another.
_SITE_WIDTH = 1 / 25
# A place's season leans on the window's as if that had been seen there in so many events.
_SEASON_PRIOR = 3
# So many votes are shared equally among the members, which keeps every weight above 0.
_PRIOR_VOTES = 3
# So many events of each year settle a few dozen weights.
_MOST_LINES = 2000
# With a quarter as many, the gain is within 0.01 of this.
_EM_STEPS = 200


@dataclass(frozen=True, eq=False)
class _Gaussian:
    """A kernel of this `width`. A wide one works on coarse cells: `to_cells` is (C, coarse)."""

    width: float
    shape: tuple[int, int]
    to_cells: sparse.csr_array
    smoother: Smoother

    def __call__(self, amounts: Array) -> Array:
        """Σ amount × K around each cell, up to a constant factor: from (C, k) to (C, k)."""
        coarse = (self.to_cells.T @ amounts).T.reshape(-1, *self.shape)
        return self.to_cells @ np.maximum(self.smoother(coarse), 0).reshape(len(coarse), -1).T


@dataclass(frozen=True, eq=False)
class Ground:
    """The `cells` of a `mesh`, their `areas`, (C,), and Gaussians of doubling widths on them."""

    mesh: Mesh
    cells: Array
    areas: Array
    kernels: list[_Gaussian]

    @classmethod
    def of(cls, mesh: Mesh, areas: Array, diameter: float) -> "Ground":
        """From the `areas`, (rows, columns). Widths run from a third of a cell to diameter / 4."""
        cells, kernels = np.flatnonzero(areas), []
        count = max(int(np.log2(0.75 * diameter / mesh.cell)), 1) + 1
        for width in mesh.cell / 3 * 2.0 ** np.arange(count):
            # A Gaussian hardly changes within half its width.
            coarse = mesh.with_cell(width / 2) if width > 2 * mesh.cell else mesh
            index, shares = coarse.corners(mesh.centres(cells))
            rows = np.broadcast_to(np.arange(len(cells)), index.shape).ravel()
            to_cells = sparse.csr_array(
                (shares.ravel(), (rows, index.ravel())), (len(cells), coarse.size)
            )
            smoother = coarse.smoother(Kernel.gaussian(width))
            kernels.append(_Gaussian(width, coarse.shape, to_cells, smoother))
        return cls(mesh, cells, areas.ravel()[cells], kernels)

    @property
    def area(self) -> float:
        return float(self.areas.sum())

    @property
    def centres(self) -> Array:
        return self.mesh.centres(self.cells)

    @property
    def share(self) -> Array:
        """The part of each cell of the mesh that is ground, (rows, columns)."""
        areas = np.bincount(self.cells, self.areas, self.mesh.size)
        return areas.reshape(self.mesh.shape) / self.mesh.areas

    def coarsened(self, cell: float, diameter: float) -> "Ground":
        """The same ground in cells of about this side, or in its own if those are larger."""
        mesh = self.mesh.with_cell(max(cell, self.mesh.cell))
        areas = np.bincount(mesh.index(self.centres), self.areas, mesh.size)
        return Ground.of(mesh, areas.reshape(mesh.shape), diameter)

    def cell_of(self, xy: Array) -> Array:
        """Among the `cells`, that of each place or else the nearest: (n,)."""
        index = self.mesh.index(xy)
        covered = np.bincount(self.cells, minlength=self.mesh.size)
        if (astray := covered[index] == 0).any():
            index[astray] = nearest_covered(self.mesh, covered.reshape(self.mesh.shape), xy[astray])
        return np.searchsorted(self.cells, index)

    def binning(self, xy: Array) -> sparse.csr_array:
        """Linear binning, (C, n), where each of the four cells also counts by its area."""
        index, shares = self.mesh.corners(xy)
        found = np.searchsorted(self.cells, index).clip(max=len(self.cells) - 1)
        # A trace goes to the place's own cell, in case none of the four has ground.
        shares = np.vstack([shares * (self.cells[found] == index), np.full(len(xy), 1e-9)])
        found = np.vstack([found, self.cell_of(xy)])
        shares *= self.areas[found]
        where = found.ravel(), np.tile(np.arange(len(xy)), len(found))
        shape = len(self.cells), len(xy)
        return sparse.csr_array(((shares / shares.sum(axis=0)).ravel(), where), shape)


@dataclass(frozen=True, eq=False)
class Events:
    """In the order of their `time`. `has_month` is False for one that is dated only to a year."""

    xy: Array
    time: Array
    has_month: Array

    def between(self, start: float, end: float) -> "Events":
        rows = slice(*np.searchsorted(self.time, [start, end]))
        return Events(self.xy[rows], self.time[rows], self.has_month[rows])

    @property
    def month(self) -> Array:
        """Of the year, from 0."""
        return np.floor(self.time).astype(np.int64) % 12


def _boxes(coordinates: Array) -> Array:
    """A number for each point's unit box, (n,), from 0. `coordinates` is (n, dimensions)."""
    keys = np.zeros(len(coordinates), np.uint64)
    for axis in np.floor(coordinates).astype(np.int64).T:
        keys = (keys ^ axis.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(31)
    return np.unique(keys, return_inverse=True)[1]


def burst_weights(ground: Ground, events: Events) -> Array:
    """(1 + √usual) / √(events in its burst), up to 1: (n,).

    A storm's fires say less than as many on other days. A burst is a box in space and time, and the
    fullest of three counts, since any one lattice cuts some. What is usual is that ground's mean in
    other such boxes, at any time or at that time of year, so that neither abundance nor chance is a
    burst.
    """
    places = ground.mesh.geometry.embed(events.xy) / (_BURST_WIDTH * sqrt(ground.area))
    length, weights = np.ptp(events.time), np.ones(len(places))
    for shift in (0, 1 / 3, 2 / 3):
        box, slot = _boxes(places + shift), events.time / _BURST_MONTHS + shift
        keys = [box], [box, slot % (12 / _BURST_MONTHS)], [box, slot]
        ever, yearly, own = (np.bincount(k)[k] for k in map(_boxes, map(np.column_stack, keys)))
        usual = np.maximum(
            (ever - own) / max(length / _BURST_MONTHS, 1), (yearly - own) / max(length / 12 - 1, 1)
        )
        weights = np.minimum(weights, (1 + np.sqrt(usual)) / np.sqrt(own))
    return weights


def votes_of(ground: Ground, events: Events, horizon: int) -> Array:
    """1, or less in a burst beyond the worst of a usual span of `horizon` months: (n,).

    Bursts that come every year must have their full say, or their places and months would be
    forecast too few events. But one great sequence must not settle the weights alone.
    """
    weights, span = burst_weights(ground, events), (events.time[-1] - events.time) // horizon
    worst = np.minimum.reduceat(weights, np.flatnonzero(np.diff(span, prepend=np.inf)))
    return np.minimum(weights / np.median(worst), 1)


def _sites(ground: Ground, xy: Array) -> tuple[Array, Array]:
    """Each event's site, (n,), by single linkage, and one embedded place for each site."""
    places, width = ground.mesh.geometry.embed(xy), _SITE_WIDTH * sqrt(ground.area / len(xy))
    # One event stands for each small box, or a pile of them would give endless pairs.
    box = _boxes(2 * places / width)
    places = places[np.unique(box, return_index=True)[1]]
    pairs = quick_tree(places).query_pairs(width, output_type="ndarray").T
    links = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(places),) * 2)
    site = connected_components(links, directed=False)[1]
    return site[box], places[np.unique(site, return_index=True)[1]]


def scattered(ground: Ground, events: Events) -> Events:
    """With the m > 1 records of a site scattered over the ground that they may have come from.

    Records that were snapped to towns foretell one another, and would vote for needles. The scatter
    is Gaussian. Its deviation is half the way to the next such site, or to the m-th nearest site of
    any kind if that is less. The draws are the same every time.
    """
    site, places = _sites(ground, events.xy)
    sizes, rng = np.bincount(site), np.random.default_rng(0)
    piles, deviations = np.flatnonzero(sizes > 1), np.zeros(len(sizes))
    if len(piles) < 2:
        return events
    ranks = np.minimum(sizes[piles], _NEIGHBOURS[-1])
    to_any = quick_tree(places).query(places[piles], ranks.max() + 1)[0]
    to_pile = quick_tree(places[piles]).query(places[piles], 2)[0][:, 1]
    deviations[piles] = np.minimum(to_any[np.arange(len(piles)), ranks], to_pile) / 2
    offsets = deviations[site, None] * rng.normal(size=events.xy.shape)
    return replace(events, xy=ground.mesh.geometry.moved(events.xy, offsets))


def maps_from(ground: Ground, past: Events, weights: Array, layers: Array | None) -> Array:
    """The members for where events fall, (C, members), each a density that integrates to 1.

    They are a constant, the Gaussians, and the kernels (r² + d²)^(−3/2) of Helmstetter, Kagan and
    Jackson (2007), each with every column of the events' `weights`, (n, columns). Such a
    kernel is a mixture of Gaussians, in which those narrower than s have the weight erfc(d / s√2).

    With a model's intensity m from `layers`, (C,), as many follow again with each kernel K(u − x)
    replaced by K(u − x) m(u) / ∫ K m, which lays m's detail over the events' broad pattern.
    """
    site, places = _sites(ground, past.xy)
    distances = quick_tree(places).query(places, np.minimum(_NEIGHBOURS + 1, len(places)))[0]
    binning, size = ground.binning(past.xy), len(ground.cells)
    plain = binning @ weights
    shapes = np.column_stack([np.ones(size), *([] if layers is None else [layers])])
    maps, power_laws, narrower = [shapes[:, :, None]], np.zeros(1), np.zeros(1)
    for kernel in ground.kernels:
        # Each Gaussian stands for those up to √2 times as wide, and the last for all wider ones.
        up_to = special.erfc(distances / (2 * kernel.width) * (kernel is not ground.kernels[-1]))
        own = (up_to - narrower)[site, :, None] * weights[:, None]
        amounts, narrower = np.hstack([plain, binning @ own.reshape(len(site), -1)]), up_to
        inside = kernel(shapes * ground.areas[:, None])
        # On a lone sliver it may be only rounding error.
        inside = np.maximum(inside, 1e-9 * inside.max(axis=0))
        spread = kernel((amounts[:, None] / inside[:, :, None]).reshape(size, -1))
        spread = spread.reshape(*shapes.shape, -1) * shapes[:, :, None]
        maps.append(spread[:, :, : plain.shape[1]].copy())
        power_laws = power_laws + spread[:, :, plain.shape[1] :]
    members = np.concatenate([*maps, power_laws], axis=2).reshape(size, -1)
    return (members / (ground.areas @ members)).astype(np.float32)


def seasons_from(ground: Ground, past: Events, weights: Array, cover: Array) -> Array:
    """The members for each month's share of a place's year, (C, 12, members).

    They are no season and, for each column of the events' `weights`, (n, columns), the window's and
    one for each Gaussian K. There a month's rate is the window's times (K ∗ counts + prior) / (the
    same at the window's season). All but the first come a second time, with half of each month's
    rate taken from its two neighbours. `cover`, (12,), is how often each month was surveyed.
    """
    slots, size = ground.cell_of(past.xy) * 12 + past.month, len(ground.cells)
    years, rates = cover * DAYS, []
    for each in weights.T:
        counts = np.bincount(slots, each * past.has_month, 12 * size).reshape(size, 12)
        # A tenth of an event at the mean rate stands in for a month that was not surveyed.
        overall = (counts.sum(axis=0) + 0.1) / (years + 0.1 * years.sum() / (counts.sum() + 1.2))
        prior = _SEASON_PRIOR * DAYS * overall / (DAYS @ overall)
        rates.append(np.tile(overall, (size, 1)))
        for kernel in ground.kernels:
            near = kernel(counts) / kernel.smoother.peak
            usual = near.sum(axis=1, keepdims=True) * overall * years / (overall @ years)
            rates.append(overall * (near + prior) / (usual + prior))
    sharp = np.stack(rates, axis=2)
    blunt = np.roll(sharp, 1, axis=1) + 2 * sharp + np.roll(sharp, -1, axis=1)
    shares = np.concatenate([np.ones((size, 12, 1)), sharp, blunt], axis=2) * DAYS[:, None]
    return shares / shares.sum(axis=1, keepdims=True)


def ballot(likelihoods: Array, rows: Array, votes: Array) -> tuple[Array, Array]:
    """For `mixture_weights`, from events that have these `votes`, (n,), and `rows` of likelihoods.

    Events of one row share a line. Of too many lines, an even sample by their votes is kept.
    """
    rows, line = np.unique(rows, return_inverse=True)
    votes = np.bincount(line, votes)
    if len(rows) > _MOST_LINES:
        picks = np.floor(np.cumsum(votes) / (votes.sum() + 1e-300) * _MOST_LINES + 0.5)
        votes = np.diff(picks, prepend=0) * (votes.sum() / _MOST_LINES)
    return likelihoods[rows[votes > 0]], votes[votes > 0]


def mixture_weights(ballots: list[tuple[Array, Array]], size: int) -> Array:
    """The w, (size,), that maximise Σ vote × log(likelihoods @ w), by EM (Dempster et al. 1977).

    Each ballot has the likelihoods of one span's held-out events under the members, (n, members),
    and their votes, (n,). Old ballots fade at the middle half-life, since ways of recording change.
    Only the first `size` members take part. Without ballots the weights are equal.
    """
    fading = 0.5 ** (np.arange(len(ballots))[::-1] / HALF_LIVES[1])
    likelihoods = np.vstack([np.empty((0, size)), *(each[:, :size] for each, _ in ballots)])
    votes = np.hstack([[], *(each * kept for (_, each), kept in zip(ballots, fading, strict=True))])
    weights = np.full(size, 1 / size)
    for _ in range(_EM_STEPS):
        won = weights * (votes / (likelihoods @ weights) @ likelihoods)
        weights = (won + _PRIOR_VOTES / size) / (votes.sum() + _PRIOR_VOTES)
    return weights
