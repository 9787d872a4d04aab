"""The kernel estimate with a bandwidth that narrows where events are dense."""

from typing import Any

import numpy as np

from ppgeo.feedback import analysis, current_notes
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.smoothing import smooth_points
from ppgeo.results.quantity import Quantity
from ppgeo.results.surface import Surface, make_surface
from ppgeo.space.grid import Grid
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.surfaces.at_points import AtPoints
from ppgeo.surfaces.bandwidth import make_kernel, question_cells

_WIDEST = 5.0
# Points are shared between kernels whose variances differ by this factor.
_VARIANCE_STEP = 1.4


@analysis("Adaptive intensity")
def adaptive_intensity(
    points: Any,
    window: Any,
    *,
    bandwidth: Any = "plugin",
    weights: Any = None,
    cell_size: float | str | None = None,
    like: Any = None,
    unit: str = "km",
    projection: Any = None,
) -> Surface:
    """Events per unit area, from Gaussian kernels whose width goes as 1 / √intensity.

    It keeps peaks sharp and thinly covered ground smooth, and integrates to the count.

    Parameters
    ----------
    points, window, weights, cell_size, like, unit, projection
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
    pattern = make_pattern(points, window, unit, projection, weights=weights, may_be_empty=True)
    grid = Grid(pattern.window, cell_size, like)
    pilot, size = make_kernel(pattern, bandwidth)
    values = np.zeros(grid.mesh.shape)
    if pattern.n:
        mass = np.ones(pattern.n) if pattern.weights is None else pattern.weights
        variances = _relative_variances(pattern, pilot)
        # The kernels in the densest tenth make the peaks.
        narrow = Kernel("gaussian", pilot.matrix * np.quantile(variances, 0.1))
        question_cells(narrow, pattern.window, grid.mesh.cell)
        below = np.floor(np.log(variances) / np.log(_VARIANCE_STEP)).astype(int)
        upper_share = np.clip((variances / _VARIANCE_STEP**below - 1) / (_VARIANCE_STEP - 1), 0, 1)
        for level in range(below.min(), below.max() + 2):
            part = mass * (
                (below == level) * (1 - upper_share) + (below + 1 == level) * upper_share
            )
            kernel = Kernel("gaussian", pilot.matrix * _VARIANCE_STEP**level)
            xy, part = pattern.xy[part > 0], part[part > 0]
            values += smooth_points(grid.mesh, grid.share, xy, part, kernel, "local")
    return make_surface(
        Surface,
        grid.deliver(values),
        Quantity.named("intensity", pattern.weight_name),
        n_points=pattern.n,
        settings={"method": "adaptive", "bandwidth": size},
        notes=current_notes(),
    )


def _relative_variances(pattern: Pattern, pilot: Kernel) -> Array:
    at = AtPoints(pattern.xy, pattern.window, 4)
    sums = at.others(pilot, np.ones(pattern.n), 5 * pattern.n) + pilot.profile(np.zeros(1))
    logs = np.log(sums / at.mass_inside(pilot, 256))
    return np.minimum(np.exp(logs.mean() - logs), _WIDEST**2)
