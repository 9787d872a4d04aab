"""From the dates of a series to the time that each of its values holds.

Spans are datetime64[us], (n, 2): a start, and an end that is left out.
"""

import re

import numpy as np

from ppgeo._core.run import warn
from ppgeo.errors import InputError
from ppgeo.io.dates.spellings import DAY, MONTH, YEAR, Dates

A_DAY = np.timedelta64(1, "D").astype("m8[us]")
# The middles of two months lie further apart than this in any calendar.
LEAST_MONTH = 27 * A_DAY
# A step that is so many times the usual one has a value missing. Thirds of months differ less.
_GAP = 1.5
# The first midnight of a month in an eastern zone is up to so long before that of UTC.
_A_MINUTE, _MOST_AHEAD = np.timedelta64(1, "m"), np.timedelta64(14, "h")


def named_span(text: str) -> np.ndarray | None:
    """The year, month, day or moment that ISO text names, (2,); None for other text."""
    found = re.fullmatch(r"((?:\d{4}|-\d{3,5})(?:-\d\d[-\d T:.]*)?)(?:\.0)?", text)
    try:
        start = np.datetime64(found[1]) if found else None
    except ValueError:
        return None
    return None if start is None else np.array([start, start + 1]).astype("M8[us]")


def bounds_of(dates: Dates) -> np.ndarray:
    """The start and the end, (n, 2), of each year or month, and any finer time twice."""
    first, last = dates.spans()
    return np.column_stack([first, last + A_DAY * (dates.precision > DAY)])


def spans_of(times: np.ndarray, precision: np.ndarray | int = DAY) -> np.ndarray:
    """The span of each of these distinct `times`, in any order.

    One that names only a year or a month covers that. Dates in successive months cover their
    months, whatever the day, and likewise for years.
    """
    if np.isnat(times).any() or len(np.unique(times)) < len(times):
        raise InputError("some dates are missing or repeated")
    if np.any(precision != DAY):
        spans = times.astype("M8[D]")[:, None] + A_DAY * np.arange(2)
        for code, unit in (MONTH, "M8[M]"), (YEAR, "M8[Y]"):
            spans[precision == code] = times[precision == code, None].astype(unit) + np.arange(2)
        return between(spans)
    if len(times) < 2:
        raise InputError("a single date does not show how long a value holds")
    months = times.astype("M8[M]")
    gaps, apart = np.diff(np.sort(times)), np.diff(np.sort(months)).astype(int)
    left = (months + 1) - times
    is_first, is_last = times - months < A_DAY, left <= 3 * A_DAY
    is_aligned = is_last.all() or np.ptp(times - months) <= 3 * A_DAY
    is_monthly = apart.min() == 1 and np.median(gaps) > LEAST_MONTH + A_DAY
    if apart.min() == 0 or not (is_aligned or is_monthly):
        return told(times, spans_around(times))
    month, step = months.astype(int) % 12 + 1, _usual(apart)
    is_calendar_year = np.isin(month, (1, 6, 7)) | ((month == 12) & is_last)
    if not (apart % 12).any() and is_calendar_year.all():
        spans = _onward(times.astype("M8[Y]"))
        is_plain = step == 12 and abs(spans[0] - times[0]).min() <= A_DAY
    else:
        # As pandas stamps the end of a quarter, and CDO its middle.
        back = 0 if is_first.all() or step > 12 else step - 1 if is_last.all() else (step - 1) // 2
        spans = _onward(months - back)
        is_plain = step == 1 or (step == 3 and (is_first.all() or is_last.all()))
    may_be_next = ((left > _A_MINUTE) & (left <= _MOST_AHEAD)).all()
    return spans if is_plain and not may_be_next else told(times, spans)


def told(times: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The `spans`, with a warning unless they are days or less, since the dates leave a doubt."""
    if np.ptp(spans[i := np.diff(spans).argmax()]) >= 2 * A_DAY:
        stamp, first, last = np.datetime_as_string([times[i], *(spans[i] - [0, 1])], "D")
        warn(
            f"A value dated {stamp} was taken to hold from {first} to {last}, and the others "
            "likewise. If that is wrong, date each by its start, write months as YYYY-MM, or give "
            "the dates bounds."
        )
    return spans


def spans_around(times: np.ndarray) -> np.ndarray:
    """As `spans_of`, for steps that are no months or years. A day begins at midnight."""
    days = times.astype("M8[D]")
    if len(np.unique(times)) < len(times):
        raise InputError("some dates are repeated")
    return _onward(days if len(np.unique(days)) == len(days) else times)


def _usual(gaps: np.ndarray) -> int:
    """The step of a series, from its gaps in whole units: one if any is, and else the median."""
    return 1 if gaps.min() == 1 else int(np.quantile(gaps, 0.5, method="lower"))


def _onward(starts: np.ndarray) -> np.ndarray:
    """Each lasts until the next, or for the usual step if it is the last or a gap follows."""
    ordered, position = np.unique(starts, return_inverse=True)
    gaps = np.diff(ordered).astype(np.int64)
    step = _usual(gaps)
    lengths = np.append(np.where(gaps > _GAP * step, step, gaps), step)
    return np.column_stack([starts, starts + lengths[position]]).astype("M8[us]")


def between(bounds: np.ndarray) -> np.ndarray:
    """Spans from stated starts and ends. An end may also be the last day or second within."""
    starts, ends = bounds[np.argsort(bounds[:, 0])].T
    gaps = starts[1:] - ends[:-1]
    if not (ends > starts).all() or (gaps < 0).any():
        raise InputError("the times that they stand for overlap")
    if len(gaps) and gaps.min() <= min(A_DAY, (ends - starts).min() / 4):
        return bounds + gaps.min() * np.arange(2)
    return bounds
