"""A raster that knows its unit and how much of each cell was surveyed."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine
from pyproj import CRS

from ppgeo._core import checks
from ppgeo._core.hints import Axes, LayerLike, PathLike, PointsLike
from ppgeo._core.run import (
    Source,
    analysis,
    current_notes,
    current_trail,
    fingerprints_of,
    note,
    record_fingerprints,
    record_input,
    remember,
    trail_of,
    with_trail,
)
from ppgeo._core.wording import readable
from ppgeo.crs.conversion import convert, refuse_mixed
from ppgeo.crs.properties import parse_crs
from ppgeo.errors import InputError
from ppgeo.io.rasters.bands import Raster
from ppgeo.io.read import as_layer, as_points, geometry_of
from ppgeo.io.write.replacing import Files, write_files
from ppgeo.numerics import Array
from ppgeo.plotting.web.layers import MapLayers, RasterLayer
from ppgeo.results import arithmetic, storage
from ppgeo.results.description import Description, Figure, Section, scope_sentence
from ppgeo.results.result import Explorable, Reportable
from ppgeo.results.strict_json import Json, json_content
from ppgeo.results.surface_wording import how_to_read, settings_line, surface_methods
from ppgeo.space import zones
from ppgeo.space.frame import Frame
from ppgeo.space.gridded import Gridded
from ppgeo.space.input_facts import stored_facts
from ppgeo.space.matching import FINGERPRINTS, fingerprint
from ppgeo.space.pattern import Pattern, by_row, located
from ppgeo.space.period import Period, Span
from ppgeo.space.quantity import Kind, Quantity
from ppgeo.space.units import NO_UNIT, unit_name

if TYPE_CHECKING:
    import xarray

# Surfaces from these methods are raised at each event that they were made from, and a sum may be.
FROM_LOCATIONS = ("kernel", "adaptive", "knn", "voronoi", "delaunay", "space_time", "sum")
# The key in `attrs` of a Series of rates.
DURATION = "ppgeo_duration"


@dataclass(frozen=True, eq=False, repr=False)
class Surface(Reportable, Explorable):
    """Events per unit area on a grid or, with dates, per unit area and time.

    The estimators return one. Make your own, to simulate from, with ``Surface(values, transform,
    crs)`` or `Surface.from_file`.

    Densities can be scaled and added, as in ``surface / 30``, ``2 * surface``, ``a + b`` and
    ``sum(surfaces)``. That gives a plain Surface in the same units: scaling does not change `per`.
    A sum needs one grid, and has a value only where all its parts have. Nothing that could go below
    0 is offered, and standard errors can be scaled but not added.

    Attributes
    ----------
    values : ndarray
        Rows by columns, in events per `unit`², and per `per` if that is set; NaN outside the
        window.
    transform : affine.Affine
        From (column, row) to coordinates in `crs`.
    crs : pyproj.CRS or None
    unit : str
        The unit of length.
    quantity : str
        What the values are: "intensity", "standard error", "misfit" and so on.
    n_points : int or None
        Events that the estimate used.
    weight : str or None
        The name of the weight, if the values are its sum per area and not a count.
    per : str or None
        The span of time that the values are per, such as "year"; None if they are undated.
    settings : dict
        The method and its chosen settings.
    notes : tuple of str
        What was left out, assumed or changed.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> surface = ppgeo.kernel_intensity(data.gold, data.window, bandwidth="15 km")
    >>> round(surface.integral())
    255
    >>> round(surface.zonal(data.greenstone).sum())
    81
    >>> float(surface.hotspots(0.5)["share"].sum().round(2))
    0.5
    >>> round((surface + surface / 5).integral())
    306
    """

    values: Array
    transform: Affine
    crs: CRS | None = None
    unit: str = "km"
    _: KW_ONLY
    quantity: str = "intensity"
    n_points: int | None = None
    weight: str | None = None
    per: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _cell_areas: Array | None = None
    _outline: shapely.Geometry | None = None
    # Set only where `quantity` and `weight` do not tell what the values are.
    _declared: Quantity | None = None
    # The files that it was made from, and the one that it was read from.
    _sources: frozenset[Source] = frozenset()
    _own_file: frozenset[Source] = frozenset()
    # The events that it was estimated from, which a test must not take it for independent of.
    _events: Pattern | None = None
    _period: Period | None = None

    def __post_init__(self) -> None:
        values: Array = np.ma.filled(np.ma.asarray(self.values, float), np.nan)
        crs = parse_crs(self.crs)
        if values.ndim != 2 or not isinstance(self.transform, Affine):
            raise InputError("A Surface needs a two-dimensional array and an Affine transform.")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "crs", crs)
        object.__setattr__(self, "unit", NO_UNIT if crs is None else unit_name(self.unit))
        if self.per is not None:
            object.__setattr__(self, "per", str(Span.of("per", self.per)))
        with_trail(self, current_trail())

    @classmethod
    @analysis("Reading", "ppgeo.Surface.from_file")
    def from_file(cls, path: PathLike, *, unit: str = "km") -> "Surface":
        """Read a raster of events per `unit`².

        One that ppgeo wrote comes back with its own units, window, period, settings and notes. In
        any other, cells on the boundary count as whole. Of a series of dated maps, pick one, as in
        ``"months.tif|band=2004-07-01"`` or ``"months.nc|band=7"``.
        """
        file = storage.read_surface(path, unit)
        record_input("Surface", stored_facts(path))
        record_fingerprints(*file.fingerprints.split())
        surface = make_surface(
            Surface,
            file.gridded,
            file.quantity,
            n_points=file.n_points,
            settings=file.settings,
            notes=file.notes,
            _period=file.period,
        )
        return replace(surface, _own_file=file.own_file)

    @cached_property
    def _gridded(self) -> Gridded:
        geometry = self.values, self.transform, self.crs, self.unit
        return Gridded(*geometry, self._cell_areas, self._outline, self._sources)

    @property
    def _as_input(self) -> Gridded:
        """What is made from a surface must not replace the file that this was read from."""
        return replace(self._gridded, sources=self._sources | self._own_file)

    @property
    def _quantity(self) -> Quantity:
        return replace(self._declared or Quantity.named(self.quantity, self.weight), per=self.per)

    @property
    def _tags(self) -> dict[str, str]:
        """What goes with its values, so that they are never taken for news of their own events."""
        return {FINGERPRINTS: words} if (words := fingerprints_of(self)) else {}

    @cached_property
    def cell_areas(self) -> Array:
        """The area of each cell that lies in the window, in `unit`²."""
        return self._gridded.cell_areas

    @property
    def area(self) -> float:
        """The area with values, in `unit`²."""
        return float(self.cell_areas.sum())

    @property
    def value_unit(self) -> str:
        """The unit of `values`, such as "per km²" or "per km² per year"."""
        return self._quantity.unit(self.unit)

    @property
    def during(self) -> tuple[tuple[str, str], ...] | None:
        """Each start and end of the time that it stands for, the end left out; None if unknown."""
        return self._period.during if self._period else None

    @property
    def duration(self) -> float | None:
        """The length of `during`, in `per`. A rate times this is a count."""
        return self._period.duration if self._period else None

    @property
    def _per_words(self) -> str:
        """What follows a total, as in " per year"."""
        return f" per {self.per}" if self.per else ""

    def integral(self) -> float:
        """The expected number of events in the window or, with a `weight`, its total.

        For a rate it is the number per `per`, as it is in `zonal` and `hotspots`.
        """
        if not self._quantity.has_integral:
            self._require_counts()
        return float(np.nansum(self.values * self.cell_areas))

    def sample(self, points: PointsLike) -> pd.Series:
        """The value of the cell under each point, on the points' index; NaN where there is none."""
        layer = as_points(points)
        refuse_mixed(layer.crs, "the points", self.crs, "the surface")
        xy, row = located(layer)
        values = by_row(self._at(xy, layer.crs), row, layer.index).rename(self.quantity)
        if self.settings.get("method") in FROM_LOCATIONS:
            values.attrs |= self._tags
        return self._as_rates(values)

    def _as_rates(self, values: pd.Series) -> pd.Series:
        """Values at points, which remember what turns them into the intensity of all events."""
        values.attrs |= {DURATION: self.duration} if self.per and self.duration else {}
        return values

    @analysis("Zonal counts")
    def zonal(self, polygons: LayerLike) -> pd.Series:
        """The expected number of events in each polygon's part of the window, on their index.

        Ground where the surface has no value is left out, with a warning. A polygon that has only
        such ground gets NaN. The Series is named "expected" or, for a rate, "expected per year".
        """
        self._require_counts()
        layer = as_layer(polygons, "polygons")
        refuse_mixed(layer.crs, "the polygons", self.crs, "the surface")
        counts = zones.zonal_counts(self._gridded, geometry_of(layer), layer.crs)
        return pd.Series(counts, index=layer.index, name=f"expected{self._per_words}")

    def hotspots(self, share: float = 0.5) -> gpd.GeoDataFrame:
        """The smallest area that holds `share` of the expected events, as polygons.

        Columns: `expected` events, their `share` of all, `area` in `unit`², and the `threshold`
        intensity at the rim. The richest polygon comes first. A rate adds the column `per`.
        """
        self._require_counts()
        spots = zones.hotspots(self._gridded, checks.fraction("share", share, or_one=True))
        spots.attrs |= self._tags
        return self._with_per(spots)

    def _with_per(self, layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        """A table of rates names their span in a column, which any file keeps."""
        if self.per:
            layer.insert(len(layer.columns) - 1, "per", self.per)
        return layer

    def _require_counts(self) -> None:
        if not self._quantity.adds_up:
            raise InputError(f"A surface of {self.quantity} does not add up to a number of events.")

    def to_file(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write a GeoTIFF with CRS, nodata and unit, and a .qml style that QGIS applies itself.

        A file that the surface was made from is never replaced, nor is a style of your own.
        """
        write_files(self._files(Path(path)), overwrite=overwrite, inputs=self._sources)

    def to_xarray(self) -> "xarray.DataArray":
        """The surface as a rioxarray DataArray. Needs the extra ``xarray``."""
        try:
            import rioxarray  # noqa: F401
            import xarray
        except ImportError as error:
            raise ImportError(
                "to_xarray needs rioxarray: install ppgeo's extra 'xarray'."
            ) from error
        a, b, c, d, e, f = self.transform[:6]
        y, x = (np.arange(size) + 0.5 for size in self.values.shape)
        array = xarray.DataArray(
            self.values.copy(),
            coords={"y": f + e * y, "x": c + a * x} if b == d == 0 else None,
            dims=("y", "x"),
            name=self.quantity,
            attrs={"units": self.value_unit, **storage.window_tag(self._gridded), **self._tags},
        )
        array = array.rio.write_transform(self.transform).rio.write_nodata(np.nan)
        return array if self.crs is None else array.rio.write_crs(self.crs.to_wkt())

    def plot(
        self,
        ax: Axes | None = None,
        *,
        points: PointsLike | None = None,
        vmax: float | None = None,
        scale_bar: bool = True,
    ) -> Axes:
        """Draw the map, with `points` over it if given, and return the Axes.

        The Axes are in `crs`, so ``layer.to_crs(surface.crs).plot(ax=ax)`` lands in place, though
        the ticks read in `unit`. `vmax` is the top of the colours.
        """
        xy = None
        if points is not None:
            layer = as_points(points)
            refuse_mixed(layer.crs, "the points", self.crs, "the surface")
            xy = convert(located(layer)[0], layer.crs, self.crs)
        from ppgeo.plotting.maps import draw_map_of

        return draw_map_of(ax, self._gridded, self._quantity, xy, vmax, scale_bar=scale_bar)

    def _map_layers(self) -> MapLayers:
        return raster_layers(self)

    def to_dict(self) -> Json:
        """A description of the surface, without its values, as strict JSON data."""
        dated = {"during": self.during, "per": self.per, "duration": self.duration}
        return json_content(
            "surface",
            {
                "n_points": self.n_points,
                "area": self.area,
                "unit": self.unit,
                "crs": self.crs,
                "quantity": self.quantity,
                "weight": self.weight,
                **(dated if self.per or self._period else {}),
                "settings": self.settings,
                "shape": self.values.shape,
                "transform": tuple(self.transform[:6]),
                "integral": self.integral() if self._quantity.has_integral else None,
                "minimum": np.nanmin(self.values),
                "maximum": np.nanmax(self.values),
                "notes": self.notes,
            },
        )

    def __str__(self) -> str:
        return self._describe().text()

    __repr__ = __str__

    # NumPy's numbers then leave the product to the surface.
    __array_ufunc__ = None

    def __mul__(self, factor: float) -> "Surface":
        return self._times(factor, 1)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Surface":
        return self._times(divisor, -1)

    def __add__(self, other: "Surface") -> "Surface":
        if not isinstance(other, Surface):
            raise InputError(f"Only a Surface can be added to a Surface. {arithmetic.OWN_SUMS}")
        return _added(self, other)

    def __radd__(self, start: Any) -> "Surface":
        """Python's `sum` starts from 0."""
        return self * 1 if isinstance(start, Real) and start == 0 else self + start

    def __sub__(self, other: object) -> NoReturn:
        raise InputError(
            "Surfaces cannot be subtracted, since a difference is no intensity. compare_intensity "
            f"maps where two patterns differ. {arithmetic.OWN_SUMS}"
        )

    def _times(self, number: float, power: int) -> "Surface":
        """Its settings keep the `factor`, so that its texts and files tell of it."""
        if not isinstance(number, Real):
            raise InputError(
                f"A Surface is scaled by a number, not by a {type(number).__name__}. For the ratio "
                f"of two patterns use compare_intensity. {arithmetic.OWN_SUMS}"
            )
        factor = arithmetic.checked_factor(self._quantity, number, power)
        total = factor * self.settings.get("factor", 1)
        scaled = make_surface(
            Surface,
            replace(self._as_input, values=self.values * factor),
            self._quantity,
            n_points=self.n_points,
            settings=self.settings | ({} if factor == 1 else {"factor": total}),
            notes=self.notes,
            _events=self._events,
            _period=self._period,
        )
        return scaled._made_with(self)._with_methods(vars(self).get("_told_methods", []))

    def _scaled(self, factor: float) -> "Surface":
        """A plain, undated intensity with the values times `factor`; itself, if it is that."""
        if abs(factor - 1) < 1e-6 and self.per is None:
            return self
        gridded = replace(self._gridded, values=self.values * factor)
        plain = make_surface(Surface, gridded, Quantity.named("intensity"), notes=self.notes)
        return replace(plain, _events=self._events)._made_with(self)

    def _files(self, path: Path) -> Files:
        """The GeoTIFF at `path` and its style, ready for `write_files`."""
        facts = self.n_points, self.settings, self.notes, fingerprints_of(self)
        stored = storage.StoredSurface(self._gridded, self._quantity, *facts, period=self._period)
        return storage.files_of(stored, path)

    def _at(self, xy: Array, crs: CRS | None) -> Array:
        """The values at `xy`, (n, 2) in `crs`. A subclass may know better than its cells."""
        return self._gridded.at(xy, crs)

    def _leave_one_out_at(self, xy: Array, frame: Frame) -> Array | None:
        """At each of `xy` that the surface was made from, the estimate from the rest; else NaN.

        `xy` is (n, 2), in the plane of `frame`. None if the surface does not know its events.
        """
        return None

    def _as_raster(self) -> Raster:
        shape = self.values.shape[0], self.values.shape[1]
        raster = Raster(self.quantity, shape, self.transform, self.crs, self.values)
        raster.unit, raster.sources = self.value_unit, self._sources | self._own_file
        raster.events, raster.tags = self._events, self._tags
        if self._quantity.kind is Kind.COVARIATE:
            raster.unit = self._quantity.covariate_unit
            raster.tags |= {name: str(value) for name, value in self.settings.items()}
            raster.classes = dict(self._quantity.classes) or None
        return raster

    def _describe(self) -> Description:
        """The grid, the range of the values, their total where they have one, and the settings."""
        low, high, unit = np.nanmin(self.values), np.nanmax(self.values), self.unit
        (rows, columns), place = self.values.shape, self.crs.name if self.crs else "no CRS"
        grid = f"{rows} × {columns} cells over {readable(self.area, 5)} {unit}² ({place})"
        grid += f", {self._period}" if self._period else ""
        span = f"{readable(low)} to {readable(high)} {self.value_unit}"
        settings = [settings_line(self.settings, unit)] if self.settings else []
        title, quantity = f"Surface of {self.quantity}", self._quantity
        if quantity.kind is Kind.COVARIATE:
            classes = "; ".join(f"{code:.12g} {name}" for code, name in quantity.classes)
            settings = [f"Classes: {classes}"] * bool(classes)
        figure = Figure(title, self.plot)
        return self._description(
            title=title,
            lines=[grid, f"From {span}{self._total()}", *settings],
            question="Where do the events concentrate?" if self.quantity == "intensity" else "",
            verdict=[self._verdict(low, high), *how_to_read(quantity)],
            sections=[Section("Map", [f"{line}." for line in (grid, *settings)], [figure])],
            methods=[*self._scope(), *self._methods()],
        )

    def _methods(self) -> list[str]:
        told = vars(self).get("_told_methods")
        made = told or surface_methods(self._quantity, self.settings, self.unit, trail_of(self))
        if isinstance(factor := self.settings.get("factor"), float):
            return [*made, f"The values were then multiplied by {readable(factor)}."]
        return made

    def _scope(self) -> list[str]:
        """What it was estimated from, if it knows. Its own CRS may be only that of ``like=``."""
        if self._quantity.kind in (Kind.SCORE, Kind.RATIO):
            # Of a comparison, they count only the first of its two patterns.
            return []
        if (events := self._events) is None:
            when = f" of {self._period}" if self._period else ""
            known = self.n_points is not None
            return [f"The map rests on {self.n_points:,} events{when}."] if known else []
        return [scope_sentence(events.n, self.area, events.frame.crs, self.unit, self._period)]

    def _verdict(self, low: float, high: float) -> str:
        """The range of the values and, where they add up, their mean and their total."""
        span = f"runs from {readable(low, 3)} to {readable(high, 3)}"
        if self._quantity.kind is Kind.RATIO:
            return f"The ratio, {self.quantity}, {span}."
        text = f"The {self.quantity} {span} {self.value_unit}"
        if not self._quantity.has_total:
            return f"{text}."
        total = self.integral()
        return (
            f"{text}, with a mean of {readable(total / self.area, 3)}. Over the window that adds "
            f"up to {readable(total)} {self.weight or 'events'}{self._per_words}."
        )

    def _total(self) -> str:
        if not self._quantity.has_total:
            return ""
        total = readable(self.integral(), 5)
        if self.weight is None:
            return f"; {total} events{self._per_words} in all"
        events = "" if self.n_points is None else f" of {self.n_points:,} events"
        return f"; {self.weight}{events} adds up to {total}{self._per_words}"

    def _made_with(self, parent: object) -> Self:
        """A map that is computed on first use belongs to the analysis that made its `parent`."""
        return with_trail(self, trail_of(parent))

    def _with_methods(self, sentences: list[str]) -> Self:
        """Tell a surface how it was made, where its settings cannot."""
        vars(self)["_told_methods"] = sentences
        return self

    def _in_full_detail(self) -> "Surface":
        """The same intensity on the finest cells that it is known on."""
        return self


AnySurface = TypeVar("AnySurface", bound=Surface)


def make_surface(
    kind: type[AnySurface], gridded: Gridded, quantity: Quantity, **fields: Any
) -> AnySurface:
    """A surface that knows its window. `fields` are `n_points`, `settings`, `notes` and so on."""
    return kind(
        gridded.values,
        gridded.transform,
        gridded.crs,
        gridded.unit,
        quantity=quantity.name,
        weight=quantity.weight,
        per=quantity.per,
        _cell_areas=gridded.surveyed_areas,
        _outline=gridded.outline,
        _sources=gridded.sources,
        _declared=None if quantity.follows_from_name else quantity,
        **fields,
    )


def intensity_surface(
    kind: type[AnySurface], gridded: Gridded, pattern: Pattern, **fields: object
) -> AnySurface:
    """The intensity of `pattern`, with the notes so far. `fields` are `settings` and so on.

    `gridded` counts all its events. With dates, that is turned into a rate here.
    """
    quantity = Quantity.named("intensity", pattern.weight_name, pattern.per)
    record_fingerprints(fingerprint(pattern))
    if pattern.period:
        gridded = replace(gridded, values=gridded.values / pattern.duration)
    surface = make_surface(
        kind, gridded, quantity, n_points=pattern.n, notes=current_notes(), **fields
    )
    return replace(surface, _events=pattern, _period=pattern.period)


@analysis("Adding", "operator.add")
def _added(a: Surface, b: Surface) -> Surface:
    """It keeps the period that both have, and the events of both, which are counted once."""
    marks = [set(fingerprints_of(each).split()) for each in (a, b)]
    for each in a, b:
        remember(*each._as_input.sources)
        record_fingerprints(*fingerprints_of(each).split())
    quantity, gridded = arithmetic.sum_of([a._quantity, b._quantity], [a._as_input, b._as_input])
    if a.per and a.during and b.during and a.during != b.during:
        note(f"Rates of different periods were added: {a._period}, and {b._period}.")
    are_same, n_points = bool(marks[0]) and marks[0] == marks[1], None
    if a.n_points is not None and b.n_points is not None and (are_same or not marks[0] & marks[1]):
        n_points = a.n_points if are_same else a.n_points + b.n_points
    return make_surface(
        Surface,
        gridded,
        quantity,
        n_points=n_points,
        settings={"method": "sum"},
        notes=tuple(dict.fromkeys([*current_notes(), *a.notes, *b.notes])),
        _events=a._events if are_same else None,
        _period=a._period if a.during == b.during else None,
    )


def raster_layers(*surfaces: Surface) -> MapLayers:
    """The surfaces as layers of `explore`, named by their quantities."""
    return {
        each.quantity[:1].upper() + each.quantity[1:]: RasterLayer(
            each._gridded, each._quantity, each._events
        )
        for each in surfaces
    }


def draw_surface(
    ax: Axes | None,
    surface: Surface,
    points: Array | None = None,
    top: float | None = None,
    marked: Array | None = None,
    hatched: Array | None = None,
) -> Axes:
    """`Surface.plot` with `points`, (n, 2), and `marked` and `hatched` polygons, in its own CRS."""
    from ppgeo.plotting.maps import draw_map_of

    return draw_map_of(ax, surface._gridded, surface._quantity, points, top, marked, hatched)
