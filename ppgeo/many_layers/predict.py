"""A model's map of new ground, or of new layers, with its errors and its flags."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from math import isclose
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ppgeo._core import limits
from ppgeo._core.hints import PointsLike
from ppgeo._core.run import current_notes, note, progress_bar, separate_notes, warn
from ppgeo._core.wording import readable, sample_of
from ppgeo.additive.crossed import SEASON
from ppgeo.additive.design import Design
from ppgeo.additive.model import Covariance
from ppgeo.additive.terms import Curve, Linear
from ppgeo.covariates.base import Field, Lookup, Reading
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.decisions.ground import OCCURRENCE
from ppgeo.errors import InputError
from ppgeo.io.read import as_points
from ppgeo.many_layers.layers import Predicted, Predictor
from ppgeo.many_layers.stepped import Course
from ppgeo.numerics import Array
from ppgeo.plotting.web.layers import MapLayers
from ppgeo.quadrature.pieces import Pieces, cut_cells, polygon_faces
from ppgeo.quadrature.scheme import refined
from ppgeo.quadrature.subcells import Subcells
from ppgeo.results.dated_maps import DatedMaps
from ppgeo.results.description import Description, Figure
from ppgeo.results.surface import Surface, make_surface, raster_layers
from ppgeo.space.grid import Grid
from ppgeo.space.gridded import Gridded
from ppgeo.space.pattern import by_row, located
from ppgeo.space.period import Period
from ppgeo.space.quantity import Kind, Quantity
from ppgeo.space.window import Window

STDERR = Quantity("standard error", Kind.STANDARD_ERROR)
_INTENSITY = Quantity("predicted intensity", Kind.INTENSITY)
_FLAGS = Quantity("extrapolation", Kind.FLAGS)
PREDICTION = (
    "The model was then applied without being fitted again. Each layer was held within its fitted "
    "range, and the rate under the highest that was fitted."
)
POISSON = "Its errors assume independent events, so they are too small if the events cluster."
# With twenty layers a block takes about 300 MB.
_CELLS_PER_BLOCK = 500_000


class Prediction:
    """A model on the cells of a grid. They are read as a quadrature's are, a block at a time."""

    def __init__(
        self,
        predictor: Predictor,
        fields: dict[str, Field],
        grid: Grid,
        n_points: int,
        progress: bool | None,
        course: Course | None = None,
    ) -> None:
        """The `fields` stand for the fixed layers of the `predictor`, and then for any baseline."""
        self.course = course
        self.predictor, self.fields, self._progress = predictor, fields, progress
        self.grid, self.window = grid, grid.window
        self.mesh, self._share = refined(grid, n_points)
        self._lookups = [each.lookup(self.window) for each in fields.values()]
        self._faces = polygon_faces(self.window, list(fields.values()), self._lookups)
        passed = np.cumsum(np.count_nonzero(self._share, axis=1))
        self._subcells = subcells = Subcells(
            self.window, self.mesh, passed[-1], fields, self._lookups, predictor.scales
        )
        self._scores = [partial(predictor.score, fields, i) for i in subcells.layers]
        # A cell can give a row for each of its places.
        step = max(_CELLS_PER_BLOCK // subcells.side**2, 1)
        ends = np.searchsorted(passed, np.arange(step, passed[-1], step))
        # The mesh's first cell in each block, and the end of the last.
        self._starts = np.unique([0, *(ends + 1), len(passed)]) * self.mesh.shape[1]
        self._rim = self.window.places(self.mesh, np.where(self._share < 1, self._share, 0))

    def surface(
        self, settings: dict[str, object], covariance: Callable[[], Covariance]
    ) -> "PredictedSurface":
        """The map, with notes on all that was unknown or beyond what the model saw.

        `covariance` is called only if its errors are wanted.
        """
        size, counts = self.grid.mesh.size, _ExtrapolationCounts(self)
        totals, areas, flags = np.zeros(size), np.zeros(size), np.zeros(size, np.uint16)
        for rows, borrowed in self.blocks("Predicting"):
            cells, row_areas, predicted = self.known(rows)
            np.add.at(totals, cells, row_areas * predicted.intensity)
            np.add.at(areas, cells, row_areas)
            np.maximum.at(flags, cells, predicted.beyond.sum(axis=0, dtype=np.uint16))
            counts.add(rows, borrowed, row_areas, predicted)
        counts.report(areas.sum())
        own = {"_prediction": self, "_covariance": covariance}
        sums = {"_areas": areas, "_flags": flags, "_count": totals.sum()}
        gridded = self.deliver(totals, areas)
        facts = {"settings": settings, "notes": current_notes()}
        quantity = _INTENSITY.of_events(self.predictor.weight, self.predictor.per)
        return make_surface(PredictedSurface, gridded, quantity, **facts, **own, **sums)

    def blocks(self, label: str) -> Iterator[tuple[Pieces, Array]]:
        """Each block's rows, and the area where each field took a neighbour's value."""
        with progress_bar(label, len(self._starts) - 1, self._progress) as advance:
            for start, stop in pairwise(self._starts):
                if len(cells := start + np.flatnonzero(self._share.ravel()[start:stop])):
                    yield self._read(cells)
                advance(1)

    def _places(self, cells: Array) -> Array:
        """Where these cells are read: at their centres, or on the rim just inside the window."""
        xy, (rim, on_rim) = self.mesh.centres(cells), self._rim
        own = np.isin(cells, rim)
        xy[own] = on_rim[np.searchsorted(rim, cells[own])]
        return xy

    def _read(self, cells: Array) -> tuple[Pieces, Array]:
        xy, shares = self._places(cells), self._share.ravel()[cells]
        fields, areas = list(self.fields.values()), shares * self.mesh.areas_of(cells)
        values, borrowed = np.empty((len(cells), len(fields)), order="F"), np.zeros(len(fields))
        for i, (each, lookup) in enumerate(zip(fields, self._lookups, strict=True)):
            reading = self._reading(each, lookup, xy)
            values[:, i], borrowed[i] = reading.values, areas[reading.borrowed].sum()
        whole = Pieces(cells, shares, values)
        pieces = cut_cells(self.mesh, whole, self._faces)
        return self._subcells.divide(whole, pieces, self._scores), borrowed

    def _reading(self, each: Field, lookup: Lookup, xy: Array) -> Reading:
        """`Field.read`, unless that would prepare the whole window again for each block."""
        if each.pixels is not None:
            return each.read(self.window, xy)
        return Reading(lookup(xy), np.zeros(len(xy), bool), lookup)

    def known(self, rows: Pieces) -> tuple[Array, Array, Predicted]:
        """Of the rows where all is known: their cells of the grid, their areas, the prediction."""
        cells, areas, predicted, in_mesh = self._fixed_part(rows)
        if self.course is not None and len(cells):
            predicted = self.course.applied(predicted, self._places(in_mesh))
        return cells, areas * (predicted.known > 0), predicted

    def by_step(self, course: Course) -> Iterator[Gridded]:
        """The map of each piece of the period. Where a layer has a gap, it has no value."""
        size, steps = self.grid.mesh.size, course.steps
        fix = "Give a shorter during, or a larger cell_size."
        limits.refuse_above(limits.GRID_CELLS, size * steps.size, "cells in all the steps", fix)
        totals, known = np.zeros((2, steps.size, size))
        for rows, _ in self.blocks("Steps"):
            cells, areas, predicted, in_mesh = self._fixed_part(rows)
            xy = self._places(in_mesh)
            zone, first = course.zones(predicted.values, xy)
            masses, grounds = (
                sparse.csr_array((each, (zone, cells)), (len(first), size))
                for each in (areas * predicted.intensity, areas)
            )
            for some, logs, *_ in course.batches(predicted.values[:, first], xy[first]):
                totals += np.nan_to_num(np.exp(logs)) @ masses[some]
                known += np.isfinite(logs) @ grounds[some]
        return (self.deliver(totals[i].copy(), known[i]) for i in steps.piece_step)

    def _fixed_part(self, rows: Pieces) -> tuple[Array, Array, Predicted, Array]:
        """As `known`, without what changes; and the rows' cells of the mesh."""
        mesh, kept = self.mesh, np.isfinite(rows.values).all(axis=1)
        cells, shares, values = rows if kept.all() else (each[kept] for each in rows)
        predicted = self.predictor.at(self.fields, values, mesh.centres(cells), self.window.frame)
        factor = mesh.shape[0] // self.grid.mesh.shape[0]
        row, column = np.divmod(cells, mesh.shape[1])
        in_grid = row // factor * self.grid.mesh.shape[1] + column // factor
        return in_grid, shares * mesh.areas_of(cells), predicted, cells

    def deliver(self, totals: Array, areas: Array) -> Gridded:
        """The means, from `totals` and `areas` in the grid's cells. It overwrites `totals`."""
        shape = self.grid.mesh.shape
        np.divide(totals, areas, out=totals, where=areas > 0)
        return self.grid.deliver(totals.reshape(shape), areas.reshape(shape) / self.grid.mesh.areas)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PredictedSurface(Surface):
    """A `Surface` from `IntensityModel.predict`, with its errors and where it extrapolates."""

    _prediction: Prediction
    _covariance: Callable[[], Covariance]
    _areas: Array
    _flags: Array
    _count: float

    @cached_property
    def extrapolation(self) -> Surface:
        """The number of flags in each cell; 0 where the model has seen such ground.

        There is one for each layer that is beyond its fitted range or has an unseen class, one for
        ground beyond the spatial term, and one for a rate that was held at the highest fitted.
        """
        return self._beside(self._flags * self._areas, _FLAGS)

    @cached_property
    def stderr(self) -> Surface:
        """The standard error, found as the model's is. It leaves out the error of extrapolating.

        The layers are read again on first use.
        """
        predictor = self._prediction.predictor
        errors = self._times_each(lambda x: self._covariance().errors_at(x, x.size)[0], STDERR)
        return errors._with_methods(predictor.error_methods(predictor.error_basis))

    @cached_property
    def occurrence(self) -> Surface:
        """For a model with a `bias`, what is there and not only what would be found.

        The layers are read again on first use.
        """
        predictor = self._prediction.predictor
        predictor.require_bias()
        per_find = partial(predictor.equation.events_per_find, bias=predictor.bias)
        there = self._times_each(per_find, OCCURRENCE)
        return there._with_methods([*self._methods(), predictor.unbiased])

    def _times_each(self, factor: Callable[[Design], Array], quantity: Quantity) -> Surface:
        """The map of the intensity times a `factor` that follows from X."""
        prediction, totals, count = self._prediction, np.zeros(len(self._areas)), 0.0
        with separate_notes():
            for rows, _ in prediction.blocks(f"Mapping the {quantity.name}"):
                cells, areas, predicted = prediction.known(rows)
                np.add.at(totals, cells, areas * predicted.intensity * factor(predicted.design))
                count += areas @ predicted.intensity
        if not isclose(count, self._count, rel_tol=1e-9):
            raise InputError("A layer's file has changed since the prediction. Predict again.")
        return self._beside(totals, quantity.of_events(self.weight, self.per))

    def by_step(self) -> DatedMaps:
        """For a model with steps, a map of the rate in each step of `during`.

        The layers are read again. Where one has a gap, that step's map has no value.
        """
        if (course := self._prediction.course) is None:
            raise InputError("The model has no steps. Fit it with step=, such as step='month'.")
        facts = {"settings": self.settings, "notes": self.notes}
        with separate_notes():
            maps = zip(self._prediction.by_step(course), course.steps.pieces, strict=True)
            return DatedMaps.of(
                make_surface(
                    Surface,
                    each,
                    self._quantity,
                    _period=Period(span[None], course.steps.period.per),
                    **facts,
                )._made_with(self)
                for each, span in maps
            )

    def _map_layers(self) -> MapLayers:
        return raster_layers(self, self.stderr, self.extrapolation)

    def _beside(self, totals: Array, quantity: Quantity) -> Surface:
        with separate_notes():
            gridded = self._prediction.deliver(totals, self._areas)
        facts = {"settings": self.settings, "notes": self.notes}
        period = self._period if quantity.has_total else None
        beside = make_surface(Surface, gridded, quantity, _period=period, **facts)
        return beside._made_with(self)._with_methods(self._methods())

    def _describe(self) -> Description:
        """A surface's description, with how much of it is extrapolated."""
        plain, flags = super()._describe(), self.extrapolation
        predictor = self._prediction.predictor
        share = flags.cell_areas[flags.values > 0].sum() / flags.area
        line = f"Ground that is beyond what the model has seen: {readable(100 * share, 2)}%"
        counts = []
        if self._prediction.course is not None:
            count = self.integral() * (self.duration or 1)
            counts.append(
                f"{self.weight or 'Events'} expected in {self._period}: {readable(count)}"
            )
        figures = [
            Figure("Predicted intensity", self.plot),
            Figure(predictor.error_caption, lambda ax: self.stderr.plot(ax)),
            Figure("Where the model extrapolates", flags.plot),
        ]
        return replace(
            plain,
            lines=[*plain.lines, *counts, line],
            figures=figures,
            question="What does the model predict?",
            verdict=[*plain.verdict, *(f"{each}." for each in (*counts, line))],
            sections=[replace(plain.sections[0], title="Maps", figures=figures)],
            methods=[*self._methods(), predictor.error_basis],
        )


# --- The notes of a prediction: what was unknown, and what lay beyond all that the model saw.


# Less of the window than this gets a note, not a warning. Other cells always find new extremes.
_SLIGHT = 0.005


class _ExtrapolationCounts:
    """The areas that notes must tell of, summed over the blocks."""

    def __init__(self, prediction: Prediction) -> None:
        self.predictor, self.fields = prediction.predictor, prediction.fields
        self.window, self.mesh = prediction.window, prediction.mesh
        self.unknown, self.borrowed = np.zeros((2, len(self.fields)))
        self.beyond = np.zeros(len(self.predictor.layers) + 2)
        # Where the changing layers are known for only some of the time, and all that has fixed
        # ones.
        self.with_gaps = self.with_fixed = 0.0
        # For each layer, the names of its unseen classes, in order and once each.
        self.unseen: list[dict[object, None]] = [{} for _ in self.predictor.layers]

    def add(self, rows: Pieces, borrowed: Array, areas: Array, predicted: Predicted) -> None:
        """A block's `rows`. The `areas` are of those that were `predicted`."""
        gaps, fields = ~np.isfinite(rows.values), list(self.fields.values())
        self.unknown += (rows.shares * self.mesh.areas_of(rows.cells)) @ gaps
        self.borrowed += borrowed
        self.beyond += [areas[each].sum() for each in predicted.beyond]
        known = ~gaps.any(axis=1)
        self.with_gaps += float(areas @ (predicted.known < 1 - 1e-9))
        self.with_fixed += float((rows.shares * self.mesh.areas_of(rows.cells)) @ known)
        for i, layer in enumerate(self.predictor.layers[: self.predictor.fixed]):
            if layer.codes:
                codes = np.unique(rows.values[known, i][predicted.beyond[i]])
                self.unseen[i] |= dict.fromkeys(map(fields[i].label, codes.tolist()))

    def report(self, area: float) -> None:
        """`area` is where there is a prediction."""
        names = list(self.fields)
        for i in np.flatnonzero(self.unknown >= self.window.area * (1 - 1e-9)):
            raise InputError(f"{names[i]} has no value anywhere in the window. Check its CRS.")
        if not area:
            raise InputError("No place in the window has a value for all the covariates.")
        self._report_beyond()
        for words, areas, after in (
            ("has no value on", self.unknown, ", which was left out."),
            ("is nodata on", self.borrowed, " next to data, which took the nearest value."),
        ):
            self._tell_worst([(*each, words) for each in zip(areas, names, strict=True)], after)
        lost = (self.with_fixed - area) * (self.with_fixed > area * (1 + 1e-9))
        self._tell("A changing layer has no value on", lost, ", which was left out.")
        after = ", where a place's other steps and the season stand in for them."
        self._tell("A changing layer lacks some steps on", self.with_gaps, after)
        far, held = self.beyond[-2:]
        self._tell("The spatial term does not reach", far, ", where it fades to its mean.")
        self._tell(
            "On", held, " the rate would pass the highest that was fitted, and was held there."
        )

    def _report_beyond(self) -> None:
        """Say where the layers have values that the model did not see."""
        out_of_range = []
        for effect in self.predictor.equation.effects:
            name, area = self.predictor.layers[effect.layer].name, self.beyond[effect.layer]
            if unseen := list(self.unseen[effect.layer]):
                warn(
                    f"{name} has classes that the model has not seen ({sample_of(unseen)}) on "
                    f"{self._size(area)}. They were given its average factor, 1."
                )
            elif name == SEASON and self.predictor.timing and area:
                warn(
                    "Some of this time lies in a season that the model has not seen. Its rate "
                    "there is taken from the seasons of the fit, and may be far off."
                )
            elif isinstance(effect, Curve | Linear):
                span = f"{readable(effect.low)} to {readable(effect.high)}"
                out_of_range.append((area, name, f"is beyond its fitted range, {span}, on"))
            else:
                self._tell(f"{name} has values that the model has not seen on", area, ".")
        self._tell_worst(out_of_range, ", and has the effect of that range's end.")

    def _tell_worst(self, layers: list[tuple[float, str, str]], after: str) -> None:
        """One note for layers, each with its area, name and words. The worst is told in full."""
        if layers := sorted((each for each in layers if each[0]), key=lambda each: -each[0]):
            (area, name, words), whole = layers[0], self.window.area
            others = [
                f"{other} ({readable(100 * own / whole, 2)}%)" for own, other, _ in layers[1:]
            ]
            after += f" That goes for {sample_of(others)} too." if others else ""
            self._tell(f"{name} {words}", area, after)

    def _tell(self, before: str, area: float, after: str) -> None:
        if area:
            is_slight = area <= _SLIGHT * self.window.area
            (note if is_slight else warn)(f"{before} {self._size(area)}{after}")

    def _size(self, area: float) -> str:
        share = readable(100 * area / self.window.area, 2)
        return f"{readable(area, 3)} {self.window.frame.unit}² ({share}% of the window)"


class Sampled(NamedTuple):
    """The prediction at those places that have one, their `baseline`, and the `row` of each."""

    predicted: Predicted
    baseline: Array
    row: Array
    index: pd.Index

    def by_row(self, values: Array) -> pd.Series:
        """On the user's index, from a value at each of its places."""
        return by_row(np.where(self.predicted.known > 0, values, np.nan), self.row, self.index)


def sample_model(
    predictor: Predictor,
    fields: dict[str, Field],
    window: Window,
    points: PointsLike,
    course: Course | None,
) -> Sampled:
    """The model at any `points`, for the `fields` and the `window` that the model was fitted on."""
    layer, frame = as_points(points), window.frame
    refuse_mixed(layer.crs, "the points", frame.crs, "the model")
    source, row = located(layer)
    xy, values = frame.project(source, layer.crs), np.full((len(row), len(fields)), np.nan)
    # A lookup serves only around its window. Places further off get a plane of their own.
    low, high = np.reshape(window.bounds, (2, 2)) + np.array([[-1], [1]]) * window.tolerance
    near = ((xy >= low) & (xy <= high)).all(axis=1)
    for column, field in zip(values.T, fields.values(), strict=True):
        if near.any():
            column[near] = field.lookup(window)(xy[near])
        if not near.all():
            column[~near] = field.without_window(source[~near], layer.crs, frame.unit, None)
    known = np.isfinite(values).all(axis=1)
    known &= near | (course is None or not course.fields)
    predicted = predictor.at(fields, values[known], xy[known], frame)
    if course is not None and known.any():
        predicted = course.applied(predicted, xy[known])
    if count := int(predicted.beyond.any(axis=0).sum()):
        names = [*(each.name for each in predictor.layers), "the spatial term", "the rate"]
        beyond = [name for name, flags in zip(names, predicted.beyond, strict=True) if flags.any()]
        warn(f"At {count:,} points, {sample_of(beyond, 'or')} is beyond what the model has seen.")
    baseline = values[known, -1] if predictor.baseline else np.ones(known.sum())
    return Sampled(predicted, baseline, row[known], layer.index)
