"""Extreme input ends in a sound result or an InputError, in every public analysis."""

import inspect
import os
import zlib
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from affine import Affine

import ppgeo
from ppgeo import processes
from tests.globe import GLOBE
from tests.helpers import points

DRAWS = {"n_resamples": 3, "rng": 0, "n_jobs": 1}
FOLDS = {"n_folds": 2, "rng": 0, "n_jobs": 1}
KINDS = "huge", "tiny", "constant", "repeated", "coincident"
# Another value draws other extremes.
SEED = int(os.environ.get("PPGEO_EXTREMES_SEED", 0))


def world(kind, on_globe, rng):
    """Events, a layer, weights and a length, with the extremes of this kind drawn at random."""
    xy, z = rng.uniform(0.02, 0.98, (40, 2)), np.arange(12.0) + rng.random((12, 12))
    weights, side, length = rng.random(40), 1.0, None
    if kind in ("huge", "tiny"):
        sign = 1 if kind == "huge" else -1
        factor = 10.0 ** (sign * rng.choice([6, 13, 20, 29, 100, 300], 4))
        if kind == "huge":
            z[4:6, 4:6] = rng.choice([-1, 1]) * factor[0]
        else:
            z *= factor[0]
        weights *= factor[1]
        side, length = [(1.0, None), (1.0, factor[2]), (factor[3], None)][rng.integers(3)]
    elif kind == "constant":
        z, weights = 0 * z + rng.choice([0, 7]), 0 * weights + rng.choice([0, 7])
        xy[:, 1] = 0.5
    elif kind == "repeated":
        xy, z = xy[np.arange(40) % rng.integers(2, 8)], z // 6
    else:
        xy = xy[0] + rng.choice([0, 1e-15, 1e-9]) * xy
    window, crs = (GLOBE, 4326) if on_globe else ((0, 0, side, side), None)
    corner, size = np.array(window[:2]), np.subtract(window[2:], window[:2])
    grid = Affine(size[0] / 12, 0, window[0], 0, -size[1] / 12, window[3])
    return SimpleNamespace(
        given=(points(corner + xy * size, crs), window),
        layer=ppgeo.Surface(z, grid, crs),
        weights=weights,
        dates=pd.Series(pd.date_range("2001", "2010-12", 40)),
        length=length,
        cells={"cell_size": "1.2°" if on_globe else side / 25},
    )


def surface(estimator):
    return lambda w: estimator(*w.given, weights=w.weights, **w.cells)


def model(w, effects, **dated):
    return ppgeo.intensity_model(*w.given, w.layer, effects=effects, **FOLDS, **w.cells, **dated)


def comparison(w, **dated):
    (events, window), options = w.given, {"cluster_distance": w.length} | DRAWS | w.cells
    return ppgeo.compare_intensity(events[::2], events[1::2], window, **options, **dated)


ANALYSES = {
    "adaptive_intensity": surface(ppgeo.adaptive_intensity),
    "association_test": lambda w: ppgeo.association_test(*w.given, w.layer, **DRAWS, **w.cells),
    "asymptotic_variance": lambda w: ppgeo.asymptotic_variance(*w.given, bandwidth=w.length),
    "change_test": lambda w: ppgeo.change_test(*w.given, time=w.dates, **DRAWS, **w.cells),
    "forecast": lambda w: ppgeo.forecast(
        *w.given, time=w.dates, cell_size="6°" if w.layer.crs else w.cells["cell_size"]
    ),
    "compare_intensity": comparison,
    "compare_intensity, dated": lambda w: comparison(w, time=w.dates),
    "covariate_test, dated": lambda w: ppgeo.covariate_test(
        *w.given, w.layer, time=w.dates, **DRAWS, **w.cells
    ),
    "covariate_intensity": lambda w: ppgeo.covariate_intensity(*w.given, w.layer, **w.cells),
    "covariate_test": lambda w: ppgeo.covariate_test(
        *w.given, w.layer, null="robust", cluster_distance=w.length, **DRAWS, **w.cells
    ),
    "delaunay_intensity": surface(ppgeo.delaunay_intensity),
    "envelope_test": lambda w: ppgeo.envelope_test(*w.given, max_distance=w.length, **DRAWS),
    "fit": lambda w: processes.fit(*w.given, "thomas", cluster_distance=w.length),
    "fry_analysis": lambda w: ppgeo.fry_analysis(*w.given, max_distance=w.length, rng=0),
    "intensity_model": lambda w: model(w, "smooth"),
    "intensity_model, steps": lambda w: model(
        w, "linear", time=w.dates, step="quarter", per="decade"
    ),
    "intensity_model, linear": lambda w: model(w, "linear"),
    "k_function": lambda w: ppgeo.k_function(*w.given, intensity=w.layer, max_distance=w.length),
    "kernel_intensity": lambda w: ppgeo.kernel_intensity(
        *w.given, weights=w.weights, bandwidth=w.length or "plugin", **w.cells
    ),
    "knn_intensity": surface(ppgeo.knn_intensity),
    "mean_intensity": lambda w: ppgeo.mean_intensity(*w.given, bandwidth=w.length),
    "median_intensity": lambda w: ppgeo.median_intensity(*w.given, rng=0),
    "pair_correlation": lambda w: ppgeo.pair_correlation(*w.given, bandwidth=w.length),
    "rank_covariates": lambda w: ppgeo.rank_covariates(
        *w.given, [w.layer], block_size=w.length, **FOLDS, **w.cells
    ),
    "score_map": lambda w: ppgeo.score_map(
        w.layer, w.given[0], window=w.given[1], time=w.dates, block_size=w.length
    ),
    "select_bandwidth": lambda w: ppgeo.select_bandwidth(*w.given),
    "space_time_intensity": lambda w: ppgeo.space_time_intensity(
        *w.given, time=w.dates, per="decade", weights=w.weights, bandwidth=w.length, **w.cells
    ).over((2001, 2011)),
    "time_profile": lambda w: ppgeo.time_profile(*w.given, time=w.dates),
    "trimmed_voronoi_intensity": lambda w: ppgeo.trimmed_voronoi_intensity(*w.given),
    "voronoi_intensity": surface(ppgeo.voronoi_intensity),
}


def test_every_public_analysis_is_tried():
    functions = {name: getattr(ppgeo, name) for name in ppgeo.__all__}
    takes_events = {
        name
        for name, each in functions.items()
        if inspect.isfunction(each)
        and {"points", "window"} <= {*inspect.signature(each).parameters}
    }
    assert takes_events == {name.partition(",")[0] for name in ANALYSES} - {"fit"}


def assert_sound(name, result, w):
    if name == "rank_covariates":
        assert np.isfinite(result.to_numpy()).all() and 0 <= result["auc"].item() <= 1
        return
    for field in "estimate", "interval", "deviation", "statistic":
        assert np.isfinite(getattr(result, field, 0)).all()
    assert 0 < getattr(result, "pvalue", 1) <= 1
    if name in ("k_function", "pair_correlation"):
        assert np.isfinite(result.curve["estimate"]).all()
    mapped = result if isinstance(result, ppgeo.Surface) else getattr(result, "surface", None)
    if mapped is not None:
        assert 0 <= np.nanmin(mapped.values) <= np.nanmax(mapped.values) < np.inf
        total = w.weights.sum() if mapped.weight else len(w.weights)
        if name == "forecast":
            assert mapped.integral() == pytest.approx(total / 10, 0.05)
        else:
            assert name == "knn_intensity" or mapped.integral() == pytest.approx(total, 0.01, 0)
    assert str(result)


@pytest.mark.parametrize("on_globe", [False, True], ids=["flat", "globe"])
@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.slow
def test_extreme_input_ends_in_a_sound_result_or_a_refusal(name, on_globe):
    for kind in KINDS:
        rng = np.random.default_rng([zlib.crc32(f"{name} {kind}".encode()), on_globe, SEED])
        w = world(kind, on_globe, rng)
        try:
            result = ANALYSES[name](w)
        except ppgeo.InputError as error:
            assert str(error).endswith("."), kind
        else:
            assert_sound(name, result, w)


@pytest.mark.parametrize("on_globe", [False, True], ids=["flat", "globe"])
@pytest.mark.parametrize("kind", KINDS)
def test_extreme_records_are_all_grouped_or_refused(kind, on_globe):
    w = world(kind, on_globe, np.random.default_rng([zlib.crc32(kind.encode()), on_globe, SEED]))
    try:
        groups = ppgeo.group_events(w.given[0], distance=w.length or 0.1)
    except ppgeo.InputError as error:
        assert str(error).endswith(".")
    else:
        assert groups["n_records"].sum() == len(w.weights)
