"""Fitting a model of clustering or repulsion to events."""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np

from ppgeo._core import checks
from ppgeo._core.hints import CrsLike, Length, PointsLike, WindowLike
from ppgeo._core.run import analysis, current_notes, note, warn
from ppgeo._core.wording import readable
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.pairs import distinct
from ppgeo.processes.base import Fitting, Process
from ppgeo.processes.cluster_fit import CLEAR_CLUSTERING, FAMILIES, ClusterFit, Parameters
from ppgeo.processes.hard_core import FULLEST, fit_hard_core
from ppgeo.processes.poisson import Poisson
from ppgeo.results.surface import FROM_LOCATIONS, Surface
from ppgeo.second_order.intensity_map import Estimator, HasSurface, IntensityMap, read_intensity
from ppgeo.second_order.rings import KRings
from ppgeo.space.inputs import Needs
from ppgeo.space.matching import are_same_events
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.window import Window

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


# --- The fit, and the search for its reach.


MODELS = ("poisson", *FAMILIES, "hard_core")
LEAST_POINTS = 10
# The reach starts at the first of these shares of √area, and stays between the other two.
_FIRST_REACH, _LEAST_REACH, _MOST_REACH = 1 / 12, 1e-6, 1 / 3
# In a narrow window it may take in as large a share of all pairs as the longest does in a square.
_MOST_PAIRS = 0.25
# It moves until it is about so many times the least that the fitted length needs, give or take a
# factor. A shorter one misses the clusters' rim, and a longer one adds mostly noise.
_MARGIN, _CLOSE_ENOUGH, _MOST_MOVES = 2.0, 1.5, 8
# The search starts from every fourth value of the nulls' table.
_TABLE_STEP = 4
# Independent events lack so many expected pairs by chance about once in a thousand patterns.
_CLEAR_REPULSION = 7


@analysis("Fitting", "ppgeo.processes.fit")
def fit(
    points: PointsLike,
    window: WindowLike,
    model: str,
    *,
    intensity: Surface | HasSurface | None = None,
    cluster_distance: Length | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> Process:
    """Fit a model of how events depend on one another, ready to simulate or to test.

    A cluster model is fitted to the distances between events, by composite likelihood. A fit says
    nothing of whether the model suits the events: pass it as `null` to `envelope_test` for that.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    model : {"thomas", "matern_cluster", "lgcp", "hard_core", "poisson"}
        These give a `Thomas`, `MaternCluster`, `LogGaussianCox`, `MaternHardCore` or `Poisson`.
    intensity : Surface or fitted model, optional
        A trend that is not to count as clustering. It is scaled to the number of events. By
        default the intensity is constant, as it must be for "hard_core".
    cluster_distance : float or str, optional
        Pairs up to this distance are fitted. By default it follows the clusters that are found, up
        to a third of √area; in a narrow window, up to where a quarter of its pairs of places lie.
    unit : str
    projection : CRS, optional

    Returns
    -------
    Process
        Printing it gives the clusters per `unit`², the events in each and their size. A warning,
        kept in its `notes`, says if a parameter is at the end of its range, or if the model is
        hardly told from independent events.

    References
    ----------
    Guan (2006), J. Am. Stat. Assoc. 101, 1502-1512. Waagepetersen (2007), Biometrics 63, 252-258.

    Examples
    --------
    >>> import ppgeo
    >>> events = ppgeo.processes.Thomas(0.2, 10, 1.0).sample((0, 0, 100, 100), rng=1)
    >>> model = ppgeo.processes.fit(events, (0, 0, 100, 100), "thomas")
    >>> 8 < model.cluster_size < 12 and 0.9 < model.scale < 1.1
    True
    """
    checks.one_of("model", model, MODELS)
    pattern, trend = make_pattern(points, window, unit, projection, Needs("processes.fit")), None
    if intensity is not None:
        trend = read_intensity(pattern, intensity)
        pattern = trend.pattern
        trend.report_scaling()
    return fit_pattern(pattern, model, trend, stated_reach(pattern, cluster_distance))


def stated_reach(pattern: Pattern, cluster_distance: Length | None) -> float | None:
    """A user's `cluster_distance` in the unit of length, if the window allows it."""
    if cluster_distance is None:
        return None
    distance = pattern.frame.length("cluster_distance", cluster_distance)
    if distance > pattern.window.diameter / 2:
        unit = pattern.frame.unit
        raise InputError(f"cluster_distance is {distance:g} {unit}, over half the window.")
    return distance


def fit_pattern(
    pattern: Pattern, name: str, trend: IntensityMap | None, reach: float | None
) -> Process:
    """`fit` for checked input. The model remembers its `Fitting`."""
    pattern.require(LEAST_POINTS, "a fit")
    unit, surface = pattern.frame.unit, None if trend is None else trend.surface
    mean = pattern.n / pattern.window.area
    level = mean if trend is None else trend.surface._scaled(trend.factor)
    if name not in FAMILIES and reach is not None:
        raise InputError(f"cluster_distance does not apply to {name!r}, which has no clusters.")
    if name == "poisson":
        model: Process = Poisson(level, unit=unit)
    elif name == "hard_core":
        if trend is not None:
            raise InputError("A hard core has one intensity, so it cannot follow intensity=.")
        model = _hard_core(pattern)
    else:
        found = _Attempt.of(pattern, name, trend, reach) if reach else _search(pattern, name, trend)
        _warn_of_fit(found, pattern, surface)
        model, reach = FAMILIES[name].following(level, found.parameters, unit), found.rings.reach
    return model._with_fitting(Fitting(name, pattern, surface, reach, current_notes()))


@dataclass(frozen=True, eq=False)
class _Attempt:
    """The fit at one reach. `evidence` is its log likelihood ratio to independent events."""

    fit: ClusterFit[ExactRings]
    parameters: Parameters
    evidence: float

    @classmethod
    def of(
        cls, pattern: Pattern, family: str, trend: IntensityMap | None, reach: float
    ) -> "_Attempt":
        rings = ExactRings(pattern, reach, trend)
        fit = ClusterFit(rings, rings.expected, family, _TABLE_STEP)
        return cls(fit, *fit.refined(fit.counter.count(pattern.xy)))

    @property
    def rings(self) -> ExactRings:
        return self.fit.counter


def _search(pattern: Pattern, family: str, trend: IntensityMap | None) -> _Attempt:
    """Move the reach until it suits the clusters that are fitted within it."""
    side, longest = sqrt(pattern.window.area), _longest_reach(pattern.window)
    found = _Attempt.of(pattern, family, trend, min(_FIRST_REACH * side, longest))
    for _ in range(_MOST_MOVES):
        if found.evidence < CLEAR_CLUSTERING:
            break
        wanted = float(np.clip(_suited_reach(found), _LEAST_REACH * side, longest))
        is_close = 1 / _CLOSE_ENOUGH < wanted / found.rings.reach < _CLOSE_ENOUGH
        if wanted == found.rings.reach or (is_close and not found.fit.end(found.parameters)):
            break
        found = _Attempt.of(pattern, family, trend, wanted)
    return found


def _longest_reach(window: Window) -> float:
    if window.is_narrow:
        return min(window.set_covariance.holding(_MOST_PAIRS), window.set_covariance.furthest)
    return _MOST_REACH * sqrt(window.area)


def _suited_reach(found: _Attempt) -> float:
    return _MARGIN * found.parameters.length / FAMILIES[found.fit.family].longest


def _warn_of_fit(found: _Attempt, pattern: Pattern, surface: Surface | None) -> None:
    """Warn of a fit whose parameters say little."""
    unit, end = pattern.frame.unit, found.fit.end(found.parameters)
    reach = f"{readable(found.rings.reach, 3)} {unit}"
    length = f"{readable(found.parameters.length, 3)} {unit}"
    size = f"The fitted size, {length},"
    # Locations with a and b events make a × b pairs, which vary as one. So repeats multiply the
    # likelihood ratio that chance gives, by the square of the count at an event's location.
    counts = np.bincount(distinct(pattern.xy)[1])
    if found.evidence < CLEAR_CLUSTERING * (counts @ counts / pattern.n) ** 2:
        warn(
            f"This model finds no clear clustering of distinct locations within {reach}. It fits "
            "little better than the end of its range, a Poisson process, so its parameters mean "
            "little. That does not show that the events are independent."
        )
    elif end == "longest":
        warn(
            f"{size} is at the end of the range that pairs within {reach} can show. The clusters "
            "may be wider, or a trend: give a longer cluster_distance, or an intensity."
        )
    elif end:
        warn(
            f"The fit, with a size of {length}, is at the end of the range that pairs within "
            f"{reach} can show. The clusters may be tighter: give a shorter cluster_distance, or "
            "remove events that nearly repeat."
        )
    elif _suited_reach(found) > _longest_reach(pattern.window):
        warn(
            f"{size} is near the end of the range that this window can show. So few clusters fit "
            "in it that the parameters are rough, and they may be a trend."
        )
    if len(counts) < pattern.n:
        note("Pairs of events at one location took no part in the fit.")
    if surface is not None and surface.settings.get("method") in FROM_LOCATIONS:
        events = surface._events
        if are_same_events(events, pattern) if events else surface.n_points == pattern.n:
            warn(
                "The intensity is a map of these same events, so it has taken up some of their "
                "clustering. The fitted clusters are likely to be too weak and too small."
            )


def _hard_core(pattern: Pattern) -> Process:
    """Matérn's hard core, with a warning where it cannot show the events' spacing."""
    level = pattern.n / pattern.window.area
    model, is_full = fit_hard_core(pattern.xy, level, pattern.frame.unit, FULLEST)
    if is_full:
        warn(
            "The fit is at the end of its range: by their closest pair, the events are more "
            "regular than a Matérn hard core can be. Its distance was shortened to keep their "
            "number."
        )
    elif pattern.n * level * pi * model.distance**2 / 2 < _CLEAR_REPULSION:
        warn(
            "The closest pair is as close as independent events can give, so the fit is at or near "
            "the end of its range. A hard core rests on that one pair: the other events may still "
            "repel, which an envelope test against independent events would show."
        )
    return model
