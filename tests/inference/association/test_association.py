import numpy as np
import pytest
import shapely
from scipy import special, stats

import ppgeo
from ppgeo.inference.association.test import Deviance, ring_weights
from ppgeo.inference.nulls import Sampler, Studentiser, make_null
from ppgeo.inference.pair_counts import MeshPairCounter
from tests.helpers import coordinates, layer, points
from tests.toys import BOX, Zones, patterns_of, scattered, strips, toy_quadrature

XY = scattered(200)
ROCK = ppgeo.polygon_covariate(
    layer(*shapely.box([0, 2, 6], 0, [2, 6, 12], 8), rock=["tuff", "shale", "chert"]), "rock"
)
EAST = ppgeo.distance_to(layer(shapely.LineString([(0, -1), (0, 9)])), name="east")
NORTH = ppgeo.distance_to(layer(shapely.LineString([(-1, 0), (13, 0)])), name="north")


def run(covariate, **options):
    return ppgeo.association_test(points(XY), BOX, covariate, rng=0, cell_size=0.05, **options)


def g_statistic(xy):
    counts = np.bincount(np.digitize(xy[:, 0], [2, 6]))
    return 2 * special.rel_entr(counts, len(xy) * np.array([2, 4, 6]) / 12).sum()


def test_for_classes_it_is_the_g_test_with_its_chi_squared_law():
    test = run(ROCK, null="poisson", n_resamples=999)
    assert test.statistic == pytest.approx(g_statistic(XY))
    assert stats.kstest(test.null_distribution, stats.chi2(2).cdf).pvalue > 0.001


@pytest.mark.parametrize(("covariates", "error"), [([EAST], 0.005), ([EAST, NORTH], 0.03)])
def test_it_is_the_likelihood_ratio_of_a_kernel_fit_with_scotts_bandwidth(covariates, error):
    ratios = np.ones((200, 200))
    for z, side in zip(XY.T[: len(covariates)], BOX[2:], strict=False):
        bandwidth = side / np.sqrt(12) * 200 ** (-1 / (4 + len(covariates)))
        images = z, -z, 2 * side - z
        ratios *= side * sum(stats.norm.pdf(z[:, None], each, bandwidth) for each in images)
    truth = 2 * np.log(ratios.mean(axis=1)).sum()
    assert run(covariates, null="thomas", n_resamples=1).statistic == pytest.approx(
        truth, rel=error
    )


def test_a_resample_is_studentised_and_an_empty_one_shows_nothing():
    quadrature = toy_quadrature(coordinates(ppgeo.processes.Thomas(2, 4, 0.3).sample(BOX, rng=0)))
    model, other = strips(quadrature), toy_quadrature(XY).point_cell
    clusters = make_null(quadrature, model.intensity, "thomas", 3).clusters
    studentiser = Studentiser.of(clusters, 150, np.full(clusters.fit.counter.rings, 0.01))
    deviance = Deviance(model.cells, model.refit, model.node_exposure, studentiser)
    patterns = patterns_of(quadrature, other)
    assert deviance(patterns) == pytest.approx(g_statistic(XY) * studentiser.factors(patterns))
    assert deviance.of_counts(np.zeros((model.size, 1))) == 0


def test_pairs_weigh_as_far_as_they_share_a_zone():
    # 96 equal zones of 2 × 2 cells. A pair in one zone weighs 1, less the mean's share.
    quadrature = toy_quadrature(XY)
    x, y = quadrature.cell_values.T
    model, counter = Zones(quadrature, x // 1 + 12 * (y // 1)), MeshPairCounter(quadrature, 1.5)
    rng = np.random.default_rng(0)
    weights = np.mean([ring_weights(counter, model, rng) for _ in range(20)], axis=0)
    in_rings = counter.products(np.full(384, 1 / 384))
    shared = np.array([1, 3, 0, 0]) / 384
    assert weights == pytest.approx(np.maximum(shared - (in_rings - shared) / 95, 0), abs=4e-4)
    assert weights[0] == pytest.approx(1 / 384)


def test_a_smoother_that_loses_mass_at_the_edge_shows_no_effect_in_even_counts():
    areas, kept = np.array([1.0, 2, 5]), np.array([0.5, 1, 0.8])
    deviance = Deviance(None, lambda counts: (counts.T * kept / areas).T, areas)
    found = deviance.of_counts(np.array([[3, 6, 15.0], [8, 8, 8]]).T)
    assert found == pytest.approx([0, 16 * np.log(8**3 / (3 * 6 * 15))])


def test_between_two_zones_pairs_weigh_by_whether_they_cross_the_border():
    # Less its mean, any fit is +1 on one half and −1 on the other, times a factor.
    quadrature = toy_quadrature(XY, 1)
    xy = quadrature.cell_values
    model, sign = Zones(quadrature, xy[:, 0] // 6), np.sign(xy[:, 0] - 6)
    apart = np.linalg.norm(xy[:, None] - xy, axis=2)
    truth = np.bincount(np.rint(apart[apart <= 3]).astype(int), np.outer(sign, sign)[apart <= 3])
    weights = ring_weights(MeshPairCounter(quadrature, 3), model, np.random.default_rng(0))
    assert weights == pytest.approx(truth / 96**2)


def test_resamples_are_drawn_at_the_mean_intensity(monkeypatch):
    samplers = []

    def keep(*arguments):
        samplers.append(Sampler(*arguments))
        return samplers[0]

    monkeypatch.setattr("ppgeo.inference.association.test.Sampler", keep)
    ppgeo.association_test(points(XY[:12]), BOX, ROCK, null="poisson", cell_size=4, n_resamples=1)
    sizes = samplers[0](10_000, np.random.default_rng(0)).sizes
    assert sizes.mean() == pytest.approx(12, abs=4 * sizes.std() / 100)
