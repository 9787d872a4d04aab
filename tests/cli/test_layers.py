"""Layers from raw data on the command line give what Python does."""

import numpy as np
import pytest

import ppgeo
from tests.helpers import FAULTS, GOLD, cli, cli_json

DEM, USE = (ppgeo.datasets.path(f"clm_{name}.tif") for name in ("elevation", "landuse"))
FILE, GROUND = FAULTS[1], (*GOLD[1:], "--cell-size", 5)


def height():
    return ppgeo.raster_covariate(DEM)


@pytest.mark.parametrize(
    ("words", "make"),
    [
        (
            ("--distance-to", f"{FILE}|strike=170,10", *GROUND),
            lambda: ppgeo.distance_to(FILE, strike=(170, 10)),
        ),
        (
            ("--density-of", f"{FILE}|intersections=yes|bandwidth=9 km|kernel=disc", *GROUND),
            lambda: ppgeo.density_of(ppgeo.intersections(FILE), bandwidth="9 km", kernel="disc"),
        ),
        (
            ("--distance-to", f"{USE}|between=farm,scrub", "--like", DEM),
            lambda: ppgeo.distance_to(ppgeo.contacts(USE, between=("farm", "scrub"))),
        ),
        (
            ("--terrain", f"{DEM}|measure=aspect|radius=5 km"),
            lambda: ppgeo.terrain(DEM, "aspect", radius="5 km"),
        ),
        (
            (
                *("--raster", f"{DEM}|name=z", "--raster", USE),
                *("--expression", "(z > 1200) | (clm_landuse == 'urban')|name=either"),
                *("--expression", "2 * distance_to(either)"),
            ),
            lambda: (
                2 * ppgeo.distance_to((height() > 1200) | (ppgeo.raster_covariate(USE) == "urban"))
            ),
        ),
    ],
)
def test_a_layer_is_written(tmp_path, words, make):
    cli_json("layer", *words, "--out", tmp_path / "a.tif")
    found = ppgeo.Surface.from_file(tmp_path / "a.tif")
    grid = {"window": GOLD[2], "cell_size": 5} if "--window" in words else {"like": DEM}
    wanted = make().to_surface(**grid)
    np.testing.assert_allclose(found.values, wanted.values, 1e-6, 1e-9)
    assert found.value_unit == wanted.value_unit and np.nanstd(found.values) > 0


def test_an_expression_takes_the_place_of_its_layers_unless_they_are_kept():
    given = "--distance-to", f"{FILE}|name=d", "--expression", "log1p(d)", "--cell-size", 8
    assert cli_json("fit", *GOLD, *given)["covariates"] == ["log1p(d)"]
    ranking = cli_json("rank", *GOLD, *given, "--expression", "d")["ranking"]
    assert sorted(ranking["covariate"]) == ["d", "log1p(d)"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--raster", DEM, "--raster", USE), "One layer is written at a time"),
        (FAULTS, "no extent of its own"),
        (("--terrain", DEM), "needs a measure"),
        (("--density-of", FILE), "bandwidth=LENGTH"),
        (("--raster", DEM, "--expression", "__import__('os')"), "is not allowed"),
        (("--terrain", f"{DEM}|measure=slope", "--out", DEM, "--overwrite"), "input"),
    ],
)
def test_refusals(words, message):
    result = cli("layer", *words)
    assert result.exit_code == 2 and message in result.stderr
