"""Choosing the bandwidths in space and in time together, by likelihood cross-validation.

Left to itself, cross-validation finds the size of a storm or of a town that records were snapped
to, since those events predict one another best. So an event is predicted only from events at other
places and at other times. With Gaussian kernels K and g, the score is the mean over events i of

    log Σⱼ K(xᵢ − xⱼ) g(tᵢ − tⱼ) / (pⱼ qⱼ n),    for |xᵢ − xⱼ| > ε and |tᵢ − tⱼ| > τ,

where pⱼ and qⱼ are the masses of event j's kernels over the ground and the time that it may
predict. The sum is then a density, so all bandwidths compete on equal terms.
"""

from math import ceil, log, pi, sqrt

import numpy as np
from scipy import interpolate, spatial, special

from ppgeo._core.run import note, record_methods
from ppgeo._core.wording import readable
from ppgeo.dated.time_kernel import YEAR, days_of
from ppgeo.errors import TooFewPointsError
from ppgeo.io.dates.steps import bounds_of
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.sphere.geometry import Sphere
from ppgeo.space.pattern import Pattern
from ppgeo.surfaces.at_points import AtPoints

# τ is a week, which outlasts a storm; but no more than the first share of a short record, and no
# less than the second of a long one, where bursts such as aftershocks last longer too.
_BURST, _OF_SHORT, _OF_LONG = 7.0, 1 / 50, 1 / 1000
# In days. Leap years move a date about the season by less than this.
_SAME_DATE = 1.5
# ε as a share of √area. It holds the scatter that is put on snapped records, and is about a cell.
_SAME_PLACE = 1 / 300
# This share of the density is even, so that a few remote events cannot widen the kernels.
_EVEN = 0.01
# The most events that predict, and the most pairs with those that are predicted: about two seconds.
_MOST_EVENTS, _MOST_PAIRS = 12_000, 15_000_000
_PAIRS_AT_ONCE = 30_000
# Sizes are tried at this ratio, and the smooth scores are interpolated to about 2%.
_RATIO, _FINER = 1.6, 24
# exp(−40) counts for nothing, and the product of two is still a normal number in float32.
_LEAST_EXPONENT = -40
_FEWEST_EVENTS = 10
_GIVE_BOTH = "Give bandwidth= and time_bandwidth= (--bandwidth, --time-bandwidth)."


def choose_bandwidths(
    pattern: Pattern, seasonal: bool, width: float | None, length: float | None
) -> tuple[float, float]:
    """The standard deviations in the pattern's unit and in days. One that is given is kept."""
    assert pattern.dates is not None and pattern.period is not None
    window, period = pattern.window, pattern.period
    spans, dated = (
        days_of(each, period, seasonal) for each in (period.spans, bounds_of(pattern.dates))
    )
    # A year alone says nothing of the season.
    rows = np.flatnonzero((np.diff(dated)[:, 0] < YEAR / 2) | (not seasonal))
    if (count := len(rows)) < _FEWEST_EVENTS:
        raise TooFewPointsError(f"{count} events are too few to choose bandwidths. {_GIVE_BOTH}")
    rows = _sample(rows[np.lexsort([*pattern.xy[rows].T, dated[rows, 0]])], _MOST_EVENTS)
    surveyed, vague = np.diff(spans).sum(), np.median(np.diff(dated[rows])) / 2
    near = _SAME_PLACE * sqrt(window.area)
    burst = max(min(_BURST, _OF_SHORT * surveyed), _OF_LONG * spans.max(), vague)
    shortest, longest, same_date = burst, 2 * spans.max(), 0.0
    if seasonal:
        same_date = max(_SAME_DATE, vague)
        shortest, longest = max(min(burst, _BURST), same_date), YEAR
        # Given two seasons, each is predicted from the others alone.
        burst = YEAR / 2 if spans.max() > 1.5 * YEAR else max(burst, same_date)
    widths = np.array([width]) if width else _sizes(near, window.diameter / 2)
    lengths = np.array([length]) if length else _sizes(shortest, longest)

    xy, days = pattern.xy[rows], dated[rows].mean(axis=1)
    # A narrower kernel, if it is given, has next to no mass beyond ε.
    at, widths = AtPoints(xy, window, 3), np.maximum(widths, near)
    ground = [at.mass_inside(each, 256) / at.peak(each) for each in map(Kernel.gaussian, widths)]
    ground = ground * np.exp(-((near / widths[:, None]) ** 2) / 2)
    lengths = np.maximum(lengths, shortest)
    time = np.array([_time_mass(days, spans, each, burst, same_date) for each in lengths])
    # In units of an even density, so that float32 holds them whatever the user's unit.
    weights = window.area / ground, surveyed / time / len(xy)
    scores = _scores(pattern, xy, days, (widths, lengths), weights, (near, burst, same_date))
    best = _best(scores, widths, lengths)
    # The best bandwidths of a density in three dimensions go as n^(−1/7), and in two as n^(−1/6).
    shrinking = (len(xy) / count) ** (1 / (5 + (width is None) + (length is None)))
    _tell(pattern, best, (widths, lengths), near, burst)
    own_width, own_length = (
        float(max(each * shrinking, least) if each < most else each)
        for each, least, most in zip(best, (near, shortest), (widths[-1], lengths[-1]), strict=True)
    )
    return width or own_width, length or float(f"{own_length:.3g}")


def _sample(rows: Array, most: int) -> Array:
    """The golden ratio spreads it over the record, out of step with any cycle."""
    return rows[np.sort(np.argsort(np.arange(len(rows)) * 0.61803398875 % 1)[:most])]


def _sizes(least: float, most: float) -> Array:
    most = max(most, least * _RATIO)
    return np.geomspace(least, most, ceil(log(most / least) / log(_RATIO)) + 1)


def _time_mass(
    days: Array, spans: Array, deviation: float, burst: float, same_date: float
) -> Array:
    """∫ exp(−lag² / 2σ²) over the `spans` beyond τ, in days, for each event: (n,).

    With `same_date`, lags are folded into half a year either way, and those within it are left out.
    """

    def passed(lag: Array | float) -> Array:
        if not same_date:
            return special.ndtr(lag / deviation)
        laps = np.round(lag / YEAR)
        ends = np.array([same_date, YEAR / 2]) / deviation
        inner, outer = special.ndtr(-ends)
        folded = (lag - laps * YEAR) / deviation
        beyond = np.maximum(inner - special.ndtr(-abs(folded)), 0)
        return 2 * laps * (inner - outer) + np.sign(folded) * beyond

    mass = np.zeros(len(days))
    for lags in (span - days[:, None] for span in spans):
        mass += np.diff(passed(lags) - passed(lags.clip(-burst, burst)))[:, 0]
    # An event with no time left to predict has no partner either.
    return np.maximum(mass, 1e-6) * deviation * sqrt(2 * pi)


def _scores(
    pattern: Pattern,
    xy: Array,
    days: Array,
    sizes: tuple[Array, Array],
    weights: tuple[Array, Array],
    apart: tuple[float, float, float],
) -> Array:
    """The score, (widths, lengths), from the two `sizes` and 1 / p and 1 / (q n), (sizes, n)."""
    geometry, (near, burst, same_date) = pattern.frame.geometry, apart
    places = geometry.embed(xy)
    factors = [(-0.5 / each[:, None] ** 2).astype(np.float32) for each in sizes]
    in_float32 = [each.astype(np.float32) for each in weights]
    predicted = _sample(np.arange(len(xy)), _MOST_PAIRS // len(xy))
    total, n_pairs = np.zeros([len(each) for each in sizes]), 0
    for rows in np.array_split(predicted, len(predicted) * len(xy) // _PAIRS_AT_ONCE + 1):
        gaps, lags = spatial.distance.cdist(places[rows], places), abs(days[rows, None] - days)
        if isinstance(geometry, Sphere):
            gaps = geometry.arc(gaps)
        is_used = (gaps > near) & (lags > burst)
        if same_date:
            lags = abs(lags - YEAR * np.round(lags / YEAR))
            is_used &= lags > same_date
        n_pairs += is_used.sum()
        kernels = []
        for each, factor, weight in zip((gaps, lags), factors, in_float32, strict=True):
            squares = np.where(is_used, each**2, np.inf).astype(np.float32)[:, None]
            kernels.append(np.exp(np.maximum(squares * factor, _LEAST_EXPONENT)) * weight)
        total += np.log(_EVEN + (1 - _EVEN) * kernels[0] @ kernels[1].mT).sum(axis=0)
    if not n_pairs:
        raise TooFewPointsError(f"The events all lie at one place or one time. {_GIVE_BOTH}")
    return total / len(predicted)


def _best(scores: Array, widths: Array, lengths: Array) -> list[float]:
    """The two sizes with the highest score, by splines in their logarithms."""
    finer = []
    for axis, sizes in enumerate((widths, lengths)):
        finer.append(np.geomspace(sizes[0], sizes[-1], _FINER * (len(sizes) - 1) + 1))
        if len(sizes) > 1:
            scores = interpolate.CubicSpline(np.log(sizes), scores, axis)(np.log(finer[-1]))
    best = np.unravel_index(scores.argmax(), scores.shape)
    return [float(sizes[i]) for sizes, i in zip(finer, best, strict=True)]


def _tell(
    pattern: Pattern, best: list[float], sizes: tuple[Array, Array], near: float, burst: float
) -> None:
    """Say how they were chosen, and what it means if one is at an end of its range."""
    for size, tried, where, option in zip(
        best, sizes, ("space", "time"), ("bandwidth", "time_bandwidth"), strict=True
    ):
        if len(tried) > 1 and size == tried[-1]:
            note(f"The bandwidth in {where} is the widest tried: the rate may not vary in {where}.")
        elif len(tried) > 1 and size == tried[0]:
            note(
                f"The bandwidth in {where} is the narrowest tried. For finer detail, "
                f"which may be only bursts or snapped records, give {option}=."
            )
    if pattern.weights is not None:
        note("The bandwidths were chosen without the weights.")
    record_methods(
        "Any bandwidth that was not given was chosen by likelihood cross-validation (Loader 1999), "
        f"in which events within {readable(near, 2)} {pattern.frame.unit} or "
        f"{readable(burst, 3)} days of one another did not predict each other."
    )
