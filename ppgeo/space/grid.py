"""The cells that a surface is computed on, and the raster that it is delivered on."""

from dataclasses import dataclass
from functools import cached_property
from math import isclose, prod, sqrt

import numpy as np
from affine import Affine
from pyproj import CRS
from scipy import sparse

from ppgeo._core import limits
from ppgeo._core.hints import Length, RasterLike
from ppgeo._core.run import CELL_SIZE, record_choice, remember, remembered, separate_notes, warn
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.crs.properties import same_crs
from ppgeo.errors import InputError
from ppgeo.io.rasters.bands import Raster, held_cells
from ppgeo.io.rasters.opening import open_raster
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import CHUNK, Mesh
from ppgeo.space.frame import Frame
from ppgeo.space.gridded import Gridded, pixel_positions
from ppgeo.space.window import Window

# Fewer cells than this in the window suggest a cell_size in the wrong unit.
_FEW_CELLS = 50
# For a template that is not aligned, each side of a cell is cut into this many parts.
_PARTS = 4


@dataclass(frozen=True)
class Template:
    """The cells of the raster that was given as `like`. `shape` is (rows, columns)."""

    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None

    def pixels(self, xy: Array, frame: Frame) -> Array:
        """Fractional (column, row), (n, 2), of places in the plane of `frame`."""
        return pixel_positions(frame.unproject(xy, self.crs), self.transform, self.shape, self.crs)


class Grid:
    """Estimators always work on square north-up cells; `like` only changes what is delivered.

    Attributes
    ----------
    mesh : Mesh
        The cells to compute on, in the window's plane.
    share : ndarray, (rows, columns)
        The fraction of each cell that lies in the window.
    template : Template or None
        The cells to deliver on, if the user chose them.
    """

    def __init__(
        self,
        window: Window,
        cell_size: Length | None = None,
        like: RasterLike | None = None,
        default: Mesh | None = None,
    ) -> None:
        """Cells of `cell_size`, or to suit the raster `like`, or the `default`, or the window's."""
        refuse_two_grids(cell_size, like)
        self.window, self.template = window, None if like is None else _template(like, window)
        mesh, self._aligned = _asked_mesh(window, cell_size, self.template)
        self.mesh = mesh or default or window.mesh(window.default_cell)
        side = f"{self.mesh.cell:.4g} {window.frame.unit}"
        record_choice(CELL_SIZE, side if window.is_flat else f"{side} at the equator")
        self.share, self._sources = window.share(self.mesh), remembered()
        if not self.share.any():
            raise InputError(
                f"The cells ({self.mesh.cell:g} {window.frame.unit}) dwarf the window. "
                "Give a smaller cell_size, with its unit, such as '500 m'."
            )
        if window.area < _FEW_CELLS * self.mesh.cell**2 and (like is not None or cell_size):
            warn(
                f"With cells of {self.mesh.cell:g} {window.frame.unit}, few fit in the window. "
                f"Bare lengths are in {window.frame.unit}."
            )

    def deliver(self, values: Array, share: Array | None = None) -> Gridded:
        """`values` on this grid's mesh, placed in the CRS and on the raster that the user wants.

        `share` is the part of each cell that was analysed, if that is less than the window's.
        """
        frame, share = self.window.frame, self.share if share is None else share
        if self.template is None:
            transform, crs, areas = frame.transform(self.mesh), frame.crs, share * self.mesh.areas
            values = np.where(share > 0, values, np.nan)
        else:
            transform, crs = self.template.transform, self.template.crs
            values, areas = self._transfer(self.template, values, share)
        outline = self.window.outline(crs)
        return Gridded(
            values, transform, crs, frame.unit, areas, outline, self._sources | remembered()
        )

    def _transfer(self, template: Template, values: Array, share: Array) -> tuple[Array, Array]:
        """The mean of `values` and the surveyed area, in unit², in each cell of the template.

        A part of a cell of the mesh has the area a and the value v. In the template's cell the area
        is Σ a and the mean is Σ a v / Σ a, which keeps the integral.
        """
        whole = share * self.mesh.areas
        areas, events = (
            (each.ravel() @ self._parts).reshape(template.shape)
            for each in (whole, np.where(share > 0, whole * values, 0))
        )
        missed = 1 - areas.sum() / whole.sum()
        if not areas.any():
            raise InputError("The raster given as like= misses the window.")
        if missed > 1e-6:
            shown = f"{missed:.2%}" if missed >= 1e-4 else "under 0.01%"
            warn(f"The raster given as like= leaves out {shown} of the window.")
        return np.divide(events, areas, out=np.full(template.shape, np.nan), where=areas > 0), areas

    @cached_property
    def _parts(self) -> sparse.csr_array:
        """The share of each cell of the mesh in each of the template's, kept for further maps.

        A cell is cut into equal parts, and each goes to the template's cell under its centre.
        """
        template, steps, batches = self.template, 1 if self._aligned else _PARTS, []
        assert template is not None
        offsets = ((np.arange(steps) + 0.5) / steps - 0.5) * self.mesh.cell
        offsets = np.stack(np.meshgrid(offsets, offsets), axis=-1).reshape(-1, 2)
        for start in range(0, self.mesh.size, batch := CHUNK // steps**2):
            shares = self.share.ravel()[start : start + batch]
            cells = np.flatnonzero(shares)
            xy = (self.mesh.centres(start + cells)[:, None] + offsets).reshape(-1, 2)
            pixels = template.pixels(xy, self.window.frame)
            on = ((pixels >= 0) & (pixels < template.shape[::-1])).all(axis=1)
            column, row = pixels[on].astype(np.int32).T
            places = cells.astype(np.int32).repeat(steps**2)[on], row * template.shape[1] + column
            parts = np.full(len(row), steps**-2, np.float32)
            batches.append(sparse.csr_array((parts, places), (len(shares), prod(template.shape))))
        return sparse.vstack(batches, "csr")


def pixel_lattice(raster: object, window: Window) -> tuple[Array, float] | None:
    """A corner and the side of a raster's pixels, if they could be cells in the window's plane."""
    held = raster if isinstance(raster, Template) else held_cells(raster)
    if held is None or getattr(held, "edges", None) is not None:
        return None
    frame, (a, b, c, d, e, f) = window.frame, held.transform[:6]
    if b == d == 0 and isclose(abs(a), abs(e)) and same_crs(held.crs, frame.crs):
        return frame.project(np.array([[c, f]]), frame.crs)[0], abs(a) * frame.scale
    return None


def _pixels_per_step(window: Window, template: Template) -> float:
    """The template's columns or rows that a step of one default cell crosses in the window.

    Where that varies, as on a world map, even the smallest pixels must hold some cell's part.
    """
    cross = window.default_cell * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    pixels = template.pixels((window.probes + cross[:, None]).reshape(-1, 2), window.frame)
    here, *around = pixels.reshape(len(cross), -1, 2)
    # One of two opposite steps may cross the seam of a global raster.
    ahead, behind = abs(around - here).reshape(2, 2, -1, 2)
    on = ((here >= 0) & (here <= template.shape[::-1])).all(axis=1)
    east, north = np.nan_to_num(np.fmin(ahead, behind))[:, on if on.any() else slice(None)]
    usual = np.median(np.hypot(east, north).max(axis=1))
    # Pixels that are only sheared, as at the rim of Mollweide's map, are no smaller.
    most = np.quantile(abs(east[:, 0] * north[:, 1] - east[:, 1] * north[:, 0]), 0.98)
    return float(max(usual, most / max(usual, 1) / (_PARTS - 1)))


def _asked_mesh(
    window: Window, cell_size: Length | None, template: Template | None
) -> tuple[Mesh | None, bool]:
    """The cells that the user asked for, if any, and whether they are the template's own.

    Where the window's mesh cannot be those, it is finer.
    """
    if template is None:
        if cell_size is None:
            return None, False
        return _checked_mesh(window, window.frame.length("cell_size", cell_size)), False
    if lattice := pixel_lattice(template, window):
        _checked_mesh(window, lattice[1])
        if (mesh := window.mesh_through(*lattice)) is not None:
            return mesh, True
    cell = window.default_cell / max(1, _pixels_per_step(window, template))
    return _checked_mesh(window, cell), False


def has_room(window: Window, cell_size: Length | None, like: RasterLike | None) -> bool:
    """Whether the window can have these cells. If not, `Grid` will say why."""
    try:
        with separate_notes():
            _asked_mesh(window, cell_size, None if like is None else _template(like, window))
    except InputError:
        return False
    return True


def _checked_mesh(window: Window, cell: float) -> Mesh:
    """Cells of side `cell` over the window's bounds, unless they are more than the limit."""
    smallest, unit = sqrt(window.width * window.height / limits.GRID_CELLS), window.frame.unit
    limits.refuse_above(
        limits.GRID_CELLS,
        max(window.width / cell, 1) * max(window.height / cell, 1),
        f"grid cells of {cell:g} {unit}",
        f"Use a cell_size above {smallest * 1.05:.2g} {unit}, or a smaller window.",
    )
    return window.mesh(cell)


def cell_size_advice(window: Window, cell: float) -> str:
    """A sentence that tells the user how to ask for cells of this side."""
    size = f"{cell:.3g}" if window.frame.crs is None else f"'{cell:.3g} {window.frame.unit}'"
    fits = window.width * window.height / cell**2 < limits.GRID_CELLS
    return f"Use cell_size={size} (--cell-size){'' if fits else ', on a smaller window'}."


def refuse_two_grids(cell_size: Length | None, like: RasterLike | None) -> None:
    if cell_size is not None and like is not None:
        raise InputError("Both cell_size and like are given. Choose one.")


def raster_like(like: RasterLike) -> Raster:
    """The raster whose grid `like` stands for. No output may then replace its file."""
    raster = held_cells(like) or open_raster(like, any_band=True)
    remember(*raster.sources)
    return raster


def _template(like: RasterLike, window: Window) -> Template:
    """The grid of a raster, a Surface or a raster covariate, without reading its values."""
    raster = raster_like(like)
    raster.require_even("the grid of like=")
    template = Template(raster.shape, raster.transform, raster.crs)
    refuse_mixed(template.crs, "the raster given as like=", window.frame.crs, "the window")
    cells = template.shape[0] * template.shape[1]
    limits.refuse_above(limits.GRID_CELLS, cells, "cells in like=", "Crop it, or use cell_size.")
    return template
