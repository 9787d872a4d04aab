"""Checks of plain option values. Each returns the value, or raises InputError naming the option."""

from collections.abc import Collection
from math import isfinite
from numbers import Integral, Real

import numpy as np

from ppgeo.errors import InputError

Seed = int | np.random.Generator | np.random.SeedSequence | None
# No measurement lies beyond this or its inverse, and the tenth power of either is still a float.
_LARGEST = 1e30


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Text that is among `choices`, letter for letter."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{name} is {value!r}, but must be one of {listed}.")
    return value


def whole_number(name: str, value: object, minimum: int = 1) -> int:
    """An integer from `minimum` up. True and 3.0 are refused."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} is {value!r}, but must be a whole number of at least {minimum}.")
    return int(value)


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """A finite number above 0 or, with `or_zero`, from 0 up. Text and True are refused."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not isfinite(number) or number < 0 or (number == 0 and not or_zero):
        rule = "0 or above" if or_zero else "above 0"
        raise InputError(f"{name} is {value!r}, but must be a finite number {rule}.")
    return moderate(name, number, "Check the number and its unit.")


def moderate(name: str, size: float, fix: str = "Give it in another unit.") -> float:
    """A size that is 0, or neither so large nor so small that a formula would overflow."""
    if size and not 1 / _LARGEST <= size <= _LARGEST:
        raise InputError(
            f"{name} is {size:.3g}, but must lie between {1 / _LARGEST:g} and {_LARGEST:g}. {fix}"
        )
    return size


def fraction(name: str, value: object, *, or_one: bool = False) -> float:
    """A number above 0 and below 1 or, with `or_one`, up to 1."""
    number = positive(name, value)
    # Any closer to 1, and the tail that is left would be lost in rounding.
    if number > (1 if or_one else 1 - 1e-9):
        raise InputError(f"{name} is {value!r}, but must lie between 0 and 1 (0.95 for 95%).")
    return number


def generator(rng: Seed) -> np.random.Generator:
    """A Generator from a seed. One that is given comes back itself, so its stream goes on."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng is {rng!r}, but must be a whole number from 0 up, a numpy Generator or None."
        ) from error
