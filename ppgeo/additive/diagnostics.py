"""Warnings about layers that the events cannot tell much of. Each names its layers."""

from collections.abc import Container

import numpy as np

from ppgeo._core.run import note, warn
from ppgeo._core.wording import listing, sample_of
from ppgeo.additive.model import AdditiveModel
from ppgeo.additive.terms import Classes, Constant, Effect, Linear
from ppgeo.covariates.base import Field
from ppgeo.numerics import Array
from ppgeo.quadrature.variables import robust_deviation

# The usual rule for regression: so many events for each layer, or each coefficient that is free.
_EVENTS_PER_COEFFICIENT = 10
# A layer is redundant if the others account for this share of its columns' variance on the ground.
_REDUNDANT = 0.98
# That share is measured on about so many rows.
_ROWS = 5_000
# A value is extreme so many of the events' deviations from their median.
_EXTREME = 10


def warn_of_weak_layers(
    model: AdditiveModel, covariates: dict[str, Field], bias: Container[int] = ()
) -> None:
    """The layers of the `bias` are meant to have ground without events."""
    effects, names = model.fit.equation.effects[: len(covariates)], list(covariates)
    for effect, (name, field) in zip(effects, covariates.items(), strict=True):
        sites = model.margin(effect.layer).sites
        z = sites.values[effect.layer]
        if effect.layer not in bias:
            _warn_of_thin_layer(effect, name, field, z[sites.exposure > 0], z[len(sites.areas) :])
        if isinstance(effect, Linear):
            _warn_of_slope(name, effect, model)
    _warn_of_redundancy(model, names)
    n, free = round(model.sites.counts.sum()), [each for each in effects if each.width]
    asked = sum(1 if each.shrunk else each.width - isinstance(each, Classes) for each in free)
    if n < _EVENTS_PER_COEFFICIENT * asked:
        loose = [names[each.layer] for each in free if not each.shrunk]
        outcome = "Weak effects were shrunk toward flat, and may be real all the same."
        if loose:
            outcome = f"The effects of {sample_of(loose)} are not shrunk, and may be far off."
        kind = " effective" * (n < len(model.rows.point_cell))
        warn(
            f"{n:,}{kind} events are few for {sample_of([names[each.layer] for each in free])}: "
            f"about {_EVENTS_PER_COEFFICIENT * asked:,} would carry them. {outcome}"
        )


def _warn_of_thin_layer(
    effect: Effect, name: str, field: Field, ground: Array, events: Array
) -> None:
    if isinstance(effect, Constant):
        warn(
            f"{name} is constant in the window, so it can explain nothing and has no effect.", name
        )
    elif isinstance(effect, Classes):
        held, labels = np.isin(effect.codes, events), list(map(field.label, effect.codes.tolist()))
        if stray := int(effect.is_beyond(events).sum()):
            warn(
                f"{stray:,} events lie in classes of {name} that no cell has, and were given its "
                "mean effect. Use a smaller cell_size."
            )
        if held.sum() == 1:
            warn(
                f"All the events lie in one class of {name}, {labels[held.argmax()]}, so "
                "they show that the others are poorer, but not by how much."
            )
        elif not held.all():
            empty = [label for label, is_held in zip(labels, held, strict=True) if not is_held]
            rate = "shrunk toward the mean" if effect.shrunk else "near 0, and only a bound"
            (note if effect.shrunk else warn)(
                f"No event lies where {name} is {sample_of(empty, 'or')}. The rate there is {rate}."
            )


def _warn_of_slope(name: str, effect: Linear, model: AdditiveModel) -> None:
    """Warn of a slope that has no best value, or that a layer's extreme values have set.

    Without those, it would move by about U / I. Over the other sites, with x the layer less its
    mean, the score is U = Σ (count − expected) x and the information I = Σ expected x².
    """
    (sites, expected), equation = model.margin(effect.layer), model.fit.equation
    z = sites.values[effect.layer]
    ground, events = z[sites.exposure > 0], z[len(sites.areas) :]
    if events.max() <= ground.min() or events.min() >= ground.max():
        warn(f"All the events lie at one end of {name}, so its coefficient is only a bound.", name)
        return
    distance = abs(z - np.median(events))
    is_near = distance <= _EXTREME * robust_deviation(events)
    counts, expected = sites.counts[is_near], expected[is_near]
    x = z[is_near] - np.average(z[is_near], weights=expected + 1e-300)
    score, information = abs((counts - expected) @ x), expected @ x**2
    slope = abs(equation.coefficients[equation.spans[effect.layer]].item()) / effect.scale
    # By more than its own size, and by more than three standard errors.
    if not is_near.all() and score > max(slope * information, 3 * information**0.5):
        warn(
            f"Extreme values of {name}, out to {z[distance.argmax()]:.6g}, decide its coefficient, "
            "which does not hold for most events. Make its effect smooth, or use its logarithm."
        )


def _warn_of_redundancy(model: AdditiveModel, names: list[str]) -> None:
    """With C the covariance of the effects' columns, the others leave ((C⁻¹)ⱼⱼ)⁻¹ of layer j's."""
    equation = model.fit.equation
    fixed = equation.effects[: len(model.sites.values) - 2]
    spans = {each.layer: equation.spans[each.layer] for each in fixed if each.width}
    if len(spans) < 2:
        return
    sites, weights = model.sites.thinned(_ROWS, model.expected)
    rows = model.fit.design.at(sites)[:, : max(span.stop for span in spans.values())]
    covariance = np.cov(rows.T, aweights=weights * model.sites.exposure[sites], bias=True)
    # Classes add up to the intercept, so C needs a trace on its diagonal to have an inverse.
    inverse = np.linalg.inv(covariance + np.diag(1e-6 * covariance.diagonal() + 1e-12))
    redundant = [
        names[layer]
        for layer, span in spans.items()
        if np.linalg.inv(inverse[span, span]).trace()
        < (1 - _REDUNDANT) * covariance[span, span].trace()
    ]
    if redundant:
        warn(
            f"The other layers already hold nearly all that is in {listing(redundant)}. That does "
            "the map no harm, but the effect and importance of a redundant layer are shared with "
            "the layers that it repeats."
        )
