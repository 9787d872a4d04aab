"""From the archive to a verdict in the QGIS desktop. It downloads ppgeo's libraries."""

import io
import json
import shutil
import subprocess
import zipfile

import pytest

import ppgeo
from ppgeo.cli.plugin_files import zipped
from tests.helpers import cli
from tests.qgis_plugin.homes import INSIDE, Home

pytestmark = pytest.mark.qgis


def newer(archive):
    """The same plugin, with a ppgeo of a later version."""

    def changed(name, content):
        if name.endswith(".whl"):
            return newer(io.BytesIO(content))
        return content + b'__version__ = "9.9"\n' * (name == "ppgeo/version.py")

    with zipfile.ZipFile(archive) as opened:
        return zipped({name: changed(name, opened.read(name)) for name in opened.namelist()})


@pytest.fixture(scope="module")
def seen(qgis_python, tmp_path_factory):
    """The desktop of QGIS 3.22 crashes on Qt's off-screen platform, so it gets a virtual screen."""
    home = Home(qgis_python, tmp_path_factory.mktemp("desktop"))
    if not (shutil.which("xvfb-run") and home.program("qgis")):
        pytest.skip("the QGIS desktop or xvfb-run is not installed")
    cli("qgis", "zip", "--out", home.folder / "ppgeo_qgis.zip")
    (home.folder / "newer.zip").write_bytes(newer(home.folder / "ppgeo_qgis.zip"))
    own = {"QT_QPA_PLATFORM": "xcb", "PPGEO_WORK": str(home.folder), "PYTHONNOUSERSITE": "1"}
    assert shutil.which("ppgeo", path=home.environment["PATH"]) is None
    command = ["xvfb-run", "-a", "-s", "-screen 0 1400x1000x24", home.program("qgis"), "--nologo"]
    command += ["--noversioncheck", "--profiles-path", home.folder, "--code", INSIDE / "desktop.py"]
    subprocess.run(command, env=home.environment | own, check=True, timeout=1200)
    found = json.loads((home.folder / "seen.json").read_text())
    assert "crash" not in found, found["crash"]
    return found


def test_the_set_up_is_offered_until_it_is_done(seen):
    assert (seen["offered"], seen["still_offered"]) == (1, 0)
    assert "ppgeo is not set up yet" in seen["too_early"]["log"]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [("no_index", "The package index could not be reached"), ("cancelled", "was cancelled")],
)
def test_an_attempt_that_fails_says_so_and_leaves_nothing(seen, attempt, message):
    assert message in seen[attempt]["log"]
    assert "Traceback" not in seen[attempt]["log"]
    assert not seen[attempt]["left"]


def test_the_next_attempt_succeeds_and_leaves_the_python_of_qgis_alone(seen, qgis_python):
    assert "ppgeo is ready" in seen["set_up"]["log"]
    assert len(seen["set_up"]["progress"]) > 10
    assert subprocess.run([qgis_python, "-I", "-c", "import ppgeo"], capture_output=True).returncode


def test_the_robust_test_on_the_gold(seen, gold):
    wanted = ppgeo.covariate_test(*gold, null="robust", rng=1)
    assert seen["results"]["PVALUE"] == wanted.pvalue
    assert seen["results"]["STATISTIC_VALUE"] == pytest.approx(wanted.statistic)
    assert wanted.verdict in seen["test"]["log"].split("Loading resulting layers")[-1]
    results = [name for name in seen["layers"] if name.startswith("gold:")]
    assert results == ["gold: regions", "gold: misfit", "gold: fitted intensity"]


def test_the_call_in_the_report_repeats_the_run(seen):
    assert seen["repeated"] == seen["results"]["STATISTIC_VALUE"]


def test_a_newer_plugin_updates_the_environment_without_an_index(seen):
    assert "Updating ppgeo" in seen["updated"]["log"]
    assert "The software was ppgeo 9.9." in seen["updated"]["report"]
