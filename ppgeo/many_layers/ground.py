"""A fitted model cell by cell: its factors, its refits, and what is there but was not found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy import linalg, special

from ppgeo._core.run import separate_notes
from ppgeo.additive.design import Design
from ppgeo.additive.model import root_of
from ppgeo.decisions.ground import HELD_OUT, OCCURRENCE, rough
from ppgeo.many_layers.bias import doubts_of
from ppgeo.many_layers.findings import SPATIAL_TERM, Training
from ppgeo.many_layers.layers import Predictor
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import single_threaded_blas
from ppgeo.results.surface import Surface
from ppgeo.space.gridded import pixel_positions
from ppgeo.space.quantity import Quantity
from ppgeo.space.spread import one_hot
from ppgeo.space.zones import outline_of

TIME = "all that changes in time"
# So many errors of the coefficients are mapped. The first is all that the window's total feels.
_ERRORS = 4
# In cells. An event on a border lies to its south-east, as in `Surface.sample`, if the window does.
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class FittedGround:
    """The `Ground` of a model that has its data. Each part is worked out on first use."""

    training: Training
    predictor: Predictor

    @property
    def surface(self) -> Surface:
        return self.training.surface

    @cached_property
    def doubts(self) -> list[str]:
        return doubts_of(self.training.model, self.training.validation.formula)

    @cached_property
    def events(self) -> Array:
        pattern, surface = self.training.quadrature.pattern, self.surface
        xy = pattern.frame.unproject(pattern.xy, surface.crs)
        pixels = pixel_positions(xy, surface.transform, surface.values.shape, surface.crs)
        places, outline = pixels * [1, -1], outline_of(surface._gridded)
        shapely.prepare(outline)
        moved, todo = places.copy(), np.arange(len(places))
        for way in (1, -1), (-1, 1), (1, 1), (-1, -1):
            moved[todo] = places[todo] + _NUDGE * np.array(way)
            todo = todo[~shapely.intersects_xy(outline, *moved[todo].T)]
        # A raster that was given as like= may leave some out.
        is_mapped = shapely.intersects_xy(surface._gridded.box, *moved.T)
        return np.column_stack([moved, pattern.masses])[is_mapped]

    # --- Each term's factor.

    def log_factors(
        self, design: Design, baseline: Array | float, rates: Array
    ) -> dict[str, Array]:
        """By name, at the sites of a `design` that have this `baseline` and these final `rates`.

        Each factor averages 1 over the ground, except that a layer of the bias has the share found.
        """
        logs = self._raw_factors(design, baseline, rates)
        return {name: own - self._usual[name] for name, own in logs.items()}

    def _raw_factors(
        self, design: Design, baseline: Array | float, rates: Array
    ) -> dict[str, Array]:
        predictor, equation, logs = self.predictor, self.predictor.equation, {}
        for term, columns, span in zip(equation.terms, design.terms, equation.spans, strict=True):
            if not term.changes(predictor.fixed):
                name = " × ".join(predictor.layers[i].name for i in term.layers) or SPATIAL_TERM
                logs[name + " (2)" * (name in logs)] = columns.times(equation.coefficients[span])[
                    : len(rates)
                ]
        shares = equation.log_found(design, predictor.bias)[:, : len(rates)]
        logs |= dict(zip(predictor.complete, shares, strict=True))
        if predictor.baseline is not None:
            logs[predictor.baseline.name] = _log(baseline) + np.zeros(len(rates))
        if predictor.timing is not None:
            logs[TIME] = np.where(rates > 0, _log(rates) - sum(logs.values()), 0)
        return logs

    @property
    def _on_rows(self) -> tuple[Design, Array, Array]:
        """The arguments of `log_factors` on the quadrature's rows."""
        model, quadrature = self.training.model, self.training.quadrature
        baseline = model.sites.areas / quadrature.areas * quadrature.weight_unit
        return model.fit.design, baseline, self._rates * quadrature.weight_unit

    @cached_property
    def _usual(self) -> dict[str, float]:
        """The log of each raw factor's mean: as in `effects`, or for a baseline by plain area."""
        areas, baseline = self.training.quadrature.areas, self.predictor.baseline
        usual = {}
        for name, logs in self._raw_factors(*self._on_rows).items():
            own = areas if baseline and name == baseline.name else self.training.model.sites.areas
            usual[name] = float(special.logsumexp(logs, b=own / own.sum()))
        return usual | dict.fromkeys(self.predictor.complete, 0.0)

    @cached_property
    def factors(self) -> dict[str, Array]:
        logs = self.log_factors(*self._on_rows)
        return {name: rough(_log(self._means(np.exp(own)))) for name, own in logs.items()}

    # --- The map without each block.

    @cached_property
    def held_out(self) -> Surface | None:
        fold, equations = self.training.refits
        if not equations:
            return None
        rates = self._refitted[0, fold, np.arange(len(fold))]
        return self._surface(rates, HELD_OUT, "Each block was predicted by a fit without its fold.")

    @cached_property
    def refits(self) -> Array:
        # Over their mean, since half precision has no digits to spare for a unit.
        logs = [_log(self._means(each / each.mean().clip(1e-30))) for each in self._refitted[1]]
        return rough(np.reshape(logs, (-1, *self.surface.values.shape)))

    @cached_property
    def fold(self) -> Array:
        fold = self.training.refits[0]
        return np.argmax([self._means(fold == each) for each in range(fold.max() + 1)], axis=0)

    @cached_property
    def _refitted(self) -> Array:
        """What each fold's fit finds on the rows, and what is `wanted` by it: (2, folds, rows)."""
        training, bias, rows = self.training, self.predictor.bias, len(self._rates)
        equations = training.refits[1]
        rates = np.empty((2, len(equations), rows), np.float32)
        for i, equation in enumerate(equations):
            design = equation.design(training.model.sites.values[:, :rows])
            logs = np.minimum(design.times(equation.coefficients), equation.ceiling)
            found = self._rates * np.exp(logs - training.fixed_logs[:rows])
            missed = equation.events_per_find(design, bias) - 1 if bias else 1
            rates[:, i] = found, found * missed
        return rates

    # --- What is there.

    @cached_property
    def occurrence(self) -> Surface | None:
        if not self.predictor.bias:
            return None
        return self._surface(self._rates * self._per_find, OCCURRENCE, self.predictor.unbiased)

    @cached_property
    def _per_find(self) -> Array:
        design, rows = self.training.model.fit.design, len(self._rates)
        return self.predictor.equation.events_per_find(design, self.predictor.bias)[:rows]

    @cached_property
    @single_threaded_blas()
    def slopes(self) -> Array:
        """Along the directions that most move what is hidden: in the window, and then in blocks.

        The coefficients have the covariance L Lᵀ, so L u is such an error for any unit vector u.
        """
        model, equation, bias = self.training.model, self.predictor.equation, self.predictor.bias
        if not bias:
            return np.empty((2, 0, *self.surface.values.shape))
        design, sites, rows = model.fit.design, model.sites, len(self._rates)
        # X at the complete values is X times `keeps`, plus `fixed`.
        keeps, fixed = np.ones(design.width), np.zeros(design.width)
        for layer, complete in bias.items():
            keeps[equation.spans[layer]] = 0
            fixed[equation.spans[layer]] = equation.effects[layer].rows(np.array([complete]))[0]
        blocks = one_hot(sites.block)
        there = design.sums_by(
            blocks, model.expected * np.pad(self._per_find, (0, sites.size - rows))
        )
        gradients = there * keeps + there[:, :1] * fixed - design.sums_by(blocks, model.expected)
        root = root_of(model.lenient_inverse)
        whole, parts = gradients.sum(axis=0) @ root, linalg.svd(gradients @ root, False)[2]
        units = linalg.qr(np.vstack([whole, parts[: _ERRORS - 1]]).T, mode="economic")[0]
        steps = (root @ units).T
        moves = (
            [design.times(step)[:rows] for step in steps],
            [design.times(step * keeps)[:rows] + step @ fixed for step in steps],
        )
        maps = []
        for own, rates in zip(moves, (self._rates, self._rates * self._per_find), strict=True):
            total = self._means(rates).clip(1e-300)
            maps.append([self._means(rates * each) / total for each in own])
        return np.nan_to_num(maps).astype("<f2")

    # --- From rows to cells.

    @property
    def _rates(self) -> Array:
        return self.training.mapped[0]

    def _means(self, values: Array) -> Array:
        with separate_notes():
            return self.training.quadrature.cell_means(values).values

    def _surface(self, rates: Array, quantity: Quantity, method: str) -> Surface:
        made = self.training.map_of(rates, quantity, _events=self.surface._events)
        return made._with_methods([*self.predictor.methods(), method])


def _log(values: Array | float) -> Array:
    """Finite even at 0, where the factor that it gives back is as good as 0."""
    return np.log(np.maximum(values, 1e-300))


def explanation(rates: pd.Series, logs: dict[str, pd.Series]) -> pd.DataFrame:
    """`IntensityModel.explain`, from the `rates` and the log of each factor."""
    table = pd.DataFrame({name: np.exp(own.to_numpy()) for name, own in logs.items()}, rates.index)
    table.insert(0, "base rate", rates.to_numpy() / table.prod(axis=1).to_numpy(), True)
    return table
