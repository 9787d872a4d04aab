"""The set covariance γ(h) = |W ∩ (W + h)| of a polygon, and the distances that its shape allows.

A pair of events h apart is seen in the window with a chance in proportion to γ(h), so the
translation correction weighs it by 1 / γ(h). Beyond a corridor's width γ is 0 in most directions,
and no weight brings those pairs back. There the mean of γ over directions, γ̄(r), takes its place
(Ohser and Stoyan 1981), which is unbiased if the pattern is alike in all directions.
"""

from math import pi, sqrt

import numpy as np
from scipy import fft, integrate

from ppgeo.numerics import Array, Bounds
from ppgeo.numerics.coverage import covered_share
from ppgeo.numerics.kernels import autocorrelation
from ppgeo.numerics.mesh import Mesh

# The window's width ends where, in some direction, it shares less than this with its shifted self.
# Pairs are weighed by their direction a little further, until the largest weight is 10.
_AT_WIDTH, _LEAST_DIRECTED = 0.25, 0.1
# A distance is unseen if the window's pairs are this much rarer there than at some shorter one.
_RARE = 0.05
# The finest table has so many cells to the mean width, 2 |W| / perimeter, and each further one has
# cells so many times as wide. Pairs between separate plots need so many cells to that width.
_CELLS_ACROSS, _GROWTH, _CELLS_PAST_GAP = 12, 4, 2
# A mesh of up to so many cells is transformed whole, for shifts of up to so many cells.
_WHOLE, _LAGS = 600_000, 128
# A larger one is transformed in tiles of this side, for shorter shifts. So many tiles are a large
# enough sample of the window, and they are picked from no more than so many.
_TILE, _TILE_LAGS, _MOST_TILES, _MOST_SQUARES = 96, 32, 200, 4e6


class SetCovariance:
    """γ, in unit², for shifts of any length.

    Attributes
    ----------
    width : float
        The shortest shift at which γ falls to a quarter of |W|: 3/4 of a corridor's width.
    directed_to : float
        That at which it falls to a tenth. Longer shifts are weighed by γ̄.
    is_narrow : bool
        Whether the width is under the usual range, √|W| / 4, as in a rectangle beyond 9 to 1.
    limit, furthest : float
        The distance up to which the window has pairs of places at every distance, and the last at
        which it has them. They differ where it has parts with gaps between them.
    """

    def __init__(self, edges: Array, bounds: Bounds, area: float, cell: float | None) -> None:
        """`edges` are rows (x0, y0, x1, y1). `cell` is the coarsest to use; None for a rectangle.

        γ is tabulated by FFT, on cells that are fine for short shifts and coarser for long ones.
        """
        self._area, self._sides = area, np.subtract(bounds[2:], bounds[:2])
        self._tables: list[tuple[Mesh, Array]] = []
        if cell is None:
            r = np.append(0, np.geomspace(self._sides.min() / 64, np.hypot(*self._sides), 500))
            means, is_sharp = _rectangle_mean(r, *self._sides), np.ones(len(r), bool)
            least = self._directed(_circles(r, 32)).reshape(len(r), -1).min(axis=1)
        else:
            r, means, least, is_sharp = self._tabulate(edges, bounds, cell)
        self._distances, self._means = r, means
        falls = -np.minimum.accumulate(least) / area
        self.width, self.directed_to = np.interp([-_AT_WIDTH, -_LEAST_DIRECTED], falls, r).tolist()
        self.is_narrow = self.width < sqrt(area) / 4
        density = 2 * pi * r * means / area**2
        self._shares = integrate.cumulative_trapezoid(density, r, initial=0)
        is_seen = density >= _RARE * np.maximum.accumulate(density)
        is_seen &= is_sharp | np.minimum.accumulate(is_seen)
        self._unseen = integrate.cumulative_trapezoid(1.0 - is_seen, r, initial=0)
        self.limit, self.furthest = float(r[self._unseen == 0][-1]), float(r[is_seen][-1])

    def _tabulate(self, edges: Array, bounds: Bounds, cell: float) -> tuple[Array, ...]:
        """Distances from 0 to the diameter; γ̄ and the least γ there; and whether gaps show."""
        across = 2 * self._area / np.hypot(*(edges[:, 2:] - edges[:, :2]).T).sum()
        finest = sqrt(self._sides.prod() / _MOST_SQUARES) / _TILE
        cell, reach = max(min(cell, across / _CELLS_ACROSS), finest), 0.0
        rows = [np.array([[0, self._area, self._area, 1]])]
        while reach < np.hypot(*self._sides):
            areas = _shared_areas(edges, bounds, cell)
            lags = len(areas) // 2
            # Squaring the shares of boundary cells would make the unshifted area too small.
            areas[lags, lags] = self._area
            shifts = Mesh(-(lags + 0.5) * cell, (lags + 0.5) * cell, cell, (len(areas), len(areas)))
            self._tables.append((shifts, areas))
            r = np.linspace(reach, lags * cell, max(lags, 48) + 1)[1:]
            around = shifts.interpolate(areas, _circles(r, 3 * lags)).reshape(len(r), -1)
            is_sharp = np.full(len(r), cell <= across / _CELLS_PAST_GAP)
            rows.append(np.column_stack([r, around.mean(axis=1), around.min(axis=1), is_sharp]))
            cell, reach = cell * _GROWTH, r[-1]
        r, means, least, is_sharp = np.vstack(rows).T
        return r, np.maximum(means, 0), least, is_sharp > 0

    def __call__(self, shifts: Array) -> Array:
        """What a pair is divided by, for each of the `shifts`, (m, 2): γ or γ̄."""
        squares = shifts[:, 0] ** 2 + shifts[:, 1] ** 2
        if (is_near := squares <= self.directed_to**2).all():
            return self._directed(shifts)
        areas = self.isotropic(np.sqrt(squares))
        areas[is_near] = self._directed(shifts[is_near])
        return areas

    def _directed(self, shifts: Array) -> Array:
        """γ, from the finest table that holds each shift, or a rectangle's (a − |x|)(b − |y|)."""
        x, y = abs(shifts).T
        if not self._tables:
            return np.maximum(self._sides[0] - x, 0) * np.maximum(self._sides[1] - y, 0)
        (mesh, table), *coarser = self._tables
        areas, longer = mesh.interpolate(table, shifts), np.maximum(x, y)
        for wider, table in coarser:
            if not (beyond := longer > mesh.north - mesh.cell / 2).any():
                break
            areas[beyond], mesh = wider.interpolate(table, shifts[beyond]), wider
        return areas

    def isotropic(self, distances: Array) -> Array:
        """γ̄. Its floor keeps the sums finite at distances that the window does not see."""
        return np.maximum(np.interp(distances, self._distances, self._means), 1e-7 * self._area)

    def sees(self, edges: Array) -> Array:
        """Whether the window has pairs throughout each ring between the ascending `edges`."""
        unseen = np.diff(np.interp(edges, self._distances, self._unseen))
        return (unseen == 0) & (edges[1:] <= self.furthest)

    def holding(self, share: float) -> float:
        """The distance within which this share of the window's pairs of places lie; inf past 1."""
        return float(np.interp(share, self._shares, self._distances, right=np.inf))


def _circles(radii: Array, count: int) -> Array:
    """Shifts, (radii × count, 2), in even steps around half of each circle. γ(−h) is γ(h)."""
    return np.outer(radii, np.exp(1j * pi * np.arange(count) / count)).view(float).reshape(-1, 2)


def _rectangle_mean(r: Array, a: float, b: float) -> Array:
    """γ̄(r) = (2 / π) ∫ (a − r cos θ)(b − r sin θ) dθ, over the θ at which both are above 0."""
    turn = np.array([np.arccos(a / np.maximum(r, a)), np.arcsin(b / np.maximum(r, b))])
    ends = a * b * turn + a * r * (np.cos(turn) - 1) - b * r * np.sin(turn)
    ends += (r * np.sin(turn)) ** 2 / 2
    return np.maximum(2 / pi * (ends[1] - ends[0]), 0)


def _shared_areas(edges: Array, bounds: Bounds, cell: float) -> Array:
    """γ at whole numbers of cells, (2 lags + 1, 2 lags + 1), with no shift in the middle.

    A thin window fills little of its bounds, so only the tiles that meet it are transformed, each
    against itself with a margin. If they are many, a sample is taken in proportion to their areas.
    """
    mesh, lags = Mesh.covering(bounds, cell), _TILE_LAGS
    if mesh.size <= _WHOLE:
        lags = min(_LAGS, sum(mesh.shape))
        return autocorrelation(covered_share(mesh, edges), lags) * cell**2
    squares = Mesh.covering(bounds, _TILE * cell)
    shares = covered_share(squares, edges).ravel()
    tiles = np.flatnonzero(shares)
    chances = np.ones(len(tiles))
    if len(tiles) > _MOST_TILES:
        chances = np.minimum(shares[tiles] * _MOST_TILES / shares.sum(), 1)
    taken = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
    side, (low, high) = _TILE + 2 * lags, np.sort(edges[:, 1::2], axis=1).T
    half, spectrum, total = side * cell / 2, 0, 0.0
    for (x, y), chance in zip(squares.centres(tiles[taken]), chances[taken], strict=True):
        around = Mesh(x - half, y + half, cell, (side, side))
        outer = covered_share(around, edges[(high > y - half) & (low < y + half)])
        inner = outer[lags:-lags, lags:-lags] / chance
        spectrum += fft.rfft2(outer) * fft.rfft2(inner, outer.shape).conj()
        total += inner.sum()
    sums = fft.irfft2(spectrum, (side, side))[: 2 * lags + 1, : 2 * lags + 1]
    return (sums + sums[::-1, ::-1]) / 2 * shares.sum() * squares.cell**2 / total
