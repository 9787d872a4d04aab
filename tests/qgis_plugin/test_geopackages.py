"""Outputs into GeoPackages that are in use, and the model builder, in real QGIS."""

import geopandas as gpd
import pytest

import ppgeo
from tests.helpers import MURCHISON

pytestmark = pytest.mark.qgis


@pytest.fixture(scope="module")
def seen(home, murchison):
    murchison.window.to_file(home.folder / "data/lease.gpkg")
    return home.run("geopackages.py")


def counts_in(path):
    return {name: len(gpd.read_file(path, layer=name)) for name in gpd.list_layers(path)["name"]}


def test_a_layer_of_the_files_name_stays_and_our_own_is_replaced(home, seen):
    first, second = seen["beside"]
    assert first["COUNT"] != second["COUNT"]
    assert "The layer 'gold' of gold.gpkg was left as it is" in first["warnings"][0]
    added = {"gold_output": second["COUNT"], "random": seen["named"]["COUNT"]}
    assert counts_in(home.folder / "data/gold.gpkg") == counts_in(MURCHISON) | added
    assert seen["shown"] == [255, 3252, 1]


def test_a_file_of_one_layer_is_replaced_unless_the_project_uses_it(home, seen):
    wanted = {"lease": 1, "lease_output": seen["in_use"]["COUNT"]}
    assert counts_in(home.folder / "data/lease.gpkg") == wanted
    assert counts_in(home.folder / "random.gpkg") == {"random": seen["own_file"][1]["COUNT"]}
    assert seen["own_file"][1]["OUTPUT"] == str(home.folder / "random.gpkg")


def test_a_named_layer_of_the_project_is_refused_unless_it_is_ours(seen):
    assert "The project uses the layer 'FAULTS'" in seen["over_shown"]["errors"][0]
    assert seen["named"]["succeeded"]


def test_no_whole_file_replaces_a_geopackage(seen):
    assert "must be a GeoTIFF" in seen["no_raster"]["errors"][0]
    assert "use .html" in seen["no_report"]["errors"][0]


def test_two_outputs_share_a_geopackage_but_no_other_file(home, seen):
    assert all(each["succeeded"] for each in seen["two_outputs"])
    assert counts_in(home.folder / "tables.gpkg") == {"tables": 1, "tables_coefficients": 1}
    assert "same name" in seen["one_table"]["errors"][0]


def test_numbers_and_layers_pass_through_a_model(seen, gold):
    mean = ppgeo.mean_intensity(*gold[:2]).estimate
    assert seen["chain"] == len(ppgeo.processes.Poisson(mean).sample(gold[1], rng=7))
