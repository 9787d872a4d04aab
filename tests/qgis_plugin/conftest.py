import os
import shutil
import subprocess

import pytest

from tests.helpers import MURCHISON, cli
from tests.qgis_plugin.homes import Home
from tests.qgis_plugin.mock_index import MockIndex


@pytest.fixture(scope="session")
def qgis_python():
    python = os.environ.get("PPGEO_QGIS_PYTHON", "/usr/bin/python3")
    if not shutil.which(python) or subprocess.call([python, "-s", "-c", "import qgis.core"]):
        pytest.skip("QGIS is not installed; PPGEO_QGIS_PYTHON names the Python that has it")
    return python


@pytest.fixture(scope="module")
def home(qgis_python, tmp_path_factory):
    """With the plugin installed, and a copy of the sample data: QGIS writes to what it opens."""
    made = Home(qgis_python, tmp_path_factory.mktemp("mon été"))
    shutil.copytree(MURCHISON.parent, made.folder / "data")
    cli("qgis", "install", "--profile-dir", made.profile)
    return made


@pytest.fixture
def index():
    with MockIndex() as server:
        yield server
