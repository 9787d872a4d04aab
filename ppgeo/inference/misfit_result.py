"""What the tests of a fit share: the map of the misfit, its regions, and the sensitivity."""

from dataclasses import dataclass
from functools import cached_property, partial
from math import isfinite

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ppgeo._core.hints import Axes
from ppgeo._core.wording import listing, readable, sample_of, text_table
from ppgeo.additive.model import AdditiveModel
from ppgeo.crs.conversion import convert, degrees_crs, directions
from ppgeo.crs.properties import same_crs
from ppgeo.inference.monte_carlo import MonteCarloTest
from ppgeo.inference.replicated import ReplicateTest
from ppgeo.inference.wild_bootstrap import RobustTest
from ppgeo.numerics import Array
from ppgeo.plotting.web.layers import FeatureLayer, MapLayers
from ppgeo.results.description import Figure, Section
from ppgeo.results.result import Explorable
from ppgeo.results.surface import Surface, draw_surface, raster_layers
from ppgeo.space.shapes import polygon_edges
from ppgeo.space.window import Window
from ppgeo.space.world import polygon_on_map

# A smaller misfit would be shown as 0%.
_LEAST_SIZE = 0.005
_SENSITIVITY_TEXT = (
    "One pattern cannot tell clustering from trend, so a distance must part them. A short one "
    "takes more for trend, and rejects more readily. Go by the row that is just above the size of "
    "the largest clusters that you would put down to chance. In simulation the shorter rows "
    "reject somewhat too often, so do not lean on a p-value there that is just under the level."
)
_REPLICATES_TEXT = (
    "What comes back in every replicate is taken for real, and what does not for chance. That "
    "holds if replicates are independent, however the events cluster within one. Longer ones are "
    "safer against a long drought, but fewer of them find less."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MisfitTest(MonteCarloTest, Explorable):
    """What every test of a fit reports, beyond `MonteCarloTest`.

    Attributes
    ----------
    misfit : Surface
        The smoothed excess (above 0) or deficit of events, in approximate standard deviations.
    regions : GeoDataFrame
        Where the size of the misfit passes `threshold`: each region's `kind`, `observed` and
        `expected` events, `area`, peak `misfit`, and `pvalue` for the whole map. Under
        "robust" and the cluster models, they allow for clusters within the robust test's distance,
        or within one of the `replicates`.
    threshold, alpha : float
        Under the null hypothesis, a share `alpha` of maps pass `threshold` anywhere.
    """

    misfit: Surface
    regions: gpd.GeoDataFrame
    threshold: float
    alpha: float
    _robust: RobustTest | ReplicateTest

    @property
    def replicates(self) -> str | None:
        """What the test rests on, such as "15 years"; None if it takes no account of dates."""
        return self._robust.name if isinstance(self._robust, ReplicateTest) else None

    def _shared_content(self) -> dict[str, object]:
        return super()._shared_content() | (self._named("replicates") if self._period else {})

    @property
    def misfit_size(self) -> float:
        """By what share counts typically depart from the fit, beyond the robust test's distance.

        With `replicates`, it is that of the counts as smoothed for the verdict.
        """
        return self._robust.misfit_size

    def _map_layers(self) -> MapLayers:
        return raster_layers(self.misfit) | {"Regions": FeatureLayer(self.regions)}

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """The robust `pvalue` and `misfit_size` at each `cluster_distance`.

        They run from a quarter of that distance to 1.4 times it, and are computed on first use.
        With `replicates`, the rows are for those and for longer ones instead.
        """
        return self._robust.sensitivity()

    @property
    def _is_scanned(self) -> bool:
        """Whether the misfit and the regions allow for clustering."""
        return "cluster_distance" in self.misfit.settings or self.replicates is not None

    @property
    def _subject(self) -> str:
        """What was tested: the covariates or, where their effects have a set form, the model."""
        names = list(self._robust.quadrature.covariates)
        if not isinstance(self._robust.model, AdditiveModel):
            return listing(names)
        return f"the additive model of {sample_of(names)}" if names else "the model"

    def _fit_verdict(self, pvalue: float, n_resamples: int, assumed: str | None) -> str:
        """The answer, the size of the misfit, and what counted as clustering.

        `assumed` says the last for a null that the user chose, to which `pvalue` and `n_resamples`
        then belong. It is None for the robust test.
        """
        robust, subject, alpha = self._robust, self._subject, self.alpha
        failure = f"no function of {subject} accounts for"
        if isinstance(robust.model, AdditiveModel):
            failure = f"{subject} does not account for"
        level = f"at {100 * alpha:g}% (p = {pvalue:.3g})"
        if pvalue <= alpha:
            answer = f"Rejected {level}: the events vary in a way that {failure}"
            caution = (
                "This does not show that there is no effect, only that it is not the whole story."
            )
        else:
            answer = f"Not rejected {level}: the events do not show"
            answer += f" that anything beyond {subject} is at work"
            caution = "This does not prove that nothing else matters, or that there is any effect."
            if 0 < n_resamples < 1 / alpha - 1:
                caution += " With so few resamples, it could not have been rejected."
        if isinstance(robust, ReplicateTest):
            return self._dated_verdict(answer, "counts depart from the fit", caution)
        distance = self._distance_text
        opening, cause, weakness = "By the robust test, over", "clustering", ""
        if assumed is None:
            assumed = f"with all that lies within {distance} counted as clustering"
            opening, cause, weakness = "Over", "chance", robust.weakness()
        size = ""
        if isfinite(self.misfit_size):
            size = f"{opening} distances beyond {distance}, counts depart from the fit "
            size += f"{self._size_found()}{self._size_by_chance(cause)}."
        return " ".join(filter(None, [f"{answer}, {assumed}.", size, caution, weakness]))

    def _dated_verdict(self, answer: str, departure: str, *cautions: str) -> str:
        """With the replicates, the size of any `departure` that was found, and any doubt."""
        robust, is_rejected = self._robust, self.pvalue <= self.alpha
        assert isinstance(robust, ReplicateTest)
        sentences = [f"{answer}, with {robust.name} as replicates."]
        if is_rejected and self.misfit_size >= _LEAST_SIZE:
            width = f"{readable(robust.width, 2)} {self.unit}"
            sentences.append(f"Smoothed over {width}, {departure} {self._size_found()}.")
        if len(self.regions) and not is_rejected:
            sentences.append("The map, which looks only for local departures, does show a region.")
        weakness = robust.weakness(is_rejected or len(self.regions) > 0)
        return " ".join(filter(None, [*sentences, *cautions, weakness]))

    def _plain_answer(self, pvalue: float) -> str:
        """To the question whether the covariates are enough, with which a report opens."""
        if pvalue <= self.alpha and self._is_in_doubt:
            return "Perhaps not. This test finds more at work, but that could be a run of years."
        if pvalue <= self.alpha:
            return "No. By this test, something more shapes where the events are."
        return "It may be. This test finds no clear sign that anything more is needed."

    @property
    def _is_in_doubt(self) -> bool:
        return isinstance(self._robust, ReplicateTest) and self._robust.is_in_doubt

    @property
    def _undated(self) -> RobustTest:
        assert isinstance(self._robust, RobustTest)
        return self._robust

    @property
    def _distance_text(self) -> str:
        return f"{readable(self._undated.distance, 3)} {self.unit}"

    def _size_found(self) -> str:
        size = self.misfit_size
        return f"by about {size:.0%}" if size >= _LEAST_SIZE else "by no measurable amount"

    def _size_by_chance(self, cause: str) -> str:
        """A clause on how large a misfit must be for the robust test to see it; or empty."""
        size = self._undated.size_by_chance(self.alpha)
        return f"; {cause} alone can give {size:.0%}" if _LEAST_SIZE <= size < np.inf else ""

    def _robust_line(self) -> str:
        name = f"Test with {self.replicates} as replicates" if self.replicates else "Robust test"
        return f"{name}: {self._pvalue_line('resamples')}"

    def _sensitivity_rows(self) -> list[list[str]]:
        """A header, and a row for each cluster distance or length of the replicates."""
        rows = [[f"Cluster distance ({self.unit})", "Robust p", "Broad misfit"]]
        if self.replicates:
            rows = [["Replicates", "p", "Departure"]]
        for setting, pvalue, size in self.sensitivity.to_numpy():
            shown = f"{size:.0%}" if isfinite(size) else "unknown"
            rows.append(
                [setting if self.replicates else readable(setting, 3), f"{pvalue:.3g}", shown]
            )
        return rows

    def _sensitivity_sentence(self) -> str:
        """At which of the cluster distances the robust test rejects."""
        if self.replicates:
            return "A storm or a bad year counts as chance, since it does not come back."
        table = self.sensitivity
        rejected = table["cluster_distance"][table["pvalue"] <= self.alpha]
        if len(rejected) in (0, len(table)):
            which = "every one" if len(rejected) else "none"
            return f"The robust test rejects at {which} of the cluster distances that were tried."
        listed = ", ".join(f"{readable(each, 3)} {self.unit}" for each in rejected)
        return (
            "The answer depends on what counts as clustering: the robust test rejects at "
            f"{listed}, and not at the other distances."
        )

    def _sensitivity_lines(self) -> list[str]:
        """That sentence and those rows, as a paragraph of the summary."""
        return ["", self._sensitivity_sentence(), *text_table(self._sensitivity_rows()), ""]

    def _regions_line(self) -> str:
        excess = int((self.regions["kind"] == "excess").sum())
        counted = f"Regions with more events than fitted: {excess}; with fewer: "
        return f"{counted}{len(self.regions) - excess}{self._regions_condition()}"

    def _regions_section(self) -> Section:
        caption = f"Misfit, with significant regions{self._regions_condition()}"
        misfit = Figure(caption, partial(self._draw_with_regions, self.misfit))
        return Section("Where the fit fails", [self._regions_text()], [misfit], self._region_rows())

    def _sensitivity_section(self) -> Section:
        if self.replicates:
            return Section("The replicates", [_REPLICATES_TEXT], [], self._sensitivity_rows())
        drift = Figure("Robust test, by what counts as clustering", self._draw_sensitivity)
        return Section(
            "Clustering or trend?", [_SENSITIVITY_TEXT], [drift], self._sensitivity_rows()
        )

    def _regions_condition(self) -> str:
        return "" if self._is_scanned else " (if not clustered)"

    def _draw_with_regions(
        self, surface: Surface, ax: Axes, hatched: gpd.GeoSeries | None = None
    ) -> Axes:
        def over_surface(shapes: gpd.GeoSeries) -> Array:
            if self.crs is not None and self.crs.is_geographic and surface.crs is not None:
                return np.array(
                    [polygon_on_map(each, self.crs, surface.crs) for each in shapes], object
                )
            return (shapes if self.crs is None else shapes.to_crs(surface.crs)).to_numpy()

        hatching = None if hatched is None else over_surface(hatched)
        return draw_surface(
            ax, surface, marked=over_surface(self.regions.geometry), hatched=hatching
        )

    def _draw_sensitivity(self, ax: Axes) -> Axes:
        from ppgeo.plotting.curves import draw_pvalues

        table, label = self.sensitivity, f"Cluster distance ({self.unit})"
        distances, pvalues = table["cluster_distance"], table["pvalue"]
        return draw_pvalues(ax, distances, pvalues, label, self._undated.distance, self.alpha)

    def _regions_text(self) -> str:
        """How to read the map of the misfit and the table of regions."""
        if self.n_resamples == 0:
            return "Regions need calibration by the bootstrap."
        reach = "two bandwidths of it. It does not allow for clustering"
        if isinstance(self._robust, ReplicateTest):
            reach = (
                f"{readable(self._robust.scales.widths[-1], 2)} {self.unit} of it. A region must "
                "show in most replicates, and is kept only if its own count bears it out"
            )
        elif self._is_scanned:
            reach = (
                f"{readable(2 * self._robust.distance, 3)} {self.unit} of it. One cluster cannot "
                "make a region, and a region is kept only if its own count bears it out"
            )
        return (
            "Red ground has more events than the fit expects, and blue ground fewer. If the "
            f"covariates were enough, {100 * self.alpha:g}% of maps would pass a misfit of "
            f"±{readable(self.threshold, 3)} anywhere, so pale ground is within chance. Regions "
            f"found: {len(self.regions)}. The counts are those inside each outline; the misfit "
            f"also draws on the ground within about {reach}."
        )

    def _region_rows(self) -> list[list[str]]:
        """A header, and a row for each region."""
        place, *places = self._region_places()
        rows = [["Kind", "Events", "Expected", f"Area ({self.unit}²)", "Peak misfit", "p", place]]
        for region, place in zip(self.regions.itertuples(), places, strict=True):
            sizes = (readable(value, 3) for value in (region.expected, region.area, region.misfit))
            rows.append(
                [region.kind, f"{region.observed:,}", *sizes, f"{region.pvalue:.3g}", place]
            )
        return rows

    def _region_places(self) -> list[str]:
        """A heading, and the centre of each region."""
        window = self._robust.quadrature.pattern.window
        name = (
            "Longitude, latitude" if _is_told_in_degrees(window) else f"Centre x, y ({self.unit})"
        )
        return [name, *(_centre_of(each, window) for each in self.regions.geometry)]

    def _robust_method(self, residuals: str = "The residuals of the fit") -> str:
        """The robust test, with its own distance and resamples, whatever the test's `null`."""
        robust = self._robust
        if isinstance(robust, ReplicateTest):
            return robust.method(residuals)
        return (
            f"{residuals} were tested by ppgeo's robust test, which sums their products over "
            f"distant pairs of places. All within {readable(robust.distance, 3)} {self.unit} "
            f"counted as clustering, and the p-value comes from {robust.resampling.n_resamples:,} "
            "resamples of the dependent wild bootstrap (Shao 2010)."
        )

    def _regions_method(self) -> list[str]:
        """A sentence if regions were sought, and else none."""
        if self.n_resamples == 0:
            return []
        basis = "allow for clustering" if self._is_scanned else "do not allow for clustering"
        return [
            f"Regions are where the smoothed residuals pass what {100 * self.alpha:g}% of "
            f"resampled maps reach anywhere, and they {basis}."
        ]


def _is_told_in_degrees(window: Window) -> bool:
    """A user cannot look up coordinates in a projection other than that of their own window."""
    crs = window.frame.crs
    is_own = same_crs(window.source_crs, crs)
    return not window.is_flat or (crs is not None and crs.is_projected and not is_own)


def _centre_of(region: shapely.Geometry, window: Window) -> str:
    """On the globe it is the mean direction of places in the region, which may lie across 180°."""
    if window.is_flat:
        centre = shapely.get_coordinates(region.centroid)
        if _is_told_in_degrees(window):
            return "{:.4f}°, {:.4f}°".format(
                *convert(centre, window.frame.crs, degrees_crs(window.frame.crs))[0]
            )
        x, y = centre[0] * window.frame.scale
        return f"{x:.5g}, {y:.5g}"
    # By Stokes's theorem, the integral of the direction over the region is ½ ∮ r × dr.
    start, end = (
        directions(polygon_edges(region)[0].reshape(-1, 2)).reshape(-1, 2, 3).swapaxes(0, 1)
    )
    x, y, z = np.cross(start, end).sum(axis=0)
    return f"{np.degrees(np.arctan2(y, x)):.0f}°, {np.degrees(np.arctan2(z, np.hypot(x, y))):.0f}°"
