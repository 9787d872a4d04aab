"""Kernel sums at the points themselves."""

from functools import cached_property
from math import floor, log2, sqrt

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.pairs import PairFinder
from ppgeo.space.window import Window


class AtPoints:
    """Sums of kernels at the points `xy`, (n, 2), pair by pair or on a mesh, whichever is cheaper.

    `resolution` is the least number of cells across a kernel's standard deviation. The tree and the
    window's share of each mesh are kept, since a search for a bandwidth tries many kernels.
    """

    def __init__(self, xy: Array, window: Window, resolution: float) -> None:
        self.xy, self.window, self._resolution = xy, window, resolution
        self._shares: dict[Mesh, Array] = {}

    @cached_property
    def finder(self) -> PairFinder:
        return PairFinder(self.xy, self.window.frame.geometry)

    def mesh_for(self, kernel: Kernel, cells_across: int) -> Mesh:
        """A mesh as coarse as the kernel allows, with a margin of one cell around the window.

        Cells are at most 1/64 of the window's diameter, and about `cells_across`² of them at most
        cover its bounds. They are rounded down to a step of √2, so that like kernels share a mesh.
        """
        window = self.window
        finest = window.mesh_side / cells_across
        cell = max(min(kernel.narrowest / self._resolution, window.diameter / 64), finest)
        cell = window.diameter * 2 ** (floor(2 * log2(cell / window.diameter)) / 2)
        return window.mesh(cell, cell)

    def share(self, mesh: Mesh) -> Array:
        """The share of each cell of `mesh` that the window covers."""
        if mesh not in self._shares:
            self._shares[mesh] = self.window.share(mesh)
        return self._shares[mesh]

    def mass_inside(self, kernel: Kernel, cells_across: int) -> Array:
        """p(xᵢ), the mass inside the window of a kernel centred on each point: (n,).

        Averaging the window over cells and interpolating add a variance of cell² (1/12 + 1/6).
        """
        mesh = self.mesh_for(kernel, cells_across)
        inside = mesh.blur(self.share(mesh), kernel.less(mesh.cell**2 / 4))
        return np.clip(mesh.interpolate(inside, self.xy), 1e-9, 1)

    def peak(self, kernel: Kernel) -> float:
        """K(0), which each point gives to itself, per unit²."""
        return float(kernel.profile(np.zeros(1))[0]) / self.window.frame.geometry.mass(kernel)

    def others(self, kernel: Kernel, weights: Array, pair_budget: float) -> Array:
        """Σ wⱼ K(xᵢ − xⱼ) over j ≠ i, at each point: (n,), per unit².

        The sum is pair by pair if the pairs are within `pair_budget` or cheaper than the mesh, or
        if the mesh is too coarse for the kernel. A Gaussian is then cut at 5 deviations, where it
        is under 4 millionths of its peak.
        """
        mesh = self.mesh_for(kernel, 2048)
        radius = min(kernel.support, 5) * sqrt(np.linalg.eigvalsh(kernel.matrix)[1])
        resolved = mesh.cell <= kernel.narrowest
        few = max(pair_budget, mesh.size / 2)
        likely = len(self.xy) ** 2 * min(radius**2 / self.window.area, 0.5)
        if not resolved or (likely <= few and self.finder.approximate_count(radius) <= few):
            return self._by_pairs(kernel, weights, radius)
        return self._on_mesh(kernel, weights, mesh)

    def _by_pairs(self, kernel: Kernel, weights: Array, radius: float) -> Array:
        sums = np.zeros(len(self.xy))
        for first, second in self.finder.batches(radius):
            density = kernel.density(*self.finder.offsets(first, second).T)
            sums += np.bincount(first, density * weights[second], len(sums))
            sums += np.bincount(second, density * weights[first], len(sums))
        return sums / self.window.frame.geometry.mass(kernel)

    def _on_mesh(self, kernel: Kernel, weights: Array, mesh: Mesh) -> Array:
        """Bin, convolve and interpolate, then take off exactly what each point gave to itself.

        Binning and interpolating add a variance of cell² / 6 each. Sums at the transform's rounding
        error become 0.
        """
        smoother = mesh.smoother(kernel.less(mesh.cell**2 / 3))
        smooth, (index, share) = smoother(mesh.spread(self.xy, weights)), mesh.corners(self.xy)
        own = smoother.own(index, share) * weights
        sums = (smooth.ravel()[index] * share).sum(axis=0) - own
        return np.where(sums > 1e-11 * smooth.max(), sums, 0) / mesh.cell**2
