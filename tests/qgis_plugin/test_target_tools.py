"""Targets, a bias and weights in real QGIS, against the Python API."""

import pytest

import ppgeo
from tests.qgis_plugin.homes import assert_same_raster

pytestmark = [pytest.mark.qgis, pytest.mark.filterwarnings("ignore::ppgeo.DataWarning")]


def test_targets_arrive_labelled_and_a_saved_model_gives_others(home, murchison, clm):
    seen = home.run("targets.py")
    assert [seen[name]["errors"] for name in ("model", "targets", "weighted")] == [[], [], []]
    layers = [ppgeo.distance_to(murchison.faults), ppgeo.distance_to(murchison.greenstone)]
    options = {"bias": {"distance to greenstone": 0}, "effects": "linear", "cell_size": 4, "rng": 1}
    model = ppgeo.intensity_model(murchison.gold, murchison.window, layers, **options)
    others = model.targets(area_share=0.01, min_area=200, exclude=murchison.greenstone, level=0.9)
    for name, wanted, level in ("model", model.targets(), 0.8), ("targets", others, 0.9):
        found, hidden = seen[name], model.undiscovered(level=level)
        for column in "rank", "area", "expected", "upper":
            assert found["layers"]["TARGETS"]["columns"][column] == pytest.approx([*wanted[column]])
        numbers = [found[f"UNDISCOVERED{end}"] for end in ("", "_LOWER", "_UPPER")]
        assert numbers == pytest.approx(hidden.iloc[0].tolist()[1:])
        assert hidden.attrs["assumptions"] in found["VERDICT"]
    found = seen["model"]
    assert seen["labels"] == found["layers"]["TARGETS"]["columns"]["rank"]
    assert found["layers"]["COUNTS"]["columns"]["zone"] == ["window", "zone 1"]
    assert_same_raster(found["HELD_OUT"], model.held_out)
    assert_same_raster(found["OCCURRENCE"], model.occurrence)
    assert "Excluded ground" in seen["targets"]["report"]
    assert "greenstone.gpkg" not in seen["targets"]["report"]
    burnt = ppgeo.Surface.from_file(seen["weighted"]["OUTPUT"]).integral()
    assert burnt == pytest.approx(clm.fires["burnt_ha"].sum(), rel=1e-4)
    assert "Fit the model again" in seen["bare"]["errors"][0]
