"""Loads a file of dated maps as a tool would, and draws the project at each step of the slider."""

import shutil

from driver import Feedback, core, finish, layer, loaded, project, run, work
from qgis.PyQt.QtCore import QSize

outputs = __import__("ppgeo_qgis.outputs").outputs


def load(name):
    """Always under one file name. As QGIS does, it hands over a layer that shows that file."""
    shutil.copy(work / f"{name}.tif", path := work / "maps.tif")
    context, stack, feedback = core.QgsProcessingContext(), outputs.Stack(), Feedback()
    context.setProject(project)
    context.addLayerToLoadOnCompletion(str(path), context.LayerDetails("Maps", project, "OUTPUT"))
    stack.add(
        str(path), "Maps", name, outputs._from_qml((work / f"{name}.qml").read_bytes()), context
    )
    maps = core.QgsProcessingUtils.mapLayerFromString(str(path), context)
    project.addMapLayer(context.temporaryLayerStore().takeMapLayer(maps) or maps)
    stack.receive(0, maps, feedback)
    return feedback.log


def frames():
    """Each step's start, and the colour in the middle of the map."""
    slider = core.QgsTemporalNavigationObject()
    slider.setTemporalExtents(core.QgsTemporalUtils.calculateTemporalRangeForProject(project))
    slider.setAvailableTemporalRanges(core.QgsTemporalUtils.usedTemporalRangesForProject(project))
    slider.setFrameDuration(core.QgsInterval(1, core.QgsUnitTypes.TemporalIrregularStep))
    settings, found = core.QgsMapSettings(), []
    settings.setLayers(layers := project.layerTreeRoot().layerOrder())
    settings.setDestinationCrs(layers[0].crs())
    settings.setExtent(layers[0].extent())
    settings.setOutputSize(QSize(40, 30))
    settings.setIsTemporal(True)
    for frame in range(slider.totalFrameCount()):
        settings.setTemporalRange(span := slider.dateTimeRangeForFrameNumber(frame))
        job = core.QgsMapRendererSequentialJob(settings)
        job.start()
        job.waitForFinished()
        colour = job.renderedImage().pixelColor(25, 15).name()
        found.append([span.begin().toUTC().toString("yyyy-MM-dd HH:mm"), colour])
    return found


seen = {"log": load("months"), "months": frames()}
project.write(str(work / "saved.qgs"))
project.clear()
project.read(str(work / "saved.qgs"))
seen["reopened"] = frames()
load("hours")
seen["hours"], seen["groups"] = frames(), len(project.layerTreeRoot().findGroups())

project.clear()
fires = {"POINTS": layer("fires", "clm_fires.gpkg"), "WINDOW": layer("window", "clm_fires.gpkg")}
sizes = {"BANDWIDTH": "15 km", "TIME_BANDWIDTH": "30 days", "CELL_SIZE": "8 km", "STEP": "quarter"}
seen["tool"] = run("spacetime", **fires, **sizes, TIME="date", SEASONAL=True)
seen["tool"]["is_timed"] = loaded["spacetime"]["OUTPUT"].temporalProperties().isActive()
finish(seen)
