import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist, squareform

from ppgeo.processes import GibbsHardCore, MaternHardCore, hard_core
from ppgeo.processes.base import Trend
from tests.helpers import refusal

H = 0.3
DISC = np.pi * H**2


def overlap(r):
    discs = shapely.buffer(shapely.points([0, r], 0), H, quad_segs=256)
    return shapely.intersection(*discs).area


def pressure(eta):
    """Henderson's equation of state."""
    return (1 + eta**2 / 8) / (1 - eta) ** 2


def gibbs_at(eta):
    """The model whose packing fraction is `eta`, by integrating the equation of state."""
    excess = integrate.quad(lambda x: (pressure(x) - 1) / x, 0, eta)[0] + pressure(eta) - 1
    return GibbsHardCore(eta * np.exp(excess) / (DISC / 4), H)


@pytest.mark.parametrize("r", [0.3, 0.4, 0.55, 0.9])
def test_matern_moments_by_integrating_over_ages(r):
    # A proposal survives if none that came before it lies in its disc.
    alone = integrate.quad(lambda t: np.exp(-7 * DISC * t), 0, 1)[0]
    own = DISC - overlap(r)
    both = (
        2
        * integrate.dblquad(lambda s, t: np.exp(-7 * (DISC * t + own * s)), 0, 1, 0, lambda t: t)[0]
    )
    model = MaternHardCore(7, H)
    assert model.intensity == pytest.approx(7 * alone)
    assert model.pair_correlation(r) == pytest.approx(both / alone**2, rel=2e-5)


def test_matern_variance_and_limits():
    model = MaternHardCore(7, H)
    beyond = integrate.quad(lambda r: 2 * np.pi * r * (model.pair_correlation(r) - 1), H, 2 * H)[0]
    wanted = model.intensity + model.intensity**2 * (beyond - DISC)
    assert model.asymptotic_variance == pytest.approx(wanted, rel=1e-6)
    assert_allclose(MaternHardCore(0, H).pair_correlation([0, 0.299, 0.31]), [0, 0, 1], atol=1e-6)


def test_the_oldest_survive():
    xy = np.random.default_rng(0).random((60, 2)) * (3, 2)
    beaten = np.tril(squareform(pdist(xy) <= H)).any(axis=1)
    assert_array_equal(hard_core.oldest_survive(xy, H), xy[~beaten])


def test_births_are_settled_as_if_one_by_one():
    rivals, born = np.triu(np.random.default_rng(0).random((60, 60)) < 0.06, 1), []
    for i in range(60):
        born.append(not rivals[:i, i][born].any())
    assert hard_core._admitted(60, *np.nonzero(rivals)).tolist() == born


@pytest.mark.parametrize("eta", [1e-14, 1e-11, 1e-4, 0.15, 0.399])
def test_gibbs_moments_follow_the_equation_of_state(eta):
    model = gibbs_at(eta)
    slope = ((eta + 1e-20j) * pressure(eta + 1e-20j)).imag / 1e-20
    assert_allclose(model.intensity * DISC / 4, eta)
    assert_allclose(model.asymptotic_variance, model.intensity / slope)


def test_the_densest_gibbs_model():
    with refusal("cannot be simulated reliably"):
        gibbs_at(0.401)


def test_a_sparse_gibbs_model_has_the_first_term_of_the_density_expansion():
    model, r = gibbs_at(0.001), np.array([0.31, 0.4, 0.5, 0.7, 9])
    wanted = [overlap(each) for each in r]
    assert_allclose((model.pair_correlation(r) - 1) / model.intensity, wanted, atol=5e-4)
    inside, contact = model.pair_correlation([0.299, 0.3])
    assert (inside, contact) == (0, pytest.approx(1, abs=0.002))


def test_a_dense_gibbs_model_solves_the_percus_yevick_equation():
    # Its structure factor is both 1 + ρĥ and 1 / (1 − ρĉ).
    density, (x, indirect) = 4 * 0.3 / np.pi, hard_core._percus_yevick(0.3)
    r = (np.arange(9000) + 0.5) / 1000
    gamma = np.interp(r, x, indirect)
    transform = special.j0(np.outer([0, 2, 4, 6], r)) * 2 * np.pi * r / 1000
    total, direct = np.where(r < 1, -1, gamma), np.where(r < 1, -1 - gamma, 0)
    wanted = 1 / (1 - density * transform @ direct)
    assert_allclose(1 + density * transform @ total, wanted, atol=2e-3)


@pytest.mark.parametrize("model", [MaternHardCore(7, H), gibbs_at(0.1), gibbs_at(0.3)])
def test_a_large_pattern_has_the_models_count_and_close_pairs(model):
    xy = model._simulate(Trend((-13, 5, 17, 25), 1), np.random.default_rng(0))
    assert abs(len(xy) - 600 * model.intensity) < 4 * np.sqrt(600 * model.asymptotic_variance)
    tree, r = cKDTree(xy), H * (1 + (np.arange(50) + 0.5) / 100)
    assert not tree.query_pairs(H)
    pairs = 600 * model.intensity**2 * np.pi * r @ model.pair_correlation(r) * H / 100
    assert abs(len(tree.query_pairs(1.5 * H)) - pairs) < 4 * np.sqrt(2 * pairs)


@pytest.mark.parametrize("model", [MaternHardCore(7, H), gibbs_at(0.2)])
def test_events_outside_a_thin_strip_compete_too(model):
    xy = model._simulate(Trend((-13, 5, 487, 5.2), 1), np.random.default_rng(0))
    assert abs(len(xy) - 100 * model.intensity) < 4 * np.sqrt(100 * model.intensity)


@pytest.mark.parametrize(("eta", "lifetimes"), [(0.01, 10.5), (0.39, 29.5)])
def test_birth_and_death_run_longer_when_crowded(eta, lifetimes, monkeypatch):
    model, spans = gibbs_at(eta), []

    def no_proposals(low, sides, intensity, rng):
        spans.append(intensity / model.activity)
        return np.empty((0, 2))

    monkeypatch.setattr(hard_core, "poisson_box", no_proposals)
    model._simulate(Trend((-3, 5, 0, 7), 1), np.random.default_rng(0))
    assert sum(spans[:-1]) < lifetimes <= sum(spans)
    assert max(spans) == pytest.approx(min(2, 3 / (model.activity * DISC)))


def test_opposite_sides_of_the_torus_are_six_distances_apart(monkeypatch):
    boxes = []

    def no_proposals(low, sides, intensity, rng):
        boxes.append(sides)
        return np.empty((0, 2))

    monkeypatch.setattr(hard_core, "poisson_box", no_proposals)
    gibbs_at(0.1)._simulate(Trend((-3, 5, 0, 7), 1), np.random.default_rng(0))
    assert_allclose(boxes[0], np.array([3, 2]) + 6 * H)
