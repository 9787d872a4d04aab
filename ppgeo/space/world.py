"""Shapes that may cross 180° or span the globe, moved between maps without tearing."""

from functools import lru_cache

import numpy as np
import shapely
from pyproj import CRS

from ppgeo._core.run import note, warn
from ppgeo.crs.conversion import convert, convert_shapes, degrees_crs, x_period
from ppgeo.crs.properties import arc_degree, horizontal, is_lonlat, same_crs
from ppgeo.numerics import Array
from ppgeo.space import shapes

# In degrees of arc. An edge this short stays within metres of its image on another map.
STEP = 0.1
# In degrees. A vertex this near to 180° or to a pole is on it: the gap comes of those chords.
_ON_EDGE = 1e-3
# In degrees. PROJ may put a place that is exactly on a map's edge on either side.
_OFF_EDGE = 1e-7
# In degrees. An edge that spans more than the last two may well be a short step across 180°.
_ROUNDING, _WIDE, _NEARLY_A_TURN = 1e-6, 300, 340
# In degrees. A plain box that is taller than this is seldom meant as a strip along 180°.
_TALL = 60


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
    method = horizontal(crs).coordinate_operation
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


def as_meant(parts: Array, what: str) -> Array:
    """A user's shapes `unwrapped`, with a warning if one of them can be read both ways."""
    redrawn = unwrapped(parts)
    for drawn in parts[~shapely.equals_exact(parts, redrawn)]:
        lines = shapely.get_rings(drawn) if drawn.geom_type == "Polygon" else np.array([drawn])
        x0, y0, x1, _ = shapes.line_segments(lines)[0].T
        spans = [span for span in abs(x1 - x0) if 180 < span < 360 - _ROUNDING]
        if spans and (min(spans) < _WIDE or (len(x0) <= 4 and np.ptp(y0) > _TALL)):
            warn(
                f"An edge of {what} spans {min(spans):.4g}° of longitude, and was taken the "
                "shorter way round. For the longer way, add vertices with segmentize."
            )
            break
    return redrawn


def unwrapped(parts: Array) -> Array:
    """Lines and polygons in degrees, redrawn so that none jumps across the map at 180°.

    An edge over 180° long goes the shorter way round, unless its shape is plainly drawn on the map.
    """
    west, _, east, _ = shapely.bounds(parts).T
    parts, wide = parts.copy(), np.flatnonzero(east - west > 180)
    sides = _map_sides(shapely.get_rings(parts)) if len(wide) else np.empty(0)
    for i in wide:
        if parts[i].geom_type != "Polygon":
            lon, lat = shapely.get_coordinates(parts[i]).T
            # A parallel may be given by its two ends alone.
            if abs((lon - lon[0] + 180) % 360 - 180).max() > _ROUNDING:
                parts[i] = shapely.LineString(np.column_stack([np.unwrap(lon, period=360), lat]))
        elif not _runs_along_sides(parts[i].exterior, sides):
            parts[i] = _polygon(parts[i])
    return parts


def _polygon(drawn: shapely.Polygon) -> shapely.Polygon:
    """With its edges the shorter way round, unless that would tangle a valid polygon."""
    shell, *holes = (_ring(shapely.get_coordinates(ring)) for ring in shapely.get_rings(drawn))
    middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
    holes = [np.add(h, [360 * round((middle - h[:, 0].mean()) / 360), 0]) for h in holes]
    redrawn = shapely.Polygon(shell, holes)
    longest = abs(np.diff(shapely.get_coordinates(drawn.exterior)[:, 0])).max()
    is_tangled = 180 < longest < _NEARLY_A_TURN and drawn.is_valid and not redrawn.is_valid
    return drawn if is_tangled else redrawn


def _meridians(rings: Array) -> Array:
    """The longitude of each edge that runs along one."""
    x0, y0, x1, y1 = shapes.line_segments(rings)[0].T
    return x0[(abs(x1 - x0) < _ROUNDING) & (y0 != y1)]


def _map_sides(rings: Array) -> Array:
    """The west and east sides of a world map, if the rings have edges along both; else empty."""
    lon = _meridians(rings)
    is_world = len(lon) and abs(np.ptp(lon) - 360) < _ROUNDING
    return np.array([lon.min(), lon.max()] if is_world else [])


def _runs_along_sides(ring: shapely.LinearRing, sides: Array) -> bool:
    """Whether a ring was cut at the `sides` of its layer's map, so that its long edges are meant.

    Such a ring runs along a side. An edge of nearly a whole turn may still be a slip of sign, so
    that counts only if the ring has both sides, and an edge right across it only between those.
    """
    along = (abs(_meridians(np.array([ring]))[:, None] - sides) < _ROUNDING).any(axis=0)
    jumps = abs(np.diff(shapely.get_coordinates(ring)[:, 0]))
    if not (along.any() and (along.all() or jumps.max() < _NEARLY_A_TURN)):
        return False
    steps, across = np.minimum(jumps, abs(360 - jumps)), np.flatnonzero(jumps > 360 - _ROUNDING)
    return bool((steps[across - 1] + steps[(across + 1) % len(steps)] < _ROUNDING).all())


def _ring(xy: Array) -> Array:
    """A ring's longitudes and latitudes, (n, 2), with each step taken the shorter way round.

    A ring that then ends a full turn from its start goes round a pole. It is closed along the
    pole on the side of its mean latitude, which makes it the outline of a cap.
    """
    lon, lat = xy.T
    jumps = np.diff(lon)
    turns = np.round(jumps / 360)
    on_pole = abs(lat) > 89.999
    # A cap or a band drawn as a box does run the whole way round, as does an edge along a pole.
    if on_pole.any() or (abs(abs(lon) - 180) < 1e-6).all():
        turns[(abs(jumps) > 359.999) | (on_pole[1:] & on_pole[:-1])] = 0
        if turns.sum() != 0:
            return xy
    lon = lon - 360 * np.concatenate([[0], np.cumsum(turns)])
    ring = np.column_stack([lon, lat])
    if turns.sum() == 0:
        return ring
    pole = np.copysign(90, lat.mean())
    return np.vstack([ring, [[lon[-1], pole], [lon[0], pole], ring[0]]])


def gathered(parts: Array, centre: float | None = None) -> Array:
    """Parts in degrees, each moved by whole turns to within 180° of the longitude `centre`.

    By default that is the middle of the widest part.
    """
    west, _, east, _ = shapely.bounds(parts).T
    middle = (west + east) / 2
    turns = np.round(
        (middle - (middle[np.argmax(east - west)] if centre is None else centre)) / 360
    )
    parts = parts.copy()
    for turn in set(turns) - {0}:
        parts[turns == turn] = shapes.affine(parts[turns == turn], (1, 0, -360 * turn, 0, 1, 0))
    return parts


def longitudes_together(lonlat: Array) -> Array:
    """Longitudes counted so that the widest gap between them falls outside their range."""
    ordered = np.sort(lonlat[:, 0] % 360)
    start = ordered[(np.argmax(np.diff(ordered, append=ordered[0] + 360)) + 1) % len(ordered)]
    start = (start + 180) % 360 - 180 - 1e-9
    lon = lonlat[:, 0] - 360 * np.floor((lonlat[:, 0] - start) / 360)
    if lon.max() > 180 and lonlat[:, 0].min() < 0:
        note("The points lie on both sides of longitude 180°.")
    return np.column_stack([lon, lonlat[:, 1]])
