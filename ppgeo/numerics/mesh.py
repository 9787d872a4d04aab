"""A north-up lattice of square cells, and moving values between it and points."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ppgeo.numerics import Array, Bounds

# Points handled at a time, so that temporaries stay in the processor's cache.
CHUNK = 1 << 17
# A side that passes a whole number of cells by less than this share of one does so by rounding.
_SLACK = 1e-7


@dataclass(frozen=True)
class Mesh:
    """`shape` is (rows, columns), from the north-west corner; `cell` is the side of a cell.

    Rows count southward. A cell's index is row × columns + column, its place in a flattened array.
    """

    west: float
    north: float
    cell: float
    shape: tuple[int, int]

    @classmethod
    def covering(cls, bounds: Bounds, cell: float) -> "Mesh":
        """The fewest cells that cover `bounds`. Any overhang is to the south and east."""
        west, south, east, north = bounds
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
        """The flat index of each point's cell, or of the nearest cell."""
        row, column = self.row_column(xy)
        return row * self.shape[1] + column

    def centres(self, index: Array) -> Array:
        """Coordinates (n, 2) of the centres of the cells with these flat indices."""
        row, column = np.divmod(index, self.shape[1])
        return np.column_stack(
            [self.west + (column + 0.5) * self.cell, self.north - (row + 0.5) * self.cell]
        )

    def corners(self, xy: Array) -> tuple[Array, Array]:
        """Indices and bilinear weights, each (4, n), of the cell centres around each point.

        The order is north-west, north-east, south-west, south-east, and the weights add up to 1. A
        point beyond the outer centres is moved onto the line that joins them.
        """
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
        for start in range(0, len(xy), CHUNK):
            index, share = self.corners(xy[start : start + CHUNK])
            if weights is not None:
                share *= weights[start : start + CHUNK]
            np.add.at(mass, index.ravel(), share.ravel())
        return mass.reshape(self.shape)

    def interpolate(self, values: Array, xy: Array) -> Array:
        """Bilinear interpolation (n,) of `values` (rows, columns), which belong to the centres."""
        result = np.empty(len(xy))
        for start in range(0, len(xy), CHUNK):
            index, share = self.corners(xy[start : start + CHUNK])
            result[start : start + CHUNK] = (values.ravel()[index] * share).sum(axis=0)
        return result


def _between_centres(position: Array, count: int) -> tuple[Array, Array]:
    """Along one axis: the centre before each position, and the share of the way to the next."""
    position = np.clip(position - 0.5, 0, count - 1)
    first = np.minimum(position.astype(np.intp), max(count - 2, 0))
    return first, position - first


def block_sum(values: Array, factor: int) -> Array:
    """Sums over blocks of `factor` × `factor` cells: from a refined mesh back to the mesh."""
    rows, columns = values.shape
    return values.reshape(rows // factor, factor, columns // factor, factor).sum(axis=(1, 3))


def ranks_within(counts: Array) -> Array:
    """0, 1, … within each run, for runs of the given lengths."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
