"""A CRS means what PROJ says it means."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from pyproj import CRS

import ppgeo
from tests.helpers import layer, points, uniform, warning, write_raster

SHIFTED = "+proj=longlat +ellps=intl +towgs84=-87,-98,-121"


def mean(events, window, **options):
    return ppgeo.mean_intensity(events, window, variance="poisson", **options)


@pytest.mark.parametrize("crs", [SHIFTED, "EPSG:4230", "EPSG:4807", "EPSG:4326+5773"])
def test_datum_shifts_units_and_meridians_are_kept(crs):
    # A shift of 100 m would put a tenth of these outside.
    own = points(uniform(200) * 0.00098 + [1.0001, 47.0001], crs)
    assert mean(own.to_crs(4326), layer(shapely.box(1, 47, 1.01, 47.01), crs=crs)).n_points == 200
    assert ppgeo.distance_to(own.to_crs(4326)).sample(own, unit="m").max() < 0.1


def test_a_ballpark_conversion_is_reported_and_a_true_one_is_not():
    events = points(uniform(20) * 50 + [500_250, 4_400_250], 23030).to_crs(4326)
    square = shapely.box(500_000, 4_400_000, 501_000, 4_401_000)
    with warning("knows no shift"):
        mean(events, layer(square, crs="+proj=utm +zone=30 +ellps=intl"))
    assert mean(events, layer(square, crs=23030)).notes == ()


@pytest.mark.parametrize("srs_id", [0, -1])
def test_a_placeholder_crs_is_none(tmp_path, srs_id):
    points(uniform(20) * 4, 4326).to_file(path := tmp_path / "plot.gpkg")
    with closing(sqlite3.connect(path)) as database, database:
        for table in ("gpkg_geometry_columns", "gpkg_contents"):
            database.execute(f"UPDATE {table} SET srs_id = {srs_id}")
    found = mean(path, (0, 0, 40, 40))
    assert (found.crs, found.area) == (None, 1600)


@pytest.mark.parametrize("code", [49900, 49901, 30100])
def test_areas_and_distances_on_other_bodies(code):
    crs = CRS(f"IAU_2015:{code}")
    geod, box = crs.get_geod(), shapely.segmentize(shapely.box(10, 40, 20, 50), 0.1)
    area = abs(geod.geometry_area_perimeter(box)[0]) / 1e6
    assert mean(points([15, 45], crs), (10, 40, 20, 50)).area == pytest.approx(area, rel=1e-4)
    distance = ppgeo.distance_to(points([15, 45], crs)).sample(points([15.5, 45.5], crs), unit="m")
    assert distance.item() == pytest.approx(geod.inv(15, 45, 15.5, 45.5)[2], rel=1e-3)


@pytest.mark.parametrize("west", [-180, 0, 20, -360])
def test_a_grid_may_start_at_any_longitude(tmp_path, west):
    longitudes = np.tile((west + np.arange(360) + 0.5) % 360, (180, 1))
    path = write_raster(tmp_path / "a.tif", longitudes, Affine(1, 0, west, 0, -1, 90), 4326)
    places = points([[-170.5, 10], [-0.5, 10], [10.5, 10], [179.5, 10]], 4326)
    for each in (places, places.to_crs(3857)):
        assert ppgeo.raster_covariate(path).sample(each).tolist() == [189.5, 359.5, 10.5, 179.5]


def test_only_a_projection_that_distorts_areas_is_said_to():
    window = layer(shapely.segmentize(shapely.box(-100, -89.99, 100, -60), 0.5), crs=4326)
    events = points([0, -70], 4326)
    found = mean(events, window, projection=8857)
    assert not any(note.startswith("Areas") for note in found.notes)
    geodesic = abs(window.crs.get_geod().geometry_area_perimeter(window.geometry[0])[0]) / 1e6
    assert found.area == pytest.approx(geodesic, rel=1e-3)
    with warning("Areas"):
        mean(events, (-10, -75, 10, -60), projection=3857)


@pytest.mark.parametrize(
    ("code", "x", "y"), [(3067, 4e5, 7.4e6), (3878, 2.45e7, 7e6), (5110, 1e5, 1.2e6)]
)
def test_one_code_is_one_crs_in_any_spelling(tmp_path, code, x, y):
    """GDAL and pyproj may hold editions of the register that name these datums differently."""
    theirs, xy = rasterio.crs.CRS.from_epsg(code), uniform(20) * 100 + [x, y]
    grid, values = Affine(100, 0, x, 0, -100, y + 1000), np.arange(100.0).reshape(10, 10)
    wanted = values[9 - (uniform(20)[:, 1]).astype(int), uniform(20)[:, 0].astype(int)]
    for name, driver in (("a.tif", "GTiff"), ("a.asc", "AAIGrid")):
        path = write_raster(tmp_path / name, values, grid, theirs, driver)
        for events in (points(xy, code), points(xy, theirs), points(xy, code).to_crs(4326)):
            assert ppgeo.raster_covariate(path).sample(events).tolist() == wanted.tolist()
            assert not any("datum" in note for note in mean(events, path).notes)
    window = layer(shapely.box(x, y, x + 1000, y + 1000), crs=theirs)
    assert mean(points(xy, code), window).notes == ()


def test_a_renamed_datum_keeps_its_shift_and_an_unknown_one_its_note(tmp_path):
    grid, values = Affine(100, 0, 4e5, 0, -100, 7_401_000), np.arange(100.0).reshape(10, 10)
    # Finland's old datum lies some 200 m from the present one.
    events = points([400_550, 7_400_550], 3067).to_crs(2393)
    path = write_raster(tmp_path / "a.tif", values, grid, "EPSG:3067")
    assert ppgeo.raster_covariate(path).sample(events).item() == 45
    path = write_raster(tmp_path / "b.tif", values, grid, "+proj=utm +zone=35 +ellps=GRS80")
    assert any("knows no shift" in note for note in mean(events.to_crs(3067), path).notes)
