"""An intensity that a user gave, on the window's cells, with the way to estimate it again."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import Protocol, runtime_checkable

import numpy as np
import shapely

from ppgeo._core.run import note, record_left_out, record_methods, remember, separate_notes, warn
from ppgeo._core.wording import readable
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.mesh import Mesh
from ppgeo.results.surface import Surface
from ppgeo.space import shapes, zones
from ppgeo.space.grid import Grid
from ppgeo.space.matching import are_same_events
from ppgeo.space.pattern import Pattern
from ppgeo.space.units import conversion
from ppgeo.space.window import Window

# A finer surface is read on no more cells than these, which bounds the memory.
_MOST_CELLS = 4e6
# A total further than this from the count is worth a note.
_SAME_TOTAL = 0.1
# Gaps up to this share of the window come of reading one grid on another.
_SLIVERS = 1e-3
# Counts within these shares of each other are taken for the same events, or may be.
_SAME_COUNT, _LIKE_COUNT = 0.02, 0.2


@runtime_checkable
class HasSurface(Protocol):
    """A fitted model."""

    @property
    def surface(self) -> Surface: ...


@dataclass(frozen=True, eq=False)
class Estimator:
    """How an intensity was estimated from events.

    Attributes
    ----------
    mesh : Mesh
        Coarse, since it is filled once for each simulated pattern.
    share : ndarray, (rows, columns)
        The window's share of each cell.
    estimate : callable
        From events, (n, 2), to the expected count in each cell. It holds only arrays.
    kernel : Kernel or None
        Set for a kernel estimate.
    """

    mesh: Mesh
    share: Array
    estimate: Callable[[Array], Array]
    kernel: Kernel | None = None


@dataclass(frozen=True, eq=False)
class IntensityMap:
    """The events and the ground where an intensity is known.

    Attributes
    ----------
    pattern : Pattern
        Its window is the part of the user's that has a value.
    surface : Surface
    mesh : Mesh
    share, values : ndarray, (rows, columns)
        The window's share of each cell, and the surface there, per the pattern's unit².
    """

    pattern: Pattern
    surface: Surface
    mesh: Mesh
    share: Array
    values: Array

    @property
    def masses(self) -> Array:
        """The count that the surface expects in each cell."""
        return self.values * self.share * self.mesh.cell**2

    @property
    def factor(self) -> float:
        """What the surface must be multiplied by to expect the events' number."""
        return float(self.pattern.n / self.masses.sum())

    def report_scaling(self) -> None:
        if abs(self.factor - 1) > _SAME_TOTAL or self.surface.per:
            note(
                f"The intensity adds up to {readable(self.masses.sum(), 3)}"
                f"{self.surface._per_words} in the window. Only its shape was used, scaled to "
                f"the {self.pattern.n:,} events."
            )

    def coarsened(self, cell: float) -> tuple[Mesh, Array, Array]:
        """A mesh of whole cells up to this side, the window's share of each, and their members.

        The last is the coarse cell of each of this map's, (mesh.size,).
        """
        factor = max(int(cell / self.mesh.cell), 1)
        coarse = Mesh.covering(self.mesh.bounds, self.mesh.cell * factor)
        member = coarse.index(self.mesh.centres(np.arange(self.mesh.size)))
        share = np.bincount(member, self.share.ravel(), coarse.size) / factor**2
        return coarse, share.reshape(coarse.shape), member


@runtime_checkable
class _Repeatable(Protocol):
    def _estimator(self, intensity: IntensityMap) -> Estimator | None: ...


def refuse_weights(weight: str | None) -> None:
    """For a surface that is to be estimated again from simulated events."""
    if weight is not None:
        raise InputError(
            f"The intensity is of {weight!r}, which simulated events lack. Estimate it without "
            "weights."
        )


def estimator_of(intensity: IntensityMap) -> Estimator | None:
    """How to repeat its surface on other events; None if that does not come from the map's own.

    A surface from a file has lost its events, and only their number can tell.
    """
    if isinstance(surface := intensity.surface, _Repeatable):
        return surface._estimator(intensity)
    events, n, method = surface._events, intensity.pattern.n, surface.settings.get("method")
    gap = abs(surface.n_points / n - 1) if method and surface.n_points else np.inf
    if are_same_events(events, intensity.pattern) if events else gap <= _SAME_COUNT:
        raise InputError(
            "The intensity seems to come from these same events, but cannot be estimated again "
            "for each simulation, so the test would be wrong. Give the result of kernel_intensity, "
            "covariate_intensity or intensity_model itself, not a file or a prediction; in the "
            "command, --intensity kernel or the covariates. If it comes from other events, give "
            "Surface(its.values, its.transform, its.crs, its.unit)."
        )
    if not events and gap <= _LIKE_COUNT:
        warn(
            f"The intensity comes from {surface.n_points:,} events, and was taken as known. If "
            "they are much the same as these, it makes them look more regular than they are."
        )
    return None


def read_intensity(pattern: Pattern, intensity: Surface | HasSurface) -> IntensityMap:
    """Read a surface on the window. Where it has no value, the ground and its events leave."""
    surface, window, frame = _checked_surface(intensity), pattern.window, pattern.frame
    refuse_mixed(surface.crs, "the intensity", frame.crs, "the window")
    remember(*surface._gridded.sources)
    record_methods("The trend was made as follows.", *surface._methods())
    detailed = surface._in_full_detail()
    mesh = _mesh_for(detailed, window)
    share, values = window.share(mesh), np.zeros(mesh.shape)
    cells, places = window.places(mesh, share)
    values.flat[cells] = detailed._at(frame.unproject(places, frame.crs), frame.crs)
    values /= conversion(surface.unit, frame.unit) ** 2
    if (values < 0).any() or np.isinf(values).any():
        raise InputError("An intensity Surface must be finite and not negative.")
    if not (values > 0).any():
        raise InputError("The intensity Surface has no values in the window, or only 0.")
    if (gaps := np.isnan(values)).any():
        pattern = _without_gaps(pattern, mesh, gaps)
        share, values = share * ~gaps, np.where(gaps, 0, values)
    return IntensityMap(pattern, surface, mesh, share, values)


def _checked_surface(intensity: Surface | HasSurface) -> Surface:
    surface = intensity.surface if isinstance(intensity, HasSurface) else intensity
    if not isinstance(surface, Surface):
        raise InputError(
            f"intensity is of the type {type(intensity).__name__}, but must be a Surface or a "
            "fitted model. Read a raster with Surface.from_file; leave it out for a constant one."
        )
    if not surface._quantity.adds_up:
        raise InputError(f"intensity is a surface of {surface.quantity}, not of events per area.")
    return surface


def _mesh_for(surface: Surface, window: Window) -> Mesh:
    """The surface's own cells where they can serve, divided to the default size or less."""
    finest = sqrt(window.width * window.height / _MOST_CELLS)
    if (
        np.median(surface.cell_areas[surface.cell_areas > 0])
        < (finest * conversion(window.frame.unit, surface.unit)) ** 2
    ):
        return Mesh.covering(window.bounds, finest)
    with separate_notes():
        mesh = Grid(window, like=surface).mesh
    return mesh.refined(max(ceil(mesh.cell / window.default_cell - 0.5), 1))


def _without_gaps(pattern: Pattern, mesh: Mesh, gaps: Array) -> Pattern:
    """The pattern without the cells that are `gaps`, (rows, columns), and the events in them."""
    window, (holes,) = pattern.window, zones.patches_on(mesh, gaps, 1)
    left = shapes.polygons_of(shapely.difference(window.polygon, holes))[0]
    known, keep = window.part(shapely.multipolygons(left)), ~gaps.ravel()[mesh.index(pattern.xy)]
    lost = window.area - known.area
    (note if keep.all() and lost < _SLIVERS * window.area else warn)(
        f"The intensity has no value on {readable(lost, 3)} {window.frame.unit}² "
        f"({lost / window.area:.1%} of the window) and at {(~keep).sum():,} points; both were "
        "left out."
    )
    record_left_out("the intensity has no value", int((~keep).sum()))
    return replace(pattern.subset(keep), window=known)
