"""Covariates, the fits to them and simulation, on the globe."""

import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import ppgeo
from tests.globe import AREA, COARSE, GLOBE, area_of, events, km_between, raster, scattered
from tests.helpers import coordinates, layer, warning

LONLAT = np.vstack([scattered(300), [[0, 90], [0, -90], [180, 0], [-180, 45]]])
SINE = ppgeo.raster_covariate(raster(lambda lon, lat: np.sin(np.radians(lat)), 0.5, 0), name="sine")


@pytest.mark.parametrize("site", [(0, 0), (-100, 90), (179, -40)])
def test_the_distance_to_a_site_is_geodesic_out_to_the_antipode(site):
    lonlat = np.vstack([LONLAT, [site[0] - np.copysign(180, site[0]), -site[1]]])
    distance, wanted = ppgeo.distance_to(events(site)), km_between(site, lonlat)[0]
    assert_allclose(distance.sample(events(lonlat)), wanted, rtol=0.0012, atol=1e-3)
    assert distance.sample(events(lonlat[-1]))[0] == pytest.approx(wanted[-1], rel=0.0012)


@pytest.mark.parametrize("crs", [4326, 3832])
def test_the_distance_to_a_line_across_the_cut_and_to_a_polygon(crs):
    line, box = shapely.LineString([(160, 60), (200, 60)]), shapely.box(20, -60, 60, -10)
    features = layer(*shapely.segmentize([line, box], 5), crs=4326).to_crs(crs)
    rim = shapely.get_coordinates(shapely.segmentize([line, box], 0.1))
    wanted = km_between(LONLAT[-60:], rim).min(axis=1) * ~shapely.contains_xy(box, *LONLAT[-60:].T)
    assert_allclose(ppgeo.distance_to(features).sample(events(LONLAT[-60:])), wanted, rtol=0.002)


def test_a_line_that_was_projected_across_the_edge_of_a_map_gets_a_warning():
    torn = layer(shapely.LineString([(-32, 10), (-28, 10)]), crs=4326).to_crs(8859)
    with warning("1 edges of the features for .* run right across the map"):
        ppgeo.distance_to(torn).sample(events(LONLAT))


def test_the_equator_may_be_given_by_its_ends():
    equator = ppgeo.distance_to(layer(shapely.LineString([(-180, 0), (180, 0)]), crs=4326))
    wanted = np.diag(km_between(LONLAT[-20:], LONLAT[-20:] * [1, 0]))
    assert_allclose(equator.sample(events(LONLAT[-20:])), wanted, rtol=0.0012, atol=1e-3)


@pytest.mark.parametrize("crs", [4326, 3832])
def test_each_class_has_its_true_area_however_thin(crs):
    shapes = shapely.box(150, 61.3, 250, 80.2), shapely.box(170, 5, 200, 5.01)
    zones = layer(*shapely.segmentize(shapes, 5), crs=4326, name=["north", "dyke"]).to_crs(crs)
    covariate = ppgeo.polygon_covariate(zones[["geometry"]])
    inside = events([[179, 5.005], [-170, 5.005], [170, 70], [0, 0], [9, 9]])
    fit = ppgeo.covariate_intensity(inside, GLOBE, covariate, **COARSE)
    wanted = sum(map(area_of, shapes))
    assert fit.rho(["inside", "outside"]) == pytest.approx(
        [3 / wanted, 2 / (AREA - wanted)], rel=5e-4
    )
    named = ppgeo.covariate_intensity(
        events([[179, 5.005]] * 4 + [[170, 70]]),
        GLOBE,
        ppgeo.polygon_covariate(zones, "name"),
        **COARSE,
    )
    assert named.rho(["dyke"]) == pytest.approx([4 / area_of(shapes[1])], rel=2e-3)


def test_smoothing_shrinks_a_tilt_by_the_same_factor_everywhere():
    """A Gaussian of σ radians multiplies a harmonic of degree 1 by about exp(−σ²)."""

    def tilt(lon, lat):
        return np.cos(np.radians(lat)) * np.cos(np.radians(lon - 170)) + np.sin(np.radians(lat))

    found = ppgeo.raster_covariate(raster(tilt, 1), smooth=1500).sample(events(LONLAT))
    assert_allclose(found, tilt(*LONLAT.T) * np.exp(-((1500 / 6371) ** 2)), atol=0.003)


def tilted(count, seed=0):
    """With the intensity exp(sin latitude), to a factor."""
    lonlat = scattered(count, seed)
    return events(
        lonlat[
            np.log(np.random.default_rng(9).random(count)) < np.sin(np.radians(lonlat[:, 1])) - 1
        ]
    )


def test_rho_is_per_true_area():
    fit = ppgeo.covariate_intensity(tilted(60_000), GLOBE, SINE, bandwidth=0.05, **COARSE)
    z = np.array([-0.85, 0, 0.85])
    assert_allclose(fit.rho(z), 60_000 / AREA * np.exp(z - 1), rtol=0.1)
    assert (fit.area, fit.surface.integral()) == pytest.approx((AREA, fit.n_points))


def test_a_model_finds_its_slope_and_predicts_after_it_was_stored(tmp_path):
    model = ppgeo.intensity_model(tilted(9000), GLOBE, SINE, effects="linear", rng=0, **COARSE)
    slope = model.coefficients.iloc[1]
    assert slope["estimate"] == pytest.approx(1, abs=4 * slope["poisson_stderr"])
    model.to_file(tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text())["format_version"] == 2
    stored, box = ppgeo.read_model(tmp_path / "model.json"), shapely.box(170, 40, 194, 60)
    assert stored.predict(GLOBE, SINE, **COARSE).integral() == pytest.approx(model.n_points)
    assert stored.predict((-60, -60, 60, 60), SINE, **COARSE).crs == model.crs
    wanted = model.surface.zonal(layer(box, crs=4326))[0]
    assert stored.predict(box, SINE, cell_size=20).integral() == pytest.approx(wanted, rel=0.01)


def test_the_spatial_term_has_no_seam_and_is_stored(tmp_path):
    peak = np.random.default_rng(0).normal((180, 30), 10, (600, 2))
    lonlat = np.vstack([scattered(600), peak])
    model = ppgeo.intensity_model(
        events(lonlat, 360), GLOBE, [], spatial=True, rng=0, block_size=4000, **COARSE
    )
    values = model.surface.values
    assert_allclose(values[:, 0], values[:, -1], rtol=0.2)
    assert np.ptp(values[0]) < 0.3 * values[0].mean()
    assert abs(np.unravel_index(values.argmax(), values.shape)[1] - 150) > 140
    model.to_file(tmp_path / "model.json")
    again = ppgeo.read_model(tmp_path / "model.json").predict(GLOBE, [], **COARSE)
    assert_allclose(again.values, values, rtol=1e-6)


def test_format_2_still_predicts_the_map_that_it_holds():
    model = ppgeo.read_model(Path(__file__).parents[1] / "many_layers/model_2.json")
    predicted, held = model.predict(GLOBE, SINE, cell_size="10°").values, model.surface.values
    # Two rows read the raster on an edge, where rounding chose the cell when the file was saved.
    is_same = np.isclose(predicted, held, rtol=1e-6, atol=0).all(axis=1)
    assert is_same.sum() == len(held) - 2
    assert_allclose(predicted, held, rtol=3e-4)


def test_ranking_prefers_the_cause():
    noise = ppgeo.raster_covariate(
        raster(lambda lon, lat: np.sin(np.radians(5 * lon)), 2.4), name="noise"
    )
    table = ppgeo.rank_covariates(tilted(3000), GLOBE, [noise, SINE], rng=0, **COARSE)
    # The gain of exp(z) for z uniform on (−1, 1) is 2 / (e² − 1) − log sinh 1.
    assert table["score"].to_dict() == pytest.approx({"sine": 0.152, "noise": 0}, abs=0.04)


@pytest.mark.parametrize(
    "model",
    [
        ppgeo.processes.Poisson(1e-4),
        ppgeo.processes.Poisson(raster(lambda lon, lat: 1e-4 + 0 * lon)),
        ppgeo.processes.Thomas(1e-4, 2, 1500),
        ppgeo.processes.MaternCluster(1e-4, 2, 3000),
    ],
    ids=lambda model: type(model).__name__,
)
def test_simulated_events_are_even_by_area_up_to_the_edge(model):
    lon, lat = coordinates(model.sample((-180, -20, 180, 90), crs=4326, rng=0)).T
    counts = [(lat > 70).sum(), (lat < -15).sum(), (abs(lon) > 170).sum()]
    boxes = (-180, 70, 180, 90), (-180, -20, 180, -15), (170, -20, 190, 90)
    wanted = np.array([1e-4 * area_of(shapely.box(*box)) for box in boxes])
    assert (abs(counts - wanted) < 4 * np.sqrt(3 * wanted)).all()


def test_thomas_clusters_have_their_size_at_any_latitude():
    """Siblings lie within 2σ of each other with the chance 1 − 1 / e."""
    lonlat = coordinates(ppgeo.processes.Thomas(2e-5, 4, 20).sample(GLOBE, crs=4326, rng=0))
    polar = lonlat[abs(lonlat[:, 1]) > 65]
    neighbours = (km_between(polar, polar) < 40).sum(axis=1).mean() - 1
    assert neighbours == pytest.approx(4 * (1 - 1 / np.e) + 2e-5 * np.pi * 40**2, rel=0.2)
