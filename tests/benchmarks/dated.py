"""Dated analyses of 10⁶ events in storms, over 20 years."""

import sys

import geopandas as gpd
import numpy as np
import shapely

import ppgeo
from tests.benchmarks.common import in_child, print_median_seconds

N, SIDE, CRS = 1_000_000, 500_000, 32633
WINDOW = 0, 0, SIDE, SIDE
DATED = {"time": "date", "rng": 1}
JOBS = {
    "covariate test": lambda fires, roads: ppgeo.covariate_test(fires, WINDOW, roads, **DATED),
    "comparison": lambda fires, _: ppgeo.compare_intensity(
        fires[::2], fires[1::2], WINDOW, **DATED
    ),
    "test of change": lambda fires, _: ppgeo.change_test(fires, WINDOW, **DATED),
    "model with its test": lambda fires, roads: ppgeo.intensity_model(
        fires, WINDOW, roads, **DATED
    ).test(rng=1),
    "time profile": lambda fires, _: ppgeo.time_profile(fires, WINDOW, time="date"),
}


def storms(rng, n):
    x, y, day = np.repeat(rng.random((3, n // 20)) * [[SIDE], [SIDE], [7303]], 20, axis=1)
    x, y = np.array([x, y]) + rng.normal(0, 5000, (2, n))
    dates = np.datetime64("2001") + ((day + rng.uniform(0, 2, n)) * 86_400).astype("m8[s]")
    places = gpd.points_from_xy(x % SIDE, y % SIDE)
    return gpd.GeoDataFrame({"date": dates}, geometry=places, crs=CRS)


def run(name):
    rng = np.random.default_rng(0)
    fires = storms(rng, N)
    roads = gpd.GeoSeries(shapely.linestrings(rng.random((40, 2, 2)) * SIDE), crs=CRS)
    print_median_seconds(lambda: JOBS[name](fires, ppgeo.distance_to(roads)), 1)


if __name__ == "__main__":
    if sys.argv[1:]:
        run(sys.argv[1])
    else:
        for job in JOBS:
            seconds, megabytes = in_child(sys.executable, "-m", __spec__.name, job)
            print(f"{job:24} {seconds:5.1f} s {megabytes:6.0f} MB", flush=True)
