"""From a filter's text to a tree, with the precedence of QGIS's expressions."""

import re
from typing import NamedTuple

_TOKEN = re.compile(
    r"""--[^\n]*|/\*.*?\*/|'(?:[^']|'')*'|"(?:[^"]|"")*"|"""
    r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?!\w)"
    r"|[$@]?\w+|<>|[<>=!]=|\|\||//|\S",
    re.DOTALL,
)
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SYNONYMS = {"==": "=", "!=": "<>", "regexp": "~"}
_COMPARISONS = "= <> < > <= >= ~ like ilike glob is in between not isnull notnull"
# From the loosest to the tightest. A leading NOT lies between AND and the comparisons.
_LEVELS = ("or", "and", _COMPARISONS, "& |", "+ -", "* / // %", "^", "||", "collate")
_BINDING = {word: rank for rank, words in enumerate(_LEVELS) for word in words.split()}
_OPERAND = _BINDING["="] + 1
# The function that converts to each type of a CAST, but for the integers.
_TYPES = {"date": "to_date", "timestamp": "to_datetime", "time": "to_time"}
_TYPES |= dict.fromkeys(("char", "varchar", "character", "nvarchar", "text", "string"), "to_string")
_TYPES |= dict.fromkeys(("real", "float", "double", "numeric", "decimal"), "to_real")


class Node(NamedTuple):
    """An operator with its operands, or a leaf: number, text, word, column or call."""

    kind: str
    parts: tuple["Node", ...] = ()
    text: str = ""


def parse(where: str) -> Node:
    """The filter's tree, without its comments. ValueError names a token that is out of place."""
    parser = _Parser([token for token in _TOKEN.findall(where) if token[:2] not in ("--", "/*")])
    tree = parser.expression()
    parser.expect("")
    return tree


class _Parser:
    """Precedence climbing. The tokens wait in reverse, so that the next one is the last."""

    def __init__(self, tokens: list[str]) -> None:
        self.waiting = tokens[::-1]

    def peek(self) -> str:
        word = self.waiting[-1].lower() if self.waiting else ""
        return _SYNONYMS.get(word, word)

    def accept(self, word: str) -> bool:
        return self.peek() == word and (not word or bool(self.waiting.pop()))

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise self.unexpected()

    def unexpected(self) -> ValueError:
        return ValueError(
            f"{self.waiting[-1]} is out of place" if self.waiting else "it ends early"
        )

    def take(self) -> str:
        if not self.waiting:
            raise self.unexpected()
        return self.waiting.pop()

    def expression(self, binding: int = 0) -> Node:
        """An operand, and the operators after it whose rank in `_LEVELS` is `binding` or more.

        ^ groups from the right and the others from the left. A chain of ANDs or of ORs is one node,
        which keeps the tree of a long filter shallow.
        """
        left = self.operand()
        while _BINDING.get(operator := self.peek(), -1) >= binding:
            self.take()
            if _BINDING[operator] == _BINDING["="]:
                left = self.comparison(left, operator)
            elif operator == "collate":
                self.expect("nocase")
                left = Node("nocase", (left,))
            else:
                right = self.expression(_BINDING[operator] + (operator != "^"))
                is_chain = left.kind == operator and operator in ("and", "or")
                left = Node(operator, (*left.parts, right) if is_chain else (left, right))
        return left

    def comparison(self, left: Node, operator: str) -> Node:
        """What follows `operator`, with BETWEEN, ISNULL and the negations put in simpler terms."""
        if operator == "not":
            if (operator := self.peek()) not in ("like", "ilike", "glob", "~", "in", "between"):
                raise self.unexpected()
            self.take()
            return Node("not", (self.comparison(left, operator),))
        if operator in ("isnull", "notnull"):
            test = Node("is", (left, Node("word", text="null")))
            return test if operator == "isnull" else Node("not", (test,))
        if operator == "in":
            self.expect("(")
            return Node("in", (left, *self.listed()))
        if operator == "is" and self.accept("not"):
            return Node("not", (self.comparison(left, "is"),))
        right = self.expression(_OPERAND)
        if operator == "between":
            self.expect("and")
            upper = Node("<=", (left, self.expression(_OPERAND)))
            return Node("and", (Node(">=", (left, right)), upper))
        if operator in ("like", "ilike") and self.accept("escape"):
            return Node(operator, (left, right, self.operand()))
        return Node(operator, (left, right))

    def listed(self) -> tuple[Node, ...]:
        items: list[Node] = []
        while not self.accept(")"):
            if items:
                self.expect(",")
            items.append(self.expression())
        return tuple(items)

    def operand(self) -> Node:
        """A value, a column, a call or a bracket, with any sign or NOT before it."""
        if not re.fullmatch(r"(?s)[(+-]|['\"].+|[$@.]?\w.*", self.peek()):
            raise self.unexpected()
        token = self.take()
        word = token.lower()
        if token == "(":
            inner = self.expression()
            self.expect(")")
            return inner
        if token in "+-":
            return Node("negative", (self.operand(),)) if token == "-" else self.operand()
        if token[0] == "'":
            return Node("text", text=token[1:-1].replace("''", "'").replace("\\\\", "\\"))
        if token[0] == '"':
            return Node("column", text=token[1:-1].replace('""', '"'))
        if _NUMBER.fullmatch(token):
            return Node("number", text=token)
        if word == "not":
            return Node("not", (self.expression(_BINDING["="]),))
        if word == "case" and _BINDING.get(self.peek()) is None:
            return self.case()
        if word in ("date", "timestamp", "time") and self.peek().startswith("'"):
            return Node("call", (self.operand(),), "to_time" if word == "time" else "to_datetime")
        if self.accept("("):
            return self.cast() if word == "cast" else Node("call", self.listed(), word)
        return Node("word", text=token)

    def case(self) -> Node:
        """What follows CASE. The parts are test, outcome, test, outcome and so on, then ELSE's."""
        subject = None if self.peek() == "when" else self.expression()
        parts: list[Node] = []
        while self.accept("when"):
            test = self.expression()
            self.expect("then")
            parts += [test if subject is None else Node("=", (subject, test)), self.expression()]
        parts.append(self.expression() if self.accept("else") else Node("word", text="null"))
        self.expect("end")
        return Node("case", tuple(parts))

    def cast(self) -> Node:
        value = self.expression()
        self.expect("as")
        name = self.take().lower()
        if self.accept("("):
            self.listed()
        self.expect(")")
        if "int" not in name and name not in _TYPES:
            raise ValueError(f"{name} is not a type")
        return Node("call", (value,), _TYPES.get(name, "trunc"))
