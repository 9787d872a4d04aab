"""A model's residuals in blocks, and what a refit takes from them when their signs change."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch

import numpy as np
from scipy import sparse

from ppgeo.models.blocks import Blocks
from ppgeo.models.fitted import FittedModel, Refit
from ppgeo.models.two_patterns import TwoPatterns
from ppgeo.numerics import Array

# What the robust test can put to the test.
Explanation = FittedModel | TwoPatterns


@dataclass(frozen=True, eq=False)
class Residuals:
    """The events less the fit, which is first freed of its smoothing bias.

    Attributes
    ----------
    values, expected : ndarray, (blocks,)
        The residuals, and their mean under a misfit of 100%: for a fit, the counts that it expects.
    taken : callable
        From signs to how much the expected counts change, if the model is fitted again with each
        block's residuals times its sign. Both are (blocks, resamples). It may go to a worker.
    footprint : int
        About how many numbers that takes for one resample.
    noise : Residuals or None
        Those of a more supple fit. If set, it is these that take the signs, also in `taken`.
    """

    values: Array
    expected: Array
    taken: Callable[[Array], Array]
    footprint: int
    noise: "Residuals | None" = None


@singledispatch
def residuals_of(model: Explanation, blocks: Blocks) -> Residuals:
    raise NotImplementedError(f"{type(model).__name__} has registered no residuals.")


@residuals_of.register
def _of_two_patterns(patterns: TwoPatterns, blocks: Blocks) -> Residuals:
    """Only the overall ratio is fitted, so a refit spreads the residuals' sum over the events.

    The noise is what a log ratio that is linear in x and y leaves, to first order. A real trend
    would otherwise pass for noise in the resamples, and hide itself.
    """
    values, weights = blocks.sums(patterns.residuals), blocks.sums(patterns.variances)
    places = blocks.lattice.centres(blocks.squares)
    places = (places - np.average(places, axis=0, weights=weights)) / blocks.lattice.cell
    plane = np.column_stack([np.ones(blocks.size), places])
    fitting = weights[:, None] * plane @ np.linalg.pinv(plane.T * weights @ plane, 1e-10)
    left = values - fitting @ (values @ plane)
    noise = Residuals(left, weights, LowRank(fitting, plane.T * left), blocks.size)
    taken = LowRank((weights / weights.sum())[:, None], left[None])
    return Residuals(values, weights, taken, blocks.size, noise)


@residuals_of.register
def _of_a_fit(model: FittedModel, blocks: Blocks) -> Residuals:
    """By way of the model's nodes. A model that has a shorter way registers it."""
    areas = model.areas
    fit = _Unbiased(model.refit, (model.cells.T @ sparse.diags_array(areas) @ model.cells))
    masses = areas * (model.cells @ fit(model.counts))
    table = blocks.events_at_nodes(model) - blocks.at_nodes(model, masses)
    base = model.cells.T @ masses
    taken = _ThroughNodes(table.T.tocsr(), base, fit(base), fit, blocks.at_nodes(model, areas))
    return Residuals(table.sum(axis=1), blocks.sums(masses), taken, max(table.shape))


@dataclass(frozen=True, eq=False)
class LowRank:
    """`Residuals.taken` as left @ right @ signs, for (blocks, parameters) and its transpose."""

    left: Array
    right: Array

    def __call__(self, signs: Array) -> Array:
        return self.left @ (self.right @ signs)


@dataclass(frozen=True, eq=False)
class _Unbiased:
    """A refit less its own bias: 2 f − the fit to what f expects (Tukey's twicing).

    A kernel fit is blurred. With many events that alone would leave broad residuals.
    """

    refit: Refit
    expected_counts: sparse.csr_array

    def __call__(self, counts: Array) -> Array:
        fit = self.refit(counts)
        return 2 * fit - self.refit(self.expected_counts @ fit)


@dataclass(frozen=True, eq=False)
class _ThroughNodes:
    """`Residuals.taken`, for any model.

    Attributes
    ----------
    at_nodes : sparse array, (nodes, blocks)
        Each block's residual, shared among the model's nodes.
    base, base_fit : ndarray, (nodes,)
        The expected counts, and the `fit` to them.
    transfer : sparse array, (blocks, nodes)
        From an intensity to the counts that it expects.
    """

    at_nodes: sparse.csr_array
    base: Array
    base_fit: Array
    fit: Refit
    transfer: sparse.csr_array

    def __call__(self, signs: Array) -> Array:
        change = self.fit(self.base[:, None] + self.at_nodes @ signs) - self.base_fit[:, None]
        return self.transfer @ change
