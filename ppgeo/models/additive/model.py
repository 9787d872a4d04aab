"""The additive model as tests and ROC curves see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ppgeo.models.additive.design import Design
from ppgeo.models.additive.equation import Fit
from ppgeo.models.additive.likelihood import Likelihood, solve
from ppgeo.models.additive.sites import Sites
from ppgeo.models.blocks import Blocks
from ppgeo.models.fitted import FittedModel
from ppgeo.models.residuals import LowRank, Residuals, residuals_of
from ppgeo.numerics import Array

# Tuning can flatten a weak layer that is real. Errors and tests therefore use no heavier penalty
# than this, which allows each layer an effect of about 30%.
_LENIENT_PENALTY = 10.0


@dataclass(frozen=True, eq=False)
class NewtonStep:
    """The fit to other counts y, to first order: λ (1 + X H⁻¹ (Xᵀ y − anchor)).

    It is linear in y, and keeps their sum.

    Attributes
    ----------
    intensity : ndarray, (sites,)
    inverse : ndarray, (coefficients, coefficients)
        H⁻¹, for the penalised Hessian H.
    anchor : ndarray, (coefficients,)
        The Xᵀ y that leaves the fit as it is.
    """

    design: Design
    intensity: Array
    inverse: Array
    anchor: Array

    def __call__(self, counts: Array) -> Array:
        if counts.ndim == 2:
            return np.column_stack([self(each) for each in counts.T])
        step = self.inverse @ (self.design.sums(counts) - self.anchor)
        return self.intensity * (1 + self.design.times(step))


class AdditiveModel(FittedModel):
    """A fitted equation on its quadrature. Its nodes are the `sites`: the rows, then the events."""

    def __init__(self, areas: Array, sites: Sites, fit: Fit) -> None:
        """`areas` are those of the quadrature's rows."""
        self.areas, self.sites, self.fit = areas, sites, fit
        self.point_cell = sites.row[len(areas) :]
        self._baseline = (sites.exposure[: len(areas)] / areas)[sites.row]

    @cached_property
    def cells(self) -> sparse.csr_array:  # type: ignore[override]
        return sparse.eye_array(len(self.areas), self.sites.size, format="csr")

    @cached_property
    def points(self) -> sparse.csr_array:  # type: ignore[override]
        shape = len(self.point_cell), self.sites.size
        return sparse.eye_array(*shape, k=len(self.areas), format="csr")

    @cached_property
    def rates(self) -> Array:
        """The intensity over the baseline, (sites,)."""
        return self.fit.equation.rates(self.fit.design)

    @cached_property
    def at_nodes(self) -> Array:
        return self._baseline * self.rates

    @cached_property
    def expected(self) -> Array:
        """The expected counts, (sites,)."""
        return self.sites.exposure * self.rates

    @cached_property
    def information(self) -> Array:
        """Xᵀ diag(expected) X, (coefficients, coefficients)."""
        return self.fit.design.gram(self.expected)

    @property
    def lenient_penalty(self) -> Array:
        return np.minimum(self.fit.penalty, _LENIENT_PENALTY)

    def inverse(self, penalty: Array) -> Array:
        """H⁻¹, for the Hessian with this penalty."""
        return solve(self.information, penalty, np.eye(len(penalty)))

    @cached_property
    def refit(self) -> NewtonStep:  # type: ignore[override]
        design, penalty = self.fit.design, self.fit.penalty
        anchor = design.sums(self.expected) + penalty * self.fit.equation.coefficients
        return NewtonStep(design, self.at_nodes, self.inverse(penalty), anchor)

    def refit_on(self, ground: Array, events: Array) -> Array:
        design, part = self.fit.design, self.sites.within(np.append(ground, events))
        likelihood = Likelihood(design, part.exposure, design.sums(part.counts))
        return self._baseline * np.exp(design.times(likelihood.maximise(self.fit.penalty)[0]))


@residuals_of.register
def _residuals(model: AdditiveModel, blocks: Blocks) -> Residuals:
    """All that a refit does passes through the coefficients, which are far fewer than the sites.

    With I the information, one more Newton step frees the fit of its shrinkage, and twicing turns
    the H⁻¹ of a refit into 2 H⁻¹ − H⁻¹ I H⁻¹.
    """
    design, sites, inverse = model.fit.design, model.sites, model.inverse(model.lenient_penalty)
    step = inverse @ design.sums(sites.counts - model.expected)
    masses, shares = model.expected * (1 + design.times(step)), blocks.shares[sites.row]
    scores = design.sums_by(shares, sites.counts - masses)
    twiced = 2 * inverse - inverse @ model.information @ inverse
    taken = LowRank(design.sums_by(shares, model.expected), twiced @ scores.T)
    # The first column of X is 1.
    return Residuals(scores[:, 0], shares.T @ masses, taken, max(scores.shape))
