"""Where is it getting worse? The local trend of the rate, and where it is unusual."""

from dataclasses import dataclass
from functools import partial

import geopandas as gpd
import numpy as np
from scipy import special

from ppgeo._core import checks
from ppgeo._core.hints import (
    Axes,
    CrsLike,
    DuringLike,
    Length,
    PointsLike,
    RasterLike,
    TimeLike,
    WindowLike,
)
from ppgeo._core.run import analysis, current_notes, note, warn
from ppgeo._core.wording import readable
from ppgeo.dated.breaks import break_sentences, breaks_in
from ppgeo.errors import InputError, TooFewPointsError
from ppgeo.inference.comparison.test import under_kernel
from ppgeo.inference.misfit_result import MisfitTest
from ppgeo.inference.monte_carlo import Resampling, check_resamples
from ppgeo.inference.replicated import ReplicateTest, change_maps
from ppgeo.inference.residual_map import patches
from ppgeo.inference.wild_bootstrap import LEAST_POINTS
from ppgeo.mean.yearly import Trend, yearly_trend
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.smoothing import smooth_points
from ppgeo.plotting.web.layers import MapLayers
from ppgeo.quadrature.scheme import Quadrature, quadrature_of_fields
from ppgeo.results.description import Description, Figure, Section, kernel_size
from ppgeo.results.strict_json import Json
from ppgeo.results.surface import Surface, make_surface, raster_layers
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import make_pattern
from ppgeo.space.period import When
from ppgeo.space.quantity import Kind, Quantity
from ppgeo.space.replicates import FEWEST, Replicates

# The map takes the narrowest of the test's kernels that has so many events under it at the median
# event. Independent ones then fix the change over the whole record to about a third.
_ENOUGH_EVENTS = 50
# The map has no value with fewer events under the kernel. So many more, at the window's own trend,
# are added everywhere, which keeps a few events in one year from giving an endless trend.
_FEW_EVENTS = 3
# Log rates change by no more than this over the record, or this in a year.
_STEEPEST, _STEEPEST_IN_A_YEAR = 20, 5
_SEASON = "Without whole years to compare, the season passes for a trend in every figure."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChangeTest(MisfitTest):
    """The result of `change_test`.

    The hypothesis is that the rate changes alike everywhere. So `misfit` is the evidence for a
    trend above (positive) or below the window's, and `misfit_size` the share by which ground
    typically gains or loses on the window over the record. The `regions` have a `kind`, "rise" or
    "fall" against the window, and the `observed` events within each give its own `trend` and
    `relative_trend`. A rise can be a slower fall than the window's.

    Attributes
    ----------
    trend : Surface
        The local trend of the rate, in % a year. It is NaN where there are too few events.
    relative_trend : Surface
        The same for each place's share of the window's events.
    window_trend : Trend
        That of the whole window, with its `estimate`, `interval` and `pvalue`.
    bandwidth : float
        The standard deviation of the two maps' kernel, in `unit`.
    """

    trend: Surface
    relative_trend: Surface
    window_trend: Trend
    bandwidth: float
    # What may pass for a trend.
    _cautions: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """Whether the change differs from place to place, and the window's own trend, to quote."""
        return self._verdict(with_window=True)

    def _verdict(self, with_window: bool) -> str:
        level = f"at {100 * self.alpha:g}% (p = {self.pvalue:.3g})"
        answer = f"No shift shown {level}: the rate may change alike everywhere"
        if self.pvalue <= self.alpha:
            answer = f"Shifting {level}: the trend of the rate differs from place to place"
        whole = f"For the window as a whole: {self.window_trend.sentence()}".replace(": T", ": t")
        departure = "a place's share of the events typically changes over the record"
        others = [whole, *self._cautions] * with_window
        return self._dated_verdict(answer, departure, self._clearest(), *others)

    def _clearest(self) -> str:
        """A sentence on the first region, if any: a rise against the window can still be a fall."""
        if not len(self.regions):
            return ""
        first, (heading, place, *_) = self.regions.iloc[0], self._region_places()
        return (
            f"The clearest region is a {first['kind']} against the window ({heading.lower()}: "
            f"{place}), whose own rate changes by about {'+' * int(first['trend'] > 0)}"
            f"{readable(first['trend'], 2)}% a year."
        )

    def _map_layers(self) -> MapLayers:
        return raster_layers(self.trend, self.relative_trend) | super()._map_layers()

    def to_dict(self) -> Json:
        findings = self._named("alpha", "bandwidth", "verdict", "misfit_size", "sensitivity")
        findings |= self._named("threshold", "regions") | {"window_trend": vars(self.window_trend)}
        maps = {name: getattr(self, name).to_dict() for name in ("trend", "relative_trend")}
        return self._json("change_test", self._shared_content() | findings | maps)

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw both trends, the evidence and the null distribution, and return their Axes."""
        return self._describe().draw(ax)

    def _describe(self) -> Description:
        rises = int((self.regions["kind"] == "rise").sum())
        regions = (
            f"Regions that rise against the window: {rises}; that fall: {len(self.regions) - rises}"
        )
        kernel, basis = kernel_size("gaussian", self.bandwidth, self.unit), self._robust_line()
        trend, relative, evidence = (
            Figure(caption, partial(self._draw_with_regions, surface))
            for caption, surface in (
                ("Trend of the rate, with regions", self.trend),
                ("Trend against the window's", self.relative_trend),
                ("Evidence of that difference", self.misfit),
            )
        )
        maps = (
            f"The trends were smoothed with {kernel}. Grey ground has too few events. One bad year "
            "can colour these maps, so go by the outlined regions."
        )
        found = (
            f"If the rate changed alike everywhere, {100 * self.alpha:g}% of maps would pass "
            f"±{readable(self.threshold, 3)} anywhere. A region rises or falls against the window, "
            "so where the whole window falls, a rise may be only a slower fall. The trends in the "
            "table are of the events inside each outline. They overstate the difference, since "
            "the outline was drawn where it is greatest."
        )
        return self._description(
            title="Test of change",
            lines=[self._size_line(), self.verdict, *self._sensitivity_lines(), basis, regions],
            question="Where is the rate rising or falling?",
            verdict=[self.verdict, f"{regions}."],
            sections=[
                Section("The local trend", [f"{self._size_line()}.", maps], [trend, relative]),
                Section("Regions of change", [found], [evidence], self._change_rows()),
                Section("The test", [f"{basis}."], [self._null_figure("Statistic (no unit)")]),
                self._sensitivity_section(),
            ],
            methods=[
                self._scope(),
                *self.trend._methods(),
                self._robust_method("The departures from the pattern of the whole period"),
                *self._regions_method(),
            ],
        )

    def _change_rows(self) -> list[list[str]]:
        """A header, and a row for each region."""
        place, *places = self._region_places()
        header = [
            "Kind",
            "Events",
            "Trend (% a year)",
            "Against the window",
            f"Area ({self.unit}²)",
        ]
        return [[*header, "p", place]] + [
            [
                each.kind,
                f"{each.observed:,}",
                *(readable(value, 2) for value in (each.trend, each.relative_trend)),
                readable(each.area, 3),
                f"{each.pvalue:.3g}",
                centre,
            ]
            for each, centre in zip(self.regions.itertuples(), places, strict=True)
        ]


@analysis("Testing for change", "ppgeo.change_test")
def change_test(
    points: PointsLike,
    window: WindowLike,
    *,
    time: TimeLike,
    during: DuringLike | None = None,
    replicates: str = "year",
    n_resamples: int = 499,
    alpha: float = 0.05,
    rng: checks.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> ChangeTest:
    """Map the trend of the rate in % a year, and test whether it differs from place to place.

    The years are shuffled, so storms, bad years and aftershocks count as chance. A rise or a fall
    that is the same everywhere is no finding of the test, and is reported as `window_trend`.

    Parameters
    ----------
    points, window, time, during
        As in `kernel_intensity`. A year that the period holds only a part of is left out.
    replicates : str
        The span that counts as one repeat, as in `covariate_test`.
    n_resamples : int
    alpha : float
        The level of the verdict, and the chance of any false region on the whole map.
    rng, n_jobs, progress
        As in `covariate_test`.
    cell_size, like, unit, projection
        As in `kernel_intensity`.

    References
    ----------
    Nichols and Holmes (2002), Nonparametric permutation tests for functional neuroimaging. Hum.
    Brain Mapp. 15, 1-25. Loader (1999), Local Regression and Likelihood.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.clm_fires()
    >>> change = ppgeo.change_test(data.fires, data.window, time="date", rng=1)
    >>> change.replicates, change.trend.value_unit
    ('10 years', '% a year')
    """
    if time is None:
        raise InputError("A change needs the events' dates. Give time= (--time).")
    n_resamples, alpha = check_resamples(n_resamples), checks.fraction("alpha", alpha)
    resampling = Resampling.seeded(n_resamples, checks.generator(rng), n_jobs, progress)
    needs, when = Needs(None, cell_size, like), When(time, during)
    pattern = make_pattern(points, window, unit, projection, needs, when=when)
    pattern.require(LEAST_POINTS, "the test")
    if (spans := pattern.replicates(replicates, "no change can be tested", True)) is None:
        raise TooFewPointsError(
            f"A change needs events in at least {FEWEST} years, months or weeks."
        )
    assert pattern.dates is not None and pattern.period is not None
    if pattern.duration < 1:
        raise TooFewPointsError(
            f"The period, {pattern.period}, is too short for a trend in % a year. To compare two "
            "parts of it, use compare_intensity ('ppgeo compare') with others_during=."
        )
    cautions = [_SEASON]
    if spans.span.years >= 1:
        cautions = break_sentences(breaks_in(pattern.dates, pattern.period, spans))
    for sentence in cautions:
        warn(sentence)
    if parts := spans.counts()[~spans.is_whole].sum():
        note(
            f"The test leaves out {parts:,} events in a replicate that the period only partly "
            "holds, whose season could pass for a change."
        )
    spans, quadrature = (
        spans.only(spans.is_whole),
        quadrature_of_fields(pattern, {}, cell_size, like),
    )

    test = ReplicateTest.run(quadrature, None, partial(change_maps, quadrature), spans, resampling)
    threshold, misfit = test.misfit.surface(quadrature, alpha, replicates=test.name)
    regions = _regions(test, spans, threshold)
    width = _map_width(test)
    trend, relative = _maps(quadrature, spans, width)
    return ChangeTest(
        trend=trend,
        relative_trend=relative,
        window_trend=yearly_trend(spans, 1 - alpha),
        _cautions=tuple(cautions),
        bandwidth=width,
        misfit=misfit,
        regions=regions,
        threshold=threshold,
        alpha=alpha,
        **test.fields(alpha, len(regions)),
        **pattern.facts(),
    )


def _trends(spans: Replicates, counts: Array, times: Array) -> list[Array]:
    """The trend and the relative one in % a year, for sets of events, (sets,) each.

    They have these `counts` and sums of `times`, in years from the first replicate. With eₜ the
    exposure or the window's count, the Poisson fit μₜ ∝ eₜ exp(b t) is the one with the set's own
    mean time, which rises with b.
    """
    years = spans.years - spans.years[0]
    slopes = np.linspace(-1, 1, 2001) * min(_STEEPEST / years[-1], _STEEPEST_IN_A_YEAR)
    shapes = special.softmax(np.outer(slopes, years), axis=1)
    means = (shapes @ (each * years) / (shapes @ each) for each in (spans.shares, spans.counts()))
    return [100 * np.expm1(np.interp(times / counts, each, slopes)) for each in means]


def _regions(test: ReplicateTest, spans: Replicates, threshold: float) -> gpd.GeoDataFrame:
    """The strongest first. A patch is kept only if its own events bear it out."""
    quadrature, used = test.quadrature, spans.index >= 0
    regions, patch = patches(quadrature, test.misfit.values, test.misfit.maxima, threshold)
    own, times = patch[quadrature.point_cell][used], spans.years[spans.index[used]] - spans.years[0]
    counts, sums = (np.bincount(own, each, len(regions) + 1)[1:] for each in (None, times))
    trend, relative = _trends(spans, np.maximum(counts, 1), sums)
    regions["kind"] = np.where(regions["misfit"] > 0, "rise", "fall")
    regions.insert(1, "observed", counts)
    regions.insert(2, "trend", trend)
    regions.insert(3, "relative_trend", relative)
    regions = regions[(counts > 0) & (relative * regions["misfit"] > 0)]
    return regions.sort_values("misfit", key=abs, ascending=False, ignore_index=True)


def _map_width(test: ReplicateTest) -> float:
    scales = test.scales
    counts = scales.blocks.counts(test.quadrature.point_cell)
    for width, nodes, events in zip(
        scales.widths, scales.nodes, scales.smoothed(counts), strict=True
    ):
        if nodes.sums(counts) @ (events >= _ENOUGH_EVENTS) >= counts.sum() / 2:
            return float(width)
    return float(scales.widths[-1])


def _maps(quadrature: Quadrature, spans: Replicates, width: float) -> list[Surface]:
    """The trend of the events under a Gaussian kernel, and that against the window's."""
    grid, kernel, used = quadrature.grid, Kernel.gaussian(width), spans.index >= 0
    xy, times = quadrature.pattern.xy[used], spans.years[spans.index[used]] - spans.years[0]
    counts, sums = (
        under_kernel(smooth_points(grid.mesh, grid.share, xy, each, kernel, "none"), kernel)
        for each in (None, times)
    )
    trends = _trends(spans, counts + _FEW_EVENTS, sums + _FEW_EVENTS * times.mean())
    known = grid.share * (counts >= min(_FEW_EVENTS, counts[grid.share > 0].max() / 2))
    if lacking := 1 - known.sum() / grid.share.sum():
        note(f"The trend is nodata on {lacking:.1%} of the window, which has too few events.")
    facts = {"n_points": len(xy), "notes": current_notes(), "_period": quadrature.pattern.period}
    return [
        make_surface(
            Surface,
            grid.deliver(values, known),
            Quantity(name, Kind.TREND),
            settings={"method": "trend", "bandwidth": width},
            **facts,
        )
        for name, values in zip(("trend", "relative trend"), trends, strict=True)
    ]
