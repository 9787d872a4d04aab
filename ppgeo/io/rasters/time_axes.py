"""The time that each band of a raster stands for, and a band by its date."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ppgeo._core.hints import DatasetReader
from ppgeo._core.run import warn
from ppgeo.errors import InputError, ReadOptionError
from ppgeo.io.dates.columns import read_dates
from ppgeo.io.dates.spellings import look_like_dates
from ppgeo.io.dates.steps import LEAST_MONTH, between, named_span, spans_around, spans_of, told
from ppgeo.io.rasters.bands import Band, data_bands, opened, pick_band

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# As in "tmax_2005_08", or R's "X2005.08.01". Other numbers are more likely wavelengths or depths.
_DATED_NAME = re.compile(r"(.*?)(?<!\d)((?:1[89]|2[01])\d\d)[-_.]?(\d\d)?[-_.]?(\d\d)?(\D*)")
_EPOCH = "microseconds since 1970-01-01"


class NoSeriesError(InputError):
    """Bands have dates, but not one after another."""


class Picked(NamedTuple):
    """A band's number. If it stands for all bands, their `spans`; if a date picked it, that."""

    band: int
    spans: np.ndarray | None = None
    date: str = ""


def pick_dated(
    name: str,
    titles: Sequence[str],
    band: Band,
    alpha: int | None,
    as_cube: bool,
    axis: Callable[[], np.ndarray | None],
) -> Picked:
    """As `pick_band`, but a date picks too, and `as_cube` all dated bands serve where none is.

    `axis` gives the start and the end of each band with data, (bands, 2), or None without dates.
    """
    numbers, text = data_bands(len(titles), alpha), str(band)
    is_taken = text in titles or (text.isdecimal() and int(text) <= len(titles))
    wanted = None if is_taken else named_span(text)
    if wanted is None and not (as_cube and band is None and len(numbers) > 1):
        return Picked(pick_band(name, titles, band, alpha))
    try:
        spans = axis() if not any(titles) else _of_titles([titles[n - 1] for n in numbers], axis)
    except (ValueError, OverflowError) as error:
        raise NoSeriesError(
            f"{name} has {len(numbers)} bands, which are no series of dates: "
            f"{str(error).rstrip('.')}. Pick one by its number with band=, or with '|band=1' after "
            "its path."
        ) from error
    if spans is None:
        return Picked(pick_band(name, titles, band, alpha))
    if wanted is None:
        return Picked(numbers[0], spans)
    (found,) = np.nonzero((spans[:, 0] < wanted[1]) & (spans[:, 1] > wanted[0]))
    if len(found) != 1:
        first, last = np.datetime_as_string([spans.min(), spans.max() - 1], "D")
        raise InputError(
            f"band is {text!r}, but {name} has {len(found) or 'no'} bands then. Give a date that "
            f"lies in one band. They run from {first} to {last}."
        )
    return Picked(numbers[found[0]], date=text.removesuffix(" 00:00:00"))


def _of_titles(titles: list[str], axis: Callable[[], np.ndarray | None]) -> np.ndarray | None:
    """The source's own axis, or else the dates that all the bands are named after."""
    if (spans := axis()) is not None:
        return spans
    found = [match.groups("") for match in map(_DATED_NAME.fullmatch, titles) if match]
    if len(found) == len(titles) and len({(each[0], each[-1]) for each in found}) == 1:
        titles = ["-".join(filter(None, each[1:-1])) for each in found]
    elif not look_like_dates(pd.Series(titles)):
        return None
    try:
        dates = read_dates([pd.Series(titles, name="band names")])
    except ReadOptionError as error:
        # Its advice is an option that only tables have.
        raise InputError(
            f"names such as {titles[0]!r} are not all dates, or can be read in several ways. Name "
            "the bands as YYYY-MM or YYYY-MM-DD"
        ) from error
    return spans_of(dates.times, dates.precision)


def axis_of_file(dataset: DatasetReader, numbers: Sequence[int]) -> np.ndarray | None:
    """From the bands' tags START and END, or from the time axis of a NetCDF variable."""
    tags, own = dataset.tags(), [dataset.tags(number) for number in numbers]
    if all("START" in each and "END" in each for each in own):
        return between(np.array([[each["START"], each["END"]] for each in own], "M8[us]"))
    for axis in (key.removeprefix("NETCDF_DIM_") for key in own[0] if "NETCDF_DIM_" in key):
        attrs = {k.partition("#")[2]: v for k, v in tags.items() if k.startswith(f"{axis}#")}
        if " since " in attrs.get("units", ""):
            values, bounds = np.array([each[f"NETCDF_DIM_{axis}"] for each in own], float), None
            if dataset.driver == "netCDF" and "bounds" in attrs:
                bounds = _stored_bounds(dataset.files[0], attrs["bounds"], values)
            return _of_coordinate(values, bounds, attrs, own[0].get("cell_methods", ""))
    return None


def _stored_bounds(path: str, variable: str, values: np.ndarray) -> np.ndarray | None:
    """GDAL takes them for a map, which it may turn over. Cutting a file often loses them."""
    try:
        with opened(f'NETCDF:"{path}":{variable}') as stored:
            return np.sort(stored.read(1), axis=0)[np.unique(values, return_inverse=True)[1]]
    except InputError:
        return None


def axis_of_array(array: DataArray, source: DataArray | Dataset) -> np.ndarray | None:
    """From a coordinate of dates, for an `array` with rows and columns last.

    Only a Dataset, as its `source`, keeps the bounds of the dates. ppgeo's own arrays have their
    ends as a coordinate.
    """
    for axis in sorted(array.coords.values(), key=lambda each: each.name not in array.dims):
        is_dated = axis.dtype.kind == "M" or hasattr(axis.values.flat[0], "calendar")
        is_series = axis.ndim == 1 and axis.dims[0] in array.dims[:-2]
        if is_series and (is_dated or " since " in str(axis.attrs.get("units"))):
            if axis.size != np.prod(array.shape[:-2]):
                raise InputError(f"it has other dimensions beside {axis.name}")
            attrs = axis.encoding | axis.attrs
            bounds = getattr(source, "variables", {}).get(attrs.get("bounds"))
            if bounds is None and (end := array.coords.get(f"{axis.name}_end")) is not None:
                return between(np.column_stack([axis, end]).astype("M8[us]"))
            methods = str(array.attrs.get("cell_methods"))
            return _of_coordinate(axis.values, getattr(bounds, "values", None), attrs, methods)
    return None


def _of_coordinate(
    values: np.ndarray, bounds: np.ndarray | None, attrs: Mapping[Any, Any], cell_methods: str
) -> np.ndarray:
    """The spans, (n, 2), of a time coordinate by the CF conventions, decoded or not."""
    import cftime

    stamps = _decoded(values, attrs)
    times = _on_our_calendar(stamps)
    # Means of many years are often dated in the year 0 or 1.
    is_nominal = (abs(times.astype("M8[Y]").astype(int) + 1970) <= 1).all()
    if is_nominal or "climatology" in attrs or "over years" in cell_methods:
        raise InputError("they are a climatology, which holds the means of many years")
    if bounds is not None and (bounds[:, 0] != bounds[:, 1]).all():
        return between(np.sort(_on_our_calendar(_decoded(bounds, attrs)), axis=1))
    if "bounds" in attrs and bounds is None and (times == times.astype("M8[M]")).all():
        warn(
            f"The bounds of the dates, {attrs['bounds']}, are missing, so each date was taken for "
            "the start of its step. Some models mean the end: give the whole file or Dataset."
        )
    if stamps.dtype.kind == "M" or np.diff(np.sort(times)).min(initial=LEAST_MONTH) >= LEAST_MONTH:
        return spans_of(times)
    # Days follow one another without a gap only in the model's own calendar.
    own = cftime.date2num(stamps, _EPOCH).astype("M8[us]")
    ends = cftime.num2date(spans_around(own).astype(np.int64), _EPOCH, stamps[0].calendar)
    return told(times, _on_our_calendar(ends))


def _decoded(values: np.ndarray, attrs: Mapping[Any, Any]) -> np.ndarray:
    """Numbers as cftime's dates, which suit any era and calendar. Dates stay as they are."""
    import xarray

    if values.dtype.kind in "MO":
        return values
    units, calendar = attrs["units"], attrs.get("calendar", "standard")
    if units.startswith("year"):
        values, units = values * 12, re.sub("years?", "months", units)
    # Only in this calendar is a month a length of time.
    calendar = "360_day" if units.startswith("month") else calendar
    stored = xarray.Variable("time", values.ravel(), {"units": units, "calendar": calendar})
    coder = xarray.coders.CFDatetimeCoder(use_cftime=True)
    return coder.decode(stored).values.reshape(values.shape)


def _on_our_calendar(stamps: np.ndarray) -> np.ndarray:
    """Each date as far through the same month, so that a model's 30 days of February fill ours."""
    if stamps.dtype.kind == "M":
        return stamps.astype("M8[us]")
    parts = [
        (t.year, t.month, t.daysinmonth, ((t.day - 1) * 24 + t.hour) * 60 + t.minute, t.second)
        for t in stamps.ravel()
    ]
    year, month, days, minutes, seconds = np.array(parts).T
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    ours = ((months + 1).astype("M8[D]") - months).astype(np.int64)
    passed = ((minutes * 60 + seconds) * ours // days).astype("m8[s]")
    return (months + passed).astype("M8[us]").reshape(stamps.shape)
