"""The study of the tests, reduced. Bounds are three standard errors from the aim."""

import numpy as np
import pytest

from tests.studies import covariate_test as study
from tests.studies import envelopes, two_patterns
from tests.studies.common import replicate

pytestmark = pytest.mark.study


def margin(rate, patterns):
    return 3 * np.sqrt(rate * (1 - rate) / patterns)


def test_the_matched_test_holds_its_level():
    rejected, regions, _ = replicate(study.rejects, 200, "rough", 100, np.inf, "matched").mean(0)
    assert abs(rejected - 0.05) < margin(0.05, 200)
    assert regions < 0.05 + margin(0.05, 200)


def test_the_classic_test_holds_its_level_with_a_sharp_fit():
    rejected = replicate(study.rejects, 100, "pair", 500, np.inf, "classic")[:, 0].mean()
    assert 0 < rejected < 0.05 + margin(0.05, 100)


def test_the_matched_test_detects_the_band():
    assert replicate(study.rejects, 25, "rough", 100, 60, "matched")[:, 0].mean() > 0.8


def test_only_a_cluster_null_survives_clusters():
    assert replicate(study.rejects_clustered, 15, "poisson", np.inf).mean() > 0.6
    assert replicate(study.rejects_clustered, 50, "thomas", np.inf).mean() < 0.05 + margin(0.05, 50)


def test_a_hot_spot_is_found():
    assert replicate(study.finds_hot_spot, 25, "rough").mean() > 0.8 - margin(0.8, 25)


def test_the_association_test_survives_clusters():
    assert replicate(study.associates, 40, "smooth", 5, "thomas").mean() < 0.05 + margin(0.05, 40)


def test_the_comparison_survives_clusters_and_finds_a_slope():
    level = replicate(two_patterns.compared, 60, "two scales", "two scales").mean(axis=0)
    assert level.max() < 0.05 + margin(0.05, 60)
    power = replicate(two_patterns.compared, 30, "Thomas", "Thomas", (250, 250), "slope")
    assert power[:, 0].mean() > 0.8 - margin(0.8, 30)


def test_the_envelope_holds_its_level_with_a_kernel_intensity_and_finds_clusters():
    assert replicate(envelopes.rejected, 25, "Poisson", "slope, kernel").mean() < 0.05 + margin(
        0.05, 25
    )
    assert replicate(envelopes.rejected, 3, "Thomas", "slope, kernel").mean() > 0.9
