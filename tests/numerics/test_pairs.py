import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import pdist, squareform

from ppgeo.numerics import pairs
from ppgeo.numerics.pairs import PairFinder, distinct


def scattered(count):
    return np.random.default_rng(0).uniform((-40, 7), (-31, 11), (count, 2))


def test_repeated_locations():
    places, row = distinct(np.array([[2.0, 1], [1, 5], [2, 1], [1, 2]]))
    assert_array_equal(places, [[1, 2], [1, 5], [2, 1]])
    assert_array_equal(row, [2, 1, 2, 0])


@pytest.mark.parametrize("limit", [40, 300, 10**6])
@pytest.mark.parametrize("rounded", [False, True])
def test_each_close_pair_comes_once_in_batches_of_bounded_size(limit, rounded, monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_AT_ONCE", limit)
    # Whole coordinates give repeated points, and pairs at exactly the radius.
    xy = scattered(130).round(0 if rounded else 9)
    batches = [np.column_stack(batch) for batch in PairFinder(xy).batches(2)]
    wanted = np.argwhere(np.triu(squareform(pdist(xy) <= 2)))
    assert sorted(np.sort(np.vstack(batches)).tolist()) == wanted.tolist()
    assert min(limit, len(wanted)) / 2 < max(map(len, batches)) <= limit


def test_groups_that_touch_in_one_pair_or_in_none(monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_AT_ONCE", 4)
    x = np.r_[0:20, 50:70]
    batches = PairFinder(np.column_stack([x, 0 * x])).batches(1.5)
    found = np.sort(np.vstack([np.column_stack(batch) for batch in batches]))
    assert sorted(found.tolist()) == [[i, i + 1] for i in range(39) if i != 19]


def test_many_points_are_split_even_if_their_pairs_seem_few(monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_AT_ONCE", 1000)
    finder = PairFinder(scattered(100))
    for cap, batches in ((100, 1), (99, 2)):
        monkeypatch.setattr(pairs, "_POINTS_AT_ONCE", cap)
        assert len(list(finder.batches(1e-9))) == batches


def test_the_count_is_exact_for_few_points_and_close_for_many():
    few, many = scattered(399), scattered(1500)
    assert PairFinder(few).approximate_count(0.8) == pytest.approx((pdist(few) <= 0.8).sum())
    # Neighbours vary by a fifth from point to point: 1.4% for the mean of 200.
    wanted = (pdist(many) <= 0.8).sum()
    assert PairFinder(many).approximate_count(0.8) == pytest.approx(wanted, rel=0.05)
