"""From the sample gold to targets and undiscovered deposits, and again from the saved model."""

from driver import finish, layer, loaded, render, run, work
from qgis import core
from qgis.PyQt.QtCore import QSize

gold, window, faults, greenstone = map(layer, ("gold", "window", "faults", "greenstone"))
given = {"POINTS": gold, "WINDOW": window, "MORE_DISTANCES": [faults, greenstone]}
given |= {"CELL_SIZE": "4 km", "SEED": 1, "EFFECTS": 1, "BIAS": "distance to greenstone=0"}
saved, outputs = str(work / "saved.json"), dict.fromkeys(("HELD_OUT", "OCCURRENCE", "COUNTS"), ...)
seen = {"model": run("model", **given, **outputs, ZONES=window, TARGETS=..., MODEL=saved)}
chosen = loaded["model"]["TARGETS"]
render("targets", chosen, loaded["model"]["OCCURRENCE"])
options = {"AREA_SHARE": 0.01, "MIN_AREA": "200 km2", "EXCLUDE": greenstone, "LEVEL": 0.9}
seen["targets"] = run("targets", MODEL=saved, **options, REPORT=..., TARGETS=str(work / "own.gpkg"))
fires, region = (layer(name, "clm_fires.gpkg") for name in ("fires", "window"))
weighted = {"POINTS": fires, "WINDOW": region, "WEIGHTS": "burnt_ha", "SPATIAL": True}
bare = str(work / "bare.json")
seen["weighted"] = run("model", **weighted, CELL_SIZE="10 km", WITHOUT_DATA=True, MODEL=bare)
seen["bare"] = run("targets", MODEL=bare)


def labels(targets):
    """The texts that QGIS draws."""
    settings = core.QgsMapSettings()
    settings.setLayers([targets])
    settings.setDestinationCrs(targets.crs())
    settings.setExtent(window.extent())
    settings.setOutputSize(QSize(420, 420))
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    results = job.takeLabelingResults()
    return sorted(int(each.labelText) for each in results.labelsWithinRect(window.extent()))


seen["labels"] = labels(chosen)
finish(seen)
