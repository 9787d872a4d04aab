"""Close pairs of points, handed out in batches so that memory does not grow with their number."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from ppgeo.numerics import Array
from ppgeo.numerics.geometry import PLANE, Geometry

# These sizes are choices that trade memory for speed; none changes which pairs are found.
_PAIRS_AT_ONCE = 1_000_000
_POINTS_AT_ONCE = 200_000
# Points whose neighbours are counted to estimate the number of pairs.
_SAMPLE_SIZE = 200
# So many places show a share to within 2%, and each is measured to so many neighbours.
_PLACES_TRIED, _NEIGHBOURS = 1000, 63
# A group is isolated if the next place is so many times as far as its furthest member. Chance gives
# a pair the first gap once in 100 times, and three places the second once in 625.
_GAP_OF_PAIR, _GAP = 10, 5


def distinct(xy: Array) -> tuple[Array, Array]:
    """The distinct locations (m, 2), sorted by x and then y, and each point's row (n,) in them."""
    keys, inverse = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)
    return np.column_stack([keys.real, keys.imag]), inverse


def quick_tree(xy: Array) -> cKDTree:
    """A k-d tree that is quick to build, since most are searched only once."""
    return cKDTree(xy, balanced_tree=False, compact_nodes=False)


def group_widths(places: Array, widest: float) -> Array:
    """For the first thousand embedded places, the width of an isolated group.

    That is the distance to the last neighbour before the first wide gap; inf if there is no gap
    within `widest`.
    """
    ranks = np.arange(1, min(_NEIGHBOURS + 1, len(places)) + 1)
    # The first rank is the place itself.
    tree, reach = quick_tree(places), _GAP_OF_PAIR * widest
    distances = tree.query(places[:_PLACES_TRIED], ranks, distance_upper_bound=reach)[0]
    inner, gaps = distances[:, 1:-1], np.where(ranks[1:-1] == 2, _GAP_OF_PAIR, _GAP)
    is_last = (inner < widest) & (distances[:, 2:] > gaps * inner)
    return np.where(is_last, inner, np.inf).min(axis=1, initial=np.inf)


class PairFinder:
    """Finds the pairs among the `places` (n, 2) that lie within a radius, the rim included."""

    def __init__(self, places: Array, geometry: Geometry = PLANE) -> None:
        """The search is among the embedded places, by chords."""
        self.places, self._geometry = places, geometry
        self._points = np.ascontiguousarray(geometry.embed(places), float)
        self._tree = quick_tree(self._points)

    def offsets(self, first: Array, second: Array) -> Array:
        """`Geometry.offsets` between the places with these indices."""
        return self._geometry.offsets(self._points, first, second)

    def to_nearest(self) -> Array:
        """The distance from each place to the nearest other, (n,)."""
        nearest = self._tree.query(self._points, k=2)[1][:, 1]
        return np.hypot(*self.offsets(np.arange(len(nearest)), nearest).T)

    def approximate_count(self, radius: float) -> float:
        """Unordered pairs within `radius`, from a spatially even sample of the points."""
        neighbours = _neighbours(self._tree, self._tree, self._geometry.chord(radius)) - 1
        return len(self._points) * neighbours.mean() / 2

    def batches(self, radius: float) -> Iterator[tuple[Array, Array]]:
        """Each unordered pair within `radius` once, as two arrays of indices."""
        # In the tree's order, a run of points is a compact patch of the map.
        order = self._tree.indices
        yield from self._within(order, self._geometry.chord(radius))

    def _within(self, group: Array, radius: float) -> Iterator[tuple[Array, Array]]:
        """The pairs inside a group of indices, which is halved until they are few enough."""
        tree = self._tree if len(group) == len(self._points) else quick_tree(self._points[group])
        # A group against itself counts each pair twice.
        if self._few(tree, tree, radius, 2 * _PAIRS_AT_ONCE):
            first, second = tree.query_pairs(radius, output_type="ndarray").T
            yield (first, second) if tree is self._tree else (group[first], group[second])
            return
        left, right = np.array_split(group, 2)
        yield from self._within(left, radius)
        yield from self._within(right, radius)
        yield from self._between(left, right, radius)

    def _between(self, left: Array, right: Array, radius: float) -> Iterator[tuple[Array, Array]]:
        """The pairs across two groups, of which the larger is halved until they are few enough."""
        left = self._near(left, right, radius)
        if len(left) == 0 or len(right := self._near(right, left, radius)) == 0:
            return
        trees = quick_tree(self._points[left]), quick_tree(self._points[right])
        if self._few(*trees, radius, _PAIRS_AT_ONCE):
            found = trees[0].sparse_distance_matrix(trees[1], radius, output_type="ndarray")
            yield left[found["i"]], right[found["j"]]
            return
        larger, smaller = (left, right) if len(left) > len(right) else (right, left)
        for half in np.array_split(larger, 2):
            yield from self._between(half, smaller, radius)

    def _near(self, group: Array, other: Array, radius: float) -> Array:
        """The part of `group` in the bounding box of `other`, grown by `radius`."""
        for axis in self._points.T:
            values, span = axis[group], axis[other]
            group = group[(values >= span.min() - radius) & (values <= span.max() + radius)]
        return group

    @staticmethod
    def _few(first: cKDTree, second: cKDTree, radius: float, limit: int) -> bool:
        """Whether a sample suggests at most `limit` ordered pairs between the two trees."""
        if first.n * second.n <= limit:
            return True
        # A clump that this misses is under 1/200 of the group; the size cap bounds its pairs.
        neighbours = _neighbours(first, second, radius).mean()
        return bool(first.n <= _POINTS_AT_ONCE and first.n * neighbours <= limit)


def _neighbours(first: cKDTree, second: cKDTree, radius: float) -> Array:
    """The points of `second` within `radius` of each of a spatially even sample of `first`."""
    sample = first.data[first.indices[:: max(1, first.n // _SAMPLE_SIZE)]]
    return second.query_ball_point(sample, radius, return_length=True)
