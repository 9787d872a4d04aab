"""Far-apart districts and stray events, whose distances say nothing about a kernel's size."""

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ppgeo.covariates.polygons import PolygonFinder
from ppgeo.numerics import Array
from ppgeo.numerics.geometry import Geometry
from ppgeo.space import shapes
from ppgeo.space.window import Window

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
