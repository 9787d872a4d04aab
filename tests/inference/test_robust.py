"""The robust test through the public function, and its study reduced."""

import json

import joblib
import numpy as np
import pytest
import shapely

import ppgeo
from ppgeo.inference.monte_carlo import Outcome
from ppgeo.inference.wild_bootstrap import RobustTest
from tests.helpers import layer, no_warning, points, warning
from tests.studies import clustered_events as study
from tests.studies.common import replicate
from tests.toys import BOX, even

NORTH = ppgeo.distance_to(layer(shapely.LineString([(-1, 0), (13, 0)])), name="north")


def run(xy, **options):
    options = {"rng": 0, "n_resamples": 99, "cell_size": 0.25, "bandwidth": 1, **options}
    return ppgeo.covariate_test(points(xy), BOX, NORTH, **options)


@pytest.fixture(scope="module")
def sloped():
    """The west has three times the east's intensity, which is half the mean above and below it."""
    return run(np.vstack([even(2000), even(2000, 1) * [0.5, 1]]), null="robust")


def test_a_broad_misfit_is_rejected_with_its_size_and_its_regions(sloped):
    assert sloped.pvalue == sloped.robust_pvalue == 0.01
    assert sloped.cluster_distance == sloped.robust_distance == pytest.approx(0.17 * 96**0.5, 0.02)
    # Pairs across the border, a fifth of them, count against the rest.
    assert sloped.misfit_size == pytest.approx(0.5 * 0.78**0.5, abs=0.025)
    assert sloped.verdict.startswith("Rejected at 5% (p = 0.01)")
    assert (
        f"within {sloped.cluster_distance:.3g} {sloped.unit} counted as clustering"
        in sloped.verdict
    )
    assert f"by about {sloped.misfit_size:.0%}" in sloped.verdict
    west = sloped.regions.centroid.x < 6
    assert set(zip(sloped.regions["kind"], west, strict=True)) == {("excess", 1), ("deficit", 0)}


def test_barren_ground_changes_no_finding():
    rng = np.random.default_rng(0)
    xy = np.c_[rng.random(900) ** 1.5 * 12, rng.exponential(1.2, 900)]
    options = {"null": "robust", "rng": 0, "n_resamples": 199, "cell_size": 0.075, "bandwidth": 1}
    close, padded = (
        ppgeo.covariate_test(points(xy[xy[:, 1] < 8]), (0, 0, 12, north), NORTH, **options)
        for north in (16, 64)
    )
    assert padded.cluster_distance == pytest.approx(close.cluster_distance, rel=0.03)
    assert padded.misfit_size == pytest.approx(close.misfit_size, rel=0.05)
    assert padded.pvalue == close.pvalue == 0.005
    assert padded.regions["kind"][0] == close.regions["kind"][0] == "excess"
    assert padded.regions["observed"][0] == pytest.approx(close.regions["observed"][0], rel=0.2)


def test_the_misfit_is_measured_from_the_centre_of_the_null_distribution():
    outcome = Outcome(0.5, np.array([-3.0, -1.0]), np.empty((2, 0)))
    for statistic, share in [(7, 0.3), (-1, 0.1), (-2.5, 0)]:
        test = RobustTest(None, None, None, 1, 1, statistic, full_misfit=100, outcome=outcome)
        assert test.misfit_size == pytest.approx(share)


def test_the_sensitivity_is_the_test_at_other_distances(sloped):
    table = sloped.sensitivity
    factors = table["cluster_distance"] / sloped.cluster_distance
    assert list(factors) == pytest.approx([0.25, 0.5, 0.5**0.5, 1, 2**0.5])
    xy = even(300)
    row = run(xy, null="robust").sensitivity.iloc[1]
    again = run(xy, null="robust", cluster_distance=row["cluster_distance"])
    assert (again.pvalue, again.misfit_size) == (row["pvalue"], row["misfit_size"])
    assert sloped.plot()[-1].lines[0].get_xydata() == pytest.approx(table.to_numpy()[:, :2])
    content = json.loads(json.dumps(sloped.to_dict(), allow_nan=False))
    assert content["sensitivity"]["pvalue"] == list(table["pvalue"])
    assert (content["verdict"], content["null_model"]) == (sloped.verdict, None)
    assert "rejects at every one" in str(sloped)


@pytest.mark.filterwarnings("ignore::ppgeo.DataWarning")
def test_the_verdict_is_the_robust_one_unless_a_null_was_chosen():
    xy = np.repeat(even(40), 6, axis=0)
    default, chosen, robust = run(xy), run(xy, null="poisson"), run(xy, null="robust")
    assert default.pvalue == chosen.pvalue == 0.01 < 0.05 < robust.pvalue
    assert default.robust_pvalue == chosen.robust_pvalue == robust.pvalue
    assert (type(default.null), default.null, default.cluster_distance) == (str, "poisson", None)
    assert default.verdict == robust.verdict
    assert robust.verdict.startswith("Not rejected") and "does not prove" in robust.verdict
    assert f"chance alone can give {robust._robust.size_by_chance(0.05):.0%}" in robust.verdict
    assert (
        chosen.verdict.startswith("Rejected") and "if the events are independent" in chosen.verdict
    )
    assert len(default.regions) > len(robust.regions) == len(run(xy, null="thomas").regions) == 0


def test_the_test_says_when_it_can_say_little():
    lumps = np.repeat(even(4), 20, axis=0) * 0.9 + even(80) / 100
    for xy, options, reason in [
        (even(29), {}, "only 29 events"),
        (even(200), {"cluster_distance": 2.9}, "fewer than 12 independent patches"),
        (lumps, {}, "fewer than 5 patches"),
    ]:
        with warning(reason):
            assert reason in run(xy, null="robust", **options).verdict
    with no_warning():
        assert "say little" not in run(even(30), null="robust", cluster_distance=2.8).verdict
    with warning("cannot fall"):
        assert "could not have been rejected" in run(even(99), n_resamples=18).verdict


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "classic"}, "statistic of its own"),
        ({"pilot_bandwidth": 1}, "pilot_bandwidth"),
        ({"calibration": "asymptotic"}, "needs null='poisson'"),
        ({"cluster_distance": 7.3}, "over half the window"),
        ({"cluster_distance": 0.14}, "three cells"),
    ],
)
def test_options_that_cannot_serve_are_refused(options, message):
    with pytest.raises(ppgeo.InputError, match=message):
        run(even(50), null="robust", **options)


@pytest.mark.slow
def test_a_seed_gives_the_same_on_any_backend():
    def results(**options):
        test = run(even(99), null="robust", n_resamples=60, **options)
        other = ppgeo.association_test(
            points(even(99)), BOX, NORTH, n_resamples=60, rng=0, cell_size=0.25, **options
        )
        tables = test.null_distribution, test.sensitivity, test.threshold, other.null_distribution
        return np.concatenate([np.ravel(each) for each in tables])

    with warning("can say little"):
        alone = results(n_jobs=1)
        with joblib.parallel_config(backend="loky"):
            assert np.array_equal(alone, results(n_jobs=2))


def test_neither_a_blurred_fit_nor_rounded_coordinates_pass_for_misfit():
    # The intensity falls as exp(−y / 4). The bandwidth blurs that by far more than the noise.
    rng = np.random.default_rng(0)
    xy = np.c_[rng.random(60_000) * 12, rng.exponential(4, 60_000)]
    xy = xy[xy[:, 1] < 8]
    assert run(xy, null="robust", covariate_bandwidth=0.7).misfit_size < 0.01
    assert run(np.floor(even(60_000) / 0.4) * 0.4 + 0.2, null="robust").misfit_size < 0.01


@pytest.mark.study
def test_the_level_holds_for_camps_within_districts():
    rejected, regions = replicate(study.rejects, 80, "two scales", "250 events").mean(axis=0)
    assert max(rejected, regions) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 80)


@pytest.mark.slow
def test_a_broad_excess_among_clusters_is_found():
    rejected, _, in_corner = replicate(study.detects, 20, "Thomas", "corner").mean(axis=0)
    assert min(rejected, in_corner) > 0.55
