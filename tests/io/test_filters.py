"""Filters on tables. `tests/qgis_plugin/test_filters.py` compares those on layers with QGIS."""

import numpy as np
import pandas as pd
import pytest

import ppgeo
from tests.helpers import no_warning, refusal, warning

DAYS = pd.Series(pd.date_range("2003-11-20", periods=300, freq="3D"))


def kept(where, **columns):
    table = pd.DataFrame(columns).assign(lon=1.5, lat=2.5)
    return ppgeo.read_points(table, where=where).index.tolist()


@pytest.mark.parametrize("form", ["%d-%b-%y", "%b %d, %Y", "%m/%d/%Y", "%Y/%m/%d", "%Y%m%d"])
def test_dates_are_compared_as_dates(form):
    cells = DAYS.dt.strftime(form)
    for where, right in {
        "d >= '2004-06-05'": DAYS >= "2004-06-05",
        "'2004-06-05' > d": DAYS < "2004-06-05",
        "d BETWEEN '2004-01-01' AND '2004-12-31'": DAYS.dt.year == 2004,
        "d IN ('2003-11-23', '2003-11-24')": DAYS.index == 1,
        "d <= '2004-01'": DAYS < "2004-02-01",
        "d > '2004'": DAYS >= "2005-01-01",
        "to_date(d) - '2 days' < '2003-11-22'": DAYS.index <= 1,
        "trim(d) < '2004-01-01'": DAYS.dt.year == 2003,
        "d > other": DAYS[::-1].to_numpy() < DAYS,
        "week(d) = 1": [day.isocalendar().week == 1 for day in DAYS],
        "day_of_week(d) = 0": DAYS.dt.day_name() == "Sunday",
        "format_date(d, 'd MMM') = '2 Dec'": (DAYS.dt.day == 2) & (DAYS.dt.month == 12),
        "day(age(d, '2003-11-20')) <= 6": DAYS.index <= 2,
        "d + to_interval('1 week') < '2003-12-01'": DAYS.index <= 1,
        "make_date(year(d), 7, 1) < d": DAYS.dt.strftime("%m%d") > "0701",
    }.items():
        with no_warning():
            found = kept(where, d=cells, other=DAYS[::-1].to_numpy())
        assert found == np.flatnonzero(right).tolist(), where


@pytest.mark.parametrize(
    ("where", "cells", "message"),
    [
        ("d > '2004-01-01'", ["01/02/2004", "03/04/2004"], "day or the month first.*date_format="),
        ("d > '01/06/2004'", ["25/12/2004"], "not a date such as '2004-01-31'"),
        ("d > '2004-12'", ["Jun-04"], "not dates"),
        ("d > 2004", ["25/12/2004"], "is text, and is used as a number"),
        ("d > '2004-01-01'", ["Christmas"], "not dates"),
        ("d > '2004-01-01'", [38143], "several kinds of date"),
        ("month(d) = 1", [2004, 2005], "only years or months"),
        ("quarter(d) = 1", ["2004-01-01"], "no such function: quarter. .* day_of_week, epoch"),
        ("d > sum(d)", [1, 2], "aggregate"),
    ],
)
def test_refusals(where, cells, message):
    with refusal(message):
        kept(where, d=cells)


def test_rows_that_a_filter_cannot_judge_are_counted():
    cells = ["2004-06-05", "2003-01-01", None, "lost", "2004", "2005"]
    with warning("3 rows lack a value"):
        assert kept("d >= '2004-06-01'", d=cells) == [0, 5]
    with warning("3 rows lack a value"):
        assert kept("d < '2004-02'", d=cells) == [1]
    with warning("2 rows lack a value"):
        assert kept("d <= '2004-12-31'", d=cells) == [0, 1, 4]


def test_numbers_can_be_dates():
    assert kept("d >= '2004-01-01' AND month(d) = 2", d=[20031225, 20040203, 20040301]) == [1]
    assert kept("d >= '2004-01-01'", d=[2003, 2004]) == [1]


def test_a_stated_spelling_serves_the_filter():
    table = pd.DataFrame({"d": ["01/02/2004", "02/01/2004"], "lon": 1, "lat": 2})
    assert ppgeo.read_points(table, where="month(d) = 1", date_format="%d/%m/%Y").index == [1]
    assert kept("month(to_date(d, 'MM/dd/yyyy')) = 1", d=table["d"]) == [0]


def test_a_columns_offset_is_kept_unless_the_filter_has_one():
    cells = ["2004-07-01T08:00+10:00", "2004-06-30T23:00-05:00"]
    assert kept("month(d) = 7", d=cells) == [0]
    assert kept("d >= '2004-07-01 00:00Z'", d=cells) == [1]
    assert kept("epoch(d) = 1088632800000", d=cells) == [0]


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("t <> 'trace' AND t > 2", [2]),
        ("CASE WHEN t ~ '^[0-9]+$' THEN to_int(t) END < 5", [0]),
        ("n / 0 IS NULL AND n % 2 = 1", [0, 2]),
        ("n = 1152921504606846977", [2]),
        ("NOT n > 1", [0]),
        ("n = 'NA'", [3]),
        ("coalesce(n, 1) = 1", [0, 3]),
        ("instr(t, 'a') = 3 OR t GLOB '1?'", [1, 2]),
        ("t = 'TRACE' COLLATE NOCASE", [1]),
        ("c > '9:30'", [1, 2]),
    ],
)
@pytest.mark.parametrize("dtype", ["Int64", "int64[pyarrow]"])
def test_numbers_text_and_null(where, rows, dtype):
    n = pd.array([1, 2**60, 2**60 + 1, None], dtype)
    assert (
        kept(where, t=["1", "trace", "12", None], n=n, c=["9:05", "10:00", "1:00 PM", None]) == rows
    )
