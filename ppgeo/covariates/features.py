"""Points, lines and polygons that a covariate is measured from, chosen by attribute and strike."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from ppgeo._core.hints import LayerLike, WeightsLike
from ppgeo._core.run import note, sources_of, warn
from ppgeo.covariates.base import Field, name_of
from ppgeo.covariates.maps import RECIPE
from ppgeo.crs.conversion import convert, degrees_crs, directions, on_ground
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
from ppgeo.io.origins import is_as_read
from ppgeo.io.outlines import RASTER_FILES
from ppgeo.io.read import as_layer, geometry_of, read_features
from ppgeo.numerics import Array
from ppgeo.numerics.segments import cut_segments
from ppgeo.space import shapes
from ppgeo.space.pattern import checked_weights, column_of, numbers_of
from ppgeo.space.window import Window
from ppgeo.space.world import as_meant

# An edge jumps if it is over so many degrees long on its map, and so many times its true length.
_LONG_EDGE, _JUMP = 60, 10
# In degrees of arc. A straight line's strike changes along it, so a longer one is taken in pieces.
_STRAIGHT = 0.25
# In degrees. A strike that is off the end of a range by less is off it by rounding.
_ROUNDING = 1e-6


class OfFeatures(Field):
    """A covariate that is made from features. Those of rows that were not chosen are left out.

    Attributes
    ----------
    _segments : ndarray, (m, 5)
        Rows (x0, y0, x1, y1, row of the layer). A point is a segment of no length, and a polygon
        has its edges here.
    _polygons, _polygon_rows : ndarray
    _weights : ndarray
        One for each row of the layer.
    _dimensions : set of int
        0, 1 and 2, if there are points, lines and polygons.
    """

    def __init__(
        self,
        features: LayerLike,
        where: str | None,
        strike: Sequence[float] | None,
        name: str | None,
        title: str,
        weights: WeightsLike | None = None,
    ) -> None:
        """Its name is by default the `title`, with the chosen features in the place of {}."""
        layer = (
            as_layer(features, "features")
            if where is None
            else read_features(features, where=where)
        )
        ends = None if strike is None else _checked_strike(strike)
        self._striking = "" if ends is None else " striking {:g}° to {:g}°".format(*ends)
        self._chosen = (
            name_of(features, "features") + f" where {where}" * bool(where) + self._striking
        )
        super().__init__(name or title.replace("{}", self._chosen), layer.crs)
        self._record_source("", layer)
        self.sources = self.sources.union(*map(sources_of, layer.attrs.get(RASTER_FILES, ())))
        self.recipe = tuple(filter(None, [getattr(features, "attrs", {}).get(RECIPE)]))
        if self.recipe and isinstance(features, gpd.GeoDataFrame) and not is_as_read(features):
            self.recipe += ("Those were then changed or chosen in Python.",)
        self._keep(geometry_of(layer))
        self._weights = np.ones(len(layer))
        if weights is not None:
            weights = column_of(layer, weights, "weights") if isinstance(weights, str) else weights
            self._weights = checked_weights(numbers_of("weights", weights, layer))
        if ends is not None:
            self._keep_striking(*ends)

    def _keep(self, geometry: Array) -> None:
        parts, row = shapes.single_parts(geometry)
        if len(parts) == 0:
            raise InputError(f"No features for {self.name}: the layer is empty.")
        self._blank = len(geometry) - np.count_nonzero(np.bincount(row))
        check_vertices(parts, self.crs, self.name)
        if is_lonlat(self.crs):
            parts = as_meant(parts, self.name)
        kind = shapely.get_dimensions(parts)
        self._dimensions = set(np.unique(kind).tolist())
        self._polygons, self._polygon_rows = parts[kind == 2], row[kind == 2]
        rings, polygon = shapely.get_rings(self._polygons, return_index=True)
        edges, line = shapes.line_segments(np.concatenate([parts[kind == 1], rings]))
        self._points = shapely.get_coordinates(parts[kind == 0])
        rows = np.append(
            np.append(row[kind == 1], self._polygon_rows[polygon])[line], row[kind == 0]
        )
        self._segments = np.column_stack([np.vstack([edges, np.tile(self._points, 2)]), rows])

    def _keep_striking(self, first: float, last: float) -> None:
        if self._dimensions != {1}:
            raise InputError(
                f"Only lines have a strike, but the features for {self.name} include points or "
                "polygons. Of polygons, give their contacts() or their .boundary."
            )
        crs, segments = self.crs, self._segments
        if crs is not None and is_on_a_body(crs):
            segments = cut_segments(segments, _STRAIGHT * arc_degree(crs))
        else:
            note(f"The strikes for {self.name} were taken from the y axis, for want of a north.")
        start, end = segments[:, :2], segments[:, 2:4]
        east, north = on_ground((start + end) / 2, end - start, crs).T
        turned = (np.degrees(np.arctan2(east, north)) - first + _ROUNDING) % 180
        width = 180 if last - first >= 180 else (last - first) % 180
        self._segments = segments[(turned <= width + 2 * _ROUNDING) & (start != end).any(axis=1)]
        if len(self._segments) == 0:
            raise InputError(f"No features for {self.name}: no segment has such a strike.")
        self.facts["Strike"] = f"{first:g}° to {last:g}°"
        self.recipe += ("Strike was taken segment by segment, clockwise from true north.",)

    def tell(self, phrase: str) -> None:
        """Add to its recipe that it is this, with the chosen features in the place of {}."""
        self.recipe += (f"The layer {self.name} is {phrase.replace('{}', self._chosen)}.",)

    def points_behind(self, window: Window) -> Array:
        return window.frame.project(self._points, self.crs)

    def landmarks(self, window: Window) -> Array:
        return self._segments_near(window)[0]

    def _segments_near(self, window: Window) -> tuple[Array, Array]:
        """Those in or nearest to the window, (m, 4) in its plane, and the row of each."""
        if self._blank:
            warn(
                f"{self._blank:,} features for {self.name} have no geometry and were left out.",
                self.name,
                is_routine=True,
            )
        segments = self._segments
        if self.crs is not None and not same_crs(self.crs, window.frame.crs):
            _warn_of_jumps(segments[:, :4], self.crs, self.name)
            if window.is_flat:
                segments = _within_reach(segments, self.crs, window)
        segments = window.frame.project_segments(segments, self.crs)
        return np.ascontiguousarray(segments[:, :4]), segments[:, 4].astype(np.intp)


def check_vertices(parts: Array, crs: CRS | None, name: str) -> None:
    """Refuse features whose coordinates stand for "unknown", or cannot be in `crs`."""
    vertices = shapely.get_coordinates(parts)
    if is_placeholder(vertices, crs).any():
        raise InputError(f"The features for {name} have placeholder coordinates. Remove them.")
    check_coordinates(vertices, crs, name)


def _checked_strike(strike: Sequence[float]) -> tuple[float, float]:
    ends = np.asarray(strike)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not abs(np.diff(ends)[0]) < np.inf:
        raise InputError(f"strike is {strike!r}, but must be two angles in degrees, as (30, 60).")
    first, last = ends.astype(float)
    if last <= first and (last - first) % 180 == 0:
        raise InputError(f"strike is {strike!r}, which is no range. Give one such as (30, 60).")
    return first, last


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
    ends = directions(convert(segments[:, :4].reshape(-1, 2), crs, degrees))
    angle = np.nan_to_num(np.arccos(np.clip(ends @ centre[0], -1, 1)), nan=np.pi).reshape(-1, 2)
    # In radians from the window's centre. No place's nearest feature lies more than two radii
    # beyond the centre's own; the rest allows for the length of a segment and for distortion.
    # Near the antipode, at π, a projection tears.
    reach = min(angle.min() + 2.5 * radius + 0.04, 2.9)
    # A straight piece must stay close to its curved image, and closer in a small window.
    return cut_segments(
        segments[angle.min(axis=1) <= reach], step * np.clip(radius * 0.3, 0.005, 0.05)
    )
