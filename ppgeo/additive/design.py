"""The design matrix X, with a row for each site and a column for each coefficient.

A term takes only so many different rows, so X is kept as a small table for each term and an index
into it for each site (Wood, Li, Shaddick and Augustin 2017). That takes a thirtieth of the memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ppgeo.numerics import Array
from ppgeo.quadrature.scheme import Quadrature, QuadratureRows

# X is written out for about so many numbers at a time, which stay in the processor's cache.
_NUMBERS_PER_BATCH = 500_000


@dataclass(frozen=True, eq=False)
class Columns:
    """One term's part of X: the row of site i is table[index[i]] × scale[i].

    Attributes
    ----------
    table : ndarray, (levels, coefficients)
    index : ndarray of int, (sites,)
    scale : ndarray, (sites,), or None for 1
    """

    table: Array
    index: Array
    scale: Array | None = None

    def at(self, sites: Array | slice) -> Array:
        rows = self.table.take(self.index[sites], axis=0)
        return rows if self.scale is None else rows * self.scale[sites, None]

    def of_sites(self, sites: slice) -> "Columns":
        return Columns(
            self.table, self.index[sites], None if self.scale is None else self.scale[sites]
        )

    def times(self, coefficients: Array) -> Array:
        values = (self.table @ coefficients).take(self.index)
        return values if self.scale is None else values * self.scale

    def sums(self, weights: Array) -> Array:
        weights = weights if self.scale is None else weights * self.scale
        if len(self.table) == 1:
            return weights.sum() * self.table[0]
        return np.bincount(self.index, weights, len(self.table)) @ self.table


@dataclass(frozen=True, eq=False)
class Design:
    """X for `size` sites: a column of ones for the intercept, and then those of the `terms`."""

    terms: list[Columns]
    size: int

    @cached_property
    def spans(self) -> list[slice]:
        """Where each term's coefficients lie."""
        return spans_of([term.table.shape[1] for term in self.terms])

    @property
    def width(self) -> int:
        return 1 + sum(term.table.shape[1] for term in self.terms)

    def at(self, sites: Array) -> Array:
        """These rows of X, written out."""
        return np.hstack([np.ones((len(sites), 1)), *(term.at(sites) for term in self.terms)])

    def batches(self, sites: Array) -> Iterator[tuple[Array, Array]]:
        """A few of the `sites` at a time, each time with their rows of X."""
        for some in np.array_split(sites, len(sites) * self.width // _NUMBERS_PER_BATCH + 1):
            yield some, self.at(some)

    def times(self, coefficients: Array) -> Array:
        """X β, (sites,)."""
        total = np.full(self.size, coefficients[0])
        for term, span in zip(self.terms, self.spans, strict=True):
            total += term.times(coefficients[span])
        return total

    def sums(self, weights: Array) -> Array:
        """Xᵀ w, (coefficients,)."""
        return np.concatenate([[weights.sum()], *(term.sums(weights) for term in self.terms)])

    def sums_by(self, shares: sparse.csr_array, weights: Array) -> Array:
        """Xᵀ w in each group, (groups, coefficients), from the sites' `shares`, (sites, groups)."""
        total = np.zeros((shares.shape[1], self.width))
        for sites, rows in self.batches(np.flatnonzero(weights)):
            total += shares[sites].T @ (rows * weights[sites, None])
        return total

    def gram(self, weights: Array, sites: Array | None = None) -> Array:
        """Xᵀ diag(w) X for weights of 0 or above, over all the sites or only these."""
        sites = np.flatnonzero(weights) if sites is None else sites[weights[sites] > 0]
        total = np.zeros((self.width, self.width))
        for some, rows in self.batches(sites):
            total += Dense(rows).gram(weights[some])
        return total


@dataclass(frozen=True, eq=False)
class Dense:
    """X written out, (sites, coefficients), which is quicker for few sites that are used often."""

    rows: Array

    def times(self, coefficients: Array) -> Array:
        return self.rows @ coefficients

    def sums(self, weights: Array) -> Array:
        return weights @ self.rows

    def gram(self, weights: Array) -> Array:
        # NumPy halves the work for a product of one array with itself.
        rooted = self.rows * np.sqrt(weights)[:, None]
        return rooted.T @ rooted


def spans_of(widths: list[int]) -> list[slice]:
    """Where the coefficients of terms with these widths lie, after the intercept."""
    return [slice(*ends) for ends in pairwise(np.cumsum([1, *widths]).tolist())]


# --- The ground and the events in one list, as in the device of Berman and Turner (1992).


# Steps of the R2 sequence along a row and down a column: the inverse of the plastic number, and
# its square. The cells whose lot is below any level are then spread evenly over the map.
_R2 = np.array([0.7548776662466927, 0.5698402909980532])


def even_lots(down: Array, across: Array) -> Array:
    return (0.5 + _R2[0] * across + _R2[1] * down) % 1


@dataclass(frozen=True, eq=False)
class Sites:
    """First the quadrature's rows and then its events. It holds only arrays, for a worker's sake.

    Attributes
    ----------
    values : ndarray, (layers + 2, sites)
        Of each layer, and then x and y in the window's plane.
    exposure : ndarray, (sites,)
        A row's exposure times its baseline; 0 for an event.
    counts : ndarray, (sites,)
        An event's weight; 0 for a row.
    row : ndarray of int, (sites,)
        A row's own number, or that of the row that an event lies in.
    block : ndarray of int, (sites,)
    areas : ndarray, (rows,)
        A row's area times its baseline, by which it counts in a share of the ground.
    lots : ndarray, (rows,)
        From 0 to 1. Rows with low lots go into a sample first.
    """

    values: Array
    exposure: Array
    counts: Array
    row: Array
    block: Array
    areas: Array
    lots: Array

    @classmethod
    def of(cls, quadrature: Quadrature, block: Array, baseline: Array | float = 1.0) -> "Sites":
        """`block` and `baseline` are those of each row, (rows,)."""
        rows, n, mesh = len(quadrature.areas), quadrature.pattern.n, quadrature.mesh
        values = np.empty((quadrature.cell_values.shape[1] + 2, rows + n))
        values[:-2, :rows], values[:-2, rows:] = quadrature.cell_values.T, quadrature.point_values.T
        values[-2:] = np.vstack([mesh.centres(quadrature.cells), quadrature.pattern.xy]).T
        row = np.append(np.arange(rows), quadrature.point_cell)
        return cls(
            values=values,
            exposure=np.append(quadrature.exposure * baseline, np.zeros(n)),
            counts=np.append(np.zeros(rows), quadrature.weights),
            row=row,
            block=block[row],
            areas=quadrature.areas * baseline,
            lots=even_lots(*np.divmod(quadrature.cells, mesh.shape[1])),
        )

    @property
    def size(self) -> int:
        return len(self.row)

    @property
    def rows(self) -> QuadratureRows:
        """The quadrature's, with the baseline in their areas and their exposure."""
        count = len(self.areas)
        return QuadratureRows(
            self.areas, self.exposure[:count], self.row[count:], self.counts[count:]
        )

    def shared_with(self, quadrature: Quadrature) -> Quadrature:
        """The quadrature that they came from, with its values in their memory to save a copy."""
        on_ground, at_events = np.split(self.values[:-2].T, [len(self.areas)])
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
