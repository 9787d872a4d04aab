"""Run by QGIS's own Python: writes a table of every field type, and filters it in both ways.

Arguments: a JSON file of filters, and a folder to work in.
"""

import json
import os
import sys
from pathlib import Path

from osgeo import ogr, osr
from qgis import core

filters, work = json.loads(Path(sys.argv[1]).read_text()), Path(sys.argv[2])
application = core.QgsApplication([], False, str(work / "profile"))
application.initQgis()

PLAIN = ogr.OFSTNone
COLUMNS = {
    "row": (ogr.OFTInteger, PLAIN, [0, 1, 2, 3, 4, 5]),
    "sid": (ogr.OFTString, PLAIN, ["007", "7", "7.0", "10", "", None]),
    "name": (ogr.OFTString, PLAIN, ["Gold", "gold", "Ärz", "o'brien", "50%", None]),
    "whole": (ogr.OFTInteger, PLAIN, [7, -7, 0, 1, 10, None]),
    "short": (ogr.OFTInteger, ogr.OFSTInt16, [7, 1, 0, 2, 10, 3]),
    "long": (ogr.OFTInteger64, PLAIN, [7, 2**40, 2**40 + 1, 0, -1, None]),
    "real": (ogr.OFTReal, PLAIN, [7.0, 0.3, -2.5, 0.0, 1e10, None]),
    "single": (ogr.OFTReal, ogr.OFSTFloat32, [7.0, 0.5, -2.5, 0.0, 1.0, None]),
    "flag": (ogr.OFTInteger, ogr.OFSTBoolean, [1, 0, 1, 0, 0, None]),
    "day": (
        ogr.OFTDate,
        PLAIN,
        ["2004-01-31", "2003-12-31", "2004-06-01", "1999-07-07", "2010-01-01", None],
    ),
    "moment": (
        ogr.OFTDateTime,
        PLAIN,
        [
            "2004-01-31T00:00:00",
            "2004-01-31T12:30:00",
            "2004-01-30T23:59:59",
            "1999-07-07T07:07:07",
            "2010-01-01T00:00:01",
            None,
        ],
    ),
    "clock": (
        ogr.OFTTime,
        PLAIN,
        ["12:30:00", "00:00:00", "07:07:07", "23:59:59", "12:30:01", None],
    ),
    "blob": (ogr.OFTBinary, PLAIN, ["37", "00", "FF", "0102", "07", None]),
    "nested": (ogr.OFTString, ogr.OFSTJSON, ['{"a": 1}', "[7]", "{}", '{"b": 2}', "[]", None]),
    "wholes": (ogr.OFTIntegerList, PLAIN, [[7], [1, 2], [0], [3], [4], None]),
    "reals": (ogr.OFTRealList, PLAIN, [[7.5], [1.5, 2], [0.5], [3.5], [4.5], None]),
    "texts": (ogr.OFTStringList, PLAIN, [["7"], ["a", "b"], ["c"], ["d"], ["e"], None]),
}
FORMATS = {
    "gpkg": ("GPKG", {"wholes", "reals", "texts"}),
    "geojson": ("GeoJSON", {"blob"}),
    "shp": ("ESRI Shapefile", {"moment", "clock", "blob", "nested", "wholes", "reals", "texts"}),
}


def write(path, driver, left_out):
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(4326)
    source = ogr.GetDriverByName(driver).CreateDataSource(str(path))
    layer = source.CreateLayer(
        "all", crs, ogr.wkbPoint, ["ENCODING=UTF-8"] * (path.suffix == ".shp")
    )
    columns = {name: column for name, column in COLUMNS.items() if name not in left_out}
    for name, (kind, subtype, _) in columns.items():
        field = ogr.FieldDefn(name, kind)
        field.SetSubType(subtype)
        layer.CreateField(field)
    for row in range(6):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(ogr.CreateGeometryFromWkt(f"POINT ({row + 1} 1)"))
        for name, (kind, _, values) in columns.items():
            if values[row] is None:
                feature.SetFieldNull(name)
            elif kind == ogr.OFTBinary:
                feature.SetFieldBinaryFromHexString(name, values[row])
            else:
                feature[name] = values[row]
        layer.CreateFeature(feature)


def by_expression(layer, features, text):
    """The rows that 'Select by expression' would evaluate as true; None if it reports an error."""
    expression = core.QgsExpression(f"CASE WHEN {text} THEN 1 ELSE 0 END")
    context, rows = layer.createExpressionContext(), []
    for feature in features:
        context.setFeature(feature)
        rows += [feature["row"]] * (expression.evaluate(context) == 1)
        if expression.hasParserError() or expression.hasEvalError():
            return None
    return rows


seen = {}
for suffix, (driver, left_out) in FORMATS.items():
    write(work / f"all.{suffix}", driver, left_out)
    layer = core.QgsVectorLayer(str(work / f"all.{suffix}"))
    features = list(layer.getFeatures())
    seen[suffix] = {
        "where": {text: by_expression(layer, features, text) for text in filters["where"][suffix]},
        "subset": {
            text: [feature["row"] for feature in layer.getFeatures()]
            for text in filters["subset"] + filters["truths"] * (suffix == "gpkg")
            if layer.setSubsetString(text)
        },
    }
(work / "seen.json").write_text(json.dumps(seen))
# Python's own clean-up would free QGIS's objects in the wrong order.
os._exit(0)
