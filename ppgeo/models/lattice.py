"""Nodes along a variable, and the Gaussian kernel between them.

Only nodes next to a value exist, so a long tail costs nothing.
"""

from math import ceil, pi, sqrt

import numpy as np
from scipy import sparse

from ppgeo.models.variables import Variable
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import ranks_within

_REACH = 5.0


class Axis:
    """The smoothed nodes come first, at `positions` steps above `low`, and then one per atom."""

    def __init__(
        self, variable: Variable, bandwidth: float, fineness: float, reflect: bool
    ) -> None:
        self.atoms, self.positions = variable.atoms, np.empty(0)
        self.low, self.step, self.last, self._reflect = 0.0, 1.0, 1, reflect
        self.bandwidth = bandwidth
        if variable.smoothed:
            values = np.concatenate([variable.at_cells, variable.at_points])
            values = values[~np.isin(values, self.atoms)]
            self.low, extent = values.min(), np.ptp(values)
            self.last = max(ceil(extent / bandwidth * fineness), 8)
            self.step = extent / self.last
            below = np.unique(self._steps(values)[0])
            self.positions = np.union1d(below, below + 1)
        self.size = len(self.positions) + len(self.atoms)

    @property
    def values(self) -> Array:
        return np.append(self.low + self.positions * self.step, self.atoms)

    def _steps(self, values: Array) -> tuple[Array, Array]:
        position = np.clip((values - self.low) / self.step, 0, self.last)
        below = np.minimum(np.floor(position), self.last - 1)
        return below, position - below

    def _atom_nodes(self, values: Array) -> Array:
        return len(self.positions) + np.searchsorted(self.atoms, values)

    def locate(self, values: Array) -> tuple[Array, Array]:
        """The nodes around each value and their linear weights, with a row for each side."""
        if len(self.positions) == 0:
            index = np.minimum(self._atom_nodes(values), self.size - 1)
            return index[None], (self.atoms[index] == values)[None].astype(float)
        below, upper = self._steps(values)
        index = np.searchsorted(self.positions, below) + np.array([[0], [1]])
        tied = np.isin(values, self.atoms)
        index[:, tied], upper[tied] = self._atom_nodes(values[tied]), 0
        return index, np.array([1 - upper, upper])

    def kernel(self, bandwidth: float, values: Array | None = None) -> sparse.csr_array:
        """Weights from `values` (by default the nodes) to the nodes; 1 between equal atoms."""
        if values is None:
            at, rows = self.positions, np.arange(len(self.positions))
            tied_rows = tied_nodes = np.arange(len(self.positions), self.size)
            count, binnings = self.size, 2
        else:
            at, tied = (values - self.low) / self.step, np.isin(values, self.atoms)
            margin = bandwidth / self.step
            rows = np.flatnonzero(~tied & (at >= -margin) & (at <= self.last + margin))
            at, tied_rows, tied_nodes = (
                at[rows],
                np.flatnonzero(tied),
                self._atom_nodes(values[tied]),
            )
            count, binnings = len(values), 1
        parts = [(np.ones(len(tied_rows)), tied_rows, tied_nodes)]
        if len(self.positions):
            # Each linear binning has already added a sixth of a squared step to the variance.
            deviation = sqrt(max((bandwidth / self.step) ** 2 - binnings / 6, 0.16))
            for image in self._images(at, deviation):
                first = np.searchsorted(self.positions, image - _REACH * deviation)
                counts = (
                    np.searchsorted(self.positions, image + _REACH * deviation, "right") - first
                )
                nodes = np.repeat(first, counts) + ranks_within(counts)
                gaps = (self.positions[nodes] - np.repeat(image, counts)) / deviation
                weights = np.exp(-(gaps**2) / 2) / (sqrt(2 * pi) * deviation)
                parts.append((weights, np.repeat(rows, counts), nodes))
        weights, rows, nodes = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((weights, (rows, nodes)), shape=(count, self.size))

    def _images(self, at: Array, deviation: float) -> list[Array]:
        if not self._reflect:
            return [at]
        turns = min(int(_REACH * deviation / (2 * self.last)) + 1, 20)
        images = [at + 2 * self.last * turn for turn in range(-turns, turns + 1)]
        return images + [2 * self.last * turn - at for turn in range(-turns, turns + 2)]
