"""Ripley's K function and the pair correlation function."""

from dataclasses import dataclass
from math import pi, sqrt
from typing import TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd

from ppgeo._core import checks
from ppgeo._core.hints import Axes, CrsLike, Length, PointsLike, WindowLike
from ppgeo._core.run import analysis, fingerprints_of, note, record_methods, trails_of, warn
from ppgeo._core.wording import readable
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.result import Result
from ppgeo.results.strict_json import Json
from ppgeo.results.surface import DURATION, FROM_LOCATIONS, Surface
from ppgeo.second_order.pair_sums import pair_sums
from ppgeo.second_order.rings import ring_smoother
from ppgeo.space.inputs import Needs
from ppgeo.space.matching import FINGERPRINTS, is_among
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.units import conversion
from ppgeo.space.window import Window

# A surface, one number, or a number for each row of the points.
IntensityLike: TypeAlias = Surface | npt.ArrayLike

# Without a floor, one pair of lone events could outweigh all the other pairs.
_LEAST_FROM_OTHERS = 0.1
# Plain numbers do not say where they come from, so they are doubted if K / πr² is under this.
_FEW_PAIRS = 0.85
_TOO_REGULAR = (
    "it makes them look more regular than they are. Give the leave_one_out values of "
    "kernel_intensity instead."
)
_NO_TEST = (
    "Too many pairs suggest clustering or a trend, and too few repulsion. The curve is not a test: "
    "envelope_test tells whether it departs by more than chance."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairFunction(Result):
    """A function of the distance between events.

    Attributes
    ----------
    name : str
        "K" (in `unit`²) or "g" (a ratio).
    curve : DataFrame
        `r` in `unit`, the `estimate`, and its value for a `poisson` process. The estimate is NaN
        where the window has next to no pairs of places.
    bandwidth : float or None
        Half-width of the kernel that smoothed g, in `unit`.
    """

    name: str
    curve: pd.DataFrame
    bandwidth: float | None = None

    @property
    def _title(self) -> str:
        return f"K function ({self.unit}²)" if self.name == "K" else "Pair correlation (ratio)"

    def to_dict(self) -> Json:
        return self._json("pair_function", self._named("name", "bandwidth", "curve"))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the function beside that of a Poisson process, and return the Axes."""
        from ppgeo.plotting.curves import draw_curve

        r, estimate, poisson = self.curve.to_numpy().T
        labels = f"Distance ({self.unit})", self._title
        return draw_curve(ax, r, estimate, labels, reference=(poisson, "Poisson"))

    def _describe(self) -> Description:
        """The function at five evenly spaced rows of its curve, beside a Poisson process's."""
        curve, title = self.curve.dropna(), self._title
        rows = curve.iloc[
            np.unique(np.linspace(0, len(curve) - 1, 6).astype(int)[1:])[: len(curve)]
        ]
        readings = [
            f"At {readable(r)} {self.unit}: {readable(value)}, against {readable(poisson)} "
            "by chance"
            for r, value, poisson in rows.to_numpy()
        ]
        figure, size = Figure(title, self.plot), self._size_line()
        first = rows[rows["r"] > 0].to_numpy()[:1]
        table = [[f"Distance ({self.unit})", "Estimate", "For independent events"]]
        table += [list(map(readable, row)) for row in rows.to_numpy()]
        return self._description(
            title=title,
            lines=[size, *readings],
            question="How do the events lie relative to one another?",
            verdict=[*(_first_reading(self, *row) for row in first), _NO_TEST],
            sections=[Section(title, [f"{size}."], [figure], table)],
            methods=[self._scope(), *_methods(self)],
        )


def _first_reading(result: PairFunction, r: float, value: float, poisson: float) -> str:
    pairs = "within {} of each other" if result.name == "K" else "about {} apart"
    return (
        f"There are {readable(value / poisson, 3)} times as many pairs of events "
        f"{pairs.format(f'{readable(r, 3)} {result.unit}')} as independent events with the "
        "same intensity would give."
    )


def _methods(result: PairFunction) -> list[str]:
    """The estimator, its smoothing, and whether it was weighted by an intensity."""
    function = "K function (Ripley 1977)"
    if result.bandwidth is not None:
        function = (
            "pair correlation function (Stoyan and Stoyan 1994), smoothed over "
            f"±{readable(result.bandwidth, 3)} {result.unit},"
        )
    sentences = [f"The {function} was estimated with a translation correction for the edge."]
    if any("intensity" in trail.given for trail in trails_of(result)):
        sentences.append(
            "Each event was weighted by one over the intensity (Baddeley et al. 2000)."
        )
    return sentences


@analysis("K function", "ppgeo.k_function")
def k_function(
    points: PointsLike,
    window: WindowLike,
    *,
    intensity: IntensityLike | None = None,
    max_distance: Length | None = None,
    r: npt.ArrayLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> PairFunction:
    """Ripley's K: the events within distance r of an event, divided by the intensity.

    Above πr² events cluster, and below it they repel. The edge correction is by translation, and
    beyond the width of a narrow window by its mean over directions. K is NaN from the first
    distance at which the window has next to no pairs of places.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    intensity : Surface, array or float, optional
        Per `unit`²; an array has a value for each row of `points`. With it, K is the inhomogeneous
        one, which shows the clustering that the intensity does not explain. A surface from
        `kernel_intensity` of these same events gives each event the estimate from the others. A
        rate is multiplied by the length of its own period, so it must be the events' period too.
    max_distance : float or str, optional
        By default a quarter of the square root of the area. In a corridor or in small plots it is
        three quarters of their width, or more if events are too sparse to have neighbours there.
    r : sequence of float, optional
        Ascending distances in `unit`, in place of 129 even steps up to `max_distance`.
    unit : str
    projection : CRS, optional

    References
    ----------
    Ripley (1977), J. R. Stat. Soc. B 39, 172-212. Baddeley, Møller and Waagepetersen (2000),
    Statistica Neerlandica 54, 329-350. Ohser and Stoyan (1981), Biom. J. 23, 523-533.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> last = ppgeo.k_function(data.gold, data.window, max_distance=10).curve.iloc[-1]
    >>> bool(last["estimate"] > 2 * last["poisson"])
    True
    """
    pattern = make_pattern(points, window, unit, projection, Needs("k_function"))
    radii = _distances(pattern, max_distance, r)
    is_seen = radii <= pattern.window.set_covariance.limit
    values = _reported(
        pattern.window, radii, np.where(is_seen, _k_values(pattern, intensity, radii), np.nan)
    )
    curve = pd.DataFrame({"r": radii, "estimate": values, "poisson": pi * radii**2})
    return PairFunction(name="K", curve=curve, **pattern.facts())


@analysis("Pair correlation", "ppgeo.pair_correlation")
def pair_correlation(
    points: PointsLike,
    window: WindowLike,
    *,
    intensity: IntensityLike | None = None,
    max_distance: Length | None = None,
    r: npt.ArrayLike | None = None,
    bandwidth: Length | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> PairFunction:
    """How many times more pairs of events lie r apart than chance would give.

    Parameters
    ----------
    points, window, intensity, max_distance, r, unit, projection
        As in `k_function`.
    bandwidth : float or str, optional
        Half-width of the Epanechnikov kernel over distance. By default 0.15 / √intensity, and at
        most an eighth of the largest distance.

    References
    ----------
    Stoyan and Stoyan (1994), Fractals, Random Shapes and Point Fields, chapter 15.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> g = ppgeo.pair_correlation(data.gold, data.window, r=[2, 50]).curve["estimate"]
    >>> bool(g[0] > 2 * g[1])
    True
    """
    pattern = make_pattern(points, window, unit, projection, Needs("pair_correlation"))
    radii = _distances(pattern, max_distance, r)
    if bandwidth is None:
        width = default_half_width(pattern, radii)
    else:
        width = pattern.frame.length("bandwidth", bandwidth)
    edges, smoother = ring_smoother(radii, min(width, pattern.window.diameter))
    gains = np.diff(_k_values(pattern, intensity, edges)[1:], prepend=0)
    # Only the rings that the window sees are averaged, and a radius must lie in one.
    is_seen = pattern.window.set_covariance.sees(edges)
    shares = smoother @ (is_seen * pi * np.diff(edges**2))
    shares[~is_seen[np.searchsorted(edges[1:-1], radii)] | (shares == 0)] = np.nan
    values = _reported(pattern.window, radii, smoother @ (gains * is_seen) / shares)
    curve = pd.DataFrame({"r": radii, "estimate": values, "poisson": 1.0})
    return PairFunction(name="g", curve=curve, bandwidth=width, **pattern.facts())


def default_half_width(pattern: Pattern, radii: Array) -> float:
    """Stoyan's rule of thumb for the kernel that smooths g."""
    return min(0.15 * sqrt(pattern.window.area / pattern.n), float(radii[-1]) / 8)


def default_distance(pattern: Pattern) -> float:
    """√|W| / 4, or a narrow window's width; but far enough for an event to expect a neighbour."""
    covariance = pattern.window.set_covariance
    # The margin leaves room for the kernel that smooths g.
    to_neighbour = min(covariance.holding(1 / pattern.n), 0.85 * covariance.limit)
    return min(sqrt(pattern.window.area) / 4, max(covariance.width, to_neighbour))


def _distances(pattern: Pattern, max_distance: Length | None, r: npt.ArrayLike | None) -> Array:
    """The ascending radii that `max_distance` or `r` asks for, in the analysis's unit."""
    pattern.require(2, "a function of pairs")
    window = pattern.window
    if r is None:
        last = default_distance(pattern)
        if max_distance is not None:
            last = window.frame.length("max_distance", max_distance)
        radii = np.linspace(0, last, 129)
    elif max_distance is not None:
        raise InputError("Both max_distance and r are given. Choose one.")
    else:
        radii = np.array([checks.positive("r", value, or_zero=True) for value in np.ravel(r)])
        if len(radii) == 0 or radii[-1] == 0 or (np.diff(radii) <= 0).any():
            raise InputError("r must be ascending distances, not all 0.")
    if radii[-1] > window.diameter / 2:
        warn(
            f"Distances up to {radii[-1]:g} {window.frame.unit} exceed half the window, where few "
            "pairs can be seen and the estimate is rough."
        )
    return radii


def _k_values(pattern: Pattern, intensity: IntensityLike | None, radii: Array) -> Array:
    """K(r) = Σ 1 / (λᵢ λⱼ |W ∩ (W + xᵢ − xⱼ)|) over ordered pairs within each radius, in unit².

    Without an `intensity`, λᵢ λⱼ is n (n − 1) / |W|², which is unbiased for a Poisson process's λ².
    """
    if intensity is None:
        at_points = np.full(pattern.n, sqrt(pattern.n * (pattern.n - 1)) / pattern.window.area)
    else:
        at_points = _intensity_at(pattern, intensity)
    sums = pair_sums(pattern.xy, pattern.window, radii, 1 / at_points)
    report_gridded(pattern, sums.exact_to, radii)
    if np.ndim(intensity) == 1:  # type: ignore[arg-type]
        if is_among(getattr(intensity, "attrs", {}).get(FINGERPRINTS, ""), pattern):
            warn(f"The intensity comes from these same events, so {_TOO_REGULAR}")
        elif np.mean(sums.values[radii > 0] / (pi * radii[radii > 0] ** 2)) < _FEW_PAIRS:
            note(f"If the intensity comes from these same events, {_TOO_REGULAR}")
    return sums.values


def _reported(window: Window, radii: Array, values: Array) -> Array:
    """The `values` at the `radii`, after saying why any are NaN and what the others assume."""
    if (missing := np.isnan(values)).any():
        warn(
            f"{missing.sum()} of {len(radii)} distances have no estimate. The window, or each part "
            "of it, is too small or too narrow: it has next to no pairs of places about "
            f"{readable(window.set_covariance.limit, 3)} {window.frame.unit} apart."
        )
    report_width(window, radii[~missing].max(initial=0))
    return values


def report_width(window: Window, reach: float) -> None:
    if reach > (width := window.set_covariance.directed_to):
        note(
            f"Beyond {readable(width, 3)} {window.frame.unit} the window is too narrow to hold "
            "pairs in every direction. Those that it holds are taken to stand for all."
        )


def report_gridded(pattern: Pattern, exact_to: float, radii: Array) -> None:
    if exact_to < radii[-1]:
        note(
            f"Pairs over {readable(exact_to, 3)} {pattern.frame.unit} apart were counted on a grid."
        )


def _intensity_at(pattern: Pattern, intensity: IntensityLike) -> Array:
    """The intensity at each point, (n,), per the pattern's unit², and checked to be above 0."""
    frame = pattern.frame
    if isinstance(fitted := getattr(intensity, "surface", None), Surface):
        intensity = fitted
    if isinstance(intensity, Surface):
        record_methods("That intensity was made as follows.", *intensity._methods())
        refuse_mixed(intensity.crs, "the intensity", frame.crs, "the window")
        values = intensity._at(frame.unproject(pattern.xy, frame.crs), frame.crs)
        values = _without_own_share(pattern, intensity, values)
        values = (
            values * _duration_of(intensity, pattern) / conversion(intensity.unit, frame.unit) ** 2
        )
    elif np.ndim(intensity) == 0:
        values = np.full(pattern.n, checks.positive("intensity", intensity))
    else:
        values = pattern.numbers("intensity", intensity)
        if duration := getattr(intensity, "attrs", {}).get(DURATION):
            note(f"The intensity is a rate, so it was multiplied by {readable(duration)}.")
            values = values * duration
    if bad := int((~(np.isfinite(values) & (values > 0))).sum()):
        raise InputError(f"intensity must be above 0 at every point, but at {bad:,} it is not.")
    for extreme in values.min(), values.max():
        checks.moderate("The intensity at a point", extreme, "Check its unit.")
    # Ground under half the mean intensity cannot expect half the events.
    is_low = np.median(values) < pattern.n / pattern.window.area / 2
    if is_low and not isinstance(intensity, Surface):
        warn(
            "The intensity is too low for so many events, which makes the curve too high. If it is "
            "a rate per year, multiply it by the number of years."
        )
    return values


def _duration_of(surface: Surface, pattern: Pattern) -> float:
    """What turns a rate into the intensity of all the events, which K takes without their dates."""
    if surface.per is None:
        return 1.0
    if surface.duration is None:
        raise InputError(
            f"The intensity is {surface.value_unit}, but the events' period is not known. Multiply "
            "it by that period's length, as in dataclasses.replace(surface * 15, per=None)."
        )
    seems_own = surface.n_points == pattern.n and "factor" not in surface.settings
    (note if seems_own else warn)(
        f"The intensity is per {surface.per}, so it was multiplied by "
        f"{readable(surface.duration)}. That takes the events to be all those of {surface._period}."
    )
    return surface.duration


def _without_own_share(pattern: Pattern, surface: Surface, values: Array) -> Array:
    """`values`, (n,), with leave-one-out values wherever the surface was made from that event.

    A surface is raised at each event that it was made from, which would read as repulsion. One that
    has no leave-one-out values is used as it is, with a warning or a note.
    """
    if surface.weight is not None:
        warn(
            f"The intensity is of {surface.weight!r}, not of events, so the scale is not Poisson's."
        )
    others = surface._leave_one_out_at(pattern.xy, pattern.frame)
    if others is None:
        method, is_own = surface.settings.get("method"), is_among(fingerprints_of(surface), pattern)
        if method in FROM_LOCATIONS or (is_own and not method):
            (warn if is_own or surface.n_points == pattern.n else note)(
                f"If the intensity comes from these same events, {_TOO_REGULAR}"
            )
        return values
    if np.isnan(others).all():
        return values
    note("The intensity is these events' own, so its leave-one-out values were used.")
    others = np.where(np.isnan(others), values, others)
    if lone := int((others < _LEAST_FROM_OTHERS * values).sum()):
        warn(
            f"Events with next to no others under their kernel ({lone:,}) weigh heavily. Their "
            f"intensity was kept at {_LEAST_FROM_OTHERS:.0%} of the surface's. Widen the bandwidth."
        )
    return np.maximum(others, _LEAST_FROM_OTHERS * values)
