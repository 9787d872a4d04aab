"""Skill and importance by nested cross-validation.

For each fold the whole fit is made again from the other folds: the ranks, the knots, the tuning of
the penalties and the coefficients. So the fold has had no part in what predicts it.
"""

from dataclasses import dataclass

import numpy as np

from ppgeo._core.run import progress_bar
from ppgeo.additive.design import Sites
from ppgeo.additive.fit import Equation, Fit, Formula, fit_equation
from ppgeo.additive.terms import Interaction
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import run_tasks, single_threaded_blas
from ppgeo.quadrature.cross_validation import Folds, Skill, hedged, jackknife, ranks_among, skill_of

BEST_SHARES = (0.01, 0.05, 0.1)


def unknown_skill() -> Skill:
    return Skill(np.nan, np.nan, (np.nan, np.nan), np.nan, dict.fromkeys(BEST_SHARES, np.nan))


@dataclass(frozen=True, eq=False)
class Validation:
    """What the folds need. `seeds` has one for each fold."""

    sites: Sites
    formula: Formula
    folds: Folds
    seeds: list[np.random.SeedSequence]

    @property
    def parts(self) -> int:
        """The layers, and the spatial term if there is one."""
        return len(self.formula.forms) + (self.formula.spacing is not None)

    @property
    def block(self) -> Array:
        """The block that each site is held out in. The sites' own blocks serve the tuning."""
        return self.folds.block[self.sites.row]

    @property
    def is_possible(self) -> bool:
        """Whether every fold leaves some events and some ground to fit on."""
        fold = self.folds.fold[self.block]
        amounts = self.sites.counts, self.sites.exposure
        return all(np.count_nonzero(np.bincount(fold, each)) > 1 for each in amounts)

    @single_threaded_blas()
    def run(self, n_jobs: int | None, progress: bool | None) -> tuple[Skill, Array, list[Equation]]:
        """The skill; each part's importance, its error and half its 95% interval; each fold's fit.

        The importance, (parts, 3), is the gain per event that is lost when the part is made flat.
        """
        if not self.is_possible:
            return unknown_skill(), np.full((self.parts, 3), np.nan), []
        sites, count, equations = self.sites, len(self.seeds), []
        predicted, losses = np.ones((2, sites.size)), np.zeros((self.parts, len(self.folds.fold)))
        with progress_bar("Folds", count, progress) as advance:
            for held, own, lost, equation in run_tasks(_predict_fold, self, range(count), n_jobs):
                predicted[:, held] = own
                losses += lost
                equations.append(equation)
                advance(1)
        skill = skill_of(sites.rows, self.folds, predicted, BEST_SHARES)
        counts = np.bincount(self.block, sites.counts)
        importance = [(lost.sum() / counts.sum(), *jackknife(lost, counts)) for lost in losses]
        return skill, np.reshape(importance, (-1, 3)), equations


def _predict_fold(job: Validation, fold: int) -> tuple[Array, Array, Array, Equation]:
    """The fold's sites, their ratios and ranks, each part's loss in each block, and the fit."""
    sites, block = job.sites, job.block
    is_held = job.folds.fold[block] == fold
    others, held = sites.within(~is_held), np.flatnonzero(is_held)
    rng = np.random.default_rng(job.seeds[fold])
    fit = fit_equation(others, job.formula, len(job.seeds), rng, n_jobs=1)
    equation, known = fit.equation, np.flatnonzero(others.exposure + others.counts)
    exposure, mean = others.exposure[known], others.counts.sum() / others.exposure.sum()
    # Events on values that no row has can take any rate. But no row expects more than all of them.
    most = others.exposure.sum() / np.maximum(sites.exposure[sites.row[held]], 1e-200)

    def ratios(logs: Array) -> Array:
        """Held under their ceiling, and scaled so that the other folds' map has their count."""
        logs = logs - logs[known].max()
        level = np.average(np.exp(logs[known]), weights=exposure)
        return np.minimum(np.exp(np.minimum(logs[held], 0)) / max(level, 1e-200), most)

    def gains(logs: Array) -> Array:
        ratio = hedged(ratios(logs))
        each = sites.counts[held] * np.log(ratio) - mean * sites.exposure[held] * (ratio - 1)
        return np.bincount(block[held], each, len(job.folds.fold))

    whole = fit.design.times(equation.coefficients)
    full = gains(whole)
    losses = [full - gains(whole - _effect_of(part, fit, others)) for part in range(job.parts)]
    ranks = ranks_among(np.minimum(whole, whole[known].max()), sites.areas, held)
    lost = np.reshape(losses, (job.parts, len(full)))
    return held, np.array([ratios(whole), ranks]), lost, equation


def _effect_of(part: int, fit: Fit, sites: Sites) -> Array:
    """What a layer, or after those the spatial term, adds to the log rate at each site.

    An interaction also carries some of its partner's own effect. That much of it stays, with this
    layer held at its mean over the events.
    """
    equation, total = fit.equation, np.zeros(sites.size)
    for term, columns, span in zip(equation.terms, fit.design.terms, equation.spans, strict=True):
        if part in (term.layers or [len(equation.effects)]):
            total += columns.times(equation.coefficients[span])
            if isinstance(term, Interaction):
                mean = fit.design.terms[part].sums(sites.counts) / sites.counts.sum()
                partner = sum(term.layers) - part
                stays = term.along(partner, sites.values[partner], mean)
                total -= stays.times(equation.coefficients[span])
    return total
