"""The fitted equation, which is all that a prediction needs, and how it is found."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ppgeo.models.additive.design import Design, spans_of
from ppgeo.models.additive.formula import Formula
from ppgeo.models.additive.likelihood import Likelihood
from ppgeo.models.additive.penalty import Penalties, Sample, choose_penalty
from ppgeo.models.additive.sites import Sites
from ppgeo.models.additive.terms import Classes, Effect, Interaction, Term
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import single_threaded_blas


@dataclass(frozen=True, eq=False)
class Equation:
    """log rate = min(X β, ceiling). The intensity is the rate times the baseline.

    Attributes
    ----------
    terms : list of Term
        An effect for each layer in order, and then any others.
    coefficients : ndarray, (coefficients,)
    ceiling : float
        The highest log rate where it was fitted. Effects that never met there could otherwise
        multiply to any size.
    """

    terms: list[Term]
    coefficients: Array
    ceiling: float

    @property
    def effects(self) -> list[Effect]:
        return [term for term in self.terms if isinstance(term, Effect)]

    @property
    def spans(self) -> list[slice]:
        """Where each term's coefficients lie."""
        return spans_of([term.width for term in self.terms])

    def design(self, values: Array) -> Design:
        """X at any places, from their `values` as in `Sites`."""
        return design_of(self.terms, values)

    def rates(self, design: Design) -> Array:
        return np.exp(np.minimum(design.times(self.coefficients), self.ceiling))


@dataclass(frozen=True, eq=False)
class Fit:
    """An equation with its `design` at all the sites, and the `penalty` on each coefficient."""

    equation: Equation
    design: Design
    penalty: Array


def design_of(terms: list[Term], values: Array) -> Design:
    return Design([term.columns(values) for term in terms], len(values[0]))


@single_threaded_blas()
def fit_equation(
    sites: Sites, formula: Formula, n_folds: int, rng: np.random.Generator, n_jobs: int | None
) -> Fit:
    """Lay out the terms, tune their penalties on a sample, and maximise on all the sites.

    Sites with no exposure and no count have no say in any of it.
    """
    terms = formula.terms(sites)
    design, penalties = design_of(terms, sites.values), Penalties.of(terms)
    likelihood = Likelihood(design, sites.exposure, design.sums(sites.counts))
    sample = Sample.of(sites, design, penalties)
    setting = (1.0, 0.0)
    if penalties.is_shrunk.any():
        setting = choose_penalty(sample, penalties, n_folds, rng, n_jobs)
    penalty, start, information = sample.fit(penalties, *setting)
    coefficients = likelihood.maximise(penalty, start, information)[0]
    terms, design = _with_mean_classes(terms, design, coefficients, sites)
    ceiling = design.times(coefficients)[sites.exposure + sites.counts > 0].max()
    return Fit(Equation(terms, coefficients, float(ceiling)), design, penalty)


def _with_mean_classes(
    terms: list[Term], design: Design, coefficients: Array, sites: Sites
) -> tuple[list[Term], Design]:
    """The terms and the design, where an unseen class has its layer's mean effect."""
    found, columns = list(terms), list(design.terms)
    for i, (term, span) in enumerate(zip(terms, design.spans, strict=True)):
        if isinstance(term, Classes):
            areas = np.bincount(columns[i].index, sites.exposure)[: term.width]
            found[i] = term.averaged(coefficients[span], areas)
        elif isinstance(term, Interaction):
            first, second = (cast(Effect, found[layer]) for layer in term.layers)
            found[i] = replace(term, first=first, second=second)
        if found[i] is not term:
            columns[i] = found[i].columns(sites.values)
    return found, Design(columns, design.size)
