"""What a few large amounts, among many small ones, do to the precision of their sum."""

import numpy as np

from ppgeo.numerics import Array

# The tail is judged by so many of the largest counts, but by no more than a third of them all.
_LARGEST = 8
# At this index the share reaches 2. It would be infinite at 1, which a sample can give by chance.
_HEAVIEST = 2 / 3


def effective_number(amounts: Array) -> Array:
    """(Σ a)² / Σ a² along the first axis: how many equal amounts would be as steady (Kish 1965)."""
    return np.asarray(amounts.sum(axis=0) ** 2 / np.maximum((amounts**2).sum(axis=0), 1e-300))


def unseen_share(counts: Array) -> float:
    """By what share of the largest of the `counts` the next record would pass it, on average.

    For a Pareto tail with the index γ that is γ / (1 − γ). Hill's (1975) estimate of γ is the mean
    logarithm of the k largest counts over the next one. The share is about 0.3 for clusters of much
    the same size, and at most 2.
    """
    ordered = np.sort(counts[counts > 0])[::-1]
    k = min(_LARGEST, len(ordered) // 3)
    index = np.log(ordered[:k] / ordered[k]).mean() if k else _HEAVIEST
    index = min(float(index), _HEAVIEST)
    return index / (1 - index)
