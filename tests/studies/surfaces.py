"""The error of each surface on known intensities, and the moments of the Delaunay estimate."""

from functools import cache, partial

import geopandas as gpd
import numpy as np
from affine import Affine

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
    main(__doc__, error=error, delaunay=delaunay)
