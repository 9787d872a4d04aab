"""The methods paragraphs of the fits to covariates."""

from collections.abc import Sequence

from ppgeo.models.adaptive_rho import AdaptiveRho
from ppgeo.models.additive.equation import Equation
from ppgeo.models.additive.model import AdditiveModel
from ppgeo.models.additive.spatial import Spatial
from ppgeo.models.additive.terms import Circular, Classes, Curve, Interaction, Linear
from ppgeo.models.fitted import FittedModel
from ppgeo.models.rho import Rho
from ppgeo.results.wording import listing, readable

ADAPTIVE_FIT = (
    "by local log-linear likelihood (Loader 1999) along the rank of its values, with kernels of "
    "several widths that were averaged by how well they predicted blocks of ground that were held "
    "out (Yao et al. 2018)"
)
_FORMS = {
    Curve: "penalised B-splines (Eilers and Marx 1996)",
    Circular: "penalised sines and cosines",
    Linear: "a linear effect",
    Classes: "an effect for each class",
}


def fit_methods(model: FittedModel, names: Sequence[str]) -> list[str]:
    """How the intensity was fitted to the covariates with these `names`."""
    if isinstance(model, AdditiveModel):
        return equation_methods(model.fit.equation, names)
    if isinstance(model, AdaptiveRho):
        return [f"The intensity was estimated as a function of {listing(names)}, {ADAPTIVE_FIT}."]
    if not isinstance(model, Rho):
        return [f"The intensity was fitted to {listing(names)}."]
    widths = [
        f"{readable(width, 3)} {each.value_unit}".rstrip()
        + f" for {each.name}"
        + " (at the median event, since the kernel ran along the rank)" * (fixed is None)
        for each, width, fixed in zip(model.variables, model.bandwidths, model.fixed, strict=True)
        if each.smoothed
    ]
    if not widths:
        return [f"In each class of {listing(names)}, the intensity is the count over the area."]
    sentences = [
        f"The intensity was estimated as a function of {listing(names)}, by kernel smoothing of "
        "the events' values against the area that has each value (Borrajo et al. 2024).",
        f"The Gaussian kernel had a standard deviation of {listing(widths)}"
        f"{', and was reflected at the ends of the range' * (model.boundary == 'reflect')}.",
    ]
    if classes := [each.name for each in model.variables if not each.smoothed]:
        sentences.append(f"The classes of {listing(classes)} were kept apart.")
    return sentences


def equation_methods(equation: Equation, names: Sequence[str]) -> list[str]:
    """The additive model, with the form that each layer was given."""
    terms, parts = equation.terms, []
    for form, words in _FORMS.items():
        if layers := [names[each.layer] for each in equation.effects if isinstance(each, form)]:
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
        sentences.append("The penalties were chosen on spatial blocks that were held out.")
    return sentences


def baseline_method(name: str) -> str:
    return f"The intensity is also in proportion to {name}."


def blocks_method(what: str, n_folds: int, block_size: float, unit: str) -> str:
    """`what` is the subject, such as "The skill"."""
    return (
        f"{what} was measured by cross-validation in {n_folds} folds of blocks "
        f"{readable(block_size, 3)} {unit} wide (Roberts et al. 2017)."
    )
