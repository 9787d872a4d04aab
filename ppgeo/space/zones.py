"""Between a surface's cells and polygons: sums over zones, and the outlines of hot spots."""

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from pyproj import CRS
from scipy import sparse

from ppgeo._core.run import warn
from ppgeo.crs.conversion import convert_shapes, degrees_crs, x_period
from ppgeo.crs.properties import full_turn, is_lonlat, same_crs
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.coverage import covered_share
from ppgeo.numerics.mesh import Mesh, label_patches
from ppgeo.space import shapes, world
from ppgeo.space.gridded import Gridded

# A share of a zone that rounding, or a rim that another program has clipped, can account for.
_SLIVER = 0.005


def _in_cells(surface: Gridded, geometry: shapes.Shapes) -> Array:
    """Each polygon, from the surface's CRS to the plane where x is the column and −y the row."""
    a, b, c, d, e, f = surface.from_cells[:6]
    polygons = shapes.affine(surface.at_own_longitudes(geometry), (1, 0, -c, 0, 1, -f))
    return shapes.mended(shapes.affine(polygons, ~Affine(a, b, 0, d, e, 0)))


def outline_of(surface: Gridded) -> shapely.Geometry:
    """The window, in the plane of cells."""
    if surface.outline is None:
        return surface.part_on_globe() or surface.box
    return shapes.union(_in_cells(surface, surface.outline))


def _on_map_of(surface: Gridded, polygons: Array, crs: CRS | None) -> tuple[Array, Array]:
    """Single polygons in the surface's CRS, and the polygon that each comes from."""
    if crs is None or surface.crs is None or same_crs(crs, surface.crs):
        return polygons, np.arange(len(polygons))
    if not surface.is_worldwide:
        step = np.ptp(shapely.get_coordinates(polygons), axis=0).max() / 1000
        return convert_shapes(polygons, crs, surface.crs, step), np.arange(len(polygons))
    degrees, mapped = degrees_crs(surface.crs), []
    for polygon in shapes.mended(polygons):
        in_degrees = world.polygon_in_degrees(polygon, crs, degrees)
        mapped.append(world.polygon_on_map(in_degrees, degrees, surface.crs))
        if mapped[-1] is None:
            raise InputError(
                f"A zone reaches beyond what {surface.crs.name} can show. Make the surface "
                "without like=."
            )
    return shapes.polygons_of(np.array(mapped, object))


def zones_in_cells(surface: Gridded, geometry: Array, crs: CRS | None) -> tuple[Array, Array]:
    """The polygons of each row of `geometry`, from `crs` to the plane of cells; and their rows."""
    polygons, owner = shapes.polygons_of(geometry)
    if len(polygons) < len(shapes.single_parts(geometry)[0]):
        raise InputError("Zones must be polygons. For points use sample().")
    if len(polygons) == 0:
        return polygons, owner
    if is_lonlat(crs):
        # Short edges keep a zone that was read as drawn from being read otherwise on the raster.
        polygons = shapely.segmentize(world.as_meant(polygons, "a zone"), 180)
    polygons, source = _on_map_of(surface, polygons, crs)
    owner = owner[source]
    # What the surface's projection cannot show lies far from its window.
    xy, vertex_owner = shapely.get_coordinates(polygons, return_index=True)
    shown = np.bincount(vertex_owner, np.isnan(xy[:, 0]), len(polygons)) == 0
    return _in_cells(surface, polygons[shown]), owner[shown]


def zone_shares(surface: Gridded, geometry: Array, crs: CRS | None) -> sparse.csr_array:
    """The exact share, (zones, cells), of each cell that lies in both the window and a zone.

    The zones are the rows of `geometry`, which is in `crs`.
    """
    return shares_in_cells(surface, *zones_in_cells(surface, geometry, crs), len(geometry))


def shares_in_cells(
    surface: Gridded, polygons: Array, owner: Array, count: int
) -> sparse.csr_array:
    """`zone_shares` of `count` zones, from what `zones_in_cells` gives."""
    shape, (rows, columns) = (count, surface.values.size), surface.values.shape
    index, entries = np.arange(shape[1]).reshape(rows, columns), [np.empty((3, 0))]
    # The parts of one zone may overlap.
    owners, first = np.unique(owner, return_index=True)
    whole = np.array([shapes.joined(each) for each in np.split(polygons, first)[1:]], object)
    for piece, row in zip(shapely.intersection(whole, outline_of(surface)), owners, strict=True):
        if piece.area > 0:
            west, south, east, north = np.clip(piece.bounds, [0, -rows] * 2, [columns, 0] * 2)
            left, top = int(west), int(-north)
            if (block := index[top : int(-south) + 1, left : int(east) + 1]).size:
                mesh = Mesh(left, -top, 1, (block.shape[0], block.shape[1]))
                covered = covered_share(mesh, shapes.polygon_edges(piece)[0])
                entries.append(
                    np.array([covered, np.full(block.shape, row), block])[:, covered > 0]
                )
    shares, *where = np.hstack(entries)
    return sparse.csr_array((shares, np.array(where, np.intp)), shape)


def per_share(surface: Gridded, amounts: Array) -> Array:
    """Amounts in cells, (..., rows, columns), over the window's share of each: (..., cells).

    A cell's events are spread evenly over its part of the window, so `zone_shares` sums these.
    """
    inside = surface.share(outline_of(surface))
    scaled = np.divide(amounts, inside, out=np.zeros(amounts.shape), where=inside > 0)
    return scaled.reshape(*amounts.shape[:-2], -1)


def window_shares(surface: Gridded, shares: sparse.csr_array) -> sparse.csr_array:
    """From `zone_shares`, each zone's share of the window's ground in each cell."""
    return (shares * per_share(surface, np.ones(surface.values.shape))).tocsr()


def zonal_counts(surface: Gridded, geometry: Array, crs: CRS | None) -> Array:
    """The integral of the surface over each row of `geometry`, which is in `crs`."""
    shares = zone_shares(surface, geometry, crs)
    counts = shares @ per_share(surface, np.nan_to_num(surface.values * surface.cell_areas))
    ground = shares.sum(axis=1)
    share = shares @ np.isnan(surface.values).ravel() / np.maximum(ground, 1e-300)
    if outside := np.count_nonzero(ground == 0):
        warn(f"Zones with no ground in the window ({outside:,}) get 0, which says nothing of them.")
    if (lacking := share > _SLIVER).any():
        warn(
            f"The surface has no value in part of some zones ({lacking.sum():,}), on up to "
            f"{share.max():.0%} of their ground. Counts leave that out; if it is all, they are NaN."
        )
    return np.where(share > 1 - _SLIVER, np.nan, counts)


def patches(labels: Array, count: int) -> Array:
    """The outline of each label from 1 to `count`, with x the column and -y the row."""
    from rasterio import features

    parts: list[list[shapely.Geometry]] = [[] for _ in range(count)]
    flip = Affine(1, 0, 0, 0, -1, 1)
    for shape, label in features.shapes(labels.astype(np.int32), labels > 0, transform=flip):
        parts[int(label) - 1].append(shapely.geometry.shape(shape))
    outlines = np.array([shapely.MultiPolygon(part) for part in parts], dtype=object)
    # rasterio warns about the plain flip, so the rows were shifted by one.
    return shapes.mended(shapes.affine(outlines, (1, 0, 0, 0, 1, -1)))


def patches_on(mesh: Mesh, labels: Array, count: int) -> Array:
    """`patches` in the plane of the `mesh` that the labels lie on."""
    to_plane = mesh.cell, 0, mesh.west, 0, mesh.cell, mesh.north
    return shapes.affine(patches(labels, count), to_plane)


def only_polygons(geometry: Array) -> Array:
    """MultiPolygons, without the lines and points that clipping leaves."""
    polygons, owner = shapes.polygons_of(geometry)
    result = np.full(len(geometry), shapely.MultiPolygon(), dtype=object)
    return shapely.multipolygons(polygons, indices=owner, out=result) if len(polygons) else result


def _joins(surface: Gridded) -> tuple[bool, tuple[bool, bool]]:
    """Whether the raster goes right around the globe, and its first and last rows to a pole."""
    (rows, columns), grid = surface.values.shape, surface.transform
    wraps = grid.b == 0 and abs(abs(grid.a) * columns - x_period(surface.crs)) < abs(grid.a) / 2
    pole = full_turn(surface.crs) / 4 - abs(grid.e) / 4 if is_lonlat(surface.crs) else np.inf
    return wraps, (abs(grid.f) > pole, abs(grid.f + grid.e * rows) > pole)


def hotspots(surface: Gridded, share: float) -> gpd.GeoDataFrame:
    """The cells of highest value that together hold `share` of the integral, as polygons.

    Cells that touch, even at a corner, form one row. The columns are those of `Surface.hotspots`.
    """
    values = np.nan_to_num(surface.values)
    events = (values * surface.cell_areas).ravel()
    if (values < 0).any() or not events.any():
        raise InputError("Hot spots need a surface of intensities, with some events on it.")
    order = np.argsort(-values.ravel(), kind="stable")
    running = np.cumsum(events[order])
    order = order[: np.searchsorted(running, share * running[-1] * (1 - 1e-12)) + 1]
    chosen = np.zeros(values.size, dtype=bool)
    chosen[order] = True
    labels, count = label_patches(chosen.reshape(values.shape), *_joins(surface))
    expected = np.bincount(labels.ravel(), events)[1:]
    polygons = only_polygons(shapely.intersection(patches(labels, count), outline_of(surface)))
    table = {
        "expected": expected,
        "share": expected / running[-1],
        "area": np.bincount(labels.ravel(), surface.cell_areas.ravel())[1:],
        "threshold": values.ravel()[order[-1]],
    }
    geometry = shapes.affine(polygons, surface.from_cells)
    layer = gpd.GeoDataFrame(table, geometry=geometry, crs=surface.crs)
    return layer.sort_values("expected", ascending=False, ignore_index=True)
