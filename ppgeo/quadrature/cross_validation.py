"""Spatially blocked cross-validation: how well a model predicts on ground that it has not seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy import special
from scipy.spatial.distance import pdist

from ppgeo._core.hints import Length
from ppgeo._core.run import warn
from ppgeo._core.wording import readable
from ppgeo.covariates.base import Field
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.fitted import FittedModel
from ppgeo.quadrature.roc import BEST_SHARES, Roc
from ppgeo.quadrature.scheme import Quadrature, QuadratureRows
from ppgeo.quadrature.subcells import counts_at_knots
from ppgeo.space.grid import cell_size_advice
from ppgeo.space.matching import SAME, SOME

# About 64 blocks by default: a dozen for each of five folds, yet wider than most clusters.
_BLOCKS_ACROSS = 8
# This share of each prediction is the plain mean, so that one surprise cannot cost without limit.
_HEDGE = 0.02
# Residuals are summed in about so many squares across the window, and in no more than these in all.
_SQUARES_ACROSS, _MOST_SQUARES = 32, 2_500
# Blocks should be so many ranges wide, and under the second a note is due. In simulation, 95%
# intervals for a smooth layer then covered about 94% and 90%.
_RANGES_WANTED, _RANGES_NEEDED = 7, 3.3
# Blocks widen by this factor at a time, as long as they are worth so many of equal weight.
_WIDER, _FEWEST_BLOCKS = 2**0.25, 7.5


@dataclass(frozen=True, eq=False)
class Folds:
    """Square blocks of this `side`: the `block` of each row, (rows,), and each block's `fold`."""

    side: float
    block: Array
    fold: Array


@dataclass(frozen=True)
class Skill:
    """How well ground was predicted that the fit had not seen.

    Attributes
    ----------
    gain, stderr : float
        The gain in log likelihood over a constant intensity, in nats per event, and its standard
        error, which allows for clusters. At 0 or below the model is of no use.
    interval : tuple of float
        The gain's 95% interval.
    auc : float
        The chance that an event is ranked above a random place: 0.5 by chance, 1 at best.
    capture : dict
        The share of the events on each best share of the ground.
    """

    gain: float
    stderr: float
    interval: tuple[float, float]
    auc: float
    capture: dict[float, float]


def deal_blocks(
    quadrature: Quadrature, block_size: Length | None, n_folds: int, rng: np.random.Generator
) -> Folds:
    """Cut the window into square blocks, and deal them at random into folds."""
    side = _block_side(quadrature, block_size)
    blocks = Blocks.over(quadrature, side)
    if blocks.size < n_folds:
        raise InputError(
            f"Only {blocks.size} blocks for {n_folds} folds. Give a smaller block_size."
        )
    counts = blocks.sums(quadrature.counts)
    if 1 < np.count_nonzero(counts) < 2 * n_folds:
        warn(f"Only {np.count_nonzero(counts)} blocks hold events, so the scores are rough.")
    return Folds(side, blocks.shares.indices, deal(counts, n_folds, rng))


def _residual_range(quadrature: Quadrature, expected: Array) -> float:
    """How far a fit's residuals stay alike, from the counts that it `expected` on the rows.

    For residuals r of small squares it is the mean distance Σ dᵢⱼ rᵢ rⱼ / Σ rᵢ rⱼ, where i = j
    counts too. The sums go out ring by ring, until a ring's Σ rᵢ rⱼ is under its standard error.
    So it is near 0 for independent events, and √π σ for large Gaussian clusters in a wide window.
    Sums over blocks of side s miss about 4 / π × range / s of the variance.
    """
    side = max(sqrt(quadrature.area) / _SQUARES_ACROSS, quadrature.mesh.cell)
    while (squares := Blocks.over(quadrature, side)).size > _MOST_SQUARES:
        side *= sqrt(2)
    residuals = squares.sums(quadrature.counts) - squares.sums(expected)
    geometry, (i, j) = quadrature.mesh.geometry, np.triu_indices(squares.size, 1)
    distances = pdist(geometry.embed(squares.lattice.centres(squares.squares)))
    ring, products = np.rint(distances / side).astype(np.intp), residuals[i] * residuals[j]
    is_alike = np.bincount(ring, products) > np.sqrt(np.bincount(ring, products**2))
    near = ring <= np.argmin(np.append(is_alike[1:], False))
    variance = residuals @ residuals / 2 + products[near].sum()
    return float(distances[near] @ products[near] / variance) if variance > 0 else 0.0


def widened_blocks(
    quadrature: Quadrature,
    folds: Folds,
    is_given: bool,
    rng: np.random.Generator,
    expected: Array | None = None,
    at_stake: str = "errors and intervals",
) -> Folds:
    """The `folds`, dealt again in wider blocks if the `_residual_range` asks for that.

    Blocks whose size `is_given` stay. Either way, a warning tells if they are too small.
    Without a fit's `expected` counts, the residuals are those of the best single covariate.
    `at_stake` is what rests on the blocks.
    """
    if expected is None:
        expected = _rough_counts(quadrature)
    reach, n_folds, side = _residual_range(quadrature, expected), folds.fold.max() + 1, folds.side
    while not is_given and side * sqrt(_WIDER) < _RANGES_WANTED * reach:
        wider = Blocks.over(quadrature, side * _WIDER)
        counts = wider.sums(quadrature.counts)
        if (
            np.count_nonzero(counts) < n_folds
            or effective_number(wider.sums(expected)) < _FEWEST_BLOCKS
        ):
            break
        side, blocks = side * _WIDER, wider
    if side > folds.side:
        fold = deal(blocks.sums(quadrature.counts), n_folds, rng)
        folds = Folds(side, blocks.shares.indices, fold)
    if _RANGES_NEEDED * reach > max(side, default_block_side(quadrature)):
        unit = quadrature.pattern.frame.unit
        fix = (
            "Give a larger block_size, or none."
            if is_given
            else "Too few independent blocks fit in the window."
        )
        warn(
            f"Events depart from the fit in patches {readable(2 * reach, 2)} {unit} or more "
            f"across, which blocks of {readable(side, 3)} {unit} cannot keep apart. So {at_stake} "
            f"may be too small, most of all for a smooth layer. {fix}"
        )
    return folds


def _rough_counts(quadrature: Quadrature) -> Array:
    """The count that each row expects by the best single layer, from a broken line along it."""
    exposure, weights, fits = quadrature.exposure, quadrature.weights, []
    values = quadrature.point_values.T, quadrature.cell_values.T
    for field, at_events, z in zip(quadrature.covariates.values(), *values, strict=True):
        knots, found, expected = counts_at_knots(field, at_events, z, exposure, weights)
        fits.append((special.xlogy(found, found / expected).sum(), knots, found / expected, z))
    _, knots, ratios, z = max(fits, key=lambda fit: fit[0])
    counts = exposure * (np.interp(z, knots, ratios) + 1e-9)
    return counts * weights.sum() / counts.sum()


def deal(counts: Array, n_folds: int, rng: np.random.Generator) -> Array:
    """The fold of each block. Like `counts` go to different folds, so that each has its share."""
    order, fold = np.lexsort([rng.random(len(counts)), -counts]), np.empty(len(counts), np.intp)
    rounds = np.tile(np.arange(n_folds), (len(counts) // n_folds + 1, 1))
    fold[order] = rng.permuted(rounds, axis=1).ravel()[: len(counts)]
    return fold


def default_block_side(quadrature: Quadrature) -> float:
    return sqrt(quadrature.area) / _BLOCKS_ACROSS


def _block_side(quadrature: Quadrature, block_size: Length | None) -> float:
    """The side that was asked for, but at least a cell's; or else the default."""
    if block_size is None:
        return default_block_side(quadrature)
    side = quadrature.pattern.frame.length("block_size", block_size)
    if side < quadrature.mesh.cell:
        advice = cell_size_advice(quadrature.pattern.window, side)
        warn(f"block_size is smaller than a cell, so each cell is a block. {advice}")
    return max(side, quadrature.mesh.cell)


def held_out_skill(
    model: FittedModel, folds: Folds, best_shares: tuple[float, ...] = BEST_SHARES
) -> Skill:
    """Predict each fold from the others, with the model's settings as they are."""
    rows, cell_fold = model.rows, folds.fold[folds.block]
    predicted = np.empty((2, len(rows.areas) + len(rows.point_cell)))
    for fold in np.unique(folds.fold):
        held_out, points_out = cell_fold == fold, cell_fold[rows.point_cell] == fold
        if not rows.weights[~points_out].any():
            raise InputError("All the points lie in one block. Give a smaller block_size.")
        ratios = model.refit_on(~held_out, ~points_out) / rows.mean_rate(~held_out, ~points_out)
        # Of values that it has not seen, the fit knows nothing.
        ratios = np.where(np.isnan(ratios), 1, ratios)
        ratios = np.append(model.cells @ ratios, model.points @ ratios)
        held = np.append(held_out, points_out)
        predicted[:, held] = ratios[held], ranks_among(ratios, rows.areas, held)
    return skill_of(rows, folds, predicted, best_shares)


def ranks_among(scores: Array, areas: Array, held: Array) -> Array:
    """For the `held` sites, the share of all the ground that scores less, with half of any tie.

    `scores` are one fold's, for the rows and then the events. Fits to different folds differ a
    little in level, most of all against the fold that was left out. Their ranks do not, so these
    can be compared across folds, and ties remain ties.
    """
    levels, level = np.unique(scores, return_inverse=True)
    shares = np.bincount(level[: len(areas)], areas / areas.sum(), len(levels))
    return (np.cumsum(shares) - shares / 2)[level[held]].round(9)


def hedged(ratios: Array) -> Array:
    """Predictions over the mean intensity, as they are scored."""
    return _HEDGE + (1 - _HEDGE) * ratios


def skill_of(
    rows: QuadratureRows, folds: Folds, predicted: Array, best_shares: tuple[float, ...]
) -> Skill:
    """Score the predictions r λ₀, where λ₀ is the constant intensity of the other folds.

    `predicted` is (2, rows + events): r, and its `ranks_among`. A block's gain in Poisson log
    likelihood is

        G = Σ w log r over its events − Σ e (r − 1) λ₀ over its rows,

    for the weights w and the exposure e. The gain per event is ΣG / Σw. The AUC and the capture are
    those of the ranks.
    """
    areas, point_cell, weights = rows.areas, rows.point_cell, rows.weights
    cell_fold, level = folds.fold[folds.block], np.empty(len(areas))
    (cell_ratio, point_ratio), ranks = np.split(predicted[0], [len(areas)]), predicted[1]
    # Ground of which its fit knew nothing is all alike. Its ranks would tell what the fit lacked.
    if (is_plain := abs(predicted[0] - 1) < 1e-9).any():
        ranks = np.where(is_plain, ranks[is_plain].mean(), ranks)
    for fold in np.unique(folds.fold):
        is_seen = cell_fold != fold
        level[~is_seen] = rows.mean_rate(is_seen, is_seen[point_cell])
    point_block, blocks = folds.block[point_cell], len(folds.fold)
    gains = np.bincount(point_block, weights * np.log(hedged(point_ratio)), blocks)
    gains -= np.bincount(folds.block, (hedged(cell_ratio) - 1) * level * rows.exposure, blocks)
    gain = float(gains.sum() / weights.sum())
    stderr, margin = jackknife(gains, np.bincount(point_block, weights, blocks))
    roc = Roc.of(ranks[: len(areas)], areas, ranks[len(areas) :], weights)
    return Skill(gain, stderr, (gain - margin, gain + margin), roc.auc, roc.captured(best_shares))


def jackknife(gains: Array, counts: Array) -> tuple[float, float]:
    """The standard error of Σ gains / Σ counts over B blocks, and half its 95% interval.

    The variance is (B − 1) / B × Σ (the score without a block − the mean of those)². A large
    cluster draws the score to itself, and so hides in the residuals, but not here.
    """
    without = (gains.sum() - gains) / (counts.sum() - counts)
    stderr = sqrt((len(gains) - 1) * without.var())
    return stderr, float(special.stdtrit(degrees_of_freedom(counts), 0.975)) * stderr


def degrees_of_freedom(counts: Array) -> float:
    """Of Student's t: for the blocks that would be as steady with equal counts, at least 3."""
    return max(float(effective_number(counts)) - 1, 2)


def blocks_method(what: str, n_folds: int, block_size: float, unit: str) -> str:
    """`what` is the subject, such as "The skill"."""
    return (
        f"{what} was measured by cross-validation in {n_folds} folds of blocks "
        f"{readable(block_size, 3)} {unit} wide (Roberts et al. 2017)."
    )


# --- Spotting a layer that was made from the events, and so has seen every held-out block.


# No real layer of five test sets ranks its events with an AUC above 0.95.
_TOO_GOOD = 0.98
# A layer that is the true intensity fits too closely by chance this often.
_CHANCE = 1e-3
# Fewer events can rank perfectly by chance, and so many rows rank the ground well enough.
_FEWEST_EVENTS, _ENOUGH = 20, 20_000
_OUTCOME = "a map from it only repeats them, and skill and p-values are false"


def report_leaks(
    quadrature: Quadrature, changing: Mapping[str, Field] | None = None
) -> tuple[str, ...]:
    """Warn of each covariate that is or seems made from the events; name those known to be.

    Of `changing` layers, which the quadrature does not hold, only their origin is checked.
    """
    leaks, blocks = [], Blocks.over(quadrature, default_block_side(quadrature))
    for i, (name, layer) in enumerate({**quadrature.covariates, **(changing or {})}.items()):
        if (share := layer.share_made_from(quadrature.pattern)) > SOME:
            leaks.append(name)
            warn(
                f"{name} was made from {'all' if share > SAME else f'about {share:.0%}'} of these "
                f"events' own locations, so {_OUTCOME}. Make it from other events, or leave it "
                "out.",
                name,
            )
        elif name in quadrature.covariates and (finding := _too_good(quadrature, i, blocks)):
            warn(f"{name} {finding}. If it was made from them, as a heat map is, {_OUTCOME}.", name)
    return tuple(leaks)


def _too_good(quadrature: Quadrature, column: int, blocks: Blocks) -> str:
    """What is too good to be true of this covariate, wherever it was made; or empty."""
    on_ground, at_events = quadrature.cell_values[:, column], quadrature.point_values[:, column]
    areas, counts = quadrature.areas, blocks.counts(quadrature.point_cell)
    if len(at_events) < _FEWEST_EVENTS:
        return ""
    # Odd strides seldom fall in step with the columns of a mesh.
    rows, events = (slice(None, None, len(each) // _ENOUGH | 1) for each in (areas, at_events))
    auc = Roc.of(on_ground[rows], areas[rows], at_events[events]).auc
    if (auc := max(auc, 1 - auc)) > _TOO_GOOD:
        return f"ranks the events almost perfectly (AUC {auc:.3f})"
    is_density = on_ground.min() >= 0 and on_ground.any()
    if is_density and _fits_too_closely(counts, blocks.sums(on_ground * areas), blocks.sums(areas)):
        return "follows the events more closely than even their true intensity would"
    return ""


def _fits_too_closely(counts: Array, masses: Array, areas: Array) -> bool:
    """Whether the blocks' counts O lie nearer to E, in proportion to `masses`, than Poisson's can.

    Q = Σ (O − E)² has the mean Σ E (1 − E / n) and a variance of about Σ (2 E² + E), and is taken
    for gamma. Regular events are close to a constant too, so Q must also be under half of that's.
    """
    n = counts.sum()
    expected, flat = (n * each / each.sum() for each in (masses, areas))
    found, mean = ((counts - expected) ** 2).sum(), expected @ (1 - expected / n)
    scale = (2 * expected @ expected + n) / max(mean, 1e-9)
    is_rare = special.gammainc(mean / scale, found / scale) < _CHANCE
    return bool(is_rare and found < ((counts - flat) ** 2).sum() / 2)
