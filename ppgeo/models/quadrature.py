"""Covariate values at the points, and in the cells that stand for the window's area."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil, sqrt
from typing import Any

import numpy as np

from ppgeo import limits
from ppgeo.covariates.base import Covariate
from ppgeo.covariates.raster import as_covariate
from ppgeo.errors import InputError
from ppgeo.feedback import current_notes, note, warn
from ppgeo.models.pieces import Pieces, cut_cells
from ppgeo.models.resolution import question_resolution
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh, block_sum, ranks_within
from ppgeo.numerics.smoothing import nearest_covered
from ppgeo.provenance import remember
from ppgeo.results.quantity import Quantity
from ppgeo.results.surface import Surface, make_surface
from ppgeo.results.wording import readable
from ppgeo.space.grid import Grid
from ppgeo.space.pattern import Pattern
from ppgeo.space.window import Window

# Shares of the window: borrowed ground that deserves a warning, and gaps that do not.
_MUCH_BORROWED, _SLIVERS = 0.02, 1e-4


def named_covariates(given: Any) -> dict[str, Covariate]:
    if isinstance(given, Mapping):
        named = {str(name): as_covariate(value) for name, value in given.items()}
    else:
        listed = [
            as_covariate(each) for each in (given if isinstance(given, list | tuple) else [given])
        ]
        named = {}
        for covariate in listed:
            namesakes = {each._qualifier for each in listed if each.name == covariate.name}
            stem = covariate.name
            if len(namesakes) > 1 and covariate._qualifier:
                stem = f"{stem} {covariate._qualifier}"
            name, copies = stem, 1
            while name in named:
                copies += 1
                name = f"{stem} ({copies})"
            named[name] = covariate
    if not named:
        raise InputError("No covariate is given.")
    return named


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Only points and cells where every covariate is known. `mesh` is the grid's, or finer."""

    pattern: Pattern
    grid: Grid
    covariates: dict[str, Covariate]
    mesh: Mesh
    # Indices into the mesh, in order; the window's area in each; a column of values per covariate.
    # A cell that the boundaries of polygons cut has a row for each piece.
    cells: Array
    areas: Array
    cell_values: Array
    # Each point's position in `cells`, and its own values.
    point_cell: Array
    point_values: Array

    @cached_property
    def area(self) -> float:
        return float(self.areas.sum())

    def on_mesh(self, values: Array) -> Array:
        """Amounts, one for each row, summed in each cell of the mesh."""
        return np.bincount(self.cells, values, self.mesh.size).reshape(self.mesh.shape)

    def surface(self, values: Array, quantity: str, settings: dict[str, Any]) -> Surface:
        """`values`, one for each cell, averaged onto the grid that the user asked for."""
        factor = self.mesh.shape[0] // self.grid.mesh.shape[0]
        areas = block_sum(self.on_mesh(self.areas), factor)
        totals = block_sum(self.on_mesh(values * self.areas), factor)
        means = np.divide(totals, areas, out=np.zeros(areas.shape), where=areas > 0)
        return make_surface(
            Surface,
            self.grid.deliver(means, areas / self.grid.mesh.cell**2),
            Quantity.named(quantity),
            n_points=self.pattern.n,
            settings=settings,
            notes=current_notes(),
        )


def make_quadrature(
    pattern: Pattern, covariate: Any, cell_size: Any = None, like: Any = None
) -> Quadrature:
    covariates, window = named_covariates(covariate), pattern.window
    for name, each in covariates.items():
        remember(*each._sources)
        _question_smoothing(name, each, window)
    grid = Grid(window, cell_size, like)
    # The area of each covariate value must be known much better than its number of events.
    wanted = np.clip(pattern.n / 2, 30_000, 500_000)
    factor = min(ceil(sqrt(wanted / np.count_nonzero(grid.share))), int(sqrt(1e7 / grid.mesh.size)))
    mesh = grid.mesh.refined(max(factor, 1))
    share = window.share(mesh) if factor > 1 else grid.share
    cells, places = window.places(mesh, share)
    places, shares, columns = np.vstack([places, pattern.xy]), share.ravel()[cells], []
    for name, each in covariates.items():
        values, borrowed = each._survey(window, places)
        on_cells, on_points = np.split(borrowed, [len(cells)])
        _report_borrowed(name, shares[on_cells].sum() * mesh.cell**2, on_points, window)
        each._question_events(window, pattern.xy)
        columns.append(values)
    cell_values, point_values = np.split(np.column_stack(columns), [len(cells)])
    cells, shares, cell_values = cut_cells(
        window, mesh, Pieces(cells, shares, cell_values), list(covariates.values())
    )
    areas = shares * mesh.cell**2
    cell_known, point_known = np.isfinite(cell_values), np.isfinite(point_values)
    for column, (name, each) in enumerate(covariates.items()):
        known = point_known[:, column]
        _report_gaps(name, cell_known[:, column], known, areas, window.frame.unit)
        if not each._has_exact_areas:
            at_points, at_cells = point_values[known, column], cell_values[:, column]
            question_resolution(
                name, each, pattern.subset(known), at_points, at_cells, areas, mesh.cell
            )
    cell_known, point_known = cell_known.all(axis=1), point_known.all(axis=1)
    if not cell_known.any():
        raise InputError("There is no place in the window where all the covariates have a value.")
    pattern, point_values = pattern.subset(point_known), point_values[point_known]
    cells, areas, cell_values = cells[cell_known], areas[cell_known], cell_values[cell_known]
    point_cell = _own_pieces(
        _point_cells(mesh, cells, pattern.xy), cells, cell_values, point_values
    )
    return Quadrature(
        pattern, grid, covariates, mesh, cells, areas, cell_values, point_cell, point_values
    )


def _question_smoothing(name: str, covariate: Covariate, window: Window) -> None:
    width = window.frame.length("smooth", covariate._smooth) if covariate._smooth else 0
    if width > window.diameter / 2:
        unit = window.frame.unit
        warn(
            f"{name} is smoothed over {width:g} {unit}, most of the window. "
            f"Bare lengths are in {unit}."
        )


def _report_borrowed(name: str, area: float, points: Array, window: Window) -> None:
    if area or points.any():
        text = (
            f"{name} is nodata on {readable(area, 3)} {window.frame.unit}² ({area / window.area:.1%} "
            f"of the window) and at {points.sum():,} points that lie within a cell of its data. "
            "They took the nearest value, and count as surveyed."
        )
        if area > _MUCH_BORROWED * window.area:
            warn(f"{text} To leave them out, give the raster as the window.")
        else:
            note(text)


def _report_gaps(name: str, cell_known: Array, point_known: Array, areas: Array, unit: str) -> None:
    if not cell_known.any():
        raise InputError(
            f"{name} has no value anywhere in the window: it misses the window, or is all nodata "
            "there. Check the CRS of both."
        )
    if not (cell_known.all() and point_known.all()):
        lost = areas[~cell_known].sum()
        is_slight = point_known.all() and lost < _SLIVERS * areas.sum()
        (note if is_slight else warn)(
            f"{name} has no value on {readable(lost, 3)} {unit}² ({lost / areas.sum():.1%} of the "
            f"window) and at {(~point_known).sum():,} points; both were left out."
        )


def _point_cells(mesh: Mesh, cells: Array, xy: Array) -> Array:
    """The first row of each point's cell, or of the nearest cell that has one."""
    own, covered = mesh.index(xy), np.zeros(mesh.size, bool)
    covered[cells] = True
    if (astray := ~covered[own]).any():
        own[astray] = nearest_covered(mesh, covered.reshape(mesh.shape), xy[astray])
    return np.searchsorted(cells, own)


def _own_pieces(first: Array, cells: Array, cell_values: Array, point_values: Array) -> Array:
    """Among the rows of each point's cell, the one that shares the most values with it."""
    sizes = np.searchsorted(cells, cells[first], side="right") - first
    if (sizes == 1).all():
        return first
    point = np.repeat(np.arange(len(first)), sizes)
    rows = first[point] + ranks_within(sizes)
    shared = (cell_values[rows] == point_values[point]).sum(axis=1)
    return rows[np.lexsort((shared, point))[np.cumsum(sizes) - 1]]


def refuse_unusable(name: str, covariate: Covariate, cell_values: Array) -> None:
    if np.ptp(cell_values) <= 1e-12 * abs(cell_values[0]):
        raise InputError(
            f"{name} is constant ({cell_values[0]:g}) in the window, so it can explain nothing."
        )
    if covariate.categorical:
        fix = "Merge some classes, or treat the values as numbers with categorical=False."
        limits.refuse_above(limits.CLASSES, len(np.unique(cell_values)), f"classes in {name}", fix)
