"""The functions that layers can be put through: how each is written, and the unit that it gives."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ppgeo._core.run import warn
from ppgeo.errors import InputError

Function: TypeAlias = Callable[..., np.ndarray]

EQUALITIES: dict[Function, str] = {np.equal: "=", np.not_equal: "≠"}
_CONDITIONS: dict[Function, str] = {
    **EQUALITIES,
    **{np.less: "<", np.less_equal: "<=", np.greater: ">", np.greater_equal: ">="},
    **{np.logical_and: "and", np.logical_or: "or", np.logical_xor: "xor", np.logical_not: "not "},
}
_SIGNS: dict[Function, str] = {
    **_CONDITIONS,
    **{np.add: "+", np.subtract: "-", np.multiply: "*", np.divide: "/", np.power: "^"},
    **{np.floor_divide: "//", np.remainder: "%", np.negative: "-"},
}
# Python's &, |, ^ and ~ work on the bits of whole numbers, which layers do not hold.
_MEANT: dict[Function, Function] = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}
LOGIC = tuple(_MEANT.values())
# These would tell of unknown values, or pass over them.
_OF_UNKNOWNS = np.isnan, np.isfinite, np.isinf, np.fmax, np.fmin
# These give the unit that they take.
_SAME_UNIT: tuple[Function, ...] = (
    *(np.add, np.subtract, np.negative, np.positive, np.absolute, np.remainder, np.hypot),
    *(np.minimum, np.maximum, np.clip, np.where, np.round, np.floor, np.ceil),
)


def _rounded(values: np.ndarray, digits: float = 0) -> np.ndarray:
    return np.round(values, int(digits))


def checked(function: Function, count: int) -> Function:
    """The function that is meant, if it gives one number from so many at each place."""
    function = _MEANT.get(function, function)
    if function is np.round or function is np.around:
        return _rounded
    if isinstance(function, np.ufunc):
        is_fit = function.nout == 1 and function.signature is None and function not in _OF_UNKNOWNS
        is_fit &= any(each.startswith("d" * count + "->") for each in function.types)
    else:
        is_fit = function in (np.where, np.clip) and count == 3
    if not is_fit:
        raise InputError(
            f"{function.__name__} cannot make a layer: that takes a function of the values at one "
            "place, which leaves unknown ones unknown. Use it on layer.to_surface(window).values."
        )
    return function


def is_condition(function: Function) -> bool:
    return function in _CONDITIONS


def constant_text(value: float | str) -> str:
    return repr(value) if isinstance(value, str) else f"{value:.12g}"


def formula(function: Function, texts: Sequence[str]) -> str:
    """As in "log(copper)" or "(copper + zinc) / 2"."""
    if (sign := _SIGNS.get(function)) is None:
        name = "round" if function is _rounded else function.__name__
        return f"{name}({', '.join(texts)})"
    terms = [f"({text})" if " " in text and text[0] != "'" else text for text in texts]
    return f" {sign} ".join(terms) if len(terms) > 1 else sign + terms[0]


def unit_of(function: Function, units: Sequence[str | float], name: str) -> str:
    """The unit of the layer `name`, from the unit of each layer in it and from its numbers.

    It is empty if that of a layer is. Units are never converted, so a misfit gets a warning.
    """
    units = units[1:] if function is np.where else units
    own = list(dict.fromkeys(each for each in units if isinstance(each, str)))
    if function in (np.sin, np.cos, np.tan) and own == ["°"]:
        warn(f"{name} takes degrees for radians. Convert them first, with radians().", name)
    is_alike = function in _SAME_UNIT or function is _rounded
    is_comparison = is_condition(function) and function not in LOGIC
    if (is_alike or is_comparison) and len(stated := list(filter(None, own))) > 1:
        warn(f"{name} mixes {' and '.join(stated)}, which were not converted.", name)
    if is_condition(function):
        return "1 or 0"
    if "" in own or is_alike:
        return own[0] if len(own) == 1 else ""
    if function in (np.sin, np.cos, np.tan) or (function is np.divide and units[0] == units[1]):
        return "ratio"
    if function in (np.radians, np.deg2rad):
        return "rad"
    return formula(function, [each if isinstance(each, str) else f"{each:g}" for each in units])
