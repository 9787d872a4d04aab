"""The period: its length, the events in it, and what is said of a doubtful one."""

import numpy as np
import pandas as pd
import pytest

import ppgeo
from ppgeo.space.period import Span
from tests.helpers import no_warning, points, refusal, warning

SQUARE = 0, 0, 1, 1


def rate(dates, **options):
    events = points(np.random.default_rng(0).random((len(dates), 2)), date=list(dates))
    return ppgeo.mean_intensity(events, SQUARE, time="date", variance="poisson", **options)


def summers(first="2001", last="2006-12-31"):
    days = pd.date_range(first, last)
    return days[days.month.isin([6, 7, 8])]


@pytest.mark.parametrize(
    ("during", "per", "duration"),
    [
        ((2001, 2016), "year", 15),
        (("2001", "2016"), "5 years", 3),
        (("2001", "2016"), "century", 0.15),
        (("2004", "2005"), "day", 366),
        (("1900", "2005"), "day", 105 * 365 + 26),
        (("2004-01", "2004-07"), "year", 182 / 366),
        (("2004-01", "2004-07"), "quarter", 2),
        (("2004-02-15", "2004-07"), "month", 4 + 15 / 29),
        (("2004-06-01", "2004-06-15"), "week", 2),
        (("2004-06-01 06:00", "2004-06-03"), "hour", 42),
        ([(2008, 2010), (2001, 2005)], "year", 6),
        ([(2001, 2005), (2003, 2004), (2005, 2006)], "year", 5),
        ((1500, 2005), "year", 505),
        ((-500, 2005), "year", 2505),
        ((-10_000, 2005), "year", 12_005),
    ],
)
def test_durations(during, per, duration):
    found = rate(["2004-06-02"], during=during, per=per)
    assert found.duration == pytest.approx(duration)
    assert found.estimate == pytest.approx(1 / duration)
    assert rate(["2004-06-02"], during=found.during).during == found.during


def test_ends_and_gaps_are_left_out():
    dates = ["2000-12-31 23:59", "2001-01-01 00:00", "2002-01-01 00:00", "2003-06-01 12:00"]
    found = rate([*dates, "2004-01-01 00:00"], during=[(2001, 2002), (2003, 2004)])
    assert (found.n_points, found.duration) == (2, 2)
    assert "3 of 5 events lie outside 2001 and 2003, and were left out." in found.notes


def test_an_open_end_is_the_record_s():
    assert rate(summers(), during=(2003, None)).during == (("2003-01-01", "2007-01-01"),)


def test_events_without_a_date_are_counted():
    with warning("1 of 3 events have no date"):
        assert rate(["2001-03-04", None, "2001-09-04"], during=(2001, 2002)).n_points == 2


def test_old_dates():
    found = rate(["1356-10-18", "1531-01-26", "1755-11-01"], during=(1300, 1700), per="century")
    assert (found.n_points, found.duration) == (2, 4)
    found = rate(["1610 BCE", "44 BCE", "79 CE", "1631 CE"], during=("100 BCE", "100 CE"))
    # There was no year 0.
    assert (found.n_points, found.duration) == (2, 199)


def test_vague_dates():
    with refusal("Most dates are only years or months"):
        rate(["2001", "2002", "2003"], during=("2001-07", "2004"))
    with warning("1 of 4 events are dated too vaguely"):
        found = rate(["2002", "2002-03-04", "2002-05-06", "2003-01-09"], during=("2002-02", "2004"))
    assert found.n_points == 3
    assert rate(["2001", "2002", "2003"]).duration == 3


@pytest.mark.parametrize(
    ("dates", "start", "end"),
    [
        (summers(), "2001-01-01", "2007-01-01"),
        (summers(last="2006-07-31"), "2001-01-01", "2006-08-01"),
        (summers("2001-07-15"), "2001-07-15", "2007-01-01"),
        (pd.date_range("2001-03", "2006-10-31"), "2001-03-01", "2006-11-01"),
        (pd.date_range("2001-01-03", "2006-12-28"), "2001-01-01", "2007-01-01"),
        (pd.date_range("2004-05-10", "2004-06-20", freq="h"), "2004-05-10", "2004-06-21"),
    ],
)
def test_the_default_period(dates, start, end):
    found = rate(dates)
    assert found.during == ((start, end),)
    assert found.n_points == len(dates)
    assert any("The dates were taken to cover" in note for note in found.notes)


def test_a_part_of_a_year_is_warned_of():
    with no_warning():
        rate(summers())
        rate(pd.date_range("2001", "2003-06-30"))
        rate(summers(), during=("2001-06", "2001-09"), per="month")
    # Three summers in 2 years and 8 months: 3 / (32 / 12) = 1.125.
    with warning("about 1[23]% too high"):
        rate(summers(), during=("2001", "2003-09"))
    with warning("about 17% too low"):
        rate(summers(), during=("2001", "2003-06"))
    with warning("leaves out Jan, Feb"):
        rate(summers(), during=("2001-06", "2001-09"))


def test_empty_years_are_warned_of():
    dates = summers()[~summers().year.isin([2003, 2004])]
    with warning("no event in 2003 to 2004, though other years have about 92"):
        rate(dates)
    with no_warning():
        rate(dates[::40])
        assert rate(dates, during=[(2001, 2003), (2005, 2007)]).estimate == 92


def test_an_unnamed_column_of_dates_is_pointed_to():
    xy = np.random.default_rng(0).random((50, 2))
    events = points(xy, burnt=summers()[:50].strftime("%Y-%m-%d"), size=np.arange(50))
    assert sum("time='burnt'" in note for note in ppgeo.mean_intensity(events, SQUARE).notes) == 1
    notes = ppgeo.mean_intensity(events.drop(columns="burnt"), SQUARE).notes
    assert not any("time=" in note for note in notes)
    for options in ({"during": (2001, 2002)}, {"per": "month"}):
        with refusal("need the events' dates. Give time='burnt'"):
            ppgeo.mean_intensity(events, SQUARE, **options)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"during": (2004, 2004)}, "must end after it starts"),
        ({"during": 2004}, "must be a start and an end"),
        ({"during": (2001, 2002, 2003)}, "must be a start and an end"),
        ({"during": [(2001, 2002), (2003,)]}, "during"),
        ({"during": ("spring", 2004)}, "during has 'spring'"),
        ({"during": ("2001-02-30", 2004)}, "during has '2001-02-30'"),
        ({"during": (1990, 1995)}, "their dates run from 2001-06-01 to 2006-08-31"),
        ({"per": "fortnight"}, "per is 'fortnight'"),
        ({"per": "0 years"}, "per is '0 years'"),
    ],
)
def test_refusals(options, text):
    with refusal(text):
        rate(summers(), **options)


def test_spans_in_words():
    assert str(Span.of("per", " 2 Centuries")) == "2 centuries"
    assert Span.of("per", "2 years").counted(8) == "8 spans of 2 years"
