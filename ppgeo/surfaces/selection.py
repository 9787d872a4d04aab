"""Choosing a Gaussian kernel from the data: by a rule for its matrix, or by a search."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil, log, pi, sqrt

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ppgeo._core.run import note, warn
from ppgeo._core.wording import readable
from ppgeo.covariates.polygons import PolygonFinder
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.geometry import Geometry
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.pairs import distinct
from ppgeo.second_order.pair_sums import lens_area, pair_sums
from ppgeo.space import shapes
from ppgeo.space.pattern import Pattern
from ppgeo.space.window import Window
from ppgeo.surfaces.at_points import AtPoints
from ppgeo.surfaces.plugin import plugin_matrix, scatter_matrix, shaped_by_clusters

# --- Criteria for the standard deviation of a round Gaussian kernel; the least is the best.
#
# Each function takes distinct locations, (n, 2), and does once the work that all deviations share.


Criterion = Callable[[float], float]


def likelihood(xy: Array, window: Window) -> Criterion:
    """Minus the leave-one-out Poisson log likelihood: ∫ λ − Σ log λ₋ᵢ(xᵢ), over the window.

    λ(u) = Σ K(u − xⱼ) / p(u) has the global edge correction, with p(u) the kernel's mass inside
    the window, and λ₋ᵢ leaves out point i (Loader 1999).
    """
    at, ones = AtPoints(xy, window, 3), np.ones(len(xy))
    nearest = at.finder.to_nearest()

    def criterion(deviation: float) -> float:
        """∫ λ is `total`, Σ K ∗ (1 / p) at the points. `inside` is p, on the mesh."""
        kernel = Kernel.gaussian(deviation)
        # A remote point's sum comes out as 0. Its largest term, the nearest one's, stands in.
        remote = -((nearest / deviation) ** 2) / 2 - log(2 * pi * deviation**2)
        sums = at.others(kernel, ones, 5 * len(xy))
        logs = np.maximum(np.log(sums, out=remote.copy(), where=sums > 0), remote)
        mesh = at.mesh_for(kernel, 256)
        share = at.share(mesh)
        kernel = kernel.less(mesh.cell**2 / 4)
        inside = np.clip(mesh.blur(share, kernel), 1e-9, 1)
        total = mesh.interpolate(mesh.blur(share / inside, kernel), xy).sum()
        return float(total - logs.sum() + np.log(mesh.interpolate(inside, xy)).sum())

    return criterion


def cronie_van_lieshout(xy: Array, window: Window) -> Criterion:
    """(Σ 1 / λ(xᵢ) / |W| − 1)², after Cronie and van Lieshout (2018).

    By Campbell's formula, the sum has mean |W| for the true intensity. Here λ has no edge
    correction, and includes the point's own kernel. It needs a flat map: without an edge to lose
    mass over, any kernel that is wide enough would meet the criterion.
    """
    at, ones = AtPoints(xy, window, 2), np.ones(len(xy))

    def criterion(deviation: float) -> float:
        kernel = Kernel.gaussian(deviation)
        sums = at.others(kernel, ones, 5 * len(xy))
        return float((1 / (sums + at.peak(kernel))).sum() / window.area - 1) ** 2

    return criterion


def diggle(xy: Array, window: Window, widest: float) -> Criterion:
    """Berman and Diggle's (1989) mean squared error for a Cox process, over λ², less a constant.

    For a disc of radius r it is (1 / λ − 2 K(r)) / (πr²) + ∫ A(s) dK(s) / (πr²)², where A(s) is
    the area shared by two such discs s apart. A disc has the variance of a Gaussian with deviation
    r / 2, and A reaches to 2r, so K is tabulated out to four times the `widest` deviation.
    """
    n, area = len(xy), window.area
    radii = np.geomspace(min(sqrt(area / n), widest) / 1000, 4 * widest, 2000)
    k = pair_sums(xy, window, radii, None, max(1e6, 10 * n)).values * area**2 / (n * (n - 1))
    steps, middles = np.diff(k, prepend=0), np.append(0, np.sqrt(radii[1:] * radii[:-1]))

    def criterion(deviation: float) -> float:
        radius = 2 * deviation
        disc = pi * radius**2
        overlap = lens_area(middles, radius, radius) @ steps
        return float((area / n - 2 * np.interp(radius, radii, k)) / disc + overlap / disc**2)

    return criterion


# --- The rules, and the search.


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
        criterion = diggle(xy, window, widest)
    elif method == "cvl":
        criterion = cronie_van_lieshout(xy, window)
    else:
        criterion = likelihood(xy, window)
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


def minimise(criterion: Criterion, narrowest: float, widest: float) -> Selection:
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


# --- Far-apart districts and stray events, whose distances say nothing about a kernel's size.


# Gaps of an eighth of the pattern's extent always part two groups of these cells.
_CELLS = 16
# A district holds at least this share of the events, and all districts together the second.
_DISTRICT, _ALL_DISTRICTS = 0.04, 0.7
_LEAST_EVENTS = 8
# Districts count as far apart if the pattern's spread is this many times their own radius. Less
# will do if neighbours are many radii apart: chance cuts a sparse belt into closer pieces.
_SPREAD, _SPREAD_IF_SPACED, _SPACING = 7.0, 3.0, 8.0
# A stray is this many times farther out than the core reaches. A normal law's lies at 6.4 σ.
_CORE, _FAR = 0.9, 3.0
# Enough events to find the core from.
_SAMPLE = 20_000


def districts_of(xy: Array, window: Window) -> list[Array]:
    """The locations (n, 2) of each district, without strays. Most patterns are one district."""
    parts, geometry = shapes.polygons_of(window.polygon)[0], window.frame.geometry
    groups = None
    if len(parts) > 1 and len(xy) >= _LEAST_EVENTS:
        # However many they are, the parts of a window tell districts from clusters.
        labels = PolygonFinder(parts, None).find(xy)[0] + 1
        groups = _if_far_apart(geometry.chart(xy), labels, _LEAST_EVENTS)
    members = [xy] if groups is None else [xy[group] for group in groups]
    return [district for each in members for district in _split_at_gaps(each, geometry)]


def _split_at_gaps(xy: Array, geometry: Geometry) -> list[Array]:
    """The districts of the points, (n, 2): groups of occupied cells that touch, if far apart.

    Each district is split again on its own finer cells, and one that stays whole loses its strays.
    For points all over the globe the cells are cubes, and none is a stray.
    """
    if len(xy) < _LEAST_EVENTS:
        return [xy]
    places = geometry.chart(xy)
    low, side = places.min(axis=0), np.ptp(places, axis=0).max() / _CELLS
    cells = tuple(((places - low) / side).astype(np.intp).T[::-1])
    occupied = np.zeros([_CELLS + 1] * len(cells), bool)
    occupied[cells] = True
    labels = ndimage.label(occupied, np.ones([3] * len(cells)))[0][cells]
    groups = _if_far_apart(places, labels, max(_DISTRICT * len(xy), _LEAST_EVENTS))
    if groups is None:
        return [xy[_not_strays(places)] if len(cells) == 2 else xy]
    return [district for group in groups for district in _split_at_gaps(xy[group], geometry)]


def _if_far_apart(places: Array, labels: Array, least: float) -> list[Array] | None:
    """The indices of each group of `least` events or more, if they hold most and lie far apart."""
    if labels.min() == labels.max():
        return None
    large = (
        np.flatnonzero(labels == each) for each in np.flatnonzero(np.bincount(labels) >= least)
    )
    members = [each for each in large if _has_width(places[each])]
    groups, sizes = [places[each] for each in members], [len(each) for each in members]
    if sum(sizes) < _ALL_DISTRICTS * len(places):
        return None
    radius = np.sqrt(np.average([group.var(axis=0).sum() for group in groups], weights=sizes))
    spread = np.sqrt(places.var(axis=0).sum()) / radius
    centres = np.array([group.mean(axis=0) for group in groups])
    spacing = np.median(cKDTree(centres).query(centres, [2])[0]) / radius if len(groups) > 1 else 0
    return members if spread > (_SPREAD_IF_SPACED if spacing > _SPACING else _SPREAD) else None


def _not_strays(xy: Array) -> Array:
    """A mask of the points, (n, 2), within `_FAR` times the reach of the core, the central 90%.

    Distances are Mahalanobis's for the core, which is fitted three times to the nearest events.
    """
    sample = xy[:: len(xy) // _SAMPLE + 1]
    size, centre, whitening = int(_CORE * len(sample)), np.median(sample, axis=0), np.eye(2)

    def squared(places: Array) -> Array:
        whitened = (places - centre) @ whitening.T
        return whitened[:, 0] ** 2 + whitened[:, 1] ** 2

    # A few events can lie near one line by chance, so their core stays round.
    for _ in range(3 if len(xy) >= 30 else 0):
        core = sample[np.argsort(squared(sample))[:size]]
        if not _has_width(core):
            return np.ones(len(xy), bool)
        centre, whitening = core.mean(axis=0), np.linalg.inv(np.linalg.cholesky(np.cov(core.T)))
    is_near = squared(xy) <= _FAR**2 * np.sort(squared(sample))[size - 1]
    return is_near if is_near.all() or _has_width(xy[is_near]) else np.ones(len(xy), bool)


def _has_width(xy: Array) -> bool:
    """Whether the points span an area, so that their covariance can be inverted."""
    least, most = np.linalg.eigvalsh(np.cov(xy.T))[-2:]
    return bool(least > 1e-9 * most)
