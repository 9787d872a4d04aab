"""Tests with years as replicates. A trend comes back every year, and a storm does not.

Each of T replicates gives a map of residuals, over the root of its count. These are smoothed at
four widths, to rₜ(x). A test asks whether they follow a contrast uₜ: 1 in every year for a fit or
for two patterns, the period for two periods, and the time for a change. At each place and width,

    z(x) = Σ uₜ rₜ(x) / √(Σ rₜ(x)² + f(x))

where the floor f keeps a place from standing out only because no burst fell on it. Where u is 1,

    Q = Σ uₛ uₜ Gₛₜ / √(2 Σ Gₛₜ²),  Gₛₜ = ∫ rₛ rₜ

also sums the agreement of different years over the whole map, and a resample gives each year a
random sign. Any other contrast is shuffled among the years. The statistic is the largest |z| or Q,
each in standard deviations of its resamples, and regions are where |z| passes what they reach.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ppgeo._core.run import note, warn
from ppgeo._core.wording import listing, readable
from ppgeo.inference.monte_carlo import (
    Outcome,
    Resampling,
    measure_resamples,
    monte_carlo_pvalue,
    warn_of_few_resamples,
)
from ppgeo.inference.residual_map import MisfitMap
from ppgeo.numerics import Array
from ppgeo.quadrature.blocks import Blocks, occupied_area
from ppgeo.quadrature.fitted import FittedModel
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.quadrature.two_patterns import TwoPatterns
from ppgeo.space.pattern import Pattern
from ppgeo.space.replicates import FEWEST, Replicates, made_independent, resemblance_pvalue
from ppgeo.space.spread import members_of

# The kernels' standard deviations over the root of the occupied area: from a spot that holds 1% of
# the events to a third of the map.
_WIDTHS = 0.035 * 2.0 ** np.arange(4)
# Nodes to a standard deviation. The kernel is cut at three of those.
_NODES_ACROSS = 1.5
# Ground is sparse with under this share of the events that are usual around it.
_SPARSE = 0.25
# The mean of f over that of Σ r². With half as much, simulated aftershocks gave false deficits in
# 18% of long records; with twice as much, true deficits were found a third less often.
_FLOOR = 2.0
# A few years hardly show a place's own variance. So for shuffles, whose level f cannot harm, it
# weighs at least as much as so many years. More hid the regions of real, uneven records.
_FLOOR_YEARS = 50
# The share of f that is the same everywhere, so that a few events on empty ground count for little.
_FLAT = 0.4
# Late aftershocks give neighbouring years a correlation of about 0.02, which no test could see. It
# raises z by this factor, and alone made 8% of simulated tests of change reject.
_LATE = 1.015
# From so many replicates on, signs have 128 patterns or more, and Q can spare the pairs of
# neighbours, which a drought or a sequence may join. With fewer, signs cannot give a small p-value,
# and u is drawn from the sphere instead (Langsrud 2005).
_ENOUGH = 8
# A finding is in doubt if neighbours are alike at this level, since ten years show that only
# faintly. It stands all the same if distant replicates agree by these shares of what neighbours do,
# or of what each does with itself; or if nearly all agree in a record of so many years.
_DOUBT, _OF_NEIGHBOURS, _OF_ITSELF, _NEARLY_ALL, _LONG = 0.25, 0.9, 0.5, 0.9, 40
# The sensitivity's replicates, over the test's own.
_LENGTHS = 2, 3, 5, 10
UNDATED = "the test takes no account of the dates, and a wide burst can pass for a pattern"


@dataclass(frozen=True, eq=False)
class Scales:
    """Gaussian smoothing at several `widths`, each to nodes that are no closer than it needs.

    Attributes
    ----------
    blocks : Blocks
        The finest nodes, without barren ground. Events are counted on them.
    nodes : list of Blocks
        For each width. Their rows are the `blocks`.
    kernels : list of sparse arrays, (nodes, nodes)
    areas : list of ndarrays, (nodes,)
    """

    widths: Array
    blocks: Blocks
    nodes: list[Blocks]
    kernels: list[sparse.csr_array]
    areas: list[Array]

    @classmethod
    def of(cls, quadrature: Quadrature, intensity: Array, is_raw: bool) -> "Scales":
        """For the ground that the `intensity`, (rows,), occupies. See `occupied_area`."""
        side = sqrt(occupied_area(quadrature, intensity, is_raw))
        widths = _WIDTHS * max(side, _NODES_ACROSS * quadrature.mesh.cell / _WIDTHS[0])
        blocks = Blocks.blended(quadrature, widths[0] / _NODES_ACROSS)
        blocks = blocks.only(blocks.are_occupied(quadrature, intensity, 3 * widths[0]))
        nodes = [blocks.coarser(quadrature, width / _NODES_ACROSS) for width in widths]
        pairs = (each.neighbours(3 * width) for each, width in zip(nodes, widths, strict=True))
        kernels = [
            each.between_blocks(np.exp(-((each.distances / width) ** 2) / 2))
            for each, width in zip(pairs, widths, strict=True)
        ]
        areas = blocks.sums(quadrature.areas)
        return cls(widths, blocks, nodes, kernels, [each.sums(areas) for each in nodes])

    def smoothed(self, maps: Array) -> list[Array]:
        """From (blocks, T) to (nodes, T) at each width."""
        return [k @ each.sums(maps) for k, each in zip(self.kernels, self.nodes, strict=True)]

    def grams(self, smoothed: list[Array]) -> Array:
        """G at each width, (widths, T, T)."""
        return np.array([(r.T * areas) @ r for r, areas in zip(smoothed, self.areas, strict=True)])

    def on_ground(self, quadrature: Quadrature, scores: list[Array], expected: Array) -> Array:
        """The greatest score above 0 among the widths plus the least below 0, (rows,).

        A wide kernel can peak on nearly empty ground, with evidence from far away. So a score fades
        where the events and the `expected` ones, (blocks,), are sparse beside those under its
        kernel.
        """
        counts = self.blocks.counts(quadrature.point_cell)
        masses = self.smoothed(counts / counts.sum() + expected / expected.sum())
        xy = quadrature.mesh.centres(quadrature.cells)
        z, density = (
            np.array([each.interpolate(v, xy) for each, v in zip(self.nodes, values, strict=True)])
            for values in (scores, masses)
        )
        density /= self.widths[:, None] ** 2
        z[2:] *= np.minimum(density[1] / (_SPARSE * density[2:] + 1e-300), 1)
        return (z.max(axis=0).clip(0) + z.min(axis=0).clip(max=0)) * self.blocks.shares.sum(axis=1)


def replicates_for_test(
    pattern: Pattern, wish: str, null: str, distance: float | None
) -> Replicates | None:
    """Those of a robust test of dated events; else None. Notes say what is not used."""
    if null != "robust" and pattern.period:
        note("This null takes no account of the dates. With null='robust', years are replicates.")
        return None
    found = pattern.replicates(wish, UNDATED, may_shorten=True)
    if found and distance:
        note("A test with replicates needs no cluster_distance, so that was not used.")
    return found


# --- The residuals of each kind of test.


class Maps(NamedTuple):
    """Of the T replicates that hold events.

    Attributes
    ----------
    residuals, slopes : ndarray, (blocks, T)
        The second is the first's mean for each unit by which the log intensity departs.
    steps : ndarray of int, (T,)
    contrast : ndarray, (T,), or None for 1
        With the mean 0 and the range 1.
    """

    residuals: Array
    slopes: Array
    steps: Array
    contrast: Array | None = None

    @classmethod
    def scaled(
        cls, residuals: Array, slopes: Array, steps: Array, values: Array | None = None
    ) -> "Maps":
        """From counts. `values` are those that a contrast follows, (T,)."""
        totals = slopes.sum(axis=0)
        held = totals > 1e-9
        residuals, slopes = (each[:, held] / np.sqrt(totals[held]) for each in (residuals, slopes))
        if values is None:
            return cls(residuals, slopes, steps[held])
        contrast = (values[held] - values[held].mean()) / max(np.ptp(values[held]), 1e-300)
        return cls(residuals - residuals.mean(axis=1, keepdims=True), slopes, steps[held], contrast)


MapsOf = Callable[[Blocks, Replicates], Maps]


def fit_maps(model: FittedModel, blocks: Blocks, replicates: Replicates) -> Maps:
    """Each replicate's events less the fit to those alone."""
    groups = members_of(replicates, model.rows.weights)
    expected = model.expected_by(blocks, groups)
    found = blocks.counts_by(model.rows.point_cell, groups)
    # One year's own fit is noisy, and may dip below 0.
    pooled = expected.sum(axis=1).clip(0)
    slopes = np.outer(pooled / pooled.sum(), replicates.counts())
    return Maps.scaled(found - expected, slopes, replicates.steps)


def paired_maps(patterns: TwoPatterns, blocks: Blocks, replicates: Replicates) -> Maps:
    """a − p (a + b), with p the first pattern's share of that replicate's events."""
    a, b = _each_by_replicate(patterns, blocks, replicates)
    p = a.sum(axis=0) / np.maximum((a + b).sum(axis=0), 1e-300)
    return Maps.scaled(a * (1 - p) - b * p, p * (1 - p) * (a + b), replicates.steps)


def period_maps(patterns: TwoPatterns, blocks: Blocks, replicates: Replicates) -> Maps:
    """As `change_maps`, where each replicate is of one pattern or the other."""
    counts = np.hstack(_each_by_replicate(patterns, blocks, replicates))
    return _from_pooled(counts, np.tile(replicates.steps, 2), np.repeat([1, 0], replicates.size))


def change_maps(quadrature: Quadrature, blocks: Blocks, replicates: Replicates) -> Maps:
    """Each replicate's events less its share of those of all."""
    counts = blocks.counts_by(quadrature.point_cell, members_of(replicates, quadrature.weights))
    return _from_pooled(counts, replicates.steps, replicates.years)


def _each_by_replicate(patterns: TwoPatterns, blocks: Blocks, spans: Replicates) -> list[Array]:
    rows = patterns.pooled.point_cell
    is_first = np.arange(len(rows)) < patterns.n_first
    return [blocks.counts_by(rows, members_of(spans, 1.0 * own)) for own in (is_first, ~is_first)]


def _from_pooled(counts: Array, steps: Array, values: Array) -> Maps:
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0) / counts.sum())
    return Maps.scaled(counts - expected, expected, steps, values)


# --- The statistics and their resamples.


def _contrasts(maps: Maps) -> Array:
    """The data's u, (T,), with the length √T."""
    u = np.ones(len(maps.steps)) if maps.contrast is None else maps.contrast
    return u / max(np.mean(u**2) ** 0.5, 1e-300)


def _resampled(u: Array, size: int, rng: np.random.Generator) -> Array:
    """So many others, (size, T): shuffled, or if u is 1 random signs or directions."""
    if np.ptp(u):
        return rng.permuted(np.tile(u, (size, 1)), axis=1)
    drawn = rng.standard_normal((size, len(u)))
    return np.sign(drawn) if len(u) >= _ENOUGH else drawn / np.mean(drawn**2, 1)[:, None] ** 0.5


def _standardised(residuals: Array, expected: Array, floor: float) -> Array:
    """r / √(Σ r² + f), (nodes, T). A part of f is flat, and the rest goes as `expected`."""
    squares, shape = (residuals**2).sum(axis=1), _FLAT + (1 - _FLAT) * expected / expected.mean()
    return residuals / np.sqrt(squares + floor * squares.mean() * shape + 1e-24)[:, None]


def _scores(
    scales: Scales, residuals: list[Array], slopes: list[Array], is_shuffled: bool
) -> list[Array]:
    """`_standardised` at each width.

    Signs need r to be symmetric, and it is most skewed where a burst is likeliest. So f follows
    the expected count. Shuffling is exact with any f. It then follows only the widest kernel's
    count, which gives quiet districts a say, and does not hold a new spot's own events against it.
    """
    expected = [each.sum(axis=1) for each in slopes]
    if is_shuffled:
        places = (each.lattice.centres(each.squares) for each in scales.nodes)
        expected = [scales.nodes[-1].interpolate(expected[-1], xy) for xy in places]
    floor = max(_FLOOR, is_shuffled * _FLOOR_YEARS / residuals[0].shape[1])
    return [_standardised(*each, floor) for each in zip(residuals, expected, strict=True)]


@dataclass(frozen=True, eq=False)
class _Largest:
    """From u, (resamples, T), to the largest |z| and then each width's Q.

    `scores` is (all nodes, T), and `grams` are scaled, with 0 for the pairs that are left out.
    """

    scores: Array
    grams: Array

    def __call__(self, u: Array) -> Array:
        return np.c_[abs(u @ self.scores.T).max(axis=1), ((u @ self.grams) * u).sum(axis=2).T]


def _resemblance(scales: Scales, maps: Maps) -> float:
    trends = np.empty((0, len(maps.steps))) if maps.contrast is None else maps.contrast[None]
    return resemblance_pvalue(scales.grams(scales.smoothed(maps.residuals)), maps.steps, trends)


def _lasts(gram: Array, lags: Array, years: float) -> bool:
    """Whether replicates of so many `years` agree even when they lie half the record apart."""
    far, near = gram[lags > lags.max() / 2], gram[lags == lags[lags > 0].min()].mean()
    enough = min(_OF_NEIGHBOURS * abs(near), _OF_ITSELF * gram.diagonal().mean())
    is_long = years * lags.max() >= _LONG
    return bool(far.mean() > enough or (is_long and np.mean(far > 0) >= _NEARLY_ALL))


@dataclass(frozen=True, eq=False)
class ReplicateTest:
    """A test by replicates, with what a `RobustTest` has in common with it.

    Attributes
    ----------
    size : int
        T, the number of `replicates` that hold events.
    misfit : MisfitMap
        z, on the ground.
    width, misfit_size : float
        The width at which the evidence is strongest, and the root mean square of the departure
        there for each unit of the contrast, as a share of the expected count.
    is_in_doubt : bool
        Whether years that resemble their neighbours could account for a finding.
    """

    quadrature: Quadrature
    model: FittedModel | TwoPatterns | None
    resampling: Resampling
    scales: Scales
    maps_of: MapsOf
    replicates: Replicates
    size: int
    is_shuffled: bool
    statistic: float
    outcome: Outcome
    misfit: MisfitMap
    width: float
    misfit_size: float
    is_in_doubt: bool

    @classmethod
    def run(
        cls,
        quadrature: Quadrature,
        model: FittedModel | TwoPatterns | None,
        maps_of: MapsOf,
        replicates: Replicates,
        resampling: Resampling,
    ) -> "ReplicateTest":
        """With longer replicates if neighbours are alike. Without a `model`, it is of a change."""
        intensity = quadrature.counts / quadrature.exposure if model is None else model.intensity
        scales = Scales.of(quadrature, intensity, not isinstance(model, FittedModel))
        maps = cache(partial(maps_of, scales.blocks))
        pvalue_of = cache(lambda each: _resemblance(scales, maps(each)))
        found = made_independent(replicates, pvalue_of)[0]
        same = quadrature, model, resampling, scales, maps_of
        return cls._at(*same, found, maps(found), pvalue_of(found) <= _DOUBT)

    @classmethod
    def _at(
        cls,
        quadrature: Quadrature,
        model: FittedModel | TwoPatterns | None,
        resampling: Resampling,
        scales: Scales,
        maps_of: MapsOf,
        replicates: Replicates,
        maps: Maps,
        are_alike: bool = False,
    ) -> "ReplicateTest":
        """With just these replicates, and their `maps`."""
        residuals, slopes = scales.smoothed(maps.residuals), scales.smoothed(maps.slopes)
        u, is_shuffled = _contrasts(maps), maps.contrast is not None
        scores = _scores(scales, residuals, slopes, is_shuffled)
        lags, grams = abs(maps.steps[:, None] - maps.steps), scales.grams(residuals)
        apart = lags > (len(u) >= _ENOUGH and not is_shuffled)
        spreads = np.sqrt(2 * ((grams * apart) ** 2).sum(axis=(1, 2), keepdims=True)) + 1e-24
        largest = _Largest(np.vstack(scores), grams * apart / spreads)

        drawn = measure_resamples(partial(_resampled, u), largest, resampling, len(largest.scores))
        drawn[:, 0] *= _LATE
        if len(u) < _ENOUGH and not is_shuffled:
            # Q then has the variance that signs would give it.
            drawn[:, 1:] *= sqrt(1 + 2 / len(u))
        table = np.vstack([largest(u[None]), drawn])
        both = table[:, :1] if is_shuffled else np.c_[table[:, 0], table[:, 1:].max(axis=1)]
        joint = ((both - both.mean(axis=0)) / np.maximum(both.std(axis=0), 1e-9)).max(axis=1)
        # Rounding must not part the data from a resample that repeats them.
        joint = joint.round(9)
        outcome = Outcome(float(monte_carlo_pvalue(joint[0], joint[1:])), joint[1:], drawn[:, :1])

        excess = table[0, 1:] - drawn[:, 1:].mean(axis=0) * is_shuffled
        best, own = int(excess.argmax()), u if maps.contrast is None else maps.contrast
        full = (u * own) @ (scales.grams(slopes)[best] * apart) @ (u * own)
        size = sqrt(max(excess[best], 0) * spreads[best].item() / full) if full > 0 else np.nan
        z = scales.on_ground(quadrature, [each @ u for each in scores], maps.slopes.sum(axis=1))
        return cls(
            quadrature,
            model,
            resampling,
            scales,
            maps_of,
            replicates,
            len(u),
            is_shuffled,
            float(joint[0]),
            outcome,
            MisfitMap(z, drawn[:, 0]),
            float(scales.widths[best]),
            size,
            are_alike and (is_shuffled or not _lasts(grams[best], lags, replicates.span.years)),
        )

    @property
    def name(self) -> str:
        """The replicates, as in "15 years"."""
        return self.replicates.span.counted(self.size)

    def findings(
        self, fit: Array, alpha: float, quadrature: Quadrature | None = None
    ) -> dict[str, Any]:
        """The fields of a `MisfitTest`, and its warnings. See `MisfitMap.findings`."""
        found = self.misfit.findings(
            quadrature or self.quadrature, fit, alpha, replicates=self.name
        )
        return found | self.fields(alpha, len(found["regions"]))

    def fields(self, alpha: float, regions: int) -> dict[str, Any]:
        """Those that do not come from the map, which shows so many `regions`."""
        warn_of_few_resamples(self.resampling.n_resamples, alpha)
        if weakness := self.weakness(self.outcome.pvalue <= alpha or regions > 0):
            warn(weakness)
        return {
            "_robust": self,
            "statistic": self.statistic,
            "pvalue": self.outcome.pvalue,
            "null_distribution": self.outcome.null_distribution,
            "n_resamples": self.resampling.n_resamples,
            "null": "robust",
            "null_model": None,
            "cluster_distance": None,
        }

    def method(self, residuals: str) -> str:
        """For a methods paragraph. `residuals` is as in "The residuals of the fit"."""
        widths = listing(readable(each, 2) for each in self.scales.widths)
        drawn = "a random sign" if self.size >= _ENOUGH else "a random weight (Langsrud 2005)"
        how = "shuffle them" if self.is_shuffled else f"give each {drawn}"
        return (
            f"{residuals} were taken in each of {self.name}, and smoothed with Gaussian kernels of "
            f"{widths} {self.quadrature.pattern.frame.unit}. They were tested by ppgeo's test with "
            f"replicates, whose p-value comes from {self.resampling.n_resamples:,} resamples that "
            f"{how}. Neighbouring replicates were checked for resemblance (Durbin and Watson 1950)."
        )

    def weakness(self, has_found: bool) -> str:
        """Why what the test `has_found` may be chance, as sentences; or empty."""
        sentences = []
        if has_found and self.is_in_doubt:
            sentences.append(
                f"This verdict is weak: of the {self.name}, neighbours may be alike, as in a long "
                "drought or after a change in reporting, and such a run alone can give this result."
            )
        if has_found and self.replicates.span.years < 1:
            sentences.append(
                "With replicates shorter than a year, the season or one drought can pass for a "
                "lasting pattern."
            )
        return " ".join(sentences)

    def sensitivity(self) -> pd.DataFrame:
        """The findings with these replicates, and with longer ones while there are enough."""
        longer = (self.replicates.joined(factor) for factor in _LENGTHS)
        same = self.quadrature, self.model, self.resampling.aside(), self.scales, self.maps_of
        maps = partial(self.maps_of, self.scales.blocks)
        rows = [self, *(self._at(*same, e, maps(e)) for e in longer if e.size >= FEWEST)]
        return pd.DataFrame(
            [
                (e.name, e.outcome.pvalue, e.misfit_size)
                for e in rows
                if e.size >= min(FEWEST, self.size)
            ],
            columns=["replicates", "pvalue", "misfit_size"],
        )
