"""Junctions of lines, against closed forms, brute force and changes of digitising."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

import ppgeo
from ppgeo.space.input_facts import layer_facts
from ppgeo.space.shapes import line_segments

# Its x = 0 is longitude 180°, and a degree of longitude is half one of latitude.
ACROSS = "+proj=tmerc +lon_0=180 +lat_0=60 +datum=WGS84"
BAR, POST = [(-4000, 0), (4000, 0)], [(0, -4000), (0, 4000)]


def layer(lines, crs=ACROSS):
    lines = [shapely.LineString(each) for each in lines]
    return gpd.GeoDataFrame(geometry=lines, crs=ACROSS).to_crs(crs)


def pieces(lines):
    return shapely.linestrings(line_segments(lines)[0].reshape(-1, 2, 2))


def shaken(lines, size):
    rng = np.random.default_rng(1)
    return shapely.transform(lines, lambda xy: xy + rng.uniform(-size, size, xy.shape))


def places(points):
    return shapely.get_coordinates(points.to_crs(ACROSS).geometry)


def same_places(first, second, within):
    apart = np.linalg.norm(first[:, None] - second, axis=2)
    return len(first) == len(second) and max(apart.min(0).max(), apart.min(1).max()) < within


@pytest.fixture(scope="module")
def faults():
    rng = np.random.default_rng(3)
    heading = rng.uniform(0, 7, (40, 1)) + rng.normal(0, 0.3, (40, 8)).cumsum(axis=1)
    z = (600 * np.exp(1j * heading)).cumsum(axis=1) + rng.uniform(-5e3, 5e3, (40, 2)).view(complex)
    return shapely.linestrings(np.stack([z.real, z.imag], axis=-1))


@pytest.mark.parametrize("crs", [ACROSS, 4326])
@pytest.mark.parametrize(
    ("lines", "arms", "angle"),
    [
        ([BAR, [(-3000, -3000), (3000, 3000)]], 4, 45),
        ([BAR, [(0, 0), (-1000, 1732)]], 3, 60),
        ([BAR, [(0, 2), (0, 3000)]], 3, 90),
        ([BAR, [(0, -2), (0, 3000)]], 3, 90),
        ([BAR, POST, [(-3000, -3000), (3000, 3000)]], 6, 45),
        ([BAR, [(-1000, 1000), (0, 2), (1000, 1000)]], 4, 45),
        ([BAR, [(-2000, 0), (0, 0), (1732, 1000)]], 3, 30),
        ([[*BAR, (0, 4000), (0, -4000)]], 4, 90),
    ],
    ids=["X", "T", "short", "long", "star", "K", "splay", "loop"],
)
def test_one_junction(lines, arms, angle, crs):
    lines = layer(lines).segmentize(500).to_crs(crs)
    found = ppgeo.intersections(lines)
    assert found.crs == lines.crs and found.arms.tolist() == [arms]
    assert found.angle[0] == pytest.approx(angle, abs=0.2)
    assert abs(places(found)).max() < 2.1


@pytest.mark.parametrize(
    "lines",
    [
        [BAR, BAR, BAR[::-1]],
        [[(-4000, 0), (1000, 0)], [(-1000, 0.01), (4000, -0.01)]],
        [[(-4000, 0), (1, 1)], [(-1, 1), (4000, 0)]],
        [[(-4000, 0), (2, 0)], [(0, -2), (0, 4000)]],
        [BAR, [(0, 7), (0, 4000)], [(900, 900), (901, 900)]],
        [[(x // 2 * 2, (x + 1) // 2 * 2) for x in range(4000)]],
    ],
    ids=["twice", "overlap", "overshoot", "corner", "too short", "staircase"],
)
def test_no_junction(lines):
    with pytest.warns(ppgeo.DataWarning, match="no intersections"):
        found = ppgeo.intersections(layer(lines))
    assert found.empty and list(found) == ["arms", "angle", "geometry"] and found.crs == ACROSS


def test_brute_force(faults):
    i, j = np.triu_indices(len(faults), 1)
    crossings = shapely.intersection(faults[i], faults[j])
    found = ppgeo.intersections(layer(faults), tolerance="1 mm")
    assert len(found) > 30 and same_places(places(found), shapely.get_coordinates(crossings), 1e-6)
    others = layer(faults[20:], 4326)
    found = ppgeo.intersections(layer(faults[:20]), others, tolerance="1 mm")
    expected = shapely.get_coordinates(crossings[(i < 20) & (j >= 20)])
    assert same_places(places(found), expected, 0.5)


@pytest.mark.parametrize("crs", [ACROSS, 4326])
def test_digitising_changes_nothing(faults, crs):
    expected = ppgeo.intersections(layer(faults))
    for redrawn in (
        shapely.segmentize(faults, 9),
        shaken(pieces(faults), 0.05),
        shapely.get_parts(shapely.union_all(faults)),
        np.r_[faults, shaken(shapely.segmentize(faults, 70), 1e-3)],
        [shapely.multilinestrings(np.r_[pieces(faults), pieces(faults)])],
    ):
        found = ppgeo.intersections(gpd.GeoSeries(redrawn, crs=ACROSS).to_crs(crs))
        assert same_places(places(found), places(expected), 5)
        assert sorted(found.arms) == sorted(expected.arms)


def test_shallow_crossing_of_pieces_is_one_place():
    lines = shapely.segmentize(shapely.linestrings([BAR, [(-4000, -350), (4000, 350)]]), 30)
    found = ppgeo.intersections(layer(shaken(pieces(lines), 0.01)))
    assert found.arms.tolist() == [4] and abs(places(found)).max() < 0.5


@pytest.mark.parametrize("crs", [ACROSS, 4326])
@pytest.mark.parametrize("flip", [1, -1])
def test_tolerance_is_a_length_on_the_ground(crs, flip):
    lines = layer(np.array([POST, [(20, 0), (3000, 0)]])[..., ::flip], crs).segmentize(500)
    assert len(ppgeo.intersections(lines, tolerance=0.023)) == 1
    assert len(ppgeo.intersections(lines, tolerance=17, unit="m")) == 0


def test_murchison_and_its_origin():
    faults = ppgeo.datasets.murchison().faults
    before, found = faults.copy(), ppgeo.intersections(faults)
    assert found.arms.value_counts().to_dict() == {3: 83, 4: 13}
    assert faults.equals(before) and faults.attrs == before.attrs
    assert "within 5 m" in found.attrs["ppgeo_recipe"]
    assert layer_facts(found)["Source"].startswith("murchison.gpkg")
    assert (
        "changed in Python" in layer_facts(ppgeo.intersections(faults[:900]))["Notes from reading"]
    )


def test_bad_input():
    lines = layer([BAR, POST])
    with pytest.raises(ppgeo.InputError, match="must hold lines"):
        ppgeo.intersections(lines.buffer(1))
    with pytest.raises(ppgeo.InputError, match="No CRS"):
        ppgeo.intersections(lines, lines.set_crs(None, allow_override=True))
    with pytest.raises(ppgeo.InputError, match="tolerance is 5000 m"):
        ppgeo.intersections(lines, tolerance=5)
    with pytest.warns(ppgeo.DataWarning, match="bare number is in km"):
        ppgeo.intersections(lines, tolerance=0.5)
