import json
import re

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

import ppgeo
from ppgeo.inference.comparison.test import relabelling_test
from ppgeo.inference.monte_carlo import Resampling
from ppgeo.inference.residual_map import ratio_departs, scan_two
from ppgeo.inference.wild_bootstrap import WildBootstrap
from ppgeo.numerics.kernels import Kernel
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.two_patterns import TwoPatterns
from tests.helpers import SQUARE, UTM, cell_centres, points, refusal, uniform, warning
from tests.toys import even, resampling, scattered, toy_quadrature

FIRST, SECOND = np.vstack([uniform(300), uniform(300, 1) * 0.4]), uniform(900, 2)
TOY = TwoPatterns(toy_quadrature(np.vstack([scattered(200), even(500, 1)]), 0.5), 200)


def compare(first, second, window=SQUARE, **options):
    layers = (each if hasattr(each, "crs") else points(each) for each in (first, second))
    defaults = {"n_resamples": 99, "rng": 0, "n_jobs": 1, "cell_size": 0.1}
    return ppgeo.compare_intensity(*layers, window, **defaults | options)


@pytest.fixture(scope="module")
def found():
    return compare(FIRST, SECOND, bandwidth=0.8, names=("new", "old"))


def under_kernel(surface, xy, deviation):
    places = np.column_stack([each.ravel() for each in cell_centres(surface)])
    return np.exp(-cdist(places, xy, "sqeuclidean") / (2 * deviation**2)).sum(axis=1)


def test_the_ratio_is_that_of_the_kernel_sums(found):
    first, second = (under_kernel(found.ratio, xy, 0.8) for xy in (FIRST, SECOND))
    assert found.ratio.values.ravel() == pytest.approx(first / second, rel=0.01)
    assert (found.n_points, found.n_others, found.overall_ratio) == (600, 900, 600 / 900)


def test_it_is_nodata_where_events_are_too_few_or_only_of_the_first_pattern():
    first, second = uniform(300) * [0.5, 1], uniform(200, 1) * [0.5, 0.5]
    result = compare(first, second, bandwidth=0.5)
    a, b = (under_kernel(result.ratio, xy, 0.5) for xy in (first, second))
    support, values = np.minimum((a + b) * 0.24 / 1.5, b), result.ratio.values.ravel()
    assert np.isnan(values[support < 0.95]).all() and np.isfinite(values[support > 1.05]).all()
    shares = [float(re.search(r"([\d.]+)%", note)[1]) for note in result.notes]
    assert sum(shares) == pytest.approx(100 - result.ratio.area, abs=0.11)
    assert shares[0] == pytest.approx(100 * np.mean((a + b) * 0.24 < 1.5), abs=1)


@pytest.mark.parametrize("is_turned", [False, True])
def test_a_hot_spot_of_the_rarer_pattern_has_its_ratio_and_its_region(is_turned):
    village = np.random.default_rng(0).normal([8.5, 5], 0.05, (24, 2))
    rare = np.vstack([uniform(45) * [0.5, 1], village[:12]])
    common = np.vstack([uniform(1000, 1) * [0.5, 1], village[12:]])
    result = compare(*[rare, common][:: -1 if is_turned else 1], null="relabel", bandwidth=0.8)
    assert result.ratio.sample(points([[8.5, 5]])).iloc[0] == pytest.approx(1, abs=0.02)
    assert result.regions.contains(shapely.Point(8.5, 5)).any()


def test_empty_land_changes_no_finding():
    close, padded = (compare(FIRST, SECOND, (-side, -5, 15, 3 * side)) for side in (5, 20))
    for name in ("cluster_distance", "statistic", "pvalue", "threshold"):
        assert getattr(padded, name) == pytest.approx(getattr(close, name), rel=0.02)
    assert padded.regions["observed"].tolist() == close.regions["observed"].tolist() != []


def test_busy_districts_do_not_hide_a_difference_on_all_other_ground():
    # The first pattern has 70% of the western events and 30% of the eastern.
    xy, chance = uniform(3000), np.random.default_rng(1).random(3000)
    is_first = chance < np.where(xy[:, 0] < 5, 0.7, 0.3)
    # In each of two small districts of the west, one pattern has 60% of 15,000 events.
    a, b, c, d = np.split(uniform(30_000, 2) * 0.1 + 1, [9000, 15_000, 21_000])
    first, second = (
        np.vstack([xy[is_first], a, np.add(b, [0, 3])]),
        np.vstack([xy[~is_first], c, np.add(d, [0, 3])]),
    )
    assert compare(first, second).pvalue <= 0.02


@pytest.mark.parametrize("null", ["robust", "relabel"])
def test_a_rich_corner_is_found_and_counted(null):
    result = compare(FIRST, SECOND, null=null)
    (region,) = result.regions.query("kind == 'excess'").itertuples()
    assert result.pvalue <= 0.02 and result.verdict.startswith("Different at 5%")
    assert (region.geometry & shapely.box(0, 0, 4.5, 4.5)).area > 0.6 * region.geometry.area > 3
    counts = [shapely.contains_xy(region.geometry, *xy.T).sum() for xy in (FIRST, SECOND)]
    assert [region.observed, region.others] == counts
    assert region.expected == pytest.approx(0.4 * sum(counts))


def test_no_region_reaches_far_into_ground_without_events():
    result = compare(uniform(300) * [0.25, 0.5], uniform(300, 1) * [0.25, 0.5] + [0, 5])
    assert sorted(result.regions["kind"]) == ["deficit", "excess"]
    assert 2.5 < result.regions.total_bounds[2] < 2.5 + 1.6


def test_the_order_of_the_patterns_only_turns_the_answer_round(found):
    turned = compare(SECOND, FIRST, bandwidth=0.8)
    assert (turned.statistic, turned.pvalue) == pytest.approx((found.statistic, found.pvalue))
    assert turned.misfit.values == pytest.approx(-found.misfit.values)
    assert turned.ratio.values == pytest.approx(1 / found.ratio.values)


def test_one_great_cluster_is_a_difference_only_for_relabelling():
    first = np.vstack([uniform(300), np.random.default_rng(1).normal(4, 0.1, (150, 2))])
    robust, relabelled = (compare(first, SECOND, null=null) for null in ("robust", "relabel"))
    assert robust.pvalue > 0.05 and robust.regions.empty
    assert relabelled.pvalue == 0.01 and relabelled.robust_pvalue == robust.pvalue
    assert "if the events are independent" in relabelled.verdict
    assert robust.cluster_distance == pytest.approx(1.7, rel=0.03)
    assert f"within {robust.cluster_distance:.3g} coordinate unit counted as" in robust.verdict


def test_the_size_is_that_of_a_known_contrast():
    # The first pattern has 60% of the western events and 40% of the eastern: ±0.4 in the log ratio.
    xy, chance = uniform(40_000), np.random.default_rng(1).random(40_000)
    is_first = chance < np.where(xy[:, 0] < 5, 0.6, 0.4)
    result = compare(xy[is_first], xy[~is_first], cluster_distance=0.4, bandwidth=1, n_resamples=19)
    assert result.misfit_size == pytest.approx(0.4, rel=0.1)


def test_the_statistic_is_its_formula():
    district = np.random.default_rng(0).uniform(3, 5, (200, 2))
    toy = TwoPatterns(toy_quadrature(np.vstack([scattered(500), district]), 0.25), 300)
    nodes = Blocks.blended(toy.pooled, 0.5)
    a, b = (nodes.counts(each.point_cell) for each in toy.each)
    places = nodes.lattice.centres(nodes.squares)
    d = cdist(places, places) / 2
    around = (np.exp(-((d / 0.6) ** 2) / 2) * (d <= 1.8)) @ (a + b)
    u = np.minimum(1, 2 * np.median(around[a + b > 0]) / around)
    assert u.min() < 0.5
    r = u * (a - (a + b) * (u @ a) / (u @ (a + b)))
    w = np.exp(-(d**2) / (4 * 0.8**2)) * np.clip(2 * d - 1, 0, 1) * (d <= 3.2)
    assert WildBootstrap(toy.pooled, toy, 2, 96).statistic == pytest.approx(r @ w @ r / 700**2)


def test_the_noise_is_what_a_plane_through_the_far_blocks_leaves():
    nodes = Blocks.over(TOY.pooled, 1)
    (r, v), places = TOY.by_ground(nodes, 3), nodes.lattice.centres(nodes.squares)
    plane, left = np.c_[np.ones(96), places], np.empty(96)
    for i, far in enumerate((cdist(places, places) > 0.6 * 3) & (v > 0)):
        root = np.sqrt(v[far])
        slopes = np.linalg.lstsq(plane[far] * root[:, None], r[far] / root, rcond=None)[0]
        left[i] = r[i] - v[i] * plane[i] @ slopes
    found = TOY.noise(nodes, 3, *TOY.by_ground(nodes, 3))
    signs = np.random.default_rng(0).choice([-1, 1], (96, 3))
    assert found.values == pytest.approx(left - v * left.sum() / v.sum(), abs=1e-3)
    assert found.taken(signs) == pytest.approx(np.outer(v / v.sum(), found.values @ signs))


def test_the_misfit_of_independent_labels_is_in_standard_deviations():
    pooled = toy_quadrature(scattered(1500), 0.25).pattern.xy
    orders = (np.random.default_rng(seed).permutation(pooled) for seed in range(30))
    patterns = [TwoPatterns(toy_quadrature(xy, 0.25), 400) for xy in orders]
    draws = [Resampling.seeded(25, np.random.default_rng(seed), 1, False) for seed in range(30)]
    scanned = [scan_two(each, 1, resampling(1))[0] for each in patterns]
    relabelled = [
        relabelling_test(each, Kernel.gaussian(0.8), own)
        for each, own in zip(patterns, draws, strict=True)
    ]
    # The scan takes the furthest of three widths.
    assert 1 < np.std(scanned) < 1.45
    assert np.std([misfit.values for *_, misfit in relabelled]) == pytest.approx(1, abs=0.08)
    drawn = [outcome.null_distribution for _, outcome, _ in relabelled]
    # The overall ratio takes up to the kernel's share of the window, 4πσ² / |W|, of the variance.
    margin = 4 * np.std(drawn) / np.sqrt(750)
    assert 1 - 4 * np.pi * 0.8**2 / 96 - margin < np.mean(drawn) < 1 + margin


@pytest.mark.parametrize(("lone", "is_borne_out"), [(0, True), (300, False)])
def test_a_region_must_stand_out_from_the_clusters_nearby(lone, is_borne_out):
    first = np.vstack([even(500), even(150, 1) / [4, 3], np.full((lone, 2), [5.5, 1.5])])
    patterns = TwoPatterns(toy_quadrature(np.vstack([first, even(900, 2)]), 1), len(first))
    corner, blocks = (patterns.pooled.cell_values < 2).all(axis=1), Blocks.over(patterns.pooled, 1)
    assert ratio_departs(patterns, blocks, corner, True) == is_borne_out
    assert not ratio_departs(patterns, blocks, corner, False)


@pytest.mark.parametrize("null", ["robust", "relabel"])
def test_identical_patterns_do_not_differ(null):
    with warning("identical"):
        result = compare(SECOND, SECOND[::-1], null=null)
    assert result.pvalue == 1 and result.regions.empty
    assert result.ratio.values == pytest.approx(1)
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_pattern_within_the_other_is_warned_of():
    with warning("100 events of one pattern lie on an event of the other"):
        compare(SECOND[:100], SECOND)


def test_each_layer_has_its_own_crs_and_its_own_notes():
    first, second = (points(xy * 1000 + [5e5, 7e6], UTM) for xy in (FIRST, SECOND))
    window = 5e5, 7e6, 5.1e5, 7.009e6
    with warning(r"In others: \d+ of 900 points lie outside"):
        same, mixed = (compare(first, each, window) for each in (second, second.to_crs(4326)))
    assert mixed.ratio.values == pytest.approx(same.ratio.values, rel=1e-6)
    with warning("convex hull"):
        assert compare(first[300:], second.to_crs(4326), "hull").n_others == 900
    with warning("identical"):
        compare(second, second.to_crs(4326), window)
    with refusal("the layer of others"):
        compare(first, SECOND, window)


def test_few_events_get_a_wide_kernel_and_a_warning():
    with warning("only 12 events of points"):
        result = compare(FIRST[:12], SECOND)
    assert result.ratio.area > 40 and 1.5 < result.bandwidth < 4
    assert "can say little" in result.verdict


def test_the_colours_part_at_the_overall_ratio_also_in_the_file(found, tmp_path):
    found.ratio.to_file(tmp_path / "ratio.tif")
    for surface in (found.ratio, ppgeo.Surface.from_file(tmp_path / "ratio.tif")):
        norm = surface.plot().images[0].norm
        low, middle, high = norm(np.array([0.5, 1, 2]) * 600 / 900)
        assert (middle, low + high) == pytest.approx((0.5, 1))
        with refusal("does not add up"):
            surface.integral()
    stops = re.findall(r'<item value="([^"]+)"', (tmp_path / "ratio.qml").read_text())
    assert norm(np.array(stops, float)).tolist() == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"second": SECOND[:9]}, "In others: Too few points: 9"),
        ({"second": SECOND[:0]}, "No points in the layer of others"),
        ({"second": SECOND + 20}, "In others: All 900 points lie outside"),
        ({"names": "ab"}, "two different names"),
        ({"names": ("a", "a")}, "two different names"),
        ({"null": "thomas"}, "null is 'thomas'"),
        ({"bandwidth": 0.02}, "Too few events for a ratio anywhere"),
    ],
)
def test_refusals(options, message):
    with refusal(message):
        compare(**{"first": FIRST, "second": SECOND} | options)
