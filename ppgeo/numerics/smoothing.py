"""Kernel sums of points over a partly covered mesh, with edge correction."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil, pi
from typing import TypeAlias

import numpy as np
from scipy.spatial import cKDTree

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, Smoother
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.sphere.meshes import GlobeMesh

EDGES = ("local", "global", "none")
# These thresholds are choices that trade time and memory for accuracy.
# Standard deviations, in cells, below which a kernel is evaluated point by point. A Gaussian can be
# narrowed by the blur that binning adds; a compact kernel cannot, and so must be wider to hide it.
_NARROW_GAUSSIAN, _NARROW_COMPACT = 3, 20
# Nodes to a standard deviation. A Gaussian is smooth, while a compact kernel has a rim to resolve.
_NODES_GAUSSIAN, _NODES_COMPACT = 1.2, 4
# The most evaluations in all.
_DIRECT_EVALUATIONS = 3e7
_EVALUATIONS_AT_ONCE = 200_000
# Points whose supports span numbers of columns within this factor are handled together.
_LIKE_WIDTHS = 1.25

# The kernel for binned points, its convolution, and its mass inside the window around each cell.
Binning: TypeAlias = tuple[Kernel, Smoother, Array | float]


def smooth_points(
    mesh: Mesh,
    share: Array,
    xy: Array,
    weights: Array | None,
    kernel: Kernel,
    edge: str,
    *,
    power: int = 1,
    prepared: Binning | None = None,
) -> Array:
    """Sum over the points of their edge-corrected kernels, each raised to `power`.

    At each cell u of the result (rows, columns) this is Σᵢ [wᵢ K(u − xᵢ) / e]^power, in weight per
    unit area to that power. Power 1 is the intensity, and 2 its variance for independent events.
    With m(v) the mass inside the window of a kernel centred on v, `edge` sets the divisor:

        "global": e = m(u); for the disc, equation 2 of van Lieshout (2012)
        "local":  e = m(xᵢ), which keeps the total weight; for the disc, equation 4
        "none":   e = 1

    `share` (rows, columns) is the part of each cell inside the window; values where it is 0 mean
    nothing. Binning blurs a kernel that spans few cells, so such a kernel is evaluated point by
    point as long as that is affordable. Many sums with one kernel can share their `binning`, as
    `prepared`.
    """
    if len(xy) == 0:
        return np.zeros(mesh.shape)
    gaussian = kernel.name == "gaussian"
    steps = ceil(mesh.cell / kernel.narrowest * (_NODES_GAUSSIAN if gaussian else _NODES_COMPACT))
    nodes = (_OnGlobe if isinstance(mesh, GlobeMesh) else _OnPlane)(mesh, xy, kernel, steps)
    narrow = kernel.narrowest < (_NARROW_GAUSSIAN if gaussian else _NARROW_COMPACT) * mesh.cell
    if narrow and nodes.count <= _DIRECT_EVALUATIONS:
        values = _direct(mesh, share, xy, weights, nodes, edge == "local", power, steps)
        if edge == "global":
            values /= _mass_inside(mesh, mesh.smoother(kernel), share) ** power
        return values
    return _binned(mesh, share, xy, weights, kernel, edge, power, prepared)


def binning(mesh: Mesh, share: Array, kernel: Kernel, edge: str) -> Binning:
    """Binning adds a variance of cell² / 6 along each axis, which a Gaussian gives up first."""
    smooth = mesh.smoother(kernel := kernel.less(mesh.cell**2 / 6))
    return kernel, smooth, 1.0 if edge == "none" else _mass_inside(mesh, smooth, share)


def move_inside(mesh: Mesh, share: Array, mass: Array) -> Array:
    """Hand the mass of each uncovered cell to the nearest covered one, in place."""
    flat = mass.reshape(-1)
    stray = np.flatnonzero((mass != 0) & (share == 0))
    if len(stray):
        np.add.at(flat, nearest_covered(mesh, share, mesh.centres(stray)), flat[stray])
        flat[stray] = 0
    return mass


def nearest_covered(mesh: Mesh, share: Array, xy: Array) -> Array:
    """Flat index (n,) of the nearest covered cell, for places in uncovered cells.

    Only the rim of the covered ground is searched, so the answer is wrong for a place within it.
    """
    covered = np.pad(share > 0, 1)
    enclosed = covered[:-2, 1:-1] & covered[2:, 1:-1] & covered[1:-1, :-2] & covered[1:-1, 2:]
    rim = np.flatnonzero(covered[1:-1, 1:-1] & ~enclosed)
    embed = mesh.geometry.embed
    return rim[cKDTree(embed(mesh.centres(rim))).query(embed(xy))[1]]


def _binned(
    mesh: Mesh,
    share: Array,
    xy: Array,
    weights: Array | None,
    kernel: Kernel,
    edge: str,
    power: int,
    prepared: Binning | None = None,
) -> Array:
    """`smooth_points` by linear binning and one convolution over the whole mesh."""
    kernel, smooth, inside = prepared or binning(mesh, share, kernel, edge)
    mass = move_inside(mesh, share, mesh.spread(xy, None if weights is None else weights**power))
    expected_total = mass.sum() / mesh.cell**2
    if power != 1:
        inside, smooth = inside**power, mesh.smoother(kernel, power)
    if edge == "local":
        mass /= inside
    values = smooth(mass)
    values /= mesh.cell ** (2 * power)
    values[values < smooth.noise * values.max()] = 0
    if edge == "local" and power == 1 and expected_total > 0:
        # Slivers magnify the transform's rounding error.
        values *= expected_total / np.vdot(values, share * mesh.area_scale)
    return values / inside if edge == "global" else values


def _mass_inside(mesh: Mesh, smooth: Smoother, share: Array) -> Array:
    """The kernel's mass inside the window, around each covered cell; 1 elsewhere.

    It is at least the cell's own part, which keeps rounding error from making it 0 or less.
    """
    ground = share * mesh.area_scale
    inside = smooth(ground)
    ground *= smooth.peak
    np.maximum(inside, ground, out=inside)
    inside[share == 0] = 1
    return inside


def _direct(
    mesh: Mesh,
    share: Array,
    xy: Array,
    weights: Array | None,
    nodes: "_Nodes",
    is_local: bool,
    power: int,
    steps: int,
) -> Array:
    """`smooth_points` from the kernels' `nodes`, without the global edge correction."""
    weights = np.ones(len(xy)) if weights is None else weights
    values = np.zeros(mesh.size)
    for part, index, mass in nodes:
        if is_local:
            inside = (mass * share.ravel()[index]).sum(axis=(1, 2))
            # A point on a sliver too thin to cover any cell goes to the nearest covered one.
            if (lost := inside == 0).any():
                index[lost] = nearest_covered(mesh, share, xy[part[lost]])[:, None, None]
                mass[lost] = 1 / mass[0].size
                inside[lost] = share.ravel()[index[lost, 0, 0]]
            mass /= inside[:, None, None]
        mass *= weights[part, None, None] / mesh.areas_of(index[:, :, :1])
        if power != 1 and steps > 1:
            # A point's nodes in one cell are summed before the power is taken.
            owner = np.arange(len(part))[:, None, None] * mesh.size
            index, group = np.unique((index + owner).ravel(), return_inverse=True)
            index, mass = index % mesh.size, np.bincount(group, mass.ravel())
        np.add.at(values, index.ravel(), mass.ravel() ** power)
    return values.reshape(mesh.shape)


@dataclass(frozen=True, eq=False)
class _Nodes(ABC):
    """The kernel of each of the points `xy`, (n, 2), at `steps` × `steps` nodes a cell."""

    mesh: Mesh
    xy: Array
    kernel: Kernel
    steps: int

    @property
    @abstractmethod
    def count(self) -> float:
        """About how many there are in all."""

    @abstractmethod
    def __iter__(self) -> Iterator[tuple[Array, Array, Array]]:
        """In batches: which points, and each node's cell and mass, (points, rows, columns).

        A kernel's mass is 1 over its nodes, counting those beyond the mesh, which get none.
        """


class _OnPlane(_Nodes):
    @property
    def count(self) -> float:
        return len(self.xy) * np.prod(2 * self.kernel.reach * self.steps / self.mesh.cell + 2)

    def __iter__(self) -> Iterator[tuple[Array, Array, Array]]:
        mesh, steps, fine = self.mesh, self.steps, self.mesh.cell / self.steps
        half_x, half_y = np.ceil(self.kernel.reach / fine).astype(int)
        for part in _batches(np.arange(len(self.xy)), (2 * half_x + 1) * (2 * half_y + 1)):
            column, row = mesh.pixels(self.xy[part])
            dx, columns = _along(column * steps, 2 * half_x + 1)
            dy, rows = _along(row * steps, 2 * half_y + 1)
            mass = self.kernel.density(dx[:, None, :] * fine, -dy[:, :, None] * fine)
            yield part, *_on_mesh(mesh, rows // steps, columns // steps, mass)


class _OnGlobe(_Nodes):
    """A node's mass is the density times its area."""

    mesh: GlobeMesh

    @cached_property
    def _fine(self) -> GlobeMesh:
        return self.mesh.refined(self.steps)

    @property
    def _height(self) -> int:
        """The rows that a kernel spans."""
        return 2 * self._fine.rows.lags(self.kernel.reach[0]) + 1

    @cached_property
    def _widths(self) -> Array:
        """The columns that each kernel spans: all of them, if it reaches over a pole."""
        sphere, columns = self.mesh.geometry, float(self._fine.shape[1])
        reach = np.sin(min(self.kernel.reach[0] / sphere.radius, pi / 2))
        across = np.maximum(np.sin(sphere.colatitude(self.xy[:, 1])), 1e-300)
        angles = np.where(reach < across, np.arcsin(np.minimum(reach / across, 1)), pi)
        rounded = _LIKE_WIDTHS ** np.ceil(np.log(angles / pi * columns + 3) / np.log(_LIKE_WIDTHS))
        return np.minimum(np.ceil(rounded), columns)

    @property
    def count(self) -> float:
        return float(self._widths.sum() * self._height)

    def __iter__(self) -> Iterator[tuple[Array, Array, Array]]:
        fine, sphere, grid = self._fine, self.mesh.geometry, self._fine.rows
        for width in np.unique(self._widths).astype(int):
            for part in _batches(np.flatnonzero(self._widths == width), width * self._height):
                column, row = fine.pixels(self.xy[part])
                (dx, columns), rows = _along(column, width), _along(row, self._height)[1]
                distances = sphere.between(
                    sphere.colatitude(self.xy[part, 1])[:, None, None],
                    grid.colatitudes(grid.first + rows)[:, :, None],
                    dx[:, None, :] * (pi / grid.total),
                )
                mass = self.kernel.profile(distances**2 / self.kernel.matrix[0, 0])
                mass *= grid.area_scale(grid.first + rows)[:, :, None]
                cells = rows // self.steps, columns % fine.shape[1] // self.steps
                yield part, *_on_mesh(self.mesh, *cells, mass)


def _batches(points: Array, nodes_each: int) -> list[Array]:
    size = max(1, _EVALUATIONS_AT_ONCE // nodes_each)
    return np.split(points, range(size, len(points), size))


def _along(position: Array, count: int) -> tuple[Array, Array]:
    """Along one axis, in nodes: the offset of `count` nodes from each point, and their numbers."""
    node = np.floor(position[:, None]).astype(np.int64) + np.arange(count) - count // 2
    return node + 0.5 - position[:, None], node


def _on_mesh(mesh: Mesh, rows: Array, columns: Array, mass: Array) -> tuple[Array, Array]:
    """The flat index of each node's cell, and its share of the mass; none beyond the mesh."""
    row, column = np.clip(rows, 0, mesh.shape[0] - 1), np.clip(columns, 0, mesh.shape[1] - 1)
    mass /= mass.sum(axis=(1, 2), keepdims=True)
    mass *= (row == rows)[:, :, None] & (column == columns)[:, None, :]
    return row[:, :, None] * mesh.shape[1] + column[:, None, :], mass
