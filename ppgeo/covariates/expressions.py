"""A layer from an expression that a user has typed. It is parsed, and no part of it is ever run."""

import ast
from collections.abc import Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from ppgeo.covariates.base import Field
from ppgeo.covariates.distance import distance_to
from ppgeo.covariates.operations import Function
from ppgeo.errors import InputError

_OPERATORS: dict[type, Function] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.Mod: np.remainder, ast.USub: np.negative, ast.UAdd: np.positive},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
    **{ast.Eq: np.equal, ast.NotEq: np.not_equal},
    **dict.fromkeys((ast.And, ast.BitAnd), np.logical_and),
    **dict.fromkeys((ast.Or, ast.BitOr), np.logical_or),
    **dict.fromkeys((ast.Not, ast.Invert), np.logical_not),
}
_NAMES = "abs sqrt exp log log10 log2 log1p sin cos tan arctan arctan2 radians degrees hypot"
_NAMES += " minimum maximum clip where round floor ceil"
_FUNCTIONS = {name: getattr(np, name) for name in _NAMES.split()} | {"distance_to": distance_to}


def parse_expression(text: str, layers: Mapping[str, Field]) -> tuple[Field, set[str]]:
    """The layer that `text` stands for, and the names of those `layers` that it uses.

    The syntax is Python's. As in QGIS, a layer's name may stand in double quotes, and a class or a
    length in single ones.
    """
    text, used = text.strip(), set()

    def layer(name: str) -> Field:
        if name not in layers:
            known = ", ".join(f'"{each}"' for each in layers) or "none"
            raise ValueError(f"no layer is named {name} (those that are given: {known})")
        used.add(name)
        return layers[name]

    def value(node: ast.expr) -> Any:
        """A layer, a number or text."""
        match node:
            case ast.Name(name):
                return layer(name)
            case ast.Constant(str(words)):
                is_layer = str(ast.get_source_segment(text, node)).startswith('"')
                return layer(words) if is_layer else words
            case ast.Constant(int(number) | float(number)):
                return float(number)
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(operand))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(left), value(right))
            case ast.BoolOp(operator, operands):
                return reduce(_OPERATORS[type(operator)], map(value, operands))
            case ast.Compare(first, signs, rest) if all(type(each) in _OPERATORS for each in signs):
                pairs = zip(signs, pairwise(map(value, [first, *rest])), strict=True)
                return reduce(np.logical_and, (_OPERATORS[type(a)](*pair) for a, pair in pairs))
            case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
                # A ufunc would take a further argument for its output.
                if len(arguments) <= getattr(_FUNCTIONS[name], "nin", 3):
                    return _FUNCTIONS[name](*map(_without_text, arguments))
        raise ValueError(f"{ast.get_source_segment(text, node)} is not allowed")

    def _without_text(node: ast.expr) -> Any:
        """`distance_to` would open text as a file."""
        if isinstance(found := value(node), str):
            raise ValueError(f"{found!r} is text, which only a comparison takes")
        return found

    try:
        with np.errstate(all="ignore"):
            result = value(ast.parse(text, mode="eval").body)
        if not isinstance(result, Field):
            raise ValueError("it names no layer")
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(
            f"Cannot use the expression {text[:300]!r}: {getattr(error, 'msg', error)}. It takes "
            "+ - * / **, comparisons such as ==, the words and, or and not, and the functions "
            f"{', '.join(_FUNCTIONS)}. Put a layer's name in double quotes if it has spaces, and a "
            "class in single ones."
        ) from error
    return result, used
