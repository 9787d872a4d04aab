"""What the analyses need of a layer that changes in time, and what all such layers share."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from typing import NamedTuple, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from ppgeo._core.hints import CrsLike, TimeLike
from ppgeo._core.run import separate_notes
from ppgeo.covariates.base import Calculation, Field, Lookup, Operand, Reading
from ppgeo.covariates.operations import EQUALITIES, Function
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.errors import InputError
from ppgeo.io.dates.steps import A_DAY, bounds_of, named_span
from ppgeo.numerics import Array, ranks_within
from ppgeo.space.period import A_YEAR, Period, Span, dates_of
from ppgeo.space.window import Window

# So many values, 80 MB of them, are read at a time.
VALUES_AT_ONCE = 10_000_000
# `sample` reads so many points together, at all of their dates.
_POINTS_AT_ONCE = 3000


class History(NamedTuple):
    """A changing layer at n places in T spans: place i has the values ``table[:, column[i]]``.

    Places in one pixel or polygon share a column, so that a coarse layer stays small.

    Attributes
    ----------
    table : ndarray, (T, columns)
        NaN where it is unknown.
    column : ndarray of int, (n,)
    """

    table: Array
    column: Array


# From the positions of some of a layer's steps, in order, to its values in them.
StepReader = Callable[[Array], History]


class ChangingField(Field):
    """A covariate with a value at each place and time. All its times are the events' times.

    So with a `lag` of a month, June's rain is its value in July. A new kind needs only `_reader`.

    Attributes
    ----------
    step : Span
        How long one of its values usually holds.
    lag : Span or None
    """

    step: Span
    lag: Span | None
    # The start and the end of each of its steps, (S, 2), in order and before any lag.
    _steps: Array
    _rank = 1

    def _calculation(self, function: Function, operands: Sequence[Operand]) -> Field:
        return _ChangingCalculation(function, operands)

    def _set_steps(self, steps: Array, lag: object, is_named: bool) -> None:
        """Finish a new layer. Unless the user has named it, its name says its lag."""
        if self.smooth is not None:
            raise InputError(f"{self.name} changes in time, so it cannot take smooth=.")
        self.step = _usual_step(steps)
        self.lag = parse_lag(lag, self.step)
        self.facts = self.facts | {"Step": _counted(self.step)}
        if self.lag is not None:
            self.facts["Lag"] = _counted(self.lag)
            self.name += "" if is_named else f" {_counted(self.lag)} earlier"
        self._keep(steps)

    def _keep(self, steps: Array) -> None:
        self._steps = steps
        self.facts = self.facts | {"Dates": str(_joined(steps)) if len(steps) else "None"}

    @property
    def covered(self) -> Period:
        """The time in which it has values. It has no spans if `known_at` has left none."""
        return _joined(_moved(self._steps, self.lag, 1))

    @abstractmethod
    def _reader(self, window: Window, xy: Array) -> AbstractContextManager[StepReader]:
        """The means to read its steps at `xy`, (n, 2) in the window's plane."""

    def raw_lookup(self, window: Window) -> Lookup:
        raise InputError(
            f"{self.name} changes in time ({self.facts['Dates']}), but a fixed layer is needed "
            "here. Pick one date, of a raster with band='YYYY-MM' ('FILE|band=YYYY-MM') and of a "
            "table with a filter. To use all dates, give it as a covariate to intensity_model, "
            "with time= and step=, or to forecast."
        )

    def history(self, window: Window, xy: Array, spans: Array) -> History:
        """Its mean in each of the `spans`, (T, 2), at `xy`, (n, 2) in the window's plane.

        Each step counts by the time that it shares with the span. A direction has its circular
        mean, and classes their most lasting one. A span that is not wholly `covered` is unknown,
        and so is a place that is unknown for a part of it.
        """
        refuse_mixed(self.crs, self.name, window.frame.crs, "the window")
        shares = self._shares(np.asarray(spans, "M8[us]"))
        (known,) = np.nonzero(np.diff(shares.indptr))
        if not (len(known) and len(xy)):
            return History(np.full((len(spans), 1), np.nan), np.zeros(len(xy), np.intp))
        # The distinct steps of the spans before each. The batches follow the width of the table.
        firsts = np.sort(np.unique(shares.indices, return_index=True)[1])
        before, parts, width = firsts.searchsorted(shares.indptr[known]), [], len(xy)
        with self._reader(window, xy) as read:
            while len(known):
                count = before.searchsorted(before[0] + VALUES_AT_ONCE // width, side="right")
                rows, known, before = known[:count], known[count:], before[count:]
                steps = np.unique(shares[rows].indices)
                table, column = read(steps)
                parts.append((rows, History(self._mean(shares[rows][:, steps], table), column)))
                width = table.shape[1]
        return assembled(parts, len(spans))

    def _shares(self, spans: Array) -> sparse.csr_array:
        """The share of each span that each step fills, (T, S). One that is not filled has none."""
        start, end = _moved(spans, self.lag, -1).T
        # A month before the 31st may be the last instant of a shorter month.
        start = np.minimum(start, end - 1)
        first = np.searchsorted(self._steps[:, 1], start, side="right")
        counts = np.searchsorted(self._steps[:, 0], end) - first
        row = np.repeat(np.arange(len(spans)), counts)
        step = first[row] + ranks_within(counts)
        own = self._steps[step]
        shared = np.minimum(own[:, 1], end[row]) - np.maximum(own[:, 0], start[row])
        share = shared / (end - start)[row]
        kept = (np.bincount(row, share, len(spans)) > 1 - 1e-9)[row]
        return sparse.csr_array(
            (share[kept], (row[kept], step[kept])), (len(spans), len(self._steps))
        )

    def _mean(self, shares: sparse.csr_array, table: Array) -> Array:
        """From `table`, (steps, columns), to (spans, columns)."""
        if shares.nnz == shares.shape[0]:
            return table[shares.indices]
        mean = self._from_addable(shares @ self._addable(table))
        if self.categorical:
            longest = np.where(np.isnan(mean), np.inf, 0)
            for code in np.unique(table[~np.isnan(table)]):
                lasts = shares @ (table == code)
                mean[lasts > longest + 1e-9] = code
                longest = np.maximum(longest, lasts)
        return mean

    def known_at(self, moment: Array) -> Self:
        """A copy without the values that were not yet complete at this datetime64.

        With a lag, it still covers some time after that.
        """
        earlier = copy(self)
        earlier._keep(self._steps[self._steps[:, 1] <= moment])
        return earlier

    def _sampled(
        self,
        layer: gpd.GeoDataFrame,
        xy: Array,
        row: Array,
        time: TimeLike | None,
        unit: str,
        projection: CrsLike | None,
    ) -> Array:
        """A point that is dated only to a month or a year gets the mean of that."""
        if time is None:
            raise InputError(
                f"{self.name} changes in time. Give time=: the column of the points' dates, or one "
                "date for all, such as '2005-08'."
            )
        if str(time) not in layer.columns and (one := named_span(str(time))) is not None:
            spans = np.tile(one, (len(xy), 1))
        else:
            spans = bounds_of(dates_of(layer, time).take(row))
            spans[:, 1] = np.maximum(spans[:, 1], spans[:, 0] + 1)
        # Only stations measure distances, so only they need to tell of a distorted map.
        with nullcontext() if self.flat_for else separate_notes():
            window, xy = self._window_around(xy, layer.crs, unit, projection)
        values, order = np.full(len(xy), np.nan), np.argsort(spans[:, 0])
        order = order[~np.isnat(spans[order, 0])]
        for some in np.array_split(order, len(order) // _POINTS_AT_ONCE + 1):
            distinct, span = np.unique(spans[some], axis=0, return_inverse=True)
            table, column = self.history(window, xy[some], distinct)
            values[some] = table[span.ravel(), column]
        return values


class _ChangingCalculation(ChangingField, Calculation):
    """It is worked out step by step, and has a new step wherever one of its layers has."""

    def __init__(self, function: Function, operands: Sequence[Operand]) -> None:
        super().__init__(function, operands)
        self._keep_shared()
        if function not in EQUALITIES and not len(self._steps):
            raise InputError(f"The layers of {self.name} have no dates in common.")
        steps = (part.step for part in self.parts if isinstance(part, ChangingField))
        self.step, self.lag = min(steps, key=lambda step: step.years), None

    def _keep_shared(self) -> None:
        """Its steps are in the events' time, after its layers' lags."""
        changing = [part for part in self.parts if isinstance(part, ChangingField)]
        ends = np.unique(np.concatenate([_moved(p._steps, p.lag, 1) for p in changing]))
        steps = np.column_stack([ends[:-1], ends[1:]])
        self._keep(steps[np.all([np.diff(p._shares(steps).indptr) for p in changing], axis=0)])

    def known_at(self, moment: Array) -> Self:
        earlier = copy(self)
        earlier.parts = tuple(
            part.known_at(moment) if isinstance(part, ChangingField) else part
            for part in self.parts
        )
        earlier._keep_shared()
        return earlier

    def read(self, window: Window, xy: Array) -> Reading:
        return Field.read(self, window, xy)

    @contextmanager
    def _reader(self, window: Window, xy: Array) -> Iterator[StepReader]:
        fixed = {
            i: np.unique(part.lookup(window)(xy), return_inverse=True)
            for i, part in enumerate(self.parts)
            if not isinstance(part, ChangingField)
        }

        def read(steps: Array) -> History:
            histories = [
                part.history(window, xy, self._steps[steps])
                if isinstance(part, ChangingField)
                else History(
                    np.broadcast_to(fixed[i][0], (len(steps), len(fixed[i][0]))), fixed[i][1]
                )
                for i, part in enumerate(self.parts)
            ]
            column, place = _shared_columns(histories)
            tables = [each.table[:, each.column[place]] for each in histories]
            return History(self.applied(tables, window.frame.unit), column)

        yield read


def _shared_columns(histories: Sequence[History]) -> tuple[Array, Array]:
    """A column for each place that tells apart all that any of these do, and a place for each."""
    column = np.zeros(len(histories[0].column), np.intp)
    for each in histories:
        column, distinct = pd.factorize(column * each.table.shape[1] + each.column, sort=True)
    place = np.empty(len(distinct), np.intp)
    place[column] = np.arange(len(column))
    return column, place


def assembled(parts: Sequence[tuple[Array, History]], count: int) -> History:
    """One history of `count` rows, from those of some rows each. Other rows are unknown."""
    column, place = _shared_columns([part for _, part in parts])
    table = np.full((count, len(place)), np.nan)
    for rows, part in parts:
        table[rows] = part.table[:, part.column[place]]
    return History(table, column)


def parse_lag(lag: object, step: Span | None = None) -> Span | None:
    """None for no lag. A bare number could count steps, days or months, so only 0 may be one."""
    if lag is None or re.fullmatch(r"0+(\.0*)? ?[a-z]*", text := str(lag).strip()):
        return None
    if text.isdecimal():
        word = "month" if step is None else step.word
        raise InputError(
            f"lag is {text}, but needs its unit, as in '{_counted(Span(int(text), word))}'."
        )
    return Span.of("lag", lag)


def refuse_lag(lag: object, name: str, fix: str) -> None:
    """For a layer that is fixed. `fix` says how to make it change."""
    if parse_lag(lag) is not None:
        raise InputError(f"lag is {lag!r}, but {name} does not change in time. {fix}")


def _counted(span: Span) -> str:
    return Span(1, span.word).counted(span.count)


def _joined(spans: Array) -> Period:
    spans = spans[spans[:, 1] > spans[:, 0]]
    return Period.joining(spans, A_YEAR) if len(spans) else Period(spans, A_YEAR)


def _usual_step(steps: Array) -> Span:
    """The median length, in the longest word that it is a whole number of, to within a tenth."""
    years = np.median(np.diff(steps) / A_DAY) / 365.2425
    for word in ("year", "month", "day", "hour"):
        count = years / Span(1, word).years
        if round(count) and abs(count - round(count)) < 0.1:
            break
    return Span(max(round(count), 1), word)


def _moved(times: Array, lag: Span | None, sign: int) -> Array:
    """The `times` a lag later or earlier. A day that the new month lacks becomes its end."""
    if lag is None:
        return times
    if lag.unit not in "YM":
        return times + np.timedelta64(sign * lag.units, lag.unit)  # type: ignore[call-overload]
    months = times.astype("M8[M]")
    moved = months + sign * round(12 * lag.years)
    return np.minimum(moved + (times - months), moved + 1)
