"""Time and peak memory on the globe, beside scikit-learn's haversine `KernelDensity`."""

import argparse
import sys
from functools import partial

from tests.benchmarks.common import in_child, print_median_seconds

JOBS = {
    "automatic": "surface of 10⁶ events at 0.1°, automatic bandwidth",
    "100": "the same, with a bandwidth of 100 km",
    "10": "the same, with 10 km",
    "quartic": "the same, with a quartic kernel of radius 250 km",
    "ring": "the same, with 100 km, in a ring round the Pacific",
    "small": "surface of 10⁴ events at 1°, 300 km",
    "sklearn": "the same by scikit-learn, to a relative tolerance of 10⁻⁴",
    "mean": "mean and median with intervals, 10⁶ events",
    "test": "robust test against distance to 200 lines, with its sensitivity, 10⁶ events",
}


def prepare(job):
    import geopandas as gpd
    import numpy as np
    import shapely

    import ppgeo
    from tests.studies import globe_designs as designs

    rng, globe = np.random.default_rng(1), (-180, -90, 180, 90)
    count = 10**4 if job in ("small", "sklearn") else 10**6
    lonlat = designs.children(rng, designs.anywhere(rng, 1000), count / 1000, 150)
    if job == "sklearn":
        from sklearn.neighbors import KernelDensity

        cells = np.radians(np.mgrid[89.5:-90:-1, -179.5:180].reshape(2, -1).T)
        model = KernelDensity(bandwidth=300 / designs.RADIUS, metric="haversine", rtol=1e-4)
        return lambda: model.fit(np.radians(lonlat[:, ::-1])).score_samples(cells)
    events = gpd.GeoSeries.from_xy(*lonlat.T, crs=4326)
    starts = designs.anywhere(rng, 200) * [0.9, 0.8]
    lines = shapely.linestrings(np.stack([starts, starts + rng.uniform(-15, 15, (200, 2))], axis=1))
    faults = ppgeo.distance_to(gpd.GeoSeries(lines, crs=4326))
    surface = partial(ppgeo.kernel_intensity, events, cell_size="0.1°")
    return {
        "automatic": partial(surface, globe),
        "100": partial(surface, globe, bandwidth=100),
        "10": partial(surface, globe, bandwidth=10),
        "quartic": partial(surface, globe, bandwidth=250, kernel="quartic"),
        "ring": partial(surface, designs.ring(), bandwidth=100),
        "small": partial(surface, globe, bandwidth=300, cell_size="1°"),
        "mean": lambda: (
            ppgeo.mean_intensity(events, globe),
            ppgeo.median_intensity(events, globe, rng=1),
        ),
        "test": lambda: (
            ppgeo.covariate_test(events, globe, faults, null="robust", rng=1).sensitivity
        ),
    }[job]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        print_median_seconds(prepare(options.child), 1 if options.child in ("mean", "test") else 3)
        return
    print("| job | seconds | MB |\n|---|---|---|")
    for job in options.jobs or JOBS:
        time, memory = in_child(sys.executable, "-m", __spec__.name, "--child", job)
        print(f"| {JOBS[job]} | {time:.2g} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
