"""An intensity with its interval."""

from dataclasses import dataclass, fields
from math import hypot, sqrt

from scipy import special

from ppgeo import checks
from ppgeo.feedback import warn
from ppgeo.hints import Axes, Length
from ppgeo.mean.methods import MEAN, interval_method
from ppgeo.numerics import Array
from ppgeo.results.description import Description, Figure, Section, describe
from ppgeo.results.result import Result, named, result_dict, scope_of, size_line
from ppgeo.results.strict_json import Json
from ppgeo.results.wording import readable
from ppgeo.second_order.variance import METHODS, estimate_variance
from ppgeo.space.window import Window
from ppgeo.trail import trails_of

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
        Per `unit`².
    interval : tuple of float
        Holds the intensity of the process behind the events with probability `level`.
    level : float
    variance : str
        How the variance of counts was estimated.
    asymptotic_variance : float
        That variance per unit area. In a narrow window it is that of the window's own count.
    bandwidth : float or None
        The bandwidth of that estimate, in `unit`.
    """

    def to_dict(self) -> Json:
        return result_dict(self, "mean_intensity", estimate_content(self))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the estimate and its interval, and return the Axes."""
        return draw_estimates(ax, [self])


def estimate_content(result: IntensityEstimate) -> dict[str, object]:
    """The JSON keys that every estimate of the mean intensity has."""
    return named(result, *(each.name for each in fields(EstimateFields)))


def interval_basis(result: IntensityEstimate) -> str:
    """What the interval assumes, as the rest of a sentence that begins with "it"."""
    if result.bandwidth is None:
        return "assumes independent events"
    return f"allows for dependence within {readable(result.bandwidth, 3)} {result.unit}"


@describe.register
def describe_estimate(
    result: IntensityEstimate,
    title: str = "Mean intensity",
    method: str = MEAN,
    height: float = 0.3,
) -> Description:
    """The estimate, its standard error and its interval, with the estimator's title and method."""
    low, high = (readable(end, 3) for end in result.interval)
    estimate, stderr = readable(result.estimate), readable(result.stderr, 2)
    lines = [
        size_line(result),
        f"{estimate} per {result.unit}², standard error {stderr}",
        f"{100 * result.level:g}% interval: {low} to {high}; it {interval_basis(result)}",
    ]
    figures = [Figure(title, result.plot, height)]
    verdict = (
        f"The {title[0].lower()}{title[1:]} is {readable(result.estimate, 3)} events per "
        f"{result.unit}². Its {100 * result.level:g}% interval runs from {low} to {high}, and "
        f"{interval_basis(result)}."
    )
    facts = result.level, result.variance, result.bandwidth, result.unit
    return Description(
        title=title,
        lines=lines,
        figures=figures,
        notes=result.notes,
        question=f"How many events are there per {result.unit}²?",
        verdict=[verdict],
        sections=[Section("The estimate", [f"{lines[0]}.", f"{lines[1]}."], figures)],
        methods=[scope_of(result), f"{method} {interval_method(*facts, is_mean=method == MEAN)}"],
        trails=trails_of(result),
    )


def draw_estimates(ax: Axes | None, results: list[IntensityEstimate]) -> Axes:
    """Draw one row for each estimate. They share a unit and a level."""
    from ppgeo.plotting.curves import draw_intervals

    lower, upper = zip(*(result.interval for result in results), strict=True)
    label = f"Intensity (per {results[0].unit}²), with {100 * results[0].level:g}% interval"
    names, values = [describe(r).title for r in results], [r.estimate for r in results]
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
