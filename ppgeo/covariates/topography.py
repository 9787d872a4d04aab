"""Slope, aspect, curvature and topographic position, from a DEM.

Around each cell a quadratic z = a + b u + c v + d u² + e u v + f v² is fitted to the known heights
by weighted least squares, with u along the rows and v down the columns (Evans 1980). Each measure
follows from its coefficients, and from the true size and heading of the cell on the ground.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # its filters are slow to import, so they load when they are first used

from ppgeo._core import checks
from ppgeo._core.hints import Length, RasterLike
from ppgeo._core.run import analysis, warn
from ppgeo.covariates.base import BARE_UNIT, Covariate
from ppgeo.covariates.raster import CellValues, raster_covariate, warn_of_nodata
from ppgeo.crs.conversion import on_ground
from ppgeo.crs.properties import arc_degree, body_radius, is_lonlat, metres_per_unit
from ppgeo.errors import InputError
from ppgeo.io.rasters.bands import BlockReader, Raster
from ppgeo.io.rasters.nodata import parse_nodata
from ppgeo.numerics import Array
from ppgeo.space.input_facts import raster_facts
from ppgeo.space.units import METRES, NO_UNIT, length_text, parse_length, unit_name

_MEANINGS = {
    "slope": "the slope in degrees",
    "aspect": "the direction of steepest descent, clockwise from true north",
    "curvature": "the curvature, −∇²z",
    "position": "the height above the mean of the ground around",
}
# Without a radius: Horn's (1981) weights, and for the position the eight neighbours, as in GDAL.
_HORN, _NEIGHBOURS = np.outer([1.0, 2, 1], [1, 2, 1]), 1 - np.pad([[1.0]], 1)
# A tile has at most so many rows and columns, which keeps it in the processor's cache. Its cells
# differ in size by no more than this share, so that one disc serves them all, and their shapes are
# linear across it to a tenth of that.
_TILE, _ALIKE = 512, 0.004
# In cells. A wider disc is as well served by a coarser DEM.
_LARGEST_RADIUS = 500
# Beside holes, an estimate is kept unless its noise is over ten times that in open ground.
_MOST_VARIANCE = 100
# In radians: how far a parallel may turn over the radius.
_MOST_BEND = 0.1
# Relative to the heights, a smaller rise across a cell is rounding error.
_FLAT = 1e-11


@analysis("Reading")
def terrain(
    dem: RasterLike | Covariate,
    measure: str,
    *,
    radius: Length | None = None,
    height_unit: str | None = None,
    nodata: float | Sequence[float] | None = None,
    name: str | None = None,
) -> Covariate:
    """The slope, aspect, curvature or topographic position of a DEM, as a covariate.

    The DEM may be in any CRS, with cells of any shape, and only the blocks under the window are
    read. Beside holes and edges the known heights serve, and a hole itself stays unknown.

    Parameters
    ----------
    dem : path, rasterio dataset, xarray DataArray or raster covariate
        To give it a CRS or pick a band, pass it through `raster_covariate`.
    measure : {"slope", "aspect", "curvature", "position"}
        The slope is in degrees. The aspect is the way that it faces, in degrees clockwise from true
        north; it is circular, and unknown on flat ground. The curvature is −∇²z per unit of length,
        and so positive on ridges. The position is the height above the mean of the ground around,
        in the DEM's unit (Weiss 2001).
    radius : float or str, optional
        A length. The measures are then those of a quadratic that is fitted over this disc (Evans
        1980). By default the eight neighbouring cells serve, as in gdaldem (Horn 1981).
    height_unit : str, optional
        Such as "m" or "ft". By default it is the file's, or else metres.
    nodata : float or list of float, optional
        As in `raster_covariate`.
    name : str, optional
        The covariate's name in results.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.clm_fires()
    >>> ridges = ppgeo.terrain(data.elevation, "position", radius="10 km")
    >>> ridges
    <Covariate 'position of elevation within 10 km'>
    >>> print(ppgeo.terrain(data.elevation, "slope").sample(data.fires).median().round(1))
    1.1
    """
    checks.one_of("measure", measure, _MEANINGS)
    heights = dem if isinstance(dem, Covariate) else raster_covariate(dem, categorical=False)
    if not isinstance(heights, CellValues) or isinstance(heights, _Terrain) or not heights.pixels:
        raise InputError(
            f"{heights.name} is no DEM: that is one band of a raster, without smooth=. Make one of "
            "another layer with its to_surface()."
        )
    raster = replace(heights.pixels, nodata=heights.pixels.nodata + parse_nodata(nodata))
    raster.require_even("a DEM")
    if radius is not None:
        parse_length("radius", radius, "km")
    within = "" if radius is None else f" within {length_text(radius, 'units')}"
    period = 360 if measure == "aspect" else None
    covariate = _Terrain(name or f"{measure} of {heights.name}{within}", raster.crs, period=period)
    covariate._raster = covariate.pixels = raster
    covariate._heights, covariate._measure, covariate._radius = heights, measure, radius
    covariate._height_unit = _height_unit(raster, height_unit, heights.value_unit(""))
    covariate.sources, covariate.made_by = heights.sources, heights.made_by
    covariate.qualifier, covariate.fingerprints = heights.qualifier, heights.fingerprints
    covariate.facts = raster_facts(raster) | {"Kind": f"The {measure} of a DEM{within}"}
    covariate.facts["Heights in"] = covariate._height_unit
    how = "the eight neighbouring cells" + " (Horn 1981)" * (measure != "position")
    if radius is not None:
        how = f"a quadratic fitted within {length_text(radius, BARE_UNIT)} (Evans 1980)"
    told = f"The layer {covariate.name} is {_MEANINGS[measure]}, from {how}."
    covariate.recipe = (*heights.recipe, told)
    return covariate


def _height_unit(raster: Raster, given: str | None, stated: str) -> str:
    """A key of `METRES` or, without a CRS, `NO_UNIT`."""
    crs = raster.crs
    if crs is None:
        if given is not None:
            raise InputError(f"{raster.name} has no CRS, so its cells have no size in {given}.")
        return NO_UNIT
    stated = given or stated or "".join(axis.unit_name for axis in crs.axis_info[2:3])
    if not stated and not is_lonlat(crs) and metres_per_unit(crs) != 1:
        raise InputError(
            f"The CRS of {raster.name} is in {crs.axis_info[0].unit_name}, and its heights may be "
            "too. Say which with height_unit='ft' or 'm'."
        )
    try:
        return unit_name(stated.removeprefix("US survey ") or "m")
    except InputError as error:
        raise InputError(
            f"The heights of {raster.name} are in {stated!r}, which is no unit of length that "
            "ppgeo knows. Give one with height_unit=, such as 'm' or 'ft'."
        ) from error


class _Tile(NamedTuple):
    """Some rows and columns, and the `_jacobians` of its corner cells, (2, 2, 2, 2)."""

    rows: range
    columns: range
    corners: Array


class _Terrain(CellValues):
    _heights: CellValues
    _measure: str
    _radius: Length | None
    _height_unit: str

    def made_as(self, unit: str) -> str:
        size = self._radius and f" within {parse_length('radius', self._radius, unit):.6g} {unit}"
        return self._measure + (size or " of a cell")

    def value_unit(self, length_unit: str) -> str:
        own = {"curvature": f"per {length_unit}", "position": self._height_unit}
        return own.get(self._measure, "°")

    def _checked(self, values: Array) -> Array:
        """Flat ground has been infinite so far, or it would borrow the aspect of its neighbours."""
        return values if self.period is None else np.where(np.isinf(values), np.nan, values)

    @contextmanager
    def _cells(self, unit: str) -> Iterator[BlockReader]:
        if self.crs is None:
            warn(f"{self._heights.name} has no CRS, so its heights were taken in its cells' unit.")
        # An undeclared code would make cliffs. A sample and the extremes are enough to spot one.
        seen: list[Array] = [np.empty(0)]
        is_depth = any(each.direction == "down" for each in getattr(self.crs, "axis_info", ()))

        def heights(rows: range, columns: range) -> Array:
            z = _padded(read, rows, columns, self._raster)
            seen.append(
                np.append(z[::16, ::16], [np.fmin.reduce(z, None), np.fmax.reduce(z, None)])
            )
            return -z if is_depth else z

        def measured(rows: slice, columns: slice) -> Array:
            wanted = range(rows.start, rows.stop), range(columns.start, columns.stop)
            values = np.empty([len(each) for each in wanted])
            whole = range(self._raster.shape[0]), range(self._raster.shape[1])
            for tile in _tiles(self._raster, *whole, wanted, self._radius is not None):
                own = [_shared(*pair) for pair in zip(tile[:2], wanted, strict=True)]
                values[tuple(map(_within, own, wanted))] = self._in_tile(heights, tile, own, unit)
            return values

        with self._raster.reader() as read:
            yield measured
        sample = np.concatenate(seen)
        warn_of_nodata(self._heights, self._raster, sample[~np.isnan(sample)])

    def _in_tile(
        self, heights: Callable[[range, range], Array], tile: _Tile, own: list[range], unit: str
    ) -> Array:
        """The measure in the `own` rows and columns of a tile."""
        measure, metres = self._measure, METRES.get(unit, 1)
        weights = _NEIGHBOURS if measure == "position" else _HORN
        if self._radius is not None:
            radius = parse_length("radius", self._radius, unit) * metres
            weights = self._disc(tile.corners.mean(axis=(0, 1)), radius)
            if self._is_polar(tile, radius):
                return np.full([len(each) for each in own], np.nan)
        rows, columns = (
            range(a.start - n // 2, a.stop + n // 2)
            for a, n in zip(own, weights.shape, strict=True)
        )
        z = heights(rows, columns)
        terms = _fitted(z, weights, measure)
        if measure == "position":
            return terms[0]
        # The columns and the rows that a step of one unit of height crosses, east and north.
        inverse = np.linalg.inv(tile.corners) * METRES.get(self._height_unit, 1)
        down, across = (
            (np.array(part) - whole.start) / max(len(whole) - 1, 1)
            for part, whole in zip(own, tile[:2], strict=True)
        )
        blended = np.einsum("abij,bc->ijac", inverse, [1 - across, across])
        (u_east, u_north), (v_east, v_north) = np.column_stack([1 - down, down]) @ blended
        if measure == "curvature":
            uu, uv, vv = terms
            total = uu * (u_east**2 + u_north**2) + vv * (v_east**2 + v_north**2)
            total += uv * (u_east * v_east + u_north * v_north)
            return np.asarray(-2 * total * metres / METRES.get(self._height_unit, 1))
        u, v = terms
        east, north = u * u_east + v * v_east, u * u_north + v * v_north
        if measure == "slope":
            return np.degrees(np.arctan(np.sqrt(east * east + north * north)))
        aspect = (np.degrees(np.arctan2(east, north)) + 180) % 360
        return np.where(abs(u) + abs(v) <= _FLAT * np.fmax.reduce(abs(z), None), np.inf, aspect)

    def _is_polar(self, tile: _Tile, radius: float) -> bool:
        """Whether parallels bend so much within the radius that rows of cells make no disc."""
        if self.crs is None or not is_lonlat(self.crs):
            return False
        ends = self._raster.coordinates(np.array([[0, tile.rows.start], [0, tile.rows.stop]]))
        latitude = np.radians(abs(ends[:, 1]).mean() / arc_degree(self.crs))
        return bool(radius * abs(np.tan(latitude)) / body_radius(self.crs) > _MOST_BEND)

    def _disc(self, jacobian: Array, radius: float) -> Array:
        """The weight of each cell around one, which falls from 1 to 0 across the disc's rim."""
        sides = np.linalg.norm(jacobian, axis=0)
        if not 0.99 * sides.max() <= radius <= _LARGEST_RADIUS * sides.max():
            unit = " m" * (self.crs is not None)
            raise InputError(
                f"The radius of {self.name} is {radius:,.6g}{unit}, but must be from 1 to "
                f"{_LARGEST_RADIUS} of the DEM's cells, which are {sides.max():,.4g}{unit} wide. "
                "Give it with its unit, or leave it out to use the neighbouring cells."
            )
        reach = (radius + sides.max() / 2) * np.linalg.norm(np.linalg.inv(jacobian), axis=1)
        across, down = np.minimum(reach, self._raster.shape[::-1]).astype(int)
        steps = np.array(np.mgrid[-down : down + 1, -across : across + 1][::-1], float)
        offsets = np.einsum("ij,jrc->irc", jacobian, steps)
        distance = np.hypot(*offsets)
        # A cell's width in the direction of the rim.
        width = np.hypot(*np.einsum("ij,irc->jrc", jacobian, offsets)) / distance.clip(1e-300)
        rim = radius
        for _ in range(8 if self._measure == "position" else 1):
            weights = np.clip((rim - distance) / width.clip(1e-9 * radius) + 0.5, 0, 1)
            # The position grows with the mean of distance², which in a true disc is radius² / 2.
            rim *= (radius**2 / 2 / np.average(distance**2, weights=weights)) ** 0.25
        return weights


def _shared(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _within(part: range, whole: range) -> slice:
    return slice(part.start - whole.start, part.stop - whole.start)


def _tiles(
    raster: Raster, rows: range, columns: range, wanted: tuple[range, range], has_disc: bool
) -> Iterator[_Tile]:
    """Those among these cells that meet the `wanted` ones.

    They come from halving the whole raster, so that no value depends on what else is asked for.
    """
    if not (_shared(rows, wanted[0]) and _shared(columns, wanted[1])):
        return
    lengths = np.array([len(rows), len(columns)])
    axis = int(lengths.argmax())
    if lengths[axis] <= _TILE:
        v, u = np.meshgrid(
            *(np.linspace(each[0], each[-1], 3) for each in (rows, columns)), indexing="ij"
        )
        pixels = np.column_stack([u.ravel(), v.ravel()]) + 0.5
        jacobians = _jacobians(raster, pixels).reshape(3, 3, 2, 2)
        sides, inverses = np.linalg.norm(jacobians, axis=2), np.linalg.inv(jacobians)
        # Down the columns and along the rows. Cells off the globe are never alike.
        sizes = [(np.ptp(sides, axis=each) / sides[1, 1]).max() * has_disc for each in (0, 1)]
        bends = [
            abs(np.diff(inverses, 2, axis=each) * sides[1, 1, :, None]).max() for each in (0, 1)
        ]
        unlike = np.nan_to_num(np.maximum(sizes, 5 * np.array(bends)), nan=1) * (lengths > 1)
        if unlike.max() <= _ALIKE or np.isnan(sides).all():
            yield _Tile(rows, columns, jacobians[::2, ::2])
            return
        axis = int((unlike + 1e-9 * lengths).argmax())
    for half in slice(lengths[axis] // 2), slice(lengths[axis] // 2, None):
        yield from _tiles(
            raster, *((rows, columns[half]) if axis else (rows[half], columns)), wanted, has_disc
        )


def _jacobians(raster: Raster, pixels: Array) -> Array:
    """At each (column, row): the metres east and north, for a step of a column and of a row."""
    # A hundredth of a cell is straight on the globe, and far above rounding.
    steps = np.reshape(raster.transform[:6], (2, 3))[:, :2].T / 100
    xy = raster.coordinates(pixels)
    metres = on_ground(xy.repeat(2, axis=0), np.tile(steps, (len(xy), 1)), raster.crs)
    return 100 * metres.reshape(-1, 2, 2).swapaxes(1, 2)


def _padded(read: BlockReader, rows: range, columns: range, raster: Raster) -> Array:
    """The heights in these cells. They are NaN beyond the raster, unless it circles the globe."""
    (height, width), z = raster.shape, np.full((len(rows), len(columns)), np.nan)
    down = _shared(rows, range(height))
    for turn in (-width, 0, width) if raster.circles_globe else (0,):
        if across := _shared(columns, range(turn, turn + width)):
            block = read(
                slice(down.start, down.stop), slice(across.start - turn, across.stop - turn)
            )
            z[_within(down, rows), _within(across, columns)] = block
    return z


def _fitted(z: Array, weights: Array, measure: str) -> Array:
    """What a measure needs of the quadratic at each cell within the margin, (terms, rows, columns).

    That is b and c; d, e and f; or the height less the quadratic's mean, which in open ground is
    that of the heights. Where too few are known for a quadratic, a plane gives the slope.
    """
    half = np.array(weights.shape) // 2
    v, u = np.mgrid[-half[0] : half[0] + 1, -half[1] : half[1] + 1].reshape(2, -1) / half[:, None]
    # The fit is in units of the margins, which keeps it well conditioned.
    basis, w = np.array([u**0, u, v, u * u, u * v, v * v]), weights.ravel() / weights.sum()
    in_cells = np.diag(1 / np.array([1, *half[::-1], half[1] ** 2, half.prod(), half[0] ** 2]))
    targets = {"curvature": in_cells[3:], "position": (basis @ w)[None]}.get(measure, in_cells[1:3])
    is_known, inner = ~np.isnan(z), np.s_[half[0] : -half[0], half[1] : -half[1]]
    filled, inverse = np.where(is_known, z, 0), np.linalg.pinv(basis * w @ basis.T, 1e-10)
    filters = targets @ inverse @ (basis * w)
    terms = np.array([_correlated(filled, each, weights.shape) for each in filters])
    if not is_known.all():
        is_whole = scipy.ndimage.minimum_filter(is_known, weights.shape)[inner]
        at = np.nonzero(is_known[inner] & ~is_whole)
        (upper, lower), normal = np.triu_indices(6), np.empty((len(at[0]), 6, 6))
        moments = _sums(is_known * 1.0, basis[upper] * basis[lower] * w, weights.shape, at)
        normal[:, upper, lower] = normal[:, lower, upper] = moments
        # Heights count from the cell's own, so that the ridge below pulls toward that.
        sums = _sums(filled, basis * w, weights.shape, at) - normal[:, 0] * z[inner][at][:, None]
        estimates = np.full((len(at[0]), len(targets)), np.nan)
        usual = np.trace(targets @ inverse @ targets.T)
        for size in (6, 3) if measure in ("slope", "aspect") else (6,):
            todo, own = np.isnan(estimates[:, 0]), targets[:, :size]
            # The ridge turns a term that the heights leave open into a huge variance.
            solved = np.linalg.solve(normal[todo, :size, :size] + 1e-13 * np.eye(size), own.T)
            is_sure = np.einsum("tk,nkt->n", own, solved) < _MOST_VARIANCE * usual
            found = np.einsum("nk,nkt->nt", sums[todo, :size], solved)
            estimates[todo] = np.where(is_sure[:, None], found, np.nan)
        terms[:, at[0], at[1]] = estimates.T + targets[:, :1] * z[inner][at]
        terms[:, ~is_known[inner]] = np.nan
    return z[inner] - terms if measure == "position" else terms


def _correlated(values: Array, weights: Array, shape: tuple[int, ...]) -> Array:
    """Σ weight × value around each cell within the margin. The `weights` have this `shape`."""
    if shape == (3, 3):
        return scipy.ndimage.correlate(values, weights.reshape(shape))[1:-1, 1:-1]
    return scipy.signal.fftconvolve(values, weights[::-1].reshape(shape), "valid")


def _sums(values: Array, filters: Array, shape: tuple[int, ...], at: tuple[Array, ...]) -> Array:
    """`_correlated` at some cells only, (cells, filters). A few are quicker one by one."""
    if len(at[0]) * filters.shape[1] > 20 * values.size:
        return np.transpose([_correlated(values, each, shape)[at] for each in filters])
    around = np.lib.stride_tricks.sliding_window_view(values, shape)[at]
    return around.reshape(-1, filters.shape[1]) @ filters.T
