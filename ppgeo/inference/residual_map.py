"""The last step of every test of a fit: the map of the misfit, and its regions.

A region is where the events depart from the fit by more than chance allows anywhere on the map.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse

from ppgeo._core.run import fingerprints_of
from ppgeo.inference.monte_carlo import (
    Resampling,
    critical_value,
    monte_carlo_pvalue,
    monte_carlo_test,
)
from ppgeo.numerics import Array
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.quadrature.two_patterns import TwoPatterns
from ppgeo.results.surface import Surface
from ppgeo.space import zones
from ppgeo.space.matching import FINGERPRINTS
from ppgeo.space.quantity import Kind, Quantity

# In standard deviations: nine clusters must be missing, which chance gives once in 8,000.
_LEAST_DEFICIT = 3
# In blocks, so one and a half cluster distances.
_NEARBY = 3
# The eight blocks around one.
_NEXT_TO = 1.5
# From a patch's rows, as a mask, and whether it is an excess, to whether its own count agrees.
Confirmation = Callable[[Array, bool], bool]


def find_regions(
    quadrature: Quadrature,
    misfit: Array,
    fit: Array,
    maxima: Array,
    threshold: float,
    is_borne_out: Confirmation | None = None,
) -> gpd.GeoDataFrame:
    """The patches of cells where the misfit passes ± `threshold`, the strongest first.

    `misfit` and the intensity `fit` are (rows,). A patch's p-value ranks its peak among `maxima`,
    the resamples' largest misfits anywhere, so it allows for searching the whole map.

    The misfit is smoothed, so it can peak on empty ground between clusters. A patch is therefore
    kept only if its own count lies on the same side of the fit, and if it `is_borne_out`: bounded
    scores are low where events merely cluster more than elsewhere, and counts are not.
    """
    regions, region = patches(quadrature, misfit, maxima, threshold)
    counted = np.bincount(region[quadrature.point_cell], minlength=len(regions) + 1)[1:]
    regions.insert(1, "observed", counted)
    regions.insert(
        2, "expected", np.bincount(region, fit * quadrature.exposure, len(regions) + 1)[1:]
    )
    peaks = regions["misfit"].to_numpy()
    order = np.argsort(-abs(peaks), kind="stable")
    order = order[((counted - regions["expected"].to_numpy()) * peaks)[order] > 0]
    if is_borne_out is not None:
        order = order[[is_borne_out(region == k + 1, peaks[k] > 0) for k in order]]
    return regions.iloc[order].reset_index(drop=True)


def patches(
    quadrature: Quadrature, misfit: Array, maxima: Array, threshold: float
) -> tuple[gpd.GeoDataFrame, Array]:
    """All that `find_regions` chooses from, and each row's patch, counted from 1; 0 for none."""
    on_mesh = np.zeros(quadrature.mesh.shape)
    on_mesh.flat[quadrature.cells] = misfit
    labels, excesses = quadrature.mesh.label(on_mesh > threshold)
    below, deficits = quadrature.mesh.label(on_mesh < -threshold)
    labels += np.where(below > 0, below + excesses, 0)
    count, region = excesses + deficits, labels.ravel()[quadrature.cells]
    peaks = np.zeros(count + 1)
    np.maximum.at(peaks, region, abs(misfit))
    columns = {
        "kind": np.repeat(["excess", "deficit"], [excesses, deficits]),
        "area": np.bincount(region, quadrature.areas, count + 1)[1:],
        "misfit": peaks[1:] * np.repeat([1, -1], [excesses, deficits]),
        "pvalue": monte_carlo_pvalue(peaks[1:], maxima),
    }
    return quadrature.pattern.frame.layer(columns, _outlines(quadrature, labels, count)), region


def count_departs(
    quadrature: Quadrature, fit: Array, blocks: Blocks, inside: Array, is_excess: bool
) -> bool:
    """Whether the count on the rows `inside` departs from the `fit` as a patch's misfit says.

    Ground can be empty because the clusters around it are large and few. So a deficit is measured
    against √(φ × expected), with φ the variance over the mean of the counts in the blocks nearby.
    """
    counts = np.bincount(quadrature.point_cell, minlength=len(inside))
    masses = fit * quadrature.exposure
    surplus = (counts - masses)[inside].sum()
    if is_excess:
        return bool(surplus > 0)
    nearby = _blocks_near(blocks, inside, _NEARBY)
    found, expected = blocks.sums(counts)[nearby], blocks.sums(masses)[nearby]
    residuals = found - expected * found.sum() / max(expected.sum(), 1e-300)
    dispersion = max((residuals**2).sum() / max(found.sum(), 1), 1)
    return bool(-surplus > _LEAST_DEFICIT * np.sqrt(dispersion * masses[inside].sum()))


def ratio_departs(patterns: TwoPatterns, blocks: Blocks, inside: Array, is_excess: bool) -> bool:
    """As `count_departs`, for two patterns. An excess of either is a deficit of the other.

    A patch may be only the tip of a wide difference, so the blocks next to it count with it. φ is
    the variance of the residuals over that of independent events. It is taken about the ratio of
    those blocks within them, and about the ratio of the blocks nearby in these.
    """
    if not leans(patterns, inside, is_excess):
        return False
    residuals, variances = blocks.sums(patterns.residuals), blocks.sums(patterns.variances)
    own, nearby = (_blocks_near(blocks, inside, reach) for reach in (_NEXT_TO, _NEXT_TO + _NEARBY))
    squares = 0.0
    for part in (own, nearby & ~own):
        found, weights = residuals[part], variances[part]
        squares += ((found - weights * found.sum() / max(weights.sum(), 1e-300)) ** 2).sum()
    dispersion = max(squares / variances[nearby].sum(), 1)
    surplus = residuals[own].sum() * (1 if is_excess else -1)
    return bool(surplus > _LEAST_DEFICIT * np.sqrt(dispersion * variances[own].sum()))


def leans(patterns: TwoPatterns, inside: Array, is_excess: bool) -> bool:
    """Whether the events on the rows `inside` lean toward the pattern that the misfit names."""
    return bool(patterns.residuals[inside].sum() * (1 if is_excess else -1) > 0)


def _blocks_near(blocks: Blocks, inside: Array, reach: float) -> Array:
    """A mask of the blocks within so many blocks of one that holds any of the rows `inside`."""
    return blocks.sums_within(reach * blocks.lattice.cell, blocks.sums(1.0 * inside)) > 0


def _outlines(quadrature: Quadrature, labels: Array, count: int) -> Array:
    """The part of the window under each of the mesh's `labels` from 1 to `count`."""
    if not count:
        return np.empty(0, dtype=object)
    patches = zones.patches_on(quadrature.mesh, labels, count)
    return zones.only_polygons(shapely.intersection(patches, quadrature.pattern.window.polygon))


@dataclass(frozen=True, eq=False)
class MisfitMap:
    """The misfit, and what chance makes of it.

    Attributes
    ----------
    values : ndarray, (rows,)
        In approximate standard deviations.
    maxima : ndarray, (resamples,)
        The largest size of the misfit on each resample's map.
    cluster_distance : float or None
        Set if the map allows for clustering.
    is_borne_out : callable or None
        As in `find_regions`.
    """

    values: Array
    maxima: Array
    cluster_distance: float | None = None
    is_borne_out: Confirmation | None = None

    @classmethod
    def allowing_clusters(
        cls, quadrature: Quadrature, fit: Array, distance: float, resampling: Resampling
    ) -> "MisfitMap":
        """Of the intensity `fit`, (rows,), with all within `distance` taken for clustering."""
        confirm = partial(count_departs, quadrature, fit, Blocks.centred(quadrature, distance / 2))
        return cls(*scan(quadrature, fit, distance, resampling), distance, confirm)

    def findings(
        self, quadrature: Quadrature, fit: Array, alpha: float, **settings: Any
    ) -> dict[str, Any]:
        """The public fields of a `MisfitTest`. `settings` go with the surface."""
        threshold, misfit = self.surface(quadrature, alpha, **settings)
        regions = find_regions(
            quadrature, self.values, fit, self.maxima, threshold, self.is_borne_out
        )
        regions.attrs[FINGERPRINTS] = fingerprints_of(misfit)
        return {"misfit": misfit, "regions": regions, "threshold": threshold, "alpha": alpha}

    def surface(
        self, quadrature: Quadrature, alpha: float, **settings: object
    ) -> tuple[float, Surface]:
        """The threshold of a region, and the map."""
        threshold = critical_value(self.maxima, alpha)
        # With too few resamples the threshold is infinite.
        shown = threshold if 0 < threshold < inf else None
        own = {"cluster_distance": self.cluster_distance, "threshold": shown}
        settings = {"method": "misfit", **settings} | {k: v for k, v in own.items() if v}
        quantity = Quantity("misfit", Kind.SCORE, threshold=shown)
        return threshold, quadrature.surface(self.values, quantity, settings)


# --- A map of the misfit that allows for clustering, from kernels of several widths.
#
# One cluster, however large, must not make a region. So the window is cut into blocks of half the
# cluster distance, and each gets a bounded score u for its count against the fit. With a kernel K,
#
#     z = Σ K u / √(f Σ K² var u)
#
# where var u is local, and the factor f allows for clusters that lie across neighbouring blocks.
# The largest |z| is ranked among those that come of shuffling the scores. Two patterns are scored
# against each other, and their scores take random signs instead.


# The kernels' standard deviations, in cluster distances. They take in about 6, 18 and 50 blocks.
_WIDTHS = 0.35, 0.6, 1.0
# In cluster distances: the eight blocks around one lie within the first, and the twelve beyond
# those within the second.
_ADJACENT, _NEXT = 0.75, 1.2
# A stratum needs about so many blocks to show their variance, and more strata would add nothing.
_PER_STRATUM, _MOST_STRATA = 26, 20
# In standard deviations. Of normal scores, one in eighty is cut back.
_LARGEST_SCORE = 2.5
# A stratum without events has no spread, so its variance is at least this share of Poisson's.
_LEAST_VARIANCE = 0.3
# However much of the scores' variance is trend, this share of it counts as chance.
_LEAST_FACTOR = 0.25
# A block with under this share of its ground takes its misfit from whole ones beside it, if there
# are any. Its own would be noisy, and so raise the threshold of the whole map.
_SLIVER = 0.25
_NOTHING = 1e-30


@dataclass(frozen=True, eq=False)
class _Scores:
    """The blocks' `values` and `variances`, (blocks,), and their `strata`, as lists of blocks."""

    values: Array
    variances: Array
    strata: list[Array]

    @classmethod
    def of(cls, counts: Array, expected: Array) -> "_Scores":
        """Score each block among the stratum of those with much the same expected count μ.

        For the count y, t = √(μ + 1) log((y + 1) / (μ + 1)). It is freed of its drift with μ,
        standardised and cut back. Its weight is what a small share of excess would add to it.
        """
        raw = np.sqrt(expected + 1) * np.log((counts + 1) / (expected + 1))
        number = int(np.clip(round(len(counts) / _PER_STRATUM), 1, _MOST_STRATA))
        strata = np.array_split(np.argsort(expected, kind="stable"), number)
        values, variances = np.zeros((2, len(counts)))
        for stratum in strata:
            mean, t = expected[stratum], raw[stratum] - raw[stratum].mean()
            x = np.log1p(mean) - np.log1p(mean).mean()
            # The small ridge keeps the slope at 0 where the blocks all expect the same.
            t -= x * (x * t).sum() / ((x * x).sum() + 1e-3)
            variance = max(t.var(), _LEAST_VARIANCE * (mean / (mean + 1)).mean(), _NOTHING)
            bounded = np.clip(t / np.sqrt(variance), -_LARGEST_SCORE, _LARGEST_SCORE)
            weight = (mean / np.sqrt(mean + 1)).mean() / np.sqrt(variance)
            values[stratum] = (bounded - bounded.mean()) * weight
            variances[stratum] = values[stratum].var()
        return cls(values, variances, strata)

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        """So many shuffles of the values within their strata, (blocks, size)."""
        shuffled = np.empty((len(self.values), size))
        for stratum in self.strata:
            shuffled[stratum] = rng.permuted(np.tile(self.values[stratum, None], size), axis=0)
        return shuffled


@dataclass(frozen=True, eq=False)
class _Contrasts:
    """The `values` and `variances`, (blocks,), of the scores of one pattern against another."""

    values: Array
    variances: Array

    @classmethod
    def of(cls, patterns: TwoPatterns, blocks: Blocks) -> "_Contrasts":
        """Score each block's residual r against the spread that clusters give its m events.

        If two events of a block are of one pattern with the correlation ρ, then r has the variance
        v d, with v that of independent events and d = 1 + ρ (m − 1). ρ comes from all blocks by
        moments. r / √(v d) is cut back, and has the weight √(v / d). So a block that is one
        cluster counts as about one event, however many it holds.
        """
        r, v = blocks.sums(patterns.residuals), blocks.sums(patterns.variances)
        mates = np.maximum(blocks.sums(patterns.counts) - 1, 0)
        squared = r**2 / np.maximum(v, _NOTHING)
        d = 1 + mates * np.clip((squared - 1)[mates > 0].sum() / max(mates.sum(), 1), 0, 1)
        precisions = v / d
        values = np.sign(r) * np.sqrt(np.minimum(squared / d, _LARGEST_SCORE**2) * precisions)
        shares = precisions / precisions.sum()
        values -= shares * values.sum()
        return cls(values, shares * (values @ values))

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        """The values with so many sets of random signs, (blocks, size).

        Shuffling, as for a fit, found false regions in a tenth of maps: a block's own count of both
        patterns sets its variance.
        """
        return self.values[:, None] * rng.choice([-1.0, 1.0], (len(self.values), size))


@dataclass(frozen=True, eq=False)
class _Kernels:
    """From scores, (blocks, maps), to z. All the arrays are (blocks, blocks).

    Attributes
    ----------
    kernels : list of sparse arrays
        K / √(Σ K² var u), for each width.
    adjacent : sparse array
        1 / Σ var u for adjacent blocks.
    beyond : sparse array
        The weights that give the correlation of scores in the next ring.
    neighbours : float
        The number of adjacent blocks, on average and weighted by their scores' deviations.
    """

    kernels: list[sparse.csr_array]
    adjacent: sparse.csr_array
    beyond: sparse.csr_array
    neighbours: float

    @classmethod
    def of(cls, blocks: Blocks, variances: Array, distance: float) -> "_Kernels":
        """For scores with these `variances`, (blocks,), and this cluster `distance`."""
        pairs, kernels = blocks.neighbours(3 * max(_WIDTHS) * distance), []
        d, deviations = pairs.distances / distance, np.sqrt(variances)
        for width in _WIDTHS:
            kernel = pairs.between_blocks(np.exp(-((d / width) ** 2) / 2) * (d <= 3 * width))
            spread = np.sqrt(np.maximum(kernel.power(2) @ variances, _NOTHING))
            kernels.append(sparse.diags_array(1 / spread) @ kernel)
        adjacent = ((d > 0) & (d < _ADJACENT)) / max(variances.sum(), _NOTHING)
        beyond = 1.0 * ((d > _ADJACENT) & (d < _NEXT))
        neighbours, scale = pairs.sums_of_products(deviations, np.array([adjacent, beyond]))
        beyond /= max(scale, _NOTHING)
        return cls(
            kernels, pairs.between_blocks(adjacent), pairs.between_blocks(beyond), neighbours
        )

    def z(self, scores: Array) -> Array:
        """(widths, blocks, maps).

        With c₁ the scores' correlation between adjacent blocks and c₂ that in the next ring, what
        the two share is trend. So f = 1 − c₂ + neighbours × (c₁ − c₂), without negative terms.
        """
        trend = (scores * (self.beyond @ scores)).sum(axis=0)
        straddling = (scores * (self.adjacent @ scores)).sum(axis=0) - self.neighbours * trend
        factor = np.maximum(1 - np.maximum(trend, 0) + np.maximum(straddling, 0), _LEAST_FACTOR)
        return np.array([kernel @ scores for kernel in self.kernels]) / np.sqrt(factor)

    def __call__(self, scores: Array) -> Array:
        """The largest |z| of each map."""
        return abs(self.z(scores)).max(axis=(0, 1))


def scan(
    quadrature: Quadrature, intensity: Array, distance: float, resampling: Resampling
) -> tuple[Array, Array]:
    """The misfit of the `intensity`, both (rows,), and the largest |z| of each shuffle."""
    blocks, fading = _occupied_blocks(quadrature, intensity, distance)
    is_whole = blocks.sums(quadrature.areas) > _SLIVER * blocks.lattice.cell**2
    blocks = blocks.only(is_whole | (blocks.sums_within(_ADJACENT * distance, 1.0 * is_whole) == 0))
    expected = blocks.sums(np.maximum(intensity, 0) * quadrature.exposure)
    scores = _Scores.of(blocks.counts(quadrature.point_cell), expected)
    misfit, maxima = _scanned(quadrature, blocks, scores, distance, resampling)
    return misfit * fading, maxima


def scan_two(patterns: TwoPatterns, distance: float, resampling: Resampling) -> tuple[Array, Array]:
    """As `scan`, for the excess of the first pattern over its overall ratio to the second."""
    blocks, fading = _occupied_blocks(patterns.pooled, patterns.intensity, distance)
    scores = _Contrasts.of(patterns, blocks)
    misfit, maxima = _scanned(patterns.pooled, blocks, scores, distance, resampling)
    return misfit * fading, maxima


def _occupied_blocks(
    quadrature: Quadrature, intensity: Array, distance: float
) -> tuple[Blocks, Array]:
    """The blocks that are not barren, and a factor, (rows,), that fades to 0 on the others.

    Barren blocks say nothing, but would fill the strata and raise the threshold.
    """
    blocks = Blocks.centred(quadrature, distance / 2)
    kept = blocks.are_occupied(quadrature, intensity, _ADJACENT * distance)
    return blocks.only(kept), blocks.interpolate(kept, quadrature.mesh.centres(quadrature.cells))


def _scanned(
    quadrature: Quadrature,
    blocks: Blocks,
    scores: _Scores | _Contrasts,
    distance: float,
    resampling: Resampling,
) -> tuple[Array, Array]:
    """The misfit is the greatest z above 0 among the widths, plus the least below 0."""
    kernels = _Kernels.of(blocks, scores.variances, distance)
    z = kernels.z(scores.values[:, None])[..., 0]
    shuffled = monte_carlo_test(abs(z).max(), scores, kernels, resampling.aside(), z.size)
    misfit = np.maximum(z.max(axis=0), 0) + np.minimum(z.min(axis=0), 0)
    places = quadrature.mesh.centres(quadrature.cells)
    return blocks.interpolate(misfit, places), shuffled.null_distribution
