"""Voronoi cells and other convex tiles, clipped to a window and drawn exactly on a mesh."""

import numpy as np
import shapely
from scipy.spatial import Delaunay

from ppgeo.numerics import Array
from ppgeo.numerics.coverage import integrate
from ppgeo.numerics.mesh import CHUNK, Mesh
from ppgeo.numerics.pairs import distinct
from ppgeo.numerics.smoothing import move_inside
from ppgeo.space.shapes import polygon_edges
from ppgeo.space.window import Window


class Tiles:
    """Convex polygons, clipped to a window.

    Edge i runs from `corners[start[i]]` to `corners[end[i]]`, anticlockwise around tile
    `owner[i]`. Only the tiles near the window's boundary become shapely objects to be clipped.

    Attributes
    ----------
    count : int
    areas : ndarray, (count,)
        Of each tile's part in the window, in the window's unit².
    centroids : ndarray, (count, 2)
        Of that part.
    whole : ndarray of bool, (count,)
        True where a tile certainly needs no clipping. `uncut` has the exact answer.
    anchors : ndarray, (count, 2)
        A place on or near each tile.
    """

    def __init__(
        self, window: Window, corners: Array, start: Array, end: Array, owner: Array, count: int
    ) -> None:
        """Clip the tiles that may cross the boundary. `corners`, (m, 2), are in its plane."""
        self.count, self._corners = count, corners
        low, high = np.full((2, count), np.inf), np.full((2, count), -np.inf)
        for axis in (0, 1):
            coordinate = corners[start, axis]
            np.minimum.at(low[axis], owner, coordinate)
            np.maximum.at(high[axis], owner, coordinate)
        self.whole = window.holds_boxes(low.T, high.T)
        self.anchors = np.clip((low + high).T / 2, window.bounds[:2], window.bounds[2:])
        inner = self.whole[owner]
        near, self._unclipped = _hulls(corners[start[~inner]], owner[~inner])
        self._near = near
        self._pieces, source = window.clip(self._unclipped)
        self._piece_owner = near[source]
        edges, piece = polygon_edges(self._pieces)
        self._clipped = edges, self._piece_owner[piece]
        self.anchors[self._clipped[1]] = edges[:, :2]
        self._inner = start[inner], end[inner], owner[inner]
        self.areas, self.centroids = self._moments()

    def _batches(self) -> list[slice | None]:
        """Slices of the whole tiles' edges, after None, which stands for all the clipped ones'."""
        return [None, *(slice(i, i + 4 * CHUNK) for i in range(0, len(self._inner[0]), 4 * CHUNK))]

    def _edges(self, batch: slice | None) -> tuple[Array, Array]:
        """One batch of edges as rows (x0, y0, x1, y1), and the tile of each."""
        if batch is None:
            return self._clipped
        start, end, owner = (column[batch] for column in self._inner)
        return np.hstack([self._corners[start], self._corners[end]]), owner

    def _moments(self) -> tuple[Array, Array]:
        """Areas and centroids by the shoelace formula.

        An edge from p to q spans a triangle with the anchor, of signed area a = (p × q) / 2. The
        tile's area is A = Σ a, and its centroid Σ a (p + q) / (3 A).
        """
        sums = np.zeros((3, self.count))
        for edges, owner in map(self._edges, self._batches()):
            # Measured from a nearby place, tiny tiles keep their precision.
            x0, y0, x1, y1 = (edges - np.tile(self.anchors[owner], 2)).T
            area = (x0 * y1 - x1 * y0) / 2
            for total, term in zip(sums, (area, area * (x0 + x1), area * (y0 + y1)), strict=True):
                np.add.at(total, owner, term)
        areas = np.maximum(sums[0], 0)
        offsets = np.divide(sums[1:], 3 * areas, out=np.zeros((2, self.count)), where=areas > 0)
        return areas, self.anchors + offsets.T

    def uncut(self) -> Array:
        """Whether each tile lies wholly in the window."""
        result = self.whole.copy()
        result[self._near] = self.areas[self._near] >= shapely.area(self._unclipped) * (1 - 1e-9)
        return result

    def polygons(self) -> Array:
        """Each tile's part of the window as a shape, which is empty for a tile outside."""
        result = np.full(self.count, shapely.Polygon(), dtype=object)
        start, _, owner = self._inner
        tiles, hulls = _hulls(self._corners[start], owner)
        result[tiles] = hulls
        tiles, first = np.unique(self._piece_owner, return_index=True)
        for tile, pieces in zip(tiles, np.split(self._pieces, first[1:]), strict=False):
            result[tile] = shapely.union_all(pieces)
        return result

    def draw(self, mesh: Mesh, share: Array, masses: Array, slopes: Array | None = None) -> Array:
        """The mean intensity over each cell's part of the window, (rows, columns), per unit².

        On tile i the intensity at u is masses[i] / areas[i] + slopes[i] · (u − centroids[i]), so
        the slopes, (count, 2), leave its mass unchanged. `share` is the window's part of each cell.
        A tiny tile puts all its mass in the cell of its centroid. Last, the whole is scaled to hold
        exactly Σ masses.
        """
        # The huge intensity of a tiny tile would leave rounding error along its whole row.
        tiny = self.areas < 1e-6 * min(mesh.cell**2, self.areas.sum())
        levels = np.divide(masses, self.areas, out=np.zeros(self.count), where=~tiny)
        planes = levels[:, None]
        if slopes is not None:
            slopes = np.where(tiny[:, None], 0, slopes)
            planes = np.column_stack([levels - (slopes * self.centroids).sum(axis=1), slopes])
        means = sum(integrate(mesh, e, planes[o]) for e, o in map(self._edges, self._batches()))
        held = np.bincount(mesh.index(self.centroids[tiny]), masses[tiny], mesh.size)
        spikes = move_inside(mesh, share, held.astype(float).reshape(mesh.shape)) / mesh.cell**2
        means = np.where(share > 0, np.maximum(means, 0), 0) + spikes
        if means.any():
            means *= masses.sum() / (means.sum() * mesh.cell**2)
        return np.divide(means, share, out=np.zeros(mesh.shape), where=share > 0)


def _hulls(xy: Array, owner: Array) -> tuple[Array, Array]:
    """The owners that occur, in order, and the convex hull of each one's corners."""
    order = np.argsort(owner, kind="stable")
    tiles, group = np.unique(owner[order], return_inverse=True)
    if len(tiles) == 0:
        return tiles, np.empty(0, dtype=object)
    return tiles, shapely.convex_hull(shapely.linestrings(xy[order], indices=group))


def triangulate(xy: Array, ghosts: Array) -> tuple[Array, Array, Array, Array]:
    """The Delaunay triangulation of the points `xy`, (n, 2), and some extra sites, `ghosts`.

    Points too close for the arithmetic to tell apart share a site.

    Returns
    -------
    sites : ndarray, (m, 2)
        With the ghosts last.
    triangles : ndarray, (t, 3)
        Indices of sites, anticlockwise.
    neighbours : ndarray, (t, 3)
        The triangle opposite each vertex, or −1.
    site : ndarray, (n,)
        That of each point.
    """
    sites, site = distinct(xy)
    sites = np.vstack([sites, ghosts])
    mesh = Delaunay(sites - (sites.min(axis=0) + sites.max(axis=0)) / 2)
    used = np.zeros(len(sites), dtype=bool)
    used[mesh.simplices] = True
    merged = np.arange(len(sites))
    merged[mesh.coplanar[:, 0]] = mesh.coplanar[:, 2]
    renumber = (np.cumsum(used) - 1).astype(np.int32)
    return sites[used], renumber[mesh.simplices], mesh.neighbors, renumber[merged[site]]


def voronoi(xy: Array, window: Window) -> tuple[Tiles, Array, Array]:
    """The clipped Voronoi cells of `xy`, (n, 2); their sites, (m, 2); and each point's cell.

    A cell's corners are the circumcentres of the Delaunay triangles around its site.
    """
    # Ghost sites close the outer cells, from too far away to claim any of the window.
    centre = np.reshape(window.bounds, (2, 2)).mean(axis=0)
    # Their distances differ, so that the four do not lie on one circle.
    ghosts = centre + np.array([[2.1, 0], [0, 2.2], [-2.3, 0], [0, -2.4]]) * window.diameter
    sites, triangles, neighbours, site = triangulate(xy, ghosts)
    count = len(sites) - len(ghosts)
    owner = triangles.ravel()
    real = owner < count
    # Anticlockwise about vertex k, the next triangle is the one opposite vertex k + 1.
    start = np.repeat(np.arange(len(triangles), dtype=np.int32), 3)[real]
    end = np.roll(neighbours, -1, axis=1).ravel()[real]
    corners = _circumcentres(sites, triangles)
    return Tiles(window, corners, start, end, owner[real], count), sites[:count], site


def _circumcentres(sites: Array, triangles: Array) -> Array:
    """The centre of each triangle's circumcircle, (t, 2); for a flat one, its first vertex.

    From that vertex, with the others at a and b, the centre c solves 2 a · c = |a|² and
    2 b · c = |b|².
    """
    first = sites[triangles[:, 0]]
    (ax, ay), (bx, by) = ((sites[triangles[:, i]] - first).T for i in (1, 2))
    a2, b2, twice = ax * ax + ay * ay, bx * bx + by * by, 2 * (ax * by - ay * bx)
    offsets = np.array([by * a2 - ay * b2, ax * b2 - bx * a2])
    return first + np.divide(offsets, twice, out=np.zeros(offsets.shape), where=twice != 0).T
