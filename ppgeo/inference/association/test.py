"""The test of whether covariates matter at all."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from ppgeo._core import checks
from ppgeo._core.hints import CrsLike, Length, PointsLike, WindowLike
from ppgeo._core.run import analysis, note, record_methods, separate_notes, warn
from ppgeo.covariates.named import CovariatesLike, flat_for_covariates
from ppgeo.errors import InputError
from ppgeo.inference.association.result import ALPHA, AssociationTest
from ppgeo.inference.association.surrogates import SurrogateTest
from ppgeo.inference.monte_carlo import Outcome, Resampling, check_resamples, monte_carlo_test
from ppgeo.inference.nulls import (
    Null,
    Patterns,
    Sampler,
    Studentiser,
    check_null,
    flat_for_null,
    make_null,
)
from ppgeo.inference.pair_counts import PairCounter
from ppgeo.inference.wild_bootstrap import FEW_EVENTS, stated_cluster_distance
from ppgeo.numerics import Array
from ppgeo.processes import Process
from ppgeo.processes.cluster_fit import FAMILIES
from ppgeo.quadrature.cross_validation import report_leaks
from ppgeo.quadrature.fitted import FittedModel, Refit
from ppgeo.quadrature.roc import best_ranking
from ppgeo.quadrature.scheme import Quadrature, make_quadrature
from ppgeo.quadrature.variables import Variable, robust_deviation, single_variables
from ppgeo.rho.adaptive import kernel_rho
from ppgeo.rho.additive import blind_model, needs_additive
from ppgeo.rho.bandwidth import bandwidths_for
from ppgeo.rho.estimator import Rho
from ppgeo.rho.fit import LEAST_POINTS
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import make_pattern

# A covariate with fewer independent patches differs too little from its surrogates.
_FEW_PATCHES = 4
# One Newton step can overshoot to below 0, so an event counts at this share of the mean or more.
_LEAST_RATIO = 0.05


@analysis("Association test", "ppgeo.association_test")
def association_test(
    points: PointsLike,
    window: WindowLike,
    covariate: CovariatesLike,
    *,
    null: str | Process = "robust",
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

    The effect may have any shape. By default the events are kept as they are, and the covariates
    are replaced by surrogates: maps that are as rough, but have no tie to the events.

    Parameters
    ----------
    points, window, covariate, n_resamples, rng, n_jobs, progress
        As in `covariate_test`.
    null : {"robust", "poisson", "thomas", "matern_cluster", "lgcp", "hard_core"} or a model
        All but "robust" simulate patterns of constant intensity, and compare the deviance of rho
        from a constant. They can test a covariate that is one broad slope, but hold their level
        only if the model of the clusters is right.
    cluster_distance : float or str, optional
        How far a model of the clusters is fitted; by default √area / 9.
    cell_size, unit, projection
        As in `kernel_intensity`.

    References
    ----------
    Mrkvička, Dvořák, González and Mateu (2021), Spat. Stat. 42, 100430.
    Guan (2006), A composite likelihood approach in fitting spatial point process models. J. Am.
    Stat. Assoc. 101, 1502-1512. Fan, Zhang and Zhang (2001), Ann. Statist. 29, 153-193.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> faults = ppgeo.distance_to(data.faults)
    >>> test = ppgeo.association_test(data.gold, data.window, faults, n_resamples=99, rng=1)
    >>> test.pvalue, round(test.effect, 2)
    (0.01, 0.6)
    """
    name = check_null(null)
    if cluster_distance is not None and name not in ("robust", *FAMILIES):
        listed = " or ".join(map(repr, ("robust", *FAMILIES)))
        raise InputError(f"cluster_distance applies only to null={listed}.")
    n_resamples, random = check_resamples(n_resamples), checks.generator(rng)
    needs = Needs(flat_for_covariates(covariate) or flat_for_null(null), cell_size)
    quadrature = make_quadrature(
        make_pattern(points, window, unit, projection, needs), covariate, cell_size
    )
    quadrature.pattern.require(LEAST_POINTS, "the test")
    report_leaks(quadrature)
    variables = single_variables(quadrature)
    distance = stated_cluster_distance(quadrature, cluster_distance)
    resampling = Resampling.seeded(n_resamples, random, n_jobs, progress)
    flat = np.full(len(quadrature.areas), quadrature.pattern.n / quadrature.exposure.sum())

    if name == "robust":
        found = SurrogateTest.run(quadrature, variables, resampling)
        statistic, outcome, pvalues = found.statistic, found.outcome, found.pvalues
        weakness = _weakness(quadrature, found)
        if any(variable.smoothed for variable in variables):
            record_methods(
                "Each continuous covariate was also randomised in its spectrum, which keeps its "
                "roughness, and the larger of the two p-values is given."
            )
        # Programs may read `null_model` whatever the null, so the clusters are still described.
        with separate_notes():
            hypothesis = make_null(quadrature, flat, "thomas", distance)
        if distance is not None:
            note("The robust test allows for clusters of any size, whatever cluster_distance is.")
    else:
        hypothesis = make_null(quadrature, flat, null, distance)
        statistic, outcome = _by_simulation(
            quadrature, variables, flat, hypothesis, resampling, random
        )
        pvalues, weakness = np.full(len(variables), np.nan), ""
    if weakness:
        warn(weakness)

    return AssociationTest(
        _weakness=weakness,
        statistic=statistic,
        pvalue=outcome.pvalue,
        null_distribution=outcome.null_distribution,
        n_resamples=n_resamples,
        null=name,
        null_model=hypothesis.model,
        cluster_distance=hypothesis.cluster_distance,
        covariates=tuple(quadrature.covariates),
        by_covariate=_effects(quadrature, variables, pvalues),
        **quadrature.pattern.facts(quadrature.area),
    )


def _weakness(quadrature: Quadrature, found: SurrogateTest) -> str:
    """Why a test that found nothing can say little, as a sentence; or else an empty text."""
    if ALPHA * (len(found.outcome.null_distribution) + 1) < 1:
        return f"With so few resamples, the p-value cannot fall to {ALPHA:g}."
    is_broad = (found.patches < _FEW_PATCHES) & (found.pvalues > ALPHA)
    if is_broad.any():
        names = " or ".join(np.array(list(quadrature.covariates))[is_broad])
        return (
            f"The test can say little of {names}, which forms only a few broad patches, as do its "
            "surrogates. null='thomas' can tell more, if that model fits the clusters."
        )
    if quadrature.pattern.n < FEW_EVENTS and found.outcome.pvalue > ALPHA:
        return f"The test can say little, because there are only {quadrature.pattern.n} events."
    return ""


def _effects(quadrature: Quadrature, variables: list[Variable], pvalues: Array) -> pd.DataFrame:
    """`AssociationTest.by_covariate`. Each effect is that of a default fit to one covariate."""
    exposure, rows = quadrature.exposure, []
    for variable, pvalue in zip(variables, pvalues, strict=True):
        bandwidths = bandwidths_for([variable], exposure, "adaptive", "reflect")
        ranked_by, roc = best_ranking(kernel_rho(quadrature, [variable], bandwidths), [variable])
        rows.append({"pvalue": pvalue, "effect": roc.capture[0.1], "ranked_by": ranked_by})
    return pd.DataFrame(rows, index=pd.Index(list(quadrature.covariates), name="covariate"))


def _by_simulation(
    quadrature: Quadrature,
    variables: list[Variable],
    flat: Array,
    hypothesis: Null,
    resampling: Resampling,
    rng: np.random.Generator,
) -> tuple[float, Outcome]:
    """The deviance, and its rank among those of patterns with the `flat` intensity, (rows,)."""
    n, rho, studentiser = quadrature.pattern.n, _blind_fit(quadrature, variables), None
    if (clusters := hypothesis.clusters) is not None:
        studentiser = Studentiser.of(clusters, n, ring_weights(clusters.fit.counter, rho, rng))
    floor = 0 if isinstance(rho, Rho) else _LEAST_RATIO
    deviance = Deviance(rho.cells, rho.refit, rho.node_exposure, studentiser, floor)
    observed = float(deviance.of_counts(rho.counts[:, None])[0])
    sampler = Sampler(quadrature, flat, hypothesis)
    return observed, monte_carlo_test(observed, sampler, deviance, resampling, max(rho.size, n))


def _blind_fit(quadrature: Quadrature, variables: list[Variable]) -> FittedModel:
    """rho with bandwidths from the ground alone. Chosen from the events, they would favour those.

    They follow Scott's rule, σ n^(−1/(4 + d)) for d continuous variables, with the ground's σ.
    """
    if needs_additive(variables):
        return blind_model(quadrature)
    shrink = quadrature.pattern.n ** (-1 / (4 + sum(each.smoothed for each in variables)))

    def bandwidth(variable: Variable) -> float:
        deviation = robust_deviation(variable.at_cells[variable.is_free(variable.at_cells)])
        return max(deviation * shrink, variable.least_bandwidth)

    bandwidths = [bandwidth(each) if each.smoothed else 0.0 for each in variables]
    return Rho(quadrature.rows, variables, bandwidths, "reflect")


# --- The statistic of the association test: how much better rho fits the events than a constant.


# The noise fields that the ring weights are averaged over. The same weights serve the data and the
# resamples, so their error matters little.
_NOISE_FIELDS = 8


@dataclass(frozen=True, eq=False)
class Deviance:
    """D = 2 Σ log(λ̂ / λ₀) over the events, with λ̂ the fit and λ₀ the mean intensity.

    Both integrate to the count, so D is twice their Poisson log likelihood ratio.

    Attributes
    ----------
    cells, refit, node_exposure
        As in `FittedModel`.
    studentiser : Studentiser or None
    least_ratio : float
        A floor under λ̂ / λ₀, for a fit that can fall to 0 at an event.
    """

    cells: sparse.csr_array
    refit: Refit
    node_exposure: Array
    studentiser: Studentiser | None = None
    least_ratio: float = 0.0

    def __call__(self, patterns: Patterns) -> Array:
        """D of each pattern, (patterns,), as if it had the data's clustering."""
        deviances = self.of_counts(patterns.at_nodes(self.cells))
        if self.studentiser is None:
            return deviances
        return deviances * self.studentiser.factors(patterns)

    def of_counts(self, counts: Array) -> Array:
        """D, (patterns,), from the events at the model's nodes, (nodes, patterns)."""
        level = np.maximum(counts.sum(axis=0), 1) / self.node_exposure.sum()
        # The smoother does not quite keep a constant, which must not count as an effect.
        flat = np.maximum(self.refit(self.node_exposure), 1e-200)[:, None] * level
        ratios = self.refit(counts) / flat
        return 2 * special.xlogy(counts, np.maximum(ratios, self.least_ratio)).sum(axis=0)


def ring_weights(counter: PairCounter, model: FittedModel, rng: np.random.Generator) -> Array:
    """D's weights w, (rings,), in the inflation 1 + n Σ (g − 1) w, for a linear smoother.

    Two events count as one heavier event as far as the fit treats their places alike. That is
    measured by the fit f to white noise, less its mean: w is ∬ f(x) f(y) over the places a ring
    apart, over |W| ∫ f², and at least 0. So it is the chance that two uniform events lie a ring
    apart, times the correlation of f there.
    """
    exposure, products, squares = model.rows.exposure, np.zeros(counter.rings), 0.0
    for _ in range(_NOISE_FIELDS):
        # Like a count, the noise at a node has a variance in proportion to its exposure.
        noise = rng.standard_normal(model.size) * np.sqrt(model.node_exposure)
        field = model.cells @ model.refit(noise)
        field -= np.average(field, weights=exposure)
        products += counter.products(field * exposure)
        squares += field**2 @ exposure
    return np.maximum(products, 0) / (squares * exposure.sum())
