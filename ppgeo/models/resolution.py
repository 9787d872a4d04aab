"""Spotting ground that holds events but is too narrow for the cells to measure."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np

from ppgeo import limits
from ppgeo.covariates.base import FEW_VALUES, Field
from ppgeo.covariates.smoothed import Lookup
from ppgeo.errors import InputError
from ppgeo.feedback import separate_notes, warn
from ppgeo.numerics import Array
from ppgeo.results.wording import readable
from ppgeo.space.grid import cell_size_advice
from ppgeo.space.window import Window

# Random places, which cannot fall in step with a straight feature as the centres of cells can.
_PLACES = 200_000
# Ground above this share of the window is measured well enough by any grid.
_SCARCE = 0.05
# An area counts as wrong if it is off by this share, and by this many standard errors.
_TOLERANCE, _ERRORS = 0.2, 3.5
# Under so many cells, one more or less passes the tolerance. Fewer events give no rate anyway.
_FEW_CELLS, _FEW_EVENTS = 5, 5
# So many events show the width of their ground well enough.
_ENOUGH_EVENTS = 1000


class _Ground(NamedTuple):
    """Where a covariate lies between two values."""

    low: float
    high: float
    words: str

    def holds(self, values: Array) -> Array:
        return (values >= self.low) & (values <= self.high)


@dataclass(frozen=True, eq=False)
class ResolutionCheck:
    """Compares `areas`, (rows,), of a quadrature with cells of side `cell` with random places."""

    window: Window
    cell: float
    areas: Array

    @cached_property
    def _places(self) -> Array:
        return self.window.uniform(_PLACES, np.random.default_rng(0))

    def question(
        self,
        name: str,
        covariate: Field,
        lookup: Lookup,
        xy: Array,
        at_points: Array,
        at_cells: Array,
    ) -> None:
        """Warn, with a cell size that would serve, if the events `xy` lie on mismeasured ground."""
        window, cell = self.window, self.cell
        grounds = _grounds(covariate, at_points, at_cells, window.frame.unit)
        on_grid = {ground: self.areas[ground.holds(at_cells)].sum() for ground in grounds}
        scarce = {ground: area for ground, area in on_grid.items() if area < _SCARCE * window.area}
        if not scarce:
            return
        own_cell = covariate.resolution(window) or 0
        with separate_notes():
            ground = self._first_wrong(scarce, lookup, 0 < own_cell < 0.99 * cell)
            if ground is None:
                return
            xy = xy[ground.holds(at_points)]
            wanted = _cell_for(ground, lookup, xy[:_ENOUGH_EVENTS], cell)
        # Cells finer than a raster's own would show no more.
        wanted = max(wanted, own_cell) if own_cell < cell else wanted
        text = (
            f"The ground where {name} is {ground.words} holds {len(xy):,} of the events, but is "
            f"too narrow for cells of {readable(cell, 3)} {window.frame.unit}, so its rate is "
            f"unreliable. {cell_size_advice(window, wanted)}"
        )
        # The cells saw one value only, so there is no fit to attach a warning to.
        if np.nanmin(at_cells) == np.nanmax(at_cells):
            raise InputError(text)
        warn(text)

    def _first_wrong(
        self, areas: dict[_Ground, float], lookup: Lookup, is_finer: bool
    ) -> _Ground | None:
        """The first ground whose area the random places contradict, their count being Poisson.

        A class on a few cells is too small for that test. It is doubted if the covariate
        `is_finer` than the cells.
        """
        at_random = lookup(self._places)
        for ground, area in areas.items():
            found, expected = ground.holds(at_random).sum(), _PLACES * area / self.window.area
            allowed = max(_TOLERANCE * found, _ERRORS * sqrt(max(found, expected)))
            is_speck = ground.low == ground.high and area < _FEW_CELLS * self.cell**2
            if abs(found - expected) > allowed or (is_speck and is_finer):
                return ground
        return None


def _grounds(covariate: Field, at_points: Array, at_cells: Array, unit: str) -> Iterator[_Ground]:
    """Each class that holds events, or the ground of the lowest and the highest events."""
    levels, counts = np.unique(at_points, return_counts=True)
    if covariate.categorical or (
        len(levels) <= FEW_VALUES and len(np.unique(at_cells)) <= FEW_VALUES
    ):
        for level in levels[np.argsort(-counts, kind="stable")[: limits.CLASSES]]:
            yield _Ground(level, level, repr(covariate.label(float(level))))
        return
    ordered, unit = np.sort(at_points), covariate.value_unit(unit)
    for count in (len(ordered) // 2, len(ordered) // 4, len(ordered) // 10):
        if count >= _FEW_EVENTS:
            low, high = ordered[count - 1], ordered[-count]
            yield _Ground(-np.inf, low, f"up to {low:.3g} {unit}".strip())
            yield _Ground(high, np.inf, f"at least {high:.3g} {unit}".strip())


def _cell_for(ground: _Ground, lookup: Lookup, xy: Array, cell: float) -> float:
    """The longest step from the events, by halving, that stays on their ground 4 times in 5."""
    steps = cell / 2.0 ** np.arange(1, 8)
    offsets = steps[:, None, None, None] * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])[:, None]
    stays = ground.holds(lookup((xy + offsets).reshape(-1, 2))).reshape(len(steps), -1).mean(axis=1)
    return float(steps[min(np.flatnonzero(stays >= 0.8), default=-1)])
