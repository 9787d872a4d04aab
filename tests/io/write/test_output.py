import errno
import os

import pandas as pd
import pytest

from ppgeo import read_points
from ppgeo.io.write.layers import csv_bytes, vector_files
from ppgeo.io.write.replacing import write_files
from tests.helpers import coordinates, points


@pytest.mark.parametrize("trouble", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_trouble_midway_leaves_earlier_files_whole(tmp_path, monkeypatch, trouble):
    paths, calls = [tmp_path / "a.json", tmp_path / "b.json"], []
    write_files(dict.fromkeys(paths, b"old"), overwrite=False)

    def fail_on_second(descriptor):
        calls.append(descriptor)
        if len(calls) == 2:
            raise trouble

    monkeypatch.setattr(os, "fsync", fail_on_second)
    with pytest.raises(type(trouble)):
        write_files(dict.fromkeys(paths, b"new"), overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == dict.fromkeys(paths, b"old")


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".fgb"])
def test_a_projection_of_our_own_survives(tmp_path, suffix):
    path, place = tmp_path / f"place{suffix}", points([179.5, -20], 4326)
    projected = place.to_crs("+proj=laea +lon_0=180 +lat_0=-25")
    write_files(vector_files(projected, path, "Point"), overwrite=False)
    assert coordinates(read_points(path).to_crs(4326)) == pytest.approx(coordinates(place))


def test_text_cannot_become_a_formula():
    table = pd.DataFrame({"=name": ["=1+1", "+a", "-b", "@c", " =d", "basalt"], "value": -1.5})
    lines = csv_bytes(table).decode().splitlines()
    assert [line[0] for line in lines] == [*"''''''", "b"]
    assert all(line.endswith(",-1.5") for line in lines[1:])
