"""The plugin's archive and its wheel, against the rules of QGIS's plugin repository."""

import base64
import configparser
import csv
import hashlib
import io
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import ppgeo
from ppgeo.qgis_plugin.environment.record import wheel_in
from tests.helpers import cli

ROOT = Path(ppgeo.__file__).parents[1]
WHEEL = f"ppgeo_qgis/ppgeo-{ppgeo.__version__}-py3-none-any.whl"
REQUIRED = "name description version qgisMinimumVersion author email about tracker repository"


def unpacked(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def built(path, *options):
    cli("qgis", "zip", "--out", path, *options)
    return unpacked(path.read_bytes())


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return built(tmp_path_factory.mktemp("archive") / "plugin.zip")


def test_install_copies_the_archive_names_its_python_and_clears_old_files(archive, tmp_path):
    plugins = tmp_path / "python/plugins"
    (plugins / "ppgeo_qgis").mkdir(parents=True)
    for name in ("ppgeo-0.0.1-py3-none-any.whl", "gone.py"):
        (plugins / "ppgeo_qgis" / name).touch()
    assert "tick 'ppgeo'" in cli("qgis", "install", "--profile-dir", tmp_path).stdout
    copied = {
        p.relative_to(plugins).as_posix(): p.read_bytes() for p in plugins.rglob("*") if p.is_file()
    }
    assert copied == archive | {"ppgeo_qgis/interpreter.txt": sys.executable.encode()}
    wheel = wheel_in(plugins / "ppgeo_qgis")
    assert wheel.least_python == (3, 11)
    assert (
        {"scipy", "lazy-loader"}
        <= set(wheel.libraries) - {"pytest", "folium"}
        == set(wheel.libraries)
    )


def test_it_holds_no_path_of_this_machine(archive):
    paths = [f"{path}/".encode() for path in (ROOT, sys.prefix, sys.base_prefix)]
    for name, content in (archive | unpacked(archive[WHEEL])).items():
        assert not any(path in content for path in paths), name


def test_the_wheel_holds_the_whole_package_and_a_true_record(archive):
    files = unpacked(archive[WHEEL])
    listing = ["git", "ls-files", "ppgeo", "data"]
    tracked = subprocess.run(listing, cwd=ROOT, capture_output=True, text=True).stdout.split()
    wanted = {f"ppgeo/{name.removeprefix('ppgeo/')}" for name in tracked if (ROOT / name).exists()}
    assert wanted | {"ppgeo/data/murchison.gpkg", "ppgeo/results/templates/report.html"} <= set(
        files
    )
    (record,) = (name for name in files if name.endswith(".dist-info/RECORD"))
    rows = {name: rest for name, *rest in csv.reader(files.pop(record).decode().splitlines())}
    assert rows.pop(record) == ["", ""]
    for name, content in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
        assert rows.pop(name) == [f"sha256={digest}", str(len(content))]
    assert not rows


def test_the_rules_of_the_plugin_repository(tmp_path):
    publisher = {"repository": "https://example.org/a%20b", "tracker": "https://example.org/faults"}
    options = (f"--{key}={text}" for key, text in (publisher | {"email": "a@example.org"}).items())
    files = built(tmp_path / "plugin.zip", *options)
    assert (tmp_path / "plugin.zip").stat().st_size < 25e6
    assert {name.split("/")[0] for name in files} == {"ppgeo_qgis"}
    refused = r"\.\.|\.pyc|__pycache__|/\.|\\|\.(exe|dll|so|dylib|bat|sh)$"
    assert not [name for name in [*files, *unpacked(files[WHEEL])] if re.search(refused, name)]
    assert [name for name in files if name.endswith("metadata.txt")] == ["ppgeo_qgis/metadata.txt"]
    assert files["ppgeo_qgis/LICENSE"] == (ROOT / "LICENSE").read_bytes()
    assert b"def classFactory" in files["ppgeo_qgis/__init__.py"]
    parser = configparser.ConfigParser()
    parser.read_string(files["ppgeo_qgis/metadata.txt"].decode())
    metadata = parser["general"]
    assert all(metadata[key] for key in REQUIRED.split())
    assert metadata["homepage"] == metadata["repository"] == publisher["repository"]
    assert metadata["version"] == ppgeo.__version__
    assert files[f"ppgeo_qgis/{metadata['icon']}"].startswith(b"\x89PNG")
    assert "download" in metadata["about"]
