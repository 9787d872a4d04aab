"""intensity_model beside spatstat's ppm and mgcv, and on large data."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.common import in_child, print_median_seconds

# Each job's title, and the R jobs that it is set beside.
JOBS = {
    "linear": ("linear fit with errors, gold, 2 layers", ["ppm", "ppm_coarse"]),
    "layers": ("smooth fit with its map, the given layers", ["gam", "bam"]),
    "all": ("the same, with curves, error maps, skill and importance", []),
    "targets": ("`ppgeo model --targets`, from the given files to the report", []),
    "million": ("fit, 10⁶ events, 20 layers", []),
    "million_all": ("the same, with curves, error maps, skill and importance", []),
    "predict": ("prediction, 25 million cells, 20 layers", []),
}
RIVALS = {
    "ppm": "`ppm`, 256² dummy points",
    "ppm_coarse": "`ppm`, its default 32² or more",
    "gam": "`gam`, REML",
    "bam": "`bam`, discrete",
}
# mgcv gets the events and so many random places, as in logistic regression for point processes.
PLACES = 10_000


def given_set(folder):
    """The events, window and layers of a folder with data.gpkg, set.json and rasters."""
    import geopandas as gpd

    import ppgeo

    places, window = (gpd.read_file(folder / "data.gpkg", layer=x) for x in ("places", "window"))
    layers = {
        name: ppgeo.raster_covariate(folder / each["raster"], categorical=each["categorical"])
        for name, each in json.loads((folder / "set.json").read_text())["layers"].items()
    }
    return places[places["event"] == 1], window, layers


def targets_command(folder, out):
    """The same set as one command, which starts Python and writes all its files."""
    data = folder / "data.gpkg"
    words = [sys.executable, "-m", "ppgeo", "model", f"{data}|layername=places"]
    words += ["--where", "event = 1", "--window", f"{data}|layername=window"]
    for name, each in json.loads((folder / "set.json").read_text())["layers"].items():
        settings = f"name={name}|categorical={each['categorical']}"
        words += ["--raster", f"{folder / each['raster']}|{settings}"]
    return [*words, "--targets", "--seed", "1", "--out", str(out), "--overwrite"]


def write_table(folder, path):
    """The values that mgcv is fitted to. The names of class columns start with c."""
    import pandas as pd

    import ppgeo

    events, window, layers = given_set(folder)
    ground = ppgeo.processes.Poisson(PLACES * 1e6 / window.area.sum()).sample(window, rng=1)
    places = pd.concat([events.geometry, ground.geometry], ignore_index=True)
    table = {
        f"{'c' if each.categorical else 'z'}{i}": each.sample(places)
        for i, each in enumerate(layers.values())
    }
    pd.DataFrame(table | {"event": 1 * (places.index < len(events))}).dropna().to_csv(
        path, index=False
    )


def large_set(folder, count):
    """Twenty rasters of 1,000 × 1,000 cells in files, and events that five of them explain."""
    import geopandas as gpd
    import numpy as np
    import rasterio

    from tests.helpers import UTM, write_raster
    from tests.studies.clustered_designs import gaussian_field

    rng, logs, layers = np.random.default_rng(1), 0, []
    transform = rasterio.Affine(100, 0, 4.5e5, 0, -100, 7.1e6)
    for i in range(20):
        field = gaussian_field(rng, (1000, 1000), 3 + i).astype("float32")
        layers.append(write_raster(folder / f"layer{i}.tif", field, transform, tiled=True))
        logs = logs + np.tanh(field.astype(float)) * (i % 4 == 0)
    row, column = np.divmod(
        rng.choice(10**6, count, p=np.exp(logs).ravel() / np.exp(logs).sum()), 1000
    )
    x, y = 4.5e5 + 100 * (column + rng.random(count)), 7.1e6 - 100 * (row + rng.random(count))
    return gpd.GeoSeries.from_xy(x, y, crs=UTM), (4.5e5, 7e6, 5.5e5, 7.1e6), layers


def prepare(job, given, scratch):
    import ppgeo

    if job == "linear":
        data = ppgeo.datasets.murchison()
        layers = [ppgeo.distance_to(data.faults), ppgeo.polygon_covariate(data.greenstone)]
        options = {"effects": "linear", "cell_size": (data.window.area.sum() / 1e6) ** 0.5 / 256}
        return lambda: ppgeo.intensity_model(data.gold, data.window, layers, **options).coefficients
    if job == "targets":
        return lambda: subprocess.run(targets_command(given, scratch), check=True)
    if job == "predict":
        events, window, layers = large_set(scratch, 2000)
        model = ppgeo.intensity_model(events, window, layers, rng=1)
        return lambda: model.predict(window, layers, cell_size="20 m")
    inputs = large_set(scratch, 10**6) if job.startswith("million") else given_set(given)

    def work():
        model = ppgeo.intensity_model(*inputs, rng=1)
        return (model.effects, model.stderr, model.importance) if job.endswith("all") else model

    return work


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}; all by default")
    parser.add_argument("--set", type=Path, help="a folder of layers for the jobs that need one")
    parser.add_argument("--alone", action="store_true", help="time only ppgeo")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if job := options.child:
            repeats = 5 if job in ("linear", "layers", "all") else 1
            print_median_seconds(prepare(job, options.set, Path(name)), repeats)
            return
        table, given = Path(name) / "table.csv", ["--set", options.set] if options.set else []
        print("| job | ppgeo (s) | MB | other | its time (s) | MB | faster |\n" + "|---" * 7 + "|")
        for job in options.jobs or JOBS:
            if job in ("layers", "all", "targets") and not given:
                continue
            ours, memory = in_child(sys.executable, "-m", __spec__.name, "--child", job, *given)
            start, rivals = f"| {JOBS[job][0]} | {ours:.2g} | {memory:.0f}", JOBS[job][1]
            if options.alone or not rivals:
                print(f"{start} | | | | |", flush=True)
                continue
            if job == "layers":
                write_table(options.set, table)
            for rival in rivals:
                theirs, used = in_child("Rscript", Path(__file__).with_suffix(".R"), rival, table)
                other = f"{RIVALS[rival]} | {theirs:.3g} | {used:.0f} | {theirs / ours:.2g}×"
                print(f"{start} | {other} |", flush=True)
                start = "| | |"


if __name__ == "__main__":
    main()
