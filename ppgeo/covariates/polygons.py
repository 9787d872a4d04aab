"""An attribute of the polygon that each place lies in."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from ppgeo._core.hints import LayerLike, Length, TimeLike
from ppgeo._core.run import Facts, analysis, separate_notes, warn
from ppgeo.covariates.base import FEW_VALUES, Covariate, Field, Lookup, name_of
from ppgeo.covariates.changing import History, StepReader, refuse_lag
from ppgeo.covariates.long_tables import NEEDS_TIME, LongTable, alike_steps, as_numbers, rows_of
from ppgeo.crs.properties import check_coordinates, is_lonlat, same_crs
from ppgeo.errors import InputError
from ppgeo.io.rasters.nodata import warn_of_fills
from ppgeo.io.read import as_layer, geometry_of
from ppgeo.numerics import Array
from ppgeo.space import shapes
from ppgeo.space.gridded import edge_tolerance
from ppgeo.space.window import Window
from ppgeo.space.world import as_meant, longitudes_together

# Digitised maps overlap in slivers. Up to this share of places, that is not worth a warning.
_SLIGHT_OVERLAP = 0.005


@analysis("Reading")
def polygon_covariate(
    polygons: LayerLike,
    column: str | None = None,
    *,
    categorical: bool | None = None,
    smooth: Length | None = None,
    name: str | None = None,
    table: LayerLike | None = None,
    on: str | Sequence[str] | None = None,
    time: TimeLike | None = None,
    date_format: str | None = None,
    lag: str | None = None,
) -> Covariate:
    """The attribute of the polygon at each place, such as rock type or land use.

    Parameters
    ----------
    polygons : GeoDataFrame or path
        Where they overlap, the later row wins, as when a GIS draws them. Each value gets its
        exact area, however thin its polygons are. A place on the edge between two polygons lies
        in the one to the east or south.
    column : str, optional
        The attribute. It is unknown outside the polygons. Without a column, the classes are
        "inside" and "outside".
    categorical : bool, optional
        Whether the values are classes. By default text is, and so are whole numbers unless they
        have dates.
    smooth : float or str, optional
        Standard deviation of a Gaussian average of numeric values, as a length.
    name : str, optional
        The covariate's name in results.
    table : DataFrame or path, optional
        A table that holds `column` and `time` in place of the polygons.
    on : str or pair of str, optional
        The column that joins them, or its name among the polygons and its name in the table.
    time, date_format : optional
        The rows' dates, as in `read_points`. The layer then changes in time, with a row for each
        polygon and date.
    lag : str, optional
        With `time`, a span such as "1 month": June's value then serves July.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> ppgeo.polygon_covariate(data.greenstone).sample(data.gold).value_counts().to_dict()
    {'inside': 219, 'outside': 36}
    """
    layer = as_layer(polygons, "polygons")
    is_named, name = bool(name), name or column or name_of(polygons, "polygons")
    geometry, dates, facts = geometry_of(layer), None, Facts()
    if column is None:
        if not (time is None and table is None):
            raise InputError("time= and table= need the column of the values. Give it too.")
        coding, outside = _Coding(np.ones(len(layer)), ["outside", "inside"], True), 0.0
    else:
        feature, values, dates, facts = rows_of(
            layer, column, "the polygons", table, on, time, date_format
        )
        if dates is not None and not categorical:
            values = as_numbers(values)
        if categorical is None:
            categorical = _holds_classes(values, column, bool(smooth), dates is not None)
        coding, outside = _coding_of(values, column, name, categorical), np.nan
        if dates is None:
            geometry = geometry[feature]
        else:
            # A table that was merged with its polygons repeats each for every date.
            same = pd.factorize(np.fromiter(map(id, geometry), np.uint64))[0]
            wkb = shapely.to_wkb(geometry[np.unique(same, return_index=True)[1]])
            same = pd.factorize(wkb, use_na_sentinel=False)[0][same]
            geometry, feature = geometry[np.unique(same, return_index=True)[1]], same[feature]
    parts, owner = shapes.polygons_of(geometry)
    if len(parts) == 0:
        raise InputError(f"No features for {name}: the layer holds no polygons.")
    check_coordinates(shapely.get_coordinates(parts), layer.crs, name)
    make = _Polygons if dates is None else _ChangingPolygons
    covariate = make(name, layer.crs, categorical=coding.categorical, smooth=smooth)
    if is_lonlat(layer.crs):
        parts = as_meant(parts, name)
    kind = "Inside or outside polygons" if column is None else f"The column {column} of polygons"
    covariate._record_source(kind, layer)
    covariate.facts |= facts
    covariate._finder = PolygonFinder(parts, layer.crs)
    covariate.labels = {float(code): label for code, label in enumerate(coding.labels)}
    if isinstance(covariate, _ChangingPolygons) and dates is not None:
        covariate._set_rows(feature, coding.codes, dates, lag, is_named, least=1)
        covariate._set_owners(owner)
    else:
        refuse_lag(lag, name, NEEDS_TIME)
        covariate._values = np.append(coding.codes[owner], outside)
    return covariate


class _Coding(NamedTuple):
    """A number for each row, NaN if it has no value. For classes it is a position in `labels`."""

    codes: Array
    labels: list[Hashable]
    categorical: bool


def _holds_classes(values: pd.Series, column: str, is_smoothed: bool, is_dated: bool) -> bool:
    """Text does, and so do whole numbers unless they are smoothed or dated. Decimals do not."""
    numeric = pd.api.types.is_numeric_dtype(values)
    if is_dated:
        if pd.api.types.is_integer_dtype(values) and values.nunique() <= FEW_VALUES:
            warn(
                f"Column {column!r} holds a few whole numbers, which were used as measurements. "
                "Say which they are with categorical= (--categorical, --continuous)."
            )
        return not numeric or pd.api.types.is_bool_dtype(values)
    categorical = not (pd.api.types.is_float_dtype(values) or (numeric and is_smoothed))
    if not categorical and not is_smoothed and _may_be_codes(values):
        warn(
            f"Column {column!r} holds whole numbers stored as decimals, which were used as "
            "measurements. Say which with categorical= (--categorical, --continuous)."
        )
    return categorical


def _coding_of(values: pd.Series, column: str, name: str, categorical: bool) -> _Coding:
    """Classes are numbered in sorted order; measurements stay as they are."""
    numeric = pd.api.types.is_numeric_dtype(values)
    if numeric and not pd.api.types.is_bool_dtype(values):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        warn_of_fills(name, numbers, "empty those cells, or filter out their rows", categorical)
    if categorical:
        codes, uniques = pd.factorize(values if numeric else values.astype("string"), sort=True)
        return _Coding(np.where(codes < 0, np.nan, codes), uniques.tolist(), categorical)
    if not numeric:
        raise InputError(f"Column {column!r} holds text, so its values can only be classes.")
    return _Coding(values.to_numpy(dtype=float, na_value=np.nan), [], categorical)


def _may_be_codes(values: pd.Series) -> bool:
    """pandas turns a column of whole numbers into decimals as soon as one is missing."""
    known = values.dropna()
    is_whole = bool((known % 1 == 0).all())
    return is_whole and len(known) < len(values) and known.nunique() > FEW_VALUES


class _Polygons(Field):
    _finder: "PolygonFinder"
    # One for each polygon, and last the value outside them all.
    _values: Array

    def raw_lookup(self, window: Window) -> Lookup:
        return lambda xy: self._at(window.frame.unproject(xy, self.crs))

    @property
    def has_exact_areas(self) -> bool:
        return self.smooth is None

    def warn_at_events(self, window: Window, xy: Array) -> None:
        # An overlap can hold many of the events on next to none of the ground.
        self.raw_lookup(window)(xy)

    def boundaries(self, window: Window) -> Array:
        """The polygons' rings, clipped to a box around the window, as lines in its plane."""
        rings = shapely.get_rings(shapes.polygons_of(self._finder.polygons)[0])
        if not window.is_flat:
            return window.frame.project_lines(rings, self.crs)
        return in_plane(rings, self.crs, window)[0]

    def _at(self, xy: Array) -> Array:
        """The value of the last polygon that holds each of `xy`, (n, 2) in the polygons' CRS."""
        last, first = self._finder.holders(xy)
        values = self._values[last]
        disputed = (first != last) & (self._values[first] != values) & ~np.isnan(values)
        self._warn_of_overlap(disputed.sum(), len(xy))
        return values

    def _warn_of_overlap(self, disputed: int, places: int) -> None:
        if disputed > _SLIGHT_OVERLAP * places:
            warn(
                f"Polygons of {self.name} overlap with different values; the later row was used. "
                "Put those that should show last.",
                self.name,
            )


class _ChangingPolygons(LongTable, _Polygons):
    """At each date, only the polygons that have a value are there. So outlines may change too."""

    # The feature that each of the finder's polygons is a part of.
    _owner: Array

    def _set_owners(self, owner: Array) -> None:
        """Finish a new layer, whose `_rows` are set."""
        rows, self._owner = self._rows, owner
        for step in rows.step[rows.duplicated(["step", "feature"])][:1]:
            raise InputError(
                f"A polygon has several values of {self.name} for "
                f"{np.datetime_as_string(self._steps[step, 0], 'auto')}. Keep one row for each "
                "polygon and date."
            )
        if self.categorical:
            # Numbered as they appear, so that a later class does not change an earlier one's code.
            codes, old = pd.factorize(rows.value)
            rows["value"] = codes.astype(float)
            self.labels = {float(code): self.labels[each] for code, each in enumerate(old)}
        self._keep_used()

    def _keep_used(self) -> None:
        is_used = np.isin(self._owner, self._rows.feature)
        self._owner = self._owner[is_used]
        self._finder = PolygonFinder(self._finder.polygons[is_used], self.crs)

    def known_at(self, moment: Array) -> Self:
        earlier = super().known_at(moment)
        earlier._keep_used()
        return earlier

    def warn_at_events(self, window: Window, xy: Array) -> None:
        """Overlaps are found with the values, since they may last only some of the time."""

    @contextmanager
    def _reader(self, window: Window, xy: Array) -> Iterator[StepReader]:
        xy = window.frame.unproject(xy, self.crs)
        features = np.unique(self._rows.feature)
        owner, (last, first) = features.searchsorted(self._owner), self._finder.holders(xy)
        # Places in several polygons get columns of their own, after that of the places in none.
        shared, column = np.flatnonzero(last != first), np.append(owner, len(features))[last]
        column[shared] = len(features) + 1 + np.arange(len(shared))

        def read(steps: Array) -> History:
            table = self._table(steps, features)
            others = np.full((len(steps), 1 + len(shared)), np.nan)
            for rows, present in alike_steps(table) if len(shared) else ():
                there = np.isin(owner, present)
                finder = PolygonFinder(self._finder.polygons[there], self.crs)
                values = np.column_stack([table[rows][:, owner[there]], others[rows, 0]])
                top, bottom = (values[:, each] for each in finder.holders(xy[shared]))
                others[rows, 1:] = top
                self._warn_of_overlap((abs(top - bottom) > 0).any(axis=0).sum(), len(xy))
            return History(np.hstack([table, others]), column)

        yield read


def in_plane(geometry: Array, crs: CRS | None, window: Window) -> tuple[Array, Array]:
    """The parts of lines or polygons near a flat window, in its plane, and the shape of each."""
    box = bounds_in(crs, window)
    # Around a pole, the box is a whole turn wide.
    turns = np.array([0, -360, 360] if is_lonlat(crs) else [0])
    box[2] = min(box[2], box[0] + (turns.max() or np.inf))
    clipped = [
        shapely.clip_by_rect(geometry, *(box + each * np.array([1, 0, 1, 0]))) for each in turns
    ]
    parts, owner = shapes.single_parts(np.concatenate(clipped))
    if not same_crs(crs, window.frame.crs):
        # Straight edges bend in another CRS.
        parts = shapely.segmentize(parts, np.hypot(*(box[2:] - box[:2])) / 1000)
    parts = shapely.transform(parts, lambda xy: window.frame.project(xy, crs))
    xy, part = shapely.get_coordinates(parts, return_index=True)
    lost = part[~np.isfinite(xy).all(axis=1)]
    return np.delete(parts, lost), np.delete(owner, lost) % len(geometry)


def bounds_in(crs: CRS | None, window: Window) -> Array:
    """A box in `crs` that holds the window with room to spare.

    The extremes may lie inside the window, as around a pole, so a lattice is tried with the edges.
    """
    west, south, east, north = window.bounds
    lattice = np.meshgrid(np.linspace(west, east, 41), np.linspace(south, north, 41))
    xy = np.vstack(
        [np.reshape(lattice, (2, -1)).T, window.edges[:: len(window.edges) // 500 + 1, :2]]
    )
    xy = window.frame.unproject(xy, crs)
    xy = xy[np.isfinite(xy).all(axis=1)]
    if len(xy) == 0:
        return np.array([0.0, 0, 1, 1])
    with separate_notes():
        xy = longitudes_together(xy) if is_lonlat(crs) else xy
    margin = np.ptp(xy, axis=0) / 10 + 1e-9
    return np.concatenate([xy.min(axis=0) - margin, xy.max(axis=0) + margin])


class PolygonFinder:
    """Tests are made in the polygons' own CRS, where their edges are straight."""

    def __init__(self, polygons: Array, crs: CRS | None) -> None:
        self.polygons, self.crs = shapes.mended(polygons), crs
        self.turns = (0, -360, 360) if is_lonlat(crs) else (0,)

    def holders(self, xy: Array) -> tuple[Array, Array]:
        """As `find`. On an edge the polygon to the east or south counts, or else the one there."""
        last, first = np.full((2, len(xy)), -1)
        if len(self.polygons):
            west, south, east, north = shapely.total_bounds(self.polygons)
            step = edge_tolerance(self.crs, max(east - west, north - south) / 1000)
            # The odd slope keeps the step off diagonal edges.
            for nudge in (1.62, -1), (-1.62, 1), (0, 0):
                todo = last < 0
                last[todo], first[todo] = self.find(xy[todo] + step * np.array(nudge))
        return last, first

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
