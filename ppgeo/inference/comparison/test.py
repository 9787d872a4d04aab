"""Do two patterns of events fall in different places?"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from math import pi, sqrt
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from ppgeo._core import checks
from ppgeo._core.hints import (
    BandwidthLike,
    CrsLike,
    DuringLike,
    Length,
    PointsLike,
    RasterLike,
    TimeLike,
    WindowLike,
)
from ppgeo._core.run import EVENTS, analysis, copied_notes, current_notes, note, warn
from ppgeo._core.wording import readable
from ppgeo.crs.conversion import convert, refuse_mixed
from ppgeo.errors import InputError
from ppgeo.inference.comparison.periods import (
    dated_test,
    rate_interval,
    refuse_same_events,
    whens_of,
)
from ppgeo.inference.comparison.result import IntensityComparison, weakness_of_two
from ppgeo.inference.monte_carlo import (
    Outcome,
    Resampling,
    check_resamples,
    monte_carlo_test,
    warn_of_few_resamples,
)
from ppgeo.inference.residual_map import MisfitMap, leans, ratio_departs, scan_two
from ppgeo.inference.wild_bootstrap import LEAST_POINTS, RobustTest, stated_cluster_distance
from ppgeo.io.dates.spellings import Dates
from ppgeo.io.read import as_points
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, Smoother, as_matrix
from ppgeo.numerics.smoothing import smooth_points
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.scheme import quadrature_of_fields
from ppgeo.quadrature.two_patterns import TwoPatterns
from ppgeo.results.surface import Surface, make_surface
from ppgeo.space import zones
from ppgeo.space.grid import Grid
from ppgeo.space.inputs import FROM_POINTS, Needs, make_window, window_around
from ppgeo.space.matching import count_matches
from ppgeo.space.pattern import Pattern, located, make_pattern
from ppgeo.space.period import Period, When
from ppgeo.space.quantity import Kind, Quantity
from ppgeo.surfaces.at_points import AtPoints
from ppgeo.surfaces.bandwidth import (
    Bandwidth,
    flat_for_bandwidth,
    is_selector,
    make_kernel,
    warn_of_coarse_cells,
)
from ppgeo.surfaces.selection import mean_deviation

# Up to this share of the smaller pattern may lie on the other's events with only a note.
_SHARED_WORTH_A_WARNING = 0.5
# A change of CRS moves a place by less than this share of the events' spacing.
_ROUNDING = 1e-4


@analysis("Comparing", "ppgeo.compare_intensity")
def compare_intensity(
    points: PointsLike,
    others: PointsLike,
    window: WindowLike,
    *,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    others_during: DuringLike | None = None,
    replicates: str = "year",
    bandwidth: BandwidthLike | Bandwidth = "scott",
    null: str = "robust",
    n_resamples: int = 499,
    cluster_distance: Length | None = None,
    alpha: float = 0.05,
    names: Sequence[str] = ("points", "others"),
    rng: checks.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> IntensityComparison:
    """Map the ratio of two intensities, and test whether it is the same everywhere.

    The test is of where the events fall, not of how many there are: twice as many in the same
    places is no difference. The ratio is one of counts or, with dates, of rates.

    Parameters
    ----------
    points, others : GeoDataFrame, GeoSeries, DataFrame or path
        The ratio is `points` over `others`. They may be in different CRSs.
    window : GeoDataFrame, GeoSeries, path, shapely polygon or bounds
        Where both were surveyed. A shapely polygon or bounds are in the CRS of `points`.
    time, during, replicates
        As in `covariate_test`, for both patterns. Those of the same years are compared year by
        year, and those of different years by dealing the years anew.
    others_during : pair of dates or list of pairs, optional
        The period of `others`, if it is not `during`. To compare two periods of one record, give
        the same layer twice.
    bandwidth : float, str or 2 × 2 matrix
        Of the Gaussian kernel for both patterns. A `select_bandwidth` method is run on all the
        events, and its choice is made round and widened to suit the smaller pattern.
    null : {"robust", "relabel"}
        "robust" allows for clusters in either pattern, and does not depend on `bandwidth`.
        "relabel" deals the events at random between the two. It finds smaller differences, but
        holds only if no cluster belongs to one pattern more than the other.
    n_resamples : int
    cluster_distance : float or str, optional
        The largest distance that counts as clustering; by default 0.17 times the root of the area
        that the events occupy.
    alpha : float
        The level of the verdict, and the chance of any false region on the whole map.
    names : two str
        What the verdict, the figures and the notes call the two patterns.
    rng, n_jobs, progress
        As in `covariate_test`.
    cell_size, like, unit, projection
        As in `kernel_intensity`.

    References
    ----------
    Kelsall and Diggle (1995), Non-parametric estimation of spatial variation in relative risk.
    Stat. Med. 14, 2335-2342. Shao (2010), J. Am. Stat. Assoc. 105, 218-235.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.clm_fires()
    >>> fires = data.fires.query("date >= '2004-01-01'")
    >>> natural = fires["cause"] == "lightning"
    >>> found = ppgeo.compare_intensity(fires[natural], fires[~natural], data.window, rng=1)
    >>> round(found.overall_ratio, 2), found.pvalue < 0.05
    (0.17, True)
    """
    checks.one_of("null", null, ("robust", "relabel"))
    n_resamples, alpha = check_resamples(n_resamples), checks.fraction("alpha", alpha)
    names = _checked_names(names)
    resampling = Resampling.seeded(n_resamples, checks.generator(rng), n_jobs, progress)

    # 1. Put both patterns on one grid, and map their ratio.
    layers = dict(zip(names, (points, others), strict=True))
    needs = Needs(flat_for_bandwidth(bandwidth), cell_size, like)
    whens = When(time, during), When(time, others_during, name="others_during")
    first, second = _patterns(layers, window, unit, projection, needs, whens)
    refuse_same_events(first, second)
    pattern, n_first = _pooled(first, second), first.n
    factor = second.duration / first.duration
    pooled = quadrature_of_fields(pattern, {}, cell_size, like)
    patterns, distance = (
        TwoPatterns(pooled, n_first),
        stated_cluster_distance(pooled, cluster_distance),
    )
    # Events of different times are not the same, wherever they lie.
    if first.duration + second.duration > (1 + 1e-9) * pattern.duration:
        _report_shared(patterns)
    kernel, size = ratio_kernel(pattern, patterns.share, bandwidth)
    warn_of_coarse_cells(kernel, pattern.window, pooled.grid.mesh.cell)
    ratio, one_sided = ratio_surface(pattern, n_first, pooled.grid, kernel, size, names, factor)

    # 2. Test, and outline where the first pattern has more or less than its share of the events.
    fair_share = patterns.share * patterns.counts / pooled.exposure
    if dated := dated_test(patterns, replicates, null, distance, resampling):
        findings = dated.findings(fair_share, alpha, patterns.each[0])
    else:
        findings = _undated_test(
            patterns, null, distance, kernel, names, resampling, fair_share, alpha
        )
    regions = findings["regions"]
    in_all = np.rint(regions["expected"] / patterns.share).astype(int)
    regions.insert(3, "others", in_all - regions["observed"])
    return IntensityComparison(
        _one_sided=one_sided,
        _others_period=second.period,
        overall_interval=rate_interval(first, second, 1 - alpha),
        ratio=ratio,
        n_others=second.n,
        bandwidth=size,
        names=names,
        **findings,
        **first.facts(),
    )


def _undated_test(
    patterns: TwoPatterns,
    null: str,
    distance: float | None,
    kernel: Kernel,
    names: tuple[str, str],
    resampling: Resampling,
    fair_share: Array,
    alpha: float,
) -> dict[str, Any]:
    """The fields of a `MisfitTest`. The robust test is run under either null, to be reported."""
    warn_of_few_resamples(resampling.n_resamples, alpha)
    pooled, is_robust = patterns.pooled, null == "robust"
    robust = RobustTest.run(
        pooled, patterns, distance, resampling if is_robust else resampling.aside()
    )
    if is_robust:
        statistic, outcome = robust.statistic, robust.outcome
        confirm = partial(ratio_departs, patterns, Blocks.centred(pooled, robust.distance / 2))
        misfit = MisfitMap(
            *scan_two(patterns, robust.distance, resampling), robust.distance, confirm
        )
        if weakness := weakness_of_two(robust, names):
            warn(weakness)
    else:
        statistic, outcome, misfit = relabelling_test(patterns, kernel, resampling)
    return misfit.findings(patterns.each[0], fair_share, alpha) | {
        "_robust": robust,
        "statistic": statistic,
        "pvalue": outcome.pvalue,
        "null_distribution": outcome.null_distribution,
        "n_resamples": resampling.n_resamples,
        "null": null,
        "null_model": None,
        "cluster_distance": robust.distance if is_robust else None,
    }


def _checked_names(names: Sequence[str]) -> tuple[str, str]:
    given = list(names) if isinstance(names, list | tuple) else []
    if len(given) != 2 or len({name for name in given if isinstance(name, str) and name}) != 2:
        raise InputError(f"names is {names!r}, but must be two different names.")
    return given[0], given[1]


def _report_shared(patterns: TwoPatterns) -> None:
    """Count the events that lie on one of the other pattern, as when one layer holds the other."""
    pattern = patterns.pooled.pattern
    fewer, more = sorted(np.split(pattern.xy, [patterns.n_first]), key=len)
    reach = _ROUNDING * sqrt(pattern.window.area / pattern.n)
    shared = count_matches(fewer, more, reach)
    text = f"{shared:,} events of one pattern lie on an event of the other."
    if shared == len(more) and count_matches(more, fewer, reach) == shared:
        warn("The two patterns have identical locations, so there is nothing to tell them apart.")
    elif shared > _SHARED_WORTH_A_WARNING * len(fewer):
        warn(
            f"{text} If they are the same events, leave them out of one pattern: counted in both, "
            "they draw the ratio toward 1."
        )
    elif shared:
        note(text)


# --- The test of two patterns whose events are independent: deal out their labels again.
#
# With r the residuals of `TwoPatterns`, v their variances and K the ratio's kernel,
#
#     z = Σ K r / √(Σ K² v)
#
# is the log ratio over its standard error, to first order, and 0 where there are too few events for
# a ratio. T is the integral of z² (after Kelsall and Diggle 1995), over the area that has events
# enough whatever their labels. A resample's own labels say where else it has a ratio, so the test
# is exact.


# Blocks to the kernel's standard deviation. They widen it by half a percent.
_BLOCKS_ACROSS = 3


@dataclass(frozen=True, eq=False)
class _Labels:
    """Deals `n_first` labels among the `counts` of events, (blocks,); gives r, (size, blocks)."""

    counts: Array
    n_first: int

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        dealt = rng.multivariate_hypergeometric(self.counts, self.n_first, size)
        return dealt - self.counts * (self.n_first / self.counts.sum())


@dataclass(frozen=True, eq=False)
class _Scores:
    """From r, (resamples, blocks), to z.

    Attributes
    ----------
    squares : ndarray of int, (blocks,)
        The place of each block in the lattice that is convolved.
    events, precisions, weights : ndarray, (blocks,)
        The events under the kernel, 1 / √(Σ K² v), and each block's weight in T.
    share, to_events : float
        p, and the factor from a convolution to the events under the kernel.
    """

    smooth: Smoother
    shape: tuple[int, int]
    squares: Array
    events: Array
    precisions: Array
    weights: Array
    share: float
    to_events: float

    def z(self, residuals: Array) -> Array:
        excess = _smoothed(self.smooth, self.shape, self.squares, residuals)
        first = self.share * self.events + self.to_events * excess
        return excess * self.precisions * is_informative(first, self.events, self.share)

    def __call__(self, residuals: Array) -> Array:
        """T and the largest |z|, (resamples, 2)."""
        z = self.z(residuals)
        return np.column_stack([(z**2 * self.weights).sum(axis=1), abs(z).max(axis=1)])


def _smoothed(smooth: Smoother, shape: tuple[int, int], squares: Array, values: Array) -> Array:
    """The convolution of `values`, (maps, blocks), at the blocks."""
    filled = np.zeros((len(values), *shape))
    filled.reshape(len(values), -1)[:, squares] = values
    return smooth(filled).reshape(len(values), -1)[:, squares]


def relabelling_test(
    patterns: TwoPatterns, kernel: Kernel, resampling: Resampling
) -> tuple[float, Outcome, MisfitMap]:
    """T, its p-value, and the map of z."""
    pooled = patterns.pooled
    factor = max(int(kernel.narrowest / _BLOCKS_ACROSS / pooled.mesh.cell), 1)
    lattice = pooled.mesh.with_cell(factor * pooled.mesh.cell)
    blocks, smooth, shape = Blocks.on(pooled, lattice), lattice.smoother(kernel), lattice.shape
    counts, squares = blocks.sums(patterns.counts), blocks.squares
    share, to_events = patterns.share, float(under_kernel(1 / lattice.cell**2, kernel))
    (events,) = _smoothed(smooth, shape, squares, counts[None]) * to_events
    (variances,) = _smoothed(
        lattice.smoother(kernel, 2), shape, squares, blocks.sums(patterns.variances)[None]
    )
    areas, precisions = blocks.sums(pooled.areas), 1 / np.sqrt(np.maximum(variances, 1e-300))
    weights = areas / max(areas @ is_informative(share * events, events, share), areas.max())
    scores = _Scores(smooth, shape, squares, events, precisions, weights, share, to_events)

    residuals = blocks.sums(patterns.residuals)[None]
    statistic = float(scores(residuals)[0, 0])
    labels = _Labels(np.rint(counts).astype(np.int64), patterns.n_first)
    outcome = monte_carlo_test(statistic, labels, scores, resampling, 4 * lattice.size)
    misfit = blocks.interpolate(scores.z(residuals)[0], pooled.mesh.centres(pooled.cells))
    return (
        statistic,
        outcome,
        MisfitMap(misfit, outcome.extras[:, 0], None, partial(leans, patterns)),
    )


def _patterns(
    layers: dict[str, PointsLike],
    window: WindowLike | None,
    unit: str,
    projection: CrsLike | None,
    needs: Needs,
    whens: tuple[When, When],
) -> list[Pattern]:
    """Of two named layers. Bounds are in the first's CRS, and a hull is drawn around both."""
    read, places = {}, []
    for name, points in layers.items():
        with _speaking_of(name):
            read[name] = as_points(points)
            places.append(located(read[name])[0])
    (name, first), (other_name, second) = read.items()
    if all(map(len, places)):
        refuse_mixed(first.crs, f"the layer of {name}", second.crs, f"the layer of {other_name}")
    if isinstance(window, str) and window in FROM_POINTS and all(map(len, places)):
        both = np.vstack([places[0], convert(places[1], second.crs, first.crs)])
        area = window_around(
            both[np.isfinite(both[:, 0])], first.crs, window, unit, projection, needs
        )
    elif empty := [name for name, xy in zip(read, places, strict=True) if not len(xy)]:
        raise InputError(f"No points in the layer of {empty[0]}: it has no row with a location.")
    else:
        area = make_window(window, first.crs, unit, projection, needs)
    found = []
    for (name, layer), when in zip(read.items(), whens_of(read, whens), strict=True):
        with _speaking_of(name):
            title = f"{EVENTS}: {name}"
            found.append(make_pattern(layer, area, unit, projection, when=when, title=title))
            found[-1].require(LEAST_POINTS, "a comparison")
    return found


def _pooled(first: Pattern, second: Pattern) -> Pattern:
    """The first's events and then the second's, over both their periods."""
    xy = np.vstack([first.xy, second.xy])
    pooled = Pattern(xy, first.window, np.arange(len(xy)), pd.RangeIndex(len(xy)))
    if not (first.dates and first.period and second.dates and second.period):
        return pooled
    period = Period.joining(np.vstack([first.period.spans, second.period.spans]), first.period.per)
    times, precision, unreadable = map(np.append, first.dates[:3], second.dates[:3])
    dates = Dates(times, precision, unreadable, first.dates.spelling)
    return replace(pooled, dates=dates, period=period)


@contextmanager
def _speaking_of(name: str) -> Iterator[None]:
    """Open each note and error of the block with the name of the layer that it is about."""
    try:
        with copied_notes(name):
            yield
    except InputError as error:
        raise InputError(f"In {name}: {error}") from error


# --- The ratio of two kernel estimates, and where the events can carry it.
#
#     ratio(u) = Σ K(u − aᵢ) / Σ K(u − bⱼ)
#
# Both sums have the same kernel, so the edge correction at u cancels (Kelsall and Diggle 1995).


# Events "under the kernel" count 1 at its centre, and less further out. With m of them and the
# share q, the log ratio has the standard error 1 / √(2 m q (1 − q)), which this keeps below 0.6.
_LEAST_INFORMATION = 1.5
# Without this many events of the second pattern, the ratio would be one of the kernel's tails.
_LEAST_DIVISOR = 1.0
# A chosen bandwidth grows in such steps, until half the events have a ratio where they lie.
_WIDENING, _MOST_WIDENINGS = 1.25, 30


def ratio_kernel(
    pooled: Pattern, share: float, bandwidth: BandwidthLike | Bandwidth
) -> tuple[Kernel, float | Array]:
    """The Gaussian kernel and its size, if the first pattern has this `share` of the events.

    A selector sees all n events, but the log ratio is as noisy as an intensity from n p (1 − p).
    Bandwidths go as the count to the power −1/6, so its choice is widened by that, and made round.
    """
    kernel, size = make_kernel(pooled, bandwidth)
    if not is_selector(bandwidth):
        return kernel, size
    deviation = mean_deviation(as_matrix(size)) * (share * (1 - share)) ** (-1 / 6)
    at_events, ones = AtPoints(pooled.xy, pooled.window, 3), np.ones(pooled.n)
    for _ in range(_MOST_WIDENINGS):
        kernel = Kernel.gaussian(deviation)
        events = under_kernel(np.median(at_events.others(kernel, ones, 0)), kernel)
        if is_informative(share * events, events, share):
            break
        deviation *= _WIDENING
    return Kernel.gaussian(deviation), deviation


def under_kernel(intensity: float | Array, kernel: Kernel) -> Array:
    """From a sum of kernels, per unit area, to the events under the kernel."""
    return np.asarray(intensity * 2 * pi * sqrt(np.linalg.det(kernel.matrix)))


def is_informative(first: Array, events: Array, share: float) -> Array:
    """Whether the `events` under the kernel, so many of them of the `first` pattern, fix a ratio.

    q is the local share, held between the overall `share` and a half. So ground also counts where
    one pattern is plainly missing, although the log ratio has no finite error there.
    """
    q = np.clip(first / np.maximum(events, _LEAST_INFORMATION), min(share, 0.5), max(share, 0.5))
    return np.asarray(events * q * (1 - q) >= _LEAST_INFORMATION)


def ratio_surface(
    pooled: Pattern,
    n_first: int,
    grid: Grid,
    kernel: Kernel,
    size: float | Array,
    names: tuple[str, str],
    factor: float,
) -> tuple[Surface, gpd.GeoSeries]:
    """The ratio, with NaN where it has too few events, and the ground that only the first has.

    The `factor` turns a ratio of counts into one of rates.
    """
    first, second = (
        under_kernel(smooth_points(grid.mesh, grid.share, xy, None, kernel, "none"), kernel)
        for xy in np.split(pooled.xy, [n_first])
    )
    informed = grid.share * is_informative(first, first + second, n_first / pooled.n)
    known = informed * (second >= _LEAST_DIVISOR)
    if not known.any():
        raise InputError(
            "Too few events for a ratio anywhere, with a bandwidth of "
            f"{readable(mean_deviation(kernel.matrix), 3)} {pooled.frame.unit}. Give a wider one."
        )
    _report_gaps(1 - informed.sum() / grid.share.sum(), "too few events lie under the kernel")
    _report_gaps(
        (informed - known).sum() / grid.share.sum(),
        f"there are events of {names[0]} but next to none of {names[1]}, so it is high but unknown",
    )
    overall = factor * n_first / (pooled.n - n_first)
    surface = make_surface(
        Surface,
        grid.deliver(factor * first / np.maximum(second, _LEAST_DIVISOR), known),
        Quantity(f"{names[0]} over {names[1]}", Kind.RATIO, pivot=overall),
        n_points=pooled.n,
        settings={"method": "ratio", "bandwidth": size, "overall_ratio": overall},
        notes=current_notes(),
    )
    one_sided = zones.patches_on(grid.mesh, informed > known, 1)
    return surface, pooled.frame.layer({}, one_sided).geometry


def _report_gaps(share: float, reason: str) -> None:
    if share > 0:
        shown = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
        note(f"The ratio is nodata on {shown} of the window, where {reason}.")
