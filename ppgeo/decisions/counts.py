"""How many events some ground holds, with an interval that allows for clusters and for errors.

The true intensity is the map's times 1 + ε, for a random field ε that no layer explains. It is a
sum of independent parts, each constant on squares of 1, 2, 4 and so on cells, with the variances
vₖ. So

    V[f] = var ∫ f ε = Σₖ vₖ Σ (∫ f over a square of level k)²

The vₖ come from the held-out map, so ε also holds the error of the model. Hiding events at random
leaves ε as it is, so those that were found show the clustering of those that were not.
"""

from collections.abc import Iterator

import numpy as np
from scipy import optimize, sparse, special

from ppgeo.decisions.ground import Ground, amounts, event_cells, wanted, weight_unit
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number
from ppgeo.space.spread import one_hot

# Larger squares are too few to show their variance, and the fit's total has taken most of it.
_FEWEST_SQUARES = 6
# The variance that clusters give the estimate is itself rough, and lowest just when a large one has
# drawn the fit to itself. Without this factor, 80% intervals of hidden real events covered 74%.
_UNSEEN = 1.7
# Normal deviates of equal chance, over which the error of the estimate is averaged.
_DEVIATES = special.ndtri((np.arange(200) + 0.5) / 200)
# A quantile is sought over so many halvings, up to this log.
_HALVINGS, _LARGEST_LOG = 30, 60


def expected_in(ground: Ground, shares: sparse.csr_array, level: float) -> Array:
    """What is `wanted` in zones, from their `shares` of the cells: (3, zones).

    The rows are the estimate μ and the ends of the central interval of the true amount. Given its
    mean, that is negative binomial with the excess variance V[wanted in the zone].

    With a bias the mean is uncertain too. It moves by sⱼ along each of the `slopes`, where the fit
    in turn moves by ∫ Dⱼ (events − found) for the slope Dⱼ of log found. So its variance is
    Σ sⱼ² + V[found × Σ sⱼ Dⱼ]. But a rich patch raises both the estimate and the truth, so the two
    excess variances are scaled to add up to V of their difference.
    """
    unit, there = weight_unit(ground), ground.occurrence
    found, sought = (each.ravel() / unit for each in (amounts(ground.surface), wanted(ground)))
    means, own = shares @ sought, shares * sought
    of_found, of_there = ground.slopes.reshape(2, -1, len(found)).astype(float)
    pulls = found * of_found
    moves = shares @ ((found + sought) * of_there - pulls).T
    excess, error, shared = np.zeros((3, len(means)))
    for variance, squares in _patchiness(ground, unit):
        in_zones, pull = own @ squares, pulls @ squares
        excess += variance * (in_zones * in_zones).sum(axis=1)
        error += variance * ((moves @ (pull @ pull.T)) * moves).sum(axis=1)
        shared += variance * ((in_zones @ pull.T) * moves).sum(axis=1)
    left = 1 - 2 * shared / np.maximum(excess + error, 1e-300)
    error = np.sqrt(_UNSEEN * left * error + (moves**2).sum(axis=1))
    # The error is log-normal in what is there on the ground that hides, of which some is found.
    seen = 0.0 if there is None else shares @ (found * sought / np.maximum(found + sought, 1e-300))
    scale = np.maximum(means + seen, error).clip(1e-300)
    likely = means[:, None] + scale[:, None] * np.expm1((error / scale)[:, None] * _DEVIATES)
    spread = left * excess / np.maximum(means**2, 1e-300)
    tails = (1 - level) / 2, (1 + level) / 2
    is_count = ground.surface.weight is None
    low, high = (_quantile(likely.clip(1e-12), spread[:, None], each, is_count) for each in tails)
    low, high = np.minimum(low, means), np.maximum(high, means)
    return unit * np.array(
        [means, np.floor(low), np.ceil(high)] if is_count else [means, low, high]
    )


def _patchiness(ground: Ground, unit: float) -> Iterator[tuple[float, sparse.csr_array]]:
    """Each level's vₖ, with the cells of each of its squares, (cells, squares).

    A level's squares hold the amounts N and expect μ. With the events' weights w, let
    T = Σ (N − μ)² − Σ w² and S = Σ μ². What T gains over the level below, over what S gains, is the
    covariance of ε between places that first share a square there. That is the sum of this and all
    larger levels' v, so it cannot rise with k.
    """
    expected, weights = amounts(ground.held_out or ground.surface), ground.events[:, 2] / unit
    expected, shape = (expected * weights.sum() / expected.sum()).ravel(), expected.shape
    counts = np.bincount(np.ravel_multi_index(event_cells(ground), shape), weights, len(expected))
    row, column = np.indices(shape, sparse=True)
    levels, totals, sizes = [], [weights @ weights], [0.0]
    for k in range(max(shape).bit_length()):
        square = ((row >> k) * ((shape[1] >> k) + 1) + (column >> k)).ravel()
        mean = np.bincount(square, expected)
        if k and effective_number(mean) < _FEWEST_SQUARES:
            break
        if mean @ mean > sizes[-1] * (1 + 1e-9):
            levels.append(square)
            sizes.append(float(mean @ mean))
            totals.append(((np.bincount(square, counts) - mean) ** 2).sum())
    pairs = np.diff(sizes)
    falling = optimize.isotonic_regression(np.diff(totals) / pairs, weights=pairs, increasing=False)
    for variance, square in zip(-np.diff(falling.x.clip(0), append=0), levels, strict=True):
        if variance > 0:
            yield variance, one_hot(square)


def _quantile(means: Array, spread: Array, chance: float, is_count: bool) -> Array:
    """Of a mixture over the `means`, (zones, deviates), each with the variance μ + spread μ².

    A count is negative binomial. A sum of weights, in their effective unit, is taken as gamma.
    """
    low, high = np.zeros((len(means), 1)), np.full((len(means), 1), float(_LARGEST_LOG))
    shape = 1 / np.maximum(spread, 1e-9)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        x = np.expm1(middle)
        if is_count:
            below = special.betainc(shape, np.floor(x) + 1, shape / (shape + means))
        else:
            below = special.gammainc(means / (1 + spread * means), x / (1 + spread * means))
        is_short = below.mean(axis=1, keepdims=True) < chance
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return np.expm1(high[:, 0]).round() if is_count else np.expm1(low[:, 0])
