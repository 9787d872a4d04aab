"""A misfit's colours follow its test's threshold, and not its own range."""

import numpy as np
import pytest
from affine import Affine
from pytest import approx

import ppgeo
from tests.plotting.test_maps import new_axes
from tests.plotting.test_qgis_styles import labels
from tests.plotting.web.test_explore import layers_of

OPTIONS = {"rng": 1, "n_jobs": 1, "cell_size": 8}


@pytest.fixture(scope="module", params=["covariate_test", "model", "compare_intensity"])
def result(request):
    data = ppgeo.datasets.murchison()
    given = data.gold, data.window, ppgeo.distance_to(data.faults)
    if request.param == "covariate_test":
        return ppgeo.covariate_test(*given, null="robust", n_resamples=19, **OPTIONS)
    if request.param == "model":
        return ppgeo.intensity_model(*given, **OPTIONS).test(n_resamples=19, rng=1, n_jobs=1)
    halves = data.gold[::2], data.gold[1::2]
    return ppgeo.compare_intensity(*halves, data.window, n_resamples=19, **OPTIONS)


def test_the_threshold_lies_halfway_to_full_colour(result):
    ax, threshold = result.misfit.plot(new_axes()), result.threshold
    assert ax.images[0].get_clim() == approx((-2 * threshold, 2 * threshold))
    named = ax.child_axes[0].get_yticklabels()[3]
    assert (named.get_position()[1], named.get_text()) == (threshold, f"{threshold:.3g}\nthreshold")
    (image,) = layers_of(result.misfit.explore(), "image")
    assert image["legend"]["ticks"][3] == [approx(0.75), named.get_text()]


def test_a_users_vmax_comes_first_and_marks_no_false_threshold(result):
    ax = result.misfit.plot(new_axes(), vmax=1)
    assert ax.images[0].get_clim() == (-1, 1)
    assert "threshold" not in str(ax.child_axes[0].get_yticklabels())


@pytest.mark.parametrize(("peak", "top"), [(1, 6), (20, 20)])
def test_without_a_threshold_a_small_misfit_is_still_pale(peak, top):
    values = np.linspace(-peak, peak, 4).reshape(2, 2)
    surface = ppgeo.Surface(values, Affine(1, 0, 0, 0, -1, 0), quantity="misfit")
    assert surface.plot(new_axes()).images[0].get_clim() == (-top, top)


def test_the_style_and_the_file_keep_the_threshold(result, tmp_path):
    result.misfit.to_file(tmp_path / "misfit.tif")
    named = labels((tmp_path / "misfit.qml").read_bytes())[3]
    assert named.endswith("standard deviations, the threshold")
    assert float(named.split()[0]) == approx(result.threshold, abs=0.005)
    ax = ppgeo.Surface.from_file(tmp_path / "misfit.tif").plot(new_axes())
    assert ax.images[0].get_clim()[1] == approx(2 * result.threshold)
