"""Skill and importance on later years, each predicted from the years before it.

The later half of the replicates is cut into folds in order of time. For each the whole fit is made
again from all earlier ones. The layers are taken as known, so this is the skill of the model, and
not of a weather forecast.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppgeo._core.run import progress_bar
from ppgeo.additive.crossed import CrossedLikelihood, CrossedSites, fit_crossed
from ppgeo.additive.fit import Formula
from ppgeo.additive.likelihood import Penalties
from ppgeo.additive.skill import BEST_SHARES, unknown_skill
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import run_tasks, single_threaded_blas
from ppgeo.quadrature.cross_validation import Skill, hedged, jackknife, ranks_among
from ppgeo.quadrature.roc import Roc

# A fit to fewer events would say nothing of the model.
_FEWEST_EVENTS = 10
# So many random places and times rank a fold's ground, to 0.001 in the AUC.
_PLACES = 100_000
# A penalty that leaves no effect, and how closely in nats per event a fit without one is made.
_FLAT, _ROUGHLY = 1e10, 1e-3


@dataclass(frozen=True, eq=False)
class LaterYears:
    """What the folds need. `seeds` has one for each fold."""

    sites: CrossedSites
    formula: Formula
    seeds: list[np.random.SeedSequence]

    @cached_property
    def counts(self) -> Array:
        """The events in each replicate."""
        return np.bincount(self.sites.times.block, self.sites.times.counts)

    @cached_property
    def held(self) -> Array:
        """The replicates that are predicted, in order."""
        later = np.arange((len(self.counts) + 1) // 2, len(self.counts))
        return later[np.cumsum(self.counts)[later - 1] >= _FEWEST_EVENTS]

    @property
    def is_possible(self) -> bool:
        return bool(np.count_nonzero(self.counts[self.held]) > 1)

    @property
    def parts(self) -> list[set[int]]:
        """The layers that are left out in turn: each, any spatial term, and all changing ones."""
        count, changing = len(self.formula.forms), set(self.sites.changing)
        each = [{i} for i in range(count + (self.formula.spacing is not None))]
        return each + [changing] * (len(changing) > 1)

    @single_threaded_blas()
    def run(self, n_jobs: int | None, progress: bool | None) -> tuple[Skill, Array]:
        """As `Validation.run`, but a part's importance is what a fit without it loses.

        Otherwise a layer that only follows the season would seem to matter.
        """
        if not self.is_possible:
            return unknown_skill(), np.full((len(self.parts), 3), np.nan)
        count, found = min(len(self.seeds), len(self.held)), []
        folds = list(zip(np.array_split(self.held, count), self.seeds, strict=False))
        with progress_bar("Later years", count, progress) as advance:
            for each in run_tasks(_predict_fold, self, folds, n_jobs):
                found.append(each)
                advance(1)
        gains, places, events = (np.hstack(each) for each in zip(*found, strict=True))
        counts = self.counts[self.held]
        gains[1:] = gains[0] - gains[1:]
        table = np.array([(each.sum() / counts.sum(), *jackknife(each, counts)) for each in gains])
        (gain, stderr, margin), roc = table[0].tolist(), Roc.of(*places, *events)
        interval = gain - margin, gain + margin
        return Skill(gain, stderr, interval, roc.auc, roc.captured(BEST_SHARES)), table[1:]


def _predict_fold(
    job: LaterYears, fold: tuple[Array, np.random.SeedSequence]
) -> tuple[Array, Array, Array]:
    """The gains of the fit and of each without a part, (1 + parts, held), as in `skill_of`.

    With them come the ranks and the weights of random places and times, and of the events.
    """
    held, rng, sites = fold[0], np.random.default_rng(fold[1]), job.sites
    replicates, n = np.arange(len(job.counts)), sites.ground.size - len(sites.ground.areas)
    past, future = sites.within(replicates < held[0]), sites.within(np.isin(replicates, held))
    fit = fit_crossed(past, job.formula, len(job.seeds), rng, n_jobs=1)
    design, beta, times = fit.design, fit.equation.coefficients, future.times
    mean, counts = past.times.counts.sum() / past.times.exposure.sum(), times.counts[-n:]
    seen = [each.exposure + each.counts > 0 for each in (past.ground, past.times)]
    of_step = sites.by_step(times.block)[:, 0]

    def factors(coefficients: Array) -> list[Array]:
        """exp a and exp b, each under its ceiling."""
        own = zip(design.logs(coefficients), seen, strict=True)
        return [np.exp(np.minimum(z, z.max(where=known, initial=-np.inf))) for z, known in own]

    def gains(a: Array, b: Array) -> Array:
        expected = sites.by_step(future.factors(a, b)[1] * b - mean * times.exposure).sum(axis=1)
        found = np.bincount(
            times.block[-n:], counts * np.log(hedged(a[-n:] * b[-n:] / mean)), len(replicates)
        )
        return found[held] - np.bincount(of_step, expected)[held] * (1 - hedged(np.zeros(1)))

    a, b = factors(beta)
    found, likelihood = [gains(a, b)], CrossedLikelihood.over(design)
    layers = [set(term.layers) or {len(job.formula.forms)} for term in design.terms]
    for part in job.parts:
        is_out = np.array([*(bool(own & part) for own in layers), False])
        penalty = np.where(is_out[Penalties.of(design.terms).term], _FLAT, fit.penalty)
        rough = _ROUGHLY * likelihood.totals[0]
        found.append(gains(*factors(likelihood.maximise(penalty, beta, fit.information, rough)[0])))
    rows, steps = _random_sites(future, rng)
    scores = np.append(a[rows] * b[steps], a[-n:] * b[-n:])
    areas = np.full(_PLACES, times.exposure.sum() / _PLACES)
    places, events = np.split(ranks_among(scores, areas, np.arange(len(scores))), [_PLACES])
    return np.array(found), np.array([places, areas]), np.array([events, counts])[:, counts > 0]


def _random_sites(sites: CrossedSites, rng: np.random.Generator) -> tuple[Array, Array]:
    """Pairs of a row and a site of the times in its zone, drawn by their exposure."""
    passed = np.cumsum(sites.times.exposure)
    steps = passed.searchsorted((np.arange(_PLACES) + rng.random(_PLACES)) / _PLACES * passed[-1])
    order, zone = np.argsort(sites.zone, kind="stable"), steps % sites.shape[1]
    lots = np.cumsum(sites.zone_exposure)[zone] - rng.random(_PLACES) * sites.zone_exposure[zone]
    rows = np.cumsum(sites.ground.exposure[order]).searchsorted(lots)
    return order[rows.clip(max=len(order) - 1)], steps
