"""The kernel estimate with a bandwidth that narrows where events are dense."""

import numpy as np

from ppgeo._core.hints import (
    BandwidthLike,
    CrsLike,
    DuringLike,
    Length,
    PointsLike,
    RasterLike,
    TimeLike,
    WeightsLike,
    WindowLike,
)
from ppgeo._core.run import analysis
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.smoothing import smooth_points
from ppgeo.results.surface import Surface, intensity_surface
from ppgeo.space.grid import Grid
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.period import When
from ppgeo.surfaces.at_points import AtPoints
from ppgeo.surfaces.bandwidth import (
    Bandwidth,
    flat_for_bandwidth,
    make_kernel,
    warn_of_coarse_cells,
)

# Without a cap on the ratio to the pilot, a lone event would be spread over the whole map.
_WIDEST = 5.0
# Points are shared between kernels whose variances differ by this factor.
_VARIANCE_STEP = 1.4


@analysis("Adaptive intensity", "ppgeo.adaptive_intensity")
def adaptive_intensity(
    points: PointsLike,
    window: WindowLike,
    *,
    bandwidth: BandwidthLike | Bandwidth = "plugin",
    weights: WeightsLike | None = None,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    per: str = "year",
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> Surface:
    """Events per unit area, from Gaussian kernels whose width goes as 1 / √intensity.

    It keeps peaks sharp and thinly covered ground smooth, and integrates to the count.

    Parameters
    ----------
    points, window, weights, time, during, per, cell_size, like, unit, projection
        As in `kernel_intensity`.
    bandwidth : float, str or 2 × 2 matrix
        That of the pilot estimate, and the geometric mean of the events' own. None is more than
        five times as wide.

    References
    ----------
    Abramson (1982), On bandwidth variation in kernel estimates: a square root law. Ann. Statist.
    10, 1217-1223.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> round(ppgeo.adaptive_intensity(data.gold, data.window).integral(), 6)
    255.0
    """
    needs = Needs(flat_for_bandwidth(bandwidth), cell_size, like)
    when = When(time, during, per)
    pattern = make_pattern(
        points, window, unit, projection, needs, weights=weights, when=when, may_be_empty=True
    )
    grid = Grid(pattern.window, cell_size, like)
    pilot, size = make_kernel(pattern, bandwidth)
    values = np.zeros(grid.mesh.shape)
    if pattern.n:
        variances = relative_variances(pattern, pilot)
        # The kernels in the densest tenth make the peaks.
        narrow = Kernel("gaussian", pilot.matrix * np.quantile(variances, 0.1))
        warn_of_coarse_cells(narrow, pattern.window, grid.mesh.cell)
        values = _smooth_on_ladder(grid, pattern.xy, pattern.masses, pilot, variances)
    return intensity_surface(
        Surface,
        grid.deliver(values),
        pattern,
        settings={"method": "adaptive", "bandwidth": size},
    )


def relative_variances(pattern: Pattern, pilot: Kernel) -> Array:
    """Abramson's law: each point's kernel variance over the pilot's, G / λ(xᵢ), as (n,).

    λ is the pilot estimate with the global edge correction and the point's own kernel, and G is
    its geometric mean over the points.
    """
    at = AtPoints(pattern.xy, pattern.window, 4)
    sums = at.others(pilot, np.ones(pattern.n), 5 * pattern.n) + at.peak(pilot)
    logs = np.log(sums / at.mass_inside(pilot, 256))
    return np.minimum(np.exp(logs.mean() - logs), _WIDEST**2)


def _smooth_on_ladder(grid: Grid, xy: Array, mass: Array, pilot: Kernel, variances: Array) -> Array:
    """Σ massᵢ Kᵢ / (Kᵢ's mass inside the window) on the mesh; Kᵢ has `variances[i]` × the pilot's.

    One convolution serves each rung of a ladder of variances. A point's mass is shared between the
    rungs below and above it, so that the mixture has exactly the point's own variance.
    """
    values = np.zeros(grid.mesh.shape)
    below = np.floor(np.log(variances) / np.log(_VARIANCE_STEP)).astype(int)
    upper_share = np.clip((variances / _VARIANCE_STEP**below - 1) / (_VARIANCE_STEP - 1), 0, 1)
    for level in range(below.min(), below.max() + 2):
        part = mass * ((below == level) * (1 - upper_share) + (below + 1 == level) * upper_share)
        kernel = Kernel("gaussian", pilot.matrix * _VARIANCE_STEP**level)
        values += smooth_points(
            grid.mesh, grid.share, xy[part > 0], part[part > 0], kernel, "local"
        )
    return values
