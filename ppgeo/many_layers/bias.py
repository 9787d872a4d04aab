"""Layers that govern finding: when they can tell what was missed, and when they cannot.

What is found is what is there times the share p that is found, and log p is the sum of these
layers' effects, each less its value where nothing is missed (Warton, Renner and Ramp 2013).
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ppgeo._core.run import note, warn
from ppgeo._core.wording import listing, readable
from ppgeo.additive.design import Sites
from ppgeo.additive.fit import Formula
from ppgeo.additive.likelihood import solve
from ppgeo.additive.model import AdditiveModel
from ppgeo.additive.terms import Classes
from ppgeo.covariates.base import Field
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.quadrature.scheme import is_constant

# The other layers multiply the variance of a bias effect by this much if they hold half of it.
_CONFOUNDED = 2
# Shrunk layers add little variance, but leave their part to the bias. So a rank correlation above
# this counts too, over so many places. Smooth layers seldom reach it by chance.
_ALIKE, _PLACES = 0.6, 5_000
# Ground is well searched if this share is found. With fewer events there, their rate is a guess.
_WELL_SEARCHED, _FEW_EVENTS = 2 / 3, 10
# If so many times the known events are there, the layer may well govern occurrence too.
_MANY_TIMES = 5
# In Poisson standard errors.
_CLEARLY = 2


def checked_bias(sites: Sites, formula: Formula, fields: dict[str, Field]) -> Formula:
    """With the side on which each layer hides. One that cannot show what was missed is refused."""
    forms = list(formula.forms)
    for layer, complete in formula.bias.items():
        (name, field), z = list(fields.items())[layer], sites.values[layer]
        ground = z[sites.exposure > 0]
        if is_constant(ground):
            raise InputError(
                f"{name} is constant in the window, so it cannot show what is missed. A layer in "
                "bias needs both ground that is well searched and ground that is not."
            )
        if formula.forms[layer].classes and not (
            complete in ground and complete in z[sites.counts > 0]
        ):
            raise InputError(
                f"No event lies where {name} is {field.label(complete)!r}, so nothing shows how "
                "many there are where none is missed. Give bias another class, or merge classes."
            )
        if not forms[layer].classes:
            forms[layer] = replace(forms[layer], hides_above=_hides_above(name, z, complete, sites))
    return replace(formula, forms=forms)


def _hides_above(name: str, z: Array, complete: float, sites: Sites) -> bool:
    """It hides on the side with more ground, unless the other is clearly poorer."""
    sides = np.array([z < complete, z > complete])
    ground, counts = sides @ sites.exposure, sides @ sites.counts
    larger = int(ground.argmax())
    if not ground.all():
        return bool(larger)
    expected = counts.sum() * ground[1 - larger] / ground.sum()
    is_above = bool(larger) != (counts[1 - larger] < expected - _CLEARLY * expected**0.5)
    note(
        f"{name} lies on both sides of {complete:g}. Nothing was taken to be missed "
        f"{'below' if is_above else 'above'} that. If this is wrong, cut off the side where "
        f"nothing is, as in np.{'minimum' if is_above else 'maximum'}(layer, {complete:g})."
    )
    return bool(is_above)


def warn_of_bias(model: AdditiveModel, formula: Formula) -> None:
    for text in doubts_of(model, formula):
        warn(text)


def doubts_of(model: AdditiveModel, formula: Formula) -> list[str]:
    """What speaks against the estimate of the events that were missed."""
    if not (bias := formula.bias):
        return []
    (equation, design), doubts = (model.fit.equation, model.fit.design), []
    names = [*(form.name for form in formula.forms), "the spatial term"]
    per_find = equation.events_per_find(design, bias)
    there = model.expected * per_find
    for layer, complete in bias.items():
        # With the layer's coefficients, this gives its mean log p over what is there.
        contrast = design.terms[layer].sums(there / there.sum())
        contrast -= equation.effects[layer].rows(np.array([complete]))[0]
        if contrast @ equation.coefficients[equation.spans[layer]] >= 0:
            doubts.append(
                f"Events are no rarer where {names[layer]} should hide them, so it shows no sign "
                "that any were missed. Check the value that bias gives it."
            )
        others = [i for i, term in enumerate(equation.terms) if not set(term.layers) & set(bias)]
        beside, alone = (_variance(model, layer, contrast, each) for each in (others, []))
        likeness = _likeness(model, layer, others) if others else np.zeros(1)
        if beside > _CONFOUNDED * alone or likeness.max() > _ALIKE:
            worst = equation.terms[others[likeness[:-1].argmax()]]
            doubts.append(
                f"{names[layer]} goes closely with the other layers, most of all with "
                f"{listing(names[i] for i in worst.layers or [-1])}. So what was missed cannot be "
                "told apart from what is not there, and the occurrence and the undiscovered events "
                "may be far off."
            )
    if model.sites.counts @ (per_find < 1 / _WELL_SEARCHED) < _FEW_EVENTS:
        doubts.append(
            f"Fewer than {_FEW_EVENTS} events lie on ground where most would be found, so the "
            "occurrence and the undiscovered events are extrapolated, and may be far off."
        )
    if (times := there.sum() / model.expected.sum()) > _MANY_TIMES:
        doubts.append(
            f"By this bias, {readable(times, 2)} times as much is there as was found. That is "
            f"false if {listing((names[i] for i in bias), 'or')} also governs where events occur."
        )
    return doubts


def _likeness(model: AdditiveModel, layer: int, others: list[int]) -> Array:
    """The size of a layer's rank correlation on the ground with each of `others`, and their sum."""
    equation, passed = model.fit.equation, np.cumsum(model.sites.exposure)
    sites = passed.searchsorted((np.arange(_PLACES) + 0.5) / _PLACES * passed[-1])
    own, *effects = (
        model.fit.design.terms[i].at(sites) @ equation.coefficients[equation.spans[i]]
        for i in (layer, *others)
    )
    own = own if isinstance(equation.terms[layer], Classes) else model.sites.values[layer, sites]
    table = pd.DataFrame(np.column_stack([own, *effects, sum(effects)])).rank()
    return abs(table.corr().fillna(0).to_numpy()[0, 1:])


def _variance(model: AdditiveModel, layer: int, contrast: Array, others: list[int]) -> float:
    """Poisson's, of a `contrast` of one layer's coefficients, beside only these `others` terms."""
    spans = model.fit.equation.spans
    kept = np.r_[spans[layer], 0, *(spans[i] for i in others)]
    right = np.pad(contrast, (0, len(kept) - len(contrast)))
    information = model.information[np.ix_(kept, kept)]
    return float(right @ solve(information, model.lenient_penalty[kept], right))
