"""Fitting a cluster model to the pairs of events that an intensity does not account for.

Observed and expected pairs are both counted by the offset between their cells, so that the mesh
treats them alike. The likelihood is that of the distances, given the number of pairs. That leaves
a free factor on the pair correlation, which takes up trend at longer range than `reach`.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from math import pi

import numpy as np
from scipy.spatial import cKDTree

from ppgeo.errors import InputError
from ppgeo.models.quadrature import Quadrature
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import autocorrelation
from ppgeo.numerics.mesh import Mesh
from ppgeo.processes import LogGaussianCox, MaternCluster, Poisson, Process, Thomas

_MOST_LAGS = 48
# Independent events pass this log likelihood ratio about once in a thousand patterns.
CLEAR_CLUSTERING = 8.0


@dataclass(frozen=True)
class Family:
    # From the mean intensity, g(0) - 1, a length and its unit to a model.
    model: Callable[[float, float, float, str], Process]
    # The largest length, as a share of the reach: beyond that reach, g must be nearly 1.
    longest: float


def _thomas(level: float, excess: float, scale: float, unit: str) -> Process:
    return Thomas(level, level * excess * 4 * pi * scale**2, scale, unit=unit)


def _matern_cluster(level: float, excess: float, radius: float, unit: str) -> Process:
    return MaternCluster(level, level * excess * pi * radius**2, radius, unit=unit)


def _log_gaussian(level: float, excess: float, scale: float, unit: str) -> Process:
    return LogGaussianCox(level, float(np.log1p(excess)), scale, unit=unit)


FAMILIES = {
    "thomas": Family(_thomas, 1 / 3),
    "matern_cluster": Family(_matern_cluster, 2 / 3),
    "lgcp": Family(_log_gaussian, 1 / 2),
}


class PairCounter:
    """Counts ordered pairs in rings of whole-cell offsets, out to `reach`."""

    def __init__(self, quadrature: Quadrature, reach: float) -> None:
        fine = quadrature.mesh
        if reach < 3 * fine.cell:
            raise InputError(
                f"cluster_distance is {reach:g} {quadrature.pattern.frame.unit}, but must span at "
                f"least three cells of {fine.cell:.3g}. Raise it, or lower cell_size."
            )
        self._factor = int(np.ceil(reach / fine.cell / _MOST_LAGS))
        self.mesh = Mesh.covering(fine.bounds, fine.cell * self._factor)
        self.reach, self.lags = reach, int(reach / self.mesh.cell)
        row, column = np.divmod(quadrature.cells, fine.shape[1])
        self._cell = (row // self._factor * self.mesh.shape[1] + column // self._factor).astype(
            np.int32
        )
        steps = np.arange(-self.lags, self.lags + 1)
        self.offsets = steps * self.mesh.cell
        squared = steps[:, None] ** 2 + steps**2
        self._within = squared <= self.lags**2
        rings, self._ring = np.unique(np.rint(np.sqrt(squared[self._within])), return_inverse=True)
        self.rings = len(rings)
        # Two places in cells at this offset lie about this far apart.
        lengths = np.sqrt(squared + 1 / 3) * self.mesh.cell
        self.distances = self.by_ring(lengths) / self.by_ring(np.ones(squared.shape))

    def by_ring(self, per_offset: Array) -> Array:
        return np.bincount(self._ring, per_offset[self._within], self.rings)

    def products(self, masses: Array) -> Array:
        """For a mass in each of the quadrature's cells, the sum of their products over pairs."""
        coarse = np.bincount(self._cell, masses, self.mesh.size).reshape(self.mesh.shape)
        return self.by_ring(autocorrelation(coarse, self.lags))

    def count(self, cells: Array) -> Array:
        """For events in these cells of the quadrature."""
        if len(cells) > 1500:
            pairs = np.rint(self.products(np.bincount(cells, minlength=len(self._cell))))
            pairs[0] -= len(cells)
            return pairs
        places = np.column_stack(np.divmod(self._cell[cells], self.mesh.shape[1]))
        first, second = cKDTree(places).query_pairs(self.lags + 1e-6, output_type="ndarray").T
        apart = np.rint(np.hypot(*(places[first] - places[second]).T)).astype(np.intp)
        return 2.0 * np.bincount(apart, minlength=self.rings)


class ClusterFit:
    """Picks the likeliest of a table of models; row 0 is the Poisson process."""

    def __init__(
        self, counter: PairCounter, masses: Array, family: str, level: float, unit: str
    ) -> None:
        self.counter, self._family, self._level, self._unit = counter, family, level, unit
        longest = FAMILIES[family].longest * counter.reach
        lengths = np.geomspace(
            min(counter.mesh.cell * 1.5 * FAMILIES[family].longest, longest / 2), longest, 40
        )
        excesses = np.geomspace(1e-3, 1e4, 140)
        self._parameters = [(0.0, 0.0), *((e, s) for s in lengths for e in excesses)]
        model = FAMILIES[family].model
        # With g(0) = 2, g - 1 is the shape of a cluster model, and log₂ g that of a Cox field.
        g = np.array([model(1, 1, s, unit).pair_correlation(counter.distances) for s in lengths])[
            :, None
        ]
        strength = excesses[:, None]
        table = (1 + strength) ** np.log2(g) if family == "lgcp" else 1 + strength * (g - 1)
        self.table = np.vstack([np.ones(counter.rings), table.reshape(-1, counter.rings)])
        self._expected = np.maximum(counter.products(masses), 0)
        self._use_rings_from(0)

    def _use_rings_from(self, first: int) -> None:
        table, self.first_ring = self.table[:, first:], first
        self._log_chances = np.log(table) - np.log(table @ self._expected[first:])[:, None]
        # A model that lives mostly in the skipped rings could have any strength there.
        self._barred = table[:, 0] - 1 < (self.table[:, 0] - 1) / 3

    def best(self, cells: Array) -> tuple[int, float]:
        """The row for events in these cells, and its log likelihood ratio to row 0."""
        pairs = self.counter.count(cells)[self.first_ring :]
        scores = np.einsum("mr,r->m", self._log_chances, pairs) / 2
        row = int(np.where(self._barred, -np.inf, scores).argmax())
        return row, float(scores[row] - scores[0])

    def past_tight_groups(self, cells: Array) -> "ClusterFit":
        """This fit; or, where tight groups hide wider clusters, one to the pairs beyond them."""
        inner = int((self.table[self.best(cells)[0]] > 1.1).sum())
        if not self.first_ring < inner < self.counter.rings / 3:
            return self
        outer = self.from_ring(inner)
        return outer if outer.best(cells)[1] > CLEAR_CLUSTERING else self

    def from_ring(self, first: int) -> "ClusterFit":
        outer = copy(self)
        if self._expected[first:].any():
            outer._use_rings_from(first)
        return outer

    def unexplained(self, cells: Array, row: int) -> Array:
        """What must be added to the row's g to give the pairs in the rings that were not fitted."""
        pairs, first, g = self.counter.count(cells), self.first_ring, self.table[row]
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
        return FAMILIES[self._family].model(self._level, *self._parameters[row], self._unit)
