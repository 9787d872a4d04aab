"""Intensity as a function of covariates."""

from ppgeo import checks
from ppgeo.covariates.named import CovariatesLike
from ppgeo.feedback import analysis
from ppgeo.hints import CrsLike, Length, PointsLike, RasterLike, WindowLike
from ppgeo.models.fit_result import CovariateFit, fit_result
from ppgeo.models.quadrature import Quadrature, make_quadrature
from ppgeo.models.rho import BOUNDARIES, Rho
from ppgeo.models.rho_bandwidth import RhoBandwidthLike, bandwidths_for
from ppgeo.models.variables import variables_of
from ppgeo.space.pattern import make_pattern

LEAST_POINTS = 5


@analysis("Fitting")
def covariate_intensity(
    points: PointsLike,
    window: WindowLike,
    covariate: CovariatesLike,
    *,
    bandwidth: RhoBandwidthLike = "bootstrap",
    boundary: str = "reflect",
    level: float = 0.95,
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> CovariateFit:
    """Estimate events per unit area as a function, rho, of covariates, and map it.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries or path
    covariate : Covariate, raster, or a list or dict of them
        Up to three continuous covariates are fitted jointly, and more through their first
        principal component. Classes are crossed with them.
    bandwidth : {"bootstrap", "rule"}, float, list or dict
        The Gaussian kernel's standard deviation, in each continuous covariate's own unit.
    boundary : {"reflect", "none"}
        "reflect" removes the dips at the ends of a covariate's range and where ground is scarce,
        so that a constant intensity comes out constant. "none" is the paper's estimator.
    level : float
        Of the pointwise band.
    cell_size, like, unit, projection
        As in `kernel_intensity`.

    References
    ----------
    Borrajo, González-Manteiga and Martínez-Miranda (2024), Goodness-of-fit test for point
    processes first-order intensity. Comput. Stat. Data Anal. 194, 107929, section 2.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> fit = ppgeo.covariate_intensity(data.gold, data.window, ppgeo.distance_to(data.faults))
    >>> fit.rho([1, 10]).round(3)
    array([0.011, 0.001])
    """
    checks.one_of("boundary", boundary, BOUNDARIES)
    level = checks.fraction("level", level)
    quadrature = make_quadrature(
        make_pattern(points, window, unit, projection), covariate, cell_size, like
    )
    return fit_result(quadrature, fit_rho(quadrature, bandwidth, boundary), level)


def fit_rho(
    quadrature: Quadrature, bandwidth: RhoBandwidthLike, boundary: str, option: str = "bandwidth"
) -> Rho:
    """Fit rho to the quadrature's events. `option` is the bandwidth's name in messages."""
    quadrature.pattern.require(LEAST_POINTS, "a fit to a covariate")
    variables = variables_of(quadrature)
    bandwidths = bandwidths_for(variables, quadrature.areas, bandwidth, boundary, option)
    return Rho(quadrature.areas, quadrature.point_cell, variables, bandwidths, boundary)
