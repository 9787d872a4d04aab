"""The kernel in space and time, beside a direct sum: 240 monthly maps of 256 × 256 cells.

The direct sum is as fast as NumPy allows. It skips events over six deviations away in time, and
takes the Gaussian apart into rows and columns, so that a map is one product of matrices. It has the
same edge correction, which a square window gives in closed form.
"""

import sys

import geopandas as gpd
import numpy as np
from scipy.special import ndtr

import ppgeo
from tests.benchmarks.common import in_child, print_median_seconds

SIDE, CELLS, KM, DAYS = 512, 256, 15, 30
EDGES = (np.arange("2001-01", "2021-02", dtype="M8[M]") - np.datetime64("2001-01-01")).astype(float)
SIZES = {"bandwidth": KM, "time_bandwidth": f"{DAYS} days"}


def events(n):
    """x and y in km, and days, in storms of 20."""
    rng = np.random.default_rng(0)
    x, y, day = np.repeat(rng.random((3, n // 20)) * [[SIDE], [SIDE], [EDGES[-1] - 2]], 20, axis=1)
    return *((np.array([x, y]) + rng.normal(0, 5, (2, n))) % SIDE), day + rng.uniform(0, 2, n)


def estimate(x, y, day, **options):
    dates = np.datetime64("2001") + (day * 86_400).astype("m8[s]")
    layer = gpd.GeoDataFrame({"date": dates}, geometry=gpd.points_from_xy(x, y))
    options |= {"time": "date", "during": (2001, 2021), "per": "day", "cell_size": SIDE / CELLS}
    return lambda: ppgeo.space_time_intensity(layer, (0, 0, SIDE, SIDE), step="month", **options)


def direct(x, y, day, months):
    """The maps of these months, in events per km² and day."""
    centres, maps = (np.arange(CELLS) + 0.5) * SIDE / CELLS, []

    def along(at):
        mass = (ndtr((SIDE - at) / KM) - ndtr(-at / KM)) * KM * (2 * np.pi) ** 0.5
        return np.exp(-(((centres[:, None] - at) / KM) ** 2) / 2) / mass

    for start, end in np.c_[EDGES[:-1], EDGES[1:]][months]:
        near = (day > start - 6 * DAYS) & (day < end + 6 * DAYS)
        before, after, first, last = ndtr(([[start], [end], [0], [EDGES[-1]]] - day[near]) / DAYS)
        weights = (after - before) / (last - first) / (end - start)
        maps.append(along(SIDE - y[near]) * weights @ along(x[near]).T)
    return np.array(maps)


def run(job, n):
    """The direct sum is timed on every tenth month."""
    drawn, months = events(int(n)), slice(5, None, 10)
    given = estimate(*drawn, **SIZES)
    if job == "cube":
        print_median_seconds(lambda: given().to_xarray(), 1)
    elif job == "direct sum":
        print_median_seconds(lambda: direct(*drawn, months), 1, per=0.1)
    elif job == "one map":
        print_median_seconds(lambda: given().at("2010-07-15"), 1)
    elif job == "bandwidths":
        print_median_seconds(estimate(*drawn), 1)
    else:
        exact = direct(*drawn, [114])[0]
        print(abs(given().over("2010-07").values - exact).max() / exact.max())


if __name__ == "__main__":
    if sys.argv[1:]:
        run(*sys.argv[1:])
    else:
        for size in 10**4, 10**5, 10**6:
            command = sys.executable, "-W", "ignore", "-m", __spec__.name
            for job in "cube", "direct sum", "one map", "bandwidths":
                seconds, megabytes = in_child(*command, job, str(size))
                print(
                    f"{size:9,} events, {job:10} {seconds:6.1f} s {megabytes:6.0f} MB", flush=True
                )
            error = in_child(*command, "error", str(size))[0]
            print(f"{size:9,} events, largest difference {error:.2%} of the peak", flush=True)
