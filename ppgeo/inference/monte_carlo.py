"""The Monte Carlo loop behind both tests."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppgeo import checks, limits
from ppgeo.feedback import progress_bar
from ppgeo.inference.clustering import ClusterFit
from ppgeo.inference.nulls import Null, Sampler
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import run_tasks, seeds

_PER_TASK = 25


def check_resamples(n_resamples: Any) -> int:
    count = checks.whole_number("n_resamples", n_resamples)
    limits.refuse_above(limits.RESAMPLES, count, "resamples", "A few thousand are enough.")
    return count


@dataclass(frozen=True, eq=False)
class Resampler:
    """`measure` maps rows of counts per cell to columns of statistics."""

    sampler: Sampler
    measure: Callable[[Any], tuple[Array, ...]]
    # The numbers that one pattern takes up while it is measured.
    footprint: int
    refit: ClusterFit | None

    def run(
        self, count: int, rng: np.random.Generator, n_jobs: int | None, progress: bool | None
    ) -> Array:
        """A row for each resample: its count, its refitted model's row, its statistics."""
        sizes = [min(_PER_TASK, count - start) for start in range(0, count, _PER_TASK)]
        tasks, blocks = list(zip(sizes, seeds(rng, len(sizes)), strict=True)), []
        with progress_bar("Resampling", count, progress) as advance:
            for block in run_tasks(_run_task, self, tasks, n_jobs):
                blocks.append(block)
                advance(len(block))
        return np.vstack(blocks)


def _run_task(job: Resampler, task: tuple[int, np.random.SeedSequence]) -> Array:
    size, rng = task[0], np.random.default_rng(task[1])
    batch, blocks = max(1, 150_000 // job.footprint), []
    for start in range(0, size, batch):
        counts, patterns = job.sampler.counts(min(batch, size - start), rng)
        rows = np.zeros(counts.shape[0])
        if job.refit is not None and patterns:
            rows[:] = [job.refit.best(cells)[0] for cells in patterns]
        blocks.append(np.column_stack([counts.sum(axis=1), rows, *job.measure(counts)]))
    return np.vstack(blocks)


def studentising(counts: Array, rows: Array, null: Null, n: int, weights: Array) -> Array:
    """The factors that put resampled statistics on the data's footing.

    Clustering multiplies a statistic by about 1 + count × Σ (g − 1) × `weights` over the rings.
    Dividing by that for each resample's own fit allows for the error of the fit to the data.
    """
    if null.fit is None:
        return np.ones(len(counts))
    excess = (null.fit.table - 1) @ weights
    in_data = excess[null.row] + np.sum(null.tight * weights)
    return (1 + n * in_data) / (1 + counts * excess[rows.astype(np.intp)])


def monte_carlo_pvalue(observed: Any, simulated: Array) -> Any:
    """(b + 1) / (B + 1), with b the simulations that reach the observed value."""
    reaching = len(simulated) - np.searchsorted(
        np.sort(simulated), observed - 1e-12 * abs(observed)
    )
    return (reaching + 1) / (len(simulated) + 1)
