"""rho, the intensity as a function of the variables, as a linear map from counts on a lattice.

Borrajo, González-Manteiga and Martínez-Miranda (2024) estimate the density of Z at the events in
their equation 3. For the intensity that amounts to

    rho(z) = Σ L(z − Zᵢ) / g(Zᵢ)

over the events, with L a Gaussian kernel and g the window's exposure per unit of Z, smoothed by L.
Each term is multiplied by its event's weight.

Events and ground are both binned on a lattice of values, so a refit costs the same for any count.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, pi, prod, sqrt

import numpy as np
import pandas as pd
from scipy import sparse

from ppgeo._core import limits
from ppgeo._core.wording import listing, readable
from ppgeo.errors import InputError
from ppgeo.numerics import Array, ranks_within
from ppgeo.quadrature.fitted import FittedModel
from ppgeo.quadrature.scheme import NODATA_OR_LOGARITHM, QuadratureRows
from ppgeo.quadrature.variables import Variable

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
    """rho = left × L (right × counts) at the nodes, with right = 1 / L (exposure × left).

    So Σ rho × exposure is the count, exactly. With left = 1, right is 1 / g, as in the paper.

    Attributes
    ----------
    kernels : list of sparse arrays
        For each axis, (its nodes, its nodes). L is their product.
    exposure : ndarray, (nodes,)
    left, right : ndarray, (nodes,)
    """

    kernels: list[sparse.csr_array]
    exposure: Array
    left: Array
    right: Array

    @classmethod
    def of(cls, kernels: list[sparse.csr_array], exposure: Array, balanced: bool) -> "Smoother":
        """If `balanced`, `left` is Sinkhorn's scaling a, for which a × L (exposure × a) = 1.

        The smoother then keeps a constant intensity as well as the count. Reflection alone leaves
        a dip where ground is scarce, as next to a point feature.
        """
        left = np.ones(len(exposure))
        if balanced:
            for _ in range(_SINKHORN_STEPS):
                left = np.sqrt(left * _inverse(_along_axes(kernels, exposure * left)))
        return cls(kernels, exposure, left, _inverse(_along_axes(kernels, exposure * left)))

    def __call__(self, counts: Array) -> Array:
        weighted = (counts.T * self.right).T
        return (_along_axes(self.kernels, weighted).T * self.left).T

    def effective_exposure(self) -> Array:
        """At each node, the exposure whose plain count would be as precise as the estimate.

        That is the estimate's mean over its variance, for Poisson events of constant intensity:
        L (exposure × right) / (left × L² (exposure × right²)), with L² squared term by term.
        """
        first = _along_axes(self.kernels, self.exposure * self.right)
        second = _along_axes(
            [kernel.power(2) for kernel in self.kernels], self.exposure * self.right**2
        )
        return first * _inverse(second * self.left)


class Rho(FittedModel):
    """The kernel estimate of rho. Its nodes are all combinations of the nodes of its `axes`.

    `bandwidths` has the standard deviation of L along each variable, in its unit; 0 for classes.
    """

    refit: Smoother

    def __init__(
        self,
        rows: QuadratureRows,
        variables: list[Variable],
        bandwidths: list[float],
        boundary: str,
    ) -> None:
        """Lay out the lattice, and share the rows and the events among its nodes."""
        self.rows = rows
        self.variables, self.boundary = variables, boundary
        self.fixed = self.bandwidths = bandwidths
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
            _Axis(variable, bandwidth, _FINENESS[dimensions], reflect)
            for variable, bandwidth in zip(laid_out, bandwidths, strict=True)
        ]
        self._nodes = prod(axis.size for axis in self.axes)
        fix = "Use wider bandwidths, or fewer covariates or classes."
        limits.refuse_above(
            limits.COVARIATE_NODES, self._nodes, "combinations of covariate values", fix
        )
        self.cells = self._binning([each.at_cells for each in variables])
        self.refit = self._smoother(self.node_exposure)
        self.points = self._binned_events()

    def refit_on(self, ground: Array, events: Array) -> Array:
        smoother = self._smoother(self.cells.T @ (self.rows.exposure * ground))
        return np.where(smoother.right > 0, smoother(self.counts_of(events)), np.nan)

    @property
    def node_values(self) -> Array:
        """The first variable's value at each node of its axis."""
        return self.axes[0].values

    def effective_exposure(self) -> Array:
        return self.refit.effective_exposure()

    def _smoother(self, exposure: Array) -> Smoother:
        kernels = [axis.kernel() for axis in self.axes]
        return Smoother.of(kernels, exposure, self._balanced)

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
        g, own_row = _along_axes(self.refit.kernels, self.node_exposure), self.rows.point_cell
        peak = prod(kernel.diagonal().min() for kernel in self.refit.kernels)
        stray = points @ g < _LEAST_GROUND * peak * self.rows.exposure[own_row]
        stray |= points @ (g <= _NOTHING) > 0
        if not stray.any():
            return points
        return self._binning(
            [np.where(stray, each.at_cells[own_row], each.at_points) for each in self.variables]
        )

    def at(self, columns: list[Array]) -> Array:
        """rho at n values of each variable, (n,); NaN for values that the window does not have.

        Off the nodes, Sinkhorn's scaling is a(z) = 1 / Σ L(z − node) × exposure × left.
        """
        smoother = self.refit
        tables = np.stack(
            [self.counts * smoother.right, smoother.exposure * smoother.left], axis=-1
        )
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

    def methods(self, names: Sequence[str]) -> list[str]:
        """With the width of each kernel."""
        widths = [
            f"{readable(width, 3)} {each.value_unit}".rstrip()
            + f" for {each.name}"
            + " (at the median event, since the kernel ran along the rank)" * (fixed is None)
            for each, width, fixed in zip(self.variables, self.bandwidths, self.fixed, strict=True)
            if each.smoothed
        ]
        if not widths:
            return [f"In each class of {listing(names)}, the intensity is the count over the area."]
        sentences = [
            f"The intensity was estimated as a function of {listing(names)}, by kernel smoothing "
            "of the events' values against the area that has each value (Borrajo et al. 2024).",
            f"The Gaussian kernel had a standard deviation of {listing(widths)}"
            f"{', and was reflected at the ends of the range' * (self.boundary == 'reflect')}.",
        ]
        if classes := [each.name for each in self.variables if not each.smoothed]:
            sentences.append(f"The classes of {listing(classes)} were kept apart.")
        return sentences


# --- Nodes along a variable, and the Gaussian kernel between them.
#
# Only nodes next to a value exist, so a long tail costs nothing.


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


class _Axis:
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
