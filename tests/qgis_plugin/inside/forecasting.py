"""From the sample fires to a forecast, another span of it, and its score."""

from driver import finish, layer, loaded, render, run, work

fires, window = (layer(name, "clm_fires.gpkg") for name in ("fires", "window"))
dated, saved = {"POINTS": fires, "TIME": "date"}, str(work / "saved.json")
past = {"WINDOW": window, "DURING": "2004,2007", "CELL_SIZE": "8 km"}
seen = {
    "year": run("forecast", **dated, **past, ZONES=window, MONTHLY=..., COUNTS=..., FORECAST=saved)
}
year = loaded["forecast"]["OUTPUT"]
render("forecast", year)
seen["is dated"] = loaded["forecast"]["MONTHLY"].temporalProperties().isActive()
seen["july"] = run("predict", MODEL=saved, DURING="2007-07", COUNTS=...)
july = loaded["predict"]["OUTPUT"]
seen["score"] = run("score", **dated, MAP=year, AGAINST=july, CURVE=...)
seen["no map"] = run("score", **dated)
finish(seen)
