"""The provider's one setting: the Python that has ppgeo."""

from pathlib import Path
from typing import Any

from qgis.core import QgsSettings

_NAME = "PPGEO_INTERPRETER"


def register(group: str, icon: Any) -> None:
    try:
        from processing.core.ProcessingConfig import ProcessingConfig, Setting
    except ImportError:  # a script can use the provider without the Processing plugin
        return
    ProcessingConfig.settingIcons[group] = icon
    label = "Python that has ppgeo (empty: the one that installed this plugin)"
    ProcessingConfig.addSetting(Setting(group, _NAME, label, "", valuetype=Setting.FILE))
    ProcessingConfig.readSettings()


def unregister() -> None:
    try:
        from processing.core.ProcessingConfig import ProcessingConfig
    except ImportError:
        return
    if _NAME in ProcessingConfig.settings:
        ProcessingConfig.removeSetting(_NAME)


def interpreter() -> str:
    chosen = QgsSettings().value(f"Processing/Configuration/{_NAME}", "")
    recorded = Path(__file__).with_name("interpreter.txt")
    return str(chosen or (recorded.read_text("utf-8").strip() if recorded.exists() else ""))
