"""Features by attribute and by strike, and the distance to an anomaly."""

import numpy as np
import pytest
import shapely
from affine import Affine

import ppgeo
from tests.ground import STORES, Ground
from tests.helpers import layer, points, refusal, write_raster

AT = np.array([[0.2, 0.1], [3, -2], [-4.5, 4], [5, 5]])


def ray(strike, start=0.0, end=3.0):
    way = np.array([np.sin(np.radians(strike)), np.cos(np.radians(strike))])
    return shapely.LineString([start * way, end * way])


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize(
    ("strike", "kept"),
    [
        ((30, 60), [32, 238]),
        ((170, 10), [8, 172]),
        ((-10, 10), [8, 172]),
        ((60, 30), [8, 28, 62, 172]),
    ],
)
def test_strike_is_from_true_north(store, strike, kept):
    ground = Ground(store)
    # One feature holds them all, so it must be taken apart.
    faults = ground.layer(
        shapely.MultiLineString([ray(each, 1) for each in (8, 28, 32, 62, 172, 238)])
    )
    wanted = shapely.distance(
        shapely.points(AT), shapely.MultiLineString([ray(a, 1) for a in kept])
    )
    found = ppgeo.distance_to(faults, strike=strike).sample(ground.points(AT))
    assert found.to_numpy() == pytest.approx(wanted, rel=0.005)


def test_a_range_holds_its_ends_and_a_half_turn_holds_all():
    lines, at = (
        layer(ray(45), ray(90), shapely.LineString([(9, 9), (9, 9)])),
        points([[9, 0], [9, 9]]),
    )
    for strike in (45, 90), (0, 180), (0, 360):
        found = ppgeo.distance_to(lines, strike=strike).sample(at)
        assert found.tolist() == pytest.approx([6, 9 * 2**0.5 - 3])


def test_where_chooses_rows_and_their_weights(tmp_path):
    ground = Ground("metres")
    faults = ground.layer(ray(0), ray(90), kind=["thrust", "shear"], throw=[1, 7])
    faults.to_file(tmp_path / "faults.gpkg")
    at, where = ground.points([[0, 2]]), "kind = 'shear'"
    alone = ppgeo.density_of(faults[1:], bandwidth=2).sample(at)[0]
    for source in faults, tmp_path / "faults.gpkg":
        chosen = ppgeo.distance_to(source, where=where)
        assert chosen.sample(at)[0] == pytest.approx(2, rel=0.001)
        for weights in "throw", faults.throw:
            weighted = ppgeo.density_of(source, bandwidth=2, where=where, weights=weights)
            assert weighted.sample(at)[0] == pytest.approx(7 * alone)
    assert chosen.name == "distance to faults where kind = 'shear'"


def test_bad_strikes():
    for strike in 45, (30, 30), "NE", (0, np.nan), (1, 2, 3):
        with refusal("strike is"):
            ppgeo.distance_to(layer(ray(0)), strike=strike)
    with refusal("no segment has such a strike"):
        ppgeo.distance_to(layer(ray(0)), strike=(30, 60))
    with refusal("Only lines have a strike"):
        ppgeo.distance_to(layer(shapely.box(0, 0, 1, 1)), strike=(30, 60))


@pytest.mark.parametrize("store", STORES)
@pytest.mark.slow
def test_distance_to_a_rasters_anomaly_beyond_the_window(tmp_path, store):
    ground = Ground(store)
    path, _ = ground.raster(
        tmp_path / "cu.tif",
        lambda x, y: np.where(np.hypot(x + 3, y) < 0.3, np.nan, 300 - 100 * np.hypot(x - 4, y - 3)),
        cell=(0.02, 0.03),
        shape=(500, 750),
    )
    anomaly, at = (
        ppgeo.distance_to(ppgeo.raster_covariate(path) > 200),
        np.array([[0, 0], [-1, -4]]),
    )
    wanted = np.hypot(*(at - [4, 3]).T) - 1
    assert anomaly.sample(ground.points(at)).to_numpy() == pytest.approx(wanted, rel=0.006)
    found = anomaly.sample(ground.points([[4, 3.5], [-3, 0]])).to_numpy()
    assert found == pytest.approx([0, np.nan], nan_ok=True)


@pytest.mark.parametrize("store", ["metres", "degrees"])
@pytest.mark.slow
def test_specks_and_thin_polygons_are_not_missed(store):
    ground, at = Ground(store), np.array([[-40, -40], [40, 40], [1, 0], [0.5, 30]])
    ring = [(0.02 * np.cos(a), 0.02 * np.sin(a)) for a in np.arange(12) * np.pi / 6]
    soil = ground.points([(0, 0), *ring, (-50, -50), (50, -50), (0, 50)], cu=[400] + [0] * 15)
    found = ppgeo.distance_to(ppgeo.station_covariate(soil, "cu") > 200).sample(ground.points(at))
    assert found.to_numpy() == pytest.approx(np.hypot(*at.T) - 0.01, rel=0.003)
    boxes = shapely.box(-50, -50, 50, 50), shapely.box(0, -45, 0.005, 45)
    rock = ppgeo.polygon_covariate(ground.layer(*boxes, rock=["granite", "dyke"]), "rock")
    found = ppgeo.distance_to(rock == "dyke").sample(ground.points(at))
    assert found.to_numpy() == pytest.approx([40, 39.995, 0.995, 0.495], rel=0.005)


@pytest.mark.slow
def test_belts_that_are_thinner_than_the_mesh(murchison):
    distance = ppgeo.distance_to(murchison.faults[:300])
    wanted = (distance.sample(murchison.gold) - 0.05).clip(0)
    np.testing.assert_allclose(
        ppgeo.distance_to(distance < 0.05).sample(murchison.gold), wanted, 0.003, 0.01
    )


def test_an_anomaly_across_the_globe(tmp_path):
    values = np.zeros((180, 360), np.uint8)
    values[89, 180] = 1
    path = write_raster(tmp_path / "a.tif", values, Affine(1, 0, -180, 0, -1, 90), "EPSG:4326")
    found = ppgeo.distance_to(ppgeo.raster_covariate(path) > 0).sample(points([121, 0], 4326))
    assert found[0] == pytest.approx(np.radians(120) * 6371, rel=0.002)


@pytest.mark.slow
def test_an_anomaly_far_from_a_single_place():
    near = ppgeo.distance_to(layer(shapely.Point(0, 0))) < 2
    assert ppgeo.distance_to(near).sample(points([3, 4]))[0] == pytest.approx(3, rel=0.001)


def test_an_anomaly_must_be_a_comparison_that_holds_somewhere(clm):
    with refusal("Say where it counts"):
        ppgeo.distance_to(clm.elevation)
    with refusal("holds nowhere"):
        ppgeo.distance_to(clm.elevation > 1e4).sample(clm.fires[:5])
