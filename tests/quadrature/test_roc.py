import numpy as np
import pytest

from ppgeo.quadrature.roc import Roc, held_out_roc
from tests.toys import scattered, strips, toy_quadrature


def chance_of_ranking_higher(cell_scores, areas, point_scores):
    wins = (1 + np.sign(np.subtract.outer(point_scores, cell_scores))) / 2
    return wins @ areas / areas.sum()


def test_the_auc_is_the_chance_that_an_event_outranks_the_ground():
    rng = np.random.default_rng(0)
    scores = rng.integers(0, 9, 50), rng.random(50), rng.integers(3, 11, 20)
    assert Roc.of(*scores).auc == pytest.approx(chance_of_ranking_higher(*scores).mean())


def test_tied_ground_is_a_straight_stretch():
    roc = Roc.of(np.array([1, 9, 5]), np.array([42.0, 4, 4]), np.array([9, 9, 9, 5, 1]))
    assert roc.capture == pytest.approx({0.05: 0.375, 0.1: 0.65, 0.2: 0.8 + 0.2 * 4 / 84})
    area, events = roc.table().to_numpy().T
    assert area == pytest.approx(np.linspace(0, 1, 501))
    assert events == pytest.approx(np.interp(area, [0, 0.08, 0.16, 1], [0, 0.6, 0.8, 1]))


def test_ten_events_are_each_ranked_by_the_other_nine():
    model = strips(toy_quadrature(scattered(10, 3)))
    assert len(set(model.rows.point_cell)) == 10
    chances = []
    for row in model.rows.point_cell:
        scores = model.refit(model.counts - (np.arange(model.size) == row))
        chances.append(chance_of_ranking_higher(scores, model.areas, scores[row]))
    assert held_out_roc(model).auc == pytest.approx(np.mean(chances), abs=1e-5)


def test_repeated_locations_are_held_out_together():
    xy = scattered(40)
    once, thrice = (held_out_roc(strips(toy_quadrature(np.tile(xy, (k, 1))))) for k in (1, 3))
    assert thrice.auc == pytest.approx(once.auc)
