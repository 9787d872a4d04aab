"""Intensity as a function of the variables, as a linear map from counts on a lattice of values."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse

from ppgeo import limits
from ppgeo.models.lattice import Axis
from ppgeo.models.variables import Variable
from ppgeo.numerics import Array

BOUNDARIES = ("reflect", "none")
# Nodes to a bandwidth, by the number of continuous variables.
_FINENESS = (1, 8, 2, 1.25)


def _along_axes(kernels: Sequence[sparse.csr_array], values: Array) -> Array:
    """Apply the product of the kernels to node values, which may have a column per pattern."""
    table = values.reshape(*(kernel.shape[1] for kernel in kernels), -1)
    for axis, kernel in enumerate(kernels):
        moved = np.moveaxis(table, axis, 0)
        table = np.moveaxis((kernel @ moved.reshape(len(moved), -1)).reshape(moved.shape), 0, axis)
    return table.reshape(values.shape)


def _inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 1e-200)


@dataclass(frozen=True, eq=False)
class Smoother:
    """rho = left × K (right × counts). Its integral over `areas` is the count, exactly."""

    kernels: list[sparse.csr_array]
    areas: Array
    left: Array
    right: Array

    @classmethod
    def of(cls, kernels: list[sparse.csr_array], areas: Array, balanced: bool) -> "Smoother":
        left = np.ones(len(areas))
        if balanced:
            # Reflection alone leaves a dip where ground is scarce, as next to a point feature.
            # Sinkhorn's scaling makes the smoother keep a constant intensity as well as the count.
            for _ in range(25):
                left = np.sqrt(left * _inverse(_along_axes(kernels, areas * left)))
        return cls(kernels, areas, left, _inverse(_along_axes(kernels, areas * left)))

    def __call__(self, counts: Array) -> Array:
        weighted = (counts.T * self.right).T
        return (_along_axes(self.kernels, weighted).T * self.left).T

    def exposure(self) -> Array:
        """At each node, the area whose plain count would be as precise as the estimate."""
        first = _along_axes(self.kernels, self.areas * self.right)
        second = _along_axes(
            [kernel.power(2) for kernel in self.kernels], self.areas * self.right**2
        )
        return first * _inverse(second * self.left)


class Rho:
    """The estimate for a quadrature's points. `cells` and `points` share their rows among the nodes."""

    def __init__(
        self,
        areas: Array,
        point_cell: Array,
        variables: list[Variable],
        bandwidths: list[float],
        boundary: str,
    ) -> None:
        self.variables, self.bandwidths = variables, bandwidths
        dimensions, reflect = sum(each.smoothed for each in variables), boundary == "reflect"
        self.balanced = reflect and dimensions > 0
        self.axes = [
            Axis(variable, bandwidth, _FINENESS[dimensions], reflect)
            for variable, bandwidth in zip(variables, bandwidths, strict=True)
        ]
        self.size = prod(axis.size for axis in self.axes)
        fix = "Use wider bandwidths, or fewer covariates or classes."
        limits.refuse_above(
            limits.COVARIATE_NODES, self.size, "combinations of covariate values", fix
        )
        self.cells = self._binning([each.at_cells for each in variables])
        self.smoother = self.smoother_for(bandwidths, self.cells.T @ areas)
        self.points = self._binning([each.at_points for each in variables])
        self._adopt_cells(areas, point_cell)
        self.counts = self.points.T @ np.ones(self.points.shape[0])
        self.at_nodes = self.smoother(self.counts)

    def smoother_for(self, bandwidths: list[float], areas: Array) -> Smoother:
        kernels = [axis.kernel(each) for axis, each in zip(self.axes, bandwidths, strict=True)]
        return Smoother.of(kernels, areas, self.balanced)

    def _binning(self, columns: list[Array]) -> sparse.csr_array:
        count = len(columns[0])
        index, weights = np.zeros((count, 1), dtype=np.int32), np.ones((count, 1))
        for axis, values in zip(self.axes, columns, strict=True):
            nodes, shares = axis.locate(values)
            index = (index[:, :, None] * axis.size + nodes.T[:, None].astype(np.int32)).reshape(
                count, -1
            )
            weights = (weights[:, :, None] * shares.T[:, None]).reshape(count, -1)
        starts = np.arange(count + 1, dtype=np.int32) * index.shape[1]
        return sparse.csr_array((weights.ravel(), index.ravel(), starts), shape=(count, self.size))

    def _adopt_cells(self, areas: Array, point_cell: Array) -> None:
        """A point whose value covers next to no ground takes that of its cell.

        Otherwise its weight, one over that ground, would be all but infinite.
        """
        smoother = self.smoother
        nearby = _along_axes(smoother.kernels, smoother.areas)
        peak = prod(kernel.diagonal().min() for kernel in smoother.kernels)
        lonely = self.points @ nearby < 0.25 * peak * areas[point_cell]
        if (lonely := lonely | (self.points @ (nearby <= 1e-200) > 0)).any():
            columns = [
                np.where(lonely, each.at_cells[point_cell], each.at_points)
                for each in self.variables
            ]
            self.points = self._binning(columns)

    def at(self, columns: list[Array]) -> Array:
        """rho at any values of the variables; NaN for values that the window does not have."""
        smoother, result = self.smoother, np.empty(len(columns[0]))
        tables = np.array([self.counts * smoother.right, smoother.areas * smoother.left])
        tables = np.moveaxis(tables.reshape(2, *(axis.size for axis in self.axes)), 0, -1)
        batch = max(1, 2_000_000 * self.axes[0].size // self.size)
        for start in range(0, len(result), batch):
            first, *others = (
                axis.kernel(axis.bandwidth, values[start : start + batch])
                for axis, values in zip(self.axes, columns, strict=True)
            )
            sums = first @ tables.reshape(len(tables), -1)
            for rows in others:
                sums = np.einsum("pn,pnr->pr", rows.toarray(), sums.reshape(*rows.shape, -1))
            events, ground = sums.T
            values = events * _inverse(ground) if self.balanced else events
            result[start : start + batch] = np.where(ground > 0, values, np.nan)
        return result

    @property
    def named_bandwidths(self) -> dict[str, float]:
        pairs = zip(self.variables, self.bandwidths, strict=True)
        return {variable.name: bandwidth for variable, bandwidth in pairs if variable.smoothed}
