"""The QGIS Processing provider.

It runs ppgeo's command line in ppgeo's own Python, because rasterio and pyproj bring a GDAL and a
PROJ that clash with those of QGIS. So it uses only the standard library and `qgis`.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .provider import Plugin

    return Plugin()
