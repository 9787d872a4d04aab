"""The error of each surface on known intensities, and the moments of the Delaunay estimate."""

from functools import cache, partial

import geopandas as gpd
import numpy as np
from affine import Affine
from scipy import stats

import ppgeo
from tests.studies.common import main, print_table, replicate

WINDOW, CELLS = (0, 0, 1, 1), 128
PEAKS = (0.2, 0.3, 0.015), (0.7, 0.8, 0.025), (0.6, 0.35, 0.04)
SHAPES = {
    "smooth": lambda x, y: np.exp(1.2 * np.sin(5 * x) * np.cos(4 * y)),
    "stepped": lambda x, y: 1 + 7.0 * ((x + y / 2 > 0.7) & (y > 0.3)),
    "peaked": lambda x, y: (
        1
        + sum(
            np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * s**2)) / (4 * np.pi * s**2)
            for a, b, s in PEAKS
        )
    ),
}
METHODS = {
    **{
        f"kernel, {name}": partial(ppgeo.kernel_intensity, bandwidth=name)
        for name in ("plugin", "likelihood", "cvl", "diggle", "scott")
    },
    "adaptive": ppgeo.adaptive_intensity,
    "nearest neighbours": ppgeo.knn_intensity,
    "Voronoi": ppgeo.voronoi_intensity,
    "Voronoi, retention 0.1": partial(
        ppgeo.voronoi_intensity, retention=0.1, n_thinnings=50, rng=0
    ),
    "Delaunay": ppgeo.delaunay_intensity,
}


@cache
def truth(shape, expected):
    x, y = np.meshgrid(*[(np.arange(CELLS) + 0.5) / CELLS] * 2)
    values = SHAPES[shape](x, 1 - y)
    return ppgeo.Surface(
        values * expected / values.mean(), Affine(1 / CELLS, 0, 0, 0, -1 / CELLS, 1)
    )


def errors(rng, shape, expected):
    """For each method, the integrated absolute and squared error, against the truth's own."""
    real = truth(shape, expected)
    points = ppgeo.processes.Poisson(real).sample(WINDOW, rng=rng)
    gaps = [make(points, WINDOW, like=real).values - real.values for make in METHODS.values()]
    return [(abs(gap).mean() / expected, (gap**2).mean() / (real.values**2).mean()) for gap in gaps]


def _along(rng, count, length, width, degrees=0):
    return _turned(rng.uniform(-0.5, 0.5, (count, 2)) * (length, width), degrees)


def _turned(xy, degrees):
    return (xy.view(complex) * np.exp(1j * np.radians(degrees))).view(float)


VALLEY, BOX = (-1000, -150, 1000, 150), (-600, -600, 600, 600)
# The window, the centres of clusters of 20 events, their two deviations and their strike; in km.
STRUNG = {
    "round, in a valley": (VALLEY, lambda rng: _along(rng, 60, 1950, 250), (8, 8), 0),
    "round, in a diagonal belt": (BOX, lambda rng: _along(rng, 60, 1400, 80, 40), (8, 8), 0),
    "round, on a line": (BOX, lambda rng: _along(rng, 20, 1000, 0, 30), (8, 8), 0),
    "round, on an arc": (
        BOX,
        lambda rng: _turned(np.tile([400.0, 0], (20, 1)), rng.uniform(0, 115, (20, 1))),
        (8, 8),
        0,
    ),
    "4 to 1, across a valley": (VALLEY, lambda rng: _along(rng, 60, 1950, 200), (16, 4), 90),
    "4 to 1, in a square": (BOX, lambda rng: _along(rng, 30, 1100, 1100), (16, 4), 60),
}


def strung_kernel(rng, name):
    """The default kernel's deviations, and its map's error against the clusters' own intensity.

    Both are sums of Gaussians, so the integrated squared error has a closed form.
    """
    window, place, deviations, strike = STRUNG[name]
    centres, axes = place(rng), _turned(np.diag(np.array(deviations, float)), strike)
    xy = np.repeat(centres, 20, axis=0) + rng.normal(size=(20 * len(centres), 2)) @ axes
    kernel, own = ppgeo.select_bandwidth(gpd.GeoSeries.from_xy(*xy.T), window).matrix, axes.T @ axes

    def product(first, second, covariance):
        return stats.multivariate_normal(cov=covariance).pdf(first[:, None] - second).mean()

    gap = product(xy, xy, 2 * kernel) - 2 * product(xy, centres, kernel + own)
    short, long = np.sqrt(np.linalg.eigvalsh(kernel))
    return long, short, long / short, np.sqrt(1 + gap / product(centres, centres, 2 * own))


def strung(count):
    def rows():
        for name in STRUNG:
            runs = replicate(strung_kernel, count(50), name)
            long, short, _, error = np.median(runs, axis=0)
            ratios = "{:.1f} to {:.1f}".format(*np.quantile(runs[:, 2], [0.05, 0.95]))
            yield name, f"{long:.1f} by {short:.1f}", ratios, f"{error:.2f}"

    header = "clusters", "kernel (km)", "ratio of its axes", "error"
    print_table("The default kernel where clusters are strung out", header, rows())


def delaunay_at_centre(rng):
    """The estimate over the truth, at places far from the edge and from one another."""
    window = 0, 0, 30, 30
    cells = ppgeo.delaunay_intensity(
        ppgeo.processes.Poisson(1).sample(window, rng=rng), window, cell_size=1
    ).cells
    x, y = np.mgrid[7:24:4, 7:24:4].reshape(2, -1)
    found = cells.sindex.query(gpd.points_from_xy(x, y), predicate="within")[1]
    values = cells["intensity"].to_numpy()[found]
    return values.mean(), ((values - 1) ** 2).mean()


def error(count):
    means = [replicate(errors, count(50), shape, 500).mean(axis=0) for shape in SHAPES]
    rows = (
        (name, *(f"{each[i, 0]:.2f} / {np.sqrt(each[i, 1]):.2f}" for each in means))
        for i, name in enumerate(METHODS)
    )
    title = "Relative integrated error with 500 events: absolute / root mean squared"
    print_table(title, ("method", *SHAPES), rows)


def delaunay(count):
    runs = replicate(delaunay_at_centre, count(1000))
    spread = runs.std(axis=0) / np.sqrt(len(runs))
    cells = [f"{mean:.3f} ± {error:.3f}" for mean, error in zip(runs.mean(0), spread, strict=True)]
    print_table(
        "The Delaunay estimate of a Poisson process", ("mean / λ", "variance / λ²"), [cells]
    )


if __name__ == "__main__":
    main(__doc__, error=error, strung=strung, delaunay=delaunay)
