from dataclasses import replace

import numpy as np
import pytest

from ppgeo.inference.goodness_of_fit.statistic import (
    Discrepancy,
    GoodnessOfFit,
    ring_weights,
    warn_if_clustered,
)
from ppgeo.inference.nulls import Patterns, Sampler, Studentiser, make_null
from ppgeo.numerics.kernels import Kernel
from ppgeo.processes import Thomas
from tests.helpers import coordinates, no_warning, warning
from tests.toys import BOX, resampling, scattered, strips, toy_quadrature

KERNEL = Kernel.gaussian(1.1)
XY = coordinates(Thomas(2, 4, 0.3).sample(BOX, rng=0))
CLUSTERED = toy_quadrature(np.vstack([XY, XY[::5]]), 0.25)
MODEL, N = strips(CLUSTERED), CLUSTERED.pattern.n
NULL = make_null(CLUSTERED, MODEL.intensity, "thomas", 2)


def inflation(count, g, weights):
    return 1 + count * (g - 1) @ weights


def test_a_resample_is_scaled_to_the_datas_count_and_clustering():
    pilot, run, (fit, row, tight) = (
        MODEL.intensity[::-1],
        resampling(5),
        vars(NULL.clusters).values(),
    )
    outcome = GoodnessOfFit(CLUSTERED, MODEL, KERNEL, "matched", NULL).by_bootstrap(pilot, run)

    patterns = Sampler(CLUSTERED, pilot, NULL)(5, np.random.default_rng(run.tasks[0].seed))
    raw = Discrepancy(CLUSTERED, MODEL, KERNEL, "matched").of_patterns(patterns)
    weights = ring_weights(fit.counter, pilot * CLUSTERED.areas / N, KERNEL)
    own = [
        inflation(len(rows), fit.table[fit.best(fit.counter.count(rows)).row], weights)
        for rows in patterns.events
    ]
    assert tight.any()
    factors = inflation(N, fit.table[row] + tight, weights) / np.array(own)
    assert outcome.null_distribution == pytest.approx(raw.statistics * patterns.sizes / N * factors)
    assert outcome.extras[:, 0] == pytest.approx(abs(raw.misfits).max(axis=1))


def test_a_classic_resample_has_the_blur_of_the_datas_fit():
    pilot, run = MODEL.intensity[::-1], resampling(5)
    null = make_null(CLUSTERED, MODEL.intensity, "poisson")
    outcome = GoodnessOfFit(CLUSTERED, MODEL, KERNEL, "classic", null).by_bootstrap(pilot, run)

    patterns = Sampler(CLUSTERED, pilot, null)(5, np.random.default_rng(run.tasks[0].seed))
    discrepancy = Discrepancy(CLUSTERED, MODEL, KERNEL, "classic")
    raw, blur = discrepancy.of_patterns(patterns), discrepancy.of_data(CLUSTERED, MODEL)[2]
    assert outcome.null_distribution == pytest.approx(raw.statistics - raw.blurs + blur)
    assert outcome.null_distribution != pytest.approx(raw.statistics, rel=0.01)


def test_counts_without_events_are_taken_as_independent():
    clusters, weights = NULL.clusters, np.full(NULL.clusters.fit.counter.rings, 0.002)
    factors = Studentiser.of(clusters, N, weights).factors(Patterns(np.ones((3, 9)), []))
    g = clusters.fit.table[clusters.row] + clusters.tight
    assert factors == pytest.approx([inflation(N, g, weights)] * 3)


def test_clustering_raises_the_mean_statistic_by_its_inflation():
    # A narrow kernel, because the formula leaves out the window's edge and the refit.
    kernel, model, flat = Kernel.gaussian(0.4), Thomas(2, 4, 0.3), np.full(MODEL.size, N / 96)
    poisson, thomas = (
        GoodnessOfFit(CLUSTERED, MODEL, kernel, "matched", make_null(CLUSTERED, flat, null))
        .by_bootstrap(flat, resampling(200))
        .null_distribution.mean()
        for null in ("poisson", replace(model, unit=CLUSTERED.pattern.frame.unit))
    )
    counter = NULL.clusters.fit.counter
    weights = ring_weights(counter, flat * CLUSTERED.areas / N, kernel)
    truth = inflation(N, model.pair_correlation(counter.distances), weights)
    assert thomas / poisson == pytest.approx(truth, rel=0.1)


def test_the_asymptotic_p_value_is_the_upper_tail():
    null = make_null(CLUSTERED, MODEL.intensity, "poisson")
    gap = GoodnessOfFit(CLUSTERED, MODEL, KERNEL, "classic", null)
    form, law = Discrepancy(CLUSTERED, MODEL, KERNEL, "classic").quadratic_form(CLUSTERED, MODEL)
    assert gap.by_moments().pvalue == law.upper_tail(form)


def test_clustering_gets_a_warning_if_it_is_clear():
    quadrature = toy_quadrature(coordinates(Thomas(8, 3, 0.15).sample(BOX, rng=0)), 0.05)
    flat = np.full(len(quadrature.areas), quadrature.pattern.n / 96)
    with warning("cluster beyond"):
        warn_if_clustered(quadrature, flat, Kernel.gaussian(0.1))
    independent = toy_quadrature(scattered(200), 0.25)
    with no_warning():
        warn_if_clustered(independent, strips(independent).intensity, KERNEL)
