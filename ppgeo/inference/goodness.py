"""The goodness-of-fit test: is the intensity some function of the covariates?"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ppgeo import checks
from ppgeo.errors import InputError
from ppgeo.feedback import analysis, warn
from ppgeo.inference.clustering import CLEAR_CLUSTERING, ClusterFit, PairCounter
from ppgeo.inference.discrepancy import STATISTICS, Discrepancy
from ppgeo.inference.goodness_result import CovariateTest
from ppgeo.inference.monte_carlo import Resampler, check_resamples, monte_carlo_pvalue, studentising
from ppgeo.inference.nulls import Null, Sampler, check_null, make_null, pair_counter
from ppgeo.inference.regions import find_regions, threshold_of
from ppgeo.models.fit import fit_result, fit_rho
from ppgeo.models.quadrature import Quadrature, make_quadrature
from ppgeo.models.rho import BOUNDARIES, Rho
from ppgeo.models.rho_bandwidth import bandwidths_for
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.processes import Process
from ppgeo.results.wording import readable
from ppgeo.space.pattern import make_pattern
from ppgeo.surfaces.bandwidth import make_kernel, question_cells

_LEAST_POINTS = 10


@analysis("Covariate test")
def covariate_test(
    points: Any,
    window: Any,
    covariate: Any,
    *,
    statistic: str = "matched",
    null: str | Process = "poisson",
    calibration: str = "bootstrap",
    n_resamples: int = 499,
    bandwidth: Any = "plugin",
    covariate_bandwidth: Any = "bootstrap",
    pilot_bandwidth: Any = None,
    boundary: str = "reflect",
    cluster_distance: float | str | None = None,
    alpha: float = 0.05,
    rng: checks.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    cell_size: float | str | None = None,
    like: Any = None,
    unit: str = "km",
    projection: Any = None,
) -> CovariateTest:
    """Test whether the covariates are enough to explain where the events are, and map the rest.

    The null hypothesis is that the intensity is some function of the covariates. A small p-value
    says that they are not the whole story; `association_test` asks whether they matter at all.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries or path
    covariate : Covariate, raster, or a list or dict of them
    statistic : {"matched", "classic"}
        The integrated squared gap between the kernel estimate and the fit. "matched" first smooths
        the fit with the same kernel. "classic", the paper's, is weak with a rough covariate.
    null : {"poisson", "thomas", "matern_cluster", "lgcp", "hard_core"} or a model
        How events depend on one another. A named model is fitted to the data; one from
        `ppgeo.processes` lends its pair correlation. Clustered events need a cluster model.
    calibration : {"bootstrap", "asymptotic"}
        "asymptotic" is the paper's normal limit, for "classic" and "poisson". It is unreliable.
    n_resamples : int
    bandwidth : float, str or 2 × 2 matrix
        Of the kernel on the map, as in `kernel_intensity`.
    covariate_bandwidth, boundary
        As `bandwidth` and `boundary` in `covariate_intensity`.
    pilot_bandwidth : float, dict or a list of them, optional
        Of the fit that patterns are drawn from; by default `covariate_bandwidth`. With several,
        `pilots` has the p-value for each, and the first gives the result.
    cluster_distance : float or str, optional
        The largest distance that counts as clustering, not trend. By default √area / 12.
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
    sections 3 and 6. Härdle and Mammen (1993), Ann. Statist. 21, 1926-1947.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> faults = ppgeo.distance_to(data.faults)
    >>> ppgeo.covariate_test(data.gold, data.window, faults, n_resamples=99, rng=1).pvalue
    0.01
    """
    checks.one_of("statistic", statistic, STATISTICS)
    checks.one_of("boundary", boundary, BOUNDARIES)
    asymptotic = (
        checks.one_of("calibration", calibration, ("bootstrap", "asymptotic")) == "asymptotic"
    )
    if (check_null(null, cluster_distance), statistic) != ("poisson", "classic") and asymptotic:
        raise InputError("calibration='asymptotic' needs statistic='classic' and null='poisson'.")
    n_resamples, alpha = check_resamples(n_resamples), checks.fraction("alpha", alpha)
    random = checks.generator(rng)
    quadrature = make_quadrature(
        make_pattern(points, window, unit, projection), covariate, cell_size, like
    )
    quadrature.pattern.require(_LEAST_POINTS, "the test")
    rho = fit_rho(quadrature, covariate_bandwidth, boundary, "covariate_bandwidth")
    pilots = _pilots(quadrature, rho, pilot_bandwidth, boundary)
    kernel, size = make_kernel(quadrature.pattern, bandwidth)
    question_cells(kernel, quadrature.pattern.window, quadrature.mesh.cell)
    fit = rho.cells @ rho.at_nodes
    hypothesis = make_null(quadrature, fit, null, cluster_distance)
    if hypothesis.name == "poisson":
        _warn_if_clustered(quadrature, fit, kernel)
    discrepancy = Discrepancy(
        quadrature, rho, kernel, statistic, _dispersion(hypothesis.model, kernel)
    )
    observed, misfit = discrepancy.observed(quadrature, rho)
    if asymptotic:
        mean, deviation = discrepancy.normal_limit(rho, kernel)
        pvalues = [float(special.ndtr((mean - observed) / deviation))] * len(pilots)
        simulated = maxima = np.empty(0)
        warn(
            "The normal limit does not hold its level, and gives no regions. Prefer the bootstrap."
        )
    else:
        options = n_resamples, random, n_jobs, progress
        runs = [
            _resample(quadrature, rho, p, hypothesis, discrepancy, kernel, options) for p in pilots
        ]
        pvalues = [float(monte_carlo_pvalue(observed, run[0])) for run in runs]
        simulated, maxima = runs[0]
        if alpha * (n_resamples + 1) < 1:
            warn(f"With {n_resamples} resamples the p-value cannot fall to {alpha:g}.")
    misfit = discrepancy.mesh.interpolate(misfit, quadrature.mesh.centres(quadrature.cells))
    threshold = threshold_of(maxima, alpha)
    return CovariateTest(
        statistic=observed,
        pvalue=pvalues[0],
        null_distribution=simulated,
        pilots=_pilot_table(rho, pilots, pvalues),
        statistic_name=statistic,
        calibration=calibration,
        n_resamples=len(simulated),
        null=hypothesis.name,
        null_model=hypothesis.model,
        cluster_distance=hypothesis.cluster_distance,
        bandwidth=size,
        alpha=alpha,
        threshold=threshold,
        fit=fit_result(quadrature, rho, boundary),
        misfit=quadrature.surface(misfit, "misfit", {"method": "misfit", "bandwidth": size}),
        regions=find_regions(quadrature, misfit, fit, maxima, threshold),
        _kernel=kernel,
        **quadrature.pattern.facts(quadrature.area),
    )


def _pilots(quadrature: Quadrature, rho: Rho, given: Any, boundary: str) -> list[list[float]]:
    if given is None:
        return [rho.bandwidths]
    wishes = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if not wishes:
        raise InputError("pilot_bandwidth is an empty list.")
    return [
        bandwidths_for(rho.variables, quadrature.areas, w, boundary, "pilot_bandwidth")
        for w in wishes
    ]


def _pilot_table(rho: Rho, pilots: list[list[float]], pvalues: list[float]) -> pd.DataFrame:
    smoothed = [i for i, variable in enumerate(rho.variables) if variable.smoothed]
    sizes = [[pilot[i] for i in smoothed] for pilot in pilots]
    return pd.DataFrame(
        {"pilot_bandwidth": [s[0] if len(s) == 1 else s for s in sizes], "pvalue": pvalues}
    )


def _resample(
    quadrature: Quadrature,
    rho: Rho,
    pilot: list[float],
    null: Null,
    discrepancy: Discrepancy,
    kernel: Kernel,
    options: tuple[Any, ...],
) -> tuple[Array, Array]:
    """The statistic and the largest misfit of each resample."""
    smoother = (
        rho.smoother if pilot == rho.bandwidths else rho.smoother_for(pilot, rho.smoother.areas)
    )
    intensity, n = rho.cells @ smoother(rho.counts), quadrature.pattern.n
    footprint = max(discrepancy.mesh.size, rho.size, n)
    job = Resampler(
        Sampler(quadrature, intensity, null), discrepancy.resampled, footprint, null.fit
    )
    counts, rows, statistics, maxima = job.run(*options).T
    # By chance alone the statistic goes as one over the count.
    statistics = statistics * counts / n
    if null.fit is not None:
        weights = _ring_weights(null.fit.counter, quadrature, intensity, kernel)
        factors = studentising(counts, rows, null, n, weights)
        # The statistic is a squared misfit.
        statistics, maxima = statistics * factors, maxima * np.sqrt(factors)
    return statistics, maxima


def _ring_weights(
    counter: PairCounter, quadrature: Quadrature, intensity: Array, kernel: Kernel
) -> Array:
    """What an excess of pairs in each ring adds to the statistic, per event, against chance."""
    x, y = counter.offsets, -counter.offsets[:, None]
    overlap = Kernel("gaussian", 2 * kernel.matrix)
    masses = intensity * quadrature.areas / quadrature.pattern.n
    nearness = counter.by_ring(overlap.density(x, y)) / overlap.profile(np.zeros(1))
    return counter.products(masses) * nearness / counter.by_ring(np.ones((len(x), len(x))))


def _dispersion(model: Process, kernel: Kernel) -> float:
    """∫ (g − 1) × the kernel convolved with itself, here taken as round."""
    variance = 2 * np.sqrt(np.linalg.det(kernel.matrix))
    edges = np.sqrt(variance) * np.linspace(0, 2.2, 300) ** 2
    chances = -np.diff(np.exp(-(edges**2) / (2 * variance)))
    return float(chances @ (model.pair_correlation((edges[1:] + edges[:-1]) / 2) - 1))


def _warn_if_clustered(quadrature: Quadrature, fit: Array, kernel: Kernel) -> None:
    n, unit, counter = quadrature.pattern.n, quadrature.pattern.frame.unit, pair_counter(quadrature)
    clusters = ClusterFit(counter, fit * quadrature.areas, "thomas", n / quadrature.area, unit)
    row, evidence = clusters.best(quadrature.point_cell)
    inflation = n * (clusters.table[row] - 1) @ _ring_weights(counter, quadrature, fit, kernel)
    if evidence > CLEAR_CLUSTERING and inflation > 0.1:
        warn(
            f"The events cluster beyond what the covariates explain: close pairs are "
            f"{readable(clusters.table[row, 0], 2)} times as common as chance gives. That alone can "
            "make this test reject. Allow for it with null='thomas' (--null thomas)."
        )
