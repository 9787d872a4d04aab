"""Groups of records, against all pairs of them and against geodesics."""

import json
import warnings
from datetime import timedelta

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import ppgeo
from ppgeo import DataWarning, InputError, group_events
from ppgeo.numerics import linkage
from tests.helpers import cli, cli_json, coordinates, layer, points

WGS84 = Geod(ellps="WGS84")
START = np.datetime64("2004-01-01")
LINKS = {"distance": 1, "time": "date", "gap": "2 days"}


def geodesics(lonlat):
    """In km, (n, n)."""
    a, b = np.broadcast_arrays(lonlat[:, None], lonlat[None])
    return WGS84.inv(a[..., 0], a[..., 1], b[..., 0], b[..., 1])[2] / 1000


def assert_groups(records, labels, **options):
    found = group_events(records, all_records=True, **options)["group"]
    assert pd.factorize(found)[0].tolist() == pd.factorize(labels)[0].tolist()


def here(dates, **columns):
    return points([(10, 50)] * len(dates), 4326, date=dates, **columns)


def sizes(records, **options):
    return group_events(records, **options)["n_records"].tolist()


@pytest.mark.parametrize("n", [1, 2, 3, 17, 256, 257, 900])
@pytest.mark.parametrize("gap", [None, 0, 2])
def test_links_are_those_of_all_pairs(n, gap, monkeypatch):
    """Half lie in dense spots. On a lattice, many are exactly the distance or the gap apart."""
    monkeypatch.setattr(linkage, "_PAIRS_AT_ONCE", 100)
    rng = np.random.default_rng(n)
    xy, days = rng.uniform(0, 2 * n**0.5, (n, 2)), rng.integers(0, 12, n)
    xy[::2] = xy[rng.integers(0, n // 100 + 1, len(xy[::2]))] + rng.normal(0, 1, xy[::2].shape)
    options = {} if gap is None else {"time": "date", "gap": f"{gap} days"}
    in_time = gap is None or abs(days[:, None] - days) <= gap
    for places in xy, xy.round():
        labels = connected_components((cdist(places, places) <= 2) & in_time)[1]
        assert_groups(points(places, date=START + days), labels, distance=2, **options)


@pytest.mark.parametrize(
    ("low", "high", "km", "crs"),
    [
        ((179.5, -0.5), (180.5, 0.5), 7, 4326),
        ((179.5, -0.5), (180.5, 0.5), 7, 3857),
        ((-180, 89.5), (180, 90), 5, 4326),
        ((-180, -90), (180, -89.5), 5, 4326),
        ((10, 60), (12, 61), 7, 3857),
        ((120, 60), (122, 61), 7, "ESRI:54008"),
        ((-180, -90), (180, 90), 1000, 4326),
    ],
)
def test_distances_are_on_the_ground(low, high, km, crs):
    lonlat = np.random.default_rng(0).uniform(low, high, (200, 2))
    lonlat[:, 0] = (lonlat[:, 0] + 180) % 360 - 180
    count, labels = connected_components(geodesics(lonlat) <= km)
    assert 10 < count < 150
    assert_groups(points(lonlat, 4326).to_crs(crs), labels, distance=km)


@pytest.mark.parametrize(("metres", "error"), [(1, 1e-4), (1e5, 0.02), (1e6, 15)])
def test_the_distance_is_a_geodesic(metres, error):
    for lat, azimuth in (0, 0), (0, 90), (45, 45), (90, 0):
        pair = points([(0, lat), WGS84.fwd(0, lat, azimuth, metres)[:2]], 4326)
        assert sizes(pair, distance=metres + error, unit="m") == [2]
        assert sizes(pair, distance=f"{metres - error} m") == [1, 1]
    assert sizes(points([(0, 0), (180, 0)], 4326), distance=30_000) == [2]


def test_a_true_map_keeps_its_own_distances():
    """Near its central meridian, 1 km of UTM is 1,000.4 m of ground."""
    assert sizes(points([(5e5, 5e6), (5.01e5, 5e6), (5.0201e5, 5e6)], 32632), distance=1) == [2, 1]
    feet = points([(6e6, 2e6), (6e6 + 3280, 2e6), (6e6 + 6562, 2e6)], 2227)
    assert sizes(feet, distance=1) == [2, 1]


@pytest.mark.parametrize(
    "gap", ["2 days", "48 hours", "2.5 Days", timedelta(2), pd.Timedelta("2D"), START + 2 - START]
)
def test_the_gap_includes_its_end(gap):
    assert sizes(here(START + np.array([0, 2, 5])), **LINKS | {"gap": gap}) == [2, 1]


def test_months_and_years_are_those_of_the_calendar():
    months = here(["2003-01-15", "2003-02-15", "2003-03-16"])
    assert sizes(months, **LINKS | {"gap": "month"}) == [2, 1]
    years = here(["2003-06-15", "2004-06-15", "2005-06-16"])
    assert sizes(years, **LINKS | {"gap": "1 year"}) == [2, 1]
    with pytest.warns(DataWarning, match="no time of day"):
        group_events(years, **LINKS | {"gap": "6 hours"})


def test_the_first_record_stands_for_its_group_and_no_column_is_lost():
    own = {"Group": list("abcd"), "group_": 0, "n_records": 9, "time": "noon", "END_TIME": 1}
    records = here(START + np.array([3, 40, 1, 2]), **own).set_axis(list("wxyy")).to_crs(3035)
    before = records.copy()
    found = group_events(records, **LINKS)
    pd.testing.assert_frame_equal(records, before)
    assert (records.attrs, found.crs, list(found.index)) == ({}, records.crs, ["x", "y"])
    assert found.drop(columns=["geometry", "date"]).to_dict("list") == {
        **{"Group__": ["b", "c"], "group_": [0, 0], "n_records_": [9, 9], "time_": ["noon"] * 2},
        **{"END_TIME_": [1, 1], "group": [1, 2], "n_records": [1, 3]},
        "time": list(pd.to_datetime(["2004-02-10", "2004-01-02"])),
        "end_time": list(pd.to_datetime(["2004-02-10", "2004-01-04"])),
    }
    assert group_events(records, **LINKS, all_records=True)["group"].tolist() == [2, 1, 2, 2]


def test_groups_go_into_an_analysis_whose_report_names_the_rule(tmp_path):
    read = ppgeo.read_points(here(["2004-03-02", "2004-03-03", "2005-07-09"]), time="date")
    found = group_events(read, **LINKS | {"time": "time"})
    assert list(found) == [*read, "group", "n_records", "end_time"]
    ppgeo.mean_intensity(found, (9, 49, 11, 51)).to_report(tmp_path / "report.html")
    assert "3 records were joined into 2 groups" in (tmp_path / "report.html").read_text("utf-8")


def test_incomplete_records_are_counted():
    records = here(["2004-01-02", "2004-01-03", "2004-01", None, "2004-01-02", "2004-01-04"])
    records.loc[4, "geometry"] = None
    with pytest.warns(DataWarning) as caught:
        found = group_events(records, **LINKS)
    for words in "1 of 6 records are without usable", "1 of 5 records are without a", "1 of 4":
        assert words in str(caught[0].message)
    assert found[["n_records", "dated_to"]].to_numpy().tolist() == [[3, "day"], [1, "month"]]
    years = here([2001, 2002, 2004])
    assert sizes(years, **LINKS | {"gap": "year"}) == [2, 1]
    with pytest.raises(InputError, match="too vague"):
        group_events(years, **LINKS)


def test_each_part_of_a_multipoint_is_a_record():
    records = layer(shapely.MultiPoint([(0, 0), (9, 0)]), shapely.Point(9, 1), name=["a", "b"])
    found = group_events(records, distance=1)
    assert found[["name", "n_records"]].to_numpy().tolist() == [["a", 1], ["a", 2]]
    assert coordinates(found).tolist() == [[0, 0], [9, 0]]
    assert records.geom_type.tolist() == ["MultiPoint", "Point"]


@pytest.mark.parametrize(("m", "km", "days"), [(3, 22.5, 11.5), (5, 40, 155), (7, 70, 915)])
def test_windows_are_close_to_the_table_of_gardner_and_knopoff(m, km, days):
    """The formulas were fitted to that table, and miss these rows by up to 8%."""
    for share, wanted in (0.9, [4]), (1.1, [1, 1, 1, 1]):
        lonlat = [(179.9, 50)] * 3 + [WGS84.fwd(179.9, 50, 90, 1000 * km * share)[:2]]
        dates = START + (np.array([0, -1, 1, 0]) * share * days * 24).astype("m8[h]")
        shocks = points(lonlat, 4326, date=dates, m=[m, 1, 1, 1])
        assert sizes(shocks, time="date", magnitude="m") == wanted


@pytest.mark.parametrize("batch", [7, 1024])
def test_sequences_are_those_of_one_shock_at_a_time(batch, monkeypatch):
    monkeypatch.setattr(linkage, "_RECORDS_AT_ONCE", batch)
    rng, n = np.random.default_rng(1), 500
    lonlat, hours = rng.uniform((178, 50), (182, 53), (n, 2)), rng.integers(0, 40_000, n)
    m = np.r_[6.5, 7.2, [np.nan] * 20, np.round(2.5 + rng.exponential(0.6, n - 22), 1)]
    km, owners = geodesics(lonlat), np.full(n, -1)
    for i in sorted(range(n), key=lambda i: (-np.nan_to_num(m[i]), hours[i])):
        if owners[i] < 0:
            days = 10 ** (0.032 * m[i] + 2.7389 if m[i] >= 6.5 else 0.5409 * m[i] - 0.547)
            inside = (km[i] <= 10 ** (0.1238 * m[i] + 0.983)) & (abs(hours - hours[i]) <= 24 * days)
            owners[inside & (owners < 0)] = owners[i] = i
    shocks = points(lonlat, 4326, date=START + hours.astype("m8[h]"))
    options = {"time": "date", "magnitude": pd.Series(m)[::-1]}
    assert_groups(shocks, owners, **options)
    with pytest.warns(DataWarning, match="20 of 500 records have no magnitude"):
        found = group_events(shocks, **options)
    assert found.index.tolist() == sorted(set(owners))
    assert found["time"].eq(found["date"]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Give distance="),
        ({"distance": 0}, "above 0"),
        ({"distance": 1, "gap": "2 days"}, "gap= needs the records' dates"),
        ({"distance": 1, "time": "date"}, "give gap="),
        ({"magnitude": "m"}, "magnitude= needs the records' dates"),
        (LINKS | {"magnitude": "m"}, "Leave out distance="),
        *(
            (LINKS | {"gap": gap}, "span with its unit")
            for gap in (2, "2", "-1 day", timedelta(-1), np.timedelta64(2), pd.NaT)
        ),
        ({"time": "date", "magnitude": "m"}, "such as -99"),
        ({"time": "date", "magnitude": "M"}, "No column 'M'"),
        ({"time": "date", "magnitude": "date"}, "column of numbers"),
        ({"time": "date", "magnitude": pd.Series([1, 2], [5, 6])}, "the index of the points"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        group_events(here(["2004-01-02", "2004-01-03"], m=[4, -99]), **options)


def test_no_records_and_no_crs_are_refused_where_they_are_needed():
    with pytest.raises(InputError, match="No records"), warnings.catch_warnings(action="ignore"):
        group_events(points([], 3857), distance=1)
    bare = points([(0, 0)], date=[START], m=[4])
    for options in {"distance": "1 km"}, {"time": "date", "magnitude": "m"}:
        with pytest.raises(InputError, match="no CRS"):
            group_events(bare, **options)


def test_the_command(tmp_path):
    source = tmp_path / "shocks.csv"
    source.write_text(
        "lon,lat,day,mag,fid,longitude\n10,50,02/01/2004,3,7,east\n10,50,03/01/2004,5,7,east\n"
        "20,50,03/01/2004,4,7,far\n"
    )
    read = source, "--x", "lon", "--y", "lat", "--time", "day", "--date-format", "%d/%m/%Y"
    told = cli_json("group", *read, "--magnitude", "mag", "--out", tmp_path / "main.gpkg")
    assert [told[key] for key in ("n_points", "n_groups", "largest")] == [3, 2, 2]
    found = gpd.read_file(tmp_path / "main.gpkg")
    assert found[["mag", "fid_", "n_records"]].to_numpy().tolist() == [[5, 7, 2], [4, 7, 1]]
    links = "--distance", "500 m", "--gap", "1 day", "--all-records"
    assert "2 groups, of 3" in cli("group", *read, *links, "--out", tmp_path / "all.csv").stdout
    table = pd.read_csv(tmp_path / "all.csv")
    assert (table["group"].tolist(), table["longitude_"].iloc[-1]) == ([1, 1, 2], "far")
    assert cli("group", *read, *links, "--out", source, "--overwrite").exit_code == 2
    again = cli("group", f"{tmp_path / 'main.gpkg'}|time=time", *links, "--json")
    assert json.loads(again.stdout)["n_groups"] == 2
