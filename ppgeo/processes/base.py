"""What all models share: units, sampling in any window, and thinning to a varying intensity.

A new model is a frozen dataclass under `Process`, with the method `_simulate`.
The class marks each numeric field as a `LENGTH`, a `PER_AREA` or a `PURE_NUMBER`, has an
`intensity` and an `asymptotic_variance`, and gives its `pair_correlation` under `over_distances`.
"""

import gc
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeVar

import geopandas as gpd
import numpy as np
import numpy.typing as npt
from pyproj import CRS

from ppgeo._core import checks, limits
from ppgeo._core.hints import Axes, CrsLike, WindowLike
from ppgeo._core.run import analysis, current_trail, warn, with_trail
from ppgeo._core.wording import readable
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.crs.properties import parse_crs
from ppgeo.errors import InputError
from ppgeo.numerics import Array, Bounds
from ppgeo.numerics.geometry import PLANE, Geometry
from ppgeo.numerics.mesh import Mesh
from ppgeo.results.description import Description, Figure, Section, scope_sentence
from ppgeo.results.result import Reportable
from ppgeo.results.strict_json import plain
from ppgeo.results.surface import Surface
from ppgeo.space.inputs import Needs, make_window
from ppgeo.space.pattern import Pattern
from ppgeo.space.units import NO_UNIT, conversion, parse_length, per_area, unit_name
from ppgeo.space.window import Window

# --- What every simulation is built from: a box with an intensity, Poisson points, and thinning.


@dataclass(frozen=True)
class Trend:
    """An intensity over a box: its peak and, unless it is constant, a way to look it up.

    `at` takes places (n, 2) and gives (n,) events per unit area, none above `peak`.
    """

    bounds: Bounds
    peak: float
    at: Callable[[Array], Array] | None = None
    geometry: Geometry = PLANE

    def thin(self, xy: Array, rng: np.random.Generator) -> Array:
        """From points (n, 2) with the peak intensity to points in the box with this one.

        Each is kept independently with the chance at(x) / peak, which leaves the pair correlation
        as it is. Where `at` is NaN, none is kept.
        """
        xy = xy[((xy >= self.bounds[:2]) & (xy <= self.bounds[2:])).all(axis=1)]
        return xy if self.at is None else xy[rng.random(len(xy)) * self.peak < self.at(xy)]

    def padded(self, margin: float) -> tuple[Array, Array]:
        """`Geometry.equal_area_box`: on a flat map, the box grown by `margin` all round."""
        return self.geometry.equal_area_box(self.bounds, margin)


@dataclass(frozen=True, eq=False)
class CellLookup:
    """`Trend.at` for an intensity that has `values`, (mesh.size,), over whole cells."""

    mesh: Mesh
    values: Array

    def __call__(self, xy: Array) -> Array:
        return self.values[self.mesh.index(xy)]


def refuse_too_many(mean: float) -> None:
    """Raise InputError if this expected number of points is beyond the limit on memory."""
    fix = "Check that the intensity is per squared unit (km² by default), or use a smaller window."
    limits.refuse_above(limits.SIMULATED_POINTS, mean, "points to simulate", fix)


def poisson_count(mean: float, rng: np.random.Generator) -> int:
    """A Poisson number with this mean, which is refused if that many points would be too many."""
    refuse_too_many(mean)
    return int(rng.poisson(mean))


def poisson_box(low: Array, sides: Array, intensity: float, rng: np.random.Generator) -> Array:
    """A Poisson process (n, 2) in the box with the south-west corner `low` and these sides."""
    return low + rng.random((poisson_count(intensity * sides.prod(), rng), 2)) * sides


# --- The model.


Model = TypeVar("Model", bound="Process")

# Metadata for a model's fields: the power of length in the parameter's unit.
LENGTH = {"length_power": 1}
PER_AREA = {"length_power": -2}
PURE_NUMBER = {"length_power": 0}


@dataclass(frozen=True, eq=False)
class Fitting:
    """How a model was fitted, so that a test can fit it again to each simulated pattern.

    Attributes
    ----------
    name : str
        As `fit` takes it.
    pattern : Pattern
    surface : Surface or None
        The intensity, as it was given.
    reach : float or None
        The largest distance between the pairs that were fitted, in the model's unit.
    notes : tuple of str
    """

    name: str
    pattern: Pattern
    surface: Surface | None
    reach: float | None
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Process(Reportable, ABC):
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

    unit: str = field(default="km", kw_only=True)
    # Whether it can be simulated at any intensity without changing its pair correlation.
    _follows_trend: ClassVar[bool] = True
    # Whether its simulation heeds the trend's geometry.
    _works_on_globe: ClassVar[bool] = False
    # As it follows the model's name in a methods paragraph.
    _citation: ClassVar[str] = ""

    @property
    def notes(self) -> tuple[str, ...]:
        """What `fit` left out, assumed or warned of. A model that was not fitted has none."""
        fitting = self._fitting
        return () if fitting is None else fitting.notes

    def __str__(self) -> str:
        return repr(self) if self._fitting is None else self._describe().text()

    def _repr_html_(self) -> str | None:
        """None, and so the plain text, for a user's own model that has no intensity."""
        return super()._repr_html_() if hasattr(self, "intensity") else None

    def __post_init__(self) -> None:
        """Check each numeric parameter by its unit, and turn lengths such as "500 m" into `unit`.

        All must be above 0, except that a number per area may be 0 and `intensity` a Surface.
        """
        if self.unit != NO_UNIT:
            object.__setattr__(self, "unit", unit_name(self.unit))
        for name, power in self._length_powers.items():
            value = getattr(self, name)
            if power == 1:
                value = parse_length(name, value, self.unit)
            elif not (name == "intensity" and isinstance(value, Surface)):
                value = checks.positive(name, value, or_zero=power == -2)
            elif (value.values < 0).any() or not np.isfinite(value.integral()) or not value.area:
                raise InputError("An intensity Surface must be finite and not negative.")
            object.__setattr__(self, name, value)

    @abstractmethod
    def pair_correlation(self, r: npt.ArrayLike) -> Any:
        """How many times more pairs lie at distance `r`, in `unit`, than in a Poisson process."""

    @analysis("Simulating")
    def sample(
        self,
        window: WindowLike,
        *,
        rng: checks.Seed = None,
        crs: CrsLike | None = None,
        projection: CrsLike | None = None,
    ) -> gpd.GeoDataFrame:
        """Simulate one pattern, as the window's part of a process that goes on beyond it.

        Parameters
        ----------
        window : GeoDataFrame, GeoSeries, path, shapely polygon or bounds
        rng : int or Generator, optional
        crs : CRS, optional
            That of a shapely polygon or of bounds; by default that of the intensity Surface, or
            of the window that the model was fitted in.
        projection : CRS, optional
            The CRS to measure in.

        Returns
        -------
        GeoDataFrame
            Points in the window's CRS; there may be none.
        """
        random, intensity = checks.generator(rng), getattr(self, "intensity")  # noqa: B009
        known_crs = parse_crs(crs) or getattr(intensity, "crs", None)
        if known_crs is None and (fitting := self._fitting) is not None:
            known_crs = fitting.pattern.window.source_crs
        needs = Needs(None if self._works_on_globe else type(self).__name__)
        area = make_window(window, known_crs, self.unit, projection, needs)
        xy = area.frame.unproject(self._sample_window(area, random), area.source_crs)
        return points_layer(xy, area.source_crs)

    def _trend(self, window: Window) -> Trend:
        """The model's intensity over the window's bounds, per squared `unit`.

        A Surface is refused if it has no value in the window, and warned of if it has gaps there.
        """
        surface, frame = getattr(self, "intensity"), window.frame  # noqa: B009
        if not isinstance(surface, Surface):
            return Trend(window.bounds, surface, None, frame.geometry)
        refuse_mixed(surface.crs, "the intensity", frame.crs, "the window")
        factor = conversion(surface.unit, self.unit) ** -2
        if surface.weight is not None:
            warn(f"The intensity is in {surface.value_unit}, and was used as a number of events.")
        self._warn_of_rate()

        def at(xy: Array) -> Array:
            return surface._at(frame.unproject(xy, frame.crs), frame.crs) * factor

        # A coarse mesh is enough for a share that is told in whole percent.
        mesh = window.mesh(4 * window.default_cell)
        cells, places = window.places(mesh, window.share(mesh))
        gaps, areas = np.isnan(at(places)), np.broadcast_to(mesh.areas_of(cells), len(cells))
        missing = np.average(gaps, weights=areas)
        if gaps.all():
            raise InputError("The intensity Surface has no values in the window.")
        # A smaller share would be shown as 0%.
        if missing > 0.005:
            warn(
                f"The intensity has no value in {missing:.0%} of the window, which gets no points."
            )
        return Trend(window.bounds, float(np.nanmax(surface.values)) * factor, at, frame.geometry)

    @property
    def _per(self) -> str | None:
        """The span of an intensity Surface that is a rate."""
        return getattr(getattr(self, "intensity", None), "per", None)

    def _warn_of_rate(self) -> None:
        if self._per:
            warn(
                f"The model's intensity is per {self._per}, so a pattern has the events of that "
                "span alone. For a longer time multiply the surface, as in surface * 10."
            )

    def to_dict(self) -> dict[str, Any]:
        """The model's name and parameters as strict JSON data. A Surface is given by its mean."""
        named = {"model": type(self).__name__, **self._parameters}
        named |= {"intensity": self._mean_intensity, "unit": self.unit}
        named |= {"per": self._per} if self._per else {}
        if (fitting := self._fitting) is not None:
            if hasattr(self, "parent_intensity"):
                named["parent_intensity"] = self.parent_intensity
            named |= {"cluster_distance": fitting.reach, "notes": fitting.notes}
        return plain(named)

    @property
    def _fitting(self) -> Fitting | None:
        return vars(self).get("_fitted")

    def _in_words(self) -> str:
        """How its events depend on one another, as a sentence for a user; empty if they do not."""
        return ""

    def _simulate(self, trend: Trend, rng: np.random.Generator) -> Array:
        """Points (n, 2) in the trend's box, with the model's pair correlation.

        A model that `_follows_trend` gives them the trend's intensity. Any other is simulated at
        its own intensity and thinned by the trend over its peak. Lengths are in the model's unit.
        """
        raise NotImplementedError(f"{type(self).__name__} has no simulation.")

    def _sample_window(self, window: Window, rng: np.random.Generator) -> Array:
        """Simulate over the window's bounds, and keep the points (n, 2) that lie in the window."""
        trend = self._trend(window)
        if trend.peak == 0:
            return np.empty((0, 2))
        xy = self._simulate(trend, rng)
        return xy[window.contains(xy)]

    @property
    def _mean_intensity(self) -> float:
        """Events per squared unit of the model. For a Surface, its integral over its area."""
        intensity = getattr(self, "intensity")  # noqa: B009
        if isinstance(intensity, Surface):
            return (
                intensity.integral() / intensity.area / conversion(intensity.unit, self.unit) ** 2
            )
        return intensity

    @property
    def _parameters(self) -> dict[str, Any]:
        """The model's fields by name, in their order and without `unit`."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "unit"}

    @property
    def _length_powers(self) -> dict[str, int]:
        """The power of length in the unit of each numeric parameter."""
        marked = (f for f in fields(self) if "length_power" in f.metadata)
        return {f.name: f.metadata["length_power"] for f in marked}

    def _in_unit(self, unit: str) -> Self:
        """The same model with its parameters converted to `unit`. A Surface keeps its own unit."""
        factor = conversion(self.unit, unit)
        values = self._parameters
        for name, power in self._length_powers.items():
            if not isinstance(values[name], Surface):
                values[name] *= factor**power
        return type(self)(**values, unit=unit)

    def _model_text(self) -> str:
        """Its name and numbers but `intensity`: "Thomas (cluster size 5, scale 2 km)"."""
        units = {-2: f" per {self.unit}²", 0: "", 1: f" {self.unit}"}
        terms = [
            f"{name.replace('_', ' ')} {readable(getattr(self, name), 3)}{units[power]}"
            for name, power in self._length_powers.items()
            if name != "intensity"
        ]
        return type(self).__name__ + (f" ({', '.join(terms)})" if terms else "")

    def _describe(self) -> Description:
        """The model in a user's terms, its pair correlation, and what it was fitted to."""
        fitting, unit, name = self._fitting, self.unit, type(self).__name__
        level = f"{readable(self._mean_intensity, 3)} events {per_area(unit, self._per)}"
        if isinstance(getattr(self, "intensity", None), Surface):
            level += " on average, following the given intensity"
        lines = [level, *filter(None, [self._in_words()])]
        verdict = [" ".join([f"The model has {level}.", *lines[1:]])]
        methods = [f"The model is {self._model_text()}{self._citation}."]
        if fitting is not None:
            pattern = fitting.pattern
            lines, verdict = [_basis(fitting, unit), *lines], [*verdict, _NO_TEST]
            scope = scope_sentence(pattern.n, pattern.window.area, pattern.frame.crs, unit)
            methods = [scope, *methods, _fit_method(fitting, unit)]
        figures = [Figure("Pair correlation of the model", self._draw)]
        return self._description(
            title=f"{name} model" if fitting is None else f"Fitted {name} model",
            lines=lines,
            verdict=verdict,
            sections=[Section("The model", [f"{self._model_text()}."], figures)],
            methods=methods,
        )

    def _draw(self, ax: Axes) -> Axes:
        from ppgeo.plotting.curves import draw_curve

        lengths = [getattr(self, name) for name, power in self._length_powers.items() if power == 1]
        r = np.linspace(0, _LENGTHS_SHOWN * max(lengths, default=1.0), 200)
        labels = f"Distance ({self.unit})", "Pair correlation (ratio)"
        return draw_curve(ax, r, self.pair_correlation(r), labels, reference=(1.0, "Poisson"))

    def _with_fitting(self, fitting: Fitting) -> Self:
        """Mark a model as fitted. The mark is no field, so a copy with other values loses it."""
        vars(self)["_fitted"] = fitting
        return with_trail(self, current_trail())


def over_distances(
    formula: Callable[[Model, Array], Array],
) -> Callable[[Model, npt.ArrayLike], Any]:
    """Make a model's `pair_correlation` from its formula for a flat array of distances.

    The method refuses negative distances and NaN. It returns a float for a number, and otherwise
    an array of the shape of `r`.
    """

    def pair_correlation(self: Model, r: npt.ArrayLike) -> Any:
        distances = np.asarray(r, dtype=float)
        if not (distances >= 0).all():
            raise InputError("r must be distances of 0 or above.")
        values = formula(self, distances.ravel()).reshape(distances.shape)
        return values if values.ndim else float(values)

    # functools.wraps would show users the formula's signature, which takes arrays only.
    pair_correlation.__doc__ = Process.pair_correlation.__doc__
    pair_correlation.__module__ = formula.__module__
    pair_correlation.__qualname__ = formula.__qualname__
    return pair_correlation


def points_layer(xy: Array, crs: CRS | None) -> gpd.GeoDataFrame:
    """A layer with no column but its geometry, from coordinates (n, 2) that are in `crs`."""
    # Points form no cycles, and searching them for some takes twice as long as making them.
    pause = len(xy) > 50_000 and gc.isenabled()
    if pause:
        gc.disable()
    try:
        return gpd.GeoDataFrame(geometry=gpd.points_from_xy(xy[:, 0], xy[:, 1], crs=crs))
    finally:
        if pause:
            gc.enable()


# --- The words of its description.


# The pair correlation of every model is near 1 beyond so many times its own length.
_LENGTHS_SHOWN = 5
_NO_TEST = "A fit does not show that the model suits the events. envelope_test tells that."


def _basis(fitting: Fitting, unit: str) -> str:
    text = f"{fitting.pattern.n:,} points in {readable(fitting.pattern.window.area, 5)} {unit}²"
    reach = fitting.reach
    return text if reach is None else f"{text}, from pairs within {readable(reach, 3)} {unit}"


def _fit_method(fitting: Fitting, unit: str) -> str:
    if fitting.reach is not None:
        reach = f"{readable(fitting.reach, 3)} {unit}"
        return f"It was fitted to the pairs within {reach} by {COMPOSITE_LIKELIHOOD}."
    if fitting.name == "hard_core":
        return "Its least distance was estimated from the closest pair of events."
    return "Its intensity was scaled to the number of events."


COMPOSITE_LIKELIHOOD = "composite likelihood (Guan 2006; Waagepetersen 2007)"
