"""The table that `rank_covariates` returns, with its description and its JSON data."""

import weakref
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from ppgeo.hints import Axes
from ppgeo.models.methods import ADAPTIVE_FIT, blocks_method
from ppgeo.plotting.axes import literal
from ppgeo.results.description import Description, Figure, Section, describe
from ppgeo.results.methods import scope_sentence
from ppgeo.results.reportable import Reportable
from ppgeo.results.strict_json import Json, json_content, plain
from ppgeo.results.wording import readable, text_table
from ppgeo.trail import current_trail, trails_of, with_trail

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


def ranking_result(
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
            return notebook_html(describe(ranking))
        return getattr(pd.DataFrame, _FOR_NOTEBOOKS)(living())

    vars(table).update({"to_report": ranking.to_report, _FOR_NOTEBOOKS: as_html})
    return table


def ranking_of(table: pd.DataFrame) -> Ranking:
    """What stands behind a table from `ranking_result`."""
    return table.to_report.__self__


def ranking_dict(table: pd.DataFrame) -> Json:
    return json_content("ranking", {**table.attrs, "ranking": table.reset_index()})


@describe.register
def _describe(ranking: Ranking) -> Description:
    """The best covariate, and the scores with their intervals."""
    table, facts = ranking.table, ranking.facts
    size, rows = _size(facts), _rows(table)
    figure = Figure("Scores, with 95% intervals", partial(_draw_scores, table))
    best = (
        f"The highest score is that of {table.index[0]}. On unseen blocks, its best 10% of the "
        f"ground holds {table['capture_10'].iloc[0]:.0%} of the events."
    )
    if (table["lower"] <= 0).all():
        best = "None predicts clearly better than a constant intensity."
    elif table.index[0] in ranking.leaks:
        best = (
            f"The highest score, that of {table.index[0]}, is false: it was made from the events."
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
        trails=trails_of(ranking),
    )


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


def _draw_scores(table: pd.DataFrame, ax: Axes) -> None:
    from ppgeo.plotting.curves import draw_intervals

    names, label = [literal(name) for name in table.index], "Score (nats per event)"
    draw_intervals(ax, names, table["score"], table["lower"], table["upper"], label)
    ax.axvline(0, linestyle="--", color="0.4")
