"""Fitting a cluster model to the pairs of events that an intensity does not account for.

With N ordered pairs in a ring, E expected of independent events, and the pair correlation g there,
the composite log likelihood of the distances, given the number of pairs, is

    ½ Σ N log(g / Σ g E)

but for a constant, with both sums over the rings (Guan 2006). A factor on g cancels. That takes up
trend at a longer range than the rings reach.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from math import pi
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import optimize

from ppgeo.numerics import Array
from ppgeo.processes.base import Process
from ppgeo.processes.cluster import MaternCluster, Thomas
from ppgeo.processes.cox import LogGaussianCox
from ppgeo.processes.poisson import Poisson
from ppgeo.results.surface import Surface
from ppgeo.space.units import NO_UNIT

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
# A search may pass the table's largest excess, up to where a Cox field's variance nears its limit.
_MOST_EXCESS = 1e8
# A logarithm this near a bound is at it.
_AT_END = 0.02


class Rings(Protocol):
    """So many `rings` of distance out to `reach`, each about `width` wide."""

    reach: float
    rings: int
    distances: Array

    @property
    def width(self) -> float: ...


Counter = TypeVar("Counter", bound=Rings)


class Parameters(NamedTuple):
    """g(0) − 1, and the model's length."""

    excess: float
    length: float


@dataclass(frozen=True)
class Family:
    """Cluster models with two parameters: the excess g(0) − 1, and a length."""

    # From the mean intensity, the excess, a length and its unit to a model.
    model: Callable[[float, float, float, str], Process]
    # The largest length, as a share of the reach: beyond that reach, g must be nearly 1.
    longest: float

    def following(self, intensity: float | Surface, parameters: Parameters, unit: str) -> Process:
        """The model with these parameters, for a constant `intensity` or a varying one."""
        model = self.model(Poisson(intensity, unit=unit)._mean_intensity, *parameters, unit)
        return replace(model, intensity=intensity)  # type: ignore[call-arg]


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


class ClusterFit(Generic[Counter]):
    """Picks the likeliest of a table of models, for the `pairs`, (rings,), that a counter finds.

    Attributes
    ----------
    counter : Rings
    family : str
    table : ndarray, (models, rings)
        The pair correlation of each model. Row 0 is the Poisson process.
    first_ring : int
        Closer pairs take no part in the fit.
    """

    def __init__(self, counter: Counter, expected: Array, family: str, step: int = 1) -> None:
        """`expected`, (rings,), is E. A table with steps so many times as long is a start only."""
        self.counter, self.family, self._excesses = counter, family, _EXCESSES[::step]
        share = FAMILIES[family].longest
        longest = share * counter.reach
        shortest = min(counter.width * _SHORTEST_REACH * share, longest / 2)
        self._lengths = np.geomspace(shortest, longest, _LENGTHS // step)
        table = self._correlations(self._excesses[:, None], self._lengths)
        self.table = np.vstack([np.ones(counter.rings), table.reshape(-1, counter.rings)])
        self._expected = np.maximum(expected, 0)
        self._use_rings_from(0)

    def _correlations(self, excess: float | Array, lengths: Array) -> Array:
        """g, (lengths, excesses, rings)."""
        model, distances = FAMILIES[self.family].model, self.counter.distances
        # With g(0) = 2, g − 1 is the shape of a cluster model, and log₂ g that of a Cox field.
        g = np.array([model(1, 1, s, NO_UNIT).pair_correlation(distances) for s in lengths])[
            :, None
        ]
        return (1 + excess) ** np.log2(g) if self.family == "lgcp" else 1 + excess * (g - 1)

    def _use_rings_from(self, first: int) -> None:
        table, self.first_ring = self.table[:, first:], first
        self._log_chances = self._log_chances_of(table)
        self._barred = table[:, 0] - 1 < (self.table[:, 0] - 1) * _LEAST_SEEN

    def _log_chances_of(self, g: Array) -> Array:
        """log(g / Σ g E), for g of (models, fitted rings)."""
        return np.log(g) - np.log(g @ self._expected[self.first_ring :])[:, None]

    def _scores(self, log_chances: Array, pairs: Array) -> Array:
        # einsum, because a BLAS call would start threads of its own inside each worker.
        return np.einsum("mr,r->m", log_chances, pairs[self.first_ring :]) / 2

    def best(self, pairs: Array) -> Likeliest:
        scores = self._scores(self._log_chances, pairs)
        row = int(np.where(self._barred, -np.inf, scores).argmax())
        return Likeliest(row, float(scores[row] - scores[0]))

    def refined(self, pairs: Array) -> tuple[Parameters, float]:
        """The likeliest parameters between the table's, and their log likelihood ratio."""
        first = self.first_ring
        scores = self._scores(self._log_chances, pairs)

        def loss(logs: Array) -> float:
            g = self._correlations(np.exp(logs[0]), np.exp(logs[1:]))[0][:, first:]
            return scores[0] - self._scores(self._log_chances_of(g), pairs)[0]

        start = np.log(self.parameters(1 + int(scores[1:].argmax())))
        # The loss is a small difference of large sums, so its slope is taken over long steps.
        found = optimize.minimize(
            loss, start, method="L-BFGS-B", bounds=self._bounds.T, options={"eps": 1e-4}
        )
        return Parameters(*map(float, np.exp(found.x))), -float(found.fun)

    @property
    def _bounds(self) -> Array:
        """The logarithms of the least parameters, and of the greatest."""
        return np.log([[_EXCESSES[0], self._lengths[0]], [_MOST_EXCESS, self._lengths[-1]]])

    def end(self, parameters: Parameters) -> str:
        """The end of their range that they are at, "longest", "shortest" or "strongest"; or ""."""
        (_, shortest), (strongest, longest) = abs(np.log(parameters) - self._bounds) < _AT_END
        ends = {"longest": longest, "shortest": shortest, "strongest": strongest}
        return next((name for name, is_reached in ends.items() if is_reached), "")

    def past_tight_groups(self, pairs: Array) -> "ClusterFit[Counter]":
        """This fit; or, where tight groups hide wider clusters, one to the pairs beyond them."""
        inner = int((self.table[self.best(pairs).row] > _GROUP_RIM).sum())
        if not self.first_ring < inner < self.counter.rings * _TIGHT:
            return self
        outer = self.from_ring(inner)
        return outer if outer.best(pairs).evidence > CLEAR_CLUSTERING else self

    def from_ring(self, first: int) -> "ClusterFit[Counter]":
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

    def parameters(self, row: int) -> Parameters:
        length, excess = divmod(row - 1, len(self._excesses))
        return Parameters(float(self._excesses[excess]), float(self._lengths[length]))

    def model(self, row: int, level: float, unit: str) -> Process:
        """The row's model, with the mean intensity `level`."""
        if row == 0:
            return Poisson(level, unit=unit)
        return FAMILIES[self.family].model(level, *self.parameters(row), unit)
