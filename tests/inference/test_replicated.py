"""Tests with years as replicates, against closed forms, brute force and simulation."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import ppgeo
from ppgeo.inference.replicated import Scales, fit_maps
from ppgeo.quadrature.blocks import Blocks
from ppgeo.space.spread import members_of
from tests.helpers import SQUARE, layer, points, refusal, warning
from tests.studies import dated_tests

pytestmark = pytest.mark.filterwarnings("ignore::ppgeo.DataWarning")

OPTIONS = {"time": "date", "n_resamples": 199, "rng": 1, "n_jobs": 1, "cell_size": 0.1}
WEST = ppgeo.polygon_covariate(layer(shapely.box(-1, -1, 5, 11)))


def events(seed, chance=lambda x, y, t: 1, a_year=300, years=10):
    """Independent ones in the square, each kept by its `chance` at t years from 2001."""
    rng = np.random.default_rng(seed)
    x, y, t, lot = rng.random((4, a_year * years)) * [[10], [10], [years], [1]]
    kept = lot < chance(x, y, t)
    dates = pd.Timestamp("2001") + pd.to_timedelta(t[kept] * 365.1, "D")
    return points(np.c_[x, y][kept], date=dates)


def near(x, y, centre=(7.5, 3)):
    return np.hypot(x - centre[0], y - centre[1]) < 1


def fit_test(found, **options):
    return ppgeo.covariate_test(found, SQUARE, WEST, bandwidth=1, **OPTIONS | options)


def compare(first, second, **options):
    return ppgeo.compare_intensity(first, second, SQUARE, bandwidth=1, **OPTIONS | options)


@pytest.mark.parametrize("kind", ["rho", "model"])
def test_each_year_is_fitted_alone(kind):
    # The west's share of the events swings from year to year.
    found = events(0, lambda x, y, t: np.where((x < 5) & (t % 2 < 1), 0.3, 1))
    if kind == "rho":
        test = fit_test(found)._robust
    else:
        model = ppgeo.intensity_model(found, SQUARE, WEST, effects="linear", time="date", rng=1)
        test = model.test(n_resamples=19, rng=1)._robust
    quadrature, years = test.quadrature, test.replicates
    halves = Blocks.over(quadrature, 5)
    expected = test.model.expected_by(halves, members_of(years, quadrature.weights))
    counts = pd.crosstab(found.geometry.x > 5, found["date"].dt.year).to_numpy()
    assert_allclose(expected, np.tile(counts, (2, 1)) / 2, rtol=0.01)
    assert_allclose(fit_maps(test.model, halves, years).residuals.sum(axis=0), 0, atol=1e-3)


def test_smoothing_is_the_sum_of_gaussians():
    test = fit_test(events(1))._robust
    quadrature = test.quadrature
    scales = Scales.of(quadrature, test.model.intensity, False)
    assert scales.widths == pytest.approx(0.35 * 2.0 ** np.arange(4), rel=0.03)
    smoothed = scales.smoothed(scales.blocks.counts(quadrature.point_cell))
    for width, nodes, found in zip(scales.widths, scales.nodes, smoothed, strict=True):
        distances = cdist(nodes.lattice.centres(nodes.squares), quadrature.pattern.xy)
        exact = np.exp(-((distances / width) ** 2) / 2).sum(axis=1)
        assert_allclose(found, exact, atol=0.12 * exact.max())


@pytest.mark.parametrize(("kind", "inside", "outside"), [("excess", 1, 0.3), ("deficit", 0.1, 1)])
@pytest.mark.parametrize("years", [6, 10])
def test_a_spot_that_comes_back_is_found_where_it_is(kind, inside, outside, years):
    test = fit_test(events(2, lambda x, y, t: np.where(near(x, y), inside, outside), 1500, years))
    assert test.pvalue == test.robust_pvalue <= 0.05
    assert test.replicates == test.to_dict()["replicates"] == f"{years} years"
    assert f"with {years} years as replicates" in test.verdict and test.cluster_distance is None
    strongest = test.regions.iloc[0]
    assert strongest["kind"] == kind and 1 < strongest["area"] < 20
    assert strongest.geometry.contains(shapely.Point(7.5, 3))
    assert test.fit.surface.integral() == pytest.approx(test.n_points / years)


def test_the_same_spot_in_one_year_is_not():
    burst = events(3, lambda x, y, t: np.where(near(x, y) & (t // 1 == 4), 1, 0.03), 10_000)
    assert not len(fit_test(burst).regions)
    assert len(ppgeo.covariate_test(burst, SQUARE, WEST, null="poisson", n_resamples=19).regions)


def test_the_size_of_a_broad_misfit():
    # The root mean square of 0.4 cos is 0.28, and the widest kernel leaves half of that.
    test = fit_test(events(4, lambda x, y, t: (1 + 0.4 * np.cos(np.pi * y / 10)) / 1.4, 3000))
    assert 0.14 < test.misfit_size < 0.3
    assert test.sensitivity["replicates"].tolist() == ["10 years", "5 spans of 2 years"]
    assert test.sensitivity["pvalue"][0] == test.pvalue


@pytest.mark.study
def test_p_values_are_uniform_among_storms():
    place, rng, found = dated_tests.ground(1, 0), np.random.default_rng(5), []
    for _ in range(15):
        first, second = (dated_tests.draw(rng, place, "storms") for _ in range(2))
        tests = (dated_tests.TESTS[name] for name in dated_tests.MAIN)
        found += [test(rng, 0, first, 10, second.copy).pvalue for test in tests]
    assert np.mean(found) == pytest.approx(0.5, abs=3 / (12 * len(found)) ** 0.5)
    assert np.std(found) == pytest.approx(12**-0.5, abs=0.06)


def test_a_run_of_years_makes_a_verdict_weak_or_the_replicates_longer():
    def runs(years, length):
        return events(6, lambda x, y, t: np.where(near(x, y) & (t < length), 1, 0.2), 2000, years)

    with warning("This verdict is weak"):
        assert "weak" in fit_test(runs(10, 7)).verdict
    assert "weak" not in fit_test(runs(10, 10)).verdict
    assert fit_test(runs(32, 12)).replicates == "8 spans of 4 years"


def test_too_few_years_fall_back_and_say_so():
    with warning("only 3 years.* 36 months"):
        assert "month" in fit_test(events(7, years=3)).replicates
    found = events(7, years=3).assign(date=lambda rows: rows["date"].dt.year)
    with warning("takes no account of the dates"):
        test = fit_test(found)
    plain = fit_test(found, time=None, null="robust")
    assert test.replicates is None and test.pvalue == plain.pvalue


def test_options_that_have_no_use():
    found = events(8, a_year=30)
    assert any("needs no cluster_distance" in n for n in fit_test(found, cluster_distance=2).notes)
    assert fit_test(found, null="poisson", n_resamples=19).replicates is None
    with refusal("replicates= needs the events' dates"):
        fit_test(found, time=None, replicates="month")
    with refusal("others_during= and per= need the events' dates"):
        compare(found, found, time=None, others_during=(2001, 2005))


def test_a_seed_gives_one_result_on_any_number_of_cores():
    first, second = (fit_test(events(9, a_year=30), n_jobs=jobs) for jobs in (1, 2))
    assert (first.null_distribution == second.null_distribution).all()


def test_two_patterns_of_the_same_years():
    # The second pattern's totals swing, which is no difference of place.
    others = events(10, lambda x, y, t: 0.2 + 0.8 * (t % 3 < 1), 1000)
    test = compare(events(11, lambda x, y, t: np.where(near(x, y), 1, 0.2), 1500), others)
    assert test.pvalue <= 0.05 and test.overall_interval is None
    assert test.overall_ratio == test.n_points / test.n_others
    region = test.regions.iloc[0]
    assert region["kind"] == "excess" and region.geometry.contains(shapely.Point(7.5, 3))
    assert region["others"] == pytest.approx(others.within(region.geometry).sum(), abs=3)


def test_two_periods_are_compared_as_rates():
    found = events(12, lambda x, y, t: np.where(t < 8, 0.1, np.where(near(x, y), 1, 0.2)), 3000, 12)
    test = compare(found, found, during=(2009, 2013), others_during=(2001, 2009))
    truth = 2 + 8 * np.pi / 100
    assert test.overall_ratio == pytest.approx(2 * test.n_points / test.n_others)
    assert truth / 1.25 < test.overall_interval[0] < truth < test.overall_interval[1] < 1.25 * truth
    assert np.nanmedian(test.ratio.values) == pytest.approx(2, rel=0.1)
    assert test.pvalue <= 0.05 and test.regions.geometry[0].contains(shapely.Point(7.5, 3))
    assert not any("lie on an event" in note for note in test.notes)

    late = found["date"] >= "2009"
    split = compare(found[late], found[~late])
    assert (split.during, split.others_during) == (test.during, test.others_during)
    assert (split.pvalue, split.overall_ratio) == (test.pvalue, test.overall_ratio)
    with warning("Too few of the 12 years"):
        assert not compare(found, found, during=(2012, 2013), others_during=(2001, 2012)).replicates


@pytest.mark.parametrize("cut", ["2016-01-01", "2016-07-01"])
def test_a_sparse_record_that_is_cut_in_two_gives_a_ratio_of_rates(cut):
    found = events(13, a_year=8, years=20)
    late = found["date"] >= cut
    test = compare(found[late], found[~late])
    years = (pd.Timestamp(cut) - pd.Timestamp("2001")).days / 365.25
    assert test.n_points + test.n_others == 160
    truth = late.sum() / (20 - years) / ((~late).sum() / years)
    assert test.overall_ratio == pytest.approx(truth, rel=0.12)


def test_events_never_borrow_dates_or_meet_themselves():
    first, second = events(14, a_year=30), events(15, a_year=30)
    with refusal("cannot tell the rows"):
        compare(first, second, time=first["date"])
    with refusal("must have the index"):
        ppgeo.mean_intensity(first[100:].reset_index(), SQUARE, time=first["date"])
    assert compare(first[::2], first[1::2], time=first["date"]).replicates == "10 years"
    with refusal("of the same events"):
        compare(first, first, during=(2008, 2011), others_during=(2001, 2011))


def test_k_takes_rates_at_the_events_for_the_intensity_of_all():
    found = events(16, a_year=50)
    maps = [ppgeo.kernel_intensity(found, SQUARE, bandwidth=2, time=t) for t in ("date", None)]
    for pair in [each.leave_one_out for each in maps], [each.sample(found) for each in maps]:
        assert_allclose(*(ppgeo.k_function(found, SQUARE, intensity=each).curve for each in pair))
    with warning("too low for so many events"):
        ppgeo.k_function(found, SQUARE, intensity=0.5)
