"""Time and peak memory of layers from raw data: python -m tests.benchmarks.layers

Each case runs in a process of its own, on a square of 200 km with 2,000² cells. The last writes a
DEM of 40,000² cells, which as an array of float64 would take 12.8 GB, and samples all over it.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from affine import Affine
from rasterio.windows import Window
from scipy import ndimage

import ppgeo
from tests.benchmarks.common import in_child, print_median_seconds
from tests.helpers import UTM, points, write_raster

SIDE, CORNER = 200_000, np.array([4e5, 7e6])
SQUARE = gpd.GeoSeries([shapely.box(*CORNER, *(CORNER + SIDE))], crs=UTM)


def walks(count, vertices, step):
    """Lines that each keep roughly to a heading of their own."""
    rng = np.random.default_rng(0)
    headings = rng.uniform(0, 7, (count, 1)) + rng.normal(0, 0.2, (count, vertices))
    steps = step * np.stack([np.cos(headings), np.sin(headings)], axis=-1)
    starts = CORNER + rng.uniform(0, SIDE, (count, 1, 2))
    return gpd.GeoSeries(shapely.linestrings(starts + steps.cumsum(axis=1)), crs=UTM)


def density(folder, crs=UTM, **options):
    lines = walks(10**6, 2, 500).to_crs(crs)
    return lambda: ppgeo.density_of(lines, **options).to_surface(SQUARE, cell_size="100 m")


def intersections(folder, vertices, step):
    return partial(ppgeo.intersections, walks(10**5, vertices, step))


def dem(folder):
    z = ndimage.gaussian_filter(np.random.default_rng(0).normal(500, 900, (2000, 2000)), 5)
    cells = Affine(100, 0, CORNER[0], 0, -100, CORNER[1] + SIDE)
    return write_raster(folder / "dem.tif", z.astype(np.float32), cells, nodata=-9999)


def terrain(folder, measure="slope", is_saved=False, **options):
    path = dem(folder)

    def work():
        surface = ppgeo.terrain(path, measure, **options).to_surface()
        if is_saved:
            surface.to_file(folder / "out.tif")

    return work


def gdaldem(folder, *options):
    command = "gdaldem", "slope", "-q", *options, dem(folder), folder / "out.tif"
    return partial(subprocess.run, command, check=True)


def huge(folder):
    size, path = 40_000, folder / "huge.tif"
    cells, strip = Affine(5, 0, CORNER[0], 0, -5, CORNER[1] + SIDE), np.arange(size) % 2000
    with (
        rasterio.Env(GDAL_CACHEMAX=64),
        rasterio.open(
            path, "w", "GTiff", size, size, 1, UTM, cells, "int16", tiled=True, compress="zstd"
        ) as dataset,
    ):
        for top in range(0, size - 1, 256):
            rows = min(256, size - top)
            dataset.write(np.tile(strip.astype("i2"), (rows, 1)), 1, Window(0, top, size, rows))
    at = points(CORNER + np.random.default_rng(0).uniform(0, SIDE, (20_000, 2)), UTM)
    return partial(ppgeo.terrain(path, "slope").sample, at)


AS_OURS = "-co", "COMPRESS=DEFLATE", "-co", "PREDICTOR=3", "-co", "TILED=YES"
CASES = {
    "density of 10⁶ segments at 2 km": partial(density, bandwidth=2),
    "the same at 200 m": partial(density, bandwidth=0.2),
    "the same, quartic at 1 km": partial(density, bandwidth=1, kernel="quartic"),
    "the same at 2 km, from degrees": partial(density, crs=4326, bandwidth=2),
    "the same at 2 km, of one strike": partial(density, bandwidth=2, strike=(30, 60)),
    "intersections of 10⁵ segments": partial(intersections, vertices=2, step=1000),
    "intersections of 10⁵ lines of 10 vertices": partial(intersections, vertices=10, step=120),
    "slope": terrain,
    "gdaldem slope": gdaldem,
    "slope, saved": partial(terrain, is_saved=True),
    "gdaldem slope, compressed alike": lambda folder: gdaldem(folder, *AS_OURS),
    "position within 2 km": partial(terrain, measure="position", radius=2),
    "slope of 40,000² cells at 20,000 places": huge,
}


def main():
    if len(sys.argv) == 2 and sys.argv[1] in CASES:
        with tempfile.TemporaryDirectory() as folder:
            make = CASES[sys.argv[1]]
            print_median_seconds(make(Path(folder)), 1 if make is huge else 3)
        return
    for name in CASES:
        if all(word in name for word in sys.argv[2:]):
            seconds, megabytes = in_child(sys.executable, "-m", "tests.benchmarks.layers", name)
            print(f"| {name} | {seconds:.2f} s | {megabytes:,.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
