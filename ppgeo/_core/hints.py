"""The kinds of input that public functions take, each named once for editors and for mypy.

`CovariatesLike` is in `ppgeo.covariates.named`, beside the class that it refers to.
"""

import os
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Protocol, TypeAlias, runtime_checkable

import geopandas as gpd
import numpy as np
import numpy.typing as npt
import pandas as pd
import shapely
from affine import Affine
from pyproj import CRS

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from rasterio import CRS as RasterioCrs
    from rasterio import DatasetReader as DatasetReader
else:
    # These libraries are too slow to import for a type's sake. Only functions import them, so that
    # a command without rasters or figures need not wait.

    class Axes:
        """Stands for matplotlib's Axes."""

    class RasterioCrs:
        """Stands for rasterio's CRS."""

    class DatasetReader:
        """Stands for rasterio's open dataset."""


@runtime_checkable
class SurfaceLike(Protocol):
    """A `ppgeo.Surface`, as the layers below it see one."""

    @property
    def values(self) -> np.ndarray: ...

    @property
    def transform(self) -> Affine: ...


class DataArrayLike(Protocol):
    """An `xarray.DataArray`, which is an optional dependency."""

    @property
    def dims(self) -> tuple[object, ...]: ...


# A path may carry options, as in "data.gpkg|layername=gold".
PathLike: TypeAlias = str | os.PathLike[str]
# A number in the analysis's unit, or text with a unit of its own, such as "500 m".
Length: TypeAlias = float | str
# What pyproj understands: an EPSG code, "EPSG:28350", WKT or a PROJ string.
CrsLike: TypeAlias = CRS | RasterioCrs | str | int
# A plain DataFrame needs columns of coordinates, of WKT or of shapely's objects.
LayerLike: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries | pd.DataFrame | PathLike
PointsLike: TypeAlias = LayerLike
RasterLike: TypeAlias = PathLike | DatasetReader | DataArrayLike | SurfaceLike
# West, south, east, north.
BoundsLike: TypeAlias = Sequence[float] | np.ndarray
# A raster stands for its cells with data. The text may also be "hull" or "bbox".
WindowLike: TypeAlias = LayerLike | shapely.Geometry | BoundsLike | RasterLike
# A column's name, or a number for each row.
WeightsLike: TypeAlias = str | npt.ArrayLike
# The name of a column of dates, or of several that hold their parts; or a date for each row.
TimeLike: TypeAlias = str | Sequence[str] | pd.Series
# A year, a date or a time, or None for that end of the record.
MomentLike: TypeAlias = str | int | date | np.datetime64 | None
# A start and an end, which is left out; or several such pairs.
DuringLike: TypeAlias = Sequence[MomentLike] | Sequence[Sequence[MomentLike]]
# On the map: a length, the name of a selector, or a 2 × 2 covariance matrix.
BandwidthLike: TypeAlias = Length | Sequence[Sequence[float]] | np.ndarray
