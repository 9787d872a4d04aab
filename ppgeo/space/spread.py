"""The replicates that errors and intervals rest on, and how results speak of them."""

from collections.abc import Callable, Sequence
from math import sqrt

import numpy as np
from scipy import sparse

from ppgeo._core.run import warn
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import square_counts, unseen_cluster
from ppgeo.space.pattern import Pattern
from ppgeo.space.replicates import Replicates, made_independent, resemblance_pvalue

# From each event's weight in each replicate, (events, T), to sums over them, each (T, any).
Sums = Callable[[sparse.csr_array], Sequence[Array]]


def replicates_for_errors(
    pattern: Pattern, wish: str, instead: str, sums: Sums
) -> Replicates | None:
    """As `Pattern.replicates`, lengthened if neighbours' `sums` are alike, or with a warning.

    With s a replicate's share of the time, its residuals are (S − s ΣS) / √s for the sums S. A
    steady trend in them does not count, since that only widens the errors of the period's mean.
    """
    if (wished := pattern.replicates(wish, instead)) is None:
        return None
    return lengthened(wished, pattern.masses, sums)


def lengthened(wished: Replicates, weights: Array, sums: Sums) -> Replicates:
    """The second part of `replicates_for_errors`, for members with these `weights`."""

    def pvalue_of(each: Replicates) -> float:
        shares = each.shares[:, None]
        residuals = [
            (own - shares * own.sum(axis=0)) / np.sqrt(shares)
            for own in sums(members_of(each, weights))
        ]
        grams = np.array([own @ own.T for own in residuals])
        return resemblance_pvalue(grams, each.steps, each.years[None] - each.years[0])

    found, are_alike = made_independent(wished, pvalue_of)
    if are_alike:
        warn(
            f"Of the {found}, neighbours seem alike, as in a long drought. They are then no "
            "independent repeats, so errors and intervals may be too small."
        )
    return found


def members_of(replicates: Replicates, weights: Array) -> sparse.csr_array:
    """Each event's weight in the column of its replicate, (events, T)."""
    known = np.flatnonzero(replicates.index >= 0)
    places = known, replicates.index[known]
    return sparse.csr_array((weights[known], places), (len(weights), replicates.size))


def one_hot(group: Array) -> sparse.csr_array:
    """(n, groups), with a 1 in the column of each one's `group`."""
    return sparse.csr_array((np.ones(len(group)), group, np.arange(len(group) + 1)))


def sums_by_label(labels: Sequence[Array], members: sparse.csr_array) -> list[Array]:
    """`Sums` in groups of events, over the root of each group's total, so that all have a say.

    Each of the `labels`, (events,), is one way to group them.
    """
    tables = []
    for each in labels:
        group = np.unique(each, return_inverse=True)[1]
        table = (members.T @ one_hot(group)).toarray()
        tables.append(table / np.sqrt(np.maximum(table.sum(axis=0), 1e-300)))
    return tables


def burst_counts(pattern: Pattern, replicates: Replicates) -> Array:
    """The `square_counts` of each replicate, in squares of about one event, the most first."""
    side = sqrt(pattern.window.area * replicates.size / pattern.n)
    counts = [
        square_counts(pattern.xy[replicates.index == i], side, pattern.frame.geometry)
        for i in np.flatnonzero(replicates.counts())
    ]
    return np.sort(np.concatenate(counts))[::-1]


def unseen_burst(pattern: Pattern, replicates: Replicates) -> float:
    """The `unseen_cluster` within a replicate, over the count's standard deviation: from 0 to 1.

    Where bursts have a heavy tail, as aftershocks do, most records lack the largest. Their spread
    is then too small just when their estimate is off.
    """
    counts, shares = replicates.counts(), replicates.shares
    deviation = sqrt(max(((counts - shares * counts.sum()) ** 2 / (1 - shares)).sum(), pattern.n))
    return unseen_cluster(burst_counts(pattern, replicates), deviation, 0.95) / deviation


def spread_sentence(subject: str, replicates: str) -> str:
    """`subject` is as in "Errors come", and `replicates` as in "15 years"."""
    return (
        f"{subject} from the spread between the {replicates}. That allows for bursts within one "
        "of them, but not for what the fit misses in all of them alike."
    )
