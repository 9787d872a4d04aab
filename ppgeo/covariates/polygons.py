"""An attribute of the polygon that each place lies in."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from ppgeo.covariates.base import Covariate, Lookup, name_of
from ppgeo.errors import InputError
from ppgeo.feedback import analysis, warn
from ppgeo.io.crs import is_lonlat
from ppgeo.io.diagnoses import check_coordinates
from ppgeo.numerics import Array
from ppgeo.space import shapes
from ppgeo.space.inputs import as_layer, geometry_of
from ppgeo.space.pattern import column_of
from ppgeo.space.window import Window


@analysis("Reading")
def polygon_covariate(
    polygons: Any,
    column: str | None = None,
    *,
    categorical: bool | None = None,
    smooth: float | str | None = None,
    name: str | None = None,
) -> Covariate:
    """The attribute of the polygon at each place, such as rock type or land use.

    Parameters
    ----------
    polygons : GeoDataFrame or path
        Where they overlap, the later row wins, as when a GIS draws them.
    column : str, optional
        The attribute. It is unknown outside the polygons. Without a column, the classes are
        "inside" and "outside".
    categorical : bool, optional
        Whether the values are classes. By default text and whole-number columns are.
    smooth : float or str, optional
        Standard deviation of a Gaussian average of numeric values, as a length.
    name : str, optional
        The covariate's name in results.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> ppgeo.polygon_covariate(data.greenstone).sample(data.gold).value_counts().to_dict()
    {'inside': 219, 'outside': 36}
    """
    layer = as_layer(polygons, "polygons")
    parts, owner = shapes.polygons_of(geometry_of(layer))
    name = name or column or name_of(polygons, "polygons")
    if len(parts) == 0:
        raise InputError(f"No features for {name}: the layer holds no polygons.")
    check_coordinates(shapely.get_coordinates(parts), layer.crs, name)
    if column is None:
        codes, labels, outside, categorical = np.ones(len(layer)), ["outside", "inside"], 0.0, True
    else:
        values, outside = column_of(layer, column, name), np.nan
        numeric = pd.api.types.is_numeric_dtype(values)
        if categorical is None:
            categorical = not (pd.api.types.is_float_dtype(values) or (numeric and smooth))
        if categorical:
            codes, uniques = pd.factorize(values if numeric else values.astype("string"), sort=True)
            codes, labels = np.where(codes < 0, np.nan, codes), uniques.tolist()
        elif numeric:
            codes, labels = values.to_numpy(dtype=float, na_value=np.nan), []
        else:
            raise InputError(f"Column {column!r} holds text, so its values can only be classes.")
    covariate = _Polygons(name, layer.crs, categorical=categorical, smooth=smooth)
    if is_lonlat(layer.crs):
        parts = shapes.unwrapped(parts)
    covariate._finder = PolygonFinder(parts, layer.crs)
    covariate._values = np.append(codes[owner], outside)
    covariate._labels = {float(code): label for code, label in enumerate(labels)}
    return covariate


class _Polygons(Covariate):
    _finder: "PolygonFinder"
    # One for each polygon, and last the value outside them all.
    _values: Array

    def _lookup(self, window: Window) -> Lookup:
        return lambda xy: self._at(window.frame.unproject(xy, self._crs))

    def _at(self, xy: Array) -> Array:
        last, first = self._finder.find(xy)
        values = self._values[last]
        disputed = (first != last) & (self._values[first] != values) & ~np.isnan(values)
        if len(xy) > 1000 and disputed.mean() > 0.005:
            warn(f"Polygons of {self.name} overlap with different values; the later row was used.")
        return values


class PolygonFinder:
    """Tests are made in the polygons' own CRS, where their edges are straight."""

    def __init__(self, polygons: Array, crs: CRS | None) -> None:
        self.polygons = shapes.mended(polygons)
        self.turns = (0, -360, 360) if is_lonlat(crs) else (0,)

    def find(self, xy: Array) -> tuple[Array, Array]:
        """The last and the first polygon that hold each place, or -1."""
        last, first = np.full((2, len(xy)), -1)
        order = np.argsort(xy[:, 0])
        x, y = xy[order, 0], xy[order, 1]
        shapely.prepare(self.polygons)
        bounds = shapely.bounds(self.polygons)
        for turn in self.turns:
            starts = np.searchsorted(x, bounds[:, 0] - turn)
            stops = np.searchsorted(x, bounds[:, 2] - turn, side="right")
            for i in np.flatnonzero(stops > starts):
                strip = y[starts[i] : stops[i]]
                near = starts[i] + np.flatnonzero((strip >= bounds[i, 1]) & (strip <= bounds[i, 3]))
                held = order[near[shapely.intersects_xy(self.polygons[i], x[near] + turn, y[near])]]
                first[held] = np.where(last[held] < 0, i, first[held])
                last[held] = np.maximum(last[held], i)
        return last, first
