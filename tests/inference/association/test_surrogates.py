"""The robust test of association."""

import json

import numpy as np
import pytest
import shapely
from affine import Affine
from scipy import fft, ndimage, stats

import ppgeo
from ppgeo.inference.association.surrogates import SurrogateTest
from ppgeo.inference.monte_carlo import Resampling
from tests.helpers import layer, points, warning
from tests.toys import BOX, resampling, scattered, toy_quadrature, variable

FIELD = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(32, 48)), 1.5)
NOISE = np.random.default_rng(4).normal(size=(32, 48))
CLASSES = np.digitize(FIELD, np.quantile(FIELD, [0.3, 0.6, 0.9])).astype(float)


def cover(values, **options):
    surface = ppgeo.Surface(values, Affine(0.25, 0, 0, 0, -0.25, 8))
    return ppgeo.raster_covariate(surface, **options)


def on_high_ground(count=120):
    """Six events in ten lie on the highest tenth of FIELD."""
    rng, order = np.random.default_rng(0), np.argsort(-FIELD.ravel())
    cells = np.r_[
        rng.choice(order[:150], count * 6 // 10), rng.choice(order[160:], count * 4 // 10)
    ]
    row, column = np.divmod(cells, 48)
    return points(np.c_[column + 0.5, 31.5 - row] / 4)


def run(covariates, events=None, **options):
    options = {"rng": 0, "n_resamples": 99, "cell_size": 0.25, **options}
    events = on_high_ground() if events is None else events
    return ppgeo.association_test(events, BOX, covariates, **options)


def contrast(field, rows, is_ordered):
    if not is_ordered:
        shares = (np.bincount(v.astype(int), minlength=4) / len(v) for v in (field[rows], field))
        return (np.subtract(*np.sqrt(list(shares))) ** 2).sum()
    u = (stats.rankdata(field) - 0.5) / len(field)
    return sum((np.cos(np.pi * k * u)[rows].mean() / k) ** 2 for k in (1, 2, 3))


@pytest.mark.parametrize("is_ordered", [True, False])
def test_the_p_value_is_that_of_brute_force(is_ordered):
    quadrature, rng = toy_quadrature(scattered(60, 5), 0.25), np.random.default_rng(0)
    field, rows = FIELD if is_ordered else CLASSES, quadrature.point_cell
    observed = contrast(field.ravel(), rows, is_ordered)
    mirrored = np.tile(np.pad(field, [(0, 32), (0, 48)], "symmetric"), (2, 2))
    kinds = [[mirrored[i : i + 32, j : j + 48] for i, j in rng.integers((64, 96), size=(1500, 2))]]
    if is_ordered:
        transform = fft.dctn(stats.norm.ppf((stats.rankdata(field) - 0.5) / 1536).reshape(32, 48))
        kinds.append([fft.idctn(transform * rng.choice([-1, 1], (32, 48))) for _ in range(1500)])
    drawn = np.array([[contrast(f.ravel(), rows, is_ordered) for f in kind] for kind in kinds])

    given = variable(field.ravel(), field.ravel()[rows], gap=1e-6 * is_ordered)
    found = SurrogateTest.run(quadrature, [given], Resampling.seeded(1500, rng, 1, False))
    assert found.outcome.pvalue == pytest.approx((drawn >= observed).mean(axis=1).max(), abs=0.06)
    # Three standard errors of the difference between two simulations.
    assert found.statistic == pytest.approx((observed - drawn.mean()) / drawn.std(), abs=0.15)


def test_tied_values_share_their_middle_rank():
    # With any other rank, the statistic would depend on which end of the covariate is up.
    quadrature, found = toy_quadrature(scattered(60, 5), 0.25), []
    for values in (CLASSES.ravel(), -CLASSES.ravel()):
        given = variable(values, values[quadrature.point_cell], gap=1e-6)
        found.append(SurrogateTest.run(quadrature, [given], resampling(99)).statistic)
    assert found[0] == pytest.approx(found[1], abs=0.005)


def test_the_verdict_has_the_answer_and_the_effect():
    test = run(cover(FIELD, name="gravity"))
    assert (test.null, test.pvalue, test.effect) == ("robust", 0.01, pytest.approx(0.6, abs=0.02))
    assert test.verdict.startswith("Significant at 5% (p = 0.01): the events go with gravity, with")
    assert "best 10% of the ground holds 60%" in test.verdict
    content = json.loads(json.dumps(test.to_dict(), allow_nan=False))
    assert (content["verdict"], content["effect"]) == (test.verdict, test.effect)
    assert isinstance(test.null_model, ppgeo.processes.Process)


def test_among_several_covariates_the_one_that_matters_is_named():
    layers = {f"noise {k}": cover(np.roll(NOISE, k * 7)) for k in range(4)}
    test = run(layers | {"rock": cover(CLASSES, categorical=True)})
    table = test.by_covariate
    assert test.pvalue == table["pvalue"]["rock"] <= 0.02 < 0.05 < table["pvalue"][:4].min()
    assert test.effect == table["effect"]["rock"] == pytest.approx(0.6, abs=0.03)
    assert "By rock" in test.verdict and "noise 3" in str(test)


def test_neither_the_codes_of_classes_nor_a_monotone_change_matters():
    events = points(scattered(50))
    for first, second, options in [
        (CLASSES, 7 - CLASSES**2, {"categorical": True}),
        (FIELD, np.exp(9 * FIELD), {}),
    ]:
        one, other = (run(cover(each, **options), events) for each in (first, second))
        assert one.pvalue == pytest.approx(other.pvalue, abs=0.021)


def test_a_dyke_that_is_thinner_than_a_cell_is_found():
    dyke, along = shapely.LineString([(1, 0), (9, 8)]).buffer(0.005), np.linspace(0.1, 7.9, 25)
    events = points(np.vstack([scattered(100), np.c_[along + 1, along]]))
    assert run(ppgeo.polygon_covariate(layer(dyke)), events).pvalue <= 0.02


def test_one_broad_slope_or_a_few_events_or_resamples_can_say_little():
    with warning("can say little of ramp"):
        test = run(cover(np.indices((32, 48))[1] + 0.0, name="ramp"), points(scattered(200)))
    assert "Not significant" in test.verdict and "does not prove" in test.verdict
    assert "can say little" in test.verdict
    with warning("only 12 events"):
        run(cover(NOISE), points(scattered(12)))
    with warning("cannot fall to 0.05"):
        run(cover(FIELD), n_resamples=18)


def test_a_cluster_distance_only_changes_the_description():
    plain, given = run(cover(FIELD)), run(cover(FIELD), cluster_distance=2)
    assert np.array_equal(plain.null_distribution, given.null_distribution)
    assert given.cluster_distance == 2 and "whatever cluster_distance" in given.notes[-1]
    with pytest.raises(ppgeo.InputError, match="applies only"):
        run(cover(FIELD), null="poisson", cluster_distance=2)
