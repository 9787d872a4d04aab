"""The results of `covariate_test` and of a model's test, and what they say about themselves."""

from dataclasses import dataclass
from functools import cached_property
from math import nan
from typing import Any

import pandas as pd

from ppgeo._core.hints import Axes
from ppgeo._core.run import separate_notes, trail_of
from ppgeo._core.wording import described
from ppgeo.inference.misfit_result import MisfitTest
from ppgeo.numerics.kernels import Kernel, as_matrix
from ppgeo.numerics.smoothing import smooth_points
from ppgeo.plotting.web.layers import MapLayers
from ppgeo.quadrature.fitted import FittedModel
from ppgeo.results.description import Description, Figure, Section, bandwidth_choice, kernel_size
from ppgeo.results.strict_json import Json
from ppgeo.results.surface import Surface, draw_surface, raster_layers
from ppgeo.rho.result import MAP_CAPTION, CovariateFit
from ppgeo.space.quantity import Kind, Quantity, colour_limit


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
        return self._robust.outcome.pvalue

    @property
    def robust_distance(self) -> float:
        """The largest distance that the robust test counted as clustering, in `unit`.

        It is NaN with `replicates`, which need none.
        """
        return nan if self.replicates else self._undated.distance

    @property
    def verdict(self) -> str:
        """The answer, the size of the misfit and what counted as clustering, to quote.

        It rests on `robust_pvalue`, unless a `null` was chosen.
        """
        if self._is_null_chosen:
            return self._fit_verdict(self.pvalue, self.n_resamples, self._assumption())
        return self._fit_verdict(self.robust_pvalue, self._robust.resampling.n_resamples, None)

    @property
    def _kernel(self) -> Kernel:
        return Kernel("gaussian", as_matrix(self.bandwidth))

    @cached_property
    def kernel_estimate(self) -> Surface:
        """The estimate without covariates that the fit was compared with."""
        quadrature = self.fit._quadrature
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
        return surface._made_with(self.misfit)

    def _map_layers(self) -> MapLayers:
        return super()._map_layers() | raster_layers(self.fit.surface, self.kernel_estimate)

    def to_dict(self) -> Json:
        settings = self._named("statistic_name", "calibration", "bandwidth", "alpha")
        findings = self._named("verdict", "robust_pvalue", "robust_distance", "misfit_size")
        findings |= self._named("sensitivity", "threshold", "pilots", "regions")
        findings |= {"fit": self.fit.to_dict()}
        return self._json("covariate_test", self._shared_content() | settings | findings)

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the fit, kernel estimate, misfit, rho, ROC curve, null distribution and sensitivity.

        Returns their Axes. With `replicates`, the last is left out.
        """
        return self._describe().draw(ax)

    def _describe(self) -> Description:
        """The verdict and what it assumed, and then the maps, the regions, the fit and the test."""
        subject = self._subject
        claim = (
            f"depends on {subject} alone" if self.fit.method == "kernel" else f"follows {subject}"
        )
        lines = [self._size_line(), f"Tested: the intensity {claim}.", self.verdict]
        lines += [*self._sensitivity_lines(), *_basis(self), "", self.fit._skill_line()]
        pvalue = self.pvalue if self._is_null_chosen else self.robust_pvalue
        if self.n_resamples:
            lines.append(self._regions_line())
        return self._description(
            title="Covariate test",
            lines=lines + _setting_lines(self),
            question=f"Is {subject} enough to explain the events?",
            verdict=[self._plain_answer(pvalue), self.verdict, self._sensitivity_sentence()],
            sections=_sections(self),
            methods=[*self.fit._methods(), *_test_methods(self), *self._regions_method()],
        )


def _test_methods(test: CovariateTest) -> list[str]:
    """The robust test is always run. Any other null is told first if the verdict rests on it."""
    robust = [test._robust_method()]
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
        other += [f"Its p-value comes from {test._simulated_from()}.", *test._cluster_fit_method()]
    if test._is_null_chosen:
        return [*other, "The verdict rests on that test.", *robust]
    return [*robust, "The verdict rests on that test.", *other]


def _basis(test: CovariateTest) -> list[str]:
    """Where `pvalue` comes from, and what it assumes."""
    if test.null == "robust":
        return [test._robust_line()]
    null = "the given null model" if test.null == "model" else f"null='{test.null}'"
    return [f"With {null}: {test._pvalue_line()}", test._null_line()]


def _statistic_unit(test: CovariateTest) -> str:
    return "no unit" if test.null == "robust" else f"per {test.unit}²"


def _setting_lines(test: CovariateTest) -> list[str]:
    unit = "" if test.null == "robust" else f" {_statistic_unit(test)}"
    drawn = "of the kernel estimate" if test.null == "robust" else "on the map"
    lines = [
        f"Statistic ({test.statistic_name}): {test.statistic:.4g}{unit}",
        f"Bandwidth {drawn}: {described(test._kernel.matrix, test.unit)}",
        *test.fit._bandwidth_lines(),
    ]
    if len(test.pilots) > 1:
        lines += [f"Pilot bandwidth {size}: p = {p:.3g}" for size, p in test.pilots.to_numpy()]
    return lines


def _sections(test: CovariateTest) -> list[Section]:
    """The body of the report. Its figures, in order, are the panels of `plot`."""
    fitted = Figure(MAP_CAPTION, lambda ax: test.fit._draw_map(ax, _shared_top(test)))
    kernel = Figure(
        "Kernel estimate, without covariates",
        lambda ax: draw_surface(ax, test.kernel_estimate, top=_shared_top(test)),
    )
    label = f"{test.statistic_name.capitalize()} statistic ({_statistic_unit(test)})"
    return [
        Section("Maps", [f"{test._size_line()}."], [fitted, kernel]),
        test._regions_section(),
        test.fit._curves_section(),
        Section("The test", [*_basis(test), *_setting_lines(test)], [test._null_figure(label)]),
        test._sensitivity_section(),
    ]


def _shared_top(test: CovariateTest) -> float:
    """One end for the colours of the fit and the kernel estimate, so that they can be compared."""
    return max(colour_limit(each.values) for each in (test.fit.surface, test.kernel_estimate))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelTest(MisfitTest):
    """The result of `IntensityModel.test`. Its `null` is always "robust"."""

    @property
    def verdict(self) -> str:
        """The answer, the size of the misfit and what counted as clustering, to quote."""
        return self._fit_verdict(self.pvalue, self.n_resamples, None)

    def to_dict(self) -> Json:
        findings = self._named("alpha", "verdict", "misfit_size", "sensitivity", "threshold")
        return self._json("model_test", self._shared_content() | findings | self._named("regions"))

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the misfit, the null distribution and the sensitivity, and return their Axes."""
        return self._describe().draw(ax)

    def _describe(self) -> Description:
        """The verdict, how it depends on the cluster distance, and the regions."""
        robust, basis = self._robust, self._robust_line()
        assert isinstance(robust.model, FittedModel)
        lines = [self._size_line(), self.verdict, *self._sensitivity_lines()]
        return self._description(
            title="Test of the model",
            lines=[*lines, basis, self._regions_line()],
            question=f"Is {self._subject} enough to explain the events?",
            verdict=[self._plain_answer(self.pvalue), self.verdict, self._sensitivity_sentence()],
            sections=[
                self._regions_section(),
                Section(
                    "The test", [f"{basis}."], [self._null_figure("Robust statistic (no unit)")]
                ),
                self._sensitivity_section(),
            ],
            methods=[
                self._scope(),
                *robust.model.methods(list(robust.quadrature.covariates)),
                self._robust_method(),
                *self._regions_method(),
            ],
        )
