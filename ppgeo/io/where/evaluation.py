"""From a filter's tree to its value in each row, with each conversion of types spelled out."""

import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ppgeo.errors import InputError
from ppgeo.io.dates.columns import read_dates, stated_precision
from ppgeo.io.dates.spellings import DAY, MONTH, YEAR, Dates, clock, look_like_dates
from ppgeo.io.numbers import as_text, by_value, is_missing, sample
from ppgeo.io.where.functions import OF_COLUMNS, OF_VALUES, SECONDS, of_sqlite, strftime_codes
from ppgeo.io.where.syntax import Node
from ppgeo.io.where.terms import DATES, Fields, Kind, Term, as_floats, typed

_NUMBERS = Kind.NUMBER, Kind.BOOLEAN
_CONSTANTS = {"true": True, "false": False, "null": None}
_ORDERS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_OF_SQLITE = "date", "datetime", "strftime", "julianday", "unixepoch"
# A year, a month, a day or a moment.
_YEAR_FIRST = re.compile(r"\d{4}(?P<month>[-/.]\d\d?(?P<day>[-/.]\d\d?([ T]\d\d?:\d\d.*)?)?)?")


class Evaluation:
    """QGIS compares a date with text, and a number with "NA", letter by letter.

    That is done only with `by_letter`. Otherwise they are compared by their meaning, and
    `departures` says where. In each method, `live` marks the rows whose value still matters: text
    that an earlier condition has ruled out may be unfit for a later one.
    """

    def __init__(self, fields: Fields, *, by_letter: bool = False) -> None:
        self.fields, self.by_letter = fields, by_letter
        self.departures: dict[str, None] = {}
        # What was read as dates: by the column's name, and whether on the local clock.
        self.dates: dict[tuple[object, bool], Dates] = {}
        self._columns: dict[str, Term] = {}

    def rows(self, tree: Node) -> tuple[np.ndarray, np.ndarray]:
        """The positions at which the condition is true, and a mask of where it is unknown."""
        live = np.ones(len(self.fields.table), bool)
        with np.errstate(all="ignore"):
            truth = self._condition(tree, live)
        return np.flatnonzero(live & _is(truth)), live & truth.isna().to_numpy()

    def _condition(self, node: Node, live: np.ndarray) -> pd.Series:
        term = self._term(node, live)
        is_truth = term.kind is Kind.BOOLEAN
        return term.values if is_truth else ~_truth("=", self._numbers(term, live), pd.Series([0]))

    def _term(self, node: Node, live: np.ndarray) -> Term:
        """Work out any node, and through it those below."""
        kind, parts, word = node.kind, node.parts, node.text.lower()
        if kind == "number":
            return typed(pd.Series([int(word) if word.isdigit() else float(word)]))
        if kind == "text":
            return typed(pd.Series([node.text]))._replace(literal=node.text)
        if kind == "word" and word in _CONSTANTS:
            return typed(pd.Series([_CONSTANTS[word]]))
        if kind in ("word", "column"):
            if node.text not in self._columns:
                self._columns[node.text] = self.fields.term(node.text)
            return self._columns[node.text]
        if kind in ("and", "or"):
            truth = self._condition(parts[0], live)
            for part in parts[1:]:
                is_open = _is(truth) if kind == "and" else ~_is(truth)
                truth, other = _together(truth, self._condition(part, live & is_open))
                truth = truth & other if kind == "and" else truth | other
            return Term(truth, Kind.BOOLEAN)
        if kind == "not":
            return Term(~self._condition(parts[0], live), Kind.BOOLEAN)
        if kind == "is" and parts[1].kind == "word" and parts[1].text.lower() in ("true", "false"):
            truth = self._condition(parts[0], live) == _CONSTANTS[parts[1].text.lower()]
            return Term(truth.fillna(False), Kind.BOOLEAN)
        if kind == "case" or (kind == "call" and word in ("if", "iif") and len(parts) == 3):
            branches = []
            for test, outcome in zip(parts[:-1:2], parts[1::2], strict=True):
                is_met = live & _is(self._condition(test, live))
                branches.append((is_met, self._term(outcome, is_met)))
                live = live & ~is_met
            return _chosen([*branches, (live, self._term(parts[-1], live))])
        terms = [self._term(part, live) for part in parts]
        if kind == "in":
            return Term(self._is_among(terms[0], terms[1:], live), Kind.BOOLEAN)
        if kind in ("=", "<>", "is", *_ORDERS):
            return Term(self._compared(kind, terms[0], terms[1], live), Kind.BOOLEAN)
        if kind == "nocase":
            return terms[0]._replace(ignores_case=True)
        return self._call(word or kind, terms[::-1] if kind == "glob" else terms, live)

    def _call(self, name: str, terms: list[Term], live: np.ndarray) -> Term:
        """A function or an operator, with its arguments converted. As in QGIS, 1 / 2 is 0.5."""
        kinds = [term.kind for term in terms]
        if name in ("coalesce", "ifnull") and terms:
            return _chosen([(live & term.values.notna().to_numpy(), term) for term in terms])
        if name == "nullif" and len(terms) == 2:
            return _chosen([(live & ~_is(self._compared("=", terms[0], terms[1], live)), terms[0])])
        if name in SECONDS and kinds == [Kind.INTERVAL]:
            return Term(terms[0].values.dt.total_seconds() / SECONDS[name], Kind.NUMBER)
        if name in ("+", "-") and kinds[0] in DATES and re.search("[a-y]", terms[1].literal or ""):
            return self._call(name, [terms[0], self._call("to_interval", terms[1:], live)], live)
        if name in ("+", "-") and kinds[1] is Kind.INTERVAL:
            start, length = _together(self._times(terms[0], name), terms[1].values)
            return Term(OF_COLUMNS[name][0](start, length), Kind.DATETIME)
        if name in ("to_date", "to_datetime") and len(terms) == 2 and terms[1].literal:
            spelling = "".join(code for _, code in strftime_codes(terms[1].literal))
            found = self.dates[None, True] = read_dates([terms[0].as_text()], spelling)
            terms = [Term(pd.Series(found.times), Kind.DATETIME)]
        elif name == "+" and set(kinds) == {Kind.TEXT}:
            name = "concat"
        elif name == "-" and all(map(_holds_dates, terms)):
            name = "age"
        if name not in OF_COLUMNS | OF_VALUES:
            return self._by_sqlite(name, terms, live)
        function, wanted, result = (OF_COLUMNS | OF_VALUES)[name]
        convert = {
            Kind.TEXT: Term.as_text,
            Kind.NUMBER: lambda term: self._numbers(term, live),
            Kind.DATETIME: lambda term: self._times(term, name),
        }
        pairs = zip(terms, [*wanted, *wanted[-1:] * len(terms)], strict=False)
        arguments = _together(*(convert[kind](term) for term, kind in pairs))

        def of_rows(rows: list[tuple[Any, ...]]) -> list[Any]:
            return [None if None in row else function(*row) for row in rows]

        try:
            values = (
                _for_distinct(of_rows, arguments, live)
                if name in OF_VALUES
                else function(*arguments)
            )
        except (TypeError, IndexError) as error:
            raise ValueError(f"{name} does not take these arguments") from error
        if result is Kind.NUMBER:
            # Outside a function's domain, as after a division by 0, the result is unknown.
            return typed(values.mask(np.isinf(as_floats(values))), result)
        return Term(values, result) if result is Kind.TIME else typed(values, result)

    def _by_sqlite(self, name: str, terms: list[Term], live: np.ndarray) -> Term:
        if not name.isidentifier() or any(term.kind is Kind.OPAQUE for term in terms):
            raise ValueError(f"{name} cannot be used here")
        if name in _OF_SQLITE:
            # SQLite reads dates only with the year first.
            terms = [
                typed(self._times(t, name)) if t.kind is Kind.TEXT and _holds_dates(t) else t
                for t in terms
            ]
        arguments = _together(*(t.values if t.kind in _NUMBERS else t.as_text() for t in terms))
        if not terms:
            return typed(pd.Series(of_sqlite(name, [()] * len(live), 0)))
        return typed(_for_distinct(lambda rows: of_sqlite(name, rows, len(terms)), arguments, live))

    def _numbers(self, term: Term, live: np.ndarray) -> pd.Series:
        """Text such as 'NA' is NULL, and other text that is no number is refused."""
        if term.kind in (*_NUMBERS, Kind.NULL):
            return term.values if term.kind is Kind.NUMBER else term.values.astype("Int64")
        if term.kind is not Kind.TEXT:
            raise ValueError(f"{term} holds {term.kind.value}, which cannot be used as numbers")
        # A table's TRUE and FALSE.
        truths = {} if self.fields.is_declared else {"true": "1", "false": "0"}
        texts = by_value(term.values, lambda some: as_text(some).str.lower().replace(truths))
        values = typed(
            by_value(texts.astype("string"), lambda t: pd.to_numeric(t, "coerce"))
        ).values
        for row in np.flatnonzero(live & (values.isna() & (texts != "")).to_numpy())[:1]:
            raise ValueError(f"{term.values[row % len(texts)]!r} is text, and is used as a number")
        return values

    def _as_dates(self, term: Term, local: bool = True) -> Dates:
        """With times on their own clock, as in QGIS, or else in UTC."""
        if term.kind not in (*DATES, Kind.TEXT, Kind.NUMBER, Kind.NULL):
            raise ValueError(f"{term} holds {term.kind.value}, which cannot be used as dates")
        if term.literal and not _YEAR_FIRST.fullmatch(term.literal):
            raise ValueError(f"{term} is not a date such as '2004-01-31'")
        cells = term.values.rename("...") if term.column is None else term.column
        if term.column is None or (cells.name, local) not in self.dates:
            is_own = term.kind in DATES or term.literal is not None
            spelling = None if is_own else self.fields.date_formats.get(cells.name)
            found = read_dates([cells], spelling, local=local)
            stated = stated_precision(cells.name, self.fields.table)
            found = found._replace(precision=np.maximum(found.precision, stated))
            self.dates[cells.name, local] = found
        return self.dates[cells.name, local]

    def _times(self, term: Term, function: str) -> pd.Series:
        """The argument of a function of dates, with NULL where a date is too vague for it."""
        if function in ("hour", "minute", "second", "to_time") and _holds_clocks(term):
            return _clocks(term) + pd.Timestamp(0)
        found = self._as_dates(term, local=function not in (*_OF_SQLITE, "epoch"))
        is_vague = found.precision > {"year": YEAR, "month": MONTH}.get(function, DAY)
        return _unless_vague(pd.Series(found.times), is_vague, term)

    def _is_among(self, subject: Term, items: list[Term], live: np.ndarray) -> pd.Series:
        """IN. A list of constants that need no conversion is looked up at once."""
        is_plain = subject.kind in (Kind.NUMBER, Kind.TEXT) and not subject.ignores_case
        is_plain = is_plain and all(t.kind is subject.kind and len(t.values) == 1 for t in items)
        if is_plain and items and not _holds_dates(subject):
            truth = subject.values.isin([item.values[0] for item in items])
            return truth.astype("boolean").mask(subject.values.isna())
        truth = pd.Series([False], dtype="boolean")
        for item in items:
            truth = operator.or_(*_together(truth, self._compared("=", subject, item, live)))
        return truth

    def _compared(self, sign: str, left: Term, right: Term, live: np.ndarray) -> pd.Series:
        """Both sides as values of one type, against each other."""
        kinds = {left.kind, right.kind}
        if sign == "<>":
            return ~self._compared("=", left, right, live)
        if sign == "is":
            cells = (t.values if t.column is None else t.column for t in (left, right))
            one, other, same = _together(*cells, self._compared("=", left, right, live))
            return same.fillna(False) | (one.isna() & other.isna())
        if Kind.NULL in kinds:
            return pd.Series([None], dtype="boolean")
        if sign != "=" and Kind.BOOLEAN in kinds:
            raise ValueError("true and false have no order, so compare them with = or <>")
        if left.literal is not None and right.literal is None:
            return self._compared(sign.translate(str.maketrans("<>", "><")), right, left, live)
        if sign == "=" and right.literal is not None and is_missing(right.literal):
            # A table's 'NA' among numbers was read as NULL. No other number or date equals it.
            if left.kind not in (Kind.TEXT, Kind.OPAQUE):
                is_null = left.values.isna().astype("boolean")
                return is_null.mask(is_null & self.fields.is_declared)
        elif (truth := self._in_time_order(sign, left, right)) is not None:
            # QGIS takes a field's value for text if the other side is text.
            is_field = left.column is not None or right.literal is None or left.kind is Kind.TEXT
            is_text = Kind.TEXT in kinds and Kind.NUMBER not in kinds and self.fields.is_declared
            if not ((is_text and is_field) or kinds == set(DATES)):
                return truth
            self.departures["Times were compared as times, as to_datetime would say."] = None
            return _truth(sign, left.as_text(), right.as_text()) if self.by_letter else truth
        if left.kind is Kind.BOOLEAN and right.literal in ("true", "false"):
            return left.values == (right.literal == "true")
        is_word = right.literal is not None and pd.isna(pd.to_numeric(right.literal, "coerce"))
        if kinds <= {*_NUMBERS, Kind.TEXT} and kinds != {Kind.TEXT} and not is_word:
            is_strict = sign != "=" or Kind.BOOLEAN in kinds
            return _truth(sign, *(self._as_number(t, is_strict, live) for t in (left, right)))
        if len(kinds) > 1 or Kind.OPAQUE in kinds:
            raise ValueError(f"{left} holds {left.kind.value}, and cannot be compared with {right}")
        if left.kind is Kind.TEXT and (left.ignores_case or right.ignores_case):
            return _truth(sign, left.values.str.lower(), right.values.str.lower())
        return _truth(sign, left.values, right.values)

    def _as_number(self, term: Term, is_strict: bool, live: np.ndarray) -> pd.Series:
        """A side that meets a number. Unless `is_strict`, a word is just another value."""
        if term.kind is not Kind.TEXT or term.literal is not None:
            return self._numbers(term, live)
        values = self._numbers(term, live & is_strict)
        if is_strict:
            self.departures["Text such as 'NA' was taken for unknown, as IS NULL is."] = None
        is_word = values.isna() & term.values.notna()
        if (is_strict and not self.by_letter) or not is_word.any():
            return values
        # Letters sort after every number, and blanks before.
        beyond = np.where(_is(term.values < "0"), -np.inf, np.inf)
        return pd.Series(np.where(is_word, beyond, as_floats(values)))

    def _in_time_order(self, sign: str, left: Term, right: Term) -> pd.Series | None:
        """The comparison, if its sides are dates or times of day, however they are stored."""
        is_text = {left.kind, right.kind} == {Kind.TEXT}
        if (sign != "=" or not is_text) and _holds_clocks(right) and _holds_clocks(left):
            return _truth(sign, _clocks(left), _clocks(right))
        if not _are_dates(sign, left, right):
            return None
        local = not re.search(r":.*[Z+-]", right.literal or "")
        second, first = self._as_dates(right, local), self._as_dates(left, local)
        if right.literal and (precision := second.precision[0]):
            # Up to '2004-12' is up to its end.
            times = first.times.astype("M8[Y]" if precision == YEAR else "M8[M]").astype("M8[us]")
            first = first._replace(times=times, precision=np.maximum(first.precision, precision))
        (start, end), (since, until) = (map(pd.Series, each.spans()) for each in (first, second))
        # A year or a month is neither before nor after a day that lies within it.
        is_vague = first.precision != second.precision
        if is_vague.any() and sign == "=":
            is_vague &= _is(_truth("<=", start, until) & _truth(">=", end, since))
        elif is_vague.any():
            is_vague &= _is(_truth(sign, start, until) != _truth(sign, end, since))
        return _unless_vague(_truth(sign, start, since), is_vague, left)


def _is(truth: pd.Series) -> np.ndarray:
    return truth.to_numpy(bool, na_value=False)


def _together(*values: pd.Series) -> list[pd.Series]:
    """All of one length: a constant is repeated for each row."""
    rows = np.zeros(next((len(each) for each in values if len(each) != 1), 1), int)
    return [v if len(v) == len(rows) else pd.Series(v.array.take(rows)) for v in values]


def _truth(sign: str, left: pd.Series, right: pd.Series) -> pd.Series:
    left, right = _together(left, right)
    truth = _ORDERS.get(sign, operator.eq)(left, right)
    return truth.astype("boolean").mask(left.isna() | right.isna())


def _unless_vague(values: pd.Series, is_vague: np.ndarray, term: Term) -> pd.Series:
    if is_vague.any() and values[~is_vague].isna().all() and values.notna().any():
        raise InputError(f"{term} gives only years or months, which are too vague for it.")
    return values.mask(is_vague)


def _holds_dates(term: Term) -> bool:
    return term.kind in DATES or (term.kind is Kind.TEXT and look_like_dates(term.values))


def _are_dates(sign: str, left: Term, right: Term) -> bool:
    """Whether to compare them as dates, or to refuse if one is none. A literal is on the right."""
    if right.literal is None:
        sides = [_holds_dates(term) for term in (left, right)]
        other = left if sides[1] else right
        if {left.kind, right.kind} & set(DATES):
            return all(sides) or other.kind is Kind.TEXT or other.column is not None
        return all(sides) or (any(sides) and sign != "=" and other.kind is Kind.TEXT)
    written = _YEAR_FIRST.fullmatch(right.literal)
    if written and written["day"] and left.kind is Kind.NUMBER:
        return True
    if sign == "=" or not right.literal:
        return bool(written and written["day"]) and _holds_dates(left)
    if _holds_dates(left) or left.kind is not Kind.TEXT or not (written and written["month"]):
        return _holds_dates(left)
    # Codes such as 2004-06-A17 sort as their dates do.
    return not all(re.match(r"\d{4}-", text) for text in sample(left.values, 100))


def _holds_clocks(term: Term) -> bool:
    some = sample(term.values, 100) if term.kind is Kind.TEXT else ()
    return term.kind is Kind.TIME or sum(clock(text) >= 0 for text in some) > len(some) / 2


def _clocks(term: Term) -> pd.Series:
    return term.values if term.kind is Kind.TIME else typed(term.values, Kind.TIME).values


def _chosen(branches: list[tuple[np.ndarray, Term]]) -> Term:
    """In each row, the term of the first branch that marks it. Mixed kinds become text."""
    branches = [(rows, term) for rows, term in branches if term.kind is not Kind.NULL]
    kinds = {term.kind for _, term in branches}
    if not kinds:
        return typed(pd.Series([None]))
    is_alike = len(kinds) == 1 or kinds == set(DATES) or kinds == set(_NUMBERS)
    parts = [
        _together(term.values if is_alike else term.as_text(), pd.Series(rows))[0][rows]
        for rows, term in branches
    ]
    values = pd.concat(parts)
    values = values[~values.index.duplicated()].reindex(range(len(branches[0][0])))
    if kinds in ({Kind.TIME}, {Kind.DATE}):
        return Term(values, kinds.pop())
    return typed(values, Kind.NUMBER if is_alike and Kind.NUMBER in kinds else None)


def _for_distinct(
    work: Callable[[list[tuple[Any, ...]]], list[Any]], arguments: list[pd.Series], live: np.ndarray
) -> pd.Series:
    """What `work` gives for each different row of the `arguments`, among those that are live."""
    table = pd.concat(arguments, axis=1, ignore_index=True)
    some = table[live] if len(table) == len(live) else table
    codes = some.groupby(list(some), dropna=False, sort=False).ngroup().to_numpy()
    distinct = some.iloc[np.unique(codes, return_index=True)[1]].astype(object)
    rows = list(distinct.where(distinct.notna(), None).itertuples(index=False, name=None))
    results = pd.Series(work(rows), dtype=object).convert_dtypes()
    return results.take(codes).set_axis(some.index).reindex(table.index)
