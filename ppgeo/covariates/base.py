"""What users see of a covariate, and what the analyses need of it."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from copy import copy
from functools import reduce
from inspect import unwrap
from math import isnan, tau
from numbers import Real
from pathlib import Path
from typing import NamedTuple, Self, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.lib.mixins import NDArrayOperatorsMixin
from pyproj import CRS

from ppgeo._core import checks
from ppgeo._core.hints import (
    CrsLike,
    LayerLike,
    Length,
    PointsLike,
    RasterLike,
    TimeLike,
    WindowLike,
)
from ppgeo._core.run import (
    Facts,
    Trail,
    analysis,
    record_fingerprints,
    record_input,
    record_methods,
    remember,
    remembered,
    warn,
)
from ppgeo._core.wording import sample_of
from ppgeo.covariates import maps, operations
from ppgeo.covariates.operations import EQUALITIES, Function
from ppgeo.covariates.smoothing import Lookup, smoothed
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.crs.properties import is_lonlat
from ppgeo.errors import InputError
from ppgeo.io.paths import split_source
from ppgeo.io.rasters.bands import BlockReader, Raster, are_same_cells
from ppgeo.io.read import as_points
from ppgeo.numerics import Array
from ppgeo.results.surface import Surface
from ppgeo.space import shapes
from ppgeo.space.frame import Frame
from ppgeo.space.input_facts import layer_facts
from ppgeo.space.inputs import Needs, make_window
from ppgeo.space.matching import FINGERPRINTS, share_among, share_near
from ppgeo.space.pattern import Pattern, located
from ppgeo.space.units import METRES, parse_length, signed_length
from ppgeo.space.window import Window
from ppgeo.space.world import longitudes_together

Operand: TypeAlias = "Field | float | str"
# With no more distinct values than this, each is a class.
FEW_VALUES = 12
# In a recipe, it stands for the unit of bare lengths, which only an analysis can tell.
BARE_UNIT = "‹unit›"


class Covariate(NDArrayOperatorsMixin, ABC):
    """A quantity with a value at every place, or NaN where it is unknown.

    Make one with `distance_to`, `density_of`, `terrain`, `raster_covariate`, `station_covariate`
    or `polygon_covariate`.

    Arithmetic makes new ones, as in ``copper / zinc``, ``np.log(copper)`` and ``copper > 200``. It
    takes Python's operators, NumPy's functions of single values, and NumPy's `where`, `clip`,
    `round` and `isin`. A comparison is 1 where it holds and 0 elsewhere, and ``&``, ``|`` and ``~``
    join comparisons. Classes are picked with ``rock == "basalt"``. The result is unknown where a
    layer that it needs is and, with a warning, after a division by 0 or the logarithm of 0 or less.

    Attributes
    ----------
    name : str
        Its name in results and figures.
    categorical : bool
        Whether its values are classes.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> near = ppgeo.distance_to(data.faults) < "1 km"
    >>> both = near & (ppgeo.polygon_covariate(data.greenstone) == "inside")
    >>> int(both.sample(data.gold).sum())
    95
    """

    __hash__ = object.__hash__

    def __init__(
        self,
        name: str,
        crs: CRS | None,
        *,
        categorical: bool = False,
        value_unit: str = "",
        smooth: Length | None = None,
        period: float | None = None,
    ) -> None:
        """`crs` is that of its own data, and `smooth` a Gaussian's standard deviation."""
        if period is not None:
            period = checks.positive("period", period)
            if categorical or smooth is not None:
                raise InputError(
                    f"{name} has a period, so it can be neither classes nor smoothed: the mean of "
                    "359° and 1° would point south."
                )
        if smooth is not None:
            parse_length("smooth", smooth, "km")
            if categorical:
                raise InputError(f"Classes cannot be smoothed. Leave out smooth= for {name}.")
        self.name, self.categorical = str(name), categorical
        self._crs, self._unit, self._smooth = crs, value_unit, smooth
        self.labels: dict[float, Hashable] = {}
        self.qualifier, self.sources = "", remembered()
        self._period = period
        self.recipe: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Covariate {self.name!r}>"

    @abstractmethod
    def sample(
        self,
        points: PointsLike,
        *,
        time: TimeLike | None = None,
        unit: str = "km",
        projection: CrsLike | None = None,
    ) -> pd.Series:
        """The value at each point, on the points' index; NaN where it is unknown.

        Distances are in `unit`. A class covariate gives the names of its classes. A layer that
        changes needs `time`: the points' dates, as in the analyses, or one date for all, such as
        "2005-08". It then gives its mean over a date that is only a month or a year. Other layers
        ignore `time`.
        """

    @abstractmethod
    def to_surface(
        self,
        window: WindowLike | None = None,
        *,
        cell_size: Length | None = None,
        like: RasterLike | None = None,
        unit: str = "km",
        projection: CrsLike | None = None,
    ) -> Surface:
        """The layer as a map, to plot, save or check. A cell has the value at its centre.

        Parameters
        ----------
        window : GeoDataFrame, GeoSeries, path, polygon or bounds, optional
            A polygon or bounds are taken in the layer's CRS. Without a window, the map is the whole
            of `like`, or of the first raster that the layer was made from, on the cells of that.
        cell_size, like, unit, projection : optional
            As in `kernel_intensity`.

        Returns
        -------
        Surface
            Classes have their codes as values. Its GeoTIFF keeps their names, the unit, a
            direction's period and the recipe, all of which `raster_covariate` reads back.

        Examples
        --------
        >>> import ppgeo
        >>> data = ppgeo.datasets.murchison()
        >>> ppgeo.distance_to(data.faults).to_surface(data.window, cell_size=2).value_unit
        'km'
        """

    def rename(self, name: str, *, value_unit: str | None = None) -> Self:
        """A copy under another name. A raster or a calculation may get another unit too.

        Examples
        --------
        >>> import ppgeo
        >>> (ppgeo.datasets.clm_fires().elevation / 1000).rename("height", value_unit="km")
        <Covariate 'height'>
        """
        renamed = copy(self)
        renamed.name, renamed._unit = str(name), value_unit or self._unit
        if value_unit and isinstance(renamed, Field) and renamed.value_unit("") != value_unit:
            raise InputError(f"The unit of {self.name} follows from how it is made, so it stays.")
        if self.recipe:
            renamed.recipe = (*self.recipe, f"The layer {self.name} was named {name}.")
        return renamed


class Reading(NamedTuple):
    """A covariate at n places, and the means to read it at others in the same window."""

    values: Array
    # Which of them were taken from nearby ground, as at a raster's coast.
    borrowed: Array
    lookup: Lookup


class Field(Covariate):
    """A covariate as the analyses see it. A new kind needs only `raw_lookup`.

    Attributes
    ----------
    labels : dict
        The name of each class, by its code.
    qualifier : str
        What tells it from a namesake.
    sources : frozenset of Source
        The files that were read to make it.
    facts : dict
        What a report says of its kind and its source.
    made_by : Trail or None
        The analysis that made its raster.
    fingerprints : str
        Of the events that ppgeo made its source from, with spaces between them.
    flat_for : str or None
        The name of its kind, if that needs a flat map.
    recipe : tuple of str
        How it was made from raw data, in sentences for a methods paragraph.
    parts : tuple of Field
        The layers that it was made from.
    pixels : Raster or None
        The raster on whose cells it is constant. `reader` then gives its values in them.
    is_condition : bool
        Whether it is 1 where something holds, and 0 elsewhere.
    """

    facts: Facts = {}  # noqa: RUF012  (each kind assigns its own)
    made_by: Trail | None = None
    fingerprints: str = ""
    flat_for: str | None = None
    parts: tuple["Field", ...] = ()
    pixels: Raster | None = None
    is_condition = False
    # Of the layers in a calculation, the one of highest rank decides what kind the result is.
    _rank = 0
    # The sentence of a calculation's recipe that a further one takes in.
    _formula = ""

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: object, **options: object
    ) -> "Field":
        """`a += 1` names `a` as the output, but gives a new layer too."""
        options.pop("out", None)
        is_plain = method == "__call__" and not options
        return calculated(ufunc, operands) if is_plain else NotImplemented

    def __array_function__(
        self, function: Function, types: object, given: Sequence[object], named: dict[str, object]
    ) -> "Field":
        if function in operations.OF_OBJECTS:
            return unwrap(function)(*given, **named)
        if function is np.isin and not named:
            return reduce(np.logical_or, (self == each for each in np.ravel(given[1]).tolist()))  # type: ignore[arg-type, call-overload]
        return calculated(function, operations.positional(function, given, named))

    def _calculation(self, function: Function, operands: Sequence[Operand]) -> "Field":
        return Calculation(function, operands)

    @property
    def crs(self) -> CRS | None:
        return self._crs

    @property
    def smooth(self) -> Length | None:
        return self._smooth

    @property
    def period(self) -> float | None:
        """The full turn of a direction, whose values then run from 0 up to this."""
        return self._period

    def _record_source(self, kind: str, layer: gpd.GeoDataFrame) -> None:
        """Keep what a report says of it and of the `layer` that it was made from."""
        self.facts = {"Kind": kind, **layer_facts(layer)}
        self.fingerprints = layer.attrs.get(FINGERPRINTS, "")

    def _take_parts(self, *parts: "Field") -> None:
        """Keep the layers that it is made from, with their files, their events and their needs."""
        self.parts, self.sources = parts, frozenset().union(*(part.sources for part in parts))
        self.fingerprints = " ".join(part.fingerprints for part in parts).strip()
        self.flat_for = next(filter(None, (part.flat_for for part in parts)), None)

    def record(self, title: str, unit: str) -> None:
        """Name it and its parts as inputs of the running analysis, and tell how it was made."""
        facts = self.facts | {"Values": "Classes" if self.categorical else "Numbers"}
        if self.period is not None:
            facts["Values"] = f"Directions, with a full turn of {self.period:g}"
        if self.smooth is not None:
            facts["Smoothed over"] = f"{parse_length('smooth', self.smooth, unit):g} {unit}"
        record_input(title, facts, self.made_by)
        record_fingerprints(*self.fingerprints.split())
        record_methods(*self.told(unit))
        for part in self._raw_parts():
            part.record(f"Layer: {part.name} {part.qualifier}".strip(), unit)

    def told(self, unit: str) -> list[str]:
        """Its `recipe`, in an analysis with this unit of length."""
        return [each.replace(BARE_UNIT, unit) for each in dict.fromkeys(self.recipe)]

    def _raw_parts(self) -> Iterator["Field"]:
        for part in self.parts:
            yield from part._raw_parts() if part.parts else [part]

    def made_as(self, unit: str) -> str:
        """Its recipe in short and without its data's names, so that a model can know it again."""
        return ""

    @analysis("Mapping", "ppgeo.Covariate.to_surface")
    def to_surface(
        self,
        window: WindowLike | None = None,
        *,
        cell_size: Length | None = None,
        like: RasterLike | None = None,
        unit: str = "km",
        projection: CrsLike | None = None,
    ) -> Surface:
        """The layer as a map, as `Covariate.to_surface` says."""
        remember(*self.sources)
        needs = Needs(self.flat_for, cell_size, like)
        raster = next(filter(None, (each.pixels for each in (self, *self._raw_parts()))), None)
        return maps.surface_of(self, raster, window, needs, unit, projection)

    def with_period(self, period: float) -> "Field":
        """A copy that is known to be a direction."""
        circular = copy(self)
        circular._period = period
        return circular

    def _addable(self, values: Array) -> Array:
        """What can be averaged: numbers as they are, and directions as complex unit vectors."""
        return values if self.period is None else np.exp(1j * tau / self.period * values)

    def _from_addable(self, means: Array) -> Array:
        # Twice, since a tiny negative angle rounds to a whole turn.
        return means if self.period is None else np.angle(means) / tau % 1 % 1 * self.period

    @analysis("Sampling")
    def sample(
        self,
        points: PointsLike,
        *,
        time: TimeLike | None = None,
        unit: str = "km",
        projection: CrsLike | None = None,
    ) -> pd.Series:
        """The value at each point, as `Covariate.sample` says."""
        layer = as_points(points)
        refuse_mixed(layer.crs, "the points", self.crs, self.name)
        xy, row = located(layer)
        if (row[1:] == row[:-1]).any():
            raise InputError("A MultiPoint has several values. Split it first, with explode().")
        values = np.full(len(layer), np.nan)
        if len(xy):
            values[row] = self._sampled(layer, xy, row, time, unit, projection)
        series = pd.Series(values, index=layer.index, name=self.name)
        return series.map(self.label, na_action="ignore") if self.categorical else series

    def _sampled(
        self,
        layer: gpd.GeoDataFrame,
        xy: Array,
        row: Array,
        time: TimeLike | None,
        unit: str,
        projection: CrsLike | None,
    ) -> Array:
        """The values at `xy`, (n, 2), which are the places of these rows of `layer`."""
        return self.without_window(xy, layer.crs, unit, projection)

    def without_window(
        self, xy: Array, crs: CRS | None, unit: str, projection: CrsLike | None
    ) -> Array:
        """The values at `xy`, (n, 2) in `crs`, measured in the working CRS of a box around them."""
        window, xy = self._window_around(xy, crs, unit, projection)
        return self.lookup(window)(xy)

    def _window_around(
        self, xy: Array, crs: CRS | None, unit: str, projection: CrsLike | None
    ) -> tuple[Window, Array]:
        """A box around `xy`, (n, 2) in `crs`, and those places in its plane."""
        degrees = is_lonlat(crs)
        xy = longitudes_together(xy) if degrees else xy
        # The box needs an area even around one point: about 10 m, or well above rounding.
        least = 1e-4 if degrees else abs(xy).max() * 1e-6
        margin = max(np.ptp(xy, axis=0).max() * 1e-3, least, 1e-6)
        low, high = xy.min(axis=0) - margin, xy.max(axis=0) + margin
        if degrees:
            low[1], high[1] = max(low[1], -90), min(high[1], 90)
        window = make_window((*low, *high), crs, unit, projection, Needs(self.flat_for))
        return window, window.frame.project(xy, crs)

    def value_unit(self, length_unit: str) -> str:
        """The unit of its values in an analysis with this unit of length; empty if not stated."""
        return self._unit

    def label(self, code: float) -> Hashable:
        """A class's name, or else its code."""
        return self.labels.get(code, int(code) if code % 1 == 0 else code)

    def code(self, label: object) -> float:
        """The inverse of `label`. A raster's classes also go by their codes."""
        for code, name in self.labels.items():
            if label == name or str(label) == str(name):
                return code
        if not self.labels and str(label).lstrip("-").replace(".", "", 1).isdecimal():
            return float(str(label))
        if label in self.labels and not self.has_exact_areas:
            return float(str(label))
        known = sample_of([repr(each) for each in self.labels.values()] or ["numbers"])
        raise InputError(f"{self.name} has no class {label!r}. Its classes are {known}.")

    def reader(self, unit: str) -> AbstractContextManager[BlockReader]:
        """The means to read blocks of its `pixels`, in an analysis with this unit of length."""
        raise NotImplementedError

    @abstractmethod
    def raw_lookup(self, window: Window) -> Lookup:
        """A function from places in the window's plane to unsmoothed values."""

    def lookup(self, window: Window) -> Lookup:
        """`raw_lookup`, smoothed if the user asked for that. It can be costly, so keep it."""
        refuse_mixed(self.crs, self.name, window.frame.crs, "the window")
        if self.smooth is None:
            return self.raw_lookup(window)
        deviation = window.frame.length("smooth", self.smooth)
        # `sample` makes tiny windows, around which a wide average is no mistake.
        if deviation > 10 * window.diameter and window.diameter > 1e3 * window.frame.scale:
            raise InputError(
                f"smooth is {deviation:g} {window.frame.unit}, far wider than the window. "
                "Give it with its unit, such as '500 m'."
            )
        return smoothed(self.raw_lookup, window, deviation)

    def read(self, window: Window, xy: Array) -> Reading:
        """Its values at `xy`, (n, 2) in the window's plane."""
        lookup = self.lookup(window)
        return Reading(lookup(xy), np.zeros(len(xy), bool), lookup)

    def warn_at_events(self, window: Window, xy: Array) -> None:
        """Warn of what is doubtful at the events, however little ground it covers."""

    def share_made_from(self, pattern: Pattern) -> float:
        """The share of these events' locations that it is known to have been made from."""
        near = share_near(self.points_behind(pattern.window), pattern)
        return max(near, share_among(self.fingerprints, pattern))

    @property
    def plateaus(self) -> tuple[float, ...]:
        """Values that it takes over whole areas by its nature, however small those are."""
        return ()

    def resolution(self, window: Window) -> float | None:
        """The size of its own cells in the window's unit, if it has any."""
        return None

    def edge_lookup(self, window: Window) -> Lookup | None:
        """For a distance: how far places are from the features' outlines, on either side."""
        return None

    @property
    def has_exact_areas(self) -> bool:
        """Whether it is constant on polygons."""
        return False

    def boundaries(self, window: Window) -> Array:
        """The outlines of those polygons near the window, as lines in its plane."""
        return np.empty(0, object)

    def landmarks(self, window: Window) -> Array:
        """Segments, (m, 4) in the window's plane, along which its values jump or peak."""
        if self.parts:
            return np.vstack([part.landmarks(window) for part in self.parts])
        return shapes.line_segments(self.boundaries(window))[0]

    def points_behind(self, window: Window) -> Array:
        """The points, (n, 2) in the window's plane, whose distance or density it is made from."""
        return np.vstack([np.empty((0, 2)), *(part.points_behind(window) for part in self.parts)])


def calculated(function: Function, operands: Sequence[object]) -> Field:
    """`function` of layers, numbers and names of classes. It leaves other operands to Python."""
    known: list[Operand] = []
    for each in operands:
        if not isinstance(each, Field | str | Real | np.bool_):
            # Nothing else equals a layer.
            return function is np.not_equal if function in EQUALITIES else NotImplemented  # type: ignore[return-value]
        known.append(each if isinstance(each, Field | str) else float(each))
    leader = max((each for each in known if isinstance(each, Field)), key=lambda each: each._rank)
    return leader._calculation(operations.checked(function, known), known)


def name_of(source: LayerLike, fallback: str) -> str:
    """A layer's name, if it comes from a file or from the sample data."""
    if not isinstance(source, str | os.PathLike):
        return str(getattr(source, "attrs", {}).get("layer_name", fallback))
    path, options = split_source(source)
    return options.get("layername", Path(path).stem)


# --- Arithmetic.


class Calculation(Field):
    """A function of other layers and of numbers, worked out place by place."""

    def __init__(self, function: Function, operands: Sequence[Operand]) -> None:
        self._function, self._operands = function, tuple(operands)
        parts = tuple(each for each in operands if isinstance(each, Field))
        super().__init__(self._written(lambda part: part.name), parts[0].crs)
        self._take_parts(*parts)
        self.facts = {"Kind": "Calculated", "Formula": self.name}
        self.is_condition = operations.is_condition(function)
        meaning = ", which is 1 where it holds and 0 elsewhere" * self.is_condition
        self._formula = f"A layer was calculated at each place as {self.name}{meaning}."
        self.recipe = (
            *(each for part in parts for each in part.recipe if each != part._formula),
            self._formula,
        )
        self._period = self._kept_period()
        if all(are_same_cells(part.pixels, parts[0].pixels) for part in parts):
            self.pixels = parts[0].pixels
        # Python also compares with == to search a list, which must not fail.
        if function not in operations.EQUALITIES:
            self._constants("km")

    def __bool__(self) -> bool:
        """As an answer, ``a == b`` still says whether the two are one object.

        A test for a number or for a class is no such question, and `or` would drop it unseen.
        """
        first, last = self._operands[0], self._operands[-1]
        value, labels = last if isinstance(first, Field) else first, self.parts[0].labels.values()
        is_pick = isinstance(value, float) or (isinstance(value, str) and value in map(str, labels))
        if self._function in EQUALITIES and not is_pick:
            return (first is last) == (self._function is np.equal)
        if self.is_condition:
            raise InputError(
                f"{self.name} is a layer, and neither true nor false. Join conditions with & and "
                "|, as in (a > 1) & (a < 3)."
            )
        return True

    def _kept_period(self) -> float | None:
        """A direction stays one if it is only masked, or is brought back within its turn."""
        turns, last = {part.period for part in self._raw_parts()}, self._operands[-1]
        if self._function is np.remainder and isinstance(last, float) and last in turns:
            return last
        if self._function is not np.where:
            return None
        turns = {each.period for each in self._operands[1:] if isinstance(each, Field)}
        others = (each for each in self._operands[1:] if not isinstance(each, Field))
        return turns.pop() if len(turns) == 1 and all(each != each for each in others) else None

    def _written(self, text_of: Callable[[Field], str], unit: str | None = None) -> str:
        """Its formula. With a `unit`, lengths are written as numbers in that."""
        numbers = (
            self._constants(unit) if unit and not self.parts[0].categorical else self._operands
        )
        texts = [
            text_of(each) if isinstance(each, Field) else operations.constant_text(number)
            for each, number in zip(self._operands, numbers, strict=True)
        ]
        return operations.formula(self._function, texts)

    def made_as(self, unit: str) -> str:
        return self._written(lambda part: part.made_as(unit) or "layer", unit)

    def value_unit(self, length_unit: str) -> str:
        units = [
            each.value_unit(length_unit)
            if isinstance(each, Field)
            else (self._text_unit(length_unit) if isinstance(each, str) else each)
            for each in self._operands
        ]
        return self._unit or operations.unit_of(self._function, units, self.name)

    def _text_unit(self, unit: str) -> str:
        """What text such as "2 km" is converted to: the first unit of length among its layers."""
        return next((own for part in self.parts if (own := part.value_unit(unit)) in METRES), "")

    def _constants(self, unit: str) -> list[float | None]:
        """A number for each operand that is no layer, once all are found to go together."""
        first = self.parts[0]
        for part in self.parts:
            refuse_mixed(part.crs, part.name, first.crs, first.name)
            if part.categorical and (len(self.parts) > 1 or self._function not in EQUALITIES):
                raise InputError(
                    f"{part.name} holds classes, which can only be picked by name, as in "
                    "layer == 'granite'. If its values are amounts, give categorical=False."
                )
        are_conditions = (isinstance(each, Field) and each.is_condition for each in self._operands)
        if self._function in operations.LOGIC and not all(are_conditions):
            raise InputError(
                f"{self.name} joins what is no comparison. Put each comparison in brackets, as in "
                "(a > 1) & (b < 3)."
            )

        def number(value: float | str) -> float:
            if first.categorical:
                return first.code(value)
            found = signed_length(value, self._text_unit(unit)) if isinstance(value, str) else value
            if found is None or (isnan(found) and self._function is not np.where):
                raise InputError(f"{first.name} holds numbers, which {value!r} is not.")
            return found

        return [None if isinstance(each, Field) else number(each) for each in self._operands]

    def applied(self, values: Sequence[Array], unit: str, counted: str = "") -> Array:
        """From the `parts`' values. If it is told what is `counted`, its warning has a count."""
        given = iter(values)
        operands = [next(given) if each is None else each for each in self._constants(unit)]
        result, count = operations.evaluated(self._function, operands)
        if count:
            where = f"at {count:,} of the {result.size:,} {counted}" if counted else "in places"
            warn(
                f"{self.name} is undefined {where}, as after a division by 0 or the logarithm of "
                "0 or less, and is unknown there.",
                self.name,
            )
        return result

    def without_window(
        self, xy: Array, crs: CRS | None, unit: str, projection: CrsLike | None
    ) -> Array:
        values = [part.without_window(xy, crs, unit, projection) for part in self.parts]
        return self.applied(values, Frame.at(crs, unit).unit, "points")

    def _joined(self, lookups: list[Lookup], window: Window) -> Lookup:
        return lambda xy: self.applied([each(xy) for each in lookups], window.frame.unit)

    def raw_lookup(self, window: Window) -> Lookup:
        return self._joined([part.lookup(window) for part in self.parts], window)

    def read(self, window: Window, xy: Array) -> Reading:
        values, borrowed, lookups = zip(*(p.read(window, xy) for p in self.parts), strict=True)
        own = self.applied(values, window.frame.unit)
        return Reading(own, np.any(borrowed, axis=0), self._joined(list(lookups), window))

    @contextmanager
    def reader(self, unit: str) -> Iterator[BlockReader]:
        with ExitStack() as stack:
            reads = [stack.enter_context(part.reader(unit)) for part in self.parts]
            yield lambda *block: self.applied([read(*block) for read in reads], unit)

    def warn_at_events(self, window: Window, xy: Array) -> None:
        for part in self.parts:
            part.warn_at_events(window, xy)

    def resolution(self, window: Window) -> float | None:
        return min(filter(None, (part.resolution(window) for part in self.parts)), default=None)

    def edge_lookup(self, window: Window) -> Lookup | None:
        each = list(filter(None, (part.edge_lookup(window) for part in self.parts)))
        return (lambda xy: np.min([to_edges(xy) for to_edges in each], axis=0)) if each else None

    @property
    def has_exact_areas(self) -> bool:
        return all(part.has_exact_areas for part in self.parts)

    def boundaries(self, window: Window) -> Array:
        return np.concatenate([part.boundaries(window) for part in self.parts])
