"""The QGIS Processing provider.

It runs ppgeo's command line in ppgeo's own Python, because rasterio and pyproj bring a GDAL and a
PROJ that clash with those of QGIS. So it uses only the standard library and `qgis`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qgis.gui import QgisInterface

    from .provider import Plugin


def classFactory(iface: QgisInterface | None) -> Plugin:
    """What QGIS calls to load the plugin. Only here is `qgis` first needed."""
    from .provider import Plugin

    return Plugin(iface)
