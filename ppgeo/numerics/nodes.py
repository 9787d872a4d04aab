"""Kernels point by point: each one's mass at `steps` × `steps` nodes a cell, over its support."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import pi

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.sphere_meshes import GlobeMesh

_EVALUATIONS_AT_ONCE = 200_000
# Points whose supports span numbers of columns within this factor are handled together.
_LIKE_WIDTHS = 1.25


class Nodes(ABC):
    """The nodes around each of the points `xy`, (n, 2)."""

    @staticmethod
    def around(mesh: Mesh, xy: Array, kernel: Kernel, steps: int) -> "Nodes":
        if isinstance(mesh, GlobeMesh):
            return _OnGlobe(mesh, xy, kernel, steps)
        return _OnPlane(mesh, xy, kernel, steps)

    @property
    @abstractmethod
    def count(self) -> float:
        """About how many there are in all."""

    @abstractmethod
    def __iter__(self) -> Iterator[tuple[Array, Array, Array]]:
        """In batches: which points, and each node's cell and mass, (points, rows, columns).

        A kernel's mass is 1 over its nodes, counting those beyond the mesh, which get none.
        """


@dataclass(frozen=True, eq=False)
class _OnPlane(Nodes):
    mesh: Mesh
    xy: Array
    kernel: Kernel
    steps: int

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


@dataclass(frozen=True, eq=False)
class _OnGlobe(Nodes):
    """A node's mass is the density times its area."""

    mesh: GlobeMesh
    xy: Array
    kernel: Kernel
    steps: int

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
