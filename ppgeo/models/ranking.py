"""Ranking covariates by how well they predict events on ground that the fit has not seen."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd

from ppgeo import checks
from ppgeo.errors import InputError
from ppgeo.feedback import analysis, progress_bar, warn
from ppgeo.models.quadrature import Quadrature, make_quadrature, refuse_unusable
from ppgeo.models.rho import Rho
from ppgeo.models.rho_bandwidth import bandwidths_for
from ppgeo.models.roc import Roc
from ppgeo.models.variables import Variable, single_variable
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.parallel import run_tasks
from ppgeo.results.strict_json import plain
from ppgeo.space.grid import cell_size_advice
from ppgeo.space.pattern import make_pattern

_LEAST_POINTS = 20
# This share of each prediction is the plain mean, so that one surprise cannot cost without limit.
_HEDGE = 0.02


@analysis("Ranking")
def rank_covariates(
    points: Any,
    window: Any,
    covariates: Any,
    *,
    n_folds: int = 5,
    block_size: float | str | None = None,
    rng: checks.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    cell_size: float | str | None = None,
    unit: str = "km",
    projection: Any = None,
) -> pd.DataFrame:
    """Rank covariates, each on its own, by spatially blocked cross-validation.

    The window is cut into square blocks, which are dealt into folds. Each fold is predicted from
    the others. All covariates are judged on the ground where all are known.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries or path
    covariates : list or dict of Covariates or rasters
    n_folds : int
    block_size : float or str, optional
        A block's side, which should exceed the size of clusters. By default √area / 8.
    rng, n_jobs, progress, cell_size, unit, projection
        As in `covariate_test`.

    Returns
    -------
    DataFrame
        The best first, indexed by `covariate`. `score` is the gain in log likelihood per event over
        a constant intensity, so 0 or less means no use; `stderr` is its standard error over the
        blocks. `auc`, and `capture_5`, `capture_10` and `capture_20` (the share of events on that
        best percentage of the area) are cross-validated too. `attrs` has `n_points`, `area`,
        `crs`, `unit`, `notes`, `n_folds` and `block_size`.

    References
    ----------
    Roberts et al. (2017), Cross-validation strategies for data with temporal, spatial,
    hierarchical, or phylogenetic structure. Ecography 40, 913-929.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> layers = {"faults": data.faults, "greenstone": data.greenstone}
    >>> distances = {name: ppgeo.distance_to(layer) for name, layer in layers.items()}
    >>> list(ppgeo.rank_covariates(data.gold, data.window, distances, rng=1).index)
    ['greenstone', 'faults']
    """
    n_folds, random = checks.whole_number("n_folds", n_folds, 2), checks.generator(rng)
    quadrature = make_quadrature(
        make_pattern(points, window, unit, projection), covariates, cell_size
    )
    quadrature.pattern.require(_LEAST_POINTS, "ranking")
    side = sqrt(quadrature.area) / 8
    if block_size is not None:
        side = quadrature.pattern.frame.length("block_size", block_size)
        if side < quadrature.mesh.cell:
            advice = cell_size_advice(quadrature.pattern.window, side)
            warn(f"block_size is smaller than a cell, so each cell is a block. {advice}")
            side = quadrature.mesh.cell
    folds = _deal(quadrature, side, n_folds, random)
    for column, (name, covariate) in enumerate(quadrature.covariates.items()):
        refuse_unusable(name, covariate, quadrature.cell_values[:, column])
    variables = [
        single_variable(quadrature, column) for column in range(len(quadrature.covariates))
    ]
    rows = []
    with progress_bar("Ranking", len(variables), progress) as advance:
        for row in run_tasks(_score, folds, variables, n_jobs):
            rows.append(row)
            advance(1)
    table = pd.DataFrame(rows, index=pd.Index(list(quadrature.covariates), name="covariate"))
    table = table.sort_values("score", ascending=False, kind="stable")
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    table.attrs = plain(
        quadrature.pattern.facts(quadrature.area) | {"n_folds": n_folds, "block_size": side}
    )
    return table


@dataclass(frozen=True, eq=False)
class _Folds:
    areas: Array
    point_cell: Array
    # The block of each cell, and the fold of each block.
    block: Array
    fold: Array


def _deal(quadrature: Quadrature, side: float, n_folds: int, rng: np.random.Generator) -> _Folds:
    squares = Mesh.covering(quadrature.mesh.bounds, side).index(
        quadrature.mesh.centres(quadrature.cells)
    )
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
    return _Folds(quadrature.areas, quadrature.point_cell, block, fold)


def _score(folds: _Folds, variable: Variable) -> dict[str, float]:
    areas, point_cell = folds.areas, folds.point_cell
    cell_fold = folds.fold[folds.block]
    cell_ratio, point_ratio, level = (
        np.empty(len(areas)),
        np.empty(len(point_cell)),
        np.empty(len(areas)),
    )
    rho = Rho(
        areas,
        point_cell,
        [variable],
        bandwidths_for([variable], areas, "bootstrap", "reflect"),
        "reflect",
    )
    auc = 0.0
    for fold in np.unique(folds.fold):
        held_out, points_out = cell_fold == fold, cell_fold[point_cell] == fold
        smoother = rho.smoother_for(rho.bandwidths, rho.cells.T @ (areas * ~held_out))
        mean = (~points_out).sum() / areas[~held_out].sum()
        ratios = smoother(rho.points.T @ ~points_out) / mean
        # Of values that it has not seen, the fit knows nothing.
        ratios = _HEDGE + (1 - _HEDGE) * np.where(smoother.right > 0, ratios, 1)
        cell_ratio[held_out], level[held_out] = (rho.cells @ ratios)[held_out], mean
        point_ratio[points_out] = (rho.points @ ratios)[points_out]
        # Across folds, small differences between fits would break ties the wrong way.
        if points_out.any():
            within = Roc.of(cell_ratio[held_out], areas[held_out], point_ratio[points_out])
            auc += within.auc * points_out.mean()
    point_block, blocks, n = folds.block[point_cell], len(folds.fold), len(point_cell)
    gains = np.bincount(point_block, np.log(point_ratio), blocks)
    gains -= np.bincount(folds.block, (cell_ratio - 1) * level * areas, blocks)
    score = gains.sum() / n
    residuals = gains - score * np.bincount(point_block, minlength=blocks)
    roc = Roc.of(cell_ratio, areas, point_ratio)
    return {
        "score": score,
        "stderr": sqrt(blocks / (blocks - 1) * (residuals**2).sum()) / n,
        "auc": auc,
        **{f"capture_{100 * share:.0f}": value for share, value in roc.capture.items()},
    }
