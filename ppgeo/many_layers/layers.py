"""A fitted equation with what it remembers of its layers, and how new ones are matched."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from dataclasses import field as default

import numpy as np
from pyproj import CRS

from ppgeo._core import limits
from ppgeo._core.run import note, warn
from ppgeo._core.wording import listing
from ppgeo.additive.crossed import HELD_OUT
from ppgeo.additive.design import Design
from ppgeo.additive.fit import Equation
from ppgeo.additive.terms import Detection, Spatial
from ppgeo.covariates.base import Field
from ppgeo.covariates.named import CovariateLike, CovariatesLike, named_covariates
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.quadrature.fitted_surface import baseline_method
from ppgeo.quadrature.scheme import refuse_many_classes
from ppgeo.results.strict_json import plain
from ppgeo.space.frame import Frame
from ppgeo.space.period import Span
from ppgeo.space.spread import spread_sentence


@dataclass(frozen=True)
class Layer:
    """A covariate without its values.

    Attributes
    ----------
    name, value_unit : str
    smooth : str or None
        The length that it was smoothed over, as it was given.
    period : float or None
    codes, labels : list
        The code and the name of each class that the model saw. They are empty for a measurement.
    has_own_codes : bool
        False for polygons, whose classes are only numbered in order.
    made_as : str
        As in `Field`. It is empty for a raster, and in a file that does not say.
    """

    name: str
    value_unit: str
    smooth: str | None
    period: float | None
    codes: list[float]
    labels: list[str | float]
    has_own_codes: bool
    made_as: str = ""

    @classmethod
    def of(cls, name: str, field: Field, unit: str, classes: Array | None = None) -> "Layer":
        """`classes` are its values on the ground, if they are fitted as classes."""
        codes = [] if classes is None else np.unique(classes).tolist()
        if len(codes) > limits.CLASSES and not field.categorical:
            raise InputError(f"There would be {len(codes):,} classes in {name}. Make it smooth.")
        refuse_many_classes(name, len(codes))
        labels = [plain(field.label(code)) for code in codes]
        smooth = None if field.smooth is None else str(field.smooth)
        return cls(
            name,
            field.value_unit(unit),
            smooth,
            field.period,
            codes,
            labels,
            not field.has_exact_areas,
            field.made_as(unit),
        )

    @property
    def title(self) -> str:
        return f"{self.name} ({self.value_unit})" if self.value_unit else self.name

    def check(self, field: Field, unit: str) -> None:
        """Refuse or warn of a `field` that is to stand for it, but is of another kind."""
        new = Layer.of(self.name, field, unit)
        if field.categorical and not self.codes:
            raise InputError(
                f"{self.name} holds classes, but the model was fitted on measurements."
            )
        if field.period not in (None, self.period):
            own = f"period={self.period:g}" if self.period else "none"
            raise InputError(
                f"{self.name} has period={field.period:g}, but the model's had {own}. Give it in "
                "the same unit, with the same period."
            )
        if self.value_unit and new.value_unit and self.value_unit != new.value_unit:
            warn(
                f"{self.name} is in {new.value_unit}, but the model was fitted on "
                f"{self.value_unit}. Its values were not converted.",
                self.name,
            )
        if self.made_as and new.made_as and self.made_as != new.made_as:
            warn(
                f"{self.name} is the {new.made_as}, but the model's was the {self.made_as}.",
                self.name,
            )
        if self.smooth != new.smooth:
            warn(
                f"{self.name} has smooth={new.smooth}, but the model's had smooth={self.smooth}.",
                self.name,
            )

    def recoded(self, field: Field, values: Array) -> Array:
        """The `field`'s values with the model's code for each class; infinity for an unseen one."""
        if not self.codes:
            return values
        own = dict(zip(self.codes, map(_key, self.labels), strict=True))
        by_name = {name: code for code, name in reversed(own.items())}

        def translate(code: float) -> float:
            name = _key(field.label(code))
            if own.get(code) == name:
                return code
            if name in by_name:
                return by_name[name]
            # A raster that was edited has often lost the names of its classes, but not their codes.
            is_unnamed = _key(code) in (name, own.get(code))
            are_comparable = self.has_own_codes and not field.has_exact_areas
            if not (code in own and is_unnamed and are_comparable):
                return np.inf
            warn(
                f"The classes of {self.name} have names only in the model or only in the new "
                "layer, so they were matched by their codes. Check that those mean the same.",
                self.name,
            )
            return code

        codes, index = np.unique(values, return_inverse=True)
        return np.array([translate(code) for code in codes.tolist()], float)[index]


def _key(label: object) -> str:
    """One text for 3, 3.0 and "3"."""
    return str(int(label) if isinstance(label, float) and label % 1 == 0 else label)


def baseline_field(baseline: CovariateLike) -> tuple[str, Field]:
    """The baseline, checked, and its name in messages."""
    if isinstance(baseline, list | tuple | Mapping | int | float):
        raise InputError("baseline must be one raster or covariate, such as survey effort.")
    ((name, field),) = named_covariates(baseline).items()
    if field.categorical or field.period:
        raise InputError(
            f"The baseline {name} must be an amount, and not classes or a direction. If its values "
            "are amounts, give categorical=False."
        )
    return f"the baseline {name}", field


def refuse_negative(name: str, values: Array) -> None:
    if (values < 0).any():
        raise InputError(
            f"{name[0].upper()}{name[1:]} goes down to {values.min():g}, but an exposure must be 0 "
            "or above. Give the amount itself, not its logarithm, and declare any code for nodata."
        )


def fields_of(covariates: CovariatesLike, may_be_empty: bool) -> dict[str, Field]:
    """`named_covariates`, or none at all for a model that has something else to go by."""
    is_empty = isinstance(covariates, list | tuple | Mapping) and not covariates
    return {} if is_empty and may_be_empty else named_covariates(covariates)


def _matched(layers: list[Layer], covariates: CovariatesLike, unit: str) -> dict[str, Field]:
    """The covariate of each layer's name, in the layers' order."""
    given, names = fields_of(covariates, may_be_empty=True), [layer.name for layer in layers]
    is_listed = not isinstance(covariates, Mapping)
    if missing := [name for name in names if name not in given]:
        raise InputError(
            f"The model needs {listing(map(repr, missing))}, but the covariates are named "
            f"{', '.join(map(repr, given)) or 'nothing'}. Name them with a dict, or with name= "
            "('FILE|name=NAME')."
        )
    if unused := [name for name in given if name not in names]:
        note(f"The model has no use for {listing(unused)}.")
    for name, field in given.items():
        if name in names and name != field.name and f"{field.name} (2)" in names and is_listed:
            warn(
                f"Several layers have the same name, {field.name}, so they were matched by their "
                "order, which must be that of the fit. To be safe, give each a name of its own."
            )
    for layer in layers:
        layer.check(given[layer.name], unit)
    return {
        layer.name: given[layer.name].with_period(layer.period)
        if layer.period
        else given[layer.name]
        for layer in layers
    }


# --- A fitted equation with its layers: from covariate values anywhere to an intensity.


# The places of a fit may pass its ceiling by this much on the log scale, through rounding.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Predicted:
    """At n places: the `intensity`, (n,), and X there.

    Attributes
    ----------
    beyond : ndarray of bool, (layers + 2, n)
        Where each layer is beyond what the model saw; then where the spatial term is out of reach,
        and where the rate was held at the ceiling.
    values : ndarray, (layers + 2, n)
        As in `Sites`, for the fixed layers.
    known : ndarray, (n,)
        The share of the time for which the changing layers have values.
    """

    intensity: Array
    design: Design
    beyond: Array
    values: Array
    known: Array


@dataclass(frozen=True)
class Timing:
    """What a model with steps adds. Its layers are fixed, then changing, then season and trend.

    Attributes
    ----------
    step : Span
    origin : datetime64
        Where one of its steps begins.
    fixed : int
        The number of fixed layers.
    lags : list of Span or None
        One for each changing layer.
    ceiling : float
        The highest sum of the terms that change. The equation's ceiling is that of the others.
    usual : list of float
        The share of the events in each month of the year.
    held_out : str
        The time that its skill was measured on.
    """

    step: Span
    origin: np.datetime64
    fixed: int
    lags: list[Span | None]
    ceiling: float
    usual: list[float]
    held_out: str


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
    per : str or None
        The span of time that its rates are per.
    replicates : str or None
        What its errors rest on, such as "15 years", if not on blocks of ground.
    timing : Timing or None
    weight : str or None
        The name of what it sums in the place of events.
    bias : dict
        For each layer that governs finding, by its position, the value at which none is missed.
    """

    layers: list[Layer]
    baseline: Layer | None
    equation: Equation
    frame: Frame
    window_crs: CRS | None
    scales: Sequence[float]
    per: str | None = None
    replicates: str | None = None
    timing: Timing | None = None
    weight: str | None = None
    bias: dict[int, float] = default(default_factory=dict)

    @property
    def covariates(self) -> list[Layer]:
        """The layers that a user gives, without a season or a trend."""
        timing = self.timing
        return self.layers[: timing.fixed + len(timing.lags)] if timing else self.layers

    @property
    def fixed(self) -> int:
        """So many layers come first, and do not change in time."""
        return self.timing.fixed if self.timing else len(self.layers)

    def fixed_among(self, fields: Mapping[str, Field]) -> dict[str, Field]:
        """Of `fields`, the fixed layers and any baseline, which `at` takes."""
        changing = {layer.name for layer in self.covariates[self.fixed :]}
        return {name: field for name, field in fields.items() if name not in changing}

    @property
    def complete(self) -> dict[str, str | float]:
        """The `bias` as a user gave it: by name, each value or the name of its class."""
        layers = ((self.layers[i], value) for i, value in self.bias.items())
        return {
            each.name: each.labels[each.codes.index(value)] if each.codes else value
            for each, value in layers
        }

    @property
    def complete_in_words(self) -> dict[str, str]:
        """The same, as in "0 or below"."""
        words = {}
        for i, (name, value) in zip(self.bias, self.complete.items(), strict=True):
            words[name] = value if isinstance(value, str) else f"{value:g}"
            if isinstance(effect := self.equation.effects[i], Detection):
                words[name] += " or below" if effect.scale > 0 else " or above"
        return words

    def require_bias(self) -> None:
        if not self.bias:
            raise InputError(
                "The model has no bias, so it knows only what was found: ground where nobody could "
                "see looks the same as barren ground. Fit it with a layer that governs finding and "
                "the value at which nothing is missed, as in bias={'cover': 0} (--bias cover=0)."
            )

    @property
    def unbiased(self) -> str:
        """How what is there follows from what is found, for a methods paragraph."""
        return (
            f"What is there was mapped with {listing(self.complete)} set to where nothing is "
            "missed (Warton et al. 2013)."
        )

    @property
    def spatial(self) -> Spatial | None:
        return next((term for term in self.equation.terms if isinstance(term, Spatial)), None)

    def methods(self) -> list[str]:
        held_out = HELD_OUT if self.timing else "spatial blocks"
        sentences = self.equation.methods([layer.name for layer in self.layers], held_out)
        if self.timing:
            sentences.append(f"Each cell had a rate for each {self.timing.step}.")
        if self.baseline is not None:
            sentences.append(baseline_method(self.baseline.name))
        if self.weight is not None:
            sentences.append(f"Each event counted by its {self.weight}.")
        return sentences

    @property
    def error_basis(self) -> str:
        """How its robust errors were found, for a methods paragraph."""
        if self.replicates:
            return spread_sentence("Standard errors come, by a jackknife,", self.replicates)
        return (
            "Standard errors come from a jackknife over the blocks (Mancl and DeRouen 2001), so "
            "they allow for clusters within a block."
        )

    @property
    def error_caption(self) -> str:
        basis = f"from the {self.replicates}" if self.replicates else "allowing for clusters"
        return f"Standard error, {basis}"

    def error_methods(self, basis: str) -> list[str]:
        """For a map of the standard error, which rests on this `basis`."""
        return [*self.methods(), "The map is that model's standard error.", basis]

    def fields(
        self, covariates: CovariatesLike, baseline: CovariateLike | None
    ) -> dict[str, Field]:
        """New covariates in the order of the layers, and then the baseline if the model has one."""
        fields = _matched(self.covariates, covariates, self.frame.unit)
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
        self.baseline.check(field, self.frame.unit)
        return fields | {name: field}

    def score(self, fields: Mapping[str, Field], layer: int, values: Array) -> Array:
        """One layer's own effect on the log rate. Values that it has not seen are set apart."""
        effect, equation = self.equation.effects[layer], self.equation
        z = self.layers[layer].recoded(list(fields.values())[layer], values)
        own = effect.of(z).times(equation.coefficients[equation.spans[layer]])
        return own + effect.is_beyond(z)

    def at(self, fields: Mapping[str, Field], values: Array, xy: Array, frame: Frame) -> Predicted:
        """From the `fields`' finite values, (n, fields), at places `xy` in the `frame`'s plane.

        Terms that change are left for a `Course` to add.
        """
        columns, fixed = np.zeros((len(self.layers) + 2, len(xy))), self.fixed
        for i, (layer, field) in enumerate(zip(self.layers[:fixed], fields.values(), strict=False)):
            columns[i] = layer.recoded(field, values[:, i])
        if self.spatial is not None and frame != self.frame:
            xy = self.frame.project(frame.unproject(xy, self.frame.crs), self.frame.crs)
        # A place that cannot be projected is far from every bump.
        columns[-2:] = np.nan_to_num(xy, nan=1e30).T
        equation, design = self.equation, self.equation.design(columns)
        logs = design.times(equation.fixed_coefficients(fixed))
        beyond = [
            each.is_beyond(columns[each.layer]) & (each.layer < fixed) for each in equation.effects
        ]
        far = np.zeros(len(xy), bool) if self.spatial is None else self.spatial.is_beyond(columns)
        intensity = np.exp(np.minimum(logs, equation.ceiling))
        if self.baseline is not None:
            refuse_negative(list(fields)[-1], values[:, -1])
            intensity *= values[:, -1]
        flags = np.array([*beyond, far, logs > equation.ceiling + ROUNDING])
        return Predicted(intensity, design, flags, columns, np.ones(len(xy)))
