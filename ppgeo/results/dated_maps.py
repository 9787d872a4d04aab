"""A series of maps on one grid: as a cube, a file, small multiples and a web map with a slider."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ppgeo._core.hints import Axes, PathLike
from ppgeo._core.run import fingerprints_of
from ppgeo.errors import InputError
from ppgeo.io.write.netcdf import dated_cube, netcdf_bytes
from ppgeo.io.write.replacing import Files, write_files
from ppgeo.numerics import Array
from ppgeo.plotting.web.layers import MapLayers, RasterLayer
from ppgeo.results import storage
from ppgeo.results.result import Explorable
from ppgeo.results.surface import Surface
from ppgeo.space.gridded import Gridded
from ppgeo.space.period import Period, Span
from ppgeo.space.units import METRES

if TYPE_CHECKING:
    import xarray

# More maps than this are too small to read on a page.
MOST_PANELS = 24


def label_of(period: Period) -> str:
    """For a period of one span: its days, months or years, or else the time that it starts."""
    if (period.spans == period.spans.astype("M8[D]")).all():
        return str(period)
    return str(np.datetime_as_string(period.spans[0, 0], "m")).replace("T", " ")


@dataclass(frozen=True, eq=False, repr=False)
class DatedMaps(Explorable):
    """Maps of one quantity on one grid, each for a span of time.

    Attributes
    ----------
    values : ndarray of float32, (maps, rows, columns)
        NaN where a map has no value.
    spans : ndarray of datetime64[us], (maps, 2)
        Each start and end, in order. An end is left out.
    labels : tuple of str
        What figures call each span, such as "2004-07".
    unit : str
        The unit of length.
    """

    values: Array
    spans: Array
    labels: tuple[str, ...]
    unit: str
    # What the maps share. Its values are the greatest of each cell.
    _shared: storage.StoredSurface

    @classmethod
    def of(cls, surfaces: Iterable[Surface], labels: Sequence[str] = ()) -> "DatedMaps":
        """From surfaces in order of time, each of one span. A generator saves memory."""
        values, spans, names, kinds, first = [], [], [], [], None
        for each in surfaces:
            if first is None:
                first, areas, notes = each, each.cell_areas, dict.fromkeys(each.notes)
            if each._period is None or len(each._period.spans) != 1:
                raise InputError("Each of a series of maps must stand for one span of time.")
            kinds.append((each.quantity, each.value_unit, each.transform, each.crs))
            values.append(each.values.astype(np.float32))
            spans.append(each._period.spans[0])
            names.append(label_of(each._period))
            areas, notes = np.maximum(areas, each.cell_areas), notes | dict.fromkeys(each.notes)
        if first is None or kinds[1:] != kinds[:-1] or (np.diff(np.ravel(spans)) < 0).any():
            raise InputError("A series needs maps of one quantity on one grid, in order of time.")
        cube = np.array(values)
        grid = replace(first._as_input, values=np.fmax.reduce(cube), surveyed_areas=areas)
        facts = first.n_points, first.settings, tuple(notes), fingerprints_of(first)
        shared = storage.StoredSurface(grid, first._quantity, *facts)
        return cls(cube, np.array(spans), tuple(labels or names), first.unit, shared)

    def __repr__(self) -> str:
        (count, rows, columns), what = self.values.shape, self._shared.quantity.label(self.unit)
        return f"{what}: {count} maps of {rows} × {columns} cells, the first for {self.labels[0]}"

    def to_xarray(self) -> "xarray.DataArray":
        """The cube, by (time, y, x), with its CRS and unit as the CF conventions name them.

        `time` is the start of each span, and the coordinate `time_end` its end.
        """
        shared, grid = self._shared, self._shared.gridded
        attrs = storage.tags_of(shared) | storage.window_tag(grid, storage.facts_of(shared))
        attrs |= {"long_name": shared.quantity.label(self.unit), **self._cf_units}
        cube = dated_cube(self.values, self.spans, grid.transform, grid.crs)
        return cube.rename(shared.quantity.name).assign_attrs(attrs)

    @cached_property
    def _cf_units(self) -> dict[str, str]:
        """As in "km-2 year-1". CF has no word for most other units, which `long_name` gives."""
        quantity = self._shared.quantity
        if not quantity.is_per_area or quantity.weight or self.unit not in METRES:
            return {}
        area = f"{self.unit}-2" if self.unit in ("m", "km") else f"({METRES[self.unit]} m)-2"
        if quantity.per is None:
            return {"units": area}
        per = Span.of("per", quantity.per)
        word = {"Y": "year", "M": "month", "D": "day", "h": "hour"}[per.unit]
        return {"units": f"{area} {word if per.units == 1 else f'({per.units} {word})'}-1"}

    def to_file(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write a CF NetCDF file (.nc), or a GeoTIFF (.tif) with a band for each span.

        A band's description is the start of its span, and its tags START and END are the ends. A
        file that the maps were made from is never replaced.
        """
        inputs = self._shared.gridded.sources
        write_files(self._files(Path(path)), overwrite=overwrite, inputs=inputs)

    def _files(self, path: Path) -> Files:
        """The file at `path` and a GeoTIFF's style, ready for `write_files`."""
        path = path.expanduser()
        if path.suffix.lower() == ".nc":
            return {path: netcdf_bytes(self.to_xarray(), storage.DATED_FORMAT)}
        if path.suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"Cannot write {path.name}: a series of maps needs .nc or .tif.")
        return storage.files_of(self._shared, path, (self.values, self.spans))

    def plot(self, ax: Axes | None = None, *, vmax: float | None = None) -> list[Axes]:
        """Draw small maps on one scale of colours, in the place of `ax`, and return their Axes.

        Of more than 24, so many are drawn at even steps. `vmax` is the top of the colours.
        """
        from ppgeo.plotting.maps import draw_small_maps

        count = len(self.values)
        chosen = np.linspace(0, count - 1, min(count, MOST_PANELS)).round().astype(int)
        maps: list[tuple[str, Gridded]] = [
            (self.labels[i], replace(self._shared.gridded, values=self.values[i])) for i in chosen
        ]
        remark = f"{len(chosen)} of {count:,} maps" if len(chosen) < count else ""
        return draw_small_maps(ax, maps, self._shared.quantity, vmax, remark)

    def _map_layers(self) -> MapLayers:
        grid, quantity = self._shared.gridded, self._shared.quantity
        frames = list(zip(self.labels, self.values, strict=True))
        name = quantity.name[:1].upper() + quantity.name[1:]
        return {name: RasterLayer(grid, quantity, None, frames)}
