"""The bandwidth along a covariate.

The events' values have the density f = rho g / n, where g is the exposure per unit of the
covariate. Its estimate has the bias b² rho″ g / 2n and the integrated variance R(L) / (n b), with
R(f) = ∫f². The sum of squared bias and variance is least at

    b = [R(L) / (n R(rho″ g / n))]^(1/5), with R(L) = 1 / (2√π) for the Gaussian L.

The selectors differ in where they take rho″ from. They count each event once, whatever its weight.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import pi, sqrt
from typing import TypeAlias

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ppgeo._core import checks
from ppgeo._core.run import warn
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.quadrature.variables import Variable, robust_deviation
from ppgeo.space.units import METRES, parse_length

# A selector's name or a size in the covariate's unit; or one for each continuous covariate.
RhoBandwidthLike: TypeAlias = (
    float | str | Sequence[float | str] | np.ndarray | Mapping[str, float | str]
)
SELECTORS = ("adaptive", "bootstrap", "rule")
# The normal reference bandwidth is 1.06 σ n^(−1/5) (Silverman 1986, equation 3.28).
_NORMAL_REFERENCE = 1.06
# In normal reference bandwidths. A flat rho has no best bandwidth, nor has a step.
_NARROWEST, _WIDEST = 1 / 8, 4
# The bins leave out this share of the events at each end, so that a far one cannot make them
# coarse, and then reach so many normal reference bandwidths further.
_TAIL, _MARGIN = 0.005, 8
# Bins to a normal reference bandwidth, enough for a second difference, and bounds on their number.
_BINS_PER_BANDWIDTH, _FEWEST_BINS, _MOST_BINS = 12, 200, 20_000


def bandwidths_for(
    variables: list[Variable],
    exposure: Array,
    given: RhoBandwidthLike,
    boundary: str,
    option: str = "bandwidth",
    jointly: bool = True,
) -> list[float | None]:
    """A bandwidth for each variable, from what was `given` as this `option`.

    It is 0 for classes, and None where it is to adapt. A direction has no skew to adapt to, and
    boundary="none" asks for the paper's estimator, so both get "bootstrap" instead. Unless they
    smooth `jointly`, each is chosen for its variable alone.
    """
    names = [variable.name for variable in variables if variable.smoothed]
    wishes: dict[str, object]
    if isinstance(given, Mapping):
        wishes = {**dict.fromkeys(names, "adaptive"), **given}
    elif isinstance(given, list | tuple | np.ndarray):
        wishes = dict(zip(names, given, strict=False)) if len(given) == len(names) else {}
    else:
        wishes = dict.fromkeys(names, given) if len(names) < 2 or given in SELECTORS else {}
    if set(wishes) != set(names):
        raise InputError(
            f"{option} is {given!r}, but needs one value for each continuous covariate, "
            f"as a list or a dict: {', '.join(names) or 'there is none'}."
        )

    def bandwidth(variable: Variable, wish: object) -> float | None:
        if not (isinstance(wish, str) and wish.strip().isalpha()):
            return _stated(variable, wish, option)
        method = checks.one_of(option, wish, SELECTORS)
        if method == "adaptive" and boundary == "reflect" and not variable.period:
            return None
        chosen = _select(variable, exposure, method, boundary)
        # In d dimensions the best bandwidth goes as n^(−1/(4 + d)), not n^(−1/5).
        chosen *= len(variable.at_points) ** (1 / 5 - 1 / (4 + len(names))) if jointly else 1
        return max(chosen, variable.least_bandwidth)

    return [bandwidth(each, wishes[each.name]) if each.smoothed else 0.0 for each in variables]


def _stated(variable: Variable, wish: object, option: str) -> float:
    """A bandwidth that the user gave, in the variable's unit, checked against its range."""
    if isinstance(wish, str) and variable.value_unit in METRES:
        wish = parse_length(option, wish, variable.value_unit)
    size, extent = checks.positive(option, wish), np.ptp(variable.at_cells)
    if not 1e-12 < size / extent < 1e6:
        raise InputError(
            f"{option} is {size:g}, out of all proportion to the range of {variable.title}."
        )
    if size > extent:
        warn(f"{option} is {size:g}, wider than the whole range of {variable.title}, {extent:.3g}.")
    return size


@dataclass(frozen=True)
class _Bins:
    """Equal bins along a covariate, on which densities and their curvature are worked out."""

    low: float
    high: float
    count: int
    boundary: str

    @classmethod
    def around(cls, events: Array, ground: Array, bandwidth: float, boundary: str) -> "_Bins":
        """Bins over the bulk of the events' values, fine enough for this bandwidth."""
        low, high = np.quantile(events, [_TAIL, 1 - _TAIL])
        low = max(low - _MARGIN * bandwidth, min(ground.min(), events.min()))
        high = min(high + _MARGIN * bandwidth, max(ground.max(), events.max()))
        wanted = _BINS_PER_BANDWIDTH * (high - low) / bandwidth
        return cls(low, high, int(np.clip(wanted, _FEWEST_BINS, _MOST_BINS)), boundary)

    @property
    def step(self) -> float:
        return (self.high - self.low) / self.count

    @property
    def centres(self) -> Array:
        return self.low + (np.arange(self.count) + 0.5) * self.step

    def sums(self, values: Array, weights: Array | None = None) -> Array:
        return np.histogram(values, self.count, (self.low, self.high), weights=weights)[0]

    def smooth(self, binned: Array, bandwidth: float) -> Array:
        mode = "reflect" if self.boundary == "reflect" else "constant"
        return gaussian_filter1d(binned, bandwidth / self.step, mode=mode, truncate=6)


def _select(variable: Variable, exposure: Array, method: str, boundary: str) -> float:
    """The module's b, for one variable on ground with this `exposure`, (rows,).

    "rule" takes f for normal. "bootstrap" takes rho from a pilot fit at n^(1/5 − 1/7) times the
    rule's bandwidth, because a curvature is best estimated at a bandwidth of order n^(−1/7).
    """
    events = variable.free_events
    free = variable.is_free(variable.at_cells)
    ground, n = variable.at_cells[free], max(len(events), 1)
    if period := variable.period:
        # The circle is cut opposite the events' mean direction, where a cut matters least.
        mean = np.angle(np.exp(2j * pi * events / period).sum()) * period / (2 * pi)
        events, ground = ((each - mean + period / 2) % period for each in (events, ground))
    deviation = robust_deviation(events)
    if deviation <= 1e-9 * np.ptp(ground):
        # The events have no spread to go by.
        return _NORMAL_REFERENCE * robust_deviation(ground) * n**-0.2
    start = max(_NORMAL_REFERENCE * deviation * n**-0.2, variable.least_bandwidth)
    bins = _Bins.around(events, ground, start, boundary)
    held, z = bins.sums(ground, exposure[free]), bins.centres

    def best(rho: Array, g: Array) -> float:
        chosen = _least_error(rho, g, bins.step, n)
        return float(np.clip(chosen, _NARROWEST * start, _WIDEST * start))

    g, spread = bins.smooth(held, start), events.std()
    normal = np.exp(-(((z - events.mean()) / spread) ** 2) / 2) / (sqrt(2 * pi) * spread)
    # Across a gap in the covariate's values, a normal law for the events makes no sense.
    outside_gaps = np.where(g > np.interp(events, z, g).min() / 2, g, 0)
    rule = best(_per_area(normal, g, n), outside_gaps)
    if method == "rule":
        return rule
    pilot = max(rule * n ** (1 / 5 - 1 / 7), variable.least_bandwidth)
    g, density = bins.smooth(held, pilot), bins.sums(events) / (n * bins.step)
    return best(bins.smooth(_per_area(density, g, n), pilot), g)


def _per_area(density: Array, g: Array, n: int) -> Array:
    """f / g, which is rho / n. Ground too scarce for a thousandth of an event counts as that."""
    return density / np.maximum(g, 1e-3 * g.max() / n + 1e-300)


def _least_error(rho: Array, g: Array, step: float, n: int) -> float:
    """The module's b, from rho / n and g in bins of this width. Any factor on g cancels."""
    roughness = np.sum((np.diff(rho, 2) / step**2 * g[1:-1]) ** 2) * step
    return (2 * sqrt(pi) * n * roughness + 1e-300) ** -0.2
