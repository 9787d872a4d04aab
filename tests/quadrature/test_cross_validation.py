import numpy as np
import pytest
from scipy import stats

from ppgeo.quadrature.cross_validation import (
    Folds,
    _residual_range,
    deal_blocks,
    held_out_skill,
    widened_blocks,
)
from ppgeo.quadrature.roc import Roc
from ppgeo.quadrature.scheme import quadrature_of_fields
from ppgeo.space.pattern import make_pattern
from tests.helpers import SQUARE, no_warning, points, refusal, warning
from tests.toys import Zones, scattered, strips, toy_quadrature

QUADRATURE = toy_quadrature(scattered(300))
X, Y = QUADRATURE.cell_values.T


def deal(size, n_folds=5, quadrature=QUADRATURE, seed=0):
    return deal_blocks(quadrature, size, n_folds, np.random.default_rng(seed))


def test_blocks_are_squares_dealt_evenly_by_their_counts():
    folds = deal(2)
    assert len(set(zip(folds.block, X // 2, Y // 2, strict=True))) == len(folds.fold) == 24
    counts = np.bincount(folds.block[QUADRATURE.point_cell])
    assert sorted(np.bincount(folds.fold)) == [4, 5, 5, 5, 5]
    richest_in_fold = [counts[folds.fold == fold].max() for fold in range(5)]
    assert sorted(richest_in_fold) == sorted(counts)[-5:]
    assert (deal(2, seed=1).fold != folds.fold).any()


def test_the_side_of_a_block():
    assert deal(None).side == pytest.approx(np.sqrt(96) / 8)
    with warning("each cell is a block"):
        assert deal(0.3).side == 0.5


def test_too_few_blocks():
    with no_warning():
        deal(4, 3)
    with warning("Only 6 blocks hold events"):
        deal(4, 6)
    with refusal("Only 6 blocks for 7 folds"):
        deal(4, 7)
    close = toy_quadrature([[1, 1], [2, 3]])
    with refusal("in one block"):
        held_out_skill(strips(close), deal(4, 2, close))
    with warning("Only 2 blocks"):
        deal(4, 2, toy_quadrature([[1, 1], [9, 3]]))


def test_the_skill_of_any_model_is_its_held_out_likelihood():
    # The last zone lies in one block, so its fold knows nothing of it.
    zone = np.where((X > 10) & (Y > 6), 3, np.digitize(X, [1, 5]))
    block = (X // 4 + 3 * (Y // 4)).astype(int)
    folds, rows = Folds(4, block, np.array([0, 1, 2, 2, 0, 1])), QUADRATURE.point_cell
    counts, fold = np.bincount(rows, minlength=len(X)), folds.fold[block]
    predicted, constant, rank = np.empty((3, len(X)))
    for row in range(len(X)):
        seen = fold != fold[row]
        alike = seen & (zone == zone[row])
        constant[row] = counts[seen].mean()
        fitted = counts[alike].mean() if alike.any() else constant[row]
        predicted[row] = 0.98 * fitted + 0.02 * constant[row]
        rates = [counts[seen & (zone == k)] for k in range(4)]
        whole_map = np.array([each.mean() if len(each) else constant[row] for each in rates])[zone]
        rank[row] = np.mean(whole_map < fitted) + np.mean(whole_map == fitted) / 2
    ratio = predicted / constant
    gains = np.bincount(block, counts * np.log(ratio) - predicted + constant)
    events = np.bincount(block, counts)
    score = gains.sum() / 300
    rank = rank.round(9)

    skill = held_out_skill(Zones(QUADRATURE, zone), folds)
    assert skill.gain == pytest.approx(score)
    without = [np.delete(gains, k).sum() / np.delete(events, k).sum() for k in range(6)]
    pseudovalues = 6 * score - 5 * np.array(without)
    assert skill.stderr == pytest.approx(stats.sem(pseudovalues))
    freedom = 300**2 / (events @ events) - 1
    assert skill.interval == pytest.approx(stats.t.interval(0.95, freedom, score, skill.stderr))
    assert skill.auc == pytest.approx(np.mean(np.sign(rank[rows, None] - rank) + 1) / 2)
    assert skill.capture == pytest.approx(Roc.of(rank, np.ones(len(X)), rank[rows]).capture)


@pytest.mark.parametrize("n_folds", [2, 5, 24])
def test_the_auc_does_not_depend_on_the_number_of_folds(n_folds):
    xy = scattered(300)
    quadrature = toy_quadrature(np.vstack([xy, np.repeat(xy[xy[:, 0] < 4][:30], 20, axis=0)]))
    folds, rich = deal(2, n_folds, quadrature), X < 4
    share = rich[quadrature.point_cell].mean()
    skill = held_out_skill(Zones(quadrature, rich * 1), folds)
    assert skill.auc == pytest.approx(0.5 + (share - 1 / 3) / 2)
    assert skill.capture[0.1] == pytest.approx(0.1 * 3 * share)
    # A zone for each block only remembers the events.
    assert held_out_skill(Zones(quadrature, folds.block), folds).auc == pytest.approx(0.5)


@pytest.mark.parametrize("n_folds", [2, 3, 6])
def test_each_round_of_blocks_is_dealt_in_an_order_of_its_own(n_folds):
    counts = np.bincount(deal(2).block[QUADRATURE.point_cell])
    assert (counts == counts.max()).sum() == 1
    richest = {deal(2, n_folds, seed=seed).fold[counts.argmax()] for seed in range(60)}
    assert richest == set(range(n_folds))


def clustered(deviation, seed=0):
    """The quadrature of 100 clusters of 40 events on a torus, and a constant's expected counts."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 10, (100, 1, 2)) + rng.normal(0, deviation, (100, 40, 2))
    pattern = make_pattern(points(xy % 10), SQUARE, "km", None)
    quadrature = quadrature_of_fields(pattern, {}, 10 / 192, None)
    return quadrature, quadrature.areas * 40


def test_the_range_of_residuals_is_the_mean_distance_within_a_cluster():
    found = [_residual_range(*clustered(0.3, seed)) for seed in range(8)]
    # One part in 41 of the variance is that of each event with itself.
    assert np.median(found) == pytest.approx(np.sqrt(np.pi) * 0.3 * 40 / 41, rel=0.2)
    assert _residual_range(*clustered(100)) < 0.1


def widened(deviation, size=None):
    quadrature, expected = clustered(deviation)
    folds, rng = deal(size, quadrature=quadrature), np.random.default_rng(0)
    return widened_blocks(quadrature, folds, size is not None, rng, expected)


def test_blocks_widen_with_the_clusters_until_too_few_remain():
    with no_warning():
        assert widened(100).side == widened(0.07).side == pytest.approx(10 / 8)
        assert widened(0.2).side == pytest.approx(7 * np.sqrt(np.pi) * 0.2, rel=0.25)
    with warning("Too few independent blocks"):
        assert len(widened(1.2).fold) == 9
    with warning("Give a larger block_size"):
        assert widened(0.5, 1).side == 1
