"""The enums that QGIS has moved between versions: the newer home first, and then the older."""

import functools
from typing import Any

from qgis import core


def _find(*paths: str) -> Any:
    """The member at the first of these paths in `qgis.core`. Its type differs by version."""
    for path in paths:
        try:
            return functools.reduce(getattr, path.split("."), core)
        except AttributeError:
            continue
    raise ImportError(f"This QGIS has none of {', '.join(paths)}.")


def _source(name: str) -> Any:
    return _find(f"Qgis.ProcessingSourceType.{name}", f"QgsProcessing.Type{name}")


POINTS = _source("VectorPoint")
POLYGONS = _source("VectorPolygon")
ANY_GEOMETRY = _source("VectorAnyGeometry")
TABLES = _source("Vector")
RASTERS = _source("Raster")
INTEGER = _find(
    "Qgis.ProcessingNumberParameterType.Integer", "QgsProcessingParameterNumber.Integer"
)
DOUBLE = _find("Qgis.ProcessingNumberParameterType.Double", "QgsProcessingParameterNumber.Double")
ADVANCED = _find(
    "Qgis.ProcessingParameterFlag.Advanced", "QgsProcessingParameterDefinition.FlagAdvanced"
)
OPTIONAL = _find(
    "Qgis.ProcessingParameterFlag.Optional", "QgsProcessingParameterDefinition.FlagOptional"
)
SKIP_VALIDITY_CHECKS = _find(
    "Qgis.ProcessingFeatureSourceFlag.SkipGeometryValidityChecks",
    "QgsProcessingFeatureSource.FlagSkipGeometryValidityChecks",
)
FILE = _find("Qgis.ProcessingFileParameterBehavior.File", "QgsProcessingParameterFile.File")
POINT_GEOMETRY = _find("Qgis.GeometryType.Point", "QgsWkbTypes.PointGeometry")
UNKNOWN_GEOMETRY = _find("Qgis.WkbType.Unknown", "QgsWkbTypes.Unknown")
ALPHA_BAND = _find("Qgis.RasterColorInterpretation.AlphaBand", "QgsRaster.AlphaBand")
FIXED_TIME = _find(
    "Qgis.RasterTemporalMode.FixedTemporalRange",
    "QgsRasterLayerTemporalProperties.ModeFixedTemporalRange",
)
WRITTEN = _find("QgsVectorFileWriter.WriterError.NoError", "QgsVectorFileWriter.NoError")
FULL_WKT = _find("Qgis.CrsWktVariant.Preferred", "QgsCoordinateReferenceSystem.WKT_PREFERRED")
