"""A real Dask scheduler with two worker processes, on loopback."""

import os
import signal

import joblib
import pytest

import ppgeo
from ppgeo._core.run import recording
from ppgeo.numerics.parallel import run_tasks
from tests.helpers import FAULTS, GOLD, cli_json

pytestmark = pytest.mark.slow
dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        # Dask would otherwise drop a worker's copy of shared data whenever it finds that idle.
        dask.config.set({"distributed.scheduler.active-memory-manager.start": False}),
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        client.wait_for_workers(2)
        yield client


def resample(gold, **options):
    return ppgeo.covariate_test(
        *gold, null="thomas", n_resamples=999, rng=3, cell_size=2, **options
    )


def test_resamples_and_ranks_match_the_serial_run(client, gold):
    def rank(**options):
        covariates = [gold[2], ppgeo.distance_to(gold[0].iloc[:3])]
        return ppgeo.rank_covariates(*gold[:2], covariates, rng=3, cell_size=2, **options)

    with joblib.parallel_config(backend="dask"):
        test, table = resample(gold), rank()
    assert test.to_dict() == resample(gold, n_jobs=1).to_dict()
    assert table.equals(rank(n_jobs=1))


def test_shared_data_reach_each_worker_once(client):
    def copy_used(shared, task):
        return os.getpid(), shared.setdefault(os.getpid(), task)

    with joblib.parallel_config(backend="dask"):
        copies = set(run_tasks(copy_used, {}, range(40), None))
    workers = {pid for pid, _ in copies}
    assert len(copies) == len(workers)
    assert os.getpid() not in workers


def test_the_command_line_takes_a_scheduler(client):
    arguments = "test", *GOLD, *FAULTS, "--seed", 1, "--n-resamples", 99, "--cell-size", 2
    assert cli_json(*arguments, "--scheduler", client.scheduler.address) == cli_json(*arguments)


def test_a_worker_is_killed_midway(client, gold):
    victims, killed_at = list(client.run(os.getpid).values())[:1], []

    def kill_one(label, done, total):
        if victims and done >= total / 5:
            os.kill(victims.pop(), signal.SIGKILL)
            killed_at.append(done)

    with recording(listener=kill_one), joblib.parallel_config(backend="dask"):
        test = resample(gold)
    assert 0 < killed_at[0] < 999
    assert test.to_dict() == resample(gold, n_jobs=1).to_dict()
