import gc
from dataclasses import dataclass, field

import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal

import ppgeo
from ppgeo import processes
from ppgeo.processes import base
from ppgeo.space.inputs import make_window
from tests.helpers import UTM, coordinates, no_warning, refusal, warning

# Model, the same in metres, its text, and whether it follows a trend.
MODELS = [
    (processes.Poisson(3), [3e-6], "Poisson", True),
    (processes.Thomas(3, 4, 2), [3e-6, 4, 2000], "Thomas (cluster size 4, scale 2 km)", True),
    (
        processes.MaternCluster(3, 4, "250 m"),
        [3e-6, 4, 250],
        "MaternCluster (cluster size 4, radius 0.25 km)",
        True,
    ),
    (
        processes.LogGaussianCox(3, 0.71234, 2),
        [3e-6, 0.71234, 2000, 0.5],
        "LogGaussianCox (variance 0.712, scale 2 km, smoothness 0.5)",
        True,
    ),
    (
        processes.MaternHardCore(3, 0.2),
        [3e-6, 200],
        "MaternHardCore (proposal intensity 3 per km², distance 0.2 km)",
        False,
    ),
    (
        processes.GibbsHardCore(3, 0.2),
        [3e-6, 200],
        "GibbsHardCore (activity 3 per km², distance 0.2 km)",
        False,
    ),
    (
        processes.Determinantal(3, 0.2, "gaussian"),
        [3e-6, 200, "gaussian"],
        "Determinantal (scale 0.2 km)",
        False,
    ),
]
BOUNDS = 500_000, 7_000_000, 504_000, 7_003_000


def surface(*values, **options):
    """Strips of equal width over `BOUNDS`, from west to east."""
    transform = Affine(4000 / len(values), 0, BOUNDS[0], 0, -3000, BOUNDS[3])
    return ppgeo.Surface(np.array([values]), transform, UTM, **options)


@pytest.mark.parametrize(("model", "in_metres", "text", "follows"), MODELS)
def test_units_and_descriptions(model, in_metres, text, follows):
    converted = model._in_unit("m")
    assert converted.unit == "m"
    assert list(converted._parameters.values()) == pytest.approx(in_metres)
    assert converted.asymptotic_variance * 1e6 == pytest.approx(model.asymptotic_variance)
    assert converted.pair_correlation(230) == pytest.approx(model.pair_correlation(0.23))
    assert model._model_text() == text
    assert model._follows_trend is follows


def test_the_pair_correlation_has_the_shape_of_its_distances():
    model = processes.Thomas(3, 4, 2)
    one, table = model.pair_correlation(r=1), model.pair_correlation([[0, 1, 2], [3, 4, 5]])
    assert type(one) is float
    assert table.shape == (2, 3)
    assert table[0, 1] == pytest.approx(one)
    assert model.pair_correlation.__doc__ == processes.Process.pair_correlation.__doc__
    for wrong in (-0.1, [1, np.nan]):
        with refusal("0 or above"):
            model.pair_correlation(wrong)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1, 4, 2), "intensity"),
        ((3, 0, 2), "cluster_size"),
        ((3, surface(1), 2), "cluster_size"),
        ((3, 4, 0), "scale"),
        ((surface(2, -0.1), 4, 2), "finite and not negative"),
        ((surface(2, np.inf), 4, 2), "finite and not negative"),
        ((surface(np.nan), 4, 2), "finite and not negative"),
    ],
)
def test_impossible_parameters(arguments, message):
    with refusal(message):
        processes.Thomas(*arguments)


def test_a_unit_is_checked():
    with refusal("unit"):
        processes.Poisson(3, unit="parsec")


def test_a_surface_in_another_unit():
    model = processes.Thomas(surface(0, 2e-6, 7e-6, unit="m"), 4, 2)
    assert model.to_dict() == pytest.approx(
        {"model": "Thomas", "intensity": 3, "cluster_size": 4, "scale": 2, "unit": "km"}
    )
    assert model._in_unit("m")._mean_intensity == pytest.approx(3e-6)
    window = make_window(BOUNDS, model.intensity.crs, "km")
    trend, (west, south, _, _) = model._trend(window), window.bounds
    assert trend.peak == pytest.approx(7)
    assert_allclose(trend.at(np.add([[0.5, 1], [2, 2], [3.5, 1]], (west, south))), [0, 2, 7])


def test_gaps_and_weights_in_a_surface_are_told():
    with no_warning():
        processes.Poisson(surface(np.nan, *[1] * 299)).sample(BOUNDS, rng=0)
    with warning("no value in 1% of the window"):
        processes.Poisson(surface(np.nan, *[1] * 127)).sample(BOUNDS, rng=0)
    with warning("used as a number of events"):
        processes.Poisson(surface(1, weight="ounces")).sample(BOUNDS, rng=0)
    with refusal("no values in the window"):
        processes.Poisson(surface(1, np.nan)).sample((503_000, *BOUNDS[1:]), rng=0)
    with refusal("CRS"):
        processes.Poisson(surface(1)).sample(gpd.GeoSeries([shapely.box(*BOUNDS)]), rng=0)


@pytest.mark.parametrize("intensity", [900, surface(600, 1200)])
def test_poisson_events_fill_the_window(intensity):
    west, south, east, north = BOUNDS
    triangle = shapely.Polygon([(west, south), (east, south), (502_000, north)])
    model = processes.Poisson(intensity)
    events = model.sample(triangle, crs=UTM, rng=0)
    assert shapely.intersects_xy(triangle, *coordinates(events).T).all()
    assert abs(len(events) - 5400) < 4 * np.sqrt(5400)
    assert model.asymptotic_variance == pytest.approx(900)
    assert_array_equal(model.pair_correlation([0, 2]), [1, 1])


def test_a_poisson_simulation_stays_in_its_box():
    trend = base.Trend((-3, 5, 1, 8), 900)
    xy = processes.Poisson(2)._simulate(trend, np.random.default_rng(0))
    assert abs(len(xy) - 10_800) < 4 * np.sqrt(10_800)


def test_a_new_model_is_a_class_and_a_function():
    @dataclass(frozen=True)
    class Corner(processes.Process):
        intensity: float = field(metadata=base.PER_AREA)
        inset: float = field(metadata=base.LENGTH)

        @base.over_distances
        def pair_correlation(self, r):
            return 0 * r

    with pytest.raises(NotImplementedError, match="Corner"):
        Corner(1, 0.5).sample(BOUNDS)
    assert Corner(0, 0.5).sample(BOUNDS).empty
    Corner._simulate = lambda model, trend, rng: trend.padded(-model.inset)[0][None]
    events = Corner(1, "300 m").sample(BOUNDS, crs=UTM)
    assert_allclose(coordinates(events), [[500_300, 7_000_300]], rtol=1e-12)


@pytest.mark.parametrize("collecting", [True, False])
def test_a_large_layer_leaves_garbage_collection_as_it_was(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        assert len(base.points_layer(np.zeros((50_001, 2)), None)) == 50_001
        assert gc.isenabled() is collecting
    finally:
        gc.enable()
