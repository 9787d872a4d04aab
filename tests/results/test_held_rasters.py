"""A raster covariate stands for its raster where a window or a grid is asked for."""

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


@pytest.mark.parametrize(("nodata", "n_cells", "n_points"), [(None, 5, 3), ([3, 6], 3, 2)])
def test_the_window_is_the_cells_with_a_value(path, nodata, n_cells, n_points):
    window = ppgeo.raster_covariate(path, nodata=nodata)
    result = ppgeo.mean_intensity(EVENTS, window, variance="poisson")
    assert (result.n_points, result.area) == (n_points, pytest.approx(6 * n_cells))
    assert "The window is the cells of z that have a value." in result.notes


@pytest.mark.parametrize("as_window", [True, False])
def test_its_file_is_never_replaced(path, as_window):
    covariate, before = ppgeo.raster_covariate(path), path.read_bytes()
    options = {"cell_size": 0.5} if as_window else {"like": covariate}
    window = covariate if as_window else (500_000, 6_994_000, 506_000, 7_000_000)
    surface = ppgeo.kernel_intensity(EVENTS, window, bandwidth=2, **options)
    assert surface.values.shape == ((12, 12) if as_window else (2, 3))
    with refusal("never replaced"):
        surface.to_file(path)
    assert path.read_bytes() == before


def test_a_covariate_without_a_raster_is_no_window():
    with refusal("window must be a GeoDataFrame"):
        ppgeo.mean_intensity(EVENTS, ppgeo.distance_to(EVENTS))
