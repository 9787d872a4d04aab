"""Fry analysis, against brute force, geodesics and patterns whose directions are known."""

import itertools

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import ppgeo
from tests.helpers import SQUARE, UTM, cli_json, layer, points, uniform
from tests.studies import directions as study
from tests.studies.common import replicate


def dominoes(headings, count=150, length=0.2):
    """Pairs of events, which take the `headings` in turn."""
    turn, first = np.radians(np.resize(headings, count)), 1 + 0.8 * uniform(count)
    lengths = length * np.random.default_rng(1).uniform(0.5, 1, (count, 1))
    return np.vstack([first, first + lengths * np.c_[np.sin(turn), np.cos(turn)]])


def fry(xy, window=SQUARE, **options):
    return ppgeo.fry_analysis(points(xy), window, rng=0, **options)


def test_the_fry_points_and_the_rose_by_brute_force():
    window = shapely.box(*SQUARE).difference(shapely.box(4, 4, 6, 7))
    xy = uniform(70)[shapely.contains_xy(window, *uniform(70).T)]
    offsets, petals, counted = [], np.zeros(18), 0
    for a, b in itertools.permutations(xy, 2):
        if (length := np.hypot(*(b - a))) <= 1.5:
            offsets.append(b - a)
            # The window is grown by a thousandth of the distance, to close slivers.
            room = window.boundary.distance(shapely.Point((a + b) / 2)) + 0.0015
            if length / 2 < room:
                around = (np.hypot(*(xy - (a + b) / 2).T) <= min(1.5, room)).sum()
                petals[round(np.degrees(np.arctan2(*(b - a))) / 10) % 18] += 1 / (around - 1)
                counted += 0.5
    found = fry(xy, window, max_distance=1.5)
    assert np.sort(found.fry_points, axis=0) == pytest.approx(np.sort(offsets, axis=0))
    assert found.rose["wide_ratio"].to_numpy() == pytest.approx(petals / petals.mean())
    assert found.by_distance["pairs"][0] == counted < len(offsets) / 2


@pytest.mark.parametrize("districts", [1, 2, 4])
def test_the_p_value_counts_districts_and_not_pairs(districts):
    """K like districts give z = √K. The null is then one curve times a normal number, whose peak
    passes z with a chance of Φ(−z), or a little more for the curve's trough.
    """
    line = np.outer([0, 0.1, 0.22, 0.37], [0.6, 0.8])
    corners = np.array([(2, 2), (8, 8), (2, 8), (8, 2)])[:districts]
    found = fry((corners[:, None] + line).reshape(-1, 2), max_distance=1)
    wanted = {1: 0.1587, 2: 0.0786, 4: 0.0228}[districts]
    assert found.pvalue == pytest.approx(wanted, abs=3 * np.sqrt(wanted / 5000))
    assert (found.direction, found.ratio, found.is_directed) == (37, 6, districts == 4)
    assert found.directions == (37,) * found.is_directed
    assert found.verdict.count("line up along 037°" if found.is_directed else "no direction") == 1


@pytest.mark.parametrize("headings", [[0], [90], [179], [20, 110], [65, 125]])
def test_directions_are_clockwise_from_the_y_axis(headings):
    found = fry(dominoes(headings))
    assert sorted(found.directions) == pytest.approx(headings, abs=2)
    assert all(f"{each:03.0f}°" in found.verdict for each in found.directions)
    assert ("how the locations were recorded" in found.verdict) == (headings[0] % 90 == 0)
    assert 0.1 < found.distance < 0.7
    # In a square of side 10, a share πx² − 8x³/3 + x⁴/2 of the pairs lie within 10x.
    x = found.max_distance / 10
    assert np.pi * x**2 - 8 * x**3 / 3 + x**4 / 2 == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize(
    ("crs", "lon", "lat"),
    [(4326, 179.5, 60), (3978, -135, 60), (3031, 100, -85), (6933, 20, 60), (2053, 29, -27)],
    ids=["degrees", "conic", "polar", "sheared", "south up"],
)
def test_directions_and_lengths_are_those_on_the_ground(crs, lon, lat):
    geod, (x, y) = pyproj.Geod(ellps="WGS84"), np.mgrid[1:9, 1:10:2].reshape(2, -1)
    middles = lon + x / 5 - 1, lat + y / 10 - 0.5
    ends = [geod.fwd(*middles, np.full(40, way), np.full(40, 250))[:2] for way in (52, 232)]
    events = points(np.hstack(ends).T, 4326).to_crs(crs)
    window = layer(shapely.box(lon - 1.2, lat - 0.6, lon + 1.2, lat + 0.6), crs=4326).to_crs(crs)
    found = ppgeo.fry_analysis(events, window, max_distance="510 m", rng=0)
    assert found.directions == (52,)
    wanted = 0.5 * np.array([np.sin(np.radians(52)), np.cos(np.radians(52))])
    assert abs(found.fry_points.to_numpy()) == pytest.approx(np.tile(wanted, (80, 1)), rel=1e-3)


def test_a_corridor_shapes_the_fry_plot_but_not_the_rose():
    found = fry(uniform(1500) * [10, 0.1], (0, 0, 100, 1), max_distance=5)
    assert found.fry_points["east"].std() > 5 * found.fry_points["north"].std()
    assert found.by_distance["distance"][0] == pytest.approx(1, abs=0.01)
    # Unequal weights raise the standard error of a petal by up to a half.
    error = 1.5 * np.sqrt(17 / found.by_distance["pairs"][0])
    assert found.rose["wide_ratio"].to_numpy() == pytest.approx(1, abs=3.5 * error)
    assert any("too narrow" in note for note in found.notes)


def test_repeats_the_order_of_rows_and_slivers_change_nothing():
    xy = dominoes([30])
    wanted = fry(xy, max_distance=0.25)
    again = fry(np.vstack([xy[::-1], np.repeat(xy[:3], 500, axis=0)]), max_distance=0.25)
    assert again.by_distance.equals(wanted.by_distance)
    cut = shapely.box(*SQUARE).difference(shapely.box(0, 5, 10, 5.0001))
    assert fry(xy, cut, max_distance=0.25).rose.to_numpy() == pytest.approx(wanted.rose.to_numpy())


def test_rounded_coordinates_are_not_a_direction():
    with pytest.warns(ppgeo.DataWarning, match="rounded to a grid.*under 0.9 "):
        found = fry((uniform(1500) * [10, 5]).round() / [10, 5], max_distance=3)
    assert found.by_distance["distance"].tolist() == [3]
    assert found.rose["ratio"][[0, 9]].tolist() == pytest.approx([1, 1], abs=0.25)


def test_a_crowd_is_sampled(monkeypatch):
    monkeypatch.setattr("ppgeo.inference.fry._TESTED", 20_000)
    found = fry(5 + np.random.default_rng(0).normal(size=(20_000, 2)) * [0.2, 0.05], max_distance=2)
    assert 10_000 < len(found.fry_points) <= 20_000
    assert found.by_distance["pairs"].between(8000, 20_000).all()
    assert found.direction == pytest.approx(90, abs=3) and not found.is_directed
    assert any("sampled" in note for note in found.notes)


def test_without_pairs_there_is_no_direction():
    found = fry([(1, 1), (1, 1), (9, 9)])
    assert (found.to_dict()["direction"], found.pvalue, found.is_directed) == (None, 1, False)
    assert "can be judged" in found.verdict and len(found.plot()) == 2


def test_the_command_writes_what_python_gives(tmp_path):
    events, box = points(1000 * dominoes([30], 40), UTM), (0, 0, 1e4, 1e4)
    events.to_file(source := tmp_path / "events.gpkg")
    options = "--window", "0,0,1e4,1e4", "--max-distance", "800 m", "--alpha", 0.1, "--seed", 3
    found = cli_json("fry", source, *options, "--out", tmp_path)
    wanted = ppgeo.fry_analysis(events, box, max_distance=0.8, alpha=0.1, rng=3)
    assert (found["verdict"], found["alpha"]) == (wanted.verdict, 0.1)
    for name in "rose", "fry_points":
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / f"{name}.csv"), getattr(wanted, name))


@pytest.mark.study
def test_the_level_holds_for_clusters_in_long_windows():
    cases = itertools.product(["Thomas", "two scales", "veins"], ["long", "narrow"])
    claimed = np.mean([replicate(study.claims, 40, *case) for case in cases])
    assert 0 < claimed < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 240)


@pytest.mark.study
def test_clusters_along_strike_are_found():
    claimed, error, _, stray = replicate(study.finds, 40, "along strike").T
    assert claimed.mean() > 0.9 and (error <= 10).mean() > 0.9 and stray.mean() < 0.1
