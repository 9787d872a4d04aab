"""Edge corrections in corridors and small plots, against closed forms and brute force."""

import json

import numpy as np
import pytest
import shapely
from pytest import approx
from scipy import special
from scipy.spatial.distance import pdist

import ppgeo
from ppgeo.second_order.pair_sums import pair_sums
from ppgeo.second_order.variance import estimate_variance
from tests.helpers import no_warning, warning
from tests.second_order.by_hand import placed
from tests.studies.narrow_windows import WINDOWS, events

ROAD = WINDOWS["straight"]
# Too many for all their tiles to be transformed, and 2 apart.
CORNERS = 2.0 * np.mgrid[:20, :20].reshape(2, -1).T
PLOTS = shapely.multipolygons(shapely.box(*CORNERS.T, *(CORNERS + 0.1).T))


def test_a_diagonal_corridor_has_the_set_covariance_of_its_rectangle():
    found = placed([40, 30], WINDOWS["diagonal"])[1].set_covariance
    own = placed([1, 0.1], ROAD)[1].set_covariance
    r, turns = np.geomspace(0.02, 50, 12), (np.arange(20_000) + 0.5) * np.pi / 40_000
    along, across = 100 - np.outer(r, np.cos(turns)), 0.2 - np.outer(r, np.sin(turns))
    wanted = (along * np.maximum(across, 0)).mean(axis=1)
    assert own.isotropic(r) == approx(wanted, rel=1e-3)
    assert found.isotropic(r) == approx(wanted, rel=0.03)
    assert found(np.array([[-0.06, 0.08]])) == approx(100 * 0.1, rel=0.01)
    assert (found.width, own.width) == approx((0.15, 0.15), rel=0.01)
    # On a line, a share 2t − t² of pairs lie within t of its length.
    assert found.holding(0.19) == approx(10, rel=0.01)


def test_many_plots_have_the_set_covariance_of_one():
    found, r = placed([0.05, 0.05], PLOTS)[1].set_covariance, np.array([0.02, 0.05, 0.1])
    assert found.isotropic(r) == approx(400 * (0.01 - (0.4 * r - r**2) / np.pi), rel=0.02)
    assert 0.1 < found.limit < 0.1 * np.sqrt(2)


@pytest.mark.parametrize(("length", "reach"), [(8, np.sqrt(8) / 4), (10, 0.75)])
def test_the_default_range_follows_the_width(length, reach):
    window = shapely.box(0, 0, length, 1)
    found = ppgeo.k_function(events(np.random.default_rng(0), window), window)
    assert found.curve["r"].iloc[-1] == approx(reach, rel=0.01) and found.notes == ()


def test_sparse_events_get_a_range_with_a_neighbour_in_it():
    sparse = events(np.random.default_rng(0), ROAD, 100)
    found = ppgeo.k_function(sparse, ROAD)
    assert found.curve["r"].iloc[-1] == approx(50 / len(sparse), rel=0.03)
    assert "too narrow" in found.notes[0]


@pytest.mark.parametrize("name", ["diagonal", "winding", "ring", "block and arm"])
def test_pairs_beyond_the_width_are_as_many_as_chance_gives(name):
    xy = events(np.random.default_rng(1), WINDOWS[name], 4000).get_coordinates().to_numpy()
    (xy, window), radii = placed(xy, WINDOWS[name]), np.array([0.15, 0.5, 2])
    exact, gridded = (pair_sums(xy, window, radii, None, budget) for budget in (1e8, 1e5))
    assert exact.values * (window.area / len(xy)) ** 2 == approx(np.pi * radii**2, rel=0.05)
    assert gridded.exact_to < 1 and gridded.values == approx(exact.values, rel=0.02)


def test_distances_that_no_plot_holds_are_missing():
    window = shapely.multipolygons(shapely.box([0, 3], 0, [1, 4], 1))
    found = events(np.random.default_rng(0), window, 1500)
    with warning("no estimate"):
        k, g = (
            f(found, window, r=[0.5, 1.7, 2.05]) for f in (ppgeo.k_function, ppgeo.pair_correlation)
        )
    assert k.curve["estimate"].tolist() == approx([np.pi / 4, np.nan, np.nan], 0.05, nan_ok=True)
    assert np.isnan(g.curve["estimate"][1]) and "nan" not in str(k)
    with warning("1 of 1 distances"):
        none = ppgeo.k_function(found, window, r=[1.7])
    assert "nan" not in str(none) + json.dumps(none.to_dict()).lower()
    with warning("cut to"):
        assert 1 < ppgeo.asymptotic_variance(found, window, bandwidth=2).bandwidth < np.sqrt(2)


def test_g_is_right_between_plots():
    window = WINDOWS["close plots"]
    found, radii = events(np.random.default_rng(0), window, 4000), [0.5, 0.85, 1.3, 2]
    curve = ppgeo.pair_correlation(found, window, r=radii, bandwidth=0.03).curve
    assert curve["estimate"].tolist() == approx([1] * 4, abs=0.06)


def test_the_mean_has_the_variance_of_the_corridors_own_count():
    # A cluster's pairs are 0.3 √2 apart each way, and this share of them is within the width.
    t = 0.2 / (0.3 * np.sqrt(2))
    held = 2 * special.ndtr(t) - 1 + np.sqrt(2 / np.pi) * np.expm1(-(t**2) / 2) / t
    rng, window = np.random.default_rng(2), placed([1, 0.1], ROAD)[1]
    patterns = (events(rng, ROAD, 2000, scale=0.3).get_coordinates() for _ in range(12))
    found = [
        estimate_variance(xy.to_numpy() - (50, 0.1), window, "kernel", is_own=True).value
        for xy in patterns
    ]
    assert np.mean(found) == approx(100 * (1 + 10 * held), abs=3 * np.std(found) / np.sqrt(12))


def test_a_given_bandwidth_sums_the_residuals_within_it():
    found = events(np.random.default_rng(0), PLOTS, 800, scale=0.05)
    counts = np.histogram2d(*found.get_coordinates().to_numpy().T, 20, [(-1, 39)] * 2)[0].ravel()
    gaps, is_near = counts - counts.mean(), pdist(CORNERS) < 2.4
    first, second = np.triu_indices(400, 1)
    patches = 400**2 / (400 + 2 * is_near.sum())
    wanted = (gaps @ gaps + 2 * (gaps[first] * gaps[second])[is_near].sum()) / (1 - 1 / patches)
    assert ppgeo.mean_intensity(found, PLOTS, bandwidth=2.4).stderr == approx(np.sqrt(wanted) / 4)


def test_the_variance_of_a_large_region_says_when_clusters_outgrow_the_window():
    rng = np.random.default_rng(3)
    with no_warning():
        tight = ppgeo.asymptotic_variance(events(rng, ROAD, 2000, 4, 0.05), ROAD)
    assert tight.estimate == approx(100 * 5, rel=0.3)
    with warning("too low"):
        ppgeo.asymptotic_variance(events(rng, ROAD, 2000, 200, 1), ROAD)
    with warning("too low"):
        ppgeo.mean_intensity(events(rng, ROAD), ROAD, variance="subsampling")


def test_clusters_far_wider_than_a_corridor_are_fitted():
    road = shapely.box(0, 0, 400, 0.02)
    found = events(np.random.default_rng(4), road, 1500, 1000, 0.6)
    assert ppgeo.processes.fit(found, road, "thomas").scale == approx(0.6, rel=0.2)


def test_g_has_no_spikes_where_pairs_are_counted_on_a_grid():
    xy, radii = np.random.default_rng(0).normal(5, 1, (1500, 2)), np.linspace(1, 2, 41)
    exact, gridded = (pair_sums(*placed(xy, (0, 0, 10, 10)), radii, None, b) for b in (1e8, 2e5))
    assert gridded.exact_to < 1
    assert np.diff(gridded.values) == approx(np.diff(exact.values), rel=0.08)
