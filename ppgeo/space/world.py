"""Shapes that may span the globe, moved between maps without tearing at any map's edge."""

from functools import lru_cache

import numpy as np
import shapely
from pyproj import CRS

from ppgeo.io.conversion import convert, convert_shapes, degrees_crs, x_period
from ppgeo.io.crs import arc_degree, is_lonlat, same_crs
from ppgeo.numerics import Array
from ppgeo.space import shapes

# In degrees of arc. An edge this short stays within metres of its image on another map.
STEP = 0.1
# In degrees. A vertex this near to 180° or to a pole is on it: the gap comes of those chords.
_ON_EDGE = 1e-3
# In degrees. PROJ may put a place that is exactly on a map's edge on either side.
_OFF_EDGE = 1e-7


def world_box(centre: float = 0.0, margin: float = 0.0) -> shapely.Polygon:
    """All longitudes around the `centre` and all latitudes, less a `margin`, in degrees."""
    return shapely.box(centre - 180 + margin, margin - 90, centre + 180 - margin, 90 - margin)


def cut_at_edge(polygon: shapely.Geometry, centre: float = 0.0) -> shapely.Geometry:
    """Valid polygons in degrees, with each piece moved to within 180° of the longitude `centre`."""
    west, _, east, _ = polygon.bounds
    if world_box(centre).covers(shapely.envelope(polygon)) or polygon.is_empty:
        return polygon
    turns = range(round((west - centre) / 360), round((east - centre) / 360) + 1)
    parts, box = shapes.polygons_of(polygon)[0], world_box(centre)
    copies = np.concatenate([shapes.affine(parts, (1, 0, -360 * turn, 0, 1, 0)) for turn in turns])
    copies = shapes.mended(copies[shapely.intersects(box, shapely.envelope(copies))])
    cut = ~shapely.covers(box, shapely.envelope(copies))
    copies[cut] = shapely.intersection(copies[cut], box)
    return shapes.joined(copies)


def lines_in_degrees(lines: Array, crs: CRS, degrees: CRS) -> Array:
    """Lines in `crs`, from 180° west to 180° east. One across that meridian comes in two parts."""
    if same_crs(crs, degrees):
        lonlat, line = shapely.get_coordinates(shapely.segmentize(lines, 90), return_index=True)
    else:
        dense = shapely.segmentize(lines, STEP * arc_degree(crs))
        xy, line = shapely.get_coordinates(dense, return_index=True)
        lonlat = convert(xy, crs, degrees)
    known = np.isfinite(lonlat[:, 0])
    lonlat, line = lonlat[known], (line + np.cumsum(~known))[known]
    lonlat[:, 0] -= 360 * np.round(lonlat[:, 0] / 360)
    lonlat = snapped(lonlat, _ON_EDGE)
    at = np.flatnonzero((abs(np.diff(lonlat[:, 0])) > 180) & (np.diff(line) == 0))
    (x0, y0), (x1, y1) = lonlat[at].T, lonlat[at + 1].T
    edge = np.copysign(180, x0)
    run = x1 + 2 * edge - x0
    y = y0 + (y1 - y0) * np.divide(edge - x0, run, out=np.zeros(len(at)), where=run != 0)
    crossings = np.column_stack([edge, y, -edge, y]).reshape(-1, 2)
    starts = np.insert(np.diff(line, prepend=-1) > 0, np.repeat(at + 1, 2), [False, True] * len(at))
    lonlat, part = np.insert(lonlat, np.repeat(at + 1, 2), crossings, axis=0), np.cumsum(starts)
    is_line = np.bincount(part)[part] > 1
    if not is_line.any():
        return np.empty(0, object)
    parts = shapely.linestrings(lonlat[is_line], indices=np.cumsum(starts[is_line]) - 1)
    return parts[shapely.length(parts) > 0]


def snapped(lonlat: Array, tolerance: float) -> Array:
    """With what lies within `tolerance` of 180° or of a pole put exactly there."""
    limits = np.copysign([180, 90], lonlat)
    return np.where(abs(lonlat - limits) < tolerance, limits, lonlat)


def polygon_in_degrees(polygon: shapely.Geometry, crs: CRS, degrees: CRS) -> shapely.Geometry:
    """Valid polygons in `crs`, from 180° west to 180° east. In degrees they must be `unwrapped`.

    A ring has two sides on the globe. So the rings cut the world into faces, and each face is kept
    if it lies inside on the polygon's own map.
    """
    if same_crs(crs, degrees):
        return cut_at_edge(polygon)
    period = x_period(crs)
    if not (is_lonlat(crs) or world_outline(crs).covers(shapely.envelope(polygon))):
        polygon = shapely.intersection(polygon, world_outline(crs))
    lines = lines_in_degrees(shapely.get_rings(shapes.polygons_of(polygon)[0]), crs, degrees)
    noded = shapely.union_all([*lines, world_box().boundary])
    faces = shapes.polygons_of(shapely.polygonize([noded]))[0]
    x, y = convert(shapely.get_coordinates(shapely.point_on_surface(faces)), degrees, crs).T
    inside = [shapely.intersects_xy(polygon, x + turn * period, y) for turn in (-1, 0, 1)]
    return shapes.joined(faces[np.any(inside, axis=0)])


def polygon_on_map(polygon: shapely.Geometry, degrees: CRS, crs: CRS) -> shapely.Geometry | None:
    """The inverse of `polygon_in_degrees`; None if the map cannot show all of the polygon."""
    if same_crs(crs, degrees):
        return polygon
    own, centre = degrees_crs(crs), _central_meridian(crs)
    polygon = cut_at_edge(polygon_in_degrees(polygon, degrees, own), centre)
    parts = shapes.polygons_of(shapely.intersection(polygon, world_box(centre, _OFF_EDGE)))[0]
    mapped = convert_shapes(parts, own, crs, STEP)
    if not np.isfinite(shapely.get_coordinates(mapped)).all():
        return None
    mapped = shapes.mended(mapped)
    # An azimuthal map turns a polygon around the antipode of its centre inside out.
    inner = convert(shapely.get_coordinates(shapely.point_on_surface(parts)), own, crs)
    strays = ~shapely.intersects_xy(mapped, *inner.T)
    if shapely.area(parts[strays]).sum() > 1e-3 * shapely.area(parts).sum():
        return None
    return shapes.joined(mapped)


def _central_meridian(crs: CRS) -> float:
    """In degrees. The map's edge, if it has one, lies opposite."""
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    method = (crs.source_crs if crs.is_bound else crs).coordinate_operation  # type: ignore[union-attr]
    for each in method.params if method and crs.is_projected else ():
        if each.name.startswith("Longitude of"):
            return float(np.degrees(float(each.value) * each.unit_conversion_factor))
    return 0.0


@lru_cache(maxsize=32)
def world_outline(crs: CRS) -> shapely.Geometry:
    """The convex hull of the globe on a projected map. That of a cylinder goes on to both sides."""
    edge = world_box(_central_meridian(crs), _OFF_EDGE)
    lattice = np.mgrid[-179:180:2, -89:90:2].reshape(2, -1).T
    lonlat = np.vstack([shapely.get_coordinates(shapely.segmentize(edge, STEP)), lattice])
    xy = convert(lonlat, degrees_crs(crs), crs)
    xy, step = xy[np.isfinite(xy[:, 0])], np.array([x_period(crs), 0])
    return shapely.multipoints(np.vstack([xy - step, xy + step])).convex_hull
