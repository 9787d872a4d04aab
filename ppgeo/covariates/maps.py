"""A covariate as a Surface."""

from collections.abc import Hashable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Protocol

import numpy as np
import shapely
from pyproj import CRS

from ppgeo._core import limits
from ppgeo._core.hints import CrsLike, WindowLike
from ppgeo._core.run import current_notes, note, remembered, warn
from ppgeo.covariates.smoothing import Lookup
from ppgeo.errors import InputError
from ppgeo.io.rasters.bands import BlockReader, Raster, are_same_cells, held_cells
from ppgeo.io.rasters.opening import open_raster
from ppgeo.numerics import Array
from ppgeo.results.surface import Surface, make_surface
from ppgeo.space import shapes
from ppgeo.space.frame import Frame
from ppgeo.space.grid import Grid
from ppgeo.space.gridded import Gridded
from ppgeo.space.inputs import Needs, bounds_layer, make_window
from ppgeo.space.quantity import Quantity
from ppgeo.space.window import Window

# The tags of a layer's GeoTIFF that `raster_covariate` reads. The second also serves in `attrs`.
FULL_TURN, RECIPE = "ppgeo_full_turn", "ppgeo_recipe"
# So many cells are worked out at a time.
_CELLS_AT_ONCE = 1_000_000


class _Layer(Protocol):
    """What a map needs of a `Field`."""

    name: str
    categorical: bool
    labels: dict[float, Hashable]
    pixels: Raster | None

    @property
    def crs(self) -> CRS | None: ...
    @property
    def period(self) -> float | None: ...
    def value_unit(self, length_unit: str) -> str: ...
    def told(self, unit: str) -> list[str]: ...
    def record(self, title: str, unit: str) -> None: ...
    def lookup(self, window: Window) -> Lookup: ...
    def reader(self, unit: str) -> AbstractContextManager[BlockReader]: ...
    def warn_at_events(self, window: Window, xy: Array) -> None: ...


def surface_of(
    layer: _Layer, window: WindowLike | None, needs: Needs, unit: str, projection: CrsLike | None
) -> Surface:
    """`Covariate.to_surface`. It takes no means, which would spoil classes and directions."""
    like = layer.pixels
    if needs.like is not None:
        like = held_cells(needs.like) or open_raster(needs.like, any_band=True)
    elif window is not None or needs.cell_size is not None:
        like = None
    is_own = like is not None and needs.cell_size is None and are_same_cells(like, layer.pixels)
    if window is None and like is not None and is_own:
        grid = _blank(like, Frame.at(like.crs, unit).unit)
        grid = replace(grid, values=_own_cells(layer, like, grid.unit))
        is_inside = np.ones(like.shape, bool)
    else:
        ground = _extent(layer.name, like or layer.pixels) if window is None else window
        area = make_window(ground, layer.crs, unit, projection, needs)
        grid, is_inside = _in_window(layer, area, Grid(area, needs.cell_size, needs.like), like)
    _report_gaps(layer.name, np.isnan(grid.values[is_inside]))
    layer.record(f"Layer: {layer.name}", grid.unit)
    settings = _settings(layer, grid.unit)
    quantity = Quantity.of_layer(layer.name, layer.value_unit(grid.unit), settings)
    grid = replace(grid, sources=remembered() | (like.sources if like else frozenset()))
    return make_surface(Surface, grid, quantity, settings=settings, notes=current_notes())


def _extent(name: str, raster: Raster | None) -> WindowLike:
    if raster is None:
        raise InputError(f"{name} has no extent of its own. Give a window (--window), or like=.")
    corners = raster.coordinates(np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * raster.shape[::-1])
    return bounds_layer([*corners.min(axis=0), *corners.max(axis=0)], raster.crs)


def _blank(like: Raster, unit: str) -> Gridded:
    like.require_even("a Surface")
    cells = like.shape[0] * like.shape[1]
    limits.refuse_above(limits.GRID_CELLS, cells, f"cells in {like.name}", "Give a window.")
    return Gridded(np.zeros(like.shape), like.transform, like.crs, unit)


def _own_cells(layer: _Layer, pixels: Raster, unit: str) -> Array:
    (rows, columns), values = pixels.shape, np.empty(pixels.shape)
    with layer.reader(unit) as read:
        for top in range(0, rows, step := 4 * _CELLS_AT_ONCE // columns + 1):
            values[top : top + step] = read(slice(top, min(top + step, rows)), slice(0, columns))
    return values


def _in_window(
    layer: _Layer, window: Window, grid: Grid, like: Raster | None
) -> tuple[Gridded, Array]:
    """The values in the cells that meet the window, and which cells lie mostly inside it."""
    frame = window.frame
    if like is None:
        gridded, share = grid.deliver(np.zeros(grid.mesh.shape)), grid.share
        cells, xy = window.places(grid.mesh, share)
    else:
        gridded = _blank(like, frame.unit)
        outline = window.outline(like.crs)
        parts = shapes.affine(gridded.at_own_longitudes(outline), ~gridded.from_cells)
        share = (
            np.ones(like.shape) if outline is None else gridded.share(shapely.multipolygons(parts))
        )
        if not share.any():
            raise InputError("The raster given as like= misses the window.")
        gridded = replace(gridded, surveyed_areas=share * gridded.cell_areas, outline=outline)
        cells = np.flatnonzero(share)
        xy = frame.project(gridded.centres(cells), like.crs)
    values: Array = np.full(share.size, np.nan)
    layer.warn_at_events(window, xy[:0])
    if like is not None and are_same_cells(like, layer.pixels):
        values[cells] = _own_cells(layer, like, frame.unit).ravel()[cells]
    else:
        cells, xy = cells[(is_shown := ~np.isnan(xy[:, 0]))], xy[is_shown]
        # The centre of a cell on the rim may lie beyond the window.
        beyond = np.max([window.bounds[:2] - xy.min(axis=0), xy.max(axis=0) - window.bounds[2:]])
        lookup = layer.lookup(window.grown_box(beyond) if beyond > 0 else window)
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            part = slice(start, start + _CELLS_AT_ONCE)
            values[cells[part]] = lookup(xy[part])
    values = values.reshape(share.shape)
    areas = np.where(np.isnan(values), 0, gridded.cell_areas)
    return replace(gridded, values=values, surveyed_areas=areas), share >= min(share.max(), 0.9)


def _report_gaps(name: str, is_unknown: Array) -> None:
    if is_unknown.all():
        raise InputError(f"{name} has no value anywhere in the window. Check the CRS of both.")
    if count := np.count_nonzero(is_unknown):
        text = f"{name} has no value in {count:,} of the {is_unknown.size:,} cells."
        (warn if any("undefined" in each for each in current_notes()) else note)(text)


def _settings(layer: _Layer, unit: str) -> dict[str, object]:
    """They become the tags of its GeoTIFF. A comma there would begin another class."""
    settings: dict[str, object] = {"method": "layer"}
    if layer.categorical:
        names = (f"{code:g} {str(name).replace(',', ';')}" for code, name in layer.labels.items())
        settings |= {"classes": ", ".join(names), "LAYER_TYPE": "thematic"}
    if layer.period is not None:
        settings[FULL_TURN] = layer.period
    return settings | ({RECIPE: recipe} if (recipe := " ".join(layer.told(unit))) else {})
