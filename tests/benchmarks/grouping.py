"""Time and peak memory of `group_events` on a million records: python -m tests.benchmarks.grouping

Each case runs in a process of its own, whose memory includes the records themselves.
"""

import sys

import geopandas as gpd
import numpy as np

import ppgeo
from tests.benchmarks.common import in_child, print_median_seconds

N = 10**6
DAYS = 3650
LINKS = {"distance": 2, "time": "time", "gap": "2 days"}


def bursts(rng, sizes, km, days):
    """Longitude, latitude and day of records around centres that lie all over a continent."""
    centres = rng.uniform([-130, 30, 0], [-70, 65, DAYS], (len(sizes), 3))
    spread = np.column_stack(np.broadcast_arrays(km / 70, km / 111, days + 0 * sizes))
    return centres.repeat(sizes, 0) + spread.repeat(sizes, 0) * rng.normal(size=(sizes.sum(), 3))


def detections(rng):
    """Ten great fires of 40,000, a flare of 100,000 over all the years, and small fires."""
    small = rng.geometric(0.2, N // 8)
    flare = np.column_stack([rng.normal([-103, 48], 0.003, (N // 10, 2)), rng.random(N // 10)])
    great = bursts(rng, np.full(10, 40_000), 10, 7)
    records = np.vstack([great, flare * [1, 1, DAYS], bursts(rng, small, 0.5 * small**0.5, 1)])[:N]
    # Four passes a day.
    return np.column_stack([records[:, :2], np.round(4 * records[:, 2]) / 4])


def even(rng):
    """About ten links for each record, and no dense group: the most work for the tree."""
    return rng.uniform([0, 0, 0], [2, 2, 100], (N, 3))


def flares(rng):
    """Two spots, just out of each other's reach."""
    return rng.normal([0, 0, 0], [1e-4, 1e-4, 1], (N, 3)) + np.outer(np.arange(N) % 2, [0.02, 0, 0])


def flare_in_fires(rng):
    """Half at one spot, and half all around it."""
    return rng.normal(size=(N, 3)) * np.where(np.arange(N)[:, None] % 2, [0, 0, 3], [0.5, 0.5, 30])


def shocks(rng):
    """Half in sequences of up to 50,000, and half alone."""
    sizes = np.minimum(rng.zipf(1.8, N // 10), 50_000)
    return np.vstack([bursts(rng, np.ones(N // 2, int), 0, 0), bursts(rng, sizes, 10, 30)])[:N]


CASES = {
    "satellite detections": (detections, LINKS),
    "the same, by distance alone": (detections, {"distance": 2}),
    "the same, by 20 km and 30 days": (detections, LINKS | {"distance": 20, "gap": "30 days"}),
    "evenly spread": (even, LINKS),
    "two dense spots": (flares, LINKS),
    "a spot among fires": (flare_in_fires, LINKS),
    "earthquakes": (shocks, {"time": "time", "magnitude": "magnitude"}),
}


def run(name):
    (make, options), rng = CASES[name], np.random.default_rng(0)
    lon, lat, day = rng.permutation(make(rng)).T
    columns = {
        "time": np.datetime64("2010-01-01") + (day * 86_400).astype("m8[s]"),
        "magnitude": np.round(1.5 + rng.exponential(1 / np.log(10), len(day)), 1),
    }
    records = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(lon, lat), crs=4326)
    print_median_seconds(lambda: ppgeo.group_events(records, **options), 1)


if __name__ == "__main__":
    if sys.argv[1:]:
        run(sys.argv[1])
    else:
        for case in CASES:
            seconds, megabytes = in_child(sys.executable, "-m", __spec__.name, case)
            print(f"{case:32} {seconds:5.1f} s {megabytes:6.0f} MB", flush=True)
