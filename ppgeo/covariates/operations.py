"""The functions that layers can be put through: how each is written, and the unit that it gives."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np

from ppgeo._core.run import warn
from ppgeo.errors import InputError

Function: TypeAlias = Callable[..., np.ndarray]

EQUALITIES: dict[Function, str] = {np.equal: "=", np.not_equal: "≠"}
_CONDITIONS: dict[Function, str] = {
    **EQUALITIES,
    **{np.less: "<", np.less_equal: "<=", np.greater: ">", np.greater_equal: ">="},
    **{np.logical_and: "and", np.logical_or: "or", np.logical_not: "not "},
}
_SIGNS: dict[Function, str] = {
    **_CONDITIONS,
    **{np.add: "+", np.subtract: "-", np.multiply: "*", np.divide: "/", np.power: "^"},
    **{np.floor_divide: "//", np.remainder: "%", np.negative: "-"},
}
# Python's &, | and ~ work on the bits of whole numbers, which layers do not hold.
_MEANT: dict[Function, Function] = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.invert: np.logical_not,
}
LOGIC = tuple(_MEANT.values())
# These would tell of unknown values, or pass over them.
_OF_UNKNOWNS = np.isnan, np.isfinite, np.isinf, np.fmax, np.fmin
# These take a layer for one object, as programs may that keep layers in arrays.
OF_OBJECTS = np.ndim, np.shape, np.size, np.atleast_1d, np.ravel, np.append, np.hstack


def _rounded(values: np.ndarray, digits: float = 0) -> np.ndarray:
    return np.round(values, int(digits))


# These give the unit that they take.
_SAME_UNIT: tuple[Function, ...] = (
    *(np.add, np.subtract, np.negative, np.positive, np.absolute, np.remainder, np.hypot),
    *(np.minimum, np.maximum, np.clip, np.where, _rounded, np.floor, np.ceil),
)


def positional(function: Function, given: Sequence[object], named: Mapping[str, object]) -> list:
    """The arguments of one of NumPy's functions in a row. An open end of `clip` is infinite."""
    if function is not np.clip:
        return [*given, *named.values()]
    low, high = [*given[1:], None, None][:2]
    low, high = (
        named.get("min", named.get("a_min", low)),
        named.get("max", named.get("a_max", high)),
    )
    return [given[0], -np.inf if low is None else low, np.inf if high is None else high]


def checked(function: Function, operands: Sequence[object]) -> Function:
    """The function that is meant, if it gives one number from these `operands` at each place."""
    function, count = _MEANT.get(function, function), len(operands)
    if function is np.bitwise_xor:
        raise InputError("Layers take no ^. For a power, write **.")
    if function in (np.round, np.around) and all(isinstance(each, float) for each in operands[1:]):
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


def evaluated(function: Function, operands: Sequence[np.ndarray | float]) -> tuple[np.ndarray, int]:
    """Its values, with NaN for unknown ones, and how many of those it left undefined itself."""
    if function in _CONDITIONS:
        # As float32 or after a scale, a stored 0.1 is not quite 0.1, but must not exceed it.
        for limit in (each for each in operands if isinstance(each, float) and each % 1):
            operands = [
                np.where(
                    (z == np.float64(np.float32(limit))) | np.isclose(z, limit, 1e-14, 0), limit, z
                )
                for z in operands
            ]
    with np.errstate(all="ignore"):
        result = np.array(function(*operands), float)
    # The branch that `where` does not take may be unknown.
    needed = [operands[0], result] if function is np.where else operands
    is_known, is_finite = ~reduce(np.logical_or, map(np.isnan, needed)), np.isfinite(result)
    result[~(is_known & is_finite)] = np.nan
    return result, int(np.count_nonzero(is_known & ~is_finite))


def is_condition(function: Function) -> bool:
    return function in _CONDITIONS


def constant_text(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else repr(value)


def formula(function: Function, texts: Sequence[str]) -> str:
    """As in "log(copper)" or "(copper + zinc) / 2"."""
    if (sign := _SIGNS.get(function)) is None:
        name = "round" if function is _rounded else function.__name__
        return f"{name}({', '.join(texts)})"
    terms = [f"({text})" if re.match(r"-\D|[^'].* ", text) else text for text in texts]
    return f" {sign} ".join(terms) if len(terms) > 1 else sign + terms[0]


def unit_of(function: Function, units: Sequence[str | float], name: str) -> str:
    """The unit of the layer `name`, from the unit of each layer in it and from its numbers.

    It is empty if that of a layer is. Units are never converted, so a misfit gets a warning.
    """
    units = units[1:] if function is np.where else units
    own = list(dict.fromkeys(each for each in units if isinstance(each, str)))
    if function in (np.sin, np.cos, np.tan) and own == ["°"]:
        warn(f"{name} takes degrees for radians. Convert them first, with radians().", name)
    is_alike = function in _SAME_UNIT
    is_comparison = is_condition(function) and function not in LOGIC
    if (is_alike or is_comparison) and len(stated := list(filter(None, own))) > 1:
        warn(f"{name} mixes {' and '.join(stated)}, which were not converted.", name)
    if is_condition(function):
        return "yes/no"
    if "" in own or is_alike:
        return own[0] if len(own) == 1 else ""
    if function in (np.sin, np.cos, np.tan) or (function is np.divide and units[0] == units[1]):
        return "ratio"
    if function in (np.radians, np.deg2rad):
        return "rad"
    return formula(function, [each if isinstance(each, str) else f"{each:g}" for each in units])
