"""A Gaussian kernel in time, with edge correction at both ends of each span of a period.

For events at the times tᵢ, and m(t) = ∫ g(t − s) ds over the period, event i adds to the rate at t

    "local":  g(t − tᵢ) / m(tᵢ), whose integral over the period is 1
    "global": g(t − tᵢ) / m(t)
    "none":   g(t − tᵢ), which a season divides by the number of years that have the date of tᵢ

Time is a circle of nodes. For a season the circle is one year, and m counts every year's lap. For
a whole record it is the period and then enough empty time to keep its two ends apart.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from scipy import ndimage

from ppgeo.io.dates.steps import A_DAY
from ppgeo.numerics import Array
from ppgeo.space.period import A_YEAR, Period

# In days.
YEAR = 365.2425
# Nodes to a standard deviation. Sharing an event between two adds under 0.1% to the variance.
_NODES = 20
# In standard deviations. The mass beyond is 2e-9.
_REACH = 6


def days_of(times: Array, period: Period, seasonal: bool) -> Array:
    """Since the period began. For a season, every year is stretched to the mean length."""
    if seasonal:
        return (A_YEAR.since_1970(times) - A_YEAR.since_1970(period.spans[0, 0])) * YEAR
    return (times - period.spans[0, 0]) / A_DAY


@dataclass(frozen=True, eq=False)
class TimeKernel:
    """The kernels of the `events`, (n, 2) from `bounds_of`. `deviation` is in days.

    An event that is dated only to a month or a year is spread evenly over that.
    """

    events: Array
    period: Period
    deviation: float
    seasonal: bool
    edge: str

    def shares(self, spans: Array) -> Array:
        """How much of each event, (n,), falls in the `spans`, (k, 2), which were all surveyed."""
        return self._of_events(self._binned(self._placed(spans)))

    def densities(self, moment: np.datetime64) -> Array:
        """What each event, (n,), adds to the rate per day at this moment."""
        moments = np.array([moment])
        at = self._boxes(np.column_stack([moments, moments]))
        return self._of_events(self._binned(at)) * self._nodes_a_day(moments)

    def rates(self, moments: Array, weights: Array) -> Array:
        """The sum of all events' `weights`, (n,), per day at each of the `moments`."""
        lengths = np.diff(self._event_boxes)[:, 0]
        curve = self._smoothed(self._binned(self._event_boxes, weights / lengths / self._own_mass))
        at = self._boxes(np.column_stack([moments, moments]))
        return self._means(curve / self._mass_there, at) * self._nodes_a_day(moments)

    def steady(self) -> Array:
        """The mean estimate of a constant rate of 1, at each node that the period touches."""
        laps = self._cover / self._mass_here
        return (self._smoothed(laps) / self._mass_there)[self._cover > 1e-6]

    def _of_events(self, wanted: Array) -> Array:
        """From how much of each node is `wanted`, to how much of each event that holds."""
        near = self._smoothed(wanted / self._mass_there)
        return self._means(near, self._event_boxes) / self._own_mass

    @cached_property
    def _cover(self) -> Array:
        """How often the period covers each node."""
        return self._binned(self._placed(self.period.spans))

    @cached_property
    def _mass(self) -> Array:
        """m at each node. Far from the period, a floor keeps it above 0."""
        mass = self._smoothed(self._cover)
        return np.maximum(mass, 1e-12 * mass.max())

    @cached_property
    def _mass_there(self) -> Array | float:
        """The divisor at the time of the map."""
        return self._mass if self.edge == "global" else 1.0

    @cached_property
    def _mass_here(self) -> Array:
        """The divisor of an event at each node."""
        if self.edge == "global":
            return np.ones(self._size)
        return self._mass if self.edge == "local" else np.maximum(self._cover, 1)

    @cached_property
    def _own_mass(self) -> Array:
        return self._means(self._mass_here, self._event_boxes)

    # --- The circle. A place on it is in nodes, and node k reaches from k to k + 1.

    @cached_property
    def _circumference(self) -> float:
        if self.seasonal:
            return YEAR
        return float(np.ptp(self.period.spans) / A_DAY + (_REACH + 1) * self.deviation)

    @cached_property
    def _size(self) -> int:
        # However wide the kernel, a season has a node a day, which is how dates come.
        return ceil(max(_NODES * self._circumference / self.deviation, YEAR * self.seasonal))

    def _placed(self, times: Array) -> Array:
        return days_of(times, self.period, self.seasonal) * (self._size / self._circumference)

    def _nodes_a_day(self, moments: Array) -> Array:
        if not self.seasonal:
            return np.full(len(moments), self._size / self._circumference)
        years = moments.astype("M8[Y]")
        return self._size / ((years + 1).astype("M8[D]") - years).astype(float)

    def _boxes(self, spans: Array) -> Array:
        """At least one node long, which shares a moment linearly between the two nearest."""
        ends = self._placed(spans)
        boxes = ends + np.maximum(1 - np.diff(ends), 0) * [-0.5, 0.5]
        return boxes - boxes[:, :1] // self._size * self._size

    @cached_property
    def _event_boxes(self) -> Array:
        return self._boxes(self.events)

    def _binned(self, boxes: Array, heights: Array | float = 1.0) -> Array:
        """Σ height × the part of each node that a box, (k, 2), covers in all its laps."""
        signed = (np.broadcast_to(heights, len(boxes))[:, None] * [-1, 1]).ravel()
        whole = np.floor(boxes.ravel())
        laps, node = np.divmod(whole.astype(np.int64), self._size)
        # An end covers all the nodes before its own, and a start takes them away again.
        before = np.bincount(node, signed, self._size + 1)[:0:-1].cumsum()[::-1]
        own = np.bincount(node, signed * (boxes.ravel() - whole), self._size)
        return np.maximum(before + own + signed @ laps, 0)

    def _means(self, values: Array, boxes: Array) -> Array:
        """Of the nodes' `values` over each of the `boxes`, which start in the first lap."""
        laps = np.tile(values, 3)
        node = boxes.astype(np.intp)
        passed = (laps.cumsum() - laps)[node] + laps[node] * (boxes - node)
        return np.maximum(np.diff(passed) / np.diff(boxes), 0)[:, 0]

    def _smoothed(self, values: Array) -> Array:
        # Two turns of the circle make a kernel flat to rounding.
        deviation = min(self.deviation / self._circumference, 2) * self._size
        return ndimage.gaussian_filter1d(values, deviation, mode="wrap", truncate=_REACH)
