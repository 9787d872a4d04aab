"""What is found of a model after its fit: its errors, tables and skill, each on first use."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ppgeo._core.run import separate_notes
from ppgeo.additive.crossed import CrossedModel
from ppgeo.additive.design import Columns, Design
from ppgeo.additive.fit import Equation
from ppgeo.additive.later import LaterYears
from ppgeo.additive.model import AdditiveModel, Covariance
from ppgeo.additive.skill import BEST_SHARES, Validation
from ppgeo.additive.terms import (
    Circular,
    Classes,
    Constant,
    Curve,
    Detection,
    Effect,
    Interaction,
    Linear,
)
from ppgeo.covariates.base import Field
from ppgeo.many_layers.layers import Layer
from ppgeo.many_layers.predict import STDERR
from ppgeo.numerics import Array
from ppgeo.quadrature.cross_validation import Folds, Skill, held_out_skill
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.results.surface import Surface
from ppgeo.space.quantity import Quantity
from ppgeo.space.replicates import Replicates
from ppgeo.space.spread import unseen_burst

# --- The coefficients and the curves of a model, in the layers' own units.
#
# Each entry is a contrast c β of the coefficients β, so its errors follow from their covariance.


_CURVE_POINTS = 101
# An interaction is shown at these quantiles of the events' values, or for their commonest classes.
_GIVEN_QUANTILES, _GIVEN_CLASSES = (0.1, 0.5, 0.9), 5
# The bounds of an effect are kept finite.
_LARGEST_LOG = 200
# A curve under this factor has fallen, and may go on falling where no event shows that.
_FALLEN = 0.5


class _Tables:
    """`means` has the mean of each term's columns over the events; `unseen` is for `margins`."""

    def __init__(
        self,
        model: AdditiveModel,
        layers: list[Layer],
        covariance: Covariance,
        level: float,
        unseen: float,
        bias: Mapping[int, float],
    ) -> None:
        self.bias = bias
        self.model, self.layers, self.covariance, self.level = model, layers, covariance, level
        self.equation, self.unseen, self.means = model.fit.equation, unseen, model.means

    def coefficients(self) -> pd.DataFrame:
        """`IntensityModel.coefficients`."""
        effects = self.equation.effects
        pairs = list(map(self._origin_and_steps, effects))
        origins, steps = dict(enumerate(origin for origin, _ in pairs)), [own for _, own in pairs]
        intercept = self._row(origins)
        rows = [("intercept", intercept)]
        for layer, own in enumerate(steps):
            for name, step in own.items():
                rows.append((name, self._row(origins | {layer: origins[layer] + step}) - intercept))
        for term, span in zip(self.equation.terms, self.equation.spans, strict=True):
            if isinstance(term, Interaction):
                for (a, first), (b, second) in product(*(steps[i].items() for i in term.layers)):
                    rows.append((f"{a} × {b}", row := np.zeros(len(intercept))))
                    row[span] = term.paired(first, second)
        contrasts = np.array([row for _, row in rows])
        estimate = contrasts @ self.equation.coefficients
        robust, poisson = self.covariance.errors(contrasts)
        margin = self.covariance.margins(contrasts, self.level, self.unseen)[0]
        columns = {"estimate": estimate, "stderr": robust, "poisson_stderr": poisson}
        columns |= {"lower": estimate - margin, "upper": estimate + margin}
        table = pd.DataFrame(columns, index=pd.Index([name for name, _ in rows], name="term"))
        for effect in effects:
            if isinstance(effect, Classes) and not effect.shrunk:
                room = dict(
                    zip(_class_rows(self.layers[effect.layer]), self._room(effect), strict=True)
                )
                table["upper"] = np.fmin(table["upper"], table["estimate"] + table.index.map(room))
        # A constant layer keeps its row, without a value.
        table[~contrasts.any(axis=1)] = np.nan
        return table

    def _origin_and_steps(self, effect: Effect) -> tuple[Array, dict[str, Array]]:
        """The effect's columns at the intercept, and by name what each coefficient adds to them."""
        layer = self.layers[effect.layer]
        if isinstance(effect, Constant):
            return np.empty(0), {layer.name: np.empty(0)}
        if isinstance(effect, Linear):
            per_unit = np.array([1 / effect.scale])
            origin = 0 if effect.layer == self.model.centred else -effect.centre
            return origin * per_unit, {layer.name: per_unit}
        if isinstance(effect, Detection):
            slope = {layer.name: np.array([1 / effect.scale])} if effect.width == 1 else {}
            return np.zeros(effect.width), slope
        if isinstance(effect, Classes):
            each, first = np.eye(effect.width), int(np.argmax(self._counts(effect) > 0))
            steps = dict(zip(_class_rows(layer), each - each[first], strict=True))
            return each[first], {name: step for name, step in steps.items() if step.any()}
        if isinstance(effect, Circular) and not effect.shrunk:
            cos, sin = np.eye(2)
            return np.zeros(2), {f"{layer.name}: cos": cos, f"{layer.name}: sin": sin}
        return self.means[effect.layer], {}

    def _row(self, columns: Mapping[int, Array]) -> Array:
        """A row of X, from the columns of each layer's effect. The spatial term is at its mean."""
        parts = [np.ones(1)]
        for term, mean in zip(self.equation.terms, self.means, strict=True):
            own = [columns[layer] for layer in term.layers] or [mean]
            parts.append(term.paired(*own) if isinstance(term, Interaction) else own[0])
        return np.concatenate(parts)

    def effects(self) -> dict[str, pd.DataFrame]:
        """`IntensityModel.effects`."""
        tables = {self.layers[each.layer].name: self._curve(each) for each in self.equation.effects}
        for term in self.equation.terms:
            if isinstance(term, Interaction):
                along, other = term.first, term.second
                if isinstance(along, Classes) and not isinstance(other, Classes):
                    along, other = other, along
                curves = []
                for z, given in self._given(other):
                    held = {other.layer: other.rows(np.array([z]))[0]}
                    curves.append(self._curve(along, held).assign(given=given))
                name = f"{self.layers[along.layer].name} × {self.layers[other.layer].name}"
                tables[name] = pd.concat(curves, ignore_index=True)
        return tables

    def _given(self, effect: Effect) -> list[tuple[float, str | float]]:
        """A few values of a layer that are common among the events, each with its name."""
        layer, sites = self.layers[effect.layer], self.model.margin(effect.layer).sites
        if isinstance(effect, Classes):
            commonest = np.argsort(-self.means[effect.layer], kind="stable")[:_GIVEN_CLASSES]
            return [(layer.codes[i], layer.labels[i]) for i in np.sort(commonest)]
        values = np.quantile(sites.values[effect.layer][sites.counts > 0], _GIVEN_QUANTILES)
        return [(z, z) for z in np.unique(values).tolist()]

    def _curve(self, effect: Effect, given: Mapping[int, Array] | None = None) -> pd.DataFrame:
        """exp f(z) over its mean on the ground, with other layers at their means or `given`.

        For a layer of the bias it is over its complete value instead.
        """
        held = dict(enumerate(self.means)) | dict(given or {})
        sites = self.model.margin(effect.layer).sites
        beta, z = self.equation.coefficients, _values_along(effect)
        is_ground = sites.exposure > 0
        usual, exposure = sites.values[effect.layer][is_ground], sites.exposure[is_ground]
        if effect.layer in self.bias:
            usual, exposure = np.array([self.bias[effect.layer]]), np.ones(1)
        ground = self._profile(effect, usual, held)
        logs = ground.times(beta) + np.log(exposure / exposure.sum())
        rows = self._profile(effect, z, held).at(np.arange(len(z)))
        estimate = rows @ beta - special.logsumexp(logs)
        # The gradient of that logarithm is the mean of the rows, weighted by the effect.
        robust, poisson = self.covariance.margins(
            rows - ground.sums(special.softmax(logs)), self.level, self.unseen
        )
        columns = {"effect": 0, "lower": -robust, "upper": robust}
        columns |= {"poisson_lower": -poisson, "poisson_upper": poisson}
        factors = {
            name: np.exp((estimate + by).clip(max=_LARGEST_LOG)) for name, by in columns.items()
        }
        if isinstance(effect, Curve):
            least = factors["effect"] * self._least_share(effect, z, factors["effect"])
            for ends in ("lower", "poisson_lower"):
                factors[ends] = np.minimum(factors[ends], least)
        if isinstance(effect, Classes) and not effect.shrunk:
            most = factors["effect"] * np.exp(self._room(effect))
            for ends in ("upper", "poisson_upper"):
                factors[ends] = np.minimum(factors[ends], most)
        if isinstance(effect, Circular):
            factors = {
                name: np.where(effect.is_beyond(z), np.nan, each) for name, each in factors.items()
            }
        return pd.DataFrame({"z": self.layers[effect.layer].labels or z, **factors})

    def _least_share(self, effect: Curve, z: Array, factor: Array) -> Array:
        """The most that a lower bound can be, as a share of the curve's `factor` at each z.

        Toward an end, a fallen curve rests on the k events at or beyond z. The lower bound of a
        Poisson count is then a quantile of Gamma(k), which goes to 0 as the events run out.
        """
        sites = self.model.margin(effect.layer).sites
        events = np.sort(sites.values[effect.layer][sites.counts > 0])
        k = np.minimum(events.searchsorted(z, "right"), len(events) - events.searchsorted(z))
        effective = np.maximum(k, 1) * sites.counts.sum() / len(events)
        share = special.gammaincinv(effective, (1 - self.level) / 2) / effective
        fallen = np.clip((1 - factor) / (1 - _FALLEN), 0, 1)
        return 1 - fallen * (1 - share * (k > 0))

    def _counts(self, effect: Classes, are_expected: bool = False) -> Array:
        sites, expected = self.model.margin(effect.layer)
        counts = expected if are_expected else sites.counts
        return np.bincount(effect.columns(sites.values).index, counts)[: effect.width]

    def _room(self, effect: Classes) -> Array:
        """How far each class's logarithm can rise, if it has no event; for the others, infinity.

        A normal interval is of no use there. The bound is the rate at which an empty class would
        be as rare as the interval's tail, for events that come in clusters of the size φ.
        """
        expected = self._counts(effect, are_expected=True)
        most = -np.log((1 - self.level) / 2) * self.covariance.dispersion
        return np.where(self._counts(effect) > 0, np.inf, np.log(np.maximum(most / expected, 1)))

    def _profile(self, effect: Effect, z: Array, held: Mapping[int, Array]) -> Design:
        """X as one layer takes the values z and its partners are `held`. Other terms are 0."""
        found, nowhere = [], np.zeros(len(z), np.uint8)
        for term in self.equation.terms:
            if term is effect:
                found.append(effect.of(z))
            elif isinstance(term, Interaction) and effect.layer in term.layers:
                partner = sum(term.layers) - effect.layer
                found.append(term.along(effect.layer, z, held[partner]))
            else:
                found.append(Columns(np.zeros((1, term.width)), nowhere))
        return Design(found, len(z))


def reference_classes(coefficients: pd.DataFrame, layers: list[Layer]) -> list[str]:
    """For each layer of classes, the one that the others are measured against, named as a row."""
    rows = (name for layer in layers if len(layer.codes) > 1 for name in _class_rows(layer))
    return [name for name in rows if name not in coefficients.index]


def _class_rows(layer: Layer) -> list[str]:
    """The name of each class's coefficient. Classes that share a name are told apart by code."""
    counts = Counter(layer.labels)
    return [
        f"{layer.name}: {label}" + f" ({code:g})" * (counts[label] > 1)
        for code, label in zip(layer.codes, layer.labels, strict=True)
    ]


def _values_along(effect: Effect) -> Array:
    """Where a layer's effect is tabulated. For a curve those are even steps of rank."""
    steps = np.linspace(0, 1, _CURVE_POINTS)
    if isinstance(effect, Curve | Detection):
        return np.unique(np.interp(steps, effect.ranks, effect.values))
    if isinstance(effect, Linear):
        return effect.low + steps * (effect.high - effect.low)
    if isinstance(effect, Circular):
        return steps * effect.period
    if isinstance(effect, Classes):
        return effect.codes
    assert isinstance(effect, Constant)
    return np.array([effect.value])


# --- What is found of a model after its fit: worked out on first use, or read from its file.


SPATIAL_TERM, ALL_CHANGING = "spatial term", "all changing layers"


@dataclass(frozen=True, eq=False)
class Stored:
    """The findings of a model that was read from a file. They are those of `Training`."""

    covariance: Covariance
    coefficients: pd.DataFrame
    effects: dict[str, pd.DataFrame]
    skill: Skill
    importance: pd.DataFrame
    errors: list[Surface]


@dataclass(frozen=True, eq=False)
class Training:
    """A model with the data that it was fitted to. `fields` end with any baseline.

    The errors rest on `replicates` if there are any. `replicates_wish` is what the user asked for.
    """

    quadrature: Quadrature
    fields: dict[str, Field]
    layers: list[Layer]
    model: AdditiveModel
    validation: Validation | LaterYears
    surface: Surface
    # The map's intensity on the rows, and X there.
    mapped: tuple[Array, Design]
    level: float
    n_jobs: int | None
    progress: bool | None
    replicates: Replicates | None = None
    replicates_wish: str = "year"
    # Of a model with steps: the replicate of each step, and the blocks that tuned its fixed layers.
    step_replicate: Array | None = None
    folds: Folds | None = None

    @cached_property
    def covariance(self) -> Covariance:
        if isinstance(self.model, CrossedModel) and self.step_replicate is not None:
            return self.model.covariance(self.step_replicate)
        if self.replicates is not None:
            return Covariance.between(self.model, self.replicates)
        assert isinstance(self.validation, Validation)
        return Covariance.of(self.model, self.validation.block)

    @cached_property
    def _tables(self) -> _Tables:
        unseen = unseen_burst(self.quadrature.pattern, self.replicates) if self.replicates else 0.0
        bias = self.validation.formula.bias
        return _Tables(self.model, self.layers, self.covariance, self.level, unseen, bias)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        return self._tables.coefficients()

    @cached_property
    def effects(self) -> dict[str, pd.DataFrame]:
        return self._tables.effects()

    @cached_property
    def errors(self) -> list[Surface]:
        """Maps of the robust and the Poisson error: the intensity times that of its logarithm."""
        intensity, design = self.mapped
        relative = self.covariance.errors_at(design, len(self.model.areas))
        return [self.map_of(intensity * each, STDERR) for each in relative]

    def map_of(self, values: Array, quantity: Quantity, **fields: Any) -> Surface:
        """`values` on the rows, as a map with the grid, the notes and the trail of `surface`."""
        fitted = self.surface
        with separate_notes():
            made = self.quadrature.surface(
                values, replace(quantity, per=fitted.per), fitted.settings
            )
        return replace(made, notes=fitted.notes, **fields)._made_with(fitted)

    @cached_property
    def _held_out(self) -> tuple[Skill, Array, list[Equation]]:
        validation = self.validation
        if isinstance(validation, LaterYears):
            return *validation.run(self.n_jobs, self.progress), []
        skill, importance, equations = validation.run(self.n_jobs, self.progress)
        if validation.is_possible and not validation.parts:
            # A baseline alone cannot be its own rival, so it is scored against a constant.
            skill = held_out_skill(self.model, validation.folds, BEST_SHARES)
        return skill, importance, equations

    @cached_property
    def fixed_logs(self) -> Array:
        """The sum of the intercept and the terms that do not change in time, (sites,)."""
        equation, fixed = self.model.fit.equation, len(self.model.sites.values) - 2
        return self.model.fit.design.times(equation.fixed_coefficients(fixed))

    @cached_property
    def refits(self) -> tuple[Array, list[Equation]]:
        """The fold of each row, and the fit without each fold; none if no block can be held out.

        With steps only the fixed layers are fitted again. The rest of the model is their exposure.
        """
        if isinstance(validation := self.validation, Validation):
            return validation.folds.fold[validation.folds.block], self._held_out[2]
        assert self.folds is not None
        sites, formula, fixed = self.model.sites, validation.formula, validation.sites.fixed
        exposure = self.model.expected / np.exp(self.fixed_logs).clip(1e-300)
        pairs = [pair for pair in formula.pairs if max(pair) < fixed]
        formula = replace(formula, forms=formula.forms[:fixed], pairs=pairs)
        blocks = Validation(
            replace(sites, exposure=exposure), formula, self.folds, validation.seeds
        )
        return self.folds.fold[self.folds.block], blocks.run(self.n_jobs, self.progress)[2]

    @property
    def skill(self) -> Skill:
        return self._held_out[0]

    @cached_property
    def importance(self) -> pd.DataFrame:
        loss, stderr, margin = self._held_out[1].T
        spatial = [SPATIAL_TERM] * (self.validation.formula.spacing is not None)
        names = [*(layer.name for layer in self.layers), *spatial, ALL_CHANGING][: len(loss)]
        columns = {
            "importance": loss,
            "stderr": stderr,
            "lower": loss - margin,
            "upper": loss + margin,
        }
        table = pd.DataFrame(columns, index=pd.Index(names, name="covariate"))
        return table.sort_values("importance", ascending=False, kind="stable")
