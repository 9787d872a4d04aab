from functools import cache

import numpy as np
import pytest
import shapely
from affine import Affine
from scipy.spatial.distance import pdist

import ppgeo
from ppgeo import processes
from ppgeo.processes import base
from tests.helpers import SQUARE, coordinates, points, uniform
from tests.studies import median_models, models

STEP = ppgeo.Surface(np.array([[1.0, 4.0]]), Affine(5, 0, 0, 0, -10, 10))


@pytest.fixture
def reuse_windows(monkeypatch):
    """Preparing a window takes longer than drawing a small pattern in it."""
    monkeypatch.setattr(base, "make_window", cache(base.make_window))


@pytest.mark.usefixtures("reuse_windows")
@pytest.mark.parametrize("window", models.WINDOWS)
@pytest.mark.parametrize("name", models.MODELS)
def test_counts_and_pairs_match_the_theory(name, window):
    # Over all these comparisons, chance passes 4 standard errors about once in a hundred runs.
    assert abs(models.gaps(name, window, 150)).max() < 4


@pytest.mark.usefixtures("reuse_windows")
@pytest.mark.parametrize(
    "model",
    [
        processes.Poisson(STEP),
        processes.Thomas(STEP, 3, 0.3),
        processes.MaternCluster(STEP, 3, 0.5),
        processes.LogGaussianCox(STEP, 0.5, 0.4),
    ],
)
def test_a_surface_sets_the_intensity(model):
    rng = np.random.default_rng(0)
    halves = np.array(
        [np.histogram(model.sample(SQUARE, rng=rng).geometry.x, [0, 5, 10])[0] for _ in range(100)]
    )
    assert (abs(halves.mean(axis=0) - [50, 200]) < 3.5 * halves.std(axis=0) / 10).all()


@pytest.mark.parametrize(
    "model", [processes.MaternHardCore(9, 0.4), processes.GibbsHardCore(4, 0.4)]
)
def test_hard_cores_keep_their_distance(model):
    assert pdist(coordinates(model.sample(SQUARE, rng=0))).min() >= 0.4


@pytest.mark.parametrize(
    ("name", "squared", "condition"), [("DPP1", 1.652, 0.057), ("DPP2", 14.865, 0.020)]
)
def test_the_compact_determinantal_kernel(name, squared, condition):
    model = median_models.MODELS[name]
    assert 50 - model.asymptotic_variance == pytest.approx(squared, rel=1e-3)
    assert model.median_condition() == pytest.approx(condition, abs=0.001)


def test_samples_come_in_the_windows_crs_and_may_be_empty(murchison):
    window = murchison.window.to_crs(4326)
    events = processes.Poisson(0.01).sample(window, rng=0)
    assert events.crs == window.crs
    assert abs(len(events) - 1325) < 4 * np.sqrt(1325)
    assert events.within(window.geometry[0]).all()
    assert events.equals(processes.Poisson(0.01).sample(window, rng=0))
    for model in (
        processes.Poisson(0),
        processes.Thomas(1e-12, 2, 1),
        processes.GibbsHardCore(1e-12, 1),
    ):
        assert model.sample(window, rng=0).empty


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: processes.Determinantal(50, 0.2), "No determinantal process"),
        (lambda: processes.Determinantal(50, 0.09, "gaussian"), "No determinantal process"),
        (lambda: processes.Thomas(1, 5, -1), "scale"),
        (lambda: processes.Poisson(1e9).sample(SQUARE), "Too large"),
    ],
)
def test_impossible_models(attempt, message):
    with pytest.raises(ppgeo.InputError, match=message):
        attempt()


@pytest.mark.parametrize("name", models.MODELS)
def test_the_pair_correlation_integrates_to_the_variance(name):
    model, r = models.MODELS[name], (np.arange(6000) + 0.5) / 10_000
    excess = 2 * np.pi * r @ (model.pair_correlation(r) - 1) / 10_000
    assert model.intensity + model.intensity**2 * excess == pytest.approx(
        model.asymptotic_variance, rel=0.01
    )


def test_contamination():
    clean = points(uniform(20_000))
    spoiled = processes.add_outliers(clean, SQUARE, share=0.1, rng=0)
    added = spoiled[spoiled["outlier"]]
    assert len(added) == 2000
    assert shapely.box(*added.total_bounds).area == pytest.approx(1, rel=0.01)
    for options in ({"n_patches": 4}, {"placement": "corners"}):
        kept = processes.remove_patches(clean, SQUARE, share=0.1, rng=0, **options)
        assert abs(len(kept) - 18_000) < 4 * np.sqrt(20_000 * 0.09)
