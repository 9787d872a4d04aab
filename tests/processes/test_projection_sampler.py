import numpy as np
import pytest

from ppgeo.processes import determinantal
from ppgeo.processes.determinantal import _accept_in_turn, sample_projection

NONE = np.empty((0, 2), dtype=int)


def agrees(samples, wanted):
    errors = np.std(samples, axis=0) / np.sqrt(len(samples))
    return (abs(np.mean(samples, axis=0) - wanted) < 4 * errors).all()


@pytest.mark.parametrize(("cosine", "mean"), [(True, 0.5), (False, -0.5)])
def test_one_function_gives_one_point_with_its_square_as_density(cosine, mean):
    wave, rng = np.array([[2, -1]]), np.random.default_rng(0)
    basis = (wave, NONE) if cosine else (NONE, wave)
    xy = np.vstack([sample_projection(*basis, rng) for _ in range(500)])
    angles = 4 * np.pi * xy @ wave[0]
    assert len(xy) == 500
    assert agrees(np.column_stack([np.cos(angles), np.sin(angles), xy]), [mean, 0, 0.5, 0.5])


def test_the_structure_factor():
    # With the waves S, E |Σ exp(2πi k·x)|² is the number of waves that a shift by k moves out of S.
    half, rng = np.array([[0, 1], [0, 2], [1, -1], [1, 0], [1, 1]]), np.random.default_rng(0)
    waves = {(0, 0), *map(tuple, half), *map(tuple, -half)}
    shifts = np.array([[0, 1], [1, 0], [1, 1], [2, 0], [5, 5]])
    wanted = [sum(tuple(k + wave) not in waves for wave in waves) for k in shifts]
    xy = np.array([sample_projection(np.vstack([[0, 0], half]), half, rng) for _ in range(500)])
    assert xy.shape == (500, 11, 2)
    assert agrees(abs(np.exp(2j * np.pi * xy @ shifts.T).sum(axis=1)) ** 2, wanted)


def test_points_of_later_blocks_repel_the_earlier_ones():
    # For the waves from -40 to 40 along x, the structure factor at k is k.
    half, rng = np.column_stack([np.arange(41), np.zeros(41, int)]), np.random.default_rng(0)
    x = np.array([sample_projection(half, half[1:], rng)[:, 0] for _ in range(30)])
    k = np.arange(1, 11)
    assert x.shape == (30, 81)
    assert agrees((abs(np.exp(2j * np.pi * x[..., None] * k).sum(axis=1)) ** 2 / k).ravel(), 1)


def test_the_constant_and_a_whole_wave_have_squares_that_add_up_to_three(monkeypatch):
    squares = []

    def recording(gram, thresholds, most):
        squares.append(gram.diagonal())
        return _accept_in_turn(gram, thresholds, most)

    monkeypatch.setattr(determinantal, "_accept_in_turn", recording)
    waves = np.array([[0, 0], [2, -1]])
    sample_projection(waves, waves[1:], np.random.default_rng(0))
    assert (squares[0].min(), squares[0].max()) == pytest.approx((3, 3))


def test_no_function_gives_no_point():
    assert sample_projection(NONE, NONE, np.random.default_rng(0)).shape == (0, 2)


@pytest.mark.parametrize("most", [3, 12])
def test_acceptance_is_by_distance_from_the_span_of_those_before(most):
    rng = np.random.default_rng(0)
    vectors, thresholds, wanted = rng.normal(size=(40, 12)), rng.uniform(0, 20, 40), []
    for i, vector in enumerate(vectors):
        span = vectors[wanted].T
        rest = vector - span @ np.linalg.lstsq(span, vector, rcond=None)[0]
        if rest @ rest > thresholds[i]:
            wanted.append(i)
    assert _accept_in_turn(vectors @ vectors.T, thresholds, most) == wanted[:most]
