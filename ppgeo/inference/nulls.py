"""Null hypotheses for how events depend on one another: fitted, drawn from, and studentised."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ppgeo._core import checks
from ppgeo._core.run import note, warn
from ppgeo._core.wording import readable
from ppgeo.inference.pair_counts import PairCounter, pair_counter
from ppgeo.numerics import Array
from ppgeo.numerics.pairs import distinct
from ppgeo.processes import LogGaussianCox, MaternCluster, Poisson, Process, Thomas
from ppgeo.processes.base import CellLookup, Trend
from ppgeo.processes.cluster_fit import FAMILIES, ClusterFit
from ppgeo.processes.hard_core import fit_hard_core, oldest_survive, proposal_intensity
from ppgeo.quadrature.scheme import Quadrature

NULLS = ("robust", "poisson", *FAMILIES, "hard_core")
_ON_THE_GLOBE = "robust", "poisson", "thomas", "matern_cluster"
# The fullest hard core at the mean intensity, which leaves room for richer ground.
_FULLEST_MEAN = 0.9


def check_null(null: str | Process) -> str:
    """The null's name in results: the option's value, or "model" for a Process."""
    return "model" if isinstance(null, Process) else str(checks.one_of("null", null, NULLS))


def flat_for_null(null: str | Process) -> str | None:
    works = null._works_on_globe if isinstance(null, Process) else null in _ON_THE_GLOBE
    return None if works else "this null"


@dataclass(frozen=True, eq=False)
class FittedClusters:
    """How a cluster model was fitted to the data, so that resamples can be treated alike.

    Attributes
    ----------
    fit : ClusterFit
    row : int
        The data's model in the fit's table.
    tight : ndarray, (rings,)
        What tight groups add to that model's pair correlation.
    """

    fit: ClusterFit[PairCounter]
    row: int
    tight: Array


@dataclass(frozen=True, eq=False)
class Null:
    """A model of dependence in the quadrature's unit, with `clusters` if those were fitted.

    It has no time, so its intensity is that of all the events together.
    """

    name: str
    model: Process
    clusters: FittedClusters | None = None

    @property
    def cluster_distance(self) -> float | None:
        return None if self.clusters is None else self.clusters.fit.counter.reach

    @property
    def allows_clusters(self) -> bool:
        """Whether it is a model of clustered events, even if the fit found none."""
        if self.name != "model":
            return self.clusters is not None
        return isinstance(self.model, Thomas | MaternCluster | LogGaussianCox)


def make_null(
    quadrature: Quadrature,
    intensity: Array,
    null: str | Process,
    cluster_distance: float | None = None,
) -> Null:
    """The model that was given, or the named one fitted to events of this `intensity`, (rows,)."""
    level, unit = quadrature.pattern.n / quadrature.area, quadrature.pattern.frame.unit
    if isinstance(null, Process):
        return Null("model", null._in_unit(unit))
    if null == "poisson":
        return Null(null, Poisson(level, unit=unit))
    if null == "hard_core":
        return Null(null, _hard_core(quadrature, level, unit))
    counter = pair_counter(quadrature, intensity, cluster_distance)
    fit = ClusterFit(counter, counter.products(intensity * quadrature.exposure), null)
    clusters = _fit_clusters(quadrature, fit)
    return Null(null, clusters.fit.model(clusters.row, level, unit), clusters)


def _fit_clusters(quadrature: Quadrature, fit: ClusterFit[PairCounter]) -> FittedClusters:
    """Fit to the pairs beyond repeats and tight groups, which would draw the fit to themselves."""
    pattern, pairs = quadrature.pattern, fit.counter.count(quadrature.point_cell)
    if len(distinct(pattern.xy)[0]) < pattern.n:
        fit = fit.from_ring(1)
    fit = fit.past_tight_groups(pairs)
    row = fit.best(pairs).row
    if fit.first_ring:
        note(
            "Some events repeat or come in tight groups. The model was fitted to pairs over "
            f"{readable(fit.first_ring * fit.counter.mesh.cell, 2)} {pattern.frame.unit} apart, "
            "and the null distribution was widened for the closer ones."
        )
    elif row == 0:
        note("No clustering was found, so the fitted model is a Poisson process.")
    return FittedClusters(fit, row, fit.unexplained(pairs, row))


def _hard_core(quadrature: Quadrature, level: float, unit: str) -> Process:
    """Matérn's hard core with the mean intensity `level`."""
    model, is_full = fit_hard_core(quadrature.pattern.xy, level, unit, _FULLEST_MEAN)
    if is_full:
        warn(
            "The points are more regular than a Matérn hard core can be; the test is conservative."
        )
    return model


# --- Drawing patterns from a null with a given intensity, as the rows of a quadrature.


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
        """`intensity` is (rows,), per unit of exposure."""
        self._n, self._model, self._mesh = quadrature.pattern.n, null.model, quadrature.mesh
        self._cells, self._independent = quadrature.cells, isinstance(null.model, Poisson)
        # A fitted hard core follows the intensity through its proposals, not by thinning.
        self._hard_core: float | None = None
        if null.name == "hard_core":
            self._hard_core = distance = null.model._parameters["distance"]
            duration = quadrature.pattern.duration
            intensity = proposal_intensity(intensity * duration, distance) / duration
        self._masses = np.maximum(intensity, 0) * quadrature.exposure
        self._cumulative = np.cumsum(self._masses)
        if not self._independent:
            self._first_rows = quadrature.first_rows
            self._has_pieces = bool((np.diff(quadrature.cells) == 0).any())
            self._trend = self._trend_for(quadrature)

    def _trend_for(self, quadrature: Quadrature) -> Trend:
        """The expected counts as an intensity over whole cells, for a model to be thinned to."""
        values = (quadrature.on_mesh(self._masses) / self._mesh.areas).ravel()
        peak = float(values.max())
        if self._hard_core is None and not self._model._follows_trend:
            # Such a model has one intensity, and can only be thinned from there.
            level = self._model._mean_intensity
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
            xy = self._model._simulate(self._trend, rng)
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


# --- What clustering does to a statistic, and how resamples are put on the data's footing.
#
# A statistic that squares smoothed counts is a sum over each event with itself, and over pairs of
# events. So n events with the pair correlation g have, against independent ones, its mean times
#
#     inflation = 1 + n Σ (g − 1) w
#
# where the sum is over rings of distance, and w is the statistic's weight for a ring. Each test
# works out its own weights.


@dataclass(frozen=True, eq=False)
class Studentiser:
    """Scales each resample's statistic by the data's inflation over that of the resample's own fit.

    The test then compares statistics that were each divided by their estimated inflation, as a
    t test divides by an estimated deviation. That allows for the error of the fit to the data.

    Attributes
    ----------
    fit : ClusterFit
    per_event : ndarray, (models,)
        Σ (g − 1) w for each model in the fit's table.
    inflation : float
        The data's, with its tight groups.
    """

    fit: ClusterFit[PairCounter]
    per_event: Array
    inflation: float

    @classmethod
    def of(cls, clusters: FittedClusters, n: int, weights: Array) -> "Studentiser":
        """For data with n events, and a statistic with these `weights`, (rings,)."""
        per_event = (clusters.fit.table - 1) @ weights
        in_data = per_event[clusters.row] + np.sum(clusters.tight * weights)
        return cls(clusters.fit, per_event, 1 + n * in_data)

    def factors(self, patterns: Patterns) -> Array:
        """What to multiply each pattern's statistic by, (patterns,)."""
        # Patterns that are counts alone come from the Poisson process, which is row 0.
        rows = [self.fit.best(self.fit.counter.count(each)).row for each in patterns.events] or [0]
        return self.inflation / (1 + patterns.sizes * self.per_event[rows])
