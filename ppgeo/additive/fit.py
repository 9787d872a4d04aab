"""The form of each layer's effect, and the fitted equation, which is all a prediction needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite, sqrt
from numbers import Real
from typing import TypeAlias, cast

import numpy as np

from ppgeo._core import checks, limits
from ppgeo._core.wording import listing
from ppgeo.additive.design import Columns, Design, Sites, spans_of
from ppgeo.additive.likelihood import Likelihood, Penalties, Sample, choose_penalty
from ppgeo.additive.terms import (
    Circular,
    Classes,
    Constant,
    Curve,
    Detection,
    Effect,
    Interaction,
    Linear,
    Spatial,
    Term,
    curve_shapes,
    sector_of,
    spatial_term,
    wave_sizes,
)
from ppgeo.covariates.base import Field
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Lattice
from ppgeo.numerics.parallel import single_threaded_blas
from ppgeo.quadrature.scheme import NODATA_OR_LOGARITHM, is_constant

EffectsLike: TypeAlias = str | Mapping[str, str]
_FORMS = ("smooth", "linear", "classes")
# Ranks are taken over so many places on the ground and up to so many events, and kept at so many.
_PLACES, _KNOTS = 10_000, 128
# The events' share in a rank. The rest is the ground's.
_EVENTS_SHARE = 0.25
# A curve has 2 n^(1/5) splines, within these bounds. Eight can show two humps.
_FEWEST_SPLINES, _MOST_SPLINES = 8, 16
# See `Curve.tails`.
_TAILS = np.array([[0.04, 0.01, 0.5], [0.01, 0.0025, 0.5]])
# A direction counts as seen if its sector of 15° was.
_SECTORS = 24
# With a cell any further out, Newton's steps shrink below their tolerance short of the maximum.
_MOST_DEVIATIONS = 1e6
# See `Detection`. Its coefficients are hardly shrunk, and may be about 10 in size. So the first
# bend is a curve that may change the share found by about e^0.6, and the second a step of about
# e^0.5 at the edge of outcrop. Lower ones missed real bends in simulation, and higher ones only
# added noise.
_BENDS = np.array([[1, 0.06], [1e-3, 0.05]])
# The step needs this share of the ground at the complete value.
_OUTCROP = 0.01
# So many times as far out as the last event, nothing is found, and the effect must stay finite.
_FARTHEST = 3
_EFFECT_WORDS = {
    Curve: "penalised B-splines (Eilers and Marx 1996)",
    Circular: "penalised sines and cosines",
    Linear: "a linear effect",
    Classes: "an effect for each class",
    Detection: "a chance of detection (Warton et al. 2013)",
}


@dataclass(frozen=True)
class Form:
    """Of one layer: whether its values are classes, whether it is shrunk, and its period if any.

    A layer that governs finding has the value at which that is `complete`, and `hides_above` it or
    else below.
    """

    classes: bool
    shrunk: bool
    period: float | None
    name: str = "A layer"
    complete: float | None = None
    hides_above: bool = True


@dataclass(frozen=True)
class Formula:
    """A form for each layer, the pairs that interact, and the spacing of a spatial term if any."""

    forms: list[Form]
    pairs: list[tuple[int, int]]
    spacing: float | None = None
    # The blocks of that side, in which the bumps lie on the globe.
    blocks: Lattice | None = None

    @classmethod
    def of(
        cls,
        covariates: Mapping[str, Field],
        effects: EffectsLike = "smooth",
        interactions: Sequence[Sequence[str]] = (),
        bias: Mapping[str, object] | None = None,
    ) -> "Formula":
        """From the user's options, checked. It has no spatial term yet."""
        names = list(covariates)
        if isinstance(effects, Mapping):
            wishes = dict.fromkeys(names, "smooth")
            for name, wish in effects.items():
                known = names[_position(names, name, "effects")]
                wishes[known] = checks.one_of(f"The effect of {name}", wish, _FORMS)
        else:
            wishes = dict.fromkeys(names, checks.one_of("effects", effects, _FORMS))
        forms = [
            Form(each.categorical or wish == "classes", wish != "linear", each.period, name)
            for (name, each), wish in zip(covariates.items(), wishes.values(), strict=True)
        ]
        pairs = _pairs(names, interactions)
        if bias is not None and not isinstance(bias, Mapping):
            raise InputError(
                f"bias is {bias!r}, but must be a dict with the value of each layer at which no "
                "event would be missed, such as {'cover': 0}."
            )
        for name, value in (bias or {}).items():
            i = _position(names, name, "bias")
            if any(i in pair for pair in pairs):
                raise InputError(f"{name} governs finding, so it can have no interaction.")
            forms[i] = replace(forms[i], complete=_complete(names[i], covariates[names[i]], value))
        return cls(forms, pairs)

    @property
    def bias(self) -> dict[int, float]:
        """For each layer that governs finding, the value at which nothing is missed."""
        return {i: each.complete for i, each in enumerate(self.forms) if each.complete is not None}

    def partners(self, fixed: int) -> list[int]:
        """Of the first so many layers, those that interact with a later one."""
        return sorted({min(pair) for pair in self.pairs if min(pair) < fixed <= max(pair)})

    def terms(
        self, sites: Sites, ranked_on_events: bool = True, times: Sites | None = None
    ) -> list[Term]:
        """An effect for each layer in order, then the interactions, then the spatial term.

        The layers that the `sites` have no values for are those of the `times`.
        """
        margins = [sites] if times is None else [sites, times]
        samples, effects = [_Sample.of(each, ranked_on_events) for each in margins], []
        for i, form in enumerate(self.forms):
            own = -1 if i >= len(sites.values) - 2 else 0
            effects.append(_effect(i, form, margins[own].values[i], samples[own]))
        found: list[Term] = [*effects]
        for first, second in ((effects[a], effects[b]) for a, b in self.pairs):
            found.append(Interaction(first, second, first.shrunk or second.shrunk))
        if self.spacing is not None:
            xy = sites.values[-2:].T[sites.exposure > 0]
            found.append(spatial_term(xy, self.spacing, self.blocks))
        fix = "Merge some classes, or leave out layers or interactions."
        width = 1 + sum(term.width for term in found)
        limits.refuse_above(limits.COEFFICIENTS, width, "coefficients in the model", fix)
        return found


def _position(names: list[str], name: object, option: str) -> int:
    if str(name) not in names:
        raise InputError(
            f"{option} names {name!r}, which is not a covariate. They are: {', '.join(names)}."
        )
    return names.index(str(name))


def _complete(name: str, field: Field, value: object) -> float:
    """The number or the class's code that `bias` gives a layer."""
    if field.period is not None:
        raise InputError(
            f"{name} is a direction, but a layer in bias must be an amount or classes."
        )
    if field.categorical:
        return field.code(value)
    if not (isinstance(value, Real) and isfinite(value)):
        raise InputError(
            f"bias gives {name} {value!r}, but must give the number, in that layer's own unit, at "
            "which no event would be missed."
        )
    return float(value)


def _pairs(names: list[str], interactions: Sequence[Sequence[str]]) -> list[tuple[int, int]]:
    """The positions of each pair's layers. A pair that is named twice counts once."""
    pairs: dict[frozenset[int], tuple[int, int]] = {}
    for pair in interactions if isinstance(interactions, list | tuple) else [None]:
        if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(
                f"interactions is {interactions!r}, but must be a list of pairs of two "
                "covariates' names, such as [('slope', 'geology')]."
            )
        first, second = (_position(names, name, "interactions") for name in pair)
        pairs.setdefault(frozenset((first, second)), (first, second))
    return list(pairs.values())


@dataclass(frozen=True, eq=False)
class _Sample:
    """Masks of the sites that count, and a few `places` and `events` that stand for them all.

    The `weights` are those of these events.
    """

    is_ground: Array
    is_known: Array
    places: Array
    events: Array
    weights: Array
    splines: int

    @classmethod
    def of(cls, sites: Sites, with_events: bool) -> "_Sample":
        passed = np.cumsum(sites.exposure)
        # The odd offset keeps the places off the borders between rows of equal area.
        places = np.searchsorted(passed, (np.arange(_PLACES) + 0.4567) / _PLACES * passed[-1])
        is_ground, events = sites.exposure > 0, np.flatnonzero(sites.counts)
        splines = int(np.clip(round(2 * len(events) ** 0.2), _FEWEST_SPLINES, _MOST_SPLINES))
        if not with_events:
            return cls(is_ground, is_ground, places, places, np.ones(_PLACES), splines)
        some = events[:: len(events) // _PLACES + 1]
        return cls(
            is_ground, is_ground | (sites.counts > 0), places, some, sites.counts[some], splines
        )


def _effect(layer: int, form: Form, z: Array, sample: _Sample) -> Effect:
    ground, known = z[sample.is_ground], z[sample.is_known]
    if is_constant(ground):
        return Constant(layer, False, float(ground[0]))
    if form.classes:
        codes = np.unique(ground)
        return Classes(layer, form.shrunk and form.complete is None, codes, np.zeros(len(codes)))
    if form.complete is not None:
        return _detection(layer, form, form.complete, z, sample)
    if form.period is not None:
        seen = np.bincount(sector_of(known, form.period, _SECTORS), minlength=_SECTORS) > 0
        sizes = wave_sizes((sample.splines - 1) // 2 if form.shrunk else 1, sample.splines)
        return Circular(layer, form.shrunk, form.period, sizes, seen)
    ends = float(known.min()), float(known.max())
    if form.shrunk:
        values, ranks = _ranks(z[sample.places], z[sample.events], sample.weights, ends)
        return Curve(layer, True, values, ranks, curve_shapes(sample.splines), _TAILS)
    # In the events' own spread, the slight penalty is as slight for a steep effect as for any.
    events, spread = z[sample.events], float(ground.std())
    mean = float(np.average(events, weights=sample.weights))
    deviation = sqrt(np.average((events - mean) ** 2, weights=sample.weights))
    has_no_best = is_constant(events) or not ground.min() < mean < ground.max()
    scale = min(max(deviation, has_no_best * spread / 100), spread)
    if ends[1] - ends[0] > _MOST_DEVIATIONS * scale:
        raise InputError(
            f"{form.name} runs from {ends[0]:.7g} to {ends[1]:.7g}, too far beyond its values at "
            f"the events for a linear effect. {NODATA_OR_LOGARITHM} A smooth effect needs neither."
        )
    return Linear(layer, False, *ends, mean, scale)


def _detection(layer: int, form: Form, complete: float, z: Array, sample: _Sample) -> Effect:
    known = z[sample.is_known]
    far = float(known.max(initial=complete) if form.hides_above else known.min(initial=complete))
    if far == complete:  # a fold may lack all the ground that hides
        return Constant(layer, False, complete)
    ends = min(complete, far), max(complete, far)
    ground, events = (z[each].clip(*ends) for each in (sample.places, sample.events))
    # The events' own distance from it, if any have one, is the range over which they are missed.
    away = next((d[d > 0] for each in (events, ground) if (d := abs(each - complete)).any()), None)
    away = np.array([abs(far - complete)]) if away is None else away
    scale = float(np.copysign(away.mean(), far - complete))
    values, ranks = _ranks(ground, events, sample.weights, ends)
    # Half of the steps are even, so that a gap beside `complete` has some too.
    ranks = (ranks + (values - values[0]) / np.ptp(values)) / 2
    farthest = _FARTHEST * float(away.max() / away.mean())
    has_outcrop = np.mean((ground - complete) / scale < _BENDS[1, 0] / 100) >= _OUTCROP
    bends = _BENDS[: form.shrunk * (1 + has_outcrop)]
    return Detection(layer, False, values, ranks, complete, scale, farthest, bends)


def _ranks(
    ground: Array, events: Array, weights: Array, ends: tuple[float, float]
) -> tuple[Array, Array]:
    """Some values and their midranks from 0 to 1, over the ground and the weighted events together.

    So a curve has its detail both where the events crowd and where most of the ground is.
    """
    of_ground = np.full(len(ground), (1 - _EVENTS_SHARE) / len(ground))
    of_events = _EVENTS_SHARE * weights / weights.sum()
    values, index = np.unique(np.concatenate([ground, events, ends]), return_inverse=True)
    shares = np.bincount(index, np.r_[of_ground, of_events, 0, 0])
    passed = np.cumsum(shares)
    # The tails have knots of their own, each √2 times nearer to the end.
    tail = 0.4567 / _KNOTS / 2.0 ** np.arange(-1.5, 3, 0.5)
    levels = np.searchsorted(passed, np.r_[tail, (np.arange(_KNOTS) + 0.4567) / _KNOTS, 1 - tail])
    kept = np.unique(np.r_[0, levels, len(values) - 1])
    ranks = (passed - shares / 2)[kept]
    return values[kept], (ranks - ranks[0]) / (ranks[-1] - ranks[0])


# --- The fitted equation, which is all that a prediction needs, and how it is found.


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

    def fixed_coefficients(self, fixed: int) -> Array:
        """With 0 for each term that reads any layer but the first so many."""
        is_fixed = [True, *(not term.changes(fixed) for term in self.terms)]
        return self.coefficients * np.repeat(is_fixed, [1, *(term.width for term in self.terms)])

    def log_found(self, design: Design, bias: Mapping[int, float]) -> Array:
        """The log of the share that each layer of the `bias` lets be found, (layers, sites).

        It is the layer's effect less that at its complete value, so by chance it can pass 0.
        """
        logs = np.empty((len(bias), design.size))
        for own, (layer, complete) in zip(logs, bias.items(), strict=True):
            beta, at_complete = self.coefficients[self.spans[layer]], np.array([complete])
            own[:] = design.terms[layer].times(beta) - self.effects[layer].rows(at_complete) @ beta
        return logs

    def events_per_find(self, design: Design, bias: Mapping[int, float]) -> Array:
        """What is there over what is found, (sites,). It is never under 1."""
        return np.exp(-np.minimum(self.log_found(design, bias).sum(axis=0), 0))

    def methods(self, names: Sequence[str], held_out: str = "spatial blocks") -> list[str]:
        """The additive model, with the form that each layer was given."""
        terms, parts = self.terms, []
        for form, words in _EFFECT_WORDS.items():
            if layers := [names[each.layer] for each in self.effects if isinstance(each, form)]:
                parts.append(f"{words} for {listing(layers)}")
        parts += [
            f"an interaction of {listing(names[layer] for layer in each.layers)}"
            for each in terms
            if isinstance(each, Interaction)
        ]
        parts += ["a smooth function of place"] * any(isinstance(each, Spatial) for each in terms)
        total = f"a sum of these terms: {'; '.join(parts)}" if parts else "a constant"
        sentences = [
            f"The logarithm of the intensity was modelled as {total}.",
            "It was fitted by Poisson likelihood on a grid (Berman and Turner 1992).",
        ]
        if any(each.shrunk and each.width for each in terms):
            sentences.append(f"The penalties were chosen on {held_out} that were held out.")
        return sentences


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
    likelihood = Likelihood.of(design, sites)
    sample = Sample.of(sites, design, penalties)
    setting = (1.0, 0.0)
    if penalties.is_shrunk.any():
        setting = choose_penalty(sample, penalties, n_folds, rng, n_jobs)
    penalty, start, information = sample.fit(penalties, *setting)
    coefficients = likelihood.maximise(penalty, start, information)[0]
    terms, columns = with_mean_classes(terms, design.terms, coefficients, [sites] * len(terms))
    design = Design(columns, design.size)
    ceiling = design.times(coefficients)[sites.exposure + sites.counts > 0].max()
    return Fit(Equation(terms, coefficients, float(ceiling)), design, penalty)


def with_mean_classes(
    terms: list[Term], columns: list[Columns], coefficients: Array, margins: list[Sites]
) -> tuple[list[Term], list[Columns]]:
    """The terms and their columns, where an unseen class has its layer's mean effect.

    `margins` has the sites of each term's columns.
    """
    found, columns, spans = list(terms), list(columns), spans_of([term.width for term in terms])
    for i, (term, span, sites) in enumerate(zip(terms, spans, margins, strict=True)):
        if isinstance(term, Classes):
            exposure = np.bincount(columns[i].index, sites.exposure)[: term.width]
            found[i] = term.averaged(coefficients[span], exposure)
        elif isinstance(term, Interaction):
            first, second = (cast(Effect, found[layer]) for layer in term.layers)
            found[i] = replace(term, first=first, second=second)
        if found[i] is not term:
            columns[i] = found[i].columns(sites.values)
    return found, columns
