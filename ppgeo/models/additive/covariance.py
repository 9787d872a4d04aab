"""The errors of the coefficients, for clustered events and for independent ones.

With H the penalised Hessian, and H_b and u_b a block's parts of it and of the score, leaving the
block out moves the coefficients by about δ_b = (H − H_b)⁻¹ u_b. Over the B blocks,

    robust  = Σ (δ_b − mean)(δ_b − mean)ᵀ + φ H⁻¹ diag(penalty) H⁻¹
    poisson = H⁻¹

The first sum is the jackknife's (Mancl and DeRouen 2001). Unlike the plain sandwich it sees a large
cluster that has drawn the fit to itself. The second term stands for the bias of shrinkage, as it
does within H⁻¹ (Nychka 1988). φ is the mean ratio of the jackknife's variance to Poisson's. It
is taken before the blocks are widened, since a rough layer hardly feels what wider ones add.

The jackknife is rough where few blocks have a say, and too small if chance kept the large clusters
away from one end of a layer. So a variance that is under φ times Poisson's is raised most of the
way to that, and none is less than Poisson's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ppgeo.models.additive.design import Design
from ppgeo.models.additive.likelihood import solve
from ppgeo.models.additive.model import AdditiveModel
from ppgeo.models.folds import degrees_of_freedom
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import single_threaded_blas

# In simulation, half of the way left smooth layers covered too seldom, and all of it rough ones
# too often.
_RAISED = 0.75


@dataclass(frozen=True, eq=False)
class Covariance:
    """The module's two matrices, (coefficients, coefficients), its φ, and the blocks' `freedom`."""

    robust: Array
    poisson: Array
    dispersion: float
    freedom: float

    @classmethod
    @single_threaded_blas()
    def of(cls, model: AdditiveModel, block: Array) -> "Covariance":
        """`block` is that of each site. It may be wider than the one that the fit was tuned on."""
        sites, penalty = model.sites, model.lenient_penalty
        jackknife, poisson = _jackknife(model, block), model.inverse(penalty)
        narrow = jackknife if (block == sites.block).all() else _jackknife(model, sites.block)
        kept = poisson @ model.information
        dispersion = max(np.vdot(narrow, model.information) / np.vdot(kept, kept.T), 1)
        bias = dispersion * (poisson * penalty) @ poisson
        freedom = degrees_of_freedom(np.bincount(block, sites.counts))
        return cls(jackknife + bias, poisson, float(dispersion), freedom)

    def errors(self, contrasts: Array) -> tuple[Array, Array]:
        """The robust and Poisson errors of `contrasts` @ β, for (contrasts, coefficients)."""
        robust, poisson = (
            np.einsum("ij,ij->i", contrasts @ each, contrasts)
            for each in (self.robust, self.poisson)
        )
        raised = np.maximum(robust, robust + _RAISED * (self.dispersion * poisson - robust))
        return np.maximum(raised, poisson).clip(0) ** 0.5, poisson.clip(0) ** 0.5

    def errors_at(self, design: Design, size: int) -> Array:
        """`errors` of the log rate at the first `size` sites, (2, size)."""
        return np.hstack([self.errors(rows) for _, rows in design.batches(np.arange(size))])

    def margins(self, contrasts: Array, level: float) -> tuple[Array, Array]:
        """Half the widths of the robust and the Poisson intervals at this `level`.

        Only the variance beyond Poisson's was estimated from the blocks, so Student's t has more
        degrees of freedom the less of that there is (Satterthwaite 1946).
        """
        (robust, poisson), tail = self.errors(contrasts), (1 + level) / 2
        estimated = np.maximum(1 - (poisson / np.maximum(robust, 1e-300)) ** 2, 1e-3)
        quantile = special.stdtrit(self.freedom / estimated**2, tail)
        return quantile * robust, special.ndtri(tail) * poisson


def _jackknife(model: AdditiveModel, block: Array) -> Array:
    """The module's first sum, for the `block` of each site."""
    design, sites = model.fit.design, model.sites
    members = sparse.csr_array((np.ones(sites.size), block, np.arange(sites.size + 1)))
    scores = design.sums_by(members, sites.counts - model.expected)
    members, moves = members.tocsc(), np.zeros(scores.shape)
    for i, inside in enumerate(np.split(members.indices, members.indptr[1:-1])):
        rest = model.information - design.gram(model.expected, inside)
        # The trace of the whole keeps the rest positive where one block holds all there is.
        moves[i] = solve(rest + 1e-9 * model.information, model.lenient_penalty, scores[i])
    moves -= moves.mean(axis=0)
    return moves.T @ moves
