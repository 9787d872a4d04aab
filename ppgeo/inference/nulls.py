"""Null hypotheses: how events depend on one another, given their intensity."""

from dataclasses import dataclass

from ppgeo import checks
from ppgeo.feedback import note, warn
from ppgeo.inference.pair_counts import PairCounter, pair_counter
from ppgeo.models.quadrature import Quadrature
from ppgeo.numerics import Array
from ppgeo.numerics.pairs import distinct
from ppgeo.processes import LogGaussianCox, MaternCluster, Poisson, Process, Thomas
from ppgeo.processes.base import in_unit, works_on_globe
from ppgeo.processes.cluster_fit import FAMILIES, ClusterFit
from ppgeo.processes.hard_core import fit_hard_core
from ppgeo.results.wording import readable

NULLS = ("robust", "poisson", *FAMILIES, "hard_core")
_ON_THE_GLOBE = "poisson", "thomas", "matern_cluster"
# The fullest hard core at the mean intensity, which leaves room for richer ground.
_FULLEST_MEAN = 0.9


def check_null(null: str | Process) -> str:
    """The null's name in results: the option's value, or "model" for a Process."""
    return "model" if isinstance(null, Process) else str(checks.one_of("null", null, NULLS))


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
    """A model of dependence in the quadrature's unit, with `clusters` if those were fitted."""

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
    if not (works_on_globe(null) if isinstance(null, Process) else null in _ON_THE_GLOBE):
        quadrature.pattern.window.require_flat("this null")
    if isinstance(null, Process):
        return Null("model", in_unit(null, unit))
    if null == "poisson":
        return Null(null, Poisson(level, unit=unit))
    if null == "hard_core":
        return Null(null, _hard_core(quadrature, level, unit))
    counter = pair_counter(quadrature, intensity, cluster_distance)
    fit = ClusterFit(counter, counter.products(intensity * quadrature.areas), null)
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
