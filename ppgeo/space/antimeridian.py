"""Reading shapes in degrees, where an edge may jump across the map to cross 180°."""

import numpy as np
import shapely

from ppgeo.feedback import warn
from ppgeo.numerics import Array
from ppgeo.space.shapes import affine, line_segments

# In degrees. An edge that spans more than the last two may well be a short step across 180°.
_ROUNDING, _WIDE, _NEARLY_A_TURN = 1e-6, 300, 340
# In degrees. A plain box that is taller than this is seldom meant as a strip along 180°.
_TALL = 60


def as_meant(parts: Array, what: str) -> Array:
    """A user's shapes `unwrapped`, with a warning if one of them can be read both ways."""
    redrawn = unwrapped(parts)
    for drawn in parts[~shapely.equals_exact(parts, redrawn)]:
        lines = shapely.get_rings(drawn) if drawn.geom_type == "Polygon" else np.array([drawn])
        x0, y0, x1, _ = line_segments(lines)[0].T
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
    x0, y0, x1, y1 = line_segments(rings)[0].T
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
        parts[turns == turn] = affine(parts[turns == turn], (1, 0, -360 * turn, 0, 1, 0))
    return parts
