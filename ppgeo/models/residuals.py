"""A model's residuals in blocks, and what a refit takes from them when their signs change."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch

from scipy import sparse

from ppgeo.models.blocks import Blocks
from ppgeo.models.fitted import FittedModel, Refit
from ppgeo.numerics import Array


@dataclass(frozen=True, eq=False)
class Residuals:
    """The events less the fit, which is first freed of its smoothing bias.

    Attributes
    ----------
    values, expected : ndarray, (blocks,)
        The residuals, and the counts that the fit expects.
    taken : callable
        From signs to how much the expected counts change, if the model is fitted again with each
        block's residuals times its sign. Both are (blocks, resamples). It may go to a worker.
    footprint : int
        About how many numbers that takes for one resample.
    """

    values: Array
    expected: Array
    taken: Callable[[Array], Array]
    footprint: int


@singledispatch
def residuals_of(model: FittedModel, blocks: Blocks) -> Residuals:
    """By way of the model's nodes. A model that has a shorter way registers it."""
    areas = model.areas
    fit = _Unbiased(model.linear_refit, (model.cells.T @ sparse.diags_array(areas) @ model.cells))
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
