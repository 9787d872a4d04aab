"""Spoiling a pattern on purpose, to see how an estimator copes."""

from math import sqrt

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ppgeo._core import checks, limits
from ppgeo._core.hints import CrsLike, Length, PointsLike, WindowLike
from ppgeo._core.run import analysis
from ppgeo.errors import InputError
from ppgeo.io.read import as_points
from ppgeo.numerics import Array
from ppgeo.processes.base import points_layer
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import make_pattern
from ppgeo.space.window import Window


@analysis("Adding outliers")
def add_outliers(
    points: PointsLike,
    window: WindowLike,
    *,
    share: float = 0.1,
    n_patches: int = 1,
    side: Length | None = None,
    rng: checks.Seed = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> gpd.GeoDataFrame:
    """Add a dumped batch of records: uniform points in random squares of the window.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    share : float
        The number added, as a share of the events in the window.
    n_patches : int
    side : float or str, optional
        Of each square. By default the squares together cover 1% of the window.
    rng : int or Generator, optional
    unit : str
    projection : CRS, optional

    Returns
    -------
    GeoDataFrame
        The rows of `points` and then the new ones, newly numbered, with a column `outlier`.

    References
    ----------
    Coeurjolly (2017), Ann. Inst. Statist. Math. 69, 303-331, contamination B.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> int(add_outliers(data.gold, data.window, share=0.2, rng=1)["outlier"].sum())
    51
    """
    share, random = checks.positive("share", share, or_zero=True), checks.generator(rng)
    n_patches, layer = checks.whole_number("n_patches", n_patches), as_points(points)
    if "outlier" in layer and layer["outlier"].dtype != bool:
        raise InputError("The points have a column 'outlier' already. Rename it.")
    pattern = make_pattern(
        layer, window, unit, projection, Needs("add_outliers"), may_be_empty=True
    )
    limits.refuse_above(limits.SIMULATED_POINTS, share * pattern.n, "outliers", "Lower the share.")
    # The paper's square has a tenth of the window's side, and so 1% of its area.
    length = sqrt(0.01 * pattern.window.area / n_patches)
    if side is not None:
        length = pattern.frame.length("side", side)
    corners = _random_squares(pattern.window, n_patches, length, random)
    count = round(share * pattern.n)
    xy = corners[np.arange(count) % n_patches] + random.random((count, 2)) * length
    added = points_layer(pattern.frame.unproject(xy, layer.crs), layer.crs)
    # Not by concat, which refuses a table that repeats a column's name.
    both = layer.reset_index(drop=True).reindex(range(len(layer) + count))
    both[layer.geometry.name] = pd.concat([layer.geometry, added.geometry], ignore_index=True)
    earlier = layer["outlier"] if "outlier" in layer else np.zeros(len(layer), bool)
    both["outlier"] = np.concatenate([earlier, np.ones(count, bool)])
    # No file holds these rows, so they have no origin.
    both.attrs = {}
    return both


@analysis("Removing patches")
def remove_patches(
    points: PointsLike,
    window: WindowLike,
    *,
    share: float = 0.1,
    n_patches: int = 1,
    placement: str = "random",
    rng: checks.Seed = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> gpd.GeoDataFrame:
    """Leave ground unsurveyed: drop the events in some squares.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    share : float
        The squares' total area, as a share of the window's.
    n_patches : int
    placement : {"random", "corners"}
        "corners" uses one square in each corner of a rectangular window, whatever `n_patches`.
    rng : int or Generator, optional
    unit : str
    projection : CRS, optional

    Returns
    -------
    GeoDataFrame
        The rows that remain, with their index.

    References
    ----------
    Coeurjolly (2017), Ann. Inst. Statist. Math. 69, 303-331, contamination C.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> len(remove_patches(data.gold, data.window, share=0.5, placement="corners")) < 255
    True
    """
    share, random = checks.fraction("share", share), checks.generator(rng)
    n_patches, layer = checks.whole_number("n_patches", n_patches), as_points(points)
    checks.one_of("placement", placement, ("random", "corners"))
    pattern = make_pattern(
        layer, window, unit, projection, Needs("remove_patches"), may_be_empty=True
    )
    area = pattern.window
    side = sqrt(share * area.area / (4 if placement == "corners" else n_patches))
    if placement == "random":
        corners = _random_squares(area, n_patches, side, random)
    elif area.is_rectangle and 2 * side <= min(area.width, area.height):
        west, south, east, north = area.bounds
        corners = np.array([(x, y) for x in (west, east - side) for y in (south, north - side)])
    else:
        raise InputError("placement='corners' needs a rectangular window in which the squares fit.")
    kept = np.ones(len(layer), dtype=bool)
    for corner in corners:
        covered = ((pattern.xy >= corner) & (pattern.xy <= corner + side)).all(axis=1)
        kept[pattern.row[covered]] = False
    return layer[kept].copy()


def _random_squares(window: Window, count: int, side: float, rng: np.random.Generator) -> Array:
    """South-west corners (count, 2) of squares that lie in the window and do not overlap.

    Random squares are kept in turn if they fit. Early ones can block the rest, so it starts afresh
    several times before it refuses; the numbers of starts and tries only bound the time spent.
    """
    limits.refuse_above(limits.PATCHES, count, "patches", "Lower n_patches.")
    for _ in range(20):
        found = np.empty((0, 2))
        corners = window.uniform(min(200 + 20 * count, limits.PATCHES), rng)
        fits = shapely.contains(window.polygon, shapely.box(*corners.T, *(corners + side).T))
        for corner in corners[fits]:
            if (abs(found - corner).max(axis=1) >= side).all():
                found = np.vstack([found, corner])
            if len(found) == count:
                return found
    raise InputError(
        f"No room for {count} squares of side {side:.3g} {window.frame.unit} in the window. "
        "Use smaller patches."
    )
