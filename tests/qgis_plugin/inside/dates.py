"""The tools that use dates, on the sample fires and on dates in each form that QGIS has."""

from driver import core, finish, layer, loaded, render, run, work
from qgis.PyQt.QtCore import QDateTime, Qt

window = layer("window", "clm_fires.gpkg")
fires = {"POINTS": layer("fires", "clm_fires.gpkg"), "WINDOW": window}
dated = {**fires, "TIME": "date"}
grid = {"CELL_SIZE": "8 km"}
tested = {**grid, "SEED": 7, "N_RESAMPLES": 99}
gaps = {"DURING": "1998,2003; 2004,2008", "PER": "month"}
edge = {"RASTER": str(work / "data/clm_elevation.tif"), "REPLICATES": "2 years"}
periods = {"DURING": "2003,2008", "OTHERS_DURING": "1998,2003"}
lightning = "cause = 'lightning'"
seen = {
    "undated": run("intensity", **fires, **grid, BANDWIDTH="20"),
    "mean": run("mean", **dated, **gaps, SEED=7),
    "intensity": run("intensity", **dated, **gaps, **grid, BANDWIDTH="20", WEIGHTS="burnt_ha"),
    "fit": run("fit", **dated, **gaps, **grid, RASTER=edge["RASTER"]),
    "test": run("test", **dated, **tested, **edge, CLUSTER_DISTANCE="9"),
    "model": run("model", **dated, **grid, **edge, SEED=7, TEST=True),
    "causes": run("compare", **dated, **tested, CONDITION=lightning),
    "periods": run("compare", **dated, **tested, **periods),
    "unclear": run("compare", **dated, **periods, CONDITION=lightning),
    "profile": run("profile", **dated, YEARS=..., MONTHS=...),
    "short": run("change", **dated, DURING="2004,2007"),
    "no dates": run("mean", **fires, DURING="2004,2007"),
}

spot = {"POINTS": core.QgsVectorLayer(str(work / "spot.gpkg"), "spot")}
spot["WINDOW"] = core.QgsVectorLayer(str(work / "square.gpkg"), "square")
seen["change"] = run("change", **spot, **tested, TIME="stamp", RELATIVE_TREND=..., YEARS=...)
render("change", loaded["change"]["REGIONS"], loaded["change"]["OUTPUT"])
other = core.QgsVectorLayer(str(work / "other.gpkg"), "other")
for name, own in ("second", {"OTHERS_TIME": "seen"}), ("unnamed", {}):
    seen[name] = run("compare", **spot, **tested, OTHERS=other, TIME="stamp", **own)

# Half an hour into 2005 at UTC+2, which is still 2004 in UTC; and one event without a date.
STAMP = "2005-01-01T00:30:00+02:00"
held = core.QgsVectorLayer("Point?crs=EPSG:4326&field=at:datetime&field=text:string", "a", "memory")
for i, text in enumerate([STAMP] * 3 + ["2005-06-01T12:00:00+02:00", None]):
    feature = core.QgsFeature(held.fields())
    feature.setGeometry(core.QgsGeometry.fromWkt(f"POINT ({i} 5)"))
    feature.setAttributes([text and QDateTime.fromString(text, Qt.DateFormat.ISODate), text])
    held.dataProvider().addFeature(feature)
stored = core.QgsVectorLayer(str(work / "offsets.geojson"), "b")
for name, points, field in ("memory", held, "at"), ("text", held, "text"), ("file", stored, "at"):
    seen[name] = run(
        "profile", POINTS=points, GLOBE=True, TIME=field, DURING="2004,2006", YEARS=...
    )
seen["file"]["has_offset"] = next(stored.getFeatures())["at"].timeSpec() != Qt.TimeSpec.LocalTime
finish(seen)
