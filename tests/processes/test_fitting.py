import pickle
from dataclasses import replace

import numpy as np
import pytest
from affine import Affine

import ppgeo
from ppgeo.processes import LogGaussianCox, MaternCluster, MaternHardCore, Poisson, Thomas, fit
from ppgeo.processes.cluster_fit import FAMILIES, ClusterFit
from ppgeo.processes.fitting import ExactRings
from ppgeo.space.pattern import make_pattern
from tests.helpers import SQUARE, UTM, no_warning, points, refusal, uniform, warning

BOX = 0, 0, 100_000, 100_000
CLUSTERS = Thomas(0.1, 8, 1.5).sample(BOX, rng=0, crs=UTM)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("thomas", Thomas(0.1, 8, 1.5)),
        ("thomas", Thomas(0.1, 3, 0.01)),
        ("matern_cluster", MaternCluster(0.1, 6, 2)),
        ("lgcp", LogGaussianCox(0.1, 1.5, 2)),
        ("hard_core", MaternHardCore(0.15, 1.5)),
        ("poisson", Poisson(0.1)),
    ],
)
def test_the_median_fit_is_the_truth(name, truth):
    # Clusters of 10 m, which lie kilometres apart, cannot be told from snapped locations.
    is_tight = getattr(truth, "scale", 1) == 0.01
    with warning("^About .* nearly coincide.*$") if is_tight else no_warning():
        models = [fit(truth.sample(BOX, rng=seed, crs=UTM), BOX, name) for seed in range(9)]
    assert {type(model) for model in models} == {type(truth)}
    medians = np.median([list(model._parameters.values()) for model in models], axis=0)
    assert medians == pytest.approx(list(truth._parameters.values()), rel=0.15)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_models_own_pairs_give_it_back_between_the_rows_of_the_table(family):
    rings = ExactRings(make_pattern(CLUSTERS, BOX, "km", None), 10, None)
    pairs = rings.expected * FAMILIES[family].model(1, 3.3, 1.23, "km").pair_correlation(
        rings.distances
    )
    assert ClusterFit(rings, rings.expected, family, 4).refined(pairs)[0] == pytest.approx(
        (3.3, 1.23), rel=0.002
    )


def test_the_rings_expect_the_pairs_of_a_square():
    # The share of pairs within r in a unit square is πr² − 8r³ / 3 + r⁴ / 2.
    rings, n = ExactRings(make_pattern(CLUSTERS, BOX, "km", None), 30, None), len(CLUSTERS)
    near = np.pi * 0.3**2 - 8 * 0.3**3 / 3 + 0.3**4 / 2
    found = rings.expected[:-1].sum(), rings.expected[-1]
    assert found == pytest.approx(np.array([near, 1 - near]) * n * (n - 1), rel=1e-3)


def test_a_trend_is_no_clustering_once_it_is_given():
    values = np.tile(np.geomspace(0.01, 0.6, 50), (50, 1))
    trend = ppgeo.Surface(values, Affine(2000, 0, 0, 0, -2000, 1e5), UTM)
    truth = Thomas(trend, 6, 1)
    events = truth.sample(BOX, rng=1)
    model = fit(events, BOX, "thomas", intensity=replace(trend, values=7 * values))
    assert model.intensity.integral() == pytest.approx(len(events))
    found = model.parent_intensity, model.scale
    assert found == pytest.approx((truth.parent_intensity, 1), rel=0.25)
    assert "Only its shape was used" in model.notes[0]


def test_a_map_of_the_same_events_is_warned_of():
    with warning("has taken up some of their clustering"):
        fit(
            CLUSTERS,
            BOX,
            "thomas",
            intensity=ppgeo.knn_intensity(CLUSTERS, BOX, k=200, cell_size=5),
        )


def test_it_speaks_in_a_users_terms_and_any_unit():
    model, in_metres = (fit(CLUSTERS, BOX, "thomas", unit=unit) for unit in ("km", "m"))
    assert in_metres.scale == pytest.approx(1000 * model.scale, rel=1e-3)
    text = " ".join(str(model).split())
    assert (
        f"{model.parent_intensity:.3g} clusters per km², with {model.cluster_size:.3g} ev" in text
    )
    assert model.to_dict()["parent_intensity"] == len(CLUSTERS) / 1e4 / model.cluster_size
    assert model.sample(BOX, rng=0).crs == UTM
    assert str(pickle.loads(pickle.dumps(model))) == str(model)
    assert str(replace(model, scale=2)).startswith("Thomas(")


def test_repeated_locations_do_not_draw_the_fit_to_themselves():
    with warning("repeat the location"):
        twice = fit(CLUSTERS.iloc[np.repeat(range(len(CLUSTERS)), 2)], BOX, "thomas")
    assert twice.scale == pytest.approx(fit(CLUSTERS, BOX, "thomas").scale, rel=0.01)
    assert "took no part" in twice.notes[-1]


@pytest.mark.parametrize(
    ("events", "window", "name", "reach", "message"),
    [
        (CLUSTERS, BOX, "thomas", 2, "end of the range .* wider"),
        (Thomas(0.1, 3, 0.01).sample(BOX, rng=0, crs=UTM), BOX, "thomas", 20, "end of .* tighter"),
        (points(10 * (uniform(900) / 10) ** [0.5, 1]), SQUARE, "lgcp", None, "end of the range"),
        (points(uniform(300)), SQUARE, "matern_cluster", None, "no clear clustering"),
        (points(uniform(300)), SQUARE, "hard_core", None, "closest pair is as close as"),
        (points(np.mgrid[0.5:10, 0.5:10].reshape(2, -1).T), SQUARE, "hard_core", None, "more reg"),
    ],
)
def test_a_fit_at_the_end_of_its_range_says_so(events, window, name, reach, message):
    with warning(message):
        model = fit(events, window, name, cluster_distance=reach)
    assert "end of" in model.notes[-1] and "Note: " in str(model)


@pytest.mark.parametrize(
    ("events", "name", "options", "message"),
    [
        (CLUSTERS, "strauss", {}, "model is 'strauss'"),
        (CLUSTERS[:5], "thomas", {}, "needs at least 10"),
        (CLUSTERS, "thomas", {"cluster_distance": 5000}, "over half the window"),
        (CLUSTERS.iloc[[0, *range(20)]], "hard_core", {}, "share a location"),
    ],
)
def test_refusals(events, name, options, message):
    with refusal(message):
        fit(events, BOX, name, **options)


def test_one_close_pair_does_not_deny_that_a_lattice_repels():
    xy = np.mgrid[0.5:10, 0.5:10].reshape(2, -1).T
    xy[1] = xy[0] + [0.03, 0.04]
    model = fit(points(xy), SQUARE, "hard_core")
    assert model.distance == pytest.approx(0.05 * 100 / 101)
    assert "rests on that one pair: the other events may still repel" in model.notes[-1]


def test_repeated_records_are_no_evidence_that_locations_cluster():
    def doubts(events, window):
        notes = " ".join(fit(events.loc[events.index.repeat(3)], window, "thomas").notes)
        return "no clear clustering of distinct locations" in notes

    assert doubts(points(uniform(100)), SQUARE) and not doubts(CLUSTERS, BOX)
