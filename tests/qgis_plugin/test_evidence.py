"""The tool that makes an evidence layer gives what Python does."""

import numpy as np
import pytest
import shapely

import ppgeo
from tests.helpers import layer

pytestmark = pytest.mark.qgis
WEST = np.array([4e5, 5e5, 6e5])
ROCKS = layer(*shapely.box(WEST, 68e5, WEST + 1e5, 70e5), crs=20350, rock=[*"abc"], w=[1, 2, 5])


@pytest.fixture(scope="module")
def seen(home):
    ROCKS.to_file(home.folder / "rocks.gpkg")
    return home.run("evidence.py")


def test_each_kind(seen, home, murchison, clm):
    faults, z = murchison.faults, clm.elevation
    layers = {
        "strike": ppgeo.distance_to(faults, strike=(30, 60)),
        "crossings": ppgeo.density_of(ppgeo.intersections(faults), bandwidth=9, kernel="quartic"),
        "weights": ppgeo.density_of(ROCKS, bandwidth=9, weights="w"),
        "contacts": ppgeo.distance_to(ppgeo.contacts(ROCKS, "rock", between=("b", "c"))),
        "position": ppgeo.terrain(z, "position", radius=6),
        "expression": np.log(z) * (z > 900),
    }
    for name, each in layers.items():
        assert seen[name]["succeeded"], seen[name]["errors"]
        wanted = (
            each.to_surface() if each.pixels else each.to_surface(murchison.window, cell_size=5)
        )
        found = ppgeo.Surface.from_file(home.folder / f"{name}.tif")
        np.testing.assert_allclose(found.values, wanted.values, 1e-6, 1e-9)
        assert seen[name]["MAXIMUM"] == pytest.approx(np.nanmax(wanted.values))


def test_the_other_tools_take_them_under_names_that_tell_the_recipe(seen):
    assert "density of intersections of faults at 9 km (quartic)" in seen["fit"]["report"]
    assert "bandwidth, such as 5 km" in seen["no bandwidth"]["errors"][0]
