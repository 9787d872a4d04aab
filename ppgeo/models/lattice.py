"""Nodes along a variable, and the Gaussian kernel between them.

Only nodes next to a value exist, so a long tail costs nothing.
"""

from math import ceil, pi, sqrt

import numpy as np
from scipy import sparse

from ppgeo.errors import InputError
from ppgeo.models.quadrature import NODATA_OR_LOGARITHM
from ppgeo.models.variables import Variable
from ppgeo.numerics import Array
from ppgeo.numerics.runs import ranks_within

# In standard deviations. The kernel's mass beyond is 6e-7.
_REACH = 5.0
# However wide the bandwidth, the curve keeps enough nodes to be drawn.
_FEWEST_STEPS = 8
# A kernel that spans this many ranges is flat on the axis, so more images would add nothing.
_MOST_TURNS = 20
# Positions are floats. Over so many bandwidths they are still right to a thousandth of a step.
_MOST_BANDWIDTHS = 1e12


def refuse_far_values(name: str, values: Array, bandwidth: float) -> None:
    """Such a range comes from a number that stands for 'unknown'."""
    if not np.ptp(values) <= _MOST_BANDWIDTHS * bandwidth:
        raise InputError(
            f"{name} runs from {values.min():.7g} to {values.max():.7g}, too far for a curve with "
            f"the bandwidth {bandwidth:.3g}. {NODATA_OR_LOGARITHM}"
        )


class Axis:
    """The nodes of one variable: first those that are smoothed, and then one for each atom.

    Attributes
    ----------
    low, step : float
        The least smoothed value, or 0 on a circle, and the distance between nodes.
    last : int
        The number of steps from `low` to the greatest smoothed value, or around the circle.
    positions : ndarray
        Of the smoothed nodes, in steps above `low`, ascending.
    atoms : ndarray
        The values that are not smoothed, ascending.
    """

    def __init__(
        self, variable: Variable, bandwidth: float, fineness: float, reflect: bool
    ) -> None:
        """Put at least `fineness` nodes to a bandwidth, over all of the variable's values."""
        self.atoms, self.positions = variable.atoms, np.empty(0)
        self.low, self.step, self.last, self._reflect = 0.0, 1.0, 1, reflect
        self.bandwidth, self._period = bandwidth, variable.period
        if variable.smoothed:
            values = np.concatenate([variable.at_cells, variable.at_points])
            values = values[variable.is_free(values)]
            self.low, extent = (0, self._period) if self._period else (values.min(), np.ptp(values))
            refuse_far_values(variable.name, values, bandwidth)
            self.last = max(ceil(extent / bandwidth * fineness), _FEWEST_STEPS)
            self.step = extent / self.last
            below = np.unique(self._steps(values)[0])
            self.positions = np.union1d(below, below + 1)
        self.size = len(self.positions) + len(self.atoms)

    @property
    def values(self) -> Array:
        return np.append(self.low + self.positions * self.step, self.atoms)

    @property
    def holds_classes(self) -> bool:
        """Whether all its nodes are atoms."""
        return len(self.positions) == 0

    def _steps(self, values: Array) -> tuple[Array, Array]:
        """The step below each value, and the share of the way to the next."""
        position = np.clip((values - self.low) / self.step, 0, self.last)
        below = np.minimum(np.floor(position), self.last - 1)
        return below, position - below

    def _atom_nodes(self, values: Array) -> Array:
        return len(self.positions) + np.searchsorted(self.atoms, values)

    def class_of(self, values: Array) -> tuple[Array, Array]:
        """On an axis of classes: the node of each of n values, and whether it is that class."""
        values = values % self._period if self._period else values
        index = np.minimum(self._atom_nodes(values), self.size - 1)
        return index, self.atoms[index] == values

    def locate(self, values: Array) -> tuple[Array, Array]:
        """The nodes around n values and their linear weights, (2, n); (1, n) for classes."""
        if self.holds_classes:
            index, found = self.class_of(values)
            return index[None], found[None].astype(float)
        below, upper = self._steps(values)
        index = np.searchsorted(self.positions, below) + np.array([[0], [1]])
        tied = np.isin(values, self.atoms)
        index[:, tied], upper[tied] = self._atom_nodes(values[tied]), 0
        return index, np.array([1 - upper, upper])

    def kernel(self, values: Array | None = None) -> sparse.csr_array:
        """L from n `values` to the nodes, (n, nodes); by default from the nodes themselves.

        It is a Gaussian density per step between smoothed values, and 1 between equal atoms. A
        value more than a bandwidth beyond the axis gets an empty row.
        """
        if values is None:
            at, rows = self.positions, np.arange(len(self.positions))
            tied_rows = tied_nodes = np.arange(len(self.positions), self.size)
            count, binnings = self.size, 2
        else:
            values = values % self._period if self._period else values
            at, tied = (values - self.low) / self.step, np.isin(values, self.atoms)
            margin = self.bandwidth / self.step
            rows = np.flatnonzero(~tied & (at >= -margin) & (at <= self.last + margin))
            at = at[rows]
            tied_rows, tied_nodes = np.flatnonzero(tied), self._atom_nodes(values[tied])
            count, binnings = len(values), 1
        parts = [(np.ones(len(tied_rows)), tied_rows, tied_nodes)]
        if len(self.positions):
            # Each linear binning has already added a sixth of a squared step to the variance.
            deviation = sqrt((self.bandwidth / self.step) ** 2 - binnings / 6)
            parts += [self._gaussian(each, rows, deviation) for each in self._images(at, deviation)]
        weights, rows, nodes = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((weights, (rows, nodes)), shape=(count, self.size))

    def _gaussian(self, at: Array, rows: Array, deviation: float) -> tuple[Array, Array, Array]:
        """The weights, rows and nodes of a Gaussian about each of `at`. Lengths are in steps."""
        first = np.searchsorted(self.positions, at - _REACH * deviation)
        counts = np.searchsorted(self.positions, at + _REACH * deviation, "right") - first
        nodes = np.repeat(first, counts) + ranks_within(counts)
        gaps = (self.positions[nodes] - np.repeat(at, counts)) / deviation
        weights = np.exp(-(gaps**2) / 2) / (sqrt(2 * pi) * deviation)
        return weights, np.repeat(rows, counts), nodes

    def _images(self, at: Array, deviation: float) -> list[Array]:
        """`at` and its mirror images in both ends of the axis: 2 k × last ± at, for whole k.

        On a circle the two ends are one place, and the images are k × last + at.
        """
        if self._period:
            turns = min(int(_REACH * deviation / self.last) + 1, _MOST_TURNS)
            return [at + self.last * turn for turn in range(-turns, turns + 1)]
        if not self._reflect:
            return [at]
        turns = min(int(_REACH * deviation / (2 * self.last)) + 1, _MOST_TURNS)
        images = [at + 2 * self.last * turn for turn in range(-turns, turns + 1)]
        return images + [2 * self.last * turn - at for turn in range(-turns, turns + 2)]
