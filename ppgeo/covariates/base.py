"""What all covariates share: sampling at points, and smoothing."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from ppgeo.errors import InputError
from ppgeo.feedback import analysis
from ppgeo.io.conversion import refuse_mixed
from ppgeo.io.crs import is_lonlat
from ppgeo.io.paths import split_source
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, blur
from ppgeo.numerics.mesh import Mesh
from ppgeo.provenance import remembered
from ppgeo.space.inputs import as_points, longitudes_together, make_window
from ppgeo.space.pattern import located
from ppgeo.space.units import parse_length
from ppgeo.space.window import Window

Lookup = Callable[[Array], Array]
_SPIRAL_PAIRS = 24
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
        smooth: float | str | None = None,
    ) -> None:
        if smooth is not None:
            parse_length("smooth", smooth, "km")
            if categorical:
                raise InputError(f"Classes cannot be smoothed. Leave out smooth= for {name}.")
        self.name, self.categorical = str(name), categorical
        self._crs, self._unit, self._smooth = crs, value_unit, smooth
        self._labels: dict[float, Any] = {}
        # What tells it from a namesake, and the files that were read to make it.
        self._qualifier, self._sources = "", remembered()

    def __repr__(self) -> str:
        return f"<Covariate {self.name!r}>"

    @analysis("Sampling")
    def sample(self, points: Any, *, unit: str = "km", projection: Any = None) -> pd.Series:
        """The value at each point, on the points' index; NaN where it is unknown.

        Distances are in `unit`. A class covariate gives the names of its classes.
        """
        layer = as_points(points)
        refuse_mixed(layer.crs, "the points", self._crs, self.name)
        xy, row = located(layer)
        if (row[1:] == row[:-1]).any():
            raise InputError("A MultiPoint has several values. Split it first, with explode().")
        values = np.full(len(layer), np.nan)
        if len(xy):
            values[row] = self._sample(xy, layer.crs, unit, projection)
        series = pd.Series(values, index=layer.index, name=self.name)
        return series.map(self._label, na_action="ignore") if self.categorical else series

    def _sample(self, xy: Array, crs: CRS | None, unit: str, projection: Any) -> Array:
        degrees = is_lonlat(crs)
        xy = longitudes_together(xy) if degrees else xy
        margin = max(
            np.ptp(xy, axis=0).max() * 1e-3, 1e-4 if degrees else abs(xy).max() * 1e-6, 1e-6
        )
        low, high = xy.min(axis=0) - margin, xy.max(axis=0) + margin
        if degrees:
            low[1], high[1] = max(low[1], -90), min(high[1], 90)
        window = make_window((*low, *high), crs, unit, projection)
        return self._bind(window)(window.frame.project(xy, crs))

    def _value_unit(self, length_unit: str) -> str:
        return self._unit

    def _label(self, code: float) -> Any:
        return self._labels.get(code, int(code) if code % 1 == 0 else code)

    @abstractmethod
    def _lookup(self, window: Window) -> Lookup:
        """A function from places in the window's plane to unsmoothed values."""

    def _survey(self, window: Window, xy: Array) -> tuple[Array, Array]:
        """The values at places, and which of them were borrowed from nearby ground."""
        return self._bind(window)(xy), np.zeros(len(xy), bool)

    def _question_events(self, window: Window, xy: Array) -> None:  # noqa: B027
        """Warn of what is doubtful at the events, however little ground it covers."""

    @property
    def _plateaus(self) -> tuple[float, ...]:
        """Values that it takes over whole areas by its nature, however small those are."""
        return ()

    def _resolution(self, window: Window) -> float | None:
        """The size of its own cells, if it has any."""
        return None

    @property
    def _has_exact_areas(self) -> bool:
        """Whether it is constant on polygons."""
        return False

    def _boundaries(self, window: Window) -> Array:
        """The outlines of those polygons near the window, as lines in its plane."""
        return np.empty(0, object)

    def _bind(self, window: Window) -> Lookup:
        refuse_mixed(self._crs, self.name, window.frame.crs, "the window")
        if self._smooth is None:
            return self._lookup(window)
        deviation = window.frame.length("smooth", self._smooth)
        if deviation > 10 * window.diameter and window.diameter > 1e3 * window.frame.scale:
            raise InputError(
                f"smooth is {deviation:g} {window.frame.unit}, far wider than the window. "
                "Give it with its unit, such as '500 m'."
            )
        # Values beyond the window count too.
        bounds = np.add(window.bounds, 4 * deviation * np.array([-1, -1, 1, 1]))
        wider = window.part(shapely.box(*bounds))
        cell = max(min(deviation / 8, wider.diameter / 1000), wider.diameter / 3000)
        mesh, raw = Mesh.covering(wider.bounds, cell), self._lookup(wider)
        if cell > deviation:
            return lambda xy: _averaged_around(raw, xy, deviation)
        values = raw(mesh.centres(np.arange(mesh.size))).reshape(mesh.shape)
        known = np.isfinite(values)
        offset = values[known][0] if known.any() else 0
        layers = np.array([np.where(known, values - offset, 0), known])
        total, weight = blur(layers, Kernel.gaussian(deviation), cell)

        def smoothed(xy: Array) -> Array:
            own, near = raw(xy), mesh.interpolate(weight, xy)
            mean = offset + mesh.interpolate(total, xy) / np.maximum(near, 1e-9)
            return np.where(np.isnan(own) | (near < 1e-6), own, mean)

        return smoothed


def _averaged_around(raw: Lookup, xy: Array, deviation: float) -> Array:
    """The Gaussian mean over a spiral of places, for a width too small for any mesh."""
    ranks = np.arange(_SPIRAL_PAIRS) + 0.5
    # Rayleigh quantiles as radii, turned by the golden angle; each place has its opposite.
    radii = deviation * np.sqrt(-2 * np.log(ranks / _SPIRAL_PAIRS))
    angles = ranks * np.pi * (3 - np.sqrt(5))
    half = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    offsets, means = np.vstack([[0, 0], half, -half]), []
    for part in np.array_split(xy, len(xy) * len(offsets) // 2_000_000 + 1):
        values = raw((part[:, None] + offsets).reshape(-1, 2)).reshape(len(part), len(offsets))
        own, around = values[:, 0], np.ma.masked_invalid(values[:, 1:]).mean(axis=1).filled(np.nan)
        means.append(np.where(np.isnan(own) | np.isnan(around), own, around))
    return np.concatenate(means)


def name_of(source: Any, fallback: str) -> str:
    """A layer's name, if it comes from a file or from the sample data."""
    if not isinstance(source, str | os.PathLike):
        return str(getattr(source, "attrs", {}).get("layer_name", fallback))
    path, options = split_source(source)
    return options.get("layername", Path(path).stem)
