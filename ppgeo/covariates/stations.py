"""Measurements at stations, interpolated between them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import QhullError

from ppgeo._core.hints import LayerLike, Length, PointsLike, TimeLike
from ppgeo._core.run import analysis, note, warn
from ppgeo.covariates.base import Covariate, Field, Lookup
from ppgeo.covariates.changing import History, StepReader, refuse_lag
from ppgeo.covariates.long_tables import NEEDS_TIME, LongTable, alike_steps, as_numbers, rows_of
from ppgeo.covariates.raster import warn_of_directions
from ppgeo.errors import InputError
from ppgeo.io.rasters.nodata import warn_of_fills
from ppgeo.io.read import as_points
from ppgeo.numerics import Array
from ppgeo.numerics.pairs import distinct
from ppgeo.space.pattern import located
from ppgeo.space.window import Window

if TYPE_CHECKING:
    from scipy.interpolate import LinearNDInterpolator

# Stations seldom reach a window's corners, so only a larger share beyond them is worth a warning.
_MUCH_BEYOND = 0.25


@analysis("Reading")
def station_covariate(
    stations: PointsLike,
    column: str,
    *,
    smooth: Length | None = None,
    name: str | None = None,
    value_unit: str = "",
    period: float | None = None,
    table: LayerLike | None = None,
    on: str | Sequence[str] | None = None,
    time: TimeLike | None = None,
    date_format: str | None = None,
    lag: str | None = None,
) -> Covariate:
    """A quantity measured at stations, interpolated linearly on their Delaunay triangles.

    Beyond the stations' convex hull a place takes the value at the nearest point of the hull, so
    values never leave the measured range. Repeated locations are averaged. The interpolation's own
    error is not carried into later results.

    Parameters
    ----------
    stations : GeoDataFrame, DataFrame or path
    column : str
        The measurement. Stations without one are left out, with a warning.
    smooth : float or str, optional
        Standard deviation of a Gaussian average of the interpolated values, as a length.
    name, value_unit : str, optional
        How results and figures label the covariate.
    period : float, optional
        The full turn of a direction, such as 360 for wind in degrees. Directions are interpolated
        as unit vectors, so that 350° and 10° meet at north.
    table, on, time, date_format, lag : optional
        As in `polygon_covariate`. Each date is interpolated between the stations that have a value
        then, and needs three.

    Examples
    --------
    >>> import geopandas as gpd
    >>> corners = gpd.points_from_xy([0, 10, 0], [0, 0, 10])
    >>> stations = gpd.GeoDataFrame({"rain": [10, 30, 10]}, geometry=corners)
    >>> station_covariate(stations, "rain").sample(gpd.GeoSeries.from_xy([5], [2])).round(6).item()
    20.0
    """
    layer = as_points(stations)
    feature, cells, dates, facts = rows_of(
        layer, column, "the stations", table, on, time, date_format
    )
    cells = cells if dates is None else as_numbers(cells)
    try:
        values = cells.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Column {column!r} of the stations must hold numbers: {error}."
        ) from error
    xy, row = located(layer, "the stations")
    # Each point of a MultiPoint has the values of its row.
    pairs = pd.DataFrame({"feature": feature}).reset_index()
    pairs = pd.DataFrame({"feature": row}).reset_index().merge(pairs, on="feature")
    xy, row = xy[pairs.index_x], pairs.index_y.to_numpy()
    is_placed = xy.any(axis=1) | (layer.crs is None)
    usable = np.isfinite(values[row]) & is_placed
    covariate = (_Stations if dates is None else _ChangingStations)(
        name or column, layer.crs, value_unit=value_unit, smooth=smooth, period=period
    )
    used = len(np.unique(row[usable]))
    covariate._record_source(f"The column {column} of stations, interpolated", layer)
    covariate.facts |= facts | {"Stations used" if dates is None else "Values used": used}
    if isinstance(covariate, _ChangingStations) and dates is not None:
        if unplaced := np.isfinite(values).sum() - used:
            warn(f"{unplaced:,} values of {column} have no location.", column, is_routine=True)
        covariate._xy, site = distinct(xy[is_placed])
        values, row = np.where(np.isfinite(values), values, np.nan), row[is_placed]
        covariate._set_rows(site, values[row], dates.take(row), lag, bool(name), least=3)
        covariate._average_repeats()
    else:
        refuse_lag(lag, covariate.name, NEEDS_TIME)
        covariate._xy, covariate._values = xy[usable], values[row][usable]
        covariate._unused = len(layer) - used
    return covariate


class _Stations(Field):
    _xy: Array
    _values: Array
    _unused: int
    flat_for = "station_covariate"

    def raw_lookup(self, window: Window) -> Lookup:
        """Linear interpolation on the Delaunay triangles of the stations, in the window's plane."""
        if self._unused:
            warn(
                f"{self._unused:,} stations without a location or a {self.name} were left out.",
                is_routine=True,
            )
        self._check(self._values)
        xy = window.frame.project(self._xy, self.crs)
        shown = np.isfinite(xy).all(axis=1)
        sites, site = distinct(xy[shown])
        between = _interpolator(sites, self._averaged(site, self._values[shown])[:, None])
        if between is None:
            raise InputError(
                f"Too few stations for {self.name}: it needs three with values, not on one line."
            )
        outline = shapely.multipoints(sites[between.tri.convex_hull.ravel()]).convex_hull
        surveyed = window.whole
        beyond = 1 - outline.intersection(surveyed.polygon).area / surveyed.area
        if beyond > _MUCH_BEYOND:
            warn(f"{beyond:.0%} of the window lies beyond the stations of {self.name}.", self.name)

        def interpolated(places: Array) -> Array:
            order, result = _walk(places, window), np.empty(len(places))
            result[order] = self._from_addable(_interpolated(between, places[order])[0][:, 0])
            return result

        return interpolated

    def landmarks(self, window: Window) -> Array:
        return window.frame.project_segments(np.tile(self._xy, 2), self.crs)

    def _check(self, values: Array) -> None:
        warn_of_fills(self.name, values, "empty those cells, or filter out their rows")
        if self.period is not None:
            warn_of_directions(self.name, values, self.period)

    def _averaged(self, group: Array, values: Array) -> Array:
        """The addable mean of each group of values, which are those of one location."""
        if len(np.unique(group)) < len(group):
            note(f"Values of {self.name} at the same location were averaged.", self.name)
        values = self._addable(values)
        totals = np.zeros(group.max(initial=-1) + 1, values.dtype)
        np.add.at(totals, group, values)
        return totals / np.bincount(group)


class _ChangingStations(LongTable, _Stations):
    """Each date has its own triangles, between the stations that have a value then."""

    def _average_repeats(self) -> None:
        """Finish a new layer, whose `_rows` are set."""
        rows, is_first = self._rows, ~self._rows.duplicated(["step", "feature"]).to_numpy()
        means = self._averaged(np.cumsum(is_first) - 1, rows.value.to_numpy())
        self._check(rows.value.to_numpy())
        self._rows = rows[is_first].assign(value=self._from_addable(means))

    @contextmanager
    def _reader(self, window: Window, xy: Array) -> Iterator[StepReader]:
        sites, order = window.frame.project(self._xy, self.crs), _walk(xy, window)
        is_shown, places = np.isfinite(sites).all(axis=1), xy[order]

        def read(steps: Array) -> History:
            table = self._table(steps, np.arange(len(sites)))[:, is_shown]
            result = np.full((len(steps), len(xy)), np.nan)
            for rows, there in alike_steps(table):
                values = self._addable(table[np.ix_(rows, there)].T)
                if (between := _interpolator(sites[is_shown][there], values)) is not None:
                    values, beyond = _interpolated(between, places)
                    result[rows] = self._from_addable(values.T)
                    if beyond.mean() > _MUCH_BEYOND:
                        warn(
                            f"At some dates, over {_MUCH_BEYOND:.0%} of the places lie beyond the "
                            f"stations of {self.name}.",
                            self.name,
                        )
            return History(result, np.argsort(order))

        yield read


def _interpolator(sites: Array, values: Array) -> "LinearNDInterpolator | None":
    """For `values`, (sites, k). None unless there are three sites that are not on one line."""
    from scipy.interpolate import LinearNDInterpolator  # slow to import, and seldom needed

    try:
        return LinearNDInterpolator(sites, values)
    except (QhullError, ValueError):
        return None


def _walk(places: Array, window: Window) -> Array:
    """An order in rows, since the search for a triangle walks from the last one found."""
    return np.lexsort((places[:, 0], places[:, 1] // (window.diameter / 200)))


def _interpolated(between: "LinearNDInterpolator", places: Array) -> tuple[Array, Array]:
    """The values, (n, k), at `places`, (n, 2), and which places lie beyond the stations' hull.

    Those take the value at the nearest point of the hull.
    """
    result, hull = between(places), between.tri.convex_hull
    beyond = np.isnan(result[:, 0])
    places = places[beyond]
    best, share = np.full((2, len(places)), np.inf)
    nearest = np.zeros(len(places), np.intp)
    for edge, (start, end) in enumerate(between.points[hull]):
        run = end - start
        along = np.clip((places - start) @ run / (run @ run), 0, 1)
        distance = np.linalg.norm(places - start - along[:, None] * run, axis=1)
        closer = distance < best
        best[closer], share[closer], nearest[closer] = distance[closer], along[closer], edge
    first, second = between.values[hull[nearest].T]
    result[beyond] = first + share[:, None] * (second - first)
    return result, beyond
