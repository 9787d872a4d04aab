"""The parts of the plugin that need no QGIS."""

import os
import sys

import pytest

from ppgeo.cli.qgis import default_profiles
from ppgeo.qgis_plugin.child import clean_environment


def test_the_environment_loses_what_belongs_to_qgis():
    path = os.pathsep.join(["/opt/maps/bin", "/apps/QGIS 3.34/bin", "/usr/bin"])
    names = "PROJ_DATA PROJ_LIB PYTHONHOME PYTHONEXECUTABLE PYTHONPATH GDAL_DATA GDAL_DRIVER_PATH"
    inherited = dict.fromkeys(names.split(), "wrong") | {"PATH": path, "LANG": "C"}
    cleaned = clean_environment(inherited, ["/opt/maps", "/usr", "/usr/bin"])
    assert cleaned == {"PATH": "/usr/bin", "LANG": "C"}


@pytest.mark.parametrize(
    ("platform", "folder"),
    [
        ("linux", ".local/share"),
        ("darwin", "Library/Application Support"),
        ("win32", "AppData/Roaming"),
    ],
)
def test_default_profiles(tmp_path, monkeypatch, platform, folder):
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path)})
    monkeypatch.setattr(sys, "platform", platform)
    assert default_profiles() == [tmp_path / folder / "QGIS/QGIS3/profiles/default"]
    (newer := tmp_path / folder / "QGIS/QGIS4/profiles/default").mkdir(parents=True)
    assert default_profiles() == [newer]
