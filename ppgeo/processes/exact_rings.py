"""Pairs of events by their exact distance, for a fit of clusters of any size."""

from math import pi

import numpy as np

from ppgeo.numerics import Array
from ppgeo.second_order.intensity_map import Estimator, IntensityMap
from ppgeo.second_order.rings import KRings
from ppgeo.space.pattern import Pattern

# As many as the nulls' counter has at most.
_RINGS = 48
# In reaches. At this distance every model's g is 1.
_FAR = 1e3
# However the others are counted, the last ring expects this share of all pairs.
_LEAST_FAR = 0.05


class ExactRings:
    """Counts ordered pairs in even rings out to `reach`, and all further ones in a last ring.

    That ring ties the fit to the stated intensity, so the model must account for every close pair
    that the intensity leaves. Pairs at one location are left out: no model here has any, and they
    would draw the fit to 0.

    Attributes
    ----------
    distances, expected : ndarray, (rings,)
        The root mean square distance in each ring, and the pairs of independent events there.
    """

    def __init__(
        self,
        pattern: Pattern,
        reach: float,
        trend: IntensityMap | None,
        estimator: Estimator | None = None,
    ) -> None:
        """Any pattern is counted by way of K, as if it had this one's number and intensity."""
        edges, everything = np.linspace(0, reach, _RINGS + 1), pattern.n * (pattern.n - 1)
        self.reach, self.width, self.rings = reach, float(edges[1]), _RINGS + 1
        self.distances = np.append(np.sqrt((edges[1:] ** 2 + edges[:-1] ** 2) / 2), _FAR * reach)
        self._gains = KRings(pattern, edges, trend, estimator)
        self._scale = self._gains.in_window * everything / pattern.window.area
        near = self._scale * pi * np.diff(edges**2)
        self.expected = np.append(near, max(everything - near.sum(), _LEAST_FAR * everything))

    def count(self, xy: Array) -> Array:
        near = np.maximum(np.nan_to_num(self._gains(xy)[1]), 0) * self._scale
        return np.append(near, max(self.expected.sum() - near.sum(), 0))
