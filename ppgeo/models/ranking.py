"""Ranking covariates by how well they predict events on ground that the fit has not seen."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ppgeo import checks
from ppgeo.covariates.named import CovariatesLike
from ppgeo.feedback import analysis, progress_bar
from ppgeo.hints import CrsLike, Length, PointsLike, WindowLike
from ppgeo.models.adaptive_rho import AdaptiveRho, held_out_groups
from ppgeo.models.folds import Folds, Skill, deal_blocks, held_out_skill, widened_blocks
from ppgeo.models.leaks import report_leaks
from ppgeo.models.quadrature import make_quadrature
from ppgeo.models.ranking_summary import ranking_result
from ppgeo.models.rho import Rho
from ppgeo.models.rho_bandwidth import bandwidths_for
from ppgeo.models.roc import Roc, least_behind, sortings
from ppgeo.models.variables import Variable, single_variables
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import run_tasks, single_threaded_blas
from ppgeo.space.pattern import make_pattern
from ppgeo.trail import leaves_trail

# With fewer, a fold has only a few events to be scored on.
_LEAST_POINTS = 20


@analysis("Ranking")
@leaves_trail("ppgeo.rank_covariates")
def rank_covariates(
    points: PointsLike,
    window: WindowLike,
    covariates: CovariatesLike,
    *,
    n_folds: int = 5,
    block_size: Length | None = None,
    rng: checks.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    cell_size: Length | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> pd.DataFrame:
    """Rank covariates, each on its own, by spatially blocked cross-validation.

    The window is cut into square blocks, which are dealt into folds. Each fold is predicted from
    the others. All covariates are judged on the ground where all are known.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    covariates : list or dict of Covariates or rasters
    n_folds : int
    block_size : float or str, optional
        A block's side, which should exceed the size of clusters. By default √area / 8, or more
        if the residuals of the best covariate stay alike over a longer range.
    rng, n_jobs, progress, cell_size, unit, projection
        As in `covariate_test`.

    Returns
    -------
    DataFrame
        The best first, indexed by `covariate`. `score` is the gain in log likelihood per event over
        a constant intensity, so 0 or less means no use. `stderr` is its standard error over the
        blocks, and `lower` and `upper` bound its 95% interval; all three allow for clusters.
        `auc`, and `capture_5`, `capture_10` and `capture_20` (the share of events on that best
        percentage of the area) are cross-validated too, or are those of simply sorting by the
        covariate where that does better. `attrs` has `n_points`, `area`, `crs`, `unit`, `notes`,
        `n_folds` and `block_size`. It has `to_report`, though its copies do not.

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
    leaks = report_leaks(quadrature)
    folds = deal_blocks(quadrature, block_size, n_folds, random)
    folds = widened_blocks(quadrature, folds, block_size is not None, random)
    variables, rows = single_variables(quadrature), []
    shared = _Ground(quadrature.areas, quadrature.point_cell, held_out_groups(quadrature), folds)
    with single_threaded_blas(), progress_bar("Ranking", len(variables), progress) as advance:
        for row in run_tasks(_table_row, shared, variables, n_jobs):
            rows.append(row)
            advance(1)
    table = pd.DataFrame(rows, index=pd.Index(list(quadrature.covariates), name="covariate"))
    table = table.sort_values("score", ascending=False, kind="stable")
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    settings = {"n_folds": n_folds, "block_size": folds.side}
    return ranking_result(table, quadrature.pattern.facts(quadrature.area) | settings, leaks)


@dataclass(frozen=True, eq=False)
class _Ground:
    """What a worker needs of the quadrature, which itself holds the covariates' files."""

    areas: Array
    point_cell: Array
    groups: Array
    folds: Folds


def _table_row(ground: _Ground, variable: Variable) -> dict[str, float]:
    """The held-out skill of rho along one variable, with the default bandwidth."""
    (bandwidth,) = bandwidths_for([variable], ground.areas, "adaptive", "reflect")
    rho = (
        AdaptiveRho(ground.areas, ground.point_cell, ground.groups, variable)
        if bandwidth is None
        else Rho(ground.areas, ground.point_cell, [variable], [bandwidth], "reflect")
    )
    skill = held_out_skill(rho, ground.folds)
    rankings: list[Skill | Roc] = [skill, *sortings([variable], ground.areas).values()]
    figures = [(each.auc, *each.capture.values()) for each in rankings]
    auc, *captures = figures[least_behind(figures)]
    return {
        "score": skill.gain,
        "stderr": skill.stderr,
        "auc": auc,
        **{f"capture_{100 * s:.0f}": c for s, c in zip(skill.capture, captures, strict=True)},
        "lower": skill.interval[0],
        "upper": skill.interval[1],
    }
