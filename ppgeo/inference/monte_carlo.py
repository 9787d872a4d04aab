"""A Monte Carlo test: from a way to draw and a statistic to a p-value, and what it reports.

Seeds, workers, progress and the p-value are written here once, for every test.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from ppgeo._core import checks, limits
from ppgeo._core.hints import Axes
from ppgeo._core.run import progress_bar, warn
from ppgeo._core.wording import readable
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import run_tasks, seeds, single_threaded_blas
from ppgeo.processes import Poisson, Process
from ppgeo.processes.base import COMPOSITE_LIKELIHOOD
from ppgeo.results.description import Figure
from ppgeo.results.result import Result

# Some resamples, in whatever form a test's statistic takes them.
Batch = TypeVar("Batch")
# Each task has a seed of its own, so the result does not depend on who runs it. A change to this
# number or the next changes every seeded result.
_PER_TASK = 25
# A batch takes up about so many numbers, which keeps its arrays near the processor's cache.
_NUMBERS_PER_BATCH = 150_000
# Statistics that agree this closely are tied, whatever rounding has made of them.
_TIED = 1e-12


def check_resamples(n_resamples: int) -> int:
    count = checks.whole_number("n_resamples", n_resamples)
    limits.refuse_above(limits.RESAMPLES, count, "resamples", "A few thousand are enough.")
    return count


def warn_of_few_resamples(n_resamples: int, alpha: float) -> None:
    if alpha * (n_resamples + 1) < 1:
        warn(f"With {n_resamples} resamples the p-value cannot fall to {alpha:g}.")


@dataclass(frozen=True)
class _Task:
    size: int
    seed: np.random.SeedSequence


@dataclass(frozen=True, eq=False)
class Resampling:
    """How many resamples to draw, from which seeds, and with how many workers."""

    tasks: list[_Task]
    n_jobs: int | None
    progress: bool | None
    is_silent: bool = False

    @classmethod
    def seeded(
        cls, n_resamples: int, rng: np.random.Generator, n_jobs: int | None, progress: bool | None
    ) -> "Resampling":
        """The seeds are taken from `rng` now, so later draws from it leave the resamples alone."""
        sizes = [min(_PER_TASK, n_resamples - start) for start in range(0, n_resamples, _PER_TASK)]
        return cls(list(map(_Task, sizes, seeds(rng, len(sizes)))), n_jobs, progress)

    @property
    def n_resamples(self) -> int:
        return sum(task.size for task in self.tasks)

    def aside(self, most: int | None = None) -> "Resampling":
        """The same seeds for a side job that reports no progress, with about `most` resamples."""
        tasks = self.tasks if most is None else self.tasks[: -(-most // _PER_TASK)]
        return replace(self, tasks=tasks, is_silent=True)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A p-value and what it rests on.

    Attributes
    ----------
    pvalue : float
    null_distribution : ndarray, (resamples,)
    extras : ndarray, (resamples, further columns)
        Whatever else the statistic measured of each resample, such as its largest misfit.
    """

    pvalue: float
    null_distribution: Array
    extras: Array


def monte_carlo_test(
    observed: float,
    draw: Callable[[int, np.random.Generator], Batch],
    statistic: Callable[[Batch], Array],
    resampling: Resampling,
    footprint: int,
) -> Outcome:
    """Rank the `observed` statistic among those of resamples. Large values speak against the null.

    Parameters
    ----------
    observed : float
    draw : callable
        From a number of resamples and a Generator to a batch of them.
    statistic : callable
        From a batch to (resamples,), or to (resamples, columns) with the statistic first. Like
        `draw` it may go to another process, so it must pickle and should hold only arrays.
    resampling : Resampling
    footprint : int
        About how many numbers one resample takes up while it is measured.
    """
    table = measure_resamples(draw, statistic, resampling, footprint)
    simulated = table[:, 0].copy()
    return Outcome(float(monte_carlo_pvalue(observed, simulated)), simulated, table[:, 1:])


@single_threaded_blas()
def measure_resamples(
    draw: Callable[[int, np.random.Generator], Batch],
    statistic: Callable[[Batch], Array],
    resampling: Resampling,
    footprint: int,
) -> Array:
    """The table, (resamples, columns), behind `monte_carlo_test`, for a test of whole curves."""
    job, blocks = _Job(draw, statistic, max(1, _NUMBERS_PER_BATCH // footprint)), []
    bar = progress_bar("Resampling", resampling.n_resamples, resampling.progress)
    with nullcontext(lambda steps: None) if resampling.is_silent else bar as advance:
        for block in run_tasks(_run_task, job, resampling.tasks, resampling.n_jobs):
            blocks.append(block)
            advance(len(block))
    return np.vstack(blocks)


@dataclass(frozen=True, eq=False)
class _Job(Generic[Batch]):
    draw: Callable[[int, np.random.Generator], Batch]
    statistic: Callable[[Batch], Array]
    batch_size: int


def _run_task(job: _Job[Batch], task: _Task) -> Array:
    rng, blocks = np.random.default_rng(task.seed), []
    for start in range(0, task.size, job.batch_size):
        size = min(job.batch_size, task.size - start)
        blocks.append(job.statistic(job.draw(size, rng)).reshape(size, -1))
    return np.vstack(blocks)


def monte_carlo_pvalue(observed: float | Array, simulated: Array) -> Array:
    """(b + 1) / (B + 1) for each observed value, where b of the B `simulated` ones reach it.

    The data count as one more draw, so the level is exact if they are one (Barnard 1963).
    """
    below = np.searchsorted(np.sort(simulated), observed - _TIED * np.abs(observed))
    return np.asarray((len(simulated) - below + 1) / (len(simulated) + 1))


def critical_value(simulated: Array, alpha: float) -> float:
    """The value beyond which the p-value is at most `alpha`.

    It is the k-th largest of the B `simulated` values, with k = ⌊alpha (B + 1)⌋, or infinity if k
    is 0.
    """
    allowed = int(alpha * (len(simulated) + 1) + 1e-9)
    return float(np.sort(simulated)[-allowed]) if allowed else np.inf


# --- What every test reports, and the sentences that their descriptions share.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MonteCarloTest(Result):
    """What every test reports.

    Attributes
    ----------
    statistic, pvalue : float
    null_distribution : ndarray
        The statistic of each resample, scaled to the data's count and clustering.
    n_resamples : int
    null : str
        The option's value, or "model" for one that was given.
    null_model : Process or None
        The model of dependence, fitted or given. The robust covariate test has none.
    cluster_distance : float or None
        The largest distance that counted as clustering, in `unit`.
    """

    statistic: float
    pvalue: float
    null_distribution: Array
    n_resamples: int
    null: str
    null_model: Process | None
    cluster_distance: float | None

    def _shared_content(self) -> dict[str, object]:
        """The fields that every test's JSON form starts with."""
        names = (
            "statistic",
            "pvalue",
            "n_resamples",
            "null",
            "cluster_distance",
            "null_distribution",
        )
        model = None if self.null_model is None else self.null_model.to_dict()
        return self._named(*names) | {"null_model": model}

    def _pvalue_line(self, resamples: str = "simulated patterns") -> str:
        if self.n_resamples == 0:
            return f"p = {self.pvalue:.3g}, from the moments of the statistic"
        least = ", the least they can give" if self.pvalue == 1 / (self.n_resamples + 1) else ""
        return f"p = {self.pvalue:.3g}, from {self.n_resamples:,} {resamples}{least}"

    def _assumption(self) -> str | None:
        """What a verdict took for clustering, as the end of a sentence; None under "robust"."""
        if self.null == "robust":
            return None
        if self.null == "poisson":
            return "if the events are independent"
        if self.cluster_distance is None:
            return "if the null model describes how the events depend on one another"
        distance = f"{readable(self.cluster_distance, 3)} {self.unit}"
        return f"if the fitted model describes the clustering within {distance}"

    def _null_line(self) -> str:
        """What a simulated null assumed about dependence, and what follows if that is wrong."""
        if self.null == "poisson" or self.null_model is None:
            return (
                "Events were taken as independent. Clustering alone can cause a rejection; "
                "null='robust' allows for it."
            )
        text = f"Dependence between events: {self.null_model._model_text()}"
        if self.cluster_distance is not None:
            text += f", fitted to pairs within {readable(self.cluster_distance, 3)} {self.unit}"
        return text + ". Clustering beyond this model can alone cause a rejection."

    def _draw_null(self, label: str, ax: Axes | None) -> Axes:
        from ppgeo.plotting.curves import draw_null

        return draw_null(ax, self.null_distribution, self.statistic, self.pvalue, label)

    def _null_figure(self, label: str) -> Figure:
        return Figure("Null distribution", partial(self._draw_null, label))

    def _simulated_from(self) -> str:
        """The patterns behind a p-value, as in "499 simulated patterns of independent events"."""
        model, text = self.null_model, f"{self.n_resamples:,} simulated patterns"
        if model is None or isinstance(model, Poisson):
            return f"{text} of independent events"
        source = "given" if self.null == "model" else "fitted"
        return f"{text} of the {source} model {model._model_text()}{model._citation}"

    def _cluster_fit_method(self) -> list[str]:
        """A sentence if a cluster model was fitted for a simulated null, and else none."""
        if self.cluster_distance is None:
            return []
        return [
            f"A cluster model was fitted to the pairs within {readable(self.cluster_distance, 3)} "
            f"{self.unit} by {COMPOSITE_LIKELIHOOD}, and again to each simulated pattern."
        ]
