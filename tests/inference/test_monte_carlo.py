import numpy as np
import pytest
from scipy import stats

from ppgeo.inference.monte_carlo import Resampling, monte_carlo_pvalue, monte_carlo_test


def draw(size, rng):
    return rng.normal(size=(size, 3))


def squares(batch):
    return (batch**2).sum(axis=1)


def run(count, statistic=squares, n_jobs=1, footprint=3):
    resampling = Resampling.seeded(count, np.random.default_rng(0), n_jobs, False)
    return monte_carlo_test(5.0, draw, statistic, resampling, footprint)


def test_the_data_count_as_one_more_draw_and_ties_reach_them():
    simulated = np.array([3, 0.1 + 0.2, -4, 1])
    observed = np.array([-4, 0.3, 0.1 + 0.2 + 1e-16, 0.31, 3, 4])
    assert monte_carlo_pvalue(observed, simulated) * 5 == pytest.approx([5, 4, 4, 3, 2, 1])


def test_a_draw_and_a_statistic_make_a_test():
    outcome, truth = run(4999), stats.chi2.sf(5, 3)
    assert outcome.pvalue == pytest.approx(truth, abs=3 * np.sqrt(truth * (1 - truth) / 5000))
    assert outcome.pvalue == (1 + (outcome.null_distribution >= 5).sum()) / 5000


@pytest.mark.parametrize("count", [1, 25, 26, 74])
def test_every_resample_is_new_whatever_the_workers_and_batches(count):
    simulated = run(count).null_distribution
    assert len(simulated) == len(set(simulated)) == count
    for footprint in (20_000, 10**9):
        assert (run(count, n_jobs=2, footprint=footprint).null_distribution == simulated).all()


def test_further_columns_come_back_beside_the_statistic():
    outcome = run(30, lambda batch: np.column_stack([squares(batch), batch]))
    assert outcome.null_distribution == pytest.approx(squares(outcome.extras))
