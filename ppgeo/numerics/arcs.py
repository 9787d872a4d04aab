"""Exact distance from many places on the unit sphere to the nearest of many short arcs.

A k-d tree gives the nearest ends of arcs, and those arcs are measured. An arc of length 2h that
passes a place at the chord c has an end within √(c² + h²) of it. So the search widens until it has
passed all such ends.
"""

import numpy as np
from scipy.spatial import cKDTree

from ppgeo.numerics import Array

# These are choices that affect speed and memory, never a distance.
_FIRST_ENDS, _PAIRS_AT_ONCE, _LEAF = 4, 100_000, 48


def distance_to_arcs(places: Array, ends: Array) -> Array:
    """The chord, (n,), from each of the `places`, (n, 3), to the nearest arc between `ends`.

    `ends` is (arcs, 2, 3). An arc may be of no length.
    """
    # For places far from all ends, a tree that is neither balanced nor compact is twice as quick.
    tree = cKDTree(ends.reshape(-1, 3), _LEAF, compact_nodes=False, balanced_tree=False)
    axes, slack = _axes(ends), ((ends[:, 1] - ends[:, 0]) ** 2).sum(axis=1).max() / 4
    chords, open_, count = np.empty(len(places)), np.arange(len(places)), _FIRST_ENDS
    while len(open_):
        count, unsettled = min(count, tree.n), []
        for some in np.array_split(open_, len(open_) * count // _PAIRS_AT_ONCE + 1):
            to_ends, found = tree.query(places[some], count)
            squared = _squared_across(places[some], axes[found // 2]).min(axis=1)
            squared = np.minimum(squared, to_ends[:, 0] ** 2)
            chords[some] = np.sqrt(squared)
            unsettled.append(some[to_ends[:, -1] ** 2 < squared + slack])
        open_ = np.concatenate(unsettled) if count < tree.n else open_[:0]
        count *= 4
    return chords


def _axes(ends: Array) -> Array:
    """For each arc, (arcs, 3, 3): vectors along it and to its middle, and its unit normal.

    With a and b its ends and m the middle of their chord, the first two are (b − a) |m|² and
    m |b − a|² / 2. So a place p has the foot of its perpendicular on the arc if
    |p · along| < p · middle.
    """
    run, middle = ends[:, 1] - ends[:, 0], (ends[:, 1] + ends[:, 0]) / 2
    lengths, middles = ((each**2).sum(axis=1, keepdims=True) for each in (run, middle))
    normal = np.cross(middle, run) / np.sqrt(np.maximum(lengths * middles, 1e-300))
    return np.stack([run * middles, middle * lengths / 2, normal], axis=1)


def _squared_across(places: Array, axes: Array) -> Array:
    """The squared chord from each place to its foot on each of k arcs, (n, k); else infinite.

    With s the sine of its angle to the arc's plane, that is 2 − 2 √(1 − s²).
    """
    along, middle, sine = np.einsum("nx,nkax->ank", places, axes)
    squared = 2 * sine**2 / (1 + np.sqrt(np.maximum(1 - sine**2, 0)))
    return np.where(abs(along) < middle, squared, np.inf)
