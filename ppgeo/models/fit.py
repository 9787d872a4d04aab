"""Intensity as a function of covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ppgeo import checks
from ppgeo.errors import InputError
from ppgeo.feedback import analysis
from ppgeo.models.quadrature import Quadrature, make_quadrature
from ppgeo.models.rho import BOUNDARIES, Rho
from ppgeo.models.rho_bandwidth import bandwidths_for
from ppgeo.models.roc import Roc, held_out_roc
from ppgeo.models.variables import variables_of
from ppgeo.numerics import Array
from ppgeo.results.result import Result
from ppgeo.results.surface import Surface
from ppgeo.results.wording import readable
from ppgeo.space.pattern import make_pattern

LEAST_POINTS = 5
_CURVE_ROWS = 1000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CovariateFit(Result):
    """Intensity as a function of covariates.

    Attributes
    ----------
    covariates : tuple of str
    surface : Surface
        The fitted intensity. It integrates to `n_points`.
    bandwidths : dict
        The kernel's standard deviation along each continuous covariate, in its own unit.
    boundary : str
    level : float
        Of the band in `curve`.
    """

    _kind = "covariate_intensity"
    covariates: tuple[str, ...]
    surface: Surface
    bandwidths: dict[str, float]
    boundary: str
    level: float
    _quadrature: Quadrature
    _rho: Rho

    @property
    def bandwidth(self) -> Any:
        """The one number in `bandwidths`; that dict if it has several; None for classes."""
        return (
            dict(self.bandwidths)
            if len(self.bandwidths) > 1
            else next(iter(self.bandwidths.values()), None)
        )

    def rho(self, z: Any) -> Any:
        """Events per `unit`² at covariate values `z`; NaN for values that the window does not have.

        For several covariates, `z` is a dict or DataFrame by name, or has a column for each.
        Classes go by their names or codes.
        """
        columns = self._columns(z)
        values = np.column_stack([self._codes(i, each.ravel()) for i, each in enumerate(columns)])
        result = self._rho.at([variable.value_of(values) for variable in self._rho.variables])
        return result.reshape(columns[0].shape) if columns[0].ndim else float(result[0])

    def _columns(self, z: Any) -> Any:
        try:
            if isinstance(z, Mapping | pd.DataFrame):
                return np.broadcast_arrays(
                    *(np.asarray(z[name], object) for name in self.covariates)
                )
            table = np.asarray(z, dtype=object)
            if len(self.covariates) == 1:
                return [table]
            if table.shape[-1] == len(self.covariates):
                return [table[..., i] for i in range(len(self.covariates))]
        except (KeyError, IndexError, ValueError):
            pass
        raise InputError(f"z needs a value for each covariate: {', '.join(self.covariates)}.")

    def _codes(self, column: int, values: Array) -> Array:
        codes = {
            name: code
            for code, name in self._quadrature.covariates[self.covariates[column]].labels.items()
        }
        try:
            return np.array(
                [codes.get(value, value) for value in values] if codes else values, float
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"Not a value of {self.covariates[column]}: {error}.") from error

    @cached_property
    def curve(self) -> pd.DataFrame:
        """`rho` at each value `z` of each `covariate`, with a band for independent events.

        `lower` and `upper` bound it pointwise, and `smoothed` is False for classes and large ties.
        With several covariates, each curve is that covariate's alone.
        """
        rho, ground, parts = self._rho, (self._quadrature.areas, self._quadrature.point_cell), []
        for variable, bandwidth in zip(rho.variables, rho.bandwidths, strict=True):
            single = (
                rho if len(rho.axes) == 1 else Rho(*ground, [variable], [bandwidth], self.boundary)
            )
            parts.append(_curve(single, self.level))
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def _ranking(self) -> tuple[str, Roc]:
        rho, areas = self._rho, self._quadrature.areas
        curves = {"fitted intensity": held_out_roc(rho, areas, self._quadrature.point_cell)}
        if len(rho.variables) == 1 and (only := rho.variables[0]).smoothed:
            for end, sign in (("low", -1), ("high", 1)):
                curves[f"{end} {only.name}"] = Roc.of(
                    sign * only.at_cells, areas, sign * only.at_points
                )
        return max(curves.items(), key=lambda item: item[1].auc)

    @property
    def ranked_by(self) -> str:
        """What makes ground "best" in `roc`, `auc` and `capture`.

        It is the fitted intensity, with each event scored by a fit that left it out; or a
        lone covariate's low or high values, where that simpler rule does better.
        """
        return self._ranking[0]

    @property
    def roc(self) -> pd.DataFrame:
        """The share of the `events` on each share of the `area`, the best ground first."""
        return self._ranking[1].table()

    @property
    def auc(self) -> float:
        """The area under `roc`: 0.5 by chance, 1 at best. `rank_covariates` is a sterner test."""
        return self._ranking[1].auc

    @property
    def capture(self) -> dict[float, float]:
        """The share of the events on the best 5, 10 and 20% of the area."""
        return self._ranking[1].capture

    def _content(self) -> dict[str, Any]:
        names = "covariates bandwidth bandwidths boundary level auc capture ranked_by curve roc"
        units = {variable.name: variable.value_unit for variable in self._rho.variables}
        return {name: getattr(self, name) for name in names.split()} | {"value_units": units}

    def _lines(self) -> list[str]:
        shares = ", ".join(f"{share:.0%}" for share in self.capture.values())
        return [
            f"Intensity as a function of {' and '.join(self.covariates)}",
            f"From {readable(np.nanmin(self.surface.values), 3)} to "
            f"{readable(np.nanmax(self.surface.values), 3)} per {self.unit}²; "
            f"the mean is {readable(self.n_points / self.area, 3)}",
            *self._bandwidth_lines(),
            f"By {self.ranked_by}, the best 5%, 10%, 20% of the area hold {shares} of the events "
            f"(AUC {self.auc:.3f})",
        ]

    def _bandwidth_lines(self) -> list[str]:
        return [
            f"Bandwidth along {each.name}: "
            f"{readable(self.bandwidths[each.name], 3)} {each.value_unit}"
            for each in self._rho.variables
            if each.smoothed
        ]

    @property
    def _panels(self) -> int:
        return 2 + len(self._rho.variables)

    def plot(self, ax: Any = None) -> Any:
        """Draw the fitted map, rho for each covariate and the ROC curve, and return their Axes."""
        from ppgeo.models.figures import draw_fit

        return draw_fit(self, ax)


def _curve(rho: Rho, level: float) -> pd.DataFrame:
    (variable,), (axis,) = rho.variables, rho.axes
    rows = np.r_[
        0 : len(axis.positions) : len(axis.positions) // _CURVE_ROWS + 1,
        len(axis.positions) : axis.size,
    ]
    exposure = rho.smoother.exposure()
    rows = rows[exposure[rows] > 0]
    values, exposure, z = rho.at_nodes[rows], exposure[rows], axis.values[rows]
    # Jeffreys's interval for a Poisson count stays honest where there are few events or none.
    lower, upper = (
        special.gammaincinv(values * exposure + 0.5, [[(1 - level) / 2], [(1 + level) / 2]])
        / exposure
    )
    return pd.DataFrame(
        {
            "covariate": variable.name,
            "z": z if variable.label is None else [variable.label(float(code)) for code in z],
            "rho": values,
            "lower": np.minimum(lower, values),
            "upper": upper,
            "smoothed": rows < len(axis.positions),
        }
    )


@analysis("Fitting")
def covariate_intensity(
    points: Any,
    window: Any,
    covariate: Any,
    *,
    bandwidth: Any = "bootstrap",
    boundary: str = "reflect",
    level: float = 0.95,
    cell_size: float | str | None = None,
    like: Any = None,
    unit: str = "km",
    projection: Any = None,
) -> CovariateFit:
    """Estimate events per unit area as a function, rho, of covariates, and map it.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries or path
    covariate : Covariate, raster, or a list or dict of them
        Up to three continuous covariates are fitted jointly, and more through their first
        principal component. Classes are crossed with them.
    bandwidth : {"bootstrap", "rule"}, float, list or dict
        The Gaussian kernel's standard deviation, in each continuous covariate's own unit.
    boundary : {"reflect", "none"}
        "reflect" removes the dips at the ends of a covariate's range and where ground is scarce,
        so that a constant intensity comes out constant. "none" is the paper's estimator.
    level : float
        Of the pointwise band.
    cell_size, like, unit, projection
        As in `kernel_intensity`.

    References
    ----------
    Borrajo, González-Manteiga and Martínez-Miranda (2024), Goodness-of-fit test for point
    processes first-order intensity. Comput. Stat. Data Anal. 194, 107929, section 2.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> fit = ppgeo.covariate_intensity(data.gold, data.window, ppgeo.distance_to(data.faults))
    >>> fit.rho([1, 10]).round(3)
    array([0.011, 0.001])
    """
    checks.one_of("boundary", boundary, BOUNDARIES)
    level = checks.fraction("level", level)
    quadrature = make_quadrature(
        make_pattern(points, window, unit, projection), covariate, cell_size, like
    )
    return fit_result(quadrature, fit_rho(quadrature, bandwidth, boundary), boundary, level)


def fit_rho(
    quadrature: Quadrature, bandwidth: Any, boundary: str, option: str = "bandwidth"
) -> Rho:
    quadrature.pattern.require(LEAST_POINTS, "a fit to a covariate")
    variables = variables_of(quadrature)
    bandwidths = bandwidths_for(variables, quadrature.areas, bandwidth, boundary, option)
    return Rho(quadrature.areas, quadrature.point_cell, variables, bandwidths, boundary)


def fit_result(
    quadrature: Quadrature, rho: Rho, boundary: str, level: float = 0.95
) -> CovariateFit:
    settings = {
        "method": "covariate",
        "covariates": " + ".join(quadrature.covariates),
        "boundary": boundary,
    }
    return CovariateFit(
        covariates=tuple(quadrature.covariates),
        surface=quadrature.surface(rho.cells @ rho.at_nodes, "fitted intensity", settings),
        bandwidths=rho.named_bandwidths,
        boundary=boundary,
        level=level,
        _quadrature=quadrature,
        _rho=rho,
        **quadrature.pattern.facts(quadrature.area),
    )
