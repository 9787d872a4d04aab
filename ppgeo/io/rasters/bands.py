"""One band of a raster, with all that its source says about it."""

import logging
import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from logging.handlers import BufferingHandler
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np
from affine import Affine
from pyproj import CRS

from ppgeo._core import checks
from ppgeo._core.hints import DatasetReader
from ppgeo._core.run import Source, note, remember, warn
from ppgeo.crs.conversion import x_period
from ppgeo.crs.properties import same_crs
from ppgeo.errors import InputError, UnreadableError
from ppgeo.io.paths import require_unicode

if TYPE_CHECKING:
    from rasterio.windows import Window
    from xarray import DataArray

# No measurement is this large; float32 and float64 nodata values are.
_SENTINEL = 1e30
# Coordinates stored as float32 stray this far from an even spacing, in cells.
_EVEN_ENOUGH = 0.02
# NetCDF variables with these endings hold the borders of cells.
BOUNDS_SUFFIXES = ("_bnds", "_bounds")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")

# A band's number, from 1, its name or its date. None stands for the only one.
Band: TypeAlias = int | str | None
# The x of the borders of the columns and the y of those of the rows: one more than there are cells.
Edges: TypeAlias = tuple[np.ndarray, np.ndarray]
# From slices of rows and of columns to the values in those cells, with NaN where they are unknown.
BlockReader: TypeAlias = Callable[[slice, slice], np.ndarray]


class Georeferencing(NamedTuple):
    """Where a raster's cells lie. With `edges`, they take the place of the transform."""

    transform: Affine
    crs: CRS | None
    edges: Edges | None


class Cube(NamedTuple):
    """The dated bands of a source, in the order of its `data_bands`."""

    # The start and the end of each, (bands, 2).
    spans: np.ndarray
    # The scale and the offset of each, (bands, 2).
    scaling: np.ndarray
    # Unless they are read from a file: (bands, rows, columns), which may be lazy.
    array: "DataArray | np.ndarray | None" = None


@dataclass(eq=False)
class Raster:
    """One band, in a file or in memory. With no open handle, it can go to other processes."""

    name: str
    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None
    source: str | np.ndarray
    band: int = 1
    # Tells it from the source's other bands, as "band 3".
    qualifier: str = ""
    # The numbers of all the source's bands that hold data.
    data_bands: tuple[int, ...] = (1,)
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    tags: dict[str, str] = field(default_factory=dict)
    # What is unknown beyond GDAL's mask. Values and range are stored ones, before the scale.
    alpha_band: int | None = None
    nodata: tuple[float, ...] = ()
    valid_range: tuple[float, float] = (-np.inf, np.inf)
    # Names by stored value; empty if values are classes without names, None if they are no classes.
    classes: dict[float, str] | None = None
    has_palette: bool = False
    # The borders of columns and of rows, where they are not evenly spaced.
    edges: Edges | None = None
    # The files behind it, which no output may replace, and warnings for whatever uses it.
    sources: frozenset[Source] = frozenset()
    doubts: tuple[str, ...] = ()
    # The pattern that it was estimated from, if it was a Surface that knew.
    events: object = None
    # All the dated bands, if it stands for them; or else the date by which it was picked.
    cube: Cube | None = None
    date: str = ""

    @contextmanager
    def reader(self) -> Iterator[BlockReader]:
        with self._opened(self.source, [self.band]) as stored:
            yield lambda rows, columns: self._values(stored(0, rows, columns))

    @contextmanager
    def cube_reader(self) -> Iterator[Callable[[np.ndarray, slice, slice], np.ndarray]]:
        """As `reader`, from positions in its `cube` and the slices to (dates, rows, columns)."""
        assert self.cube is not None
        _, scaling, array = self.cube
        unscaled = replace(self, scale=1.0, offset=0.0)

        def read(dates: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
            scale, offset = scaling[dates].T[..., None, None]
            return unscaled._values(stored(dates, rows, columns)) * scale + offset

        with self._opened(self.source if array is None else array, self.data_bands) as stored:
            yield read

    @contextmanager
    def _opened(
        self, source: "str | np.ndarray | DataArray", numbers: Sequence[int]
    ) -> Iterator[Callable[[int | np.ndarray, slice, slice], np.ndarray]]:
        """Yield a function from positions among these bands, rows and columns to stored values."""
        import rasterio
        from rasterio.windows import Window

        remember(*self.sources)
        for doubt in self.doubts:
            warn(doubt, self.name)
        if not isinstance(source, str):
            stack = source[None] if source.ndim == 2 else source
            yield lambda at, rows, columns: np.asanyarray(stack[:, rows, columns][at])
            return
        # GDAL's default cache would fill a twentieth of the memory with tiles read only once.
        settings: dict[str, int | str] = {"GDAL_CACHEMAX": 64 * 2**20}
        if self.edges is not None:
            settings["GDAL_NETCDF_BOTTOMUP"] = "NO"  # rows as stored, like their coordinates
        with rasterio.Env(**settings), opened(source) as dataset:
            yield lambda at, rows, columns: self.stored(
                dataset, np.take(numbers, at).tolist(), Window.from_slices(rows, columns)
            )

    def stored(
        self, dataset: DatasetReader, bands: int | list[int], window: "Window | None" = None
    ) -> np.ndarray:
        """Bands as the file stores them, masked where GDAL's mask or the alpha band hides them."""
        values = dataset.read(bands, window=window, masked=True)
        # GDAL heeds an alpha band only if it holds bytes, and there is no nodata value as well.
        if self.alpha_band is not None:
            values[..., ~(dataset.read(self.alpha_band, window=window) > 0)] = np.ma.masked
        return values

    def _values(self, stored: np.ndarray) -> np.ndarray:
        """Floats, stored × scale + offset, with NaN for all that is masked or unknown."""
        values = np.ma.filled(stored.astype(float), np.nan)
        values[abs(values) > _SENTINEL] = np.nan
        for code in self.nodata:
            # float32 holds a code to seven digits.
            slack = 1e-7 * abs(code) if stored.dtype.kind == "f" else 1e-6
            values[abs(values - code) <= slack] = np.nan
        low, high = self.valid_range
        if np.isfinite([low, high]).any() and (invalid := (values < low) | (values > high)).any():
            note(
                f"Values of {self.name} beyond its valid range, {low:g} to {high:g}, are unknown.",
                self.name,
            )
            values[invalid] = np.nan
        return values if (self.scale, self.offset) == (1, 0) else values * self.scale + self.offset

    def unscaled(self, values: np.ndarray) -> np.ndarray:
        """The stored values behind `values`, which is what codes for nodata refer to."""
        return (values - self.offset) / (self.scale or 1)

    def coordinates(self, pixels: np.ndarray) -> np.ndarray:
        """From (column, row) to x and y."""
        if self.edges is None:
            a, b, c, d, e, f = self.transform[:6]
            return pixels @ np.array([[a, d], [b, e]]) + [c, f]
        pairs = zip(pixels.T, self.edges, strict=True)
        return np.column_stack([np.interp(at, np.arange(len(e)), e) for at, e in pairs])

    @property
    def circles_globe(self) -> bool:
        """Whether its last column lies beside its first."""
        return bool(np.isclose(abs(self.transform.a) * self.shape[1], x_period(self.crs), 1e-6, 0))

    def require_even(self, purpose: str) -> None:
        """Refuse unevenly spaced cells. `purpose` ends the sentence "it cannot be ..."."""
        if self.edges is not None:
            raise InputError(
                f"The cells of {self.name} are unevenly spaced, so it cannot be {purpose}. "
                "Resample it to a regular grid first."
            )


class DamagedError(InputError):
    """The file is a raster, but part of it is lost."""

    def __init__(self, name: str, reason: object) -> None:
        super().__init__(name, " ".join(str(reason).split()))

    def __str__(self) -> str:
        return "{} is damaged or incomplete ({}). Copy or download it again.".format(*self.args)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Report a failure to read cells by its first cause, which rasterio's message leaves out."""
    from rasterio.errors import RasterioError

    try:
        yield
    except RasterioError as error:
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        raise DamagedError(name, cause) from error


@contextmanager
def opened(name: str) -> Iterator[DatasetReader]:
    """GDAL's dataset of that name. Its errors, also within the block, become InputError."""
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    require_unicode(name)
    shown, thread = Path(name).name, threading.get_ident()
    heard, log = BufferingHandler(sys.maxsize), logging.getLogger("rasterio._env")
    log.addHandler(heard)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            dataset = rasterio.open(name)
    except RasterioError as error:
        raise UnreadableError(
            f"Cannot read {shown} as a raster ({error}). If it is one, it is damaged or "
            "incomplete: copy or download it again, with any files that go with it."
        ) from error
    finally:
        log.removeHandler(heard)
    with dataset, reading(shown):
        # Of a TIFF that has lost its scale, nodata or CRS with its end, GDAL only logs that.
        said = (record.getMessage() for record in heard.buffer if record.thread == thread)
        if any("IO error during reading" in text for text in said) or _is_too_short(dataset):
            raise DamagedError(shown, "it ends before all that its header lists")
        yield dataset


def _is_too_short(dataset: DatasetReader) -> bool:
    """Whether a file has fewer bytes than its cells need, where GDAL would read the rest as 0."""
    if dataset.driver not in ("ENVI", "netCDF") or not os.path.isfile(dataset.name):
        return False
    header = dataset.tags(ns="ENVI")
    with Path(dataset.name).open("rb") as file:
        # NetCDF-4 can be compressed, and notices the loss itself.
        if not (header or file.read(3) == b"CDF") or header.get("file_compression") == "1":
            return False
    needed = sum(np.dtype(kind).itemsize * prod(dataset.shape) for kind in dataset.dtypes)
    listed = 0
    for text in dataset.tags(ns="SUBDATASETS").values():
        if found := re.match(r"\[([\dx]+)\].*\((\d+)-bit", text):
            listed += prod(map(int, found[1].split("x"))) * int(found[2]) // 8
    # Beside its time bounds, a file's one variable is both opened and listed.
    return Path(dataset.name).stat().st_size < max(needed, listed)


def not_georeferenced(name: str, reason: str = "nothing says where its cells lie") -> InputError:
    """The error to raise for a raster whose cells have no place on a map."""
    return InputError(
        f"{name} is not georeferenced: {reason}. Save it on a regular grid with a CRS first, as "
        "gdalwarp and QGIS's Georeferencer do."
    )


def data_bands(count: int, alpha: int | None) -> tuple[int, ...]:
    """The numbers of so many bands, without that of the alpha band."""
    return tuple(number for number in range(1, count + 1) if number != alpha)


def pick_band(name: str, descriptions: Sequence[str], band: Band, alpha: int | None) -> int:
    """A band's number, from its number or its name. An alpha band is never the one meant."""
    data = data_bands(len(descriptions), alpha)
    named = ", ".join(f"{n} {descriptions[n - 1]}" for n in data[:20] if descriptions[n - 1])
    listed = f" ({named})" if named else ""
    if band is None and len(data) > 1:
        raise InputError(
            f"{name} has {len(data)} bands{listed}. Pick one with band=, or with '|band=1' after "
            "its path."
        )
    if isinstance(band, str) and not band.isdecimal():
        fitting = [n for n, text in enumerate(descriptions, 1) if text.lower() == band.lower()]
        if len(fitting) != 1:
            raise InputError(f"band is {band!r}, but must be one band's number or name{listed}.")
        return fitting[0]
    band = data[0] if band is None else int(band) if isinstance(band, str) else band
    if checks.whole_number("band", band) > len(descriptions):
        raise InputError(f"band is {band}, but {name} has only {len(descriptions)}.")
    return int(band)


def numbers_in(text: str) -> list[float]:
    """All the numbers in a tag, whatever brackets and separators surround them."""
    return [float(number) for number in _NUMBER.findall(text)]


def grid_through(x: np.ndarray, y: np.ndarray) -> tuple[Affine, Edges | None]:
    """The transform of cells with these centres and, if they are unevenly spaced, their edges."""
    steps = [(centres[-1] - centres[0]) / (len(centres) - 1) for centres in (x, y)]
    transform = Affine(steps[0], 0, x[0] - steps[0] / 2, 0, steps[1], y[0] - steps[1] / 2)
    strays = (
        abs(centres - np.linspace(centres[0], centres[-1], len(centres))).max() / abs(step)
        for centres, step in zip((x, y), steps, strict=True)
    )
    if max(strays) <= _EVEN_ENOUGH:
        return transform, None
    return transform, (_borders(x), _borders(y))


def _borders(centres: np.ndarray) -> np.ndarray:
    """Halfway between neighbours. The first and the last cell are symmetric about their centres."""
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def is_monotonic(centres: np.ndarray) -> bool:
    """Whether they rise all the way or fall all the way, with no repeat and no NaN."""
    return bool((np.diff(centres) > 0).all() or (np.diff(centres) < 0).all())


def implied_degrees(x_unit: str, transform: Affine, shape: tuple[int, int]) -> CRS | None:
    """WGS 84, for longitudes without a CRS. A tag can outlive a reprojection, hence the extent."""
    north, south = transform.f, transform.f + transform.e * shape[0]
    fits = max(abs(north), abs(south)) <= 90 + abs(transform.e) and abs(transform.c) <= 540
    return CRS.from_epsg(4326) if fits and re.fullmatch(r"degrees?_?(east|E)", x_unit) else None


@runtime_checkable
class _HoldsRaster(Protocol):
    def _as_raster(self) -> Raster: ...


def held_raster(value: object) -> Raster | None:
    """The raster inside a Surface or a raster covariate; None for anything else."""
    return value._as_raster() if isinstance(value, _HoldsRaster) else None


def held_cells(value: object) -> Raster | None:
    """As `held_raster`, also for a layer that was made from one. Only its grid is the layer's."""
    pixels = getattr(value, "pixels", None)
    return pixels if isinstance(pixels, Raster) else held_raster(value)


def are_same_cells(first: Raster | None, second: Raster | None) -> bool:
    if first is None or second is None or first.edges or second.edges:
        return first is second
    is_alike = (first.shape, first.transform) == (second.shape, second.transform)
    return is_alike and same_crs(first.crs, second.crs)
