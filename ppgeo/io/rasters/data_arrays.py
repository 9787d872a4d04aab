"""An xarray DataArray as a raster."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from affine import Affine
from pyproj import CRS

from ppgeo._core.run import sources_of
from ppgeo.crs.properties import crs_of_raster, full_turn, metres_per_unit
from ppgeo.errors import InputError
from ppgeo.io.rasters import bands
from ppgeo.io.rasters.bands import Band, Cube, Georeferencing, Raster
from ppgeo.io.rasters.class_names import classes_in_tags
from ppgeo.io.rasters.nodata import declared_missing, declared_range
from ppgeo.io.rasters.time_axes import axis_of_array, pick_dated

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_DIMENSIONS = (("lon", "lat"), ("long", "lat"), ("easting", "northing"), ("longitude", "latitude"))
_METRES = dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0)


class FileBand(NamedTuple):
    """A band of the file that a DataArray was read from, which says more than the array keeps."""

    raster: Raster
    has_mask: bool


# From a file's path and a band's number to that band, or to None if GDAL cannot read it.
_Inspector = Callable[[str, int], FileBand | None]


def from_data_array(
    source: DataArray | Dataset,
    band: Band,
    variable: str | None,
    any_band: bool,
    inspect: _Inspector,
    as_cube: bool = False,
) -> Raster:
    """One band in memory, with the scale, nodata and classes of its attributes and of its file.

    Every dimension but x and y counts as bands. The options are those of `open_raster`.
    """
    try:
        import rioxarray
    except ImportError as error:
        raise InputError("A DataArray needs rioxarray: pip install 'ppgeo[xarray]'.") from error
    array = _one_variable(source, variable, any_band)
    name = str(array.name or "raster")
    try:
        crs, fills = crs_of_raster(array.rio.crs), _fills(array)
        array, place = _placed(array, name, crs)
    except (rioxarray.exceptions.RioXarrayError, AttributeError) as error:
        raise InputError(f"Cannot use {name} as a raster: {error}") from error
    path, in_file = str(array.encoding.get("source", "")), _band_numbers(array)
    is_file, has_others = os.path.isfile(path), len(in_file) > 1
    first = inspect(path, 1) if is_file and "rasterio_dtype" in array.encoding else None
    alpha, titles = _alpha_position(first, in_file), _titles(array, in_file)
    band = 1 if any_band and band is None else band
    position, spans, date = pick_dated(
        name, titles, band, alpha, as_cube, lambda: axis_of_array(array, source)
    )
    with bands.reading(os.path.basename(path) or name):
        number, values = int(in_file[position - 1]), _band_values(array, position, alpha)
    if values.dtype == bool:
        # A comparison keeps the attributes of the numbers that it compared.
        array = array.copy(deep=False)
        array.attrs = {}
    tags = {key: _text(value) for key, value in array.attrs.items()}
    is_one_of_several = has_others or isinstance(array.attrs.get("long_name"), tuple)
    raster = Raster(
        f"{name} {date}" if date else (is_one_of_several and titles[position - 1]) or name,
        values.shape,
        place.transform,
        place.crs,
        values,
        qualifier=f"band {number}" if has_others else "",
        data_bands=bands.data_bands(len(in_file), alpha),
        scale=_scaling(array, number)[0],
        offset=_scaling(array, number)[1],
        unit=str(_of_band(array, number, "units") or ""),
        tags=tags,
        nodata=() if values.dtype == bool else fills,
        valid_range=_valid_range(array, tags),
        classes=classes_in_tags(tags) or None,
        edges=place.edges,
        sources=frozenset(sources_of(path) if is_file else ()),
        date=date,
    )
    if spans is not None:
        stack = array.squeeze([each for each in array.dims[:-2] if array.sizes[each] == 1])
        raster.cube = Cube(spans, np.array([_scaling(array, each) for each in in_file]), stack)
        raster.name, raster.qualifier = name, ""
    _warn_of_attributes(raster, array, values, fills)
    if first and (own := inspect(path, number)):
        _complete_from_file(raster, own, path, values, has_alpha=alpha is not None)
    return raster


def _fills(array: DataArray) -> tuple[float, ...]:
    """The values that its attributes declare as nodata."""
    try:
        nodata = array.rio.nodata
    except OverflowError:  # it was declared for another type
        nodata = array.attrs.get("_FillValue")
    missing = declared_missing({key: _text(value) for key, value in array.attrs.items()})
    return missing + (() if nodata is None or np.isnan(nodata) else (float(nodata),))


def _band_numbers(array: DataArray) -> np.ndarray:
    """Each band's number in the file, which rioxarray keeps and lists attributes by; else 1 up."""
    count = int(np.prod(array.shape[:-2]))
    in_file = np.ravel(array.coords.get("band", ()))
    if len(in_file) != count or in_file.dtype.kind not in "iu" or in_file.min() < 1:
        return np.arange(1, count + 1)
    return in_file


def _alpha_position(described: FileBand | None, in_file: np.ndarray) -> int | None:
    """Where the file's alpha band is in the array, from 1, if it is there beside other bands."""
    alpha = None if described is None else described.raster.alpha_band
    return list(in_file).index(alpha) + 1 if alpha in in_file and len(in_file) > 1 else None


def _band_values(array: DataArray, position: int, alpha: int | None) -> np.ndarray:
    """The band at `position`, from 1, masked where that at `alpha` is transparent."""
    values = np.asarray(array[np.unravel_index(position - 1, array.shape[:-2])])
    if alpha is None:
        return values
    return np.ma.masked_where(~(_band_values(array, alpha, None) > 0), values)


def _warn_of_attributes(
    raster: Raster, array: DataArray, values: np.ndarray, fills: tuple[float, ...]
) -> None:
    """Attributes outlive arithmetic, and may then no longer describe the values.

    The type in the file does not outlive it, unless the arithmetic was done in place.
    """
    stored = array.encoding.get("rasterio_dtype", array.encoding.get("dtype"))
    if (raster.scale, raster.offset) != (1, 0) and (stored is None or np.dtype(stored).kind != "f"):
        # Packed values are whole, and only a whole scale and offset would leave them so.
        stays_whole = stored is None and raster.scale % 1 == raster.offset % 1 == 0
        if stays_whole or (np.nan_to_num(values) % 1).any():
            raster.doubts += (
                f"The scale ({raster.scale:g}) and offset ({raster.offset:g}) in the attrs of "
                f"{raster.name} were applied, though its values have changed since they were read. "
                "If you have scaled them, remove those attrs, or open the file with "
                "mask_and_scale=True and leave the scaling to that.",
            )
    if fills and (stored is None or np.dtype(stored) != values.dtype) and _has_moved(values, fills):
        raster.doubts += (
            f"No cell of {raster.name} holds its nodata value, {fills[0]:g}, any more. If "
            "arithmetic changed those cells, they were used as values. Open the file with "
            "masked=True.",
        )


def _has_moved(values: np.ndarray, fills: tuple[float, ...]) -> bool:
    """Whether the fill may have become another value: one that many cells hold, far from the rest.

    The limits are choices. Lower ones would question classes, and layers that have no gaps.
    """
    if values.dtype == bool:
        return True
    levels, counts = np.unique(np.ma.compressed(values).astype(float), return_counts=True)
    if len(levels) < 20 or np.isnan(levels[-1]) or np.isclose(levels[:, None], fills).any():
        return False
    gaps = np.diff(levels)
    least = max(np.ptp(levels) / 20, 10 * np.median(gaps))
    return bool(((gaps[[0, -1]] > least) & (counts[[0, -1]] > 1)).any())


def _complete_from_file(
    raster: Raster, own: FileBand, path: str, values: np.ndarray, *, has_alpha: bool
) -> None:
    """Add the file's classes and palette, and a doubt if the array has lost the file's mask."""
    raster.classes = raster.classes or own.raster.classes
    raster.has_palette = own.raster.has_palette
    if own.has_mask and not has_alpha and not np.isnan(values).any():
        raster.doubts += (
            f"{os.path.basename(path)} has a mask or an alpha band that this DataArray lacks, "
            "so hidden cells count as values. Give the file's path in its place.",
        )


def maps_in(dataset: Dataset) -> list[str]:
    """The names of its variables that can be maps."""
    names = [str(name) for name, each in dataset.data_vars.items() if each.ndim >= 2]
    return [name for name in names if not name.endswith(bands.BOUNDS_SUFFIXES)]


def _one_variable(
    source: DataArray | Dataset, variable: str | None, any_will_do: bool
) -> DataArray:
    """A DataArray as it is; of a Dataset, the variable that is named or its only map."""
    if not hasattr(source, "data_vars"):
        return cast("DataArray", source)
    dataset = cast("Dataset", source)
    # xarray leaves the CRS as a variable of its own, which a single map would lose.
    mappings = {each.attrs.get("grid_mapping") for each in dataset.data_vars.values()}
    dataset, names = dataset.set_coords(mappings & set(dataset.data_vars)), maps_in(dataset)
    if variable is None and (len(names) == 1 or (names and any_will_do)):
        return dataset[names[0]]
    if variable not in names:
        raise InputError(f"Pick one of the Dataset's variables with variable=: {', '.join(names)}.")
    return dataset[variable]


def _text(value: object) -> str:
    return " ".join(map(str, value.ravel())) if isinstance(value, np.ndarray) else str(value)


def _of_band(array: DataArray, number: int, *keys: str) -> str | float | None:
    """The first of these attributes that is set, which may list a value for each band."""
    key = next((key for key in keys if key in array.attrs), None)
    if key is None:
        return None
    value = array.attrs[key]
    if np.ndim(value) == 0:
        return value
    return value[number - 1] if number <= len(value) else None


def _scaling(array: DataArray, number: int) -> tuple[float, float]:
    """A band's scale and offset."""
    scale = _of_band(array, number, "scale_factor", "scales")
    return float(scale or 1), float(_of_band(array, number, "add_offset", "offsets") or 0)


def _titles(array: DataArray, in_file: np.ndarray) -> list[str]:
    """Each band's name, from a coordinate of text or from long_name; "" where it has none."""
    if array.ndim == 3 and array[array.dims[0]].dtype.kind in "UO":
        return list(map(str, array[array.dims[0]].values))
    if not isinstance(array.attrs.get("long_name"), tuple | list):
        return [""] * len(in_file)
    return [str(_of_band(array, number, "long_name") or "") for number in in_file]


def _valid_range(array: DataArray, tags: dict[str, str]) -> tuple[float, float]:
    """Attributes outlive arithmetic, so the range counts only for values as they were read."""
    low, high = declared_range(tags)
    if array.dtype.kind in "iu":
        return low, high
    limit = array.attrs.get(
        "valid_range", array.attrs.get("valid_min", array.attrs.get("valid_max"))
    )
    if "dtype" not in array.encoding or limit is None:
        return -np.inf, np.inf
    if np.asarray(limit).dtype.kind == "f":
        return low, high
    # Whole numbers are those in the file, which xarray has scaled since.
    scale, offset = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
    low, high = sorted(float(each * scale + offset) for each in (low - 0.5, high + 0.5))
    return low, high


def _dimensions(array: DataArray) -> tuple[Hashable, Hashable]:
    """The names of the x and the y dimension."""
    lowered = {str(name).lower(): name for name in array.dims}
    for x, y in _DIMENSIONS:
        if x in lowered and y in lowered:
            return lowered[x], lowered[y]
    return array.rio.x_dim, array.rio.y_dim


def _placed(array: DataArray, name: str, crs: CRS | None) -> tuple[DataArray, Georeferencing]:
    """The array with rows and columns last and in order, and where its cells lie."""
    x_name, y_name = _dimensions(array)
    array = array.transpose(..., y_name, x_name)
    is_listed = all(d in array.coords and array.sizes[d] > 1 for d in (x_name, y_name))
    if not is_listed:
        transform = _stored_transform(array.rio.set_spatial_dims(x_name, y_name))
        if transform.is_identity and not (x_name in array.coords and y_name in array.coords):
            raise bands.not_georeferenced(name, "its rows and columns have no coordinates")
        return array, Georeferencing(transform, crs, None)
    x_unit = str(array[x_name].attrs.get("units", ""))
    period = full_turn(crs) or (360 if x_unit.startswith("degree") else 0)
    centres = []
    for dimension in (x_name, y_name):
        values = np.asarray(array[dimension], float)
        if dimension == x_name and period:
            values = np.unwrap(values, period=period)
        if not bands.is_monotonic(values):
            values, order = np.unique(values, return_index=True)
            if len(values) < array.sizes[dimension] or np.isnan(values).any():
                raise bands.not_georeferenced(name, f"its {dimension} has repeats or gaps")
            array = array.isel({dimension: order})
        centres.append(values)
    if crs is not None and crs.is_projected and x_unit in _METRES:
        centres = [each * _METRES[x_unit] / metres_per_unit(crs) for each in centres]
    transform, edges = bands.grid_through(*centres)
    if transform.is_identity and "rasterio_dtype" in array.encoding:
        raise bands.not_georeferenced(name)
    crs = crs or bands.implied_degrees(x_unit, transform, (array.shape[-2], array.shape[-1]))
    return array, Georeferencing(transform, crs, edges)


def _stored_transform(array: DataArray) -> Affine:
    """A rotated array has each cell's coordinates, which stay true when it is cut."""
    if "xc" in array.coords and "yc" in array.coords and min(array.shape[-2:]) > 1:
        x, y = (array[key].transpose(*array.dims[-2:])[:2, :2].values for key in ("xc", "yc"))
        a, b, d, e = x[0, 1] - x[0, 0], x[1, 0] - x[0, 0], y[0, 1] - y[0, 0], y[1, 0] - y[0, 0]
        if not array.rio.transform().is_identity:
            return Affine(a, b, x[0, 0] - (a + b) / 2, d, e, y[0, 0] - (d + e) / 2)
    return array.rio.transform(recalc=True)
