"""Running seeded tasks through joblib, with results that do not depend on the backend."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from ppgeo.errors import InputError

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

_Shared = TypeVar("_Shared")
_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
# Tasks in one round of a backend that returns all at once. With more, workers wait less for one
# another; with fewer, progress is reported sooner.
_TASKS_PER_WORKER = 4


def seeds(rng: np.random.Generator, count: int) -> list[np.random.SeedSequence]:
    """Independent seeds for `count` tasks. It takes two numbers from `rng`, whatever the count."""
    return np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(count)


def run_tasks(
    function: Callable[[_Shared, _Task], _Result],
    shared: _Shared,
    tasks: Sequence[_Task],
    n_jobs: int | None,
) -> Iterator[_Result]:
    """Yield `function(shared, task)` for each task, in order.

    Threads are the default: the work is in FFTs and sparse products, which release the GIL, and
    threads neither import nor copy anything. `joblib.parallel_config` overrides that. With
    `n_jobs=None` its number of jobs is used, or else every core.
    """
    import joblib

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs is {n_jobs!r}, but must be a number of cores, or -1 for all.")
    backend, configured = joblib.parallel.get_active_backend()
    n_jobs = n_jobs or configured or -1
    client = getattr(backend, "client", None)
    if client is not None and n_jobs != 1:
        # As a task's result, the shared data reach each worker once, and unlike scattered data
        # the scheduler can make them again when a worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = client.submit(_Parcel(shared), pure=False)
        if joblib.effective_n_jobs(n_jobs) == 1:
            yield from (client.submit(function, shared, task).result() for task in tasks)
            return
    calls = [joblib.delayed(function)(shared, task) for task in tasks]
    if getattr(backend, "supports_return_generator", False):
        yield from joblib.Parallel(n_jobs, prefer="threads", return_as="generator", batch_size=1)(
            calls
        )
        return
    # This backend returns all at once, so a few tasks at a time keep progress moving.
    with joblib.Parallel(n_jobs, prefer="threads", batch_size=1) as parallel:
        size = _TASKS_PER_WORKER * joblib.effective_n_jobs(n_jobs)
        for start in range(0, len(calls), size):
            yield from parallel(calls[start : start + size])


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """For many small products of matrices, also as a decorator.

    NumPy and SciPy each bring a pool of threads, which wait actively. Beside each other and beside
    the threads of tasks, they make such work several times slower than none.
    """
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _Parcel(Generic[_Shared]):
    """Hides its content from Dask, which would search lists and dataclasses for tasks."""

    def __init__(self, content: _Shared) -> None:
        self.content = content

    def __call__(self) -> _Shared:
        return self.content
