"""The null hypothesis of an envelope: what is simulated, and what is estimated again."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, sqrt

import numpy as np

from ppgeo._core import checks
from ppgeo._core.hints import Length
from ppgeo._core.run import note, warn
from ppgeo._core.wording import readable, size_and_axis
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, radius_per_deviation
from ppgeo.processes import Poisson, Process
from ppgeo.processes.base import CellLookup, Trend
from ppgeo.processes.cluster_fit import FAMILIES, ClusterFit
from ppgeo.processes.fitting import LEAST_POINTS, MODELS, ExactRings, fit_pattern, stated_reach
from ppgeo.results.surface import Surface
from ppgeo.second_order.intensity_map import (
    Estimator,
    HasSurface,
    IntensityMap,
    estimator_of,
    read_intensity,
)
from ppgeo.space.matching import are_same_events
from ppgeo.space.pattern import Pattern
from ppgeo.space.units import conversion
from ppgeo.space.window import Window

# A count is further from its mean than so many standard deviations once in 400 patterns.
_MOST_DEVIATIONS = 3


@dataclass(frozen=True, eq=False)
class Refit:
    """Fits a model again to each pattern, and says what was found by a few numbers.

    They are the count and, for a cluster model, its mean pair correlation over the inner quarter
    of the reach and over all of it. Unlike its parameters, these are well determined.
    """

    clusters: ClusterFit[ExactRings] | None

    def __call__(self, patterns: list[Array]) -> Array:
        """(patterns, numbers)."""
        sizes, fit = np.array([[len(xy)] for xy in patterns], float), self.clusters
        if fit is None:
            return sizes
        g = fit.table[[fit.best(fit.counter.count(xy)).row for xy in patterns]]
        r, inner = fit.counter.distances, fit.counter.rings // 4
        means = (np.average(g[:, :last], axis=1, weights=r[:last]) for last in (inner, -1))
        return np.column_stack([sizes, *means])


@dataclass(frozen=True, eq=False)
class EnvelopeNull:
    """A null hypothesis, ready to draw from.

    Attributes
    ----------
    name : str
        The option's value, or "model".
    model : Process
    pattern : Pattern
        Without ground where the intensity is unknown.
    intensity : IntensityMap or None
    estimator : Estimator or None
        Set if the intensity comes from these events.
    refit : Refit or None
        Set if a model of their dependence does.
    draw : callable
    """

    name: str
    model: Process
    pattern: Pattern
    intensity: IntensityMap | None
    estimator: Estimator | None
    refit: Refit | None
    draw: Callable[[int, np.random.Generator], list[Array]]

    def trend_in_words(self, them: str, their: str) -> str:
        """Its intensity, with these words for the events."""
        unit = self.pattern.frame.unit
        if self.intensity is None and self.name == "model":
            return f"a given intensity of {readable(self.model._mean_intensity, 3)} per {unit}²"
        if self.intensity is None:
            return "a constant intensity"
        if self.estimator is None:
            return "the given intensity"
        if (kernel := self.estimator.kernel) is None:
            return f"the intensity fitted to {them}"
        size = size_and_axis(kernel.matrix, unit)[0]
        return f"{their} own kernel intensity (bandwidth {size})"

    @property
    def cluster_distance(self) -> float | None:
        clusters = None if self.refit is None else self.refit.clusters
        return None if clusters is None else clusters.counter.reach


def envelope_null(
    pattern: Pattern,
    null: str | Process,
    intensity: Surface | HasSurface | None,
    cluster_distance: Length | None,
    rng: np.random.Generator,
) -> EnvelopeNull:
    """Read the intensity, and fit the model if it is only named."""
    reach = stated_reach(pattern, cluster_distance)
    if not isinstance(null, Process):
        checks.one_of("null", null, MODELS)
    elif reach is not None:
        raise InputError("cluster_distance applies only to a null that is named, and so fitted.")
    elif (fitting := null._fitting) and are_same_events(fitting.pattern, pattern, "The null model"):
        # The test must repeat the fit, so the model stands for the way that it was fitted.
        intensity = fitting.surface if intensity is None else intensity
        reach = fitting.reach and fitting.reach * conversion(null.unit, pattern.frame.unit)
        null = fitting.name
    own = getattr(null, "intensity", None)
    shape = own if intensity is None and isinstance(own, Surface) else intensity
    trend = None if shape is None else read_intensity(pattern, shape)
    estimator = None if trend is None else estimator_of(trend)
    if trend is not None:
        pattern = trend.pattern
        _report_impossible(trend)
        if intensity is not None:
            trend.report_scaling()
        elif isinstance(null, Process):
            null._warn_of_rate()
    if isinstance(null, Process):
        factor = 1.0 if trend is None or intensity is None else trend.factor
        model = null._in_unit(pattern.frame.unit)
        draw = Simulated(model, pattern.window, trend, factor)
        _warn_of_count(model, draw.expected, pattern.n)
        if isinstance(model, Poisson) and estimator is not None:
            return _fitted(pattern, "poisson", trend, estimator, None, rng)
        return EnvelopeNull("model", model, pattern, trend, estimator, None, draw)
    return _fitted(pattern, null, trend, estimator, reach, rng)


def _fitted(
    pattern: Pattern,
    name: str,
    trend: IntensityMap | None,
    estimator: Estimator | None,
    reach: float | None,
    rng: np.random.Generator,
) -> EnvelopeNull:
    """The named model. Independent events keep the data's number, which then needs no fit."""
    model, refit = fit_pattern(pattern, name, trend, reach), None
    draw: Callable[[int, np.random.Generator], list[Array]]
    if name != "poisson":
        draw = Simulated(model, pattern.window, trend, 1.0 if trend is None else trend.factor)
        fitting, clusters = model._fitting, None
        if name in FAMILIES and fitting and fitting.reach:
            rings = ExactRings(pattern, fitting.reach, trend, estimator)
            clusters = ClusterFit(rings, rings.expected, name)
        refit = Refit(clusters)
    elif trend is None:
        draw = Uniform(pattern.window, pattern.n)
    elif estimator is not None and estimator.kernel is not None:
        draw = Scattered(pattern, estimator.kernel, rng)
        note(
            "Clusters about as wide as the bandwidth count as trend, and are not seen. A trend "
            "that is finer than the bandwidth counts as clustering."
        )
    else:
        draw = Following(trend)
    if estimator is not None:
        note("The intensity comes from these events, and was estimated again for each simulation.")
    return EnvelopeNull(name, model, pattern, trend, estimator, refit, draw)


def at_the_datas_fit(curves: Array, fits: Array) -> Array:
    """Move the simulated curves to where they would lie, had their fit come out as the data's.

    `curves`, (1 + simulations, distances), and `fits`, (1 + simulations, numbers), have the data
    first. The data lie close to their own fit, so against curves that vary about it as the fit
    itself does, the test would hardly ever reject. So each distance is regressed on the fits, and
    each curve keeps only its residual, as from a regression without it.
    """
    shifts = fits[1:] - fits[0]
    design = np.column_stack([np.ones(len(shifts)), shifts / np.maximum(shifts.std(axis=0), 1e-9)])
    if len(design) <= 2 * design.shape[1]:
        return curves
    inverse = np.linalg.pinv(design)
    slopes, leverages = inverse @ curves[1:], np.einsum("sp,ps->s", design, inverse)
    residuals = (curves[1:] - design @ slopes) / np.maximum(1 - leverages, 0.5)[:, None]
    # No pair at all is no pair under any fit, and must stay tied with the data's none.
    return np.vstack([curves[0], np.where(curves[1:] == 0, 0, slopes[0] + residuals)])


def _report_impossible(trend: IntensityMap) -> None:
    cells = trend.mesh.index(trend.pattern.xy)
    if count := int(((trend.values == 0) & (trend.share > 0)).ravel()[cells].sum()):
        warn(f"{count:,} events lie where the intensity is 0, which the null model rules out.")


def _warn_of_count(model: Process, expected: float, n: int) -> None:
    variance = getattr(model, "asymptotic_variance")  # noqa: B009
    dispersion = variance / max(model._mean_intensity, 1e-300)
    if abs(n - expected) > _MOST_DEVIATIONS * sqrt(dispersion * expected):
        warn(
            f"The null model expects {readable(expected, 3)} events, and there are {n:,}. That "
            "alone can reject it. Check that its intensity is per squared unit (km² by default)."
        )


# --- Drawing the patterns of an envelope, as exact locations in the window.
#
# Each class is called with a number of patterns and a Generator, and gives a list of arrays (n, 2).


# The whole move, as a share of the kernel's width. A longer one flattens the trend itself: with
# hills five bandwidths apart, a move by the full width rejected 18% of true nulls and more.
_MOVE = 1 / 3
# A step that leaves the window is not taken. With several short ones, few events stay put.
_FEWEST_STEPS, _MOST_STEPS = 4, 100
# A pattern that could not be tested is drawn again, but no more than so many times running.
_MOST_TRIES = 200


@dataclass(frozen=True, eq=False)
class Uniform:
    """n independent events of a constant intensity."""

    window: Window
    n: int

    def __call__(self, size: int, rng: np.random.Generator) -> list[Array]:
        return np.split(self.window.uniform(size * self.n, rng), size)


class Following:
    """As many independent events as the data have, with the shape of an intensity."""

    def __init__(self, intensity: IntensityMap) -> None:
        """A cell on the boundary is drawn as if whole, and events outside are drawn again."""
        self._window, self._n = intensity.pattern.window, intensity.pattern.n
        self._mesh, self._cumulative = intensity.mesh, np.cumsum(intensity.values)
        self._success = float((intensity.values * intensity.share).sum() / self._cumulative[-1])

    def __call__(self, size: int, rng: np.random.Generator) -> list[Array]:
        found, missing = [], size * self._n
        while missing:
            # A small surplus makes one round enough, as a rule.
            count = min(int(1.05 * missing / self._success) + 10, 20 * missing + 1000)
            cells = np.searchsorted(self._cumulative, rng.random(count) * self._cumulative[-1])
            xy = self._mesh.centres(cells) + (rng.random((count, 2)) - 0.5) * self._mesh.cell
            found.append(xy[self._window.holds(xy)][:missing])
            missing -= len(found[-1])
        return np.split(np.vstack(found), size)


class Scattered:
    """The data's events, each moved at random by a part of the bandwidth of their intensity.

    Events drawn afresh from a kernel estimate cluster on its chance bumps, so the data look
    regular beside them. Moving each event once adds no bumps, and a Poisson process stays one.

    The move is made in two halves, of which all patterns share the first. Each half is a random
    walk that can be run backward. So under a constant intensity the data and the patterns are
    exchangeable, and the test is exact (Besag and Clifford 1989).
    """

    def __init__(self, pattern: Pattern, kernel: Kernel, rng: np.random.Generator) -> None:
        """Steps are kept to about half the window's mean width, 2 area / perimeter."""
        self._window = window = pattern.window
        half = kernel.matrix * (_MOVE / radius_per_deviation(kernel.name)) ** 2 / 2
        wanted = np.linalg.eigvalsh(half)[1] / (window.area / window.polygon.length) ** 2
        self._steps = int(np.clip(ceil(wanted), _FEWEST_STEPS, _MOST_STEPS))
        self._root = np.linalg.cholesky(half).T / sqrt(self._steps)
        self._halfway = self._walk(pattern.xy, rng)

    def _walk(self, xy: Array, rng: np.random.Generator) -> Array:
        for _ in range(self._steps):
            moved = xy + np.einsum("ni,ij->nj", rng.standard_normal(xy.shape), self._root)
            xy = np.where(self._window.holds(moved)[:, None], moved, xy)
        return xy

    def __call__(self, size: int, rng: np.random.Generator) -> list[Array]:
        return np.split(self._walk(np.tile(self._halfway, (size, 1)), rng), size)


class Simulated:
    """Patterns of a model, in the window's unit. Their number of events varies.

    Attributes
    ----------
    expected : float
        That number on average.
    """

    def __init__(
        self, model: Process, window: Window, intensity: IntensityMap | None, factor: float
    ) -> None:
        """With an `intensity`, that times `factor` takes the place of the model's."""
        self._window, level = window, model._mean_intensity
        self._trend, self.expected = Trend(window.bounds, level), level * window.area
        if intensity is not None:
            if not model._follows_trend:
                raise InputError(
                    f"{type(model).__name__} has one intensity, so it cannot follow intensity=."
                )
            values = intensity.values.ravel() * factor
            self._trend = Trend(window.bounds, values.max(), CellLookup(intensity.mesh, values))
            self.expected = float(intensity.masses.sum() * factor)
            # The mean gives the same pair correlation, and a worker needs no Surface.
            model = replace(model, intensity=level)  # type: ignore[call-arg]
        self._model = replace(model)

    def __call__(self, size: int, rng: np.random.Generator) -> list[Array]:
        return [self._pattern(rng) for _ in range(size)]

    def _pattern(self, rng: np.random.Generator) -> Array:
        for _ in range(_MOST_TRIES):
            xy = self._model._simulate(self._trend, rng)
            if len(xy := xy[self._window.holds(xy)]) >= LEAST_POINTS:
                return xy
        raise InputError(
            f"The null model leaves the window all but empty: it expects {self.expected:.3g} "
            "events. Check that its intensity is per squared unit (km² by default)."
        )
