"""What users see of a covariate, and what the analyses need of it."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from copy import copy
from math import hypot, tau
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from ppgeo._core import checks
from ppgeo._core.hints import CrsLike, LayerLike, Length, PointsLike, TimeLike
from ppgeo._core.run import Facts, Trail, analysis, remembered
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.crs.properties import is_lonlat
from ppgeo.errors import InputError
from ppgeo.io.paths import split_source
from ppgeo.io.read import as_points
from ppgeo.numerics import Array
from ppgeo.numerics.geometry import Geometry
from ppgeo.numerics.kernels import Kernel
from ppgeo.space.input_facts import layer_facts
from ppgeo.space.inputs import Needs, make_window
from ppgeo.space.matching import FINGERPRINTS, share_among
from ppgeo.space.pattern import Pattern, located
from ppgeo.space.units import parse_length
from ppgeo.space.window import Window
from ppgeo.space.world import longitudes_together

# From places, (n, 2) in a window's plane, to values, (n,), with NaN where they are unknown.
Lookup = Callable[[Array], Array]
# With no more distinct values than this, each is a class.
FEW_VALUES = 12


class Covariate(ABC):
    """A quantity with a value at every place, or NaN where it is unknown.

    Make one with `distance_to`, `raster_covariate`, `station_covariate` or `polygon_covariate`.

    Attributes
    ----------
    name : str
        Its name in results and figures.
    categorical : bool
        Whether its values are classes.
    """

    def __init__(
        self,
        name: str,
        crs: CRS | None,
        *,
        categorical: bool = False,
        value_unit: str = "",
        smooth: Length | None = None,
        period: float | None = None,
    ) -> None:
        """`crs` is that of its own data, and `smooth` a Gaussian's standard deviation."""
        if period is not None:
            period = checks.positive("period", period)
            if categorical or smooth is not None:
                raise InputError(
                    f"{name} has a period, so it can be neither classes nor smoothed: the mean of "
                    "359° and 1° would point south."
                )
        if smooth is not None:
            parse_length("smooth", smooth, "km")
            if categorical:
                raise InputError(f"Classes cannot be smoothed. Leave out smooth= for {name}.")
        self.name, self.categorical = str(name), categorical
        self._crs, self._unit, self._smooth = crs, value_unit, smooth
        self.labels: dict[float, Hashable] = {}
        self.qualifier, self.sources = "", remembered()
        self._period = period

    def __repr__(self) -> str:
        return f"<Covariate {self.name!r}>"

    @abstractmethod
    def sample(
        self,
        points: PointsLike,
        *,
        time: TimeLike | None = None,
        unit: str = "km",
        projection: CrsLike | None = None,
    ) -> pd.Series:
        """The value at each point, on the points' index; NaN where it is unknown.

        Distances are in `unit`. A class covariate gives the names of its classes. A layer that
        changes needs `time`: the points' dates, as in the analyses, or one date for all, such as
        "2005-08". It then gives its mean over a date that is only a month or a year. Other layers
        ignore `time`.
        """


class Reading(NamedTuple):
    """A covariate at n places, and the means to read it at others in the same window."""

    values: Array
    # Which of them were taken from nearby ground, as at a raster's coast.
    borrowed: Array
    lookup: Lookup


class Field(Covariate):
    """A covariate as the analyses see it. A new kind needs only `raw_lookup`.

    Attributes
    ----------
    labels : dict
        The name of each class, by its code.
    qualifier : str
        What tells it from a namesake.
    sources : frozenset of Source
        The files that were read to make it.
    facts : dict
        What a report says of its kind and its source.
    made_by : Trail or None
        The analysis that made its raster.
    fingerprints : str
        Of the events that ppgeo made its source from, with spaces between them.
    flat_for : str or None
        The name of its kind, if that needs a flat map.
    """

    facts: Facts = {}  # noqa: RUF012  (each kind assigns its own)
    made_by: Trail | None = None
    fingerprints: str = ""
    flat_for: str | None = None

    @property
    def crs(self) -> CRS | None:
        return self._crs

    @property
    def smooth(self) -> Length | None:
        return self._smooth

    @property
    def period(self) -> float | None:
        """The full turn of a direction, whose values then run from 0 up to this."""
        return self._period

    def _record_source(self, kind: str, layer: gpd.GeoDataFrame) -> None:
        """Keep what a report says of it and of the `layer` that it was made from."""
        self.facts = {"Kind": kind, **layer_facts(layer)}
        self.fingerprints = layer.attrs.get(FINGERPRINTS, "")

    def with_period(self, period: float) -> "Field":
        """A copy that is known to be a direction."""
        circular = copy(self)
        circular._period = period
        return circular

    def _addable(self, values: Array) -> Array:
        """What can be averaged: numbers as they are, and directions as complex unit vectors."""
        return values if self.period is None else np.exp(1j * tau / self.period * values)

    def _from_addable(self, means: Array) -> Array:
        # Twice, since a tiny negative angle rounds to a whole turn.
        return means if self.period is None else np.angle(means) / tau % 1 % 1 * self.period

    @analysis("Sampling")
    def sample(
        self,
        points: PointsLike,
        *,
        time: TimeLike | None = None,
        unit: str = "km",
        projection: CrsLike | None = None,
    ) -> pd.Series:
        """The value at each point, as `Covariate.sample` says."""
        layer = as_points(points)
        refuse_mixed(layer.crs, "the points", self.crs, self.name)
        xy, row = located(layer)
        if (row[1:] == row[:-1]).any():
            raise InputError("A MultiPoint has several values. Split it first, with explode().")
        values = np.full(len(layer), np.nan)
        if len(xy):
            values[row] = self._sampled(layer, xy, row, time, unit, projection)
        series = pd.Series(values, index=layer.index, name=self.name)
        return series.map(self.label, na_action="ignore") if self.categorical else series

    def _sampled(
        self,
        layer: gpd.GeoDataFrame,
        xy: Array,
        row: Array,
        time: TimeLike | None,
        unit: str,
        projection: CrsLike | None,
    ) -> Array:
        """The values at `xy`, (n, 2), which are the places of these rows of `layer`."""
        return self.without_window(xy, layer.crs, unit, projection)

    def without_window(
        self, xy: Array, crs: CRS | None, unit: str, projection: CrsLike | None
    ) -> Array:
        """The values at `xy`, (n, 2) in `crs`, measured in the working CRS of a box around them."""
        window, xy = self._window_around(xy, crs, unit, projection)
        return self.lookup(window)(xy)

    def _window_around(
        self, xy: Array, crs: CRS | None, unit: str, projection: CrsLike | None
    ) -> tuple[Window, Array]:
        """A box around `xy`, (n, 2) in `crs`, and those places in its plane."""
        degrees = is_lonlat(crs)
        xy = longitudes_together(xy) if degrees else xy
        # The box needs an area even around one point: about 10 m, or well above rounding.
        least = 1e-4 if degrees else abs(xy).max() * 1e-6
        margin = max(np.ptp(xy, axis=0).max() * 1e-3, least, 1e-6)
        low, high = xy.min(axis=0) - margin, xy.max(axis=0) + margin
        if degrees:
            low[1], high[1] = max(low[1], -90), min(high[1], 90)
        window = make_window((*low, *high), crs, unit, projection, Needs(self.flat_for))
        return window, window.frame.project(xy, crs)

    def value_unit(self, length_unit: str) -> str:
        """The unit of its values in an analysis with this unit of length; empty if not stated."""
        return self._unit

    def label(self, code: float) -> Hashable:
        """A class's name, or else its code."""
        return self.labels.get(code, int(code) if code % 1 == 0 else code)

    @abstractmethod
    def raw_lookup(self, window: Window) -> Lookup:
        """A function from places in the window's plane to unsmoothed values."""

    def lookup(self, window: Window) -> Lookup:
        """`raw_lookup`, smoothed if the user asked for that. It can be costly, so keep it."""
        refuse_mixed(self.crs, self.name, window.frame.crs, "the window")
        if self.smooth is None:
            return self.raw_lookup(window)
        deviation = window.frame.length("smooth", self.smooth)
        # `sample` makes tiny windows, around which a wide average is no mistake.
        if deviation > 10 * window.diameter and window.diameter > 1e3 * window.frame.scale:
            raise InputError(
                f"smooth is {deviation:g} {window.frame.unit}, far wider than the window. "
                "Give it with its unit, such as '500 m'."
            )
        return smoothed(self.raw_lookup, window, deviation)

    def read(self, window: Window, xy: Array) -> Reading:
        """Its values at `xy`, (n, 2) in the window's plane."""
        lookup = self.lookup(window)
        return Reading(lookup(xy), np.zeros(len(xy), bool), lookup)

    def warn_at_events(self, window: Window, xy: Array) -> None:
        """Warn of what is doubtful at the events, however little ground it covers."""

    def share_made_from(self, pattern: Pattern) -> float:
        """The share of these events' locations that it is known to have been made from."""
        return share_among(self.fingerprints, pattern)

    @property
    def plateaus(self) -> tuple[float, ...]:
        """Values that it takes over whole areas by its nature, however small those are."""
        return ()

    def resolution(self, window: Window) -> float | None:
        """The size of its own cells in the window's unit, if it has any."""
        return None

    def edge_lookup(self, window: Window) -> Lookup | None:
        """For a distance: how far places are from the features' outlines, on either side."""
        return None

    @property
    def has_exact_areas(self) -> bool:
        """Whether it is constant on polygons."""
        return False

    def boundaries(self, window: Window) -> Array:
        """The outlines of those polygons near the window, as lines in its plane."""
        return np.empty(0, object)


def name_of(source: LayerLike, fallback: str) -> str:
    """A layer's name, if it comes from a file or from the sample data."""
    if not isinstance(source, str | os.PathLike):
        return str(getattr(source, "attrs", {}).get("layer_name", fallback))
    path, options = split_source(source)
    return options.get("layername", Path(path).stem)


# --- The Gaussian average of a covariate around each place.


# In standard deviations. Beyond a straight edge this far off lies 0.003% of the weight.
_MARGIN = 4
# Cells to a standard deviation, if that gives between the fewest and the most across the window.
# The fewest keep the detail of the unsmoothed values; the most bound the time and the memory.
_PER_DEVIATION, _FEWEST_ACROSS, _MOST_ACROSS = 8, 1000, 3000
# Each pair of places on the spiral stands for an equal share of the weight.
_SPIRAL_PAIRS = 24
_PLACES_PER_BATCH = 2_000_000


def smoothed(lookup_in: Callable[[Window], Lookup], window: Window, deviation: float) -> Lookup:
    """The average K ∗ (Z × known) / K ∗ known, with K a Gaussian of this standard `deviation`.

    Ground where Z is unknown carries no weight, and stays unknown. Values beyond the window count
    too, so `lookup_in` is asked for Z in a wider one. `deviation` is in the window's unit.
    """
    wider = window.grown_box(_MARGIN * deviation)
    across = hypot(wider.width, wider.height)
    cell = max(min(deviation / _PER_DEVIATION, across / _FEWEST_ACROSS), across / _MOST_ACROSS)
    mesh, raw = wider.mesh(cell), lookup_in(wider)
    if cell > deviation:
        return lambda xy: _averaged_around(raw, xy, deviation, mesh.geometry)
    values = raw(mesh.centres(np.arange(mesh.size))).reshape(mesh.shape)
    known = np.isfinite(values)
    # Without it, the FFT's rounding would make a large constant vary.
    offset = values[known][0] if known.any() else 0
    layers = np.array([np.where(known, values - offset, 0), known])
    total, weight = mesh.blur(layers, Kernel.gaussian(deviation))

    def averages(xy: Array) -> Array:
        own, near = raw(xy), mesh.interpolate(weight, xy)
        mean = offset + mesh.interpolate(total, xy) / np.maximum(near, 1e-9)
        return np.where(np.isnan(own) | (near < 1e-6), own, mean)

    return averages


def _averaged_around(raw: Lookup, xy: Array, deviation: float, geometry: Geometry) -> Array:
    """The Gaussian mean over a spiral of places, for a width too small for any mesh."""
    ranks = np.arange(_SPIRAL_PAIRS) + 0.5
    # Rayleigh quantiles as radii, turned by the golden angle; each place has its opposite.
    radii = deviation * np.sqrt(-2 * np.log(ranks / _SPIRAL_PAIRS))
    angles = ranks * np.pi * (3 - np.sqrt(5))
    half = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    offsets, means = np.vstack([[0, 0], half, -half]), []
    for part in np.array_split(xy, len(xy) * len(offsets) // _PLACES_PER_BATCH + 1):
        places = geometry.moved(part[:, None], offsets)
        values = raw(places.reshape(-1, 2)).reshape(len(part), len(offsets))
        own, around = values[:, 0], np.ma.masked_invalid(values[:, 1:]).mean(axis=1).filled(np.nan)
        means.append(np.where(np.isnan(own) | np.isnan(around), own, around))
    return np.concatenate(means)
