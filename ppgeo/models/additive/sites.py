"""The ground and the events in one list, as in the device of Berman and Turner (1992)."""

from dataclasses import dataclass, replace

import numpy as np

from ppgeo.models.quadrature import Quadrature
from ppgeo.numerics import Array

# Steps of the R2 sequence along a row and down a column: the inverse of the plastic number, and
# its square. The cells whose lot is below any level are then spread evenly over the map.
_R2 = np.array([0.7548776662466927, 0.5698402909980532])


@dataclass(frozen=True, eq=False)
class Sites:
    """First the quadrature's rows and then its events. It holds only arrays, for a worker's sake.

    Attributes
    ----------
    values : ndarray, (layers + 2, sites)
        Of each layer, and then x and y in the window's plane.
    exposure : ndarray, (sites,)
        A row's area times its baseline; 0 for an event.
    counts : ndarray, (sites,)
        1 for an event; 0 for a row.
    row : ndarray of int, (sites,)
        A row's own number, or that of the row that an event lies in.
    block : ndarray of int, (sites,)
    lots : ndarray, (rows,)
        From 0 to 1. Rows with low lots go into a sample first.
    """

    values: Array
    exposure: Array
    counts: Array
    row: Array
    block: Array
    lots: Array

    @classmethod
    def of(cls, quadrature: Quadrature, block: Array, baseline: Array | float = 1.0) -> "Sites":
        """`block` and `baseline` are those of each row, (rows,)."""
        rows, n, mesh = len(quadrature.areas), quadrature.pattern.n, quadrature.mesh
        values = np.empty((quadrature.cell_values.shape[1] + 2, rows + n))
        values[:-2, :rows], values[:-2, rows:] = quadrature.cell_values.T, quadrature.point_values.T
        values[-2:] = np.vstack([mesh.centres(quadrature.cells), quadrature.pattern.xy]).T
        row = np.append(np.arange(rows), quadrature.point_cell)
        down, across = np.divmod(quadrature.cells, mesh.shape[1])
        return cls(
            values=values,
            exposure=np.append(quadrature.areas * baseline, np.zeros(n)),
            counts=np.append(np.zeros(rows), np.ones(n)),
            row=row,
            block=block[row],
            lots=(0.5 + _R2[0] * across + _R2[1] * down) % 1,
        )

    @property
    def size(self) -> int:
        return len(self.row)

    def shared_with(self, quadrature: Quadrature) -> Quadrature:
        """The quadrature that they came from, with its values in their memory to save a copy."""
        on_ground, at_events = np.split(self.values[:-2].T, [len(self.lots)])
        return replace(quadrature, cell_values=on_ground, point_values=at_events)

    def within(self, kept: Array) -> "Sites":
        """The same sites, where those outside the mask `kept` count for nothing."""
        return replace(self, exposure=self.exposure * kept, counts=self.counts * kept)

    def thinned(self, size: int, expected: Array) -> tuple[Array, Array]:
        """About `size` rows with their events: the sites, and the weight of each.

        A row's chance rests equally on its shares of the exposure, of the `expected` counts,
        (sites,), and of the events. The weight is its inverse (Horvitz and Thompson 1952). So the
        few rows that matter most are all there, and sums over the sample are unbiased.
        """
        shares = sum(each / each.sum() for each in (self.exposure, expected, self.counts)) / 3
        chance = np.minimum(size * np.bincount(self.row, shares), 1)
        sites = np.flatnonzero((self.lots < chance)[self.row] & (self.exposure + self.counts > 0))
        return sites, 1 / chance[self.row[sites]]
