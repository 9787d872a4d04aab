"""Forecasts, each with its skill: of simulated storms, and of any sets that are named.

    python -m tests.benchmarks.forecasts [FOLDER ...]

A folder has events.csv.gz (x, y, time), window.gpkg, and set.json with `during` and `cell_km`.
"""

import json
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np

import ppgeo
from tests.benchmarks.common import in_child, print_median_seconds
from tests.benchmarks.dated import WINDOW, storms


def run(name):
    if name.isdigit():
        events, window, options = storms(np.random.default_rng(0), int(name)), WINDOW, {}
        events = events.rename(columns={"date": "time"})
    else:
        folder = Path(name)
        spec, window = json.loads((folder / "set.json").read_text()), folder / "window.gpkg"
        events = ppgeo.read_points(folder / "events.csv.gz", crs=gpd.read_file(window).crs)
        options = {"during": spec["during"], "cell_size": spec["cell_km"]}
    print_median_seconds(lambda: str(ppgeo.forecast(events, window, time="time", **options)), 1)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        run(sys.argv[2])
    else:
        for job in [*sys.argv[1:], "10000", "100000", "1000000"]:
            seconds, megabytes = in_child(sys.executable, "-m", __spec__.name, "--one", job)
            print(f"{Path(job).name:24} {seconds:5.1f} s {megabytes:6.0f} MB", flush=True)
