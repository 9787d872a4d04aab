"""Where a raster has values: undeclared codes for "unknown", and the outline of the rest."""

import re

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine

from ppgeo._core.run import note, warn
from ppgeo.crs.properties import full_turn
from ppgeo.errors import InputError
from ppgeo.io.rasters.bands import Raster

# The ends of the integer types, and runs of one digit such as -9999 or -999.9.
_TYPE_ENDS = np.array([2**15, 2**16, 2**31, 2**32, 2**63, 2**64], float)
_RUN = re.compile(r"([789])\1{2,}(\.\1*)?|99\.99+|10{6,}")
# These are ordinary measurements too, so they must stand far apart.
_SMALL_CODES = (-128, -127, -99, -99.9, -88, -9, -1, 0, 99, 127, 254, 255)
_MANY_VALUES, _MOST_CODES = 20, 8


def _is_code(value: float) -> bool:
    """Whether it looks made up: the end of an integer type, a run such as -9999, or -1000."""
    size = abs(value)
    is_end = (abs(size - _TYPE_ENDS) <= 2 + 1e-7 * _TYPE_ENDS).any()
    text = np.format_float_positional(size, 7, fractional=False, trim="-")
    return bool(is_end or _RUN.fullmatch(text)) or value in (-1000, -10_000, -100_000)


def _stands_apart(value: float, others: np.ndarray, categorical: bool) -> bool:
    """Whether `value` lies far enough from the `others` to be taken for a code.

    The less it looks like one, the wider the gap must be, measured against the range of the others.
    The factors are choices: lower ones would catch more codes, and question more true extremes.
    """
    gap, spread = abs(others - value).min(), np.ptp(others)
    if _is_code(value):
        # A real depth of -999 m has neighbours in value; a code stands alone.
        return bool(gap >= max(50, spread / 10))
    if categorical:
        return bool(value in (-1, -99, 255) and len(others) > 1 and gap > 2 * spread)
    if np.isclose(value, _SMALL_CODES).any() and len(others) >= _MANY_VALUES:
        return bool(gap > spread / 2)
    return bool(len(others) >= _MANY_VALUES and gap > 20 * spread)


def likely_fills(values: np.ndarray, categorical: bool = False) -> list[float]:
    """The lowest and highest values, as far as they look like codes among the rest."""
    # Undoing a scale leaves rounding error.
    levels = np.unique(values[np.isfinite(values)])
    levels = np.where(abs(levels - np.round(levels)) < 1e-6, np.round(levels), levels)
    # Two codes can lie side by side, or at opposite ends. The most that fit are taken.
    for low, high in ((2, 2), (2, 1), (1, 2), (1, 1), (2, 0), (0, 2), (1, 0), (0, 1)):
        rest, ends = levels[low : len(levels) - high], [*levels[:low], *levels[::-1][:high]]
        if len(levels) > low + high and all(_stands_apart(v, rest, categorical) for v in ends):
            return sorted(map(float, ends))
    # Satellite products count a handful of codes down from the top of their type.
    if len(levels) > _MANY_VALUES + _MOST_CODES and (levels[-1] == 255 or _is_code(levels[-1])):
        for count in range(_MOST_CODES, 2, -1):
            if levels[-count] - levels[-count - 1] > np.ptp(levels[:-count]) / 2:
                return list(map(float, levels[-count:]))
    return []


def warn_of_fills(name: str, values: np.ndarray, fix: str, categorical: bool = False) -> None:
    """Warn of stored values that look like nodata. `fix` is the remedy, with {} for the codes."""
    if fills := likely_fills(values, categorical):
        codes = ",".join(f"{fill:.10g}" if fill % 1 == 0 else f"{fill:.7g}" for fill in fills)
        warn(
            f"{name} holds {codes}, which looks like undeclared nodata and was used as a value. "
            f"If it means 'unknown', {fix.format(codes)}.",
            name,
        )


# --- The cells of a raster that have a value, as polygons.


# The key in a footprint's `attrs` that lists the files behind it.
RASTER_FILES = "ppgeo_raster_files"
# A strip of this many cells takes 64 MB as floats.
_CELLS_AT_ONCE = 8_000_000
# At most about this many values are searched for undeclared nodata.
_SAMPLED_CELLS = 200_000


def footprint(raster: Raster) -> gpd.GeoDataFrame:
    """A layer of one row in the raster's CRS, traced strip by strip to bound the memory."""
    from rasterio import features

    (rows, columns), parts, sample = raster.shape, [], []
    height = max(_CELLS_AT_ONCE // columns, 1)
    with raster.reader() as read:
        for top in range(0, rows, height):
            values = read(slice(top, min(top + height, rows)), slice(0, columns))
            known = np.isfinite(values)
            sample.append(values[known][:: rows * columns // _SAMPLED_CELLS + 1])
            # Rows count from 1, because rasterio warns about the plain identity.
            place = Affine.translation(0, top + 1)
            found = features.shapes(known.astype(np.uint8), known, transform=place)
            parts += [shapely.geometry.shape(shape) for shape, _ in found]
    if not parts:
        raise InputError(f"The window has no area: no cell of {raster.name} has a value.")
    fix = "add '|nodata={}' to its path"
    warn_of_fills(
        raster.name, raster.unscaled(np.concatenate(sample)), fix, raster.classes is not None
    )
    note(f"The window is the cells of {raster.name} that have a value.")
    # The strips join exactly while coordinates are whole numbers.
    outline = shapely.union_all(parts) if rows > height else shapely.multipolygons(parts)
    # An edge right around the globe would be taken for a step across 180°.
    outline = shapely.segmentize(outline, max(columns / 4, 1))
    outline = shapely.transform(outline, lambda pixels: raster.coordinates(pixels - [0, 1]))
    if pole := full_turn(raster.crs) / 4:
        # A row that is centred on a pole reaches beyond it.
        outline = shapely.transform(outline, lambda xy: _within(xy, pole, abs(raster.transform.e)))
    layer = gpd.GeoDataFrame(geometry=[outline], crs=raster.crs)
    # So that no surface made with this window replaces the raster.
    layer.attrs[RASTER_FILES] = sorted(str(source.path) for source in raster.sources)
    return layer


def _within(xy: np.ndarray, pole: float, cell: float) -> np.ndarray:
    """With latitudes that pass a pole by under a cell put on it. Others are left to be refused."""
    y = xy[:, 1]
    return np.column_stack([xy[:, 0], np.where(abs(y) < pole + cell, np.clip(y, -pole, pole), y)])
