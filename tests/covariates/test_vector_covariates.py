import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import ppgeo
from tests.helpers import layer, points, uniform


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 200))
def test_distance_is_that_of_geos(seed, count):
    rng = np.random.default_rng(seed)
    starts = rng.uniform(-5, 15, (count, 1, 2))
    lines = shapely.linestrings(
        starts + rng.normal(size=(count, 3, 2)) * rng.integers(0, 2, (count, 1, 1))
    )
    holed = shapely.box(2, 2, 6, 6) - shapely.box(3, 3, 5, 5)
    features, places = layer(*lines, holed, shapely.Point(8, 1)), points(uniform(600, seed))
    truth = places.distance(shapely.GeometryCollection(list(features.geometry)))
    assert ppgeo.distance_to(features).sample(places).to_numpy() == pytest.approx(truth, abs=1e-9)


def test_distance_across_the_antimeridian_ignores_the_far_side():
    lines = shapely.linestrings([[(-179, -30), (-179, -10)], [(-5, 20), (5, 20)]])
    found = ppgeo.distance_to(layer(*lines, crs=4326)).sample(points([179, -20], 4326)).item()
    assert found == pytest.approx(
        pyproj.Geod(ellps="WGS84").inv(179, -20, -179, -20)[2] / 1000, rel=1e-3
    )


def test_polygons_give_classes_or_numbers():
    rocks = layer(
        shapely.box(0, 0, 5, 10), shapely.box(5, 0, 8, 10), rock=["basalt", "shale"], age=[2.5, 1.0]
    )
    places = points([[1, 1], [6, 1], [9, 1]]).set_axis(list("abc"))
    sampled = ppgeo.polygon_covariate(rocks, "rock").sample(places)
    assert sampled.dropna().to_dict() == {"a": "basalt", "b": "shale"}
    assert ppgeo.polygon_covariate(rocks, "age").sample(places).tolist()[:2] == [2.5, 1]
    assert ppgeo.polygon_covariate(rocks).sample(places).tolist() == ["inside", "inside", "outside"]
    with pytest.raises(ppgeo.InputError, match="The columns are: rock, age"):
        ppgeo.polygon_covariate(rocks, "colour")


def test_stations_reproduce_a_plane_and_never_leave_their_range():
    xy = np.vstack([uniform(20), [[0, 0], [0, 10], [10, 0], [10, 10]]])
    rain, inside = ppgeo.station_covariate(points(xy, rain=xy @ [2, 1]), "rain"), uniform(50, 1)
    assert rain.sample(points(inside)).to_numpy() == pytest.approx(inside @ [2, 1])
    assert rain.sample(points([[50, 50], [-9, 5]])).tolist() == pytest.approx([30, 5])


def test_smoothing_turns_a_step_into_the_normal_curve():
    step = layer(shapely.box(-50, -50, 0, 50), shapely.box(0, -50, 50, 50), value=[0.0, 1.0])
    found = ppgeo.polygon_covariate(step, "value", smooth=2).sample(
        points([[-2, 0], [0, 1], [4, 0]])
    )
    assert found.tolist() == pytest.approx([0.1587, 0.5, 0.9772], abs=0.005)
