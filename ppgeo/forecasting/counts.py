"""How many events will come, and how far real years stray from that.

Time is in months since 1970, and `spans`, (k, 2), are starts and ends in it.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from scipy import optimize, special

from ppgeo.forecasting.members import HALF_LIVES
from ppgeo.numerics import Array

# The level rests on the last so many years, or longer spans, and a spread on so many at most.
_MOST_SPANS, _MOST_REPEATS = 30, 300
# A year's rate over its forecast has a coefficient of variation, which is one of these. Beforehand
# its logarithm is normal, about 0.3 with a deviation of 1: yearly totals of fires and earthquakes
# have 0.2 to 0.6, and months and small zones up to 2.
_VARIATIONS = np.geomspace(0.003, 10, 60)
# The forecast may also be off by the same factor every year, as where smoothing has lowered a peak.
# Beforehand its logarithm is normal too, with the spread of one year's and a tenth besides.
_DEVIATES = np.linspace(-3, 3, 31)[:, None]
_BIASES = np.exp(_DEVIATES * np.sqrt(0.1**2 + np.log1p(_VARIATIONS**2)))
_LOG_PRIOR = -(np.log(_VARIATIONS / 0.3) ** 2 + _DEVIATES**2) / 2
# With fewer repeats in the record, an interval rests mostly on that prior.
FEWEST_REPEATS = 3
# So that an event at midnight falls on the same side of each year's midnight, despite rounding.
_HAIR = 1e-9


def cover_of(spans: Array, start: Array | float = -np.inf, end: Array | float = np.inf) -> Array:
    """How often the `spans` hold each month of the year between `start` and `end`: (..., 12)."""
    low, high = (np.asarray(each)[..., None, None] for each in (start, end))
    years, months = np.divmod(np.clip(spans, low, high)[..., None], 12)
    passed = years + np.clip(months - np.arange(12), 0, 1)
    return np.diff(passed, axis=-2).sum(axis=(-3, -2))


@dataclass(frozen=True, eq=False)
class Totals:
    """The record up to an `origin`, cut into equal `step`s back from there.

    Attributes
    ----------
    time : ndarray, (n,)
        Of the events, in order. Any from the origin on are never used.
    spans : ndarray, (k, 2)
        The time that was surveyed.
    origin, step : float
        In months. A step is a whole number of years.
    season : ndarray, (12,)
        Each month's share of a year's events in the window.
    """

    time: Array
    spans: Array
    origin: float
    step: float
    season: Array

    @cached_property
    def _edges(self) -> Array:
        count = min(ceil((self.origin - self.spans[0, 0]) / self.step), _MOST_SPANS)
        return self.origin - self.step * np.arange(count, -1, -1)

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """The count in each of the T steps, and its exposure in years."""
        edges = self._edges
        counts = np.diff(np.searchsorted(self.time, edges))
        return counts, cover_of(self.spans, edges[:-1], edges[1:]) @ self.season

    @cached_property
    def levels(self) -> Array:
        """The events a year that were to be expected at each edge, (T + 1,); NaN with no past.

        It is a mean of the steps before, which forgets them at each of the `HALF_LIVES`. Those are
        weighted by S^(−T / 2), for their sums S of squared errors in the log (Hoeting et al. 1999).
        """
        counts, exposure = self._steps
        ages = np.arange(len(counts) + 1)[:, None] - np.arange(len(counts))
        memory = 0.5 ** (ages / HALF_LIVES[:, None, None]) * (ages > 0)
        seen = memory @ exposure
        # Half an event keeps a level above 0.
        levels = (memory @ counts + 0.5) / np.where(seen > 0, seen, np.nan)
        errors = np.log((counts + 0.5) / (levels[:, :-1] * exposure + 0.5))
        tried = (seen[0, :-1] > 0) & (exposure > 0)
        sums = (errors[:, tried] ** 2).sum(axis=1) + 1e-12
        return special.softmax(-tried.sum() / 2 * np.log(sums)) @ levels

    def repeats(self, wanted: Array, weights: Array, usual: Array) -> tuple[Array, Array]:
        """The counts in the `wanted` spans of earlier years, and what was to be expected of them.

        `weights`, (n,), are the events' shares in a zone, and `usual`, (12,), its expected events
        in each month at the last level. Each expectation looks as far ahead as `wanted` does, or
        else comes from all the other steps. A span too long to repeat goes by its first year.
        """
        first, last = wanted[0, 0], wanted[-1, 1]
        shift, edges = 12 * ceil((last - first) / 12 - _HAIR), self._edges
        if shift > 12 and FEWEST_REPEATS * shift > edges[-1] - edges[0]:
            return self.repeats(np.minimum(wanted, first + 12), weights, usual)
        nearest = 12 * ceil((last - self.origin) / 12 - _HAIR)
        shifts = np.arange(nearest, last - edges[0], max(shift, 12))[:_MOST_REPEATS]
        moved = np.clip(wanted - shifts[:, None, None], edges[0], edges[-1])
        passed = np.append(0, np.cumsum(weights))[np.searchsorted(self.time, moved - _HAIR)]
        means = cover_of(self.spans, moved[..., 0], moved[..., 1]).sum(axis=1) @ usual
        counts, exposure = self._steps
        step = np.searchsorted(edges[1:-1], moved.mean(axis=(1, 2)), side="right")
        lead = max(int((wanted.mean() - self.origin) // self.step), 0)
        then, others = self.levels[np.maximum(step - lead, 0)], exposure.sum() - exposure[step]
        from_others = (counts.sum() - counts[step] + 0.5) / np.where(others > 1e-9, others, np.nan)
        means *= np.where(np.isnan(then), from_others, then) / self.levels[-1]
        return np.diff(passed).sum(axis=(1, 2))[means > 0], means[means > 0]

    def interval(
        self, mean: float, repeats: tuple[Array, Array], share: float, level: float
    ) -> tuple[int, int]:
        """The central interval of a count with this `mean`, in a `share` of the window's year.

        The count is negative binomial, with the mean μ = b × `mean` and the variance
        μ + (c² + 1 / m) μ². There m is the events that the estimate rests on. The bias b and the
        variation c are averaged over, by their prior and by the likelihood of the `repeats`. So few
        years give long tails, as with Student's t.
        """
        counts, means = repeats[0], repeats[1] * _BIASES[..., None]
        shape = _VARIATIONS[:, None] ** -2.0
        logs = counts * np.log(means / (means + shape)) - shape * np.log1p(means / shape)
        logs += special.gammaln(counts + shape) - special.gammaln(shape)
        posterior = special.softmax(_LOG_PRIOR + logs.sum(axis=2))
        bias, variation = np.nonzero(posterior > 1e-7)
        shapes = 1 / (_VARIATIONS[variation] ** 2 + 1 / max(self._steps[0].sum() * share, 1))
        chances = shapes / (shapes + mean * _BIASES[bias, variation])

        def quantile(chance: float) -> int:
            def excess(count: float) -> float:
                below = special.betainc(shapes, count + 1, chances)
                return float(np.average(below, weights=posterior[bias, variation]) - chance)

            most = 1e9 * (mean + 1)
            return 0 if excess(0) >= 0 else ceil(optimize.brentq(excess, 0, most, xtol=1e-3))

        low, high = quantile((1 - level) / 2), quantile((1 + level) / 2)
        return min(low, ceil(mean)), max(high, int(mean))
