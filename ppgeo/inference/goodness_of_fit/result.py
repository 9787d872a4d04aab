"""The result of the goodness-of-fit test, and what it says about itself."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from ppgeo._core.hints import Axes
from ppgeo._core.run import separate_notes, trail_of, trails_of
from ppgeo._core.wording import described, text_table
from ppgeo.inference.misfit_result import (
    MisfitTest,
    misfit_result,
    plain_answer,
    regions_line,
    regions_method,
    regions_section,
    robust_method,
    robust_of,
    sensitivity_rows,
    sensitivity_section,
    sensitivity_sentence,
    subject_of,
    verdict_of,
)
from ppgeo.inference.monte_carlo import (
    assumption_of,
    cluster_fit_method,
    draw_null_distribution,
    null_line,
    pvalue_line,
    shared_content,
    simulated_from,
)
from ppgeo.inference.wild_bootstrap import RobustTest
from ppgeo.numerics.kernels import Kernel, as_matrix
from ppgeo.numerics.smoothing import smooth_points
from ppgeo.plotting.surfaces import colour_limit
from ppgeo.plotting.web.layers import MapLayers
from ppgeo.results.description import (
    Description,
    Figure,
    Section,
    bandwidth_choice,
    describe,
    kernel_size,
)
from ppgeo.results.result import named, result_dict, size_line
from ppgeo.results.strict_json import Json
from ppgeo.results.surface import Surface, draw_surface, made_with, raster_layers
from ppgeo.rho.result import (
    MAP_CAPTION,
    CovariateFit,
    bandwidth_lines,
    curves_section,
    draw_fitted_map,
    methods_of_fit,
    quadrature_of,
    skill_line,
)
from ppgeo.space.units import Kind, Quantity


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CovariateTest(MisfitTest):
    """The result of `covariate_test`. Its `statistic` is per `unit`²; the robust one has no unit.

    Attributes
    ----------
    fit : CovariateFit
    pilots : DataFrame
        The `pvalue` for each `pilot_bandwidth`.
    bandwidth : float or ndarray
        Of the kernel on the map: a standard deviation in `unit`, or a covariance in `unit`².
    statistic_name, calibration : str
    """

    fit: CovariateFit
    pilots: pd.DataFrame
    bandwidth: Any
    statistic_name: str
    calibration: str
    _is_null_chosen: bool

    @property
    def robust_pvalue(self) -> float:
        """The p-value of the robust test, whatever the `null`."""
        return robust_of(self).outcome.pvalue

    @property
    def robust_distance(self) -> float:
        """The largest distance that the robust test counted as clustering, in `unit`."""
        return robust_of(self).distance

    @property
    def verdict(self) -> str:
        """The answer, the size of the misfit and what counted as clustering, to quote.

        It rests on `robust_pvalue`, unless a `null` was chosen.
        """
        robust, alpha = robust_of(self), self.alpha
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
        share = quadrature.on_mesh(quadrature.areas) / mesh.areas
        values = smooth_points(mesh, share, xy, None, self._kernel, "global")
        settings = {
            "method": "kernel",
            "kernel": "gaussian",
            "bandwidth": self.bandwidth,
            "edge": "global",
        }
        quantity = Quantity("intensity", Kind.INTENSITY)
        with separate_notes():
            surface = quadrature.surface(values.ravel()[quadrature.cells], quantity, settings)
        return made_with(surface, self.misfit)

    def _map_layers(self) -> MapLayers:
        return super()._map_layers() | raster_layers(self.fit.surface, self.kernel_estimate)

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
    return misfit_result(CovariateTest, robust, _is_null_chosen=is_null_chosen, **fields)


@describe.register
def _describe(test: CovariateTest) -> Description:
    """The verdict and what it assumed, and then the maps, the regions, the fit and the test."""
    subject, size, sections = subject_of(robust_of(test)), size_line(test), _sections(test)
    drift = sensitivity_sentence(test.sensitivity, test.alpha, test.unit)
    claim = f"depends on {subject} alone" if test.fit.method == "kernel" else f"follows {subject}"
    lines = [size, f"Tested: the intensity {claim}.", test.verdict, "", drift]
    lines += [*text_table(sensitivity_rows(test.sensitivity, test.unit)), "", *_basis(test)]
    lines += ["", skill_line(test.fit)]
    pvalue = test.pvalue if test._is_null_chosen else test.robust_pvalue
    if test.n_resamples:
        lines.append(regions_line(test))
    return Description(
        title="Covariate test",
        lines=lines + _setting_lines(test),
        figures=[figure for section in sections for figure in section.figures],
        notes=test.notes,
        question=f"Is {subject} enough to explain the events?",
        verdict=[plain_answer(pvalue <= test.alpha), test.verdict, drift],
        sections=sections,
        methods=[*methods_of_fit(test.fit), *_test_methods(test), *regions_method(test)],
        trails=trails_of(test),
    )


def _test_methods(test: CovariateTest) -> list[str]:
    """The robust test is always run. Any other null is told first if the verdict rests on it."""
    robust = [robust_method(test)]
    if test.null == "robust":
        return robust
    kernel = kernel_size("gaussian", test.bandwidth, test.unit) + bandwidth_choice(trail_of(test))
    other = [
        f"The fit was {'' if test._is_null_chosen else 'also '}compared with a kernel estimate by "
        f"their integrated squared difference (Borrajo et al. 2024), using {kernel}."
    ]
    if test.statistic_name == "matched":
        other.append("The fit was first smoothed with the same kernel (Härdle and Mammen 1993).")
    if test.calibration == "asymptotic":
        other.append("Its p-value comes from the statistic's moments for independent events.")
    else:
        other += [f"Its p-value comes from {simulated_from(test)}.", *cluster_fit_method(test)]
    if test._is_null_chosen:
        return [*other, "The verdict rests on that test.", *robust]
    return [*robust, "The verdict rests on that test.", *other]


def _basis(test: CovariateTest) -> list[str]:
    """Where `pvalue` comes from, and what it assumes."""
    if test.null == "robust":
        return [f"Robust test: {pvalue_line(test, 'resamples')}"]
    null = "the given null model" if test.null == "model" else f"null='{test.null}'"
    return [f"With {null}: {pvalue_line(test)}", null_line(test)]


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
    label = f"{test.statistic_name.capitalize()} statistic ({_statistic_unit(test)})"
    null = Figure("Null distribution", partial(draw_null_distribution, test, label))
    return [
        Section("Maps", [f"{size_line(test)}."], [fitted, kernel]),
        regions_section(test),
        curves_section(test.fit),
        Section("The test", [*_basis(test), *_setting_lines(test)], [null]),
        sensitivity_section(test),
    ]


def _shared_top(test: CovariateTest) -> float:
    """One end for the colours of the fit and the kernel estimate, so that they can be compared."""
    return max(colour_limit(each.values) for each in (test.fit.surface, test.kernel_estimate))
