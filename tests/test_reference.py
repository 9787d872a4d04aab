"""Values from spatstat and ks, within the tolerances that came with them."""

import numpy as np
import pytest

import ppgeo
from tests.helpers import points

BOTH = pytest.mark.parametrize("name", ["murchison", "clm_fires"])


@BOTH
@pytest.mark.parametrize("edge", ["none", "global", "local"])
def test_kernel(reference, samples, name, edge):
    wanted = reference[name]["kernel"]
    surface = ppgeo.kernel_intensity(
        *samples[name], bandwidth=wanted["sd"], edge=edge, cell_size="250 m"
    )
    found = surface.sample(points(np.multiply(wanted["at"], 1000), surface.crs))
    assert found.to_numpy() == pytest.approx(wanted[edge], rel=0.02)
    assert surface.n_points == reference[name]["n"]
    assert surface.area == pytest.approx(reference[name]["area"], rel=1e-5)
    if edge == "local":
        assert surface.integral() == pytest.approx(surface.n_points, abs=1e-6)


@BOTH
def test_kernel_variance(reference, samples, name):
    wanted = reference[name]["kernel_variance"]
    found = ppgeo.asymptotic_variance(*samples[name], bandwidth=wanted["bandwidth"])
    assert found.estimate == pytest.approx(wanted["value"], rel=0.01)


def test_distance(reference, gold):
    distances, wanted = (
        gold[2].sample(gold[0]),
        reference["murchison"]["distance_to_faults_at_gold"],
    )
    assert [distances.mean(), distances.max()] == pytest.approx(list(wanted.values()), rel=1e-5)


def test_rho(reference, gold):
    wanted = reference["murchison"]["rho_distance"]
    fit = ppgeo.covariate_intensity(*gold, bandwidth=wanted["bandwidth"], boundary="none")
    assert fit.rho(wanted["z"]) == pytest.approx(wanted["rho"], rel=0.02)
    assert fit.surface.integral() == pytest.approx(255, abs=1e-6)


def test_auc(reference, gold):
    wanted = reference["murchison"]["auc_distance_low"]
    assert ppgeo.covariate_intensity(*gold).auc == pytest.approx(wanted, abs=0.003)


def test_plugin_matrix(reference, samples):
    wanted = np.array(reference["murchison"]["plugin_matrix_ks_Hpi"])
    assert ppgeo.select_bandwidth(*samples["murchison"]).value == pytest.approx(wanted, rel=0.25)


@pytest.mark.parametrize("method", ["likelihood", "cvl"])
def test_searched_bandwidths(reference, samples, method):
    found = ppgeo.select_bandwidth(*samples["clm_fires"], method=method).value
    assert found == pytest.approx(reference["clm_fires"][f"{method}_bandwidth"], rel=0.1)


def test_voronoi(reference, samples):
    wanted, surface = (
        reference["clm_fires"]["voronoi"],
        ppgeo.voronoi_intensity(*samples["clm_fires"]),
    )
    found = surface.sample(points(np.multiply(wanted["at"], 1000), surface.crs))
    assert found.to_numpy() == pytest.approx(wanted["value"], rel=0.001)


@pytest.mark.parametrize("name", ["faults", "faults_and_greenstone"])
def test_log_linear(reference, murchison, gold, name):
    wanted = reference["murchison"]["log_linear"][name]
    layers = [gold[2], ppgeo.polygon_covariate(murchison.greenstone)][: len(wanted["stderr"]) - 1]
    table = ppgeo.intensity_model(*gold[:2], layers, effects="linear").coefficients
    assert abs((table["estimate"] - wanted["estimate"]) / wanted["stderr"]).max() < 0.1
    assert table["poisson_stderr"].tolist() == pytest.approx(wanted["stderr"], rel=0.01)


def test_ratio(reference, samples, clm):
    wanted, (lightning, window) = (
        reference["clm_fires"]["ratio_to_other_causes"],
        samples["clm_fires"],
    )
    others = clm.fires.query("cause != 'lightning' and date >= '2004-01-01'")
    found = ppgeo.compare_intensity(lightning, others, window, bandwidth=wanted["sd"], rng=0)
    ratios = found.ratio.sample(points(np.multiply(wanted["at"], 1000), found.crs))
    assert ratios.to_numpy() == pytest.approx(wanted["ratio"], rel=0.03)
    assert found.n_others == wanted["n_others"]
