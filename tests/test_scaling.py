"""Dimensional analysis: a map at another scale gives the same answers, each in its own unit.

The factors are powers of two, so the coordinates are scaled without rounding. A length that is
compared with a plain number, or an area that is taken for a length, then shows at once.
"""

from functools import cache

import numpy as np
import pytest
import shapely
from affine import Affine

import ppgeo
from ppgeo import processes
from tests.helpers import coordinates, layer, points
from tests.second_order.by_hand import clumped

SHAPE = shapely.Polygon([(0, 0), (16, 0), (13, 6), (1, 5)])
XY = np.vstack([clumped(40, 4), clumped(20, 5, seed=2) * [0.4, 1]])
XY = XY[shapely.contains_xy(SHAPE, *XY.T)]


def given(k):
    return points(XY * k), shapely.transform(SHAPE, lambda xy: xy * k)


def fault(k):
    return ppgeo.distance_to(layer(shapely.LineString(np.array([(2, -1), (5, 7)]) * k)))


def dyke(k):
    return ppgeo.polygon_covariate(layer(shapely.box(3.3 * k, 0, 5.1 * k, 4.2 * k)))


def smoothed_raster(k):
    raster = ppgeo.Surface(np.arange(96.0).reshape(6, 16) % 7, Affine(k, 0, 0, 0, -k, 6 * k))
    return ppgeo.raster_covariate(raster, smooth=k / 20).sample(given(k)[0])


def score(k):
    return ppgeo.rank_covariates(*given(k), [fault(k)], rng=0, cell_size=k / 4)["score"]


def map_score(k):
    values = np.arange(96.0).reshape(6, 16) % 7
    a, b = (ppgeo.Surface(values + 0.5, Affine(s, 0, 0, 0, -s, 6 * k)) for s in (k, 1.5 * k))
    found = ppgeo.score_map(a, given(k)[0], against=b)
    return found.gain, found.auc, *found.difference.interval, found.block_size / k


def surface(estimator, **options):
    return lambda k: estimator(*given(k), cell_size=k / 4, **options).values * k**2


def interval(estimator, **options):
    return lambda k: np.multiply(estimator(*given(k), **options).interval, k**2)


def deviation(method):
    return lambda k: ppgeo.select_bandwidth(*given(k), method=method).deviation / k


def resamples(test, null):
    def run(k):
        found = test(*given(k), fault(k), null=null, n_resamples=3, rng=0, cell_size=k / 4)
        return found.null_distribution / found.statistic

    return run


def comparison(null):
    def run(k):
        events, window = given(k)
        found = ppgeo.compare_intensity(
            events[::2], events[1::2], window, null=null, n_resamples=3, rng=0, cell_size=k / 4
        )
        return np.r_[
            found.ratio.values.ravel(), found.misfit.values.ravel(), found.null_distribution
        ]

    return run


def envelope(function, power):
    def run(k):
        kernel = ppgeo.kernel_intensity(*given(k), bandwidth=2 * k, cell_size=k / 4)
        options = {"function": function, "intensity": kernel, "n_resamples": 3, "rng": 0}
        return ppgeo.envelope_test(*given(k), **options).curve["upper"] / k**power

    return run


def fry(k):
    found = ppgeo.fry_analysis(*given(k), rng=0)
    return np.r_[found.direction, found.pvalue, found.distance / k, found.rose["ratio"]]


def space_time(k):
    dates = np.datetime64("2001-01-01") + (XY[:, 0] * 60 + np.arange(len(XY)) % 9 * 30).astype(int)
    found = ppgeo.space_time_intensity(*given(k), time=dates, cell_size=k / 4)
    return found.at("2002-03-04").values * k**2


def sample(model):
    return lambda k: coordinates(model(k).sample(given(k)[1], rng=0)) / k


# From the factor on all lengths to numbers that must not depend on it.
CASES = {
    "mean": interval(ppgeo.mean_intensity),
    "product density": interval(ppgeo.mean_intensity, variance="product_density"),
    "subsampling": interval(ppgeo.mean_intensity, variance="subsampling"),
    "median": interval(ppgeo.median_intensity, rng=0),
    "trimmed": interval(ppgeo.trimmed_voronoi_intensity),
    "g": lambda k: ppgeo.pair_correlation(*given(k)).curve["estimate"],
    "K": lambda k: ppgeo.k_function(*given(k)).curve["estimate"] / k**2,
    **{method: deviation(method) for method in ("plugin", "cvl", "diggle", "likelihood")},
    "kernel": surface(ppgeo.kernel_intensity),
    "space and time": space_time,
    "adaptive": surface(ppgeo.adaptive_intensity),
    "knn": surface(ppgeo.knn_intensity),
    "voronoi": surface(ppgeo.voronoi_intensity),
    "delaunay": surface(ppgeo.delaunay_intensity, interpolation="linear"),
    "smoothing": smoothed_raster,
    "rho": lambda k: (
        ppgeo.covariate_intensity(*given(k), [fault(k), dyke(k)], cell_size=k / 4).surface.values
        * k**2
    ),
    "ranking": score,
    "score of a map": map_score,
    "model": lambda k: (
        ppgeo.intensity_model(
            *given(k), [fault(k), dyke(k)], spatial=True, n_folds=2, rng=0, cell_size=k / 4
        ).stderr.values
        * k**2
    ),
    "covariate test": resamples(ppgeo.covariate_test, "thomas"),
    "density": lambda k: (
        np.sqrt(ppgeo.density_of(layer(shapely.box(3 * k, 0, 5 * k, 4 * k)), bandwidth=k))
        + (ppgeo.distance_to(fault(k) < k) > k)
    ).sample(given(k)[0]),
    "robust test": resamples(ppgeo.covariate_test, "robust"),
    "regions": lambda k: (
        ppgeo.covariate_test(
            *given(k), fault(k), null="robust", n_resamples=1, rng=0, cell_size=k / 4
        ).misfit.values
    ),
    "band": lambda k: (
        ppgeo.covariate_intensity(*given(k), fault(k), cell_size=k / 4).curve[["lower", "upper"]]
        * k**2
    ),
    "surrogates": resamples(ppgeo.association_test, "robust"),
    "association test": resamples(ppgeo.association_test, "hard_core"),
    "comparison": comparison("robust"),
    "relabelling": comparison("relabel"),
    "envelope of K": envelope("K", 2),
    "envelope of F": envelope("F", 0),
    "Fry": fry,
    "fit": lambda k: round(processes.fit(*given(k), "thomas").scale / k, 4),
    "Thomas": sample(lambda k: processes.Thomas(2 / k**2, 4, 0.3 * k)),
    "Matérn clusters": sample(lambda k: processes.MaternCluster(2 / k**2, 4, 0.3 * k)),
    "Cox": sample(lambda k: processes.LogGaussianCox(2 / k**2, 1, k)),
    "Gibbs": sample(lambda k: processes.GibbsHardCore(2 / k**2, 0.2 * k)),
    "determinantal": sample(lambda k: processes.Determinantal(1 / k**2, 0.3 * k)),
}


@cache
def unscaled(name):
    return CASES[name](1)


@pytest.mark.parametrize("factor", [2**-6, 2**10])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_the_scale_of_the_map_does_not_matter(name, factor):
    np.testing.assert_allclose(CASES[name](factor), unscaled(name), rtol=1e-7, atol=1e-10)
