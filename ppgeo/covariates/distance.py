"""Distance to the nearest feature."""

from collections.abc import Sequence

from ppgeo._core.hints import LayerLike
from ppgeo._core.run import analysis, warn
from ppgeo.covariates.anomaly import Distance, DistanceToAnomaly
from ppgeo.covariates.base import Covariate, Lookup
from ppgeo.covariates.features import OfFeatures
from ppgeo.covariates.polygons import PolygonFinder
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.space.window import Window


@analysis("Reading")
def distance_to(
    features: LayerLike | Covariate,
    *,
    where: str | None = None,
    strike: Sequence[float] | None = None,
    name: str | None = None,
) -> Covariate:
    """Distance to the nearest point, line or polygon, as a covariate.

    The distance is exact in the working CRS, or along great circles on the globe, and in the unit
    of the analysis. It is 0 inside a polygon. Features outside the window count. Without a window,
    `sample` measures on the globe if a flat map of its own choice would be over 0.5% off.

    Parameters
    ----------
    features : GeoDataFrame, GeoSeries, DataFrame, path or comparison
        With a comparison such as ``copper > 200``, the distance is to the ground where that holds.
        It is unknown where the comparison is.
    where : str, optional
        An SQL condition on the features' columns, as in `read_points`.
    strike : pair of float, optional
        Keep the segments of lines that strike clockwise from the first of these to the second, in
        degrees from true north and modulo 180. So ``(170, 10)`` keeps those from north to south.
    name : str, optional
        The covariate's name in results.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> print(ppgeo.distance_to(data.faults).sample(data.gold).mean().round(3))
    2.888
    >>> ppgeo.distance_to(data.faults, strike=(30, 60))
    <Covariate 'distance to faults striking 30° to 60°'>
    """
    if isinstance(features, Covariate):
        if where is not None or strike is not None:
            raise InputError(f"where= and strike= choose features, but {features.name} has none.")
        return DistanceToAnomaly(features, name)
    covariate = _Distance(features, where, strike, name, "distance to {}")
    covariate.facts["Kind"] = "Distance to the nearest feature"
    if covariate.recipe or where is not None:
        covariate.tell("the distance to the nearest of {}")
    return covariate


class _Distance(OfFeatures, Distance):
    def made_as(self, unit: str) -> str:
        return f"distance to features{self._striking}"

    @property
    def plateaus(self) -> tuple[float, ...]:
        return (0.0,) if len(self._polygons) else ()

    def edge_lookup(self, window: Window) -> Lookup:
        frame, segments = window.frame, self._segments_near(window)[0]
        if len(segments) == 0:
            raise InputError(
                f"The features for {self.name} lie far from the window. Check their CRS."
            )
        return lambda xy: frame.geometry.distance_to_segments(xy, segments)

    def raw_lookup(self, window: Window) -> Lookup:
        """The distance to the nearest segment in the window's plane, or 0 inside a polygon."""
        frame, to_edges = window.frame, self.edge_lookup(window)
        finder = PolygonFinder(self._polygons, self.crs) if len(self._polygons) else None

        def distances(xy: Array) -> Array:
            result = to_edges(xy)
            if finder is not None:
                result[finder.find(frame.unproject(xy, self.crs))[0] >= 0] = 0
            # Only the cells of a whole window are this many; a few points may well lie far off.
            if len(xy) > 1000 and result.min() > 3 * window.diameter:
                warn(
                    f"The features for {self.name} all lie far from the window. Check their CRS.",
                    self.name,
                )
            return result

        return distances
