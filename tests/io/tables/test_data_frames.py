"""A DataFrame is read by the rules for tables, and keeps what it had."""

from decimal import Decimal

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Transformer

import ppgeo
from ppgeo.errors import DataWarning, InputError
from ppgeo.io.origins import Origin, origin_of

pytestmark = pytest.mark.filterwarnings("ignore::ppgeo.errors.DataWarning")
SQUARE = shapely.box(0, 0, 10, 10)


def places(points):
    return shapely.get_coordinates(points.geometry.array)


@pytest.fixture
def awkward():
    """Sixty events in `SQUARE`, under labels and in types that a file could not hold."""
    x, y = np.random.default_rng(0).random((2, 60)) * 10
    table = pd.DataFrame({"x": x, "y": y, "ore": pd.array([2] * 60, "Int64"), 7: 1, "b": "Total"})
    table["kind"] = pd.Categorical(["a", "b"] * 30)
    table["day"] = pd.date_range("2020-01-01", periods=60, tz="Australia/Perth")
    table["zone"] = [[1]] * 60
    table.insert(0, "b", 0.5, allow_duplicates=True)
    return table.set_axis(pd.MultiIndex.from_product([["p", "q", "q"], range(20)]))


@pytest.mark.parametrize(
    ("columns", "crs", "expected"),
    [
        ({"Latitude": [-27.5], "Longitude": [120]}, None, (120, -27.5)),
        ({"lon": ["120°15'E"], "lat": ["27 30 S"]}, None, (120.25, -27.5)),
        ({"lon": [120], "lat": [27], "lat_min": [30], "lat_hem": ["S"]}, None, (120, -27.5)),
        ({"Longitude (W)": [97.5], "lat": [50]}, None, (-97.5, 50)),
        ({"x_km": [500], "y_km": [7000]}, 28350, (5e5, 7e6)),
        ({"x": [500], "y": [7000], "xy_units": ["km"]}, 28350, (5e5, 7e6)),
        ({"x": ["500.000,5"], "y": ["7.000.000"]}, 28350, (500_000.5, 7e6)),
        ({"lon": [Decimal("1.5")], "lat": pd.Categorical([2.5])}, None, (1.5, 2.5)),
        ({"WKT": ["POINT (3 4)"]}, None, (3, 4)),
        ({"geometry": [shapely.Point(3, 4).wkb]}, None, (3, 4)),
        ({"site": [shapely.Point(1 / 3, 4)]}, None, (1 / 3, 4)),
        ({("site", "lon"): [1.5], ("site", "lat"): [2.5]}, None, (1.5, 2.5)),
    ],
)
def test_the_rules_for_tables(columns, crs, expected):
    assert places(ppgeo.read_points(pd.DataFrame(columns), crs=crs)).tolist() == [list(expected)]


def test_zones_count_even_in_the_index():
    table = pd.DataFrame({"easting": [7e5, 3e5], "northing": 7e6, "mga_zone": [50, 51]})
    moved = Transformer.from_crs(28351, 28350).transform(3e5, 7e6)
    for each in (table, table.set_index("mga_zone")):
        assert np.allclose(places(ppgeo.read_points(each, crs=28350)), [(7e5, 7e6), moved], 0, 1e-3)


@pytest.mark.parametrize("dtype", ["float32", "Float32", "Float64", "object", "float[pyarrow]"])
def test_numbers_of_any_dtype(dtype):
    pytest.importorskip("pyarrow")
    table = pd.DataFrame({"lon": [1.5, None, -9999], "lat": [2.25, 3, -9999]}, dtype=dtype)
    before = table.copy()
    with pytest.warns(DataWarning, match="1 rows of the DataFrame have placeholder"):
        points = ppgeo.read_points(table.assign(datum="WGS84", remark="1,5"))
    assert list(points.geometry) == [shapely.Point(1.5, 2.25), None, None]
    assert points.crs == "EPSG:4326"
    pd.testing.assert_frame_equal(pd.DataFrame(points[["lon", "lat"]]), before)


def test_all_is_kept_and_nothing_is_changed(awkward):
    awkward.iloc[-1, 1:3] = np.nan
    before = awkward.copy()
    points = ppgeo.read_points(awkward)
    pd.testing.assert_frame_equal(pd.DataFrame(points).drop(columns="geometry"), before)
    assert origin_of(points) == Origin("", 60, 60, columns=("x", "y"))
    points.iloc[0, 0] = 9
    pd.testing.assert_frame_equal(awkward, before)
    assert awkward.attrs == {}


def test_filters(awkward):
    where = "kind = 'a' AND day < '2020-01-06' AND \"7\" = 1"
    points = ppgeo.read_points(awkward, where=where)
    assert list(points.index) == [("p", 0), ("p", 2), ("p", 4)]
    again = ppgeo.read_points(points, where="ore = 2")
    assert origin_of(again) == Origin("", 60, 3, None, ("x", "y"), (where, "ore = 2"))
    angles = pd.DataFrame({"lon": [1, 2], "lat": ["5 S", "5 N"], "on": ["2020-01-01"] * 2})
    assert list(ppgeo.read_points(angles, where='lat < 0 AND year("on") = 2020').lon) == [1]


@pytest.mark.parametrize(
    ("index", "name"),
    [
        (["a", "b"], "row 'b' of"),
        ([4, 4], r"row 4 \(at position 1\) of"),
        (pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]), r"row \('a', 2\) of"),
    ],
)
def test_a_bad_cell_is_named_by_its_label(index, name):
    with pytest.raises(InputError, match=f"Not a coordinate: 'Total' in column 'lon', {name}"):
        ppgeo.read_points(pd.DataFrame({"lon": [1, "Total"], "lat": [2, None]}, index=index))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"a": [1], "b": [2]}), r"No coordinate columns.*read_points\(table"),
        (pd.DataFrame({"x": [5e5], "y": [7e6]}), r"No CRS on the points.*read_points\(table, crs"),
        (pd.DataFrame({"lon": [5e5], "lat": [7e6]}), r"not degrees.*read_points\(table"),
        (pd.DataFrame({"lon": [True], "lat": [False]}), "Not a coordinate: True"),
        (pd.DataFrame([[1, 2, 3]], columns=["lon", "lat", "lat"]), "Several columns"),
    ],
)
def test_refusals_say_what_to_do(table, message):
    with pytest.raises(InputError, match=message):
        ppgeo.mean_intensity(table, gpd.GeoSeries([shapely.box(4e5, 6e6, 6e5, 8e6)], crs=28350))


def test_columns_by_label_or_by_number():
    table = pd.DataFrame([[5, 6, 7]])
    assert places(ppgeo.read_points(table, x=1, y=2)).tolist() == [[6, 7]]
    assert places(ppgeo.read_points(table.add_prefix("c"), x=1, y=2)).tolist() == [[5, 6]]
    with pytest.raises(InputError, match="sheet= is for files"):
        ppgeo.read_points(table, sheet="a")


def test_geometry_that_is_there_wins_unless_it_is_empty():
    table = pd.DataFrame({"x": [5e5], "y": [7e6]})
    layer = gpd.GeoDataFrame(table, geometry=[shapely.Point(117, -27)], crs=4326)
    assert places(ppgeo.read_points(pd.DataFrame(layer))).tolist() == [[117, -27]]
    assert places(ppgeo.read_points(gpd.GeoDataFrame(table))).tolist() == [[5e5, 7e6]]
    with pytest.warns(DataWarning, match="empty in every row"):
        points = ppgeo.read_points(gpd.GeoDataFrame(table, geometry=[None], crs=28350))
    assert (places(points).tolist(), points.crs) == ([[5e5, 7e6]], "EPSG:28350")
    assert ppgeo.read_points(table.assign(geometry="tabular")).geometry_.item() == "tabular"


@pytest.mark.parametrize(
    "columns", [{"wkt": [SQUARE.wkt]}, {"lease": [SQUARE], "x": [5], "y": [5], "dims": [2]}]
)
def test_a_window_in_a_column(awkward, columns):
    assert ppgeo.mean_intensity(awkward, pd.DataFrame(columns)).estimate == pytest.approx(0.6)


def test_output_stays_on_the_index(awkward):
    surface = ppgeo.kernel_intensity(awkward, SQUARE, bandwidth=2, weights="ore", cell_size=0.5)
    assert surface.integral() == pytest.approx(120, rel=0.01)
    assert surface.sample(awkward).index.equals(awkward.index)
    distances = ppgeo.distance_to(pd.DataFrame({"x": [0], "y": [0]})).sample(awkward)
    pd.testing.assert_series_equal(distances, np.hypot(awkward.x, awkward.y), check_names=False)
    eastings = ppgeo.station_covariate(awkward, "x").sample(awkward)
    pd.testing.assert_series_equal(eastings, awkward.x)
    with pytest.raises(InputError, match="several columns named 'b'"):
        ppgeo.station_covariate(awkward.iloc[:, [0, 0, 1, 2]], "b")


def test_contamination(awkward):
    more = ppgeo.processes.add_outliers(awkward, SQUARE, rng=1)
    assert (len(more), more.outlier.sum(), more.geometry.notna().all()) == (66, 6, True)
    assert more.kind.dtype == "category"
    fewer = ppgeo.processes.remove_patches(awkward, SQUARE, share=0.36, placement="corners")
    in_corner = (abs(awkward.x - 5) > 2) & (abs(awkward.y - 5) > 2)
    assert fewer.index.equals(awkward.index[~in_corner])


def test_shapes_that_lose_to_their_centres_are_named():
    faults = pd.DataFrame({"x": [1], "y": [0], "wkt": ["LINESTRING (0 0, 2 0)"]})
    with pytest.warns(DataWarning, match="not the shapes in 'wkt'"):
        ppgeo.distance_to(faults)


@pytest.mark.parametrize(
    ("columns", "names_an_option"),
    [
        ({"a": [1]}, True),
        ({"x": [1], "X": [2], "y": [3]}, True),
        ({"x": ["1,234"], "y": ["2,345"]}, True),
        ({"x": ["a"], "y": ["b"]}, True),
        ({"lon": [10], "lat": [120]}, True),
        ({"lon": [1e5], "lat": [1e6]}, True),
        ({"lon_nad27": [1], "lat_nad27": [2]}, True),
        ({"x": [5e5, 3e5], "y": [7e6, 7e6], "utm_zone": [50, 51]}, True),
        ({"x": [120, 120.1], "y": [-30, -30.1], "epsg": [28350, 28350]}, True),
        ({"lon": ["a"], "lat": ["b"]}, False),
        ({"wkt": ["x=1"]}, False),
    ],
)
def test_an_analysis_says_where_the_options_go_that_a_reader_advises(columns, names_an_option):
    with pytest.raises(ppgeo.InputError) as caught:
        ppgeo.mean_intensity(pd.DataFrame(columns), (0, 0, 9, 9))
    assert ("give such options to ppgeo.read_points" in str(caught.value)) == names_an_option
