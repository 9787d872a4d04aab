"""Units of length, and the quantity that a surface holds, from which its unit and labels follow."""

import re
from dataclasses import dataclass
from enum import Enum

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
_LENGTH = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([A-Za-z]*)\s*", re.ASCII)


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


def parse_degrees(name: str, value: object) -> float | None:
    """The number in text such as "0.1°" or "2 degrees"; None for anything else."""
    match = _LENGTH.fullmatch(value.replace("°", "deg")) if isinstance(value, str) else None
    is_angle = match is not None and match[2].lower() in ("deg", "degree", "degrees")
    return checks.positive(name, float(match[1])) if match and is_angle else None


def conversion(source: str, target: str) -> float:
    """How many of the unit `target` make one of `source`; 1 where either is unknown."""
    return 1.0 if NO_UNIT in (source, target) else METRES[source] / METRES[target]


def per_area(unit: str) -> str:
    return f"per {unit}²"


# --- What the values of a surface are. Its unit, labels, colours and sums follow from that.


class Kind(Enum):
    """The sorts of value that a surface can hold. A GeoTIFF may store these strings."""

    INTENSITY = "intensity"
    WEIGHT_PER_AREA = "weight per area"
    # Under a name that a user chose. It is summed on request, but no total is claimed for it.
    AMOUNT_PER_AREA = "amount per area"
    STANDARD_ERROR = "standard error"
    # In standard deviations, either side of 0.
    SCORE = "score"
    RATIO = "ratio"
    COVARIATE = "covariate"
    # How many warnings apply to a cell.
    FLAGS = "flags"


_WITH_A_TOTAL = (Kind.INTENSITY, Kind.WEIGHT_PER_AREA)
_KIND_BY_NAME = {"misfit": Kind.SCORE, "standard error": Kind.STANDARD_ERROR}


@dataclass(frozen=True)
class Quantity:
    """The values of a surface, apart from the unit of length that they are measured in.

    Attributes
    ----------
    name : str
        In lower case, such as "fitted intensity".
    kind : Kind
    weight : str or None
        What was summed in place of events.
    covariate_unit : str
        The unit of a covariate, such as "m".
    pivot : float or None
        For a ratio, the value that means no difference. Its colours part there, on a log scale.
    threshold : float or None
        For a misfit, the size beyond which its test takes it for more than chance.
    """

    name: str
    kind: Kind
    weight: str | None = None
    covariate_unit: str = ""
    pivot: float | None = None
    threshold: float | None = None

    @classmethod
    def named(cls, name: str, weight: str | None = None) -> "Quantity":
        """The quantity that a name stands for. Users and older files give no more than that."""
        if name in _KIND_BY_NAME:
            return cls(name, _KIND_BY_NAME[name], weight)
        if not name.endswith("intensity"):
            return cls(name, Kind.AMOUNT_PER_AREA, weight)
        return cls(name, Kind.INTENSITY if weight is None else Kind.WEIGHT_PER_AREA, weight)

    @property
    def follows_from_name(self) -> bool:
        """Whether `named` gives it back, so that a name and a weight are enough to store it."""
        return self == Quantity.named(self.name, self.weight)

    def unit(self, length_unit: str) -> str:
        """The unit of the values, such as "per km²"."""
        own = {
            Kind.SCORE: "standard deviations",
            Kind.RATIO: "ratio",
            Kind.FLAGS: "flags",
            Kind.COVARIATE: self.covariate_unit or "unit not stated",
        }
        density = f"{self.weight} {per_area(length_unit)}" if self.weight else per_area(length_unit)
        return own.get(self.kind, density)

    def label(self, length_unit: str) -> str:
        """The title of a colour bar."""
        return f"{self.name[:1].upper()}{self.name[1:]} ({self.unit(length_unit)})"

    @property
    def diverges(self) -> bool:
        """Whether maps and styles colour it in two hues about 0."""
        return self.kind is Kind.SCORE

    @property
    def has_total(self) -> bool:
        """Whether its integral is known to be a number of events or a sum of weights."""
        return self.kind in _WITH_A_TOTAL

    @property
    def adds_up(self) -> bool:
        """Whether it may be summed over zones and hot spots."""
        return self.has_total or self.kind is Kind.AMOUNT_PER_AREA

    @property
    def has_integral(self) -> bool:
        """Whether `Surface.integral` answers. A misfit's and an error's are in released JSON."""
        return self.kind not in (Kind.RATIO, Kind.COVARIATE, Kind.FLAGS)
