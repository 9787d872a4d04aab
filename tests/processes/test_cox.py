import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, special

from ppgeo.processes import LogGaussianCox, cox
from ppgeo.processes.base import Trend
from tests.helpers import refusal

# Matérn's correlation is elementary at half-integer orders.
CORRELATIONS = {
    0.5: lambda x: np.exp(-x),
    1.5: lambda x: (1 + x) * np.exp(-x),
    2.5: lambda x: (1 + x + x**2 / 3) * np.exp(-x),
}


class Impulse:
    """In place of white noise, so that the field shows the filter itself."""

    def standard_normal(self, shape, dtype):
        self.shape, noise = shape, np.zeros(shape, dtype)
        noise[0, 0] = 1
        return noise


@pytest.mark.parametrize("order", CORRELATIONS)
def test_pair_correlation(order):
    r = np.array([0, 1e-4, 0.1, 0.5, 2, 40])
    wanted = np.exp(0.7 * CORRELATIONS[order](r / 0.3))
    assert_allclose(LogGaussianCox(6, 0.7, 0.3, order).pair_correlation(r), wanted)


def test_the_variance_is_the_sum_of_its_series():
    k = np.arange(1, 30)
    integral = 2 * np.pi * 0.3**2 * (1.7**k / special.factorial(k) / k**2).sum()
    variance = LogGaussianCox(6, 1.7, 0.3).asymptotic_variance
    assert variance == pytest.approx(6 + 36 * integral, rel=2e-6)


@pytest.mark.parametrize("order", [0.2, 0.5, 3, 20])
def test_the_correlation_is_nearly_a_thousandth_at_the_range(order):
    model = LogGaussianCox(6, 1, 0.3, order)
    assert 5e-4 < np.log(model.pair_correlation(model._range)) < 1e-3


@pytest.mark.parametrize("order", [0.5, 1.5])
def test_the_filter_gives_the_correlation(order):
    covariance = fft.irfft2(cox._amplitudes((90, 75), 0.4, order) ** 2, (90, 75))
    x, y = np.ogrid[-20:21, -20:21]
    assert_allclose(covariance[x, y], CORRELATIONS[order](0.4 * np.hypot(x, y)), atol=1e-5)


def test_the_variance_is_one_on_a_torus_too_small_for_the_correlation():
    assert fft.irfft2(cox._amplitudes((8, 6), 0.3, 2.5) ** 2, (8, 6))[0, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("sides", "cell"),
    [((14, 1.3), 0.3 / 4), ((1.31, 6.4), 6.4 / 128), ((0.1, 0.05), 2 * 2.11066 / 1024)],
)
def test_the_field_covers_the_box_and_its_torus_is_a_range_wider(sides, cell):
    noise = Impulse()
    values, found = cox._gaussian_field(LogGaussianCox(6, 0.7, 0.3), np.array(sides), noise)
    assert found == pytest.approx(cell, rel=1e-5)
    assert values.shape == tuple(np.ceil(np.divide(sides, found)))
    least = np.maximum(sides, 2.11066) + 2.11066
    assert_allclose(np.multiply(noise.shape, found) / least, 1.04, atol=0.0401)
    wanted = fft.irfft2(cox._amplitudes(noise.shape, found / 0.3, 0.5), noise.shape)
    assert_allclose(values[:5, :5], wanted[:5, :5], atol=1e-6)


def test_given_the_field_events_are_poisson(monkeypatch):
    normal = np.array([[0.3, -1], [1.2, 0], [-0.4, 0.8]])
    monkeypatch.setattr(cox, "_gaussian_field", lambda process, sides, rng: (normal, sides[0] / 3))
    model, trend = LogGaussianCox(6, 0.49, 0.3), Trend((-3, 5, -1.5, 6), 80_000)
    xy = model._simulate(trend, np.random.default_rng(0))
    counts = np.histogram2d(*xy.T, [np.linspace(-3, -1.5, 7), np.linspace(5, 6, 5)])[0]
    wanted = 5000 * np.kron(np.exp(0.7 * normal - 0.245), np.ones((2, 2)))
    assert (abs(counts - wanted) < 4 * np.sqrt(wanted)).all()


def test_limits():
    LogGaussianCox(6, 20, 0.3, 20)
    for variance, smoothness in ((20.1, 1), (1, 20.1)):
        with refusal("at most 20"):
            LogGaussianCox(6, variance, 0.3, smoothness)
    # Cells of 0.5 on a torus of 4014.07 by 3214.07.
    with refusal("51,606,0.. cells in the random field"):
        LogGaussianCox(1e-9, 1, 2).sample((0, 0, 4000, 3200))
