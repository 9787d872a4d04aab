"""The default estimate of rho, whose smoothing follows the layer.

One bandwidth cannot serve both the first kilometre of a distance and the hundredth. So:

1. The kernel runs along the layer's `mixed_ranks`, not along its values.
2. Under the kernel, log rho is a straight line, not a constant (Loader 1996).
3. Curves of many widths are averaged, by how well they predict blocks of ground that were held
   out (pseudo-BMA+ in Yao, Vehtari, Simpson and Gelman 2018).

Events and ground are binned on nodes along the layer, so a fit costs the same for any count.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ppgeo.models.blocks import Blocks
from ppgeo.models.fitted import FittedModel
from ppgeo.models.folds import default_block_side, hedged
from ppgeo.models.quadrature import Quadrature
from ppgeo.models.rho import Rho, Smoother
from ppgeo.models.variables import Variable
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number

# Nodes at even steps of the rank, one to the narrowest width; and of the value, to draw a tail.
_RANK_NODES, _VALUE_NODES = 160, 32
# The events' rank has only so many straight pieces, or each event would make its own bump.
_PIECES = 8
# The kernels' standard deviations, as shares of the scale. The wide ones are also tried along the
# value itself, where an exponential or a bell is simple and the rank would bend it.
_WIDTHS, _VALUE_WIDTHS = 0.4 / 2 ** np.arange(7), 0.4 / 2 ** np.arange(3)
# The value's scale ends this far from each end of the rank, so that a long tail cannot squeeze it.
_TAIL = 0.03
# Both in events: what holds a slope toward 0, and a rate toward the mean, where events are few.
_RIDGE, _PRIOR = 1.0, 0.2
# Where ground is too lopsided to pass for normal, a slope changes log rho by no more than this.
_MOST_TILT = 3.0
# Held-out likelihoods are noisy, so they count half, and are averaged over resampled blocks.
_TRUST, _RESAMPLES = 0.5, 500
# A width's weight starts at exp(−doubt / (width × events)), so that a lucky few events, which
# would make a comb of the curve, are not enough.
_DOUBT = 3.0
# Over the curve's width: that of the linear refit, and that of a plain kernel in several layers.
_NARROW, _JOINT = 0.5, 0.7
# Blocks are halved, at most so often, until the events lie in so many; and make up so many groups.
_HALVINGS, _FEWEST_BLOCKS, _GROUPS = 5, 8, 80
# As a share of the layer's range. So far beyond it, the curve still has the value at its end.
_MARGIN = 0.05


def held_out_groups(quadrature: Quadrature) -> Array:
    """For each row, (rows,), the group of square blocks with which it is held out."""
    for halvings in range(_HALVINGS + 1):
        blocks = Blocks.over(quadrature, default_block_side(quadrature) / 2**halvings)
        if effective_number(blocks.counts(np.unique(quadrature.point_cell))) >= _FEWEST_BLOCKS:
            break
    return blocks.shares.indices % _GROUPS


def mixed_ranks(areas: Array, counts: Array) -> Array:
    """From 0 to 1, for ascending values with this ground and these events, all (values,).

    It is the mean of the rank among the ground and the rank among the events. So it stretches the
    values that are common in either, and squeezes those that are rare in both.
    """
    ground, events = (np.cumsum(each) - each / 2 for each in (areas, counts))
    shares, held = np.linspace(0, 1, _PIECES + 1), counts > 0
    if held.any():
        knots = np.interp(shares[1:-1], events[held] / counts.sum(), ground[held])
        # The slight slope keeps the knots apart where events are tied.
        knots = 0.999 * np.r_[0, knots / areas.sum(), 1] + 0.001 * shares
        ground = ground / areas.sum() + np.interp(ground / areas.sum(), knots, shares)
    return _from_0_to_1(ground)


def _from_0_to_1(ascending: Array) -> Array:
    return (ascending - ascending[0]) / (np.ptp(ascending) or 1)


def _nodes_of(variable: Variable, areas: Array) -> tuple[Array, Array]:
    """Ascending values that the ground has, other than atoms, and their `mixed_ranks`."""
    free = variable.is_free(variable.at_cells)
    levels, level = np.unique(variable.at_cells[free], return_inverse=True)
    events = variable.at_points[variable.is_free(variable.at_points)]
    nearest = np.rint(np.interp(events, levels, np.arange(len(levels)))).astype(np.intp)
    ranks = mixed_ranks(np.bincount(level, areas[free]), np.bincount(nearest, None, len(levels)))
    chosen = np.union1d(
        np.searchsorted(ranks, np.linspace(0, 1, _RANK_NODES + 1)),
        np.searchsorted(levels, np.linspace(levels[0], levels[-1], _VALUE_NODES + 1)),
    )
    return levels[chosen], ranks[chosen]


def _local_lines(scale: Array, width: float, counts: Array, expected: Array) -> Array:
    """rho over the mean intensity, (fits, nodes), by local likelihood along `scale`, (nodes,).

    `counts` are the events, and `expected` those of the mean intensity, both (fits, nodes). About
    a node, let t be the offset in widths and K = exp(−t² / 2). Under K there are s events, and g
    are expected, whose t has the mean m and the variance v. If that ground is taken as normal, the
    local likelihood of exp(a + b t) is greatest at

        b = Σ K (t − m) over the events / (s v + ridge),   exp(a) = s / g × exp(−b m − b² v / 2)

    A fraction of an event is added to s, and less to g the more s outweighs it. So no rate is 0,
    and no true peak is lowered. Each curve is then scaled to keep the count.
    """
    t = (scale[:, None] - scale) / width
    # Cut at 10 widths: the far tail would slow the products with numbers that underflow.
    kernel = np.exp(-(np.minimum(t**2, 100)) / 2)
    s, g = counts @ kernel, expected @ kernel + 1e-12
    m = expected @ (kernel * t) / g
    v = np.maximum(expected @ (kernel * t**2) / g - m**2, 0)
    b = (counts @ (kernel * t) - s * m) / (s * v + _RIDGE)
    ratios = (s + _PRIOR) / (g + _PRIOR * g / (s + g))
    ratios *= np.exp(np.clip(-b * m - b**2 * v / 2, -_MOST_TILT, _MOST_TILT))
    totals = [(each + 1e-12).sum(axis=1, keepdims=True) for each in (expected, expected * ratios)]
    return ratios * totals[0] / totals[1]


class _Curve(NamedTuple):
    """rho and the ranks at the nodes, (nodes,), and the weighted geometric mean of the widths."""

    rho: Array
    ranks: Array
    width: float


def _averaged_curve(z: Array, counts: Array, areas: Array) -> _Curve:
    """At the nodes `z`, from each group's events and ground there, both (groups, nodes)."""
    ranks = mixed_ranks(areas.sum(axis=0), counts.sum(axis=0))
    values = _from_0_to_1(np.clip(z, *np.interp([_TAIL, 1 - _TAIL], ranks, z)))
    # The first fit has all the groups, and each of the others lacks one.
    events, ground = (
        np.vstack([each.sum(axis=0), each.sum(axis=0) - each]).clip(0) for each in (counts, areas)
    )
    means = (events.sum(axis=1) / np.maximum(ground.sum(axis=1), 1e-300))[:, None]
    members = [(ranks, width) for width in _WIDTHS] + [(values, width) for width in _VALUE_WIDTHS]
    curves = [_local_lines(scale, width, events, ground * means) for scale, width in members]
    ratios = np.array([np.ones(ground.shape), *curves])

    predicted = hedged(ratios[:, 1:])
    likelihoods = (counts * np.log(predicted) - areas * means[1:] * predicted).sum(axis=2)
    draws = np.random.default_rng(0).exponential(size=(_RESAMPLES, len(counts)))
    # The flat curve counts as the widest.
    widths = np.r_[_WIDTHS[0], _WIDTHS, _VALUE_WIDTHS]
    doubts = _DOUBT / (widths * max(counts.sum(), 1))
    weights = special.softmax(_TRUST * draws @ likelihoods.T - doubts, axis=1).mean(axis=0)
    width = np.exp(weights @ np.log(widths))
    return _Curve(means[0] * (weights @ ratios[:, 0]), ranks, float(width))


def _usual_bandwidth(variable: Variable, z: Array, ranks: Array, width: float) -> float:
    """What a `width` along the ranks of `z` amounts to in the layer's unit, at the median event."""
    events = variable.at_points[variable.is_free(variable.at_points)]
    middle = np.interp(np.median(events if len(events) else z), z, ranks)
    ends = np.clip([middle - width, middle + width], 0, 1)
    return float(width * np.ptp(np.interp(ends, ranks, z)) / np.ptp(ends))


class AdaptiveRho(FittedModel):
    """rho along one variable. Its nodes are `z`, and then the atoms, which are not smoothed.

    Tests and the band need a refit that is linear in the counts. Theirs starts from this curve, and
    multiplies it by the paper's estimate of the events over what the curve expects (Hjort and Glad
    1995). That kernel is half as wide as the curve's, so it also takes up the curve's own error.

    Attributes
    ----------
    z : ndarray, (nodes less atoms,)
    width : float
        Of the curve's usual kernel, as a share of the rank.
    """

    refit: Smoother
    boundary = "reflect"

    def __init__(self, areas: Array, point_cell: Array, groups: Array, variable: Variable) -> None:
        """`groups`, (rows,), are `held_out_groups`."""
        self.areas, self.point_cell, self._groups = areas, point_cell, groups
        self.variables, self.z = [variable], _nodes_of(variable, areas)[0]
        self.cells, self.points = map(self._binning, (variable.at_cells, variable.at_points))
        self._ground = self._by_group(self.cells, groups, areas)
        self.at_nodes, ranks, self.width = self._fit(self._ground, np.ones(len(point_cell)))
        self.fixed: list[float | None] = [None]
        self.bandwidths = [_usual_bandwidth(variable, self.z, ranks, self.width)]

        kernel = np.exp(
            -np.minimum(((ranks[:, None] - ranks) / (_NARROW * self.width)) ** 2, 100) / 2
        )
        kernels = [sparse.block_diag([kernel, np.eye(len(variable.atoms))], "csr")]
        start = np.where(self.at_nodes > 0, self.at_nodes, len(point_cell) / areas.sum())
        ratio = Smoother.of([sparse.csr_array(kernels[0])], self.node_areas * start, balanced=True)
        self.refit = replace(ratio, areas=self.node_areas, left=ratio.left * start)

    def _binning(self, values: Array) -> sparse.csr_array:
        """The linear weights of n values at the nodes, (n, nodes)."""
        atoms, last = self.variables[0].atoms, len(self.z) - 1
        place = np.interp(values, self.z, np.arange(last + 1))
        tied = np.isin(values, atoms)
        place[tied] = last + 1 + np.searchsorted(atoms, values[tied])
        nodes, upper = np.column_stack([np.floor(place), np.ceil(place)]), place % 1
        starts = 2 * np.arange(len(values) + 1, dtype=np.int32)
        layout = np.column_stack([1 - upper, upper]).ravel(), nodes.astype(np.int32).ravel(), starts
        return sparse.csr_array(layout, shape=(len(values), last + 1 + len(atoms)))

    def _by_group(self, shares: sparse.csr_array, groups: Array, amounts: Array) -> Array:
        """From the `shares` of n `amounts` at the nodes to each group's sums, (groups, nodes)."""
        layout = amounts.astype(float), groups, np.arange(len(groups) + 1)
        by_group = sparse.csr_array(layout, shape=(len(groups), self._groups.max() + 1))
        return (by_group.T.tocsr() @ shares).toarray()

    def _fit(self, areas: Array, events: Array) -> _Curve:
        """From each group's ground, and a mask of the events. An atom has its count over its area."""
        counts, free = (
            self._by_group(self.points, self._groups[self.point_cell], events),
            len(self.z),
        )
        held = areas.sum(axis=0)
        rho = np.divide(counts.sum(axis=0), held, out=np.full(self.size, np.nan), where=held > 0)
        if not held[:free].any():
            return _Curve(rho, np.zeros(free), np.nan)
        curve = _averaged_curve(self.z, counts[:, :free], areas[:, :free])
        return curve._replace(rho=np.append(curve.rho, rho[free:]))

    def refit_on(self, ground: Array, events: Array) -> Array:
        return self._fit(self._by_group(self.cells, self._groups, self.areas * ground), events).rho

    def refit_to(self, events: Array) -> Array:
        return self._fit(self._ground, events).rho

    @property
    def node_values(self) -> Array:
        return np.append(self.z, self.variables[0].atoms)

    def exposure(self) -> Array:
        """`Smoother.exposure`, but no more than the ground that has a like value.

        The rank puts a rare value beside common ones, which say little of it. Like values are
        those within a quarter of the layer's range, less its tails.
        """
        areas = self.node_areas[: len(self.z)]
        ranks = mixed_ranks(areas, self.counts[: len(self.z)])
        reach = np.ptp(np.interp([_TAIL, 1 - _TAIL], ranks, self.z)) / 4
        alike = (abs(self.z[:, None] - self.z) <= reach) @ areas
        return np.minimum(self.refit.exposure(), np.append(alike, self.node_areas[len(self.z) :]))

    def at(self, columns: list[Array]) -> Array:
        """rho at n values, (n,); NaN for those beyond the window's."""
        is_known = _is_known(self.variables[0], self.z, columns[0])
        rho = self._binning(np.where(is_known, columns[0], self.z[0])) @ self.at_nodes
        return np.where(is_known, rho, np.nan)


def _is_known(variable: Variable, z: Array, values: Array) -> Array:
    """Which `values` are atoms, or within the range of the events' values and the nodes `z`."""
    seen = np.append(z, variable.at_points[variable.is_free(variable.at_points)])
    margin = _MARGIN * np.ptp(z)
    is_within = (values >= seen.min() - margin) & (values <= seen.max() + margin)
    return is_within | ~variable.is_free(values)


class RankedRho(Rho):
    """The paper's estimate for several variables, along the ranks of those with no bandwidth.

    Each of these has the width of its curve alone, times n^(1/5 − 1/(4 + d)) for d dimensions.
    """

    def __init__(
        self,
        areas: Array,
        point_cell: Array,
        groups: Array,
        variables: list[Variable],
        bandwidths: list[float | None],
    ) -> None:
        """`groups`, (rows,), are `held_out_groups`."""
        widening = len(point_cell) ** (1 / 5 - 1 / (4 + sum(each.smoothed for each in variables)))
        self._scales: dict[int, tuple[Variable, Array, Array]] = {}
        ranked, widths, usual = list(variables), [], []
        for i, (variable, width) in enumerate(zip(variables, bandwidths, strict=True)):
            if width is None:
                z, ranks = _nodes_of(variable, areas)
                width = _JOINT * widening * AdaptiveRho(areas, point_cell, groups, variable).width
                self._scales[i] = variable, z, ranks
                at_cells, at_points, atoms = (
                    _ranked(variable, z, ranks, each)
                    for each in (variable.at_cells, variable.at_points, variable.atoms)
                )
                ranked[i] = replace(variable, at_cells=at_cells, at_points=at_points, atoms=atoms)
            widths.append(width)
            usual.append(_usual_bandwidth(*self._scales[i], width) if i in self._scales else width)
        super().__init__(areas, point_cell, ranked, widths, "reflect")
        self.variables, self.bandwidths, self.fixed = variables, usual, bandwidths

    def at(self, columns: list[Array]) -> Array:
        return super().at(
            [
                _ranked(*self._scales[i], values) if i in self._scales else values
                for i, values in enumerate(columns)
            ]
        )


def _ranked(variable: Variable, z: Array, ranks: Array, values: Array) -> Array:
    """The `values` as ranks. Atoms are numbered from 2, out of reach of those."""
    free = np.where(_is_known(variable, z, values), np.interp(values, z, ranks), np.nan)
    return np.where(variable.is_free(values), free, 2 + np.searchsorted(variable.atoms, values))


def kernel_rho(
    quadrature: Quadrature,
    variables: list[Variable],
    bandwidths: list[float | None],
    boundary: str = "reflect",
) -> Rho | AdaptiveRho:
    """The estimate that suits these `bandwidths`, which are None where they are to adapt."""
    areas, point_cell = quadrature.areas, quadrature.point_cell
    if len(fixed := [each for each in bandwidths if each is not None]) == len(variables):
        return Rho(areas, point_cell, variables, fixed, boundary)
    if len(variables) == 1:
        return AdaptiveRho(areas, point_cell, held_out_groups(quadrature), *variables)
    return RankedRho(areas, point_cell, held_out_groups(quadrature), variables, bandwidths)
