"""The test of whether covariates matter at all."""

from dataclasses import dataclass

import numpy as np

from ppgeo import checks
from ppgeo.covariates.named import CovariatesLike
from ppgeo.feedback import analysis
from ppgeo.hints import Axes, CrsLike, Length, PointsLike, WindowLike
from ppgeo.inference.deviance import Deviance, ring_weights
from ppgeo.inference.monte_carlo import Resampling, check_resamples, monte_carlo_test
from ppgeo.inference.monte_carlo_result import (
    MonteCarloTest,
    draw_null_distribution,
    null_line,
    pvalue_line,
    shared_content,
)
from ppgeo.inference.nulls import check_null, make_null
from ppgeo.inference.sampler import Sampler
from ppgeo.inference.studentising import Studentiser
from ppgeo.models.fit import LEAST_POINTS
from ppgeo.models.quadrature import Quadrature, make_quadrature
from ppgeo.models.rho import Rho
from ppgeo.models.rho_bandwidth import robust_deviation
from ppgeo.models.variables import Variable, variables_of
from ppgeo.processes import Process
from ppgeo.results.description import Description, Figure, describe
from ppgeo.results.result import named, result_dict, size_line
from ppgeo.results.strict_json import Json
from ppgeo.space.pattern import make_pattern


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AssociationTest(MonteCarloTest):
    """The result of `association_test`. Its `statistic` is a deviance, and has no unit.

    Attributes
    ----------
    covariates : tuple of str
    """

    covariates: tuple[str, ...]

    def to_dict(self) -> Json:
        content = shared_content(self) | named(self, "covariates")
        return result_dict(self, "association_test", content)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the null distribution with the observed statistic, and return the Axes."""
        return draw_null_distribution(self, "Deviance (no unit)", ax)


@describe.register
def _describe(test: AssociationTest) -> Description:
    """What was tested, the p-value, and what that does not show."""
    lines = [
        size_line(test),
        f"Tested: the intensity does not depend on {' and '.join(test.covariates)}.",
        pvalue_line(test),
        "A small p-value shows an association, not a cause: anything that goes with the "
        "covariate, such as where people looked, would give it too.",
        null_line(test),
    ]
    figures = [Figure("Null distribution", test.plot)]
    return Description(title="Association test", lines=lines, figures=figures, notes=test.notes)


@analysis("Association test")
def association_test(
    points: PointsLike,
    window: WindowLike,
    covariate: CovariatesLike,
    *,
    null: str | Process = "thomas",
    n_resamples: int = 499,
    cluster_distance: Length | None = None,
    rng: checks.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    cell_size: Length | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> AssociationTest:
    """Test whether the covariates matter at all, allowing for clustering.

    The statistic is the deviance of a smooth rho from a constant intensity, so the effect may have
    any shape. Patterns are simulated with a constant intensity, and the clustering of the data.

    Parameters
    ----------
    points, window, covariate, null, n_resamples, cluster_distance, rng, n_jobs, progress
        As in `covariate_test`, but by default Thomas clusters are fitted.
    cell_size, unit, projection
        As in `kernel_intensity`.

    References
    ----------
    Guan (2006), A composite likelihood approach in fitting spatial point process models. J. Am.
    Stat. Assoc. 101, 1502-1512. Fan, Zhang and Zhang (2001), Ann. Statist. 29, 153-193.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> faults = ppgeo.distance_to(data.faults)
    >>> ppgeo.association_test(data.gold, data.window, faults, n_resamples=99, rng=1).pvalue < 0.05
    True
    """
    check_null(null, cluster_distance)
    n_resamples, random = check_resamples(n_resamples), checks.generator(rng)
    quadrature = make_quadrature(
        make_pattern(points, window, unit, projection), covariate, cell_size
    )
    quadrature.pattern.require(LEAST_POINTS, "the test")
    n, rho = quadrature.pattern.n, _blind_fit(quadrature)
    flat = np.full(len(quadrature.areas), n / quadrature.area)
    hypothesis, studentiser = make_null(quadrature, flat, null, cluster_distance), None
    resampling = Resampling.seeded(n_resamples, random, n_jobs, progress)
    if (clusters := hypothesis.clusters) is not None:
        studentiser = Studentiser.of(clusters, n, ring_weights(clusters.fit.counter, rho, random))
    deviance = Deviance(rho.cells, rho.refit, rho.node_areas, studentiser)
    observed = float(deviance.of_counts(rho.counts[:, None])[0])
    sampler = Sampler(quadrature, flat, hypothesis)
    outcome = monte_carlo_test(observed, sampler, deviance, resampling, max(rho.size, n))
    return AssociationTest(
        statistic=observed,
        pvalue=outcome.pvalue,
        null_distribution=outcome.null_distribution,
        n_resamples=n_resamples,
        null=hypothesis.name,
        null_model=hypothesis.model,
        cluster_distance=hypothesis.cluster_distance,
        covariates=tuple(quadrature.covariates),
        **quadrature.pattern.facts(quadrature.area),
    )


def _blind_fit(quadrature: Quadrature) -> Rho:
    """rho with bandwidths from the ground alone. Chosen from the events, they would favour those.

    They follow Scott's rule, σ n^(−1/(4 + d)) for d continuous variables, with the ground's σ.
    """
    variables = variables_of(quadrature)
    shrink = quadrature.pattern.n ** (-1 / (4 + sum(each.smoothed for each in variables)))

    def bandwidth(variable: Variable) -> float:
        deviation = robust_deviation(variable.at_cells[variable.is_free(variable.at_cells)])
        return max(deviation * shrink, variable.least_bandwidth)

    bandwidths = [bandwidth(each) if each.smoothed else 0.0 for each in variables]
    return Rho(quadrature.areas, quadrature.point_cell, variables, bandwidths, "reflect")
