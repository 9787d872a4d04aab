"""The plug-in bandwidth matrix.

It minimises R(K) / (n √det H) + ¼ ∫ tr²(H D²λ₀). The curvature term is a quadratic form in the
entries of H, read from the spectrum of the sphered points after two stages of pilot smoothing.
On the globe H is round, and the spectrum is that of spherical harmonics.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil, factorial, pi

import numpy as np
from scipy import fft

from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.sphere import Sphere
from ppgeo.numerics.sphere_meshes import GlobeMesh

# det H, as a quadratic form in (H_xx, H_xy, H_yy).
_DETERMINANT = np.array([[0, 0, 0.5], [0, -1, 0], [0.5, 0, 0]])


def scatter_matrix(xy: Array) -> Array:
    """The covariance of a `Geometry.chart`, or an error if its points span no area.

    That of points all over the globe, (n, 3), is round, with the same total variance.
    """
    matrix = np.cov(xy.T) if len(xy) > 2 else np.zeros((2, 2))
    least, most = np.linalg.eigvalsh(matrix)[-2:]
    if not least > 1e-10 * most:
        raise InputError(
            "A bandwidth cannot be chosen from fewer than 3 distinct locations, or from points on "
            "one line. Give it as a length, such as bandwidth='5 km'."
        )
    return matrix if len(matrix) == 2 else np.eye(2) * np.trace(matrix) / 2


@dataclass(frozen=True, eq=False)
class _Spectrum:
    """Angular frequencies `u` (columns,) and `v` (rows, 1), and the `power` (rows, columns).

    The power is scaled so that Σ power × f(u, v) is ∫ f |φ|² exp(−g² |ω|² / 2) dω / (2π)², with φ
    the points' characteristic function and g the pilot's standard deviation.
    """

    u: Array
    v: Array
    power: Array

    def roughness(self, order: int) -> float:
        """ψᵣ = ∫ |ω|^2r |φ|² dω / (2π)², for the order r."""
        return float(np.vdot(self.power, (self.u**2 + self.v**2) ** order))


def plugin_matrix(xy: Array) -> Array:
    """The covariance H, 2 × 2 and in unit², with the least asymptotic error for a `Geometry.chart`.

    The points are sphered, so that one round pilot suits them, and H is transformed back. Write
    H = s B with det B = 1. Since R(K) = 1 / 4π, the error is 1 / (4πns) + s² Q(B) / 4, where Q is
    the curvature form. So B is the least of Q on det B = 1, which is an eigenvector of a 3 × 3
    problem, and s = (2πn Q(B))^(−1/3).
    """
    n, root = len(xy), np.linalg.cholesky(scatter_matrix(xy))
    if xy.shape[1] == 3:
        roughness = _piloted(partial(_harmonic_spectrum, xy / root[0, 0]), n).roughness(2)
        return (2 * pi * n * roughness) ** (-1 / 3) * root @ root.T
    curvature = _curvature((xy - xy.mean(axis=0)) @ np.linalg.inv(root).T)
    values, vectors = np.linalg.eig(np.linalg.solve(curvature, _DETERMINANT))
    best = vectors[:, values.real.argmax()].real
    best *= np.sign(best[0]) / np.sqrt(best @ _DETERMINANT @ best)
    size = (1 / (2 * pi * n * (best @ curvature @ best))) ** (1 / 3)
    return size * root @ best[[[0, 1], [1, 2]]] @ root.T


def _curvature(sphered: Array) -> Array:
    """∫ tr²(H D²λ₀) as a quadratic form, 3 × 3, in (H_xx, H_xy, H_yy), for the density λ₀."""
    spectrum = _piloted(partial(_spectrum, sphered), len(sphered))
    u, v = spectrum.u, spectrum.v
    terms = np.array(np.broadcast_arrays(u * u, 2 * u * v, v * v)).reshape(3, -1)
    return (terms * spectrum.power.ravel()) @ terms.T


def _piloted(spectrum_at: Callable[[float], _Spectrum], n: int) -> _Spectrum:
    """The spectrum of n sphered points at the pilot that suits their curvature.

    The standard normal law's roughness ψ₄ is 4! / 4π. It sets the pilot that estimates ψ₃, and that
    sets the pilot for the curvature. At the pilot g = (2ʳ r! / (πn ψᵣ₊₁))^(1 / (2r + 4)), the bias
    from smoothing cancels the bias from pairing each point with itself.
    """
    roughness = factorial(4) / (4 * pi)
    for order in (3, 2):
        pilot = (2**order * factorial(order) / (pi * n * roughness)) ** (1 / (2 * order + 4))
        spectrum = spectrum_at(pilot)
        roughness = spectrum.roughness(order)
    return spectrum


def _harmonic_spectrum(vectors: Array, pilot: float) -> _Spectrum:
    """`_spectrum` for points, (n, 3), on a sphere of radius R. Degree l has |ω|² = l (l + 1) / R².

    Beyond ω = 7 / pilot, under a millionth of any roughness is left.
    """
    sphere = Sphere(float(np.linalg.norm(vectors[0])))
    end = sphere.half_turn
    mesh = GlobeMesh.between(sphere, -end / 2, end / 2, max(pilot / 5, end / 1500))
    pilot = max(pilot, 1.5 * mesh.cell)
    harmonics = mesh.rows.harmonics(ceil(7 * sphere.radius / pilot))
    power = harmonics.power(mesh.spread(sphere.places(vectors)) / len(vectors)) / sphere.radius**2
    u = np.sqrt(np.arange(len(power)) * np.arange(1, len(power) + 1)) / sphere.radius
    smoothed = power * np.exp(-(pilot**2 - mesh.cell**2 / 3) * u**2 / 2)
    return _Spectrum(u, np.zeros((1, 1)), smoothed[None])


def _spectrum(xy: Array, pilot: float) -> _Spectrum:
    """The points' power spectrum, smoothed by a Gaussian with deviation `pilot`.

    The FFT wraps around, so a margin of three pilots keeps opposite sides six apart. Cells are a
    fifth of the pilot, unless that would take over 1,500 along a side.
    """
    low, high = xy.min(axis=0) - 3 * pilot, xy.max(axis=0) + 3 * pilot
    cell = max(pilot / 5, (high - low).max() / 1500)
    mesh = Mesh.covering((low[0], low[1], high[0], high[1]), cell)
    rows, columns = (fft.next_fast_len(size, real=True) for size in mesh.shape)
    power = abs(fft.rfft2(mesh.spread(xy) / len(xy), (rows, columns))) ** 2
    # The real transform holds half the plane. Rows run southward, hence the sign of v.
    power[:, 1:] *= 2
    u, v = 2 * pi * fft.rfftfreq(columns, cell), -2 * pi * fft.fftfreq(rows, cell)[:, None]
    # Binning both points of a pair has already added a variance of cell² / 3.
    variance = max(pilot, 1.5 * cell) ** 2 - cell**2 / 3
    smoothed = power * np.exp(-variance * (u**2 + v**2) / 2)
    return _Spectrum(u, v, smoothed / (rows * columns * cell**2))
