"""A Surface or a raster covariate stands for its raster where one is asked for."""

import numpy as np
import pytest
from affine import Affine

import ppgeo
from tests.helpers import UTM, points, refusal, write_raster

TRANSFORM = Affine(2000, 0, 500_000, 0, -3000, 7_000_000)
# In the cells with 1, 5 and 6.
EVENTS = points([[501_000, 6_999_000], [503_000, 6_995_000], [505_000, 6_995_000]], UTM)


@pytest.fixture
def path(tmp_path):
    return write_raster(tmp_path / "z.tif", np.array([[1, np.nan, 3], [4, 5, 6]]), TRANSFORM)


def test_a_surface_as_the_window_is_its_cells_with_a_value(path):
    result = ppgeo.mean_intensity(EVENTS, ppgeo.Surface.from_file(path), variance="poisson")
    assert (result.n_points, result.area) == (3, pytest.approx(5 * 6))


def test_a_covariate_lends_its_grid_and_its_file_is_never_replaced(path):
    covariate, before = ppgeo.raster_covariate(path), path.read_bytes()
    window = 500_000, 6_994_000, 506_000, 7_000_000
    surface = ppgeo.kernel_intensity(EVENTS, window, bandwidth=2, like=covariate)
    assert surface.values.shape == (2, 3)
    with refusal("never replaced"):
        surface.to_file(path)
    assert path.read_bytes() == before


def test_a_covariate_is_no_window(path):
    with refusal("window must be a GeoDataFrame"):
        ppgeo.mean_intensity(EVENTS, ppgeo.raster_covariate(path))
