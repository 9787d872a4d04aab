"""Kernel sums at the points themselves."""

from functools import cached_property
from math import floor, log2, sqrt

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, blur
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.pairs import PairFinder
from ppgeo.space.window import Window


class AtPoints:
    """`resolution` is the least number of cells across a kernel's standard deviation."""

    def __init__(self, xy: Array, window: Window, resolution: float) -> None:
        self.xy, self.window, self._resolution = xy, window, resolution
        self._shares: dict[Mesh, Array] = {}

    @cached_property
    def finder(self) -> PairFinder:
        return PairFinder(self.xy)

    def mesh_for(self, kernel: Kernel, cells_across: int) -> Mesh:
        """A mesh from a pyramid, as coarse as the kernel allows."""
        window = self.window
        finest = sqrt(window.width * window.height) / cells_across
        cell = max(min(kernel.narrowest / self._resolution, window.diameter / 64), finest)
        cell = window.diameter * 2 ** (floor(2 * log2(cell / window.diameter)) / 2)
        west, south, east, north = window.bounds
        return Mesh.covering((west - cell, south - cell, east + cell, north + cell), cell)

    def share(self, mesh: Mesh) -> Array:
        if mesh not in self._shares:
            self._shares[mesh] = self.window.share(mesh)
        return self._shares[mesh]

    def mass_inside(self, kernel: Kernel, cells_across: int) -> Array:
        mesh = self.mesh_for(kernel, cells_across)
        inside = blur(self.share(mesh), kernel.less(mesh.cell**2 / 4), mesh.cell)
        return np.clip(mesh.interpolate(inside, self.xy), 1e-9, 1)

    def others(self, kernel: Kernel, weights: Array, pair_budget: float) -> Array:
        """At each point, the sum of the other points' weighted kernels."""
        mesh = self.mesh_for(kernel, 2048)
        radius = min(kernel.support, 5) * sqrt(np.linalg.eigvalsh(kernel.matrix)[1])
        resolved = mesh.cell <= kernel.narrowest
        few = max(pair_budget, mesh.size / 2)
        likely = len(self.xy) ** 2 * min(radius**2 / self.window.area, 0.5)
        if not resolved or (likely <= few and self.finder.approximate_count(radius) <= few):
            return self._by_pairs(kernel, weights, radius)
        return self._on_mesh(kernel, weights, mesh)

    def _by_pairs(self, kernel: Kernel, weights: Array, radius: float) -> Array:
        sums, (x, y) = np.zeros(len(self.xy)), np.ascontiguousarray(self.xy.T)
        for first, second in self.finder.batches(radius):
            density = kernel.density(x[first] - x[second], y[first] - y[second])
            sums += np.bincount(first, density * weights[second], len(sums))
            sums += np.bincount(second, density * weights[first], len(sums))
        return sums

    def _on_mesh(self, kernel: Kernel, weights: Array, mesh: Mesh) -> Array:
        kernel = kernel.less(mesh.cell**2 / 3)
        smooth = blur(mesh.spread(self.xy, weights), kernel, mesh.cell)
        stencil = kernel.stencil(mesh.cell, mesh.shape)
        row, column = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
        middle = [size // 2 for size in stencil.shape]
        between = stencil[middle[0] + row[:, None] - row, middle[1] + column[:, None] - column]
        index, share = mesh.corners(self.xy)
        own = (share * (between @ share)).sum(axis=0) * weights
        sums = (smooth.ravel()[index] * share).sum(axis=0) - own
        return np.where(sums > 1e-11 * smooth.max(), sums, 0) / mesh.cell**2
