"""Are the events clustered, at what distances, and does a model describe them?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ppgeo._core import checks
from ppgeo._core.hints import CrsLike, Length, PointsLike, WindowLike
from ppgeo._core.run import analysis, note, warn
from ppgeo._core.wording import readable
from ppgeo.errors import InputError
from ppgeo.inference.envelope.nulls import Refit, Scattered, at_the_datas_fit, envelope_null
from ppgeo.inference.envelope.result import EnvelopeTest
from ppgeo.inference.envelope.summaries import FUNCTIONS, Summary, default_reach, make_summary
from ppgeo.inference.monte_carlo import (
    Resampling,
    check_resamples,
    measure_resamples,
    warn_of_few_resamples,
)
from ppgeo.inference.wild_bootstrap import FEW_EVENTS
from ppgeo.numerics import Array
from ppgeo.processes import Process
from ppgeo.processes.fitting import LEAST_POINTS
from ppgeo.results.surface import Surface
from ppgeo.second_order.intensity_map import HasSurface
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import Pattern, make_pattern

# As in `k_function`, without its distance 0.
_STEPS = 128
# With fewer curves, chance can put the data twice as far out as any.
_FEW_CURVES = 50


@analysis("Envelope test", "ppgeo.envelope_test")
def envelope_test(
    points: PointsLike,
    window: WindowLike,
    *,
    function: str = "L",
    null: str | Process = "poisson",
    intensity: Surface | HasSurface | None = None,
    max_distance: Length | None = None,
    cluster_distance: Length | None = None,
    n_resamples: int = 499,
    alpha: float = 0.05,
    rng: checks.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> EnvelopeTest:
    """Test whether the events cluster or repel, or follow a model, at all distances at once.

    The band is a global one: the events' curve leaves it somewhere if and only if the p-value is
    at most `alpha`. Whatever was estimated from these events is estimated again from each
    simulated pattern, but for a bandwidth.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    function : {"L", "K", "g", "G", "F"}
        Ripley's K and L = √(K / π) count the pairs up to each distance. The pair correlation g
        counts those at it, and so tells best where they are too many. G and F are the shares of
        events, and of the ground, that have an event within it.
    null : {"poisson", "thomas", "matern_cluster", "lgcp", "hard_core"} or a model
        A named model is fitted as by `processes.fit`. One that `processes.fit` made from these
        events is treated alike. Any other model is taken as known.
    intensity : Surface or fitted model, optional
        A trend that is not to count as clustering, scaled to the number of events. It takes the
        place of a model's own. One from these same events must be a result of `kernel_intensity`,
        `covariate_intensity` or `intensity_model`, or its `surface`, and not read from a file.
    max_distance : float or str, optional
        By default as in `k_function`; for G and F, where they reach 0.999 by chance.
    cluster_distance : float or str, optional
        As in `processes.fit`, for a named cluster model.
    n_resamples : int
    alpha : float
        The level of the verdict and of the band.
    rng, n_jobs, progress
        As in `covariate_test`.
    unit : str
    projection : CRS, optional

    References
    ----------
    Myllymäki, Mrkvička, Grabarnik, Seijo and Hahn (2017), Global envelope tests for spatial
    processes. J. R. Stat. Soc. B 79, 381-404. Shaw, Møller and Waagepetersen (2021), Aust. N. Z. J.
    Stat. 63, 93-118. Besag and Clifford (1989), Biometrika 76, 633-642.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> test = ppgeo.envelope_test(data.gold, data.window, n_resamples=99, rng=1)
    >>> test.pvalue, list(test.departures["kind"])
    (0.01, ['clustered'])
    """
    checks.one_of("function", function, FUNCTIONS)
    n_resamples, alpha = check_resamples(n_resamples), checks.fraction("alpha", alpha)
    random = checks.generator(rng)
    resampling = Resampling.seeded(n_resamples, random, n_jobs, progress)

    # 1. Fit what the null leaves open, and set the function up for the window.
    pattern = make_pattern(points, window, unit, projection, Needs("envelope_test"))
    pattern.require(LEAST_POINTS, "the test")
    hypothesis = envelope_null(pattern, null, intensity, cluster_distance, random)
    pattern = hypothesis.pattern
    pattern.require(LEAST_POINTS, "the test")
    radii = _radii(function, pattern, max_distance)
    summary = make_summary(function, pattern, radii, hypothesis.intensity, hypothesis.estimator)
    warn_of_few_resamples(n_resamples, alpha)
    if pattern.n < FEW_EVENTS:
        warn(f"The test can say little, because there are only {pattern.n} events.")

    # 2. Measure the data and the simulated patterns alike.
    measure = _Measure(summary, hypothesis.refit)
    observed = measure([pattern.xy])
    _defined(observed[:, :_STEPS], radii, function, pattern.frame.unit, is_final=False)
    simulated = measure_resamples(hypothesis.draw, measure, resampling, 8 * pattern.n)
    curves, fits = np.hsplit(np.vstack([observed, simulated]), [_STEPS])
    defined = _defined(curves, radii, function, pattern.frame.unit, is_final=True)
    curves = curves[:, defined]
    if hypothesis.refit is not None:
        curves = at_the_datas_fit(curves, fits)
    curves = np.clip(curves, 0, summary.highest)

    # 3. Rank the whole curves.
    ranked = extreme_rank_test(curves, alpha)
    if ranked.pvalue > alpha:
        _warn_of_tied_ranks(curves, radii[defined], pattern.frame.unit)
    if function in "GF" and hypothesis.cluster_distance is not None:
        (warn if alpha / 2 < ranked.pvalue <= alpha else note)(
            f"The clusters are fitted to pairs, so {function} rejects a true model up to twice as "
            "often as alpha says. L and g hold their level."
        )
    is_plain = hypothesis.name == "poisson" and hypothesis.intensity is None
    # L is a root of the count of pairs. Where most patterns have none, the square of its own mean
    # would be far below their mean count, and the verdict would overstate the data's excess.
    power = 2 if function == "L" else 1
    simulated_mean = (curves[1:] ** power).mean(axis=0) ** (1 / power)
    curve = {
        "r": radii[defined],
        "observed": curves[0],
        "expected": summary.poisson[defined] if is_plain else simulated_mean,
        "lower": ranked.lower,
        "upper": ranked.upper,
    }
    return EnvelopeTest(
        function=function,
        curve=pd.DataFrame(curve),
        statistic=float(ranked.extremeness[0]),
        pvalue=ranked.pvalue,
        null_distribution=ranked.extremeness[1:],
        n_resamples=n_resamples,
        null=hypothesis.name,
        null_model=hypothesis.model,
        cluster_distance=hypothesis.cluster_distance,
        alpha=alpha,
        bandwidth=summary.bandwidth,
        trend=hypothesis.trend_in_words("them", "their"),
        _trend_in_full=hypothesis.trend_in_words("the events", "the events'"),
        _is_constant=hypothesis.intensity is None,
        _moves_events=isinstance(hypothesis.draw, Scattered),
        n_undefined=int((~defined).sum()),
        **pattern.facts(),
    )


@dataclass(frozen=True, eq=False)
class _Measure:
    """From patterns to their curves, with the numbers of any refit as further columns."""

    summary: Summary
    refit: Refit | None

    def __call__(self, patterns: list[Array]) -> Array:
        curves = self.summary(patterns)
        return curves if self.refit is None else np.hstack([curves, self.refit(patterns)])


def _radii(function: str, pattern: Pattern, max_distance: Length | None) -> Array:
    """Steps up to `max_distance`, in the analysis's unit. They are even, except for g.

    A curve is extreme by the number of distances at which it is. Tight clusters raise g only near
    0, so its distances go as the squares of even steps, which puts enough of them there.
    """
    if max_distance is None:
        last = default_reach(function, pattern)
    else:
        last, unit = pattern.frame.length("max_distance", max_distance), pattern.frame.unit
        if last > pattern.window.diameter / 2:
            warn(
                f"max_distance, {last:g} {unit}, is over half the window. "
                f"Bare lengths are in {unit}."
            )
    return last * np.linspace(0, 1, _STEPS + 1)[1:] ** (2 if function == "g" else 1)


def _warn_of_tied_ranks(curves: Array, radii: Array, unit: str) -> None:
    """Warn if there was nothing to rank, or if the data are far out but only briefly.

    Ranks cannot tell how far out a curve is.
    """
    if not curves.any():
        warn(f"No pattern has anything within {radii[-1]:.3g} {unit}. Give a longer max_distance.")
    gaps = abs(curves - curves[1:].mean(axis=0))
    # Where most simulations agree, as on no pairs at all, one pair is no spike.
    is_spread = np.ptp(np.quantile(curves[1:], [0.25, 0.75], axis=0), axis=0) > 0
    spikes = is_spread & (gaps[0] > 2 * gaps[1:].max(axis=0))
    if len(curves) > _FEW_CURVES and spikes.any():
        warn(
            f"Near {readable(radii[spikes][0], 3)} {unit} the events lie far beyond every "
            "simulation, but at too few distances for the test, so the band reaches out to them. "
            "More resamples, or a shorter max_distance, would show it."
        )


def _defined(curves: Array, radii: Array, function: str, unit: str, is_final: bool) -> Array:
    """A mask of the distances at which every curve has a value. If `is_final`, count the rest."""
    defined = np.asarray(np.isfinite(curves).all(axis=0))
    reason = "the window, or the intensity, has next to no pairs of places so far apart"
    if function in "GF":
        reason = f"no {'event' if function == 'G' else 'place'} lies so far from the boundary"
        reason += " in some patterns" * (function == "G")
    if not defined.any():
        raise InputError(
            f"{function} is undefined at every distance from {radii[0]:.3g} {unit} on: {reason}. "
            "Give a shorter max_distance, or another function."
        )
    if is_final and not defined.all():
        (note if defined.mean() > 0.5 else warn)(
            f"{function} is undefined at {(~defined).sum()} of {len(radii)} distances, the first "
            f"at {readable(radii[~defined][0], 3)} {unit}, because {reason}. They were left out."
        )
    return defined


# --- The global extreme rank length test (Myllymäki et al. 2017), and its band.
#
# At each distance, a curve's rank is its place among all the curves, counted from the nearer end. A
# curve is more extreme than another if it has the rank 1 at more distances; if as many, the rank 2;
# and so on. The band at the level α is the hull of the curves that a test at α would not reject.


# Values that agree to this share of the largest at their distance are tied.
_DIGITS = 10


@dataclass(frozen=True, eq=False)
class RankTest:
    """The test of the first of some curves against the others.

    Attributes
    ----------
    pvalue : float
    extremeness : ndarray, (curves,)
        The share of all the curves that are less extreme than each.
    lower, upper : ndarray, (distances,)
        The first curve passes one of them somewhere if and only if `pvalue` is at most α.
    """

    pvalue: float
    extremeness: Array
    lower: Array
    upper: Array


def extreme_rank_test(curves: Array, alpha: float) -> RankTest:
    """For finite `curves`, (1 + simulations, distances), with the data's first.

    Counts of pairs can be tied, so that an extreme curve only touches the band. The p-value is
    therefore the least α at which the data's curve leaves it. Without ties that is the usual one.
    """
    levels = np.round(curves / np.maximum(abs(curves).max(axis=0), 1e-300), _DIGITS)
    ranks = np.sort(_two_sided_ranks(levels), axis=1)
    _, order, ties = np.unique(ranks, axis=0, return_inverse=True, return_counts=True)
    pvalues = np.cumsum(ties)[order.ravel()] / len(curves)
    # The data leave the band at a distance once every curve as far out on that side is rejected.
    pvalue = min(
        (as_far * pvalues[:, None]).max(axis=0).min()
        for as_far in (levels >= levels[0], levels <= levels[0])
    )
    kept = pvalues > alpha
    # A tie that differs by rounding must not show as a way out of the band.
    tied = np.where(levels == levels[0], curves[0], curves)[kept]
    return RankTest(float(pvalue), 1 - pvalues, tied.min(axis=0), tied.max(axis=0))


def _two_sided_ranks(levels: Array) -> Array:
    """Twice each curve's rank at each distance, less 1. Tied curves share the mean rank."""
    ranks = np.empty(levels.shape, np.int32)
    for own, column, ordered in zip(ranks.T, levels.T, np.sort(levels, axis=0).T, strict=True):
        own[:] = np.searchsorted(ordered, column) + np.searchsorted(ordered, column, side="right")
    return np.minimum(ranks, 2 * len(levels) - ranks)
