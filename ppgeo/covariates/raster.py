"""A raster band as a covariate."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from pyproj import CRS

from ppgeo.covariates.base import Covariate, Lookup
from ppgeo.errors import InputError
from ppgeo.feedback import warn
from ppgeo.io.crs import parse_crs
from ppgeo.io.rasters import Raster, open_raster
from ppgeo.numerics import Array
from ppgeo.space.conversion import convert
from ppgeo.space.pixels import pixel_positions
from ppgeo.space.surface import Surface
from ppgeo.space.window import Window

_BLOCK = 1024
_SUSPECT_VALUES = (-9999, -99999, -32768, -32767, -999)
_NEIGHBOURS = np.array([(dx, dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1)])


def raster_covariate(
    source: Any,
    *,
    band: int | None = None,
    variable: str | None = None,
    crs: Any = None,
    smooth: float | str | None = None,
    categorical: bool | None = None,
    nodata: float | None = None,
    name: str | None = None,
    value_unit: str | None = None,
) -> Covariate:
    """The value of a raster's cell at each place, in any CRS and resolution.

    Only the blocks under the window are read. A place outside the raster, or on nodata, is
    unknown; one on nodata within a cell of valid data takes the nearest valid value.

    Parameters
    ----------
    source : path, rasterio dataset, rioxarray DataArray or Surface
        A path may end in ``|band=6`` or ``|variable=air``.
    band : int, optional
        Counted from 1. Needed when there are several.
    variable : str, optional
        The variable of a NetCDF file.
    crs : optional
        The raster's CRS, where the file does not say or says wrongly.
    smooth : float or str, optional
        Standard deviation of a Gaussian average, as a length.
    categorical : bool, optional
        Whether the values are classes. By default they are if the file names its classes.
    nodata : float, optional
        A stored value that means "unknown", if the file does not declare it.
    name, value_unit : str, optional
        How results and figures label the covariate.

    Examples
    --------
    >>> import ppgeo
    >>> elevation = ppgeo.raster_covariate(ppgeo.datasets.path("clm_elevation.tif"))
    >>> round(elevation.sample(ppgeo.datasets.clm_fires().fires).median(), -1).item()
    870.0
    """
    if isinstance(source, Surface):
        shape = source.values.shape[0], source.values.shape[1]
        raster = Raster(source.quantity, shape, source.transform, source.crs, source.values)
        raster.unit = source.value_unit
    else:
        raster = open_raster(source, band=band, variable=variable)
    if crs is not None:
        raster = replace(raster, crs=parse_crs(crs))
    labels = re.findall(r"(?:^|, )(-?\d+) ([^,]+)", raster.tags.get("classes", ""))
    covariate = _RasterCovariate(
        name or raster.name,
        raster.crs,
        categorical=bool(labels) if categorical is None else categorical,
        value_unit=raster.unit if value_unit is None else value_unit,
        smooth=smooth,
    )
    covariate._raster = raster
    covariate._nodata = np.nan if nodata is None else nodata * raster.scale + raster.offset
    covariate._labels = {float(code): label for code, label in labels}
    return covariate


def as_covariate(value: Any) -> Covariate:
    if isinstance(value, Covariate):
        return value
    if hasattr(value, "geometry"):
        raise InputError(
            "A layer of features is not a covariate. Use distance_to(features), "
            "polygon_covariate(polygons, column) or station_covariate(stations, column)."
        )
    return raster_covariate(value)


class _RasterCovariate(Covariate):
    _raster: Raster
    _nodata: float

    def _sample(self, xy: Array, crs: CRS | None, unit: str, projection: Any) -> Array:
        if self._smooth is not None:
            return super()._sample(xy, crs, unit, projection)
        return self._at(convert(xy, crs, self._crs))

    def _lookup(self, window: Window) -> Lookup:
        return lambda xy: self._at(window.frame.unproject(xy, self._crs))

    def _at(self, xy: Array) -> Array:
        raster, values = self._raster, np.full(len(xy), np.nan)
        pixels = pixel_positions(xy, raster.transform, raster.shape, raster.crs)
        size = np.array(raster.shape[::-1])
        on = np.flatnonzero(((pixels > -1e-6) & (pixels < size + 1e-6)).all(axis=1))
        pixels = np.clip(pixels[on], 0, size - 1e-6)
        block = (pixels[:, 1] // _BLOCK) * (size[0] // _BLOCK + 1) + pixels[:, 0] // _BLOCK
        order = np.argsort(block, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(block[order])) + 1) if len(on) else []
        with raster.reader() as read:
            for group in groups:
                values[on[group]] = self._from_block(read, pixels[group], size)
        for suspect in _SUSPECT_VALUES:
            stored = values == suspect * raster.scale + raster.offset
            # A real depth of -999 m has neighbours in value; a placeholder stands alone.
            if stored.any() and not (abs(values[~stored] - values[stored][0]) < 50).any():
                warn(
                    f"{self.name} holds {suspect}, which looks like undeclared nodata and was used "
                    f"as a value. If it means 'unknown', pass nodata={suspect} (--nodata)."
                )
        return values

    def _from_block(self, read: Any, pixels: Array, size: Array) -> Array:
        cells = pixels.astype(np.intp)
        low, high = np.maximum(cells.min(axis=0) - 1, 0), np.minimum(cells.max(axis=0) + 2, size)
        block = read(slice(low[1], high[1]), slice(low[0], high[0]))

        def at(cell: Array) -> Array:
            cell = np.clip(cell, low, high - 1) - low
            found = block[cell[..., 1], cell[..., 0]]
            return np.where(np.isclose(found, self._nodata, rtol=1e-7, atol=0), np.nan, found)

        values = at(cells)
        coast = np.flatnonzero(np.isnan(values))
        around = cells[coast, None] + _NEIGHBOURS
        offsets = abs(around + 0.5 - pixels[coast, None])
        candidates = at(around)
        gap = np.linalg.norm(np.maximum(offsets - 0.5, 0), axis=2)
        candidates[gap > 1] = np.nan
        nearest = np.where(np.isnan(candidates), np.inf, np.linalg.norm(offsets, axis=2)).argmin(
            axis=1
        )
        values[coast] = candidates[np.arange(len(coast)), nearest]
        return values
