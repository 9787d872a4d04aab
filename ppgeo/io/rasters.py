"""Opening rasters, and reading only the cells that are asked for."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from ppgeo import checks
from ppgeo.errors import InputError
from ppgeo.io.crs import parse_crs
from ppgeo.io.paths import archive_members, refuse_unknown, split_source
from ppgeo.provenance import Source, remember, sources_of

# No measurement is this large; float32 and float64 nodata values are.
_SENTINEL = 1e30


@dataclass(eq=False)
class Raster:
    """One band, in a file or in memory. With no open handle, it can go to other processes."""

    name: str
    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None
    source: str | np.ndarray
    band: int = 1
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    tags: dict[str, str] = field(default_factory=dict)
    # The files behind it, which no output may replace.
    sources: frozenset[Source] = frozenset()

    @contextmanager
    def reader(self) -> Iterator[Any]:
        """Yield a function from slices of rows and columns to floats, with NaN for no data."""
        if isinstance(self.source, np.ndarray):
            array = self.source
            yield lambda rows, columns: self._values(array[rows, columns])
            return
        # GDAL's default cache would fill a twentieth of the memory with tiles read only once.
        with rasterio.Env(GDAL_CACHEMAX=64 * 2**20), _opened(self.source) as dataset:
            yield lambda rows, columns: self._values(
                dataset.read(self.band, window=Window.from_slices(rows, columns), masked=True)
            )

    def _values(self, stored: np.ndarray) -> np.ndarray:
        values = np.ma.filled(stored.astype(float), np.nan)
        values[abs(values) > _SENTINEL] = np.nan
        return values if (self.scale, self.offset) == (1, 0) else values * self.scale + self.offset


@contextmanager
def _opened(name: str) -> Iterator[Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            dataset = rasterio.open(name)
        with dataset:
            yield dataset
    except RasterioError as error:
        raise InputError(f"Cannot read {Path(name).name} as a raster: {error}") from error


def open_raster(
    source: Any, *, band: int | None = None, variable: str | None = None, any_band: bool = False
) -> Raster:
    """A path, an open rasterio dataset or a rioxarray DataArray."""
    if isinstance(source, str | os.PathLike):
        path, options = split_source(source)
        refuse_unknown(options, ("band", "variable", "crs"))
        if path.suffix.lower() == ".zip":
            archive_members(path)
        if band is None and "band" in options:
            text = options["band"]
            band = checks.whole_number("band", int(text) if text.isdecimal() else text)
        name = _subdataset(path, variable or options.get("variable"))
        with _opened(name) as dataset:
            raster = _from_dataset(dataset, name, path.stem, 1 if any_band else band)
        raster.crs = parse_crs(options.get("crs")) or raster.crs
        raster.sources = frozenset(sources_of(path))
        remember(*raster.sources)
        return raster
    if hasattr(source, "read") and hasattr(source, "transform"):
        if source.closed or os.path.isfile(source.name):
            with _opened(source.name) as dataset:
                if dataset.transform == source.transform and dataset.crs == source.crs:
                    return _from_dataset(
                        dataset, source.name, Path(source.name).stem, 1 if any_band else band
                    )
        # In-memory files and warped views cannot be opened again by name.
        raster = _from_dataset(source, source.name, "raster", 1 if any_band else band)
        raster.source = source.read(raster.band, masked=True)
        return raster
    if hasattr(source, "dims"):
        return _from_data_array(source, 1 if any_band else band)
    raise InputError(
        f"A {type(source).__name__} is not a raster. Give a path, a rasterio dataset, a rioxarray "
        "DataArray or a Surface; for vector features use distance_to or polygon_covariate."
    )


def _subdataset(path: Path, variable: str | None) -> str:
    name = str(path.absolute())
    with _opened(name) as dataset:
        options = {entry.rsplit(":", 1)[-1].strip("/"): entry for entry in dataset.subdatasets}
        if dataset.count and not options:
            own = dataset.tags(1).get("NETCDF_VARNAME")
            if variable not in (None, own):
                raise InputError(f"{path.name} has no variable {variable!r}. Leave out variable=.")
            return name
        if variable is None and dataset.count:
            return name
    if variable not in options:
        problem = "several variables" if variable is None else f"no variable {variable!r}"
        raise InputError(
            f"{path.name} has {problem}. Pick one of {', '.join(options)} with variable= "
            f"or as '{path.name}|variable=NAME'."
        )
    driver = options[variable].split(":")[0]
    return f'{driver}:"{name}":{variable}' if driver.lower() == "netcdf" else options[variable]


def _pick_band(name: str, count: int, band: int | None) -> int:
    if band is None and count > 1:
        raise InputError(
            f"{name} has {count} bands. Pick one with band= (--band, or '|band=1' after the path)."
        )
    band = checks.whole_number("band", 1 if band is None else band)
    if band > count:
        raise InputError(f"band is {band}, but {name} has only {count}.")
    return band


def _from_dataset(dataset: Any, source: str, name: str, band: int | None) -> Raster:
    band = _pick_band(name, dataset.count, band)
    if dataset.transform.is_identity and dataset.crs is None:
        raise InputError(f"{name} is not georeferenced: nothing says where its cells lie.")
    tags = dataset.tags() | dataset.tags(band)
    crs = CRS.from_user_input(dataset.crs) if dataset.crs else None
    if crs is None and any(k.endswith("#units") and v == "degrees_east" for k, v in tags.items()):
        crs = CRS.from_epsg(4326)
    return Raster(
        tags.get("NETCDF_VARNAME", name),
        dataset.shape,
        dataset.transform,
        crs,
        source,
        band,
        dataset.scales[band - 1],
        dataset.offsets[band - 1],
        dataset.units[band - 1] or "",
        tags,
    )


def _from_data_array(array: Any, band: int | None) -> Raster:
    try:
        import rioxarray
    except ImportError as error:
        raise InputError("A DataArray needs rioxarray: pip install 'ppgeo[xarray]'.") from error
    name = str(getattr(array, "name", None) or "raster")
    try:
        array = array.transpose(..., array.rio.y_dim, array.rio.x_dim)
        transform, crs, nodata = array.rio.transform(recalc=True), array.rio.crs, array.rio.nodata
    except (rioxarray.exceptions.RioXarrayError, AttributeError) as error:
        raise InputError(f"Cannot use {name} as a raster: {error}") from error
    bands = np.asarray(array).reshape(-1, *array.shape[-2:])
    values = bands[_pick_band(name, len(bands), band) - 1]
    return Raster(
        name,
        values.shape,
        transform,
        CRS.from_user_input(crs) if crs else None,
        values if nodata is None else np.ma.masked_equal(values, nodata),
        scale=array.attrs.get("scale_factor", 1.0),
        offset=array.attrs.get("add_offset", 0.0),
        unit=array.attrs.get("units", ""),
        tags={key: str(value) for key, value in array.attrs.items()},
    )
