"""The test of whether covariates matter at all."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from ppgeo import checks
from ppgeo.feedback import analysis
from ppgeo.inference.clustering import PairCounter
from ppgeo.inference.discrepancy import dense
from ppgeo.inference.goodness_result import MonteCarloTest
from ppgeo.inference.monte_carlo import Resampler, check_resamples, monte_carlo_pvalue, studentising
from ppgeo.inference.nulls import Sampler, check_null, make_null
from ppgeo.models.fit import LEAST_POINTS
from ppgeo.models.quadrature import Quadrature, make_quadrature
from ppgeo.models.rho import Rho, Smoother
from ppgeo.models.rho_bandwidth import robust_deviation
from ppgeo.models.variables import variables_of
from ppgeo.numerics import Array
from ppgeo.processes import Process
from ppgeo.space.pattern import make_pattern


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AssociationTest(MonteCarloTest):
    """The result of `association_test`. Its `statistic` is a deviance, and has no unit.

    Attributes
    ----------
    covariates : tuple of str
    """

    _kind = "association_test"
    covariates: tuple[str, ...]

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"covariates": self.covariates}

    def _lines(self) -> list[str]:
        return [
            "Association test",
            f"Tested: the intensity does not depend on {' and '.join(self.covariates)}.",
            self._pvalue_line,
            "A small p-value shows an association, not a cause: anything that goes with the "
            "covariate, such as where people looked, would give it too.",
            self._null_line,
        ]

    def plot(self, ax: Any = None) -> Any:
        """Draw the null distribution with the observed statistic, and return the Axes."""
        from ppgeo.plotting.curves import draw_null

        return draw_null(
            ax, self.null_distribution, self.statistic, self.pvalue, "Deviance (no unit)"
        )


@analysis("Association test")
def association_test(
    points: Any,
    window: Any,
    covariate: Any,
    *,
    null: str | Process = "thomas",
    n_resamples: int = 499,
    cluster_distance: float | str | None = None,
    rng: checks.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    cell_size: float | str | None = None,
    unit: str = "km",
    projection: Any = None,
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
    hypothesis, deviance = (
        make_null(quadrature, flat, null, cluster_distance),
        _Deviance(rho.cells, rho.smoother),
    )
    job = Resampler(
        Sampler(quadrature, flat, hypothesis), deviance, max(rho.size, n), hypothesis.fit
    )
    counts, rows, simulated = job.run(n_resamples, random, n_jobs, progress).T
    if hypothesis.fit is not None:
        weights = _ring_weights(hypothesis.fit.counter, quadrature, rho, random)
        simulated = simulated * studentising(counts, rows, hypothesis, n, weights)
    observed = float(deviance.of_nodes(rho.counts[:, None])[0])
    return AssociationTest(
        statistic=observed,
        pvalue=float(monte_carlo_pvalue(observed, simulated)),
        null_distribution=simulated,
        n_resamples=n_resamples,
        null=hypothesis.name,
        null_model=hypothesis.model,
        cluster_distance=hypothesis.cluster_distance,
        covariates=tuple(quadrature.covariates),
        **quadrature.pattern.facts(quadrature.area),
    )


def _blind_fit(quadrature: Quadrature) -> Rho:
    """Bandwidths from the ground alone: chosen from the events, they would favour the data."""
    variables = variables_of(quadrature)
    shrink = quadrature.pattern.n ** (-1 / (4 + sum(each.smoothed for each in variables)))
    bandwidths = [
        max(
            robust_deviation(each.at_cells[~np.isin(each.at_cells, each.atoms)]) * shrink,
            0.6 * each.gap,
        )
        if each.smoothed
        else 0.0
        for each in variables
    ]
    return Rho(quadrature.areas, quadrature.point_cell, variables, bandwidths, "reflect")


@dataclass(frozen=True, eq=False)
class _Deviance:
    cells: sparse.csr_array
    smoother: Smoother

    def __call__(self, counts: Any) -> tuple[Array]:
        return (self.of_nodes(dense(counts @ self.cells).T),)

    def of_nodes(self, counts: Array) -> Array:
        level = np.maximum(counts.sum(axis=0), 1) / self.smoother.areas.sum()
        # The smoother does not quite keep a constant, which must not count as an effect.
        flat = np.maximum(self.smoother(self.smoother.areas), 1e-200)[:, None] * level
        return 2 * special.xlogy(counts, self.smoother(counts) / flat).sum(axis=0)


def _ring_weights(
    counter: PairCounter, quadrature: Quadrature, rho: Rho, rng: np.random.Generator
) -> Array:
    """The spatial correlation of a fit to noise: by that much, pairs in a cluster count twice."""
    products, squares = np.zeros(counter.rings), 0.0
    for _ in range(8):
        noise = rho.cells @ rho.smoother(
            rng.standard_normal(rho.size) * np.sqrt(rho.smoother.areas)
        )
        noise -= np.average(noise, weights=quadrature.areas)
        products += counter.products(noise * quadrature.areas)
        squares += noise**2 @ quadrature.areas
    return np.maximum(products, 0) / (squares * quadrature.area)
