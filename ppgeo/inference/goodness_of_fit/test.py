"""The goodness-of-fit test: is the intensity some function of the covariates?"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ppgeo._core import checks
from ppgeo._core.hints import (
    BandwidthLike,
    CrsLike,
    DuringLike,
    Length,
    PointsLike,
    RasterLike,
    TimeLike,
    WindowLike,
)
from ppgeo._core.run import analysis, note, restate_setting, warn
from ppgeo.covariates.named import CovariatesLike, flat_for_covariates
from ppgeo.errors import InputError
from ppgeo.inference.goodness_of_fit.result import CovariateTest, ModelTest
from ppgeo.inference.goodness_of_fit.statistic import STATISTICS, GoodnessOfFit, warn_if_clustered
from ppgeo.inference.monte_carlo import Resampling, check_resamples, warn_of_few_resamples
from ppgeo.inference.nulls import check_null, flat_for_null, make_null
from ppgeo.inference.replicated import ReplicateTest, fit_maps, replicates_for_test
from ppgeo.inference.residual_map import MisfitMap
from ppgeo.inference.wild_bootstrap import LEAST_POINTS, RobustTest, stated_cluster_distance
from ppgeo.processes import Process
from ppgeo.quadrature.fitted import FittedModel
from ppgeo.quadrature.scheme import Quadrature, make_quadrature
from ppgeo.rho.adaptive import kernel_rho
from ppgeo.rho.additive import AdditiveRho, AnyRho
from ppgeo.rho.bandwidth import RhoBandwidthLike, bandwidths_for
from ppgeo.rho.estimator import BOUNDARIES
from ppgeo.rho.fit import fit_rho
from ppgeo.rho.result import band_replicates, fit_result
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import make_pattern
from ppgeo.space.period import When
from ppgeo.surfaces.bandwidth import (
    Bandwidth,
    flat_for_bandwidth,
    make_kernel,
    warn_of_coarse_cells,
)


@analysis("Covariate test", "ppgeo.covariate_test")
def covariate_test(
    points: PointsLike,
    window: WindowLike,
    covariate: CovariatesLike,
    *,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    per: str = "year",
    replicates: str = "year",
    statistic: str = "matched",
    null: str | Process | None = None,
    calibration: str = "bootstrap",
    n_resamples: int = 499,
    bandwidth: BandwidthLike | Bandwidth = "plugin",
    covariate_bandwidth: RhoBandwidthLike = "adaptive",
    pilot_bandwidth: RhoBandwidthLike | Sequence[RhoBandwidthLike] | None = None,
    boundary: str = "reflect",
    cluster_distance: Length | None = None,
    alpha: float = 0.05,
    rng: checks.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> CovariateTest:
    """Test whether the covariates are enough to explain where the events are, and map the rest.

    The null hypothesis is that the intensity is some function of the covariates. A small p-value
    says that they are not the whole story; `association_test` asks whether they matter at all.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    covariate : Covariate, raster, or a list or dict of them
    time, during, per
        As in `kernel_intensity`. Give `time` if you can: the robust test then takes what comes
        back every year for real and the rest for chance, and needs no `cluster_distance`.
    replicates : str
        With dates, the span that counts as one repeat. It is lengthened if neighbours are alike.
        With fewer than five, months or weeks serve, or else the undated test; the notes say which.
    statistic : {"matched", "classic"}
        The integrated squared gap between the kernel estimate and the fit. "matched" first smooths
        the fit with the same kernel. "classic" is the paper's. With a `covariate_bandwidth` that
        does not adapt, and a rough covariate, it does not hold its level.
    null : {"robust", "poisson", "thomas", "matern_cluster", "lgcp", "hard_core"} or a model
        How events depend on one another. Use "robust", which has a statistic of its own and needs
        no model of the clusters. A named model is fitted to the data, and one from
        `ppgeo.processes` lends its pair correlation. With None, `pvalue` and `regions` are
        those of "poisson", and `verdict` rests on `robust_pvalue`; but with dates None is "robust".
    calibration : {"bootstrap", "asymptotic"}
        "asymptotic" takes the p-value of "poisson" from the statistic's moments, without regions.
    n_resamples : int
    bandwidth : float, str or 2 × 2 matrix
        Of the kernel on the map, as in `kernel_intensity`.
    covariate_bandwidth, boundary
        As `bandwidth` and `boundary` in `covariate_intensity`.
    pilot_bandwidth : float, dict or a list of them, optional
        Of the fit that patterns are drawn from; by default `covariate_bandwidth`. With several,
        `pilots` has the p-value for each, and the first gives the result.
    cluster_distance : float or str, optional
        The largest distance that counts as clustering, not trend. By default it is 0.17 √area for
        the robust test, and √area / 9 for a fitted model of the clusters. The area is the one that
        the fit occupies, so barren ground does not count.
    alpha : float
        The level of the verdict, and the chance of any false region on the whole map.
    rng : int or Generator, optional
    n_jobs : int, optional
        Cores to use; all by default. The result does not depend on it.
    progress : bool, optional
        Whether to show a bar; by default on a terminal.
    cell_size, like, unit, projection
        As in `kernel_intensity`.

    References
    ----------
    Borrajo, González-Manteiga and Martínez-Miranda (2024), Comput. Stat. Data Anal. 194, 107929,
    sections 3 and 6. Härdle and Mammen (1993), Ann. Statist. 21, 1926-1947. Shao (2010), The
    dependent wild bootstrap. J. Am. Stat. Assoc. 105, 218-235.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> faults = ppgeo.distance_to(data.faults)
    >>> test = ppgeo.covariate_test(data.gold, data.window, faults, null="robust", rng=1)
    >>> round(test.cluster_distance), round(test.pvalue, 1)
    (46, 0.1)
    """
    null = "robust" if null is None and time is not None else null
    is_null_chosen, null = null is not None, "poisson" if null is None else null
    name = check_null(null)
    checks.one_of("boundary", boundary, BOUNDARIES)
    _check_method(name, statistic, calibration, pilot_bandwidth)
    n_resamples, alpha = check_resamples(n_resamples), checks.fraction("alpha", alpha)
    random = checks.generator(rng)

    # 1. Read the covariates on the ground and at the events.
    flat_for = (
        flat_for_covariates(covariate) or flat_for_bandwidth(bandwidth) or flat_for_null(null)
    )
    needs, when = Needs(flat_for, cell_size, like), When(time, during, per)
    pattern = make_pattern(points, window, unit, projection, needs, when=when)
    quadrature = make_quadrature(pattern, covariate, cell_size, like)
    quadrature.pattern.require(LEAST_POINTS, "the test")

    # 2. Fit the intensity with the covariates, and choose the kernel that does without them.
    rho = fit_rho(quadrature, covariate_bandwidth, boundary, "covariate_bandwidth")
    pilots = _pilots(quadrature, rho, pilot_bandwidth)
    kernel, size = make_kernel(quadrature.pattern, bandwidth)
    warn_of_coarse_cells(kernel, pattern.window, quadrature.mesh.cell)

    # 3. Test without a model of the clusters. Every null shares these seeds with that test.
    distance = stated_cluster_distance(quadrature, cluster_distance)
    resampling = Resampling.seeded(n_resamples, random, n_jobs, progress)
    band = band_replicates(quadrature, rho)
    if spans := replicates_for_test(quadrature.pattern, replicates, name, distance):
        dated = ReplicateTest.run(quadrature, rho, partial(fit_maps, rho), spans, resampling)
        return CovariateTest(
            **dated.findings(rho.intensity, alpha),
            _is_null_chosen=True,
            pilots=_pilot_table(pilots, [dated.outcome.pvalue]),
            statistic_name="robust",
            calibration=calibration,
            bandwidth=size,
            fit=fit_result(quadrature, rho, replicates=band),
            **quadrature.pattern.facts(quadrature.area),
        )
    for_robust = resampling if name == "robust" else resampling.aside()
    robust = RobustTest.run(quadrature, rho, distance, for_robust)
    if not is_null_chosen:
        restate_setting("null", "Not given, so the verdict is the robust test's")
    if (weakness := robust.weakness()) and (name == "robust" or not is_null_chosen):
        (warn if name == "robust" else note)(weakness)
    if calibration == "bootstrap":
        warn_of_few_resamples(n_resamples, alpha)

    # 4. Under any other null, measure the gap between the two estimates and compare it with chance.
    hypothesis = None if name == "robust" else make_null(quadrature, rho.intensity, null, distance)
    if hypothesis is None:
        observed, outcomes = robust.statistic, [robust.outcome]
    else:
        if name == "poisson":
            warn_if_clustered(quadrature, rho.intensity, kernel)
        gap = GoodnessOfFit(quadrature, rho, kernel, statistic, hypothesis)
        observed = gap.statistic
        if calibration == "asymptotic":
            outcomes = [gap.by_moments()] * len(pilots)
        else:
            others = [Resampling.seeded(n_resamples, random, n_jobs, progress) for _ in pilots[1:]]
            intensities = (pilot.intensity for pilot in pilots)
            outcomes = list(map(gap.by_bootstrap, intensities, [resampling, *others]))

    # 5. Outline the ground where the misfit passes what chance gives anywhere on the map.
    if hypothesis is None or hypothesis.allows_clusters:
        misfit = MisfitMap.allowing_clusters(quadrature, rho.intensity, robust.distance, resampling)
    else:
        misfit = MisfitMap(gap.misfit, outcomes[0].extras[:, 0])

    return CovariateTest(
        _robust=robust,
        _is_null_chosen=is_null_chosen,
        statistic=observed,
        pvalue=outcomes[0].pvalue,
        null_distribution=outcomes[0].null_distribution,
        pilots=_pilot_table(pilots, [each.pvalue for each in outcomes]),
        statistic_name="robust" if hypothesis is None else statistic,
        calibration=calibration,
        n_resamples=len(outcomes[0].null_distribution),
        null=name,
        null_model=None if hypothesis is None else hypothesis.model,
        cluster_distance=robust.distance if hypothesis is None else hypothesis.cluster_distance,
        bandwidth=size,
        fit=fit_result(quadrature, rho, replicates=band),
        **misfit.findings(quadrature, rho.intensity, alpha, bandwidth=size),
        **quadrature.pattern.facts(quadrature.area),
    )


def _check_method(null: str, statistic: str, calibration: str, pilot_bandwidth: object) -> None:
    """Refuse options that the null has no use for."""
    checks.one_of("statistic", statistic, STATISTICS)
    checks.one_of("calibration", calibration, ("bootstrap", "asymptotic"))
    if calibration == "asymptotic" and null != "poisson":
        raise InputError("calibration='asymptotic' needs null='poisson'.")
    if null == "robust" and (statistic == "classic" or pilot_bandwidth is not None):
        raise InputError(
            "null='robust' has a statistic of its own and draws no patterns, so it takes neither "
            "statistic='classic' nor pilot_bandwidth. Choose another null for those."
        )


def _pilots(
    quadrature: Quadrature, rho: AnyRho, given: RhoBandwidthLike | Sequence[RhoBandwidthLike] | None
) -> list[AnyRho]:
    """The fits that patterns are to be drawn from."""
    if given is None:
        return [rho]
    wishes: list[Any] = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if not wishes:
        raise InputError("pilot_bandwidth is an empty list.")
    if isinstance(rho, AdditiveRho):
        warn("The additive model has no bandwidth, so pilot_bandwidth was not used.")
        return [rho] * len(wishes)
    sizes = (
        bandwidths_for(rho.variables, quadrature.exposure, wish, rho.boundary, "pilot_bandwidth")
        for wish in wishes
    )
    return [kernel_rho(quadrature, rho.variables, each, rho.boundary) for each in sizes]


def _pilot_table(pilots: list[AnyRho], pvalues: list[float]) -> pd.DataFrame:
    smoothed = [i for i, variable in enumerate(pilots[0].variables) if variable.smoothed]
    sizes = [[pilot.bandwidths[i] for i in smoothed] for pilot in pilots]
    return pd.DataFrame(
        {"pilot_bandwidth": [s[0] if len(s) == 1 else s for s in sizes], "pvalue": pvalues}
    )


def run_model_test(
    quadrature: Quadrature,
    model: FittedModel,
    cluster_distance: Length | None,
    alpha: float,
    resampling: Resampling,
    replicates: str,
) -> ModelTest:
    """What `covariate_test` does for null="robust", for a model that has been fitted."""
    alpha = checks.fraction("alpha", alpha)
    quadrature.pattern.require(LEAST_POINTS, "the test")
    distance = stated_cluster_distance(quadrature, cluster_distance)
    if spans := replicates_for_test(quadrature.pattern, replicates, "robust", distance):
        dated = ReplicateTest.run(quadrature, model, partial(fit_maps, model), spans, resampling)
        findings = dated.findings(model.intensity, alpha)
        return ModelTest(**findings, **quadrature.pattern.facts(quadrature.area))
    robust = RobustTest.run(quadrature, model, distance, resampling)
    if weakness := robust.weakness():
        warn(weakness)
    warn_of_few_resamples(resampling.n_resamples, alpha)
    misfit = MisfitMap.allowing_clusters(quadrature, model.intensity, robust.distance, resampling)
    return ModelTest(
        _robust=robust,
        statistic=robust.statistic,
        pvalue=robust.outcome.pvalue,
        null_distribution=robust.outcome.null_distribution,
        n_resamples=resampling.n_resamples,
        null="robust",
        null_model=None,
        cluster_distance=robust.distance,
        **misfit.findings(quadrature, model.intensity, alpha),
        **quadrature.pattern.facts(quadrature.area),
    )
