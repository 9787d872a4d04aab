"""The first six tools, with no more parameters than programs written for them give."""

import os
import subprocess

from driver import Feedback, data, drawn, finish, layer, run, work
from qgis import core


def children():
    listed = subprocess.run(["ps", "-o", "args=", "--ppid", str(os.getpid())], capture_output=True)
    return [line for line in listed.stdout.decode().splitlines() if not line.startswith("ps ")]


seen = {}
gold, window, faults, greenstone = map(layer, ("gold", "window", "faults", "greenstone"))
events = {"POINTS": gold, "WINDOW": window}
coarse = {**events, "CELL_SIZE": "2 km"}
# QGIS has found its own PROJ by now; only a child would trip over these.
os.environ.update(dict.fromkeys(("PROJ_DATA", "PROJ_LIB", "PYTHONHOME", "GDAL_DATA"), str(work)))
os.environ["PYTHONEXECUTABLE"] = str(work / "python")

seen["test"] = run("test", **events, DISTANCE_TO=faults, NULL=0, N_RESAMPLES=99, SEED=7)
for name, choice in (("robust", {}), ("classic", {"STATISTIC": 1})):
    seen[name] = run("test", **coarse, DISTANCE_TO=faults, N_RESAMPLES=19, SEED=7, **choice)
seen["fit"] = run("fit", **coarse, DISTANCE_TO=faults, POLYGONS=greenstone)
seen["rank"] = run("rank", **coarse, MORE_DISTANCES=[faults, greenstone], SEED=7)
seen["mean"] = run("mean", **events, SEED=7)
seen["simulate"] = run(
    "simulate", WINDOW=window, MODEL=1, INTENSITY="0.001", CLUSTER_SIZE=4, SCALE="3 km", SEED=7
)
for position, method in enumerate(("kernel", "adaptive", "knn", "voronoi", "delaunay")):
    target = str(work / "mes données" / f"carte {method}.tif")
    seen[method] = run("intensity", **coarse, METHOD=position, OUTPUT=target)

fires, region = layer("fires", "clm_fires.gpkg"), layer("window", "clm_fires.gpkg")
fires.setSubsetString("cause = 'lightning'")
elevation = core.QgsRasterLayer(str(data / "clm_elevation.tif"), "élévation")
seen["filtered"] = run("fit", POINTS=fires, WINDOW=region, RASTER=elevation, CELL_SIZE="2")
seen["weighted"] = run("intensity", POINTS=fires, WINDOW=region, WEIGHTS="burnt_ha")

gold.selectByIds([feature.id() for feature in gold.getFeatures()][:100])
selection = core.QgsProcessingFeatureSourceDefinition(gold.id(), True)
in_memory = window.materialize(core.QgsFeatureRequest())
seen["selected"] = run("mean", POINTS=selection, WINDOW=in_memory, SEED=7)

table = work / "mes données" / "gîtes d'or.csv"
places = (feature.geometry().asPoint() for feature in gold.getFeatures())
table.write_text("e;n\n" + "".join(f"{p.x()!r};{p.y()!r}\n" for p in places) + "0;0\n")
address = f"{table.as_uri()}?delimiter=;&xField=e&yField=n&crs=EPSG:20350"
delimited = core.QgsVectorLayer(address, "gîtes", "delimitedtext")
seen["delimited"] = run("mean", POINTS=delimited, WINDOW=window, SEED=7)

# A scale of 0.1 shows the stored 2000 and 3000 as these.
scaled = core.QgsRasterLayer(str(work / "scaled.tif"), "scaled")
hidden = [core.QgsRasterRange(value, value) for value in (205, 305)]
scaled.dataProvider().setUserNoDataValue(1, hidden)
(work / "own.qml").write_text("<qgis/>")
(work / "own.tif.ovr").write_text("stale")
seen["scaled"] = run("fit", **coarse, RASTER=scaled, OUTPUT=str(work / "own.tif"))
container = str(data / "murchison.gpkg")
seen["over_inputs"] = [
    run("fit", **coarse, RASTER=scaled, OUTPUT=scaled.source()),
    run("intensity", **coarse, LIKE=scaled, OUTPUT=str(work / "link.tif")),
    run("mean", **events, CELLS=f"""ogr:dbname='{container}' table="GOLD" (geom)"""),
    run(
        "mean", POINTS=selection, WINDOW=window, CELLS=f"""ogr:dbname='{container}' table="gold\""""
    ),
    run("mean", **events, CELLS=f"{container}|layername=window"),
    run("mean", POINTS=delimited, WINDOW=window, CELLS=str(table)),
]
seen["added"] = run(
    "simulate", WINDOW=window, INTENSITY="0.001", SEED=7, OUTPUT=container.removesuffix(".gpkg")
)

seen["globe"] = run(
    "intensity",
    POINTS=drawn("Point", ["Point (179 50)", "Point (0 -90)"], "poles"),
    WINDOW=drawn("Polygon", [core.QgsRectangle(-180, -90, 180, 90).asWktPolygon()], "world"),
    BANDWIDTH="900 km",
    CELL_SIZE="2°",
)

seen["bad"] = run("intensity", **events, BANDWIDTH="-3 km")


def cancel(_):
    seen.setdefault("running", children())
    impatient.cancel()


impatient = Feedback()
impatient.progressChanged.connect(cancel)
seen["cancelled"] = run("test", impatient, **events, DISTANCE_TO=faults, N_RESAMPLES=900_000)
seen["left"] = children()

core.QgsSettings().setValue("Processing/Configuration/PPGEO_INTERPRETER", str(work / "absent"))
seen["no_interpreter"] = run("mean", **events)
core.QgsSettings().remove("Processing/Configuration/PPGEO_INTERPRETER")
finish(seen)
