"""Against shapely's distances."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from ppgeo.numerics import segments as module
from ppgeo.numerics.segments import distance_to_segments


def layout(places, lines, length, sides=(9, 4)):
    rng = np.random.default_rng(0)
    xy, starts = ((-40, 7) + rng.random((count, 2)) * sides for count in (places, lines))
    return xy, np.hstack([starts, starts + rng.normal(0, length, (lines, 2))])


def nearest(xy, segments):
    return shapely.distance(
        shapely.points(xy), shapely.multilinestrings(segments.reshape(-1, 2, 2))
    )


@pytest.mark.parametrize("sides", [(9, 4), (0.02, 0.07)])
@pytest.mark.parametrize("length", [0, 0.02, 0.3])
@pytest.mark.parametrize("limit", [300, 10**5])
def test_distances_are_exact(sides, length, limit, monkeypatch):
    monkeypatch.setattr(module, "_PAIRS_AT_ONCE", limit)
    xy, segments = layout(700, 40, length * sides[0], sides)
    assert_allclose(distance_to_segments(xy, segments), nearest(xy, segments), atol=1e-12)


def test_no_place_one_place_and_places_that_cannot_be_told_apart():
    angles = np.arange(12) * np.pi / 6
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    spokes = np.hstack([2 * ring, 3 * ring])
    assert distance_to_segments(np.empty((0, 2)), spokes).shape == (0,)
    assert_allclose(distance_to_segments(np.array([[2.5, 0]]), spokes), [0], atol=1e-12)
    crowd = np.vstack([np.zeros((40, 2)), [[7, 0]]])
    assert_allclose(distance_to_segments(crowd, spokes), [2] * 40 + [4])


def test_bits_are_interleaved():
    values = np.array([0, 1, 0xFFFF, 0xA5C3, 0x5A3C])
    assert_array_equal(module._interleaved(values), [int(f"{v:b}", 4) for v in values])


@pytest.mark.parametrize("level", [0, 2, 3, 5])
def test_a_tile_keeps_just_the_segments_that_its_bounds_allow(level):
    """Keeping more would give the same distances, but slowly."""
    xy, segments = layout(30, 40, 0.4)
    search, side = module._Search(xy, segments), np.ptp(xy, axis=0).max() / 2**level
    counts, _ = search._prune(level, np.arange(30), np.full(30, 40), np.tile(np.arange(40), 30))
    tiles = np.minimum((xy - xy.min(axis=0)) // side, 2**level - 1)[search.order]
    centres = shapely.points(xy.min(axis=0) + (tiles + 0.5) * side)
    lines = shapely.linestrings(segments.reshape(-1, 2, 2))
    for centre, count in zip(centres, counts, strict=True):
        ends = shapely.get_coordinates(shapely.shortest_line(lines, centre))
        d = shapely.distance(lines, centre)
        u = (ends[1::2] - ends[::2]) / d[:, None]
        radius = np.hypot(side / 2, side / 2)
        curved = abs(u - u[d.argmin()]).sum(axis=1) * side / 2 + radius**2 / (2 * d.min())
        flat = abs(u).sum(axis=1) * side / 2 + radius
        assert count == (d - d.min() <= np.minimum(curved, flat)).sum()


def test_few_segments_are_measured_for_each_place(monkeypatch):
    measure, measured = module._Search._measure, []

    def counting(self, first, last, starts, counts, candidates):
        measured.append((last - first) @ counts)
        measure(self, first, last, starts, counts, candidates)

    monkeypatch.setattr(module._Search, "_measure", counting)
    distance_to_segments(*layout(10_000, 60, 0.2))
    assert 1 <= sum(measured) / 10_000 <= 3
