"""Tests that ignore the dates must find the same on a dated quadrature as on an undated one."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ppgeo
from ppgeo.inference.goodness_of_fit import test as module
from ppgeo.space.pattern import make_pattern
from ppgeo.space.period import When
from tests.studies.clustered_designs import ground
from tests.studies.clustered_events import CELL, covariates
from tests.studies.dated_designs import draw, during

pytestmark = pytest.mark.filterwarnings("ignore::ppgeo.DataWarning")


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("storms", {"null": "robust"}),
        ("storms", {"null": "thomas"}),
        ("independent", {"null": "hard_core"}),
        ("independent", {"null": "poisson", "statistic": "classic", "covariate_bandwidth": "rule"}),
        ("independent", {"null": "poisson", "calibration": "asymptotic"}),
    ],
)
def test_the_same_findings_in_any_unit_of_time(monkeypatch, design, options):
    place = ground()
    points = draw(np.random.default_rng(0), place, design, 3, "hot spot")
    options = {"n_resamples": 19, "rng": 1, "n_jobs": 1, "cell_size": CELL, **options}
    run = partial(ppgeo.covariate_test, points, place.window, covariates(1, 0)["faults"], **options)
    plain, when = run(bandwidth=6), When("date", during(3), "day")
    monkeypatch.setattr(module, "make_pattern", lambda *a, **_: make_pattern(*a, when=when))
    monkeypatch.setattr(module, "replicates_for_test", lambda *_: None)
    dated = run(bandwidth=6)
    assert dated.fit.duration == 1095
    for name in "statistic", "pvalue", "robust_pvalue", "null_distribution", "threshold":
        assert_allclose(getattr(dated, name), getattr(plain, name), rtol=1e-5)
    assert_allclose(dated.misfit.values, plain.misfit.values, atol=1e-5)
    assert_allclose(dated.regions["expected"], plain.regions["expected"])
    if plain.null_model is not None:
        assert dated.null_model._parameters == pytest.approx(plain.null_model._parameters)
    for rate, count in (
        (dated.kernel_estimate, plain.kernel_estimate),
        (dated.fit.surface, plain.fit.surface),
    ):
        assert rate.value_unit == "per km² per day"
        assert_allclose(rate.values * 1095, count.values, rtol=1e-6)
