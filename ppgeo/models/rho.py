"""rho, the intensity as a function of the variables, as a linear map from counts on a lattice.

Borrajo, González-Manteiga and Martínez-Miranda (2024) estimate the density of Z at the events in
their equation 3. For the intensity that amounts to

    rho(z) = Σ L(z − Zᵢ) / g(Zᵢ)

over the events, with L a Gaussian kernel and g the window's area per unit of Z, smoothed by L.
Events and ground are both binned on a lattice of values, so a refit costs the same for any count.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd
from scipy import sparse

from ppgeo import limits
from ppgeo.models.fitted import FittedModel
from ppgeo.models.lattice import Axis
from ppgeo.models.variables import Variable
from ppgeo.numerics import Array

BOUNDARIES = ("reflect", "none")
# Nodes to a bandwidth, by the number of continuous variables. The lattice grows as its power.
_FINENESS = (1, 8, 2, 1.25)
# A fixed number, so that the result does not jump with a stopping rule. The count is kept exactly
# after any number of them.
_SINKHORN_STEPS = 25
# Less than this counts as no ground, because its inverse would overflow in later products.
_NOTHING = 1e-200
# An event's value is taken for stray if it has less ground than this share of its own cell gives.
_LEAST_GROUND = 0.25
_NUMBERS_PER_BATCH = 2_000_000


def _along_axes(kernels: Sequence[sparse.csr_array], values: Array) -> Array:
    """Apply L, the product of the axes' kernels, to values of (nodes,) or (nodes, patterns)."""
    table = values.reshape(*(kernel.shape[1] for kernel in kernels), -1)
    for axis, kernel in enumerate(kernels):
        moved = np.moveaxis(table, axis, 0)
        table = np.moveaxis((kernel @ moved.reshape(len(moved), -1)).reshape(moved.shape), 0, axis)
    return table.reshape(values.shape)


def _inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros(values.shape), where=values > _NOTHING)


@dataclass(frozen=True, eq=False)
class Smoother:
    """rho = left × L (right × counts) at the nodes, with right = 1 / L (areas × left).

    So Σ rho × areas is the count, exactly. With left = 1, right is 1 / g, as in the paper.

    Attributes
    ----------
    kernels : list of sparse arrays
        For each axis, (its nodes, its nodes). L is their product.
    areas : ndarray, (nodes,)
        The ground at each node, in the squared unit.
    left, right : ndarray, (nodes,)
    """

    kernels: list[sparse.csr_array]
    areas: Array
    left: Array
    right: Array

    @classmethod
    def of(cls, kernels: list[sparse.csr_array], areas: Array, balanced: bool) -> "Smoother":
        """If `balanced`, `left` is Sinkhorn's scaling a, for which a × L (areas × a) = 1.

        The smoother then keeps a constant intensity as well as the count. Reflection alone leaves
        a dip where ground is scarce, as next to a point feature.
        """
        left = np.ones(len(areas))
        if balanced:
            for _ in range(_SINKHORN_STEPS):
                left = np.sqrt(left * _inverse(_along_axes(kernels, areas * left)))
        return cls(kernels, areas, left, _inverse(_along_axes(kernels, areas * left)))

    def __call__(self, counts: Array) -> Array:
        weighted = (counts.T * self.right).T
        return (_along_axes(self.kernels, weighted).T * self.left).T

    def exposure(self) -> Array:
        """At each node, the area whose plain count would be as precise as the estimate.

        That is the estimate's mean over its variance, for Poisson events of constant intensity:
        L (areas × right) / (left × L² (areas × right²)), with L² squared term by term.
        """
        first = _along_axes(self.kernels, self.areas * self.right)
        second = _along_axes(
            [kernel.power(2) for kernel in self.kernels], self.areas * self.right**2
        )
        return first * _inverse(second * self.left)


class Rho(FittedModel):
    """The kernel estimate of rho. Its nodes are all combinations of the nodes of its `axes`.

    `bandwidths` has the standard deviation of L along each variable, in its unit; 0 for classes.
    `fixed` is the same, but None where a bandwidth adapts.
    """

    refit: Smoother

    def __init__(
        self,
        areas: Array,
        point_cell: Array,
        variables: list[Variable],
        bandwidths: list[float],
        boundary: str,
    ) -> None:
        """Lay out the lattice, and share the ground and the events among its nodes."""
        self.areas, self.point_cell = areas, point_cell
        self.variables, self.bandwidths, self.boundary = variables, bandwidths, boundary
        self.fixed: list[float | None] = list(bandwidths)
        dimensions, reflect = sum(each.smoothed for each in variables), boundary == "reflect"
        self._balanced = reflect and dimensions > 0
        self._classes = [i for i, each in enumerate(variables) if not each.smoothed]
        laid_out = list(variables)
        if len(self._classes) > 1:
            on_ground = [variables[i].at_cells for i in self._classes]
            self._combinations = pd.MultiIndex.from_arrays(on_ground).unique()
            for i in self._classes:
                count = len(self._combinations) if i == self._classes[0] else 1
                laid_out[i] = replace(variables[i], atoms=np.arange(float(count)), period=None)
        self.axes = [
            Axis(variable, bandwidth, _FINENESS[dimensions], reflect)
            for variable, bandwidth in zip(laid_out, bandwidths, strict=True)
        ]
        self._nodes = prod(axis.size for axis in self.axes)
        fix = "Use wider bandwidths, or fewer covariates or classes."
        limits.refuse_above(
            limits.COVARIATE_NODES, self._nodes, "combinations of covariate values", fix
        )
        self.cells = self._binning([each.at_cells for each in variables])
        self.refit = self._smoother(self.node_areas)
        self.points = self._binned_events()

    def refit_on(self, ground: Array, events: Array) -> Array:
        smoother = self._smoother(self.cells.T @ (self.areas * ground))
        return np.where(smoother.right > 0, smoother(self.points.T @ events), np.nan)

    @property
    def node_values(self) -> Array:
        """The first variable's value at each node of its axis."""
        return self.axes[0].values

    def exposure(self) -> Array:
        return self.refit.exposure()

    def _smoother(self, node_areas: Array) -> Smoother:
        kernels = [axis.kernel() for axis in self.axes]
        return Smoother.of(kernels, node_areas, self._balanced)

    def _on_axes(self, columns: list[Array]) -> list[Array]:
        """The columns, with the number of each combination of classes in the first class's place.

        So only the combinations that the ground has take up nodes. Any other is −1.
        """
        if len(self._classes) < 2:
            return columns
        given = [
            columns[i] % period if (period := self.variables[i].period) else columns[i]
            for i in self._classes
        ]
        number = self._combinations.get_indexer(pd.MultiIndex.from_arrays(given))
        merged = dict.fromkeys(self._classes, 0 * number) | {self._classes[0]: number}
        return [merged.get(i, column) for i, column in enumerate(columns)]

    def _binning(self, columns: list[Array]) -> sparse.csr_array:
        """Multilinear weights, (n, nodes), from a column of n values for each variable."""
        count, columns = len(columns[0]), self._on_axes(columns)
        index, weights = np.zeros((count, 1), dtype=np.int32), np.ones((count, 1))
        for axis, values in zip(self.axes, columns, strict=True):
            nodes, shares = axis.locate(values)
            index = index[:, :, None] * axis.size + nodes.T[:, None].astype(np.int32)
            index = index.reshape(count, -1)
            weights = (weights[:, :, None] * shares.T[:, None]).reshape(count, -1)
        starts = np.arange(count + 1, dtype=np.int32) * index.shape[1]
        layout = weights.ravel(), index.ravel(), starts
        return sparse.csr_array(layout, shape=(count, self._nodes))

    def _binned_events(self) -> sparse.csr_array:
        """The events' weights at the nodes. One whose value has next to no ground takes its cell's.

        Otherwise its term in rho, 1 / g(Zᵢ), would be all but infinite.
        """
        points = self._binning([each.at_points for each in self.variables])
        g = _along_axes(self.refit.kernels, self.node_areas)
        peak = prod(kernel.diagonal().min() for kernel in self.refit.kernels)
        stray = points @ g < _LEAST_GROUND * peak * self.areas[self.point_cell]
        stray |= points @ (g <= _NOTHING) > 0
        if not stray.any():
            return points
        return self._binning(
            [
                np.where(stray, each.at_cells[self.point_cell], each.at_points)
                for each in self.variables
            ]
        )

    def at(self, columns: list[Array]) -> Array:
        """rho at n values of each variable, (n,); NaN for values that the window does not have.

        Off the nodes, Sinkhorn's scaling is a(z) = 1 / Σ L(z − node) × areas × left.
        """
        smoother = self.refit
        tables = np.stack([self.counts * smoother.right, smoother.areas * smoother.left], axis=-1)
        events, ground = self._kernel_sums(tables, self._on_axes(columns)).T
        values = events * _inverse(ground) if self._balanced else events
        return np.where(ground > 0, values, np.nan)

    def _kernel_sums(self, tables: Array, columns: list[Array]) -> Array:
        """Σ L(z − node) × tables at n values z of each variable: (n, 2), from (nodes, 2).

        L joins no two classes, so each value needs only the nodes of its own combination of them.
        """
        count, pairs = len(columns[0]), list(zip(self.axes, columns, strict=True))
        combination, is_known = np.zeros(count, np.intp), np.ones(count, bool)
        for axis, values in pairs:
            if axis.holds_classes:
                node, found = axis.class_of(values)
                combination, is_known = combination * axis.size + node, is_known & found
        order = np.argsort([not axis.holds_classes for axis in self.axes], kind="stable")
        tables = tables.reshape(*(axis.size for axis in self.axes), 2).transpose(*order, -1)
        smoothed = [pair for pair in pairs if not pair[0].holds_classes]
        if not smoothed:
            return tables.reshape(-1, 2)[combination] * is_known[:, None]
        # A row for each combination of classes and each node of the first smoothed axis.
        tables = tables.reshape(-1, 2 * prod(axis.size for axis, _ in smoothed[1:]))
        result, batch = np.empty((count, 2)), max(1, _NUMBERS_PER_BATCH // tables.shape[1])
        for part in (slice(start, start + batch) for start in range(0, count, batch)):
            first, *others = (axis.kernel(z[part]) for axis, z in smoothed)
            shifts = np.repeat(combination[part] * first.shape[1], np.diff(first.indptr))
            layout = first.data, first.indices + shifts, first.indptr
            sums = sparse.csr_array(layout, shape=(first.shape[0], len(tables))) @ tables
            for rows in others:
                sums = np.einsum("pn,pnr->pr", rows.toarray(), sums.reshape(*rows.shape, -1))
            result[part] = sums
        return result * is_known[:, None]
