"""Outputs into GeoPackages that the project uses, and tools within a model."""

import shutil

from driver import Feedback, application, data, finish, layer, project, run, work
from qgis import analysis, core

seen = {}
gold, window, faults = map(layer, ("gold", "window", "faults"))
area = {"POINTS": gold, "WINDOW": window}


def simulate(seed, target):
    return run("simulate", WINDOW=window, INTENSITY="0.001", SEED=seed, OUTPUT=str(target))


# Its layer 'gold' has the file's name, and the very shape of the output.
shared = shutil.copy(data / "murchison.gpkg", data / "gold.gpkg")
shown = [layer(name, "gold.gpkg") for name in ("gold", "faults")]
seen["beside"] = [simulate(seed, shared) for seed in (1, 2)]
seen["named"] = simulate(3, f"""ogr:dbname='{shared}' table="random" (geom)""")
seen["over_shown"] = simulate(3, f"{shared}|layername=FAULTS")
shown_too = layer("random", "gold.gpkg")
seen["named"] = simulate(4, f"{shared}|layername=random")
seen["no_raster"] = run("intensity", **area, OUTPUT=str(shared))
seen["no_report"] = run("mean", **area, REPORT=str(shared))

alone = project.addMapLayer(core.QgsVectorLayer(str(data / "lease.gpkg"), "lease"))
seen["in_use"] = simulate(4, data / "lease.gpkg")
seen["own_file"] = [simulate(seed, work / "random.gpkg") for seed in (5, 6)]
for each in (*shown, alone):
    each.reload()
seen["shown"] = [len(list(each.getFeatures())) for each in (*shown, alone)]

both = dict.fromkeys(("IMPORTANCE", "COEFFICIENTS"), str(work / "tables.gpkg"))
given = {**area, "DISTANCE_TO": faults, "CELL_SIZE": "8 km", "SEED": 7}
seen["two_outputs"] = [run("model", **given, **both) for _ in range(2)]
seen["one_table"] = run("model", **given, **dict.fromkeys(both, str(work / "table.csv")))

# The mean's number feeds a simulation, whose points feed one of QGIS's own tools.
application.processingRegistry().addProvider(analysis.QgsNativeAlgorithms())
model, source = (
    core.QgsProcessingModelAlgorithm("chain"),
    core.QgsProcessingModelChildParameterSource,
)
fixed = {"POINTS": gold.id(), "WINDOW": window.id(), "SEED": 7}
steps = {
    "ppgeo:mean": {},
    "ppgeo:simulate": {"INTENSITY": source.fromChildOutput("ppgeo:mean", "MEAN")},
    "native:centroids": {"INPUT": source.fromChildOutput("ppgeo:simulate", "OUTPUT")},
}
for tool, links in steps.items():
    child = core.QgsProcessingModelChildAlgorithm(tool)
    child.setChildId(tool)
    for key, value in {**{k: source.fromStaticValue(v) for k, v in fixed.items()}, **links}.items():
        child.addParameterSources(key, [value])
    model.addChildAlgorithm(child)
context = core.QgsProcessingContext()
context.setProject(project)
results, succeeded = model.run({}, context, Feedback())
points = context.getMapLayer(results["CHILD_RESULTS"]["native:centroids"]["OUTPUT"])
seen["chain"] = succeeded and points.featureCount()
finish(seen)
