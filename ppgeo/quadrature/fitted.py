"""What tests, ROC curves and folds need of a model of the intensity, whatever its form."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from scipy import sparse

from ppgeo._core.wording import listing
from ppgeo.numerics import Array
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.scheme import QuadratureRows

# From counts at the nodes to the intensity there, for the same model with the same settings. Both
# are (nodes,), or (nodes, patterns). It may go to a worker, so it holds nothing but arrays.
Refit = Callable[[Array], Array]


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


class FittedModel(ABC):
    """An intensity that was fitted to the events of a quadrature.

    A model works on nodes of its own choice, and says how the ground and the events are shared
    among them. For rho they are a lattice of covariate values. A model without such a shortcut
    takes the quadrature's rows themselves, so that `cells` is the identity.

    Attributes
    ----------
    rows : QuadratureRows
        Of the quadrature.
    cells : sparse array, (rows, nodes)
    points : sparse array, (events, nodes)
        The share of each row, and of each event, at each node. Each line sums to 1.
    refit : Refit
        The same fit on other counts.
    fixed : sequence of float or None
        The bandwidth along each variable, if it has kernels; None where one adapts.
    """

    rows: QuadratureRows
    cells: sparse.csr_array
    points: sparse.csr_array
    refit: Refit
    fixed: Sequence[float | None] = ()

    @abstractmethod
    def refit_on(self, ground: Array, events: Array) -> Array:
        """The intensity at the nodes from only some rows and some events, given as masks.

        It is NaN at a node of which that ground tells nothing.
        """

    @property
    def linear_refit(self) -> Refit:
        """A refit that is linear in the counts, so that it can take residuals of either sign."""
        return self.refit

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.cells.shape[1]

    @property
    def is_adaptive(self) -> bool:
        """Whether any bandwidth varies along its variable."""
        return None in self.fixed

    @property
    def areas(self) -> Array:
        """The ground of each row, (rows,), in the squared unit."""
        return self.rows.areas

    @cached_property
    def node_exposure(self) -> Array:
        """The exposure at each node, (nodes,)."""
        return self.cells.T @ self.rows.exposure

    @cached_property
    def counts(self) -> Array:
        """The data's weighted count at each node, (nodes,)."""
        return self.counts_of(True)

    def counts_of(self, events: Array | bool) -> Array:
        """`counts` of only the events in a mask."""
        return self.points.T @ (self.rows.weights * events)

    @cached_property
    def at_nodes(self) -> Array:
        """The fitted intensity, (nodes,), per unit of exposure."""
        return self.refit(self.counts)

    @property
    def intensity(self) -> Array:
        """The fitted intensity, (rows,). Times the exposure it is the expected counts."""
        return self.cells @ self.at_nodes

    def methods(self, names: Sequence[str]) -> list[str]:
        """How it was fitted to the covariates with these `names`, for a methods paragraph."""
        return [f"The intensity was fitted to {listing(names)}."]

    def by_block(self, blocks: Blocks, amounts: Array) -> sparse.csr_array:
        """An amount in each row, summed by block and by node, (blocks, nodes)."""
        return summed_by(blocks.shares, amounts, self.cells)

    def events_by_block(self, blocks: Blocks) -> sparse.csr_array:
        """The weighted counts by block and by node, (blocks, nodes)."""
        return summed_by(blocks.shares[self.rows.point_cell], self.rows.weights, self.points)

    def residuals(self, blocks: Blocks) -> Residuals:
        """By way of the model's nodes. A subclass may have a shorter way."""
        exposure, fit = self.rows.exposure, self._unbiased()
        masses = exposure * (self.cells @ fit(self.counts))
        table = self.events_by_block(blocks) - self.by_block(blocks, masses)
        base, transfer = self.cells.T @ masses, self.by_block(blocks, exposure)
        taken = _ThroughNodes(table.T.tocsr(), base, fit(base), fit, transfer)
        return Residuals(table.sum(axis=1), blocks.sums(masses), taken, max(table.shape))

    def expected_by(self, blocks: Blocks, groups: sparse.csr_array) -> Array:
        """The counts, (blocks, groups), that each group of events expects when it is fitted alone.

        `groups` has the events' weights, (events, groups). The fits are free of smoothing bias.
        """
        counts = (self.points.T @ groups).toarray()
        return self.by_block(blocks, self.rows.exposure) @ self._unbiased()(counts)

    def _unbiased(self) -> Refit:
        exposure = sparse.diags_array(self.rows.exposure)
        return _Unbiased(self.linear_refit, self.cells.T @ exposure @ self.cells)


def summed_by(
    groups: sparse.csr_array, amounts: Array, nodes: sparse.csr_array
) -> sparse.csr_array:
    """n `amounts` summed to (groups, nodes), by their shares in each: (n, groups), (n, nodes)."""
    by_group = groups.T.tocsr()
    by_group.data = by_group.data * amounts[by_group.indices]
    return by_group @ nodes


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
