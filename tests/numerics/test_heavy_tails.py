import numpy as np
import pytest

from ppgeo.numerics.heavy_tails import effective_number, square_counts, unseen_cluster


def test_the_effective_number_is_that_of_equal_amounts():
    amounts = np.array([[2, 2, 2, 0], [9, 0, 0, 0], [3, 1, 0, 0], [0, 0, 0, 0]]).T
    assert effective_number(amounts) == pytest.approx([3, 1, 1.6, 0])


def test_squares_are_counted_from_the_corner_of_the_events():
    xy = np.array([[0, 0], [1.9, 1], [2.1, 0], [0, 2.1], [1, 3], [0.5, 2.5]]) + 7.3
    assert list(square_counts(xy, 2)) == [3, 2, 1]


@pytest.mark.parametrize(("index", "share"), [(0.2, 0.25), (0.5, 1), (2, 3)])
def test_the_unseen_cluster_follows_the_tail_index(index, share):
    # The 16 largest are above the next by logarithms whose mean is the index.
    counts = np.r_[10 * np.exp(np.linspace(2 * index, 0, 16)), 10, np.ones(50)]
    assert unseen_cluster(counts, 1e9, 0.95) == pytest.approx(2 * (counts[0] - 1) * share)
    assert unseen_cluster(counts, 3, 0.95) == 3
    assert unseen_cluster(counts, 3, 0.6827) == pytest.approx(3 / 1.96, rel=1e-3)


def test_among_few_squares_a_third_show_the_tail():
    # The two largest of six are above the next by logarithms of 0.7 and 0.3.
    counts = np.r_[10 * np.exp([0.7, 0.3]), 10, 4, 2, 1]
    assert unseen_cluster(counts, 1e9, 0.95) == pytest.approx(2 * (counts[0] - 1))


def test_lone_events_suggest_no_cluster_and_two_groups_the_heaviest_tail():
    assert unseen_cluster(np.ones(40), 6, 0.95) == 0
    assert unseen_cluster(np.array([5, 5]), 99, 0.95) == pytest.approx(24)
