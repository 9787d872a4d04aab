"""The result of the goodness-of-fit test, and what it says about itself."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import geopandas as gpd
import pandas as pd

from ppgeo.feedback import separate_notes
from ppgeo.hints import Axes
from ppgeo.inference.monte_carlo_result import (
    MonteCarloTest,
    draw_null_distribution,
    null_line,
    pvalue_line,
    shared_content,
)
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
from ppgeo.results.wording import readable
from ppgeo.surfaces.bandwidth import as_matrix, described


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CovariateTest(MonteCarloTest):
    """The result of `covariate_test`. Its `statistic` is per `unit`².

    Attributes
    ----------
    fit : CovariateFit
    misfit : Surface
        The smoothed excess (above 0) or deficit of events, in approximate standard deviations.
    regions : GeoDataFrame
        Where the size of the misfit passes `threshold`: each region's `kind`, `observed` and
        `expected` events, `area`, peak `misfit`, and `pvalue` for the whole map.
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
        findings = named(self, "threshold", "pilots", "regions") | {"fit": self.fit.to_dict()}
        return result_dict(self, "covariate_test", shared_content(self) | settings | findings)

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the fit, kernel estimate, misfit, rho, ROC curve and null distribution.

        Returns their Axes.
        """
        return describe(self).draw(ax)


@describe.register
def _describe(test: CovariateTest) -> Description:
    """The verdict and what it assumed, and then the maps, the regions, the fit and the test."""
    subject, size, sections = " and ".join(test.fit.covariates), size_line(test), _sections(test)
    verdict = [pvalue_line(test), _verdict(test, subject), null_line(test)]
    lines = [size, f"Tested: the intensity depends on {subject} alone.", *verdict]
    lines += ["", skill_line(test.fit)]
    if test.n_resamples:
        excess = int((test.regions["kind"] == "excess").sum())
        fewer = len(test.regions) - excess
        lines.append(f"Regions with more events than fitted: {excess}; with fewer: {fewer}")
    return Description(
        title="Covariate test",
        lines=lines + _setting_lines(test),
        figures=[figure for section in sections for figure in section.figures],
        notes=test.notes,
        question=f"Is {subject} enough to explain the events?",
        verdict=verdict,
        sections=sections,
    )


def _verdict(test: CovariateTest, subject: str) -> str:
    """The answer at the level `alpha`, and what it does not show."""
    if test.pvalue <= test.alpha:
        return (
            f"Rejected at {100 * test.alpha:g}%: the events vary in a way that no function of "
            f"{subject} accounts for. This does not show that there is no effect, only that it "
            "is not the whole story."
        )
    return (
        f"Not rejected at {100 * test.alpha:g}%: a function of {subject} fits the events. This "
        "does not show that it is the cause, that it has any effect, or that nothing else does."
    )


def _setting_lines(test: CovariateTest) -> list[str]:
    lines = [
        f"Statistic ({test.statistic_name}): {test.statistic:.4g} per {test.unit}²",
        f"Bandwidth on the map: {described(test._kernel.matrix, test.unit)}",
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
    misfit = Figure("Misfit, with significant regions", partial(_draw_misfit, test))
    label = f"{test.statistic_name.capitalize()} statistic (per {test.unit}²)"
    null = Figure("Null distribution", partial(draw_null_distribution, test, label))
    return [
        Section("Maps", [f"{size_line(test)}."], [fitted, kernel]),
        Section("Where the fit fails", [_regions_text(test)], [misfit], _region_rows(test)),
        curves_section(test.fit),
        Section("The test", _setting_lines(test), [null]),
    ]


def _shared_top(test: CovariateTest) -> float:
    """One end for the colours of the fit and the kernel estimate, so that they can be compared."""
    return max(colour_limit(each.values) for each in (test.fit.surface, test.kernel_estimate))


def _draw_misfit(test: CovariateTest, ax: Axes) -> Axes:
    outlines = test.regions.geometry
    if test.crs is not None:
        outlines = outlines.to_crs(test.misfit.crs)
    return draw_surface(ax, test.misfit, marked=outlines.to_numpy())


def _regions_text(test: CovariateTest) -> str:
    """How to read the map of the misfit and the table of regions."""
    if test.n_resamples == 0:
        return "Regions need calibration by the bootstrap."
    found = f"{len(test.regions)} regions do" if len(test.regions) else "No region does"
    return (
        "Red ground has more events than the fit expects, and blue ground fewer. If the covariates "
        f"were enough, {100 * test.alpha:g}% of maps would pass a misfit of "
        f"±{readable(test.threshold, 3)} anywhere. {found} here. The counts are those inside "
        "each outline; the misfit also draws on the ground within about two bandwidths of it."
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
