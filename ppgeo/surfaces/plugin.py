"""The plug-in bandwidth matrix.

It minimises R(K) / (n √det H) + ¼ ∫ tr²(H D²λ₀). The curvature term is a quadratic form in the
entries of H, read from the spectrum of the sphered points after two stages of pilot smoothing.
"""

from math import factorial, pi

import numpy as np
from scipy import fft

from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh

# det H, as a quadratic form in (H_xx, H_xy, H_yy).
_DETERMINANT = np.array([[0, 0, 0.5], [0, -1, 0], [0.5, 0, 0]])


def scatter_matrix(xy: Array) -> Array:
    matrix = np.cov(xy.T) if len(xy) > 2 else np.zeros((2, 2))
    least, most = np.linalg.eigvalsh(matrix)
    if not least > 1e-10 * most:
        raise InputError(
            "A bandwidth cannot be chosen from fewer than 3 distinct locations, or from points on "
            "one line. Give it as a length, such as bandwidth='5 km'."
        )
    return matrix


def plugin_matrix(xy: Array) -> Array:
    n, root = len(xy), np.linalg.cholesky(scatter_matrix(xy))
    sphered = (xy - xy.mean(axis=0)) @ np.linalg.inv(root).T
    roughness = factorial(4) / (4 * pi)
    for order in (3, 2):
        # At this pilot, the bias from smoothing cancels that from pairing a point with itself.
        pilot = (2**order * factorial(order) / (pi * n * roughness)) ** (1 / (2 * order + 4))
        u, v, power = _spectrum(sphered, pilot)
        roughness = np.vdot(power, (u**2 + v**2) ** order)
    terms = np.array(np.broadcast_arrays(u * u, 2 * u * v, v * v)).reshape(3, -1)
    curvature = (terms * power.ravel()) @ terms.T
    values, vectors = np.linalg.eig(np.linalg.solve(curvature, _DETERMINANT))
    best = vectors[:, values.real.argmax()].real
    best *= np.sign(best[0]) / np.sqrt(best @ _DETERMINANT @ best)
    size = (1 / (2 * pi * n * (best @ curvature @ best))) ** (1 / 3)
    return size * root @ best[[[0, 1], [1, 2]]] @ root.T


def _spectrum(xy: Array, pilot: float) -> tuple[Array, Array, Array]:
    """Frequencies, and the smoothed power that each stands for in an integral over the plane."""
    low, high = xy.min(axis=0) - 3 * pilot, xy.max(axis=0) + 3 * pilot
    cell = max(pilot / 5, (high - low).max() / 1500)
    mesh = Mesh.covering((low[0], low[1], high[0], high[1]), cell)
    rows, columns = (fft.next_fast_len(size, real=True) for size in mesh.shape)
    power = abs(fft.rfft2(mesh.spread(xy) / len(xy), (rows, columns))) ** 2
    power[:, 1:] *= 2
    u, v = 2 * pi * fft.rfftfreq(columns, cell), -2 * pi * fft.fftfreq(rows, cell)[:, None]
    variance = max(pilot, 1.5 * cell) ** 2 - cell**2 / 3
    return u, v, power * np.exp(-variance * (u**2 + v**2) / 2) / (rows * columns * cell**2)
