"""Starts QGIS without a window, for the scripts beside it, and runs tools as its dialogs do.

A script's arguments are the profile, which has the plugin, and a folder to work in.
"""

import json
import os
import sys
from pathlib import Path

from qgis import core
from qgis.PyQt.QtCore import QCoreApplication, QSize
from qgis.PyQt.QtGui import QImage, QPainter

profile, work = map(Path, sys.argv[1:3])
data = work / "data"
QCoreApplication.setOrganizationName("QGIS")
QCoreApplication.setApplicationName("QGIS3")
application = core.QgsApplication([], True)
application.initQgis()
sys.path += [str(profile / "python/plugins"), f"{application.pkgDataPath()}/python/plugins"]
plugin = __import__("ppgeo_qgis").classFactory(None)
plugin.initProcessing()
project = core.QgsProject.instance()
# The layers that each tool loaded when it last ran, by the names of its outputs.
loaded = {}


def layer(name, file="murchison.gpkg"):
    return project.addMapLayer(core.QgsVectorLayer(f"{data / file}|layername={name}", name))


def raster(file, name):
    return project.addMapLayer(core.QgsRasterLayer(str(data / file), name))


def drawn(kind, texts, name):
    """A temporary layer in degrees."""
    made = core.QgsVectorLayer(f"{kind}?crs=EPSG:4326", name, "memory")
    for text in texts:
        feature = core.QgsFeature()
        feature.setGeometry(core.QgsGeometry.fromWkt(text))
        made.dataProvider().addFeature(feature)
    return made


class Feedback(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.log, self.warnings, self.errors = [], [], []

    def pushInfo(self, text):
        self.log.append(text)

    def pushWarning(self, text):
        self.log.append(text)
        self.warnings.append(text)

    def reportError(self, text, fatalError=False):
        self.errors.append(text)


def run(name, feedback=None, **parameters):
    """Outputs that are required, or given as ..., are temporary. Layers are loaded and told of."""
    algorithm = application.processingRegistry().createAlgorithmById(f"ppgeo:{name}")
    context, feedback = core.QgsProcessingContext(), feedback or Feedback()
    context.setProject(project)
    for output in algorithm.destinationParameterDefinitions():
        is_optional = output.flags() & output.Flag.FlagOptional
        target = parameters.get(output.name(), None if is_optional else ...)
        target = core.QgsProcessing.TEMPORARY_OUTPUT if target is ... else target
        if target and output.type() in ("sink", "rasterDestination"):
            target = core.QgsProcessingOutputLayerDefinition(target, project)
        if target:
            parameters[output.name()] = target
    outputs, succeeded = algorithm.run(parameters, context, feedback)
    loaded[name] = {}
    for source, details in context.layersToLoadOnCompletion().items():
        result = core.QgsProcessingUtils.mapLayerFromString(source, context)
        details.setOutputLayerName(result)
        details.postProcessor().postProcessLayer(result, context, feedback)
        loaded[name][details.outputName] = (
            context.temporaryLayerStore().takeMapLayer(result) or result
        )
    report = outputs.get("REPORT")
    return {
        **{key: None if value == core.NULL else value for key, value in outputs.items()},
        **{key: getattr(feedback, key) for key in ("log", "warnings", "errors")},
        "succeeded": succeeded,
        "progress": feedback.progress(),
        "layers": {key: describe(each) for key, each in loaded[name].items()},
        "report": report and Path(report).read_text("utf-8"),
    }


def describe(result):
    renderer = result.renderer()
    facts = {
        "name": result.name(),
        "crs": result.crs().authid(),
        "style": renderer and renderer.type(),
    }
    node = core.QgsLayerTreeLayer(result)
    legend = result.legend().createLayerTreeModelLegendNodes(node)
    facts["legend"] = [str(each.data(0)) for each in legend]
    if isinstance(result, core.QgsVectorLayer):
        features = list(result.getFeatures())
        facts["columns"] = {
            name: [None if f[name] == core.NULL else f[name] for f in features]
            for name in result.fields().names()
        }
        facts["shapes"] = [feature.geometry().asWkt() for feature in features]
    return facts


def render(name, *stack):
    """A picture of these layers, from the top down, beside their legend."""
    settings = core.QgsMapSettings()
    settings.setLayers(stack)
    settings.setDestinationCrs(stack[-1].crs())
    settings.setExtent(stack[-1].extent().scaled(1.04))
    settings.setOutputSize(QSize(420, 420))
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    tree = core.QgsLayerTree()
    for each in stack:
        tree.addLayer(each)
    model = core.QgsLayerTreeModel(tree)
    picture = QImage(800, 420, QImage.Format.Format_RGB32)
    picture.fill(0xFFFFFF)
    painter = QPainter(picture)
    painter.drawImage(0, 0, job.renderedImage())
    painter.translate(420, 0)
    context = core.QgsRenderContext.fromQPainter(painter)
    painter.scale(context.scaleFactor(), context.scaleFactor())
    core.QgsLegendRenderer(model, core.QgsLegendSettings()).drawLegend(context)
    painter.end()
    picture.save(str(work / f"map_{name}.png"))


def finish(seen):
    (work / "seen.json").write_text(json.dumps(seen))
    plugin.unload()
    # Python's own clean-up would free QGIS's objects in the wrong order.
    sys.stdout.flush()
    os._exit(0)
