"""Measurements at stations, interpolated between them."""

import numpy as np
import shapely
from scipy.spatial import QhullError

from ppgeo._core.hints import Length, PointsLike
from ppgeo._core.run import analysis, note, warn
from ppgeo.covariates.base import Covariate, Field, Lookup
from ppgeo.errors import InputError
from ppgeo.io.rasters.nodata import warn_of_fills
from ppgeo.io.read import as_points
from ppgeo.numerics import Array
from ppgeo.numerics.pairs import distinct
from ppgeo.space.pattern import column_of, located
from ppgeo.space.window import Window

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

    Examples
    --------
    >>> import geopandas as gpd
    >>> corners = gpd.points_from_xy([0, 10, 0], [0, 0, 10])
    >>> stations = gpd.GeoDataFrame({"rain": [10, 30, 10]}, geometry=corners)
    >>> station_covariate(stations, "rain").sample(gpd.GeoSeries.from_xy([5], [2])).round(6).item()
    20.0
    """
    layer = as_points(stations)
    try:
        values = column_of(layer, column, "the stations").to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"Column {column!r} of the stations must hold numbers: {error}."
        ) from error
    if values.ndim > 1:
        raise InputError(f"The stations have several columns named {column!r}. Rename the others.")
    xy, row = located(layer, "the stations")
    usable = np.isfinite(values[row]) & (xy.any(axis=1) | (layer.crs is None))
    covariate = _Stations(name or column, layer.crs, value_unit=value_unit, smooth=smooth)
    covariate._xy, covariate._values = xy[usable], values[row][usable]
    used = len(np.unique(row[usable]))
    covariate._record_source(f"The column {column} of stations, interpolated", layer)
    covariate.facts |= {"Stations used": used}
    covariate._unused = len(layer) - used
    return covariate


class _Stations(Field):
    _xy: Array
    _values: Array
    _unused: int
    flat_for = "station_covariate"

    def raw_lookup(self, window: Window) -> Lookup:
        """Linear interpolation on the Delaunay triangles of the stations, in the window's plane."""
        from scipy.interpolate import LinearNDInterpolator  # slow to import, and seldom needed

        if self._unused:
            warn(
                f"{self._unused:,} stations without a location or a {self.name} were left out.",
                is_routine=True,
            )
        warn_of_fills(self.name, self._values, "empty those cells, or filter out their rows")
        xy = window.frame.project(self._xy, self.crs)
        shown = np.isfinite(xy).all(axis=1)
        sites, site = distinct(xy[shown])
        if len(sites) < shown.sum():
            note(f"Values of {self.name} at the same location were averaged.", self.name)
        values = np.bincount(site, self._values[shown]) / np.bincount(site)
        try:
            between = LinearNDInterpolator(sites, values)
        except (QhullError, ValueError) as error:
            raise InputError(
                f"Too few stations for {self.name}: it needs three with values, not on one line."
            ) from error
        hull = between.tri.convex_hull
        outline = shapely.multipoints(sites[hull.ravel()]).convex_hull
        surveyed = window.whole
        beyond = 1 - outline.intersection(surveyed.polygon).area / surveyed.area
        if beyond > _MUCH_BEYOND:
            warn(f"{beyond:.0%} of the window lies beyond the stations of {self.name}.", self.name)

        def interpolated(places: Array) -> Array:
            # The search for a triangle walks from the last one found.
            order = np.lexsort((places[:, 0], places[:, 1] // (window.diameter / 200)))
            result = np.empty(len(places))
            result[order] = between(places[order])
            outside = np.isnan(result)
            result[outside] = _on_hull(places[outside], sites[hull], values[hull])
            return result

        return interpolated


def _on_hull(places: Array, edges: Array, values: Array) -> Array:
    """The value at the point of the hull that is nearest to each of `places`, (n, 2).

    `edges`, (m, 2, 2), has both ends of each edge of the hull, and `values`, (m, 2), theirs.
    """
    best, result = np.full(len(places), np.inf), np.empty(len(places))
    for (start, end), (first, second) in zip(edges, values, strict=True):
        run = end - start
        along = np.clip((places - start) @ run / (run @ run), 0, 1)
        distance = np.linalg.norm(places - start - along[:, None] * run, axis=1)
        closer = distance < best
        best[closer], result[closer] = distance[closer], first + along[closer] * (second - first)
    return result
