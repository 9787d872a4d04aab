"""Which Python runs ppgeo for the tools, and its set-up within QGIS."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from urllib.parse import urlsplit

from qgis.core import QgsApplication, QgsNetworkAccessManager, QgsProcessingFeedback, QgsSettings
from qgis.PyQt.QtCore import QLockFile, QUrl
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtNetwork import QNetworkProxy

from .child import Cancelled, Failure, clean_environment
from .environment.making import Maker
from .environment.pythons import System
from .environment.record import Record, Wheel, read_record, wheel_in

FOLDER = Path(__file__).parent
# Written by `ppgeo qgis install`, and absent from the archive.
_INSTALLER = FOLDER / "interpreter.txt"
# The provider's one setting: the Python that has ppgeo.
_SETTING = "PPGEO_INTERPRETER"
DOWNLOAD = "about 150 MB"
NOT_SET_UP = (
    "ppgeo is not set up yet. Run the tool 'Set up ppgeo' (ppgeo:setup) once, and then this one "
    f"again. It downloads {DOWNLOAD} of Python libraries into your QGIS profile."
)


def home() -> Path:
    """Outside the plugin's folder, which QGIS deletes when it installs a newer plugin."""
    return Path(QgsApplication.qgisSettingsDirPath()).resolve() / "ppgeo"


def wheel() -> Wheel:
    return wheel_in(FOLDER)


def child_environment() -> dict[str, str]:
    folders = QgsApplication.prefixPath(), QgsApplication.applicationDirPath()
    return clean_environment(os.environ, folders)


def _users_python() -> str:
    """The one named in the settings, else the one that installed the plugin, else ""."""
    installer = _INSTALLER.read_text("utf-8").strip() if _INSTALLER.exists() else ""
    return chosen_python() or (installer if os.path.exists(installer) else "")


def needs_set_up() -> bool:
    """An environment that is out of date does not count, since the tools mend that."""
    try:
        return not _users_python() and read_record(home()) is None
    except Failure:
        return False


def python(feedback: QgsProcessingFeedback) -> str:
    """The Python that has ppgeo. The user agreed to our environment once, so it is kept current."""
    if chosen := _users_python():
        return chosen
    record = read_record(home())
    if record is None:
        raise Failure(NOT_SET_UP)
    if not record.is_current(home(), wheel()):
        feedback.pushInfo("The plugin or its Python has changed, so ppgeo is set up again first.")
        record = set_up(feedback)
        feedback.setProgress(0)
    return str(record.python)


def set_up(
    feedback: QgsProcessingFeedback, chosen: Path | None = None, afresh: bool = False
) -> Record:
    """`Maker.set_up`, after any other set-up in this profile has ended."""
    lock = QLockFile(f"{home()}.lock")
    # The lock of a program that has ended is still cleared.
    lock.setStaleLockTime(0)
    if not lock.tryLock(0) and lock.error() == QLockFile.LockError.LockFailedError:
        feedback.pushInfo("Waiting for another set-up of ppgeo to end.")
        while not lock.tryLock(200):
            if feedback.isCanceled():
                raise Cancelled("Cancelled.")
    try:
        system = System(sys.platform, Path(sys.base_prefix), os.environ)
        environment = child_environment() | _proxy_variables()
        record = Maker(home(), wheel(), system, environment, feedback).set_up(chosen, afresh)
    finally:
        lock.unlock()
    if _INSTALLER.exists():
        _INSTALLER.unlink()
        feedback.pushInfo(
            "From now on the tools use this environment. To go back to the Python that installed "
            "the plugin, run 'ppgeo qgis install' again."
        )
    return record


def register_setting(group: str, icon: QIcon) -> None:
    """Show the setting among Processing's options, under the provider `group`."""
    try:
        from processing.core.ProcessingConfig import ProcessingConfig, Setting
    except ImportError:  # a script can use the provider without the Processing plugin
        return
    ProcessingConfig.settingIcons[group] = icon
    label = "Python that has ppgeo (empty: the plugin finds its own)"
    ProcessingConfig.addSetting(Setting(group, _SETTING, label, "", valuetype=Setting.FILE))
    ProcessingConfig.readSettings()


def unregister_setting() -> None:
    """Take the setting out of Processing's options."""
    try:
        from processing.core.ProcessingConfig import ProcessingConfig
    except ImportError:
        return
    if _SETTING in ProcessingConfig.settings:
        ProcessingConfig.removeSetting(_SETTING)


def chosen_python() -> str:
    """The Python that the user chose, or ""."""
    return str(QgsSettings().value(f"Processing/Configuration/{_SETTING}", "") or "").strip()


def _proxy_variables() -> dict[str, str]:
    """QGIS's proxy, if it has one, in the variables by which pip finds it.

    On a command line, other users could read its password. The network manager knows one that is in
    QGIS's encrypted store, and spares us the names of the settings, which differ in QGIS 3 and 4.
    """
    manager = QgsNetworkAccessManager.instance()
    proxy = manager.fallbackProxy()
    if not proxy.hostName():
        return {}
    scheme = "socks5" if proxy.type() == QNetworkProxy.ProxyType.Socks5Proxy else "http"
    # Users also type a whole address as the host.
    typed = proxy.hostName().strip()
    address = QUrl.fromUserInput(typed)
    url = QUrl()
    url.setScheme(scheme)
    url.setHost(address.host() or typed)
    url.setPort(address.port(proxy.port() or -1))
    if proxy.user():
        url.setUserName(proxy.user())
        url.setPassword(proxy.password())
    variables = dict.fromkeys(("http_proxy", "https_proxy"), bytes(url.toEncoded()).decode())
    # QGIS lists the starts of URLs, and pip wants hosts.
    direct = (urlsplit(text if "//" in text else f"//{text}") for text in manager.noProxyList())
    if hosts := [each.hostname for each in direct if each.hostname]:
        variables["no_proxy"] = ",".join(hosts)
    return variables | {name.upper(): text for name, text in variables.items()}
