"""How strongly each term is shrunk: chosen by spatially blocked cross-validation.

All shrunk terms first share one penalty p. Each then gets its own, p (s̄ / s)^γ. There s is the
term's Σ β² over its effective number of coefficients (MacKay 1992), and s̄ that of all together. So
γ = 1 frees a strong layer and flattens a useless one, and γ = 0 suits many layers that each tell a
little. The folds score both, for a ladder of p.
"""

from dataclasses import dataclass

import numpy as np

from ppgeo.models.additive.design import Dense, Design
from ppgeo.models.additive.likelihood import Likelihood, solve
from ppgeo.models.additive.sites import Sites
from ppgeo.models.additive.terms import Term
from ppgeo.models.folds import deal, hedged
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import run_tasks

# On a term that is not shrunk. Worth a hundredth of an event, it keeps an empty class finite.
SLIGHT_PENALTY = 0.01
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
        return np.where(self.is_shrunk, penalty, SLIGHT_PENALTY * (self.term >= 0))

    def reweighted(self, shared: Array, power: float, fit: tuple[Array, Array]) -> Array:
        """The module's own penalties, from the coefficients and information of the `shared` fit."""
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
    sample: Sample, penalties: Penalties, n_folds: int, rng: np.random.Generator, n_jobs: int | None
) -> tuple[float, float]:
    """The module's p and γ."""
    counts = np.bincount(sample.block, sample.counts)
    fold = deal(counts, n_folds, rng)[sample.block]
    folds = [
        each
        for each in np.unique(fold)
        if sample.counts[fold != each].any() and sample.exposure[fold != each].any()
    ]
    if np.count_nonzero(counts) < 2 or not folds:
        return USUAL_PENALTY, float(_POWERS.mean())
    ladder = _RUNG * counts.sum() / float(_RUNG) ** np.arange(_MOST_RUNGS)
    job = _Ladder(sample, penalties, fold, ladder[ladder >= _LIGHTEST])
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


def _held_out_gains(job: _Ladder, fold: int) -> Array:
    """The fold's gain in log likelihood over a constant rate, (rungs, powers)."""
    sample, held = job.sample, job.fold == fold
    likelihood = sample.likelihood(~held)
    rows, counts, exposure = sample.rows[held], sample.counts[held], sample.exposure[held]
    mean, gains = np.exp(likelihood.flat()[0]), []
    fit = likelihood.maximise(job.penalties.shared(job.ladder[0]), tolerance=_ROUGHLY)
    for shared in map(job.penalties.shared, job.ladder):
        fit = likelihood.maximise(shared, *fit, _ROUGHLY)
        own = job.penalties.reweighted(shared, _POWERS[1], fit)
        for coefficients, _ in (fit, likelihood.maximise(own, *fit, _ROUGHLY)):
            ceiling = likelihood.design.times(coefficients).max()
            ratios = hedged(np.exp(np.minimum(rows @ coefficients, ceiling)) / mean)
            gains.append(counts @ np.log(ratios) - mean * exposure @ (ratios - 1))
    return np.reshape(gains, (-1, len(_POWERS)))
