"""Steps and gaps in a record, which more often come from its keeping than from nature."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ppgeo._core.wording import readable, sample_of
from ppgeo.io.dates.spellings import DAY, YEAR, Dates
from ppgeo.numerics import Array
from ppgeo.space.period import A_YEAR, MANY_A_YEAR, Period
from ppgeo.space.replicates import Replicates

# A lesser step is within what weather does, and one bad year or two are no step.
_LEAST_STEP, _BESIDE = 1.5, 3
# In standard deviations of the years around. In simulations of bursts, runs of bad years and smooth
# trends, under one record in twenty has such a step by chance.
_CLEAR = 3.7
# With no more than this share of the usual events, a month is nearly empty.
_NEARLY_EMPTY = 0.1
# What is usual comes from so many years around, and from no fewer than so many others.
_AROUND, _FEWEST_OTHERS = 15, 3
# The chance of a false gap anywhere in a record.
_GAP_LEVEL = 0.02


class Break(NamedTuple):
    """A "gap" from `start` up to `end`, or a "step" where both lie. They are datetime64[M].

    `ratio` is a gap's count over the usual one, or the rate after a step over that before.
    """

    kind: str
    start: np.datetime64
    end: np.datetime64
    ratio: float


def break_sentences(breaks: list[Break]) -> list[str]:
    """One for all the gaps, and one for a step."""
    sentences = []
    if gaps := [each for each in breaks if each.kind == "gap"]:
        spans = [Period(np.array([each[1:3]], "M8[us]"), A_YEAR) for each in gaps]
        held = "next to no" if any(each.ratio for each in gaps) else "no"
        sentences.append(
            f"The record has {held} events in {sample_of(spans)}, unlike other years. If that is a "
            "gap in reporting, the rate is too low and the trend may be wrong: leave it out with "
            "during= (--during)."
        )
    for _, start, _, ratio in (each for each in breaks if each.kind == "step"):
        sentences.append(
            f"In {str(start).removesuffix('-01')} the rate steps {'up' if ratio > 1 else 'down'} "
            f"to {readable(ratio, 2)} times what it was. So sudden a change is more likely one in "
            "reporting than in the events, and passes for a trend: analyse each side alone with "
            "during= (--during)."
        )
    return sentences


def breaks_in(dates: Dates, period: Period, years: Replicates | None) -> list[Break]:
    """The gaps, and then the clearest step among the whole `years` that no gap touches."""
    gaps = _gaps(dates, period)
    if years is None:
        return gaps
    starts = np.round(12 * (years.years - years.span.years / 2 - 1970)).astype(int).astype("M8[M]")
    kept = years.is_whole
    for gap in gaps:
        kept &= (starts >= gap.end) | (starts + 12 * years.span.units <= gap.start)
    return gaps + _step(years.counts()[kept], years.shares[kept], starts[kept])


def _step(counts: Array, shares: Array, starts: Array) -> list[Break]:
    """The clearest step in the years' log rates, if any is `_CLEAR`. The arrays are (T,).

    Its size is the lesser of the change from one year to the next, and that between the means of
    the three on each side. So it must be sudden, and last. It is set against the standard
    deviation of the years around about their own side's mean, which a trend raises. That is
    no less than such counts have at the whole record's dispersion, from one year to the next.
    """
    logs, found = np.log((counts + 0.5) / shares), [(_CLEAR, 0, 0.0)]
    noise = 1 / (counts + 0.5)
    dispersions = np.diff(logs) ** 2 / (noise[1:] + noise[:-1])
    for at in range(_BESIDE, len(logs) - _BESIDE + 1):
        before, after = logs[:at][::-1][: _AROUND // 2], logs[at:][: _AROUND // 2]
        change = after[:_BESIDE].mean() - before[:_BESIDE].mean()
        size = min(abs(change), np.sign(change) * (after[0] - before[0]))
        rest = np.r_[before - before.mean(), after - after.mean()]
        least = noise[at - _BESIDE : at + _BESIDE].mean()
        least *= max(np.delete(dispersions, at - 1).mean(), 1)
        if size >= np.log(_LEAST_STEP):
            found.append((size / np.sqrt(max(rest.var(ddof=2), least)), at, change))
    _, at, change = max(found)
    return [Break("step", starts[at], starts[at], float(np.exp(change)))] if at else []


def _gaps(dates: Dates, period: Period) -> list[Break]:
    """The runs of nearly empty months that `_gap_pvalue` finds too empty, after Bonferroni.

    A month's usual count is its mean in the years around. If many dates are only years, those
    events might belong in an empty month, so the runs are then of whole years.
    """
    months, cover = period.months
    counts = period.counts(dates)
    if np.mean(dates.precision == YEAR) > _NEARLY_EMPTY:
        counts = period.totals(dates)[:, None]
        months, cover = months[:, :1], cover.mean(axis=1, keepdims=True)
    # A storm's events come together, so the evidence is in units of a day's events.
    days = dates.times[dates.precision == DAY].astype("M8[D]")
    burst = len(days) / len(np.unique(days)) if len(days) else 1
    totals = counts.sum(axis=1)
    if len(filled := np.flatnonzero(totals)) <= _FEWEST_OTHERS:
        return []
    # One empty year must not make another look usual, unless the years around have few events.
    typical = ndimage.median_filter(totals[filled], _AROUND, mode="mirror") / burst
    is_sparse = np.interp(np.arange(len(totals)), filled, typical) < MANY_A_YEAR
    reported = np.flatnonzero((totals > 0) | is_sparse)
    held, seen = (
        ndimage.uniform_filter1d(each[reported].astype(float), _AROUND, axis=0, mode="constant")
        for each in (counts, cover)
    )
    nearest = np.searchsorted(reported, np.arange(len(counts))).clip(max=len(reported) - 1)
    usual = (held / np.maximum(seen, 1e-9))[nearest] * cover
    # A few stray events must not cut a nearly empty year in pieces.
    spare = _NEARLY_EMPTY * usual + 1e-9 - counts
    is_low = (((spare > 0) | (spare.sum(axis=1, keepdims=True) > 0)) & (cover > 0)).ravel()
    gaps, width = [], counts.shape[1]
    for start, end in np.flatnonzero(np.diff(np.r_[False, is_low, False])).reshape(-1, 2):
        # A quiet season at either end of the run is no part of the gap.
        busy = start + np.flatnonzero(usual.flat[start:end] >= 1)
        if not len(busy):
            continue
        cells = np.arange(busy[0], busy[-1] + 1)
        rows, columns = np.unique(cells // width), np.unique(cells % width)
        others = np.setdiff1d(reported[(cover[reported][:, columns] > 0.99).all(axis=1)], rows)
        others = others[np.argsort(abs(others - rows.mean()), kind="stable")[:_AROUND]]
        if len(others) < _FEWEST_OTHERS:
            continue
        table, repeats = counts[others][:, columns], cover.flat[cells].sum() / len(columns)
        count = counts.flat[cells].sum()
        pvalue = _gap_pvalue(count / burst, table.sum(axis=1) / burst, repeats)
        # A record has room for a short run in each month, but for a whole year only in each year.
        if pvalue * cover.sum() / (width if len(columns) == width else 1) < _GAP_LEVEL:
            first, last = months.flat[cells[[0, -1]]]
            ratio = count / (table.sum(axis=1).mean() * repeats)
            gaps.append(Break("gap", first, last + 12 // width, float(ratio)))
    return gaps


def _gap_pvalue(count: float, others: Array, repeats: float) -> float:
    """The chance of so low a `count` in so many `repeats` of a season that held `others` (years,).

    It is the larger of Poisson's and that for years with a gamma law, as good and bad ones have.
    For those, the root of the count's deviance over the others' mean one is about Student's t.
    """
    ratios = (np.append(others, count / repeats) + 0.5) / (others.mean() + 0.5)
    deviances = np.maximum(ratios - 1 - np.log(ratios), 1e-12)
    size = len(others)
    spread = deviances[:-1].sum() / (size - 1) * (1 / repeats + 1 / size)
    gamma = special.stdtr(size - 1, -np.sqrt(deviances[-1] / spread))
    return float(max(gamma, special.gammaincc(count + 1, others.mean() * repeats)))
