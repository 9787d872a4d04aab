"""Row filters that keep the rows QGIS's expressions keep, whatever the file's format.

`syntax` parses a filter, `translation` writes it for SQLite as the types of its `fields` demand,
and `functions` supplies what SQLite lacks or defines otherwise.
"""

import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing

import numpy as np

from ppgeo._core.run import warn
from ppgeo.errors import InputError
from ppgeo.io.where import functions
from ppgeo.io.where.fields import Fields, Kind, SqlValue
from ppgeo.io.where.syntax import parse
from ppgeo.io.where.translation import Translation

__all__ = ["Fields", "Kind", "select_rows"]

_ALLOWED = {sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION}


def select_rows(fields: Fields, where: str) -> np.ndarray:
    """The positions of the rows for which the condition is true."""
    if not isinstance(where, str) or not where.strip():
        raise InputError(f'where is {where!r}, but must be an SQL condition such as "MONTH = 6".')
    try:
        tree = parse(where)
        meant, literal = Translation(fields), Translation(fields, letter_by_letter=True)
        rows = _run(meant.condition(tree), meant.columns, len(fields))
        if meant.departures:
            in_qgis = _run(literal.condition(tree), literal.columns, len(fields))
            if not np.array_equal(rows, in_qgis):
                warn(
                    f"The filter {where!r} keeps {len(rows):,} rows, where QGIS would compare "
                    f"letter by letter and keep {len(in_qgis):,}. {' '.join(meant.departures)}"
                )
    except (sqlite3.Error, ValueError, OverflowError, RecursionError) as error:
        raise InputError(
            f"Cannot use the filter {where[:300]!r}: {error}. Write it as in QGIS, with text and "
            f"dates in single quotes. The columns are: {', '.join(fields.names)}."
        ) from error
    return rows


def _run(condition: str, columns: Mapping[str, Sequence[SqlValue]], count: int) -> np.ndarray:
    """The positions, in order, of the `count` rows that meet an SQL condition. It may only read."""
    with closing(sqlite3.connect(":memory:")) as database:
        # Columns without a type, so that SQLite converts no value by itself.
        database.execute(f"CREATE TABLE data ({', '.join(['position', *columns])})")
        rows = zip(range(count), *columns.values(), strict=True)
        database.executemany(f"INSERT INTO data VALUES (?{', ?' * len(columns)})", rows)
        failures = functions.register(database)
        database.set_authorizer(lambda action, *_: int(action not in _ALLOWED))
        try:
            found = database.execute(f"SELECT position FROM data WHERE {condition}").fetchall()
        except sqlite3.Error as error:
            raise ValueError(failures[0] if failures else error) from error
    return np.sort(np.array(found, int).ravel())
