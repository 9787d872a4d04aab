from functools import cache

import numpy as np
import pytest
from affine import Affine

import ppgeo
from ppgeo import processes
from ppgeo.processes import base
from tests.helpers import SQUARE, coordinates, refusal
from tests.studies import median_models, models

STEP = ppgeo.Surface(np.array([[100.0, 400.0]]), Affine(5, 0, 0, 0, -10, 10))


@pytest.mark.parametrize(
    ("name", "window"), [("Poisson", "square"), *((name, "holed") for name in models.MODELS)]
)
def test_counts_and_pairs_match_the_theory(name, window, monkeypatch):
    # Preparing a window takes longer than drawing a small pattern in it.
    monkeypatch.setattr(base, "make_window", cache(base.make_window))
    # Over all these comparisons, chance passes 4 standard errors about once in 200 runs.
    assert abs(models.gaps(name, window, 150)).max() < 4


@pytest.mark.parametrize(
    "model",
    [
        processes.Poisson(STEP),
        processes.Thomas(STEP, 3, 0.3),
        processes.MaternCluster(STEP, 3, 0.5),
        processes.LogGaussianCox(STEP, 0.5, 0.07),
    ],
)
def test_a_surface_sets_the_intensity(model):
    halves = np.histogram(coordinates(model.sample(SQUARE, rng=0))[:, 0], [0, 5, 10])[0]
    # σ² − λ grows with λ², and the model gives it at the mean intensity of 250.
    rates = np.array([100, 400])
    variances = rates + (model.asymptotic_variance - 250) * (rates / 250) ** 2
    assert (abs(halves - 50 * rates) < 4 * np.sqrt(50 * variances)).all()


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


def test_too_many_points_are_refused():
    with refusal("Too large"):
        processes.Poisson(1e9).sample(SQUARE)


@pytest.mark.parametrize("name", models.MODELS)
def test_the_pair_correlation_integrates_to_the_variance(name):
    model, r = models.MODELS[name], (np.arange(6000) + 0.5) / 10_000
    excess = 2 * np.pi * r @ (model.pair_correlation(r) - 1) / 10_000
    assert model.intensity + model.intensity**2 * excess == pytest.approx(
        model.asymptotic_variance, rel=0.01
    )
