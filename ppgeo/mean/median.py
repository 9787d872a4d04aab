"""The median of counts in cells of equal area."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import isqrt, pi, sqrt

import geopandas as gpd
import numpy as np
import shapely

from ppgeo._core import checks, limits
from ppgeo._core.hints import Axes, CrsLike, DuringLike, PointsLike, TimeLike, WindowLike
from ppgeo._core.run import analysis, warn
from ppgeo._core.wording import listing, readable
from ppgeo.errors import InputError
from ppgeo.mean.cells import Partition, outlying, partition_for, robust_spread
from ppgeo.mean.estimate import IntensityEstimate, Spread, as_rate, check_options
from ppgeo.numerics import Array
from ppgeo.plotting.web.layers import FeatureLayer, MapLayers
from ppgeo.results.description import Description
from ppgeo.results.result import Explorable
from ppgeo.results.strict_json import Json
from ppgeo.second_order.variance import variance_needs
from ppgeo.space.pattern import make_pattern
from ppgeo.space.period import When
from ppgeo.space.window import Window
from ppgeo.space.zones import only_polygons

# The median's normal law is a limit for large counts, and below this the jitter rivals them.
_FEW_PER_CELL = 3
# The median's variance over the mean's (Coeurjolly 2017, corollary 4.4).
_VARIANCE_RATIO = pi / 2
# The normal quantile for a two-sided test at 1%.
_CRITICAL = 2.576


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MedianEstimate(IntensityEstimate, Explorable):
    """An `IntensityEstimate` from the median of cell counts.

    Attributes
    ----------
    estimates : dict
        The estimate from each number of cells.
    mean : float
        The count over the area, for comparison.
    disagrees : bool
        Whether mean and median differ by more than chance, at the 1% level.
    bias_correction : bool
    """

    estimates: dict[int, float]
    mean: float
    disagrees: bool
    bias_correction: bool
    _window: Window
    _partition: Partition
    _counts: Array

    @cached_property
    def cells(self) -> gpd.GeoDataFrame:
        """The finest cells, with their `count`, `intensity`, and whether they are an `outlier`."""
        shapes = only_polygons(shapely.intersection(self._partition.boxes(), self._window.polygon))
        columns = {
            "count": self._counts,
            "intensity": self._counts * len(shapes) / self.area / (self.duration or 1),
            "outlier": outlying(self._counts),
        }
        return self._window.frame.layer(columns, shapes)

    def _map_layers(self) -> MapLayers:
        return {"Cells": FeatureLayer(self.cells, "intensity", f"Intensity ({self._rate_unit})")}

    def to_dict(self) -> Json:
        own = self._named("estimates", "mean", "disagrees", "bias_correction")
        cells = {"count": self._counts, "outlier": outlying(self._counts)}
        return self._json("median_intensity", self._content() | own | {"cells": cells})

    def plot(self, ax: Axes | None = None, *, scale_bar: bool = True) -> Axes:
        """Map the cells, with the outlying ones outlined, and return the Axes, which are in `crs`.

        ``scale_bar=False`` leaves out the scale bar.
        """
        from ppgeo.plotting.maps import draw_cells_of

        return draw_cells_of(ax, self.cells, self._window, scale_bar, self.per)

    def _describe(self) -> Description:
        method, agreement = (
            _method(self.estimates, self.bias_correction),
            self._agreement_line(),
        )
        shared = self._describe_as("Median intensity", method, height=1)
        return replace(
            shared, lines=[*shared.lines, agreement], verdict=[*shared.verdict, f"{agreement}."]
        )

    def _agreement_line(self) -> str:
        """Whether the median and the mean agree, and how many cells stand out."""
        verdict = "differ by more than chance" if self.disagrees else "agree, within chance"
        flagged = f"{outlying(self._counts).sum()} of {len(self._counts)} cells"
        return f"Median and mean ({readable(self.mean)}) {verdict}; {flagged} have outlying counts"


@analysis("Median intensity", "ppgeo.median_intensity")
def median_intensity(
    points: PointsLike,
    window: WindowLike,
    *,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    per: str = "year",
    cells: int | Sequence[int] | Array = (9, 16, 25, 36, 49),
    bias_correction: bool = True,
    variance: str = "kernel",
    level: float = 0.95,
    rng: checks.Seed = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> MedianEstimate:
    """Events per unit area, unmoved by a dumped batch of records or an unsurveyed patch.

    The window is cut into cells of equal area. The estimate is the median of their counts, each
    plus a uniform jitter, over the area of a cell. It suits a pattern without a trend.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    time, during, per
        As in `mean_intensity`. The interval still rests on the map, and not on the years.
    cells : int or sequence of int
        Square numbers. With several, the result is the median of their estimates.
    bias_correction : bool
        Subtract 1 / (3 × cell area), the bias for Poisson counts.
    variance : {"kernel", "product_density", "subsampling", "poisson"}
        How to estimate σ², away from outlying cells. The estimate's variance is πσ² / (2 × area).
        "poisson" is an upper bound for repulsive patterns.
    level : float
    rng : int or Generator, optional
        For the jitter.
    unit : str
        Intensities are per `unit`².
    projection : CRS, optional

    References
    ----------
    Coeurjolly (2017), Median-based estimation of the intensity of a spatial point process. Ann.
    Inst. Statist. Math. 69, 303-331. Biscio and Coeurjolly (2016), Spatial Statistics 18, 24-39.

    Examples
    --------
    >>> import ppgeo
    >>> square = (0, 0, 10, 10)
    >>> clean = ppgeo.processes.Poisson(50).sample(square, rng=1)
    >>> spoiled = ppgeo.processes.add_outliers(clean, square, share=0.5, rng=2)
    >>> result = ppgeo.median_intensity(spoiled, square, rng=3)
    >>> result.mean > 70, 47 < result.estimate < 53, result.disagrees
    (True, True, True)
    """
    level = check_options(variance, level)
    numbers, random = _cell_numbers(cells), checks.generator(rng)
    needs = variance_needs(variance)
    pattern = make_pattern(points, window, unit, projection, needs, when=When(time, during, per))
    area, duration, estimates = pattern.window.area, pattern.duration, {}
    for number in numbers:
        partition = partition_for(pattern, isqrt(number))
        counts = partition.counts(pattern.xy)
        estimates[number] = jittered_median(counts, area, bias_correction, random)
    # The numbers ascend, so `partition` and `counts` are now the finest.
    estimate, mean = float(np.median(list(estimates.values()))), pattern.n / area
    if (typical := estimate * area / numbers[-1]) < _FEW_PER_CELL:
        warn(
            f"Of {numbers[-1]} cells, a typical one holds {typical:.1f} points: too few for the "
            "median and its interval to be trusted. Use fewer cells, or the mean."
        )
    spread = robust_spread(pattern, partition, outlying(counts), variance)
    if spread.method == "poisson":
        spread = Spread(max(estimate, 1 / area), "poisson")
    if disagrees := abs(mean - estimate) > _CRITICAL * chance_gap(spread.value, area, numbers[-1]):
        warn(
            f"The mean ({readable(mean / duration, 3)}) and the median "
            f"({readable(estimate / duration, 3)}) differ by more than chance. The pattern has "
            "outliers, gaps, a trend or large clusters: see the cells."
        )
    return MedianEstimate(
        **vars(as_rate(spread.around(estimate, area, level, _VARIANCE_RATIO), duration)),
        estimates={number: each / duration for number, each in estimates.items()},
        mean=mean / duration,
        disagrees=disagrees,
        bias_correction=bool(bias_correction),
        _window=pattern.window,
        _partition=partition,
        _counts=counts,
        **pattern.facts(),
    )


def chance_gap(variance: float, area: float, n_cells: int) -> float:
    """The standard deviation of median − mean in a clean pattern, per unit area.

    For normal counts the gap is independent of the mean, so its variance is the median's less the
    mean's: (π / 2 − 1) σ² / |W|, with σ² the `variance`. The jitter adds 1 / 12 for each cell.
    """
    return sqrt(((_VARIANCE_RATIO - 1) * variance + n_cells / area / 12) / area)


def jittered_median(counts: Array, area: float, corrected: bool, rng: np.random.Generator) -> float:
    """Coeurjolly's (2017) equation 3.5: the median of N + U, divided by a cell's area c.

    `counts`, (cells,), holds each N, and U is uniform on (0, 1). If `corrected`, 1 / (3c) is taken
    off (equation B.1), since the median of N + U lies about 1 / 3 above a Poisson count's mean.
    An even number of cells gives the midpoint median, which fits the paper's tables.
    """
    middle = np.median(counts + rng.random(len(counts))) - (1 / 3 if corrected else 0)
    return max(float(middle), 0.0) * len(counts) / area


def _cell_numbers(cells: int | Sequence[int] | Array) -> list[int]:
    """The distinct numbers of cells, checked and ascending."""
    given = list(cells) if isinstance(cells, Iterable) and np.ndim(cells) else [cells]
    numbers = sorted({checks.whole_number("cells", each, 4) for each in given})
    if not numbers or any(isqrt(number) ** 2 != number for number in numbers):
        raise InputError(f"cells is {cells!r}, but must be square numbers, such as 9, 16 or 25.")
    limits.refuse_above(limits.MEDIAN_CELLS, numbers[-1], "cells", "Use fewer.")
    return numbers


def _method(cell_numbers: Iterable[int], bias_correction: bool) -> str:
    """`cell_numbers` are those of the partitions that were tried."""
    numbers = list(cell_numbers)
    text = (
        f"For the median intensity the window was cut into {listing(numbers)} cells of equal area, "
        "and the median of their jittered counts was divided by a cell's area (Coeurjolly 2017; "
        "Biscio and Coeurjolly 2016)."
    )
    text += " It was corrected for its bias under Poisson counts." * bias_correction
    return text + " The estimate is the median over those partitions." * (len(numbers) > 1)
