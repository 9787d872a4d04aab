"""What all models share: units, sampling in any window, and thinning to a varying intensity."""

import gc
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import geopandas as gpd
import numpy as np

from ppgeo import checks, limits
from ppgeo.errors import InputError
from ppgeo.feedback import analysis, warn
from ppgeo.io.conversion import refuse_mixed
from ppgeo.io.crs import parse_crs
from ppgeo.numerics import Array, Bounds
from ppgeo.numerics.mesh import Mesh
from ppgeo.results.strict_json import plain
from ppgeo.results.surface import Surface, surface_at
from ppgeo.results.wording import readable
from ppgeo.space.inputs import make_window
from ppgeo.space.units import NO_UNIT, conversion, parse_length, unit_name
from ppgeo.space.window import Window


@dataclass(frozen=True)
class Trend:
    """An intensity over a box: its peak and, unless it is constant, a way to look it up."""

    bounds: Bounds
    peak: float
    at: Callable[[Array], Array] | None = None

    def thin(self, xy: Array, rng: np.random.Generator) -> Array:
        """From points with the peak intensity to points with this one."""
        xy = xy[((xy >= self.bounds[:2]) & (xy <= self.bounds[2:])).all(axis=1)]
        return xy if self.at is None else xy[rng.random(len(xy)) * self.peak < self.at(xy)]

    def padded(self, margin: float) -> tuple[Array, Array]:
        """The south-west corner and the sides of the box, grown by `margin` all round."""
        low, high = np.reshape(self.bounds, (2, 2))
        return low - margin, high - low + 2 * margin


def refuse_too_many(mean: float) -> None:
    fix = "Check that the intensity is per squared unit (km² by default), or use a smaller window."
    limits.refuse_above(limits.SIMULATED_POINTS, mean, "points to simulate", fix)


def poisson_count(mean: float, rng: np.random.Generator) -> int:
    refuse_too_many(mean)
    return int(rng.poisson(mean))


def poisson_box(low: Array, sides: Array, intensity: float, rng: np.random.Generator) -> Array:
    return low + rng.random((poisson_count(intensity * sides.prod(), rng), 2)) * sides


@dataclass(frozen=True)
class Process(ABC):
    """A model of events.

    Attributes
    ----------
    unit : str
        The unit of the model's lengths. Its intensities are per `unit`².
    intensity : float or Surface
        Expected events per `unit`².
    asymptotic_variance : float
        The limit of Var(count) / area, per `unit`². With a Surface, at its mean intensity.
    """

    # The power of length in each parameter's unit.
    _dimensions: ClassVar[dict[str, int]]
    # Whether it can be simulated at any intensity without changing its pair correlation.
    _follows_trend: ClassVar[bool] = True
    unit: str = field(default="km", kw_only=True)

    def __post_init__(self) -> None:
        if self.unit != NO_UNIT:
            object.__setattr__(self, "unit", unit_name(self.unit))
        for name, power in self._dimensions.items():
            value = getattr(self, name)
            if power == 1:
                value = parse_length(name, value, self.unit)
            elif not (name == "intensity" and isinstance(value, Surface)):
                value = checks.positive(name, value, or_zero=power == -2)
            elif (value.values < 0).any() or not np.isfinite(value.integral()) or not value.area:
                raise InputError("An intensity Surface must be finite and not negative.")
            object.__setattr__(self, name, value)

    @property
    def _level(self) -> float:
        """The mean intensity."""
        intensity = getattr(self, "intensity")  # noqa: B009
        if isinstance(intensity, Surface):
            return (
                intensity.integral() / intensity.area / conversion(intensity.unit, self.unit) ** 2
            )
        return intensity

    def pair_correlation(self, r: Any) -> Any:
        """How many times more pairs lie at distance `r`, in `unit`, than in a Poisson process."""
        distances = np.asarray(r, dtype=float)
        if not (distances >= 0).all():
            raise InputError("r must be distances of 0 or above.")
        values = self._pair_correlation(distances.ravel()).reshape(distances.shape)
        return values if values.ndim else float(values)

    @analysis("Simulating")
    def sample(
        self, window: Any, *, rng: checks.Seed = None, crs: Any = None, projection: Any = None
    ) -> gpd.GeoDataFrame:
        """Simulate one pattern, as the window's part of a process that goes on beyond it.

        Parameters
        ----------
        window : GeoDataFrame, GeoSeries, path, shapely polygon or bounds
        rng : int or Generator, optional
        crs : CRS, optional
            That of a shapely polygon or of bounds; by default that of the intensity Surface.
        projection : CRS, optional
            The CRS to measure in.

        Returns
        -------
        GeoDataFrame
            Points in the window's CRS; there may be none.
        """
        random, intensity = checks.generator(rng), getattr(self, "intensity")  # noqa: B009
        crs = parse_crs(crs) or getattr(intensity, "crs", None)
        area = make_window(window, crs, self.unit, projection)
        xy = area.frame.unproject(self._sample(area, random), area.source_crs)
        return points_layer(xy, area.source_crs)

    def _sample(self, window: Window, rng: np.random.Generator) -> Array:
        trend = self._trend(window)
        if trend.peak == 0:
            return np.empty((0, 2))
        xy = self._simulate(trend, rng)
        return xy[window.contains(xy)]

    def _trend(self, window: Window) -> Trend:
        surface, frame = getattr(self, "intensity"), window.frame  # noqa: B009
        if not isinstance(surface, Surface):
            return Trend(window.bounds, surface)
        refuse_mixed(surface.crs, "the intensity", frame.crs, "the window")
        factor = conversion(surface.unit, self.unit) ** -2
        if surface.weight is not None:
            warn(f"The intensity is in {surface.value_unit}, and was used as a number of events.")

        def at(xy: Array) -> Array:
            return surface_at(surface, frame.unproject(xy, frame.crs), frame.crs) * factor

        mesh = Mesh.covering(window.bounds, 4 * window.default_cell)
        missing = np.isnan(at(window.places(mesh, window.share(mesh))[1])).mean()
        if missing == 1:
            raise InputError("The intensity Surface has no values in the window.")
        if missing > 0.005:
            warn(
                f"The intensity has no value in {missing:.0%} of the window, which gets no points."
            )
        return Trend(window.bounds, float(np.nanmax(surface.values)) * factor, at)

    def _in_unit(self, unit: str) -> "Process":
        factor = conversion(self.unit, unit)
        values = self._parameters()
        for name, power in self._dimensions.items():
            if not isinstance(values[name], Surface):
                values[name] *= factor**power
        return type(self)(**values, unit=unit)

    def _parameters(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name != "unit"}

    @property
    def _description(self) -> str:
        units = {-2: f" per {self.unit}²", 0: "", 1: f" {self.unit}"}
        terms = [
            f"{name.replace('_', ' ')} {readable(getattr(self, name), 3)}{units[power]}"
            for name, power in self._dimensions.items()
            if name != "intensity"
        ]
        return type(self).__name__ + (f" ({', '.join(terms)})" if terms else "")

    def to_dict(self) -> dict[str, Any]:
        """The model's name and parameters as strict JSON data. A Surface is given by its mean."""
        named = {"model": type(self).__name__, **self._parameters()}
        return plain({**named, "intensity": self._level, "unit": self.unit})

    @abstractmethod
    def _pair_correlation(self, r: Array) -> Array: ...

    @abstractmethod
    def _simulate(self, trend: Trend, rng: np.random.Generator) -> Array:
        """Points in the trend's box, with this model's pair correlation."""


def points_layer(xy: Array, crs: Any) -> gpd.GeoDataFrame:
    # Points form no cycles, and searching them for some takes twice as long as making them.
    pause = len(xy) > 50_000 and gc.isenabled()
    if pause:
        gc.disable()
    try:
        return gpd.GeoDataFrame(geometry=gpd.points_from_xy(xy[:, 0], xy[:, 1], crs=crs))
    finally:
        if pause:
            gc.enable()
