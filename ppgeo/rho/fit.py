"""Intensity as a function of covariates."""

from collections.abc import Sized

from ppgeo._core import checks
from ppgeo._core.hints import (
    CrsLike,
    DuringLike,
    Length,
    PointsLike,
    RasterLike,
    TimeLike,
    WindowLike,
)
from ppgeo._core.run import analysis, warn
from ppgeo.covariates.named import CovariatesLike, flat_for_covariates
from ppgeo.quadrature.cross_validation import report_leaks
from ppgeo.quadrature.scheme import Quadrature, is_constant, make_quadrature, refuse_constant
from ppgeo.quadrature.variables import variables_of
from ppgeo.rho.adaptive import kernel_rho
from ppgeo.rho.additive import MOST_JOINT, AdditiveRho, AnyRho, needs_additive
from ppgeo.rho.bandwidth import SELECTORS, RhoBandwidthLike, bandwidths_for
from ppgeo.rho.estimator import BOUNDARIES
from ppgeo.rho.result import CovariateFit, band_replicates, fit_result
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import make_pattern
from ppgeo.space.period import When

LEAST_POINTS = 5


@analysis("Fitting", "ppgeo.covariate_intensity")
def covariate_intensity(
    points: PointsLike,
    window: WindowLike,
    covariate: CovariatesLike,
    *,
    bandwidth: RhoBandwidthLike = "adaptive",
    boundary: str = "reflect",
    level: float = 0.95,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    per: str = "year",
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> CovariateFit:
    """Estimate events per unit area as a function, rho, of covariates, and map it.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    covariate : Covariate, raster, or a list or dict of them
        Up to three continuous covariates are fitted jointly, and classes are crossed with them.
        With more, or with more combinations of classes than the events can fill, the map is that
        of `intensity_model`, and the notes say so.
    bandwidth : {"adaptive", "bootstrap", "rule"}, float, list or dict
        "adaptive" smooths little where events or ground are dense along a covariate, and much
        where both are scarce. The others give the paper's estimator, with one Gaussian kernel for
        the whole range. A number is its standard deviation, in the covariate's own unit.
    boundary : {"reflect", "none"}
        "reflect" removes the dips at the ends of a covariate's range and where ground is scarce,
        so that a constant intensity comes out constant. "none" is the estimator as the paper
        prints it, and takes "bootstrap" for "adaptive".
    level : float
        Of the pointwise band.
    time, during, per
        As in `kernel_intensity`. With dates rho is a rate, and its band comes from the spread
        between years if there are enough.
    cell_size, like, unit, projection
        As in `kernel_intensity`.

    References
    ----------
    Borrajo, González-Manteiga and Martínez-Miranda (2024), Goodness-of-fit test for point
    processes first-order intensity. Comput. Stat. Data Anal. 194, 107929, section 2.
    Loader (1999), Local Regression and Likelihood.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> fit = ppgeo.covariate_intensity(data.gold, data.window, ppgeo.distance_to(data.faults))
    >>> fit.rho([1, 10]).round(3)
    array([0.01 , 0.001])
    """
    checks.one_of("boundary", boundary, BOUNDARIES)
    level = checks.fraction("level", level)
    needs = Needs(flat_for_covariates(covariate), cell_size, like)
    pattern = make_pattern(points, window, unit, projection, needs, when=When(time, during, per))
    quadrature = make_quadrature(pattern, covariate, cell_size, like)
    rho = fit_rho(quadrature, bandwidth, boundary)
    return fit_result(quadrature, rho, level, band_replicates(quadrature, rho))


def fit_rho(
    quadrature: Quadrature, bandwidth: RhoBandwidthLike, boundary: str, option: str = "bandwidth"
) -> AnyRho:
    """Fit rho to the quadrature's events. `option` is the bandwidth's name in messages."""
    quadrature.pattern.require(LEAST_POINTS, "a fit to a covariate")
    report_leaks(quadrature)
    variables, exposure = variables_of(quadrature), quadrature.exposure
    if not needs_additive([each for each in variables if not is_constant(each.at_cells)]):
        for each in variables:
            refuse_constant(each.name, each.at_cells)
        bandwidths = bandwidths_for(variables, exposure, bandwidth, boundary, option)
        return kernel_rho(quadrature, variables, bandwidths, boundary)
    if not (isinstance(bandwidth, str) and bandwidth in SELECTORS):
        warn(f"The additive model has no {option}, so that changes no map and no test.")
        dimensions = sum(each.smoothed for each in variables)
        if dimensions > MOST_JOINT and _is_one_size(bandwidth, option):
            bandwidth = SELECTORS[0]
    bandwidths = bandwidths_for(variables, exposure, bandwidth, boundary, option, jointly=False)
    return AdditiveRho(quadrature, variables, bandwidths, boundary)


def _is_one_size(bandwidth: RhoBandwidthLike, option: str) -> bool:
    """One size for many covariates is valid input, though it suits none of their curves."""
    if isinstance(bandwidth, Sized):
        return not isinstance(bandwidth, str) and len(bandwidth) == 1
    return checks.positive(option, bandwidth) > 0
