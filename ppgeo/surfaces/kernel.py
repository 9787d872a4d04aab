"""The kernel estimate of intensity."""

from dataclasses import dataclass
from functools import cached_property, partial
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ppgeo._core import checks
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
from ppgeo._core.run import analysis, separate_notes
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import KERNELS, Convolution, Kernel
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.smoothing import EDGES, smooth_points
from ppgeo.results.surface import Surface, intensity_surface, make_surface
from ppgeo.second_order.intensity_map import Estimator, IntensityMap, refuse_weights
from ppgeo.space.frame import Frame
from ppgeo.space.grid import Grid
from ppgeo.space.inputs import Needs
from ppgeo.space.matching import are_same_events
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.period import When
from ppgeo.space.quantity import Kind, Quantity
from ppgeo.space.replicates import Replicates
from ppgeo.space.spread import replicates_for_errors, sums_by_label
from ppgeo.space.units import conversion
from ppgeo.surfaces.at_points import AtPoints
from ppgeo.surfaces.bandwidth import (
    Bandwidth,
    flat_for_bandwidth,
    make_kernel,
    warn_of_coarse_cells,
)

# Years are compared in squares of so many of the kernel's deviations, and at most so many across.
_SQUARE, _MOST_SQUARES_ACROSS = 3, 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KernelSurface(Surface):
    """A `Surface` from `kernel_intensity`, with its standard error and leave-one-out values."""

    _pattern: Pattern
    _grid: Grid
    _kernel: Kernel
    _replicates: Replicates | None = None

    @property
    def bandwidth(self) -> Any:
        """A standard deviation or radius in `unit`, or a covariance matrix in `unit`²."""
        return self.settings["bandwidth"]

    @cached_property
    def stderr(self) -> Surface:
        """The standard error if events are independent. Clustering makes the true one larger.

        With dates it comes from the spread between years, which allows for bursts and bad years,
        unless the notes say that there are too few. It is never less than for independent events.
        """
        # By Campbell's formula, Σ (w K / p)² is unbiased for the variance of Σ w K / p.
        variance, settings = self._smoothed(slice(None), power=2), self.settings
        if (replicates := self._replicates) is not None:
            variance = np.maximum(variance, self._variance_between(replicates))
            settings = settings | {"replicates": str(replicates)}
        with separate_notes():
            gridded = self._grid.deliver(np.sqrt(variance) / self._pattern.duration)
        error = make_surface(
            Surface,
            gridded,
            Quantity("standard error", Kind.STANDARD_ERROR, self.weight, per=self.per),
            n_points=self.n_points,
            settings=settings,
            notes=self.notes,
            _period=self._period,
        )
        return error._made_with(self)

    def _smoothed(self, events: Array | slice, power: int = 1) -> Array:
        """`smooth_points` of these events, on the grid's mesh and over the whole period."""
        grid, pattern, edge = self._grid, self._pattern, self.settings["edge"]
        xy, weights = pattern.xy[events], pattern.masses[events]
        return smooth_points(grid.mesh, grid.share, xy, weights, self._kernel, edge, power=power)

    def _variance_between(self, replicates: Replicates) -> Array:
        """Σ (f − s F)² / (1 − s), for each replicate's part f of the estimate F, and its share s.

        It is unbiased if the variance of f goes as s. The square is multiplied out, so that only
        one f is held at a time.
        """
        shares = replicates.shares
        whole, squares, products = np.zeros((3, *self._grid.mesh.shape))
        for i, share in enumerate(shares):
            part = self._smoothed(replicates.index == i)
            whole += part
            squares += part**2 / (1 - share)
            products += part * (share / (1 - share))
        return squares - 2 * products * whole + whole**2 * (shares**2 / (1 - shares)).sum()

    @cached_property
    def leave_one_out(self) -> pd.Series:
        """At each point, the estimate from all the others, on the points' index."""
        return self._as_rates(self._pattern.per_row(self._left_out, "intensity"))

    @cached_property
    def _left_out(self) -> Array:
        """Σ wⱼ K(xᵢ − xⱼ) / p over j ≠ i, (n,), with p at xⱼ for "local" and at xᵢ for "global"."""
        pattern, edge = self._pattern, self.settings["edge"]
        if pattern.n == 0:
            return np.empty(0)
        at = AtPoints(pattern.xy, pattern.window, 12)
        weights = pattern.masses / pattern.duration
        inside = 1.0 if edge == "none" else at.mass_inside(self._kernel, 1500)
        values = at.others(self._kernel, weights / inside if edge == "local" else weights, 2e7)
        return values / inside if edge == "global" else values

    def _leave_one_out_at(self, xy: Array, frame: Frame) -> Array:
        """The leave-one-out value at each of `xy`, (n, 2), that is its own event; else NaN.

        A place counts as an event within a fiftieth of the kernel's deviation or of the events'
        spacing, whichever is less. If a tenth of the places or fewer match, that is taken for
        chance.
        """
        own, strangers = self._pattern, np.full(len(xy), np.nan)
        if own.n == 0:
            return strangers
        places = own.frame.project(frame.unproject(xy, frame.crs), frame.crs)
        if not np.isfinite(places).all():
            return strangers
        # The events may come in another order, rounded, or with some added or left out.
        gaps, nearest = cKDTree(own.xy).query(places)
        is_own = gaps <= min(self._kernel.narrowest, sqrt(own.window.area / own.n)) / 50
        if is_own.mean() <= 0.1:
            return strangers
        return np.where(is_own, self._left_out[nearest], np.nan)

    def _estimator(self, intensity: IntensityMap) -> Estimator | None:
        """With the same kernel: a bandwidth is not chosen again."""
        if not are_same_events(self._pattern, intensity.pattern):
            return None
        refuse_weights(self.weight)
        scale, kernel = conversion(self.unit, intensity.pattern.frame.unit), self._kernel
        kernel = Kernel(kernel.name, kernel.matrix * scale**2)
        return kernel_estimator(intensity, kernel)


@analysis("Kernel intensity", "ppgeo.kernel_intensity")
def kernel_intensity(
    points: PointsLike,
    window: WindowLike,
    *,
    bandwidth: BandwidthLike | Bandwidth = "plugin",
    kernel: str = "gaussian",
    edge: str = "local",
    weights: WeightsLike | None = None,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    per: str = "year",
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> KernelSurface:
    """Events per unit area, by spreading each event over a kernel.

    Parameters
    ----------
    points : GeoDataFrame, GeoSeries, DataFrame or path
    window : GeoDataFrame, GeoSeries, path, shapely polygon or bounds
        The area that was surveyed.
    bandwidth : float, str or 2 × 2 matrix
        A Gaussian's standard deviation or its covariance in `unit`², a compact kernel's radius, or
        the name of a `select_bandwidth` method.
    kernel : {"gaussian", "disc", "epanechnikov", "quartic"}
    edge : {"local", "global", "none"}
        "local" divides by the kernel's mass inside the window at each event, so the surface
        integrates to the count. "global" divides by that at each place, so a constant intensity
        is estimated without bias.
    weights : str or array, optional
        A column of `points`, or a number for each row.
    time : str, list of str or Series, optional
        The column of dates, the columns of their parts, or a date for each row. With it, the
        surface is a rate: events per `unit`² and per `per`.
    during : pair or list of pairs, optional
        The start and the end of the time that was surveyed, the end left out, as in
        ``(2001, 2016)``. By default it is the whole years or months that the dates cover.
    per : str
        The span that a rate is per, such as "year", "day" or "10 years".
    cell_size : float or str, optional
    like : raster or Surface, optional
        A grid to deliver the surface on.
    unit : str
        The unit of bare lengths. Intensities are per `unit`².
    projection : CRS, optional
        The CRS to measure in.

    Returns
    -------
    KernelSurface

    References
    ----------
    van Lieshout (2012), On estimation of the intensity function of a point process. Methodol.
    Comput. Appl. Probab. 14, 567-578, equations 2 and 4.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> surface = ppgeo.kernel_intensity(data.gold, data.window, bandwidth="15 km")
    >>> round(surface.integral(), 6)
    255.0
    """
    checks.one_of("kernel", kernel, KERNELS)
    checks.one_of("edge", edge, EDGES)
    needs = Needs(flat_for_bandwidth(bandwidth, kernel), cell_size, like)
    when = When(time, during, per)
    pattern = make_pattern(
        points, window, unit, projection, needs, weights=weights, when=when, may_be_empty=True
    )
    grid = Grid(pattern.window, cell_size, like)
    chosen, size = make_kernel(pattern, bandwidth, kernel)
    warn_of_coarse_cells(chosen, pattern.window, grid.mesh.cell)
    values = smooth_points(grid.mesh, grid.share, pattern.xy, pattern.weights, chosen, edge)
    replicates = _replicates(pattern, grid.mesh, chosen) if pattern.period and pattern.n else None
    return intensity_surface(
        KernelSurface,
        grid.deliver(values),
        pattern,
        settings={"method": "kernel", "kernel": kernel, "bandwidth": size, "edge": edge},
        _pattern=pattern,
        _grid=grid,
        _kernel=chosen,
        _replicates=replicates,
    )


def _replicates(pattern: Pattern, mesh: Mesh, kernel: Kernel) -> Replicates | None:
    """Those of the standard error. They are chosen now, so that the notes can tell of them."""
    diameter = pattern.window.diameter
    side = np.clip(_SQUARE * kernel.narrowest, diameter / _MOST_SQUARES_ACROSS, diameter / 2)
    squares = mesh.blocks(side, pattern.xy).index(pattern.xy)
    instead = "the standard error assumes independent events"
    return replicates_for_errors(pattern, "year", instead, partial(sums_by_label, [squares]))


# --- A kernel estimate, repeated on simulated patterns.
#
# A kernel flattens the trend, and what it leaves would be taken for clustering. So each estimate is
# sharpened, by the multiplicative correction of Jones, Linton and Nielsen (1995):
#
#     λ′(u) = λ(u) Σᵢ K(u − xᵢ) / λ(xᵢ) / p(u)
#
# with p the kernel's mass inside the window. From λ = 1, the first round gives the plain estimate.


# Cells to the kernel's standard deviation, and the fewest along the window's diameter.
_CELLS_ACROSS, _FEWEST_CELLS = 2.5, 64
# Where the kernel leaves half of a trend, these leave an eighth.
_ROUNDS = 3
# Far from all events, a sum is the rounding error of the transform.
_LEAST_RATIO = 1e-9


@dataclass(frozen=True, eq=False)
class _KernelCounts:
    """From events to expected counts. `inside` is the kernel's mass in the window at each cell."""

    mesh: Mesh
    convolve: Convolution
    share: Array
    inside: Array

    def __call__(self, xy: Array) -> Array:
        counts, intensity = self.mesh.spread(xy), np.ones(self.mesh.shape)
        for _ in range(_ROUNDS):
            ratio = self.convolve(counts / intensity) / self.inside
            intensity *= np.maximum(ratio, _LEAST_RATIO * ratio[self.share > 0].max())
        return intensity * self.share


def kernel_estimator(intensity: IntensityMap, kernel: Kernel) -> Estimator:
    """The estimate with this kernel, on coarse cells."""
    cell = min(kernel.narrowest / _CELLS_ACROSS, intensity.pattern.window.diameter / _FEWEST_CELLS)
    mesh, share, _ = intensity.coarsened(cell)
    stencil = kernel.stencil(mesh.cell, mesh.shape)
    convolve = Convolution(stencil, mesh.shape)
    # The floor is reached only far outside the window, where no event is spread.
    inside = np.maximum(convolve(share), 1e-6 * stencil.max())
    return Estimator(mesh, share, _KernelCounts(mesh, convolve, share, inside), kernel)
