"""The plugin, the provider that it adds to the toolbox, and its offer to set ppgeo up."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qgis.core import Qgis, QgsApplication, QgsProcessingProvider
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QPushButton

from . import runtime
from .algorithms import (
    changing,
    clustering,
    density,
    evidence,
    explaining,
    forecasting,
    grouping,
    predicting,
    starting,
)

if TYPE_CHECKING:
    from qgis.gui import QgisInterface, QgsMessageBarItem

_TOOLS = (
    *(starting.SetUp, starting.Samples, starting.Inspect, grouping.Group),
    *(density.Mean, density.Intensity, density.Compare),
    *(explaining.Association, explaining.Fit, explaining.Test),
    *(evidence.Layer, predicting.Rank, predicting.Model, predicting.Predict, predicting.Targets),
    *(clustering.Envelope, clustering.Fry, clustering.Simulate),
    *(changing.Profile, changing.Change, changing.SpaceTime),
    *(forecasting.Forecast, forecasting.Score),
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
        runtime.register_setting(self.name(), self.icon())
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        runtime.unregister_setting()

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
        self._offer: _Offer | None = None
        self.provider: Provider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        """Offer the set-up now if it is needed, and again whenever a tool asks for it."""
        self.initProcessing()
        if self._iface is not None and self.provider is not None:
            self._offer = _Offer(self._iface)
            self.provider.set_up_needed.connect(self._offer.show)
            self._offer.show(runtime.needs_set_up())

    def unload(self) -> None:
        if self._offer is not None:
            self._offer.show(False)
            self._offer = None
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None


class _Offer(QObject):
    """A QObject, so that a signal from a tool's thread reaches it in the main one."""

    def __init__(self, iface: QgisInterface) -> None:
        super().__init__()
        self._bar = iface.messageBar()
        self._item: QgsMessageBarItem | None = None

    @pyqtSlot(bool)
    def show(self, is_needed: bool) -> None:
        """Put it up once, or take it down."""
        if self._item is not None and not sip.isdeleted(self._item):
            self._bar.popWidget(self._item)
        self._item = None
        if is_needed:
            text = f"It needs one download of {runtime.DOWNLOAD}."
            self._item = self._bar.createMessage("ppgeo", text)
            button = QPushButton("Set up ppgeo…")
            button.clicked.connect(self._open)
            self._item.layout().addWidget(button)
            self._bar.pushWidget(self._item, Qgis.MessageLevel.Info, 0)

    def _open(self) -> None:
        import processing

        processing.execAlgorithmDialog("ppgeo:setup")
