import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

from ppgeo.inference.envelope.summaries import EmptySpace, NearestNeighbour, _ByChance, by_chance
from ppgeo.numerics.mesh import Mesh
from ppgeo.second_order.intensity_map import Estimator
from ppgeo.space.inputs import make_window
from tests.helpers import SQUARE, awkward_window

RADII = np.linspace(0.05, 0.6, 12)


@pytest.fixture(scope="module", params=["square", "awkward"])
def window(request):
    shape = SQUARE if request.param == "square" else awkward_window(np.random.default_rng(3))
    return make_window(shape, None, "km")


def reduced_sample(places, nearest, window):
    inward = shapely.distance(shapely.points(places), window.polygon.boundary)
    return [np.mean(nearest[inward >= r] <= r) for r in RADII]


def test_g_is_brute_force_with_repeats(window):
    rng = np.random.default_rng(0)
    patterns = [window.uniform(count, rng) for count in (150, 90)]
    patterns[0][:5] = patterns[0][5:10]
    for xy, found in zip(patterns, NearestNeighbour(window, RADII)(patterns), strict=True):
        nearest = np.sort(cdist(xy, xy), axis=1)[:, 1]
        assert found == pytest.approx(reduced_sample(xy, nearest, window))


def test_f_is_the_share_of_the_eroded_window_that_discs_cover(window):
    xy = window.uniform(100, np.random.default_rng(1))
    (found,) = EmptySpace(window, RADII, 2000)([xy])
    for r, value in zip(RADII[::3], found[::3], strict=True):
        inner, discs = window.polygon.buffer(-r), shapely.multipoints(xy).buffer(r)
        assert value == pytest.approx((inner & discs).area / inner.area, abs=0.004)


@pytest.mark.parametrize("function", ["G", "F"])
def test_poisson_events_give_the_closed_form(window, function):
    rng = np.random.default_rng(2)
    patterns = [window.uniform(rng.poisson(4 * window.area), rng) for _ in range(100)]
    measure = NearestNeighbour(window, RADII) if function == "G" else EmptySpace(window, RADII, 300)
    curves = measure(patterns)
    gaps = curves.mean(axis=0) - (1 - np.exp(-4 * np.pi * RADII**2))
    assert (abs(gaps) < 4 * curves.std(axis=0) / 10).all()


def test_no_place_so_far_inside_leaves_it_undefined():
    window = make_window((0, 0, 10, 1), None, "km")
    xy = np.array([[0, 0.12], [0.3, 0.18], [2, -0.45]])
    (found,) = NearestNeighbour(window, np.array([0.2, 0.31, 0.35, 0.4]))([xy])
    np.testing.assert_array_equal(found, [0, 1, 1, np.nan])


def test_by_chance_is_the_weighted_mean_over_cells():
    intensity, weights = np.random.default_rng(0).lognormal(size=(2, 500))
    exact = (1 - np.exp(-np.pi * np.outer(RADII**2, intensity))) @ weights / weights.sum()
    assert by_chance(intensity, weights, RADII) == pytest.approx(exact, rel=0.002)


@pytest.mark.parametrize("function", ["G", "F"])
def test_a_rough_fit_is_averaged_over_each_disc(function):
    mesh, radii = Mesh.covering(SQUARE, 0.25), np.array([0.6, 0.8, 1, 1.3])
    centres = mesh.centres(np.arange(mesh.size))
    masses = 1.0 * (centres[:, 0] % 3 < 0.5)
    masses *= 30 / masses.sum()
    estimator = Estimator(mesh, np.ones(mesh.shape), lambda xy: masses.reshape(mesh.shape).copy())
    discs = np.clip((radii[:, None, None] - cdist(centres, centres)) / 0.25 + 0.5, 0, 1)
    within = discs @ masses / discs.sum(axis=2) * np.pi * radii[:, None] ** 2 / 0.25**2
    truth = np.average(1 - np.exp(-within), axis=1, weights=masses if function == "G" else None)
    assert _ByChance(function, estimator, radii, 30)(centres) == pytest.approx(truth, rel=0.003)


@pytest.mark.parametrize("squares", [1, 2, 3, 6])
def test_f_is_right_for_coordinates_rounded_in_step_with_its_lattice(window, squares):
    step = squares * np.sqrt(window.area / 10_000)
    corner = np.array(window.bounds)[[0, 3]]
    xy = corner + np.round((window.uniform(300, np.random.default_rng(1)) - corner) / step) * step
    (found,) = EmptySpace(window, RADII, 300)([xy])
    discs = shapely.multipoints(xy)
    for r, value in zip(RADII[:6], found[:6], strict=True):
        inner = window.polygon.buffer(-r)
        # Three standard errors of 8,000 independent places, which stratified ones improve on.
        share = (inner & discs.buffer(r, quad_segs=8)).area / inner.area
        assert value == pytest.approx(share, abs=3 * np.sqrt(share * (1 - share) / 8000) + 1e-3)
