"""Independent events."""

from dataclasses import dataclass, field

import numpy as np

from ppgeo.numerics import Array
from ppgeo.processes.base import (
    PER_AREA,
    Process,
    Trend,
    over_distances,
    poisson_box,
    poisson_count,
)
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

    intensity: float | Surface = field(metadata=PER_AREA)
    _works_on_globe = True

    @property
    def asymptotic_variance(self) -> float:
        return self._mean_intensity

    @over_distances
    def pair_correlation(self, r: Array) -> Array:
        return np.ones(len(r))

    def _simulate(self, trend: Trend, rng: np.random.Generator) -> Array:
        xy = poisson_box(*trend.padded(0), trend.peak, rng)
        return trend.thin(trend.geometry.from_equal_area(xy), rng)

    def _sample_window(self, window: Window, rng: np.random.Generator) -> Array:
        """At a constant intensity no point need be drawn outside the window, however thin it is."""
        if isinstance(self.intensity, Surface):
            return super()._sample_window(window, rng)
        return window.uniform(poisson_count(self.intensity * window.area, rng), rng)
