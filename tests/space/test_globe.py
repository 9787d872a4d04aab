"""Windows beyond a hemisphere: their areas, what lies in them, and what is refused."""

import inspect

import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine
from pyproj import CRS, Geod

import ppgeo
from ppgeo.space.globe import ON_THE_GLOBE
from ppgeo.space.inputs import make_window
from tests.globe import AREA, GLOBE, area_of, events, raster, scattered
from tests.helpers import layer, no_warning, points, refusal, warning

DEGREES = CRS(4326)
WORLD, BAND = shapely.box(*GLOBE), shapely.box(-180, -55, 180, 60)
LAND = shapely.union_all(
    [shapely.Polygon([(-80, -70), (-60, -70), (-40, 10), (-130, 70)]), shapely.box(-10, 0, 170, 75)]
)
SHAPES = {
    "globe": WORLD,
    "band": BAND,
    "band from 0 to 360": shapely.box(0, -55, 360, 60),
    "land": shapely.segmentize(LAND, 90),
    "ocean": WORLD - LAND,
    "ocean in a band, with edges over 180° long": BAND - LAND,
    "ring across 180°": shapely.Point(200, 0)
    .buffer(1)
    .difference(shapely.Point(200, 0).buffer(0.7)),
    "a hole with long edges": WORLD - shapely.box(-170, -60, 170, 60),
    "a box with islands": shapely.box(-100, -60, 130, 60) - shapely.box(-10, 0, 20, 30),
    "all but a cap": shapely.box(-180, -90, 180, 40),
}
SHAPES["ring across 180°"] = shapely.affinity.scale(SHAPES["ring across 180°"], 110, 70)


def window(given, crs=DEGREES, unit="km"):
    return make_window(given, CRS(crs), unit)


def holds(polygon, lonlat):
    return np.any(
        [shapely.contains_xy(polygon, lonlat[:, 0] + t, lonlat[:, 1]) for t in (0, 360)], 0
    )


@pytest.mark.parametrize("polygon", SHAPES.values(), ids=SHAPES)
def test_the_area_and_the_inside_of_a_window_in_degrees(polygon):
    found, lonlat = window(polygon), scattered(2000)
    assert found.area == pytest.approx(area_of(polygon), rel=1e-6)
    assert (found.contains(found.frame.project(lonlat, DEGREES)) == holds(polygon, lonlat)).all()
    mesh = found.mesh(found.default_cell)
    assert (found.share(mesh) * mesh.areas).sum() == pytest.approx(found.area, rel=2e-4)


@pytest.mark.parametrize(
    "crs", [3857, 6933, 8857, "ESRI:54009", "+proj=robin +lon_0=-160", "+proj=longlat +pm=paris"]
)
def test_a_window_on_any_world_map(crs):
    polygon = shapely.box(-170, -55, 15, 60) | shapely.box(25, -20, 175, 10)
    polygon -= shapely.box(-50, 0, -20, 30)
    mapped = gpd.GeoSeries([polygon.segmentize(0.2)], crs=4326).to_crs(crs)
    assert make_window(mapped, None, "km").area == pytest.approx(area_of(polygon), rel=1e-4)


@pytest.mark.parametrize(
    ("crs", "shape", "wanted"),
    [
        ("ESRI:54009", (-18_041_000, -9_021_000, 18_041_000, 9_021_000), WORLD),
        (8857, (-17_244_000, -8_393_000, 17_244_000, 8_393_000), WORLD),
        (3857, (0, -8_399_738, 30_056_262, 8_399_738), shapely.box(0, -60, 270, 60)),
        # Around the north pole, down to 30° south: the larger side of its ring.
        (6931, shapely.Point(0, 0).buffer(11_028_732, 400), shapely.box(-180, -30, 180, 90)),
    ],
)
def test_the_bounds_of_a_world_map_and_the_larger_side_of_a_ring(crs, shape, wanted):
    assert window(shape, crs).area == pytest.approx(area_of(wanted), rel=1e-4)


def test_a_long_edge_goes_the_shorter_way_and_says_so():
    with warning("spans 260° of longitude, and was taken the shorter way"):
        found = window(shapely.box(-130, 0, 130, 20))
    assert found.area == pytest.approx(area_of(shapely.box(130, 0, 230, 20)), rel=1e-5)
    ones, zones = (
        raster(lambda lon, lat: 1 + 0 * lon),
        [shapely.box(-170, -60, 170, 60), shapely.box(20, 0, 300, 9)],
    )
    with warning("An edge of a zone spans 340°"):
        counts = ones.zonal(layer(*zones, crs=4326))
    assert counts.tolist() == pytest.approx(
        [area_of(shapely.box(0, -60, 20, 60)), area_of(shapely.box(0, 0, 80, 9))], rel=1e-3
    )


def test_the_globe_of_another_body_in_another_unit():
    mars = Geod(a=3_396_190, b=3_376_200)
    found = window(GLOBE, "+proj=longlat +a=3396190 +b=3376200", "mi")
    assert found.area * 1.609344**2 == pytest.approx(area_of(WORLD, mars), rel=1e-7)
    with warning("so flattened that distances are off by up to 3.3%"):
        window(GLOBE, "+proj=longlat +a=60268000 +b=54364000")


def test_the_cut_along_180_is_no_boundary():
    assert window(GLOBE).perimeter == pytest.approx(0, abs=1e-3)
    assert window((-180, -90, 180, 30)).perimeter == pytest.approx(34_735, rel=0.002)


def test_a_place_on_the_cut_or_on_a_pole_is_inside_under_any_name():
    found = window((-100, -90, 180, 60))
    lonlat = np.array([[180, 0], [-180, 0], [-120, -90], [200, 0], [-120, -89], [0, 90]])
    assert found.contains(found.frame.project(lonlat, DEGREES)).tolist() == [True] * 3 + [False] * 3


def test_uniform_places_are_even_by_area():
    found, part = window(SHAPES["ocean"]), shapely.box(-180, 60, 180, 90)
    lonlat = found.frame.unproject(found.uniform(40_000, np.random.default_rng(0)), DEGREES)
    share = area_of(SHAPES["ocean"] & part) / found.area
    assert holds(SHAPES["ocean"], lonlat).all()
    assert (lonlat[:, 1] > 60).mean() == pytest.approx(share, abs=4 * np.sqrt(share / 40_000))


def test_a_hemisphere_stays_flat_and_a_projection_forces_a_map():
    assert window((-180, 1, 180, 90)).is_flat and window((-90, -90, 90, 90)).is_flat
    with warning("Distances in WGS 84 / Equal Earth"):
        forced = ppgeo.mean_intensity(events(scattered(30)), GLOBE, projection=8857)
    assert (forced.crs, forced.area) == (CRS(8857), pytest.approx(AREA, rel=1e-4))


def test_windows_around_global_points():
    lonlat = np.array([[-120, -50], [-30, 60], [40, 0], [130, 20], [-100, 40]])
    with warning("hull is the whole globe"):
        assert ppgeo.mean_intensity(events(lonlat), "hull").area == pytest.approx(AREA)
    wanted = area_of(shapely.box(-120, -50, 130, 60))
    assert ppgeo.mean_intensity(events(lonlat), "bbox").area == pytest.approx(wanted)


def test_the_cells_of_a_global_raster_as_the_window():
    values = np.ones((18, 36))
    values[:3] = values[5:9, 30:] = np.nan
    wanted = area_of(shapely.box(0, -90, 360, 60) - shapely.box(300, 0, 360, 40))
    surface = ppgeo.Surface(values, Affine(10, 0, 0, 0, -10, 90), 4326)
    assert (window(surface).area, surface.area) == pytest.approx((wanted, wanted), rel=1e-6)


def test_a_raster_that_is_centred_on_the_poles_as_the_window():
    surface = ppgeo.Surface(np.ones((19, 36)), Affine(10, 0, -5, 0, -10, 95), 4326)
    assert (window(surface).area, surface.area) == pytest.approx((AREA, AREA))


@pytest.mark.parametrize("crs", ["ESRI:54009", "ESRI:54008", 8857])
def test_the_corners_of_a_raster_of_the_world_hold_no_ground(crs):
    surface = ppgeo.Surface(np.ones((42, 84)), Affine(5e5, 0, -2.1e7, 0, -5e5, 1.05e7), crs)
    north = surface.zonal(layer(shapely.box(-180, 0, 180, 90), crs=4326))[0]
    assert (surface.integral(), 2 * north) == pytest.approx((AREA, AREA), rel=0.003)


def test_the_globe_gets_a_note_and_no_warning():
    with no_warning():
        result = ppgeo.mean_intensity(events(scattered(90)), GLOBE, variance="poisson")
    assert result.notes == (
        "The window spans a hemisphere or more, so it was analysed on the globe.",
    )


TAKING_A_WINDOW = {
    name: function
    for module in (ppgeo, ppgeo.processes)
    for name in module.__all__
    if inspect.isfunction(function := getattr(module, name))
    and list(inspect.signature(function).parameters)[:2] == ["points", "window"]
}


@pytest.mark.parametrize("name", [name for name in TAKING_A_WINDOW if name not in ON_THE_GLOBE])
def test_what_is_not_listed_as_working_on_the_globe_is_refused(name):
    arguments = ["thomas"] if name == "fit" else []
    with refusal(f"{name} needs a flat map.*These work on the globe: mean_intensity"):
        TAKING_A_WINDOW[name](events(scattered(40)), GLOBE, *arguments)


STATIONS = ppgeo.station_covariate(events(scattered(9), z=range(9)), "z")
SITE = ppgeo.distance_to(events([0, 0]))


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (ppgeo.mean_intensity, {"variance": "subsampling"}),
        (ppgeo.kernel_intensity, {"bandwidth": [[1e6, 0], [0, 2e6]]}),
        (ppgeo.select_bandwidth, {"method": "diggle"}),
        (ppgeo.select_bandwidth, {"method": "cvl"}),
        (ppgeo.covariate_intensity, {"covariate": STATIONS}),
        (ppgeo.association_test, {"covariate": SITE, "null": "lgcp", "cell_size": 130}),
        (
            lambda _, window: ppgeo.processes.LogGaussianCox(1e-6, 1, 500).sample(window, crs=4326),
            {},
        ),
    ],
)
def test_options_that_need_a_flat_map(function, options):
    with refusal("needs a flat map"):
        function(events(scattered(40)), GLOBE, **options)


def test_a_flat_method_takes_the_window_own_map_if_that_keeps_areas():
    box = layer(shapely.box(-1.5e7, -6e6, 1.5e7, 6e6), crs=6933)
    inside = points(np.random.default_rng(0).uniform(-6e6, 6e6, (40, 2)), 6933)
    assert ppgeo.mean_intensity(inside, box).crs == DEGREES
    with warning("Distances in"):
        result = ppgeo.k_function(inside, box)
    assert (result.crs, result.area) == (CRS(6933), pytest.approx(3.6e8))
    assert not any("on the globe" in note for note in result.notes)


def test_the_flat_map_is_chosen_before_any_number_is_drawn():
    box = layer(shapely.box(-1.5e7, -6e6, 1.5e7, 6e6), crs=6933)
    inside = points(np.random.default_rng(0).uniform(-6e6, 6e6, (200, 2)), 6933)
    by_seed, by_generator = (
        ppgeo.median_intensity(inside, box, variance="subsampling", rng=rng)
        for rng in (2, np.random.default_rng(2))
    )
    assert by_seed.crs == CRS(6933)
    assert by_generator.estimates == by_seed.estimates


@pytest.mark.parametrize(("cell_size", "crs"), [(400, DEGREES), (150, CRS(6933))])
def test_cells_that_are_too_many_for_the_globe_go_on_the_map(cell_size, crs, monkeypatch):
    # At 150 km the map needs 3,300 cells, and rows right around the globe over 7,000.
    monkeypatch.setattr("ppgeo._core.limits.GRID_CELLS", 5000)
    box = layer(shapely.box(-9.2e6, -2e6, 9.2e6, 2e6), crs=6933)
    inside = points(np.random.default_rng(0).uniform(-2e6, 2e6, (40, 2)), 6933)
    surface = ppgeo.kernel_intensity(inside, box, bandwidth=900, cell_size=cell_size)
    assert (surface.crs, surface.integral()) == (crs, pytest.approx(40))


def test_a_flat_method_takes_that_map_in_the_hull_of_global_points():
    mapped = events(scattered(40)).to_crs("ESRI:54009")
    assert ppgeo.knn_intensity(mapped, "hull", cell_size=500).crs == mapped.crs
    with refusal("Too large: .* grid cells of 1 km"):
        ppgeo.kernel_intensity(events(scattered(40)), GLOBE, cell_size=1)
