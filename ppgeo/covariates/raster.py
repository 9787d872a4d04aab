"""A raster band as a covariate, and dated bands as one that changes."""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

import numpy as np
from pyproj import CRS

from ppgeo._core.hints import CrsLike, Length, RasterLike
from ppgeo._core.run import note, trail_of, warn
from ppgeo.covariates.base import Covariate, Field, Lookup, Reading
from ppgeo.covariates.changing import (
    VALUES_AT_ONCE,
    ChangingField,
    History,
    StepReader,
    assembled,
    refuse_lag,
)
from ppgeo.covariates.maps import FULL_TURN, RECIPE
from ppgeo.crs.conversion import convert, refuse_mixed
from ppgeo.crs.properties import parse_crs
from ppgeo.io.rasters.bands import BlockReader, Raster
from ppgeo.io.rasters.nodata import parse_nodata, warn_of_fills
from ppgeo.io.rasters.opening import open_raster
from ppgeo.numerics import Array
from ppgeo.results.surface import Surface
from ppgeo.space.frame import Frame
from ppgeo.space.gridded import positions_on
from ppgeo.space.input_facts import raster_facts
from ppgeo.space.matching import FINGERPRINTS
from ppgeo.space.quantity import NOT_STATED
from ppgeo.space.window import Window

# Rows and columns that are read at a time, so that a huge raster need not fit in memory.
_BLOCK = 1024
_NEIGHBOURS = np.array([(dx, dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1)])


def raster_covariate(
    source: RasterLike,
    *,
    band: int | str | None = None,
    variable: str | None = None,
    crs: CrsLike | None = None,
    smooth: Length | None = None,
    categorical: bool | None = None,
    nodata: float | Sequence[float] | None = None,
    name: str | None = None,
    value_unit: str | None = None,
    period: float | None = None,
    lag: str | None = None,
) -> Covariate:
    """The value of a raster's cell at each place, in any CRS and resolution.

    Only the blocks under the window are read. A place outside the raster, or on nodata, is
    unknown; one on nodata within a cell of valid data takes the nearest valid value, with a note.
    A place on the edge between two cells lies in the one to the east or south.

    Bands with dates make a layer that changes in time, unless `band` picks one. The dates are those
    of a time axis, or the bands' names. A value that is stamped anywhere in a month covers that
    month, unless the file gives bounds.

    Parameters
    ----------
    source : path, rasterio dataset, xarray DataArray or Surface
        A path may end in ``|band=6`` or ``|variable=air``.
    band : int or str, optional
        Its number, counted from 1, its name, or a date in it, such as "2005-08". Needed when there
        are several without dates.
    variable : str, optional
        The variable of a NetCDF file.
    crs : optional
        The raster's CRS, where the file does not say or says wrongly.
    smooth : float or str, optional
        Standard deviation of a Gaussian average, as a length.
    categorical : bool, optional
        Whether the values are classes. By default they are if the file names its classes.
    nodata : float or list of float, optional
        Stored values, before any scale, that mean "unknown" and that the file does not declare.
    name, value_unit : str, optional
        How results and figures label the covariate.
    period : float, optional
        The full turn of a circular layer, such as 360 for aspect or wind direction in degrees.
        Fits then join its two ends.
    lag : str, optional
        For a layer that changes, a span such as "1 month": June's value then serves July.

    Examples
    --------
    >>> import ppgeo
    >>> elevation = ppgeo.raster_covariate(ppgeo.datasets.path("clm_elevation.tif"))
    >>> round(elevation.sample(ppgeo.datasets.clm_fires().fires).median(), -1).item()
    870.0
    """
    raster = source._as_raster() if isinstance(source, Surface) else source
    if not isinstance(raster, Raster):
        raster = open_raster(raster, band=band, variable=variable, as_cube=True)
    raster = replace(
        raster, crs=parse_crs(crs) or raster.crs, nodata=raster.nodata + parse_nodata(nodata)
    )
    is_named, name = bool(name), name or raster.name
    if period is None and FULL_TURN in raster.tags and not categorical:
        period = float(raster.tags[FULL_TURN])
    if period is not None:
        categorical = bool(categorical)
    if categorical is None:
        categorical = raster.classes is not None and smooth is None
        if not categorical and (raster.has_palette or raster.classes is not None):
            raster.doubts += (
                f"{name} has a colour table or class names, but its values were used as "
                "measurements. Say which they are with categorical= (--categorical, --continuous).",
            )
    covariate = (_RasterCovariate if raster.cube is None else _CubeCovariate)(
        name,
        raster.crs,
        categorical=categorical,
        value_unit=raster.unit.removesuffix(NOT_STATED) if value_unit is None else value_unit,
        smooth=smooth,
        period=period,
    )
    covariate._raster, covariate.sources = raster, raster.sources
    covariate.pixels = raster if smooth is None and raster.cube is None else None
    covariate.recipe = (raster.tags[RECIPE],) if RECIPE in raster.tags else ()
    covariate.facts = {"Kind": "Raster", **raster_facts(raster)}
    covariate.made_by = trail_of(source)
    covariate.qualifier = raster.qualifier
    covariate.fingerprints = raster.tags.get(FINGERPRINTS, "")
    covariate.labels = {
        code * raster.scale + raster.offset: label for code, label in (raster.classes or {}).items()
    }
    if isinstance(covariate, _CubeCovariate) and raster.cube is not None:
        covariate._order = np.argsort(raster.cube.spans[:, 0])
        covariate._set_steps(raster.cube.spans[covariate._order], lag, is_named)
    else:
        refuse_lag(lag, name, "It needs several bands with dates, and no band=.")
    return covariate


def warn_of_nodata(covariate: Field, raster: Raster, values: Array) -> None:
    """Warn of `values`, none NaN, that look like undeclared nodata, unless all name a class."""
    if not np.isin(values, list(covariate.labels)).all():
        fix = "declare it with nodata= (--nodata {0}, or '|nodata={0}' after its path)"
        warn_of_fills(covariate.name, raster.unscaled(values), fix, covariate.categorical)


class _OnCells(Field):
    """What fixed and changing rasters share."""

    _raster: Raster

    def resolution(self, window: Window) -> float | None:
        step = window.default_cell
        cross = step * np.array([[0, 0], [1, 0], [0, 1]])
        pixels = positions_on(self._raster, window.frame.unproject(cross, self.crs))
        per_step = np.linalg.norm(pixels[1:] - pixels[0], axis=1).max()
        return step / per_step if per_step > 0 else None

    def _checked(self, values: Array) -> Array:
        """Warn of values that are doubtful, and bring directions within one turn."""
        known = values[~np.isnan(values)]
        warn_of_nodata(self, self._raster, known)
        if not self.categorical:
            warn_of_directions(self.name, known, self.period)
        # Twice, since a tiny negative value rounds to the period itself.
        return values if self.period is None else values % self.period % self.period


class CellValues(_OnCells):
    """A fixed layer with a value for each cell of a raster, which its `reader` gives."""

    def without_window(
        self, xy: Array, crs: CRS | None, unit: str, projection: CrsLike | None
    ) -> Array:
        """Cells need no working CRS, so points may lie all over the globe."""
        if self.smooth is not None:
            return super().without_window(xy, crs, unit, projection)
        values, borrowed = self._at(convert(xy, crs, self.crs), Frame.at(crs, unit).unit)
        if borrowed.any():
            note(f"{borrowed.sum():,} points on nodata took the nearest value of {self.name}.")
        return values

    def raw_lookup(self, window: Window) -> Lookup:
        return lambda xy: self._at(window.frame.unproject(xy, self.crs), window.frame.unit)[0]

    def read(self, window: Window, xy: Array) -> Reading:
        refuse_mixed(self.crs, self.name, window.frame.crs, "the window")
        values, borrowed = self._at(window.frame.unproject(xy, self.crs), window.frame.unit)
        lookup = self.lookup(window)
        return Reading(values if self.smooth is None else lookup(xy), borrowed, lookup)

    def _at(self, xy: Array, unit: str) -> tuple[Array, Array]:
        """The values at `xy`, (n, 2) in the raster's CRS, and which are a neighbouring cell's."""
        values, borrowed = np.full(len(xy), np.nan), np.zeros(len(xy), bool)
        with self._cells(unit) as read:
            for own, pixels, slices in _blocks(self._raster, xy):
                (table, column), lent = _from_block(read(*slices)[None], pixels)
                values[own], borrowed[own] = table[0, column], lent
        return self._checked(values), borrowed

    def _cells(self, unit: str) -> AbstractContextManager[BlockReader]:
        """As `reader`, before the values are `_checked`."""
        return self._raster.reader()

    @contextmanager
    def reader(self, unit: str) -> Iterator[BlockReader]:
        with self._cells(unit) as read:
            yield lambda rows, columns: self._checked(read(rows, columns))


class _RasterCovariate(CellValues):
    def _as_raster(self) -> Raster:
        return self._raster


class _CubeCovariate(ChangingField, _OnCells):
    # The position of each of its steps in the raster's cube.
    _order: Array

    @contextmanager
    def _reader(self, window: Window, xy: Array) -> Iterator[StepReader]:
        blocks = list(_blocks(self._raster, window.frame.unproject(xy, self.crs)))

        def read(steps: Array) -> History:
            # The first column is that of the places beyond the raster.
            tables, column = [np.full((len(steps), 1), np.nan)], np.zeros(len(xy), np.intp)
            for own, pixels, (rows, columns) in blocks:
                size = len(steps) * (rows.stop - rows.start) * (columns.stop - columns.start)
                count, parts = min(size // VALUES_AT_ONCE + 1, len(steps)), []
                for some in np.array_split(np.arange(len(steps)), count):
                    part, lent = _from_block(cells(self._order[steps[some]], rows, columns), pixels)
                    parts.append((some, part))
                    if lent.any():
                        note(f"Places on nodata took the nearest value of {self.name}.", self.name)
                table, within = assembled(parts, len(steps))
                column[own] = within + sum(each.shape[1] for each in tables)
                tables.append(table)
            return History(self._checked(np.hstack(tables)), column)

        with self._raster.cube_reader() as cells:
            yield read


def _blocks(raster: Raster, xy: Array) -> Iterator[tuple[Array, Array, tuple[slice, slice]]]:
    """The places of `xy`, (n, 2) in the raster's CRS, in groups that lie close together on it.

    Each comes with its (column, row) positions in a block, and the rows and columns of that.
    """
    size = np.array(raster.shape[::-1])
    # Column by column, which is several times faster than along the short axis.
    x, y = positions_on(raster, xy).T
    on = np.flatnonzero((np.minimum(x, y) >= 0) & (x < size[0]) & (y < size[1]))
    x, y = x[on], y[on]
    block = y.astype(np.intp) // _BLOCK * (size[0] // _BLOCK + 1) + x.astype(np.intp) // _BLOCK
    order = np.argsort(block, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(block[order])) + 1) if len(on) else []:
        pixels = np.array([x[group], y[group]]).T
        low = np.maximum(pixels.min(axis=0).astype(np.intp) - 1, 0)
        high = np.minimum(pixels.max(axis=0).astype(np.intp) + 2, size)
        yield on[group], pixels - low, (slice(low[1], high[1]), slice(low[0], high[0]))


def _from_block(block: Array, pixels: Array) -> tuple[History, Array]:
    """The values of `block`, (dates, rows, columns), at `pixels`, and which places borrowed any.

    A place on nodata takes the value of the cell with the nearest centre, among those with data
    whose edge is no more than one cell away.
    """
    _, rows, columns = block.shape
    block, cells = block.reshape(len(block), -1), pixels.astype(np.intp)
    own = cells[:, 1] * columns + cells[:, 0]
    is_used = np.bincount(own, minlength=rows * columns) > 0
    table, column = block[:, is_used], (np.cumsum(is_used) - 1)[own]
    coast = np.flatnonzero(np.isnan(table.sum(axis=0))[column])
    around = cells[coast, None] + _NEIGHBOURS
    offsets = abs(around + 0.5 - pixels[coast, None])
    around = np.clip(around, 0, [columns - 1, rows - 1]) @ [1, columns]
    is_near = np.linalg.norm(np.maximum(offsets - 0.5, 0), axis=2) <= 1
    is_near &= ~np.isnan(np.fmax.reduce(block))[around]
    can_borrow = (is_near & (around != own[coast, None])).any(axis=1)
    coast, around, offsets, is_near = (
        each[can_borrow] for each in (coast, around, offsets, is_near)
    )
    nearest = np.where(is_near, np.linalg.norm(offsets, axis=2), np.inf).argsort(kind="stable")
    # Places that would try the same cells in the same order share a column.
    tried = np.take_along_axis(np.where(is_near, around, own[coast, None]), nearest, axis=1)
    tried, alike = np.unique(np.column_stack([own[coast], tried]), axis=0, return_inverse=True)
    filled = block[:, tried[:, 0]]
    for cell in tried.T[1:]:
        filled = np.where(np.isnan(filled), block[:, cell], filled)
    borrowed = np.zeros(len(pixels), bool)
    lent = np.count_nonzero(np.isnan(block[:, tried[:, 0]]) & ~np.isnan(filled), axis=0)
    borrowed[coast] = lent[alike.ravel()] > 0
    column[coast] = table.shape[1] + alike.ravel()
    return History(np.hstack([table, filled]), column), borrowed


def warn_of_directions(name: str, values: Array, period: float | None) -> None:
    """Warn of an aspect that has no period, and of a period that the values do not fit."""
    if len(values) == 0:
        return
    low, high = values.min(), values.max()
    if period is None:
        if re.search("aspect|azimuth", name, re.IGNORECASE) and low >= -1 and 270 < high <= 360:
            warn(
                f"{name} looks like a direction, but was used as a plain number, so a fit can "
                "jump at north. If it is circular, give period=360 ('FILE|period=360', or "
                "'FILE|period=NAME:360' for a --stack).",
                name,
            )
    elif low == -1 and not (values[values < 0] > -1).any():
        warn(
            f"{name} holds -1, which often marks flat ground, and was used as a direction. To "
            "leave that ground out, declare it with nodata=-1.",
            name,
        )
    elif high - low > 1.01 * period:
        warn(f"{name} runs from {low:g} to {high:g}, over more than its period of {period:g}.")
