"""Years as repeats: which events each holds, what it expects, and whether neighbours are alike."""

import numpy as np
import pandas as pd
import pytest

from ppgeo.space.pattern import make_pattern
from ppgeo.space.period import When
from ppgeo.space.replicates import made_independent, resemblance_pvalue
from tests.helpers import no_warning, points, refusal, warning

DAYS = pd.date_range("2001", "2010-12-31")


def replicates(dates, during=None, wish="year", may_shorten=False):
    events = points(np.random.default_rng(0).random((len(dates), 2)), date=list(dates))
    pattern = make_pattern(events, (0, 0, 1, 1), "km", None, when=When("date", during))
    return pattern.replicates(wish, "none are used", may_shorten)


def test_calendar_years_with_a_gap():
    found = replicates(DAYS, [(2001, 2005), (2007, 2011)])
    assert str(found) == "8 years"
    assert found.steps.tolist() == [0, 1, 2, 3, 6, 7, 8, 9]
    assert found.counts().tolist() == [365, 365, 365, 366, 365, 366, 365, 365]
    assert found.years == pytest.approx(2001.5 + found.steps)
    assert found.shares == pytest.approx(1 / 8)
    assert found.counts(np.full(len(found.index), 0.5)) == pytest.approx(found.counts() / 2)


def test_a_part_of_a_year_counts_by_its_season():
    found = replicates(DAYS[DAYS.month.isin([6, 7, 8])], ("2001", "2010-07"))
    assert found.shares[-1] / found.shares[0] == pytest.approx(30 / 92, abs=0.002)
    assert found.is_whole.tolist() == [True] * 9 + [False]


def test_a_southern_summer_is_not_cut_in_two():
    dates = DAYS[DAYS.month.isin([12, 1, 2])]
    found = replicates(dates)
    seasons = dates.year + (dates.month == 12)
    assert (found.index == seasons - 2001).all()
    assert found.is_whole.tolist() == [False, *[True] * 9, False]
    assert found.shares == pytest.approx(found.counts() / len(dates), abs=0.001)


def test_one_burst_at_new_year_is_no_season():
    burst = pd.date_range("2004-12-26", "2005-01-05", 5000)
    assert replicates([*DAYS, *burst]).years == pytest.approx(np.arange(2001.5, 2011))


def test_whole_years_from_another_month():
    found = replicates(DAYS, ("2001-04", "2007-04"))
    assert found.counts().tolist() == [365, 365, 366, 365, 365, 365]


def test_years_only_and_long_records():
    found = replicates([str(year) for year in range(2001, 2011)])
    assert found.counts().tolist() == [1] * 10
    found = replicates([f"{year} BCE" for year in range(1, 4001)])
    assert str(found) == "400 spans of 10 years"
    assert (found.counts() == 10).all()


def test_too_few_years():
    with warning("fill only 3 years, too few to compare, so none are used"):
        assert replicates(DAYS, (2001, 2004)) is None
    with warning("so each of the 36 months is a replicate"):
        found = replicates(DAYS, (2001, 2004), may_shorten=True)
    assert found.shares == pytest.approx(found.counts() / 1095)
    with warning("so each of the 10 years is a replicate"):
        replicates(DAYS, wish="5 years")
    with no_warning():
        assert replicates(DAYS, wish="2 years").size == 5


def test_dates_too_vague_for_the_span():
    with warning("too vague for replicates as short as the month"):
        assert replicates([str(year) for year in range(2001, 2011)], wish="month") is None
    found = replicates([*DAYS.strftime("%Y-%m-%d"), "2004"], wish="month")
    assert (found.index[-1], found.counts().sum()) == (-1, len(DAYS))


def test_replicates_need_dates():
    pattern = make_pattern(points([0.5, 0.5]), (0, 0, 1, 1), "km", None)
    assert pattern.replicates("year", "") is None
    with refusal("replicates= needs the events' dates"):
        pattern.replicates("month", "")


def test_some_of_them_and_longer_ones():
    found = replicates(DAYS)
    some = found.only(np.arange(10) % 3 == 0)
    assert (some.steps.tolist(), some.counts().tolist()) == ([0, 3, 6, 9], [365, 366, 365, 365])
    assert some.shares == pytest.approx(1 / 4)
    longer = found.joined(4)
    assert longer.counts().tolist() == [1461, 1461, 730]
    assert longer.shares == pytest.approx([0.4, 0.4, 0.2])
    assert longer.years == pytest.approx([2003, 2007, 2010])


def resemblance(rng, memory, slope=0, size=10):
    maps, steps = rng.normal(size=(size, 20)), np.arange(size)
    for year in steps[1:]:
        maps[year] += memory * maps[year - 1]
    maps += rng.normal(size=20) * (5 + slope * steps[:, None])
    trends = steps[None] if slope else np.empty((0, size))
    return resemblance_pvalue(maps @ maps.T, steps, trends)


def test_the_level_and_power_of_the_test_of_resemblance():
    rng = np.random.default_rng(0)
    pvalues = np.array([resemblance(rng, 0) for _ in range(100)])
    # Three standard errors of a uniform law.
    assert pvalues.mean() == pytest.approx(0.5, abs=3 * (12 * 100) ** -0.5)
    assert np.mean(pvalues <= 0.1) == pytest.approx(0.1, abs=3 * (0.09 / 100) ** 0.5)
    assert max(resemblance(rng, 0.6) for _ in range(10)) < 0.05


def test_a_trend_is_no_resemblance():
    rng = np.random.default_rng(0)
    pvalues = [resemblance(rng, 0, slope=1) for _ in range(40)]
    assert np.mean(pvalues) == pytest.approx(0.5, abs=3 * (12 * 40) ** -0.5)


@pytest.mark.parametrize(
    ("years", "enough", "size", "are_alike"),
    [(32, 1, 32, False), (32, 2, 11, False), (32, 9, 8, True), (10, 2, 10, True)],
)
def test_lengthening(years, enough, size, are_alike):
    found = replicates([str(1950 + year) for year in range(years)])
    longer, alike = made_independent(found, lambda each: float(each.span.count >= enough))
    assert (longer.size, alike) == (size, are_alike)
