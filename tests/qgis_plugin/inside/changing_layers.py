"""A model of a cube, of a table that is joined to polygons, and of stations by date."""

from driver import core, finish, run, work


def vector(file):
    return core.QgsVectorLayer(str(work / file), file.partition(".")[0])


events = {"POINTS": vector("events.gpkg"), "WINDOW": vector("zones.gpkg"), "TIME": "date"}
model = {**events, "EFFECTS": 1, "CELL_SIZE": "5 km", "SEED": 1}
polygons = {
    "POLYGON_TABLE": vector("heat.csv"),
    "POLYGON_TABLE_FIELDS": ["heat"],
    "POLYGON_TABLE_TIME": ["year", "month"],
    "POLYGON_TABLE_KEY": "zone",
    "POLYGON_TABLE_SHAPES": events["WINDOW"],
}
others = {
    "CUBES": [core.QgsRasterLayer(str(work / "rain.tif"), "rain")],
    "CUBES_LAGS": "0; 1 month",
    "STATION_TABLE": vector("wind.gpkg"),
    "STATION_TABLE_FIELDS": ["wind"],
    "STATION_TABLE_TIME": ["date"],
    "POLYGON_TABLE_SHAPES_KEY": "name",
}
finish(
    {
        "model": run("model", **model, **polygons, **others, REPORT=...),
        "no key": run("model", **model, **polygons),
    }
)
