"""How sure a rate, its trend and a ratio of rates are, from the spread between years.

Each estimate is that of a Poisson model for the years' counts. Its error is not, since bursts and
bad years make counts vary far more, and bad years come in runs. A year here is any replicate.
"""

from dataclasses import dataclass
from math import inf, nan, sqrt
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ppgeo._core.wording import readable
from ppgeo.numerics import Array
from ppgeo.space.replicates import Replicates

# The correlations of one year with the next that are allowed for, and the weight of each before
# the counts are seen: 4 / 5 for none. Ten years can hardly tell them apart, so a 95% interval
# then covers about 97% for independent years, and near 90% at a correlation of 0.5.
_CORRELATIONS = np.arange(9)[:, None] / 10
_PRIOR = np.r_[18, 1 - _CORRELATIONS[1:, 0]]
# A line needs two years with events, and its error a third.
_FEWEST_FOR_TREND = 3
YEARLY_METHOD = (
    "The years' counts may vary more than Poisson's (Wedderburn 1974), and be correlated from one "
    "year to the next, with each correlation weighed by its restricted likelihood (Patterson and "
    "Thompson 1971)."
)


class Error(NamedTuple):
    """A standard error with its degrees of `freedom`, and the one of independent events."""

    stderr: float
    freedom: float
    poisson: float

    def margin(self, level: float) -> float:
        """Half of Student's interval, or of Poisson's if that is wider."""
        tail = (1 + level) / 2
        student = special.stdtrit(self.freedom, tail) * self.stderr
        return float(max(student, special.ndtri(tail) * self.poisson))

    def pvalue(self, estimate: float) -> float:
        """For a true value of 0. It is 1 − level where the `margin` just reaches that."""
        student = special.stdtr(self.freedom, -abs(estimate) / max(self.stderr, 1e-300))
        return float(2 * max(student, special.ndtr(-abs(estimate) / self.poisson)))


def _whitened(columns: Array, steps: Array) -> tuple[Array, Array]:
    """For each correlation ρ: the `columns`, (T, p), less what each row has from the one before.

    If rows that are k `steps` apart have the correlation ρ^k, those of the result, (ρ, T, p), have
    none. With it comes the logarithm of each ρ's prior weight times the Jacobian, (ρ,).
    """
    carried = np.c_[0 * _CORRELATIONS, _CORRELATIONS ** np.diff(steps)][..., None]
    fresh = np.sqrt(1 - carried**2)
    rows = (columns - carried * np.roll(columns, 1, axis=0)) / fresh
    return rows, np.log(_PRIOR) - np.log(fresh).sum(axis=(1, 2))


def error_of(counts: Array, fitted: Array, terms: Array, steps: Array) -> Error:
    """That of the last coefficient of a log-linear Poisson fit with these `terms`, (T, p).

    `counts` y, `fitted` μ and `steps` are (T,). The residuals (y − μ) / √μ are taken to have the
    variance φ (Wedderburn 1974), and the correlation R = ρ^k at k steps apart. With X = √μ `terms`
    and a the last row of (X′X)⁻¹X′, the coefficient's variance is v = φ a′Ra.

    Each ρ has its own estimate of φ, and a weight: its prior one times the restricted likelihood
    (Patterson and Thompson 1971). The result has the weighted mean of log v. The doubt about ρ
    costs degrees of freedom, of which ν give log v a variance of about 2 / ν.
    """
    root = np.sqrt(np.maximum(fitted, 1e-12))
    design, freedom = root[:, None] * terms, len(counts) - terms.shape[1]
    rows, prior = _whitened(np.c_[design, (counts - fitted) / root], steps)
    # The diagonal has the factors of √|X′R⁻¹X|, and then the length of the residuals.
    diagonal = np.diagonal(np.linalg.qr(rows, mode="r"), axis1=1, axis2=2)
    logs, influence = np.log(np.maximum(abs(diagonal), 1e-100)), np.linalg.pinv(design)[-1]
    weights = special.softmax(prior - logs[:, :-1].sum(axis=1) - freedom * logs[:, -1])
    lags = abs(steps[:, None] - steps).ravel()
    by_lag = np.bincount(lags, np.outer(influence, influence).ravel())
    log_v = 2 * logs[:, -1] + np.log(_CORRELATIONS ** np.arange(len(by_lag)) @ by_lag / freedom)
    mean = weights @ log_v
    freedom_left = 1 / (1 / freedom + weights @ (log_v - mean) ** 2 / 2)
    return Error(float(np.exp(mean / 2)), float(freedom_left), sqrt(influence @ influence))


def _steady_error(replicates: Replicates) -> Error:
    """That of the logarithm of a steady rate. It needs an event, and two replicates."""
    counts = replicates.counts()
    fitted = counts.sum() * replicates.shares
    return error_of(counts, fitted, np.ones((len(counts), 1)), replicates.steps)


def rate_ratio(
    first: Replicates, second: Replicates, ratio: float, level: float
) -> tuple[float, float]:
    """The interval of the `ratio` of the first period's rate to the second's.

    It is Welch's (1947) for the logarithm, from each period's spread about a steady rate. It holds
    the exact one for independent events, where the first count is binomial given the total. If a
    period has no event or a single replicate, its spread is unknown, and the interval is (0, ∞).
    """
    n, m = first.counts().sum(), second.counts().sum()
    if not (n and m) or min(first.size, second.size) < 2:
        return 0.0, inf
    stderrs, freedoms, _ = np.array([_steady_error(first), _steady_error(second)]).T
    shares = stderrs**2 / (stderrs @ stderrs)
    margin = Error(np.hypot(*stderrs), 1 / np.sum(shares**2 / freedoms), 0).margin(level)
    exact = special.betaincinv([n, n + 1], [m + 1, m], [(1 - level) / 2, (1 + level) / 2])
    low, high = special.logit(exact) - np.log(n / m)
    return float(ratio * np.exp(min(low, -margin))), float(ratio * np.exp(max(high, margin)))


class Line(NamedTuple):
    """The Poisson fit μ ∝ share × exp(slope × year), with the `fitted` counts μ, (T,).

    `total_error` is that of log Σ μ. A trend is no chance, so it does not add to that.
    """

    slope: float
    fitted: Array
    slope_error: Error
    total_error: Error

    @classmethod
    def of(cls, replicates: Replicates) -> "Line":
        """Three replicates must hold events."""
        counts = replicates.counts()
        years = replicates.years - np.average(replicates.years, weights=counts)

        def shares(slope: float) -> Array:
            return special.softmax(np.log(replicates.shares) + slope * years)

        # The fit has the events' mean year. No counts differ by e⁵⁰ from one replicate to the next.
        steepest = 50 / np.diff(years).min()
        slope = optimize.brentq(lambda slope: shares(slope) @ years, -steepest, steepest)
        fitted, terms = counts.sum() * shares(slope), np.vander(years, 2, increasing=True)
        errors = (error_of(counts, fitted, x, replicates.steps) for x in (terms, terms[:, ::-1]))
        return cls(slope, fitted, *errors)


@dataclass(frozen=True)
class Trend:
    """The steady rise or fall of a rate.

    Attributes
    ----------
    estimate : float
        In % a year. It is NaN if the record is too short or too empty to show a trend.
    interval : tuple of float
        Holds the true trend with probability `level`, in % a year.
    pvalue : float
        For a rate that neither rises nor falls.
    level : float
    """

    estimate: float
    interval: tuple[float, float]
    pvalue: float
    level: float

    @classmethod
    def _unknown(cls, level: float) -> "Trend":
        return cls(nan, (-100.0, inf), 1.0, level)

    def sentence(self) -> str:
        """The trend and its interval, in words."""
        if np.isnan(self.estimate):
            return "Too few years hold events to tell a trend from chance."
        size, low, high = (
            f"{'+' * (each > 0)}{readable(round(each, 9), 2)}%"
            for each in (self.estimate, *self.interval)
        )
        bounds = f"{100 * self.level:g}% interval: {low} to {high}"
        if self.pvalue > 1 - self.level:
            return f"The rate shows no trend beyond chance: {size} a year ({bounds})."
        way = "rises" if self.estimate > 0 else "falls"
        return f"The rate {way} by {size.lstrip('+-')} a year ({bounds})."


def yearly_trend(replicates: Replicates, level: float, line: Line | None = None) -> Trend:
    """The slope b of their `Line`, which the caller may have, as 100 (e^b − 1) % a year.

    Empty years count in the fit, but add no degree of freedom, since a steep enough line fits any
    number of them.
    """
    if (held := np.count_nonzero(replicates.counts())) < _FEWEST_FOR_TREND:
        return Trend._unknown(level)
    line = line or Line.of(replicates)
    slope, error = line.slope, line.slope_error
    error = error._replace(freedom=min(error.freedom, float(held - 2)))
    with np.errstate(over="ignore"):
        low, estimate, high = 100 * np.expm1(slope + error.margin(level) * np.array([-1, 0, 1]))
    return Trend(float(estimate), (float(low), float(high)), error.pvalue(slope), level)
