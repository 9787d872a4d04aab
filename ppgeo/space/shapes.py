"""Mending and taking apart shapely geometries."""

from collections.abc import Sequence
from typing import TypeAlias, TypeVar

import numpy as np
import shapely
from affine import Affine

from ppgeo.numerics import Array

# One geometry, or an array of them in which any may be None.
Shapes: TypeAlias = shapely.Geometry | Array | None
# The terms (a, b, c, d, e, f) of x' = a x + b y + c and y' = d x + e y + f.
AffineTerms: TypeAlias = Affine | Sequence[float]
SameShapes = TypeVar("SameShapes", bound=shapely.Geometry | Array)


def single_parts(shapes: Shapes) -> tuple[Array, Array]:
    """Non-empty points, lines and polygons, and which of `shapes` each comes from."""
    parts = np.atleast_1d(np.asarray(shapes, dtype=object))
    owner = np.arange(len(parts))
    # The types after the polygon are the collections, which may hold collections.
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, source = shapely.get_parts(parts, return_index=True)
        owner = owner[source]
    real = ~shapely.is_missing(parts) & ~shapely.is_empty(parts)
    return parts[real], owner[real]


def polygons_of(shapes: Shapes) -> tuple[Array, Array]:
    """Single, non-empty polygons, and which of `shapes` each comes from."""
    parts, owner = single_parts(shapes)
    is_polygon = shapely.get_type_id(parts) == shapely.GeometryType.POLYGON
    return parts[is_polygon], owner[is_polygon]


def mended(polygons: Array) -> Array:
    """Each invalid polygon made valid, less what has no area. Valid ones stay the same objects."""
    invalid = ~shapely.is_valid(polygons)
    polygons = polygons.copy()
    polygons[invalid] = shapely.make_valid(
        polygons[invalid], method="structure", keep_collapsed=False
    )
    return polygons


def union(polygons: Array) -> shapely.Geometry:
    """The union of valid polygons. A single one comes back as it is."""
    return polygons[0] if len(polygons) == 1 else shapely.union_all(polygons)


def joined(polygons: Shapes) -> shapely.Geometry:
    """As `union`, but quick for polygons that do not meet, such as thousands of islands."""
    parts = polygons_of(polygons)[0]
    together = shapely.multipolygons(parts) if len(parts) else shapely.MultiPolygon()
    return together if together.is_valid else union(parts)


def line_segments(lines: Array) -> tuple[Array, Array]:
    """Rows (x0, y0, x1, y1), and the line that each belongs to."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    joined = line[1:] == line[:-1]
    return np.hstack([xy[:-1], xy[1:]])[joined], line[1:][joined]


def polygon_edges(shapes: Shapes) -> tuple[Array, Array]:
    """Edges, rows (x0, y0, x1, y1) with the inside on their left, and the shape of each."""
    polygons, owner = polygons_of(shapes)
    rings, polygon = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    edges, ring = line_segments(rings)
    return edges, owner[polygon[ring]]


def affine(shapes: SameShapes, transform: AffineTerms) -> SameShapes:
    return shapely.transform(shapes, lambda xy: apply_affine(transform, xy))


def apply_affine(transform: AffineTerms, xy: Array) -> Array:
    """The images of `xy`, of shape (n, 2)."""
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
    """A ring's longitudes and latitudes, (n, 2), with each step taken the shorter way round.

    A ring that then ends a full turn from its start goes round a pole. It is closed along the
    pole on the side of its mean latitude, which makes it the outline of a cap.
    """
    lon, lat = xy.T
    jumps = np.diff(lon)
    # A ring that runs along both sides of a world map is drawn on it, however long its edges are.
    sides = lon[1:][(abs(jumps) < 1e-6) & (np.diff(lat) != 0)]
    if len(sides) and abs(np.ptp(sides) - 360) < 1e-6 and _joins_sides(jumps):
        return xy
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


def _joins_sides(jumps: Array) -> bool:
    """Whether each jump right across the map joins two edges along its sides."""
    steps = (jumps + 180) % 360 - 180
    whole = np.flatnonzero(abs(jumps) > 359.999)
    return bool((abs(steps[whole - 1]) + abs(steps[(whole + 1) % len(steps)]) < 1e-6).all())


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
