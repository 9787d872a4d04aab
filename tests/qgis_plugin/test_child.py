"""The parts of the plugin that need no QGIS."""

import os
import sys
import zipfile

import pytest

from ppgeo.cli.qgis import default_profiles
from ppgeo.qgis_plugin.child import clean_environment
from tests.helpers import cli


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


def test_the_archive_holds_what_install_copies(tmp_path):
    assert "tick 'ppgeo'" in cli("qgis", "install", "--profile-dir", tmp_path).stdout
    cli("qgis", "zip", "--out", tmp_path / "plugin.zip")
    plugins = tmp_path / "python/plugins"
    copied = {p.relative_to(plugins).as_posix(): p.read_bytes() for p in plugins.rglob("*.*")}
    with zipfile.ZipFile(tmp_path / "plugin.zip") as archive:
        assert {name: archive.read(name) for name in archive.namelist()} == copied
    assert copied["ppgeo_qgis/interpreter.txt"].decode() == sys.executable
