"""The result of the goodness-of-fit test, and its plain-words summary."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import pandas as pd

from ppgeo.feedback import separate_notes
from ppgeo.models.fit import CovariateFit
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.smoothing import smooth_points
from ppgeo.processes import Process
from ppgeo.results.result import Result
from ppgeo.results.surface import Surface
from ppgeo.results.wording import readable
from ppgeo.surfaces.bandwidth import described


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MonteCarloTest(Result):
    """What both tests report.

    Attributes
    ----------
    statistic, pvalue : float
    null_distribution : ndarray
        The statistic of each simulated pattern, scaled to the data's count and clustering.
    n_resamples : int
    null : str
        The option's value, or "model" for one that was given.
    null_model : Process
        The model of dependence, fitted or given.
    cluster_distance : float or None
        The largest distance that counted as clustering, in `unit`.
    """

    statistic: float
    pvalue: float
    null_distribution: Array
    n_resamples: int
    null: str
    null_model: Process
    cluster_distance: float | None

    def _content(self) -> dict[str, Any]:
        names = (
            "statistic",
            "pvalue",
            "n_resamples",
            "null",
            "cluster_distance",
            "null_distribution",
        )
        return {name: getattr(self, name) for name in names} | {
            "null_model": self.null_model.to_dict()
        }

    @property
    def _pvalue_line(self) -> str:
        if self.n_resamples == 0:
            return f"p = {self.pvalue:.3g}, from the normal limit"
        least = ", the least they can give" if self.pvalue == 1 / (self.n_resamples + 1) else ""
        return f"p = {self.pvalue:.3g}, from {self.n_resamples:,} simulated patterns{least}"

    @property
    def _null_line(self) -> str:
        if self.null == "poisson":
            return (
                "Events were taken as independent. Clustering alone can cause a rejection; "
                "null='thomas' allows for it."
            )
        text = f"Dependence between events: {self.null_model._description}"
        if self.cluster_distance is not None:
            text += f", fitted to pairs within {readable(self.cluster_distance, 3)} {self.unit}"
        return text + ". Clustering beyond this model can alone cause a rejection."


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

    _kind = "covariate_test"
    fit: CovariateFit
    misfit: Surface
    regions: gpd.GeoDataFrame
    threshold: float
    alpha: float
    pilots: pd.DataFrame
    bandwidth: Any
    statistic_name: str
    calibration: str
    _kernel: Kernel

    @cached_property
    def kernel_estimate(self) -> Surface:
        """The estimate without covariates that the fit was compared with."""
        quadrature = self.fit._quadrature
        share = quadrature.on_mesh(quadrature.areas) / quadrature.mesh.cell**2
        values = smooth_points(
            quadrature.mesh, share, quadrature.pattern.xy, None, self._kernel, "global"
        )
        settings = {
            "method": "kernel",
            "kernel": "gaussian",
            "bandwidth": self.bandwidth,
            "edge": "global",
        }
        with separate_notes():
            return quadrature.surface(values.ravel()[quadrature.cells], "intensity", settings)

    def _content(self) -> dict[str, Any]:
        names = "statistic_name calibration bandwidth alpha threshold pilots regions"
        return (
            super()._content()
            | {name: getattr(self, name) for name in names.split()}
            | {"fit": self.fit.to_dict()}
        )

    @property
    def _verdict(self) -> str:
        subject = " and ".join(self.fit.covariates)
        if self.pvalue <= self.alpha:
            return (
                f"Rejected at {100 * self.alpha:g}%: the events vary in a way that no function of "
                f"{subject} accounts for. This does not show that there is no effect, only that it "
                "is not the whole story."
            )
        return (
            f"Not rejected at {100 * self.alpha:g}%: a function of {subject} fits the events. This "
            "does not show that it is the cause, that it has any effect, or that nothing else does."
        )

    def _lines(self) -> list[str]:
        lines = [
            "Covariate test",
            f"Tested: the intensity depends on {' and '.join(self.fit.covariates)} alone.",
            self._pvalue_line,
            self._verdict,
            self._null_line,
            "",
            self.fit._lines()[-1],
        ]
        if self.n_resamples:
            excess = int((self.regions["kind"] == "excess").sum())
            fewer = len(self.regions) - excess
            lines.append(f"Regions with more events than fitted: {excess}; with fewer: {fewer}")
        return lines + self._setting_lines()

    def _setting_lines(self) -> list[str]:
        lines = [
            f"Statistic ({self.statistic_name}): {self.statistic:.4g} per {self.unit}²",
            f"Bandwidth on the map: {described(self._kernel.matrix, self.unit)}",
            *self.fit._bandwidth_lines(),
        ]
        if len(self.pilots) > 1:
            lines += [f"Pilot bandwidth {size}: p = {p:.3g}" for size, p in self.pilots.to_numpy()]
        return lines

    @property
    def _panels(self) -> int:
        return self.fit._panels + 3

    def plot(self, ax: Any = None) -> Any:
        """Draw the fit, kernel estimate, misfit, rho, ROC curve and null distribution.

        Returns their Axes.
        """
        from ppgeo.models.figures import draw_test

        return draw_test(self, ax)
