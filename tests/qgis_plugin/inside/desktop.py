"""Run by the QGIS desktop at its start: a new user's way from the archive to a verdict.

It works in the folder PPGEO_WORK, which holds the archives, and leaves pictures and seen.json.
"""

import html
import json
import os
import socket
import traceback
from contextlib import contextmanager
from pathlib import Path

import processing
import pyplugin_installer
from qgis import core, gui
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QPushButton, QTextEdit, QTreeView
from qgis.utils import iface

work, seen = Path(os.environ["PPGEO_WORK"]), {}
home = Path(core.QgsApplication.qgisSettingsDirPath(), "ppgeo")
window = iface.mainWindow()


def offers():
    buttons = iface.messageBar().findChildren(QPushButton)
    return [each for each in buttons if "ppgeo" in each.text() and each.isVisible()]


def open_dialogs():
    kind = gui.QgsProcessingAlgorithmDialogBase
    return [w for w in QApplication.topLevelWidgets() if isinstance(w, kind) and w.isVisible()]


def pause(ticks=10):
    yield from range(ticks)


def picture(widget, name):
    yield from pause()
    widget.grab().save(str(work / f"{name}.png"))


def log_of(dialog):
    return dialog.findChild(QTextEdit, "txtLog").toPlainText()


def run(dialog, cancel_at=None):
    """Click Run, and Cancel once the log has `cancel_at`. Gives the log and the bar's values."""
    dialog.clearLog()
    dialog.runButton().click()
    steps = set()
    yield from pause(2)
    while not dialog.runButton().isEnabled():
        steps.add(getattr(dialog, "feedback", None) and dialog.feedback.progress())
        if cancel_at and cancel_at in log_of(dialog):
            dialog.cancelButton().click()
        yield
    return {"log": log_of(dialog), "progress": sorted(steps - {None}), "left": home.exists()}


def dialog_of(name, parameters):
    dialog = processing.createAlgorithmDialog(f"ppgeo:{name}", parameters)
    dialog.show()
    return dialog


@contextmanager
def no_index():
    """The port is bound, so that nothing else can answer there, but nothing listens."""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        before = dict(os.environ)
        os.environ["PIP_INDEX_URL"] = f"http://127.0.0.1:{deaf.getsockname()[1]}/simple"
        os.environ.update(PIP_CONFIG_FILE=os.devnull, PIP_EXTRA_INDEX_URL="", PIP_FIND_LINKS="")
        os.environ["PIP_RETRIES"] = "1"
        yield
        os.environ.clear()
        os.environ.update(before)


def story():
    """Each yield lets QGIS run for a moment."""
    window.resize(1280, 800)
    yield from pause()
    pyplugin_installer.instance().installFromZipFile(str(work / "ppgeo_qgis.zip"))
    yield from pause()
    seen["offered"] = len(offers())

    samples = dialog_of("samples", {})
    yield from run(samples)
    samples.close()
    layers = {each.name(): each for each in core.QgsProject.instance().mapLayers().values()}
    given = {"POINTS": "gold", "WINDOW": "window", "DISTANCE_TO": "faults"}
    test = dialog_of("test", {**{key: layers[name] for key, name in given.items()}, "SEED": 1})
    iface.messageBar().clearWidgets()
    seen["too_early"] = yield from run(test)
    test.hide()
    toolbox = window.findChild(QDockWidget, "ProcessingToolbox")
    toolbox.show()
    toolbox.findChild(gui.QgsFilterLineEdit).setText("ppgeo")
    toolbox.findChild(QTreeView).expandAll()
    window.findChild(QDockWidget, "Browser").hide()
    docks = [toolbox, window.findChild(QDockWidget, "Layers")]
    window.resizeDocks(docks, [310, 270], Qt.Orientation.Horizontal)
    yield from pause()
    iface.mapCanvas().setExtent(layers["window"].extent().buffered(20_000))
    iface.mapCanvas().refresh()
    yield from picture(window, "offer")

    QTimer.singleShot(0, offers()[0].click)
    while not open_dialogs():
        yield
    (setup,) = open_dialogs()
    setup.resize(900, 480)
    yield from picture(setup, "setup")
    with no_index():
        seen["no_index"] = yield from run(setup)
    seen["cancelled"] = yield from run(setup, cancel_at="Fetching numpy")
    seen["set_up"] = yield from run(setup)
    setup.close()
    yield from pause()
    seen["still_offered"] = len(offers())

    test.show()
    test.showParameters()
    test.resize(900, 680)
    yield from picture(test, "dialog")
    iface.setActiveLayer(layers["faults"])
    seen["test"] = yield from run(test)
    test.resize(900, 480)
    yield from pause()
    scroller = test.findChild(QTextEdit, "txtLog").verticalScrollBar()
    scroller.setValue(scroller.maximum())
    yield from picture(test, "log")
    seen["results"] = {key: value for key, value in test.results().items() if value is not None}
    test.close()
    tree = core.QgsProject.instance().layerTreeRoot()
    seen["layers"] = [node.name() for node in tree.findLayers()]
    for dock in window.findChildren(QDockWidget):
        dock.setVisible(dock.objectName() == "Layers")
    window.resize(1000, 720)
    window.resizeDocks(docks[1:], [360], Qt.Orientation.Horizontal)
    yield from pause(30)
    yield from picture(window, "map")

    report = Path(seen["results"]["REPORT"]).read_text("utf-8")
    call = html.unescape(report.split("<pre>")[1].split("</pre>")[0])
    seen["repeated"] = eval(call, {"processing": processing})["STATISTIC_VALUE"]

    pyplugin_installer.instance().installFromZipFile(str(work / "newer.zip"))
    yield from pause()
    mean = dialog_of("mean", {"POINTS": layers["gold"], "WINDOW": layers["window"]})
    with no_index():
        seen["updated"] = yield from run(mean)
    seen["updated"]["report"] = Path(mean.results()["REPORT"]).read_text("utf-8")


def advance():
    try:
        next(steps)
        QTimer.singleShot(100, advance)
        return
    except StopIteration:
        pass
    except Exception:
        seen["crash"] = traceback.format_exc()
    (work / "seen.json").write_text(json.dumps(seen))
    os._exit(0)


steps = story()
QTimer.singleShot(0, advance)
