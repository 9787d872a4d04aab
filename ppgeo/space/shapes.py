"""Mending and taking apart shapely geometries."""

from typing import Any

import numpy as np
import shapely

from ppgeo.numerics import Array


def single_parts(shapes: Any) -> tuple[Array, Array]:
    """Non-empty points, lines and polygons, and which of `shapes` each comes from."""
    parts = np.atleast_1d(np.asarray(shapes, dtype=object))
    owner = np.arange(len(parts))
    while (shapely.get_type_id(parts) > 3).any():
        parts, source = shapely.get_parts(parts, return_index=True)
        owner = owner[source]
    real = ~shapely.is_missing(parts) & ~shapely.is_empty(parts)
    return parts[real], owner[real]


def polygons_of(shapes: Any) -> tuple[Array, Array]:
    parts, owner = single_parts(shapes)
    is_polygon = shapely.get_type_id(parts) == 3
    return parts[is_polygon], owner[is_polygon]


def mended(polygons: Array) -> Array:
    invalid = ~shapely.is_valid(polygons)
    polygons = polygons.copy()
    polygons[invalid] = shapely.make_valid(
        polygons[invalid], method="structure", keep_collapsed=False
    )
    return polygons


def union(polygons: Array) -> Any:
    return polygons[0] if len(polygons) == 1 else shapely.union_all(polygons)


def line_segments(lines: Array) -> tuple[Array, Array]:
    """Rows (x0, y0, x1, y1), and the line that each belongs to."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    joined = line[1:] == line[:-1]
    return np.hstack([xy[:-1], xy[1:]])[joined], line[1:][joined]


def polygon_edges(shapes: Any) -> tuple[Array, Array]:
    """Edges with the inside on their left, and the shape that each belongs to."""
    polygons, owner = polygons_of(shapes)
    rings, polygon = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    edges, ring = line_segments(rings)
    return edges, owner[polygon[ring]]


def affine(shapes: Any, transform: Any) -> Any:
    return shapely.transform(shapes, lambda xy: apply_affine(transform, xy))


def apply_affine(transform: Any, xy: Array) -> Array:
    a, b, c, d, e, f = transform[:6]
    x, y = xy[:, 0], xy[:, 1]
    return np.column_stack([a * x + b * y + c, d * x + e * y + f])


def unwrapped(parts: Array) -> Array:
    """Lines and polygons in degrees, redrawn so that none jumps across the map at 180°."""
    west, _, east, _ = shapely.bounds(parts).T
    parts = parts.copy()
    for i in np.flatnonzero(east - west > 180):
        if parts[i].geom_type != "Polygon":
            xy = shapely.get_coordinates(parts[i])
            parts[i] = shapely.LineString(
                np.column_stack([np.unwrap(xy[:, 0], period=360), xy[:, 1]])
            )
            continue
        shell, *holes = (_ring(shapely.get_coordinates(r)) for r in shapely.get_rings(parts[i]))
        middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
        holes = [np.add(h, [360 * round((middle - h[:, 0].mean()) / 360), 0]) for h in holes]
        parts[i] = shapely.Polygon(shell, holes)
    return parts


def _ring(xy: Array) -> Array:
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
    """Parts in degrees, each moved by whole turns to lie near the others, or near `centre`."""
    west, _, east, _ = shapely.bounds(parts).T
    middle = (west + east) / 2
    turns = np.round(
        (middle - (middle[np.argmax(east - west)] if centre is None else centre)) / 360
    )
    parts = parts.copy()
    for turn in set(turns) - {0}:
        parts[turns == turn] = affine(parts[turns == turn], (1, 0, -360 * turn, 0, 1, 0))
    return parts
