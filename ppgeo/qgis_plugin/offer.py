"""The bar across the map that offers to set ppgeo up."""

from __future__ import annotations

from qgis.core import Qgis
from qgis.gui import QgisInterface, QgsMessageBarItem
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSlot
from qgis.PyQt.QtWidgets import QPushButton

from .runtime import DOWNLOAD


class Offer(QObject):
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
            text = f"It needs one download of {DOWNLOAD}."
            self._item = self._bar.createMessage("ppgeo", text)
            button = QPushButton("Set up ppgeo…")
            button.clicked.connect(self._open)
            self._item.layout().addWidget(button)
            self._bar.pushWidget(self._item, Qgis.MessageLevel.Info, 0)

    def _open(self) -> None:
        import processing

        processing.execAlgorithmDialog("ppgeo:setup")
