import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from affine import Affine
from scipy.spatial.distance import cdist

import ppgeo
from ppgeo.processes import MaternHardCore, Poisson, Thomas
from ppgeo.space.units import NO_UNIT
from tests.helpers import SQUARE, UTM, layer, no_warning, points, refusal, uniform, warning

EVEN = points(uniform(120))
PARENTS = np.repeat(uniform(20, 1), 6, axis=0)
CLUSTERS = points(np.clip(PARENTS + np.random.default_rng(2).normal(0, 0.15, (120, 2)), 0, 10))
LATTICE = points(np.mgrid[0.5:10, 0.5:10].reshape(2, -1).T + uniform(100, 3) / 40)
SLOPING = points(10 * (uniform(300, 4) / 10) ** [1 / 3, 1])
SLOPE = ppgeo.Surface(
    np.tile(np.arange(0.05, 10, 0.1) ** 2 * 0.09, (100, 1)), Affine(0.1, 0, 0, 0, -0.1, 10)
)


def envelope(events, window=SQUARE, **options):
    test = ppgeo.envelope_test(
        events, window, **{"n_resamples": 39, "rng": 0, "n_jobs": 1} | options
    )
    curve = test.curve
    inside = curve["observed"].between(curve["lower"], curve["upper"])
    assert inside.all() == (test.pvalue > test.alpha) == test.departures.empty
    return test


@pytest.mark.parametrize("function", "LKgGF")
@pytest.mark.parametrize(
    ("events", "kind", "verb"), [(CLUSTERS, "clustered", "cluster"), (LATTICE, "regular", "repel")]
)
def test_every_function_tells_clusters_from_repulsion(function, events, kind, verb):
    test = envelope(events, function=function, alpha=0.1)
    assert test.departures["kind"][0] == kind
    assert test.departures["start"][0] < 0.6
    assert f"the events {verb} " in test.verdict


def test_the_curves_are_those_of_k_function_and_pair_correlation():
    window = shapely.box(*SQUARE) - shapely.Point(9.9, 0).buffer(0.05)
    k, l_curve, g = (envelope(CLUSTERS, window, function=name).curve for name in "KLg")
    wanted = ppgeo.k_function(CLUSTERS, window, r=k["r"]).curve
    assert k["observed"].to_numpy() == pytest.approx(wanted["estimate"])
    assert k["expected"].to_numpy() == pytest.approx(wanted["poisson"])
    assert l_curve["observed"].to_numpy() == pytest.approx(np.sqrt(wanted["estimate"] / np.pi))
    wanted = ppgeo.pair_correlation(CLUSTERS, window, r=g["r"]).curve
    assert g["observed"].to_numpy() == pytest.approx(wanted["estimate"])


def test_the_verdict_gives_the_distances_and_the_size():
    test = envelope(LATTICE, function="K")
    start, end = test.departures.loc[0, ["start", "end"]]
    assert 0.75 < end < 1.4
    assert f"repel from {start:.3g} to {end:.3g} coordinate unit" in test.verdict
    assert "There are no pairs within" in test.verdict
    content = json.loads(json.dumps(test.to_dict(), allow_nan=False))
    assert content["departures"]["end"][0] == end and content["result"] == "envelope_test"
    line = test.plot().lines[1]
    assert line.get_ydata().tolist() == test.curve["observed"].tolist()


def test_tight_clusters_show_in_g():
    twins = points(np.vstack([uniform(100), uniform(100)[:20] * 0.9999]))
    assert envelope(twins, function="g", n_resamples=199).pvalue < 0.03


@pytest.mark.parametrize("function", "LG")
def test_a_trend_counts_as_clustering_until_it_is_given(function):
    assert envelope(SLOPING, function=function).pvalue <= 0.05
    west = ppgeo.distance_to(layer(shapely.LineString([(0, 0), (0, 10)])))
    fit = ppgeo.covariate_intensity(SLOPING, SQUARE, west, cell_size=0.05)
    kernel = ppgeo.kernel_intensity(SLOPING.iloc[::-1], SQUARE, bandwidth=1, cell_size=0.05)
    for intensity, words in [(SLOPE, "given"), (fit, "fitted to them"), (kernel, "own kernel")]:
        test = envelope(SLOPING, function=function, intensity=intensity)
        assert test.pvalue > 0.05 and words in test.trend
        assert any("estimated again" in note for note in test.notes) == (intensity is not SLOPE)


def test_a_fit_is_not_judged_by_the_coarse_cells_of_its_map():
    stripes = layer(*(shapely.box(x, 0, x + 0.3, 10) for x in range(10)))
    xy = uniform(200)
    xy[:180, 0] = np.floor(xy[:180, 0]) + 0.3 * (xy[:180, 0] % 1)
    fit = ppgeo.covariate_intensity(
        points(xy), SQUARE, ppgeo.polygon_covariate(stripes), cell_size=1
    )
    coarse = ppgeo.Surface(fit.surface.values, fit.surface.transform)
    tests = [envelope(points(xy), function="G", intensity=each) for each in (coarse, fit)]
    assert tests[0].pvalue <= 0.05 < tests[1].pvalue


def test_an_intensity_of_other_events_is_taken_as_known():
    other = ppgeo.kernel_intensity(points(uniform(120, 9)), SQUARE, bandwidth=3, cell_size=0.1)
    assert envelope(EVEN, intensity=other).trend == "the given intensity"
    with warning("comes from 120 events, of which about 60 are among these"):
        envelope(EVEN[:60], intensity=ppgeo.kernel_intensity(EVEN, SQUARE, cell_size=0.1))


def test_an_own_intensity_that_cannot_be_repeated_is_refused(tmp_path):
    kernel = ppgeo.kernel_intensity(EVEN, SQUARE, bandwidth=1, cell_size=0.5)
    kernel.to_file(tmp_path / "kernel.tif")
    rock = {"rock": ppgeo.polygon_covariate(layer(shapely.box(0, 0, 4, 10)))}
    model = ppgeo.intensity_model(
        EVEN, SQUARE, rock, baseline=kernel, cell_size=0.5, n_folds=2, rng=0
    )
    knn = ppgeo.knn_intensity(EVEN, SQUARE, cell_size=0.5)
    predicted = model.predict(SQUARE, rock, baseline=kernel, cell_size=0.5)
    for intensity in (knn, ppgeo.Surface.from_file(tmp_path / "kernel.tif"), model, predicted):
        with refusal("cannot be estimated again"):
            envelope(EVEN[1:], intensity=intensity)
    assert envelope(points(uniform(120, 9)), intensity=knn).trend == "the given intensity"


def test_a_slight_spacing_does_not_hide_strong_clusters_from_the_verdict():
    rings = np.repeat(1 + 0.8 * uniform(40, 1), 8, axis=0)
    rings += 0.2 * np.tile(
        np.c_[np.cos(np.arange(8) * np.pi / 4), np.sin(np.arange(8) * np.pi / 4)], (40, 1)
    )
    kept = rings[~np.triu(cdist(rings, rings) < 0.12, 1).any(axis=0)]
    test = envelope(points(kept), function="L", alpha=0.1)
    assert list(test.departures["kind"][:2]) == ["regular", "clustered"]
    assert "the events cluster from" in test.verdict and "also too regular" in test.verdict


def test_ground_without_an_intensity_leaves_with_its_events():
    half = ppgeo.Surface([[1.2, np.nan]], Affine(5, 0, 0, 0, -10, 10))
    with warning("no value on 50 coordinate unit² .50.0% of the window."):
        test = envelope(EVEN, intensity=half)
    west = EVEN[EVEN.geometry.x < 5]
    assert (test.n_points, test.area) == (len(west), pytest.approx(50))
    wanted = envelope(west, (0, 0, 5, 10)).curve["observed"].to_numpy()
    assert test.curve["observed"].to_numpy() == pytest.approx(wanted, rel=1e-3)


def test_the_units_of_the_intensity_the_model_and_the_test_may_differ():
    events, window = points(CLUSTERS.get_coordinates() * 1000, UTM), (0, 0, 1e4, 1e4)
    kernel = ppgeo.kernel_intensity(events, window, bandwidth=3, cell_size=0.1)
    model = ppgeo.processes.fit(events, window, "thomas")
    for options in ({"intensity": kernel}, {"null": model}, {"null": replace(model)}):
        in_km, in_m = (envelope(events, window, unit=unit, **options) for unit in ("km", "m"))
        assert in_m.curve.to_numpy() == pytest.approx(1000 * in_km.curve.to_numpy(), rel=1e-3)


@pytest.mark.parametrize(("function", "is_said"), [("G", True), ("g", False)])
def test_a_fitted_cluster_model_says_which_functions_reject_too_often(function, is_said):
    test = envelope(CLUSTERS, null="thomas", function=function)
    assert ("twice as often" in " ".join(test.notes)) is is_said


def test_a_fitted_model_is_fitted_again_and_a_given_one_is_not():
    model = ppgeo.processes.fit(CLUSTERS, SQUARE, "thomas")
    named, fitted, given = (
        envelope(CLUSTERS, null=null) for null in ("thomas", model, replace(model))
    )
    assert named.curve.equals(fitted.curve) and named.null_model == model
    assert (fitted.null, given.null, given.cluster_distance) == ("thomas", "model", None)
    assert min(named.pvalue, given.pvalue) > 0.05
    widths = [(test.curve["upper"] - test.curve["lower"])[20] for test in (fitted, given)]
    assert 0.1 < widths[0] / widths[1] < 0.7
    assert envelope(points(uniform(120, 5)), null=model).null == "model"


def test_a_wrong_model_is_rejected():
    test = envelope(EVEN, null=Thomas(1.2, 8, 0.1, unit=NO_UNIT))
    assert "too regular" in test.verdict and "given Thomas model" in test.verdict
    with warning("expects 80 events, and there are 120"):
        assert "given intensity of 0.8" in envelope(EVEN, null=Poisson(0.8, unit=NO_UNIT)).verdict


@pytest.mark.parametrize(("function", "last"), [("F", 0.5), ("G", 0.5), ("K", 10.05), ("g", 10.05)])
def test_undefined_distances_are_left_out_and_counted(function, last):
    with warning("over half the window"):
        strip = points(uniform(120) * [1, 0.1])
        test = envelope(strip, (0, 0, 10, 1), function=function, max_distance=12)
    assert last * 0.85 < test.curve["r"].max() < last
    assert len(test.curve) + test.n_undefined == 128 and test.curve.notna().all(axis=None)
    assert f"undefined at {test.n_undefined} of 128" in test.notes[-1]


def test_events_at_one_place_are_clustered():
    with warning("repeat the location"):
        assert "cluster at distances up to" in envelope(points(np.full((40, 2), 5.0))).verdict


def test_too_few_resamples_cannot_reject():
    with warning("cannot fall to 0.05"):
        assert "could not have been rejected" in envelope(CLUSTERS, n_resamples=9).verdict
    with no_warning():
        assert envelope(CLUSTERS, n_resamples=19).pvalue == 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"function": "J"}, "function is 'J'"),
        ({"null": "robust"}, "null is 'robust'"),
        ({"intensity": 3}, "must be a Surface or a fitted model"),
        ({"intensity": replace(SLOPE, quantity="misfit")}, "not of events per area"),
        ({"intensity": replace(SLOPE, values=-SLOPE.values)}, "finite and not negative"),
        ({"intensity": SLOPE, "null": MaternHardCore(1, 0.1, unit=NO_UNIT)}, "has one intensity"),
        ({"cluster_distance": 1}, "does not apply to 'poisson'"),
        ({"null": Poisson(1e-9, unit=NO_UNIT)}, "all but empty"),
        ({"function": "F", "max_distance": 1000}, "undefined at every distance"),
        ({"events": EVEN[:9]}, "needs at least 10"),
    ],
)
def test_refusals(options, message):
    with refusal(message):
        envelope(**{"events": EVEN} | options)


def test_l_expects_as_many_pairs_as_k_even_where_most_patterns_have_none():
    events = ppgeo.processes.Poisson(0.6).sample((0, 0, 10, 10), rng=1)
    model = ppgeo.processes.Thomas(0.6, 0.05, 1)
    options = {"null": model, "max_distance": 0.5, "n_resamples": 199, "rng": 1}
    k, root = (
        ppgeo.envelope_test(events, (0, 0, 10, 10), function=each, **options).curve["expected"]
        for each in "KL"
    )
    assert (np.pi * root**2).to_numpy() == pytest.approx(k.to_numpy())
