"""From what users pass as covariates, or the bands of a raster, to fields with distinct names."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np

from ppgeo._core.hints import CrsLike, Length, RasterLike
from ppgeo._core.run import record_methods
from ppgeo.covariates.base import Covariate, Field
from ppgeo.covariates.raster import raster_covariate
from ppgeo.errors import InputError
from ppgeo.io.rasters.opening import every_band
from ppgeo.results.surface import Surface

CovariateLike: TypeAlias = Covariate | RasterLike
_Named: TypeAlias = Mapping[str, CovariateLike]
CovariatesLike: TypeAlias = CovariateLike | _Named | Sequence[CovariateLike | _Named]


def named_covariates(given: CovariatesLike) -> dict[str, Field]:
    """The covariates in the order given, under a dict's keys or else under their own names."""
    pairs: list[tuple[str, Field]] = []
    for each in given if isinstance(given, list | tuple) else [given]:
        # In a list, an xarray Dataset is one raster, though it is a mapping too.
        if isinstance(each, Mapping) and (each is given or not hasattr(each, "dims")):
            pairs += [(str(name), _as_field(value)) for name, value in each.items()]
        else:
            pairs.append(((field := _as_field(each)).name, field))
    named = _told_apart(pairs)
    if not named:
        raise InputError("No covariate is given.")
    return named


def flat_for_covariates(given: object) -> str | None:
    """The first kind among the user's covariates that needs a flat map. No file is opened."""
    if isinstance(given, Mapping) and not hasattr(given, "dims"):
        given = list(given.values())
    if isinstance(given, list | tuple):
        return next(filter(None, map(flat_for_covariates, given)), None)
    return given.flat_for if isinstance(given, Field) else None


def record_covariates(covariates: Mapping[str, Field], unit: str, ends_with_baseline: bool) -> None:
    """Name each as an input of the running analysis, with how its values were taken."""
    for position, (name, field) in enumerate(covariates.items(), 1):
        # A baseline's name says what it is.
        is_baseline = ends_with_baseline and position == len(covariates)
        title = name[0].upper() + name[1:] if is_baseline else f"Covariate: {name}"
        field.record(title, unit)
        if field.recipe and name != field.name and not is_baseline:
            record_methods(f"The layer {field.name} was named {name}.")


def _told_apart(pairs: list[tuple[str, Field]]) -> dict[str, Field]:
    """Namesakes are told apart by their qualifiers, such as their files, or else numbered."""
    named: dict[str, Field] = {}
    qualifiers = Counter(name for name, _ in {(name, each.qualifier) for name, each in pairs})
    for stem, field in pairs:
        if qualifiers[stem] > 1 and field.qualifier:
            stem = f"{stem} {field.qualifier}"
        name, copies = stem, 1
        while name in named:
            copies += 1
            name = f"{stem} ({copies})"
        named[name] = field
    return named


def _as_field(value: object) -> Field:
    """A covariate as it is; anything else but a layer is taken for a raster."""
    if isinstance(value, Field):
        return value
    if hasattr(value, "geometry"):
        raise InputError(
            "A layer of features is not a covariate. Use distance_to(features), "
            "density_of(features, bandwidth=...), polygon_covariate(polygons, column) or "
            "station_covariate(stations, column)."
        )
    return cast(Field, raster_covariate(cast(RasterLike, value)))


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
    To add other covariates, put them in a list with this dict. Dated bands become fixed layers like
    any others; `raster_covariate` makes one changing layer of them.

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
    rasters: Sequence[Any] = [source] if isinstance(source, Surface) else every_band(source)
    plain = named_covariates([raster_covariate(raster) for raster in rasters])
    if period is not None and not isinstance(period, Mapping):
        raise InputError(f"period is {period!r}, but must be by name, as in {{'aspect': 360}}.")
    answers, periods = _answers(categorical, list(plain)), period or {}
    if unknown := [name for name in [*answers, *periods] if name not in plain]:
        raise InputError(f"No band is named {unknown[0]!r}. They are: {', '.join(plain)}.")
    covariates: dict[str, Covariate] = {}
    for (name, band), raster in zip(plain.items(), rasters, strict=True):
        answer = answers.get(name)
        is_number = not (band.categorical if answer is None else answer) and not (
            name in periods or band.period
        )
        covariates[name] = raster_covariate(
            raster,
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
