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
from ppgeo.feedback import current_notes, warn
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh, block_sum
from ppgeo.numerics.smoothing import nearest_covered
from ppgeo.space.grid import Grid
from ppgeo.space.pattern import Pattern
from ppgeo.space.result import figure
from ppgeo.space.surface import Surface


def named_covariates(given: Any) -> dict[str, Covariate]:
    if isinstance(given, Mapping):
        named = {str(name): as_covariate(value) for name, value in given.items()}
    else:
        named = {}
        for covariate in map(as_covariate, given if isinstance(given, list | tuple) else [given]):
            name, copies = covariate.name, 1
            while name in named:
                copies += 1
                name = f"{covariate.name} ({copies})"
            named[name] = covariate
    if not named:
        raise InputError("No covariate is given.")
    return named


@dataclass(frozen=True, eq=False)
class Survey:
    """Only points and cells where every covariate is known. `mesh` is the grid's, or finer."""

    pattern: Pattern
    grid: Grid
    covariates: dict[str, Covariate]
    mesh: Mesh
    # Indices into the mesh, the window's area in each, and a column of values per covariate.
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
        full = np.zeros(self.mesh.size)
        full[self.cells] = values
        return full.reshape(self.mesh.shape)

    def surface(self, values: Array, quantity: str, settings: dict[str, Any]) -> Surface:
        """`values`, one for each cell, averaged onto the grid that the user asked for."""
        factor = self.mesh.shape[0] // self.grid.mesh.shape[0]
        areas = block_sum(self.on_mesh(self.areas), factor)
        totals = block_sum(self.on_mesh(values * self.areas), factor)
        means = np.divide(totals, areas, out=np.zeros(areas.shape), where=areas > 0)
        return Surface(
            **self.grid.fields(means, areas / self.grid.mesh.cell**2),
            quantity=quantity,
            n_points=self.pattern.n,
            settings=settings,
            notes=current_notes(),
        )


def make_survey(
    pattern: Pattern, covariate: Any, cell_size: Any = None, like: Any = None
) -> Survey:
    covariates, window = named_covariates(covariate), pattern.window
    for name, each in covariates.items():
        if (
            each._smooth
            and (width := window.frame.length("smooth", each._smooth)) > window.diameter / 2
        ):
            unit = window.frame.unit
            warn(
                f"{name} is smoothed over {width:g} {unit}, most of the window. "
                f"Bare lengths are in {unit}."
            )
    grid = Grid(window, cell_size, like)
    # The area of each covariate value must be known much better than its number of events.
    wanted = np.clip(pattern.n / 2, 30_000, 500_000)
    factor = min(ceil(sqrt(wanted / np.count_nonzero(grid.share))), int(sqrt(1e7 / grid.mesh.size)))
    mesh = grid.mesh.refined(max(factor, 1))
    share = window.share(mesh) if factor > 1 else grid.share
    cells, places = window.places(mesh, share)
    places = np.vstack([places, pattern.xy])
    values = np.column_stack([each._bind(window)(places) for each in covariates.values()])
    known, areas = np.isfinite(values), share.ravel()[cells] * mesh.cell**2
    for name, column in zip(covariates, known.T, strict=True):
        _report_gaps(name, column[: len(cells)], column[len(cells) :], areas, window.frame.unit)
    cell_values, point_values = np.split(values, [len(cells)])
    cell_known, point_known = np.split(known.all(axis=1), [len(cells)])
    if not cell_known.any():
        raise InputError("There is no place in the window where all the covariates have a value.")
    pattern, cells = pattern.subset(point_known), cells[cell_known]
    return Survey(
        pattern,
        grid,
        covariates,
        mesh,
        cells,
        areas[cell_known],
        cell_values[cell_known],
        _point_cells(mesh, cells, pattern.xy),
        point_values[point_known],
    )


def _report_gaps(name: str, cell_known: Array, point_known: Array, areas: Array, unit: str) -> None:
    if not cell_known.any():
        raise InputError(
            f"{name} has no value anywhere in the window: it misses the window, or is all nodata "
            "there. Check the CRS of both."
        )
    if not (cell_known.all() and point_known.all()):
        lost = areas[~cell_known].sum()
        warn(
            f"{name} has no value on {figure(lost, 3)} {unit}² ({lost / areas.sum():.1%} of the "
            f"window) and at {(~point_known).sum():,} points; both were left out."
        )


def _point_cells(mesh: Mesh, cells: Array, xy: Array) -> Array:
    slots = np.full(mesh.size, -1)
    slots[cells] = np.arange(len(cells))
    found = slots[mesh.index(xy)]
    if (astray := found < 0).any():
        found[astray] = slots[nearest_covered(mesh, (slots >= 0).reshape(mesh.shape), xy[astray])]
    return found


def refuse_unusable(name: str, covariate: Covariate, cell_values: Array) -> None:
    if np.ptp(cell_values) <= 1e-12 * abs(cell_values[0]):
        raise InputError(
            f"{name} is constant ({cell_values[0]:g}) in the window, so it can explain nothing."
        )
    if covariate.categorical:
        fix = "Merge some classes, or treat the values as numbers with categorical=False."
        limits.refuse_above(limits.CLASSES, len(np.unique(cell_values)), f"classes in {name}", fix)
