"""The quadrature: the cells that stand for the window in integrals, with their covariate values.

An integral over the window becomes a sum over rows: ∫ f(Z(x)) dx ≈ Σ areas[i] f(cell_values[i]).
A rate is a weighted count over an exposure. Areas serve only where the ground itself is meant.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from ppgeo._core import checks, limits
from ppgeo._core.hints import Length, RasterLike
from ppgeo._core.run import (
    ROUTINE_SHARE,
    current_notes,
    note,
    record_fingerprints,
    record_left_out,
    remember,
    separate_notes,
    warn,
)
from ppgeo._core.wording import readable, sample_of
from ppgeo.covariates.base import FEW_VALUES, Field, Lookup
from ppgeo.covariates.named import CovariatesLike, named_covariates, record_covariates
from ppgeo.errors import InputError
from ppgeo.numerics import Array, ranks_within
from ppgeo.numerics.mesh import Mesh, block_sum
from ppgeo.numerics.smoothing import nearest_covered
from ppgeo.quadrature.pieces import Pieces, cut_cells, polygon_faces
from ppgeo.quadrature.subcells import Subcells, crowding_scale
from ppgeo.results.surface import Surface, make_surface
from ppgeo.space.grid import Grid, cell_size_advice, pixel_lattice
from ppgeo.space.gridded import Gridded
from ppgeo.space.matching import fingerprint
from ppgeo.space.pattern import Pattern
from ppgeo.space.quantity import Quantity
from ppgeo.space.window import Window

NODATA_OR_LOGARITHM = (
    "If an extreme value means 'unknown', declare it with nodata= (--nodata) or empty its cells. "
    "If not, use the layer's logarithm."
)
# Shares of the window: borrowed ground that deserves a warning, and gaps that do not.
_MUCH_BORROWED, _SLIVERS = 0.02, 1e-4
# The area of each covariate value must be known much better than its number of events. So there
# is a cell for every two events, within these bounds; the upper one keeps a test quick.
_EVENTS_PER_CELL, _FEWEST_CELLS, _MOST_CELLS = 2, 30_000, 500_000
# A thin or scattered window covers few cells of its mesh, and the others take memory too.
_LARGEST_MESH = 1e7
# A raster's pixels are the default cells if no more than these lie in the window and in its bounds,
# and all layers have no more values on them. A model then takes seconds, and under a gigabyte.
_MOST_PIXELS, _MOST_IN_BOUNDS, _MOST_VALUES = 1.2e6, 4e6, 5e6
# Pixels up to so many of the window's default cells wide serve as well as those, and are exact.
_AS_FINE = 1.5


@dataclass(frozen=True, eq=False)
class QuadratureRows:
    """What a fit needs of a `Quadrature`, under the same names. It may go to a worker."""

    areas: Array
    exposure: Array
    point_cell: Array
    weights: Array

    def mean_rate(self, ground: Array, events: Array) -> float:
        """The weighted count over the exposure, of the rows and the events in these masks."""
        return self.weights[events].sum() / self.exposure[ground].sum()


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The events and the ground where every covariate is known.

    A row is a cell of the mesh, or one piece of a cell within which the covariates change.

    Attributes
    ----------
    pattern : Pattern
        The events.
    grid : Grid
        What maps are delivered on.
    covariates : dict
        By name, in the order of the columns of values.
    mesh : Mesh
        The grid's own, or a finer one that nests in it.
    cells : ndarray of int, (rows,)
        The cell of each row, as a flat index into the mesh, in ascending order.
    areas : ndarray, (rows,)
        The window's area in each row, in the squared unit.
    exposure : ndarray, (rows,)
        What an intensity is per: the area, or area × time. Their product is an expected count.
        A baseline is not in it, since that is a factor of the intensity.
    cell_values : ndarray, (rows, covariates)
    point_values : ndarray, (events, covariates)
        At the events' exact locations.
    scales : tuple of float
        The `crowding_scale` of each covariate but a baseline.
    stratum_width : float
        How far the rough log rate of `Subcells` may vary within a row.
    weight_unit : float
        So much of the pattern's weight counts as one event.
    """

    pattern: Pattern
    grid: Grid
    covariates: dict[str, Field]
    mesh: Mesh
    cells: Array
    areas: Array
    exposure: Array
    cell_values: Array
    point_values: Array
    scales: tuple[float, ...] = ()
    stratum_width: float = 0.0
    weight_unit: float = 1.0

    @cached_property
    def area(self) -> float:
        return float(self.areas.sum())

    @cached_property
    def first_rows(self) -> Array:
        """For each cell of the mesh, (mesh.size,), its first row, or -1 if it has none."""
        rows = np.full(self.mesh.size, -1, dtype=np.int32)
        first = np.flatnonzero(np.diff(self.cells, prepend=-1))
        rows[self.cells[first]] = first
        return rows

    @cached_property
    def point_cell(self) -> Array:
        """The row of each event, (events,). One in a cell that has none takes the nearest."""
        mesh, xy = self.mesh, self.pattern.xy
        own = mesh.index(xy)
        if (astray := self.first_rows[own] < 0).any():
            covered = (self.first_rows >= 0).reshape(mesh.shape)
            own[astray] = nearest_covered(mesh, covered, xy[astray])
        first = self.first_rows[own].astype(np.intp)
        return _own_pieces(first, self.cells, self.cell_values, self.point_values)

    @cached_property
    def weights(self) -> Array:
        """What each event counts for, (events,): its weight in `weight_unit`, or else 1."""
        return self.pattern.masses / self.weight_unit

    @property
    def counts(self) -> Array:
        """The sum of the events' weights in each row, (rows,)."""
        return np.bincount(self.point_cell, self.weights, len(self.cells))

    @property
    def rows(self) -> QuadratureRows:
        return QuadratureRows(self.areas, self.exposure, self.point_cell, self.weights)

    def on_mesh(self, values: Array) -> Array:
        """Amounts, one for each row, summed in each cell of the mesh."""
        return np.bincount(self.cells, values, self.mesh.size).reshape(self.mesh.shape)

    def surface(self, values: Array, quantity: Quantity, settings: dict[str, object]) -> Surface:
        """`values`, one for each row, averaged by area onto the grid that the user asked for.

        A density without a `per` counts all the events. With dates it is turned into a rate here,
        and with weights from `weight_unit` into their own.
        """
        pattern = self.pattern
        if quantity.is_per_area:
            values = values * self.weight_unit / (1 if quantity.per else pattern.duration)
            quantity = quantity.of_events(pattern.weight_name, quantity.per or pattern.per)
        return make_surface(
            Surface,
            self.cell_means(values),
            quantity,
            n_points=self.pattern.n,
            settings=settings,
            notes=current_notes(),
            _period=self.pattern.period,
        )

    def cell_means(self, values: Array) -> Gridded:
        """The same means of any values, as they are."""
        factor = self.mesh.shape[0] // self.grid.mesh.shape[0]
        areas = block_sum(self.on_mesh(self.areas), factor)
        totals = block_sum(self.on_mesh(values * self.areas), factor)
        means = np.divide(totals, areas, out=np.zeros(areas.shape), where=areas > 0)
        return self.grid.deliver(means, areas / self.grid.mesh.areas)


def make_quadrature(
    pattern: Pattern,
    covariate: CovariatesLike,
    cell_size: Length | None = None,
    like: RasterLike | None = None,
) -> Quadrature:
    """Read the covariates on the ground and at the events, and keep what all of them know."""
    return quadrature_of_fields(pattern, named_covariates(covariate), cell_size, like)


def quadrature_of_fields(
    pattern: Pattern,
    covariates: dict[str, Field],
    cell_size: Length | None,
    like: RasterLike | None,
    baseline: str | None = None,
) -> Quadrature:
    """`make_quadrature` for covariates that have their names. There may be none.

    The last one, if it is named as the `baseline`, is averaged over each row.
    """
    window = pattern.window
    for name, each in covariates.items():
        remember(*each.sources)
        _warn_of_smoothing(name, each, window)
    record_covariates(covariates, window.frame.unit, baseline is not None)
    fields = list(covariates.values())
    grid = Grid(window, cell_size, like, default_mesh(window, fields))
    mesh, share = refined(grid, pattern.n)
    whole, point_values, lookups = _read(covariates, pattern, mesh, share)
    pieces = cut_cells(mesh, whole, polygon_faces(window, fields, lookups))
    ground = whole.shares * mesh.areas_of(whole.cells)
    scales = tuple(
        crowding_scale(each, pattern, point_values[:, i], whole.values[:, i], ground)
        for i, each in enumerate(fields[: len(fields) - (baseline is not None)])
    )
    subcells = Subcells(window, mesh, len(ground), covariates, lookups, scales)
    scores, width = subcells.pilot(whole, point_values)
    cells, shares, values = subcells.divide(whole, pieces, scores, width)
    areas = shares * mesh.areas_of(cells)
    exposure = areas * pattern.duration if pattern.period else areas
    everything = Quadrature(
        pattern, grid, covariates, mesh, cells, areas, exposure, values, point_values, scales, width
    )
    # The places beside a distance's features measure its ground better than the check would.
    measured = {baseline, *(list(covariates)[i] for i in subcells.edges)}
    _warn_of_coverage(everything, lookups, measured)
    record_fingerprints(fingerprint(pattern))
    return _known_part(everything)


def default_mesh(window: Window, fields: list[Field]) -> Mesh | None:
    """The pixels of the finest raster, or whole blocks of them if they are too many.

    It is None where the window's own default serves.
    """
    pixels = [(each.smooth is None and each.resolution(window)) or np.inf for each in fields]
    usual, pixel = window.default_cell, min(pixels, default=np.inf)
    if not window.is_flat or pixel > _AS_FINE * usual:
        return None
    most = min(_MOST_PIXELS, _MOST_VALUES / len(fields))
    finest = sqrt(max(window.area / most, window.width * window.height / _MOST_IN_BOUNDS))
    if lattice := pixel_lattice(fields[pixels.index(pixel)], window):
        corner, pixel = lattice
        count = 1 if pixel >= min(finest, usual) else max(round(usual / pixel), 1)
        return window.mesh_through(corner, count * pixel)
    return window.mesh(pixel) if finest <= pixel < usual else None


def refined(grid: Grid, n_points: int) -> tuple[Mesh, Array]:
    """The grid's mesh, divided until it has enough cells, and the window's share of each."""
    wanted = np.clip(n_points / _EVENTS_PER_CELL, _FEWEST_CELLS, _MOST_CELLS)
    factor = ceil(sqrt(wanted / np.count_nonzero(grid.share)))
    factor = min(factor, int(sqrt(_LARGEST_MESH / grid.mesh.size)))
    mesh = grid.mesh.refined(max(factor, 1))
    return mesh, grid.window.share(mesh) if factor > 1 else grid.share


def _read(
    covariates: dict[str, Field], pattern: Pattern, mesh: Mesh, share: Array
) -> tuple[Pieces, Array, list[Lookup]]:
    """The values at one place in each cell and at the events, and each covariate's lookup."""
    window, lookups = pattern.window, []
    cells, places = window.places(mesh, share)
    shares = share.ravel()[cells]
    areas = shares * mesh.areas_of(cells)
    places = np.vstack([places, pattern.xy])
    values = np.empty((len(places), len(covariates)), order="F")
    borrowed, borrowers = np.zeros(len(places), bool), []
    for column, (name, each) in zip(values.T, covariates.items(), strict=True):
        reading = each.read(window, places)
        borrowed |= reading.borrowed
        borrowers += [name] * bool(reading.borrowed.any())
        each.warn_at_events(window, pattern.xy)
        column[:] = reading.values
        largest = abs(column).max(where=np.isfinite(column), initial=0)
        checks.moderate(f"The largest value of {name}", largest, NODATA_OR_LOGARITHM)
        lookups.append(reading.lookup)
    on_cells, on_points = np.split(borrowed, [len(cells)])
    _report_borrowed(borrowers, areas[on_cells].sum(), on_points, window)
    cell_values, point_values = np.split(values, [len(cells)])
    return Pieces(cells, shares, cell_values), point_values, lookups


def _warn_of_coverage(
    everything: Quadrature, lookups: list[Lookup], measured: set[str | None]
) -> None:
    """Report where each covariate is unknown, and ground that is too narrow for the cells."""
    pattern, areas = everything.pattern, everything.areas
    _report_gaps(everything)
    check = _ResolutionCheck(pattern.window, everything.mesh.cell, areas)
    for column, (name, each) in enumerate(everything.covariates.items()):
        at_cells, at_points = everything.cell_values[:, column], everything.point_values[:, column]
        known = np.isfinite(at_points)
        if not each.has_exact_areas and name not in measured:
            xy = pattern.xy[known]
            check.warn_if_narrow(name, each, lookups[column], xy, at_points[known], at_cells)


def _known_part(everything: Quadrature) -> Quadrature:
    """Without the ground and the events where any covariate is unknown."""
    rows = np.isfinite(everything.cell_values).all(axis=1)
    events = np.asarray(np.isfinite(everything.point_values).all(axis=1))
    if not rows.any():
        raise InputError("There is no place in the window where all the covariates have a value.")
    if rows.all() and events.all():
        return everything
    record_left_out("a covariate has no value", int((~events).sum()))
    return replace(
        everything,
        pattern=everything.pattern.subset(events),
        cells=everything.cells[rows],
        areas=everything.areas[rows],
        exposure=everything.exposure[rows],
        cell_values=everything.cell_values[rows],
        point_values=everything.point_values[events],
    )


def _warn_of_smoothing(name: str, covariate: Field, window: Window) -> None:
    width = window.frame.length("smooth", covariate.smooth) if covariate.smooth else 0
    if width > window.diameter / 2:
        unit = window.frame.unit
        warn(
            f"{name} is smoothed over {width:g} {unit}, most of the window. "
            f"Bare lengths are in {unit}.",
            name,
        )


def _report_borrowed(names: list[str], area: float, points: Array, window: Window) -> None:
    """Say how much `area`, and which `points`, took a value from a neighbouring cell."""
    if names:
        text = (
            f"{sample_of(names, 'or')} is nodata on {readable(area, 3)} {window.frame.unit}² "
            f"({area / window.area:.1%} of the window) and at {points.sum():,} points that lie "
            "within a cell of its data. They took the nearest value, and count as surveyed."
        )
        if area > _MUCH_BORROWED * window.area:
            warn(f"{text} To leave them out, give the raster as the window.", is_routine=True)
        else:
            note(text)


def _report_gaps(everything: Quadrature) -> None:
    """Say how much ground and how many events the covariates lack; refuse one that lacks all."""
    names, areas = list(everything.covariates), everything.areas
    rows, events = ~np.isfinite(everything.cell_values), ~np.isfinite(everything.point_values)
    for column in np.flatnonzero(rows.all(axis=0)):
        raise InputError(
            f"{names[column]} has no value anywhere in the window: it misses the window, or is all "
            "nodata there. Check the CRS of both."
        )
    columns = np.flatnonzero(rows.any(axis=0) | events.any(axis=0))
    own = {names[i]: areas[rows[:, i]].sum() / everything.area for i in columns}
    if not own:
        return
    names, is_lost = sorted(own, key=lambda name: -own[name]), events.any(axis=1)
    share = (lost := areas[rows.any(axis=1)].sum()) / everything.area
    text = (
        f"{sample_of(names, 'or')} has no value on {readable(lost, 3)} "
        f"{everything.pattern.frame.unit}² ({share:.1%} of the window) and at {is_lost.sum():,} "
        "points; both were left out."
    )
    if own[names[0]] > own[names[-1]] + _SLIVERS:
        text += f" The largest gap is that of {names[0]}, {own[names[0]]:.1%}."
    if is_lost.any() or share >= _SLIVERS:
        warn(text, is_routine=max(share, is_lost.sum() / max(len(events), 1)) < ROUTINE_SHARE)
    else:
        note(text)


def _own_pieces(first: Array, cells: Array, cell_values: Array, point_values: Array) -> Array:
    """Among the rows of each point's cell, the one that shares the most values with it."""
    sizes = np.searchsorted(cells, cells[first], side="right") - first
    if (sizes == 1).all():
        return first
    point = np.repeat(np.arange(len(first)), sizes)
    rows = first[point] + ranks_within(sizes)
    shared = (cell_values[rows] == point_values[point]).sum(axis=1)
    return rows[np.lexsort((shared, point))[np.cumsum(sizes) - 1]]


def is_constant(values: Array) -> bool:
    """Whether they differ by no more than rounding."""
    return bool(np.ptp(values) <= 1e-12 * abs(values[0]))


def refuse_constant(name: str, cell_values: Array) -> None:
    if is_constant(cell_values):
        raise InputError(
            f"{name} is constant ({cell_values[0]:g}) in the window, so it can explain nothing."
        )


def refuse_many_classes(name: str, count: int) -> None:
    fix = "Merge some classes, or treat the values as numbers with categorical=False."
    limits.refuse_above(limits.CLASSES, count, f"classes in {name}", fix)


# --- Spotting ground that holds events but is too narrow for the cells to measure.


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
class _ResolutionCheck:
    """Compares `areas`, (rows,), of a quadrature with cells of side `cell` with random places."""

    window: Window
    cell: float
    areas: Array

    @cached_property
    def _places(self) -> Array:
        return self.window.uniform(_PLACES, np.random.default_rng(0))

    def warn_if_narrow(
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
