"""Dates are written here by Python's strftime from known moments, and must come back the same."""

import datetime as dt

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ppgeo
from tests.helpers import no_warning, refusal, warning

MOMENTS = [
    dt.datetime(2003, 12, 25, 13, 5),
    dt.datetime(2004, 2, 29, 0, 7),
    dt.datetime(2004, 7, 1, 12, 30),
    dt.datetime(1998, 1, 9, 3, 25),
]
DAYS = [each.replace(hour=0, minute=0) for each in MOMENTS]


def table(**columns):
    return pd.DataFrame(columns).assign(lon=1.5, lat=2.5)


@pytest.fixture
def read(tmp_path):
    """From a CSV file, with all the given columns as time=."""

    def through_file(date_format=None, where=None, **columns):
        table(**columns).to_csv(tmp_path / "events.csv", index=False)
        options = {"time": list(columns), "date_format": date_format, "where": where}
        return ppgeo.read_points(tmp_path / "events.csv", **options)

    return through_file


def times(events):
    return events["time"].to_numpy().astype("M8[us]").tolist()


def written(form, moments=MOMENTS):
    return [each.strftime(form) for each in moments]


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y"),
        *("%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%d%b%Y", "%A, %B %d, %Y", "%m/%d/%y", "%Y-%b-%d"),
        *("%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d/%m/%Y %I:%M%p"),
        *("%Y%m%d%H%M", "%Y%m%dT%H%M%SZ", "%a, %d %b %Y %H:%M:%S GMT", "%Y/%m/%d %H:%M:%S+00"),
    ],
)
def test_spellings(read, form):
    with no_warning():
        assert times(read(date=written(form))) == (MOMENTS if "%M" in form else DAYS)


@pytest.mark.parametrize(
    ("forms", "expected"),
    [
        ({"date": "%d/%m/%Y", "time": "%H:%M:%S"}, MOMENTS),
        ({"date": "%Y%m%d", "at": "%I:%M %p"}, MOMENTS),
        ({"acq_date": "%Y-%m-%d", "acq_time": "%H%M"}, MOMENTS),
        ({"YYMMDD": "%Y%m%d", "TIME": "%H%M%S.00"}, MOMENTS),
        ({"a": "%Y", "b": "%m", "c": "%d"}, DAYS),
        ({"Day": "%d", "Month": "%B", "Year": "%y"}, DAYS),
        ({"yr": "%Y", "mo": "%m", "dy": "%d", "hr": "%H", "mn": "%M", "sec": "%S"}, MOMENTS),
        ({"FIRE_YEAR": "%Y", "DISCOVERY_DOY": "%j"}, DAYS),
        ({"a": "%Y", "b": "%j", "c": "%H%M"}, MOMENTS),
    ],
)
def test_several_columns(read, forms, expected):
    columns = {name: written(form) for name, form in forms.items()}
    assert times(read(**columns)) == expected
    as_numbers = {n: list(map(int, c)) if c[0].isdigit() else c for n, c in columns.items()}
    assert times(ppgeo.read_points(table(**as_numbers), time=list(forms))) == expected


@pytest.mark.parametrize(
    ("cells", "date_format", "expected"),
    [
        (
            ["2004-01-01T01:30+05:30", "2004-07-01 22:00-0400"],
            None,
            ["2003-12-31T20", "2004-07-02T02"],
        ),
        (
            ["2004-01-01 00:10-00:30", "2004-01-01 00:10"],
            None,
            ["2004-01-01T00:40", "2004-01-01T00:10"],
        ),
        (["1356-10-18 22:00", "0079-08-24"], None, ["1356-10-18T22", "0079-08-24"]),
        (["23/01/1556", "01/11/1755"], None, ["1556-01-23", "1755-11-01"]),
        (["01/02/1556", "01/11/1755"], "%d/%m/%Y", ["1556-02-01", "1755-11-01"]),
        (["01/02/65", "03/04/05 6:07"], "%m/%d/%y", ["1965-01-02", "2005-03-04T06:07"]),
        ([1022004, 25122003], "%d%m%Y", ["2004-02-01", "2003-12-25"]),
        (["3 févr. 2004", "25 de diciembre de 2003"], None, ["2004-02-03", "2003-12-25"]),
        (["1972-12-31 23:59:60", "2004-01-01 24:00"], None, ["1973", "2004-01-02"]),
        ([2004.5, 2003.123], None, ["2004-07-02", "2003-02-14T21:28:48"]),
        (["1538 CE", "50 BCE"], None, ["1538", "-049"]),
        ([38143.75, 36526], "excel", ["2004-06-05T18", "2000"]),
        ([2451545, 2453403.5], "julian", ["2000-01-01T12", "2005-02-02"]),
        ([2004.1, 2004.01], "%Y.%m", ["2004-10", "2004-01"]),
        (["04-Jun-26", "98-Jun-25"], "%y-%b-%d", ["2004-06-26", "1998-06-25"]),
        ([1e9, -1], "unix", ["2001-09-09T01:46:40", "1969-12-31T23:59:59"]),
        ([1_000_000_000_123], "unix_ms", ["2001-09-09T01:46:40.123"]),
    ],
)
def test_offsets_old_dates_and_numbers(read, cells, date_format, expected):
    found = read(date_format, date=cells)["time"].to_numpy()
    assert (found == np.array(expected, "M8[us]")).all()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"d": ["01/02/2004", "03/04/2004"]}, "day or the month first.*date_format="),
        ({"d": ["13/02/2004", "02/13/2004"]}, "day or the month first"),
        ({"d": ["15/10/31", "16/01/02", "16/03/28"]}, "year first or last.*date_format="),
        ({"d": [38143, 38144]}, "several kinds of date.*date_format="),
        ({"d": [1086393600]}, "several kinds of date"),
        ({"d": [200406, 200407]}, "several kinds of date"),
        ({"d": [2004.06, 2004.11]}, "months, or decimal years"),
        ({"d": ["2003-04", "2004-05", "2005-06"]}, "seasons"),
        ({"d": ["creek", "2004-01-01", "now"]}, "'creek' in column 'd' are not dates"),
        ({"d": [None, None]}, "no dates"),
        ({"a": [2004, 2005], "b": [3, 7]}, "months or days of the year"),
        ({"year": [2004, 2005], "week": [25, 40]}, "unclear which parts"),
        ({"year": [2004], "month": [6], "hour": [3]}, "unclear which parts"),
        ({"d": ["2004-01-01"], "h": [1], "m": [5], "half": ["PM"]}, "not dates"),
        ({"d": [f"16-Jun-{day:02}" for day in range(1, 30)]}, "year first or last"),
        ({"d": ["2004-01-01"] * 2, "t": [3, 17]}, "unclear how column 't'"),
        ({"start": ["2004-01-01"], "end": ["2004-01-02"]}, "not dates"),
    ],
)
def test_what_is_unclear_is_refused(read, columns, message):
    with refusal(message):
        read(**columns)


@pytest.mark.parametrize(
    ("clocks", "seconds"),
    [
        (["000512", "001230"], [312, 750]),
        (["0012", "0005"], [720, 300]),
        ([325, 1305, 2430], [12_300, 47_100, np.nan]),
        ([325, None], [12_300, 0]),
    ],
)
def test_the_digits_tell_hours_from_minutes(read, clocks, seconds):
    found = read(date=["2004-06-05"] * len(clocks), hour=clocks)["time"] - pd.Timestamp(
        "2004-06-05"
    )
    assert found.dt.total_seconds().tolist() == pytest.approx(seconds, nan_ok=True)


def test_dates_that_a_spreadsheet_has_swapped_are_refused():
    days = pd.date_range("2004-01-01", "2004-12-31")
    cells = [dt.datetime(2004, d.day, d.month) if d.day < 13 else f"{d:%d/%m/%Y}" for d in days]
    with refusal("swapped"):
        ppgeo.read_points(table(d=cells), time="d")


def test_the_last_row_of_many_settles_the_order(read):
    found = read(date=["01/02/2004"] * 30_000 + ["01/13/2004"])
    assert times(found)[0] == dt.datetime(2004, 1, 2)


def test_a_few_bad_cells_are_missing_and_counted(read):
    cells = [
        *written("%d/%m/%Y") * 5,
        "00/00/0000",
        "unknown",
        "31/02/2004",
        "spring",
        "31/12/9999",
    ]
    with warning("5 rows of events.csv have no date. Of these, 2 hold .* '31/02/2004'"):
        found = read(date=cells)
    assert times(found) == DAYS * 5 + [None] * 5
    assert found["date"].iloc[-2] == "spring"


def test_years_and_months_keep_their_precision(read, tmp_path):
    with warning("1 rows .* only to the month.*\n2 rows .* only to the year"):
        found = read(year=[2004] * 4, month=[6, 6, 0, None], day=[5, 0, 0, None])
    assert found["dated_to"].tolist() == ["day", "month", "year", "year"]
    found.to_file(tmp_path / "saved.gpkg")
    for source in (found, tmp_path / "saved.gpkg"):
        assert ppgeo.read_points(source, time="time")["dated_to"].tolist()[1] == "month"
        assert len(ppgeo.read_points(source, where="year(time) = 2004")) == 4
        assert len(ppgeo.read_points(source, where="month(time) IN (1, 6)")) == 2
        for where in (
            "time < '2004-06-10'",
            "time LIKE '2004-0%'",
            "coalesce(time, now()) < '2005'",
        ):
            assert len(ppgeo.read_points(source, where=where)) == 1
        assert len(ppgeo.read_points(source, where="time IS NOT NULL")) == 4
    assert "dated_to" not in read(date=written("%Y-%m-%d"))


@pytest.mark.parametrize(
    ("cells", "precision"),
    [
        ([1998, 2004], "year"),
        ([1998.5, 2004.1], "year"),
        ([1998.25, 2004.13], "month"),
        (["Jun 2004", "2004-11"], "month"),
        ([f"{year}-01-01" for year in range(2000, 2009)], "year"),
        ([f"2004-0{month}-01" for month in range(1, 10)], "month"),
    ],
)
def test_no_vague_date_passes_for_a_day(read, cells, precision):
    assert set(read(date=cells)["dated_to"]) == {precision}


def test_cells_of_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["lon", "lat", "date", "time"])
    for each in MOMENTS:
        book.active.append([1, 2, each.date(), each.time()])
    book.save(tmp_path / "book.xlsx")
    assert times(ppgeo.read_points(tmp_path / "book.xlsx", time="date")) == DAYS
    # Excel holds what is older than 1900 as text.
    book.active.append([1, 2, "18/10/1356", "22:00"])
    book.save(tmp_path / "book.xlsx")
    found = ppgeo.read_points(tmp_path / "book.xlsx", time=("date", "time"))
    assert times(found) == [*MOMENTS, dt.datetime(1356, 10, 18, 22)]
    assert found["time_"][0] == dt.time(13, 5)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "parquet"])
def test_cells_of_a_gis_file(tmp_path, suffix):
    stamps = pd.DatetimeIndex(MOMENTS)
    layer = gpd.GeoDataFrame(
        {"plain": stamps, "zoned": stamps.tz_localize("UTC").tz_convert("Australia/Sydney")},
        geometry=gpd.points_from_xy([1] * 4, [2] * 4, crs=4326),
    )
    path = tmp_path / f"events.{suffix}"
    layer.to_parquet(path) if suffix == "parquet" else layer.to_file(path)
    for name in ("plain", "zoned"):
        assert times(ppgeo.read_points(f"{path}|time={name}")) == MOMENTS


def test_a_series_and_a_users_table():
    given = table(time=written("%d %b %Y")).set_axis(list("abcd"))
    before = given.copy()
    found = ppgeo.read_points(given, time=pd.Series(MOMENTS, given.index), where="hour(time) > 3")
    assert (times(found), list(found.index)) == ([MOMENTS[0], MOMENTS[2]], ["a", "c"])
    assert found["time_"]["a"] == "25 Dec 2003"
    pd.testing.assert_frame_equal(given, before)
    with refusal("index"):
        ppgeo.read_points(given, time=pd.Series(MOMENTS))
    with refusal('no column is named "when".*time, lon'):
        ppgeo.read_points(given, time="when")


@settings(max_examples=100)
@given(
    st.lists(
        st.datetimes(dt.datetime(1000, 1, 1), dt.datetime(2025, 1, 1)), min_size=1, max_size=5
    ),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%m-%d-%Y", "%Y/%m/%d", "%d %b %Y", "%Y-%m-%d"]),
    st.sampled_from([" %H:%M:%S.%f", "T%H:%M:%S.%f", " %I:%M:%S.%f %p"]),
)
@pytest.mark.slow
def test_a_date_is_read_exactly_or_refused(moments, day, clock):
    events = table(date=written(day + clock, moments))
    try:
        found = ppgeo.read_points(events, time="date")
    except ppgeo.InputError as error:
        assert "date_format=" in str(error) and max(each.day for each in moments) <= 12
        found = ppgeo.read_points(events, time="date", date_format=day)
    assert times(found) == moments
