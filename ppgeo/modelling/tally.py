"""The notes of a prediction: what was unknown, and what lay beyond all that the model saw."""

import numpy as np

from ppgeo.errors import InputError
from ppgeo.feedback import note, warn
from ppgeo.modelling.ground import Ground
from ppgeo.modelling.predictor import Predicted, Predictor
from ppgeo.models.additive.terms import Curve, Effect, Linear
from ppgeo.models.pieces import Pieces
from ppgeo.numerics import Array
from ppgeo.results.wording import readable, sample_of

# Less of the window than this gets a note, not a warning. Other cells always find new extremes.
_SLIGHT = 0.005


class Tally:
    """The areas that notes must tell of, summed over the blocks."""

    def __init__(self, predictor: Predictor, ground: Ground) -> None:
        self.predictor, self.ground = predictor, ground
        self.unknown, self.borrowed = np.zeros((2, len(ground.fields)))
        self.beyond = np.zeros(len(predictor.layers) + 2)
        # For each layer, the names of its unseen classes, in order and once each.
        self.unseen: list[dict[object, None]] = [{} for _ in predictor.layers]

    def add(self, rows: Pieces, borrowed: Array, areas: Array, predicted: Predicted) -> None:
        """A block's `rows`. The `areas` are of those that were `predicted`."""
        gaps, fields = ~np.isfinite(rows.values), list(self.ground.fields.values())
        self.unknown += (rows.shares * self.ground.mesh.areas_of(rows.cells)) @ gaps
        self.borrowed += borrowed
        self.beyond += [areas[each].sum() for each in predicted.beyond]
        known = ~gaps.any(axis=1)
        for i, layer in enumerate(self.predictor.layers):
            if layer.codes:
                codes = np.unique(rows.values[known, i][predicted.beyond[i]])
                self.unseen[i] |= dict.fromkeys(map(fields[i].label, codes.tolist()))

    def report(self, area: float) -> None:
        """`area` is where there is a prediction."""
        for name, gap, rim in zip(self.ground.fields, self.unknown, self.borrowed, strict=True):
            if gap >= self.ground.window.area * (1 - 1e-9):
                raise InputError(f"{name} has no value anywhere in the window. Check its CRS.")
            self._tell(f"{name} has no value on", gap, ", which was left out.")
            self._tell(f"{name} is nodata on", rim, " next to data, which took the nearest value.")
        if not area:
            raise InputError("No place in the window has a value for all the covariates.")
        for effect in self.predictor.equation.effects:
            self._report_beyond(effect)
        far, held = self.beyond[-2:]
        self._tell("The spatial term does not reach", far, ", where it fades to its mean.")
        self._tell(
            "On", held, " the rate would pass the highest that was fitted, and was held there."
        )

    def _report_beyond(self, effect: Effect) -> None:
        """Say where the effect's layer has values that the model did not see."""
        name, area = self.predictor.layers[effect.layer].name, self.beyond[effect.layer]
        if unseen := list(self.unseen[effect.layer]):
            warn(
                f"{name} has classes that the model has not seen ({sample_of(unseen)}) on "
                f"{self._size(area)}. They were given its average factor, 1."
            )
        elif isinstance(effect, Curve | Linear):
            span = f"{readable(effect.low)} to {readable(effect.high)}"
            outcome = ", and has the effect of that range's end."
            self._tell(f"{name} is beyond its fitted range, {span}, on", area, outcome)
        else:
            self._tell(f"{name} has values that the model has not seen on", area, ".")

    def _tell(self, before: str, area: float, after: str) -> None:
        if area:
            is_slight = area <= _SLIGHT * self.ground.window.area
            (note if is_slight else warn)(f"{before} {self._size(area)}{after}")

    def _size(self, area: float) -> str:
        window = self.ground.window
        share = readable(100 * area / window.area, 2)
        return f"{readable(area, 3)} {window.frame.unit}² ({share}% of the window)"
