"""The penalised Poisson likelihood: its maximum, and its penalties by blocked cross-validation.

With the log rate η = X β, the weight w of each event, the exposure e of each row of ground (times
its baseline), and the penalty p on each coefficient,

    l(β) = Σ w η over the events − Σ e exp(η) over the ground − ½ Σ p β²

The events count only through the sum of w times their rows of X. The intercept has no penalty, so
at the maximum the expected counts add up to the count.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ppgeo.additive.design import Dense, Design, Sites
from ppgeo.additive.terms import Term
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import run_tasks
from ppgeo.quadrature.cross_validation import deal, hedged

# Newton's method stops when a step promises less than this gain in l. That step is still taken, so
# the coefficients end up far closer than a thousandth of a standard error.
_TOLERANCE = 1e-7
_MOST_STEPS, _MOST_HALVINGS = 200, 60
# An old Hessian serves while each step promises less than this share of the one before.
_GOOD_PROGRESS = 0.1
# Far beyond any rate, and short of overflow. Only a step that will be halved gets there.
LARGEST_LOG = 300
# A fit to a sample can expect any number of events on an extreme cell that the sample lacks, and
# each step would divide that by only e. So a start this many times too high is dropped.
_WORST_START = 10


@dataclass(frozen=True, eq=False)
class Likelihood:
    """l(β) for one set of events and ground.

    Attributes
    ----------
    design : Design or Dense
    exposure : ndarray, (sites,)
        0 at the events, and on ground that is left out.
    totals : ndarray, (coefficients,)
        The weighted sum of the events' rows of X. Its first entry is their count.
    """

    design: Design | Dense
    exposure: Array
    totals: Array

    @classmethod
    def of(cls, design: Design, sites: Sites) -> "Likelihood":
        return cls(design, sites.exposure, design.sums(sites.counts))

    def flat(self) -> Array:
        """The coefficients of a constant rate."""
        return np.r_[np.log(self.totals[0] / self.exposure.sum()), np.zeros(len(self.totals) - 1)]

    def expected(self, coefficients: Array) -> Array:
        """The expected count at each site."""
        return self.exposure * np.exp(np.minimum(self.design.times(coefficients), LARGEST_LOG))

    def maximise(
        self,
        penalty: Array,
        start: Array | None = None,
        information: Array | None = None,
        tolerance: float = _TOLERANCE,
    ) -> tuple[Array, Array]:
        """The best coefficients, and the last `information` Xᵀ diag(expected) X that was used.

        The information is the costly part of a step, so that of a like fit is used while it serves.
        """
        coefficients = self.flat() if start is None else start
        expected, promised = self.expected(coefficients), np.inf
        if expected.sum() > _WORST_START * self.totals[0]:
            coefficients, information = self.flat(), None
            expected = self.expected(coefficients)
        for _ in range(_MOST_STEPS):
            if information is None:
                information = self.design.gram(expected)
            score = self.totals - self.design.sums(expected) - penalty * coefficients
            step = solve(information, penalty, score)
            before, promised = promised, score @ step / 2
            coefficients, expected = self._climb(coefficients, expected, step, penalty)
            if promised < tolerance:
                break
            if promised > _GOOD_PROGRESS * before:
                information = None
        else:
            raise InputError(
                "The fit did not converge. Look for extreme values in the layers and the baseline, "
                "and make any linear effect smooth."
            )
        level = np.log(self.totals[0] / expected.sum())
        if information is None:
            information = self.design.gram(expected)
        return np.r_[coefficients[0] + level, coefficients[1:]], information

    def _climb(
        self, coefficients: Array, expected: Array, step: Array, penalty: Array
    ) -> tuple[Array, Array]:
        """The coefficients and expected counts after the step, halved until it raises l."""
        for _ in range(_MOST_HALVINGS):
            moved = self.expected(coefficients + step)
            gain = step @ (self.totals - penalty * (coefficients + step / 2))
            if gain >= (moved - expected).sum() - 1e-12 * self.totals[0]:
                return coefficients + step, moved
            step = step / 2
        return coefficients, expected


def solve(information: Array, penalty: Array, right: Array) -> Array:
    """H⁻¹ right, for the Hessian H = information + diag(penalty)."""
    # A trace on the diagonal keeps H positive where rounding would not.
    hessian = information + np.diag(penalty + 1e-13 * information.diagonal() + 1e-200)
    return linalg.cho_solve(linalg.cho_factor(hessian, check_finite=False), right)


# --- How strongly each term is shrunk: chosen by spatially blocked cross-validation.
#
# All shrunk terms first share one penalty p. Each then gets its own, p (s̄ / s)^γ. There s is the
# term's Σ β² over its effective number of coefficients (MacKay 1992), and s̄ that of all together.
# So γ = 1 frees a strong layer and flattens a useless one, and γ = 0 suits many layers that each
# tell a little. The folds score both, for a ladder of p.


# On a term that is not shrunk. Worth a hundredth of an event, it keeps an empty class finite.
_SLIGHT_PENALTY = 0.01
# Without folds to go by: an effect of about 1 / √3 on the log scale is expected.
USUAL_PENALTY = 3.0
# The ladder falls from three times the count, where all is flat, by this factor and to this end.
_RUNG, _LIGHTEST, _MOST_RUNGS = 3, 0.03, 13
_POWERS = np.array([0, 1])
# log p and γ are averaged with the weights exp(score / this), which is steadier than the best one.
_TEMPERATURE = 3
# No term's penalty rises more than a thousandfold.
_LEAST_SIZE = 1e-3
# Folds are fitted on a sample of the rows: so many to an event, within these bounds.
_ROWS_PER_EVENT, _FEWEST_ROWS, _MOST_ROWS = 4, 4_000, 15_000
# In log likelihood. Fits that are only compared need be no closer.
_ROUGHLY = 0.01


@dataclass(frozen=True, eq=False)
class Penalties:
    """For each coefficient, (coefficients,): its `term`, or −1, and whether it `is_shrunk`."""

    term: Array
    is_shrunk: Array

    @classmethod
    def of(cls, terms: list[Term]) -> "Penalties":
        term = np.repeat(np.arange(-1, len(terms)), [1, *(each.width for each in terms)])
        return cls(term, np.array([*(each.shrunk for each in terms), False])[term])

    def shared(self, penalty: float) -> Array:
        """The penalty on each coefficient when all shrunk terms have this one."""
        return np.where(self.is_shrunk, penalty, _SLIGHT_PENALTY * (self.term >= 0))

    def reweighted(self, shared: Array, power: float, fit: tuple[Array, Array]) -> Array:
        """Each term's own penalty, from the coefficients and information of the `shared` fit."""
        coefficients, information = fit
        freedom = solve(information, shared, information).diagonal()
        squares, effective = (
            np.bincount(self.term + 1, each * self.is_shrunk) for each in (coefficients**2, freedom)
        )
        mean = max(squares.sum() / max(effective.sum(), 1e-12), 1e-200)
        sizes = squares / np.maximum(effective, 1e-12) / mean + _LEAST_SIZE
        return np.where(self.is_shrunk, shared * sizes[self.term + 1] ** -power, shared)


@dataclass(frozen=True, eq=False)
class Sample:
    """Some sites: their `rows` of X, their weighted `exposure` and `counts`, and their `block`."""

    rows: Array
    exposure: Array
    counts: Array
    block: Array

    @classmethod
    def of(cls, sites: Sites, design: Design, penalties: Penalties) -> "Sample":
        """Drawn where a pilot fit, on a first and smaller sample, expects the events."""

        def drawn(size: float, expected: Array) -> "Sample":
            some, weights = sites.thinned(int(size), expected)
            exposure, counts = sites.exposure[some] * weights, sites.counts[some] * weights
            return cls(design.at(some), exposure, counts, sites.block[some])

        size = np.clip(_ROWS_PER_EVENT * sites.counts.sum(), _FEWEST_ROWS, _MOST_ROWS)
        first = drawn(size / 2, sites.exposure).likelihood()
        pilot = first.maximise(penalties.shared(USUAL_PENALTY), tolerance=_ROUGHLY)[0]
        rates = np.exp(np.minimum(design.times(pilot), first.design.times(pilot).max()))
        return drawn(size, sites.exposure * rates)

    def likelihood(self, kept: Array | bool = True) -> Likelihood:
        """Of all the sites, or of those in the mask `kept`."""
        ground = (self.exposure > 0) & kept
        totals = (self.counts * kept) @ self.rows
        return Likelihood(Dense(self.rows[ground]), self.exposure[ground], totals)

    def fit(self, penalties: Penalties, penalty: float, power: float) -> tuple[Array, Array, Array]:
        """For this p and γ: each coefficient's penalty, the coefficients and the information."""
        likelihood, shared = self.likelihood(), penalties.shared(penalty)
        first = likelihood.maximise(shared, tolerance=_ROUGHLY)
        own = penalties.reweighted(shared, power, first)
        return own, *likelihood.maximise(own, *first, _ROUGHLY)


def choose_penalty(
    sample: Sample,
    penalties: Penalties,
    n_folds: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    tolerance: float = _ROUGHLY,
) -> tuple[float, float]:
    """The shared penalty p, and the power γ that gives each term its own.

    The `tolerance` is that of the folds' fits.
    """
    counts = np.bincount(sample.block, sample.counts)
    fold = deal(counts, n_folds, rng)[sample.block]
    folds = [
        each
        for each in np.unique(fold)
        if sample.counts[fold != each].any() and sample.exposure[fold != each].any()
    ]
    if np.count_nonzero(counts) < 2 or not folds or _RUNG * counts.sum() < _LIGHTEST:
        return USUAL_PENALTY, float(_POWERS.mean())
    ladder = _RUNG * counts.sum() / float(_RUNG) ** np.arange(_MOST_RUNGS)
    job = _Ladder(sample, penalties, fold, ladder[ladder >= _LIGHTEST], tolerance)
    scores = np.sum(list(run_tasks(_held_out_gains, job, folds, n_jobs)), axis=0)
    weights = np.exp((scores - scores.max()) / _TEMPERATURE)
    weights /= weights.sum()
    penalty = np.exp(weights.sum(axis=1) @ np.log(job.ladder))
    return float(penalty), float(weights.sum(axis=0) @ _POWERS)


@dataclass(frozen=True, eq=False)
class _Ladder:
    sample: Sample
    penalties: Penalties
    fold: Array
    ladder: Array
    tolerance: float


def _held_out_gains(job: _Ladder, fold: int) -> Array:
    """The fold's gain in log likelihood over a constant rate, (rungs, powers)."""
    sample, held = job.sample, job.fold == fold
    likelihood = sample.likelihood(~held)
    rows, counts, exposure = sample.rows[held], sample.counts[held], sample.exposure[held]
    mean, fits = np.exp(likelihood.flat()[0]), []
    fit = likelihood.maximise(job.penalties.shared(job.ladder[0]), tolerance=job.tolerance)
    for shared in map(job.penalties.shared, job.ladder):
        fit = likelihood.maximise(shared, *fit, job.tolerance)
        own = job.penalties.reweighted(shared, _POWERS[1], fit)
        fits += [fit[0], likelihood.maximise(own, *fit, job.tolerance)[0]]
    # All the fits in one pass over the rows.
    coefficients = np.column_stack(fits)
    ceilings = likelihood.design.times(coefficients).max(axis=0)
    ratios = hedged(np.exp(np.minimum(rows @ coefficients, ceilings)) / mean)
    gains = counts @ np.log(ratios) - mean * exposure @ (ratios - 1)
    return gains.reshape(-1, len(_POWERS))
