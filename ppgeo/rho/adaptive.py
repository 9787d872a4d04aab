"""The default estimate of rho, whose smoothing follows the layer.

One bandwidth cannot serve both the first kilometre of a distance and the hundredth. So:

1. The kernel runs along the layer's `_mixed_ranks`, not along its values.
2. Under the kernel, log rho is a straight line, not a constant (Loader 1999).
3. Curves of many widths are averaged, by how well they predict blocks of ground that were held
   out (pseudo-BMA+ in Yao, Vehtari, Simpson and Gelman 2018).

Events and ground are binned on nodes along the layer, so a fit costs the same for any count.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import sqrt
from operator import add

import numpy as np
from scipy import linalg, sparse, special

from ppgeo._core.wording import listing
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number
from ppgeo.numerics.parallel import single_threaded_blas
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.cross_validation import default_block_side, hedged
from ppgeo.quadrature.fitted import FittedModel, summed_by
from ppgeo.quadrature.scheme import Quadrature, QuadratureRows
from ppgeo.quadrature.subcells import hat_shares
from ppgeo.quadrature.variables import Variable
from ppgeo.rho.estimator import Rho, Smoother, refuse_far_values

# Nodes at even steps of the rank, one to the narrowest width; and of the value, to draw a tail.
_RANK_NODES, _VALUE_NODES = 160, 32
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
# Curves with less weight are dropped, which speeds the refits.
_NEGLIGIBLE = 1e-3
# The linear refit's width over the curve's; and its least width × events, for ten or so under it.
_NARROW, _FEWEST_UNDER = 0.5, 3.0
# Blocks are halved, at most so often, until the events lie in so many; and make up so many groups.
_HALVINGS, _FEWEST_BLOCKS, _GROUPS = 5, 8, 80
# As a share of the layer's range. So far beyond it, the curve still has the value at its end.
_MARGIN = 0.05
# A value counts as shared by so many cells, and each of them is then spread over so many values.
_SHARED, _PER_CELL = 20, 4
# If this share of the events has such values, they are the layer's own, as in an integer raster.
_ON_SHARED = 0.05
_NOTHING = 1e-300
ADAPTIVE_FIT = (
    "by local log-linear likelihood (Loader 1999) along the rank of its values, with kernels of "
    "several widths that were averaged by how well they predicted blocks of ground that were held "
    "out (Yao et al. 2018)"
)


def held_out_groups(quadrature: Quadrature) -> Array:
    """For each row, (rows,), the group of square blocks with which it is held out."""
    for halvings in range(_HALVINGS + 1):
        blocks = Blocks.over(quadrature, default_block_side(quadrature) / 2**halvings)
        if effective_number(blocks.counts(np.unique(quadrature.point_cell))) >= _FEWEST_BLOCKS:
            break
    return blocks.shares.indices % _GROUPS


def _mixed_ranks(exposure: Array, counts: Array) -> Array:
    """From 0 to 1, for ascending values with this exposure and these counts, all (values,).

    It is the mean of the rank among the ground and the rank among the events. So it stretches the
    values that are common in either, and squeezes those that are rare in both. The rank of n events
    has only √n straight pieces, or each event would make its own bump.
    """
    ground, events = (np.cumsum(each) - each / 2 for each in (exposure, counts))
    shares, held = np.linspace(0, 1, round(sqrt(counts.sum())) + 1), counts > 0
    if held.any():
        knots = np.interp(shares[1:-1], events[held] / counts.sum(), ground[held])
        # The slight slope keeps the knots apart where events are tied.
        knots = 0.999 * np.r_[0, knots / exposure.sum(), 1] + 0.001 * shares
        ground = ground / exposure.sum() + np.interp(ground / exposure.sum(), knots, shares)
    return _from_0_to_1(ground)


def _from_0_to_1(ascending: Array) -> Array:
    return (ascending - ascending[0]) / (np.ptp(ascending) or 1)


def _within_cells(variable: Variable) -> Array:
    """Values that stand for each row, (1 or more, rows).

    The cells beside a fault that runs along the grid all have one distance, but the events have
    any. A narrow kernel would take that for a comb in rho. So a value that many cells share, though
    the events do not, is spread over the step to the next cell, or the usual step if less.
    """
    z, events = variable.at_cells, variable.free_events
    levels, level, repeats = np.unique(
        z.astype(np.float32), return_inverse=True, return_counts=True
    )
    is_shared = (repeats[level] >= _SHARED) & variable.is_free(z)
    in_turn = level[is_shared]
    steps = abs(np.diff(levels[in_turn]))
    on_shared = np.isin(events.astype(np.float32), levels[repeats >= _SHARED]).sum()
    if not steps.any() or on_shared >= _ON_SHARED * len(events):
        return z[None]
    # No gap may be left between one value and the next.
    widths = np.gradient(levels)
    for ends in in_turn[1:], in_turn[:-1]:
        np.maximum.at(widths, ends, np.minimum(steps, np.median(steps[steps > 0])))
    lots = (np.arange(_PER_CELL)[:, None] + np.random.default_rng(0).random(len(z))) / _PER_CELL
    spread = z + widths[level] * (lots - 0.5)
    # What would pass an end of the range, such as the distance 0, is reflected.
    low, high = min(z.min(), events.min()), max(z.max(), events.max())
    return np.where(is_shared, high - abs(high - low - abs(spread - low)), z)


def _nodes_of(variable: Variable, ground: Array, rows: QuadratureRows) -> tuple[Array, Array]:
    """Ascending values of the `ground`, other than atoms, and their `_mixed_ranks`.

    The `ground` is (1 or more, rows), as from `_within_cells`.
    """
    free = variable.is_free(ground)
    levels, level = np.unique(ground[free], return_inverse=True)
    exposure = np.broadcast_to(rows.exposure, ground.shape)[free]
    events, weights = variable.free_events, rows.weights[variable.is_free(variable.at_points)]
    nearest = np.rint(np.interp(events, levels, np.arange(len(levels)))).astype(np.intp)
    ranks = _mixed_ranks(np.bincount(level, exposure), np.bincount(nearest, weights, len(levels)))
    chosen = np.union1d(
        np.searchsorted(ranks, np.linspace(0, 1, _RANK_NODES + 1)),
        np.searchsorted(levels, np.linspace(levels[0], levels[-1], _VALUE_NODES + 1)),
    )
    return levels[chosen], ranks[chosen]


def _kernels(scale: Array, width: float) -> Array:
    """K, K t and K t², (3, nodes, nodes), for the offsets t in widths and K = exp(−t² / 2)."""
    t = (scale[:, None] - scale) / width
    # Held at 10 widths, since numbers that underflow would slow the products.
    kernel = np.exp(-np.minimum(t**2, 100) / 2)
    return np.array([kernel, kernel * t, kernel * t**2])


def _means(counts: Array, exposure: Array) -> Array:
    """The mean intensity of each fit, (fits, 1)."""
    return (counts.sum(axis=-1) / np.maximum(exposure.sum(axis=-1), _NOTHING))[..., None]


def _local_lines(kernels: Array, counts: Array, exposure: Array) -> Array:
    """rho over the mean intensity, (fits, nodes), by local likelihood under one of `_kernels`.

    `counts` are (fits, nodes), and `exposure` the same or (nodes,). Under a node's K there are s
    events, where the mean intensity expects g, on ground whose t has the mean m and the variance v.
    If that ground is taken as normal, the likelihood of exp(a + b t) is greatest at

        b = Σ K (t − m) over the events / (s v + ridge),   exp(a) = s / g × exp(−b m − b² v / 2)

    A fraction of an event is added to s, and less to g the more s outweighs it. So no rate is 0,
    and no true peak is lowered. Each curve is then scaled to keep the count.
    """
    (s, offsets), (ground, first, second) = counts @ kernels[:2], exposure @ kernels
    ground = np.maximum(ground, _NOTHING)
    g, m = ground * _means(counts, exposure) + 1e-12, first / ground
    v = np.maximum(second / ground - m**2, 0)
    b = (offsets - s * m) / (s * v + _RIDGE)
    ratios = (s + _PRIOR) / (g + _PRIOR * g / (s + g))
    ratios *= np.exp(np.clip(-b * m - b**2 * v / 2, -_MOST_TILT, _MOST_TILT))
    return ratios / np.maximum(_means(ratios * exposure, exposure), _NOTHING)


@dataclass(frozen=True, eq=False)
class _Average:
    """From counts at the nodes to rho there, both (nodes,) or (nodes, patterns).

    The nodes with a rank come first. Each of the rest is an atom, and has its count over its
    exposure.

    Attributes
    ----------
    exposure : ndarray, (nodes,)
    ranks : ndarray, (nodes less atoms,)
    kernels : list of ndarray
        Of the curves that are averaged, after the flat one.
    weights : ndarray, (curves,)
    width : float
        The weighted geometric mean of their widths.
    """

    exposure: Array
    ranks: Array
    kernels: list[Array]
    weights: Array
    width: float

    @classmethod
    @single_threaded_blas()
    def chosen(cls, z: Array, counts: Array, exposure: Array) -> "_Average":
        """For nodes at the values `z`, from each group's events and ground, (groups, nodes)."""
        everywhere = exposure.sum(axis=0)
        counts, exposure = counts[:, : len(z)], exposure[:, : len(z)]
        ranks = _mixed_ranks(exposure.sum(axis=0), counts.sum(axis=0))
        values = _from_0_to_1(np.clip(z, *np.interp([_TAIL, 1 - _TAIL], ranks, z)))
        kernels = [_kernels(ranks, each) for each in _WIDTHS]
        kernels += [_kernels(values, each) for each in _VALUE_WIDTHS]
        # The flat curve comes first, and counts as the widest.
        widths = np.r_[_WIDTHS[0], _WIDTHS, _VALUE_WIDTHS]

        # Each group is predicted from all the others: (curves, groups, nodes).
        others = [np.maximum(each.sum(axis=0) - each, 0) for each in (counts, exposure)]
        curves = [np.ones(counts.shape), *(_local_lines(each, *others) for each in kernels)]
        ratios = hedged(np.array(curves))
        expected, found = (exposure * _means(*others) * ratios).sum(axis=2), counts.sum(axis=1)
        likelihoods = (counts * np.log(ratios)).sum(axis=2) - expected
        # Clustered events tell less, by the factor that they add to the variance of the counts.
        n, best = max(found.sum(), 1), likelihoods.sum(axis=1).argmax()
        dispersion = max(((found - expected[best]) ** 2).sum() / n, 1)
        # The draws go to the groups by their counts, so that their numbering does not matter.
        draws = np.random.default_rng(0).exponential(size=(_RESAMPLES, len(counts)))
        likelihoods = likelihoods[:, np.lexsort([likelihoods[best].round(6), found.round()])]
        scores = _TRUST / sqrt(dispersion) * draws @ likelihoods.T
        weights = special.softmax(scores - _DOUBT * dispersion / (widths * n), axis=1).mean(axis=0)
        weights[weights < _NEGLIGIBLE] = 0
        weights /= weights.sum()
        return cls(everywhere, ranks, kernels, weights, float(np.exp(weights @ np.log(widths))))

    @single_threaded_blas()
    def __call__(self, counts: Array) -> Array:
        """It is NaN at an atom that has no ground."""
        free = len(self.ranks)
        rho = counts.T / np.where(self.exposure > 0, self.exposure, np.nan)
        events, exposure = counts.T[..., :free], self.exposure[:free]
        ratios = self.weights[0] + sum(
            weight * _local_lines(each, np.atleast_2d(events), exposure).reshape(events.shape)
            for weight, each in zip(self.weights[1:], self.kernels, strict=True)
            if weight
        )
        rho[..., :free] = _means(events, exposure) * ratios
        return rho.T


def _usual_bandwidth(variable: Variable, z: Array, ranks: Array, width: float) -> float:
    """What a `width` along the ranks of `z` amounts to in the layer's unit, at the median event."""
    events = variable.free_events
    middle = np.interp(np.median(events if len(events) else z), z, ranks)
    ends = np.clip([middle - width, middle + width], 0, 1)
    return float(width * np.ptp(np.interp(ends, ranks, z)) / np.ptp(ends))


class AdaptiveRho(FittedModel):
    """rho along one variable. Its nodes are the values `z`, and then the atoms."""

    refit: _Average
    boundary = "reflect"

    def __init__(self, rows: QuadratureRows, groups: Array, variable: Variable) -> None:
        """`groups`, (rows,), are `held_out_groups`."""
        self.rows, self._groups, self.fixed = rows, groups, [None]
        self.variables, ground = [variable], _within_cells(variable)
        self.z = _nodes_of(variable, ground, rows)[0]
        self.cells = reduce(add, map(self._binning, ground)) / len(ground)
        self.points = self._binning(variable.at_points)
        self.refit = self._average(rows.exposure, rows.weights)
        self.bandwidths = [_usual_bandwidth(variable, self.z, self.refit.ranks, self.refit.width)]
        refuse_far_values(variable.name, self.z, max(*self.bandwidths, variable.gap))

    def _binning(self, values: Array) -> sparse.csr_array:
        """The linear weights of n values at the nodes, (n, nodes)."""
        return hat_shares(values, self.z, self.variables[0].atoms)

    def _average(self, exposure: Array, weights: Array) -> _Average:
        """Chosen with this exposure of each row, and this weight of each event."""
        members = sparse.eye_array(self._groups.max() + 1, format="csr")[self._groups]
        counts = summed_by(members[self.rows.point_cell], weights, self.points).toarray()
        return _Average.chosen(self.z, counts, summed_by(members, exposure, self.cells).toarray())

    def refit_on(self, ground: Array, events: Array) -> Array:
        average = self._average(self.rows.exposure * ground, self.rows.weights * events)
        return average(self.counts_of(events))

    @cached_property
    def linear_refit(self) -> Smoother:
        """The curve, times the paper's estimate of the events over those that the curve expects.

        Its kernel is narrower than the curve's, so it takes up most of the curve's bias, as the
        centre of a band must.
        """
        width = max(_NARROW * self.refit.width, _FEWEST_UNDER / len(self.rows.point_cell))
        kernel = _kernels(self.refit.ranks, width)[0]
        kernel = linalg.block_diag(kernel, np.eye(self.size - len(self.z)))
        start = np.where(self.at_nodes > 0, self.at_nodes, _means(self.counts, self.node_exposure))
        ratio = Smoother.of([sparse.csr_array(kernel)], self.node_exposure * start, balanced=True)
        return replace(ratio, exposure=self.node_exposure, left=ratio.left * start)

    @property
    def node_values(self) -> Array:
        return np.append(self.z, self.variables[0].atoms)

    def effective_exposure(self) -> Array:
        """`Smoother.effective_exposure`, but no more than that of the rows with a like value.

        The rank puts a rare value beside common ones, which say little of it. Like values are
        those within a quarter of the layer's range, less its tails.
        """
        free, atoms = np.split(self.node_exposure, [len(self.z)])
        reach = np.ptp(np.interp([_TAIL, 1 - _TAIL], self.refit.ranks, self.z)) / 4
        alike = (abs(self.z[:, None] - self.z) <= reach) @ free
        return np.minimum(self.linear_refit.effective_exposure(), np.append(alike, atoms))

    def at(self, columns: list[Array]) -> Array:
        """rho at n values, (n,); NaN for those beyond the window's."""
        is_known = _is_known(self.variables[0], self.z, columns[0])
        rho = self._binning(np.where(is_known, columns[0], self.z[0])) @ self.at_nodes
        return np.where(is_known, rho, np.nan)

    def methods(self, names: Sequence[str]) -> list[str]:
        return [f"The intensity was estimated as a function of {listing(names)}, {ADAPTIVE_FIT}."]


def _is_known(variable: Variable, z: Array, values: Array) -> Array:
    """Which `values` are atoms, or within the range of the events' values and the nodes `z`."""
    seen = np.append(z, variable.free_events)
    margin = _MARGIN * np.ptp(z)
    is_within = (values >= seen.min() - margin) & (values <= seen.max() + margin)
    return is_within | ~variable.is_free(values)


class RankedRho(Rho):
    """The paper's estimate for several variables, along the ranks of those with no bandwidth.

    Each of these takes its width from its curve alone, times n^(1/5 − 1/(4 + d)) for d dimensions.
    A layer can be flat alone and yet matter beside another. So no width passes Scott's rule for
    evenly spread ranks, n^(−1/(4 + d)) / √12. Those curves are kept in `alone`, by position.
    """

    def __init__(
        self,
        rows: QuadratureRows,
        groups: Array,
        variables: list[Variable],
        bandwidths: list[float | None],
    ) -> None:
        """`groups`, (rows,), are `held_out_groups`."""
        n, power = len(rows.point_cell), -1 / (4 + sum(each.smoothed for each in variables))
        self.alone: dict[int, AdaptiveRho] = {}
        self._scales: dict[int, tuple[Variable, Array, Array]] = {}
        ranked, widths, usual = list(variables), [], []
        for i, (variable, width) in enumerate(zip(variables, bandwidths, strict=True)):
            if width is None:
                z, ranks = _nodes_of(variable, variable.at_cells[None], rows)
                self.alone[i] = AdaptiveRho(rows, groups, variable)
                width = n**power * min(self.alone[i].refit.width * n ** (1 / 5), 1 / sqrt(12))
                self._scales[i] = variable, z, ranks
                at_cells, at_points, atoms = (
                    _ranked(variable, z, ranks, each)
                    for each in (variable.at_cells, variable.at_points, variable.atoms)
                )
                ranked[i] = replace(variable, at_cells=at_cells, at_points=at_points, atoms=atoms)
            widths.append(width)
            usual.append(_usual_bandwidth(*self._scales[i], width) if i in self._scales else width)
        super().__init__(rows, ranked, widths, "reflect")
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
    groups = held_out_groups(quadrature) if None in bandwidths else np.empty(0)
    return rho_on_rows(quadrature.rows, groups, variables, bandwidths, boundary)


def rho_on_rows(
    rows: QuadratureRows,
    groups: Array,
    variables: list[Variable],
    bandwidths: list[float | None],
    boundary: str = "reflect",
) -> Rho | AdaptiveRho:
    """`kernel_rho` from arrays alone. The `held_out_groups` serve only bandwidths that adapt."""
    if len(fixed := [each for each in bandwidths if each is not None]) == len(variables):
        return Rho(rows, variables, fixed, boundary)
    if len(variables) == 1:
        return AdaptiveRho(rows, groups, *variables)
    return RankedRho(rows, groups, variables, bandwidths)
