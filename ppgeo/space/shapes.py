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
_AffineTerms: TypeAlias = Affine | Sequence[float]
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


def line_segments(lines: Array | shapely.Geometry) -> tuple[Array, Array]:
    """Rows (x0, y0, x1, y1), and the line that each belongs to."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    joined = line[1:] == line[:-1]
    return np.hstack([xy[:-1], xy[1:]])[joined], line[1:][joined]


def polygon_edges(shapes: Shapes) -> tuple[Array, Array]:
    """Edges, rows (x0, y0, x1, y1) with the inside on their left, and the shape of each."""
    polygons, owner = polygons_of(shapes)
    outlines, polygon = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    edges, ring = line_segments(outlines)
    return edges, owner[polygon[ring]]


def affine(shapes: SameShapes, transform: _AffineTerms) -> SameShapes:
    return shapely.transform(shapes, lambda xy: apply_affine(transform, xy))


def apply_affine(transform: _AffineTerms, xy: Array) -> Array:
    """The images of `xy`, of shape (n, 2)."""
    a, b, c, d, e, f = transform[:6]
    x, y = xy[:, 0], xy[:, 1]
    return np.column_stack([a * x + b * y + c, d * x + e * y + f])


def rings(shapes: Shapes, *, slivers: bool = True) -> list[Array]:
    """The vertices, (n, 2), of each ring of the polygons. A hole runs against its shell.

    `slivers` are hairline gaps between polygons, which drawn would look like faults.
    """
    polygons = shapely.orient_polygons(polygons_of(shapes)[0])
    found = map(shapely.get_coordinates, shapely.get_rings(polygons))
    return [ring for ring in found if slivers or not _is_sliver(ring)]


def _is_sliver(ring: Array) -> bool:
    return bool(shapely.Polygon(ring).area < 1e-3 * np.sum(np.ptp(ring, axis=0) ** 2))
