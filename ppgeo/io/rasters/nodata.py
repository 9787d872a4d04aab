"""The values that stand for "unknown": those that a user or a tag declares, and likely others."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ppgeo._core.run import warn
from ppgeo.errors import InputError
from ppgeo.io.rasters.bands import numbers_in

# The ends of the integer types, and runs of one digit such as -9999 or -999.9.
_TYPE_ENDS = np.array([2**15, 2**16, 2**31, 2**32, 2**63, 2**64], float)
_RUN = re.compile(r"([789])\1{2,}(\.\1*)?|99\.99+|10{6,}")
# These are ordinary measurements too, so they must stand far apart.
_SMALL_CODES = (-128, -127, -99, -99.9, -88, -9, -1, 0, 99, 127, 254, 255)
_MANY_VALUES, _MOST_CODES, _SAMPLE = 20, 8, 10_000


def parse_nodata(value: float | Sequence[float] | np.ndarray | str | None) -> tuple[float, ...]:
    """A number, a list of numbers, or text with commas between them."""
    if value is None:
        return ()
    try:
        return tuple(map(float, value.split(",") if isinstance(value, str) else np.ravel(value)))
    except (TypeError, ValueError) as error:
        raise InputError(f"nodata is {value!r}, but must be a number, or several.") from error


def declared_missing(tags: Mapping[str, str]) -> tuple[float, ...]:
    """The CF conventions allow several codes, where GDAL keeps one."""
    return tuple(numbers_in(tags.get("missing_value", "")))


def declared_range(tags: Mapping[str, str]) -> tuple[float, float]:
    """The lowest and highest valid value by the CF tags; infinite if absent or reversed."""
    both = numbers_in(tags.get("valid_range", ""))
    low = [*numbers_in(tags.get("valid_min", "")), -np.inf][0]
    high = [*numbers_in(tags.get("valid_max", "")), np.inf][0]
    low, high = both if len(both) == 2 else (low, high)
    return (low, high) if low < high else (-np.inf, np.inf)


def _is_code(value: float) -> bool:
    """Whether it looks made up: the end of an integer type, a run such as -9999, or -1000."""
    size = abs(value)
    is_end = (abs(size - _TYPE_ENDS) <= 2 + 1e-7 * _TYPE_ENDS).any()
    text = np.format_float_positional(size, 7, fractional=False, trim="-")
    return bool(is_end or _RUN.fullmatch(text)) or value in (-1000, -10_000, -100_000)


def _stands_apart(value: float, others: np.ndarray, categorical: bool) -> bool:
    """Whether `value` lies far enough from the `others` to be taken for a code.

    The less it looks like one, the wider the gap must be, measured against the range of the others.
    The factors are choices: lower ones would catch more codes, and question more true extremes.
    """
    gap, spread = abs(others - value).min(), np.ptp(others)
    if _is_code(value):
        # A real depth of -999 m has neighbours in value; a code stands alone.
        return bool(gap >= max(50, spread / 10))
    if categorical:
        return bool(value in (-1, -99, 255) and len(others) > 1 and gap > 2 * spread)
    if np.isclose(value, _SMALL_CODES).any() and len(others) >= _MANY_VALUES:
        return bool(gap > spread / 2)
    return bool(len(others) >= _MANY_VALUES and gap > 20 * spread)


def _likely_fills(values: np.ndarray, categorical: bool = False) -> list[float]:
    """The lowest and highest values, as far as they look like codes among the rest."""
    values, count = values[np.isfinite(values)], 2 * (_MANY_VALUES + _MOST_CODES)
    # Only so many levels at each end matter, and a sample bounds them without sorting all.
    if len(some := np.unique(values[:: len(values) // _SAMPLE + 1])) > 2 * count:
        values = values[(values <= some[count]) | (values >= some[-count - 1])]
    levels = np.unique(values)
    # Undoing a scale leaves rounding error.
    levels = np.where(abs(levels - np.round(levels)) < 1e-6, np.round(levels), levels)
    # Two codes can lie side by side, or at opposite ends. The most that fit are taken.
    for low, high in ((2, 2), (2, 1), (1, 2), (1, 1), (2, 0), (0, 2), (1, 0), (0, 1)):
        rest, ends = levels[low : len(levels) - high], [*levels[:low], *levels[::-1][:high]]
        if len(levels) > low + high and all(_stands_apart(v, rest, categorical) for v in ends):
            return sorted(map(float, ends))
    # Satellite products count a handful of codes down from the top of their type.
    if len(levels) > _MANY_VALUES + _MOST_CODES and (levels[-1] == 255 or _is_code(levels[-1])):
        for count in range(_MOST_CODES, 2, -1):
            if levels[-count] - levels[-count - 1] > np.ptp(levels[:-count]) / 2:
                return list(map(float, levels[-count:]))
    return []


def warn_of_fills(name: str, values: np.ndarray, fix: str, categorical: bool = False) -> None:
    """Warn of stored values that look like nodata. `fix` is the remedy, with {} for the codes."""
    if fills := _likely_fills(values, categorical):
        codes = ",".join(f"{fill:.10g}" if fill % 1 == 0 else f"{fill:.7g}" for fill in fills)
        warn(
            f"{name} holds {codes}, which looks like undeclared nodata and was used as a value. "
            f"If it means 'unknown', {fix.format(codes)}.",
            name,
        )
