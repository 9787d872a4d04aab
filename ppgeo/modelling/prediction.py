"""A model's map of new ground, or of new layers, made a block of cells at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ppgeo.covariates.base import Field, Reading
from ppgeo.covariates.smoothed import Lookup
from ppgeo.errors import InputError
from ppgeo.feedback import current_notes, note, progress_bar, separate_notes, warn
from ppgeo.modelling.predictor import Predicted, Predictor
from ppgeo.models.additive.covariance import Covariance
from ppgeo.models.additive.terms import Circular, Curve, Effect, Linear
from ppgeo.models.exposure import CellMeans, with_means
from ppgeo.models.pieces import Pieces, cut_cells
from ppgeo.models.quadrature import refined
from ppgeo.numerics import Array
from ppgeo.results.description import Description, Figure, describe
from ppgeo.results.quantity import Kind, Quantity
from ppgeo.results.surface import Surface, make_surface
from ppgeo.results.wording import readable, sample_of
from ppgeo.space.grid import Grid
from ppgeo.space.gridded import Gridded

STDERR = Quantity("standard error", Kind.STANDARD_ERROR)
_INTENSITY = Quantity("predicted intensity", Kind.INTENSITY)
_FLAGS = Quantity("extrapolation", Kind.FLAGS)
# With twenty layers a block takes about 300 MB.
_CELLS_PER_BLOCK = 500_000
# Less of the window than this gets a note, not a warning. Other cells always find new extremes.
_SLIGHT = 0.005


class Ground:
    """The cells of a grid with their covariates' values, as a quadrature would have them."""

    def __init__(
        self, grid: Grid, fields: dict[str, Field], n_points: int, has_baseline: bool
    ) -> None:
        """If it `has_baseline`, that is the last of the `fields`."""
        self.grid, self.fields, self.window = grid, fields, grid.window
        self.mesh, self._share = refined(grid, n_points)
        self._lookups = [each.lookup(self.window) for each in fields.values()]
        passed = np.cumsum(np.count_nonzero(self._share, axis=1))
        ends = np.searchsorted(passed, np.arange(_CELLS_PER_BLOCK, passed[-1], _CELLS_PER_BLOCK))
        # The mesh's first cell in each block, and the end of the last.
        self._starts = np.unique([0, *(ends + 1), len(passed)]) * self.mesh.shape[1]
        self._rim = self.window.places(self.mesh, np.where(self._share < 1, self._share, 0))
        self._means: CellMeans | None = None
        if has_baseline:
            name, baseline = list(fields.items())[-1]
            self._means = CellMeans(name, baseline, self.window, self.mesh, passed[-1])

    def blocks(self, label: str, progress: bool | None) -> Iterator[tuple[Pieces, Array]]:
        """Each block's rows, and the area where each field took a neighbour's value."""
        with progress_bar(label, len(self._starts) - 1, progress) as advance:
            for start, stop in pairwise(self._starts):
                if len(cells := start + np.flatnonzero(self._share.ravel()[start:stop])):
                    yield self._read(cells)
                advance(1)

    def _read(self, cells: Array) -> tuple[Pieces, Array]:
        xy, shares, (rim, on_rim) = self.mesh.centres(cells), self._share.ravel()[cells], self._rim
        own = (rim >= cells[0]) & (rim <= cells[-1])
        xy[np.searchsorted(cells, rim[own])] = on_rim[own]
        if self._means is not None:
            means, xy = self._means(cells, shares, xy)
        fields = list(self.fields.values())
        values, borrowed = np.empty((len(cells), len(fields)), order="F"), np.zeros(len(fields))
        for i, (each, lookup) in enumerate(zip(fields, self._lookups, strict=True)):
            reading = self._reading(each, lookup, xy)
            values[:, i], borrowed[i] = reading.values, shares[reading.borrowed].sum()
        if self._means is not None:
            values[:, -1] = with_means(values[:, -1], means)
        rows = Pieces(cells, shares, values)
        # Cutting is costly, and cells as small as those of several blocks have little need of it.
        if len(self._starts) == 2:
            rows = cut_cells(self.window, self.mesh, rows, fields, self._lookups)
        return rows, borrowed * self.mesh.cell**2

    def _reading(self, each: Field, lookup: Lookup, xy: Array) -> Reading:
        """`Field.read`, which would smooth the whole window again for each block."""
        if each.smooth is None:
            return each.read(self.window, xy)
        return Reading(lookup(xy), np.zeros(len(xy), bool), lookup)

    def grid_cells(self, cells: Array) -> Array:
        """The grid's cell that holds each of the mesh's."""
        factor, (row, column) = (
            self.mesh.shape[0] // self.grid.mesh.shape[0],
            np.divmod(cells, self.mesh.shape[1]),
        )
        return row // factor * self.grid.mesh.shape[1] + column // factor

    def deliver(self, totals: Array, areas: Array) -> Gridded:
        """The means, from `totals` and `areas` in the grid's cells. It overwrites `totals`."""
        shape = self.grid.mesh.shape
        np.divide(totals, areas, out=totals, where=areas > 0)
        return self.grid.deliver(
            totals.reshape(shape), areas.reshape(shape) / self.grid.mesh.cell**2
        )


@dataclass(frozen=True, eq=False)
class Job:
    """One prediction. `covariance` is called only if its errors are wanted."""

    predictor: Predictor
    ground: Ground
    covariance: Callable[[], Covariance]
    progress: bool | None

    def known(self, rows: Pieces) -> tuple[Array, Array, Predicted]:
        """Of the rows where all is known: their cells of the grid, their areas, the prediction."""
        ground, kept = self.ground, np.isfinite(rows.values).all(axis=1)
        cells, shares, values = rows if kept.all() else (each[kept] for each in rows)
        xy, frame = ground.mesh.centres(cells), ground.window.frame
        predicted = self.predictor.at(ground.fields, values, xy, frame)
        return ground.grid_cells(cells), shares * ground.mesh.cell**2, predicted


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PredictedSurface(Surface):
    """A `Surface` from `IntensityModel.predict`, with its errors and where it extrapolates."""

    _job: Job
    _areas: Array
    _flags: Array

    @cached_property
    def extrapolation(self) -> Surface:
        """The number of flags in each cell; 0 where the model has seen such ground.

        There is one for each layer that is beyond its fitted range or has an unseen class, one for
        ground beyond the spatial term, and one for a rate that was held at the highest fitted.
        """
        return self._beside(self._flags * self._areas, _FLAGS)

    @cached_property
    def stderr(self) -> Surface:
        """The standard error, allowing for clusters. It leaves out the error of extrapolating.

        The layers are read again on first use.
        """
        job, totals = self._job, np.zeros(len(self._areas))
        with separate_notes():
            for rows, _ in job.ground.blocks("Standard errors", job.progress):
                cells, areas, predicted = job.known(rows)
                errors = job.covariance().errors_at(predicted.design, len(cells))[0]
                np.add.at(totals, cells, areas * predicted.intensity * errors)
        return self._beside(totals, STDERR)

    def _beside(self, totals: Array, quantity: Quantity) -> Surface:
        with separate_notes():
            gridded = self._job.ground.deliver(totals, self._areas)
        return make_surface(Surface, gridded, quantity, settings=self.settings, notes=self.notes)


def predict(job: Job, settings: dict[str, object]) -> PredictedSurface:
    """The map, with notes on all that was unknown or beyond what the model saw."""
    ground, size = job.ground, job.ground.grid.mesh.size
    totals, areas, flags = np.zeros(size), np.zeros(size), np.zeros(size, np.uint16)
    tally = _Tally(job.predictor, ground)
    for rows, borrowed in ground.blocks("Predicting", job.progress):
        cells, row_areas, predicted = job.known(rows)
        np.add.at(totals, cells, row_areas * predicted.intensity)
        np.add.at(areas, cells, row_areas)
        np.maximum.at(flags, cells, predicted.beyond.sum(axis=0, dtype=np.uint16))
        tally.add(rows, borrowed, row_areas, predicted)
    tally.report(areas.sum())
    gridded = ground.deliver(totals, areas)
    own = {"_job": job, "_areas": areas, "_flags": flags}
    return make_surface(
        PredictedSurface, gridded, _INTENSITY, settings=settings, notes=current_notes(), **own
    )


class _Tally:
    """The areas that notes must tell of, summed over the blocks."""

    def __init__(self, predictor: Predictor, ground: Ground) -> None:
        self.predictor, self.ground = predictor, ground
        self.unknown, self.borrowed = np.zeros((2, len(ground.fields)))
        self.beyond = np.zeros(len(predictor.layers) + 2)
        self.unseen: list[dict[object, None]] = [{} for _ in predictor.layers]

    def add(self, rows: Pieces, borrowed: Array, areas: Array, predicted: Predicted) -> None:
        is_unknown = ~np.isfinite(rows.values)
        self.unknown += [
            rows.shares[each].sum() * self.ground.mesh.cell**2 for each in is_unknown.T
        ]
        self.borrowed += borrowed
        self.beyond += [areas[each].sum() for each in predicted.beyond]
        known = ~is_unknown.any(axis=1)
        for i, (layer, each) in enumerate(
            zip(self.predictor.layers, self.ground.fields.values(), strict=False)
        ):
            if layer.codes:
                codes = np.unique(rows.values[known, i][predicted.beyond[i]])
                self.unseen[i] |= dict.fromkeys(map(each.label, codes.tolist()))

    def report(self, area: float) -> None:
        """`area` is where there is a prediction."""
        for name, unknown, borrowed in zip(
            self.ground.fields, self.unknown, self.borrowed, strict=True
        ):
            if unknown >= self.ground.window.area * (1 - 1e-9):
                raise InputError(
                    f"{name} has no value anywhere in the window. Check the CRS of both."
                )
            self._tell(f"{name} has no value on {{}}, which was left out.", unknown)
            self._tell(
                f"{name} is nodata on {{}} next to its data, which took the nearest value.",
                borrowed,
            )
        if not area:
            raise InputError(
                "There is no place in the window where all the covariates have a value."
            )
        *by_layer, far, held = self.beyond
        effects = self.predictor.equation.effects
        for layer, effect, unseen, beyond in zip(
            self.predictor.layers, effects, self.unseen, by_layer, strict=True
        ):
            if unseen:
                what = f"has classes that the model has not seen ({sample_of(list(unseen))})"
                self._tell(
                    f"{layer.name} {what} on {{}}. They were given its average factor, 1.",
                    beyond,
                    True,
                )
            else:
                self._tell(f"{layer.name} {_fitted_range(effect)}.", beyond)
        self._tell("The spatial term does not reach {}, where it fades to its mean.", far)
        self._tell(
            "On {} the rate would pass the highest that was fitted, and was held there.", held
        )

    def _tell(self, text: str, area: float, is_grave: bool = False) -> None:
        """Put the area in the place of the last {} of the `text`, unless there is none."""
        if area:
            window = self.ground.window
            share = area / window.area
            size = f"{readable(area, 3)} {window.frame.unit}²"
            size += f" ({readable(100 * share, 2)}% of the window)"
            (warn if is_grave or share > _SLIGHT else note)(size.join(text.rsplit("{}", 1)))


def _fitted_range(effect: Effect) -> str:
    """The rest of the sentence on a layer that is beyond it, with {} for the area."""
    if isinstance(effect, Circular):
        return "is beyond the directions that were fitted on {}"
    if isinstance(effect, Curve | Linear):
        low, high = (
            effect.values[[0, -1]] if isinstance(effect, Curve) else (effect.low, effect.high)
        )
        span = f"{readable(low)} to {readable(high)}"
        return (
            f"is beyond its fitted range, {span}, on {{}}, and has the effect of that range's end"
        )
    return "is beyond the one value that it had in the fit on {}, and has no effect"


@describe.register
def _describe(surface: PredictedSurface) -> Description:
    """A surface's description, with how much of it is extrapolated."""
    plain, flags = describe.dispatch(Surface)(surface), surface.extrapolation
    share = flags.cell_areas[flags.values > 0].sum() / flags.area
    line = f"Ground that is beyond what the model has seen: {readable(100 * share, 2)}%"
    figures = [
        Figure("Predicted intensity", surface.plot),
        Figure("Standard error, allowing for clusters", lambda ax: surface.stderr.plot(ax)),
        Figure("Where the model extrapolates", flags.plot),
    ]
    return replace(plain, lines=[*plain.lines, line], figures=figures)
