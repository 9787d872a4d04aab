"""The global extreme rank length test (Myllymäki et al. 2017), and its band.

At each distance, a curve's rank is its place among all the curves, counted from the nearer end. A
curve is more extreme than another if it has the rank 1 at more distances; if as many, the rank 2;
and so on. The band at the level α is the hull of the curves that a test at α would not reject.
"""

from dataclasses import dataclass

import numpy as np

from ppgeo.numerics import Array

# Values that agree to this share of the largest at their distance are tied.
_DIGITS = 10


@dataclass(frozen=True, eq=False)
class RankTest:
    """The test of the first of some curves against the others.

    Attributes
    ----------
    pvalue : float
    extremeness : ndarray, (curves,)
        The share of all the curves that are less extreme than each.
    lower, upper : ndarray, (distances,)
        The first curve passes one of them somewhere if and only if `pvalue` is at most α.
    """

    pvalue: float
    extremeness: Array
    lower: Array
    upper: Array


def extreme_rank_test(curves: Array, alpha: float) -> RankTest:
    """For finite `curves`, (1 + simulations, distances), with the data's first.

    Counts of pairs can be tied, so that an extreme curve only touches the band. The p-value is
    therefore the least α at which the data's curve leaves it. Without ties that is the usual one.
    """
    levels = np.round(curves / np.maximum(abs(curves).max(axis=0), 1e-300), _DIGITS)
    ranks = np.sort(_two_sided_ranks(levels), axis=1)
    _, order, ties = np.unique(ranks, axis=0, return_inverse=True, return_counts=True)
    pvalues = np.cumsum(ties)[order.ravel()] / len(curves)
    # The data leave the band at a distance once every curve as far out on that side is rejected.
    pvalue = min(
        (as_far * pvalues[:, None]).max(axis=0).min()
        for as_far in (levels >= levels[0], levels <= levels[0])
    )
    kept = pvalues > alpha
    # A tie that differs by rounding must not show as a way out of the band.
    tied = np.where(levels == levels[0], curves[0], curves)[kept]
    return RankTest(float(pvalue), 1 - pvalues, tied.min(axis=0), tied.max(axis=0))


def _two_sided_ranks(levels: Array) -> Array:
    """Twice each curve's rank at each distance, less 1. Tied curves share the mean rank."""
    ranks = np.empty(levels.shape, np.int32)
    for own, column, ordered in zip(ranks.T, levels.T, np.sort(levels, axis=0).T, strict=True):
        own[:] = np.searchsorted(ordered, column) + np.searchsorted(ordered, column, side="right")
    return np.minimum(ranks, 2 * len(levels) - ranks)
