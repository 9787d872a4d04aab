"""Ranking covariates by how well they predict events on ground that the fit has not seen."""

import weakref
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ppgeo._core import checks
from ppgeo._core.hints import Axes, CrsLike, Length, PointsLike, WindowLike
from ppgeo._core.run import analysis, current_trail, progress_bar, trails_of, with_trail
from ppgeo._core.wording import readable, text_table
from ppgeo.covariates.named import CovariatesLike, flat_for_covariates
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import run_tasks, single_threaded_blas
from ppgeo.plotting.axes import literal
from ppgeo.quadrature.cross_validation import (
    Folds,
    Skill,
    blocks_method,
    deal_blocks,
    held_out_skill,
    report_leaks,
    widened_blocks,
)
from ppgeo.quadrature.roc import Roc, least_behind, sortings
from ppgeo.quadrature.scheme import QuadratureRows, make_quadrature
from ppgeo.quadrature.variables import Variable, single_variables
from ppgeo.results.description import Description, Figure, Section, scope_sentence
from ppgeo.results.result import Reportable
from ppgeo.results.strict_json import Json, json_content, plain
from ppgeo.rho.adaptive import ADAPTIVE_FIT, held_out_groups, rho_on_rows
from ppgeo.rho.bandwidth import bandwidths_for
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import make_pattern

# With fewer, a fold has only a few events to be scored on.
_LEAST_POINTS = 20


@analysis("Ranking", "ppgeo.rank_covariates")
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
    needs = Needs(flat_for_covariates(covariates), cell_size)
    quadrature = make_quadrature(
        make_pattern(points, window, unit, projection, needs), covariates, cell_size
    )
    quadrature.pattern.require(_LEAST_POINTS, "ranking")
    leaks = report_leaks(quadrature)
    folds = deal_blocks(quadrature, block_size, n_folds, random)
    folds = widened_blocks(quadrature, folds, block_size is not None, random)
    variables, rows = single_variables(quadrature), []
    shared = (quadrature.rows, held_out_groups(quadrature), folds)
    with single_threaded_blas(), progress_bar("Ranking", len(variables), progress) as advance:
        for row in run_tasks(_table_row, shared, variables, n_jobs):
            rows.append(row)
            advance(1)
    table = pd.DataFrame(rows, index=pd.Index(list(quadrature.covariates), name="covariate"))
    table = table.sort_values("score", ascending=False, kind="stable")
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    settings = {"n_folds": n_folds, "block_size": folds.side}
    return _ranking_result(table, quadrature.pattern.facts(quadrature.area) | settings, leaks)


def _table_row(shared: tuple[QuadratureRows, Array, Folds], variable: Variable) -> dict[str, float]:
    """The held-out skill of rho along one variable, with the default bandwidth."""
    rows, groups, folds = shared
    bandwidths = bandwidths_for([variable], rows.exposure, "adaptive", "reflect")
    skill = held_out_skill(rho_on_rows(rows, groups, [variable], bandwidths), folds)
    rankings: list[Skill | Roc] = [skill, *sortings([variable], rows).values()]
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


# --- The table that `rank_covariates` returns, with its description and its JSON data.


_SCORE_MEANING = (
    "The score is the gain in log likelihood per event over a constant intensity, on ground that "
    "the fit has not seen. At 0 or below a covariate is of no use, and two whose intervals hold "
    "each other's scores are tied."
)
_FOR_NOTEBOOKS = "_repr_html_"
_FIT = (
    f"The intensity was estimated as a function of each covariate alone, {ADAPTIVE_FIT}. A "
    "direction had one kernel (Borrajo et al. 2024), and a class its count over its area. The AUC "
    "and the shares of events are those of simply sorting by a covariate, where that did better."
)


@dataclass(frozen=True, eq=False)
class Ranking(Reportable):
    """The `table` as it was returned. `facts` are every result's, `n_folds` and `block_size`."""

    table: pd.DataFrame
    facts: dict[str, Any]
    leaks: tuple[str, ...] = ()

    def _describe(self) -> Description:
        """The best covariate, and the scores with their intervals."""
        table, facts = self.table, self.facts
        size, rows = _size(facts), _rows(table)
        figure = Figure("Scores, with 95% intervals", partial(draw_gains, table, "score", "Score"))
        best = (
            f"The highest score is that of {table.index[0]}. On unseen blocks, its best 10% of the "
            f"ground holds {table['capture_10'].iloc[0]:.0%} of the events."
        )
        if (table["lower"] <= 0).all():
            best = "None predicts clearly better than a constant intensity."
        elif table.index[0] in self.leaks:
            best = (
                f"The highest score, that of {table.index[0]}, is false: it was made from the "
                "events."
            )
        return Description(
            title="Covariates, the best first",
            lines=[size, "", *text_table(rows), "", _SCORE_MEANING],
            figures=[figure],
            notes=facts["notes"],
            question="Which covariate predicts the events best?",
            verdict=[best, _SCORE_MEANING],
            sections=[Section("Ranking", [f"{size}."], [figure], rows)],
            methods=[
                scope_sentence(facts["n_points"], facts["area"], facts["crs"], facts["unit"]),
                _FIT,
                blocks_method("Its skill", facts["n_folds"], facts["block_size"], facts["unit"]),
            ],
            trails=trails_of(self),
        )


def _ranking_result(
    table: pd.DataFrame, facts: dict[str, Any], leaks: tuple[str, ...]
) -> pd.DataFrame:
    """The table, with `attrs`, `to_report` and a view for notebooks.

    Those two belong to this one object, since a subclass of DataFrame would fail pandas's own
    comparisons. A table that its user has changed shows in a notebook as any other does.
    """
    ranking = with_trail(Ranking(table.copy(), facts, leaks), current_trail())
    living = weakref.ref(table)
    table.attrs = plain(facts)

    def as_html() -> str | None:
        from ppgeo.results.report import notebook_html

        if ranking.table.equals(living()):
            return notebook_html(ranking._describe())
        return getattr(pd.DataFrame, _FOR_NOTEBOOKS)(living())

    vars(table).update({"to_report": ranking.to_report, _FOR_NOTEBOOKS: as_html})
    return table


def ranking_of(table: pd.DataFrame) -> Ranking:
    """What stands behind a table from `_ranking_result`."""
    return table.to_report.__self__


def ranking_dict(table: pd.DataFrame) -> Json:
    return json_content("ranking", {**table.attrs, "ranking": table.reset_index()})


def _size(facts: dict[str, Any]) -> str:
    return (
        f"{facts['n_points']:,} points in {readable(facts['area'], 5)} {facts['unit']}², held out "
        f"in {facts['n_folds']} folds of blocks "
        f"{readable(facts['block_size'], 3)} {facts['unit']} wide"
    )


def _rows(table: pd.DataFrame) -> list[list[str]]:
    """A header, and a row for each covariate."""
    header = ["Covariate", "Score", "Standard error", "95% interval", "AUC"]
    rows = [[*header, "Events on best 5%", "10%", "20%"]]
    for name, row in table.iterrows():
        score, stderr, lower, upper, auc = (
            f"{row[column]:.3f}" for column in ("score", "stderr", "lower", "upper", "auc")
        )
        shares = (f"{row[f'capture_{x}']:.0%}" for x in (5, 10, 20))
        rows.append([str(name), score, stderr, f"{lower} to {upper}", auc, *shares])
    return rows


def draw_gains(table: pd.DataFrame, column: str, label: str, ax: Axes) -> None:
    """The gain in this `column` for each covariate, with its interval."""
    from ppgeo.plotting.curves import draw_intervals

    names, label = [literal(name) for name in table.index], f"{label} (nats per event)"
    draw_intervals(ax, names, table[column], table["lower"], table["upper"], label)
    ax.axvline(0, linestyle="--", color="0.4")
