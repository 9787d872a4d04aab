"""Distance to the nearest feature, or to the ground where a comparison holds."""

from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np
from pyproj import CRS

from ppgeo._core import limits
from ppgeo._core.hints import CrsLike, LayerLike
from ppgeo._core.run import analysis, warn
from ppgeo.covariates.anomaly import outline_of
from ppgeo.covariates.base import Covariate, Field, Lookup
from ppgeo.covariates.changing import ChangingField
from ppgeo.covariates.features import OfFeatures
from ppgeo.covariates.polygons import PolygonFinder
from ppgeo.crs.properties import is_on_a_body
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.space.frame import is_area_true, sample_with_extremes
from ppgeo.space.inputs import whole_globe
from ppgeo.space.window import Window

# In radians. Out to here, the automatic flat map keeps distances within 0.5%.
_NEAR = 0.2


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
        return _ToAnomaly(features, name)
    covariate = _ToFeatures(features, where, strike, name, "distance to {}")
    covariate.facts["Kind"] = "Distance to the nearest feature"
    if covariate.recipe or where is not None:
        covariate.tell("the distance to the nearest part of {}")
    return covariate


class _Distance(Field):
    """What the distances to features and to an anomaly share."""

    def value_unit(self, length_unit: str) -> str:
        return length_unit

    def without_window(
        self, xy: Array, crs: CRS | None, unit: str, projection: CrsLike | None
    ) -> Array:
        """On the globe, if the places and their features span more than a chosen map could show."""
        some = sample_with_extremes(xy)
        if crs and projection is None and is_on_a_body(crs) and not is_area_true(some, crs):
            globe = whole_globe(crs, unit)
            places, sphere = globe.frame.project(some, crs), globe.frame.sphere
            if np.isfinite(places).all() and (lookup := self._on_globe(globe)):
                vectors = sphere.embed(places)
                spans = np.linalg.norm(vectors - vectors.mean(axis=0), axis=1) + lookup(places)
                if (spans > _NEAR * sphere.radius).any():
                    return lookup(globe.frame.project(xy, crs))
        return super().without_window(xy, crs, unit, projection)

    def _on_globe(self, globe: Window) -> Lookup | None:
        return self.lookup(globe)


class _ToFeatures(OfFeatures, _Distance):
    @cached_property
    def _finder(self) -> PolygonFinder:
        return PolygonFinder(self._polygons, self.crs)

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

        def distances(xy: Array) -> Array:
            result = to_edges(xy)
            if len(self._polygons):
                result[self._finder.find(frame.unproject(xy, self.crs))[0] >= 0] = 0
            # Only the cells of a whole window are this many; a few points may well lie far off.
            if len(xy) > 1000 and result.min() > 3 * window.diameter:
                warn(
                    f"The features for {self.name} all lie far from the window. Check their CRS.",
                    self.name,
                )
            return result

        return distances


class _ToAnomaly(_Distance):
    """It is 0 where its one part holds, and unknown where that is."""

    def __init__(self, condition: Covariate, name: str | None) -> None:
        if not (isinstance(condition, Field) and condition.is_condition):
            raise InputError(
                f"{condition.name} has a value everywhere, so there is no distance to it. Say "
                "where it counts, as in distance_to(copper > 200) or distance_to(rock == 'basalt')."
            )
        if isinstance(condition, ChangingField):
            raise InputError(f"{condition.name} changes in time. For a distance, pick one date.")
        super().__init__(name or f"distance to {condition.name}", condition.crs)
        self._take_parts(condition)
        self.facts = {"Kind": f"Distance to the ground where {condition.name}"}
        self.recipe = (
            *condition.recipe,
            f"The layer {self.name} is the distance to the ground where {condition.name}.",
        )

    def made_as(self, unit: str) -> str:
        return f"distance to {self.parts[0].made_as(unit)}"

    def _on_globe(self, globe: Window) -> Lookup | None:
        """Only for a raster that can be searched whole."""
        pixels = self.parts[0].pixels
        is_quick = pixels is not None and prod(pixels.shape) <= limits.GRID_CELLS
        return self.lookup(globe) if is_quick else None

    def landmarks(self, window: Window) -> Array:
        return outline_of(self.parts[0], window)

    @property
    def plateaus(self) -> tuple[float, ...]:
        return (0.0,)

    def warn_at_events(self, window: Window, xy: Array) -> None:
        self.parts[0].warn_at_events(window, xy)

    def raw_lookup(self, window: Window) -> Lookup:
        holds, segments = self.parts[0].lookup(window), outline_of(self.parts[0], window)

        def distances(xy: Array) -> Array:
            result = 1 - holds(xy)
            outside = result == 1
            if len(segments):
                result[outside] = window.frame.geometry.distance_to_segments(xy[outside], segments)
            elif outside.any():
                raise InputError(
                    f"{self.parts[0].name} holds nowhere in or near the window, so there is no "
                    "distance to it. Check the threshold and its unit."
                )
            return result

        return distances
