import errno
import os

import pandas as pd
import pytest

from ppgeo.io.output import csv_bytes, write_files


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


def test_text_cannot_become_a_formula():
    table = pd.DataFrame({"=name": ["=1+1", "+a", "-b", "@c", " =d", "basalt"], "value": -1.5})
    lines = csv_bytes(table).decode().splitlines()
    assert [line[0] for line in lines] == [*"''''''", "b"]
    assert all(line.endswith(",-1.5") for line in lines[1:])
