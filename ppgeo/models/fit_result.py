"""The result of `covariate_intensity`, and what it says about itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd

from ppgeo.errors import InputError
from ppgeo.hints import Axes
from ppgeo.models.additive_rho import AdditiveRho, AnyRho
from ppgeo.models.fitted_surface import fitted_surface
from ppgeo.models.methods import fit_methods
from ppgeo.models.quadrature import Quadrature
from ppgeo.models.rho_curve import rho_curves
from ppgeo.models.roc import Roc, best_ranking
from ppgeo.models.variables import Variable
from ppgeo.numerics import Array
from ppgeo.results.description import Description, Figure, Section, describe
from ppgeo.results.explore import Explorable
from ppgeo.results.map_layers import MapLayers
from ppgeo.results.result import Result, named, result_dict, scope_of, size_line
from ppgeo.results.strict_json import Json
from ppgeo.results.surface import Surface, draw_surface, raster_layers
from ppgeo.results.wording import listing, readable
from ppgeo.trail import trails_of

CovariateValues: TypeAlias = npt.ArrayLike | pd.DataFrame | Mapping[str, npt.ArrayLike]
MAP_CAPTION = "Events over the fitted intensity"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CovariateFit(Result, Explorable):
    """Intensity as a function of covariates.

    Attributes
    ----------
    covariates : tuple of str
    surface : Surface
        The fitted intensity. It integrates to `n_points`.
    bandwidths : dict
        The kernel's standard deviation along each continuous covariate, in its own unit.
        One that adapts is given as it is at the median event.
    boundary : str
    level : float
        Of the band in `curve`.
    """

    covariates: tuple[str, ...]
    surface: Surface
    bandwidths: dict[str, float]
    boundary: str
    level: float
    _quadrature: Quadrature
    _rho: AnyRho

    @property
    def method(self) -> str:
        """How the map was fitted: "kernel", or "additive" where that cannot serve.

        With "additive", `bandwidths` and `boundary` are only those of `curve`.
        """
        return "additive" if isinstance(self._rho, AdditiveRho) else "kernel"

    @property
    def adaptive(self) -> bool:
        """Whether any bandwidth varies along its covariate."""
        return None in self._rho.fixed

    @property
    def bandwidth(self) -> Any:
        """The one number in `bandwidths`; that dict if it has several; None for classes."""
        return (
            dict(self.bandwidths)
            if len(self.bandwidths) > 1
            else next(iter(self.bandwidths.values()), None)
        )

    def rho(self, z: CovariateValues) -> Any:
        """Events per `unit`² at covariate values `z`; NaN for values that the window does not have.

        For several covariates, `z` is a dict or DataFrame by name, or has a column for each.
        Classes go by their names or codes.
        """
        columns = self._columns(z)
        result = self._rho.at([self._codes(i, each.ravel()) for i, each in enumerate(columns)])
        return result.reshape(columns[0].shape) if columns[0].ndim else float(result[0])

    def _columns(self, z: CovariateValues) -> Sequence[Array]:
        """The values of each covariate in `z`, as arrays of one shape."""
        try:
            if isinstance(z, Mapping | pd.DataFrame):
                return np.broadcast_arrays(*(_as_array(z[name]) for name in self.covariates))
            table = _as_array(z)
            if len(self.covariates) == 1:
                return [table]
            if table.shape[-1] == len(self.covariates):
                return [table[..., i] for i in range(len(self.covariates))]
        except (KeyError, IndexError, ValueError):
            pass
        raise InputError(f"z needs a value for each covariate: {', '.join(self.covariates)}.")

    def _codes(self, column: int, values: Array) -> Array:
        """One covariate's values as numbers, with the code in the place of each class's name."""
        covariate = self._quadrature.covariates[self.covariates[column]]
        codes = {name: code for code, name in covariate.labels.items()}
        try:
            if not codes:
                return np.array(values, float)
            positions, distinct = pd.factorize(values)
            if covariate.has_exact_areas and not isinstance(next(iter(codes)), str):
                # The codes of polygons only number their classes, whose names are numbers too.
                distinct = [each if each in codes else np.nan for each in distinct]
            # A missing value has the position −1, and so takes the last entry.
            return np.array([*(codes.get(each, each) for each in distinct), np.nan], float)[
                positions
            ]
        except (TypeError, ValueError) as error:
            raise InputError(f"Not a value of {self.covariates[column]}: {error}.") from error

    @cached_property
    def curve(self) -> pd.DataFrame:
        """`rho` at each value `z` of each `covariate`, with a band that allows for clusters.

        `lower` and `upper` bound it pointwise, and `smoothed` is False for classes and large ties.
        With several covariates, each curve is that covariate's alone.
        """
        return rho_curves(self._quadrature, self._rho, self.level)

    @cached_property
    def _ranking(self) -> tuple[str, Roc]:
        """`ranked_by`, and its curve."""
        return best_ranking(self._rho, self._rho.variables)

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

    def _map_layers(self) -> MapLayers:
        return raster_layers(self.surface)

    def to_dict(self) -> Json:
        settings = named(self, "covariates", "bandwidth", "bandwidths", "boundary", "level")
        settings |= named(self, "method", "adaptive")
        findings = named(self, "auc", "capture", "ranked_by", "curve", "roc")
        units = {variable.name: variable.value_unit for variable in self._rho.variables}
        return result_dict(
            self, "covariate_intensity", settings | findings | {"value_units": units}
        )

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the fitted map, rho for each covariate and the ROC curve, and return their Axes."""
        return describe(self).draw(ax)


def _as_array(values: npt.ArrayLike) -> Array:
    """An array of numbers as it is. In anything else, NumPy must not turn numbers into text."""
    is_numeric = getattr(values, "dtype", None) in (np.float64, np.int64)
    return np.asarray(values, None if is_numeric else object)


def fit_result(quadrature: Quadrature, rho: AnyRho, level: float = 0.95) -> CovariateFit:
    """What users get of a fit. Call it last, so that its notes are complete."""
    settings: dict[str, object] = {
        "method": "covariate",
        "covariates": " + ".join(quadrature.covariates),
        "boundary": rho.boundary,
    }
    return CovariateFit(
        covariates=tuple(quadrature.covariates),
        surface=fitted_surface(quadrature, rho, quadrature.covariates, settings),
        bandwidths={
            variable.name: bandwidth
            for variable, bandwidth in zip(rho.variables, rho.bandwidths, strict=True)
            if variable.smoothed
        },
        boundary=rho.boundary,
        level=level,
        _quadrature=quadrature,
        _rho=rho,
        **quadrature.pattern.facts(quadrature.area),
    )


def quadrature_of(fit: CovariateFit) -> Quadrature:
    return fit._quadrature


@describe.register
def _describe(fit: CovariateFit) -> Description:
    """The range of the fit, its bandwidths and its skill; its map, rho and the ROC curve."""
    values, size, bandwidths = fit.surface.values, size_line(fit), bandwidth_lines(fit)
    span = (
        f"{readable(np.nanmin(values), 3)} to {readable(np.nanmax(values), 3)} "
        f"per {fit.unit}²; the mean is {readable(fit.n_points / fit.area, 3)}"
    )
    fitted, curves = Figure(MAP_CAPTION, partial(draw_fitted_map, fit)), curves_section(fit)
    return Description(
        title=f"Intensity as a function of {listing(fit.covariates)}",
        lines=[size, f"From {span}", *bandwidths, skill_line(fit)],
        figures=[fitted, *curves.figures],
        notes=fit.notes,
        verdict=[
            f"The fitted intensity runs from {span}. {skill_line(fit)}.",
            "A fit does not show that the covariates matter, or that they are enough.",
        ],
        sections=[Section("Map", [f"{size}.", *bandwidths], [fitted]), curves],
        methods=methods_of_fit(fit),
        trails=trails_of(fit),
    )


def methods_of_fit(fit: CovariateFit) -> list[str]:
    return [scope_of(fit), *fit_methods(fit._rho, fit.covariates)]


def bandwidth_lines(fit: CovariateFit) -> list[str]:
    rho = fit._rho
    return [
        f"Bandwidth along {each.name}: {readable(size, 3)} {each.value_unit}".rstrip()
        + " at the median event (adaptive)" * (fixed is None)
        for each, size, fixed in zip(rho.variables, rho.bandwidths, rho.fixed, strict=True)
        if each.smoothed and fit.method == "kernel"
    ]


def skill_line(fit: CovariateFit) -> str:
    shares = ", ".join(f"{share:.0%}" for share in fit.capture.values())
    return (
        f"By {fit.ranked_by}, the best 5%, 10%, 20% of the area hold {shares} of the events "
        f"(AUC {fit.auc:.3f})"
    )


def curves_section(fit: CovariateFit) -> Section:
    """rho along each variable and the ROC curve, which a test's description has too."""
    alone = " alone" if fit.method == "additive" else ""
    figures = [
        Figure(f"Intensity against {each.name}{alone}", partial(_draw_rho, fit, each))
        for each in fit._rho.variables
    ]
    roc = Figure(f"Ranked by {fit.ranked_by} (AUC {fit.auc:.3f})", partial(_draw_roc, fit))
    return Section("Intensity against the covariates", [f"{skill_line(fit)}."], [*figures, roc])


def draw_fitted_map(fit: CovariateFit, ax: Axes, top: float | None = None) -> Axes:
    """The events that were used, over the fitted intensity with colours up to `top`."""
    pattern = fit._quadrature.pattern
    return draw_surface(ax, fit.surface, pattern.frame.unproject(pattern.xy, fit.surface.crs), top)


def _draw_rho(fit: CovariateFit, variable: Variable, ax: Axes) -> Axes:
    """The curve with its band, the mean intensity, and the events' values as a rug."""
    from ppgeo.plotting.curves import draw_rho

    title = variable.title
    # A file's or a column's name keeps its spelling.
    if variable.name.partition(" ")[0].isalpha():
        title = title[0].upper() + title[1:]
    if variable.smoothed and not variable.value_unit:
        title += " (unit not stated)"
    return draw_rho(
        ax,
        fit.curve[fit.curve["covariate"] == variable.name],
        (title, f"Intensity (per {fit.unit}²)"),
        mean=fit.n_points / fit.area,
        events=variable.at_points if variable.smoothed else None,
        band=f"{100 * fit.level:g}% band",
        spiky=not fit.adaptive,
    )


def _draw_roc(fit: CovariateFit, ax: Axes) -> Axes:
    from ppgeo.plotting.curves import draw_curve

    area, events = 100 * fit.roc.to_numpy().T
    labels = "Area, the best first (%)", "Events (%)"
    return draw_curve(ax, area, events, labels, reference=(area, "Chance"))
