"""Null hypotheses: patterns with a given intensity, as the cells of a quadrature that hold events."""

from dataclasses import dataclass
from math import pi, sqrt
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ppgeo import checks
from ppgeo.errors import InputError
from ppgeo.feedback import note, warn
from ppgeo.inference.clustering import FAMILIES, ClusterFit, PairCounter
from ppgeo.models.quadrature import Quadrature
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.pairs import distinct
from ppgeo.processes import MaternHardCore, Poisson, Process
from ppgeo.processes.base import Trend
from ppgeo.processes.hard_core import oldest_survive
from ppgeo.results.wording import readable

NULLS = ("poisson", *FAMILIES, "hard_core")


def check_null(null: Any, cluster_distance: Any) -> str:
    name = "model" if isinstance(null, Process) else checks.one_of("null", null, NULLS)
    if cluster_distance is not None and name not in FAMILIES:
        raise InputError(
            f"cluster_distance applies only to null={' or '.join(map(repr, FAMILIES))}."
        )
    return name


@dataclass(frozen=True, eq=False)
class Null:
    name: str
    model: Process
    # For a fitted cluster model: how it was fitted, and its row in that fit's table.
    fit: ClusterFit | None = None
    row: int = 0
    # By ring, what tight groups add to that model's pair correlation.
    tight: Array | float = 0.0

    @property
    def cluster_distance(self) -> float | None:
        return None if self.fit is None else self.fit.counter.reach


def pair_counter(quadrature: Quadrature, cluster_distance: Any = None) -> PairCounter:
    window = quadrature.pattern.window
    if cluster_distance is None:
        return PairCounter(quadrature, max(sqrt(quadrature.area) / 12, 4 * quadrature.mesh.cell))
    reach = window.frame.length("cluster_distance", cluster_distance)
    if reach > window.diameter / 2:
        raise InputError(
            f"cluster_distance is {reach:g} {window.frame.unit}, over half the window."
        )
    return PairCounter(quadrature, reach)


def make_null(
    quadrature: Quadrature, intensity: Array, null: Any, cluster_distance: Any = None
) -> Null:
    level, unit = quadrature.pattern.n / quadrature.area, quadrature.pattern.frame.unit
    if isinstance(null, Process):
        return Null("model", null._in_unit(unit))
    if null == "poisson":
        return Null(null, Poisson(level, unit=unit))
    if null == "hard_core":
        return Null(null, _hard_core(quadrature, level, unit))
    fit = ClusterFit(
        pair_counter(quadrature, cluster_distance), intensity * quadrature.areas, null, level, unit
    )
    if len(distinct(quadrature.pattern.xy)[0]) < quadrature.pattern.n:
        fit = fit.from_ring(1)
    fit = fit.past_tight_groups(quadrature.point_cell)
    row = fit.best(quadrature.point_cell)[0]
    if fit.first_ring:
        note(
            "Some events repeat or come in tight groups. The model was fitted to pairs over "
            f"{readable(fit.first_ring * fit.counter.mesh.cell, 2)} {unit} apart, and the null "
            "distribution was widened for the closer ones."
        )
    if row == 0 and not fit.first_ring:
        note("No clustering was found, so the fitted model is a Poisson process.")
    return Null(null, fit.model(row), fit, row, fit.unexplained(quadrature.point_cell, row))


def _hard_core(quadrature: Quadrature, level: float, unit: str) -> Process:
    xy = quadrature.pattern.xy
    closest = cKDTree(xy).query(xy, k=2)[0][:, 1].min()
    if closest == 0:
        raise InputError("null='hard_core' does not fit: some points share a location.")
    distance = closest * len(xy) / (len(xy) + 1)
    if level * pi * distance**2 > 0.9:
        distance = sqrt(0.9 / (pi * level))
        warn(
            "The points are more regular than a Matérn hard core can be; the test is conservative."
        )
    return MaternHardCore(float(_proposals(np.array(level), distance)), distance, unit=unit)


def _proposals(intensity: Array, distance: float) -> Array:
    disc = pi * distance**2
    return -np.log1p(-np.minimum(intensity * disc, 0.98)) / disc


class Sampler:
    """Draws patterns from a null. It holds only arrays and the model, so it can go to a worker."""

    def __init__(self, quadrature: Quadrature, intensity: Array, null: Null) -> None:
        self.n, self._model, self._mesh = quadrature.pattern.n, null.model, quadrature.mesh
        self._cells, self._hard_core = quadrature.cells, null.name == "hard_core"
        self.independent = isinstance(null.model, Poisson)
        if self._hard_core:
            intensity = _proposals(intensity, null.model._parameters()["distance"])
        self._masses = np.maximum(intensity, 0) * quadrature.areas
        self._cumulative = np.cumsum(self._masses)
        if not self.independent:
            self._slots = np.full(quadrature.mesh.size, -1, dtype=np.int32)
            covered, first = np.unique(quadrature.cells, return_index=True)
            self._slots[covered] = first
            self._has_pieces = len(covered) < len(quadrature.cells)
            self._trend = self._trend_for(quadrature)

    def _trend_for(self, quadrature: Quadrature) -> Trend:
        values = quadrature.on_mesh(self._masses).ravel() / self._mesh.cell**2
        peak = float(values.max())
        if not (self._hard_core or self._model._follows_trend):
            # Such a model has one intensity, and can only be thinned from there.
            peak = max(peak, self._model._level)
            if self._model._level < peak / 2:
                warn(
                    "The null model is too sparse to reach the fitted intensity's peak. Its "
                    "patterns have fewer points than the data, so the p-value is only approximate."
                )
        return Trend(self._mesh.bounds, peak, _CellLookup(self._mesh, values))

    def _pick(self, count: int, rng: np.random.Generator) -> Array:
        return np.searchsorted(self._cumulative, np.sort(rng.random(count)) * self._cumulative[-1])

    def cells(self, rng: np.random.Generator) -> Array:
        """The quadrature's cell of each event. Independent events are as many as the data's."""
        if self.independent:
            return self._pick(self.n, rng)
        if self._hard_core:
            picked = rng.permutation(self._pick(rng.poisson(self._cumulative[-1]), rng))
            xy = (
                self._mesh.centres(self._cells[picked])
                + (rng.random((len(picked), 2)) - 0.5) * self._mesh.cell
            )
            xy = oldest_survive(xy, self._model._parameters()["distance"])
        else:
            xy = self._model._simulate(self._trend, rng)
        slots = self._slots[self._mesh.index(xy)]
        slots = slots[slots >= 0]
        return self._pieces(slots, rng) if self._has_pieces else slots

    def _pieces(self, first: Array, rng: np.random.Generator) -> Array:
        """From each cell's first row to one of its pieces, by their expected counts."""
        last = np.searchsorted(self._cells, self._cells[first], side="right") - 1
        low, high = self._cumulative[first] - self._masses[first], self._cumulative[last]
        drawn = low + (high - low) * rng.random(len(first))
        return np.clip(np.searchsorted(self._cumulative, drawn), first, last)

    def counts(self, size: int, rng: np.random.Generator) -> tuple[Any, list[Array]]:
        """A row of counts per cell for each of `size` patterns, and their cells if drawn."""
        if self.independent and self.n > len(self._masses) / 2:
            # With so many events it no longer matters that their number varies.
            return rng.poisson(self._masses, (size, len(self._masses))).astype(float), []
        patterns = [self.cells(rng) for _ in range(size)]
        starts = np.cumsum([0, *map(len, patterns)], dtype=np.int32)
        layout = np.ones(starts[-1]), np.concatenate(patterns).astype(np.int32), starts
        return sparse.csr_array(layout, shape=(size, len(self._masses))), patterns


@dataclass(frozen=True, eq=False)
class _CellLookup:
    mesh: Mesh
    values: Array

    def __call__(self, xy: Array) -> Array:
        return self.values[self.mesh.index(xy)]
