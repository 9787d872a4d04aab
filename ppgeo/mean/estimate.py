"""The count over the area, with the interval that all estimates of the mean intensity share."""

from dataclasses import dataclass, fields, replace
from math import hypot, sqrt

from scipy import special

from ppgeo._core import checks
from ppgeo._core.hints import Axes, CrsLike, DuringLike, Length, PointsLike, TimeLike, WindowLike
from ppgeo._core.run import analysis, warn
from ppgeo._core.wording import readable
from ppgeo.mean.yearly import YEARLY_METHOD, Line
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import square_counts, unseen_cluster
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.result import Result
from ppgeo.results.strict_json import Json
from ppgeo.second_order.variance import METHODS, estimate_variance, variance_method, variance_needs
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.period import When
from ppgeo.space.replicates import Replicates
from ppgeo.space.window import Window

VARIANCES = (*METHODS, "poisson")
LEAST_FOR_PAIRS = 10
# With this many degrees of freedom Student's t is the normal law: the variance counts as known.
_COUNTLESS = 1e9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimateFields:
    """What `IntensityEstimate` adds to a `Result`, and documents."""

    estimate: float
    stderr: float
    interval: tuple[float, float]
    level: float
    variance: str
    asymptotic_variance: float
    bandwidth: float | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IntensityEstimate(EstimateFields, Result):
    """Events per unit area, with an interval.

    Attributes
    ----------
    estimate, stderr : float
        Per `unit`², and with dates per `per` too.
    interval : tuple of float
        Holds the intensity of the process behind the events with probability `level`.
    level : float
    variance : str
        How the variance of counts was estimated: as asked, or "replicates".
    asymptotic_variance : float
        That variance per unit area. In a narrow window it is that of the window's own count.
    bandwidth : float or None
        The bandwidth of that estimate, in `unit`.
    replicates : str or None
        Those whose spread the interval rests on, such as "15 years".
    """

    replicates: str | None = None

    def to_dict(self) -> Json:
        return self._json("mean_intensity", self._content())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the estimate and its interval, and return the Axes."""
        return draw_estimates(ax, [self])

    def _content(self) -> dict[str, object]:
        """The JSON keys that every estimate of the mean intensity has."""
        names = [each.name for each in fields(EstimateFields)]
        return self._named(*names, *["replicates"] * bool(self._period))

    def _interval_basis(self) -> str:
        """What the interval assumes, as the rest of a sentence that begins with "it"."""
        if self.replicates:
            return f"rests on the spread between {self.replicates}"
        if self.bandwidth is None:
            return "assumes independent events"
        within = f"allows for dependence within {readable(self.bandwidth, 3)} {self.unit}"
        return within + ", but not for good and bad years" * bool(self._period)

    def _describe(self) -> Description:
        divisor = "the area" + " and the duration" * bool(self._period)
        method = f"The mean intensity is the number of events divided by {divisor}."
        return self._describe_as("Mean intensity", method, is_mean=True)

    def _describe_as(
        self, title: str, method: str, height: float = 0.3, is_mean: bool = False
    ) -> Description:
        """The estimate, its standard error and its interval, under this title and method."""
        low, high = (readable(end, 3) for end in self.interval)
        estimate, stderr = readable(self.estimate), readable(self.stderr, 2)
        lines = [
            self._size_line(),
            f"{estimate} {self._rate_unit}, standard error {stderr}",
            f"{100 * self.level:g}% interval: {low} to {high}; it {self._interval_basis()}",
        ]
        figures = [Figure(title, self.plot, height)]
        verdict = (
            f"The {title[0].lower()}{title[1:]} is {readable(self.estimate, 3)} events "
            f"{self._rate_unit}. Its {100 * self.level:g}% interval runs from {low} to {high}, and "
            f"{self._interval_basis()}."
        )
        return self._description(
            title=title,
            lines=lines,
            question=f"How many events are there {self._rate_unit}?",
            verdict=[verdict],
            sections=[Section("The estimate", [f"{lines[0]}.", f"{lines[1]}."], figures)],
            methods=[self._scope(), f"{method} {self._interval_method(is_mean)}"],
        )

    def _interval_method(self, is_mean: bool) -> str:
        """The mean's interval has two refinements. The others leave out outlying cells."""
        opening = f"Its {100 * self.level:g}% interval"
        if self.replicates:
            return (
                f"{opening} {self._interval_basis()} about their trend, and allows for a large "
                f"burst that was missed (Fay and Feuer 1997). {YEARLY_METHOD}"
            )
        if self.bandwidth is None:
            exact = ", and is exact for them (Garwood 1936)" * is_mean
            return f"{opening} assumes independent events{exact}."
        how = variance_method(self.variance, self.bandwidth, self.unit)
        text = f"{opening} rests on the variance of counts, {how}"
        if is_mean:
            return f"{text}, and allows for a large cluster that was missed (Fay and Feuer 1997)."
        return f"{text}, away from outlying cells."


def draw_estimates(ax: Axes | None, results: list[IntensityEstimate]) -> Axes:
    """Draw one row for each estimate. They share a unit and a level."""
    from ppgeo.plotting.curves import draw_intervals

    lower, upper = zip(*(result.interval for result in results), strict=True)
    label = f"Intensity ({results[0]._rate_unit}), with {100 * results[0].level:g}% interval"
    names, values = [r._describe().title for r in results], [r.estimate for r in results]
    return draw_intervals(ax, names, values, lower, upper, label)


@dataclass(frozen=True)
class Spread:
    """σ², the variance of a count per unit area, and the independent `patches` it rests on.

    `unseen` is the number of events in a cluster that the window may by chance have missed.
    """

    value: float
    method: str
    bandwidth: float | None = None
    patches: float = _COUNTLESS
    unseen: float = 0.0

    def around(
        self, estimate: float, area: float, level: float, factor: float = 1.0
    ) -> EstimateFields:
        """The error and interval of an estimator whose variance is s² = `factor` × σ² / `area`.

        The variance of a count grows with its mean, so the interval is a score interval, like
        Wilson's: it holds each λ with (λ − estimate)² ≤ t² s² λ / estimate, and leans upward. t is
        Student's quantile for patches − 1 degrees of freedom, and at least 2 of them. An estimate
        below s is replaced by s as the divisor, which keeps the interval finite at 0.

        The upper end is that of a pattern which holds the unseen cluster too, as in Fay and Feuer
        (1997). Without it, a count that lacks a rare large cluster looks both low and precise.
        """
        stderr, unseen = sqrt(factor * self.value / area), self.unseen / area
        quantile = float(special.stdtrit(max(self.patches - 1, 2), (1 + level) / 2))
        lower = _score_interval(estimate, stderr, quantile)[0]
        upper = _score_interval(estimate + unseen, hypot(stderr, unseen), quantile)[1]
        return EstimateFields(
            estimate=estimate,
            stderr=stderr,
            interval=(lower, upper),
            level=level,
            variance=self.method,
            asymptotic_variance=self.value,
            bandwidth=self.bandwidth,
        )


def as_rate(found: EstimateFields, duration: float) -> EstimateFields:
    """From events per unit area to those per unit area and time."""
    return replace(
        found,
        estimate=found.estimate / duration,
        stderr=found.stderr / duration,
        interval=(found.interval[0] / duration, found.interval[1] / duration),
        asymptotic_variance=found.asymptotic_variance / duration,
    )


def _score_interval(estimate: float, stderr: float, quantile: float) -> tuple[float, float]:
    margin = quantile * stderr
    lean = margin**2 / (2 * max(estimate, stderr, 1e-300))
    reach = hypot(margin, lean)
    return max(estimate + lean - reach, 0.0), estimate + lean + reach


def check_options(variance: str, level: float) -> float:
    """Check the two options that all the estimators share, and return `level` as a float."""
    checks.one_of("variance", variance, VARIANCES)
    return checks.fraction("level", level)


def spread_of(xy: Array, window: Window, method: str, bandwidth: Length = "auto") -> Spread:
    """σ² for an interval, from the points (n, 2): n / |W| for "poisson", or else an estimate.

    Measuring pairs against the estimated intensity takes away one patch's worth of variance. So
    the estimate from m patches is multiplied by m / (m − 1), as a sample variance is.
    """
    if method != "poisson" and len(xy) < LEAST_FOR_PAIRS:
        warn(
            f"{len(xy)} points cannot show clustering, so the interval assumes independent events."
        )
        method = "poisson"
    if method == "poisson":
        return Spread(len(xy) / window.area, method)
    found = estimate_variance(xy, window, method, bandwidth, is_own=True)
    patches = min(max(found.patches, 2), _COUNTLESS)
    return Spread(found.value * patches / (patches - 1), method, found.bandwidth, patches)


# --- The count over the area.


# In standard deviations of the count. With 1, a 95% interval covers only 90% of the time for
# simulated aftershocks. Lighter tails seldom reach this bound.
_MOST_UNSEEN = 1.5


@analysis("Mean intensity", "ppgeo.mean_intensity")
def mean_intensity(
    points: PointsLike,
    window: WindowLike,
    *,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    per: str = "year",
    variance: str = "kernel",
    level: float = 0.95,
    bandwidth: Length = "auto",
    unit: str = "km",
    projection: CrsLike | None = None,
) -> IntensityEstimate:
    """Events per unit area, with an interval that allows for clustering or repulsion.

    With dates it is a rate: the count over the area and the duration. Given five whole years, its
    interval comes from their spread about any steady trend, and so allows for bursts, bad years and
    runs of bad years. It is for the rate that was to be expected in this window and this period.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
        A window may also be a shapely polygon or bounds, in the points' CRS.
    time : str, sequence of str or Series, optional
        The events' dates: a column, several (such as year, month and day), or a Series.
    during : (start, end) or a list of such pairs, optional
        The time that was surveyed, each end left out. By default, what the dates cover.
    per : str
        With dates, rates are per this span, such as "month" or "10 years".
    variance : {"kernel", "product_density", "subsampling", "poisson"}
        A method of `asymptotic_variance`, or the exact interval for independent events. The spread
        between years is used only if this and `bandwidth` are left as they are.
    level : float
    bandwidth : "auto", float or str
        As in `asymptotic_variance`.
    unit : str
        Intensities are per `unit`².
    projection : CRS, optional

    References
    ----------
    Prokešová (2011), Kybernetika 47, 678-695. Garwood (1936), Biometrika 28, 437-442. Fay and
    Feuer (1997), Stat. Med. 16, 791-801.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> round(ppgeo.mean_intensity(data.gold, data.window).estimate, 5)
    0.00192
    >>> data = ppgeo.datasets.clm_fires()
    >>> rate = ppgeo.mean_intensity(data.fires, data.window, time="date")
    >>> round(rate.estimate, 4), rate.replicates
    (0.0107, '10 years')
    """
    level = check_options(variance, level)
    needs, when = variance_needs(variance), When(time, during, per)
    pattern = make_pattern(points, window, unit, projection, needs, when=when, may_be_empty=True)
    years = None
    if variance == "kernel" and bandwidth == "auto":
        years = pattern.replicates("year", "the interval cannot allow for good and bad years")
    return mean_of(pattern, years, level, variance, bandwidth)


def mean_of(
    pattern: Pattern,
    years: Replicates | None,
    level: float,
    variance: str = "kernel",
    bandwidth: Length = "auto",
    line: Line | None = None,
) -> IntensityEstimate:
    """With the interval from the spread between the `years` or, if there are none, from the map.

    `line` is that of the years, if the caller has it.
    """
    n, area = pattern.n, pattern.window.area
    if years:
        spread = _yearly_spread(years, line or Line.of(years), n, area)
    else:
        spread = spread_of(pattern.xy, pattern.window, variance, bandwidth)
    if spread.bandwidth is not None:
        counts = square_counts(
            pattern.xy, sqrt(area / max(n, spread.patches)), pattern.frame.geometry
        )
        most = _MOST_UNSEEN * sqrt(spread.value * area)
        spread = replace(spread, unseen=unseen_cluster(counts, most, level))
    fields, exact = spread.around(n / area, area, level), _garwood_interval(n, area, level)
    if spread.method == "poisson":
        fields = replace(fields, interval=exact)
    elif years:
        # Years that agree better than independent events would are so by luck.
        low, high = zip(fields.interval, exact, strict=True)
        least = max(spread.value, n / area)
        fields = replace(
            fields,
            interval=(min(low), max(high)),
            stderr=sqrt(least / area),
            asymptotic_variance=least,
        )
    return IntensityEstimate(
        **vars(as_rate(fields, pattern.duration)),
        replicates=str(years) if years else None,
        **pattern.facts(),
    )


def _yearly_spread(years: Replicates, line: Line, n: int, area: float) -> Spread:
    """That of the count n. The unseen burst is as large as the worst year's excess over the trend.

    It is scaled by the share of the variance that independent events leave unexplained.
    """
    error, worst = line.total_error, (years.counts() - line.fitted).max()
    unseen = worst * (1 - (error.poisson / max(error.stderr, error.poisson)) ** 2)
    return Spread((n * error.stderr) ** 2 / area, "replicates", None, error.freedom + 1, unseen)


def _garwood_interval(n: int, area: float, level: float) -> tuple[float, float]:
    """The intensities at which a Poisson count of n cuts off a tail of (1 − level) / 2.

    P(N ≥ n) at the mean μ is the distribution function at μ of the gamma law with shape n.
    """
    low = special.gammaincinv(n, (1 - level) / 2) if n else 0
    high = special.gammaincinv(n + 1, (1 + level) / 2)
    return float(low / area), float(high / area)
