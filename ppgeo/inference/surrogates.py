"""The robust test of association: keep the events, and randomise the covariates.

A surrogate is as rough as the covariate but has no tie to the events, so however those cluster,
they do so for it too. There are two kinds, and all the covariates share each draw.

- A flip changes the signs of the cosine transform of the covariate's normal scores.
- A shift moves the map, mirrored at its edges, by a random step (Mrkvička and others 2021).

On the globe they are new phases for its spherical harmonics, and a random rotation.

Classes have no transform, so they are shifted in both. Either kind alone rejects too often with a
smooth covariate, so the test takes the larger of their p-values.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ppgeo.inference.monte_carlo import Outcome, Resampling, monte_carlo_pvalue, monte_carlo_test
from ppgeo.inference.surrogate_grids import SurrogateGrid
from ppgeo.models.quadrature import Quadrature
from ppgeo.models.variables import Variable
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number

# Values are ranked in so many bins, of which the shortest wave in T spans 170.
_BINS = 256
# T sees a slope, a hump and one more turn of the intensity along the covariate.
_WAVES = np.array([1, 2, 3])


@dataclass(frozen=True, eq=False)
class _Layer:
    """One covariate on the grid.

    Attributes
    ----------
    labels : ndarray of int, (covered cells,)
        Each one's class or bin.
    laid_out, transform : ndarray
        As the grid makes them. Classes have no transform.
    patches : float
        The effective number of waves in the map, which is about that of its independent patches.
    """

    labels: Array
    laid_out: Array
    transform: Array | None
    patches: float

    @property
    def is_ordered(self) -> bool:
        return self.transform is not None

    @classmethod
    def of(cls, grid: SurrogateGrid, variable: Variable, areas: Array) -> "_Layer":
        """Beyond the window, a cell takes the value of the nearest one within it."""
        if variable.smoothed:
            sums = np.bincount(grid.of_row, areas * variable.at_cells)
            field = _normal_scores(sums / np.bincount(grid.of_row, areas), grid.ground)
            labels = _binned(field)
        else:
            labels = _classes(grid, variable.at_cells, areas)
            field = labels == np.bincount(labels, grid.ground).argmax()
        transform, labels = grid.transform(field), labels.astype(np.int16)
        patches = float(effective_number(grid.powers(transform)[1:]))
        return cls(labels, grid.laid_out(labels), transform if variable.smoothed else None, patches)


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


def _classes(grid: SurrogateGrid, codes: Array, areas: Array) -> Array:
    """For each covered cell, the class with the largest share of its own area there.

    So a thin dyke keeps its cells.
    """
    label = np.unique(codes, return_inverse=True)[1]
    totals = np.bincount(label, areas)
    pairs, pair = np.unique(grid.of_row * len(totals) + label, return_inverse=True)
    cell, label = np.divmod(pairs, len(totals))
    order = np.lexsort((np.bincount(pair, areas) / totals[label], cell))
    return label[order][np.cumsum(np.bincount(cell)) - 1]


def _contrast(grid: SurrogateGrid, labels: Array, is_ordered: bool) -> float:
    """T, from the class or bin of each covered cell. It has no unit.

    With e and a a label's shares of the events and of the area, T = Σ (√e − √a)² for classes. For
    bins with the ranks u, from 0 to 1 by area, T = Σₖ (Σ (e − a) cos(π k u) / k)².
    """
    labels, occupied = labels.astype(np.intp), np.flatnonzero(grid.events)
    ground = np.bincount(labels, grid.ground)
    events = np.bincount(labels[occupied], grid.events[occupied], len(ground))
    if not is_ordered:
        return float(((np.sqrt(events) - np.sqrt(ground)) ** 2).sum())
    waves = np.cos(np.pi * _WAVES[:, None] * (np.cumsum(ground) - ground / 2))
    return float((((waves * (events - ground)).sum(axis=1) / _WAVES) ** 2).sum())


@dataclass(frozen=True, eq=False)
class _Surrogates:
    """Draws so many surrogates of each kind, and gives their T, (resamples, 2, covariates)."""

    grid: SurrogateGrid
    layers: list[_Layer]

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        table = np.empty((size, 2, len(self.layers)))
        for flips, shifts in table:
            signs, step = self.grid.signs(rng), self.grid.step(rng)
            for column, layer in enumerate(self.layers):
                moved = self.grid.shifted(layer.laid_out, step)
                flips[column] = shifts[column] = _contrast(self.grid, moved, layer.is_ordered)
                if layer.transform is not None:
                    bins = _binned(self.grid.field(signs * layer.transform))
                    flips[column] = _contrast(self.grid, bins, is_ordered=True)
        return table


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
        grid = SurrogateGrid.over(quadrature)
        layers = [_Layer.of(grid, each, quadrature.areas) for each in variables]
        surrogates = _Surrogates(grid, layers)
        observed = np.array([_contrast(grid, each.labels, each.is_ordered) for each in layers])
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
