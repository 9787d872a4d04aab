"""The Delaunay tessellation field estimate of intensity.

Each site spreads its weight over the tiles around it. The tiles are the triangles, a rectangle
outward from each edge of the hull, and a wedge outward from each corner of the hull.
"""

from dataclasses import dataclass

import numpy as np

from ppgeo._core import checks
from ppgeo._core.hints import (
    CrsLike,
    DuringLike,
    Length,
    PointsLike,
    RasterLike,
    TimeLike,
    WeightsLike,
    WindowLike,
)
from ppgeo._core.run import analysis, note
from ppgeo.numerics import Array
from ppgeo.space.grid import Grid
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.period import When
from ppgeo.space.tessellation import Tiles, triangulate, voronoi
from ppgeo.space.window import Window
from ppgeo.surfaces.tiled import TiledSurface, Tiling, held_by_some_area, tiled_surface

# Four points on a circle can be triangulated in two ways. This shear makes a lattice use one.
_SHEAR = np.array([[1, 0], [1e-6, 1]])
# A triangle whose height is under this share of its base is taken for rounding error.
_FLAT = 1e-7


@analysis("Delaunay intensity", "ppgeo.delaunay_intensity")
def delaunay_intensity(
    points: PointsLike,
    window: WindowLike,
    *,
    interpolation: str = "average",
    weights: WeightsLike | None = None,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    per: str = "year",
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> TiledSurface:
    """Events per unit area, from the area of the Delaunay triangles that meet at each event.

    It needs no bandwidth and integrates to the count in any window. Beyond the hull of the events
    it carries the hull's values outward. Without any triangle it is the mean intensity.

    Parameters
    ----------
    points, window, weights, time, during, per, cell_size, like, unit, projection
        As in `kernel_intensity`.
    interpolation : {"average", "linear"}
        Within a triangle: the average of its corners' values, or the plane through them.

    References
    ----------
    van Lieshout (2012), Methodol. Comput. Appl. Probab. 14, 567-578, equation 5. Schaap and van de
    Weygaert (2000), Astron. Astrophys. 363, L29-L32.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> round(ppgeo.delaunay_intensity(data.gold, data.window).integral(), 6)
    255.0
    """
    checks.one_of("interpolation", interpolation, ("average", "linear"))
    when = When(time, during, per)
    pattern = make_pattern(
        points,
        window,
        unit,
        projection,
        Needs("delaunay_intensity"),
        weights=weights,
        when=when,
        may_be_empty=True,
    )
    grid = Grid(pattern.window, cell_size, like)
    if _spans_an_area(pattern.xy):
        field = _field(pattern, interpolation == "linear")
    else:
        note("The points form no triangle, so the surface is their mean intensity.")
        whole = voronoi(np.zeros((1, 2)), pattern.window)[0]
        masses = np.array([pattern.masses.sum()], float)
        field = _Field(whole, masses, None)
    return tiled_surface(
        TiledSurface,
        grid.deliver(field.tiles.draw(grid.mesh, grid.share, field.masses, field.slopes)),
        Tiling(pattern.window, field.tiles, field.masses),
        pattern,
        settings={"method": "delaunay", "interpolation": interpolation},
    )


def _spans_an_area(xy: Array) -> bool:
    """Whether the points are far enough from one line to be triangulated."""
    if len(xy) < 3:
        return False
    most, least = np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False)
    return bool(least > 10 * _FLAT * most)


@dataclass(frozen=True, eq=False)
class _Field:
    """The events on each tile, (tiles,), and the intensity's gradient there, (tiles, 2), if any."""

    tiles: Tiles
    masses: Array
    slopes: Array | None


def _field(pattern: Pattern, linear: bool) -> _Field:
    """Equation 5 of van Lieshout (2012), carried out to the window's boundary.

    A site's value is its weight over Σ share × area, summed over the clipped tiles that draw on it.
    Among whole triangles that is 3 / (the area of those that meet at the site). A tile's mean is
    Σ share × value over its sources, so the masses add up to the count in any window. If `linear`,
    the shares are the barycentric coordinates of the clipped tile's centroid.
    """
    sites, triangles, neighbours, site = triangulate(pattern.xy @ _SHEAR, np.empty((0, 2)))
    sites[site] = pattern.xy
    triangles, hull = _without_flat_rim(sites, triangles, neighbours)
    tiles = _tiles(pattern.window, sites, triangles, hull)
    # The three sites that each tile draws on, and how much on each at its centroid.
    sources = np.vstack([triangles, hull[:, [0, 1, 1]], hull[:, [1, 1, 1]]])
    counts = len(triangles), len(hull), len(hull)
    shares = np.repeat([[1 / 3] * 3, [0.5, 0.5, 0], [1, 0, 0]], counts, axis=0)
    if linear:
        gradients = _gradients(sites, triangles, hull)
        centres = np.einsum("tk,tkd->td", shares, sites[sources])
        shares = np.clip(
            shares + np.einsum("tkd,td->tk", gradients, tiles.centroids - centres), 0, 1
        )
    shares *= tiles.areas[:, None]
    areas = np.bincount(sources.ravel(), shares.ravel(), len(sites))
    weights = held_by_some_area(sites, np.bincount(site, pattern.weights, len(sites)), areas)
    values = np.divide(weights, areas, out=np.zeros(len(sites)), where=areas > 0)[sources]
    slopes = np.einsum("tkd,tk->td", gradients, values) if linear else None
    return _Field(tiles, (shares * values).sum(axis=1), slopes)


def _twice_area(a: Array, b: Array) -> Array:
    """Twice the signed area of the triangles with sides `a` and `b`, each (m, 2)."""
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def _without_flat_rim(sites: Array, triangles: Array, neighbours: Array) -> tuple[Array, Array]:
    """The triangles, less those that rounding makes along a straight hull, and the hull's edges."""
    # The extra entry is for the neighbour -1: the outside.
    gone = np.append(np.zeros(len(triangles), dtype=bool), True)
    while True:
        rim, corner = np.nonzero(gone[neighbours] & ~gone[:-1, None])
        apex, start, end = (triangles[rim, (corner + turn) % 3] for turn in range(3))
        base, side = sites[end] - sites[start], sites[apex] - sites[start]
        squared, along = (base**2).sum(axis=1), (base * side).sum(axis=1)
        flat = (_twice_area(base, side) < _FLAT * squared) & (along > 0) & (along < squared)
        flat &= ~np.isin(apex, start)
        if not flat.any():
            return triangles[~gone[:-1]], np.column_stack([start, end])
        gone[rim[flat][np.unique(apex[flat], return_index=True)[1]]] = True


def _tiles(window: Window, sites: Array, triangles: Array, hull: Array) -> Tiles:
    """The triangles, then a rectangle for each hull edge, then a wedge at the end of each edge.

    `hull`, (edges, 2), holds each edge's sites, anticlockwise. A wedge ends in four chords, each
    over at most 45°. Rays of 1.2 diameters keep the chords beyond the window: 1.2 cos 22.5° > 1.
    """
    start, end = sites[hull[:, 0]], sites[hull[:, 1]]
    outward = np.arctan2(*(end - start).T[::-1]) - np.pi / 2
    leaving = np.zeros(len(sites), dtype=np.intp)
    leaving[hull[:, 0]] = np.arange(len(hull))
    # The offset keeps a turn that rounding made negative from wrapping to a full circle.
    turn = (outward[leaving[hull[:, 1]]] - outward + 0.5) % (2 * np.pi) - 0.5
    angles = outward[:, None] + np.maximum(turn, 0)[:, None] * np.linspace(0, 1, 5)
    rays = 1.2 * window.diameter * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    far = np.concatenate([start[:, None] + rays[:, :1], end[:, None] + rays], axis=1)
    new = len(sites) + np.arange(6 * len(hull), dtype=np.int32).reshape(-1, 6)
    rectangles = np.column_stack([hull[:, ::-1], new[:, :2]])
    wedges = np.column_stack([hull[:, 1], new[:, 1:]])
    rings = triangles, rectangles, wedges
    sides = np.repeat([3, 4, 6], [len(ring) for ring in rings])
    return Tiles(
        window,
        np.vstack([sites, far.reshape(-1, 2)]),
        np.concatenate([ring.ravel() for ring in rings]),
        np.concatenate([np.roll(ring, -1, axis=1).ravel() for ring in rings]),
        np.repeat(np.arange(len(sides), dtype=np.int32), sides),
        len(sides),
    )


def _gradients(sites: Array, triangles: Array, hull: Array) -> Array:
    """The gradient of each source's share on each tile: (tiles, 3, 2), per unit of length.

    In a triangle it is the opposite side turned by 90°, over twice the area. In a rectangle the
    shares change along the hull's edge only. Wedges and needle-thin triangles stay level.
    """
    result = np.zeros((len(triangles) + 2 * len(hull), 3, 2))
    opposite = [sites[triangles[:, k - 1]] - sites[triangles[:, k - 2]] for k in range(3)]
    twice = _twice_area(opposite[0], opposite[1])
    longest = np.maximum.reduce([(side**2).sum(axis=1) for side in opposite])
    scale = np.divide(1, twice, out=np.zeros(len(twice)), where=twice > 1e-4 * longest)
    for k, side in enumerate(opposite):
        result[: len(triangles), k] = side[:, ::-1] * [-1, 1] * scale[:, None]
    along = sites[hull[:, 1]] - sites[hull[:, 0]]
    along /= (along**2).sum(axis=1, keepdims=True)
    result[len(triangles) : -len(hull), :2] = np.stack([-along, along], axis=1)
    return result
