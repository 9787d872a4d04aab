"""A kernel estimate, repeated on simulated patterns."""

from dataclasses import dataclass

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Convolution, Kernel
from ppgeo.numerics.mesh import Mesh
from ppgeo.second_order.intensity_map import Estimator, IntensityMap

# Cells to the kernel's standard deviation, and the fewest along the window's diameter.
_CELLS_ACROSS, _FEWEST_CELLS = 2.5, 64


@dataclass(frozen=True, eq=False)
class _KernelCounts:
    """From events to expected counts. `before` and `after` the convolution, edges are corrected."""

    mesh: Mesh
    convolve: Convolution
    before: Array | float
    after: Array

    def __call__(self, xy: Array) -> Array:
        return np.maximum(self.convolve(self.mesh.spread(xy) * self.before), 0) * self.after


def kernel_estimator(intensity: IntensityMap, kernel: Kernel, edge: str) -> Estimator:
    """The estimate with this kernel and edge correction, as in `smooth_points`, on coarse cells."""
    cell = min(kernel.narrowest / _CELLS_ACROSS, intensity.pattern.window.diameter / _FEWEST_CELLS)
    mesh, share, _ = intensity.coarsened(cell)
    stencil = kernel.less(mesh.cell**2 / 6).stencil(mesh.cell, mesh.shape)
    convolve = Convolution(stencil, mesh.shape)
    # The floor is reached only far outside the window, where no event is spread.
    correction = 1 / np.maximum(convolve(share), 1e-6 * stencil.max())
    before, after = (correction if edge == each else 1.0 for each in ("local", "global"))
    return Estimator(mesh, share, _KernelCounts(mesh, convolve, before, share * after), kernel)
