"""Finding places on a raster of any orientation."""

import numpy as np
from affine import Affine
from pyproj import CRS

from ppgeo.io.bands import Raster
from ppgeo.io.conversion import wrapped
from ppgeo.numerics import Array
from ppgeo.space.shapes import apply_affine


def centre_longitude(transform: Affine, shape: tuple[int, ...]) -> float:
    """The x of the raster's middle, in the unit of its CRS, whether or not that is an angle."""
    return transform.c + (transform.a * shape[1] + transform.b * shape[0]) / 2


def pixel_positions(xy: Array, transform: Affine, shape: tuple[int, ...], crs: CRS | None) -> Array:
    """Fractional (column, row), (n, 2), of `xy` in the raster's CRS, however it counts longitude.

    Whole numbers are the borders of cells, and `shape` is (rows, columns).
    """
    xy = wrapped(xy, crs, centre_longitude(transform, shape))
    a, b, c, d, e, f = transform[:6]
    # Subtracting the corner first keeps the precision of large coordinates.
    return apply_affine(~Affine(a, b, 0, d, e, 0), np.array([xy[:, 0] - c, xy[:, 1] - f]).T)


def positions_on(raster: Raster, xy: Array) -> Array:
    """As `pixel_positions`, also for uneven cells. Beyond the edges of those it is −1."""
    if raster.edges is None:
        return pixel_positions(xy, raster.transform, raster.shape, raster.crs)
    xy, positions = wrapped(xy, raster.crs, raster.edges[0][[0, -1]].mean()), []
    for values, edges in zip(xy.T, raster.edges, strict=True):
        sign = np.sign(edges[-1] - edges[0])
        positions.append(np.interp(sign * values, sign * edges, np.arange(len(edges)), -1, -1))
    return np.column_stack(positions)


def values_at(values: Array, pixels: Array) -> Array:
    """The value of the cell under each (column, row) of `pixels`, (n, 2); NaN off the array.

    A position on a cell's border belongs to whichever side has a value. "On" is within 1e-5 of a
    cell, which allows for rounding in the conversion of coordinates.
    """
    result = np.full(len(pixels), np.nan)
    todo = np.arange(len(pixels))
    for nudge in ((0, 0), (-1, -1), (1, -1), (-1, 1), (1, 1)):
        moved = pixels[todo] + np.array(nudge) * 1e-5
        on = ((moved >= 0) & (moved < values.shape[::-1])).all(axis=1)
        column, row = moved[on].astype(np.intp).T
        result[todo[on]] = values[row, column]
        todo = todo[np.isnan(result[todo])]
    return result
