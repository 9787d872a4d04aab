"""The plugin, and the provider that it adds to the toolbox."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtGui import QIcon

from . import runtime, settings
from .algorithms import (
    compare,
    envelope,
    explaining,
    inspect,
    intensity,
    mean,
    predicting,
    samples,
    setup,
    simulate,
)

if TYPE_CHECKING:
    from qgis.gui import QgisInterface

    from .offer import Offer

_TOOLS = (
    *(setup.SetUp, samples.Samples, inspect.Inspect),
    *(mean.Mean, intensity.Intensity, compare.Compare),
    *(explaining.Association, explaining.Fit, explaining.Test),
    *(predicting.Rank, predicting.Model, predicting.Predict),
    *(envelope.Envelope, simulate.Simulate),
)


class Provider(QgsProcessingProvider):
    """The group "ppgeo" in the Processing toolbox."""

    # True from a tool that found no environment, and False once there is one.
    set_up_needed = pyqtSignal(bool)

    def id(self) -> str:
        return "ppgeo"

    def name(self) -> str:
        return "ppgeo"

    def icon(self) -> QIcon:
        return QIcon(str(runtime.FOLDER / "icon.png"))

    def load(self) -> bool:
        settings.register(self.name(), self.icon())
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        settings.unregister()

    def loadAlgorithms(self) -> None:
        """Add one of each tool. QGIS calls this whenever it refreshes the toolbox."""
        for tool in _TOOLS:
            self.addAlgorithm(tool())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """What QGIS 4 asks in place of the extensions alone."""
        return [("GTiff", "tif")]


class Plugin:
    """Adds the provider once, whether QGIS starts with a window or as qgis_process."""

    def __init__(self, iface: QgisInterface | None) -> None:
        self._iface = iface
        self._offer: Offer | None = None
        self.provider: Provider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        """Offer the set-up now if it is needed, and again whenever a tool asks for it."""
        self.initProcessing()
        if self._iface is not None and self.provider is not None:
            from .offer import Offer

            self._offer = Offer(self._iface)
            self.provider.set_up_needed.connect(self._offer.show)
            self._offer.show(runtime.needs_set_up())

    def unload(self) -> None:
        if self._offer is not None:
            self._offer.show(False)
            self._offer = None
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
