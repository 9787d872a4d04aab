"""The years, or other spans, that count as repeats of one another.

A trend comes back every year, and a storm does not. So the spread between years shows what chance
can do, however the events cluster within one.
"""

import calendar
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ppgeo._core.run import ROUTINE_SHARE, note, warn
from ppgeo.io.dates.spellings import MONTH, Dates
from ppgeo.numerics import Array
from ppgeo.space.period import A_MONTH, A_YEAR, Period, Span

# With fewer, no test can reach 5%, and Student's t is over 3.
FEWEST = 5
# More are joined, which bounds time and memory and loses next to nothing.
_MOST = 400
# A replicate with less than this share of a usual one's exposure is only a part.
_WHOLE = 0.8
# The turn of the year is busy if December and January have so many times their share of events.
_BUSY = 1.5
_SHORTER = A_MONTH, Span(1, "week")


@dataclass(frozen=True, eq=False)
class Replicates:
    """T spans of equal length, in order. Each holds some of the period.

    Attributes
    ----------
    span : Span
    index : ndarray of int, (events,)
        Each event's replicate, or −1 if its date is too vague to tell.
    steps : ndarray of int, (T,)
        How many spans each lies after the first. Neighbours differ by 1.
    shares : ndarray, (T,)
        Of all events, the share that each expects at a steady rate. For whole years or more, this
        allows for the season.
    years : ndarray, (T,)
        The middle of each, as a decimal year.
    """

    span: Span
    index: Array
    steps: Array
    shares: Array
    years: Array

    @classmethod
    def of(cls, dates: Dates, period: Period, span: Span) -> "Replicates":
        """Years begin at the `_turn_of_year`, and shorter spans where the period does."""
        first, last = period.spans[0, 0], period.spans[-1, 1] - 1
        unit, length = ("M", 12 * span.units) if span.unit == "Y" else (span.unit, span.units)
        start = first.astype(f"M8[{unit}]")
        if span.unit == "Y":
            start -= (start.astype(np.int64) - _turn_of_year(dates, period)) % 12
        count = (last.astype(start.dtype) - start).astype(np.int64) // length + 1
        if count > _MOST:
            return cls.of(dates, period, Span(span.count * int(-(-count // _MOST)), span.word))
        edges = (start + length * np.arange(count + 1)).astype("M8[us]")
        shares = period.covered(edges) * np.diff(edges).astype(float)
        if span.unit == "Y":
            months, cover = period.months
            step = (months.ravel() - start).astype(np.int64) // length
            shares = np.bincount(step.clip(0, count - 1), (cover * period.season(dates)).ravel())
        steps = np.flatnonzero(shares > 0)
        early, late = (np.searchsorted(edges, each, side="right") - 1 for each in dates.spans())
        index = np.where(early == late, np.searchsorted(steps, early), -1)
        years = 1970 + A_YEAR.since_1970(edges[steps] + np.diff(edges)[steps] // 2)
        return cls(span, index, steps, shares[steps] / shares.sum(), years)

    @property
    def size(self) -> int:
        return len(self.steps)

    @property
    def is_whole(self) -> Array:
        """(T,). A part of a year may hold only one season, with a pattern of its own."""
        return self.shares >= _WHOLE * np.average(self.shares, weights=self.shares)

    def __str__(self) -> str:
        return self.span.counted(self.size)

    def counts(self, weights: Array | None = None) -> Array:
        """The events in each, or the sum of their `weights`, (T,)."""
        return np.bincount(self.index + 1, weights, self.size + 1)[1:]

    def only(self, kept: Array) -> "Replicates":
        """Those of a mask, (T,). The events of the others are then in none."""
        index = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[self.index]
        shares = self.shares[kept] / self.shares[kept].sum()
        return Replicates(self.span, index, self.steps[kept], shares, self.years[kept])

    def joined(self, factor: int) -> "Replicates":
        """Spans that are `factor` times as long. The last may be a part."""
        steps, into = np.unique((self.steps - self.steps[0]) // factor, return_inverse=True)
        shares = np.bincount(into, self.shares)
        years = np.bincount(into, self.shares * self.years) / shares
        span = replace(self.span, count=self.span.count * factor)
        return Replicates(span, np.append(into, -1)[self.index], steps, shares, years)


def _turn_of_year(dates: Dates, period: Period) -> int:
    """The month that years begin with, from 0, so that no season is cut in two if that can be.

    It is the period's own if that has whole years from another month. Else it is January, unless
    that is a busy time, as for fires south of the equator. It is then the quietest.
    """
    if np.sum(dates.precision > MONTH) > ROUTINE_SHARE * len(dates.times):
        return 0
    start, end = A_MONTH.since_1970(period.spans[[0, -1], [0, 1]]) % 12
    if start == end and start % 1 == 0 and start:
        return int(start)
    # Each year has one vote and the median decides, so that a great burst cannot make a season.
    counts = period.counts(dates)
    counts = counts[counts.any(axis=1)]
    votes = (counts + np.roll(counts, 1, axis=1)) / counts.sum(axis=1, keepdims=True)
    # Five calendar years hold only four whole ones that are cut elsewhere.
    if len(votes) <= FEWEST or np.median(votes[:, 0]) <= _BUSY * votes.mean():
        return 0
    around = votes.sum(axis=0)
    month = int(np.argmin(around + (np.roll(around, 1) + np.roll(around, -1)) / 2))
    note(
        "New Year is a busy time, so the years that serve as replicates begin in "
        f"{calendar.month_name[month + 1]}. The first and the last may be parts."
    )
    return month


def replicates_of(
    dates: Dates, period: Period, wish: str, instead: str, may_shorten: bool
) -> Replicates | None:
    """Those that the user wished for, if enough of them hold events; or None, with a warning.

    The warning ends with `instead`, which says what is done without them. A test `may_shorten`
    them to months or weeks. An interval may not, since the season would pass for chance.
    """
    wanted = Span.of("replicates", wish)
    shorter = [each for each in _SHORTER if may_shorten and each.years < wanted.years]
    reason = ""
    for span in (wanted, *[A_YEAR] * (wanted.years > 1), *shorter):
        found = Replicates.of(dates, period, span)
        vague, held = np.sum(found.index < 0), np.sum(found.is_whole & (found.counts() > 0))
        if vague > ROUTINE_SHARE * len(found.index):
            reason = reason or f"The dates are too vague for replicates as short as the {span}"
        elif held < FEWEST:
            reason = reason or f"The events fill only {span.counted(int(held))}, too few to compare"
        else:
            if reason:
                warn(f"{reason}, so each of the {found} is a replicate.")
            if vague:
                note(f"{vague:,} events are dated too vaguely to lie in one of the {found}.")
            return found
    warn(f"{reason}, so {instead}.")
    return None


# --- Years that resemble their neighbours, as in a long drought. They are no independent repeats.


# It is worse to miss the resemblance than to suspect it in vain.
_SUSPECT = 0.1
_SHUFFLES = 399
# Fewer replicates would lose most of a test's power, and could not show what resemblance is left.
_FEWEST_JOINED = 8


def resemblance_pvalue(grams: Array, steps: Array, trends: Array) -> float:
    """Whether neighbours agree more than shuffled replicates do.

    `grams`, (..., T, T), has the products of the replicates' residuals. With M the projection that
    takes off their mean and the `trends`, (k, T), and A marking the pairs whose `steps` differ by
    1, the statistic is Σ tr(M A M G) / tr(M G), as in Durbin and Watson (1950). The shuffles are
    the same every time, since an interval takes no seed.
    """
    size = len(steps)
    basis = np.linalg.qr(np.vstack([np.ones(size), trends]).T)[0]
    rest = np.eye(size) - basis @ basis.T
    forms = np.stack([rest @ (abs(steps[:, None] - steps) == 1) @ rest, rest]).reshape(2, -1)
    grams, rng, ratios = grams.reshape(-1, size, size), np.random.default_rng(0), []
    # What a trend leaves of the residuals may be only rounding.
    least = 1e-9 * np.trace(grams, axis1=1, axis2=2) + 1e-300
    for order in (np.arange(size), *(rng.permutation(size) for _ in range(_SHUFFLES))):
        near, total = forms @ grams[:, order[:, None], order].reshape(len(grams), -1).T
        ratios.append(near / np.maximum(total, least))
    # Each Gram matrix has an equal say.
    totals = (ratios / np.maximum(np.std(ratios, axis=0), 1e-9)).sum(axis=1)
    return float(np.mean(totals >= totals[0] - 1e-6))


def made_independent(
    replicates: Replicates, pvalue_of: Callable[[Replicates], float]
) -> tuple[Replicates, bool]:
    """Lengthened until neighbours are no longer alike or few are left, and whether they still are.

    `pvalue_of` gives the `resemblance_pvalue` of any replicates.
    """
    found, factor, longest = replicates, 1, replicates.size // _FEWEST_JOINED
    while (are_alike := pvalue_of(found) <= _SUSPECT) and factor < longest:
        # Doubling would often stop at a resemblance that the test can no longer see.
        factor = min(3 * factor, longest)
        found = replicates.joined(factor)
    if factor > 1:
        note(f"Of the {replicates}, neighbours are alike, so the replicates are {found}.")
    return found, are_alike
