"""Units of length, and lengths as users give them."""

import re

from ppgeo._core import checks
from ppgeo.errors import InputError

NO_UNIT = "coordinate unit"
# The foot, the yard and the mile are the international ones.
METRES = {
    "mm": 0.001,
    "cm": 0.01,
    "m": 1.0,
    "km": 1000.0,
    "ft": 0.3048,
    "yd": 0.9144,
    "mi": 1609.344,
    "nmi": 1852.0,
}
_SPELLINGS = {"foot": "ft", "feet": "ft", "yard": "yd", "mile": "mi"} | {
    prefix + ending: short + "m"
    for prefix, short in (("milli", "m"), ("centi", "c"), ("", ""), ("kilo", "k"))
    for ending in ("metre", "meter")
}
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*"
_LENGTH = re.compile(rf"{_NUMBER}([A-Za-z]*)\s*", re.ASCII)
_AREA = re.compile(rf"{_NUMBER}(?:(?P<hectares>ha)|(?P<unit>[A-Za-z]+)(?:\^?2|²))?\s*", re.ASCII)


def unit_name(unit: object) -> str:
    """The key in `METRES` for any accepted spelling: "km" for "Kilometres". Others are refused."""
    # Capitals are forgiven, except where they change the meaning: Mm is not mm.
    text = unit.strip().lower() if isinstance(unit, str) and unit != "Mm" else ""
    name = _SPELLINGS.get(text.removesuffix("s"), text)
    return checks.one_of("unit", name if name in METRES else unit, METRES)


def parse_length(name: str, value: object, unit: str) -> float:
    """A length above 0 in `unit`, from a number or from text such as "500 m"."""
    if not isinstance(value, str):
        return checks.positive(name, value)
    match = _LENGTH.fullmatch(value)
    if match is None:
        raise InputError(f"{name} is {value!r}, but must be a length such as 2.5 or '500 m'.")
    number = checks.positive(name, float(match[1]))
    if not match[2]:
        return number
    metres = METRES[unit_name(match[2])]
    if unit == NO_UNIT:
        raise InputError(
            f"{name} is {value!r}, but the data have no CRS, so their unit is unknown. "
            "Give a plain number in coordinate units, or set the CRS."
        )
    return checks.positive(name, number * (metres / METRES[unit]))


def parse_area(name: str, value: object, unit: str) -> float:
    """An area above 0 in `unit`², from a number or from text such as "500 ha" or "5 km2"."""
    if not isinstance(value, str):
        return checks.positive(name, value)
    match = _AREA.fullmatch(value)
    if match is None:
        raise InputError(
            f"{name} is {value!r}, but must be an area such as 5, '5 km2' or '500 ha'."
        )
    side = "100 m" if match["hectares"] else f"1 {match['unit'] or ''}"
    return checks.positive(name, float(match[1])) * parse_length(name, side, unit) ** 2


def signed_length(text: str, unit: str) -> float | None:
    """Text such as "-5 m" as a number in `unit`; None if either is no length."""
    match = _LENGTH.fullmatch(text)
    if not (match and match[2] and unit in METRES):
        return None
    return float(match[1]) * METRES[unit_name(match[2])] / METRES[unit]


def length_text(value: object, unit: str = "") -> str:
    """A length as the user gave it. A bare one is followed by the `unit`, if any."""
    text = value.strip() if isinstance(value, str) else f"{value:g}"
    return text if text[-1:].isalpha() else f"{text} {unit}".strip()


def parse_degrees(name: str, value: object) -> float | None:
    """The number in text such as "0.1°" or "2 degrees"; None for anything else."""
    match = _LENGTH.fullmatch(value.replace("°", "deg")) if isinstance(value, str) else None
    is_angle = match is not None and match[2].lower() in ("deg", "degree", "degrees")
    return checks.positive(name, float(match[1])) if match and is_angle else None


def conversion(source: str, target: str) -> float:
    """How many of the unit `target` make one of `source`; 1 where either is unknown."""
    return 1.0 if NO_UNIT in (source, target) else METRES[source] / METRES[target]


def per_area(unit: str, per: str | None = None) -> str:
    """The unit of an intensity or, with the span that it is `per`, of a rate."""
    return f"per {unit}²" + f" per {per}" * bool(per)
