import itertools

import numpy as np
import pytest
from scipy import stats

from ppgeo.inference.goodness_of_fit.statistic import Cumulants, Factors, cumulants

CHANCES = np.array([0.5, 0.3, 0.15, 0.05])
LEFT, RIGHT = np.random.default_rng(0).normal(size=(2, 4, 3))


def found(n, footprint=3):
    mean = Factors(CHANCES[None] @ LEFT, CHANCES[None] @ (LEFT + RIGHT))

    def centred(rows):
        return Factors(LEFT[rows] - mean.left, (LEFT + RIGHT)[rows] - mean.right)

    return cumulants(centred, mean, 7 * CHANCES, n, footprint)


@pytest.mark.parametrize("n", [1, 2, 3, 7])
@pytest.mark.parametrize("footprint", [3, 20_000], ids=["one group", "two"])
def test_the_cumulants_are_those_of_all_possible_patterns(n, footprint):
    patterns = np.array(list(itertools.product(range(4), repeat=n)))
    chances = CHANCES[patterns].prod(axis=1)
    forms = (LEFT[patterns].mean(axis=1) * (LEFT + RIGHT)[patterns].mean(axis=1)).sum(axis=1)
    mean = chances @ forms
    truth = mean, chances @ (forms - mean) ** 2, chances @ (forms - mean) ** 3
    # Pairs of different places undercount those in one row by about one in the number there.
    assert found(n, footprint) == pytest.approx(truth, rel=0.04)


@pytest.mark.parametrize("freedom", [1, 6, 40])
def test_the_tail_of_a_shifted_and_scaled_chi_square_is_exact(freedom):
    law = stats.chi2(freedom, loc=-3, scale=0.5)
    mean, variance, skewness = law.stats("mvs")
    fitted = Cumulants(mean, variance, skewness * variance**1.5)
    assert [fitted.upper_tail(x) for x in (law.isf(0.02), -4)] == pytest.approx([0.02, 1])


def test_without_skew_the_tail_is_normal_and_without_spread_nothing_is_rare():
    assert Cumulants(1, 4, -0.1).upper_tail(5) == pytest.approx(stats.norm.sf(2))
    assert Cumulants(1, 0, 0).upper_tail(5) == 1
