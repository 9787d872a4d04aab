"""The test of two patterns whose events are independent: deal out their labels again.

With r the residuals of `TwoPatterns`, v their variances and K the ratio's kernel,

    z = Σ K r / √(Σ K² v)

is the log ratio over its standard error, to first order, and 0 where there are too few events for a
ratio. T is the integral of z² (after Kelsall and Diggle 1995), over the area that has events enough
whatever their labels. A resample's own labels say where else it has a ratio, so the test is exact.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ppgeo.inference.misfit_map import MisfitMap
from ppgeo.inference.monte_carlo import Outcome, Resampling, monte_carlo_test
from ppgeo.inference.regions import leans
from ppgeo.models.blocks import Blocks
from ppgeo.models.two_patterns import TwoPatterns
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, Smoother
from ppgeo.surfaces.ratio import is_informative, under_kernel

# Blocks to the kernel's standard deviation. They widen it by half a percent.
_BLOCKS_ACROSS = 3


@dataclass(frozen=True, eq=False)
class _Labels:
    """Deals `n_first` labels among the `counts` of events, (blocks,); gives r, (size, blocks)."""

    counts: Array
    n_first: int

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        dealt = rng.multivariate_hypergeometric(self.counts, self.n_first, size)
        return dealt - self.counts * (self.n_first / self.counts.sum())


@dataclass(frozen=True, eq=False)
class _Scores:
    """From r, (resamples, blocks), to z.

    Attributes
    ----------
    squares : ndarray of int, (blocks,)
        The place of each block in the lattice that is convolved.
    events, precisions, weights : ndarray, (blocks,)
        The events under the kernel, 1 / √(Σ K² v), and each block's weight in T.
    share, to_events : float
        p, and the factor from a convolution to the events under the kernel.
    """

    smooth: Smoother
    shape: tuple[int, int]
    squares: Array
    events: Array
    precisions: Array
    weights: Array
    share: float
    to_events: float

    def z(self, residuals: Array) -> Array:
        excess = _smoothed(self.smooth, self.shape, self.squares, residuals)
        first = self.share * self.events + self.to_events * excess
        return excess * self.precisions * is_informative(first, self.events, self.share)

    def __call__(self, residuals: Array) -> Array:
        """T and the largest |z|, (resamples, 2)."""
        z = self.z(residuals)
        return np.column_stack([(z**2 * self.weights).sum(axis=1), abs(z).max(axis=1)])


def _smoothed(smooth: Smoother, shape: tuple[int, int], squares: Array, values: Array) -> Array:
    """The convolution of `values`, (maps, blocks), at the blocks."""
    filled = np.zeros((len(values), *shape))
    filled.reshape(len(values), -1)[:, squares] = values
    return smooth(filled).reshape(len(values), -1)[:, squares]


def relabelling_test(
    patterns: TwoPatterns, kernel: Kernel, resampling: Resampling
) -> tuple[float, Outcome, MisfitMap]:
    """T, its p-value, and the map of z."""
    pooled = patterns.pooled
    factor = max(int(kernel.narrowest / _BLOCKS_ACROSS / pooled.mesh.cell), 1)
    lattice = pooled.mesh.with_cell(factor * pooled.mesh.cell)
    blocks, smooth, shape = Blocks.on(pooled, lattice), lattice.smoother(kernel), lattice.shape
    counts, squares = blocks.sums(patterns.counts), blocks.squares
    share, to_events = patterns.share, float(under_kernel(1 / lattice.cell**2, kernel))
    (events,) = _smoothed(smooth, shape, squares, counts[None]) * to_events
    (variances,) = _smoothed(
        lattice.smoother(kernel, 2), shape, squares, blocks.sums(patterns.variances)[None]
    )
    areas, precisions = blocks.sums(pooled.areas), 1 / np.sqrt(np.maximum(variances, 1e-300))
    weights = areas / max(areas @ is_informative(share * events, events, share), areas.max())
    scores = _Scores(smooth, shape, squares, events, precisions, weights, share, to_events)

    residuals = blocks.sums(patterns.residuals)[None]
    statistic = float(scores(residuals)[0, 0])
    labels = _Labels(np.rint(counts).astype(np.int64), patterns.n_first)
    outcome = monte_carlo_test(statistic, labels, scores, resampling, 4 * lattice.size)
    misfit = blocks.interpolate(scores.z(residuals)[0], pooled.mesh.centres(pooled.cells))
    return (
        statistic,
        outcome,
        MisfitMap(misfit, outcome.extras[:, 0], None, partial(leans, patterns)),
    )
