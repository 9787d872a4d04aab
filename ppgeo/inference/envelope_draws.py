"""Drawing the patterns of an envelope, as exact locations in the window.

Each class is called with a number of patterns and a Generator, and gives a list of arrays (n, 2).
"""

from dataclasses import dataclass, replace
from math import ceil, sqrt

import numpy as np

from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, radius_per_deviation
from ppgeo.processes import Process
from ppgeo.processes.base import follows_trend, mean_intensity_of, simulate
from ppgeo.processes.fitting import LEAST_POINTS
from ppgeo.processes.trend import CellLookup, Trend
from ppgeo.second_order.intensity_map import IntensityMap
from ppgeo.space.pattern import Pattern
from ppgeo.space.window import Window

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
        self._window, level = window, mean_intensity_of(model)
        self._trend, self.expected = Trend(window.bounds, level), level * window.area
        if intensity is not None:
            if not follows_trend(model):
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
            xy = simulate(self._model, self._trend, rng)
            if len(xy := xy[self._window.holds(xy)]) >= LEAST_POINTS:
                return xy
        raise InputError(
            f"The null model leaves the window all but empty: it expects {self.expected:.3g} "
            "events. Check that its intensity is per squared unit (km² by default)."
        )
