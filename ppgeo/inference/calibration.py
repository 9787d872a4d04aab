"""From the statistic of the goodness-of-fit test to its p-value."""

from dataclasses import dataclass

import numpy as np

from ppgeo.feedback import warn
from ppgeo.inference.discrepancy import Discrepancy, ring_weights
from ppgeo.inference.monte_carlo import Outcome, Resampling, monte_carlo_test
from ppgeo.inference.nulls import Null
from ppgeo.inference.pair_counts import pair_counter
from ppgeo.inference.sampler import Patterns, Sampler
from ppgeo.inference.studentising import Studentiser
from ppgeo.models.fitted import FittedModel
from ppgeo.models.quadrature import Quadrature
from ppgeo.models.rho import Rho
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.processes.cluster_fit import CLEAR_CLUSTERING, ClusterFit
from ppgeo.results.wording import readable

# Clustering gets a warning if it raises the mean of T by more than this share.
_NOTABLE_INFLATION = 0.1
# The paper's test gets a warning if the blur is more than this share of the T that chance gives.
_NOTABLE_BLUR = 0.5


class GoodnessOfFit:
    """How far the events are from a fitted model of any form, and two ways to judge that.

    Attributes
    ----------
    statistic : float
        The data's T, per squared unit.
    misfit : ndarray, (rows,)
        In approximate standard deviations, for independent events.
    """

    def __init__(
        self, quadrature: Quadrature, model: FittedModel, kernel: Kernel, kind: str, null: Null
    ) -> None:
        self._quadrature, self._model, self._kernel, self._null = quadrature, model, kernel, null
        self._discrepancy = Discrepancy(quadrature, model, kernel, kind)
        self.statistic, self.misfit, self._blur = self._discrepancy.of_data(quadrature, model)

    def by_bootstrap(self, pilot: Array, resampling: Resampling) -> Outcome:
        """The paper's section 3.3: draw patterns with the `pilot` intensity, (rows,), and refit.

        A resample's fit is smoothed twice, so its blur can be far from the data's. It therefore
        gets the data's blur in place of its own, except with the paper's estimator of rho, whose
        test stays the paper's. The one column of the outcome's `extras` is each resample's largest
        misfit.
        """
        quadrature, clusters, studentiser = self._quadrature, self._null.clusters, None
        n, model = quadrature.pattern.n, self._model
        is_papers = isinstance(model, Rho) and None not in model.fixed
        if clusters is not None:
            weights = ring_weights(clusters.fit.counter, pilot * quadrature.areas / n, self._kernel)
            studentiser = Studentiser.of(clusters, n, weights)
        outcome = monte_carlo_test(
            self.statistic,
            Sampler(quadrature, pilot, self._null),
            _ScaledDiscrepancy(self._discrepancy, n, studentiser, self._blur, is_papers),
            resampling,
            footprint=max(self._discrepancy.footprint, n),
        )
        if is_papers and self._blur > _NOTABLE_BLUR * outcome.null_distribution.mean():
            warn(
                "The classic statistic mostly measures the kernel's blur of the fit here, so the "
                "p-value can be far too high or too low. Use statistic='matched' (--statistic "
                "matched)."
            )
        return outcome

    def by_moments(self) -> Outcome:
        """From the exact moments of T's quadratic form, for independent events. It draws none."""
        observed, cumulants = self._discrepancy.quadratic_form(self._quadrature, self._model)
        return Outcome(cumulants.upper_tail(observed), np.empty(0), np.empty((0, 1)))


@dataclass(frozen=True, eq=False)
class _ScaledDiscrepancy:
    """T, as if each pattern had the data's count and clustering, and its largest misfit.

    It also has the data's `blur`, unless it `keeps_own_blur`.
    """

    discrepancy: Discrepancy
    n: int
    studentiser: Studentiser | None
    blur: float
    keeps_own_blur: bool

    def __call__(self, patterns: Patterns) -> Array:
        statistics, misfits, blurs = self.discrepancy.of_patterns(patterns)
        taken, given = (0, 0) if self.keeps_own_blur else (blurs, self.blur)
        # By chance alone T goes as one over the count.
        statistics = (statistics - taken) * patterns.sizes / self.n
        if self.studentiser is not None:
            statistics = statistics * self.studentiser.factors(patterns)
        return np.column_stack([statistics + given, abs(misfits).max(axis=1)])


def warn_if_clustered(quadrature: Quadrature, intensity: Array, kernel: Kernel) -> None:
    """For a null of independent events: warn if Thomas clusters are clear, and would raise T."""
    n, counter = quadrature.pattern.n, pair_counter(quadrature, intensity)
    masses = intensity * quadrature.areas
    fit = ClusterFit(counter, counter.products(masses), "thomas")
    row, evidence = fit.best(counter.count(quadrature.point_cell))
    raised_by = n * (fit.table[row] - 1) @ ring_weights(counter, masses / n, kernel)
    if evidence > CLEAR_CLUSTERING and raised_by > _NOTABLE_INFLATION:
        warn(
            "The events cluster beyond what the covariates explain: close pairs are "
            f"{readable(fit.table[row, 0], 2)} times as common as chance gives. That alone can "
            "make the Poisson test reject, and give regions. Allow for it with null='robust' "
            "(--null robust)."
        )
