"""Fitting a cluster model to the pairs of events that an intensity does not account for.

With N ordered pairs in a ring, E expected of independent events, and the pair correlation g there,
the composite log likelihood of the distances, given the number of pairs, is

    ½ Σ N log(g / Σ g E)

but for a constant, with both sums over the rings (Guan 2006). A factor on g cancels. That takes up
trend at a longer range than the rings reach.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from math import pi
from typing import NamedTuple

import numpy as np

from ppgeo.inference.pair_counts import PairCounter
from ppgeo.numerics import Array
from ppgeo.processes import LogGaussianCox, MaternCluster, Poisson, Process, Thomas

# Independent events pass this log likelihood ratio about once in a thousand patterns.
CLEAR_CLUSTERING = 8.0
# The table's values of g(0) − 1, in steps of 12%, and its number of lengths. A table makes the
# refit to each resample one matrix product, with no search that could fail.
_EXCESSES, _LENGTHS = np.geomspace(1e-3, 1e4, 140), 40
# The shortest length is the longest that a reach of so many cells would allow.
_SHORTEST_REACH = 1.5
# A fit's groups end where g falls to this, and are tight if that is within this share of the rings.
_GROUP_RIM, _TIGHT = 1.1, 1 / 3
# A model must keep this share of its excess at the first fitted ring. One that lives mostly in the
# skipped rings could have any strength there.
_LEAST_SEEN = 1 / 3


@dataclass(frozen=True)
class Family:
    """Cluster models with two parameters: the excess g(0) − 1, and a length."""

    # From the mean intensity, the excess, a length and its unit to a model.
    model: Callable[[float, float, float, str], Process]
    # The largest length, as a share of the reach: beyond that reach, g must be nearly 1.
    longest: float


def _thomas(level: float, excess: float, scale: float, unit: str) -> Process:
    """g(0) − 1 = cluster size / (4π scale² × intensity)."""
    return Thomas(level, level * excess * 4 * pi * scale**2, scale, unit=unit)


def _matern_cluster(level: float, excess: float, radius: float, unit: str) -> Process:
    """g(0) − 1 = cluster size / (π radius² × intensity)."""
    return MaternCluster(level, level * excess * pi * radius**2, radius, unit=unit)


def _log_gaussian(level: float, excess: float, scale: float, unit: str) -> Process:
    """g(0) = exp(variance)."""
    return LogGaussianCox(level, float(np.log1p(excess)), scale, unit=unit)


FAMILIES = {
    "thomas": Family(_thomas, 1 / 3),
    "matern_cluster": Family(_matern_cluster, 2 / 3),
    "lgcp": Family(_log_gaussian, 1 / 2),
}


class Likeliest(NamedTuple):
    """A `row` of the table of models, and its log likelihood ratio to the Poisson process."""

    row: int
    evidence: float


class ClusterFit:
    """Picks the likeliest of a table of models, for `pairs`, (rings,), from `PairCounter.count`.

    Attributes
    ----------
    counter : PairCounter
    table : ndarray, (models, rings)
        The pair correlation of each model. Row 0 is the Poisson process.
    first_ring : int
        Closer pairs take no part in the fit.
    """

    def __init__(
        self, counter: PairCounter, masses: Array, family: str, level: float, unit: str
    ) -> None:
        """`masses`, (rows,), are the expected counts, and `level` the mean intensity."""
        self.counter, self._family, self._level, self._unit = counter, FAMILIES[family], level, unit
        model, share = self._family.model, self._family.longest
        longest = share * counter.reach
        shortest = min(counter.mesh.cell * _SHORTEST_REACH * share, longest / 2)
        self._lengths = np.geomspace(shortest, longest, _LENGTHS)
        # With g(0) = 2, g − 1 is the shape of a cluster model, and log₂ g that of a Cox field.
        shapes = [model(1, 1, s, unit).pair_correlation(counter.distances) for s in self._lengths]
        g, excess = np.array(shapes)[:, None], _EXCESSES[:, None]
        table = (1 + excess) ** np.log2(g) if family == "lgcp" else 1 + excess * (g - 1)
        self.table = np.vstack([np.ones(counter.rings), table.reshape(-1, counter.rings)])
        self._expected = np.maximum(counter.products(masses), 0)
        self._use_rings_from(0)

    def _use_rings_from(self, first: int) -> None:
        table, self.first_ring = self.table[:, first:], first
        self._log_chances = np.log(table) - np.log(table @ self._expected[first:])[:, None]
        self._barred = table[:, 0] - 1 < (self.table[:, 0] - 1) * _LEAST_SEEN

    def best(self, pairs: Array) -> Likeliest:
        # einsum, because a BLAS call would start threads of its own inside each worker.
        scores = np.einsum("mr,r->m", self._log_chances, pairs[self.first_ring :]) / 2
        row = int(np.where(self._barred, -np.inf, scores).argmax())
        return Likeliest(row, float(scores[row] - scores[0]))

    def past_tight_groups(self, pairs: Array) -> "ClusterFit":
        """This fit; or, where tight groups hide wider clusters, one to the pairs beyond them."""
        inner = int((self.table[self.best(pairs).row] > _GROUP_RIM).sum())
        if not self.first_ring < inner < self.counter.rings * _TIGHT:
            return self
        outer = self.from_ring(inner)
        return outer if outer.best(pairs).evidence > CLEAR_CLUSTERING else self

    def from_ring(self, first: int) -> "ClusterFit":
        """The same fit without the closer rings, unless that would leave no ground."""
        outer = copy(self)
        if self._expected[first:].any():
            outer._use_rings_from(first)
        return outer

    def unexplained(self, pairs: Array, row: int) -> Array:
        """What must be added to the row's g, (rings,), to give the pairs in the skipped rings.

        It is (Σ N − Σ g c E) / Σ c E in each of those, or 0 if that is less, and 0 in the others.
        The free factor c is Σ N / Σ g E over the fitted rings.
        """
        first, g = self.first_ring, self.table[row]
        extra = np.zeros(len(g))
        if first:
            by_chance = self._expected[:first]
            if pairs[first:].any():
                by_chance = by_chance * pairs[first:].sum() / (g * self._expected)[first:].sum()
            extra[:first] = max((pairs[:first].sum() - g[:first] @ by_chance) / by_chance.sum(), 0)
        return extra

    def model(self, row: int) -> Process:
        if row == 0:
            return Poisson(self._level, unit=self._unit)
        length, excess = divmod(row - 1, len(_EXCESSES))
        return self._family.model(self._level, _EXCESSES[excess], self._lengths[length], self._unit)
