"""From a filter's tree to SQLite's SQL, with every conversion between types spelled out."""

from collections.abc import Sequence
from typing import NamedTuple

from ppgeo.io.numbers import is_missing
from ppgeo.io.where import fields as dates
from ppgeo.io.where.fields import Field, Fields, Kind, SqlValue
from ppgeo.io.where.functions import FUNCTIONS, numeric
from ppgeo.io.where.syntax import Node

_NUMBERS = (Kind.NUMBER, Kind.BOOLEAN)
_DATES = (Kind.DATE, Kind.DATETIME)
_DATE_FUNCTIONS = ("to_date", "to_datetime", "year", "month", "day", "hour", "minute", "second")
_AS_FUNCTIONS = {"%": "mod", "^": "pow", "like": "like", "ilike": "ilike"}
_CONSTANTS = {
    "true": ("1", Kind.BOOLEAN),
    "false": ("0", Kind.BOOLEAN),
    "null": ("NULL", Kind.NULL),
}
_TRUTHS = {"true": 1, "false": 0}


class Term(NamedTuple):
    """A piece of SQL and its type, with the column or the quoted text that it is, if either."""

    sql: str
    kind: Kind
    field: Field | None = None
    literal: str | None = None

    def __str__(self) -> str:
        if self.field is not None:
            return f"column {self.field.name!r}"
        return self.sql if self.literal is not None or self.sql.isdigit() else "the other side"


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


class Translation:
    """QGIS compares a date with text, and a number with "NA", letter by letter.

    That is done only with `letter_by_letter`. Otherwise they are compared by their meaning, and
    `departures` says where.
    """

    def __init__(self, fields: Fields, *, letter_by_letter: bool = False) -> None:
        self.fields, self.letter_by_letter = fields, letter_by_letter
        # The values of the columns that the SQL refers to, by their names in it.
        self.columns: dict[str, Sequence[SqlValue]] = {}
        self.departures: dict[str, None] = {}
        self._named: dict[str, Term] = {}

    def condition(self, node: Node) -> str:
        """The node as SQL that can follow WHERE."""
        term = self._term(node)
        return (self._as_boolean(term) or self._converted(term, Kind.NUMBER)).sql

    def _term(self, node: Node) -> Term:
        """Translate any node, and through it those below."""
        match node.kind:
            case "number":
                return Term(node.text, Kind.NUMBER)
            case "text":
                return Term(_quoted(node.text), Kind.TEXT, literal=node.text)
            case "word" if node.text.lower() in _CONSTANTS:
                return Term(*_CONSTANTS[node.text.lower()])
            case "word" | "column":
                return self._column(node.text)
            case "and" | "or":
                joined = f" {node.kind} ".join(map(self.condition, node.parts))
                return Term(f"({joined})", Kind.BOOLEAN)
            case "not":
                return Term(f"(NOT {self.condition(node.parts[0])})", Kind.BOOLEAN)
            case "case":
                return self._case(node.parts)
            case "call" if node.text in ("if", "iif") and len(node.parts) == 3:
                return self._case(node.parts)
        terms = [self._term(part) for part in node.parts]
        match node.kind:
            case "call":
                return self._call(node.text, terms)
            case "cast":
                return self._cast(terms[0], node.text)
            case "in":
                return self._membership(terms[0], terms[1:])
            case "=" | "<>" | "is" | "<" | ">" | "<=" | ">=":
                left, right = self._comparable(*terms, is_order=node.kind not in ("=", "<>", "is"))
                if node.kind == "is" and _is_truth(node.parts[1]):
                    # As in SQL, any number but 0 is true.
                    right = node.parts[1].text
                return Term(f"({left} {node.kind} {right})", Kind.BOOLEAN)
        return self._operation(node.kind, terms)

    def _column(self, name: str) -> Term:
        if name not in self._named:
            if (field := self.fields.find(name)) is None:
                raise ValueError(f'no column is named "{name}"')
            sql = f"c{len(self._named)}"
            self.columns[sql] = field.values()
            self._named[name] = Term(sql, field.kind, field)
        return self._named[name]

    def _operation(self, operator: str, terms: list[Term]) -> Term:
        """Arithmetic, joining of text or a match of a pattern. As in QGIS, 1 / 2 is 0.5."""
        if operator in _AS_FUNCTIONS:
            return self._call(_AS_FUNCTIONS[operator], terms)
        if operator == "~":
            return Term(f"({self._call('regexp_match', terms).sql} > 0)", Kind.BOOLEAN)
        if operator == "nocase":
            return terms[0]._replace(sql=f"{terms[0].sql} COLLATE NOCASE", field=None)
        if operator == "+" and all(term.kind is Kind.TEXT for term in terms):
            return self._call("concat", terms)
        kind = Kind.TEXT if operator in ("||", "glob") else Kind.NUMBER
        first, *second = (self._converted(term, kind).sql for term in terms)
        if operator == "negative":
            return Term(f"(- {first})", kind)
        if operator in ("/", "//"):
            quotient = f"(1.0 * {first} / {second[0]})"
            return Term(quotient if operator == "/" else f"qgis_floor{quotient}", kind)
        return Term(
            f"({first} {operator} {second[0]})", Kind.BOOLEAN if operator == "glob" else kind
        )

    def _call(self, name: str, terms: list[Term]) -> Term:
        """One of `FUNCTIONS`, with its arguments converted; any other name is left to SQLite."""
        if name in _DATE_FUNCTIONS and len(terms) == 1 and _holds_dates(terms[0]):
            terms = [self._as_datetime(terms[0])]
        if name in FUNCTIONS:
            _, kinds, result = FUNCTIONS[name]
            wanted = [*kinds, *kinds[-1:] * len(terms)]
            listed = (self._converted(*pair).sql for pair in zip(terms, wanted, strict=False))
            return Term(f"qgis_{name}({', '.join(listed)})", result)
        if not name.isidentifier() or any(term.kind is Kind.OPAQUE for term in terms):
            raise ValueError(f"{name} cannot be used here")
        kind = _common_kind(terms) if name in ("coalesce", "ifnull", "nullif") else Kind.ANY
        return Term(f"{name}({', '.join(term.sql for term in terms)})", kind)

    def _case(self, parts: tuple[Node, ...]) -> Term:
        outcomes = [self._term(part) for part in (*parts[1::2], parts[-1])]
        pairs = zip(map(self.condition, parts[:-1:2]), outcomes, strict=False)
        branches = " ".join(f"WHEN {test} THEN {outcome.sql}" for test, outcome in pairs)
        return Term(f"(CASE {branches} ELSE {outcomes[-1].sql} END)", _common_kind(outcomes))

    def _cast(self, term: Term, name: str) -> Term:
        if name in ("date", "timestamp", "time"):
            return self._call("to_datetime" if name == "timestamp" else f"to_{name}", [term])
        if "char" in name or name in ("text", "string"):
            return self._converted(term, Kind.TEXT)._replace(field=None)
        if "int" in name or name in ("real", "float", "double", "numeric", "decimal"):
            target = "INTEGER" if "int" in name else "REAL"
            return Term(f"CAST({self._converted(term, Kind.NUMBER).sql} AS {target})", Kind.NUMBER)
        raise ValueError(f"{name} is not a type")

    def _membership(self, subject: Term, items: list[Term]) -> Term:
        lists: dict[str, list[str]] = {}
        for item in items:
            left, right = self._comparable(subject, item, is_order=False)
            lists.setdefault(left, []).append(right)
        tests = (f"{left} IN ({', '.join(listed)})" for left, listed in lists.items())
        return Term(f"({' OR '.join(tests) or 0})", Kind.BOOLEAN)

    def _converted(self, term: Term, kind: Kind) -> Term:
        """As text or as a number."""
        if term.kind in (kind, Kind.NULL) or (kind is Kind.NUMBER and term.kind is Kind.BOOLEAN):
            return term
        if term.kind is Kind.BOOLEAN:
            return Term(f"(CASE {term.sql} WHEN 1 THEN 'true' WHEN 0 THEN 'false' END)", kind)
        if kind is Kind.TEXT and term.kind is not Kind.OPAQUE:
            return Term(f"qgis_text({term.sql})", kind)
        if term.kind in (Kind.TEXT, Kind.ANY):
            return Term(f"qgis_number({term.sql})", kind)
        raise ValueError(f"{term} holds {term.kind.value}, which cannot be used as {kind.value}")

    def _comparable(self, left: Term, right: Term, *, is_order: bool) -> tuple[str, str]:
        """Both sides as values of one type."""
        if Kind.NULL in (left.kind, right.kind):
            return left.sql, right.sql
        if is_order and Kind.BOOLEAN in (left.kind, right.kind):
            raise ValueError("true and false have no order, so compare them with = or <>")
        # No number or date equals '' or 'NA', as in "depth <> ''".
        is_blank = any(is_missing(t.literal) for t in (left, right) if t.literal is not None)
        if is_blank and not is_order and Kind.OPAQUE not in (left.kind, right.kind):
            return left.sql, right.sql
        if pair := self._brought_together(left, right, is_order):
            return pair
        if pair := self._brought_together(right, left, is_order):
            return pair[::-1]
        kinds = {left.kind, right.kind}
        if Kind.OPAQUE not in kinds and (len(kinds) == 1 or Kind.ANY in kinds):
            return left.sql, right.sql
        raise ValueError(f"{left} holds {left.kind.value}, and cannot be compared with {right}")

    def _brought_together(self, one: Term, other: Term, is_order: bool) -> tuple[str, str] | None:
        """SQL for both sides if `one` is a number, a time or a date that `other` can meet.

        `is_order` is true for < and its kin, and false for tests of equality.
        """
        if one.kind in _NUMBERS and other.kind in _NUMBERS:
            return one.sql, other.sql
        if one.kind in _NUMBERS and other.kind in (Kind.TEXT, Kind.ANY):
            number = self._against_number(other, one, is_order)
            return None if number is None else (one.sql, number)
        if one.kind is Kind.TIME and other.literal and (clock := dates.clock(other.literal)):
            return self._by_meaning(one, other, (one.sql, _quoted(clock)), "to_time")
        if one.kind in _DATES or _holds_dates(one):
            return self._against_date(one, other, is_order)
        return None

    def _against_number(self, term: Term, number: Term, is_order: bool) -> str | None:
        """SQL for text that is compared with `number`; None for quoted text that is no number."""
        if term.literal is not None:
            if number.kind is Kind.BOOLEAN and term.literal in _TRUTHS:
                return str(_TRUTHS[term.literal])
            value = numeric(term.literal)
            return None if isinstance(value, str) else repr(value)
        if truth := self._as_boolean(term):
            return truth.sql
        if not is_order and number.kind is Kind.NUMBER:
            return f"qgis_numeric({term.sql})"
        self.departures["Text such as 'NA' was taken for unknown, as IS NULL is."] = None
        if self.letter_by_letter:
            # Letters sort after every number, and blanks before.
            is_blank = f"{term.sql} < '0' AND qgis_number({term.sql}) IS NULL"
            return f"(CASE WHEN {is_blank} THEN -9e999 ELSE qgis_numeric({term.sql}) END)"
        return f"qgis_number({term.sql})"

    def _against_date(self, one: Term, other: Term, is_order: bool) -> tuple[str, str] | None:
        """SQL for `one`, which holds dates, and `other` as dates and times; None if it is not."""
        if {one.kind, other.kind} == set(_DATES):
            self.departures["A date was taken for its midnight; to_datetime says so."] = None
            if self.letter_by_letter:
                return one.sql, other.sql
        if other.literal is not None:
            return self._against_written_date(one, other, other.literal, is_order)
        if other.kind in _DATES or (one.kind in _DATES and other.kind is not Kind.NUMBER):
            return self._as_datetime(one).sql, self._as_datetime(other).sql
        both = _holds_dates(other) and one.field is not None and not one.field.is_declared
        return (self._as_datetime(one).sql, self._as_datetime(other).sql) if both else None

    def _against_written_date(
        self, one: Term, other: Term, text: str, is_order: bool
    ) -> tuple[str, str] | None:
        """Dates against `other`, which is `text` in quotes; None if they are not compared as dates.

        A field that is declared as text stays text, and has an order only with the year first.
        """
        value = dates.moment(text)
        if one.field is not None and one.kind is Kind.TEXT:
            is_sortable = all(dates.moment(text) for text in one.field.texts)
            if one.field.is_declared or value is None:
                if is_order and not is_sortable:
                    raise ValueError(
                        f"{one} holds dates as text, which does not sort in time order. Write "
                        f"to_date(\"{one.field.name}\") >= '2004-01-31'"
                    )
                return None
        if value is None:
            return None
        universal = value.tzinfo is not None
        pair = self._as_datetime(one, universal).sql, _quoted(dates.stamp(value, universal=True))
        function = "to_date" if one.kind is Kind.DATE else "to_datetime"
        return pair if one.kind is Kind.TEXT else self._by_meaning(one, other, pair, function)

    def _by_meaning(
        self, one: Term, literal: Term, pair: tuple[str, str], function: str
    ) -> tuple[str, str]:
        """`pair`, unless QGIS would compare a declared field as text and that is asked for."""
        if one.field is None or not one.field.is_declared:
            return pair
        self.departures[f"Times were compared as times; {function}({literal}) says so."] = None
        return (one.sql, literal.sql) if self.letter_by_letter else pair

    def _as_datetime(self, term: Term, universal: bool = False) -> Term:
        if term.field is None or not (term.kind in _DATES or _holds_dates(term)):
            return Term(f"qgis_to_datetime({self._converted(term, Kind.TEXT).sql})", Kind.DATETIME)
        name = f"{term.sql}_{'universal' if universal else 'local'}"
        if name not in self.columns:
            self.columns[name] = term.field.stamps(universal=universal)
        return Term(name, Kind.DATETIME)

    def _as_boolean(self, term: Term) -> Term | None:
        """A table's TRUE and FALSE."""
        if term.field is None or term.field.is_declared or not term.field.texts:
            return None
        if any(text.lower() not in _TRUTHS for text in term.field.texts):
            return None
        return Term(
            f"(CASE lower({term.sql}) WHEN 'true' THEN 1 WHEN 'false' THEN 0 END)", Kind.BOOLEAN
        )


def _is_truth(node: Node) -> bool:
    return node.kind == "word" and node.text.lower() in _TRUTHS


def _holds_dates(term: Term) -> bool:
    return term.field is not None and term.field.holds_dates


def _common_kind(terms: list[Term]) -> Kind:
    kinds = {term.kind for term in terms} - {Kind.NULL}
    return kinds.pop() if len(kinds) == 1 else Kind.ANY
