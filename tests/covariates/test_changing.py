"""Cubes and long tables, against xarray, pandas, the fixed layers and sums done by hand."""

import os
import pickle
from itertools import pairwise
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from affine import Affine

import ppgeo
from ppgeo.covariates import changing, raster
from ppgeo.covariates.named import named_covariates
from ppgeo.io.dates.steps import spans_of
from ppgeo.space.inputs import make_window
from tests.helpers import UTM, cli, cli_json, layer, points, uniform, write_raster

FIELD = Path(os.environ.get("PPGEO_FIELD_DATA", "absent"))
needs_field = pytest.mark.skipif(not FIELD.is_dir(), reason="PPGEO_FIELD_DATA is not set")
SQUARE = make_window((0, 0, 10, 10), None, "km")
PLACE = points([5.2, 41.2], 4326)
MONTHS = pd.date_range("2004-01", periods=6, freq="MS")
HALVES = layer(shapely.box(0, 0, 5, 10), shapely.box(5, 0, 10, 10), code=["01", "02"])


def cube(times, values=None, **attrs):
    """In degrees. By default each map holds its position in time."""
    values = np.arange(len(times))[:, None, None] + np.zeros((3, 4)) if values is None else values
    coords = {
        "time": ("time", times, attrs),
        "lat": ("lat", 40.0 + np.arange(values.shape[1]), {"units": "degrees_north"}),
        "lon": ("lon", 4.0 + np.arange(values.shape[2]), {"units": "degrees_east"}),
    }
    return xr.DataArray(values, coords, ("time", "lat", "lon"), name="rain")


@pytest.fixture(params=["array", "file"])
def stored(request, tmp_path):
    def store(data):
        if request.param == "array":
            return data
        data.to_netcdf(tmp_path / "cube.nc", engine="scipy")
        return tmp_path / "cube.nc"

    return store


def at(covariate, *dates):
    places = points([[5.2, 41.2]] * len(dates), covariate.crs, when=np.array(dates, "M8[us]"))
    return pytest.approx(covariate.sample(places, time="when").tolist(), nan_ok=True)


def over(covariate, xy, *spans, window=SQUARE):
    xy = window.frame.project(np.array(xy, float), covariate.crs)
    table, column = covariate.history(window, xy, np.array(spans, "M8[us]"))
    return table[:, column]


def long_table(values, dates=MONTHS, keys=("01", "02")):
    index = pd.MultiIndex.from_product([dates, keys], names=["date", "code"])
    return pd.DataFrame({"rain": np.ravel(values)}, index).reset_index()


def on_halves(table, **options):
    return ppgeo.polygon_covariate(HALVES, "rain", table=table, on="code", time="date", **options)


@pytest.mark.parametrize(
    ("stamps", "spans"),
    [
        ("2004-01-01 2004-02-01", "2004-01 2004-02 2004-02 2004-03"),
        ("2004-01-16T12 2004-02-15", "2004-01 2004-02 2004-02 2004-03"),
        ("2004-02-29 2004-01-31", "2004-02 2004-03 2004-01 2004-02"),
        ("2004-01-16 2004-02-15 2004-07-16", "2004-01 2004-02 2004-02 2004-03 2004-07 2004-08"),
        ("2004-12-31 2005-12-31 2007-12-31", "2004 2005 2005 2006 2007 2008"),
        ("2004-07-02 2005-07-02", "2004 2005 2005 2006"),
        ("2004-10-01 2005-10-01", "2004-10 2005-10 2005-10 2006-10"),
        ("2001 2004 2006 2009", "2001 2004 2004 2006 2006 2009 2009 2012"),
        ("2004-03-31 2004-06-30", "2004-01 2004-04 2004-04 2004-07"),
        ("2004-01-16 2004-04-16", "2003-12 2004-03 2004-03 2004-06"),
        ("2004-01-31T12 2004-02-01T12", "2004-01-31 2004-02-01 2004-02-01 2004-02-02"),
        ("2004-01-01 2004-01-01T06", "2004 2004-01-01T06 2004-01-01T06 2004-01-01T12"),
        (
            "2005-12-19 2005-12-27 2006-01-01 2006-01-17",
            "2005-12-19 2005-12-27 2005-12-27 2006 2006 2006-01-09 2006-01-17 2006-01-25",
        ),
    ],
)
def test_the_time_that_a_date_stands_for(stamps, spans):
    found = spans_of(np.array(stamps.split(), "M8[us]"))
    assert found.ravel().tolist() == np.array(spans.split(), "M8[us]").tolist()


@pytest.mark.parametrize(
    ("stamps", "told"),
    [
        ("2004-07-16 2005-07-16", "2004-07-16 was taken to hold from 2004-01-01 to 2004-12-31"),
        ("2003-08-01 2004-08-01", "from 2003-08-01 to 2004-07-31"),
        ("2004-01-04 2004-01-11 2004-01-18", "from 2004-01-04 to 2004-01-10"),
        ("2004-01-05 2004-01-31 2004-02-29 2004-03-31", "from 2004-02-29 to 2004-03-30"),
        ("2003-12-31T23 2004-01-31T23", "from 2003-12-01 to 2003-12-31"),
        ("2004-01-31T23:59:59 2004-02-29T23:59:59", ""),
        ("2004-01-16 2004-02-15", ""),
        ("2004-03-31 2004-06-30", ""),
        ("2004 2005", ""),
        ("2004-01-01 2004-01-02 2004-01-09", ""),
    ],
)
def test_dates_that_leave_a_doubt_are_questioned(stamps, told, recwarn):
    ppgeo.raster_covariate(cube(np.array(stamps.split(), "M8[ns]")))
    said = " ".join(str(each.message) for each in recwarn)
    assert told in said and bool(said) == bool(told)


@pytest.mark.parametrize("form", [None, "", "%Y-%m-%d %H:%M:%S%z"])
def test_local_midnights_name_their_own_months(form):
    table = long_table(np.arange(12.0), MONTHS.tz_localize("Europe/Madrid"))
    rain = on_halves(table if form is None else table.astype(str), date_format=form or None)
    assert over(rain, [(1, 1)], ("2004-04", "2004-05")).item() == 6


def test_a_series_before_the_common_era_is_no_climatology(stored):
    data = cube([0.0, 365, 730], units="days since -0900-01-01", calendar="noleap")
    assert at(ppgeo.raster_covariate(stored(data)), "-0899-06-01") == [1]


def test_a_lag_moves_the_months_and_names_the_layer(stored):
    source = stored(cube(MONTHS.delete(3) + pd.Timedelta("15D")))
    now, late = (ppgeo.raster_covariate(source, lag=lag) for lag in (0, "1 month"))
    dates = "2004-01-31T23", "2004-02-01", "2004-03-31", "2004-04-30", "2004-05-31", "2004-07-31"
    assert at(now, *dates) == [0, 1, 2, np.nan, 3, np.nan]
    assert at(late, *dates) == [np.nan, 0, 1, 2, np.nan, 4]
    assert list(named_covariates([source, late])) == ["rain", "rain 1 month earlier"]
    assert str(late.covered) == "2004-02 to 2004-04 and 2004-06 to 2004-07"
    assert at(pickle.loads(pickle.dumps(late)), "2004-03-31") == [1]


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap", "standard"])
def test_the_days_of_any_calendar_fill_our_months(stored, calendar):
    days = xr.date_range("2003-01-01T12", periods=440, calendar=calendar, use_cftime=True)
    data = cube(days)
    rain = ppgeo.raster_covariate(stored(data))
    months = ["2003-01", "2003-02", "2003-12", "2004-02"]
    expected = [data.sel(time=month).mean().item() for month in months]
    assert [rain.sample(PLACE, time=month).item() for month in months] == pytest.approx(expected)
    assert len(rain.covered.spans) == 1 and str(rain.step) == "day"


@pytest.mark.parametrize("unit", ["months since 2004-01-01", "days since 2004-01-01"])
def test_a_time_axis_that_is_not_decoded(stored, unit):
    numbers = (np.arange(3) + 0.5) * (1 if "months" in unit else 30)
    rain = ppgeo.raster_covariate(stored(cube(numbers, units=unit, calendar="360_day")))
    assert at(rain, "2004-01-31", "2004-02-29", "2004-03-01", "2004-04-01") == [0, 1, 2, np.nan]


def test_bounds_overrule_a_stamp_at_the_start_of_the_next_month(stored):
    data = cube([31.0, 59, 90], units="days since 2004-01-01", calendar="noleap", bounds="edges")
    both = data.to_dataset().assign(time_bnds=(("time", "nv"), [[0.0, 31], [31, 59], [59, 90]]))
    both.time.attrs["bounds"] = "time_bnds"
    assert at(ppgeo.raster_covariate(stored(both)), "2004-01-01", "2004-02-29") == [0, 1]
    with pytest.warns(ppgeo.DataWarning, match="bounds of the dates"):
        ppgeo.raster_covariate(stored(data))


@pytest.mark.parametrize(
    "attrs",
    [{"units": "days since 0001-01-01"}, {"units": "days since 1995-01-01", "climatology": "x"}],
)
def test_a_climatology_is_no_series(stored, attrs):
    source = stored(cube([15.0, 45, 75], **attrs))
    with pytest.raises(ppgeo.InputError, match=r"climatology.*band="):
        ppgeo.raster_covariate(source)
    assert ppgeo.raster_covariate(source, band=3).sample(PLACE).item() == 2


def test_unclear_names_of_bands_get_advice_that_rasters_can_follow(tmp_path):
    write_raster(path := tmp_path / "a.tif", np.ones((3, 4, 4)), Affine(1, 0, 0, 0, -1, 4))
    with rasterio.open(path, "r+") as file:
        file.descriptions = "01/02/2004", "01/03/2004", "01/04/2004"
    with pytest.raises(ppgeo.InputError, match="Name the bands as YYYY-MM") as caught:
        ppgeo.raster_covariate(path)
    assert "date_format" not in str(caught.value)


def test_levels_are_not_taken_for_dates(stored):
    source = stored(cube(MONTHS).expand_dims(level=[500, 850], axis=1))
    with pytest.raises(ppgeo.InputError, match="no series of dates"):
        ppgeo.raster_covariate(source)


def test_a_file_with_time_last_is_refused_with_a_remedy(tmp_path):
    data = cube(MONTHS).transpose(..., "time")
    data.to_netcdf(tmp_path / "a.nc", engine="scipy")
    with pytest.raises(ppgeo.InputError, match="does not store lat among its last two"):
        ppgeo.raster_covariate(tmp_path / "a.nc")
    assert at(ppgeo.raster_covariate(data), "2004-03-03") == [2]


@pytest.mark.parametrize("rows", [3, 4])
def test_a_file_with_longitude_before_latitude_is_not_mirrored(tmp_path, rows):
    data = cube(MONTHS, np.random.default_rng(0).random((6, rows, 4))).transpose(..., "lon", "lat")
    data.to_netcdf(tmp_path / "a.nc", engine="scipy")
    with pytest.raises(ppgeo.InputError, match="x before y"):
        ppgeo.raster_covariate(tmp_path / "a.nc")
    assert at(ppgeo.raster_covariate(data), "2004-03-03") == [data[2, 1, 1].item()]


def test_a_date_picks_a_band_and_a_stack_keeps_its_keys(stored):
    source = stored(cube(MONTHS))
    for band in 3, "2004-03", "2004-03-31", MONTHS[2]:
        assert ppgeo.raster_covariate(source, band=band).sample(PLACE).item() == 2
    for band, problem in ("2004", "6 bands then"), ("2005-01", "no bands then"):
        with pytest.raises(ppgeo.InputError, match=problem):
            ppgeo.raster_covariate(source, band=band)
    stack = ppgeo.raster_covariates(source)
    assert {k: v.sample(PLACE).item() for k, v in stack.items()} == {
        f"rain band {i + 1}": i for i in range(6)
    }


@pytest.mark.parametrize(
    "titles",
    [
        ("2004-02-01", "2004-01-01"),
        ("rain_2004_02", "rain_2004_01"),
        ("X2004.02.15", "X2004.01.16"),
        ("200402", "200401"),
        ("Feb 2004", "Jan 2004"),
        ("tagged", "too"),
    ],
)
def test_dated_bands_of_a_geotiff(tmp_path, titles):
    path = write_raster(tmp_path / "a.tif", np.ones((2, 2, 2)), Affine(9, 0, 0, 0, -50, 99))
    with rasterio.open(path, "r+") as file:
        file.descriptions, file.scales = titles, (20, 10)
        if "tagged" in titles:
            file.update_tags(1, START="2004-02-01", END="2004-03-01")
            file.update_tags(2, START="2004-01-01", END="2004-02-01")
    rain = ppgeo.raster_covariate(path)
    assert at(rain, "2004-01-31", "2004-02-29", "2004-03-01") == [10, 20, np.nan]
    assert rain.name == "a"


def test_each_date_is_read_as_its_own_band_would_be(monkeypatch):
    """With a coast, and clouds that move. Small blocks and batches must change nothing."""
    rng = np.random.default_rng(0)
    values = np.where(rng.random((6, 8, 9)) < 0.4, np.nan, rng.random((6, 8, 9)))
    values[:, :, :2] = np.nan
    data, places = cube(MONTHS, values), points(uniform(300) + np.array([3, 39]), 4326)
    fixed = [ppgeo.raster_covariate(data, band=i + 1).sample(places) for i in range(6)]
    monkeypatch.setattr(raster, "_BLOCK", 4)
    for module in raster, changing:
        monkeypatch.setattr(module, "VALUES_AT_ONCE", 700 if module is changing else 40)
    rain, month = ppgeo.raster_covariate(data), rng.integers(6, size=300)
    found = rain.sample(places.assign(when=MONTHS[month] + pd.Timedelta("9D")), time="when")
    np.testing.assert_array_equal(found, np.array(fixed)[month, np.arange(300)])


@pytest.mark.filterwarnings("error")
def test_a_cube_of_the_globe():
    values = np.random.default_rng(0).random((6, 18, 36))
    data = cube(MONTHS, values)
    data = data.assign_coords(lat=data.lat * 10 - 485, lon=data.lon * 10 - 35)
    data.lon.attrs["units"] = "degrees_east"
    places = points([(-179, -88), (179, 88), (-1, 1), (91, -31)], 4326)
    found = ppgeo.raster_covariate(data).sample(places, time="2004-02")
    assert found.tolist() == values[1, [0, 17, 9, 5], [18, 17, 35, 9]].tolist()


def test_only_the_window_and_the_dates_that_are_needed_are_read(tmp_path, monkeypatch):
    cube(MONTHS, np.ones((6, 40, 40))).to_netcdf(tmp_path / "a.nc", engine="scipy")
    rain, reads = ppgeo.raster_covariate(tmp_path / "a.nc"), []
    stored = type(rain._raster).stored

    def spied(self, dataset, bands, window):
        reads.append((bands, window.width, window.height))
        return stored(self, dataset, bands, window)

    monkeypatch.setattr(type(rain._raster), "stored", spied)
    assert at(rain, "2004-02-02", "2004-05-05", "2004-05-06") == [1, 1, 1]
    assert reads == [([2, 5], 3, 3)]


def test_a_span_has_the_mean_of_its_days():
    days = pd.date_range("2004", "2004-04-30")
    values = np.random.default_rng(0).random((len(days), 2))
    means = pd.DataFrame(values, days).resample("MS").mean().to_numpy()
    spans = ("2004-02", "2004-03"), ("2004-03", "2004-04"), ("2004-05", "2004-06-02")
    found = over(on_halves(long_table(values, days), lag="1 month"), [(1, 1), (9, 1)], *spans)
    np.testing.assert_allclose(found, [means[0], means[1], [np.nan] * 2])
    monthly = on_halves(long_table(np.arange(12.0)))
    assert over(monthly, [(1, 1)], ("2004-01-30", "2004-02-04")).item() == pytest.approx(6 / 5)


def test_directions_and_classes_over_a_span():
    turns = np.array([350.0, 0, 30])[:, None, None] + np.zeros((3, 4))
    wind = ppgeo.raster_covariate(cube(pd.date_range("2004", periods=3), turns), period=360)
    window = make_window((5, 41, 6, 42), wind.crs, "km")
    found = over(wind, [(5.2, 41.2)], ("2004-01-01", "2004-01-04"), window=window).item()
    assert found == pytest.approx(np.degrees(np.angle(np.exp(1j * np.radians(turns)).sum())))
    cover = on_halves(long_table(list("cbabacaaaaaa")))
    codes = over(cover, [(1, 1), (9, 1)], ("2004-01", "2004-04"))[0]
    assert [cover.label(code) for code in codes] == ["a", "b"]


@pytest.mark.parametrize("kind", ["cube", "polygons", "classes", "stations"])
def test_no_later_value_reaches_what_was_known(kind):
    def known(seed):
        values = np.random.default_rng(0).random((6, 12))
        later = np.random.default_rng(seed).random((4, 12))
        values[2:] = np.where(later < 0.3, np.nan, later * 10.0**seed)
        if kind == "cube":
            data = cube(MONTHS, values.reshape(6, 3, 4))
            data = data.assign_coords(lat=[1.0, 5, 9], lon=[1.0, 4, 7, 10])
            made = ppgeo.raster_covariate(data, lag="1 month")
        elif kind == "stations":
            options = {"table": long_table(values, keys=range(12)), "on": "code", "time": "date"}
            sites = points(uniform(12), code=range(12))
            made = ppgeo.station_covariate(sites, "rain", **options, lag="1 month")
        else:
            table = long_table(values[:, :2] * (-1) ** (seed * (np.arange(6)[:, None] > 1)))
            made = on_halves(table, lag="1 month", categorical=kind == "classes")
        made = made.known_at(np.datetime64("2004-03-31"))
        spans = pairwise(MONTHS)
        return over(made, uniform(50), *spans), made.labels, made.covered.during

    first, second = known(1), known(2)
    np.testing.assert_equal(first, second)
    assert np.isfinite(first[0]).all(axis=1).tolist() == [False, True, True, False, False]


def test_nothing_may_be_known_yet():
    none = on_halves(long_table(np.arange(12.0))).known_at(np.datetime64("2004-01-31"))
    assert not len(none.covered.spans) and np.isnan(over(none, [(1, 1)], ("2004", "2005"))).all()


def test_a_table_joins_by_key_in_any_form(tmp_path):
    table = long_table(np.arange(12.0)).sample(frac=1, random_state=0)
    text = table.assign(date=table.date.dt.strftime("%d/%m/%Y"), code=table.code.astype(int))
    text.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    table.to_excel(tmp_path / "a.xlsx")
    for rain in (
        on_halves(table),
        on_halves(table.astype(str)),
        on_halves(tmp_path / "a.csv", date_format="%d/%m/%Y"),
        on_halves(tmp_path / "a.xlsx"),
        ppgeo.polygon_covariate(HALVES.merge(table), "rain", time="date"),
    ):
        found = over(rain, [(1, 1), (9, 1), (11, 1)], ("2004-02", "2004-03"))
        np.testing.assert_array_equal(found, [[2, 3, np.nan]])
    fixed = ppgeo.polygon_covariate(
        HALVES, "rain", table=f"{tmp_path / 'a.csv'}|subset=rain > 9", on="code"
    )
    assert fixed.sample(points([(1, 1), (9, 1)])).tolist() == [10, 11]


def test_what_does_not_join_is_told():
    table = long_table(np.arange(12.0))
    with pytest.warns(ppgeo.DataWarning, match="1 of the polygons have no row.*02"):
        on_halves(table.replace("02", "2"))
    with pytest.warns(ppgeo.DataWarning, match="4 of the table's 12 rows have no code"):
        on_halves(table.assign(code=table.code.mask(table.index > 7)))
    for problem, wrong in {
        "several values of rain for 2004-01": pd.concat([table, table.assign(rain=0.5)]),
        "but also 'T'": table.astype(str).replace("3.0", "T"),
        r"likeliest is on=\('code', 'key'\)": table.assign(key=table.code, code="x"),
    }.items():
        with pytest.raises(ppgeo.InputError, match=problem):
            on_halves(wrong)


def test_an_accent_joins_however_it_is_encoded():
    table, halves = long_table(np.arange(12.0), keys=("Leo\u0301n", "02")), HALVES.copy()
    halves.loc[0, "code"] = "Le\u00f3n"
    rain = ppgeo.polygon_covariate(halves, "rain", table=table, on="code", time="date")
    assert over(rain, [(1, 1)], ("2004-02", "2004-03")).item() == 2


def test_outlines_may_change_with_the_date():
    boxes = shapely.box(0, 0, [8, 4, 6, 2], 10)
    drought = layer(*boxes, level=[1.0, 2, 3, 4], date=["2004-01"] * 2 + ["2004-02"] * 2)
    level = ppgeo.polygon_covariate(drought, "level", time="date")
    places = [(x, 1) for x in (1, 3, 5, 7)]
    found = over(level, places, ("2004-01", "2004-02"), ("2004-02", "2004-03"))
    np.testing.assert_array_equal(found, [[2, 2, 1, 1], [4, 3, 3, np.nan]])


@pytest.mark.parametrize("period", [None, 360])
def test_stations_come_and_go(period):
    rng, sites = np.random.default_rng(0), points(uniform(15), code=range(15))
    rows = sites.merge(long_table(rng.uniform(0, 360, (6, 15)), keys=range(15)))
    rows = rows[(rng.random(90) < 0.7) & ((rows.date != "2004-03") | (rows.code < 2))]
    # Each station reports on its own day.
    rows = rows.assign(seen=rows.date + pd.to_timedelta(rows.code, "D"))
    rain, places = ppgeo.station_covariate(rows, "rain", time="seen", period=period), uniform(40, 1)
    assert str(rain.covered) == "2004-01 to 2004-02 and 2004-04 to 2004-06"
    for month in "2004-01", "2004-06":
        fixed = ppgeo.station_covariate(rows[rows.date == month], "rain", period=period)
        expected = fixed.sample(points(places))
        np.testing.assert_allclose(rain.sample(points(places), time=month), expected)


def test_directions_between_stations_meet_at_north():
    wind = points([(0, 0), (10, 0), (5, 10)], wind=[340, 10, 180])
    between = ppgeo.station_covariate(wind, "wind", period=360).sample(points([5, 0]))
    assert between.item() == pytest.approx(355)


def test_refusals_say_what_to_do():
    data = cube(MONTHS)
    rain, events = ppgeo.raster_covariate(data), points(uniform(50) / 5 + (4, 40), 4326)
    for problem, call in {
        "band='YYYY-MM'.*intensity_model": lambda: ppgeo.covariate_intensity(events, "bbox", data),
        "Give time=": lambda: rain.sample(events),
        "as in '2 months'": lambda: ppgeo.raster_covariate(data, lag=2),
        "must be a span": lambda: ppgeo.raster_covariate(data, lag="-1 month"),
        "does not change": lambda: ppgeo.raster_covariate(data, band=1, lag="1 month"),
        "cannot take smooth": lambda: ppgeo.raster_covariate(data, smooth=5),
        "with time=": lambda: ppgeo.polygon_covariate(HALVES, "code", lag="1 month"),
    }.items():
        with pytest.raises(ppgeo.InputError, match=problem):
            call()


@pytest.mark.slow
def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cube(MONTHS).to_netcdf("a.nc", engine="scipy")
    assert cli_json("inspect", "a.nc")["time_axes"][0]["during"] == [["2004-01-01", "2004-07-01"]]
    HALVES.set_crs(UTM).to_file("a.gpkg")
    points(uniform(60), UTM).to_file("events.gpkg")
    table = long_table(np.arange(12.0))
    table.to_csv("a.csv")
    HALVES.set_crs(UTM).merge(table).to_file("merged.gpkg")
    fit = "fit", "events.gpkg", "--window", "a.gpkg", "--unit=m", "--column=rain", "--polygons"
    refused = cli(*fit, "a.gpkg|table=a.csv|on=code:code|time=date|lag=2 months")
    assert "rain 2 months earlier changes in time (2004-01 to 2004-06)" in refused.stderr
    assert cli(*fit, "merged.gpkg|time=date|subset=time < '2004-02-01'").exit_code == 0


@needs_field
@pytest.mark.slow
def test_galicia_has_the_rain_that_xarray_finds():
    path = FIELD / "dated/cru_iberia_monthly.nc"
    fires = ppgeo.read_points(FIELD / "dated/Galicia_definitivo.csv", time="fecha")
    fires = fires[fires.time < "2011-02"].cx[-9.5:-6, 41:44]
    before = (fires.time.dt.to_period("M") - 1).dt.to_timestamp() + pd.Timedelta("15D")
    where = {"lon": fires.geometry.x, "lat": fires.geometry.y, "time": before}
    with xr.open_dataset(path) as data:
        picks = {name: xr.DataArray(each.to_numpy()) for name, each in where.items()}
        expected = data.pr.sel(picks, method="nearest")
    rain = ppgeo.raster_covariate(path, variable="pr", lag="1 month")
    np.testing.assert_array_equal(rain.sample(fires, time="time"), expected)


@needs_field
@pytest.mark.slow
def test_california_has_the_heat_that_pandas_finds():
    counties, table = (
        FIELD / "dated" / name
        for name in ("california-counties.geojson", "county_monthly_weather.csv")
    )
    fires = ppgeo.read_points(FIELD / "dated/california_fires.csv.gz", time="DISCOVERY_DATE")
    held = fires[["time", "geometry"]].sjoin(gpd.read_file(counties), how="left")
    held = held[~held.index.duplicated()].assign(month=fires.time.dt.strftime("%Y-%m"))
    weather = pd.read_csv(table).rename(columns={"FIPS_NAME": "name"})
    heat = ppgeo.polygon_covariate(
        counties, "tmax", table=table, on=("name", "FIPS_NAME"), time="month"
    )
    np.testing.assert_allclose(heat.sample(fires, time="time"), held.merge(weather, "left").tmax)
