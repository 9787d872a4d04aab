"""The trimmed mean of the Voronoi estimate."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ppgeo._core import checks
from ppgeo._core.hints import CrsLike, DuringLike, PointsLike, TimeLike, WindowLike
from ppgeo._core.run import analysis, note, warn
from ppgeo._core.wording import readable
from ppgeo.errors import InputError, TooFewPointsError
from ppgeo.mean.cells import Partition, outlying, robust_spread
from ppgeo.mean.estimate import IntensityEstimate, as_rate, check_options
from ppgeo.numerics import Array
from ppgeo.results.description import Description
from ppgeo.results.strict_json import Json
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import make_pattern
from ppgeo.space.period import When
from ppgeo.space.tessellation import voronoi

# A Poisson-Voronoi cell's area has variance 0.280 over its squared mean, and is nearly gamma.
_GAMMA_SHAPE = 1 / 0.280
# Outliers are sought in 7 × 7 cells, the finest that the median uses by default.
_STRIPS = 7


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TrimmedEstimate(IntensityEstimate):
    """An `IntensityEstimate` from Voronoi cells, with the share `trim` cut from each end."""

    trim: float

    def to_dict(self) -> Json:
        content = self._content() | {"trim": self.trim}
        return self._json("trimmed_voronoi_intensity", content)

    def _describe(self) -> Description:
        return self._describe_as("Trimmed Voronoi intensity", _method(self.trim))


@analysis("Trimmed Voronoi intensity", "ppgeo.trimmed_voronoi_intensity")
def trimmed_voronoi_intensity(
    points: PointsLike,
    window: WindowLike,
    *,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    per: str = "year",
    trim: float = 0.05,
    variance: str = "kernel",
    level: float = 0.95,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> TrimmedEstimate:
    """Events per unit area: the mean of the Voronoi surface without its highest and lowest ground.

    Trimming makes the estimate too low, by 7% for a Poisson process at the default and often by
    much more for clustered events. Cells that touch the boundary are left out, which makes it too
    high if the events keep away from there. So prefer `median_intensity`. The interval is widened
    upward by the Poisson bias.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    trim : float
        The share of the area cut from each end, below 0.5.
    time, during, per, variance, level, unit, projection
        As in `median_intensity`.

    References
    ----------
    Coeurjolly (2017), Ann. Inst. Statist. Math. 69, 303-331, section 5.

    Examples
    --------
    >>> import ppgeo
    >>> points = ppgeo.processes.Poisson(100).sample((0, 0, 10, 10), rng=1)
    >>> 90 < ppgeo.trimmed_voronoi_intensity(points, (0, 0, 10, 10)).estimate < 98
    True
    """
    level, trim = check_options(variance, level), checks.positive("trim", trim, or_zero=True)
    if trim >= 0.5:
        raise InputError(f"trim is {trim!r}, but must be below 0.5: it is cut from each end.")
    needs, when = Needs("trimmed_voronoi_intensity"), When(time, during, per)
    pattern = make_pattern(points, window, unit, projection, needs, when=when)
    tiles, _, site = voronoi(pattern.xy, pattern.window)
    inner = tiles.uncut() & (tiles.areas > 0)
    if inner.sum() < 3:
        raise TooFewPointsError(
            f"Too few points: {inner.sum()} Voronoi cells lie clear of the boundary, and the "
            "trimmed estimate needs at least 3."
        )
    areas = tiles.areas[inner]
    estimate = trimmed_mean(np.bincount(site)[inner] / areas, areas, trim)
    partition = Partition.of(pattern.window, _STRIPS)
    spread = robust_spread(pattern, partition, outlying(partition.counts(pattern.xy)), variance)
    if spread.method == "poisson":
        # The events away from outlying cells can be far sparser than those behind the estimate.
        spread = replace(spread, value=max(spread.value, estimate))
    fields, kept = spread.around(estimate, float(areas.sum()), level), poisson_ratio(trim)
    low, high = fields.interval
    fields = as_rate(replace(fields, interval=(low, high / kept)), pattern.duration)
    used, mean = areas.sum() / pattern.window.area, pattern.n / pattern.window.area
    against_mean = f"is {readable(estimate / mean, 2)} times the count over the window's area."
    if used < 0.5 or low > mean:
        warn(
            f"Voronoi cells that touch the boundary were left out, so the trimmed estimate is for "
            f"only {readable(100 * used, 2)}% of the window. It {against_mean}"
        )
    elif trim:
        note(
            f"Trimming alone makes the estimate {1 - kept:.0%} too low for independent events, "
            "which the interval allows for. It does not allow for the bias from clusters or a "
            f"trend. Here the estimate {against_mean}"
        )
    return TrimmedEstimate(**vars(fields), trim=trim, **pattern.facts())


def trimmed_mean(values: Array, areas: Array, trim: float) -> float:
    """The mean of `values` by area, without the share `trim` of the area at each end.

    Both arrays are (cells,). This is the estimator in section 5 of Coeurjolly (2017), with exact
    areas in place of a grid of dummy points. A cell across a cut counts for the part that is kept.
    """
    order = np.argsort(values)
    passed = np.append(0, np.cumsum(areas[order])) / areas.sum()
    return float(values[order] @ np.diff(np.clip(passed, trim, 1 - trim))) / (1 - 2 * trim)


def poisson_ratio(trim: float) -> float:
    """The expected estimate over the truth, for a Poisson process.

    Cell areas are taken as gamma with shape a. The cell under a random place then has shape a + 1,
    which sets the two cuts. Each cell holds one event, so the share of the events that is kept is
    the mass of shape a between the cuts, and they lie on the share 1 − 2 × trim of the ground.
    """
    ends = special.gammaincinv(_GAMMA_SHAPE + 1, [trim, 1 - trim])
    return float(np.diff(special.gammainc(_GAMMA_SHAPE, ends))[0]) / (1 - 2 * trim)


def _method(trim: float) -> str:
    return (
        "The trimmed estimate is the mean of the Voronoi intensity over the cells that lie clear "
        f"of the boundary, without the highest and the lowest {100 * trim:g}% of their area "
        "(Coeurjolly 2017)."
    )
