"""Far-apart districts and stray events, whose distances say nothing about a kernel's size."""

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ppgeo.covariates.polygons import PolygonFinder
from ppgeo.numerics import Array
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
    parts = shapes.polygons_of(window.polygon)[0]
    groups = None
    if len(parts) > 1 and len(xy) >= _LEAST_EVENTS:
        # However many they are, the parts of a window tell districts from clusters.
        groups = _if_far_apart(xy, PolygonFinder(parts, None).find(xy)[0] + 1, _LEAST_EVENTS)
    return [district for group in groups or [xy] for district in _split_at_gaps(group)]


def _split_at_gaps(xy: Array) -> list[Array]:
    """The districts of the points, (n, 2): groups of occupied cells that touch, if far apart.

    Each district is split again on its own finer cells, and one that stays whole loses its strays.
    """
    if len(xy) < _LEAST_EVENTS:
        return [xy]
    low, side = xy.min(axis=0), np.ptp(xy, axis=0).max() / _CELLS
    column, row = ((xy - low) / side).astype(np.intp).T
    occupied = np.zeros((_CELLS + 1, _CELLS + 1), bool)
    occupied[row, column] = True
    labels = ndimage.label(occupied, np.ones((3, 3)))[0][row, column]
    groups = _if_far_apart(xy, labels, max(_DISTRICT * len(xy), _LEAST_EVENTS))
    if groups is None:
        return [_without_strays(xy)]
    return [district for group in groups for district in _split_at_gaps(group)]


def _if_far_apart(xy: Array, labels: Array, least: float) -> list[Array] | None:
    """The groups of at least `least` events, if they hold most of them and lie far apart."""
    if labels.min() == labels.max():
        return None
    large = np.flatnonzero(np.bincount(labels) >= least)
    groups = [members for each in large if _has_width(members := xy[labels == each])]
    sizes = [len(group) for group in groups]
    if sum(sizes) < _ALL_DISTRICTS * len(xy):
        return None
    radius = np.sqrt(np.average([group.var(axis=0).sum() for group in groups], weights=sizes))
    spread = np.sqrt(xy.var(axis=0).sum()) / radius
    centres = np.array([group.mean(axis=0) for group in groups])
    spacing = np.median(cKDTree(centres).query(centres, [2])[0]) / radius if len(groups) > 1 else 0
    return groups if spread > (_SPREAD_IF_SPACED if spacing > _SPACING else _SPREAD) else None


def _without_strays(xy: Array) -> Array:
    """The points, (n, 2), that lie within `_FAR` times the reach of the core, the central 90%.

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
            return xy
        centre, whitening = core.mean(axis=0), np.linalg.inv(np.linalg.cholesky(np.cov(core.T)))
    is_near = squared(xy) <= _FAR**2 * np.sort(squared(sample))[size - 1]
    return xy if is_near.all() or not _has_width(xy[is_near]) else xy[is_near]


def _has_width(xy: Array) -> bool:
    """Whether the points span an area, so that their covariance can be inverted."""
    least, most = np.linalg.eigvalsh(np.cov(xy.T))
    return bool(least > 1e-9 * most)
