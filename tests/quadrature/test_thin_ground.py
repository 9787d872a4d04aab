"""Ground narrower than a cell: exact for polygons, sampled for the rest, or else reported."""

import numpy as np
import pytest
import shapely
from affine import Affine
from scipy import special

import ppgeo
from ppgeo.inference.nulls import Null, Sampler
from ppgeo.many_layers import predict
from ppgeo.quadrature import subcells
from ppgeo.quadrature.scheme import default_mesh, make_quadrature
from ppgeo.space.pattern import make_pattern
from tests.helpers import SQUARE, UTM, awkward_window, layer, no_warning, points, uniform, warning

DYKE = shapely.box(5, 0, 5.004, 10)
ON_DYKE = np.c_[np.full(30, 5.002), np.linspace(0.1, 9.9, 30)]
EVENTS = points(np.vstack([ON_DYKE, uniform(70)]))


def areas_by_value(quadrature):
    kinds, kind = np.unique(quadrature.cell_values, axis=0, return_inverse=True)
    return dict(zip(map(tuple, kinds), np.bincount(kind.ravel(), quadrature.areas), strict=True))


@pytest.mark.parametrize("seed", range(4))
def test_overlaps_gaps_and_two_layers_against_shapely(seed):
    rng = np.random.default_rng(seed)
    window = awkward_window(rng)
    lines = shapely.linestrings(rng.uniform(-2, 12, (3, 2, 2)))
    shapes = [shapely.box(-5, -5, 7.3, 15), *shapely.buffer(lines, [1, 0.01, 0.001])]
    lease = shapely.Point(5, 5).buffer(2.5)
    covariates = [
        ppgeo.polygon_covariate(layer(*shapes, code=range(4)), "code"),
        ppgeo.polygon_covariate(layer(lease)),
    ]
    quadrature = make_quadrature(
        make_pattern(points(uniform(200)), window, "km", None), covariates, 0.2
    )
    wanted = {}
    for code, shape in enumerate(shapes):
        shown = (shape & window) - shapely.union_all(shapes[code + 1 :])
        wanted |= {(code, 0): (shown - lease).area, (code, 1): (shown & lease).area}
    assert areas_by_value(quadrature) == pytest.approx(
        {key: area for key, area in wanted.items() if area}, rel=1e-4
    )
    assert (quadrature.cell_values[quadrature.point_cell] == quadrature.point_values).all()


@pytest.mark.parametrize(("west", "south"), [(117, -28), (179.5, -18), (10, 88.9)])
def test_a_thin_polygon_in_degrees(west, south):
    dyke = shapely.box(west + 0.2, south + 0.5, west + 0.8, south + 0.5002)
    world = layer(shapely.box(-180, -90, 180, 90), dyke, crs=4326, rock=["granite", "dyke"])
    on_dyke = np.c_[np.linspace(0.21, 0.79, 10), np.full(10, 0.5001)]
    events = points(np.vstack([on_dyke, uniform(10) / 10]) + np.array([west, south]), 4326)
    window = layer(shapely.box(west, south, west + 1, south + 1), crs=4326)
    fit = ppgeo.covariate_intensity(
        events, window, ppgeo.polygon_covariate(world, "rock"), cell_size=1
    )
    area = abs(world.crs.get_geod().geometry_area_perimeter(shapely.segmentize(dyke, 0.001))[0])
    assert fit.rho("dyke") == pytest.approx(10 / area * 1e6, rel=2e-3)


def test_the_fit_its_map_and_its_test_keep_a_thin_class():
    with no_warning():
        test = ppgeo.covariate_test(
            EVENTS,
            SQUARE,
            ppgeo.polygon_covariate(layer(DYKE)),
            bandwidth=1,
            cell_size=0.25,
            n_resamples=49,
            rng=1,
            n_jobs=1,
        )
    assert test.fit.rho(["inside", "outside"]) == pytest.approx([30 / 0.04, 70 / 99.96])
    assert test.fit.surface.integral() == pytest.approx(100)
    assert test.fit.surface.sample(points([5.1, 5])).item() == pytest.approx(
        (3 + 0.246 * 70 / 99.96) / 0.25
    )
    assert test.pvalue > 0.05


def test_a_cluster_null_puts_events_in_the_thin_class():
    covariate = ppgeo.polygon_covariate(layer(DYKE))
    quadrature = make_quadrature(make_pattern(EVENTS, SQUARE, "km", None), covariate, 0.25)
    inside = quadrature.cell_values[:, 0] == 1
    sampler = Sampler(
        quadrature, np.where(inside, 750, 0.7), Null("thomas", ppgeo.processes.Thomas(1, 3, 0.3))
    )
    rng = np.random.default_rng(0)
    counts = [inside[sampler.rows(rng)].sum() for _ in range(100)]
    assert np.mean(counts) == pytest.approx(30, abs=4 * np.std(counts) / 10)


IN_METRES = points(EVENTS.get_coordinates() * 1000, UTM)
BOX = shapely.box(0, 0, 10_000, 10_000)


def classes(values, pixel):
    transform = Affine(pixel, 0, 0, 0, -pixel, 10_000)
    return ppgeo.raster_covariate(ppgeo.Surface(values, transform, UTM), categorical=True)


@pytest.mark.parametrize(
    ("window", "options"),
    [
        (BOX, {"cell_size": 1.3}),
        (BOX, {"cell_size": 1, "projection": "+proj=laea +lon_0=112 +lat_0=-89 +datum=WGS84"}),
        (shapely.LineString([(4000, 200), (6000, 9800)]).buffer(150), {"cell_size": 0.07}),
        (
            shapely.MultiPoint([(5000, 500), (5100, 9000), (500, 500)]).buffer(400),
            {"cell_size": 0.07},
        ),
    ],
)
def test_a_thin_raster_class_keeps_its_area_and_its_events(window, options):
    values = np.zeros((200, 200))
    values[:, 100], values[:, :40] = 1, 2
    rock, dyke = classes(values, 50), shapely.box(5000, 0, 5050, 10_000) & window
    found = layer(dyke, window, crs=UTM).sample_points(60, rng=0).explode()
    window = layer(window, crs=UTM)
    model = ppgeo.intensity_model(found, window, rock, effects="linear", rng=0, n_jobs=1, **options)
    on_dyke = found[found.within(dyke)]
    share = model.sample(on_dyke[:1]).item() * dyke.area / window.area.item() * model.area
    assert share == pytest.approx(len(on_dyke), rel=0.02)
    assert model.predict(window, rock, **options).integral() == pytest.approx(120, rel=0.01)
    assert "cell" not in " ".join(model.notes)


@pytest.mark.parametrize(("pixel", "cell"), [(10, 10), (4, 20), (25, 25), (40, 10_000 / 512)])
def test_the_default_cells_are_the_pixels_or_whole_blocks_of_them(pixel, cell):
    field, window = classes(np.eye(2), pixel), make_pattern(IN_METRES, BOX, "m", None).window
    mesh = default_mesh(window, [field]) or window.mesh(window.default_cell)
    assert (mesh.cell, mesh.west, mesh.north) == pytest.approx((cell, *window.bounds[::3]))


def test_the_map_is_the_mean_rate_over_the_pixels_of_each_cell():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(800, 800))
    row, column = np.divmod(rng.choice(z.size, 800, p=special.softmax(1.5 * z.ravel())), 800)
    found = points(np.c_[column + 0.5, 799.5 - row] * 12.5, UTM)
    noise = ppgeo.Surface(z, Affine(12.5, 0, 0, 0, -12.5, 10_000), UTM)
    model = ppgeo.intensity_model(found, BOX, noise, effects="linear", cell_size=0.05, n_jobs=1)
    level, slope = model.coefficients["estimate"]
    wanted = np.exp(level + slope * z).reshape(200, 4, 200, 4).mean(axis=(1, 3))
    for surface in model.surface, model.predict(BOX, noise, cell_size=0.05):
        assert abs(surface.values / wanted - 1).mean() < 0.01
    assert model.surface.integral() == pytest.approx(800)
    assert np.ptp(np.log(model.stderr.values / wanted)) < 2


def test_pixels_that_are_too_many_to_read_are_reported(monkeypatch):
    for name in "_READINGS", "_MOST_READINGS":
        monkeypatch.setattr(subcells, name, 400_000)
    values = np.zeros((1000, 1000))
    values[:, 500] = 1
    with warning("too fine to be read in full"):
        fit = ppgeo.covariate_intensity(IN_METRES, BOX, classes(values, 10), cell_size=0.05)
    assert fit.rho(1) == pytest.approx(30 / 0.1, rel=0.05)


@pytest.mark.parametrize("feature", [shapely.LineString([(5.002, 0), (5.002, 10)]), DYKE])
def test_ground_within_a_hair_of_a_feature_keeps_its_area(feature):
    near = np.c_[np.linspace(5.0001, 5.0039, 30), ON_DYKE[:, 1]]
    found, faults = points(np.vstack([near, uniform(70)])), ppgeo.distance_to(layer(feature))
    with no_warning():
        model = ppgeo.intensity_model(found, SQUARE, faults, cell_size=0.05, rng=0, n_jobs=1)
    quadrature = model._findings.quadrature
    area = quadrature.areas[quadrature.cell_values[:, 0] <= 0.002 - feature.area / 20].sum()
    assert area == pytest.approx(0.04, rel=0.03)
    predicted = model.predict(SQUARE, faults, cell_size=0.7)
    assert predicted.integral() == pytest.approx(100, rel=0.02)


def test_dense_features_crowd_only_events_that_are_nearer_than_the_ground():
    lines = [shapely.LineString([(x, 0), (x, 10)]) for x in np.arange(0, 10.01, 0.05)]
    distance, xy = ppgeo.distance_to(layer(*lines)), uniform(200)
    beside = np.c_[np.floor(xy[:, 0] * 20) / 20 + np.linspace(0, 0.001, 200), xy[:, 1]]
    plain, crowded = (
        make_quadrature(make_pattern(points(each), SQUARE, "km", None), distance, None).scales[0]
        for each in (xy, beside)
    )
    assert plain == np.inf
    assert 0.0005 < crowded < 0.002


def test_a_thin_polygon_keeps_its_events_in_a_prediction_of_many_blocks(monkeypatch):
    dyke = ppgeo.polygon_covariate(layer(DYKE))
    model = ppgeo.intensity_model(EVENTS, SQUARE, dyke, effects="linear", cell_size=1, n_jobs=1)
    monkeypatch.setattr(predict, "_CELLS_PER_BLOCK", 5000)
    assert model.predict(SQUARE, dyke, cell_size=0.05).integral() == pytest.approx(100)


@pytest.mark.parametrize(
    ("estimate", "narrow", "wide"),
    [
        (ppgeo.kernel_intensity, {"bandwidth": 0.04}, {"bandwidth": 0.06}),
        (
            ppgeo.kernel_intensity,
            {"bandwidth": 0.08, "kernel": "disc"},
            {"bandwidth": 0.12, "kernel": "disc"},
        ),
        (
            ppgeo.kernel_intensity,
            {"bandwidth": np.diag([1, 1e-3])},
            {"bandwidth": np.diag([1, 1e-2])},
        ),
        (ppgeo.adaptive_intensity, {"bandwidth": 0.04}, {"bandwidth": 0.5}),
        (ppgeo.knn_intensity, {"k": 3}, {"k": 70}),
    ],
)
def test_a_kernel_under_half_a_cell_is_reported(estimate, narrow, wide):
    events = points(np.vstack([5 + uniform(60) / 200, uniform(40)]))
    with warning("cell_size="):
        estimate(events, SQUARE, cell_size=0.1, **narrow)
    assert "cell_size=" not in " ".join(estimate(events, SQUARE, cell_size=0.1, **wide).notes)


def test_a_thin_polygon_hidden_by_a_later_row_is_reported():
    rocks = layer(DYKE, shapely.box(0, 0, 2, 10), shapely.box(2, 0, 10, 10), code=[1, 2, 3])
    with warning("overlap"):
        ppgeo.covariate_intensity(
            EVENTS, SQUARE, ppgeo.polygon_covariate(rocks, "code"), cell_size=1
        )


def test_ground_inside_small_polygons_has_its_own_rate():
    distance = ppgeo.distance_to(layer(shapely.box(5, 0, 5.05, 10)))
    fit = ppgeo.covariate_intensity(EVENTS, SQUARE, distance, cell_size=0.05, bandwidth=1)
    inside = EVENTS.geometry.x.between(5, 5.05).sum()
    assert fit.rho(0) == pytest.approx(inside / 0.5)
