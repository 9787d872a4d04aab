"""Defaults that would mislead, and the order of per-point output."""

import numpy as np
import pytest
import shapely

import ppgeo
from tests.helpers import SQUARE, layer, no_warning, points, uniform, warning

CAMP = np.vstack([np.random.default_rng(3).normal(3, 0.3, (100, 2)), uniform(100)])
WIDE = -10, -10, 600, 600


def deviation(xy, method="plugin"):
    return ppgeo.select_bandwidth(points(xy), WIDE, method=method).deviation


@pytest.mark.parametrize("method", ["plugin", "scott", "likelihood"])
@pytest.mark.parametrize("far", [[[205, 505]], [[5, 45]], uniform(12, 1) * 50 + 80])
def test_far_events_leave_the_bandwidth_alone(method, far):
    assert deviation(np.vstack([CAMP, far]), method) == deviation(CAMP, method)


def test_far_districts_get_the_bandwidth_of_one():
    xy = np.vstack([CAMP, np.add(CAMP, [200, 500]), np.add(CAMP, [260, 500])])
    assert deviation(xy) == pytest.approx(deviation(CAMP))


def test_an_event_beside_a_long_belt_and_one_beside_a_few():
    belt, few = uniform(200) * [10, 0.1], uniform(9)
    assert deviation(np.vstack([belt, [50, 40]])) == deviation(belt)
    assert deviation(np.vstack([few, [300, 300]])) == deviation(few)


def test_ordinary_patterns_lose_no_event():
    rng = np.random.default_rng(0)
    for size in (10, 30, 100, 1000) * 5:
        for xy in (rng.uniform(0, 10, (size, 2)), rng.normal(50, [1, 2], (size, 2))):
            assert ppgeo.select_bandwidth(points(xy), WIDE, method="scott").notes == ()


def test_k_with_the_events_own_surface_is_unbiased():
    ratios = []
    for seed in range(12):
        events = points(uniform(200, seed))
        surface = ppgeo.kernel_intensity(events, SQUARE, cell_size=0.2)
        ratios.append(
            ppgeo.k_function(events, SQUARE, intensity=surface, r=[1]).curve["estimate"][0] / np.pi
        )
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("function", [ppgeo.k_function, ppgeo.pair_correlation])
def test_own_surfaces_are_recognised_in_any_order_and_unit(function):
    events = points(uniform(200) * 1000, 32750)
    window = layer(shapely.box(0, 0, 1e4, 1e4), crs=32750)
    surface = ppgeo.kernel_intensity(events, window, cell_size=200, unit="m")
    wanted = function(events, window, intensity=surface.leave_one_out * 1e6, r=[1]).curve
    with no_warning():
        found = function(events[::-1], window, intensity=surface, r=[1]).curve
    assert found["estimate"][0] == pytest.approx(wanted["estimate"][0])
    rounded = points((uniform(201) * 1000).round(), 32750)
    assert "leave-one-out" in function(rounded, window, intensity=surface).notes[0]
    assert function(points(uniform(200, 1) * 1000, 32750), window, intensity=surface).notes == ()
    with warning("same events"):
        function(events, window, intensity=ppgeo.adaptive_intensity(events, window, cell_size=0.2))


def test_voronoi_cells_follow_the_points():
    xy = np.vstack([uniform(20), [[50, 50]], uniform(20)[3], uniform(5, 1)])
    events = points(xy).set_axis([f"site {i}" for i in range(27)])
    cells = ppgeo.voronoi_intensity(events, SQUARE, cell_size=1).cells
    rows = [*range(20), *range(22, 27)]
    assert (cells["point"].tolist(), cells.index.tolist()) == (rows, events.index[rows].tolist())
    assert cells.contains(events.geometry.iloc[rows]).all()
    assert cells["n_points"].tolist() == cells["expected"].tolist() == [1, 1, 1, 2, *[1] * 21]


def test_many_leases_get_the_bandwidth_of_one():
    corners = np.array([(40 * i, 30 * (7 * i % 31)) for i in range(31)])
    leases = shapely.multipolygons(shapely.box(*corners.T, *(corners + 10).T))
    events = points(uniform(20) + corners[:, None])
    found = ppgeo.select_bandwidth(events, leases, method="scott").deviation
    assert found == pytest.approx(deviation(uniform(20), "scott"))
