"""The table from `rank_covariates` as a description and as JSON data."""

from functools import partial

import pandas as pd

from ppgeo.hints import Axes
from ppgeo.plotting.axes import literal
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.strict_json import Json, json_content
from ppgeo.results.wording import readable, text_table

_SCORE_MEANING = (
    "The score is the gain in log likelihood per event over a constant intensity, on ground that "
    "the fit has not seen. At 0 or below a covariate is of no use, and two whose intervals hold "
    "each other's scores are tied."
)


def ranking_dict(table: pd.DataFrame) -> Json:
    return json_content("ranking", {**table.attrs, "ranking": table.reset_index()})


def describe_ranking(table: pd.DataFrame) -> Description:
    """What `describe` gives for other results. A ranking is a plain DataFrame, with `attrs`."""
    size, rows = _size(table), _rows(table)
    figure = Figure("Scores, with 95% intervals", partial(_draw_scores, table))
    best = f"The highest score: {table.index[0]}"
    if (table["lower"] <= 0).all():
        best = "None predicts clearly better than a constant intensity"
    return Description(
        title="Covariates, the best first",
        lines=[size, "", *text_table(rows), "", _SCORE_MEANING],
        figures=[figure],
        notes=table.attrs["notes"],
        question="Which covariate predicts the events best?",
        verdict=[best, _SCORE_MEANING],
        sections=[Section("Ranking", [f"{size}."], [figure], rows)],
    )


def _size(table: pd.DataFrame) -> str:
    facts = table.attrs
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
