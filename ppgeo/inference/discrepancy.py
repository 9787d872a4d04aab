"""The distance between the kernel estimate and the covariate fit, for many patterns at once.

Both are smooth at the scale of the bandwidth, so all the work is on a mesh only as fine as that
needs, and on the lattice of covariate values.
"""

from math import pi, sqrt

import numpy as np
from scipy import sparse

from ppgeo.models.quadrature import Quadrature
from ppgeo.models.rho import Rho
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Convolution, Kernel
from ppgeo.numerics.mesh import Mesh

STATISTICS = ("matched", "classic")


def _spreading(mesh: Mesh, xy: Array) -> sparse.csr_array:
    index, weights = mesh.corners(xy)
    layout = (
        weights.T.ravel(),
        index.T.ravel().astype(np.int32),
        4 * np.arange(len(xy) + 1, dtype=np.int32),
    )
    return sparse.csr_array(layout, shape=(len(xy), mesh.size))


def dense(values: Array | sparse.sparray) -> Array:
    return values if isinstance(values, np.ndarray) else values.toarray()


class Discrepancy:
    """`dispersion` is the variance of a smoothed count beyond Poisson's, over its squared mean."""

    def __init__(
        self, quadrature: Quadrature, rho: Rho, kernel: Kernel, kind: str, dispersion: float
    ) -> None:
        window, fine = quadrature.pattern.window, quadrature.mesh
        cell = max(min(kernel.narrowest / 2, window.diameter / 48), fine.cell)
        west, south, east, north = fine.bounds
        # Cells as small as the quadrature's coincide with them.
        self.mesh = Mesh.covering((west - cell, south - cell, east + cell, north + cell), cell)
        self.kind, self.dispersion = kind, dispersion
        self.kernel_area = 4 * pi * sqrt(np.linalg.det(kernel.matrix))
        self.cells, self.values = _spreading(self.mesh, fine.centres(quadrature.cells)), rho.cells
        self.smoother = rho.smoother
        weighted = (self.cells.T @ sparse.diags_array(quadrature.areas)).tocsr()
        self.areas, self.transfer = weighted @ np.ones(len(quadrature.areas)), weighted @ rho.cells
        # Both bin the points, but only the classic statistic interpolates between nodes.
        stencil = kernel.less(cell**2 / (3 if kind == "classic" else 6)).stencil(
            cell, self.mesh.shape
        )
        self.convolve = Convolution(stencil / cell**2, self.mesh.shape)
        self.covered = np.flatnonzero(self.areas > 0)
        self.inside = np.maximum(self._smooth(self.areas[:, None])[0], 1e-12)
        if kind == "classic":
            self.kernel_squares = (weighted @ self.cells)[self.covered][:, self.covered]
            self.fit_squares = rho.cells.T @ sparse.diags_array(quadrature.areas) @ rho.cells

    def _smooth(self, masses: Array) -> Array:
        """From a column of masses for each pattern to a row of intensities at the covered nodes."""
        smooth = self.convolve(masses.T.reshape(-1, *self.mesh.shape))
        return smooth.reshape(len(smooth), -1)[:, self.covered]

    def observed(self, quadrature: Quadrature, rho: Rho) -> tuple[float, Array]:
        """The data's statistic, and its misfit at every node."""
        # Resamples sit at the centres of cells, so the data must too where that would show.
        exact = self.mesh.cell > 4 * quadrature.mesh.cell
        xy = (
            quadrature.pattern.xy
            if exact
            else quadrature.mesh.centres(quadrature.cells[quadrature.point_cell])
        )
        statistics, misfits = self._evaluate(
            self.mesh.spread(xy).reshape(-1, 1), rho.counts[:, None]
        )
        misfit = np.zeros(self.mesh.size)
        misfit[self.covered] = misfits[0]
        return float(statistics[0]), misfit

    def resampled(self, counts: Array | sparse.csr_array) -> tuple[Array, Array]:
        """The statistic and the largest misfit, for a row of counts per cell for each pattern."""
        masses, node_counts = dense(counts @ self.cells).T, dense(counts @ self.values).T
        statistics, misfits = self._evaluate(masses, node_counts)
        return statistics, abs(misfits).max(axis=1)

    def _evaluate(self, masses: Array, node_counts: Array) -> tuple[Array, Array]:
        fit = self.smoother(node_counts)
        fitted_masses = self.transfer @ fit
        found, expected = self._smooth(masses), self._smooth(fitted_masses)
        if self.kind == "matched":
            integral = ((found - expected) ** 2 * (self.areas[self.covered] / self.inside**2)).sum(
                axis=1
            )
        else:
            estimate = (found / self.inside).T
            integral = (
                estimate * (self.kernel_squares @ estimate - 2 * fitted_masses[self.covered])
            ).sum(axis=0)
            integral += (fit * (self.fit_squares @ fit)).sum(axis=0)
        statistics = integral / np.maximum(masses.sum(axis=0), 1) ** 2
        return statistics, self._stabilised(found) - self._stabilised(expected)

    def _stabilised(self, intensity: Array) -> Array:
        """Anscombe's transform of the count under the kernel, whose variance is then about 1."""
        root = np.sqrt(abs(intensity) * self.kernel_area + 3 / 8)
        if self.dispersion < 1e-6:
            return 2 * root
        return 2 * np.arcsinh(sqrt(self.dispersion) * root) / sqrt(self.dispersion)

    def normal_limit(self, rho: Rho, kernel: Kernel) -> tuple[float, float]:
        """The mean and deviation in the paper's Theorem 3.1, with the smoothed fit as λ₀."""
        n, cell, areas = rho.counts.sum(), self.mesh.cell, self.areas.reshape(self.mesh.shape)
        inside = np.maximum(self.convolve(areas), 1e-12)
        density = (
            self.convolve((self.transfer @ rho.at_nodes).reshape(self.mesh.shape) / n) / inside
        )
        down, right = np.gradient(density, cell)
        (xx, xy), (_, yy) = kernel.matrix
        trace = xx * np.gradient(right, cell, axis=1) + yy * np.gradient(down, cell, axis=0)
        trace -= 2 * xy * np.gradient(right, cell, axis=0)
        chance = 1 / (n * self.kernel_area)
        mean = chance + np.sum(areas * (density * trace / 2 + trace**2 / 4))
        twice = self.convolve(self.convolve(density * areas) * cell**2)
        return float(mean), sqrt(np.sum(areas * density**2 * (twice / n + 2 * chance)))
