"""ppgeo model and ppgeo predict, against the Python functions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio

import ppgeo
from tests.helpers import UTM, Page, cli, cli_json, write_raster
from tests.many_layers.worlds import CELL, EAST, TRANSFORM, WINDOW, events, field, fit

FOUND = events(4 * np.exp(0.5 * field(1)))
GROUND = "--window", ",".join(map(str, WINDOW)), "--cell-size", CELL
STACK = "--stack", "stack.tif|classes=rock|period=aspect:360"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bands = np.array([field(1), field(2) > 0, 359 * EAST])
    with rasterio.open(write_raster("stack.tif", bands, TRANSFORM), "r+") as stack:
        stack.descriptions = "k:th", "rock", "aspect"
    write_raster("effort.tif", 1 + EAST, TRANSFORM)
    FOUND.to_file("events.gpkg")
    return tmp_path


@pytest.mark.slow
def test_model_and_predict(files):
    forms = "--effects", "linear", "--effects", "aspect=smooth", "--interaction", "k:th:rock"
    effort = "--baseline", "effort.tif"
    more = "--n-folds", 2, "--seed", 0, "--test", "--out", "fit"
    found = cli_json("model", "events.gpkg", *GROUND, *STACK, *forms, *effort, *more)
    layers = ppgeo.raster_covariates("stack.tif", categorical=["rock"], period={"aspect": 360})
    options = {"effects": {"k:th": "linear", "rock": "linear"}, "interactions": [("k:th", "rock")]}
    model = fit(FOUND, layers, baseline="effort.tif", n_folds=2, **options)
    assert found.pop("test")["pvalue"] == model.test(rng=0).pvalue
    assert found == model.to_dict()
    table = pd.read_csv("fit/coefficients.csv", index_col="term")
    pd.testing.assert_frame_equal(table, model.coefficients)
    assert set(pd.read_csv("fit/effects.csv")["covariate"]) == {*layers, "k:th × rock"}
    page = Page((files / "fit/report.html").read_text("utf-8"))
    assert {"Map", "Skill and importance", "Effects", "Where the fit fails"} < set(
        page.within("h2")
    )

    predicted = cli_json("predict", "fit/model.json", *GROUND, *STACK, *effort, "--out", "new")
    assert predicted["integral"] == pytest.approx(len(FOUND)) and predicted["crs"] == UTM
    for new, old in (("predicted", "fitted"), ("stderr", "stderr")):
        a, b = (ppgeo.Surface.from_file(f"{each}.tif") for each in (f"new/{new}", f"fit/{old}"))
        assert a.values == pytest.approx(b.values, rel=1e-6)
    assert ppgeo.Surface.from_file("new/extrapolation.tif").value_unit == "flags"


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (("model", "events.gpkg", *GROUND), "No covariate"),
        (("model", "events.gpkg", *GROUND, *STACK, "--interaction", "rock"), "two layers' names"),
        (("model", "events.gpkg", *GROUND, *STACK, "--effects", "soil=linear"), "names 'soil'"),
        (("model", "events.gpkg", *GROUND, *STACK, "--cluster-distance", 1), "only with --test"),
        (("model", "events.gpkg", *GROUND, "--stack", "stack.tif|period=360"), "name its band"),
        (("predict", "events.gpkg", *GROUND, *STACK), "not a ppgeo model"),
        (("predict", Path(__file__).with_name("model_1.json"), *STACK), "No window"),
    ],
)
def test_bad_input(files, arguments, text):
    result = cli(*arguments)
    assert result.exit_code == 2 and text in result.stderr


@pytest.mark.slow
def test_a_template_without_events_gets_no_prediction_area_plot(files):
    FOUND.cx[WINDOW[0] + 3000 :, :].to_file("east.gpkg")
    write_raster("west.tif", EAST[:, :8], TRANSFORM)
    more = "--raster", "effort.tif", "--like", "west.tif", "--seed", 0, "--out", "fit"
    cli_json("model", "east.gpkg", *GROUND[:2], *more)
    headings = Page((files / "fit/report.html").read_text("utf-8")).within("h2")
    assert "Map" in headings and "Prediction and area" not in headings
