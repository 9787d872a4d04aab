"""When the events were recorded. A period is to time what the window is to space."""

import calendar
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ppgeo._core.hints import DuringLike, TimeLike
from ppgeo._core.run import ROUTINE_SHARE, note, restate_setting, warn
from ppgeo._core.wording import listing, readable, sample_of
from ppgeo.errors import InputError
from ppgeo.io.dates.columns import candidates, event_dates, read_dates
from ppgeo.io.dates.spellings import DAY, MONTH, YEAR, Dates
from ppgeo.io.dates.steps import named_span
from ppgeo.io.read import on_rows
from ppgeo.io.sources import time_columns
from ppgeo.io.where import Fields
from ppgeo.numerics import Array

# Each word as so many of one of NumPy's units.
_SPANS = {
    "hour": (1, "h"),
    "day": (1, "D"),
    "week": (7, "D"),
    "month": (1, "M"),
    "quarter": (3, "M"),
    "year": (1, "Y"),
    "decade": (10, "Y"),
    "century": (100, "Y"),
}
_SPAN = re.compile(rf"(?:([1-9]\d{{0,4}}) ?)?({'|'.join(_SPANS)})s?")
# As `Period.during` writes a date, in any era.
_ISO = re.compile(r"(-\d{1,5}|\d{4}|0)((-\d\d){1,2}(T[\d:.]+)?)?")
# A stretch that should hold fewer events than this is often empty by chance.
_FEW_EXPECTED = 3
# Such shares of a whole record and of one year change no rate by much.
_SLIGHT, _SLIGHT_OF_A_YEAR = 0.02, 0.1
# So many rows show whether a column holds dates.
_ENOUGH_ROWS = 30
# Where years usually have so many events, one without any is worth a warning.
MANY_A_YEAR = 10
# So many times the events of another day in January, and so many more, are no real New Year.
_PILE = 10


@dataclass(frozen=True)
class Span:
    """A length of time. Years and months are those of the calendar, whatever their days."""

    count: int
    word: str

    @classmethod
    def of(cls, name: str, text: object) -> "Span":
        """From the text of the option `name`, such as "month" or "5 years"."""
        match = _SPAN.fullmatch(str(text).strip().lower().replace("centuries", "century"))
        if match is None:
            raise InputError(
                f"{name} is {text!r}, but must be a span such as 'year' or '5 years', in "
                f"{listing(_SPANS, 'or')}."
            )
        return cls(int(match[1] or 1), match[2])

    def __str__(self) -> str:
        return self.word if self.count == 1 else Span(1, self.word).counted(self.count)

    def counted(self, number: float) -> str:
        """As in "15 years" or "8 spans of 2 years"."""
        word = self.word if self.count == 1 else "span"
        word = word if number == 1 else f"{word}s".replace("centurys", "centuries")
        return f"{readable(number)} {word}" + f" of {self}" * (self.count > 1)

    @property
    def unit(self) -> str:
        """NumPy's unit, of which it is `units`."""
        return _SPANS[self.word][1]

    @property
    def units(self) -> int:
        return self.count * _SPANS[self.word][0]

    @property
    def years(self) -> float:
        """Its mean length in years of the Gregorian calendar."""
        return self.units / {"Y": 1, "M": 12, "D": 365.2425, "h": 24 * 365.2425}[self.unit]

    def since_1970(self, times: Array) -> Array:
        """How many of it lie before each of the `times`, with the fraction of the last."""
        whole = times.astype(f"M8[{self.unit}]")
        start, end = (each.astype("M8[us]") for each in (whole, whole + 1))
        return (whole.astype(np.int64) + (times - start) / (end - start)) / self.units


A_YEAR, A_MONTH = Span(1, "year"), Span(1, "month")


@dataclass(frozen=True, eq=False)
class Period:
    """The time that was surveyed, and the span that rates are `per`.

    Attributes
    ----------
    spans : ndarray of datetime64[us], (spans, 2)
        Each start and end, in order and apart. An end is left out.
    """

    spans: Array
    per: Span

    @classmethod
    def joining(cls, spans: Array, per: Span) -> "Period":
        """From spans in any order, which may touch or overlap."""
        starts, ends = np.sort(np.asarray(spans, "M8[us]"), axis=0).T
        apart = starts[1:] > ends[:-1]
        return cls(np.column_stack([starts[np.r_[True, apart]], ends[np.r_[apart, True]]]), per)

    @cached_property
    def duration(self) -> float:
        """Its length in `per`."""
        return float(np.diff(self.per.since_1970(self.spans)).sum())

    @property
    def during(self) -> tuple[tuple[str, str], ...]:
        """The spans as ISO text, which `during=` takes."""
        texts = np.datetime_as_string(self.spans, "auto").tolist()
        return tuple((start, end) for start, end in texts)

    def __str__(self) -> str:
        """As in "2001 to 2015". Unlike `during=`, it names the last year, month or day within."""
        for unit in "YMDs":
            whole = self.spans.astype(f"M8[{unit}]")
            if (whole == self.spans).all():
                break
        ends = np.datetime_as_string(whole - [0, int(unit != "s")])
        return sample_of([first if first == last else f"{first} to {last}" for first, last in ends])

    def contains(self, times: Array) -> Array:
        """False for NaT, which sorts after all else."""
        return np.searchsorted(self.spans.ravel(), times, side="right") % 2 == 1

    def covered(self, edges: Array) -> Array:
        """The share of the time between successive `edges` that lies in the period."""
        ends, at = ((each - self.spans[0, 0]).astype(float) for each in (self.spans.ravel(), edges))
        passed = np.append(0, np.cumsum(np.diff(ends) * (np.arange(len(ends) - 1) % 2 == 0)))
        return np.diff(np.interp(at, ends, passed)) / np.diff(at)

    @cached_property
    def months(self) -> tuple[Array, Array]:
        """The months of the years that it touches, and the share of each in it: (years, 12)."""
        first, last = (self.spans[[0, -1], [0, 1]] - [0, 1]).astype("M8[Y]")
        edges = np.arange(first, (last + 1).astype("M8[M]") + 1, dtype="M8[M]")
        return edges[:-1].reshape(-1, 12), self.covered(edges.astype("M8[us]")).reshape(-1, 12)

    def totals(self, dates: Dates) -> Array:
        """The events in each year of `months`, (years,)."""
        years = self.months[0][:, 0].astype("M8[Y]")
        index = dates.times.astype("M8[Y]") - years[0]
        return np.bincount(index.astype(np.int64), minlength=len(years))

    def counts(self, dates: Dates) -> Array:
        """The events in each of `months`, (years, 12), without those dated only to a year."""
        months = self.months[0]
        index = dates.times[dates.precision <= MONTH].astype("M8[M]") - months[0, 0]
        return np.bincount(index.astype(np.int64), minlength=months.size).reshape(-1, 12)

    def season(self, dates: Dates) -> Array:
        """Each month's share of a year's events, (12,). It is 0 for one that was never surveyed."""
        cover = self.months[1].sum(axis=0)
        # One more event, spread evenly, stands in where the dates are too vague.
        rates = (self.counts(dates).sum(axis=0) + cover / cover.sum()) / np.maximum(cover, 1e-12)
        return rates / rates.sum()


class When(NamedTuple):
    """The user's options on time. `name` is that of the one which gave `during`, for messages.

    An analysis that gives no rates, or calls `check_cover` itself, turns off `checks_cover`.
    """

    time: TimeLike | Dates | None
    during: DuringLike | None = None
    per: str = "year"
    name: str = "during"
    checks_cover: bool = True


def without_new_years(
    dates: Dates, outcome: str = "count in their years, but not in the season"
) -> Dates:
    """If far too many events lie at the very start of a year, those are dated only to the year.

    The year with most of them is not counted, since one great burst can fall on that day.
    """
    months = A_MONTH.since_1970(dates.times)
    is_first = (dates.precision == DAY) & (months % 12 == 0)
    piled = np.sort(np.unique(months[is_first], return_counts=True)[1])[:-1].sum()
    if piled <= _PILE * (1 + np.sum((months % 12 > 0) & (months % 12 < 1)) / 30):
        return dates
    warn(
        f"{is_first.sum():,} events are dated 1 January, far more than on other days. That often "
        f"stands for an unknown day, so they {outcome}."
    )
    return dates._replace(precision=np.where(is_first, YEAR, dates.precision))


def dates_of(layer: pd.DataFrame, time: TimeLike) -> Dates:
    """A date for each row, from the columns that `time` names or from a Series."""
    if isinstance(time, pd.Index | np.ndarray) and len(time) == len(layer):
        time = pd.Series(time, layer.index)
    elif isinstance(time, pd.Series):
        time = on_rows(time, layer, "time", may_trust=False)
    columns = time_columns(Fields(layer, False), time, layer.index, "the points")
    dates = event_dates(columns, None, layer)
    if any(each.dtype.kind != "M" for each in columns):
        note(f"The dates were read as {dates.spelling}.")
    elif zone := getattr(columns[0].dtype, "tz", None):
        note(f"The times were converted from {zone} to UTC, in which years and months begin.")
    return dates


def without_dates(layer: pd.DataFrame, when: When) -> None:
    """Refuse options that need `time`, and point to a column that could serve."""
    some = layer.iloc[:: len(layer) // _ENOUGH_ROWS + 1]
    names = next(candidates(some.loc[:, ~some.columns.duplicated()].rename(columns=str)), [])
    given = names[0] if len(names) == 1 else names
    how = f"time={given!r} (--time {shlex.quote(','.join(names))})" if names else "time= (--time)"
    if when.during is not None or when.per != "year":
        raise InputError(f"{when.name}= and per= need the events' dates. Give {how}.")
    for name in ("time", "during", "others_during", "per", "replicates"):
        restate_setting(name, None)
    if names:
        note(
            f"The events seem to have dates. With {how}, rates are per year, and years are repeats."
        )


def make_period(dates: Dates, when: When) -> Period:
    """The user's spans, or those that the `dates` cover."""
    during, span, name = when.during, Span.of("per", when.per), when.name
    if during is None:
        period = Period(_covered_by(dates)[None], span)
        note(
            f"The dates were taken to cover {period}. If the record is longer or has gaps, give "
            f"{name}= (--{name.replace('_', '-')})."
        )
        return period
    return _between_ends(during, span, name, dates)


def given_period(during: DuringLike | str | int, per: Span = A_YEAR) -> Period:
    """Spans that no events go with, as of a prediction. One may be named, as in "2031-07"."""
    one = named_span(str(during))
    return _between_ends(during, per, "during") if one is None else Period(one[None], per)


def _between_ends(during: object, span: Span, name: str, dates: Dates | None = None) -> Period:
    """With `dates`, an end may be None, for that of the record."""
    table = np.array(during, dtype=object)
    if table.shape[-1:] != (2,) or table.ndim > 2 or not table.size:
        raise InputError(
            f"{name} is {during!r}, but must be a start and an end, such as ('2001', '2016') for "
            "2001 to 2015, or a list of such pairs."
        )
    spans = np.array(
        [
            [
                _covered_by(dates)[i] if end is None and dates else moment_of(name, end)
                for i, end in enumerate(p)
            ]
            for p in table.reshape(-1, 2)
        ]
    )
    for start, end in np.datetime_as_string(spans[spans[:, 1] <= spans[:, 0]], "auto"):
        raise InputError(
            f"{name} runs from {start} to {end}, but must end after it starts. The end is left "
            "out, so the year 2004 is ('2004', '2005')."
        )
    return Period.joining(spans, span)


def moment_of(name: str, value: object) -> np.datetime64:
    """The start of what `value` names: a year, a month, a day or a time."""
    if re.fullmatch(r"-?\d{1,5}(\.0)?", text := str(value)):
        return np.datetime64(int(float(text)) - 1970, "Y").astype("M8[us]")
    try:
        if _ISO.fullmatch(text):
            return np.datetime64(text, "us")
        (moment,) = read_dates([pd.Series([text], name=name)]).times
    except ValueError:
        moment = np.datetime64("NaT", "us")
    if np.isnat(moment):
        raise InputError(f"{name} has {value!r}, but must have years, or dates as in '2004-06-01'.")
    return moment


def _covered_by(dates: Dates) -> Array:
    """The start and the end of the whole years around the dates; or else months, or days.

    An end goes out to the turn of the year or the month unless that adds a stretch which should
    have held events. So a record that stops in July is not taken to go on to December.
    """
    if not len(dates.times):
        raise InputError("There are no events to show the period. Give it with during= (--during).")
    first, last = (each[~np.isnat(dates.times)] for each in dates.spans())
    times, ends = np.sort(dates.times[~np.isnat(dates.times)]), []
    for side, outermost in enumerate((first.min(), last.max())):
        year, month, day = ((outermost.astype(f"M8[{u}]") + side).astype("M8[us]") for u in "YMD")
        end = month if _may_be_empty(times, month, day) else day
        ends.append(year if _may_be_empty(times, year, day) else end)
    return np.array(ends)


def _may_be_empty(times: Array, outer: np.datetime64, inner: np.datetime64) -> bool:
    """Whether a record of these sorted `times` could have no event from its end to `outer`.

    That is judged by the same season of its other years, or else by its mean rate.
    """
    years = A_YEAR.since_1970(times[:: len(times) // 100_000 + 1])
    edge, end = A_YEAR.since_1970(np.array([outer, inner]))
    # In years from `outer` inward, where the stretch in question ends at `gap`.
    years, gap, length = np.sort(abs(years - edge)), abs(end - edge), np.ptp(years)
    starts = np.arange(1, years[-1] - gap)
    if not len(starts):
        return bool(gap * len(years) <= _FEW_EXPECTED * length or gap <= _SLIGHT * length)
    others = np.searchsorted(years, starts + gap) - np.searchsorted(years, starts)
    is_usual = np.mean(others == 0) > 0.1
    slight = min(_SLIGHT, _SLIGHT_OF_A_YEAR / length) * len(years)
    return bool(is_usual or others.mean() < max(_FEW_EXPECTED, slight))


def within(dates: Dates, period: Period) -> Array:
    """A mask of the events in the period. The others are counted in notes."""
    first, last = dates.spans()
    is_known, total = ~np.isnat(dates.times), len(dates.times)
    parts = [np.searchsorted(period.spans.ravel(), each, side="right") for each in (first, last)]
    is_cut = is_known & (parts[0] != parts[1])
    inside = period.contains(first) & ~is_cut
    if is_cut.any() and np.mean(dates.precision[is_known] > DAY) > 0.5:
        raise InputError(
            f"Most dates are only years or months, but {period} begins or ends within those of "
            f"{is_cut.sum():,} events. Give whole years or months."
        )
    if total and not inside.any():
        ends = np.datetime_as_string([np.fmin.reduce(first), np.fmax.reduce(last)], "D")
        found = f"their dates run from {' to '.join(ends)}" if is_known.any() else "none has a date"
        raise InputError(f"No event in the window lies in {period}: {found}.")
    for count, reason in (
        (np.sum(~is_known), "have no date"),
        (is_cut.sum(), f"are dated too vaguely to tell whether they lie in {period}"),
    ):
        if count:
            warn(
                f"{count:,} of {total:,} events {reason}. They were left out, so rates may be low.",
                is_routine=count < ROUTINE_SHARE * total,
            )
    if outside := np.sum(is_known & ~is_cut & ~inside):
        note(f"{outside:,} of {total:,} events lie outside {period}, and were left out.")
    return inside


def check_gaps(dates: Dates, period: Period, gaps: Sequence[Sequence[Any]] = ()) -> None:
    """Warn of empty years, but for the `gaps`, each a start and an end, that were told already."""
    months, cover = period.months
    counts = period.totals(dates)
    empty = months[(counts == 0) & (cover.mean(axis=1) > 0.99), 0].astype("M8[Y]")
    for start, end in gaps:
        empty = empty[(empty + 1 <= start) | (empty >= end)]
    if len(empty) and counts.any() and (usual := np.median(counts[counts > 0])) >= MANY_A_YEAR:
        warn(
            f"There is no event in {Period.joining(np.c_[empty, empty + 1], period.per)}, though "
            f"other years have about {usual:,.0f}. If that is a gap in the record, or if a stray "
            "date has stretched it, rates are too low: leave it out with during= (--during)."
        )


def check_cover(dates: Dates, period: Period, gaps: Sequence[Sequence[Any]] = ()) -> None:
    """Warn of what would bias the mean rate in the period: `check_gaps`, and part years."""
    check_gaps(dates, period, gaps)
    times_seen = period.months[1].sum(axis=0)
    if unseen := [calendar.month_abbr[i + 1] for i in range(12) if times_seen[i] < 0.5]:
        if period.per.years >= 1:
            warn(
                f"The period, {period}, leaves out {sample_of(unseen)}. A rate per {period.per} is "
                "then as if the whole year were like the rest, which is wrong for seasonal events. "
                "If the whole year was surveyed, say so with during= (--during)."
            )
    elif abs(bias := period.season(dates) @ times_seen / times_seen.mean() - 1) > _SLIGHT:
        warn(
            f"The period, {period}, holds some seasons more often than others, which makes rates "
            f"per {period.per} about {abs(bias):.0%} too {'high' if bias > 0 else 'low'}. Give "
            "whole years with during= (--during)."
        )
