"""Every band of a raster as a covariate."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ppgeo.covariates.base import Covariate
from ppgeo.covariates.named import named_covariates
from ppgeo.covariates.raster import raster_covariate
from ppgeo.errors import InputError
from ppgeo.hints import CrsLike, Length, RasterLike
from ppgeo.io.rasters import every_band
from ppgeo.results.surface import Surface


def raster_covariates(
    source: RasterLike,
    *,
    categorical: bool | Collection[str] | None = None,
    period: Mapping[str, float] | None = None,
    crs: CrsLike | None = None,
    smooth: Length | None = None,
    nodata: float | Sequence[float] | None = None,
) -> dict[str, Covariate]:
    """Every band of a raster stack as a covariate, by its name.

    Bands without names are called after their file, and numbered if there are several, as in
    "terrain band 2". Of a NetCDF file, a zip archive or an xarray Dataset, every variable is taken.
    To add other covariates, put them in a list with this dict.

    Parameters
    ----------
    source : path, rasterio dataset, xarray DataArray or Dataset
    categorical : list of str, dict or bool, optional
        The names of the bands that hold classes, an answer by name, or one for all. By default a
        band does if the file names its classes.
    period : dict, optional
        The full turn of each band that holds a direction, as in ``{"aspect": 360}``.
    crs, smooth, nodata
        As in `raster_covariate`. Classes and directions are not smoothed.

    Examples
    --------
    >>> import ppgeo
    >>> ppgeo.raster_covariates(ppgeo.datasets.path("clm_slope.tif"))
    {'clm_slope': <Covariate 'clm_slope'>}
    """
    picks: list[dict[str, Any]] = [{}] if isinstance(source, Surface) else every_band(source)
    plain = named_covariates([raster_covariate(source, **pick) for pick in picks])
    if period is not None and not isinstance(period, Mapping):
        raise InputError(f"period is {period!r}, but must be by name, as in {{'aspect': 360}}.")
    answers, periods = _answers(categorical, list(plain)), period or {}
    if unknown := [name for name in [*answers, *periods] if name not in plain]:
        raise InputError(f"No band is named {unknown[0]!r}. They are: {', '.join(plain)}.")
    covariates = {}
    for (name, band), pick in zip(plain.items(), picks, strict=True):
        answer = answers.get(name)
        is_number = not (band.categorical if answer is None else answer) and name not in periods
        covariates[name] = raster_covariate(
            source,
            **pick,
            crs=crs,
            smooth=smooth if is_number else None,
            categorical=answer,
            nodata=nodata,
            name=name,
            period=periods.get(name),
        )
    return covariates


def _answers(categorical: object, names: list[str]) -> Mapping[str, bool]:
    """Whether each band holds classes, for those that `categorical` speaks of."""
    if isinstance(categorical, bool | np.bool_):
        return dict.fromkeys(names, bool(categorical))
    if categorical is None or isinstance(categorical, Mapping):
        return categorical or {}
    if not isinstance(categorical, Collection):
        raise InputError(f"categorical is {categorical!r}, but must be the names of bands.")
    return dict.fromkeys([categorical] if isinstance(categorical, str) else categorical, True)
