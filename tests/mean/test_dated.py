"""Rates, trends and ratios from the spread between years."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ppgeo
from ppgeo.mean import yearly
from ppgeo.mean.comparison import MeanComparison
from ppgeo.space.period import A_YEAR
from ppgeo.space.replicates import Replicates
from tests.helpers import points, warning

BOX = 0, 0, 2, 1
COUNTS = np.array([31, 80, 22, 45, 160, 38, 71, 52, 140, 66])


def years_of(counts, shares=None):
    steps = np.arange(len(counts))
    shares = np.ones(len(counts)) if shares is None else np.array(shares)
    return Replicates(A_YEAR, np.repeat(steps, counts), steps, shares / shares.sum(), steps + 0.5)


def events(counts):
    rng, years = np.random.default_rng(0), np.repeat(2001 + np.arange(len(counts)), counts)
    dates = pd.to_datetime(years.astype(str)) + pd.to_timedelta(
        rng.integers(365, size=len(years)), "D"
    )
    return points(rng.random((len(years), 2)) * BOX[2:], date=dates)


def rate(counts, function=ppgeo.mean_intensity, **options):
    return function(events(counts), BOX, time="date", during=(2001, 2001 + len(counts)), **options)


def test_the_rate_and_its_unit():
    found, monthly = rate(COUNTS), rate(COUNTS, per="month")
    assert found.estimate == COUNTS.sum() / 20
    assert np.multiply(monthly.interval, 12) == pytest.approx(found.interval)
    assert found.stderr == pytest.approx(stats.sem(COUNTS) / 2, rel=0.15)
    assert (
        found.interval[1] - found.estimate
        > found.estimate - found.interval[0]
        > 2 * found.stderr * 0.8
    )
    assert "² per month" in str(monthly) and "spread between 10 years" in str(found)
    assert found.to_dict()["replicates"] == "10 years"
    assert "replicates" not in ppgeo.mean_intensity(events(COUNTS), BOX).to_dict()


def test_never_narrower_than_poisson_which_is_honoured():
    exact = stats.chi2.ppf([0.025, 0.975], [1000, 1002]) / 2 / 20
    assert rate([50] * 10).interval == pytest.approx(exact)
    assert rate([10, 90] * 5, variance="poisson").interval == pytest.approx(exact)


def test_no_events_in_ten_years():
    empty = events(COUNTS).iloc[:0]
    found = ppgeo.mean_intensity(empty, BOX, time="date", during=(2001, 2011))
    assert found.interval == pytest.approx((0, -np.log(0.025) / 20))


def test_too_few_years_leave_the_undated_interval():
    with warning("only 3 years.*cannot allow for good and bad years"):
        found = rate(COUNTS[:3])
    undated = ppgeo.mean_intensity(events(COUNTS[:3]), BOX)
    assert np.multiply(found.interval, 3) == pytest.approx(undated.interval)
    assert found.replicates is None


def test_the_three_estimates_share_a_unit():
    median = rate(COUNTS, ppgeo.median_intensity, rng=1)
    trimmed = rate(COUNTS, ppgeo.trimmed_voronoi_intensity)
    plain = ppgeo.median_intensity(events(COUNTS), BOX, rng=1)
    for found, undated in (
        (median, plain),
        (trimmed, ppgeo.trimmed_voronoi_intensity(events(COUNTS), BOX)),
    ):
        for name in ("estimate", "stderr", "interval"):
            assert np.multiply(getattr(found, name), 10) == pytest.approx(getattr(undated, name))
        assert "not for good and bad years" in found._describe().verdict[0]
    assert median.cells["intensity"].mean() == pytest.approx(median.mean)
    assert median.estimates[9] * 10 == pytest.approx(plain.estimates[9])
    assert "² per year" in MeanComparison(rate(COUNTS), median, trimmed, ())._describe().text()


def test_the_trend_maximises_the_poisson_likelihood():
    shares = np.array([0.3, *[1] * 8, 0.6])

    def loss(b):
        return -stats.poisson.logpmf(COUNTS, shares * np.exp(b[0] + b[1] * np.arange(10))).sum()

    slope = optimize.minimize(loss, [4, 0]).x[1]
    trend = yearly.yearly_trend(years_of(COUNTS, shares), 0.95)
    assert trend.estimate == pytest.approx(100 * np.expm1(slope), abs=1e-3)
    at_the_edge = yearly.yearly_trend(years_of(COUNTS, shares), 1 - trend.pvalue)
    assert at_the_edge.interval[0] == pytest.approx(0, abs=1e-6)


def test_the_error_against_dense_matrices():
    steps, fitted = np.array([0, 1, 2, 5, 6, 7, 8, 10, 11, 12]), np.linspace(50, 90, 10)
    terms = np.c_[np.ones(10), steps]
    x, r = terms * fitted[:, None] ** 0.5, (COUNTS - fitted) / fitted**0.5
    a, weights, logs = np.linalg.solve(x.T @ x, x.T)[1], [], []
    for rho, prior in zip(yearly._CORRELATIONS.ravel(), yearly._PRIOR, strict=True):
        inverse = np.linalg.inv(matrix := rho ** abs(steps[:, None] - steps))
        rest = r - x @ np.linalg.solve(information := x.T @ inverse @ x, x.T @ inverse @ r)
        squares = rest @ inverse @ rest
        weights.append(
            prior / (np.linalg.det(matrix) * np.linalg.det(information)) ** 0.5 / squares**4
        )
        logs.append(np.log(squares / 8 * a @ matrix @ a))
    found = yearly.error_of(COUNTS, fitted, terms, steps)
    assert found.stderr**2 == pytest.approx(np.exp(np.average(logs, weights=weights)))


@pytest.mark.parametrize(("size", "memory"), [(10, 0), (40, 0.5)])
def test_coverage_among_bad_years(size, memory):
    rng, held = np.random.default_rng(0), []
    matrix = 0.2 * memory ** abs(np.arange(size)[:, None] - np.arange(size))
    for pair in rng.multivariate_normal(np.zeros(size), matrix, (300, 2)):
        first = rng.poisson(30 * np.exp(pair[0]) * 1.03 ** np.arange(size))
        low, high = yearly.yearly_trend(years_of(first), 0.8).interval
        first, second = rng.poisson(np.exp(pair) * [[60], [30]])
        ends = yearly.rate_ratio(years_of(first), years_of(second), first.sum() / second.sum(), 0.8)
        held.append([low < 3 < high, ends[0] < 2 < ends[1]])
    # Three standard errors, and the 4 points by which the prior leans either way.
    assert np.mean(held, axis=0) == pytest.approx(0.8, abs=0.07 + 0.04)


def test_empty_years():
    trend = yearly.yearly_trend(years_of([0] * 9 + [50]), 0.95)
    assert np.isnan(trend.estimate) and trend.pvalue == 1 and "Too few" in trend.sentence()
    assert yearly.yearly_trend(years_of([0] * 7 + [1, 1, 500]), 0.95).pvalue > 0.05
    assert yearly.yearly_trend(years_of([0, 9, 0, 0, 9, 0, 0, 9, 0]), 0.95).pvalue > 0.99
    assert yearly.rate_ratio(years_of([0] * 5), years_of(COUNTS), 0, 0.95) == (0, np.inf)


def test_a_ratio_of_even_years_is_binomial():
    share = np.array(stats.binomtest(100, 150).proportion_ci())
    found = yearly.rate_ratio(years_of([10] * 10), years_of([10] * 5), 1, 0.95)
    assert found == pytest.approx(share / (1 - share) / 2)


def test_the_trend_in_words():
    assert (
        "falls by 50% a year" in yearly.yearly_trend(years_of([800, 400, 200, 100]), 0.9).sentence()
    )
    assert (
        "no trend beyond chance: 0% a year"
        in yearly.yearly_trend(years_of([9] * 5), 0.9).sentence()
    )
