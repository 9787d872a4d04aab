import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("page", "words", "shown"),
    [
        ("cp1251", ["--help"], "Usage"),
        ("cp932", ["intensity", "--help"], "--bandwidth"),
        ("cp1252", ["qgis", "install", "--profile-dir", "Łódź"], "Installed in"),
        ("ascii", ["mean", "Łódź.csv", "--window", "0,0,10,10", "--seed", "1"], "Mean"),
    ],
)
def test_output_survives_a_code_page(tmp_path, page, words, shown):
    (tmp_path / "Łódź.csv").write_text("x,y\n" + "".join(f"{i % 10},{i / 4}\n" for i in range(40)))
    environment = os.environ | {"PYTHONIOENCODING": page}
    command = [sys.executable, "-m", "ppgeo", *words]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, check=True)
    assert shown in done.stdout.decode(page)
