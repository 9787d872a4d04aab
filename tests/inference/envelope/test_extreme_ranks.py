import numpy as np
import pytest
from scipy import stats

from ppgeo.inference.envelope.test import extreme_rank_test


def walks(seed, count=40, step=None):
    curves = np.random.default_rng(seed).normal(size=(count, 12)).cumsum(axis=1)
    return curves if step is None else np.round(curves / step) * step


@pytest.mark.parametrize("seed", range(5))
def test_without_ties_it_is_the_papers_p_value_and_band(seed):
    curves = walks(seed)
    ranks = stats.rankdata(curves, axis=0)
    lengths = [sorted(row) for row in np.minimum(ranks, len(curves) + 1 - ranks).tolist()]
    pvalues = np.array([np.mean([other <= own for other in lengths]) for own in lengths])
    found = extreme_rank_test(curves, 0.2)
    assert found.pvalue == pvalues[0]
    assert found.extremeness == pytest.approx(1 - pvalues)
    assert found.lower.tolist() == curves[pvalues > 0.2].min(axis=0).tolist()
    assert found.upper.tolist() == curves[pvalues > 0.2].max(axis=0).tolist()


@pytest.mark.parametrize("step", [None, 1, 4])
@pytest.mark.parametrize("alpha", [0.05, 0.25])
def test_each_curve_leaves_the_band_if_and_only_if_it_is_rejected(step, alpha):
    curves, rejected = walks(7, step=step), 0
    for first in range(len(curves)):
        found = extreme_rank_test(np.roll(curves, -first, axis=0), alpha)
        leaves = ((curves[first] < found.lower) | (curves[first] > found.upper)).any()
        assert leaves == (found.pvalue <= alpha)
        rejected += leaves
    assert rejected == 40 * alpha if step is None else rejected <= 40 * alpha


def test_rounding_breaks_no_tie():
    curves = np.ones((40, 3))
    curves[0] += 1e-15
    found = extreme_rank_test(curves, 0.05)
    assert found.pvalue == 1 and (curves[0] <= found.upper).all()
