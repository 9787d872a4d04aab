import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine
from scipy import stats

import ppgeo
from tests.helpers import SQUARE, cell_centres, layer, points, refusal, uniform

EAST = ppgeo.distance_to(layer(shapely.LineString([(0, -1), (0, 11)])), name="east")
NORTH = ppgeo.distance_to(layer(shapely.LineString([(-1, 0), (11, 0)])), name="north")
ROCK = ppgeo.polygon_covariate(
    layer(shapely.box(0, 0, 10, 2), shapely.box(0, 2, 10, 10), rock=["tuff", "shale"]), "rock"
)


def raster(values):
    rows, columns = np.shape(values)
    return ppgeo.Surface(np.asarray(values, float), Affine(10 / columns, 0, 0, 0, -10 / rows, 10))


def fit(xy, covariate, **options):
    return ppgeo.covariate_intensity(points(xy), SQUARE, covariate, cell_size=0.05, **options)


def test_reflection_is_the_closed_form():
    xy, z = uniform(100), np.array([0, 0.3, 5, 10])
    images = np.concatenate([xy[:, 0], -xy[:, 0], 20 - xy[:, 0]])
    truth = stats.norm.pdf(z[:, None], images, 0.8).sum(axis=1) / 10
    assert fit(xy, EAST, bandwidth=0.8).rho(z) == pytest.approx(truth, rel=0.02)


def test_a_constant_intensity_stays_constant_next_to_a_point_feature():
    lattice = np.mgrid[0.025:10:0.05, 0.025:10:0.05].reshape(2, -1).T
    result = fit(lattice, ppgeo.distance_to(points([4, 5])), bandwidth=0.8)
    assert result.rho([0, 0.5, 3, 7.5]) == pytest.approx(400, rel=0.001)


def test_classes_are_counts_over_areas():
    xy = uniform(200)
    tuff = (xy[:, 1] < 2).sum()
    assert fit(xy, ROCK).rho(["tuff", "shale"]) == pytest.approx([tuff / 20, (200 - tuff) / 80])


def test_a_large_tie_has_its_own_rate():
    xy, body = uniform(300), ppgeo.distance_to(layer(shapely.box(0, 0, 3, 10)))
    assert fit(xy, body).rho(0) == pytest.approx((xy[:, 0] < 3).sum() / 30)


@pytest.mark.parametrize("boundary", ["reflect", "none"])
@pytest.mark.parametrize(
    "covariate",
    [
        EAST,
        [EAST, NORTH],
        [EAST, ROCK],
        [EAST, NORTH, ppgeo.distance_to(points([3, 4]))],
        [ppgeo.distance_to(points(xy)) for xy in uniform(4, 2)],
        raster(np.random.default_rng(0).lognormal(0, 3, (50, 50))),
        raster(np.random.default_rng(0).integers(0, 30, (50, 50))),
    ],
)
def test_the_surface_keeps_the_count(covariate, boundary):
    surface = fit(uniform(150), covariate, boundary=boundary).surface
    assert surface.integral() == pytest.approx(150, abs=1e-6)
    assert surface.values.min() >= 0


def test_two_covariates_recover_an_interaction():
    x, y = cell_centres(raster(np.ones((200, 200))))
    truth = 50 * (1 + 0.8 * np.cos(x * np.pi / 10) * np.cos(y * np.pi / 10))
    events = ppgeo.processes.Poisson(raster(truth)).sample(SQUARE, rng=0)
    joint = ppgeo.covariate_intensity(events, SQUARE, [EAST, NORTH], cell_size=0.05)
    assert np.corrcoef(joint.surface.values.ravel(), truth.ravel())[0, 1] > 0.9
    assert joint.rho({"east": 1, "north": 1}) > 3 * joint.rho({"east": 1, "north": 9})


def test_the_band_covers_a_constant_intensity():
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        curve = fit(rng.uniform(0, 10, (rng.poisson(300), 2)), EAST, bandwidth=0.4).curve
        covered.append(((curve["lower"] < 3) & (curve["upper"] > 3)).mean())
    # What the band allows for clusters and bias makes it a little cautious without them.
    assert 0.95 - 3 * np.std(covered) / np.sqrt(40) < np.mean(covered) < 0.99


def test_ground_without_data_leaves_with_its_points():
    xy, values = uniform(400), np.tile(np.r_[np.arange(50.0), np.full(50, np.nan)], (100, 1))
    with pytest.warns(ppgeo.DataWarning, match="has no value on 49 "):
        result = fit(xy, raster(values))
    assert (result.n_points, result.area) == ((xy[:, 0] < 5.1).sum(), pytest.approx(51))
    assert np.isnan(result.surface.values[:, -1]).all()


def test_smoothing_in_the_wrong_unit_is_questioned():
    with pytest.warns(ppgeo.DataWarning, match="smoothed over 20 "):
        fit(uniform(50), ppgeo.raster_covariate(raster(np.tri(20)), smooth=20))


def test_the_auc_of_classes_counts_ties_as_half():
    xy = np.vstack([uniform(1000), uniform(1000, 1) * [1, 0.2]])
    assert fit(xy, ROCK).auc == pytest.approx(0.5 + ((xy[:, 1] < 2).mean() - 0.2) / 2, abs=0.002)


@pytest.mark.slow
def test_a_fit_to_noise_has_no_skill():
    aucs = [fit(uniform(100, seed), [EAST, NORTH]).auc for seed in range(30)]
    assert abs(np.mean(aucs) - 0.5) < 3 * np.std(aucs) / np.sqrt(30)


def test_capture_is_the_share_on_the_best_ground():
    xy = uniform(500) ** [3, 1] / [100, 1]
    result = fit(xy, EAST)
    assert result.auc == pytest.approx(1 - xy[:, 0].mean() / 10, abs=0.005)
    assert result.capture[0.1] == pytest.approx((xy[:, 0] < 1).mean(), abs=0.01)


@pytest.mark.parametrize(
    ("count", "covariate", "options", "message"),
    [
        (0, EAST, {}, "No points"),
        (3, EAST, {}, "Too few points"),
        (50, raster([[7, 7]]), {}, "is constant"),
        (50, ppgeo.Surface(np.eye(2), Affine(1, 0, 90, 0, -1, 90)), {}, "misses the window"),
        (50, EAST, {"bandwidth": 0}, "above 0"),
        (50, [EAST, NORTH], {"bandwidth": 1}, "one value for each"),
        (50, points([1, 1]), {}, "not a covariate"),
    ],
)
def test_bad_input(count, covariate, options, message):
    with pytest.raises(ppgeo.InputError, match=message):
        fit(uniform(count), covariate, **options)


def test_a_bandwidth_is_a_number_for_one_covariate_and_a_dict_for_two():
    assert fit(uniform(50), EAST, bandwidth=2).bandwidth == 2
    assert fit(uniform(50), [EAST, NORTH], bandwidth=[2, 3]).bandwidth == {"east": 2, "north": 3}
    assert fit(uniform(50), ROCK).bandwidth is None


def test_a_table_has_a_column_for_each_covariate():
    joint = fit(uniform(50) ** 2 / 10, [EAST, NORTH], bandwidth=[2, 3])
    by_name = joint.rho({"east": [1, 4, 8], "north": [7, 2, 5]})
    assert joint.rho([[1, 7], [4, 2], [8, 5]]) == pytest.approx(by_name)
    with refusal("a value for each covariate"):
        joint.rho([[1, 4, 8], [7, 2, 5]])


@pytest.mark.parametrize(("end", "flip"), [("low", 0), ("high", 10)])
def test_a_faint_trend_is_ranked_by_the_covariate_itself(end, flip):
    xy = abs(flip - uniform(40) * 0.8)
    found = fit(xy, EAST, bandwidth=0.1)
    assert found.ranked_by == f"{end} east"
    assert found.auc == pytest.approx(1 - abs(flip - xy[:, 0]).mean() / 10, abs=0.002)


def test_five_points_are_the_fewest():
    assert fit(uniform(5), EAST).n_points == 5
    with refusal("5"):
        fit(uniform(4), EAST)


@pytest.mark.parametrize("with_distance", [False, True])
def test_rho_of_many_class_layers_is_that_of_each_combination_alone(with_distance):
    rng, west = np.random.default_rng(3), np.arange(6.0)
    names = {f"layer {i}": [f"unit {k}" for k in rng.permutation(6) % 4] for i in range(4)}
    strips = gpd.GeoDataFrame(names, geometry=shapely.box(west, 0, west + 1, 4))
    counts = [100, 200, 50, 400, 150, 300]
    xy = np.repeat(np.c_[west, 0 * west], counts, axis=0) + rng.random((1200, 2)) * [1, 4]
    layers = {name: ppgeo.polygon_covariate(strips, name) for name in names}
    z = strips[list(names)].copy()
    assert not z.duplicated().any()
    if with_distance:
        north = ppgeo.distance_to(gpd.GeoSeries([shapely.LineString([(-1, 0), (7, 0)])]))
        # Among the classes, and so wide a kernel that each strip's curve is flat.
        layers = dict([*list(layers.items())[:2], ("y", north), *list(layers.items())[2:]])
        z["y"] = rng.uniform(0, 4, 6)
    options = {"bandwidth": 10.0} if with_distance else {}
    fit = ppgeo.covariate_intensity(points(xy), (0, 0, 6, 4), layers, **options)
    assert fit.method == "kernel"
    assert fit.rho(z) == pytest.approx(np.divide(counts, 4), rel=1e-3)
    unseen = z.assign(**{"layer 0": ["unit 0", None, "99"] * 2})
    assert np.isnan(fit.rho(unseen)).tolist() == (unseen["layer 0"] != z["layer 0"]).tolist()


def test_nested_classes_are_fitted_as_their_combinations():
    rng, grid = np.random.default_rng(0), Affine(0.5, 0, 0, 0, -0.5, 10)
    units = np.tile(np.arange(20), (20, 1))
    height = {"height": ppgeo.Surface(rng.random((20, 20)), grid)}
    codes = [rng.permutation(20) for _ in range(5)]
    nested = {
        f"c{i}": ppgeo.raster_covariate(ppgeo.Surface(each[units], grid), categorical=True)
        for i, each in enumerate(codes)
    }
    events = points(uniform(700))
    one, all_five = (
        ppgeo.covariate_intensity(events, SQUARE, height | each, cell_size=0.5)
        for each in ({"c0": nested["c0"]}, nested)
    )
    assert all_five.method == "kernel"
    assert all_five.surface.values == pytest.approx(one.surface.values)
    known, mixed = ([0.5, codes[0][k], *(each[3] for each in codes[1:])] for k in (3, 4))
    assert all_five.rho(known) == pytest.approx(one.rho(known[:2]))
    assert np.isnan(all_five.rho(mixed))


def test_a_number_that_names_no_class_of_polygons_is_not_taken_for_a_position():
    halves = layer(*shapely.box([0, 5], 0, [5, 10], 10), unit=[1, 7])
    fit = ppgeo.covariate_intensity(
        points(uniform(50)), SQUARE, ppgeo.polygon_covariate(halves, "unit")
    )
    west = (uniform(50)[:, 0] < 5).sum()
    assert fit.rho([1, 7, 0]) == pytest.approx([west / 50, 1 - west / 50, np.nan], nan_ok=True)


@pytest.mark.parametrize("fill", [1e20, -1e20])
def test_a_curve_refuses_a_fill_that_its_lattice_cannot_reach(fill):
    z = np.random.default_rng(0).random((10, 10))
    z[4, 4] = fill
    with refusal(r"1e\+20.*too far for a curve.*nodata="):
        ppgeo.covariate_intensity(
            points(uniform(50)), SQUARE, ppgeo.Surface(z, Affine(1, 0, 0, 0, -1, 10))
        )
