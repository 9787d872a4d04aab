"""K, g and the three variance estimators, against sums written out in full."""

import re
from contextlib import nullcontext

import numpy as np
import pytest
import shapely
from pytest import approx

import ppgeo
from ppgeo.second_order.pair_sums import lens_area, pair_sums
from ppgeo.second_order.variance import where_it_levels
from tests.helpers import no_warning, points, refusal, warning
from tests.second_order.by_hand import (
    AREA,
    PLOT,
    SIDES,
    clumped,
    equation_6,
    pairs,
    placed,
    scattered,
)

XY = clumped()
EVENTS = points(XY)


def window_of(shape):
    return placed([1, 1], shape)[1]


def shared_by_discs(distances, first, second):
    others = shapely.buffer(shapely.points(distances, 0), second, quad_segs=64)
    return shapely.area(shapely.Point(0, 0).buffer(first, 64) & others)


def test_lens_areas():
    distances = np.array([0, 0.5, 1.5, 2.4, 3])
    assert lens_area(distances, 2, 0.7) == approx(shared_by_discs(distances, 2, 0.7), abs=5e-4)


@pytest.mark.parametrize("shape", [shapely.box(*PLOT), shapely.Polygon([(0, 0), (16, 0), (3, 6)])])
def test_the_set_covariance(shape):
    shifts = np.array([[0, 0], [3, 1], [3, -1], [-1, 3], [1, 0], [-1, 0], [0, 1], [0, -1]])
    shared = [(shape & shapely.affinity.translate(shape, *shift)).area for shift in shifts]
    assert window_of(shape).set_covariance(shifts) == approx(shared, rel=1e-4)


def test_pair_sums_with_weights_and_repeated_points():
    xy, radii = np.vstack([XY, XY[:7], XY[:2]]), np.array([0, 0.3, 2])
    weights = 1 + xy[:, 1] + np.arange(109) % 3
    distances, terms = pairs(xy, weights)
    found = pair_sums(*placed(xy), radii, weights)
    assert found.values == approx([terms[distances <= r].sum() for r in radii])
    assert found.exact_to == 2


def test_distant_pairs_on_a_grid_are_nearly_exact():
    xy, radii = clumped(10, 40), np.array([0.1, 0.6, 1.5, 3])
    weights = 1 + xy[:, 0] / 8
    distances, terms = pairs(xy, weights)
    found = pair_sums(*placed(xy), radii, weights, budget=2000)
    assert 1200 < (distances <= found.exact_to).sum() / 2 < 2200
    assert found.values == approx([terms[distances <= r].sum() for r in radii], rel=7e-3)


def test_k_with_one_intensity_at_the_default_distances():
    radii, (distances, terms) = np.linspace(0, np.sqrt(AREA) / 4, 129), pairs(XY)
    wanted = [radii, [terms[distances <= r].sum() / 9 for r in radii], np.pi * radii**2]
    assert (
        approx(np.array(wanted)) == ppgeo.k_function(EVENTS, PLOT, intensity=3).curve.to_numpy().T
    )


def test_g_is_the_epanechnikov_sum_over_the_circumference():
    radii, width, (distances, terms) = np.array([0, 0.3, 0.5, 2]), 0.25, pairs(XY)
    kernel = np.maximum(1 - ((distances - radii[:, None]) / width) ** 2, 0) * 0.75 / width
    # At 0, half the kernel is left, and the mean distance under it is 3/8 of its width.
    circumference = 2 * np.pi * np.where(radii, radii, width * 3 / 16)
    found = ppgeo.pair_correlation(EVENTS, PLOT, r=radii, bandwidth=width).curve
    wanted = kernel @ terms / circumference / (100 * 99 / AREA**2)
    assert found["estimate"].to_numpy() == approx(wanted, rel=2e-3)
    assert (found["poisson"] == 1).all()


@pytest.mark.parametrize(("last", "width"), [(2, 0.15 * np.sqrt(AREA / 100)), (0.4, 0.05)])
def test_the_default_bandwidth_of_g(last, width):
    assert ppgeo.pair_correlation(EVENTS, PLOT, max_distance=last).bandwidth == approx(width)


@pytest.mark.parametrize("r", [[], [0], [1, 1], [2, 1]])
def test_distances_must_ascend(r):
    with refusal("ascending"):
        ppgeo.k_function(EVENTS, PLOT, r=r)


def test_pairs_need_two_points_and_an_intensity_above_zero():
    for function in (ppgeo.k_function, ppgeo.asymptotic_variance):
        assert function(EVENTS[:2], PLOT).n_points == 2
        with refusal("at least 2"):
            function(EVENTS[:1], PLOT)
    with refusal("at 1 it is not"):
        ppgeo.k_function(EVENTS, PLOT, intensity=np.arange(100))


@pytest.mark.parametrize(
    ("function", "name"),
    [(ppgeo.k_function, "max_distance"), (ppgeo.asymptotic_variance, "bandwidth")],
)
def test_lengths_beyond_half_the_window_are_questioned(function, name):
    half = np.hypot(*SIDES) / 2
    assert not any("half" in note for note in function(EVENTS, PLOT, **{name: half * 0.99}).notes)
    with warning("half the window"):
        function(EVENTS, PLOT, **{name: half * 1.01})


def test_a_lone_event_keeps_a_tenth_of_its_own_surface():
    events = points(np.vstack([scattered(30) / 4, [6, 3], [12, 3], [12.9, 3]]))
    surface = ppgeo.kernel_intensity(events, PLOT, bandwidth=0.5, cell_size=0.2)
    # The last two give each other a sixth of their values, which is enough.
    floored = np.maximum(surface.leave_one_out, surface.sample(events) / 10)
    with warning(r"next to no others under their kernel \(1\)"):
        found = ppgeo.k_function(events, PLOT, intensity=surface, r=[4]).curve["estimate"]
    distances, terms = pairs(events.get_coordinates().to_numpy(), 1 / floored.to_numpy())
    assert found[0] == approx(terms[distances <= 4].sum())


@pytest.mark.parametrize(("bandwidth", "count"), [(1, 12), ("auto", 14)])
def test_the_kernel_curve_is_equation_6(bandwidth, count):
    found = ppgeo.asymptotic_variance(EVENTS, PLOT, bandwidth=bandwidth)
    sizes, values = found.curve.to_numpy().T
    last = np.sqrt(AREA) / 4 if bandwidth == "auto" else 1
    assert sizes[-count:] == approx(last * 2 ** (np.arange(1 - count, 1) / 6))
    assert 1 <= sizes[0] / min(np.sqrt(AREA / 100) / 2, last / 4) + 1e-9 < 1.123
    assert values == approx([equation_6(XY, size) for size in sizes])
    assert found.estimate == approx(equation_6(XY, found.bandwidth))
    assert f" {found.estimate * AREA / 100:.3g} times" in str(found)


@pytest.mark.parametrize(("n", "blur"), [(100, 0.2), (12, 0.5)])
@pytest.mark.parametrize("bandwidth", [0.3, 0.45, 0.6])
def test_the_product_density_is_equations_10_and_11(n, blur, bandwidth):
    distances, terms = pairs(XY[:n])
    near, small = distances < 2 * bandwidth, blur * bandwidth
    shares = shared_by_discs(distances[near], bandwidth, small) / (np.pi * small**2)
    wanted = n / AREA + shares @ terms[near] - np.pi * bandwidth**2 * n * (n - 1) / AREA**2
    found = ppgeo.asymptotic_variance(
        EVENTS[:n], PLOT, method="product_density", bandwidth=bandwidth
    )
    assert found.estimate == approx(wanted, rel=1.5e-3)


@pytest.mark.parametrize(("variance", "intensity"), [(50, 30), (2, 30), (0.5, 0.1)])
@pytest.mark.parametrize(("at", "limit"), [(6, 1.5), (7, 4)])
def test_the_curve_levels_where_its_rise_is_within_the_noise(variance, intensity, at, limit):
    sizes, window = np.geomspace(0.5, 2, 13), window_of(PLOT)
    ring, level = np.pi * (sizes[at] ** 2 - 0.25) / AREA, max(variance, intensity)
    noise = np.sqrt(2 * level**2 * ring + 0.28 * level * (intensity * ring) ** 2 * 44 * sizes[at])

    def chosen(rise):
        values = variance + rise * noise * (np.arange(13) == at)
        return where_it_levels(sizes, values, intensity, window)

    assert chosen(0.995 * limit) == chosen(-0.995 * limit) == sizes[3]
    assert chosen(1.005 * limit) > sizes[3]


def test_the_noise_of_a_curve_is_judged_at_the_mean_intensity(monkeypatch):
    intensities = []

    def levels_at_once(bandwidths, values, intensity, window):
        intensities.append(intensity)
        return bandwidths[0]

    monkeypatch.setattr("ppgeo.second_order.variance.where_it_levels", levels_at_once)
    ppgeo.asymptotic_variance(EVENTS, PLOT)
    assert intensities == approx([100 / AREA])


def test_a_curve_that_never_levels_is_reported():
    sizes, window = np.geomspace(0.5, 2, 13), window_of(PLOT)
    with no_warning():
        assert where_it_levels(sizes, 10 ** np.minimum(np.arange(13), 9), 1, window) == 2
    with warning("still changing"):
        assert where_it_levels(sizes, 10 ** np.minimum(np.arange(13), 10), 1, window) == 2


def test_blocks_stay_inside_a_polygon():
    shape = shapely.box(*PLOT) - shapely.box(9, 2.5, 16, 6)
    xy = XY[shapely.contains_xy(shape, *XY.T)]
    corners = np.mgrid[:141, :41].reshape(2, -1).T
    corners = corners[(corners[:, 0] <= 70) | (corners[:, 1] <= 5), None] / 10
    counts = ((xy >= corners) & (xy < corners + 2)).all(axis=2).sum(axis=1)
    found = ppgeo.asymptotic_variance(points(xy), shape, method="subsampling", bandwidth=2)
    assert found.estimate == approx(counts.var() / 4)
    assert found.curve["bandwidth"].to_numpy() == approx(np.geomspace(1 / 8, 2, 9))


def test_an_automatic_block_lies_between_the_range_of_dependence_and_the_window():
    events = points(scattered(2000))
    reach = ppgeo.asymptotic_variance(events, PLOT).bandwidth
    found = ppgeo.asymptotic_variance(events, PLOT, method="subsampling")
    assert found.bandwidth == approx(np.sqrt(reach * np.sqrt(AREA)))


def test_blocks_must_fit_in_a_strip():
    events, strip = points(XY * [4, 1 / 4]), (0, 0, 64, 1.5)
    found = ppgeo.asymptotic_variance(events, strip, method="subsampling")
    assert found.bandwidth == approx(np.sqrt(AREA) / 8)
    assert "made smaller" in found.notes[-1]
    with refusal("Too few square blocks"):
        ppgeo.asymptotic_variance(events, strip, method="subsampling", bandwidth=1.6)


def test_the_summary_reads_k_at_five_distances():
    text = str(ppgeo.k_function(EVENTS, PLOT, r=np.arange(11) / 5))
    assert re.findall(r"At (\S+) ", text) == ["0.4", "0.8", "1.2", "1.6", "2"]
    assert "against 12.57 by chance" in text


@pytest.mark.parametrize(("places", "fits"), [(101, False), (102, True)])
def test_blocks_need_room_to_move(places, fits):
    # A block of side 2 moves in steps of 0.1, and here only along the strip.
    events, strip = points(XY * [0.7, 0.3]), (0, 0, 2 + (places - 1) / 10, 2)
    with nullcontext() if fits else refusal("Too few square blocks"):
        ppgeo.asymptotic_variance(events, strip, method="subsampling", bandwidth=2)


def test_the_automatic_curve_starts_at_the_distance_between_poisson_neighbours():
    # The curve's steps are counted back from its end, √|W| / 4, which is 4 times that at n = 64.
    steps = [len(ppgeo.asymptotic_variance(points(scattered(n)), PLOT).curve) for n in (101, 102)]
    assert steps == [int(6 * np.log2(np.sqrt(n) / 2)) + 1 for n in (101, 102)] == [14, 15]


def test_gridded_pairs_are_measured_against_chance_without_an_event_and_itself(monkeypatch):
    levels = []
    monkeypatch.setattr(
        "ppgeo.second_order.pair_sums._FarPairs.__call__",
        lambda *given: levels.append(given[-1]) or 0,
    )
    weights = 1 + XY[:, 0]
    pair_sums(*placed(XY), np.array([3.0]), weights, budget=100)
    products = np.outer(weights, weights)[~np.eye(100, dtype=bool)]
    assert levels == approx([products.sum() / AREA**2])
