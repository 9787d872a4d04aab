"""The rate in each calendar year and each month, with bounds from the spread between years."""

from dataclasses import dataclass
from math import ceil, log10

import numpy as np
import pandas as pd
from scipy import special

from ppgeo._core.run import note
from ppgeo.io.dates.spellings import Dates
from ppgeo.numerics import Array
from ppgeo.space.period import Period
from ppgeo.space.replicates import FEWEST

# A longer record has a row for each decade, century or millennium.
_MOST_ROWS = 400
# Each round of fitting cuts the error by about the share of the events that lie in part years.
_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class Calendar:
    """The record in R rows of `width` calendar years, and 12 months.

    Attributes
    ----------
    years : ndarray of int, (R,)
        Each row's first.
    width : int
    totals : ndarray, (R,)
        Each row's events, with those that are dated only to a year.
    counts : ndarray, (R, 12)
        The events whose month is known.
    cover : ndarray, (R, 12)
        How many times each month was surveyed.
    exposure : ndarray, (R, 12)
        The same time in `per`.
    """

    years: Array
    width: int
    totals: Array
    counts: Array
    cover: Array
    exposure: Array

    @classmethod
    def of(cls, dates: Dates, period: Period) -> "Calendar":
        months, cover = period.months
        years = 1970 + months[:, 0].astype("M8[Y]").astype(int)
        width = 10 ** max(ceil(log10(len(years) / _MOST_ROWS)), 0)
        if width > 1:
            note(f"The record is long, so each row of the rates holds {width:,} years.")
        edges = period.per.since_1970(np.append(months, months[-1, -1] + 1).astype("M8[us]"))
        firsts, starts = np.unique(years // width * width, return_index=True)
        exposure = cover * np.diff(edges).reshape(-1, 12)
        tables = period.totals(dates), period.counts(dates), cover, exposure
        is_seen = np.add.reduceat(cover, starts).any(axis=1)
        rows = (np.add.reduceat(each, starts)[is_seen] for each in tables)
        return cls(firsts[is_seen], width, *rows)

    @property
    def has_months(self) -> bool:
        """Whether most events have one. If not, the rest are no fair sample."""
        return bool(2 * self.counts.sum() > self.totals.sum())

    @property
    def lengths(self) -> Array:
        """Each month's mean length in `per`, (12,); 0 if it was never surveyed."""
        return _ratio(self.exposure.sum(axis=0), self.cover.sum(axis=0))

    def relative_exposure(self) -> Array:
        """The `exposure` times each row's level, (R, 12), which is 1 on average.

        Where some months were surveyed more often than others, a bad year would pass for their
        season. So a count is fitted as exposure × level × the month's rate, by scaling the rows
        and the columns in turn. A few years cannot tell the two apart, and are taken as alike.
        """
        scaled = self.exposure
        if len(self.years) >= FEWEST and np.ptp(self.cover.sum(axis=0)) > 1e-6:
            for _ in range(_ROUNDS * self.has_months):
                expected = self.exposure @ _ratio(self.counts.sum(axis=0), scaled.sum(axis=0))
                # A part of a year with hardly an event to expect counts as a usual one.
                scaled = self.exposure * ((self.counts.sum(axis=1) + 1) / (expected + 1))[:, None]
        return scaled * self.exposure.sum() / scaled.sum()

    def by_year(self, area: float, reach: float) -> pd.DataFrame:
        """The rows' rates in `area`, with the `_bounds` of this `reach`.

        The exposure of a part of a year is weighted by the season, whose mean over the months that
        were ever surveyed is 1. So a summer alone does not look like a bad year.
        """
        exposure = self.exposure.sum(axis=1)
        if self.has_months:
            seen = self.relative_exposure().sum(axis=0)
            # One more event, spread evenly, keeps a quiet month's exposure above 0.
            rates = _ratio(self.counts.sum(axis=0) + seen / seen.sum(), seen)
            usual = np.average(rates, weights=self.cover.max(axis=0))
            exposure = exposure * (self.cover @ rates) / self.cover.sum(axis=1) / usual
        rate, lower, upper = np.array([self.totals, *_bounds(self.totals, reach)]) / area / exposure
        columns = {"count": self.totals, "exposure": exposure, "rate": rate}
        whole = self.cover.mean(axis=1) > 0.999 * self.width
        return pd.DataFrame(
            columns | {"lower": lower, "upper": upper, "whole": whole},
            pd.Index(self.years, name="year"),
        )

    def by_month(self, area: float, level: float, dispersion: float | None) -> pd.DataFrame:
        """The months' rates and shares. Without enough years, the counts' `dispersion` is given.

        A rate's spread is that of the month's counts about a steady rate. A share's is that about
        each year's own level, and its bounds are Wilson's (1927). A share is of a whole year, so
        it is NaN if a month was never surveyed.
        """
        counts, seen = self.counts.sum(axis=0), self.relative_exposure().sum(axis=0)
        rates, lengths = _ratio(counts, seen), self.lengths
        shares = _ratio(rates * lengths, rates @ lengths)
        levels = _ratio(self.counts.sum(axis=1), self.exposure @ rates)
        steady, own = (
            _reach(self.counts, self.exposure * each[:, None], level, dispersion, free)
            for each, free in ((np.ones(len(levels)), 1), (levels, 1 - shares))
        )
        # The events that whole years would hold, if they covered this month as often as the record.
        trials = np.maximum(_ratio(seen * (rates @ lengths), lengths), 1e-12)
        middle = shares * trials + own / 2
        margin = np.sqrt(own * trials * shares * (1 - shares) + own**2 / 4)
        table = np.array(
            [
                shares,
                np.maximum(middle - margin, 0) / (trials + own),
                (middle + margin) / (trials + own),
                # Events without a month are taken to have the season of the others.
                *_ratio(np.array([counts, *_bounds(counts, steady)]), area * seen)
                * _ratio(self.totals.sum(), counts.sum()),
            ]
        )
        table[:, (seen == 0) | (not self.has_months)] = table[:3, : 12 * (seen == 0).any()] = np.nan
        names = "share", "share_lower", "share_upper", "rate", "lower", "upper"
        columns = {"count": counts} | dict(zip(names, table, strict=True))
        return pd.DataFrame(columns, pd.RangeIndex(1, 13, name="month"))


def _ratio(above: Array, below: Array) -> Array:
    """0 where there is nothing `below`."""
    return above / np.where(below > 0, below, np.inf)


def _bounds(counts: Array, reach: float | Array) -> tuple[Array, Array]:
    """The means μ with (count − μ)² = `reach` × μ. The reach is t² times the dispersion."""
    upper = counts + reach / 2 + np.sqrt(reach * counts + reach**2 / 4)
    return counts**2 / upper, upper


def _reach(
    counts: Array, exposure: Array, level: float, dispersion: float | None, free: float | Array
) -> Array:
    """For `_bounds` of the columns' sums, (12,), from `counts` that go with `exposure`, (R, 12).

    A sum's variance is Σ e² / (1 − h), with e a row's residual and h its share of the exposure.
    Fitting the rows' levels leaves the share `free` of that. A month may by chance have lacked a
    burst, so none has a dispersion below the median month's, nor a reach below Poisson's.
    """
    tail, totals = (1 + level) / 2, counts.sum(axis=0)
    poisson = special.ndtri(tail) ** 2
    if dispersion is not None or not totals.any():
        return np.full(12, poisson * (dispersion or 1))
    parts = _ratio(exposure, exposure.sum(axis=0))
    own = _ratio(_ratio((counts - parts * totals) ** 2, 1 - parts).sum(axis=0), totals * free)
    student = special.stdtrit(np.maximum(np.count_nonzero(parts, axis=0) - 1, 1), tail)
    return np.maximum(student**2 * np.maximum(own, np.median(own[totals > 0])), poisson)
