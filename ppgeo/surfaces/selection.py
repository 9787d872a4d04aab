"""Choosing a Gaussian kernel from the data: by a rule for its matrix, or by a search."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil, log, sqrt

import numpy as np

from ppgeo.errors import InputError
from ppgeo.feedback import note, warn
from ppgeo.numerics import Array
from ppgeo.numerics.pairs import distinct
from ppgeo.results.wording import readable
from ppgeo.space.pattern import Pattern
from ppgeo.space.window import Window
from ppgeo.surfaces import criteria
from ppgeo.surfaces.cluster_shape import shaped_by_clusters
from ppgeo.surfaces.districts import districts_of
from ppgeo.surfaces.plugin import plugin_matrix, scatter_matrix

# More would cost time and change the mean little.
_MOST_DISTRICTS = 30
# A search starts with sizes at most this factor apart. Five halvings of the step bring it under 2%.
_COARSE_STEP, _HALVINGS = 1.7, 5


@dataclass(frozen=True, eq=False)
class Selection:
    """A standard deviation or a 2 × 2 covariance, and the `scores` at ascending `deviations`."""

    value: float | Array
    deviations: Array
    scores: Array


def select(pattern: Pattern, method: str) -> Selection:
    """The bandwidth that `method` chooses for the pattern's distinct locations, in its unit."""
    if pattern.n == 0:
        raise InputError("No points in the layer: it is empty, so no bandwidth can be chosen.")
    xy = distinct(pattern.xy)[0]
    if pattern.weights is not None:
        note("The bandwidth was chosen from the locations alone, without the weights.")
    districts = districts_of(xy, pattern.window)
    # These two criteria set the events against the window's area, and strays do not sway them.
    if method in ("cvl", "diggle"):
        return _search(xy, districts, pattern.window, method)
    if strays := len(xy) - sum(map(len, districts)):
        note(f"Locations far from all others ({strays:,}) were not used to choose the bandwidth.")
    if method == "likelihood":
        return _search(np.vstack(districts), districts, pattern.window, method)
    matrix = _pooled(partial(_by_rule, method, pattern.window), districts, pattern.frame.unit)
    return _with_error_curve(matrix)


def _by_rule(method: str, window: Window, xy: Array) -> Array:
    """The rule's matrix for these locations. On the globe it is round, and covers the same area."""
    matrix = (plugin_matrix if method == "plugin" else _scott)(window.frame.geometry.chart(xy))
    if not window.is_flat:
        return np.eye(2) * mean_deviation(matrix) ** 2
    return shaped_by_clusters(matrix, xy, window) if method == "plugin" else matrix


def mean_deviation(matrix: Array) -> float:
    """(det H)^¼: the geometric mean of a covariance's two principal standard deviations."""
    return float(np.linalg.det(matrix) ** 0.25)


def _scott(places: Array) -> Array:
    """Scott's rule in the plane, as a covariance: on each axis, the deviation times n^(−1/6)."""
    return np.diag(np.diag(scatter_matrix(places))) * len(places) ** (-1 / 3)


def _pooled(rule: Callable[[Array], Array], districts: list[Array], unit: str) -> Array:
    """One matrix from each district's own by `rule`: (Σ nᵢ Hᵢ⁻¹ / Σ nᵢ)⁻¹.

    The mean of the inverses follows the sharper districts, as the squared error does.
    """
    largest = sorted(districts, key=len, reverse=True)[:_MOST_DISTRICTS]
    matrices = [rule(each) for each in largest]
    if len(districts) == 1:
        return matrices[0]
    sizes = [len(each) for each in largest]
    matrix = np.linalg.inv(np.average(np.linalg.inv(matrices), axis=0, weights=sizes))
    least, *_, most = sorted(map(mean_deviation, matrices))
    note(
        f"The events lie in {len(districts)} far-apart districts. The bandwidth is a mean of "
        f"their own ({readable(least, 2)} to {readable(most, 2)} {unit})."
    )
    return (matrix + matrix.T) / 2


def _with_error_curve(matrix: Array) -> Selection:
    """The best matrix, with the asymptotic error of a kernel f times as wide, over the least.

    The variance goes as 1 / f² and the squared bias as f⁴. At the best they stand as 2 to 1.
    """
    factors = np.geomspace(1 / 3, 3, 41)
    return Selection(matrix, mean_deviation(matrix) * factors, (2 / factors**2 + factors**4) / 3)


def _search(xy: Array, districts: list[Array], window: Window, method: str) -> Selection:
    """The standard deviation with the least criterion, with a warning if the range ends there.

    The range starts at a tenth of the points' spacing, √(sx sy / n), where sx and sy are the
    standard deviations of the largest district. It ends at half the window's diameter. Diggle's
    criterion needs K out to four deviations, so it ends sooner.
    """
    if len(xy) < 3:
        # This raises the error that the rules give for too few locations.
        scatter_matrix(xy)
    widest = sqrt(window.area) / 8 if method == "diggle" else window.diameter / 2
    if method == "diggle" and window.is_narrow:
        widest = min(widest, window.set_covariance.limit / 4)
    spread = window.frame.geometry.chart(max(districts, key=len)).std(axis=0)[:2]
    # The floor keeps the spacing above 0 for points along one axis.
    spacing = sqrt(np.prod(np.maximum(spread, 0.01 * spread.max())) / len(xy))
    narrowest = min(spacing / 10, widest / 20)
    if method == "diggle":
        criterion = criteria.diggle(xy, window, widest)
    elif method == "cvl":
        criterion = criteria.cronie_van_lieshout(xy, window)
    else:
        criterion = criteria.likelihood(xy, window)
    found = minimise(criterion, narrowest, widest)
    best = float(found.value)
    if not narrowest * 1.02 < best < widest / 1.02:
        meaning = (
            "The intensity may be constant."
            if best > sqrt(narrowest * widest)
            else "Many points nearly coincide; try another method."
        )
        warn(
            f"The {method} bandwidth, {readable(best, 3)} {window.frame.unit}, is at the end of "
            f"the range that was searched. {meaning}"
        )
    return found


def minimise(criterion: criteria.Criterion, narrowest: float, widest: float) -> Selection:
    """Scan the range in even ratios, then try both sides of the best at ever smaller steps.

    The scan comes first because a criterion may have several minima.
    """
    sizes = np.geomspace(narrowest, widest, ceil(log(widest / narrowest) / log(_COARSE_STEP)) + 1)
    scores = {float(size): criterion(size) for size in sizes}
    best, step = min(scores, key=scores.__getitem__), sizes[1] / sizes[0]
    for _ in range(_HALVINGS):
        step = sqrt(step)
        scores |= {s: criterion(s) for s in (best / step, best * step) if narrowest < s < widest}
        best = float(min(scores, key=scores.__getitem__))
    curve = np.array(sorted(scores.items()))
    return Selection(best, curve[:, 0], curve[:, 1])
