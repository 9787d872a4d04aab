"""`ppgeo.numerics.parallel` in one process. The other backends are in the files beside this."""

import joblib
import numpy as np
import pytest
from joblib.parallel import ThreadingBackend

from ppgeo.numerics.parallel import run_tasks, seeds
from tests.helpers import refusal


class AllAtOnce(ThreadingBackend):
    supports_return_generator = False


def test_seeds_differ_and_do_not_depend_on_their_number():
    def draws(seed, count):
        rng = np.random.default_rng(seed)
        return [np.random.default_rng(each).random() for each in seeds(rng, count)], rng.random()

    (few, after), (many, _), (others, _) = draws(1, 2), draws(1, 5), draws(2, 5)
    assert few == many[:2]
    assert len({*many, *others}) == 10
    assert after == np.random.default_rng(1).random(3)[2]


@pytest.mark.parametrize("n_jobs", [None, 1, 2, -1])
def test_results_come_in_order(n_jobs):
    assert list(run_tasks(pow, 3, range(11), n_jobs)) == [3**k for k in range(11)]


@pytest.mark.parametrize(
    ("given", "configured", "used"), [(None, None, -1), (None, 3, 3), (2, 3, 2)]
)
def test_the_number_of_jobs(given, configured, used, monkeypatch):
    monkeypatch.setattr(joblib, "Parallel", lambda n_jobs, **options: lambda calls: [n_jobs])
    with joblib.parallel_config(n_jobs=configured):
        assert list(run_tasks(pow, 3, [1], given)) == [used]


def test_a_backend_that_returns_all_at_once_gets_a_few_tasks_at_a_time():
    def record(started, task):
        started.append(task)
        return task

    started = []
    with joblib.parallel_config(backend=AllAtOnce()):
        results = run_tasks(record, started, range(19), 2)
        assert (next(results), len(started)) == (0, 8)
        assert list(results) == list(range(1, 19))


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2"])
def test_an_impossible_number_of_jobs(n_jobs):
    with refusal("n_jobs"):
        list(run_tasks(pow, 3, [1], n_jobs))
