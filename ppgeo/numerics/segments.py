"""Exact distance from many places to the nearest of many line segments.

The places are sorted into a quadtree. Going down it, each tile keeps only the segments that can be
the nearest somewhere inside it, which leaves two or three to measure for each place.
"""

from typing import NamedTuple

import numpy as np

from ppgeo.numerics import Array, ranks_within

# Levels of the quadtree: the bits of a row or column that `_interleaved` can take.
_DEPTH = 16
# These sizes are choices that affect speed and memory, never a distance.
_PAIRS_AT_ONCE = 100_000
# A tile with so few places, or so few candidates, is measured and not divided.
_FEW_PLACES = 16
_FEW_CANDIDATES = 3


def distance_to_segments(xy: Array, segments: Array) -> Array:
    """The distance (n,) from each place to the nearest segment.

    `segments` has one or more rows (x0, y0, x1, y1), which may be of zero length.
    """
    return _Search(xy, segments).run() if len(xy) else np.empty(0)


def cut_segments(segments: Array, step: float) -> Array:
    """Each row (x0, y0, x1, y1, ...) in the fewest equal pieces no longer than `step`."""
    run = segments[:, 2:4] - segments[:, :2]
    pieces = np.maximum(np.ceil(np.hypot(*run.T) / step), 1).astype(np.intp)
    run, cut = np.repeat(run / pieces[:, None], pieces, axis=0), segments.repeat(pieces, axis=0)
    start = cut[:, :2] + run * ranks_within(pieces)[:, None]
    return np.hstack([start, start + run, cut[:, 4:]])


def _runs(starts: Array, counts: Array) -> Array:
    """So many whole numbers from each start on, one run after another."""
    return np.repeat(starts, counts) + ranks_within(counts)


def _interleaved(values: Array) -> Array:
    """Move bit k of each 16-bit number to bit 2k, for a Morton (Z-order) code."""
    for shift, mask in ((8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        values = (values | (values << shift)) & mask
    return values


class _Tiles(NamedTuple):
    """Some tiles of one level.

    Tile i holds the sorted places from `first[i]` up to `last[i]`. `candidates` lists segments
    tile after tile, `counts[i]` of them for tile i.
    """

    level: int
    first: Array
    last: Array
    counts: Array
    candidates: Array

    def halves(self) -> list["_Tiles"]:
        level, first, last, counts, candidates = self
        half = len(first) // 2
        cut = counts[:half].sum()
        return [
            _Tiles(level, first[:half], last[:half], counts[:half], candidates[:cut]),
            _Tiles(level, first[half:], last[half:], counts[half:], candidates[cut:]),
        ]


class _Search:
    """The places in Morton order, in which each tile of the quadtree is one run of them."""

    def __init__(self, xy: Array, segments: Array) -> None:
        """The root tile is the least square around the places, from their south-west corner."""
        x, y = xy.T
        self.west, self.south = x.min(), y.min()
        # The side is above 0 for a single place, and a hair too long so that the last is inside.
        self.side = max(np.ptp(x), np.ptp(y), 1e-30) * (1 + 1e-9)
        self.column = ((x - self.west) * (2**_DEPTH / self.side)).astype(np.int64)
        self.row = ((y - self.south) * (2**_DEPTH / self.side)).astype(np.int64)
        code = _interleaved(self.column) | (_interleaved(self.row) << 1)
        self.order = np.argsort(code)
        self.code, self.x, self.y = code[self.order], x[self.order], y[self.order]
        # Neighbours on the map become neighbours in memory, which the processor's cache rewards.
        segments = segments[np.lexsort((segments[:, 0], segments[:, 1] // (self.side / 256)))]
        self.x0, self.y0 = np.ascontiguousarray(segments[:, :2].T)
        self.dx, self.dy = segments[:, 2] - self.x0, segments[:, 3] - self.y0
        squared = self.dx**2 + self.dy**2
        self.inverse = np.divide(1, squared, out=np.zeros(len(squared)), where=squared > 1e-300)
        self.result = np.empty(len(xy))

    def run(self) -> Array:
        """Prune, then measure or divide, tile by tile. Distances come in the input's order."""
        total = len(self.x0)
        jobs = [
            _Tiles(0, np.array([0]), np.array([len(self.x)]), np.array([total]), np.arange(total))
        ]
        while jobs:
            level, first, last, counts, candidates = tiles = jobs.pop()
            if len(candidates) > _PAIRS_AT_ONCE and len(first) > 1:
                jobs += tiles.halves()
                continue
            counts, candidates = self._prune(level, first, counts, candidates)
            starts = np.cumsum(counts) - counts
            done = (last - first <= _FEW_PLACES) | (counts <= _FEW_CANDIDATES) | (level == _DEPTH)
            self._measure(first[done], last[done], starts[done], counts[done], candidates)
            if not done.all():
                parent, first, last = self._children(level, first[~done])
                counts, starts = counts[~done][parent], starts[~done][parent]
                inherited = candidates[_runs(starts, counts)]
                jobs.append(_Tiles(level + 1, first, last, counts, inherited))
        return self.result

    def _offsets(self, x: Array, y: Array, segment: Array) -> tuple[Array, Array]:
        """The vector (x, y) to each place from the nearest point of the segment paired with it."""
        x, y = x - self.x0[segment], y - self.y0[segment]
        dx, dy = self.dx[segment], self.dy[segment]
        along = np.clip((x * dx + y * dy) * self.inverse[segment], 0, 1)
        return x - along * dx, y - along * dy

    def _prune(
        self, level: int, first: Array, counts: Array, candidates: Array
    ) -> tuple[Array, Array]:
        """The tiles' counts and candidates, less the segments that are nowhere the nearest.

        At a tile's centre let a segment have the distance d with the gradient u, and the nearest
        segment d* and u*. Distance to a segment is convex, so at an offset p it is at least d +
        u·p. That to the nearest is at most d* + u*·p + |p|² / 2d*, and also at most d* + |p|. In a
        tile of side s, each coordinate of p is at most s / 2. So a segment can be the nearest only
        if

            d − d* ≤ min(‖u − u*‖₁ s / 2 + s² / 4d*, ‖u‖₁ s / 2 + s / √2).
        """
        side, shift, member = self.side / 2**level, _DEPTH - level, self.order[first]
        x = np.repeat(self.west + ((self.column[member] >> shift) + 0.5) * side, counts)
        y = np.repeat(self.south + ((self.row[member] >> shift) + 0.5) * side, counts)
        ux, uy = self._offsets(x, y, candidates)
        # The tiny term avoids 0 / 0 for a centre that lies on a segment.
        distance = np.sqrt(ux * ux + uy * uy) + 1e-100
        ux, uy = ux / distance, uy / distance
        starts = np.cumsum(counts) - counts
        least = np.repeat(np.minimum.reduceat(distance, starts), counts)
        ties = np.flatnonzero(distance == least)
        best = np.repeat(ties[np.searchsorted(ties, starts)], counts)
        tilted = (abs(ux - ux[best]) + abs(uy - uy[best])) * (side / 2) + side**2 / (4 * least)
        level_bound = (abs(ux) + abs(uy)) * (side / 2) + side / np.sqrt(2)
        keep = distance - least <= np.minimum(tilted, level_bound) * (1 + 1e-9)
        return np.add.reduceat(keep, starts, dtype=np.intp), candidates[keep]

    def _children(self, level: int, first: Array) -> tuple[Array, Array, Array]:
        """The quarters of these tiles that hold places: each one's parent, first and last."""
        shift = 2 * (_DEPTH - level - 1)
        quarters = ((self.code[first] >> (shift + 2) << 2)[:, None] + np.arange(5)) << shift
        cuts = np.searchsorted(self.code, quarters)
        parent, quarter = np.nonzero(np.diff(cuts, axis=1))
        return parent, cuts[parent, quarter], cuts[parent, quarter + 1]

    def _measure(
        self, first: Array, last: Array, starts: Array, counts: Array, candidates: Array
    ) -> None:
        """Store the distance from each place to the nearest candidate of its tile."""
        sizes = last - first
        places = _runs(first, sizes)
        starts, counts = np.repeat(starts, sizes), np.repeat(counts, sizes)
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _PAIRS_AT_ONCE)) + 1
        for part in np.split(np.arange(len(places)), cuts) if len(places) else ():
            place, count = places[part], counts[part]
            segment = candidates[_runs(starts[part], count)]
            x, y = np.repeat(self.x[place], count), np.repeat(self.y[place], count)
            x, y = self._offsets(x, y, segment)
            nearest = np.minimum.reduceat(x * x + y * y, np.cumsum(count) - count)
            self.result[self.order[place]] = np.sqrt(nearest)
