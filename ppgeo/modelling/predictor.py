"""A fitted equation with its layers: from covariate values anywhere to an intensity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from ppgeo.covariates.base import Field
from ppgeo.covariates.named import CovariateLike, CovariatesLike
from ppgeo.errors import InputError
from ppgeo.modelling.layers import Layer, baseline_field, matched, refuse_negative
from ppgeo.models.additive.design import Design
from ppgeo.models.additive.equation import Equation
from ppgeo.models.additive.spatial import Spatial
from ppgeo.numerics import Array
from ppgeo.space.frame import Frame

# The places of a fit may pass its ceiling by this much on the log scale, through rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Predicted:
    """At n places: the `intensity`, (n,), and X there.

    Attributes
    ----------
    beyond : ndarray of bool, (layers + 2, n)
        Where each layer is beyond what the model saw; then where the spatial term is out of reach,
        and where the rate was held at the ceiling.
    """

    intensity: Array
    design: Design
    beyond: Array


@dataclass(frozen=True, eq=False)
class Predictor:
    """All that a prediction needs, and no file.

    Attributes
    ----------
    layers : list of Layer
    baseline : Layer or None
    equation : Equation
    frame : Frame
        The plane of the fit, which gives the unit and places the spatial term.
    window_crs : pyproj.CRS or None
        What its window was given in. Bounds and shapely polygons are taken in that.
    scales : sequence of float
        The `crowding_scale` of each layer in the fit.
    """

    layers: list[Layer]
    baseline: Layer | None
    equation: Equation
    frame: Frame
    window_crs: CRS | None
    scales: Sequence[float]

    @property
    def spatial(self) -> Spatial | None:
        return next((term for term in self.equation.terms if isinstance(term, Spatial)), None)

    def fields(
        self, covariates: CovariatesLike, baseline: CovariateLike | None
    ) -> dict[str, Field]:
        """New covariates in the order of the layers, and then the baseline if the model has one."""
        fields = matched(self.layers, covariates, self.frame.unit)
        if self.baseline is None:
            if baseline is not None:
                raise InputError("The model was fitted without a baseline, so it takes none.")
            return fields
        if baseline is None:
            raise InputError(
                f"The model's rates are per unit of {self.baseline.name}, so it needs baseline= "
                "(--baseline) in the same unit."
            )
        name, field = baseline_field(baseline)
        self.baseline.question(field, self.frame.unit)
        return fields | {name: field}

    def score(self, fields: Mapping[str, Field], layer: int, values: Array) -> Array:
        """One layer's own effect on the log rate. Values that it has not seen are set apart."""
        effect, equation = self.equation.effects[layer], self.equation
        z = self.layers[layer].recoded(list(fields.values())[layer], values)
        own = effect.of(z).times(equation.coefficients[equation.spans[layer]])
        return own + effect.is_beyond(z)

    def at(self, fields: Mapping[str, Field], values: Array, xy: Array, frame: Frame) -> Predicted:
        """From the `fields`' finite values, (n, fields), at places `xy` in the `frame`'s plane."""
        columns = np.empty((len(self.layers) + 2, len(xy)))
        for i, (layer, field) in enumerate(zip(self.layers, fields.values(), strict=False)):
            columns[i] = layer.recoded(field, values[:, i])
        if self.spatial is not None and frame != self.frame:
            xy = self.frame.project(frame.unproject(xy, self.frame.crs), self.frame.crs)
        # A place that cannot be projected is far from every bump.
        columns[-2:] = np.nan_to_num(xy, nan=1e30).T
        equation, design = self.equation, self.equation.design(columns)
        logs = design.times(equation.coefficients)
        beyond = [effect.is_beyond(columns[effect.layer]) for effect in equation.effects]
        far = np.zeros(len(xy), bool) if self.spatial is None else self.spatial.is_beyond(columns)
        intensity = np.exp(np.minimum(logs, equation.ceiling))
        if self.baseline is not None:
            refuse_negative(list(fields)[-1], values[:, -1])
            intensity *= values[:, -1]
        return Predicted(
            intensity, design, np.array([*beyond, far, logs > equation.ceiling + _ROUNDING])
        )
