"""How many events there are per km², where they concentrate, and whether a covariate explains them.

Examples
--------
>>> import ppgeo
>>> data = ppgeo.datasets.murchison()
>>> fit = ppgeo.covariate_intensity(data.gold, data.window, ppgeo.distance_to(data.faults))
>>> round(fit.surface.integral())
255
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ppgeo.errors import DataWarning, InputError
from ppgeo.version import __version__

if TYPE_CHECKING:
    from ppgeo import datasets, processes
    from ppgeo.covariates import (
        Covariate,
        distance_to,
        polygon_covariate,
        raster_covariate,
        station_covariate,
    )
    from ppgeo.explain.association import association_test
    from ppgeo.explain.fit import covariate_intensity
    from ppgeo.explain.goodness import covariate_test
    from ppgeo.explain.ranking import rank_covariates
    from ppgeo.io.layers import read_points, read_window
    from ppgeo.mean.average import mean_intensity
    from ppgeo.mean.median import median_intensity
    from ppgeo.mean.trimmed import trimmed_voronoi_intensity
    from ppgeo.second_order.functions import k_function, pair_correlation
    from ppgeo.second_order.variance import asymptotic_variance
    from ppgeo.space.surface import Surface
    from ppgeo.surfaces.adaptive import adaptive_intensity
    from ppgeo.surfaces.bandwidth import select_bandwidth
    from ppgeo.surfaces.delaunay import delaunay_intensity
    from ppgeo.surfaces.kernel import kernel_intensity
    from ppgeo.surfaces.knn import knn_intensity
    from ppgeo.surfaces.voronoi import voronoi_intensity

# Names load on first use, so that `ppgeo --help` does not wait for GDAL and SciPy.
_HOMES = {
    "Covariate": "covariates",
    "Surface": "space.surface",
    "adaptive_intensity": "surfaces.adaptive",
    "association_test": "explain.association",
    "asymptotic_variance": "second_order.variance",
    "covariate_intensity": "explain.fit",
    "covariate_test": "explain.goodness",
    "delaunay_intensity": "surfaces.delaunay",
    "distance_to": "covariates",
    "k_function": "second_order.functions",
    "kernel_intensity": "surfaces.kernel",
    "knn_intensity": "surfaces.knn",
    "mean_intensity": "mean.average",
    "median_intensity": "mean.median",
    "pair_correlation": "second_order.functions",
    "polygon_covariate": "covariates",
    "rank_covariates": "explain.ranking",
    "raster_covariate": "covariates",
    "read_points": "io.layers",
    "read_window": "io.layers",
    "select_bandwidth": "surfaces.bandwidth",
    "station_covariate": "covariates",
    "trimmed_voronoi_intensity": "mean.trimmed",
    "voronoi_intensity": "surfaces.voronoi",
}

__all__ = [
    "Covariate",
    "DataWarning",
    "InputError",
    "Surface",
    "__version__",
    "adaptive_intensity",
    "association_test",
    "asymptotic_variance",
    "covariate_intensity",
    "covariate_test",
    "datasets",
    "delaunay_intensity",
    "distance_to",
    "k_function",
    "kernel_intensity",
    "knn_intensity",
    "mean_intensity",
    "median_intensity",
    "pair_correlation",
    "polygon_covariate",
    "processes",
    "rank_covariates",
    "raster_covariate",
    "read_points",
    "read_window",
    "select_bandwidth",
    "station_covariate",
    "trimmed_voronoi_intensity",
    "voronoi_intensity",
]


def __getattr__(name: str) -> Any:
    if name in ("datasets", "processes"):
        return import_module(f"ppgeo.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'ppgeo' has no attribute {name!r}")
    return getattr(import_module(f"ppgeo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
