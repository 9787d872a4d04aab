"""Each formula of the three estimators, against the same thing worked out another way."""

import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure
from pytest import approx
from scipy import integrate, stats

import ppgeo
from ppgeo.mean.cells import outlying
from ppgeo.mean.comparison import MeanComparison
from ppgeo.mean.estimate import Spread
from ppgeo.mean.median import chance_gap
from ppgeo.mean.trimmed import poisson_ratio, trimmed_mean
from ppgeo.numerics.heavy_tails import square_counts, unseen_cluster
from tests.helpers import UTM, no_warning, points, refusal, warning
from tests.second_order.by_hand import AREA, PLOT, clumped, equation_6, lattice, scattered


def assert_score_interval(estimate, stderr, interval, quantile):
    """Each end is `quantile` standard errors away, when the variance goes as the intensity."""
    ends = np.array(interval)
    scores = (ends - estimate) / (stderr * np.sqrt(ends / estimate))
    assert scores == approx([-quantile, quantile], rel=1e-6)


@pytest.mark.parametrize(("bandwidth", "level"), [(0.8, 0.9), (2.5, 0.95), (3.5, 0.5), (4.5, 0.5)])
def test_the_mean_its_error_and_its_interval(bandwidth, level):
    xy = clumped(12, 8)
    found = ppgeo.mean_intensity(points(xy[:90]), PLOT, bandwidth=bandwidth, level=level)
    patches = max(AREA / (np.pi * bandwidth**2), 2)
    variance = equation_6(xy[:90], bandwidth) * patches / (patches - 1)
    assert (found.estimate, found.asymptotic_variance) == approx((90 / AREA, variance))
    assert (found.stderr, found.bandwidth) == approx((np.sqrt(variance / AREA), bandwidth))
    quantile = stats.t.isf((1 - level) / 2, max(patches - 1, 2))
    # The upper end is that of a pattern with one more cluster.
    counts = square_counts(xy[:90], np.sqrt(AREA / 90))
    unseen = unseen_cluster(counts, 1.5 * found.stderr * AREA, level) / AREA
    assert unseen > 0.3 * found.stderr
    estimates = found.estimate + np.array([0, unseen])
    errors = np.hypot(found.stderr, [0, unseen])
    assert_score_interval(estimates, errors, found.interval, quantile)


def test_with_a_heavy_tail_the_unseen_cluster_is_one_and_a_half_standard_errors():
    places = scattered(40)
    found = ppgeo.mean_intensity(points(np.repeat(places, 1 + 60 // np.arange(1, 41), 0)), PLOT)
    quantile = stats.t.isf(0.025, AREA / (np.pi * found.bandwidth**2) - 1)
    estimates = found.estimate + found.stderr * np.array([0, 1.5])
    assert_score_interval(estimates, found.stderr * np.hypot(1, [0, 1.5]), found.interval, quantile)


def test_blocks_count_as_patches():
    events, options = points(clumped()), {"bandwidth": 2}
    raw = ppgeo.asymptotic_variance(events, PLOT, method="subsampling", **options).estimate
    found = ppgeo.mean_intensity(events, PLOT, variance="subsampling", **options)
    assert found.asymptotic_variance == approx(raw * 24 / 23)


def test_an_interval_around_zero():
    low, high = Spread(9, "poisson").around(0, 4, 0.9).interval
    # With the standard error, 1.5, as the divisor, high² = z² × 1.5 × (high + 1.5).
    assert low == 0
    assert high**2 == approx(stats.norm.isf(0.05) ** 2 * 1.5 * (high + 1.5))


def test_ten_points_are_the_fewest_that_can_show_clustering():
    with warning("9 points cannot show"):
        few = ppgeo.mean_intensity(points(scattered(9)), PLOT, level=0.8)
    assert few.stderr == approx(3 / AREA)
    assert few.interval == approx(stats.chi2.ppf([0.1, 0.9], [18, 20]) / (2 * AREA))
    assert ppgeo.mean_intensity(points(scattered(10)), PLOT).variance == "kernel"


@pytest.mark.parametrize("corrected", [False, True])
def test_the_median_is_equations_3_5_and_b_1(corrected):
    xy, rng, wanted = scattered(300), np.random.default_rng(4), {}
    for k in (2, 3, 5):
        counts = np.histogram2d(*xy.T, k, [[0, 16], [0, 6]])[0].ravel()
        wanted[k * k] = (np.median(counts + rng.random(k * k)) - corrected / 3) / (AREA / k**2)
    options = {"bias_correction": corrected, "variance": "poisson", "level": 0.9, "rng": 4}
    found = ppgeo.median_intensity(points(xy), PLOT, cells=[25, 4, 9], **options)
    assert found.estimates == approx(wanted)
    assert (found.estimate, found.mean) == approx((sorted(wanted.values())[1], 300 / AREA))
    assert found.stderr == approx(np.sqrt(np.pi * found.estimate / (2 * AREA)))
    assert_score_interval(found.estimate, found.stderr, found.interval, stats.norm.isf(0.05))
    assert found.cells["intensity"].to_numpy() == approx(counts / (AREA / 25))


def test_a_median_of_zero_keeps_the_variance_of_one_event():
    event = points([1, 1])
    runs = [ppgeo.median_intensity(event, PLOT, cells=4, rng=seed) for seed in range(8)]
    least = min(runs, key=lambda run: run.estimate)
    assert (least.estimate, least.asymptotic_variance) == (0, approx(1 / AREA))


def median_of(counts):
    events = points(lattice(np.reshape(counts, (3, 3))))
    return ppgeo.median_intensity(events, PLOT, cells=9, variance="poisson", rng=0)


@pytest.mark.parametrize("usual", [1, 400])
def test_mean_and_median_disagree_at_the_one_percent_level(usual):
    total = median_of([usual] * 8 + [usual + 5]).estimate * AREA
    allowed = stats.norm.isf(0.005) * np.sqrt((np.pi / 2 - 1) * total + 9 / 12)
    most = int(total + allowed) - 8 * usual
    assert not median_of([usual] * 8 + [most]).disagrees
    with warning("more than chance"):
        assert median_of([usual] * 8 + [most + 1]).disagrees


def test_a_typical_cell_needs_three_points():
    with no_warning():
        median_of([3] * 9)
    with warning("holds 2.[0-6] points"):
        median_of([2] * 9)


@pytest.mark.parametrize("deviation", [0.1, 2])
def test_the_limits_of_an_outlying_count(deviation):
    # On Anscombe's scale these have the median 20 and this median absolute deviation.
    roots = np.repeat([20 - deviation, 20, 20 + deviation], [10, 1, 10])
    limit = stats.norm.isf(0.005 / 25) * max(deviation / stats.norm.ppf(0.75), 1)
    roots = np.append(roots, 20 + limit * np.array([-1.001, -0.999, 0.999, 1.001]))
    assert np.flatnonzero(outlying((roots / 2) ** 2 - 3 / 8)).tolist() == [21, 24]


def test_the_variance_leaves_out_an_outlying_cell_and_half_a_cell_around_it():
    counts = np.full((5, 5), 12)
    counts[1, 3] = 100
    events, margin = points(lattice(counts)), np.sqrt(AREA / 25) / 2
    hole = shapely.box(3.2 - margin, 3.6 - margin, 6.4 + margin, 4.8 + margin)
    wanted = ppgeo.mean_intensity(events, shapely.box(*PLOT) - hole).asymptotic_variance
    found = ppgeo.median_intensity(events, PLOT, cells=25, rng=0)
    assert found.asymptotic_variance == approx(wanted, rel=1e-3)
    assert found.stderr == approx(np.sqrt(np.pi * wanted / (2 * AREA)), rel=1e-3)
    assert "1 of 25 cells" in str(found)


@pytest.mark.parametrize(("corners", "is_left_out"), [([0, 2], True), ([0, 2, 6, 8], False)])
def test_a_quarter_of_the_window_must_remain(corners, is_left_out):
    counts = np.full(9, 10)
    counts[corners] = 80
    assert any("away from" in note for note in median_of(counts).notes) == is_left_out


@pytest.mark.parametrize(("cells", "text"), [(1, "at least 4"), (8, "square"), ([], "square")])
def test_bad_numbers_of_cells(cells, text):
    with refusal(text):
        ppgeo.median_intensity(points(scattered(50)), PLOT, cells=cells)


def test_trimming_cuts_by_area():
    # Of ten units of area, the lowest and highest two go: 1, 1 | 1, 5, 5, 5, 5, 7 | 7, 9.
    assert trimmed_mean(np.array([5, 9, 1, 7]), np.array([4, 1, 3, 2]), 0.2) == approx(28 / 6)


@pytest.mark.parametrize("trim", [0, 0.05, 0.3])
def test_the_poisson_bias_is_an_integral_over_the_law_of_cell_areas(trim):
    under_a_place = stats.gamma(1 / 0.28 + 1, scale=0.28)
    ends = under_a_place.ppf([trim, 1 - trim])
    kept = integrate.quad(lambda area: under_a_place.pdf(area) / area, *ends)[0]
    assert poisson_ratio(trim) == approx(kept / (1 - 2 * trim))


def test_the_trimmed_estimate_from_the_cells_of_geos():
    xy, box = scattered(150), shapely.box(*PLOT)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(xy), extend_to=box))
    areas = shapely.area(cells[shapely.contains_properly(box, cells)])
    dummies = np.repeat(1 / areas, np.round(areas * 3000).astype(int))
    options = {"trim": 0.1, "variance": "poisson", "level": 0.9}
    found = ppgeo.trimmed_voronoi_intensity(points(xy), PLOT, **options)
    assert found.estimate == approx(stats.trim_mean(dummies, 0.1), rel=1e-3)
    assert found.stderr == approx(np.sqrt(150 / AREA / areas.sum()))
    unwidened = np.multiply(found.interval, [1, poisson_ratio(0.1)])
    assert_score_interval(found.estimate, found.stderr, unwidened, stats.norm.isf(0.05))
    assert f"{1 - poisson_ratio(0.1):.0%} too low" in found.notes[-1]


def test_the_trimmed_estimate_needs_three_inner_cells_and_some_ground():
    def rows(columns):
        return points([(4 + 2 * i, y) for i in range(columns) for y in (1, 3, 5)])

    assert ppgeo.trimmed_voronoi_intensity(rows(5), PLOT, trim=0.49).estimate == approx(1 / 4)
    with refusal("2 Voronoi cells"):
        ppgeo.trimmed_voronoi_intensity(rows(4), PLOT)
    with refusal("below 0.5"):
        ppgeo.trimmed_voronoi_intensity(rows(5), PLOT, trim=0.5)


def test_the_comparison_has_a_row_for_each_estimate():
    mean = ppgeo.mean_intensity(points(scattered(144)), PLOT, variance="poisson", level=0.9)
    comparison = MeanComparison(mean, median_of([16] * 9), None, ())
    text = " ".join(comparison._describe().text().split())
    assert "90% interval Mean intensity 1.5 0.12 1.3 to 1.72 Median intensity" in text
    assert "assumes independent events" in text
    assert comparison.to_dict()["trimmed_voronoi"] is None


def test_the_summary_of_the_mean():
    found = ppgeo.mean_intensity(points(scattered(144)), PLOT, variance="poisson", level=0.8)
    low, high = stats.chi2.ppf([0.1, 0.9], [288, 290]) / (2 * AREA)
    assert f"80% interval: {low:.3g} to {high:.3g};" in str(found)
    assert "standard error 0.12\n" in str(found)


def test_the_medians_map_is_in_the_crs():
    events, window = points(scattered(100) * 1000, UTM), (0, 0, 16_000, 6000)
    ax = ppgeo.median_intensity(events, window, cells=4, rng=0).plot(Figure().subplots())
    assert ax.dataLim.size == approx([16_000, 6000])


@pytest.mark.parametrize("variance", [0, 3])
def test_the_chance_gap_has_the_medians_extra_variance_and_the_jitters(variance):
    # Nine cells of area 2: the mean of nine uniform jitters, over 2, has the variance 1 / 432.
    assert chance_gap(variance, 18, 9) ** 2 == approx((np.pi / 2 - 1) * variance / 18 + 1 / 432)


def test_the_defaults_are_a_95_percent_interval_and_a_5_percent_trim():
    events = points(scattered(300))
    trimmed = ppgeo.trimmed_voronoi_intensity(events, PLOT)
    others = ppgeo.mean_intensity(events, PLOT), ppgeo.median_intensity(events, PLOT, rng=0)
    assert [each.level for each in (trimmed, *others)] == [0.95] * 3
    assert trimmed.trim == 0.05
