"""The result of the goodness-of-fit test, and what it says about itself."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import geopandas as gpd
import pandas as pd

from ppgeo.feedback import separate_notes
from ppgeo.hints import Axes
from ppgeo.inference.goodness_wording import sensitivity_rows, sensitivity_sentence, verdict_of
from ppgeo.inference.monte_carlo_result import (
    MonteCarloTest,
    assumption_of,
    draw_null_distribution,
    null_line,
    pvalue_line,
    shared_content,
)
from ppgeo.inference.robust import RobustTest
from ppgeo.models.fit_result import (
    MAP_CAPTION,
    CovariateFit,
    bandwidth_lines,
    curves_section,
    draw_fitted_map,
    quadrature_of,
    skill_line,
)
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.smoothing import smooth_points
from ppgeo.results.description import Description, Figure, Section, describe
from ppgeo.results.quantity import Kind, Quantity
from ppgeo.results.result import named, result_dict, size_line
from ppgeo.results.strict_json import Json
from ppgeo.results.surface import Surface, draw_surface
from ppgeo.results.surface_map import colour_limit
from ppgeo.results.wording import readable, text_table
from ppgeo.surfaces.bandwidth import as_matrix, described

_SENSITIVITY_TEXT = (
    "One pattern cannot tell clustering from trend, so a distance must part them. A short one "
    "takes more for trend, and rejects more readily. Go by the row that is just above the size of "
    "the largest clusters that you would put down to chance."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CovariateTest(MonteCarloTest):
    """The result of `covariate_test`. Its `statistic` is per `unit`²; the robust one has no unit.

    Attributes
    ----------
    fit : CovariateFit
    misfit : Surface
        The smoothed excess (above 0) or deficit of events, in approximate standard deviations.
    regions : GeoDataFrame
        Where the size of the misfit passes `threshold`: each region's `kind`, `observed` and
        `expected` events, `area`, peak `misfit`, and `pvalue` for the whole map. Under
        "robust" and the cluster models, they allow for clusters within `robust_distance`.
    threshold, alpha : float
        Under the null hypothesis, a share `alpha` of maps pass `threshold` anywhere.
    pilots : DataFrame
        The `pvalue` for each `pilot_bandwidth`.
    bandwidth : float or ndarray
        Of the kernel on the map: a standard deviation in `unit`, or a covariance in `unit`².
    statistic_name, calibration : str
    """

    fit: CovariateFit
    misfit: Surface
    regions: gpd.GeoDataFrame
    threshold: float
    alpha: float
    pilots: pd.DataFrame
    bandwidth: Any
    statistic_name: str
    calibration: str
    _robust: RobustTest
    _is_null_chosen: bool

    @property
    def robust_pvalue(self) -> float:
        """The p-value of the robust test, whatever the `null`."""
        return self._robust.outcome.pvalue

    @property
    def robust_distance(self) -> float:
        """The largest distance that the robust test counted as clustering, in `unit`."""
        return self._robust.distance

    @property
    def misfit_size(self) -> float:
        """By what share counts typically depart from the fit, over longer distances than that."""
        return self._robust.misfit_size

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """The robust `pvalue` and `misfit_size` at each `cluster_distance`.

        They run from a quarter of `robust_distance` to 1.4 times it, and are computed on first use.
        """
        return self._robust.sensitivity()

    @property
    def verdict(self) -> str:
        """The answer, the size of the misfit and what counted as clustering, to quote.

        It rests on `robust_pvalue`, unless a `null` was chosen.
        """
        robust, alpha = self._robust, self.alpha
        if self._is_null_chosen:
            return verdict_of(robust, self.pvalue, self.n_resamples, alpha, assumption_of(self))
        return verdict_of(robust, self.robust_pvalue, robust.resampling.n_resamples, alpha, None)

    @property
    def _kernel(self) -> Kernel:
        return Kernel("gaussian", as_matrix(self.bandwidth))

    @cached_property
    def kernel_estimate(self) -> Surface:
        """The estimate without covariates that the fit was compared with."""
        quadrature = quadrature_of(self.fit)
        mesh, xy = quadrature.mesh, quadrature.pattern.xy
        share = quadrature.on_mesh(quadrature.areas) / mesh.cell**2
        values = smooth_points(mesh, share, xy, None, self._kernel, "global")
        settings = {
            "method": "kernel",
            "kernel": "gaussian",
            "bandwidth": self.bandwidth,
            "edge": "global",
        }
        quantity = Quantity("intensity", Kind.INTENSITY)
        with separate_notes():
            return quadrature.surface(values.ravel()[quadrature.cells], quantity, settings)

    def to_dict(self) -> Json:
        settings = named(self, "statistic_name", "calibration", "bandwidth", "alpha")
        findings = named(self, "verdict", "robust_pvalue", "robust_distance", "misfit_size")
        findings |= named(self, "sensitivity", "threshold", "pilots", "regions")
        findings |= {"fit": self.fit.to_dict()}
        return result_dict(self, "covariate_test", shared_content(self) | settings | findings)

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the fit, kernel estimate, misfit, rho, ROC curve, null distribution and sensitivity.

        Returns their Axes.
        """
        return describe(self).draw(ax)


def goodness_result(robust: RobustTest, is_null_chosen: bool, **fields: Any) -> CovariateTest:
    """What users get of a test, from its public `fields` and what its verdict rests on."""
    return CovariateTest(_robust=robust, _is_null_chosen=is_null_chosen, **fields)


@describe.register
def _describe(test: CovariateTest) -> Description:
    """The verdict and what it assumed, and then the maps, the regions, the fit and the test."""
    subject, size, sections = " and ".join(test.fit.covariates), size_line(test), _sections(test)
    drift = sensitivity_sentence(test.sensitivity, test.alpha, test.unit)
    lines = [size, f"Tested: the intensity depends on {subject} alone.", test.verdict, "", drift]
    lines += [*text_table(sensitivity_rows(test.sensitivity, test.unit)), "", *_basis(test)]
    lines += ["", skill_line(test.fit)]
    if test.n_resamples:
        excess = int((test.regions["kind"] == "excess").sum())
        fewer = len(test.regions) - excess
        counted = f"Regions with more events than fitted: {excess}; with fewer: {fewer}"
        lines.append(counted + _regions_condition(test))
    return Description(
        title="Covariate test",
        lines=lines + _setting_lines(test),
        figures=[figure for section in sections for figure in section.figures],
        notes=test.notes,
        question=f"Is {subject} enough to explain the events?",
        verdict=[test.verdict, drift],
        sections=sections,
    )


def _basis(test: CovariateTest) -> list[str]:
    """Where `pvalue` comes from, and what it assumes."""
    if test.null == "robust":
        return [f"Robust test: {pvalue_line(test, 'resamples')}"]
    return [f"With null='{test.null}': {pvalue_line(test)}", null_line(test)]


def _is_scanned(test: CovariateTest) -> bool:
    """Whether the misfit and the regions allow for clustering."""
    return "cluster_distance" in test.misfit.settings


def _regions_condition(test: CovariateTest) -> str:
    return "" if _is_scanned(test) else " (if not clustered)"


def _statistic_unit(test: CovariateTest) -> str:
    return "no unit" if test.null == "robust" else f"per {test.unit}²"


def _setting_lines(test: CovariateTest) -> list[str]:
    unit = "" if test.null == "robust" else f" {_statistic_unit(test)}"
    drawn = "of the kernel estimate" if test.null == "robust" else "on the map"
    lines = [
        f"Statistic ({test.statistic_name}): {test.statistic:.4g}{unit}",
        f"Bandwidth {drawn}: {described(test._kernel.matrix, test.unit)}",
        *bandwidth_lines(test.fit),
    ]
    if len(test.pilots) > 1:
        lines += [f"Pilot bandwidth {size}: p = {p:.3g}" for size, p in test.pilots.to_numpy()]
    return lines


def _sections(test: CovariateTest) -> list[Section]:
    """The body of the report. Its figures, in order, are the panels of `plot`."""
    fitted = Figure(MAP_CAPTION, lambda ax: draw_fitted_map(test.fit, ax, _shared_top(test)))
    kernel = Figure(
        "Kernel estimate, without covariates",
        lambda ax: draw_surface(ax, test.kernel_estimate, top=_shared_top(test)),
    )
    misfit = Figure(
        f"Misfit, with significant regions{_regions_condition(test)}", partial(_draw_misfit, test)
    )
    label = f"{test.statistic_name.capitalize()} statistic ({_statistic_unit(test)})"
    null = Figure("Null distribution", partial(draw_null_distribution, test, label))
    drift = Figure("Robust test, by what counts as clustering", partial(_draw_sensitivity, test))
    rows = sensitivity_rows(test.sensitivity, test.unit)
    return [
        Section("Maps", [f"{size_line(test)}."], [fitted, kernel]),
        Section("Where the fit fails", [_regions_text(test)], [misfit], _region_rows(test)),
        curves_section(test.fit),
        Section("The test", [*_basis(test), *_setting_lines(test)], [null]),
        Section("Clustering or trend?", [_SENSITIVITY_TEXT], [drift], rows),
    ]


def _shared_top(test: CovariateTest) -> float:
    """One end for the colours of the fit and the kernel estimate, so that they can be compared."""
    return max(colour_limit(each.values) for each in (test.fit.surface, test.kernel_estimate))


def _draw_misfit(test: CovariateTest, ax: Axes) -> Axes:
    outlines = test.regions.geometry
    if test.crs is not None:
        outlines = outlines.to_crs(test.misfit.crs)
    return draw_surface(ax, test.misfit, marked=outlines.to_numpy())


def _draw_sensitivity(test: CovariateTest, ax: Axes) -> Axes:
    from ppgeo.plotting.curves import draw_pvalues

    table, label = test.sensitivity, f"Cluster distance ({test.unit})"
    distances, pvalues = table["cluster_distance"], table["pvalue"]
    return draw_pvalues(ax, distances, pvalues, label, test.robust_distance, test.alpha)


def _regions_text(test: CovariateTest) -> str:
    """How to read the map of the misfit and the table of regions."""
    if test.n_resamples == 0:
        return "Regions need calibration by the bootstrap."
    reach = "two bandwidths of it. It does not allow for clustering"
    if _is_scanned(test):
        reach = (
            f"{readable(2 * test.robust_distance, 3)} {test.unit} of it. One cluster cannot make a "
            "region, and a region is kept only if its own count bears it out"
        )
    return (
        "Red ground has more events than the fit expects, and blue ground fewer. If the covariates "
        f"were enough, {100 * test.alpha:g}% of maps would pass a misfit of "
        f"±{readable(test.threshold, 3)} anywhere. Regions found: {len(test.regions)}. The counts "
        f"are those inside each outline; the misfit also draws on the ground within about {reach}."
    )


def _region_rows(test: CovariateTest) -> list[list[str]]:
    """A header, and a row for each region."""
    unit, scale = test.unit, quadrature_of(test.fit).pattern.frame.scale
    header = ["Kind", "Events", "Expected", f"Area ({unit}²)", "Peak misfit", "p"]
    rows = [[*header, f"Centre x, y ({unit})"]]
    for region in test.regions.itertuples():
        centre = region.geometry.centroid
        sizes = (readable(value, 3) for value in (region.expected, region.area, region.misfit))
        place = f"{centre.x * scale:.5g}, {centre.y * scale:.5g}"
        rows.append([region.kind, f"{region.observed:,}", *sizes, f"{region.pvalue:.3g}", place])
    return rows
