"""Contacts of polygons and of class rasters, against closed forms and brute force."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from shapely import box

import ppgeo
from ppgeo.space.input_facts import layer_facts
from ppgeo.space.shapes import line_segments
from tests.helpers import write_raster

# Its x = 0 is longitude 180°.
ACROSS = "+proj=tmerc +lon_0=180 +lat_0=60 +datum=WGS84"
WEST, EAST = box(-3000, 0, 1000, 6000), box(1000, 0, 4000, 6000)
in_both = pytest.mark.parametrize("crs", [ACROSS, 4326])
# The centres of 120 × 120 cells of 1 m, from the middle one's corner.
Y, X = np.mgrid[59.5:-60:-1, -59.5:60]


def layer(polygons, rocks, crs=ACROSS):
    return gpd.GeoDataFrame({"rock": list(rocks)}, geometry=list(polygons), crs=ACROSS).to_crs(crs)


def lengths(found):
    metres = found.to_crs(ACROSS).length
    return metres.groupby(found.unit_a.map(str) + found.unit_b.map(str)).sum().to_dict()


@pytest.fixture
def raster(tmp_path):
    def write(values, crs=ACROSS, cell=1.0, centre=0):
        path, place = tmp_path / "map.tif", Affine(cell, 0, centre - 60 * cell, 0, -cell, 60 * cell)
        with rasterio.open(path, "w", "GTiff", 120, 120, 1, crs, place, "int16", -1) as file:
            file.write(values.astype("int16"), 1)
        return path

    return write


@in_both
@pytest.mark.parametrize(
    ("polygons", "rocks", "expected"),
    [
        ([WEST, box(1001, 0, 4000, 6000).segmentize(70)], "ab", {"ab": 6000}),
        ([WEST.segmentize(333), box(999, 500, 4000, 9000)], "ab", {"ab": 5500}),
        ([WEST, EAST, box(4000, 0, 5000, 2000)], "aab", {"ab": 2000}),
        ([WEST, EAST, box(0, 1000, 2000, 2000)], "abc", {"ab": 5000, "ac": 3000, "bc": 3000}),
        ([box(0, 1000, 2000, 2000), WEST, EAST], "cab", {"ab": 6000}),
        ([WEST, EAST, box(0, 0, 999, 6000)], "abc", {"ac": 6000, "bc": 6000}),
        ([WEST - box(0, 1000, 500, 2000), EAST, EAST], "abb", {"ab": 6000}),
        ([WEST, EAST, box(0, 1000, 2000, 2000)], ["a", "b", None], {"ab": 5000}),
        ([WEST, shapely.Polygon([(1e3, 0), (1e3, 6e3), (4e3, 0), (4e3, 6e3)])], "ab", {"ab": 6000}),
    ],
    ids=["gap", "overlap", "join", "on top", "beneath", "sliver", "hole", "blank", "bow tie"],
)
def test_each_contact_once(polygons, rocks, expected, crs):
    source = layer(polygons, rocks, crs)
    before, found = source.copy(), ppgeo.contacts(source, "rock")
    assert lengths(found) == pytest.approx(expected, abs=3)
    assert found.crs == source.crs and source.equals(before) and not source.attrs


@in_both
def test_brute_force(crs):
    rng = np.random.default_rng(1)
    cells = shapely.voronoi_polygons(shapely.multipoints(rng.uniform(-9e3, 9e3, (30, 2))))
    cells = shapely.intersection(shapely.get_parts(cells), box(-9e3, -9e3, 9e3, 9e3))
    rocks = rng.choice(list("abc"), 30)
    rims = {rock: shapely.union_all(cells[rocks == rock]).boundary for rock in "abc"}
    expected = {a + b: (rims[a] & rims[b]).length for a, b in ("ab", "ac", "bc")}
    redrawn = shapely.segmentize(cells, rng.uniform(100, 900, 30))
    redrawn = shapely.buffer(redrawn, rng.uniform(-1, 1, 30), join_style="mitre")
    found = ppgeo.contacts(layer(redrawn, rocks, crs), "rock", window=layer(cells, rocks))
    assert lengths(found) == pytest.approx(expected, rel=1e-3)


@in_both
def test_window(crs):
    window = gpd.GeoSeries([box(-3001, 1000, 5000, 7000)], crs=ACROSS)
    found = ppgeo.contacts(layer([WEST, EAST], "ab", crs), window=window)
    assert lengths(found) == pytest.approx({"01": 5000, "0outside": 4000, "1outside": 8000}, abs=3)


def test_between():
    source = layer([WEST, EAST, box(0, 1000, 2000, 2000)], "abc").assign(code=[1, 2, 3])
    found = ppgeo.contacts(source, between=("b", "a"))
    assert lengths(found) == {"ba": 5000} and found.attrs["layer_name"] == "contacts of b and a"
    assert lengths(ppgeo.contacts(source, between=(["a", "c"], "b"))) == {"ab": 5000, "cb": 3000}
    assert lengths(ppgeo.contacts(source, between="3")) == {"31": 3000, "32": 3000}
    for options, text in (
        ({"column": "rock", "between": "d"}, "'a', 'b', 'c'"),
        ({"between": ("a", "d")}, "rock has .'a', 'b', 'c'"),
        ({"between": ("a", "b", "c")}, "two sides"),
        ({"column": "age"}, "'rock', 'code'"),
    ):
        with pytest.raises(ppgeo.InputError, match=text):
            ppgeo.contacts(source, **options)
    with pytest.raises(ppgeo.InputError, match="'rock', 'again'"):
        ppgeo.contacts(source.assign(again=source.rock), between="a")


def test_a_gap_beyond_the_tolerance_is_told():
    source = layer([WEST, box(1020, 0, 4000, 6000)], "ab")
    with pytest.warns(ppgeo.DataWarning, match="(?s)larger tolerance.*no contacts"):
        assert ppgeo.contacts(source, tolerance="19 m").empty
    assert lengths(ppgeo.contacts(source, tolerance=0.021)) == pytest.approx({"01": 6000})


def test_split_at_180():
    halves = [box(170, 0, 180, 10), box(-180, 0, -170, 10), box(-170, 0, -160, 10)]
    source = gpd.GeoDataFrame({"same": list("aab"), "own": list("abc")}, geometry=halves, crs=4326)
    for column, expected in (None, [10]), ("same", [10]), ("own", [10, 10]):
        assert shapely.length(ppgeo.contacts(source, column).geometry.array).tolist() == expected


@pytest.mark.parametrize("heading", [0, 3, 10, 22, 45, 63, 90, 140])
def test_straight_contact_in_a_raster(raster, heading):
    along = np.exp(1j * np.radians(heading))
    found = ppgeo.contacts(raster(((X + 1j * Y) / along).imag > 0.1))
    z = line_segments(found.geometry.array)[0].view(complex) / along
    assert found.length.sum() == pytest.approx(120 / max(abs(along.real), along.imag), rel=0.01)
    assert abs(z.imag - 0.1).max() < 1
    assert np.median(abs((np.angle(np.diff(z), True) + 90) % 180 - 90)) < 4


@pytest.mark.parametrize("radius", [10, 50])
@pytest.mark.parametrize(("crs", "cell", "centre"), [(ACROSS, 1, 0), (4326, 0.01, 180)])
def test_circle_in_a_raster(raster, radius, crs, cell, centre):
    found = ppgeo.contacts(raster(np.hypot(X, Y) < radius, crs, cell, centre))
    (ring,) = found.geometry
    assert ring.is_closed and ring.length / cell == pytest.approx(2 * np.pi * radius, rel=0.01)
    radii = np.hypot(*(shapely.get_coordinates(ring) - [centre, 0]).T) / cell
    assert abs(radii - radius).max() < 0.5


def test_nodata_codes_and_window_of_a_raster(raster):
    path = raster(np.where(Y > 20, -1, np.digitize(X, [0, 30])))
    assert lengths(ppgeo.contacts(path)) == {"01": 80, "12": 80}
    with rasterio.open(path) as dataset:
        assert lengths(ppgeo.contacts(dataset, between=("2", 1))) == {"21": 80}
    found = ppgeo.contacts(path, window=(-100, -10, 30, 100))
    assert lengths(found) == pytest.approx({"01": 30})
    assert "map.tif" in layer_facts(found)["Source"] and "Rows in the file" not in layer_facts(
        found
    )


def test_names_and_measurements():
    data = ppgeo.datasets.clm_fires()
    named = ppgeo.contacts(data.landuse, between=("urban", "farm"))
    assert len(named) and named.equals(ppgeo.contacts(data.landuse, between=("1", 2)))
    with pytest.raises(ppgeo.InputError, match="not measurements"):
        ppgeo.contacts(data.elevation)


def test_a_global_raster_has_a_contact_on_its_seam(tmp_path):
    halves = np.repeat([[1, 2]] * 18, 18, axis=1).astype(np.uint8)
    path = write_raster(tmp_path / "a.tif", halves, Affine(10, 0, 0, 0, -10, 90), "EPSG:4326")
    assert sorted(ppgeo.contacts(path).bounds.minx) == [180, 360]
