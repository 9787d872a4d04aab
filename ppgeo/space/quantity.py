"""What the values of a surface are. Its unit, labels, colours and sums follow from that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ppgeo._core import checks
from ppgeo.errors import InputError
from ppgeo.io.rasters.class_names import classes_in_tags
from ppgeo.numerics import Array
from ppgeo.space.units import per_area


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
    # In % a year, either side of 0.
    TREND = "trend"
    COVARIATE = "covariate"
    # How many warnings apply to a cell.
    FLAGS = "flags"


_WITH_A_TOTAL = (Kind.INTENSITY, Kind.WEIGHT_PER_AREA)
_KIND_BY_NAME = {"misfit": Kind.SCORE, "standard error": Kind.STANDARD_ERROR}
# In standard deviations: about what chance reaches on a map of a misfit whose test is not known.
_USUAL_THRESHOLD = 3
# So many values show how those of a map are spread.
_ENOUGH_VALUES = 100_003
NOT_STATED = "unit not stated"


class Spacing(Enum):
    """How values are spread along the colours."""

    EVEN = auto()
    # From 0 by the square root, which shows the background as well as the peaks.
    ROOT = auto()
    # The same, for whole numbers of flags.
    FLAGS = auto()
    # Evenly, in two hues with white at 0.
    DIVERGING = auto()
    # By the logarithm, in two hues with white at the overall ratio.
    RATIO = auto()


@dataclass(frozen=True)
class ColourScale:
    """The colours of a map, in a figure, on a web map and in QGIS alike.

    Attributes
    ----------
    spacing : Spacing
    low, top : float
        The values at the two ends of the colours.
    span : tuple of float
        The least and the greatest value on the map, which may lie beyond those.
    neutral : float
        The value that means no events or no difference.
    is_keyed : bool
        Whether five `steps` say how to read it. The middle one of a ratio is the overall ratio,
        and halfway to each end of a misfit is the threshold of its test.
    classes : tuple
        As in `Quantity`.
    """

    spacing: Spacing
    low: float
    top: float
    span: tuple[float, float] = (0, 0)
    neutral: float = 0
    is_keyed: bool = False
    classes: tuple[tuple[float, str], ...] = ()

    @classmethod
    def even(cls, values: Array, top: float | None = None) -> "ColourScale":
        """From the least of the `values` to `top`, or to the greatest."""
        low, top = float(values.min()), top or float(values.max()) or 1.0
        return cls(Spacing.EVEN, low if low < top else min(0.0, 2 * top), top, _span(values))

    @property
    def is_ratio(self) -> bool:
        return self.spacing is Spacing.RATIO

    @property
    def has_two_hues(self) -> bool:
        return self.spacing in (Spacing.DIVERGING, Spacing.RATIO)

    @property
    def is_by_root(self) -> bool:
        return self.spacing in (Spacing.ROOT, Spacing.FLAGS)

    def steps(self, count: int) -> Array:
        """So many values that lie evenly along the colours, from end to end."""
        if self.is_ratio:
            return np.geomspace(self.low, self.top, count)
        if self.is_by_root:
            return np.linspace(0, 1, count) ** 2 * self.top
        return np.linspace(self.low / self.top, 1, count) * self.top

    def shown(self, values: Array) -> Array:
        """The values to colour. A ratio of 0 has no logarithm, but is as low as any."""
        return np.maximum(values, self.low / 2) if self.is_ratio else values

    def strength(self, values: Array) -> Array:
        """How far values that are `shown` lie from `neutral`; for a ratio, by their factor."""
        return abs(np.log(values / self.neutral) if self.is_ratio else values - self.neutral)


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
    per : str or None
        For a rate, the span of time that it is per, such as "year".
    classes : tuple
        For a covariate of classes, each code with its name.
    """

    name: str
    kind: Kind
    weight: str | None = None
    covariate_unit: str = ""
    pivot: float | None = None
    threshold: float | None = None
    per: str | None = None
    classes: tuple[tuple[float, str], ...] = ()

    @classmethod
    def of_layer(cls, name: str, unit: str, tags: Mapping[str, object]) -> "Quantity":
        """That of a covariate, whose `tags` may name classes."""
        classes = tuple(classes_in_tags({key: str(each) for key, each in tags.items()}).items())
        unit = "class" if classes else unit.removesuffix(NOT_STATED)
        return cls(name, Kind.COVARIATE, covariate_unit=unit, classes=classes)

    @classmethod
    def named(cls, name: str, weight: str | None = None, per: str | None = None) -> "Quantity":
        """The quantity that a name stands for. Users and older files give no more than that."""
        summed = Kind.INTENSITY if weight is None else Kind.WEIGHT_PER_AREA
        kind = summed if name.endswith("intensity") else Kind.AMOUNT_PER_AREA
        return cls(name, _KIND_BY_NAME.get(name, kind), weight, per=per)

    def of_events(self, weight: str | None, per: str | None) -> "Quantity":
        """The same density, of this `weight` if any, and as a rate `per` any span."""
        is_summed = weight is not None and self.kind is Kind.INTENSITY
        kind = Kind.WEIGHT_PER_AREA if is_summed else self.kind
        return replace(self, kind=kind, weight=weight, per=per)

    @property
    def follows_from_name(self) -> bool:
        """Whether `named` gives it back, so that its arguments are enough to store it."""
        return self == Quantity.named(self.name, self.weight, self.per)

    def unit(self, length_unit: str) -> str:
        """The unit of the values, such as "per km²" or "per km² per year"."""
        own = {
            Kind.SCORE: "standard deviations",
            Kind.RATIO: "ratio",
            Kind.TREND: "% a year",
            Kind.FLAGS: "flags",
            Kind.COVARIATE: self.covariate_unit or NOT_STATED,
        }
        density = per_area(length_unit, self.per)
        return own.get(self.kind, f"{self.weight} {density}" if self.weight else density)

    def label(self, length_unit: str) -> str:
        """The title of a colour bar."""
        return f"{self.name[:1].upper()}{self.name[1:]} ({self.unit(length_unit)})"

    def colour_scale(self, values: Array, top: float | None = None) -> ColourScale:
        """For a map of these `values`. `top` is the user's vmax."""
        top, pivot = None if top is None else checks.positive("vmax", top), self.pivot
        if pivot is not None:
            if top is not None and not top > pivot:
                raise InputError(f"vmax is {top!r}, but must pass the overall ratio, {pivot:.3g}.")
            top = top or _ratio_limit(values, pivot)
            return ColourScale(Spacing.RATIO, pivot**2 / top, top, _span(values), pivot, True)
        if self.kind is Kind.COVARIATE:
            return replace(_layer_scale(values[~np.isnan(values)], top), classes=self.classes)
        is_keyed = self.threshold is not None and top is None
        if self.threshold is not None:
            # At twice the threshold, chance stays pale.
            top = top or 2 * self.threshold
        top = top or max(colour_limit(values), 2 * _USUAL_THRESHOLD * (self.kind is Kind.SCORE))
        if self.diverges:
            return ColourScale(Spacing.DIVERGING, -top, top, _span(values), is_keyed=is_keyed)
        spacing = Spacing.FLAGS if self.kind is Kind.FLAGS else Spacing.ROOT
        return ColourScale(spacing, 0, top, _span(values))

    @property
    def diverges(self) -> bool:
        """Whether maps and styles colour it in two hues about 0."""
        return self.kind in (Kind.SCORE, Kind.TREND)

    @property
    def has_total(self) -> bool:
        """Whether its integral is known to be a number of events or a sum of weights."""
        return self.kind in _WITH_A_TOTAL

    @property
    def adds_up(self) -> bool:
        """Whether it may be summed over zones and hot spots."""
        return self.has_total or self.kind is Kind.AMOUNT_PER_AREA

    @property
    def is_per_area(self) -> bool:
        """Whether it is a density or the error of one, and so scales with the events."""
        return self.adds_up or self.kind is Kind.STANDARD_ERROR

    @property
    def has_integral(self) -> bool:
        """Whether `Surface.integral` answers. A misfit's and an error's are in released JSON."""
        return self.kind not in (Kind.RATIO, Kind.TREND, Kind.COVARIATE, Kind.FLAGS)


def _layer_scale(values: Array, top: float | None) -> ColourScale:
    """In two hues if it is centred on 0, by the root if it crowds there, else evenly."""
    low, high = span = _span(values)
    some = np.append(values[:: len(values) // _ENOUGH_VALUES + 1], span)
    limit, middle = top or colour_limit(some), np.median(some)
    if min(-low, high) > 10 * abs(middle):
        limit = top or float(np.quantile(abs(some), 0.99)) or limit
        return ColourScale(Spacing.DIVERGING, -limit, limit, span)
    if low >= 0 and 5 * middle < high and (some % 1).any():
        return ColourScale(Spacing.ROOT, 0, limit, span)
    return ColourScale.even(values, top)


def _span(values: Array) -> tuple[float, float]:
    return np.fmin.reduce(values, None), np.fmax.reduce(values, None)


def colour_limit(values: Array) -> float:
    """The colour scale's end: the maximum, unless a few spikes would darken the rest."""
    sizes = abs(values[np.isfinite(values)])
    if not sizes.any():
        return 1.0
    most = float(np.quantile(sizes[sizes > 0], 0.995))
    return float(sizes.max()) if sizes.max() < 3 * most else most


def _ratio_limit(values: Array, pivot: float) -> float:
    """The top of a ratio's colours: 2, 4, 8 or 16 times the `pivot`, to hold most of the map."""
    doublings = abs(np.log2(np.maximum(values[~np.isnan(values)] / pivot, 2.0**-5)))
    return pivot * 2 ** float(np.clip(np.ceil(np.quantile(doublings, 0.95)), 1, 4))
