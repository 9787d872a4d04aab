"""Short jobs that a user waits for. Each takes turns with its yardstick, to share the noise."""

import argparse
import statistics
import subprocess
import sys
import time
import warnings
from functools import partial

import geopandas as gpd
import numpy as np
import shapely

import ppgeo

ROUNDS = 21


def mean_command():
    path = ppgeo.datasets.path("murchison.gpkg")
    layers = f"{path}|layername=gold", "--window", f"{path}|layername=window"
    commands = {
        "`ppgeo mean` on the gold, whole process": ["-m", "ppgeo", "mean", *layers],
        "importing geopandas, whole process": ["-c", "import geopandas"],
    }
    return {
        title: partial(subprocess.run, [sys.executable, *words], capture_output=True, check=True)
        for title, words in commands.items()
    }


def default_curve():
    data = ppgeo.datasets.murchison()

    def fit(bandwidth):
        faults = ppgeo.distance_to(data.faults)
        return ppgeo.covariate_intensity(data.gold, data.window, faults, bandwidth=bandwidth).curve

    return {
        "the default curve of gold against faults, with its band and map": partial(fit, "adaptive"),
        'the same with `bandwidth="bootstrap"`': partial(fit, "bootstrap"),
    }


def rho_of_classes():
    """Four layers of 40 named classes, in 100 zones: 2,560,000 combinations, of which 100 occur."""
    rng, (x, y) = np.random.default_rng(1), np.mgrid[:10, :10].reshape(2, -1)
    layers = {name: [f"unit {k}" for k in rng.permutation(100) % 40] for name in "abcd"}
    zones = gpd.GeoDataFrame(layers, geometry=shapely.box(x, y, x + 1, y + 1))
    events = ppgeo.processes.Poisson(200).sample((0, 0, 10, 10), rng=rng)
    covariates = [ppgeo.polygon_covariate(zones, name) for name in layers]
    fit = ppgeo.covariate_intensity(events, zones, covariates)
    values = zones.sample(100_000, replace=True, random_state=1)
    return {"`fit.rho` at 100,000 rows of four class layers": partial(fit.rho, values)}


def kernel_surface():
    from KDEpy import FFTKDE

    window = ppgeo.datasets.clm_fires().window
    events = ppgeo.processes.Poisson(1e12 / window.area.sum()).sample(window, rng=1)
    cell = np.sqrt(window.envelope.area.sum()) / 1000 / 1024
    xy = events.get_coordinates().to_numpy()

    def kdepy(coordinates):
        return FFTKDE(bw=10).fit(coordinates / 1000).evaluate(1024)

    return {
        "kernel surface of 10⁶ points, 1024²": partial(
            ppgeo.kernel_intensity, events, window, bandwidth=10, cell_size=cell
        ),
        "KDEpy's `FFTKDE`, from the same GeoDataFrame": lambda: kdepy(
            events.get_coordinates().to_numpy()
        ),
        "KDEpy's `FFTKDE`, from a ready array": partial(kdepy, xy),
    }


JOBS = {
    "mean": mean_command,
    "curve": default_curve,
    "rho": rho_of_classes,
    "kernel": kernel_surface,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}; all by default")
    warnings.simplefilter("ignore")
    jobs = parser.parse_args().jobs or JOBS
    print("| job | median (s) | fastest (s) |\n|---|---|---|")
    for job in jobs:
        works = JOBS[job]()
        seconds = {title: [] for title in works}
        for _ in range(ROUNDS):
            for title, work in works.items():
                start = time.perf_counter()
                work()
                seconds[title].append(time.perf_counter() - start)
        for title, times in seconds.items():
            print(f"| {title} | {statistics.median(times):.3g} | {min(times):.3g} |", flush=True)


if __name__ == "__main__":
    main()
