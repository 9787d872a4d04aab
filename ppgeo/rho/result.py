"""The result of `covariate_intensity`, and what it says about itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import sqrt
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd
from scipy import sparse, special

from ppgeo._core.hints import Axes
from ppgeo._core.wording import listing, readable
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number, square_counts, unseen_cluster
from ppgeo.plotting.web.layers import MapLayers
from ppgeo.quadrature.blocks import Blocks, default_cluster_distance
from ppgeo.quadrature.fitted_surface import draw_fit, fitted_surface, range_of_fit
from ppgeo.quadrature.roc import Roc, best_ranking
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.quadrature.variables import Variable
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.result import Explorable, Result
from ppgeo.results.strict_json import Json
from ppgeo.results.surface import Surface, raster_layers
from ppgeo.rho.adaptive import AdaptiveRho, RankedRho, kernel_rho
from ppgeo.rho.additive import AdditiveRho, AnyRho
from ppgeo.rho.estimator import Rho
from ppgeo.space.replicates import Replicates
from ppgeo.space.spread import (
    burst_counts,
    members_of,
    replicates_for_errors,
    spread_sentence,
    sums_by_label,
)

CovariateValues: TypeAlias = npt.ArrayLike | pd.DataFrame | Mapping[str, npt.ArrayLike]
MAP_CAPTION = "Events over the fitted intensity"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CovariateFit(Result, Explorable):
    """Intensity as a function of covariates.

    Attributes
    ----------
    covariates : tuple of str
    surface : Surface
        The fitted intensity. It integrates to `n_points` or, with dates, to that over `duration`.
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
    _replicates: Replicates | None = None

    @property
    def replicates(self) -> str | None:
        """What the band in `curve` rests on, such as "15 years"; None if on blocks of ground."""
        return None if self._replicates is None else str(self._replicates)

    @property
    def method(self) -> str:
        """How the map was fitted: "kernel", or "additive" where that cannot serve.

        With "additive", `bandwidths` and `boundary` are only those of `curve`.
        """
        return "additive" if isinstance(self._rho, AdditiveRho) else "kernel"

    @property
    def adaptive(self) -> bool:
        """Whether any bandwidth varies along its covariate."""
        return self._rho.is_adaptive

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

        With dates they are per `per` too. For several covariates, `z` is a dict or DataFrame by
        name, or has a column for each. Classes go by their names or codes.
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
            numbers = np.array([*(codes.get(each, each) for each in distinct), np.nan], float)
            return numbers[positions]
        except (TypeError, ValueError) as error:
            raise InputError(f"Not a value of {self.covariates[column]}: {error}.") from error

    @cached_property
    def curve(self) -> pd.DataFrame:
        """`rho` at each value `z` of each `covariate`, with a band that allows for clusters.

        `lower` and `upper` bound it pointwise, and `smoothed` is False for classes and large ties.
        With several covariates, each curve is that covariate's alone. With `replicates`, the band
        comes from the spread between those.
        """
        return _rho_curves(self._quadrature, self._rho, self.level, self._replicates)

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
        settings = self._named("covariates", "bandwidth", "bandwidths", "boundary", "level")
        settings |= self._named("method", "adaptive", *["replicates"] * bool(self._period))
        findings = self._named("auc", "capture", "ranked_by", "curve", "roc")
        units = {variable.name: variable.value_unit for variable in self._rho.variables}
        return self._json("covariate_intensity", settings | findings | {"value_units": units})

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the fitted map, rho for each covariate and the ROC curve, and return their Axes."""
        return self._describe().draw(ax)

    def _describe(self) -> Description:
        """The range of the fit, its bandwidths and its skill; its map, rho and the ROC curve."""
        size, bandwidths = self._size_line(), self._bandwidth_lines()
        span = range_of_fit(self.surface, self._mean_rate)
        fitted, curves = Figure(MAP_CAPTION, self._draw_map), self._curves_section()
        return self._description(
            title=f"Intensity as a function of {listing(self.covariates)}",
            lines=[size, f"From {span}", *bandwidths, self._skill_line()],
            verdict=[
                f"The fitted intensity runs from {span}. {self._skill_line()}.",
                "A fit does not show that the covariates matter, or that they are enough.",
            ],
            sections=[Section("Map", [f"{size}.", *bandwidths], [fitted]), curves],
            methods=self._methods(),
        )

    def _methods(self) -> list[str]:
        return [self._scope(), *self._rho.methods(self.covariates), *self._band_lines()]

    def _band_lines(self) -> list[str]:
        return [spread_sentence("The band comes", self.replicates)] if self.replicates else []

    def _bandwidth_lines(self) -> list[str]:
        rho = self._rho
        return [
            f"Bandwidth along {each.name}: {readable(size, 3)} {each.value_unit}".rstrip()
            + " at the median event (adaptive)" * (fixed is None)
            for each, size, fixed in zip(rho.variables, rho.bandwidths, rho.fixed, strict=True)
            if each.smoothed and self.method == "kernel"
        ]

    def _skill_line(self) -> str:
        shares = ", ".join(f"{share:.0%}" for share in self.capture.values())
        return (
            f"By {self.ranked_by}, the best 5%, 10%, 20% of the area hold {shares} of the events "
            f"(AUC {self.auc:.3f})"
        )

    def _curves_section(self) -> Section:
        """rho along each variable and the ROC curve, which a test's description has too."""
        alone = " alone" if self.method == "additive" else ""
        figures = [
            Figure(f"Intensity against {each.name}{alone}", partial(self._draw_rho, each))
            for each in self._rho.variables
        ]
        roc = Figure(f"Ranked by {self.ranked_by} (AUC {self.auc:.3f})", self._draw_roc)
        lines = [f"{self._skill_line()}.", *self._band_lines()]
        return Section("Intensity against the covariates", lines, [*figures, roc])

    def _draw_map(self, ax: Axes, top: float | None = None) -> Axes:
        return draw_fit(ax, self.surface, top)

    def _draw_rho(self, variable: Variable, ax: Axes) -> Axes:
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
            self.curve[self.curve["covariate"] == variable.name],
            (title, f"Intensity ({self._rate_unit})"),
            mean=self._mean_rate,
            events=variable.at_points if variable.smoothed else None,
            band=f"{100 * self.level:g}% band",
            spiky=not self.adaptive,
        )

    def _draw_roc(self, ax: Axes) -> Axes:
        from ppgeo.plotting.curves import draw_curve

        area, events = 100 * self.roc.to_numpy().T
        labels = "Area, the best first (%)", "Events (%)"
        return draw_curve(ax, area, events, labels, reference=(area, "Chance"))


def _as_array(values: npt.ArrayLike) -> Array:
    """An array of numbers as it is. In anything else, NumPy must not turn numbers into text."""
    is_numeric = getattr(values, "dtype", None) in (np.float64, np.int64)
    return np.asarray(values, None if is_numeric else object)


def fit_result(
    quadrature: Quadrature, rho: AnyRho, level: float = 0.95, replicates: Replicates | None = None
) -> CovariateFit:
    """What users get of a fit. Call it last, so that its notes are complete.

    Without `replicates`, the band rests on blocks of ground.
    """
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
        _replicates=replicates,
        **quadrature.pattern.facts(quadrature.area),
    )


# --- rho along each variable as a table, with a pointwise band that allows for clusters.


# A lattice with more nodes is thinned, to keep the table and its JSON small.
_MOST_ROWS = 1000
# A block that alone holds a value has no residual, and its leverage of 1 would divide by 0.
_MOST_LEVERAGE = 0.75
_NOTHING = 1e-300
# Years are compared in so many groups of events along each variable, about one to a bend of rho.
_GROUPS = 8


def band_replicates(quadrature: Quadrature, rho: AnyRho) -> Replicates | None:
    """Those for `fit_result`. They are chosen before it, so that its notes can tell of them."""
    if quadrature.pattern.period is None:
        return None
    shares = np.arange(1, _GROUPS) / _GROUPS
    labels = [
        np.digitize(each.at_points, np.quantile(each.at_points, shares), right=True)
        if each.smoothed
        else each.at_points
        for each in rho.variables
    ]
    instead = "the band rests on blocks of ground"
    return replicates_for_errors(
        quadrature.pattern, "year", instead, partial(sums_by_label, labels)
    )


def _rho_curves(
    quadrature: Quadrature, rho: AnyRho, level: float, replicates: Replicates | None = None
) -> pd.DataFrame:
    """The rows of `CovariateFit.curve`. With several variables, each is fitted alone."""
    fitted: Mapping[int, Rho | AdaptiveRho] = rho.alone if isinstance(rho, RankedRho) else {}
    if len(rho.variables) == 1 and not isinstance(rho, AdditiveRho):
        fitted = {0: rho}
    singles = (
        fitted.get(i) or kernel_rho(quadrature, [variable], [rho.fixed[i]], rho.boundary)
        for i, variable in enumerate(rho.variables)
    )
    pattern = quadrature.pattern
    parts: Blocks | Replicates
    if replicates is None:
        parts = Blocks.over(quadrature, default_cluster_distance(quadrature, rho.intensity))
        side = sqrt(quadrature.area / pattern.n)
        groups = square_counts(pattern.xy, side, pattern.frame.geometry)
    else:
        parts, groups = replicates, burst_counts(pattern, replicates)
    return pd.concat([_curve(each, parts, groups, level) for each in singles], ignore_index=True)


def _curve(
    rho: Rho | AdaptiveRho, parts: Blocks | Replicates, groups: Array, level: float
) -> pd.DataFrame:
    """rho of one variable, per unit of exposure, with its band. `groups` are `square_counts`."""
    (variable,) = rho.variables
    smoothed = rho.size - len(variable.atoms)
    rows = np.r_[0 : smoothed : smoothed // _MOST_ROWS + 1, smoothed : rho.size]
    rows = rows[rho.effective_exposure()[rows] > 0]
    values, z = rho.at_nodes[rows], rho.node_values[rows]
    lower, upper = _band(rho, parts, groups, rows, level)
    lower[_has_run_out(rho, z, values) & (rows < smoothed)] = 0
    return pd.DataFrame(
        {
            "covariate": variable.name,
            "z": z if variable.label is None else [variable.label(float(code)) for code in z],
            "rho": values,
            "lower": np.minimum(lower, values),
            "upper": np.maximum(upper, values),
            "smoothed": rows < smoothed,
        }
    )


def _has_run_out(rho: Rho | AdaptiveRho, z: Array, values: Array) -> Array:
    """Where the curve has halved since the outermost event. There it may as well be 0."""
    (variable,) = rho.variables
    events = variable.free_events
    if variable.period or not len(events):
        return np.zeros(len(z), bool)
    first, last = rho.at([np.array([events.min(), events.max()])])
    return ((z < events.min()) & (values < first / 2)) | ((z > events.max()) & (values < last / 2))


def _by_part(
    rho: Rho | AdaptiveRho, parts: Blocks | Replicates, masses: Array
) -> tuple[sparse.csr_array, Array, Array]:
    """The events and the expected `masses`, both (parts, nodes), and each part's total mass."""
    if isinstance(parts, Blocks):
        return rho.events_by_block(parts), rho.by_block(parts, masses).toarray(), parts.sums(masses)
    events = sparse.csr_array(members_of(parts, rho.rows.weights).T @ rho.points)
    return events, np.outer(parts.shares, rho.cells.T @ masses), parts.shares * masses.sum()


def _band(
    rho: Rho | AdaptiveRho, parts: Blocks | Replicates, groups: Array, nodes: Array, level: float
) -> tuple[Array, Array]:
    """The lower and upper bounds at these nodes, for clusters that are no larger than a block.

    With dates, a replicate takes the place of a block, and expects its share of all the events.

    For independent events the estimate is as precise as a count k = rho × E, with E its effective
    exposure, and Jeffreys's bounds are quantiles of Gamma(k + ½), over E. Those stay honest with
    few events or none. Clusters raise the variance by a design effect D, so E shrinks to E / D.

    With f a block's part of the estimate, e the part that the fit expects of it, and h = e / Σ e
    its leverage, the variance is the larger of two estimates:

    - the sandwich, Σ (f − e)² / (1 − h), which fails where a value lies in only a few blocks;
    - rho / E + κ Σ e², with one dispersion κ from the counts of all the blocks.

    The tails are Student's for the effective number of blocks, as far as the variance rests on
    those. The band is stretched to where the estimate would lie without its smoothing bias. Its
    upper bound allows for an unseen cluster, as the mean's does. A value with few events cannot
    show how they cluster, so for that bound D is at least the typical event's, or the size of its
    group if that is less.
    """
    linear = rho.linear_refit(rho.counts)
    values, exposure = linear[nodes], rho.effective_exposure()[nodes]
    masses, poisson = (rho.cells @ linear) * rho.rows.exposure, values / exposure
    events, fitted, means = _by_part(rho, parts, masses)
    found = rho.linear_refit(events.T.toarray())[nodes].T
    blurred = rho.linear_refit(fitted.T)[nodes].T
    bias = blurred.sum(axis=0) - values
    leverage = blurred / np.maximum(blurred.sum(axis=0), _NOTHING)
    expected = leverage * values

    sandwich = ((found - expected) ** 2 / (1 - np.minimum(leverage, _MOST_LEVERAGE))).sum(axis=0)
    squares = ((events.sum(axis=1) - means) ** 2).sum()
    dispersion = max(squares - groups.sum(), 0) / (means**2).sum()
    variance = np.maximum(sandwich, poisson + dispersion * (expected**2).sum(axis=0))
    effect = np.maximum(variance / np.maximum(poisson, _NOTHING), 1)
    freedom = np.maximum(effective_number(leverage) - 1, 2) / np.maximum(1 - 1 / effect, 1e-3) ** 2
    tail = special.ndtr(special.stdtrit(freedom, (1 - level) / 2))
    shape = np.clip(values - bias, 0, values) * exposure / effect + 0.5
    lower = special.gammaincinv(shape, tail) * effect / exposure

    deviation = sqrt(max(squares, groups.sum()))
    unseen = unseen_cluster(groups, deviation, level) / deviation
    raised = values + np.maximum(-bias, 0) + unseen * np.sqrt(variance)
    widened = variance * (1 + unseen**2) * exposure / np.maximum(raised, _NOTHING)
    typical = np.average(effect, weights=rho.counts[nodes] + _NOTHING)
    least = min(typical, np.average(groups, weights=groups))
    shrunk = exposure / np.maximum(widened, least)
    return lower, special.gammainccinv(raised * shrunk + 0.5, np.maximum(tail, _NOTHING)) / shrunk
