"""A user's folder with a QGIS profile, and running QGIS in it."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import ppgeo

INSIDE = Path(__file__).with_name("inside")


class Home:
    def __init__(self, qgis_python, folder):
        self.python, self.folder = qgis_python, folder
        self.profile = folder / "QGIS/QGIS3/profiles/default"
        # No ppgeo is on this path.
        path = os.pathsep.join([str(Path(qgis_python).parent), os.defpath])
        own = {"XDG_DATA_HOME": str(folder), "TMPDIR": str(folder), "PATH": path}
        self.environment = os.environ | own | {"QT_QPA_PLATFORM": "offscreen"}

    def program(self, name):
        """That of the QGIS under test. Debian's scripts pass options that qgis_process refuses."""
        path = self.environment["PATH"].split(os.pathsep)[0]
        return shutil.which(f"{name}.bin", path=path) or shutil.which(name, path=path)

    def run(self, script, *arguments):
        """What a script of `inside` saw."""
        command = [self.python, "-s", INSIDE / script, self.profile, self.folder, *arguments]
        subprocess.run(command, env=self.environment, check=True, timeout=600)
        return json.loads((self.folder / "seen.json").read_text())

    def process(self, tool, *parameters):
        """A tool's outputs, by way of qgis_process."""
        if (program := self.program("qgis_process")) is None:
            pytest.skip("qgis_process is not installed")
        options = {"env": self.environment, "capture_output": True, "text": True}
        subprocess.run([program, "plugins", "enable", "ppgeo_qgis"], **options)
        done = subprocess.run(
            [program, "run", f"ppgeo:{tool}", "--json", "--", *parameters], **options
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)["results"]


def assert_same_raster(path, surface):
    found = ppgeo.Surface.from_file(path)
    assert found.values == pytest.approx(surface.values, rel=1e-6, abs=1e-12, nan_ok=True)
