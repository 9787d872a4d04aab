"""A colour scale in matplotlib's terms, with its ticks, which figures and web maps share."""

import textwrap
from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib import colormaps, colors, ticker

from ppgeo.errors import InputError
from ppgeo.plotting.axes import literal
from ppgeo.space.gridded import Gridded
from ppgeo.space.quantity import ColourScale, Quantity, Spacing

# The names of more classes would not fit along a bar.
_MOST_NAMES = 25


class Colours:
    """The `norm` and the `palette` of a `scale`, with its `label` and the text of its `ticks`."""

    def __init__(self, scale: ColourScale, label: str) -> None:
        self.scale, self.label, self.ticks = scale, label, _ticks(scale)
        self.palette = "RdBu_r" if scale.has_two_hues else "viridis"
        self.norm = _norm(scale)

    @classmethod
    def of(
        cls,
        surface: Gridded,
        quantity: Quantity,
        top: float | None,
        series: Sequence[np.ndarray] = (),
    ) -> "Colours":
        """Those of a surface, or of a `series` of values on its grid. `top` is the user's vmax."""
        name, values = quantity.name, np.array(series) if len(series) > 1 else surface.values
        if not np.isfinite(values).any():
            raise InputError(f"The surface of {name} has no finite value, so it has no map.")
        return cls(quantity.colour_scale(values, top), quantity.label(surface.unit))

    @property
    def extend(self) -> Literal["neither", "min", "max", "both"]:
        """The ends that the values pass by more than rounding. A ratio always shows both."""
        low, top, (least, greatest) = self.scale.low, self.scale.top, self.scale.span
        slack = (top - low) / 1000
        is_below, is_above = least < low - slack, greatest > top + slack
        if self.scale.is_ratio or (is_below and is_above):
            return "both"
        return "min" if is_below else "max" if is_above else "neither"

    def shares(self, values: np.ndarray) -> np.ndarray:
        """How far along the colours each value lies, from 0 to 1."""
        return np.clip(np.ma.filled(self.norm(values), 0), 0, 1)

    def codes(self, shares: np.ndarray) -> list[str]:
        """The colour at each of the `shares`, as in "#440154"."""
        return [colors.to_hex(each) for each in colormaps[self.palette](shares)]


def _norm(scale: ColourScale) -> colors.Normalize:
    if scale.is_by_root:
        return colors.PowerNorm(0.5, scale.low, scale.top)
    return (colors.LogNorm if scale.is_ratio else colors.Normalize)(scale.low, scale.top)


def _ticks(scale: ColourScale) -> dict[float, str]:
    """The five steps of a scale that is keyed, and otherwise round numbers."""
    low, top = scale.low, scale.top
    if 0 < len(scale.classes) <= _MOST_NAMES:
        shown = [(code, name) for code, name in scale.classes if low <= code <= top]
        # Among few, a name has room for two lines.
        width = 20 if 2 * len(shown) < _MOST_NAMES else 60
        return {code: literal(textwrap.fill(name, width)) for code, name in shown}
    if scale.is_keyed:
        keys = {2: "\noverall"} if scale.is_ratio else dict.fromkeys((1, 3), "\nthreshold")
        minus = "-" if scale.is_ratio else "−"
        return {
            tick: f"{tick:.3g}".replace("-", minus) + keys.get(i, "")
            for i, tick in enumerate(scale.steps(5).tolist())
        }
    if scale.spacing is Spacing.ROOT:
        # Squares are evenly spaced on this scale.
        squares = [float(f"{top * step**2:.1g}") for step in (0, 0.2, 0.4, 0.6, 0.8)]
        return {tick: f"{tick:g}" for tick in (*squares, float(f"{top * 0.95:.2g}"))}
    locator = ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=scale.spacing is Spacing.FLAGS)
    return {
        float(tick): f"{tick:g}".replace("-", "−", int(tick < 0))
        for tick in locator.tick_values(low, top)
        if low <= tick <= top
    }
