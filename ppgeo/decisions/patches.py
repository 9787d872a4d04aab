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

# By default the smallest patch has one of these shares of all the area, and at least so many cells.
# The largest is taken that keeps this share of what the best single cells expect.
_LEAST_SHARES, _FEWEST_CELLS, _ENOUGH = (1 / 50, 1 / 100, 1 / 200), 9, 0.9
# The smoothing that is tried, as shares of the smallest patch's side. The widest is taken that
# keeps this share of the best one's rate, since it gives the plainest outlines.
_WIDTHS, _NEARLY = (0.25, 0.125, 0.0), 0.97
# Holes under this share of the smallest patch are filled, for which this share of all is kept.
_HOLE, _FOR_HOLES = 0.25, 0.03
# A patch is cut in two if it has both this share of all the area, and so many times the least.
_LARGE_SHARE, _LARGE = 0.1, 4
# A cut leaves at least this share of a patch on either side.
_LEAST_SIDE = 0.3
# Rates that differ by less than this share are ties. It is well over the rounding of float32.
_TIE = 1e-5
# The search for a level stops within this share of the cells.
_CLOSE = 0.004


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
    def suited_to(cls, rates: Array, areas: Array, budget: float, least: float | None) -> "Search":
        """With the smoothing, and by default the size, that suit these `rates`."""
        cell = sqrt(np.median(areas[areas > 0]))
        # Ties go to the heart of good ground. Three boxes make a round kernel, at any width's cost.
        broad, reach = rates * (areas > 0), 2 * round(sqrt(budget) / cell) + 1
        for _ in range(3):
            broad = ndimage.uniform_filter(broad, reach, mode="constant")
        usual = np.clip(np.multiply(_LEAST_SHARES, budget), _FEWEST_CELLS * cell**2, budget)
        of_cells = cls(areas, budget, 0, broad)._mean(rates)
        for size in dict.fromkeys(usual.tolist() if least is None else [least]):
            tried = [cls(areas, budget, size, broad, each * sqrt(size) / cell) for each in _WIDTHS]
            means = np.array([each._mean(rates) for each in tried])
            best = np.argmax(means >= _NEARLY * means.max())
            if means[best] >= _ENOUGH * of_cells:
                break
        return tried[best]

    def _mean(self, rates: Array) -> float:
        areas = self.areas * self.taken(rates)
        return float(np.vdot(areas, rates) / max(areas.sum(), 1e-300))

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
        areas, rank = self.areas.ravel()[order], np.full(self.areas.shape, len(order))
        rank.ravel()[order] = np.arange(len(order))

        def large(count: int) -> Array:
            """Of the best so many cells, those in patches that are large enough."""
            patch = ndimage.label(rank < count)[0].ravel()[order[:count]]
            return order[:count][np.bincount(patch, areas[:count])[patch] >= self.least]

        def grown(count: int) -> Array:
            """Of the best so many cells, the patches that hold the seeds, without small holes."""
            patch, size = ndimage.label(rank < count)
            mask = (np.bincount(patch.ravel()[seeds], minlength=size + 1) > 0)[patch]
            gap = ndimage.label(~mask)[0]
            is_hole = np.bincount(gap.ravel(), self.areas.ravel()) < _HOLE * self.least
            return (mask | is_hole[gap]) & (self.areas > 0)

        room = (1 - _FOR_HOLES) * self.budget
        first = int(np.searchsorted(np.cumsum(areas), room, "right"))
        low, high = _bracket(
            lambda n: self.areas.ravel()[large(n)].sum() <= room, first, len(order)
        )
        # A new patch would pass the budget, so the rest of it goes to those that there are.
        low = low if len(large(low)) else high
        seeds = large(low)
        most, _ = _bracket(lambda n: self.areas[grown(n)].sum() <= self.budget, low, len(order))
        return grown(most)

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
