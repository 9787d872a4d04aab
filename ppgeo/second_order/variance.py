"""The asymptotic variance of a count, per unit area (Prokešová 2011)."""

from dataclasses import dataclass
from math import pi, sqrt
from typing import Any

import numpy as np
import pandas as pd

from ppgeo import checks
from ppgeo.errors import InputError
from ppgeo.feedback import analysis, note, warn
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.results.description import Description, Figure, describe
from ppgeo.results.result import Result, named, result_dict, size_line
from ppgeo.results.strict_json import Json
from ppgeo.results.wording import readable
from ppgeo.second_order.pair_sums import lens_area, pair_sums
from ppgeo.space.pattern import make_pattern
from ppgeo.space.window import Window

METHODS = ("kernel", "product_density", "subsampling")
# Bandwidths on the curve grow by this factor.
_STEP = 2 ** (1 / 6)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AsymptoticVariance(Result):
    """The variance of the number of events in a large region, divided by its area.

    Attributes
    ----------
    estimate : float
        Per `unit`². It equals the intensity for a Poisson process.
    method : str
    bandwidth : float
        The distance up to which pairs count, or the side of a block, in `unit`.
    curve : DataFrame
        The `estimate` at each `bandwidth`.
    """

    estimate: float
    method: str
    bandwidth: float
    curve: pd.DataFrame

    def to_dict(self) -> Json:
        content = named(self, "estimate", "method", "bandwidth", "curve")
        return result_dict(self, "asymptotic_variance", content)

    def plot(self, ax: Any = None) -> Any:
        """Draw the estimate against the bandwidth, and return the Axes."""
        from ppgeo.plotting.curves import draw_curve

        return draw_curve(
            ax,
            self.curve["bandwidth"],
            self.curve["estimate"],
            (f"Bandwidth ({self.unit})", f"Asymptotic variance (per {self.unit}²)"),
            reference=(self.n_points / self.area, "Poisson"),
            chosen=self.bandwidth,
            log_x=True,
        )


@describe.register
def _describe(result: AsymptoticVariance) -> Description:
    """The estimate, and how many times a Poisson process's variance that is."""
    title, unit = "Asymptotic variance", result.unit
    ratio = result.estimate * result.area / result.n_points
    summary = (
        f"{readable(result.estimate)} per {unit}², {readable(ratio, 3)} times that of a Poisson "
        f"process ({result.method} method, bandwidth {readable(result.bandwidth, 3)} {unit})"
    )
    lines, figures = [size_line(result), summary], [Figure(title, result.plot)]
    return Description(title=title, lines=lines, figures=figures, notes=result.notes)


@analysis("Asymptotic variance")
def asymptotic_variance(
    points: Any,
    window: Any,
    *,
    method: str = "kernel",
    bandwidth: float | str = "auto",
    unit: str = "km",
    projection: Any = None,
) -> AsymptoticVariance:
    """Estimate σ², the limit of Var(count) / area, for a pattern without a trend.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries or path
    method : {"kernel", "product_density", "subsampling"}
        The paper's equation 6 with the disc kernel, equations 10 and 11, or equation 20.
    bandwidth : "auto", float or str
        The distance up to which pairs count; for subsampling, the side of a block. "auto" stops
        where the estimate's rise falls within its noise.
    unit : str
    projection : CRS, optional

    Returns
    -------
    AsymptoticVariance
        Per `unit`². An estimate at or below 0 is replaced by the intensity, with a warning.

    References
    ----------
    Prokešová (2011), Estimators of the asymptotic variance of stationary point processes: a
    comparison. Kybernetika 47, 678-695.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> round(ppgeo.asymptotic_variance(data.gold, data.window, bandwidth=20).estimate, 3)
    0.024
    """
    checks.one_of("method", method, METHODS)
    pattern = make_pattern(points, window, unit, projection)
    pattern.require(2, "a variance")
    found = estimate_variance(pattern.xy, pattern.window, method, bandwidth)
    return AsymptoticVariance(
        estimate=found.value,
        method=method,
        bandwidth=found.bandwidth,
        curve=pd.DataFrame({"bandwidth": found.bandwidths, "estimate": found.values}),
        **pattern.facts(),
    )


@dataclass(frozen=True, eq=False)
class Variance:
    value: float
    bandwidth: float
    bandwidths: Array
    values: Array
    # How many independent patches the window holds; the estimate's degrees of freedom.
    patches: float


def estimate_variance(xy: Array, window: Window, method: str, bandwidth: Any = "auto") -> Variance:
    unit, widest = window.frame.unit, sqrt(window.area) / 4
    fixed = None if bandwidth == "auto" else window.frame.length("bandwidth", bandwidth)
    if fixed is not None and fixed > window.diameter / 2:
        warn(
            f"The bandwidth, {fixed:g} {unit}, exceeds half the window. Bare lengths are in {unit}."
        )
    if method == "subsampling":
        side = fixed or sqrt(_by_pairs(xy, window, "kernel", None)[0] * 4 * widest)
        chosen, bandwidths, values = _by_blocks(xy, window, fixed or min(side, widest), bool(fixed))
        patches = window.area / chosen**2
    else:
        chosen, bandwidths, values = _by_pairs(xy, window, method, fixed)
        patches = window.area / (pi * chosen**2)
    value = float(values[np.searchsorted(bandwidths, chosen)])
    if value <= 0:
        warn(
            f"The variance estimate at bandwidth {readable(chosen, 3)} {unit} is {readable(value, 3)}, "
            "which no variance can be. The Poisson value, an upper bound for regular patterns, "
            "is used in its place."
        )
        value, patches = len(xy) / window.area, np.inf
    return Variance(value, chosen, bandwidths, values, patches)


def _by_pairs(xy: Array, window: Window, method: str, fixed: float | None) -> tuple[Any, ...]:
    n, area = len(xy), window.area
    last = fixed or sqrt(area) / 4
    first = min(0.5 * sqrt(area / n), last / 4)
    bandwidths = last / _STEP ** np.arange(int(np.log(last / first) / np.log(_STEP)), -1, -1)
    # The product density is smoothed over a distance that shrinks against the bandwidth.
    blur = min(2 / sqrt(n), 0.5) if method == "product_density" else 0
    radii = np.unique(np.outer(bandwidths, 1 + blur * np.linspace(-1, 1, 17)))
    budget = {} if fixed else {"budget": np.clip(10 * n, 2e5, 3e6)}
    excess = pair_sums(xy, window, radii, None, **budget)[0] - pi * radii**2 * n * (n - 1) / area**2
    if blur:
        middles = np.append(0, (radii[1:] + radii[:-1]) / 2)
        shares = [lens_area(middles, b, blur * b) / (pi * (blur * b) ** 2) for b in bandwidths]
        excess = np.array(shares) @ np.diff(excess, prepend=0)
    values = n / area + excess
    return fixed or _where_it_levels(bandwidths, values, n / area, window), bandwidths, values


def _where_it_levels(bandwidths: Array, values: Array, intensity: float, window: Window) -> float:
    area, discs = window.area, pi * bandwidths**2
    rim = np.minimum(window.polygon.length * bandwidths, 3 * area)
    for i in range(len(bandwidths) - 3):
        level, ring = max(values[i], intensity), (discs[i + 1 :] - discs[i]) / area
        # Chance pairs in the ring, and the chance number of points near the window's edge.
        noise = np.sqrt(2 * level**2 * ring + 0.28 * level * (intensity * ring) ** 2 * rim[i + 1 :])
        rise = abs(values[i + 1 :] - values[i]) / noise
        if rise[:6].max() <= 1.5 and rise.max() <= 4:
            return float(bandwidths[i + 3])
    warn(
        "The variance is still changing at the largest usable bandwidth, "
        f"{readable(bandwidths[-1], 3)} {window.frame.unit}. The pattern has a trend, or clusters as "
        "large as the window, so the true uncertainty may be greater."
    )
    return float(bandwidths[-1])


def _by_blocks(xy: Array, window: Window, side: float, fixed: bool) -> tuple[Any, ...]:
    sides = side / _STEP ** np.arange(24, -1, -3)
    values = np.array([_block_variance(xy, window, each) for each in sides])
    usable = np.isfinite(values)
    if not usable.any() or (fixed and not usable[-1]):
        raise InputError(
            f"Too few square blocks of side {readable(side, 3)} {window.frame.unit} fit in the "
            "window. Give a smaller bandwidth, or use method='kernel'."
        )
    if not usable[-1]:
        note("The blocks were made smaller, to fit in the window.")
    return float(sides[usable][-1]), sides[usable], values[usable]


def _block_variance(xy: Array, window: Window, side: float) -> float:
    steps = int(min(side / sqrt(window.width * window.height) * 1500, 20))
    if steps == 0 or side > min(window.width, window.height):
        return np.nan
    mesh = Mesh.covering(window.bounds, side / steps)

    def block_sums(values: Array) -> Array:
        table = np.pad(values.reshape(mesh.shape).cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
        rows = table[steps:] - table[:-steps]
        return rows[:, steps:] - rows[:, :-steps]

    inside = block_sums(window.share(mesh) < 1 - 1e-6) == 0
    counts = block_sums(np.bincount(mesh.index(xy), minlength=mesh.size))[inside]
    return float(counts.var()) / side**2 if len(counts) > steps**2 / 4 + 1 else np.nan
