"""Opens every tool's dialog, folded and unfolded, and leaves a picture of each."""

import sys

from driver import application, finish, layer, plugin, raster, work
from qgis import gui, utils
from qgis.PyQt.QtWidgets import QGroupBox, QMainWindow, QScrollArea, QTextBrowser


class Desktop:
    """As much of QGIS's interface as Processing's dialogs ask for."""

    def __init__(self):
        window, canvas, bar = QMainWindow(), gui.QgsMapCanvas(), gui.QgsMessageBar()
        self.mainWindow, self.mapCanvas, self.messageBar = (
            lambda: window,
            lambda: canvas,
            lambda: bar,
        )
        self.browserModel = self.activeLayer = lambda: None


processing = __import__("processing")
processing.core.ProcessingConfig.ProcessingConfig.initialize()
# Processing's modules took the interface by its name, when there was none.
utils.iface = Desktop()
for name, module in list(sys.modules.items()):
    if name.startswith("processing.") and hasattr(module, "iface"):
        module.iface = utils.iface
layers = [*map(layer, ("gold", "window", "faults")), raster("clm_slope.tif", "slope")]
seen = {}


def save(dialog, name):
    """Tall enough to show all without scrolling."""
    for _ in range(3):
        application.processEvents()
        panel = dialog.mainWidget().findChild(QScrollArea).widget()
        dialog.resize(940, max(520, panel.sizeHint().height() + 170))
    dialog.grab().save(str(work / f"{name}.png"))


for tool in plugin.provider.algorithms():
    dialog = processing.createAlgorithmDialog(tool.id())
    dialog.show()
    save(dialog, f"dialog_{tool.name()}")
    inputs = [each for each in tool.parameterDefinitions() if not each.isDestination()]
    wrappers = dialog.mainWidget().wrappers
    values = {each.name(): wrappers[each.name()].parameterValue() for each in inputs}
    seen[tool.name()] = {
        "group": tool.group(),
        "help": dialog.findChild(QTextBrowser, "textShortHelp").toPlainText(),
        "shown": [
            each.name() for each in inputs if wrappers[each.name()].wrappedWidget().isVisible()
        ],
        "layers": [
            e.name() for e in inputs if e.type() in ("source", "raster") and values[e.name()]
        ],
        "parameters": {
            each.name(): getattr(each, "options", each.type)()
            for each in tool.parameterDefinitions()
        },
        "required": [
            each.name()
            for each in tool.parameterDefinitions()
            if not each.flags() & each.Flag.FlagOptional and each.defaultValue() is None
        ],
        "outputs": [each.name() for each in tool.outputDefinitions()],
    }
    for box in dialog.findChildren(QGroupBox):
        box.setProperty("saveCollapsedState", False)
        box.setProperty("collapsed", False)
    save(dialog, f"advanced_{tool.name()}")
    widgets = (wrappers[each.name()].wrappedWidget() for each in inputs)
    seen[tool.name()]["unfolds"] = all(each.isVisible() for each in widgets)
    dialog.hide()
finish(seen)
