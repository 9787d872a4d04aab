import numpy as np
import pytest
import shapely
from affine import Affine
from scipy import stats

import ppgeo
from ppgeo.inference.envelope.nulls import Following, Scattered, Simulated, at_the_datas_fit
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.mesh import block_sum
from ppgeo.second_order.intensity_map import estimator_of, read_intensity
from ppgeo.space.pattern import make_pattern
from ppgeo.space.units import NO_UNIT
from tests.helpers import SQUARE, layer, points, uniform

TRIANGLE = shapely.Polygon([(0, 0), (10, 0), (0, 10)])
# The window has 37.5 in the west and 12.5 in the east, so half the events are expected in each.
STEP = ppgeo.Surface([[1.0, 3.0]], Affine(5, 0, 0, 0, -10, 10))


def in_triangle(count, seed=0):
    xy = uniform(count, seed)
    xy = np.where(xy.sum(axis=1, keepdims=True) > 10, 10 - xy, xy)
    return make_pattern(points(xy), TRIANGLE, "km", None)


def assert_share(flags, share):
    assert abs(flags.mean() - share) < 4 * np.sqrt(share * (1 - share) / len(flags))


def test_independent_events_follow_the_intensity_and_keep_their_number():
    patterns = Following(read_intensity(in_triangle(200), STEP))(50, np.random.default_rng(0))
    xy = np.vstack(patterns) + 5
    assert {len(each) for each in patterns} == {200} and xy.sum(axis=1).max() <= 10
    assert_share(xy[:, 0] > 5, 0.5)
    assert_share(xy[:, 0] < 1, 9.5 / 75)


def test_a_model_follows_the_scaled_intensity():
    pattern, model = in_triangle(200), ppgeo.processes.Thomas(1, 1e-3, 0.1, unit=NO_UNIT)
    draw = Simulated(model, pattern.window, read_intensity(pattern, STEP), 2)
    xy = np.vstack(draw(40, np.random.default_rng(0)))
    assert draw.expected == pytest.approx(150)
    assert abs(len(xy) - 6000) < 4 * np.sqrt(6000)
    assert_share(xy[:, 0] > 0, 0.5)


def test_scattering_keeps_uniform_events_uniform_up_to_the_boundary():
    rng = np.random.default_rng(0)
    (xy,) = Scattered(in_triangle(20_000), Kernel.gaussian(6), rng)(1, rng)
    # The coordinates of a uniform point in a triangle have the law Beta(1, 2).
    for values in (*(xy.T + 5), -xy.sum(axis=1)):
        assert stats.kstest(values / 10, stats.beta(1, 2).cdf).pvalue > 0.001


def test_away_from_the_boundary_events_move_a_third_of_the_kernel_and_share_half():
    rng, matrix = np.random.default_rng(0), np.array([[0.04, 0.02], [0.02, 0.09]])
    pattern = make_pattern(points(4 + uniform(8000) / 5), SQUARE, "km", None)
    first, second = Scattered(pattern, Kernel("gaussian", 9 * matrix), rng)(2, rng)
    for gaps in (first - pattern.xy, first - second):
        assert np.cov(gaps.T) == pytest.approx(matrix, abs=0.005)


def test_a_fit_is_repeated_on_other_events():
    own, other = in_triangle(300), in_triangle(300, 1).xy * 0.7 - 1.5
    corner = ppgeo.distance_to(layer(shapely.Point(0, 0)))
    surface, wanted = (
        ppgeo.covariate_intensity(points(xy + 5), TRIANGLE, corner, bandwidth=1, cell_size=0.05)
        for xy in (own.xy, other)
    )
    intensity, truth = read_intensity(own, surface), read_intensity(own, wanted).masses
    estimator = estimator_of(intensity)
    factor = round(estimator.mesh.cell / intensity.mesh.cell)
    truth = block_sum(np.pad(truth, [(0, -side % factor) for side in truth.shape]), factor)
    assert abs(estimator.estimate(other) - truth).sum() < 0.02 * truth.sum()


def test_a_kernel_estimate_is_repeated_with_an_eighth_of_its_bias():
    # The kernel halves a wave of the angular frequency k where exp(−k² σ² / 2) = ½.
    deviation, own = (
        np.sqrt(2 * np.log(2)) / np.pi,
        make_pattern(points(uniform(50)), SQUARE, "km", None),
    )
    surface = ppgeo.kernel_intensity(
        points(uniform(50)), SQUARE, bandwidth=deviation, cell_size=0.1
    )
    estimator = estimator_of(read_intensity(own, surface))
    xy = np.mgrid[-4.99:5:0.02, -4.95:5:0.1].reshape(2, -1).T
    xy[:, 0] -= 0.1 * np.sin(np.pi * xy[:, 0]) / np.pi
    profile = estimator.estimate(xy).mean(axis=0)
    wave = np.cos(np.pi * estimator.mesh.centres(np.arange(len(profile)))[:, 0])
    assert 2 * np.mean(wave * profile) / profile.mean() == pytest.approx(0.1 * 7 / 8, rel=0.04)


def test_curves_are_moved_to_the_datas_fit_and_keep_their_own_noise():
    fits, noise = np.random.default_rng(0).normal(size=(2, 2001, 2))
    fits[0] = 1, -2
    slopes = np.array([[3.0, 0], [1, -5]])
    curves = fits @ slopes + noise
    moved = at_the_datas_fit(curves, fits)
    assert moved[0].tolist() == curves[0].tolist()
    assert moved[1:] == pytest.approx(fits[0] @ slopes + noise[1:], abs=0.25)
