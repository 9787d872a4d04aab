"""The asymptotic variance of a count, per unit area (Prokešová 2011)."""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi, sqrt

import numpy as np
import pandas as pd

from ppgeo._core import checks
from ppgeo._core.hints import Axes, CrsLike, Length, PointsLike, WindowLike
from ppgeo._core.run import analysis, note, warn
from ppgeo._core.wording import readable
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.pairs import quick_tree
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.result import Result
from ppgeo.results.strict_json import Json
from ppgeo.second_order.functions import report_width
from ppgeo.second_order.pair_sums import EXACT_PAIRS, lens_area, pair_sums
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import make_pattern
from ppgeo.space.window import Window

METHODS = ("kernel", "product_density", "subsampling")
# Bandwidths on the curve grow by this factor, so that six steps double them.
_STEP = 2 ** (1 / 6)
# In a narrow window they end at this share of all pairs of places, as √|W| / 4 does in a square.
_MOST_PAIRS = 0.16
# A narrow window's counts are taken in about so many cells, and pairs of cells in so many rings.
_CELLS, _RINGS = 2000, 200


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
        content = self._named("estimate", "method", "bandwidth", "curve")
        return self._json("asymptotic_variance", content)

    def plot(self, ax: Axes | None = None) -> Axes:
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

    def _describe(self) -> Description:
        """The estimate, and how many times a Poisson process's variance that is."""
        title, unit = "Asymptotic variance", self.unit
        ratio = self.estimate * self.area / self.n_points
        summary = (
            f"{readable(self.estimate)} per {unit}², {readable(ratio, 3)} times that of a Poisson "
            f"process ({self.method} method, bandwidth {readable(self.bandwidth, 3)} {unit})"
        )
        figure, size = Figure(title, self.plot), self._size_line()
        verdict = (
            f"The number of events in a large region has {readable(ratio, 3)} times the variance "
            "that independent events would give. Clusters raise that above 1, and repulsion lowers "
            "it."
        )
        method = variance_method(self.method, self.bandwidth, unit)
        return self._description(
            title=title,
            lines=[size, summary],
            question="How much does a count of events vary?",
            verdict=[verdict],
            sections=[Section(title, [f"{size}.", f"{summary}."], [figure])],
            methods=[self._scope(), f"The asymptotic variance of counts was {method}."],
        )


def variance_method(method: str, bandwidth: float, unit: str) -> str:
    """How it was estimated, as a clause of a methods paragraph."""
    basis = {
        "kernel": "from the pairs of events within {}",
        "product_density": "from the product density of pairs within {}",
        "subsampling": "by subsampling, with blocks {} wide",
    }[method]
    return f"estimated {basis.format(f'{readable(bandwidth, 3)} {unit}')} (Prokešová 2011)"


@analysis("Asymptotic variance", "ppgeo.asymptotic_variance")
def asymptotic_variance(
    points: PointsLike,
    window: WindowLike,
    *,
    method: str = "kernel",
    bandwidth: Length = "auto",
    unit: str = "km",
    projection: CrsLike | None = None,
) -> AsymptoticVariance:
    """Estimate σ², the limit of Var(count) / area, for a pattern without a trend.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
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
    needs = variance_needs(method)
    pattern = make_pattern(points, window, unit, projection, needs)
    pattern.require(2, "a variance")
    found = estimate_variance(pattern.xy, pattern.window, method, bandwidth)
    return AsymptoticVariance(
        estimate=found.value,
        method=method,
        bandwidth=found.bandwidth,
        curve=pd.DataFrame({"bandwidth": found.curve.bandwidths, "estimate": found.curve.values}),
        **pattern.facts(),
    )


@dataclass(frozen=True, eq=False)
class VarianceCurve:
    """The `values` of σ², per unit², at ascending `bandwidths`, one of which is `chosen`."""

    bandwidths: Array
    values: Array
    chosen: float

    @property
    def value(self) -> float:
        return float(self.values[np.searchsorted(self.bandwidths, self.chosen)])


@dataclass(frozen=True, eq=False)
class Variance:
    """An estimate of σ², per unit², with the curve that it was read from."""

    value: float
    curve: VarianceCurve
    # How many discs or blocks of the bandwidth the window holds: the degrees of freedom.
    patches: float

    @property
    def bandwidth(self) -> float:
        return self.curve.chosen


def variance_needs(method: str) -> Needs:
    return Needs("the variance by subsampling" if method == "subsampling" else None)


def estimate_variance(
    xy: Array, window: Window, method: str, bandwidth: Length = "auto", *, is_own: bool = False
) -> Variance:
    """σ² from the points, (n, 2), by one of `METHODS`; n / |W| if the estimate is not above 0.

    With `is_own`, it is wanted for Var(n) / |W| in this very window. The two are close, except in
    a narrow one, which holds only a slice of each cluster.

    An automatic block should be large beside the range of dependence and small beside the window.
    So its side is the geometric mean of the kernel method's bandwidth and √|W|.
    """
    unit, widest = window.frame.unit, sqrt(window.area) / 4
    fixed = None if bandwidth == "auto" else window.frame.length("bandwidth", bandwidth)
    if fixed is not None and fixed > window.diameter / 2:
        warn(
            f"The bandwidth, {fixed:g} {unit}, exceeds half the window. Bare lengths are in {unit}."
        )
    if method == "subsampling":
        side = fixed or min(sqrt(_by_pairs(xy, window, "kernel", None).chosen * 4 * widest), widest)
        curve = _by_blocks(xy, window, side, bool(fixed))
        patches = window.area / curve.chosen**2
        if window.is_narrow:
            warn(
                "Blocks that fit in so narrow a window miss any clustering that is wider than "
                "they are, and the variance is then too low. The kernel method allows for it."
            )
    elif is_own and window.is_narrow:
        curve, patches = _by_cells(xy, window, fixed)
        note(
            "The window is narrow, so the variance is that of its own count, from the counts in "
            "small cells, and not that of a large region."
        )
    else:
        curve = _by_pairs(xy, window, method, fixed)
        if window.is_narrow:
            report_width(window, curve.chosen)
        patches = window.area / float(window.frame.geometry.disc_area(curve.chosen))
    if (value := curve.value) <= 0:
        warn(
            f"The variance estimate at bandwidth {readable(curve.chosen, 3)} {unit} is "
            f"{readable(value, 3)}, which no variance can be. The Poisson value, an upper bound "
            "for regular patterns, is used in its place."
        )
        value, patches = len(xy) / window.area, np.inf
    return Variance(value, curve, patches)


def _widest(window: Window) -> float:
    """The largest automatic bandwidth. The window's area is that of 5 such discs, or 16 blocks.

    Chance pairs give equation 6 a variance of 2 σ⁴ ∫ 2πr / γ̄(r) dr, with γ̄ the mean over
    directions of the set covariance. In a narrow window it ends where that integral reaches 1.
    """
    if not window.is_narrow:
        return sqrt(window.area) / 4
    r = np.linspace(0, min(sqrt(window.area), window.set_covariance.limit), 2000)
    noise = np.cumsum(2 * pi * r * r[1] / window.set_covariance.isotropic(r))
    return float(np.interp(1, noise, r))


def _range_in_narrow(xy: Array, window: Window, bandwidths: Array) -> float:
    """The bandwidth that `_by_cells` finds, whose curve is far less noisy beyond the width.

    If its variance is within three standard errors of Poisson's, a short one will do.
    """
    curve, patches = _by_cells(xy, window, None)
    reach, unit = curve.chosen, window.frame.unit
    if abs(curve.value * window.area / len(xy) - 1) < 3 * sqrt(2 / patches):
        reach = min(reach, window.set_covariance.width, bandwidths[3])
    elif reach > bandwidths[-1]:
        warn(
            f"The events may depend on one another up to {readable(reach, 3)} {unit}, but so "
            f"narrow a window has too few pairs beyond {readable(bandwidths[-1], 3)} {unit}. The "
            "variance leaves those out, so with wide clusters it is too low."
        )
    return float(bandwidths[np.searchsorted(bandwidths[:-1], reach)])


def _by_pairs(xy: Array, window: Window, method: str, fixed: float | None) -> VarianceCurve:
    """Equation 6 with the disc kernel, or equations 10 and 11, for bandwidths b up to `fixed`.

    Equation 6 is σ² = n / |W| + Σ 1 / |W ∩ (W + xᵢ − xⱼ)| − πb² n (n − 1) / |W|², with the sum
    over ordered pairs within b. Equations 10 and 11 first smooth each pair over a small disc, so
    that it counts by the share of that disc which lies within b. The curve starts near the mean
    distance between Poisson neighbours, 0.5 / √λ, or at a quarter of its end if that is less.
    """
    n, area = len(xy), window.area
    last = fixed or _widest(window)
    if fixed and window.is_flat and fixed > window.set_covariance.limit:
        last = fixed = window.set_covariance.limit
        warn(
            f"The bandwidth was cut to {readable(last, 3)} {window.frame.unit}, beyond which the "
            "window has next to no pairs of places."
        )
    first = min(0.5 * sqrt(area / n), last / 4)
    bandwidths = last / _STEP ** np.arange(int(np.log(last / first) / np.log(_STEP)), -1, -1)
    # The small disc's radius over b. As in the paper, it shrinks as the pattern grows.
    blur = min(2 / sqrt(n), 0.5) if method == "product_density" else 0
    radii = np.unique(np.outer(bandwidths, 1 + blur * np.linspace(-1, 1, 17)))
    # The automatic curve runs far beyond the bandwidth that is chosen, and a grid will do there.
    budget = EXACT_PAIRS if fixed else np.clip(10 * n, 2e5, 3e6)
    sums = pair_sums(xy, window, radii, None, budget).values
    excess = sums - window.frame.geometry.disc_area(radii) * n * (n - 1) / area**2
    if blur:
        middles = np.append(0, (radii[1:] + radii[:-1]) / 2)
        shares = [lens_area(middles, b, blur * b) / (pi * (blur * b) ** 2) for b in bandwidths]
        excess = np.array(shares) @ np.diff(excess, prepend=0)
    values = n / area + excess
    if not fixed and window.is_narrow:
        return VarianceCurve(bandwidths, values, _range_in_narrow(xy, window, bandwidths))
    chosen = fixed or where_it_levels(bandwidths, values, n / area, window)
    return VarianceCurve(bandwidths, values, chosen)


def where_it_levels(bandwidths: Array, values: Array, intensity: float, window: Window) -> float:
    """`_first_level` for equation 6.

    With s the larger of σ² so far and λ, and a the added ring's share of |W|, the change has
    variance 2 s² a from chance pairs, plus 0.28 s (λa)² × perimeter × bandwidth from the chance
    number of points near the edge. The 0.28 is about 4 ∫ q(t)² dt, where q(t) is the share of a
    unit disc beyond a straight edge at distance t.
    """
    area, discs = window.area, window.frame.geometry.disc_area(bandwidths)
    # Along a ragged outline, perimeter × bandwidth counts the same ground many times.
    rim = np.minimum(window.perimeter * bandwidths, 3 * area)

    def variance(i: int, level: float) -> Array:
        ring = (discs[i + 1 :] - discs[i]) / area
        at_edge = 0.28 * level * (intensity * ring) ** 2 * rim[i + 1 :]
        return 2 * level**2 * ring + at_edge

    return _first_level(bandwidths, values, intensity, variance, window.frame.unit)


def _first_level(
    bandwidths: Array,
    values: Array,
    intensity: float,
    variance: Callable[[int, float], Array],
    unit: str,
) -> float:
    """The bandwidth three steps past the first from which the curve changes only by its noise.

    The paper leaves the bandwidth open, so this rule is our own. The change must stay within 1.5
    standard deviations for six steps, and within 4 after that. The three further steps take in
    dependence that was too weak to see. `variance` is that of the changes from a step, given σ².
    """
    for i in range(len(bandwidths) - 3):
        rise = abs(values[i + 1 :] - values[i]) / np.sqrt(variance(i, max(values[i], intensity)))
        if rise[:6].max() <= 1.5 and rise.max() <= 4:
            return float(bandwidths[i + 3])
    warn(
        "The variance is still changing at the largest usable bandwidth, "
        f"{readable(bandwidths[-1], 3)} {unit}. A trend or clusters as large as the "
        "window do that, and the true uncertainty may then be greater. So can events on a lattice."
    )
    return float(bandwidths[-1])


def _by_cells(xy: Array, window: Window, fixed: float | None) -> tuple[VarianceCurve, float]:
    """Var(n) / |W| as Σ eᵢ eⱼ / |W| over the cells within b of each other; and the chosen 1 / a.

    e is a cell's count less its area's share of n, and a is the share of all pairs of places that
    are within b. The sum needs no edge correction (Conley 1999), so b may span a corridor's width
    and the gaps between plots. Each step raises a as much as a step in a wide window does, and the
    change has variance 2 s² times that rise, with s as in `where_it_levels`.
    """
    n, area = len(xy), window.area
    cell = max(sqrt(area / _CELLS), window.perimeter / 2 / _CELLS)
    mesh = window.mesh(max(min(cell, (fixed or np.inf) / 4), window.default_cell))
    share, counts = window.share(mesh).ravel(), np.bincount(mesh.index(xy), minlength=mesh.size)
    cells = np.flatnonzero(share + counts)
    share, tree = share[cells] / share.sum(), quick_tree(mesh.centres(cells))
    last = fixed or max(window.set_covariance.holding(_MOST_PAIRS), 2 * mesh.cell)
    radii = np.array([fixed]) if fixed else np.geomspace(1.5 * mesh.cell, last, _RINGS)

    def within(weights: Array) -> Array:
        return np.cumsum(tree.count_neighbors(tree, radii, weights=weights, cumulative=False))

    # As for equation 6, the curve starts where an event expects π / 4 neighbours.
    pairs = within(share)
    wanted = pairs[-1] / _STEP ** (2 * np.arange(_RINGS))
    wanted = wanted[wanted >= min(pi / 4 / n, pairs[-1] / 16)]
    steps = np.unique(np.searchsorted(pairs, wanted))
    radii, pairs = radii[steps], pairs[steps]
    values = within(counts[cells] - n * share) / area
    chosen = fixed or _first_level(
        radii,
        values,
        n / area,
        lambda i, s: 2 * s**2 * (pairs[i + 1 :] - pairs[i]),
        window.frame.unit,
    )
    return VarianceCurve(radii, values, chosen), 1 / float(pairs[np.searchsorted(radii, chosen)])


def _by_blocks(xy: Array, window: Window, side: float, fixed: bool) -> VarianceCurve:
    """Equation 20 for nine sides from `side` / 16 up to `side`, each √2 times the last.

    The largest side that fits in the window is chosen. A `fixed` one must fit itself.
    """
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
    return VarianceCurve(sides[usable], values[usable], float(sides[usable][-1]))


def _block_variance(xy: Array, window: Window, side: float) -> float:
    """Equation 20: the variance of the counts in square blocks within the window, over their area.

    Blocks overlap, a twentieth of a side apart. Small ones take fewer steps, which keeps the mesh
    within about 1500² cells. The result is NaN unless a block has room to move by about half its
    side each way, since blocks that nearly coincide have nearly the same count.
    """
    steps = int(min(side / sqrt(window.width * window.height) * 1500, 20))
    if steps == 0 or side > min(window.width, window.height):
        return np.nan
    mesh = Mesh.covering(window.bounds, side / steps)

    def block_sums(values: Array) -> Array:
        # Differences of a summed-area table give every block's sum at once.
        table = np.pad(values.reshape(mesh.shape).cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
        rows = table[steps:] - table[:-steps]
        return rows[:, steps:] - rows[:, :-steps]

    inside = block_sums(window.share(mesh) < 1 - 1e-6) == 0
    counts = block_sums(np.bincount(mesh.index(xy), minlength=mesh.size))[inside]
    return float(counts.var()) / side**2 if len(counts) > steps**2 / 4 + 1 else np.nan
