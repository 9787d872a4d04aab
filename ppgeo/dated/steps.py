"""Which time an estimate holds for, and the steps in which it is mapped."""

import calendar
import re
from math import prod

import numpy as np

from ppgeo._core import limits
from ppgeo.dated.time_kernel import YEAR
from ppgeo.io.dates.steps import A_DAY
from ppgeo.numerics import Array
from ppgeo.quadrature.steps import Steps
from ppgeo.results.dated_maps import label_of
from ppgeo.space.grid import Grid
from ppgeo.space.period import Period, Span

# The steps that are offered by themselves.
_STEPS = [
    Span.of("step", text)
    for text in (
        *("hour", "6 hours", "day", "week", "month", "quarter", "year", "2 years", "5 years"),
        *("decade", "5 decades", "century", "5 centuries", "20 centuries"),
    )
]
# By itself a step gives at least and at most so many maps: twenty years go by the month.
_FEWEST_MAPS, _MOST_MAPS = 10, 250


def surveyed(period: Period, wanted: Array, seasonal: bool) -> Array:
    """Where the `wanted` spans meet the period or, if `seasonal`, its dates in any year."""
    if seasonal:
        months = period.spans.astype("M8[M]")
        own, other = (each.astype("M8[Y]").astype(np.int64) for each in (period.spans, wanted))
        shifts = 12 * np.arange(other.min() - own.max(), other.max() - own.min() + 1)
        moved = (months + shifts[:, None, None]) + (period.spans - months)
        period = Period.joining(moved.reshape(-1, 2), period.per)
    ends = np.union1d(wanted, period.spans)
    is_in = period.contains(ends[:-1]) & Period(wanted, period.per).contains(ends[:-1])
    return np.column_stack([ends[:-1], ends[1:]])[is_in]


def shown_spans(period: Period, seasonal: bool) -> Array:
    """The spans, (k, 2), that the cube covers: the period, or the season in its last year."""
    if not seasonal:
        return period.spans
    year = (period.spans[-1, 1] - 1).astype("M8[Y]")
    return surveyed(period, np.array([[year, year + 1]], "M8[us]"), True)


def cut(spans: Array, step: Span) -> Array:
    """The `spans` in pieces, (k, 2). Quarters, decades and centuries are the calendar's."""
    first = spans[0, 0].astype(f"M8[{step.unit}]")
    if step.word in ("quarter", "decade", "century"):
        first -= (first.astype(np.int64) + 1970 * (step.unit == "Y")) % Span(1, step.word).units
    return Steps.of(Period(spans, step), step, first, limits.CUBE_VALUES).pieces


def default_step(spans: Array, length: float, grid: Grid) -> Span:
    """The longest within 1.5 deviations, which widens the kernel by 9%, unless too many result."""
    days = min(1.5 * length, np.diff(spans).sum() / A_DAY / _FEWEST_MAPS)
    fitting = [_STEPS[0], *(each for each in _STEPS if each.years * YEAR <= days)]
    cells = prod((grid.template or grid.mesh).shape)
    return long_enough(spans, fitting[-1], min(_MOST_MAPS, limits.CUBE_VALUES // cells))


def long_enough(spans: Array, step: Span, most: int) -> Span:
    """`step` or the next longer one that cuts the `spans` into at `most` so many pieces.

    If there are more spans than that, each may be cut in two.
    """
    years = np.diff(spans).sum() / A_DAY / YEAR
    most = most if len(spans) <= most else 2 * len(spans)
    longer = [step, *(each for each in _STEPS if each.years > step.years)]
    likely = (each for each in longer if years / each.years < 2 * most)
    return next((each for each in likely if len(cut(spans, each)) <= most), longer[-1])


def in_season(period: Period) -> str:
    """Its text without the year, as in "Jul" or "8 Jul to 14 Jul"."""

    def named(found: re.Match[str]) -> str:
        return f"{int(found[2] or 0) or ''} {calendar.month_abbr[int(found[1])]}".strip()

    text = re.sub(r"-?\d+-(\d\d)(?:-(\d\d))?", named, label_of(period))
    return "The whole year" if text.lstrip("-").isdigit() else text
