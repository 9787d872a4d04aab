"""The plug-in bandwidth matrix, and giving it the shape of the clusters.

It minimises R(K) / (n √det H) + ¼ ∫ tr²(H D²λ₀). The curvature term is a quadratic form in the
entries of H, read from the spectrum of the sphered points after two stages of pilot smoothing.
On the globe H is round, and the spectrum is that of spherical harmonics.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil, factorial, pi, sqrt
from typing import NamedTuple

import numpy as np
import shapely
from scipy import fft, linalg

from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.pairs import distinct, quick_tree
from ppgeo.numerics.sphere.geometry import Sphere
from ppgeo.numerics.sphere.meshes import GlobeMesh
from ppgeo.space.window import Window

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


# --- Giving the plug-in kernel the shape of the clusters.
#
# The plug-in's pilot has the shape of the whole pattern, so along a valley or a belt it blurs round
# clusters into streaks, and the kernel follows. The clusters' own shape is read from close pairs.
# With each pair's offset as a complex number z, in units of a scale g, and w = exp(−|z|² / 2),
#
#     t = Σ w (1 − |z|² / 2)        a = Σ w z² / 2
#
# are the round and the directed part of the structure tensor of a kernel estimate, without each
# event's pair with itself. Both have mean 0 for a constant intensity. Clusters raise t, and those
# with a strike θ give a the angle 2θ.


# The scales g that are tried, over the plug-in kernel's size. Finer detail, such as the rounding of
# coordinates, does not show on its map.
_SCALES = 2 ** (np.arange(6) / 2) / 6
# Bumps that show only at a coarser scale than this may be a trend, which the plug-in already suits.
_FINE = 0.4
# In standard errors of a: the t that shows clusters, the t that shows their shape to about a
# seventh, and the |a| that chance gives once in 100 patterns.
_SEEN, _CLEAR, _HAS_STRIKE = 5, 7, 3
# In scales: the longest pair that counts, and the margin in which the window's edge would show.
_REACH, _MARGIN = 3.5, 3
# A sample of the events with so many pairs is enough, and bounds the time.
_MOST_EVENTS, _MOST_PAIRS = 4000, 20_000
# Each round takes about half of the remaining blur out of the shape, and at most triples its ratio.
_ROUNDS, _LARGEST_STEP = 3, 0.8
# Clusters with this |a| / t look 1.7 times as long as wide, even through a round w.
_STRONG = 0.5
# Ratios of axes: one that hardly shows on a map, one that shows plainly, and one that is beyond
# the error of a shape that is seen but not clear.
_SLIGHT, _PLAIN, _GROSS = 1.4, 2.0, 3.0
# Events fill a window that is under so many of their standard deviations across. An even strip is
# 3.5, and one that holds all of a normal law is 6 or more.
_FILLED = 5


class _Tensor(NamedTuple):
    """t, a, and the standard error of a's parts if pairs are independent, and if squares are."""

    t: float
    a: complex
    error: float
    robust_error: float


def shaped_by_clusters(matrix: Array, xy: Array, window: Window) -> Array:
    """The plug-in `matrix` of the locations, (n, 2), or a better shaped one; 2 × 2, in unit².

    It stays if it agrees with the clusters: if the two shapes differ slightly, or by less tha
    either does from a circle. Otherwise the kernel is the largest of the clusters' shape that fits
    inside it, but no smaller than the scale at which they were seen. Clusters that are not clear
    can only make a far longer kernel rounder, at the same size.

    Without clusters that tell against it, it stays too, unless its shape is the window's. Then the
    kernel is round, and covers as much ground. In a strip whose standard deviation across is d, a
    kernel of size s ≫ d covers about 4π s d, and not 4π s².
    """
    size, circle = np.linalg.det(matrix) ** 0.25, np.eye(2)
    xy = xy[np.random.default_rng(0).choice(len(xy), min(len(xy), _MOST_EVENTS), replace=False)]
    # Vertices a quarter of the size apart give the distance to the edge closely enough.
    outline = shapely.segmentize(window.polygon, max(size / 4, window.perimeter / 5000))
    vertices, own = quick_tree(shapely.get_coordinates(outline)), _ratio(matrix, circle)
    to_edge = vertices.query(xy, distance_upper_bound=_MARGIN * size)[0]
    scale, tensor = _finest_clear(xy, to_edge, size * _SCALES)
    if tensor.t > _SEEN * tensor.error:
        shape = _shape(xy / scale, to_edge > _MARGIN * scale, tensor)
        gap, length = _ratio(matrix, shape), _ratio(shape, circle)
        if gap <= np.clip(min(own, length), _SLIGHT, _PLAIN):
            return matrix
        if tensor.t > _CLEAR * tensor.error and scale < _FINE * size:
            return shape * max(linalg.eigvalsh(matrix, shape)[0], scale**2)
        if gap > _GROSS and length < own:
            return shape * size**2
    variances, axes = np.linalg.eigh(np.cov(xy.T))
    (across, along), width = np.sqrt(variances), np.ptp(window.edges[:, :2] @ axes[:, 0])
    if min(own, along / across) <= _PLAIN or width > _FILLED * across:
        return matrix
    return circle * max(size, size**2 / across) ** 2


def _ratio(first: Array, second: Array) -> float:
    """The long axis of one covariance over its short one, on a map where the other is round."""
    least, most = linalg.eigvalsh(first, second)
    return sqrt(most / least)


def _finest_clear(xy: Array, to_edge: Array, scales: Array) -> tuple[float, _Tensor]:
    """The first scale at which clusters are clear, or else the clearest, and the sums there.

    Coarser scales would see how the clusters are strung out.
    """
    tried = []
    for scale in scales:
        tensor = _tensor(xy / scale, to_edge > _MARGIN * scale)
        tried.append((float(scale), tensor))
        if tensor.t > _CLEAR * tensor.error:
            break
    return max(tried, key=lambda each: each[1].t / each[1].error)


def _shape(xy: Array, is_inner: Array, first: _Tensor) -> Array:
    """The clusters' covariance, scaled to a determinant of 1, from the `first` `_tensor` on.

    A round w makes them look rounder than they are, so the map is squeezed along their strike
    until they are round on it. That is the shape adaptation of Lindeberg and Gårding (1997).
    """
    root = np.eye(2)
    for done in range(_ROUNDS):
        t, a, error, robust_error = _tensor(xy @ np.linalg.inv(root).T, is_inner) if done else first
        # One great swarm has most of the pairs, so a faint strike must show in several places.
        least = _HAS_STRIKE * (error if abs(a) > _STRONG * t else max(error, robust_error))
        if abs(a) <= (error if done else least):
            break
        a /= max(t, abs(a) / _LARGEST_STEP)
        step = np.array([[1 + a.real, a.imag], [a.imag, 1 - a.real]]) / sqrt(1 - abs(a) ** 2)
        root = root @ np.linalg.cholesky(step)
    shape = root @ root.T
    return (shape + shape.T) / 2


def _tensor(xy: Array, is_inner: Array) -> _Tensor:
    """The sums for places, (n, 2), in scales and in random order, seen from the inner ones."""
    few = min(len(xy), 300)
    close = len(quick_tree(xy[:few]).query_pairs(_REACH, output_type="ndarray"))
    tree = quick_tree(xy[: int(few * sqrt(_MOST_PAIRS / max(close, 1)))])
    first, second = tree.query_pairs(_REACH, output_type="ndarray").T
    places = xy[:, 0] + 1j * xy[:, 1]
    squares = (places[first] - places[second]) ** 2 / 2
    halves = abs(squares)
    weights = np.exp(-halves) * (is_inner[first] / 2 + is_inner[second] / 2)
    # One pair's worth is added, so that a lone close pair is no evidence.
    error = sqrt(np.square(weights * halves).sum() / 2 + 0.1)
    square, terms = distinct(tree.data // _REACH)[1][first], weights * squares
    sums = np.bincount(square, terms.real) + 1j * np.bincount(square, terms.imag)
    robust_error = sqrt(np.vdot(sums, sums).real / 2)
    return _Tensor(float(weights @ (1 - halves)), complex(sums.sum()), error, robust_error)
