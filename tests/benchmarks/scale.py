"""Time and peak memory of large jobs, at a tenth of their size and in full, and of the commands."""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.benchmarks.common import in_child, print_median_seconds

JOBS = {
    "test": "covariate test, 10⁶ points, 499 resamples",
    "robust": "robust test with its sensitivity, 10⁶ points",
    "gold": "robust test with its sensitivity, Murchison",
    "compare": "comparison with its sensitivity, 10⁶ points in all",
    "relabel": "the same by relabelling",
    "envelope": "envelope of L, 10⁶ points, 19 simulations",
    "fit": "Thomas fit, 10⁶ points",
    "mean": "mean and median with intervals, 10⁶ points",
    "voronoi": "Voronoi surface, 10⁶ points",
    "delaunay": "Delaunay surface, 10⁶ points",
    "window": "covariate test in a window of 500,000 vertices",
    "segments": "fit to distance from 10⁶ segments",
    "raster": "fit to a tiled raster of 40,000 × 40,000 cells",
}


def write_raster(path, window, side):
    """Every tile is stored, and the window covers nearly all of them."""
    import numpy as np
    import rasterio

    west, south, east, north = window.total_bounds
    transform = rasterio.Affine((east - west) / side, 0, west, 0, (south - north) / side, north)
    options = {"tiled": True, "compress": "deflate", "zlevel": 1, "predictor": 2, "bigtiff": "yes"}
    with (
        rasterio.Env(GDAL_CACHEMAX=64 * 2**20),
        rasterio.open(
            path, "w", "GTiff", side, side, 1, window.crs, transform, "int16", **options
        ) as file,
    ):
        wave = (500 * np.sin(np.arange(side) * 9 / side)).astype("int16")
        for top in range(0, side, 256):
            rows = wave[top : top + 256, None] + wave
            file.write(rows, 1, window=((top, top + len(rows)), (0, side)))


def robust_test(*layers):
    import ppgeo

    return ppgeo.covariate_test(*layers, null="robust", rng=1).sensitivity


def prepare(job, share, folder):
    import geopandas as gpd
    import numpy as np
    import shapely

    import ppgeo

    gold, clm = ppgeo.datasets.murchison(), ppgeo.datasets.clm_fires()
    count, rng = int(1e6 * share), np.random.default_rng(1)
    west, south, east, north = gold.window.total_bounds
    if job == "gold":
        return lambda: robust_test(gold.gold, gold.window, ppgeo.distance_to(gold.faults))
    if job == "window":
        angles = np.linspace(0, 2 * np.pi, count // 2, endpoint=False)
        radii = 1.5e5 * (1 + sum(np.sin(3**k * angles + k) / 2**k for k in range(1, 11)) / 5)
        ring = np.c_[np.cos(angles), np.sin(angles)] * radii[:, None] + [5.2e5, 6.9e6]
        window = gpd.GeoSeries([shapely.Polygon(ring)], crs=gold.window.crs)
        return partial(
            ppgeo.covariate_test, gold.gold, window, ppgeo.distance_to(gold.faults), rng=1
        )
    if job == "segments":
        starts = rng.uniform((west, south), (east, north), (count // 10, 1, 2))
        walks = starts + rng.normal(0, 100, (count // 10, 11, 2)).cumsum(axis=1)
        lines = gpd.GeoSeries(shapely.linestrings(walks), crs=gold.window.crs)
        return lambda: ppgeo.covariate_intensity(gold.gold, gold.window, ppgeo.distance_to(lines))
    if job == "raster":
        write_raster(folder / "large.tif", gold.window, int(40_000 * share**0.5))
        return partial(ppgeo.covariate_intensity, gold.gold, gold.window, folder / "large.tif")
    if job == "fit":
        model = ppgeo.processes.Thomas(count * 1e6 / clm.window.area.sum(), 8, 0.1)
        return partial(ppgeo.processes.fit, model.sample(clm.window, rng=1), clm.window, "thomas")
    layers = (
        ppgeo.processes.Poisson(count * 1e6 / clm.window.area.sum()).sample(clm.window, rng=1),
        clm.window,
    )
    compare = partial(ppgeo.compare_intensity, window=clm.window, rng=1)
    return {
        "compare": lambda: compare(layers[0][::2], layers[0][1::2]).sensitivity,
        "relabel": lambda: compare(layers[0][::2], layers[0][1::2], null="relabel").sensitivity,
        "envelope": partial(ppgeo.envelope_test, *layers, n_resamples=19, rng=1),
        "test": partial(ppgeo.covariate_test, *layers, clm.elevation, rng=1),
        "robust": partial(robust_test, *layers, clm.elevation),
        "mean": lambda: (ppgeo.mean_intensity(*layers), ppgeo.median_intensity(*layers, rng=1)),
        "voronoi": partial(ppgeo.voronoi_intensity, *layers),
        "delaunay": partial(ppgeo.delaunay_intensity, *layers),
    }[job]


def child(job, share):
    with tempfile.TemporaryDirectory() as folder:
        if job in JOBS:
            print_median_seconds(prepare(job, float(share), Path(folder)), 1)
            return
        command = [
            sys.executable,
            "-m",
            "ppgeo",
            *{"help": ["--help"], "demo": ["demo", "--overwrite"]}[job],
        ]
        print_median_seconds(
            partial(subprocess.run, command, cwd=folder, capture_output=True, check=True), 3
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}, demo, help")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        child(*options.child)
        return
    print("| job | a tenth (s) | MB | in full (s) | MB |\n" + "|---" * 5 + "|")
    for job in options.jobs or [*JOBS, "demo", "help"]:
        runs = [
            in_child(sys.executable, "-m", __spec__.name, "--child", job, s)
            for s in ("0.1", "1")[job not in JOBS or job == "gold" :]
        ]
        cells = ["|"] * (2 - len(runs)) + [f"{time:.2g} | {memory:.0f}" for time, memory in runs]
        title = JOBS.get(job) or f"`ppgeo {job.replace('help', '--help')}`"
        print(f"| {title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
