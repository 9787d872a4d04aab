"""Two patterns on one ground, and the hypothesis that their intensities have one shape.

With a and b events of the two in a piece of ground, and p = nₐ / (nₐ + n_b), the residual is

    r = a − p (a + b)

Its mean is 0 everywhere if the ratio of the intensities is constant, whatever their common shape.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ppgeo.numerics import Array
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.fitted import LowRank, Residuals
from ppgeo.quadrature.scheme import Quadrature

# In cluster distances. Most of a cluster lies within it.
_LEFT_OUT = 0.6
# In events. It keeps a plane finite where the other events lie on a line, or there are none.
_RIDGE = 1e-3
# In cluster distances. Narrower weights would follow single clusters, and so bias the ratio where
# only one pattern clusters.
_WEIGHT_WIDTH = 0.6
# In median counts. A lower one evens the ground out further, but loses power against a rich corner.
_BUSY = 2.0


@dataclass(frozen=True, eq=False)
class TwoPatterns:
    """The `pooled` events, of which the first `n_first` are one pattern and the rest the other."""

    pooled: Quadrature
    n_first: int

    @cached_property
    def each(self) -> list[Quadrature]:
        """The same ground with the first pattern alone, and with the second."""
        pattern, values = self.pooled.pattern, self.pooled.point_values
        is_first = np.arange(pattern.n) < self.n_first
        return [
            replace(self.pooled, pattern=pattern.subset(keep), point_values=values[keep])
            for keep in (is_first, ~is_first)
        ]

    @property
    def share(self) -> float:
        """p, the first pattern's share of all events."""
        return self.n_first / self.pooled.pattern.n

    @cached_property
    def counts(self) -> Array:
        """a + b, (rows,). Each event counts once, whatever its weight."""
        return np.bincount(self.pooled.point_cell, minlength=len(self.pooled.areas))

    @property
    def intensity(self) -> Array:
        """Of the pooled events, unsmoothed, (rows,)."""
        return self.counts / self.pooled.exposure

    @cached_property
    def residuals(self) -> Array:
        """r, (rows,). Whole numbers keep it exactly 0 where one pattern copies the other."""
        rows, n = self.pooled.point_cell, self.pooled.pattern.n
        first = np.bincount(rows[: self.n_first], minlength=len(self.counts))
        return (first * n - self.counts * self.n_first) / n

    @property
    def variances(self) -> Array:
        """p (1 − p) (a + b), (rows,): the variance of r if events are labelled independently.

        It is also the mean of r, for each unit by which the log ratio passes its overall value.
        """
        return self.share * (1 - self.share) * self.counts

    def by_ground(self, blocks: Blocks, distance: float) -> tuple[Array, Array]:
        """The weighted `residuals`, which sum to 0, and the weighted `variances`, both (blocks,).

        Unweighted, the few busiest districts would decide the test, and count as few clusters. So
        with m the smoothed count around a block, and m₀ its median over the blocks that hold
        events, the weight is the lesser of 1 and 2 m₀ / m. Busy ground then counts by its area.
        """
        counts, width = blocks.sums(self.counts), _WEIGHT_WIDTH * distance
        pairs = blocks.neighbours(3 * width)
        around = pairs.between_blocks(np.exp(-((pairs.distances / width) ** 2) / 2)) @ counts
        weights = 1 / np.maximum(around / (_BUSY * np.median(around[counts > 0])), 1)
        values, slopes = (weights * blocks.sums(each) for each in (self.residuals, self.variances))
        return values - slopes * values.sum() / slopes.sum(), slopes

    def noise(self, blocks: Blocks, distance: float, values: Array, weights: Array) -> Residuals:
        """The `values` and `weights` of `by_ground`, less any plain trend, for resamples.

        A real trend would pass for noise in the resamples, and so hide itself. It is taken off as
        a log ratio that is linear in x and y, and on the globe in z too, to first order. Each
        block's plane is fitted without the blocks near it, or one great cluster would be taken for
        a trend. A refit finds only the overall ratio, which spreads the residuals' sum over the
        events.
        """
        places = self.pooled.mesh.geometry.embed(blocks.lattice.centres(blocks.squares)) / distance
        x = np.column_stack([np.ones(blocks.size), places - np.average(places, 0, weights)])
        # Each block's terms of the normal equations, (blocks, k, k + 1), with the right side last.
        terms = x[:, :, None] * np.column_stack([weights[:, None] * x, values])[:, None]
        near = blocks.sums_within(_LEFT_OUT * distance, terms.reshape(blocks.size, -1))
        far = terms.sum(axis=0) - near.reshape(terms.shape)
        planes = np.linalg.solve(far[..., :-1] + _RIDGE * np.eye(x.shape[1]), far[..., -1:])[..., 0]
        left, shares = values - weights * (x * planes).sum(axis=1), weights / weights.sum()
        left -= shares * left.sum()
        return Residuals(left, weights, LowRank(shares[:, None], left[None]), blocks.size)
