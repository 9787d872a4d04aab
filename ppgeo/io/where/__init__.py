"""Row filters that keep the rows QGIS's expressions keep, whatever the file's format.

`syntax` parses a filter, and `evaluation` works it out on the whole columns that it names, which
`terms` types and converts. `functions` has those of QGIS.
"""

import re

import numpy as np

from ppgeo._core.run import ROUTINE_SHARE, note, warn
from ppgeo.errors import InputError
from ppgeo.io.where.evaluation import Evaluation
from ppgeo.io.where.syntax import parse
from ppgeo.io.where.terms import Fields, Kind

__all__ = ["Fields", "Kind", "select_rows"]


def select_rows(fields: Fields, where: str) -> np.ndarray:
    """The positions of the rows for which the condition is true."""
    if not isinstance(where, str) or not where.strip():
        raise InputError(f'where is {where!r}, but must be an SQL condition such as "MONTH = 6".')
    try:
        tree, meant = parse(where), Evaluation(fields)
        rows, is_open = meant.rows(tree)
        in_qgis = Evaluation(fields, by_letter=True).rows(tree)[0] if meant.departures else rows
    except InputError as error:
        raise type(error)(f"Cannot use the filter {where[:300]!r}: {error}") from error
    except (ValueError, OverflowError, RecursionError, re.error) as error:
        raise InputError(
            f"Cannot use the filter {where[:300]!r}: {error}. Write it as in QGIS, with text and "
            f"dates in single quotes. The columns are: {', '.join(fields.names)}."
        ) from error
    if not np.array_equal(rows, in_qgis):
        warn(
            f"The filter {where!r} keeps {len(rows):,} rows, where QGIS would compare letter by "
            f"letter and keep {len(in_qgis):,}. {' '.join(meant.departures)}"
        )
    if is_open.any():
        text = f"{is_open.sum():,} rows lack a value that the filter {where!r} needs"
        if meant.dates:
            text += ", or have a date that is unreadable or too vague for it, and were left out."
            warn(text, is_routine=is_open.mean() < ROUTINE_SHARE)
        else:
            note(f"{text}, and were left out.")
    return rows
