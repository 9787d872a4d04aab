"""Two dated patterns: which period each has, and how their years are compared."""

from functools import partial
from math import comb

import numpy as np
import pandas as pd

from ppgeo._core.run import note, separate_notes, warn
from ppgeo.errors import InputError
from ppgeo.inference.monte_carlo import Resampling
from ppgeo.inference.replicated import (
    UNDATED,
    ReplicateTest,
    paired_maps,
    period_maps,
    replicates_for_test,
)
from ppgeo.mean.yearly import rate_ratio
from ppgeo.quadrature.two_patterns import TwoPatterns
from ppgeo.space.pattern import Pattern
from ppgeo.space.period import A_YEAR, MANY_A_YEAR, Period, When, dates_of, make_period
from ppgeo.space.replicates import FEWEST, Replicates

# The ways to deal four years against four, the fewest that can give a p-value under 5%.
_FEWEST_DEALS = 70


def whens_of(layers: dict[str, pd.DataFrame], whens: tuple[When, When]) -> list[When | None]:
    """Each layer's period. Unless `others_during` is given, both have the same.

    By default that is all that either covers. But if one ends before the other begins, or if two
    busy layers have no year in common, they are parts of one record and each has its own time.
    """
    first, second = whens
    if first.time is None:
        # A column of dates is pointed out once.
        return [first, second if second.during is not None else None]
    (name, a), (other_name, b) = layers.items()
    if not isinstance(first.time, str | list | tuple):
        labels = a.index.intersection(b.index)
        if not isinstance(first.time, pd.Series) or not a.loc[labels].equals(b.loc[labels]):
            raise InputError(
                f"time= cannot tell the rows of {name} from those of {other_name}. Give the name "
                "of a column that both have."
            )
    if second.during is not None or first.during is not None:
        return [first, first if second.during is None else second]
    spans, years, ends, counts = [], [], [], []
    for name, layer in layers.items():
        try:
            with separate_notes():
                dates = dates_of(layer, first.time)
                spans.append(make_period(dates, first).spans)
        except InputError as error:
            raise InputError(f"In {name}: {error}") from error
        known = dates.times[~np.isnat(dates.times)]
        years.append(np.unique(known.astype("M8[Y]")))
        ends.append([known.min(), known.max()])
        counts.append(len(dates.times) / len(years[-1]))
    advice = "If that is wrong, give during= and others_during= (--during, --others-during)."
    if (start := max(ends)[0]) > min(ends)[1]:
        # Where their whole years overlap, they part at the later one's first event.
        early, late = spans if ends[1][0] == start else spans[::-1]
        if early[0, 1] > late[0, 0]:
            early[0, 1] = late[0, 0] = np.clip(start, late[0, 0], early[0, 1])
        ranges = spans
    elif min(counts) >= MANY_A_YEAR and not np.isin(years[0], years[1]).any():
        ranges = [
            np.clip(np.c_[own, own + 1].astype("M8[us]"), *span[0])
            for own, span in zip(years, spans, strict=True)
        ]
    else:
        whole = Period(np.array([[np.min(spans), np.max(spans)]]), A_YEAR)
        note(f"Both patterns were taken to cover {whole}. {advice}")
        return [first._replace(during=whole.during)] * 2
    note(f"The two patterns are of different times, so each was given its own period. {advice}")
    periods = (Period.joining(each, A_YEAR) for each in ranges)
    return [when._replace(during=each.during) for when, each in zip(whens, periods, strict=True)]


def refuse_same_events(first: Pattern, second: Pattern) -> None:
    """Two periods of one record that overlap would be tested on just the events that they share."""
    if not (first.dates and first.period and second.dates and second.period):
        return
    own = first.xy[second.period.contains(first.dates.times)]
    other = second.xy[first.period.contains(second.dates.times)]
    if len(own) and first.period.during != second.period.during and np.array_equal(own, other):
        raise InputError(
            f"The periods, {first.period} and {second.period}, hold {len(own):,} of the same "
            "events. Give during= and others_during= (--during, --others-during) that lie apart."
        )


def dated_test(
    patterns: TwoPatterns, wish: str, null: str, distance: float | None, resampling: Resampling
) -> ReplicateTest | None:
    """By the replicates that hold both patterns or only one, whichever have more events.

    It is None without dates, or with too few of either kind.
    """
    pooled = patterns.pooled
    if (spans := replicates_for_test(pooled.pattern, wish, null, distance)) is None:
        return None
    first = spans.counts(np.arange(pooled.pattern.n) < patterns.n_first)
    counts = spans.counts()
    shared = (first > 0) & (first < counts)
    # A part of a year has a season of its own, so it cannot stand in for a whole one.
    alone = (counts > 0) & ~shared & spans.is_whole
    can_deal = comb(np.count_nonzero(alone), np.count_nonzero(first[alone])) >= _FEWEST_DEALS
    used = counts[shared].sum() * (shared.sum() >= FEWEST), counts[alone].sum() * can_deal
    if not max(used):
        warn(f"Too few of the {spans} hold both patterns, or only one of them, so {UNDATED}.")
        return None
    kept, maps_of = (shared, paired_maps) if used[0] >= used[1] else (alone, period_maps)
    if unused := counts[~kept].sum():
        held = "hold both patterns" if maps_of is paired_maps else "are whole and hold one pattern"
        note(f"The test uses the replicates that {held}, which leaves out {unused:,.0f} events.")
    maps = partial(maps_of, patterns)
    return ReplicateTest.run(pooled, patterns, maps, spans.only(kept), resampling)


def rate_interval(first: Pattern, second: Pattern, level: float) -> tuple[float, float] | None:
    """Of the ratio of the rates in two periods that lie apart, if each has years to compare."""
    if not (first.dates and first.period and second.dates and second.period):
        return None
    if first.period.contains(second.dates.times).any():
        return None
    years = [Replicates.of(first.dates, first.period, A_YEAR)]
    years.append(Replicates.of(second.dates, second.period, A_YEAR))
    ratio = first.n / first.duration / (second.n / second.duration)
    interval = rate_ratio(years[0], years[1], ratio, level)
    return interval if np.isfinite(interval[1]) else None
