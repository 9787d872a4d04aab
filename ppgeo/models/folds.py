"""Spatially blocked cross-validation: how well a model predicts on ground that it has not seen."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ppgeo.errors import InputError
from ppgeo.feedback import warn
from ppgeo.hints import Length
from ppgeo.models.fitted import FittedModel
from ppgeo.models.quadrature import Quadrature
from ppgeo.models.roc import Roc
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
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
    """Of held-out predictions. `score` and its `stderr` are in nats per event."""

    score: float
    stderr: float
    auc: float
    # The share of the events on each best share of the area.
    capture: dict[float, float]


def deal_blocks(
    quadrature: Quadrature, block_size: Length | None, n_folds: int, rng: np.random.Generator
) -> Folds:
    """Cut the window into square blocks, and deal them at random into folds."""
    mesh, side = quadrature.mesh, _block_side(quadrature, block_size)
    squares = Mesh.covering(mesh.bounds, side).index(mesh.centres(quadrature.cells))
    blocks, block = np.unique(squares, return_inverse=True)
    if len(blocks) < n_folds:
        raise InputError(
            f"Only {len(blocks)} blocks for {n_folds} folds. Give a smaller block_size."
        )
    counts = np.bincount(block[quadrature.point_cell], minlength=len(blocks))
    if np.count_nonzero(counts) < 2:
        raise InputError("All the points lie in one block. Give a smaller block_size.")
    if np.count_nonzero(counts) < 2 * n_folds:
        warn(f"Only {np.count_nonzero(counts)} blocks hold events, so the scores are rough.")
    # Blocks with like counts go to different folds, so that each fold has its share of events.
    order, fold = np.lexsort([rng.random(len(blocks)), -counts]), np.empty(len(blocks), np.intp)
    rounds = np.tile(np.arange(n_folds), (len(blocks) // n_folds + 1, 1))
    fold[order] = rng.permuted(rounds, axis=1).ravel()[: len(blocks)]
    return Folds(side, block, fold)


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

    The score is ΣG / n. It is a ratio of sums over the B blocks, so its variance is estimated by
    B / (B − 1) × Σ (G − score × the block's count)² / n².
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
    residuals = gains - score * np.bincount(point_block, minlength=blocks)
    stderr = sqrt(blocks / (blocks - 1) * (residuals**2).sum()) / n
    return Skill(score, stderr, auc, Roc.of(cell_ratio, areas, point_ratio).capture)
