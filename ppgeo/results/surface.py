"""A raster that knows its unit and how much of each cell was surveyed."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine
from pyproj import CRS

from ppgeo import checks
from ppgeo.errors import InputError
from ppgeo.feedback import analysis
from ppgeo.hints import PathLike
from ppgeo.io.bands import Raster
from ppgeo.io.conversion import convert, refuse_mixed, wrapped
from ppgeo.io.crs import full_turn, is_lonlat, parse_crs
from ppgeo.io.replacing import Files, write_files
from ppgeo.numerics import Array
from ppgeo.provenance import Source
from ppgeo.results import stored, zones
from ppgeo.results.strict_json import json_content
from ppgeo.results.wording import layout, readable
from ppgeo.space import shapes
from ppgeo.space.frame import Frame
from ppgeo.space.inputs import as_layer, as_points, geometry_of
from ppgeo.space.pattern import located
from ppgeo.space.pixels import centre_longitude, pixel_positions, values_at
from ppgeo.space.units import NO_UNIT, per_area, unit_name

MISFIT = "misfit"


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """Events per unit area on a grid.

    The estimators return one. Make your own, to simulate from, with ``Surface(values, transform,
    crs)`` or `Surface.from_file`.

    Attributes
    ----------
    values : ndarray
        Rows by columns, in events per `unit`²; NaN outside the window.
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
    """

    values: Array
    transform: Affine
    crs: CRS | None = None
    unit: str = "km"
    _: KW_ONLY
    quantity: str = "intensity"
    n_points: int | None = None
    weight: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _cell_areas: Array | None = None
    _outline: Any = None
    # The files that it was made from, and the one that it was read from.
    _sources: frozenset[Source] = frozenset()
    _own_file: frozenset[Source] = frozenset()

    def __post_init__(self) -> None:
        values: Array = np.ma.filled(np.ma.asarray(self.values, float), np.nan)
        crs = parse_crs(self.crs)
        if values.ndim != 2 or not isinstance(self.transform, Affine):
            raise InputError("A Surface needs a two-dimensional array and an Affine transform.")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "crs", crs)
        object.__setattr__(self, "unit", NO_UNIT if crs is None else unit_name(self.unit))

    @classmethod
    @analysis("Reading")
    def from_file(cls, path: PathLike, *, unit: str = "km") -> "Surface":
        """Read a raster of events per `unit`².

        One that ppgeo wrote comes back with its own unit, window, settings and notes. In any other,
        cells on the boundary count as whole.
        """
        return Surface(**stored.read_fields(path, unit))

    def _as_raster(self) -> Raster:
        shape = self.values.shape[0], self.values.shape[1]
        raster = Raster(self.quantity, shape, self.transform, self.crs, self.values)
        raster.unit, raster.sources = self.value_unit, self._sources | self._own_file
        return raster

    @cached_property
    def cell_areas(self) -> Array:
        """The area of each cell that lies in the window, in `unit`²."""
        if self._cell_areas is not None:
            return self._cell_areas
        areas = zones.ground_areas(self.transform, self.values.shape, self.crs, self.unit)
        return np.where(np.isnan(self.values), 0, areas)

    @property
    def area(self) -> float:
        """The area with values, in `unit`²."""
        return float(self.cell_areas.sum())

    @property
    def value_unit(self) -> str:
        """The unit of `values`, such as "per km²"."""
        if self.quantity == MISFIT:
            return "standard deviations"
        return f"{self.weight} {per_area(self.unit)}" if self.weight else per_area(self.unit)

    def integral(self) -> float:
        """The expected number of events in the window or, with a `weight`, its total."""
        return float(np.nansum(self.values * self.cell_areas))

    def sample(self, points: Any) -> pd.Series:
        """The value of the cell under each point, on the points' index; NaN where there is none."""
        layer = as_points(points)
        refuse_mixed(layer.crs, "the points", self.crs, "the surface")
        xy, row = located(layer)
        values = pd.Series(self._at(xy, layer.crs)).groupby(row).mean().reindex(range(len(layer)))
        return pd.Series(values.to_numpy(), index=layer.index, name=self.quantity)

    def _from_others(self, xy: Array, frame: Frame) -> Array | None:
        """At each of `xy` that it was made from, the estimate from the rest; NaN at the others.

        None if it does not know its events.
        """
        return None

    def _at(self, xy: Array, crs: CRS | None) -> Array:
        xy = convert(xy, crs, self.crs)
        return values_at(
            self.values, pixel_positions(xy, self.transform, self.values.shape, self.crs)
        )

    @analysis("Zonal counts")
    def zonal(self, polygons: Any) -> pd.Series:
        """The expected number of events in each polygon's part of the window, on their index."""
        self._require_counts()
        layer = as_layer(polygons, "polygons")
        refuse_mixed(layer.crs, "the polygons", self.crs, "the surface")
        counts = zones.zonal_counts(self, geometry_of(layer), layer.crs)
        return pd.Series(counts, index=layer.index, name="expected")

    def hotspots(self, share: float = 0.5) -> gpd.GeoDataFrame:
        """The smallest area that holds `share` of the expected events, as polygons.

        Columns: `expected` events, their `share` of all, `area` in `unit`², and the `threshold`
        intensity at the rim. The richest polygon comes first.
        """
        self._require_counts()
        return zones.hotspots(self, checks.fraction("share", share, or_one=True))

    def _require_counts(self) -> None:
        if self.quantity in (MISFIT, "standard error"):
            raise InputError(f"A surface of {self.quantity} does not add up to a number of events.")

    def to_file(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write a GeoTIFF with CRS, nodata and unit, and a .qml style that QGIS applies itself.

        A file that the surface was made from is never replaced, nor is a style of your own.
        """
        write_files(self._files(Path(path)), overwrite=overwrite, inputs=self._sources)

    def _files(self, path: Path) -> Files:
        return stored.files_of(self, path, diverging=self.quantity == MISFIT)

    @property
    def _top(self) -> float:
        """The colour scale's end: the maximum, unless a few spikes would darken the rest."""
        sizes = abs(self.values[~np.isnan(self.values)])
        if not sizes.any():
            return 1.0
        most = float(np.quantile(sizes[sizes > 0], 0.995))
        return float(sizes.max()) if sizes.max() < 3 * most else most

    def to_xarray(self) -> Any:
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
            attrs={"units": self.value_unit},
        )
        array = array.rio.write_transform(self.transform).rio.write_nodata(np.nan)
        return array if self.crs is None else array.rio.write_crs(self.crs.to_wkt())

    def plot(self, ax: Any = None, *, points: Any = None, vmax: float | None = None) -> Any:
        """Draw the map, with `points` over it if given, and return the Axes."""
        xy = None
        if points is not None:
            layer = as_points(points)
            refuse_mixed(layer.crs, "the points", self.crs, "the surface")
            xy = convert(located(layer)[0], layer.crs, self.crs)
        return self._draw(ax, xy, vmax)

    def _draw(self, ax: Any, xy: Array | None, vmax: float | None = None, marked: Any = ()) -> Any:
        from ppgeo.plotting.maps import draw_map

        degrees = is_lonlat(self.crs)
        scale = 1.0 if degrees else Frame.at(self.crs, self.unit).scale
        outline, marked = (
            rings(zones.over_raster(self, shapes.polygons_of(each)[0]))
            for each in (self._outline, marked)
        )
        if xy is not None:
            xy = wrapped(xy, self.crs, centre_longitude(self.transform, self.values.shape))
        return draw_map(
            ax,
            self.values,
            tuple(term * scale for term in self.transform[:6]),
            label=f"{self.quantity.capitalize()} ({self.value_unit})",
            axis_labels=axis_labels(self.crs, self.unit),
            top=self._top if vmax is None else vmax,
            diverging=self.quantity == MISFIT,
            outline=[ring * scale for ring in outline if not _is_sliver(ring)],
            marked=[ring * scale for ring in marked],
            points=None if xy is None else xy * scale,
        )

    def to_dict(self) -> dict[str, Any]:
        """A description of the surface, without its values, as strict JSON data."""
        return json_content(
            "surface",
            {
                "n_points": self.n_points,
                "area": self.area,
                "unit": self.unit,
                "crs": self.crs,
                "quantity": self.quantity,
                "weight": self.weight,
                "settings": self.settings,
                "shape": self.values.shape,
                "transform": tuple(self.transform[:6]),
                "integral": self.integral(),
                "minimum": np.nanmin(self.values),
                "maximum": np.nanmax(self.values),
                "notes": self.notes,
            },
        )

    def __str__(self) -> str:
        low, high = np.nanmin(self.values), np.nanmax(self.values)
        (rows, columns), place = self.values.shape, self.crs.name if self.crs else "no CRS"
        lines = [
            f"{rows} × {columns} cells over {readable(self.area, 5)} {self.unit}² ({place})",
            f"From {readable(low)} to {readable(high)} {self.value_unit}",
        ]
        if self.quantity.endswith("intensity"):
            total = readable(self.integral(), 5)
            if self.weight is None:
                lines[-1] += f"; {total} events in all"
            else:
                events = "" if self.n_points is None else f" of {self.n_points:,} events"
                lines[-1] += f"; {self.weight}{events} adds up to {total}"
        if self.settings:
            listed = "; ".join(f"{name} {_setting(value)}" for name, value in self.settings.items())
            lines.append(f"Settings, with lengths in {self.unit}: {listed}")
        return layout(f"Surface of {self.quantity}", lines, self.notes)

    __repr__ = __str__


def _is_sliver(ring: Array) -> bool:
    """A hairline gap between a map's polygons, which drawn would look like a fault."""
    shape = shapely.Polygon(ring)
    return bool(shape.area < 1e-3 * np.sum(np.ptp(ring, axis=0) ** 2))


def _setting(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"[{', '.join(map(_setting, value))}]"
    return readable(value) if isinstance(value, float) else str(value)


def axis_labels(crs: CRS | None, unit: str) -> tuple[str, str]:
    if is_lonlat(crs):
        axes = crs.axis_info  # type: ignore[union-attr]
        sign = "°" if full_turn(crs) == 360 else axes[0].unit_name
        west = " west" if any(axis.direction == "west" for axis in axes) else ""
        return f"Longitude ({sign}{west})", f"Latitude ({sign})"
    return (
        (f"x ({unit})", f"y ({unit})")
        if crs is None
        else (f"Easting ({unit})", f"Northing ({unit})")
    )


def rings(geometry: Any) -> list[Array]:
    return [shapely.get_coordinates(r) for r in shapely.get_rings(shapes.polygons_of(geometry)[0])]
