import numpy as np
import pytest
import rasterio
import rioxarray
from scipy import special

import ppgeo
from ppgeo.covariates.named import named_covariates
from tests.helpers import UTM, no_warning, points, refusal, warning, write_raster
from tests.many_layers.worlds import (
    CELL,
    EAST,
    NORTH,
    SOUTH,
    TRANSFORM,
    WEST,
    WINDOW,
    events,
    raster,
)

CORNER = points([WEST + 9900, SOUTH + 100], UTM)
BEARING = np.degrees(np.arctan2(EAST - 0.5, NORTH - 0.5)) % 360


@pytest.fixture
def stack(tmp_path):
    path = write_raster(
        tmp_path / "survey.tif", np.array([EAST, 2 + 0 * EAST, -30 * EAST]), TRANSFORM
    )
    with rasterio.open(path, "r+") as file:
        file.descriptions = "gravity", "rock", "dip"
    return path


def values(layers):
    return {name: each.sample(CORNER)[0] for name, each in layers.items()}


def test_every_band_by_its_name(stack):
    wanted = {"gravity": 1, "rock": 2, "dip": -30}
    with rasterio.open(stack) as file, rioxarray.open_rasterio(stack) as array:
        dataset = array.drop_attrs().assign_coords(band=list(wanted)).to_dataset("band")
        for source in (stack, file, array, dataset.rio.write_crs(UTM)):
            assert values(ppgeo.raster_covariates(source)) == wanted
    assert values(ppgeo.raster_covariates(f"{stack}|band=dip")) == {"dip": -30}


def test_options_go_to_the_bands_that_they_name(stack):
    layers = ppgeo.raster_covariates(stack, categorical="rock", period={"dip": 360}, smooth=0.01)
    assert [each.categorical for each in layers.values()] == [False, True, False]
    assert [each.smooth for each in layers.values()] == [0.01, None, None]
    assert layers["dip"].sample(CORNER)[0] == 330
    by_name = ppgeo.raster_covariates(stack, categorical={"rock": True, "dip": False})
    assert [each.categorical for each in by_name.values()] == [False, True, False]
    assert list(named_covariates([by_name, raster(EAST, name="x")])) == [*by_name, "x"]
    with refusal("No band is named 'soil'"):
        ppgeo.raster_covariates(stack, categorical=["soil"])
    with refusal("must be by name"):
        ppgeo.raster_covariates(stack, period=360)


def test_bands_without_names_are_numbered(tmp_path):
    path = write_raster(tmp_path / "dem.tif", np.array([EAST, NORTH]), TRANSFORM)
    assert values(ppgeo.raster_covariates(path)) == {"dem band 1": 1, "dem band 2": 0}


@pytest.mark.parametrize("boundary", ["reflect", "none"])
def test_rho_of_a_direction_has_no_ends(boundary):
    def true(angle):
        return 40 * np.exp(np.cos(np.radians(angle - 60))) / special.i0(1)

    found, fits = events(true(BEARING)), []
    for turned in (0, 135):
        aspect = raster(BEARING + turned, period=360, name="aspect")
        with no_warning():
            fits.append(
                ppgeo.covariate_intensity(found, WINDOW, aspect, boundary=boundary, cell_size=CELL)
            )
    angles = np.array([0, 1, 90, 200, 359])
    assert fits[0].rho(angles) == pytest.approx(true(angles), rel=0.15)
    assert fits[0].rho(angles - 720) == pytest.approx(fits[0].rho(angles))
    assert fits[1].rho(angles + 135) == pytest.approx(fits[0].rho(angles), rel=0.003)
    assert fits[0].surface.integral() == pytest.approx(len(found))
    assert fits[0].ranked_by == "fitted intensity"


@pytest.mark.parametrize(
    ("cells", "period", "text"),
    [
        (BEARING, None, "looks like a direction"),
        (np.where(EAST < 0.3, -1, BEARING), 360, "often marks flat ground"),
        (BEARING, 2 * np.pi, "more than its period"),
    ],
)
def test_doubtful_directions(cells, period, text):
    with warning(text):
        raster(cells, period=period, name="Aspect").sample(events(5))


@pytest.mark.parametrize("options", [{"smooth": 1}, {"categorical": True}])
def test_a_direction_is_neither_smoothed_nor_classes(options):
    with refusal("has a period"):
        raster(BEARING, period=360, **options)
