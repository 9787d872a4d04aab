"""The distance between the kernel estimate and a fitted model, for many patterns at once.

With K the kernel on the map, p its mass inside the window, and λ̂ the fitted intensity,

    classic:  T = ∫ (K ∗ events / p − λ̂)² / n²
    matched:  T = ∫ (K ∗ (events − λ̂) / p)² / n²

The first is equation 4 of Borrajo, González-Manteiga and Martínez-Miranda (2024). The second
smooths the fit as well (Härdle and Mammen 1993). Both are per squared unit. The work is done on a
mesh only as fine as the bandwidth needs, and on the model's own nodes.
"""

from math import pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ppgeo.inference.moments import Cumulants, Factors, cumulants
from ppgeo.inference.pair_counts import PairCounter
from ppgeo.inference.sampler import Patterns
from ppgeo.models.fitted import FittedModel
from ppgeo.models.quadrature import Quadrature
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.mesh import Mesh

STATISTICS = ("matched", "classic")
# The mesh has two cells to a standard deviation, and enough across the window to show its shape.
_PER_DEVIATION, _FEWEST_ACROSS = 2, 48
# Resamples sit at the centres of the quadrature's cells. Unless the mesh is this many times
# coarser that would show, so the data are put there too.
_MUCH_COARSER = 4
# With this added, the root of a Poisson count has the steadiest variance (Anscombe 1948).
_ANSCOMBE = 3 / 8
# The kernel's mass inside the window is kept above the FFT's rounding.
_LEAST_INSIDE = 1e-12


class Measured(NamedTuple):
    """Of each pattern: T, (patterns,), and the misfit at the covered nodes, (patterns, nodes).

    `blurs`, (patterns,), is the T of events that follow the pattern's own fit exactly. That is 0
    for the matched statistic, and for the classic one the kernel's blur of the fit.
    """

    statistics: Array
    misfits: Array
    blurs: Array


class Discrepancy:
    """T and the misfit, for any events on one quadrature, with the model fitted anew to them.

    It holds only arrays, so it can go to a worker.

    Attributes
    ----------
    mesh : Mesh
        Its centres are the nodes on the map.
    kernel_area : float
        1 / ∫K² = 4π √det H. A plain count on that area is as precise as the kernel estimate.
    """

    def __init__(
        self, quadrature: Quadrature, model: FittedModel, kernel: Kernel, kind: str
    ) -> None:
        """`kind` is one of `STATISTICS`."""
        window, fine = quadrature.pattern.window, quadrature.mesh
        cell = min(kernel.narrowest / _PER_DEVIATION, window.diameter / _FEWEST_ACROSS)
        # Cells as small as the quadrature's coincide with them.
        self.mesh = fine.with_cell(max(cell, fine.cell), max(cell, fine.cell))
        self.kernel_area = 4 * pi * sqrt(np.linalg.det(kernel.matrix))
        self._kind = kind
        self._refit, self._to_model = model.refit, model.cells
        self._to_map = _bilinear(self.mesh, fine.centres(quadrature.cells))
        # The area that each row gives to each node of the map, (map nodes, rows).
        weighted = (self._to_map.T @ sparse.diags_array(quadrature.areas)).tocsr()
        self._areas = weighted @ np.ones(len(quadrature.areas))
        # From the intensity at the model's nodes to the expected counts at the map's.
        self._transfer = weighted @ model.cells
        # Binning blurs by cell² / 6. The classic statistic interpolates too, which does so again.
        blur = self.mesh.cell**2 / (3 if kind == "classic" else 6)
        self._convolve = self.mesh.smoother(kernel.less(blur))
        self._covered = np.flatnonzero(self._areas > 0)
        self._inside = np.maximum(self._smooth(self._areas[:, None])[0], _LEAST_INSIDE)
        if kind == "classic":
            # The quadratic forms that give ∫f² from the values of f at either kind of node.
            self._map_squares = (weighted @ self._to_map)[self._covered][:, self._covered]
            self._model_squares = model.cells.T @ sparse.diags_array(quadrature.areas) @ model.cells

    @property
    def footprint(self) -> int:
        """The numbers that one pattern takes up, on the map or in the model."""
        return max(self.mesh.size, self._to_model.shape[1])

    def of_data(self, quadrature: Quadrature, model: FittedModel) -> tuple[float, Array, float]:
        """The data's T, its misfit on the ground, (rows,), and its blur."""
        centres = quadrature.mesh.centres(quadrature.cells)
        measured = self._measure(self._data_on_map(quadrature), model.counts[:, None])
        misfit = np.zeros(self.mesh.size)
        misfit[self._covered] = measured.misfits[0]
        on_ground = self.mesh.interpolate(misfit, centres)
        return float(measured.statistics[0]), on_ground, float(measured.blurs[0])

    def _data_on_map(self, quadrature: Quadrature) -> Array:
        """The data's events at the map's nodes, (nodes, 1)."""
        xy = quadrature.pattern.xy
        if self.mesh.cell <= _MUCH_COARSER * quadrature.mesh.cell:
            xy = quadrature.mesh.centres(quadrature.cells[quadrature.point_cell])
        return self.mesh.spread(xy).reshape(-1, 1)

    def of_patterns(self, patterns: Patterns) -> Measured:
        return self._measure(patterns.at_nodes(self._to_map), patterns.at_nodes(self._to_model))

    def _measure(self, on_map: Array, in_model: Array) -> Measured:
        """From the events at the map's nodes and at the model's, both (nodes, patterns)."""
        fit = self._refit(in_model)
        fitted_counts = self._transfer @ fit
        found, expected = self._smooth(on_map), self._smooth(fitted_counts)
        if self._kind == "matched":
            weights = self._areas[self._covered] / self._inside**2
            integral, blur = ((found - expected) ** 2 * weights).sum(axis=1), 0
        else:
            # As ∫ estimate² − 2 ∫ estimate × λ̂ + ∫ λ̂², so that a rough λ̂ keeps its detail.
            own = (fit * (self._model_squares @ fit)).sum(axis=0)
            twice = 2 * fitted_counts[self._covered]
            integral, blur = (
                own + (estimate * (self._map_squares @ estimate - twice)).sum(axis=0)
                for estimate in ((found / self._inside).T, (expected / self._inside).T)
            )
        n = np.maximum(on_map.sum(axis=0), 1)
        misfits = self._stabilised(found) - self._stabilised(expected)
        return Measured(integral / n**2, misfits, blur / n**2)

    def _smooth(self, counts: Array) -> Array:
        """K ∗ counts: from (map nodes, patterns) to intensities, (patterns, covered nodes)."""
        smooth = self._convolve(counts.T.reshape(-1, *self.mesh.shape))
        return smooth.reshape(len(smooth), -1)[:, self._covered] / self.mesh.cell**2

    def _stabilised(self, intensity: Array) -> Array:
        """Anscombe's 2 √(m + 3/8) of the count m = intensity × kernel_area. Its variance is 1."""
        return 2 * np.sqrt(abs(intensity) * self.kernel_area + _ANSCOMBE)

    def quadratic_form(self, quadrature: Quadrature, model: FittedModel) -> tuple[float, Cumulants]:
        """The data's U, and its cumulants for as many independent events from the fit.

        U is T less the blur, which says nothing of the hypothesis, and whose variance would drown
        what does.
        """
        n, masses = quadrature.pattern.n, np.maximum(model.intensity, 0) * quadrature.areas
        on_map, in_model = self._to_map.T @ masses[:, None], self._to_model.T @ masses[:, None]
        whole = self._factors(on_map, in_model)

        def centred(rows: Array) -> Factors:
            """What it changes to move one event's worth of the fit to each of the rows."""
            moved = self._factors(
                on_map * (1 - 1 / n) + self._to_map[rows].T.toarray(),
                in_model * (1 - 1 / n) + self._to_model[rows].T.toarray(),
            )
            return Factors(moved.left - whole.left, moved.right - whole.right)

        mean = Factors(whole.left / n, whole.right / n)
        data = self._factors(self._data_on_map(quadrature), model.counts[:, None])
        return float(np.vdot(*data)) / n**2, cumulants(centred, mean, masses, n, self.footprint)

    def _factors(self, on_map: Array, in_model: Array) -> Factors:
        """Of n² U = ∫ R (R + 2 B), with R = K ∗ (events − λ̂) / p and the blur B = K ∗ λ̂ / p − λ̂."""
        fitted_counts = self._transfer @ self._refit(in_model)
        gap = self._smooth(on_map - fitted_counts) / self._inside
        if self._kind == "matched":
            return Factors(gap, gap * self._areas[self._covered])
        both = self._map_squares @ (gap + 2 * self._smooth(fitted_counts) / self._inside).T
        return Factors(gap, (both - 2 * fitted_counts[self._covered]).T)


def _bilinear(mesh: Mesh, xy: Array) -> sparse.csr_array:
    """The weights, (n, mesh.size), of the four nodes around each of `xy`, (n, 2)."""
    index, weights = mesh.corners(xy)
    starts = 4 * np.arange(len(xy) + 1, dtype=np.int32)
    layout = weights.T.ravel(), index.T.ravel().astype(np.int32), starts
    return sparse.csr_array(layout, shape=(len(xy), mesh.size))


def ring_weights(counter: PairCounter, shares: Array, kernel: Kernel) -> Array:
    """T's weights w, (rings,), in the inflation 1 + n Σ (g − 1) w. They have no unit.

    Two events at the offset d add (K ∗ K)(d) to n² T, and each event with itself (K ∗ K)(0). So w
    is the chance that two independent events lie a ring apart, times the ring's mean of
    (K ∗ K)(d) / (K ∗ K)(0). `shares`, (rows,), are the expected counts over n.
    """
    twice = Kernel("gaussian", 2 * kernel.matrix)
    return counter.products(shares) * counter.mean_density(twice) / twice.profile(np.zeros(1))
