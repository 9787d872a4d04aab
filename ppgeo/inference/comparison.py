"""Do two patterns of events fall in different places?"""

from collections.abc import Sequence
from functools import partial
from math import sqrt

import numpy as np

from ppgeo import checks
from ppgeo.errors import InputError
from ppgeo.feedback import analysis, note, warn
from ppgeo.hints import BandwidthLike, CrsLike, Length, PointsLike, RasterLike, WindowLike
from ppgeo.inference.comparison_result import (
    IntensityComparison,
    comparison_result,
    weakness_of_two,
)
from ppgeo.inference.misfit_map import MisfitMap
from ppgeo.inference.monte_carlo import Resampling, check_resamples, question_resamples
from ppgeo.inference.regions import ratio_departs
from ppgeo.inference.relabelling import relabelling_test
from ppgeo.inference.robust import LEAST_POINTS, RobustTest, stated_cluster_distance
from ppgeo.inference.scan import scan_two
from ppgeo.models.blocks import Blocks
from ppgeo.models.quadrature import quadrature_of_fields
from ppgeo.models.two_patterns import TwoPatterns
from ppgeo.space.matching import count_matches
from ppgeo.space.pooling import pool
from ppgeo.surfaces.bandwidth import Bandwidth, question_cells
from ppgeo.surfaces.ratio import ratio_kernel, ratio_surface
from ppgeo.trail import leaves_trail

# Up to this share of the smaller pattern may lie on the other's events with only a note.
_SHARED_WORTH_A_WARNING = 0.5
# A change of CRS moves a place by less than this share of the events' spacing.
_ROUNDING = 1e-4


@analysis("Comparing")
@leaves_trail("ppgeo.compare_intensity")
def compare_intensity(
    points: PointsLike,
    others: PointsLike,
    window: WindowLike,
    *,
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
    places is no difference. The ratio is one of counts, so allow for periods of unequal length.

    Parameters
    ----------
    points, others : GeoDataFrame, GeoSeries, DataFrame or path
        The ratio is `points` over `others`. They may be in different CRSs.
    window : GeoDataFrame, GeoSeries, path, shapely polygon or bounds
        Where both were surveyed. A shapely polygon or bounds are in the CRS of `points`.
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
    pattern, n_first = pool(layers, window, unit, projection, LEAST_POINTS)
    pooled = quadrature_of_fields(pattern, {}, cell_size, like)
    patterns, distance = (
        TwoPatterns(pooled, n_first),
        stated_cluster_distance(pooled, cluster_distance),
    )
    _report_shared(patterns)
    kernel, size = ratio_kernel(pattern, patterns.share, bandwidth)
    question_cells(kernel, pattern.window, pooled.grid.mesh.cell)
    ratio, one_sided = ratio_surface(pattern, n_first, pooled.grid, kernel, size, names)

    # 2. Test. The robust test is run under either null, since its findings are always reported.
    question_resamples(n_resamples, alpha)
    is_robust = null == "robust"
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

    # 3. Outline where the first pattern has more or less than its share of all the events.
    fair_share = patterns.share * patterns.counts / pooled.areas
    findings = misfit.findings(patterns.each[0], fair_share, alpha)
    regions = findings["regions"]
    in_all = np.rint(regions["expected"] / patterns.share).astype(int)
    regions.insert(3, "others", in_all - regions["observed"])
    return comparison_result(
        robust,
        one_sided,
        statistic=statistic,
        pvalue=outcome.pvalue,
        null_distribution=outcome.null_distribution,
        n_resamples=n_resamples,
        null=null,
        null_model=None,
        cluster_distance=robust.distance if is_robust else None,
        ratio=ratio,
        n_others=pattern.n - n_first,
        bandwidth=size,
        names=names,
        **findings,
        **patterns.each[0].pattern.facts(),
    )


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
