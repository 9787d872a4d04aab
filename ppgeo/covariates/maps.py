"""A covariate as a Surface."""

import json
from collections.abc import Hashable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from ppgeo._core import limits
from ppgeo._core.hints import CrsLike, Length, WindowLike
from ppgeo._core.run import current_notes, note, record_fingerprints, remembered, warn
from ppgeo.covariates.smoothing import Lookup
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.errors import InputError
from ppgeo.io.rasters.bands import BlockReader, Raster, are_same_cells
from ppgeo.io.rasters.class_names import OWN_CLASSES
from ppgeo.numerics import Array
from ppgeo.results.surface import Surface, make_surface
from ppgeo.space import shapes
from ppgeo.space.frame import Frame
from ppgeo.space.grid import Grid, raster_like, refuse_two_grids
from ppgeo.space.gridded import Gridded
from ppgeo.space.inputs import Needs, bounds_layer, make_window
from ppgeo.space.matching import fingerprint
from ppgeo.space.pattern import Pattern
from ppgeo.space.quantity import Quantity
from ppgeo.space.window import Window

# The tags of a layer's GeoTIFF that `raster_covariate` reads. The second also serves in `attrs`.
FULL_TURN, RECIPE = "ppgeo_full_turn", "ppgeo_recipe"
# So many cells are worked out at a time.
_CELLS_AT_ONCE = 4_200_000
# Two maps may differ by this share in the area of one window.
_SLIGHT = 0.02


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
    def points_behind(self, window: Window) -> Array: ...
    def warn_at_events(self, window: Window, xy: Array) -> None: ...


def surface_of(
    layer: _Layer,
    raster: Raster | None,
    window: WindowLike | None,
    needs: Needs,
    unit: str,
    projection: CrsLike | None,
) -> Surface:
    """`Covariate.to_surface`, for a layer that may have been made from a `raster`.

    It takes no means over cells, which would spoil classes and directions.
    """
    like = raster if window is None and needs.cell_size is None else None
    refuse_two_grids(needs.cell_size, needs.like)
    if needs.like is not None:
        like = raster_like(needs.like)
        refuse_mixed(like.crs, "the raster given as like=", layer.crs, layer.name)
    if window is None and like is not None and are_same_cells(like, layer.pixels):
        grid, is_inside = _blank(like, Frame.at(like.crs, unit).unit), np.ones(like.shape, bool)
        grid = replace(grid, values=_own_cells(layer, is_inside, grid.unit))
    else:
        ground = _extent(layer.name, like or raster) if window is None else window
        area = make_window(ground, layer.crs, unit, projection, needs)
        refuse_mixed(layer.crs, layer.name, area.frame.crs, "the window")
        grid, is_inside = _in_window(layer, area, needs.cell_size, like)
    _report_gaps(layer.name, np.isnan(grid.values[is_inside]))
    layer.record(f"Layer: {layer.name}", grid.unit)
    settings = _settings(layer, grid.unit)
    quantity = Quantity.of_layer(layer.name, layer.value_unit(grid.unit), settings)
    grid = replace(grid, sources=remembered())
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


def _own_cells(layer: _Layer, is_wanted: Array, unit: str) -> Array:
    """Its values on its own `pixels`, read in strips; NaN where they are not wanted."""
    rows, columns = (np.flatnonzero(is_wanted.any(axis=axis)) for axis in (1, 0))
    values, across = np.full(is_wanted.shape, np.nan), slice(columns[0], columns[-1] + 1)
    with layer.reader(unit) as read:
        for strip in np.array_split(rows, len(rows) * len(columns) // _CELLS_AT_ONCE + 1):
            block = slice(strip[0], strip[-1] + 1), across
            np.copyto(values[block], read(*block), where=is_wanted[block])
    return values


def _in_window(
    layer: _Layer, window: Window, cell_size: Length | None, like: Raster | None
) -> tuple[Gridded, Array]:
    """The values in the cells that meet the window, and which cells lie mostly inside it."""
    layer.warn_at_events(window, np.empty((0, 2)))
    xy = layer.points_behind(window)
    if len(xy := xy[window.contains(np.nan_to_num(xy, nan=1e30))]):
        # They may be the very events that the map is later asked to predict.
        rows = np.arange(len(xy))
        record_fingerprints(fingerprint(Pattern(xy, window, rows, pd.Index(rows))))
    if like is None:
        grid = Grid(window, cell_size)
        gridded, share = grid.deliver(np.zeros(grid.mesh.shape)), grid.share
        values = _looked_up(layer, window, *window.places(grid.mesh, share), share.shape)
    else:
        gridded = _blank(like, window.frame.unit)
        if (outline := window.outline(like.crs)) is None:
            raise InputError("The CRS of the raster given as like= cannot show the window.")
        parts = shapes.affine(gridded.at_own_longitudes(outline), ~gridded.from_cells)
        if not (share := gridded.share(shapely.multipolygons(parts))).any():
            raise InputError("The raster given as like= misses the window.")
        gridded = replace(gridded, surveyed_areas=share * gridded.cell_areas, outline=outline)
        if (missed := 1 - gridded.cell_areas.sum() / window.area) > _SLIGHT:
            warn(f"The raster given as like= leaves out {missed:.0%} of the window.")
        if are_same_cells(like, layer.pixels):
            values = _own_cells(layer, share > 0, gridded.unit)
        else:
            xy = window.frame.project(gridded.centres(cells := np.flatnonzero(share)), like.crs)
            values = _looked_up(layer, window, cells, xy, share.shape)
    areas = np.where(np.isnan(values), 0, gridded.cell_areas)
    return replace(gridded, values=values, surveyed_areas=areas), share >= min(share.max(), 0.9)


def _looked_up(
    layer: _Layer, window: Window, cells: Array, xy: Array, shape: tuple[int, ...]
) -> Array:
    """A grid with its values at `xy`, (n, 2) in the window's plane, in these `cells`."""
    values, is_shown = np.full(shape, np.nan), ~np.isnan(xy[:, 0])
    cells, xy = cells[is_shown], xy[is_shown]
    # The centre of a cell on the rim may lie beyond the window.
    beyond = np.max([window.bounds[:2] - xy.min(axis=0), xy.max(axis=0) - window.bounds[2:]])
    lookup = layer.lookup(window.grown_box(beyond) if beyond > 0 else window)
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        part = slice(start, start + _CELLS_AT_ONCE)
        values.flat[cells[part]] = lookup(xy[part])
    return values


def _report_gaps(name: str, is_unknown: Array) -> None:
    if is_unknown.all():
        raise InputError(
            f"{name} has no value anywhere in the window: it misses the window, or is "
            "unknown all over it."
        )
    if count := np.count_nonzero(is_unknown):
        text = f"{name} has no value in {count:,} of the {is_unknown.size:,} cells."
        (warn if any("undefined" in each for each in current_notes()) else note)(text)


def _settings(layer: _Layer, unit: str) -> dict[str, object]:
    """They become the tags of its GeoTIFF."""
    settings: dict[str, object] = {"method": "layer"}
    if layer.categorical:
        names = [(float(code), str(name)) for code, name in layer.labels.items()]
        settings |= {OWN_CLASSES: json.dumps(names), "LAYER_TYPE": "thematic"}
    if layer.period is not None:
        settings[FULL_TURN] = layer.period
    return settings | ({RECIPE: recipe} if (recipe := " ".join(layer.told(unit))) else {})
