"""Each kind of layer from raw data, written as a raster and used in a fit."""

from driver import core, finish, layer, raster, run, work

faults, ground = layer("faults"), {"WINDOW": layer("window"), "CELL_SIZE": "5 km"}
dem = raster("clm_elevation.tif", "my dem")
rocks = core.QgsVectorLayer(str(work / "rocks.gpkg"), "rocks")
cases = {
    "strike": {"DISTANCE_TO": faults, "DISTANCE_STRIKE": "30,60", **ground},
    "crossings": {
        **{"DENSITY_OF": faults, "DENSITY_INTERSECTIONS": True, **ground},
        **{"DENSITY_BANDWIDTH": "9 km", "DENSITY_KERNEL": 3},
    },
    "weights": {"DENSITY_OF": rocks, "DENSITY_WEIGHTS": "w", "DENSITY_BANDWIDTH": "9", **ground},
    "contacts": {
        "DISTANCE_TO": rocks,
        "DISTANCE_CONTACTS": "rock",
        "DISTANCE_BETWEEN": "b, c",
        **ground,
    },
    "position": {"DEM": dem, "DEM_MEASURE": 3, "DEM_RADIUS": "6 km"},
    "expression": {"MORE_RASTERS": [dem], "EXPRESSIONS": 'log("my dem") * ("my dem" > 900)'},
}
seen = {
    name: run("layer", OUTPUT=str(work / f"{name}.tif"), **each) for name, each in cases.items()
}
seen["fit"] = run("fit", POINTS=layer("gold"), REPORT=..., **cases["crossings"])
seen["no bandwidth"] = run("layer", DENSITY_OF=faults, **ground)
finish(seen)
