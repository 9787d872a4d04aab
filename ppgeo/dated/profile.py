"""The rate by year and by season, its trend, and any break in the record."""

import calendar
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from ppgeo._core import checks
from ppgeo._core.hints import Axes, CrsLike, DuringLike, PointsLike, TimeLike, WindowLike
from ppgeo._core.run import analysis, note, warn
from ppgeo._core.wording import readable, sample_of
from ppgeo.dated.breaks import Break, break_sentences, breaks_in
from ppgeo.dated.tables import Calendar
from ppgeo.errors import InputError
from ppgeo.mean.estimate import IntensityEstimate, mean_of
from ppgeo.mean.yearly import Line, Trend, yearly_trend
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.result import Result
from ppgeo.results.strict_json import Json
from ppgeo.space.pattern import make_pattern
from ppgeo.space.period import A_YEAR, When, check_cover, without_new_years
from ppgeo.space.replicates import Replicates


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TimeProfile(Result):
    """How the rate of events runs through the years and the seasons.

    Rates are per `unit`² and `per`. All bounds hold with probability `level`, each for itself.

    Attributes
    ----------
    mean : IntensityEstimate
        The rate over the whole record, as `mean_intensity` gives it.
    rate : DataFrame
        By calendar year: the `count`, the `exposure` in `per`, the `rate` with its `lower` and
        `upper` bounds, and whether the year is `whole`. The exposure of a part of a year is
        weighted by its season. A record of over 400 years has a row for each decade or century.
    season : DataFrame
        By month, from 1: the `count`, the `share` of a year's events with `share_lower` and
        `share_upper`, and the `rate` with `lower` and `upper`. What cannot be known is NaN.
    trend : Trend
        Its `estimate` and `interval` are in % a year.
    breaks : DataFrame
        A row for each `kind`, "gap" or "step", with its `start` and `end` as `during=` takes them.
        `ratio` is a gap's count over the usual one, or the rate after a step over that before.
    level : float
    """

    mean: IntensityEstimate
    rate: pd.DataFrame
    season: pd.DataFrame
    trend: Trend
    level: float
    _breaks: list[Break]
    # The years in a row of `rate`; and the trend's line, as the years and the rates along it.
    _width: int
    _line: tuple[np.ndarray, np.ndarray] | None
    _season_sentence: str

    @property
    def breaks(self) -> pd.DataFrame:
        rows = [(kind, str(start), str(end), ratio) for kind, start, end, ratio in self._breaks]
        return pd.DataFrame(rows, columns=Break._fields)

    @property
    def verdict(self) -> str:
        """The rate, the season, the trend and any break, in words."""
        return " ".join(self._sentences())

    def to_dict(self) -> Json:
        content = {
            "mean": self.mean._content(),
            "rate": self.rate.reset_index(),
            "season": self.season.reset_index(),
            "trend": vars(self.trend),
        }
        return self._json("time_profile", content | self._named("breaks", "level", "verdict"))

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the rate by year and, if it is known, by month, and return their Axes."""
        return self._describe().draw(ax)

    def _sentences(self) -> list[str]:
        trend = [self.trend.sentence(), *break_sentences(self._breaks)]
        if self._width > 1 and self.trend.pvalue <= 1 - self.level:
            trend.append("Over centuries, a trend may only show how complete the record is.")
        return [*self.mean._describe().verdict, self._season_sentence, " ".join(trend)]

    def _draw_years(self, ax: Axes) -> Axes:
        from ppgeo.plotting.series import draw_years

        ends = np.array([each[1:3] for each in self._breaks], "M8[us]").reshape(-1, 2)
        marks = 1970 + A_YEAR.since_1970(ends)
        label = f"Rate ({self._rate_unit})"
        return draw_years(ax, self.rate, self._width, self._line, marks, label, self.level)

    def _draw_months(self, ax: Axes) -> Axes:
        from ppgeo.plotting.series import draw_months

        label = f"Rate ({self._rate_unit})"
        return draw_months(ax, self.season, self.mean.estimate, label, self.level)

    def _describe(self) -> Description:
        sentences, season = self._sentences(), self.season.dropna(subset="rate")
        header = ["Events", f"Rate {self._rate_unit}", f"{100 * self.level:g}% bounds"]
        parts = np.where(self.rate["whole"], "", " (part)")
        names = [f"{year}{part}" for year, part in zip(self.rate.index, parts, strict=True)]
        table = [["Year", *header], *_rows(names, self.rate)]
        title = "The rate by year" if self._width == 1 else f"The rate by {self._width:,} years"
        sections = [Section(title, [], [Figure(title, self._draw_years)], table)]
        if len(season):
            shares = ["" if np.isnan(each) else f"{each:.1%}" for each in season["share"]]
            rows = _rows([calendar.month_name[i] for i in season.index], season)
            table = [
                [*row, last]
                for row, last in zip([["Month", *header], *rows], ["Share", *shares], strict=True)
            ]
            title = "The rate by month"
            sections.append(Section(title, [], [Figure(title, self._draw_months)], table))
        return self._description(
            title="Time profile",
            lines=[self._size_line(), *sentences],
            question="How does the rate of events change with time?",
            verdict=sentences,
            sections=sections,
            methods=[*self.mean._describe().methods, self._method()],
        )

    def _method(self) -> str:
        if not self.mean.replicates:
            return "The bounds of each year and month have the dispersion behind that interval."
        return (
            "The trend is the slope of a log-linear Poisson fit to those counts, with its interval "
            "made in the same way. The bounds of a year rest on the spread about the trend, and "
            "those of a month on its spread between years, as score intervals (Wilson 1927)."
        )


def _rows(names: list[str], table: pd.DataFrame) -> list[list[str]]:
    numbers = table[["count", "rate", "lower", "upper"]].to_numpy()
    return [
        [name, f"{count:,.0f}", readable(rate, 3), f"{readable(low, 3)} to {readable(high, 3)}"]
        for name, (count, rate, low, high) in zip(names, numbers, strict=True)
    ]


@analysis("Time profile", "ppgeo.time_profile")
def time_profile(
    points: PointsLike,
    window: WindowLike,
    *,
    time: TimeLike,
    during: DuringLike | None = None,
    per: str = "year",
    level: float = 0.95,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> TimeProfile:
    """The rate of events by year and by month, and its trend in % a year.

    Intervals come from the spread between years, so they allow for bursts and bad years. With
    under five whole years there is no trend, and they come from the clustering on the map. A step
    or a gap in the record is pointed out, but stays in every number.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    time : str, sequence of str or Series
        The events' dates: a column, several (such as year, month and day), or a Series.
    during : (start, end) or a list of such pairs, optional
        The time that was surveyed, each end left out. By default, what the dates cover.
    per : str
        Rates are per `unit`² and this span, such as "month" or "10 years".
    level : float
    unit : str
    projection : CRS, optional

    References
    ----------
    Wedderburn (1974), Biometrika 61, 439-447. Wilson (1927), J. Am. Stat. Assoc. 22, 209-212.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.clm_fires()
    >>> profile = ppgeo.time_profile(data.fires, data.window, time="date")
    >>> int(profile.rate.loc[2004, "count"]), int(profile.season["share"].idxmax())
    (1336, 7)
    >>> round(profile.trend.estimate, 1), profile.trend.pvalue < 0.05
    (4.2, False)
    """
    level = checks.fraction("level", level)
    when = When(time, during, per, checks_cover=False)
    pattern = make_pattern(points, window, unit, projection, when=when)
    if pattern.dates is None or pattern.period is None:
        raise InputError("time is None, but must name the events' dates, as in time='date'.")
    dates, period, area = without_new_years(pattern.dates), pattern.period, pattern.window.area
    instead = "there is no trend, and no interval can allow for good and bad years"
    years = pattern.replicates("year", instead)
    fit, breaks = Line.of(years) if years else None, breaks_in(dates, period, years)
    check_cover(pattern.dates, period, [each[1:3] for each in breaks if each.kind == "gap"])
    mean, table = mean_of(pattern, years, level, line=fit), Calendar.of(dates, period)
    for sentence in break_sentences(breaks):
        warn(sentence)
    if table.has_months and (vague := pattern.n - table.counts.sum()):
        note(f"{vague:,} events have no month. They are taken to have the season of the others.")
    reach, dispersion, line = special.ndtri((1 + level) / 2) ** 2, None, None
    if years and fit:
        fitted = fit.fitted
        reach = max(reach, _reach_about(fitted, years, level))
        rates = fitted / fitted.sum() / years.shares * mean.estimate
        line = years.years, rates
    else:
        dispersion = max(pattern.n * (mean.stderr / mean.estimate) ** 2, 1)
        reach *= dispersion
    season = table.by_month(area, level, dispersion)
    return TimeProfile(
        mean=replace(mean, **(facts := pattern.facts())),
        rate=table.by_year(area, reach),
        season=season,
        trend=yearly_trend(years, level, fit) if years else Trend._unknown(level),
        level=level,
        _breaks=breaks,
        _width=table.width,
        _line=line,
        _season_sentence=_season_sentence(table, season, level, dispersion),
        **facts,
    )


def _reach_about(fitted: np.ndarray, years: Replicates, level: float) -> float:
    """Student's t² times Pearson's dispersion of the years' counts about the trend, (T,)."""
    pearson = np.sum((years.counts() - fitted) ** 2 / np.maximum(fitted, 1)) / (years.size - 2)
    return float(special.stdtrit(years.size - 2, (1 + level) / 2) ** 2 * pearson)


def _season_sentence(
    table: Calendar, season: pd.DataFrame, level: float, dispersion: float | None
) -> str:
    """There is a season if some month's share is not that of its days, after Bonferroni."""
    if not table.has_months:
        return "Most dates are only years, so the season cannot be known."
    if unseen := [calendar.month_abbr[i] for i in season.index[season["rate"].isna()]]:
        return f"The record never covers {sample_of(unseen)}, so the season is not fully known."
    most, least = (season.loc[each] for each in (season["rate"].idxmax(), season["rate"].idxmin()))
    high, lower, upper, low = (
        f"{readable(100 * each, 2)}%"
        for each in (*most[["share", "share_lower", "share_upper"]], least["share"])
    )
    busiest = (
        f"The busiest month is {calendar.month_name[most.name]}, with {high} of a year's events"
    )
    if dispersion is not None:
        return f"{busiest}, but so few years cannot tell a season from a burst."
    strict, even = (
        table.by_month(1, 1 - (1 - level) / 12, None),
        table.lengths / table.lengths.sum(),
    )
    if ((strict["share_lower"] <= even) & (even <= strict["share_upper"])).all():
        return "No month differs from the others beyond chance."
    quietest = f"the quietest is {calendar.month_name[least.name]}, with {low}"
    return f"{busiest} ({lower} to {upper}), and {quietest}."
