"""Drawing patterns from a null with a given intensity, as the rows of a quadrature."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ppgeo.feedback import warn
from ppgeo.inference.nulls import Null
from ppgeo.models.quadrature import Quadrature
from ppgeo.numerics import Array
from ppgeo.processes import Poisson
from ppgeo.processes.base import follows_trend, mean_intensity_of, parameters_of, simulate
from ppgeo.processes.hard_core import oldest_survive, proposal_intensity
from ppgeo.processes.trend import CellLookup, Trend


@dataclass(frozen=True, eq=False)
class Patterns:
    """A batch of simulated patterns.

    Attributes
    ----------
    counts : ndarray or sparse array, (patterns, rows)
    events : list of ndarray
        For each pattern, the row of each event. It is empty if only the counts were drawn.
    """

    counts: Array | sparse.csr_array
    events: list[Array]

    @property
    def sizes(self) -> Array:
        """The number of events in each, (patterns,)."""
        return self.counts.sum(axis=1)

    def at_nodes(self, shares: sparse.csr_array) -> Array:
        """The counts, (nodes, patterns), given each row's `shares` at the nodes, (rows, nodes)."""
        counts = self.counts @ shares
        return (counts if isinstance(counts, np.ndarray) else counts.toarray()).T


class Sampler:
    """Draws patterns from a null. It holds only arrays and the model, so it can go to a worker."""

    def __init__(self, quadrature: Quadrature, intensity: Array, null: Null) -> None:
        """`intensity` is (rows,), per squared unit."""
        self._n, self._model, self._mesh = quadrature.pattern.n, null.model, quadrature.mesh
        self._cells, self._independent = quadrature.cells, isinstance(null.model, Poisson)
        # A fitted hard core follows the intensity through its proposals, not by thinning.
        self._hard_core: float | None = None
        if null.name == "hard_core":
            self._hard_core = distance = parameters_of(null.model)["distance"]
            intensity = proposal_intensity(intensity, distance)
        self._masses = np.maximum(intensity, 0) * quadrature.areas
        self._cumulative = np.cumsum(self._masses)
        if not self._independent:
            self._first_rows = quadrature.first_rows
            self._has_pieces = bool((np.diff(quadrature.cells) == 0).any())
            self._trend = self._trend_for(quadrature)

    def _trend_for(self, quadrature: Quadrature) -> Trend:
        """The expected counts as an intensity over whole cells, for a model to be thinned to."""
        values = (quadrature.on_mesh(self._masses) / self._mesh.areas).ravel()
        peak = float(values.max())
        if self._hard_core is None and not follows_trend(self._model):
            # Such a model has one intensity, and can only be thinned from there.
            level = mean_intensity_of(self._model)
            peak = max(peak, level)
            if level < peak / 2:
                warn(
                    "The null model is too sparse to reach the fitted intensity's peak. Its "
                    "patterns have fewer points than the data, so the p-value is only approximate."
                )
        return Trend(self._mesh.bounds, peak, CellLookup(self._mesh, values), self._mesh.geometry)

    def __call__(self, size: int, rng: np.random.Generator) -> Patterns:
        """So many patterns."""
        shape = size, len(self._masses)
        if self._independent and self._n > len(self._masses) / 2:
            # With so many events it no longer matters that their number varies.
            return Patterns(rng.poisson(self._masses, shape).astype(float), [])
        events = [self.rows(rng) for _ in range(size)]
        starts = np.cumsum([0, *map(len, events)], dtype=np.int32)
        layout = np.ones(starts[-1]), np.concatenate(events).astype(np.int32), starts
        return Patterns(sparse.csr_array(layout, shape=shape), events)

    def rows(self, rng: np.random.Generator) -> Array:
        """The row of each event of one pattern. Independent events are as many as the data's."""
        if self._independent:
            return self._pick(self._n, rng)
        if self._hard_core is None:
            xy = simulate(self._model, self._trend, rng)
        else:
            picked = rng.permutation(self._pick(rng.poisson(self._cumulative[-1]), rng))
            within = (rng.random((len(picked), 2)) - 0.5) * self._mesh.cell
            xy = oldest_survive(self._mesh.centres(self._cells[picked]) + within, self._hard_core)
        first = self._first_rows[self._mesh.index(xy)]
        first = first[first >= 0]
        return self._pieces(first, rng) if self._has_pieces else first

    def _pick(self, count: int, rng: np.random.Generator) -> Array:
        """Rows drawn independently, with chances in proportion to their expected counts."""
        return np.searchsorted(self._cumulative, np.sort(rng.random(count)) * self._cumulative[-1])

    def _pieces(self, first: Array, rng: np.random.Generator) -> Array:
        """From each cell's first row to one of its pieces, by their expected counts."""
        last = np.searchsorted(self._cells, self._cells[first], side="right") - 1
        low, high = self._cumulative[first] - self._masses[first], self._cumulative[last]
        drawn = low + (high - low) * rng.random(len(first))
        return np.clip(np.searchsorted(self._cumulative, drawn), first, last)
