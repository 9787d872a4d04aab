"""The design matrix X, with a row for each site and a column for each coefficient.

A term takes only so many different rows, so X is kept as a small table for each term and an index
into it for each site (Wood, Li, Shaddick and Augustin 2017). That takes a thirtieth of the memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ppgeo.numerics import Array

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
