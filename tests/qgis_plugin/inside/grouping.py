"""Records whose dates are held in each of the ways that QGIS has."""

from driver import core, finish, layer, loaded, run, work

fires = layer("fires", "clm_fires.gpkg")
shocks = core.QgsVectorLayer(str(work / "shocks.gpkg"), "shocks")
links = {"DISTANCE": "2 km", "GAP": "2 days"}
seen = {"camps": run("group", POINTS=layer("gold"), DISTANCE="2 km")}
for name, options in {
    "fires": {"POINTS": fires, "TIME": "date", **links},
    "stamps": {"POINTS": shocks, "TIME": ["stamp"], "MAGNITUDE": "m|w"},
    "parts": {"POINTS": shocks, "TIME": ["day", "Time"], "DATE_FORMAT": "%d/%m/%Y", **links},
    "all": {"POINTS": shocks, "TIME": ["stamp"], "ALL_RECORDS": True, **links},
}.items():
    seen[name] = run("group", **options)
    # JSON has no dates.
    columns = seen[name]["layers"]["OUTPUT"]["columns"] if loaded["group"] else {}
    for field, cells in columns.items():
        if hasattr(cells[0], "toString"):
            columns[field] = [cell.toString("yyyy-MM-dd HH:mm") for cell in cells]
seen["no gap"] = run("group", POINTS=fires, TIME="date", DISTANCE="2 km")
finish(seen)
