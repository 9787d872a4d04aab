"""Independent events."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ppgeo.numerics import Array
from ppgeo.processes.base import Process, Trend, poisson_box, poisson_count
from ppgeo.results.surface import Surface
from ppgeo.space.window import Window


@dataclass(frozen=True)
class Poisson(Process):
    """Events that are independent of one another: g(r) = 1 and σ² = λ.

    Parameters
    ----------
    intensity : float or Surface
        Per `unit`².
    unit : str

    References
    ----------
    Kingman (1993), Poisson Processes.

    Examples
    --------
    >>> 850 < len(Poisson(10).sample((0, 0, 10, 10), rng=1)) < 1150
    True
    """

    _dimensions: ClassVar = {"intensity": -2}
    intensity: float | Surface

    @property
    def asymptotic_variance(self) -> float:
        return self._level

    def _pair_correlation(self, r: Array) -> Array:
        return np.ones(len(r))

    def _sample(self, window: Window, rng: np.random.Generator) -> Array:
        if isinstance(self.intensity, Surface):
            return super()._sample(window, rng)
        return window.uniform(poisson_count(self.intensity * window.area, rng), rng)

    def _simulate(self, trend: Trend, rng: np.random.Generator) -> Array:
        return trend.thin(poisson_box(*trend.padded(0), trend.peak, rng), rng)
