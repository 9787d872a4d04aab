"""The robust test of association: keep the events, and randomise the covariates.

A surrogate is as rough as the covariate but has no tie to the events, so however those cluster,
they do so for it too. There are two kinds, and all the covariates share each draw.

- A flip changes the signs of the cosine transform of the covariate's normal scores.
- A shift moves the map, mirrored at its edges, by a random step (Mrkvička and others 2021).

Classes have no transform, so they are shifted in both. Either kind alone rejects too often with a
smooth covariate, so the test takes the larger of their p-values.
"""

from dataclasses import dataclass
from math import ceil, sqrt

import numpy as np
from scipy import fft, ndimage, special

from ppgeo.inference.monte_carlo import Outcome, Resampling, monte_carlo_pvalue, monte_carlo_test
from ppgeo.models.quadrature import Quadrature
from ppgeo.models.variables import Variable
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number

# Cells are joined until the window covers no more than the first number of them, and its bounds no
# more than the second. That bounds the cost of a surrogate.
_MOST_COVERED, _MOST_CELLS = 70_000, 500_000
# Values are ranked in so many bins, of which the shortest wave in T spans 170.
_BINS = 256
# T sees a slope, a hump and one more turn of the intensity along the covariate.
_WAVES = np.array([1, 2, 3])


@dataclass(frozen=True, eq=False)
class _Raster:
    """A grid of this `shape` over the quadrature, of which the window covers the `cells`.

    Attributes
    ----------
    of_row : ndarray of int, (rows,)
        The covered cell of each row.
    ground, events : ndarray, (covered cells,)
        Each one's share of the area, and of the events.
    nearest : ndarray of int, with the grid's shape
        The covered cell that is nearest to each cell.
    """

    shape: tuple[int, int]
    cells: Array
    of_row: Array
    ground: Array
    events: Array
    nearest: Array

    @classmethod
    def over(cls, quadrature: Quadrature) -> "_Raster":
        """It reaches a little to the south and east, to sides that are quick to transform."""
        mesh = quadrature.mesh
        covered, places = quadrature.area / mesh.cell**2, np.divmod(quadrature.cells, mesh.shape[1])
        factor = ceil(sqrt(max(covered / _MOST_COVERED, mesh.size / _MOST_CELLS)))
        row, column = ((each - each.min()) // factor for each in places)
        height, width = (fft.next_fast_len(int(each.max()) + 1, True) for each in (row, column))
        cells, of_row = np.unique(row * width + column, return_inverse=True)
        number = np.full((height, width), -1)
        number.flat[cells] = np.arange(len(cells))
        nearest = ndimage.distance_transform_edt(number < 0, None, False, True)
        ground = np.bincount(of_row, quadrature.areas) / quadrature.area
        counts = np.bincount(of_row[quadrature.point_cell], minlength=len(cells))
        shares = ground, counts / counts.sum()
        return cls((height, width), cells, of_row, *shares, number[tuple(nearest)])


@dataclass(frozen=True, eq=False)
class _Layer:
    """One covariate on the raster.

    Attributes
    ----------
    mirrored : ndarray of int, twice the raster's shape
        Each cell's class or bin, beside its mirror images.
    transform : ndarray with the raster's shape, or None for classes
    patches : float
        The effective number of waves in the map, which is about that of its independent patches.
    """

    mirrored: Array
    transform: Array | None
    patches: float

    @classmethod
    def of(cls, raster: _Raster, variable: Variable, areas: Array) -> "_Layer":
        """Beyond the window, a cell takes the value of the nearest one within it."""
        if variable.smoothed:
            sums = np.bincount(raster.of_row, areas * variable.at_cells)
            field = _normal_scores(sums / np.bincount(raster.of_row, areas), raster.ground)
            labels = _binned(field)
        else:
            labels = _classes(raster, variable.at_cells, areas)
            field = labels == np.bincount(labels, raster.ground).argmax()
        transform = fft.dctn(field[raster.nearest].astype(np.float32), norm="ortho")
        margins = [(0, side) for side in raster.shape]
        mirrored = np.pad(labels[raster.nearest].astype(np.int16), margins, mode="symmetric")
        patches = float(effective_number(transform.ravel()[1:].astype(float) ** 2))
        return cls(mirrored, transform if variable.smoothed else None, patches)


def _normal_scores(values: Array, ground: Array) -> Array:
    """The normal quantile of each value's rank by area. Tied values share their middle rank."""
    # Means over cells of unequal area differ by rounding, which must not break a tie.
    steps = np.rint((values - values.min()) / (np.ptp(values) or 1) * 1e12)
    level = np.unique(steps, return_inverse=True)[1]
    held = np.bincount(level, ground)
    # A sliver of a cell must not get a score far beyond the others'.
    least = 0.5 / len(values)
    return special.ndtri(np.clip(np.cumsum(held) - held / 2, least, 1 - least))[level]


def _binned(scores: Array) -> Array:
    """Equal bins over the range of the scores, in their order."""
    scale = (_BINS - 1) / (np.ptp(scores) or 1)
    return ((scores - scores.min()) * scale).astype(np.int16)


def _classes(raster: _Raster, codes: Array, areas: Array) -> Array:
    """For each covered cell, the class with the largest share of its own area there.

    So a thin dyke keeps its cells.
    """
    label = np.unique(codes, return_inverse=True)[1]
    totals = np.bincount(label, areas)
    pairs, pair = np.unique(raster.of_row * len(totals) + label, return_inverse=True)
    cell, label = np.divmod(pairs, len(totals))
    order = np.lexsort((np.bincount(pair, areas) / totals[label], cell))
    return label[order][np.cumsum(np.bincount(cell)) - 1]


def _contrast(raster: _Raster, labels: Array, is_ordered: bool) -> float:
    """T, from the class or bin of each covered cell. It has no unit.

    With e and a a label's shares of the events and of the area, T = Σ (√e − √a)² for classes. For
    bins with the ranks u, from 0 to 1 by area, T = Σₖ (Σ (e − a) cos(π k u) / k)².
    """
    labels, occupied = labels.astype(np.intp), np.flatnonzero(raster.events)
    ground = np.bincount(labels, raster.ground)
    events = np.bincount(labels[occupied], raster.events[occupied], len(ground))
    if not is_ordered:
        return float(((np.sqrt(events) - np.sqrt(ground)) ** 2).sum())
    waves = np.cos(np.pi * _WAVES[:, None] * (np.cumsum(ground) - ground / 2))
    return float((((waves * (events - ground)).sum(axis=1) / _WAVES) ** 2).sum())


@dataclass(frozen=True, eq=False)
class _Surrogates:
    """Draws so many surrogates of each kind, and gives their T, (resamples, 2, covariates)."""

    raster: _Raster
    layers: list[_Layer]

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        table = np.empty((size, 2, len(self.layers)))
        for flips, shifts in table:
            signs = 2 * rng.integers(2, size=self.raster.shape, dtype=np.int8) - 1
            flips[:] = shifts[:] = self.shifted(*rng.integers(2 * np.array(self.raster.shape)))
            for column, layer in enumerate(self.layers):
                if layer.transform is not None:
                    field = fft.idctn(signs * layer.transform, norm="ortho")
                    bins = _binned(field.ravel()[self.raster.cells])
                    flips[column] = _contrast(self.raster, bins, is_ordered=True)
        return table

    def shifted(self, down: int, right: int) -> list[float]:
        """T of each covariate, moved by so many cells. Unmoved, that is the data's."""
        (height, width), found = self.raster.shape, []
        for layer in self.layers:
            moved = np.roll(layer.mirrored, (-down, -right), (0, 1))[:height, :width]
            labels = moved.ravel()[self.raster.cells]
            found.append(_contrast(self.raster, labels, layer.transform is not None))
        return found


@dataclass(frozen=True, eq=False)
class SurrogateTest:
    """The test of all the covariates at once.

    Attributes
    ----------
    statistic : float
        The largest of the covariates' T, each in standard deviations above its surrogates' mean.
    outcome : Outcome
        For the kind of surrogate that gave the larger p-value.
    pvalues, patches : ndarray, (covariates,)
        Each one's p-value, which allows for trying them all; and as in `_Layer`.
    """

    statistic: float
    outcome: Outcome
    pvalues: Array
    patches: Array

    @classmethod
    def run(
        cls, quadrature: Quadrature, variables: list[Variable], resampling: Resampling
    ) -> "SurrogateTest":
        """The data count as one more draw in the mean and deviation, so the ranks stay fair."""
        raster = _Raster.over(quadrature)
        layers = [_Layer.of(raster, each, quadrature.areas) for each in variables]
        surrogates = _Surrogates(raster, layers)
        observed = np.array(surrogates.shifted(0, 0))
        drawn = monte_carlo_test(observed[0], surrogates, np.asarray, resampling, 2 * len(layers))
        table = np.column_stack([drawn.null_distribution, drawn.extras]).reshape(-1, len(layers))
        pooled = np.vstack([observed, table])
        scores = (pooled - pooled.mean(axis=0)) / np.maximum(pooled.std(axis=0), 1e-12)
        maxima = scores[1:].max(axis=1).reshape(-1, 2).T
        pvalues = np.array([monte_carlo_pvalue(scores[0], each) for each in maxima])
        kind = pvalues.min(axis=1).argmax()
        outcome = Outcome(float(pvalues[kind].min()), maxima[kind], np.empty((len(maxima[0]), 0)))
        patches = np.array([layer.patches for layer in layers])
        return cls(float(scores[0].max()), outcome, pvalues.max(axis=0), patches)
