"""The table of kinds, and a copy of ppgeo to which a toy kind is added as a developer would."""

import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely

import ppgeo
from ppgeo.qgis_plugin.covariate_kinds import KINDS
from tests.helpers import FAULTS, GOLD, MURCHISON
from tests.qgis_plugin.homes import Home

MODULE = """
from ppgeo.covariates.base import Field
from ppgeo.covariates.distance import distance_to

class _Clipped(Field):
    def raw_lookup(self, window):
        distances = self.distance.lookup(window)
        return lambda xy: distances(xy).clip(*self.limits)

def clipped_distance(features, *, limits, name="clipped"):
    distance = distance_to(features)
    covariate = _Clipped(name, distance.crs)
    covariate.distance, covariate.limits = distance, limits
    return covariate
"""
EXPORT = "from .covariates.clipped import clipped_distance as clipped_distance\n"
ENTRY = """
KINDS += (
    Kind(
        "near_to",
        "clipped_distance",
        "Use the distance to these features, within limits.",
        (_NAME, Setting("limits", "numbers", if_missing="--near-to needs its limits.")),
        (
            Input(
                "NEAR_TO",
                "Near to",
                "features",
                details=(Detail("NEAR_LIMITS", "Limits", "text", "limits", if_missing="Limits?"),),
            ),
        ),
        title="near to {}",
    ),
)
"""


@pytest.mark.parametrize(
    "kind", [each for each in KINDS if each.function], ids=lambda kind: kind.name
)
def test_an_entry_fits_its_function(kind):
    arguments = inspect.signature(getattr(ppgeo, kind.function)).parameters
    derived = (
        {"intersections", "contacts", "between", "tolerance"} if "features" in arguments else set()
    )
    assert {each.keyword or each.name for each in kind.settings} <= {*arguments, *derived}
    for field in kind.inputs:
        given = "name", *field.fixed, *(each.setting for each in field.details)
        assert all(map(kind.takes, given))
        assert not (field.is_list and {each.widget for each in field.details} & {"column", "band"})


def test_no_two_fields_share_an_id():
    fields = [field for kind in KINDS for field in kind.inputs]
    ids = [each.id for field in fields for each in (field, *field.details)]
    assert len(ids) == len(set(ids))


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toy")
    package = shutil.copytree(Path(ppgeo.__file__).parent, folder / "ppgeo")
    shutil.copytree(MURCHISON.parent, package / "data", dirs_exist_ok=True)
    for name, text in {
        "covariates/clipped.py": MODULE,
        "__init__.pyi": EXPORT,
        "qgis_plugin/covariate_kinds.py": ENTRY,
    }.items():
        with open(package / name, "a", encoding="utf-8") as file:
            file.write(text)
    return folder


def toy_cli(copy, *words):
    command = [sys.executable, "-m", "ppgeo", *map(str, words)]
    environment = os.environ | {"PYTHONPATH": str(copy), "PYTHONUTF8": "1"}
    return subprocess.run(command, cwd=copy, env=environment, capture_output=True, encoding="utf-8")


@pytest.fixture(scope="module")
def fitted(copy):
    near = "--near-to", f"{FAULTS[1]}|limits=1,5|name=near"
    done = toy_cli(copy, "fit", *GOLD, *near, "--cell-size", 4, "--json", "--out", "fit")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_a_new_kind_is_an_option_with_its_settings(copy, fitted):
    data = ppgeo.datasets.murchison()
    faults = data.faults.union_all()
    x0, y0, x1, y1 = data.window.total_bounds
    places = shapely.points(np.random.default_rng(0).uniform((x0, y0), (x1, y1), (4000, 2)))
    at_gold, anywhere = (
        (shapely.distance(each, faults) / 1000).clip(1, 5)
        for each in (data.gold.geometry.to_numpy(), places)
    )
    # The intensity falls with the distance, so its AUC is that of nearness.
    auc = (1 + np.sign(anywhere - at_gold[:, None]).mean()) / 2
    assert fitted["auc"] == pytest.approx(auc, abs=0.02)
    assert fitted["covariates"] == ["near"]
    values = fitted["curve"]["z"]
    assert (min(values), max(values)) == pytest.approx((1, 5), abs=0.05)
    assert "--near-to" in (copy / "fit/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_new_kind_is_in_the_help_and_in_the_messages(copy):
    assert "--near-to FILE" in toy_cli(copy, "model", "--help").stdout
    assert "--terrain or --near-to, or a --stack" in toy_cli(copy, "fit", *GOLD).stderr
    assert "needs its limits" in toy_cli(copy, "fit", *GOLD, "--near-to", FAULTS[1]).stderr
    assert toy_cli(copy, "inspect", f"{FAULTS[1]}|limits=1,5").returncode == 0


@pytest.mark.slow
def test_the_file_of_a_new_kind_is_never_replaced(copy, tmp_path):
    (file := tmp_path / "rho.csv").write_text("x,y\n500000,7000000\n")
    near = "--near-to", f"{file}|crs=EPSG:28350|limits=1,5"
    done = toy_cli(copy, "fit", *GOLD, *near, "--out", tmp_path, "--overwrite")
    assert done.returncode == 2 and "input" in done.stderr
    assert file.read_text() == "x,y\n500000,7000000\n"


@pytest.mark.qgis
def test_a_new_kind_has_its_fields_in_qgis(copy, fitted, qgis_python, tmp_path):
    home = Home(qgis_python, tmp_path)
    shutil.copytree(MURCHISON.parent, tmp_path / "data")
    toy_cli(copy, "qgis", "install", "--profile-dir", home.profile)
    # The plugin starts Python with -I, which would find the installed ppgeo and not the copy.
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\nshift\ncd "{copy}"\nexec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    (home.profile / "python/plugins/ppgeo_qgis/interpreter.txt").write_text(str(python))
    seen = home.run("new_kind.py")
    fields = {"NEAR_TO": ["source", True], "NEAR_LIMITS": ["string", True]}
    tools = "association", "fit", "test", "rank", "model", "predict", "envelope", "forecast"
    tools += ("layer",)
    assert {k: v for k, v in seen["fields"].items() if v} == dict.fromkeys(tools, fields)
    assert seen["fit"]["AUC"] == pytest.approx(fitted["auc"])
    assert "near to faults" in seen["fit"]["report"]
    assert "Limits?" in seen["no limits"]["errors"][0]
