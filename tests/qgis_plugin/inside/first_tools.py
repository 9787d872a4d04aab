"""Run by QGIS's own Python: tries the installed plugin, and writes what happened as JSON.

Arguments: the plugins folder, the sample data's folder, and a folder to work in.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from qgis import core
from qgis.PyQt.QtCore import QSize

plugins, data, work = map(Path, sys.argv[1:])
application = core.QgsApplication([], True, str(work / "profile"))
application.initQgis()
sys.path += [str(plugins), str(Path(application.pkgDataPath(), "python", "plugins"))]
plugin = __import__("ppgeo_qgis").classFactory(None)
plugin.initProcessing()
project = core.QgsProject.instance()


def layer(name, file="murchison.gpkg"):
    return project.addMapLayer(core.QgsVectorLayer(f"{data / file}|layername={name}", name))


class Feedback(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.warnings, self.errors = [], []

    def pushWarning(self, text):
        self.warnings.append(text)

    def reportError(self, text, fatalError=False):
        self.errors.append(text)


def run(name, feedback=None, **parameters):
    """Run as the toolbox does, and describe the layers that it would load."""
    algorithm = application.processingRegistry().createAlgorithmById(f"ppgeo:{name}")
    context, feedback = core.QgsProcessingContext(), feedback or Feedback()
    context.setProject(project)
    for output in algorithm.destinationParameterDefinitions():
        target = parameters.get(output.name(), core.QgsProcessing.TEMPORARY_OUTPUT)
        if output.name() != "REPORT":
            target = core.QgsProcessingOutputLayerDefinition(target, project)
        parameters[output.name()] = target
    outputs, succeeded = algorithm.run(parameters, context, feedback)
    loaded = {}
    for source, details in context.layersToLoadOnCompletion().items():
        result = core.QgsProcessingUtils.mapLayerFromString(source, context)
        if details.postProcessor():
            details.postProcessor().postProcessLayer(result, context, feedback)
        loaded[details.outputName] = context.temporaryLayerStore().takeMapLayer(result)
    layers[name] = loaded
    return {
        **outputs,
        "succeeded": succeeded,
        "warnings": feedback.warnings,
        "errors": feedback.errors,
        "progress": feedback.progress(),
        "layers": {key: describe(each) for key, each in loaded.items()},
    }


def describe(result):
    facts = {"crs": result.crs().authid(), "style": result.renderer() and result.renderer().type()}
    if isinstance(result, core.QgsVectorLayer):
        features = list(result.getFeatures())
        facts["columns"] = {name: [f[name] for f in features] for name in result.fields().names()}
        facts["shapes"] = [feature.geometry().asWkt() for feature in features]
    return facts


def render(path, *stacks):
    from qgis.PyQt.QtGui import QImage, QPainter

    picture = QImage(560 * len(stacks), 680, QImage.Format.Format_RGB32)
    painter = QPainter(picture)
    for position, stack in enumerate(stacks):
        settings = core.QgsMapSettings()
        settings.setLayers(stack)
        settings.setDestinationCrs(window.crs())
        settings.setExtent(window.extent().buffered(6000))
        settings.setOutputSize(QSize(560, 680))
        job = core.QgsMapRendererSequentialJob(settings)
        job.start()
        job.waitForFinished()
        painter.drawImage(560 * position, 0, job.renderedImage())
    painter.end()
    picture.save(str(path))


def children():
    listed = subprocess.run(["ps", "-o", "args=", "--ppid", str(os.getpid())], capture_output=True)
    return [line for line in listed.stdout.decode().splitlines() if not line.startswith("ps ")]


layers, seen = {}, {}
gold, window, faults, greenstone = map(layer, ("gold", "window", "faults", "greenstone"))
events = {"POINTS": gold, "WINDOW": window}
coarse = {**events, "CELL_SIZE": "2 km"}
# QGIS has found its own PROJ by now; only a child would trip over these.
os.environ.update(dict.fromkeys(("PROJ_DATA", "PROJ_LIB", "PYTHONHOME", "GDAL_DATA"), str(work)))
os.environ["PYTHONEXECUTABLE"] = str(work / "python")

seen["help"] = {each.id(): each.shortHelpString() for each in plugin.provider.algorithms()}
seen["test"] = run("test", **events, DISTANCE_TO=faults, NULL=0, N_RESAMPLES=99, SEED=7)
for name, choice in (("robust", {}), ("classic", {"STATISTIC": 1})):
    seen[name] = run("test", **coarse, DISTANCE_TO=faults, N_RESAMPLES=19, SEED=7, **choice)
gold.renderer().symbol().setSize(1.2)
gold.renderer().symbol().setColor(core.QgsSymbolLayerUtils.decodeColor("255,255,255"))
tested = layers["test"]
render(work / "qgis.png", [gold, tested["OUTPUT"]], [tested["REGIONS"], tested["MISFIT"]])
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


def in_degrees(kind, *texts):
    drawn = core.QgsVectorLayer(f"{kind}?crs=EPSG:4326", kind, "memory")
    for text in texts:
        feature = core.QgsFeature()
        feature.setGeometry(core.QgsGeometry.fromWkt(text))
        drawn.dataProvider().addFeature(feature)
    return drawn


seen["globe"] = run(
    "intensity",
    POINTS=in_degrees("Point", "Point (179 50)", "Point (0 -90)"),
    WINDOW=in_degrees("Polygon", core.QgsRectangle(-180, -90, 180, 90).asWktPolygon()),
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
seen["report"] = Path(seen["test"].get("REPORT", __file__)).read_text("utf-8")[:3000]
for name in ("test", "fit", "filtered", "weighted"):
    if "OUTPUT" in seen[name]:
        (work / f"{name}.tif").write_bytes(Path(seen[name]["OUTPUT"]).read_bytes())
(work / "seen.json").write_text(json.dumps(seen))
plugin.unload()
# Python's own clean-up would free QGIS's objects in the wrong order.
sys.stdout.flush()
os._exit(0)
