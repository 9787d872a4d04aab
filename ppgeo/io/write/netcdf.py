"""Dated maps as an xarray cube and as a NetCDF file, by the CF conventions."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from affine import Affine
from pyproj import CRS

from ppgeo.errors import InputError

if TYPE_CHECKING:
    import xarray

# The variable that holds the CRS, under the name that rioxarray gives it.
_MAPPING = "spatial_ref"


def dated_cube(
    values: np.ndarray, spans: np.ndarray, transform: Affine, crs: CRS | None
) -> "xarray.DataArray":
    """`values`, (maps, rows, columns), for `spans`, (maps, 2), with coordinates mid-cell."""
    import xarray

    a, b, c, d, e, f = transform[:6]
    if b or d:
        raise InputError("The grid is rotated, which a cube cannot be. Write a .tif instead.")
    axes = {each["axis"]: each for each in crs.cs_to_cf()} if crs else {}
    y, x = (np.arange(size) + 0.5 for size in values.shape[1:])
    mapping = {"GeoTransform": " ".join(map(repr, map(float, transform.to_gdal())))}
    coords: dict[str, Any] = {
        "time": ("time", spans[:, 0], {"standard_name": "time", "axis": "T"}),
        "time_end": ("time", spans[:, 1]),
        "y": ("y", f + e * y, axes.get("Y", {"axis": "Y"})),
        "x": ("x", c + a * x, axes.get("X", {"axis": "X"})),
        _MAPPING: ((), np.int32(0), mapping | (crs.to_cf() if crs else {})),
    }
    cube = xarray.DataArray(values.copy(), coords, ("time", "y", "x"))
    cube.encoding["grid_mapping"] = _MAPPING
    return cube


def netcdf_bytes(cube: "xarray.DataArray", attrs: Mapping[str, str]) -> bytes:
    """A `dated_cube` in the classic format, which SciPy writes and every program reads."""
    dataset = cube.drop_vars("time_end").to_dataset(name=re.sub(r"\W+", "_", str(cube.name)))
    dataset["time_bnds"] = ("time", "bnds"), np.column_stack([cube["time"], cube["time_end"]])
    dataset["time"].attrs["bounds"] = "time_bnds"
    dataset.attrs = {"Conventions": "CF-1.8", **attrs}
    plain: dict[str, Any] = {"_FillValue": None}
    since = f"days since {np.datetime_as_string(cube['time'].values[0], 'D')}"
    time = plain | {"units": since, "calendar": "proleptic_gregorian", "dtype": "float64"}
    encoding = {"time": time, "time_bnds": time, "x": plain, "y": plain}
    return bytes(dataset.to_netcdf(engine="scipy", encoding=encoding))
