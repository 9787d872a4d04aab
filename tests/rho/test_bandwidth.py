import numpy as np
import pytest
from scipy import stats

from ppgeo.quadrature.variables import robust_deviation
from ppgeo.rho.bandwidth import bandwidths_for
from tests.helpers import no_warning, refusal, warning
from tests.toys import variable

N, GROUND = 4000, np.linspace(-7, 17, 200_001)
QUANTILES = (np.arange(N) + 0.5) / N
NORMAL = stats.norm.ppf(QUANTILES, 5, 2)
EVEN = np.full(len(GROUND), 0.3)
# The best bandwidth for a normal density, over its deviation.
REFERENCE = (4 / (3 * N)) ** 0.2


def chosen(events, wish, areas=EVEN, **options):
    return bandwidths_for([variable(GROUND, events, **options)], areas, wish, "reflect")[0]


def test_on_even_ground_the_rule_is_the_normal_reference():
    assert chosen(NORMAL, "rule") == pytest.approx(2 * REFERENCE, rel=0.002)


def test_the_rule_measures_the_curvature_of_rho_and_not_of_the_density():
    # With g = exp(k z), rho″ g is f″ − 2k f′ + k² f, whose R has a closed form.
    k, deviation = 0.25, 2
    roughness = (3 / deviation**5 + 4 * k**2 / deviation**3 + 4 * k**4 / deviation) / 8
    truth = (2 * N * roughness) ** -0.2
    assert chosen(NORMAL, "rule", np.exp(k * GROUND)) == pytest.approx(truth, rel=0.002)


@pytest.mark.parametrize("centre", [3, 7])
def test_the_rule_holds_the_events_against_ground_that_peaks_elsewhere(centre):
    # g is the ground smoothed by the reference bandwidth. With q = log rho, rho″ g = f (q″ + q′²).
    variance = 2.5**2 + (2 * REFERENCE) ** 2
    slope, bend = (GROUND - centre) / variance - (GROUND - 5) / 4, 1 / variance - 1 / 4
    roughness = np.trapezoid((stats.norm.pdf(GROUND, 5, 2) * (bend + slope**2)) ** 2, GROUND)
    truth = (2 * np.sqrt(np.pi) * N * roughness) ** -0.2
    areas = stats.norm.pdf(GROUND, centre, 2.5)
    assert chosen(NORMAL, "rule", areas) == pytest.approx(truth, rel=0.003)


def test_the_bootstrap_takes_the_curvature_from_a_pilot():
    pilot = 2 * REFERENCE * N ** (1 / 5 - 1 / 7)
    assert chosen(NORMAL, "bootstrap") == pytest.approx(np.hypot(2, pilot) * REFERENCE, rel=0.003)


def test_two_narrow_modes_get_a_narrower_bandwidth_than_the_rule_gives():
    half = stats.norm.ppf(QUANTILES[1::2] - 0.5 / N, 0, 0.5)
    events = np.r_[half, half + 10]
    pilot = events.std() * REFERENCE * N ** (1 / 5 - 1 / 7)
    # Two normal densities of weight ½ have half the roughness of one.
    truth = np.hypot(0.5, pilot) * REFERENCE * 2**0.2
    assert chosen(events, "bootstrap") == pytest.approx(truth, rel=0.01)


def test_a_flat_rho_stops_at_four_normal_reference_bandwidths():
    events = -7 + 24 * QUANTILES
    assert chosen(events, "bootstrap") == pytest.approx(4 * 1.06 * events.std() * N**-0.2)


def test_events_at_one_value_take_the_grounds_spread():
    assert chosen(np.full(N, 3), "rule") == pytest.approx(1.06 * GROUND.std() * N**-0.2)


def test_atoms_take_no_part():
    z = variable([*GROUND, 40], [*NORMAL, *[40] * 900], atoms=[40])
    (found,) = bandwidths_for([z], np.append(EVEN, 1e6), "rule", "reflect")
    assert found == pytest.approx(2 * REFERENCE, rel=0.002)


def test_it_is_never_far_below_the_step_between_values():
    assert chosen(NORMAL, "bootstrap", gap=3) >= 0.6 * 3
    assert variable([], [], gap=3).least_bandwidth == pytest.approx(1.8)


def test_each_of_several_follows_the_rate_for_their_number():
    variables = [variable(GROUND, NORMAL, name=name) for name in "abc"]
    classes = variable([1], [1], atoms=[1], gap=0)
    found = bandwidths_for([*variables, classes], EVEN, {"a": "rule", "b": 3, "c": "2 km"}, "none")
    assert found == pytest.approx([2 * REFERENCE * N ** (1 / 5 - 1 / 7), 3, 2000, 0], rel=0.002)


def test_a_stated_bandwidth_is_held_against_the_range():
    with no_warning():
        assert chosen(NORMAL, 23.9) == 23.9
    with warning("wider than the whole range"):
        chosen(NORMAL, 24.1)
    with refusal("out of all proportion"):
        chosen(NORMAL, 2.5e7)


@pytest.mark.parametrize(
    ("values", "deviation"),
    [
        ([1, 5], 0),
        ([0, 0, 9, 9], 4.5),
        ([0, 1, 2, 3, 100], 2 / 1.349),
        ([0, 1, 100], 50 / 1.349),
        ([2, 2, 2, 2, 12], 4),
    ],
)
def test_the_robust_deviation(values, deviation):
    assert robust_deviation(np.array(values, float)) == pytest.approx(deviation)


def test_with_few_events_the_rule_goes_as_their_number():
    events = stats.norm.ppf((np.arange(12) + 0.5) / 12, 5, 2)
    assert chosen(events, "rule") == pytest.approx(events.std() * (4 / 36) ** 0.2, rel=0.003)


def test_with_few_events_the_bootstrap_has_the_curvature_of_their_kernels():
    events = stats.norm.ppf((np.arange(12) + 0.5) / 12, 5, 2)
    pilot = events.std() * (4 / 36) ** 0.2 * 12 ** (1 / 5 - 1 / 7)
    gaps = (GROUND[:, None] - events) / pilot
    curvature = (stats.norm.pdf(gaps) * (gaps**2 - 1)).mean(axis=1) / pilot**3
    truth = (2 * np.sqrt(np.pi) * 12 * np.trapezoid(curvature**2, GROUND)) ** -0.2
    assert chosen(events, "bootstrap") == pytest.approx(truth, rel=0.004)


def test_a_sharp_rho_stops_at_an_eighth_of_the_normal_reference_bandwidth():
    # Most of the events lie where there is next to no ground.
    areas = np.where(abs(GROUND - 5) < 2, 1e-9, 1)
    assert chosen(NORMAL, "rule", areas) == pytest.approx(1.06 * 2 * N**-0.2 / 8, rel=0.002)


@pytest.mark.parametrize("wish", ["rule", "bootstrap"])
@pytest.mark.parametrize(("factor", "offset"), [(2**-10, 0), (2**10, 0), (1, 4096), (-1, 0)])
def test_the_bandwidth_follows_the_covariates_unit_and_origin(wish, factor, offset):
    events, areas = np.r_[NORMAL[::10], 16], stats.norm.pdf(GROUND, 3, 2.5)
    moved = variable(GROUND * factor + offset, events * factor + offset, gap=1e-9)
    (found,) = bandwidths_for([moved], areas * 1e-9, wish, "reflect")
    assert found == pytest.approx(abs(factor) * chosen(events, wish, areas), rel=1e-4)
