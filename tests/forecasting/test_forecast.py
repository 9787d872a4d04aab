"""`forecast`, on events whose rate is known."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal

import ppgeo
from tests.globe import GLOBE
from tests.helpers import SQUARE, cell_centres, layer, points, refusal
from tests.studies import forecasts as study

WEST = 0, 0, 5, 10


def events(seed, rate, a_year=600, years=6):
    """From 2001, thinned by `rate`(x, y, years passed), which is at most 1."""
    rng = np.random.default_rng(seed)
    x, y, t = rng.random((3, rng.poisson(a_year * years))) * [[10], [10], [years]]
    kept = rng.random(len(t)) < rate(x, y, t)
    dates = np.datetime64("2001-01-01T00:00") + (t[kept] * 365.2 * 1440).astype("m8[m]")
    return points(np.c_[x, y][kept], date=dates)


def two_seasons(x, y, t):
    """The west burns in the first half of the year, and the east a third as much in the second."""
    return np.where(x < 5, t % 1 < 0.5, (t % 1 > 0.5) / 3)


def forecast(found, window=SQUARE, *layers, **options):
    usual = {"time": "date", "during": (2001, 2006), "cell_size": 0.5, "n_jobs": 1}
    return ppgeo.forecast(found, window, *layers, **usual | options)


FOUND = events(0, two_seasons, 3000)


@pytest.fixture(scope="module")
def made():
    return forecast(FOUND)


def test_each_side_gets_its_own_rate_and_season(made):
    first, second = (made.predict(span) for span in [(2006, "2006-07"), ("2006-07", 2007)])
    assert first.values[:, :8].mean() == pytest.approx(15, rel=0.08)
    assert second.values[:, 12:].mean() == pytest.approx(5, rel=0.12)
    assert second.values[:, :8].mean() < 0.9 and first.values[:, 12:].mean() < 0.5
    assert made.count(2006).estimate == pytest.approx(1000, rel=0.05)
    assert made.count(2006, np.array(WEST)).estimate == pytest.approx(750, rel=0.06)
    # The best that can be: ¾ log 1.5 + ¼ log 0.5, and log 2 more for the season.
    assert made.skill.gain == pytest.approx(0.131, abs=0.03)
    assert 0.6 < made.skill.monthly_gain < 0.83


def test_maps_counts_and_months_add_up(made):
    zone, span = shapely.Point(3, 3).buffer(2.2), [("2006-02-10", "2006-09"), ("2008", "2008-03")]
    surface = made.predict(span)
    assert made.count(span).estimate == pytest.approx(surface.integral())
    assert made.count(span, zone).estimate == pytest.approx(surface.zonal(layer(zone)).item())
    twice = layer(zone, zone)
    assert made.count(span, twice).estimate == pytest.approx(made.count(span, zone).estimate)
    assert_allclose(made.monthly(span).values.sum(axis=0), surface.values, rtol=1e-5)
    assert made.predict("2006-06-11").integral() == pytest.approx(
        made.count("2006-06").estimate / 30
    )
    assert made.surface.during == (("2006-01-01", "2007-01-01"),) and made.surface.per is None


def test_an_interval_is_as_wide_as_the_years_vary(made):
    low, high = made.count(2006, level=0.9).interval
    assert 1 < (high - low) / (2 * 1.645 * 1000**0.5) < 3
    wild = forecast(events(1, lambda x, y, t: np.array([1, 0.2, 0.7, 0.1, 0.9, 1])[t.astype(int)]))
    low, high = wild.count(2006, level=0.9).interval
    # Student's interval for these five years ends at 920, and that of their logs runs 25 to 2,700.
    assert 10 < low < 130 and 920 < high < 2700


def test_a_year_s_skill_is_that_of_a_forecast_from_the_years_before(made):
    earlier, row = forecast(FOUND, during=(2001, 2005)), made.skill.years.loc["2005"]
    later = {"points": FOUND, "time": "date", "during": (2005, 2006)}
    kernel = ppgeo.kernel_intensity(FOUND, SQUARE, time="date", during=(2001, 2005), cell_size=0.5)
    score = ppgeo.score_map(earlier.surface, against=kernel, **later)
    assert (row["gain"], row["kernel_gain"]) == pytest.approx(
        (score.gain, score.against.gain), 1e-4
    )
    count = earlier.count(2005)
    assert (count.estimate, *count.interval) == pytest.approx(row[["expected", "lower", "upper"]])
    assert row["events"] == score.n_points


def numbers_of(made):
    content = made.to_dict() | {"notes": None}
    return json.dumps(content), made.monthly().values.tobytes(), made.count(2009, (0, 0, 5e4, 5e4))


def test_nothing_after_the_start_changes_a_forecast():
    rng = np.random.default_rng(2)
    cube, found = study.weather_and_events(rng, 0.8, 2, years=5)
    start, fixed = "2004-07-11", cube[0].drop_vars("time").rename("rock")
    others = found[found.date >= start].sample(frac=3, replace=True, random_state=0)
    others.geometry = others.translate(70_000, 0)
    changed = pd.concat([others, found[found.date < start].sample(frac=1, random_state=0)])
    results = []
    for own, weather in (
        (found, cube),
        (changed, cube.where(cube.time < np.datetime64("2004-07"), 9)),
    ):
        layers = ppgeo.raster_covariate(weather, lag="2 months"), fixed
        own = forecast(own, "hull", layers, during=(2001, start), cell_size=10, rng=1)
        results.append(numbers_of(own))
    assert results[0] == results[1] and "anomalies are used" in own.verdict


def test_a_changing_layer_tells_of_the_months_that_its_lag_reveals():
    cube, found = study.weather_and_events(np.random.default_rng(3), 0.6, 3, years=7, a_month=150)
    made = forecast(found, study.SQUARE, ppgeo.raster_covariate(cube, lag="3 months"), cell_size=5)
    logs = np.log(made.monthly().values[:, 2::5, 2::5][:, ::-1])
    weather = cube.sel(time=slice("2005-10", "2006-09")).values
    slopes = [np.polyfit(weather[part].ravel(), logs[part].ravel(), 1)[0] for part in np.s_[:3, 3:]]
    assert slopes == pytest.approx([0.6, 0], abs=0.1)
    assert 0.01 < made.skill.from_layers.estimate < 0.08


def test_a_fixed_layer_adds_detail_that_few_events_cannot_show():
    stripes = ppgeo.Surface(np.tile([1.0, 0], (20, 10)), Affine(0.5, 0, 0, 0, -0.5, 10))
    found = events(4, lambda x, y, t: np.where(x % 1 < 0.5, 1, 0.1), 120)
    made = forecast(found, SQUARE, stripes, rng=1)
    assert 5 < made.surface.values[:, ::2].mean() / made.surface.values[:, 1::2].mean() < 14
    # The best gain is 10/11 log(20/11) + 1/11 log(2/11).
    assert made.skill.from_layers.estimate == pytest.approx(0.39, abs=0.15)


def test_a_layer_that_has_seen_the_events_is_left_out():
    for during in (2001, 2007), (2006, 2007):
        seen = ppgeo.kernel_intensity(FOUND, SQUARE, time="date", during=during, bandwidth=0.1)
        made = forecast(FOUND, SQUARE, seen, cell_size=1)
        assert not made.covariates and "has seen what it would forecast" in made.notes[0]


def test_storms_that_come_every_year_keep_their_share():
    rng, calm = (
        np.random.default_rng(9),
        events(9, lambda x, y, t: (x < 5) & (t % 1 < 0.25), 1600, 12),
    )
    xy = np.repeat(rng.uniform([6, 1], 9, (48, 2)), 50, axis=0) + rng.normal(0, 0.1, (2400, 2))
    days = [f"{2001 + i // 200}-08-{1 + i // 50 % 4 * 7:02}" for i in range(2400)]
    made = forecast(pd.concat([calm, points(xy, date=pd.to_datetime(days))]), during=(2001, 2013))
    assert made.count("2013-08").estimate == pytest.approx(200, rel=0.12)
    assert made.count(2013, WEST).estimate == pytest.approx(200, rel=0.12)


def test_snapped_records_give_no_needles_and_are_named():
    found = events(5, lambda x, y, t: 1)
    snapped = points(np.floor(found.get_coordinates()) + 0.625, date=found.date)
    made = forecast(snapped, cell_size=0.25)
    # A sixteenth of the cells hold all the records, and get their own share and a quarter more.
    assert made.surface.values[1::4, 2::4].sum() / made.surface.values.sum() < 0.35
    assert made.skill.scattered_gain < 0.2 < made.skill.gain and "flatter" in made.verdict


def test_it_comes_back_from_its_file(made, tmp_path):
    made.to_file(tmp_path / "forecast.json")
    again = ppgeo.read_model(tmp_path / "forecast.json")
    assert again.to_dict() == made.to_dict() and str(again) == str(made)
    assert again.count("2009-03", WEST) == made.count("2009-03", WEST)
    assert_array_equal(again.predict(2007).values, made.predict(2007).values)
    with refusal("input"):
        again.to_file(tmp_path / "forecast.json")
    made.to_report(tmp_path / "forecast.html")
    assert "Helmstetter, A." in (tmp_path / "forecast.html").read_text("utf-8")


def test_gaps_part_years_and_vague_dates_keep_the_rate():
    found = events(6, lambda x, y, t: 1)
    with_gaps = forecast(found, during=[("2001-04", "2002-09"), (2004, "2006-03-15")])
    by_year = forecast(found.assign(date=found.date.dt.year))
    for made in with_gaps, by_year:
        assert made.count(2008).estimate == pytest.approx(600, rel=0.08)
        assert made.count("2008-01").estimate == pytest.approx(51, rel=0.2)
    assert "only to a year" in by_year.count("2008-01").notes[0] and "busiest" not in str(by_year)
    summers = forecast(found, during=[(f"{year}-06", f"{year}-09") for year in range(2001, 2006)])
    assert summers.count("2006-07").estimate == pytest.approx(51, rel=0.2)
    assert "never covers Jan" in summers.count("2006-01").notes[0]


def test_short_and_sparse_records_hold_out_other_spans():
    short = forecast(FOUND, during=(2001, 2002))
    assert "season is untested" in short.notes[0] and "2 months" in short.verdict
    assert "Fewer than 3 years" in short.count(2002).notes[0]
    one_summer = pd.concat([FOUND[:3], FOUND[FOUND.date > "2006-05"]])
    assert "3 months" in forecast(one_summer, during=(2001, 2007)).verdict
    rng = np.random.default_rng(7)
    eruptions = points(rng.normal(5, 1, (150, 2)), date=rng.integers(1000, 2000, 150))
    sparse = forecast(eruptions, during=(1000, 2000))
    assert sparse.count((2000, 2100)).estimate == pytest.approx(15, rel=0.3)
    assert sparse.skill.years["events"].sum() > 80 and 1.2 < sparse.skill.gain < 1.8


def test_on_the_globe_an_even_rate_stays_even():
    found, rng = events(8, lambda x, y, t: 1), np.random.default_rng(8)
    lonlat = np.c_[rng.uniform(-180, 180, len(found)), np.arcsin(rng.uniform(-1, 1, len(found)))]
    made = forecast(points(lonlat * [1, 180 / np.pi], 4326, date=found.date), GLOBE, cell_size="6°")
    polar = abs(cell_centres(made.surface)[1]) > 60
    for part in polar, ~polar:
        assert made.surface.values[part].mean() == pytest.approx(600 / 5.1e8, rel=0.12)
    assert made.count(2006, (170, -90, -170, 90)).estimate == pytest.approx(600 / 18, rel=0.2)


def test_what_cannot_be_forecast_is_refused(made):
    with refusal("time="):
        forecast(FOUND, time=None)
    with refusal("too short"):
        forecast(FOUND, during=("2001-01", "2001-02"))
    with refusal("at least 20"):
        forecast(FOUND[:15])
    with refusal("none to learn from"):
        forecast(FOUND, during=(1990, 2000))
    with refusal("before the end of the record"):
        made.predict(("2005-12", 2007))
    with refusal("no ground"):
        made.count(2006, (20, 20, 30, 30))
