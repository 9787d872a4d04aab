"""An xarray DataArray as a raster."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from affine import Affine
from pyproj import CRS

from ppgeo.errors import InputError
from ppgeo.io import bands
from ppgeo.io.bands import Raster
from ppgeo.io.class_names import classes_in_tags
from ppgeo.io.crs import crs_of_raster, full_turn, metres_per_unit
from ppgeo.provenance import sources_of

_DIMENSIONS = (("lon", "lat"), ("long", "lat"), ("easting", "northing"))
_METRES = dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0)
# From a file's path and a band's number to that band, and whether the file has a mask for it.
Inspector = Callable[[str, int], tuple[Raster, bool] | None]


def from_data_array(
    array: Any, band: Any, variable: str | None, any_band: bool, inspect: Inspector
) -> Raster:
    try:
        import rioxarray
    except ImportError as error:
        raise InputError("A DataArray needs rioxarray: pip install 'ppgeo[xarray]'.") from error
    array = _one_variable(array, variable, any_band) if hasattr(array, "data_vars") else array
    name = str(array.name or "raster")
    try:
        crs, nodata = crs_of_raster(array.rio.crs), array.rio.nodata
        array, transform, edges, crs = _placed(array, name, crs)
    except (rioxarray.exceptions.RioXarrayError, AttributeError) as error:
        raise InputError(f"Cannot use {name} as a raster: {error}") from error
    count, path = int(np.prod(array.shape[:-2])), str(array.encoding.get("source", ""))
    # rioxarray keeps each band's number in the file, and lists attributes by it.
    in_file = np.ravel(array.coords.get("band", ()))
    if len(in_file) != count or in_file.dtype.kind not in "iu" or in_file.min() < 1:
        in_file = np.arange(1, count + 1)
    is_file = os.path.isfile(path)
    described = inspect(path, 1) if is_file and "rasterio_dtype" in array.encoding else None
    alpha = described and described[0].alpha_band
    alpha = list(in_file).index(alpha) + 1 if alpha in in_file and count > 1 else None
    titles = _titles(array, in_file)
    band = bands.pick_band(name, titles, 1 if any_band and band is None else band, alpha)
    number = int(in_file[band - 1])

    def layer(position: int) -> np.ndarray:
        return np.asarray(array[np.unravel_index(position - 1, array.shape[:-2])])

    values = layer(band)
    if alpha is not None:
        values = np.ma.masked_where(~(layer(alpha) > 0), values)
    tags = {key: _text(value) for key, value in array.attrs.items()}
    is_one_of_several = count > 1 or isinstance(array.attrs.get("long_name"), tuple)
    raster = Raster(
        (is_one_of_several and titles[band - 1]) or name,
        values.shape,
        transform,
        crs,
        values,
        qualifier=f"band {number}" if count > 1 else "",
        scale=float(_of_band(array, number, "scale_factor", "scales") or 1),
        offset=float(_of_band(array, number, "add_offset", "offsets") or 0),
        unit=str(_of_band(array, number, "units") or ""),
        tags=tags,
        nodata=bands.declared_missing(tags) + (() if nodata is None else (float(nodata),)),
        valid_range=_valid_range(array, tags),
        classes=classes_in_tags(tags) or None,
        edges=edges,
        sources=frozenset(sources_of(path) if is_file else ()),
    )
    is_packed = np.dtype(array.encoding.get("rasterio_dtype", float)).kind in "iu"
    if is_packed and (raster.scale, raster.offset) != (1, 0) and (np.nan_to_num(values) % 1).any():
        raster.doubts += (
            f"The scale of {name} was applied, though its values are no longer the file's whole "
            "numbers. If you have scaled them, remove scale_factor and add_offset from its attrs.",
        )
    if described and (described := inspect(path, number)):
        raster.classes = raster.classes or described[0].classes
        raster.has_palette = described[0].has_palette
        if described[1] and alpha is None and not np.isnan(values).any():
            raster.doubts += (
                f"{os.path.basename(path)} has a mask or an alpha band that this DataArray lacks, "
                "so hidden cells count as values. Give the file's path in its place.",
            )
    return raster


def _one_variable(dataset: Any, variable: str | None, any_will_do: bool) -> Any:
    names = [str(n) for n, each in dataset.data_vars.items() if each.ndim >= 2]
    names = [name for name in names if not name.endswith(("_bnds", "_bounds"))]
    if variable is None and (len(names) == 1 or (names and any_will_do)):
        return dataset[names[0]]
    if variable not in names:
        raise InputError(f"Pick one of the Dataset's variables with variable=: {', '.join(names)}.")
    return dataset[variable]


def _text(value: Any) -> str:
    return " ".join(map(str, value.ravel())) if isinstance(value, np.ndarray) else str(value)


def _of_band(array: Any, number: int, *keys: str) -> Any:
    value: Any = next((array.attrs[key] for key in keys if key in array.attrs), None)
    if np.ndim(value) == 0:
        return value
    return value[number - 1] if number <= len(value) else None


def _titles(array: Any, in_file: np.ndarray) -> list[str]:
    if array.ndim == 3 and array[array.dims[0]].dtype.kind in "UO":
        return list(map(str, array[array.dims[0]].values))
    if not isinstance(array.attrs.get("long_name"), tuple | list):
        return [""] * len(in_file)
    return [str(_of_band(array, number, "long_name") or "") for number in in_file]


def _valid_range(array: Any, tags: dict[str, str]) -> tuple[float, float]:
    """Attributes outlive arithmetic, so the range counts only for values as they were read."""
    low, high = bands.declared_range(tags)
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


def _dimensions(array: Any) -> tuple[str, str]:
    lowered = {str(name).lower(): name for name in array.dims}
    for x, y in (*_DIMENSIONS, ("longitude", "latitude")):
        if x in lowered and y in lowered:
            return lowered[x], lowered[y]
    return array.rio.x_dim, array.rio.y_dim


def _placed(array: Any, name: str, crs: CRS | None) -> tuple[Any, Affine, Any, CRS | None]:
    """The array with rows and columns last and in order; its transform, edges and CRS."""
    x_name, y_name = _dimensions(array)
    array = array.transpose(..., y_name, x_name)
    is_listed = all(d in array.coords and array.sizes[d] > 1 for d in (x_name, y_name))
    if not is_listed:
        transform = _stored_transform(array.rio.set_spatial_dims(x_name, y_name))
        if transform.is_identity and not (x_name in array.coords and y_name in array.coords):
            raise bands.not_georeferenced(name, "its rows and columns have no coordinates")
        return array, transform, None, crs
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
    return (
        array,
        transform,
        edges,
        crs or bands.implied_degrees(x_unit, transform, array.shape[-2:]),
    )


def _stored_transform(array: Any) -> Affine:
    """A rotated array has each cell's coordinates, which stay true when it is cut."""
    if "xc" in array.coords and "yc" in array.coords and min(array.shape[-2:]) > 1:
        x, y = (array[key].transpose(*array.dims[-2:])[:2, :2].values for key in ("xc", "yc"))
        a, b, d, e = x[0, 1] - x[0, 0], x[1, 0] - x[0, 0], y[0, 1] - y[0, 0], y[1, 0] - y[0, 0]
        if not array.rio.transform().is_identity:
            return Affine(a, b, x[0, 0] - (a + b) / 2, d, e, y[0, 0] - (d + e) / 2)
    return array.rio.transform(recalc=True)
