"""The table from `rank_covariates` as text and as JSON data."""

from typing import Any

import pandas as pd

from ppgeo.results.strict_json import json_content
from ppgeo.results.wording import layout, readable, text_table

SCORE_MEANING = (
    "The score is the gain in log likelihood per event over a constant intensity, on ground that "
    "the fit has not seen. At 0 or below a covariate is of no use, and two within about two "
    "standard errors of each other are tied."
)


def ranking_dict(table: pd.DataFrame) -> dict[str, Any]:
    return json_content("ranking", {**table.attrs, "ranking": table.reset_index()})


def ranking_size(table: pd.DataFrame) -> str:
    facts = table.attrs
    return (
        f"{facts['n_points']:,} points in {readable(facts['area'], 5)} {facts['unit']}², held out "
        f"in {facts['n_folds']} folds of blocks "
        f"{readable(facts['block_size'], 3)} {facts['unit']} wide"
    )


def ranking_rows(table: pd.DataFrame) -> list[list[str]]:
    """A header, and a row for each covariate."""
    rows = [["Covariate", "Score", "Standard error", "AUC", "Events on best 5%", "10%", "20%"]]
    for name, row in table.iterrows():
        numbers = (f"{row[column]:.3f}" for column in ("score", "stderr", "auc"))
        rows.append([str(name), *numbers, *(f"{row[f'capture_{x}']:.0%}" for x in (5, 10, 20))])
    return rows


def ranking_text(table: pd.DataFrame) -> str:
    lines = [ranking_size(table), "", *text_table(ranking_rows(table)), "", SCORE_MEANING]
    return layout("Covariates, the best first", lines, tuple(table.attrs["notes"]))
