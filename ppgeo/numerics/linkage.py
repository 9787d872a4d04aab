"""Groups of records that lie close in space and in time, without listing all the close pairs."""

from itertools import chain

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ppgeo.numerics import Array

# So many pairs of nodes stay in the processor's cache.
_PAIRS_AT_ONCE = 2**14
# Even if so many records all lie in one another's windows, their pairs take little memory.
_RECORDS_AT_ONCE = 1024


def single_linkage(places: Array, times: Array, distance: float, gap: float) -> Array:
    """A label for each of n records, shared by those that a chain of links joins.

    Two are linked if their `places`, (n, k), are at most `distance` apart and their `times`, (n,),
    at most `gap`. Pairs of a k-d tree's nodes are refined, the larger node first, while their
    boxes are within reach of each other (Gray and Moore 2001). Each pair tries the link between its
    nodes' first records, so that between leaves no link is missed. A pair is dropped early if each
    node is so small that all its records are linked, and the two are known to be joined. So a dense
    group costs about as much as its records, and not as their pairs.
    """

    def in_reach(steps: Array) -> Array:
        squares = np.einsum("ij,ij->i", steps[:, 1:], steps[:, 1:])
        return (squares <= distance**2) & (abs(steps[:, 0]) <= gap)

    records, scale = np.column_stack([times, places]), [gap or 1, *[distance] * places.shape[1]]
    order = _tree_order(records / scale)
    # Node i has the children 2 i and 2 i + 1. The leaves are the nodes from n up.
    n = len(order)
    low, high = np.zeros((2, 2 * n, records.shape[1]))
    low[n:] = high[n:] = records = records[order]
    first, size, is_tight = (
        np.arange(-n, n, dtype=np.int32),
        np.full(2 * n, -1.0),
        np.ones(2 * n, bool),
    )
    for start in n >> np.arange(1, n.bit_length()):
        nodes = slice(start, 2 * start)
        left, right = (slice(2 * start + i, 4 * start, 2) for i in (0, 1))
        low[nodes], first[nodes] = np.minimum(low[left], low[right]), first[left]
        high[nodes] = np.maximum(high[left], high[right])
        sides = high[nodes] - low[nodes]
        is_tight[nodes] = in_reach(sides)
        size[nodes] = np.linalg.norm(sides / scale, axis=1)

    labels = np.arange(n, dtype=np.int32)
    pairs = np.arange(2, 2 * n, dtype=np.int32).reshape(-1, 2).T
    while pairs.size:
        near, links = [], []
        for start in range(0, pairs.shape[1], _PAIRS_AT_ONCE):
            a, b = some = pairs[:, start : start + _PAIRS_AT_ONCE]
            apart = np.maximum(low.take(a, 0) - high.take(b, 0), low.take(b, 0) - high.take(a, 0))
            near.append(some := some.compress(in_reach(np.maximum(apart, 0)), 1))
            i, j = ends = first[some]
            is_linked = in_reach(records.take(i, 0) - records.take(j, 0))
            links.append(labels[ends.compress(is_linked & (labels[i] != labels[j]), 1)])
        if (ends := np.hstack(links)).size:
            graph = coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (n, n))
            labels = connected_components(graph, directed=False)[1][labels]
        for k, (a, b) in enumerate(near):
            # Two leaves that are in reach have just been joined, so no leaf is ever split.
            is_open = ~(is_tight[a] & is_tight[b]) | (labels[first[a]] != labels[first[b]])
            a, b = np.where(size[a] < size[b], [b, a], [a, b]).compress(is_open, 1)
            near[k] = np.hstack([[2 * a, b], [2 * a + 1, b]])
        pairs = np.hstack(near)
    found = np.empty(len(times), np.int32)
    found[order] = labels
    return found


def _tree_order(records: Array) -> Array:
    """The rows of `records`, (n, k), as the leaves of a k-d tree that halves each widest side.

    Some come twice, to make a power of two.
    """
    size = 1 << (len(records) - 1).bit_length()
    order = np.arange(size) * len(records) // size
    axes = np.ascontiguousarray(records[order].T)
    while size > 2:
        nodes = axes.reshape(len(axes), -1, size)
        # NumPy is slow along a short last axis.
        sides = np.ptp(nodes, 2) if size > 32 else np.ptp(np.moveaxis(nodes, 2, 0).copy(), 0)
        widest = nodes[sides.argmax(axis=0), np.arange(nodes.shape[1])]
        moves = np.argpartition(widest, size // 2) + np.arange(0, len(order), size)[:, None]
        order, axes, size = order[moves.ravel()], axes.take(moves.ravel(), 1), size // 2
    return order


def claim_in_turn(places: Array, times: Array, distances: Array, spans: Array) -> Array:
    """For each of n records, the position of the one that claims it, which may be itself.

    In their order, each that is still free claims all the free ones within its window: its own of
    the `distances` from its place, and its own of the `spans` before or after its time. `places`
    is (n, k), and the others are (n,). Only the first len(`spans`) records have windows.

    A batch first settles which of its own records stay free. Only those search all the others, so
    that a swarm is searched once and not by each of its members.
    """
    owners = np.full(len(times), -1)

    def claims(tree: cKDTree, rows: Array, by: Array, speed: float) -> tuple[Array, Array]:
        """Each of `by` with the later ones in its window, among the `rows` that `tree` holds."""
        radii = np.hypot(distances[by], speed * spans[by]) * (1 + 1e-9)
        found = tree.query_ball_point(scaled(by, speed), radii, return_sorted=False)
        i = np.repeat(by, list(map(len, found)))
        j = rows[np.fromiter(chain.from_iterable(found), np.intp, len(i))]
        is_open = (j > i) & (owners[j] < 0) & (abs(times[i] - times[j]) <= spans[i])
        i, j = i[is_open], j[is_open]
        is_near = np.linalg.norm(places[i] - places[j], axis=1) <= distances[i]
        return i[is_near], j[is_near]

    def scaled(rows: Array, speed: float) -> Array:
        return np.column_stack([places[rows], speed * times[rows]])

    # One tree serves the windows of about one shape, with time scaled to make them round.
    shapes = np.floor(np.log(distances / spans))
    for run in np.split(np.arange(len(spans)), np.flatnonzero(np.diff(shapes)) + 1):
        if not len(run := run[owners[run] < 0]):
            continue
        speed, free = np.exp(shapes[run[0]] + 0.5), np.flatnonzero(owners < 0)
        tree = cKDTree(scaled(free, speed), 32, balanced_tree=False, compact_nodes=False)
        for batch in np.split(run, range(_RECORDS_AT_ONCE, len(run), _RECORDS_AT_ONCE)):
            if not len(batch := batch[owners[batch] < 0]):
                continue
            i, j = claims(cKDTree(scaled(batch, speed)), batch, batch, speed)
            taken = set()
            for claimant, claimed in zip(i.tolist(), j.tolist(), strict=True):
                if claimant not in taken:
                    taken.add(claimed)
            heads = np.setdiff1d(batch, list(taken), assume_unique=True)
            i, j = claims(tree, free, heads, speed)
            j, earliest = np.unique(j, return_index=True)
            owners[heads], owners[j] = heads, i[earliest]
    return np.where(owners < 0, np.arange(len(owners)), owners)
