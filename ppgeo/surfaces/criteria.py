"""Criteria for the standard deviation of a round Gaussian kernel; the least is the best.

Each function takes distinct locations, (n, 2), and does once the work that all deviations share.
"""

from collections.abc import Callable
from math import log, pi, sqrt

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.second_order.pair_sums import lens_area, pair_sums
from ppgeo.space.window import Window
from ppgeo.surfaces.at_points import AtPoints

Criterion = Callable[[float], float]


def likelihood(xy: Array, window: Window) -> Criterion:
    """Minus the leave-one-out Poisson log likelihood: ∫ λ − Σ log λ₋ᵢ(xᵢ), over the window.

    λ(u) = Σ K(u − xⱼ) / p(u) has the global edge correction, with p(u) the kernel's mass inside
    the window, and λ₋ᵢ leaves out point i (Loader 1999).
    """
    at, ones = AtPoints(xy, window, 3), np.ones(len(xy))
    nearest = at.finder.to_nearest()

    def criterion(deviation: float) -> float:
        """∫ λ is `total`, Σ K ∗ (1 / p) at the points. `inside` is p, on the mesh."""
        kernel = Kernel.gaussian(deviation)
        # A remote point's sum comes out as 0. Its largest term, the nearest one's, stands in.
        remote = -((nearest / deviation) ** 2) / 2 - log(2 * pi * deviation**2)
        sums = at.others(kernel, ones, 5 * len(xy))
        logs = np.maximum(np.log(sums, out=remote.copy(), where=sums > 0), remote)
        mesh = at.mesh_for(kernel, 256)
        share = at.share(mesh)
        kernel = kernel.less(mesh.cell**2 / 4)
        inside = np.clip(mesh.blur(share, kernel), 1e-9, 1)
        total = mesh.interpolate(mesh.blur(share / inside, kernel), xy).sum()
        return float(total - logs.sum() + np.log(mesh.interpolate(inside, xy)).sum())

    return criterion


def cronie_van_lieshout(xy: Array, window: Window) -> Criterion:
    """(Σ 1 / λ(xᵢ) / |W| − 1)², after Cronie and van Lieshout (2018).

    By Campbell's formula, the sum has mean |W| for the true intensity. Here λ has no edge
    correction, and includes the point's own kernel.
    """
    # Without an edge to lose mass over, any kernel that is wide enough would meet the criterion.
    window.require_flat("Cronie and van Lieshout's bandwidth")
    at, ones = AtPoints(xy, window, 2), np.ones(len(xy))

    def criterion(deviation: float) -> float:
        kernel = Kernel.gaussian(deviation)
        sums = at.others(kernel, ones, 5 * len(xy))
        return float((1 / (sums + at.peak(kernel))).sum() / window.area - 1) ** 2

    return criterion


def diggle(xy: Array, window: Window, widest: float) -> Criterion:
    """Berman and Diggle's (1989) mean squared error for a Cox process, over λ², less a constant.

    For a disc of radius r it is (1 / λ − 2 K(r)) / (πr²) + ∫ A(s) dK(s) / (πr²)², where A(s) is
    the area shared by two such discs s apart. A disc has the variance of a Gaussian with deviation
    r / 2, and A reaches to 2r, so K is tabulated out to four times the `widest` deviation.
    """
    window.require_flat("Diggle's bandwidth")
    n, area = len(xy), window.area
    radii = np.geomspace(min(sqrt(area / n), widest) / 1000, 4 * widest, 2000)
    k = pair_sums(xy, window, radii, None, max(1e6, 10 * n)).values * area**2 / (n * (n - 1))
    steps, middles = np.diff(k, prepend=0), np.append(0, np.sqrt(radii[1:] * radii[:-1]))

    def criterion(deviation: float) -> float:
        radius = 2 * deviation
        disc = pi * radius**2
        overlap = lens_area(middles, radius, radius) @ steps
        return float((area / n - 2 * np.interp(radius, radii, k)) / disc + overlap / disc**2)

    return criterion
