"""The k-th nearest neighbour estimate of intensity."""

from math import ceil, log, pi, sqrt
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ppgeo import checks
from ppgeo.feedback import analysis, current_notes, note, warn
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, blur
from ppgeo.results.quantity import Quantity
from ppgeo.results.surface import Surface, make_surface
from ppgeo.space.grid import Grid, cell_size_advice
from ppgeo.space.pattern import make_pattern

_RADIUS_STEP = 1.1


@analysis("Nearest-neighbour intensity")
def knn_intensity(
    points: Any,
    window: Any,
    *,
    k: int | None = None,
    weights: Any = None,
    cell_size: float | str | None = None,
    like: Any = None,
    unit: str = "km",
    projection: Any = None,
) -> Surface:
    """Events per unit area: k, over the window's area within the distance of the k-th nearest.

    It does not integrate to the count, and for a Poisson process it is k / (k − 1) times too high.

    Parameters
    ----------
    points, window, cell_size, like, unit, projection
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
    pattern = make_pattern(points, window, unit, projection, weights=weights)
    k = min(round(sqrt(pattern.n)), 200) if k is None else checks.whole_number("k", k)
    pattern.require(k, f"k = {k}")
    grid = Grid(pattern.window, cell_size, like)
    cells, places = pattern.window.places(grid.mesh, grid.share)
    tree = cKDTree(pattern.xy)
    radii, counts = tree.query(places, [k], workers=-1)[0][:, 0], np.full(len(cells), float(k))
    # A disc smaller than a cell would give an infinite value on a repeated location.
    least = grid.mesh.cell / sqrt(pi)
    small = radii < least
    usual = np.median(tree.query(pattern.xy[:: pattern.n // 1000 + 1], [k + 1])[0])
    if usual < least:
        advice = cell_size_advice(pattern.window, usual) if usual else "Use a larger k."
        warn(f"Most events have {k} others within one cell, so peaks come out too low. {advice}")
    radii[small], counts[small] = (
        least,
        tree.query_ball_point(places[small], least, return_length=True),
    )
    if pattern.weights is not None:
        for part in np.array_split(np.arange(len(cells)), len(cells) * k // 2_000_000 + 1):
            nearest = tree.query(places[part], range(1, k + 1), workers=-1)[1]
            counts[part] *= pattern.weights[nearest].mean(axis=1)
    values = np.zeros(grid.mesh.size)
    values[cells] = counts / _disc_areas(grid, cells, radii)
    note("A nearest-neighbour surface does not integrate to the number of events.")
    return make_surface(
        Surface,
        grid.deliver(values.reshape(grid.mesh.shape)),
        Quantity.named("intensity", pattern.weight_name),
        n_points=pattern.n,
        settings={"method": "knn", "k": k},
        notes=current_notes(),
    )


def _disc_areas(grid: Grid, cells: Array, radii: Array) -> Array:
    """The window's area within each radius of its cell, from discs of a ladder of sizes."""
    cell, share = grid.mesh.cell, grid.share
    clearance = ndimage.distance_transform_edt(np.pad(share == 1, 1))[1:-1, 1:-1].ravel()[cells]
    cut = np.flatnonzero(radii > (clearance - 1) * cell)
    rung = np.log(radii[cut] / cell) / log(_RADIUS_STEP)
    log_share = np.zeros(len(cells))
    for level in range(int(np.floor(rung.min())), ceil(rung.max()) + 1):
        weight = np.maximum(1 - abs(rung - level), 0)
        if weight.any():
            disc = Kernel("disc", np.eye(2) * (cell * _RADIUS_STEP**level) ** 2)
            inside = blur(share, disc, cell).ravel()[cells[cut]]
            log_share[cut] += weight * np.log(np.clip(inside, 1e-12, 1))
    return pi * radii**2 * np.exp(log_share)
