"""Every further tool and option, with pictures of the layers as they arrive."""

from driver import data, drawn, finish, layer, loaded, project, raster, render, run, work
from qgis import core

seen = {}
gold, window, faults, greenstone = map(layer, ("gold", "window", "faults", "greenstone"))
fires, region = layer("fires", "clm_fires.gpkg"), layer("window", "clm_fires.gpkg")
elevation, landuse = raster("clm_elevation.tif", "dem"), raster("clm_landuse.tif", "land use")
area, quick = {"POINTS": gold, "WINDOW": window}, {"SEED": 7, "N_RESAMPLES": 39}
coarse = {**area, "CELL_SIZE": "4 km"}
layers = {"MORE_DISTANCES": [faults], "POLYGONS": greenstone}


def everything(*names):
    return dict.fromkeys(names, ...)


seen["association"] = run("association", **coarse, **quick, DISTANCE_TO=faults, REPORT=...)
seen["test"] = run("test", **coarse, **quick, DISTANCE_TO=faults, NULL=0, ALPHA=0.1)
render("test", loaded["test"]["REGIONS"], loaded["test"]["MISFIT"])
seen["mean"] = run("mean", **area, UNIT=2, REPORT=...)
render("mean", loaded["mean"]["CELLS"])
seen["simulate"] = run("simulate", WINDOW=window, INTENSITY="0.002", SEED=7)
render("fit", loaded["simulate"]["OUTPUT"], loaded["test"]["OUTPUT"])

outputs = everything("IMPORTANCE", "COEFFICIENTS", "STDERR", "MISFIT", "REGIONS", "REPORT")
saved = str(work / "gold model.json")
seen["model"] = run("model", **coarse, **layers, **outputs, SEED=7, MODEL=saved)
render("stderr", loaded["model"]["STDERR"])
renamed = core.QgsVectorLayer(faults.source(), "new survey")
renamed.setSubsetString("fid < 300")
elsewhere = {"MODEL": saved, "WINDOW": window, "CELL_SIZE": "4 km", "POLYGONS": greenstone}
elsewhere |= {"DISTANCE_TO": renamed, **everything("STDERR", "EXTRAPOLATION", "REPORT")}
seen["unnamed"] = run("predict", **elsewhere)
seen["predict"] = run("predict", **elsewhere, NAMES="new survey = distance to faults")
render("predict", loaded["predict"]["EXTRAPOLATION"], loaded["predict"]["OUTPUT"])

fires.setSubsetString("date >= '2007-01-01'")
burnt = {"POINTS": fires, "WINDOW": region, "CELL_SIZE": "4 km"}
stack, aspect = raster("stack.tif", "terrain"), raster("aspect.tif", "aspect")
many = {"MORE_RASTERS": [stack], "CLASS_BANDS": "cover", "DIRECTION_RASTERS": [aspect], "SEED": 7}
many |= {"BASELINE": elevation, "EFFECTS": 1, "INTERACTIONS": "height:slope", "N_FOLDS": 3}
seen["many"] = run("model", **burnt, **many, COEFFICIENTS=...)
seen["rank"] = run("rank", **burnt, CLASS_RASTERS=[raster("codes.tif", "codes")], SEED=7)
stacks = {
    "MORE_RASTERS": [stack, raster("plain.tif", "survey")],
    "CLASS_BANDS": "cover, survey band 2",
}
seen["stacks"] = run("rank", **burnt, **stacks, SEED=7)
seen["weighted"] = run("intensity", **burnt, WEIGHTS="burnt_ha", BANDWIDTH="9 km", REPORT=...)
render("weighted", loaded["intensity"]["OUTPUT"])

by_cause = "nullif(cause, 'other') = 'lightning'"
outputs = everything("REGIONS", "REPORT")
seen["compare"] = run("compare", **burnt, **quick, **outputs, CONDITION=by_cause)
render("compare", loaded["compare"]["REGIONS"], loaded["compare"]["OUTPUT"])
earlier = core.QgsVectorLayer(f"{data}/clm_fires.gpkg|layername=fires", "fires")
earlier.setSubsetString("date < '1999-01-01'")
seen["two_layers"] = run("compare", **burnt, **quick, OTHERS=earlier, NULL=1, BANDWIDTH="30 km")

seen["envelope"] = run("envelope", **area, **quick, **everything("OUTPUT", "REPORT"))
seen["trend"] = run("envelope", **area, **quick, DISTANCE_TO=faults, FUNCTION=2, OUTPUT=...)
seen["fry"] = run("fry", **area, SEED=7, **everything("OUTPUT", "REPORT"))
seen["inspected"] = {
    each.name(): run("inspect", INPUT=each, WINDOW=window)
    for each in (gold, greenstone, faults, elevation, stack)
}

quakes, plates = layer("quakes", "globe.gpkg"), layer("ridge", "globe.gpkg")
everywhere = {"POINTS": quakes, "GLOBE": True, "SEED": 7}
seen["global_mean"] = run("mean", **everywhere)
render("global_mean", loaded["mean"]["CELLS"])
everywhere |= {"CELL_SIZE": "4°", **quick}
seen["global_test"] = run("test", **everywhere, DISTANCE_TO=plates, NULL=0)
render("global_test", loaded["test"]["REGIONS"], loaded["test"]["MISFIT"])
seen["global_model"] = run("model", **everywhere, RASTER=raster("heat.tif", "heat"))

gold.selectByIds([feature.id() for feature in gold.getFeatures()][:100])
selection = core.QgsProcessingFeatureSourceDefinition(gold.id(), True)
greenstone.startEditing()
greenstone.deleteFeature(next(greenstone.getFeatures()).id())
sketch = project.addMapLayer(window.materialize(core.QgsFeatureRequest()))
sketch.setName("my lease")
given = {"POINTS": selection, "WINDOW": sketch, "POLYGONS": greenstone, "DISTANCE_TO": renamed}
seen["originals"] = run("association", **given, CELL_SIZE="4 km", N_RESAMPLES=39, REPORT=...)
greenstone.rollBack()

damaged = core.QgsVectorLayer(str(data / "damaged.shp"), "old survey")
halved = {**coarse, **quick, "POINTS": damaged}
seen["damaged"] = {
    "compare": run("compare", **halved, CONDITION="number % 2 = 0"),
    "fit": run("fit", **coarse, MORE_DISTANCES=[damaged]),
    "inspect": run("inspect", INPUT=damaged),
}

seen["refused"] = {
    "no_window": run("mean", POINTS=gold),
    "two_windows": run("mean", **area, GLOBE=True),
    "no_covariate": run("test", **area),
    "lost_raster": run("fit", **area, DISTANCE_TO=faults, RASTER="lost.tif"),
    "lost_in_list": run("rank", **area, MORE_DISTANCES=[faults, "lost.shp"]),
    "no_others": run("compare", **area),
    "bad_condition": run("compare", **area, CONDITION="grade > 1"),
    "no_such_band": run("rank", **area, MORE_RASTERS=[stack], CLASS_BANDS="soil"),
    "two_trends": run("envelope", **area, DISTANCE_TO=faults, KERNEL_TREND=True),
    "bad_name": run("predict", **elsewhere, NAMES="old survey=distance to faults"),
    "tiny_cells": run("intensity", **area, CELL_SIZE="1 m"),
    "no_polygons": run("mean", POINTS=gold, WINDOW=drawn("Polygon", [], "my lease")),
    "over_the_model": run("predict", **{**elsewhere, "REPORT": saved}),
}

# This Python hides the plugin's file from ppgeo, as an older ppgeo overlooks it.
core.QgsSettings().setValue("Processing/Configuration/PPGEO_INTERPRETER", str(data / "older"))
seen["older"] = run("compare", **burnt, **quick, CONDITION=by_cause)
finish(seen)
