"""The result of `compare_intensity`, and what it says about itself."""

from dataclasses import dataclass
from functools import partial
from math import isfinite
from typing import Any

import geopandas as gpd

from ppgeo._core.hints import Axes
from ppgeo._core.wording import described, readable
from ppgeo.inference.misfit_result import MisfitTest
from ppgeo.inference.wild_bootstrap import RobustTest, weakness_of
from ppgeo.numerics.kernels import as_matrix
from ppgeo.plotting.web.layers import MapLayers
from ppgeo.quadrature.two_patterns import TwoPatterns
from ppgeo.results.description import Description, Figure, Section, kernel_size, scope_sentence
from ppgeo.results.strict_json import Json
from ppgeo.results.surface import Surface, raster_layers
from ppgeo.space.period import Period

# By whether the test rejects.
_ANSWERS = {
    True: "Yes. By this test, the two patterns favour different ground.",
    False: "This test finds no clear difference between them.",
}
_DOUBTFUL = "Perhaps. This test finds a difference, but that could be a run of years."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IntensityComparison(MisfitTest):
    """The result of `compare_intensity`. `n_points` counts the first pattern alone.

    The "fit" here is a constant ratio. So `misfit` is above 0, and a region is an "excess", where
    the first pattern has more than its overall share. A region's `observed` and `expected` events
    are the first pattern's, and its column `others` counts the second's. `misfit_size` is the share
    by which the ratio typically departs from the overall one. It is of the first order in the
    logarithm, so it understates a great contrast.

    Attributes
    ----------
    ratio : Surface
        The first intensity over the second. It is NaN where too few events lie under the kernel,
        or next to none of the second pattern.
    n_others : int
    bandwidth : float or ndarray
        Of `ratio`: a standard deviation in `unit`, or a covariance in `unit`².
    names : tuple of str
    overall_interval : tuple of float or None
        For two periods, the interval of `overall_ratio` at the level 1 − `alpha`, from the spread
        between each one's years.
    """

    ratio: Surface
    n_others: int
    bandwidth: Any
    names: tuple[str, str]
    overall_interval: tuple[float, float] | None = None
    _others_period: Period | None = None
    # Where the ratio is NaN for want of the second pattern alone.
    _one_sided: gpd.GeoSeries

    @property
    def overall_ratio(self) -> float:
        """`n_points` over `n_others` or, with dates, the one's rate over the other's."""
        return float(self.ratio.settings["overall_ratio"])

    @property
    def others_during(self) -> tuple[tuple[str, str], ...] | None:
        """As `during`, for the second pattern."""
        return self._others_period.during if self._others_period else None

    @property
    def robust_pvalue(self) -> float:
        """The p-value of the robust test, whatever the `null`."""
        return self._robust.outcome.pvalue

    @property
    def verdict(self) -> str:
        """The answer, the size of the difference and what counted as clustering, to quote."""
        return _verdict(self)

    def _map_layers(self) -> MapLayers:
        return raster_layers(self.ratio) | super()._map_layers()

    def to_dict(self) -> Json:
        settings = self._named("names", "n_others", "overall_ratio", "bandwidth", "alpha")
        settings |= self._named("others_during", "overall_interval") if self._period else {}
        findings = self._named("verdict", "robust_pvalue", "misfit_size", "sensitivity")
        findings |= self._named("threshold", "regions") | {"ratio": self.ratio.to_dict()}
        return self._json("intensity_comparison", self._shared_content() | settings | findings)

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the ratio, misfit, null distribution and sensitivity, and return their Axes."""
        return self._describe().draw(ax)

    def _describe(self) -> Description:
        """The verdict, the map of the ratio, the regions, and the sensitivity."""
        (first, second), is_robust = self.names, self.null == "robust"
        size = f"{first}: {self._size_line()}; {second}: {self.n_others:,} points"
        size += f", {self._others_period}" if self._others_period else ""
        kernel = f"Bandwidth of the ratio: {described(as_matrix(self.bandwidth), self.unit)}"
        relabelled = f"Relabelling: {self._pvalue_line('relabellings')}"
        basis = self._robust_line() if is_robust else relabelled
        excess = int((self.regions["kind"] == "excess").sum())
        regions = (
            f"Regions where {first} has more than its share: {excess}; where {second} has: "
            f"{len(self.regions) - excess}{'' if is_robust else ' (if not clustered)'}"
        )
        ratio = Figure(
            f"Ratio of {first} to {second}, with regions",
            partial(self._draw_with_regions, self.ratio, hatched=self._one_sided),
        )
        misfit = Figure(
            f"Excess of {first}, against chance", partial(self._draw_with_regions, self.misfit)
        )
        null = self._null_figure("Statistic (no unit)")
        header, *rows = self._region_rows()
        is_found = self.pvalue <= self.alpha
        table = [[header[0], first, *header[2:]], *rows]
        sections = [
            Section("The ratio", [f"{size}.", f"{kernel}.", _ratio_text(self)], [ratio]),
            Section("Where they differ", [f"{regions}.", _regions_text(self)], [misfit], table),
            Section("The test", [f"{basis}."], [null]),
            self._sensitivity_section(),
        ]
        return self._description(
            title="Comparison of two patterns",
            lines=[size, self.verdict, *self._sensitivity_lines(), basis, regions, kernel],
            question=f"Do {first} and {second} fall in different places?",
            verdict=[
                _DOUBTFUL if is_found and self._is_in_doubt else _ANSWERS[is_found],
                self.verdict,
                self._sensitivity_sentence(),
            ],
            sections=sections,
            methods=_methods(self),
        )


def weakness_of_two(robust: RobustTest, names: tuple[str, str]) -> str:
    """Why the robust test can say little of either pattern, as a sentence; or empty."""
    assert isinstance(robust.model, TwoPatterns)
    each = zip(robust.model.each, names, strict=True)
    reasons = (weakness_of(robust, one, f"events of {name}") for one, name in each)
    return next(filter(None, reasons), "")


def _verdict(test: IntensityComparison) -> str:
    """The answer with its assumption, the size of the difference, and any cautions."""
    level, subject = f"at {100 * test.alpha:g}% (p = {test.pvalue:.3g})", " to ".join(test.names)
    size, cautions = f"Overall it is {readable(test.overall_ratio, 3)}", []
    size += ", as a ratio of rates" * (test.during != test.others_during)
    if test.overall_interval is not None:
        low, high = (readable(end, 3) for end in test.overall_interval)
        size += f" ({100 * (1 - test.alpha):g}% interval: {low} to {high})"
    if test.pvalue <= test.alpha:
        answer = f"Different {level}: the ratio of {subject} changes from place to place"
    else:
        answer = f"Not shown to differ {level}: the ratio of {subject} may be the same everywhere"
        cautions.append("This does not prove that they are alike.")
        if len(test.regions) and not test.replicates:
            cautions.append("The map, which looks for local differences, does show a region.")
        if test.n_resamples < 1 / test.alpha - 1:
            cautions.append("With so few resamples, no difference could have been shown.")
    if test.replicates:
        return test._dated_verdict(
            answer, "it departs from its overall value", f"{size}.", *cautions
        )
    distance = test._distance_text
    if test.null == "robust":
        answer += f", with all that lies within {distance} counted as clustering."
        if isfinite(test.misfit_size):
            size += f", and over distances beyond {distance} it departs from that "
            size += test._size_found()
        size += test._size_by_chance("chance")
        cautions.append(weakness_of_two(test._undated, test.names))
    else:
        answer += ", if the events are independent."
        cautions.append(f"Allowing for clusters within {distance}, p = {test.robust_pvalue:.3g}.")
    return " ".join(filter(None, [answer, f"{size}.", *cautions]))


def _methods(test: IntensityComparison) -> list[str]:
    """The robust test is run under either null."""
    (first, second), n = test.names, test.n_points + test.n_others
    own, its = (f" in {each}" if each else "" for each in (test._period, test._others_period))
    sentences = [
        scope_sentence(n, test.area, test.crs, test.unit),
        f"Of those, {test.n_points:,} are of {first}{own} and {test.n_others:,} of {second}{its}.",
        "The ratio of their intensities was estimated (Kelsall and Diggle 1995) using "
        f"{kernel_size('gaussian', test.bandwidth, test.unit)}.",
    ]
    if test.null != "robust":
        sentences.append(
            f"The verdict rests on {test.n_resamples:,} random relabellings of the events, which "
            "assume that they are independent."
        )
    residuals = "The residuals from a constant ratio"
    return [*sentences, test._robust_method(residuals), *test._regions_method()]


def _ratio_text(test: IntensityComparison) -> str:
    return (
        f"White is the overall ratio, {readable(test.overall_ratio, 3)}. Red ground has more of "
        f"{test.names[0]} than that, and blue ground more of {test.names[1]}. Grey ground has too "
        f"few events for a ratio; where it is hatched, only {test.names[1]} has too few, and the "
        "ratio is high. One cluster can colour the map, so go by the outlined regions."
    )


def _regions_text(test: IntensityComparison) -> str:
    return (
        f"If the ratio were the same everywhere, {100 * test.alpha:g}% of maps would pass "
        f"±{readable(test.threshold, 3)} anywhere. A region's expected count is the share of all "
        f"its events that {test.names[0]} has overall. The counts are those inside each outline, "
        "but the evidence also comes from the events around it. A difference that is spread widely "
        "can be significant without any one region. Ground that is far from all events gives no "
        "evidence either way, and is white."
    )
