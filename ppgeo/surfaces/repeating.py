"""A kernel estimate, repeated on simulated patterns.

A kernel flattens the trend, and what it leaves would be taken for clustering. So each estimate is
sharpened, by the multiplicative correction of Jones, Linton and Nielsen (1995):

    λ′(u) = λ(u) Σᵢ K(u − xᵢ) / λ(xᵢ) / p(u)

with p the kernel's mass inside the window. From λ = 1, the first round gives the plain estimate.
"""

from dataclasses import dataclass

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Convolution, Kernel
from ppgeo.numerics.mesh import Mesh
from ppgeo.second_order.intensity_map import Estimator, IntensityMap

# Cells to the kernel's standard deviation, and the fewest along the window's diameter.
_CELLS_ACROSS, _FEWEST_CELLS = 2.5, 64
# Where the kernel leaves half of a trend, these leave an eighth.
_ROUNDS = 3
# Far from all events, a sum is the rounding error of the transform.
_LEAST_RATIO = 1e-9


@dataclass(frozen=True, eq=False)
class _KernelCounts:
    """From events to expected counts. `inside` is the kernel's mass in the window at each cell."""

    mesh: Mesh
    convolve: Convolution
    share: Array
    inside: Array

    def __call__(self, xy: Array) -> Array:
        counts, intensity = self.mesh.spread(xy), np.ones(self.mesh.shape)
        for _ in range(_ROUNDS):
            ratio = self.convolve(counts / intensity) / self.inside
            intensity *= np.maximum(ratio, _LEAST_RATIO * ratio[self.share > 0].max())
        return intensity * self.share


def kernel_estimator(intensity: IntensityMap, kernel: Kernel) -> Estimator:
    """The estimate with this kernel, on coarse cells."""
    cell = min(kernel.narrowest / _CELLS_ACROSS, intensity.pattern.window.diameter / _FEWEST_CELLS)
    mesh, share, _ = intensity.coarsened(cell)
    stencil = kernel.stencil(mesh.cell, mesh.shape)
    convolve = Convolution(stencil, mesh.shape)
    # The floor is reached only far outside the window, where no event is spread.
    inside = np.maximum(convolve(share), 1e-6 * stencil.max())
    return Estimator(mesh, share, _KernelCounts(mesh, convolve, share, inside), kernel)
