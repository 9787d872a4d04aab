import os
import shutil
import subprocess

import pytest


@pytest.fixture(scope="session")
def qgis_python():
    python = os.environ.get("PPGEO_QGIS_PYTHON", "/usr/bin/python3")
    if not shutil.which(python) or subprocess.call([python, "-I", "-c", "import qgis.core"]):
        pytest.skip("QGIS is not installed; PPGEO_QGIS_PYTHON names the Python that has it")
    return python
