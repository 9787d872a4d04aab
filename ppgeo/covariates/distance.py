"""Distance to the nearest feature."""

import numpy as np
import shapely
from pyproj import CRS

from ppgeo._core.hints import CrsLike, LayerLike
from ppgeo._core.run import analysis, warn
from ppgeo.covariates.base import Covariate, Field, Lookup, name_of
from ppgeo.covariates.polygons import PolygonFinder
from ppgeo.crs.conversion import convert, degrees_crs, directions
from ppgeo.crs.properties import (
    arc_degree,
    body_radius,
    check_coordinates,
    is_lonlat,
    is_on_a_body,
    is_placeholder,
    metres_per_unit,
    same_crs,
)
from ppgeo.errors import InputError
from ppgeo.io.read import as_layer, geometry_of
from ppgeo.numerics import Array
from ppgeo.numerics.segments import cut_segments
from ppgeo.space import shapes
from ppgeo.space.frame import is_area_true, sample_with_extremes
from ppgeo.space.inputs import whole_globe
from ppgeo.space.matching import share_near
from ppgeo.space.pattern import Pattern
from ppgeo.space.window import Window
from ppgeo.space.world import as_meant

# In radians. Out to here, the automatic flat map keeps distances within 0.5%.
_NEAR = 0.2
# An edge jumps if it is over so many degrees long on its map, and so many times its true length.
_LONG_EDGE, _JUMP = 60, 10


@analysis("Reading")
def distance_to(features: LayerLike, *, name: str | None = None) -> Covariate:
    """Distance to the nearest point, line or polygon, as a covariate.

    The distance is exact in the working CRS, or along great circles on the globe, and in the unit
    of the analysis. It is 0 inside a polygon. Features outside the window count. Without a window,
    `sample` measures on the globe if a flat map of its own choice would be over 0.5% off.

    Parameters
    ----------
    features : GeoDataFrame, GeoSeries, DataFrame or path
    name : str, optional
        The covariate's name in results.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> print(ppgeo.distance_to(data.faults).sample(data.gold).mean().round(3))
    2.888
    """
    layer = as_layer(features, "features")
    name = name or f"distance to {name_of(features, 'features')}"
    covariate = _Distance(name, geometry_of(layer), layer.crs)
    covariate._record_source("Distance to the nearest feature", layer)
    return covariate


class _Distance(Field):
    def __init__(self, name: str, geometry: Array, crs: CRS | None) -> None:
        """Keep every feature as segments, (m, 4); a point is a segment of no length."""
        super().__init__(name, crs)
        parts, owner = shapes.single_parts(geometry)
        if len(parts) == 0:
            raise InputError(f"No features for {name}: the layer is empty.")
        self._blank = len(geometry) - np.count_nonzero(np.bincount(owner))
        vertices = shapely.get_coordinates(parts)
        if is_placeholder(vertices, crs).any():
            raise InputError(f"The features for {name} have placeholder coordinates. Remove them.")
        check_coordinates(vertices, crs, name)
        if is_lonlat(crs):
            parts = as_meant(parts, name)
        kind = shapely.get_dimensions(parts)
        self._polygons = PolygonFinder(parts[kind == 2], crs) if (kind == 2).any() else None
        lines = np.concatenate([parts[kind == 1], shapely.get_rings(parts[kind == 2])])
        self._points = shapely.get_coordinates(parts[kind == 0])
        self._segments = np.vstack([shapes.line_segments(lines)[0], np.tile(self._points, 2)])

    def share_made_from(self, pattern: Pattern) -> float:
        near = share_near(pattern.frame.project(self._points, self.crs), pattern)
        return max(near, super().share_made_from(pattern))

    def value_unit(self, length_unit: str) -> str:
        return length_unit

    @property
    def plateaus(self) -> tuple[float, ...]:
        return () if self._polygons is None else (0.0,)

    def without_window(
        self, xy: Array, crs: CRS | None, unit: str, projection: CrsLike | None
    ) -> Array:
        """On the globe, if the places and their features span more than a chosen map could show."""
        some = sample_with_extremes(xy)
        if crs and projection is None and is_on_a_body(crs) and not is_area_true(some, crs):
            globe = whole_globe(crs, unit)
            places, sphere = globe.frame.project(some, crs), globe.frame.sphere
            if np.isfinite(places).all():
                lookup, vectors = self.lookup(globe), sphere.embed(places)
                spans = np.linalg.norm(vectors - vectors.mean(axis=0), axis=1) + lookup(places)
                if spans.max() > _NEAR * sphere.radius:
                    return lookup(globe.frame.project(xy, crs))
        return super().without_window(xy, crs, unit, projection)

    def edge_lookup(self, window: Window) -> Lookup:
        if self._blank:
            warn(
                f"{self._blank:,} features for {self.name} have no geometry and were left out.",
                self.name,
                is_routine=True,
            )
        frame, segments = window.frame, self._segments
        if self.crs is not None and not same_crs(self.crs, frame.crs):
            _warn_of_jumps(segments, self.crs, self.name)
            if window.is_flat:
                segments = _within_reach(segments, self.crs, window)
        segments = frame.project_segments(segments, self.crs)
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
            if self._polygons is not None:
                result[self._polygons.find(frame.unproject(xy, self.crs))[0] >= 0] = 0
            # Only the cells of a whole window are this many; a few points may well lie far off.
            if len(xy) > 1000 and result.min() > 3 * window.diameter:
                warn(
                    f"The features for {self.name} all lie far from the window. Check their CRS.",
                    self.name,
                )
            return result

        return distances


def _warn_of_jumps(segments: Array, crs: CRS, name: str) -> None:
    """Warn of lines that were projected across a world map's edge, and now run right over it."""
    if not crs.is_projected:
        return
    degrees = np.hypot(*(segments[:, 2:] - segments[:, :2]).T) / arc_degree(crs)
    long = degrees > _LONG_EDGE
    ends = directions(convert(segments[long].reshape(-1, 2), crs, degrees_crs(crs)))
    apart = np.degrees(np.linalg.norm(ends[::2] - ends[1::2], axis=1))
    if jumps := int(((apart > 0.001) & (apart < degrees[long] / _JUMP)).sum()):
        warn(
            f"{jumps:,} edges of the features for {name} run right across the map of {crs.name}, "
            "and were taken as drawn. If they were to cross its edge, give the features in degrees."
        )


def _within_reach(segments: Array, crs: CRS, window: Window) -> Array:
    """The segments that can be the nearest, cut short enough to stay true when projected.

    Those on the far side of the globe would be drawn right across the map.
    """
    frame = window.frame
    if crs.is_engineering or frame.crs is None or frame.crs.is_engineering:
        return segments
    degrees = degrees_crs(frame.crs)
    radius = window.diameter / frame.scale * metres_per_unit(frame.crs) / body_radius(frame.crs) / 2
    centre = directions(
        frame.unproject(np.reshape(window.bounds, (2, 2)).mean(axis=0)[None], degrees)
    )
    step = arc_degree(crs)
    segments = cut_segments(segments, step)
    ends = directions(convert(segments.reshape(-1, 2), crs, degrees))
    angle = np.nan_to_num(np.arccos(np.clip(ends @ centre[0], -1, 1)), nan=np.pi).reshape(-1, 2)
    # In radians from the window's centre. No place's nearest feature lies more than two radii
    # beyond the centre's own; the rest allows for the length of a segment and for distortion.
    # Near the antipode, at π, a projection tears.
    reach = min(angle.min() + 2.5 * radius + 0.04, 2.9)
    # A straight piece must stay close to its curved image, and closer in a small window.
    return cut_segments(
        segments[angle.min(axis=1) <= reach], step * np.clip(radius * 0.3, 0.005, 0.05)
    )
