"""Exact distance from many places to the nearest of many line segments.

The places are sorted into a quadtree. Going down it, each tile keeps only the segments that can be
the nearest somewhere inside it, which leaves two or three to measure for each place.
"""

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.mesh import ranks_within

_DEPTH = 16
_PAIRS_AT_ONCE = 100_000


def distance_to_segments(xy: Array, segments: Array) -> Array:
    """`segments` has rows (x0, y0, x1, y1), which may be of zero length."""
    return _Search(xy, segments).run() if len(xy) else np.empty(0)


def _interleaved(values: Array) -> Array:
    for shift, mask in ((8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        values = (values | (values << shift)) & mask
    return values


class _Search:
    def __init__(self, xy: Array, segments: Array) -> None:
        x, y = xy.T
        self.west, self.south = x.min(), y.min()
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
        # A job is some tiles of one level: their ranges of places, and their candidate segments.
        total = len(self.x0)
        jobs = [(0, np.array([0]), np.array([len(self.x)]), np.array([total]), np.arange(total))]
        while jobs:
            level, first, last, counts, candidates = jobs.pop()
            if len(candidates) > _PAIRS_AT_ONCE and len(first) > 1:
                half = len(first) // 2
                cut = counts[:half].sum()
                jobs.append((level, first[:half], last[:half], counts[:half], candidates[:cut]))
                jobs.append((level, first[half:], last[half:], counts[half:], candidates[cut:]))
                continue
            counts, candidates = self._prune(level, first, counts, candidates)
            starts = np.cumsum(counts) - counts
            done = (last - first <= 16) | (counts <= 3) | (level == _DEPTH)
            self._measure(first[done], last[done], starts[done], counts[done], candidates)
            if not done.all():
                parent, first, last = self._children(level, first[~done])
                counts, starts = counts[~done][parent], starts[~done][parent]
                inherited = candidates[np.repeat(starts, counts) + ranks_within(counts)]
                jobs.append((level + 1, first, last, counts, inherited))
        return self.result

    def _offsets(self, x: Array, y: Array, segment: Array) -> tuple[Array, Array]:
        """From the nearest point of each segment to each place."""
        x, y, dx, dy = (
            x - self.x0[segment],
            y - self.y0[segment],
            self.dx[segment],
            self.dy[segment],
        )
        along = np.clip((x * dx + y * dy) * self.inverse[segment], 0, 1)
        return x - along * dx, y - along * dy

    def _prune(
        self, level: int, first: Array, counts: Array, candidates: Array
    ) -> tuple[Array, Array]:
        side, shift, member = self.side / 2**level, _DEPTH - level, self.order[first]
        x = np.repeat(self.west + ((self.column[member] >> shift) + 0.5) * side, counts)
        y = np.repeat(self.south + ((self.row[member] >> shift) + 0.5) * side, counts)
        ux, uy = self._offsets(x, y, candidates)
        distance = np.sqrt(ux * ux + uy * uy) + 1e-100
        ux, uy = ux / distance, uy / distance
        starts = np.cumsum(counts) - counts
        least = np.repeat(np.minimum.reduceat(distance, starts), counts)
        ties = np.flatnonzero(distance == least)
        best = np.repeat(ties[np.searchsorted(ties, starts)], counts)
        # Distance to a segment is convex, so its tangent plane bounds it below. That to the best
        # segment is at most its own tangent plane plus a curvature term, or plus the tile's radius.
        tilted = (abs(ux - ux[best]) + abs(uy - uy[best])) * (side / 2) + side**2 / (4 * least)
        level_bound = (abs(ux) + abs(uy)) * (side / 2) + side / np.sqrt(2)
        keep = distance - least <= np.minimum(tilted, level_bound) * (1 + 1e-9)
        return np.add.reduceat(keep, starts, dtype=np.intp), candidates[keep]

    def _children(self, level: int, first: Array) -> tuple[Array, Array, Array]:
        shift = 2 * (_DEPTH - level - 1)
        quarters = ((self.code[first] >> (shift + 2) << 2)[:, None] + np.arange(5)) << shift
        cuts = np.searchsorted(self.code, quarters)
        parent, quarter = np.nonzero(np.diff(cuts, axis=1))
        return parent, cuts[parent, quarter], cuts[parent, quarter + 1]

    def _measure(
        self, first: Array, last: Array, starts: Array, counts: Array, candidates: Array
    ) -> None:
        sizes = last - first
        places = np.repeat(first, sizes) + ranks_within(sizes)
        starts, counts = np.repeat(starts, sizes), np.repeat(counts, sizes)
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _PAIRS_AT_ONCE)) + 1
        for part in np.split(np.arange(len(places)), cuts) if len(places) else ():
            place, count = places[part], counts[part]
            segment = candidates[np.repeat(starts[part], count) + ranks_within(count)]
            x, y = np.repeat(self.x[place], count), np.repeat(self.y[place], count)
            x, y = self._offsets(x, y, segment)
            nearest = np.minimum.reduceat(x * x + y * y, np.cumsum(count) - count)
            self.result[self.order[place]] = np.sqrt(nearest)
