"""The additive model as tests and ROC curves see it, and the errors of its coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ppgeo.additive.design import Design, Sites
from ppgeo.additive.fit import Fit
from ppgeo.additive.likelihood import Likelihood, solve
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import single_threaded_blas
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.cross_validation import degrees_of_freedom
from ppgeo.quadrature.fitted import FittedModel, LowRank, Residuals
from ppgeo.quadrature.scheme import QuadratureRows
from ppgeo.space.replicates import Replicates
from ppgeo.space.spread import members_of, one_hot

# Tuning can flatten a weak layer that is real. Errors and tests therefore use no heavier penalty
# than this, which allows each layer an effect of about 30%.
_LENIENT_PENALTY = 10.0


@dataclass(frozen=True, eq=False)
class _NewtonStep:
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


class Margin(NamedTuple):
    """The sites that hold a layer's values, and the counts that they expect."""

    sites: Sites
    expected: Array


class AdditiveModel(FittedModel):
    """A fitted equation on its quadrature. Its nodes are the `sites`: the rows, then the events."""

    # A linear layer that the intercept takes at the events' mean, and not at 0.
    centred: int | None = None

    def __init__(self, rows: QuadratureRows, sites: Sites, fit: Fit) -> None:
        """The `rows` are the quadrature's own, without any baseline."""
        self.rows, self.sites, self.fit = rows, sites, fit
        self._baseline = (sites.areas / rows.areas)[sites.row]

    @cached_property
    def cells(self) -> sparse.csr_array:  # type: ignore[override]
        return sparse.eye_array(len(self.areas), self.sites.size, format="csr")

    @cached_property
    def points(self) -> sparse.csr_array:  # type: ignore[override]
        shape = len(self.rows.point_cell), self.sites.size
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

    def margin(self, layer: int) -> Margin:
        return Margin(self.sites, self.expected)

    @cached_property
    def means(self) -> list[Array]:
        """The mean of each term's columns over the events."""
        counts = self.sites.counts
        return [term.sums(counts) / counts.sum() for term in self.fit.design.terms]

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
    @single_threaded_blas()
    def lenient_inverse(self) -> Array:
        return self.inverse(self.lenient_penalty)

    @cached_property
    def refit(self) -> _NewtonStep:  # type: ignore[override]
        design, penalty = self.fit.design, self.fit.penalty
        anchor = design.sums(self.expected) + penalty * self.fit.equation.coefficients
        return _NewtonStep(design, self.at_nodes, self.inverse(penalty), anchor)

    def refit_on(self, ground: Array, events: Array) -> Array:
        design = self.fit.design
        likelihood = Likelihood.of(design, self.sites.within(np.append(ground, events)))
        return self._baseline * np.exp(design.times(likelihood.maximise(self.fit.penalty)[0]))

    def expected_by(self, blocks: Blocks, groups: sparse.csr_array) -> Array:
        """One twiced Newton step for each group, from the fit scaled to that group's count."""
        by_block = self.fit.design.sums_by(blocks.shares[self.sites.row], self.expected)
        sums, fitted = self.sums_over(groups), self.information[0]
        shares = sums[:, 0] / fitted[0]
        steps = self._twiced @ (sums - np.outer(shares, fitted)).T
        return np.outer(by_block[:, 0], shares) + by_block @ steps

    @property
    def _twiced(self) -> Array:
        inverse = self.lenient_inverse
        return 2 * inverse - inverse @ self.information @ inverse

    def sums_over(self, members: sparse.csr_array) -> Array:
        """Σ w X over each group's events, (groups, coefficients), from their (events, groups) w."""
        ground = sparse.csr_array((len(self.areas), members.shape[1]))
        return self.fit.design.sums_by(
            sparse.vstack([ground, members], "csr"), self.sites.counts > 0
        )

    @single_threaded_blas()
    def totals_and_scores(self, members: sparse.csr_array) -> list[Array]:
        """`Sums` by which replicates may be alike: their counts, and their whitened scores u."""
        sums = self.sums_over(members)
        return [sums[:, :1], _given_totals(sums) @ root_of(self.lenient_inverse)]

    def methods(self, names: Sequence[str]) -> list[str]:
        return self.fit.equation.methods(names)

    def residuals(self, blocks: Blocks) -> Residuals:
        """All that a refit does passes through the coefficients, which are far fewer than sites.

        With I the information, one more Newton step frees the fit of its shrinkage, and twicing
        turns the H⁻¹ of a refit into 2 H⁻¹ − H⁻¹ I H⁻¹.
        """
        design, sites, inverse = self.fit.design, self.sites, self.lenient_inverse
        step = inverse @ design.sums(sites.counts - self.expected)
        masses, shares = self.expected * (1 + design.times(step)), blocks.shares[sites.row]
        scores = design.sums_by(shares, sites.counts - masses)
        taken = LowRank(design.sums_by(shares, self.expected), self._twiced @ scores.T)
        # The first column of X is 1.
        return Residuals(scores[:, 0], shares.T @ masses, taken, max(scores.shape))


# --- The errors of the coefficients, for clustered events and for independent ones.
#
# With H the penalised Hessian, and H_b and u_b a block's parts of it and of the score, leaving the
# block out moves the coefficients by about δ_b = (H − H_b)⁻¹ u_b. Over the B blocks,
#
#     robust  = Σ (δ_b − mean)(δ_b − mean)ᵀ + φ H⁻¹ diag(penalty) H⁻¹
#     poisson = H⁻¹
#
# The first sum is the jackknife's (Mancl and DeRouen 2001). Unlike the plain sandwich it sees a
# large cluster that has drawn the fit to itself. The second term stands for the bias of shrinkage,
# as it does within H⁻¹ (Nychka 1988). φ is the mean ratio of the jackknife's variance to Poisson's.
# It is taken before the blocks are widened, since a rough layer hardly feels what wider ones add.
#
# The jackknife is rough where few blocks have a say, and too small if chance kept the large
# clusters away from one end of a layer. So a variance that is under φ times Poisson's is raised
# most of the way to that, and none is less than Poisson's.
#
# With dates, T replicates take the place of the blocks. One with the share p of the events and s
# of the time has the score u = Σ X over its events − p Σ X over all. Leaving it out moves the shape
# of the fit by δ = ((1 − p) information + penalty)⁻¹ u, and its level by log((1 − s) / (1 − p)).
# So a bad year widens the intercept's error alone, and φ is taken from the shape. The sum of
# squares is multiplied by (T − 1) / T, which makes it unbiased.


# In simulation, half of the way left smooth layers covered too seldom, and all of it rough ones
# too often.
_RAISED = 0.75


@dataclass(frozen=True, eq=False)
class Covariance:
    """The two matrices above, (coefficients, coefficients), their φ, and Student's `freedom`."""

    robust: Array
    poisson: Array
    dispersion: float
    freedom: float

    @classmethod
    @single_threaded_blas()
    def of(cls, model: AdditiveModel, block: Array) -> "Covariance":
        """`block` is that of each site. It may be wider than the one that the fit was tuned on."""
        sites, penalty = model.sites, model.lenient_penalty
        jackknife, poisson = _jackknife(model, block), model.lenient_inverse
        narrow = jackknife if (block == sites.block).all() else _jackknife(model, sites.block)
        kept = poisson @ model.information
        dispersion = max(np.vdot(narrow, model.information) / np.vdot(kept, kept.T), 1)
        bias = dispersion * (poisson * penalty) @ poisson
        freedom = degrees_of_freedom(np.bincount(block, sites.counts))
        return cls(jackknife + bias, poisson, float(dispersion), freedom)

    @classmethod
    @single_threaded_blas()
    def between(cls, model: AdditiveModel, replicates: Replicates) -> "Covariance":
        """From the spread between replicates of the model's events."""
        information, penalty = model.information, model.lenient_penalty
        sums = model.sums_over(members_of(replicates, model.rows.weights))
        rests, poisson = 1 - sums[:, 0] / sums[:, 0].sum(), model.lenient_inverse
        scores = zip(rests, _given_totals(sums), strict=True)
        moves = np.array([solve(rest * information, penalty, score) for rest, score in scores])
        shape, kept = spread_of(moves), poisson @ information
        # The intercept is one of the effective coefficients, and has no part in the shape.
        dispersion = max(np.vdot(shape, information) / max(np.vdot(kept, kept.T) - 1, 1e-6), 1)
        moves[:, 0] += np.log((1 - replicates.shares) / rests)
        bias = dispersion * (poisson * penalty) @ poisson
        freedom = degrees_of_freedom(sums[:, 0])
        return cls(spread_of(moves) + bias, poisson, float(dispersion), freedom)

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

    def margins(self, contrasts: Array, level: float, unseen: float = 0) -> tuple[Array, Array]:
        """Half the widths of the robust and the Poisson intervals at this `level`.

        Only the variance beyond Poisson's was estimated from the blocks, so Student's t has more
        degrees of freedom the less of that there is (Satterthwaite 1946). That part is multiplied
        by 1 + `unseen`², which allows for an `unseen_burst`.
        """
        (robust, poisson), tail = self.errors(contrasts), (1 + level) / 2
        if unseen:
            robust = np.sqrt(robust**2 + unseen**2 * (robust**2 - poisson**2))
        estimated = np.maximum(1 - (poisson / np.maximum(robust, 1e-300)) ** 2, 1e-3)
        quantile = special.stdtrit(self.freedom / estimated**2, tail)
        return quantile * robust, special.ndtri(tail) * poisson


def _given_totals(sums: Array) -> Array:
    """The scores u from each replicate's Σ X, both (T, coefficients). X's first column is 1."""
    return sums - np.outer(sums[:, 0] / sums[:, 0].sum(), sums.sum(axis=0))


def root_of(covariance: Array) -> Array:
    """L, for which L Lᵀ is the `covariance`, even if that is singular."""
    sizes, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(sizes.clip(0))


def spread_of(moves: Array) -> Array:
    """The jackknife's covariance, from the δ of each replicate, (T, coefficients)."""
    centred = moves - moves.mean(axis=0)
    return centred.T @ centred * (1 - 1 / len(moves))


def _jackknife(model: AdditiveModel, block: Array) -> Array:
    """The first sum of `Covariance.robust`, for the `block` of each site."""
    design, sites = model.fit.design, model.sites
    members = one_hot(block)
    scores = design.sums_by(members, sites.counts - model.expected)
    members, moves = members.tocsc(), np.zeros(scores.shape)
    for i, inside in enumerate(np.split(members.indices, members.indptr[1:-1])):
        rest = model.information - design.gram(model.expected, inside)
        # The trace of the whole keeps the rest positive where one block holds all there is.
        moves[i] = solve(rest + 1e-9 * model.information, model.lenient_penalty, scores[i])
    moves -= moves.mean(axis=0)
    return moves.T @ moves
