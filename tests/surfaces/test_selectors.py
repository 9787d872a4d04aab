"""Bandwidth criteria and rules against direct sums, and the limits of districts and strays."""

import numpy as np
import pytest
import shapely
from pytest import approx
from scipy import optimize, special, stats
from scipy.spatial.distance import cdist

import ppgeo
from ppgeo._core.wording import described
from ppgeo.surfaces import selection
from ppgeo.surfaces.plugin import plugin_matrix
from ppgeo.surfaces.selection import districts_of, minimise
from tests.helpers import UTM, layer, no_warning, points, refusal, warning
from tests.second_order.by_hand import AREA, PLOT, clumped, inside, pairs, placed, scattered

# The last two lie beyond the reach of a narrow kernel.
XY = np.vstack([clumped(10, 5) * [0.6, 1], [13.5, 3], [15.5, 3]])
WIDE = -900, -800, 1000, 700


def log_kernels(places, deviation):
    return -cdist(places, XY, "sqeuclidean") / (2 * deviation**2) - np.log(2 * np.pi * deviation**2)


@pytest.mark.parametrize("deviation", [0.25, 0.9, 3])
def test_the_likelihood_criterion(deviation):
    places = np.mgrid[0.05:16:0.1, 0.05:6:0.1].reshape(2, -1).T
    surface = np.exp(log_kernels(places, deviation)).sum(axis=1) / inside(places, deviation)
    others = special.logsumexp(log_kernels(XY, deviation), axis=1, b=1 - np.eye(len(XY)))
    wanted = surface.mean() * AREA - (others - np.log(inside(XY, deviation))).sum()
    assert selection.likelihood(*placed(XY))(deviation) == approx(wanted, abs=0.1)


@pytest.mark.parametrize("deviation", [0.25, 3])
def test_cronie_and_van_lieshouts_criterion(deviation):
    area = (1 / np.exp(log_kernels(XY, deviation)).sum(axis=1)).sum()
    found = selection.cronie_van_lieshout(*placed(XY))(deviation)
    assert found == approx((area / AREA - 1) ** 2, rel=0.01)


@pytest.mark.parametrize("deviation", [0.1, 0.45, 1.1])
def test_berman_and_diggles_criterion(deviation):
    n, radius, (distances, terms) = len(XY), 2 * deviation, pairs(XY)
    steps, disc = terms * AREA**2 / (n * (n - 1)), np.pi * radius**2
    t = np.minimum(distances / (2 * radius), 1)
    shared = 2 * radius**2 * (np.arccos(t) - t * np.sqrt(1 - t**2))
    wanted = (AREA / n - 2 * steps[distances <= radius].sum()) / disc + shared @ steps / disc**2
    assert selection.diggle(*placed(XY), 1.1)(deviation) == approx(wanted, rel=2e-3)


def test_the_plugin_matrix_from_sums_over_pairs():
    xy = clumped(8, 5) @ np.array([[1, 0.4], [0, 0.7]])
    n, root = len(xy), np.linalg.cholesky(np.cov(xy.T))
    sphered = np.linalg.solve(root, xy.T).T
    dx, dy = (sphered[:, None] - sphered).reshape(-1, 2).T

    def psi(i, j, pilot):
        """The mean over pairs of a Gaussian's derivative, i times in x and j times in y."""
        x, y = dx / pilot, dy / pilot
        hermite = special.eval_hermitenorm(i, x) * special.eval_hermitenorm(j, y)
        return np.mean(hermite * stats.norm.pdf(x) * stats.norm.pdf(y)) / pilot ** (i + j + 2)

    first = (8 / n) ** (1 / 10)
    roughness = -sum(special.comb(3, k) * psi(2 * k, 6 - 2 * k, first) for k in range(4))
    fourth = [psi(4 - j, j, (8 / (np.pi * n * roughness)) ** (1 / 8)) for j in range(5)]

    def matrix(entries):
        lower = np.array([[entries[0], 0], entries[1:]])
        return lower @ lower.T

    def error(entries):
        (a, b), (_, c) = matrix(entries)
        bias = np.convolve([a, 2 * b, c], [a, 2 * b, c]) @ fourth / 4
        return 1 / (4 * np.pi * n * np.sqrt(a * c - b * b)) + bias

    best = optimize.minimize(error, [0.3, 0.1, 0.3], method="Nelder-Mead", tol=1e-7).x
    assert plugin_matrix(xy) == approx(root @ matrix(best) @ root.T, rel=3e-3)


def test_scotts_rule_and_its_curve():
    xy = scattered(64)
    found = ppgeo.select_bandwidth(points(xy), PLOT, method="scott")
    deviations = xy.std(axis=0, ddof=1) / 2
    assert found.matrix == approx(np.diag(deviations**2))
    assert found.deviation == approx(stats.gmean(deviations))
    sizes, scores = found.curve.to_numpy().T
    # The asymptotic error for a standard normal law, whose best deviation is 1/2 at n = 64.
    h = sizes / found.deviation / 2
    errors = 1 / (4 * np.pi * 64 * h**2) + h**4 / (8 * np.pi)
    assert scores == approx(errors / errors.min())
    assert h[[0, -1]] == approx([1 / 6, 3 / 2])


@pytest.mark.parametrize("best", np.geomspace(0.1, 20, 7))
def test_the_search_finds_a_minimum_to_one_percent(best):
    assert minimise(lambda size: np.log(size / best) ** 2, 0.03, 50).value == approx(
        best, rel=0.009
    )


@pytest.mark.parametrize(
    ("method", "widest"), [("diggle", np.sqrt(AREA) / 8), ("cvl", np.hypot(16, 6) / 2)]
)
def test_the_range_of_the_search(method, widest):
    xy = scattered(60)
    sizes = ppgeo.select_bandwidth(points(xy), PLOT, method=method).curve["bandwidth"]
    spacing = np.sqrt(xy.std(axis=0).prod() / 60)
    assert (sizes.min(), sizes.max()) == approx((spacing / 10, widest))


def test_twins_drive_the_search_to_its_lower_end():
    xy = np.vstack([scattered(20), scattered(20) + 1e-4])
    with warning("nearly coincide"):
        ppgeo.select_bandwidth(points(xy), PLOT, method="diggle")


@pytest.mark.parametrize(
    ("end", "factor", "message"),
    [(0, 1.01, "coincide"), (0, 1.04, None), (-1, 1 / 1.04, None), (-1, 1 / 1.01, "constant")],
)
def test_only_a_bandwidth_at_an_end_of_the_range_is_questioned(monkeypatch, end, factor, message):
    xy = scattered(60)
    best = factor * [np.sqrt(xy.std(axis=0).prod() / 60) / 10, np.hypot(16, 6) / 2][end]
    monkeypatch.setattr(selection, "likelihood", lambda *_: lambda size: np.log(size / best) ** 2)
    with warning(message) if message else no_warning():
        found = ppgeo.select_bandwidth(points(xy), PLOT, method="likelihood")
    assert found.value == approx(best, rel=0.009)


def test_districts_are_pooled_by_the_mean_of_their_inverses():
    first, second = scattered(27), scattered(64, 1)[:, ::-1] * 2 + [500, 300]
    own = [xy.var(axis=0, ddof=1) / root for xy, root in ((first, 3), (second, 4))]
    found = ppgeo.select_bandwidth(points(np.vstack([first, second])), WIDE, method="scott")
    assert found.value == approx(np.diag(91 / (27 / own[0] + 64 / own[1])))
    assert "2 far-apart districts" in found.notes[0]


def ring(count, x=0.0, radius=1.0):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.c_[np.cos(angles), np.sin(angles)] + [x, 0]


def sizes_of_districts(*groups, window=WIDE):
    return sorted(map(len, districts_of(*placed(np.vstack(groups), window))))


@pytest.mark.parametrize("count", [20, 100])
def test_a_stray_is_three_times_as_far_out_as_the_core(count):
    core = np.vstack([ring(count // 2, radius=0.5), ring(count // 2)])
    assert sizes_of_districts(core, [[2.8, 0], [-2.8, 0]]) == [count + 2]
    assert sizes_of_districts(core, [[3.3, 0], [-3.3, 0]]) == [count]


def test_districts_are_over_eight_radii_apart_and_spread_over_three():
    assert sizes_of_districts(ring(20), ring(20, 7.9)) == [40]
    assert sizes_of_districts(ring(20), ring(20, 8.1)) == [20, 20]
    # Ten apart, unequal groups have the spread √(1 + 100 p (1 − p)): 2.89 and 3.03.
    assert len(sizes_of_districts(ring(115), ring(10, 10))) == 1
    assert sizes_of_districts(ring(101), ring(10, 10)) == [10, 101]


@pytest.mark.parametrize(("step", "wanted"), [(4.8, [50]), (5, [10] * 5)])
def test_close_parts_of_a_window_need_a_spread_of_seven(step, wanted):
    # The spread is √(1 + 2 step²): 6.86 and 7.14.
    centres = 1 + step * np.arange(5)
    window = shapely.multipolygons(shapely.box(centres - 2, -2, centres + 2, 2))
    assert sizes_of_districts(*(ring(10, x) for x in centres), window=window) == wanted


@pytest.mark.parametrize(("large", "small"), [(100, 8), (288, 12)])
def test_a_district_holds_eight_events_and_four_percent(large, small):
    assert sizes_of_districts(ring(large), ring(small, 300)) == [small, large]
    assert sizes_of_districts(ring(large), ring(small - 1, 300)) == [large]


@pytest.mark.parametrize(("each", "wanted"), [(15, [15, 15]), (13, [38])])
def test_districts_hold_seven_tenths_of_the_events(each, wanted):
    others = ring(6, 100), ring(6, 200)
    assert sizes_of_districts(ring(each), ring(each, 300), *others) == wanted


@pytest.mark.parametrize("method", ["scott", "diggle"])
def test_a_chosen_bandwidth_is_converted_to_the_unit_and_the_kernel(method):
    events, window = points(clumped() * 1000, UTM), layer(shapely.box(0, 0, 16e3, 6e3), crs=UTM)
    chosen = ppgeo.select_bandwidth(events, window, method=method)
    options = {"bandwidth": chosen, "unit": "m", "cell_size": 500}
    found = ppgeo.kernel_intensity(events, window, **options).bandwidth
    assert found == approx(chosen.value * (1e6 if method == "scott" else 1e3))
    # The quartic kernel's variance along an axis is an eighth of its squared radius.
    found = ppgeo.kernel_intensity(events, window, kernel="quartic", **options).bandwidth
    assert found == approx(chosen.deviation * 1000 * np.sqrt(8))


@pytest.mark.parametrize(
    ("fine", "doubtful", "text"), [(0.51, 0.49, "half a cell"), (15.9, 16.1, "wider than")]
)
def test_bandwidths_that_do_not_suit_the_grid_or_the_window(fine, doubtful, text):
    with no_warning():
        ppgeo.kernel_intensity(points(XY), PLOT, bandwidth=fine, cell_size=1)
    with warning(text):
        ppgeo.kernel_intensity(points(XY), PLOT, bandwidth=doubtful, cell_size=1)


@pytest.mark.parametrize("bandwidth", [1e-11, 2e7])
def test_absurd_bandwidths(bandwidth):
    with refusal("out of all proportion"):
        ppgeo.kernel_intensity(points(XY), PLOT, bandwidth=bandwidth)


def test_a_matrix_in_words():
    along = np.array([np.sin(np.radians(110)), np.cos(np.radians(110))])
    matrix = 4 * np.eye(2) + 21 * np.outer(along, along)
    assert described(matrix, "m") == "5 by 2 m, long axis at azimuth 110°"
    assert described(9 * np.eye(2), "km") == "3 km"


@pytest.mark.parametrize(("inner", "wanted"), [(17, 20), (18, 18)])
def test_the_core_is_nine_tenths_of_the_events(inner, wanted):
    # With a far event in the core, none is a stray.
    assert sizes_of_districts(ring(inner), ring(20 - inner, radius=5)) == [wanted]


@pytest.mark.parametrize(("count", "is_stray"), [(29, False), (30, True)])
def test_from_thirty_events_the_core_takes_the_shape_of_a_slanting_belt(count, is_stray):
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    belt = ring(count - 3) * [10, 1]
    # Only the last lies far out for the belt's shape.
    xy = np.vstack([belt, [[20, 0], [-20, 0], [0, 6]]]) @ turn
    assert sizes_of_districts(xy) == [count - is_stray]


def test_the_parts_of_a_window_are_districts_from_eight_events_each():
    window = shapely.multipolygons(shapely.box([-2, 98], -2, [2, 102], 2))
    assert sizes_of_districts(ring(8), ring(1, 100), window=window) == [8]
    assert sizes_of_districts(ring(7), ring(1, 100)) == [7]
    assert sizes_of_districts(ring(6), ring(1, 100)) == [7]


def test_the_thirty_largest_districts_are_pooled():
    sizes = [10, *[11] * 29, 12]
    groups = [ring(size, 50 * i, radius=1 + (i < 2)) for i, size in enumerate(sizes)]
    centres = 50 * np.arange(31)
    window = shapely.multipolygons(shapely.box(centres - 3, -3, centres + 3, 3))
    own = [xy[:, 0].var(ddof=1) * len(xy) ** (-1 / 3) for xy in groups[1:]]
    found = ppgeo.select_bandwidth(points(np.vstack(groups)), window, method="scott")
    assert found.value[0, 0] == approx(1 / np.average(np.reciprocal(own), weights=sizes[1:]))


def test_the_plug_in_matrix_turns_and_moves_with_the_points():
    # A long tail makes the sphered points' box oblong.
    xy = np.random.default_rng(0).normal(size=(300, 2)) ** [1, 3]
    swapped = plugin_matrix(xy[:, ::-1] * [-1, 1] + [4e5, 7e6])[::-1, ::-1] * [[1, -1], [-1, 1]]
    assert swapped == approx(plugin_matrix(xy), rel=0.005, abs=1e-4)


def test_the_scan_steps_by_at_most_seven_tenths():
    tried = []
    minimise(lambda size: tried.append(size) or size, 1, 10)
    assert tried[:6] == approx(np.geomspace(1, 10, 6))


@pytest.mark.parametrize("radius", [0.1, 5])
def test_the_spacing_of_districts_is_counted_in_their_radii(radius):
    for gap, wanted in ((7.9, [40]), (8.1, [20, 20])):
        assert sizes_of_districts(ring(20) * radius, ring(20, gap) * radius) == wanted


def test_a_search_needs_three_points():
    found = ppgeo.select_bandwidth(points(scattered(3)), PLOT, method="cvl").value
    assert 0 < found <= np.hypot(16, 6) / 2
    with refusal("fewer than 3"):
        ppgeo.select_bandwidth(points(scattered(2)), PLOT, method="cvl")
