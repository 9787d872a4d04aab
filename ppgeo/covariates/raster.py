"""A raster band as a covariate."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from pyproj import CRS

from ppgeo._core import checks
from ppgeo._core.hints import CrsLike, Length, RasterLike
from ppgeo._core.run import note, trail_of, warn
from ppgeo.covariates.base import Covariate, Field, Lookup, Reading
from ppgeo.crs.conversion import convert, refuse_mixed
from ppgeo.crs.properties import parse_crs
from ppgeo.errors import InputError
from ppgeo.io.rasters.bands import Raster, held_raster
from ppgeo.io.rasters.nodata import parse_nodata, warn_of_fills
from ppgeo.io.rasters.opening import open_raster
from ppgeo.numerics import Array
from ppgeo.results.surface import Surface
from ppgeo.space.gridded import positions_on
from ppgeo.space.input_facts import raster_facts
from ppgeo.space.matching import FINGERPRINTS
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
) -> Covariate:
    """The value of a raster's cell at each place, in any CRS and resolution.

    Only the blocks under the window are read. A place outside the raster, or on nodata, is
    unknown; one on nodata within a cell of valid data takes the nearest valid value, with a note.
    A place on the edge between two cells lies in the one to the east or south.

    Parameters
    ----------
    source : path, rasterio dataset, xarray DataArray or Surface
        A path may end in ``|band=6`` or ``|variable=air``.
    band : int or str, optional
        Its number, counted from 1, or its name. Needed when there are several.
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

    Examples
    --------
    >>> import ppgeo
    >>> elevation = ppgeo.raster_covariate(ppgeo.datasets.path("clm_elevation.tif"))
    >>> round(elevation.sample(ppgeo.datasets.clm_fires().fires).median(), -1).item()
    870.0
    """
    held = held_raster(source) if isinstance(source, Surface) else None
    raster = held or open_raster(source, band=band, variable=variable)
    raster = replace(
        raster, crs=parse_crs(crs) or raster.crs, nodata=raster.nodata + parse_nodata(nodata)
    )
    name = name or raster.name
    if period is not None:
        period = checks.positive("period", period)
        if categorical or smooth is not None:
            raise InputError(
                f"{name} has a period, so it can be neither classes nor smoothed: the mean of "
                "359° and 1° would point south."
            )
        categorical = False
    if categorical is None:
        categorical = raster.classes is not None and smooth is None
        if not categorical and (raster.has_palette or raster.classes is not None):
            raster.doubts += (
                f"{name} has a colour table or class names, but its values were used as "
                "measurements. Say which they are with categorical= (--categorical, --continuous).",
            )
    covariate = _RasterCovariate(
        name,
        raster.crs,
        categorical=categorical,
        value_unit=raster.unit if value_unit is None else value_unit,
        smooth=smooth,
        period=period,
    )
    covariate._raster, covariate.sources = raster, raster.sources
    covariate.facts = {"Kind": "Raster", **raster_facts(raster)}
    covariate.made_by = trail_of(source)
    covariate.qualifier = raster.qualifier
    covariate.fingerprints = raster.tags.get(FINGERPRINTS, "")
    covariate.labels = {
        code * raster.scale + raster.offset: label for code, label in (raster.classes or {}).items()
    }
    return covariate


def warn_of_nodata(covariate: Field, raster: Raster, values: Array) -> None:
    """Warn of `values`, none NaN, that look like undeclared nodata, unless all name a class."""
    if not np.isin(values, list(covariate.labels)).all():
        fix = "declare it with nodata= (--nodata {0}, or '|nodata={0}' after its path)"
        warn_of_fills(covariate.name, raster.unscaled(values), fix, covariate.categorical)


class _RasterCovariate(Field):
    _raster: Raster

    def without_window(
        self, xy: Array, crs: CRS | None, unit: str, projection: CrsLike | None
    ) -> Array:
        """Cells need no working CRS, so points may lie all over the globe."""
        if self.smooth is not None:
            return super().without_window(xy, crs, unit, projection)
        values, borrowed = self._at(convert(xy, crs, self.crs))
        if borrowed.any():
            note(f"{borrowed.sum():,} points on nodata took the nearest value of {self.name}.")
        return values

    def raw_lookup(self, window: Window) -> Lookup:
        return lambda xy: self._at(window.frame.unproject(xy, self.crs))[0]

    def read(self, window: Window, xy: Array) -> Reading:
        refuse_mixed(self.crs, self.name, window.frame.crs, "the window")
        values, borrowed = self._at(window.frame.unproject(xy, self.crs))
        lookup = self.lookup(window)
        return Reading(values if self.smooth is None else lookup(xy), borrowed, lookup)

    def resolution(self, window: Window) -> float | None:
        step = window.default_cell
        cross = step * np.array([[0, 0], [1, 0], [0, 1]])
        pixels = positions_on(self._raster, window.frame.unproject(cross, self.crs))
        per_step = np.linalg.norm(pixels[1:] - pixels[0], axis=1).max()
        return step / per_step if per_step > 0 else None

    def _at(self, xy: Array) -> tuple[Array, Array]:
        """The values at `xy`, (n, 2) in the raster's CRS, and which are a neighbouring cell's."""
        raster, values, borrowed = self._raster, np.full(len(xy), np.nan), np.zeros(len(xy), bool)
        pixels = positions_on(raster, xy)
        size = np.array(raster.shape[::-1])
        # Column by column, which is several times faster than along the short axis.
        x, y = pixels.T
        on = np.flatnonzero((np.minimum(x, y) >= 0) & (x < size[0]) & (y < size[1]))
        x, y = x[on], y[on]
        block = y.astype(np.intp) // _BLOCK * (size[0] // _BLOCK + 1) + x.astype(np.intp) // _BLOCK
        order = np.argsort(block, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(block[order])) + 1) if len(on) else []
        with raster.reader() as read:
            for group in groups:
                own, close = on[group], np.array([x[group], y[group]]).T
                values[own], borrowed[own] = self._from_block(read, close, size)
        known = values[~np.isnan(values)]
        warn_of_nodata(self, raster, known)
        if not self.categorical:
            _warn_of_directions(self.name, known, self.period)
        # Twice, since a tiny negative value rounds to the period itself.
        return values if self.period is None else values % self.period % self.period, borrowed

    def _from_block(
        self, read: Callable[[slice, slice], Array], pixels: Array, size: Array
    ) -> tuple[Array, Array]:
        """As `_at`, for (column, row) positions that lie close together.

        A place on nodata takes the value of the cell with the nearest centre, among those with
        data whose edge is no more than one cell away. `size` is the raster's (columns, rows).
        """
        cells = pixels.astype(np.intp)
        low, high = np.maximum(cells.min(axis=0) - 1, 0), np.minimum(cells.max(axis=0) + 2, size)
        block = read(slice(low[1], high[1]), slice(low[0], high[0]))

        def at(cell: Array) -> Array:
            cell = np.clip(cell, low, high - 1) - low
            return block[cell[..., 1], cell[..., 0]]

        values = at(cells)
        coast = np.flatnonzero(unknown := np.isnan(values))
        around = cells[coast, None] + _NEIGHBOURS
        offsets = abs(around + 0.5 - pixels[coast, None])
        candidates = at(around)
        gap = np.linalg.norm(np.maximum(offsets - 0.5, 0), axis=2)
        candidates[gap > 1] = np.nan
        nearest = np.where(np.isnan(candidates), np.inf, np.linalg.norm(offsets, axis=2)).argmin(
            axis=1
        )
        values[coast] = candidates[np.arange(len(coast)), nearest]
        return values, unknown & ~np.isnan(values)

    def _as_raster(self) -> Raster:
        return self._raster


def _warn_of_directions(name: str, values: Array, period: float | None) -> None:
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
