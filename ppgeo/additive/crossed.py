"""The additive model on rows of area × time, which are never written out.

In step t, a row r of ground in zone k has the log rate a(r) + b(t, k). The first part has the terms
of fixed layers alone, and the second all others. So the likelihood's integral is

    Σ exposure × exp(a + b) = Σₖ (Σᵣ area exp a) (Σₜ duration exp b)

exactly, at the cost of R + T K sites and not R T. Each of the two sets is a *margin*: the ground
summed over time, and the steps summed over each zone's ground.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ppgeo.additive.design import Columns, Dense, Design, Sites
from ppgeo.additive.fit import Equation, Fit, Formula, with_mean_classes
from ppgeo.additive.likelihood import (
    LARGEST_LOG,
    USUAL_PENALTY,
    Likelihood,
    Penalties,
    Sample,
    choose_penalty,
    solve,
)
from ppgeo.additive.model import AdditiveModel, Covariance, Margin, root_of, spread_of
from ppgeo.additive.terms import Constant, Term
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import single_threaded_blas
from ppgeo.quadrature.cross_validation import degrees_of_freedom
from ppgeo.quadrature.scheme import QuadratureRows

SEASON, TREND = "season", "trend"
HELD_OUT = "spatial blocks and, for what changes, replicates"
# The years from the first step to the last that each term needs. A season must be seen to come
# back, and a trend must reach into a fifth year.
LEAST_YEARS = {SEASON: 1.45, TREND: 3.99}
# Beside changing layers the season is hardly shrunk, or those that follow it would take its part.
# This penalty allows it a factor of about 6.
_SEASON_PENALTY = 0.3
# The information is summed over about so many zones × steps, which leaves under 1% of error.
_ENOUGH = 40_000
# The gain in likelihood at which a fit stops, after one more step: per event for the pilot, and in
# all for the last, which is then within a thousandth of a standard error.
_PILOT, _TOLERANCE = 1e-2, 1e-4
# The same per event, for the fits that choose the penalties. Closer ones moved no coefficient by a
# hundredth of its error.
_TUNING = 1e-4


@dataclass(frozen=True, eq=False)
class CrossedSites:
    """Both margins. Each ends with the events, and has values only for the layers that it reads.

    Attributes
    ----------
    ground : Sites
        The rows, with their exposure in the whole period, in blocks of ground.
    times : Sites
        The K zones in the first step, then in the second, and so on. Their blocks are replicates.
    zone : ndarray of int, (ground sites,)
    years : ndarray, (T,)
        The middle of each step.
    fixed : int
        So many layers come first. The changing ones follow, and then the `calendar`.
    calendar : dict
        The positions of the season and the trend, where there are any.
    """

    ground: Sites
    times: Sites
    zone: Array
    years: Array
    fixed: int
    calendar: dict[str, int]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.years), len(self.times.areas) // len(self.years)

    @cached_property
    def zone_exposure(self) -> Array:
        """(K,), and never quite 0."""
        return np.bincount(self.zone, self.ground.exposure, self.shape[1]) + 1e-300

    @property
    def changing(self) -> range:
        return range(self.fixed, len(self.times.values) - 2 - len(self.calendar))

    def margin(self, term: Term) -> Sites:
        return self.times if term.changes(self.fixed) else self.ground

    def by_step(self, amounts: Array) -> Array:
        """Those of the `times` without the events, as a view, (T, K)."""
        return amounts[: len(self.times.areas)].reshape(self.shape)

    def within(self, replicates: Array) -> "CrossedSites":
        """The same sites, where those outside a mask of the replicates count for nothing."""
        times = self.times.within(replicates[self.times.block])
        counts = np.append(np.zeros(len(self.ground.areas)), times.counts[len(times.areas) :])
        return replace(self, ground=replace(self.ground, counts=counts), times=times)

    def factors(self, a: Array, b: Array) -> tuple[Array, Array]:
        """From the log rate's two parts, each margin's exposure times the other's mean factor."""
        ground, times = self.ground.exposure, self.times.exposure
        of_ground = np.bincount(self.zone, ground * a, self.shape[1]) / self.zone_exposure
        of_times = np.einsum("tk,tk->k", self.by_step(times), self.by_step(b)) / self.zone_exposure
        times = times.copy()
        self.by_step(times)[:] *= of_ground
        return ground * of_times[self.zone], times


def zone_means(columns: Columns, zone: Array, weights: Array, count: int) -> Array:
    """The weighted mean of a term's columns in each of `count` zones, (count, width)."""
    scaled = weights if columns.scale is None else weights * columns.scale
    sums = sparse.coo_array((scaled, (zone, columns.index)), (count, len(columns.table)))
    means = (sums @ columns.table).reshape(count, -1)
    return means / np.maximum(np.bincount(zone, weights, count), 1e-300)[:, None]


@dataclass(frozen=True, eq=False)
class CrossedDesign:
    """X, with each term's `columns` on its own margin.

    The expected counts that it takes are those of both margins in a row, each halved, so that they
    still add up to the count.
    """

    sites: CrossedSites
    terms: list[Term]
    columns: list[Columns]

    @cached_property
    def changes(self) -> list[bool]:
        return [term.changes(self.sites.fixed) for term in self.terms]

    @cached_property
    def is_timed(self) -> Array:
        """Which coefficients belong to b, (coefficients,). The intercept belongs to a."""
        return np.repeat([False, *self.changes], [1, *(term.width for term in self.terms)])

    def part(self, timed: bool) -> Design:
        """The terms of one margin, after an intercept."""
        own = [each for each, it in zip(self.columns, self.changes, strict=True) if it == timed]
        return Design(own, (self.sites.times if timed else self.sites.ground).size)

    def logs(self, coefficients: Array) -> tuple[Array, Array]:
        """a at the sites of the ground, and b at those of the times."""
        timed = np.append(0, coefficients[self.is_timed])
        return self.part(False).times(coefficients[~self.is_timed]), self.part(True).times(timed)

    def expected(self, coefficients: Array) -> Array:
        a, b = (np.exp(np.minimum(z, LARGEST_LOG, out=z), out=z) for z in self.logs(coefficients))
        ground, times = self.sites.factors(a, b)
        return np.append(ground * a, times * b) / 2

    def margins(self, expected: Array) -> list[Array]:
        """The expected counts at the sites of the ground, and at those of the times."""
        return np.split(2 * expected, [self.sites.ground.size])

    def sums(self, expected: Array) -> Array:
        total, (ground, times) = np.empty(len(self.is_timed)), self.margins(expected)
        total[~self.is_timed] = self.part(False).sums(ground)
        total[self.is_timed] = self.part(True).sums(times)[1:]
        return total

    def on_margin(self, timed: bool, expected: Array) -> Design:
        """All terms on one margin. Those of the other have their mean by expected count."""
        sites, count = self.sites, self.sites.shape[1]
        zones = sites.zone, sites.times.row % count
        zone, weights = zones[not timed], self.margins(expected)[not timed]
        columns = [
            own if it == timed else Columns(zone_means(own, zone, weights, count), zones[timed])
            for own, it in zip(self.columns, self.changes, strict=True)
        ]
        return Design(columns, len(zones[timed]))

    def gram(self, expected: Array) -> Array:
        within, design, weights = self.gram_parts(expected)
        return within + design.gram(weights)

    def gram_parts(self, expected: Array) -> tuple[Array, Design, Array]:
        """The information is the first, from the spread within zones, plus the second's `gram`.

        The third has the weights for that: the expected counts of the times, thinned if many.
        """
        sites, (ground, times) = self.sites, self.margins(expected)
        design, on_ground = self.on_margin(True, expected), self.part(False)
        means = [each.table for each, it in zip(design.terms, self.changes, strict=True) if not it]
        totals = np.bincount(sites.zone, ground, sites.shape[1])
        between = Dense(np.hstack([np.ones((len(totals), 1)), *means])).gram(totals)
        within = np.zeros((design.width, design.width))
        within[np.ix_(~self.is_timed, ~self.is_timed)] = on_ground.gram(ground) - between
        if len(sites.times.areas) > 2 * _ENOUGH:
            some, weights = sites.times.thinned(_ENOUGH, times)
            times = np.bincount(some, times[some] * weights, len(times))
        return within, design, times


class CrossedLikelihood(Likelihood):
    """Its `exposure` is that of the times."""

    design: CrossedDesign  # type: ignore[assignment]

    @classmethod
    def over(cls, design: CrossedDesign) -> "CrossedLikelihood":
        ground, times = design.sites.ground, design.sites.times
        totals = design.sums(np.append(ground.counts, times.counts) / 2)
        return cls(design, times.exposure, totals)  # type: ignore[arg-type]

    def expected(self, coefficients: Array) -> Array:
        return self.design.expected(coefficients)


@dataclass(frozen=True, eq=False)
class CrossedFit:
    """As `Fit`. The equation's ceiling is that of a, and this `ceiling` that of b."""

    equation: Equation
    design: CrossedDesign
    penalty: Array
    ceiling: float
    information: Array


@single_threaded_blas()
def fit_crossed(
    sites: CrossedSites,
    formula: Formula,
    n_folds: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> CrossedFit:
    """As `fit_equation`. Each margin is tuned alone, with the other's part from a pilot fit.

    Fixed layers are tuned on blocks of ground, and all else on whole replicates. Held-out ground
    has the same months as the rest, so there any accident of a month would pass for an effect.
    """
    terms = formula.terms(sites.ground, times=sites.times)
    reach = np.ptp(sites.years[sites.by_step(sites.times.exposure).any(axis=1)])
    for name, layer in sites.calendar.items():
        terms[layer] = terms[layer] if reach >= LEAST_YEARS[name] else Constant(layer, False, 0)
    margins = list(map(sites.margin, terms))
    columns = [term.columns(own.values) for term, own in zip(terms, margins, strict=True)]
    # NumPy would widen each index anew for every pass, which triples its time.
    columns = [replace(each, index=each.index.astype(np.intp)) for each in columns]
    design, penalties = CrossedDesign(sites, terms, columns), Penalties.of(terms)
    is_free = (penalties.term == sites.calendar.get(SEASON, -2)) & bool(sites.changing)
    penalties = replace(penalties, is_shrunk=penalties.is_shrunk & ~is_free)
    likelihood, penalty = CrossedLikelihood.over(design), penalties.shared(USUAL_PENALTY)
    penalty[is_free] = _SEASON_PENALTY
    pilot = likelihood.maximise(penalty, tolerance=_PILOT * likelihood.totals[0])
    offsets = sites.factors(*(np.exp(each) for each in design.logs(pilot[0])))
    for timed, margin in enumerate((sites.ground, sites.times)):
        own = np.append(0, np.flatnonzero(design.is_timed[1:] == timed) + 1)
        part = Penalties(penalties.term[own], penalties.is_shrunk[own])
        if part.is_shrunk.any():
            offset = replace(margin, exposure=offsets[timed])
            sample = Sample.of(offset, design.part(bool(timed)), part)
            tolerance = _TUNING * likelihood.totals[0]
            setting = choose_penalty(sample, part, n_folds, rng, n_jobs, tolerance)
            tuned = sample.fit(part, *setting)[0]
            penalty[own[part.is_shrunk]] = tuned[part.is_shrunk]
    coefficients, information = likelihood.maximise(penalty, *pilot, _TOLERANCE)
    terms, columns = with_mean_classes(terms, columns, coefficients, margins)
    design = CrossedDesign(sites, terms, columns)
    highest = [
        float(logs[own.exposure + own.counts > 0].max())
        for logs, own in zip(design.logs(coefficients), (sites.ground, sites.times), strict=True)
    ]
    equation = Equation(terms, coefficients, highest[0])
    return CrossedFit(equation, design, penalty, highest[1], information)


class CrossedModel(AdditiveModel):
    """The margin of the ground, as tests see it: each place's mean over the period.

    Its `information` is that of this margin alone. `covariance` has the errors of the whole fit.
    """

    def __init__(self, rows: QuadratureRows, whole: CrossedFit, names: list[str]) -> None:
        """`names` are those of all its layers."""
        self._names = names
        self.whole, self.crossed, design = whole, whole.design.sites, whole.design
        self._both = design.expected(whole.equation.coefficients)
        fit = Fit(whole.equation, design.on_margin(False, self._both), whole.penalty)
        super().__init__(rows, self.crossed.ground, fit)
        self.centred = self.crossed.calendar.get(TREND)

    @cached_property
    def rates(self) -> Array:
        expected = self.whole.design.margins(self._both)[0]
        return (expected / np.maximum(self.sites.exposure, 1e-300))[self.sites.row]

    @cached_property
    def means(self) -> list[Array]:
        design, count = self.whole.design, self.sites.counts.sum()
        own = zip(design.columns, map(self.crossed.margin, design.terms), strict=True)
        return [columns.sums(sites.counts) / count for columns, sites in own]

    def methods(self, names: Sequence[str]) -> list[str]:
        return self.fit.equation.methods(self._names, HELD_OUT)

    def margin(self, layer: int) -> Margin:
        if layer < self.crossed.fixed:
            return super().margin(layer)
        return Margin(self.crossed.times, self.whole.design.margins(self._both)[1])

    @cached_property
    def _parts(self) -> tuple[Array, Design, Array]:
        return self.whole.design.gram_parts(self._both)

    @cached_property
    def _information(self) -> Array:
        within, design, weights = self._parts
        return within + design.gram(weights)

    @cached_property
    def _inverse(self) -> Array:
        return solve(self._information, self.lenient_penalty, np.eye(len(self._information)))

    @cached_property
    def scores(self) -> Array:
        """Σ X over each step's events less what it expects, (T, coefficients)."""
        design, sites, (count, zones) = self.whole.design, self.crossed, self.crossed.shape
        step, events = sites.times.row // zones, slice(-len(self.rows.point_cell), None)
        expected, counts = design.margins(self._both)[1], sites.times.counts[events]
        expects, holds = np.bincount(step, expected), np.bincount(step[events], counts, count)
        scores: list[Array] = [(holds - expects)[:, None]]
        for own, on_times in zip(design.columns, self._parts[1].terms, strict=True):
            found = zone_means(own.of_sites(events), step[events], counts, count) * holds[:, None]
            scores.append(found - zone_means(on_times, step, expected, count) * expects[:, None])
        return np.hstack(scores)

    @single_threaded_blas()
    def totals_and_scores(self, members: sparse.csr_array) -> list[Array]:
        """As for the plain model, but the `members` of the replicates are the steps."""
        scores = members.T @ self.scores
        return [scores[:, :1], scores @ root_of(self._inverse)]

    @single_threaded_blas()
    def covariance(self, replicate: Array) -> Covariance:
        """The jackknife of `Covariance.of` over replicates, from that of each step, (T,).

        A replicate takes its own weather's part of the information with it, so one extreme year
        counts in full. Bad years widen only the errors of what changes, so each margin has its φ.
        """
        (within, design, weights), times = self._parts, self.crossed.times
        information, penalty, poisson = self._information, self.lenient_penalty, self._inverse
        block, moves = replicate[times.row // self.crossed.shape[1]], []
        sites = np.flatnonzero(weights)
        for i in range(replicate.max() + 1):
            own = design.gram(weights, sites[block[sites] == i])
            rest = (1 + 1e-9) * information - own - within * own[0, 0] / information[0, 0]
            moves.append(solve(rest, penalty, self.scores[replicate == i].sum(axis=0)))
        jackknife, is_timed = spread_of(np.array(moves)), self.whole.design.is_timed
        centred = information - np.outer(information[0], information[0]) / information[0, 0]
        found, usual = (
            (each @ centred).diagonal() for each in (jackknife, poisson @ information @ poisson)
        )
        of_ground, of_times = (
            max(found[own].sum() / usual[own].sum(), 1) if usual[own].sum() > 1e-3 else np.nan
            for own in (~is_timed, is_timed)
        )
        each = np.nan_to_num(np.where(is_timed, of_times, of_ground), nan=1)
        dispersion = float(np.nan_to_num(np.fmin(of_ground, of_times), nan=1))
        freedom = degrees_of_freedom(np.bincount(block, times.counts))
        return Covariance(
            jackknife + (poisson * penalty * each) @ poisson, poisson, dispersion, freedom
        )
