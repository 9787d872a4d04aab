"""The count over the area."""

from typing import Any

from scipy import special

from ppgeo.feedback import analysis
from ppgeo.mean.estimate import IntensityEstimate, check_options, spread_of
from ppgeo.space.pattern import make_pattern


@analysis("Mean intensity")
def mean_intensity(
    points: Any,
    window: Any,
    *,
    variance: str = "kernel",
    level: float = 0.95,
    bandwidth: float | str = "auto",
    unit: str = "km",
    projection: Any = None,
) -> IntensityEstimate:
    """Events per unit area, with an interval that allows for clustering or repulsion.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries or path
        A window may also be a shapely polygon or bounds, in the points' CRS.
    variance : {"kernel", "product_density", "subsampling", "poisson"}
        A method of `asymptotic_variance`, or the exact interval for independent events.
    level : float
    bandwidth : "auto", float or str
        As in `asymptotic_variance`.
    unit : str
        Intensities are per `unit`².
    projection : CRS, optional

    References
    ----------
    Prokešová (2011), Kybernetika 47, 678-695. Garwood (1936), Biometrika 28, 437-442.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> round(ppgeo.mean_intensity(data.gold, data.window).estimate, 5)
    0.00192
    """
    level = check_options(variance, level)
    pattern = make_pattern(points, window, unit, projection, may_be_empty=True)
    n, area = pattern.n, pattern.window.area
    spread = spread_of(pattern.xy, pattern.window, variance, bandwidth)
    fields = spread.fields(n / area, area, level)
    if spread.method == "poisson":
        low = special.gammaincinv(n, (1 - level) / 2) if n else 0
        fields["interval"] = (
            float(low / area),
            float(special.gammaincinv(n + 1, (1 + level) / 2) / area),
        )
    return IntensityEstimate(**fields, **pattern.facts())
