import numpy as np
import pytest
from scipy import ndimage

import ppgeo
from tests.helpers import SQUARE, cell_centres, points, refusal, uniform


def run(gold, **options):
    return ppgeo.covariate_test(*gold, **{"n_resamples": 39, "rng": 1, "cell_size": 2, **options})


@pytest.mark.parametrize("statistic", ["matched", "classic"])
def test_the_statistic_is_its_integral(gold, statistic):
    test = run(gold, statistic=statistic, bandwidth=20, covariate_bandwidth=1, cell_size=1)
    fitted, areas = test.fit.surface.values, test.fit.surface.cell_areas

    def blur(values):
        return ndimage.gaussian_filter(values, 20, mode="constant")

    if statistic == "matched":
        fitted = blur(fitted * areas) / blur(areas)
    estimate = ppgeo.kernel_intensity(*gold[:2], bandwidth=20, edge="global", cell_size=1).values
    assert test.statistic == pytest.approx(
        ((estimate - fitted) ** 2 * areas).sum() / 255**2, rel=0.02
    )
    assert test.pvalue == (1 + (test.null_distribution >= test.statistic).sum()) / 40


@pytest.mark.parametrize("null", ["poisson", "thomas", "matern_cluster", "lgcp", "hard_core"])
@pytest.mark.slow
def test_a_seed_gives_one_result_on_any_number_of_cores(gold, null):
    serial, parallel = (run(gold, null=null, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert serial.to_dict() == parallel.to_dict()
    assert serial.null_model.intensity == pytest.approx(255 / serial.area)


def test_a_given_model_is_used_in_any_unit(gold):
    in_km = ppgeo.processes.Thomas(0.002, 8, 5)
    in_metres = ppgeo.processes.Thomas(2e-9, 8, 5000, unit="m")
    first, second, plain = (
        run(gold, null=null).null_distribution for null in (in_km, in_metres, "poisson")
    )
    assert first == pytest.approx(second)
    assert first.mean() > 3 * plain.mean()


def test_the_cluster_fit_finds_the_model():
    window, model = (0, 0, 100, 100), ppgeo.processes.Thomas(0.5, 6, 1)
    covariate = ppgeo.distance_to(points([30, 40]))
    test = ppgeo.covariate_test(
        model.sample(window, rng=0),
        window,
        covariate,
        null="thomas",
        cluster_distance=6,
        n_resamples=1,
    )
    assert (test.null_model.cluster_size, test.null_model.scale) == pytest.approx((6, 1), rel=0.2)
    assert test.cluster_distance == 6


def test_duplicates_do_not_hide_wider_clusters():
    window, covariate = (0, 0, 100, 100), ppgeo.distance_to(points([30, 40]))
    events = ppgeo.processes.Thomas(0.1, 1, 1.5).sample(window, rng=0)
    doubled = events.iloc[[*events.index, *events.index[::3]]]
    test = ppgeo.covariate_test(doubled, window, covariate, null="thomas", n_resamples=1, rng=0)
    assert test.null_model.scale == pytest.approx(1.5, rel=0.4)
    assert "tight groups" in " ".join(test.notes)


def test_clustering_is_named_and_the_summary_is_plain(gold):
    with pytest.warns(ppgeo.DataWarning, match="null='robust'"):
        summary = " ".join(str(run(gold)).split())
    for phrase in (
        "depends on distance to faults alone",
        "counted as clustering",
        "Clustering alone",
    ):
        assert phrase in summary


def test_regions_hold_what_they_say(gold):
    test = run(gold, n_resamples=99)
    regions = test.regions
    assert regions["observed"].tolist() == [
        gold[0].within(shape).sum() for shape in regions.geometry
    ]
    assert regions["expected"].to_numpy() == pytest.approx(
        test.fit.surface.zonal(regions), rel=1e-6
    )
    assert ((regions["observed"] > regions["expected"]) == (regions["kind"] == "excess")).all()
    centres = points(np.stack(cell_centres(test.misfit), axis=-1), test.crs)
    outlined = centres.within(regions.union_all()).to_numpy()
    assert (outlined == (abs(test.misfit.values.ravel()) > test.threshold)).all()


def test_the_papers_test_warns_where_it_measures_the_blur(gold):
    with pytest.warns(ppgeo.DataWarning, match="kernel's blur"):
        run(gold, statistic="classic", covariate_bandwidth="bootstrap", null="thomas")
    assert "blur" not in " ".join(run(gold, statistic="classic", null="thomas").notes)


def test_several_pilots(gold):
    test = run(gold, statistic="classic", bandwidth=80, pilot_bandwidth=[0.3, "700 m"])
    assert test.pilots["pilot_bandwidth"].tolist() == pytest.approx([0.3, 0.7])
    assert test.pvalue == test.pilots["pvalue"][0]


@pytest.mark.parametrize("statistic", ["classic", "matched"])
def test_the_asymptotic_test_rejects_the_gold_and_gives_no_regions(gold, statistic):
    with pytest.warns(ppgeo.DataWarning, match="cluster beyond"):
        test = run(gold, statistic=statistic, calibration="asymptotic", bandwidth=20)
    assert 0 <= test.pvalue < 0.05
    assert test.regions.empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_resamples": 10**9}, "Too large"),
        ({"calibration": "asymptotic", "null": "thomas"}, "needs null='poisson'"),
        ({"cluster_distance": 5}, "three cells"),
        ({"null": "strauss"}, "must be one of"),
        ({"rng": -1}, "rng"),
    ],
)
def test_bad_options(gold, options, message):
    with pytest.raises(ppgeo.InputError, match=message):
        run(gold, **options)


def test_a_repulsive_null_fits_repulsive_events():
    events = ppgeo.processes.MaternHardCore(6, 0.3).sample(SQUARE, rng=0)
    layers = events, SQUARE, ppgeo.distance_to(points([3, 4]))
    tests = [
        ppgeo.covariate_test(*layers, null=n, n_resamples=50, rng=0)
        for n in ("hard_core", "poisson")
    ]
    assert tests[0].null_model.distance == pytest.approx(0.3, rel=0.02)
    assert tests[0].null_distribution.mean() < 0.7 * tests[1].null_distribution.mean()


def test_the_kernel_estimate_is_the_one_with_the_global_edge_correction(gold):
    truth = ppgeo.kernel_intensity(*gold[:2], bandwidth=20, edge="global", cell_size=2).values
    found = run(gold, bandwidth=20, n_resamples=1).kernel_estimate.values
    assert found == pytest.approx(truth, abs=0.002 * np.nanmax(truth), nan_ok=True)


def test_ten_points_are_the_fewest():
    covariate, options = ppgeo.distance_to(points([3, 4])), {"cell_size": 0.2, "n_resamples": 1}
    assert ppgeo.covariate_test(points(uniform(10)), SQUARE, covariate, **options).n_points == 10
    with refusal("10"):
        ppgeo.covariate_test(points(uniform(9)), SQUARE, covariate, **options)
