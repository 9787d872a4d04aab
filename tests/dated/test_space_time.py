"""The kernel in space and time, against sparr, direct sums and what must be kept."""

import json
from datetime import timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy.stats import norm

import ppgeo
from ppgeo._core import limits
from ppgeo.dated import bandwidths
from tests.globe import GLOBE
from tests.helpers import cli_json, points
from tests.studies import space_time as study

BOX, DAY = (0, 0, 100, 60), np.timedelta64(1, "D")
GAPS = [("2001-03-10", "2002-07-01"), ("2002-09-01", "2004-02-01")]
GIVEN = {"time": "date", "bandwidth": 9, "time_bandwidth": "25 days", "cell_size": 2}
EDGES = pytest.mark.parametrize("edge", ["none", "global", "local"])
SEASONAL = pytest.mark.parametrize("seasonal", [False, True])


def hours(spans):
    return np.concatenate([np.arange(*span, dtype="M8[h]") for span in spans]).astype("M8[m]") + 30


@cache
def events():
    rng = np.random.default_rng(0)
    dates, sizes = rng.choice(hours(GAPS), 300), rng.random(300)
    return points(rng.random((300, 2)) * BOX[2:], date=dates.astype("M8[s]"), size=sizes)


def estimate(layer=None, during=GAPS, **options):
    layer = events() if layer is None else layer
    return ppgeo.space_time_intensity(layer, BOX, during=during, **GIVEN | options)


def count(surface):
    return surface.integral() * surface.duration


@EDGES
def test_reference(clm, edge):
    """Per km² and day: from direct sums, and for "global" also from sparr 2.3-16."""
    options = {"during": (2004, 2008), "bandwidth": 15, "time_bandwidth": "30 days", "per": "day"}
    found = ppgeo.space_time_intensity(clm.fires, clm.window, time="date", edge=edge, **options)
    assert found.n_points == 3836
    for row in json.loads(Path(__file__).with_name("space_time_reference.json").read_text()):
        (value,) = found.at(row["time"]).sample(points(np.multiply(row["at_km"], 1000), found.crs))
        for source in [edge, "sparr"][: 1 + (edge == "global")]:
            assert value == approx(row[source], rel=0.02)


def by_hand(place, moments, edge, seasonal):
    """Per km² and day at each moment, with sums over the hours for the integrals in time."""

    def days(times):
        if not seasonal:
            return (times - np.datetime64("2001")) / DAY
        year = times.astype("M8[Y]")
        return (times - year) / ((year + 1).astype("M8[D]") - year) * 365.2425

    def kernel(a, b):
        lags = days(a)[:, None] - days(b)
        return norm.pdf((lags + 182.62) % 365.2425 - 182.62 if seasonal else lags, scale=25)

    def inside(xy, times):
        ground = (norm.cdf(BOX[2:], xy, 9) - norm.cdf(0, xy, 9)).prod(axis=-1)
        return ground * kernel(times, hours(GAPS)[6::12]).sum(axis=1) / 2

    xy, dates = events().get_coordinates().to_numpy(), events()["date"].to_numpy()
    terms = norm.pdf(xy, place, 9).prod(axis=1) * kernel(moments, dates)
    if edge == "local":
        return (terms / inside(xy, dates)).sum(axis=1)
    if edge == "global":
        return terms.sum(axis=1) / inside(np.array(place), moments)
    years = (abs(days(dates)[:, None] - days(hours(GAPS))) < 1 / 48).sum(axis=1)
    return (terms / (np.maximum(years, 1) if seasonal else 1)).sum(axis=1)


@EDGES
@SEASONAL
def test_direct_sums_at_gaps_ends_and_new_year(edge, seasonal):
    found, place = estimate(edge=edge, seasonal=seasonal, per="day"), (5, 55)
    moments = np.array(["2001-03-10", "2002-06-30T12", "2002-09-03", "2003-01-01"], "M8[m]")
    values = [found.at(each).sample(points(place)).item() for each in moments]
    assert values == approx(by_hand(place, moments, edge, seasonal), rel=0.012)
    june = by_hand(place, hours([("2002-06", "2002-07")])[6::12], edge, seasonal).mean()
    assert found.over("2002-06").sample(points(place)).item() == approx(june, rel=0.012)


@SEASONAL
@pytest.mark.parametrize("length", ["6 hours", "25 days", "30 years"])
def test_the_mass_is_kept(seasonal, length):
    found = estimate(seasonal=seasonal, time_bandwidth=length, weights="size", per="month")
    parts = [(GAPS[0][0], "2001-12-24 06:00"), ("2001-12-24 06:00", GAPS[0][1]), GAPS[1]]
    assert sum(count(found.over(each)) for each in parts) == approx(events()["size"].sum())


def test_the_whole_period_is_the_plain_kernel_estimate():
    plain = ppgeo.kernel_intensity(
        events(), BOX, time="date", during=GAPS, bandwidth=9, cell_size=2
    )
    whole = estimate().over((2000, 2010))
    assert whole.values == approx(plain.values) and whole.during == plain.during
    assert "only 2001-03-10 to 2002-06-30 and 2002-09-01 to 2004-01-31 was" in whole.notes[0]


def test_a_rate_is_per_span_of_the_calendar():
    a_day = estimate(per="day").at("2003-02-10").values
    for per, days in ("year", 365), ("month", 28), ("2 weeks", 14), ("hour", 1 / 24):
        assert estimate(per=per).at("2003-02-10").values == approx(a_day * days)


def test_a_month_or_a_year_is_never_taken_for_its_first_moment():
    found = estimate()
    for year in 2003, 2003.0, "2003":
        assert found.at(year).during == found.over(year).during == (("2003-01-01", "2004-01-01"),)
    for other in "2003/07", "July 2003", 7:
        with pytest.raises(ppgeo.InputError, match="must be as in"):
            found.at(other)


def test_the_cube_has_the_mean_of_each_step_and_all_the_events():
    found = estimate(step="quarter")
    cube = found.to_xarray()
    ends = np.datetime_as_string(np.c_[cube["time"], cube["time_end"]], "D")
    assert ends[[0, 5, 6, -1]].tolist() == [
        ["2001-03-10", "2001-04-01"],
        ["2002-04-01", "2002-07-01"],
        ["2002-09-01", "2002-10-01"],
        ["2004-01-01", "2004-02-01"],
    ]
    assert cube[6].values == approx(found.over("2002-09").values, rel=1e-6)
    years = (cube["time_end"] - cube["time"]) / DAY / (365 + cube["time"].dt.is_leap_year)
    assert float((cube.sum(["x", "y"]) * 4 * years).sum()) == approx(300, rel=1e-6)


def test_a_southern_season_is_one_peak_and_its_winter_has_no_map():
    rng = np.random.default_rng(1)
    dates = np.arange("2002", "2008", dtype="M8[Y]").repeat(100) + rng.normal(
        0, 20, 600
    ) * 24 * np.timedelta64(1, "h")
    summers = [(f"{year}-10", f"{year + 1}-04") for year in range(2001, 2007)]
    layer = points(rng.random((600, 2)) * BOX[2:], date=dates.astype("M8[s]"))
    found = estimate(layer, summers, seasonal=True, time_bandwidth="10 days")
    # 100 events a year, in a normal law of variance 20² + 10². The error is under 4%.
    assert found.at("2031-01-01").integral() == approx(36_500 * norm.pdf(0, 0, 500**0.5), rel=0.12)
    assert count(found.over(("2030-07", "2031-07"))) == approx(100, rel=0.005)
    titles = [ax.get_title() for ax in found.plot(Figure().add_subplot())]
    assert titles == ["Jan", "Feb", "Mar", "Oct", "Nov", "Dec"]
    with pytest.raises(ppgeo.InputError, match="season that was not surveyed"):
        found.at("2005-07-01")


def test_a_vague_date_is_spread_over_its_month_or_year():
    layer = points([(50, 30)] * 3, date=["2002-02", "2003", "2001-05-15"])
    found = estimate(layer, (2001, 2005), time_bandwidth="1 hour", per="day")
    totals = [found.at(each).integral() for each in ("2002-02-20", "2003-11-11", "2002-03-02")]
    assert totals == approx([1 / 28, 1 / 365, 0]) and "2 of 3 events" in " ".join(found.notes)
    assert "no time of day" in " ".join(found.notes)
    with pytest.raises(ppgeo.InputError, match="no season"):
        estimate(layer.assign(date="2003"), (2001, 2005), seasonal=True)


def test_on_the_globe_a_kernel_reaches_over_the_antimeridian():
    layer = points([(179, 60)], 4326, date=["2001-07-01"])
    options = GIVEN | {"bandwidth": 500, "cell_size": "1°", "per": "day", "during": (2001, 2002)}
    found = ppgeo.space_time_intensity(layer, GLOBE, **options).at("2001-07-11")
    # Four and a half degrees of longitude are 249 km there.
    wanted = norm.pdf([249, 55], scale=500).prod() * norm.pdf(10, scale=25)
    assert found.sample(points((-176.5, 60.5), 4326)).item() == approx(wanted, rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_bandwidth": 30}, "with its unit"),
        ({"time_bandwidth": "0 days"}, "with its unit"),
        ({"time_bandwidth": timedelta(seconds=1)}, "too short"),
        ({"step": "hour"}, "longer step"),
        ({"time": None}, "dates"),
        ({"layer": events()[:9], "bandwidth": None}, "too few"),
        ({"layer": events().assign(date="2003-04-05"), "bandwidth": None}, "one time"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ppgeo.InputError, match=message):
        estimate(**options)


def test_time_that_was_not_surveyed_has_no_map():
    for date in "2002-07-01", "2004-02-01", "2002-08", 1990:
        with pytest.raises(ppgeo.InputError, match="no map"):
            estimate().at(date)


def test_one_map_needs_no_cube(monkeypatch):
    monkeypatch.setattr(limits, "CUBE_VALUES", 2000)
    found = estimate(step="day")
    assert count(found.over(GAPS)) == approx(300)
    with pytest.raises(ppgeo.InputError, match="Too large"):
        found.to_xarray()


@pytest.mark.parametrize(
    ("design", "seasonal"),
    [
        pytest.param(design, seasonal, marks=pytest.mark.study)
        for design in study.DESIGNS
        for seasonal in (False, True)
    ],
)
def test_chosen_bandwidths_are_near_the_best(design, seasonal):
    found = study.trial(np.random.default_rng(0), "two seasons", design, seasonal)
    assert found[:2] == approx(found[2:4], rel=0.55 if design == "snapped" else 0.25)


@pytest.mark.study
def test_a_sample_of_many_events_gives_the_same_bandwidths(monkeypatch):
    def chosen():
        return study.trial(np.random.default_rng(0), "moving spot", "independent", False)[:2]

    from_all = chosen()
    monkeypatch.setattr(bandwidths, "_MOST_EVENTS", 600)
    assert chosen() == approx(from_all, rel=0.2)


@SEASONAL
def test_copies_of_a_record_do_not_narrow_the_kernels(seasonal):
    """Each is recorded again nearby within two days, and at the same place ten days later."""
    rng = np.random.default_rng(2)
    xy = rng.normal((50, 30), 8, (150, 2))
    days = 365.25 * rng.integers(4, size=150) + rng.normal(180, 30, 150)

    def chosen(xy, days):
        layer = points(xy, date=np.datetime64("2001-01-01") + days.astype(int))
        found = estimate(
            layer, (2001, 2005), bandwidth=None, time_bandwidth=None, seasonal=seasonal
        )
        return np.array([found.bandwidth, found.time_bandwidth / DAY])

    copied = chosen(np.r_[xy, xy + 0.05, xy], np.r_[days, days + 2, days + 10])
    alone = chosen(xy, days)
    # Three times the independent events would narrow them by 15%.
    assert copied == approx(alone, rel=0.25)
    # The normal reference rule gives 3.8 km and 14 days for the folded events.
    assert 3 < alone[0] < 7 and 11 < alone[1] < 30


@pytest.mark.slow
def test_the_command_writes_the_maps_of_python_and_a_report(tmp_path):
    table = events().get_coordinates().assign(date=events()["date"])
    table.to_csv(source := tmp_path / "events.csv", index=False)
    given = "--bandwidth", 9, "--time-bandwidth", "25 days", "--cell-size", 2, "--step", "quarter"
    spans = [word for span in GAPS for word in ("--during", ",".join(span))]
    where = "--window", "0,0,100,60", "--time", "date", "--out", tmp_path / "out"
    content = cli_json("spacetime", source, *given, *spans, *where, "--seasonal", "--format", "nc")
    wanted = estimate(seasonal=True, step="quarter")
    assert (content["n_maps"], content["peak"]) == (4, wanted.to_dict()["peak"])
    band = ppgeo.Surface.from_file(tmp_path / "out/space_time.nc|band=2")
    assert band.values == approx(wanted.over(("2004-04", "2004-07")).values, rel=1e-6)
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Fernando, W." in report and "folded onto one" in report


def test_a_steady_rate_is_level_to_the_ends_only_with_the_global_correction():
    layer = points(
        [(50, 30)] * 730, date=np.arange("2001", "2003", dtype="M8[D]") + np.timedelta64(12, "h")
    )
    for edge, share, words in ("global", 1, ""), ("local", np.log(2), "30%"), ("none", 0.5, "50%"):
        found = estimate(layer, (2001, 2003), edge=edge, time_bandwidth="40 days", bandwidth=4)
        assert found.at("2001-01-01").integral() == approx(365 * share, rel=0.003)
        assert ("too low" in " ".join(found.notes), words in str(found)) == (bool(words), True)
        assert found.to_dict()["peak"]["rate"] == approx(365, rel=0.003)


@EDGES
def test_months_that_were_surveyed_more_often_are_no_season(edge):
    spans = [("2001-04", "2001-10"), ("2002-04", "2002-10"), ("2003", "2004")]
    dates = hours(spans)[6::12].astype("M8[s]")
    layer = points([(50, 30)] * len(dates), date=dates)
    found = estimate(layer, spans, edge=edge, seasonal=True, time_bandwidth="9 days", bandwidth=4)
    assert [found.at(f"2030-{m}-01").integral() for m in ("01", "07")] == approx([730] * 2, 0.005)


def test_a_kernel_wider_than_the_record_has_no_bias_and_no_peak():
    found = estimate(time_bandwidth="20 years")
    assert "too low" not in " ".join(found.notes) and "no peak" in str(found)
    assert found.at("2001-03-10").integral() == approx(300 / found.duration, rel=0.005)


@EDGES
def test_the_peak_is_that_of_the_window(edge):
    layer = points([(50, 30)] * 4, date=["2001-08-01", *["2002-03-05"] * 3])
    peak = estimate(layer, (2001, 2003), edge=edge, per="day").to_dict()["peak"]
    assert peak["date"] in ("2002-03-04", "2002-03-05")
    assert peak["rate"] == approx(3 * norm.pdf(0, scale=25), rel=0.002)
