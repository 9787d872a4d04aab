"""The bandwidth along a covariate.

The asymptotic error of rho is least at b = [R(L) / (n R(rho″ g / n))]^(1/5), where g is the area
per unit of the covariate and R(f) = ∫f². docs/methods.md has the derivation.
"""

from collections.abc import Mapping
from math import pi, sqrt
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ppgeo import checks
from ppgeo.errors import InputError
from ppgeo.feedback import warn
from ppgeo.models.variables import Variable
from ppgeo.numerics import Array
from ppgeo.space.units import METRES, parse_length

SELECTORS = ("bootstrap", "rule")


def bandwidths_for(
    variables: list[Variable], areas: Array, given: Any, boundary: str, option: str = "bandwidth"
) -> list[float]:
    """A bandwidth for each variable, 0 for classes, from the value of `option`."""
    names = [variable.name for variable in variables if variable.smoothed]
    if isinstance(given, Mapping):
        wishes = dict.fromkeys(names, "bootstrap") | dict(given)
    elif isinstance(given, list | tuple | np.ndarray):
        wishes = dict(zip(names, given, strict=False)) if len(given) == len(names) else {}
    else:
        wishes = dict.fromkeys(names, given) if len(names) < 2 or given in SELECTORS else {}
    if set(wishes) != set(names):
        raise InputError(
            f"{option} is {given!r}, but needs one value for each continuous covariate, "
            f"as a list or a dict: {', '.join(names) or 'there is none'}."
        )
    return [
        _bandwidth(each, areas, wishes[each.name], boundary, option, len(names))
        if each.smoothed
        else 0.0
        for each in variables
    ]


def _bandwidth(
    variable: Variable, areas: Array, wish: Any, boundary: str, option: str, dimensions: int
) -> float:
    if isinstance(wish, str) and wish.strip().isalpha():
        chosen = _select(variable, areas, checks.one_of(option, wish, SELECTORS), boundary)
        chosen *= len(variable.at_points) ** (1 / 5 - 1 / (4 + dimensions))
        # Below the step between values, the curve would be a comb.
        return max(chosen, 0.6 * variable.gap)
    if isinstance(wish, str) and variable.value_unit in METRES:
        wish = parse_length(option, wish, variable.value_unit)
    wish, extent = checks.positive(option, wish), np.ptp(variable.at_cells)
    if not 1e-12 < wish / extent < 1e6:
        raise InputError(
            f"{option} is {wish:g}, out of all proportion to the range of {variable.title}."
        )
    if wish > extent:
        warn(f"{option} is {wish:g}, wider than the whole range of {variable.title}, {extent:.3g}.")
    return wish


def robust_deviation(values: Array) -> float:
    if len(values) < 3:
        return 0.0
    lower, upper = np.quantile(values, [0.25, 0.75])
    return float(min(values.std(), (upper - lower) / 1.349 or np.inf))


def _select(variable: Variable, areas: Array, method: str, boundary: str) -> float:
    events = variable.at_points[~np.isin(variable.at_points, variable.atoms)]
    free = ~np.isin(variable.at_cells, variable.atoms)
    ground, areas, n = variable.at_cells[free], areas[free], max(len(events), 1)
    deviation = robust_deviation(events)
    if deviation <= 1e-9 * np.ptp(ground):
        return 1.06 * robust_deviation(ground) * n**-0.2
    start = max(1.06 * deviation * n**-0.2, 0.6 * variable.gap)
    low, high = np.quantile(events, [0.005, 0.995]) + np.array([-8, 8]) * start
    low, high = (
        max(low, min(ground.min(), events.min())),
        min(high, max(ground.max(), events.max())),
    )
    count = int(np.clip(12 * (high - low) / start, 200, 20_000))
    step, mode = (high - low) / count, "reflect" if boundary == "reflect" else "constant"
    z = low + (np.arange(count) + 0.5) * step

    def smooth(values: Array, bandwidth: float) -> Array:
        return gaussian_filter1d(values, bandwidth / step, mode=mode, truncate=6)

    def per_area(values: Array, g: Array) -> Array:
        return values / np.maximum(g, 1e-3 * g.max() / n + 1e-300)

    def best(rho: Array, g: Array) -> float:
        roughness = np.sum((np.diff(rho, 2) / step**2 * g[1:-1]) ** 2) * step
        return float(np.clip((2 * sqrt(pi) * n * roughness + 1e-300) ** -0.2, start / 8, 4 * start))

    held = np.histogram(ground, count, (low, high), weights=areas)[0]
    g = smooth(held, start)
    normal = np.exp(-(((z - events.mean()) / events.std()) ** 2) / 2) / (
        sqrt(2 * pi) * events.std()
    )
    # Across a gap in the covariate's values, a normal law for the events makes no sense.
    rule = best(per_area(normal, g), np.where(g > np.interp(events, z, g).min() / 2, g, 0))
    if method == "rule":
        return rule
    pilot = max(rule * n ** (1 / 5 - 1 / 7), 0.6 * variable.gap)
    g, density = smooth(held, pilot), np.histogram(events, count, (low, high))[0] / (n * step)
    return best(smooth(per_area(density, g), pilot), g)
