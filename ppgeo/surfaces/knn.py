"""The k-th nearest neighbour estimate of intensity."""

from math import ceil, log, pi, sqrt

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ppgeo._core import checks
from ppgeo._core.hints import (
    CrsLike,
    DuringLike,
    Length,
    PointsLike,
    RasterLike,
    TimeLike,
    WeightsLike,
    WindowLike,
)
from ppgeo._core.run import analysis, note, warn
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, Stencil
from ppgeo.results.surface import Surface, intensity_surface
from ppgeo.space.grid import Grid, cell_size_advice
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.period import When

# The window's share of a disc is measured at radii this factor apart.
_RADIUS_STEP = 1.1


@analysis("Nearest-neighbour intensity", "ppgeo.knn_intensity")
def knn_intensity(
    points: PointsLike,
    window: WindowLike,
    *,
    k: int | None = None,
    weights: WeightsLike | None = None,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    per: str = "year",
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> Surface:
    """Events per unit area: k, over the window's area within the distance of the k-th nearest.

    It does not integrate to the count, and for a Poisson process it is k / (k − 1) times too high.

    Parameters
    ----------
    points, window, time, during, per, cell_size, like, unit, projection
        As in `kernel_intensity`.
    k : int, optional
        By default the square root of the number of events, and at most 200.
    weights : str or array, optional
        The k events then count by their weights.

    References
    ----------
    van Lieshout (2012), Methodol. Comput. Appl. Probab. 14, 567-578, equation 3.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> ppgeo.knn_intensity(data.gold, data.window, cell_size=4).settings["k"]
    16
    """
    when = When(time, during, per)
    pattern = make_pattern(
        points, window, unit, projection, Needs("knn_intensity"), weights=weights, when=when
    )
    k = min(round(sqrt(pattern.n)), 200) if k is None else checks.whole_number("k", k)
    pattern.require(k, f"k = {k}")
    grid = Grid(pattern.window, cell_size, like)
    cells, places = pattern.window.places(grid.mesh, grid.share)
    radii, counts = _neighbourhoods(pattern, places, k, grid.mesh.cell)
    values = np.zeros(grid.mesh.size)
    values[cells] = counts / _disc_areas(grid, cells, radii)
    note("A nearest-neighbour surface does not integrate to the number of events.")
    return intensity_surface(
        Surface,
        grid.deliver(values.reshape(grid.mesh.shape)),
        pattern,
        settings={"method": "knn", "k": k},
    )


def _neighbourhoods(pattern: Pattern, places: Array, k: int, cell: float) -> tuple[Array, Array]:
    """The radius out to the k-th nearest event from each place, (m, 2), and the events within it.

    A disc smaller than a cell would give an infinite value on a repeated location. So it is
    widened to a cell's area, and counts all that it then holds. With weights, the count is
    multiplied by the mean weight of the k nearest.
    """
    tree = cKDTree(pattern.xy)
    radii, counts = tree.query(places, [k], workers=-1)[0][:, 0], np.full(len(places), float(k))
    least = cell / sqrt(pi)
    small = radii < least
    # An event is its own nearest neighbour, hence k + 1.
    usual = np.median(tree.query(pattern.xy[:: pattern.n // 1000 + 1], [k + 1])[0])
    if usual < least:
        advice = cell_size_advice(pattern.window, usual) if usual else "Use a larger k."
        warn(f"Most events have {k} others within one cell, so peaks come out too low. {advice}")
    radii[small] = least
    counts[small] = tree.query_ball_point(places[small], least, return_length=True)
    if pattern.weights is not None:
        # Batches of two million neighbours bound the memory.
        for part in np.array_split(np.arange(len(places)), len(places) * k // 2_000_000 + 1):
            nearest = tree.query(places[part], range(1, k + 1), workers=-1)[1]
            counts[part] *= pattern.weights[nearest].mean(axis=1)
    return radii, counts


def _disc_areas(grid: Grid, cells: Array, radii: Array) -> Array:
    """|b(x, r) ∩ W|, the divisor in equation 3, for the flat indices `cells` and their `radii`.

    A disc that stays clear of the boundary has πr². For the others, one convolution gives the
    window's share at each rung of a ladder of radii, and its logarithm is interpolated in log r.
    """
    cell, share = grid.mesh.cell, grid.share
    clearance = ndimage.distance_transform_edt(np.pad(share == 1, 1))[1:-1, 1:-1].ravel()[cells]
    cut = np.flatnonzero(radii > (clearance - 1) * cell)
    rung = np.log(radii[cut] / cell) / log(_RADIUS_STEP)
    log_share = np.zeros(len(cells))
    for level in range(int(np.floor(rung.min())), ceil(rung.max()) + 1):
        weight = np.maximum(1 - abs(rung - level), 0)
        if weight.any():
            disc = Kernel("disc", np.eye(2) * (cell * _RADIUS_STEP**level) ** 2)
            inside = Stencil(disc, cell, share.shape, 1)(share).ravel()[cells[cut]]
            log_share[cut] += weight * np.log(np.clip(inside, 1e-12, 1))
    return pi * radii**2 * np.exp(log_share)
