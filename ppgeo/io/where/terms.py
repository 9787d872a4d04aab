"""The columns of a layer and the parts of a filter, each with one type, and their conversions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd

from ppgeo.io.dates.columns import read_dates, stated_precision
from ppgeo.io.dates.spellings import clock
from ppgeo.io.numbers import NUMERIC_TYPES, as_text, by_value


class Kind(Enum):
    """The type of a column or of a part of a filter. The value is its name in messages."""

    NUMBER = "numbers"
    BOOLEAN = "true or false"
    TEXT = "text"
    DATE = "dates"
    DATETIME = "dates with times"
    TIME = "times of day"
    INTERVAL = "lengths of time"
    OPAQUE = "lists, JSON or binary data"
    NULL = "nothing"


DATES = Kind.DATE, Kind.DATETIME
_INFERRED = {
    **dict.fromkeys(NUMERIC_TYPES, Kind.NUMBER),
    **dict.fromkeys(("datetime", "datetime64"), Kind.DATETIME),
    **{"boolean": Kind.BOOLEAN, "date": Kind.DATE, "time": Kind.TIME, "string": Kind.TEXT},
    "timedelta64": Kind.INTERVAL,
}


class Term(NamedTuple):
    """A value for each row, or one for all. `column` or `literal` is what it was written as."""

    values: pd.Series
    kind: Kind
    column: pd.Series | None = None
    literal: str | None = None
    ignores_case: bool = False

    def __str__(self) -> str:
        if self.column is not None:
            return f"column {self.column.name!r}"
        return repr(str(self.values[0])) if len(self.values) == 1 else "the other side"

    def as_text(self) -> pd.Series:
        """As QGIS prints it, with 50 for 50.0."""
        if self.kind is Kind.TEXT:
            return self.values
        if self.kind in (Kind.OPAQUE, Kind.INTERVAL):
            raise ValueError(f"{self} holds {self.kind.value}, which cannot be used as text")
        if self.kind in (*DATES, Kind.TIME):
            times = self.values + pd.Timestamp(0) if self.kind is Kind.TIME else self.values
            unit = "M8[D]" if self.kind is Kind.DATE else "M8[ms]"
            texts = by_value(times, lambda some: some.to_numpy().astype(unit).astype(str))
            texts = texts.str[11:] if self.kind is Kind.TIME else texts
        else:
            texts = by_value(self.values, lambda some: some.astype(str).str.lower())
            texts = texts.str.removesuffix(".0")
        return texts.astype("string").mask(self.values.isna())


def typed(cells: pd.Series, kind: Kind | None = None) -> Term:
    """Cells with their declared `kind` or, without one, the type that their values show."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.astype(object)
    if str(cells.dtype) in ("float32", "Float32", "float[pyarrow]"):
        # Its shortest text is the number that was typed: 0.3, and not 0.30000001.
        cells = by_value(cells, lambda some: some.to_numpy("f4", na_value=np.nan).astype(str))
        cells = cells.astype(float)
    kind = kind or _INFERRED.get(pd.api.types.infer_dtype(cells))
    if kind is None:
        is_nested = cells.map(type).isin([bytes, list, dict, np.ndarray]).any()
        kind = Kind.OPAQUE if is_nested else Kind.TEXT if cells.notna().any() else Kind.NULL
    if kind is Kind.NUMBER:
        # Floats would blur long serial numbers.
        floats = as_floats(cells)
        if pd.api.types.infer_dtype(cells) != "integer" or (abs(floats) >= 2**63).any():
            return Term(pd.Series(floats), kind)
        whole = cells.fillna(0).to_numpy(np.int64)
        return Term(pd.Series(pd.arrays.IntegerArray(whole, np.isnan(floats))), kind)
    if kind in DATES:
        times = read_dates([cells], local=True).times
        return Term(pd.Series(times.astype("M8[D]" if kind is Kind.DATE else "M8[ms]")), kind)
    if kind is Kind.TIME:
        seconds = by_value(cells, lambda some: [clock(text) for text in as_text(some)])
        return Term(pd.to_timedelta(np.floor(seconds * 1000 + 1e-6), "ms"), kind)
    if kind is Kind.INTERVAL:
        return Term(pd.to_timedelta(cells), kind)
    dtypes = {Kind.BOOLEAN: "boolean", Kind.TEXT: "string"}
    return Term(cells.astype(dtypes.get(kind, object)), kind)


def as_floats(values: pd.Series) -> np.ndarray:
    return values.to_numpy(float, na_value=np.nan)


@dataclass
class Fields:
    """A table declares no types, so its text may stand for dates, or for true and false.

    `kinds` holds the declared types that a column's dtype does not show.
    """

    table: pd.DataFrame
    is_declared: bool
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    feature_ids: np.ndarray | None = None
    id_name: str = "fid"
    # The spelling of a column's dates, where the user gave one.
    date_formats: dict[str, str | None] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [str(name) for name, dtype in self.table.dtypes.items() if dtype != "geometry"]

    def term(self, name: str) -> Term:
        cells = self.find(name)
        term = typed(cells, self.kinds.get(cells.name))._replace(column=cells)
        # No function of text may see the 1st of January in what is only a year.
        is_vague = stated_precision(cells.name, self.table) > 0
        return term._replace(values=term.values.mask(is_vague)) if is_vague.any() else term

    def find(self, wanted: str) -> pd.Series:
        """The column of that name, in any case if none has it exactly; else the feature ids."""
        names = {name.lower(): name for name in self.names[::-1]} | {n: n for n in self.names}
        if (name := names.get(wanted) or names.get(wanted.lower())) is not None:
            return self.table[name].reset_index(drop=True)
        is_id = wanted.lower() in ("$id", "@id", "fid", self.id_name.lower())
        if not is_id or self.feature_ids is None:
            raise ValueError(f'no column is named "{wanted}"')
        return pd.Series(self.feature_ids, name=wanted)
