"""Spatially blocked cross-validation: how well a model predicts on ground that it has not seen."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy import special

from ppgeo.errors import InputError
from ppgeo.feedback import warn
from ppgeo.hints import Length
from ppgeo.models.blocks import Blocks
from ppgeo.models.fitted import FittedModel
from ppgeo.models.quadrature import Quadrature
from ppgeo.models.roc import Roc
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number
from ppgeo.space.grid import cell_size_advice

# About 64 blocks by default: a dozen for each of five folds, yet wider than most clusters.
_BLOCKS_ACROSS = 8
# This share of each prediction is the plain mean, so that one surprise cannot cost without limit.
_HEDGE = 0.02


@dataclass(frozen=True, eq=False)
class Folds:
    """Square blocks of this `side`: the `block` of each row, (rows,), and each block's `fold`."""

    side: float
    block: Array
    fold: Array


@dataclass(frozen=True)
class Skill:
    """Of held-out predictions. `score`, its `stderr` and 95% `interval` are in nats per event."""

    score: float
    stderr: float
    interval: tuple[float, float]
    auc: float
    # The share of the events on each best share of the area.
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
    counts = blocks.counts(quadrature.point_cell)
    if np.count_nonzero(counts) < 2:
        raise InputError("All the points lie in one block. Give a smaller block_size.")
    if np.count_nonzero(counts) < 2 * n_folds:
        warn(f"Only {np.count_nonzero(counts)} blocks hold events, so the scores are rough.")
    # Blocks with like counts go to different folds, so that each fold has its share of events.
    order, fold = np.lexsort([rng.random(blocks.size), -counts]), np.empty(blocks.size, np.intp)
    rounds = np.tile(np.arange(n_folds), (blocks.size // n_folds + 1, 1))
    fold[order] = rng.permuted(rounds, axis=1).ravel()[: blocks.size]
    return Folds(side, blocks.shares.indices, fold)


def _block_side(quadrature: Quadrature, block_size: Length | None) -> float:
    """The side that was asked for, but at least a cell's; or else the default."""
    if block_size is None:
        return sqrt(quadrature.area) / _BLOCKS_ACROSS
    side = quadrature.pattern.frame.length("block_size", block_size)
    if side < quadrature.mesh.cell:
        advice = cell_size_advice(quadrature.pattern.window, side)
        warn(f"block_size is smaller than a cell, so each cell is a block. {advice}")
    return max(side, quadrature.mesh.cell)


def held_out_skill(model: FittedModel, folds: Folds) -> Skill:
    """Predict each fold from the others, and compare with the constant intensity λ₀ of those.

    With the prediction r λ₀, a block's gain in Poisson log likelihood is

        G = Σ log r over its events − ∫ (r − 1) λ₀ over its ground.

    The score is ΣG / n.
    """
    areas, point_cell, cell_fold = model.areas, model.point_cell, folds.fold[folds.block]
    cell_ratio, level = np.empty(len(areas)), np.empty(len(areas))
    point_ratio, auc = np.empty(len(point_cell)), 0.0
    for fold in np.unique(folds.fold):
        held_out, points_out = cell_fold == fold, cell_fold[point_cell] == fold
        mean = (~points_out).sum() / areas[~held_out].sum()
        ratios = model.refit_on(~held_out, ~points_out) / mean
        # Of values that it has not seen, the fit knows nothing.
        ratios = _HEDGE + (1 - _HEDGE) * np.where(np.isnan(ratios), 1, ratios)
        cell_ratio[held_out], level[held_out] = (model.cells @ ratios)[held_out], mean
        point_ratio[points_out] = (model.points @ ratios)[points_out]
        # Across folds, small differences between fits would break ties the wrong way.
        if points_out.any():
            within = Roc.of(cell_ratio[held_out], areas[held_out], point_ratio[points_out])
            auc += within.auc * points_out.mean()
    point_block, blocks, n = folds.block[point_cell], len(folds.fold), len(point_cell)
    gains = np.bincount(point_block, np.log(point_ratio), blocks)
    gains -= np.bincount(folds.block, (cell_ratio - 1) * level * areas, blocks)
    score = gains.sum() / n
    stderr, margin = _jackknife(gains, np.bincount(point_block, minlength=blocks))
    capture = Roc.of(cell_ratio, areas, point_ratio).capture
    return Skill(score, stderr, (score - margin, score + margin), auc, capture)


def _jackknife(gains: Array, counts: Array) -> tuple[float, float]:
    """The standard error of Σ gains / Σ counts over B blocks, and half its 95% interval.

    The variance is (B − 1) / B × Σ (the score without a block − the mean of those)². A large
    cluster draws the score to itself, and so hides in the residuals, but not here. Student's t is
    taken for as many blocks as would be as steady if they held equal counts, and at least 3.
    """
    without = (gains.sum() - gains) / (counts.sum() - counts)
    stderr = sqrt((len(gains) - 1) * without.var())
    freedom = max(float(effective_number(counts)) - 1, 2)
    return stderr, float(special.stdtrit(freedom, 0.975)) * stderr
