"""Independent events."""

from dataclasses import dataclass, field

import numpy as np

from ppgeo.numerics import Array
from ppgeo.processes.base import (
    PER_AREA,
    Process,
    Trend,
    mean_intensity_of,
    over_distances,
    poisson_box,
    poisson_count,
    sample_by_thinning,
    sample_window,
    simulate,
    works_on_globe,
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

    @property
    def asymptotic_variance(self) -> float:
        return mean_intensity_of(self)

    @over_distances
    def pair_correlation(self, r: Array) -> Array:
        return np.ones(len(r))


@simulate.register
def _simulate_poisson(process: Poisson, trend: Trend, rng: np.random.Generator) -> Array:
    xy = poisson_box(*trend.padded(0), trend.peak, rng)
    return trend.thin(trend.geometry.from_equal_area(xy), rng)


@works_on_globe.register
def _poisson_on_globe(process: Poisson) -> bool:
    return True


@sample_window.register
def _sample_poisson(process: Poisson, window: Window, rng: np.random.Generator) -> Array:
    """At a constant intensity no point need be drawn outside the window, however thin it is."""
    if isinstance(process.intensity, Surface):
        return sample_by_thinning(process, window, rng)
    return window.uniform(poisson_count(process.intensity * window.area, rng), rng)
