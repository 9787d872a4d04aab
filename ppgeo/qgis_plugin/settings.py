"""The provider's one setting: the Python that has ppgeo."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qgis.core import QgsSettings

if TYPE_CHECKING:
    from qgis.PyQt.QtGui import QIcon

_NAME = "PPGEO_INTERPRETER"


def register(group: str, icon: QIcon) -> None:
    """Show the setting among Processing's options, under the provider `group`."""
    try:
        from processing.core.ProcessingConfig import ProcessingConfig, Setting
    except ImportError:  # a script can use the provider without the Processing plugin
        return
    ProcessingConfig.settingIcons[group] = icon
    label = "Python that has ppgeo (empty: the plugin finds its own)"
    ProcessingConfig.addSetting(Setting(group, _NAME, label, "", valuetype=Setting.FILE))
    ProcessingConfig.readSettings()


def unregister() -> None:
    """Take the setting out of Processing's options."""
    try:
        from processing.core.ProcessingConfig import ProcessingConfig
    except ImportError:
        return
    if _NAME in ProcessingConfig.settings:
        ProcessingConfig.removeSetting(_NAME)


def interpreter() -> str:
    """The Python that the user chose, or ""."""
    return str(QgsSettings().value(f"Processing/Configuration/{_NAME}", "") or "").strip()
