"""Tables with a row for each polygon or station and date, and their join to those features."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd

from ppgeo._core.hints import LayerLike, TimeLike
from ppgeo._core.run import Facts, note, warn
from ppgeo._core.wording import sample_of
from ppgeo.covariates.changing import ChangingField
from ppgeo.errors import InputError
from ppgeo.io.dates.columns import TIME, read_dates, stated_precision
from ppgeo.io.dates.spellings import DAY, MONTH, Dates
from ppgeo.io.dates.steps import spans_of
from ppgeo.io.numbers import as_text, by_value, decimal_mark, is_numeric, read_numbers, sample
from ppgeo.io.sources import read_table, time_columns
from ppgeo.io.where import Fields
from ppgeo.numerics import Array
from ppgeo.space.input_facts import FROM_PYTHON
from ppgeo.space.pattern import column_of

NEEDS_TIME = "Give the column of its dates with time= ('FILE|time=NAME')."
_ZONED_MIDNIGHT = r"^(.+[T ]00:00(?::00(?:\.0+)?)?) ?[+-]\d\d(?::?\d\d)?$"


def rows_of(
    layer: gpd.GeoDataFrame,
    column: str,
    what: str,
    table: LayerLike | None,
    on: str | Sequence[str] | None,
    time: TimeLike | None,
    date_format: str | None,
) -> tuple[Array, pd.Series, Dates | None, Facts]:
    """Each value's position in `layer`, the values, their dates, and what a report says of `table`.

    Without a `table`, the values are the layer's own. `what` names the layer's features.
    """
    if table is None and on is not None:
        raise InputError("on= names the columns that join a table. Give that with table=.")
    rows = layer if table is None else read_table(table, column)
    values, dates = column_of(rows, column, what if table is None else "the table"), None
    if values.ndim > 1:
        raise InputError(f"There are several columns named {column!r}. Rename the others.")
    if time is not None:
        columns = time_columns(Fields(rows, False), time, rows.index, what)
        dates = _read_local(columns, date_format)
        dates.precision[:] = np.maximum(dates.precision, stated_precision(columns[0].name, rows))
        if columns[0].name != TIME or columns[0].dtype.kind != "M":
            note(f"The dates of {column} were read as {dates.spelling}.", column)
    if table is None:
        return np.arange(len(layer)), values, dates, {}
    feature, row, keys = _joined(layer, rows, on, what)
    if dates is None and len(np.unique(feature)) < len(feature):
        raise InputError(f"The table has several rows for some of {what}. {NEEDS_TIME}")
    source = FROM_PYTHON if isinstance(table, pd.DataFrame) else str(table)
    joined = f"{len(np.unique(row)):,} of {len(rows):,}, by {keys}"
    facts: Facts = {"Table": source, "Rows of the table that were joined": joined}
    return feature, values.iloc[row], dates and dates.take(row), facts


def _read_local(columns: list[pd.Series], date_format: str | None) -> Dates:
    """Midnights in a zone name local days. In UTC, those of the east would be the days before."""
    local = pd.Series(columns[0].dropna().unique()).astype(str).str.fullmatch(_ZONED_MIDNIGHT)
    if len(local) and local.all():
        columns = [columns[0].astype("string").str.replace(_ZONED_MIDNIGHT, r"\1", regex=True)]
        date_format = date_format and date_format.replace("%z", "").strip()
    return read_dates(columns, date_format)


def as_numbers(cells: pd.Series) -> pd.Series:
    """Text that is mostly numbers, as QGIS may read a CSV file, becomes numbers."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells
    some = [text for text in as_text(sample(cells, 1000)) if text]
    if sum(map(is_numeric, some)) < len(some) / 2:
        return cells
    values, is_wrong = read_numbers(cells, decimal_mark(cells))
    for cell in cells[is_wrong][:1]:
        raise InputError(
            f"Column {cells.name!r} holds numbers, but also {cell!r}. Empty or mend such cells. If "
            "they are classes of polygons, give categorical=True (--categorical)."
        )
    return pd.Series(values, cells.index)


def _joined(
    layer: gpd.GeoDataFrame, table: pd.DataFrame, on: str | Sequence[str] | None, what: str
) -> tuple[Array, Array, str]:
    """The positions of the features and the rows that share a key, and the keys' names."""
    names = [on] if isinstance(on, str) else list(on or ())
    if len(names) == 1:
        names = names * 2 if names[0] in layer or ":" not in names[0] else names[0].split(":", 1)
    if len(names) != 2:
        raise InputError(f"on= must name the key of {what} and of the table. {_hint(layer, table)}")
    own, other = _keys(column_of(layer, names[0], what), column_of(table, names[1], "the table"))
    pairs = own.reset_index(name="key").merge(other.reset_index(name="key"), on="key")
    if pairs.empty:
        raise InputError(
            f"No {names[1]} of the table is a {names[0]} of {what}. {_hint(layer, table)}"
        )
    if len(lonely := own[~own.isin(other)].unique()) or len(own) < len(layer):
        warn(
            f"{len(layer) - pairs.index_x.nunique():,} of {what} have no row in the table, so no "
            f"value: {sample_of(list(lonely) or ['those without a key'])}."
        )
    if blank := len(table) - len(other):
        warn(f"{blank:,} of the table's {len(table):,} rows have no {names[1]}, and were left out.")
    if len(unused := other[~other.isin(own)].unique()):
        warn(
            f"Rows of the table that match none of {what} were left out: {sample_of(unused)}.",
            is_routine=True,
        )
    return pairs.index_x.to_numpy(), pairs.index_y.to_numpy(), " = ".join(names)


def _keys(*columns: pd.Series) -> list[pd.Series]:
    """As text, by position and without blanks. A number has lost the zeros of "06001"."""
    keys = [by_value(each.reset_index(drop=True), as_text) for each in columns]
    keys = [each.str.normalize("NFC") for each in keys]
    if any(map(pd.api.types.is_numeric_dtype, columns)):
        keys = [each.str.replace(r"^0+(?=\d)", "", regex=True) for each in keys]
    # Case is ignored, unless it tells two features apart.
    if keys[0].str.upper().nunique() == keys[0].nunique():
        keys = [each.str.upper() for each in keys]
    return [each[each != ""] for each in keys]


def _hint(layer: gpd.GeoDataFrame, table: pd.DataFrame) -> str:
    """The pair of columns whose values agree best."""
    own, other = (
        [cells.drop_duplicates() for _, cells in each.items() if cells.dtype != "geometry"]
        for each in (layer, table)
    )
    shared = {
        (a.name, b.name): pd.Series.isin(*_keys(a, b)).sum() / max(len(a), len(b), 1)
        for a, b in product(own, other)
    }
    if max(shared.values(), default=0) < 0.1:
        return "No two of their columns share many values."
    first, second = best = max(shared, key=shared.__getitem__)
    return f"The likeliest is on={best!r} ('FILE|on={first}:{second}')."


class LongTable(ChangingField):
    """A layer with values for some of its features at each date."""

    # The columns step, feature and value, in that order and sorted, with no value missing.
    _rows: pd.DataFrame

    def _set_rows(
        self, feature: Array, values: Array, dates: Dates, lag: object, is_named: bool, least: int
    ) -> None:
        """From arrays of shape (rows,). A date counts if at least `least` features have a value."""
        if undated := np.sum(np.isnat(dates.times) & ~np.isnan(values)):
            warn(f"{undated:,} values of {self.name} have no date, and were left out.")
        rows = pd.DataFrame({"time": dates.times, "feature": feature, "value": values})
        rows = rows.assign(precision=dates.precision).dropna(subset="time")
        # Each station may have its own hour, or its own day of the month.
        series = rows[["feature", "time"]].drop_duplicates()
        for unit, precision in ("D", DAY), ("M", MONTH):
            whole = series.assign(time=series.time.to_numpy().astype(f"M8[{unit}]"))
            is_staggered = whole.time.nunique() < rows.time.nunique()
            if is_staggered and series.feature.duplicated().any() and not whole.duplicated().any():
                rows["time"] = rows.time.to_numpy().astype(f"M8[{unit}]").astype("M8[us]")
                rows["precision"] = np.maximum(rows.precision, precision)
        stamps = rows.groupby("time").precision.max()
        try:
            spans = spans_of(stamps.index.to_numpy(), stamps.to_numpy())
        except InputError as error:
            raise InputError(f"The dates of {self.name} are no series: {error}.") from error
        rows = rows.dropna().drop_duplicates()
        rows = rows[rows.groupby("time").feature.transform("nunique") >= least]
        if rows.empty:
            raise InputError(f"{self.name} has no date with at least {least} values.")
        used, step = np.unique(stamps.index.get_indexer(rows.time), return_inverse=True)
        self._rows = rows.assign(step=step)[["step", "feature", "value"]]
        self._rows = self._rows.sort_values(["step", "feature", "value"], ignore_index=True)
        self._set_steps(spans[used], lag, is_named)

    def known_at(self, moment: Array) -> Self:
        earlier = super().known_at(moment)
        earlier._rows = self._rows[self._rows.step < len(earlier._steps)]
        if self.labels:
            earlier.labels = {code: self.labels[code] for code in np.unique(earlier._rows.value)}
        return earlier

    def _table(self, steps: Array, features: Array) -> Array:
        """The values, (steps, features), with NaN where there is none. Both are in order."""
        rows = self._rows[self._rows.step.isin(steps)]
        table = np.full((len(steps), len(features)), np.nan)
        table[steps.searchsorted(rows.step), features.searchsorted(rows.feature)] = rows.value
        return table


def alike_steps(table: Array) -> Iterator[tuple[Array, Array]]:
    """The rows of `table` that have values for the same features, and those features."""
    is_known = ~np.isnan(table)
    groups = pd.Series([row.tobytes() for row in np.packbits(is_known, axis=1)])
    for rows in groups.groupby(groups).indices.values():
        yield rows, np.flatnonzero(is_known[rows[0]])
