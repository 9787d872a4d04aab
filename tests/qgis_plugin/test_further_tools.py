"""The further tools and options in real QGIS, against the Python API."""

import os
import re
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from affine import Affine
from rasterio.enums import ColorInterp

import ppgeo
from tests.helpers import Page, points, write_raster
from tests.qgis_plugin.homes import assert_same_raster

pytestmark = pytest.mark.qgis
QUICK = {"rng": 7, "n_resamples": 39}
WORLD = (-180, -90, 180, 90)


@pytest.fixture(scope="module")
def data(home, murchison):
    """Stacks, an aspect, classes that no tag names, and global layers with a bunch at 180°.

    The last band of each stack is marked as alpha, but one of them has a name and so is data.
    """
    folder, rng = home.folder / "data", np.random.default_rng(0)
    bands = []
    for name in ("elevation", "slope", "landuse"):
        with rasterio.open(folder / f"clm_{name}.tif") as raster:
            bands.append(raster.read(1).astype("float32"))
            grid = raster.transform, raster.crs
    shape = {"width": 200, "height": 200, "count": 3, "dtype": "float32"}
    with rasterio.open(folder / "stack.tif", "w", transform=grid[0], crs=grid[1], **shape) as stack:
        stack.colorinterp = ColorInterp.gray, ColorInterp.undefined, ColorInterp.alpha
        stack.write(np.stack(bands))
        stack.descriptions = "height", "slope", "cover"
    with rasterio.open(folder / "plain.tif", "w", transform=grid[0], crs=grid[1], **shape) as stack:
        stack.colorinterp = ColorInterp.gray, ColorInterp.undefined, ColorInterp.alpha
        stack.write(np.stack([bands[0], bands[2], np.full_like(bands[0], 255)]))
    murchison.gold[["geometry"]].assign(number=range(255)).to_file(folder / "damaged.shp")
    os.truncate(folder / "damaged.dbf", (folder / "damaged.dbf").stat().st_size // 2)
    (folder / "older").write_text(f'#!/bin/sh\nPPGEO_CALLER= exec "{sys.executable}" "$@"\n')
    (folder / "older").chmod(0o755)
    write_raster(folder / "codes.tif", bands[2], *grid)
    write_raster(folder / "aspect.tif", np.degrees(np.arctan2(*np.gradient(bands[0]))) % 360, *grid)
    heat = np.cos(np.radians(np.arange(-89, 90, 2)))[:, None] + np.arange(180) / 180
    write_raster(folder / "heat.tif", heat, Affine(2, 0, 0, 0, -2, 90), 4326)
    spread = np.c_[rng.uniform(-180, 180, 300), np.degrees(np.arcsin(rng.uniform(-1, 1, 300)))]
    bunch = (rng.normal([180, -20], 6, (80, 2)) + 180) % 360 - 180
    points(np.vstack([spread, bunch]), 4326).to_file(folder / "globe.gpkg", layer="quakes")
    ridge = gpd.GeoSeries([shapely.LineString([(-30, -60), (-20, 0), (-30, 60)])], crs=4326)
    ridge.to_file(folder / "globe.gpkg", layer="ridge")
    return folder


@pytest.fixture(scope="module")
def seen(home, data):
    return home.run("further_tools.py")


@pytest.fixture(scope="module")
def recent(clm):
    return clm.fires.query("date >= '2007-01-01'")


@pytest.fixture(scope="module")
def model(murchison, gold):
    covariates = [gold[2], ppgeo.polygon_covariate(murchison.greenstone)]
    return ppgeo.intensity_model(*gold[:2], covariates, cell_size=4, rng=7)


def assert_same_table(layer, table):
    pd.testing.assert_frame_equal(
        pd.DataFrame(layer["columns"]), table, check_dtype=False, rtol=1e-9
    )


def inputs_of(report):
    """The facts under each heading of the report's inputs."""
    part = report[report.index("<h2>Inputs") : report.index("<h2>Settings")]
    listings = (Page(each) for each in part.split("<div><")[1:] for each in [f"<{each}"])
    return {
        page.within("h3")[0]: dict(zip(page.within("dt"), page.within("dd"), strict=True))
        for page in listings
    }


def test_association(seen, gold):
    found, wanted = seen["association"], ppgeo.association_test(*gold, cell_size=4, **QUICK)
    assert (found["PVALUE"], found["STATISTIC_VALUE"]) == (wanted.pvalue, wanted.statistic)
    assert (found["EFFECT"], found["COUNT"], found["VERDICT"]) == (
        wanted.effect,
        255,
        wanted.verdict,
    )
    assert found["log"][-1] == wanted.verdict


def test_the_level_of_a_test(seen, gold):
    wanted = ppgeo.covariate_test(*gold, cell_size=4, null="poisson", alpha=0.1, **QUICK)
    assert seen["test"]["VERDICT"] == wanted.verdict
    assert seen["test"]["layers"]["REGIONS"]["columns"] == wanted.to_dict()["regions"]
    assert_same_raster(seen["test"]["MISFIT"], wanted.misfit)


def test_model(seen, model):
    found, test = seen["model"], model.test(rng=7)
    assert_same_raster(found["OUTPUT"], model.surface)
    assert_same_raster(found["STDERR"], model.stderr)
    assert_same_raster(found["MISFIT"], test.misfit)
    assert_same_table(found["layers"]["IMPORTANCE"], model.importance.reset_index())
    assert_same_table(found["layers"]["COEFFICIENTS"], model.coefficients.reset_index())
    skill = model.to_dict()["skill"]
    numbers = [found[name] for name in ("AUC", "GAIN", "GAIN_LOWER", "GAIN_UPPER", "PVALUE")]
    assert numbers == pytest.approx([skill["auc"], skill["gain"], *skill["interval"], test.pvalue])
    assert test.verdict in found["VERDICT"]


def test_predict_under_a_layer_of_another_name(seen, model, murchison):
    covariates = {
        "distance to faults": ppgeo.distance_to(murchison.faults.iloc[:299]),
        "greenstone": ppgeo.polygon_covariate(murchison.greenstone),
    }
    found, wanted = seen["predict"], model.predict(murchison.window, covariates, cell_size=4)
    assert_same_raster(found["OUTPUT"], wanted)
    assert_same_raster(found["STDERR"], wanted.stderr)
    assert_same_raster(found["EXTRAPOLATION"], wanted.extrapolation)
    assert found["INTEGRAL"] == pytest.approx(wanted.integral())
    assert "In QGIS, rename the layers, or match them under 'Names" in seen["unnamed"]["errors"][0]


def test_stacks_classes_directions_and_a_baseline(seen, data, clm, recent):
    covariates = [
        ppgeo.raster_covariates(data / "stack.tif", categorical=["cover"]),
        ppgeo.raster_covariate(data / "aspect.tif", period=360),
    ]
    options = {"effects": "linear", "interactions": [("height", "slope")], "n_folds": 3}
    wanted = ppgeo.intensity_model(
        recent, clm.window, covariates, baseline=clm.elevation, cell_size=4, rng=7, **options
    )
    assert_same_table(seen["many"]["layers"]["COEFFICIENTS"], wanted.coefficients.reset_index())
    assert seen["many"]["PVALUE"] is None
    classes = ppgeo.raster_covariate(data / "codes.tif", categorical=True)
    ranking = ppgeo.rank_covariates(recent, clm.window, [classes], cell_size=4, rng=7)
    assert seen["rank"]["BEST_SCORE"] == ranking["score"].iloc[0]


def test_bands_go_by_their_own_names_or_their_layers(seen):
    table = seen["stacks"]["layers"]["OUTPUT"]["columns"]
    scores = dict(zip(table["covariate"], table["score"], strict=True))
    assert set(scores) == {"height", "slope", "cover", "survey band 1", "survey band 2"}
    assert scores["survey band 1"] == scores["height"]
    assert scores["survey band 2"] == scores["cover"] == pytest.approx(seen["rank"]["BEST_SCORE"])


def test_a_layer_that_qgis_reads_in_part_gets_a_warning(seen):
    read = seen["damaged"]["inspect"]["COUNT"]
    assert 120 < read < 128
    warning = f"QGIS counts 255 features in old survey, but could read only {read}."
    for each in seen["damaged"].values():
        assert each["NOTES"].count(warning) == 1
        assert warning in "".join(each["warnings"])
    others = {name: each for name, each in seen.items() if name != "damaged"}
    assert "could read only" not in str(others)


def test_an_older_ppgeo_in_the_settings_still_gives_figures_and_notes(seen):
    older, newer = seen["older"], seen["compare"]
    assert (older["VERDICT"], older["NOTES"]) == (newer["VERDICT"], newer["NOTES"])
    assert f"p-value: {newer['PVALUE']}" in older["log"][0]


def test_a_condition_parts_a_layer_and_counts_what_it_cannot_decide(seen, clm, recent):
    sets = recent.query("cause == 'lightning'"), recent.query("cause not in ('lightning', 'other')")
    found, wanted = (
        seen["compare"],
        ppgeo.compare_intensity(*sets, clm.window, cell_size=4, **QUICK),
    )
    assert (found["PVALUE"], found["STATISTIC_VALUE"]) == (wanted.pvalue, wanted.statistic)
    assert (found["COUNT"], found["OTHER_COUNT"]) == tuple(map(len, sets))
    assert_same_raster(found["OUTPUT"], wanted.ratio)
    left_out = f"{(recent['cause'] == 'other').sum()} events were left out"
    assert left_out in found["warnings"][0]
    assert left_out in found["report"]


def test_compare_two_layers_of_one_name(seen, clm, recent):
    earlier, options = clm.fires.query("date < '1999-01-01'"), {"null": "relabel", "bandwidth": 30}
    wanted = ppgeo.compare_intensity(recent, earlier, clm.window, cell_size=4, **options, **QUICK)
    assert seen["two_layers"]["STATISTIC_VALUE"] == wanted.statistic
    assert seen["two_layers"]["OVERALL_RATIO"] == pytest.approx(len(recent) / len(earlier))
    assert "fires to fires (2)" in seen["two_layers"]["VERDICT"]


def test_envelopes(seen, gold):
    trend = {"function": "g", "intensity": ppgeo.covariate_intensity(*gold).surface}
    for case, options in (("envelope", {}), ("trend", trend)):
        wanted = ppgeo.envelope_test(*gold[:2], **options, **QUICK)
        assert (seen[case]["PVALUE"], seen[case]["VERDICT"]) == (wanted.pvalue, wanted.verdict)
        assert_same_table(seen[case]["layers"]["OUTPUT"], wanted.curve)


def test_fry(seen, gold):
    found, wanted = seen["fry"], ppgeo.fry_analysis(*gold[:2], rng=7)
    assert (found["DIRECTION"], found["VERDICT"]) == (wanted.direction, wanted.verdict)
    assert_same_table(found["layers"]["OUTPUT"], wanted.rose)


def test_inspect(seen, data, murchison):
    found = seen["inspected"]
    assert [found["gold"][name] for name in ("COUNT", "INSIDE", "REPEATED")] == [255, 255, 0]
    area = murchison.greenstone.make_valid().union_all().area / 1e6
    assert found["greenstone"]["AREA"] == pytest.approx(area)
    with rasterio.open(data / "clm_elevation.tif") as raster:
        assert (found["dem"]["MINIMUM"], found["dem"]["MAXIMUM"]) == (
            raster.read().min(),
            raster.read().max(),
        )
    assert found["faults"]["VERDICT"] == "faults can serve as a covariate, under 'Distance to'."
    assert "Band 3, 'cover': 1 to 10" in "".join(found["terrain"]["log"])


def test_global_layers(seen, data):
    quakes, ridge = (gpd.read_file(data / "globe.gpkg", layer=n) for n in ("quakes", "ridge"))
    assert seen["global_mean"]["AREA"] == pytest.approx(510_065_622, rel=1e-6)
    assert seen["global_mean"]["MEAN_UPPER"] == ppgeo.mean_intensity(quakes, WORLD).interval[1]
    distance = ppgeo.distance_to(ridge)
    test = ppgeo.covariate_test(quakes, WORLD, distance, cell_size="4°", null="poisson", **QUICK)
    assert seen["global_test"]["STATISTIC_VALUE"] == test.statistic
    assert_same_raster(seen["global_test"]["MISFIT"], test.misfit)
    assert "excess" in seen["global_test"]["layers"]["REGIONS"]["columns"]["kind"]
    heat = ppgeo.raster_covariate(data / "heat.tif")
    model = ppgeo.intensity_model(quakes, WORLD, [heat], cell_size="4°", rng=7)
    assert_same_raster(seen["global_model"]["OUTPUT"], model.surface)


def test_the_log_ends_with_the_verdict_and_then_each_note(seen, gold):
    found = seen["mean"]
    notes = [f"Note: {text}" for text in found["NOTES"].splitlines()]
    assert len(notes) >= 2
    assert found["log"][-len(notes) :] == notes
    assert found["VERDICT"].endswith(found["log"][-len(notes) - 1])
    assert 0 < len(found["warnings"]) < len(notes)
    seed = int(re.search(r"The random seed (\d+) repeats", "".join(found["log"]))[1])
    assert found["MEDIAN"] == ppgeo.median_intensity(*gold[:2], unit="mi", rng=seed).estimate
    assert f"&#39;SEED&#39;: {seed}," in found["report"]


@pytest.mark.parametrize(
    ("case", "output", "name", "unit"),
    [
        ("test", "OUTPUT", "gold: fitted intensity", " per km²"),
        ("test", "MISFIT", "gold: misfit", " standard deviations"),
        ("mean", "CELLS", "gold: cells of equal area", " per mi²"),
        ("model", "STDERR", "gold: standard error", " per km²"),
        ("predict", "EXTRAPOLATION", "window: extrapolation", " flag"),
        ("weighted", "OUTPUT", "fires: intensity", " burnt_ha per km²"),
        ("compare", "OUTPUT", "fires: ratio", " : 1"),
    ],
)
def test_layers_arrive_named_and_with_their_unit(seen, case, output, name, unit):
    layer = seen[case]["layers"][output]
    assert layer["name"] == name
    assert sum(bool(re.match(rf"[≤≥]? ?-?\d.*{unit}", text)) for text in layer["legend"]) >= 3


def test_every_cell_has_a_class_of_the_legend(seen):
    cells = seen["mean"]["layers"]["CELLS"]
    top = float(cells["legend"][-2].split()[2])
    assert top / 1.011 < max(cells["columns"]["intensity"]) <= top


def test_the_report_names_the_layers_and_their_filters(seen, data):
    inputs = inputs_of(seen["originals"]["report"])
    file = str(data / "murchison.gpkg")
    assert [inputs["Events"][label] for label in ("Name", "Source", "Layer")] == [
        "gold",
        file,
        "gold",
    ]
    assert inputs["Events"]["Filter"] == "Only the selected features: 100 of 255"
    assert inputs["Events"]["Events used"] == "100"
    assert inputs["Window"]["Source"] == "A temporary layer in QGIS"
    assert inputs["Covariate: distance to new survey"]["Filter"] == "fid < 300"
    assert inputs["Covariate: greenstone"]["Source"] == f"{file}, with unsaved edits"
    for facts in list(inputs_of(seen["compare"]["report"]).values())[:2]:
        assert "2007-01-01" in facts["Filter"]
        assert "'lightning'" in facts["Filter 2"]


def test_no_report_or_log_names_a_copy(seen):
    runs = [each for each in seen.values() if each.get("report")]
    assert len(runs) == 13
    for each in [*runs, *seen["refused"].values()]:
        text = "".join([each["report"] or "", *each["log"], *each["errors"]])
        assert not re.search(r"processing_|gold\.gpkg|lease\.gpkg|>features<", text)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("no_window", "Pick a layer of polygons for 'Surveyed area'"),
        ("two_windows", "but not both"),
        ("no_covariate", "Pick at least one covariate"),
        ("lost_raster", "lost.tif"),
        ("lost_in_list", "Cannot open lost.shp"),
        ("no_others", "Pick the other events"),
        ("bad_condition", "grade"),
        ("no_such_band", "height, slope, cover"),
        ("two_trends", "Give the trend in one way"),
        ("bad_name", "LAYER=NAME"),
        ("tiny_cells", "In QGIS, see 'Cell size"),
        ("no_polygons", "my lease"),
        ("over_the_model", "is an input"),
    ],
)
def test_refusals_speak_of_the_dialog(seen, case, words):
    assert not seen["refused"][case]["succeeded"]
    (error,) = seen["refused"][case]["errors"]
    assert words in error
    assert "Traceback" not in error
