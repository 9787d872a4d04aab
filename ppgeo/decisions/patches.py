"""Patches of cells that are large enough to visit, and that together expect the most events.

The best cells alone are specks. So the rate is smoothed, and the ground above a level is taken,
less its patches that are too small. The level falls until they fill the area that was asked for.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np
from scipy import ndimage

from ppgeo.numerics import Array

# The smoothing that is tried, as shares of the smallest patch's side. The widest is taken that
# keeps this share of the best one's rate, since it gives the plainest outlines.
_WIDTHS, _NEARLY = (0.25, 0.125, 0.0625, 0.0), 0.98
# A patch is cut in two if it has both this share of all the area, and so many times the least.
_LARGE_SHARE, _LARGE = 0.1, 4
# A cut leaves at least this share of a patch on either side.
_LEAST_SIDE = 0.3
# Rates that differ by less than this share are ties. It is well over the rounding of float32.
_TIE = 1e-5
# The search for a level stops within this share of the cells.
_CLOSE = 0.002


@dataclass(frozen=True, eq=False)
class Search:
    """For patches of at least `least` in area, which come to `budget` in all.

    Attributes
    ----------
    areas : ndarray, (rows, columns)
        The ground that may be taken in each cell.
    preference : ndarray, (rows, columns)
        Of cells that are tied, those with more of it are taken.
    width : float
        The standard deviation of the smoothing, in cells.
    """

    areas: Array
    budget: float
    least: float
    preference: Array
    width: float = 0.0

    @classmethod
    def suited_to(cls, rates: Array, areas: Array, budget: float, least: float) -> "Search":
        """With the smoothing that suits these `rates`. Ties go to the heart of good ground."""
        cell = sqrt(np.median(areas[areas > 0]))
        broad, reach = rates * (areas > 0), 2 * round(sqrt(budget) / cell) + 1
        for _ in range(3):  # three boxes make a round kernel, at a cost that ignores its width
            broad = ndimage.uniform_filter(broad, reach, mode="constant")
        tried = [cls(areas, budget, least, broad, each * sqrt(least) / cell) for each in _WIDTHS]
        taken = (each.areas * each.taken(rates) for each in tried)
        means = np.array([np.vdot(own, rates) / max(own.sum(), 1e-300) for own in taken])
        return tried[np.argmax(means >= _NEARLY * means.max())]

    @cached_property
    def _smooth_areas(self) -> Array:
        return ndimage.gaussian_filter(self.areas, self.width, mode="constant").clip(1e-300)

    def _order(self, rates: Array) -> Array:
        """The cells that may be taken and have any rate, the best first."""
        smooth = ndimage.gaussian_filter(rates * self.areas, self.width, mode="constant")
        cells = np.flatnonzero((smooth > 0) & (self.areas > 0))
        levels = np.round(np.log((smooth / self._smooth_areas).ravel()[cells]) / _TIE)
        return cells[np.lexsort([-self.preference.ravel()[cells], -levels])]

    def taken(self, rates: Array) -> Array:
        """A mask of the cells, (rows, columns). Patches join along edges, and not at corners."""
        order = self._order(rates)
        areas, mask = self.areas.ravel()[order], np.zeros(self.areas.shape, bool)

        def patches(count: int) -> Array:
            """The patch of each of the best so many cells."""
            mask[:] = False
            mask.ravel()[order[:count]] = True
            return ndimage.label(mask)[0].ravel()[order[:count]]

        def large(count: int) -> Array:
            patch = patches(count)
            return np.flatnonzero(np.bincount(patch, areas[:count])[patch] >= self.least)

        first = int(np.searchsorted(np.cumsum(areas), self.budget, "right"))
        low, high = _bracket(
            lambda count: areas[large(count)].sum() <= self.budget, first, len(order)
        )
        # A new patch would pass the budget, so the rest of it goes to those that there are.
        seeds = own if len(own := large(low)) else large(high)

        def grown(count: int) -> Array:
            patch = patches(max(count, seeds.max(initial=0) + 1))
            return np.flatnonzero(np.isin(patch, patch[seeds]))

        kept = grown(_bracket(lambda n: areas[grown(n)].sum() <= self.budget, low, len(order))[0])
        mask[:] = False
        mask.ravel()[order[kept]] = True
        return mask

    def labels(self, rates: Array) -> Array:
        """Each cell's patch, from 1, or 0. The largest are cut where they are narrowest."""
        labels, count = ndimage.label(self.taken(rates))
        largest = max(_LARGE_SHARE * self.budget, _LARGE * self.least)
        waiting = list(enumerate(ndimage.find_objects(labels), 1))
        while waiting:
            label, box = waiting.pop()
            areas = self.areas[box] * (labels[box] == label)
            if areas.sum() > largest and (parts := _cut(areas, self.least)).max() > 1:
                labels[box][parts > 0] = parts[parts > 0] + count
                waiting += [(count + i + 1, box) for i in range(parts.max())]
                count += parts.max()
        return np.unique(np.append(0, labels), return_inverse=True)[1][1:].reshape(labels.shape)


def _bracket(fits: Callable[[int], bool], low: int, most: int) -> tuple[int, int]:
    """Close counts up to `most`, of which the first `fits` and the second does not, by halving."""
    high = min(2 * low + 1, most)
    while low < most and fits(high):
        low, high = high, min(2 * high, most)
    while high - low > max(_CLOSE * low, 1):
        middle = (low + high) // 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low, high


def _cut(areas: Array, least: float) -> Array:
    """Labels for the parts of the one patch that has `areas`, on either side of a row or column."""
    inside, cuts = areas > 0, []
    for axis, (own, within) in enumerate([(areas, inside), (areas.T, inside.T)]):
        before = np.cumsum(own.sum(axis=1))[:-1] / own.sum()
        lengths, uneven = (within[1:] & within[:-1]).sum(axis=1), abs(before - 0.5)
        lines = np.flatnonzero(uneven <= 0.5 - _LEAST_SIDE)
        cuts += [(lengths[line] + uneven[line], axis, line) for line in lines]
    _, axis, line = min(cuts, default=(0, 0, -1))
    side = inside & (np.indices(areas.shape)[axis] <= line)
    # What the cut leaves too small on one side goes to the other.
    for _ in range(2):
        parts = ndimage.label(side)[0]
        side = inside & ~(side & (np.bincount(parts.ravel(), areas.ravel()) >= least)[parts])
    (first, count), second = ndimage.label(side), ndimage.label(inside & ~side)[0]
    return first + np.where(second > 0, second + count, 0)
