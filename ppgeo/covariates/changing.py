"""What the analyses need of a layer that changes in time."""

from abc import abstractmethod
from typing import NamedTuple

from ppgeo.covariates.base import Field
from ppgeo.numerics import Array
from ppgeo.space.period import Period, Span
from ppgeo.space.window import Window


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


class ChangingField(Field):
    """A covariate with a value at each place and time. All its times are the events' times.

    So with a `lag` of a month, June's rain is its value in July.

    Attributes
    ----------
    covered : Period
        The time in which it has values.
    step : Span
        How long one of its values usually holds.
    lag : Span or None
    """

    covered: Period
    step: Span
    lag: Span | None

    @abstractmethod
    def history(self, window: Window, xy: Array, spans: Array) -> History:
        """Its mean in each of the `spans`, (T, 2), at `xy`, (n, 2) in the window's plane.

        A direction has its circular mean, and classes their most lasting one. A span that is not
        wholly `covered` is unknown.
        """

    @abstractmethod
    def known_at(self, moment: Array) -> "ChangingField":
        """A copy without the values that were not yet complete at this datetime64.

        With a lag, it still covers some time after that.
        """
