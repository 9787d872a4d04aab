"""The additive model in the place of rho, where a kernel estimate cannot serve."""

import numpy as np

from ppgeo._core.run import note
from ppgeo.additive.design import Sites
from ppgeo.additive.diagnostics import warn_of_weak_layers
from ppgeo.additive.fit import Equation, Fit, Formula, design_of, fit_equation
from ppgeo.additive.likelihood import USUAL_PENALTY, Likelihood, Penalties
from ppgeo.additive.model import AdditiveModel
from ppgeo.numerics import Array
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.cross_validation import default_block_side
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.quadrature.variables import Variable
from ppgeo.rho.adaptive import AdaptiveRho, kernel_rho
from ppgeo.rho.estimator import Rho

# A kernel estimate in more dimensions needs more events than users have, and too large a lattice.
MOST_JOINT = 3
# Crossed classes need so many events in each combination, and this many times more for each
# continuous variable that is smoothed within them.
_EVENTS_PER_COMBINATION, _PER_DIMENSION = 10, 3
_FOLDS = 5


def needs_additive(variables: list[Variable]) -> bool:
    """Whether they are too many for a kernel estimate. If so, a note says that."""
    classes = [each.at_cells for each in variables if not each.smoothed]
    dimensions, n = len(variables) - len(classes), len(variables[0].at_points) if variables else 0
    if dimensions > MOST_JOINT:
        reason = f"{dimensions} continuous covariates are too many for a kernel estimate"
    elif len(classes) > 1 and n < (count := _combinations(classes)) * (
        _EVENTS_PER_COMBINATION * _PER_DIMENSION**dimensions
    ):
        reason = f"The {count:,} combinations of classes are too many for {n:,} events"
    else:
        return False
    note(
        f"{reason}, so the additive model of intensity_model was used: each covariate multiplies "
        "the intensity by a factor of its own."
    )
    return True


def _combinations(columns: list[Array]) -> int:
    """How many different rows these columns have."""
    combination = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        levels, level = np.unique(column, return_inverse=True)
        combination = np.unique(combination * len(levels) + level, return_inverse=True)[1]
    return int(combination.max()) + 1


class AdditiveRho(AdditiveModel):
    """The default additive model, with what results ask of `Rho`.

    The `bandwidths`, `fixed` and `boundary` serve only the curve of each variable alone.
    """

    def __init__(
        self,
        quadrature: Quadrature,
        variables: list[Variable],
        fixed: list[float | None],
        boundary: str,
    ) -> None:
        """The folds are the same every time, since a kernel fit takes no seed."""
        self.variables, self.fixed, self.boundary = variables, fixed, boundary
        self.bandwidths = [
            kernel_rho(quadrature, [variable], [None]).bandwidths[0] if size is None else size
            for variable, size in zip(variables, fixed, strict=True)
        ]
        blocks = Blocks.over(quadrature, default_block_side(quadrature))
        sites = Sites.of(quadrature, blocks.shares.indices)
        formula = Formula.of(quadrature.covariates)
        fit = fit_equation(sites, formula, _FOLDS, np.random.default_rng(0), n_jobs=1)
        super().__init__(quadrature.rows, sites, fit)
        warn_of_weak_layers(self, quadrature.covariates)

    def at(self, columns: list[Array]) -> Array:
        """The intensity at n values of each variable, (n,); NaN for values beyond the window's."""
        equation, known = self.fit.equation, np.nan_to_num(columns)
        beyond = [effect.is_beyond(known[effect.layer]) for effect in equation.effects]
        rates = equation.rates(equation.design(known))
        return np.where(np.any([*beyond, *np.isnan(columns)], axis=0), np.nan, rates)


AnyRho = Rho | AdaptiveRho | AdditiveRho


def blind_model(quadrature: Quadrature) -> AdditiveModel:
    """A constant intensity, whose terms and penalty for a refit owe nothing to the events."""
    sites = Sites.of(quadrature, np.zeros(len(quadrature.areas), np.intp))
    terms = Formula.of(quadrature.covariates).terms(sites, ranked_on_events=False)
    design = design_of(terms, sites.values)
    flat = Likelihood.of(design, sites).flat()
    fit = Fit(Equation(terms, flat, np.inf), design, Penalties.of(terms).shared(USUAL_PENALTY))
    return AdditiveModel(quadrature.rows, sites, fit)
