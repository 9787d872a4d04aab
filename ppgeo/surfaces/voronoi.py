"""The Voronoi estimate of intensity."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
from pyproj import CRS
from scipy.spatial import cKDTree

from ppgeo._core import checks, limits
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
from ppgeo._core.run import analysis, progress_bar, restate_setting
from ppgeo.numerics import Array
from ppgeo.space.grid import Grid
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.period import When
from ppgeo.space.tessellation import Tiles, voronoi
from ppgeo.surfaces.tiled import TiledSurface, Tiling, heirs, tiled_surface


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VoronoiSurface(TiledSurface):
    """A `TiledSurface` that, without thinning, samples the tile under a point, not the raster."""

    _sites: Array
    _pattern: Pattern
    # The tile of each point.
    _tile: Array

    @cached_property
    def cells(self) -> gpd.GeoDataFrame:
        """A tile for each point, clipped to the window, in the points' order and on their index.

        The columns are `area`, `expected` events, `intensity`, `point` (the row's position in the
        input, from 0) and `n_points`. Points at one location share the tile of the first. With
        dates, `expected` and `intensity` are per the span in the column `per`.
        """
        tiles, first, counts = np.unique(self._tile, return_index=True, return_counts=True)
        order = np.argsort(first)
        rows = self._pattern.row[first[order]]
        cells = self._tiling.layer(tiles[order])
        cells.insert(3, "point", rows)
        cells.insert(4, "n_points", counts[order])
        return self._with_per(cells.set_axis(self._pattern.index[rows]))

    def _at(self, xy: Array, crs: CRS | None) -> Array:
        """Without thinning, the intensity of the tile under each place, by its nearest site."""
        values, tiling = super()._at(xy, crs), self._tiling
        if self.settings["retention"] == 1:
            known, areas = np.flatnonzero(~np.isnan(values)), tiling.tiles.areas
            places = tiling.window.frame.project(xy[known], crs)
            tile = np.flatnonzero(areas)[cKDTree(self._sites[areas > 0]).query(places)[1]]
            values[known] = tiling.masses[tile] / areas[tile]
        return values


@analysis("Voronoi intensity", "ppgeo.voronoi_intensity")
def voronoi_intensity(
    points: PointsLike,
    window: WindowLike,
    *,
    retention: float = 1.0,
    n_thinnings: int = 100,
    weights: WeightsLike | None = None,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    per: str = "year",
    rng: checks.Seed = None,
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> VoronoiSurface:
    """Events per unit area: one over the area of the ground that is nearest to each event.

    It needs no bandwidth and integrates to the count, but is noisy unless thinned.

    Parameters
    ----------
    points, window, weights, time, during, per, cell_size, like, unit, projection
        As in `kernel_intensity`.
    retention : float
        Below 1, the surface is the mean over random thinnings that keep each event with this
        probability, each scaled to the full count. `cells` stays the tessellation of all events.
    n_thinnings : int
    rng : int or Generator, optional

    References
    ----------
    Barr and Schoenberg (2010), Biometrika 97, 977-984. Moradi et al. (2019), Resample-smoothing of
    Voronoi intensity estimators. Stat. Comput. 29, 995-1010.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> cells = ppgeo.voronoi_intensity(data.gold, data.window).cells
    >>> len(cells), round(cells["area"].sum())
    (255, 132497)
    """
    retention = checks.fraction("retention", retention, or_one=True)
    n_thinnings = checks.whole_number("n_thinnings", n_thinnings)
    limits.refuse_above(limits.RESAMPLES, n_thinnings, "thinnings", "A few hundred are enough.")
    random = checks.generator(rng)
    if retention == 1:
        restate_setting("rng", None)
    when = When(time, during, per)
    pattern = make_pattern(
        points, window, unit, projection, Needs("voronoi_intensity"), weights=weights, when=when
    )
    grid = Grid(pattern.window, cell_size, like)
    cells = _tessellate(pattern)
    tiles, masses = cells.tiles, cells.masses
    settings = {"method": "voronoi", "retention": retention}
    if retention == 1:
        values = tiles.draw(grid.mesh, grid.share, masses)
    else:
        settings["n_thinnings"] = n_thinnings
        values = np.zeros(grid.mesh.shape)
        with progress_bar("Thinnings", n_thinnings, None) as advance:
            for _ in range(n_thinnings):
                kept = pattern.subset(random.random(pattern.n) < retention)
                values += _density(kept, grid) * (masses.sum() / n_thinnings)
                advance(1)
    return tiled_surface(
        VoronoiSurface,
        grid.deliver(values),
        Tiling(pattern.window, tiles, masses),
        pattern,
        settings=settings,
        _sites=cells.sites,
        _pattern=pattern,
        _tile=cells.tile,
    )


@dataclass(frozen=True, eq=False)
class _Cells:
    """Voronoi tiles with their `sites` (tiles, 2) and `masses` (tiles,); each point's `tile`."""

    tiles: Tiles
    sites: Array
    masses: Array
    tile: Array


def _tessellate(pattern: Pattern) -> _Cells:
    """The clipped Voronoi cells, and the events or the weight in each. Repeats share a cell."""
    tiles, sites, site = voronoi(pattern.xy, pattern.window)
    tile = heirs(sites, tiles.areas)[site]
    masses = np.bincount(tile, pattern.weights, tiles.count).astype(float)
    return _Cells(tiles, sites, masses, tile)


def _density(pattern: Pattern, grid: Grid) -> Array | float:
    """The estimate on the mesh, scaled to integrate to 1. It is flat if nothing was kept."""
    if pattern.n == 0 or (pattern.weights is not None and not pattern.weights.any()):
        return 1 / pattern.window.area
    cells = _tessellate(pattern)
    return cells.tiles.draw(grid.mesh, grid.share, cells.masses / cells.masses.sum())
