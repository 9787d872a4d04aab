"""Each kind of covariate at single places, against values worked out by hand."""

import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine

import ppgeo
from ppgeo.covariates.named import named_covariates
from ppgeo.space.inputs import make_window
from tests.helpers import UTM, layer, no_warning, points, warning


def test_beyond_the_stations_a_place_takes_the_nearest_value_on_their_hull():
    stations = points([[1, 1], [9, 1], [9, 1], [1, 5]], value=[10, 40, 60, 2])
    covariate = ppgeo.station_covariate(stations, "value")
    places = points([[3, -2], [-4, 4], [12, 0], [0, 7], [6, 5], [3, 2]])
    assert covariate.sample(places).tolist() == pytest.approx([20, 4, 50, 2, 26, 18])


def test_stations_that_miss_over_a_quarter_of_the_window_are_questioned():
    stations = points([[0, 0], [6, 0], [6, 4], [0, 4]], value=[1, 2, 3, 4])
    covariate = ppgeo.station_covariate(stations, "value")
    with no_warning():
        covariate.lookup(make_window((0, 0, 7.9, 4), None, "km"))
    with warning("26% of the window lies beyond"):
        covariate.lookup(make_window((0, 0, 8.1, 4), None, "km"))


def test_nodata_takes_the_nearest_cell_whose_edge_is_within_a_cell():
    values = np.full((4, 6), np.nan)
    values[0, 0], values[0, 2], values[3, 5] = 1, 2, 3
    covariate = ppgeo.raster_covariate(ppgeo.Surface(values, Affine(1, 0, 0, 0, 1, 0)))
    known = {(1.4, 0.5): 1, (1.6, 0.5): 2, (2.5, 1.99): 2, (3.7, 1.7): 2, (4.3, 2.3): 3, (6, 4): 3}
    unknown = [(2.5, 2.01), (3.72, 1.72), (6.01, 3.5), (-0.01, 0.5)]
    assert covariate.sample(points(list(known))).tolist() == list(known.values())
    assert covariate.sample(points(unknown)).isna().all()


def test_a_raster_of_several_blocks_is_read_at_the_right_cells():
    values = np.arange(1100 * 2100.0).reshape(1100, 2100)
    covariate = ppgeo.raster_covariate(ppgeo.Surface(values, Affine(1, 0, 0, 0, 1, 0)))
    cells = np.random.default_rng(0).integers(0, [2100, 1100], (300, 2))
    assert covariate.sample(points(cells + 0.5)).tolist() == (cells @ [1, 2100]).tolist()


@pytest.mark.parametrize("sides", [(200, 500), (500, 200)])
def test_a_rasters_resolution_is_the_shorter_side_of_its_cells(sides):
    transform = Affine(sides[0], 0, 500_000, 0, -sides[1], 7_000_000)
    covariate = ppgeo.raster_covariate(ppgeo.Surface(np.eye(50), transform, UTM))
    window = make_window((500_000, 6_995_000, 508_000, 7_000_000), pyproj.CRS(UTM), "km")
    assert covariate.resolution(window) == pytest.approx(0.2)


def test_the_later_polygon_wins_and_one_past_the_antimeridian_is_found():
    shapes = shapely.box([170, 178, -190], [-20, -18, -30], [180, 185, -175], [-10, -16, -25])
    covariate = ppgeo.polygon_covariate(layer(*shapes, crs=4326, grade=[1.5, 2.5, 3.5]), "grade")
    places = points([[171, -17], [179, -17], [-177, -17], [175, -27], [-170, -17]], 4326)
    truth = [1.5, 2.5, 2.5, 3.5, np.nan]
    assert covariate.sample(places).tolist() == pytest.approx(truth, nan_ok=True)


def test_a_long_line_in_degrees_follows_its_parallel():
    parallel = layer(shapely.LineString([(-20, 60), (50, 60)]), crs=4326)
    places = points([[14, 59.5], [15, 60.2], [16, 61]], 4326)
    truth = [pyproj.Geod(ellps="WGS84").inv(p.x, p.y, p.x, 60)[2] / 1000 for p in places.geometry]
    assert ppgeo.distance_to(parallel).sample(places).tolist() == pytest.approx(truth, rel=1e-4)


def test_the_nearest_feature_of_a_corner_may_be_far_from_the_centres():
    sites = points([[20, 0], [33, 0]], 4326)
    places = points([[10, 0], [30, 0], [20, 1]], 4326)
    distance = ppgeo.distance_to(sites).sample(places)[1]
    assert distance == pytest.approx(3 * 111.32, rel=0.01)


def test_namesakes_are_numbered():
    same = [ppgeo.distance_to(points([k, 0]), name="site") for k in range(3)]
    assert list(named_covariates(same)) == ["site", "site (2)", "site (3)"]


def test_places_far_from_the_origin_are_measured_in_a_box_that_hugs_them(monkeypatch):
    boxes = []

    def keep(box, *arguments):
        boxes.append(box)
        return make_window(box, *arguments)

    monkeypatch.setattr("ppgeo.covariates.base.make_window", keep)
    places = points([[500_000, 7_000_000], [520_000, 7_010_000]], UTM)
    ppgeo.distance_to(places).sample(places)
    assert boxes[0] == pytest.approx((499_980, 6_999_980, 520_020, 7_010_020), abs=1e-6)


@pytest.mark.parametrize("x", [-19.98, 49.98])
def test_a_line_that_is_cut_for_projection_keeps_its_ends(x):
    parallel = layer(shapely.LineString([(-20, 60), (50, 60)]), crs=4326)
    places = points([[x, 60.01], [x + np.sign(x) * 0.05, 60]], 4326)
    geod = pyproj.Geod(ellps="WGS84")
    truth = geod.inv(x, 60.01, x, 60)[2], geod.inv(0, 60, 0.03, 60)[2]
    found = ppgeo.distance_to(parallel).sample(places, unit="m")
    assert found.tolist() == pytest.approx(truth, rel=1e-3)


def test_features_are_sought_around_the_centre_of_a_window_far_from_its_origin():
    sites = points([[10, 1], [20, 8], [30, -1], [60, 0]], 4326)
    window = make_window((10, -0.5, 30, 0.5), pyproj.CRS(4326), "km")
    places = window.frame.project(np.array([[10, 0], [30, 0.0]]), pyproj.CRS(4326))
    assert ppgeo.distance_to(sites).lookup(window)(places) == pytest.approx(110.6, rel=0.01)


def test_only_namesakes_take_their_files_names():
    covariates = [ppgeo.distance_to(points([0, 0]), name=name) for name in ("a", "a", "b")]
    for covariate, qualifier in zip(covariates, "xyz", strict=True):
        covariate.qualifier = qualifier
    assert list(named_covariates(covariates)) == ["a x", "a y", "b"]


def test_a_class_without_a_name_goes_by_its_code():
    raster = ppgeo.Surface(np.array([[3, 4, 2.5]]), Affine(1, 0, 0, 0, 1, 0))
    covariate = ppgeo.raster_covariate(raster, categorical=True)
    assert [str(covariate.label(code)) for code in (3.0, 4.0, 2.5)] == ["3", "4", "2.5"]


def test_a_rasters_resolution_on_slanting_cells_is_the_step_that_crosses_one():
    # A step east moves by (1, 1) cells, and a step north by (0, 0.5).
    raster = ppgeo.Surface(np.eye(50), ~Affine(1, 0, 0, 1, 0.5, 0))
    window = make_window((0, 0, 8, 4), None, "km")
    assert ppgeo.raster_covariate(raster).resolution(window) == pytest.approx(np.sqrt(0.5))


def test_an_edge_along_a_parallel_bends_in_the_windows_plane():
    band = ppgeo.polygon_covariate(layer(shapely.box(100, 60, 170, 80), crs=4326))
    window = make_window((130, 59, 140, 61), pyproj.CRS(4326), "km")
    (line,) = band.boundaries(window)
    places = shapely.line_interpolate_point(line, np.linspace(0, 1, 997), normalized=True)
    degrees = window.frame.unproject(shapely.get_coordinates(places), pyproj.CRS(4326))
    assert degrees[:, 1] == pytest.approx(60, abs=3e-6)
    assert sorted(degrees[[0, -1], 0]) == pytest.approx([129, 141], abs=0.8)


@pytest.mark.parametrize("count", [12, 13])
def test_over_twelve_whole_numbers_with_a_gap_may_be_codes(count):
    boxes = shapely.box(np.arange(count + 1), 0, np.arange(count + 1) + 1, 1)
    with warning("whole numbers stored as decimals") if count > 12 else no_warning():
        ppgeo.polygon_covariate(layer(*boxes, code=[*range(count), np.nan]), "code")


@pytest.mark.parametrize("crs", ["EPSG:3857", "+proj=webmerc +datum=WGS84 +units=us-ft"])
def test_a_long_line_in_another_projection_follows_its_course(crs):
    parallel = layer(shapely.LineString([(-20, 60), (50, 60)]), crs=4326).to_crs(crs)
    places = points([[14.1, 59.99], [14.4, 60.01], [14.8, 60.02]], 4326)
    truth = [pyproj.Geod(ellps="WGS84").inv(p.x, p.y, p.x, 60)[2] for p in places.geometry]
    found = ppgeo.distance_to(parallel).sample(places, unit="m")
    assert found.tolist() == pytest.approx(truth, abs=0.2)


def test_a_polygon_that_is_drawn_a_turn_away_has_its_boundary_in_the_window():
    window = make_window((170, -21, 172, -19), pyproj.CRS(4326), "km")
    covariate = ppgeo.polygon_covariate(layer(shapely.box(-189, -30, -180, -10), crs=4326))
    places = shapely.get_coordinates(covariate.boundaries(window))
    degrees = window.frame.unproject(places, pyproj.CRS(4326))
    assert degrees[:, 0] == pytest.approx(171)
    assert (degrees[:, 1].min(), degrees[:, 1].max()) == pytest.approx((-21.2, -18.8), abs=0.02)
