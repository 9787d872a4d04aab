"""The rate by year and season, and the breaks in a record."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import ppgeo
from tests.globe import GLOBE
from tests.helpers import no_warning, points, refusal, warning

BOX = 0, 0, 2, 1
SEASON = np.array([0, 0, 1, 2, 4, 10, 20, 16, 5, 2, 0, 0])
STEADY = np.tile(SEASON, (10, 1))


def dates_of(counts):
    """So many events in each month from January 2001, on its first 28 days."""
    months = np.repeat(np.datetime64("2001-01") + np.arange(np.size(counts)), np.ravel(counts))
    return months.astype("M8[D]") + np.arange(len(months)) % 28


def profile(dates, during=(2001, 2011), **options):
    events = points(np.random.default_rng(0).random((len(dates), 2)), date=dates)
    return ppgeo.time_profile(events, BOX, time="date", during=during, **options)


def test_a_steady_record():
    with no_warning():
        found = profile(dates_of(STEADY))
    assert found.rate.index.tolist() == list(range(2001, 2011)) and found.rate["whole"].all()
    assert found.rate[["count", "exposure", "rate"]].to_numpy() == pytest.approx(
        np.tile([60, 1, 30], (10, 1))
    )
    assert found.season["share"].to_numpy() == pytest.approx(SEASON / 60)
    assert found.season.loc[7, "rate"] == pytest.approx(10 * 365.2 / 31, rel=1e-4)
    # Years that are all alike leave the bounds of independent events.
    wilson = stats.binomtest(200, 600).proportion_ci(method="wilson")
    assert found.season.loc[7, ["share_lower", "share_upper"]].tolist() == pytest.approx(wilson)
    for mean in 2 * found.rate.loc[2001, ["lower", "upper"]]:
        assert abs(60 - mean) / mean**0.5 == pytest.approx(stats.norm.ppf(0.975))
    assert found.trend.estimate == pytest.approx(0, abs=1e-6) and found.breaks.empty
    assert "The busiest month is July, with 33%" in found.verdict
    assert profile(dates_of(STEADY), per="month").season["rate"].tolist() == pytest.approx(
        SEASON / 2
    )


def test_parts_of_years_bias_nothing():
    counts = np.outer(np.round(10 * 1.2 ** np.arange(10)), SEASON).astype(int)
    found = profile(dates_of(counts), ("2001-08", "2010-07"))
    assert found.rate["whole"].tolist() == [False, *[True] * 8, False]
    assert found.rate["rate"].to_numpy() == pytest.approx(counts.sum(axis=1) / 2, rel=0.01)
    assert found.season["share"].to_numpy() == pytest.approx(SEASON / 60, abs=0.001)
    assert found.trend.estimate == pytest.approx(20, abs=0.5)


def test_years_outside_the_period_have_no_row():
    with no_warning():
        found = profile(dates_of(STEADY), [(2001, 2004), (2006, 2011)])
    assert found.rate.index.tolist() == [2001, 2002, 2003, *range(2006, 2011)]


def test_bounds_cover_among_bursts():
    rng, held = np.random.default_rng(0), []
    for _ in range(25):
        found = profile(dates_of(5 * rng.poisson(3, (10, 12))), per="month", level=0.8)
        season = found.season
        held.append(
            [
                np.mean((lower < truth) & (truth < upper))
                for lower, truth, upper in (
                    (found.rate["lower"], 7.5, found.rate["upper"]),
                    (season["lower"], 7.5, season["upper"]),
                    (season["share_lower"], 1 / 12, season["share_upper"]),
                )
            ]
        )
    # Three standard errors of 250 bounds, and 4 points for the floor on a month's dispersion.
    assert np.mean(held, axis=0) == pytest.approx(0.8, abs=0.075 + 0.04)


@pytest.mark.parametrize("form", ["{}", "{}-01-01"])
def test_years_never_pile_up_in_january(form):
    vague = [form.format(year) for year in range(2001, 2011)] * 6
    found = profile([*dates_of(STEADY).astype(str), *vague])
    assert found.season["share"].to_numpy() == pytest.approx(SEASON / 60)
    assert found.season.loc[7, "rate"] == pytest.approx(11 * 365.2 / 31, rel=1e-4)
    assert (found.rate["count"] == 66).all()
    found = profile(vague)
    assert found.season.drop(columns="count").isna().all(axis=None)
    assert "the season cannot be known" in found.verdict
    assert len(found.plot(Figure().add_subplot())) == 1


def test_a_few_months():
    found = profile(dates_of(STEADY), ("2001-06", "2001-09"), per="month")
    assert found.rate.loc[2001, ["exposure", "rate"]].tolist() == pytest.approx([3, 46 / 6])
    assert found.season["rate"].dropna().to_dict() == pytest.approx({6: 5, 7: 10, 8: 8})
    assert found.season["share"].isna().all() and np.isnan(found.trend.estimate)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["trend"]["estimate"] is None


def test_ten_thousand_years_on_the_globe():
    rng = np.random.default_rng(0)
    years = [f"{year} BCE" for year in rng.integers(2, 10_002, 500)]
    events = points(rng.uniform(-80, 80, (500, 2)), 4326, date=years)
    found = ppgeo.time_profile(events, GLOBE, time="date", during=(-10_000, 0), per="century")
    assert found.rate.index.tolist() == list(range(-10_000, 0, 100))
    assert found.rate["rate"].mean() == pytest.approx(5 / 510_065_622, rel=1e-4)
    assert found.breaks.empty


def test_a_step(tmp_path):
    with warning("In 2007 the rate steps up to 4 times"):
        found = profile(dates_of(STEADY * np.repeat([1, 4], [6, 4])[:, None]))
    assert found.to_dict()["breaks"]["start"] == ["2007-01"] and "steps up" in found.verdict
    years, _ = found.plot(Figure().add_subplot())
    assert [line.get_xdata()[0] for line in years.lines if line.get_label() == "Step"] == [2006.5]
    found.to_report(tmp_path / "profile.html")
    page = (tmp_path / "profile.html").read_text("utf-8")
    assert "steps up" in page and "Biometrika 61" in page


@pytest.mark.parametrize(
    "levels",
    [2 ** np.arange(10) / 8, [1, 1, 1, 1, 9, 9, 1, 1, 1, 1], [1, 2, 4, 6, 7, 7, 6, 4, 2, 1]],
)
def test_a_trend_or_two_bad_years_are_no_break(levels):
    assert profile(dates_of(np.outer(levels, SEASON).round().astype(int))).breaks.empty


@pytest.mark.parametrize(
    ("lost", "gaps"),
    [
        (np.s_[4, 5:8], [("2005-06", "2005-09")]),
        (np.s_[4:6], [("2005-04", "2006-11")]),
        (np.s_[[2, 7]], [("2003-04", "2003-11"), ("2008-04", "2008-11")]),
        (np.s_[4, 2:4], []),
    ],
)
def test_gaps(lost, gaps):
    counts = STEADY.copy()
    counts[lost] = 0
    found = profile(dates_of(counts))
    # March usually has one event, so it may or may not count as part of a gap.
    starts = found.breaks["start"].str.replace("-03", "-04")
    assert list(zip(starts, found.breaks["end"], strict=True)) == gaps
    assert ("gap in reporting" in found.verdict) == bool(gaps)


def test_dates_are_needed():
    with refusal("time is None"):
        ppgeo.time_profile(points([1, 0.5]), BOX, time=None)


def test_an_empty_year_is_told_once():
    for years in 10, 3:
        counts = STEADY[:years] * (np.arange(years) != 1)[:, None]
        found = profile(dates_of(counts), (2001, 2001 + years))
        assert sum("2002" in text for text in found.notes) == 1
