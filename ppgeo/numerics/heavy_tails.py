"""What a few large amounts, among many small ones, do to the precision of their sum."""

import numpy as np
from scipy import special

from ppgeo.numerics import Array
from ppgeo.numerics.geometry import PLANE, Geometry
from ppgeo.numerics.sphere.geometry import Sphere
from ppgeo.numerics.sphere.meshes import EqualAreaLattice

# The tail is judged by so many of the largest counts, but by no more than a third of them all.
_LARGEST = 16
# The next record has no mean from an index of 1 on, which a sample can give by chance.
_HEAVIEST = 0.75


def effective_number(amounts: Array) -> Array:
    """(Σ a)² / Σ a² along the first axis: how many equal amounts would be as steady (Kish 1965)."""
    return np.asarray(amounts.sum(axis=0) ** 2 / np.maximum((amounts**2).sum(axis=0), 1e-300))


def square_counts(xy: Array, side: float, geometry: Geometry = PLANE) -> Array:
    """The events, (n, 2), in each square of this `side` that holds any, the most first."""
    if isinstance(geometry, Sphere):
        squares = EqualAreaLattice.of(geometry, side, xy).index(xy)
    else:
        column, row = np.floor((xy - xy.min(axis=0)) / side).astype(np.int64).T
        squares = row * (column.max() + 1) + column
    return np.sort(np.unique(squares, return_counts=True)[1])[::-1]


def unseen_cluster(counts: Array, most: float, level: float) -> float:
    """The events in a large cluster that chance may have kept out, from the `square_counts`.

    The squares should hold an event or so on average. If counts have a Pareto tail of index γ,
    the next record passes the largest by γ / (1 − γ) of it on average. Hill's (1975) estimate of γ
    is the mean logarithm of the k largest counts over the next one. It is about 0.2 for independent
    events, 0.4 for clusters of much the same size, and 0.7 for aftershocks.

    That step is doubled, since squares cut clusters apart, and one event alone is no cluster. It is
    bounded by `most`, which should be near the count's standard deviation: once a great cluster is
    seen, that has grown. This is for a 95% interval. At another `level` it goes as the normal
    quantile.
    """
    k = min(_LARGEST, len(counts) // 3)
    index = min(np.log(counts[:k] / counts[k]).mean(), _HEAVIEST) if k else _HEAVIEST
    size = min(2 * (counts[0] - 1) * index / (1 - index), most)
    return float(size * special.ndtri((1 + level) / 2) / special.ndtri(0.975))
