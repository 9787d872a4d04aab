"""The kernel density of points, lines or polygons.

At a place u, with a kernel K that integrates to 1 and a weight w for each feature, it is

    Σ w K(u − x) for points,    Σ w ∫ K(u − x) ds along lines,    Σ w ∬ K(u − x) dx over polygons.

As a rule the features are binned on a fine mesh and convolved. Under a kernel that is too narrow
for a mesh, the few that lie near each place are summed directly.
"""

from collections.abc import Sequence
from math import pi, sqrt

import numpy as np
import shapely

from ppgeo._core import checks, limits
from ppgeo._core.hints import LayerLike, Length, WeightsLike
from ppgeo._core.run import analysis, warn
from ppgeo.covariates.base import BARE_UNIT, Covariate, Lookup
from ppgeo.covariates.features import OfFeatures
from ppgeo.covariates.polygons import in_plane
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.coverage import integrate
from ppgeo.numerics.geometry import PLANE, Geometry
from ppgeo.numerics.kernels import KERNELS, Kernel
from ppgeo.numerics.mesh import CHUNK, Mesh
from ppgeo.numerics.pairs import quick_tree
from ppgeo.numerics.segments import cut_segments
from ppgeo.space import shapes, world
from ppgeo.space.units import length_text, parse_length, per_area
from ppgeo.space.window import Window

# Cells to a bandwidth: as many as keep the error to about 0.2%, and the fewest that keep it to 1%.
# A compact kernel has a rim to resolve, and the globe's mesh bins more roughly.
_PER_DEVIATION, _PER_RADIUS, _ON_THE_GLOBE = (3, 2), (64, 16), (10, 7)
# Cells of a mesh that costs next to nothing, and of one that takes seconds and a gigabyte.
_SMALL_MESH, _LARGEST_MESH = 1e6, 25e6
# With so few features around a place, the direct sum is the quicker. It serves for more points in a
# disc, whose count a mesh would blur.
_FEW_NEAR, _FEW_IN_A_DISC = 10, 100
# Merely to count points is so many times quicker than to add their weights.
_TO_COUNT = 20
_PAIRS_AT_ONCE = 500_000
# Gauss's rule of three nodes, which is exact for the compact kernels.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(3)
_AMOUNTS = "number", "length", "share of ground"


@analysis("Reading")
def density_of(
    features: LayerLike,
    *,
    bandwidth: Length,
    kernel: str = "gaussian",
    where: str | None = None,
    strike: Sequence[float] | None = None,
    weights: WeightsLike | None = None,
    name: str | None = None,
) -> Covariate:
    """The amount of some features around each place, as a covariate (Silverman 1986).

    It is the number of points per unit², the length of lines per unit², or the share of the ground
    that polygons cover, in the unit of the analysis. Features outside the window count. Beyond the
    edge of their own map there are none, so the density falls there.

    Parameters
    ----------
    features : GeoDataFrame, GeoSeries, DataFrame or path
        All points, all lines or all polygons.
    bandwidth : float or str
        The standard deviation of a Gaussian kernel, or the radius of another, as a length.
    kernel : {"gaussian", "disc", "epanechnikov", "quartic"}
    where, strike : optional
        As in `distance_to`.
    weights : str, Series or array, optional
        What each feature counts for, 0 or above. Ground under several polygons counts once without
        weights, and for each of them with weights.
    name : str, optional
        The covariate's name in results.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> faults = ppgeo.density_of(data.faults, bandwidth="5 km")
    >>> print(faults.sample(data.gold).mean().round(2), "km per km²")
    0.13 km per km²
    """
    checks.one_of("kernel", kernel, KERNELS)
    parse_length("bandwidth", bandwidth, "km")
    size = length_text(bandwidth)
    by = "" if weights is None else f" by {getattr(weights, 'name', None) or 'weight'}"
    by = f" by {weights}" if isinstance(weights, str) else by
    title = f"density of {{}}{by} at {size}" + f" ({kernel})" * (kernel != "gaussian")
    covariate = _Density(features, where, strike, name, title, weights)
    covariate._kernel, covariate._bandwidth, covariate._weight = kernel, bandwidth, by[4:]
    if len(covariate._dimensions) > 1:
        raise InputError(
            f"The features for {covariate.name} mix points, lines or polygons, whose densities "
            "have different units. Keep one kind."
        )
    amount = _AMOUNTS[min(covariate._dimensions)] + " per area" * (2 not in covariate._dimensions)
    covariate.facts |= {"Kind": f"Density: {amount}", "Kernel": f"{kernel}, {size}"}
    shape = "a Gaussian kernel with a standard deviation"
    shape = shape if kernel == "gaussian" else f"the {kernel} kernel with a radius"
    covariate.tell(
        f"the {amount} of {{}}{', weighted' * bool(by)}{by}, under {shape} of "
        f"{length_text(bandwidth, BARE_UNIT)} (Silverman 1986)"
    )
    return covariate


class _Density(OfFeatures):
    _kernel: str
    _bandwidth: Length
    # The name of the weights, if there are any.
    _weight: str

    def made_as(self, unit: str) -> str:
        size = f"{parse_length('bandwidth', self._bandwidth, unit):.6g} {unit}"
        kind = ("points", "lines", "polygons")[min(self._dimensions)]
        weighted = "weighted " * bool(self._weight)
        return f"{self._kernel} density of {weighted}{kind}{self._striking} at {size}"

    def value_unit(self, length_unit: str) -> str:
        density = per_area(length_unit)
        own = (density, f"{length_unit} {density}", "share")[min(self._dimensions)]
        return f"{self._weight}{' ×' * (own != density)} {own}" if self._weight else own

    @property
    def plateaus(self) -> tuple[float, ...]:
        return (0.0,)

    def warn_at_events(self, window: Window, xy: Array) -> None:
        width, unit = window.frame.length("bandwidth", self._bandwidth), window.frame.unit
        if width > window.diameter / 2:
            warn(
                f"{self.name} has a bandwidth of {width:g} {unit}, most of the window. Bare "
                f"lengths are in {unit}.",
                self.name,
            )

    def raw_lookup(self, window: Window) -> Lookup:
        """By a mesh or by direct sums, whichever is both exact enough and quick."""
        width, (dimension,) = window.frame.length("bandwidth", self._bandwidth), self._dimensions
        kernel, geometry = Kernel(self._kernel, np.eye(2) * width**2), window.frame.geometry
        box = window.grown_box(kernel.reach[0])
        polygons, rows = self._polygons_near(box) if dimension == 2 else (None, np.empty(0, int))
        segments, owner = (
            self._segments_near(box) if polygons is None else shapes.polygon_edges(polygons)
        )
        weights = self._weights[owner if polygons is None else rows[owner]]
        segments, is_near = np.column_stack([segments, weights]), box.meets(segments)
        if not (is_near.any() or len(rows)):
            warn(
                f"No features for {self.name} lie in reach, so it is 0. Check their CRS.", self.name
            )
        lengths = np.hypot(*(segments[is_near, 2:4] - segments[is_near, :2]).T)
        pieces = np.maximum(lengths / width, 1).sum()
        near = pieces * pi * (kernel.reach[0] + width / 2) ** 2 / (box.width * box.height)

        per_width = _PER_DEVIATION if window.is_flat else _ON_THE_GLOBE
        fine, coarse = width / np.array(per_width if self._kernel == "gaussian" else _PER_RADIUS)
        cell = max(fine, box.mesh_side / sqrt(_LARGEST_MESH) * (1 if window.is_flat else 2))
        is_direct = cell > coarse or (
            near < _FEW_NEAR and (box.mesh_side / cell) ** 2 > _SMALL_MESH
        )
        if (dimension, self._kernel) == (0, "disc"):
            is_direct |= near < _FEW_IN_A_DISC * (1 if self._weight else _TO_COUNT)
        if not is_direct or (dimension == 2 and not window.is_flat):
            if cell > coarse:
                least = f"{width * cell / coarse * 1.05:.2g} {window.frame.unit}"
                raise InputError(f"On the globe, {self.name} needs a bandwidth of {least} or more.")
            mesh = box.mesh(cell, 2 * cell)
            return _convolved(
                mesh, kernel, segments if dimension == 2 else segments[is_near], dimension
            )
        fix = f"Give a wider bandwidth. Bare lengths are in {window.frame.unit}."
        limits.refuse_above(limits.SIMULATED_POINTS, pieces, f"pieces for {self.name}", fix)
        sums = _summed(geometry, kernel, cut_segments(segments[is_near], width), dimension)
        return sums if polygons is None else _shares(sums, polygons, self._weights[rows], width)

    def _polygons_near(self, box: Window) -> tuple[Array, Array]:
        """Valid ones in the plane of the `box`, and their rows. Without weights, none overlap."""
        frame, rows = box.frame, self._polygon_rows
        polygons, owner = shapes.polygons_of(shapes.mended(self._polygons))
        if box.is_flat:
            polygons, part = in_plane(polygons, self.crs, box)
            owner = owner[part]
        elif self.crs is not None and frame.crs is not None:
            polygons = np.array(
                [world.polygon_in_degrees(each, self.crs, frame.crs) for each in polygons]
            )
            polygons = shapely.transform(polygons, lambda lonlat: lonlat * frame.scale)
        polygons = shapes.mended(polygons)
        if self._weight or len(polygons) == 0:
            return polygons, rows[owner]
        polygons = shapes.polygons_of(shapes.joined(polygons))[0]
        return polygons, np.zeros(len(polygons), np.intp)


# --- On a mesh.


def _convolved(mesh: Mesh, kernel: Kernel, segments: Array, dimension: int) -> Lookup:
    """The density from `segments`, rows (x0, y0, x1, y1, weight), which are polygons' edges for 2.

    Binning and interpolation each blur: a quadratic spline by a variance of cell² / 4, a linear one
    by cell² / 6 on average, and a cell's mean by cell² / 12. A Gaussian gives that up first.
    """
    from scipy import ndimage  # slow to import, and most commands do without

    is_flat = mesh.geometry == PLANE
    spline = 1 / 4 if is_flat else 1 / 6
    if dimension == 2:
        amounts, blur = integrate(mesh, segments[:, :4], segments[:, 4:]), spline + 1 / 12
    else:
        amounts, blur = np.zeros(mesh.size), 2 * spline
        ends = np.cumsum(np.hypot(*(segments[:, 2:4] - segments[:, :2]).T) / mesh.cell + 1)
        for part in np.split(segments, np.flatnonzero(np.diff(ends // CHUNK)) + 1):
            xy, weight = _along_lines(mesh, part) if dimension else (part[:, :2], part[:, 4])
            index, share = _spline_shares(mesh, xy) if is_flat else mesh.corners(xy)
            np.add.at(amounts, index.ravel(), (share * weight).ravel())
        amounts = amounts.reshape(mesh.shape) / mesh.areas
    smoother = mesh.smoother(kernel.less(blur * mesh.cell**2))
    values = smoother(amounts * mesh.area_scale)
    values[values < 1e3 * smoother.noise * max(values.max(), smoother.peak * amounts.max())] = 0

    def lookup(xy: Array) -> Array:
        if not is_flat:
            return mesh.interpolate(values, xy)
        centred = np.array(mesh.pixels(xy)[::-1]) - 0.5
        return ndimage.map_coordinates(values, centred, order=2, prefilter=False, mode="nearest")

    return lookup


def _along_lines(mesh: Mesh, segments: Array) -> tuple[Array, Array]:
    """Places about a cell apart, with the weighted length that each stands for.

    They are Gauss's two nodes in each piece, which keep its spread however long it is.
    """
    pieces = cut_segments(segments, 2 * mesh.cell)
    start, end, near = pieces[:, :2], pieces[:, 2:4], (1 - 1 / sqrt(3)) / 2
    run = mesh.geometry.embed(end) - mesh.geometry.embed(start)
    halves = pieces[:, 4] * np.sqrt(np.einsum("nk,nk->n", run, run)) / 2
    step = near * (end - start)
    return np.vstack([start + step, end - step]), np.tile(halves, 2)


def _spline_shares(mesh: Mesh, xy: Array) -> tuple[Array, Array]:
    """As `Mesh.corners`, (9, n), by the quadratic B-spline, whose blur is the same everywhere.

    Places off the mesh go to its margin, which is beyond the kernel's reach of the window.
    """
    cells, shares = [], []
    for position, count in zip(mesh.pixels(xy)[::-1], mesh.shape, strict=True):
        cell, off = np.divmod(position.clip(1, count - 1.001), 1)
        cells.append(cell.astype(np.intp))
        shares.append(np.array([(1 - off) ** 2 / 2, 0.5 + off * (1 - off), off**2 / 2]))
    around = np.add.outer(np.arange(-1, 2) * mesh.shape[1], np.arange(-1, 2)).reshape(9, 1)
    return cells[0] * mesh.shape[1] + cells[1] + around, (shares[0][:, None] * shares[1]).reshape(
        9, -1
    )


# --- By direct sums.


def _summed(geometry: Geometry, kernel: Kernel, pieces: Array, dimension: int) -> Lookup:
    """The sum over the `pieces` near each place, rows (x0, y0, x1, y1, weight).

    None is longer than the bandwidth. On the globe, distances and the bandwidth are both chords,
    which keeps the kernel's mass.
    """
    kernel = Kernel(kernel.name, np.eye(2) * geometry.chord(sqrt(kernel.matrix[0, 0])) ** 2)
    start, end = geometry.embed(pieces[:, :2]), geometry.embed(pieces[:, 2:4])
    length = np.linalg.norm(end - start, axis=1)
    along = (end - start) / np.maximum(length, 1e-300)[:, None]
    tree, radius = quick_tree((start + end) / 2), kernel.reach[0] + length.max(initial=0) / 2

    def lookup(xy: Array) -> Array:
        places, sums = geometry.embed(xy), np.zeros(len(xy))
        counts = tree.query_ball_point(places, radius, return_length=True)
        if (dimension, kernel.name) == (0, "disc") and (pieces[:, 4] == 1).all():
            return counts * kernel.profile(sums)
        some = np.flatnonzero(counts)
        cuts = np.flatnonzero(np.diff(np.cumsum(counts[some]) // _PAIRS_AT_ONCE)) + 1
        for part in np.split(some, cuts) if len(some) else ():
            pairs = quick_tree(places[part]).sparse_distance_matrix(
                tree, radius, output_type="ndarray"
            )
            i, j = pairs["i"], pairs["j"]
            if dimension == 0:
                terms = kernel.profile(pairs["v"] ** 2 / kernel.matrix[0, 0])
            else:
                terms = _along(kernel, start[j] - places[part[i]], along[j], length[j], dimension)
            sums[part] = np.bincount(i, terms * pieces[j, 4], len(part))
        return sums

    return lookup


def _along(kernel: Kernel, to_start: Array, along: Array, length: Array, dimension: int) -> Array:
    """What each piece adds at a place. It runs in the direction `along`, from `to_start` off that.

    With t along the piece from the foot of the perpendicular d, r² = d² + t², and a line adds
    ∫ K(r) dt. By the divergence theorem, a polygon's edge takes (1 − M(r)) dθ / 2π off the value
    inside or outside it, where M(r) is the kernel's mass within r and dθ = d dt / r².
    """
    first = np.einsum("nk,nk->n", to_start, along)
    squared = np.maximum(np.einsum("nk,nk->n", to_start, to_start) - first**2, 0)
    half_chord = np.sqrt(np.maximum(kernel.reach[0] ** 2 - squared, 0))
    low, high = (each.clip(-half_chord, half_chord) for each in (first, first + length))
    t = (low + high) / 2 + (high - low) / 2 * _NODES[:, None]
    whitened = (squared + t**2) / (scale := kernel.matrix[0, 0])
    if dimension == 1:
        return _NODE_WEIGHTS @ kernel.profile(whitened) * (high - low) / 2
    d = to_start[:, 0] * along[:, 1] - to_start[:, 1] * along[:, 0]
    per_square = kernel.mass_within(whitened) / np.maximum(whitened * scale, 1e-300)
    angle = np.arctan2(d * (high - low), d**2 + low * high)
    return np.asarray(_NODE_WEIGHTS @ per_square * d * (high - low) / 2 - angle) / (2 * pi)


def _shares(edge_sums: Lookup, polygons: Array, weights: Array, width: float) -> Lookup:
    """The weights of the polygons that hold each place, plus what their edges add."""
    finder = shapely.STRtree(polygons)
    shapely.prepare(polygons)

    def lookup(xy: Array) -> Array:
        # A place right on an edge is on neither side, so all move by a hair at an odd slope.
        xy = xy + 1e-6 * width * np.array([1.62, -1])
        place, polygon = finder.query(shapely.points(xy))
        holds = shapely.contains_xy(polygons[polygon], *xy[place].T)
        return (np.bincount(place, weights[polygon] * holds, len(xy)) + edge_sums(xy)).clip(0)

    return lookup
