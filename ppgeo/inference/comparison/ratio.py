"""The ratio of two kernel estimates, and where the events can carry it.

    ratio(u) = Σ K(u − aᵢ) / Σ K(u − bⱼ)

Both sums have the same kernel, so the edge correction at u cancels (Kelsall and Diggle 1995).
"""

from math import pi, sqrt

import geopandas as gpd
import numpy as np

from ppgeo._core.hints import BandwidthLike
from ppgeo._core.run import current_notes, note
from ppgeo._core.wording import readable
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, as_matrix
from ppgeo.numerics.smoothing import smooth_points
from ppgeo.results.surface import Surface, make_surface
from ppgeo.space import zones
from ppgeo.space.grid import Grid
from ppgeo.space.pattern import Pattern
from ppgeo.space.quantity import Kind, Quantity
from ppgeo.surfaces.at_points import AtPoints
from ppgeo.surfaces.bandwidth import Bandwidth, is_selector, make_kernel
from ppgeo.surfaces.selection import mean_deviation

# Events "under the kernel" count 1 at its centre, and less further out. With m of them and the
# share q, the log ratio has the standard error 1 / √(2 m q (1 − q)), which this keeps below 0.6.
_LEAST_INFORMATION = 1.5
# Without this many events of the second pattern, the ratio would be one of the kernel's tails.
_LEAST_DIVISOR = 1.0
# A chosen bandwidth grows in such steps, until half the events have a ratio where they lie.
_WIDENING, _MOST_WIDENINGS = 1.25, 30


def ratio_kernel(
    pooled: Pattern, share: float, bandwidth: BandwidthLike | Bandwidth
) -> tuple[Kernel, float | Array]:
    """The Gaussian kernel and its size, if the first pattern has this `share` of the events.

    A selector sees all n events, but the log ratio is as noisy as an intensity from n p (1 − p).
    Bandwidths go as the count to the power −1/6, so its choice is widened by that, and made round.
    """
    kernel, size = make_kernel(pooled, bandwidth)
    if not is_selector(bandwidth):
        return kernel, size
    deviation = mean_deviation(as_matrix(size)) * (share * (1 - share)) ** (-1 / 6)
    at_events, ones = AtPoints(pooled.xy, pooled.window, 3), np.ones(pooled.n)
    for _ in range(_MOST_WIDENINGS):
        kernel = Kernel.gaussian(deviation)
        events = under_kernel(np.median(at_events.others(kernel, ones, 0)), kernel)
        if is_informative(share * events, events, share):
            break
        deviation *= _WIDENING
    return Kernel.gaussian(deviation), deviation


def under_kernel(intensity: float | Array, kernel: Kernel) -> Array:
    """From a sum of kernels, per unit area, to the events under the kernel."""
    return np.asarray(intensity * 2 * pi * sqrt(np.linalg.det(kernel.matrix)))


def is_informative(first: Array, events: Array, share: float) -> Array:
    """Whether the `events` under the kernel, so many of them of the `first` pattern, fix a ratio.

    q is the local share, held between the overall `share` and a half. So ground also counts where
    one pattern is plainly missing, although the log ratio has no finite error there.
    """
    q = np.clip(first / np.maximum(events, _LEAST_INFORMATION), min(share, 0.5), max(share, 0.5))
    return np.asarray(events * q * (1 - q) >= _LEAST_INFORMATION)


def ratio_surface(
    pooled: Pattern,
    n_first: int,
    grid: Grid,
    kernel: Kernel,
    size: float | Array,
    names: tuple[str, str],
) -> tuple[Surface, gpd.GeoSeries]:
    """The ratio, with NaN where it has too few events, and the ground that only the first has."""
    first, second = (
        under_kernel(smooth_points(grid.mesh, grid.share, xy, None, kernel, "none"), kernel)
        for xy in np.split(pooled.xy, [n_first])
    )
    informed = grid.share * is_informative(first, first + second, n_first / pooled.n)
    known = informed * (second >= _LEAST_DIVISOR)
    if not known.any():
        raise InputError(
            "Too few events for a ratio anywhere, with a bandwidth of "
            f"{readable(mean_deviation(kernel.matrix), 3)} {pooled.frame.unit}. Give a wider one."
        )
    _report_gaps(1 - informed.sum() / grid.share.sum(), "too few events lie under the kernel")
    _report_gaps(
        (informed - known).sum() / grid.share.sum(),
        f"there are events of {names[0]} but next to none of {names[1]}, so it is high but unknown",
    )
    overall = n_first / (pooled.n - n_first)
    surface = make_surface(
        Surface,
        grid.deliver(first / np.maximum(second, _LEAST_DIVISOR), known),
        Quantity(f"{names[0]} over {names[1]}", Kind.RATIO, pivot=overall),
        n_points=pooled.n,
        settings={"method": "ratio", "bandwidth": size, "overall_ratio": overall},
        notes=current_notes(),
    )
    one_sided = zones.patches_on(grid.mesh, informed > known, 1)
    return surface, pooled.frame.layer({}, one_sided).geometry


def _report_gaps(share: float, reason: str) -> None:
    if share > 0:
        shown = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
        note(f"The ratio is nodata on {shown} of the window, where {reason}.")
