"""A north-up lattice of square cells, and moving values between it and points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import ceil

import numpy as np

from ppgeo.numerics import Array, Bounds
from ppgeo.numerics.geometry import PLANE, Geometry
from ppgeo.numerics.kernels import Kernel, Smoother, Stencil

# Points handled at a time, so that temporaries stay in the processor's cache.
CHUNK = 1 << 17
# A side that passes a whole number of cells by less than this share of one does so by rounding.
_SLACK = 1e-7


class Lattice(ABC):
    """`size` cells, about `cell` wide, that each have a flat index."""

    cell: float

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def index(self, xy: Array) -> Array:
        """The flat index of each point's cell, or of the nearest cell."""

    @abstractmethod
    def centres(self, index: Array) -> Array:
        """Coordinates (n, 2) of the centres of the cells with these flat indices."""

    @abstractmethod
    def corners(self, xy: Array) -> tuple[Array, Array]:
        """Indices and bilinear weights, each (4, n), of the cell centres around each point.

        The order is north-west, north-east, south-west, south-east, and the weights add up to 1.
        """

    def interpolate(self, values: Array, xy: Array) -> Array:
        """Bilinear interpolation (n,) of `values`, one for each cell's centre."""
        result = np.empty(len(xy))
        for start in range(0, len(xy), CHUNK):
            index, share = self.corners(xy[start : start + CHUNK])
            result[start : start + CHUNK] = (values.ravel()[index] * share).sum(axis=0)
        return result


@dataclass(frozen=True)
class Mesh(Lattice):
    """`shape` is (rows, columns), from the north-west corner; `cell` is the side of a cell.

    Rows count southward. A cell's index is row × columns + column, its place in a flattened array.
    """

    west: float
    north: float
    cell: float
    shape: tuple[int, int]

    @classmethod
    def covering(cls, bounds: Bounds, cell: float, margin: float = 0.0) -> "Mesh":
        """The fewest cells over `bounds` and a `margin`. Any overhang is to the south and east."""
        west, south, east, north = bounds
        west, south, east, north = west - margin, south - margin, east + margin, north + margin
        rows, columns = (
            max(1, ceil(side / cell - _SLACK)) for side in (north - south, east - west)
        )
        return cls(west, north, cell, (rows, columns))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def bounds(self) -> Bounds:
        rows, columns = self.shape
        return self.west, self.north - rows * self.cell, self.west + columns * self.cell, self.north

    @property
    def geometry(self) -> Geometry:
        return PLANE

    @property
    def area_scale(self) -> float | Array:
        """A cell's area over `cell`². On the globe it has one for each row, (rows, 1)."""
        return 1.0

    @property
    def areas(self) -> float | Array:
        """The area of each cell, to be multiplied with an array (rows, columns)."""
        return self.area_scale * self.cell**2

    def areas_of(self, index: Array) -> float | Array:
        """The area of the cells with these flat indices."""
        return self.cell**2

    def with_cell(self, cell: float, margin: float = 0.0) -> "Mesh":
        """The same ground and a `margin` around it, in cells of another side."""
        return Mesh.covering(self.bounds, cell, margin)

    def blocks(self, side: float, events: Array, margin: float = 0.0) -> Lattice:
        """The same in blocks of equal area. Only on the globe do they depend on the `events`."""
        return self.with_cell(side, margin)

    def refined(self, factor: int) -> "Mesh":
        """The same ground with each cell cut into `factor` × `factor`."""
        rows, columns = self.shape
        return Mesh(self.west, self.north, self.cell / factor, (rows * factor, columns * factor))

    def pixels(self, xy: Array) -> tuple[Array, Array]:
        """Fractional (column, row), with whole numbers on cell borders."""
        return (xy[..., 0] - self.west) / self.cell, (self.north - xy[..., 1]) / self.cell

    def row_column(self, xy: Array) -> tuple[Array, Array]:
        """The cell of each point; a point beyond the mesh gets the nearest cell."""
        column, row = self.pixels(xy)
        return (
            np.clip(row, 0, self.shape[0] - 1).astype(np.intp),
            np.clip(column, 0, self.shape[1] - 1).astype(np.intp),
        )

    def index(self, xy: Array) -> Array:
        row, column = self.row_column(xy)
        return row * self.shape[1] + column

    def centres(self, index: Array) -> Array:
        row, column = np.divmod(index, self.shape[1])
        return np.column_stack(
            [self.west + (column + 0.5) * self.cell, self.north - (row + 0.5) * self.cell]
        )

    def corners(self, xy: Array) -> tuple[Array, Array]:
        """A point beyond the outer centres is moved onto the line that joins them."""
        column, row = self.pixels(xy)
        top, down = _between_centres(row, self.shape[0])
        left, across = _between_centres(column, self.shape[1])
        below, beside = self.shape[1] * (self.shape[0] > 1), int(self.shape[1] > 1)
        index = top * self.shape[1] + left + np.array([[0], [beside], [below], [below + beside]])
        up, back = 1 - down, 1 - across
        return index, np.array([up * back, up * across, down * back, down * across])

    def spread(self, xy: Array, weights: Array | None = None) -> Array:
        """Linear binning: share each point's weight among the four centres around it.

        Returns the weight in each cell (rows, columns), not a density. It keeps the total, and the
        centre of mass of points that lie within the outer centres.
        """
        mass = np.zeros(self.size)
        # Each point has four corners.
        for start in range(0, len(xy), step := CHUNK // 4):
            index, share = self.corners(xy[start : start + step])
            if weights is not None:
                share *= weights[start : start + step]
            np.add.at(mass, index.ravel(), share.ravel())
        return mass.reshape(self.shape)

    def smoother(self, kernel: Kernel, power: int = 1) -> Smoother:
        """The convolution with the kernel, or with that `power` of it."""
        return Stencil(kernel, self.cell, self.shape, power)

    def blur(self, values: Array, kernel: Kernel) -> Array:
        """The kernel's weighted mean of `values` (..., rows, columns), with 0 beyond."""
        return self.smoother(kernel)(values * self.area_scale)

    def label(self, mask: Array) -> tuple[Array, int]:
        """As `label_patches`."""
        return label_patches(mask)


def _between_centres(position: Array, count: int) -> tuple[Array, Array]:
    """Along one axis: the centre before each position, and the share of the way to the next."""
    position = np.clip(position - 0.5, 0, count - 1)
    first = np.minimum(position.astype(np.intp), max(count - 2, 0))
    return first, position - first


def block_sum(values: Array, factor: int) -> Array:
    """Sums over blocks of `factor` × `factor` cells: from a refined mesh back to the mesh."""
    rows, columns = values.shape
    return values.reshape(rows // factor, factor, columns // factor, factor).sum(axis=(1, 3))


def label_patches(
    mask: Array, wraps: bool = False, poles: tuple[bool, bool] = (False, False)
) -> tuple[Array, int]:
    """Each cell's patch, from 1 on and 0 outside the `mask`, and the number of patches.

    Cells that touch, even at a corner, are of one patch. If the grid `wraps`, its last column
    touches its first. `poles` says whether the first and the last row each meet in one point.
    """
    from scipy import ndimage, sparse  # slow to import, and the mean does without
    from scipy.sparse.csgraph import connected_components

    labels, count = ndimage.label(mask, np.ones((3, 3)))
    if not wraps:
        return labels, count
    west, east = labels[:, 0], np.pad(labels[:, -1], 1)
    pairs = [(west, east[shift : shift + len(west)]) for shift in range(3)]
    for row, is_pole in zip(labels[[0, -1]], poles, strict=True):
        pairs += [(row, np.full(len(row), row.max()))] * is_pole
    ends = np.hstack(pairs)
    ends = ends[:, ends.all(axis=0)]
    links = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count + 1, count + 1))
    # The ground outside the mask has no link, and so keeps the number 0.
    total, joined = connected_components(links, directed=False)
    return joined[labels], total - 1
